"""The shots of an explorer, as the reader has changed them, with a history for undo."""

from dataclasses import replace

import numpy as np
import pandas as pd

from qrwidgets.models.quantal.sample import Sample


class ShotEditor:
    """Holds a sample and its earlier states. A sample that differs from the first is marked constructed."""

    def __init__(self, sample: Sample) -> None:
        self.original = self.sample = sample
        self.history: list[Sample] = []

    def checkpoint(self) -> None:
        """Start an edit that `undo` takes back as a whole."""
        self.history.append(self.sample)

    def undo(self) -> None:
        """Take back the last edit."""
        if self.history:
            self.sample = self.history.pop()

    def reset(self) -> None:
        """Go back to the data as they were given."""
        self.sample = self.original

    def add(self, x: float, response: bool) -> None:
        """Add one shot."""
        self._keep(np.vstack([self._rows(), [x, response, 1]]), self._others(np.arange(len(self.sample.x) + 1)))

    def move(self, row: int, x: float) -> None:
        """Give a row another stimulus."""
        rows = self._rows()
        rows[row, 0] = x
        self._keep(rows, self.sample.others)

    def flip(self, row: int) -> None:
        """Swap a row's responses and non-responses."""
        rows = self._rows()
        rows[row, 1] = rows[row, 2] - rows[row, 1]
        self._keep(rows, self.sample.others)

    def remove(self, row: int) -> None:
        """Remove a row, unless it is the last one left."""
        if len(self.sample.x) > 1:
            kept = np.delete(np.arange(len(self.sample.x)), row)
            self._keep(self._rows()[kept], self._others(kept))

    def _rows(self) -> np.ndarray:
        return np.c_[self.sample.x, self.sample.events, self.sample.trials]

    def _others(self, positions: np.ndarray) -> pd.DataFrame | None:
        """Give the unused columns at these positions. A position past the end, of an added shot, has empty cells."""
        others = self.sample.others
        return None if others is None else others.reset_index(drop=True).reindex(positions).reset_index(drop=True)

    def _keep(self, rows: np.ndarray, others: pd.DataFrame | None) -> None:
        """Take the edited rows. They are no longer the file's, so messages name them by their place."""
        first = self.original
        if np.array_equal(rows, np.c_[first.x, first.events, first.trials]):
            self.sample = first
            return
        x, events, trials = rows.T
        edited = replace(first, x=x, events=events, trials=trials, others=others)
        self.sample = replace(edited, origin="constructed", index=None, file="", file_rows=None)
