"""Judging a mixed model: its studentized residuals, its information criteria, and responses simulated from it."""

import math

import numpy as np
import pandas as pd

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array
from qrwidgets.errors import NoEstimateError
from qrwidgets.models.glm.diagnostics import simulate_responses
from qrwidgets.models.mixed.estimate import Estimate

_FITTED_EXACTLY = 1e-10  # a residual that keeps less than this share of its row's variance is only rounding


def studentized_residuals(estimate: Estimate, conditional: bool) -> Array:
    """Give the working response's residuals from ``X b + Z u``, or from ``X b``, over their standard deviations.

    A residual's variance is that of its row about the true mean, less that of the error in the fitted mean.
    """
    linear, covariance, x = estimate.linear, estimate.covariance, estimate.parameters
    residuals = linear.y - linear.X @ estimate.standard_coef
    row_variance = covariance.errors.diagonal(covariance.error_parameters(x)) / linear.w
    if conditional:
        Z = covariance.Z
        residuals -= covariance.layout.times(Z, estimate.effects)
    else:
        Z = np.zeros_like(covariance.Z)
        row_variance = row_variance + ((covariance.Z @ covariance.root(x)) ** 2).sum(axis=1)
    variance = row_variance - estimate.uncertainty.unadjusted_variance(linear.X, Z, covariance.layout.index)
    return residuals / np.sqrt(np.where(variance > _FITTED_EXACTLY * row_variance, variance, np.nan))


def criteria(estimate: Estimate, convention: str) -> pd.Series:
    """Give the deviance, AIC, AICc and BIC, counting k parameters and n rows as "lme4", "nlme" or "sas" does."""
    if estimate.method == "pseudo":
        raise NoEstimateError('Pseudo-likelihoods of different models cannot be compared. Use method="laplace".')
    choice("convention", convention, ("lme4", "nlme", "sas"))
    n, p = estimate.problem.X.shape
    k = p + len(estimate.parameters)
    if estimate.theta_estimated:
        k += 1
    if estimate.method == "reml" and convention != "lme4":
        n -= p
    bic_n = n
    if convention == "sas":
        if estimate.method == "reml":
            k -= p
        k -= list(estimate.covariance.named(estimate.parameters).values()).count(0)
        blocks = estimate.covariance.layout.independent_parts
        if blocks > 1:
            bic_n = blocks
        elif estimate.terms:
            bic_n = len(estimate.terms[0].levels)
    aicc = 2 * k * n / (n - k - 1) if n > k + 1 else math.nan
    return estimate.deviance + pd.Series({"deviance": 0.0, "aic": 2 * k, "aicc": aicc, "bic": k * math.log(bic_n)})


def simulate(estimate: Estimate, rng: np.random.Generator, draws: int) -> Array:
    """Draw new effects u from N(0, G), and responses about ``inverse(X b + Z u + offset)``; shape (draws, n)."""
    _require_distribution(estimate)
    problem, covariance = estimate.problem, estimate.covariance
    layout = covariance.layout
    A = covariance.Z @ covariance.root(estimate.parameters)
    random_part = layout.times(A, rng.standard_normal((layout.size, draws))).T
    eta = problem.X @ estimate.standard_coef + problem.offset + random_part
    with np.errstate(all="ignore"):
        mu = problem.link.inverse(eta)
    low, high = problem.family.mean_range
    if not (np.isfinite(mu) & (mu >= low) & (mu <= high) & (eta >= problem.link.eta_range[0])).all():
        raise NoEstimateError(
            f"A simulated group has no valid {problem.family.name} mean: under the {problem.link.name} link a normal "
            "effect can leave the mean's range. To simulate, use a link that keeps it inside, such as log or logit."
        )
    if covariance.repeats is None:
        return simulate_responses(problem, mu, estimate.dispersion, rng, draws)
    return mu + _correlated_errors(estimate, rng, draws) / np.sqrt(problem.w)


def _require_distribution(estimate: Estimate) -> None:
    """Refuse the models of pseudo-likelihood that give only means and covariances."""
    family = estimate.problem.family
    if family.name != "normal" and estimate.correlation != "independence":
        cause, remedy = f"{family.name} responses with {estimate.correlation} errors", "random terms in their place"
    elif family.fixed_dispersion and estimate.dispersion != 1:
        cause, remedy = f"{family.name} responses whose dispersion is not 1", "a random intercept for each row instead"
    elif not estimate.conditional and estimate.terms and estimate.problem.link.name != "identity":
        cause, remedy = "the marginal expansion", 'expansion="conditional"'
    else:
        return
    raise NoEstimateError(
        f"For {cause}, pseudo-likelihood gives means and covariances but no distribution to draw from. To simulate, "
        f"fit with {remedy}."
    )


def _correlated_errors(estimate: Estimate, rng: np.random.Generator, draws: int) -> Array:
    """Draw from N(0, R), for rows of weight 1, block by block; shape (draws, n)."""
    covariance = estimate.covariance
    x = covariance.error_parameters(estimate.parameters)
    errors = np.zeros((len(estimate.frame), draws))
    for shape in covariance.layout.shapes:
        R = np.tensordot(covariance.errors.components(x).value, covariance.errors.matrices(x, shape.rows), 1)
        variances, axes = np.linalg.eigh(R)  # not Cholesky's factor: an unstructured R may be singular
        root = axes * np.sqrt(np.maximum(variances, 0.0))[:, None, :]
        errors[shape.rows] = root @ rng.standard_normal((*shape.rows.shape, draws))
    return errors.T
