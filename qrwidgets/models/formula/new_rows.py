"""Rows to predict at, and the offset, weights or trials that they get from a fit."""

from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.errors import ArgumentError
from qrwidgets.models.formula.frame import ModelFrame


def rows_at(rows: ModelFrame, data: Any) -> tuple[pd.DataFrame, Array]:
    """Give new rows as a table and as a model matrix; or the fit's own, if `data` is None."""
    return (rows.frame, rows.X) if data is None else rows.matrix_for(data)


def argument_to_keep(given: Any, kept: Array | None) -> Any:
    """Give an argument as a fit keeps it: a column's name or one number as it is, a list as the values of its rows."""
    return kept if np.ndim(given) else given


def argument_for_rows(frame: pd.DataFrame, name: str, given: Any, fitted: Any, new: bool, default: float) -> Array:
    """Give each row's value of the argument `name`: as given, or else as the fit `argument_to_keep` it."""
    if given is None and new and np.ndim(fitted):
        raise ArgumentError(f"The fit's {name} came as numbers, so new rows need their own. Give {name}=.")
    values = columns.values_of(frame, name, next(v for v in (given, fitted, default) if v is not None))
    columns.require(frame, ~np.isnan(values), name, values, "but a prediction needs a value")
    return values
