"""Splitting text at a separator, where a quotation mark may quote a cell, mean "ditto" or inches, or be a slip."""

import csv
import io
import re
from collections import Counter

from qrwidgets.data.cells import Row, clean, is_number
from qrwidgets.data.layout.cell_kinds import is_value
from qrwidgets.errors import DataError


def split(text: str, separator: str, name: str) -> list[Row]:
    """Give the rows, numbered as a spreadsheet would number them. No quotation mark hides a row in a cell."""
    records = _standard(text, separator)
    tidy = (
        str.strip if records and _is_clean_ascii(text, separator) else clean
    )  # the same for such text, and much quicker
    records = records or _Splitter(text, separator, name).records()
    return [Row(number, list(map(tidy, cells))) for number, cells in enumerate(records, 1)]


def split_line(line: str, separator: str) -> list[str]:
    """Split one line, taking a quotation mark that stands alone for a cell."""
    return next(csv.reader([_lone_mark(separator).sub('""""', line)], delimiter=separator, skipinitialspace=True))


def _is_clean_ascii(text: str, separator: str) -> bool:
    """Tell whether text is ASCII with no run of blanks, and no control character within a cell."""
    if not text.isascii() or "  " in text:
        return False
    return text.replace("\n", "").replace(separator, "").isprintable()


def _lone_mark(separator: str) -> re.Pattern[str]:
    edge = re.escape(separator) + r"\n"
    return re.compile(rf'(?<![^{edge}]) *" *(?![^{edge}])')


def _standard(text: str, separator: str) -> list[list[str]]:
    """Split with the csv module, which is quick, if each line is one row. Otherwise give nothing."""
    edge = re.escape(separator) + r"\n"
    may_be_lone = re.search(rf'"(?<![^ {edge}]")(?![^ {edge}])', text)  # begins with the mark, so it is a quick search
    if may_be_lone and _lone_mark(separator).search(text):
        return []
    try:
        records = list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []
    return records if len(records) == text.removesuffix("\n").count("\n") + 1 else []


class _Splitter:
    """Splits text in which a quotation mark stands alone, or is still open at the end of its line."""

    def __init__(self, text: str, separator: str, name: str) -> None:
        self.text, self.separator, self.name = text, separator, name
        edge = re.escape(separator) + r"\n"
        self.lone = _lone_mark(separator)
        self.quoted = re.compile(rf' *"((?:[^"]++|"")*+)"([^{edge}]*)')
        self.bare = re.compile(rf"[^{edge}]*")
        lines = (line[:10_000] for line in text[:100_000].split("\n") if separator in line)
        widths = Counter(len(split_line(line, separator)) for line in lines if not self.lone.search(line))
        self.widths = {width for width, times in widths.items() if 4 * times >= max(widths.values())}

    def records(self) -> list[list[str]]:
        records: list[list[str]] = []
        at = 0
        while at < len(self.text):
            cells, end = self._record(at, len(records) + 1, dittos=True)
            if '"' in cells:
                # In '",",715' the marks are two dittos or a quoted comma. The table's width tells which.
                other, other_end = self._record(at, len(records) + 1, dittos=False)
                halves_cell = any(cell.count('"') % 2 and cell.strip() != '"' for cell in cells)
                fits, other_fits = len(cells) in self.widths, len(other) in self.widths
                ends_open = other_end > end and cells.index('"') == len(cells) - 1
                if (other_fits and (ends_open or not fits)) or (halves_cell and fits == other_fits):
                    cells, end = other, other_end
            records.append(cells)
            at = end
        return records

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
        first, *lines = quoted[1].split("\n")
        if self.separator in first and column + first.count(self.separator) + 1 >= width:  # its own row is full
            lines[-1] += self.text[quoted.end() : quoted.end() + 10_000].split("\n")[0]
        below = [[clean(part) for part in line.split(self.separator)] for line in lines]
        full_rows = any(len(parts) >= width and any(map(is_value, parts)) for parts in below)
        short_rows = any(len(parts) > 1 and all(map(is_number, parts)) for parts in below)
        if not full_rows and not short_rows:
            return not (closer_is_lone and any(len(parts) >= width for parts in below))
        if lone or closer_is_lone:
            return False
        raise DataError(f'Row {number} of {self.name} opens a quotation mark (") and does not close it.')
