"""Checks of users' arguments. Each gives the value back, or raises an error that names the argument."""

import numbers
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qrwidgets.errors import ArgumentError

MOST_REPEATS = 1_000_000
"""Of runs, draws or grid points. A simulated probability then has a standard error of 0.0005 at most."""

MOST_NUMBERS = 25_000_000
"""In an array that must be held whole: 200 MB, which leaves room for a few copies of it in 1 GB."""


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    """Check that an argument is one of the allowed words."""
    if not isinstance(value, str) or value not in allowed:
        raise ArgumentError(f"{name}={value!r} is not known. Use one of {', '.join(map(repr, allowed))}.")
    return value


def any_spelling(name: str, value: Any, allowed: Collection[str], synonyms: Mapping[str, str] | None = None) -> str:
    """Check a `choice` that R spells otherwise: in capitals ("ML"), or as one of `synonyms`. Give our spelling."""
    known = {word.lower(): ours for word, ours in (synonyms or {}).items() if ours in allowed}
    known |= {word.lower(): word for word in allowed}
    return choice(name, known.get(value.lower(), value) if isinstance(value, str) else value, allowed)


def limit_method(value: Any, allowed: Collection[str]) -> str:
    """Check the argument `method`. Limits from the profile likelihood answer to both "lr" and "profile"."""
    other = {"lr": "profile", "profile": "lr"}.get(value) if isinstance(value, str) else None
    return other if other is not None and other in allowed else choice("method", value, allowed)


def finite(name: str, value: Any) -> NDArray[Any]:
    """Check that an argument is a finite number or a list of them."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.ndim > 1 or not array.size or not np.isfinite(array).all():
        raise ArgumentError(f"{name} must be a finite number or a list of them; got {value!r}.")
    return array


def scalar(name: str, value: Any, positive: bool = False) -> float:
    """Check that an argument is one finite number."""
    if not isinstance(value, numbers.Real) or not np.isfinite(float(value)) or (positive and float(value) <= 0):
        raise ArgumentError(f"{name} must be one {'positive' if positive else 'finite'} number; got {value!r}.")
    return float(value)


def whole(name: str, value: Any, least: int = 1) -> int:
    """Check that an argument is a whole number."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise ArgumentError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def count(name: str, value: Any, least: int = 1, most: int = MOST_REPEATS, each: int = 0) -> int:
    """Check a whole number that sets the size of some work, where each one counted keeps `each` numbers in memory."""
    number, room = whole(name, value, least), MOST_NUMBERS // each if each else most
    if number > min(most, room):
        why = f", since each takes {each:,} numbers and {MOST_NUMBERS:,} can be held" if room < most else ""
        raise ArgumentError(f"{name} can be at most {min(most, room):,}{why}; got {number:,}.")
    return number


def fractions(name: str, value: Any) -> NDArray[Any]:
    """Check that an argument, or each of a list, is strictly between 0 and 1."""
    array = finite(name, value)
    if not ((array > 0) & (array < 1)).all():
        raise ArgumentError(f"{name} must be between 0 and 1, as in 0.9 for 90%; got {value!r}.")
    return array


def fraction(name: str, value: Any) -> float:
    """Check that an argument is one number strictly between 0 and 1."""
    return float(fractions(name, scalar(name, value)))
