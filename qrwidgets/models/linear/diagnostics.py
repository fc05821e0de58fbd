"""Residuals and influence in a linear model, and new responses drawn from it."""

import math

import numpy as np
import pandas as pd

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array
from qrwidgets.models.base.least_squares import require_dispersion
from qrwidgets.models.linear.estimate import Estimate

_RESIDUALS = ("response", "pearson", "scaled", "studentized", "r_student", "press", "quantile")
_GLM_RESIDUALS = {"working": "response", "deviance": "pearson", "std_deviance": "studentized"}

# Conventional cutoffs. At a Cook's D near 1, leaving out the row moves the coefficients to the edge of their 50%
# confidence region, since the median of F is near 1.
INFLUENTIAL_COOKS_D = 1.0
_MARKED_COOKS_D = 0.5
_OUTLIER_P_VALUE = 0.05


def residuals(estimate: Estimate, kind: str) -> Array:
    """Give each row's residual, of a kind that `LinearFit.residuals` lists."""
    kind = _GLM_RESIDUALS.get(choice("kind", kind, (*_RESIDUALS, *_GLM_RESIDUALS)), kind)
    whitened = estimate.projection.residuals
    match kind:
        case "response":
            return estimate.factorization.errors.unwhiten(whitened)
        case "pearson":
            return whitened
        case "scaled" | "quantile":
            return whitened / (math.sqrt(estimate.dispersion) or math.nan)
        case "studentized":
            return estimate.deletion.studentized
        case "r_student":
            return estimate.deletion.r_student
    return estimate.deletion.press


def leverage_cutoff(p: int, n: int) -> float:
    """Give the usual cutoff for a high leverage: twice the mean leverage, ``2 p / n``."""
    return 2 * p / n


def influential_residual(h: Array, p: int) -> Array:
    """Solve ``D = r² h / (p (1 - h))`` for the studentized residual r at which a row becomes influential."""
    return np.sqrt(INFLUENTIAL_COOKS_D * p * (1 - h) / h)


def influence_verdict(estimate: Estimate, measures: pd.Series) -> str:
    """Judge one row of the influence table by the usual cutoffs, in a sentence."""
    is_outlier = measures["p_outlier"] < _OUTLIER_P_VALUE
    if estimate.df_residual and not estimate.deviance:
        return "The fit passes through every point, so there are no residuals to judge by."
    if math.isnan(measures["cooks_d"]):
        return "Nothing checks this point: the fit passes through it, and leaves it no residual."
    if measures["cooks_d"] > INFLUENTIAL_COOKS_D:
        return "The point is influential: Cook's D is above 1, so the fit leans heavily on it."
    if measures["cooks_d"] > _MARKED_COOKS_D:
        return "The point has a marked pull on the fit, though Cook's D is under the usual cutoff of 1."
    if is_outlier:
        return "The point is an outlier, but it has too little leverage to tilt the fit much."
    if measures["leverage"] > leverage_cutoff(len(estimate.rows.names), estimate.n):
        return "The point has high leverage, but it lies near enough to the others' trend to change little."
    return "The point is ordinary: no high leverage, no outlier, and little pull on the fit."


def simulate(estimate: Estimate, rng: np.random.Generator, draws: int) -> Array:
    """Draw ``X b + σ K z``, with ``V = K K'`` and z standard normal; shape (draws, n)."""
    require_dispersion(estimate)
    z = rng.standard_normal((draws, estimate.n))
    return estimate.at(None)[1] + math.sqrt(estimate.dispersion) * estimate.factorization.errors.unwhiten(z)
