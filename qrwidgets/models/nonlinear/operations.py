"""The functions that arithmetic may call: their values, their derivatives, and their names in R."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from qrwidgets.models.nonlinear.syntax import COMPARISONS, Node, parse, refuse

CONSTANTS = {"pi": math.pi, "np.pi": math.pi, "TRUE": 1.0, "FALSE": 0.0}
"""What these names stand for, unless they are columns or parameters."""

_ROOT_TWO_PI = math.sqrt(2 * math.pi)

# Each operation, then its derivative in each argument, given the result f and the arguments.
OPERATIONS: dict[str, tuple[Callable[..., Any], ...]] = {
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
    "arcsin": (np.arcsin, lambda f, u: (1 - u**2) ** -0.5),
    "arccos": (np.arccos, lambda f, u: -((1 - u**2) ** -0.5)),
    "sinh": (np.sinh, lambda f, u: np.cosh(u)),
    "cosh": (np.cosh, lambda f, u: np.sinh(u)),
    "tanh": (np.tanh, lambda f, u: np.cosh(u) ** -2),
    "arcsinh": (np.arcsinh, lambda f, u: 1 / np.cosh(f)),
    "arccosh": (np.arccosh, lambda f, u: 1 / np.sinh(f)),
    "arctanh": (np.arctanh, lambda f, u: 1 / (1 - u**2)),
    "arctan2": (np.arctan2, lambda f, u, v: v / (u**2 + v**2), lambda f, u, v: -u / (u**2 + v**2)),
    "erf": (special.erf, lambda f, u: 2 / math.sqrt(math.pi) * np.exp(-(u**2))),
    "expit": (special.expit, lambda f, u: f * special.expit(-u)),
    "logit": (special.logit, lambda f, u: 1 / (u * (1 - u))),
    "ndtr": (special.ndtr, lambda f, u: np.exp(-(u**2) / 2) / _ROOT_TWO_PI),
    "ndtri": (special.ndtri, lambda f, u: _ROOT_TWO_PI * np.exp(f**2 / 2)),
    "gamma": (special.gamma, lambda f, u: f * special.digamma(u)),
    "lgamma": (special.gammaln, lambda f, u: special.digamma(u)),
    "minimum": (np.minimum, lambda f, u, v: np.where(u <= v, 1.0, 0.0), lambda f, u, v: np.where(u > v, 1.0, 0.0)),
    "maximum": (np.maximum, lambda f, u, v: np.where(u >= v, 1.0, 0.0), lambda f, u, v: np.where(u < v, 1.0, 0.0)),
}

STEPS: dict[str, Callable[..., Any]] = {
    **dict(
        zip(COMPARISONS, (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal), strict=True)
    ),
    "&": np.logical_and,
    "|": np.logical_or,
    "sign": np.sign,
    "floor": np.floor,
    "ceiling": np.ceil,
    "trunc": np.trunc,
    "round": np.round,
}
"""The operations that are flat but for jumps, and so have no derivative to carry."""

CURVES: dict[str, tuple[tuple[str, ...], Node]] = {
    "michaelis_menten": (("x", "top", "half"), parse("top * x / (half + x)")),
    "logistic": (("x", "top", "middle", "scale"), parse("top * expit((x - middle) / scale)")),
    "gompertz": (("x", "top", "middle", "scale"), parse("top * exp(-exp((middle - x) / scale))")),
    "weibull": (("x", "top", "rise", "scale", "shape"), parse("top - rise * exp(-(x / scale) ** shape)")),
}
"""The named curves, which can be called like functions: their arguments and their definitions."""

_SD, _SCALE = (f"ifelse({name} > 0, {name}, 0 / 0)" for name in ("sd", "scale"))  # nan unless positive, as in R
_SIDE = "ifelse(lower.tail, 1, -1)"
DEFINED = CURVES | {
    "I": (("x",), parse("x")),
    "logb": (("x", "base"), parse("log(x) / log(base)")),
    "pnorm": (("q", "mean", "sd", "lower.tail"), parse(f"ndtr({_SIDE} * (q - mean) / {_SD})")),
    "qnorm": (("p", "mean", "sd", "lower.tail"), parse(f"mean + {_SIDE} * {_SD} * ndtri(p)")),
    "dnorm": (("x", "mean", "sd"), parse(f"exp(-((x - mean) / sd)^2 / 2) / ({_ROOT_TWO_PI!r} * {_SD})")),
    "plogis": (("q", "location", "scale", "lower.tail"), parse(f"expit({_SIDE} * (q - location) / {_SCALE})")),
    "qlogis": (("p", "location", "scale", "lower.tail"), parse(f"location + {_SIDE} * {_SCALE} * logit(p)")),
}
"""All the functions that are written in terms of others. Those of R have R's names for their arguments."""

_STANDARD = {"mean": 0.0, "sd": 1.0, "location": 0.0, "scale": 1.0, "lower.tail": 1.0}  # a distribution's defaults
_OTHER_NAMES = {
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "pmin": "minimum",
    "pmax": "maximum",
    "power": "**",
    "ceil": "ceiling",
    "where": "ifelse",
    "as.numeric": "I",
    "offset": "I",
    "SSmicmen": "michaelis_menten",
    "SSlogis": "logistic",
}
_WRITTEN_OUT = {
    "SSasymp": "Asym + (R0 - Asym) * exp(-exp(lrc) * x)",
    "SSasympOff": "Asym * (1 - exp(-exp(lrc) * (x - c0)))",
    "SSasympOrig": "Asym * (1 - exp(-exp(lrc) * x))",
    "SSbiexp": "A1 * exp(-exp(lrc1) * x) + A2 * exp(-exp(lrc2) * x)",
    "SSfol": "Dose * exp(lKe + lKa - lCl) * (exp(-exp(lKe) * x) - exp(-exp(lKa) * x)) / (exp(lKa) - exp(lKe))",
    "SSfpl": "A + (B - A) / (1 + exp((xmid - x) / scal))",
    "SSgompertz": "Asym * exp(-b2 * b3^x)",
    "SSweibull": "Asym - Drop * exp(-exp(lrc) * x^pwr)",
}
_REMEDIES = {
    **{name: f"Write the curve out, as {curve}, and give start=" for name, curve in _WRITTEN_OUT.items()},
    **dict.fromkeys(("min", "max"), "For each row's lesser or greater value, write pmin(a, b) or pmax(a, b)"),
    **dict.fromkeys(
        ("mean", "median", "sd", "var", "sum", "scale", "center"),
        "It draws on the whole column: put the number in its place, or compute a column of your own",
    ),
    **dict.fromkeys(("factor", "as.factor", "C"), 'Compare the column with each label, as in b * (lot == "B")'),
    "cbind": "For counts of two outcomes, use qr.quantal or qr.glm",
}


def resolved(node: Node, text: str) -> Node:
    """Check a tree's calls. Give each function its own name, and all its arguments in their order."""
    if node.kind != "call":
        return node
    name = _OTHER_NAMES.get(node.value, node.value)
    arguments = tuple(resolved(argument, text) for argument in node.arguments)
    if name == "log" and len(arguments) > 1:
        name = "logb"
    if name in DEFINED or name == "ifelse":
        names = ("test", "yes", "no") if name == "ifelse" else DEFINED[name][0]
        return node._replace(value=name, arguments=_matched(node.value, arguments, names, name not in CURVES, text))
    if name not in OPERATIONS and name not in STEPS:
        functions = ", ".join(sorted(filter(str.isidentifier, [*OPERATIONS, *STEPS, *DEFINED, "ifelse"])))
        remedy = _REMEDIES.get(name, f"Multiply with *, or use one of {functions}")
        refuse(text, f"there is no function {name!r}. {remedy}")
    wanted = len(OPERATIONS[name]) - 1 if name in OPERATIONS else 1 if name.isidentifier() else 2
    if len(arguments) != wanted or any(argument.keyword for argument in arguments):
        refuse(text, f"{node.value} takes {'one argument' if wanted == 1 else 'two arguments'}, by position")
    return node._replace(value=name, arguments=arguments)


def _matched(
    function: str, arguments: tuple[Node, ...], names: tuple[str, ...], has_defaults: bool, text: str
) -> tuple[Node, ...]:
    """Match arguments as R does: first by name, and the rest by position."""
    given = {argument.keyword: argument._replace(keyword="") for argument in arguments if argument.keyword in names}
    unnamed = (argument for argument in arguments if not argument.keyword)
    given |= dict(zip([name for name in names if name not in given], unnamed, strict=False))
    defaults = {name: Node("number", value) for name, value in _STANDARD.items() if has_defaults}
    if len(given) != len(arguments) or not set(names) <= {*given, *defaults}:
        refuse(text, f"that function is written {function}({', '.join(names)})")
    return tuple((defaults | given)[name] for name in names)
