"""Yes/no results that are written as words: which label is the response."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qrwidgets.data import columns
from qrwidgets.data.cells import MISSING, PLACEHOLDERS, as_text, fold, is_word
from qrwidgets.errors import ArgumentError, DataError

# Pass/fail and success/failure are left out: a plate that passes has stopped the shot, and a primer has fired.
_PAIRS = [
    (set(yes.split()), set(no.split()))
    for yes, no in (
        ("1 yes y true t", "0 no n false f"),
        (
            "cp c complete completepenetration perf perforation perforated penetration penetrated pen",
            "pp p partial partialpenetration stop stopped nopenetration nonpenetration noperforation nopen",
        ),
        ("go", "nogo"),
        ("dead died killed", "alive live survived"),
        ("fire fired", "nofire misfire dud"),
        ("hit", "miss"),
        ("response", "noresponse nonresponse"),
        ("positive pos +", "negative neg -"),
        ("detected", "notdetected undetected missed"),
        ("correct", "incorrect wrong"),
        ("failure failed fracture fractured broken broke break", "runout unbroken intact nobreak nofailure survived"),
        ("ja oui sí si", "nein non no"),
    )
]
_VOID = re.compile(
    r"no(t)?(test(ed)?|data|reading|result|record(ed)?|valid|run|done|scored|counted|measured)|n[/.]?t|"
    r"void(ed)?|invalid|unfair(hit|shot)?|bad(hit|shot)|lost|aborted|discard(ed)?|disregard(ed)?|excluded?|"
    r"inconclusive|contaminated"
)


def key(label: object) -> str:
    """Give the form in which labels are compared: "No-Go" and "no go." are one."""
    text = fold(as_text(label))
    return re.sub(r"(?<=[^\W\d])[ _-]+(?=[^\W\d])|(?<=[^\W\d])\.$", "", text)


def is_void(cell: object) -> bool:
    """Tell whether a cell says that its row is not a test: "No test", "void", "invalid (yaw)"."""
    if not isinstance(cell, str) or cell[:1].isdigit():
        return False
    return bool(_VOID.fullmatch(key(re.split(r"[(,;:]| [-–] ", cell)[0])))


def void_rows(cells: pd.Series, event: Any = None) -> NDArray[Any]:
    """Mark the rows that are not tests. Beside one unusual label, as in "kept" and "lost", such a word is a result."""
    if cells.dtype.kind != "O":
        return np.zeros(len(cells), dtype=bool)
    codes, distinct = pd.factorize(cells.astype(object))
    void = np.array([is_void(cell) and (event is None or key(cell) != key(event)) for cell in distinct], dtype=bool)
    if void.any():
        rest = {key(cell) for cell in distinct[~void]}
        void &= len(rest) != 1 or known_pair(rest) is not None or not is_word(rest.pop())
    return np.append(void, False)[codes]


def keys(cells: pd.Series) -> tuple[NDArray[Any], dict[str, str]]:
    """Give each cell's key ("" if it is missing), and each key's spelling, the commonest label first."""
    codes, distinct = pd.factorize(cells.astype(object))
    found = [key(label) for label in distinct]
    blank = MISSING | (PLACEHOLDERS - {"none"} - ({"-"} if "+" in found else set()))
    found = ["" if fold(label) in blank else k for label, k in zip(distinct, found, strict=True)]
    each = np.array([*found, ""], dtype=object)[codes]
    spelling: dict[str, str] = {}
    for i in np.argsort(-np.bincount(codes[codes >= 0]), kind="stable"):
        spelling.setdefault(found[i], as_text(distinct[i]).strip())
    return each, {k: spelling[k] for k, _ in Counter(each).most_common() if k}


def known_pair(found: Iterable[str]) -> tuple[set[str], set[str]] | None:
    """Give the usual labels for a response and for none, if these are all among them."""
    found = set(found)
    return next((pair for pair in _PAIRS if found and found <= pair[0] | pair[1]), None)


def is_labelled(cells: pd.Series) -> bool:
    """Tell a column of words, or of True and False, from one of numbers with a mistyped cell."""
    if cells.dtype.kind != "O":
        return cells.dtype.kind == "b"
    found = keys(cells)[0]
    numbers = pd.to_numeric(pd.Series(found[found != ""]), errors="coerce").notna()
    return not numbers.all() and (numbers.mean() < 0.5 or known_pair(found[found != ""]) is not None)


def outcomes(
    frame: pd.DataFrame, name: Hashable, event: Any, grouped: bool, event_elsewhere: bool = False
) -> tuple[NDArray[Any], list[str]]:
    """Take a response column as numbers, with a note on which label counts as the response."""
    cells = columns.column(frame, name)
    if event is None and not is_labelled(cells):
        return columns.numeric(frame, name), []
    if grouped:
        raise ArgumentError(
            f"With trials=, {name!r} must count the responses in each row. Labels and event= are for one result a row."
        )
    each, spelling = keys(cells)
    if not spelling:
        return np.full(len(cells), np.nan), []
    chosen, labels = None if event is None else key(event), list(spelling)
    listed = " and ".join(repr(spelling[label]) for label in labels[:2])
    yes, no = known_pair(labels) or known_pair(labels[:2]) or known_pair(labels[:1]) or (set(), set())
    if chosen is not None and chosen not in yes | no:
        yes, no = set(), set()
    if chosen in no:
        yes, no = no, yes
    if chosen is not None and not yes:
        if chosen not in labels and not event_elsewhere:
            raise DataError(f"No row of {name!r} has {event!r}. Give event= one of its labels, such as {listed}.")
        yes = {chosen}
    if chosen is not None and not no & set(labels):
        no = {*[label for label in labels if label not in yes][:1]}
    allowed = yes | no or set(labels[:2])
    usual = " nor ".join(repr(spelling[label]) for label in labels if label in allowed)
    problem = f"which is {'neither' if ' nor ' in usual else 'not'} {usual}"
    if len(labels) > 2:
        columns.require(frame, np.isin(each, ["", *allowed]), name, cells, problem)
    if not yes or not set(labels) <= allowed:
        raise DataError(f"{name!r} holds {listed}. Say which is the response with event=, or name another response=.")

    def written(group: set[str]) -> str:
        return " or ".join(repr(spelling[label]) for label in sorted(labels) if label in group) or "no label"

    note = f"In {name!r}, {written(yes)} counts as a response, and {written(no)} as none."
    return np.where(each == "", np.nan, np.isin(each, list(yes))), [note]
