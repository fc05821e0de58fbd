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
from typing import NamedTuple

import numpy as np

from qrwidgets.core import engine, optimize
from qrwidgets.core.arrays import Array, dot
from qrwidgets.core.families import Family, Terms
from qrwidgets.core.links import LINKS, Link
from qrwidgets.errors import ConvergenceError, NoEstimateError
from qrwidgets.models.glm.estimate import distinct_rows

_MOST_TURNS = 1000
_WIDEST = 30.0  # between logs of variances; by then the smallest is lost in rounding beside the largest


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
    """What each run says of its variance: a sum of squares, and its degrees of freedom."""
    loss: float
    """Minus twice the log-likelihood that the method maximises, less its constant."""


@dataclass(frozen=True, eq=False)
class Runs:
    """Each run is the mean `y` of `n` measurements, whose squared distances from it sum to `within`."""

    X: Array
    U: Array
    y: Array
    n: Array
    within: Array
    method: str

    def at(self, gamma: Array) -> State:
        """Fit the mean by weighted least squares."""
        log_variance = self.U @ gamma
        root = np.sqrt(self.n * np.exp(-log_variance))
        Q, R = np.linalg.qr(self.X * root[:, None])
        plain, left = self._plain
        shift = np.linalg.solve(R, (root * left) @ Q)
        squares, df = self.within, self.n - 1
        if self.method != "replicates":
            squares, df = squares + self.n * (left - self.X @ shift) ** 2, self.n
        loss = df @ log_variance + squares @ np.exp(-log_variance)
        if self.method == "reml":  # a residual falls short of its error by the row's leverage
            df, loss = df - dot(Q, Q), loss + 2 * np.log(np.abs(np.diag(R))).sum()
        return State(gamma, plain + shift, Q, R, squares, np.where(df > 1e-10, df, 0.0), float(loss))

    def solve(self) -> State:
        """Alternate between the two models until the variances settle."""
        state = self.at(np.zeros(self.U.shape[1]))
        self._require_scatter(state)
        level = math.log(state.squares.sum() / state.df.sum())
        state = self.at(np.linalg.lstsq(self.U, np.full(len(self.y), level), rcond=None)[0])

        def propose(state: State) -> tuple[Array, float]:
            mean_squares = np.divide(state.squares, state.df, out=np.zeros_like(self.y), where=state.df > 0)
            spread = engine.fit(
                self.U, mean_squares, _Squares(), LINKS["log"], w=state.df, start=state.gamma, standardize=False
            )
            if not spread.converged[0] or np.ptp(spread.eta) > _WIDEST or spread.eta.min() < level - 2 * _WIDEST:
                other = ' Or use method="reml".' if self.method == "ml" else ""
                raise NoEstimateError(
                    "A variance runs to 0: some rows show no scatter, or the mean model can pass through them. "
                    f"Drop terms from either model, or add replicates.{other}"
                )
            step = spread.coef[0] - state.gamma
            return step, float(np.abs(self.U @ step).max())

        state, settled = optimize.minimize(state, propose, lambda at, step: self.at(at.gamma + step), 1e-9, _MOST_TURNS)
        if not settled:
            raise ConvergenceError(
                "The variances did not settle; one may be drifting to 0. Drop terms from their model."
            )
        return state

    def information(self, state: State) -> Array:
        """Give the expected information in gamma."""
        if self.method != "reml":
            return (self.U.T * state.df) @ self.U / 2
        # U' (M * M) U / 2, where M = I - Q Q' is n by n and is never formed.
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
    def _plain(self) -> tuple[Array, Array]:
        """An unweighted fit and its residuals. Taken out once, a large mean adds no fresh rounding to each turn."""
        coef = np.linalg.lstsq(self.X, self.y, rcond=None)[0]
        return coef, self.y - self.X @ coef

    def _require_scatter(self, state: State) -> None:
        if self.method == "replicates" and not state.df.any():
            raise NoEstimateError('No run is replicated. Give sd= and replicates=, or use method="reml".')
        if state.squares.sum() <= 1e-26 * (self.n @ self.y**2):
            raise NoEstimateError("The responses show no scatter, so there is no variance to model.")
        information = self.information(state)
        if np.linalg.eigvalsh(information)[0] < 1e-9 * len(self.y):
            cause = "too few runs are replicated" if self.method == "replicates" else "too few residuals are left"
            raise NoEstimateError(f"The variance model cannot be estimated: {cause}. Drop terms, or add replicates.")
