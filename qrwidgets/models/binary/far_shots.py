"""Telling the shots that make up a test from those that lie far outside it."""

import math

import numpy as np

from qrwidgets.core.arrays import Array
from qrwidgets.models.binary.data import BinaryData

# A plan that halves or doubles its step leaves gaps as wide as the range of its other shots, and so does an
# up-and-down test on three levels; this is just clear of both.
_WIDTHS = 1.25
_MAJORITY = 2 / 3  # more than half, since an up-and-down test can fire half of its shots at one level
_MOST_COUNTED = 50  # trials at one level; enough to show that the level belongs to the test
_FOREGONE = 0.05  # a deviance; the curve then gives the observed result a chance of over 97.5%
_ROUNDING = 1e-9  # relative; a gap of exactly the allowed width is allowed, however it was rounded


def in_main_body(x: Array, widths: float = _WIDTHS) -> Array:
    """Mark the levels that belong to the main body of a test.

    The body starts as the shortest range that holds two thirds of the shots. It then takes in every shot
    that is within `widths` times its own width of it, until there are no more. Results play no part.
    """
    levels = np.sort(x)
    span = math.ceil(_MAJORITY * len(levels)) - 1
    first = int(np.argmin(levels[span:] - levels[: len(levels) - span]))
    low, high = levels[first], levels[first + span]
    if low == high:  # one level has no width, so start from it and its nearest neighbour
        neighbour = levels[np.argmin(np.where(levels == low, np.inf, np.abs(levels - low)))]
        low, high = min(low, neighbour), max(high, neighbour)
    while True:
        margin = widths * (high - low) * (1 + _ROUNDING)
        inside = (x >= low - margin) & (x <= high + margin)
        if x[inside].min() == low and x[inside].max() == high:
            return inside
        low, high = x[inside].min(), x[inside].max()


def foregone(data: BinaryData) -> Array:
    """Mark the single far shots whose results the main body's best curve makes all but certain.

    `data` is one data set, with an entry for each distinct level.
    """
    counts = np.minimum(data.w, _MOST_COUNTED).astype(int)
    last_of_each_level = np.cumsum(counts) - 1
    far = ~in_main_body(np.repeat(data.u, counts))[last_of_each_level] & (data.w == 1)
    body = BinaryData(data.u[~far], data.y[~far], data.w[~far], data.link)
    if not far.any() or not body.y.any() or (body.y == 1).all():
        return np.zeros(len(far), dtype=bool)
    if body.separated:
        rising, _ = body.steps
        is_above = data.u > body.u.max()
        step_responds = is_above if rising.fits else ~is_above
        return far & (data.y == step_responds)
    a, b = body.full.coef[0]
    log_p, log_q = data.link.log_tails(a + b * data.u)
    return far & (-2 * np.where(data.y == 1, log_p, log_q) < _FOREGONE)
