"""Finding a different table below the data, such as a block of estimates."""

import re
from collections.abc import Sequence

from qrwidgets.data.cells import Row, fold
from qrwidgets.data.layout import cell_kinds as kinds
from qrwidgets.data.layout.shape import LOOK

_OF_RESULTS = re.compile(r"estimates?|parameter|statistic|quantile|percentile|probability|(lower|upper)\b.*")


def second_table_start(rows: Sequence[Row]) -> int:
    """Give the position of a table of other columns below the data and an empty row, or else the number of rows.

    A table with the same kinds of column may be more of the data under other names, and is left for the user to see.
    """
    gaps = [i for i in range(max(4, len(rows) - LOOK), len(rows) - 1) if rows[i].number > rows[i - 1].number + 1]
    for gap in gaps:
        top = gap + (len(kinds.filled(rows[gap].cells)) == 1)  # it may have a title
        if top + 1 == len(rows) or not _is_worded(rows[top]) or not _values(rows[top + 1]):
            continue
        first = next((i for i in range(min(gap, LOOK) - 3) if _starts_table(rows[i : i + 4])), None)
        names = {fold(cell) for cell in kinds.filled(rows[top].cells)}
        if first is None or any(names & set(map(fold, row.cells)) for row in rows[max(first - 2, 0) : first + 1]):
            continue
        differs = _values(rows[top + 1]) != _values(rows[gap - 1]) and _values(rows[top + 1]) != _values(
            rows[first + 1]
        )
        of_results = any(_OF_RESULTS.fullmatch(name) for name in names)
        if (of_results and not any(map(kinds.is_usual_name, names))) or (differs and gap - first > len(rows) - top):
            return gap
    return len(rows)


def _values(row: Row) -> list[int]:
    return [j for j, cell in enumerate(row.cells) if kinds.is_value(cell) or (j == 0 and kinds.is_stand_in(cell))]


def _is_worded(row: Row) -> bool:
    cells = kinds.filled(row.cells)
    return len(cells) > 1 and sum(map(kinds.is_text, cells)) > len(cells) / 2 and kinds.is_text(cells[0])


def _starts_table(rows: Sequence[Row]) -> bool:
    """Tell a header over rows of data from details such as "Temperature, 21", each with a name of its own."""
    head, *body = rows
    if _values(head) or not _is_worded(head) or not all(_values(row) == _values(body[0]) != [] for row in body):
        return False
    firsts = [kinds.filled(row.cells)[0] for row in body]
    return kinds.is_value(firsts[-1]) or len(set(firsts)) < len(firsts)
