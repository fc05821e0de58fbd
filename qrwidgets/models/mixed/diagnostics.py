"""Judging a mixed model: its information criteria, and responses simulated from it."""

import math

import numpy as np
import pandas as pd

from qrwidgets.checks import choice, count
from qrwidgets.core.arrays import Array
from qrwidgets.core.chunks import chunks
from qrwidgets.errors import NoEstimateError
from qrwidgets.models.glm.diagnostics import simulate_responses
from qrwidgets.models.glm.problem import Problem
from qrwidgets.models.mixed.estimate import Estimate


def parameter_count(estimate: Estimate) -> int:
    """Count the coefficients, the variance parameters and any estimated theta, as lme4 does."""
    return len(estimate.standard_coef) + len(estimate.parameters) + (1 if estimate.theta_estimated else 0)


def criteria(estimate: Estimate, convention: str) -> pd.Series:
    """Give the deviance, AIC, AICc and BIC, counting k parameters and n rows as "lme4", "nlme" or "sas" does."""
    if estimate.method == "pseudo":
        raise NoEstimateError('Pseudo-likelihoods of different models cannot be compared. Use method="laplace".')
    choice("convention", convention, ("lme4", "nlme", "sas"))
    n, p = estimate.problem.X.shape
    k = parameter_count(estimate)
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
    require_distribution(estimate, "to draw from. To simulate")
    problem, covariance = estimate.problem, estimate.covariance
    layout = covariance.layout
    A = covariance.Z @ covariance.root(estimate.parameters)
    standard_effects = rng.standard_normal((layout.size, count("draws", draws, each=layout.size)))
    fixed_part = problem.X @ estimate.standard_coef + problem.offset
    responses = np.empty((draws, len(A))) if covariance.repeats is None else _correlated_errors(estimate, rng, draws)
    for part in chunks(draws, len(A) + A.size):
        mu = _means(problem, fixed_part + layout.times(A, standard_effects[:, part]).T)
        if covariance.repeats is None:
            responses[part] = simulate_responses(problem, mu, estimate.dispersion, rng, len(mu))
        else:
            responses[part] = mu + responses[part] / np.sqrt(problem.w)
    return responses


def _means(problem: Problem, eta: Array) -> Array:
    with np.errstate(all="ignore"):
        mu = problem.link.inverse(eta)
    low, high = problem.family.mean_range
    if not (np.isfinite(mu) & (mu >= low) & (mu <= high) & (eta >= problem.link.eta_range[0])).all():
        raise NoEstimateError(
            f"A simulated group has no valid {problem.family.name} mean: under the {problem.link.name} link a normal "
            "effect can leave the mean's range. To simulate, use a link that keeps it inside, such as log or logit."
        )
    return mu


def require_distribution(estimate: Estimate, purpose: str) -> None:
    """Refuse the models of pseudo-likelihood that give only means and covariances. `purpose` goes in the message."""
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
        f"For {cause}, pseudo-likelihood gives means and covariances but no distribution {purpose}, fit with {remedy}."
    )


def _correlated_errors(estimate: Estimate, rng: np.random.Generator, draws: int) -> Array:
    """Draw from N(0, R), for rows of weight 1, block by block; shape (draws, n)."""
    covariance = estimate.covariance
    x = covariance.error_parameters(estimate.parameters)
    errors = np.zeros((len(estimate.frame), draws))
    for shape in covariance.layout.shapes:
        R = np.tensordot(covariance.errors.components(x).value, covariance.errors.matrices(x, shape.rows), 1)
        # The symmetric root exists for a singular R, and does not depend on which eigenvectors LAPACK picks.
        variances, axes = np.linalg.eigh(R)
        root = (axes * np.sqrt(np.maximum(variances, 0.0))[:, None, :]) @ axes.mT
        errors[shape.rows] = rng.standard_normal((*shape.rows.shape, draws))
        for part in chunks(draws, shape.rows.size):
            errors[shape.rows, part] = root @ errors[shape.rows, part]
    return errors.T
