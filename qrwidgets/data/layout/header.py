"""Finding the rows that name a table's columns."""

import itertools
from typing import NamedTuple

from qrwidgets.data.cells import Row, as_text, fold, is_number, is_word, names_labels
from qrwidgets.data.layout import cell_kinds as kinds
from qrwidgets.data.layout import header_names
from qrwidgets.data.layout.shape import Shape
from qrwidgets.errors import ArgumentError, DataError


class Header(NamedTuple):
    """A name and a unit for each column of the file ("" for none), and where they stand among its rows."""

    names: list[str]
    units: list[str]
    top: int
    """The position of the first row of names. It is `start` if there is none."""
    start: int
    """The position of the first row below the header."""
    units_row: int | None = None
    guessed: bool = False
    """Whether a row with numbers in it was taken for names."""


def find_header(shape: Shape, file: str, header: int | bool | None) -> Header:
    """Find the header, or take the row that the user named, and join to it the rows that complete it."""
    rows = shape.rows
    if header is not None and header is not False:
        given = 0 if header is True else next((i for i, row in enumerate(rows) if row.number == header), None)
        if given is None:
            raise ArgumentError(f"header must be the number of a row near the top of {file}; got {header!r}.")
        return _complete(shape, given, look_above=False)
    first = _first_data(shape)
    if header is None:
        top = _worded_header(shape, first)
        for i in range(0 if top is None else top + 1, min(first + 1, len(rows) - 1)):
            if _has_numbers_for_names(shape, i, top):
                return _complete(shape, i, look_above=True)._replace(guessed=True)
        if top is not None:
            return _complete(shape, top, look_above=True)
    start = first if first < len(rows) else 0
    while start and not _is_title(shape, start - 1):
        start -= 1
    if header is None and _may_be_either(shape, start):
        raise DataError(
            f"Row {rows[start].number} of {file} has both text and numbers. If it names the columns, say "
            f"header={rows[start].number}; if it is data, header=False."
        )
    nothing = [""] * len(rows[0].cells)
    return Header(nothing, nothing, start, start)


def _first_data(shape: Shape) -> int:
    """Find the first row of data, passing over details such as "Temperature, 21" that a header follows."""
    rows = shape.rows
    found = [i for i, row in enumerate(rows) if shape.is_data(row)]
    if not found:
        return len(rows)
    if not any(map(shape.is_header, rows[: found[0]])):  # such as "24, 24, 48, 48" over "dead, n, dead, n"
        below = found[0] + 1
        if below < found[-1] and shape.is_header(rows[below]) and any(map(kinds.is_usual_name, rows[below].cells)):
            return found[1]
    for i in range(found[0] + 1, min(len(rows) // 2 + 2, len(rows) - 1, found[-1])):
        above = [kinds.filled(row.cells) for row in rows[:i]]
        if not all(is_word(cells[0]) and len(cells) < 3 for cells in above) or len({c[0] for c in above}) < i:
            break
        if rows[i].number > rows[i - 1].number + 1 and shape.is_header(rows[i]) and not _recurs_above(rows, i):
            return next(later for later in found if later > i)
    return found[0]


def _recurs_above(rows: list[Row], i: int) -> bool:
    return any(row.cells == rows[i].cells for row in rows[:i])


def _worded_header(shape: Shape, first: int) -> int | None:
    """Give the last row of words above the data, other than one of units or of data."""
    rows = shape.rows
    found = [i for i in range(first) if shape.is_header(rows[i])]
    if not found and 0 < first < len(rows) and _has_stand_ins_for_names(shape, first - 1):
        return first - 1
    if not found or not shape.valued:
        return found[0] if found else None
    top = found.pop()
    while found and (
        _titles_section(shape, top) or (rows[found[-1]].number == rows[top].number - 1 and _belongs_below(shape, top))
    ):
        top = found.pop()
    names = sorted(map(fold, rows[top].cells))  # a later section may have the same columns in another order
    return next(i for i in range(top + 1) if sorted(map(fold, rows[i].cells)) == names)


def _has_stand_ins_for_names(shape: Shape, i: int) -> bool:
    """Tell whether a row is a header such as "Control, Vehicle" or "Solvent, Result", and no control row."""
    row = shape.rows[i]
    if shape.values(row) or not shape.is_wide(row) or _repeats_below(shape, i):
        return False
    over_values = {row.cells[j] for j in shape.valued if is_word(row.cells[j])}
    return len(over_values) > 1 or (bool(over_values) and any(map(kinds.is_usual_name, row.cells)))


def _belongs_below(shape: Shape, i: int) -> bool:
    """Tell whether a row that looks like a header is one of units, or of data with a mistyped number."""
    cells = kinds.filled(shape.rows[i].cells)
    return _is_units_row(shape, i) or _repeats_below(shape, i) or len(set(cells)) == 1 < len(cells)


def _titles_section(shape: Shape, i: int) -> bool:
    """Tell whether a row is such as "Strain, S", with "Strain, R" further down."""
    cells = kinds.filled(shape.rows[i].cells)
    later = [kinds.filled(row.cells) for row in shape.rows[i + 1 :]]
    return len(cells) == 2 and cells not in later and any(len(other) == 2 and other[0] == cells[0] for other in later)


def _is_units_row(shape: Shape, i: int) -> bool:
    if i >= len(shape.rows) or shape.values(row := shape.rows[i]) or _repeats_below(shape, i):
        return False
    if not shape.words(row):
        return bool(shape.valued) and all(map(kinds.is_unit, kinds.filled(row.cells)))
    return all(row.cells[j] == "" or kinds.may_be_unit(row.cells[j]) for j in shape.valued)


def _repeats_below(shape: Shape, i: int) -> bool:
    """Tell whether a row has a label that rows of data have in the same column."""
    labels = [(j, cell) for j, cell in enumerate(shape.rows[i].cells) if is_word(cell) and j not in shape.valued]
    later = (row for row in shape.rows[i + 1 :] if row.cells != shape.rows[i].cells and shape.values(row))
    return bool(labels) and any(row.cells[j] == cell for row in later for j, cell in labels)


def _is_title(shape: Shape, i: int) -> bool:
    row = shape.rows[i]
    first = kinds.filled(row.cells)[0]
    if not is_word(first) or kinds.is_stand_in(first) or (kinds.is_quantity(first) and shape.values(row)):
        return False
    return not shape.is_wide(row) or shape.rows[i + 1].number > row.number + 1


def _rising_numbers(row: Row) -> list[int]:
    """Give the positions of a row's numbers if they could name columns, as "1, 2, 3" or "24, 48, 24, 48" do."""
    places = [j for j, cell in enumerate(row.cells) if is_number(cell)]
    values = [kinds.number_in(row.cells[j]) or 0.0 for j in places]
    distinct = list(dict.fromkeys(values))
    rising = len(distinct) > 1 and all(a < b for a, b in itertools.pairwise(distinct))
    return places if rising and values == distinct * (len(values) // len(distinct)) else []


def _has_numbers_for_names(shape: Shape, i: int, top: int | None) -> bool:
    """Tell whether a row is a header such as "dose, 24, 48", or the ", 1, 2, 3" below "Dose, Replicate"."""
    row, places = shape.rows[i], _rising_numbers(shape.rows[i])
    if not places or _repeats_below(shape, i):
        return False
    above = [shape.rows[top].cells[j] for j in places] if top is not None else []
    named_above = len(set(kinds.filled(above))) == len(places)
    corner = range(places[0])
    if any(kinds.is_usual_name(row.cells[j]) for j in corner if j in shape.valued or not named_above):
        return True
    if named_above or not i or shape.rows[i - 1].number < row.number - 1:
        return False
    upper, lower = shape.rows[i - 1].cells, shape.rows[i + 1].cells
    blank = all(row.cells[j] == "" or kinds.may_be_unit(row.cells[j]) for j in corner)
    return blank and any(upper[j] != "" != lower[j] for j in corner) and any(upper[j] != "" for j in places)


def _may_be_either(shape: Shape, i: int) -> bool:
    """Tell whether the first row of a table with no row of words could be its header all the same."""
    row = shape.rows[i]
    if shape.is_control(row):
        return False
    if shape.is_mixed(row):
        return True
    places = _rising_numbers(row)
    if not places or i + 1 == len(shape.rows) or _repeats_below(shape, i):
        return False
    corner = row.cells[: places[0]]
    if not kinds.filled(corner):
        return bool(kinds.filled(shape.rows[i + 1].cells[: places[0]]))
    counts_up = len(places) > 2 and [as_text(row.cells[j]) for j in places] == [str(k + 1) for k in range(len(places))]
    return counts_up or any(names_labels(cell) and len(str(cell).split()) == 1 for cell in corner)


def _complete(shape: Shape, top: int, look_above: bool) -> Header:
    """Add the rows below and above a header that hold its units or the rest of its names."""
    rows, end = shape.rows, top + 1
    while end < len(rows) and _continues_names(shape, end):
        end += 1
    has_units = _is_units_row(shape, end)
    if not has_units and end > top + 1 and _is_units_row(shape, end - 1):
        has_units, end = True, end - 1
    start = end + has_units
    data = [row for row in rows[start:] if shape.values(row)]
    used = [2 * sum(row.cells[j] != "" for row in data) > len(data) for j in range(len(rows[top].cells))]
    lines = [_texts(row) for row in rows[top:end]]
    while look_above and shape.valued and top and rows[top - 1].number == rows[top].number - 1:
        if not header_names.completes(_texts(rows[top - 1]), header_names.join(lines), used):
            break
        top -= 1
        lines.insert(0, _texts(rows[top]))
    names, nothing = header_names.join(lines), [""] * len(used)
    if not has_units:
        return Header(names, nothing, top, start)
    below = _texts(rows[end])
    if header_names.needs_units(names, below):
        return Header(header_names.join([*lines, below]), nothing, top, start)
    units = [text.strip("()[]") if j in shape.valued else "" for j, text in enumerate(below)]
    return Header(names, [unit if is_word(unit) else "" for unit in units], top, start, units_row=end)


def _continues_names(shape: Shape, i: int) -> bool:
    """Tell whether a row below the header holds more of the names, and is neither data nor a title."""
    row, above = shape.rows[i], shape.rows[i - 1]
    if not shape.valued or shape.values(row) or row.number > above.number + 1 or _is_units_row(shape, i):
        return False
    cells = kinds.filled(row.cells)
    if any(map(kinds.is_stand_in, cells)) or _repeats_below(shape, i) or i + 1 == len(shape.rows):
        return False
    if any(kinds.is_unit(cell) or kinds.is_usual_name(cell) for cell in cells):
        return True
    over = [upper for upper, cell in zip(above.cells, row.cells, strict=True) if cell != ""]
    return len(cells) > 1 and all(map(is_word, cells)) and len(set(kinds.filled(over))) < len(over)


def _texts(row: Row) -> list[str]:
    return [as_text(cell) for cell in row.cells]
