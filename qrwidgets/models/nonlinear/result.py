"""The result of `nls`."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import choice, scalar, whole
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.display import Summary, count, marked, number, resolving_digits
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.base.inference import HypothesisTest, Interval, interval
from qrwidgets.models.base.transitional import LeastSquaresFit
from qrwidgets.models.nonlinear import bootstrap, tests
from qrwidgets.models.nonlinear.estimate import Estimate, describe
from qrwidgets.models.nonlinear.expression import Expression
from qrwidgets.models.nonlinear.iterate import METHODS, follow
from qrwidgets.models.nonlinear.problem import Problem
from qrwidgets.models.nonlinear.profile import Profile
from qrwidgets.models.nonlinear.rows import Rows


def named_values(argument: str, given: Any) -> dict[str, float]:
    """Check an argument that gives a number for each of some parameters."""
    if not isinstance(given, Mapping | pd.Series):
        raise ArgumentError(f'{argument} must name its values, as in {{"a": 1, "b": 0.5}}; got {given!r}.')
    return {name: scalar(f"{argument}[{name!r}]", value) for name, value in given.items()}


@dataclass(frozen=True, repr=False, eq=False)
class NonlinearFit(LeastSquaresFit):
    """A nonlinear least-squares fit that has converged. Its covariance comes from the first derivatives of the mean.

    Attributes
    ----------
    formula : str
        The model.
    method : str
        The iteration that found it.
    notes : tuple of str
        Dropped rows, restarts, and signs that the fit is not to be trusted.
    """

    formula: str
    method: str
    notes: tuple[str, ...]
    _rows: Rows
    _problem: Problem
    _estimate: Estimate
    _weights: Any

    @property
    def deviance(self) -> float:
        """The weighted residual sum of squares."""
        return float(self._estimate.local.deviance)

    def confint(
        self,
        level: float = 0.95,
        method: str = "profile",
        *,
        use_t: bool = True,
        resamples: int = 2000,
        seed: Any = 0,
    ) -> pd.DataFrame:
        """Give confidence limits for the parameters.

        Parameters
        ----------
        level : float
            Confidence level.
        method : {"profile", "wald", "bootstrap"}
            Where the `profile` reaches its critical value; estimate ± that value × standard error; or
            percentiles of the `bootstrap`.
        use_t : bool
            Take the critical value from Student's t; if False, from the normal. The bootstrap needs none.
        resamples, seed
            As in `bootstrap`.

        Returns
        -------
        pandas.DataFrame
            "lower" and "upper". A limit that the data do not set is infinite. One that cannot be found is nan,
            with a warning.
        """
        critical = self._multiplier(level, use_t)
        if choice("method", method, ("profile", "wald", "bootstrap")) == "bootstrap":
            whole("For this level, resamples", resamples, math.ceil(10 / (1 - level) - 1e-9))
            limits = bootstrap.percentile_limits(self._resample(resamples, seed), level).T
        elif method == "wald" or self._estimate.exact:
            return self._wald_limits(critical)
        else:
            limits = np.array([[side.limit() for side in self._profiles(name, critical)] for name in self._names])
            if lost := [name for name, row in zip(self._names, limits, strict=True) if np.isnan(row).any()]:
                warnings.warn(f"The profile of {lost} meets an edge of the model: a limit is nan.", stacklevel=2)
        return pd.DataFrame(limits, index=self._names, columns=["lower", "upper"])

    def profile(self, parameter: str, level: float = 0.99) -> pd.DataFrame:
        """Hold one parameter at a range of values, and fit the others again at each.

        Parameters
        ----------
        parameter : str
        level : float
            The range ends at the limits of this level, or after six Wald half-widths.

        Returns
        -------
        pandas.DataFrame
            By the parameter's value: the least "deviance"; "profile", the signed root of its rise over the
            dispersion; and "wald", the distance from the estimate in standard errors. In a linear model the
            last two are equal.
        """
        name, critical = choice("parameter", parameter, self._names), self._multiplier(level)
        if self._estimate.exact:
            raise NoEstimateError("The fit is exact, so it has no profile.")
        below, above = (side.curve(21) for side in self._profiles(name, critical))
        value, rise = (np.r_[a[:0:-1], b] for a, b in zip(below, above, strict=True))
        wald = (value - self.coef[name]) / self.se[name]
        table = {"deviance": self.deviance + rise, "profile": np.sign(wald) * np.sqrt(rise) / self.sigma, "wald": wald}
        return pd.DataFrame(table, index=pd.Index(value, name=name))

    def bootstrap(self, resamples: int = 2000, seed: Any = 0) -> pd.DataFrame:
        """Fit the model again to the fitted curve plus residuals that are drawn with replacement.

        Parameters
        ----------
        resamples : int
        seed : int or numpy.random.Generator
            None gives new random numbers at each call.

        Returns
        -------
        pandas.DataFrame
            A row of estimates for each resample. One without an estimate is nan, and a warning counts them.
        """
        return pd.DataFrame(self._resample(resamples, seed), columns=self._names)

    def delta(self, expression: str | Sequence[str], level: float = 0.95, *, use_t: bool = True) -> Interval:
        """Estimate a function of the parameters, with limits by the delta method.

        Parameters
        ----------
        expression : str or list of str
            Arithmetic in the parameters, as "vmax / k".
        level, use_t
            As in `confint`.

        Returns
        -------
        Interval
        """
        texts: list[Any] = list(expression) if isinstance(expression, list | tuple) and expression else [expression]
        found = [Expression.parse(text, self._names).value_and_gradient(dict(self.coef), self._names) for text in texts]
        for text, (value, gradient) in zip(texts, found, strict=True):
            if not np.isfinite(value + gradient).all() or not gradient.any():
                raise ArgumentError(f"The delta method needs a finite value and a slope, and {text!r} lacks one.")
        values, gradients = map(np.array, zip(*found, strict=True))
        se = self.sigma * np.linalg.norm(gradients @ self._root, axis=1)
        reach, settings = self._multiplier(level, use_t) * se, (level, "delta-method", "two-sided")
        return interval(
            (values, values - reach, values + reach, se), isinstance(expression, str), settings, map(str, texts)
        )

    def mean_interval(self, data: Any = None, level: float = 0.95, *, use_t: bool = True) -> pd.DataFrame:
        """Give the fitted mean with limits by the delta method.

        Parameters
        ----------
        data
            As in `predict`.
        level, use_t
            As in `confint`.

        Returns
        -------
        pandas.DataFrame
            "estimate", "se", "lower" and "upper".
        """
        return self._mean_interval(data, level, use_t)

    def prediction_interval(
        self, data: Any = None, level: float = 0.95, weights: Any = None, *, use_t: bool = True
    ) -> pd.DataFrame:
        """Give limits for one new observation.

        Parameters
        ----------
        data, level, use_t
            As in `mean_interval`.
        weights : str, float or array, optional
            The new rows' weights. By default they come from the column that the fit used.

        Returns
        -------
        pandas.DataFrame
            "estimate", "se", "lower" and "upper".
        """
        return self._prediction_interval(data, level, weights, use_t)

    def residuals(self, kind: str = "response") -> pd.Series:
        """Give each row's residual.

        Parameters
        ----------
        kind : {"response", "pearson", "scaled", "studentized"}
            The observed less the fitted value; that times the root of its weight; that over σ; or that over
            the root of 1 − leverage, with the leverage of the linearised model.

        Returns
        -------
        pandas.Series
        """
        values = self._problem.residuals(self._estimate.coef)
        if choice("kind", kind, ("response", "pearson", "scaled", "studentized")) == "response":
            values = values / np.sqrt(self._rows.w)
        elif kind != "pearson":
            free = 1 - (self._estimate.local.u**2).sum(axis=1) * (kind == "studentized")
            values = values / (
                self.sigma * np.sqrt(np.where((free > 1e-10) & (not self._estimate.exact), free, np.nan))
            )
        return pd.Series(values, index=self._rows.frame.index)

    def anova(self) -> pd.DataFrame:
        """Split the sum of squares about zero, as SAS does for a model without an intercept.

        Returns
        -------
        pandas.DataFrame
            "df", "sum_sq", "mean_sq", "F" and "p_value". F tests a mean of 0; see `test_against` for a constant.
        """
        return tests.anova(self)

    def test_against(self, reduced: "NonlinearFit | None" = None) -> HypothesisTest:
        """Test whether a smaller model, nested in this one, is enough.

        Parameters
        ----------
        reduced : NonlinearFit, optional
            Fitted to the same rows. By default, a constant.

        Returns
        -------
        HypothesisTest
            The F test of the extra sum of squares. It has a note if the models do not seem to be nested.
        """
        self._require_dispersion()
        return tests.nested(self, reduced)

    def lack_of_fit(self) -> HypothesisTest:
        """Test the curve's misses against the scatter among replicates.

        Returns
        -------
        HypothesisTest
        """
        return tests.lack_of_fit(self)

    def linearize(self, at: Mapping[str, float] | None = None) -> pd.DataFrame:
        """Give the table that a Gauss-Newton step regresses: residuals, and the derivatives of the mean.

        Parameters
        ----------
        at : dict of str to float, optional
            Values of the parameters. Any that are left out stay at their estimates.

        Returns
        -------
        pandas.DataFrame
            "fitted", "residual", and "d_name" for each parameter. None is weighted.
        """
        mean, gradient = self._problem.derivatives(self._point("at", at, self._estimate.coef))
        names = ["fitted", "residual", *(f"d_{name}" for name in self._names)]
        return pd.DataFrame(np.c_[mean, self._rows.y - mean, gradient], index=self._rows.frame.index, columns=names)

    def trace(
        self, start: Mapping[str, float] | None = None, method: str | None = None, max_steps: int | None = None
    ) -> pd.DataFrame:
        """List the steps of an iteration, whether or not it converges.

        Parameters
        ----------
        start, method : optional
            As in `nls`. By default, the fit's own. No other start is tried.
        max_steps : int, optional
            By default 1000, or as many as the fit took.

        Returns
        -------
        pandas.DataFrame
            The start and each step: the parameters, "deviance", the "halvings" or Marquardt's "damping" if the
            method has them, and "converged".
        """
        point = self._point("start", start, self._estimate.start)
        if not np.isfinite(self._problem.linearize(point).deviance):
            raise ArgumentError(f"The model has no finite value or slope at {describe(self._names, point)}.")
        most = max(1000, self._estimate.steps) if max_steps is None else whole("max_steps", max_steps)
        path = follow(self._problem, point, choice("method", method or self.method, METHODS), most)
        return path.to_frame(self._problem)

    @property
    def _names(self) -> list[str]:
        return list(self._problem.names)

    @property
    def _coef(self) -> Array:
        return self._estimate.coef

    @property
    def _root(self) -> Array:
        return self._estimate.local.root_of_inverse()

    @property
    def _exact(self) -> bool:
        return self._estimate.exact

    @property
    def _log_determinant(self) -> float:
        return -float(np.log(self._rows.w).sum())

    def _point(self, argument: str, given: Any, default: Array) -> Array:
        values = {} if given is None else named_values(argument, given)
        if strangers := [name for name in values if name not in self._names]:
            raise ArgumentError(f"{argument} has {strangers[0]!r}, but the parameters are {self._names}.")
        return np.array([values.get(name, value) for name, value in zip(self._names, default, strict=True)])

    def _profiles(self, name: str, critical: float) -> list[Profile]:
        j, rise = self._names.index(name), critical**2 * self.dispersion
        return [Profile(self._problem, self._estimate, j, side, rise) for side in (-1, 1)]

    def _resample(self, resamples: int, seed: Any) -> Array:
        self._require_dispersion()
        rng = np.random.default_rng(
            seed if seed is None or isinstance(seed, np.random.Generator) else whole("seed", seed, 0)
        )
        draws = bootstrap.resample(self._problem, self._estimate.coef, whole("resamples", resamples), rng)
        if failed := int(np.isnan(draws[:, 0]).sum()):
            warnings.warn(
                f"{failed} of {count(resamples, 'resample')} gave no estimate. Prefer the profile.", stacklevel=3
            )
        return draws

    def _at(self, data: Any) -> tuple[pd.DataFrame, Array, Array]:
        frame, predictors = (self._rows.frame, {}) if data is None else self._rows.read_new(data)
        mean, gradient = self._problem.at_rows(predictors, len(frame)).derivatives(self._estimate.coef)
        columns.require(frame, np.isfinite(mean), self._problem.mean.text, mean, "so the model cannot reach that row")
        with np.errstate(all="ignore"):  # a mean can be finite where its slope is not
            return frame, mean, ((gradient @ self._root) ** 2).sum(axis=1)

    def _summary(self) -> Summary:
        facts = {
            "rows": self.n,
            "sum of squares": f"{number(self.deviance)} on {self.df_residual} degrees of freedom",
            "residual sd": self.sigma,
        }
        table = self.table.map(number)
        if not self._estimate.exact:  # an estimate on a large offset, such as a date, needs more digits
            pairs = zip(self.coef, self.se, strict=True)
            table["estimate"] = [number(b, resolving_digits(b, b + 10 * se)) for b, se in pairs]
        origin, kind = columns.provenance(self._rows.frame), "weighted " * (self._weights is not None)
        title = marked(f"{self.formula}: {kind}nonlinear least squares", origin)
        return Summary(title, [table, facts], self.notes)
