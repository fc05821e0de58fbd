"""Measure calibrated limits on tests that are fired or recorded badly, and print that table of docs/coverage.md.

Usage: python tools/stress_table.py [RUNS]
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

import qrwidgets as qr
from qrwidgets.core.arrays import Array
from qrwidgets.design.sequential import simulate
from qrwidgets.design.sequential.plans import Plan
from qrwidgets.design.sequential.running_limits import sample_of

AIM, SD = 700.0, 12.0  # where the plan expects the V50, and the true curve's standard deviation, in m/s
SCALE = SD / 1.8  # the same curve's logit scale
PLANS = ("up-and-down", "Langlie", "Neyer")
SHOTS = (10, 20)
POSITIONS = {"first": 0.0, "middle": 0.5, "last": 1.0}

Tests = tuple[Array, Array]
"""The recorded levels and the results, each of shape (tests, shots)."""


class Range:
    """Fires a batch of simulated tests by one plan. Each public method is one way to go wrong."""

    def __init__(self, name: str, shots: int, runs: int, seed: int) -> None:
        self.name, self.shots, self.runs = name, shots, runs
        self.random = np.random.default_rng([seed, PLANS.index(name), shots])
        self.v50 = AIM + SD * self.random.uniform(-1, 1, runs)

    def _plan(self, widen: float = 1) -> Plan:
        reach = widen * SD
        return {
            "up-and-down": qr.plans.UpAndDown(AIM, reach),
            "Langlie": qr.plans.Langlie(AIM - 4 * reach, AIM + 4 * reach),
            "Neyer": qr.plans.Neyer(AIM - 2 * reach, AIM + 2 * reach, SCALE, "logit"),
        }[self.name]

    def _results(self, x: Array) -> Array:
        return (self.random.random(self.runs) < special.expit((x - self.v50) / SCALE)).astype(float)

    def _fire(self, next_level: Callable[[Array, Array], Array], shots: int | None = None) -> Tests:
        x, y = np.empty((2, self.runs, shots or self.shots))
        for k in range(x.shape[1]):
            x[:, k] = next_level(x[:, :k], y[:, :k])
            y[:, k] = self._results(x[:, k])
        return x, y

    def _index(self, position: str) -> int:
        return round(POSITIONS[position] * (self.shots - 1))

    def _far_levels(self) -> Array:
        """Draw levels 4 to 50 standard deviations from the aim, on either side, evenly in the logarithm."""
        return AIM + SD * self.random.choice([-1, 1], self.runs) * 4 * 12.5 ** self.random.random(self.runs)

    def clean(self) -> Tests:
        """Follow the plan."""
        return self._fire(self._plan()._next)

    def mistyped(self, position: str) -> Tests:
        """Record one level ten times too large or too small."""
        x, y = self.clean()
        x[:, self._index(position)] *= self.random.choice([0.1, 10], self.runs)
        return x, y

    def fired_far(self, position: str) -> Tests:
        """Fire one shot far out, and go on as if it had not been fired."""
        x, y = self._fire(self._plan()._next, self.shots - 1)
        far, k = self._far_levels(), self._index(position)
        return np.insert(x, k, far, axis=1), np.insert(y, k, self._results(far), axis=1)

    def followed_far(self) -> Tests:
        """Fire the middle shot far out, and let the plan go on from there."""
        plan, k = self._plan(), self._index("middle")
        return self._fire(lambda x, y: self._far_levels() if x.shape[1] == k else plan._next(x, y))

    def scattered(self, share: float) -> Tests:
        """Miss each level by a normal error of `share` times SD, and record the level reached."""
        plan = self._plan()
        return self._fire(lambda x, y: plan._next(x, y) + self.random.normal(0, share * SD, self.runs))

    def too_wide(self, factor: float) -> Tests:
        """Widen the plan's bounds, or its step, and the range in which the V50 lies, for a curve that is no wider."""
        self.v50 = AIM + factor * (self.v50 - AIM)
        return self._fire(self._plan(factor)._next)

    def changed_step(self, factor: float) -> Tests:
        """Multiply every move that the plan asks for in the second half of the test."""
        plan = self._plan()

        def next_level(x: Array, y: Array) -> Array:
            asked = plan._next(x, y)
            return asked if x.shape[1] < self.shots / 2 else x[:, -1] + factor * (asked - x[:, -1])

        return self._fire(next_level)

    def free_steps(self) -> Tests:
        """Multiply each move that the plan asks for by a factor of its own, from 1/3 to 3."""
        plan = self._plan()

        def next_level(x: Array, y: Array) -> Array:
            asked, factor = plan._next(x, y), 3 ** self.random.uniform(-1, 1, self.runs)
            return x[:, -1] + factor * (asked - x[:, -1]) if x.shape[1] else asked

        return self._fire(next_level)

    def rounded(self) -> Tests:
        """Record each level to the nearest 10."""
        x, y = self.clean()
        return np.round(x, -1), y

    def reordered(self, how: str) -> Tests:
        """Lose the firing order."""
        x, y = self.clean()
        keys = {"sorted": x, "shuffled": self.random.random(x.shape), "reversed": -np.indices(x.shape)[1]}
        order = np.argsort(keys[how], axis=1, kind="stable")
        return np.take_along_axis(x, order, axis=1), np.take_along_axis(y, order, axis=1)


FAULTS: dict[str, Callable[[Range], Tests]] = {
    "None": Range.clean,
    **{f"Mistyped {where} level": partial(Range.mistyped, position=where) for where in POSITIONS},
    **{f"Far {where} shot": partial(Range.fired_far, position=where) for where in POSITIONS},
    "Far middle shot, which the plan follows": Range.followed_far,
    "Scatter of 3 m/s": partial(Range.scattered, share=0.25),
    "Scatter of 12 m/s": partial(Range.scattered, share=1),
    "Bounds or step 3 times too wide": partial(Range.too_wide, factor=3),
    "Bounds or step 10 times too wide": partial(Range.too_wide, factor=10),
    "Steps halved midway": partial(Range.changed_step, factor=0.5),
    "Steps doubled midway": partial(Range.changed_step, factor=2),
    "Steps changed at will": Range.free_steps,
    "Levels rounded to 10 m/s": Range.rounded,
    **{f"Rows {how}": partial(Range.reordered, how=how) for how in ("sorted", "shuffled", "reversed")},
}


def measure(fault: str, name: str, shots: int, runs: int, seed: int = 0) -> tuple[Array, Array]:
    """Say of each simulated test whether its 90% limits cover the V50, and whether its firing draws a warning."""
    firing = Range(name, shots, runs, seed)
    x, y = FAULTS[fault](firing)
    covered = simulate.p_values(x, y, firing.v50, 0.5, "logit", "calibrated", 0, 0.1) > 0.1
    samples = (sample_of(*test) for test in zip(x, y, strict=True))
    warned = [bool(firing.cautions(one, "logit") or firing.lost_order(one)) for one in samples]
    return covered, np.array(warned)


def main(runs: int = 1000) -> None:
    """Print the table. Each cell gives the percentages covered, warned, and covered or warned."""
    columns = [(name, shots) for name in PLANS for shots in SHOTS]
    print("| Fault | " + " | ".join(f"{name}, {shots}" for name, shots in columns) + " |")
    print("| --- |" + " --: |" * len(columns))
    for fault in FAULTS:
        cells = []
        for name, shots in columns:
            covered, warned = measure(fault, name, shots, runs)
            cells.append(" / ".join(f"{100 * share.mean():.0f}" for share in (covered, warned, covered | warned)))
        print(f"| {fault} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
