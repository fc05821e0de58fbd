"""Firing a yes/no test again, many times, at a known curve: the parametric bootstrap.

A sequential test's stimuli depend on its results, so repeats at those same stimuli give limits that run
narrow. Its rule is repeated as well. Steps that hold steady or only shrink (up-and-down, Robbins-Monro)
are taken again, each in the direction that the new result calls for. Steps that answer to the results
(Langlie, Neyer, a gunner's judgement) are stood in for by Langlie's rule, and so are shuffled levels that
bunch as a sequential test's do.

The rule is read from the main body of the shots alone, and never steps to a far shot. Otherwise
the repeats would spend their shots on coming back from it. Nearly all would end in a wide gap, with a
deviation of 0, and beside them any observed deviation would look extreme.

A rule that chases results can make a flat curve look steep, so by that standard most short tests
would set no limits at all. Curves that barely rise over the tested range are therefore repeated at the
observed stimuli. The price is a low coverage where the true curve really is that flat.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from qrwidgets.core.arrays import Array
from qrwidgets.core.links import Link
from qrwidgets.models.binary.data import BinaryData
from qrwidgets.models.binary.far_shots import in_main_body

DRAWS = 1999
SEED = 0

Chance = Callable[[Array], Array]
"""Gives the probability of a response at each stimulus."""

# From the first of these rises to the second, more and more repeats follow the rule. Lower values leave more
# ten-shot tests without limits, and higher ones lower the coverage (docs/coverage.md).
_RISE = (0.4, 0.75)
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, so any run of repeats has the right mix
_STEADY = 0.3  # steps that vary by less than this share of their mean are one step, with the rig's scatter
_FEWEST_SHRINKING = 7  # fewer steps than this often shrink by chance, as Langlie's first ones do
_AGREEMENT = 0.7  # Neyer's plan keeps above this on long tests, and a random order mostly does not
_MARGIN = 0.05  # Langlie's rule never reaches its bounds, so they lie this share of the range beyond the shots
_BUNCHED = 0.4  # the middle half of evenly spread levels spans 0.5 of their range, and a sequential plan's about 0.3
_LONGEST_BUNCHED = 50  # in a longer test, how the levels were chosen hardly changes the limits
_SAME_LEVEL = 1e-7  # as a share of the tested range: far above rounding errors, and far below any step


def feedback(x: Array, y: Array) -> int:
    """Say whether shots in firing order chase their V50: 1 if a response sends the stimulus down, -1 if up.

    It is 0 unless the stimulus mostly moves that way after responses, and the other way after
    non-responses. Far shots are passed over.
    """
    body = in_main_body(x)
    x, y = x[body], y[body]
    moves, after = np.sign(np.diff(x)), [y[:-1] == result for result in (1, 0)]
    if not (after[0].any() and after[1].any()):
        return 0
    shares = {
        direction: min(np.mean(moves[after[0]] == -direction), np.mean(moves[after[1]] == direction))
        for direction in (1, -1)
    }
    direction = max(shares, key=shares.__getitem__)
    return direction if shares[direction] >= _AGREEMENT else 0


def is_sorted(x: Array) -> bool:
    """Say whether levels only rise or only fall, as those of a sequential test with both results do not."""
    steps = np.diff(x)
    return bool((steps >= 0).all() or (steps <= 0).all())


def bunching(u: Array, y: Array, w: Array) -> int:
    """Say whether levels in no known order bunch as a sequential test's do: 1 on a rising curve, -1 on a falling one.

    It is 0 if they do not. The arguments are the distinct levels, their shares of responses and their trials.
    """
    if w.sum() > _LONGEST_BUNCHED or w.min() > 2:  # a sequential test seldom visits its outermost levels
        return 0
    x, results = np.repeat(u, w.astype(int)), np.repeat(y, w.astype(int))
    body = in_main_body(x)
    x, results = x[body], results[body]
    lower, upper = np.quantile(x, [0.25, 0.75])
    if upper - lower >= _BUNCHED * np.ptp(x) * (1 - 1e-9):
        return 0
    return 1 if (x - x.mean()) @ results >= 0 else -1


@dataclass(frozen=True, eq=False)
class Repeater:
    """Repeats one test. Its random numbers are drawn once, so that results vary smoothly with the curve."""

    u: Array
    """The standardised stimuli: one for each shot if `direction` is not 0."""
    w: Array
    direction: int
    """As from `feedback` or `bunching`."""
    link: Link
    draws: int = DRAWS
    seed: int | tuple[int, ...] = SEED
    in_order: bool = True
    """Whether `u` is in firing order."""

    @property
    def way(self) -> int:  # TRANSITIONAL
        """The direction."""
        return self.direction

    @cached_property
    def _near(self) -> Array:
        return in_main_body(self.u)

    @cached_property
    def unit(self) -> float:
        """The standard deviation of the levels, far ones apart."""
        return float(self.u[self._near].std())

    @cached_property
    def _uniform(self) -> Array:
        """The random numbers. Those of far shots are drawn last, so that the others do not depend on them."""
        random, uniform = np.random.default_rng(self.seed), np.empty((self.draws, len(self.u)))
        for shots in (self._near, ~self._near):
            uniform[:, shots] = random.random((self.draws, shots.sum()))
        return uniform

    @cached_property
    def variants(self) -> tuple["Repeater", ...]:
        """The ways in which a value must be rejected: by the test's rule, if it has one, and at its own levels.

        The rule is only inferred. Where it closes in more slowly than the real test did, its repeats alone
        would reject too much.
        """
        return (self, replace(self, direction=0)) if self.direction else (self,)

    def fire(self, chance: Chance, part: slice = slice(None)) -> BinaryData:
        """Give a batch of repeated tests."""
        uniform = self._uniform[part]
        if not self.direction:
            return self._fire_at_same_levels(chance, uniform)
        u = np.tile(self.u, (len(uniform), 1))
        tested = self.u[self._near]
        rise = np.ptp(chance(np.array([tested.min(), tested.max()])))
        by_rule = (np.arange(self.draws)[part] * _GOLDEN) % 1 < np.interp(rise, _RISE, (0, 1))
        chosen = np.ix_(by_rule, self._near)
        u[chosen] = self._levels_by_rule(chance, uniform[chosen])
        return BinaryData(u, (uniform < chance(u)).astype(float), self.w, self.link)

    def _fire_at_same_levels(self, chance: Chance, uniform: Array) -> BinaryData:
        p = chance(self.u)
        events = (uniform > 1 - p).astype(float)
        for j in np.flatnonzero(self.w > 1):
            n = int(self.w[j])
            events[:, j] = np.searchsorted(special.bdtr(np.arange(n), n, p[j]), uniform[:, j])
        return BinaryData(self.u, events / self.w, self.w, self.link)

    def _levels_by_rule(self, chance: Chance, uniform: Array) -> Array:
        """Give the levels at which the rule fires the main body of the shots, for each row of random numbers."""
        tested = self.u[self._near]
        steps = np.abs(np.diff(tested))
        preset = self.in_order and _are_preset(steps)
        start, low, high = _langlie_setting(tested, self.in_order)
        u, down = np.full(uniform.shape, start), np.empty(uniform.shape)
        for k in range(len(tested) - 1):
            down[:, k] = (uniform[:, k] < chance(u[:, k])) == (self.direction > 0)
            if preset:
                level = u[:, k] + steps[k] * (1 - 2 * down[:, k])
            else:
                level = langlie(u[:, : k + 1], down[:, : k + 1], low, high)
            u[:, k + 1] = _snap(level, tested, u[:, : k + 1])
        return u


def _are_preset(steps: Array) -> bool:
    """Say whether the sizes of steps hold steady or only shrink, and so owe nothing to the results."""
    shrinking = len(steps) >= _FEWEST_SHRINKING and (np.diff(steps) < _SAME_LEVEL * steps.max()).all()
    return bool(shrinking or steps.std() < _STEADY * steps.mean())


def _langlie_setting(tested: Array, in_order: bool) -> tuple[float, float, float]:
    """Give the first level and the bounds of a Langlie plan that could have reached the tested levels."""
    margin = _MARGIN * np.ptp(tested)
    low, high = tested.min() - margin, tested.max() + margin
    if not in_order:
        return (low + high) / 2, low, high
    reach = 2 * abs(tested[1] - tested[0])  # its first step goes halfway to a bound
    return tested[0], min(tested[0] - reach, low), max(tested[0] + reach, high)


def langlie(x: Array, y: Array, low: float, high: float) -> Array:
    """Give the next level of Langlie's plan, for histories of shape (B, shots so far)."""
    balanced = np.cumsum(2 * y[:, ::-1] - 1, axis=1) == 0
    partner = x[np.arange(len(x)), -1 - balanced.argmax(axis=1)]
    return (x[:, -1] + np.where(balanced.any(axis=1), partner, np.where(y[:, -1], low, high))) / 2


def distinct(shots: BinaryData) -> tuple[BinaryData, Array]:
    """Give each different outcome of a repeated test once, with how often it came. Short tests have few."""
    mix = np.random.default_rng(0).random((2, shots.y.shape[1]))
    key = shots.y @ mix[0] + shots.u @ mix[1]
    _, first, counts = np.unique(key, return_index=True, return_counts=True)
    return shots.select(first), counts


def _snap(level: Array, tested: Array, earlier: Array) -> Array:
    """Clear the rounding errors of summed steps, which would turn a tie into a hairline zone or gap.

    A level that all but equals a tested one, or an earlier one of its own repeat, is made equal to it.
    """
    known = np.hstack([np.broadcast_to(tested, (len(level), len(tested))), earlier])
    nearest = known[np.arange(len(level)), np.abs(known - level[:, None]).argmin(axis=1)]
    return np.where(np.abs(nearest - level) < _SAME_LEVEL * np.ptp(tested), nearest, level)


def repeater_for(
    shots: BinaryData, order: Array, direction: int | None, draws: int = DRAWS, seed: int | tuple[int, ...] = SEED
) -> Repeater:
    """Choose how to repeat a test.

    `shots` has an entry for each distinct level, and `order` gives the stimuli in the order of the rows.
    `direction` is 1 or -1 if that is the firing order of a sequential test (see `feedback`), 0 if the levels were
    set beforehand, and None if that is not known. Sorted rows are then taken at their word, since that is how
    planned levels are listed; the caller warns if they bunch.
    """
    if direction:
        return Repeater(order, np.ones(len(order)), direction, shots.link, draws, seed, in_order=not is_sorted(order))
    if direction is None and not is_sorted(order) and (direction := bunching(shots.u, shots.y, shots.w)):
        each = np.repeat(shots.u, shots.w.astype(int))
        return Repeater(each, np.ones(len(each)), direction, shots.link, draws, seed, in_order=False)
    return Repeater(shots.u, shots.w, 0, shots.link, draws, seed)
