"""The linear mixed model y = X b + Z u + e, by REML or maximum likelihood.

With r = y - X b and b the generalized least-squares estimate, it minimises the criterion::

    log|V| + r' V⁻¹ r + n log(2 pi)                           maximum likelihood
    log|V| + r' V⁻¹ r + log|X' V⁻¹ X| + (n - p) log(2 pi)     REML

V is ``sum of c[k] M[k]``. Let P be ``V⁻¹ - V⁻¹ X (X' V⁻¹ X)⁻¹ X' V⁻¹``, and let Q be P for REML and V⁻¹ otherwise.
The criterion's derivatives in c are::

    gradient[k]   = tr(Q M[k]) - r' V⁻¹ M[k] V⁻¹ r                             (1)
    hessian[j, k] = 2 r' V⁻¹ M[j] P M[k] V⁻¹ r - tr(Q M[j] Q M[k])             (2)

`rotation` reduces the rows to as few as will do, and `inverse` multiplies by V⁻¹ and takes the traces.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qrwidgets.core.arrays import Array
from qrwidgets.errors import ConvergenceError, DataError
from qrwidgets.models.mixed import newton
from qrwidgets.models.mixed.covariance import ZERO_RHO, Covariance, ScaledErrors
from qrwidgets.models.mixed.inverse import Inverse
from qrwidgets.models.mixed.rotation import Rows
from qrwidgets.models.mixed.schur import EffectCovariance

# The errors' variance and rho reach their bounds only as their parameters run to infinity. The signs of that:
_FLAT = 1e-5  # a curvature 2 / se², at which a logarithm or a logit has a standard error of 450
_FAR_LOGIT = 25  # rho is then within about 1e-11 of its bound, and the curvature is only rounding
_VANISHED = 1e-13  # of the starting variance: the errors' share of V is then lost in rounding

# Newton's decrement at the start, which is then 10 standard errors off. With less information than that there may be
# several optima, and MINQUE may be anywhere.
_FAR_START = 200

_SINGULAR_INFORMATION = 1e-11  # an eigenvalue that is 0 but for rounding, once the diagonal is at most 1
_INVOLVED = 1e-3  # a parameter with a smaller entry in that eigenvector, of length 1, is not named in the error


class _Sums(NamedTuple):
    """Sums over the rows, with ``A = V⁻¹ X T`` and ``a = V⁻¹ r``, where ``T T' = (X' V⁻¹ X)⁻¹``.

    In these terms P is ``V⁻¹ - A A'``. The first axis, or the first two, run over the matrices M.
    """

    AMA: Array
    """(K, p, p): A' M A"""
    AMa: Array
    """(K, p): A' M a"""
    aMa: Array
    """(K,): a' M a"""
    AMVMA: Array
    """(K, K): tr(A' M V⁻¹ M A)"""
    aMVMa: Array
    """(K, K): a' M V⁻¹ M a"""


class Blup(NamedTuple):
    """The best linear unbiased predictions of the random effects, and the parts of their errors."""

    effects: Array
    """(q,): G Z' V⁻¹ r"""
    conditional_cov: EffectCovariance
    """G - G Z' V⁻¹ Z G, the effects' covariance given the data and the coefficients."""
    regression: Array
    """(q, p): G Z' V⁻¹ X. An error d in the coefficients moves the effects by ``-regression @ d``."""
    coef_cov: Array
    """(p, p): the covariance of the coefficients."""


class Optimum(NamedTuple):
    """The best variance parameters, the Hessian of the criterion in them, and the fit there."""

    parameters: Array
    hessian: Array
    gls: "GLS"


class LinearProblem:
    """A linear mixed model whose rows have the weights w. X should be standardised."""

    def __init__(self, X: Array, y: Array, w: Array, covariance: Covariance, restricted: bool) -> None:
        self.X, self.y, self.w = X, y, w
        self.covariance, self.restricted = covariance, restricted
        self.log_weight = float(np.log(w).sum())
        root = np.sqrt(w)[:, None]
        # The least-squares fit is subtracted from y, so that a large mean costs no accuracy.
        self.least_squares_coef = np.linalg.lstsq(root * X, root[:, 0] * y, rcond=None)[0]
        data = root * np.c_[X, y - X @ self.least_squares_coef]
        self.rows = Rows(covariance, data, root * covariance.Z)
        self._last: GLS | None = None

    def at(self, parameters: Array) -> "GLS":
        """Fit the coefficients at some variance parameters."""
        if self._last is None or not np.array_equal(self._last.parameters, parameters):
            self._last = None  # frees its dense matrix before the next is made
            self._last = GLS(self, parameters)
        return self._last

    def solve(self, start: Array | None = None) -> Optimum:
        """Find the variance parameters, or say why there are none."""
        with np.errstate(all="ignore"):
            start = self._start() if start is None else start
            x, hessian, converged = newton.minimize(self._criterion, lambda x: self.at(x).derivatives(), start)
        self._refuse_errors_at_bound(x, hessian, converged)
        if not converged:
            raise ConvergenceError(
                "The variances did not converge: the data cannot support so many. Drop a random term, make slopes "
                "independent with ||, or use a simpler correlation."
            )
        x = self.covariance.snapped_to_zero(x)
        return Optimum(x, hessian, self.at(x))

    def require_identified(self) -> None:
        """Refuse variances that the design cannot tell from each other, or from the coefficients.

        REML's information is then singular. It is scaled by that of maximum likelihood, so that a variance which
        the fixed terms absorb shows too.
        """
        if not len(self.covariance.start):
            return
        gls = self.at(self.covariance.start)
        scale = np.sqrt(np.diag(gls.expected_hessian(restricted=False))) + 1e-150  # never 0, nor is its square
        eigenvalues, eigenvectors = np.linalg.eigh(gls.expected_hessian(restricted=True) / np.outer(scale, scale))
        if eigenvalues[0] < _SINGULAR_INFORMATION:
            names = self.covariance.part_names()
            *others, last = dict.fromkeys(names[j] for j in np.flatnonzero(np.abs(eigenvectors[:, 0]) > _INVOLVED))
            if others:
                raise DataError(
                    f"These data cannot tell {' and '.join(others)} from {last}: they add the same pattern to the "
                    "covariance. Drop one. A grouping needs more rows than it has random effects."
                )
            raise DataError(
                f"These data cannot estimate {last}: the fixed terms already fit it, or too few rows of a group "
                "differ in the way that it needs. Drop a term."
            )

    def _criterion(self, parameters: Array) -> float:
        try:
            return self.at(parameters).criterion
        except np.linalg.LinAlgError:
            return math.inf

    def _start(self) -> Array:
        """Improve the covariance's own start by one step of Fisher's scoring in the components, if it is far off.

        V is linear in them, so for REML that step is Rao's MINQUE, which is unbiased from any start. With many groups
        it lands within a few standard errors of the optimum, and halves the number of Newton's steps.
        """
        start = self.covariance.start
        if not len(start):
            return start
        gls = self.at(start)
        gradient, _ = gls.derivatives()
        step = -newton.covariance(gls.expected_hessian(self.restricted)) @ gradient / 2
        if -gradient @ step < _FAR_START:
            return start
        moved = self.covariance.along_tangent(start, step)
        return moved if self._criterion(moved) < gls.criterion else start

    def _refuse_errors_at_bound(self, parameters: Array, hessian: Array, converged: bool) -> None:
        errors = self.covariance.errors
        if not isinstance(errors, ScaledErrors):
            return
        x = self.covariance.error_parameters(parameters)
        curvature = self.covariance.error_parameters(np.diag(hessian))
        if errors.repeats is not None:
            at_bound = curvature[-1] < _FLAT or (not converged and abs(x[-1]) > _FAR_LOGIT)
            if at_bound and abs(errors.rho(x)) > ZERO_RHO:  # a bound of 0 is independence, which is a valid fit
                raise ConvergenceError(
                    f"The correlation of the errors runs to its bound of {errors.rho(x):.3g}. "
                    "Use another correlation, or a random intercept."
                )
        vanished = errors.variance(x) < _VANISHED * errors.variance(errors.start)
        if not errors.fixed and (curvature[0] < _FLAT or vanished):
            raise ConvergenceError(
                "The residual variance runs to 0: the random effects leave nothing to explain. Check that the "
                "response varies within groups, or drop a random term."
            )


class GLS:
    """Generalized least squares at some variance parameters. It raises LinAlgError if V is not positive definite.

    Attributes
    ----------
    coef, cov : array
        ``b = (X' V⁻¹ X)⁻¹ X' V⁻¹ y``, and its covariance ``(X' V⁻¹ X)⁻¹``.
    chi_square : float
        ``r' V⁻¹ r``
    criterion : float
        -2 times the log-likelihood, restricted if the problem is.
    """

    def __init__(self, problem: LinearProblem, parameters: Array) -> None:
        self.parameters, self._restricted = parameters, problem.restricted
        self._components = problem.covariance.components(parameters)
        self._inverse = Inverse(problem.rows, problem.covariance, parameters, self._components.value)
        n, p = problem.X.shape

        # The cross products [X y]' V⁻¹ [X y].
        no_dense_effects = np.zeros((len(problem.covariance.layout.dense), p + 1))
        data, solved = self._inverse.solve(np.concatenate([problem.rows.data, no_dense_effects]))
        cross = data.T @ solved

        information_root = np.linalg.cholesky(cross[:p, :p])
        self._T = np.linalg.inv(information_root).T
        self.cov = self._T @ self._T.T
        shift = self.cov @ cross[:p, p]
        self.coef = problem.least_squares_coef + shift

        # This matrix takes [X y] to [X T, r], and so V⁻¹ [X y] to the [A a] of `_Sums`.
        change = np.block([[self._T, -shift[:, None]], [np.zeros(p), np.ones(1)]])
        self._Aa = solved @ change
        self.chi_square = float(data @ change[:, p] @ self._Aa[:, p])
        log_det = self._inverse.log_det - problem.log_weight
        self.criterion = float(log_det + self.chi_square + n * math.log(2 * math.pi))
        if problem.restricted:
            self.criterion += 2 * np.log(information_root.diagonal()).sum() - p * math.log(2 * math.pi)

    def derivatives(self) -> tuple[Array, Array]:
        """Give the gradient and the Hessian of the criterion in the parameters: (1), (2) and the chain rule."""
        sums = self._sums
        gradient = self._traces[0] - sums.aMa
        if self._restricted:
            gradient -= np.trace(sums.AMA, axis1=1, axis2=2)
        hessian = 2 * (sums.aMVMa - sums.AMa @ sums.AMa.T) - self._pair_trace(self._restricted)
        J = self._components.jacobian
        return gradient @ J, J.T @ hessian @ J + np.tensordot(gradient, self._components.hessian, 1)

    def expected_hessian(self, restricted: bool) -> Array:
        """Give the expected Hessian of either criterion in the parameters, which is twice their information."""
        J = self._components.jacobian
        return J.T @ self._pair_trace(restricted) @ J

    def kenward_roger_adjustment(self, parameter_cov: Array) -> Array:
        """Give what Kenward and Roger add to the coefficients' covariance because V is estimated.

        It is ``2 T (sum of W[j, k] A' M[j] P M[k] A) T'``, where W is the covariance of the components.
        """
        J, AMA = self._components.jacobian, self._sums.AMA
        W = J @ parameter_cov @ J.T
        MA, VMA = self._solve_each(self._inverse.times_matrices(self._Aa[:, :-1]))
        total = np.tensordot(MA, W @ VMA, ([0, 1], [0, 1])) - (AMA @ np.tensordot(W, AMA, 1)).sum(axis=0)
        return 2 * self._T @ total @ self._T.T

    def cov_derivatives(self) -> Array:
        """Give the derivative of the coefficients' covariance in each parameter: (s, p, p)."""
        return self._T @ np.tensordot(self._components.jacobian.T, self._sums.AMA, 1) @ self._T.T

    def effects(self) -> Array:
        """Predict the random effects: G Z' V⁻¹ r."""
        return self._inverse.effects(self._Aa[:, -1:])[:, 0]

    def blup(self) -> Blup:
        """Give those predictions with the parts of their errors, which cost more."""
        GZAa = self._inverse.effects(self._Aa)
        regression = GZAa[:, :-1] @ np.linalg.inv(self._T)
        return Blup(GZAa[:, -1], self._inverse.effect_covariance(), regression, self.cov)

    def _pair_trace(self, restricted: bool) -> Array:
        """Give tr(Q M[j] Q M[k])."""
        pair_trace = self._traces[1]
        if not restricted:
            return pair_trace
        return pair_trace - 2 * self._sums.AMVMA + np.einsum("jab,kab->jk", self._sums.AMA, self._sums.AMA)

    @cached_property
    def _traces(self) -> tuple[Array, Array]:
        """tr(V⁻¹ M[k]) and tr(V⁻¹ M[j] V⁻¹ M[k]), which are most of the work for a large dense part."""
        return self._inverse.traces()

    @cached_property
    def _sums(self) -> _Sums:
        MAa = self._inverse.times_matrices(self._Aa)
        quadratic = self._Aa.T @ MAa.transpose(1, 0, 2)  # [A a]' M [A a]
        MAa, VMAa = self._solve_each(MAa)
        products = np.array([MAa[:, :, j].T @ VMAa[:, :, j] for j in range(MAa.shape[2])])  # (p + 1, K, K)
        return _Sums(
            AMA=quadratic[:, :-1, :-1],
            AMa=quadratic[:, :-1, -1],
            aMa=quadratic[:, -1, -1],
            AMVMA=products[:-1].sum(axis=0),
            aMVMa=products[-1],
        )

    def _solve_each(self, vectors: Array) -> tuple[Array, Array]:
        """Apply `Inverse.solve` to an array (N + d, K, c)."""
        same, solved = self._inverse.solve(vectors.reshape(len(vectors), -1))
        return same.reshape(vectors.shape), solved.reshape(vectors.shape)
