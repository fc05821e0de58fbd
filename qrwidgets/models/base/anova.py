"""What an analysis by term tests, whatever the model: for each term, a smaller model and the columns that it adds.

=======  ==========================================================================================================
Type     The smaller model has the intercept and
=======  ==========================================================================================================
1        the terms before this one
2        every other term, but for the interactions that contain this one
3        every other term. Categories are coded to sum to 0, so a main effect is an average over the other factors
=======  ==========================================================================================================

A model then refits the two and compares them, or tests the `hypothesis` that says the same of its own coefficients.
"""

import itertools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.core.linalg import Standardization, independent_columns
from qrwidgets.display import listed, marked
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.inference import HypothesisTest
from qrwidgets.models.base.noted_table import NotedTable
from qrwidgets.models.formula.frame import ModelFrame

_MOST_NAMED = 6  # terms, in a warning
_ROMAN = {"I": 1, "II": 2, "III": 3}
_ADJUSTED_FOR = {1: "those above it", 2: "all others but the interactions that contain it", 3: "all the others"}


class Comparison(NamedTuple):
    """The test of one term. The columns are independent, so a term that is wholly aliased adds none."""

    term: Any
    given: list[int]
    """The columns of the smaller model."""
    added: list[int]


@dataclass(frozen=True, eq=False)
class Analysis:
    """The comparisons of one type."""

    type: int
    rows: ModelFrame
    """As they were fitted."""
    X: Array
    """The matrix whose columns the comparisons list. It spans the same space as the fit's."""
    names: list[str]
    comparisons: list[Comparison]

    @classmethod
    def of(cls, rows: ModelFrame, type: int) -> "Analysis":
        """Set up the test of each term."""
        coded = rows.sum_coded() if checked_type(type) == 3 else rows
        columns_of = dict(zip(rows.spec.term_indices, coded.spec.term_indices.values(), strict=True))
        intercept = [j for term, columns in columns_of.items() if not term.degree for j in columns]
        terms = [term for term, columns in columns_of.items() if term.degree and columns]

        comparisons = []
        for place, term in enumerate(terms):
            others = terms[:place] if type == 1 else terms[:place] + terms[place + 1 :]
            if type == 2:
                others = [other for other in others if not set(term.factors) <= set(other.factors)]
            given, added = intercept + [j for other in others for j in columns_of[other]], list(columns_of[term])
            if rows.aliasing is not None:
                both = given + added
                kept = {both[j] for j in independent_columns(coded.all_X[:, both])}
                given, added = [j for j in given if j in kept], [j for j in added if j in kept]
            comparisons.append(Comparison(term, given, added))

        if type == 3 and (short := [repr(str(c.term)) for c in comparisons if c.added != list(columns_of[c.term])]):
            warnings.warn(
                f"Some coefficients are aliased, so Type 3 tests only the part of {listed(short, _MOST_NAMED)} that "
                "the data can tell from the other terms. With empty cells, Type 2 is easier to read.",
                stacklevel=2,
            )
        return cls(type, rows, coded.all_X, coded.all_names, comparisons)

    def require_terms(self) -> None:
        """Refuse a model that has nothing to test."""
        if not self.comparisons:
            raise ArgumentError("The model has no term to test but its intercept.")

    def is_whole_model(self, columns: list[int]) -> bool:
        """Say whether some independent columns make the model that was fitted."""
        return len(columns) == len(self.rows.names)

    def rows_with(self, columns: list[int]) -> ModelFrame:
        """Give the rows of a model that has only these columns. It can be fitted, but cannot predict."""
        return replace(self.rows, X=self.X[:, columns], names=[self.names[j] for j in columns], aliasing=None)

    def table(self, test: Callable[[Comparison], HypothesisTest]) -> pd.DataFrame:
        """Tabulate a test of each term. One that adds no column has 0 degrees of freedom, and nan."""
        self.require_terms()
        table = table_of({str(c.term): test(c) if c.added else None for c in self.comparisons}, self.type)
        return self.described(table, table.attrs["method"])

    def described(self, table: pd.DataFrame, method: str, *notes: str) -> pd.DataFrame:
        """Name the "type", the "method" and any "notes" in a table's `attrs`."""
        table.attrs = {"method": method, "type": self.type, "notes": (*self._tested_at_zero(), *notes)}
        return table

    def _tested_at_zero(self) -> list[str]:
        """Say where Type 3 tests a term at 0 of a number that it interacts with, unless that is the number's middle."""
        rows, terms = self.rows, [comparison.term for comparison in self.comparisons]
        at_zero: dict[str, None] = {}
        for term, outer in itertools.permutations(terms if self.type == 3 else [], 2):
            if set(term.factors) < set(outer.factors):
                others = [f for f in outer.factors if f not in term.factors and f not in rows.spec.factor_contrasts]
                at_zero |= dict.fromkeys(factor.expr for factor in others)
        for name in at_zero.keys() & set(rows.numeric_predictors):
            if rows.frame[name].min() == -rows.frame[name].max():
                del at_zero[name]
        if not at_zero:
            return []
        return [
            f"A term that interacts with a number ({listed(list(at_zero), _MOST_NAMED)}) is tested where that number "
            "is 0. If it is a code, put it in factor(); otherwise centre it, or use type=2."
        ]

    def hypothesis(self, comparison: Comparison, standardization: Standardization, G: Array | None = None) -> Array:
        """Give L, such that ``L b = 0`` says that a term adds nothing. b belongs to the standardised columns Z.

        Write the columns as Z C, and factorise ``G [C_given, C_added] = Q R``. Then ``L = Q_added' G``. Terms outside
        the larger model are projected on it, with the lengths ``|G b|``. By default those are ``|Z b|``, as in ordinary
        least squares. A root of the information gives those of the model's own fit.

        F does not depend on the basis of L, but Satterthwaite's degrees of freedom do, a little. The basis is that of
        SAS and lmerTest: the block of the term's own coefficients is a unit triangle, or for a term that is added
        last, the identity.
        """
        Z = standardization.apply(self.rows.X)
        G = np.asarray(np.linalg.qr(Z, mode="r")) if G is None else G
        columns = self.X[:, comparison.given + comparison.added]
        centred = columns @ Standardization.of(columns, orthogonal=False).shift
        Q, R = np.linalg.qr(G @ np.linalg.lstsq(Z, centred, rcond=None)[0])
        added = slice(len(comparison.given), None)
        L = (Q / np.diag(R)).T[added] @ G

        own = self.rows.term_columns[comparison.term]
        last = self.type != 1 and len(self.comparisons) > 1 and self.is_whole_model(comparison.given + comparison.added)
        if last and len(own) == len(L):
            block = L @ np.linalg.lstsq(Z, (self.rows.X @ standardization.shift)[:, own], rcond=None)[0]
            if np.linalg.matrix_rank(block) == len(L):
                return np.linalg.solve(block, L)
        return L


def checked_type(type: Any) -> int:
    """Check the argument `type`, which R also takes in Roman numerals."""
    if isinstance(type, str) and type in _ROMAN:
        return _ROMAN[type]
    if isinstance(type, bool) or type not in (1, 2, 3):
        raise ArgumentError(
            "type must be 1 (terms in order), 2 (each after those that do not contain it) or 3 (each term last); "
            f"got {type!r}."
        )
    return int(type)


def table_of(tests: Mapping[str, HypothesisTest | None], type: int) -> pd.DataFrame:
    """Tabulate tests of one kind, a row for each term. Its `attrs` name the "method" and the "type"."""
    made = [test for test in tests.values() if test is not None]
    untested = 0, math.nan, math.nan, math.nan
    lines = [untested if t is None else (t.df, t.df_denominator, t.statistic, t.p_value) for t in tests.values()]
    table = pd.DataFrame(lines, index=list(tests), columns=["df", "df_denominator", "F", "p_value"])
    if all(test.df_denominator is None for test in made):
        table = table.drop(columns="df_denominator").rename(columns={"F": "chi_square"})
    table.attrs = {"method": made[0].name if made else "No test", "type": type}
    return table


def with_notes(table: pd.DataFrame, origin: str, fit_notes: Sequence[str]) -> pd.DataFrame:
    """Make a table print its type and its kind of test, its own notes, and those of the fit."""
    type = table.attrs["type"]
    heading = f"{marked(f'Type {type}', origin)}: {table.attrs['method']} of each term, after {_ADJUSTED_FOR[type]}."
    return NotedTable.with_note(table, " ".join([heading, *table.attrs.get("notes", ()), *fit_notes]))
