"""R's functions that turn each row's numbers into a number, under R's names and with R's arguments.

A dot in an argument's name, as in ``lower.tail``, is an underscore here.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special


def _log(x: Any, base: Any = None) -> Any:
    if base is None:
        return np.log(x)
    # log(1000) / log(10) falls short of 3, which matters to floor() and to comparisons.
    exact = {2: np.log2, 10: np.log10}.get(base) if np.ndim(base) == 0 else None
    return exact(x) if exact else np.log(x) / np.log(base)


def _pnorm(q: Any, mean: Any = 0, sd: Any = 1, lower_tail: bool = True) -> Any:
    return special.ndtr((q - mean if lower_tail else mean - q) / _positive(sd))


def _qnorm(p: Any, mean: Any = 0, sd: Any = 1, lower_tail: bool = True) -> Any:
    return mean + (1 if lower_tail else -1) * _positive(sd) * special.ndtri(p)


def _dnorm(x: Any, mean: Any = 0, sd: Any = 1) -> Any:
    return np.exp(-(((x - mean) / sd) ** 2) / 2) / (_positive(sd) * np.sqrt(2 * np.pi))


def _plogis(q: Any, location: Any = 0, scale: Any = 1, lower_tail: bool = True) -> Any:
    return special.expit((q - location if lower_tail else location - q) / _positive(scale))


def _qlogis(p: Any, location: Any = 0, scale: Any = 1, lower_tail: bool = True) -> Any:
    return location + (1 if lower_tail else -1) * _positive(scale) * special.logit(p)


def _positive(scale: Any) -> Any:
    return np.where(scale > 0, scale, np.nan)


def _round(x: Any, digits: int = 0) -> Any:
    return np.round(x, int(digits))


def _pmin(x: Any, *others: Any, na_rm: bool = False) -> Any:
    return functools.reduce(np.fmin if na_rm else np.minimum, others, x)


def _pmax(x: Any, *others: Any, na_rm: bool = False) -> Any:
    return functools.reduce(np.fmax if na_rm else np.maximum, others, x)


ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "sign": np.sign,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": _log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "gamma": special.gamma,
    "lgamma": special.gammaln,
    "floor": np.floor,
    "ceiling": np.ceil,
    "trunc": np.trunc,
    "round": _round,
    "pmin": _pmin,
    "pmax": _pmax,
    "dnorm": _dnorm,
    "pnorm": _pnorm,
    "qnorm": _qnorm,
    "plogis": _plogis,
    "qlogis": _qlogis,
}
