"""Which of a table's columns a formula takes as numbers and which as categories, and doubts about their cells."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.data import columns, labels
from qrwidgets.data.cells import as_text, fold, names_labels
from qrwidgets.display import Caution, count
from qrwidgets.models.formula import notation
from qrwidgets.models.formula.expression import Expression

_MOST_CODES = 12  # more whole numbers than there are months, with gaps between them, are seldom codes


def as_numbers(frame: pd.DataFrame, name: str, is_response: bool, may_be_labels: bool) -> None:
    """Make floats, in `frame`, of a column that must hold numbers."""
    cells = frame[name]
    if is_response and cells.dtype.kind == "O" and labels.is_labelled(cells):
        remedy = "With trials=, the response must count the events; labels take weights="
        if not may_be_labels:
            remedy = (
                'For two labels, use family="binomial" in qr.glm or qr.glmm; for more, qr.multinomial or qr.ordinal'
            )
        is_number = pd.to_numeric(cells.astype(object), errors="coerce").notna().to_numpy()
        columns.require(frame, is_number, name, cells, f"which is not a finite number. {remedy}")
    if cells.dtype != float or not np.isfinite(cells.to_numpy()).all():
        values = columns.numeric(frame, name)
        if is_response or cells.dtype.kind not in "iuf":
            frame[name] = values


def settle(frame: pd.DataFrame, expressions: Iterable[Expression]) -> list[str]:
    """Turn into numbers, in `frame`, the columns of text that are to count as numbers. Give the notes on all."""
    uses: dict[str, set[str]] = {}
    for name, use in (pair for expression in expressions for pair in expression.uses):
        uses.setdefault(name, set()).add(use)
    notes: list[str] = []
    for name in (name for name in frame.columns.tolist() if name in uses):
        kind = frame[name].dtype.kind
        if kind == "c" or (kind in "mM" and "stands" in uses[name]):
            columns.numeric(frame, name)  # which refuses complex numbers and dates
        if kind == "O":
            if not isinstance(frame[name].dtype, pd.CategoricalDtype) and "label" not in uses[name]:
                notes += _settle_text(frame, name, uses[name])
            notes += label_notes(name, frame[name])
    return notes


def _settle_text(frame: pd.DataFrame, name: str, uses: set[str]) -> list[str]:
    """Decide about a column of Python objects, if most of them are numbers or digits."""
    codes, distinct = pd.factorize(frame[name].to_numpy(dtype=object))
    values = np.asarray(pd.to_numeric(distinct, errors="coerce"), dtype=float)
    rows, odd = np.bincount(codes), np.isnan(values)
    if 2 * rows[odd].sum() >= len(codes) or uses == {"compared"}:
        return []
    digits = [cell.strip() for cell in distinct[~odd] if isinstance(cell, str)]
    written = notation.quoted(name) if "`" not in name else f"Q({name!r})"
    if "number" not in uses and _are_codes(name, digits, values, rows):
        if len(digits) < (~odd).sum():  # a mixture of numbers and words, as a file's "1, 2, 2A" is read
            frame[name] = np.array([as_text(cell) for cell in distinct], dtype=object)[codes]
        if len(strays := distinct[odd & (rows == 1)]):
            return [Caution(f"{name!r} counts as categories, and one row has {strays[0]!r}. Is that mistyped?")]
        note = f"{name!r} is text, so it counts as categories. For a slope, write as.numeric({written})."
        return [] if odd.any() else [note]
    problem = f"which is not a finite number. If the column holds categories, write factor({written})"
    columns.require(frame, np.isfinite(values)[codes], name, frame[name], problem)
    frame[name] = values[codes]
    remedy = "" if "number" in uses else f" For categories, write factor({written})."
    return [f"{name!r} is text, and was read as numbers.{remedy}"] if digits else []


def _are_codes(name: str, digits: list[str], values: Any, rows: Any) -> bool:
    """Tell codes, such as lots "1", "2" and "3", from measurements, by the distinct cells and the rows of each.

    `values` has nan for a cell that is no number, and `digits` lists the numbers that are held as text.
    """
    odd = np.isnan(values)
    numbers = np.unique(values[~odd])
    if not digits:
        return bool(odd.any()) and names_labels(name)
    if names_labels(name) or any(cell[:1] == "0" and cell[1:2].isdigit() for cell in digits):
        return True
    if (rows[odd] == 1).any():  # a slip of typing, which is to be named
        return False
    repeated = len(numbers) <= _MOST_CODES and 2 * len(values) <= rows.sum()
    if not all(cell.lstrip("+-").isdigit() for cell in digits):
        return bool(repeated and len(numbers) < len(set(digits)))  # "1.1" and "1.10"
    counted = numbers[0] in (0, 1) and numbers[-1] - numbers[0] == len(numbers) - 1
    return bool(repeated or (counted and rows.max() > 1))


def drop_unused_categories(frame: pd.DataFrame, names: Iterable[str]) -> dict[str, pd.CategoricalDtype]:
    """Leave each Categorical in `frame` only the categories that it has rows of. Give the types that they had."""
    types = {name: dtype for name in names if isinstance(dtype := frame[name].dtype, pd.CategoricalDtype)}
    for name in types:
        frame[name] = frame[name].cat.remove_unused_categories()
    return types


def label_notes(name: Any, cells: Any, kind: str = "categories") -> list[str]:
    """Say where a slip of typing may have split a category or a group, or a blank label joined strangers."""
    if cells.dtype.kind != "O":
        return []
    found = np.asarray(cells, dtype=object)
    rows = Counter(found[~pd.isna(found)].tolist())
    notes: list[str] = []
    spellings: dict[str, list[Any]] = {}
    for label in rows:
        spellings.setdefault("".join(fold(as_text(label)).split()), []).append(label)
    if blank := sum(rows[label] for label in spellings.pop("", ())):
        notes.append(
            Caution(
                f"{name!r} is blank in {count(blank, 'row')}, and blank text counts as one of the {kind}. Make it "
                "missing, or fill it."
            )
        )
    if split := [alike for alike in spellings.values() if len(alike) > 1]:
        first, second = split[0][:2]
        others = f", as do the spellings of {count(len(split) - 1, 'more name')}" if len(split) > 1 else ""
        notes.append(
            Caution(f"In {name!r}, {first!r} and {second!r} count as different {kind}{others}. Is one mistyped?")
        )
    return notes
