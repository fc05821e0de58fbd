"""Splitting text at a separator, where a quotation mark may quote a cell, mean "ditto" or inches, or be a slip."""

import contextlib
import csv
import re
from collections import Counter
from collections.abc import Iterator

from qrwidgets.data.cells import clean, is_number
from qrwidgets.data.layout.cell_kinds import is_value
from qrwidgets.data.layout.pieces import lines
from qrwidgets.data.rows import Rows
from qrwidgets.errors import DataError


def split(text: str, separator: str, name: str) -> Rows:
    """Give the rows, numbered as a spreadsheet would number them. No quotation mark hides a row in a cell."""
    with contextlib.suppress(csv.Error):
        return Rows.collect(_standard(text, separator), name)
    return Rows.collect(enumerate(_Splitter(text, separator, name).records(), 1), name)


def split_line(line: str, separator: str) -> list[str]:
    """Split one line, taking a quotation mark that stands alone for a cell."""
    return next(csv.reader([_lone_mark(separator).sub('""""', line)], delimiter=separator, skipinitialspace=True))


def _lone_mark(separator: str) -> re.Pattern[str]:
    edge = re.escape(separator) + r"\n"
    return re.compile(rf'(?<![^{edge}]) *" *(?![^{edge}])')


def _standard(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Split with the csv module, which is quick, and raise its error unless each line is one row."""
    edge = re.escape(separator) + r"\n"
    may_be_lone = re.search(rf'"(?<![^ {edge}]")(?![^ {edge}])', text)  # begins with the mark, so it is a quick search
    if may_be_lone and _lone_mark(separator).search(text):
        raise csv.Error("A quotation mark stands alone.")
    reader = csv.reader(lines(text), delimiter=separator, skipinitialspace=True)
    for number, cells in enumerate(reader, 1):
        if reader.line_num > number:
            raise csv.Error("A quotation mark is open at the end of its line.")
        yield number, cells


class _Splitter:
    """Splits text in which a quotation mark stands alone, or is still open at the end of its line."""

    def __init__(self, text: str, separator: str, name: str) -> None:
        self.text, self.separator, self.name = text, separator, name
        edge = re.escape(separator) + r"\n"
        self.lone = _lone_mark(separator)
        self.quoted = re.compile(rf' *"((?:[^"]++|"")*+)"([^{edge}]*)')
        self.bare = re.compile(rf"[^{edge}]*")
        first = (line[:10_000] for line in text[:100_000].split("\n") if separator in line)
        widths = Counter(len(split_line(line, separator)) for line in first if not self.lone.search(line))
        self.widths = {width for width, times in widths.items() if 4 * times >= max(widths.values())}

    def records(self) -> Iterator[list[str]]:
        at = number = 0
        while at < len(self.text):
            mark = self.text.find('"', at)
            marked_line = len(self.text) if mark < 0 else max(self.text.rfind("\n", at, mark) + 1, at)
            for line in lines(self.text, at, marked_line):
                number += 1
                yield line.split(self.separator)
            if mark < 0:
                return
            number += 1
            cells, at = self._likelier_record(marked_line, number)
            yield cells

    def _likelier_record(self, at: int, number: int) -> tuple[list[str], int]:
        """Give `_record`. In '",",715' the marks are two dittos or a quoted comma: the table's width tells which."""
        cells, end = self._record(at, number, dittos=True)
        if '"' in cells:
            other, other_end = self._record(at, number, dittos=False)
            halves_cell = any(cell.count('"') % 2 and cell.strip() != '"' for cell in cells)
            fits, other_fits = len(cells) in self.widths, len(other) in self.widths
            ends_open = other_end > end and cells.index('"') == len(cells) - 1
            if (other_fits and (ends_open or not fits)) or (halves_cell and fits == other_fits):
                return other, other_end
        return cells, end

    def _record(self, at: int, number: int, dittos: bool) -> tuple[list[str], int]:
        """Give the cells of the row that starts here, and where the next row starts."""
        cells: list[str] = []
        while True:
            lone = self.lone.match(self.text, at)
            quoted = None if lone and dittos else self.quoted.match(self.text, at)
            if quoted and ("\n" not in quoted[1] or self._is_long_remark(quoted, bool(lone), len(cells), number)):
                cell, at = quoted[1].replace('""', '"') + quoted[2], quoted.end()
            else:
                bare = self.bare.match(self.text, at)
                assert bare is not None
                cell, at = '"' if lone else bare[0], bare.end()
            cells.append(cell)
            at += 1
            if self.text[at - 1 : at] != self.separator:
                return cells, at

    def _is_long_remark(self, quoted: re.Match[str], lone: bool, column: int, number: int) -> bool:
        """Tell a quoted cell of several lines from a stray mark, which would take the rows below into its cell."""
        closer_is_lone = quoted[1].rstrip(" ").endswith((self.separator, "\n"))
        if quoted[2].strip() or (lone and closer_is_lone):
            return False
        width = max(min(self.widths, default=2), column + 1, 2)
        first, _, rest = quoted[1].partition("\n")
        if self.separator in first and column + first.count(self.separator) + 1 >= width:  # its own row is full
            rest += self.text[quoted.end() : quoted.end() + 10_000].split("\n")[0]

        def below() -> Iterator[list[str]]:
            return ([clean(part) for part in line.split(self.separator)] for line in lines(rest))

        def is_row(parts: list[str]) -> bool:
            is_full = len(parts) >= width and any(map(is_value, parts))
            return is_full or (len(parts) > 1 and all(map(is_number, parts)))

        if not any(map(is_row, below())):
            return not (closer_is_lone and any(len(parts) >= width for parts in below()))
        if lone or closer_is_lone:
            return False
        raise DataError(f'Row {number} of {self.name} opens a quotation mark (") and does not close it.')
