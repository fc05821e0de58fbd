"""Confidence sets for the dose u at which a line ``eta = a + b u`` reaches q, and the notes that go with them.

A response curve and a binomial model with several predictors both use them. A set is a list of (from, to) pieces.
"""

import math
from collections.abc import Callable

import numpy as np

from qrwidgets.core.arrays import Array, Values
from qrwidgets.display import number, percent, resolving_digits
from qrwidgets.models.binary import wald
from qrwidgets.models.binary.wald import Pieces

LARGE_SAMPLE_METHODS = ("lr", "wald", "fieller")


def large_sample_set(coef: Array, cov: Array, q: float, critical: float, method: str) -> Pieces:
    """Give Fieller's set, or Wald's ``u ± √(critical Var(u))``. `critical` is the square of z or of t."""
    if method == "fieller":
        return wald.fieller_set(coef, cov, q, critical)
    u, variance = wald.quantile(coef, cov, q)
    half_width = math.sqrt(critical * variance)
    return [(float(u - half_width), float(u + half_width))]


def one_side(pieces: Pieces, side: str, best: float) -> Pieces:
    """Keep only the exclusions that lie on the asked side of the best-fitting dose."""
    if side == "lower":
        below = [piece for piece in pieces if piece[0] <= best] or pieces[:1]
        return [*below[:-1], (below[-1][0], math.inf)]
    if side == "upper":
        above = [piece for piece in pieces if piece[1] >= best] or pieces[-1:]
        return [(-math.inf, above[0][1]), *above[1:]]
    return pieces


def is_unbounded(pieces: Pieces, side: str) -> bool:
    """Tell whether a limit that was asked for is infinite."""
    return (side != "upper" and math.isinf(pieces[0][0])) or (side != "lower" and math.isinf(pieces[-1][1]))


def in_units(pieces: Pieces, transform: Callable[[Array], Values]) -> tuple[tuple[float, ...], ...]:
    """Carry a set from the standard scale to the user's units."""
    ends = np.asarray(transform(np.array(pieces)))
    return tuple(tuple(piece) for piece in ends.tolist())


def highest_finite_level(slope_p_value: float, side: str) -> float:
    """Give the level above which the limits are unbounded, from the two-sided test of the slope by the same method."""
    two_sided = 1 - slope_p_value
    return two_sided if side == "two-sided" else (1 + two_sided) / 2


def slope_note(level: float, side: str, highest: float, what: str = "the limits") -> str:
    """Say why limits are unbounded, and the highest level at which they are not."""
    highest = math.floor(1000 * highest) / 1000  # rounded down, so that the printed level does give finite limits
    lowest = 0 if side == "two-sided" else 0.5
    finite = f"They are finite up to a level of {percent(highest)}." if highest > lowest else "They are at any level."
    return f"The slope is not significant at {percent(level)}, so {what} are unbounded. {finite}"


def wald_slope_note(level: float) -> str:
    """Warn of Wald's limits where the slope is not significant."""
    return (
        f"The slope is not significant at {percent(level)}. Wald's limits are finite only because they always are: "
        'use method="lr".'
    )


def pieces_note(name: str, pieces: tuple[tuple[float, ...], ...]) -> str:
    """Say what a confidence set in several pieces leaves out."""
    edges = [edge for piece in pieces for edge in piece][1:-1]
    shown = [number(edge, resolving_digits(*edges)) for edge in edges]
    holes = " and ".join(f"{a} to {b}" for a, b in zip(shown[::2], shown[1::2], strict=True))
    several = "two" if len(pieces) == 2 else len(pieces)
    return f"The confidence set for {name} is in {several} pieces: it leaves out {holes}."
