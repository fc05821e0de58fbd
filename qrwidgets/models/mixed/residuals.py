"""Residuals of a mixed model that have a known distribution: studentized ones, and quantile residuals.

A group's predicted effect is drawn towards its own rows, so residuals from the conditional mean are too small. Those
of a linear model are divided by their own standard deviation. For other models, the effects u* are drawn once from
their distribution given the responses. Then (y, u*) is distributed as (y, u), so the quantile residuals at u* are
independent and standard normal. Waagepetersen (2006), "A simulation-based goodness-of-fit test for random effects in
generalized linear mixed models", Scandinavian Journal of Statistics 33, 721-731.
"""

from functools import partial

import numpy as np

from qrwidgets.checks import whole
from qrwidgets.core.arrays import Array
from qrwidgets.models.base import quantile_residuals
from qrwidgets.models.mixed.diagnostics import require_distribution, simulate
from qrwidgets.models.mixed.estimate import Estimate

_FITTED_EXACTLY = 1e-10  # a residual that keeps less than this share of its row's variance is only rounding
_STREAM = 2006  # any fixed number would do
_STEP = 2.4  # standard deviations: the random walk that mixes best on a normal distribution in one dimension
_SWEEPS = 100  # that walk forgets its start in about 5; the rest are for effects that the data tie to each other


def studentized(estimate: Estimate, conditional: bool) -> Array:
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


def quantile(estimate: Estimate, conditional: bool, seed: int) -> Array:
    """Give quantile residuals within the row's own groups; or among responses simulated with new effects."""
    problem, rng = estimate.problem, generator(seed)
    require_distribution(estimate, "and so no quantile residuals. For those")
    if problem.family.name == "normal" and (problem.link.name == "identity" or estimate.correlation != "independence"):
        return studentized(estimate, conditional)
    of_rows = partial(
        quantile_residuals.from_family, problem.family, problem.link, problem.y,
        seed=seed, trials=problem.trials, weights=problem.weights, dispersion=estimate.dispersion,
    )  # fmt: skip
    within_groups = of_rows(drawn_eta(estimate, rng))  # which also refuses responses that the family cannot have
    if conditional or not estimate.terms:
        return within_groups
    responses = np.round(problem.y * problem.trials) if problem.family.name == "binomial" else problem.y
    return quantile_residuals.from_simulations(partial(simulate, estimate), responses, seed)


def generator(seed: int) -> np.random.Generator:
    """Give random numbers for drawing effects, apart from those of `simulate` and of the residuals' own."""
    return np.random.default_rng([whole("seed", seed, 0), _STREAM])


def drawn_eta(estimate: Estimate, rng: np.random.Generator) -> Array:
    """Give ``X b + Z u + offset`` at one draw of u given the responses, by Metropolis steps from the predictions.

    Write Z u as A v, with v standard normal. Given the other columns of A, the entries of v that one column
    multiplies are independent, so each is accepted or refused by itself.
    """
    problem, covariance = estimate.problem, estimate.covariance
    index, size, L = covariance.layout.index, covariance.layout.size, covariance.root(estimate.parameters)
    A, w = covariance.Z @ L, problem.w / estimate.dispersion
    v = np.zeros(size)
    v[index] = estimate.effects[index] @ np.linalg.pinv(L).T
    eta = problem.X @ estimate.standard_coef + problem.offset + covariance.layout.times(A, v)

    moves = []
    for a, effect in zip(A.T, index.T, strict=True):
        own, level = np.unique(effect, return_inverse=True)
        information = 1 + np.bincount(level, estimate.linear.w / estimate.dispersion * a**2)
        moves.append((a, own, level, _STEP / np.sqrt(information)))

    with np.errstate(all="ignore"):  # a step out of the domain gives nan, and is refused
        loss = w * problem.family.terms(problem.y, eta, problem.link).loss
        for a, own, level, length in moves * _SWEEPS:
            step = length * rng.standard_normal(len(own))
            new_eta = eta + a * step[level]
            new_loss = w * problem.family.terms(problem.y, new_eta, problem.link).loss
            rise = np.bincount(level, new_loss - loss) + (v[own] + step) ** 2 - v[own] ** 2  # in -2 log density
            accepted = np.log(rng.random(len(own))) < -rise / 2
            v[own] += np.where(accepted, step, 0.0)
            eta, loss = np.where(accepted[level], new_eta, eta), np.where(accepted[level], new_loss, loss)
    return eta
