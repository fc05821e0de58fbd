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
    columns = {} if sample.others is None else dict(sample.others.items())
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
    codes, size = grouping.codes[treated], grouping.codes.max() + 1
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
    return None if _copies_the_stimulus(sample, grouping.codes, rows) else rows


def _copies_the_stimulus(sample: Sample, codes: Array, rows: Array) -> bool:
    """Tell whether groups are bands of the stimulus within which it has no effect, as nominal doses are.

    Strains that were tested at different doses are bands too, but the response changes within each.
    """
    group, w = np.unique(codes[rows], return_inverse=True)[1], sample.trials[rows]
    _, level, repeats = np.unique(sample.x[rows], return_inverse=True, return_counts=True)
    rank, y = (np.cumsum(repeats) - repeats / 2)[level], sample.events[rows] / w
    mean_rank, p = ((np.bincount(group, w * v) / np.bincount(group, w))[group] for v in (rank, y))
    within = rank - mean_rank
    if w @ within**2 > (1 - _BANDED) * (w @ (rank - np.average(rank, weights=w)) ** 2):
        return False
    trend, variance = w @ (within * (y - p)), w @ (within**2 * p * (1 - p))  # Mantel's test of trend within groups
    return bool(trend**2 <= 4 * variance)
