"""F tests of linear models, and the confidence region that they define."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import scalar
from qrwidgets.core.arrays import Array
from qrwidgets.core.distributions import critical_value
from qrwidgets.display import number
from qrwidgets.errors import ArgumentError, DataError, NoEstimateError
from qrwidgets.models.base import nesting, normal_theory
from qrwidgets.models.base.inference import HypothesisTest, chi_square_or_f_test
from qrwidgets.models.linear.estimate import Estimate
from qrwidgets.models.linear.solve import Factorization

_ELLIPSE_POINTS = 201  # 200 chords, which cannot be told from a curve in a picture


def explained(estimate: Estimate) -> tuple[float, int]:
    """Give the regression sum of squares, and its degrees of freedom."""
    slopes = [j for j in range(len(estimate.rows.names)) if j not in estimate.factorization.intercept]
    return estimate.projection.extra(slopes, []), len(slopes)


def total_sum_of_squares(estimate: Estimate) -> float:
    """Give the sum of squares about the mean, or about 0 if the model has no intercept."""
    return estimate.deviance + explained(estimate)[0]


def nested(full: Estimate, reduced: Estimate | None) -> HypothesisTest:
    """Test a model against a smaller one inside it."""
    if reduced is None:
        extra, df = explained(full)
    else:
        _require_nested(full, reduced)
        extra = float(((reduced.projection.residuals - full.projection.residuals) ** 2).sum())
        df = reduced.df_residual - full.df_residual
    nesting.require_tested(df)
    details = {"extra_sum_of_squares": extra}
    return chi_square_or_f_test(
        "F test", nesting.hypothesis(reduced), extra / _error_variance(full), df, full.df_residual, details
    )


def coefficients(estimate: Estimate, values: Mapping[str, float]) -> HypothesisTest:
    """Test whether some coefficients have given values."""
    if not isinstance(values, Mapping | pd.Series) or not len(values):
        raise ArgumentError(f"values must be a dict of coefficients' names and values; got {values!r}.")
    wanted = {name: scalar(f"The value of {name!r}", value) for name, value in values.items()}
    estimates, root = _chosen(estimate, list(wanted))
    distance = np.linalg.solve(root, estimates - np.array(list(wanted.values())))
    hypothesis = ", ".join(f"{name} = {number(value)}" for name, value in wanted.items())
    return chi_square_or_f_test(
        "F test", hypothesis, distance @ distance / _error_variance(estimate), len(wanted), estimate.df_residual
    )


def ellipse(estimate: Estimate, terms: Sequence[str], level: float) -> pd.DataFrame:
    """Give the pairs of values that `coefficients` only just rejects."""
    if np.ndim(terms) != 1 or len(terms) != 2 or len(set(terms)) != 2:
        raise ArgumentError(f"terms must name two different coefficients; got {terms!r}.")
    estimates, root = _chosen(estimate, list(terms))
    variance = _error_variance(estimate)
    critical = critical_value(level, df=2, df_denominator=estimate.df_residual)
    points = normal_theory.ellipse(estimates, root, variance * critical, _ELLIPSE_POINTS)
    return pd.DataFrame(points, columns=list(terms))


def lack_of_fit(estimate: Estimate) -> HypothesisTest:
    """Test a model against one with a mean of its own for each distinct row of its matrix."""
    X, y, errors = estimate.rows.X, estimate.net_response, estimate.factorization.errors
    _, first, pattern = np.unique(X, axis=0, return_index=True, return_inverse=True)
    pattern, df, df_pure = pattern.ravel(), len(first) - X.shape[1], len(y) - len(first)
    if not df_pure:
        raise DataError("No two rows have the same predictors, so there is no pure error. Test against a larger model.")
    if not df:
        raise DataError("The model has a coefficient for each setting of the predictors, so it cannot lack fit.")
    y = y - y[first][pattern]
    if not y.any():
        raise NoEstimateError("The repeated rows have equal responses, so the pure error is 0. Are they copies?")
    if errors.independent:
        within = normal_theory.pure_error_residuals(y, 1 / errors.variances, pattern)
    else:
        within = Factorization.of(np.eye(len(first))[pattern], errors).project(y).residuals
    pure, lack = float(within @ within), float(((estimate.projection.residuals - within) ** 2).sum())
    return normal_theory.lack_of_fit_test("model", lack, df, pure, df_pure)


def _error_variance(estimate: Estimate) -> float:
    if not estimate.deviance:
        raise NoEstimateError(f"{estimate.formula!r} fits exactly, so there is no error to test against. Drop a term.")
    return estimate.dispersion


def _chosen(estimate: Estimate, names: list[Any]) -> tuple[Array, Array]:
    """Give some coefficients, and a square root of their covariance in units of σ²."""
    known = estimate.rows.names
    if unknown := [name for name in names if name not in known]:
        if unknown[0] in estimate.rows.all_names:
            raise NoEstimateError(f"The coefficient {unknown[0]!r} is aliased, so it has no estimate. Leave it out.")
        raise ArgumentError(f"There is no coefficient {unknown[0]!r}. They are {', '.join(map(repr, known))}.")
    where = [known.index(name) for name in names]
    return estimate.projection.coef[where], np.linalg.qr(estimate.factorization.to_coef[where].T)[1].T


def _require_nested(full: Estimate, reduced: Estimate) -> None:
    a, b = full.factorization, reduced.factorization
    nesting.require_same("responses", (full.rows.y, reduced.rows.y))
    if not np.array_equal(a.errors.root, b.errors.root):
        raise ArgumentError("Nested models must have the same weights or covariance.")
    # An offset that only one model has is a coefficient held at a value, if the larger model's columns can make it.
    shift = a.errors.whiten(reduced.rows.offset_for(None) - full.rows.offset_for(None))
    nesting.require_inside(a.Q, np.c_[b.Q, shift], full.formula, reduced.formula)
