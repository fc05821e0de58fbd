"""Filling in cells that mean "the same as above": ditto marks, and blanks below a group's label."""

import itertools

from qrwidgets.data.cells import Cell, Row, fold, is_word, names_labels
from qrwidgets.data.layout import cell_kinds as kinds


def repeat_dittos(names: list[str], rows: list[Row]) -> list[str]:
    """Replace each ditto mark by the cell above it, in place, and give a note. One in the first row stays."""
    changed = []
    words = kinds.worded_cells(rows)
    dittos = {word for word in words if kinds.is_ditto(word)}
    bare = {word for word in words if fold(word) == "do"}  # a ditto among numbers, but elsewhere perhaps a label
    for j, name in enumerate(names):
        marks = dittos | bare if kinds.is_value(rows[0].cells[j]) else dittos
        count = 0
        for above, row in itertools.pairwise(rows) if marks else ():
            if row.cells[j] in marks and above.cells[j] not in marks:
                row.cells[j], count = above.cells[j], count + 1
        if count:
            changed.append(f"{count} in {name!r}")
    return [f"Ditto marks were read as the cell above: {', '.join(changed)}."] if changed else []


def fill_labels_down(names: list[str], groups: list[list[Row]]) -> list[str]:
    """Fill the blanks below labels in the leading columns, in place and within each group of rows; give a note."""
    rows = [row for group in groups for row in group]
    changed, outer = [], {0}
    for j, name in enumerate(names[:-1]):
        cells = [row.cells[j] for row in rows]
        if "" in cells:
            starts = [i for i, cell in enumerate(cells) if cell != ""]
            if not _labels_groups(name, rows, j, starts, outer):
                break
            for group in groups:
                for above, row in itertools.pairwise(group):
                    if row.cells[j] == "":
                        row.cells[j] = above.cells[j]
            changed.append(repr(name))
            outer |= set(starts)
        elif kinds.is_value(cells[0]) and j and not names_labels(name):  # past a shot number, the measurements begin
            break
    if not changed:
        return []
    return [
        f"Empty cells in {' and '.join(changed)} were filled from above: a label stood only on a group's first row."
    ]


def _labels_groups(name: str, rows: list[Row], j: int, starts: list[int], outer: set[int]) -> bool:
    """Tell a column that labels only the first row of each group from one with missing cells."""
    if not starts or starts[0] or kinds.names_remarks(name):
        return False
    labels: list[Cell] = [rows[i].cells[j] for i in starts]
    sizes = [b - a for a, b in itertools.pairwise([*starts, len(rows)])]
    written_again = any(a == b and i not in outer for a, b, i in zip(labels, labels[1:], starts[1:], strict=False))
    if written_again or sizes.count(1) > max(1, len(sizes) // 3) or len(rows) < 1.5 * len(starts):
        return False
    if any(size > 1 and kinds.is_stand_in(label) for label, size in zip(labels, sizes, strict=True)) and (
        len(labels) == 1 or not all(map(is_word, labels))
    ):
        return len(set(sizes)) == 1 < len(sizes)
    if names_labels(name):
        return len(rows) >= 2 * len(starts) or 1 not in sizes
    if len(labels) == 1:
        return False
    if not any(map(kinds.is_value, labels)):
        return not j and 1 not in sizes[1:] and not any(len(str(label).split()) > 3 for label in labels)
    # A dose written once for its replicates. Rows with a missing dose would not fall so evenly.
    restarts = j + 2 < len(rows[0].cells) and _restarts(rows, j + 1, starts)
    return restarts or (len(set(sizes)) == 1 and len(sizes) > 2)


def _restarts(rows: list[Row], j: int, starts: list[int]) -> bool:
    """Tell whether a column, such as a replicate's number, runs through the same values from each of these rows."""
    runs = [[row.cells[j] for row in rows[a:b]] for a, b in itertools.pairwise([*starts, len(rows)])]
    longest = max(runs, key=len)
    alike = len(set(longest)) == len(longest) and all(run == longest[: len(run)] for run in runs)
    return alike and sum(len(run) > 1 for run in runs) > 1
