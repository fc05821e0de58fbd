"""Residuals of a linear model, and new responses drawn from it."""

import math

import numpy as np

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array
from qrwidgets.models.base.least_squares import require_dispersion
from qrwidgets.models.linear.estimate import Estimate

_RESIDUALS = ("response", "pearson", "scaled", "studentized", "r_student", "press")
_GLM_RESIDUALS = {"working": "response", "deviance": "pearson", "std_deviance": "studentized"}


def residuals(estimate: Estimate, kind: str) -> Array:
    """Give each row's residual, of a kind that `LinearFit.residuals` lists."""
    kind = _GLM_RESIDUALS.get(choice("kind", kind, (*_RESIDUALS, *_GLM_RESIDUALS)), kind)
    whitened = estimate.projection.residuals
    match kind:
        case "response":
            return estimate.factorization.errors.unwhiten(whitened)
        case "pearson":
            return whitened
        case "scaled":
            return whitened / (math.sqrt(estimate.dispersion) or math.nan)
        case "studentized":
            return estimate.deletion.studentized
        case "r_student":
            return estimate.deletion.r_student
    return estimate.deletion.press


def simulate(estimate: Estimate, rng: np.random.Generator, draws: int) -> Array:
    """Draw ``X b + σ K z``, with ``V = K K'`` and z standard normal; shape (draws, n)."""
    require_dispersion(estimate)
    z = rng.standard_normal((draws, estimate.n))
    return estimate.at(None)[1] + math.sqrt(estimate.dispersion) * estimate.factorization.errors.unwhiten(z)
