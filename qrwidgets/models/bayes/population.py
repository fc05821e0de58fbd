"""From draws of the parameters to draws of a row's mean or tail, in its own group or over all groups."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.errors import ArgumentError
from qrwidgets.models.bayes.response import upper_tail
from qrwidgets.models.formula.new_rows import argument_for_rows, rows_at

if TYPE_CHECKING:
    from qrwidgets.models.bayes.result import BayesFit

_REACH = 7.0  # in standard deviations
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


class Predictor(NamedTuple):
    """A row's linear predictor in each draw: normal about `eta`, with the spread of the unseen effects."""

    eta: Array
    sd: Array

    def average(self, function: Callable[[Array], Array], steepest: float) -> Array:
        """Give the mean of a function of the linear predictor, for each draw.

        Where groups differ much more than their members, the function is almost a step, which Gauss-Hermite
        nodes would straddle. So the range is cut where it is steepest, and Gauss-Legendre nodes crowd towards
        the cut from both sides.
        """
        if not self.sd.any():
            return function(self.eta)
        cut = np.clip(np.nan_to_num((steepest - self.eta) / self.sd), -_REACH, _REACH)
        total, mass = np.zeros(len(cut)), np.zeros(len(cut))
        for end in (-_REACH, _REACH):
            for node, weight in zip((_NODES + 1) / 2, _WEIGHTS, strict=True):
                z = cut + node**2 * (end - cut)
                share = weight * node * np.abs(end - cut) * np.exp(-(z**2) / 2)
                total, mass = total + share * function(self.eta + self.sd * z), mass + share
        return total / mass


class Rows:
    """Rows to predict at. They are worked one at a time, so memory does not grow with rows times draws."""

    def __init__(self, fit: "BayesFit", data: Any, mean: str, offset: Any) -> None:
        model = fit._model
        fixed, self._fit, self._new, self._kind = fit._rows, fit, data is not None, mean
        self.frame, X = rows_at(fixed, data)
        self._X, self._offset = model.standardization.apply(X), self._known("offset", offset, 0.0)
        self._terms = []
        for term in model.frame.terms:
            codes = term.codes_for(self.frame) if self._new and mean == "conditional" else term.codes
            self._terms.append(((term.matrix_for(self.frame) if self._new else term.Z)[:, 0], codes))

    def means(self, scale: str = "response") -> Iterator[Array]:
        """Give each row's draws of its mean."""
        link, on_link = self._fit._model.problem.link, choice("scale", scale, ("response", "link")) == "link"
        for i, row in enumerate(self._predictors()):
            with np.errstate(all="ignore"):
                if link.name in ("identity", "log") or not row.sd.any():
                    eta = row.eta + (link.name == "log") * row.sd**2 / 2
                    values = eta if on_link else self._mean(eta)
                else:
                    values = row.average(self._mean, 0.0)
                    values = link(values) if on_link else values
            yield self._checked(i, values)

    def tails(self, threshold: float, trials: Any) -> Iterator[Array]:
        """Give each row's draws of the chance that a response is above a threshold."""
        problem, s = self._fit._model.problem, np.exp(self._fit._draws.log_s.ravel())
        if trials is not None and problem.family.name != "binomial":
            raise ArgumentError('trials needs family="binomial".')
        counts = self._known("trials", trials, 1.0)
        columns.require(self.frame, (counts >= 1) & (counts % 1 == 0), "trials", counts, "not a whole number above 0")
        for i, (row, n) in enumerate(zip(self._predictors(), counts, strict=True)):

            def tail(eta: Array, n: float = n) -> Array:
                return upper_tail(problem.family.name, threshold, self._mean(eta), s, n)

            middle = np.floor(threshold) + 0.5 if problem.family.fixed_dispersion else threshold
            with np.errstate(all="ignore"):
                values = row.average(tail, problem.link(np.float64(middle / n)))
            yield self._checked(i, values)

    def _predictors(self) -> Iterator[Predictor]:
        draws = self._fit._draws
        for i, x in enumerate(self._X):
            eta = (draws.coef @ x).ravel() + self._offset[i]
            variance = np.zeros(len(eta))
            for k, (z, codes) in enumerate(self._terms):
                if self._kind == "marginal":
                    variance += z[i] ** 2 * np.exp(2 * draws.log_sd[:, :, k].ravel())
                elif self._kind == "conditional":
                    eta += z[i] * draws.effects[k][:, :, codes[i]].ravel()
            yield Predictor(eta, np.sqrt(variance))

    def _mean(self, eta: Array) -> Array:
        problem = self._fit._model.problem
        mu, (low, high) = problem.link.inverse(eta), problem.family.mean_range
        return np.where((mu >= low) & (mu <= high), mu, np.nan)

    def _checked(self, i: int, values: Array) -> Array:
        if np.isnan(values).any():
            raise ArgumentError(
                f"For {columns.row_name(self.frame, i)}, the {self._fit.link} link gives no valid {self._fit.family} "
                f"mean in some draws or groups. Use a link that keeps the mean in its range, "
                "such as log or logit."
            )
        return values

    def _known(self, name: str, given: Any, default: float) -> Array:
        """Resolve the trials or the offset; by default, from the column that the fit used."""
        return argument_for_rows(self.frame, name, given, self._fit._model.given[name], self._new, default)

    def table(self, values: Iterator[Array]) -> pd.DataFrame:
        """Set each row's draws in a column."""
        table = pd.DataFrame(np.transpose(list(values)), index=self._fit.draws.index, columns=self.frame.index)
        table.attrs = self._fit.draws.attrs
        return table
