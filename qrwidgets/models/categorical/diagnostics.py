"""Residuals of a categorical model, and new responses drawn from it."""

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.models.categorical.estimate import Estimate


def residuals(estimate: Estimate) -> Array:
    """Give the indicator of each row's category less the fitted probabilities, shape (n, K)."""
    rows = estimate.table.rows
    return np.eye(len(estimate.categories))[rows.y] - estimate.probabilities(rows.X)


def simulate(estimate: Estimate, rng: np.random.Generator, draws: int) -> Array:
    """Draw one label for each row, shape (draws, n): the first whose cumulative probability exceeds a uniform draw."""
    cumulative = estimate.probabilities(estimate.table.rows.X).cumsum(axis=1)
    uniform = rng.random((draws, len(cumulative), 1))
    places = np.count_nonzero(cumulative[:, :-1] <= uniform, axis=2)
    return pd.Index(estimate.categories, tupleize_cols=False).to_numpy()[places]
