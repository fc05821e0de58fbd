"""The power of the Wald and likelihood-ratio tests of a V50, at fixed stimulus levels.

References
----------
Collins, J. C. (2014). *Quantal Response: Estimation and Inference*, ARL-TR-7088, section 1.3.3.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from qrwidgets.checks import count, finite, fraction, scalar, whole
from qrwidgets.core.arrays import Array, Values
from qrwidgets.core.chunks import chunks, each_in_chunks, in_chunks
from qrwidgets.core.distributions import critical_value, p_value
from qrwidgets.core.links import Link, Tails, get_probability_link
from qrwidgets.display import Displayed, Summary, number
from qrwidgets.errors import ArgumentError
from qrwidgets.models.binary import wald
from qrwidgets.models.binary.data import BinaryData

_MOST_OUTCOMES = 2**15  # each is fitted twice, and the work doubles with every further level
_ARRAYS = 5  # that are kept for each true curve at each level: the distance and the four of `Tails`


@dataclass(frozen=True, repr=False, eq=False)
class Power(Displayed):
    """The chance that each test rejects, for several true curves.

    Attributes
    ----------
    table : pandas.DataFrame
        Indexed by the true V50. "lr" and "wald" are the chances of rejection; "wald_asymptotic" is what
        large-sample theory promises for Wald's test; "no_estimate" is the chance of data on which Wald's
        test cannot be run, which counts as no rejection.
    null, alpha : float
        The V50 under test, and the nominal size.
    runs : int
        The simulated tests for each curve; 0 if the chances are exact sums over all outcomes.
    """

    table: pd.DataFrame
    null: float
    alpha: float
    runs: int

    def _summary(self) -> Summary:
        how = f"{self.runs} simulated tests each" if self.runs else "exact"
        title = f"Chance of rejecting V50 = {number(self.null)} at α = {number(self.alpha)} ({how})"
        return Summary(title, [self.table.round(4)])


class _Design(NamedTuple):
    """All that the tests' statistics depend on, apart from the results. It can be a cache's key."""

    u: tuple[float, ...]
    """The distinct levels, standardised."""
    trials: tuple[int, ...]
    u0: float
    """The V50 under test, standardised."""
    link: Link
    correction: bool


class _Statistics(NamedTuple):
    """The chi-square statistics of a batch of outcomes."""

    lr: Array
    wald: Array
    """nan where there is no estimate."""
    side: Array
    """1 where the estimated V50 is above the one under test, and -1 where it is below."""

    def verdicts(self, alpha: float, alternative: str) -> Array:
        """Give three columns of 0 and 1: the LR test rejects, Wald's test rejects, Wald's has no estimate."""
        lr_rejects = p_value(self.lr, 1, alternative, self.side) < alpha
        wald_rejects = p_value(self.wald, 1, alternative, self.side) < alpha
        return np.column_stack([lr_rejects, wald_rejects, np.isnan(self.wald)]).astype(float)


def power(
    levels: Values,
    v50: Values,
    scale: float,
    null: float,
    alpha: float = 0.1,
    *,
    link: str = "logit",
    alternative: str = "two-sided",
    correction: bool = False,
    runs: int = 4000,
    seed: int = 0,
) -> Power:
    """Give the chance that a test of ``V50 = null`` rejects, when one shot is fired at each level.

    The chance is summed exactly over all outcomes if there are at most 32,768 (15 distinct levels).
    Otherwise it is simulated.

    Parameters
    ----------
    levels : list of float
        The stimuli. Repeat a level for several shots at it.
    v50 : float or list of float
        The V50 of each true curve. The curves rise.
    scale : float
        Their scale.
    null : float
        The V50 under test.
    alpha : float
        The nominal size of the test.
    link, alternative, correction
        As in `quantal` and `QuantalFit.test_point`.
    runs, seed : int
        The size and the seed of the simulation, if one is needed.

    Returns
    -------
    Power
    """
    x, trials = np.unique(finite("levels", levels), return_counts=True)
    if len(x) < 2:
        raise ArgumentError("levels must hold at least two different stimuli.")
    truths = np.atleast_1d(finite("v50", v50))
    curve = get_probability_link(link)
    scale = scalar("scale", scale, positive=True)
    null = scalar("null", null)
    alpha = fraction("alpha", alpha)
    count("The number of curves in v50", len(truths), each=_ARRAYS * len(x))
    distance = x - truths[:, None]  # a row for each true curve
    eta = curve(0.5) + distance / scale
    with np.errstate(all="ignore"):
        tails = curve.tails(eta)
    u, u0 = (x - x.mean()) / x.std(), float((null - x.mean()) / x.std())
    design = _Design(tuple(u), tuple(trials), u0, curve, correction)

    if math.prod((trials + 1).tolist()) <= _MOST_OUTCOMES:
        events, log_binomial, statistics = _all_outcomes(design)
        verdicts = statistics.verdicts(alpha, alternative)

        def exact(part: slice) -> Array:
            chances = np.exp(log_binomial + tails.log_p[part] @ events.T + tails.log_q[part] @ (trials - events).T)
            return chances @ verdicts

        rates = in_chunks(exact, len(truths), len(events))
        runs = 0
    else:
        runs, rng = count("runs", runs), np.random.default_rng(whole("seed", seed, 0))
        rates, curves = np.zeros((len(truths), 3)), curve.inverse(eta)
        for part in chunks(runs, trials.sum()):
            # One set of random numbers serves every curve, so that the power curves come out smooth.
            uniform = rng.random((part.stop - part.start, trials.sum()))
            for total, p in zip(rates, curves, strict=True):
                events = np.add.reduceat(uniform < np.repeat(p, trials), trials.cumsum() - trials, axis=1, dtype=float)
                total += _statistics(events, design).verdicts(alpha, alternative).sum(axis=0)
        rates /= runs

    shift = (truths - null) / scale * np.sqrt(_information(distance, trials, tails))
    asymptotic = _normal_power(shift, alpha, alternative)
    table = {"lr": rates[:, 0], "wald": rates[:, 1], "wald_asymptotic": asymptotic, "no_estimate": rates[:, 2]}
    return Power(pd.DataFrame(table, index=pd.Index(truths, name="true V50")), null, alpha, runs)


@functools.lru_cache(maxsize=16)
def _all_outcomes(design: _Design) -> tuple[Array, Array, _Statistics]:
    """List every outcome's responses at each level, the logarithm of its binomial coefficients, and its statistics.

    They do not depend on the truth or on alpha.
    """
    events = np.indices([n + 1 for n in design.trials]).reshape(len(design.trials), -1).T.astype(float)
    log_binomial = np.log(special.comb(np.array(design.trials), events)).sum(axis=1)
    statistics = each_in_chunks(lambda part: _statistics(events[part], design), *events.shape)
    return events, log_binomial, _Statistics(*statistics)


def _statistics(events: Array, design: _Design) -> _Statistics:
    """Test ``V50 = u0`` on each row of counts of responses."""
    trials = np.array(design.trials, dtype=float)
    data = BinaryData(np.array(design.u), events / trials, trials, design.link)
    q = np.full(len(events), design.link(0.5))
    restricted = data.through(np.full(len(events), design.u0), q)
    lr = np.maximum(restricted.deviance - data.reference_deviance(design.correction), 0.0)
    estimate, variance = wald.quantile(data.sloped_coef, data.full.cov, q)
    return _Statistics(lr, (estimate - design.u0) ** 2 / variance, data.side_of(design.u0, 0.5))


def _information(distance: Array, trials: Array, tails: Tails) -> Array:
    """Give each curve's information on its V50, in scales, when the scale is estimated too.

    With W a level's information in eta, and d its distance from the V50, it is ``Σ W - (Σ W d)² / Σ W d²``.
    """
    with np.errstate(all="ignore"):
        weight = trials * tails.reverse_hazard * tails.hazard
        information = weight.sum(axis=1) - (weight * distance).sum(axis=1) ** 2 / (weight * distance**2).sum(axis=1)
    return np.maximum(np.nan_to_num(information), 0)


def _normal_power(shift: Array, alpha: float, alternative: str) -> Array:
    """Give the power of a z test whose statistic is normal, with mean `shift` and variance 1."""
    if alternative == "two-sided":
        return 1 - special.chndtr(critical_value(1 - alpha), 1, shift**2)
    return special.ndtr((shift if alternative == "greater" else -shift) + special.ndtri(alpha))
