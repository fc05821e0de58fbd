"""What several lots give together: their pooled rows, one curve for all, and one heterogeneity factor.

References
----------
Finney, D. J. (1971). *Probit Analysis*, 3rd edition. Cambridge University Press.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from qrwidgets.core.arrays import Array
from qrwidgets.core.families import BINOMIAL
from qrwidgets.core.links import Link
from qrwidgets.display import number
from qrwidgets.errors import Error
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.base.inference import HypothesisTest
from qrwidgets.models.quantal.build import fit_sample
from qrwidgets.models.quantal.curve import Curve
from qrwidgets.models.quantal.estimate import Estimate
from qrwidgets.models.quantal.sample import Sample

_BISECTIONS = 40  # these place a natural response to 1e-12
# The scan for one curve under natural responses. Its best points start the minimiser, in case the first is local.
_SCAN_SLOPES = np.geomspace(0.1, 100, 10)  # on the standard scale, from nearly flat to nearly a step
_SCAN_LOCATIONS = 15  # quantiles of the tested levels
_STARTS = 3


class Heterogeneity(NamedTuple):
    """A factor on the variances, its degrees of freedom, and a note if it is applied."""

    factor: float = 1.0
    df: float = math.inf
    notes: tuple[str, ...] = ()


def pearson_test(lot: Estimate) -> HypothesisTest | None:
    """Give Pearson's test of fit; None for single shots, or where there is no curve to test."""
    try:
        return lot.goodness_of_fit()
    except Error:
        return None


def pooled_heterogeneity(lots: Sequence[Estimate]) -> Heterogeneity:
    """Give the sum of Pearson's chi-squares over the sum of their degrees of freedom (Finney, 1971).

    The factor is 1, on infinitely many degrees of freedom, if no lot asks for it or if it comes out under 1.
    """
    if not has_heterogeneity(lots):
        return Heterogeneity()
    tests = [test for test in map(pearson_test, lots) if test is not None]
    df = sum(test.df for test in tests)
    factor = sum(test.statistic for test in tests) / df
    if factor <= 1:
        return Heterogeneity()
    note = f"Variances are multiplied by a pooled heterogeneity factor of {number(factor, 3)}."
    return Heterogeneity(factor, df, (note,))


def has_heterogeneity(lots: Sequence[Estimate]) -> bool:
    """Tell whether any lot asks for a heterogeneity factor."""
    return any(lot.sample.heterogeneity for lot in lots)


def has_natural_response(lots: Sequence[Estimate]) -> bool:
    """Tell whether any lot has a natural response, fixed or estimated."""
    return any(lot.sample.natural is not None for lot in lots)


def common_span(lots: Sequence[Estimate]) -> tuple[float, float]:
    """Give a range of the stimulus that holds every lot."""
    spans = np.array([lot.sample.span() for lot in lots])
    return float(spans.min()), float(spans.max())


def pooled_sample(lots: Sequence[Estimate]) -> Sample:
    """Put the lots' rows together, without their controls, their options, or anything else of their own tables."""
    samples = [lot.sample for lot in lots]
    first = samples[0]
    return Sample(
        x=np.concatenate([sample.x[~sample.controls] for sample in samples]),
        events=np.concatenate([sample.events[~sample.controls] for sample in samples]),
        trials=np.concatenate([sample.trials[~sample.controls] for sample in samples]),
        stimulus=first.stimulus,
        response=first.response,
        stimulus_label=first.stimulus_label,
        log=first.log,
        origin=next((sample.origin for sample in samples if sample.origin), ""),
        sequential=False,
        source=first.source if all(sample.source == first.source for sample in samples) else None,
    )


def common_curve(lots: Sequence[Estimate]) -> Curve:
    """Give the one curve that fits all lots best: the G test's null hypothesis. In a gap it is a step."""
    sample, link = pooled_sample(lots), lots[0].shots.link
    if has_natural_response(lots):
        return _common_curve_with_natural_responses([lot.sample for lot in lots], sample, link)
    pooled = fit_sample(sample, link.name)
    if pooled.overlap != "interval":
        return pooled.through(float(np.mean(pooled.zone)))
    intercept, slope = estimate_of(pooled).shots.full.coef[0]
    return Curve(pooled.deviance, sample, link, (0.0, intercept), slope)


class _Levels(NamedTuple):
    """Every lot's levels, end to end. A control is a level at which G is 0."""

    u: Array
    events: Array
    trials: Array
    is_control: Array
    member: Array
    """(levels, lots): 1 where the level is that lot's."""
    rates: Array
    """Each lot's natural response; nan where it is estimated."""


def _common_curve_with_natural_responses(samples: Sequence[Sample], scale: Sample, link: Link) -> Curve:
    """Fit ``P = c_i + (1 - c_i) G(a + b u)`` to every lot i, with u on the standard scale of the sample `scale`.

    For a given (a, b) the log-likelihood is concave in each c_i, so c_i is found by bisection. The deviance that is
    left can have several local minima in (a, b), so it is scanned before it is minimised. It is taken by level.
    """
    levels = _stack(samples, scale)
    locations = np.quantile(levels.u[~levels.is_control], np.linspace(0, 1, _SCAN_LOCATIONS))
    scan = np.array([(-slope * location, slope) for slope in _SCAN_SLOPES for location in locations])
    starts = scan[np.argsort(_deviance(scan, levels, link)[0])[:_STARTS]]

    def objective(coef: Array) -> tuple[float, Array]:
        deviance, gradient = _deviance(coef[None], levels, link)
        return float(deviance[0]), gradient[0]

    minima = [scipy.optimize.minimize(objective, start, jac=True, method="BFGS") for start in starts]
    best = min(minima, key=lambda minimum: minimum.fun)
    intercept, slope = best.x
    return Curve(float(best.fun), scale, link, (0.0, intercept), slope)


def _stack(samples: Sequence[Sample], scale: Sample) -> _Levels:
    rows = []
    for lot, sample in enumerate(samples):
        x, events, trials = sample.levels
        rows += [(*level, False, lot) for level in zip(scale.standard(x), events, trials, strict=True)]
        if sample.natural is not None and sample.controls.any():
            rows.append((0.0, *sample.control_counts, True, lot))
    u, events, trials, is_control, owner = map(np.array, zip(*rows, strict=True))
    rates = [np.nan if sample.natural == "estimate" else sample.natural or 0.0 for sample in samples]
    return _Levels(u, events, trials, is_control, np.eye(len(samples))[owner], np.array(rates, dtype=float))


def _deviance(coef: Array, levels: _Levels, link: Link) -> tuple[Array, Array]:
    """Give the deviance of each row of (a, b), at the best natural responses, and its gradient."""
    yes, no = levels.events, levels.trials - levels.events
    with np.errstate(all="ignore"):
        tails = link.tails(coef[:, :1] + coef[:, 1:] * levels.u)
        log_g = np.where(levels.is_control, -np.inf, tails.log_p)
        log_one_minus_g = np.where(levels.is_control, 0, tails.log_q)
        c = _best_rates(np.exp(log_g), levels) @ levels.member.T
        log_p = np.logaddexp(np.log(c), np.log1p(-c) + log_g)
        log_q = np.log1p(-c) + log_one_minus_g
        loglik = np.where(yes > 0, yes * log_p, 0) + np.where(no > 0, no * log_q, 0)
        # At the best c_i the derivative through c_i vanishes, which leaves the one through eta.
        score = yes * tails.reverse_hazard * (1 - c) * np.exp(log_g - log_p) - no * tails.hazard
    score = np.where(levels.is_control, 0, np.nan_to_num(score))
    deviance = -2 * loglik.sum(axis=1) - levels.trials @ BINOMIAL.least_loss(yes / levels.trials)
    return deviance, -2 * np.c_[score.sum(axis=1), score @ levels.u]


def _best_rates(g: Array, levels: _Levels) -> Array:
    """Give each lot's best natural response, for each row of values of G.

    With y responses in n trials, the derivative in c has the sign of ``sum(y / P - n)``, which falls as c grows.
    """
    shape = len(g), len(levels.rates)
    low, high = np.zeros(shape), np.ones(shape)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        c = middle @ levels.member.T
        too_low = (levels.events / (c + (1 - c) * g) - levels.trials) @ levels.member > 0
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    return np.where(np.isnan(levels.rates), (low + high) / 2, levels.rates)
