"""From a formula and a table to a response and a model matrix."""

import contextlib
import copy
import itertools
import math
import warnings
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.display import Caution, count
from qrwidgets.errors import ArgumentError, DataError
from qrwidgets.models.formula import cells, dropped, matrix, notation, offsets, prediction, response
from qrwidgets.models.formula.algebra import Parsed, expressions_of, parse, parse_expression, used_columns
from qrwidgets.models.formula.aliasing import Aliasing
from qrwidgets.models.formula.cells import label_notes
from qrwidgets.models.formula.evaluation import Memory, evaluating
from qrwidgets.models.formula.expression import Expression
from qrwidgets.models.formula.offsets import Offset

__all__ = ["ModelFrame", "label_notes"]


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """The rows that a model uses, as arrays."""

    formula: str
    frame: pd.DataFrame
    response: str
    y: Array
    """For a binomial response, the count of events."""
    X: Array
    names: list[str]
    extras: dict[str, Array]
    """Further numbers for each row, such as weights; only those that the arguments or the formula give."""
    notes: tuple[str, ...]
    terms: Any
    """The right side of the formula, parsed."""
    spec: Any
    """How formulaic made the columns of X, which predictions and tests of terms need."""
    positions: Array
    """Each row's position in the table that was given."""
    variables: list[str] = field(default_factory=list)
    """The columns that the formula and the offset name: all that a rerun needs."""
    offset: Offset = field(default_factory=Offset)
    trials_argument: Any = None
    """What gives new rows their trials: a column's name or one number. Or else the trials of these rows, or None."""
    types: dict[str, pd.CategoricalDtype] = field(default_factory=dict)
    """Of the Categoricals as they were given. Those in `frame` have lost the categories that no row has."""
    aliasing: Aliasing | None = None
    """Set if `without_aliased` has taken columns out of `X` and `names`. `spec` still makes them all."""

    @classmethod
    def read(
        cls,
        formula: str,
        data: Any,
        *,
        required: Iterable[Hashable] = (),
        later: Iterable[Expression] = (),
        binomial: bool = False,
        fractional: bool = False,
        **extras: Any,
    ) -> "ModelFrame":
        """Evaluate a formula. Rows with missing cells, no weight or no trials are dropped and named.

        `required` names further columns, such as a grouping, in which a row must have a value. Each of the `extras`
        is None, a column's name, one number, or a number for each row; the offset may be an expression too. A model
        that passes no `offset`, not even None, takes no ``offset()``. `later` lists what `with_terms` will evaluate.

        A `binomial` response may be labels, ``cbind(events, others)`` or a proportion, whose weights then become its
        trials. `fractional` lets its counts be other than whole.
        """
        table = columns.as_frame(data)
        parsed = parse(formula, table)
        _refuse_what_the_model_lacks(parsed, binomial, extras)
        offset = Offset.read(parsed.offsets, extras.get("offset"), table)
        arguments = {name: v for name, v in extras.items() if v is not None and (name != "offset" or offset.as_numbers)}
        given = {name: _values_of(table, name, v) for name, v in arguments.items()}
        predictors = expressions_of(parsed.terms)
        read = {name for expression in (*parsed.left, *predictors, *offset.terms) for name in expression.columns}
        variables = [name for name in table.columns.tolist() if name in read or name in parsed.named]

        labelled = parsed.left[0].column if binomial and len(parsed.left) == 1 and "trials" not in given else None
        if labelled is not None and not response.holds_labels(table[labelled]):
            labelled = None
        missing = np.zeros(len(table), bool) if labelled is None else response.blank_labels(table[labelled])
        for values in (*(columns.column(table, name).array for name in (*read, *required)), *given.values()):
            missing |= pd.isna(values)
        keep, notes = columns.usable_rows(table, missing, given)
        frame, positions = columns.take_rows(table, keep), np.flatnonzero(keep)
        given = {name: values[keep] for name, values in given.items()}

        computed = [part for part in (*parsed.left, *offset.terms) if part.column is None]
        for part in (*parsed.left, *offset.terms):
            if part.column is not None and part.column != labelled:
                cells.as_numbers(frame, part.column, part in parsed.left, binomial and len(parsed.left) == 1)
        doubts = cells.settle(frame, [*computed, *predictors])
        memory: Memory = {}
        with evaluating(formula, frame):
            if not keep.all():
                doubts += dropped.learn(table, frame, [*computed, *predictors, *later], memory)
            y, given, said = response.read(parsed.left, frame, memory, given, binomial, fractional)
            if "trials" in given and not given["trials"].all():  # only cbind(0, 0) comes this far
                keep, more = columns.usable_rows(frame, np.zeros(len(frame), dtype=bool), given)
                notes += [note for note in more if note not in notes]
                frame, positions, y = columns.take_rows(frame, keep), positions[keep], y[keep]
                given = {name: values[keep] for name, values in given.items()}
            if offset.terms:
                given["offset"] = given.get("offset", 0.0) + offsets.total(offset.terms, frame, memory)
            X, spec, on_terms = _right_side(formula, parsed, frame, memory)
        trials = arguments.get("trials", None if "weights" in given else arguments.get("weights"))
        return cls(
            formula=formula,
            frame=frame,
            response=parsed.left[0].name,
            y=y,
            X=X,
            names=list(spec.column_names),
            extras=given,
            notes=(*notes, *said, *doubts, *on_terms),
            terms=parsed.terms,
            spec=spec,
            positions=positions,
            variables=variables,
            offset=offset,
            trials_argument=given.get("trials") if trials is None or np.ndim(trials) else trials,
            types=cells.drop_unused_categories(frame, variables),
        )

    def with_terms(self, right: str) -> "ModelFrame":
        """Give the same rows and response under another right side, as for a random slope or a model of the variance.

        Its columns must have been `required`. Its notes are those on the new terms alone.
        """
        formula = f"{notation.sides(self.formula)[0]} ~ {right}"
        frame = prediction.with_types(self.frame, self.types).copy()
        parsed = parse(formula, frame)
        if parsed.offsets:
            raise ArgumentError(f"{right!r} cannot hold an offset. Add that to the terms of the mean.")
        doubts = cells.settle(frame, expressions_of(parsed.terms))
        with evaluating(formula, frame):
            X, spec, on_terms = _right_side(formula, parsed, frame, copy.deepcopy(self.spec.transform_state))
        variables = used_columns(parsed, frame)
        return replace(
            self,
            formula=formula,
            frame=frame,
            X=X,
            names=list(spec.column_names),
            notes=(*doubts, *on_terms),
            terms=parsed.terms,
            spec=spec,
            variables=variables,
            types=self.types | cells.drop_unused_categories(frame, variables),
            aliasing=None,
        )

    @property
    def predictors(self) -> list[str]:
        """The columns that the formula's terms read. An offset is no term."""
        return used_columns(self.terms, self.frame)

    @property
    def numeric_predictors(self) -> list[str]:
        """Those of them that count as numbers, not as categories."""
        labels = {name for expression in expressions_of(self.terms) for name in expression.categories}
        return [name for name in self.predictors if self.frame[name].dtype.kind in "iuf" and name not in labels]

    @property
    def learnt_terms(self) -> list[str]:
        """The parts of the formula, such as ``scale(x)``, that take numbers from the fitted rows as a whole."""
        return [text for text, state in self.spec.transform_state.items() if state.keys() - {"levels"}]

    @property
    def all_names(self) -> list[str]:
        """The names of all the columns, aliased ones too."""
        return self.names if self.aliasing is None else self.aliasing.names

    @property
    def all_X(self) -> Array:
        """The model matrix with all its columns."""
        return self.X if self.aliasing is None else self.aliasing.X

    @property
    def term_columns(self) -> dict[Any, list[int]]:
        """Each term's columns in `X`; none for a term that is wholly aliased."""
        kept = range(len(self.names)) if self.aliasing is None else self.aliasing.kept
        place = {column: j for j, column in enumerate(kept)}
        return {term: [place[j] for j in its if j in place] for term, its in self.spec.term_indices.items()}

    def term_variables(self, term: Any) -> list[str]:
        """List the columns of the table that one term reads."""
        return used_columns([term], self.frame)

    def without_aliased(self) -> "ModelFrame":
        """Take out the columns whose coefficients cannot be estimated, and name them in a note."""
        if (aliasing := Aliasing.of(self.X, self.names)) is None:
            return self
        if not aliasing.kept:
            raise DataError(f"Every term of {self.formula!r} is 0 in every row used, so there is nothing to estimate.")
        X, names = np.asfortranarray(self.X[:, aliasing.kept]), [self.names[j] for j in aliasing.kept]
        note = Caution(aliasing.note + self._empty_cells())
        return replace(self, X=X, names=names, notes=(*self.notes, note), aliasing=aliasing)

    def _empty_cells(self) -> str:
        """Name the combinations of categories that an interaction needs and no row has; nothing if there are none."""
        for term in self.terms:
            categories = [expression for expression in expressions_of([term]) if len(expression.columns) == 1]
            names = list(dict.fromkeys(e.columns[0] for e in categories if e.columns[0] not in self.numeric_predictors))
            if len(names) > 1:
                present = set(self.frame[names].drop_duplicates().itertuples(index=False, name=None))
                levels = [self.frame[name].drop_duplicates().tolist() for name in names]
                if empty := math.prod(map(len, levels)) - len(present):
                    first = next(cell for cell in itertools.product(*levels) if cell not in present)
                    cell = " and ".join(f"{name} = {label!r}" for name, label in zip(names, first, strict=True))
                    others = f", nor {count(empty - 1, 'other combination')} of them" if empty > 1 else ""
                    return f" No row has {cell}{others}."
        return ""

    def estimable_part(self, all_X: Array) -> Array:
        """Take the aliased columns out of rows x. Where x'b cannot be estimated, the row is nan."""
        if self.aliasing is None:
            return all_X
        return np.where(self.aliasing.estimable(all_X)[:, None], all_X[:, self.aliasing.kept], np.nan)

    def sum_coded(self) -> "ModelFrame":
        """Code categories by effects that sum to 0, so that a Type 3 test does not hang on the reference level.

        Only the result's `all_X`, `all_names` and `spec` have meaning. Its terms are these, in the same order.
        """
        categories = self.spec.factor_contrasts
        if not any(factor in categories for term in self.terms if term.degree > 1 for factor in term.factors):
            return self
        frame = prediction.with_types(self.frame, self.types)
        with evaluating(self.formula, frame):
            X, spec, _ = matrix.build(self.terms, frame, self.spec.transform_state, sum_coded=True)
        return replace(self, X=X, names=list(spec.column_names), spec=spec, aliasing=None)

    def matrix_for(self, data: Any) -> tuple[pd.DataFrame, Array]:
        """Give new rows as a table and as a model matrix. A row that cannot be estimated is nan, with a warning."""
        frame, all_X = self.whole_matrix_for(data)
        X = self.estimable_part(all_X)
        if self.aliasing is not None and len(lost := np.flatnonzero(np.isnan(X[:, 0]))):
            cells = ", ".join(f"{name} = {frame[name].iloc[lost[0]]}" for name in self.predictors)
            warnings.warn(
                f"The prediction is nan in {count(len(lost), 'row')}, first in {columns.row_name(frame, lost[0])} "
                f"({cells}): it needs a coefficient that the fitted data cannot estimate.",
                stacklevel=2,
            )
        return frame, X

    def whole_matrix_for(self, data: Any) -> tuple[pd.DataFrame, Array]:
        """Give new rows as a table, and as a model matrix with all its columns."""
        frame = columns.as_frame(data).copy()
        prediction.conform(frame, self.frame, self.predictors)
        prediction.require_row_by_row(expressions_of(self.terms), self.unchecked_matrix_for, self.frame, frame)
        return frame, matrix.finite(frame, self.unchecked_matrix_for(frame), self.all_names)

    def unchecked_matrix_for(self, frame: pd.DataFrame) -> Array:
        """Give all the columns for rows that are known to be like the fitted ones. Its values may be nan."""
        with evaluating(self.formula, frame):
            return matrix.at(self.spec, prediction.with_types(frame, self.types))

    def offset_for(self, data: Any, given: Any = None) -> Array:
        """Give the offset of new rows; or of the fit's own, if `data` is None. One that is `given` replaces it all."""
        if data is None and given is None:
            return self.extras.get("offset", np.zeros(len(self.frame)))
        frame = self.frame if data is None else columns.as_frame(data)
        if given is not None:
            return offsets.given_for(frame, given)
        return self.offset.at(frame, self.frame, self.types, self.spec.transform_state)


def _values_of(table: pd.DataFrame, argument: str, given: Any) -> Array:
    """Resolve an argument such as weights, with a remedy for R's ``weights = 1 / x``."""
    if isinstance(given, str) and given not in table.columns and set(given) & set("/*^+-("):
        with contextlib.suppress(ArgumentError, DataError):
            given = parse_expression(given, table)
        if isinstance(given, Expression):
            raise ArgumentError(
                f"{argument} takes a column's name, or numbers. Add {given.name} to the table as a column, or give its "
                f"values, as in {argument}=1 / data['x']."
            )
    return columns.values_of(table, argument, given)


def _refuse_what_the_model_lacks(parsed: Parsed, binomial: bool, extras: dict[str, Any]) -> None:
    if parsed.offsets and "offset" not in extras:
        raise ArgumentError("This model takes no offset(). Leave it out, or use a model that does, such as qr.glm.")
    if len(parsed.left) == 2 and not binomial:
        where = 'Give family="binomial"' if "trials" in extras else 'Use qr.glm or qr.glmm, with family="binomial"'
        raise ArgumentError(f"cbind(events, others) is a binomial response. {where}. Fit other responses one by one.")
    if len(parsed.left) == 2 and extras.get("trials") is not None:
        raise ArgumentError("cbind(events, others) gives the number tested, so leave out trials=.")


def _right_side(formula: str, parsed: Parsed, frame: pd.DataFrame, memory: Memory) -> tuple[Array, Any, list[str]]:
    if parsed.terms:
        X, spec, doubts = matrix.build(parsed.terms, frame, memory)
        if X.shape[1]:
            return X, spec, [*parsed.notes, *doubts]
    raise ArgumentError(f"{formula!r} needs one numeric response on its left and a term on its right.")
