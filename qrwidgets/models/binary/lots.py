"""The G and M statistics for batches of repeated tests. All lots are on one standardised stimulus."""

from collections.abc import Sequence

import numpy as np

from qrwidgets.core.arrays import Array, dot
from qrwidgets.core.families import BINOMIAL
from qrwidgets.models.binary.data import FLAT, BinaryData

# The profile closes into a circle at infinity, so it is scanned in the angle whose tangent is the stimulus.
_SCAN_ANGLES = np.linspace(-1, 1, 13) * (np.pi / 2 - 1e-6)
_BETWEEN = (0.1, 0.5, 0.9)  # a lot's profile is sharpest beside its landmarks, where a narrow dip can hide
_BISECTIONS = 12  # these place a dip to 3e-5 of the levels' spread, and its depth to about the square of that
_BESIDE = 1e-9  # of the levels' spread: clear of rounding, yet too near an edge to change the deviance


def pooled(lots: Sequence[BinaryData]) -> BinaryData:
    """Put the shots of several lots together."""
    u = np.concatenate([np.broadcast_to(lot.u, lot.y.shape) for lot in lots], axis=-1)
    y, w = (np.concatenate([getattr(lot, name) for lot in lots], axis=-1) for name in "yw")
    return BinaryData(u, y, w, lots[0].link)


def g_statistic(lots: Sequence[BinaryData]) -> Array:
    """Give the deviance that one curve for all lots loses."""
    return pooled(lots).full.deviance - sum(lot.full.deviance for lot in lots)


def m_statistic(lots: Sequence[BinaryData], q: float, exact_from: float = -np.inf) -> Array:
    """Give the deviance that a common quantile loses.

    With D_i(u0) the deviance of lot i's best curve through (u0, q), this is the least value of
    ``sum_i D_i(u0)``, less the lots' own least deviances. The sum can dip several times, and jumps at the
    edge of a step. So it is scanned, and each dip that its derivative reveals is found by bisection.

    The search of a data set stops once its statistic is known to be under `exact_from`. That is all
    that a p-value needs to know of most repeats.
    """
    lower, middle, upper = np.quantile(pooled(lots).u, [0.1, 0.5, 0.9])
    width = (upper - lower) / 2 or 1.0
    points = _scan_points(lots, q, middle, width)
    own = np.sum([lot.full.deviance for lot in lots], axis=0)
    least = np.sum([lot.flat_deviance() for lot in lots], axis=0) - own

    derivative = np.full(points.shape, np.nan)
    for k in np.argsort(np.abs(points[0] - middle)):  # the likeliest first
        rows = np.flatnonzero(np.isfinite(points[:, k]) & (least >= exact_from))
        if len(rows):
            deviance, derivative[rows, k] = _profile(lots, rows, points[rows, k], q)
            least[rows] = np.minimum(least[rows], deviance - own[rows])

    dips = (derivative[:, :-1] < 0) & (derivative[:, 1:] > 0) & (np.diff(points, axis=1) > 2 * _BESIDE * width)
    rows, k = np.nonzero(dips & (least >= exact_from)[:, None])
    left, right = (np.arctan((points[rows, end] - middle) / width) for end in (k, k + 1))
    for _ in range(_BISECTIONS if len(rows) else 0):
        angle = (left + right) / 2
        deviance, slope = _profile(lots, rows, middle + width * np.tan(angle), q)
        np.minimum.at(least, rows, deviance - own[rows])
        left, right = np.where(slope < 0, angle, left), np.where(slope < 0, right, angle)
    return least


def _scan_points(lots: Sequence[BinaryData], q: float, middle: float, width: float) -> Array:
    """Give the stimuli to scan, in order for each data set and padded with nan."""
    grid = np.tile(middle + width * np.tan(_SCAN_ANGLES), (len(lots[0].y), 1))
    points = np.sort(np.hstack([grid, *(_landmarks(lot, q, _BESIDE * width) for lot in lots)]), axis=1)
    gaps = np.diff(points, axis=1)
    gaps[gaps < 2 * _BESIDE * width] = np.nan
    between = [points[:, :-1] + share * gaps for share in _BETWEEN]
    return np.sort(np.hstack([points, *between]), axis=1)


def _profile(lots: Sequence[BinaryData], rows: Array, u0: Array, q: float) -> tuple[Array, Array]:
    """Give ``sum_i D_i(u0)`` and its derivative in u0, for some data sets of the batch."""
    deviance, derivative = np.zeros((2, len(rows)))
    for lot in lots:
        fit = lot.select(rows).through(u0, np.full(len(rows), q))
        deviance += fit.deviance
        derivative += 2 * np.where(np.isinf(fit.coef), 0, fit.coef) * fit.score.sum(axis=1)
    return deviance, derivative


def _landmarks(lot: BinaryData, q: float, beside: float) -> Array:
    """Give the stimuli at which a lot's profile turns or jumps, shape (B, 8); nan where it has fewer.

    They are its own estimate, the point through which the best curve is flat, and each edge of its step
    with a point on either side.
    """
    a, b = lot.full.coef.T
    estimate = (q - a) / np.where(np.abs(b) > FLAT, b, np.nan)
    score = lot.w * BINOMIAL.terms(lot.y, np.full(lot.y.shape, q), lot.link).score
    total = score.sum(axis=1)
    worst = dot(score, lot.u) / np.where(np.abs(total) > FLAT, total, np.nan)
    edges = np.full((len(a), 2), np.nan)
    for step in lot.steps:
        edges = np.where((step.start <= step.end)[:, None], np.transpose(step), edges)
    edges[np.isinf(edges)] = np.nan
    return np.column_stack([estimate, worst, edges - beside, edges, edges + beside])
