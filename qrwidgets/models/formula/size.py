"""How large a model matrix may be. Its size is found from the counts of levels, before any of it is built."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from formulaic.parser.types import Term

from qrwidgets.errors import DataError

MOST_COLUMNS = 3_000
"""A fit holds several square matrices of this order, at 72 MB each."""
MOST_NUMBERS = 30_000_000
"""240 MB, of which a fit holds three or four copies."""
_GROWTH = 2  # past MOST_NUMBERS, a matrix may still be this many times as wide as the columns that it is made from


class Width(NamedTuple):
    """The columns that one factor has when it stands alone in a model."""

    columns: int
    spans_intercept: bool
    """Whether they add up to 1, as those of a category's levels do."""


def require_room(rows: int, terms: Sequence[Term], widths: Mapping[str, Width], variables: int) -> None:
    """Refuse terms that would make too large a matrix of `variables` columns of data, and name the largest."""
    cells = {term: math.prod(widths[f.expr].columns for f in term.factors if f.expr in widths) for term in terms}
    largest = max(cells, key=cells.__getitem__)
    cause = f"{str(largest)!r} has {cells[largest]:,}" if cells[largest] > 1 else f"it has {len(terms):,} terms"
    if any(f.expr in widths and widths[f.expr].spans_intercept for f in largest.factors):
        cause += (
            f" {'levels' if largest.degree == 1 else 'combinations'}. If a column only identifies rows, leave it out; "
            "if it holds measurements, make it numbers; if it names groups, make it a random effect, as in "
            "qr.lmm('y ~ x + (1 | group)', data)"
        )
    else:
        cause += ". Use fewer terms"
    # The model spans every cell of its largest term, and counting the rest is quick only once that is small.
    columns = cells[largest] if cells[largest] > MOST_COLUMNS else count_columns(terms, widths)
    require_within_limits(rows, columns, cause, variables)


def count_columns(terms: Sequence[Term], widths: Mapping[str, Width]) -> int:
    """Count the columns that formulaic will make: a term brings each of its margins that the model lacks."""
    parts: dict[frozenset[str], int] = {}
    for term in terms:
        names = [factor.expr for factor in term.factors if factor.expr in widths]
        choices = [(name, None) if widths[name].spans_intercept else (name,) for name in names]
        for chosen in itertools.product(*choices):
            part = frozenset(filter(None, chosen))
            parts[part] = math.prod(widths[name].columns - widths[name].spans_intercept for name in part)
    return sum(parts.values())


def require_within_limits(rows: int, columns: int, cause: str, variables: int = 1) -> None:
    """Refuse a matrix that is past a limit."""
    if columns > MOST_COLUMNS or (rows * columns > MOST_NUMBERS and columns > _GROWTH * (variables + 1)):
        raise DataError(
            f"The model is too large: it needs {columns:,} columns or more on {rows:,} rows, and the limits are "
            f"{MOST_COLUMNS:,} columns and {MOST_NUMBERS:,} numbers. The cause: {cause}."
        )
