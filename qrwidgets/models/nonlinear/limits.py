"""Confidence limits of a nonlinear fit: by the profile, the delta method and the bootstrap."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.core.chunks import chunks
from qrwidgets.core.distributions import critical_value
from qrwidgets.core.profile import find_limits
from qrwidgets.errors import ArgumentError, ConvergenceError, NoEstimateError
from qrwidgets.models.base.inference import Interval, interval
from qrwidgets.models.base.least_squares import require_dispersion, t_multiplier
from qrwidgets.models.nonlinear.estimate import Estimate, describe, solve_from
from qrwidgets.models.nonlinear.expression import Expression
from qrwidgets.models.nonlinear.iterate import descend, minpack
from qrwidgets.models.nonlinear.problem import RANK_TOLERANCE, Problem

# The profile. Distances are in Wald half-widths, and heights are shares of the rise in S at the limit.
_FIRST_STEP = 0.4  # with its double, it passes the limit of a nearly linear model
_FARTHEST = 1e7  # a profile that is still below its limit here is taken to level off
_SHORTEST_STEP = 1e-7  # of the distance so far; a profile that is not smooth over such a step has a jump
_SHORTEST_FIRST_STEP = 1e-14  # the same at the estimate, where the distance so far is 0
_MOST_STEPS = 400  # 25 doublings reach the farthest distance; the rest allow for steps that are rejected
_NONLINEARITY = 0.6  # the share by which a step's change in the residuals may miss the linear prediction
_NEGLIGIBLE = 1e-3  # of the rise or its root: a smaller miss, or a smaller gain from another minimum, is ignored
_BETTER_FIT = 1e-4  # a height this far below 0 is beyond the error of the refits
_ZERO = 1e-12  # of the estimate: a limit nearer 0 than this is the rounding of estimate + distance
_MOST_MINIMA = 6  # how often the walk may pass to a lower minimum over the other parameters, before it gives up
_OTHER_STARTS = 16  # for the search for such a minimum, which runs at every limit and so must be cheap
_OTHER_STEPS = 15  # enough to rank those starts
_START_SCATTER = 1.5  # their standard deviation: a little wider than the other parameters' own limits
_REFIT_STEPS = 200  # a refit starts near its answer, so one that needs more has failed
_TABLE_POINTS, _TABLE_DISTANCE = 21, 6  # on each side: enough to plot, and near enough for Wald's line to show
_BOOTSTRAP_STEPS = 60  # of the batch; the few resamples that need more go to MINPACK one by one


def profile_limits(estimate: Estimate, critical: float) -> Array:
    """Solve ``S(b_j) = S + critical² σ²``, where S(b_j) is least over the other parameters; shape (p, 2)."""
    sides = [_Profile(estimate, j, side, critical) for j in range(len(estimate.names)) for side in (-1, 1)]
    return np.reshape([side.limit() for side in sides], (-1, 2))


def profile_table(estimate: Estimate, name: str, level: float) -> pd.DataFrame:
    """Give S(b), ``±sqrt(S(b) - S) / σ`` and ``(b - estimate) / se`` for values b between a parameter's limits."""
    j, critical = estimate.names.index(name), t_multiplier(estimate, level)
    if estimate.solution.exact:
        raise NoEstimateError("The fit is exact, so it has no profile.")
    below, above = (_Profile(estimate, j, side, critical).curve() for side in (-1, 1))
    value, increase = np.vstack([below[:0:-1], above]).T  # both sides begin at the estimate
    wald = (value - estimate.solution.coef[j]) / estimate.coefficients.se[j]
    signed_root = np.sign(wald) * np.sqrt(increase) / math.sqrt(estimate.dispersion)
    table = {"deviance": estimate.deviance + increase, "profile": signed_root, "wald": wald}
    return pd.DataFrame(table, index=pd.Index(value, name=name))


class _Point(NamedTuple):
    """A point of a profile, with the derivatives along the profile of all that it holds."""

    distance: float
    """From the estimate, in Wald half-widths."""
    height: float
    """The increase in the sum of squares: 0 at the estimate, 1 at the limit, and nan outside the domain."""
    slope: float
    coef: Array
    coef_slope: Array
    residuals: Array
    residual_slope: Array


class _Profile:
    """One side of the profile of parameter j: it is held at a range of values, and the others are fitted again.

    A nonlinear model has poles and distant minima, and a long step can land in one that does not join the estimate.
    So the profile is traced outwards in steps over which it is nearly linear, until it has passed its limit.
    """

    def __init__(self, estimate: Estimate, j: int, side: int, critical: float) -> None:
        self._problem, self._solution, self._j = estimate.problem, estimate.solution, j
        self._others = np.arange(len(estimate.names)) != j
        self._increase = critical**2 * estimate.dispersion
        root = self._solution.local.covariance_root()
        self._half_widths = np.linalg.norm(root, axis=1) * math.sqrt(self._increase)
        self._unit = side * math.sqrt(self._increase) * float(np.linalg.norm(root[j]))
        self._points = [self._point(0.0, self._solution.coef)]
        self._end = self._find_end()

    def limit(self) -> float:
        """Give the limit: infinite if the profile levels off below it, and nan if it cannot be traced so far."""
        value = self._value(self._end)
        return 0.0 if abs(value) < _ZERO * abs(self._value(0)) else value  # many curves jump where a scale is 0

    def curve(self) -> Array:
        """Give rows of the parameter's value and the increase in the sum of squares, from the estimate outwards."""
        end = self._points[-1].distance if math.isnan(self._end) else self._end
        points = [self._refit(distance) for distance in np.linspace(0, min(end, _TABLE_DISTANCE), _TABLE_POINTS)]
        heights = np.maximum([point.height for point in points], 0)
        return np.column_stack([[self._value(point.distance) for point in points], self._increase * heights])

    def _find_end(self) -> float:
        """Give the limit's distance. If the other parameters have a lower minimum there, go on from that one."""

        def profile(_: Array, distance: Array) -> tuple[Array, Array]:
            point = self._refit(float(distance[0]))
            return np.array([point.height]), np.array([point.slope])

        for _ in range(_MOST_MINIMA):
            beyond = self._step_past_limit()
            if not math.isfinite(beyond):
                return beyond
            inside, outside = np.array([self._points[-1].distance]), np.array([beyond])
            end = float(find_limits(profile, 0.0, 1.0, inside, outside, (inside + outside) / 2)[0])
            other_minimum = self._refit(end, self._other_starts(end))
            at_a_jump = beyond - inside[0] <= 2 * _SHORTEST_STEP * beyond
            if at_a_jump or not other_minimum.height < 1 - _NEGLIGIBLE:
                return end
            self._points.append(other_minimum)
        return math.nan

    def _step_past_limit(self) -> float:
        """Collect points below the limit, and give a distance that is beyond it. Steps double while they succeed."""
        step = _FIRST_STEP
        for _ in range(_MOST_STEPS):
            last = self._points[-1]
            if last.distance > _FARTHEST:
                return math.inf
            point = self._refit(last.distance + step)
            predicted = step * last.residual_slope
            miss = np.linalg.norm(point.residuals - last.residuals - predicted)
            smooth = miss <= _NONLINEARITY * np.linalg.norm(predicted) + _NEGLIGIBLE * math.sqrt(self._increase)
            shortest = step < _SHORTEST_STEP * last.distance + _SHORTEST_FIRST_STEP
            if math.isnan(point.height) and shortest:
                break
            if math.isnan(point.height) or not (smooth or shortest):
                step /= 3
            elif point.height >= 1:
                return point.distance
            else:
                self._points.append(point)
                step *= 2
        return math.nan

    def _other_starts(self, distance: float) -> Array:
        """Scatter the other parameters about their estimates, and give each set after a short descent."""
        starts = np.tile(self._solution.coef, (_OTHER_STARTS, 1))
        if self._others.any():
            # They are scattered on the log scale, so that each keeps its sign.
            size = np.where(starts == 0, self._half_widths, starts)
            relative_width = np.minimum(self._half_widths / np.abs(size), 1)
            starts += size * np.expm1(relative_width * np.random.default_rng(0).normal(0, _START_SCATTER, starts.shape))
            rough = self._held(distance).thinned()
            starts[:, self._others], _ = descend(rough, starts[:, self._others], "marquardt", _OTHER_STEPS)
        return starts

    def _held(self, distance: float) -> Problem:
        return self._problem.holding({self._problem.names[self._j]: self._value(distance)})

    def _value(self, distance: float) -> float:
        return float(self._solution.coef[self._j] + distance * self._unit)

    def _refit(self, distance: float, starts: Array | None = None) -> _Point:
        """Fit the other parameters from the best start: by default, the last point before this or its tangent."""
        if starts is None:
            near = next(point for point in reversed(self._points) if point.distance <= distance)
            starts = np.array([near.coef + (distance - near.distance) * near.coef_slope, near.coef])
        starts[:, self._j] = self._value(distance)
        deviance = [self._problem.deviance(start) for start in starts]
        coef = starts[np.argmin(deviance)]
        if self._others.any() and np.isfinite(min(deviance)):
            coef[self._others] = minpack(self._held(distance), coef[self._others], _REFIT_STEPS)[-1]
        point, at_estimate = self._point(distance, coef), self._solution.local
        rounding = (at_estimate.deviance_bound - at_estimate.deviance) / self._increase
        if point.height < -_BETTER_FIT - rounding:
            raise ConvergenceError(
                f"The profile found a better fit, at {describe(self._problem.names, coef, 6)}. "
                "The estimate is only a local minimum: fit again from there."
            )
        return point

    def _point(self, distance: float, coef: Array) -> _Point:
        """Describe a point. Along the profile, the other parameters move by minus the regression of J_j on theirs."""
        problem, others, coef_slope = self._problem, self._others, np.zeros(len(coef))
        with np.errstate(all="ignore"):
            r = problem.residuals(coef)
            J = problem.derivatives(coef)[1] * np.sqrt(problem.w)[:, None]
            norms = np.linalg.norm(J, axis=0)
            if not np.isfinite(r @ r + norms.sum()):
                unknown = np.full(len(r), np.nan)
                return _Point(distance, math.nan, math.nan, coef, coef_slope, unknown, unknown)
            norms = np.where(norms > 0, norms, 1)[others]
            coef_slope[self._j] = self._unit
            coef_slope[others] = -np.linalg.lstsq(J[:, others] / norms, J @ coef_slope, rcond=RANK_TOLERANCE)[0] / norms
            residual_slope = -J @ coef_slope
            height = float((r @ r - self._solution.local.deviance) / self._increase)
            slope = float(2 * r @ residual_slope / self._increase)
            return _Point(distance, height, slope, coef, coef_slope, r, residual_slope)


def joint_increase(estimate: Estimate, level: float) -> float:
    """Give ``p σ² F``: how far the sum of squares is above its least at the edge of the joint confidence region."""
    require_dispersion(estimate)
    return estimate.dispersion * critical_value(level, df=len(estimate.names), df_denominator=estimate.df_residual)


def delta(estimate: Estimate, expression: str | Sequence[str], level: float, use_t: bool) -> Interval:
    """Give ``h(b) ± t σ sqrt(g' (J'J)⁻¹ g)`` for functions h of the parameters, where g is the gradient of h."""
    texts: list[Any] = list(expression) if isinstance(expression, list | tuple) and expression else [expression]
    at = dict(zip(estimate.names, estimate.solution.coef, strict=True))
    evaluated = [Expression.parse(text, estimate.names).value_and_gradient(at, estimate.names) for text in texts]
    for text, (value, gradient) in zip(texts, evaluated, strict=True):
        if not np.isfinite(value + gradient).all() or not gradient.any():
            raise ArgumentError(f"The delta method needs a finite value and a slope, and {text!r} lacks one.")
    values, gradients = map(np.array, zip(*evaluated, strict=True))
    se = math.sqrt(estimate.dispersion) * np.linalg.norm(gradients @ estimate.solution.local.covariance_root(), axis=1)
    half_width = t_multiplier(estimate, level, use_t) * se
    numbers = (values, values - half_width, values + half_width, se)
    return interval(numbers, isinstance(expression, str), (level, "delta-method", "two-sided"), map(str, texts))


def bootstrap(estimate: Estimate, resamples: int, rng: np.random.Generator) -> Array:
    """Refit to the fitted curve plus redrawn residuals. A resample without an estimate is a row of nan."""
    problem, coef, n = estimate.problem, estimate.solution.coef, estimate.n
    fitted, residuals = problem.fitted(coef), problem.residuals(coef)
    # Residuals need not sum to 0 without an intercept, and are smaller than the errors that they stand for.
    errors = (residuals - residuals.mean()) * math.sqrt(n / estimate.df_residual)
    batches = []
    for part in chunks(resamples, problem.numbers_per_point):
        size = part.stop - part.start
        y = fitted + rng.choice(errors, (size, n)) / np.sqrt(problem.w)
        ends, converged = descend(replace(problem, y=y), np.tile(coef, (size, 1)), "marquardt", _BOOTSTRAP_STEPS)
        for i in np.flatnonzero(~converged):
            again = solve_from(replace(problem, y=y[i]), coef, max_steps=_REFIT_STEPS)
            ends[i] = again.coef if again.is_estimate else np.nan
        batches.append(ends)
    return np.concatenate(batches)


def least_resamples(level: float) -> int:
    """Give the number of resamples that puts five in each tail."""
    return math.ceil(10 / (1 - level) - 1e-9)  # 10 / (1 - 0.9) is just above 100, by rounding


def percentile_limits(draws: Array, level: float) -> Array:
    """Give lower and upper limits, shape (2, p).

    A resample that failed is likely to be an extreme one, so it counts in both tails. If there are enough to
    fill a tail, the limits are nan.
    """
    succeeded = draws[~np.isnan(draws).any(axis=1)]
    failures = len(draws) - len(succeeded)
    position = (1 - level) / 2 * (len(draws) - 1) - failures
    if position < 0:
        return np.full((2, draws.shape[1]), np.nan)
    share = position / (len(succeeded) - 1)
    return np.quantile(succeeded, [share, 1 - share], axis=0)
