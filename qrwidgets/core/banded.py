"""Banded matrices, with which the engine fits a spline in time proportional to its number of knots."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from qrwidgets.core.arrays import Array


@dataclass(frozen=True, eq=False)
class BandedRows:
    """A matrix whose row i is zero but for ``values[i]``, which start at column ``first[i]``."""

    first: Array
    values: Array
    columns: int
    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of the whole matrix."""
        return len(self.first), self.columns

    def dense(self) -> Array:
        """Write the matrix out."""
        return self._sparse.toarray()

    def times(self, coef: Array) -> Array:
        """Give X b for a batch of coefficients, shape (B, n)."""
        return np.ascontiguousarray((self._sparse @ coef.T).T)

    def transposed_times(self, values: Array) -> Array:
        """Give X' v for a batch of vectors, shape (B, p)."""
        return np.ascontiguousarray((self._transposed @ values.T).T)

    def cross_product(self, weight: Array) -> "Bands":
        """Give X' W X for a batch of diagonal weights."""
        return Bands((self._pairs @ weight.T).T.reshape(len(weight), self.columns, -1))

    def quadratic_forms(self, matrix: "Bands") -> Array:
        """Give x' A x for each row x and each member A of a batch, shape (B, n)."""
        total = np.zeros((len(matrix.lower), len(self.first)))
        for a, b in combinations_with_replacement(range(self.values.shape[1]), 2):
            entry = matrix.lower[:, self.first + a, b - a]
            copies = 1 if a == b else 2  # A is symmetric, and only its lower half is stored
            total += copies * self.values[:, a] * self.values[:, b] * entry
        return total

    @cached_property
    def gram(self) -> "Bands":
        """X' X, as a batch of one."""
        return self.cross_product(np.ones((1, len(self.first))))

    @cached_property
    def _sparse(self) -> Any:
        return _rows(self.values, self.first[:, None] + np.arange(self.values.shape[1]), self.columns)

    @cached_property
    def _transposed(self) -> Any:
        return self._sparse.T

    @cached_property
    def _pairs(self) -> Any:
        """The map from the weights to the bands of X' W X, which is linear."""
        width = self.values.shape[1]
        a, b = np.triu_indices(width)
        column, band = self.first[:, None] + a, b - a  # where each product of two of a row's values belongs
        places = column * width + band
        return _rows(self.values[:, a] * self.values[:, b], places, self.columns * width).T


@dataclass(frozen=True, eq=False)
class BandedPenalty:
    """A batch of penalties ``P = multiple * D' D``.

    P b is formed as D' (D b). Under a heavy penalty D b is almost 0, and rounding in P itself would swamp it.
    """

    root: BandedRows
    multiple: Array
    ndim = 3

    def __len__(self) -> int:
        return len(self.multiple)

    def __getitem__(self, index: Array | slice) -> "BandedPenalty":
        return self if len(self) == 1 else BandedPenalty(self.root, self.multiple[index])

    def times(self, coef: Array) -> Array:
        """Give P b for a batch of coefficients, shape (B, p)."""
        return self.multiple[:, None] * self.root.transposed_times(self.root.times(coef))


@dataclass(frozen=True, eq=False)
class Bands:
    """A batch of symmetric banded matrices: ``lower[:, j, d]`` is the entry in column j and row j + d."""

    lower: Array

    def __add__(self, penalty: BandedPenalty) -> "Bands":
        parts = self.lower, penalty.multiple[:, None, None] * penalty.root.gram.lower
        total = np.zeros(np.maximum(parts[0].shape, parts[1].shape))
        for part in parts:
            total[..., : part.shape[-1]] += part
        return Bands(total)

    def solve(self, b: Array) -> Array:
        """Solve each system. A member that is not positive definite gives nan."""
        solutions = []
        for bands, right in zip(self.lower, b, strict=True):
            _, x, failed = lapack.dpbsv(bands.T, right, lower=1)
            solutions.append(np.full_like(x, np.nan) if failed else x)
        return np.array(solutions)

    def invert(self) -> tuple["Bands", Array]:
        """Give the same bands of each inverse, and the log determinants; nan if not positive definite.

        With A = L L' and Z its inverse, L' Z is lower triangular with the diagonal 1 / L[j, j]. Within the
        bands that ties each entry of Z to later ones alone::

            Z[j, j + e] + sum over d >= 1 of (L[j + d, j] / L[j, j]) Z[j + d, j + e] = 1 / L[j, j]² if e = 0, else 0

        With Z[j, j + e] as unknown number ``j * width + e``, this is one more banded triangular system.
        """
        size, p, width = self.lower.shape
        inverse = np.full(self.lower.shape, np.nan)
        log_determinant = np.full(size, np.nan)
        system = np.zeros((p, width, width * width))
        right = np.zeros((p, width))
        e, d = np.array(list(product(range(width), range(1, width))), dtype=int).reshape(-1, 2).T
        # By symmetry Z[j + d, j + e] is in column j + min(d, e) and band |d - e|: so many unknowns after Z[j, j + e].
        distance = np.minimum(d, e) * width + np.abs(d - e) - e
        for member, bands in enumerate(self.lower):
            factor, failed = lapack.dpbtrf(bands.T, lower=1)
            if not failed:
                diagonal = factor[0]
                system[:, e, distance] = (factor[d] / diagonal).T
                right[:, 0] = diagonal**-2.0
                entries, _ = lapack.dtbtrs(system.reshape(p * width, -1).T, right.reshape(-1, 1), "L", "T", "U")
                inverse[member] = entries.reshape(p, width)
                log_determinant[member] = 2 * np.log(diagonal).sum()
        return Bands(inverse), log_determinant


def _rows(values: Array, places: Array, columns: int) -> Any:
    starts = np.arange(len(values) + 1) * values.shape[1]
    return sparse.csr_array((values.ravel(), places.ravel(), starts), shape=(len(values), columns))
