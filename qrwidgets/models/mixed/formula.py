"""lme4's notation for random effects: "y ~ x + (1 + x | batch)".

=================  ====================================================
``(1 | g)``        an intercept for each level of g
``(x | g)``        an intercept and a slope, correlated
``(x || g)``       the same, independent
``(0 + x | g)``    a slope alone
``(1 | a:b)``      an intercept for each combination of a and b
``(1 | a/b)``      b nested in a: short for ``(1 | a) + (1 | a:b)``
=================  ====================================================
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.core.linalg import dependent_columns
from qrwidgets.data import columns
from qrwidgets.errors import ArgumentError, DataError
from qrwidgets.models.formula import notation
from qrwidgets.models.formula.algebra import expressions_of, parse
from qrwidgets.models.formula.cells import label_notes
from qrwidgets.models.formula.frame import ModelFrame

_MAKE_GROUPS = ("factor", "as.factor", "ordered", "as.character", "C", "interaction")  # a grouping is labels anyway


class Bar(NamedTuple):
    """One ``(terms | factors)`` of a formula, as text."""

    terms: str
    factors: tuple[str, ...]
    correlated: bool


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """Effects that each level of a grouping draws from one normal distribution.

    Row i adds ``Z[i] @ effects[codes[i]]`` to its linear predictor.
    """

    factors: tuple[str, ...]
    """The columns whose combinations are the levels."""
    levels: pd.Index
    """(m,): in ascending order; a MultiIndex for several factors."""
    codes: Array
    """(n,): each row's position in `levels`."""
    Z: Array
    """(n, k)"""
    names: list[str]
    """(k,): "Intercept", or a slope's name."""
    _source: ModelFrame | None
    """What evaluates the slopes for new rows; None for an intercept alone."""

    @property
    def group(self) -> str:
        """The grouping, as "batch" or "batch:cask"."""
        return ":".join(self.factors)

    @property
    def variables(self) -> list[str]:
        """The columns that the term reads."""
        return [*self.factors] if self._source is None else [*self.factors, *self._source.predictors]

    @property
    def labels(self) -> list[str]:
        """A name for each column of Z, as "1 | batch" or "x | batch"."""
        return [self.label(j) for j in range(len(self.names))]

    def label(self, *positions: int) -> str:
        """Name one column of Z, or several together."""
        return f"{', '.join('1' if self.names[j] == 'Intercept' else self.names[j] for j in positions)} | {self.group}"

    def matrix_for(self, frame: pd.DataFrame) -> Array:
        """Give Z for new rows."""
        if self._source is None:
            return np.ones((len(frame), 1))
        return self._source.matrix_for(frame)[1][:, [self._source.names.index(name) for name in self.names]]

    def codes_for(self, frame: pd.DataFrame) -> Array:
        """Give new rows' positions in `levels`, or name a row whose level the fitted data do not have."""
        remedy = 'For no group in particular, use mean="marginal" or "typical"'
        if absent := [name for name in self.factors if name not in frame.columns]:
            raise ArgumentError(f"A conditional mean needs the column {absent[0]!r}. {remedy}.")
        codes, last = self.levels.get_indexer(_keys(frame, self.factors)), self.factors[-1]
        problem = f"which is no level of {self.group!r} in the fitted data. {remedy}"
        columns.require(frame, codes >= 0, last, frame[last], problem)
        return codes


@dataclass(frozen=True, eq=False)
class MixedFrame:
    """The rows that a mixed model uses: its fixed part, and its random terms, which are independent."""

    formula: str
    fixed: ModelFrame
    terms: tuple[RandomTerm, ...]

    @property
    def variables(self) -> list[str]:
        """The columns that the formula reads, in its fixed part and in its random terms."""
        random = (name for term in self.terms for name in term.variables)
        return list(dict.fromkeys([*self.fixed.variables, *random]))

    @classmethod
    def read(cls, formula: str, data: Any, groups: Any = None, time: Any = None, **extras: Any) -> "MixedFrame":
        """Evaluate a formula as `ModelFrame.read` does. A row also needs all its groups, and its time."""
        frame = columns.as_frame(data)
        fixed, bars = split(formula)
        response = notation.sides(fixed)[0]
        groupings = [name for bar in bars for name in bar.factors]
        if groups is not None:
            groupings.append(groups)
        required = list(groupings) if time is None else [*groupings, time]
        later = [part for bar in bars for part in expressions_of(parse(f"{response} ~ {bar.terms}", frame).terms)]
        required += [name for part in later for name in part.columns]
        rows = ModelFrame.read(fixed, frame, required=required, later=later, **extras)
        doubts = [note for name in dict.fromkeys(groupings) for note in label_notes(name, rows.frame[name], "groups")]
        slopes = {bar.terms: rows.with_terms(bar.terms) for bar in bars if bar.terms != "1"}
        doubts += [note for source in slopes.values() for note in source.notes if note not in rows.notes]
        rows = replace(rows, notes=(*rows.notes, *dict.fromkeys(doubts)))
        terms = tuple(term for bar in bars for term in _evaluate(bar, rows.frame, slopes.get(bar.terms)))
        seen = [(frozenset(term.factors), name) for term in terms for name in term.names]
        for label, key in zip((label for term in terms for label in term.labels), seen, strict=True):
            if seen.count(key) > 1:
                raise ArgumentError(f"The formula has the random effect {label!r} twice. A slope alone is (0 + x | g).")
        return cls(formula, rows, terms)


def split(formula: Any) -> tuple[str, list[Bar]]:
    """Take a formula apart into its fixed part and its bars."""
    if not isinstance(formula, str) or len(sides := notation.split(formula, "~")) != 2:
        raise ArgumentError(f'formula must be text, as in "y ~ x + (1 | batch)"; got {formula!r}.')
    fixed: list[str] = []
    bars: list[Bar] = []
    for term in notation.split(sides[1], "+"):
        first, *removed = notation.split(term, "-")
        if its_bars := _bars(first):
            bars += its_bars
            if any(_bars(piece) for piece in removed):
                raise ArgumentError(f"Cannot read {term!r}. A random term can be added, in brackets, but not removed.")
            fixed += [f"-{piece}" for piece in removed]
        elif any(token.text == "|" for token in notation.outside_calls(term)):
            raise ArgumentError(f"Cannot read {term!r}. Add each random term in brackets, as in y ~ x + (1 | batch).")
        else:
            fixed.append(term)
    if any(not bar.terms for bar in bars):
        raise ArgumentError(f"{formula!r} has nothing before a bar. A random intercept is (1 | batch).")
    right = "".join(f" {term}" if not i or term.startswith("-") else f" + {term}" for i, term in enumerate(fixed))
    return f"{sides[0]} ~{right or ' 1'}", bars


def _bars(term: str) -> list[Bar]:
    """Read ``(terms | groups)`` or ``(terms || groups)``: a bar for each level of nesting. Other terms have none."""
    match notation.split(term[1:-1], "|") if notation.is_enclosed(term) else []:
        case [terms, groups]:
            return [Bar(terms, factors, correlated=True) for factors in _groupings(groups)]
        case [terms, "", groups]:
            return [Bar(terms, factors, correlated=False) for factors in _groupings(groups)]
    return []


def levels_of(frame: pd.DataFrame, factors: Sequence[Hashable]) -> tuple[Array, pd.Index]:
    """Give each row's position among the combinations of some columns, and those in ascending order."""
    return _keys(frame, factors).factorize(sort=True)


def _keys(frame: pd.DataFrame, factors: Sequence[Hashable]) -> pd.Index:
    cells = [columns.column(frame, name) for name in factors]
    return pd.Index(cells[0]) if len(cells) == 1 else pd.MultiIndex.from_arrays(cells)


def _evaluate(bar: Bar, frame: pd.DataFrame, source: ModelFrame | None) -> list[RandomTerm]:
    codes, levels = levels_of(frame, bar.factors)
    if len(levels) < 2:
        raise DataError(f"{':'.join(bar.factors)!r} has one level, so no variance between levels can be estimated.")
    if source is None:
        return [RandomTerm(bar.factors, levels, codes, np.ones((len(frame), 1)), ["Intercept"], None)]
    if dependent := [source.names[j] for j in dependent_columns(source.X)]:
        raise DataError(f"In ({bar.terms} | ...), {dependent[-1]!r} is constant or collinear with the rest. Drop it.")
    whole = RandomTerm(bar.factors, levels, codes, source.X, source.names, source)
    if bar.correlated:
        return [whole]
    return [replace(whole, Z=source.X[:, [j]], names=[name]) for j, name in enumerate(source.names)]


def _groupings(text: str) -> list[tuple[str, ...]]:
    """Expand "a/b:c" to (a,) and (a, b, c). Each name is looked up as a column, never evaluated."""
    if notation.is_enclosed(text):
        return _groupings(text[1:-1].strip())
    if len(nested := notation.split(text, "/")) > 1:
        groupings: list[tuple[str, ...]] = []
        for part in nested:
            outer = groupings[-1] if groupings else ()
            groupings += [tuple(dict.fromkeys(outer + inner)) for inner in _groupings(part)]
        return groupings
    if len(crossed := notation.split(text, ":")) > 1:
        return [_combined(crossed, text)]
    function, bracket, rest = text.partition("(")
    if function.strip() in _MAKE_GROUPS and notation.is_enclosed(bracket + rest):
        arguments = notation.split(rest[:-1], ",")
        if function.strip() == "interaction" or len(arguments) == 1:
            return [_combined([part for part in arguments if not part.startswith("drop") or "=" not in part], text)]
    if len(notation.split(text, "+")) > 1 or len(notation.split(text, "*")) > 1:
        raise ArgumentError(
            f"Cannot group by {text!r}. Give each grouping its own term: (1 | a) + (1 | b) + (1 | a:b)."
        )
    return [(text.removeprefix("`").removesuffix("`"),)]


def _combined(parts: list[str], text: str) -> tuple[str, ...]:
    """Give the columns whose combinations are one grouping."""
    groupings = [_groupings(part) for part in parts]
    if any(len(its) > 1 for its in groupings):
        raise ArgumentError(f"Cannot group by {text!r}. Write nested groups as a/b, and their combinations as a:b.")
    return tuple(dict.fromkeys(name for its in groupings for name in its[0]))
