"""The left side of a formula as a column's name or as arithmetic, for models that read their response themselves."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.errors import ArgumentError, DataError
from qrwidgets.models.formula import notation
from qrwidgets.models.nonlinear.expression import Expression, read_cells

CATEGORY_FUNCTIONS = ("factor", "as.factor", "C")
"""The calls that declare a column to hold categories."""


def column_named(text: str, frame: pd.DataFrame) -> Hashable | None:
    """Give the column that some text names, which the table may lack; None if the text is more than a name."""
    bare = text[1:-1] if len(text) > 2 and text[0] == text[-1] == "`" else text
    name: Hashable = columns.find(frame, bare)
    kinds = {token.kind for token in notation.tokenize(text)}
    return name if name in frame.columns or "symbol" not in kinds else None


def call_parts(text: str) -> tuple[str, list[str]]:
    """Give the function and the arguments of text that is one call; otherwise nothing."""
    outer = [token for token in notation.tokenize(text) if not token.depth]
    if [token.text for token in outer[1:]] != ["(", ")"] or outer[0].kind != "name":
        return "", []
    return outer[0].text.removeprefix("np."), notation.split(text[outer[1].end : outer[2].start], ",")


def arithmetic(text: str, frame: pd.DataFrame) -> Expression:
    """Read text that is no column's name. It may be a mistyped one, such as "dead (%)", so an error says both."""
    try:
        expression = Expression.parse(text, frame.columns)
    except ArgumentError as error:
        raise DataError(f"There is no column {text!r} among {', '.join(map(repr, frame.columns))}. {error}") from None
    if not expression.names:
        raise ArgumentError(f"The left side needs a column, and {text!r} has none.")
    return expression


def evaluate(label: str, expression: Expression, frame: pd.DataFrame) -> Array:
    """Give each row's value, or nan where a cell that it reads is missing."""
    cells = {name: read_cells(frame, columns.find(frame, name), name in expression.labels) for name in expression.names}
    expression.require_labels(cells)
    missing = np.any([pd.isna(values) for values in cells.values()], axis=0)
    values = np.where(missing, np.nan, expression.value(cells))
    columns.require(frame, missing | np.isfinite(values), label, values, "which is not a finite number")
    return values
