"""Whether several lots agree: the M and G tests as explorers and reports make them, and put them in words."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from qrwidgets.display import Caution, exact_percent
from qrwidgets.errors import Error
from qrwidgets.models.base.inference import HypothesisTest
from qrwidgets.models.binary.refire import DRAWS, SEED
from qrwidgets.models.groups import compare
from qrwidgets.models.groups.samples import SHARED_CONTROL
from qrwidgets.models.quantal import calibrated, limits
from qrwidgets.models.quantal.check import p_text
from qrwidgets.models.quantal.result import QuantalFit

Tests = dict[str, HypothesisTest]
"""By what they compare: "V50" and any other quantile, then "curve"."""

# The calibrated M test's time grows as the square of the number of lots, so more than these get fewer draws.
_LOTS_AT_FULL_DRAWS = 6
_FEWEST_DRAWS = 199
_HIGHEST_LEVEL_COMPARED = 0.999  # this takes 5,000 draws; above it, tests are calibrated only on request


class Agreement(NamedTuple):
    """The tests by one method, "lr" or "calibrated"."""

    method: str
    tests: Tests
    draws: int = DRAWS
    seed: int = SEED


def is_short(fits: Sequence[QuantalFit]) -> bool:
    """Tell whether some lot is too short for chi-square to be trusted, and the tests can be calibrated instead."""
    levels = [fit._sample.levels for fit in fits]
    return (
        compare.can_calibrate(fits)
        and min(trials.sum() for _, _, trials in levels) <= limits.SMALL_SAMPLE
        and max(len(x) for x, _, _ in levels) <= calibrated.MOST_LEVELS
    )


def draws_for(lots: int, level: float) -> int:
    """Give the size of the tests' bootstrap. It leaves at least five draws beyond the critical value."""
    usual = min(DRAWS, (DRAWS + 1) * _LOTS_AT_FULL_DRAWS // lots - 1)
    return max(usual, _FEWEST_DRAWS, math.ceil(5 / (1 - level)))


def assess(
    fits: Sequence[QuantalFit],
    quantiles: Sequence[float],
    level: float,
    method: str,
    correction: bool = False,
    seed: int = SEED,
    checkpoint: Callable[[], None] = lambda: None,
) -> Agreement:
    """Make each quantile's M test, and the G test: by the likelihood ratio, unless `method` is calibrated."""
    method = "calibrated" if method == "calibrated" else "lr"
    bootstrap = calibrated.Bootstrap(draws_for(len(fits), level), seed, checkpoint)
    asked = {limits.quantile_name(p): ("m", p) for p in quantiles} | {"curve": ("g", 0.5)}
    tests = {}
    for what, (test, p) in asked.items():
        checkpoint()
        tests[what] = compare.likelihood_ratio_test(fits, test, p, correction and method == "lr", bootstrap, method)
    return Agreement(method, tests, bootstrap.draws, seed)


def second_opinion(
    fits: Sequence[QuantalFit],
    quantiles: Sequence[float],
    level: float,
    method: str,
    correction: bool = False,
    seed: int = SEED,
    checkpoint: Callable[[], None] = lambda: None,
) -> Tests:
    """Make the tests of `assess` by the other method; none if the lots are long, or that method fails."""
    other = "lr" if method == "calibrated" else "calibrated"
    if not is_short(fits) or (other == "calibrated" and level > _HIGHEST_LEVEL_COMPARED):
        return {}
    try:
        return assess(fits, quantiles, level, other, correction, seed, checkpoint).tests
    except Error:
        return {}


def differ(test: HypothesisTest, level: float) -> bool:
    """Tell whether a test rejects. A bootstrap's p-value can equal the size, and rounding must not decide that."""
    return test.p_value <= 1 - level + 1e-12


def findings(tests: Tests, level: float, noun: str) -> list[str]:
    """Say what each test shows."""
    return [
        f"The data {'show' if differ(test, level) else 'do not show'} that the {noun}s' {what}s differ "
        f"({test.name}, {p_text(test.p_value)})."
        for what, test in tests.items()
    ]


def notes(found: Agreement, fits: Sequence[QuantalFit], level: float, noun: str) -> list[str]:
    """Give the tests' size and method, and then what else a reader must know of them."""
    kind = "calibrated" if found.method == "calibrated" else "by the likelihood ratio"
    said = [
        f"Each test is at the {exact_percent(round(1 - level, 12))} level, and {kind}. "
        f"Not to show a difference is no proof that {noun}s agree."
    ]
    own = [note for test in found.tests.values() for note in test.notes]
    if found.method == "calibrated":  # the tests' note numbers the lots, whose names may be other numbers
        numbered = calibrated.note(fits, calibrated.Bootstrap(found.draws, found.seed))
        own = [note for note in own if note != numbered]
        own.append(
            f"The tests are calibrated by {found.draws} simulated repeats (seed {found.seed}), in which each {noun} "
            "is fired as it is for its limits."
        )
    said += dict.fromkeys(own)
    if any(note.startswith(SHARED_CONTROL) for fit in fits for note in fit.notes):
        said.append(f"The tests take the {noun}s as independent, though they share a control.")
    return said


def disagreements(found: Agreement, others: Tests, level: float, noun: str) -> list[str]:
    """Warn where the `second_opinion` reaches another verdict."""
    warnings: list[str] = []
    for what, other in others.items():
        by_bootstrap, by_lr = (found.tests[what], other) if found.method == "calibrated" else (other, found.tests[what])
        if differ(by_lr, level) != differ(by_bootstrap, level):
            lr, bootstrap = (
                f"{'finds a difference' if differ(test, level) else 'finds no difference'} ({p_text(test.p_value)})"
                for test in (by_lr, by_bootstrap)
            )
            text = (
                f"The methods disagree about the {noun}s' {what}s: the calibrated test {bootstrap}, and the likelihood "
                f"ratio {lr}. Prefer the calibrated method, whose stated risk holds better on short tests."
            )
            warnings.append(Caution(text, "methods disagree"))
    return warnings
