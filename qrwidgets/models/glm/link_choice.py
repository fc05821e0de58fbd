"""The profile likelihood of the power in the link ``mu ** power``.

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

from qrwidgets.checks import count, finite
from qrwidgets.core.arrays import Array, Values, ValuesT
from qrwidgets.core.distributions import critical_value
from qrwidgets.core.linalg import Standardization
from qrwidgets.core.links import Link, get_link
from qrwidgets.core.optimize import refine_minimum
from qrwidgets.core.profile import scan_limits
from qrwidgets.data import columns
from qrwidgets.display import Displayed, Summary, marked, number, percent
from qrwidgets.errors import ArgumentError, ConvergenceError, NoEstimateError
from qrwidgets.models.glm import tests
from qrwidgets.models.glm.dispersion import estimate_dispersion
from qrwidgets.models.glm.estimate import Estimate

_POWER_TOLERANCE, _LIMIT_TOLERANCE = 1e-7, 1e-8  # a minimum is flat, so it cannot be located as well as a root
_AT_END = 1e-4  # a best power this near the last one that was fitted equals it, to the four places shown
_MOST_POWERS = 10_000  # each is a fit, and the best power and its limits are refined between them anyway
_ROUNDING = 1e-8  # the columns make a constant if least squares comes this near to 1 in every row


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
class _BoxCoxLink(Link):
    """``((mu / centre) ** power - 1) / power``: with an intercept, the power link, but exact near a power of 0."""

    power: float
    centre: float
    name = "power"
    mean_range = (0.0, math.inf)

    def __call__(self, mu: ValuesT) -> ValuesT:
        log = np.log(mu / self.centre)
        return np.expm1(self.power * log) / self.power if self.power else log

    def inverse(self, eta: ValuesT) -> ValuesT:
        return self.centre * np.exp(np.log1p(self.power * eta) / self.power if self.power else eta)

    def slope(self, eta: Array) -> Array:
        return self.inverse(eta) / (1 + self.power * eta)

    def log_slope_derivative(self, eta: Array) -> Array:
        return (1 - self.power) / (1 + self.power * eta)


def profile(estimate: Estimate, powers: Values | None, level: float) -> LinkProfile:
    """Refit under each power, then refine the best one and its limits."""
    estimate.require_unpenalised("A profile of power links", "Firth's penalty does not suit those links.")
    grid = np.arange(-20, 21) / 10 if powers is None else np.unique(finite("powers", powers))
    if len(grid) < 3:
        raise ArgumentError("powers must hold at least three different numbers.")
    count("The number of powers", len(grid), most=_MOST_POWERS)
    problem, centre = estimate.problem, _centre(estimate)
    critical = critical_value(level, df_denominator=estimate.df - 1)  # 1 for the power

    def refit(power: float) -> tests.Refit | None:
        try:
            return tests.Refit.of(estimate, replace(problem, link=_BoxCoxLink(power, centre)))
        except (ConvergenceError, NoEstimateError):
            return None

    @functools.cache  # two numbers for each power: a refit holds a number for each row
    def loss_and_deviance(power: float) -> tuple[float, float]:
        model = refit(power)
        return (math.inf, math.nan) if model is None else (model.loss(estimate), model.deviance)

    def loss(power: float) -> float:
        return loss_and_deviance(float(power))[0]

    losses = _outwards(loss, grid)
    if not np.isfinite(losses).any():
        raise ConvergenceError("None of these power links gives a fit with every mean inside its range.")
    fitted = np.isfinite(losses)
    power, least_loss = refine_minimum(loss, grid[fitted], losses[fitted], _POWER_TOLERANCE)
    best = refit(power)
    assert best is not None
    scale = _dispersion_ratio(estimate, best)

    def excess(other: float) -> float:
        return (loss(other) - least_loss) / scale - critical

    limits = scan_limits(excess, power, grid, _LIMIT_TOLERANCE)
    lower, upper = (limit if math.isfinite(limit) else math.nan for limit in limits)
    low, high = grid[fitted][[0, -1]]
    interior = low + _AT_END < power < high - _AT_END

    notes = list(estimate.rows.notes)
    if not fitted.all():
        notes.append(
            f"The profile runs from {number(low)} to {number(high)}: next, a mean meets the edge of its range."
        )
    if not interior:
        notes.append(
            f"The fit is still improving at {number(round(power, 2))}, the last power that gave a fit, so there "
            "is no best power, and the statistic and any limit are measured from there."
        )
    if math.isnan(lower) or math.isnan(upper):
        notes.append(f"A limit is not reached by the fits between {number(grid[0])} and {number(grid[-1])}.")

    deviances = np.full(len(grid), np.nan)
    deviances[fitted] = [loss_and_deviance(other)[1] for other in grid[fitted].tolist()]
    statistic = np.where(fitted, (losses - least_loss) / scale, np.nan)
    table = pd.DataFrame({"deviance": deviances, "statistic": statistic}, index=pd.Index(grid, name="power"))
    subject = marked(f"{estimate.rows.response}, {estimate.family.name} family", columns.provenance(estimate.frame))
    return LinkProfile(
        power=power if interior else math.nan,
        lower=lower,
        upper=upper,
        deviance=best.deviance,
        level=level,
        critical=critical,
        table=table,
        notes=tuple(notes),
        _subject=subject,
        _theta_estimated=estimate.request.theta_estimated,
    )


def _dispersion_ratio(estimate: Estimate, best: tests.Refit) -> float:
    """Give the dispersion under the best link over the estimate's, which a poor link inflates by its lack of fit."""
    if not estimate.uses_t:
        return 1.0
    pearson = best.problem.pearson(best.eta)
    mean_square = estimate_dispersion(best.problem, estimate.dispersion_method, best.deviance, pearson)
    # The power takes one more degree of freedom.
    return mean_square * estimate.df_residual / (estimate.df_residual - 1) / estimate.dispersion


def _centre(estimate: Estimate) -> float:
    """Give the mean response, once it is clear that the powers can be compared."""
    problem = estimate.problem
    if problem.offset.any():
        raise ArgumentError("An offset means something else under each link, so links cannot be compared with one.")
    Z = Standardization.of(problem.X).apply(problem.X)
    if not np.allclose(Z @ np.linalg.lstsq(Z, np.ones(estimate.n), rcond=None)[0], 1, rtol=0, atol=_ROUNDING):
        raise ArgumentError("Power links can be compared only in a model with an intercept.")
    tests.with_square(estimate)  # which refuses a model that fits the same means under any link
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
    if first is None:
        return losses
    for side in (range(first, len(grid)), range(first, -1, -1)):
        for i in side:
            losses[i] = loss(grid[i])
            if math.isinf(losses[i]):
                break
    return losses
