"""A table of results that prints with its title and its notes."""

from typing import Any

import pandas as pd

from qrwidgets.display import Summary


class NotedTable(pd.DataFrame):
    """A DataFrame that shows itself as a `Summary`, until it is changed.

    Whatever is made from it, a pickle included, is a plain DataFrame.
    """

    _metadata = ["_original", "_text", "_page"]  # noqa: RUF012 (pandas asks for a list)
    _original: pd.DataFrame
    _text: Summary
    _page: Summary

    @classmethod
    def of(cls, table: pd.DataFrame, summary: Summary, page: Summary | None = None) -> "NotedTable":
        """Give a table its summary; and another for HTML, if a page has room for more. It keeps its `attrs`."""
        made = cls(table.copy())
        made.attrs = dict(table.attrs)
        made._original, made._text, made._page = table, summary, page or summary
        return made

    def _is_unchanged(self) -> bool:
        return bool(self.equals(getattr(self, "_original", None)))

    def __reduce__(self) -> tuple[Any, ...]:
        return pd.DataFrame, (pd.DataFrame(self),), {"attrs": self.attrs}

    def __repr__(self) -> str:
        return self._text.text() if self._is_unchanged() else repr(pd.DataFrame(self))

    def _repr_html_(self) -> Any:
        return self._page.html() if self._is_unchanged() else pd.DataFrame(self)._repr_html_()
