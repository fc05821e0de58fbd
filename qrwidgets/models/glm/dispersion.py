"""Estimating how much responses scatter about their means: the dispersion, and the negative binomial's theta."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from qrwidgets.checks import choice, scalar
from qrwidgets.core.arrays import Array
from qrwidgets.core.families import Family, NegativeBinomial
from qrwidgets.core.optimize import refine_minimum
from qrwidgets.models.glm.problem import Problem

# From a theta of 1e-6 to 7e7, where mu² / theta is negligible for any ordinary count.
_LOG_THETAS = np.linspace(-14.0, 18.0, 17)
_LOG_THETA_TOLERANCE = 1e-8  # the root of the rounding error, which is as well as a minimum can be located
_LEAST_GAIN = 1e-6  # in log-likelihood over Poisson's. Less could be the rounding of log-gamma at a large theta
_NEGLIGIBLE_DISPERSION = 1e-100  # of an exact fit. There deviance / n is right, and the shapes would overflow
_MOST_NEWTON_STEPS = 50  # a safeguard; a few suffice
_NEWTON_TOLERANCE = 1e-10  # on the logarithm of the dispersion: the same as the engine's
_LARGE_SHAPE = 1e4  # from here, two terms of the series are closer than the difference, which loses 5 digits


def with_best_theta(problem: Problem) -> Problem:
    """Give a negative binomial problem the theta of greatest likelihood; infinite if Poisson's is as great."""

    def loss(log_theta: float) -> float:
        candidate = replace(problem, family=NegativeBinomial(math.exp(log_theta)))
        solution = candidate.run(newton=True) if problem.X.shape[1] else candidate.solve()
        return -candidate.loglik(solution.deviance[0]) if solution.converged[0] else math.inf

    poisson_loglik = problem.loglik(problem.solve().deviance[0])
    losses = np.array([math.inf, *map(loss, _LOG_THETAS[1:-1]), math.inf])  # the ends only bound the refinement
    log_theta, least_loss = refine_minimum(loss, _LOG_THETAS, losses, _LOG_THETA_TOLERANCE)
    if -least_loss < poisson_loglik + _LEAST_GAIN:
        return problem
    return replace(problem, family=NegativeBinomial(math.exp(log_theta)))


def estimate_dispersion(problem: Problem, how: float | str, deviance: float, pearson: float) -> float:
    """Give the dispersion; nan if it is to be estimated and the model leaves nothing to estimate it from."""
    if not isinstance(how, str):
        return scalar("dispersion", how, positive=True)
    n, p = problem.X.shape
    if n == p:
        return math.nan
    if choice("dispersion", how, ("pearson", "deviance", "ml")) != "ml":
        return (pearson if how == "pearson" else deviance) / (n - p)
    return float(ml_dispersion(problem.family, problem.w, np.array([deviance]))[0])


def ml_dispersion(family: Family, w: Array, deviance: Array) -> Array:
    """Give the dispersion of greatest likelihood for each of a batch of deviances."""
    dispersion = deviance / len(w)
    if family.name != "gamma":
        return dispersion
    # Solve 2 sum w (log r - digamma r) = deviance for the shapes r = w / dispersion. On log scales the left
    # side is nearly a straight line of slope 1, so Newton's method needs only a few steps.
    w, repeats = np.unique(w, return_counts=True)
    inexact = dispersion > _NEGLIGIBLE_DISPERSION
    for _ in range(_MOST_NEWTON_STEPS):
        terms, slopes = _log_minus_digamma(w / dispersion[inexact, None])
        total = terms @ (repeats * w)
        step = np.log(deviance[inexact] / (2 * total)) * total / (slopes @ (repeats * w))
        dispersion[inexact] *= np.exp(step)
        if not (np.abs(step) > _NEWTON_TOLERANCE).any():
            break
    return dispersion


def ml_dispersion_se(family: Family, w: Array, dispersion: float) -> float:
    """Give the standard error of the maximum likelihood dispersion."""
    if family.name != "gamma" or not dispersion:
        return dispersion * math.sqrt(2 / len(w))
    shape = w / dispersion
    return dispersion / math.sqrt(shape @ _log_minus_digamma(shape)[1])


def _log_minus_digamma(shape: Array) -> tuple[Array, Array]:
    """Give ``log r - digamma r`` and minus its slope in log r; by their series where the difference would cancel."""
    large, reciprocal = shape > _LARGE_SHAPE, 1 / shape
    value = np.where(large, reciprocal / 2 + reciprocal**2 / 12, np.log(shape) - special.digamma(shape))
    slope = np.where(large, reciprocal / 2 + reciprocal**2 / 6, shape * special.zeta(2, shape) - 1)
    return value, slope
