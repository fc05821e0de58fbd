"""The power of the Wald and likelihood-ratio tests of a V50, at fixed stimulus levels.

References
----------
Collins, J. C. (2014). *Quantal Response: Estimation and Inference*, ARL-TR-7088, section 1.3.3.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from qrwidgets.checks import finite, fraction, scalar, whole
from qrwidgets.core.arrays import Array, Values
from qrwidgets.core.distributions import critical_value, p_value
from qrwidgets.core.links import Link, get_probability_link
from qrwidgets.display import Displayed, Summary, number
from qrwidgets.errors import ArgumentError
from qrwidgets.models.binary import wald
from qrwidgets.models.binary.data import FLAT, BinaryData

_MOST_OUTCOMES = 2**15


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

    def _title(self) -> str:
        how = f"{self.runs} simulated tests each" if self.runs else "exact"
        return f"Chance of rejecting V50 = {number(self.null)} at α = {number(self.alpha)} ({how})"

    def _summary(self) -> Summary:
        return Summary(self._title(), [self.table.round(4)])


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
    truths, curve = np.atleast_1d(finite("v50", v50)), get_probability_link(link)
    scale, null, alpha = scalar("scale", scale, positive=True), scalar("null", null), fraction("alpha", alpha)
    eta = curve(0.5) + (x - truths[:, None]) / scale
    design = (
        tuple((x - x.mean()) / x.std()),
        tuple(trials),
        float((null - x.mean()) / x.std()),
        curve,
        correction,
    )

    def verdicts(lr: Array, wald_statistic: Array, sign: Array) -> Array:
        rejects = [p_value(statistic, 1, alternative, sign) < alpha for statistic in (lr, wald_statistic)]
        return np.stack([*rejects, np.isnan(wald_statistic)], axis=1).astype(float)

    if math.prod((trials + 1).tolist()) <= _MOST_OUTCOMES:
        events, log_ways, statistics = _all_outcomes(*design)
        with np.errstate(all="ignore"):
            tails = curve.tails(eta)
        chances = np.exp(log_ways + tails.log_p @ events.T + tails.log_q @ (trials - events).T)
        rates, runs = chances @ verdicts(*statistics), 0
    else:
        # One set of tolerances serves every curve, so that the power curves come out smooth.
        draws = np.random.default_rng(whole("seed", seed, 0)).random((whole("runs", runs), trials.sum()))
        level_of = np.repeat(np.eye(len(x)), trials, axis=0)
        outcomes = ((draws < np.repeat(p, trials)) @ level_of for p in curve.inverse(eta))
        rates = np.array([verdicts(*_statistics(events, *design)).mean(axis=0) for events in outcomes])

    promised = _asymptotic(x, trials, truths, eta, scale, null, alpha, curve, alternative)
    table = {"lr": rates[:, 0], "wald": rates[:, 1], "wald_asymptotic": promised, "no_estimate": rates[:, 2]}
    return Power(pd.DataFrame(table, index=pd.Index(truths, name="true V50")), null, alpha, runs)


@functools.lru_cache(maxsize=16)
def _all_outcomes(
    u: tuple[float, ...], trials: tuple[int, ...], u0: float, link: Link, correction: bool
) -> tuple[Array, Array, tuple[Array, Array, Array]]:
    """List every outcome with its statistics. They do not depend on the truth or on alpha."""
    events = np.indices([n + 1 for n in trials]).reshape(len(trials), -1).T.astype(float)
    log_ways = np.log(special.comb(np.array(trials), events)).sum(axis=1)
    return events, log_ways, _statistics(events, u, trials, u0, link, correction)


def _statistics(
    events: Array, u: tuple[float, ...], trials: tuple[int, ...], u0: float, link: Link, correction: bool
) -> tuple[Array, Array, Array]:
    """Give the LR and Wald statistics of each outcome, and whether its V50 lies above u0."""
    shots = BinaryData(np.array(u), events / trials, np.array(trials, dtype=float), link)
    q = np.full(len(events), link(0.5))
    lr = np.maximum(shots.through(np.full(len(events), u0), q).deviance - shots.reference_deviance(correction), 0.0)
    coef = np.where(np.abs(shots.full.coef[:, 1:]) > FLAT, shots.full.coef, np.nan)
    estimate, variance = wald.quantile(coef, shots.full.cov, q)
    return lr, (estimate - u0) ** 2 / variance, shots.side_of(u0, 0.5)


def _asymptotic(
    x: Array,
    trials: Array,
    truths: Array,
    eta: Array,
    scale: float,
    null: float,
    alpha: float,
    link: Link,
    alternative: str,
) -> Array:
    """Give the power that Wald's test would have if its estimate were normal with the theory's variance."""
    with np.errstate(all="ignore"):
        tails = link.tails(eta)
        weight, distance = trials * tails.reverse_hazard * tails.hazard, x - truths[:, None]
        information = weight.sum(axis=1) - (weight * distance).sum(axis=1) ** 2 / (weight * distance**2).sum(axis=1)
    shift = (truths - null) / scale * np.sqrt(np.maximum(np.nan_to_num(information), 0))
    if alternative == "two-sided":
        return 1 - special.chndtr(critical_value(1 - alpha), 1, shift**2)
    return special.ndtr((shift if alternative == "greater" else -shift) + special.ndtri(alpha))
