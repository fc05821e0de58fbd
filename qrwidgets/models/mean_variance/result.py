"""The result of `mean_variance`."""

from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.display import Summary, marked
from qrwidgets.models.base.fit import Fit
from qrwidgets.models.base.inference import HypothesisTest
from qrwidgets.models.base.mean_model import MeanModel
from qrwidgets.models.formula.notation import sides
from qrwidgets.models.mean_variance import diagnostics, terms, tests
from qrwidgets.models.mean_variance.estimate import Estimate

METHOD_NAMES = {"reml": "REML", "ml": "maximum likelihood", "replicates": "replicates"}


class MeanVarianceFit(Fit[Estimate]):
    """A linear model for a mean, fitted together with a log-linear model for the variance."""

    @property
    def variance(self) -> str:
        """The terms of the logarithm of the variance. `formula` is the model of the mean."""
        return sides(self._estimate.variance_rows.formula)[1]

    @property
    def method(self) -> str:
        """How the variances were estimated: "reml", "ml" or "replicates"."""
        return self._estimate.runs.method

    @property
    def df_residual(self) -> int | None:
        """The degrees of freedom of t in tests of the mean; None for maximum likelihood, which uses z."""
        return self._estimate.df_residual

    @property
    def variance_coef(self) -> pd.Series:
        """The coefficients of the logarithm of one measurement's variance. `coef` holds those of the mean."""
        gamma = self._estimate.variance_coefficients
        return gamma.series(gamma.values)

    @property
    def variance_cov(self) -> pd.DataFrame:
        """The covariance of `variance_coef`. Like `cov`, it comes from the expected information."""
        return self._estimate.variance_coefficients.cov_table()

    @property
    def variance_table(self) -> pd.DataFrame:
        """The variance's coefficients with their Wald tests."""
        return self._estimate.variance_coefficients.table()

    @property
    def loglik(self) -> float:
        """The normal log-likelihood of all the measurements at these estimates; never the restricted one."""
        return self._estimate.loglik

    def predict(self, data: Any = None) -> pd.Series:
        """Give the fitted mean.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            New rows. By default, those of the fit.

        Returns
        -------
        pandas.Series
        """
        return self._estimate.mean(data)

    def predict_sd(self, data: Any = None) -> pd.Series:
        """Give the fitted standard deviation of one measurement.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            New rows. By default, those of the fit.

        Returns
        -------
        pandas.Series
        """
        return self._estimate.sd(data)

    def residuals(self, kind: str = "pearson", *, seed: int = 0) -> pd.Series:
        """Give each row's residual.

        Parameters
        ----------
        kind : {"pearson", "response", "quantile"}
            In the row's own standard deviations, or in the units of the response. For normal errors, Dunn and Smyth's
            "quantile" residual is Pearson's.
        seed : int
            As for other fits. It has no effect, since the response is continuous.

        Returns
        -------
        pandas.Series
        """
        return diagnostics.residuals(self._estimate, kind)

    def test_constant_variance(self) -> HypothesisTest:
        """Test the variance model against a single variance, by the likelihood that `method` maximises.

        Returns
        -------
        HypothesisTest
            It assumes normal errors, and rejects too often if their tails are heavy.
        """
        return tests.constant_variance(self._estimate)

    def _anova(self, type: int) -> pd.DataFrame:
        return terms.anova(self._estimate, type)

    def _mean_model(self) -> MeanModel:
        return terms.mean_model(self._estimate)

    def _simulate(self, rng: np.random.Generator, draws: int) -> Array:
        return diagnostics.simulate(self._estimate, rng, draws)

    def _summary(self) -> Summary:
        title = f"{self.formula}, log variance ~ {self.variance}: by {METHOD_NAMES[self.method]}"
        tables = [self.table.rename_axis("mean"), self.variance_table.rename_axis("log variance")]
        return Summary(marked(title, columns.provenance(self._estimate.frame)), tables, self.notes)
