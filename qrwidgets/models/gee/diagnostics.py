"""Judging a GEE fit: its working correlation beside that of its residuals, and responses simulated from it."""

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.errors import NoEstimateError
from qrwidgets.models.gee.estimate import Estimate
from qrwidgets.models.glm.diagnostics import simulate_responses


def working_correlation(estimate: Estimate, most: int | None = None) -> pd.DataFrame:
    """Give R for all occasions, or for the first `most`."""
    occasions = estimate.model.clusters.occasions[:most]
    return pd.DataFrame(estimate.structure.matrix(estimate.root.alpha, len(occasions)), occasions, occasions)


def residual_correlation(estimate: Estimate, most: int | None = None) -> pd.DataFrame:
    """Give the Pearson residuals' correlation about 0 for each pair of occasions, from the clusters that have both."""
    table = estimate.model.clusters.table(estimate.problem.pearson_residuals(estimate.eta), most)
    r = table.fillna(0).to_numpy()
    squares = (r**2).T @ table.notna().to_numpy()  # [j, k]: at occasion j, over the clusters that also have k
    with np.errstate(invalid="ignore"):
        return pd.DataFrame(r.T @ r / np.sqrt(squares * squares.T), table.columns, table.columns)


def simulate(estimate: Estimate, rng: np.random.Generator, draws: int) -> Array:
    """Draw responses with the fitted means and the working covariance, where those define a distribution."""
    problem, clusters, alpha = estimate.problem, estimate.model.clusters, estimate.root.alpha
    family, mu = problem.family, problem.link.inverse(estimate.eta)
    if family.name == "normal":
        errors = np.zeros((len(mu), draws))
        errors[clusters.order] = estimate.structure.correlate(alpha, rng.standard_normal(errors.shape))
        return mu + np.sqrt(estimate.dispersion / problem.w) * errors.T
    if alpha.any():
        raise NoEstimateError(
            f"Means and a working correlation define no joint distribution of {family.name} responses, so there is "
            "none to draw from. To simulate clustered responses, fit qr.glmm."
        )
    if family.fixed_dispersion and estimate.dispersion != 1:
        raise NoEstimateError(
            f"No {family.name} distribution has a dispersion other than 1, so there is none to draw from. To simulate "
            "clustered responses, fit qr.glmm; for independent ones, give dispersion=1."
        )
    return simulate_responses(problem, mu, estimate.dispersion, rng, draws)
