"""Firing a yes/no test again, many times, at a known curve: the parametric bootstrap.

A sequential test's stimuli depend on its results, so repeats at those same stimuli give limits that are too
narrow. Its rule is repeated as well. Steps that hold steady or only shrink (up-and-down, Robbins-Monro)
are taken again, each in the direction that the new result calls for. Where the sizes of the steps depend on the results
(Langlie, Neyer, a gunner's judgement), Langlie's rule stands in; and so it does for shuffled levels that
bunch as a sequential test's do.

The rule is read from the main body of the shots alone, and never steps to a far shot. Otherwise
the repeats would spend their shots on coming back from it. Nearly all would end in a wide gap, with a
likelihood-ratio statistic of 0, and beside them any observed statistic would look extreme.

A sequential rule can make a flat curve look steep, so by that standard most short tests
would set no limits at all. Curves that barely rise over the tested range are therefore repeated at the
observed stimuli. The price is a low coverage where the true curve really is that flat.

The thresholds that tell these cases apart are this package's own, and come from no publication.
docs/coverage.md has the coverage that they give.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from qrwidgets.checks import count
from qrwidgets.core.arrays import Array
from qrwidgets.core.chunks import chunks
from qrwidgets.core.links import Link
from qrwidgets.models.binary.data import BinaryData
from qrwidgets.models.binary.far_shots import in_main_body

DRAWS = 1999
"""With the observed test they make 2,000, so a p-value can equal each usual level, and 0.1 has an error of 0.007."""

SEED = 0

Chance = Callable[[Array], Array]
"""Gives the probability of a response at each stimulus."""

# No repeat follows the rule if the curve's probability changes by less than the first over the tested range, and all
# do from the second on. Lower values leave more ten-shot tests without limits, and higher ones lower the coverage.
_PROBABILITY_CHANGE = (0.4, 0.75)
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, so any run of repeats has the right mix
_STEADY = 0.3  # steps that vary by less than this share of their mean are one step, with the rig's scatter
_FEWEST_SHRINKING = 7  # fewer steps than this often shrink by chance, as Langlie's first ones do
_AGREEMENT = 0.7  # Neyer's plan keeps above this on long tests, and a random order mostly does not
_MARGIN = 0.05  # Langlie's rule never reaches its bounds, so they lie this share of the range beyond the shots
_BUNCHED = 0.4  # the middle half of evenly spread levels spans 0.5 of their range, and a sequential plan's about 0.3
_LONGEST_BUNCHED = 50  # in a longer test, how the levels were chosen hardly changes the limits
_MOST_AT_RAREST_LEVEL = 2  # a sequential test seldom visits its outermost levels
_SAME_LEVEL = 1e-7  # as a share of the tested range: far above rounding errors, and far below any step
_REACH = 10  # by Bernstein's inequality, a count is 10 (sd + 10) from its mean with a chance under 1e-21
_MOST_TRIALS = 10**9  # at one level; the table of its counts then has at most 320,000 entries
_ROUNDING = 1e-9  # relative; a spread of exactly `_BUNCHED` is not bunched, however it was rounded


def feedback(x: Array, y: Array) -> int:
    """Say whether results in firing order set the levels: 1 if a response sends the stimulus down, -1 if up.

    It is 0 unless the stimulus mostly moves that way after responses, and the other way after
    non-responses. Far shots are passed over.
    """
    body = in_main_body(x)
    moves, results = np.sign(np.diff(x[body])), y[body][:-1]
    after_response, after_none = moves[results == 1], moves[results == 0]
    if not len(after_response) or not len(after_none):
        return 0
    for direction in (1, -1):
        if min(np.mean(after_response == -direction), np.mean(after_none == direction)) >= _AGREEMENT:
            return direction
    return 0


def is_sorted(x: Array) -> bool:
    """Say whether levels only rise or only fall, as those of a sequential test with both results do not."""
    steps = np.diff(x)
    return bool((steps >= 0).all() or (steps <= 0).all())


def bunching(u: Array, y: Array, w: Array) -> int:
    """Say whether levels in no known order bunch as a sequential test's do: 1 on a rising curve, -1 on a falling one.

    It is 0 if they do not. The arguments are the distinct levels, their shares of responses and their trials.
    """
    if w.sum() > _LONGEST_BUNCHED or w.min() > _MOST_AT_RAREST_LEVEL:
        return 0
    x, results = np.repeat(u, w.astype(int)), np.repeat(y, w.astype(int))
    body = in_main_body(x)
    x, results = x[body], results[body]
    lower, upper = np.quantile(x, [0.25, 0.75])
    if upper - lower >= _BUNCHED * np.ptp(x) * (1 - _ROUNDING):
        return 0
    return 1 if (x - x.mean()) @ results >= 0 else -1


@dataclass(frozen=True, eq=False)
class Repeater:
    """Repeats one test. Its random numbers are drawn once, so that results vary smoothly with the curve."""

    u: Array
    """The standardised stimuli: one for each shot if `direction` is not 0."""
    w: Array
    direction: int
    """1 or -1 to repeat by a sequential rule for a rising or a falling curve; 0 to repeat at the same levels."""
    link: Link
    draws: int = DRAWS
    seed: int | tuple[int, ...] = SEED
    in_order: bool = True
    """Whether `u` is in firing order."""

    def __post_init__(self) -> None:
        count("draws", self.draws, each=2 * len(self.u))  # each of the `variants` keeps its random numbers
        count("For the calibrated method, the trials at one level", int(self.w.max()), most=_MOST_TRIALS)

    @cached_property
    def _body(self) -> Array:
        return in_main_body(self.u)

    @cached_property
    def unit(self) -> float:
        """The standard deviation of the levels, far ones apart."""
        return float(self.u[self._body].std())

    @cached_property
    def _uniform(self) -> Array:
        """The random numbers. Those of far shots are drawn last, so that the others do not depend on them."""
        rng = np.random.default_rng(self.seed)
        uniform = np.empty((self.draws, len(self.u)))
        for columns in (self._body, ~self._body):
            for part in chunks(self.draws, len(self.u)):
                uniform[part, columns] = rng.random((part.stop - part.start, columns.sum()))
        return uniform

    @cached_property
    def variants(self) -> tuple["Repeater", ...]:
        """The repeaters that must all reject a value: by the test's rule, if it has one, and at its own levels.

        The rule is only inferred. Where it closes in more slowly than the real test did, its repeats alone
        would reject too much.
        """
        return (self, replace(self, direction=0)) if self.direction else (self,)

    def fire(self, chance: Chance, part: slice = slice(None)) -> BinaryData:
        """Give a batch of repeated tests: all of the draws, or a part of them."""
        uniform = self._uniform[part]
        if not self.direction:
            return self._fire_at_same_levels(chance, uniform)
        tested = self.u[self._body]
        probability_change = np.ptp(chance(np.array([tested.min(), tested.max()])))
        share_by_rule = np.interp(probability_change, _PROBABILITY_CHANGE, (0, 1))
        by_rule = (np.arange(*part.indices(self.draws)) * _GOLDEN) % 1 < share_by_rule

        u = np.tile(self.u, (len(uniform), 1))
        cells = np.ix_(by_rule, self._body)
        u[cells] = self._levels_by_rule(chance, uniform[cells])
        return BinaryData(u, (uniform < chance(u)).astype(float), self.w, self.link)

    def _fire_at_same_levels(self, chance: Chance, uniform: Array) -> BinaryData:
        """Draw the responses at each level by inverting the binomial distribution function."""
        p = chance(self.u)
        events = (uniform > 1 - p).astype(float)
        for j in np.flatnonzero(self.w > 1):
            events[:, j] = _binomial_quantiles(int(self.w[j]), float(p[j]), uniform[:, j])
        return BinaryData(self.u, events / self.w, self.w, self.link)

    def _levels_by_rule(self, chance: Chance, uniform: Array) -> Array:
        """Give the levels at which the rule fires the main body of the shots, for each row of random numbers."""
        tested = self.u[self._body]
        steps = np.abs(np.diff(tested))
        preset = self.in_order and _are_preset(steps)
        start, low, high = _langlie_setting(tested, self.in_order)
        u = np.full(uniform.shape, start)
        too_high = np.empty(uniform.shape)  # 1 for a result that calls for a lower level, else 0
        for k in range(len(tested) - 1):
            responded = uniform[:, k] < chance(u[:, k])
            too_high[:, k] = responded if self.direction > 0 else ~responded
            if preset:
                level = u[:, k] + np.where(too_high[:, k], -steps[k], steps[k])
            else:
                level = langlie(u[:, : k + 1], too_high[:, : k + 1], low, high)
            u[:, k + 1] = _snap(level, tested, u[:, : k + 1])
        return u


def _binomial_quantiles(n: int, p: float, uniform: Array) -> Array:
    """Give the least k with ``P(K <= k) >= uniform``, from a table of the counts that have any chance."""
    reach = _REACH * (math.sqrt(n * p * (1 - p)) + _REACH)
    first = max(int(n * p - reach), 0)
    k = np.arange(first, min(int(n * p + reach), n))
    return first + np.searchsorted(special.betainc(n - k, k + 1, 1 - p), uniform)


def _are_preset(steps: Array) -> bool:
    """Say whether the sizes of steps hold steady or only shrink, and so do not depend on the results."""
    shrinking = len(steps) >= _FEWEST_SHRINKING and (np.diff(steps) < _SAME_LEVEL * steps.max()).all()
    return bool(shrinking or steps.std() < _STEADY * steps.mean())


def _langlie_setting(tested: Array, in_order: bool) -> tuple[float, float, float]:
    """Give the first level and the bounds of a Langlie plan that could have reached the tested levels."""
    margin = _MARGIN * np.ptp(tested)
    low, high = tested.min() - margin, tested.max() + margin
    if not in_order:
        return (low + high) / 2, low, high
    half_width = 2 * abs(tested[1] - tested[0])  # its first step goes halfway to a bound
    return tested[0], min(tested[0] - half_width, low), max(tested[0] + half_width, high)


def langlie(x: Array, y: Array, low: float, high: float) -> Array:
    """Give the next level of Langlie's plan, for histories of shape (B, shots so far).

    It is halfway to the latest shot from which on there are as many responses as non-responses. If there is none,
    it is halfway to `low` after a response, and to `high` after a non-response.
    """
    balanced = np.cumsum(2 * y[:, ::-1] - 1, axis=1) == 0  # column j is for the last j + 1 shots
    latest_balanced = x[np.arange(len(x)), -1 - balanced.argmax(axis=1)]
    bound = np.where(y[:, -1], low, high)
    return (x[:, -1] + np.where(balanced.any(axis=1), latest_balanced, bound)) / 2


def distinct(repeats: BinaryData) -> tuple[BinaryData, Array]:
    """Give each different outcome of a repeated test once, with how often it came. Short tests have few."""
    # A random linear combination serves as a hash of each row: numpy finds unique numbers faster than unique rows.
    y_weights, u_weights = np.random.default_rng(0).random((2, repeats.y.shape[1]))
    key = repeats.y @ y_weights + repeats.u @ u_weights
    _, first, counts = np.unique(key, return_index=True, return_counts=True)
    return repeats.select(first), counts


def _snap(level: Array, tested: Array, earlier: Array) -> Array:
    """Clear the rounding errors of summed steps, which would turn a tie into a very narrow overlap or gap.

    A level that all but equals a tested one, or an earlier one of its own repeat, is made equal to it.
    """
    known = np.hstack([np.broadcast_to(tested, (len(level), len(tested))), earlier])
    nearest = known[np.arange(len(level)), np.abs(known - level[:, None]).argmin(axis=1)]
    return np.where(np.abs(nearest - level) < _SAME_LEVEL * np.ptp(tested), nearest, level)


def repeater_for(
    data: BinaryData, order: Array, direction: int | None, draws: int = DRAWS, seed: int | tuple[int, ...] = SEED
) -> Repeater:
    """Choose how to repeat a test.

    `data` has an entry for each distinct level, and `order` gives the stimuli in the order of the rows.
    `direction` is 1 or -1 if that is the firing order of a sequential test (see `feedback`), 0 if the levels were
    set beforehand, and None if that is not known. Sorted rows then count as set beforehand, since that is how
    planned levels are listed; the caller warns if they bunch.
    """
    if direction:
        return Repeater(order, np.ones(len(order)), direction, data.link, draws, seed, in_order=not is_sorted(order))
    if direction is None and not is_sorted(order) and (direction := bunching(data.u, data.y, data.w)):
        each_shot = np.repeat(data.u, data.w.astype(int))
        return Repeater(each_shot, np.ones(len(each_shot)), direction, data.link, draws, seed, in_order=False)
    return Repeater(data.u, data.w, 0, data.link, draws, seed)
