"""Draws of a row's mean or tail probability, from which credible limits come; and limits under other priors."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrwidgets.checks import MOST_NUMBERS, choice, fraction
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.display import count
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.bayes.estimate import Estimate
from qrwidgets.models.bayes.priors import Priors
from qrwidgets.models.bayes.response import upper_tail
from qrwidgets.models.formula.new_rows import argument_for_rows, rows_at

_Z_LIMIT = 7.0  # standard deviations: the normal distribution has 3e-12 of its mass beyond
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)  # on each side of the cut; they average a step to 1e-4
_FEWEST_DRAWS = 40  # effective ones, which leave one beyond each 95% limit
_ROUGH_DRAWS = 200  # which leave five


class LinearPredictor(NamedTuple):
    """A row's linear predictor in each draw: normal, with mean `eta` and the `sd` of the effects not conditioned on."""

    eta: Array
    sd: Array

    def average(self, function: Callable[[Array], Array], steepest: float) -> Array:
        """Give ``∫ function(eta + sd z) φ(z) dz`` for each draw.

        Where groups differ much more than their members, the function is almost a step, which Gauss-Hermite
        nodes would straddle. So the range is cut where it is `steepest`. On each side, ``z = cut + t² (end - cut)``
        with Gauss-Legendre nodes t in (0, 1), which puts most of them near the cut.
        """
        if not self.sd.any():
            return function(self.eta)
        cut = np.clip(np.nan_to_num((steepest - self.eta) / self.sd), -_Z_LIMIT, _Z_LIMIT)
        total, mass = np.zeros(len(cut)), np.zeros(len(cut))
        for end in (-_Z_LIMIT, _Z_LIMIT):
            for t, weight in zip((_NODES + 1) / 2, _WEIGHTS, strict=True):
                z = cut + t**2 * (end - cut)
                share = weight * t * np.abs(end - cut) * np.exp(-(z**2) / 2)  # |dz/dt| φ(z), but for a constant
                total = total + share * function(self.eta + self.sd * z)
                mass += share
        return total / mass


class Predictions:
    """Rows to predict at. They are worked one at a time, so memory does not grow with rows times draws.

    `mean` is "conditional" (on the row's own groups), "typical" (effects of 0) or "marginal" (over all groups).
    """

    def __init__(self, estimate: Estimate, data: Any, mean: str, offset: Any) -> None:
        self._estimate, self._problem = estimate, estimate.model.problem
        self._new, self._kind = data is not None, mean
        self.frame, X = rows_at(estimate.rows, data)
        self._X = estimate.model.standardization.apply(X)
        self._offset = estimate.rows.offset_for(data, offset)
        self._terms = []
        for term in estimate.model.frame.terms:
            codes = term.codes_for(self.frame) if self._new and mean == "conditional" else term.codes
            Z = term.matrix_for(self.frame) if self._new else term.Z
            self._terms.append((Z[:, 0], codes))

    def means(self, scale: str = "response") -> Iterator[Array]:
        """Give each row's draws of its mean."""
        link = self._problem.link
        on_link = choice("scale", scale, ("response", "link")) == "link"
        for i, row in enumerate(self._linear_predictors()):
            with np.errstate(all="ignore"):
                if link.name in ("identity", "log") or not row.sd.any():
                    eta = row.eta + row.sd**2 / 2 if link.name == "log" else row.eta  # as a lognormal's mean
                    values = eta if on_link else self._mean(eta)
                else:
                    mu = row.average(self._mean, steepest=0.0)
                    values = link(mu) if on_link else mu
            yield self._checked(i, values)

    def tails(self, threshold: float, trials: Any) -> Iterator[Array]:
        """Give each row's draws of the chance that a response is above a threshold."""
        family, s = self._problem.family, np.exp(self._estimate.draws.log_s.ravel())
        if trials is not None and family.name != "binomial":
            raise ArgumentError('trials needs family="binomial".')
        counts = argument_for_rows(self.frame, "trials", trials, self._estimate.rows.trials_argument, self._new, 1.0)
        columns.require(self.frame, (counts >= 1) & (counts % 1 == 0), "trials", counts, "not a whole number above 0")

        def tail(n: float, eta: Array) -> Array:
            return upper_tail(family.name, threshold, self._mean(eta), s, n)

        # The chance changes fastest where the mean passes the threshold, or for a count the next half.
        crossing = np.floor(threshold) + 0.5 if family.fixed_dispersion else threshold
        for i, (row, n) in enumerate(zip(self._linear_predictors(), counts, strict=True)):
            with np.errstate(all="ignore"):
                values = row.average(partial(tail, n), steepest=float(self._problem.link(np.asarray(crossing / n))))
            yield self._checked(i, values)

    def table(self, values: Iterator[Array]) -> pd.DataFrame:
        """Set each row's draws in a column."""
        parameters = self._estimate.parameters
        if len(self.frame) * len(parameters) > MOST_NUMBERS:
            raise ArgumentError(
                f"{len(parameters):,} draws for each of {len(self.frame):,} rows are too many to hold. Give at most "
                f"{MOST_NUMBERS // len(parameters):,} rows as data; mean_interval and exceedance take any number."
            )
        cells = np.fromiter(values, np.dtype((float, len(parameters))), len(self.frame))
        table = pd.DataFrame(cells.T, index=parameters.index, columns=self.frame.index, copy=False)
        table.attrs = dict(parameters.attrs)
        return table

    def _linear_predictors(self) -> Iterator[LinearPredictor]:
        draws = self._estimate.draws
        for i, x in enumerate(self._X):
            eta = (draws.coef @ x).ravel() + self._offset[i]
            variance = np.zeros(len(eta))
            for k, (z, codes) in enumerate(self._terms):
                if self._kind == "marginal":
                    variance += z[i] ** 2 * np.exp(2 * draws.log_sd[:, :, k].ravel())
                elif self._kind == "conditional":
                    eta += z[i] * draws.effects[k][:, :, codes[i]].ravel()
            yield LinearPredictor(eta, np.sqrt(variance))

    def _mean(self, eta: Array) -> Array:
        low, high = self._problem.family.mean_range
        mu = self._problem.link.inverse(eta)
        return np.where((mu >= low) & (mu <= high), mu, np.nan)

    def _checked(self, i: int, values: Array) -> Array:
        if np.isnan(values).any() and not np.isnan(self._X[i]).any():  # a row that cannot be estimated is nan
            raise ArgumentError(
                f"For {columns.row_name(self.frame, i)}, the {self._problem.link.name} link gives no valid "
                f"{self._problem.family.name} mean in some draws or groups. Use a link that keeps the mean in its "
                "range, such as log or logit."
            )
        return values


@dataclass(frozen=True, eq=False)
class Reweighted:
    """The posterior under other priors for the scales, by importance sampling from a fit's draws."""

    weights: Array
    """Each draw's new prior density over its old, scaled to sum to 1. The likelihood cancels."""
    effective_size: float
    """About how many independent draws they amount to."""

    @classmethod
    def of(cls, estimate: Estimate, priors: Priors) -> "Reweighted":
        """Weight a fit's draws, or say that too few of them lie where the new posterior does."""
        log_weight = np.zeros(estimate.draws.log_s.shape)
        with np.errstate(all="ignore"):
            for new, old, log_s in zip(priors.scales, estimate.priors.scales, estimate.draws.log_scales, strict=False):
                log_weight += new.log_density(log_s) - old.log_density(log_s)
                if old.binds(log_s) and (new.support[0] < old.support[0] or new.support[1] > old.support[1]):
                    raise NoEstimateError("The fit's draws stop at a bound that this prior passes. Sample afresh.")
            weights = np.exp(log_weight - log_weight.max()).ravel()
            efficiency = np.nan_to_num(weights.mean() ** 2 / (weights**2).mean())  # Kish's ratio
        size = float(efficiency * estimate.table["ess"].iloc[len(priors.coef) :].min())
        if size < _FEWEST_DRAWS:
            raise NoEstimateError(
                f"Under this prior the fit's draws are worth only about {count(size, 'draw')}. Sample afresh."
            )
        return cls(weights / weights.sum(), size)

    @property
    def rough(self) -> bool:
        """Whether so few draws count that the limits are only rough."""
        return self.effective_size < _ROUGH_DRAWS

    def limits(self, values: Array, level: float) -> Array:
        """Give the median, and the lower and upper credible limits."""
        tail = (1 - fraction("level", level)) / 2
        return np.quantile(values, [0.5, tail, 1 - tail], weights=self.weights, method="inverted_cdf")
