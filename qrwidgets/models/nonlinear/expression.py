"""Arithmetic that a user typed, with its exact derivatives. Only the operations listed here can run.

Derivatives come from the chain rule, carried along with the values (forward-mode differentiation).
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from qrwidgets.core.arrays import Array
from qrwidgets.errors import ArgumentError
from qrwidgets.models.nonlinear.syntax import COMPARISONS, Node, parse, refuse

_Dual = tuple[Any, dict[str, Any]]
"""A value, and its derivative in each parameter that it depends on."""

# Each operation, then its derivative in each argument, given the result f and the arguments.
_OPERATIONS: dict[str, tuple[Callable[..., Any], ...]] = {
    "+": (np.add, lambda f, u, v: 1.0, lambda f, u, v: 1.0),
    "-": (np.subtract, lambda f, u, v: 1.0, lambda f, u, v: -1.0),
    "*": (np.multiply, lambda f, u, v: v, lambda f, u, v: u),
    "/": (np.divide, lambda f, u, v: 1 / v, lambda f, u, v: -f / v),
    "**": (np.power, lambda f, u, v: v * u ** (v - 1), lambda f, u, v: special.xlogy(f, u)),
    "exp": (np.exp, lambda f, u: f),
    "expm1": (np.expm1, lambda f, u: np.exp(u)),
    "log": (np.log, lambda f, u: 1 / u),
    "log1p": (np.log1p, lambda f, u: 1 / (1 + u)),
    "log2": (np.log2, lambda f, u: 1 / (u * math.log(2))),
    "log10": (np.log10, lambda f, u: 1 / (u * math.log(10))),
    "sqrt": (np.sqrt, lambda f, u: 0.5 / f),
    "abs": (np.abs, lambda f, u: np.sign(u)),
    "sin": (np.sin, lambda f, u: np.cos(u)),
    "cos": (np.cos, lambda f, u: -np.sin(u)),
    "tan": (np.tan, lambda f, u: 1 + f**2),
    "arctan": (np.arctan, lambda f, u: 1 / (1 + u**2)),
    "sinh": (np.sinh, lambda f, u: np.cosh(u)),
    "cosh": (np.cosh, lambda f, u: np.sinh(u)),
    "tanh": (np.tanh, lambda f, u: np.cosh(u) ** -2),
    "erf": (special.erf, lambda f, u: 2 / math.sqrt(math.pi) * np.exp(-(u**2))),
    "expit": (special.expit, lambda f, u: f * special.expit(-u)),
    "minimum": (np.minimum, lambda f, u, v: np.where(u <= v, 1.0, 0.0), lambda f, u, v: np.where(u > v, 1.0, 0.0)),
    "maximum": (np.maximum, lambda f, u, v: np.where(u >= v, 1.0, 0.0), lambda f, u, v: np.where(u < v, 1.0, 0.0)),
}
_COMPARISON_FUNCTIONS = dict(
    zip(COMPARISONS, (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal), strict=True)
)

CURVES: dict[str, tuple[tuple[str, ...], Node]] = {
    "michaelis_menten": (("x", "top", "half"), parse("top * x / (half + x)")),
    "logistic": (("x", "top", "middle", "scale"), parse("top * expit((x - middle) / scale)")),
    "gompertz": (("x", "top", "middle", "scale"), parse("top * exp(-exp((middle - x) / scale))")),
    "weibull": (("x", "top", "rise", "scale", "shape"), parse("top - rise * exp(-(x / scale) ** shape)")),
}
"""The named curves, which can be called like functions: their arguments and their definitions."""


@dataclass(frozen=True)
class Expression:
    """Arithmetic in named values, which may be arrays of any shapes that broadcast together.

    Outside its domain an expression is nan or infinite, without a warning.

    Attributes
    ----------
    text : str
        As it was typed.
    names : tuple of str
        The columns and parameters, in order of appearance.
    labels : tuple of str
        Those of `names` that are compared with text, as in ``(state == "treated")``, and so hold text.

    Examples
    --------
    >>> line = Expression.parse("a + b * x^2")
    >>> mean, gradient = line.value_and_gradient({"a": 1, "b": 2, "x": [0, 3]}, ["a", "b"])
    >>> mean.tolist(), gradient.tolist()
    ([1.0, 19.0], [[1.0, 0.0], [1.0, 9.0]])
    """

    text: str
    names: tuple[str, ...]
    labels: tuple[str, ...]
    tree: Node

    @classmethod
    def parse(cls, text: str, known: Collection[Any] = ()) -> "Expression":
        """Read and check some text. ``pi`` is the constant, unless it is among the `known` names."""
        if not isinstance(text, str):
            raise ArgumentError(f'An expression must be text, as in "a * exp(b * x)"; got {type(text).__name__}.')
        return cls.of(parse(text), text, known)

    @classmethod
    def of(cls, tree: Node, text: str, known: Collection[Any] = ()) -> "Expression":
        """Check a tree, or a branch of one."""
        nodes = list(tree.walk())
        for node in nodes:
            if node.kind == "call":
                _require_function(node, text)
        labels = [name for node in nodes if (name := _label(node))]
        texts = [node for node in nodes if node.kind == "text"]
        if len(labels) != len(texts):
            refuse(text, 'text can only be compared with a column, as in (lot == "A"). Names go in backticks')
        names = [node.value for node in nodes if node.kind == "name" and (node.value != "pi" or "pi" in known)]
        if mixed := [name for name in labels if names.count(name) != labels.count(name)]:
            refuse(text, f"{mixed[0]!r} is used both as text and as a number")
        return cls(text, tuple(dict.fromkeys(names)), tuple(dict.fromkeys(labels)), tree)

    def value(self, values: Mapping[str, Any]) -> Array:
        """Evaluate the expression, given a value for each of `names`."""
        with np.errstate(all="ignore"):
            return np.asarray(_evaluate(self.tree, self._scope(values, ()), np.multiply)[0])

    def value_and_gradient(self, values: Mapping[str, Any], parameters: Sequence[str]) -> tuple[Array, Array]:
        """Give the value, of the broadcast shape S, and its derivatives in `parameters`, of shape (*S, p)."""
        scope = self._scope(values, parameters)
        with np.errstate(all="ignore"):
            for multiply in (np.multiply, _multiply_keeping_zeros):  # the second is slower, and seldom needed
                value, slopes = _evaluate(self.tree, scope, multiply)
                gradient = np.empty((*np.shape(value), len(parameters)))
                for j, name in enumerate(parameters):
                    gradient[..., j] = slopes.get(name, 0.0)
                if not np.isnan(gradient).any():
                    break
        return np.asarray(value), gradient

    def _scope(self, values: Mapping[str, Any], parameters: Sequence[str]) -> dict[str, _Dual]:
        scope: dict[str, _Dual] = {"pi": (np.float64(math.pi), {})}
        for name in self.names:
            if name not in values:
                raise ArgumentError(f"{self.text!r} needs a value for {name!r}.")
            value = np.asarray(values[name], dtype=object if name in self.labels else float)
            scope[name] = value, {name: 1.0} if name in parameters else {}
        return scope


def _require_function(node: Node, text: str) -> None:
    name = node.value
    if name in CURVES:
        if len(node.arguments) != len(CURVES[name][0]):
            refuse(text, f"that curve is written {name}({', '.join(CURVES[name][0])})")
    elif name in _OPERATIONS:
        if len(node.arguments) != len(_OPERATIONS[name]) - 1:
            refuse(text, f"{name} takes {'one argument' if len(_OPERATIONS[name]) == 2 else 'two arguments'}")
    elif name not in _COMPARISON_FUNCTIONS:
        functions = ", ".join(filter(str.isidentifier, [*_OPERATIONS, *CURVES]))
        refuse(text, f"there is no function {name!r}. Multiply with *, or use one of {functions}")


def _label(node: Node) -> str | None:
    """Name the column that a node compares with text, if it does."""
    sides = {argument.kind: argument.value for argument in node.arguments}
    return sides["name"] if node.value in ("==", "!=") and set(sides) == {"name", "text"} else None


def _evaluate(node: Node, scope: Mapping[str, _Dual], multiply: Callable[[Any, Any], Any]) -> _Dual:
    """Give a node's value f and, by the chain rule, its derivatives ``df/db = Σ (∂f/∂u) (du/db)`` over arguments u."""
    if node.kind == "name":
        return scope[node.value]
    if node.kind != "call":
        return np.asarray(node.value, dtype=object if node.kind == "text" else float), {}
    duals = [_evaluate(argument, scope, multiply) for argument in node.arguments]
    if node.value in CURVES:
        names, definition = CURVES[node.value]
        return _evaluate(definition, dict(zip(names, duals, strict=True)), multiply)
    values = [value for value, _ in duals]
    if node.value in _COMPARISON_FUNCTIONS:
        u, v = values
        missing = (u != u) | (v != v)  # only nan differs from itself, and np.isnan would refuse text
        return np.where(missing, np.nan, _COMPARISON_FUNCTIONS[node.value](u, v)), {}
    function, *derivatives = _OPERATIONS[node.value]
    result = function(*values)
    slopes: dict[str, Any] = {}
    for derivative, (_, inner) in zip(derivatives, duals, strict=True):
        outer = derivative(result, *values) if inner else None
        for name, slope in inner.items():
            term = multiply(outer, slope)
            slopes[name] = slopes[name] + term if name in slopes else term
    return result, slopes


def _multiply_keeping_zeros(a: Any, b: Any) -> Any:
    """Multiply, with 0 × ∞ = 0: the limit where a curve is flat, as (x / c)^b is in c at a dose of 0."""
    return np.where((a == 0) | (b == 0), 0.0, a * b)
