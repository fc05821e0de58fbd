"""The left side of a formula as numbers. A binomial response becomes events out of trials, however it was given."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.data import columns, labels
from qrwidgets.data.cells import as_text
from qrwidgets.display import Caution, number
from qrwidgets.errors import ArgumentError, DataError
from qrwidgets.models.formula import factors, notation
from qrwidgets.models.formula.evaluation import Memory, for_each_row
from qrwidgets.models.formula.expression import Expression

# Beside those of data/labels.py, which leaves out words that could mean either result of a shot.
_PAIRS = [("success", "failure"), ("success", "fail"), ("pass", "fail"), ("present", "absent"), ("case", "control")]
_NEGATION = re.compile(r"(?:not|non|no|un)(.+)")
_DECIMALS = range(2, 8)  # to which a proportion may have been rounded; one decimal says too little about the count


class Response(NamedTuple):
    """A response, with the arguments that go with it."""

    y: Array
    extras: dict[str, Array]
    notes: list[str]


def holds_labels(cells: pd.Series) -> bool:
    """Tell a response of words, or of two categories, from one of numbers."""
    if factors.is_factor(cells) and len(cells.cat.categories) == 2:
        return True
    return cells.dtype.kind == "O" and labels.is_labelled(cells)


def blank_labels(cells: pd.Series) -> Array:
    """Mark the labels, such as "" and "NA", that stand for a missing result."""
    return np.asarray(labels.keys(cells)[0] == "")


def read(
    left: tuple[Expression, ...],
    frame: pd.DataFrame,
    memory: Memory,
    extras: dict[str, Array],
    binomial: bool,
    fractional: bool,
) -> Response:
    """Evaluate the left side. `fractional` allows a binomial response whose counts are not whole."""
    if len(left) == 2:
        return _two_counts(left, frame, memory, extras, fractional)
    expression, cells = left[0], for_each_row(left[0], frame, memory)
    if binomial and cells.dtype.kind == "O":
        if "trials" in extras:
            raise ArgumentError(
                f"With trials=, {expression.name!r} must count the events in each row, and it holds labels. If a row "
                "stands for several cases, give their number as weights=."
            )
        y, note = _events(expression, cells, frame)
        return Response(y, extras, [note])
    y = _numbers(expression.name, cells, frame)
    is_ratio = expression.inner.kind == "binary" and expression.inner.value == "/"
    if binomial and extras.keys() & {"trials", "weights"} and (is_ratio or _are_shares(y)):
        return _proportion(expression.name, y, frame, extras, fractional)
    return Response(y, extras, [])


def _numbers(name: str, cells: pd.Series, frame: pd.DataFrame) -> Array:
    if cells.dtype.kind not in "biuf":
        raise ArgumentError(
            f'The response {name} is not numbers. For two categories use family="binomial"; for more, qr.multinomial '
            "or qr.ordinal."
        )
    y = cells.to_numpy(dtype=float)
    columns.require(frame, np.isfinite(y), name, y, "which is not a finite number")
    return np.array(y)


def _are_shares(y: Array) -> bool:
    """Tell proportions from counts. A column of 0 and 1 alone is counts."""
    return bool(((y >= 0) & (y <= 1)).all() and not _whole(y).all())


def _whole(values: Array) -> Array:
    return np.abs(values - np.round(values)) < columns.COUNT_ROUNDING


def _two_counts(
    left: tuple[Expression, ...], frame: pd.DataFrame, memory: Memory, extras: dict[str, Array], fractional: bool
) -> Response:
    events, others = counts = [_numbers(part.name, for_each_row(part, frame, memory), frame) for part in left]
    for part, values in zip(left, counts, strict=True):
        good = (values > -columns.COUNT_ROUNDING) & (_whole(values) | fractional)
        columns.require(frame, good, part.name, values, "but a count must be a whole number, 0 or more")
    events, others = (np.where(_whole(values), np.abs(np.round(values)), values) for values in counts)
    notes: list[str] = []
    if len(others) > 2 and (events <= others).all() and np.ptp(others) == 0 < np.ptp(events):
        notes.append(
            Caution(
                f"{left[1].name!r} counts the cases without the event, yet it is {number(others[0])} in every row. If "
                f"it is the number tested, write cbind({left[0].name}, {left[1].name} - {left[0].name})."
            )
        )
    return Response(events, extras | {"trials": events + others}, notes)


def _proportion(name: str, p: Array, frame: pd.DataFrame, extras: dict[str, Array], fractional: bool) -> Response:
    """Multiply a proportion by its trials; or, as in R, by its weights."""
    source = "trials" if "trials" in extras else "weights"
    trials = extras[source]
    columns.require(frame, (p >= 0) & (p <= 1), name, p, "but a proportion must be from 0 to 1")
    events, note = p * trials, f"{name!r} was read as a proportion, with the {source} as the number tested."
    if not (_whole(events) & _whole(trials)).all():
        if fractional:
            return Response(events, extras, [note]) if source == "trials" else Response(p, extras, [])
        columns.require(frame, _whole(trials), source, trials, "but the number tested must be a whole number")
        # Half of the last decimal that the proportions have; or else the rounding of single precision.
        slack = next((0.5 * 10.0**-d for d in _DECIMALS if np.allclose(p, np.round(p, d), rtol=0, atol=1e-12)), 1e-7)
        problem = (
            f"which is no whole number of events out of its {source}. Check them; or, for a proportion that is no "
            'count, use family="quasibinomial"'
        )
        columns.require(frame, np.abs(p - np.round(events) / trials) <= slack * (1 + 1e-9), name, p, problem)
        note += " It was rounded, so each row has the nearest whole number of events."
    others = {key: values for key, values in extras.items() if key != source}
    return Response(np.round(events), others | {"trials": trials}, [note])


def _events(expression: Expression, cells: pd.Series, frame: pd.DataFrame) -> tuple[Array, str]:
    """Turn two labels into 1 and 0, and say which is which.

    An order of levels that someone chose decides, as in R. Otherwise the words do, if they are a usual pair. Failing
    that, a factor's second level is the event, and plain text is refused: the alphabet is no evidence.
    """
    name = expression.name
    each, spelling = labels.keys(cells)
    columns.require(frame, each != "", name, cells, "which is no result")
    pair = _usual_pair(list(spelling))
    if pair is None and len(spelling) > 2:
        usual = " nor ".join(repr(label) for label in list(spelling.values())[:2])
        problem = (
            f"which is neither {usual}. A binomial response has two labels: mend the cell, write "
            f"{_comparison(expression, spelling)} on the left, or use qr.multinomial"
        )
        columns.require(frame, np.isin(each, list(spelling)[:2]), name, cells, problem)
    levels = list(dict.fromkeys(map(labels.key, cells.cat.categories))) if factors.is_factor(cells) else []
    levels = [level for level in levels if level in spelling or len(levels) == 2]
    chosen = len(levels) == 2 and (
        expression.column is None or cells.cat.ordered or not cells.cat.categories.is_monotonic_increasing
    )
    by_level = chosen or (pair is None and len(levels) == 2)
    if by_level:
        yes = {levels[1]}
    elif pair is not None:
        yes = pair
    else:
        raise DataError(
            f"{name!r} holds {' and '.join(map(repr, spelling.values()))}. Say which is the event by writing it on "
            f"the left, as in {_comparison(expression, spelling)} ~ x."
        )
    event, other = (
        " or ".join(repr(spelling[key]) for key in sorted(spelling) if (key in yes) == wanted) or "no label"
        for wanted in (True, False)
    )
    note = f"In {name!r}, {event} counts as the event, and {other} as none"
    if by_level:
        note += ": as in R, the event is the second level"
    elif len(spelling) == 2 and max(spelling) not in yes:
        note += ". R would take the last in the alphabet, and reverse every sign"
    against_the_words = by_level and pair is not None and len(spelling) == 2 and levels[1] not in pair
    return np.isin(each, list(yes)).astype(float), (Caution if against_the_words else str)(f"{note}.")


def _usual_pair(found: list[str]) -> set[str] | None:
    """Give the labels that mean the event, if the words say which."""
    if pair := labels.known_pair(found):
        return pair[0]
    negated = [(match[1], word) for word in found if (match := _NEGATION.fullmatch(word))]
    return next(({yes} for yes, no in (*_PAIRS, *negated) if set(found) == {yes, no}), None)


def _comparison(expression: Expression, spelling: dict[str, Any]) -> str:
    column = expression.column
    left = notation.quoted(column) if column and "`" not in column else expression.name
    return f"{left} == {as_text(next(iter(spelling.values())))!r}"
