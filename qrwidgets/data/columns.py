"""Taking checked columns from a user's table, with errors that name the column and the row."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qrwidgets.data.cells import fold
from qrwidgets.display import count, number
from qrwidgets.errors import ArgumentError, DataError

COUNT_ROUNDING = 1e-8
"""How far a count may be from a whole number. One that was computed, as a share times the trials, is rounded."""


def as_frame(data: Any) -> pd.DataFrame:
    """Accept a DataFrame or a dict of columns."""
    if isinstance(data, Mapping):
        try:
            data = pd.DataFrame(dict(data), index=None if any(map(np.ndim, data.values())) else [0])
        except ValueError as error:
            sizes = ", ".join(f"{name!r} has {np.size(values)}" for name, values in data.items())
            raise DataError(f"The columns must be lists of one length: {sizes}.") from error
    if not isinstance(data, pd.DataFrame):
        raise ArgumentError(
            f"data must be a DataFrame or a dict of columns; got {type(data).__name__}. "
            "To read a file, use qr.read_table(path)."
        )
    if data.columns.has_duplicates:
        raise DataError(f"Two columns are named {data.columns[data.columns.duplicated()][0]!r}. Rename one.")
    if not len(data):
        raise DataError("The data have no rows.")
    return data


def row_numbers(frame: pd.DataFrame) -> tuple[str, NDArray[Any]]:
    """Give the file that a table was read from, and each row's number in it; or else no file, and the rows' labels."""
    found, rows = (
        frame.index.to_numpy(dtype=None if frame.index.dtype.kind in "iu" else object),
        frame.attrs.get("file_rows", ()),
    )
    renumbered = len(frame) != len(rows) and isinstance(frame.index, pd.RangeIndex)
    if found.dtype.kind in "iu" and not renumbered and ((found >= 0) & (found < len(rows))).all():
        return frame.attrs.get("file", ""), np.asarray(rows)[found]
    return "", found


def row_name(frame: pd.DataFrame, position: int) -> str:
    """Name a row as its owner knows it: by its number in the file it was read from, or by its label."""
    file, rows = row_numbers(frame)
    return f"row {rows[position]} of {file}" if file else f"row {rows[position]}"


def take_rows(frame: pd.DataFrame, keep: NDArray[Any]) -> pd.DataFrame:
    """Copy some rows, which keep their names."""
    if keep.all():
        return frame.copy()
    taken = frame.take(np.flatnonzero(keep))
    taken.index = pd.Index(taken.index.to_numpy(), name=frame.index.name)
    return taken


def column(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """Take a column by its name."""
    if not isinstance(name, Hashable) or name not in frame.columns:
        raise DataError(f"There is no column {name!r}. The columns are {', '.join(map(repr, frame.columns))}.")
    return frame[name]


def find(frame: pd.DataFrame, name: Any) -> Any:
    """Give the column's own name for one that differs only in letter case or blanks; any other as it is."""
    if not isinstance(name, str) or name in frame.columns:
        return name
    alike = [other for other in frame.columns if fold(other) == fold(name)]
    return alike[0] if len(alike) == 1 else name


def numeric(frame: pd.DataFrame, name: Hashable) -> NDArray[Any]:
    """Take a column as floats, with nan for missing cells."""
    cells = column(frame, name)
    if cells.dtype.kind in "mMc":
        raise DataError(f"Column {name!r} holds {cells.dtype} values. Convert it to plain numbers.")
    converted = cells if cells.dtype.kind in "biuf" else pd.to_numeric(cells.astype(object), errors="coerce")
    values = converted.to_numpy(dtype=float, na_value=np.nan)
    require(frame, np.isfinite(values) | cells.isna().to_numpy(), name, cells, "which is not a finite number")
    return values


def times(frame: pd.DataFrame, time: Hashable) -> pd.Series:
    """Take a column that has an order in time: numbers, dates, or categories in an order that someone chose."""
    cells = column(frame, time)
    if isinstance(cells.dtype, pd.CategoricalDtype):
        listed = cells.cat.categories
        # Left to itself, pandas lists text alphabetically, with "week 10" before "week 2".
        if cells.cat.ordered or listed.dtype.kind != "O" or not listed.is_monotonic_increasing:
            return cells
    elif cells.dtype.kind != "O" or pd.api.types.infer_dtype(cells) in ("date", "datetime", "time"):
        return cells
    try:
        return pd.Series(numeric(frame, time), index=frame.index)
    except DataError as error:
        raise DataError(
            f"{error} Text has no order in time: use numbers, dates, or a pandas Categorical in time order, with "
            "ordered=True."
        ) from None


def values_of(frame: pd.DataFrame, argument: str, given: Any) -> NDArray[Any]:
    """Resolve an argument that is a column's name, one number for all rows, or a number for each row."""
    if isinstance(given, str):
        return numeric(frame, given)
    if isinstance(given, pd.Series) and given.index.is_unique and frame.index.isin(given.index).all():
        given = given.loc[frame.index]
    if np.ndim(given) > 1 or (np.ndim(given) == 1 and len(given) != len(frame)):
        raise ArgumentError(f"{argument} must be a column's name, a number, or {count(len(frame), 'number')}.")
    holder = frame[[]].copy()
    holder[argument] = np.asarray(given) if np.ndim(given) else given
    return numeric(holder, argument)


def require(frame: pd.DataFrame, good: NDArray[Any], name: Hashable, values: Any, problem: str) -> None:
    """Raise an error for the first row that is not `good`, and count the others."""
    bad = np.flatnonzero(~good)
    if len(bad):
        value = np.asarray(values, dtype=object)[bad[0]]
        shown = repr(value) if isinstance(value, str) else number(value, 10)
        fault, remedy = _split_sentences(problem)
        message = f"In {row_name(frame, bad[0])}, {name!r} has {shown}, {fault}."
        if len(bad) > 1:
            message += f" So {'does' if len(bad) == 2 else 'do'} {count(len(bad) - 1, 'more row')}."
        raise DataError(f"{message} {remedy}." if remedy else message)


def _split_sentences(text: str) -> tuple[str, str]:
    """Give the first sentence and the rest. A full stop in a quoted name, such as 'No. tested', ends none."""
    ends = [found.start() for found in re.finditer(r"'[^']*'|\. ", text) if found[0] == ". "]
    return (text[: ends[0]], text[ends[0] + 2 :]) if ends else (text, "")


def require_counts(frame: pd.DataFrame, name: Hashable, events: NDArray[Any], trials: NDArray[Any] | None) -> None:
    """Check a yes/no response: 0 or 1, or a whole number of its trials. Missing cells pass."""
    missing = np.isnan(events)
    if trials is None:
        problem = "not 0 or 1. If it counts responses, give the number tested as trials="
        require(frame, missing | (events == 0) | (events == 1), name, events, problem + '"column"')
        return
    for label, values in ((name, events), ("trials", trials)):
        whole = np.isnan(values) | ((values >= 0) & (np.abs(values - np.round(values)) < COUNT_ROUNDING))
        require(frame, whole, label, values, "but a count must be a whole number, 0 or more")
    require(frame, ~(np.round(events) > np.round(trials)), name, events, "which is more than its trials")


def dropped_note(frame: pd.DataFrame, dropped: NDArray[Any], reason: str) -> list[str]:
    """Say which rows were left out, if any were."""
    where = np.flatnonzero(dropped)
    if not len(where):
        return []
    listed = ", ".join(row_name(frame, i) for i in where[:5]) + (" and others" if len(where) > 5 else "")
    return [f"{count(len(where), 'row')} dropped for {reason}: {listed}."]


def axis_label(frame: pd.DataFrame, name: Hashable) -> str:
    """Give a column's name, with its unit if the table carries one in ``attrs["units"]``."""
    unit = frame.attrs.get("units", {}).get(name)
    return f"{name} ({unit})" if unit else str(name)


def provenance(frame: pd.DataFrame) -> str:
    """Give "simulated" or "constructed" for a table whose ``attrs["origin"]`` says so; else nothing."""
    return str(frame.attrs.get("origin", ""))


def reading_notes(frame: pd.DataFrame) -> list[str]:
    """Give what was set aside or assumed when the table was read from its file."""
    notes = frame.attrs.get("notes", ())
    return [notes] if isinstance(notes, str) else [str(note) for note in notes]


def usable_rows(
    frame: pd.DataFrame, missing: NDArray[Any], given: Mapping[str, NDArray[Any]]
) -> tuple[NDArray[Any], list[str]]:
    """Mark the rows that have every cell, and no 0 in the `given` weights or trials. The notes name the others."""
    keep, notes = ~missing, reading_notes(frame) + dropped_note(frame, missing, "missing cells")
    for name in ("weights", "trials"):
        if name in given:
            require(frame, ~(given[name] < 0), name, given[name], "which is negative")
            notes += dropped_note(frame, keep & (given[name] == 0), f"having 0 {name}")
            keep = keep & (given[name] != 0)
    if not keep.any():
        raise DataError(f"No usable row is left. {' '.join(notes)}")
    return keep, notes
