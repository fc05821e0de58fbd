"""Python source that rebuilds a table or a value. Users' text and numbers enter it through `repr` alone.

The source may use the name `pd`, for pandas.
"""

import datetime
import math
from collections.abc import Hashable, Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.errors import ArgumentError

# What `read_table` and the data sets leave in a table's `attrs`, and a fit's notes, labels or report depend on.
_HISTORY = ("notes", "warnings", "source", "file", "file_rows")


def literal(value: Any) -> str:
    """Write an expression for a number, a text, a date, an array, or a collection of those."""
    if isinstance(value, str):
        return repr(str.__str__(value))
    if isinstance(value, np.datetime64 | pd.Timestamp | datetime.datetime):
        return f"pd.Timestamp({str(value)!r})"
    if isinstance(value, datetime.date):
        return f"pd.Timestamp({str(value)!r}).date()"
    if isinstance(value, np.timedelta64 | datetime.timedelta):
        return f"pd.Timedelta({str(pd.Timedelta(value))!r})"
    if isinstance(value, np.generic | np.ndarray | pd.Index | pd.api.extensions.ExtensionArray):
        return literal(value.tolist())
    if value is None or value is pd.NA:
        return "None"
    if isinstance(value, int | range):
        return repr(value)
    if isinstance(value, float | Decimal | Fraction):
        return repr(float(value)) if math.isfinite(value) else f"float({str(float(value))!r})"
    if isinstance(value, pd.Series):
        return f"pd.Series({_column(value)}, index={_index(value.index)}, name={literal(value.name)})"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{literal(key)}: {literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, tuple):
        return f"({literal(value[0])},)" if len(value) == 1 else f"({', '.join(map(literal, value))})"
    if isinstance(value, set | frozenset):
        return f"set({literal(sorted(value, key=repr))})"
    if isinstance(value, list | type({}.keys()) | type({}.values())):
        return f"[{', '.join(map(literal, value))}]"
    raise ArgumentError(f"A value of type {type(value).__name__} cannot be written as Python. Give numbers or text.")


def table(frame: pd.DataFrame, name: str = "data", used: Iterable[Hashable] | None = None) -> str:
    """Write statements that rebuild a table, or its `used` columns, with dates, categories, units and origin."""
    wanted = set(frame.columns if used is None else used)
    columns = "".join(f"    {literal(column)}: {_column(frame[column])},\n" for column in frame if column in wanted)
    statements = f"{name} = pd.DataFrame({{\n{columns}}})\n"
    if attrs := {key: frame.attrs[key] for key in ("units", "origin") if frame.attrs.get(key)}:
        statements += f"{name}.attrs = {literal(attrs)}\n"
    return statements


def table_with_history(frame: pd.DataFrame, name: str = "data") -> str:
    """Write a table with its rows' labels too, and with what was noted when it was read from its file."""
    statements = table(frame, name)
    if not frame.index.identical(pd.RangeIndex(len(frame))):
        statements += f"{name}.index = {_index(frame.index)}\n"
    for key in _HISTORY:
        if value := frame.attrs.get(key):
            statements += f"{name}.attrs[{key!r}] = {_compact(value)}\n"
    return statements


def arguments(options: Mapping[str, Any]) -> str:
    """Write the options that are not None as keyword arguments, each after a comma."""
    return "".join(f", {name}={literal(value)}" for name, value in options.items() if value is not None)


def _compact(value: Any) -> str:
    """Write a value, and consecutive row numbers as a range."""
    is_numbers = isinstance(value, list | tuple) and type(value[0]) is int
    if is_numbers and list(value) == list(range(value[0], value[0] + len(value))):
        return f"list(range({value[0]}, {value[0] + len(value)}))"
    return literal(value)


def _index(index: pd.Index) -> str:
    if isinstance(index, pd.MultiIndex):
        levels = ", ".join(_column(index.get_level_values(k).to_series()) for k in range(index.nlevels))
        return f"pd.MultiIndex.from_arrays([{levels}], names={literal(list(index.names))})"
    named = arguments({"name": index.name})
    if isinstance(index, pd.RangeIndex):
        return f"pd.RangeIndex({index.start}, {index.stop}, {index.step}{named})"
    return f"pd.Index({_column(index.to_series())}{named})"


def _column(cells: pd.Series) -> str:
    """Write a column. Values that have no literal become categories of text, in the same order."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        codes, levels = cells.cat.codes.to_numpy(), cells.cat.categories
    elif written := _values(pd.Index(cells, dtype=float if cells.dtype == np.float16 else None)):
        # In a list with a missing cell, whole numbers would become floats, and the category 1 would be named 1.0.
        if cells.hasnans and pd.api.types.infer_dtype(cells) in ("integer", "boolean"):
            return f"pd.array({written}, dtype={str(cells.dtype)!r})"
        return written
    else:
        codes, levels = pd.factorize(cells, sort=True)
    ordered = ", ordered=True" if getattr(cells.dtype, "ordered", False) else ""
    return f"pd.Categorical.from_codes({codes.tolist()}, {_values(levels) or list(map(str, levels))}{ordered})"


def _values(values: pd.Index) -> str | None:
    """Write numbers, text, dates or durations; None for anything else."""
    cells = [None if missing else cell for cell, missing in zip(values.tolist(), values.isna(), strict=True)]
    cells = [cell.item() if isinstance(cell, np.generic) else cell for cell in cells]
    if all(cell is None or isinstance(cell, int | float | str | Decimal | Fraction) for cell in cells):
        return literal(cells)
    text = [None if cell is None else str(cell) for cell in cells]
    if values.dtype.kind == "m":
        return f"pd.to_timedelta({text!r})"
    if zone := getattr(values, "tz", None):
        return f"pd.to_datetime({text!r}, format='ISO8601', utc=True).tz_convert({str(zone)!r})"
    kind = pd.api.types.infer_dtype(values)
    if kind == "date":
        return f"pd.to_datetime({text!r}, format='ISO8601').date"
    return f"pd.to_datetime({text!r}, format='ISO8601')" if kind in ("datetime", "datetime64") else None
