"""Residuals of a categorical model, and new responses drawn from it."""

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.errors import NoEstimateError
from qrwidgets.models.base import quantile_residuals
from qrwidgets.models.categorical.estimate import Estimate

BY_CASE = 'Fit a row for each case, without weights: data.loc[data.index.repeat(data["count"])].'


def residuals(estimate: Estimate) -> Array:
    """Give the indicator of each row's category less the fitted probabilities, shape (n, K)."""
    rows = estimate.table.rows
    return np.eye(len(estimate.categories))[rows.y] - estimate.probabilities(rows.X)


def quantile(estimate: Estimate, seed: int) -> Array:
    """Give each row's quantile residual, from the fitted chances of the categories below its own and of its own."""
    rows = estimate.table.rows
    if not estimate.ordered:
        raise NoEstimateError(
            "Quantile residuals need categories that have an order. If these do, use qr.ordinal; or else lack_of_fit()."
        )
    if is_weighted(estimate):
        raise NoEstimateError(f"A weighted row stands for several cases, so it has no one quantile residual. {BY_CASE}")
    return quantile_residuals.from_ordered(rows.y, estimate.probabilities(rows.X), seed)


def is_weighted(estimate: Estimate) -> bool:
    """Say whether some row stands for other than one case."""
    return bool(np.any(np.not_equal(estimate.extras.get("weights", 1), 1)))


def simulate(estimate: Estimate, rng: np.random.Generator, draws: int) -> Array:
    """Draw one label for each row, shape (draws, n): the first whose cumulative probability exceeds a uniform draw."""
    cumulative = estimate.probabilities(estimate.table.rows.X).cumsum(axis=1)
    uniform = rng.random((draws, len(cumulative)))
    places = np.zeros(uniform.shape, dtype=int)
    for below in cumulative.T[:-1]:
        places += below <= uniform
    return pd.Index(estimate.categories, tupleize_cols=False).to_numpy()[places]
