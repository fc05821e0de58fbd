"""Penalised splines: minimise ``deviance + |exp(λ) D coef|**2`` for a B-spline curve.

References
----------
Collins, J. C. (2017). *Quantal Response: Nonparametric Modeling*, ARL-TR-7925, section 5 and appendices A and B.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import choice, whole
from qrwidgets.core import engine
from qrwidgets.core.arrays import Array, dot
from qrwidgets.core.banded import BandedPenalty, BandedRows, Bands
from qrwidgets.core.families import get_family
from qrwidgets.core.links import Link
from qrwidgets.display import number
from qrwidgets.errors import ArgumentError, ConvergenceError, DataError, NoEstimateError
from qrwidgets.models import basis_functions
from qrwidgets.models.smooth.observations import Observations
from qrwidgets.models.smooth.selection import Optimum, Search, adjusted, least
from qrwidgets.models.smooth.shape import Predictor, Shape

_STEP = 0.25
_CLOSEST_KNOTS = 1 / 2000  # the penalty grows as 1 / spacing**3, and closer knots would drown the data in rounding


@dataclass(frozen=True, eq=False)
class Spline:
    """A B-spline basis with its roughness operator D, for one data set and link."""

    name: str
    data: Observations
    link: Link
    knots: Array
    degree: int
    order: int
    """The derivative that D takes. Polynomials of a lower degree go free."""
    D: BandedRows
    options: dict[str, Any]
    """The arguments that chose this basis."""

    def __post_init__(self) -> None:
        data, (low, high) = self.data, self.link.mean_range
        data.require_levels(self.order + 1, f"A penalty of order {self.order}")
        if data.binary and self.order > 1 and data.sample.zone[0] != "interval":
            raise NoEstimateError(
                "The responses and the non-responses do not overlap, so the best curve is a step and no penalty "
                "keeps it finite. Such data show no rise and fall: qr.quantal gives limits for them."
            )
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
    ) -> "Spline":
        """Take evenly spaced knots, and divided differences of the coefficients."""
        if whole("order", order) > 3:
            raise ArgumentError(f"order must be 1, 2 or 3; got {order!r}.")
        whole("dimension", dimension, max(whole("degree", degree, 0), order) + 1)
        places = basis_functions.even_knots(
            dimension, degree, choice("knots", knots, basis_functions.KNOTS) == "compact"
        )
        D = basis_functions.differences(basis_functions.centres(places, degree), order)
        options = {"dimension": dimension, "degree": degree, "order": order, "knots": knots}
        return cls("P-spline", data, link, places, degree, order, D, options)

    @classmethod
    def smoothing_spline(cls, data: Observations, link: Link) -> "Spline":
        """Take a knot at each stimulus, and the integral of the squared second derivative."""
        inner = [0.0]
        for u in data.levels.u.tolist():
            if inner[-1] + _CLOSEST_KNOTS <= u <= 1 - _CLOSEST_KNOTS:
                inner.append(u)
        knots = np.r_[0, 0, 0, inner, 1, 1, 1, 1]
        return cls("Smoothing spline", data, link, knots, 3, 2, basis_functions.curvature(knots), {})

    @cached_property
    def X(self) -> BandedRows:
        """The basis at the tested stimuli."""
        return self.basis(self.data.levels.u)

    def basis(self, u: Array) -> BandedRows:
        """Evaluate the basis."""
        return basis_functions.b_splines(u, self.knots, self.degree)

    @cached_property
    def stiffest(self) -> float:
        """The λ at which the gentlest bend keeps about a hundredth of a degree of freedom."""
        bend = basis_functions.polynomials(basis_functions.centres(self.knots, self.degree), self.order + 1)[:, -1]
        mean = np.array([self._mean])
        weight = get_family(self.data.family).terms(mean, self.link(mean), self.link).expected[0]
        return math.log(100 * self.data.size * weight / (self.D.times(bend[None]) ** 2).sum()) / 2

    @cached_property
    def grid(self) -> Array:
        """The values of λ to search. Yes/no results cannot bear as many bends as measurements."""
        width = 3 * self.order + (3.5 if self.data.binary else 7)
        return _STEP * (math.ceil(self.stiffest / _STEP) + np.arange(-round(width / _STEP), 1))

    def solve(self, log_lambda: Array, y: Array | None = None) -> tuple[engine.Solution, BandedPenalty]:
        """Fit a batch: of values of λ, or of responses y."""
        penalty, levels = BandedPenalty(self.D, np.exp(2 * log_lambda)), self.data.levels
        start = np.full(self.X.columns, self.link(self._mean))  # B-splines sum to 1, so this is the flat curve
        solution = engine.fit(
            self.X, levels.y if y is None else y, get_family(self.data.family), self.link,
            w=levels.w, penalty=penalty, start=start, newton=self.data.binary, tolerance=1e-8,
        )  # fmt: skip
        return solution, penalty

    def fit(self, log_lambda: float) -> "SplineShape":
        """Fit the curve at one λ."""
        # Far beyond the search the curve no longer changes, while rounding grows with the penalty.
        solution, penalty = self.solve(np.array([min(max(log_lambda, -300), self.stiffest + 3)]))
        inverse, _, leverage = self._influence(solution, penalty)
        edf = float(leverage.sum())
        if not solution.converged[0] or math.isnan(edf):
            raise ConvergenceError(
                f"The {self.name} did not converge at log_lambda={number(log_lambda)} with the {self.link.name} "
                f"link. Use a larger log_lambda (the search runs from {self.grid[0]:g} to {self.grid[-1]:g}), "
                "or another link."
            )
        dispersion, df_residual = 1.0, math.inf
        if not self.data.binary:
            df_residual = self.data.size - edf
            squares = self.data.squared_errors(self.link.inverse(solution.eta[0])).sum()
            dispersion = squares / df_residual if df_residual > 1e-6 else math.nan
        return SplineShape(self, solution.coef, Bands(dispersion * inverse.lower), edf, df_residual)

    @cached_property
    def search(self) -> Search:
        """Every criterion over the grid, from one batch of fits."""
        data, n = self.data, self.data.size
        solution, penalty = self.solve(self.grid)
        _, log_determinant, leverage = self._influence(solution, penalty)
        with np.errstate(all="ignore"):
            edf, squares = leverage.sum(axis=1), data.squared_errors(self.link.inverse(solution.eta))
            roughness = dot(solution.coef, penalty.times(solution.coef))
            if data.binary:  # minus twice the log-likelihood of the single results, however they were grouped
                misfit = solution.deviance + get_family("binomial").least_loss(data.levels.y) @ data.levels.w
                restricted = misfit + roughness
            else:
                misfit = n * (np.log(2 * np.pi * squares.sum(axis=1) / n) + 1)
                restricted = (n - self.order) * np.log(squares.sum(axis=1) + roughness)
            criteria = {
                "reml": restricted + log_determinant - 2 * self.grid * (self.X.columns - self.order),
                "aic": misfit + 2 * edf,
                "gcv": squares.sum(axis=1) / n / (1 - edf / n) ** 2,
                "ocv": (squares / (1 - leverage / data.levels.w) ** 2).sum(axis=1) / n,
            }
        table = pd.DataFrame(criteria | {"edf": edf}, index=pd.Index(self.grid, name="log_lambda"))
        table.loc[~solution.converged] = np.nan
        found = {name: least(self.grid, table[name].to_numpy()) for name in criteria}
        optima = {name: Optimum(round(value, 2), minimum) for name, (value, minimum) in found.items()}
        return Search(table, optima | {"adjusted": adjusted([optima[name] for name in ("aic", "gcv", "ocv")])})

    @cached_property
    def _mean(self) -> float:
        return float(np.average(self.data.levels.y, weights=self.data.levels.w))

    def _influence(self, solution: engine.Solution, penalty: BandedPenalty) -> tuple[Bands, Array, Array]:
        """Give the inverse of X' W X + P, its log determinant, and the diagonal of the hat matrix."""
        _, y, w = self.data.levels
        with np.errstate(all="ignore"):
            weight = w * get_family(self.data.family).terms(y, solution.eta, self.link).expected
            inverse, log_determinant = (self.X.cross_product(weight) + penalty).invert()
            return inverse, log_determinant, weight * self.X.quadratic_forms(inverse)


class SplineShape(Shape):
    """A fitted spline. Its covariance is the inverse of the penalised information."""

    def __init__(self, spline: Spline, coef: Array, cov: Bands, edf: float, df_residual: float) -> None:
        self.link, self.df_residual = spline.link, df_residual
        self.mean_range = get_family(spline.data.family).mean_range
        self._spline, self._coef, self._cov, self._edf = spline, coef, cov, edf

    def at(self, u: Array) -> Predictor:
        """Evaluate the curve."""
        X = self._spline.basis(u)
        return Predictor(X.times(self._coef)[0], np.sqrt(np.maximum(X.quadratic_forms(self._cov)[0], 0)))

    @property
    def edf(self) -> float:
        """The trace of the hat matrix."""
        return self._edf

    @cached_property
    def nodes(self) -> Array:
        """A grid on [0, 1] that is fine enough to show every bend."""
        return np.linspace(0, 1, max(401, 10 * math.ceil(self.edf) + 1))
