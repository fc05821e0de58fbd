"""Local fits: at each stimulus, a line fitted to all results with weights ``exp(-(distance / bandwidth)**2)``.

References
----------
Nottingham, Q. J., Birch, J. B. and Bodt, B. A. (2001). *Modeling Nonmonotonic Dose-Response Curves*, ARL-TR-1972.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from qrwidgets.core import scoring
from qrwidgets.core.arrays import Array, dot
from qrwidgets.core.chunks import chunks
from qrwidgets.core.families import BINOMIAL, NORMAL, Family
from qrwidgets.core.linalg import cross_product, solve_positive
from qrwidgets.core.links import Link
from qrwidgets.display import Caution, number, percent
from qrwidgets.errors import ConvergenceError, NoEstimateError
from qrwidgets.models.base.coefficients import Coefficients
from qrwidgets.models.smooth.curve import FittedCurve, LinearPredictor
from qrwidgets.models.smooth.observations import Levels
from qrwidgets.models.smooth.selection import CriterionSearch, Minimum, lowest_minimum

_SHRINKAGE = 1e-6  # results count as this much short of 0 and 1, so that a separated neighbourhood has a finite fit
_SEPARATED = 1000 * _SHRINKAGE  # a local mean of p (1 - p) below which the shrinkage may be what holds the fit
_RIDGE = 1e-9  # on the slope, which a neighbourhood with a single level does not determine
_NEGLIGIBLE_WEIGHT = 1e-10  # far below the shrinkage, so that leaving such a result out changes no fit
_LARGEST_EXPONENT = 100  # exp(-100) is as good as 0, and an exponential that underflows is many times slower
_WINDOW = 12_000  # kernel weights in a batch. Its fits share a window of results, so small batches are quicker
_GRID_RATIO = 1.35  # between neighbouring bandwidths of the search; a parabola refines the best one
# One Newton step follows the engine's last, and about squares its error. PRESS* needs fewer digits than a curve.
_TOLERANCE, _LEAVE_OUT_TOLERANCE = 1e-4, 1e-2
# From 0, a separated neighbourhood takes many steps. A neighbour's fit that does not help quickly is given up.
_STEPS_FROM_ZERO, _STEPS_FROM_NEIGHBOUR = 300, 25


class _Outcomes(NamedTuple):
    """The results, with a row for each level and outcome (0 or 1) that occurred."""

    u: Array
    y: Array
    counts: Array

    @classmethod
    def of(cls, levels: Levels) -> "_Outcomes":
        u, y = np.repeat(levels.u, 2), np.tile([0.0, 1.0], len(levels.u))
        counts = np.round(np.c_[1 - levels.y, levels.y] * levels.w[:, None]).ravel()
        occurred = counts > 0
        return cls(u[occurred], y[occurred], counts[occurred])


class LocalLines(NamedTuple):
    """Local lines, each evaluated at its own stimulus."""

    eta: Array
    slope: Array
    se: Array
    leverage: Array
    """``d mu / d y``, for one result y at that stimulus."""
    mean_weight: Array
    """The kernel-weighted mean of the scoring weights."""


@dataclass(frozen=True, eq=False)
class LocalSmoother:
    """A local smoother of yes/no results. The link is logit; or identity, for least squares of degree 0 or 1."""

    levels: Levels
    link: Link
    degree: int = 1

    @property
    def name(self) -> str:
        """The model's name."""
        if not self.least_squares:
            return "Local logistic"
        return "Local linear" if self.degree else "Kernel"

    @property
    def least_squares(self) -> bool:
        """Whether the local line is the probability itself."""
        return self.link.name == "identity"

    @cached_property
    def grid(self) -> Array:
        """The bandwidths to search: from one that spans a few results, to nearly one straight line."""
        half_a_spacing = 0.5 / (len(self.levels.u) - 1)
        five_results = 2.5 / self.levels.w.sum()  # to either side, if they are evenly spread
        narrowest = min(max(0.01, half_a_spacing, five_results), 0.25)
        covering = 0.45  # from here the kernel covers the range, so that little changes and two more points do
        size = math.ceil(math.log(covering / narrowest, _GRID_RATIO)) + 1
        return np.r_[np.geomspace(narrowest, covering, size), 0.75, 1.5]

    def fit(self, bandwidth: float) -> "LocalCurve":
        """Give the curve at one bandwidth."""
        mean_range = (-math.inf, math.inf) if self.least_squares else (0.0, 1.0)
        return LocalCurve(link=self.link, mean_range=mean_range, smoother=self, bandwidth=bandwidth)

    @cached_property
    def search(self) -> CriterionSearch:
        """``PRESS* = sum((y - mu)**2) / (n - model_df)`` over the grid, where each mu is fitted without its y."""
        binned = LocalSmoother(self.levels.binned(), self.link, self.degree)
        u, y, counts = _Outcomes.of(binned.levels)
        start, rows = None, []
        for bandwidth in self.grid[::-1]:  # from the widest, so that each fit starts from a smoother one
            lines = binned.lines(u, bandwidth, start, leave_out=True)
            start = np.c_[lines.eta, lines.slope]
            press = counts @ (y - self.link.inverse(lines.eta)) ** 2
            df = binned.model_df(bandwidth)
            rows.append((press / (counts.sum() - df), df))
        table = pd.DataFrame(rows[::-1], index=pd.Index(self.grid, name="bandwidth"), columns=["press", "model_df"])
        log_bandwidth, kind = lowest_minimum(np.log(self.grid), table["press"].to_numpy())
        rounded = float(f"{math.exp(log_bandwidth):.3g}")  # so that the bandwidth that is printed gives the same fit
        return CriterionSearch(table, {"press": Minimum(rounded, kind)})

    def model_df(self, bandwidth: float) -> float:
        """Give the trace of the matrix of kernel weights, as ARL-TR-1972 counts degrees of freedom."""
        u, _, w = self.levels
        trace = 0.0
        for part in _chunks(len(u), len(u)):
            kernel = np.exp(-np.minimum(((u[part, None] - u) / bandwidth) ** 2, _LARGEST_EXPONENT))
            trace += w[part] @ (1 / (kernel @ w))  # each row is scaled to sum to 1, and its diagonal entry was 1
        return float(trace)

    def lines(self, at: Array, bandwidth: float, start: Array | None = None, leave_out: bool = False) -> LocalLines:
        """Fit a line at each of some increasing stimuli, from a `start` that holds its height and slope.

        With `leave_out`, the stimuli are those of the rows of outcomes, and each fit omits one result of its row.
        """
        parts = [
            self._fit(at[part], bandwidth, None if start is None else start[part], part if leave_out else None)
            for part in _chunks(len(at), len(self._outcomes.u))
        ]
        return LocalLines(*map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def _outcomes(self) -> _Outcomes:
        return _Outcomes.of(self.levels)

    @property
    def _family(self) -> Family:
        return NORMAL if self.least_squares else BINOMIAL

    @property
    def _ridge(self) -> Array:
        return np.diag([0, _RIDGE] if self.degree else [0])

    def _neighbourhood(self, at: Array, bandwidth: float, left_out: slice | None) -> tuple[_Outcomes, Array]:
        """Give the outcomes that matter at some stimuli, and a row of kernel weights for each: 1 at the nearest."""
        u, y, counts = self._outcomes
        squares = ((at[:, None] - u) / bandwidth) ** 2
        if left_out is not None:
            counts = counts - np.eye(len(at), len(u), left_out.start)
            squares[counts == 0] = np.inf
        # Weights are relative to the nearest result's, so that they cannot all underflow.
        kernel = np.exp(np.maximum(squares.min(axis=1, keepdims=True) - squares, -_LARGEST_EXPONENT))
        near = np.flatnonzero(kernel.max(axis=0) > _NEGLIGIBLE_WEIGHT)
        window = slice(near[0], near[-1] + 1)
        return _Outcomes(u[window], y[window], counts[..., window]), kernel[:, window]

    def _fit(self, at: Array, bandwidth: float, start: Array | None, left_out: slice | None) -> LocalLines:
        """Fit one batch of lines.

        With K the kernel weights, W the scoring weights and V the results' variances, the sandwich variance is::

            Var(eta) = a' (X' K V K X) a,  where (X' K W X) a = x
        """
        (u, y, counts), kernel = self._neighbourhood(at, bandwidth, left_out)
        nearest_weight = 1 / dot(kernel, counts)
        kernel = kernel * nearest_weight[:, None]  # now the weights of the single results sum to 1
        w = kernel * counts
        if not self.least_squares:
            y = np.clip(y, _SHRINKAGE, 1 - _SHRINKAGE)

        # The batch shares one model matrix, centred on its stimuli and in units of about the bandwidth.
        centre, unit = at.mean(), min(max(bandwidth, 1e-3), 1)
        X = np.vander((u - centre) / unit, self.degree + 1, increasing=True)
        x = np.vander((at - centre) / unit, self.degree + 1, increasing=True)
        tolerance = _TOLERANCE if left_out is None else _LEAVE_OUT_TOLERANCE
        zeros = np.zeros(self.degree + 1)
        if start is None:
            coef = self._solve(X, y, w, zeros, tolerance, _STEPS_FROM_ZERO)
        else:
            height, slope = start.T
            first = np.c_[height - slope * (at - centre), slope * unit][:, : self.degree + 1]
            coef = self._solve(X, y, w, first, tolerance, _STEPS_FROM_NEIGHBOUR)
        if (failed := np.isnan(coef[:, 0])).any():  # a neighbour's fit can lie far out on a flat tail
            coef[failed] = self._solve(X, y, w[failed], zeros, tolerance, _STEPS_FROM_ZERO)
            if np.isnan(coef).any():
                raise ConvergenceError(f"A local fit did not converge at bandwidth {number(bandwidth)}. Widen it.")
        eta = dot(coef, x)
        slope = coef[:, 1] / unit if self.degree else np.zeros(len(at))
        if left_out is not None:
            return LocalLines(eta, slope, *np.full((3, len(at)), np.nan))

        weight = self._family.terms(y, coef @ X.T, self.link).expected
        a = solve_positive(cross_product(X, w * weight) + self._ridge, x)
        # Under the logit link a result's variance is its scoring weight. Least squares takes p (1 - p) of its fit.
        variance = np.clip(eta * (1 - eta), 0, None)[:, None] if self.least_squares else weight
        se = np.sqrt(dot((a @ X.T * kernel) ** 2, counts * variance))
        leverage = dot(a, x) * nearest_weight * self._family.terms(np.zeros(len(at)), eta, self.link).expected
        return LocalLines(eta, slope, se, leverage, dot(w, weight))

    def _solve(self, X: Array, y: Array, w: Array, start: Array, tolerance: float, steps: int) -> Array:
        """Give the coefficients for each row of weights; nan where the fit did not converge."""
        ridge = self._ridge
        solution = scoring.fit(
            X, y, self._family, self.link,
            w=w, penalty=ridge, start=start, newton=True, tolerance=tolerance, max_iterations=steps,
        )  # fmt: skip
        # The engine stops short of a step that is within tolerance. Taking it doubles the digits for free.
        step = solve_positive(cross_product(X, solution.weight) + ridge, solution.score @ X - solution.coef @ ridge)
        return np.where(solution.converged[:, None], solution.coef + np.nan_to_num(step), np.nan)


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalCurve(FittedCurve):
    """A local smoother at one bandwidth. Every evaluation is a batch of fits."""

    smoother: LocalSmoother
    bandwidth: float

    def at(self, u: Array) -> LinearPredictor:
        """Give the height of the local line at each stimulus, with its sandwich standard error."""
        lines = self._lines_at_levels if u is self.smoother.levels.u else self._lines(u)
        return LinearPredictor(lines.eta, lines.se)

    @cached_property
    def grid(self) -> Array:
        """Points of [0, 1], about four to a bandwidth. Each costs a fit, so their number is bounded."""
        return np.linspace(0, 1, min(max(101, math.ceil(4 / self.bandwidth)), 2001))

    @cached_property
    def on_grid(self) -> LinearPredictor:
        """The curve at the points of `grid`."""
        return LinearPredictor(self._lines_on_grid.eta, self._lines_on_grid.se)

    @property
    def edf(self) -> float:
        """The trace of the hat matrix: the sum of the leverages of the single results."""
        return float(self._lines_at_levels.leverage @ self.smoother.levels.w)

    @cached_property
    def model_df(self) -> float:
        """The trace of the matrix of kernel weights."""
        return self.smoother.model_df(self.bandwidth)

    @property
    def coefficients(self) -> Coefficients:
        """There are none."""
        raise NoEstimateError(
            "A kernel or local fit is made afresh at each stimulus, so it has no coefficients. "
            "For the curve and its limits, use .band() or .probability(x)."
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """Say if the curve leaves [0, 1], or rests on separated neighbourhoods."""
        lines = self._lines_on_grid
        if self.smoother.least_squares:
            low, high = (round(float(end), 3) + 0.0 for end in (lines.eta.min(), lines.eta.max()))  # 0.0, never -0.0
            if low < 0 or high > 1:
                return (Caution(f"The curve runs from {low:g} to {high:g}, so it is not a probability."),)
            return ()
        share = (lines.mean_weight < _SEPARATED).mean()
        if share < 0.005:  # it would be printed as 0%
            return ()
        return (
            Caution(
                f"Over {percent(round(share, 2))} of the range the results nearby are all alike, or separated. "
                "There the curve is held just short of 0 or 1, and its band means little."
            ),
        )

    @cached_property
    def _lines_on_grid(self) -> LocalLines:
        return self.smoother.lines(self.grid, self.bandwidth)

    @cached_property
    def _lines_at_levels(self) -> LocalLines:
        return self._lines(self.smoother.levels.u)

    def _lines(self, u: Array) -> LocalLines:
        """Fit once at each distinct stimulus, starting from the lines on the grid."""
        distinct, position = np.unique(u, return_inverse=True)
        known = self._lines_on_grid
        start = np.c_[np.interp(distinct, self.grid, known.eta), np.interp(distinct, self.grid, known.slope)]
        return LocalLines(*(field[position] for field in self.smoother.lines(distinct, self.bandwidth, start)))


def _chunks(fits: int, rows: int) -> Iterator[slice]:
    """Split fits into equal batches of about `_WINDOW` weights; but of 16 fits or so, if a chunk holds as many."""
    batches = max(math.ceil(fits / max(_WINDOW // rows, 16)), len(chunks(fits, rows)))
    size = math.ceil(fits / batches)
    return (slice(first, first + size) for first in range(0, fits, size))
