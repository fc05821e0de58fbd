"""Wald limits of a GEE fit. There is no likelihood to profile."""

from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.core.distributions import multiplier
from qrwidgets.errors import NoEstimateError
from qrwidgets.models.gee.estimate import COVARIANCES, Estimate
from qrwidgets.models.glm import limits as glm_limits

_AGREEMENT = 1.25  # a rule of thumb: two standard errors within this factor of each other count as alike


def standard_errors(estimate: Estimate) -> pd.DataFrame:
    """Give the coefficients' standard errors, with a column for each of `COVARIANCES`."""
    table = {kind: np.sqrt(np.diag(estimate.cov(kind))) for kind in COVARIANCES}
    return estimate.coefficients.with_aliased(pd.DataFrame(table, index=estimate.coefficients.names))


def limits_by_covariance(estimate: Estimate, term: str, level: float) -> pd.DataFrame:
    """Give one term's standard error and limits, with a row for each of `COVARIANCES`."""
    coefficients = estimate.coefficients
    value = coefficients.series(coefficients.values)[term]
    se = standard_errors(estimate).loc[term].rename(COVARIANCES)
    half_width = multiplier(level) * se
    return pd.DataFrame({"se": se, "lower": value - half_width, "upper": value + half_width})


def compare_errors(estimate: Estimate, term: str) -> tuple[float, bool]:
    """Give a term's model-based standard error over its sandwich one, and say whether the two roughly agree."""
    se = standard_errors(estimate).loc[term]
    ratio = float(se["model"] / se["sandwich"])
    return ratio, 1 / _AGREEMENT <= ratio <= _AGREEMENT


def odds_ratios(estimate: Estimate, level: float, per: float) -> pd.DataFrame:
    """Give ``exp(per * coef)`` with its limits."""
    require_errors(estimate)
    glm_limits.require_ratio_link(estimate.problem.link.name, "odds")
    return glm_limits.ratios(estimate.coefficients, estimate.coefficients.limits(level), per)


def mean_limits(estimate: Estimate, data: Any, level: float, scale: str, offset: Any) -> pd.DataFrame:
    """Give the means with the limits ``inverse(eta ± z se)``."""
    require_errors(estimate)
    z, cov = float(multiplier(level)), estimate.standard_cov(estimate.covariance)
    return glm_limits.mean_limits(estimate.problem, estimate.at(data, offset), cov, z, scale)


def require_errors(estimate: Estimate) -> None:
    """Refuse limits where a sandwich variance has collapsed."""
    if np.isnan(estimate.coefficients.se).any():
        raise NoEstimateError('There are too few clusters for sandwich limits. Use covariance="model".')
