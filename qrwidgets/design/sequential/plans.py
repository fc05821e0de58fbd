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

from qrwidgets.checks import finite, fraction, scalar
from qrwidgets.core.arrays import Array, Values, dot
from qrwidgets.core.links import get_probability_link
from qrwidgets.errors import ArgumentError
from qrwidgets.models.binary.data import BinaryData
from qrwidgets.models.binary.refire import langlie

__all__ = ["Fixed", "Langlie", "Neyer", "Plan", "RobbinsMonro", "UpAndDown"]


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
            self._number("resolution", positive=True)
            if np.diff(self._reachable(self.bounds))[0] <= 0:
                raise ArgumentError("resolution leaves fewer than two levels within the bounds.")

    def next_level(self, x: Values = (), y: Values = ()) -> float:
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
        x, y = (np.atleast_1d(finite(name, v)) if np.size(v) else np.empty(0) for name, v in (("x", x), ("y", y)))
        if not np.isin(y, (0, 1)).all():
            raise ArgumentError("y must hold only 0 and 1.")
        return float(self._next(x[None], y[None])[0])

    def _next(self, x: Array, y: Array) -> Array:
        """Give the next level of each test in a batch, from histories of shape (B, shots so far)."""
        level = self._rule(x, 1 - y if self.falling else y) + np.zeros(len(x))
        if self.resolution is not None:
            level = np.round(level / self.resolution) * self.resolution
            level = np.round(level, 12 - math.floor(math.log10(self.resolution)))  # 0.3, not 0.30000000000000004
        return np.clip(self._within_range(level), *self._reachable(self.bounds))

    def _within_range(self, level: Array) -> Array:
        """Hold rounded levels within the plan's own range, if it promises one."""
        return level

    def _rule(self, x: Array, y: Array) -> Values:
        raise NotImplementedError

    def _guess(self) -> tuple[float, float]:
        """Give the middle and the half-width of the range in which the plan expects the V50."""
        raise NotImplementedError

    def _reachable(self, ends: tuple[float, float]) -> Array:
        """Give the lowest and the highest multiple of the resolution between two ends."""
        if self.resolution is None:
            return np.array(ends)
        low, high = np.array(ends) / self.resolution
        return np.round(np.array([np.ceil(low - 1e-9), np.floor(high + 1e-9)]) * self.resolution, 12)

    def _number(self, name: str, positive: bool = False) -> None:
        object.__setattr__(self, name, scalar(name, getattr(self, name), positive))

    def _require_order(self) -> None:
        plan: Any = self
        self._number("low")
        self._number("high")
        if plan.low >= plan.high:
            raise ArgumentError(f"low must be below high; got {plan.low!r} and {plan.high!r}.")

    def __repr__(self) -> str:
        given = [f for f in sorted(fields(self), key=lambda f: f.kw_only is True) if getattr(self, f.name) != f.default]
        text = ", ".join(f"{f.name}={getattr(self, f.name)!r}" for f in given)
        return f"{type(self).__name__}({text.replace('inf,', '1e999,').replace('inf)', '1e999)')})"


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
        self._number("start")
        self._number("step", positive=True)
        if self.step < (self.resolution or 0):
            raise ArgumentError("step must be at least the resolution, or the level would never move.")

    def _rule(self, x: Array, y: Array) -> Values:
        if not x.shape[1]:
            return self.start
        # Count in steps from the start, so that a level comes back exactly and ties stay ties.
        return self.start + self.step * np.round((x[:, -1] - self.start) / self.step + 1 - 2 * y[:, -1], 9)

    def _guess(self) -> tuple[float, float]:
        return self.start, 3 * self.step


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
        self._require_order()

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

    def _guess(self) -> tuple[float, float]:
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
        self._number("start")
        self._number("gain", positive=True)
        object.__setattr__(self, "p", fraction("p", self.p))

    def _rule(self, x: Array, y: Array) -> Values:
        target = 1 - self.p if self.falling else self.p
        return x[:, -1] + self.gain * (target - y[:, -1]) / x.shape[1] if x.shape[1] else self.start

    def _guess(self) -> tuple[float, float]:
        return self.start, 1.5 * self.gain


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
        self._require_order()
        self._number("scale", positive=True)
        get_probability_link(self.link)

    def _rule(self, x: Array, y: Array) -> Values:
        if not x.shape[1]:
            return (self.low + self.high) / 2
        lowest, highest = x.min(axis=1), x.max(axis=1)
        stop = np.maximum.accumulate(np.where(y == 0, x, -np.inf), axis=1)
        through = np.minimum.accumulate(np.where(y == 1, x, np.inf), axis=1)
        gaps = through - stop
        guess = np.full(len(x), self.scale)
        for gap in gaps.T[:-1]:  # the guess shrinks each time that it has served in place of an estimate
            guess = np.where((gap >= 0) & (gap <= guess * (1 + 1e-9)), 0.8 * guess, guess)

        up = np.max([(self.high + highest) / 2, highest + 2 * self.scale, 2 * highest - lowest], axis=0)
        down = np.min([(self.low + lowest) / 2, lowest - 2 * self.scale, 2 * lowest - highest], axis=0)
        middle = (stop[:, -1] + through[:, -1]) / 2
        level = np.where(np.isfinite(middle), middle, np.where(middle > 0, up, down))

        mixed, close = np.flatnonzero(gaps[:, -1] < 0), np.flatnonzero(gaps[:, -1] <= guess * (1 + 1e-9))
        if len(mixed):
            middle[mixed], guess[mixed] = self._estimate(x[mixed], y[mixed])
        level[close] = self._most_informative(x[close], middle[close], guess[close])
        return level

    def _estimate(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Fit each test, and hold wild estimates within the range tested."""
        centre, width = x.mean(axis=1), np.ptp(x, axis=1)
        shots = BinaryData(
            (x - centre[:, None]) / width[:, None], y, np.ones(x.shape[1]), get_probability_link(self.link)
        )
        a, b = shots.full.coef.T
        rises = b > 1e-9  # otherwise take the flattest curve that is allowed
        b = np.where(rises, b, 1.0)
        location = np.where(rises, centre - width * a / b, centre)
        return np.clip(location, x.min(axis=1), x.max(axis=1)), width / np.maximum(b, 1.0)

    def _most_informative(self, x: Array, location: Array, scale: Array) -> Array:
        """Maximise the determinant of the information, with the next shot at z scales from the location."""
        link = get_probability_link(self.link)

        def weight(z: Array) -> Array:
            with np.errstate(all="ignore"):
                tails = link.tails(z)
            return tails.reverse_hazard * tails.hazard

        past = (x - location[:, None]) / scale[:, None]
        w = weight(past) + 1e-300
        total, mean = w.sum(axis=1), dot(w, past) / w.sum(axis=1)
        spread = dot(w, (past - mean[:, None]) ** 2) / total
        best = np.zeros(len(x))
        for reach in (4, 0.1, 0.0025):
            z = best[:, None] + np.linspace(reach, -reach, 81)
            gain = weight(z) * (spread[:, None] + (z - mean[:, None]) ** 2)
            best = z[np.arange(len(x)), (gain >= gain.max(axis=1, keepdims=True) * (1 - 1e-12)).argmax(axis=1)]
        return location + scale * best

    def _guess(self) -> tuple[float, float]:
        return (self.low + self.high) / 2, max((self.high - self.low) / 2, 3 * self.scale)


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

    def _guess(self) -> tuple[float, float]:
        return (min(self.levels) + max(self.levels)) / 2, (max(self.levels) - min(self.levels)) / 2


def __dir__() -> list[str]:
    return list(__all__)
