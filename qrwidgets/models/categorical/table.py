"""A categorical response as counts: a row for each covariate pattern, a column for each category."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.glm.goodness import patterns


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of a model, whose `y` is each one's place in `categories`, and their counts by pattern."""

    rows: ModelFrame
    categories: tuple[Any, ...]
    labels: pd.DataFrame
    X: Array
    counts: Array

    @classmethod
    def of(cls, rows: ModelFrame, categories: tuple[Any, ...], by: Any = None) -> "Table":
        """Pool the rows that have the same predictors, and the same values in the columns `by`."""
        group, labels = patterns(rows, rows.X, by)
        size = len(categories)
        counts = np.bincount(group * size + rows.y, rows.extras.get("weights"), len(labels) * size)
        first = np.unique(group, return_index=True)[1]
        return cls(rows, categories, labels, rows.X[first], counts.reshape(-1, size).astype(float))

    @property
    def outcomes(self) -> pd.DataFrame:
        """Each row's label and weight."""
        labels = pd.Index(self.categories, dtype=object)[self.rows.y]
        return pd.DataFrame({"label": labels, "weight": self.rows.extras.get("weights", 1.0)})
