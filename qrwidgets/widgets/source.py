"""TRANSITIONAL. Python source for `Explorer.code`. Users' text and numbers enter it through `repr` alone."""

from typing import Any

from qrwidgets.data import names
from qrwidgets.data.source import arguments as arguments
from qrwidgets.data.source import table as table
from qrwidgets.models.quantal.sample import Sample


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
