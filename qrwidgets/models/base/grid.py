"""The reference grid of marginal means (Searle, Speed and Milliken, 1980; Lenth, 2016).

It has every combination of the categories, with each number at its mean. A marginal mean averages over the
predictors that were not asked for, with equal weights, however many rows each combination had.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrwidgets.checks import finite
from qrwidgets.core.arrays import Array
from qrwidgets.display import listed, number
from qrwidgets.errors import ArgumentError
from qrwidgets.models.formula.frame import ModelFrame

_MOST_ENTRIES = 10_000_000  # in the model matrix of a grid: 80 MB, of which evaluating a formula makes a few copies
_MOST_NAMED = 8  # values, in a message


class Cells(NamedTuple):
    """Combinations of some predictors' values, each of which belongs to one mean."""

    places: dict[str, Array]
    """For each predictor, the place of each cell's value among its `Grid.values`."""
    mean: Array
    """Which mean each cell belongs to, in rising order."""
    weight: Array
    """They sum to 1 for each mean."""

    def average(self, values: Array) -> Array:
        """Average the rows of an array, one for each cell, into a row for each mean."""
        return np.add.reduceat((values.T * self.weight).T, np.flatnonzero(np.diff(self.mean, prepend=-1)))


@dataclass(frozen=True, eq=False)
class Grid:
    """The values of each predictor, and those that label the means."""

    rows: ModelFrame
    shown: tuple[str, ...]
    """The predictors that label the means. The last varies fastest."""
    values: dict[str, pd.Series]
    nests: dict[tuple[str, str], Array]
    """For (inner, outer), where each category of one occurs with a single category of the other: the latter's place."""

    @classmethod
    def of(cls, rows: ModelFrame, shown: Sequence[str], at: Any, more: Iterable[str] = ()) -> "Grid":
        """Choose each predictor's values. `more` names further columns of numbers, such as those of an offset."""
        numbers = {*rows.numeric_predictors, *(name for name in more if name not in rows.predictors)}
        names = list(dict.fromkeys([*rows.predictors, *more]))
        at = {} if at is None else at
        if not isinstance(at, Mapping):
            raise ArgumentError(f'at must be a dict of predictors and their values, as {{"x": [1, 2]}}; got {at!r}.')
        for name in (*shown, *at):
            if name not in names:
                known = ", ".join(map(repr, names)) or "none"
                remedy = ' For R\'s ~ a | b, give "a", by="b".' if set(str(name)) & set("~|") else ""
                raise ArgumentError(f"{name!r} is not a column of the model's fixed terms. Those are: {known}.{remedy}")
        values = {name: _values(rows.frame[name], name in numbers, at.get(name)) for name in names}
        return cls(rows, tuple(shown), values, _nests(rows.frame, {n: values[n] for n in names if n not in numbers}))

    @cached_property
    def labels(self) -> pd.DataFrame:
        """The values of the `shown` predictors for each mean."""
        return self.table(self.cells(()))[list(self.shown)]

    @property
    def notes(self) -> list[str]:
        """Say what became of each predictor that is not shown."""
        hidden = {name: values for name, values in self.values.items() if name not in self.shown}
        notes = []
        if averaged := [name for name, values in hidden.items() if len(values) > 1]:
            notes.append(f"Averaged with equal weights over {', '.join(averaged)}.")
        if held := [f"{name} = {number(values.iloc[0])}" for name, values in hidden.items() if len(values) == 1]:
            notes.append(f"Held at {', '.join(held)}.")
        notes += [
            f"{inner} is nested in {outer}, so only their pairs in the data count." for inner, outer in self.nests
        ]
        return notes

    def cells(self, names: Iterable[str]) -> Cells:
        """Cross the means with some more predictors."""
        cells = self._crossed(Cells({}, np.zeros(1, dtype=np.intp), np.ones(1)), self.shown)
        cells = Cells(cells.places, np.arange(len(cells.mean)), np.ones(len(cells.mean)))
        wanted = {*names, *(outer for inner, outer in self.nests if inner in names)} - set(self.shown)
        depth = {name: sum(inner == name for inner, _ in self.nests) for name in self.values if name in wanted}
        crossed = self._crossed(cells, sorted(depth, key=depth.__getitem__))  # the outer first, to weigh them equally
        if not len(crossed.mean) or len(np.unique(crossed.mean)) < len(cells.mean):
            raise ArgumentError("The values in at= leave out every category that is nested in some other. Give more.")
        return crossed

    def table(self, cells: Cells) -> pd.DataFrame:
        """Give cells as rows of data. A predictor that they do not cross has its first value."""
        first = np.zeros(len(cells.mean), dtype=np.intp)
        return pd.DataFrame({name: v.array.take(cells.places.get(name, first)) for name, v in self.values.items()})

    def average_matrix(self) -> Array:
        """Average the model matrix over the grid: a row for each mean, with all the columns.

        A term's columns depend only on its own predictors, so the whole grid, which may be vast, is never built.
        """
        columns_by_predictors: dict[frozenset[str], list[int]] = {}
        for term, columns in self.rows.spec.term_indices.items():
            varying = {name for name in self.rows.term_variables(term) if len(self.values[name]) > 1}
            columns_by_predictors.setdefault(frozenset(varying - set(self.shown)), []).extend(columns)
        parts = [self.cells(names) for names in columns_by_predictors]
        ends = np.cumsum([len(cells.mean) for cells in parts])
        self._require_room(int(ends[-1]))
        _, whole = self.rows.whole_matrix_for(pd.concat(map(self.table, parts), ignore_index=True))
        X = np.zeros((len(self.labels), len(self.rows.all_names)))
        for cells, rows, columns in zip(parts, np.split(whole, ends[:-1]), columns_by_predictors.values(), strict=True):
            X[:, columns] = cells.average(rows[:, columns])
        return X

    def _require_room(self, combinations: int) -> None:
        if combinations * len(self.rows.all_names) > _MOST_ENTRIES:
            raise ArgumentError(
                f"The grid is too large: {combinations:,} combinations by {len(self.rows.all_names):,} coefficients, "
                f"where the limit is {_MOST_ENTRIES:,} in all. Choose fewer values with at=."
            )

    def _crossed(self, cells: Cells, names: Iterable[str]) -> Cells:
        """Split each cell equally among the values of each further predictor that can occur in it."""
        for name in names:
            size, count = len(self.values[name]), len(cells.mean)
            self._require_room(size * count)
            source = np.repeat(np.arange(count), size)
            places = {other: its[source] for other, its in cells.places.items()} | {name: np.tile(range(size), count)}
            occurs = np.ones(len(source), dtype=bool)
            for (inner, outer), outer_place in self.nests.items():
                if inner in places and outer in places:
                    occurs &= outer_place[places[inner]] == places[outer]
            source = source[occurs]
            weight = cells.weight[source] / np.bincount(source)[source]
            cells = Cells({other: its[occurs] for other, its in places.items()}, cells.mean[source], weight)
        return cells


def _values(column: pd.Series, is_number: bool, given: Any) -> pd.Series:
    """Give a predictor's values. As in emmeans, a number that takes only two is averaged over both, like a category."""
    if is_number and given is not None:
        chosen = np.atleast_1d(finite(f"at[{column.name!r}]", given))
        if chosen.ndim > 1 or not len(chosen):
            raise ArgumentError(f"at[{column.name!r}] must be a number or a list of numbers; got {given!r}.")
        return pd.Series(chosen).drop_duplicates()
    distinct = column.drop_duplicates()
    if is_number and len(distinct) > 2:
        return pd.Series([math.fsum(column) / len(column)])
    try:
        distinct = distinct.sort_values()
    except TypeError:  # labels of mixed types
        distinct = distinct.sort_values(key=lambda labels: labels.astype(str))
    if given is None:
        return distinct
    wanted, known = list(given) if pd.api.types.is_list_like(given) else [given], distinct.tolist()
    if not wanted or any(label not in known for label in wanted):
        options = listed([repr(label) for label in known], _MOST_NAMED)
        raise ArgumentError(f"at[{column.name!r}] must be among the categories fitted, {options}; got {given!r}.")
    return distinct.iloc[list(dict.fromkeys(map(known.index, wanted)))]


def _nests(frame: pd.DataFrame, categories: dict[str, pd.Series]) -> dict[tuple[str, str], Array]:
    """Find each pair of predictors in which one's categories subdivide the other's, as classes do schools."""
    nests, sizes = {}, {name: frame[name].nunique() for name in categories}
    for inner, outer in ((a, b) for a in categories for b in categories if sizes[a] > sizes[b] > 1):
        pairs = frame[[inner, outer]].drop_duplicates()
        if len(pairs) == sizes[inner]:
            outer_of = dict(zip(pairs[inner], pairs[outer], strict=True))
            place = {label: j for j, label in enumerate(categories[outer])}
            nests[inner, outer] = np.array([place.get(outer_of[label], -1) for label in categories[inner]])
    return nests
