"""Judging a GEE fit: its working correlation beside that of its residuals, quantile residuals, and simulation."""

import numpy as np
import pandas as pd

from qrwidgets.checks import MOST_NUMBERS
from qrwidgets.core.arrays import Array
from qrwidgets.core.chunks import chunks
from qrwidgets.errors import DataError, NoEstimateError
from qrwidgets.models.base import quantile_residuals
from qrwidgets.models.gee.estimate import Estimate
from qrwidgets.models.glm.diagnostics import simulate_responses

_MOST_OCCASIONS = 2000  # a matrix over them has 4 million cells, and takes several more such arrays to make


def working_correlation(estimate: Estimate, most: int | None = None) -> pd.DataFrame:
    """Give R for all occasions, or for the first `most`."""
    occasions = _occasions(estimate, most)
    return pd.DataFrame(estimate.structure.matrix(estimate.root.alpha, len(occasions)), occasions, occasions)


def residual_correlation(estimate: Estimate, most: int | None = None) -> pd.DataFrame:
    """Give the Pearson residuals' correlation about 0 for each pair of occasions, from the clusters that have both."""
    clusters, occasions = estimate.model.clusters, _occasions(estimate, most)
    if len(clusters.names) * len(occasions) > MOST_NUMBERS // 2:  # the table is held with its squares, and its gaps
        raise DataError(
            f"{len(clusters.names):,} clusters by {len(occasions):,} occasions are too many to tabulate: the limit is "
            f"{MOST_NUMBERS // 2:,} cells. qr.plots.working_correlation shows the first occasions."
        )
    table = clusters.table(estimate.problem.pearson_residuals(estimate.eta), most)
    r = table.fillna(0).to_numpy()
    squares = (r**2).T @ table.notna().to_numpy()  # [j, k]: at occasion j, over the clusters that also have k
    with np.errstate(invalid="ignore"):
        return pd.DataFrame(r.T @ r / np.sqrt(squares * squares.T), table.columns, table.columns)


def _occasions(estimate: Estimate, most: int | None) -> pd.Index:
    occasions = estimate.model.clusters.occasions[:most]
    if len(occasions) > _MOST_OCCASIONS:
        raise DataError(
            f"A correlation matrix of {len(occasions):,} occasions is too large to tabulate: the limit is "
            f"{_MOST_OCCASIONS:,}. alpha holds its parameters, and qr.plots.working_correlation shows its first part."
        )
    return occasions


def quantile(estimate: Estimate, seed: int) -> Array:
    """Give the quantile residuals of each row's own distribution. Those of one cluster are correlated."""
    problem, dispersion = estimate.problem, estimate.dispersion
    if problem.family.name == "binomial" and (problem.trials == 1).all() and np.isin(problem.y, (0, 1)).all():
        dispersion = 1.0  # the mean of a yes/no result is its whole distribution
    if problem.family.fixed_dispersion and dispersion != 1:
        raise NoEstimateError(
            f"No {problem.family.name} distribution has a dispersion other than 1, so there are no quantile residuals. "
            'Use the "pearson" ones; or, to check that distribution itself, fit with dispersion=1.'
        )
    return quantile_residuals.from_family(
        problem.family, problem.link, problem.y, estimate.eta, seed,
        trials=problem.trials, weights=problem.weights, dispersion=dispersion,
    )  # fmt: skip


def simulate(estimate: Estimate, rng: np.random.Generator, draws: int) -> Array:
    """Draw responses with the fitted means and the working covariance, where those define a distribution."""
    problem, clusters, alpha = estimate.problem, estimate.model.clusters, estimate.root.alpha
    family, mu = problem.family, problem.link.inverse(estimate.eta)
    if family.name == "normal":
        values, sd = rng.standard_normal((len(mu), draws)), np.sqrt(estimate.dispersion / problem.w)
        for part in chunks(draws, len(mu)):
            values[clusters.order, part] = estimate.structure.correlate(alpha, values[:, part].copy())
            values[:, part] = mu[:, None] + sd[:, None] * values[:, part]
        return values.T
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
    responses = np.empty((draws, len(mu)))
    for part in chunks(draws, len(mu)):
        responses[part] = simulate_responses(problem, mu, estimate.dispersion, rng, len(responses[part]))
    return responses
