"""Link functions, which tie the mean to the linear predictor: ``eta = link(mu)``.

Every method works element by element, and gives arrays of its argument's shape. mu' and mu'' are derivatives in eta.
"""

import math
import numbers
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from qrwidgets.core.arrays import Array, ValuesT
from qrwidgets.errors import ArgumentError


class Tails(NamedTuple):
    """Both tails of a probability, on the log scale, so that neither rounds to 0 or 1."""

    log_p: Array
    """log(mu)"""
    log_q: Array
    """log(1 - mu)"""
    reverse_hazard: Array
    """d log(mu) / d eta = mu' / mu"""
    hazard: Array
    """-d log(1 - mu) / d eta = mu' / (1 - mu)"""


class Link:
    """A link function with its inverse and the derivatives that scoring needs."""

    name: str
    mean_range: tuple[float, float] = (0.0, 1.0)
    eta_range: tuple[float, float] = (-math.inf, math.inf)
    unitless = True
    """Whether eta is a pure number. A power link's eta carries the units of the response."""
    log_concave = True
    """Whether the binomial likelihood under this link has a single optimum."""

    def __call__(self, mu: ValuesT) -> ValuesT:
        """Give the linear predictor, ``eta = g(mu)``."""
        raise NotImplementedError

    def inverse(self, eta: ValuesT) -> ValuesT:
        """Give the mean, ``mu = g⁻¹(eta)``."""
        raise NotImplementedError

    def slope(self, eta: Array) -> Array:
        """Give ``mu' = d mu / d eta``."""
        raise NotImplementedError

    def log_slope_derivative(self, eta: Array) -> Array:
        """Give ``mu'' / mu' = d log|mu'| / d eta``, which the observed information needs."""
        raise NotImplementedError

    def tails(self, eta: Array) -> Tails:
        """Give the mean as a probability, with its complement. Outside (0, 1) the logs are nan."""
        mu, slope = self.inverse(eta), self.slope(eta)
        return Tails(np.log(mu), np.log1p(-mu), slope / mu, slope / (1 - mu))

    def log_tails(self, eta: Array) -> tuple[Array, Array]:
        """Give log(mu) and log(1 - mu) alone, which is all that a deviance needs."""
        return self.tails(eta)[:2]

    def __repr__(self) -> str:
        return f"<{self.name} link>"


class _Logit(Link):
    """``eta = log(mu / (1 - mu))``, so ``mu = 1 / (1 + exp(-eta))`` and ``mu' = mu (1 - mu)``."""

    name = "logit"

    def __call__(self, mu: ValuesT) -> ValuesT:
        return special.logit(mu)

    def inverse(self, eta: ValuesT) -> ValuesT:
        return special.expit(eta)

    def slope(self, eta: Array) -> Array:
        return special.expit(eta) * special.expit(-eta)

    def log_slope_derivative(self, eta: Array) -> Array:
        return -np.tanh(eta / 2)

    def tails(self, eta: Array) -> Tails:
        # scipy's log_expit, written out so that the two tails share their one logarithm.
        shared = np.log1p(np.exp(-np.abs(eta)))
        negative_part = np.minimum(eta, 0.0)
        log_p = negative_part - shared
        log_q = (negative_part - eta) - shared
        return Tails(log_p, log_q, np.exp(log_q), np.exp(log_p))


class _Probit(Link):
    """``mu = Φ(eta)``, the standard normal distribution function, so mu' is the density φ(eta)."""

    name = "probit"

    def __call__(self, mu: ValuesT) -> ValuesT:
        return special.ndtri(mu)

    def inverse(self, eta: ValuesT) -> ValuesT:
        return special.ndtr(eta)

    def slope(self, eta: Array) -> Array:
        return np.exp(-(eta**2) / 2) / math.sqrt(2 * math.pi)

    def log_slope_derivative(self, eta: Array) -> Array:
        return -eta

    def tails(self, eta: Array) -> Tails:
        # Work with the smaller tail, as density times Mills' ratio: erfcx keeps that exact far out.
        mills = math.sqrt(math.pi / 2) * special.erfcx(np.abs(eta) / math.sqrt(2))
        log_density = -(eta**2) / 2 - math.log(2 * math.pi) / 2
        density = np.exp(log_density)
        small = density * mills
        log_small, log_large = log_density + np.log(mills), np.log1p(-small)
        density_over_small, density_over_large = 1 / mills, density / (1 - small)
        low = eta < 0
        return Tails(
            np.where(low, log_small, log_large),
            np.where(low, log_large, log_small),
            np.where(low, density_over_small, density_over_large),
            np.where(low, density_over_large, density_over_small),
        )


def _hazard(eta: ValuesT) -> ValuesT:
    """Give exp(eta), held finite so that ``0 * log(1 - mu)`` stays 0. At the bound, 1 - mu is exp(-1e130)."""
    return np.exp(np.minimum(eta, 300.0))


class _CLogLog(Link):
    """``eta = log(-log(1 - mu))``, so ``mu = 1 - exp(-h)`` and ``mu' = h exp(-h)``, with the hazard h = exp(eta)."""

    name = "cloglog"

    def __call__(self, mu: ValuesT) -> ValuesT:
        return np.log(-np.log1p(-mu))

    def inverse(self, eta: ValuesT) -> ValuesT:
        return -np.expm1(-_hazard(eta))

    def slope(self, eta: Array) -> Array:
        hazard = _hazard(eta)
        return hazard * np.exp(-hazard)

    def log_slope_derivative(self, eta: Array) -> Array:
        return 1 - _hazard(eta)

    def tails(self, eta: Array) -> Tails:
        hazard = _hazard(eta)
        # log(1 - exp(-h)) has two forms: the first keeps its digits for h < 1, and the second for h >= 1.
        low = eta + np.log(special.exprel(-hazard))
        high = np.log1p(-np.exp(-np.maximum(hazard, 1.0)))
        return Tails(np.where(eta < 0, low, high), -hazard, 1 / special.exprel(hazard), hazard)


class _LogLog(Link):
    """``eta = -log(-log(mu))``, so ``mu = exp(-exp(-eta))``: the complementary log-log link of 1 - mu, negated."""

    name = "loglog"
    _mirror = _CLogLog()

    def __call__(self, mu: ValuesT) -> ValuesT:
        return -np.log(-np.log(mu))

    def inverse(self, eta: ValuesT) -> ValuesT:
        return np.exp(-_hazard(-eta))

    def slope(self, eta: Array) -> Array:
        return self._mirror.slope(-eta)

    def log_slope_derivative(self, eta: Array) -> Array:
        return -self._mirror.log_slope_derivative(-eta)

    def tails(self, eta: Array) -> Tails:
        mirrored = self._mirror.tails(-eta)
        return Tails(mirrored.log_q, mirrored.log_p, mirrored.hazard, mirrored.reverse_hazard)


class _Cauchit(Link):
    """``eta = tan(π (mu - 1/2))``, so ``mu = 1/2 + arctan(eta) / π``. The forms below are accurate in the tails."""

    name = "cauchit"
    log_concave = False

    def __call__(self, mu: ValuesT) -> ValuesT:
        return np.sin(np.pi * (mu - 0.5)) / np.sin(np.pi * np.minimum(mu, 1 - mu))

    def inverse(self, eta: ValuesT) -> ValuesT:
        return np.arctan2(1.0, -eta) / np.pi

    def slope(self, eta: Array) -> Array:
        return 1 / (np.pi * (1 + eta**2))

    def log_slope_derivative(self, eta: Array) -> Array:
        return -2 * eta / (1 + eta**2)

    def tails(self, eta: Array) -> Tails:
        p, q, slope = self.inverse(eta), self.inverse(-eta), self.slope(eta)
        return Tails(np.log(p), np.log(q), slope / p, slope / q)

    def log_tails(self, eta: Array) -> tuple[Array, Array]:
        return np.log(self.inverse(eta)), np.log(self.inverse(-eta))


class _Log(Link):
    """``eta = log(mu)``, so ``mu = mu' = exp(eta)``."""

    name = "log"
    mean_range = (0.0, math.inf)

    def __call__(self, mu: ValuesT) -> ValuesT:
        return np.log(mu)

    def inverse(self, eta: ValuesT) -> ValuesT:
        return np.exp(eta)

    def slope(self, eta: Array) -> Array:
        return np.exp(eta)

    def log_slope_derivative(self, eta: Array) -> Array:
        return np.ones_like(eta)

    def tails(self, eta: Array) -> Tails:
        q = -np.expm1(eta)
        return Tails(eta, np.log(q), np.ones_like(eta), np.exp(eta) / q)


class _Identity(Link):
    """``eta = mu``."""

    name = "identity"
    mean_range = (-math.inf, math.inf)
    unitless = False

    def __call__(self, mu: ValuesT) -> ValuesT:
        return mu

    def inverse(self, eta: ValuesT) -> ValuesT:
        return eta

    def slope(self, eta: Array) -> Array:
        return np.ones_like(eta)

    def log_slope_derivative(self, eta: Array) -> Array:
        return np.zeros_like(eta)


def _power(base: ValuesT, exponent: float) -> ValuesT:
    """Give ``base ** exponent``; nan for a negative base, even under a whole exponent."""
    powers = np.where(base >= 0, base, np.nan) ** exponent
    return powers.flat[0] if isinstance(base, float) else powers


@dataclass(frozen=True, repr=False)
class _Power(Link):
    """``eta = mu ** power``, for positive means. A negative eta has no mean, and gives nan."""

    power: float
    name: str
    mean_range = (0.0, math.inf)
    eta_range = (0.0, math.inf)
    unitless = False

    def __call__(self, mu: ValuesT) -> ValuesT:
        return _power(mu, self.power)

    def inverse(self, eta: ValuesT) -> ValuesT:
        return _power(eta, 1 / self.power)

    def slope(self, eta: Array) -> Array:
        return self.inverse(eta) / (self.power * eta)

    def log_slope_derivative(self, eta: Array) -> Array:
        return (1 / self.power - 1) / eta


PROBABILITY_LINKS = {link.name: link for link in (_Logit(), _Probit(), _CLogLog(), _LogLog(), _Cauchit())}
_POWERS = {
    1.0: _Identity(),
    0.0: _Log(),
    -1.0: _Power(-1.0, "inverse"),
    0.5: _Power(0.5, "sqrt"),
    -2.0: _Power(-2.0, "inverse_squared"),
}
LINKS = PROBABILITY_LINKS | {link.name: link for link in _POWERS.values()}
_FROM_R = {"1/mu^2": "inverse_squared", "1/mu": "inverse"}


def get_link(link: str | float | Link) -> Link:
    """Look up a link by our name or by R's, or build the power link for a number (0 is the log link)."""
    if isinstance(link, Link):
        return link
    if isinstance(link, str) and _spelled(link) in LINKS:
        return LINKS[_spelled(link)]
    if isinstance(link, numbers.Real) and not isinstance(link, bool) and math.isfinite(link):
        return _POWERS.get(float(link)) or _Power(float(link), f"power {link:g}")
    raise ArgumentError(f"link={link!r} is not known. Use one of {', '.join(LINKS)}, or a number for a power.")


def _spelled(name: str) -> str:
    name = name.replace(" ", "").replace("**", "^").lower()
    return _FROM_R.get(name, name)


def get_probability_link(link: str | Link) -> Link:
    """Look up a link whose inverse is a distribution function, as a response curve needs."""
    name = link.name if isinstance(link, Link) else link
    if not isinstance(name, str) or name not in PROBABILITY_LINKS:
        raise ArgumentError(f"link={link!r} is no response curve. Use one of {', '.join(PROBABILITY_LINKS)}.")
    return PROBABILITY_LINKS[name]


def mean_limits(link: Link, mean_range: tuple[float, float], eta: Array, half_width: Array, method: str) -> Array:
    """Give Wald limits on means from their half-width h on the scale of eta, stacked as (lower, upper).

    The method "link" gives ``inverse(eta ± h)``, cut at the edges of `mean_range`.
    The method "delta" gives ``mu ± h |d mu / d eta|``, which can pass those edges.
    """
    with np.errstate(all="ignore"):
        if method == "delta":
            mu, margin = link.inverse(eta), half_width * np.abs(link.slope(eta))
            return np.stack([mu - margin, mu + margin])
        ends = link.inverse(np.clip([eta - half_width, eta + half_width], *link.eta_range))
    return np.clip([np.minimum(*ends), np.maximum(*ends)], *mean_range)
