"""Setting up the calibrated method for a user's fits."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qrwidgets.checks import whole
from qrwidgets.core.arrays import Array
from qrwidgets.display import count
from qrwidgets.errors import ArgumentError
from qrwidgets.models.binary import lots
from qrwidgets.models.binary.calibration import Calibration, curve_through
from qrwidgets.models.binary.data import BinaryData
from qrwidgets.models.binary.refire import DRAWS, SEED, Chance, Repeater, feedback, repeater_for
from qrwidgets.models.quantal import firing_checks
from qrwidgets.models.quantal.sample import Sample

if TYPE_CHECKING:
    from qrwidgets.models.quantal.result import QuantalFit

MOST_LEVELS = 300
_TIE = 1e-6  # statistics this close are one outcome, fitted twice


class Bootstrap(NamedTuple):
    """The settings of a calibrated answer."""

    draws: int = DRAWS
    seed: int = SEED
    checkpoint: Callable[[], None] = lambda: None


def firing_way(fit: "QuantalFit") -> int:
    """Give `feedback` for the fit's rows, or what the user has said instead."""
    sample = fit._sample
    if sample.sequential is not None:
        return int(sample.sequential) * (-1 if fit.direction == "falling" else 1)
    used = ~sample.controls
    return feedback(sample.transform(sample.x[used]), sample.events[used]) if (sample.trials[used] == 1).all() else 0


def _test_as_fired(fit: "QuantalFit", scale: Sample) -> tuple[BinaryData, Array, int | None]:
    """Give what `repeater_for` needs to know of a fit's test, on the standard scale of the sample `scale`."""
    sample, way = fit._sample, firing_way(fit)
    if sample.natural is not None or sample.heterogeneity:
        raise ArgumentError(
            'The calibrated method cannot allow for a natural response or heterogeneity. Use method="lr".'
        )
    x, events, trials = sample.levels
    if len(x) > MOST_LEVELS:
        raise ArgumentError(f'The calibrated method is for at most {MOST_LEVELS} levels. With more, use method="lr".')
    levels = BinaryData(scale.standard(x), events / trials, trials, fit._shots.link)
    known = way != 0 or sample.sequential is not None
    return levels, scale.standard(sample.x[~sample.controls]), way if known else None


def _draws_and_seed(bootstrap: Bootstrap, *stream: int) -> tuple[int, tuple[int, ...]]:
    return whole("draws", bootstrap.draws, 99), (whole("seed", bootstrap.seed, 0), *stream)


def repeater(fit: "QuantalFit", scale: Sample, bootstrap: Bootstrap, *stream: int) -> Repeater:
    """Prepare to repeat all the shots of a fit's test, on the standard scale of the sample `scale`."""
    return repeater_for(*_test_as_fired(fit, scale), *_draws_and_seed(bootstrap, *stream))


def calibration(fit: "QuantalFit", bootstrap: Bootstrap, level: float = 0.5) -> Calibration:
    """Prepare the calibrated test of one fit, with enough draws for a level."""
    test = Calibration.of(*_test_as_fired(fit, fit._sample), *_draws_and_seed(bootstrap))
    if (1 - level) * (test.repeater.draws + 1) < 5 - 1e-9:
        raise ArgumentError(f"A level of {level:g} needs draws={5 / (1 - level):.0f} or more.")
    return replace(test, checkpoint=bootstrap.checkpoint)


def note(fits: Sequence["QuantalFit"], bootstrap: Bootstrap) -> str:
    """Say how the test was repeated, since the answer depends on it."""
    left_out = 0
    if len(fits) == 1:
        repeats = [calibration(fits[0], bootstrap).repeater]
        left_out = round(fits[0]._shots.w.sum() - repeats[0].w.sum())
    else:
        repeats = [repeater(fit, fit._sample, bootstrap) for fit in fits]
    kinds = [_how_repeated(one) for one in repeats]
    how = kinds[0] if len(set(kinds)) == 1 else "; ".join(f"lot {i} {kind}" for i, kind in enumerate(kinds, 1))
    text = f"Calibrated by {bootstrap.draws} simulated repeats (seed {bootstrap.seed}), fired {how}."
    if len(fits) == 1 and firing_checks.lost_order(fits[0]._sample):
        text += " The rows are sorted but bunch as a sequential test's do. If it was one, say sequential=True."
    if left_out:
        text += f" The calibration leaves out {count(left_out, 'far shot')} whose result was a foregone conclusion."
    return text


def _how_repeated(repeats: Repeater) -> str:
    if not repeats.way:
        return "at the same levels"
    if repeats.in_order:
        return "as a sequential test, in the order of its rows"
    return "as a sequential test whose order is not known"


def compare_p_value(
    fits: Sequence["QuantalFit"], pooled: "QuantalFit", test: str, p: float, common: float, bootstrap: Bootstrap
) -> float:
    """Rank the G or M statistic among those of lots that are fired again with the null hypothesis true."""
    scale, link = pooled._sample, pooled._shots.link
    q = float(link(p))
    observed = [BinaryData(scale.standard(f._sample.levels[0]), f._shots.y[None], f._shots.w, link) for f in fits]

    def statistic(batch: Sequence[BinaryData], exact_from: float = -np.inf) -> np.ndarray:
        return lots.g_statistic(batch) if test == "g" else lots.m_statistic(batch, q, exact_from)

    def null_curve(lot: BinaryData) -> Chance:
        if test == "g":
            a, b = pooled._shots.full.coef[0]
            return curve_through(lot, 0.0, a, b) if pooled.overlap == "interval" else _step(pooled)
        u0 = 1e4 if np.isnan(common) else float(scale.standard(common))  # far out, the best curves are flat
        return curve_through(lot, u0, q, lot.through(np.array([u0]), np.array([q])).coef[0])

    found = statistic(observed)[0]
    repeats = [repeater(fit, scale, bootstrap, i) for i, fit in enumerate(fits)]
    if found < 1e-9:
        return 1.0
    curves = [null_curve(lot) for lot in observed]
    variants = [repeats]
    if any(one.way for one in repeats):
        variants.append([one.variants[-1] for one in repeats])
    shares, as_extreme = [], found - _TIE
    for variant in variants:
        bootstrap.checkpoint()
        simulated = statistic([one.fire(curve) for one, curve in zip(variant, curves, strict=True)], as_extreme)
        shares.append((1 + (simulated >= as_extreme).sum()) / (1 + len(simulated)))
    return float(max(shares))


def _step(fit: "QuantalFit") -> Chance:
    """Give the step that fits separated data. The standard scale has its origin there."""
    shots = fit._shots
    tied = shots.y[shots.u == 0]
    return curve_through(
        shots, 0.0, shots.link(tied[0] if len(tied) else 0.5), np.inf if fit.direction == "rising" else -np.inf
    )
