"""F tests of a nonlinear fit. They are exact for a linear model, and approximate here."""

from dataclasses import replace

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.errors import ArgumentError, DataError
from qrwidgets.models.base import nesting, normal_theory
from qrwidgets.models.base.inference import HypothesisTest, chi_square_or_f_test
from qrwidgets.models.nonlinear.estimate import Estimate, solve_from
from qrwidgets.models.nonlinear.starts import TIE

_REPRODUCED = 1e-6  # of the smaller model's sum of squares: a curve that misses it by less could not move the F ratio


def anova(estimate: Estimate) -> pd.DataFrame:
    """Split the sum of squares about zero."""
    problem, p = estimate.problem, len(estimate.names)
    total = float(problem.w @ problem.y**2)
    explained = total - estimate.deviance
    test = _extra_sum_of_squares(estimate, explained, p, "the mean is 0")
    table = {
        "Regression": (p, explained, explained / p, test.statistic, test.p_value),
        "Residual": (estimate.df_residual, estimate.deviance, estimate.dispersion),
        "Uncorrected total": (estimate.n, total),
        "Corrected total": (estimate.n - 1, problem.null_deviance),
    }
    names = ("df", "sum_sq", "mean_sq", "F", "p_value")
    return pd.DataFrame([dict(zip(names, row, strict=False)) for row in table.values()], index=list(table))


def nested(full: Estimate, reduced: Estimate | None) -> HypothesisTest:
    """Test a model against a smaller one inside it, or against a constant."""
    y, w = full.rows.y, full.rows.w
    if reduced is None:
        name, parameters = "a constant", 1
        fitted, deviance = np.full(full.n, np.average(y, weights=w)), full.problem.null_deviance
    else:
        nesting.require_same("responses and weights", (y, reduced.rows.y), (w, reduced.rows.w))
        name, parameters = reduced.formula, len(reduced.names)
        fitted, deviance = reduced.problem.fitted(reduced.solution.coef), reduced.deviance
    df = len(full.names) - parameters
    if df < 1:
        raise ArgumentError(f"This model has no more parameters than {name}. Call test_against on the larger model.")
    if full.deviance > deviance * (1 + TIE) + full.solution.local.rounding**2:
        raise ArgumentError(
            f"This model fits worse than {name}: that is not nested in it, or it is at a local minimum."
        )
    test = _extra_sum_of_squares(full, deviance - full.deviance, df, f"{name} is enough")
    return replace(test, notes=_nesting_notes(full, fitted, deviance))


def lack_of_fit(estimate: Estimate) -> HypothesisTest:
    """Test the curve against a mean of its own for each setting of the predictors."""
    codes = [pd.factorize(values)[0] for values in estimate.rows.predictors.values()]
    constant = np.zeros(estimate.n)  # a model without predictors has one setting
    settings, setting = np.unique(np.column_stack([constant, *codes]), axis=0, return_inverse=True)
    within = normal_theory.pure_error_residuals(estimate.rows.y, estimate.rows.w, setting.ravel())
    pure = float(within @ within)
    df, df_pure = len(settings) - len(estimate.names), estimate.n - len(settings)
    if df < 1:
        raise DataError("The model has a parameter for each setting of the predictors, so it cannot lack fit.")
    if not df_pure or np.sqrt(pure) <= estimate.solution.local.rounding:
        raise DataError("A test of fit needs replicates: rows with the same predictors and different responses.")
    return normal_theory.lack_of_fit_test("curve", max(estimate.deviance - pure, 0.0), df, pure, df_pure)


def _extra_sum_of_squares(estimate: Estimate, extra: float, df: int, hypothesis: str) -> HypothesisTest:
    """Test by ``F = (extra / df) / σ²``. It is infinite for an exact fit."""
    with np.errstate(all="ignore"):
        statistic = max(extra, 0.0) / np.float64(estimate.dispersion)
        return chi_square_or_f_test("F test", hypothesis, float(statistic), df, estimate.df_residual)


def _nesting_notes(full: Estimate, fitted: Array, deviance: float) -> tuple[str, ...]:
    """Fit the larger model to the smaller one's curve. Formulas do not show nesting, but an exact fit does."""
    copy = solve_from(replace(full.problem, y=fitted), full.solution.coef)
    if copy.local.deviance > _REPRODUCED * deviance + copy.local.rounding**2:
        return (
            "The larger model could not copy the smaller one's curve. Unless they are nested, the test is not valid.",
        )
    if not copy.is_estimate:
        return (
            "The smaller model is a limit of the larger, or leaves a parameter free, so the p-value is a rough guide.",
        )
    return ()
