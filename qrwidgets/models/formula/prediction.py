"""New rows for a fitted formula: their columns must be like the fitted ones, and their terms mean the same."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.errors import ArgumentError, Error
from qrwidgets.models.formula.expression import Expression
from qrwidgets.models.formula.factors import label

_SAME = 1e-9  # relative to a column's largest value; far above rounding error
_PROBES = 5  # fitted rows that are tried alone


def conform(frame: pd.DataFrame, fitted: pd.DataFrame, names: Iterable[str]) -> None:
    """Give some columns of `frame` the kind of values that they have in `fitted`, or name a row that cannot have it."""
    for name in names:
        cells, kind = columns.column(frame, name), fitted[name].dtype.kind
        columns.require(frame, cells.notna().to_numpy(), name, cells, "but a prediction needs a value")
        if kind in "biuf" and cells.dtype.kind not in "biuf":
            frame[name] = columns.numeric(frame, name)
        if kind == "b" and frame[name].dtype.kind != "b" and frame[name].isin([0, 1]).all():
            frame[name] = frame[name].astype(bool)
        if kind == "O" and not cells.isin(seen := fitted[name].unique()).all():
            by_label = {label(level): level for level in seen} | {level: level for level in seen}  # 2 for lot "2"
            found = [by_label.get(cell, by_label.get(label(cell))) for cell in cells.tolist()]
            known = np.array([level is not None for level in found])
            columns.require(frame, known, name, cells, "which the fitted data do not have")
            frame[name] = pd.Series(found, index=frame.index, dtype=object)


def with_types(frame: pd.DataFrame, types: Mapping[str, pd.CategoricalDtype]) -> pd.DataFrame:
    """Give a table whose columns have the categories of the fitted ones, in their order."""
    typed = frame.copy(deep=False) if types else frame
    for name in types.keys() & set(frame.columns):
        typed[name] = pd.Categorical(frame[name].astype(object), dtype=types[name])
    return typed


def require_row_by_row(
    expressions: Sequence[Expression], values: Callable[[pd.DataFrame], Array], fitted: pd.DataFrame, new: pd.DataFrame
) -> None:
    """Refuse a term, such as ``x.cumsum()``, whose value in a row changes with the rows beside it.

    `values` evaluates the expressions in a table, and gives a matrix.
    """
    doubtful = [expression for expression in expressions if not expression.row_by_row]
    if not doubtful:
        return
    names = list(dict.fromkeys(name for expression in expressions for name in expression.columns))
    fitted, new, X = fitted[names], new[names], values(fitted)
    probes = {*np.linspace(0, len(X) - 1, _PROBES).astype(int), np.abs(X - X[0]).sum(axis=1).argmax()}

    def agrees(table: pd.DataFrame, expected: Array) -> bool:
        try:
            found = values(table)
        except Error:
            return False
        return np.allclose(found, expected, rtol=_SAME, atol=_SAME * np.abs(X).max(axis=0), equal_nan=True)

    if not all(agrees(fitted.iloc[[i]], X[[i]]) for i in probes) or not (
        agrees(new[::-1], (at_new := values(new))[::-1]) and agrees(pd.concat([new, fitted]), np.vstack([at_new, X]))
    ):
        raise ArgumentError(
            f"{' or '.join(repr(expression.name) for expression in doubtful)} draws on the whole column, so it would "
            "mean something else for new rows. Write center(x), scale(x) or I(x - mean(x)), or compute the term as a "
            "column of its own, and fit again."
        )
