"""Changing a text file row by row, so that every other byte of it stays as it was."""

import encodings.aliases
import re
from dataclasses import dataclass, replace

from qrwidgets.data.cells import Row, clean

_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_USUAL_CODECS = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be", "cp1252")
_MARK = "\ufeff"


@dataclass(frozen=True)
class Lines:
    """A file's text, cut into the rows that the reader numbers from 1. A row with a quoted line break is one item."""

    rows: tuple[str, ...]
    separator: str
    codec: str
    start: str = ""
    """A byte-order mark."""
    end: str = ""
    """The end-of-file character of DOS."""

    @classmethod
    def of(cls, raw: bytes, text: str, rows: list[Row], separator: str) -> "Lines":
        """Cut up a file, given the text and the rows that the reader made of it."""
        codec = _codec(raw, text)
        whole = raw.decode(codec, "surrogateescape")
        start = whole[: len(whole) - len(whole.lstrip(_MARK))]
        end = whole[len(whole.rstrip("\x1a")) :]
        lines = _LINE.findall(whole[len(start) : len(whole) - len(end)])
        for first, last in reversed(_long_rows(_LINE.findall(text), rows, separator)):
            lines[first : last + 1] = ["".join(lines[first : last + 1])]
        return cls(tuple(lines), separator, codec, start, end)

    def content(self) -> bytes:
        """Give the bytes of the file."""
        return (self.start + "".join(self.rows) + self.end).encode(self.codec, "surrogateescape")

    def with_row(self, after: int, cells: list[str]) -> "Lines":
        """Add a row below the one that has this number."""
        above, ending = list(self.rows[:after]), self._ending()
        if above and not above[-1].endswith(("\n", "\r")):
            above[-1] += ending
        return replace(self, rows=(*above, self._joined(cells) + ending, *self.rows[after:]))

    def without_row(self, number: int) -> "Lines":
        """Remove a row."""
        return replace(self, rows=self.rows[: number - 1] + self.rows[number:])

    def with_cells(self, added: dict[int, list[str]]) -> "Lines":
        """Add cells to the ends of rows, by the rows' numbers."""
        rows = list(self.rows)
        for number, cells in added.items():
            body = rows[number - 1].rstrip("\r\n")
            rows[number - 1] = body + self._joined(["", *cells]) + rows[number - 1][len(body) :]
        return replace(self, rows=tuple(rows))

    def _ending(self) -> str:
        endings = (row[len(row.rstrip("\r\n")) :] for row in self.rows)
        return next(filter(None, endings), "\r\n")

    def _joined(self, cells: list[str]) -> str:
        if self.separator == " ":  # an empty cell would leave no trace
            cells = [cell or "NA" for cell in cells]
        return self.separator.join(map(self._quoted, cells))

    def _quoted(self, cell: str) -> str:
        if any(sign in cell for sign in (self.separator, '"', "\r", "\n")):
            return '"' + cell.replace('"', '""') + '"'
        return cell


def _codec(raw: bytes, text: str) -> str:
    """Find a codec that turns these bytes into this text and back. UTF-8 with escapes keeps any other bytes."""
    for codec in (*_USUAL_CODECS, *sorted(set(encodings.aliases.aliases.values()))):
        try:
            decoded = raw.decode(codec)
            if decoded.lstrip(_MARK) == text and decoded.encode(codec) == raw:
                return codec
        except (UnicodeError, LookupError):
            continue
    return "utf-8"


def _long_rows(lines: list[str], rows: list[Row], separator: str) -> list[tuple[int, int]]:
    """Give the first and last line of each row that has several: the lines that together hold its characters."""

    def characters(text: str) -> int:
        return len(re.sub(rf'[ "{re.escape(separator)}]', "", clean(text)))

    if separator == " ":  # there a quotation ends with its line
        return []
    found, extra = [], 0
    for row in rows:
        first = last = row.number - 1 + extra
        if '"' not in lines[first]:
            continue
        wanted, text = sum(characters(str(cell)) for cell in row.cells), lines[first]
        for line in lines[first + 1 :]:
            only_closes = text.count('"') % 2 == 1 and '"' in line and not characters(line)
            if characters(text) >= wanted and not only_closes:
                break
            last, text = last + 1, text + line
        if last > first:
            found.append((first, last))
            extra += last - first
    return found
