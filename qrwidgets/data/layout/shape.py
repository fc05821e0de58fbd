"""What a file's rows of data look like, so that other rows can be told from them."""

from collections import Counter
from collections.abc import Sequence

from qrwidgets.data.cells import Cell, Row, is_number, is_word
from qrwidgets.data.layout import cell_kinds as kinds

LOOK = 300
"""How many rows are looked at: more than any block of titles, and few enough to take no time."""


class Shape:
    """The columns that hold values, judged from the later of the first rows, which are clear of titles.

    Attributes
    ----------
    rows : list of Row
        The first rows of the file, all of one length.
    width : int
        The usual number of filled cells in a row of data.
    valued : list of int
        The positions of the columns of numbers or quantities.
    """

    def __init__(self, rows: Sequence[Row]) -> None:
        self.rows = list(rows[:LOOK])
        likely = _likely_data(self.rows)
        late = likely[len(likely) // 3 :]
        self.width = Counter(len(kinds.filled(row.cells)) for row in reversed(late)).most_common(1)[0][0]
        self.valued: list[int] = []
        self._forms: dict[int, str] = {}
        for j, cells in enumerate(zip(*(row.cells for row in late), strict=True)):
            numbers = sum(map(is_number, cells))
            words = [cell for cell in cells if cell != "" and is_word(cell) and not kinds.is_stand_in(cell)]
            forms = [kinds.quantity_form(cell) for cell in reversed(words) if kinds.is_quantity(cell)]
            if numbers >= max(len(words), 1):
                self.valued.append(j)
            elif forms and numbers + len(forms) > 7 * (len(words) - len(forms)):  # not names such as "4340 steel"
                self.valued.append(j)
                self._forms[j] = Counter(forms).most_common(1)[0][0]

    def values(self, row: Row) -> list[int]:
        """Give the columns in which a row has a value of their kind: "24 h" above "7/8" is a name, not a value."""
        return [j for j in self.valued if self._fits(row.cells, j)]

    def words(self, row: Row) -> list[int]:
        """Give the columns of values in which a row has text that no row of data would have."""
        cells = row.cells
        return [
            j for j in self.valued if is_word(cells[j]) and not (self._fits(cells, j) or kinds.is_stand_in(cells[j]))
        ]

    def is_mixed(self, row: Row) -> bool:
        """Tell whether a row has text where the others have a number, or in place of their first quantity."""
        return any(
            j not in self._forms or (j == self.valued[0] and kinds.is_text(row.cells[j])) for j in self.words(row)
        )

    def is_wide(self, row: Row) -> bool:
        """Tell whether a row fills enough cells to be more than a title."""
        return len(kinds.filled(row.cells)) >= max(min(self.width, 2), self.width / 2)

    def is_data(self, row: Row) -> bool:
        """Tell whether a row is plainly one of data."""
        return bool(self.values(row)) and not self.words(row) and self.is_wide(row)

    def is_header(self, row: Row) -> bool:
        """Tell whether a row could name the columns."""
        if not self.valued:
            return self.is_wide(row)
        return self.is_wide(row) and bool(self.words(row)) and not self.values(row) and not self.is_control(row)

    def is_control(self, row: Row) -> bool:
        """Tell whether a row has "Control", "No test" or the like in place of its first value."""
        if not self.valued or not kinds.is_stand_in(row.cells[self.valued[0]]):
            return False
        others = [row.cells[j] for j in self.words(row)]
        return self.valued[0] == row.cells.index(kinds.filled(row.cells)[0]) and not any(map(kinds.is_text, others))

    def _fits(self, cells: list[Cell], j: int) -> bool:
        if is_number(cells[j]):
            return True
        if j not in self._forms or not kinds.is_quantity(cells[j]):
            return False
        return kinds.quantity_form(cells[j]) == self._forms[j] or not kinds.filled(cells[:j])


def _likely_data(rows: list[Row]) -> list[Row]:
    """Give the rows with values, less those that begin as a summary does."""
    valued = [row for row in rows if any(map(kinds.is_value, row.cells))]
    unlabelled = [row for row in valued if not kinds.summary_kind(kinds.filled(row.cells)[0])]
    if len(unlabelled) > 1:
        valued = unlabelled
    numbered = [row for row in valued if any(map(is_number, row.cells))]
    return (numbered if 2 * len(numbered) >= len(valued) and len(numbered) > 1 else valued) or rows
