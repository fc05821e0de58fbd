"""Closing a cell's explorers when it is run again. ipywidgets would keep every one of them for ever."""

from typing import Any

from IPython.core.getipython import get_ipython

_fresh: list[Any] = []
_by_cell: dict[str, list[Any]] = {}


def adopt(explorer: Any) -> None:
    """Tie an explorer's life to the cell that is running, if one is."""
    shell = get_ipython()
    if shell is not None:
        if _after_cell not in shell.events.callbacks["post_run_cell"]:
            shell.events.register("post_run_cell", _after_cell)
        _fresh.append(explorer)


def disown(explorer: Any) -> None:
    """Undo `adopt`, for an explorer that another widget has made and will close."""
    if explorer in _fresh:
        _fresh.remove(explorer)


def _after_cell(result: Any) -> None:
    if result is None or result.info is None:
        return
    cell = getattr(result.info, "cell_id", None) or result.info.raw_cell
    for explorer in _by_cell.pop(cell, ()):
        explorer.close()
    if _fresh:
        _by_cell[cell] = _fresh.copy()
        _fresh.clear()
