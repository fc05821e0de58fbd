"""Sequential plans: rules that choose the next stimulus from the results so far.

Every plan takes the probability of a response to rise with the stimulus, unless ``falling=True``.

References
----------
Dixon, W. J. and Mood, A. M. (1948). A method for obtaining and analyzing sensitivity data. *JASA* 43, 109-126.

Langlie, H. J. (1962). *A Reliability Test Method for "One-Shot" Items*. Aeronutronic U-1792.

Neyer, B. T. (1994). A D-optimality-based sensitivity test. *Technometrics* 36, 61-70.

Robbins, H. and Monro, S. (1951). A stochastic approximation method. *Ann. Math. Statist.* 22, 400-407.
"""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qrwidgets.checks import finite, fraction, scalar
from qrwidgets.core.arrays import Array, Values, dot
from qrwidgets.core.links import get_probability_link
from qrwidgets.errors import ArgumentError
from qrwidgets.models.binary.data import FLAT, BinaryData
from qrwidgets.models.binary.refire import langlie

__all__ = ["Fixed", "Langlie", "Neyer", "Plan", "RobbinsMonro", "UpAndDown"]

_ROUNDING = 1e-9  # in steps, or relative: a level or a gap that is exactly at a limit counts so, however it was rounded
_DECIMALS = 12  # rounding to so many turns 0.30000000000000004 into 0.3
_STEP_DECIMALS = 9  # the same for a count of steps, which carries the rounding of a subtraction
_SCALES_EXPECTED = 3  # a plan that has no range of its own expects the V50 within so many steps or scales
_SHRINKAGE = 0.8  # of the guessed scale, so that one that is too large does not keep the shots from overlapping
# The best next shot is sought on three grids of 81 points. The first spans ±4 scales, and each later one the two
# intervals beside the best point of the one before, which places the shot to 1e-4 scales.
_GRID_HALF_WIDTHS, _GRID_POINTS = (4, 0.1, 0.0025), 81
_SAME_GAIN = 1e-12  # relative; of two levels that are as good as each other but for rounding, the higher is taken
_TINY = 1e-300  # added to weights, which can all underflow to 0


@dataclass(frozen=True, kw_only=True, repr=False)
class Plan:
    """What all plans share: the limits of the rig.

    Parameters
    ----------
    bounds : pair of float
        The lowest and the highest stimulus that the rig can give. Either may be infinite.
    resolution : float, optional
        Levels are rounded to multiples of this.
    falling : bool
        The probability of a response falls as the stimulus grows.
    """

    bounds: tuple[float, float] = (-math.inf, math.inf)
    resolution: float | None = None
    falling: bool = False

    def __post_init__(self) -> None:
        try:
            low, high = map(float, self.bounds)
        except (TypeError, ValueError):
            low = high = math.nan
        if not low < high:
            raise ArgumentError(f"bounds must be a lower and a higher stimulus; got {self.bounds!r}.")
        object.__setattr__(self, "bounds", (low, high))
        if self.resolution is not None:
            self._check_number("resolution", positive=True)
            if np.diff(self._reachable(self.bounds))[0] <= 0:
                raise ArgumentError("resolution leaves fewer than two levels within the bounds.")

    def next_level(self, x: ArrayLike = (), y: ArrayLike = ()) -> float:
        """Give the stimulus for the next shot.

        Parameters
        ----------
        x : list of float
            The stimuli so far, in order, as they were reached.
        y : list of int
            Their results: 1 for a response, 0 for none.

        Returns
        -------
        float
        """
        if np.shape(x) != np.shape(y):
            raise ArgumentError(f"x and y must be lists of one length; got {np.size(x)} and {np.size(y)}.")
        levels, results = _history("x", x), _history("y", y)
        if not np.isin(results, (0, 1)).all():
            raise ArgumentError("y must hold only 0 and 1.")
        return float(self._next(levels[None], results[None])[0])

    def _next(self, x: Array, y: Array) -> Array:
        """Give the next level of each test in a batch, from histories of shape (B, shots so far)."""
        level = self._rule(x, 1 - y if self.falling else y) + np.zeros(len(x))
        if self.resolution is not None:
            level = np.round(level / self.resolution) * self.resolution
            level = np.round(level, _DECIMALS - math.floor(math.log10(self.resolution)))
        return np.clip(self._within_range(level), *self._reachable(self.bounds))

    def _within_range(self, level: Array) -> Array:
        """Hold rounded levels within the plan's own range, if it promises one."""
        return level

    def _rule(self, x: Array, y: Array) -> Values:
        """Give the next levels for a rising curve, before the rig's limits apply."""
        raise NotImplementedError

    def _expected_range(self) -> tuple[float, float]:
        """Give the middle and the half-width of the range in which the plan expects the V50."""
        raise NotImplementedError

    def _reachable(self, ends: tuple[float, float]) -> Array:
        """Give the lowest and the highest multiple of the resolution between two ends."""
        if self.resolution is None:
            return np.array(ends)
        low, high = np.array(ends) / self.resolution
        multiples = np.array([np.ceil(low - _ROUNDING), np.floor(high + _ROUNDING)])
        return np.round(multiples * self.resolution, _DECIMALS)

    def _check_number(self, name: str, positive: bool = False) -> None:
        """Check a setting, and store it as a float."""
        object.__setattr__(self, name, scalar(name, getattr(self, name), positive))

    def __repr__(self) -> str:
        text = ", ".join(f"{name}={value!r}" for name, value in settings(self).items())
        text = text.replace("inf,", "1e999,").replace("inf)", "1e999)")  # an infinite bound, as Python can read it
        return f"{type(self).__name__}({text})"


@dataclass(frozen=True, repr=False)
class UpAndDown(Plan):
    """Go one step down after a response, and one step up after none (the Bruceton test).

    Parameters
    ----------
    start, step : float
        The first level, and the step. About one standard deviation of the curve is a good step.
    bounds, resolution, falling
        As in `Plan`.
    """

    start: float
    step: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_number("start")
        self._check_number("step", positive=True)
        if self.step < (self.resolution or 0):
            raise ArgumentError("step must be at least the resolution, or the level would never move.")

    def _rule(self, x: Array, y: Array) -> Values:
        if not x.shape[1]:
            return self.start
        # Count in steps from the start, so that a level comes back exactly and ties stay ties.
        steps = (x[:, -1] - self.start) / self.step + 1 - 2 * y[:, -1]
        return self.start + self.step * np.round(steps, _STEP_DECIMALS)

    def _expected_range(self) -> tuple[float, float]:
        return self.start, _SCALES_EXPECTED * self.step


@dataclass(frozen=True, repr=False)
class Langlie(Plan):
    """Go halfway back to the latest shot since which responses and non-responses have been equally many.

    Where there is no such shot, go halfway to `low` after a response, and to `high` after none. If a shot
    beyond these would lead outside them, it counts as fired at the nearer of the two.

    Parameters
    ----------
    low, high : float
        Stimuli at which a response is all but impossible, and all but certain. No level lies outside them.
    bounds, resolution, falling
        As in `Plan`.
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_number("low")
        self._check_number("high")
        _require_order(self.low, self.high)

    def _rule(self, x: Array, y: Array) -> Values:
        if not x.shape[1]:
            return (self.low + self.high) / 2
        level = langlie(x, y, self.low, self.high)
        outside = (level < self.low) | (level > self.high)
        if outside.any():
            level[outside] = langlie(np.clip(x[outside], self.low, self.high), y[outside], self.low, self.high)
        return level

    def _within_range(self, level: Array) -> Array:
        lowest, highest = self._reachable((self.low, self.high))
        return np.clip(level, lowest, highest) if lowest <= highest else level

    def _expected_range(self) -> tuple[float, float]:
        return (self.low + self.high) / 2, (self.high - self.low) / 2


@dataclass(frozen=True, repr=False)
class RobbinsMonro(Plan):
    """Take shrinking steps towards a quantile: after shot n, move by ``gain * (p - result) / n``.

    Parameters
    ----------
    start : float
        The first level.
    gain : float
        Best near 1 over the curve's slope at the quantile: four scales, for the V50 of a logistic curve.
    p : float
        The probability to home in on.
    bounds, resolution, falling
        As in `Plan`.
    """

    start: float
    gain: float
    p: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_number("start")
        self._check_number("gain", positive=True)
        object.__setattr__(self, "p", fraction("p", self.p))

    def _rule(self, x: Array, y: Array) -> Values:
        if not x.shape[1]:
            return self.start
        target = 1 - self.p if self.falling else self.p
        return x[:, -1] + self.gain * (target - y[:, -1]) / x.shape[1]

    def _expected_range(self) -> tuple[float, float]:
        return self.start, 1.5 * self.gain  # about as far as 10 like results move it: (1 + 1/2 + ... + 1/10) / 2


@dataclass(frozen=True, repr=False)
class Neyer(Plan):
    """Bracket the V50, bisect, and then fire where a shot adds most information on location and scale.

    Parameters
    ----------
    low, high : float
        A guess at the range of the V50. Unlike Langlie's plan, this one recovers if it is wrong.
    scale : float
        A guess at the scale of the curve.
    link : str
        The shape of the curve, as in `qrwidgets.quantal`.
    bounds, resolution, falling
        As in `Plan`.
    """

    low: float
    high: float
    scale: float
    link: str = "probit"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_number("low")
        self._check_number("high")
        _require_order(self.low, self.high)
        self._check_number("scale", positive=True)
        get_probability_link(self.link)

    def _rule(self, x: Array, y: Array) -> Values:
        if not x.shape[1]:
            return (self.low + self.high) / 2
        # After each shot: the highest non-response and the lowest response so far, and the gap between them.
        highest_none = np.maximum.accumulate(np.where(y == 0, x, -np.inf), axis=1)
        lowest_response = np.minimum.accumulate(np.where(y == 1, x, np.inf), axis=1)
        gaps = lowest_response - highest_none
        scale = np.full(len(x), self.scale)
        for gap in gaps.T[:-1]:  # the guess shrinks each time that it has served in place of an estimate
            scale = np.where((gap >= 0) & (gap <= scale * (1 + _ROUNDING)), _SHRINKAGE * scale, scale)

        # 1. While all results are alike, widen the search. The middle of the gap is then infinite.
        lowest, highest = x.min(axis=1), x.max(axis=1)
        above = np.max([(self.high + highest) / 2, highest + 2 * self.scale, 2 * highest - lowest], axis=0)
        below = np.min([(self.low + lowest) / 2, lowest - 2 * self.scale, 2 * lowest - highest], axis=0)
        location = (highest_none[:, -1] + lowest_response[:, -1]) / 2
        widened = np.where(location > 0, above, below)

        # 2. While the gap is wider than the scale, bisect it.
        level = np.where(np.isfinite(location), location, widened)

        # 3. Then fire at the D-optimal level: for the guessed curve, and once results overlap for the fitted one.
        narrow = np.flatnonzero(gaps[:, -1] <= scale * (1 + _ROUNDING))
        overlapping = np.flatnonzero(gaps[:, -1] < 0)
        if len(overlapping):
            location[overlapping], scale[overlapping] = self._estimate(x[overlapping], y[overlapping])
        level[narrow] = self._most_informative(x[narrow], location[narrow], scale[narrow])
        return level

    def _estimate(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Fit each test. Hold the location within the range tested, and the scale to at most its width."""
        centre, width = x.mean(axis=1), np.ptp(x, axis=1)
        u = (x - centre[:, None]) / width[:, None]
        a, b = BinaryData(u, y, np.ones(x.shape[1]), get_probability_link(self.link)).full.coef.T
        rises = b > FLAT  # otherwise take the flattest curve that is allowed
        b = np.where(rises, b, 1.0)
        location = np.where(rises, centre - width * a / b, centre)
        return np.clip(location, x.min(axis=1), x.max(axis=1)), width / np.maximum(b, 1.0)

    def _most_informative(self, x: Array, location: Array, scale: Array) -> Array:
        """Give the level that maximises the determinant of the information.

        A shot at z scales from the location has the weight ``W(z) = G'(z)² / (G(z) (1 - G(z)))``. It adds to the
        determinant in proportion to ``W(z) (v + (z - m)²)``, where m and v are the mean and the variance of the
        earlier shots' z, weighted by W.
        """
        link = get_probability_link(self.link)

        def weight(z: Array) -> Array:
            with np.errstate(all="ignore"):
                tails = link.tails(z)
            return tails.reverse_hazard * tails.hazard

        earlier = (x - location[:, None]) / scale[:, None]
        w = weight(earlier) + _TINY
        mean = dot(w, earlier) / w.sum(axis=1)
        variance = dot(w, (earlier - mean[:, None]) ** 2) / w.sum(axis=1)
        best = np.zeros(len(x))
        for half_width in _GRID_HALF_WIDTHS:
            z = best[:, None] + np.linspace(half_width, -half_width, _GRID_POINTS)
            gain = weight(z) * (variance[:, None] + (z - mean[:, None]) ** 2)
            is_greatest = gain >= gain.max(axis=1, keepdims=True) * (1 - _SAME_GAIN)
            best = z[np.arange(len(x)), is_greatest.argmax(axis=1)]
        return location + scale * best

    def _expected_range(self) -> tuple[float, float]:
        return (self.low + self.high) / 2, max((self.high - self.low) / 2, _SCALES_EXPECTED * self.scale)


@dataclass(frozen=True, repr=False)
class Fixed(Plan):
    """Fire at set levels in turn, whatever the results, and start again after the last.

    Parameters
    ----------
    levels : list of float
    bounds, resolution, falling
        As in `Plan`.
    """

    levels: tuple[float, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "levels", tuple(np.atleast_1d(finite("levels", self.levels)).tolist()))
        if len(set(self.levels)) < 2:
            raise ArgumentError("levels must hold at least two different stimuli.")

    def _rule(self, x: Array, y: Array) -> Values:
        return self.levels[x.shape[1] % len(self.levels)]

    def _expected_range(self) -> tuple[float, float]:
        return (min(self.levels) + max(self.levels)) / 2, (max(self.levels) - min(self.levels)) / 2


def next_levels(plan: Plan, x: Array, y: Array) -> Array:
    """Give the next level of each test in a batch, from unchecked histories of shape (B, shots so far)."""
    return plan._next(x, y)  # noqa: SLF001


def expected_range(plan: Plan) -> tuple[float, float]:
    """Give the middle and the half-width of the range in which a plan expects the V50."""
    return plan._expected_range()  # noqa: SLF001


def settings(plan: Plan) -> dict[str, Any]:
    """Give the settings that are not at their defaults: the plan's own, and then the rig's."""
    ordered = sorted(fields(plan), key=lambda field: field.kw_only is True)
    return {field.name: getattr(plan, field.name) for field in ordered if getattr(plan, field.name) != field.default}


def _history(name: str, values: ArrayLike) -> Array:
    return np.atleast_1d(finite(name, values)) if np.size(values) else np.empty(0)


def _require_order(low: float, high: float) -> None:
    if low >= high:
        raise ArgumentError(f"low must be below high; got {low!r} and {high!r}.")


def __dir__() -> list[str]:
    return list(__all__)
