"""Finding the table among a file's rows: the header, then its sections and blocks, then the rows that are data."""

from collections import Counter
from typing import NamedTuple

from qrwidgets.data import size
from qrwidgets.data.cells import Row, is_word
from qrwidgets.data.layout import blocks, repeats, sections, summaries
from qrwidgets.data.layout import cell_kinds as kinds
from qrwidgets.data.layout.header import Header, find_header
from qrwidgets.data.layout.second_table import second_table_start
from qrwidgets.data.layout.shape import LOOK, Shape
from qrwidgets.errors import DataError

_LISTED = 12  # rows named in a note: a form's titles and sign-offs, but not a page of text


class Table(NamedTuple):
    """The named columns of a file, with what was set aside to find them."""

    names: list[str]
    rows: list[Row]
    units: dict[str, str]
    notes: list[str]
    places: tuple[int, ...] = ()
    """Each column's position in the file's rows. It is empty if blocks or sections were stacked."""


class _Part(NamedTuple):
    """The rows of one block of one section."""

    section: int
    block: int
    title: str
    rows: list[Row]


def find_table(rows: list[Row], file: str, header: int | bool | None, ragged: bool) -> Table:
    """Find the table. In a `ragged` file, a row that is longer than the header has a separator too many."""
    if not rows:
        raise DataError(f"{file} has no rows of data.")
    width = max(len(row.cells) for row in rows)
    size.require_at_most(len(rows) * width, size.CELLS, file, "cells")
    lengths = {row.number: len(row.cells) for row in rows}
    rows = [Row(number, cells + [""] * (width - len(cells))) for number, cells in rows]  # copies, free to change
    end = second_table_start(rows)
    if type(header) is int and end < len(rows) and header >= rows[end].number:
        end = len(rows)
    rows, below = rows[:end], rows[end:]
    shape = Shape(rows)
    head = find_header(shape, file, header)
    found, aside = sections.cut(rows, head, shape, file)
    aside += rows[: head.top] + ([] if head.units_row is None else [rows[head.units_row]])
    for section in found:
        if comments := [row for row in section.rows if row.cells[-1] == "" and _is_comment(row, shape)]:
            aside += comments
            section.rows = [row for row in section.rows if not _is_comment(row, shape)]

    side_by_side = blocks.find_blocks(head.names, [row for section in found for row in section.rows])
    parts = _parts(found, side_by_side)
    places = side_by_side.columns[0] + side_by_side.shared if side_by_side else list(range(width))
    titles = [head.names[j] for j in places]
    data, others = summaries.separate(titles, [part.rows for part in parts]) if parts else ([], [])
    parts = [part._replace(rows=kept) for part, kept in zip(parts, data, strict=True) if kept]
    if not parts:
        raise DataError(f"{file} has no rows of data.")
    if ragged and min(lengths.values()) < width:
        _require_no_long_row(rows, head, parts, lengths, file)

    used = [i for i, j in enumerate(places) if head.names[j] or any(r.cells[i] != "" for p in parts for r in p.rows)]
    size.require_at_most(len(used), size.COLUMNS, file, "columns")
    if len(used) < len(places):
        parts = [part._replace(rows=[Row(n, [cells[i] for i in used]) for n, cells in part.rows]) for part in parts]
    places = [places[i] for i in used]
    names = _distinct([head.names[j] or f"column {i}" for i, j in enumerate(places, 1)])
    units = {name: head.units[j] for name, j in zip(names, places, strict=True) if head.units[j]}

    notes = _aside_note(aside + others + below, file)
    if head.guessed:
        number = rows[head.start - 1 - (head.units_row is not None)].number
        notes.append(f"Row {number} of {file} was read as names of columns, though it holds numbers.")
    notes += repeats.repeat_dittos(names, [row for part in parts for row in part.rows])
    notes += repeats.fill_labels_down(names, [part.rows for part in parts])
    if len(parts) == 1:
        return Table(names, parts[0].rows, units, notes, () if side_by_side else tuple(places))
    names, body, stacked = _stack(names, parts, sections.titles_of(found), file)
    return Table(names, body, units, notes + stacked)


def holds_data(rows: list[Row]) -> bool:
    """Tell a sheet with a table from one with a few notes."""
    if not rows:
        return False
    shape = Shape(rows[:LOOK])
    data = [row for row in shape.rows if shape.is_data(row) and not kinds.summary_kind(kinds.filled(row.cells)[0])]
    return shape.width > 1 and len(data) > 1


def _is_comment(row: Row, shape: Shape) -> bool:
    first = row.cells[0]
    marked = isinstance(first, str) and first[:1] == "#" and is_word(first)
    return marked and len(kinds.filled(row.cells)) == 1 < shape.width


def _parts(found: list[sections.Section], side_by_side: blocks.Blocks | None) -> list[_Part]:
    """Give the runs of rows in reading order: each section from left to right."""
    parts = []
    for i, section in enumerate(found):
        cut = blocks.cut(section.rows, side_by_side) if side_by_side else [section.rows]
        titles = blocks.take_titles(section.above, side_by_side) if side_by_side else []
        parts += [_Part(i, k, titles[k] if titles else "", rows) for k, rows in enumerate(cut) if rows]
    return parts


def _require_no_long_row(rows: list[Row], head: Header, parts: list[_Part], lengths: dict[int, int], file: str) -> None:
    numbers = {row.number for part in parts for row in part.rows}
    if head.top < head.start:
        most = max(lengths[row.number] for row in rows[head.top : head.start])
    else:
        most = Counter(lengths[number] for number in sorted(numbers)).most_common(1)[0][0]
    for number, cells in rows:
        if lengths[number] > most and number in numbers and any(cells[most:]):
            raise DataError(
                f"Row {number} of {file} has {lengths[number]} cells, but the table has {most} columns. "
                "A cell that holds the separator needs quotation marks."
            )


def _stack(
    names: list[str], parts: list[_Part], titles: list[str], file: str
) -> tuple[list[str], list[Row], list[str]]:
    """Put the parts below one another. A column is added where they may be different groups."""
    by_section: dict[int, list[_Part]] = {}
    for part in parts:
        by_section.setdefault(part.section, []).append(part)
    ordered = {i: _in_order(own) for i, own in by_section.items()}
    body = [row for rows in ordered.values() for row in rows]
    added: dict[str, list[str]] = {}
    notes = []
    if (across := max(map(len, by_section.values()))) > 1:
        notes.append(f"{file} has {across} blocks of the same columns side by side, which were stacked.")
        if any(part.title for part in parts) or any(blocks.running_column(rows) is None for rows in ordered.values()):
            added["block"] = [part.title or f"block {part.block + 1}" for part in parts]
    if len(by_section) > 1:
        notes.append(f"{file} has {len(by_section)} sections below one another, which were read as one table.")
        if titles or (blocks.running_column(body) is None and not any(part.title for part in parts)):
            added["section"] = [titles[part.section] if titles else f"section {part.section + 1}" for part in parts]
    for word, labels in added.items():
        names, name = _add_column(names, parts, word, labels)
        notes.append(f"The column {name!r} says which {word} each row came from.")
    return names, body, [" ".join(notes)]


def _in_order(parts: list[_Part]) -> list[Row]:
    """Give the rows of blocks from left to right, or line by line if they are numbered that way."""
    down = [row for part in parts for row in part.rows]
    across = sorted(down, key=lambda row: row.number)
    return across if blocks.running_column(down) is None and blocks.running_column(across) is not None else down


def _add_column(names: list[str], parts: list[_Part], name: str, labels: list[str]) -> tuple[list[str], str]:
    """Write each part's label in its rows: in the first column, if that held only the titles, or in a new one."""
    first_is_free = name == "section" and all(row.cells[0] == "" for part in parts for row in part.rows)
    for part, label in zip(parts, labels, strict=True):
        for row in part.rows:
            if first_is_free:
                row.cells[0] = label
            else:
                row.cells.append(label)
    if first_is_free:
        return names, names[0]
    names = _distinct([*names, name])
    return names, names[-1]


def _distinct(names: list[str]) -> list[str]:
    found: dict[str, None] = {}
    for name in names:
        unique, copy = name, 1
        while unique in found:
            copy += 1
            unique = f"{name} ({copy})"
        found[unique] = None
    return list(found)


def _aside_note(rows: list[Row], file: str) -> list[str]:
    if not rows:
        return []
    rows = sorted(rows, key=lambda row: row.number)
    listed = ", ".join(f"row {row.number} ({_shortened(kinds.joined(row.cells))!r})" for row in rows[:_LISTED])
    more = f" and {len(rows) - _LISTED} more" if len(rows) > _LISTED else ""
    return [f"Not read as data in {file}: {listed}{more}."]


def _shortened(text: str) -> str:
    return text if len(text) <= 30 else f"{text[:29]}…"
