"""The column of repeated measures that says when a row was observed."""

from collections.abc import Hashable

import pandas as pd

from qrwidgets.data import columns
from qrwidgets.errors import DataError


def times(frame: pd.DataFrame, time: Hashable) -> pd.Series:
    """Take a column that has an order in time: numbers, dates, or categories in an order that someone chose."""
    cells = columns.column(frame, time)
    if isinstance(cells.dtype, pd.CategoricalDtype):
        listed = cells.cat.categories
        # Left to itself, pandas lists text alphabetically, with "week 10" before "week 2".
        if cells.cat.ordered or listed.dtype.kind != "O" or not listed.is_monotonic_increasing:
            return cells
    elif cells.dtype.kind != "O" or pd.api.types.infer_dtype(cells) in ("date", "datetime", "time"):
        return cells
    try:
        return pd.Series(columns.numeric(frame, time), index=frame.index)
    except DataError as error:
        raise DataError(
            f"{error} Text has no order in time: use numbers, dates, or a pandas Categorical in time order, with "
            "ordered=True."
        ) from None
