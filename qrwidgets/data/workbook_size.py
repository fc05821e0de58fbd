"""Measuring a workbook before it is loaded.

The loader fills in the whole rectangle of each sheet, at 32 bytes a cell, and ends the process if the memory runs out.
A file of a few kilobytes can describe billions of cells.
"""

import io
import re
import struct
import zipfile
from array import array
from collections.abc import Iterable, Iterator

from qrwidgets.data import size
from qrwidgets.errors import DataError

_XLSX_PLACE = re.compile(rb"""<(?:\w+:)?c\s(?:[^<>]*?\s)??r=["']([A-Za-z]{1,7})(\d{1,12})[^<>]*+(?<!/)>""")
_XLSX_SHARED = re.compile(rb"""t="s"[^<>]*+><(?:\w+:)?v>(\d{1,9})<""")
_XLSX_TEXT = re.compile(rb"<(?:\w+:)?si[\s/>]")
_XLSX_ROW = re.compile(rb"<(?:\w+:)?row[\s>]")
_ODS_ROW = re.compile(rb"<table:table-row[\s>]")
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s/>])([^<>]*+)>")
_ODS_REPEAT = re.compile(rb"""number-(?:rows|columns)-repeated=["'](\d{1,18})""")
_ODS_BLANKS = re.compile(rb"""text:c=["'](\d{1,18})""")
# The Dimensions record of a sheet: its type 0x0200 and length 14; the first row and column, and those past the last.
_XLS_DIMENSIONS = re.compile(rb"\x00\x02\x0e\x00(..\x00\x00..[\x00\x01]\x00.\x00.[\x00\x01])\x00\x00", re.DOTALL)


def require_small(raw: bytes, name: str) -> None:
    """Refuse a workbook that is past a limit, as soon as that shows."""
    if not raw.startswith(b"PK"):
        dimensions = (struct.unpack("<IIHH", found) for found in _XLS_DIMENSIONS.findall(raw))
        _require_span(sum(max(end - top, 0) * max(right - left, 0) for top, end, left, right in dimensions), name)
        return
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members = archive.infolist()
        _require_unpacked(sum(member.file_size for member in members), name)
        if "xl/workbook.bin" in archive.namelist():
            raise DataError(f"{name} is a binary (xlsb) workbook. Save it as xlsx.")
        lengths = array("i")  # of the texts that the cells of an xlsx file share
        for member in sorted(members, key=lambda member: not _is_shared(member)):
            if _is_shared(member):
                for xml in _stretches(archive, member, _XLSX_TEXT):
                    lengths.extend(map(len, _XLSX_TEXT.split(xml)[1:]))
            elif member.filename.lower() == "content.xml":
                _require_small_ods(_stretches(archive, member, _ODS_ROW), name)
            else:
                _require_small_xlsx(_stretches(archive, member, _XLSX_ROW), lengths, name)


def _is_shared(member: zipfile.ZipInfo) -> bool:
    return member.filename.lower().endswith("sharedstrings.xml")


def _require_span(cells: int, name: str) -> None:
    size.require_at_most(cells, size.CELLS, name, "cells between its first and its last")


def _require_unpacked(length: int, name: str) -> None:
    size.require_at_most(length, size.UNPACKED_BYTES, name, "bytes when unpacked")


def _stretches(archive: zipfile.ZipFile, member: zipfile.ZipInfo, tag: re.Pattern[bytes]) -> Iterator[bytes]:
    """Unpack a file a stretch at a time, cut before a tag."""
    held: list[bytes] = []
    with archive.open(member) as file:  # stops at the declared size, and then fails its checksum if that lied
        while xml := file.read(size.AT_A_TIME):
            if found := tag.search(xml):
                yield b"".join([*held, xml[: found.start()]])
                held, xml = [], xml[found.start() :]
            held.append(xml)
    yield b"".join(held)


def _require_small_xlsx(stretches: Iterable[bytes], lengths: "array[int]", name: str) -> None:
    """Measure a sheet's rectangle, and the shared text that its cells repeat. Other parts of the file have no cells."""
    letters = 0
    rows: list[int] = []  # the first and the last so far
    columns: list[int] = []
    for xml in stretches:
        if places := _XLSX_PLACE.findall(xml):
            rows += map(int, {row for _, row in places})
            columns += map(_column_number, {column for column, _ in places})
            rows, columns = [min(rows), max(rows)], [min(columns), max(columns)]
            _require_span((rows[1] - rows[0] + 1) * (columns[1] - columns[0] + 1), name)
        letters += sum(lengths[k] for k in map(int, _XLSX_SHARED.findall(xml)) if k < len(lengths))
        _require_unpacked(letters, name)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters.upper())))


def _require_small_ods(stretches: Iterable[bytes], name: str) -> None:
    """Do the same for all the sheets of an ods file, where a row or a cell says how often it repeats."""
    span = height = width = row = column = letters = 0
    rows = 1
    for xml in stretches:
        letters += sum(map(int, _ODS_BLANKS.findall(xml)))
        filled = None  # where the last cell with a value began, and how many copies of it there are
        for tag in _ODS_TAG.finditer(xml):
            times = int(found[1]) if (found := _ODS_REPEAT.search(tag[2])) else 1
            if filled:
                letters, filled = letters + (tag.start() - filled[0]) * filled[1], None
            if tag[1] == b"table":
                span, height, width, row = span + height * width, 0, 0, 0
            elif tag[1] == b"table-row":
                row, rows, column = row + times, times, 0
            else:
                column += times
                if b"value" in tag[2] or b"formula" in tag[2]:
                    height, width, filled = row, max(width, column), (tag.end(), rows * times)
        if filled:
            letters += (len(xml) - filled[0]) * filled[1]
        _require_span(span + height * width, name)
        _require_unpacked(letters, name)
