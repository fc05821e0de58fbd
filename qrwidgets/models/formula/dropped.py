"""Rows that a fit drops. R computes terms before it drops them, so they bear on knots, breaks and means."""

import contextlib
from collections.abc import Iterable

import numpy as np
import pandas as pd

from qrwidgets.errors import Error
from qrwidgets.models.formula.evaluation import Memory, evaluate, evaluating
from qrwidgets.models.formula.expression import Expression, columns_of
from qrwidgets.models.formula.syntax import Node

_FROM_ALL_ROWS = {"ns", "cut", "mean", "median", "sd", "var", "quantile", "range", "length", "as.numeric"}
_FROM_ROWS_USED = {"bs", "poly", "scale"}  # which are formulaic's as well as R's, and keep to formulaic's way


def learn(table: pd.DataFrame, frame: pd.DataFrame, expressions: Iterable[Expression], memory: Memory) -> list[str]:
    """Let R's own functions learn from the whole `table`, of which `frame` is the part used. Name those that do not."""
    notes = []
    for node in dict.fromkeys(node for expression in expressions for node in expression.tree.walk()):
        if node.function not in _FROM_ALL_ROWS | _FROM_ROWS_USED or len(whole := _rows_for(node, table, frame)) <= len(
            frame
        ):
            continue
        if node.function in _FROM_ALL_ROWS:
            learnt = dict(memory)
            with contextlib.suppress(Error), evaluating(node.text, whole):  # a dropped row may be past mending
                evaluate(Expression(node.text, node), whole, learnt)
                memory |= learnt
        elif not any(part.kind == "keyword" and part.value == "raw" for part in node.parts):
            notes.append(f"{node.text} is set by the rows used. R sets it by the dropped rows too, so may differ.")
    return notes


def _rows_for(node: Node, table: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """Give the rows that have every column which a node reads."""
    whole = table[list(columns_of(node))].copy()
    for name in whole:
        if frame[name].dtype.kind == "f":
            whole[name] = pd.to_numeric(whole[name], errors="coerce").replace([np.inf, -np.inf], np.nan)
    has_variable = any(part.kind == "local" for part in node.walk())  # and so no value outside its lambda
    return whole[:0] if has_variable or whole.empty else whole.dropna()
