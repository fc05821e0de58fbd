"""Response distributions: each is a variance function, a deviance and a density.

Every method works element by element. Its arguments broadcast together, usually to shape (n,) or (B, n).
"""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from qrwidgets.core.arrays import Array, Values
from qrwidgets.core.links import LINKS, PROBABILITY_LINKS, Link
from qrwidgets.errors import ArgumentError

Shape = tuple[int, ...]


class Terms(NamedTuple):
    """What each observation adds to a scoring step, before its prior weight."""

    loss: Array
    """The unit deviance plus `Family.least_loss`; nan or infinite outside the domain."""
    score: Array
    """d loglik / d eta, for a dispersion of 1."""
    expected: Array
    """The expected information in eta: the weight of Fisher scoring."""
    weight: Array
    """The information that was asked for: the observed one for Newton's method, or else the expected one."""


class Family:
    """An exponential family, with ``Var(y) = dispersion * V(mu) / w``."""

    name: str
    default_link: str
    mean_range: tuple[float, float] = (0.0, math.inf)
    fixed_dispersion = False

    def variance(self, mu: Array) -> Array:
        """Give the variance function, V(mu)."""
        raise NotImplementedError

    def variance_slope(self, mu: Array) -> Values:
        """Give ``V'(mu) = dV / d mu``."""
        raise NotImplementedError

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        """Give ``d(y, mu) = 2 (loglik(y; y) - loglik(y; mu))``, for a weight and a dispersion of 1."""
        raise NotImplementedError

    def saturated_loglik(self, y: Array, w: Array, dispersion: Values) -> Array:
        """Give each observation's log-likelihood at ``mu = y``. At any mu it is less by ``w d / (2 dispersion)``."""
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
        """Evaluate the likelihood and its derivatives at eta.

        With ``mu = link.inverse(eta)``, and mu' and mu'' its derivatives in eta::

            score                   u = (y - mu) mu' / V(mu)
            expected information    mu'² / V(mu)
            observed information    -du / d eta = expected - u (mu'' / mu' - mu' V'(mu) / V(mu))

        The last is computed only if `observed`, and is then the `weight`.
        """
        mu = link.inverse(eta)
        slope = link.slope(eta)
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
    """``V = 1`` and ``d = (y - mu)²``."""

    name, default_link = "normal", "identity"
    mean_range = (-math.inf, math.inf)

    def variance(self, mu: Array) -> Array:
        return np.ones_like(mu)

    def variance_slope(self, mu: Array) -> Values:
        return 0.0

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        return (y - mu) ** 2

    def saturated_loglik(self, y: Array, w: Array, dispersion: Values) -> Array:
        return -np.log(2 * np.pi * dispersion / w) / 2

    def draw(self, rng: np.random.Generator, mu: Array, w: Array, dispersion: Values, shape: Shape) -> Array:
        return rng.normal(mu, np.sqrt(dispersion / w), shape)


class _Binomial(Family):
    """A proportion of w trials: ``V = mu (1 - mu)``, ``d = 2 (y log(y / mu) + (1 - y) log((1 - y) / (1 - mu)))``."""

    name, default_link = "binomial", "logit"
    mean_range = (0.0, 1.0)
    fixed_dispersion = True

    def variance(self, mu: Array) -> Array:
        return mu * (1 - mu)

    def variance_slope(self, mu: Array) -> Values:
        return 1 - 2 * mu

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        return 2 * (special.rel_entr(y, mu) + special.rel_entr(1 - y, 1 - mu))

    def saturated_loglik(self, y: Array, w: Array, dispersion: Values) -> Array:
        log_choose = special.gammaln(w + 1) - special.gammaln(w * y + 1) - special.gammaln(w * (1 - y) + 1)
        return log_choose - w * self.least_loss(y) / 2

    def draw(self, rng: np.random.Generator, mu: Array, w: Array, dispersion: Values, shape: Shape) -> Array:
        return rng.binomial(np.rint(w).astype(int), mu, shape) / w

    def start(self, y: Array, w: Array) -> Array:
        return (w * y + 0.5) / (w + 1)  # half an event and half a non-event keep it off 0 and 1, as in R

    def least_loss(self, y: Array) -> Array:
        if not (y * (1 - y)).any():  # all 0 or 1, as in every simulated test: skip the logarithms
            return np.zeros_like(y)
        return 2 * (special.entr(y) + special.entr(1 - y))

    def terms(self, y: Array, eta: Array, link: Link, observed: bool = False) -> Terms:
        """Evaluate the same formulas without dividing by ``mu (1 - mu)``, which rounds to 0 in the tails.

        With the reverse hazard ``a = mu' / mu``, the hazard ``h = mu' / (1 - mu)`` and ``c = mu'' / mu'``::

            loss                    -2 (y log(mu) + (1 - y) log(1 - mu))
            score                   y a - (1 - y) h
            expected information    a h
            observed information    y a (a - c) + (1 - y) h (h + c)
        """
        log_p, log_q, reverse_hazard, hazard = link.tails(eta)
        not_y = 1 - y
        from_events = y * reverse_hazard
        from_non_events = not_y * hazard
        weight = expected = reverse_hazard * hazard
        if observed and link.name != "logit":  # under the canonical link the two are equal
            c = link.log_slope_derivative(eta)
            weight = from_events * (reverse_hazard - c) + from_non_events * (hazard + c)
        return Terms(-2 * (y * log_p + not_y * log_q), from_events - from_non_events, expected, weight)


class _Poisson(Family):
    """``V = mu`` and ``d = 2 (y log(y / mu) - (y - mu))``."""

    name, default_link = "poisson", "log"
    fixed_dispersion = True

    def variance(self, mu: Array) -> Array:
        return mu

    def variance_slope(self, mu: Array) -> Values:
        return 1.0

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        return 2 * special.kl_div(y, mu)

    def saturated_loglik(self, y: Array, w: Array, dispersion: Values) -> Array:
        return w * (special.xlogy(y, y) - y - special.gammaln(y + 1))

    def draw(self, rng: np.random.Generator, mu: Array, w: Array, dispersion: Values, shape: Shape) -> Array:
        return rng.poisson(w * mu, shape) / w

    def start(self, y: Array, w: Array) -> Array:
        return y + 0.1  # positive for a count of 0, as in R


class _Gamma(Family):
    """``V = mu²`` and ``d = 2 ((y - mu) / mu - log(y / mu))``. The shape is w / dispersion."""

    name, default_link = "gamma", "inverse"

    def variance(self, mu: Array) -> Array:
        return mu**2

    def variance_slope(self, mu: Array) -> Values:
        return 2 * mu

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        return 2 * ((y - mu) / mu - np.log(y / mu))

    def saturated_loglik(self, y: Array, w: Array, dispersion: Values) -> Array:
        shape = w / dispersion
        return shape * np.log(shape) - shape - special.gammaln(shape) - np.log(y)

    def draw(self, rng: np.random.Generator, mu: Array, w: Array, dispersion: Values, shape: Shape) -> Array:
        return rng.gamma(w / dispersion, mu * dispersion / w, shape)


class _InverseGaussian(Family):
    """``V = mu³`` and ``d = (y - mu)² / (y mu²)``."""

    name, default_link = "inverse_gaussian", "inverse_squared"

    def variance(self, mu: Array) -> Array:
        return mu**3

    def variance_slope(self, mu: Array) -> Values:
        return 3 * mu**2

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        return (y - mu) ** 2 / (y * mu**2)

    def saturated_loglik(self, y: Array, w: Array, dispersion: Values) -> Array:
        return -np.log(2 * np.pi * y**3 * dispersion / w) / 2

    def draw(self, rng: np.random.Generator, mu: Array, w: Array, dispersion: Values, shape: Shape) -> Array:
        return rng.wald(mu, w / dispersion, shape)


@dataclass(frozen=True, repr=False)
class NegativeBinomial(_Poisson):
    """Counts with variance ``mu + mu**2 / theta``. An infinite theta is the Poisson distribution."""

    theta: float = math.inf
    name = "negative_binomial"

    def variance(self, mu: Array) -> Array:
        """Give ``mu + mu² / theta``."""
        return mu + mu**2 / self.theta

    def variance_slope(self, mu: Array) -> Values:
        """Give ``1 + 2 mu / theta``."""
        return 1 + 2 * mu / self.theta

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        """Give ``2 (y log(y / mu) - (y + theta) log((y + theta) / (mu + theta)))``."""
        if math.isinf(self.theta):
            return super().unit_deviance(y, mu)
        return 2 * (special.rel_entr(y, mu) - (y + self.theta) * np.log1p((y - mu) / (mu + self.theta)))

    def saturated_loglik(self, y: Array, w: Array, dispersion: Values) -> Array:
        """Give each observation's log-likelihood when its mean is y."""
        if math.isinf(self.theta):
            return super().saturated_loglik(y, w, dispersion)
        log_choose = -special.betaln(y + 1, self.theta) - np.log(y + self.theta)
        return w * (log_choose + special.xlogy(y, y / (y + self.theta)) - self.theta * np.log1p(y / self.theta))

    def draw(self, rng: np.random.Generator, mu: Array, w: Array, dispersion: Values, shape: Shape) -> Array:
        """Draw Poisson counts whose means are gamma variables, and average w of them."""
        if math.isinf(self.theta):
            return super().draw(rng, mu, w, dispersion, shape)
        return rng.poisson(rng.gamma(w * self.theta, mu / self.theta, shape)) / w


BINOMIAL = _Binomial()
NORMAL = _Normal()
FAMILIES = {f.name: f for f in (NORMAL, BINOMIAL, _Poisson(), _Gamma(), _InverseGaussian(), NegativeBinomial())}

# Names in lower case, without dots, blanks, hyphens or underscores: ours, then those of R and its packages.
_SPELLINGS = {name.replace("_", ""): name for name in FAMILIES} | {
    "gaussian": "normal",
    "bernoulli": "binomial",
    "negbin": "negative_binomial",
    "negbinomial": "negative_binomial",
    "nbinom2": "negative_binomial",
    "nb": "negative_binomial",
}
_QUASI = {"quasibinomial": "binomial", "quasipoisson": "poisson"}
_REMEDIES = {
    "logistic": 'Write family="binomial".',
    "linear": 'Write family="normal".',
    "lognormal": 'Put log(y) on the formula\'s left, with family="normal".',
    "exponential": 'Write family="gamma", dispersion=1.',
    "multinomial": "Use qr.multinomial.",
    "ordinal": "Use qr.ordinal.",
    "quasi": 'Name the family that has the variance: "normal" (constant), "quasibinomial" (mu(1-mu)), "quasipoisson" '
    '(mu), "gamma" (mu^2) or "inverse_gaussian" (mu^3). Give the link as link=.',
}


class NamedFamily(NamedTuple):
    """What a family's name asks for."""

    family: Family
    quasi: bool
    """Whether it asks for the family's variance function with an estimated dispersion, as "quasipoisson" does."""


def read_family(family: str | Family) -> NamedFamily:
    """Look up a family by our name or by R's, such as "gaussian", "Gamma", "inverse.gaussian" or "quasipoisson"."""
    if isinstance(family, Family):
        return NamedFamily(family, False)
    key = _key(family).removesuffix("()") if isinstance(family, str) else ""
    if name := _SPELLINGS.get(key) or _QUASI.get(key):
        return NamedFamily(FAMILIES[name], key in _QUASI)
    remedy = _remedy(family) if isinstance(family, str) else ""
    names = ", ".join([*FAMILIES, *_QUASI])
    raise ArgumentError(f"family={family!r} is not known. {remedy or f'Use one of {names}.'}")


def get_family(family: str | Family) -> Family:
    """Look up a family where a distribution is needed, which a quasi family is not."""
    found, quasi = read_family(family)
    if quasi:
        raise ArgumentError(f'family={family!r} has a variance but no distribution. Use family="{found.name}" here.')
    return found


def _key(name: str) -> str:
    return re.sub(r"[-._\s]", "", name).lower()


def _remedy(text: str) -> str:
    """Say what to write for a link's name, for another model's, or for an R call: ``binomial(link="probit")``."""
    name, _, inside = text.partition("(")
    key = _key(name)
    if key in PROBABILITY_LINKS:
        return f'It is a link: write family="binomial", link="{key}".'
    if key in LINKS:
        return f'It is a link: name the distribution in family=, and write link="{key}".'
    if key not in _SPELLINGS and key not in _QUASI:
        return _REMEDIES.get(key, "")
    arguments = [f'family="{name.strip()}"']
    for part in inside.strip().removesuffix(")").split(","):
        value = part.rpartition("=")[2].strip(" \t'\"")
        if _SPELLINGS.get(key) == "negative_binomial" and value.replace(".", "", 1).isdigit():
            arguments.append(f'theta={value}, dispersion="pearson"')  # beside a fixed theta, R estimates a dispersion
        elif power := re.fullmatch(r"power\((.+)\)", value):
            arguments.append(f"link={power[1]}")
        elif value:
            arguments.append(f'link="{value}"')
    return f"Give its settings as arguments of their own: {', '.join(arguments)}."
