"""The estimate of a smooth curve: its data, the curve that one of the smoothers fitted, and how well that fits."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from qrwidgets.checks import any_spelling, scalar
from qrwidgets.core.arrays import Array
from qrwidgets.core.links import Link, get_probability_link
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.coefficients import Coefficients
from qrwidgets.models.formula.notation import quoted
from qrwidgets.models.smooth.basis import BASIS_NAMES, BasisCurve, make_basis
from qrwidgets.models.smooth.curve import FittedCurve
from qrwidgets.models.smooth.local import LocalSmoother
from qrwidgets.models.smooth.mixture import Mixture
from qrwidgets.models.smooth.mixture_fit import PARAMETERS, MixtureCurve
from qrwidgets.models.smooth.observations import Observations
from qrwidgets.models.smooth.penalised import SPLINE_CRITERIA, SplineSmoother
from qrwidgets.models.smooth.selection import CriterionSearch

_LARGEST_LOG = 700  # exp overflows at about 710
_DECIMALS = 12  # a weighted mean of results that are all 1 can pass 1 by rounding, and is still a probability
_COPIES = 4  # of a dense basis in a fit: as evaluated, factored, standardised and weighted


@dataclass(frozen=True, eq=False)
class Estimate:
    """A smooth curve, fitted."""

    model: str
    """Its name, such as "P-spline"."""
    data: Observations
    curve: FittedCurve
    smoother: SplineSmoother | LocalSmoother | None = None
    """What would fit the same model with other smoothing, if it has any to choose."""
    log_lambda: float | None = None
    bandwidth: float | None = None
    criterion: str | None = None
    """What chose the smoothing; None if it was given."""

    @property
    def formula(self) -> str:
        """The response and the stimulus."""
        sample = self.data.sample
        stimulus = f"log({quoted(sample.stimulus)})" if sample.log else quoted(sample.stimulus)
        return f"{quoted(sample.response)} ~ {stimulus}"

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The rows used: the stimulus, the response, and the trials if any row has several."""
        return self.data.to_frame()

    @property
    def extras(self) -> dict[str, Array]:
        """Nothing: the trials are a column of `frame`."""
        return {}

    @property
    def stimulus_label(self) -> str:
        """The name of the stimulus, with its unit."""
        return self.data.sample.stimulus_label

    @property
    def coefficients(self) -> Coefficients:
        """The curve's parameters, with their covariance. A local fit has none."""
        return self.curve.coefficients

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader must know about the choice of the smoothing, the curve and the rows."""
        choice_notes = self.search.optima[self.criterion].notes(self.criterion) if self.criterion else ()
        return (*choice_notes, *self.curve.notes, *self.data.sample.notes)

    @property
    def search(self) -> CriterionSearch:
        """The criteria for the smoothing."""
        if self.smoother is None:
            raise ArgumentError(f"This model ({self.model}) has no smoothing to choose, and so no criteria.")
        return self.smoother.search

    @cached_property
    def eta(self) -> Array:
        """The linear predictor at each level."""
        return self.curve.at(self.data.levels.u).eta

    @property
    def mu(self) -> Array:
        """The fitted mean at each level."""
        return self.curve.link.inverse(self.eta)

    @property
    def log_tails(self) -> tuple[Array, Array]:
        """``log(mu)`` and ``log(1 - mu)`` at each level; one of them is nan where mu is outside [0, 1]."""
        link = self.curve.link
        with np.errstate(all="ignore"):
            return link.tails(np.round(self.eta, _DECIMALS) if link.name == "identity" else self.eta)[:2]

    @property
    def is_probability(self) -> bool:
        """Whether the curve is within [0, 1] at every level. Local linear regression need not be."""
        return not np.isnan(self.log_tails).any()

    @property
    def sse(self) -> float:
        """``sum((y - mu)**2)`` over the single results."""
        return float(self.data.squared_errors(self.mu).sum())

    @property
    def neg_loglik(self) -> float:
        """Minus the log-likelihood of the single results. A normal variance enters as SSE / n."""
        _, y, w = self.data.levels
        n = self.data.size
        with np.errstate(all="ignore"):
            if not self.data.binary:
                return float(n * (np.log(2 * math.pi * self.sse / n) + 1) / 2)
            if not self.is_probability:
                return math.nan
            log_p, log_q = self.log_tails
            return float(-w @ (np.where(y > 0, y * log_p, 0) + np.where(y < 1, (1 - y) * log_q, 0)))

    def likelihood_ratio(self, other: "Estimate") -> float:
        """Give this curve's likelihood over another's of the same data, but no more than a float can hold."""
        return math.exp(min(other.neg_loglik - self.neg_loglik, _LARGEST_LOG))

    @property
    def chi_square(self) -> float:
        """Pearson's statistic of the single results: a response adds ``(1 - mu) / mu``, any other the inverse."""
        if not self.data.binary or not self.is_probability:
            return math.nan
        _, y, w = self.data.levels
        with np.errstate(all="ignore"):
            log_p, log_q = self.curve.link.tails(self.eta)[:2]
            odds = np.exp(log_p - log_q)
            return float(w @ (np.where(y > 0, y / odds, 0) + np.where(y < 1, (1 - y) * odds, 0)))


def fit_spline(smoother: SplineSmoother, log_lambda: float | None, criterion: str = "reml") -> Estimate:
    """Fit a penalised spline at a given λ, or at a criterion's."""
    criterion = any_spelling("criterion", criterion, SPLINE_CRITERIA)
    if log_lambda is None:
        value, chosen_by = smoother.search.optima[criterion].value, criterion
    else:
        value, chosen_by = scalar("log_lambda", log_lambda), None
    return Estimate(smoother.name, smoother.data, smoother.fit(value), smoother, log_lambda=value, criterion=chosen_by)


def fit_local(data: Observations, smoother: LocalSmoother, bandwidth: float | None) -> Estimate:
    """Fit a local smoother at a given bandwidth, or at that of PRESS*."""
    if bandwidth is None:
        value, chosen_by = smoother.search.optima["press"].value, "press"
    else:
        value, chosen_by = scalar("bandwidth", bandwidth, positive=True), None
    if not 1e-3 <= value <= 10:  # a narrower kernel slips between the points of the grid; a wider one is in other units
        raise ArgumentError(
            f"bandwidth is a share of the tested range, from 0.001 to 10; got {bandwidth!r}. "
            "Divide a width in the units of the stimulus by that range."
        )
    return Estimate(smoother.name, data, smoother.fit(value), smoother, bandwidth=value, criterion=chosen_by)


def fit_basis(data: Observations, link: Link, kind: str, dimension: int, degree: int | None) -> Estimate:
    """Fit a few basis functions without a penalty."""
    functions, _ = make_basis(kind, dimension, degree, "uniform", _COPIES * len(data.levels.u))
    return Estimate(f"{BASIS_NAMES[kind]} ({dimension})", data, BasisCurve.fit(data, link, functions))


def fit_mixture(data: Observations, link: str, fixed: Mixture | None = None) -> Estimate:
    """Fit a mixture, or set a given one beside the data."""
    if fixed is not None:
        return Estimate("Given mixture", data, MixtureCurve.given(data, fixed))
    require_mixture_levels(data)
    return Estimate("Mixture", data, MixtureCurve.fit(data, get_probability_link(link)))


def require_mixture_levels(data: Observations) -> None:
    """Refuse data with fewer levels than a mixture has parameters."""
    data.require_levels(PARAMETERS, "A mixture has six parameters, and so")
