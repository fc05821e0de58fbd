"""Limits on a GLM's coefficients and on their ratios, and its means with their limits."""

import math

import numpy as np
import pandas as pd

from qrwidgets.checks import choice, limit_method
from qrwidgets.core.arrays import Array, dot
from qrwidgets.core.distributions import multiplier
from qrwidgets.core.profile import profile_limits
from qrwidgets.data import columns
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.coefficients import Coefficients, limits_table
from qrwidgets.models.glm.estimate import Estimate, Prediction
from qrwidgets.models.glm.problem import Problem

_RATIO_LINKS = {"odds": "logit", "rate": "log"}
_TOO_FAR = "The model cannot reach so far"


def z_or_t(estimate: Estimate, level: float, use_t: bool) -> float:
    """Give the two-sided point of the normal distribution, or of Student's t on the residual degrees of freedom."""
    if use_t and not estimate.uses_t:
        raise ArgumentError(f'use_t needs dispersion="pearson" or "deviance"; it is {estimate.dispersion_method}.')
    return float(multiplier(level, estimate.df_residual if use_t else math.inf))


def coefficient_limits(estimate: Estimate, level: float, method: str, use_t: bool) -> pd.DataFrame:
    """Give ``coef ± z se``, or the values at which the profile deviance exceeds its least by ``z² dispersion``."""
    z, coefficients = z_or_t(estimate, level, use_t), estimate.coefficients
    estimate.require_dispersion()
    if limit_method(method, ("profile", "wald")) == "wald" or not estimate.dispersion:
        half_width = z * coefficients.se
        lower, upper = coefficients.values - half_width, coefficients.values + half_width
        return coefficients.limits_from(lower, upper, "Student's t" if use_t else "Wald", level)
    problem, standardization = estimate.problem, estimate.standardization
    lower, upper = profile_limits(
        standardization.apply(problem.X), problem.y, problem.family, problem.link, problem.w, problem.offset,
        estimate.standard_coef, standardization.matrix, z**2 * estimate.dispersion,
    )  # fmt: skip
    return coefficients.limits_from(lower, upper, "profile", level)


def require_ratio_link(link: str, kind: str) -> None:
    """Refuse "odds" or "rate" ratios under a link whose coefficients are not their logarithms."""
    if link != _RATIO_LINKS[kind]:
        raise ArgumentError(f"Coefficients are log {kind} ratios only under the {_RATIO_LINKS[kind]} link, not {link}.")


def ratios(coefficients: Coefficients, limits: pd.DataFrame, per: float) -> pd.DataFrame:
    """Give ``exp(per * coef)`` with its limits, for each coefficient but the intercept."""
    return coefficients.ratios(limits, per, pd.Index(coefficients.names) == "Intercept")


def predict(problem: Problem, prediction: Prediction, scale: str) -> pd.Series:
    """Give the means, or on the scale "link" the linear predictor."""
    frame, _, eta = prediction
    if choice("scale", scale, ("response", "link")) == "link":
        return pd.Series(eta, index=frame.index)
    return pd.Series(valid_mean(problem, frame, eta, _TOO_FAR), index=frame.index)


def mean_limits(
    problem: Problem, prediction: Prediction, standard_cov: Array, z: float, scale: str, method: str = "link"
) -> pd.DataFrame:
    """Give the means with Wald limits, from ``eta ± z se(eta)``, where ``Var(eta) = x' Cov(b) x``."""
    frame, Z, eta = prediction
    table = limits_table(eta, np.sqrt(dot(Z @ standard_cov, Z)), z, frame.index)
    return mean_table(problem, table, frame, scale, choice("method", method, ("link", "delta")), _TOO_FAR)


def valid_mean(problem: Problem, frame: pd.DataFrame, eta: Array, advice: str = "") -> Array:
    """Give the means, or name the row that has none."""
    with np.errstate(all="ignore"):
        mu = problem.link.inverse(eta)
    low, high = problem.family.mean_range
    fault = f"for which the {problem.link.name} link gives no valid {problem.family.name} mean"
    valid = np.isfinite(mu) & (mu >= low) & (mu <= high)
    columns.require(frame, valid, "linear predictor", eta, f"{fault}. {advice}" if advice else fault)
    return mu


def mean_table(
    problem: Problem, table: pd.DataFrame, frame: pd.DataFrame, scale: str, method: str = "link", advice: str = ""
) -> pd.DataFrame:
    """Carry a `limits_table` of linear predictors over to the means, unless the scale is "link"."""
    if choice("scale", scale, ("response", "link")) == "link":
        return table
    eta, se, upper = (table[name].to_numpy() for name in ("estimate", "se", "upper"))
    mu, limits = valid_mean(problem, frame, eta, advice), problem.mean_limits(eta, upper - eta, method)
    return table.assign(estimate=mu, se=se * np.abs(problem.link.slope(eta)), lower=limits[0], upper=limits[1])
