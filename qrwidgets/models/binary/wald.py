"""Wald's large-sample formulas for the curve ``eta = a + b u``.

`coef` is (a, b), of shape (..., 2), and `cov` is its covariance, of shape (..., 2, 2).
"""

import math

import numpy as np

from qrwidgets.core.arrays import Array, Values

Pieces = list[tuple[float, float]]
"""A confidence set, as intervals (from, to) in increasing order."""


def predictor(coef: Array, cov: Array, u: Values) -> tuple[Array, Array]:
    """Give ``a + b u`` and its variance, ``Var(a) + 2 u Cov(a, b) + u² Var(b)``."""
    return coef[..., 0] + coef[..., 1] * u, cov[..., 0, 0] + (2 * cov[..., 0, 1] + cov[..., 1, 1] * u) * u


def slope_through(coef: Array, cov: Array, u: Array, q: Array) -> Array:
    """Give the best slope through (u, q) if the log-likelihood were quadratic.

    With ``eta = a + b u``, it is ``b + (q - eta) Cov(eta, b) / Var(eta)``.
    """
    eta, variance = predictor(coef, cov, u)
    covariance = cov[..., 0, 1] + cov[..., 1, 1] * u
    return coef[..., 1] + (q - eta) * covariance / variance


def quantile(coef: Array, cov: Array, q: Values) -> tuple[Array, Array]:
    """Give the stimulus ``u = (q - a) / b``, and its variance by the delta method, ``Var(a + b u) / b²``."""
    u = (q - coef[..., 0]) / coef[..., 1]
    return u, predictor(coef, cov, u)[1] / coef[..., 1] ** 2


def fieller_set(coef: Array, cov: Array, q: float, critical: float) -> Pieces:
    """Solve ``(a + b u - q)² <= critical Var(a + b u)``, which is the quadratic ``A u² + 2 B u + C <= 0``."""
    a, b = coef[0] - q, coef[1]
    A = b * b - critical * cov[1, 1]
    B = a * b - critical * cov[0, 1]
    C = a * a - critical * cov[0, 0]
    if B * B <= A * C:
        return [(-math.inf, math.inf)]
    # The roots are s / A and C / s. This s is a sum of two terms of one sign, so nothing cancels.
    s = -(B + math.copysign(math.sqrt(B * B - A * C), B))
    with np.errstate(divide="ignore"):
        low, high = sorted((float(s / A), float(C / s)))
    return [(low, high)] if A >= 0 else [(-math.inf, low), (high, math.inf)]
