"""From a formula and a table to a response and a model matrix."""

import itertools
import keyword
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError

from qrwidgets.core.arrays import Array
from qrwidgets.core.linalg import dependent_columns
from qrwidgets.data import columns
from qrwidgets.data.cells import as_text, fold
from qrwidgets.display import Caution, count
from qrwidgets.errors import ArgumentError, DataError
from qrwidgets.models.formula import notation
from qrwidgets.models.formula.aliasing import Aliasing

FUNCTIONS = {"sqrt": np.sqrt}
"""What a formula may call, beside formulaic's own functions."""
_ROW_BY_ROW = {"I", "C", "Q", "log", "log2", "log10", "exp", "sqrt", "abs"}
_FROM_R = {
    "factor": "For categories, write C(column).",
    "offset": "Give an offset as the argument offset=.",
    "cbind": "Put the number of events on the left, and give the number tested as trials=.",
}


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """The rows that a model uses, as arrays."""

    formula: str
    frame: pd.DataFrame
    response: str
    y: Array
    X: Array
    names: list[str]
    extras: dict[str, Array]
    """Further numbers for each row, such as weights; only those that were given."""
    notes: tuple[str, ...]
    terms: Any
    """The right side of the formula, parsed."""
    spec: Any
    """How formulaic made the columns of X, which predictions and tests of terms need."""
    positions: Array
    """Each row's position in the table that was given."""
    aliasing: Aliasing | None = None
    """Set if `without_aliased` has taken columns out of `X` and `names`. `spec` still makes them all."""

    @classmethod
    def read(cls, formula: str, data: Any, *, required: Iterable[Hashable] = (), **extras: Any) -> "ModelFrame":
        """Evaluate a formula. Rows with missing cells, no weight or no trials are dropped and named.

        `required` names further columns, such as a grouping, in which a row must have a value. Each of the `extras`
        is None, a column's name, one number, or a number for each row.
        """
        frame = columns.as_frame(data)
        parsed = parse(formula, frame)
        used = {name: _cells(frame, name) for name in used_columns(parsed, frame)}
        given = {name: columns.values_of(frame, name, v) for name, v in extras.items() if v is not None}
        missing = np.zeros(len(frame), dtype=bool)
        for values in (*used.values(), *given.values(), *(columns.column(frame, name).array for name in required)):
            missing |= pd.isna(values)
        keep, notes = columns.usable_rows(frame, missing, given)
        frame = columns.take_rows(frame, keep)
        given = {name: values[keep] for name, values in given.items()}
        if not keep.all():
            used = {name: values[keep] for name, values in used.items()}

        inputs, doubts = _prepare(frame, used, parsed)
        with _evaluating(formula):
            matrices = parsed.get_model_matrix(_table(inputs, frame), context=FUNCTIONS, na_action="ignore")
        left, right, spec = matrices.lhs, matrices.rhs, matrices.rhs.model_spec
        if left.shape[1] != 1 or not right.shape[1]:
            raise ArgumentError(f"{formula!r} needs one numeric response on its left and a term on its right.")
        for term, its_columns in spec.term_indices.items():
            if not its_columns and term.degree == 1:
                doubts.append(Caution(f"{str(term)!r} is the same in every row used, so it has no coefficient."))
        return cls(
            formula=formula,
            frame=frame,
            response=left.columns[0],
            y=_finite(frame, left)[:, 0],
            X=_finite(frame, right),
            names=right.columns.tolist(),
            extras=given,
            notes=(*notes, *doubts),
            terms=parsed.rhs,
            spec=spec,
            positions=np.flatnonzero(keep),
        )

    @property
    def predictors(self) -> list[str]:
        """The columns that the formula's right side reads."""
        return used_columns(self.terms, self.frame)

    @property
    def numeric_predictors(self) -> list[str]:
        """Those of them that count as numbers, not as categories."""
        labels = _declared_categories(self.terms)
        return [name for name in self.predictors if self.frame[name].dtype.kind in "iuf" and name not in labels]

    @property
    def variables(self) -> list[str]:
        """The columns that either side reads."""
        return used_columns(parse(self.formula, self.frame), self.frame)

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
        return replace(self, X=X, names=names, notes=(*self.notes, aliasing.note), aliasing=aliasing)

    def estimable_part(self, all_X: Array) -> Array:
        """Take the aliased columns out of rows x. Where x'b cannot be estimated, the row is nan."""
        if self.aliasing is None:
            return all_X
        return np.where(self.aliasing.estimable(all_X)[:, None], all_X[:, self.aliasing.kept], np.nan)

    def require_full_rank(self) -> None:
        """Refuse a model whose coefficients the data cannot tell apart."""
        n, p = self.X.shape
        if n < p:
            raise DataError(f"The model has {p} coefficients but the data have {count(n, 'row')}. Drop some terms.")
        if dependent := [self.names[j] for j in dependent_columns(self.X)]:
            *others, last = map(repr, dependent)
            cause = f"is collinear with {' and '.join(others)}" if others else "does not vary"
            raise DataError(f"The term {last} {cause}, so its coefficient cannot be estimated. Drop it.")

    def sum_coded(self) -> "ModelFrame":
        """Code categories by effects that sum to 0, so that a Type 3 test does not hang on the reference level.

        Only the result's `all_X`, `all_names` and `spec` have meaning. Its terms are these, in the same order.
        """
        categories, terms = self.spec.factor_contrasts, list(self.spec.term_indices)
        if not any(factor in categories for term in terms if term.degree > 1 for factor in term.factors):
            return self
        right = " + ".join(":".join(_written(f, f in categories) for f in term.factors) for term in terms)
        unused = "_" * (1 + max(len(str(name)) for name in self.frame.columns))
        return self.read(f"{unused} ~ 0 + {right}", self.frame.assign(**{unused: 0.0}))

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
        if self._summarising_term:
            raise ArgumentError(
                f"{self._summarising_term!r} draws on the whole column, so it would mean something else for new rows. "
                "Write center(x) or scale(x), or compute the term as a column of its own, and fit again."
            )
        labels = _declared_categories(self.terms)
        for name in self.predictors:
            cells = columns.column(frame, name)
            columns.require(frame, cells.notna().to_numpy(), name, cells, "but a prediction needs a value")
            if self.frame[name].dtype.kind in "iuf" and cells.dtype.kind not in "iuf":
                frame[name] = columns.numeric(frame, name)
            if self.frame[name].dtype.kind == "O" or (name in labels and f"C({name})[" in "".join(self.all_names)):
                known = frame[name].isin(self.frame[name].unique()).to_numpy()
                columns.require(frame, known, name, cells, "which the fitted data do not have")
        return frame, _finite(frame, self._evaluate(frame))

    def _evaluate(self, frame: pd.DataFrame) -> pd.DataFrame:
        spec, table = self.spec, self._inputs(frame)
        with _evaluating(self.formula):
            return spec.get_model_matrix(table, context=FUNCTIONS)

    def _inputs(self, frame: pd.DataFrame) -> pd.DataFrame:
        labels = _declared_categories(self.terms)
        return _table({name: _as_input(_cells(frame, name), name in labels) for name in self.predictors}, frame)

    @cached_property
    def _summarising_term(self) -> str | None:
        """Name a column, such as ``I(x - x.mean())``, that has another value in a row when that row stands alone."""
        code = " ".join(factor.expr for term in self.terms for factor in term.factors if _is_code(factor))
        if notation.called(code) <= _ROW_BY_ROW and "[" not in code:
            return None
        together = self._evaluate(self.frame)
        X = together.to_numpy(dtype=float)
        for i in dict.fromkeys([0, int(np.abs(X - X[0]).sum(axis=1).argmax()), len(X) - 1]):
            alone = self._evaluate(self.frame.iloc[[i]]).to_numpy(dtype=float)[0]
            same = np.abs(alone - X[i]) <= 1e-9 * np.abs(X).max(axis=0)  # far above rounding error
            if not same.all():
                return str(together.columns[same.argmin()])
        return None


def label_notes(name: Any, cells: Any, kind: str = "categories") -> list[str]:
    """Say where a slip of typing may have split a category or a group, or a blank label joined strangers."""
    if cells.dtype.kind != "O":
        return []
    rows = Counter(cells[~pd.isna(cells)].tolist())
    notes: list[str] = []
    spellings: dict[str, list[Any]] = {}
    for label in rows:
        spellings.setdefault("".join(fold(as_text(label)).split()), []).append(label)
    if blank := sum(rows[label] for label in spellings.pop("", ())):
        notes.append(
            Caution(
                f"{name!r} is blank in {count(blank, 'row')}, and blank text counts as one of the {kind}. Make it "
                "missing, or fill it."
            )
        )
    if split := [labels for labels in spellings.values() if len(labels) > 1]:
        first, second = split[0][:2]
        others = f", as do the spellings of {count(len(split) - 1, 'more name')}" if len(split) > 1 else ""
        notes.append(
            Caution(f"In {name!r}, {first!r} and {second!r} count as different {kind}{others}. Is one mistyped?")
        )
    return notes


def parse(formula: Any, frame: pd.DataFrame) -> Any:
    """Parse a formula with two sides, and check the columns that it names."""
    if not isinstance(formula, str):
        raise ArgumentError(f'formula must be text, as in "y ~ x"; got {type(formula).__name__}.')
    names = tuple(name for name in frame.columns.tolist() if isinstance(name, str))
    parsed = _parsed(formula, names)
    if not all(isinstance(getattr(parsed, side, None), formulaic.SimpleFormula) for side in ("lhs", "rhs")):
        raise ArgumentError(f'formula must be "response ~ terms"; got {formula!r}.')
    for term in (*parsed.lhs, *parsed.rhs):
        for factor in term.factors:
            if factor.eval_method.value == "lookup" and factor.expr not in names:
                columns.column(frame, factor.expr)  # which raises, and lists the columns
            elif _is_code(factor) and any(token.text == "^" for token in notation.tokenize(factor.expr)):
                raise ArgumentError(f"In {factor.expr!r}, write ** for a power: inside a function, ^ is exclusive or.")
    if {"1", "Intercept"} <= {str(term) for term in parsed.rhs}:
        raise ArgumentError("The column 'Intercept' would replace the model's own. Rename it, or write + 0.")
    _refuse_power_of_one_term(formula)
    return parsed


@lru_cache(maxsize=64)  # more formulas than an explorer or a selection of terms goes back and forth between
def _parsed(formula: str, names: tuple[str, ...]) -> Any:
    """Parse once for a loop of fits. The names are what a dot stands for."""
    with _evaluating(formula):
        return formulaic.Formula.from_spec(formula, context={"__formulaic_variables_available__": list(names)})


def _is_code(factor: Any) -> bool:
    return bool(factor.eval_method.value == "python")


def _refuse_power_of_one_term(formula: str) -> None:
    """Refuse ``x**2``, which is x crossed with itself: just x, though it reads as a square."""
    for base, operator in itertools.pairwise(notation.outside_calls(formula)):
        if base.kind != "symbol" and operator.text in ("**", "^"):
            raise ArgumentError(
                f"In {formula!r}, the power of a single term has no effect. For a square, write I(x**2)."
            )


def _written(factor: Any, sum_coded: bool) -> str:
    """Write a factor as it would stand in a formula."""
    how = factor.eval_method.value
    text = f"`{factor.expr}`" if how == "lookup" else factor.expr
    return f"C({text}, contr.sum)" if sum_coded else f"{{{text}}}" if how == "python" else text


def used_columns(parsed: Any, frame: pd.DataFrame) -> list[str]:
    """List the columns that a formula reads. A column's name is looked up, never parsed."""
    sides = (parsed.lhs, parsed.rhs) if hasattr(parsed, "lhs") else (parsed,)
    read = set()
    for factor in (factor for side in sides for term in side for factor in term.factors):
        if factor.eval_method.value == "lookup":
            read.add(factor.expr)
        elif _is_code(factor):
            read.update(notation.mentioned(factor.expr))
    return [name for name in frame.columns.tolist() if name in read]


def _cells(frame: pd.DataFrame, name: str) -> Any:
    """Give a column as an array, whose operations cost a tenth of a Series'. Text becomes Python objects."""
    cells = frame[name]
    return np.asarray(cells.array) if isinstance(cells.dtype, np.dtype | pd.StringDtype) else cells.array


def _prepare(frame: pd.DataFrame, used: dict[str, Any], parsed: Any) -> tuple[dict[str, Any], list[str]]:
    """Settle in `frame` which columns are numbers. Give the columns to evaluate, and any doubts about their labels."""
    responses = {str(factor) for term in parsed.lhs for factor in term.factors}
    bare = {factor.expr for term in parsed.rhs for factor in term.factors}
    labels = _declared_categories(parsed.rhs)
    inputs: dict[str, Any] = {}
    doubts: list[str] = []
    for name, cells in used.items():
        unusable = cells.dtype.kind == "c" or (name in bare and cells.dtype.kind in "mM")  # complex, or dates
        if name in responses and cells.dtype.kind in "biuf" and np.isfinite(cells).all():
            if cells.dtype != float:
                frame[name] = cells = np.asarray(cells, dtype=float)
        elif name in responses or unusable or (name not in labels and _mostly_numbers(cells)):
            frame[name] = cells = columns.numeric(frame, name)
        elif isinstance(cells, pd.Categorical):
            frame[name] = cells = cells.remove_unused_categories()
        if cells.dtype.kind == "O" and (lost := [v for v in set(cells.tolist()) if str(v).startswith("__")]):
            # formulaic would give such a label no column, and so join it to the first.
            raise DataError(f"In {name!r}, the label {min(lost)!r} starts with two underscores. Rename it.")
        doubts += label_notes(name, cells)
        inputs[name] = _as_input(cells, name in labels)
    return inputs, doubts


def _mostly_numbers(cells: Any) -> bool:
    """Say whether most of a text column's cells are numbers. Then the rest are mistyped, and it is no category."""
    if cells.dtype.kind != "O" or isinstance(cells, pd.Categorical):
        return False
    return bool(pd.isna(pd.to_numeric(np.asarray(cells, dtype=object), errors="coerce")).mean() < 0.5)


def _declared_categories(terms: Any) -> set[str]:
    """Give the columns that stand inside `C(...)`."""
    factors = [factor.expr for term in terms for factor in term.factors]
    return {name for expr in factors if expr.startswith("C(") for name in notation.mentioned(expr)}


def _as_input(cells: Any, labels: bool) -> Any:
    """Give a column to evaluate. Integers become floats, since their powers and products wrap round unnoticed."""
    return np.asarray(cells, dtype=float) if cells.dtype.kind in "iuf" and not labels else cells


def _table(inputs: dict[str, Any], frame: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(inputs, index=pd.RangeIndex(len(frame)), copy=False)


def _finite(frame: pd.DataFrame, matrix: pd.DataFrame) -> Array:
    """Give a matrix's values, column by column in memory, or name the first that is not finite."""
    values = np.array(matrix.to_numpy(dtype=float), order="F")
    if not np.isfinite(values).all():
        for name, column in zip(matrix.columns, values.T, strict=True):
            columns.require(frame, np.isfinite(column), name, column, "which is not a finite number")
    return values


@contextmanager
def _evaluating(formula: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except (FormulaicError, SyntaxError, TypeError, ValueError, DataMismatchWarning) as error:
        reason = str(error).splitlines()[0]
        if clash := [name for name in notation.mentioned(formula) if keyword.iskeyword(name)]:
            reason += f'. Inside a function, write Q("{clash[0]}"): Python reserves that word.'
        reason += "".join(f" {remedy}" for name, remedy in _FROM_R.items() if f"name '{name}' is not" in reason)
        raise ArgumentError(f"Cannot evaluate the formula {formula!r}: {reason}") from error
