"""From the bytes of a text file to rows of cells: the encoding, then the separator."""

import codecs
import itertools
import re

import charset_normalizer

from qrwidgets.data import size
from qrwidgets.data.cells import Cell, clean, is_number
from qrwidgets.data.layout import blank_separated, delimited, pieces
from qrwidgets.data.layout.cell_kinds import is_value, may_be_unit, summary_kind
from qrwidgets.data.rows import Rows
from qrwidgets.errors import ArgumentError, DataError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]
_UNDECODED = re.compile("[\udc80-\udcff]")
_DECODED = re.compile("[\x80-\ud7ff]")
_AS_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
_QUOTED = re.compile(r'"[^"]*"')
_DECORATION = re.compile(r"^(?:```\w*|[ |:+]*(?:[-=]{3,}[ |:+]*)++)$", re.MULTILINE)  # code fences and rules
_SAMPLE = 200  # lines by which a separator is judged: more than a block of titles, and few enough to take no time


def decode(raw: bytes, name: str, encoding: str | None) -> tuple[str, list[str]]:
    """Give a file's text, with a note if its encoding had to be guessed."""
    notes = []
    encoding = encoding or next((codec for mark, codec in _MARKS.items() if raw.startswith(mark)), None)
    for codec, high in (("utf-16-le", raw[1:2000:2]), ("utf-16-be", raw[:2000:2])):
        # In UTF-16, the high byte of a digit or a Latin letter is 0. No other encoding has such bytes in text.
        if encoding is None and high.count(0) > 0.6 * len(high):
            encoding = codec
    try:
        text = raw.decode(encoding) if encoding else raw.decode("utf-8", "surrogateescape")
    except LookupError as error:
        raise ArgumentError(f'There is no encoding {encoding!r}. Give one such as encoding="cp1252".') from error
    except UnicodeError as error:
        raise DataError(f"{name} is not valid {encoding} text. Name its encoding with encoding=.") from error
    start = text[:4000]
    if start.startswith("%PDF") or len(re.findall(r"[\x00-\x08\x0e-\x19]", start)) > max(2, len(start) / 20):
        raise DataError(f"{name} is neither a text file nor a workbook. Save it as CSV or xlsx.")
    if re.match(r"\s*(<\?xml|<!doctype|<html|<table|\{\\rtf|[\[{]\s*[\[{\"])", start, re.IGNORECASE):
        raise DataError(f"{name} holds markup (HTML, XML, JSON or the like), not a table. Save it as CSV or xlsx.")
    if encoding is None and not text.isascii() and _UNDECODED.search(text):
        text, encoding = _legacy(raw, text)
        notes.append(f"{name} is not UTF-8, and was read as {encoding}. If its letters look wrong, set encoding=.")
    return text.lstrip("\ufeff"), notes


def _legacy(raw: bytes, text: str) -> tuple[str, str]:
    """Guess a code page. Detectors need more text than a table has, so scattered accents count as Western."""
    if _count(_DECODED, text) > _count(_UNDECODED, text):
        return text.translate(_AS_WESTERN), "UTF-8 with some cp1252"
    codec = "cp1252"
    if re.search(rb"[\x80-\xff]{4}|[\x81-\x9f][\x40-\xfc][\x81-\x9f][\x40-\xfc][\x81-\x9f]", raw):
        best = charset_normalizer.from_bytes(raw, cp_isolation=_CODE_PAGES).best()
        codec = best.encoding if best else codec
    return raw.decode(codec, "replace"), codec


def _count(letter: re.Pattern[str], text: str) -> int:
    return sum(len(letter.findall(text[part])) for part in size.stretches(len(text)))


def split(text: str, name: str) -> tuple[Rows, str]:
    """Give the rows that are not empty, and the separator: " " stands for any run of blanks."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", "").rstrip("\x1a")
    size.require_at_most(text.count("\n"), size.CELLS, name, "rows")
    text = "".join(map(_undecorated, pieces.pieces(text)))
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    else:
        lines = (line[:10_000] for line in pieces.lines(text) if line.strip(" ,;\t") and line[0] != "#")
        separator = _separator(list(itertools.islice(lines, _SAMPLE)))
    _require_room(text, separator, name)
    rows = blank_separated.split(text, name) if separator == " " else delimited.split(text, separator, name)
    return rows, separator


def _undecorated(text: str) -> str:
    may_have_rule = "```" in text or "=" in text or "---" in text  # far quicker to find than the pattern
    return _DECORATION.sub("", text) if may_have_rule else text


def _require_room(text: str, separator: str, name: str) -> None:
    """Refuse, before it is split, a text whose separators and line ends show that it has too many cells."""
    empty_line = re.compile(rf"\n[ {re.escape(separator)}]*(?=\n)")

    def cells_in(piece: str) -> int:
        if separator == " ":
            return len(piece.split(maxsplit=size.AT_A_TIME + size.ROW_CELLS))
        return piece.count(separator) + piece.count("\n") + (piece[-1:] not in ("", "\n"))

    # Quoted separators and empty lines make no cells. It takes longer to leave them out, and seldom matters.
    may_be_too_many = len(text) > size.CELLS and sum(map(cells_in, pieces.pieces(text))) > size.CELLS
    cells = 0
    for piece in pieces.pieces(text):
        last_line = piece[piece.rfind("\n", 0, -1) + 1 :]
        size.require_room(1, cells_in(_QUOTED.sub("q", last_line, count=size.ROW_CELLS + 1)), name)
        if may_be_too_many:
            cells += cells_in(empty_line.sub("", "\n" + _QUOTED.sub("q", piece))[1:])
            size.require_at_most(cells, size.CELLS, name, "cells")


def _separator(lines: list[str]) -> str:
    """Take the first separator that cuts most lines into cells with a value among them."""
    early = lines[: max(len(lines) // 2, 1)]
    end = len(lines)
    while end > 3 and summary_kind(clean(re.split(r"[\t;|,]", lines[end - 1].lstrip("\t;|,"))[0])):
        end -= 1
    lines = lines[end // 2 : end]  # clear of titles and summaries
    cut: dict[str, list[list[Cell]]] = {
        mark: [list(map(clean, delimited.split_line(line, mark))) for line in lines] for mark in "\t;|,"
    }
    cut[" "] = blanks = [blank_separated.tokens(line) for line in lines]
    if _has_decimal_commas(blanks, cut[","], early):
        del cut[","]
    if _tabs_only_align(blanks, lines, early):
        del cut["\t"]
    for needs_value in (True, False):
        for mark, rows in cut.items():
            # A remark such as "cracked; 5 mm" holds a quantity too, so one counts only if the header has the mark.
            counts = is_value if mark != " " and _is_in_header(mark, early) else is_number
            good = sum(len(row) > 1 and (not needs_value or any(map(counts, row))) for row in rows)
            if good and 2 * good >= len(rows) and (mark != " " or not _words_only(cut, early)):
                return mark
    return ","


def _is_in_header(mark: str, early: list[str]) -> bool:
    """Tell whether a mark is in a line of words near the top, or in all the lines there."""
    return all(mark in line for line in early) or any(mark in line for line in early if _is_worded(line))


def _is_worded(line: str) -> bool:
    return not any(is_value(clean(cell)) for cell in re.split(r"[\t;|,]", line)[:1]) and not line[-1].isdigit()


def _has_decimal_commas(blanks: list[list[Cell]], by_commas: list[list[Cell]], early: list[str]) -> bool:
    """Tell "980,5 0" from "1,701 m/s", whose header has a comma between two names."""
    commas = [str(cell) for row in blanks for cell in row if "," in str(cell)]
    numbers = all(is_number(cell.removesuffix("%")) and cell.strip(",") == cell for cell in commas)
    if not numbers or not all(len(row) > 1 for row in blanks):
        return False
    header = next((line for line in reversed(early) if _is_worded(line)), "")
    return not (re.search(r"[^\d\s],\S", header) and header.count(",") + 1 in map(len, by_commas))


def _tabs_only_align(blanks: list[list[Cell]], lines: list[str], early: list[str]) -> bool:
    """Tell tabs that line columns up from tabs round empty cells, where the header has more cells than a row."""
    lines = [line for line in lines if not _is_text_line(line)]
    if len(set(map(len, blanks))) > 1 or len({len(line.rstrip().split("\t")) for line in lines}) < 2:
        return False
    return all(len(re.split(r"\t+", line.strip())) <= len(blanks[0]) for line in early)


def _is_text_line(line: str) -> bool:
    """Tell whether a line begins with a cell of several words, such as "Tested by" or "24 h"."""
    words = line.strip().split("\t")[0].split()
    return len(words) > 1 and (not is_value(words[0]) or (len(words) == 2 and may_be_unit(words[1])))


def _words_only(cut: dict[str, list[list[Cell]]], early: list[str]) -> bool:
    """Tell separated text such as "lot 7,yes", whose blanks separate nothing."""
    marks = [mark for mark in cut if mark == "," or (mark != " " and _is_in_header(mark, early))]
    return any(cut[mark] and all(len(row) > 1 for row in cut[mark]) for mark in marks)
