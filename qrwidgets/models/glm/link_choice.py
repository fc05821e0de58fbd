"""Letting the data speak on the link: the profile over power links, and the added-variable test.

References
----------
Myers, Montgomery, Vining and Robinson (2010). *Generalized Linear Models*, 2nd edition, section 5.6.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy

from qrwidgets.checks import finite
from qrwidgets.core.arrays import Array, Values
from qrwidgets.core.distributions import critical_value
from qrwidgets.core.linalg import Standardization
from qrwidgets.core.links import Link, get_link
from qrwidgets.core.roots import first_crossing
from qrwidgets.data import columns
from qrwidgets.display import Displayed, Summary, marked, number, percent
from qrwidgets.errors import ArgumentError, ConvergenceError, NoEstimateError
from qrwidgets.models.glm import tests
from qrwidgets.models.glm.dispersion import estimate_dispersion
from qrwidgets.models.glm.estimate import Estimate


@dataclass(frozen=True, repr=False, eq=False)
class LinkProfile(Displayed):
    """How well each power link ``mu ** power`` fits; the power 0 is the log link.

    Attributes
    ----------
    power, lower, upper : float
        The best power and its likelihood-ratio limits. Each is nan if it is not among the powers searched.
    deviance : float
        The least deviance.
    level, critical : float
        The confidence level, and the value of the statistic at the limits.
    table : pandas.DataFrame
        "deviance" and the likelihood-ratio "statistic", by power; nan from where the fits end.
    notes : tuple of str
        Dropped rows, and why a number is missing.
    """

    power: float
    lower: float
    upper: float
    deviance: float
    level: float
    critical: float
    table: pd.DataFrame
    notes: tuple[str, ...]
    _subject: str
    _theta_estimated: bool

    def _summary(self) -> Summary:
        limits = " to ".join(number(round(limit, 4)) for limit in (self.lower, self.upper))
        facts = {"best power": round(self.power, 4), f"{percent(self.level)} limits": limits, "deviance": self.deviance}
        named = {power: get_link(power).name for power in (-2, -1, 0, 0.5, 1) if power in self.table.index}
        inside = [name for power, name in named.items() if self.table["statistic"][power] <= self.critical]
        facts["named links within the limits"] = ", ".join(inside) or "none"
        return Summary(f"Power links for {self._subject}", [facts], self.notes)


def has_comparable_deviances(profile: LinkProfile) -> bool:
    """Say whether the deviances are on one scale. They are not if each power has a theta of its own."""
    return not profile._theta_estimated  # noqa: SLF001


@dataclass(frozen=True, repr=False)
class _SmoothPower(Link):
    """``((mu / centre) ** power - 1) / power``: with an intercept, the power link, but exact near a power of 0."""

    power: float
    centre: float
    name = "power"
    mean_range = (0.0, math.inf)

    def __call__(self, mu: Values) -> Values:
        log = np.log(mu / self.centre)
        return np.expm1(self.power * log) / self.power if self.power else log

    def inverse(self, eta: Values) -> Values:
        return self.centre * np.exp(np.log1p(self.power * eta) / self.power if self.power else eta)

    def slope(self, eta: Array) -> Array:
        return self.inverse(eta) / (1 + self.power * eta)

    def log_slope_derivative(self, eta: Array) -> Array:
        return (1 - self.power) / (1 + self.power * eta)


def profile(estimate: Estimate, powers: Values, level: float) -> LinkProfile:
    """Refit under each power, then refine the best one and its limits."""
    grid = np.arange(-20, 21) / 10 if powers is None else np.unique(finite("powers", powers))
    if len(grid) < 3:
        raise ArgumentError("powers must hold at least three different numbers.")
    problem, centre = estimate.problem, _centre(estimate)
    critical = critical_value(level, df_denominator=estimate.df - 1)

    @functools.cache
    def refit(power: float) -> tests.Refit | None:
        try:
            return tests.Refit.of(estimate, replace(problem, link=_SmoothPower(power, centre)))
        except (ConvergenceError, NoEstimateError):
            return None

    def loss(power: float) -> float:
        found = refit(float(power))
        return math.inf if found is None else found.loss(estimate)

    losses = _outwards(loss, grid)
    if not np.isfinite(losses).any():
        raise ConvergenceError("None of these power links gives a fit with every mean inside its range.")
    i = int(losses.argmin())
    first, last = np.flatnonzero(np.isfinite(losses))[[0, -1]]
    around = grid[max(i - 1, first)], grid[min(i + 1, last)]
    with np.errstate(invalid="ignore"):
        power = float(scipy.optimize.minimize_scalar(loss, bounds=around, method="bounded", options={"xatol": 1e-7}).x)
    power = min(power, float(grid[i]), key=loss)
    best = refit(power)
    assert best is not None
    scale = 1.0
    if estimate.uses_t:  # the dispersion under a poor link would be inflated by its lack of fit
        pearson = best.problem.pearson(best.eta)
        mean_square = estimate_dispersion(best.problem, estimate.dispersion_method, best.deviance, pearson)
        scale = mean_square * estimate.df_residual / (estimate.df_residual - 1) / estimate.dispersion

    def excess(other: float) -> float:
        return (loss(other) - loss(power)) / scale - critical

    lower, upper = (first_crossing(excess, power, way, 1e-8) for way in (grid[grid < power][::-1], grid[grid > power]))
    notes = list(estimate.rows.notes)
    if np.isinf(losses).any():
        low, high = grid[[first, last]]
        notes.append(
            f"The profile runs from {number(low)} to {number(high)}: next, a mean meets the edge of its range."
        )
    interior = grid[first] + 1e-4 < power < grid[last] - 1e-4
    if not interior:
        notes.append(
            f"The fit is still improving at {number(round(power, 2))}, the last power that gave a fit, so there "
            "is no best power, and the statistic and any limit are measured from there."
        )
    if math.isnan(lower + upper):
        notes.append(f"A limit is not reached by the fits between {number(grid[0])} and {number(grid[-1])}.")
    fits = [refit(float(other)) if math.isfinite(value) else None for other, value in zip(grid, losses, strict=True)]
    deviances = [math.nan if found is None else found.deviance for found in fits]
    statistic = np.where(np.isinf(losses), np.nan, (losses - loss(power)) / scale)
    table = pd.DataFrame({"deviance": deviances, "statistic": statistic}, index=pd.Index(grid, name="power"))
    subject = marked(
        f"{estimate.rows.response}, {estimate.family.name} family", columns.provenance(estimate.rows.frame)
    )
    best_power = power if interior else math.nan
    return LinkProfile(
        best_power,
        lower,
        upper,
        best.deviance,
        level,
        critical,
        table,
        tuple(notes),
        subject,
        estimate.request.theta_estimated,
    )


def _centre(estimate: Estimate) -> float:
    """Give the mean response, once it is clear that the powers can be compared."""
    problem = estimate.problem
    if problem.offset.any():
        raise ArgumentError("An offset means something else under each link, so links cannot be compared with one.")
    Z = Standardization.of(problem.X).apply(problem.X)
    if not np.allclose(Z @ np.linalg.lstsq(Z, np.ones(estimate.n), rcond=None)[0], 1, rtol=0, atol=1e-8):
        raise ArgumentError("Power links can be compared only in a model with an intercept.")
    tests.with_square(estimate)
    centre = float(np.average(problem.y, weights=problem.w))
    if centre <= 0:
        raise ArgumentError(
            f"Power links need positive means, but {estimate.rows.response!r} averages {number(centre)}."
        )
    return centre


def _outwards(loss: Callable[[float], float], grid: Array) -> Array:
    """Evaluate the powers from 0 outwards, and on each side give up where the fits end: a failure is slow."""
    losses = np.full(len(grid), np.inf)
    first = next((i for i in np.argsort(np.abs(grid)) if math.isfinite(loss(grid[i]))), None)
    for side in () if first is None else (range(first, len(grid)), range(first, -1, -1)):
        for i in side:
            losses[i] = loss(grid[i])
            if math.isinf(losses[i]):
                break
    return losses
