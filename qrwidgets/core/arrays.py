"""Array types and the two helpers that batches need."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

Values = float | Array
"""A float for a single input, an array for several."""

ValuesT = TypeVar("ValuesT", float, Array)
"""The same, for a function that gives what it is given: a float for a float, and an array for an array."""


def members(values: Array, index: Array | slice, ndim: int = 1) -> Array:
    """Select members of a batch. Values with only `ndim` axes are shared by all, and pass through."""
    return values[index] if values.ndim > ndim else values


def dot(a: Array, b: Array) -> Array:
    """Sum `a * b` over the last axis."""
    return a @ b if b.ndim == 1 else np.einsum("...n,...n->...", a, b)
