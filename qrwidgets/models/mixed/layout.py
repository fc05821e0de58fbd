"""Where the random effects sit: independent blocks, stacked by shape so that numpy works on many at once.

Two effects share a block if a chain of rows joins them. One grouping gives a block for each level, nested
groupings a block for each outer level, and crossed groupings a single block. No matrix here has a row and a
column for every observation.

The vector u of all effects runs through the terms, within a term through its levels, and within a level through
the term's columns. Each of the n rows has r effects: one for each column of each term.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qrwidgets.core.arrays import Array
from qrwidgets.errors import DataError
from qrwidgets.models.mixed.formula import RandomTerm

_LARGEST_BLOCK = 4000  # a block's matrices are dense: 128 MB each at this size


@dataclass(frozen=True, eq=False)
class BlockShape:
    """B blocks that have the same q effects in the same order."""

    effects: Array
    """(B, q): positions in u."""
    rows: Array
    """(B, m): the rows of each block. Listed only if errors are correlated; otherwise m is 0."""
    column: Array
    """(q,): the column of Z that each effect multiplies."""
    level: Array
    """(q,): equal for the effects of one level of one term."""

    def expand(self, matrix: Array) -> Array:
        """Repeat an (r, r) covariance of one level's effects, or its root, for every level of a block: (q, q)."""
        same_level = self.level[:, None] == self.level
        return np.where(same_level, matrix[np.ix_(self.column, self.column)], 0.0)


class Layout:
    """The sparse matrix of the random effects: row i has the values ``Z[i]`` in the columns ``index[i]``.

    A block-diagonal matrix is a list with an array (B, q, q) for each of `shapes`.

    Attributes
    ----------
    widths : list of int
        The number of columns of each term.
    starts : array
        Where each term's effects start in u, and then the length of u, which is also `size`.
    index : array, shape (n, r)
        The positions in u of each row's effects.
    shapes : list of BlockShape
    independent_parts : int
        The number of sets of rows that share neither an effect nor correlated errors.
    """

    def __init__(self, terms: Sequence[RandomTerm], n: int, error_groups: Array | None = None) -> None:
        self.widths = [len(term.names) for term in terms]
        self.starts = np.cumsum([0, *(len(term.names) * len(term.levels) for term in terms)])
        self.size = int(self.starts[-1])
        self.index = self.locate([term.codes for term in terms], n)

        self.shapes: list[BlockShape] = []
        self._block = np.zeros(self.size, dtype=int)
        self.independent_parts = 0
        if terms or error_groups is not None:
            count, self._block, row_block = self._connected_blocks(error_groups)
            self.independent_parts = count
            self.shapes = self._sort_by_shape(count, row_block, list_rows=error_groups is not None)

        # With all blocks laid end to end, the entry for effects i and j is at _row_start[i] + _place[j].
        self._place = np.zeros(self.size, dtype=int)
        self._row_start = np.zeros(self.size, dtype=int)
        self._ends = [0]
        for shape in self.shapes:
            blocks, q = shape.effects.shape
            self._place[shape.effects] = np.arange(q)
            self._row_start[shape.effects] = self._ends[-1] + q * np.arange(blocks * q).reshape(blocks, q)
            self._ends.append(self._ends[-1] + blocks * q * q)
        self._pairs = self._flat_positions(self.index)

    def locate(self, codes: Sequence[Array], n: int) -> Array:
        """Give the positions in u, shape (n, r), of the effects of rows that have these levels of each term."""
        parts = [np.zeros((n, 0), dtype=int)]
        for start, width, level in zip(self.starts[:-1], self.widths, codes, strict=True):
            parts.append(start + width * level[:, None] + np.arange(width))
        return np.hstack(parts)

    def gram(self, Z: Array, w: Array) -> list[Array]:
        """Give the blocks of Z' W Z."""
        products = (w[:, None] * Z)[:, :, None] * Z[:, None, :]
        flat = np.bincount(self._pairs.ravel(), products.ravel(), self._ends[-1]).astype(float)
        matrices = []
        for shape, start, end in zip(self.shapes, self._ends[:-1], self._ends[1:], strict=True):
            blocks, q = shape.effects.shape
            matrices.append(flat[start:end].reshape(blocks, q, q))
        return matrices

    def times(self, Z: Array, effects: Array) -> Array:
        """Give Z u, for a vector u or a matrix."""
        return np.einsum("nr,nr...->n...", Z, effects[self.index])

    def transposed_times(self, Z: Array, values: Array) -> Array:
        """Give Z' v, for a vector v."""
        return np.bincount(self.index.ravel(), (Z * values[:, None]).ravel(), self.size).astype(float)

    def apply(self, blocks: Sequence[Array], vector: Array) -> Array:
        """Multiply a vector of effects by a block-diagonal matrix."""
        result = np.zeros(self.size)
        for shape, block in zip(self.shapes, blocks, strict=True):
            result[shape.effects] = np.einsum("bij,bj->bi", block, vector[shape.effects])
        return result

    def entries(self, blocks: Sequence[Array], index: Array) -> Array:
        """Give the entries (n, r, r) of a block-diagonal matrix at each row's effects, which may span blocks."""
        flat = np.concatenate([np.zeros(0), *(block.ravel() for block in blocks)])
        same_block = self._block[index][:, :, None] == self._block[index][:, None, :]
        positions = np.where(same_block, self._flat_positions(index), 0)
        return np.where(same_block, flat[positions], 0.0)

    def _flat_positions(self, index: Array) -> Array:
        """Give, shape (n, r, r), where each pair of a row's effects falls when the blocks are laid end to end."""
        return self._row_start[index][:, :, None] + self._place[index][:, None, :]

    def _connected_blocks(self, error_groups: Array | None) -> tuple[int, Array, Array]:
        """Give the number of blocks, the block of each effect, and that of each row.

        The blocks are the connected components of a graph. Its nodes are the effects and the groups of correlated
        errors, and each row joins its first node to its others.
        """
        nodes = self.index if error_groups is None else np.c_[self.index, self.size + error_groups]
        edges = np.repeat(nodes[:, 0], nodes.shape[1]), nodes.ravel()
        size = int(nodes.max()) + 1
        graph = sparse.coo_array((np.ones(nodes.size), edges), shape=(size, size))
        count, block = connected_components(graph, directed=False)
        return count, block[: self.size], block[nodes[:, 0]]

    def _sort_by_shape(self, count: int, row_block: Array, list_rows: bool) -> list[BlockShape]:
        """Collect the blocks that have equally many effects of each term, and of rows if those are listed."""
        effects_by_term = [np.bincount(part, minlength=count) for part in np.split(self._block, self.starts[1:-1])]
        effect_counts = np.sum(effects_by_term, axis=0)
        row_counts = np.bincount(row_block, minlength=count) if list_rows else np.zeros(count, dtype=int)
        if (largest := max(effect_counts.max(), row_counts.max())) > _LARGEST_BLOCK:
            raise DataError(
                f"The groupings tie {largest} {'rows' if list_rows else 'random effects'} into one dependent block; "
                f"the limit is {_LARGEST_BLOCK}. Drop a crossed term or the error correlation, or use fewer groups."
            )

        # Sorted by block, each block's effects, and its rows, are a run that starts where the one before ends.
        effect_order = np.argsort(self._block, kind="stable")
        row_order = np.argsort(row_block, kind="stable")
        first_effect = np.cumsum(effect_counts) - effect_counts
        first_row = np.cumsum(row_counts) - row_counts

        column, level = self._columns_and_levels()
        kinds, kind_of_block = np.unique(np.column_stack([row_counts, *effects_by_term]), axis=0, return_inverse=True)
        shapes = []
        for kind, (m, *counts) in enumerate(kinds):
            blocks = np.flatnonzero(kind_of_block.ravel() == kind)[:, None]
            effects = effect_order[first_effect[blocks] + np.arange(sum(counts))]
            rows = row_order[first_row[blocks] + np.arange(m)]
            shapes.append(BlockShape(effects, rows, column[effects[0]], level[effects[0]]))
        return shapes

    def _columns_and_levels(self) -> tuple[Array, Array]:
        """Give each effect's column of Z, and a number that it shares with the other effects of its level."""
        column = np.zeros(self.size, dtype=int)
        column[self.index] = np.arange(self.index.shape[1])
        level = np.zeros(self.size, dtype=int)
        for start, end, width in zip(self.starts[:-1], self.starts[1:], self.widths, strict=True):
            level[start:end] = start + np.arange(end - start) // width
        return column, level
