"""The marginal means of a Bayesian model, from its draws."""

from dataclasses import dataclass

import numpy as np

from qrwidgets.core.arrays import Array
from qrwidgets.core.chunks import in_chunks
from qrwidgets.models.base.mean_model import MeanModel, Scale, errors_from
from qrwidgets.models.bayes.estimate import Estimate
from qrwidgets.models.mixed.terms import TYPICAL_GROUP


@dataclass(frozen=True, eq=False, kw_only=True)
class PosteriorModel(MeanModel):
    """A linear predictor whose `coef` is a posterior mean."""

    deviations: Array
    """Each draw of the coefficients less `coef`, shape (p, draws)."""

    @property
    def has_tests(self) -> bool:
        """A posterior has no p-values."""
        return False

    def summarize(self, eta: Array, gradient: Array, scale: Scale, level: float, points: Array) -> dict[str, Array]:
        """Give the posterior mean, standard deviation and equal-tailed limits of ``inverse(eta)``."""

        def of_part(part: slice) -> Array:
            with np.errstate(all="ignore"):
                draws = scale.link.inverse(scale.factor * (eta[part, None] + gradient[part] @ self.deviations))
                draws = np.where((draws >= scale.mean_range[0]) & (draws <= scale.mean_range[1]), draws, np.nan)
                limits = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=1)
            return np.c_[draws.mean(axis=1), draws.std(axis=1, ddof=1), limits.T]

        table = in_chunks(of_part, len(eta), self.deviations.shape[1])
        return dict(zip(("estimate", "se", "lower", "upper"), table.T, strict=True))


def mean_model(estimate: Estimate) -> MeanModel:
    """Give the model of a group whose random effects are 0."""
    model, problem = estimate.model, estimate.model.problem
    draws = estimate.draws.coef.reshape(-1, len(problem.names))
    coef = draws.mean(axis=0)
    return PosteriorModel(
        estimate.rows,
        model.standardization.apply,
        coef,
        errors_from(np.atleast_2d(np.cov(draws.T))),
        problem.link,
        problem.family.mean_range,
        (TYPICAL_GROUP,) if problem.link.name != "identity" and model.frame.terms else (),
        deviations=(draws - coef).T,
    )
