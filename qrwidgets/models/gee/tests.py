"""Wald's test of a GEE fit against a smaller one. There is no likelihood for any other."""

import numpy as np
from scipy import linalg

from qrwidgets.display import count
from qrwidgets.errors import NoEstimateError
from qrwidgets.models.base import nesting
from qrwidgets.models.base.inference import HypothesisTest, chi_square_or_f_test
from qrwidgets.models.gee.estimate import COLLAPSED, COVARIANCES, Estimate, cluster_notes
from qrwidgets.models.glm.problem import Problem
from qrwidgets.models.glm.tests import null_problem, require_nested


def nested(full: Estimate, reduced: Estimate | None) -> HypothesisTest:
    """Test a model against a smaller one inside it."""
    independent = full.model.independent
    if reduced is not None:
        require_nested(independent, reduced.model.independent)
    return wald(full, null_problem(independent) if reduced is None else reduced.problem, nesting.hypothesis(reduced))


def wald(full: Estimate, smaller: Problem, hypothesis: str) -> HypothesisTest:
    """Test ``L (b - b0) = 0``: that the larger model's linear predictor has no part outside the smaller model.

    b0 is 0, unless the smaller model holds some coefficient at another value by way of its offset.
    """
    independent = full.model.independent
    df = nesting.require_tested(full.problem.X.shape[1] - smaller.X.shape[1])

    X = independent.standardization.apply(full.problem.X)
    L = nesting.constraints(X, smaller.X)
    b0 = np.linalg.lstsq(X, smaller.offset - full.problem.offset, rcond=None)[0]
    distance = L @ (full.root.coef - b0)
    cov = L @ full.standard_cov(full.covariance) @ L.T
    if linalg.eigvalsh(cov, L @ full.standard_cov("model") @ L.T)[0] < COLLAPSED:
        raise NoEstimateError(
            f"There are too few clusters to test {count(df, 'coefficient')} with the sandwich, which is singular. "
            'Test fewer, or use covariance="model".'
        )
    statistic = distance @ np.linalg.solve(cov, distance)
    name = f"Wald test ({COVARIANCES[full.covariance]})"
    return chi_square_or_f_test(name, hypothesis, statistic, df, notes=cluster_notes(full))
