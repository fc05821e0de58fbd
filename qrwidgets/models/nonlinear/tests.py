"""F tests of a nonlinear fit. They are exact for a linear model, and approximate here."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qrwidgets.errors import ArgumentError, DataError
from qrwidgets.models.base import nesting
from qrwidgets.models.base.inference import HypothesisTest, chi_square_or_f_test
from qrwidgets.models.nonlinear.estimate import attempt

if TYPE_CHECKING:
    from qrwidgets.models.nonlinear.result import NonlinearFit


def _f_test(
    name: str, hypothesis: str, gain: float, df: int, error: float, df_error: int, **details: float
) -> HypothesisTest:
    with np.errstate(all="ignore"):
        return chi_square_or_f_test(
            name, hypothesis, max(gain, 0.0) / (np.float64(error) / df_error), df, df_error, details
        )


def anova(fit: "NonlinearFit") -> pd.DataFrame:
    """Split the sum of squares about zero."""
    problem, p = fit._problem, len(fit._problem.names)
    total = float(problem.w @ problem.y**2)
    test = _f_test("", "", total - fit.deviance, p, fit.deviance, fit.df_residual)
    table = {
        "Regression": (p, total - fit.deviance, (total - fit.deviance) / p, test.statistic, test.p_value),
        "Residual": (fit.df_residual, fit.deviance, fit.dispersion),
        "Uncorrected total": (fit.n, total),
        "Corrected total": (fit.n - 1, problem.flat_deviance),
    }
    names = ("df", "sum_sq", "mean_sq", "F", "p_value")
    return pd.DataFrame([dict(zip(names, row, strict=False)) for row in table.values()], index=list(table))


def nested(full: "NonlinearFit", reduced: "NonlinearFit | None") -> HypothesisTest:
    """Test a model against a smaller one inside it, by the extra sum of squares."""
    a = full._problem
    if reduced is None:
        mean, deviance, size = np.full(full.n, np.average(a.y, weights=a.w)), a.flat_deviance, 1
        smaller = "a constant"
    elif not isinstance(reduced, type(full)):
        raise ArgumentError("reduced must be a result of qr.nls.")
    else:
        b, smaller = reduced._problem, reduced.formula
        nesting.require_same("responses and weights", (a.y, b.y), (a.w, b.w))
        mean, deviance, size = b.fitted(reduced._estimate.coef), reduced.deviance, len(b.names)
    if len(a.names) <= size:
        raise ArgumentError(f"This model has no more parameters than {smaller}. Call test_against on the larger model.")
    if full.deviance > deviance * (1 + 1e-9) + full._estimate.local.noise**2:
        raise ArgumentError(
            f"This model fits worse than {smaller}: that is not nested in it, or it is at a local minimum."
        )
    gain, df = deviance - full.deviance, len(a.names) - size
    test = _f_test("F test", f"{smaller} is enough", gain, df, full.deviance, full.df_residual)

    # Formulas do not show nesting, but a model that holds another can copy its fitted values.
    copy = attempt(replace(a, y=mean), full._estimate.coef)
    if copy.local.deviance > 1e-6 * deviance + copy.local.noise**2:
        note = "The larger model could not copy the smaller one's curve. Unless they are nested, the test is not valid."
    elif not copy.sound:
        note = (
            "The smaller model is a limit of the larger, or leaves a parameter free, so the p-value is a rough guide."
        )
    else:
        return test
    return replace(test, notes=(note,))


def lack_of_fit(fit: "NonlinearFit") -> HypothesisTest:
    """Test the curve against a mean of its own for each setting of the predictors."""
    problem = fit._problem
    codes = [pd.factorize(values)[0] for values in fit._rows.predictors.values()]
    setting = np.unique(np.column_stack([np.zeros(fit.n), *codes]), axis=0, return_inverse=True)[1].ravel()
    means = np.bincount(setting, problem.w * problem.y) / np.bincount(setting, problem.w)
    pure, df, df_pure = (
        float(problem.w @ (problem.y - means[setting]) ** 2),
        len(means) - len(problem.names),
        fit.n - len(means),
    )
    if df < 1:
        raise DataError("The model has a parameter for each setting of the predictors, so it cannot lack fit.")
    if not df_pure or np.sqrt(pure) <= fit._estimate.local.noise:
        raise DataError("A test of fit needs replicates: rows with the same predictors and different responses.")
    lack = max(fit.deviance - pure, 0.0)
    return _f_test(
        "Lack-of-fit test", "the curve is as good as a mean for each setting", lack, df, pure, df_pure,
        lack_of_fit_sum_of_squares=lack, pure_error_sum_of_squares=pure,
    )  # fmt: skip
