"""Columns of a model matrix that are combinations of earlier ones, and what can be estimated without them.

An empty cell, or an effect that is confounded with blocks, makes ``X_aliased = X_kept A`` for some matrix A. The model
is fitted to X_kept. A combination x'b of all the coefficients can be estimated only if x obeys the same equation.
"""

from dataclasses import dataclass

import numpy as np

from qrwidgets.core.arrays import Array
from qrwidgets.core.linalg import Standardization, independent_columns
from qrwidgets.display import Caution, listed

# Relative to the sizes of the terms in ``x_aliased - x_kept A``. Ten times the 1e-9 at which a column is aliased.
_ESTIMABLE = 1e-8
_MOST_NAMED = 8  # in a note, which should fit on two or three lines


@dataclass(frozen=True, eq=False)
class Aliasing:
    """A model matrix whose columns are not all independent."""

    X: Array
    """All its columns."""
    names: list[str]
    kept: list[int]
    """As in R, each column that is no combination of those before it."""
    aliased: list[int]
    standardization: Standardization
    """Of the kept columns."""
    A: Array
    """Gives the aliased columns from the kept ones, once those are standardised."""

    @classmethod
    def of(cls, X: Array, names: list[str]) -> "Aliasing | None":
        """Find the aliased columns; None if X has full rank."""
        kept = independent_columns(X)
        aliased = sorted(set(range(len(names))) - set(kept))
        if not aliased:
            return None
        standardization = Standardization.of(X[:, kept], orthogonal=False)
        A = np.linalg.lstsq(standardization.apply(X[:, kept]), X[:, aliased], rcond=None)[0]
        return cls(X, names, kept, aliased, standardization, A)

    def estimable(self, X: Array) -> Array:
        """Say of each row x, which has a value for every column, whether x'b can be estimated."""
        Z, aliased = self.standardization.apply(X[:, self.kept]), X[:, self.aliased]
        size = np.abs(self.X[:, self.aliased]).max(axis=0) + np.abs(aliased) + np.abs(Z) @ np.abs(self.A)
        return (np.abs(aliased - Z @ self.A) <= _ESTIMABLE * size).all(axis=1)

    @property
    def note(self) -> Caution:
        """Name the aliased columns, and say why the first cannot be estimated."""
        names = [repr(self.names[j]) for j in self.aliased]
        if len(names) == 1:
            return Caution(f"The coefficient of {names[0]} cannot be estimated, and is nan: it {self._first_cause()}")
        return Caution(
            f"{len(names)} coefficients cannot be estimated, and are nan: {listed(names, _MOST_NAMED)}. "
            f"The first {self._first_cause()}"
        )

    def _first_cause(self) -> str:
        column = self.X[:, self.aliased[0]]
        if not column.any():
            return "is 0 in every row used."
        if len(self.kept) == len(column) and self.aliased[0] > self.kept[-1]:
            return f"comes after {len(column)} others, and there are no more rows than that."
        parts = np.abs(self.standardization.matrix @ self.A[:, 0]) * np.abs(self.X[:, self.kept]).max(axis=0)
        involved = [self.names[self.kept[j]] for j in np.flatnonzero(parts > _ESTIMABLE * parts.max())]
        others = [repr(name) for name in involved if name != "Intercept"]
        if not others:
            return "does not vary."
        return f"is collinear with {listed(others, _MOST_NAMED)}, so the data cannot tell their effects apart."
