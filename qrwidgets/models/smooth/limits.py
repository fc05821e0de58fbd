"""Limits from a smooth curve: on its height, on the stimuli at which it crosses a level, and on the gap between."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qrwidgets.core.arrays import Array
from qrwidgets.core.distributions import critical_value
from qrwidgets.display import number, resolving_digits
from qrwidgets.models.base.inference import Interval, interval
from qrwidgets.models.smooth.curve import FittedCurve, sign_changes
from qrwidgets.models.smooth.estimate import Estimate
from qrwidgets.models.smooth.mixture_fit import MixtureCurve

BAND_METHODS = ("link", "delta")
_SCAN_STEP = 0.02  # of the tested range: near enough for each constrained fit to start from the last
_BRACKET_WIDTH = 5e-4  # of the tested range: over so short a bracket the profile is interpolated as a line


class Crossings(NamedTuple):
    """Crossings in order, on the scaled stimulus."""

    estimate: Array
    lower: Array
    upper: Array
    rising: Array


def mean_limits(estimate: Estimate, x: Array, level: float, method: str) -> Interval:
    """Give the curve at one stimulus or at several, with pointwise Wald limits."""
    data, curve = estimate.data, estimate.curve
    predictor = curve.at(data.scaled_within_range(x))
    mean, lower, upper = curve.band(predictor, level, method)
    se = predictor.se * np.abs(curve.link.slope(predictor.eta))
    what, digits = "probability" if data.binary else "mean", resolving_digits(*data.span)
    names = [f"{what} at {number(value, digits)}" for value in np.atleast_1d(x)]
    return interval((mean, lower, upper, se), not x.ndim, (level, "wald", "two-sided"), names, notes=estimate.notes)


def crossings(estimate: Estimate, p: float, level: float, method: str) -> Crossings:
    """Find the crossings of p, with limits from a band or, for a mixture and "lr", from the profile likelihood."""
    curve = estimate.curve
    if not isinstance(curve, MixtureCurve):
        return from_band(curve, p, level, method, refinements=1)
    # A part can be a step, across which interpolation needs a far narrower bracket.
    by_band = from_band(curve, p, level, "link" if method == "lr" else method, refinements=4)
    if method != "lr" or not curve.fitted or not len(by_band.estimate):
        return by_band
    lower, upper = _profile_limits(curve, by_band.estimate, p, critical_value(level))
    return by_band._replace(lower=lower, upper=upper)


def from_band(curve: FittedCurve, p: float, level: float, method: str, refinements: int) -> Crossings:
    """Find the crossings of p. The limits of each are the ends of the interval over which the band holds p."""
    on_grid = curve.band(curve.on_grid, level, method) - p
    row, place, rising = sign_changes(
        lambda u: curve.band(curve.at(u), level, method) - p, curve.grid, on_grid, refinements
    )
    of_curve = row == 0  # the other two rows are the edges of the band
    places = place[of_curve]
    if np.isnan(on_grid).any():
        return Crossings(places, np.full(len(places), np.nan), np.full(len(places), np.nan), rising[of_curve])
    edges = np.r_[-np.inf, np.sort(place[~of_curve]), np.inf]
    next_edge = np.searchsorted(edges, places)
    return Crossings(places, edges[next_edge - 1], edges[next_edge], rising[of_curve])


def gap_ends(rising: Array) -> tuple[int, int] | None:
    """Pick the first and the last crossing in the curve's main direction, if they are two."""
    mostly_rising = 2 * rising.sum() >= len(rising)
    main = np.flatnonzero(rising == mostly_rising)
    return (int(main[0]), int(main[-1])) if len(main) > 1 else None


def gap(estimate: Estimate, crossings: Crossings, p: float, level: float, method: str) -> Interval:
    """Give the ends of the gap and its width.

    Each limit of the width lies ``sqrt(a**2 + b**2)`` from it, where a and b are the distances from the two ends to
    their own limits on the sides that would move the width that way. That takes the two ends as independent.
    """
    notes = list(estimate.notes)
    values, lower, upper = np.full((3, 3), np.nan)
    if ends := gap_ends(crossings.rising):
        first, last = estimate.data.original(crossings.estimate[list(ends)])
        first_lower, last_lower = estimate.data.original(crossings.lower[list(ends)])
        first_upper, last_upper = estimate.data.original(crossings.upper[list(ends)])
        width = last - first
        shorter_by = np.hypot(last - last_lower, first_upper - first)
        longer_by = np.hypot(last_upper - last, first - first_lower)
        values = np.array([first, last, width])
        lower = np.array([first_lower, last_lower, np.maximum(width - shorter_by, 0)])
        upper = np.array([first_upper, last_upper, width + longer_by])
        if first_upper > last_lower:
            notes.insert(0, "The limits of the two ends overlap: these data do not tell them apart.")
    else:
        notes.insert(0, f"The curve does not cross {number(p)} twice in one direction, so it has no gap there.")
    name = f"V{100 * p:g}" if estimate.data.binary else "crossing"
    names = (f"lower {name}", f"upper {name}", "width")
    pieces = tuple((pair,) for pair in zip(lower.tolist(), upper.tolist(), strict=True))
    kind = "lr" if method == "lr" else "wald"
    return Interval(values, lower, upper, level, kind, "two-sided", names, pieces, notes=tuple(notes))


@dataclass
class _LimitSearch:
    """The search for one profile limit, where the excess of the profile deviance over its critical value is 0.

    Parts that are steps leave holes in the confidence set, so it scans outwards until two points in a row are
    outside the set. Then it bisects between the last point inside and the first one outside.
    """

    side: int
    """-1 for a lower limit, and 1 for an upper one."""
    inside: float
    inside_excess: float
    theta: Array
    """The best mixture through the point `inside`."""
    outside: float = math.nan
    outside_excess: float = math.nan
    failures: int = 0

    @property
    def scanning(self) -> bool:
        return self.failures < 2

    @property
    def finished(self) -> bool:
        if self.scanning:
            return self.inside == (1 if self.side > 0 else 0)
        return abs(self.outside - self.inside) <= _BRACKET_WIDTH

    @property
    def next_point(self) -> float:
        if self.scanning:
            return min(max(self.inside + self.side * _SCAN_STEP * (1 + self.failures), 0), 1)
        return (self.inside + self.outside) / 2

    @property
    def limit(self) -> float:
        if self.scanning:
            return self.side * math.inf
        width = self.outside - self.inside
        return self.inside + width * self.inside_excess / (self.inside_excess - self.outside_excess)

    def update(self, point: float, excess: float, theta: Array) -> None:
        if excess <= 0:
            self.inside, self.inside_excess, self.theta = point, excess, theta
            if self.scanning:
                self.failures = 0
            return
        if self.failures != 1:  # the second failure of the scan only confirms the first, which is nearer
            self.outside, self.outside_excess = point, excess
        self.failures += 1


def _profile_limits(curve: MixtureCurve, places: Array, p: float, critical: float) -> tuple[Array, Array]:
    """Give the limits of each crossing, beyond which no mixture through p is within `critical` of the best deviance."""
    deviances = curve.deviance_of(np.r_[curve.theta[None], curve.maxima])
    least, of_maxima = deviances[0], deviances[1:]
    # Another local maximum is a further start, if it is distinct and is not well beyond the critical value itself.
    distinct = np.unique(of_maxima.round(2), return_index=True)[1]
    others = curve.maxima[distinct[of_maxima[distinct] < least + critical + 1]]

    searches = [_LimitSearch(side, place, -critical, curve.theta) for side in (-1, 1) for place in places]
    while active := [search for search in searches if not search.finished]:
        points = np.array([search.next_point for search in active])
        thetas, deviances = curve.best_through(points, p, np.array([search.theta for search in active]), others)
        for search, point, deviance, theta in zip(active, points, deviances, thetas, strict=True):
            search.update(point, deviance - least - critical, theta)

    lower, upper = np.reshape([search.limit for search in searches], (2, -1))
    overlap = (lower[:, None] <= upper) & (lower <= upper[:, None])  # intervals that meet are one interval
    return np.where(overlap, lower, np.inf).min(axis=1), np.where(overlap, upper, -np.inf).max(axis=1)
