"""A linear model by term: the analysis of variance, and the model of its marginal means."""

import math

import numpy as np
import pandas as pd
from scipy import special

from qrwidgets.models.base.anova import Analysis, checked_type
from qrwidgets.models.base.least_squares import require_dispersion
from qrwidgets.models.base.mean_model import MeanModel, errors_from
from qrwidgets.models.linear.estimate import Estimate
from qrwidgets.models.linear.solve import Factorization
from qrwidgets.models.linear.tests import explained, total_sum_of_squares


def anova(estimate: Estimate, type: int | str) -> pd.DataFrame:
    """Give the analysis of variance. Without an error to test against, F and its p-value are nan."""
    analysis = None if type == "overall" else Analysis.of(estimate.rows, checked_type(type))
    parts = [("Regression", *explained(estimate))] if analysis is None else _sums_of_squares(estimate, analysis)
    parts.append(("Residual", estimate.deviance, estimate.df_residual))
    parts.append(("Total", total_sum_of_squares(estimate), estimate.n - len(estimate.factorization.intercept)))

    names, sum_sq, df = map(np.array, zip(*parts, strict=True))
    mean_sq = sum_sq / np.where(df > 0, df, np.nan)
    F = np.r_[mean_sq[:-2] / (estimate.dispersion or math.nan), np.nan, np.nan]
    table = {
        "df": df,
        "sum_sq": sum_sq,
        "mean_sq": mean_sq,
        "F": F,
        "p_value": special.fdtrc(df, estimate.df_residual, F),
    }
    frame = pd.DataFrame(table, index=names.tolist())
    return frame if analysis is None else analysis.described(frame, "F test")


def mean_model(estimate: Estimate) -> MeanModel:
    """Give the model in the basis Q, where the coefficients are uncorrelated and each has the variance σ²."""
    require_dispersion(estimate)
    factorization, projection = estimate.factorization, estimate.projection
    constant = factorization.R[:, factorization.intercept].sum(axis=1)  # a column of ones, in that basis
    coef = projection.effects + projection.centre * constant
    errors = errors_from(estimate.dispersion * np.eye(len(coef)), estimate.df_residual)
    return MeanModel(estimate.rows, factorization.coordinates, coef, errors)


def _sums_of_squares(estimate: Estimate, analysis: Analysis) -> list[tuple[str, float, int]]:
    """Give each term's name, extra sum of squares and degrees of freedom."""
    projection = estimate.projection
    if analysis.X is not estimate.rows.X:
        projection = Factorization.of(analysis.X, estimate.factorization.errors).project(estimate.net_response)
    intercept = projection.factorization.intercept
    return [
        (str(term), projection.extra(added, [j for j in given if j not in intercept]), len(added))
        for term, given, added in analysis.comparisons
        if not added or added != intercept  # a column of ones is the intercept, under any name
    ]
