"""What the columns of a table hold in the rows that are plainly data, to compare a doubtful row with."""

import re
from collections import Counter
from functools import cached_property
from typing import NamedTuple

from qrwidgets.data.cells import Cell, Row, fold, is_number, is_word, names_labels
from qrwidgets.data.layout import cell_kinds as kinds
from qrwidgets.data.layout.shape import LOOK
from qrwidgets.data.rows import Rows

_FILLER = {"of", "for", "all", "the", "by", "value", "values", "estimate", "overall", "grand", "sub", "no"}


class Label(NamedTuple):
    """A cell that could label a summary."""

    column: int
    kind: str
    text: str
    exact: bool
    """Whether it says no more than the statistic and what that is of: "Max velocity", but not "max charge, 5 g"."""


class UsualRow:
    """The kinds of a table's columns.

    Attributes
    ----------
    valued : list of int
        The columns of numbers or quantities.
    required : list of int
        The columns that most rows fill.
    remarks : list of int
        The columns that are named as free text.
    texts : dict
        The cells of each column of text.
    results : list of int
        The columns with a few labels, such as "CP" and "PP", that stand after a value and do not name a group.
    summary_kinds : dict
        The kind of each cell that could label a summary.
    """

    def __init__(self, names: list[str], rows: Rows) -> None:
        self.summary_kinds = {cell: kinds.summary_kind(cell) for cell in rows.distinct(kinds.summary_kind)}
        self.times = rows.times(self.summary_kinds)
        sample = [row for row in rows[:LOOK] if any(map(kinds.is_value, row.cells))] or list(rows[:LOOK])
        ordinary = [row for row in sample if self.summary_kinds.keys().isdisjoint(row.cells)]
        if 2 * len(ordinary) <= len(sample):
            ordinary = [row for row in sample if kinds.filled(row.cells)[0] not in self.summary_kinds] or sample
        columns = [Counter(cells) for cells in zip(*(row.cells for row in ordinary), strict=True)]
        # A quarter of a required column's cells may be missing.
        self.required = [j for j, times in enumerate(columns) if 4 * times[""] <= len(ordinary)]
        self.valued = [j for j, times in enumerate(columns) if self._holds_values(names[j], times)]
        self.remarks = [j for j, name in enumerate(names) if kinds.names_remarks(name)]
        if self.valued:
            ordinary = [row for row in ordinary if not kinds.is_text(row.cells[self.valued[0]])] or ordinary
        self._binary = [
            j for j in self.valued if {kinds.number_in(row.cells[j]) for row in ordinary} - {None} == {0, 1}
        ]
        full = [row for row in ordinary if all(row.cells[j] != "" for j in self.required)] or ordinary
        self.texts = {j: {row.cells[j] for row in full} - {""} for j in range(len(names)) if j not in self.valued}
        after = self.valued[0] if self.valued else -1
        few = [j for j, texts in self.texts.items() if j > after and len(set(map(fold, filter(is_word, texts)))) <= 3]
        self.results = [j for j in few if not names_labels(names[j]) and j not in self.remarks]
        self._core = [j for j in self.required if j in self.valued or j in self.results]
        known = [*names, *(cell for texts in self.texts.values() for cell in texts if cell not in self.summary_kinds)]
        self._words = _FILLER | {word for text in known for word in re.findall(r"\w+", fold(text))}

    def _holds_values(self, name: str, times: Counter[Cell]) -> bool:
        numbers = sum(n for cell, n in times.items() if is_number(cell))
        quantities = sum(n for cell, n in times.items() if kinds.is_quantity(cell))
        words = sum(n for cell, n in times.items() if kinds.is_text(cell))
        if numbers >= max(words + quantities, 1):
            return True
        is_text = names_labels(name) or kinds.names_remarks(name)  # "4340 steel" and "5 mm bulge" are no quantities
        return not is_text and numbers + quantities > max(7 * words, times[""])

    def label(self, row: Row) -> Label | None:
        """Give the first cell of a row that could label a summary."""
        for j, cell in enumerate(row.cells):
            if cell in self.summary_kinds and not self._is_serial_number(cell, j):
                exact = all(word in self._words or len(word) < 2 or word.isdigit() for word in kinds.qualifiers(cell))
                return Label(j, self.summary_kinds[cell], fold(cell), exact)
        return None

    def _is_serial_number(self, cell: Cell, j: int) -> bool:
        """Tell whether a cell such as "V50" follows "V48" and "V49"."""
        form = kinds.quantity_form(cell)
        return "9" in form and form in self._forms.get(j, ())

    @cached_property
    def _forms(self) -> dict[int, set[str]]:
        """The forms of each column's cells, apart from those that could label a summary."""
        return {
            j: {kinds.quantity_form(cell) for cell in texts if cell not in self.summary_kinds}
            for j, texts in self.texts.items()
        }

    def fits(self, j: int, cell: Cell) -> bool:
        """Tell whether a row of data could have this cell in this column."""
        if j in self.valued:
            if j in self._binary and is_number(cell):
                return kinds.number_in(cell) in (0, 1)
            return kinds.is_value(cell) or kinds.is_stand_in(cell)
        texts = self.texts[j]
        if cell in texts or kinds.is_stand_in(cell):
            return True
        if j in self.results and len(texts) == 2:
            return fold(cell) in map(fold, texts)
        return any(map(is_number, texts)) if is_number(cell) else is_word(cell)

    def is_complete(self, row: Row, but: int = -1) -> bool:
        """Tell whether a row has all that rows of data have, apart from one column."""
        return all(self.fits(j, row.cells[j]) for j in self.required if j != but)

    def has_core(self, row: Row, but: int = -1) -> bool:
        """Tell whether a row has the values and results that rows of data have, apart from one column."""
        return all(self.fits(j, row.cells[j]) for j in self._core if j != but)

    def has_result(self, row: Row, but: int = -1) -> bool:
        """Tell whether a row has one of the data's results, which no summary would: "CP", "X", or 0 or 1."""
        if any(is_word(row.cells[j]) and row.cells[j] in self.texts[j] for j in self.results if j != but):
            return True
        values = sum(kinds.is_value(row.cells[j]) for j in self.valued)
        return values > 1 and any(kinds.number_in(row.cells[j]) in (0, 1) for j in self._binary)
