"""Penalised splines: minimise ``deviance + |exp(λ) D coef|**2`` for a B-spline curve.

References
----------
Collins, J. C. (2017). *Quantal Response: Nonparametric Modeling*, ARL-TR-7925, section 5 and appendices A and B.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg

from qrwidgets.checks import choice, count, whole
from qrwidgets.core import scoring
from qrwidgets.core.arrays import Array, dot
from qrwidgets.core.banded import BandedPenalty, BandedRows, Bands
from qrwidgets.core.chunks import in_chunks
from qrwidgets.core.families import get_family
from qrwidgets.core.links import Link
from qrwidgets.display import number
from qrwidgets.errors import ArgumentError, ConvergenceError, DataError, NoEstimateError
from qrwidgets.models import basis_functions
from qrwidgets.models.base.coefficients import Coefficients
from qrwidgets.models.smooth.basis import MOST_FUNCTIONS
from qrwidgets.models.smooth.curve import GRID_POINTS, FittedCurve, LinearPredictor
from qrwidgets.models.smooth.observations import Observations
from qrwidgets.models.smooth.selection import CriterionSearch, Minimum, adjusted, lowest_minimum

SPLINE_CRITERIA = ("reml", "aic", "gcv", "ocv", "adjusted")
_GRID_STEP = 0.25  # in λ: the penalty grows by a factor of 1.65 a step, and a parabola refines the best one
_LEAST_LAMBDA = -300  # exp(2 λ) underflows not far below this
_PAST_STIFFEST = 3  # further beyond the search the curve no longer changes, while rounding grows with the penalty
_TOLERANCE = 1e-8  # of the engine's last step; far below any digit that a criterion or a band shows
_CLOSEST_KNOTS = 1 / 2000  # the penalty grows as 1 / spacing**3, and closer knots would drown the data in rounding


@dataclass(frozen=True, eq=False)
class SplineSmoother:
    """A B-spline basis with its roughness operator D, for one data set and link."""

    name: str
    data: Observations
    link: Link
    knots: Array
    degree: int
    order: int
    """The derivative that D takes. Polynomials of a lower degree are not penalised."""
    D: BandedRows

    def __post_init__(self) -> None:
        data = self.data
        data.require_levels(self.order + 1, f"A penalty of order {self.order}")
        if data.binary and self.order > 1 and data.sample.zone[0] != "interval":
            raise NoEstimateError(
                "The responses and the non-responses do not overlap, so the best curve is a step and no penalty "
                "keeps it finite. Such data show no rise and fall: qr.quantal gives limits for them."
            )
        low, high = self.link.mean_range
        if not low < self._mean < high:
            raise DataError(f"The {self.link.name} link cannot give the mean response, {number(self._mean)}.")

    @classmethod
    def p_spline(
        cls,
        data: Observations,
        link: Link,
        dimension: int = 32,
        degree: int = 3,
        order: int = 2,
        knots: str = "uniform",
    ) -> "SplineSmoother":
        """Take evenly spaced knots, and divided differences of the coefficients."""
        if whole("order", order) > 3:
            raise ArgumentError(f"order must be 1, 2 or 3; got {order!r}.")
        whole("degree", degree, 0)
        count("dimension", dimension, max(degree, order) + 1, MOST_FUNCTIONS)
        compact = choice("knots", knots, basis_functions.KNOTS) == "compact"
        places = basis_functions.even_knots(dimension, degree, compact)
        D = basis_functions.differences(basis_functions.centres(places, degree), order)
        return cls("P-spline", data, link, places, degree, order, D)

    @classmethod
    def smoothing_spline(cls, data: Observations, link: Link) -> "SplineSmoother":
        """Take a knot at each stimulus, and the integral of the squared second derivative."""
        inner = [0.0]
        for u in data.levels.u.tolist():
            if inner[-1] + _CLOSEST_KNOTS <= u <= 1 - _CLOSEST_KNOTS:
                inner.append(u)
        knots = np.r_[0, 0, 0, inner, 1, 1, 1, 1]
        return cls("Smoothing spline", data, link, knots, degree=3, order=2, D=basis_functions.curvature(knots))

    @cached_property
    def X(self) -> BandedRows:
        """The basis at the tested stimuli."""
        return self.basis(self.data.levels.u)

    def basis(self, u: Array) -> BandedRows:
        """Evaluate the basis."""
        return basis_functions.b_splines(u, self.knots, self.degree)

    @cached_property
    def stiffest(self) -> float:
        """The λ at which the penalised polynomial of lowest degree keeps about 1/100 of a degree of freedom.

        With coefficients c, that polynomial has the information ``n w`` at the mean response, and the penalty
        ``exp(2 λ) |D c|**2``. This λ makes the penalty 100 times the information.
        """
        centres = basis_functions.centres(self.knots, self.degree)
        c = basis_functions.polynomials(centres, self.order + 1)[:, -1]
        mean = np.array([self._mean])
        w = get_family(self.data.family).terms(mean, self.link(mean), self.link).expected[0]
        return math.log(100 * self.data.size * w / (self.D.times(c[None]) ** 2).sum()) / 2

    @cached_property
    def grid(self) -> Array:
        """The values of λ to search, up to the stiffest.

        The degrees of freedom grow about as ``exp(-λ / order)``, so a higher order needs a longer search. Yes/no
        results cannot support as many degrees of freedom as measurements, and get a shorter one.
        """
        length = 3 * self.order + (3.5 if self.data.binary else 7)
        last = math.ceil(self.stiffest / _GRID_STEP)
        return _GRID_STEP * np.arange(last - round(length / _GRID_STEP), last + 1)

    def fit(self, log_lambda: float) -> "SplineCurve":
        """Fit the curve at one λ."""
        used = min(max(log_lambda, _LEAST_LAMBDA), self.stiffest + _PAST_STIFFEST)
        solution, penalty = self._solve(np.array([used]))
        information, inverse, _, leverage = self._influence(solution, penalty)
        edf = float(leverage.sum())
        if not solution.converged[0] or math.isnan(edf):
            raise ConvergenceError(
                f"The {self.name} did not converge at log_lambda={number(log_lambda)} with the {self.link.name} "
                f"link. Use a larger log_lambda (the search runs from {self.grid[0]:g} to {self.grid[-1]:g}), "
                "or another link."
            )
        dispersion, df_residual = self.data.dispersion(self.link.inverse(solution.eta[0]), edf)
        return SplineCurve(
            link=self.link,
            mean_range=get_family(self.data.family).mean_range,
            dispersion=dispersion,
            df_residual=df_residual,
            smoother=self,
            coef=solution.coef[0],
            information=information,
            cov_bands=Bands(dispersion * inverse.lower),
            leverage=leverage[0],
        )

    @cached_property
    def search(self) -> CriterionSearch:
        """Every criterion over the grid, from a batch of fits.

        With l the log-likelihood of the n single results, h their leverages, ``P = exp(2 λ) D' D`` and r its rank::

            REML = -2 l + coef' P coef + log det(X' W X + P) - 2 λ r
            AIC  = -2 l + 2 edf,  where edf = sum(h)
            GCV  = mean((y - mu)**2) / (1 - edf / n)**2
            OCV  = mean(((y - mu) / (1 - h))**2)

        For a normal response the variance is profiled out, which turns the first two terms of REML into
        ``(n - order) log(SSE + coef' P coef)``.
        """
        each = max(len(self.data.levels.u), self.X.columns * (self.degree + 1))
        values = in_chunks(lambda part: self._criteria(self.grid[part]), len(self.grid), each)
        criteria = ["reml", "aic", "gcv", "ocv"]
        table = pd.DataFrame(values, pd.Index(self.grid, name="log_lambda"), [*criteria, "edf"])
        optima = {}
        for name in criteria:
            value, kind = lowest_minimum(self.grid, table[name].to_numpy())
            optima[name] = Minimum(round(value, 2), kind)  # so that the λ that is printed gives the same fit again
        optima["adjusted"] = adjusted([optima["aic"], optima["gcv"], optima["ocv"]])
        return CriterionSearch(table, optima)

    def _criteria(self, log_lambda: Array) -> Array:
        """Give a row of REML, AIC, GCV, OCV and edf for each λ; nan where the fit fails."""
        data, n = self.data, self.data.size
        solution, penalty = self._solve(log_lambda)
        _, _, log_determinant, leverage = self._influence(solution, penalty)
        with np.errstate(all="ignore"):
            edf = leverage.sum(axis=1)
            squares = data.squared_errors(self.link.inverse(solution.eta))
            sse = squares.sum(axis=1)
            roughness = dot(solution.coef, penalty.times(solution.coef))
            if data.binary:
                minus_2l = solution.deviance + get_family("binomial").least_loss(data.levels.y) @ data.levels.w
                penalised = minus_2l + roughness
            else:
                minus_2l = n * (np.log(2 * np.pi * sse / n) + 1)
                penalised = (n - self.order) * np.log(sse + roughness)
            reml = penalised + log_determinant - 2 * log_lambda * (self.X.columns - self.order)
            aic = minus_2l + 2 * edf
            gcv = sse / n / (1 - edf / n) ** 2
            ocv = (squares / (1 - leverage / data.levels.w) ** 2).sum(axis=1) / n
        return np.where(solution.converged[:, None], np.c_[reml, aic, gcv, ocv, edf], np.nan)

    @cached_property
    def _mean(self) -> float:
        return float(np.average(self.data.levels.y, weights=self.data.levels.w))

    def _solve(self, log_lambda: Array) -> tuple[scoring.Solution, BandedPenalty]:
        """Fit at a batch of values of λ."""
        _, y, w = self.data.levels
        penalty = BandedPenalty(self.D, np.exp(2 * log_lambda))
        start = np.full(self.X.columns, self.link(self._mean))  # B-splines sum to 1, so this is the flat curve
        solution = scoring.fit(
            self.X, y, get_family(self.data.family), self.link,
            w=w, penalty=penalty, start=start, newton=self.data.binary, tolerance=_TOLERANCE,
        )  # fmt: skip
        return solution, penalty

    def _influence(self, solution: scoring.Solution, penalty: BandedPenalty) -> tuple[Bands, Bands, Array, Array]:
        """Give ``X' W X + P``, the bands of its inverse, its log determinant, and the diagonal of the hat matrix."""
        _, y, w = self.data.levels
        with np.errstate(all="ignore"):
            weight = w * get_family(self.data.family).terms(y, solution.eta, self.link).expected
            information = self.X.cross_product(weight) + penalty
            inverse, log_determinant = information.invert()
            return information, inverse, log_determinant, weight * self.X.quadratic_forms(inverse)


@dataclass(frozen=True, eq=False, kw_only=True)
class SplineCurve(FittedCurve):
    """A fitted spline, ``eta(u) = x(u)' coef``, with ``Cov(coef) = dispersion * (X' W X + P)⁻¹``.

    That is the posterior covariance if the penalty is read as a normal prior on the coefficients.
    """

    smoother: SplineSmoother
    coef: Array
    information: Bands
    """``X' W X + P``."""
    cov_bands: Bands
    """The covariances of B-splines that overlap, which are all that a standard error needs."""
    leverage: Array

    def at(self, u: Array) -> LinearPredictor:
        """Give ``x' coef``, with the root of ``x' Cov x``."""
        X = self.smoother.basis(u)
        variance = X.quadratic_forms(self.cov_bands)[0]
        return LinearPredictor(X.times(self.coef[None])[0], np.sqrt(np.maximum(variance, 0)))

    @property
    def edf(self) -> float:
        """The trace of the hat matrix."""
        return float(self.leverage.sum())

    @cached_property
    def coefficients(self) -> Coefficients:
        """The coefficients of the B-splines, numbered from 1, with their whole covariance."""
        size = len(self.coef)
        factor = linalg.cholesky_banded(self.information.lower[0].T, lower=True)
        inverse = linalg.cho_solve_banded((factor, True), np.eye(size))
        names = pd.RangeIndex(1, size + 1, name="function")
        return Coefficients(names, self.coef, self.dispersion * inverse, self.df_residual)

    @cached_property
    def grid(self) -> Array:
        """Points of [0, 1], at least ten to a degree of freedom."""
        return np.linspace(0, 1, max(GRID_POINTS, 10 * math.ceil(self.edf) + 1))
