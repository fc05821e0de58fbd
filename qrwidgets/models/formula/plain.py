"""A short way from a formula's terms to the columns of its model matrix.

formulaic parses every formula, and its functions and contrasts give the numbers. But it assembles them in tables, which
costs several times as much as fitting 30 rows. Here they are assembled as arrays, with the same names and in the same
order. Whatever is unusual or at fault is left to formulaic, so that the errors are the same too.
"""

import itertools
import re
from collections.abc import Iterator, Mapping
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.cast import as_columns

from qrwidgets.core.arrays import Array
from qrwidgets.models.formula.notation import QUOTED

Columns = dict[str, Array]
Part = dict[str, bool]
"""A product of factors; for each, whether it is a category that has lost a level to its contrasts."""


class _Numbers(NamedTuple):
    """A factor of one or more columns of numbers."""

    values: Any

    def columns(self, text: str, reduced: bool) -> Columns:
        """Give them by name."""
        about = getattr(self.values, "__formulaic_metadata__", None)
        if about and (about.spans_intercept or about.encoder):
            raise NotImplementedError("A basis that holds the intercept, or an encoding of its own.")
        found = as_columns(self.values)
        named = {f"{text}[{field}]": v for field, v in found.items()} if isinstance(found, dict) else {text: found}
        if any(values.ndim != 1 or values.dtype.kind not in "biuf" for values in named.values()):
            raise NotImplementedError("No columns of numbers.")
        return {name: np.asarray(values, dtype=float) for name, values in named.items()}


class _Category(NamedTuple):
    """What ``C(cells, contrasts, levels=levels)`` stands for."""

    cells: Any
    contrasts: Any = None
    levels: Any = None

    def columns(self, text: str, reduced: bool) -> Columns:
        """Give a column for each level, or for each contrast among them."""
        cells = self.cells
        if isinstance(cells, pd.Series):
            cells = cells.array if isinstance(cells.dtype, pd.CategoricalDtype) else cells.to_numpy()
        labels = cells.tolist()
        levels = cells.categories.tolist() if isinstance(cells, pd.Categorical) else sorted(set(labels))
        if self.levels is not None:
            if sorted(map(repr, self.levels)) != sorted(map(repr, levels)):
                raise NotImplementedError("Levels that are more than the data's own in another order.")
            levels = list(self.levels)
        if len(levels) < 2 or not (cells.dtype.kind in "biuf" or all(isinstance(level, str) for level in levels)):
            raise NotImplementedError("One level, or levels that pandas may spell in its own way.")
        place = {level: k for k, level in enumerate(levels) if level == level}  # nan is no level
        codes = np.array([place[label] for label in labels])
        if self.contrasts is None:
            mark = "T." * reduced
            return {f"{text}[{mark}{level}]": 1.0 * (codes == k) for k, level in enumerate(levels) if k or not reduced}
        contrasts = self.contrasts() if isinstance(self.contrasts, type) else self.contrasts
        name = contrasts.get_factor_format(levels, reduced)
        coding = np.asarray(contrasts._get_coding_matrix(levels, reduced), dtype=float)  # the public one is a table
        fields = zip(contrasts.get_coding_column_names(levels, reduced), coding.T, strict=True)
        return {name.format(name=text, field=field): values[codes] for field, values in fields}


def plain_columns(terms: Any, data: Mapping[str, Any], functions: Mapping[str, Any]) -> Columns | None:
    """Give the columns of one side of a parsed formula, by name; None if formulaic must do it."""
    try:
        factors = dict.fromkeys(factor for term in terms for factor in _varying(term))
        values = {factor.expr: _evaluate(factor, data, functions) for factor in factors}
        return dict(_products(terms, values, rows=len(next(iter(data.values())))))
    except Exception:
        return None


def _varying(term: Any) -> list[Any]:
    return [factor for factor in term.factors if (factor.expr, factor.eval_method.value) != ("1", "literal")]


def _evaluate(factor: Any, data: Mapping[str, Any], functions: Mapping[str, Any]) -> _Category | _Numbers:
    if factor.eval_method.value == "lookup":
        cells = data[factor.expr]
        return _Category(cells) if cells.dtype.kind == "O" else _Numbers(cells)

    def column(name: str) -> pd.Series:
        return pd.Series(data[name], dtype=data[name].dtype, copy=False)

    # A function in a formula is Python, here as in formulaic; but for names in backticks, which are looked up.
    source = re.sub(QUOTED, lambda m: f"__column({m[0][1:-1]!r})" if m[0][0] == "`" else m[0], factor.expr)
    code = compile(source, "<formula>", "eval")
    read = {name: column(name) for name in code.co_names if name in data}
    value = eval(code, {}, {**TRANSFORMS, **functions, "C": _Category, "Q": column, **read, "__column": column})
    return value if isinstance(value, _Category) else _Numbers(value)


def _products(terms: Any, factors: dict[str, Any], rows: int) -> Iterator[tuple[str, Array]]:
    """Multiply out each term, less the parts that earlier terms span: ``g:x`` spans x, and x by g's contrasts."""
    spanned: list[Part] = []
    for term in terms:
        texts = [factor.expr for factor in _varying(term)]
        ways = [[{text: True}, {}] if isinstance(factors[text], _Category) else [{text: False}] for text in texts]
        parts = [part for chosen in itertools.product(*ways) if (part := reduce(or_, chosen, Part())) not in spanned]
        spanned += parts
        for part in _joined(parts):
            own = [factors[text].columns(text, reduced).items() for text, reduced in part.items()]
            for chosen in itertools.product(*reversed(own or [[("Intercept", np.ones(rows))]])):
                names, arrays = zip(*reversed(chosen), strict=True)  # the first factor varies fastest
                if any(len(values) != rows for values in arrays):
                    raise NotImplementedError("A function changed the number of rows.")
                yield ":".join(names), reduce(np.multiply, arrays)


def _joined(parts: list[Part]) -> list[Part]:
    """Join each part that has a category's contrasts to the same part without them, which gives all its levels."""
    joined: list[Part] = []
    for part in sorted(parts, key=len):
        rests = ((rest, text) for rest in joined for text in part.keys() - rest if part == {**rest, text: True})
        rest, text = next(rests, (None, ""))
        if rest is None:
            joined.append(part)
        else:
            joined.remove(rest)
            joined = _joined([*joined, {**part, text: False}])
    return joined
