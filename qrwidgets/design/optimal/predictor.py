"""A model's predictor and its gradient in the coefficients, at settings that have no response yet."""

import math
import re
from collections.abc import Collection
from typing import Any, Protocol

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.design.factors import DesignRegion
from qrwidgets.errors import ArgumentError, DataError
from qrwidgets.models.formula.algebra import parse
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.formula.notation import mentioned, tokenize
from qrwidgets.models.nonlinear.expression import Expression

_NOT_FACTORS = ("np", "pi", "True", "False", "TRUE", "FALSE")


class DesignPredictor(Protocol):
    """The work is split in two, since reading a table is slow and does not depend on the coefficients."""

    names: list[str]

    def basis(self, table: pd.DataFrame) -> Array:
        """Turn n settings into numbers, shape (n, m)."""

    def at(self, basis: Array, coef: Array) -> tuple[Array, Array]:
        """For a basis (..., n, m) and coefficients (q, p), give eta (..., q, n) and its gradient (..., q, n, p)."""


def read_predictor(formula: str, region: DesignRegion, guessed: Collection[str]) -> DesignPredictor:
    """Read a formula as nonlinear if it names a guessed coefficient, and otherwise as a list of terms."""
    used = _names_in(formula, [*region.names, *guessed])
    has_dot = re.search(r"(?<!\w)\.(?!\w)", formula)  # "." stands for all the factors
    if not has_dot and (unused := [name for name in region.names if name not in used]):
        raise ArgumentError(f"The factor {unused[0]!r} is not in the model {formula!r}. Add it there, or leave it out.")
    if any(name in used and name not in region.names for name in guessed):
        return _Nonlinear(formula, region, guessed)
    return _Linear(formula, region, bool(guessed))


def _names_in(text: str, known: Collection[str]) -> set[str]:
    """List the names that may be factors or parameters. A dotted one counts as a whole, if it is `known`."""
    words = [token.text for token in tokenize(text)]
    dotted = {name for name in known if "." in name and any(f"{word}.".startswith(f"{name}.") for word in words)}
    return dotted | mentioned(" ".join("0" if word in dotted else word for word in words))


def _powers(terms: Any, numeric: list[str]) -> list[list[tuple[str, int]]] | None:
    """Write each term as a product of factors to whole powers; None unless the model is such a polynomial."""
    known = {name: (name, 1) for name in numeric}
    for sign in (" ** ", "^"):
        known |= {f"I({name}{sign}{k})": (name, k) for name in numeric if name.isidentifier() for k in range(2, 10)}
    parts = [[factor.expr for factor in term.factors if factor.expr != "1"] for term in terms]
    return [[known[part] for part in term] for term in parts] if set().union(*parts) <= set(known) else None


def _read(terms: str, table: pd.DataFrame) -> ModelFrame:
    """Evaluate terms at some settings, and word any fault for a region, which has no rows of the user's."""
    names = table.columns.tolist()
    response = "_" * (1 + max(map(len, names)))  # a name that no factor has
    formula, table = f"{response} ~ {terms}", table.assign(**{response: 0.0})
    try:
        parsed = parse(formula, table)
    except DataError as error:
        unknown = min(_names_in(terms, names) - {*names, *_NOT_FACTORS}, default=terms)
        raise ArgumentError(
            f"{unknown!r} is not among the factors {names}. If it is a parameter of a nonlinear model, give it a guess."
        ) from error
    except ArgumentError as error:
        raise _may_be_nonlinear(error, response) from error
    if parsed.offsets:
        raise ArgumentError("A design takes no offset(). Give the terms without it, for runs of equal exposure.")
    try:
        return ModelFrame.read(formula, table)
    except DataError as error:
        if term := re.search(r"^In row \d+, (.*) has ", str(error)):
            raise ArgumentError(f"The term {term[1]} is not finite all over the region.") from error
        raise
    except ArgumentError as error:
        raise _may_be_nonlinear(error, response) from error


def _may_be_nonlinear(error: ArgumentError, response: str) -> ArgumentError:
    reason = str(error).replace(f"{response} ~ ", "")
    return ArgumentError(f"{reason} A nonlinear model needs a guess for each of its parameters.")


class _Linear:
    """A list of terms. Its basis is the model matrix, which is also the gradient."""

    def __init__(self, formula: str, region: DesignRegion, guessed: bool) -> None:
        table = region.table(np.vstack([region.lattice(100), region.sample(8)]))
        for function, inside in re.findall(r"(?<![\w.])(C|factor|as\.factor|ordered)\(([^,)]*)", formula):
            if ranged := [f.name for f in region.factors if f.continuous and f.name in _names_in(inside, region.names)]:
                raise ArgumentError(
                    f"{function}() makes categories of {ranged[0]!r}, so give it a list of levels, not a range."
                )
        self._rows = rows = _read(formula, table)
        rows.whole_matrix_for(table.head(2))  # which refuses a term whose value in a run depends on the other runs
        self.names = rows.names
        self._powers = _powers(rows.spec.formula, [factor.name for factor in region.factors if not factor.text])
        if guessed and (stateful := rows.learnt_terms):
            raise ArgumentError(
                f"{stateful[0]} depends on the runs, so a guess of its coefficient has no fixed meaning. "
                "Write it out, as in I(x - 50) or I(x**2)."
            )

    def basis(self, table: pd.DataFrame) -> Array:
        if self._powers is not None:  # a search asks hundreds of times, and formulaic takes most of its time
            values = {name: table[name].to_numpy(dtype=float) for term in self._powers for name, _ in term}
            ones = np.ones(len(table))
            return np.column_stack([math.prod((values[x] ** k for x, k in term), start=ones) for term in self._powers])
        return self._rows.unchecked_matrix_for(table.reset_index(drop=True))

    def at(self, basis: Array, coef: Array) -> tuple[Array, Array]:
        return coef @ basis.swapaxes(-1, -2), basis[..., None, :, :]


class _Nonlinear:
    """An expression in factors and parameters. Its basis is the settings, with text as the position of its level."""

    def __init__(self, formula: str, region: DesignRegion, guessed: Collection[str]) -> None:
        self._expression = Expression.parse(formula, [*region.names, *guessed])
        self._factors = region.factors
        self.names = [name for name in self._expression.names if name not in region.names]
        for factor in region.factors:
            if factor.text != (factor.name in self._expression.labels):
                raise ArgumentError(
                    f'Only a factor with text levels is compared with text, as in (lot == "a"), and it has no other '
                    f"use in a nonlinear model. Check {factor.name!r}."
                )

    def basis(self, table: pd.DataFrame) -> Array:
        parts = [table[f.name].cat.codes if f.text else table[f.name] for f in self._factors]
        return np.column_stack(parts).astype(float)

    def at(self, basis: Array, coef: Array) -> tuple[Array, Array]:
        values = {name: coef[:, j, None] for j, name in enumerate(self.names)}
        for j, factor in enumerate(self._factors):
            column = basis[..., None, :, j]
            values[factor.name] = np.array(factor.levels, dtype=object)[column.astype(int)] if factor.text else column
        return self._expression.value_and_gradient(values, self.names)
