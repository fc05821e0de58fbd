"""What linear and nonlinear least squares share: normal errors, whose variance is known but for a factor σ²."""

import math
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.core.distributions import multiplier
from qrwidgets.data import columns
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.base.coefficients import limits_table
from qrwidgets.models.base.criteria import LikelihoodFit
from qrwidgets.models.base.fit import BaseEstimate
from qrwidgets.models.formula.new_rows import argument_for_rows


class LeastSquaresEstimate(BaseEstimate, Protocol):
    """A model that is linear in its coefficients, or is taken to be so near their estimates."""

    @property
    def deviance(self) -> float:
        """The weighted residual sum of squares."""

    @property
    def df_residual(self) -> int:
        """Rows less coefficients."""

    @property
    def dispersion(self) -> float:
        """The estimate of σ², ``deviance / df_residual``; nan without residual degrees of freedom."""

    @property
    def log_determinant(self) -> float:
        """``log det V``, where the errors have covariance σ² V."""

    @property
    def weights(self) -> Any:
        """The argument `weights`, as `new_rows.argument_to_keep` gives it."""

    def at(self, data: Any) -> tuple[pd.DataFrame, Array, Array]:
        """Give new rows, or the fit's own for None, with their fitted means and those means' variances over σ²."""


def t_multiplier(estimate: LeastSquaresEstimate, level: float, use_t: bool = True) -> float:
    """Give the two-sided point of Student's t on the residual degrees of freedom, or of the normal distribution."""
    require_dispersion(estimate)
    return float(multiplier(level, estimate.df_residual if use_t else math.inf))


def require_dispersion(estimate: LeastSquaresEstimate) -> None:
    """Refuse limits and tests where σ² cannot be estimated."""
    if not estimate.df_residual:
        raise NoEstimateError(
            "There are no limits or tests with as many coefficients as rows. Drop a term, or add rows."
        )


def mean_limits(estimate: LeastSquaresEstimate, data: Any, level: float, use_t: bool = True) -> pd.DataFrame:
    """Give ``mean ± t σ sqrt(h)``, where σ² h is the variance of the fitted mean."""
    frame, mean, h = estimate.at(data)
    return limits_table(mean, np.sqrt(estimate.dispersion * h), t_multiplier(estimate, level, use_t), frame.index)


def prediction_limits(
    estimate: LeastSquaresEstimate, data: Any, level: float, weights: Any, use_t: bool = True
) -> pd.DataFrame:
    """Give ``mean ± t σ sqrt(h + 1 / w)``, for one new observation of weight w."""
    frame, mean, h = estimate.at(data)
    if weights is None and isinstance(estimate.weights, str) and estimate.weights not in frame.columns:
        raise ArgumentError("In a weighted fit, a new row's variance depends on its weight. Give weights=.")
    w = argument_for_rows(frame, "weights", weights, estimate.weights, data is not None, 1.0)
    columns.require(frame, w > 0, "weights", w, "but a prediction needs a positive weight")
    se = np.sqrt(estimate.dispersion * (h + 1 / w))
    return limits_table(mean, se, t_multiplier(estimate, level, use_t), frame.index)


EstimateT = TypeVar("EstimateT", bound=LeastSquaresEstimate)


class LeastSquaresFit(LikelihoodFit[EstimateT]):
    """The base of the fits by linear and nonlinear least squares."""

    @property
    def deviance(self) -> float:
        """The residual sum of squares, weighted as the fit is."""
        return self._estimate.deviance

    @property
    def df_residual(self) -> int:
        """Rows less coefficients."""
        return self._estimate.df_residual

    @property
    def dispersion(self) -> float:
        """The residual mean square, which estimates σ²; nan without residual degrees of freedom."""
        return self._estimate.dispersion

    @property
    def sigma(self) -> float:
        """The residual standard deviation."""
        return math.sqrt(self.dispersion)

    @property
    def loglik(self) -> float:
        """The normal log-likelihood. As in R, the variance enters as deviance / n."""
        if not self.deviance:
            return math.inf
        return -(self.n * (math.log(2 * math.pi * self.deviance / self.n) + 1) + self._estimate.log_determinant) / 2

    @property
    def _parameters(self) -> float:
        return self.n - self.df_residual + 1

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
        frame, mean, _ = self._estimate.at(data)
        return pd.Series(mean, index=frame.index)
