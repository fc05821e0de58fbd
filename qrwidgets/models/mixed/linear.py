"""The linear mixed model y = X b + Z u + e, by REML or maximum likelihood.

With r = y - X b and b the generalized least-squares estimate, it minimises the criterion::

    log|V| + r' V⁻¹ r + n log(2 pi)                           maximum likelihood
    log|V| + r' V⁻¹ r + log|X' V⁻¹ X| + (n - p) log(2 pi)     REML

V is ``sum of c[k] M[k]``. Let P be ``V⁻¹ - V⁻¹ X (X' V⁻¹ X)⁻¹ X' V⁻¹``, and let Q be P for REML and V⁻¹ otherwise.
The criterion's derivatives in c are::

    gradient[k]   = tr(Q M[k]) - r' V⁻¹ M[k] V⁻¹ r                             (1)
    hessian[j, k] = 2 r' V⁻¹ M[j] P M[k] V⁻¹ r - tr(Q M[j] Q M[k])             (2)

V is block diagonal, so each of these is made of sums over blocks. If the errors are independent, each block's rows
are first rotated into as many as it has effects, and a remainder in which the effects play no part. A block of a
million rows then costs no more than a block of ten.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qrwidgets.core.arrays import Array
from qrwidgets.errors import ConvergenceError, DataError
from qrwidgets.models.mixed import newton
from qrwidgets.models.mixed.covariance import ZERO_RHO, Covariance, ScaledErrors
from qrwidgets.models.mixed.layout import BlockShape

# The errors' variance and rho reach their bounds only as their parameters run to infinity. The signs of that:
_FLAT = 1e-5  # a curvature 2 / se², at which a logarithm or a logit has a standard error of 450
_FAR_LOGIT = 25  # rho is then within about 1e-11 of its bound, and the curvature is only rounding
_VANISHED = 1e-13  # of the starting variance: the errors' share of V is then lost in rounding

# Eigenvalues this small are 0 but for rounding.
_SINGULAR_GRAM = 1e-12  # of a block's Z' Z, beside its largest
_SINGULAR_INFORMATION = 1e-11  # of the information, scaled to a diagonal of at most 1
_INVOLVED = 1e-3  # a parameter with a smaller entry in that eigenvector, of length 1, is not named in the error


@dataclass(frozen=True, eq=False)
class _Stack:
    """B independent blocks of m rows, each row times the root of its weight."""

    data: Array
    """(B, m, p + 1): X, and then y."""
    Z: Array
    """(B, m, q)"""
    random: Array
    """(K, B, m, m): the matrices M of the random terms."""
    shape: BlockShape | None
    """None for rows in which the effects play no part."""
    copies: int
    """How often these rows count. Rotation leaves many rows of zeros, and one stands for them all."""


class _Sums(NamedTuple):
    """Sums over the blocks, with ``A = V⁻¹ X T`` and ``a = V⁻¹ r``, where ``T T' = (X' V⁻¹ X)⁻¹``.

    In these terms P is ``V⁻¹ - A A'``. The first axis, or the first two, run over the matrices M.
    """

    trace: Array
    """(K,): tr(V⁻¹ M)"""
    pair_trace: Array
    """(K, K): tr(V⁻¹ M V⁻¹ M)"""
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
    conditional_cov: list[Array]
    """The blocks of G - G Z' V⁻¹ Z G, the effects' covariance given the data and the coefficients."""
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
        Z = root * covariance.Z
        self.stacks = self._rotated(data, Z) if covariance.repeats is None else self._gathered(data, Z)
        self._last: GLS | None = None

    def at(self, parameters: Array) -> "GLS":
        """Fit the coefficients at some variance parameters."""
        if self._last is None or not np.array_equal(self._last.parameters, parameters):
            self._last = GLS(self, parameters)
        return self._last

    def solve(self, start: Array | None = None) -> Optimum:
        """Find the variance parameters, or say why there are none."""

        def criterion(x: Array) -> float:
            try:
                return self.at(x).criterion
            except np.linalg.LinAlgError:
                return math.inf

        if start is None:
            start = self.covariance.start
        with np.errstate(all="ignore"):
            x, hessian, converged = newton.minimize(criterion, lambda x: self.at(x).derivatives(), start)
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

    def _stack(self, data: Array, Z: Array, shape: BlockShape | None = None, copies: int = 1) -> _Stack:
        pairs = self.covariance.column_pairs()
        blocks, m, _ = data.shape
        random = np.zeros((len(pairs), blocks, m, m))
        if shape is not None:
            for k, (i, j) in enumerate(pairs):
                M = Z[:, :, shape.column == i] @ Z[:, :, shape.column == j].mT
                random[k] = M if i == j else M + M.mT
        return _Stack(data, Z, random, shape, copies)

    def _gathered(self, data: Array, Z: Array) -> list[_Stack]:
        """Collect each block's rows as they are, with a column of Z for each of its effects."""
        layout, stacks = self.covariance.layout, []
        for shape in layout.shapes:
            has_effect = layout.index[shape.rows][:, :, shape.column] == shape.effects[:, None, :]
            dense = np.where(has_effect, Z[shape.rows][:, :, shape.column], 0.0)
            stacks.append(self._stack(data[shape.rows], dense, shape))
        return stacks

    def _rotated(self, data: Array, Z: Array) -> list[_Stack]:
        """Rotate the rows, which leaves independent errors as they are.

        If a block has the singular value decomposition ``Z = U S W'``, its rotated rows are ``U' data``, which is
        ``S⁻¹ W' Z' data``, and their Z is ``S W'``. What Z does not fit is reduced to a triangle by QR.
        """
        layout, stacks = self.covariance.layout, []
        cross = np.column_stack([layout.transposed_times(Z, column) for column in data.T])
        regression = np.zeros_like(cross)  # of the data on Z
        for shape, gram in zip(layout.shapes, layout.gram(Z, np.ones(len(Z))), strict=True):
            squares, W = np.linalg.eigh(gram)
            S = np.sqrt(np.where(squares > _SINGULAR_GRAM * squares[:, -1:], squares, 0.0))[:, :, None]
            S_inverse = 1 / np.where(S > 0, S, np.inf)
            rotated = S_inverse * (W.mT @ cross[shape.effects])
            regression[shape.effects] = W @ (S_inverse * rotated)
            stacks.append(self._stack(rotated, S * W.mT, shape))

        triangle = np.asarray(np.linalg.qr(data - layout.times(Z, regression), mode="r"))
        stacks.append(self._stack(triangle[:, None, :], np.zeros((len(triangle), 1, 0))))
        zero_rows = len(data) - layout.size - len(triangle)
        stacks.append(self._stack(np.zeros((1, 1, data.shape[1])), np.zeros((1, 1, 0)), copies=zero_rows))
        return stacks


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
        self.parameters, self._stacks = parameters, problem.stacks
        self._covariance, self._restricted = problem.covariance, problem.restricted
        self._components = problem.covariance.components(parameters)
        self._M = [self._matrices(stack) for stack in problem.stacks]
        n, p = problem.X.shape

        # log|V|, and the cross products [X y]' V⁻¹ [X y].
        self._V_inverse, solved = [], []
        log_det, cross = 0.0, np.zeros((p + 1, p + 1))
        for stack, M in zip(problem.stacks, self._M, strict=True):
            V = np.tensordot(self._components.value, M, 1)
            log_det += 2 * stack.copies * np.log(np.linalg.cholesky(V).diagonal(0, 1, 2)).sum()
            self._V_inverse.append(np.linalg.inv(V))
            solved.append(self._V_inverse[-1] @ stack.data)
            cross += _all_rows(stack.data).T @ _all_rows(solved[-1])

        information_root = np.linalg.cholesky(cross[:p, :p])
        self._T = np.linalg.inv(information_root).T
        self.cov = self._T @ self._T.T
        shift = self.cov @ cross[:p, p]
        self.coef = problem.least_squares_coef + shift

        # This matrix takes [X y] to [X T, r], and so V⁻¹ [X y] to the [A a] of `_Sums`.
        change = np.block([[self._T, -shift[:, None]], [np.zeros(p), np.ones(1)]])
        self._Aa = [part @ change for part in solved]
        self.chi_square = 0.0
        for stack, Aa in zip(problem.stacks, self._Aa, strict=True):
            residuals = stack.data @ change[:, p]
            self.chi_square += float((residuals * Aa[..., p]).sum())
        self.criterion = float(log_det - problem.log_weight + self.chi_square + n * math.log(2 * math.pi))
        if problem.restricted:
            self.criterion += 2 * np.log(information_root.diagonal()).sum() - p * math.log(2 * math.pi)

    def derivatives(self) -> tuple[Array, Array]:
        """Give the gradient and the Hessian of the criterion in the parameters: (1), (2) and the chain rule."""
        sums = self._sums
        gradient = sums.trace - sums.aMa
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
        total = -(AMA @ np.tensordot(W, AMA, 1)).sum(axis=0)
        for M, V_inverse, Aa in zip(self._M, self._V_inverse, self._Aa, strict=True):
            MA = M @ Aa[..., :-1]
            total += _all_rows(MA).T @ _all_rows(V_inverse @ np.tensordot(W, MA, 1))
        return 2 * self._T @ total @ self._T.T

    def cov_derivatives(self) -> Array:
        """Give the derivative of the coefficients' covariance in each parameter: (s, p, p)."""
        return self._T @ np.tensordot(self._components.jacobian.T, self._sums.AMA, 1) @ self._T.T

    def blup(self) -> Blup:
        """Predict the random effects."""
        L, p = self._covariance.root(self.parameters), len(self.cov)
        GZAa = np.zeros((self._covariance.layout.size, p + 1))
        conditional_cov = []
        for stack, V_inverse, Aa in zip(self._stacks, self._V_inverse, self._Aa, strict=True):
            if stack.shape is not None:
                G = stack.shape.expand(L @ L.T)
                ZG = stack.Z @ G
                GZAa[stack.shape.effects] = ZG.mT @ Aa
                conditional_cov.append(G - ZG.mT @ V_inverse @ ZG)
        return Blup(GZAa[:, p], conditional_cov, GZAa[:, :p] @ np.linalg.inv(self._T), self.cov)

    def _pair_trace(self, restricted: bool) -> Array:
        """Give tr(Q M[j] Q M[k])."""
        sums = self._sums
        if not restricted:
            return sums.pair_trace
        return sums.pair_trace - 2 * sums.AMVMA + _inner(sums.AMA, sums.AMA)

    @cached_property
    def _sums(self) -> _Sums:
        parts = []
        for stack, M, V_inverse, Aa in zip(self._stacks, self._M, self._V_inverse, self._Aa, strict=True):
            VM = V_inverse @ M
            MAa = M @ Aa
            VMAa = V_inverse @ MAa
            quadratic = _all_rows(Aa).T @ MAa.reshape(len(M), -1, Aa.shape[-1])  # [A a]' M [A a]
            parts.append(
                _Sums(
                    trace=stack.copies * np.einsum("kbii->k", VM),
                    pair_trace=stack.copies * _inner(VM, VM.mT),
                    AMA=quadratic[:, :-1, :-1],
                    AMa=quadratic[:, :-1, -1],
                    aMa=quadratic[:, -1, -1],
                    AMVMA=_inner(MAa[..., :-1], VMAa[..., :-1]),
                    aMVMa=_inner(MAa[..., -1], VMAa[..., -1]),
                )
            )
        return _Sums(*(np.sum(pieces, axis=0) for pieces in zip(*parts, strict=True)))

    def _matrices(self, stack: _Stack) -> Array:
        """Give all the matrices M of a stack: the random terms', and then the errors'."""
        covariance = self._covariance
        if covariance.repeats is None or stack.shape is None:
            blocks, m, _ = stack.data.shape
            errors = np.broadcast_to(np.eye(m), (1, blocks, m, m))
        else:
            errors = covariance.errors.matrices(covariance.error_parameters(self.parameters), stack.shape.rows)
        return np.concatenate([stack.random, errors])


def _all_rows(blocks: Array) -> Array:
    """Put the rows of all blocks under each other."""
    return blocks.reshape(-1, blocks.shape[-1])


def _inner(a: Array, b: Array) -> Array:
    """Give the sum of the products of a[j] and b[k], for every j and k."""
    return a.reshape(len(a), -1) @ b.reshape(len(b), -1).T
