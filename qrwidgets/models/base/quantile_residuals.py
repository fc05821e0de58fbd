"""Quantile residuals, which are standard normal under the model whatever the response's distribution.

With F the fitted distribution function of a row, and v uniform between 0 and 1::

    u = (1 - v) F(y-) + v F(y)
    residual = Φ⁻¹(u)

F(y-) is the chance of a response below y. For a continuous response it equals F(y), and v plays no part. For a
discrete one, v spreads the row over the step that F takes at y. Dunn and Smyth (1996), "Randomized quantile residuals",
Journal of Computational and Graphical Statistics 5, 236-244.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from qrwidgets.checks import whole
from qrwidgets.core import cumulative
from qrwidgets.core.arrays import Array, Values
from qrwidgets.core.chunks import chunks
from qrwidgets.core.cumulative import LogTails
from qrwidgets.core.families import Family
from qrwidgets.core.links import Link
from qrwidgets.errors import NoEstimateError

DRAWS = 1000  # ranks among this many resolve a residual out to 3.1 standard deviations
_STREAM = 1996  # any fixed number would do: it parts these random numbers from those of default_rng(seed)
_WHOLE = 1e-6  # how far a count may lie from a whole number, once it has been divided by its trials and multiplied back
_TIE = 1e-13  # relative: some hundreds of units in the last place, as between two ways to compute one average
_OTHER_KINDS = 'Use the "pearson" residuals, which need only a mean and a variance.'


def from_family(
    family: Family,
    link: Link,
    y: Array,
    eta: Array,
    seed: int,
    *,
    trials: Values = 1.0,
    weights: Values = 1.0,
    dispersion: Values = 1.0,
) -> Array:
    """Give the residuals of responses with mean ``link.inverse(eta)``, distributed as `Family.draw` draws them.

    A binomial y is a proportion of its trials. Weighted counts that are not all whole are rates: each is a whole count
    over its weight. The residuals are nan where the dispersion is 0 or nan. Where there is no distribution, a
    `NoEstimateError` says why.
    """
    if not family.fixed_dispersion:
        positive = np.where(np.greater(dispersion, 0), dispersion, np.nan)
        tails = cumulative.continuous(family, y, link.inverse(eta), weights, positive)
        return from_tails(tails, tails, seed)
    if np.any(np.not_equal(dispersion, 1)):
        raise NoEstimateError(
            f"With a dispersion other than 1, a {family.name} model gives means and variances but no distribution, "
            f"and so no quantile residuals. {_OTHER_KINDS}"
        )
    binomial = family.name == "binomial"
    if np.any(np.not_equal(weights, 1)) and (binomial or np.array_equal(y, np.rint(y))):
        other = "count the events and give trials=" if binomial else "give an exposure's logarithm as offset="
        raise NoEstimateError(
            f"A weighted {family.name} row stands for several with the same outcome, so it has no one quantile "
            f"residual. Repeat the rows, or {other} in place of weights=."
        )
    if binomial:
        with np.errstate(all="ignore"):
            return from_binomial(trials * y, trials, *link.log_tails(eta), seed)
    k, mu = _whole_numbers(weights * y, "counts, times any weights,"), link.inverse(eta)
    return from_tails(cumulative.counts(family, k - 1, mu, weights), cumulative.counts(family, k, mu, weights), seed)


def from_binomial(events: Array, trials: Values, log_p: Array, log_q: Array, seed: int) -> Array:
    """Give the residuals of counts of events, from the logarithms of each row's chance and of its complement."""
    k, n = _whole_numbers(events, "counts of events"), _whole_numbers(trials, "trials")
    return from_tails(cumulative.binomial(k - 1, n, log_p, log_q), cumulative.binomial(k, n, log_p, log_q), seed)


def from_ordered(places: Array, probabilities: Array, seed: int) -> Array:
    """Give the residuals of ordered categories, counted from 0. The probabilities have shape (n, K)."""
    return from_tails(cumulative.ordered(places - 1, probabilities), cumulative.ordered(places, probabilities), seed)


def from_simulations(simulate: Callable[[np.random.Generator, int], Array], y: Array, seed: int) -> Array:
    """Give the residuals from the rank of each response among simulated ones, which are drawn a few sets at a time.

    `simulate` takes a generator and a number of sets, and gives responses on the scale of y; shape (sets, n). Under
    the model y is one more draw. So with ties broken at random its rank among all ``DRAWS + 1`` is uniform, as is::

        u = (draws below y + v (draws equal to y + 1)) / (DRAWS + 1)
    """
    rng = _generator(seed, 1)
    below, above, tie = np.zeros(len(y)), np.zeros(len(y)), _TIE * np.abs(y)
    for part in chunks(DRAWS, len(y)):
        simulated = simulate(rng, part.stop - part.start)
        below += (simulated < y - tie).sum(axis=0)
        above += (simulated > y + tie).sum(axis=0)
    total = DRAWS + 1
    with np.errstate(divide="ignore"):
        before = LogTails(np.log(below / total), np.log1p(-below / total))
        at = LogTails(np.log1p(-above / total), np.log(above / total))
    return from_tails(before, at, seed)


def from_tails(before: LogTails, at: LogTails, seed: int) -> Array:
    """Give the residuals from the tails just before each response, and at it. Each comes from its smaller tail."""
    v = _generator(seed, 0).random(len(at.lower))
    with np.errstate(invalid="ignore"):  # a row without a fitted distribution is nan, and stays so
        log_u = np.logaddexp(np.log1p(-v) + before.lower, np.log(v) + at.lower)
        log_rest = np.logaddexp(np.log1p(-v) + before.upper, np.log(v) + at.upper)
    size = -special.ndtri_exp(np.minimum(log_u, log_rest))
    return np.where(log_u < log_rest, -size, size)


def _generator(seed: int, use: int) -> np.random.Generator:
    """Give random numbers of the residuals' own.

    Responses simulated from ``default_rng(seed)`` are made of its uniform numbers. If v were the same numbers, it
    would depend on y, and u would not be uniform.
    """
    return np.random.default_rng(np.random.SeedSequence(whole("seed", seed, 0), spawn_key=(_STREAM, use)))


def _whole_numbers(values: Values, what: str) -> Array:
    """Round away the error of arithmetic, and refuse values that a discrete distribution cannot take."""
    rounded = np.rint(np.asarray(values))
    if not np.allclose(values, rounded, rtol=_TIE, atol=_WHOLE):
        raise NoEstimateError(f"Quantile residuals need {what} that are whole numbers. {_OTHER_KINDS}")
    return rounded
