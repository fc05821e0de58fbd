"""TRANSITIONAL: the old bases, until every model has left them."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qrwidgets.checks import scalar
from qrwidgets.core.arrays import Array, Values
from qrwidgets.core.distributions import multiplier
from qrwidgets.data import columns
from qrwidgets.display import Displayed
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.base.coefficients import limits_table, wald_table
from qrwidgets.models.formula.new_rows import argument_for_rows


class Coefficients(Displayed):
    """A fit that supplies `_names`, `_coef` and `_cov`; and `_df`, if its tests take Student's t."""

    if TYPE_CHECKING:

        @property
        def _names(self) -> Any: ...
        @property
        def _coef(self) -> Array: ...
        @property
        def _cov(self) -> Array: ...

    @property
    def coef(self) -> pd.Series:
        """The coefficients."""
        return pd.Series(self._coef, index=self._names, copy=True)

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the coefficients."""
        return pd.DataFrame(self._cov, index=self._names, columns=self._names, copy=True)

    @property
    def se(self) -> pd.Series:
        """The standard errors of the coefficients."""
        return pd.Series(np.sqrt(np.diag(self._cov)), index=self._names)

    @property
    def table(self) -> pd.DataFrame:
        """Each coefficient with its Wald test against 0, as z or t. An exact fit has no tests."""
        return wald_table(self.coef, self.se, self._df, self._exact)

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Give Wald limits for the coefficients, from the distribution that `table` uses.

        Parameters
        ----------
        level : float
            Confidence level.

        Returns
        -------
        pandas.DataFrame
            "lower" and "upper".
        """
        return self._wald_limits(self._multiplier(level))

    @property
    def _df(self) -> Values:
        """The degrees of freedom of t, for all coefficients or for each; infinite for z."""
        return math.inf

    @property
    def _exact(self) -> bool:
        """Whether the dispersion is estimated from residuals that are only rounding, so that nothing can be tested."""
        return False

    def _multiplier(self, level: float) -> Values:
        return multiplier(level, self._df)

    def _wald_limits(self, point: Values) -> pd.DataFrame:
        return limits_table(self._coef, self.se.to_numpy(), point, self._names)[["lower", "upper"]]

    def _ratios(self, limits: pd.DataFrame, per: float, intercepts: Array) -> pd.DataFrame:
        """Turn limits on the coefficients into limits on the factor that a change of `per` in each term brings."""
        lower, upper = np.sort(scalar("per", per) * limits.to_numpy(), axis=1).T
        table = pd.DataFrame({"estimate": float(per) * self.coef, "lower": lower, "upper": upper})
        with np.errstate(over="ignore"):
            return np.exp(table[~intercepts])


class LeastSquaresFit(Coefficients):
    """A fit that is linear in its coefficients, or is taken to be so near their estimates."""

    if TYPE_CHECKING:

        @property
        def deviance(self) -> float:
            """The weighted residual sum of squares."""
            raise NotImplementedError

        @property
        def _rows(self) -> Any: ...
        @property
        def _weights(self) -> Any: ...

    @property
    def data(self) -> pd.DataFrame:
        """The rows used."""
        return self._rows.frame.copy()

    @property
    def n(self) -> int:
        """The number of rows used."""
        return len(self._rows.y)

    @property
    def df_residual(self) -> int:
        """Rows less coefficients."""
        return self.n - len(self._names)

    @property
    def dispersion(self) -> float:
        """The residual mean square, which estimates σ²; nan without residual degrees of freedom."""
        return self.deviance / self.df_residual if self.df_residual else math.nan

    @property
    def sigma(self) -> float:
        """The residual standard deviation."""
        return math.sqrt(self.dispersion)

    @property
    def loglik(self) -> float:
        """The normal log-likelihood. As in R, the variance enters as deviance / n."""
        if not self.deviance:
            return math.inf
        return -(self.n * (math.log(2 * math.pi * self.deviance / self.n) + 1) + self._log_determinant) / 2

    @property
    def aic(self) -> float:
        """Akaike's criterion. The variance counts as a parameter."""
        return 2 * (len(self._names) + 1 - self.loglik)

    def predict(self, data: Any = None) -> pd.Series:
        """Give the fitted mean, on the scale of the formula's left side.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            New rows. By default, those of the fit.

        Returns
        -------
        pandas.Series
        """
        frame, mean, _ = self._at(data)
        return pd.Series(mean, index=frame.index)

    @property
    def _root(self) -> Array:
        """A square root R of the coefficients' covariance, which is σ² R R'."""
        raise NotImplementedError

    @property
    def _log_determinant(self) -> float:
        """That of the errors' covariance, without σ²."""
        raise NotImplementedError

    def _at(self, data: Any) -> tuple[pd.DataFrame, Array, Array]:
        """Give the rows, their fitted means, and the variances of those in units of σ²."""
        raise NotImplementedError

    @property
    def _cov(self) -> Array:
        root = self.sigma * self._root
        return root @ root.T

    @property
    def _df(self) -> int:
        return self.df_residual

    def _require_dispersion(self) -> None:
        if not self.df_residual:
            raise NoEstimateError(
                "There are no limits or tests with as many coefficients as rows. Drop a term, or add rows."
            )

    def _multiplier(self, level: float, use_t: bool = True) -> float:
        self._require_dispersion()
        return float(multiplier(level, self.df_residual if use_t else math.inf))

    def _mean_interval(self, data: Any, level: float, use_t: bool = True) -> pd.DataFrame:
        frame, mean, variance = self._at(data)
        return limits_table(mean, self.sigma * np.sqrt(variance), self._multiplier(level, use_t), frame.index)

    def _prediction_interval(self, data: Any, level: float, weights: Any, use_t: bool = True) -> pd.DataFrame:
        frame, mean, variance = self._at(data)
        if weights is None and isinstance(self._weights, str) and self._weights not in frame.columns:
            raise ArgumentError("In a weighted fit, a new row's variance depends on its weight. Give weights=.")
        w = argument_for_rows(frame, "weights", weights, self._weights, data is not None, 1.0)
        columns.require(frame, w > 0, "weights", w, "but a prediction needs a positive weight")
        return limits_table(mean, self.sigma * np.sqrt(variance + 1 / w), self._multiplier(level, use_t), frame.index)
