"""The distribution functions of the response families, as the logarithms of both tails.

``1 - F`` rounds to 0 at 8 standard deviations, and either tail underflows at 38. A mistyped count lies further out.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from qrwidgets.core.arrays import Array, Values
from qrwidgets.core.families import Family, NegativeBinomial

# A tail below this is about to underflow. It is then the first term of its continued fraction, whose relative error
# is about 1 / z² at z standard deviations: here, with z > 36, that moves z by less than 1 part in a million.
_TINY = 1e-290


class LogTails(NamedTuple):
    """``log P(Y <= y)`` and ``log P(Y > y)``."""

    lower: Array
    upper: Array


def normal(z: Array) -> LogTails:
    """Give the tails of the standard normal distribution."""
    return LogTails(special.log_ndtr(z), special.log_ndtr(-z))


def continuous(family: Family, y: Array, mu: Array, w: Values, dispersion: Values) -> LogTails:
    """Give the tails of a normal, gamma or inverse Gaussian y with mean mu and variance ``dispersion * V(mu) / w``."""
    precision = w / dispersion
    if family.name == "normal":
        return normal((y - mu) * np.sqrt(precision))
    if family.name == "gamma":
        return _incomplete_gamma(precision, precision * y / mu)
    standard = y / precision, mu / precision  # in units in which the distribution's shape is 1
    return LogTails(scipy.stats.invgauss.logcdf(*standard), scipy.stats.invgauss.logsf(*standard))


def binomial(k: Array, trials: Values, log_p: Array, log_q: Array) -> LogTails:
    """Give the tails at k events, from the logarithms of p and 1 - p: ``P(Y > k) = I_p(k + 1, trials - k)``."""
    upper, lower = _incomplete_beta(k + 1, trials - k, log_p, log_q)
    return _with_ends(LogTails(lower, upper), k < 0, k >= trials, np.isnan(log_p + log_q))


def counts(family: Family, k: Array, mu: Array, w: Values) -> LogTails:
    """Give the tails at k of the sum of w Poisson or negative binomial counts, each with mean mu.

    For the Poisson family ``P(Y > k) = P(k + 1, w mu)``, the incomplete gamma function. For the negative binomial it
    is ``I_x(k + 1, w theta)``, with ``x = mu / (mu + theta)``.
    """
    if isinstance(family, NegativeBinomial) and math.isfinite(family.theta):
        with np.errstate(divide="ignore"):
            log_x, log_rest = -np.log1p(family.theta / mu), -np.log1p(mu / family.theta)
        upper, lower = _incomplete_beta(k + 1, w * family.theta, log_x, log_rest)
    else:
        upper, lower = _incomplete_gamma(k + 1, w * mu)
    return _with_ends(LogTails(lower, upper), k < 0, np.isposinf(k), np.isnan(mu))


def ordered(k: Array, probabilities: Array) -> LogTails:
    """Give the tails at category k, counted from 0. The probabilities have shape (n, K)."""
    up_to = np.arange(probabilities.shape[1]) <= k[:, None]
    with np.errstate(divide="ignore"):
        return LogTails(np.log((probabilities * up_to).sum(axis=1)), np.log((probabilities * ~up_to).sum(axis=1)))


def _with_ends(tails: LogTails, below_all: Array, above_all: Array, unknown: Array) -> LogTails:
    """Put in the probabilities of 0 and 1 beyond the ends of a count's range."""
    cases = [unknown, below_all, above_all]
    return LogTails(
        np.select(cases, [np.nan, -np.inf, 0.0], tails.lower), np.select(cases, [np.nan, 0.0, -np.inf], tails.upper)
    )


def _incomplete_gamma(a: Values, x: Array) -> LogTails:
    """Give the logarithms of the regularised P(a, x) and ``Q = 1 - P``.

    With ``f = x^a exp(-x) / Γ(a)``, far out ``P = f / (a - a x / (a + 1))`` and ``Q = f / (x + 1 - a)``.
    """
    P, Q = special.gammainc(a, x), special.gammaincc(a, x)
    with np.errstate(all="ignore"):
        log_f = special.xlogy(a, x) - x - special.gammaln(a)
        return LogTails(
            np.where(P < _TINY, log_f - np.log(a - a * x / (a + 1)), np.log(P)),
            np.where(Q < _TINY, log_f - np.log(x + 1 - a), np.log(Q)),
        )


def _incomplete_beta(a: Array, b: Values, log_x: Array, log_rest: Array) -> LogTails:
    """Give the logarithms of the regularised ``I_x(a, b)`` and of ``1 - I_x(a, b) = I_(1-x)(b, a)``."""
    return LogTails(_log_beta_tail(a, b, log_x, log_rest), _log_beta_tail(b, a, log_rest, log_x))


def _log_beta_tail(a: Values, b: Values, log_x: Array, log_rest: Array) -> Array:
    """Give ``log I_x(a, b)``, from the logarithms of x and 1 - x. Only the smaller of those two keeps its digits.

    With ``f = x^a (1 - x)^b / B(a, b)``, far out ``I = f (a + 1) / (a (1 + a (1 - x) - b x))``.
    """
    x, rest = np.exp(log_x), np.exp(log_rest)
    tail = np.where(x < rest, special.betainc(a, b, x), special.betaincc(b, a, rest))
    with np.errstate(all="ignore"):
        log_f = a * log_x + b * log_rest - special.betaln(a, b)
        far = log_f - np.log(a / (a + 1) * (1 + a * rest - b * x))
        return np.where(tail < _TINY, far, np.log(tail))
