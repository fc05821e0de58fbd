"""How large a user's file may be. The limits are far above real use, and keep a bad file from filling the memory."""

from qrwidgets.errors import DataError

FILE_BYTES = 50_000_000
UNPACKED_BYTES = 200_000_000
LOG_BYTES = 2_000_000
"""Of a test log, whose every line is kept as it was typed: some 20,000 shots with their times and plans."""
CELLS = 5_000_000
COLUMNS = 2_000
ROW_CELLS = 16_384
"""In one row, the empty ones included: the width of a spreadsheet, which may save all of its columns."""

AT_A_TIME = 200_000
"""The cells, or characters, that are worked on at once. As Python's objects, so many cells take about 30 MB."""


def require_at_most(found: int, most: int, name: str, what: str) -> None:
    """Refuse a file that is past a limit."""
    if found > most:
        raise DataError(
            f"{name} is too large: it has more than {most:,} {what}. Copy the table that you need to a new file."
        )


def require_room(rows: int, width: int, name: str) -> None:
    """Refuse a rectangle of cells that is too wide or too large."""
    require_at_most(width, ROW_CELLS, name, "columns, counting the empty ones")
    require_at_most(rows * width, CELLS, name, "cells")


def stretches(length: int) -> list[slice]:
    """Cut a run of cells into slices of `AT_A_TIME`."""
    return [slice(start, start + AT_A_TIME) for start in range(0, length, AT_A_TIME)]
