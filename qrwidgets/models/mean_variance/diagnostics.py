"""Residuals of a model of the mean and the variance, and new responses drawn from it."""

import numpy as np
import pandas as pd

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array
from qrwidgets.models.mean_variance.estimate import Estimate


def residuals(estimate: Estimate, kind: str) -> pd.Series:
    """Give ``y - mean``; for the kinds "pearson" and "quantile", divided by the standard deviation of y."""
    errors = estimate.rows.y - estimate.mean()
    if choice("kind", kind, ("pearson", "response", "quantile")) == "response":
        return errors
    return errors / _response_sd(estimate)


def simulate(estimate: Estimate, rng: np.random.Generator, draws: int) -> Array:
    """Draw normal responses, shape (draws, n). A row that sums up a run gets a new mean of as many measurements."""
    return rng.normal(estimate.mean(), _response_sd(estimate), (draws, len(estimate.frame)))


def _response_sd(estimate: Estimate) -> Array:
    return estimate.sd().to_numpy() / np.sqrt(estimate.extras.get("replicates", 1))
