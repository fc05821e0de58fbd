"""A smooth curve's residuals, and responses drawn from it."""

import math

import numpy as np

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array
from qrwidgets.core.families import BINOMIAL, NORMAL
from qrwidgets.errors import NoEstimateError
from qrwidgets.models.base import quantile_residuals
from qrwidgets.models.smooth.estimate import Estimate


def residuals(estimate: Estimate, kind: str, seed: int = 0) -> Array:
    """Give each row's residual.

    For a row of w trials, with the share of responses y and the fitted mean mu::

        response: y - mu
        pearson:  (y - mu) sqrt(w / V(mu))
        deviance: sign(y - mu) sqrt(w d(y, mu))
    """
    choice("kind", kind, ("deviance", "pearson", "response", "quantile"))
    data = estimate.data
    w = data.sample.trials
    y = data.sample.events / w
    mu = estimate.mu[data.level_of_row]
    if kind == "quantile" and not data.binary:
        return (y - mu) / math.sqrt(estimate.curve.dispersion or math.nan)
    if kind == "response" or not data.binary:  # for a normal response the three are the same
        return y - mu
    log_p, log_q = (values[data.level_of_row] for values in estimate.log_tails)
    with np.errstate(all="ignore"):
        if kind == "quantile":
            values = quantile_residuals.from_binomial(data.sample.events, w, log_p, log_q, seed)
        elif kind == "pearson":
            # Written with the odds, so that it keeps its digits where mu rounds to 1.
            root_odds = np.exp((log_p - log_q) / 2)
            values = np.sqrt(w) * (np.where(y > 0, y / root_odds, 0) - np.where(y < 1, (1 - y) * root_odds, 0))
        else:
            minus_2l = -2 * (np.where(y > 0, y * log_p, 0) + np.where(y < 1, (1 - y) * log_q, 0))
            values = np.sign(y - mu) * np.sqrt(w * np.maximum(minus_2l - BINOMIAL.least_loss(y), 0))
    return np.where(np.isnan(log_p + log_q), np.nan, values)


def simulate(estimate: Estimate, rng: np.random.Generator, draws: int) -> Array:
    """Draw binomial counts, or normal responses, about the curve; shape (draws, n)."""
    data, dispersion = estimate.data, estimate.curve.dispersion
    w = data.sample.trials
    mu = estimate.mu[data.level_of_row]
    if not data.binary:
        if math.isnan(dispersion):
            raise NoEstimateError(
                "The curve passes through every row, so its error cannot be estimated. Fit a stiffer one."
            )
        return NORMAL.draw(rng, mu, w, dispersion, (draws, len(w)))
    if not estimate.is_probability:
        raise NoEstimateError(
            "The curve leaves the range from 0 to 1, so no results can be drawn from it. Use qr.local_logistic."
        )
    return rng.binomial(w.astype(int), np.clip(mu, 0, 1), (draws, len(w)))
