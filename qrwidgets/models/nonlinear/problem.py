"""A nonlinear least-squares problem, and the linear one that approximates it near a point."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qrwidgets.core.arrays import Array, Values, dot, members
from qrwidgets.models.nonlinear.expression import Expression
from qrwidgets.models.nonlinear.function import Function

RANK_TOLERANCE = 1e-11
"""A singular value of the scaled J below this counts as 0: rounding would leave its direction under five digits."""

_RANK_TOLERANCE_OF_DIFFERENCES = 1e-8  # the same where J comes from differences, which are good to about 1e-9
_COSINE = 1e-6  # between r and J's columns, at convergence: a further step would lower S by under 1e-12 of itself
_ROUNDING = 8 * np.finfo(float).eps  # the relative error of a mean that takes several operations to compute
_ROUGH_ROWS = 500  # enough to show a curve's shape to a search that only looks for a start


@dataclass(frozen=True, eq=False)
class Linearization:
    """The regression of the weighted residuals r on the weighted derivatives J, for a batch of points.

    J's columns are scaled to length 1, so that nothing depends on units, and factored as U diag(s) V'.
    """

    deviance: Array
    """(...): the sum of squares S = r'r; infinite where the mean or a derivative is not a number."""
    column_norms: Array
    """(..., p): the lengths of J's columns; 1 for a column of zeros."""
    u: Array
    s: Array
    """(..., p): the singular values, with 0 for those that are lost in the error of the derivatives."""
    vt: Array
    projection: Array
    """(..., p): U'r, the part of the residuals that a step could remove."""
    rounding: Array
    """(...): the length that rounding alone can give the residuals."""

    @property
    def projection_norm(self) -> Array:
        """``|U'r|``, which is 0 where the normal equations ``J'r = 0`` hold."""
        return np.sqrt((self.projection**2).sum(axis=-1))

    @property
    def linear_minimum(self) -> float:
        """The least sum of squares of the linear problem, ``S - |U'r|²``, at one point."""
        return max(float(self.deviance - self.projection_norm**2), 0.0)

    @property
    def stationary(self) -> Array:
        """Whether the residuals are orthogonal to the derivatives. Small steps alone would prove nothing."""
        return np.isfinite(self.deviance) & (self.projection_norm <= _COSINE * np.sqrt(self.deviance) + self.rounding)

    @property
    def converged(self) -> Array:
        """Whether the point is stationary, and J has full rank there."""
        return self.stationary & (self.s[..., -1] > 0)

    @property
    def deviance_bound(self) -> Array:
        """The largest sum of squares that differs from this one only by rounding."""
        return (np.sqrt(self.deviance) + self.rounding) ** 2

    def step(self, damping: Values = 0.0) -> Array:
        """Solve ``(J'J + damping diag(J'J)) step = J'r``. Without damping, this is the Gauss-Newton step."""
        factors = self.s / np.where(self.s > 0, self.s**2 + np.asarray(damping)[..., None], 1)
        return self._in_parameters(factors * self.projection)

    def steepest_step(self) -> Array:
        """Give ``g (g'g) / (g'J'J g)``, where g = J'r in the scaled parameters: the best step along the gradient."""
        g = self.s * self.projection
        length = (g**2).sum(axis=-1) / ((self.s * g) ** 2).sum(axis=-1)
        return self._in_parameters(length[..., None] * g)

    def covariance_root(self) -> Array:
        """Give R, with ``R R' = (J'J)⁻¹``, at one point."""
        return self.vt.T / self.s / self.column_norms[:, None]

    def _in_parameters(self, rotated: Array) -> Array:
        """Undo the rotation by V' and the scaling of the columns."""
        return np.einsum("...k,...kp->...p", rotated, self.vt) / self.column_norms


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ``S = Σ w (y - mean)²``. Parameters have shape (..., p), and y has shape (n,) or (B, n)."""

    mean: Expression | Function
    known: Mapping[str, Any]
    """The columns that the mean reads, and any parameters that are held fixed."""
    names: tuple[str, ...]
    y: Array
    w: Array

    @property
    def numbers_per_point(self) -> int:
        """The size of one point's residuals and derivatives, by which a batch is cut into chunks."""
        return len(self.w) * (len(self.names) + 1)

    @property
    def null_deviance(self) -> float:
        """The sum of squares about the best constant."""
        return float(self.w @ (self.y - np.average(self.y, weights=self.w)) ** 2)

    def for_members(self, index: Array | slice) -> "Problem":
        """Give the problem for some members of a batch of responses."""
        return replace(self, y=members(self.y, index))

    def holding(self, fixed: Mapping[str, float]) -> "Problem":
        """Give the problem in the other parameters, with these held fixed."""
        return replace(self, known={**self.known, **fixed}, names=tuple(n for n in self.names if n not in fixed))

    def thinned(self) -> "Problem":
        """Give a large problem with fewer rows, for a rough search. A function may depend on having them all."""
        if len(self.w) <= _ROUGH_ROWS or isinstance(self.mean, Function):
            return self
        rows = np.random.default_rng(0).choice(len(self.w), _ROUGH_ROWS, replace=False)
        known = {name: values[rows] if np.ndim(values) else values for name, values in self.known.items()}
        return replace(self, known=known, y=self.y[rows], w=self.w[rows])

    def at_rows(self, columns: Mapping[str, Array], n: int) -> "Problem":
        """Give the model at n new rows, which have no responses."""
        return replace(self, known={**self.known, **columns}, y=np.full(n, np.nan), w=np.ones(n))

    def fitted(self, coef: Array) -> Array:
        """Give the mean, shape (..., n)."""
        return self.mean.value(self._values(coef)) + np.zeros(len(self.w))  # a mean that reads no column is one number

    def derivatives(self, coef: Array) -> tuple[Array, Array]:
        """Give the mean, and its derivatives, shape (..., n, p)."""
        mean, gradient = self.mean.value_and_gradient(self._values(coef), self.names)
        return mean + np.zeros(len(self.w)), gradient + np.zeros((len(self.w), 1))

    def tangent(self, coef: Array, local: Linearization) -> Array:
        """Give the mean that the linearisation at one point expects after its Gauss-Newton step."""
        mean, gradient = self.derivatives(coef)
        with np.errstate(all="ignore"):
            return mean + gradient @ local.step()

    def residuals(self, coef: Array) -> Array:
        """Give the weighted residuals, ``r = sqrt(w) (y - mean)``."""
        with np.errstate(all="ignore"):
            return np.sqrt(self.w) * (self.y - self.fitted(coef))

    def deviance(self, coef: Array) -> Array:
        """Give the weighted sum of squares; infinite outside the model's domain."""
        with np.errstate(all="ignore"):
            total = (self.residuals(coef) ** 2).sum(axis=-1)
        return np.where(np.isnan(total), np.inf, total)

    def linearize(self, coef: Array) -> Linearization:
        """Replace the mean by its tangent plane at each point."""
        mean, gradient = self.derivatives(coef)
        root_w = np.sqrt(self.w)
        tolerance = _RANK_TOLERANCE_OF_DIFFERENCES if isinstance(self.mean, Function) else RANK_TOLERANCE
        with np.errstate(all="ignore"):
            r = root_w * (self.y - mean)
            J = root_w[:, None] * gradient
            deviance = (r**2).sum(axis=-1)
            norms = np.sqrt(np.einsum("...np,...np->...p", J, J))
            valid = np.isfinite(deviance) & np.isfinite(norms).all(axis=-1)
            # Rounding y moves r by ε |y|, and rounding a parameter b moves it by ε |b| times the length of b's column.
            rounding = _ROUNDING * (np.sqrt(dot(self.y**2, self.w)) + (norms * np.abs(coef)).sum(axis=-1))

            norms = np.where(norms > 0, norms, 1.0)
            scaled = np.where(valid[..., None, None], J / norms[..., None, :], 0)
            u, s, vt = np.linalg.svd(scaled, full_matrices=False)
            s = np.where(s > tolerance, s, 0.0)
            projection = np.where(s > 0, np.einsum("...np,...n->...p", u, r), 0.0)
        deviance, rounding = np.where(valid, deviance, np.inf), np.where(valid, rounding, 0)
        return Linearization(deviance, norms, u, s, vt, projection, rounding)

    def _values(self, coef: Array) -> dict[str, Any]:
        return {**self.known, **{name: coef[..., j, None] for j, name in enumerate(self.names)}}
