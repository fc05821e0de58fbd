"""Wald's large-sample formulas: limits on a mean, and those for the curve ``eta = a + b u``.

`coef` is (..., 2) and `cov` (..., 2, 2).
"""

import math

import numpy as np

from qrwidgets.core.arrays import Array, Values
from qrwidgets.core.links import Link

Pieces = list[tuple[float, float]]
"""A confidence set, as intervals (from, to) in increasing order."""


def mean_limits(link: Link, mean_range: tuple[float, float], eta: Array, reach: Array, method: str) -> Array:
    """Give limits on means, stacked as (lower, upper), from their half-width on the link scale.

    The method "link" carries them back as far as the edge of the range. "delta" sets them on the mean, and can pass it.
    """
    with np.errstate(all="ignore"):
        if method == "delta":
            mu, reach = link.inverse(eta), reach * np.abs(link.slope(eta))
            return np.stack([mu - reach, mu + reach])
        ends = link.inverse(np.clip([eta - reach, eta + reach], *link.eta_range))
    return np.clip([np.minimum(*ends), np.maximum(*ends)], *mean_range)


def predictor(coef: Array, cov: Array, u: Values) -> tuple[Values, Values]:
    """Give the linear predictor at u, and its variance."""
    return coef[..., 0] + coef[..., 1] * u, cov[..., 0, 0] + (2 * cov[..., 0, 1] + cov[..., 1, 1] * u) * u


def quantile(coef: Array, cov: Array, q: Values) -> tuple[Values, Values]:
    """Give the stimulus at which the linear predictor is q, and its variance by the delta method."""
    u = (q - coef[..., 0]) / coef[..., 1]
    return u, predictor(coef, cov, u)[1] / coef[..., 1] ** 2


def fieller_set(coef: Array, cov: Array, q: float, critical: float) -> Pieces:
    """Solve ``(a + b u - q)**2 <= critical * Var(a + b u)``, a quadratic in u."""
    a, b = coef[0] - q, coef[1]
    A, B, C = b * b - critical * cov[1, 1], a * b - critical * cov[0, 1], a * a - critical * cov[0, 0]
    if B * B <= A * C:
        return [(-math.inf, math.inf)]
    stable = -(B + math.copysign(math.sqrt(B * B - A * C), B))
    with np.errstate(divide="ignore"):
        low, high = sorted((float(stable / A), float(C / stable)))
    return [(low, high)] if A >= 0 else [(-math.inf, low), (high, math.inf)]
