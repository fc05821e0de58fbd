"""Which rows' errors are correlated, and how far apart in time they are."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.data.columns import times
from qrwidgets.display import number
from qrwidgets.errors import ArgumentError, DataError
from qrwidgets.models.mixed.formula import MixedFrame, levels_of

CORRELATIONS = ("independence", "exchangeable", "ar1", "unstructured")
_MOST_VISITS = 15  # unstructured errors then have 120 parameters, each with a matrix for every group
_MOST_STEPS = 4.5  # if the median gap is over 4 times the shortest, the shortest is not taken for the series' step
_WHOLE = 1e-6  # how near a gap must be to a whole number of steps: times may be decimal fractions, or rounded dates


@dataclass(frozen=True, eq=False)
class Repeats:
    """Rows whose errors are correlated within groups."""

    kind: str
    groups: Array
    """(n,): each row's group, numbered from 0."""
    position: Array
    """(n,): for AR(1), the time in steps; for unstructured errors, the number of the visit."""
    visits: tuple[str, ...] = ()
    """For unstructured errors, the name of each visit."""
    lowest_rho: float = -1.0
    """The bound below which rho gives no correlation matrix."""
    notes: tuple[str, ...] = ()

    def same_group(self, rows: Array) -> Array:
        """Say, shape (B, m, m), which pairs of rows share a group, in B blocks of m rows."""
        groups = self.groups[rows]
        return groups[:, :, None] == groups[:, None, :]

    def lags(self, rows: Array) -> Array:
        """Give the power of rho in the correlation of each such pair."""
        blocks, m = rows.shape
        if self.kind == "exchangeable":
            return np.broadcast_to(1 - np.eye(m), (blocks, m, m))
        position = self.position[rows]
        lag = np.abs(position[:, :, None] - position[:, None, :])
        return np.round(lag) if self.lowest_rho < 0 else lag  # a negative rho has only whole powers

    @classmethod
    def read(cls, rows: MixedFrame, correlation: str, groups: Any, time: Any) -> "Repeats | None":
        """Check a request for correlated errors; None if they are independent."""
        if choice("correlation", correlation, CORRELATIONS) == "independence":
            if groups is not None or time is not None:
                raise ArgumentError("groups and time need a correlation. For a random intercept, write (1 | group).")
            return None
        factors = {term.factors for term in rows.terms} if groups is None else {(groups,)}
        if len(factors) != 1:
            raise ArgumentError(f"correlation={correlation!r} needs groups=, the column within which errors correlate.")
        frame = rows.fixed.frame
        codes, _ = levels_of(frame, factors.pop())
        if (largest := np.bincount(codes).max()) < 2:
            raise DataError("Every group has one row, so no correlation can be estimated.")
        if correlation == "exchangeable":
            return cls(correlation, codes, np.zeros(len(codes)), lowest_rho=-1 / (largest - 1))
        if time is None:
            raise ArgumentError(f"correlation={correlation!r} needs time=, the column that says when each row was.")
        visit, visits = levels_of(frame, [time])
        repeated = pd.Index(codes * len(visits) + visit).duplicated()
        columns.require(frame, ~repeated, time, frame[time], "as another row of its group does")
        if correlation == "ar1":
            return cls._autoregressive(codes, frame, time)
        if len(visits) > _MOST_VISITS:
            raise DataError(f'{time!r} has {len(visits)} values, too many for unstructured errors. Use "ar1".')
        return cls(correlation, codes, visit, tuple(number(v) for v in visits))

    @classmethod
    def _autoregressive(cls, codes: Array, frame: pd.DataFrame, time: Any) -> "Repeats":
        when, unit = _numeric_times(frame, time)
        order = np.lexsort((when, codes))
        gaps = np.diff(when[order])[np.diff(codes[order]) == 0]
        shortest, median = gaps.min(), np.median(gaps)
        # A negative rho has a meaning only if all lags are whole numbers of a step.
        steps = gaps / shortest
        if median < _MOST_STEPS * shortest and np.allclose(steps, np.round(steps), rtol=0, atol=_WHOLE):
            step, lowest_rho = shortest, -1.0
        else:
            step, lowest_rho = median, 0.0
        meaning = f"rho is the correlation of errors that are {number(step)}{unit} apart in {time!r}."
        position = (when - when.min()) / step
        return cls("ar1", codes, position, lowest_rho=lowest_rho, notes=() if step == 1 else (meaning,))


def _numeric_times(frame: pd.DataFrame, time: Any) -> tuple[Array, str]:
    """Give each row's time as a number, and its unit if that is known. Categories are one step apart."""
    cells = times(frame, time)
    if isinstance(cells.dtype, pd.CategoricalDtype):
        if cells.cat.ordered or cells.cat.categories.dtype.kind == "O":
            return cells.cat.codes.to_numpy(dtype=float), ""
        cells = cells.astype(cells.cat.categories.dtype)
    if pd.api.types.infer_dtype(cells) in ("date", "datetime"):
        cells = pd.to_datetime(cells)
    if cells.dtype.kind in "mM":
        return ((cells - cells.min()) / pd.Timedelta(days=1)).to_numpy(dtype=float), " days"
    return columns.numeric(frame, time), ""
