"""Joint models of a normal response's mean and variance.

With ``log variance = U gamma``, two GLMs take turns: least squares for the mean, weighted by the current
variances, and a gamma model with the log link for the squared residuals.

References
----------
Myers, Montgomery, Vining and Robinson (2010). *Generalized Linear Models*, 2nd edition, section 5.11.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from qrwidgets.checks import MOST_NUMBERS
from qrwidgets.core import optimize, scoring
from qrwidgets.core.arrays import Array, dot
from qrwidgets.core.families import Family, Terms
from qrwidgets.core.linalg import Standardization
from qrwidgets.core.links import LINKS, Link
from qrwidgets.display import Caution, number
from qrwidgets.errors import ConvergenceError, DataError, NoEstimateError
from qrwidgets.models.base.coefficients import Coefficients
from qrwidgets.models.base.fit import RowsEstimate
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.formula.new_rows import rows_at
from qrwidgets.models.glm.problem import distinct_rows

_TOLERANCE = 1e-9  # on a log variance; ten times the tolerance of the gamma fit that proposes the step
_MOST_TURNS = 1000  # alternating converges only linearly, and slowly where the two models compete for few rows
_WIDEST_LOG_RATIO = 30.0  # of two variances: at e^30, or 1e13, the smaller is nearly lost in rounding
_LEAST_DF = 1e-10  # what rounding leaves of 1 - leverage, for a row that the mean passes through
_LEAST_SCATTER = 1e-26  # relative to the sum of y²: residuals of 1e-13 of the responses are rounding
_LEAST_INFORMATION = 1e-9  # per run, where a full degree of freedom gives 1/2; less than this is rounding
_LACK_OF_FIT_LEVEL = 0.01  # the check is made unasked on every fit, so it must seldom raise a false alarm


class _Squares(Family):
    """The gamma family under the log link, less the part of its deviance that is infinite for a square of 0."""

    name = "gamma"

    def terms(self, y: Array, eta: Array, link: Link, observed: bool = False) -> Terms:
        ratio, one = y * np.exp(-eta), np.ones_like(eta)
        return Terms(2 * (ratio + eta), ratio - 1, one, ratio if observed else one)


class State(NamedTuple):
    """The mean model at given variances."""

    gamma: Array
    coef: Array
    Q: Array
    R: Array
    """The QR factors of the weighted model matrix of the mean."""
    squares: Array
    df: Array
    """For each run, a sum of squares and its degrees of freedom, whose ratio estimates its variance."""
    loss: float
    """Minus twice the log-likelihood that the method maximises, less its constant."""


@dataclass(frozen=True, eq=False)
class Runs:
    """Each run is the mean `y` of `n` measurements, whose squared distances from it sum to `within`."""

    X: Array
    U: Array
    """The standardised model matrices of the mean and of the log variance."""
    y: Array
    n: Array
    within: Array
    method: str

    def at(self, gamma: Array) -> State:
        """Fit the mean by weighted least squares, with the weights ``n / variance``.

        The loss is ``sum of (df log variance + squares / variance)``. REML adds ``log det(X' W X)``.
        """
        log_variance = self.U @ gamma
        root_weight = np.sqrt(self.n * np.exp(-log_variance))
        Q, R = np.linalg.qr(self.X * root_weight[:, None])
        ols_coef, ols_residuals = self._least_squares
        correction = np.linalg.solve(R, (root_weight * ols_residuals) @ Q)
        if self.method == "replicates":
            squares, df = self.within, self.n - 1
        else:
            residuals = ols_residuals - self.X @ correction
            squares, df = self.within + self.n * residuals**2, self.n
        loss = df @ log_variance + squares @ np.exp(-log_variance)
        if self.method == "reml":
            loss += 2 * np.log(np.abs(np.diag(R))).sum()
            df = df - dot(Q, Q)  # a residual's variance is 1 - leverage times that of its error
        return State(gamma, ols_coef + correction, Q, R, squares, np.where(df > _LEAST_DF, df, 0.0), float(loss))

    def solve(self) -> State:
        """Alternate between the two models until the variances settle."""
        state = self.at(np.zeros(self.U.shape[1]))
        self._require_scatter(state)
        log_pooled = math.log(state.squares.sum() / state.df.sum())
        state = self.at(np.linalg.lstsq(self.U, np.full(len(self.y), log_pooled), rcond=None)[0])

        def propose(state: State) -> tuple[Array, float]:
            mean_squares = np.divide(state.squares, state.df, out=np.zeros_like(self.y), where=state.df > 0)
            gamma_fit = scoring.fit(
                self.U, mean_squares, _Squares(), LINKS["log"], w=state.df, start=state.gamma, standardize=False
            )
            some_vanish = np.ptp(gamma_fit.eta) > _WIDEST_LOG_RATIO
            all_vanish = gamma_fit.eta.min() < log_pooled - 2 * _WIDEST_LOG_RATIO
            if not gamma_fit.converged[0] or some_vanish or all_vanish:
                other = ' Or use method="reml".' if self.method == "ml" else ""
                raise NoEstimateError(
                    "A variance runs to 0: some rows show no scatter, or the mean model can pass through them. "
                    f"Drop terms from either model, or add replicates.{other}"
                )
            step = gamma_fit.coef[0] - state.gamma
            return step, float(np.abs(self.U @ step).max())

        def move(state: State, step: Array) -> State:
            return self.at(state.gamma + step)

        state, converged = optimize.minimize(state, propose, move, _TOLERANCE, _MOST_TURNS)
        if not converged:
            raise ConvergenceError(
                "The variances did not settle; one may be drifting to 0. Drop terms from their model."
            )
        return state

    def information(self, state: State) -> Array:
        """Give the expected information in gamma, ``U' diag(df) U / 2``.

        For REML it is ``U' (diag(n - 1) + M * M) U / 2``, with ``M = I - Q Q'`` squared element by element.
        """
        if self.method != "reml":
            return (self.U.T * state.df) @ self.U / 2
        # With H = Q Q', M * M = I - 2 diag(H) + H * H, and u' (H * H) v = tr(Q' diag(u) Q Q' diag(v) Q).
        parts = np.array([(state.Q.T * column) @ state.Q for column in self.U.T]).reshape(self.U.shape[1], -1)
        return ((self.U.T * (2 * state.df - self.n)) @ self.U + parts @ parts.T) / 2

    def pooled(self) -> "Runs":
        """Merge the runs that have the same terms in both models."""
        first, run = distinct_rows(np.c_[self.X, self.U])
        n = np.bincount(run, self.n)
        y = np.bincount(run, self.n * self.y) / n
        within = np.bincount(run, self.within + self.n * (self.y - y[run]) ** 2)
        return replace(self, X=self.X[first], U=self.U[first], y=y, n=n, within=within)

    @cached_property
    def _least_squares(self) -> tuple[Array, Array]:
        """An unweighted fit and its residuals. Taken out once, a large mean adds no fresh rounding to each turn."""
        coef = np.linalg.lstsq(self.X, self.y, rcond=None)[0]
        return coef, self.y - self.X @ coef

    def _require_scatter(self, state: State) -> None:
        if self.method == "replicates" and not state.df.any():
            raise NoEstimateError('No run is replicated. Give sd= and replicates=, or use method="reml".')
        if state.squares.sum() <= _LEAST_SCATTER * (self.n @ self.y**2):
            raise NoEstimateError("The responses show no scatter, so there is no variance to model.")
        information = self.information(state)
        if np.linalg.eigvalsh(information)[0] < _LEAST_INFORMATION * len(self.y):
            cause = "too few runs are replicated" if self.method == "replicates" else "too few residuals are left"
            raise NoEstimateError(f"The variance model cannot be estimated: {cause}. Drop terms, or add replicates.")


@dataclass(frozen=True, eq=False)
class Estimate(RowsEstimate):
    """A model of the mean and the variance, fitted."""

    variance_rows: ModelFrame
    """The same rows, with the model matrix of the log variance."""
    runs: Runs
    state: State
    coefficients: Coefficients
    variance_coefficients: Coefficients
    df_residual: int | None
    """None for maximum likelihood, whose tests use the normal distribution."""
    notes: tuple[str, ...]

    @property
    def loglik(self) -> float:
        """The full normal log-likelihood of all the measurements, whatever the method."""
        full = replace(self.runs, method="ml").at(self.state.gamma)
        return -(full.loss + float(self.runs.n.sum()) * math.log(2 * math.pi)) / 2

    def mean(self, data: Any = None) -> pd.Series:
        """Give ``x'b + offset`` for new rows, or for the fit's own."""
        frame, X = rows_at(self.rows, data)
        return pd.Series(X @ self.coefficients.values + self.rows.offset_for(data), index=frame.index)

    def sd(self, data: Any = None) -> pd.Series:
        """Give the standard deviation of one measurement, ``exp(u'gamma / 2)``, for new rows or the fit's own."""
        frame, U = rows_at(self.variance_rows, data)
        return pd.Series(np.exp(U @ self.variance_coefficients.values / 2), index=frame.index)


def fit_rows(rows: ModelFrame, variance_rows: ModelFrame, n: Array, sd: Array, method: str) -> Estimate:
    """Fit rows that are each the mean of n measurements with the standard deviation sd."""
    rows, variance_rows = rows.without_aliased(), variance_rows.without_aliased()
    if (size := len(variance_rows.names) * len(rows.names) ** 2) > MOST_NUMBERS and method == "reml":
        raise DataError(
            f"REML for {len(rows.names)} coefficients of the mean and {len(variance_rows.names)} of the variance needs "
            f'{size:,} numbers at once, and the limit is {MOST_NUMBERS:,}. Drop terms, or use method="ml".'
        )
    of_mean, of_variance = Standardization.of(rows.X), Standardization.of(variance_rows.X)
    y = rows.y - rows.offset_for(None)
    runs = Runs(of_mean.apply(rows.X), of_variance.apply(variance_rows.X), y, n, (n - 1) * sd**2, method)
    if method == "replicates":
        runs = runs.pooled()
    state = runs.solve()

    df = None if method == "ml" else round(state.df.sum())
    cov_root = of_mean.matrix @ np.linalg.inv(state.R)  # since X' W X = R' R
    coef, df_of_t = of_mean.matrix @ state.coef, math.inf if df is None else df
    mean = Coefficients(rows.names, coef, cov_root @ cov_root.T, df_of_t, shown=rows.all_names)
    to_gamma = of_variance.matrix
    gamma_cov = to_gamma @ np.linalg.inv(runs.information(state)) @ to_gamma.T
    variance = Coefficients(variance_rows.names, to_gamma @ state.gamma, gamma_cov, shown=variance_rows.all_names)
    variance_notes = list(variance_rows.notes)
    if variance_rows.aliasing is not None:
        variance_notes[-1] = Caution(f"In the model of the variance: {variance_notes[-1]}")
    notes = tuple(dict.fromkeys([*rows.notes, *variance_notes, *_lack_of_fit(runs, state)]))
    return Estimate(rows, variance_rows, runs, state, mean, variance, df, notes)


def _lack_of_fit(runs: Runs, state: State) -> tuple[str, ...]:
    """Warn if the runs' means are further from the model than their replicates explain, by the weighted F test."""
    runs = runs.pooled()
    df_between, df_within = len(runs.y) - runs.X.shape[1], (runs.n - 1).sum()
    if not df_between or not runs.within.any():
        return ()
    weight = np.exp(-runs.U @ state.gamma)
    between = (weight * runs.n) @ (runs.y - runs.X @ state.coef) ** 2 / df_between
    within = weight @ runs.within / df_within
    p_value = special.fdtrc(df_between, df_within, between / within)
    if p_value >= _LACK_OF_FIT_LEVEL:
        return ()
    return (
        Caution(
            f"The runs stray from the mean model {number(between / within, 2)} times as much, in variance, as their "
            f"replicates explain (p = {number(p_value, 2)}). A term is missing, or whole runs vary, so the standard "
            "errors are too small."
        ),
    )
