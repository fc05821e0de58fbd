"""Splitting text whose columns are separated by blanks."""

import re
from collections import Counter

from qrwidgets.data.cells import Cell, Row, clean, is_number
from qrwidgets.data.layout import cell_kinds as kinds
from qrwidgets.data.layout.header_names import period
from qrwidgets.data.layout.shape import LOOK
from qrwidgets.errors import DataError

# A unit in brackets stays with its name. A mark that stands alone is a ditto, and quotes nothing.
_TOKEN = re.compile(r'"(?!\s)((?:[^"]|"")*)"(?!\S)|(\S+(?: [(\[][^\s()\[\]]*[)\]])?)')
_TWO_WORDS = re.compile(r"no (test|fire|go)|not (tested|fired)", re.IGNORECASE)


def tokens(line: str) -> list[Cell]:
    """Split a line at blanks."""
    return [clean(quoted.replace('""', '"') or bare) for quoted, bare in _TOKEN.findall(line)]


def split(text: str, name: str) -> list[Row]:
    """Split at blanks. An empty cell leaves no trace, so every row must be full unless the columns are lined up."""
    lines = {number: line for number, line in enumerate(text.split("\n"), 1) if line.strip()}
    rows = [Row(number, tokens(line)) for number, line in lines.items()]
    first = next((i for i, row in enumerate(rows) if _is_mostly_values(row.cells)), 0)
    heads = [_spaced(lines[row.number]) for row in rows[max(first - 2, 0) : first]]
    width = _usual_width(rows)
    uneven = any(len(row.cells) != width and _is_mostly_values(row.cells) for row in rows[first:])
    named = first and width in (len(rows[first - 1].cells), len(heads[-1]))
    if first and (uneven or not named):
        if aligned := _by_position(lines, [row.number for row in rows], first):
            return aligned
        rows = _regrouped(rows, first, heads[-1])
    return _full_rows(rows, lines, name)


def _spaced(line: str) -> list[Cell]:
    return list(map(clean, re.split(r"\s{2,}|\t", line.strip())))


def _usual_width(rows: list[Row]) -> int:
    rows = rows[:LOOK]
    data = [row for row in rows if row.cells and not kinds.summary_kind(kinds.joined(row.cells[:2]))] or rows
    return Counter(len(row.cells) for row in data[len(data) // 2 :]).most_common(1)[0][0]


def _is_mostly_values(cells: list[Cell]) -> bool:
    if not cells or str(cells[0]).startswith("#") or kinds.summary_kind(cells[0]):
        return False
    return kinds.is_value(cells[0]) or (len(cells) > 2 and 3 * sum(map(kinds.is_value, cells)) > len(cells))


def _by_position(lines: dict[int, str], numbers: list[int], first: int) -> list[Row]:
    """Split at the gaps, two blanks wide or more, that run through the header and all the rows of data."""
    table = [lines[numbers[first - 1]], *(lines[n] for n in numbers[first:] if _is_mostly_values(tokens(lines[n])))]
    if '"' in table[0] or any("\t" in line for line in table) or max(map(len, table)) > 1000:
        return []
    inked = {k for line in table for k, letter in enumerate(line) if letter != " "}
    outline = "".join("x" if k in inked else " " for k in range(max(inked) + 1))
    spans = [found.span() for found in re.finditer(r"x+(?: x+)*", outline)]
    names = [table[0][start:end].strip() for start, end in spans]
    if len(spans) < 2 or not all(names) or any("  " in line[a:b].strip() for line in table for a, b in spans):
        return []
    rows = []
    for number, line in lines.items():
        cells: list[Cell] = [clean(line[start:end]) for start, end in spans]
        whole = kinds.joined(cells) == clean(line)
        rows.append(Row(number, cells if whole else [clean(line)]))
    return rows


def _regrouped(rows: list[Row], first: int, spaced: list[Cell]) -> list[Row]:
    """Join "701" to "m/s", and fill out a short last block, where that makes a row as long as the header."""
    head = spaced if len(spaced) > 1 else rows[first - 1].cells
    block = period([str(name) for name in head])
    regrouped = rows[:first]
    for number, cells in rows[first:]:
        together = _with_units(cells)
        if len(cells) > len(head) == len(together):
            cells = together
        elif block > 1 and len(cells) < len(head) and len(cells) % block == 0 and _is_mostly_values(cells):
            cells = cells + [""] * (len(head) - len(cells))
        regrouped.append(Row(number, cells))
    return regrouped


def _with_units(cells: list[Cell]) -> list[Cell]:
    together = cells[:1]
    for cell in cells[1:]:
        pair = f"{together[-1]} {cell}"
        is_unit = kinds.is_unit(cell) or (kinds.may_be_unit(cell) and cell != "-")
        if (is_number(together[-1]) and is_unit) or _TWO_WORDS.fullmatch(pair):
            together[-1] = pair
        else:
            together.append(cell)
    return together


def _full_rows(rows: list[Row], lines: dict[int, str], name: str) -> list[Row]:
    """Keep titles and notes as one cell each, and refuse a row of data that is too long or too short."""
    width = _usual_width(rows)
    _require_even(rows, width, name)
    inside = False
    for i, (number, cells) in enumerate(rows):
        if inside and len(cells) == width and kinds.is_value(cells[0]):
            continue
        line = lines[number].strip()
        numbers = 2 * sum(map(is_number, cells)) >= len(cells) and not line.startswith("#")
        begins_with_value = kinds.is_value(cells[0]) or kinds.is_stand_in(cells[0])
        is_text = len(cells) != width and not numbers and not _is_mostly_values(cells[:1])
        if not inside and not numbers and not (begins_with_value and len(cells) == width):
            line = line.removeprefix("# ")
            fitting = [found for found in (_spaced(line), tokens(line)) if len(found) == width]
            if line.startswith('"') and len(cells) == width - 1:  # R's write.table does not name its row names
                fitting = [["row", *cells]]
            rows[i] = Row(number, fitting[0] if fitting else [clean(line)])
        elif is_text or line.startswith("#") or (inside and _is_summary_line(cells, width)):
            rows[i] = Row(number, [clean(line)])
        elif len(cells) != width and (inside or is_number(cells[0])):
            raise _uneven(number, cells, width, name)
        inside = inside or (len(cells) == width and kinds.is_value(cells[0]))
    return rows


def _require_even(rows: list[Row], width: int, name: str) -> None:
    """Refuse a row that has numbers where the data have them, counting from either end, but too many or few cells."""
    if all(len(row.cells) == width for row in rows):
        return
    patterns = {i: list(map(is_number, row.cells)) for i, row in enumerate(rows) if len(row.cells) == width}
    usual = Counter(tuple(pattern) for pattern in patterns.values() if any(pattern)).most_common(1)
    full = [i for i, pattern in patterns.items() if usual and tuple(pattern) == usual[0][0]]
    for i, (number, cells) in enumerate(rows[full[0] :], full[0]) if full else ():
        if len(cells) == width or str(cells[0]).startswith("#") or _is_summary_line(cells, width):
            continue
        places = {j for j, cell in enumerate(cells) if is_number(cell)}
        wanted = {j for j, is_wanted in enumerate(usual[0][0]) if is_wanted}
        if min(wanted) in places or (i < full[-1] and {j + len(cells) - width for j in wanted} == places):
            raise _uneven(number, cells, width, name)


def _is_summary_line(cells: list[Cell], width: int) -> bool:
    """Tell whether a line is such as "Mean 714.1", "Lot 7" or "Tested by JS", whose blanks separate no columns."""
    if len(cells) == width:
        return not kinds.summary_kind(cells[0]) and kinds.summary_kind(kinds.joined(cells[:2])) == "sign-off"
    return bool(kinds.summary_kind(kinds.joined(cells[:2]))) or kinds.names_group(cells[0])


def _uneven(number: int, cells: list[Cell], width: int, name: str) -> DataError:
    return DataError(
        f"Row {number} of {name} has {len(cells)} blank-separated cells, where the others have {width}. "
        "Write NA for a missing value, and put quotation marks round text with spaces."
    )
