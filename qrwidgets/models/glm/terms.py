"""A generalized linear model by term: the model of its marginal means. Its analysis of deviance is in `tests`."""

import math

from qrwidgets.core.arrays import Array
from qrwidgets.models.base.mean_model import Errors, MeanModel, errors_from
from qrwidgets.models.glm.estimate import Estimate


def mean_model(estimate: Estimate) -> MeanModel:
    """Give the model. As in emmeans, its limits and tests take t for the normal and gamma families, and otherwise z."""
    estimate.require_dispersion()
    df = estimate.df if estimate.family.name in ("normal", "gamma") else math.inf
    return with_coefficients(estimate, estimate.standard_coef, errors_from(estimate.standard_cov, df))


def with_coefficients(estimate: Estimate, standard_coef: Array, errors: Errors) -> MeanModel:
    """Give the model with coefficients and errors that may come from another method."""
    apply = estimate.standardization.apply
    return MeanModel(estimate.rows, apply, standard_coef, errors, estimate.link, estimate.family.mean_range)
