"""Runs under a model: the information that they carry, and the criteria that follow from it.

A run's row z is its gradient of eta in the coefficients, times the root of its weight, and the information is
``M = Z' Z``. All is worked out from the triangular R with ``R' R = M``, in the model's standardised columns.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy

from qrwidgets.core.arrays import Array
from qrwidgets.core.chunks import in_chunks
from qrwidgets.data import columns
from qrwidgets.design.optimal.exchange import LEAST_INFORMATION, first_best, triangular_root
from qrwidgets.design.optimal.model import DesignModel
from qrwidgets.display import count
from qrwidgets.errors import DataError

CRITERIA = ("D", "A", "E", "G", "I")
_TINY = 1e-300  # added to a variance that may be 0, so that it has a logarithm
_LARGEST_LOG = 700  # exp overflows at about 710
_NO_INFORMATION = 1e-60  # a diagonal entry of R so small that products of variances would overflow
_NEXT_TO_NONE = 1e8 * LEAST_INFORMATION  # as a share of an average run's: a standard error a million times that run's


@dataclass(frozen=True, eq=False)
class Runs:
    """The settings of some runs, with their trials and weights, for one model."""

    model: DesignModel
    table: pd.DataFrame
    """The settings, a run a row. Not a copy."""
    basis: Array
    """The same settings as the model's predictor takes them."""
    trials: Array
    prior_weights: Array
    notes: tuple[str, ...]
    added: int = 0
    """How many of the last runs a search chose."""

    @classmethod
    def read(cls, model: DesignModel, data: Any, trials: Any, weights: Any) -> "Runs":
        """Check a user's table of settings, and the arguments `trials` and `weights`."""
        frame = columns.as_frame(data)
        table = model.region.checked(frame)
        counts = columns.values_of(frame, "trials", 1 if trials is None else trials)
        w = columns.values_of(frame, "weights", 1 if weights is None else weights)
        columns.require(frame, (counts >= 1) & (counts % 1 == 0), "trials", counts, "not a whole number, 1 or more")
        columns.require(frame, w > 0, "weights", w, "which is not positive")
        outside = int(model.region.outside(table).sum())
        notes = (f"{count(outside, 'run')} outside the region: that flatters this design.",) if outside else ()
        return cls(model, table, model.checked_basis(table), counts, w, notes)

    def require_estimable(self) -> None:
        """Refuse runs from which the coefficients could not be estimated."""
        distinct, p = len(np.unique(self.basis, axis=0)), self.model.p
        if distinct < p:
            raise DataError(f"The model has {p} coefficients, but the design has {count(distinct, 'distinct point')}.")
        if reason := self.model.aliasing(self.model.at_guess(self.basis).gradient):
            raise DataError(f"These runs cannot estimate the model: in them, {reason}.")
        if not np.abs(np.diag(self._root_at_guess)).min() > _NO_INFORMATION:
            raise DataError("At the guess, too many of these runs have a certain outcome: they would tell nothing.")

    @property
    def n(self) -> int:
        """The number of observations."""
        return int(self.trials.sum())

    @property
    def w(self) -> Array:
        """Each run's trials times its prior weight."""
        return self.trials * self.prior_weights

    @property
    def weights(self) -> Array:
        """The diagonal of W at the guess, ``w (d mu / d eta)**2 / V(mu)``."""
        return self.w * self.model.at_guess(self.basis).weight

    @property
    def information(self) -> Array:
        """``X' W X`` at the guess, in the coefficients' own units."""
        X = self.model.at_guess(self.basis).gradient
        return X.T @ (X * self.weights[:, None])

    @property
    def cov(self) -> Array:
        """The inverse of `information`."""
        root = self.model.standardization.matrix @ self._inverse_root
        return root @ root.T

    @property
    def log_det(self) -> float:
        """The prior mean of ``log det(X' W X) = 2 sum(log diag R)``, less what the standardisation adds to that."""
        _, prior_weights = self.model.quadrature
        mean_log_root = prior_weights @ np.log(self._root_diagonals).sum(axis=1)
        return float(2 * (mean_log_root - np.linalg.slogdet(self.model.standardization.rotation)[1]))

    def prediction_variance(self, basis: Array) -> Array:
        """Give ``g' M⁻¹ g`` at some settings, where g is the gradient of the mean."""
        return ((self.model.mean_gradient(basis) @ self._inverse_root) ** 2).sum(axis=1)

    def variance_quantiles(self, shares: Array) -> Array:
        """Give quantiles of the prediction variance over an even sample of the region, and its maximum."""
        sampled = self.prediction_variance(self.model.basis(self.model.region.sample(14)))
        return np.quantile(np.r_[sampled, self.worst[1]], shares)

    def criterion(self, name: str) -> float:
        """Give one of `CRITERIA`, each of which is a variance."""
        if name == "D":
            return math.exp(min(-self.log_det / self.model.p, _LARGEST_LOG))
        if name == "A":
            return float(np.trace(self.cov))
        if name == "E":
            return float(np.linalg.eigvalsh(self.cov)[-1])
        if name == "G":
            return self.worst[1]
        coordinates, weights = self.model.region.cubature()
        return float(weights @ self.prediction_variance(self.model.basis(coordinates)))

    def efficiency(self, other: "Runs", name: str) -> float:
        """Give the other runs' criterion over this one's, each multiplied by its number of observations."""
        if name == "D":  # from the logarithms, since a determinant can overflow
            return math.exp((self.log_det - other.log_det) / self.model.p) * other.n / self.n
        return other.criterion(name) * other.n / (self.criterion(name) * self.n)

    @property
    def prior_notes(self) -> list[str]:
        """Say if, for some of the prior, a coefficient would get next to no information."""
        _, prior_weights = self.model.quadrature
        uninformed = self._root_diagonals.min(axis=1) ** 2 < _NEXT_TO_NONE * self.w.mean()
        share = prior_weights @ uninformed
        if share < 0.005:  # it would be printed as 0%
            return []
        return [f"For {share:.0%} of the prior, some coefficient would get next to no information from these runs."]

    @cached_property
    def worst(self) -> tuple[Array, float]:
        """The coordinates and the value of the largest prediction variance: found on a grid, and then refined."""
        region = self.model.region
        grid = np.vstack([region.lattice(4000), region.sample(10)])
        # Rounded, so that points that tie by symmetry keep their order on every machine.
        order = np.argsort(-self._log_variance(grid).round(9), kind="stable")
        points = grid[order[:30]]  # several, since the grid can rank local maxima of about one height wrongly
        if region.continuous:
            points = np.vstack([self._climbed(points), points])
        log_variances = self._log_variance(points)
        return points[first_best(log_variances)], math.exp(log_variances.max())

    def _log_variance(self, coordinates: Array) -> Array:
        basis = self.model.basis(coordinates.reshape(-1, coordinates.shape[-1]))
        return np.log(self.prediction_variance(basis) + _TINY).reshape(coordinates.shape[:-1])

    def _climbed(self, points: Array) -> Array:
        """Move each point to a local maximum of the variance. They are independent, so their sum is maximised."""
        region = self.model.region
        free = region.continuous

        def loss(values: Array) -> tuple[float, Array]:
            stencil = region.stencil(region.with_continuous(points, values))
            centre, plus, minus = np.split(self._log_variance(stencil), [1, 1 + len(free)])
            _, points_plus, points_minus = np.split(stencil, [1, 1 + len(free)])
            gradient = (plus - minus) / (points_plus - points_minus).sum(axis=2)
            return -centre.sum(), -gradient.T.ravel()

        start = points[:, free].ravel()
        options = {
            "ftol": 1e-13,
            "gtol": 1e-6,
            "maxfun": 60,
        }  # about the accuracy of the differences; the start is near
        bounds = [(-1, 1)] * len(start)
        optimum = scipy.optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return region.with_continuous(points, optimum.x)

    def _roots(self, coef: Array, least_information: float = 0.0) -> Array:
        """Give R for each set of coefficients. With the heavy rows first, QR keeps the digits of the light ones."""
        Z = self.model.rows(self.basis, coef) * np.sqrt(self.w)[:, None]
        sets, _, p = Z.shape
        heaviest_first = np.argsort(-np.einsum("qnp,qnp->qn", Z, Z), axis=1)
        Z = Z[np.arange(sets)[:, None], heaviest_first]
        ridge = np.broadcast_to(math.sqrt(least_information * self.w.mean()) * np.eye(p), (sets, p, p))
        return triangular_root(np.concatenate([Z, ridge], axis=1))

    @cached_property
    def _root_at_guess(self) -> Array:
        return self._roots(self.model.prior.guess[None])[0]

    @cached_property
    def _inverse_root(self) -> Array:
        return np.linalg.inv(self._root_at_guess)

    @cached_property
    def _root_diagonals(self) -> Array:
        """The diagonal of R, for each set of coefficients in the prior's quadrature rule."""
        coef, _ = self.model.quadrature
        least_information = 0.0 if self.model.prior.local else LEAST_INFORMATION

        def diagonals(part: slice) -> Array:
            return np.abs(np.diagonal(self._roots(coef[part], least_information), axis1=1, axis2=2))

        return in_chunks(diagonals, len(coef), self.model.p * (len(self.basis) + self.model.p))
