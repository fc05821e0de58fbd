"""Limits on a GLM's coefficients and on their ratios, and its means with their limits."""

import math

import numpy as np
import pandas as pd

from qrwidgets.checks import any_spelling, choice
from qrwidgets.core import firth
from qrwidgets.core.arrays import Array, dot
from qrwidgets.core.distributions import multiplier
from qrwidgets.core.profile import profile_limits
from qrwidgets.data import columns
from qrwidgets.display import count
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.coefficients import Coefficients, limits_table
from qrwidgets.models.base.noted_table import NotedTable
from qrwidgets.models.glm.estimate import Estimate, Prediction
from qrwidgets.models.glm.penalised import FirthProblem
from qrwidgets.models.glm.problem import Problem

_RATIO_LINKS = {"odds": "logit", "rate": "log"}
_TOO_FAR = "The model cannot reach so far"


def z_or_t(estimate: Estimate, level: float, use_t: bool) -> float:
    """Give the two-sided point of the normal distribution, or of Student's t on the residual degrees of freedom."""
    if use_t and not estimate.uses_t:
        raise ArgumentError(f'use_t needs dispersion="pearson" or "deviance"; it is {estimate.dispersion_method}.')
    return float(multiplier(level, estimate.df_residual if use_t else math.inf))


def noted(table: pd.DataFrame, estimate: Estimate, use_t: bool) -> pd.DataFrame:
    """Make a table of limits say that it uses z, where the fit's tests use t. Its `attrs` keep that "note"."""
    if use_t or not estimate.uses_t:
        return table
    table.attrs["note"] = (
        f"As in R, these limits use z, while the tests use t on {count(estimate.df_residual, 'degree')} of freedom. So "
        "the limits are too short, and can disagree with a p-value. For limits from t, give use_t=True."
    )
    return NotedTable.with_note(table, table.attrs["note"])


def coefficient_limits(estimate: Estimate, level: float, method: str, use_t: bool) -> pd.DataFrame:
    """Give ``coef ± z se``, or the values at which the profile deviance exceeds its least by ``z² dispersion``."""
    z, coefficients = z_or_t(estimate, level, use_t), estimate.coefficients
    estimate.require_dispersion()
    if any_spelling("method", method, ("profile", "wald"), {"lr": "profile"}) == "wald" or not estimate.dispersion:
        half_width = z * coefficients.se
        lower, upper = coefficients.values - half_width, coefficients.values + half_width
        return coefficients.limits_from(lower, upper, "Student's t" if use_t else "Wald", level)
    problem, standardization = estimate.problem, estimate.standardization
    if isinstance(problem, FirthProblem):
        lower, upper = firth.profile_limits(problem.model, problem.peaks, standardization.matrix, z**2)
        return coefficients.limits_from(lower, upper, "penalised profile", level)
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
    """Give ``exp(per * coef)`` with its limits, for each coefficient but the intercept. It keeps their note."""
    table = coefficients.ratios(limits, per, pd.Index(coefficients.names) == "Intercept")
    return NotedTable.with_note(table, table.attrs["note"]) if "note" in table.attrs else table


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
    """Give the means, or name the row that has none. A linear predictor that cannot be estimated stays nan."""
    with np.errstate(all="ignore"):
        mu = problem.link.inverse(eta)
    low, high = problem.family.mean_range
    fault = f"for which the {problem.link.name} link gives no valid {problem.family.name} mean"
    valid = (np.isfinite(mu) & (mu >= low) & (mu <= high)) | np.isnan(eta)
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
