"""The result of `lm`, and that of its Box-Cox analysis."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import finite, limit_method, scalar
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.display import Displayed, Summary, marked, number, percent
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base import least_squares
from qrwidgets.models.base.call import updated
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.base.inference import HypothesisTest
from qrwidgets.models.base.least_squares import LeastSquaresFit
from qrwidgets.models.base.mean_model import MeanModel
from qrwidgets.models.linear import box_cox, diagnostics, terms, tests
from qrwidgets.models.linear.estimate import Estimate

_SIMPLE_POWERS = {
    1.0: "no change",
    0.0: "log",
    0.5: "square root",
    -1.0: "reciprocal",
    -0.5: "reciprocal root",
    2.0: "square",
}


class LinearFit(LeastSquaresFit[Estimate]):
    """A linear model fitted by least squares."""

    @property
    def method(self) -> str:
        """The kind of least squares: "ordinary", "weighted" or "generalized"."""
        return self._estimate.method

    @property
    def model_matrix(self) -> pd.DataFrame:
        """X, with a column for each coefficient."""
        rows = self._estimate.rows
        return pd.DataFrame(rows.all_X, index=rows.frame.index, columns=rows.all_names, copy=True)

    @property
    def null_deviance(self) -> float:
        """The total sum of squares: about the mean, or about 0 if the model has no intercept."""
        return tests.total_sum_of_squares(self._estimate)

    @property
    def r_squared(self) -> float:
        """The share of `null_deviance` that the model explains."""
        return self._share_explained(self.deviance)

    @property
    def adjusted_r_squared(self) -> float:
        """R² with each sum of squares divided by its degrees of freedom."""
        return self._share_explained(self.dispersion * (self.n - len(self._estimate.factorization.intercept)))

    @property
    def predicted_r_squared(self) -> float:
        """R² with `press` in place of the residual sum of squares."""
        return self._share_explained(self.press)

    @property
    def press(self) -> float:
        """The weighted sum of squared errors in predicting each row from the others; nan if a leverage is 1."""
        return float((self._estimate.deletion.weighted_press**2).sum())

    def joint_region(self, terms: Sequence[str], level: float = 0.95) -> pd.DataFrame:
        """Give the ellipse that holds two coefficients at once. For more than two, use `test_coefficients`.

        Parameters
        ----------
        terms : pair of str
            Names from `coef`.
        level : float
            Confidence level.

        Returns
        -------
        pandas.DataFrame
            Points round the boundary, with a column for each coefficient.
        """
        return tests.ellipse(self._estimate, terms, level)

    def relative_variance(self, data: Any = None) -> pd.Series:
        """Give the variance of the fitted mean in units of σ². Without weights it is a fitted row's leverage.

        A new row whose value exceeds that of every fitted row is an extrapolation, even if each of its
        predictors is within range.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            As in `predict`.

        Returns
        -------
        pandas.Series
        """
        frame, _, variance = self._estimate.at(data)
        return pd.Series(variance, index=frame.index)

    def mean_interval(self, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Give the fitted mean with t limits.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            As in `predict`.
        level : float
            Confidence level.

        Returns
        -------
        pandas.DataFrame
            "estimate", "se", "lower" and "upper".
        """
        return least_squares.mean_limits(self._estimate, data, level)

    def prediction_interval(self, data: Any = None, level: float = 0.95, weights: Any = None) -> pd.DataFrame:
        """Give limits for one new observation, whose error is independent of those in the fit.

        Parameters
        ----------
        data, level
            As in `mean_interval`.
        weights : str, float or array, optional
            The new rows' weights. A weighted or generalized fit needs them, unless it had one weight for
            all rows, or the column that it took its own from is in `data`.

        Returns
        -------
        pandas.DataFrame
            "estimate", "se", "lower" and "upper".
        """
        return least_squares.prediction_limits(self._estimate, data, level, weights)

    def residuals(self, kind: str = "response", *, seed: int = 0) -> pd.Series:
        """Give each row's residual.

        Parameters
        ----------
        kind : {"response", "pearson", "scaled", "studentized", "r_student", "press", "quantile"}
            The observed less the fitted value; that times the root of its weight; that over σ; the residual
            over its own standard deviation (R's `rstandard`); the same with σ from the other rows (R's
            `rstudent`); or the error in predicting the row from the others. The kinds of `GLMFit.residuals`
            are accepted too. For normal errors, Dunn and Smyth's "quantile" residual is the "scaled" one.
        seed : int
            As for other fits. It has no effect, since the response is continuous.

        Returns
        -------
        pandas.Series
        """
        return pd.Series(diagnostics.residuals(self._estimate, kind), index=self._estimate.frame.index, copy=True)

    def influence(self) -> pd.DataFrame:
        """Give each row's leverage, and what leaving it out would change.

        Returns
        -------
        pandas.DataFrame
            "leverage", "studentized", "r_student", "p_outlier" (Bonferroni's, for `r_student`), "cooks_d",
            "dffits", "covratio", and "dfbetas[name]" for each coefficient. A row whose leverage is 1 cannot be
            left out, and has nan.
        """
        return pd.DataFrame(
            self._estimate.deletion.measures(self._estimate.rows.names), index=self._estimate.frame.index
        )

    def anova(self, type: int | str = 1) -> pd.DataFrame:
        """Split the sum of squares, and test each part against the residual mean square.

        Parameters
        ----------
        type : {1, 2, 3, "overall"}
            Add each term after those above it (sequential); after all others but the interactions that contain
            it; after all others (partial); or add all together. For Type 3, categories in interactions are
            coded to sum to 0, and numbers are taken as they are.

        Returns
        -------
        pandas.DataFrame
            "df", "sum_sq", "mean_sq", "F" and "p_value". The last rows are "Residual" and "Total".
        """
        table = terms.anova(self._estimate, type)
        return table if type == "overall" else self._with_notes(table)

    def test_against(self, reduced: "LinearFit | None" = None) -> HypothesisTest:
        """Test whether a smaller model, nested in this one, is enough.

        Parameters
        ----------
        reduced : LinearFit, optional
            Fitted to the same rows. By default, the intercept alone.

        Returns
        -------
        HypothesisTest
            The F test, with "extra_sum_of_squares" in its details.
        """
        if not isinstance(reduced, LinearFit | None):
            raise ArgumentError("reduced must be a result of qr.lm.")
        return tests.nested(self._estimate, None if reduced is None else estimate_of(reduced))

    def test_coefficients(self, values: Mapping[str, float]) -> HypothesisTest:
        """Test whether some coefficients have given values, all at once.

        The values lie in the joint confidence region at level 1 - α if the p-value is α or more.

        Parameters
        ----------
        values : dict of str to float
            By the names in `coef`.

        Returns
        -------
        HypothesisTest
        """
        return tests.coefficients(self._estimate, values)

    def lack_of_fit(self) -> HypothesisTest:
        """Test the model against pure error: the scatter among rows that have the same predictors.

        Returns
        -------
        HypothesisTest
            The F test, with both sums of squares in its details.
        """
        return tests.lack_of_fit(self._estimate)

    def box_cox(self, level: float = 0.95, method: str = "lr") -> "BoxCox":
        """Find the power of a positive response that suits this model best (Box and Cox, 1964).

        Parameters
        ----------
        level : float
            Confidence level.
        method : {"lr", "t"}
            Limits from the chi-square distribution, as in R, or the wider ones where the sum of squares has
            grown by the factor ``1 + t**2 / df_residual``.

        Returns
        -------
        BoxCox
        """
        method = limit_method(method, ("lr", "t"))
        found = box_cox.choose_power(self._estimate, level, method)
        return BoxCox(found.best, found.lower, found.upper, level, method, found.threshold, found.notes, self)

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Give limits for the coefficients, from Student's t.

        Parameters
        ----------
        level : float
            Confidence level.

        Returns
        -------
        pandas.DataFrame
            "lower" and "upper".
        """
        least_squares.require_dispersion(self._estimate)
        return super().confint(level)

    def _mean_model(self) -> MeanModel:
        return terms.mean_model(self._estimate)

    def _simulate(self, rng: np.random.Generator, draws: int) -> Array:
        return diagnostics.simulate(self._estimate, rng, draws)

    def _share_explained(self, unexplained: float) -> float:
        return (
            1 - unexplained / self.null_deviance if np.ptp(self._estimate.net_response) or self.deviance else math.nan
        )

    def _summary(self) -> Summary:
        facts: dict[str, Any] = {
            "rows": self.n,
            "residual sd": f"{number(self.sigma)} on {self.df_residual} degrees of freedom",
            "R²": round(self.r_squared, 12),
            "adjusted R²": round(self.adjusted_r_squared, 12),
        }
        title = marked(f"{self.formula}: {self.method} least squares", columns.provenance(self._estimate.rows.frame))
        return Summary(title, [self.table, facts], self.notes)


@dataclass(frozen=True, repr=False, eq=False)
class BoxCox(Displayed):
    """The power λ of the response that suits a linear model best. A power of 0 stands for the logarithm.

    Attributes
    ----------
    estimate, lower, upper : float
        The power and its confidence limits. A limit that the data do not set is infinite.
    level : float
        Confidence level.
    method : str
        As it was asked for.
    threshold : float
        The value of `profile` at the limits.
    notes : tuple of str
        What a reader must know about these limits.
    """

    estimate: float
    lower: float
    upper: float
    level: float
    method: str
    threshold: float
    notes: tuple[str, ...]
    _fit: LinearFit

    @property
    def response(self) -> str:
        """The name of the response."""
        return estimate_of(self._fit).rows.response

    @property
    def data(self) -> pd.DataFrame:
        """The rows used."""
        return self._fit.data

    def profile(self, powers: Any) -> pd.Series:
        """Give the residual sum of squares of (y^λ - 1) / (λ g^(λ - 1)), where g is the geometric mean of y.

        That divisor keeps the units of y, so that powers can be compared.

        Parameters
        ----------
        powers : float or array

        Returns
        -------
        pandas.Series
            By power.
        """
        powers = np.atleast_1d(finite("powers", powers))
        return pd.Series(
            [box_cox.sum_of_squares(estimate_of(self._fit), power) for power in powers], pd.Index(powers, name="power")
        )

    def refit(self, power: float) -> LinearFit:
        """Fit the same model to ``y**power``, or to ``log(y)`` at 0. A negative power reverses the order of y.

        If that would overflow or vanish, y is first divided by its median, and the formula shows it.

        Parameters
        ----------
        power : float

        Returns
        -------
        LinearFit
        """
        if scalar("power", power) == 1:
            return self._fit
        changed = box_cox.transformed(estimate_of(self._fit), float(power))
        return LinearFit(changed, updated(self._fit.call, formula=changed.formula))

    def _summary(self) -> Summary:
        table = {name: round(getattr(self, name), 4) for name in ("estimate", "lower", "upper")}
        kind = "likelihood-ratio" if self.method == "lr" else "t"
        title = f"Box-Cox power of {self.response}, with {percent(self.level)} {kind} limits"
        low, high = self.lower - 1e-6, self.upper + 1e-6  # an exact fit's limits meet, to the search's precision
        simple = [f"{number(k)} ({name})" for k, name in _SIMPLE_POWERS.items() if low <= k <= high]
        advice = f"Simple powers within the limits: {', '.join(simple) or 'none'}."
        return Summary(
            marked(title, columns.provenance(estimate_of(self._fit).frame)), [table], [advice, *self.notes], 4
        )
