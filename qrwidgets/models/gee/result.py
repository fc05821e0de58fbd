"""The result of `gee`."""

import math
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.display import Summary, count, marked, number
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.call import updated
from qrwidgets.models.base.fit import Fit, estimate_of
from qrwidgets.models.base.inference import HypothesisTest
from qrwidgets.models.base.mean_model import MeanModel
from qrwidgets.models.gee import diagnostics, limits, terms, tests
from qrwidgets.models.gee.estimate import COVARIANCES, Estimate
from qrwidgets.models.glm.limits import predict


class GEEFit(Fit[Estimate]):
    """A solution of generalized estimating equations. Its coefficients describe the population's mean.

    `simulate` takes the working correlation to be the true one. It needs the normal family, or independence: other
    families have no joint distribution that means and correlations define.
    """

    @property
    def family(self) -> str:
        """The family whose variance function is used."""
        return self._estimate.problem.family.name

    @property
    def link(self) -> str:
        """The link function."""
        return self._estimate.problem.link.name

    @property
    def correlation(self) -> str:
        """The kind of working correlation."""
        return self._estimate.structure.name

    @property
    def covariance(self) -> str:
        """What stands behind `cov`, `se`, tests and limits: "sandwich", "model" or "mancl-derouen".

        They are nan for a coefficient whose sandwich variance has collapsed to 0.
        """
        return self._estimate.covariance

    @property
    def cluster_sizes(self) -> pd.Series:
        """The number of rows used from each cluster."""
        clusters = self._estimate.model.clusters
        return pd.Series(clusters.sizes, index=clusters.names, copy=True)

    @property
    def standard_errors(self) -> pd.DataFrame:
        """The three kinds of standard error side by side; nan where one does not exist."""
        return limits.standard_errors(self._estimate)

    @property
    def alpha(self) -> float | pd.Series:
        """The working correlation's parameter; a Series of them if it is m-dependent or unstructured."""
        alpha = self._estimate.root.alpha
        if self.correlation in ("m-dependent", "unstructured"):
            return pd.Series(alpha, index=self._estimate.structure.parameters, copy=True)
        return float(alpha[0]) if len(alpha) else 0.0

    @property
    def working_correlation(self) -> pd.DataFrame:
        """The working correlation matrix of a cluster that is seen on every occasion."""
        return diagnostics.working_correlation(self._estimate)

    @property
    def residual_correlation(self) -> pd.DataFrame:
        """The correlation of the Pearson residuals, about 0, for each pair of occasions; nan if never seen."""
        return diagnostics.residual_correlation(self._estimate)

    @property
    def dispersion(self) -> float:
        """The factor in the variance, and so in the model-based covariance."""
        return self._estimate.dispersion

    @property
    def pearson(self) -> float:
        """The sum of the squared Pearson residuals."""
        return float((self.residuals() ** 2).sum())

    @property
    def deviance(self) -> float:
        """The sum of the squared deviance residuals. It ignores the correlation, so it supports no test."""
        return float((self.residuals("deviance") ** 2).sum())

    @property
    def loglik(self) -> float:
        """Always nan: estimating equations have no likelihood."""
        return math.nan

    @property
    def df_residual(self) -> int:
        """Rows less coefficients."""
        return self._estimate.model.independent.df_residual

    @property
    def trace(self) -> pd.DataFrame:
        """The coefficients, correlation and dispersion after each update. Row 0 is the fit under independence.

        Aliased coefficients are left out.
        """
        estimate, p = self._estimate, len(self._estimate.root.coef)
        steps = estimate.root.trace.copy()
        steps[:, :p] = steps[:, :p] @ estimate.model.independent.standardization.matrix.T
        names = [*estimate.coefficients.names, *estimate.structure.parameters, "dispersion"]
        return pd.DataFrame(steps, columns=names).rename_axis("update")

    def with_covariance(self, covariance: str) -> "GEEFit":
        """Give the same fit with another kind of standard error in its tests and limits.

        Parameters
        ----------
        covariance : {"sandwich", "model", "mancl-derouen"}

        Returns
        -------
        GEEFit

        Raises
        ------
        NoEstimateError
            For Mancl and DeRouen's, if a coefficient depends wholly on one cluster.
        """
        return GEEFit(self._estimate.with_covariance(covariance), updated(self.call, covariance=covariance))

    def odds_ratios(self, level: float = 0.95, *, per: float = 1.0) -> pd.DataFrame:
        """Give the factor by which each term multiplies the population's odds, for a logit model.

        Parameters
        ----------
        level, per
            As in `GLMFit.odds_ratios`.

        Returns
        -------
        pandas.DataFrame
            "estimate", "lower" and "upper", without the intercept.
        """
        return limits.odds_ratios(self._estimate, level, per)

    def predict(self, data: Any = None, scale: str = "response", offset: Any = None) -> pd.Series:
        """Give the population's mean; for the binomial family, the probability.

        Parameters
        ----------
        data, scale, offset
            As in `GLMFit.predict`. New rows need no cluster.

        Returns
        -------
        pandas.Series
        """
        return predict(self._estimate.problem, self._estimate.at(data, offset), scale)

    def mean_interval(
        self, data: Any = None, level: float = 0.95, scale: str = "response", offset: Any = None
    ) -> pd.DataFrame:
        """Give the population's mean with Wald limits, which are set on the link scale and carried back.

        Parameters
        ----------
        data, level, scale, offset
            As in `GLMFit.mean_interval`.

        Returns
        -------
        pandas.DataFrame
            "estimate", "se", "lower" and "upper".
        """
        return limits.mean_limits(self._estimate, data, level, scale, offset)

    def residuals(self, kind: str = "pearson", *, seed: int = 0) -> pd.Series:
        """Give each row's residual, in the order of the data.

        Parameters
        ----------
        kind : {"pearson", "deviance", "response", "working", "quantile"}
            As in `GLMFit.residuals`. The correlation is estimated from Pearson's. "quantile" is Dunn and Smyth's: each
            is standard normal under the model. Counts have them only if the fit has ``dispersion=1``.
        seed : int
            Randomises the quantile residuals of a discrete response.

        Returns
        -------
        pandas.Series
        """
        choice("kind", kind, ("pearson", "deviance", "response", "working", "quantile"))
        estimate = self._estimate
        if kind == "quantile":
            return pd.Series(diagnostics.quantile(estimate, seed), index=estimate.frame.index)
        return pd.Series(estimate.problem.residuals(kind, estimate.eta), index=estimate.frame.index)

    def test_against(self, reduced: "GEEFit | None" = None) -> HypothesisTest:
        """Test whether a smaller model, nested in this one, is enough.

        Parameters
        ----------
        reduced : GEEFit, optional
            Fitted to the same rows. By default, the intercept alone.

        Returns
        -------
        HypothesisTest
            Wald's test, with this fit's covariance.
        """
        if reduced is not None and not isinstance(reduced, GEEFit):
            raise ArgumentError("reduced must be a result of qr.gee.")
        return tests.nested(self._estimate, None if reduced is None else estimate_of(reduced))

    def _anova(self, type: int) -> pd.DataFrame:
        return terms.anova(self._estimate, type)

    def _mean_model(self) -> MeanModel:
        return terms.mean_model(self._estimate)

    def _simulate(self, rng: np.random.Generator, draws: int) -> Array:
        return diagnostics.simulate(self._estimate, rng, draws)

    def _summary(self) -> Summary:
        estimate, sizes = self._estimate, self.cluster_sizes
        size = count(sizes.max(), "row") if sizes.min() == sizes.max() else f"{sizes.min()} to {sizes.max()} rows"
        how = f"pearson, divisor {estimate.model.divisor}" if estimate.model.dispersion is None else "fixed"
        facts = {
            "rows": f"{self.n}, in {len(sizes)} clusters ({sizes.index.name}) of {size}",
            "working correlation": estimate.correlation_text,
            "dispersion": f"{number(self.dispersion)} ({how})",
            "standard errors": COVARIANCES[self.covariance],
        }
        title = f"{self.formula}: GEE, {self.family} family, {self.link} link"
        return Summary(marked(title, columns.provenance(estimate.frame)), [self.table, facts], self.notes)
