"""The result of `glm`."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import choice
from qrwidgets.core import engine
from qrwidgets.core.arrays import Array, dot
from qrwidgets.core.distributions import multiplier
from qrwidgets.core.linalg import Standardization, cross_product
from qrwidgets.core.profile import profile_limits
from qrwidgets.data import columns
from qrwidgets.display import Summary, marked, number
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.base.coefficients import limits_table
from qrwidgets.models.base.inference import HypothesisTest
from qrwidgets.models.base.transitional import Coefficients
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.formula.new_rows import argument_for_rows, rows_at
from qrwidgets.models.glm import influence, link_choice, tests
from qrwidgets.models.glm.binary_methods import BinaryMethods
from qrwidgets.models.glm.dispersion import ml_dispersion_se
from qrwidgets.models.glm.estimate import Problem
from qrwidgets.models.glm.means import mean_table, valid_mean

_TOO_FAR = "The model cannot reach so far"


@dataclass(frozen=True, repr=False, eq=False)
class GLMFit(BinaryMethods, Coefficients):
    """A generalized linear model that has converged.

    Its tests take z and chi-square; or t and F, where the dispersion is estimated from residuals.

    Attributes
    ----------
    formula, family, link : str
        The model.
    deviance, pearson : float
        The deviance and Pearson's chi-square, not divided by the dispersion.
    dispersion : float
        The factor in the variance, and so in `cov`.
    df_residual : int
        Rows less coefficients.
    theta : float or None
        The negative binomial's parameter.
    notes : tuple of str
        Dropped rows and boundary estimates.
    """

    formula: str
    family: str
    link: str
    deviance: float
    pearson: float
    dispersion: float
    df_residual: int
    theta: float | None
    notes: tuple[str, ...]
    _rows: ModelFrame
    _problem: Problem
    _solution: engine.Solution
    _dispersion_method: str
    _observed: bool
    _theta_estimated: bool
    _offset: Any

    @property
    def data(self) -> pd.DataFrame:
        """The rows used."""
        return self._rows.frame.copy()

    @property
    def n(self) -> int:
        """The number of rows used."""
        return len(self._problem.y)

    @property
    def dispersion_se(self) -> float:
        """The standard error of a dispersion found by maximum likelihood; otherwise nan."""
        if self._dispersion_method != "ml":
            return math.nan
        return ml_dispersion_se(self._problem.family, self._problem.w, self.dispersion)

    @cached_property
    def null_deviance(self) -> float:
        """The deviance with the intercept and the offset alone."""
        return tests.least_deviance(tests.null_problem(self))

    @property
    def loglik(self) -> float:
        """The log-likelihood. As in R, a dispersion estimated from residuals enters as deviance / n."""
        if self._problem.family.fixed_dispersion:
            return self._problem.loglik(self.deviance)
        dispersion = self.dispersion if self._dispersion_method in ("fixed", "ml") else self.deviance / self.n
        return self._problem.loglik(self.deviance, dispersion) if dispersion else math.inf

    @property
    def aic(self) -> float:
        """Akaike's criterion. An estimated dispersion or theta counts as a parameter. Quasi-likelihood gives nan."""
        if self._problem.family.fixed_dispersion and self.dispersion != 1:
            return math.nan
        free = not self._problem.family.fixed_dispersion and self._dispersion_method != "fixed"
        return 2 * (len(self._rows.names) + free + self._theta_estimated - self.loglik)

    def confint(self, level: float = 0.95, method: str = "profile", *, use_t: bool = False) -> pd.DataFrame:
        """Give confidence limits for the coefficients.

        Parameters
        ----------
        level : float
            Confidence level.
        method : {"profile", "wald"}
            Where the profile deviance reaches its critical value, or estimate ± z × standard error.
        use_t : bool
            Take Student's t for z, to allow for a dispersion that is estimated from residuals. Without
            it, as in R, limits from a small sample are too short.

        Returns
        -------
        pandas.DataFrame
            "lower" and "upper". A profile limit is nan, with a warning, if a mean leaves its range first.
        """
        point = self._multiplier(level, use_t)
        if math.isnan(self.dispersion):
            raise NoEstimateError("There are no limits without a dispersion. Give one, or drop a term.")
        if choice("method", method, ("profile", "wald")) == "wald" or not self.dispersion:
            return self._wald_limits(point)
        p, standard = self._problem, self._standardization
        limits = profile_limits(
            standard.apply(p.X), p.y, p.family, p.link, p.w, p.offset,
            self._solution.standard_coef[0], standard.matrix, point**2 * self.dispersion,
        )  # fmt: skip
        table = pd.DataFrame(limits.T, index=self._rows.names, columns=["lower", "upper"])
        if lost := table.index[table.isna().any(axis=1)].tolist():
            warnings.warn(f"The profile of {lost} meets the edge of the mean's range: a limit is nan.", stacklevel=2)
        return table

    def odds_ratios(
        self, level: float = 0.95, method: str = "wald", per: float = 1.0, *, use_t: bool = False
    ) -> pd.DataFrame:
        """Give the factor by which each term multiplies the odds, for a logit model.

        Parameters
        ----------
        level, method, use_t
            As in `confint`.
        per : float
            The size of the change in the term.

        Returns
        -------
        pandas.DataFrame
            "estimate", "lower" and "upper", without the intercept.
        """
        if self.link != "logit":
            raise ArgumentError(f"Coefficients are log odds ratios only under the logit link, not {self.link}.")
        return self._ratios(self.confint(level, method, use_t=use_t), per, self.coef.index == "Intercept")

    def rate_ratios(
        self, level: float = 0.95, method: str = "wald", per: float = 1.0, *, use_t: bool = False
    ) -> pd.DataFrame:
        """Give the factor by which each term multiplies the mean (a rate, or a risk), under the log link.

        Parameters
        ----------
        level, method, per, use_t
            As in `odds_ratios`.

        Returns
        -------
        pandas.DataFrame
            "estimate", "lower" and "upper", without the intercept.
        """
        if self.link != "log":
            raise ArgumentError(f"Coefficients are log rate ratios only under the log link, not {self.link}.")
        return self._ratios(self.confint(level, method, use_t=use_t), per, self.coef.index == "Intercept")

    def predict(self, data: Any = None, scale: str = "response", offset: Any = None) -> pd.Series:
        """Give the fitted mean; for the binomial family, the probability.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            New rows. By default, those of the fit.
        scale : {"response", "link"}
            The mean, or the linear predictor.
        offset : str, float or array, optional
            The new rows' offset. By default it comes from the column that the fit used.

        Returns
        -------
        pandas.Series

        Raises
        ------
        DataError
            If a mean would be outside its range, such as a negative gamma mean.
        """
        frame, _, eta = self._linear_predictor(data, offset)
        on_link = choice("scale", scale, ("response", "link")) == "link"
        return pd.Series(eta if on_link else valid_mean(self._problem, frame, eta, _TOO_FAR), index=frame.index)

    def mean_interval(
        self,
        data: Any = None,
        level: float = 0.95,
        scale: str = "response",
        offset: Any = None,
        *,
        method: str = "link",
        use_t: bool = False,
    ) -> pd.DataFrame:
        """Give the fitted mean with Wald limits.

        Parameters
        ----------
        data, scale, offset
            As in `predict`.
        level, use_t
            As in `confint`.
        method : {"link", "delta"}
            Set the limits on the link scale and carry them back, as far as the edge of the mean's range;
            or take the mean ± z × its own standard error, which can pass that edge.

        Returns
        -------
        pandas.DataFrame
            "estimate", "se", "lower" and "upper".
        """
        frame, Z, eta = self._linear_predictor(data, offset)
        table = limits_table(eta, np.sqrt(dot(Z @ self._standard_cov, Z)), self._multiplier(level, use_t), frame.index)
        return mean_table(self._problem, table, frame, scale, choice("method", method, ("link", "delta")), _TOO_FAR)

    def residuals(self, kind: str = "deviance") -> pd.Series:
        """Give each row's residual.

        Parameters
        ----------
        kind : {"deviance", "pearson", "response", "working", "studentized", "std_deviance"}
            As in R. Binomial responses count as proportions. The last two are the Pearson and the deviance
            residual over ``sqrt(dispersion * (1 - leverage))``, and nan where the leverage is 1.

        Returns
        -------
        pandas.Series
        """
        return pd.Series(influence.residuals(self, kind), index=self._rows.frame.index)

    def influence(self, pooled: bool = False) -> pd.DataFrame:
        """Give each row's leverage, and what leaving it out would change, by one scoring step from the fit.

        Parameters
        ----------
        pooled : bool
            Merge the rows of each covariate pattern first, as MINITAB does; a pattern takes the label of
            its first row. For binomial and count families.

        Returns
        -------
        pandas.DataFrame
            "fitted", "leverage"; the residuals "pearson", "deviance", "studentized" and "std_deviance";
            "cooks_d"; the falls in Pearson's chi-square and in the deviance, "delta_chisq" and
            "delta_deviance"; and "dfbetas[name]", the fall in each coefficient, in standard errors.
            What needs the row's deletion is nan where the leverage is 1.
        """
        return influence.table(self, pooled)

    def test_against(self, reduced: "GLMFit | None" = None, method: str = "lr") -> HypothesisTest:
        """Test whether a smaller model, nested in this one, is enough.

        Parameters
        ----------
        reduced : GLMFit, optional
            Fitted to the same rows. By default, the intercept alone.
        method : {"lr", "score", "wald"}
            The likelihood ratio, Rao's score at the smaller model, or Wald's statistic at this one.

        Returns
        -------
        HypothesisTest
            Chi-square; F if the dispersion is estimated from residuals. A dispersion or theta that comes
            by maximum likelihood is estimated afresh in the smaller model.
        """
        return tests.nested(self, reduced, method)

    def anova(self, type: int = 1, method: str = "lr") -> pd.DataFrame:
        """Give the analysis of deviance: a test of each term, all on the same rows.

        Parameters
        ----------
        type : {1, 3}
            Add the terms in order (interactions come after main effects), or add each one last. For
            Type 3, categories in interactions are coded to sum to 0, and numbers are taken as they are.
        method : {"lr", "score", "wald"}
            As in `test_against`.

        Returns
        -------
        pandas.DataFrame
            "df"; the "deviance" once the term is in (Type 1) or when it alone is out (Type 3);
            "chi_square" or "F"; and "p_value".
        """
        return tests.anova(self, type, method)

    def link_test(self) -> HypothesisTest:
        """Test the link, by asking whether the square of the fitted linear predictor would help as a term.

        Returns
        -------
        HypothesisTest
            A score test. A small p-value points to another link, or to a missing term.
        """
        return link_choice.link_test(self)

    def link_profile(self, powers: Any = None, level: float = 0.95) -> link_choice.LinkProfile:
        """Refit with the link ``mu ** power`` for many powers, and find the best with its limits.

        Parameters
        ----------
        powers : list of float, optional
            Where to search. By default, from -2 to 2 in steps of 0.1.
        level : float
            Confidence level.

        Returns
        -------
        LinkProfile
        """
        return link_choice.profile(self, powers, level)

    @property
    def _names(self) -> list[str]:
        return self._rows.names

    @property
    def _coef(self) -> Array:
        return self._solution.coef[0]

    @property
    def _df(self) -> float:
        return self.df_residual if self._uses_t else math.inf

    @property
    def _uses_t(self) -> bool:
        """Whether the dispersion is a mean square of residuals, which calls for t and F."""
        return self._dispersion_method in ("pearson", "deviance")

    @property
    def _exact(self) -> bool:
        return self._dispersion_method != "fixed" and self._problem.is_exact(self._solution.eta[0])

    @property
    def _standardization(self) -> Standardization:
        assert self._solution.standardization is not None
        return self._solution.standardization

    @property
    def _cov(self) -> Array:
        back = self._standardization.matrix
        return back @ self._standard_cov @ back.T

    def _multiplier(self, level: float, use_t: bool = False) -> float:
        if use_t and not self._uses_t:
            raise ArgumentError(f'use_t needs dispersion="pearson" or "deviance"; it is {self._dispersion_method}.')
        return float(multiplier(level, self.df_residual if use_t else math.inf))

    @cached_property
    def _standard_cov(self) -> Array:
        p = self._problem
        weight = p.w * p.family.terms(p.y, self._solution.eta[0], p.link, self._observed).observed
        Z = self._standardization.apply(p.X) if p.orthogonal is None else p.orthogonal[1]
        return self.dispersion * np.linalg.inv(cross_product(Z, weight[None])[0])

    def _linear_predictor(self, data: Any, offset: Any) -> tuple[pd.DataFrame, Array, Array]:
        frame, X = rows_at(self._rows, data)
        known = argument_for_rows(frame, "offset", offset, self._offset, data is not None, 0.0)
        Z = self._standardization.apply(X)
        return frame, Z, Z @ self._solution.standard_coef[0] + known

    def _summary(self) -> Summary:
        has_units = not self._problem.family.fixed_dispersion and not self._problem.is_exact(self._solution.eta[0])
        deviance = self.deviance if has_units and self.df_residual else round(self.deviance, 12)
        facts: dict[str, Any] = {
            "rows": self.n,
            "deviance": f"{number(deviance)} on {self.df_residual} degrees of freedom",
            "dispersion": f"{number(self.dispersion)} ({self._dispersion_method})",
        }
        if self.theta is not None:
            facts["theta"] = f"{number(self.theta)} ({'ml' if self._theta_estimated else 'fixed'})"
        title = marked(f"{self.formula}: {self.family} family, {self.link} link", columns.provenance(self._rows.frame))
        return Summary(title, [self.table, facts], self.notes)
