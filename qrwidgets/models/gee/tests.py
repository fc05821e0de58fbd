"""Wald's test of a GEE fit against a smaller one. There is no likelihood for any other."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import linalg

from qrwidgets.display import count
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.base import nesting
from qrwidgets.models.base.inference import HypothesisTest, chi_square_or_f_test
from qrwidgets.models.gee import cautions
from qrwidgets.models.gee.solve import COLLAPSED, COVARIANCES
from qrwidgets.models.glm.tests import null_problem, require_nested

if TYPE_CHECKING:
    from qrwidgets.models.gee.result import GEEFit


def nested(full: "GEEFit", reduced: "GEEFit | None") -> HypothesisTest:
    """Test that the larger model's coefficients have no part outside the smaller model."""
    start = full._model.start
    if reduced is None:
        smaller = null_problem(start)
    elif isinstance(reduced, type(full)):
        require_nested(start, reduced._model.start)
        smaller = reduced._model.start._problem
    else:
        raise ArgumentError("reduced must be a result of qr.gee.")
    df = nesting.require_tested(len(full._names) - smaller.X.shape[1])

    span = start._standardization.apply(start._problem.X)
    L = nesting.constraints(span, smaller.X)
    distance = L @ (full._root.coef - np.linalg.lstsq(span, smaller.offset - start._problem.offset, rcond=None)[0])
    cov, yardstick = (L @ full._standard_cov(kind) @ L.T for kind in (full.covariance, "model"))
    if linalg.eigvalsh(cov, yardstick)[0] < COLLAPSED:
        raise NoEstimateError(
            f"There are too few clusters to test {count(df, 'coefficient')} with the sandwich, which is singular. "
            'Test fewer, or use covariance="model".'
        )
    name, statistic = f"Wald test ({COVARIANCES[full.covariance]})", distance @ np.linalg.solve(cov, distance)
    return chi_square_or_f_test(name, nesting.hypothesis(reduced), statistic, df, notes=cautions.about_clusters(full))
