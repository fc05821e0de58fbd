"""Residuals of a nonlinear fit, new responses drawn from it, and its sum of squares over two parameters."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array
from qrwidgets.core.chunks import in_chunks
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base import normal_theory
from qrwidgets.models.base.least_squares import require_dispersion
from qrwidgets.models.nonlinear.estimate import OTHER_MINIMUM, Estimate, describe
from qrwidgets.models.nonlinear.problem import Linearization, Problem

_FULL_LEVERAGE = 1e-10  # a leverage this near 1 is 1 but for rounding, and its residual has no variance
_GRID = 141  # points along each side of a surface: smooth contours, from 20,000 sums of squares
_ELLIPSE_POINTS = 181  # one every 2 degrees


def residuals(estimate: Estimate, kind: str) -> Array:
    """Give each row's residual, of a kind that `NonlinearFit.residuals` lists."""
    kind = choice("kind", kind, ("response", "pearson", "scaled", "studentized", "quantile"))
    pearson = estimate.problem.residuals(estimate.solution.coef)
    if kind == "response":
        return pearson / np.sqrt(estimate.rows.w)
    if kind == "pearson":
        return pearson
    if estimate.solution.exact:
        return np.full(estimate.n, np.nan)
    sigma = math.sqrt(estimate.dispersion)
    if kind in ("scaled", "quantile"):  # for normal errors the two are the same
        return pearson / sigma
    leverage = (estimate.solution.local.u**2).sum(axis=1)
    return pearson / (sigma * np.sqrt(np.where(1 - leverage > _FULL_LEVERAGE, 1 - leverage, np.nan)))


def simulate(estimate: Estimate, rng: np.random.Generator, draws: int) -> Array:
    """Draw ``f(x, b) + σ z / sqrt(w)``, with z standard normal; shape (draws, n)."""
    require_dispersion(estimate)
    sd = np.sqrt(estimate.dispersion / estimate.rows.w)
    return estimate.problem.fitted(estimate.solution.coef) + sd * rng.standard_normal((draws, estimate.n))


def require_finite(problem: Problem, start: Array) -> None:
    """Refuse a start from which no step can be taken."""
    if not np.isfinite(problem.linearize(start).deviance):
        raise ArgumentError(f"The model has no finite value or slope at {describe(problem.names, start)}.")


def outcome(estimate: Estimate, before: Linearization, after: Linearization, stopped: bool) -> str:
    """Classify the end of an iteration, from the points before and after its last step.

    It has left the model's domain ("undefined"); converged on the "best" fit, on a "better" one or on a "local"
    optimum; `stopped` short of its last step and is "stuck"; or is under way, and got "worse" or "improved".
    """
    if not np.isfinite(after.deviance):
        return "undefined"
    if after.converged:
        if after.deviance > estimate.solution.local.deviance_bound * (1 + OTHER_MINIMUM):
            return "local"
        better = after.deviance < estimate.deviance * (1 - OTHER_MINIMUM) and not estimate.solution.exact
        return "better" if better else "best"
    if stopped:
        return "stuck"
    return "worse" if after.deviance > before.deviance_bound else "improved"


@dataclass(frozen=True, eq=False)
class Surface:
    """The sum of squares on a grid over two parameters, with any others held at their estimates."""

    estimate: Estimate
    problem: Problem
    """In the two parameters alone."""
    best: Array
    ranges: dict[str, tuple[float, float]]
    grid: tuple[Array, Array]
    deviance: Array
    """A row for each value of the second parameter."""

    @classmethod
    def of(cls, estimate: Estimate, ranges: dict[str, tuple[float, float]]) -> "Surface":
        """Evaluate the sum of squares over the ranges of two parameters."""
        coef = dict(zip(estimate.names, estimate.solution.coef, strict=True))
        held = {name: value for name, value in coef.items() if name not in ranges}
        problem = replace(estimate.problem.holding(held), names=tuple(ranges))
        first, second = (np.linspace(low, high, _GRID) for low, high in ranges.values())
        points = np.stack(np.meshgrid(first, second), axis=-1).reshape(-1, 2)
        deviance = in_chunks(lambda part: problem.deviance(points[part]), len(points), estimate.n).reshape(_GRID, _GRID)
        if not np.isfinite(deviance).any():
            raise ArgumentError(f"The model has no finite value within {ranges}. Choose other ranges.")
        return cls(estimate, problem, np.array([coef[name] for name in ranges]), ranges, (first, second), deviance)

    def ellipse(self, at: Array, increase: float) -> Array:
        """Give a contour, shape (m, 2), of the problem linearised at a point: `increase` above that one's minimum."""
        local = self.problem.linearize(at)
        with np.errstate(all="ignore"):
            return normal_theory.ellipse(at + local.step(), local.covariance_root(), increase, _ELLIPSE_POINTS)
