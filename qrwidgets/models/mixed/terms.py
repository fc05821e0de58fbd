"""A mixed model by fixed term: Wald's test of each, and the model of its marginal means."""

import numpy as np
import pandas as pd

from qrwidgets.models.base.anova import Analysis
from qrwidgets.models.base.mean_model import MeanModel
from qrwidgets.models.mixed import limits, tests
from qrwidgets.models.mixed.estimate import Estimate

TYPICAL_GROUP = "These are the means of a group whose random effects are 0, not averages over all groups."


def anova(estimate: Estimate, type: int) -> pd.DataFrame:
    """Test each term at the fit's own variances.

    F tests take the hypotheses of ordinary least squares, as lmerTest and SAS do. Chi-square tests take those of the
    information, as car and lme4 do. The two differ only for Types 1 and 2, on unbalanced data.
    """
    analysis, uncertainty = Analysis.of(estimate.rows, type), estimate.uncertainty
    G = None if uncertainty.method else np.linalg.inv(np.linalg.cholesky(uncertainty.cov))
    standardization = estimate.model.standardization
    return analysis.table(lambda term: tests.wald(estimate, analysis.hypothesis(term, standardization, G), ""))


def mean_model(estimate: Estimate) -> MeanModel:
    """Give the model of a group whose random effects are 0, with the fit's own degrees of freedom."""
    problem, uncertainty = estimate.problem, estimate.uncertainty
    return MeanModel(
        rows=estimate.rows,
        standardize=estimate.model.standardization.apply,
        coef=estimate.standard_coef,
        errors=uncertainty.of_fixed,
        link=problem.link,
        mean_range=problem.family.mean_range,
        notes=() if limits.typical_is_marginal(estimate) else (TYPICAL_GROUP,),
        df_vary=uncertainty.method is not None,
    )
