"""Products with the tall matrices that have a column for each dense effect. They are sparse if that is quicker."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse

from qrwidgets.core.arrays import Array
from qrwidgets.core.chunks import chunks

Tall: TypeAlias = "Array | sparse.csr_array"

# A'A takes the square of this share of the multiplications if A is sparse, each about 100 times as slow.
_FULL_ENOUGH = 0.1


def compact(matrix: sparse.sparray) -> Tall:
    """Store a sparse matrix in the form in which it is quicker to multiply."""
    rows, columns = matrix.shape
    return matrix.toarray() if matrix.nnz >= _FULL_ENOUGH * rows * columns else sparse.csr_array(matrix)


def as_array(matrix: Tall) -> Array:
    """Write a matrix out, with its zeros."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def block_times(blocks: Sequence[Array], rows: Sequence[Array], columns: Sequence[Array], n: int, tall: Tall) -> Tall:
    """Give ``A @ tall``, where A has n rows, and is 0 but for blocks (B, m, q) at rows (B, m) and columns (B, q)."""
    if isinstance(tall, np.ndarray):
        product = np.zeros((n, tall.shape[1]))
        for block, i, j in zip(blocks, rows, columns, strict=True):
            product[i] = block @ tall[j]
        return product
    stacks = zip(blocks, rows, columns, strict=True)
    entries = [np.broadcast_arrays(block, i[:, :, None], j[:, None, :]) for block, i, j in stacks]
    values, i, j = (np.concatenate([stack.ravel() for stack in part]) for part in zip(*entries, strict=True))
    return sparse.csr_array((values, (i, j)), shape=(n, tall.shape[0])) @ tall


def sandwich_blocks(tall: Tall, middle: Array, rows: Array) -> Iterator[tuple[slice, Array, Array]]:
    """Go through B sets of m rows of a tall matrix T, shape (B, m), a few sets at a time. C is the matrix `middle`.

    Yields
    ------
    slice
        Which b sets these are.
    array, shape (b, m, columns)
        Their rows of T C.
    array, shape (b, m, m)
        Their blocks of T C T'.
    """
    sets, m = rows.shape
    for at in chunks(sets, each=m * len(middle)):
        T, shape = tall[rows[at].ravel()], (*rows[at].shape, len(middle))
        TC = (T @ middle).reshape(shape)
        yield at, TC, TC @ as_array(T).reshape(shape).mT
