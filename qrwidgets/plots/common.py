"""What all plots share: checks of their subjects, limits, titles and paths."""

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.fit import Fit, estimate_of

Result = TypeVar("Result")
Span = tuple[float, float]


def require(name: str, value: Any, kind: type[Result], source: str) -> Result:
    """Check that an argument is the kind of result that `source` gives."""
    if not isinstance(value, kind):
        raise ArgumentError(f"{name} must be a result of {source}; got {type(value).__name__}.")
    return value


def padded(*values: Any, margin: float = 0.05) -> Span:
    """Give axis limits that hold all the finite values, with a margin."""
    numbers = np.concatenate([np.ravel(np.asarray(v, dtype=float)) for v in values])
    numbers = numbers[np.isfinite(numbers)]
    low, high = (numbers.min(), numbers.max()) if len(numbers) else (0.0, 1.0)
    room = margin * (high - low) or max(abs(high), 1.0) * margin
    return float(low - room), float(high + room)


def fitted_rows(result: Any) -> pd.DataFrame | None:
    """Give the rows that a result was fitted to, if it keeps them."""
    rows = estimate_of(result).frame if isinstance(result, Fit) else getattr(result, "data", None)
    return rows if isinstance(rows, pd.DataFrame) else None


def titled(title: str, *subjects: Any) -> str:
    """Add to a title that its data are simulated or constructed, if they are.

    A subject is a table, a column, a sample, a fit, or the word itself.
    """
    origin = " and ".join(dict.fromkeys(filter(None, map(_origin, subjects))))
    remark = f"({origin} data)"
    return f"{title} {remark}".lstrip() if origin and not title.endswith(remark) else title


def _origin(subject: Any) -> str:
    table: Any = subject if isinstance(subject, pd.DataFrame | pd.Series) else fitted_rows(subject)
    if table is not None:
        return columns.provenance(table)
    return subject if isinstance(subject, str) else getattr(subject, "origin", "")


def joined(parts: Iterable[Any]) -> Array:
    """Make one path of several, each of shape (n, 2), with breaks between them."""
    gap = np.full((1, 2), np.nan)
    return np.vstack([gap, *(np.vstack([part, gap]) for part in parts)])


def strands(groups: Array, x: Any, y: Any) -> Array:
    """Join each group's points in order of x, as one path with a break between groups."""
    order = np.lexsort((np.asarray(x), groups))
    return np.insert(np.c_[x, y].astype(float)[order], np.flatnonzero(np.diff(groups[order])) + 1, np.nan, axis=0)
