"""Cutting a table's rows into sections, at a repeated header or at a title among the data."""

import re
from dataclasses import dataclass

import numpy as np

from qrwidgets.data.cells import Cell, Row, fold, names_labels
from qrwidgets.data.layout import cell_kinds as kinds
from qrwidgets.data.layout.header import Header
from qrwidgets.data.layout.header_names import without_continued
from qrwidgets.data.layout.shape import Shape
from qrwidgets.data.rows import Rows, passing, positions
from qrwidgets.errors import DataError

_PAGE = re.compile(r"[ ,-]*\(?\b(page|sheet|seite|p\.) ?\d+( ?(of|/|von) ?\d+)?\)?", re.IGNORECASE)


@dataclass
class Section:
    """Rows of data, with the rows above them that may hold their title."""

    above: list[Row]
    rows: Rows


def cut(rows: Rows, header: Header, shape: Shape, file: str) -> tuple[list[Section], list[Row]]:
    """Cut a file's rows into sections. Also give the rows below the first header that lead a section."""
    heads, body = rows[header.top : header.start], rows[header.start :]
    above = list(rows[: header.top])
    if not heads or not shape.valued:
        return [Section(above, body)], []
    keys = [[fold(cell) for cell in row.cells] for row in heads]
    known = {_first_word(row) for row in above}
    repeats = _heads_among(body, keys)
    sections: list[Section] = []
    leading: list[Row] = []
    start = 0
    order = None  # where the columns are, if this section's header has them in another order
    for end in [*sorted(repeats.keys() | _titles_among(body, shape, known)), len(body)]:
        if leading and start < len(body) and start not in repeats:
            _require_no_units(body[start], file)
        if start < end:
            run = body[start:end].columns(order) if order else body[start:end]
            last = _titles_start(run, shape, known) if end in repeats else len(run)
            sections.append(Section(above, run[:last]))
            above = list(run[last:])
            leading += above
        leading += body[end : end + 1]
        if end in repeats:
            order = repeats[end]
        elif end < len(body):
            above.append(body[end])
        start = end + 1
    return sections, leading


def _heads_among(body: Rows, keys: list[list[str]]) -> dict[int, list[int] | None]:
    """Give the positions of the rows that repeat the header, each with its order of the columns if that is another."""
    words = {key for line in keys for key in line} - {""}
    found: dict[int, list[int] | None] = {}
    for i in positions(passing(body.first_cells(), lambda cell: isinstance(cell, str) and cell.casefold() in words)):
        line = [fold(cell) for cell in body[i].cells]
        if line in keys or _is_reordered(line, keys):
            found[i] = None if line in keys else [line.index(key) for key in keys[0]]
    return found


def _require_no_units(row: Row, file: str) -> None:
    if all(map(kinds.is_unit, kinds.filled(row.cells))):
        raise DataError(
            f"Row {row.number} of {file} gives other units ({kinds.joined(row.cells)}) than the top of the table. "
            "Convert the values to one unit, or give each part a file of its own."
        )


def titles_of(sections: list[Section]) -> list[str]:
    """Give each section's title; none if the titles do not differ. A page with no title continues the last."""
    options = [[text for row in reversed(section.above) if (text := title_text(row.cells))] for section in sections]
    chosen = [texts[0] if texts else "" for texts in options]
    for word in (fold(text).split()[0] for text in options[-1]):
        alike = [next((text for text in texts if fold(text).split()[0] == word), "") for texts in options]
        if alike[0] and len(set(alike) - {""}) > 1:
            chosen = alike
            break
    for i in range(1, len(chosen)):
        chosen[i] = chosen[i] or chosen[i - 1]
    return [title or "(no title)" for title in chosen] if len(set(map(fold, chosen))) > 1 else []


def title_text(cells: list[str | float]) -> str:
    """Give cells as a group's title, less any page number; "" if they are a summary or a sign-off."""
    cells = kinds.filled(cells)
    if not cells or (kinds.summary_kind(cells[0]) and not kinds.names_group(cells[0]) and _is_remark(cells)):
        return ""
    return without_continued(_PAGE.sub("", kinds.joined(cells))).strip(" :#")


def _is_remark(cells: list[str | float]) -> bool:
    """Tell "Tested by JS" from a title that only ends with a colon."""
    return bool(kinds.summary_kind(str(cells[0]).rstrip(":= ")))


def _first_word(row: Row) -> str:
    return re.split(r"[ :=]", fold(kinds.filled(row.cells)[0]))[0]


def _is_reordered(line: list[str], keys: list[list[str]]) -> bool:
    names = [key for key in line if key]
    return len(keys) == 1 and sorted(line) == sorted(keys[0]) and len(set(names)) == len(names)


def _may_be_title(row: Row, shape: Shape, known: set[str]) -> bool:
    """Tell whether a row has only text, or is a pair such as "Lot, 7"."""
    cells = kinds.filled(row.cells)
    if len(cells) == 1:
        return not kinds.is_unit(cells[0]) and (not shape.values(row) or kinds.is_quantity(cells[0]))
    if not kinds.is_text(cells[0]) or any(map(kinds.is_stand_in, cells[1:])):
        return False
    named = _first_word(row) in known or names_labels(str(cells[0]).rstrip(":")) or str(cells[0]).endswith(":")
    if shape.values(row):
        return named and not shape.is_data(row)
    return named or not shape.is_wide(row) or (bool(shape.words(row)) and not _has_label_of_data(row, shape))


def _has_label_of_data(row: Row, shape: Shape) -> bool:
    labels = [(j, cell) for j, cell in enumerate(row.cells) if cell != "" and j not in shape.valued]
    return any(other.cells[j] == cell and shape.values(other) for j, cell in labels for other in shape.rows)


def _titles_start(rows: Rows, shape: Shape, known: set[str]) -> int:
    """Give the position from which the rows at the end of a section belong to the header below them."""
    start = len(rows)
    while start > 1 and _may_be_title(row := rows[start - 1], shape, known):
        if len(cells := kinds.filled(row.cells)) == 1 and _is_data_with_gaps(row, cells[0], shape):
            break
        start -= 1
    return start


def _is_data_with_gaps(row: Row, cell: str | float, shape: Shape) -> bool:
    """Tell whether a row's only cell is one that the data have in that column, as a dose with no X mark is."""
    return _has_label_of_data(row, shape) or (bool(shape.values(row)) and shape.width < 3)


def _titles_among(body: Rows, shape: Shape, known: set[str]) -> set[int]:
    """Give the positions of the rows that title a group with no header of its own. Other text there is a note."""
    if shape.width < 2:
        return set()
    filled = body.filled().sum(axis=1, dtype=np.int32)
    may_be_title, is_pair = filled == 1, filled == 2
    may_be_title[is_pair] = passing(body.first_cells()[is_pair], _begins_title)
    found = []
    for i in positions(may_be_title[:-1]):
        row = body[i]
        first = kinds.filled(row.cells)[0]
        if str(first).startswith("#") or not title_text(row.cells) or not _may_be_title(row, shape, known):
            continue
        at = row.cells.index(first)
        in_place = at not in shape.valued and at > shape.valued[0]  # a result or a remark, with its value missing
        if not in_place and not _is_data_with_gaps(row, first, shape) and shape.values(body[i + 1]):
            found.append(i)
    if len(found) > 1 and found[0] == 0 and not _is_label_column(body[0], shape):
        return set(found)
    titles = ((i, body[i]) for i in found if not _is_label_column(body[i], shape) or (found[0] == 0 and len(found) > 1))
    return {i for i, row in titles if kinds.names_group(kinds.filled(row.cells)[0]) or _first_word(row) in known}


def _begins_title(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.lstrip("+-")[:1].isdigit() and kinds.names_group(cell)


def _is_label_column(row: Row, shape: Shape) -> bool:
    """Tell whether a row's first cell is in a column of labels, where it may be data with missing cells."""
    j = row.cells.index(kinds.filled(row.cells)[0])
    return j not in shape.valued and any(other.cells[j] != "" and shape.values(other) for other in shape.rows)
