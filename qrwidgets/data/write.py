"""Writing files so that nothing is lost, and users' text stays text."""

import csv
import io
import os
import re
import secrets
import shutil
import stat
from pathlib import Path

import pandas as pd

from qrwidgets.errors import DataError

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+]inf")
_WRITE_BITS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH  # looked at too, since root has access to every file


def write_atomically(path: Path, content: bytes) -> None:
    """Replace a file in one step: after a crash it holds either the old content or the new."""
    path = Path(os.path.realpath(path))
    require_writable(path)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, partial)
        partial.replace(path)
    except OSError as error:
        raise DataError(
            f"Cannot write {path}: {error.strerror}. If another program has it open, close that."
        ) from error
    finally:
        if partial.exists():
            partial.unlink()


def require_writable(path: Path) -> None:
    """Refuse a read-only file. The system would let it be replaced, as that needs only the right to its folder."""
    if os.path.isfile(path) and not (path.stat().st_mode & _WRITE_BITS and os.access(path, os.W_OK)):
        raise DataError(f"{path.name} is read-only. Make it writable, or use another file.")


def spreadsheet_text(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if cell.lstrip(" ")[:1] in tuple("=+-@\t\r") and not _NUMBER.fullmatch(cell.strip()) else cell


def require_free(path: Path, overwrite: bool) -> None:
    """Refuse a place that cannot take a new file, before the work of making it."""
    if os.path.isdir(path):
        raise DataError(f"{path} is a folder. Give the name of a file.")
    if not os.path.isdir(path.parent):
        raise DataError(f"Cannot write {path}: there is no folder {path.parent}.")
    if os.path.lexists(path) and not overwrite:
        raise DataError(f"{path} exists. Choose another name, or replace it with overwrite=True.")
    require_writable(path)


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """Write a table as CSV that a spreadsheet opens with its letters intact, and without running a cell."""
    text = io.StringIO()
    for row in (frame.columns, *frame.itertuples(index=False)):
        csv.writer(text).writerow("" if pd.isna(cell) else spreadsheet_text(str(cell)) for cell in row)
    return for_spreadsheets(text.getvalue())


def for_spreadsheets(text: str) -> bytes:
    """Encode text. Excel needs the byte-order mark to read anything but ASCII."""
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
