"""Where the random effects sit: in many small blocks, and in one dense part that holds the rest.

The effects of the largest grouping fall into a block for each level, since no row has two levels. Another grouping
either joins those blocks, merging any two that share one of its levels, or goes to the dense part: whichever leaves
fewer numbers to hold. So nested groupings with few inner levels share blocks, and of crossed ones only the smaller
are dense. Rows whose errors are correlated are always in one block. The blocks are stacked by shape, so that numpy
works on many at once, and are eliminated first. No matrix has a row and a column for every observation.

The vector u of all effects runs through the terms, within a term through its levels, and within a level through
the term's columns. Each of the n rows has r effects: one for each column of each term.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qrwidgets.core.arrays import Array
from qrwidgets.errors import DataError
from qrwidgets.models.mixed.formula import RandomTerm
from qrwidgets.models.mixed.products import Tall, block_times, compact

_DENSE_OVERHEAD = 120**2  # measured: having a dense part at all takes as long as a block with this many entries

# The limits on size.
_MOST_DENSE = 3000  # effects, if the blocks have two variances. Each matrix then takes 72 MB, and a fit under 1 GB
_OTHER_MATRICES = 7  # a fit holds so many matrices of the dense part, and one for each variance in the blocks
_LARGEST_BLOCK = 4000  # rows or effects: each of its matrices takes 128 MB
_MOST_ENTRIES = 50_000_000  # of all blocks: 400 MB a matrix, and a fit holds a dozen
_SMALL_BLOCK = 100  # any number of blocks this small is allowed, as memory then grows only as the data do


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


class _Division(NamedTuple):
    """One way to divide the effects between blocks and the dense part."""

    in_blocks: list[bool]
    """For each term."""
    row_block: Array
    """(n,): the block of each row."""
    counts: Array
    """(blocks, 1 + terms): how many rows each block lists, and how many effects it has of each term."""
    dense: int
    """The number of dense effects."""

    @property
    def sides(self) -> Array:
        """The number of rows and of columns of each block's matrices."""
        return np.maximum(self.counts[:, 0], self.counts[:, 1:].sum(axis=1))

    @property
    def entries(self) -> int:
        """The size of a matrix for each block and one for the dense part."""
        return int(self.sides @ self.sides) + self.dense**2


class Layout:
    """The sparse matrix of the random effects: row i has the values ``Z[i]`` in the columns ``index[i]``.

    A block-diagonal matrix is a list with an array (B, q, q) for each of `shapes`. It is 0 at the dense effects.

    Attributes
    ----------
    widths : list of int
        The number of columns of each term.
    starts : array
        Where each term's effects start in u, and then the length of u, which is also `size`.
    index : array, shape (n, r)
        The positions in u of each row's effects.
    shapes : list of BlockShape
    dense : array, shape (d,)
        The positions in u of the effects that are in no block.
    dense_place : array, shape (size,)
        Each effect's position in `dense`, or -1.
    dense_slices : dict
        For each column of Z whose effects are dense, their positions in `dense`.
    independent_parts : int
        The number of sets of rows that share neither an effect nor correlated errors.

    Raises
    ------
    DataError
        If the dense part or the blocks are too large. `error_matrices`, the number of the errors' matrices M, counts
        towards that.
    """

    def __init__(self, terms: Sequence[RandomTerm], n: int, error_groups: Array | None, error_matrices: int) -> None:
        self.widths = [len(term.names) for term in terms]
        self.starts = np.cumsum([0, *(len(term.names) * len(term.levels) for term in terms)])
        self.size = int(self.starts[-1])
        self.index = self.locate([term.codes for term in terms], n)

        undivided = _divide(terms, {term.factors for term in terms}, error_groups, n)
        division = _best_division(terms, undivided, error_groups, n)
        _require_small_blocks(division)
        _require_small_dense_part(division, terms, error_matrices)
        self.independent_parts = len(undivided.counts)
        self._block_columns = np.repeat(np.array(division.in_blocks, dtype=bool), self.widths)
        block_index = self.index[:, self._block_columns]
        self._block = np.full(self.size, -1)
        self._block[block_index] = division.row_block[:, None]
        self.shapes = self._sort_by_shape(division)

        self.dense = np.flatnonzero(self._block < 0)
        self.dense_place = np.full(self.size, -1)
        self.dense_place[self.dense] = np.arange(len(self.dense))
        self.dense_slices = self._slice_dense_part()

        # With all blocks laid end to end, the entry for effects i and j is at _row_start[i] + _place[j].
        self._place = np.zeros(self.size, dtype=int)
        self._row_start = np.zeros(self.size, dtype=int)
        self._ends = [0]
        for shape in self.shapes:
            blocks, q = shape.effects.shape
            self._place[shape.effects] = np.arange(q)
            self._row_start[shape.effects] = self._ends[-1] + q * np.arange(blocks * q).reshape(blocks, q)
            self._ends.append(self._ends[-1] + blocks * q * q)
        self._pairs = self._flat_positions(block_index)

    def locate(self, codes: Sequence[Array], n: int) -> Array:
        """Give the positions in u, shape (n, r), of the effects of rows that have these levels of each term."""
        parts = [np.zeros((n, 0), dtype=int)]
        for start, width, level in zip(self.starts[:-1], self.widths, codes, strict=True):
            parts.append(start + width * level[:, None] + np.arange(width))
        return np.hstack(parts)

    def gram(self, Z: Array, w: Array) -> list[Array]:
        """Give the blocks of Z' W Z."""
        if len(self.dense):
            Z = Z[:, self._block_columns]
        products = (w[:, None] * Z)[:, :, None] * Z[:, None, :]
        flat = np.bincount(self._pairs.ravel(), products.ravel(), self._ends[-1]).astype(float)
        matrices = []
        for shape, start, end in zip(self.shapes, self._ends[:-1], self._ends[1:], strict=True):
            blocks, q = shape.effects.shape
            matrices.append(flat[start:end].reshape(blocks, q, q))
        return matrices

    def dense_gram(self, Z: Array, w: Array) -> Tall:
        """Give the columns of Z' W Z that belong to the dense effects: (size, d)."""
        return compact(_sparse(Z, self.index, self.size).T @ self.dense_columns(w[:, None] * Z))

    def dense_columns(self, Z: Array) -> sparse.csr_array:
        """Give the columns of Z that belong to the dense effects: (n, d)."""
        columns = ~self._block_columns
        return _sparse(Z[:, columns], self.dense_place[self.index[:, columns]], len(self.dense))

    def times(self, Z: Array, effects: Array) -> Array:
        """Give Z u, for a vector u or a matrix."""
        if effects.ndim == 1:
            return np.einsum("nr,nr->n", Z, effects[self.index])
        return _sparse(Z, self.index, self.size) @ effects

    def transposed_times(self, Z: Array, values: Array) -> Array:
        """Give Z' v, for a vector v."""
        return np.bincount(self.index.ravel(), (Z * values[:, None]).ravel(), self.size).astype(float)

    def apply(self, blocks: Sequence[Array], vector: Array) -> Array:
        """Multiply a vector of effects by a block-diagonal matrix."""
        result = np.zeros(self.size)
        for shape, block in zip(self.shapes, blocks, strict=True):
            result[shape.effects] = np.einsum("bij,bj->bi", block, vector[shape.effects])
        return result

    def apply_to_columns(self, blocks: Sequence[Array], tall: Tall) -> Tall:
        """Multiply a matrix with a row for each effect by a block-diagonal matrix."""
        effects = [shape.effects for shape in self.shapes]
        return block_times(blocks, effects, effects, self.size, tall)

    def entries(self, blocks: Sequence[Array], index: Array) -> Array:
        """Give the entries (n, r, r) of a block-diagonal matrix at each row's effects, which may span blocks."""
        flat = np.concatenate([*(block.ravel() for block in blocks), np.zeros(1)])
        block = self._block[index]
        same_block = (block[:, :, None] == block[:, None, :]) & (block >= 0)[:, :, None]
        return flat[np.where(same_block, self._flat_positions(index), -1)]

    def _flat_positions(self, index: Array) -> Array:
        """Give, shape (n, r, r), where each pair of a row's effects falls when the blocks are laid end to end."""
        return self._row_start[index][:, :, None] + self._place[index][:, None, :]

    def _sort_by_shape(self, division: _Division) -> list[BlockShape]:
        """Collect the blocks that have equally many effects of each term, and of rows if those are listed."""
        row_counts, effect_counts = division.counts[:, 0], division.counts[:, 1:].sum(axis=1)

        # Sorted by block, each block's effects, and its rows, are a run that starts where the one before ends.
        effect_order = np.argsort(self._block, kind="stable")[self.size - effect_counts.sum() :]
        row_order = np.argsort(division.row_block, kind="stable")
        first_effect = np.cumsum(effect_counts) - effect_counts
        first_row = np.cumsum(row_counts) - row_counts

        column, level = self._columns_and_levels()
        kinds, kind_of_block = np.unique(division.counts, axis=0, return_inverse=True)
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

    def _slice_dense_part(self) -> dict[int, slice]:
        slices: dict[int, slice] = {}
        for t, width in enumerate(self.widths):
            if self._block[self.starts[t]] < 0:
                first, last = self.dense_place[[self.starts[t], self.starts[t + 1] - 1]]
                slices |= {sum(self.widths[:t]) + j: slice(first + j, last + 1, width) for j in range(width)}
        return slices


def _sparse(values: Array, index: Array, columns: int) -> sparse.csr_array:
    """Give the matrix whose row i has ``values[i]`` in the columns ``index[i]``."""
    n, r = values.shape
    return sparse.csr_array((values.ravel(), index.ravel(), r * np.arange(n + 1)), shape=(n, columns))


def _best_division(terms: Sequence[RandomTerm], undivided: _Division, error_groups: Array | None, n: int) -> _Division:
    """Move groupings into the blocks, the largest first, wherever that leaves fewer entries or avoids a refusal."""
    if undivided.entries <= _DENSE_OVERHEAD:
        return undivided
    effects: dict[tuple[str, ...], int] = {}
    for term in terms:
        effects[term.factors] = effects.get(term.factors, 0) + len(term.levels) * len(term.names)
    chosen: set[tuple[str, ...]] = set()
    best = _divide(terms, chosen, error_groups, n)
    for grouping in sorted(effects, key=effects.__getitem__, reverse=True):
        trial = _divide(terms, chosen | {grouping}, error_groups, n)
        rescues = best.dense > _MOST_DENSE >= trial.dense and not _blocks_too_large(trial)
        if trial.entries < best.entries or rescues:
            best, chosen = trial, chosen | {grouping}
    return undivided if undivided.entries <= best.entries + _DENSE_OVERHEAD else best


def _divide(
    terms: Sequence[RandomTerm], groupings: Collection[tuple[str, ...]], error_groups: Array | None, n: int
) -> _Division:
    """Put the effects of these groupings in blocks, and leave the others dense."""
    in_blocks = [term.factors in groupings for term in terms]
    codes = list({term.factors: term.codes for term in terms if term.factors in groupings}.values())
    count, row_block = _connected(codes if error_groups is None else [*codes, error_groups], n)
    counts, dense = np.zeros((count, 1 + len(terms)), dtype=int), 0
    if error_groups is not None:
        counts[:, 0] = np.bincount(row_block)
    for t, term in enumerate(terms):
        if in_blocks[t]:
            level_block = np.zeros(len(term.levels), dtype=int)
            level_block[term.codes] = row_block
            counts[:, 1 + t] = len(term.names) * np.bincount(level_block)
        else:
            dense += len(term.names) * len(term.levels)
    return _Division(in_blocks, row_block, counts, dense)


def _connected(codes: Sequence[Array], n: int) -> tuple[int, Array]:
    """Give the number of blocks, and the block of each row, if rows that share a level of any grouping share a block.

    The blocks are the connected components of a graph. Its nodes are the levels, and each row joins its first level
    to its others.
    """
    if not codes:
        return 0, np.zeros(n, dtype=int)
    starts = np.cumsum([0, *(int(levels.max()) + 1 for levels in codes)])
    if len(codes) == 1:
        return int(starts[1]), codes[0]
    nodes = np.column_stack(codes) + starts[:-1]
    edges = np.repeat(nodes[:, 0], len(codes)), nodes.ravel()
    graph = sparse.coo_array((np.ones(nodes.size), edges), shape=(starts[-1], starts[-1]))
    count, block = connected_components(graph, directed=False)
    return count, block[nodes[:, 0]]


def _blocks_too_large(division: _Division) -> bool:
    sides = division.sides
    return bool(sides.max(initial=0) > _LARGEST_BLOCK or sides @ sides > max(_MOST_ENTRIES, _SMALL_BLOCK * sides.sum()))


def _require_small_blocks(division: _Division) -> None:
    if not _blocks_too_large(division):
        return
    sides = division.sides
    if division.counts[:, 0].any():
        what, remedy = "rows", "For large groups, use a random intercept in place of the error correlation."
    else:
        what, remedy = "random effects", "Drop a grouping or its slopes, or fit some of the groups."
    raise DataError(
        f"The groupings tie up to {sides.max():,} {what} into one dependent block, and the blocks have "
        f"{sides @ sides:,} pairs of them. The limits are {_LARGEST_BLOCK:,} and {_MOST_ENTRIES:,}. {remedy}"
    )


def _require_small_dense_part(division: _Division, terms: Sequence[RandomTerm], error_matrices: int) -> None:
    in_blocks = list(compress(terms, division.in_blocks))
    variances = error_matrices + sum(math.comb(len(term.names) + 1, 2) for term in in_blocks)
    share = min((2 + _OTHER_MATRICES) / (variances + _OTHER_MATRICES), 1)
    limit = int(round(_MOST_DENSE * math.sqrt(share), -2))
    if division.dense > limit:
        names = dict.fromkeys(repr(term.group) for term in terms if term not in in_blocks)
        raise DataError(
            f"The model has {division.dense:,} random effects of {' and '.join(names)} that must be solved for "
            f"together; its limit is {limit:,}. Only the largest grouping, or that of correlated errors, may have any "
            "number of levels. Drop a crossed term or its slopes, merge levels, or fit some of the groups."
        )
