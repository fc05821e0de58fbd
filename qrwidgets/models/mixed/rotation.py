"""The rows of a linear mixed model, sorted into their blocks, and as few as will give the same likelihood.

If the errors are independent, a rotation of the rows leaves them so. Each block's rows are then rotated into as many
as it has effects. What remains, in which those effects play no part, is rotated into a triangle. A million rows then
cost no more than a thousand with the same effects.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from qrwidgets.core.arrays import Array
from qrwidgets.models.mixed.covariance import Covariance
from qrwidgets.models.mixed.layout import BlockShape
from qrwidgets.models.mixed.products import Tall, as_array, block_times, compact, sandwich_blocks

# Values this small are 0 but for rounding.
_SINGULAR_GRAM = 1e-12  # an eigenvalue of a block's Z' Z, beside its largest
_SINGULAR_PIVOT = 1e-11  # the share of a dense column's sum of squares that the others leave: thousands add rounding


@dataclass(frozen=True, eq=False)
class Stack:
    """B blocks of m rows, which follow each other."""

    at: slice
    Z: Array
    """(B, m, q): the columns of each block's own effects."""
    random: Array
    """(k, B, m, m): the matrices M of the terms in blocks."""
    shape: BlockShape | None
    """None for the remainder. Its rows are blocks of one, all alike, and its matrices have B = 1 to stand for all."""
    copies: int
    """How many blocks each matrix stands for. The remainder counts the rows of zeros that rotation leaves, too."""

    @property
    def rows(self) -> Array:
        """(B, m): the positions of the rows."""
        return np.arange(self.at.start, self.at.stop).reshape(-1, self.Z.shape[1])

    def part(self, values: Array) -> Array:
        """View these rows of an array as (B, m, ...)."""
        m = self.Z.shape[1]
        return values[self.at].reshape((self.at.stop - self.at.start) // m, m, *values.shape[1:])


class Rows:
    """N rows, each times the root of its weight: those of the blocks, and then the remainder.

    D, of shape (N, d), stands for the columns of Z that belong to the dense effects.

    Attributes
    ----------
    data : array, shape (N, p + 1)
        X, and then y.
    stacks : list of Stack
    """

    def __init__(self, covariance: Covariance, data: Array, Z: Array) -> None:
        self._covariance, self._layout = covariance, covariance.layout
        self.stacks: list[Stack] = []
        d = len(self._layout.dense)
        self._D_blocks: Tall = np.zeros((0, 0))
        self._D_remainder = np.zeros((0, d))
        self.data = self._rotate(data, Z) if covariance.repeats is None else self._gather(data, Z)
        self._remainder_gram = self._D_remainder.T @ self._D_remainder

    def dense_times(self, effects: Array) -> Array:
        """Give D v."""
        return np.concatenate([self._D_blocks @ effects, self._D_remainder @ effects])

    def dense_transposed_times(self, values: Array) -> Array:
        """Give D' y."""
        in_blocks, in_remainder = np.split(values, [self._D_blocks.shape[0]])
        return self._D_blocks.T @ in_blocks + self._D_remainder.T @ in_remainder

    def dense_sandwich(self, blocks: Sequence[Array]) -> Array:
        """Give D' A D, shape (d, d), for a symmetric block-diagonal A, with an array (B, m, m) for each stack."""
        rows = [stack.rows for stack in self.stacks if stack.shape is not None]
        D = self._D_blocks
        product = as_array(D.T @ block_times(blocks[: len(rows)], rows, rows, D.shape[0], D))
        product = np.ascontiguousarray(product.T)  # the same matrix: a sparse product is written out by columns
        if self.stacks[-1].shape is None:
            product += blocks[-1].item() * self._remainder_gram
        return product

    def dense_blocks(self, middle: Array) -> list[Array]:
        """Give the blocks on the diagonal of D C D', for a symmetric C; for the remainder, their sum."""
        blocks = []
        for stack in self.stacks:
            if stack.shape is None:
                blocks.append(np.full((1, 1, 1), np.einsum("ij,ij->", middle, self._remainder_gram)))
            else:
                blocks.append(
                    np.concatenate([part for *_, part in sandwich_blocks(self._D_blocks, middle, stack.rows)])
                )
        return blocks

    def dense_to_effects(self, blocks: Sequence[Array]) -> Tall:
        """Give A D, shape (size, d), where A has an array (B, q, m) for each shape, from its rows to its effects."""
        rows = [stack.rows for stack in self.stacks if stack.shape is not None]
        effects = [shape.effects for shape in self._layout.shapes]
        return block_times(blocks, effects, rows, self._layout.size, self._D_blocks)

    def _add_stack(self, Z: Array, rows: int, shape: BlockShape | None = None, copies: int = 1) -> None:
        pairs = [(i, j) for i, j in self._covariance.column_pairs() if i not in self._layout.dense_slices]
        blocks, m, _ = Z.shape
        random = np.zeros((len(pairs), blocks, m, m))
        if shape is not None:
            for k, (i, j) in enumerate(pairs):
                M = Z[:, :, shape.column == i] @ Z[:, :, shape.column == j].mT
                random[k] = M if i == j else M + M.mT
        start = self.stacks[-1].at.stop if self.stacks else 0
        self.stacks.append(Stack(slice(start, start + rows), Z, random, shape, copies))

    def _gather(self, data: Array, Z: Array) -> Array:
        """Collect each block's rows as they are, with a column of Z for each of its effects."""
        layout = self._layout
        for shape in layout.shapes:
            has_effect = layout.index[shape.rows][:, :, shape.column] == shape.effects[:, None, :]
            self._add_stack(np.where(has_effect, Z[shape.rows][:, :, shape.column], 0.0), shape.rows.size, shape)
        order = np.concatenate([shape.rows.ravel() for shape in layout.shapes])
        self._D_blocks = compact(layout.dense_columns(Z)[order]) if len(layout.dense) else np.zeros((len(Z), 0))
        return data[order]

    def _rotate(self, data: Array, Z: Array) -> Array:
        """Rotate the rows.

        Z₁ has the effects in blocks, and within a block the singular value decomposition ``U S W'``::

            U' [Z₁ D data] = [S W'   K Z₁' D   K Z₁' data],  K = S⁻¹ W'       the block's rows            (1)
            e              = data - Z₁ K' K Z₁' data                          what the blocks leave       (2)
            R' R           = D' D - (K Z₁' D)' (K Z₁' D)                      the remainder's rows of D   (3)
            R' t           = D' e                                             and of the data             (4)

        What neither the blocks nor D fit of the data is reduced to a triangle by QR.
        """
        layout, K = self._layout, []
        for shape, gram in zip(layout.shapes, layout.gram(Z, np.ones(len(Z))), strict=True):
            squares, W = np.linalg.eigh(gram)
            S = np.sqrt(np.where(squares > _SINGULAR_GRAM * squares[:, -1:], squares, 0.0))[:, :, None]
            K.append(W.mT / np.where(S > 0, S, np.inf))
            self._add_stack(S * W.mT, shape.effects.size, shape)
        rows, effects = [stack.rows for stack in self.stacks], [shape.effects for shape in layout.shapes]
        block_rows = layout.size - len(layout.dense)

        def split(values: Array) -> tuple[Array, Array]:
            cross = np.column_stack([layout.transposed_times(Z, column) for column in values.T])
            rotated = block_times(K, rows, effects, block_rows, cross)  # (1)
            regression = block_times([block.mT for block in K], effects, rows, layout.size, rotated)
            return rotated, values - layout.times(Z, regression)  # (2)

        rotated, e = split(data)
        self._D_blocks, t = np.zeros((block_rows, 0)), np.zeros((0, data.shape[1]))
        if len(layout.dense):
            D, gram = layout.dense_columns(Z), layout.dense_gram(Z, np.ones(len(Z)))
            self._D_blocks = block_times(K, rows, effects, block_rows, gram)  # (1)
            DD = as_array(gram[layout.dense])
            R, kept = _root(DD - as_array(self._D_blocks.T @ self._D_blocks), DD.diagonal())  # (3)
            t = linalg.solve_triangular(R[:, kept], (D.T @ e)[kept], trans="T")  # (4)
            _, e = split(e - D[:, kept] @ linalg.solve_triangular(R[:, kept], t))
            self._D_remainder = R

        triangle = np.asarray(np.linalg.qr(e, mode="r"))
        self._D_remainder = np.concatenate([self._D_remainder, np.zeros((len(triangle), len(layout.dense)))])
        self._add_stack(np.zeros((1, 1, 0)), len(self._D_remainder), copies=len(data) - block_rows)
        return np.concatenate([rotated, t, triangle])


def _root(gram: Array, squares: Array) -> tuple[Array, Array]:
    """Give R with ``R' R = gram`` and as many rows as the rank, and the columns in which it is upper triangular.

    This is Cholesky's method with pivoting. `squares` has each column's sum of squares before anything was taken
    from it, beside which what is left may be only rounding.
    """
    scale = np.sqrt(np.where(squares > 0, squares, 1.0))
    factor, pivots, rank, _ = linalg.lapack.dpstrf(gram / scale / scale[:, None], tol=_SINGULAR_PIVOT)
    rank = int((factor.diagonal()[:rank] ** 2 > _SINGULAR_PIVOT).sum())  # LAPACK does not test the first pivot
    order = pivots - 1
    return np.triu(factor[:rank])[:, np.argsort(order)] * scale, order[:rank]
