"""One term's limits under each kind of standard error."""

import pandas as pd

from qrwidgets.core.distributions import multiplier
from qrwidgets.models.gee.result import GEEFit
from qrwidgets.models.gee.solve import COVARIANCES


def limits_by_covariance(fit: GEEFit, term: str, level: float) -> pd.DataFrame:
    """Give the standard error and the Wald limits, with a row for each covariance."""
    se = fit.standard_errors.loc[term].rename(COVARIANCES)
    reach, estimate = multiplier(level) * se, fit.coef[term]
    return pd.DataFrame({"se": se, "lower": estimate - reach, "upper": estimate + reach})
