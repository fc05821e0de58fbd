"""The result of `nls`."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets import checks
from qrwidgets.checks import choice, limit_method, whole
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.display import Summary, count, marked, number, resolving_digits
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base import least_squares
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.base.inference import HypothesisTest, Interval
from qrwidgets.models.base.least_squares import LeastSquaresFit
from qrwidgets.models.nonlinear import diagnostics, iterate, limits, tests
from qrwidgets.models.nonlinear.estimate import Estimate


class NonlinearFit(LeastSquaresFit[Estimate]):
    """A nonlinear least-squares fit that has converged. Its covariance comes from the first derivatives of the mean."""

    @property
    def method(self) -> str:
        """The iteration that found the fit."""
        return self._estimate.method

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
            percentiles of the `bootstrap`. "lr" is another name for "profile".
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
        estimate = self._estimate
        critical = least_squares.t_multiplier(estimate, level, use_t)
        method = limit_method(method, ("profile", "wald", "bootstrap"))
        if method == "bootstrap":
            whole("For this level, resamples", resamples, limits.least_resamples(level))
            lower, upper = limits.percentile_limits(self._resample(resamples, seed), level)
            return estimate.coefficients.limits_from(lower, upper, "bootstrap percentile", level)
        if method == "wald" or estimate.solution.exact:
            coef, half_width = estimate.solution.coef, critical * estimate.coefficients.se
            return estimate.coefficients.limits_from(coef - half_width, coef + half_width, "Wald", level)
        pairs = limits.profile_limits(estimate, critical)
        if lacking := [name for name, pair in zip(estimate.names, pairs, strict=True) if np.isnan(pair).any()]:
            warnings.warn(f"The profile of {lacking} meets an edge of the model: a limit is nan.", stacklevel=2)
        return estimate.coefficients.limits_from(pairs[:, 0], pairs[:, 1], "profile", level)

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
        return limits.profile_table(self._estimate, choice("parameter", parameter, self._estimate.names), level)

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
        return pd.DataFrame(self._resample(resamples, seed), columns=self._estimate.names)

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
        return limits.delta(self._estimate, expression, level, use_t)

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
        return least_squares.mean_limits(self._estimate, data, level, use_t)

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
        return least_squares.prediction_limits(self._estimate, data, level, weights, use_t)

    def residuals(self, kind: str = "response", *, seed: int = 0) -> pd.Series:
        """Give each row's residual.

        Parameters
        ----------
        kind : {"response", "pearson", "scaled", "studentized", "quantile"}
            The observed less the fitted value; that times the root of its weight; that over σ; or that over
            the root of 1 − leverage, with the leverage of the linearised model. For normal errors, Dunn and Smyth's
            "quantile" residual is the "scaled" one.
        seed : int
            As for other fits. It has no effect, since the response is continuous.

        Returns
        -------
        pandas.Series
        """
        return pd.Series(diagnostics.residuals(self._estimate, kind), index=self._estimate.frame.index)

    def anova(self, type: int | str = "overall") -> pd.DataFrame:
        """Split the sum of squares about zero, as SAS does for a model without an intercept.

        Parameters
        ----------
        type : {"overall"}
            A nonlinear model has no terms to test one by one.

        Returns
        -------
        pandas.DataFrame
            "df", "sum_sq", "mean_sq", "F" and "p_value". F tests a mean of 0; see `test_against` for a constant.
        """
        if type != "overall":
            raise ArgumentError(
                "A nonlinear model has parameters, not terms, so its anova() takes no type. Its table tests each "
                "parameter, and test_against() a smaller model."
            )
        return tests.anova(self._estimate)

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
        least_squares.require_dispersion(self._estimate)
        if not isinstance(reduced, NonlinearFit | None):
            raise ArgumentError("reduced must be a result of qr.nls.")
        return tests.nested(self._estimate, None if reduced is None else estimate_of(reduced))

    def lack_of_fit(self) -> HypothesisTest:
        """Test the curve's misses against the scatter among replicates.

        Returns
        -------
        HypothesisTest
        """
        return tests.lack_of_fit(self._estimate)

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
        estimate = self._estimate
        mean, gradient = estimate.problem.derivatives(estimate.point("at", at, estimate.solution.coef))
        names = ["fitted", "residual", *(f"d_{name}" for name in estimate.names)]
        return pd.DataFrame(np.c_[mean, estimate.rows.y - mean, gradient], index=estimate.frame.index, columns=names)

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
        problem, solution = self._estimate.problem, self._estimate.solution
        point = self._estimate.point("start", start, solution.start)
        diagnostics.require_finite(problem, point)
        most = max(1000, solution.steps) if max_steps is None else whole("max_steps", max_steps)
        method = choice("method", method or self.method, iterate.METHODS)
        return iterate.trace(problem, point, method, most).to_frame(problem)

    def _resample(self, resamples: int, seed: Any) -> Array:
        least_squares.require_dispersion(self._estimate)
        if not (seed is None or isinstance(seed, np.random.Generator)):
            seed = whole("seed", seed, 0)
        draws = limits.bootstrap(self._estimate, checks.count("resamples", resamples), np.random.default_rng(seed))
        if failed := np.count_nonzero(np.isnan(draws[:, 0])):
            warnings.warn(
                f"{failed} of {count(resamples, 'resample')} gave no estimate. Prefer the profile.", stacklevel=3
            )
        return draws

    def _simulate(self, rng: np.random.Generator, draws: int) -> Array:
        return diagnostics.simulate(self._estimate, rng, draws)

    def _summary(self) -> Summary:
        facts = {
            "rows": self.n,
            "sum of squares": f"{number(self.deviance)} on {self.df_residual} degrees of freedom",
            "residual sd": self.sigma,
        }
        table = self.table.map(number)
        if not self._estimate.solution.exact:  # an estimate on a large offset, such as a date, needs more digits
            pairs = zip(self.coef, self.se, strict=True)
            table["estimate"] = [number(b, resolving_digits(b, b + 10 * se)) for b, se in pairs]
        kind = "nonlinear" if self._estimate.weights is None else "weighted nonlinear"
        title = marked(f"{self.formula}: {kind} least squares", columns.provenance(self._estimate.frame))
        return Summary(title, [table, facts], self.notes)
