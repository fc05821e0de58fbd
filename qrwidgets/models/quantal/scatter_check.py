"""The check for lack of fit: do the counts stray further from the curve than chance allows?"""

import numpy as np

from qrwidgets._display import Caution, number
from qrwidgets.core.arrays import Array
from qrwidgets.core.results import HypothesisTest
from qrwidgets.errors import DataError
from qrwidgets.models.quantal import bioassay
from qrwidgets.models.quantal.check import Check, not_tested, p_text
from qrwidgets.models.quantal.estimate import Estimate

QUESTION = "Too much scatter?"
SIZE = 0.05  # the usual level of the test of fit in a bioassay
_TRIALS_A_LEVEL = 5  # single results are counted by level if a level has about as many as a small bioassay's group
_BINS, _TRIALS_A_BIN = 10, 10  # or else in ten bins of the stimulus, as in Hosmer and Lemeshow's test


def fit_test(estimate: Estimate) -> HypothesisTest | None:
    """Give Pearson's test over the rows, or over groups made of single results; None if there are too few."""
    group = _groups(estimate) if estimate.exists else None
    if group is None:
        return None
    sample = estimate.sample
    used = ~sample.controls | (estimate.natural_response > 0)
    group = np.unique(group[used], return_inverse=True)[1]
    events, trials, expected = (
        np.bincount(group, values[used])
        for values in (sample.events, sample.trials, sample.trials * estimate.probabilities)
    )
    try:
        return bioassay.pearson_test(events, trials, np.minimum(expected / trials, 1), estimate.parameters)
    except DataError:
        return None


def _groups(estimate: Estimate) -> Array | None:
    """Say which rows are counted together."""
    sample = estimate.sample
    if np.median(sample.trials) >= 2:
        return np.arange(len(sample.x))
    level = np.unique(sample.x, return_inverse=True)[1]
    trials = np.bincount(level, sample.trials)
    if np.median(trials) >= _TRIALS_A_LEVEL:
        return level
    if trials.sum() < _BINS * _TRIALS_A_BIN:
        return None
    bins = np.floor(_BINS * (np.cumsum(trials) - trials / 2) / trials.sum())
    return np.where(sample.controls, -1, bins[level])


def is_poor(test: HypothesisTest | None) -> bool:
    """Tell whether a test of fit was made, and failed."""
    return test is not None and test.p_value < SIZE


def check(estimate: Estimate, test: HypothesisTest | None, cause: str = "") -> Check:
    """Judge the test of fit. If another check has found a `cause`, name that and give no other advice."""
    if test is None:
        return not_tested(QUESTION, "this needs a fitted curve, and more groups than parameters")
    warnings: tuple[Caution, ...] = ()
    if not is_poor(test):
        verdict = "No sign of it"
    elif estimate.heterogeneity > 1:
        verdict = "Yes, and the limits allow for it"
    else:
        verdict, warnings = "Yes", (_warning(estimate, test, cause),)
    numbers = f"Pearson's chi-square {number(round(test.statistic, 9), 3)} on {test.df} df, {p_text(test.p_value)}"
    finding = ". ".join([f"{verdict} ({numbers})", *test.notes])
    return Check(QUESTION, finding, warnings, "Fit was judged by Pearson's chi-square.")


def _warning(estimate: Estimate, test: HypothesisTest, cause: str) -> Caution:
    found = f"Lack of fit: the counts scatter about the curve more than chance allows ({p_text(test.p_value)})"
    if cause:
        return Caution(f"{found}. {cause} may be the cause.", "lack of fit")
    found += ", so the limits may be too narrow."
    if _responds_untreated(estimate):
        advice = f"There are responses where {estimate.sample.stimulus!r} is 0: try allowing for a natural response."
        return Caution(f"{found} {advice}", "lack of fit", {"natural_response": "estimate"})
    if np.median(estimate.sample.trials) < 2:
        return Caution(f"{found} Try another link, or look at a smooth curve.", "lack of fit", {"model": "pspline"})
    return Caution(f"{found} Try another link, or allow for heterogeneity.", "lack of fit", {"heterogeneity": True})


def _responds_untreated(estimate: Estimate) -> bool:
    """Tell whether a rising curve with no natural response expects fewer responses at stimulus 0 than there are."""
    sample, untreated = estimate.sample, estimate.sample.x == 0
    if sample.natural is not None or estimate.direction != "rising" or sample.x.min() < 0:
        return False
    return bool(sample.events[untreated].sum() > (sample.trials * estimate.probabilities)[untreated].sum())
