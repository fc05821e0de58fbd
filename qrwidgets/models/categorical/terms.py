"""A categorical model by term: the likelihood-ratio test of each, and marginal probabilities of the categories."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.anova import Analysis, Comparison
from qrwidgets.models.base.grid import Grid
from qrwidgets.models.base.inference import HypothesisTest, chi_square_or_f_test
from qrwidgets.models.base.mean_model import Averages, MeanModel, Scale, errors_from
from qrwidgets.models.categorical.estimate import Estimate, Table, fit_multinomial, fit_ordinal
from qrwidgets.models.categorical.likelihood import Cumulative, Likelihood

_ETA_STEP = 1e-5  # of a central difference: near the cube root of the machine's precision


def anova(estimate: Estimate, type: int) -> pd.DataFrame:
    """Test each term by the likelihood ratio of two refits."""
    analysis, kind = Analysis.of(estimate.table.rows, type), estimate.likelihood.kind

    @cache
    def loglik(columns: tuple[int, ...]) -> float:
        if analysis.is_whole_model(list(columns)):
            return estimate.loglik
        if not columns:  # all categories are equally likely
            return -estimate.cases * math.log(len(estimate.categories))
        table = Table.of(analysis.rows_with(list(columns)), estimate.categories)
        if isinstance(kind, Cumulative):
            return fit_ordinal(estimate.frame, table, kind.link, estimate.sign, estimate.observed).loglik
        return fit_multinomial(estimate.frame, table).loglik

    def test(comparison: Comparison) -> HypothesisTest:
        _, given, added = comparison
        statistic = max(2 * (loglik(tuple(sorted(given + added))) - loglik(tuple(given))), 0.0)
        df = len(added) if estimate.ordered else len(added) * (len(estimate.categories) - 1)
        return chi_square_or_f_test("Likelihood-ratio test", "", statistic, df)

    return analysis.table(test)


@dataclass(frozen=True, eq=False, kw_only=True)
class ProbabilityModel(MeanModel):
    """The probability of each category, averaged over the grid as a probability, as by emmeans' mode "prob"."""

    likelihood: Likelihood
    categories: tuple[object, ...]

    def response_scale(self) -> Scale:
        """Keep limits between 0 and 1."""
        return Scale(mean_range=(0.0, 1.0))

    def average(self, grid: Grid, offset: Array, on_response: bool) -> Averages:
        """Give a mean for each category and each label of the grid. The categories vary slowest."""
        if not on_response:
            raise ArgumentError("A categorical model's marginal means are probabilities. Leave out scale=.")
        cells = grid.cells(grid.values)
        X = self.rows.estimable_part(self.rows.whole_matrix_for(grid.table(cells))[1])
        Z = self.standardize(np.nan_to_num(X))
        eta, kind = self.likelihood.predictors(self.coef, Z), self.likelihood.kind

        def probabilities(eta: Array) -> Array:
            with np.errstate(all="ignore"):
                return np.exp(kind.log_probabilities(eta))

        # d P / d B[p, j] = Z[p] d P / d eta[j], and B.ravel() = A theta.
        A = self.likelihood.A.reshape(Z.shape[1], eta.shape[1], -1)
        gradient = np.zeros((len(self.categories), len(grid.labels), len(self.coef)))
        for j, step in enumerate(_ETA_STEP * np.eye(eta.shape[1])):
            slopes = (probabilities(eta + step) - probabilities(eta - step)) / (2 * _ETA_STEP)
            for k, slope in enumerate(slopes.T):
                gradient[k] += cells.average(slope[:, None] * Z) @ A[:, j]

        means = cells.average(np.where(np.isnan(X[:, :1]), np.nan, probabilities(eta)))
        labels = pd.concat([grid.labels] * len(self.categories), ignore_index=True)
        outcomes = [category for category in self.categories for _ in range(len(means))]
        labels.insert(0, self.rows.response, outcomes)
        return Averages(labels, means.T.ravel(), gradient.reshape(len(labels), -1))


def mean_model(estimate: Estimate) -> MeanModel:
    """Give the model of the probabilities, with errors by the delta method."""
    return ProbabilityModel(
        estimate.table.rows,
        estimate.standardization.apply,
        estimate.theta,
        errors_from(estimate.theta_cov),
        notes=("The means are probabilities. pairs() gives their differences, within each category.",),
        likelihood=estimate.likelihood,
        categories=estimate.categories,
    )
