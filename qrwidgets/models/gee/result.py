"""The result of `gee`."""

import math
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array, Values
from qrwidgets.data import columns
from qrwidgets.display import Summary, count, listed, marked, number
from qrwidgets.errors import NoEstimateError
from qrwidgets.models.base.inference import HypothesisTest
from qrwidgets.models.base.transitional import Coefficients
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.gee import cautions, tests
from qrwidgets.models.gee.correlation import Structure
from qrwidgets.models.gee.solve import COLLAPSED, COVARIANCES, Root
from qrwidgets.models.glm.result import GLMFit

if TYPE_CHECKING:
    from qrwidgets.models.gee.build import Marginal


@dataclass(frozen=True, repr=False, eq=False)
class _Mean(GLMFit):
    """A GLM moved to the GEE's coefficients and covariance, for what depends on those alone."""

    _given_cov: Array = field(kw_only=True)

    @cached_property
    def _standard_cov(self) -> Array:
        return self._given_cov


@dataclass(frozen=True, repr=False, eq=False)
class GEEFit(Coefficients):
    """A solution of generalized estimating equations. Its coefficients describe the population's mean.

    Attributes
    ----------
    formula, family, link, correlation : str
        The model.
    covariance : str
        What stands behind `cov`, `se`, tests and limits: "sandwich", "model" or "mancl-derouen". They are nan
        for a coefficient whose sandwich variance has collapsed to 0.
    """

    formula: str
    family: str
    link: str
    correlation: str
    covariance: str
    _model: "Marginal"
    _structure: Structure
    _root: Root
    _fixed_alpha: Array | None

    @property
    def n(self) -> int:
        """The number of rows used."""
        return self._mean.n

    @property
    def cluster_sizes(self) -> pd.Series:
        """The number of rows used from each cluster."""
        return pd.Series(self._model.clusters.sizes, index=self._model.clusters.names)

    @property
    def standard_errors(self) -> pd.DataFrame:
        """The three kinds of standard error side by side; nan where one does not exist."""
        return pd.DataFrame({kind: np.sqrt(np.diag(self._cov_by(kind))) for kind in COVARIANCES}, index=self.coef.index)

    @property
    def alpha(self) -> Values:
        """The working correlation's parameter; a Series of them if it is m-dependent or unstructured."""
        if self.correlation in ("m-dependent", "unstructured"):
            return pd.Series(self._root.alpha, index=self._structure.parameters)
        return float(self._root.alpha.sum())

    @property
    def working_correlation(self) -> pd.DataFrame:
        """The working correlation matrix of a cluster that is seen on every occasion."""
        return self._working_correlation()

    @property
    def residual_correlation(self) -> pd.DataFrame:
        """The correlation of the Pearson residuals, about 0, for each pair of occasions; nan if never seen."""
        return self._residual_correlation()

    @property
    def dispersion(self) -> float:
        """The factor in the variance, and so in the model-based covariance."""
        return self._model.dispersion or self._root.dispersion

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
        return self._model.start.df_residual

    @property
    def trace(self) -> pd.DataFrame:
        """The coefficients, correlation and dispersion after each update. Row 0 is the fit under independence."""
        steps, p = self._root.trace.copy(), len(self.coef)
        steps[:, :p] = steps[:, :p] @ self._mean._standardization.matrix.T
        names = [*self.coef.index, *self._structure.parameters, "dispersion"]
        return pd.DataFrame(steps, columns=names).rename_axis("update")

    @property
    def notes(self) -> tuple[str, ...]:
        """Dropped rows, and cautions about the clusters and the times."""
        return (*self._model.notes, *cautions.about_time(self), *cautions.about_clusters(self))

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
        if choice("covariance", covariance, COVARIANCES) == "mancl-derouen" and self._root.indispensable:
            raise NoEstimateError(
                f"There are too few clusters for the Mancl-DeRouen covariance, which leaves each out in turn. "
                f'{cautions.alone(self)} Drop terms, or use covariance="model".'
            )
        return replace(self, covariance=covariance)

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
        return self._mean_with_limits().odds_ratios(level, "wald", per)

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
        return self._mean.predict(data, scale, offset)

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
        return self._mean_with_limits().mean_interval(data, level, scale, offset)

    def residuals(self, kind: str = "pearson") -> pd.Series:
        """Give each row's residual, in the order of the data.

        Parameters
        ----------
        kind : {"pearson", "deviance", "response", "working"}
            As in `GLMFit.residuals`. The correlation is estimated from Pearson's.

        Returns
        -------
        pandas.Series
        """
        return self._mean.residuals(choice("kind", kind, ("pearson", "deviance", "response", "working")))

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
        return tests.nested(self, reduced)

    @property
    def _names(self) -> list[str]:
        return self._rows.names

    @property
    def _coef(self) -> Array:
        return self._mean._coef

    @property
    def _cov(self) -> Array:
        return self._cov_by(self.covariance)

    @property
    def _rows(self) -> ModelFrame:
        return self._model.start._rows

    @cached_property
    def _mean(self) -> _Mean:
        start, coef = self._model.start, self._root.coef
        eta = start._standardization.apply(start._problem.X) @ coef + start._problem.offset
        parts = {part.name: getattr(start, part.name) for part in fields(GLMFit)}
        parts["_solution"] = replace(start._solution, standard_coef=coef[None], eta=eta[None])
        return _Mean(**parts, _given_cov=self._standard_cov(self.covariance))

    def _mean_with_limits(self) -> _Mean:
        if self.se.isna().any():
            raise NoEstimateError('There are too few clusters for sandwich limits. Use covariance="model".')
        return self._mean

    def _standard_cov(self, kind: str) -> Array:
        if kind == "model":
            return self.dispersion * self._root.bread
        return self._root.sandwich if kind == "sandwich" else self._root.mancl_derouen

    def _cov_by(self, kind: str) -> Array:
        back = self._mean._standardization.matrix
        cov, model = back @ self._standard_cov(kind) @ back.T, back @ self._root.bread @ back.T
        if kind != "model":
            collapsed = np.diag(cov) < COLLAPSED * self._root.dispersion * np.diag(model)
            cov[collapsed] = cov[:, collapsed] = np.nan
        return cov

    def _working_correlation(self, most: int | None = None) -> pd.DataFrame:
        occasions = self._model.clusters.occasions[:most]
        return pd.DataFrame(self._structure.matrix(self._root.alpha, len(occasions)), occasions, occasions)

    def _residual_correlation(self, most: int | None = None) -> pd.DataFrame:
        table = self._model.clusters.table(self.residuals().to_numpy(), most)
        r = table.fillna(0).to_numpy()
        squares = (r**2).T @ table.notna().to_numpy()
        with np.errstate(invalid="ignore"):
            return pd.DataFrame(r.T @ r / np.sqrt(squares * squares.T), table.columns, table.columns)

    def _correlation_text(self) -> str:
        alpha = [number(round(value, 12), 4) for value in self._root.alpha]
        how = "estimated" if self._fixed_alpha is None else "fixed"
        return self._structure.label + f", α = {listed(alpha, 6)} ({how})" * bool(alpha)

    def _summary(self) -> Summary:
        sizes = self.cluster_sizes
        size = count(sizes.max(), "row") if sizes.min() == sizes.max() else f"{sizes.min()} to {sizes.max()} rows"
        divisor = "fixed" if self._model.dispersion else f"pearson, divisor {self._model.divisor}"
        facts = {
            "rows": f"{self.n}, in {len(sizes)} clusters ({sizes.index.name}) of {size}",
            "working correlation": self._correlation_text(),
            "dispersion": f"{number(self.dispersion)} ({divisor})",
            "standard errors": COVARIANCES[self.covariance],
        }
        title = marked(
            f"{self.formula}: GEE, {self.family} family, {self.link} link", columns.provenance(self._rows.frame)
        )
        return Summary(title, [self.table, facts], self.notes)
