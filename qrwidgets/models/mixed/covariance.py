"""The covariance of the responses, V = Z G Z' + R, as a function of parameters x that have no bounds.

V is written as ``sum of c[k] M[k]``, with matrices M and variance components c(x). Derivatives are taken in c, and
carried over to x by the chain rule. G is L L', so a variance of 0 is the interior point L = 0 and not a bound.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from qrwidgets.core.arrays import Array
from qrwidgets.core.linalg import Standardization
from qrwidgets.models.mixed.formula import RandomTerm
from qrwidgets.models.mixed.layout import Layout
from qrwidgets.models.mixed.repeats import Repeats

_ZERO_SD = 1e-5  # of the errors' standard deviation: a smaller one adds under 1e-10 to the variance, and counts as 0
ZERO_RHO = 1e-4  # rho reaches a lower bound of 0 only as its logit runs to minus infinity; this close, it counts as 0

# Starting values. They are away from 0, where a standard deviation has no gradient.
_START_SD = 0.7  # of the responses' scatter about the fixed terms: each random effect has half of that variance
_START_AR1 = 0.6  # of the way from rho's lower bound to 1; that is rho = 0.2 if the bound is -1
_START_EXCHANGEABLE = 0.2
_LINEAR_LOGIT = 1.5  # rho is nearly linear in its logit over a step this long; a longer one could end where it is flat


class Components(NamedTuple):
    """The K multipliers c of the matrices M, with their derivatives in s parameters."""

    value: Array
    """(K,)"""
    jacobian: Array
    """(K, s)"""
    hessian: Array
    """(K, s, s)"""


class CholeskyFactor:
    """A k by k covariance matrix L L'. Its parameters are the lower triangle of L, in multiples of `unit`."""

    def __init__(self, k: int, unit: float) -> None:
        self.k, self.unit = k, unit
        self.rows, self.columns = np.tril_indices(k)
        self.start = np.where(self.rows == self.columns, 1.0, 0.0)

        # (L L')[i, j] is the sum over m of L[i, m] L[j, m]. So component c holds the product of parameters a and b
        # if a is in row i of L, b is in row j, and both are in one column.
        c, a, b = np.indices((len(self.start),) * 3)
        in_rows = (self.rows[a] == self.rows[c]) & (self.rows[b] == self.columns[c])
        products = np.where(in_rows & (self.columns[a] == self.columns[b]), unit**2, 0.0)
        self._hessian = products + products.mT

    def root(self, x: Array) -> Array:
        """Give L."""
        L = np.zeros((self.k, self.k))
        L[self.rows, self.columns] = self.unit * x
        return L

    def components(self, x: Array) -> Components:
        """Give the lower triangle of L L'. Each entry is a quadratic form, ``x' H x / 2``."""
        jacobian = self._hessian @ x
        return Components(jacobian @ x / 2, jacobian, self._hessian)

    def along_tangent(self, x: Array, step: Array) -> Array:
        """Give the parameters of ``L L' + dL L' + L dL'``, where dL is the step; or x, if that is no covariance."""
        L, dL = self.root(x), self.root(step)
        try:
            return np.linalg.cholesky(L @ L.T + dL @ L.T + L @ dL.T)[self.rows, self.columns] / self.unit
        except np.linalg.LinAlgError:
            return x


class ScaledErrors:
    """R = σ² C, for rows of weight 1. The correlation matrix C is I, or has one parameter, rho.

    The parameters are ``log(σ² / its starting value)``, unless σ² is fixed; and then, if there are repeats, the
    logit of rho's place between its lower bound and 1.
    """

    def __init__(self, repeats: Repeats | None, variance: float, fixed: bool) -> None:
        self.repeats, self._variance, self.fixed = repeats, variance, fixed
        self._free = np.array([not fixed, repeats is not None])
        place = _START_AR1
        if repeats is not None and repeats.kind == "exchangeable":
            place = (_START_EXCHANGEABLE - repeats.lowest_rho) / (1 - repeats.lowest_rho)
        self.start = np.array([0.0, special.logit(place)])[self._free]

    def variance(self, x: Array) -> float:
        """Give σ², the dispersion."""
        return self._variance if self.fixed else self._variance * math.exp(x[0])

    def rho(self, x: Array) -> float:
        """Give the correlation."""
        assert self.repeats is not None
        lowest = self.repeats.lowest_rho
        return float(lowest + (1 - lowest) * special.expit(x[-1]))

    def components(self, x: Array) -> Components:
        """Give the multipliers of C, C' and C'', the derivatives of C in rho's parameter.

        C is not linear in that parameter, so R is expanded round x. After steps (s, t) in the two parameters,
        ``R = σ² exp(s) (C + t C' + t² C'' / 2)``, to second order. The derivatives are those at s = t = 0.
        """
        value = np.array([1, 0, 0])
        jacobian = np.array([[1, 0], [0, 1], [0, 0]])
        hessian = np.array([[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]])
        count = 1 if self.repeats is None else 3
        free, variance = self._free, self.variance(x)
        return Components(
            variance * value[:count], variance * jacobian[:count, free], variance * hessian[:count, free][:, :, free]
        )

    def along_tangent(self, x: Array, step: Array) -> Array:
        """Give the parameters of ``σ² ((1 + s) C + t C')``, after steps (s, t); or x, if the variance is not positive.

        To first order, that is a variance of ``σ² (1 + s)`` and a step of ``t / (1 + s)`` in rho's parameter.
        """
        s, t = 0.0 if self.fixed else step[0], 0.0 if self.repeats is None else step[-1]
        if s <= -1:
            return x
        return x + np.array([math.log1p(s), np.clip(t / (1 + s), -_LINEAR_LOGIT, _LINEAR_LOGIT)])[self._free]

    def matrices(self, x: Array, rows: Array) -> Array:
        """Give C, C' and C'', shape (3, B, m, m), for B blocks of m rows. Within a group, C is ``rho**lag``."""
        assert self.repeats is not None
        lag = self.repeats.lags(rows)
        rho = self.rho(x) or 1e-150  # so that dividing by rho, twice, gives the limit at 0 without overflow
        place = special.expit(x[-1])
        log_rho_slope = (1 - self.repeats.lowest_rho) * place * (1 - place) / rho
        C = np.where(self.repeats.same_group(rows), rho**lag, 0.0)
        first = C * lag * log_rho_slope
        second = first * ((lag - 1) * log_rho_slope + 1 - 2 * place)
        return np.array([C, first, second])

    def named(self, x: Array) -> dict[str, float]:
        """Give the estimates by name."""
        estimates = {}
        if not self.fixed:
            estimates["residual"] = self.variance(x)
        if self.repeats is not None:
            estimates["rho"] = self.rho(x)
        return estimates

    def diagonal(self, x: Array) -> Array | float:
        """Give each row's variance."""
        return self.variance(x)


class UnstructuredErrors(CholeskyFactor):
    """R with a variance for each visit, and a covariance for each pair of visits."""

    fixed = False

    def __init__(self, repeats: Repeats, variance: float) -> None:
        super().__init__(len(repeats.visits), math.sqrt(variance))
        self.repeats = repeats

    def variance(self, x: Array) -> float:
        """Give the average of the visits' variances."""
        return float((self.root(x) ** 2).sum() / self.k)

    def matrices(self, x: Array, rows: Array) -> Array:
        """Give, for each component, a matrix that is 1 at the pairs of rows whose covariance it is: (K, B, m, m)."""
        visit = self.repeats.position[rows]
        later = np.maximum(visit[:, :, None], visit[:, None, :])
        earlier = np.minimum(visit[:, :, None], visit[:, None, :])
        same_group = self.repeats.same_group(rows)
        pairs = zip(self.rows, self.columns, strict=True)
        return np.array([same_group & (later == i) & (earlier == j) for i, j in pairs], dtype=float)

    def named(self, x: Array) -> dict[str, float]:
        """Give the estimates by name: the variances first."""
        R, visits = self.root(x) @ self.root(x).T, self.repeats.visits
        return {"residual " + ", ".join(visits[j] for j in at): R[at[0], at[-1]] for at in entries(self.k)}

    def diagonal(self, x: Array) -> Array | float:
        """Give each row's variance."""
        return (self.root(x) ** 2).sum(axis=1)[self.repeats.position]


def entries(k: int) -> list[tuple[int, ...]]:
    """List the variances of a k by k matrix as (i,), and then its covariances as (i, j)."""
    return [*((i,) for i in range(k)), *((i, j) for i in range(k) for j in range(i + 1, k))]


class Covariance:
    """All the parts of V. The parameters are those of each random term in turn, and then the errors'.

    Each term's columns are standardised, so that the fit depends on neither their units nor their origin.

    Parameters
    ----------
    terms : sequence of RandomTerm
    repeats : Repeats or None
        Which errors are correlated.
    w : array, shape (n,)
        The rows' weights. With `scatter`, they set the start.
    scatter : float
        The dispersion of the model without random effects.
    known : float or None
        The dispersion, if it is fixed.
    """

    def __init__(
        self, terms: Sequence[RandomTerm], repeats: Repeats | None, w: Array, scatter: float, known: float | None
    ) -> None:
        self.terms, self.repeats = tuple(terms), repeats
        self.bases = [Standardization.of(term.Z) for term in terms]
        self.Z = self.standardize([term.Z for term in terms], len(w))

        dispersion = scatter if known is None else known
        self._row_variance = 1 / float(np.mean(w))  # of a row of average weight, at dispersion 1
        unit = _START_SD * math.sqrt(max(scatter, dispersion) * self._row_variance)
        self.factors = [CholeskyFactor(len(term.names), unit) for term in terms]
        self.errors: ScaledErrors | UnstructuredErrors
        if repeats is not None and repeats.kind == "unstructured":
            self.errors = UnstructuredErrors(repeats, dispersion)
        else:
            self.errors = ScaledErrors(repeats, dispersion, fixed=known is not None)
        error_matrices = len(self.errors.components(self.errors.start).value)
        self.layout = Layout(terms, len(w), None if repeats is None else repeats.groups, error_matrices)

        self._parts: list[CholeskyFactor | ScaledErrors] = [*self.factors, self.errors]
        self.start = np.concatenate([part.start for part in self._parts])
        self._slices = _consecutive([len(part.start) for part in self._parts])

    def standardize(self, matrices: Sequence[Array], n: int) -> Array:
        """Standardise the terms' columns for n rows, and join them."""
        return np.hstack([np.zeros((n, 0)), *(b.apply(Z) for b, Z in zip(self.bases, matrices, strict=True))])

    def error_parameters(self, x: Array) -> Array:
        """Take the errors' parameters from all."""
        return x[self._slices[-1]]

    def dispersion(self, x: Array) -> float:
        """Give the factor in the errors' variance."""
        return self.errors.variance(self.error_parameters(x))

    def root(self, x: Array) -> Array:
        """Give L, shape (r, r), for one level of every term."""
        return linalg.block_diag(np.zeros((0, 0)), *self._term_roots(x))

    def scale_effects(self, x: Array, standard: Array) -> Array:
        """Turn a vector of effects whose covariance is I into one whose covariance is G: multiply by L."""
        by_term = zip(np.split(standard, self.layout.starts[1:-1]), self._term_roots(x), strict=False)
        return np.concatenate([np.zeros(0), *((u.reshape(-1, len(L)) @ L.T).ravel() for u, L in by_term)])

    def components(self, x: Array) -> Components:
        """Give the components of all the parts."""
        parts = [part.components(x[at]) for part, at in zip(self._parts, self._slices, strict=True)]
        value = np.concatenate([part.value for part in parts])
        jacobian = np.zeros((len(value), len(x)))
        hessian = np.zeros((len(value), len(x), len(x)))
        places = _consecutive([len(part.value) for part in parts])
        for part, rows, at in zip(parts, places, self._slices, strict=True):
            jacobian[rows, at] = part.jacobian
            hessian[rows, at, at] = part.hessian
        return Components(value, jacobian, hessian)

    def along_tangent(self, x: Array, step: Array) -> Array:
        """Take a step as a straight line in the components: give the parameters of ``c + jacobian @ step``."""
        parts = zip(self._parts, self._slices, strict=True)
        return np.concatenate([part.along_tangent(x[at], step[at]) for part, at in parts])

    def column_pairs(self) -> list[tuple[int, int]]:
        """List, for each of the random terms' components, the two columns of Z whose covariance it is."""
        pairs: list[tuple[int, int]] = []
        for factor, at in zip(self.factors, _consecutive(self.layout.widths), strict=True):
            pairs += zip(at.start + factor.rows, at.start + factor.columns, strict=True)
        return pairs

    @cached_property
    def dense_components(self) -> dict[int, list[tuple[slice, slice]]]:
        """For each component of a dense term, the entries of the dense effects' covariance G that equal it.

        They are the diagonal of ``G[a, b]``, for one pair of slices (a, b) if it is a variance, and otherwise two.
        """
        at = self.layout.dense_slices
        pairs = enumerate(self.column_pairs())
        return {k: [(at[i], at[j]), (at[j], at[i])][: 1 if i == j else 2] for k, (i, j) in pairs if i in at}

    def snapped_to_zero(self, x: Array) -> Array:
        """Set to exactly 0 the entries of L that an iteration has brought to within rounding of it."""
        x = x.copy()
        for factor, at in zip(self.factors, self._slices[:-1], strict=True):
            x[at] = np.where(np.abs(x[at]) * factor.unit > self._least_sd(x), x[at], 0.0)
        return x

    def singular(self, x: Array) -> list[RandomTerm]:
        """List the terms whose covariance is on its boundary."""
        roots = zip(self.terms, self._term_roots(x), strict=True)
        return [term for term, L in roots if linalg.svdvals(L)[-1] <= self._least_sd(x)]

    def named(self, x: Array) -> dict[str, float]:
        """Give every variance, covariance and correlation by name, in the data's own units."""
        estimates: dict[str, float] = {}
        for term, basis, standardized in zip(self.terms, self.bases, self._term_roots(x), strict=True):
            L = basis.matrix @ standardized
            estimates |= {term.label(*entry): float(L[entry[0]] @ L[entry[-1]]) for entry in entries(len(L))}
        return estimates | self.errors.named(self.error_parameters(x))

    def part_names(self) -> list[str]:
        """Name the part to which each parameter belongs."""
        names = [f"({term.label(*range(len(term.names)))})" for term in self.terms]
        names.append("the residual variance" if self.repeats is None else f"the {self.repeats.kind} errors")
        return [name for name, part in zip(names, self._parts, strict=True) for _ in part.start]

    def _term_roots(self, x: Array) -> list[Array]:
        return [factor.root(x[at]) for factor, at in zip(self.factors, self._slices[:-1], strict=True)]

    def _least_sd(self, x: Array) -> float:
        return _ZERO_SD * math.sqrt(self.dispersion(x) * self._row_variance)


def _consecutive(lengths: Sequence[int]) -> list[slice]:
    """Give slices of these lengths, each starting where the one before ends."""
    return [slice(start, end) for start, end in pairwise(np.cumsum([0, *lengths]).tolist())]
