"""What an operator does inside a term. As in R, TRUE + TRUE is 2, and a comparison with nan is nan."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.models.formula import factors
from qrwidgets.models.formula.syntax import FormulaError

_MOST_IN_SEQUENCE = 100_000  # far more than any list of levels, knots or breaks
_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "%": operator.mod,
    "%%": operator.mod,
    "//": operator.floordiv,
    "%/%": operator.floordiv,
    "@": operator.matmul,
}
_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def kind_of(x: Any) -> str:
    """Give numpy's letter for the type of one value or of many, with "O" for any text or categories."""
    if isinstance(x, str | factors.Coded):
        return "O"
    if isinstance(x, bool | int | float):
        return "b" if isinstance(x, bool) else "f"
    kind = getattr(getattr(x, "dtype", None), "kind", "")
    return "O" if kind in ("U", "S") else str(kind)


def numbers(x: Any, truth_as: type = float) -> Any:
    """Give an operand of arithmetic: True and False as 1 and 0, and never text."""
    kind = kind_of(x)
    if kind == "O":
        raise FormulaError("numbers are needed, not text or categories. For digits, write as.numeric(as.character(x))")
    if kind == "b":
        return truth_as(x) if isinstance(x, bool) else x.astype(truth_as)
    return x


def unary(symbol: str, x: Any) -> Any:
    """Apply a sign, or ``!``."""
    if symbol == "!":
        return _logical(numbers(x) == 0, pd.isna(x))
    return -numbers(x) if symbol == "-" else numbers(x)


def binary(symbol: str, a: Any, b: Any, truth_as: type = float) -> Any:
    """Apply an operator to two operands."""
    if symbol in _COMPARISONS:
        return _compare(symbol, a, b)
    if symbol in ("&", "|"):
        return _combine(symbol, numbers(a), numbers(b))
    if symbol in ("%in%", "in", "not in"):
        return unary("!", _among(a, b)) if symbol == "not in" else _among(a, b)
    if symbol == ":":
        if np.ndim(a) or np.ndim(b):
            raise FormulaError("inside a function, a:b counts from a to b. Write a * b, or interaction(a, b)")
        return sequence(a, b)
    if symbol == "+" and kind_of(a) == kind_of(b) == "O":  # Python's way to join text
        return a + b
    a, b = numbers(a, truth_as), numbers(b, truth_as)
    if symbol in ("^", "/") and isinstance(a, int | float):  # Python's own give complex numbers, or raise
        a = np.float64(a)
    return _ARITHMETIC[symbol](a, b)


def sequence(start: float, stop: float, by: float | None = None, length_out: int | None = None) -> Any:
    """Count from `start` as far as `stop`."""
    step = by or (1 if stop >= start else -1)
    length = int((stop - start) / step + 1e-10) + 1 if length_out is None else int(length_out)  # R allows 1e-10 too
    if not 0 < length <= _MOST_IN_SEQUENCE:
        raise FormulaError(f"a sequence must have from 1 to {_MOST_IN_SEQUENCE:,} numbers")
    return start + step * np.arange(length) if length_out is None else np.linspace(start, stop, length)


def _logical(truth: Any, unknown: Any) -> Any:
    """Give True and False; or 1, 0 and nan if any is unknown."""
    return truth + np.where(unknown, np.nan, 0) if np.any(unknown) else truth


def _combine(symbol: str, a: Any, b: Any) -> Any:
    """Apply "and" or "or". One operand can settle the answer though the other is unknown."""
    unknown = pd.isna(a) | pd.isna(b)
    if symbol == "&":
        truth = (a != 0) & (b != 0)
        return _logical(truth, unknown & truth)
    truth = (abs(a) > 0) | (abs(b) > 0)
    return _logical(truth, unknown & np.logical_not(truth))


def _compare(symbol: str, a: Any, b: Any) -> Any:
    a, b = (x.values if isinstance(x, factors.Coded) else x for x in (a, b))
    unknown = pd.isna(a) | pd.isna(b)
    if any(factors.is_factor(x) and x.dtype.ordered for x in (a, b)) and not (np.ndim(a) and np.ndim(b)):
        a, b = (factors.label(x) if np.ndim(x) == 0 else x.cat.rename_categories(factors.label) for x in (a, b))
    elif symbol in ("==", "!="):
        a, b = _alike(a, b)
    elif {kind_of(a), kind_of(b)} & {"O"} and {kind_of(a), kind_of(b)} & set("iuf"):
        a, b = numbers(a), numbers(b)
    return _logical(_COMPARISONS[symbol](a, b), unknown)


def _alike(a: Any, b: Any) -> tuple[Any, Any]:
    """Make two operands comparable. As in R, the number 1 equals the text "1"."""
    a, b = (x.astype(object) if factors.is_factor(x) else x for x in (a, b))
    if (kind_of(a) == "O") == (kind_of(b) == "O") or {kind_of(a), kind_of(b)} & set("mM"):
        return a, b
    return _as_number(a), _as_number(b)


def _as_number(x: Any) -> Any:
    if kind_of(x) != "O":
        return x
    found = pd.to_numeric(pd.Series(np.ravel(x), dtype=object).replace(_TRUTHS), errors="coerce").astype(float)
    return found if np.ndim(x) else found.iloc[0]


_TRUTHS = {"TRUE": "1", "True": "1", "FALSE": "0", "False": "0"}


def _among(x: Any, members: Any) -> Any:
    if np.ndim(x) == 0 and isinstance(members, str | dict):
        return x in members
    x = x.values if isinstance(x, factors.Coded) else x
    x, members = _alike(x, pd.Series(list(members) if pd.api.types.is_list_like(members) else [members]))
    found = pd.Series(x).isin(members.dropna().astype(float) if kind_of(members) == "b" else members.dropna())
    return found if np.ndim(x) else bool(found.iloc[0])
