"""The end of every report: the data, and all that someone needs to repeat the analysis."""

import hashlib
import importlib.metadata
import platform
from typing import Any

import pandas as pd

from qrwidgets.data.cells import as_text
from qrwidgets.display import count
from qrwidgets.reporting.document import Block, Paragraph, Section, Table
from qrwidgets.version import __version__

MOST_ROWS = 2_000  # some 40 printed pages; a longer table makes the page slow to open, and is not read
_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "matplotlib")


def data_section(frame: pd.DataFrame, notes: tuple[str, ...] | list[str] = ()) -> Section:
    """List the rows that were analysed, unrounded and in their order."""
    shown = frame.head(MOST_ROWS).astype(object).map(as_text)
    shown.index = pd.RangeIndex(1, len(shown) + 1, name="#")
    origin = frame.attrs.get("origin")
    about = f"{count(len(frame), 'row')}, in the order given."
    if origin:
        about += f" The data are {origin}."
    if len(frame) > MOST_ROWS:
        about += f" The first {MOST_ROWS} are listed; the notebook form of this report holds them all."
    blocks: list[Block] = [Paragraph(about), *map(Paragraph, notes), Table(shown)]
    return Section("Data", blocks)


def digest(frame: pd.DataFrame) -> str:
    """Hash a table's names and values, however they were stored."""
    rows = (frame.columns, *frame.astype(object).itertuples(index=False))
    return hashlib.sha256("\n".join("\t".join(map(as_text, row)) for row in rows).encode(errors="replace")).hexdigest()


def record_section(frame: pd.DataFrame | None, source: Any, settings: dict[str, Any], call: str = "") -> Section:
    """Give the input's hash, the call, the settings and the versions."""
    facts: dict[str, Any] = {}
    if isinstance(source, dict) and {"file", "sha256"} <= set(source):
        options = ", ".join(f"{name}={value!r}" for name, value in source.items() if name not in ("file", "sha256"))
        facts["read from"] = f"{source['file']} ({options})" if options else source["file"]
        facts["its SHA-256"] = source["sha256"]
    if frame is not None:
        facts["SHA-256 of the rows used"] = digest(frame)
    if call:
        facts["call"] = str(call)
    facts["settings"] = ", ".join(f"{name}={value!r}" for name, value in settings.items())
    versions = {"qrwidgets": __version__, "Python": platform.python_version()}
    versions |= {name: importlib.metadata.version(name) for name in _LIBRARIES}
    facts["versions"] = ", ".join(f"{name} {version}" for name, version in versions.items())
    return Section("Record", [Table(facts)])
