"""From terms to a model matrix. The factors are evaluated here; formulaic codes the categories and multiplies."""

from collections.abc import Mapping, Sequence
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.materializers import PandasMaterializer
from formulaic.materializers.types import EvaluatedFactor, FactorValues
from formulaic.parser.types import Factor, Term
from formulaic.transforms import C, ContrastsRegistry
from formulaic.transforms.contrasts import CustomContrasts
from formulaic.utils.variables import Variable

from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.display import Caution
from qrwidgets.errors import DataError
from qrwidgets.models.formula import factors, size
from qrwidgets.models.formula.algebra import expression_of, used_columns
from qrwidgets.models.formula.evaluation import Memory, evaluate
from qrwidgets.models.formula.expression import Expression
from qrwidgets.models.formula.syntax import FormulaError


def build(
    terms: formulaic.SimpleFormula, frame: pd.DataFrame, memory: Memory, sum_coded: bool = False
) -> tuple[Array, formulaic.ModelSpec, list[str]]:
    """Give the model matrix of the fitted rows, the spec that makes it for any others, and doubts about its terms."""
    spec = formulaic.ModelSpec(terms, na_action="ignore", output="pandas", transform_state=memory)
    materializer = Materializer(frame, sum_coded=sum_coded)
    matrix = materializer.get_model_matrix(spec)
    spec = matrix.model_spec
    if matrix.shape[1] != len(spec.column_names):
        twice = next(name for name in spec.column_names if spec.column_names.count(name) > 1)
        raise FormulaError(f"Two coefficients would be called {twice!r}. Rename the column.")
    doubts = materializer.doubts + [
        Caution(f"{str(term)!r} is the same in every row used, so it has no coefficient.")
        for term, its_columns in spec.term_indices.items()
        if not its_columns and term.degree == 1
    ]
    return finite(frame, _values(matrix), spec.column_names), spec, doubts


def at(spec: formulaic.ModelSpec, frame: pd.DataFrame) -> Array:
    """Give the model matrix of other rows."""
    return _values(spec.get_model_matrix(frame))


def _values(matrix: Any) -> Array:
    return np.require(matrix.to_numpy(dtype=float), requirements=["F", "W"])  # column by column, and writable


def finite(frame: pd.DataFrame, X: Array, names: Sequence[str]) -> Array:
    """Give a matrix back, or name its first value that is not finite."""
    if not np.isfinite(X).all():
        for name, column in zip(names, X.T, strict=True):
            columns.require(frame, np.isfinite(column), name, column, "which is not a finite number")
    return X


class Materializer(PandasMaterializer):
    """formulaic's materializer, with each factor's value ready in its cache, so that it evaluates no text."""

    REGISTER_NAME = "qrwidgets"

    @PandasMaterializer.override
    def get_model_matrix(self, spec: Any, drop_rows: set[int] | None = None, **spec_overrides: Any) -> Any:
        """Evaluate the factors, check the size of the matrix, and build it."""
        self.doubts: list[str] = []
        widths = {}
        for factor in dict.fromkeys(factor for term in spec.formula for factor in term.factors):
            if expression := expression_of(factor):
                values, widths[factor.expr] = self.factor_values(factor, expression, spec)
                read = {Variable(name, roles=("value",), source="data") for name in expression.columns}
                self.factor_cache[factor.expr] = EvaluatedFactor(factor, values, read)
        if spec.structure is None:
            size.require_room(self.nrows, spec.formula, widths, len(used_columns(spec.formula, self.data)))
            self.doubts += _wider_than_in_r(spec.formula, widths)
        return super().get_model_matrix(spec, drop_rows, **spec_overrides)

    def factor_values(self, factor: Factor, expression: Expression, spec: Any) -> tuple[FactorValues[Any], size.Width]:
        """Evaluate a factor, and say whether it is numbers or categories."""
        memory = (
            spec.transform_state if spec.structure is None else dict(spec.transform_state)
        )  # new rows teach nothing
        value = evaluate(expression, self.data, memory)
        if isinstance(value, FactorValues):  # a basis, which says what it is
            its_columns = pd.DataFrame(dict(value)) if isinstance(value, dict) else np.asarray(value)
            self.require_rows(expression, its_columns)
            spans = value.__formulaic_metadata__.spans_intercept
            width = size.Width(its_columns.shape[1] if its_columns.ndim == 2 else 1, spans)
            kind = "numerical" if its_columns.ndim == 2 else value.__formulaic_metadata__.kind
            return FactorValues(value, kind=kind), width
        if isinstance(value, dict):
            value = pd.DataFrame(value)
        if not isinstance(value, factors.Coded):
            self.require_rows(expression, value)
            if np.ndim(value) == 2:
                first = int(expression.from_r)  # R counts columns from 1, and formulaic from 0
                names = tuple(getattr(value, "columns", range(first, first + np.shape(value)[1])))
                values = FactorValues(np.asarray(value, dtype=float), kind="numerical", column_names=names)
                return values, size.Width(len(names), False)
            cells = factors.series(value)
            if cells.dtype.kind in "mMc":
                raise FormulaError(f"{expression.name} gives {cells.dtype} values. Convert them to plain numbers.")
            if cells.dtype.kind != "O" and not (cells.dtype.kind == "b" and self.as_two_levels(factor, spec)):
                return FactorValues(cells.to_numpy(dtype=float), kind="numerical"), size.Width(1, False)
            is_ordered = expression.from_r and factors.is_factor(cells) and cells.cat.ordered
            value = factors.Coded(cells, ContrastsRegistry.poly if is_ordered else None)
        return self.categories(value, expression, spec)

    def require_rows(self, expression: Expression, value: Any) -> None:
        """Refuse a value that has not one element, or one row, for each row of the table."""
        if np.ndim(value) not in (1, 2) or len(value) != self.nrows:
            raise FormulaError(f"{expression.name} must have one value for each row.")

    def as_two_levels(self, factor: Factor, spec: Any) -> bool:
        """Say whether True and False get a column each, as in R where the term for False would be missing."""
        lacking = [
            term for term in spec.formula if factor in term.factors and _lacks_margin(term, factor, spec.formula)
        ]
        expression = expression_of(factor)
        if lacking and expression and not expression.from_r:
            self.doubts.append(
                Caution(
                    f"In {str(lacking[0])!r}, True counts as 1 and False as 0, where R would give each a coefficient. "
                    f"For R's model write factor({factor.expr}), and for this one as.numeric({factor.expr})."
                )
            )
        return bool(lacking and expression and expression.from_r)

    def categories(self, coded: factors.Coded, expression: Expression, spec: Any) -> tuple[Any, size.Width]:
        """Check that every row has a level, and leave the coding to formulaic."""
        cells = coded.values
        self.require_rows(expression, cells)
        fitted = spec.encoder_state.get(expression.name, (None, {}))[1].get("categories")
        levels = coded.levels if fitted is None else fitted
        known = (cells.notna() if levels is None else cells.isin(levels)).to_numpy()
        if not known.all():
            problem = f"for which {expression.name} has no level. {_remedy(expression)}"
            name = expression.columns[0] if len(expression.columns) == 1 else expression.name
            shown = self.data[name] if len(expression.columns) == 1 else cells
            columns.require(self.data, known, name, shown, "which the fitted data do not have" if fitted else problem)
        if levels is None:
            cells = cells.cat.remove_unused_categories() if factors.is_factor(cells) else cells.astype("category")
        elif factors.is_factor(cells):
            cells = cells.cat.set_categories(levels)
        found = cells.cat.categories if levels is None else levels
        if lost := [level for level in found if isinstance(level, str) and level.startswith("__")]:
            # formulaic would give such a label no column, and so join it to the first.
            raise DataError(f"In {expression.name!r}, the label {min(lost)!r} starts with two underscores. Rename it.")
        contrasts = coded.contrasts
        if self.params.get("sum_coded") and not isinstance(contrasts, list | dict | np.ndarray | CustomContrasts):
            contrasts = ContrastsRegistry.sum
        values = C(cells, contrasts, levels=levels, spans_intercept=coded.spans_intercept)
        return values, size.Width(len(found), coded.spans_intercept)


def _remedy(expression: Expression) -> str:
    if any(node.function == "cut" for node in expression.tree.walk()):
        return "Widen the breaks, or write include.lowest=TRUE if it is on the outermost"
    return "List every level, or drop the row"


def _wider_than_in_r(terms: Sequence[Term], widths: Mapping[str, size.Width]) -> list[str]:
    """Name terms such as x:g in ``x:z + x:g``. R takes x:z to stand for x, and so gives g's first level no slope."""
    sets = [{factor.expr for factor in term.factors} & widths.keys() for term in terms]
    categories = {name for name, width in widths.items() if width.spans_intercept}
    first = next((k for k, names in enumerate(sets) if names & categories), None)
    notes = []
    for k, names in enumerate(sets):
        if k == first and set() not in sets:  # without an intercept, R too gives the first category every level
            continue
        margins = [names - {name} for name in names & categories if len(names) > 1]
        beyond = [[earlier - margin for earlier in sets[:k] if margin <= earlier] for margin in margins]
        if any(extras and not any(extra <= categories for extra in extras) for extras in beyond):
            notes.append(f"{str(terms[k])!r} lacks a lower term, so has a column for every level. R may leave one out.")
    return notes


def _lacks_margin(term: Term, factor: Factor, terms: Sequence[Term]) -> bool:
    """Say whether the model lacks the term that is left when one factor is taken out of `term`."""
    rest = {other for other in term.factors if other != factor and expression_of(other)}
    return not any(rest == {other for other in candidate.factors if expression_of(other)} for candidate in terms)
