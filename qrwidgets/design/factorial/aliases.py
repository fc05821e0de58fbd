"""Which effects a two-level design cannot tell apart."""

import functools
import itertools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qrwidgets.checks import MOST_NUMBERS, whole
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.design.factors import coded
from qrwidgets.display import Displayed, Summary, count, number
from qrwidgets.errors import ArgumentError, DataError

_COPIES = 2  # of the effects' columns, beyond those that `MOST_NUMBERS` allows for
_MOST_EFFECTS = 5000  # their correlation matrix takes 200 MB
_MOST_WORDS_SHOWN = 12
_NUMERALS = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X")


@dataclass(frozen=True, repr=False)
class Aliases(Displayed):
    """The alias structure of a two-level design. A minus sign marks a column that is another's opposite.

    Attributes
    ----------
    chains : dict of str to tuple of str
        Each effect, with those that share its column.
    resolution : float
        The number of factors in the shortest product that is constant; infinite if there is none.
    words : tuple of str
        Those shortest products.
    correlation : float
        The largest size of a correlation between two chains. It is 0 in a balanced, regular fraction.
    notes : tuple of str
    """

    chains: dict[str, tuple[str, ...]]
    resolution: float
    words: tuple[str, ...]
    correlation: float
    notes: tuple[str, ...]

    def _summary(self) -> Summary:
        shared, shown = {}, set()
        for name, others in self.chains.items():
            if others and name not in shown:
                shared[name] = "= " + " = ".join(others)
                shown |= {other.removeprefix("-") for other in others}
        clear = [name for name, others in self.chains.items() if not others]
        notes = [f"Sharing a column with none of these effects: {', '.join(clear)}."] if clear else []
        if math.isinf(self.resolution):
            return Summary("No product of factors is constant", [], [*notes, *self.notes])
        length = int(self.resolution)
        words = ", ".join(self.words[:_MOST_WORDS_SHOWN])
        if len(self.words) > _MOST_WORDS_SHOWN:
            words += f" and {len(self.words) - _MOST_WORDS_SHOWN} more"
        title = f"Resolution {_NUMERALS[length - 1] if length <= len(_NUMERALS) else length}"
        return Summary(
            title, [shared] if shared else [], [*notes, f"Shortest constant products: {words}.", *self.notes]
        )


def aliases(design: Any, factors: Sequence[str] | None = None, order: int = 2) -> Aliases:
    """Find the effects that share a column in a two-level design.

    Parameters
    ----------
    design : DataFrame or dict of columns
        The runs, in any order and units. Centre runs are left out.
    factors : list of str, optional
        By default, every column.
    order : int
        List interactions of up to so many factors.

    Returns
    -------
    Aliases

    Examples
    --------
    >>> import qrwidgets as qr
    >>> qr.aliases(qr.factorial(4, generators={"D": "ABC"})).chains["A:B"]
    ('C:D',)
    """
    frame = columns.as_frame(design)
    names = list(frame.columns if factors is None else [factors] if isinstance(factors, str) else factors)
    if not names or len(set(names)) < len(names):
        raise ArgumentError(f"factors must name one or more columns, each once; got {factors!r}.")
    levels = np.column_stack([coded(frame, name)[0] for name in names])
    # A centre run has every factor at 0 that is ever at 0. A factor with two categories never is.
    at_zero = levels == 0
    middle = at_zero.any(axis=1) & (at_zero == at_zero.any(axis=0)).all(axis=1)
    for name, values in zip(names, levels.T, strict=True):
        columns.require(frame, ~np.isnan(values), name, values, "but a run needs a setting")
        problem = "which is neither of its extreme levels. Name the two-level columns with factors="
        columns.require(frame, (np.abs(values) == 1) | middle, name, frame[name], problem + "[...]")
    levels = levels[~middle]
    if (np.ptp(levels, axis=0) == 0).any():
        raise DataError("A factor varies only in the centre runs. Name the two-level columns with factors=[...].")

    sizes = range(1, min(whole("order", order), len(names)) + 1)
    most = min(_MOST_EFFECTS, MOST_NUMBERS // (_COPIES * len(levels)))
    if sum(math.comb(len(names), size) for size in sizes) > most:
        raise ArgumentError(f"order={order} would list more than {most:,} effects. Lower it.")
    terms = [term for size in (0, *sizes) for term in itertools.combinations(range(len(names)), size)]
    X = np.column_stack([levels[:, list(term)].prod(axis=1) for term in terms])
    labels = [":".join(str(names[j]) for j in term) or "Intercept" for term in terms]
    merged = merge_columns(X, labels)
    distinct_effects = X[:, list(merged)[1:]]
    correlation = round(largest_correlation(np.atleast_2d(np.cov(distinct_effects.T))), 12)  # rounding error gives 0
    words = _shortest_words(levels)
    notes = columns.dropped_note(frame, middle, "lying in the centre")
    if correlation:
        notes.append(
            f"The design is not a balanced, regular fraction: effects in different chains have correlations of up "
            f"to {number(correlation, 2)} among {count(len(levels), 'run')}, so they are partly aliased."
        )
    written = tuple(_signed(":".join(str(names[j]) for j in word), levels[0, list(word)].prod() < 0) for word in words)
    resolution = len(words[0]) if words else math.inf
    return Aliases(_chains(merged, labels), resolution, written, correlation, tuple(notes))


def merge_columns(X: Array, names: Sequence[str]) -> dict[int, tuple[str, ...]]:
    """Give the position of each distinct column, with the names of later ones that are equal or opposite to it."""
    first: dict[bytes, tuple[int, float]] = {}
    chains: dict[int, tuple[str, ...]] = {}
    for j, column in enumerate(X.T):
        sign = np.sign(column[np.argmax(column != 0)])
        key = (sign * column + 0.0).tobytes()  # the same for opposite columns; adding 0 turns -0 into 0
        earliest, its_sign = first.setdefault(key, (j, sign))
        chains[earliest] = () if earliest == j else (*chains[earliest], _signed(names[j], sign != its_sign))
    return chains


def _signed(name: str, negative: bool) -> str:
    return f"-{name}" if negative else name


def _chains(merged: dict[int, tuple[str, ...]], labels: list[str]) -> dict[str, tuple[str, ...]]:
    """Give each effect the others that share its column, with their signs relative to its own."""
    chains = {}
    for j, others in merged.items():
        negative = {name.removeprefix("-"): name.startswith("-") for name in (labels[j], *others)}
        for name in negative:
            chains[name] = tuple(
                _signed(other, negative[other] != negative[name]) for other in negative if other != name
            )
    if not chains["Intercept"]:
        del chains["Intercept"]
    return chains


def largest_correlation(cov: Array) -> float:
    """Give the largest size of a correlation off the diagonal."""
    sd = np.sqrt(np.diag(cov))
    return float(np.abs(np.triu(cov / np.outer(sd, sd), 1)).max())


def _defining_generators(levels: Array) -> list[int]:
    """Give words that generate every constant product, by Gaussian elimination modulo 2.

    A word is an integer with a bit for each factor. A column is an integer with a bit for each run, set where the
    run differs from the first. A product of columns is then their XOR, and is constant if that is 0.
    """
    basis: list[tuple[int, int]] = []  # independent columns, each with the word whose product it is
    generators = []
    for j, factor in enumerate(levels.T):
        column, word = int.from_bytes(np.packbits(factor != factor[0]).tobytes()), 1 << j
        for basis_column, basis_word in basis:
            if column ^ basis_column < column:  # the column has that one's leading bit
                column ^= basis_column
                word ^= basis_word
        if column:
            basis.append((column, word))
        else:
            generators.append(word)
    return generators


def _shortest_words(levels: Array) -> list[tuple[int, ...]]:
    """List the shortest constant products, each as the positions of its factors."""
    generators = _defining_generators(levels)
    # Each generator has a factor of its own, so a product of m of them has at least m factors.
    shortest: list[int] = []
    for size in range(1, len(generators) + 1):
        if shortest and size > shortest[0].bit_count():
            break
        words = shortest + [functools.reduce(operator.xor, some) for some in itertools.combinations(generators, size)]
        least = min(word.bit_count() for word in words)
        shortest = [word for word in words if word.bit_count() == least]
    return sorted(tuple(j for j in range(levels.shape[1]) if word >> j & 1) for word in shortest)
