"""A file's rows, held as arrays.

As Python's lists, millions of rows would take gigabytes, and seconds for each look at them. So a rule of the layout
first marks, for all rows at once, the few that it could apply to, and then reads only those as a `Row`.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from qrwidgets.data import size
from qrwidgets.data.cells import Cell, Row, clean

Marks = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Rows(Sequence[Row]):
    """Rows that are not empty, filled out with "" to one width. A `Row` taken from them is a copy."""

    numbers: NDArray[np.int32]
    """(n,): each row's number in the file."""
    cells: NDArray[np.object_]
    """(n, width)"""
    lengths: NDArray[np.int32]
    """(n,): the cells that each row had in the file."""

    @classmethod
    def collect(cls, rows: Iterable[tuple[int, Sequence[Cell]]], file: str) -> "Rows":
        """Take in numbered rows, clean their cells and drop the empty rows. Stop as soon as they pass a limit."""
        parts, count, width = [], 0, 0
        for numbers, lengths, cells in _flattened(rows):
            row_of_cell = np.repeat(np.arange(len(numbers)), lengths)
            kept = np.bincount(row_of_cell[cells != ""], minlength=len(numbers)) > 0
            count, width = count + int(kept.sum()), max(width, int(lengths[kept].max(initial=0)))
            size.require_room(count, width, file)
            grid = np.full((kept.sum(), width), "", dtype=object)
            grid[np.arange(width) < lengths[kept, None]] = cells[kept[row_of_cell]]
            parts.append(cls(numbers[kept], grid, lengths[kept]))
        return cls.joined(parts)

    @classmethod
    def joined(cls, parts: Sequence["Rows"], width: int = 0) -> "Rows":
        """Put runs of rows below one another; `width` is for no runs at all. A single run is not copied."""
        if len(parts) == 1:
            return parts[0]
        ends = np.cumsum([0, *map(len, parts)])
        cells = np.full((ends[-1], max((part.width for part in parts), default=width)), "", dtype=object)
        numbers, lengths = np.empty(ends[-1], dtype=np.int32), np.empty(ends[-1], dtype=np.int32)
        for part, (start, end) in zip(parts, itertools.pairwise(ends), strict=True):
            cells[start:end, : part.width] = part.cells
            numbers[start:end], lengths[start:end] = part.numbers, part.lengths
        return cls(numbers, cells, lengths)

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.cells.shape[1]

    def __len__(self) -> int:
        return len(self.numbers)

    @overload
    def __getitem__(self, at: int) -> Row: ...
    @overload
    def __getitem__(self, at: slice | NDArray[Any]) -> "Rows": ...
    def __getitem__(self, at: int | slice | NDArray[Any]) -> "Row | Rows":
        if isinstance(at, slice | np.ndarray):
            return Rows(self.numbers[at], self.cells[at], self.lengths[at])
        return Row(self.numbers.item(at), self.cells[at].tolist())

    def __iter__(self) -> Iterator[Row]:
        return (self[i] for i in range(len(self)))

    def as_split(self) -> list[Row]:
        """Give each row with only the cells that it had in the file."""
        return [Row(number, cells[:length]) for (number, cells), length in zip(self, self.lengths, strict=True)]

    def without(self, marks: Marks) -> "Rows":
        """Leave out the marked rows. Nothing is copied if there are none."""
        return self[~marks] if marks.any() else self

    def columns(self, places: Sequence[int]) -> "Rows":
        """Give a copy of some columns."""
        return Rows(self.numbers, self.cells.take(places, axis=1), self.lengths)

    def filled(self) -> Marks:
        """Mark the cells that are not empty."""
        return self.cells != ""

    def first_cells(self) -> NDArray[np.object_]:
        """Give the first cell of each row that is not empty."""
        firsts = self.cells[:, 0].copy()
        later = np.flatnonzero(firsts == "")
        firsts[later] = self.cells[later, self[later].filled().argmax(axis=1)]
        return firsts

    def distinct(self, test: Callable[[Cell], object]) -> set[Cell]:
        """Give the different cells that pass a test."""
        stretches = (self.cells.flat[part].tolist() for part in size.stretches(self.cells.size))
        return {cell for cells in stretches for cell in filter(test, set(cells))}

    def times(self, wanted: Collection[Cell]) -> Counter[Cell]:
        """Count how often each of some cells occurs."""
        return Counter(self.cells[among(self.cells, wanted)].tolist())


def passing(cells: NDArray[np.object_], test: Callable[[Cell], object]) -> Marks:
    """Mark the cells that pass a test, which is made once for equal cells that are near one another."""
    marks = np.zeros(cells.size, dtype=bool)
    for part in size.stretches(cells.size):
        some = cells.flat[part].tolist()
        if passed := set(filter(test, set(some))):
            marks[part] = list(map(passed.__contains__, some))
    return marks.reshape(cells.shape)


def among(cells: NDArray[np.object_], wanted: Collection[Cell]) -> Marks:
    """Mark the cells that are one of some."""
    return passing(cells, wanted.__contains__) if wanted else np.zeros(cells.shape, dtype=bool)


def positions(marks: Marks) -> Iterator[int]:
    """Give the positions of the marked rows."""
    return map(int, np.flatnonzero(marks))


def _flattened(rows: Iterable[tuple[int, Sequence[Cell]]]) -> Iterator[tuple[NDArray[Any], NDArray[Any], NDArray[Any]]]:
    """Give the numbers, the lengths and the cleaned cells, end to end, of one stretch of rows after another."""
    source, more = iter(rows), True
    while more:
        numbers, lengths, more = [], [], False
        cells: list[Cell] = []
        for number, row in source:
            numbers.append(number)
            lengths.append(len(row))
            cells += row
            if more := len(cells) >= size.AT_A_TIME:
                break
        yield np.array(numbers, dtype=np.int32), np.array(lengths, dtype=np.int32), _cleaned(cells)


def _cleaned(cells: list[Cell]) -> NDArray[np.object_]:
    """Clean each different cell once. Equal cells then share one object."""
    tidy = {cell: clean(cell) if isinstance(cell, str) else cell for cell in set(cells)}
    return np.fromiter(map(tidy.__getitem__, cells), dtype=object, count=len(cells))
