"""The check for a curve that both rises and falls, as in a shatter gap. It is the one slow check."""

import numpy as np

from qrwidgets.core.arrays import Array
from qrwidgets.core.distributions import p_value
from qrwidgets.display import Caution
from qrwidgets.models.binary.gap import Gap
from qrwidgets.models.binary.refire import SEED
from qrwidgets.models.quantal.diagnostics.check import Check, not_tested, p_text
from qrwidgets.models.quantal.sample import Sample

QUESTION = "Does the curve turn back?"
SIZE = 0.02  # this check's share of the false alarms: see docs/warnings.md
SIZE_ALONE = 0.05  # where there is no test of fit, its share is free
_SHORT_TEST = 50  # but a test of no more trials spends that on the checks of its firing
_MOST_LEVELS = 80  # the spline has 32 coefficients, so more levels than this would show it nothing new
_ROUNDS = (19, 40, 140, 300)  # bootstrap samples are drawn in rounds, until the verdict is clear
# It is clear at this many standard deviations above, or below, the count of large statistics that the size allows.
_STOP_ABOVE, _STOP_BELOW = 3, 1.95


def check(sample: Sample, fit_is_tested: bool) -> Check:
    """Make the bootstrap gap test of `SmoothCurve.gap_test`, on pooled levels and with an early stop."""
    if len(sample.levels[0]) < 3:
        return not_tested(QUESTION, "this needs three levels of the stimulus")
    size = SIZE if fit_is_tested or sample.trials.sum() <= _SHORT_TEST else SIZE_ALONE
    gap = Gap(*_levels(sample))
    if gap.statistic == 0:
        method = "Monotonicity was checked with a P-spline."
        return Check(QUESTION, "No sign of it (a smooth curve through the data is monotone)", (), method)
    p, samples = _p_value(gap, gap.statistic / _replicate_dispersion(sample), size)
    method = f"Monotonicity was checked by a parametric bootstrap test of a P-spline ({samples} samples)."
    if p > size:
        verdict = "No sign of it" if p > SIZE_ALONE else "A weak sign, too weak for a warning"
        return Check(QUESTION, f"{verdict} (bootstrap gap test, {p_text(p)})", (), method)
    warning = Caution(
        f"The chance of a response seems not to be monotone: it both rises and falls ({p_text(p)}). An S-shaped curve "
        "cannot show that, and one quantile may mislead. Look at a smooth curve (qr.pspline) before you rely on it.",
        "not monotone",
        {"model": "pspline"},
    )
    return Check(QUESTION, f"It seems to (bootstrap gap test, {p_text(p)})", (warning,), method)


def _levels(sample: Sample) -> tuple[Array, Array, Array]:
    """Give the levels scaled to [0, 1], their shares of responses and their trials. Neighbours may be pooled."""
    x, events, trials = sample.levels
    pool = np.arange(len(x)) * min(len(x), _MOST_LEVELS) // len(x)
    w = np.bincount(pool, trials)
    u = np.bincount(pool, trials * sample.standard(x)) / w
    return (u - u[0]) / (u[-1] - u[0]), np.bincount(pool, events) / w, w


def _p_value(gap: Gap, statistic: float, size: float) -> tuple[float, int]:
    """Give the bootstrap p-value and the number of samples behind it."""
    random = np.random.default_rng(SEED)
    as_large = samples = 0
    for more in _ROUNDS:
        as_large += gap.count_as_large(statistic, more, random)
        samples += more
        expected = size * samples
        sd = np.sqrt(expected)  # of a Poisson count
        if as_large > expected + _STOP_ABOVE * sd + 0.5 or as_large < expected - _STOP_BELOW * sd:
            break
    return (1 + as_large) / (1 + samples), samples


def _replicate_dispersion(sample: Sample) -> float:
    """Give the factor by which replicates at one level scatter more than binomial counts; 1 if they do not.

    Such scatter bends a smooth curve too, and is no evidence that the true curve turns back.
    """
    if np.median(sample.trials) < 2:
        return 1.0
    level = np.unique(sample.x, return_inverse=True)[1]
    p = (np.bincount(level, sample.events) / np.bincount(level, sample.trials))[level]
    mixed = (p > 0) & (p < 1)
    df = int(mixed.sum()) - len(np.unique(level[mixed]))
    events, trials, p = sample.events[mixed], sample.trials[mixed], p[mixed]
    statistic = float(((events - trials * p) ** 2 / (trials * p * (1 - p))).sum())
    return statistic / df if df > 0 and p_value(statistic, df) < SIZE_ALONE else 1.0
