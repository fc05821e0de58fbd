"""What a cell means: nothing, a number in either decimal convention, or text."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qrwidgets.data import size
from qrwidgets.data.spellings import ColumnAsRead, Spellings
from qrwidgets.errors import DataError

Cell = str | float
"""Text, or a number that a workbook stores as one."""


class Row(NamedTuple):
    """A row's cells, with its number in the file."""

    number: int
    cells: list[Cell]


MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "<na>", "nan", "null", "#n/a", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?"]
)
PLACEHOLDERS = frozenset([".", "-", "--", "---", "–", "—", "?", "*", "none", "missing", "nd", "n.d."])
"""Missing among numbers or yes/no labels. Elsewhere they may be the names of categories."""

# Not NFKC, which would turn 10² into 102.
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x2212: ord("-"), 0x2019: ord("'")}
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\u200b\u200e\u200f\ufeff]")
_SHAPES = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}([{other} '])[0-9]{{3}}(?:\1[0-9]{{3}})*)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_DECIMAL = re.compile(r"-?[0-9]+(\.(?:[0-9]{1,2}|[0-9]{4,}))?")  # most numbers; "1.650" could be 1650
_LEADING_ZERO = re.compile(r"0[0-9]")
_LABEL_NAME = re.compile(
    r"(.*\b)?(lot|batch|id|code|strain|group|serial|plate|panel|sample|specimen|series|set|line|clone|isolate|colony|"
    r"population|family|cultivar|variety|genotype|species|sex|subject|patient|animal|site|plot|block|tank|cage|heat|"
    r"part|item|model|type|version|rev|revision|build|label|name|treatment|compound|chemical|insecticide|product|"
    r"material|formulation|supplier|vendor|los|lote|lotto|gruppe|stamm|souche)s?( ?(no|nr|num|number|id|#))?\.?"
)


def clean(text: str) -> str:
    """Remove what a reader of the cell would not see, and make each run of blanks one space."""
    if text.isascii() and text.isprintable() and "  " not in text:
        return text.strip()
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())


def fold(text: object) -> str:
    """Give the form in which names and labels are compared: without case or stray blanks."""
    cleaned = clean(str(text))
    return cleaned.lower() if cleaned.isascii() else cleaned.translate(_NARROW).casefold()


def as_text(cell: object) -> str:
    """Write a cell as a person would: 2, not 2.0."""
    return repr(float(cell)).removesuffix(".0") if isinstance(cell, float) else str(cell)


@lru_cache(maxsize=4096)
def readings(cell: Cell) -> tuple[float | None, float | None]:
    """Give a cell's value if the decimal mark is a point, and if it is a comma; None where it is no number."""
    if isinstance(cell, float):
        return cell, cell
    if match := _DECIMAL.fullmatch(cell):
        value = float(cell)
        return value, None if match[1] else value
    if cell[:1].isalpha():
        return None, None
    text = cell if cell.isascii() else cell.translate(_NARROW)
    point, comma = (
        float((text.replace(found[1], "") if found[1] else text).replace(mark, "."))
        if (found := shape.fullmatch(text))
        else None
        for mark, shape in _SHAPES.items()
    )
    return point, comma


def is_number(cell: Cell) -> bool:
    """Tell whether a cell is a number in either convention."""
    return readings(cell) != (None, None)


def is_word(cell: Cell) -> bool:
    """Tell whether a cell is neither a number nor a mark for a missing one."""
    return not is_number(cell) and not _is_blank(cell)


def _is_blank(cell: Cell) -> bool:
    return (key := fold(cell)) in MISSING or key in PLACEHOLDERS


def names_labels(name: object) -> bool:
    """Tell whether a column's name, such as "Powder lot" or "batch_id", says that it holds labels."""
    return _LABEL_NAME.fullmatch(fold(name).replace("_", " ")) is not None


def as_written(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """Give a column's cells as they were typed.

    Parameters
    ----------
    frame : pandas.DataFrame
        A table from `read_table`, some of its rows in any order, or any other table.
    name : hashable
        The column.

    Returns
    -------
    pandas.Series
        Text, with the frame's index and None for a missing cell. A placeholder among numbers ("none", "-") is given
        as typed. A cell that was not read from a file, or has changed since, is its value as `as_text` writes it.
    """
    column = frame[name]
    missing = column.isna().tolist()
    texts = [None if absent else as_text(cell) for cell, absent in zip(column.tolist(), missing, strict=True)]
    spellings = frame.attrs.get("spellings")
    if isinstance(spellings, Spellings) and name in spellings:
        for position, text in spellings.look_up(frame, name).items():
            texts[position] = text
    return pd.Series(texts, index=frame.index, name=name, dtype=object)


def _readings_of(cells: NDArray[Any]) -> NDArray[Any]:
    """Give the `readings` of many cells, a row for each, with nan for None. Simple decimals are converted at once."""
    found = [isinstance(cell, str) and _DECIMAL.fullmatch(cell) for cell in cells.tolist()]
    simple = np.array(list(map(bool, found)))
    values = np.empty((len(cells), 2))
    values[simple] = cells[simple].astype(float)[:, None]
    values[np.array([bool(match and match[1]) for match in found]), 1] = np.nan
    values[~simple] = np.array([readings(cell) for cell in cells[~simple]], dtype=float).reshape(-1, 2)
    return values


class _Column:
    """A column's distinct cells, and what they say about the decimal mark."""

    def __init__(self, cells: NDArray[np.object_]) -> None:
        codes, self.distinct = pd.factorize(cells)
        self.codes = codes.astype(np.min_scalar_type(len(self.distinct)))
        self.values = np.concatenate([_readings_of(self.distinct[part]) for part in size.stretches(len(self.distinct))])
        times, valid = np.bincount(codes), ~np.isnan(self.values)
        self.words = ~valid.any(axis=1)
        self.words[self.words] = [not _is_blank(cell) for cell in self.distinct[self.words]]
        self.numeric = times[valid.any(axis=1)].sum() >= times[self.words].sum()
        only = times @ (valid & ~valid[:, ::-1])
        self.votes = {mark: n for mark, n in zip(".,", only, strict=True) if n and self.numeric}
        self.doubtful = valid.all(axis=1) & (self.values[:, 0] != self.values[:, 1]) & self.numeric

    def merged_labels(self, name: str, mark: str) -> tuple[str, str] | None:
        """Give two labels, such as lots "1.1" and "1.10", that would be one if they were read as numbers."""
        values = self.values[:, ".,".index(mark)]
        repeated = pd.Index(values).duplicated(keep=False) & ~np.isnan(values) & self.numeric
        first: dict[float, str] = {}
        named = names_labels(name)
        for value, text in zip(values[repeated], map(as_text, self.distinct[repeated]), strict=True):
            other = first.setdefault(value, text)
            if other != text and (named or _LEADING_ZERO.match(text) or _LEADING_ZERO.match(other)):
                return other, text
        return None

    def as_labels(self) -> ColumnAsRead:
        texts = [None if fold(cell) in MISSING else as_text(cell) for cell in self.distinct]
        return ColumnAsRead(self.codes, np.array(texts, dtype=object), None)

    def as_numbers(self, mark: str) -> ColumnAsRead:
        values = self.values[:, ".,".index(mark)]
        unread = self.words | (np.isnan(values) & ~np.isnan(self.values).all(axis=1))
        respelt = ~unread
        for part in size.stretches(len(values)):
            pairs = zip(self.distinct[part].tolist(), values[part].tolist(), strict=True)
            respelt[part] &= [isinstance(cell, str) and cell != as_text(value) for cell, value in pairs]
        blank = respelt & np.isnan(values)
        respelt[blank] = [fold(cell) not in MISSING for cell in self.distinct[blank]]
        texts = np.where(respelt, self.distinct, "") if respelt.any() else None
        if unread.any():  # kept as they are, so that whatever uses the column can name the row
            return ColumnAsRead(self.codes, np.where(unread, self.distinct, values), texts)
        whole = ((np.abs(values) < 2**53) & (values == np.round(values))).all()
        return ColumnAsRead(self.codes, values.astype(np.int64 if whole else float), texts)


def typed(
    names: Sequence[str],
    cells: NDArray[np.object_],
    numbers: NDArray[Any],
    file: str,
    decimal: str | None,
    separator: str,
) -> tuple[pd.DataFrame, list[str]]:
    """Turn cells into columns of numbers or text, with notes on anything that was assumed.

    "1,650" takes its meaning from the other cells of its column, or else from the other columns. `numbers` are
    those of the rows in the file.
    """
    columns = dict(zip(names, map(_Column, cells.T), strict=True))
    everywhere = {mark for column in columns.values() for mark in column.votes}
    table, read, notes = {}, {}, []
    for name, column in columns.items():
        marks = {decimal} if decimal else set(column.votes) or everywhere
        mark = next(iter(marks)) if len(marks) == 1 else max(".,", key=lambda m: column.votes.get(m, 0))
        if len(marks) != 1 and column.doubtful.any():
            at = int(column.doubtful[column.codes].argmax())
            cell, (point, comma) = column.distinct[column.codes[at]], column.values[column.codes[at]]
            if marks or separator == ";" or any("," in cell for cell in column.distinct[column.doubtful]):
                raise DataError(
                    f"In row {numbers[at]} of {file}, {name!r} has {cell!r}, which could be {as_text(point)} or "
                    f'{as_text(comma)}. Say decimal="." for the first, or decimal="," for the second.'
                )
            if separator != ",":
                notes.append(f'{cell!r} in {name!r} was read as a fraction. If it is {comma:.0f}, say decimal=",".')
        if merged := column.merged_labels(name, mark):
            notes.append(f"{name!r} was read as labels, not numbers, to keep {merged[0]!r} and {merged[1]!r} apart.")
        labels = bool(merged) or not column.numeric
        read[name] = column.as_labels() if labels else column.as_numbers(mark)
        values = read[name].values[column.codes]
        table[name] = pd.Series(values.tolist()) if labels else pd.Series(values, dtype=values.dtype)
    frame = pd.DataFrame(table)
    if spellings := Spellings.of(read):
        frame.attrs["spellings"] = spellings
    return frame, notes
