"""`mean_variance`: a formula for the mean and another for the variance, and the result."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array
from qrwidgets.core.linalg import Standardization
from qrwidgets.data import columns
from qrwidgets.display import Summary, marked, number
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.coefficients import wald_table
from qrwidgets.models.base.inference import HypothesisTest, chi_square_or_f_test
from qrwidgets.models.base.transitional import Coefficients
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.formula.new_rows import rows_at
from qrwidgets.models.formula.notation import sides
from qrwidgets.models.mean_variance.estimate import Runs, State

_METHODS = {"reml": "REML", "ml": "maximum likelihood", "replicates": "replicates"}


@dataclass(frozen=True, repr=False, eq=False)
class MeanVarianceFit(Coefficients):
    """A linear model for a mean, fitted together with a log-linear model for the variance.

    Attributes
    ----------
    formula, variance, method : str
        The two models, and how they were fitted.
    variance_coef : pandas.Series
        The coefficients of the logarithm of one measurement's variance. `coef` holds those of the mean.
    variance_cov : pandas.DataFrame
        Their covariance. Like `cov`, it comes from the expected information.
    df_residual : int or None
        The degrees of freedom of t in tests of the mean; None for maximum likelihood, which uses z.
    notes : tuple of str
        Dropped rows, and lack of fit.
    """

    formula: str
    variance: str
    method: str
    variance_coef: pd.Series
    variance_cov: pd.DataFrame
    df_residual: int | None
    notes: tuple[str, ...]
    _coef: Array
    _cov: Array
    _rows: ModelFrame
    _variance_rows: ModelFrame
    _runs: Runs
    _state: State

    @property
    def variance_table(self) -> pd.DataFrame:
        """The variance's coefficients with their Wald tests."""
        return wald_table(self.variance_coef, np.sqrt(np.diag(self.variance_cov)))

    @property
    def loglik(self) -> float:
        """The normal log-likelihood of all the measurements at these estimates; never the restricted one."""
        full = replace(self._runs, method="ml").at(self._state.gamma)
        return -(full.loss + float(self._runs.n.sum()) * math.log(2 * math.pi)) / 2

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
        return _linear(self._rows, self.coef, data)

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
        return np.exp(_linear(self._variance_rows, self.variance_coef, data) / 2)

    def residuals(self, kind: str = "pearson") -> pd.Series:
        """Give each row's residual.

        Parameters
        ----------
        kind : {"pearson", "response"}
            In the row's own standard deviations, or in the units of the response.

        Returns
        -------
        pandas.Series
        """
        error = self._rows.y - self.predict()
        if choice("kind", kind, ("pearson", "response")) == "response":
            return error
        return error * np.sqrt(self._rows.extras.get("replicates", 1)) / self.predict_sd()

    def test_constant_variance(self) -> HypothesisTest:
        """Test the variance model against a single variance, by the likelihood that `method` maximises.

        Returns
        -------
        HypothesisTest
            It assumes normal errors, and rejects too often if their tails are heavy.
        """
        U = self._runs.U
        one = np.ones((len(U), 1))
        if U.shape[1] < 2 or not np.allclose(U @ np.linalg.lstsq(U, one, rcond=None)[0], 1):
            raise ArgumentError("The variance model needs an intercept and at least one term to test.")
        gain = max(replace(self._runs, U=one).solve().loss - self._state.loss, 0.0)
        return chi_square_or_f_test("Likelihood-ratio test", "the variance is constant", gain, U.shape[1] - 1)

    @property
    def _names(self) -> list[str]:
        return self._rows.names

    @property
    def _df(self) -> float:
        return math.inf if self.df_residual is None else self.df_residual

    def _summary(self) -> Summary:
        title = f"{self.formula}, log variance ~ {self.variance}: by {_METHODS[self.method]}"
        tables = [self.table.rename_axis("mean"), self.variance_table.rename_axis("log variance")]
        return Summary(marked(title, columns.provenance(self._rows.frame)), tables, self.notes)


def mean_variance(
    formula: str, data: Any, variance: str, method: str = "reml", *, sd: Any = None, replicates: Any = None
) -> MeanVarianceFit:
    """Fit a linear model for the mean of a normal response, and a log-linear model for its variance.

    Parameters
    ----------
    formula : str
        The model for the mean, as "y ~ x + z".
    data : DataFrame or dict of columns
        Rows with missing cells are dropped, and the result names them.
    variance : str
        The terms of the logarithm of the variance, as "z" or "x + C(machine)".
    method : {"reml", "ml", "replicates"}
        Where the variances come from. "ml" takes the squared residuals, which run small; "reml" allows
        for that; "replicates" takes only the scatter among rows with the same terms, which a wrong model
        for the mean cannot spoil.
    sd, replicates : str, float or array, optional
        If each row sums up a run: the standard deviation and the number of its measurements, whose mean
        is the response. A standard deviation may be 0.

    Returns
    -------
    MeanVarianceFit

    Raises
    ------
    NoEstimateError
        If a variance runs to 0, or the data are too few to estimate one.

    Examples
    --------
    >>> import qrwidgets as qr
    >>> ink = qr.datasets.load("printing_ink")
    >>> model = qr.mean_variance("response_mean ~ speed * pressure * distance", ink, variance="distance")
    >>> round(float(model.variance_coef["distance"]), 3)
    0.185
    """
    choice("method", method, _METHODS)
    if (sd is None) != (replicates is None):
        raise ArgumentError("Give sd and replicates together, or neither if each row is one measurement.")
    if not isinstance(variance, str) or not variance.strip(" ~") or "~" in variance.strip().lstrip("~").split("`")[0]:
        raise ArgumentError(f'variance must be the right side of a formula, as in "x + z"; got {variance!r}.')
    variance = variance.strip().lstrip("~").strip()
    rows, variance_rows = _read(formula, columns.as_frame(data), variance, sd, replicates)
    n, s = rows.extras.get("replicates", np.ones(len(rows.y))), rows.extras.get("sd", np.zeros(len(rows.y)))
    columns.require(rows.frame, (n >= 1) & (n == np.round(n)), "replicates", n, "but must be a whole number, 1 or more")
    columns.require(rows.frame, s >= 0, "sd", s, "which is negative")

    for part in (rows, variance_rows):
        part.require_full_rank()
    of_mean, of_variance = Standardization.of(rows.X), Standardization.of(variance_rows.X)
    runs = Runs(of_mean.apply(rows.X), of_variance.apply(variance_rows.X), rows.y, n, (n - 1) * s**2, method)
    runs = runs.pooled() if method == "replicates" else runs
    state = runs.solve()
    root, back, names = of_mean.matrix @ np.linalg.inv(state.R), of_variance.matrix, variance_rows.names
    gamma_cov = pd.DataFrame(back @ np.linalg.inv(runs.information(state)) @ back.T, index=names, columns=names)
    df = None if method == "ml" else round(state.df.sum())
    gamma, notes = pd.Series(back @ state.gamma, index=names), rows.notes + _lack_of_fit(runs, state)
    coef, cov = of_mean.matrix @ state.coef, root @ root.T
    return MeanVarianceFit(
        formula, variance, method, gamma, gamma_cov, df, notes, coef, cov, rows, variance_rows, runs, state
    )


def _read(formula: str, frame: pd.DataFrame, variance: str, sd: Any, replicates: Any) -> tuple[ModelFrame, ModelFrame]:
    """Read both models on the rows that are complete for both."""
    if sd is not None:  # a single measurement has no standard deviation, and needs none
        alone = columns.values_of(frame, "replicates", replicates) == 1
        sd = np.where(alone, 0.0, columns.values_of(frame, "sd", sd))
    ModelFrame.read(formula, frame)  # so that a fault in it is not blamed on the variance, which borrows its response
    spread = ModelFrame.read(f"{sides(formula)[0]} ~ {variance}", frame, position=np.arange(len(frame)))
    complete = np.where(np.isin(np.arange(len(frame)), spread.extras["position"]), 0, np.nan)
    rows = ModelFrame.read(formula, frame, sd=sd, replicates=replicates, complete=complete)
    return rows, ModelFrame.read(spread.formula, rows.frame)


def _lack_of_fit(runs: Runs, state: State) -> tuple[str, ...]:
    """Warn if the means of the runs stray further from the model than their replicates can explain."""
    runs = runs.pooled()
    between, within = len(runs.y) - runs.X.shape[1], (runs.n - 1).sum()
    weight = np.exp(-runs.U @ state.gamma)
    if not between or not runs.within.any():
        return ()
    ratio = (weight * runs.n) @ (runs.y - runs.X @ state.coef) ** 2 / between / (weight @ runs.within / within)
    if (chance := special.fdtrc(between, within, ratio)) >= 0.01:
        return ()
    return (
        f"The runs stray from the mean model {number(ratio, 2)} times as much, in variance, as their replicates "
        f"explain (p = {number(chance, 2)}). A term is missing, or whole runs vary, so the standard errors are "
        "too small.",
    )


def _linear(rows: ModelFrame, coef: pd.Series, data: Any) -> pd.Series:
    frame, X = rows_at(rows, data)
    return pd.Series(X @ coef.to_numpy(), index=frame.index)
