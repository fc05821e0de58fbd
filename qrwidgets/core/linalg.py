"""The linear algebra under the engine: standardising a model matrix, and solving a batch of systems.

The products and the solver take dense arrays, or the banded matrices of `qrwidgets.core.banded`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qrwidgets.core.arrays import Array, dot
from qrwidgets.core.banded import BandedPenalty, BandedRows, Bands

_BLOCK_ROWS = 2048  # of ten columns, they take 160 kB, which stays in a processor's cache
_CONSTANT_RANGE = 4e-16  # a column whose relative range is two roundings or less is constant
_LEAST_PIVOT = 1e-9  # the share of a column's length that the earlier columns must leave unexplained
_LEAST_PART = 1e-7  # a coefficient smaller than this, in a dependence among columns of unit length, is rounding


@dataclass(frozen=True, eq=False)
class Standardization:
    """A change of columns that leaves the model as it is and makes its matrix well conditioned.

    Velocities near 3000 with a spread of 50 are almost collinear with the intercept. Centred and made
    orthogonal they are not, and the fit no longer depends on the stimulus's units or origin.
    """

    shift: Array
    """(..., p, p): subtracts each column's mean, as a multiple of the intercept column."""
    rotation: Array
    """(..., p, p): scales the centred columns and makes them orthogonal."""

    @classmethod
    def of(cls, X: Array, orthogonal: bool = True) -> "Standardization":
        """Build the change of columns for a model matrix of full rank, or for a batch of them."""
        n, p = X.shape[-2:]
        shift = np.zeros((*X.shape[:-2], p, p)) + np.eye(p)
        ones = np.flatnonzero((X == 1).reshape(X.size // max(p, 1), p).all(axis=0))
        if len(ones):
            shift[..., ones[0], :] = -np.ones(n) @ X / n
            shift[..., ones[0], ones[0]] = 1
        centred = X @ shift
        size = np.sqrt(np.einsum("...np,...np->...p", centred, centred) / n)
        rotation = np.eye(p) / np.where(size > 0, size, 1)[..., None]
        if orthogonal and X.ndim == 2 and p > len(ones) + 1:
            rotation = rotation @ np.linalg.inv(np.linalg.qr(centred @ rotation, mode="r") / np.sqrt(n))
        return cls(shift, rotation)

    @property
    def matrix(self) -> Array:
        """(..., p, p): takes standardised coefficients to the original ones."""
        return self.shift @ self.rotation

    def apply(self, X: Array) -> Array:
        """Standardise rows of a model matrix. Centring comes first, so a large offset cancels exactly."""
        return (X @ self.shift) @ self.rotation


def independent_columns(X: Array) -> list[int]:
    """List each column that is no linear combination of those before it."""
    if not X.shape[1]:
        return []
    R = np.asarray(np.linalg.qr(_unit_columns(X), mode="r"))  # columns of the same lengths and angles, in fewer rows
    repeats_intercept = _constant_columns(X) & (X == 1).all(axis=0).any()
    if len(R) == X.shape[1] and np.abs(np.diag(R)).min() >= _LEAST_PIVOT and not repeats_intercept.any():
        return list(range(X.shape[1]))
    basis = np.zeros((len(R), len(R)))  # a row for each column kept
    kept: list[int] = []
    for j in np.flatnonzero(~repeats_intercept):
        earlier, rest = basis[: len(kept)], R[:, j]
        for _ in range(2):  # Gram-Schmidt. The second pass takes out the rounding of the first
            rest = rest - (earlier @ rest) @ earlier
        if (length := np.linalg.norm(rest)) >= _LEAST_PIVOT:
            basis[len(kept)] = rest / length
            kept.append(int(j))
    return kept


def _unit_columns(X: Array) -> Array:
    """Centre the columns, if there is an intercept, and scale them to length 1."""
    return Standardization.of(X, orthogonal=False).apply(X) / np.sqrt(len(X))


def _constant_columns(X: Array) -> Array:
    """Mark the columns that do not vary, other than a column of ones."""
    return (np.ptp(X, axis=0) <= _CONSTANT_RANGE * np.abs(X).max(axis=0)) & ~(X == 1).all(axis=0)


def dependent_columns(X: Array) -> list[int]:
    """List the first set of columns that are linearly dependent; empty if X has full rank."""
    scaled = _unit_columns(X)
    pivots = np.zeros(X.shape[1])  # columns beyond the number of rows have none
    pivots[: min(X.shape)] = np.abs(np.diag(np.linalg.qr(scaled, mode="r")))
    constant = _constant_columns(X)
    dependent = np.flatnonzero((pivots < _LEAST_PIVOT) | (constant & (X == 1).all(axis=0).any()))
    if not len(dependent):
        return []
    j = int(dependent[0])
    if constant[j]:
        return [j]
    parts = np.linalg.lstsq(scaled[:, :j], scaled[:, j], rcond=None)[0]
    return [*np.flatnonzero(np.abs(parts) > _LEAST_PART).tolist(), j]


def cross_product(X: Array | BandedRows, weight: Array) -> Any:
    """Give X' W X for a batch of diagonal weights, shape (B, p, p); banded if X is."""
    if isinstance(X, BandedRows):
        return X.cross_product(weight)
    n, p = X.shape[-2:]
    if p == 1:
        return dot(weight, X[..., 0] ** 2)[:, None, None]
    if X.ndim == 2 and len(weight) >= p:  # one large matrix product serves the whole batch
        return (weight @ (X[:, :, None] * X[:, None, :]).reshape(n, p * p)).reshape(len(weight), p, p)
    if n > _BLOCK_ROWS:  # no weighted copy of the whole of X is made
        blocks = (slice(first, first + _BLOCK_ROWS) for first in range(0, n, _BLOCK_ROWS))
        return sum(cross_product(X[..., rows, :], weight[:, rows]) for rows in blocks)
    return np.swapaxes(X * weight[:, :, None], -1, -2) @ X


def transposed_product(X: Array | BandedRows, values: Array) -> Array:
    """Give X' v for a batch of vectors, shape (B, p)."""
    if isinstance(X, BandedRows):
        return X.transposed_times(values)
    return values @ X if X.ndim == 2 else np.einsum("bn,bnp->bp", values, X)


def product(X: Array | BandedRows | BandedPenalty, coef: Array) -> Array:
    """Give X b for a batch of coefficients, shape (B, n)."""
    if isinstance(X, (BandedRows, BandedPenalty)):
        return X.times(coef)
    if X.shape[-1] == 1:
        return X[..., 0] * coef
    return coef @ X.T if X.ndim == 2 else (X @ coef[:, :, None])[:, :, 0]


def solve_positive(A: Array | Bands, b: Array) -> Array:
    """Solve a batch of symmetric systems. A member that is not positive definite gives nan, not an error."""
    if isinstance(A, Bands):
        return A.solve(b)
    p = b.shape[-1]
    if p == 0:
        return b
    if p == 1:
        return b / np.where(A[:, 0] > 0, A[:, 0], np.nan)
    if p == 2:  # Gaussian elimination by hand: LAPACK's overhead for each system would dwarf the arithmetic
        first = np.where(A[:, 0, 0] > 0, A[:, 0, 0], np.nan)
        ratio = A[:, 0, 1] / first
        second = A[:, 1, 1] - ratio * A[:, 0, 1]
        x1 = (b[:, 1] - ratio * b[:, 0]) / np.where(second > 0, second, np.nan)
        return np.stack([b[:, 0] / first - ratio * x1, x1], axis=1)
    try:
        np.linalg.cholesky(A)
        return np.linalg.solve(A, b[:, :, None])[:, :, 0]
    except np.linalg.LinAlgError:
        if len(A) == 1:
            return np.full_like(b, np.nan)
        half = len(A) // 2  # numpy refuses the whole batch, so bisect to find the members at fault
        return np.concatenate([solve_positive(A[:half], b[:half]), solve_positive(A[half:], b[half:])])
