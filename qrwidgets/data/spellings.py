"""Remembering how numbers were typed, such as "1.10" for 1.1 or "none" for a missing one."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray


class ColumnAsRead(NamedTuple):
    """A column as it was read: row i held ``values[codes[i]]``, typed as ``texts[codes[i]]`` if that is not ""."""

    codes: NDArray[Any]
    values: NDArray[Any]
    texts: NDArray[Any] | None
    """None if every value shows how it was typed."""


class Spellings(tuple[str, ...]):
    """The names of the columns whose values do not show how they were typed, with the means to look that up.

    It is kept in a frame's ``attrs``. pandas copies those at every step, compares them, and writes them as JSON;
    so this is a tuple of names to the outside, and is never copied.
    """

    columns: Mapping[Any, ColumnAsRead]

    @classmethod
    def of(cls, columns: Mapping[str, ColumnAsRead]) -> "Spellings":
        """Remember a table. The columns without spellings of their own serve to recognise its rows."""
        made = cls(name for name, column in columns.items() if column.texts is not None)
        made.columns = columns
        return made

    def __deepcopy__(self, memo: Any) -> "Spellings":
        return self

    def look_up(self, frame: pd.DataFrame, name: Hashable) -> dict[int, str]:
        """Give the typed text by position in the frame, for cells that still hold the value that was read.

        A row is recognised by its index label. The labels may have been reset, so the values must agree too; where
        they do not, the row is sought by its values alone.
        """
        column = self.columns[name]
        if column.texts is None:
            return {}
        before, now = self._row_keys(frame, name)
        labels = frame.index.to_numpy() if frame.index.dtype.kind in "iu" else np.full(len(frame), -1)
        origin = np.where((labels >= 0) & (labels < len(before)), labels, -1)
        origin[before[origin] != now] = -1
        codes = np.where(origin >= 0, column.codes[origin].astype(int), -1)
        if (origin < 0).any():
            candidates = defaultdict(list)
            for key, code in zip(before.tolist(), column.codes.tolist(), strict=True):
                candidates[key].append(code)
            times = Counter(now.tolist())
            # More rows with these values than were read means that one of them has been edited.
            sure = {key: found[0] for key, found in candidates.items() if len(set(found)) == 1}
            sure = {key: code for key, code in sure.items() if times[key] <= len(candidates[key])}
            codes[origin < 0] = [sure.get(key, -1) for key in now[origin < 0].tolist()]
        return {i: text for i, text in enumerate(np.where(codes >= 0, column.texts[codes], "")) if text}

    def _row_keys(self, frame: pd.DataFrame, name: Hashable) -> tuple[NDArray[Any], NDArray[Any]]:
        """Give numbers to the rows as read and to the frame's, equal where the unedited columns and `name` are."""
        length = len(self.columns[name].codes)
        keys = np.zeros(length + len(frame), dtype=np.int64)
        for other, column in self.columns.items():
            if other not in frame.columns or frame[other].ndim > 1:
                continue
            both = np.concatenate([column.values.astype(object), frame[other].to_numpy(dtype=object)])
            try:
                codes = pd.factorize(both)[0] + 1
            except TypeError:  # the user has put lists or the like into the column
                codes = np.arange(len(both))
            known, now = codes[: len(column.values)], codes[len(column.values) :]
            if other == name or np.isin(now, known).all():
                keys = pd.factorize(keys * (len(both) + 1) + np.concatenate([known[column.codes], now]))[0]
        return keys[:length], keys[length:]
