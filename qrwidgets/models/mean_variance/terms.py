"""A model of the mean and the variance by term of the mean: Wald's test of each, and the model of marginal means."""

import math

import numpy as np
import pandas as pd

from qrwidgets.core.linalg import Standardization
from qrwidgets.models.base.anova import Analysis, Comparison
from qrwidgets.models.base.inference import HypothesisTest, chi_square_or_f_test
from qrwidgets.models.base.mean_model import MeanModel, errors_from
from qrwidgets.models.mean_variance.estimate import Estimate


def anova(estimate: Estimate, type: int) -> pd.DataFrame:
    """Test each term by weighted least squares, at the fitted variances. The information is ``X' W X = R' R``."""
    analysis, standardization = Analysis.of(estimate.rows, type), Standardization.of(estimate.rows.X)
    R, coef = estimate.state.R, estimate.state.coef

    def test(comparison: Comparison) -> HypothesisTest:
        L = analysis.hypothesis(comparison, standardization, R)
        root = np.linalg.solve(R.T, L.T)  # of the covariance of L b
        statistic = (L @ coef) @ np.linalg.solve(root.T @ root, L @ coef)
        return chi_square_or_f_test("Wald test", "", statistic, len(L), _df(estimate))

    return analysis.table(test)


def mean_model(estimate: Estimate) -> MeanModel:
    """Give the model of the mean, at the fitted variances."""
    root = np.linalg.inv(estimate.state.R)
    errors = errors_from(root @ root.T, _df(estimate))
    return MeanModel(estimate.rows, Standardization.of(estimate.rows.X).apply, estimate.state.coef, errors)


def _df(estimate: Estimate) -> float:
    return math.inf if estimate.df_residual is None else estimate.df_residual
