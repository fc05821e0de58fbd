"""The unused columns that could name groups, and the rows by which their groups can be compared."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.data import names
from qrwidgets.data.names import Meaning
from qrwidgets.models.quantal.sample import Sample

_MOST_GROUPS = 25  # of more, the largest are compared, which bounds the time that a test takes
_LEAST_TRIALS = 3  # a group of fewer can be fitted exactly whatever its results
_COUNTER_RUN = 5  # "test 1, 2, 3" may be groups, while numbers that run on further count rows
_BANDED = 0.7  # the share of the variance of the stimulus's ranks that bands explain: 0.75 for two equal bands
_CLEAR_TREND, _SOME_TREND = 2.0, 1.3  # in standard errors: one-sided tests at about 2% and 10%
_ROUNDING = 1e-9


class Grouping(NamedTuple):
    """One or more columns, with each row's group numbered from 0 in order of first appearance."""

    columns: tuple[Hashable, ...]
    codes: Array

    def crossed(self, other: "Grouping") -> "Grouping":
        """Give the groups that two sets of columns make together."""
        return Grouping((*self.columns, *other.columns), pd.factorize(self.codes * len(self.codes) + other.codes)[0])

    def refines(self, other: "Grouping") -> bool:
        """Tell whether each group lies within one of the other's."""
        return bool(self.crossed(other).codes.max() == self.codes.max())

    @property
    def is_named(self) -> bool:
        """Whether every column is named as a lot or a strain is."""
        return all(map(names.is_group, self.columns))

    @property
    def is_replicate(self) -> bool:
        """Whether the last column is named as replicates are, or says in which column a replicate stood."""
        name = self.columns[-1]
        return names.meaning(name) is Meaning.REPLICATE or names.words(name)[:1] == ("column",)


def candidates(sample: Sample) -> list[Grouping]:
    """List the columns that could name groups. Of several that part the rows alike, one is kept."""
    columns = sample.unused_columns()
    found: dict[bytes, Grouping] = {}
    for name in sorted(columns, key=lambda name: not names.is_group(name)):
        column = columns[name]
        grouping = Grouping((name,), pd.factorize(column.astype(str), use_na_sentinel=False)[0])
        if _could_be_groups(sample, name, column) and comparable_rows(sample, grouping) is not None:
            found.setdefault(grouping.codes.tobytes(), grouping)
    return list(found.values())


def _could_be_groups(sample: Sample, name: Hashable, column: pd.Series) -> bool:
    meaning = names.meaning(name)
    if meaning is Meaning.REMARK or names.is_secondary(name):
        return False
    if meaning is Meaning.RECORD and np.median(sample.trials) < 2:  # measured on the shot, and maybe after it
        return False
    if meaning is Meaning.COUNTER and column.dtype.kind in "iuf" and column.nunique() >= _COUNTER_RUN:
        return bool((column.diff() == 1).mean() < 0.5)
    return True


def comparable_rows(sample: Sample, grouping: Grouping) -> Array | None:
    """Mark the rows of the groups that can bear a curve; None unless there are two, with half of the rows."""
    treated = ~sample.controls
    codes = grouping.codes[treated]
    size = grouping.codes.max() + 1
    x, events, trials = sample.x[treated], sample.events[treated], sample.trials[treated]
    least, most = np.full(size, np.inf), np.full(size, -np.inf)
    np.minimum.at(least, codes, x)
    np.maximum.at(most, codes, x)
    responses, tested = np.bincount(codes, events, size), np.bincount(codes, trials, size)
    usable = (least < most) & (tested >= _LEAST_TRIALS)
    mixed = (responses > 0) & (responses < tested)
    # Single results that are all alike in a group are what a consequence of the result would show.
    if np.median(trials) < 2 and not (grouping.is_named and (usable & mixed).any()):
        usable &= mixed
    if usable.sum() < 2 or usable[codes].mean() < 0.5:
        return None
    largest = np.argsort(-(tested * usable), kind="stable")[: min(usable.sum(), _MOST_GROUPS)]
    rows = treated & np.isin(grouping.codes, largest)
    return None if _copies_the_stimulus(sample, grouping, rows) else rows


def share_of_levels(x: Array, w: Array, group: Array) -> float:
    """Give the share of the variance of the stimulus's ranks that lies between groups: 0 if they have like levels."""
    rank = _ranks(x)
    within = rank - _means(rank, w, group)[group]
    return float(1 - w @ within**2 / (w @ (rank - np.average(rank, weights=w)) ** 2))


def _ranks(x: Array) -> Array:
    _, level, repeats = np.unique(x, return_inverse=True, return_counts=True)
    return (np.cumsum(repeats) - repeats / 2)[level]


def _means(values: Array, w: Array, group: Array) -> Array:
    return np.bincount(group, w * values) / np.bincount(group, w)


def _copies_the_stimulus(sample: Sample, grouping: Grouping, rows: Array) -> bool:
    """Tell whether groups are only bands of the stimulus, as nominal doses are, or "low" and "high".

    Strains that were tested at different doses are bands too, but the response changes within them. Unless the
    column is named as groups are, it must also start again from one band to the next: any single curve
    of the wrong shape would fit better in two pieces.
    """
    group = np.unique(grouping.codes[rows], return_inverse=True)[1]
    x, w = sample.x[rows], sample.trials[rows]
    if share_of_levels(x, w, group) < _BANDED:
        return False

    # Mantel's test of trend in the ranks, within each group and over all of them.
    rank, y = _ranks(x), sample.events[rows] / w
    mean_rank, p = _means(rank, w, group), _means(y, w, group)
    centred_rank = rank - mean_rank[group]
    trend = np.bincount(group, w * centred_rank * y)
    squares = np.bincount(group, w * centred_rank**2)
    variance = squares * p * (1 - p)
    if trend.sum() ** 2 <= _CLEAR_TREND**2 * variance.sum():
        return True
    if grouping.is_named:
        return False
    sign = np.sign(trend.sum())
    has_trend = sign * trend > _SOME_TREND * np.sqrt(variance) + _ROUNDING
    if has_trend.sum() < 2:
        return True

    # Fit a straight line in each group. The response starts again if one line ends above the start of the next.
    slope = trend / np.maximum(squares, _ROUNDING)
    lines = pd.Series(sign * (p[group] + slope[group] * centred_rank)).groupby(group)
    in_order = np.argsort(mean_rank)
    start, end = lines.min().to_numpy()[in_order], lines.max().to_numpy()[in_order]
    return not (end[:-1] > start[1:]).any()
