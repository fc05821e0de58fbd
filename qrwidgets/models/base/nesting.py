"""Checking that one model lies inside another, as every `test_against` must."""

from typing import Any

import numpy as np

from qrwidgets.core.arrays import Array
from qrwidgets.errors import ArgumentError, DataError

_OUTSIDE_SPAN = 1e-6  # of a column's size: far above the rounding of a projection, and far below any real difference


def hypothesis(reduced: Any) -> str:
    """Put the smaller model in words. None stands for the one with intercepts alone."""
    return "no term has an effect" if reduced is None else f"{reduced.formula} is enough"


def require_same(what: str, *pairs: tuple[Any, Any]) -> None:
    """Refuse two models unless each pair of their columns is equal."""
    if not all(np.array_equal(a, b) for a, b in pairs):
        raise DataError(
            f"The models were not fitted to the same {what} ({len(pairs[0][0])} and {len(pairs[0][1])} rows). "
            "Treat both alike, and if one dropped rows with missing cells, drop them from both."
        )


def require_inside(span: Array, inner: Array, full: str, reduced: str) -> None:
    """Refuse columns that those of the larger model, which must be well conditioned, cannot make."""
    outside = inner - span @ np.linalg.lstsq(span, inner, rcond=None)[0]
    if (np.abs(outside).max(axis=0) > _OUTSIDE_SPAN * np.abs(inner).max(axis=0)).any():
        raise ArgumentError(f"{reduced!r} is not nested in {full!r}. Call this on the larger model.")


def require_tested(df: int, what: str = "coefficient") -> int:
    """Refuse a test whose smaller model is no smaller, and give back its degrees of freedom."""
    if df < 1:
        raise ArgumentError(f"The model has no {what} to test. Call test_against on the larger model.")
    return df


def constraints(span: Array, inner: Array) -> Array:
    """Give L, such that ``L b = 0`` keeps ``span @ b`` among the combinations of the smaller model's columns."""
    parts = np.linalg.lstsq(span, inner, rcond=None)[0]
    return np.linalg.qr(parts, mode="complete")[0][:, inner.shape[1] :].T
