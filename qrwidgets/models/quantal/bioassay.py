"""What a laboratory's counts need beyond a plain curve: controls, a natural response, and extra scatter.

References
----------
Finney, D. J. (1971). *Probit Analysis*, 3rd edition. Cambridge University Press.
"""

from typing import Protocol

import numpy as np

from qrwidgets.core.arrays import Array
from qrwidgets.core.links import Link
from qrwidgets.display import count, number, percent
from qrwidgets.errors import DataError, NoEstimateError
from qrwidgets.models.base.inference import HypothesisTest, chi_square_or_f_test
from qrwidgets.models.binary.data import BinaryData
from qrwidgets.models.binary.natural import NaturalResponseData
from qrwidgets.models.quantal.sample import Sample


def control_notes(sample: Sample, direction: str) -> list[str]:
    """At stimulus 0 a log curve is 0 if it rises and 1 if it falls. Controls that agree add nothing."""
    events, trials = sample.control_counts
    if not trials:
        return []
    certain = trials if direction == "falling" else 0
    found = f"The control at {sample.stimulus!r} 0 has {count(events, 'response')} in {count(trials, 'trial')}"
    if events != certain:
        turns_itself = direction != "falling" or sample.counts_survivors()
        remedy = "Use" if turns_itself else f"{_count_the_others(sample)}, and use"
        raise DataError(
            f"{found}, where a {direction} curve on a log stimulus allows only {certain:.0f}. "
            f'{remedy} natural_response="estimate". Dropping the control would bias the estimate.'
        )
    return [f"{found}. The curve agrees exactly, so the control does not change the fit."]


def _count_the_others(sample: Sample) -> str:
    """Say how to turn a falling curve into a rising one."""
    if (sample.trials == 1).all():
        return "Count the other outcome as the response, with event="
    name = sample.response if sample.taken is None or sample.taken.response is None else sample.taken.response
    return f"Count the other outcome: give {name!r} as non_responses= in place of the response"


def natural_shots(sample: Sample, link: Link) -> NaturalResponseData:
    """Fit a curve with a natural response, or say why the data give none."""
    plain, rate = sample.shots(link), None if sample.natural == "estimate" else float(sample.natural or 0)
    shots = NaturalResponseData(plain.u, plain.y, plain.w, link, *sample.control_counts, rate)
    if rate is None and not shots.control_trials and len(shots.u) < 3:
        raise DataError("Estimating a natural response needs a control at stimulus 0, or three levels.")
    best = shots.full.deviance[0] + 1e-6
    if _step_bound(plain) < best and shots.step_deviance() < best:
        raise NoEstimateError(
            "A step from the natural response to certainty fits as well as any curve, so there is no estimate. "
            "Test more levels with partial responses, or leave out natural_response and the control."
        )
    if shots.full.coef[0, 1] <= 0:
        raise DataError(f"A natural response needs a rising curve. {_count_the_others(sample)}.")
    return shots


def _step_bound(plain: BinaryData) -> float:
    """Bound from below the deviance of a step to certainty, which is slow to find among thousands of levels.

    Such a step lies at or beyond the last non-response, and gives all levels before that one probability.
    """
    spared = plain.u[plain.y < 1]
    return float(min(plain.flat_deviance(plain.u < spared.max()), plain.flat_deviance(plain.u > spared.min())))


def natural_notes(shots: NaturalResponseData) -> tuple[float, float, list[str]]:
    """Give the natural response, its standard error, and what a reader must know."""
    rate, se = float(shots.best.rate[0]), float(np.sqrt(shots.covariance[2, 2]))
    meaning = "Quantiles and probabilities are those of the subjects that would not have responded anyway."
    if shots.rate is not None:
        return shots.rate, 0.0, [f"The natural response is fixed at {percent(shots.rate)}. {meaning}"]
    if not se:
        return (
            0.0,
            np.nan,
            ["The natural response is estimated at its boundary, 0. Only LR limits allow for its uncertainty."],
        )
    return rate, se, [f"The natural response is estimated at {percent(rate)} (standard error {percent(se)}). {meaning}"]


def pearson_test(events: Array, trials: Array, p: Array, parameters: int) -> HypothesisTest:
    """Compare counts with their fitted probabilities p, by Pearson's chi-square."""
    df = len(events) - parameters
    if np.median(trials) < 2 or df < 1:
        raise DataError(
            "Scatter about the curve can be judged only from groups (trials=), more of them than parameters."
        )
    miss, variance = events - trials * p, trials * p * (1 - p)
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = float(np.where(miss == 0, 0, miss**2 / variance).sum())
    thin = int((trials * np.minimum(p, 1 - p) < 1).sum())
    note = f"An expected count is under 1 in {count(thin, 'row')} of {len(events)}, so this is a rough guide."
    hypothesis = "the counts scatter binomially about the curve"
    return chi_square_or_f_test("Pearson's test of fit", hypothesis, statistic, df, notes=[note] if thin else [])


class Testable(Protocol):
    """A fit that has a test of fit."""

    def goodness_of_fit(self) -> HypothesisTest:
        """Give Pearson's test."""


def heterogeneity(fit: Testable) -> tuple[float, float, str]:
    """Give Finney's factor, its degrees of freedom, and a note. A factor under 1 is not applied."""
    test = fit.goodness_of_fit()
    factor = test.statistic / test.df
    if factor <= 1:
        return (
            1.0,
            np.inf,
            f"The heterogeneity factor is {number(factor, 3)}, under 1, so the limits are left as they are.",
        )
    return (
        factor,
        test.df,
        (
            f"Variances are multiplied by a heterogeneity factor of {number(factor, 3)}, "
            f"and limits use Student's t on {test.df} degrees of freedom."
        ),
    )
