"""One curve for several lots, each of which keeps its own natural response.

Lot i has ``P = c_i + (1 - c_i) G(a + b u)``. For a given (a, b) the log-likelihood is concave in each c_i, so
c_i is found by bisection. The deviance that is left can have several dips in (a, b), so it is scanned before it is
minimised.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from qrwidgets.core.arrays import Array
from qrwidgets.core.families import BINOMIAL
from qrwidgets.core.links import Link
from qrwidgets.models.quantal.sample import Sample

_BISECTIONS = 40  # these place a natural response to 1e-12
_SLOPES = np.geomspace(0.1, 100, 10)  # on the standard scale, from nearly flat to nearly a step
_MIDDLES = 15
_STARTS = 3


class CommonCurve(NamedTuple):
    """The best (a, b) on the standard scale, and its deviance over all lots, by level."""

    intercept: float
    slope: float
    deviance: float


class _Lots(NamedTuple):
    """Every lot's levels, end to end. A control is a level at which G is 0."""

    u: Array
    events: Array
    trials: Array
    is_control: Array
    member: Array
    """(levels, lots): 1 where the level is that lot's."""
    rates: Array
    """Each lot's natural response; nan where it is estimated."""


def fit_common_curve(samples: Sequence[Sample], scale: Sample, link: Link) -> CommonCurve:
    """Fit one curve to the samples, on the standard scale of the sample `scale`."""
    lots = _stack(samples, scale)
    middles = np.quantile(lots.u[~lots.is_control], np.linspace(0, 1, _MIDDLES))
    scan = np.array([(-slope * middle, slope) for slope in _SLOPES for middle in middles])
    starts = scan[np.argsort(_deviance(scan, lots, link)[0])[:_STARTS]]

    def objective(coef: Array) -> tuple[float, Array]:
        deviance, gradient = _deviance(coef[None], lots, link)
        return float(deviance[0]), gradient[0]

    found = [scipy.optimize.minimize(objective, start, jac=True, method="BFGS") for start in starts]
    best = min(found, key=lambda one: one.fun)
    return CommonCurve(best.x[0], best.x[1], float(best.fun))


def _stack(samples: Sequence[Sample], scale: Sample) -> _Lots:
    rows = []
    for lot, sample in enumerate(samples):
        x, events, trials = sample.levels
        rows += [(*level, False, lot) for level in zip(scale.standard(x), events, trials, strict=True)]
        if sample.natural is not None and sample.controls.any():
            rows.append((0.0, *sample.control_counts, True, lot))
    u, events, trials, is_control, owner = map(np.array, zip(*rows, strict=True))
    rates = [np.nan if sample.natural == "estimate" else sample.natural or 0.0 for sample in samples]
    return _Lots(u, events, trials, is_control, np.eye(len(samples))[owner], np.array(rates, dtype=float))


def _deviance(coef: Array, lots: _Lots, link: Link) -> tuple[Array, Array]:
    """Give the deviance of each row of (a, b), at the best natural responses, and its gradient."""
    yes, no = lots.events, lots.trials - lots.events
    with np.errstate(all="ignore"):
        tails = link.tails(coef[:, :1] + coef[:, 1:] * lots.u)
        log_g, log_rest = np.where(lots.is_control, -np.inf, tails.log_p), np.where(lots.is_control, 0, tails.log_q)
        c = _best_rates(np.exp(log_g), lots) @ lots.member.T
        log_p, log_q = np.logaddexp(np.log(c), np.log1p(-c) + log_g), np.log1p(-c) + log_rest
        loglik = np.where(yes > 0, yes * log_p, 0) + np.where(no > 0, no * log_q, 0)
        # At the best c_i the derivative through c_i vanishes, which leaves the one through eta.
        score = yes * tails.reverse_hazard * (1 - c) * np.exp(log_g - log_p) - no * tails.hazard
    score = np.where(lots.is_control, 0, np.nan_to_num(score))
    deviance = -2 * loglik.sum(axis=1) - lots.trials @ BINOMIAL.least_loss(yes / lots.trials)
    return deviance, -2 * np.c_[score.sum(axis=1), score @ lots.u]


def _best_rates(g: Array, lots: _Lots) -> Array:
    """Give each lot's best natural response, for each row of values of G.

    With y responses in n trials, the derivative in c has the sign of ``sum(y / P - n)``, which falls as c grows.
    """
    low, high = np.zeros((len(g), len(lots.rates))), np.ones((len(g), len(lots.rates)))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        c = middle @ lots.member.T
        too_low = (lots.events / (c + (1 - c) * g) - lots.trials) @ lots.member > 0
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    return np.where(np.isnan(lots.rates), (low + high) / 2, lots.rates)
