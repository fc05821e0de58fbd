"""Judging one answer against the key, and naming the usual slips."""

import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from qrwidgets.display import number

_YES_OR_NO = {"yes": True, "true": True, "no": False, "false": False}


class Mark(NamedTuple):
    """An answer as it was read, whether it is right (None if it is missing), and any advice."""

    shown: str
    right: bool | None
    advice: str = ""


def mark(given: Any, wanted: Any) -> Mark:
    """Judge an answer. The key gives a bool, a count, a word, a list of words, or [value, tolerance]."""
    if given is Ellipsis or given is None:
        return Mark("...", None)
    cells = np.asarray(list(given) if isinstance(given, set | frozenset) else given, dtype=object).ravel().tolist()
    cells = [cell.item() if isinstance(cell, np.generic) else cell for cell in cells]
    if isinstance(wanted, list) and isinstance(wanted[0], str):
        return _words(cells, wanted)
    if len(cells) != 1:
        return Mark(f"{len(cells)} values", False, "Give one value.")
    if isinstance(wanted, bool):
        return _yes_or_no(cells[0], wanted)
    if isinstance(wanted, str):
        return _words(cells, [wanted])
    if isinstance(wanted, list):
        return _number(cells[0], *wanted)
    return _number(cells[0], wanted, 1e-6)  # an answer that has no tolerance of its own is exact, but for rounding


def _yes_or_no(given: Any, wanted: bool) -> Mark:
    answer = _YES_OR_NO.get(given.strip().lower()) if isinstance(given, str) else given
    if not isinstance(answer, bool):
        return Mark(_brief(given), False, "Answer True or False.")
    return Mark(str(answer), answer == wanted)


def _words(given: list[Any], wanted: list[str]) -> Mark:
    if not all(isinstance(word, str) for word in given):
        return Mark(", ".join(map(_brief, given[:3])), False, "Answer with words, each in quotes.")
    words, right = {word.strip().lower() for word in given}, {word.lower() for word in wanted}
    advice = "Something is missing." if words < right else "One or more do not belong." if words > right else ""
    return Mark(", ".join(given), words == right, advice)


def _number(given: Any, value: float, within: float) -> Mark:
    if isinstance(given, bool) or not isinstance(given, numbers.Real):
        return Mark(_brief(given), False, "Give a number.")
    x = float(given)
    if math.isnan(x):
        return Mark("nan", False, "This is not a number: the result that you took it from may have no estimate.")

    def near(y: float, slack: float = 1) -> bool:
        return y == value or abs(y - value) <= slack * within

    slips = {
        "Check the sign.": near(-x),
        "Give a fraction, not a percentage.": 0 < value < 1 < x and near(x / 100),
        "Is the ratio upside down?": x != 0 and near(1 / x),
        "Close. Did you round on the way, or use another level or method?": near(x, 4),
    }
    advice = "" if near(x) else next((text for text, made in slips.items() if made), "")
    return Mark(number(round(x, 10), 4), near(x), advice)


def _brief(given: Any) -> str:
    return repr(given) if isinstance(given, str | numbers.Real) else f"a {type(given).__name__}"
