"""The left side of a categorical model's formula, as a column of labels."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrwidgets.data import columns
from qrwidgets.errors import ArgumentError
from qrwidgets.models.formula import cells, factors
from qrwidgets.models.formula.algebra import parse_expression
from qrwidgets.models.formula.evaluation import evaluating, for_each_row
from qrwidgets.models.formula.expression import Expression
from qrwidgets.models.formula.notation import outside_calls, quoted, sides, split, tokenize
from qrwidgets.models.nonlinear.left_side import CATEGORY_FUNCTIONS, call_parts, column_named

_DECIMALS = 12  # of a computed response, so that 0.3 - 0.1 and 0.2 are one category


class Response(NamedTuple):
    """A formula with a plain column on its left, and a table that has that column."""

    formula: str
    frame: pd.DataFrame
    name: str
    sources: list[str]
    """The columns that it was computed from, if it was."""


def read_response(formula: Any, data: Any) -> Response:
    """Find the response, or compute it."""
    frame = columns.as_frame(data)
    left, right = sides(formula) if isinstance(formula, str) else ("", "")
    if not left:
        raise ArgumentError(f'formula must be "response ~ terms", with one column on its left; got {formula!r}.')
    text = left if column_named(left, frame) in frame.columns else _without_factor(left)
    if (name := column_named(text, frame)) is not None:
        name = str(name)
        columns.column(frame, name)
        is_plain = len(tokenize(left)) == 1 and left.strip("`") == name
        return Response(formula if is_plain else f"{quoted(name)} ~ {right}", frame, name, [])
    if any(token.text == "." for token in outside_calls(right)):
        raise ArgumentError("With arithmetic on the left, name the terms in place of the dot.")
    expression, name = parse_expression(text, frame), text.replace("`", "")
    frame = frame.copy()
    frame[name] = _computed(expression, frame)
    return Response(f"{quoted(name)} ~ {right}", frame, name, list(expression.columns))


def _without_factor(left: str) -> str:
    """Take off a call that only says that the response is categorical, as the model does already."""
    function, arguments = call_parts(left)
    if function == "cbind":
        raise ArgumentError(
            "Give a row for each category, not cbind(). With long = data.melt(id_vars=[the predictors], "
            f'value_vars={arguments}, var_name="category", value_name="count"), fit "category ~ ..." with '
            'weights="count".'
        )
    if function not in (*CATEGORY_FUNCTIONS, "ordered", "as.ordered"):
        return left
    says_no_more = all(split(argument, "=") in (["ordered", "TRUE"], ["ordered", "T"]) for argument in arguments[1:])
    return arguments[0] if arguments and says_no_more else left


def _computed(expression: Expression, frame: pd.DataFrame) -> Any:
    """Evaluate a left side in the rows that have its columns. It is missing in the others."""
    complete = frame[list(expression.columns)].notna().all(axis=1).to_numpy()
    rows = columns.take_rows(frame, complete)
    cells.settle(rows, [expression])
    with evaluating(expression.name, rows):
        values = for_each_row(expression, rows, {})
    if values.dtype.kind == "O":
        source = expression.columns[0]
        problem = f"for which {expression.name} has no level. List every level, or widen the breaks"
        columns.require(rows, values.notna().to_numpy(), source, rows[source], problem)
        if factors.is_factor(values) and _chooses_order(expression):
            values = values.cat.as_ordered()
    else:
        values = values.astype(float).round(_DECIMALS)
        columns.require(rows, np.isfinite(values.to_numpy()), expression.name, values, "which is not a finite number")
        if (values % 1 == 0).all():  # so that a category is called 2, not 2.0
            values = values.astype("Int64")
    return values.set_axis(np.flatnonzero(complete)).reindex(range(len(frame))).array


def _chooses_order(expression: Expression) -> bool:
    """Say whether the order of the levels is the user's, as by ``cut`` or ``levels=``, and not the alphabet's."""
    tree = expression.tree
    if tree.function == "cut":
        return True
    options = tree.parts[2:] if tree.function in ("factor", "ordered") else ()
    return any(option.kind != "keyword" or option.value in ("levels", "labels") for option in options)
