"""Priors, written as text such as "gamma(0.001, 0.001)". The text is matched, never evaluated."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from qrwidgets.core.arrays import Array
from qrwidgets.errors import ArgumentError


def _half_t(x: Array, df: float, scale: float) -> Array:
    log_constant = math.log(2 / (scale * math.sqrt(df))) - special.betaln(df / 2, 0.5)
    return log_constant - (df + 1) / 2 * np.log1p((x / scale) ** 2 / df)


def _gamma(x: Array, shape: float, rate: float) -> Array:
    return shape * math.log(rate) - math.lgamma(shape) + special.xlogy(shape - 1, x) - rate * x


# For a positive quantity: each distribution's arguments, and its log density.
_POSITIVE: dict[str, tuple[str, Callable[..., Array]]] = {
    "uniform": ("low, high", lambda x, low, high: np.where((x > low) & (x < high), -math.log(high - low), -np.inf)),
    "gamma": ("shape, rate", _gamma),
    "exponential": ("rate", lambda x, rate: _gamma(x, 1.0, rate)),
    "half_normal": ("scale", lambda x, scale: math.log(math.sqrt(2 / math.pi) / scale) - (x / scale) ** 2 / 2),
    "half_cauchy": ("scale", lambda x, scale: _half_t(x, 1.0, scale)),
    "half_t": ("df, scale", _half_t),
}
_FOR_COEFFICIENTS = {"normal": "mean, sd", "flat": ""}

# A prior may be put on any of these powers of a standard deviation.
OF_EFFECTS = {"sd": 1, "variance": 2, "precision": -2}
OF_RESPONSE = {"sigma": 1, "dispersion": 2, "shape": -2, "theta": -2}

_NEAR_BOUND, _CROWDED = 0.1, 0.01  # a bound cuts off a tail that matters if over 1% of the draws are within 10% of it
_DEFAULT_DF, _DEFAULT_SCALE = 3.0, 2.5  # a half-t with a finite variance, and 95% of its mass below 8 units


class Prior(NamedTuple):
    """A distribution for one parameter."""

    on: str
    """The key that asks for it, such as "coef(x)" or "precision(1 | batch)"."""
    name: str
    arguments: tuple[float, ...]
    power: int = 1
    """For a scale parameter s, the distribution is that of ``s ** power``."""

    @property
    def text(self) -> str:
        """The distribution, as a user writes it."""
        values = ", ".join(f"{value:.15g}" for value in self.arguments)
        return f"{self.name}({values})" if values else self.name

    @property
    def support(self) -> Array:
        """The least and greatest values of log s."""
        with np.errstate(divide="ignore"):
            return np.sort(np.log(self.arguments if self.name == "uniform" else (0, math.inf)) / self.power)

    def binds(self, log_s: Array) -> bool:
        """Say whether draws crowd against an end of the support."""
        low, high = self.support
        near = (log_s < low + _NEAR_BOUND) | (log_s > high - _NEAR_BOUND)
        return bool(near.mean() > _CROWDED)

    def log_density(self, log_s: Array) -> Array:
        """Give the log density of log s, which the sampler moves. With ``x = s ** power``, it is p(x) x |power|."""
        log_x = self.power * log_s
        _, log_density_of_x = _POSITIVE[self.name]
        return log_density_of_x(np.exp(log_x), *self.arguments) + log_x + math.log(abs(self.power))

    def density(self, s: Array) -> Array:
        """Give the density of s itself."""
        return np.exp(self.log_density(np.log(s))) / s


@dataclass(frozen=True)
class Priors:
    """Independent priors for all the parameters of a model."""

    coef: tuple[Prior, ...]
    sd: tuple[Prior, ...]
    scale: Prior | None
    """For the square root of the dispersion, or of 1 / theta; None if the family has neither."""

    @classmethod
    def read(cls, given: Any, names: Sequence[str], units: Mapping[str, float], scale_unit: float | None) -> "Priors":
        """Fill in a user's priors. By default a standard deviation's is wide beside its unit."""
        if not isinstance(given, Mapping):
            raise ArgumentError(f'priors must be a dict, as in {{"sd": "uniform(0, 100)"}}; got {given!r}.')
        known = ["coef", *OF_EFFECTS, *(OF_RESPONSE if scale_unit else ())]
        known += [f"coef({name})" for name in names] + [f"{kind}({label})" for label in units for kind in OF_EFFECTS]
        if unknown := [key for key in given if key not in known]:
            raise ArgumentError(
                f"This model has no {unknown[0]!r} to put a prior on. Use any of {', '.join(map(repr, known))}."
            )
        coef = [(f"coef({name})", given.get(f"coef({name})", given.get("coef", "flat"))) for name in names]
        return cls(
            tuple(Prior(on, *_parse(on, text, _FOR_COEFFICIENTS)) for on, text in coef),
            tuple(_for_scale(given, OF_EFFECTS, f"({label})", unit) for label, unit in units.items()),
            _for_scale(given, OF_RESPONSE, "", scale_unit) if scale_unit else None,
        )

    @property
    def normal(self) -> tuple[Array, Array]:
        """The means and the precisions of the coefficients. A flat prior has precision 0."""
        mean, sd = np.array([prior.arguments or (0, math.inf) for prior in self.coef], dtype=float).T
        return mean, sd**-2

    @property
    def scales(self) -> tuple[Prior, ...]:
        """The priors of the effects' standard deviations, and then of the response's scale."""
        return self.sd if self.scale is None else (*self.sd, self.scale)

    def as_dict(self) -> dict[str, str]:
        """Write the priors so that `read` gives them back."""
        alike = len({prior.text for prior in self.coef}) == 1
        coef = {"coef": self.coef[0].text} if alike else {prior.on: prior.text for prior in self.coef}
        return coef | {prior.on: prior.text for prior in self.scales}


def _for_scale(given: Mapping[str, Any], powers: Mapping[str, int], label: str, unit: float) -> Prior:
    for suffix in (label, ""):  # a prior for one term comes before a prior for all
        kinds = [kind for kind in powers if kind + suffix in given]
        if len(kinds) > 1:
            raise ArgumentError(f"{kinds[0] + suffix!r} and {kinds[1] + suffix!r} are one parameter. Give one prior.")
        if kinds:
            forms = {name: arguments for name, (arguments, _) in _POSITIVE.items()}
            kind = kinds[0]
            return Prior(kind + label, *_parse(kind + suffix, given[kind + suffix], forms), powers[kind])
    on_sd, scale = next(iter(powers)), float(f"{_DEFAULT_SCALE * unit:.2g}")
    return Prior(on_sd + label, "half_t", (_DEFAULT_DF, scale))


def _parse(key: str, text: Any, forms: Mapping[str, str]) -> tuple[str, tuple[float, ...]]:
    match = re.fullmatch(r"\s*(\w+)\s*(?:\((.*)\))?\s*", text) if isinstance(text, str) else None
    name, inside = (match[1].lower(), match[2]) if match else ("", None)
    try:
        values = tuple(map(float, inside.split(","))) if inside else ()
    except ValueError:
        name, values = "", ()
    if name not in forms or len(values) != len(forms[name].split()) or not np.isfinite(values).all():
        allowed = ", ".join(f'"{name}({form})"' if form else f'"{name}"' for name, form in forms.items())
        raise ArgumentError(f"The prior {text!r} for {key!r} is not known. Use one of {allowed}, with finite numbers.")
    if name == "uniform" and not 0 <= values[0] < values[1]:
        raise ArgumentError(f"The prior {text!r} for {key!r} needs 0 <= low < high.")
    for argument, value in zip(forms[name].split(", "), values, strict=False):
        if argument not in ("mean", "low") and value <= 0:
            raise ArgumentError(f"The prior {text!r} for {key!r} needs a positive {argument}.")
    return name, values
