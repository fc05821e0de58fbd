"""From the bytes of an xlsx, xls or ods workbook to rows of cells."""

import datetime
import io
import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from qrwidgets.data import size, workbook_size
from qrwidgets.data.cells import Cell, fold
from qrwidgets.data.rows import Rows
from qrwidgets.errors import DataError, Error

_Corner = tuple[int, int]


def is_workbook(raw: bytes) -> bool:
    """Tell a workbook by its first bytes: a file's name may lie."""
    return raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


class Workbook:
    """An open workbook that is known to fit in memory."""

    def __init__(self, raw: bytes, name: str) -> None:
        self.name = name
        with self._reading():
            workbook_size.require_small(raw, name)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self.sheets = [sheet.name for sheet in sheets]
        self.visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]

    def find(self, sheet: object) -> str:
        """Give a sheet's exact name."""
        for found in (*(s for s in self.sheets if s == sheet), *(s for s in self.sheets if fold(s) == fold(sheet))):
            return found
        raise DataError(f"{self.name} has no sheet {sheet!r}. Give sheet= one of {', '.join(map(repr, self.sheets))}.")

    def rows(self, name: str) -> Rows:
        """Give the rows that are not empty. A cell that is merged down a column counts in each of its rows."""
        with self._reading():
            sheet = self._book.get_sheet_by_name(name)
            size.require_at_most(sheet.height * sheet.width, size.CELLS, self.name, "cells")
            if sheet.start is None:
                return Rows.collect([], self.name)
            top, left = sheet.start
            # calamine starts at the sheet's first row, but at the first column that is used.
            used = itertools.islice(enumerate(sheet.iter_rows()), top, None)
            rows = _merged_down(used, sheet.merged_cell_ranges or [], left)
            return Rows.collect(((at + 1, list(map(_cell, values))) for at, values in rows), self.name)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (Error, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in the reader's Rust code is no Exception
            raise DataError(
                f"Cannot open {self.name} as a workbook ({error}). If it is damaged or has a password, "
                "save it again as xlsx or CSV."
            ) from error


def _merged_down(
    rows: Iterable[tuple[int, list[Any]]], merged: list[tuple[_Corner, _Corner]], left: int
) -> Iterator[tuple[int, list[Any]]]:
    """Repeat the value of a cell that is merged down one column. The rows begin at the column `left`."""
    starting: dict[int, dict[int, int]] = {}
    for (first, column), (last, other) in merged:
        if column == other and column >= left:
            starting.setdefault(first, {})[column - left] = last
    running: dict[int, tuple[int, Any]] = {}
    for at, values in rows:
        running = {j: (last, value) for j, (last, value) in running.items() if last >= at}
        running |= {j: (last, values[j]) for j, last in starting.get(at, {}).items() if j < len(values)}
        for j, (_, value) in running.items():
            values[j] = value
        yield at, values


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if value == value else ""
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else str(value)
