"""The result of `lmm` and `glmm`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.display import Summary, marked, number
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.criteria import LikelihoodFit
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.base.inference import HypothesisTest
from qrwidgets.models.base.mean_model import MeanModel
from qrwidgets.models.glm.limits import valid_mean
from qrwidgets.models.mixed import diagnostics, limits, residuals, terms, tests
from qrwidgets.models.mixed.covariance import UnstructuredErrors, entries
from qrwidgets.models.mixed.estimate import Estimate
from qrwidgets.models.mixed.variance_limits import variance_limits

_METHODS = {"reml": "REML", "ml": "maximum likelihood", "laplace": "Laplace", "quadrature": "adaptive quadrature"}


class MixedFit(LikelihoodFit[Estimate]):
    """A linear or generalized linear mixed model that has converged. Its coefficients are those of the fixed terms.

    `simulate` draws new random effects for each set of responses, as lme4 does by default.
    """

    @property
    def family(self) -> str:
        """The distribution of a response, given the random effects."""
        return self._estimate.problem.family.name

    @property
    def link(self) -> str:
        """The link function."""
        return self._estimate.problem.link.name

    @property
    def method(self) -> str:
        """How the model was fitted: "reml", "ml", "laplace", "quadrature" or "pseudo"."""
        return self._estimate.method

    @property
    def table(self) -> pd.DataFrame:
        """Each coefficient with its Wald test: t on its own degrees of freedom, or z for Laplace and quadrature."""
        table = super().table
        if self._estimate.uncertainty.method is not None:
            coefficients = self._estimate.coefficients
            table.insert(2, "df", coefficients.series(np.asarray(coefficients.df)))
        return table

    @property
    def variances(self) -> pd.DataFrame:
        """The "estimate" and "se" of each variance parameter.

        Rows are named "1 | g" and "x | g" for variances, "1, x | g" for a covariance, "residual" and "rho".
        A variance of 0 has no standard error. The others are a rough guide: `variance_interval` gives limits,
        and `test_against` a test.
        """
        return limits.variances(self._estimate)

    @property
    def boundary(self) -> bool:
        """Whether a variance is 0, or random effects are perfectly correlated."""
        return self._estimate.boundary

    @property
    def correlation(self) -> str:
        """The kind of correlation of the errors."""
        return self._estimate.correlation

    @property
    def dispersion(self) -> float:
        """The factor in the errors' variance; for unstructured errors, its average over the visits."""
        return self._estimate.dispersion

    @property
    def theta(self) -> float | None:
        """The negative binomial's parameter."""
        return self._estimate.theta

    @property
    def deviance(self) -> float:
        """-2 times the log of the likelihood that `method` maximises: restricted, pseudo or ordinary."""
        return self._estimate.deviance

    @property
    def loglik(self) -> float:
        """The log of that likelihood."""
        return -self.deviance / 2

    @property
    def trace(self) -> pd.Series:
        """The deviance of each linear fit of pseudo-likelihood; for other methods, the final deviance alone."""
        return pd.Series(self._estimate.trace, name="deviance").rename_axis("fit") + self._estimate.reml_constant

    @property
    def chi_square(self) -> float:
        """The generalized chi-square r' V⁻¹ r of the working response, not divided by the dispersion.

        Divided by rows less coefficients, it should be near the dispersion.
        """
        return self._estimate.linear.at(self._estimate.parameters).chi_square * self.dispersion

    @property
    def _parameters(self) -> float:
        return math.nan if self.method == "pseudo" else diagnostics.parameter_count(self._estimate)

    def criteria(self, convention: str = "lme4") -> pd.Series:
        """Give the information criteria. Those of REML fits compare only models with the same fixed terms.

        Parameters
        ----------
        convention : {"lme4", "nlme", "sas"}
            lme4 counts all parameters and all rows. Under REML, nlme takes the coefficients from the rows, and
            SAS from both. SAS does not count a variance of 0, and its BIC counts independent groups, not rows.

        Returns
        -------
        pandas.Series
            "deviance", "aic", "aicc" and "bic".
        """
        return diagnostics.criteria(self._estimate, convention)

    def variance_interval(
        self,
        level: float = 0.95,
        method: str = "profile",
        *,
        scale: str = "sd",
        parameters: str | Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Give profile-likelihood limits for the standard deviations and correlations, as lme4's `confint` does.

        Parameters
        ----------
        level : float
            Confidence level.
        method : {"profile", "reml"}
            Profile the ordinary likelihood, even after a fit by REML; or, for `lmm`, the restricted one, whose limits
            hold better with few groups. After pseudo-likelihood, that of the last working response is profiled.
        scale : {"sd", "variance"}
            Give standard deviations, or their squares. Correlations are the same on both.
        parameters : str or list of str, optional
            The rows to give, by their names here or in `variances`. By default, all.

        Returns
        -------
        pandas.DataFrame
            "estimate", "lower" and "upper", in rows such as "sd(1 | g)", "cor(1, x | g)", "sd(residual)" and "rho".
            The estimates maximise the likelihood that is profiled. A limit that the data do not set is the end of the
            range, such as 0, and a note says so. Its `attrs` hold the "method", the "level" and the "notes".
        """
        return variance_limits(self._estimate, level, method, scale, parameters)

    def random_effects(self, effect: str | None = None, level: float = 0.95) -> pd.DataFrame:
        """Give each group's predicted effect, with an error that allows for the estimated coefficients.

        Parameters
        ----------
        effect : str, optional
            As in `variances`, such as "1 | batch". It may be left out if the model has only one.
        level : float
            Confidence level.

        Returns
        -------
        pandas.DataFrame
            "estimate", "se", "df", "lower" and "upper", for each level of the grouping.
        """
        return limits.effect_limits(self._estimate, effect, level)

    def predict(
        self, data: Any = None, scale: str = "response", offset: Any = None, mean: str = "conditional"
    ) -> pd.Series:
        """Give the fitted mean; for the binomial family, the probability.

        Parameters
        ----------
        data, scale, offset
            As in `GLMFit.predict`.
        mean : {"conditional", "typical", "marginal"}
            Of the row's own group; of a group whose effects are 0; or averaged over all groups. The last two need
            no group column, and differ only under a curved link.

        Returns
        -------
        pandas.Series
        """
        frame, eta, _ = limits.linear_predictor(self._estimate, data, offset, mean)
        on_link = choice("scale", scale, ("response", "link")) == "link"
        return pd.Series(eta if on_link else valid_mean(self._estimate.problem, frame, eta), index=frame.index)

    def mean_interval(
        self,
        data: Any = None,
        level: float = 0.95,
        scale: str = "response",
        offset: Any = None,
        mean: str = "conditional",
    ) -> pd.DataFrame:
        """Give the fitted mean with Wald limits, which are set on the link scale and carried back.

        Parameters
        ----------
        data, scale, offset, mean
            As in `predict`.
        level : float
            Confidence level.

        Returns
        -------
        pandas.DataFrame
            "estimate", "se", "df", "lower" and "upper". A limit stops at the edge of the mean's range.
        """
        return limits.mean_limits(self._estimate, data, level, scale, offset, mean)

    def residuals(self, kind: str = "deviance", mean: str = "conditional", *, seed: int = 0) -> pd.Series:
        """Give each row's residual.

        Parameters
        ----------
        kind : {"deviance", "pearson", "response", "working", "studentized", "quantile"}
            The first four are as in `GLMFit.residuals`. "studentized" is the working response's residual over its own
            standard deviation, which is nan for a row that the model must fit exactly. "quantile" is Dunn and Smyth's:
            standard normal under the model. In a linear model it is the studentized one.
        mean : {"conditional", "typical", "marginal"}
            From which mean, as in `predict`. Studentized and quantile residuals treat the last two alike.
        seed : int
            For quantile residuals. Conditional ones are taken at one draw of the effects given the data; the others
            are ranks among responses simulated with new effects.

        Returns
        -------
        pandas.Series
        """
        kind = choice("kind", kind, ("deviance", "pearson", "response", "working", "studentized", "quantile"))
        problem, index = self._estimate.problem, self._estimate.frame.index
        conditional = choice("mean", mean, limits.MEANS) == "conditional"
        if kind == "studentized":
            return pd.Series(residuals.studentized(self._estimate, conditional), index=index)
        if kind == "quantile":
            return pd.Series(residuals.quantile(self._estimate, conditional, seed), index=index)
        frame, eta, _ = limits.linear_predictor(self._estimate, None, None, mean)
        valid_mean(problem, frame, eta)
        return pd.Series(problem.residuals(kind, eta), index=index)

    def test_against(self, reduced: "MixedFit | None" = None) -> HypothesisTest:
        """Test whether a smaller model, nested in this one, is enough.

        Parameters
        ----------
        reduced : MixedFit, optional
            Fitted to the same rows by the same method; it need have no random term, and may be Poisson where this is
            negative binomial. By default, a Wald test of all fixed terms but the intercept.

        Returns
        -------
        HypothesisTest
            The likelihood-ratio test, with the p-value for a boundary if a variance is tested. REML and
            pseudo-likelihood cannot test fixed terms that way, and give the F test on the fit's `df`.
        """
        if reduced is not None and not isinstance(reduced, MixedFit):
            raise ArgumentError("reduced must be a result of qr.lmm or qr.glmm. Its formula need have no random term.")
        return tests.nested(self._estimate, None if reduced is None else estimate_of(reduced))

    def _anova(self, type: int) -> pd.DataFrame:
        return terms.anova(self._estimate, type)

    def _mean_model(self) -> MeanModel:
        return terms.mean_model(self._estimate)

    def _simulate(self, rng: np.random.Generator, draws: int) -> Array:
        return diagnostics.simulate(self._estimate, rng, draws)

    def _summary(self) -> Summary:
        estimate = self._estimate
        likelihood = "pseudo-likelihood" if self.method == "pseudo" else "likelihood"
        if estimate.linear.restricted:
            likelihood = f"restricted {likelihood}"
        how = _METHODS.get(self.method, likelihood)
        if not estimate.conditional:
            how += ", marginal expansion"
        if self.method not in ("reml", "ml"):
            how = f"{self.family} family, {self.link} link, {how}"

        facts: dict[str, Any] = {"rows": self.n}
        facts |= {f"levels of {term.group}": len(term.levels) for term in estimate.terms}
        facts[f"-2 log {likelihood}"] = self.deviance
        if self.correlation != "independence":
            facts["errors"] = self.correlation
        if estimate.covariance.errors.fixed and self.method == "pseudo":
            facts["dispersion"] = f"{number(self.dispersion)} (fixed)"
        if self.theta is not None:
            facts["theta"] = f"{number(self.theta)} ({'ml' if estimate.theta_estimated else 'fixed'})"
        if estimate.uncertainty.method is not None:
            facts["degrees of freedom"] = estimate.uncertainty.method.replace("_", "-").title()

        table = self.table
        table["p_value"] = [number(p, 3) for p in table["p_value"]]
        tables = [table, self._variance_table()] if len(estimate.parameters) else [table]
        title = marked(f"{self.formula}: {how}", columns.provenance(estimate.frame))
        return Summary(title, [*tables, facts], self.notes)

    def _variance_table(self) -> pd.DataFrame:
        """Give `variances`, with each variance's standard deviation and each covariance's correlation."""
        table, covariance = self.variances, self._estimate.covariance
        sizes = list(covariance.layout.widths)  # of the covariance matrices, in the table's order
        if isinstance(covariance.errors, UnstructuredErrors):
            sizes.append(covariance.errors.k)
        elif not covariance.errors.fixed:
            sizes.append(1)
        remarks: list[str] = []
        for k in sizes:
            values = table["estimate"].to_numpy()[len(remarks) :]
            sd = np.sqrt(values[:k])
            for value, entry in zip(values, entries(k), strict=False):
                if len(entry) == 1:
                    remarks.append(f"sd {number(sd[entry[0]])}")
                else:
                    product = sd[entry[0]] * sd[entry[1]]
                    remarks.append(f"correlation {number(value / product if product else math.nan, 3)}")
        remarks += [""] * (len(table) - len(remarks))  # for rho
        return table.assign(**{"": remarks}).rename_axis("variance")
