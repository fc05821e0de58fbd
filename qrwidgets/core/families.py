"""Response distributions: each is a variance function, a deviance and a density."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from qrwidgets.core.arrays import Array, Values
from qrwidgets.core.links import Link
from qrwidgets.errors import ArgumentError

Shape = tuple[int, ...]


class Terms(NamedTuple):
    """What each observation adds to a scoring step, before its prior weight."""

    loss: Array
    """The unit deviance plus `Family.least_loss`; nan or infinite outside the domain."""
    score: Array
    """d loglik / d eta"""
    expected: Array
    """The expected information in eta: the weight of Fisher scoring."""
    weight: Array
    """The information that was asked for: the observed one for Newton's method, or else the expected one."""

    @property
    def observed(self) -> Array:
        """TRANSITIONAL: use `weight`."""
        return self.weight


class Family:
    """An exponential family, with ``Var(y) = dispersion * variance(mu) / w``."""

    name: str
    default_link: str
    mean_range: tuple[float, float] = (0.0, math.inf)
    fixed_dispersion = False

    def variance(self, mu: Array) -> Array:
        """Give the variance function."""
        raise NotImplementedError

    def variance_slope(self, mu: Array) -> Values:
        """Give the derivative of the variance function."""
        raise NotImplementedError

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        """Give twice the log-likelihood that one observation loses when its mean is mu, not y."""
        raise NotImplementedError

    def saturated_loglik(self, y: Array, w: Array, dispersion: float) -> Array:
        """Give each observation's log-likelihood when its mean is y."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, mu: Array, w: Array, dispersion: Values, shape: Shape) -> Array:
        """Draw responses with mean mu and variance ``dispersion * V(mu) / w``, as an array of the given shape.

        mu, w and the dispersion broadcast to that shape. A discrete family has no dispersion, and ignores it. Its
        draw is the average of w counts: for the binomial family a proportion of w trials, so w must be whole.
        """
        raise NotImplementedError

    def start(self, y: Array, w: Array) -> Array:
        """Give means that are near the responses and inside the domain."""
        return y

    def least_loss(self, y: Array) -> Array:
        """Give the loss at ``mu = y``. It depends on y alone, so the iteration can leave it in."""
        return np.zeros_like(y)

    def terms(self, y: Array, eta: Array, link: Link, observed: bool = False) -> Terms:
        """Evaluate the likelihood at eta. Unless `observed`, both weights are the expected one."""
        mu, slope = link.inverse(eta), link.slope(eta)
        mu = np.where((mu > self.mean_range[0]) & (mu < self.mean_range[1]), mu, np.nan)
        variance = self.variance(mu)
        score = (y - mu) * (slope / variance)
        weight = expected = slope * (slope / variance)
        if observed:
            weight = expected - score * (link.log_slope_derivative(eta) - slope * self.variance_slope(mu) / variance)
        return Terms(self.unit_deviance(y, mu), score, expected, weight)

    def __repr__(self) -> str:
        return f"<{self.name} family>"


class _Normal(Family):
    name, default_link = "normal", "identity"
    mean_range = (-math.inf, math.inf)

    def variance(self, mu: Array) -> Array:
        return np.ones_like(mu)

    def variance_slope(self, mu: Array) -> Values:
        return 0.0

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        return (y - mu) ** 2

    def saturated_loglik(self, y: Array, w: Array, dispersion: float) -> Array:
        return -np.log(2 * np.pi * dispersion / w) / 2

    def draw(self, rng: np.random.Generator, mu: Array, w: Array, dispersion: Values, shape: Shape) -> Array:
        return rng.normal(mu, np.sqrt(dispersion / w), shape)


class _Binomial(Family):
    name, default_link = "binomial", "logit"
    mean_range = (0.0, 1.0)
    fixed_dispersion = True

    def variance(self, mu: Array) -> Array:
        return mu * (1 - mu)

    def variance_slope(self, mu: Array) -> Values:
        return 1 - 2 * mu

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        return 2 * (special.rel_entr(y, mu) + special.rel_entr(1 - y, 1 - mu))

    def saturated_loglik(self, y: Array, w: Array, dispersion: float) -> Array:
        ways = special.gammaln(w + 1) - special.gammaln(w * y + 1) - special.gammaln(w * (1 - y) + 1)
        return ways - w * self.least_loss(y) / 2

    def draw(self, rng: np.random.Generator, mu: Array, w: Array, dispersion: Values, shape: Shape) -> Array:
        return rng.binomial(np.rint(w).astype(int), mu, shape) / w

    def start(self, y: Array, w: Array) -> Array:
        return (w * y + 0.5) / (w + 1)

    def least_loss(self, y: Array) -> Array:
        if not (y * (1 - y)).any():  # all 0 or 1, as in every simulated test: skip the logarithms
            return np.zeros_like(y)
        return 2 * (special.entr(y) + special.entr(1 - y))

    def terms(self, y: Array, eta: Array, link: Link, observed: bool = False) -> Terms:
        # The general formulas divide by mu (1 - mu), which rounds to 0 in the tails. These do not.
        log_p, log_q, up, down = link.tails(eta)
        not_y = 1 - y
        rise, fall = y * up, not_y * down
        weight = expected = up * down
        if observed and link.name != "logit":  # under the canonical link the two are equal
            bend = link.log_slope_derivative(eta)
            weight = rise * (up - bend) + fall * (down + bend)
        return Terms(-2 * (y * log_p + not_y * log_q), rise - fall, expected, weight)


class _Poisson(Family):
    name, default_link = "poisson", "log"
    fixed_dispersion = True

    def variance(self, mu: Array) -> Array:
        return mu

    def variance_slope(self, mu: Array) -> Values:
        return 1.0

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        return 2 * special.kl_div(y, mu)

    def saturated_loglik(self, y: Array, w: Array, dispersion: float) -> Array:
        return w * (special.xlogy(y, y) - y - special.gammaln(y + 1))

    def draw(self, rng: np.random.Generator, mu: Array, w: Array, dispersion: Values, shape: Shape) -> Array:
        return rng.poisson(w * mu, shape) / w

    def start(self, y: Array, w: Array) -> Array:
        return y + 0.1


class _Gamma(Family):
    name, default_link = "gamma", "inverse"

    def variance(self, mu: Array) -> Array:
        return mu**2

    def variance_slope(self, mu: Array) -> Values:
        return 2 * mu

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        return 2 * ((y - mu) / mu - np.log(y / mu))

    def saturated_loglik(self, y: Array, w: Array, dispersion: float) -> Array:
        shape = w / dispersion
        return shape * np.log(shape) - shape - special.gammaln(shape) - np.log(y)

    def draw(self, rng: np.random.Generator, mu: Array, w: Array, dispersion: Values, shape: Shape) -> Array:
        return rng.gamma(w / dispersion, mu * dispersion / w, shape)


class _InverseGaussian(Family):
    name, default_link = "inverse_gaussian", "inverse_squared"

    def variance(self, mu: Array) -> Array:
        return mu**3

    def variance_slope(self, mu: Array) -> Values:
        return 3 * mu**2

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        return (y - mu) ** 2 / (y * mu**2)

    def saturated_loglik(self, y: Array, w: Array, dispersion: float) -> Array:
        return -np.log(2 * np.pi * y**3 * dispersion / w) / 2

    def draw(self, rng: np.random.Generator, mu: Array, w: Array, dispersion: Values, shape: Shape) -> Array:
        return rng.wald(mu, w / dispersion, shape)


@dataclass(frozen=True, repr=False)
class NegativeBinomial(_Poisson):
    """Counts with variance ``mu + mu**2 / theta``. An infinite theta is the Poisson distribution."""

    theta: float = math.inf
    name = "negative_binomial"

    def variance(self, mu: Array) -> Array:
        """Give the variance function."""
        return mu + mu**2 / self.theta

    def variance_slope(self, mu: Array) -> Values:
        """Give the derivative of the variance function."""
        return 1 + 2 * mu / self.theta

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        """Give twice the log-likelihood that one observation loses when its mean is mu, not y."""
        if math.isinf(self.theta):
            return super().unit_deviance(y, mu)
        return 2 * (special.rel_entr(y, mu) - (y + self.theta) * np.log1p((y - mu) / (mu + self.theta)))

    def saturated_loglik(self, y: Array, w: Array, dispersion: float) -> Array:
        """Give each observation's log-likelihood when its mean is y."""
        if math.isinf(self.theta):
            return super().saturated_loglik(y, w, dispersion)
        ways = -special.betaln(y + 1, self.theta) - np.log(y + self.theta)
        return w * (ways + special.xlogy(y, y / (y + self.theta)) - self.theta * np.log1p(y / self.theta))

    def draw(self, rng: np.random.Generator, mu: Array, w: Array, dispersion: Values, shape: Shape) -> Array:
        """Draw Poisson counts whose means are gamma variables, and average w of them."""
        if math.isinf(self.theta):
            return super().draw(rng, mu, w, dispersion, shape)
        return rng.poisson(rng.gamma(w * self.theta, mu / self.theta, shape)) / w


BINOMIAL = _Binomial()
NORMAL = _Normal()
FAMILIES = {f.name: f for f in (NORMAL, BINOMIAL, _Poisson(), _Gamma(), _InverseGaussian(), NegativeBinomial())}


def get_family(family: str | Family) -> Family:
    """Look up a family by its name."""
    if isinstance(family, Family):
        return family
    if isinstance(family, str) and family in FAMILIES:
        return FAMILIES[family]
    raise ArgumentError(f"family={family!r} is not known. Use one of {', '.join(FAMILIES)}.")
