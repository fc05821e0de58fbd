"""Which rows' errors are correlated, and how far apart in time they are."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.display import number
from qrwidgets.errors import ArgumentError, DataError
from qrwidgets.models.formula.repeated import times
from qrwidgets.models.mixed.formula import MixedFrame, levels_of

CORRELATIONS = ("independence", "exchangeable", "ar1", "unstructured")
_MOST_VISITS = 15


@dataclass(frozen=True, eq=False)
class Repeats:
    """Rows whose errors are correlated within groups."""

    kind: str
    groups: Array
    """(n,): each row's group, numbered from 0."""
    position: Array
    """(n,): for AR(1), the time in steps; for unstructured errors, the number of the visit."""
    visits: tuple[str, ...] = ()
    least: float = -1.0
    """The lowest that rho can be."""
    notes: tuple[str, ...] = ()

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
            return cls(correlation, codes, np.zeros(len(codes)), least=-1 / (largest - 1))
        if time is None:
            raise ArgumentError(f"correlation={correlation!r} needs time=, the column that says when each row was.")
        visit, visits = levels_of(frame, [time])
        repeated = pd.Index(codes * len(visits) + visit).duplicated()
        columns.require(frame, ~repeated, time, frame[time], "as another row of its group does")
        if correlation == "ar1":
            return cls._series(codes, frame, time)
        if len(visits) > _MOST_VISITS:
            raise DataError(f'{time!r} has {len(visits)} values, too many for unstructured errors. Use "ar1".')
        return cls(correlation, codes, visit, tuple(number(v) for v in visits))

    @classmethod
    def _series(cls, codes: Array, frame: pd.DataFrame, time: Any) -> "Repeats":
        when, unit = _clock(frame, time)
        order = np.lexsort((when, codes))
        gaps = np.diff(when[order])[np.diff(codes[order]) == 0]
        step, usual = gaps.min(), np.median(gaps)
        # A negative rho has a meaning only if all lags are whole numbers of a step.
        whole = usual < 4.5 * step and np.allclose(gaps / step, np.round(gaps / step), rtol=0, atol=1e-6)
        step = step if whole else usual
        notes = (f"rho is the correlation of errors that are {number(step)}{unit} apart in {time!r}.",)
        return cls("ar1", codes, (when - when.min()) / step, (), -1.0 if whole else 0.0, notes * bool(step != 1))


def _clock(frame: pd.DataFrame, time: Any) -> tuple[Array, str]:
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
