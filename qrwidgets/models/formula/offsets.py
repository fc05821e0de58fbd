"""The offset: the part of the linear predictor whose coefficient is 1."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.errors import ArgumentError
from qrwidgets.models.formula import cells, prediction
from qrwidgets.models.formula.algebra import parse_expression
from qrwidgets.models.formula.evaluation import Memory, evaluate, evaluating, for_each_row
from qrwidgets.models.formula.expression import Expression
from qrwidgets.models.formula.syntax import FormulaError


@dataclass(frozen=True)
class Offset:
    """The sum of a formula's ``offset()`` terms and the argument ``offset=``."""

    terms: tuple[Expression, ...] = ()
    """With the argument, if that is a column or an expression."""
    as_numbers: bool = False
    """Whether the argument is a number, or one for each row."""
    constant: float | None = 0.0
    """What such an argument adds in a new row; None if that is not known."""

    @classmethod
    def read(cls, terms: tuple[Expression, ...], given: Any, frame: pd.DataFrame) -> "Offset":
        """Join the argument to the formula's terms."""
        if given is None:
            return cls(terms)
        if isinstance(given, str):
            return cls((*terms, _expression(given, frame)))
        return cls(terms, True, None if np.ndim(given) else float(columns.values_of(frame[:1], "offset", given)[0]))

    @property
    def columns(self) -> list[str]:
        """The columns that it reads."""
        return list(dict.fromkeys(name for term in self.terms for name in term.columns))

    def at(
        self, new: pd.DataFrame, fitted: pd.DataFrame, types: Mapping[str, pd.CategoricalDtype], memory: Memory
    ) -> Array:
        """Evaluate it in new rows."""
        if self.constant is None:
            raise ArgumentError("The fit's offset came as numbers, so new rows need their own. Give offset=.")

        def values(frame: pd.DataFrame) -> Array:
            with evaluating(" + ".join(term.name for term in self.terms), frame):
                return total(self.terms, prediction.with_types(frame, types), dict(memory))[:, None]

        new = new.copy()
        prediction.conform(new, fitted, self.columns)
        prediction.require_row_by_row(self.terms, values, fitted, new)
        return self.constant + values(new)[:, 0]


def _expression(text: str, frame: pd.DataFrame) -> Expression:
    try:
        return parse_expression(text, frame)
    except ArgumentError:
        if not any(sign in text for sign in "(+*/^"):  # more likely a name that is mistyped
            columns.column(frame, text)
        raise


def total(terms: Sequence[Expression], frame: pd.DataFrame, memory: Memory) -> Array:
    """Add up offsets in each row."""
    found = np.zeros(len(frame))
    for term in terms:
        value = evaluate(term, frame, memory)
        values = pd.Series(np.full(len(frame), value)) if np.isscalar(value) else for_each_row(term, frame, memory)
        if values.dtype.kind not in "biuf":
            raise FormulaError(f"The offset {term.name} must be numbers.")
        numbers = values.to_numpy(dtype=float)
        columns.require(frame, np.isfinite(numbers), term.name, numbers, "which is not a finite number")
        found += numbers
    return found


def given_for(frame: pd.DataFrame, given: Any) -> Array:
    """Evaluate the ``offset=`` of a prediction."""
    if isinstance(given, str) and given not in frame.columns:
        term, frame = _expression(given, frame), frame.copy()
        for name in term.columns:
            columns.require(frame, frame[name].notna().to_numpy(), name, frame[name], "but a prediction needs a value")
        cells.settle(frame, [term])
        with evaluating(given, frame):
            return total([term], frame, {})
    values = columns.values_of(frame, "offset", given)
    columns.require(frame, ~np.isnan(values), "offset", values, "but a prediction needs a value")
    return values
