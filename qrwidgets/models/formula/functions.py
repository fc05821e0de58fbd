"""Every name, other than a column's, that a formula may use; and the remedy for some that it may not."""

import builtins
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from qrwidgets.models.formula import bases, factors, operators
from qrwidgets.models.formula.elementwise import ELEMENTWISE
from qrwidgets.models.formula.syntax import FormulaError


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    if factors.is_factor(yes) or factors.is_factor(no):
        raise FormulaError("R would give the numbers of the levels here. For their labels, write as.character(x)")
    test = operators.numbers(test)
    if "O" in (operators.kind_of(yes), operators.kind_of(no)):
        yes, no = (np.asarray(factors.as_character(x) if np.ndim(x) else factors.label(x), object) for x in (yes, no))
    chosen = np.where(test != 0, yes, no)
    return np.where(pd.isna(test), np.nan, chosen) if np.any(pd.isna(test)) else chosen


def _combined(*values: Any) -> Any:
    """Join values into one vector: R's ``c``."""
    flat = [item for value in values for item in np.ravel(value).tolist()]
    return np.array(flat, dtype=object if any(isinstance(item, str) for item in flat) else None)


def _seq(start: float, to: float, by: float | None = None, length_out: int | None = None) -> Any:
    return operators.sequence(start, to, by, length_out)


def _summary(function: Callable[[Any], Any]) -> Callable[..., Any]:
    def summary(x: Any, *, na_rm: bool = False) -> Any:
        return function(_present(x, na_rm))

    return summary


def _sum(x: Any, *, na_rm: bool = False) -> Any:
    """Add up a column; or, as Python does, the columns in a list."""
    return sum(map(operators.numbers, x)) if isinstance(x, list | tuple) else _present(x, na_rm).sum()


def _present(x: Any, na_rm: bool) -> Any:
    values = np.asarray(operators.numbers(x), dtype=float)
    return values[~np.isnan(values)] if na_rm else values


def _extreme(name: str) -> Callable[..., Any]:
    """Make ``min`` or ``max``, which give one number."""

    def extreme(x: Any, *others: Any, na_rm: bool = False) -> Any:
        if others and any(np.ndim(part) for part in (x, *others)):
            raise FormulaError(f"{name}() gives one number for all the rows together. For each row, write p{name}()")
        values = pd.Series([x, *others] if np.ndim(x) == 0 else x)
        return getattr(values, name)(skipna=na_rm)

    return extreme


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), *, na_rm: bool = False) -> Any:
    return np.quantile(_present(x, na_rm), np.squeeze(probs))


def _range(x: Any, *others: int, na_rm: bool = False) -> Any:
    """Give R's range of a column, or Python's of whole numbers."""
    return _quantile(x, (0, 1), na_rm=na_rm) if np.ndim(x) else range(x, *others)


_PYTHON = ("bool", "dict", "float", "int", "len", "list", "pow", "set", "sorted", "str", "tuple", "zip", "map")
_SUMMARIES: dict[str, Callable[..., Any]] = {
    "mean": _summary(np.mean),
    "median": _summary(np.median),
    "sd": _summary(lambda x: np.std(x, ddof=1)),
    "var": _summary(lambda x: np.var(x, ddof=1)),
    "sum": _sum,
    "min": _extreme("min"),
    "max": _extreme("max"),
    "quantile": _quantile,
    "range": _range,
    "length": len,
}
_CATEGORIES: dict[str, Callable[..., Any]] = {
    "C": factors.coded,
    "factor": factors.factor,
    "as.factor": factors.factor,
    "ordered": factors.ordered,
    "as.ordered": factors.ordered,
    "relevel": factors.relevel,
    "interaction": factors.interaction,
    "as.character": factors.as_character,
}
_NUMERIC: dict[str, Callable[..., Any]] = ELEMENTWISE | {"exp2": np.exp2, "exp10": lambda x: 10.0**x}
_BASES: dict[str, Any] = {name: TRANSFORMS[name] for name in ("center", "scale", "standardize", "cr", "cs", "cc")} | {
    "poly": bases.poly,
    "bs": bases.bs,
    "ns": bases.ns,
    "cut": factors.cut,
}
_OTHERS: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "ifelse": _ifelse,
    "as.numeric": factors.as_numeric,
    "as.double": factors.as_numeric,
    "as.integer": lambda x: np.trunc(factors.as_numeric(x)),
    "c": _combined,
    "seq": _seq,
}
CONTRASTS = {name: TRANSFORMS[name] for name in ("Treatment", "Sum", "Helmert", "Poly", "Diff")}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(builtins, name) for name in _PYTHON},
    **{name: TRANSFORMS[name] for name in ("lag", "hashed")},
    **CONTRASTS,
    **_NUMERIC,
    **_SUMMARIES,
    **_CATEGORIES,
    **_BASES,
    **_OTHERS,
}
MODULES = {"np": np, "contr": TRANSFORMS["contr"]}
PYTHON_CONSTANTS = {"True": True, "False": False, "None": None}
R_CONSTANTS = {"TRUE": True, "FALSE": False, "NULL": None, "pi": np.pi, "Inf": np.inf, "NA": np.nan}

CATEGORIES = frozenset(_CATEGORIES)
"""The functions that take values as labels."""
NUMERIC = frozenset(_NUMERIC)
"""Those whose arguments are all numbers."""
BASES = frozenset(_BASES)
"""Those whose first argument is a column of numbers."""
SUMMARIES = frozenset(_SUMMARIES)
"""Those that sum up a column."""
STATEFUL = BASES | CATEGORIES - {"C", "as.character"}
"""Those that take a `_state`, in which they keep what they learn from the fitted rows."""
ROW_BY_ROW = CATEGORIES | NUMERIC | BASES | SUMMARIES | {*CONTRASTS, "I", "ifelse", "as.numeric", "as.integer"}
"""Those whose value in a new row is sure to depend on no other new row."""
FORMULAIC = frozenset({*TRANSFORMS, *_PYTHON, "sqrt", "abs", "round", "min", "max", "sum", "range"})
"""Those that are not R's alone."""

_SMOOTH = "For a smooth term write ns(x, df=4); for a penalised curve in one predictor, use qr.pspline."
_MISSING = "Rows with missing cells are dropped before any term is computed. Fill them in the table first."
_SERIAL = "It would depend on the order of the rows. Compute it as a column of the table."
REMEDIES = {
    **dict.fromkeys(("s", "te", "ti", "lo", "loess", "rcs", "pspline"), _SMOOTH),
    **dict.fromkeys(("is.na", "complete.cases", "na.omit"), _MISSING),
    **dict.fromkeys(("cumsum", "diff", "rev", "sort", "rank", "seq_along", "rep", "gl"), _SERIAL),
    **dict.fromkeys(("paste", "paste0"), "For combinations of categories, write interaction(a, b)."),
    **dict.fromkeys(("logit", "probit"), "Write qlogis(p) for the logit, and qnorm(p) for the probit."),
    "Error": "For Error(block/plot), fit qr.lmm with + (1 | block/plot), and call its anova().",
    "Surv": "Censored responses are not supported.",
    "strata": "Add the column as a term, or as a random effect in qr.glmm.",
    "cluster": "Use qr.gee, with groups=.",
    "offset": "offset() must be a term of its own, added on the right side: y ~ x + offset(log(t)).",
    "cbind": "cbind(events, others) must be the whole left side of a binomial model.",
    "polym": "Write poly(x, 2) + poly(z, 2) + x:z.",
    "reorder": 'Give the order as factor(x, levels=c("b", "a")).',
    "ln": "The natural logarithm is log().",
}
