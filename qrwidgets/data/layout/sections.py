"""Cutting a table's rows into sections, at a repeated header or at a title among the data."""

import re
from dataclasses import dataclass, field

from qrwidgets.data.cells import Row, fold, names_labels
from qrwidgets.data.layout import cell_kinds as kinds
from qrwidgets.data.layout.header import Header
from qrwidgets.data.layout.header_names import without_continued
from qrwidgets.data.layout.shape import Shape
from qrwidgets.errors import DataError

_PAGE = re.compile(r"[ ,-]*\(?\b(page|sheet|seite|p\.) ?\d+( ?(of|/|von) ?\d+)?\)?", re.IGNORECASE)


@dataclass
class Section:
    """Rows of data, with the rows above them that may hold their title."""

    above: list[Row]
    rows: list[Row] = field(default_factory=list)


def cut(rows: list[Row], header: Header, shape: Shape, file: str) -> tuple[list[Section], list[Row]]:
    """Cut a file's rows into sections. Also give the rows below the first header that lead a section."""
    heads, body = rows[header.top : header.start], rows[header.start :]
    sections = [Section(rows[: header.top])]
    if not heads or not shape.valued:
        sections[0].rows = body
        return sections, []
    keys = [[fold(cell) for cell in row.cells] for row in heads]
    words = {key for line in keys for key in line} - {""}
    known = {_first_word(row) for row in sections[0].above}
    titles = _titles_among(body, shape, known)
    leading: list[Row] = []
    order = None  # where the columns are, if this section's header has them in another order
    for row in body:
        first = row.cells[0] or next(cell for cell in row.cells if cell != "")
        line = [fold(cell) for cell in row.cells] if isinstance(first, str) and first.casefold() in words else None
        is_head = line is not None and (line in keys or _is_reordered(line, keys))
        if not is_head and leading and not sections[-1].rows and all(map(kinds.is_unit, kinds.filled(row.cells))):
            raise DataError(
                f"Row {row.number} of {file} gives other units ({kinds.joined(row.cells)}) than the top of the table. "
                "Convert the values to one unit, or give each part a file of its own."
            )
        if not is_head and row.number not in titles:
            sections[-1].rows.append(Row(row.number, [row.cells[j] for j in order]) if order else row)
            continue
        if sections[-1].rows:
            sections.append(Section(_take_titles(sections[-1].rows, shape, known) if is_head else []))
            leading += sections[-1].above
        leading.append(row)
        if line is not None and is_head:
            order = None if line in keys else [line.index(key) for key in keys[0]]
        else:
            sections[-1].above.append(row)
    return [section for section in sections if section.rows], leading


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


def _take_titles(rows: list[Row], shape: Shape, known: set[str]) -> list[Row]:
    """Remove the rows at the end of a section that belong to the header below them, and give them."""
    taken: list[Row] = []
    while len(rows) > 1 and _may_be_title(rows[-1], shape, known):
        if len(cells := kinds.filled(rows[-1].cells)) == 1 and _is_data_with_gaps(rows[-1], cells[0], shape):
            break
        taken.insert(0, rows.pop())
    return taken


def _is_data_with_gaps(row: Row, cell: str | float, shape: Shape) -> bool:
    """Tell whether a row's only cell is one that the data have in that column, as a dose with no X mark is."""
    return _has_label_of_data(row, shape) or (bool(shape.values(row)) and shape.width < 3)


def _titles_among(body: list[Row], shape: Shape, known: set[str]) -> set[int]:
    """Give the numbers of the rows that title a group with no header of its own. Other text there is a note."""
    found = []
    for i, row in enumerate(body[:-1]):
        if len(row.cells) - row.cells.count("") > 2 or shape.width < 2:
            continue
        first, *others = kinds.filled(row.cells)
        if others and not (isinstance(first, str) and not first[0].isdigit() and kinds.names_group(first)):
            continue
        if str(first).startswith("#") or not title_text(row.cells) or not _may_be_title(row, shape, known):
            continue
        at = row.cells.index(first)
        in_place = at not in shape.valued and at > shape.valued[0]  # a result or a remark, with its value missing
        if not in_place and not _is_data_with_gaps(row, first, shape) and shape.values(body[i + 1]):
            found.append(i)
    if len(found) > 1 and found[0] == 0 and not _is_label_column(body[0], shape):
        return {body[i].number for i in found}
    titles = (body[i] for i in found if not _is_label_column(body[i], shape) or (found[0] == 0 and len(found) > 1))
    return {row.number for row in titles if kinds.names_group(kinds.filled(row.cells)[0]) or _first_word(row) in known}


def _is_label_column(row: Row, shape: Shape) -> bool:
    """Tell whether a row's first cell is in a column of labels, where it may be data with missing cells."""
    j = row.cells.index(kinds.filled(row.cells)[0])
    return j not in shape.valued and any(other.cells[j] != "" and shape.values(other) for other in shape.rows)
