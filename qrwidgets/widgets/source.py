"""Python source for `Explorer.code`. Users' text and numbers enter it through `repr` alone."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.data import names
from qrwidgets.models.quantal.sample import Sample


def table(frame: pd.DataFrame, name: str = "data", used: Iterable[Hashable] | None = None) -> str:
    """Write statements that rebuild a table, or its `used` columns, with dates, categories, units and origin."""
    wanted = set(frame.columns if used is None else used)
    columns = "".join(f"    {column!r}: {_column(frame[column])},\n" for column in frame.columns if column in wanted)
    attrs = {key: frame.attrs[key] for key in ("units", "origin") if frame.attrs.get(key)}
    return f"{name} = pd.DataFrame({{\n{columns}}})\n" + f"{name}.attrs = {attrs!r}\n" * bool(attrs)


def arguments(options: Mapping[str, Any]) -> str:
    """Write the options that are not None as keyword arguments, each after a comma."""
    plain = {name: value.tolist() if hasattr(value, "tolist") else value for name, value in options.items()}
    return "".join(f", {name}={value!r}" for name, value in plain.items() if value is not None)


def _column(cells: pd.Series) -> str:
    """Write a column. Values that have no literal become categories of text, in the same order."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        codes, levels = cells.cat.codes.to_numpy(), cells.cat.categories
    elif written := _values(pd.Index(cells)):
        return written
    else:
        codes, levels = pd.factorize(cells, sort=True)
    ordered = ", ordered=True" * bool(getattr(cells.dtype, "ordered", False))
    return f"pd.Categorical.from_codes({codes.tolist()}, {_values(levels) or list(map(str, levels))}{ordered})"


def _values(values: pd.Index) -> str | None:
    """Write numbers, text, dates or durations; None for anything else."""
    cells = [None if gone else cell for cell, gone in zip(values.tolist(), values.isna(), strict=True)]
    cells = [cell.item() if isinstance(cell, np.generic) else cell for cell in cells]
    if all(type(cell) in (bool, int, float, str, type(None)) for cell in cells):
        return f"[{', '.join(f'float({str(c)!r})' if c in (math.inf, -math.inf) else repr(c) for c in cells)}]"
    text = [None if cell is None else str(cell) for cell in cells]
    if values.dtype.kind == "m":
        return f"pd.to_timedelta({text!r})"
    if zone := getattr(values, "tz", None):
        return f"pd.to_datetime({text!r}, format='ISO8601', utc=True).tz_convert({str(zone)!r})"
    if (kind := pd.api.types.infer_dtype(values)) in ("date", "datetime64"):
        return f"pd.to_datetime({text!r}, format='ISO8601')" + ".date" * (kind == "date")
    return None


def history(sample: Sample, name: str = "data") -> str:
    """Write statements that give a rebuilt table its sample's notes, and the file that it came from."""
    attrs = {"notes": list(sample.notes), "source": sample.source}
    return "".join(f"{name}.attrs[{key!r}] = {value!r}\n" for key, value in attrs.items() if value)


def sample_table(sample: Sample, name: str = "data") -> str:
    """Write statements that rebuild a sample's table, with all that its notes and its warnings depend on."""
    frame = sample.to_frame()
    for column, cells in () if sample.others is None else sample.others.items():
        is_remark = names.meaning(column) is names.Meaning.REMARK
        if column not in frame.columns and not is_remark and cells.astype(str).nunique(dropna=False) > 1:
            frame[column] = cells.array
    attrs: dict[str, Any] = {"warnings": [str(warning) for warning in sample.warnings], "file": sample.file}
    if sample.file_rows is not None:
        rows = [row if type(row) is int else str(row) for row in sample.file_rows.tolist()]
        attrs["file_rows"] = rows if sample.file or rows != list(range(len(rows))) else None
    kept = "".join(f"{name}.attrs[{key!r}] = {_literal(value)}\n" for key, value in attrs.items() if value)
    return table(frame, name) + history(sample, name) + kept


def _literal(value: Any) -> str:
    """Write a value, and a run of row numbers as a range."""
    is_numbers = isinstance(value, list) and type(value[0]) is int
    if is_numbers and value == list(range(value[0], value[0] + len(value))):
        return f"list(range({value[0]}, {value[0] + len(value)}))"
    return repr(value)


def columns(sample: Sample) -> str:
    """Write the keyword arguments that say how to read `sample.to_frame()`."""
    roles = zip(("stimulus", "response", "trials"), sample.to_frame().columns, strict=False)
    options = {"log_stimulus": sample.log or None, "natural_response": sample.natural}
    options |= {"heterogeneity": sample.heterogeneity or None, "sequential": sample.sequential}
    return ", ".join(f"{role}={value!r}" for role, value in (*roles, *options.items()) if value is not None)


def fit(sample: Sample, name: str = "fit") -> str:
    """Write statements that rebuild a response curve."""
    return f"{sample_table(sample)}{name} = qr.quantal(data=data, {columns(sample)})\n"
