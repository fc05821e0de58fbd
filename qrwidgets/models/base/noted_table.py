"""A table of results that prints with its title and its notes."""

import copy
from collections.abc import Callable
from typing import Any

import pandas as pd

from qrwidgets.display import Summary, escape, wrapped

Shown = Summary | Callable[[], Summary]
"""A summary; or a function that makes it when it is shown, where that is slow."""


class NotedTable(pd.DataFrame):
    """A DataFrame that shows itself as a `Summary`, until it is changed.

    Whatever is made from it, a pickle included, is a plain DataFrame.
    """

    _metadata = ["_original", "_text", "_page", "_note"]  # noqa: RUF012 (pandas asks for a list)
    _original: pd.DataFrame
    _text: Shown
    _page: Shown
    _note: str = ""

    @classmethod
    def of(cls, table: pd.DataFrame, summary: Shown, page: Shown | None = None) -> "NotedTable":
        """Give a table its summary; and another for HTML, if a page has room for more. It keeps its `attrs`."""
        made = cls(table.copy())
        made.attrs = dict(table.attrs)
        made._original, made._text, made._page = table, summary, page or summary
        return made

    @classmethod
    def with_note(cls, table: pd.DataFrame, note: str) -> "NotedTable":
        """Give a table a note, and leave the rest to pandas, which shortens a long one."""
        made = cls(table)
        made.attrs = dict(table.attrs)
        made._note = note
        return made

    def _is_unchanged(self) -> bool:
        return bool(self.equals(getattr(self, "_original", None)))

    def __reduce__(self) -> tuple[Any, ...]:
        plain = pd.DataFrame(self)
        plain.attrs = self.attrs
        return copy.copy, (plain,)

    def __repr__(self) -> str:
        if self._note:
            return f"{pd.DataFrame(self)!r}\n\n{wrapped(self._note)}"
        return _made(self._text).text() if self._is_unchanged() else repr(pd.DataFrame(self))

    def _repr_html_(self) -> Any:
        if self._note:
            page = pd.DataFrame(self)._repr_html_()  # None if the user has turned HTML off
            return page and f"{page}<p>{escape(self._note)}</p>"
        return _made(self._page).html() if self._is_unchanged() else pd.DataFrame(self)._repr_html_()


def _made(shown: Shown) -> Summary:
    return shown if isinstance(shown, Summary) else shown()
