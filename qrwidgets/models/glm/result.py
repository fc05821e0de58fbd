"""The result of `glm`."""

import math
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array, Values
from qrwidgets.data import columns
from qrwidgets.display import Summary, marked, number
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.anova import checked_type
from qrwidgets.models.base.criteria import LikelihoodFit
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.base.inference import HypothesisTest, Interval
from qrwidgets.models.base.mean_model import MeanModel
from qrwidgets.models.glm import classification, diagnostics, doses, goodness, limits, link_choice, terms, tests
from qrwidgets.models.glm.dispersion import ml_dispersion_se
from qrwidgets.models.glm.estimate import Estimate


class GLMFit(LikelihoodFit[Estimate]):
    """A generalized linear model that has converged.

    Its tests take z and chi-square; or t and F, where the dispersion is estimated from residuals. Where outcomes
    are counted, as in the tests of fit and in `classify`, a row's weight is the number of times that it occurred.

    By Firth's method, profile limits and likelihood-ratio tests use the penalised likelihood. The deviance, `loglik`,
    the standard errors and the diagnostics are the usual ones, at the penalised estimates.
    """

    @property
    def family(self) -> str:
        """The distribution of the response."""
        return self._estimate.family.name

    @property
    def link(self) -> str:
        """The link function."""
        return self._estimate.link.name

    @property
    def method(self) -> str:
        """How it was fitted: "ml", or "firth" for the likelihood penalised by Jeffreys' prior."""
        return self._estimate.request.method

    @property
    def coef(self) -> pd.Series:
        """The coefficients; nan for an aliased one."""
        # Straight from the solution: the base would work out their covariance too, which is slow on many rows.
        rows = self._estimate.rows
        coef = pd.Series(self._estimate.solution.coef[0], index=rows.names, copy=True)
        return coef if rows.aliasing is None else coef.reindex(rows.all_names)

    @property
    def deviance(self) -> float:
        """The deviance, not divided by the dispersion."""
        return self._estimate.deviance

    @property
    def pearson(self) -> float:
        """Pearson's chi-square, not divided by the dispersion."""
        return self._estimate.pearson

    @property
    def dispersion(self) -> float:
        """The factor in the variance, and so in `cov`."""
        return self._estimate.dispersion

    @property
    def df_residual(self) -> int:
        """Rows less coefficients."""
        return self._estimate.df_residual

    @property
    def theta(self) -> float | None:
        """The negative binomial's parameter; None for other families."""
        return self._estimate.theta

    @property
    def dispersion_se(self) -> float:
        """The standard error of a dispersion found by maximum likelihood; otherwise nan."""
        if self._estimate.dispersion_method != "ml":
            return math.nan
        return ml_dispersion_se(self._estimate.family, self._estimate.problem.w, self.dispersion)

    @cached_property
    def null_deviance(self) -> float:
        """The deviance with the intercept and the offset alone."""
        return float(tests.null_problem(self._estimate).solve().deviance[0])

    @property
    def loglik(self) -> float:
        """The log-likelihood. As in R, an estimated dispersion enters as deviance / n, and a quasi family has nan."""
        estimate = self._estimate
        if estimate.request.quasi:
            return math.nan
        if estimate.family.fixed_dispersion:
            return estimate.problem.loglik(self.deviance)
        dispersion = self.deviance / self.n if estimate.uses_t else self.dispersion
        return estimate.problem.loglik(self.deviance, dispersion) if dispersion else math.inf

    @property
    def _parameters(self) -> float:
        estimate = self._estimate
        if estimate.family.fixed_dispersion and self.dispersion != 1:
            return math.nan
        parameters = len(estimate.rows.names)
        dispersion_estimated = not estimate.family.fixed_dispersion and estimate.dispersion_method != "fixed"
        if dispersion_estimated or estimate.request.theta_estimated:
            parameters += 1
        return parameters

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
            it, as in R, limits from a small sample are too short, and the table says so.

        Returns
        -------
        pandas.DataFrame
            "lower" and "upper". A profile limit is nan, with a warning, if a mean leaves its range first.
            Its `attrs` name the "method" and the "level".
        """
        table = limits.coefficient_limits(self._estimate, level, method, use_t)
        lost = [name for name in table.index[table.isna().any(axis=1)] if name in self._estimate.rows.names]
        if lost and table.attrs["method"].endswith("profile"):
            fault = "cannot be followed far enough" if self.method == "firth" else "meets the edge of the mean's range"
            warnings.warn(f"The profile of {lost} {fault}: a limit is nan.", stacklevel=2)
        return limits.noted(table, self._estimate, use_t)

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
        limits.require_ratio_link(self.link, "odds")
        return limits.ratios(self._estimate.coefficients, self.confint(level, method, use_t=use_t), per)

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
        limits.require_ratio_link(self.link, "rate")
        return limits.ratios(self._estimate.coefficients, self.confint(level, method, use_t=use_t), per)

    def predict(self, data: Any = None, scale: str = "response", offset: Any = None) -> pd.Series:
        """Give the fitted mean; for the binomial family, the probability.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            New rows. By default, those of the fit.
        scale : {"response", "link"}
            The mean, or the linear predictor.
        offset : str, float or array, optional
            The new rows' offset. It replaces the whole of the fit's, which by default is worked out from their columns.

        Returns
        -------
        pandas.Series

        Raises
        ------
        DataError
            If a mean would be outside its range, such as a negative gamma mean.
        """
        return limits.predict(self._estimate.problem, self._estimate.at(data, offset), scale)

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
        estimate = self._estimate
        prediction, z = estimate.at(data, offset), limits.z_or_t(estimate, level, use_t)
        table = limits.mean_limits(estimate.problem, prediction, estimate.standard_cov, z, scale, method)
        table.attrs |= {"method": "Student's t" if use_t else "Wald", "level": float(level)}
        return limits.noted(table, estimate, use_t)

    def residuals(self, kind: str = "deviance", *, seed: int = 0) -> pd.Series:
        """Give each row's residual.

        Parameters
        ----------
        kind : {"deviance", "pearson", "response", "working", "studentized", "std_deviance", "quantile"}
            As in R. Binomial responses count as proportions. "studentized" and "std_deviance" are the Pearson and
            the deviance residual over ``sqrt(dispersion * (1 - leverage))``, and nan where the leverage is 1.
            "quantile" is Dunn and Smyth's: standard normal under the model, and randomised for a discrete response.
        seed : int
            The same seed gives the same quantile residuals.

        Returns
        -------
        pandas.Series
        """
        return pd.Series(diagnostics.residuals(self._estimate, kind, seed), index=self._estimate.frame.index)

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
        return diagnostics.influence(self._estimate, pooled)

    def test_against(self, reduced: "GLMFit | None" = None, method: str = "lr") -> HypothesisTest:
        """Test whether a smaller model, nested in this one, is enough.

        Parameters
        ----------
        reduced : GLMFit, optional
            Fitted to the same rows. By default, the intercept alone. A Poisson model is nested in a negative
            binomial one that has its terms, on the boundary: the p-value averages those on df - 1 and df.
        method : {"lr", "score", "wald"}
            The likelihood ratio, Rao's score at the smaller model, or Wald's statistic at this one.

        Returns
        -------
        HypothesisTest
            Chi-square; F if the dispersion is estimated from residuals. A dispersion or theta that comes
            by maximum likelihood is estimated afresh in the smaller model.
        """
        if reduced is not None and not isinstance(reduced, GLMFit):
            raise ArgumentError("reduced must be a result of qr.glm.")
        return tests.nested(self._estimate, None if reduced is None else estimate_of(reduced), method)

    def anova(self, type: int = 1, method: str = "lr") -> pd.DataFrame:
        """Give the analysis of deviance: a test of each term, all on the same rows.

        Parameters
        ----------
        type : {1, 2, 3}
            Add the terms in order (interactions come after main effects); add each after all others but the
            interactions that contain it; or add each one last. For Type 3, categories in interactions are coded
            to sum to 0, and numbers are taken as they are.
        method : {"lr", "score", "wald"}
            As in `test_against`.

        Returns
        -------
        pandas.DataFrame
            "df"; the "deviance" once the term is in (Type 1) or while it is still out (Types 2 and 3);
            "chi_square" or "F"; and "p_value".
        """
        return self._with_notes(tests.anova(self._estimate, checked_type(type), method))

    def link_test(self) -> HypothesisTest:
        """Test the link, by asking whether the square of the fitted linear predictor would help as a term.

        Returns
        -------
        HypothesisTest
            A score test. A small p-value points to another link, or to a missing term.
        """
        return tests.link_test(self._estimate)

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
        return link_choice.profile(self._estimate, powers, level)

    def lack_of_fit(self, statistic: str = "deviance", by: str | Sequence[str] | None = None) -> goodness.GoodnessOfFit:
        """Test a binomial or count model against one with a mean of its own for each covariate pattern.

        A covariate pattern is a set of rows that have the same predictors and offset.

        Parameters
        ----------
        statistic : {"deviance", "pearson"}
        by : str or list of str, optional
            Further columns that split the patterns, such as one that the model leaves out.

        Returns
        -------
        GoodnessOfFit

        Raises
        ------
        DataError
            If the model has a coefficient for each pattern.
        """
        return goodness.lack_of_fit(self._estimate, statistic, by)

    def hosmer_lemeshow(self, groups: int = 10) -> goodness.GoodnessOfFit:
        """Test a binomial model in groups of rising fitted probability. It suits continuous predictors.

        Parameters
        ----------
        groups : int
            They are of about equal size. Equal probabilities are never parted, so there may be fewer.

        Returns
        -------
        GoodnessOfFit
            Pearson's statistic, on 2 degrees of freedom fewer than there are groups.
        """
        return goodness.hosmer_lemeshow(self._estimate, groups)

    def pulkstenis_robinson(
        self, statistic: str = "pearson", by: str | Sequence[str] | None = None, df: int | None = None
    ) -> goodness.GoodnessOfFit:
        """Test a binomial model that has both categorical and continuous predictors.

        Each pattern of the categorical ones is split at its median fitted probability.

        Parameters
        ----------
        statistic : {"pearson", "deviance"}
        by : str or list of str, optional
            The categorical columns. By default, the predictors that are text, have two values or stand in C().
        df : int, optional
            By default the number of groups, less 2, less the number of coefficients of the categorical terms.

        Returns
        -------
        GoodnessOfFit
        """
        return goodness.pulkstenis_robinson(self._estimate, by, statistic, df)

    def classify(self, cut: float = 0.5, leave_one_out: bool = False) -> classification.Classification:
        """Predict an event wherever the fitted probability exceeds a cut point, and count the outcomes.

        Parameters
        ----------
        cut : float
        leave_one_out : bool
            Judge each case by the fit without it, to one scoring step. This is fairer to new cases.

        Returns
        -------
        Classification
        """
        return classification.count_cases(self._estimate, leave_one_out, "classify").classify(cut)

    def roc(self, leave_one_out: bool = False) -> classification.ROC:
        """Give the ROC curve of a binomial model, its area, and the measures of concordance.

        Parameters
        ----------
        leave_one_out : bool
            As in `classify`. In a small sample this area is too low, as the ordinary one is too high.

        Returns
        -------
        ROC
        """
        cases = classification.count_cases(self._estimate, leave_one_out, "roc")
        return classification.ROC(cases.notes, cases)

    def effective_dose(
        self,
        p: Values = 0.5,
        dose: str | None = None,
        at: Any = None,
        level: float = 0.95,
        method: str = "lr",
        side: str = "two-sided",
    ) -> Interval:
        """Give the dose at which the probability of an event is p, with the other predictors held.

        Parameters
        ----------
        p : float or list of float
        dose : str, optional
            A column, needed if the model has several numeric ones. It may enter as itself or as its
            logarithm, and may interact with the others.
        at : dict or DataFrame, optional
            A value of each other predictor, or columns of values.
        level : float
            Confidence level.
        method : {"lr", "fieller", "wald"}
            The likelihood ratio, Fieller's theorem, or the delta method (on the logarithm, if the model is).
            With an estimated dispersion all three widen, and use t.
        side : {"two-sided", "lower", "upper"}

        Returns
        -------
        Interval
            In the dose's units. If several are asked for, every p at the first setting comes first.

        Examples
        --------
        >>> import qrwidgets as qr
        >>> flies = qr.datasets.load("nicotine_toxicity")
        >>> model = qr.glm("killed ~ log(concentration)", flies, family="binomial", trials="exposed")
        >>> round(model.effective_dose(0.9).estimate, 3)
        0.647
        """
        return doses.effective_dose(self._estimate, p, dose, at, level, method, side)

    def subsets(self, keep: str | Sequence[str] = (), most: int | None = None) -> pd.DataFrame:
        """Fit every subset of the terms, all to this fit's rows, and test each against this model.

        An interaction appears only with the terms inside it. The p-values take no account of the search.

        Parameters
        ----------
        keep : str or list of str
            Terms that every model must have.
        most : int, optional
            The greatest number of terms in a model.

        Returns
        -------
        pandas.DataFrame
            A row for each model, by size and then from the best: its number of "terms" and its
            "deviance"; the "df" dropped, "chi_square" or "F", and "p_value", as from `test_against`; and
            "aic_change", which is negative where Akaike's criterion prefers the subset.
        """
        return tests.subsets(self._estimate, keep, most)

    def _mean_model(self) -> MeanModel:
        return terms.mean_model(self._estimate)

    def _simulate(self, rng: np.random.Generator, draws: int) -> Array:
        return diagnostics.simulate(self._estimate, rng, draws)

    def _summary(self) -> Summary:
        estimate, deviance = self._estimate, self.deviance
        if estimate.family.fixed_dispersion or not self.df_residual or estimate.problem.is_exact(estimate.eta):
            deviance = round(deviance, 12)  # rounding error shows as 0. Any other deviance has units, and may be tiny
        facts: dict[str, Any] = {
            "rows": self.n,
            "deviance": f"{number(deviance)} on {self.df_residual} degrees of freedom",
            "dispersion": f"{number(self.dispersion)} ({estimate.dispersion_method})",
        }
        if self.theta is not None:
            facts["theta"] = f"{number(self.theta)} ({'ml' if estimate.request.theta_estimated else 'fixed'})"
        title = f"{self.formula}: {estimate.request.family_name} family, {self.link} link"
        if self.method == "firth":
            title += ", Firth's penalised likelihood"
        title = marked(title, columns.provenance(estimate.frame))
        return Summary(title, [self.table, facts], self.notes)
