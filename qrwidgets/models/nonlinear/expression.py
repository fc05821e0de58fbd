"""Arithmetic that a user typed, with its exact derivatives. Only the functions of `operations` can run.

Derivatives come from the chain rule, carried along with the values (forward-mode differentiation).
"""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.errors import ArgumentError, DataError
from qrwidgets.models.nonlinear.operations import CONSTANTS, DEFINED, OPERATIONS, STEPS, resolved
from qrwidgets.models.nonlinear.syntax import Node, parse, refuse

_Dual = tuple[Any, dict[str, Any]]
"""A value, and its derivative in each parameter that it depends on."""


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
        tree = resolved(tree, text)
        nodes = list(tree.walk())
        labels = [name for node in nodes if (name := _label(node))]
        texts = [node for node in nodes if node.kind == "text"]
        if len(labels) != len(texts):
            refuse(text, 'text can only be compared with a column, as in (lot == "A"). Names go in backticks')
        names = [
            node.value for node in nodes if node.kind == "name" and (node.value not in CONSTANTS or node.value in known)
        ]
        if mixed := [name for name in labels if names.count(name) != labels.count(name)]:
            refuse(text, f"{mixed[0]!r} is used both as text and as a number")
        return cls(text, tuple(dict.fromkeys(names)), tuple(dict.fromkeys(labels)), tree)

    def require_labels(self, values: Mapping[str, Any]) -> None:
        """Refuse a comparison with text that no row has. It is false in every row, and so probably mistyped."""
        for node in self.tree.walk():
            if (name := _label(node)) in values:
                text = next(argument.value for argument in node.arguments if argument.kind == "text")
                if text not in (cells := set(values[name])):
                    known = ", ".join(sorted(map(repr, cells))[:8])
                    raise DataError(f"No row has the text {text!r} in {name!r}, which holds {known}.")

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
        scope: dict[str, _Dual] = {name: (np.float64(value), {}) for name, value in CONSTANTS.items()}
        for name in self.names:
            if name not in values:
                raise ArgumentError(f"{self.text!r} needs a value for {name!r}.")
            value = np.asarray(values[name], dtype=object if name in self.labels else float)
            scope[name] = value, {name: 1.0} if name in parameters else {}
        return scope


def read_cells(frame: pd.DataFrame, name: Hashable, text: bool) -> Array:
    """Take a column as an expression needs it: as objects if it holds text, or else as floats; nan where missing."""
    return columns.column(frame, name).to_numpy(dtype=object, na_value=np.nan) if text else columns.numeric(frame, name)


def _label(node: Node) -> str:
    """Name the column that a node compares with text, if it does."""
    sides = {argument.kind: argument.value for argument in node.arguments}
    return sides["name"] if node.value in ("==", "!=") and set(sides) == {"name", "text"} else ""


def _evaluate(node: Node, scope: Mapping[str, _Dual], multiply: Callable[[Any, Any], Any]) -> _Dual:
    """Give a node's value f and, by the chain rule, its derivatives ``df/db = Σ (∂f/∂u) (du/db)`` over arguments u."""
    if node.kind == "name":
        return scope[node.value]
    if node.kind != "call":
        return np.asarray(node.value, dtype=object if node.kind == "text" else float), {}
    duals = [_evaluate(argument, scope, multiply) for argument in node.arguments]
    if node.value == "ifelse":
        return _chosen(*duals)
    if node.value in DEFINED:
        names, definition = DEFINED[node.value]
        return _evaluate(definition, dict(zip(names, duals, strict=True)), multiply)
    values = [value for value, _ in duals]
    if node.value in STEPS:
        u, v = values[0], values[-1]
        missing = (u != u) | (v != v)  # only nan differs from itself, and np.isnan would refuse text
        return np.where(missing, np.nan, STEPS[node.value](*values)), {}
    function, *derivatives = OPERATIONS[node.value]
    result = function(*values)
    slopes: dict[str, Any] = {}
    for derivative, (_, inner) in zip(derivatives, duals, strict=True):
        outer = derivative(result, *values) if inner else None
        for name, slope in inner.items():
            term = multiply(outer, slope)
            slopes[name] = slopes[name] + term if name in slopes else term
    return result, slopes


def _chosen(test: _Dual, yes: _Dual, no: _Dual) -> _Dual:
    """Give each row the value and the derivatives of its own branch. The other may be undefined there."""

    def pick(if_true: Any, if_false: Any) -> Any:
        return np.where(np.isnan(test[0]), np.nan, np.where(test[0] != 0, if_true, if_false))

    return pick(yes[0], no[0]), {name: pick(yes[1].get(name, 0.0), no[1].get(name, 0.0)) for name in yes[1] | no[1]}


def _multiply_keeping_zeros(a: Any, b: Any) -> Any:
    """Multiply, with 0 × ∞ = 0: the limit where a curve is flat, as (x / c)^b is in c at a dose of 0."""
    return np.where((a == 0) | (b == 0), 0.0, a * b)
