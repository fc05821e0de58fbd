"""Choosing the generators of a two-level fraction.

A column is an integer whose bits say which base factors it multiplies. The product of two columns is their XOR.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qrwidgets.checks import whole
from qrwidgets.core.arrays import Array
from qrwidgets.errors import ArgumentError

# These bound the time of the search, which is a heuristic: it need not find the least aberration.
_MOST_RUNS = 256
_BEAM = 60  # the patterns of word lengths that are kept at each step
_WORD_LENGTHS = range(3, 9)  # those that are counted


def signs(base: int, masks: Any) -> Array:
    """Give columns of -1 and 1 in standard order, shape (2 ** base, len(masks))."""
    bits = np.arange(base)
    is_low = 1 - ((np.arange(2**base)[:, None] >> bits) & 1)  # (run, base factor)
    multiplies = (np.asarray(masks)[None, :] >> bits[:, None]) & 1  # (base factor, column)
    low_factors = is_low @ multiplies
    return np.where(low_factors % 2, -1, 1)


def generated(names: list[str], generators: Any) -> Array:
    """Build the fraction that generators such as ``{"D": "-ABC"}`` define."""
    if not isinstance(generators, Mapping) or not all(isinstance(word, str) for word in generators.values()):
        raise ArgumentError('generators must be a dict such as {"D": "ABC"} or {"mud": "-load:flow:speed"}.')
    if unknown := [name for name in generators if name not in names]:
        raise ArgumentError(f"generators defines {unknown[0]!r}, which is not among the factors {names}.")
    base = [name for name in names if name not in generators]
    masks = {name: 1 << j for j, name in enumerate(base)}
    negated = {}
    for name, word in generators.items():
        negated[name] = word.strip().startswith("-")
        word = word.strip().lstrip("+-")
        parts = [part.strip() for part in word.split(":")] if ":" in word or word in names else list(word)
        if len(parts) < 2 or len(set(parts)) < len(parts) or not set(parts) <= set(base):
            raise ArgumentError(
                f"The generator of {name!r} must be a product of two or more of {base}, joined by ':'; got {word!r}."
            )
        mask = sum(masks[part] for part in parts)
        if twin := [other for other in masks if masks[other] == mask]:
            raise ArgumentError(f"{name!r} and {twin[0]!r} have one generator, so they could not be told apart.")
        masks[name] = mask
    return signs(len(base), [masks[name] for name in names]) * [-1 if negated.get(name) else 1 for name in names]


def least_aberration(k: int, runs: Any) -> Array:
    """Search for the fraction with the fewest words of length 3, then of length 4, and so on."""
    base = whole("runs", runs, 2).bit_length() - 1
    if runs != 2**base or not k < runs <= 2**k:
        raise ArgumentError(
            f"For {k} factors, runs must be a power of 2 from {2 ** k.bit_length()} to {2**k}; got {runs}. "
            "For more, use replicates; for another number, qr.design_problem."
        )
    if runs > _MOST_RUNS and base < k:
        raise ArgumentError(f"Give generators for a fraction of more than {_MOST_RUNS} runs.")
    singles = [1 << j for j in range(base)]
    products = sorted(set(range(1, runs)) - set(singles), key=lambda mask: (-mask.bit_count(), mask))
    # Products of an odd number of factors form no word of length 3, but a greedy search can miss them.
    pools = [products, [mask for mask in products if mask.bit_count() % 2]]
    fractions = [_grow(base, singles, pool, k) for pool in pools if len(pool) >= k - base]
    _, masks = min(fractions)
    return signs(base, masks)


def _grow(base: int, start: list[int], pool: list[int], k: int) -> tuple[tuple[int, ...], list[int]]:
    """Add a column at a time, keeping the best few patterns of word lengths."""
    beam: list[tuple[tuple[int, ...], list[int]]] = [((), start)]
    for size in range(base + 1, k + 1):
        # MacWilliams' identity: the words of length j number sum(K_j(d)) / runs, where d counts a run's low levels.
        krawtchouk = np.array([[_krawtchouk(j, x, size) for j in _WORD_LENGTHS] for x in range(size + 1)])
        pool_is_low = signs(base, pool) < 0
        grown: dict[tuple[int, ...], list[int]] = {}
        for _, masks in beam:
            lows = (signs(base, masks) < 0).sum(axis=1)[:, None]
            d = np.where(pool_is_low, lows + 1, lows)  # (run, column added)
            for mask, pattern in zip(pool, krawtchouk[d].sum(axis=0).tolist(), strict=True):
                if mask not in masks:
                    grown.setdefault(tuple(pattern), [*masks, mask])
        beam = sorted(grown.items())[:_BEAM]
    return beam[0]


def _krawtchouk(j: int, x: int, n: int) -> int:
    """Give the Krawtchouk polynomial K_j(x) for n factors."""
    return sum((-1) ** i * math.comb(x, i) * math.comb(n - x, j - i) for i in range(j + 1))
