"""The result of `lmm` and `glmm`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array, dot
from qrwidgets.core.distributions import multiplier
from qrwidgets.core.linalg import Standardization
from qrwidgets.display import Summary
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.base.coefficients import limits_table
from qrwidgets.models.base.inference import HypothesisTest
from qrwidgets.models.base.transitional import Coefficients
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.glm.estimate import Problem
from qrwidgets.models.glm.means import mean_table, valid_mean
from qrwidgets.models.mixed import means, newton, tests
from qrwidgets.models.mixed.estimate import Estimate
from qrwidgets.models.mixed.formula import RandomTerm
from qrwidgets.models.mixed.summary import summarize
from qrwidgets.models.mixed.uncertainty import Uncertainty, steps


@dataclass(frozen=True, repr=False, eq=False)
class MixedFit(Coefficients):
    """A linear or generalized linear mixed model that has converged. Its coefficients are those of the fixed terms.

    Attributes
    ----------
    formula, family, link, method : str
        The model, and how it was fitted.
    notes : tuple of str
        Dropped rows, boundary estimates and cautions.
    """

    formula: str
    family: str
    link: str
    method: str
    notes: tuple[str, ...]
    _rows: ModelFrame
    _problem: Problem
    _basis: Standardization
    _estimate: Estimate
    _uncertainty: Uncertainty
    _offset: Any = None
    _conditional: bool = True
    _theta_estimated: bool = False
    _nodes: int | None = None

    @property
    def n(self) -> int:
        """The number of rows used."""
        return len(self._problem.y)

    @property
    def table(self) -> pd.DataFrame:
        """Each coefficient with its Wald test: t on its own degrees of freedom, or z for Laplace and quadrature."""
        table = super().table
        if self._uncertainty.method is not None:
            table.insert(2, "df", self._df)
        return table

    @property
    def variances(self) -> pd.DataFrame:
        """The "estimate" and "se" of each variance parameter.

        Rows are named "1 | g" and "x | g" for variances, "1, x | g" for a covariance, "residual" and "rho".
        A variance of 0 has no standard error. The others are a rough guide: test with `test_against`.
        """
        covariance, x, p = self._estimate.linear.covariance, self._estimate.parameters, len(self._problem.names)
        found, cov = pd.Series(covariance.report(x), dtype=float), self._estimate.cov[p:, p:]
        slopes = newton.jacobian(lambda near: np.array([*covariance.report(near).values()]), x, steps(cov)).T
        return pd.DataFrame({"estimate": found, "se": np.where(found == 0, np.nan, np.sqrt(dot(slopes @ cov, slopes)))})

    @property
    def boundary(self) -> bool:
        """Whether a variance is 0, or random effects are perfectly correlated."""
        return bool(self._estimate.linear.covariance.singular(self._estimate.parameters))

    @property
    def correlation(self) -> str:
        """The kind of correlation of the errors."""
        repeats = self._estimate.linear.covariance.repeats
        return "independence" if repeats is None else repeats.kind

    @property
    def dispersion(self) -> float:
        """The factor in the errors' variance; for unstructured errors, its average over the visits."""
        covariance = self._estimate.linear.covariance
        return covariance.errors.variance(covariance.own(self._estimate.parameters))

    @property
    def theta(self) -> float | None:
        """The negative binomial's parameter."""
        return getattr(self._problem.family, "theta", None)

    @property
    def deviance(self) -> float:
        """-2 times the log of the likelihood that `method` maximises: restricted, pseudo or ordinary."""
        return self._estimate.trace[-1] + self._constant

    @property
    def loglik(self) -> float:
        """The log of that likelihood."""
        return -self.deviance / 2

    @property
    def trace(self) -> pd.Series:
        """The deviance of each linear fit of pseudo-likelihood; for other methods, the final deviance alone."""
        return pd.Series(self._estimate.trace, name="deviance").rename_axis("fit") + self._constant

    @property
    def chi_square(self) -> float:
        """The generalized chi-square r' V⁻¹ r of the working response, not divided by the dispersion.

        Divided by rows less coefficients, it should be near the dispersion.
        """
        return self._estimate.linear.at(self._estimate.parameters).chi_square * self.dispersion

    @property
    def aic(self) -> float:
        """Akaike's criterion, as in lme4; nan for pseudo-likelihood, which cannot compare models so."""
        return math.nan if self.method == "pseudo" else float(self.criteria()["aic"])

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
        if self.method == "pseudo":
            raise NoEstimateError('Pseudo-likelihoods of different models cannot be compared. Use method="laplace".')
        p, covariance = len(self._problem.names), self._estimate.linear.covariance
        k, n = p + len(self._estimate.parameters) + self._theta_estimated, self.n
        if choice("convention", convention, ("lme4", "nlme", "sas")) != "lme4" and self.method == "reml":
            k, n = k - p * (convention == "sas"), n - p
        size = n
        if convention == "sas":
            k -= int((self.variances["estimate"] == 0).sum())
            blocks = sum(len(shape.effects) for shape in covariance.layout.shapes)
            size = blocks if blocks > 1 else len(covariance.terms[0].levels) if covariance.terms else n
        aicc = 2 * k * n / (n - k - 1) if n > k + 1 else math.nan
        return self.deviance + pd.Series({"deviance": 0.0, "aic": 2 * k, "aicc": aicc, "bic": k * math.log(size)})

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
        covariance = self._estimate.linear.covariance
        where = {label: (t, j) for t, term in enumerate(covariance.terms) for j, label in enumerate(term.labels)}
        if not where:
            raise ArgumentError("The model has no random effects.")
        t, j = where[choice("effect", next(iter(where)) if effect is None and len(where) == 1 else effect, where)]
        term = covariance.terms[t]
        m, k = len(term.levels), len(term.names)
        index = covariance.layout.starts[t] + np.arange(m * k).reshape(m, k)
        Z = np.tile(covariance.bases[t].matrix[j], (m, 1))
        estimate = dot(Z, self._estimate.effects[index]) + 0.0
        se, df = self._uncertainty.of(np.zeros((m, len(self._problem.names))), Z, index)
        return _limits(estimate, se, df, level, term.levels.set_names(list(term.factors)))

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
        frame, eta, _ = means.linear_predictor(self, data, offset, mean)
        on_link = choice("scale", scale, ("response", "link")) == "link"
        return pd.Series(eta if on_link else valid_mean(self._problem, frame, eta), index=frame.index)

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
        frame, estimate, errors = means.linear_predictor(self, data, offset, mean)
        return mean_table(self._problem, _limits(estimate, *errors(), level, frame.index), frame, scale)

    def residuals(self, kind: str = "deviance", mean: str = "conditional") -> pd.Series:
        """Give each row's residual.

        Parameters
        ----------
        kind : {"deviance", "pearson", "response", "working", "studentized"}
            As in `GLMFit.residuals`; or the working response's residual over its own standard deviation, which is
            nan for a row that the model must fit exactly.
        mean : {"conditional", "typical", "marginal"}
            From which mean, as in `predict`. Studentized residuals treat the last two alike.

        Returns
        -------
        pandas.Series
        """
        kind = choice("kind", kind, ("deviance", "pearson", "response", "working", "studentized"))
        problem, index = self._problem, self._rows.frame.index
        if kind == "studentized":
            return pd.Series(means.studentized(self, choice("mean", mean, means.MEANS) == "conditional"), index=index)
        frame, eta, _ = means.linear_predictor(self, None, None, mean)
        valid_mean(problem, frame, eta)
        return pd.Series(problem.residuals(kind, eta), index=index)

    def test_against(self, reduced: "MixedFit | None" = None) -> HypothesisTest:
        """Test whether a smaller model, nested in this one, is enough.

        Parameters
        ----------
        reduced : MixedFit, optional
            Fitted to the same rows by the same method; it need have no random term. By default, a Wald test of all
            fixed terms but the intercept.

        Returns
        -------
        HypothesisTest
            The likelihood-ratio test, with the p-value for a boundary if a variance is tested. REML and
            pseudo-likelihood cannot test fixed terms that way, and give the F test on the fit's `df`.
        """
        return tests.nested(self, reduced)

    @property
    def _names(self) -> list[str]:
        return self._problem.names

    @property
    def _coef(self) -> Array:
        return self._basis.matrix @ self._estimate.coef

    @property
    def _cov(self) -> Array:
        return self._basis.matrix @ self._uncertainty.cov @ self._basis.matrix.T

    @property
    def _df(self) -> Array:
        return self._uncertainty.of(self._basis.matrix)[1]

    @property
    def _terms(self) -> tuple[RandomTerm, ...]:
        return self._estimate.linear.covariance.terms

    @property
    def _constant(self) -> float:
        """What standardising X took from REML's log|X' V⁻¹ X|."""
        return -2 * float(np.linalg.slogdet(self._basis.rotation)[1]) * self._estimate.linear.restricted

    def _summary(self) -> Summary:
        return summarize(self)


def _limits(estimate: Array, se: Array, df: Array, level: float, index: pd.Index) -> pd.DataFrame:
    table = limits_table(estimate, se, multiplier(level, df), index)
    table.insert(2, "df", df)
    return table
