"""Estimating how much responses scatter about their means: the dispersion, and the negative binomial's theta."""

import math
from dataclasses import replace

import numpy as np
import scipy
from scipy import special

from qrwidgets.checks import choice, scalar
from qrwidgets.core.arrays import Array
from qrwidgets.core.families import Family, NegativeBinomial
from qrwidgets.models.glm.problem import Problem

_LOG_THETA_RANGE = (-12.0, 16.0)


def with_best_theta(problem: Problem) -> Problem:
    """Give a negative binomial problem the theta of greatest likelihood; infinite if Poisson's is as great."""

    def loss(log_theta: float) -> float:
        candidate = replace(problem, family=NegativeBinomial(math.exp(log_theta)))
        solution = candidate.run(newton=True) if problem.X.shape[1] else candidate.solve()
        return -candidate.loglik(solution.deviance[0]) if solution.converged[0] else math.inf

    poisson = problem.loglik(problem.solve().deviance[0])
    grid = np.linspace(*_LOG_THETA_RANGE, 15)
    near = grid[np.argmin([loss(value) for value in grid])]
    best = scipy.optimize.minimize_scalar(loss, bounds=(near - 2, near + 2), method="bounded", options={"xatol": 1e-8})
    return problem if -best.fun < poisson + 1e-6 else replace(problem, family=NegativeBinomial(math.exp(best.x)))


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
    rough = dispersion > 1e-100
    for _ in range(50):
        gap, slope = _gamma_gap(w / dispersion[rough, None])
        total = gap @ (repeats * w)
        step = np.log(deviance[rough] / (2 * total)) * total / (slope @ (repeats * w))
        dispersion[rough] *= np.exp(step)
        if not (np.abs(step) > 1e-10).any():
            break
    return dispersion


def ml_dispersion_se(family: Family, w: Array, dispersion: float) -> float:
    """Give the standard error of the maximum likelihood dispersion."""
    if family.name != "gamma" or not dispersion:
        return dispersion * math.sqrt(2 / len(w))
    shape = w / dispersion
    return dispersion / math.sqrt(shape @ _gamma_gap(shape)[1])


def _gamma_gap(shape: Array) -> tuple[Array, Array]:
    """Give ``log r - digamma r`` and minus its slope in log r; by their series where the difference would cancel."""
    large, small = shape > 1e4, 1 / shape
    gap = np.where(large, small / 2 + small**2 / 12, np.log(shape) - special.digamma(shape))
    return gap, np.where(large, small / 2 + small**2 / 6, shape * special.zeta(2, shape) - 1)
