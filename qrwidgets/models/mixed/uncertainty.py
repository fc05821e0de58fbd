"""Standard errors and degrees of freedom that allow for the variances being estimated.

References
----------
Kenward, M. G. and Roger, J. H. (1997). Small sample inference for fixed effects from restricted maximum
likelihood. *Biometrics* 53, 983-997.
"""

import math
from functools import cached_property

import numpy as np

from qrwidgets.core.arrays import Array, dot
from qrwidgets.models.mixed import newton
from qrwidgets.models.mixed.linear import Blup, LinearProblem

DF_METHODS = ("satterthwaite", "kenward_roger")

_TINY = 1e-300  # stands in for a divisor of 0: a variance that is known exactly gets the most degrees of freedom
_EQUAL = 1e-8  # relative: Kenward and Roger's A1 and q A2 are then equal but for rounding
_MOST_KEPT = 8_000_000  # entries of the dense effects' covariances that a fit keeps to save time: 64 MB


class Uncertainty:
    """The errors of linear combinations of a mixed model's coefficients b and effects u.

    Parameters
    ----------
    linear : LinearProblem
    parameters : array
        The estimates of its variance parameters.
    cov : array
        The covariance of the coefficients and those parameters together.
    method : str or None
        One of `DF_METHODS`, or None for the normal distribution.

    Attributes
    ----------
    cov : array, shape (p, p)
        The covariance of the coefficients, with Kenward and Roger's adjustment if that is the method.
    """

    def __init__(self, linear: LinearProblem, parameters: Array, cov: Array, method: str | None) -> None:
        self.method, self._linear = method, linear
        self._gls = linear.at(parameters)
        self._neighbours: dict[bytes, Blup] = {}
        n, p = linear.X.shape
        self._most_df = n - p
        self.cov, self._parameter_cov = cov[:p, :p], cov[p:, p:]
        if method == "kenward_roger":
            self._parameter_cov = newton.covariance(self._gls.expected_hessian(restricted=True))
            self.cov = self.cov + self._gls.kenward_roger_adjustment(self._parameter_cov)

    def of_fixed(self, X: Array) -> tuple[Array, Array]:
        """Give the standard error and the degrees of freedom of each row of X b."""
        se = np.sqrt(dot(X @ self.cov, X))
        if self.method is None:
            return se, np.full(len(X), np.inf)
        return se, self._satterthwaite_df(dot(X @ self._gls.cov, X), dot(X @ self._gls.cov_derivatives(), X))

    def of_prediction(self, X: Array, Z: Array, index: Array) -> tuple[Array, Array]:
        """Give the same for the error in predicting X b + Z u. `index` holds the positions of each row's effects."""
        se = np.sqrt(self._variance(self._blup._replace(coef_cov=self.cov), X, Z, index))
        if self.method is None:
            return se, np.full(len(X), np.inf)
        steps = difference_steps(self._parameter_cov)
        at = self._gls.parameters
        gradients = newton.jacobian(lambda near: self._variance(self._blup_near(near), X, Z, index), at, steps)
        return se, self._satterthwaite_df(self.unadjusted_variance(X, Z, index), gradients)

    def unadjusted_variance(self, X: Array, Z: Array, index: Array) -> Array:
        """Give the variance of the error in predicting X b + Z u, as if V were known."""
        return self._variance(self._blup, X, Z, index)

    def of_f_test(self, L: Array) -> tuple[float, float]:
        """Give the denominator's degrees of freedom for an F test of L b = 0, and the factor that scales F."""
        if self.method == "satterthwaite":
            return self._satterthwaite_f(L), 1.0
        return self._kenward_roger_f(L)

    def _satterthwaite_f(self, L: Array) -> float:
        """Write q F as a sum of q independent squared t statistics, and match its mean, ``q df / (df - 2)``."""
        _, eigenvectors = np.linalg.eigh(L @ self._gls.cov @ L.T)
        _, df = self.of_fixed(eigenvectors.T @ L)
        if df.min() <= 2:  # the mean is infinite
            return float(df.min())
        mean = (df / (df - 2)).sum()
        return float(2 * mean / (mean - len(L)))

    def _kenward_roger_f(self, L: Array) -> tuple[float, float]:
        """Match the mean and the variance of F, in the paper's notation; nan if no F distribution has them."""
        q, W = len(L), self._parameter_cov
        T = np.linalg.solve(L @ self._gls.cov @ L.T, L @ self._gls.cov_derivatives() @ L.T)
        traces = np.trace(T, axis1=1, axis2=2)
        A1 = traces @ W @ traces
        A2 = np.einsum("jk,jab,kba->", W, T, T)
        if q * A2 * (1 - _EQUAL) <= A1:  # F is exact, and the general formula may be 0 / 0
            return float(np.clip(2 * q / max(A2, _TINY), 1, self._most_df)), 1.0
        B = (A1 + 6 * A2) / (2 * q)
        g = ((q + 1) * A1 - (q + 4) * A2) / ((q + 2) * A2)
        c1, c2, c3 = np.array([g, q - g, q + 2 - g]) / (3 * q + 2 * (1 - g))
        rho = ((1 - A2 / q) / (1 - c2 * B)) ** 2 * (1 + c1 * B) / (1 - c3 * B) / q
        m = 4 + (q + 2) / (q * rho - 1)
        scale = m * (1 - A2 / q) / (m - 2)
        return (float(m), float(scale)) if m > 0 and scale > 0 else (math.nan, math.nan)

    @cached_property
    def _blup(self) -> Blup:
        return self._gls.blup()

    def _blup_near(self, parameters: Array) -> Blup:
        """Give the predictions at a point of a central difference, and keep them if they are small."""
        key = parameters.tobytes()
        if key in self._neighbours:
            return self._neighbours[key]
        blup = self._linear.at(parameters).blup()
        if 2 * len(parameters) * blup.conditional_cov.dense.size <= _MOST_KEPT:
            self._neighbours[key] = blup
        return blup

    def _variance(self, blup: Blup, X: Array, Z: Array, index: Array) -> Array:
        """Give ``z' Cov(u | y, b) z + d' Cov(b) d``, where d is the prediction's derivative in b."""
        from_effects = np.einsum("ni,nij,nj->n", Z, blup.conditional_cov.entries(index), Z)
        d = X - np.einsum("nr,nrp->np", Z, blup.regression[index])
        return np.maximum(from_effects + dot(d @ blup.coef_cov, d), 0.0)

    def _satterthwaite_df(self, variance: Array, gradients: Array) -> Array:
        """Give ``2 v² / Var(v)`` for estimated variances v, from their gradients (s, n) in the parameters."""
        relative = (gradients / np.where(variance > 0, variance, np.inf)).T
        relative_variance = dot(relative @ self._parameter_cov, relative)
        return np.clip(2 / np.maximum(relative_variance, _TINY), 1, self._most_df)


def difference_steps(cov: Array) -> Array:
    """Give steps for central differences in parameters of this covariance.

    At 1e-4 of a standard error, the truncation error is about 1e-8 of the derivative. The standard error is kept from
    0, which it is in a flat direction, and from exceeding 1, which is a large change in any of the parameters.
    """
    return 1e-4 * np.clip(np.sqrt(np.diag(cov)), 1e-6, 1)
