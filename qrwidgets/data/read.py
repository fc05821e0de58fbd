"""Reading a user's table, from a file as it was saved or from pasted text."""

import hashlib
import os
from pathlib import Path
from typing import Any

import pandas as pd

from qrwidgets.data import cells, size
from qrwidgets.data.layout import table as layout
from qrwidgets.data.layout import text_file
from qrwidgets.data.rows import Rows
from qrwidgets.data.workbook import Workbook, is_workbook
from qrwidgets.errors import ArgumentError, DataError

PASTED = "the pasted text"


def read_table(
    source: Any,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | bool | None = None,
) -> pd.DataFrame:
    r"""Read a table from a text file, a workbook or pasted text.

    The format, the separator and the header are found from the content. An option is needed only
    where the content allows two readings, and then the error names it. A header of several rows is joined, blocks
    side by side or below one another are stacked, ditto marks are filled in, and summary rows are set aside.

    Parameters
    ----------
    source : path, str, bytes or open file
        CSV, TSV, blank-separated text, xlsx, xls or ods. A string of several lines is the table itself.
    sheet : str, optional
        The name of a workbook's sheet. By default, the only one that holds a table.
    decimal : {".", ","}, optional
        The decimal mark. The other one may then separate thousands.
    encoding : str, optional
        A text file's encoding, such as "cp1250".
    header : int or False, optional
        The number of the row that names the columns, counting from 1 as the file does; False if none
        does. Columns without names are called "column 1", "column 2" and so on.

    Returns
    -------
    pandas.DataFrame
        A column of numbers is numeric, and any other is text. ``attrs["notes"]`` names the rows that were
        not read as data, and all that was assumed. The frame also remembers the file's hash and each
        row's number in it, for errors and reports.

    Raises
    ------
    DataError
        If the file cannot be read, is ambiguous, or is over 50 MB or 5 million cells.

    Examples
    --------
    >>> import qrwidgets as qr
    >>> qr.read_table("velocity;result\n701,5;PP\n1.020,0;CP").to_dict("list")
    {'velocity': [701.5, 1020.0], 'result': ['PP', 'CP']}
    """
    name, content = _content(source)
    if isinstance(content, str):
        size.require_at_most(len(content), size.FILE_BYTES, name, "bytes")
        content, encoding = content.encode("utf-8", "replace"), "utf-8"
    return read_bytes(content, name, sheet=sheet, decimal=decimal, encoding=encoding, header=header)


def read_bytes(
    raw: bytes,
    name: str,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | bool | None = None,
) -> pd.DataFrame:
    """Read the content of a file of this name."""
    if decimal not in (None, ".", ","):
        raise ArgumentError(f'Give decimal="." or decimal=","; got {decimal!r}.')
    size.require_at_most(len(raw), size.FILE_BYTES, name, "bytes")
    if is_workbook(raw):
        sheet, rows, notes = _choose_sheet(Workbook(raw, name), sheet)
        separator = ""
    elif sheet is not None:
        raise ArgumentError(f"{name} is not a workbook, so it has no sheet {sheet!r}. Leave out sheet=.")
    else:
        text, notes = text_file.decode(raw, name, encoding)
        rows, separator = text_file.split(text, name)
        del text
    table = layout.find_table(rows, name, header, ragged=bool(separator))
    del rows  # here and below, so that a large file is not held in all of its forms at once
    numbers, units, notes = table.rows.numbers, table.units, notes + table.notes
    frame, assumed = cells.typed(table.names, table.rows.cells, numbers, name, decimal, separator)
    del table
    given = {"sheet": sheet, "decimal": decimal, "encoding": encoding, "header": header}
    frame.attrs.update(
        file=name,
        file_rows=_Shared(numbers.tolist()),
        units=units,
        notes=notes + assumed,
        source={"file": name, "sha256": hashlib.sha256(raw).hexdigest()}
        | {option: value for option, value in given.items() if value is not None},
    )
    return frame


class _Shared(tuple[int, ...]):
    """Numbers that pandas need not copy, as it otherwise does with `attrs` at every step."""

    def __deepcopy__(self, memo: Any) -> "_Shared":
        return self


def _content(source: Any) -> tuple[str, bytes | str]:
    if isinstance(source, bytes | bytearray | memoryview):
        return "the file", bytes(source)
    if isinstance(source, str) and ("\n" in source or "\r" in source):
        return PASTED, source
    try:
        if isinstance(source, str | os.PathLike):
            path = Path(os.path.expanduser(source))
            with path.open("rb") as file:
                return path.name, file.read(size.FILE_BYTES + 1)
        if hasattr(source, "read"):
            return Path(str(getattr(source, "name", "the file"))).name, source.read(size.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {source}: {getattr(error, 'strerror', None) or error}.") from error
    raise ArgumentError(f"Give a file's path, an open file or pasted text; got {type(source).__name__}.")


def _choose_sheet(book: Workbook, sheet: str | None) -> tuple[str, Rows, list[str]]:
    if sheet is not None:
        return book.find(sheet), book.rows(book.find(sheet)), []
    filled = {name: rows for name in book.visible if (rows := book.rows(name))}
    tables = [name for name, rows in filled.items() if layout.holds_data(rows)] or list(filled)
    if not tables:
        raise DataError(f"{book.name} has no rows of data.")
    if len(tables) > 1:
        raise DataError(
            f"The table in {book.name} could be on {' or '.join(map(repr, tables))}. Say which with sheet=."
        )
    note = f"Sheet {tables[0]!r} of {book.name} was read: no other holds a table."
    return tables[0], filled[tables[0]], [note] * (len(filled) > 1)
