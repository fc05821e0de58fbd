"""Identities among columns, which show their roles whatever their names: a + b = c, and a / b = the share beside."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qrwidgets.data.roles.evidence import Column, Form

_LEAST_ROWS = 3  # an identity that holds in fewer rows may hold by chance
_MOST_COLUMNS = 12  # the search takes the cube of this


class Identity(NamedTuple):
    """Counts out of a total, and the column that shows it: the rest of the total, or the share."""

    events: Column
    total: Column
    witness: Column


def stacked(columns: Sequence[Column]) -> NDArray[Any]:
    """Give the values of some columns, shape (columns, rows)."""
    return np.array([column.values for column in columns])


def adds_up(parts: Sequence[Column], total: Column) -> bool:
    """Tell whether one column is the sum of several."""
    if len(parts) < 2 or not total.is_quantity:
        return False
    return _holds(stacked(parts).sum(axis=0) == total.values, *parts, total)


def constant_sum(events: Column, other: Column) -> bool:
    """Tell whether two columns that vary add up to the same number in every row."""
    sums = events.values + other.values
    return events.distinct >= _LEAST_ROWS and _holds(sums == np.fmax.reduce(sums), events, other)


def find(columns: Sequence[Column]) -> list[Identity]:
    """Find the counts whose share is given beside them; or else those that add up to a total."""
    counts = [column for column in columns if column.form is Form.COUNT and "count" in column.scales][:_MOST_COLUMNS]
    shares = [c for c in columns if c.is_quantity and (c.form is Form.PERCENT or "count" not in c.scales)]
    pairs = [(events, total) for events, total in itertools.permutations(counts, 2) if events.distinct >= _LEAST_ROWS]
    by_share = [Identity(*pair, share) for pair in pairs for share in shares if _gives_share(*pair, share)]
    return by_share or [
        Identity(events, total, rest)
        for events, total in pairs
        for rest in counts
        if rest not in (events, total) and rest.distinct > 1 and adds_up((events, rest), total)
    ]


def _gives_share(events: Column, total: Column, share: Column) -> bool:
    whole = 100 if np.fmax.reduce(share.values) > 1 else 1
    with np.errstate(all="ignore"):
        close = np.abs(events.values / total.values - share.values / whole) <= 0.00501  # rounded to a whole percent
    return _holds(close, events, total, share)


def _holds(equal: NDArray[Any], *parts: Column) -> bool:
    """Tell whether an identity holds in every row that has all its parts, and in enough of them."""
    known = ~np.isnan(stacked(parts)).any(axis=0)
    return bool(known.sum() >= _LEAST_ROWS and equal[known].all())
