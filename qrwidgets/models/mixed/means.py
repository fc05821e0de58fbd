"""The three means of a mixed model: of a given group, of a typical group, and over all groups."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array, dot
from qrwidgets.core.links import Link
from qrwidgets.errors import ArgumentError
from qrwidgets.models.formula.new_rows import argument_for_rows, rows_at
from qrwidgets.models.mixed import newton
from qrwidgets.models.mixed.uncertainty import steps

if TYPE_CHECKING:
    from qrwidgets.models.mixed.result import MixedFit

MEANS = ("conditional", "typical", "marginal")


def averaged(link: Link, eta: Array, sd: Array | float) -> Array:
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
    # The trapezoid rule, with nodes close enough to follow the curve's rise. Gauss-Hermite's are not, for a large sd.
    z = np.linspace(-9, 9, 1 + 60 * math.ceil(max(float(np.max(sd)), 1.0)))
    weights = np.exp(-(z**2) / 2)
    mean = sum(w * link.inverse(eta + sd * node) for node, w in zip(z, weights / weights.sum(), strict=True))
    return link(np.clip(mean, 1e-300, 1 - 1e-16))


class LinearPredictor(NamedTuple):
    """A mean on the link scale."""

    frame: pd.DataFrame
    eta: Array
    errors: Callable[[], tuple[Array, Array]]
    """Gives the standard errors and their degrees of freedom."""


def linear_predictor(fit: "MixedFit", data: Any, offset: Any, mean: str) -> LinearPredictor:
    """Evaluate one of `MEANS` for new rows, or for those of the fit."""
    estimate, uncertainty, rows = fit._estimate, fit._uncertainty, fit._rows
    covariance, link = estimate.linear.covariance, fit._problem.link
    frame, X = rows_at(rows, data)
    X, known = fit._basis.apply(X), argument_for_rows(frame, "offset", offset, fit._offset, data is not None, 0.0)
    eta = X @ estimate.coef + known
    # A marginal expansion models the average over groups directly, so it is not averaged again.
    direct = link.name == "identity" or not fit._conditional or not covariance.terms
    if choice("mean", mean, MEANS) == "typical" or (mean == "marginal" and direct):
        return LinearPredictor(frame, eta, lambda: uncertainty.of(X))

    terms = covariance.terms
    Z = covariance.Z if data is None else covariance.standardize([t.matrix_for(frame) for t in terms], len(X))
    if mean == "conditional":
        index = covariance.layout.locate([t.codes if data is None else t.codes_for(frame) for t in terms], len(X))
        return LinearPredictor(frame, eta + dot(Z, estimate.effects[index]), lambda: uncertainty.of(X, Z, index))

    def at(eta: Array, parameters: Array) -> Array:
        return averaged(link, eta, np.linalg.norm(Z @ covariance.root(parameters), axis=1))

    def errors() -> tuple[Array, Array]:
        x, p, cov = estimate.parameters, X.shape[1], estimate.cov.copy()
        cov[:p, :p] = uncertainty.cov
        in_eta = (at(eta + 1e-5, x) - at(eta - 1e-5, x)) / 2e-5
        slopes = np.c_[in_eta[:, None] * X, newton.jacobian(lambda near: at(eta, near), x, steps(cov[p:, p:])).T]
        return np.sqrt(dot(slopes @ cov, slopes)), uncertainty.of(X)[1]

    return LinearPredictor(frame, at(eta, estimate.parameters), errors)


def studentized(fit: "MixedFit", conditional: bool) -> Array:
    """Give the working response's distances from a mean, each over its own standard deviation."""
    estimate, linear = fit._estimate, fit._estimate.linear
    covariance = linear.covariance
    Z, layout = covariance.Z, covariance.layout
    raw = linear.y - linear.X @ estimate.coef - conditional * layout.times(Z, estimate.effects)
    total = covariance.errors.diagonal(covariance.own(estimate.parameters)) / linear.w
    if not conditional:
        total = total + ((Z @ covariance.root(estimate.parameters)) ** 2).sum(axis=1)
    left = total - fit._uncertainty.plain_variance(linear.X, conditional * Z, layout.index)
    return raw / np.sqrt(np.where(left > 1e-10 * total, left, np.nan))
