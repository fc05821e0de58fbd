"""The information that runs carry about a model's coefficients."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.core.families import Family
from qrwidgets.core.linalg import Standardization, dependent_columns
from qrwidgets.core.links import Link
from qrwidgets.data import columns
from qrwidgets.design.factors import DesignRegion
from qrwidgets.design.optimal.predictor import DesignPredictor
from qrwidgets.design.optimal.prior import DesignPrior
from qrwidgets.design.weights import weight
from qrwidgets.display import number
from qrwidgets.errors import ArgumentError, DataError

_SCORING_POWER = 15  # designs are scored on up to 2 ** 15 sets of coefficients, more than any search uses
_CERTAIN = 1e-12  # a binomial weight below this is of an outcome that is as good as certain
_LEAST_WEIGHT = 1e-8  # of the largest: keeps the standardisation invertible where few settings are informative


class AtGuess(NamedTuple):
    """The model at some settings, with the coefficients at their guess."""

    eta: Array
    gradient: Array
    """``d eta / d coef``, a row for each setting."""
    weight: Array
    """``(d mu / d eta)**2 / V(mu)``."""

    @property
    def valid(self) -> Array:
        """Whether each setting has a mean that the family allows."""
        return np.isfinite(self.weight) & np.isfinite(self.gradient).all(axis=1)


@dataclass(frozen=True, eq=False)
class DesignModel:
    """A model over a region. Rows are standardised, so that nothing depends on the factors' units."""

    formula: str
    region: DesignRegion
    predictor: DesignPredictor
    family: Family
    link: Link
    prior: DesignPrior
    guessed: bool
    """If not, the weights are constant and the prior's guess means nothing."""

    @property
    def p(self) -> int:
        """The number of coefficients."""
        return len(self.predictor.names)

    @cached_property
    def quadrature(self) -> tuple[Array, Array]:
        """The sets of coefficients on which designs are scored, and their weights."""
        return self.prior.quadrature(_SCORING_POWER)

    def basis(self, coordinates: Array) -> Array:
        """Give the predictor's basis for coordinates of shape (..., k)."""
        return self.predictor.basis(self.region.table(coordinates)).reshape(*coordinates.shape[:-1], -1)

    def checked_basis(self, table: pd.DataFrame) -> Array:
        """Give the predictor's basis for a user's settings, or name one at which the model has no mean."""
        basis = self.predictor.basis(table)
        if not (valid := self.at_guess(basis).valid).all():
            raise DataError(f"The model has no valid mean in {columns.row_name(table, int(np.argmin(valid)))}.")
        return basis

    def at_guess(self, basis: Array) -> AtGuess:
        """Evaluate the model at the guess."""
        eta, gradient = self.predictor.at(basis, self.prior.guess[None])
        return AtGuess(eta[0], gradient[0], self._weight(eta[0]))

    def rows(self, basis: Array, coef: Array) -> Array:
        """Give the rows ``sqrt(weight) * gradient``, shape (..., q, n, p), whose cross product is the information."""
        eta, gradient = self.predictor.at(basis, coef)
        rows = np.sqrt(self._weight(eta))[..., None] * self.standardized(gradient)
        if not np.isfinite(rows.sum()):
            raise self._no_valid_mean("for some settings", under_prior=not self.prior.local)
        return rows

    def mean(self, table: pd.DataFrame) -> Array:
        """Give the mean response at the guess."""
        with np.errstate(all="ignore"):
            return self.link.inverse(self.at_guess(self.predictor.basis(table)).eta)

    def mean_gradient(self, basis: Array) -> Array:
        """Give the standardised gradient of the mean at the guess; with no guess, that of the linear predictor."""
        eta, gradient, _ = self.at_guess(basis)
        standardized = self.standardized(gradient)
        return standardized * self.link.slope(eta)[:, None] if self.guessed else standardized

    def standardized(self, gradient: Array) -> Array:
        """Change to the columns in which the region's average information is near the identity."""
        return self.standardization.apply(gradient.reshape(-1, gradient.shape[-1])).reshape(gradient.shape)

    @cached_property
    def standardization(self) -> Standardization:
        """That change of columns."""
        _, (_, gradient, w) = self._survey
        unweighted = Standardization.of(gradient)
        rows = unweighted.apply(gradient) * np.sqrt((w + _LEAST_WEIGHT * w.max()) / len(w))[:, None]
        return Standardization(unweighted.shift, unweighted.rotation @ np.linalg.inv(np.linalg.qr(rows, mode="r")))

    def require_estimable(self) -> None:
        """Refuse a model that has no mean somewhere in the region, or that no design in it could estimate."""
        coordinates, survey = self._survey
        if not survey.valid.all():
            run = self.region.table(coordinates[np.argmin(survey.valid)]).iloc[0]
            raise self._no_valid_mean("at " + ", ".join(f"{name} = {number(value)}" for name, value in run.items()))
        if reason := self.aliasing(survey.gradient):
            raise ArgumentError(f"No design can estimate this model: all over the region, {reason}.")
        if not survey.weight.max() > (_CERTAIN if self.family.name == "binomial" else 0):
            raise ArgumentError(
                "At the guess the outcome is certain all over the region, so no run would tell anything. "
                "The guess must be in the factors' own units."
            )

    def aliasing(self, gradient: Array) -> str:
        """Say which coefficients some rows cannot tell apart; nothing if there are none."""
        if not (dependent := dependent_columns(gradient)):
            return ""
        *others, last = (repr(self.predictor.names[j]) for j in dependent)
        return f"{last} cannot be told from {' and '.join(others)}" if others else f"{last} makes no difference"

    @cached_property
    def _survey(self) -> tuple[Array, AtGuess]:
        """Points all over the region, its corners among them, and the model there."""
        coordinates = np.vstack([self.region.lattice(200), self.region.sample(10)])
        return coordinates, self.at_guess(self.basis(coordinates))

    def _weight(self, eta: Array) -> Array:
        return weight(self.family, self.link, eta if self.guessed else np.ones_like(eta))

    def _no_valid_mean(self, where: str, under_prior: bool = False) -> ArgumentError:
        if under_prior:
            cause, remedy = "The prior reaches coefficients that give", "Narrow the spread or the ranges"
        else:
            cause, remedy = "The guess gives", "Change the guess or the ranges"
        return ArgumentError(
            f"{cause} no valid {self.family.name} mean under the {self.link.name} link {where}. {remedy}."
        )
