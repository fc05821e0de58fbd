"""From a start to an estimate that has been checked, or to an error that says what went wrong."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from qrwidgets.core.arrays import Array
from qrwidgets.display import count, number
from qrwidgets.errors import ConvergenceError, Error, NoEstimateError
from qrwidgets.models.nonlinear.iterate import METHODS, descend, follow, polish
from qrwidgets.models.nonlinear.problem import Linearization, Problem

_RESTARTS = 64


@dataclass(frozen=True, eq=False)
class Estimate:
    """Where an iteration ended."""

    start: Array
    coef: Array
    local: Linearization
    steps: int
    idle: Array
    """Which parameters no longer move the mean."""
    notes: tuple[str, ...] = ()

    @property
    def exact(self) -> bool:
        """Whether the residuals are only rounding."""
        return bool(np.sqrt(self.local.deviance) <= 10 * self.local.noise)

    @property
    def sound(self) -> bool:
        """Whether this is a least-squares estimate."""
        return bool(self.local.converged) and not self.idle.any()


def attempt(problem: Problem, start: Array, method: str = "minpack", max_steps: int = 1000) -> Estimate:
    """Iterate from one start. Only an iteration that has arrived is polished."""
    points = follow(problem, start, method, max_steps).coef
    coef, local = points[-1], problem.linearize(points[-1])
    if local.stationary or (method == "minpack" and len(points) <= max_steps):
        coef, local = polish(problem, coef)
    return Estimate(start, coef, local, len(points) - 1, _idle(problem, coef, local))


def estimate(problem: Problem, start: Array, method: str, max_steps: int) -> Estimate:
    """Find the estimate. If MINPACK fails, or ends worse than a constant would, other starts are tried."""
    found, flat = attempt(problem, start, method, max_steps), problem.flat_deviance
    if method == "minpack" and (not found.sound or found.local.deviance > flat):
        others = [attempt(problem, other, method, max_steps) for other in _promising(problem, start, max_steps)]
        best = min(others, key=lambda other: float(other.local.deviance) * (1 - 1e-9 * other.sound), default=found)
        bar = found.local.deviance * (1 - 1e-6) if found.sound else found.local.ceiling
        if best.local.deviance <= bar:
            note = (
                f"The search from {describe(problem.names, start)} found no good fit. This is the best from "
                f"{_RESTARTS} other starts: plot it, to see that it is the solution that you want."
            )
            found = replace(best, notes=(note,))
    if not found.sound:
        raise _failure(problem, found, method, max_steps)
    if found.local.deviance > (math.sqrt(flat) + found.local.noise) ** 2 * (1 + 1e-9):
        note = "The curve fits worse than a constant. This is a local minimum, or the model does not suit the data."
        found = replace(found, notes=(*found.notes, note))
    return found


def describe(names: Iterable[str], values: Iterable[float], digits: int = 4) -> str:
    """Write parameters with their values."""
    return ", ".join(f"{name} = {number(value, digits)}" for name, value in zip(names, values, strict=True))


def _idle(problem: Problem, coef: Array, local: Linearization) -> Array:
    """Find the parameters that have no effect, or have run out onto a plateau.

    One that is merely near 0 has no effect when doubled either. But a longer move does what its slope foretells.
    """
    idle = np.abs(local.s[:, None] * local.vt).max(axis=0) < 1e-11
    for j in np.flatnonzero(~idle & (local.size * np.abs(coef) < 10 * local.noise)):
        foretold = 1e4 * local.noise
        with np.errstate(all="ignore"):
            move = np.outer([-1, 1], np.arange(len(coef)) == j) * foretold / local.size[j]
            change = np.linalg.norm(problem.residuals(coef + move) - problem.residuals(coef), axis=1)
        idle[j] = not (np.abs(change - foretold) < foretold / 2).all()
    return idle


def _promising(problem: Problem, start: Array, max_steps: int) -> Array:
    """Scatter starts up to 10,000 times either way, with their signs kept. Give the best after a short descent."""
    draws = np.random.default_rng(0).uniform(-1, 1, (2, _RESTARTS, len(start)))
    reach = np.linspace(1, 4, _RESTARTS)[:, None]
    starts = np.where(start == 0, np.sign(draws[0]), start) * special.exp10(reach * draws[1])
    rough = problem.thinned()
    ends, converged = descend(rough, starts, "marquardt", min(max_steps, 40))
    deviance = np.array([rough.deviance(end) for end in ends]) * (1 - 1e-9 * converged)
    best = np.argsort(deviance, kind="stable")[:3]
    return ends[best[np.isfinite(deviance[best])]]


def _failure(problem: Problem, found: Estimate, method: str, max_steps: int) -> Error:
    local, names = found.local, np.array(problem.names, dtype=object)
    place = describe(names, found.coef)
    retry = "Try another start" + ', or the default method="minpack"' * (method != "minpack")
    if not np.isfinite(local.deviance):
        return ConvergenceError(f"The iteration reached {place}, where the model has no finite value. {retry}.")
    if found.idle.any():
        fault = f"the curve does not depend on {' or '.join(map(repr, names[found.idle]))}"
    elif local.s[-1] < 1e-7:
        tangled = " and ".join(map(repr, names[np.abs(local.vt[-1]) > 1e-3]))
        fault = f"the effects of {tangled} cannot be told apart"
    else:
        remedy = f"{retry}, or raise max_steps" if found.steps == max_steps else retry
        return ConvergenceError(
            f"{METHODS[method][0].upper()}{METHODS[method][1:]} stopped after {count(found.steps, 'step')} at "
            f"{place}, without converging. {remedy}. The best fit may also lie at infinity, at the edge of the "
            "model's domain or at a corner of the curve."
        )
    return (NoEstimateError if method == "minpack" else ConvergenceError)(
        f"The search ended at {place}, where {fault}. The model may have a parameter too many, or the data may "
        f"not cover the part of the curve that fixes one. {retry}, and check its signs."
    )
