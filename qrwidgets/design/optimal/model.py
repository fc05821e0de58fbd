"""The information that runs carry about a model's coefficients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.core.families import Family
from qrwidgets.core.linalg import Standardization, dependent_columns
from qrwidgets.core.links import Link
from qrwidgets.design.factors import Region
from qrwidgets.design.optimal.predictor import Predictor
from qrwidgets.design.optimal.prior import Prior
from qrwidgets.design.weights import weight
from qrwidgets.display import number
from qrwidgets.errors import ArgumentError

_SCORING = 15  # designs are scored on up to 2 ** 15 sets of coefficients


@dataclass(frozen=True, eq=False)
class Model:
    """A model over a region. Rows are standardised, so that nothing depends on the factors' units."""

    region: Region
    predictor: Predictor
    family: Family
    link: Link
    prior: Prior
    guessed: bool
    """If not, the weights are constant and the prior's guess means nothing."""

    @cached_property
    def rule(self) -> tuple[Array, Array]:
        """The sets of coefficients on which designs are scored, and their weights."""
        return self.prior.rule(_SCORING)

    def basis(self, coordinates: Array) -> Array:
        """Give the predictor's basis for coordinates of shape (..., k)."""
        return self.predictor.basis(self.region.table(coordinates)).reshape(*coordinates.shape[:-1], -1)

    def local(self, basis: Array) -> tuple[Array, Array, Array]:
        """Give eta, its gradient and the weight, at the guess."""
        eta, gradient = self.predictor.at(basis, self.prior.guess[None])
        return eta[0], gradient[0], self._weight(eta[0])

    def rows(self, basis: Array, coef: Array) -> Array:
        """Give rows (..., q, n, p) whose cross product is the information."""
        eta, gradient = self.predictor.at(basis, coef)
        rows = np.sqrt(self._weight(eta))[..., None] * self.standardized(gradient)
        if not np.isfinite(rows.sum()):
            raise self._invalid("for some settings", wide=not self.prior.local)
        return rows

    def mean(self, table: pd.DataFrame) -> Array:
        """Give the mean response at the guess."""
        with np.errstate(all="ignore"):
            return self.link.inverse(self.local(self.predictor.basis(table))[0])

    def mean_rows(self, basis: Array) -> Array:
        """Give the standardised gradient of the mean at the guess; with no guess, that of the linear predictor."""
        eta, gradient, _ = self.local(basis)
        return self.standardized(gradient) * (self.link.slope(eta)[:, None] if self.guessed else 1)

    def standardized(self, gradient: Array) -> Array:
        """Change to the columns in which the region's average information is near the identity."""
        return self.standardization.apply(gradient.reshape(-1, gradient.shape[-1])).reshape(gradient.shape)

    @cached_property
    def standardization(self) -> Standardization:
        """That change of columns. It is found with the checks that the model suits the region."""
        coordinates = np.vstack([self.region.lattice(200), self.region.sample(10)])
        _, gradient, w = self.local(self.basis(coordinates))
        if not (valid := np.isfinite(w) & np.isfinite(gradient).all(axis=1)).all():
            run = self.region.table(coordinates[np.argmin(valid)]).iloc[0]
            raise self._invalid("at " + ", ".join(f"{name} = {number(value)}" for name, value in run.items()))
        if reason := self.inseparable(gradient):
            raise ArgumentError(f"No design can estimate this model: all over the region, {reason}.")
        if not w.max() > 1e-12 * (self.family.name == "binomial"):
            raise ArgumentError(
                "At the guess the outcome is certain all over the region, so no run would tell anything. "
                "The guess must be in the factors' own units."
            )
        plain = Standardization.of(gradient)
        weighted = plain.apply(gradient) * np.sqrt((w + 1e-8 * w.max()) / len(w))[:, None]
        return Standardization(plain.shift, plain.rotation @ np.linalg.inv(np.linalg.qr(weighted, mode="r")))

    def inseparable(self, gradient: Array) -> str:
        """Say which coefficients some rows cannot tell apart; nothing if there are none."""
        if not (dependent := dependent_columns(gradient)):
            return ""
        *others, last = (repr(self.predictor.names[j]) for j in dependent)
        return f"{last} cannot be told from {' and '.join(others)}" if others else f"{last} makes no difference"

    def _weight(self, eta: Array) -> Array:
        return weight(self.family, self.link, eta if self.guessed else np.ones_like(eta))

    def _invalid(self, where: str, wide: bool = False) -> ArgumentError:
        cause, remedy = ("The prior reaches coefficients that give", "Narrow the spread or the ranges")
        if not wide:
            cause, remedy = "The guess gives", "Change the guess or the ranges"
        return ArgumentError(
            f"{cause} no valid {self.family.name} mean under the {self.link.name} link {where}. {remedy}."
        )
