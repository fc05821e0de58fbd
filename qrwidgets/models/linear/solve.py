"""Least squares on arrays: make the errors alike and independent, then project the response on the columns.

Nothing is iterated, so the scoring engine is not needed. One QR factorisation gives the coefficients, the sums
of squares of every smaller model, and the effect of leaving out each row.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from qrwidgets.core.arrays import Array, dot
from qrwidgets.core.linalg import Standardization

_ROUNDING = 1e-14  # residuals this small beside the response are some 50 units of rounding error: the fit is exact
_LEVERAGE_ROUNDING = 1e-12  # a leverage is a sum of p rounded squares, so one this near to 1 is 1
# Beyond these, `ModelFrame.without_aliased` decides. Both leave a wide margin to its own thresholds, 1e-9 and 4e-16.
_LEAST_SINE = 1e-5  # of the angle between a column and the span of those before it
_MOST_MEAN_OVER_SPREAD = 1e12


@dataclass(frozen=True, eq=False)
class Errors:
    """The covariance of the errors up to a factor, V = K K'."""

    root: Array
    """K: (n,) for independent errors, else (n, n) and lower triangular."""

    @property
    def independent(self) -> bool:
        """Whether V is diagonal."""
        return self.root.ndim == 1

    @property
    def variances(self) -> Array:
        """The diagonal of V."""
        return self.root**2 if self.independent else (self.root**2).sum(axis=1)

    @property
    def log_determinant(self) -> float:
        """The logarithm of the determinant of V."""
        return float(2 * np.log(self.root if self.independent else np.diag(self.root)).sum())

    def whiten(self, values: Array) -> Array:
        """Give K⁻¹ times a vector or a matrix: rows whose errors are independent, with one variance."""
        if self.independent:
            return (values.T / self.root).T
        return linalg.solve_triangular(self.root, values, lower=True, check_finite=False)

    def unwhiten(self, values: Array) -> Array:
        """Give K times a vector, or times each of a batch of them."""
        return self.root * values if self.independent else values @ self.root.T


@dataclass(frozen=True, eq=False)
class Factorization:
    """A model matrix, standardised, whitened and factorised as Q R."""

    errors: Errors
    standardization: Standardization
    intercept: list[int]
    """The column of ones, if there is one."""
    Q: Array
    R: Array

    @classmethod
    def of(cls, X: Array, errors: Errors) -> "Factorization":
        """Factorise a model matrix."""
        standard = Standardization.of(X, orthogonal=False)
        Q, R = linalg.qr(errors.whiten(standard.apply(X)), mode="economic", overwrite_a=True, check_finite=False)
        return cls(errors, standard, np.flatnonzero((X == 1).all(axis=0)).tolist(), Q, R)

    @property
    def well_conditioned(self) -> bool:
        """Whether each column varies by far more than rounding, and is far from the span of those before it."""
        if len(self.Q) < self.R.shape[1]:
            return False
        means_over_spreads = np.abs(self.standardization.matrix[self.intercept])
        apart = np.abs(np.diag(self.R)) > _LEAST_SINE * np.linalg.norm(self.R, axis=0)
        return bool(apart.all() and (means_over_spreads < _MOST_MEAN_OVER_SPREAD).all())

    @property
    def to_coef(self) -> Array:
        """(p, p): takes effects to coefficients. Times its transpose it is the inverse of X' V⁻¹ X."""
        return self.standardization.matrix @ self._inverse

    @property
    def _inverse(self) -> Array:
        return linalg.solve_triangular(self.R, np.eye(len(self.R)))

    def coordinates(self, X: Array) -> Array:
        """Give rows of a model matrix in the basis Q. A row's squared length is its relative variance."""
        return self.standardization.apply(X) @ self._inverse

    def project(self, y: Array) -> "Projection":
        """Fit a response."""
        centre = float(y.mean()) if self.intercept else 0.0  # so that a large offset costs no digits
        white = self.errors.whiten(y - centre)
        effects = white @ self.Q
        residuals = white - self.Q @ effects
        if len(y) == len(effects) or linalg.norm(residuals) <= _ROUNDING * linalg.norm(self.errors.whiten(y)):
            residuals = np.zeros(len(y))
        return Projection(self, centre, effects, residuals)


@dataclass(frozen=True, eq=False)
class Projection:
    """A fitted response."""

    factorization: Factorization
    centre: float
    effects: Array
    """(p,): the whitened response, less `centre`, in the basis Q."""
    residuals: Array
    """(n,): whitened; all 0 if they are no more than rounding."""

    @property
    def coef(self) -> Array:
        """The coefficients."""
        coef = self.factorization.to_coef @ self.effects
        coef[self.factorization.intercept] += self.centre
        return coef

    @property
    def sum_of_squares(self) -> float:
        """The residual sum of squares."""
        return float(self.residuals @ self.residuals)

    def extra(self, added: list[int], given: list[int]) -> float:
        """Give the sum of squares that some columns explain, beyond the intercept and the given ones."""
        before = self.factorization.intercept[:1] + given
        basis = np.linalg.qr(self.factorization.R[:, before + added])[0][:, len(before) :]
        return float(((self.effects @ basis) ** 2).sum())


@dataclass(frozen=True, eq=False)
class Deletion:
    """What leaving out each row would change, from the one fit to all of them.

    Leaving out a row is the same as giving it a coefficient of its own. With correlated errors that coefficient's
    column, once whitened, touches several rows; measured along it, the formulas of ordinary least squares still hold.
    Below, e is a row's residual and h its leverage.
    """

    projection: Projection
    Q: Array
    """(n, p): each row's column, whitened to unit length, in the fit's basis."""
    residual: Array
    """(n,): the whitened residuals along each row's column."""
    sd: Array
    """(n,): each row's standard deviation given the others, in units of σ."""

    @classmethod
    def of(cls, projection: Projection) -> "Deletion":
        """Measure a fit along each of its rows."""
        errors, Q, residuals = projection.factorization.errors, projection.factorization.Q, projection.residuals
        if errors.independent:
            return cls(projection, Q, residuals, errors.root)
        own = errors.whiten(np.eye(len(residuals)))
        sd = 1 / np.linalg.norm(own, axis=0)
        return cls(projection, (own * sd).T @ Q, residuals @ own * sd, sd)

    @property
    def leverage(self) -> Array:
        """The diagonal of the hat matrix."""
        return np.minimum(dot(self.Q, self.Q), 1)

    @property
    def weighted_press(self) -> Array:
        """``e / (1 - h)``: the weighted error in predicting each row from the others."""
        return self.residual / self._one_less_leverage

    @property
    def press(self) -> Array:
        """The same, in the response's units."""
        return self.weighted_press * self.sd

    @property
    def studentized(self) -> Array:
        """``e / (σ sqrt(1 - h))``: each residual over its standard deviation."""
        return self.residual / np.sqrt(self._variance * self._one_less_leverage)

    @property
    def r_student(self) -> Array:
        """The same, with σ estimated from the other rows. Infinite if those fit exactly."""
        with np.errstate(divide="ignore"):
            return self.residual / np.sqrt(self._variance_without * self._one_less_leverage)

    def measures(self, names: list[str]) -> dict[str, Array]:
        """Give the columns of the influence table."""
        (n, p), h, t, to_coef = self.Q.shape, self.leverage, self.r_student, self.projection.factorization.to_coef
        with np.errstate(divide="ignore", invalid="ignore"):
            shifts = (
                (to_coef @ self.Q.T) / np.linalg.norm(to_coef, axis=1)[:, None] * t / np.sqrt(self._one_less_leverage)
            )
            return {
                "leverage": h,
                "studentized": self.studentized,
                "r_student": t,
                "p_outlier": np.minimum(2 * n * special.stdtr(self._df - 1, -np.abs(t)), 1),
                "cooks_d": self.studentized**2 / p * h / self._one_less_leverage,
                "dffits": t * np.sqrt(h / self._one_less_leverage),
                "covratio": (self._variance_without / self._variance) ** p / self._one_less_leverage,
                **{f"dfbetas[{name}]": shift for name, shift in zip(names, shifts, strict=True)},
            }

    @property
    def _df(self) -> int:
        return self.Q.shape[0] - self.Q.shape[1]

    @property
    def _one_less_leverage(self) -> Array:
        """1 - leverage; nan where the model passes through the row whatever its response."""
        rest = 1 - self.leverage
        return np.where(rest > _LEVERAGE_ROUNDING, rest, np.nan)

    @property
    def _variance(self) -> float:
        total = self.projection.sum_of_squares
        return total / self._df if total else math.nan

    @property
    def _variance_without(self) -> Array:
        total = self.projection.sum_of_squares
        if self._df < 2 or not total:
            return np.full(len(self.Q), np.nan)
        rest = total - self.residual * self.weighted_press
        return np.where(rest < _ROUNDING * total / self._one_less_leverage, 0, rest) / (self._df - 1)
