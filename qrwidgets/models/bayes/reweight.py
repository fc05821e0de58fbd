"""The posterior under other priors for the scales, by weighting the draws that a fit already has."""

from dataclasses import dataclass

import numpy as np

from qrwidgets.checks import fraction
from qrwidgets.core.arrays import Array
from qrwidgets.display import count
from qrwidgets.errors import NoEstimateError
from qrwidgets.models.bayes.priors import Priors
from qrwidgets.models.bayes.result import BayesFit

_FEWEST_DRAWS = 40


@dataclass(frozen=True, eq=False)
class Reweighted:
    """A weight for each draw: its new prior density over its old. The likelihood cancels."""

    weights: Array
    worth: float
    """About how many independent draws they amount to."""

    @classmethod
    def of(cls, fit: BayesFit, priors: Priors) -> "Reweighted":
        """Weight a fit's draws, or say that too few of them lie where the new posterior does."""
        draws, log_weight = fit._draws, np.zeros(fit._draws.log_s.shape)
        logs = [*np.moveaxis(draws.log_sd, 2, 0), draws.log_s]
        with np.errstate(all="ignore"):
            for new, old, log_s in zip(priors.scales, fit._priors.scales, logs, strict=False):
                log_weight += new.log_density(log_s) - old.log_density(log_s)
                if old.binds(log_s) and (new.support[0] < old.support[0] or new.support[1] > old.support[1]):
                    raise NoEstimateError("The fit's draws stop at a bound that this prior passes. Sample afresh.")
            weights = np.exp(log_weight - log_weight.max()).ravel()
            kept = np.nan_to_num(weights.mean() ** 2 / (weights**2).mean())  # Kish's ratio
        worth = float(kept * fit._table["ess"].iloc[len(priors.coef) :].min())
        if worth < _FEWEST_DRAWS:
            raise NoEstimateError(
                f"Under this prior the fit's draws are worth only about {count(worth, 'draw')}. Sample afresh."
            )
        return cls(weights / weights.sum(), worth)

    def limits(self, values: Array, level: float) -> Array:
        """Give the median, and the lower and upper credible limits."""
        tail = (1 - fraction("level", level)) / 2
        return np.quantile(values, [0.5, tail, 1 - tail], weights=self.weights, method="inverted_cdf")
