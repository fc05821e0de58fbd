"""Which effects a two-level design cannot tell apart."""

import functools
import itertools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qrwidgets.checks import whole
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.design.factors import coded
from qrwidgets.display import Displayed, Summary, count, number
from qrwidgets.errors import ArgumentError, DataError

_MOST_EFFECTS = 5000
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
        words = ", ".join(self.words[:12]) + f" and {len(self.words) - 12} more" * (len(self.words) > 12)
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
    middle = (levels == 0).any(axis=1) & ((levels == 0) == (levels == 0).any(axis=0)).all(axis=1)
    for name, values in zip(names, levels.T, strict=True):
        columns.require(frame, ~np.isnan(values), name, values, "but a run needs a setting")
        problem = "which is neither of its extreme levels. Name the two-level columns with factors="
        columns.require(frame, (np.abs(values) == 1) | middle, name, frame[name], problem + "[...]")
    levels = levels[~middle]
    if (np.ptp(levels, axis=0) == 0).any():
        raise DataError("A factor varies only in the centre runs. Name the two-level columns with factors=[...].")

    sizes = range(1, min(whole("order", order), len(names)) + 1)
    if sum(math.comb(len(names), size) for size in sizes) > _MOST_EFFECTS:
        raise ArgumentError(f"order={order} would list more than {_MOST_EFFECTS:,} effects. Lower it.")
    terms = [term for size in (0, *sizes) for term in itertools.combinations(range(len(names)), size)]
    X = np.column_stack([levels[:, list(term)].prod(axis=1) for term in terms])
    labels = [":".join(str(names[j]) for j in term) or "Intercept" for term in terms]
    kept = merge_columns(X, labels)
    chains = {}
    for j, others in kept.items():
        signed = {name.removeprefix("-"): name.startswith("-") for name in (labels[j], *others)}
        for name, minus in signed.items():
            chains[name] = tuple("-" * (sign != minus) + other for other, sign in signed.items() if other != name)
    if not chains["Intercept"]:
        del chains["Intercept"]
    correlation = round(largest_correlation(np.atleast_2d(np.cov(X[:, list(kept)[1:]].T))), 12)
    words = _shortest_words(levels)
    notes = columns.dropped_note(frame, middle, "lying in the centre")
    if correlation:
        notes.append(
            f"The design is not a balanced, regular fraction: effects in different chains have correlations of up "
            f"to {number(correlation, 2)} among {count(len(levels), 'run')}, so they are partly aliased."
        )
    written = tuple("-" * int(levels[0, list(w)].prod() < 0) + ":".join(str(names[j]) for j in w) for w in words)
    return Aliases(chains, len(words[0]) if words else math.inf, written, correlation, tuple(notes))


def merge_columns(X: Array, names: Sequence[str]) -> dict[int, tuple[str, ...]]:
    """Give the position of each distinct column, with the names of later ones that are equal or opposite to it."""
    first: dict[bytes, tuple[int, float]] = {}
    chains: dict[int, tuple[str, ...]] = {}
    for j, column in enumerate(X.T):
        sign = np.sign(column[np.argmax(column != 0)])
        leader, its_sign = first.setdefault((sign * column + 0.0).tobytes(), (j, sign))
        chains[leader] = () if leader == j else (*chains[leader], "-" * int(sign != its_sign) + names[j])
    return chains


def largest_correlation(cov: Array) -> float:
    """Give the largest size of a correlation off the diagonal."""
    sd = np.sqrt(np.diag(cov))
    return float(np.abs(np.triu(cov / np.outer(sd, sd), 1)).max())


def _shortest_words(levels: Array) -> list[tuple[int, ...]]:
    """List the shortest constant products. As bits that mark a change from the first run, their columns XOR to 0."""
    masks = [int.from_bytes(np.packbits(column != column[0]).tobytes()) for column in levels.T]
    basis: list[int] = []
    spanned: list[int] = []  # for each of the basis, the factors whose product it is
    generators = []
    for j, mask in enumerate(masks):
        word = 1 << j
        for vector, its_word in zip(basis, spanned, strict=True):
            if mask ^ vector < mask:
                mask, word = mask ^ vector, word ^ its_word
        if mask:
            basis, spanned = [*basis, mask], [*spanned, word]
        else:
            generators.append(word)
    # Each generator has a factor of its own, so a product of m of them has at least m factors.
    shortest: list[int] = []
    for size in range(1, len(generators) + 1):
        if shortest and size > shortest[0].bit_count():
            break
        words = shortest + [functools.reduce(operator.xor, some) for some in itertools.combinations(generators, size)]
        least = min(word.bit_count() for word in words)
        shortest = [word for word in words if word.bit_count() == least]
    return sorted(tuple(j for j in range(len(masks)) if word >> j & 1) for word in shortest)
