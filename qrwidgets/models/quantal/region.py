"""The joint confidence region of location and scale."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array, Values
from qrwidgets.display import Displayed, Summary, percent, resolving_digits
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.inference import METHOD_NAMES
from qrwidgets.models.binary import lr_limits
from qrwidgets.models.quantal import limits

if TYPE_CHECKING:
    from qrwidgets.models.quantal.result import QuantalFit

_WIDEST_SCALE = 10  # in standard deviations of the stimulus: where an open outline is cut
_SLICES = 80


@dataclass(frozen=True, repr=False, eq=False)
class Region(Displayed):
    """A joint confidence region for location and scale, among curves of the fitted direction.

    Attributes
    ----------
    boundary : pandas.DataFrame
        Its outline in order, with the columns "location" and "scale". Under the cauchit link a region
        can have outlying parts, which `contains` knows and the outline leaves out.
    bounded : bool
        False if ever flatter curves belong to it. The outline is then cut off.
    level : float
    method : str
    """

    boundary: pd.DataFrame
    bounded: bool
    level: float
    method: str
    _fit: "QuantalFit"
    _correction: bool

    def contains(self, location: Values, scale: Values) -> Values:
        """Say whether curves are in the region.

        Parameters
        ----------
        location, scale : float or array
            On a log stimulus, both are in natural-log units.

        Returns
        -------
        bool or array of bool
        """
        fit, critical = self._fit, limits.critical(self._fit, self.level, df=2)
        if self.method == "lr":
            excess = deviance_at(fit, location, scale) - fit.deviance + fit._shots.full.deviance[0]
            return excess - fit._shots.floor(self._correction)[0] <= critical
        found = fit.parameters("location_scale")
        away = np.stack(np.broadcast_arrays(location, scale), axis=-1) - found.estimate.to_numpy()
        return (away @ np.linalg.inv(found.cov) * away).sum(axis=-1) <= critical / fit.heterogeneity

    def _summary(self) -> Summary:
        table = pd.DataFrame({"from": self.boundary.min(), "to": self.boundary.max()})
        if not self.bounded:
            table["to"], table.loc["location", "from"] = math.inf, -math.inf
        notes = [] if self.bounded else ["A flat curve fits well enough at this level: the region is unbounded."]
        title = f"{percent(self.level)} {METHOD_NAMES[self.method]} region for location and scale"
        return Summary(title, [table], notes, resolving_digits(*table.loc["location"], least=4))


def deviance_at(fit: "QuantalFit", location: Values, scale: Values) -> Values:
    """Give the deviance of curves of the fitted direction."""
    limits.require_plain(fit, "deviance_at")
    location, scale = np.broadcast_arrays(np.asarray(location, dtype=float), np.asarray(scale, dtype=float))
    if not (scale > 0).all():
        raise ArgumentError("scale must be positive.")
    sample, sign = fit._sample, -1 if fit.direction == "falling" else 1
    eta = sign * (sample.transform(sample.levels[0]) - location[..., None]) / scale[..., None]
    return fit._shots.deviance(eta) + fit._within_levels


def joint_region(fit: "QuantalFit", level: float, method: str, correction: bool) -> Region:
    """Trace the region's outline."""
    critical = limits.critical(fit, level, df=2)
    limits.require_plain(fit, "The joint region")
    limits.require_method(fit, choice("method", method, ("lr", "wald")), needs_slope=True)
    if method == "wald":
        found = fit.parameters("location_scale")
        outline, bounded = ellipse(found.estimate.to_numpy(), found.cov.to_numpy(), critical / fit.heterogeneity), True
    else:
        outline, bounded = _lr_outline(fit, float(fit._shots.floor(correction)[0]) + critical)
    return Region(pd.DataFrame(outline, columns=["location", "scale"]), bounded, level, method, fit, correction)


def ellipse(centre: Array, cov: Array, critical: float) -> Array:
    """Give the points, shape (2 * slices + 1, 2), at which Wald's quadratic form equals `critical`."""
    angle = np.linspace(0, 2 * np.pi, 2 * _SLICES + 1)
    return centre + math.sqrt(critical) * np.c_[np.cos(angle), np.sin(angle)] @ np.linalg.cholesky(cov).T


def _lr_outline(fit: "QuantalFit", threshold: float) -> tuple[Array, bool]:
    """Cut the region into slices of one scale each, and find the two locations that end each slice."""
    sample, sign = fit._sample, -1 if fit.direction == "falling" else 1
    gentle, steep = np.sort(sign * lr_limits.slope_limits(fit._shots, threshold))
    narrow, wide = 1 / steep, 1 / gentle if gentle > 0 else max(_WIDEST_SCALE, 2 / steep)
    share = (1 - np.cos(np.linspace(0, np.pi, _SLICES))) / 2  # dense at the ends, where the outline turns
    scale = narrow * (wide / narrow) ** share if narrow > 0 else wide * np.maximum(share, 1e-6)
    location = -lr_limits.intercept_limits(fit._shots, sign / scale, threshold) * sign * scale
    outline = np.c_[np.r_[location[0], location[1, ::-1]], np.r_[scale, scale[::-1]]]
    return outline * sample.spread + [sample.centre, 0], bool(gentle > 0)
