"""A mixed model's means, random effects and variances, each with its standard error.

There are three means. The conditional one is that of a given group, ``inverse(X b + Z u)``; the typical one that of
a group whose effects are 0, ``inverse(X b)``; and the marginal one the average of the first over u.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array, Values, dot
from qrwidgets.core.distributions import multiplier
from qrwidgets.core.links import Link
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.coefficients import limits_table
from qrwidgets.models.formula.new_rows import rows_at
from qrwidgets.models.glm.limits import mean_table
from qrwidgets.models.mixed import newton
from qrwidgets.models.mixed.estimate import Estimate
from qrwidgets.models.mixed.uncertainty import difference_steps

MEANS = ("conditional", "typical", "marginal")

_WIDEST_Z = 9  # beyond it lies 2e-19 of the normal distribution
_INTERVALS = 60  # for each unit of the standard deviation, so that the nodes are at most 0.3 apart in eta
_PROBABILITY_RANGE = 1e-300, 1 - 1e-16  # as near 0 and 1 as keeps the link finite
_ETA_STEP = 1e-5  # of a central difference: near the cube root of the machine's precision


class LinearPredictor(NamedTuple):
    """A mean on the link scale."""

    frame: pd.DataFrame
    eta: Array
    errors: Callable[[], tuple[Array, Array]]
    """Gives the standard errors and their degrees of freedom, which cost more than eta."""


def marginal_eta(link: Link, eta: Array, sd: Values) -> Array:
    """Give the link of the average of ``inverse(eta + sd * z)`` over a standard normal z."""
    if link.name == "identity":
        return eta
    if link.name == "log":
        return eta + np.square(sd) / 2
    if link.mean_range != (0.0, 1.0):
        raise ArgumentError(
            f"Under the {link.name} link a normal effect can leave the mean's range, so there is no marginal mean. "
            'Use mean="typical".'
        )
    if link.name == "probit":
        return eta / np.sqrt(1 + np.square(sd))
    # The trapezoid rule. For a large sd, Gauss-Hermite's nodes are too far apart for the steep part of the curve.
    z = np.linspace(-_WIDEST_Z, _WIDEST_Z, 1 + _INTERVALS * math.ceil(max(float(np.max(sd)), 1.0)))
    weights = np.exp(-(z**2) / 2)
    mean = sum(w * link.inverse(eta + sd * node) for node, w in zip(z, weights / weights.sum(), strict=True))
    return link(np.clip(mean, *_PROBABILITY_RANGE))


def linear_predictor(estimate: Estimate, data: Any, offset: Any, mean: str) -> LinearPredictor:
    """Evaluate one of `MEANS` for new rows, or for those of the fit if `data` is None."""
    model, covariance, terms = estimate.model, estimate.covariance, estimate.terms
    frame, X = rows_at(estimate.rows, data)
    X = model.standardization.apply(X)
    eta = X @ estimate.standard_coef + estimate.rows.offset_for(data, offset)
    if choice("mean", mean, MEANS) == "typical" or (mean == "marginal" and typical_is_marginal(estimate)):
        return LinearPredictor(frame, eta, lambda: estimate.uncertainty.of_fixed(X))

    Z = covariance.Z if data is None else covariance.standardize([term.matrix_for(frame) for term in terms], len(X))
    if mean == "marginal":
        marginal = _averaged(estimate, eta, Z, estimate.parameters)
        return LinearPredictor(frame, marginal, lambda: _marginal_errors(estimate, eta, X, Z))

    codes = [term.codes if data is None else term.codes_for(frame) for term in terms]
    index = covariance.layout.locate(codes, len(X))
    conditional = eta + dot(Z, estimate.effects[index])
    return LinearPredictor(frame, conditional, lambda: estimate.uncertainty.of_prediction(X, Z, index))


def typical_is_marginal(estimate: Estimate) -> bool:
    """Say whether ``inverse(X b)`` is the average over groups already. The marginal expansion fits it as such."""
    return estimate.problem.link.name == "identity" or not estimate.conditional or not estimate.terms


def mean_limits(estimate: Estimate, data: Any, level: float, scale: str, offset: Any, mean: str) -> pd.DataFrame:
    """Give one of `MEANS` with the limits ``inverse(eta ± t se)``."""
    frame, eta, errors = linear_predictor(estimate, data, offset, mean)
    se, df = errors()
    return mean_table(estimate.problem, _t_limits(eta, se, df, level, frame.index), frame, scale)


def effect_limits(estimate: Estimate, effect: str | None, level: float) -> pd.DataFrame:
    """Give one random effect of each group, in the data's own units, with limits from its prediction error."""
    covariance = estimate.covariance
    places = {label: (t, j) for t, term in enumerate(estimate.terms) for j, label in enumerate(term.labels)}
    if not places:
        raise ArgumentError("The model has no random effects.")
    if effect is None and len(places) == 1:
        (effect,) = places
    t, j = places[choice("effect", effect, places)]
    term = estimate.terms[t]
    levels, width = len(term.levels), len(term.names)

    # The effect is a combination of its level's standardised effects: X b + Z u, with X = 0.
    index = covariance.layout.starts[t] + np.arange(levels * width).reshape(levels, width)
    Z = np.tile(covariance.bases[t].matrix[j], (levels, 1))
    X = np.zeros((levels, len(estimate.standard_coef)))
    values = dot(Z, estimate.effects[index]) + 0.0  # so that -0 is 0
    se, df = estimate.uncertainty.of_prediction(X, Z, index)
    return _t_limits(values, se, df, level, term.levels.set_names(list(term.factors)))


def variances(estimate: Estimate) -> pd.DataFrame:
    """Give each variance, covariance and correlation, with its standard error by the delta method."""
    covariance, x, p = estimate.covariance, estimate.parameters, len(estimate.standard_coef)
    values, cov = pd.Series(covariance.named(x), dtype=float), estimate.joint_cov[p:, p:]
    gradients = newton.jacobian(lambda near: np.array([*covariance.named(near).values()]), x, difference_steps(cov)).T
    se = np.sqrt(dot(gradients @ cov, gradients))
    return pd.DataFrame({"estimate": values, "se": np.where(values == 0, np.nan, se)})


def _averaged(estimate: Estimate, eta: Array, Z: Array, parameters: Array) -> Array:
    sd = np.linalg.norm(Z @ estimate.covariance.root(parameters), axis=1)
    return marginal_eta(estimate.problem.link, eta, sd)


def _marginal_errors(estimate: Estimate, eta: Array, X: Array, Z: Array) -> tuple[Array, Array]:
    """Apply the delta method to the coefficients and the variances. The degrees of freedom are those of X b."""
    x, p = estimate.parameters, X.shape[1]
    cov = estimate.joint_cov.copy()
    cov[:p, :p] = estimate.uncertainty.cov
    above, below = _averaged(estimate, eta + _ETA_STEP, Z, x), _averaged(estimate, eta - _ETA_STEP, Z, x)
    d_eta = (above - below) / (2 * _ETA_STEP)
    d_parameters = newton.jacobian(lambda near: _averaged(estimate, eta, Z, near), x, difference_steps(cov[p:, p:]))
    gradients = np.c_[d_eta[:, None] * X, d_parameters.T]
    _, df = estimate.uncertainty.of_fixed(X)
    return np.sqrt(dot(gradients @ cov, gradients)), df


def _t_limits(values: Array, se: Array, df: Array, level: float, index: pd.Index) -> pd.DataFrame:
    table = limits_table(values, se, multiplier(level, df), index)
    table.insert(2, "df", np.where(np.isnan(values), np.nan, df))
    return table
