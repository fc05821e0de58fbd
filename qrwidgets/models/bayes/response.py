"""The response's distribution given its linear predictor, for a batch of chains or of draws.

The scale s is the square root of the dispersion; for the negative binomial, of 1 / theta.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from qrwidgets.core.arrays import Array
from qrwidgets.models.glm.problem import Problem

SCALE_NAMES = {"normal": "sigma", "gamma": "shape", "inverse_gaussian": "shape", "negative_binomial": "theta"}


class Likelihood(NamedTuple):
    """Each row's part in the likelihood. Every array is (chains, n)."""

    eta: Array
    loglik: Array
    """Without the terms that are free of eta; nan outside the domain."""
    score: Array
    weight: Array
    """The expected information in eta, times `dispersion`."""


def dispersion(problem: Problem, log_s: Array) -> Array:
    """Give the factor in the variance for each chain, shape (chains, 1)."""
    return np.ones((len(log_s), 1)) if problem.family.fixed_dispersion else np.exp(2 * log_s)[:, None]


def evaluate(problem: Problem, eta: Array, log_s: Array) -> Likelihood:
    """Evaluate the likelihood."""
    y, link = problem.y, problem.link
    if problem.family.name == "negative_binomial":
        theta = np.exp(-2 * log_s)[:, None]
        mu, slope = link.inverse(eta), link.slope(eta)
        slope_over_variance = slope / (mu + mu**2 / theta)
        loglik = y * np.log(mu) - (y + theta) * np.log1p(mu / theta)
        return Likelihood(eta, loglik, (y - mu) * slope_over_variance, slope * slope_over_variance)
    terms = problem.family.terms(y, eta, link)
    w = problem.w / dispersion(problem, log_s)
    return Likelihood(eta, -0.5 * w * terms.loss, w * terms.score, problem.w * terms.expected)


def scale_loglik(problem: Problem, log_s: Array) -> Array:
    """Give the terms of the log-likelihood that depend on the scale but not on eta, for each chain."""
    y = problem.y
    if problem.family.name == "negative_binomial":
        theta = np.exp(-2 * log_s)[:, None]
        return -(special.betaln(y + 1, theta) + np.log(y + theta) + y * np.log(theta)).sum(axis=1)
    # The rows have equal weights, and y only adds a constant, so one row stands for all.
    return len(y) * problem.family.saturated_loglik(y[:1], problem.w[:1], dispersion(problem, log_s))[:, 0]


def upper_tail(family: str, threshold: float, mu: Array, s: Array, trials: float) -> Array:
    """Give the chance that a response with mean mu is above a threshold. A binomial response counts events."""
    if family == "normal":
        return special.ndtr((mu - threshold) / s)
    if threshold < 0 or (threshold == 0 and family in ("gamma", "inverse_gaussian")):
        return np.where(np.isnan(mu), np.nan, 1.0)
    whole = np.floor(threshold)
    if family == "binomial":
        if whole >= trials:
            return np.where(np.isnan(mu), np.nan, 0.0)
        return special.betainc(whole + 1, trials - whole, mu)
    if family == "poisson":
        return special.gammainc(whole + 1, mu)
    if family == "negative_binomial":
        return special.betainc(whole + 1, s**-2, 1 / (1 + s**-2 / mu))
    if family == "gamma":
        return special.gammaincc(s**-2, threshold / (mu * s**2))
    # The inverse Gaussian: Φ(r (1 - t / mu)) - exp(2 / (mu s²)) Φ(-r (1 + t / mu)), with r = 1 / (s sqrt(t)).
    root = 1 / (s * np.sqrt(threshold))
    second_term = np.exp(2 / (mu * s**2) + special.log_ndtr(-root * (threshold / mu + 1)))
    return np.maximum(special.ndtr(root * (1 - threshold / mu)) - second_term, 0)
