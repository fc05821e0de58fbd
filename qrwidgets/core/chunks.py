"""The one bound on the memory of a batch: its members are taken a chunk at a time.

A caller says how many members there are, and how many numbers one of them adds to the largest array of the work: n for
a vector over the rows, or n p for a model matrix. Members are independent, so the chunks change a result by no more
than rounding.
"""

from collections.abc import Callable

import numpy as np

from qrwidgets.core.arrays import Array

BUDGET = 250_000
"""The numbers in the largest array of a chunk: 2 MB. A scoring step holds some 30 arrays, so a chunk takes about 60 MB.

Larger chunks are no quicker: numpy's overhead for a call is already spread thin, and they leave the processor's cache.
"""


def chunks(members: int, each: int) -> list[slice]:
    """Cut a batch into the fewest even slices that keep to `BUDGET`, where a member takes `each` numbers.

    A member that is over the budget by itself is a chunk of one. An empty batch is one empty chunk.
    """
    most = max(BUDGET // max(each, 1), 1)
    parts = max(-(-members // most), 1)
    return [slice(k * members // parts, (k + 1) * members // parts) for k in range(parts)]


def in_chunks(work: Callable[[slice], Array], members: int, each: int) -> Array:
    """Call `work` on each of the `chunks`, and join its answers along their first axis."""
    answers = [work(part) for part in chunks(members, each)]
    return answers[0] if len(answers) == 1 else np.concatenate(answers)


def each_in_chunks(work: Callable[[slice], tuple[Array, ...]], members: int, each: int) -> tuple[Array, ...]:
    """Do as `in_chunks`, for work that gives several arrays."""
    answers = [work(part) for part in chunks(members, each)]
    return answers[0] if len(answers) == 1 else tuple(map(np.concatenate, zip(*answers, strict=True)))
