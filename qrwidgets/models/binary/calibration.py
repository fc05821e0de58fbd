"""Calibrated tests and limits: the likelihood ratio, judged against its bootstrap distribution.

On ten shots the statistic is far from chi-square. So the test is fired again at the best curve through
the point under test, and the observed statistic is ranked among the repeats'::

    p = (1 + repeats whose statistic is at least as extreme) / (1 + repeats)

Limits invert that test. Each p-value takes a whole bootstrap, so a limit is first bracketed among a few trial values,
which are likelihood-ratio limits at several thresholds, and then found by bisection.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qrwidgets.core.arrays import Array
from qrwidgets.core.chunks import chunks
from qrwidgets.core.distributions import critical_value
from qrwidgets.models.binary import lr_limits
from qrwidgets.models.binary.data import BinaryData
from qrwidgets.models.binary.far_shots import foregone
from qrwidgets.models.binary.refire import DRAWS, SEED, Chance, Repeater, distinct, repeater_for
from qrwidgets.models.binary.wald import Pieces

# The trial values are where the root of the statistic is these multiples of its normal point. They are closest just
# above 1, since calibration mostly widens the limits (docs/coverage.md). They only bracket the limit.
_TRIAL_MULTIPLES = np.array([0.6, 0.95, 1.15, 1.35, 1.6, 2.0, 2.8])
_LEAST_CRITICAL = 2.0  # so that at a low confidence level the trial values still reach a root of 2.8 √2, or about 4
_NEARLY_BEST = 1e-4  # limits at this much above the least deviance stand for the estimate, which a step lacks
_FAR = 1e4  # a stimulus this many standard deviations out stands for infinity
_BISECTIONS = 7  # to 1% of the distance between two trial values
_MORE_IF_WIDE = 4  # the last trial value is up to 16 times as far from _FAR, on the scale of the bisection
_TIE = 1e-6  # roots this close are one outcome, fitted twice
_EARLY_STOPS = (100, 500)  # the draws after which a clear verdict ends the bootstrap
_CLEAR = 4.5  # standard errors from alpha: the rest of the draws would change under 1 such verdict in 100,000
_CLEAR_COUNT = 2  # added to that margin, since the count is far from normal where few extreme repeats are expected
_HUGE = 1e100  # stands for an infinite slope, so that its product with a distance of 0 is 0 and not nan
_LEAST_SLOPE = 1e-30  # stands for a slope of exactly 0 in a divisor


def signed_root(data: BinaryData, u0: float, q: float) -> tuple[Array, Array]:
    """Give the root of the likelihood-ratio statistic at (u0, q), and the slope of the best curve through that point.

    The root is positive if the unrestricted curve passes above the point.
    """
    size = len(np.atleast_2d(data.y))
    fit = data.through(np.full(size, u0), np.full(size, q))
    return np.sign(fit.score.sum(axis=1)) * np.sqrt(np.maximum(fit.deviance - data.full.deviance, 0)), fit.coef


def curve_through(data: BinaryData, u0: float, q: float, slope: float) -> Chance:
    """Give the curve through (u0, q) with a slope, which may be infinite."""
    slope = float(np.clip(slope, -_HUGE, _HUGE))
    return lambda u: data.link.inverse(np.clip(q + slope * (u - u0), -_HUGE, _HUGE))


@dataclass(frozen=True, eq=False)
class Calibration:
    """The calibrated test of one data set. `checkpoint` runs before each bootstrap, and may raise to stop it."""

    data: BinaryData
    repeater: Repeater
    checkpoint: Callable[[], None] = lambda: None

    @classmethod
    def of(
        cls,
        data: BinaryData,
        order: Array,
        direction: int | None,
        draws: int = DRAWS,
        seed: int | tuple[int, ...] = SEED,
    ) -> "Calibration":
        """Set up the test, from the arguments of `repeater_for`.

        A far shot with a foregone result is left out. It says nothing of where the curve lies, but that one
        doubtful number would rule out the flat curves on which a short test's limits depend.
        """
        keep = ~foregone(data)
        order = order[~np.isin(order, data.u[~keep])]
        if not keep.all():
            data = BinaryData(data.u[keep], data.y[keep], data.w[keep], data.link)
        return cls(data, repeater_for(data, order, direction, draws, seed))

    def p_value(self, u0: float, q: float, tail: int = 0, alpha: float | None = None) -> float:
        """Test that the linear predictor at u0 is q: against more (tail 1), less (-1) or either (0).

        The p-value is the greatest over the repeater's variants. Given `alpha`, the work stops as soon
        as it is clearly on one side of that.
        """
        self.checkpoint()
        (observed,), (slope,) = signed_root(self.data, u0, q)
        chance = curve_through(self.data, u0, q, slope)

        def is_extreme(repeats: BinaryData) -> Array:
            roots, _ = signed_root(repeats, u0, q)
            if tail == 0:
                return abs(roots) >= abs(observed) - _TIE
            return tail * roots >= tail * observed - _TIE

        greatest = 0.0
        for repeater in self.repeater.variants:
            greatest = max(greatest, _share_extreme(repeater, chance, is_extreme, alpha))
            if alpha is not None and greatest > alpha:
                break
        return greatest

    def quantile_set(self, q: float, level: float, side: str, direction: int) -> Pieces:
        """Give the stimuli at which the linear predictor may be q, for a curve of this direction."""
        tail = direction * {"two-sided": 0, "lower": -1, "upper": 1}[side]
        unit = self.repeater.unit
        far = _FAR * unit
        lowest_best, highest_best = self._best_stimuli(q, far)
        trials = self._trial_stimuli(q, level, side, far)

        def accepts(u0: float) -> bool:
            return self.p_value(u0, q, tail, 1 - level) > 1 - level

        # The ends of the set's pieces, from the estimate outwards.
        below, above = [-np.inf], [np.inf]
        if side != "upper":
            below = _ends_outwards(accepts, [lowest_best, *trials[trials <= lowest_best][::-1]], -np.inf, unit)
        if side != "lower":
            above = _ends_outwards(accepts, [highest_best, *trials[trials >= highest_best]], np.inf, unit)
        ends = [*reversed(below), *above]
        return list(zip(ends[::2], ends[1::2], strict=True))

    def _best_stimuli(self, q: float, far: float) -> tuple[float, float]:
        """Give the edges of the step that fits best, or else the estimate of the quantile twice."""
        if self.data.separated:
            _, step = lr_limits.step_of(self.data)
            return float(step.start), float(step.end)
        a, b = self.data.full.coef[0]
        estimate = float(np.clip((q - a) / (b or _LEAST_SLOPE), -far / 2, far / 2))
        return estimate, estimate

    def _trial_stimuli(self, q: float, level: float, side: str, far: float) -> Array:
        """Give, in order, the likelihood-ratio limits at each threshold, the profile's maximum, and ±`far`."""
        one_q = np.array([q])
        sets = [lr_limits.quantile_sets(self.data, one_q, threshold)[0] for threshold in self._thresholds(level, side)]
        points = np.concatenate([*map(np.ravel, sets), [-far, far], lr_limits.profile_maximum(self.data, one_q)])
        return np.unique(np.clip(points, -far, far))

    def predictor_limits(self, u0: float, level: float, side: str) -> list[float]:
        """Give the lower and the upper limit of the linear predictor at u0."""
        tail = {"two-sided": 0, "lower": 1, "upper": -1}[side]
        thresholds = [self.data.full.deviance[0] + _NEARLY_BEST, *self._thresholds(level, side)]
        below, above = np.hstack([lr_limits.predictor_limits(self.data, np.array([u0]), t) for t in thresholds])

        def accepts(q: float) -> bool:
            return self.p_value(u0, q, tail, 1 - level) > 1 - level

        lower, upper = -np.inf, np.inf
        if side != "upper" and np.isfinite(below).all():
            lower = _ends_outwards(accepts, below.tolist(), -np.inf)[-1]
        if side != "lower" and np.isfinite(above).all():
            upper = _ends_outwards(accepts, above.tolist(), np.inf)[-1]
        return [lower, upper]

    def _thresholds(self, level: float, side: str) -> Array:
        """Give the deviances at which the trial values lie."""
        return self.data.full.deviance[0] + max(critical_value(level, side), _LEAST_CRITICAL) * _TRIAL_MULTIPLES**2


def _share_extreme(
    repeater: Repeater, chance: Chance, is_extreme: Callable[[BinaryData], Array], alpha: float | None
) -> float:
    """Give the share of extreme tests among the repeats and the observed one."""
    early_stops = [] if alpha is None else [stop for stop in _EARLY_STOPS if stop < repeater.draws]
    extreme = done = 0
    for stop in [*early_stops, repeater.draws]:
        for part in chunks(stop - done, len(repeater.u)):
            repeats, counts = distinct(repeater.fire(chance, slice(done + part.start, done + part.stop)))
            extreme += int(counts @ is_extreme(repeats))
        done = stop
        if alpha is not None:
            standard_error = np.sqrt(done * alpha * (1 - alpha))
            if abs(extreme - alpha * done) > _CLEAR * standard_error + _CLEAR_COUNT:
                break
    return (1 + extreme) / (1 + done)


def _ends_outwards(
    accepts: Callable[[float], bool], points: list[float], infinity: float, unit: float = 1.0
) -> list[float]:
    """Give the ends of the accepted set on one side, from the estimate, ``points[0]``, out along the other points.

    If the last point is rejected, the one end lies beyond the outermost point that is accepted. If it is accepted, the
    set goes on to `infinity`, and the two ends of the first rejected stretch, if there is one, come before that.
    """
    last = len(points) - 1
    if not accepts(points[last]):
        outermost = next((k for k in range(last - 1, 0, -1) if accepts(points[k])), 0)
        return [_bisect(accepts, points[outermost], points[outermost + 1], unit)]
    rejected = [k for k in range(1, last) if not accepts(points[k])]
    if not rejected:
        return [infinity]
    start = end = rejected[0]
    while end + 1 in rejected:
        end += 1
    inner = _bisect(accepts, points[start - 1], points[start], unit)
    outer = _bisect(accepts, points[end + 1], points[end], unit)
    return [inner, outer, infinity]


def _bisect(accepts: Callable[[float], bool], inside: float, outside: float, unit: float) -> float:
    """Find the end of the accepted set, to well under the bootstrap's own error, and give its rejected side.

    The bisection is in ``arcsinh(value / unit)``: even within a unit of 0, and geometric beyond.
    """
    if inside == outside:
        return float(outside)
    is_wide = abs(np.arcsinh(outside / unit) - np.arcsinh(inside / unit)) > 1
    for _ in range(_BISECTIONS + _MORE_IF_WIDE if is_wide else _BISECTIONS):
        middle = float(unit * np.sinh((np.arcsinh(inside / unit) + np.arcsinh(outside / unit)) / 2))
        if accepts(middle):
            inside = middle
        else:
            outside = middle
    return float(outside)
