"""Filling in cells that mean "the same as above": ditto marks, and blanks below a group's label."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qrwidgets.data.cells import fold, is_word, names_labels
from qrwidgets.data.layout import cell_kinds as kinds
from qrwidgets.data.rows import Marks, Rows, among, passing


def repeat_dittos(names: list[str], rows: Rows) -> list[str]:
    """Replace each ditto mark by the cell above it, in place, and give a note. One in the first row stays."""
    changed = []
    found = rows.distinct(lambda cell: kinds.is_worded(cell) and (kinds.is_ditto(cell) or fold(cell) == "do"))
    dittos = set(filter(kinds.is_ditto, found))  # "do" is a ditto among numbers, but elsewhere perhaps a label
    for name, cells in zip(names, rows.cells.T, strict=True):
        is_mark = among(cells, found if kinds.is_value(cells[0]) else dittos)
        is_mark &= ~np.logical_and.accumulate(is_mark)
        if is_mark.any():
            _copy_down(cells, is_mark)
            changed.append(f"{is_mark.sum()} in {name!r}")
    return [f"Ditto marks were read as the cell above: {', '.join(changed)}."] if changed else []


def _copy_down(cells: NDArray[np.object_], marks: Marks) -> None:
    """Give each marked cell the value of the nearest unmarked one above."""
    source = np.maximum.accumulate(np.where(marks, 0, np.arange(len(cells))))
    cells[marks] = cells[source[marks]]


def fill_labels_down(names: list[str], rows: Rows, tops: list[int]) -> list[str]:
    """Fill the blanks below labels in the leading columns, in place, and give a note. No label passes one of `tops`."""
    changed, outer = [], np.arange(len(rows)) == 0
    for j, name in enumerate(names[:-1]):
        cells = rows.cells[:, j]
        if (blank := cells == "").any():
            if not _labels_groups(name, rows, j, np.flatnonzero(~blank), outer):
                break
            outer |= ~blank
            blank[tops] = False
            _copy_down(cells, blank)
            changed.append(repr(name))
        elif kinds.is_value(cells[0]) and j and not names_labels(name):  # past a shot number, the measurements begin
            break
    if not changed:
        return []
    return [
        f"Empty cells in {' and '.join(changed)} were filled from above: a label stood only on a group's first row."
    ]


def _labels_groups(name: str, rows: Rows, j: int, starts: NDArray[Any], outer: Marks) -> bool:
    """Tell a column that labels only the first row of each group from one with missing cells."""
    if not len(starts) or starts[0] or kinds.names_remarks(name) or len(rows) < 1.5 * len(starts):
        return False
    labels, sizes = rows.cells[starts, j], np.diff(starts, append=len(rows))
    written_again = ((labels[:-1] == labels[1:]) & ~outer[starts[1:]]).any()
    if written_again or (sizes == 1).sum() > max(1, len(sizes) // 3):
        return False
    is_even = bool((sizes == sizes[0]).all())
    if passing(labels[sizes > 1], kinds.is_stand_in).any() and (len(labels) == 1 or not all(map(is_word, labels))):
        return is_even and len(sizes) > 1
    if names_labels(name):
        return len(rows) >= 2 * len(starts) or 1 not in sizes
    if len(labels) == 1:
        return False
    if not any(map(kinds.is_value, labels)):
        return not j and 1 not in sizes[1:] and not any(len(str(label).split()) > 3 for label in labels)
    # A dose written once for its replicates. Rows with a missing dose would not fall so evenly.
    restarts = j + 2 < rows.width and _restarts(rows.cells[:, j + 1], starts, sizes)
    return restarts or (is_even and len(sizes) > 2)


def _restarts(cells: NDArray[np.object_], starts: NDArray[Any], sizes: NDArray[Any]) -> bool:
    """Tell whether a column, such as a replicate's number, runs through the same values in each group of rows."""
    longest = cells[starts[sizes.argmax()] :][: sizes.max()]
    place_in_group = np.arange(len(cells)) - np.repeat(starts, sizes)
    alike = len(set(longest)) == len(longest) and (cells == longest[place_in_group]).all()
    return bool(alike and (sizes > 1).sum() > 1)
