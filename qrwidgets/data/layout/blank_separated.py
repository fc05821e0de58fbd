"""Splitting text whose columns are separated by blanks."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from qrwidgets.data.cells import Cell, clean, is_number
from qrwidgets.data.layout import cell_kinds as kinds
from qrwidgets.data.layout import pieces
from qrwidgets.data.layout.header_names import period
from qrwidgets.data.layout.shape import LOOK
from qrwidgets.data.rows import Rows
from qrwidgets.errors import DataError

_Line = tuple[int, str, list[Cell]]
"""A line's number, its text and its cells."""
_Lines = Callable[[], Iterator[_Line]]
"""Goes through the lines that are not empty. They are split anew each time, since there may be too many to keep."""

# A unit in brackets stays with its name. A mark that stands alone is a ditto, and quotes nothing.
_TOKEN = re.compile(r'"(?!\s)((?:[^"]|"")*)"(?!\S)|(\S+(?: [(\[][^\s()\[\]]*[)\]])?)')
_TWO_WORDS = re.compile(r"no (test|fire|go)|not (tested|fired)", re.IGNORECASE)


def tokens(line: str) -> list[Cell]:
    """Split a line at blanks."""
    if '"' not in line and "(" not in line and "[" not in line and line.isascii() and line.isprintable():
        return [*line.split()]  # the same, and far quicker
    return [clean(quoted.replace('""', '"') or bare) for quoted, bare in _TOKEN.findall(line)]


def split(text: str, name: str) -> Rows:
    """Split at blanks. An empty cell leaves no trace, so every row must be full unless the columns are lined up."""

    def lines() -> Iterator[_Line]:
        return ((number, line, tokens(line)) for number, line in enumerate(pieces.lines(text), 1) if line.strip())

    first = next((i for i, (_, _, cells) in enumerate(lines()) if _is_mostly_values(cells)), 0)
    if not first:
        return Rows.collect(_full_rows(lines, name), name)
    _, head, names = next(itertools.islice(lines(), first - 1, None))
    spaced, width = _spaced(head), _usual_width(lines())
    body = (cells for _, _, cells in itertools.islice(lines(), first, None))
    if width in (len(names), len(spaced)) and not any(len(row) != width and _is_mostly_values(row) for row in body):
        return Rows.collect(_full_rows(lines, name), name)
    if spans := _spans(head, itertools.islice(lines(), first, None)):
        return Rows.collect(((number, _by_position(line, spans)) for number, line, _ in lines()), name)
    return Rows.collect(
        _full_rows(lambda: _regrouped(lines(), first, spaced if len(spaced) > 1 else names), name), name
    )


def _spaced(line: str) -> list[Cell]:
    return list(map(clean, re.split(r"\s{2,}|\t", line.strip())))


def _usual_width(lines: Iterable[_Line]) -> int:
    rows = [cells for _, _, cells in itertools.islice(lines, LOOK)]
    data = [cells for cells in rows if cells and not kinds.summary_kind(kinds.joined(cells[:2]))] or rows
    return Counter(map(len, data[len(data) // 2 :])).most_common(1)[0][0]


def _is_mostly_values(cells: list[Cell]) -> bool:
    if not cells or str(cells[0]).startswith("#") or kinds.summary_kind(cells[0]):
        return False
    return kinds.is_value(cells[0]) or (len(cells) > 2 and 3 * sum(map(kinds.is_value, cells)) > len(cells))


def _spans(head: str, body: Iterable[_Line]) -> list[tuple[int, int]]:
    """Give the columns between the gaps, two blanks wide or more, that run through the header and the rows of data."""
    table = itertools.chain([head], (line for _, line, cells in body if _is_mostly_values(cells)))
    outlines = {re.sub(r"\S", "x", line) for line in table}
    if '"' in head or any("\t" in line for line in outlines) or max(map(len, outlines)) > 1000:
        return []
    inked = {k for line in outlines for k, letter in enumerate(line) if letter != " "}
    outline = "".join("x" if k in inked else " " for k in range(max(inked) + 1))
    spans = [found.span() for found in re.finditer(r"x+(?: x+)*", outline)]
    names = [head[start:end].strip() for start, end in spans]
    if len(spans) < 2 or not all(names) or any("  " in line[a:b].strip() for line in outlines for a, b in spans):
        return []
    return spans


def _by_position(line: str, spans: list[tuple[int, int]]) -> list[Cell]:
    """Cut a line into columns, unless that would cut a word or leave one out."""
    cells: list[Cell] = [clean(line[start:end]) for start, end in spans]
    return cells if kinds.joined(cells) == clean(line) else [clean(line)]


def _regrouped(lines: Iterator[_Line], first: int, head: list[Cell]) -> Iterator[_Line]:
    """Join "701" to "m/s", and fill out a short last block, where that makes a row as long as the header."""
    block = period([str(name) for name in head])
    yield from itertools.islice(lines, first)
    for number, line, cells in lines:
        if len(cells) > len(head) and len(together := _with_units(cells)) == len(head):
            cells = together
        elif block > 1 and len(cells) < len(head) and len(cells) % block == 0 and _is_mostly_values(cells):
            cells = cells + [""] * (len(head) - len(cells))
        yield number, line, cells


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


def _full_rows(lines: _Lines, name: str) -> Iterator[tuple[int, list[Cell]]]:
    """Keep titles and notes as one cell each, and refuse a row of data that is too long or too short."""
    width = _usual_width(lines())
    _require_even(lines, width, name)
    inside = False
    for number, line, cells in lines():
        is_data = len(cells) == width and kinds.is_value(cells[0])
        yield number, cells if inside and is_data else _full_row((number, line.strip(), cells), width, inside, name)
        inside = inside or is_data


def _full_row(row: _Line, width: int, inside: bool, name: str) -> list[Cell]:
    """Give the cells of a line that is above the data, or is `inside` them and not like them."""
    number, line, cells = row
    numbers = 2 * sum(map(is_number, cells)) >= len(cells) and not line.startswith("#")
    begins_with_value = kinds.is_value(cells[0]) or kinds.is_stand_in(cells[0])
    is_text = len(cells) != width and not numbers and not _is_mostly_values(cells[:1])
    if not inside and not numbers and not (begins_with_value and len(cells) == width):
        line = line.removeprefix("# ")
        if line.startswith('"') and len(cells) == width - 1:  # R's write.table does not name its row names
            return ["row", *cells]
        return next((found for found in (_spaced(line), tokens(line)) if len(found) == width), [clean(line)])
    if is_text or line.startswith("#") or (inside and _is_summary_line(cells, width)):
        return [clean(line)]
    if len(cells) != width and (inside or is_number(cells[0])):
        raise _uneven(number, cells, width, name)
    return cells


def _require_even(lines: _Lines, width: int, name: str) -> None:
    """Refuse a row that has numbers where the data have them, counting from either end, but too many or few cells."""
    if all(len(cells) == width for _, _, cells in lines()):
        return
    times: Counter[tuple[bool, ...]] = Counter()
    first: dict[tuple[bool, ...], int] = {}  # the first and the last line with each pattern of numbers
    last = {}
    for number, _, cells in lines():
        if len(cells) == width and any(pattern := tuple(map(is_number, cells))):
            times[pattern] += 1
            first.setdefault(pattern, number)
            last[pattern] = number
    if not times:
        return
    usual = times.most_common(1)[0][0]
    wanted = {j for j, is_wanted in enumerate(usual) if is_wanted}
    for number, _, cells in itertools.dropwhile(lambda line: line[0] < first[usual], lines()):
        if len(cells) == width or str(cells[0]).startswith("#") or _is_summary_line(cells, width):
            continue
        places = {j for j, cell in enumerate(cells) if is_number(cell)}
        if min(wanted) in places or (number < last[usual] and {j + len(cells) - width for j in wanted} == places):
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
