"""Tables that are continued side by side, and whether one run of rows continues another."""

import itertools
from typing import NamedTuple

import numpy as np

from qrwidgets.data.cells import Row, fold, readings
from qrwidgets.data.layout import cell_kinds as kinds
from qrwidgets.data.layout.header_names import period
from qrwidgets.data.layout.sections import title_text
from qrwidgets.data.rows import Rows, passing, positions


class Blocks(NamedTuple):
    """The positions of each block's columns, and of the columns of remarks that all the blocks share."""

    columns: list[list[int]]
    shared: list[int]


def find_blocks(names: list[str], runs: list[Rows]) -> Blocks | None:
    """Find blocks that repeat all the columns. A repeat of only some, as in "dose, dead, n, dead, n", is none."""
    keys = [fold(name) for name in names]
    if len(set(keys) - {""}) == len(kinds.filled(keys)) and not period([name for name in names if name]):
        return None
    rows = Rows.joined(runs, len(names))
    used = [j for j, name in enumerate(names) if name or (rows.cells[:, j] != "").any()]
    remarks = [j for j in used if not names[j] and 2 * passing(rows.cells[:, j], kinds.is_value).sum() <= len(rows)]
    named_remarks = [j for j in used if kinds.names_remarks(names[j]) and keys.count(keys[j]) == 1]
    for shared in ([], sorted(remarks + named_remarks)):
        repeated = [j for j in used if j not in shared]
        if (length := period([names[j] for j in repeated])) > 1:
            return Blocks([repeated[i : i + length] for i in range(0, len(repeated), length)], shared)
    return None


def cut(rows: Rows, blocks: Blocks) -> list[Rows]:
    """Give each block's rows, under their numbers in the file."""
    parts = [rows.columns(columns + blocks.shared) for columns in blocks.columns]
    filled = rows.filled()[:, blocks.columns].sum(axis=2, dtype=np.int32)  # for each row and block
    belongs = filled > 0
    belongs[~belongs.any(axis=1), 0] = True
    for i in positions((filled == 1).sum(axis=1) > 1):
        cells = rows[i].cells
        left, right = np.flatnonzero(filled[i])[:2]
        if _runs_across([cells[j] for j in blocks.columns[left]], [cells[j] for j in blocks.columns[right]]):
            parts[left].cells[i] = [kinds.joined(cells)] + [""] * (parts[left].width - 1)
            belongs[i] = np.arange(len(parts)) == left
    return [part.without(~belongs[:, k]) for k, part in enumerate(parts)]


def _runs_across(left: list[str | float], right: list[str | float]) -> bool:
    """Tell whether a label in one block, such as "V50", has its value in the next."""
    cells = kinds.filled(left)
    return len(cells) == 1 and bool(kinds.summary_kind(cells[0])) and len(kinds.filled(right)) == 1


def take_titles(above: list[Row], blocks: Blocks) -> list[str]:
    """Remove the nearest row above that gives each block a title of its own, and give the titles."""
    ends = [0, *(columns[-1] + 1 for columns in blocks.columns)]
    for row in reversed(above):
        titles = [title_text(row.cells[start:end]) for start, end in itertools.pairwise(ends)]
        if titles[0] and len({fold(title) for title in titles if title}) > 1:
            above.remove(row)
            for k in range(1, len(titles)):
                titles[k] = titles[k] or titles[k - 1]
            return titles
    return []


def running_column(rows: Rows) -> int | None:
    """Give a column that counts these rows one by one, as a shot number does."""
    rows = rows.without(passing(rows.cells, kinds.is_value).sum(axis=1) == 0)
    for j in range(rows.width):
        counts = map(_count, rows.cells[:, j])
        if len(rows) > 2 and all(a is not None and b == a + 1 for a, b in itertools.pairwise(counts)):
            return j
    return None


def _count(cell: str | float) -> float | None:
    """Give the number in "7" or in "S-07"."""
    if isinstance(cell, str) and cell[:1].isalpha():
        cell = cell[len(cell.rstrip("0123456789")) :]
    return readings(cell)[0]
