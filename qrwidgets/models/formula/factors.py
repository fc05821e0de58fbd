"""R's functions that make categories. A level is text, and a row that has none is missing.

`_state` is formulaic's name for what a function keeps from the fitted rows, so that new rows get the same levels.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.data.cells import as_text
from qrwidgets.display import listed
from qrwidgets.models.formula.syntax import FormulaError

State = dict[str, Any]

_MOST_LISTED = 8  # levels in a message
_MOST_INTERVALS = 10_000  # more than a model matrix may have columns


@dataclass(frozen=True)
class Coded:
    """Categories and their contrasts: the arguments of formulaic's ``C``."""

    values: pd.Series
    contrasts: Any = None
    levels: list[Any] | None = None
    spans_intercept: bool = True


def coded(x: Any, contrasts: Any = None, *, levels: Any = None, spans_intercept: bool = True) -> Coded:
    """Treat values as categories: ``C(x)``."""
    if isinstance(x, Coded):
        levels = x.levels if levels is None else levels
    return Coded(series(x), contrasts, None if levels is None else list(levels), spans_intercept)


def series(x: Any) -> pd.Series:
    """Give one value for each row as a Series."""
    if isinstance(x, Coded):
        return x.values
    if np.ndim(x) != 1:
        raise FormulaError("it needs one value for each row")
    return x if isinstance(x, pd.Series) else pd.Series(x)


def is_factor(x: Any) -> bool:
    """Tell whether values have levels."""
    return isinstance(getattr(x, "dtype", None), pd.CategoricalDtype)


def label(value: Any) -> str:
    """Write a level as R does, to 15 digits: 0.1 + 0.2 and 0.3 are one level."""
    is_fraction = isinstance(value, float) and not value.is_integer()
    return f"{value:.15g}" if is_fraction else as_text(value + 0.0 if isinstance(value, float) else value)


def _as_factor(x: Any) -> pd.Series:
    """Give values as categories of text, in their own order or else in ascending order."""
    found = series(x).astype("category").cat.remove_unused_categories()
    places, labels = pd.factorize(np.array([label(level) for level in found.cat.categories], dtype=object))
    return pd.Series(pd.Categorical.from_codes(np.append(places, -1)[found.cat.codes], labels))


def _relabelled(x: pd.Series, levels: list[str], labels: list[str], ordered: bool) -> pd.Series:
    """Give each of `levels` its label. Levels with one label are merged."""
    places, distinct = pd.factorize(np.array(labels, dtype=object))
    codes = np.append(places, -1)[x.cat.set_categories(levels).cat.codes]
    return pd.Series(pd.Categorical.from_codes(codes, distinct, ordered=ordered))


def _labels(values: Any) -> list[str]:
    return [label(value) for value in (values if pd.api.types.is_list_like(values) else [values])]


def factor(x: Any, levels: Any = None, labels: Any = None, *, ordered: bool = False, _state: State) -> pd.Series:
    """Make categories. The first level is the reference."""
    found = _as_factor(x)
    levels = _state.setdefault("levels", found.cat.categories.tolist() if levels is None else _labels(levels))
    if len(set(levels)) < len(levels):
        raise FormulaError("levels lists a value twice")
    labels = levels if labels is None else _labels(labels)
    if len(labels) != len(levels):
        raise FormulaError(f"there are {len(labels)} labels for {len(levels)} levels. Give one for each")
    return _relabelled(found, levels, labels, ordered)


def ordered(x: Any, levels: Any = None, labels: Any = None, *, _state: State) -> pd.Series:
    """Make ordered categories, which get polynomial contrasts."""
    return factor(x, levels, labels, ordered=True, _state=_state)


def relevel(x: Any, ref: Any, *, _state: State) -> pd.Series:
    """Put one level first. As in R, a number is a level's place, counted from 1, and text is its label."""
    if "levels" not in _state:
        levels = _labels(x.cat.categories) if is_factor(x) else _as_factor(x).cat.categories.tolist()
        first = label(ref)
        if not isinstance(ref, str | bool):
            by_place = levels[int(ref) - 1] if ref in range(1, len(levels) + 1) else None
            if by_place is None or (first in levels and first != by_place):
                raise FormulaError(
                    f'R takes ref={first} for a place among the levels. Name the level, as ref="{first}"'
                )
            first = by_place
        if first not in levels:
            raise FormulaError(f"{first!r} is not among the levels {listed(list(map(repr, levels)), _MOST_LISTED)}")
        _state["levels"] = [first, *(level for level in levels if level != first)]
    return factor(x, _state=_state)


def interaction(x: Any, *others: Any, sep: str = ".", drop: bool = True, _state: State) -> pd.Series:
    """Make a category of each combination that occurs, whatever `drop` says. The first factor varies fastest."""
    parts = [_as_factor(part) for part in (x, *others)]
    codes = np.column_stack([part.cat.codes for part in reversed(parts)])
    combinations, places = np.unique(codes, axis=0, return_inverse=True)
    complete = (combinations >= 0).all(axis=1)
    words = [part.cat.categories[its] for part, its in zip(parts, combinations[complete].T[::-1], strict=True)]
    labels = [sep.join(combination) for combination in zip(*words, strict=True)]
    if len(set(labels)) < len(labels):
        raise FormulaError('two combinations would have one label. Give another sep=, such as sep=" / "')
    codes = np.where(complete, np.cumsum(complete) - 1, -1)[places.ravel()]
    return factor(pd.Categorical.from_codes(codes, pd.Index(labels)), _state=_state)


def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
    *,
    _state: State,
) -> pd.Series:
    """Make a category of each interval (a, b]; or [a, b), if not `right`."""
    x = np.asarray(x, dtype=float)
    if np.size(breaks) == 1 and "breaks" not in _state:
        _state["breaks"] = _equal_intervals(x, np.ravel(breaks)[0])
    breaks = _state.get("breaks", np.sort(np.ravel(breaks).astype(float)))
    if not (np.diff(breaks) > 0).all():
        raise FormulaError("two breaks are equal")
    codes = np.searchsorted(breaks, x, side="left" if right else "right") - 1
    if include_lowest:
        codes[x == breaks[0 if right else -1]] = 0 if right else len(breaks) - 2
    codes[codes >= len(breaks) - 1] = -1
    if labels is False:
        return pd.Series(np.where(codes < 0, np.nan, codes + 1))
    levels = _intervals(breaks, include_lowest, right, int(dig_lab))
    found = pd.Categorical.from_codes(codes, pd.Index(levels))
    return factor(found, levels, labels, ordered=ordered_result, _state={})


def _equal_intervals(x: Any, intervals: float) -> Any:
    """Divide the range equally. As in R, the ends move out by a thousandth of it, so that they hold the extremes."""
    if not 2 <= intervals <= _MOST_INTERVALS:
        raise FormulaError(f"breaks must list the ends of the intervals, or count them: 2 to {_MOST_INTERVALS:,}")
    breaks = np.linspace(np.nanmin(x), np.nanmax(x), int(intervals) + 1)
    breaks[[0, -1]] += np.array([-1, 1]) * np.ptp(breaks) / 1000
    return breaks


def _intervals(breaks: Any, include_lowest: bool, right: bool, fewest_digits: int) -> list[str]:
    """Name the intervals, with as many digits as tell their ends apart."""
    written = (
        [f"{end:.{digits}g}".replace("inf", "Inf") for end in breaks] for digits in itertools.count(fewest_digits)
    )
    ends = next(ends for ends in written if len(set(ends)) == len(ends))
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in itertools.pairwise(ends)]
    if include_lowest:
        closed = 0 if right else -1
        names[closed] = f"[{names[closed][1:-1]}]"
    return names


def as_character(x: Any) -> pd.Series:
    """Write values as text."""
    return _as_factor(x).astype(object)


def as_numeric(x: Any) -> Any:
    """Give numbers. As in R, those of categories are the places of their levels, counted from 1."""
    if np.ndim(x) == 0 and not isinstance(x, Coded):
        return float(x)
    cells = series(x)
    if is_factor(cells):
        return (cells.cat.codes + 1.0).where(cells.notna())
    if cells.dtype.kind in "mM":
        raise FormulaError("a date or a duration has no one unit. Make a column of days or seconds")
    numbers = pd.to_numeric(cells, errors="coerce").astype(float)
    if len(words := cells[numbers.isna() & cells.notna()]):
        raise FormulaError(f"{words.iloc[0]!r} is no number. To number the categories, write as.numeric(factor(x))")
    return numbers
