"""Profile-likelihood limits for the coefficients of a categorical model."""

import math

import numpy as np
import pandas as pd
from scipy import linalg

from qrwidgets.core.arrays import Array
from qrwidgets.core.distributions import multiplier
from qrwidgets.core.profile import trace_limits
from qrwidgets.models.categorical.estimate import Estimate


def profile_limits(estimate: Estimate, level: float) -> pd.DataFrame:
    """Find where holding each coefficient fixed raises the least deviance by z²; nan if the fits fail first."""
    coefficients, z = estimate.coefficients, float(multiplier(level))
    t = np.array([_limits_in_half_widths(estimate, c, z**2) for c in estimate.to_coef])
    lower, upper = coefficients.values + t.T * z * coefficients.se
    return coefficients.limits_from(lower, upper, "profile", level)


def _limits_in_half_widths(estimate: Estimate, c: Array, critical: float) -> Array:
    """Give the two limits of ``c' theta``, as multiples t of Wald's half-width."""
    likelihood = estimate.likelihood
    half_width = math.sqrt(critical * (c @ estimate.theta_cov @ c))
    theta_slope = _direction(estimate, c) * half_width
    free = linalg.null_space(c[None])
    # On each side, the fit at t starts from ``origin + t * theta_slope``: a line through the last fit that converged.
    origins = np.tile(estimate.theta, (2, 1))

    def refit(sides: Array, points: Array) -> tuple[Array, Array]:
        increase, slope = np.full((2, len(sides)), np.nan)
        for k, (side, t) in enumerate(zip(sides, points, strict=True)):
            best, converged = likelihood.maximize(origins[side] + t * theta_slope, free)
            if converged:
                origins[side] = best.theta - t * theta_slope
                score, _ = likelihood.derivatives(best.theta)
                increase[k] = best.loss + 2 * estimate.loglik
                slope[k] = -2 * score @ theta_slope
        return increase / critical, slope / critical

    return trace_limits(refit, 1).ravel()


def _direction(estimate: Estimate, c: Array) -> Array:
    """Give ``V c / c' V c``: how the restricted estimate would move with ``c' theta`` if the deviance were quadratic.

    An ordinal model's cut points all move by their average instead, so that they cannot cross.
    """
    V = estimate.theta_cov
    direction = V @ c / (c @ V @ c)
    if estimate.ordered:
        cuts = estimate.intercepts
        weights = np.abs(c[cuts]) if c[cuts].any() else None  # a cut point that is held keeps its own rate
        direction[cuts] = np.average(direction[cuts], weights=weights)
    return direction
