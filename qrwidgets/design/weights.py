"""How much one observation tells about its linear predictor, and the links under which that is constant."""

from typing import Any

import numpy as np

from qrwidgets.core.arrays import Array
from qrwidgets.core.families import Family, read_family
from qrwidgets.core.links import Link, get_link
from qrwidgets.errors import ArgumentError
from qrwidgets.models.glm.estimate import Request

# If V(mu) = mu ** k, then under the power link 1 - k / 2 the weight (d mu / d eta)² / V(mu) is constant.
_STABILIZING = {"normal": 1.0, "poisson": 0.5, "gamma": 0.0, "inverse_gaussian": -0.5}


def family_and_link(family: str, link: Any, theta: float | None = None) -> tuple[Family, Link]:
    """Look up a family and its link, which may be "stabilizing". A quasi family has its namesake's weights."""
    distribution, _ = read_family(family)
    if (theta is None) == (distribution.name == "negative_binomial"):
        raise ArgumentError('family="negative_binomial" needs theta, and no other family takes it.')
    if isinstance(link, str) and link == "stabilizing":
        if distribution.name not in _STABILIZING:
            raise ArgumentError(
                f"No link on offer stabilises the {distribution.name} variance. Use {distribution.default_link!r}."
            )
        link = _STABILIZING[distribution.name]
    request = Request.checked(family, link, False, None, "expected", theta)
    return request.family, request.link


def link_argument(link: Link) -> str | float:
    """Give what a user writes for a link."""
    return getattr(link, "power", link.name) if link.name.startswith("power") else link.name


def stabilizes(family: Family, link: Link) -> bool:
    """Say whether every observation has the same weight, whatever its mean."""
    return family.name in _STABILIZING and link == get_link(_STABILIZING[family.name])


def weight(family: Family, link: Link, eta: Array) -> Array:
    """Give the expected information ``(d mu / d eta) ** 2 / V(mu)``; nan where eta has no valid mean."""
    with np.errstate(all="ignore"):
        if family.name == "binomial":
            if link.name == "logit":  # searches spend their time here, and this needs one exponential
                odds = np.exp(-np.abs(eta))
                return odds / (1 + odds) ** 2
            tails = link.tails(eta)
            return np.where(np.isnan(tails.log_p + tails.log_q), np.nan, tails.reverse_hazard * tails.hazard)
        mu = link.inverse(eta)
        inside = (mu > family.mean_range[0]) & (mu < family.mean_range[1])
        return np.where(inside, link.slope(eta) ** 2 / family.variance(mu), np.nan)
