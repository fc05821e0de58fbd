"""Telling rows of data from the totals, statistics, sign-offs and notes among and below them.

A word such as "total" or "average" can also be a result, a category or a remark. So a row is set aside only if it has
such a label and also differs from the data: the label stands where a number belongs, cells are missing or of the wrong
kind, or its numbers are the sums or the means of the rows above.
"""

import re
import statistics

import numpy as np

from qrwidgets.data import size
from qrwidgets.data.cells import Cell, Row, as_text, is_number, readings
from qrwidgets.data.layout import cell_kinds as kinds
from qrwidgets.data.layout.shape import LOOK
from qrwidgets.data.layout.usual_row import Label, UsualRow
from qrwidgets.data.rows import Rows, among, positions

_NEVER_A_CATEGORY = re.compile(r".*(sub|grand)[ -]?total.*|(high(est)? (pp|partial)|low(est)? (cp|complete))\b.*")
_RARELY_A_CATEGORY = re.compile(r"(.* )?(mean|avg|subtotal|sum|summe|gesamt|std\.? ?dev\w*|standard deviation)\b.*")
_ALSO_A_LEVEL = re.compile(r"(min|max)(imum)?\.?|lowest|highest")
_FOOT = 30  # a total of the whole table is sought only this many rows from its end, since each try reads every row


def separate(names: list[str], blocks: list[Rows]) -> tuple[list[Rows], list[Rows]]:
    """Give each block's rows of data, and those that are set aside. The blocks have the same columns."""
    usual = UsualRow(names, Rows.joined(blocks))
    kept, aside = [], []
    for block in blocks:
        data, others = _Block(block, usual, set()).separate()
        if others and (own := _mostly_kept(data, others, usual)):
            data, others = _Block(block, usual, own).separate()
        kept.append(data)
        aside.append(others)
    return kept, aside


def _mostly_kept(data: Rows, aside: Rows, usual: UsualRow) -> set[Cell]:
    """Give the labels that are on more rows of data than summaries. Where such a row adds up, it is by chance."""
    kept = data.times(usual.summary_kinds)
    lost = aside.times(kept)
    return {cell for cell, times in lost.items() if kept[cell] > times}


class _Block:
    """One run of rows, judged from top to bottom. The labels in `own` are known to be the data's own."""

    def __init__(self, rows: Rows, usual: UsualRow, own: set[Cell]) -> None:
        self.rows, self.usual, self.own = rows, usual, own
        self.aside = np.zeros(len(rows), dtype=bool)
        self.group_start = 0  # the position of the first row after the last summary
        self.tail = len(rows)  # the position of the first row after the last that is plainly data
        while self.tail and not self._is_ordinary(rows[self.tail - 1]):
            self.tail -= 1
        self.categories = {  # labels that stand on rows with all their values, and so may be the data's own
            (j, cell)
            for row in rows[:LOOK]
            for j, cell in enumerate(row.cells)
            if usual.times[cell] > 1 and j not in usual.valued and usual.has_core(row, but=j)
        }

    def separate(self) -> tuple[Rows, Rows]:
        doubtful = among(self.rows.cells, self.usual.summary_kinds).sum(axis=1) > 0
        doubtful[self.tail :] = True
        if self.rows.width > 1:
            doubtful |= self.rows.filled().sum(axis=1) == 1
        judged = 0
        for i in positions(doubtful):
            while judged <= i < len(self.rows) and self._is_aside(i):  # the row below one that is aside is doubtful too
                self.aside[i] = True
                if any(map(is_number, self.rows[i].cells)):
                    self.group_start = i + 1
                i += 1
            judged = max(judged, i + 1)
        return self.rows.without(self.aside), self.rows[self.aside]

    def _data_above(self, i: int, start: int = 0) -> Rows:
        return self.rows[start:i].without(self.aside[start:i])

    def _latest_data(self, i: int, count: int, start: int = 0) -> Rows:
        """Give the last `count` rows of `_data_above`, without a look at all the others."""
        reach = count
        while len(data := self._data_above(i, max(i - reach, start))) < count and i - reach > start:
            reach *= 2
        return data[-count:]

    def _is_ordinary(self, row: Row) -> bool:
        label = self.usual.label(row)
        doubtful = label and (label.exact or row.cells[label.column] == kinds.filled(row.cells)[0])
        return not doubtful and self.usual.is_complete(row)

    def _follows_aside(self, i: int) -> bool:
        return i > 0 and bool(self.aside[i - 1])

    def _is_apart(self, i: int) -> bool:
        """Tell whether a row is below the data, and cut off from it by an empty row or a summary."""
        return i >= max(self.tail, 1) and (self._follows_aside(i) or self.rows[i].number > self.rows[i - 1].number + 1)

    def _is_aside(self, i: int) -> bool:
        row, usual = self.rows[i], self.usual
        if self._follows_aside(i) and self._holds_values_named_above(i):
            return True
        has_label = not usual.summary_kinds.keys().isdisjoint(row.cells)
        if has_label and (label := usual.label(row)) and self._is_summary(i, label):
            return True
        if i < self.tail and len(row.cells) - row.cells.count("") > 1:
            return False
        return self._is_note(i) or (i >= self.tail and self._is_unlabelled_total(i))

    def _holds_values_named_above(self, i: int) -> bool:
        """Tell whether a row holds the values of statistics that the row above names, as under "Mean, SD"."""
        above, row = self.rows[i - 1], self.rows[i]
        if any(map(is_number, above.cells)) or above.number + 1 < row.number or self.usual.has_result(above):
            return False
        named = sum(self.usual.summary_kinds.get(name, "sign-off") != "sign-off" for name in above.cells)
        return named > 1 or (named == 1 and i >= self.tail and len(kinds.filled(row.cells)) == 1)

    def _is_summary(self, i: int, label: Label) -> bool:
        row, usual, j = self.rows[i], self.usual, label.column
        leads = not any(kinds.is_value(row.cells[k]) for k in usual.valued if k < j)
        if leads and j in usual.valued:
            is_level = _ALSO_A_LEVEL.fullmatch(label.text) and len(usual.required) > 1 and usual.is_complete(row, j)
            return not is_level or self._is_apart(i) or self._is_one_of_extremes(i)
        if label.kind in ("total", "mean") and row.cells[j] not in self.own and self._adds_up(i, label, leads):
            return True
        if leads and _NEVER_A_CATEGORY.fullmatch(label.text) and j not in usual.remarks:
            return True
        if (j, row.cells[j]) in self.categories or usual.has_result(row, but=j) or self._continues_count(i):
            return False
        if not label.exact:
            begins = leads and j not in usual.remarks and kinds.filled(row.cells)[0] == row.cells[j]
            sparse = begins and len(kinds.filled(row.cells)) <= 3 and not usual.has_core(row, but=j)
            return sparse and (i >= self.tail or not any(map(kinds.is_value, row.cells)))
        if _ALSO_A_LEVEL.fullmatch(label.text) and not self._has_company(i):
            return False
        if leads:
            return not usual.has_core(row, but=j) or self._closes_table(i, label)
        if j in usual.valued and j in usual.required and label.kind in ("total", "mean"):
            return True
        unmistakable = bool(_RARELY_A_CATEGORY.fullmatch(label.text)) or kinds.names_quantile(label.text)
        if unmistakable and (
            not usual.has_core(row, but=j) or (j in usual.results and not usual.fits(j, row.cells[j]))
        ):
            return True
        return i >= self.tail and not usual.is_complete(row, but=j)

    def _has_company(self, i: int) -> bool:
        """Tell whether a row is apart from the data or next to another summary."""
        below = [self.usual.label(row) for row in self.rows[i + 1 : i + 2]]
        if any(
            label and label.exact and self.rows[i + 1].cells[label.column] not in self.rows[i].cells for label in below
        ):
            return True
        return self._is_apart(i) or self._follows_aside(i)

    def _closes_table(self, i: int, label: Label) -> bool:
        """Tell whether a row that has all the values of a row of data is a summary, from its place and its label."""
        row = self.rows[i]
        if i < self.tail or not self._latest_data(i, 1):
            return False
        if not self.usual.is_complete(row, but=label.column) or self._is_apart(i):
            return True
        return self._exceeds_all(i) if label.kind == "total" else bool(_RARELY_A_CATEGORY.fullmatch(label.text))

    def _is_one_of_extremes(self, i: int) -> bool:
        """Tell whether a row is the greatest or least of each column, in a table with other statistics."""
        columns = [(value, _column(self._data_above(i), j)) for j, value in _numbers(self.rows[i]).items()]
        extreme = all(column and value in (min(column), max(column)) for value, column in columns)
        return extreme and sum(kind == "statistic" for kind in self.usual.summary_kinds.values()) > 1

    def _exceeds_all(self, i: int) -> bool:
        """Tell whether a row is large enough to be a total, though a wrong one."""
        columns = [(value, _column(self._data_above(i), j)) for j, value in _numbers(self.rows[i]).items()]
        large = sum(bool(column) and value > max(column) for value, column in columns)
        return large > 1 or large == len(columns)

    def _continues_count(self, i: int) -> bool:
        """Tell whether a row has the next shot number."""
        last = self._latest_data(i, 3)
        runs = ((value, _column(last, j)) for j, value in _numbers(self.rows[i]).items())
        return len(last) > 1 and any(run == [value - k for k in range(len(last), 0, -1)] for value, run in runs)

    def _adds_up(self, i: int, label: Label, leads: bool) -> bool:
        """Tell whether a row's numbers are the sums, or the means, of its group or of all the rows above."""
        row = self.rows[i]
        times, is_total = self.usual.times[row.cells[label.column]], label.kind == "total"
        if times > len(self.rows) / 2 or self.usual.has_result(row, but=label.column):
            return False
        group = self._latest_data(i, LOOK, self.group_start)
        for rows in [group, self._data_above(i)] if times == 1 and i >= len(self.rows) - _FOOT else [group]:
            agree = differ = 0
            for j, value in _numbers(row).items():
                column = _column(rows, j)
                if len(column) > 1 and _rounds_to(sum(column) if is_total else statistics.fmean(column), row.cells[j]):
                    agree += set(column) != {value}
                elif set(column) != {value} or j > label.column:  # a group's own code stands before the label
                    differ += 1
            # A sum is seldom met by chance, but a row of data often lies at the mean.
            if agree > differ if leads and is_total else agree > 1 and not differ:
                return True
        return False

    def _is_unlabelled_total(self, i: int) -> bool:
        row = self.rows[i]
        numbers = _numbers(row)
        if len(numbers) < len(kinds.filled(row.cells)):
            return False
        if not self.usual.required or row.cells[self.usual.required[0]] != "":
            return False
        if len(data := self._data_above(i)) < 3:
            return False
        for j, value in numbers.items():
            column = _column(data, j) or [1.0] * np.count_nonzero(data.cells[:, j] != "")  # X marks
            if not column or value <= max(column) or not _rounds_to(sum(column), row.cells[j]):
                return False
        return True

    def _is_note(self, i: int) -> bool:
        """Tell whether a row that has no label of a summary is text about the table."""
        row, usual = self.rows[i], self.usual
        first, *others = kinds.filled(row.cells)
        j, words = row.cells.index(first), len(str(first).split())
        if len(row.cells) < 2 or any(first in texts for texts in usual.texts.values()):
            return False
        if not kinds.is_text(first) or kinds.is_unit(first) or any(map(kinds.is_stand_in, others)):
            return False
        if not others:
            return j in usual.valued or self._is_apart(i) or (words > 2 and (j == 0 or i >= self.tail))
        if usual.has_core(row, but=j) or usual.has_result(row, but=j):
            return False
        if not any(map(kinds.is_value, others)):
            return bool(usual.valued) and (j in usual.valued or self._is_apart(i))
        return j in usual.valued or (self._is_apart(i) and len(others) < 3)


def _numbers(row: Row) -> dict[int, float]:
    return {j: value for j, cell in enumerate(row.cells) if (value := kinds.number_in(cell)) is not None}


def _column(rows: Rows, j: int) -> list[float]:
    column: list[float] = []
    for part in size.stretches(len(rows)):
        cells = rows.cells[part, j].tolist()
        numbers = {cell: kinds.number_in(cell) for cell in set(cells)}
        column += [value for value in map(numbers.get, cells) if value is not None]
    return column


def _rounds_to(value: float, cell: Cell) -> bool:
    """Tell whether a cell shows this value, to as many decimals as it has."""
    decimals = len(re.split(r"[.,]", as_text(cell) + ".")[1])
    tolerance = 0.5 * 10.0**-decimals + 1e-9 * abs(value)  # half the last place, and a sum's rounding error
    return any(shown is not None and abs(shown - value) <= tolerance for shown in readings(cell))
