"""A GEE fit by term: Wald's test of each, and the model of its marginal means."""

from dataclasses import replace

import pandas as pd

from qrwidgets.models.base.anova import Analysis, Comparison
from qrwidgets.models.base.inference import HypothesisTest
from qrwidgets.models.base.mean_model import MeanModel, errors_from
from qrwidgets.models.gee import limits, tests
from qrwidgets.models.gee.estimate import Estimate, fit_model
from qrwidgets.models.glm.estimate import fit_rows
from qrwidgets.models.glm.terms import with_coefficients


def anova(estimate: Estimate, type: int) -> pd.DataFrame:
    """Test each term in the larger of its two models, which is fitted afresh, as geepack does."""
    independent = estimate.model.independent
    analysis = Analysis.of(independent.rows, type)

    def test(comparison: Comparison) -> HypothesisTest:
        columns, larger = comparison.given + comparison.added, estimate
        if not analysis.is_whole_model(columns):
            model = replace(estimate.model, independent=fit_rows(analysis.rows_with(columns), independent.request))
            structure = estimate.structure
            larger = fit_model(model, structure.name, structure.lags, estimate.fixed_alpha)
        smaller = analysis.rows_with(comparison.given)
        problem = replace(estimate.problem, X=smaller.X, names=smaller.names)
        return tests.wald(larger.with_covariance(estimate.covariance), problem, "")

    return analysis.table(test)


def mean_model(estimate: Estimate) -> MeanModel:
    """Give the model, with the fit's own covariance and the normal distribution."""
    limits.require_errors(estimate)
    errors = errors_from(estimate.standard_cov(estimate.covariance))
    return with_coefficients(estimate.model.independent, estimate.root.coef, errors)
