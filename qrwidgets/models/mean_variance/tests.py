"""The test of a variance model against a constant variance."""

from dataclasses import replace

import numpy as np

from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.inference import HypothesisTest, chi_square_or_f_test
from qrwidgets.models.mean_variance.estimate import Estimate


def constant_variance(estimate: Estimate) -> HypothesisTest:
    """Refit with a single variance, and refer the increase in the method's own loss to chi-square."""
    U = estimate.runs.U
    ones = np.ones((len(U), 1))
    spans_constant = np.allclose(U @ np.linalg.lstsq(U, ones, rcond=None)[0], 1)
    if U.shape[1] < 2 or not spans_constant:
        raise ArgumentError("The variance model needs an intercept and at least one term to test.")
    constant = replace(estimate.runs, U=ones).solve()
    statistic = max(constant.loss - estimate.state.loss, 0.0)
    return chi_square_or_f_test("Likelihood-ratio test", "the variance is constant", statistic, U.shape[1] - 1)
