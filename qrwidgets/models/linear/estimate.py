"""The estimate of a linear model, ``y = X b + offset + e`` with ``Cov(e) = σ² V``, by least squares."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array, dot
from qrwidgets.data import columns
from qrwidgets.display import Caution, count
from qrwidgets.models.base.coefficients import Coefficients
from qrwidgets.models.base.fit import RowsEstimate
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.formula.new_rows import rows_at
from qrwidgets.models.linear.solve import Deletion, Errors, Factorization, Projection


@dataclass(frozen=True, eq=False)
class Estimate(RowsEstimate):
    """A linear model, fitted."""

    projection: Projection
    method: str
    """The kind of least squares: "ordinary", "weighted" or "generalized"."""
    weights: Any
    """The argument `weights`, kept for predictions at new rows."""

    @property
    def factorization(self) -> Factorization:
        """The QR factorisation of the whitened model matrix."""
        return self.projection.factorization

    @property
    def net_response(self) -> Array:
        """The response less any offset, which is what the columns explain."""
        return self.rows.y - self.rows.offset_for(None)

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(self.rows.y)

    @property
    def df_residual(self) -> int:
        """Rows less coefficients, ``n - p``."""
        return self.n - len(self.rows.names)

    @property
    def deviance(self) -> float:
        """The residual sum of squares, ``(y - X b)' V⁻¹ (y - X b)``."""
        return self.projection.sum_of_squares

    @property
    def dispersion(self) -> float:
        """``deviance / (n - p)``, which estimates σ²; nan if n is p."""
        return self.deviance / self.df_residual if self.df_residual else math.nan

    @property
    def log_determinant(self) -> float:
        """The logarithm of the determinant of V."""
        return self.factorization.errors.log_determinant

    @cached_property
    def coefficients(self) -> Coefficients:
        """``b = (X' V⁻¹ X)⁻¹ X' V⁻¹ y``, with its covariance ``σ² (X' V⁻¹ X)⁻¹``."""
        root = math.sqrt(self.dispersion) * self.factorization.to_coef
        values, exact = self.projection.coef, not self.deviance
        return Coefficients(self.rows.names, values, root @ root.T, self.df_residual, exact, self.rows.all_names)

    @cached_property
    def deletion(self) -> Deletion:
        """What leaving out each row would change."""
        return Deletion.of(self.projection)

    @property
    def notes(self) -> tuple[str, ...]:
        """Dropped rows, and whatever else a reader must know."""
        notes = list(self.rows.notes)
        if not self.df_residual:
            notes.append(Caution("There are as many coefficients as rows: nothing is left to estimate the error from."))
        elif not self.deviance:
            notes.append(Caution("The fit is exact, so there is no error to test anything against."))
        elif len(alone := np.flatnonzero(np.isnan(self.deletion.weighted_press))):
            notes.append(
                Caution(
                    f"Leverage is 1 in {count(len(alone), 'row')}, first in {columns.row_name(self.frame, alone[0])}"
                    ": the model passes through such a row whatever its response, so nothing checks it."
                )
            )
        if not self.factorization.intercept:
            notes.append("The model has no intercept, so R² and the overall F test compare it with 0, not the mean.")
        if "offset" in self.extras:
            notes.append("R² and the sums of squares are those of the response less the offset.")
        return tuple(notes)

    def at(self, data: Any) -> tuple[pd.DataFrame, Array, Array]:
        """Give new rows, or the fit's own for None, with ``x' b + offset`` and ``x' (X' V⁻¹ X)⁻¹ x`` for each."""
        frame, X = rows_at(self.rows, data)
        U = self.factorization.coordinates(X)
        return frame, self.projection.centre + U @ self.projection.effects + self.rows.offset_for(data), dot(U, U)


def fit_rows(rows: ModelFrame, errors: Errors, method: str, weights: Any) -> Estimate:
    """Fit rows that have been read, without the columns whose coefficients they cannot tell apart."""
    factorization = Factorization.of(rows.X, errors)
    if not factorization.well_conditioned:
        rows = rows.without_aliased()
        factorization = Factorization.of(rows.X, errors)
    return Estimate(rows, factorization.project(rows.y - rows.offset_for(None)), method, weights)
