"""From a linear predictor to a mean that the family allows, and to its limits."""

import numpy as np
import pandas as pd

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.models.glm.estimate import Problem


def valid_mean(problem: Problem, frame: pd.DataFrame, eta: Array, advice: str = "") -> Array:
    """Give the means, or name the row that has none."""
    with np.errstate(all="ignore"):
        mu = problem.link.inverse(eta)
    low, high = problem.family.mean_range
    fault = f"for which the {problem.link.name} link gives no valid {problem.family.name} mean"
    valid = np.isfinite(mu) & (mu >= low) & (mu <= high)
    columns.require(frame, valid, "linear predictor", eta, f"{fault}. {advice}" if advice else fault)
    return mu


def mean_table(
    problem: Problem, table: pd.DataFrame, frame: pd.DataFrame, scale: str, method: str = "link", advice: str = ""
) -> pd.DataFrame:
    """Carry a `limits_table` of linear predictors over to the means, unless the scale is "link"."""
    if choice("scale", scale, ("response", "link")) == "link":
        return table
    eta, se, upper = (table[name].to_numpy() for name in ("estimate", "se", "upper"))
    mu, limits = valid_mean(problem, frame, eta, advice), problem.mean_limits(eta, upper - eta, method)
    return table.assign(estimate=mu, se=se * np.abs(problem.link.slope(eta)), lower=limits[0], upper=limits[1])
