"""Calibrated tests and limits: the likelihood ratio, judged against its bootstrap distribution.

On ten shots the deviation is far from chi-square. So the test is fired again at the best curve through
the point under test, and the observed deviation is ranked among the repeats'. Limits invert that test.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qrwidgets.core.arrays import Array
from qrwidgets.core.distributions import critical_value
from qrwidgets.models.binary import lr_limits
from qrwidgets.models.binary.data import BinaryData
from qrwidgets.models.binary.far_shots import foregone
from qrwidgets.models.binary.lr_limits import Pieces
from qrwidgets.models.binary.refire import DRAWS, SEED, Chance, Repeater, distinct, repeater_for

_RUNGS = np.array([0.6, 0.95, 1.15, 1.35, 1.6, 2.0, 2.8])  # where to look, as multiples of the normal point
_FAR = 1e4  # a stimulus this many standard deviations out stands for infinity
_BISECTIONS = 7  # to 1% of the distance between two rungs
_MORE_IF_WIDE = 4  # the last rung is up to 16 times as far from _FAR, on the scale of the halving
_TIE = 1e-6  # roots this close are one outcome, fitted twice
_EARLY_STOPS = (100, 500)
_CLEAR = 4.5  # standard errors from alpha: the rest of the draws would change under 1 such verdict in 100,000


def signed_root(shots: BinaryData, u0: float, q: float) -> tuple[Array, Array]:
    """Give the root of the deviation at (u0, q), positive if the best curve passes above; and the slope."""
    size = len(np.atleast_2d(shots.y))
    fit = shots.through(np.full(size, u0), np.full(size, q))
    return np.sign(fit.score.sum(axis=1)) * np.sqrt(np.maximum(fit.deviance - shots.full.deviance, 0)), fit.coef


def curve_through(shots: BinaryData, u0: float, q: float, slope: float) -> Chance:
    """Give the curve through (u0, q) with a slope, which may be infinite."""
    slope = float(np.clip(slope, -1e100, 1e100))
    return lambda u: shots.link.inverse(np.clip(q + slope * (u - u0), -1e100, 1e100))


@dataclass(frozen=True, eq=False)
class Calibration:
    """The calibrated test of one data set. `checkpoint` runs before each bootstrap, and may raise to stop it."""

    shots: BinaryData
    repeater: Repeater
    checkpoint: Callable[[], None] = lambda: None

    @classmethod
    def of(
        cls, shots: BinaryData, order: Array, way: int | None, draws: int = DRAWS, seed: int | tuple[int, ...] = SEED
    ) -> "Calibration":
        """Set up the test, from the arguments of `repeater_for`.

        A far shot with a foregone result is left out. It says nothing of where the curve lies, but it would
        rule out the flat curves on which a short test's limits turn, on the word of one doubtful number.
        """
        keep = ~foregone(shots)
        order = order[~np.isin(order, shots.u[~keep])]
        if not keep.all():
            shots = BinaryData(shots.u[keep], shots.y[keep], shots.w[keep], shots.link)
        return cls(shots, repeater_for(shots, order, way, draws, seed))

    def p_value(self, u0: float, q: float, tail: int = 0, alpha: float | None = None) -> float:
        """Test that the linear predictor at u0 is q: against more (tail 1), less (-1) or either (0).

        The p-value is the greatest over the repeater's variants. Given `alpha`, the work stops as soon
        as it is clearly on one side of that.
        """
        self.checkpoint()
        (observed,), (slope,) = signed_root(self.shots, u0, q)
        chance = curve_through(self.shots, u0, q, slope)

        def is_extreme(repeats: BinaryData) -> Array:
            roots = signed_root(repeats, u0, q)[0]
            return tail * roots >= tail * observed - _TIE if tail else abs(roots) >= abs(observed) - _TIE

        found = 0.0
        for repeater in self.repeater.variants:
            found = max(found, _share_extreme(repeater, chance, is_extreme, alpha))
            if alpha is not None and found > alpha:
                break
        return found

    def quantile_set(self, q: float, level: float, side: str, direction: int) -> Pieces:
        """Give the stimuli at which the linear predictor may be q, for a curve of this direction."""
        shots, tail = self.shots, direction * {"two-sided": 0, "lower": -1, "upper": 1}[side]
        far = _FAR * self.repeater.unit
        if shots.separated:
            best = [float(edge) for edge in lr_limits.step_of(shots)[1]]
        else:
            a, b = shots.full.coef[0]
            best = [float(np.clip((q - a) / (b or 1e-30), -far / 2, far / 2))] * 2
        found = [lr_limits.quantile_sets(shots, np.array([q]), t)[0] for t in self._thresholds(level, side)]
        points = np.concatenate([*map(np.ravel, found), [-far, far]])
        points = np.unique(np.clip(np.append(points, lr_limits.worst_point(shots, np.array([q]))), -far, far))

        def accepts(u0: float) -> bool:
            return self.p_value(u0, q, tail, 1 - level) > 1 - level

        ends = [-np.inf, np.inf]
        holes: list[float] = []
        for i, path in enumerate((points[points <= best[0]][::-1], points[points >= best[1]])):
            if side != ("upper", "lower")[i]:
                limit, hole = _walk(accepts, best[i], path, self.repeater.unit)
                ends[i], holes = ends[i] if limit is None else limit, holes + sorted(hole)
        edges = [ends[0], *holes, ends[1]]
        return list(zip(edges[::2], edges[1::2], strict=True))

    def predictor_limits(self, u0: float, level: float, side: str) -> list[float]:
        """Give the lower and the upper limit of the linear predictor at u0."""
        thresholds = [self.shots.full.deviance[0] + 1e-4, *self._thresholds(level, side)]
        ladder = np.hstack([lr_limits.predictor_limits(self.shots, np.array([u0]), t) for t in thresholds])
        tail = {"two-sided": 0, "lower": 1, "upper": -1}[side]

        def accepts(q: float) -> bool:
            return self.p_value(u0, q, tail, 1 - level) > 1 - level

        ends = [-np.inf, np.inf]
        for i, path in enumerate(ladder):
            if side != ("upper", "lower")[i] and np.isfinite(path).all():
                limit, _ = _walk(accepts, path[0], path[1:])
                ends[i] = ends[i] if limit is None else limit
        return ends

    def _thresholds(self, level: float, side: str) -> Array:
        return self.shots.full.deviance[0] + np.maximum(critical_value(level, side), 2.0) * _RUNGS**2


def _share_extreme(
    repeater: Repeater, chance: Chance, is_extreme: Callable[[BinaryData], Array], alpha: float | None
) -> float:
    """Give the share of extreme tests among the repeats and the observed one."""
    stops = [stop for stop in _EARLY_STOPS if alpha is not None and stop < repeater.draws] + [repeater.draws]
    extreme = 0
    for start, stop in zip([0, *stops], stops, strict=False):
        repeats, counts = distinct(repeater.fire(chance, slice(start, stop)))
        extreme += counts @ is_extreme(repeats)
        if alpha is not None and abs(extreme - alpha * stop) > _CLEAR * np.sqrt(stop * alpha * (1 - alpha)) + 2:
            break
    return float((1 + extreme) / (1 + stop))


def _walk(
    accepts: Callable[[float], bool], best: float, path: Array, unit: float = 1.0
) -> tuple[float | None, list[float]]:
    """Find the outermost accepted value on a path away from the best.

    If the path's far end is accepted there is no limit; then give the ends of a rejected stretch, if any.
    """
    points = [best, *path.tolist()]
    if not accepts(points[-1]):
        k = next((k for k in range(len(points) - 2, 0, -1) if accepts(points[k])), 0)
        return _bisect(accepts, points[k], points[k + 1], unit), []
    rejected = [k for k in range(1, len(points) - 1) if not accepts(points[k])]
    if not rejected:
        return None, []
    first = last = rejected[0]
    while last + 1 in rejected:
        last += 1
    sides = (points[first - 1], points[first]), (points[last + 1], points[last])
    return None, [_bisect(accepts, inside, outside, unit) for inside, outside in sides]


def _bisect(accepts: Callable[[float], bool], inside: float, outside: float, unit: float) -> float:
    """Close in on the edge, to well under the bootstrap's own error, and give its rejected side.

    The halving is in ``arcsinh(value / unit)``: even within a unit of 0, and geometric beyond.
    """
    wide = abs(np.arcsinh(outside / unit) - np.arcsinh(inside / unit)) > 1
    for _ in range(0 if inside == outside else _BISECTIONS + (_MORE_IF_WIDE if wide else 0)):
        middle = float(unit * np.sinh((np.arcsinh(inside / unit) + np.arcsinh(outside / unit)) / 2))
        inside, outside = (middle, outside) if accepts(middle) else (inside, middle)
    return outside
