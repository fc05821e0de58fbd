"""The results of `multinomial` and `ordinal`."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import choice, limit_method
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.display import Summary, marked, number
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.criteria import LikelihoodFit
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.base.inference import HypothesisTest
from qrwidgets.models.base.mean_model import MeanModel
from qrwidgets.models.categorical import diagnostics, limits, terms, tests
from qrwidgets.models.categorical.estimate import Estimate
from qrwidgets.models.formula.new_rows import rows_at
from qrwidgets.models.glm.goodness import GoodnessOfFit


class CategoricalFit(LikelihoodFit[Estimate]):
    """What the two kinds of fit share."""

    @property
    def link(self) -> str:
        """The name of the link."""
        return self._estimate.link

    @property
    def categories(self) -> tuple[Any, ...]:
        """The categories: in a multinomial model the baseline first, and in an ordinal one from lowest to highest."""
        return self._estimate.categories

    @property
    def n(self) -> float:  # type: ignore[override]  # weights need not be whole
        """The number of cases: the sum of the weights."""
        return self._estimate.cases

    @property
    def loglik(self) -> float:
        """The log-likelihood of the single outcomes, without multinomial coefficients."""
        return self._estimate.loglik

    @property
    def deviance(self) -> float:
        """Minus twice `loglik`, as in R. For the deviance by covariate pattern, see `lack_of_fit`."""
        return -2 * self.loglik

    @property
    def _parameters(self) -> float:
        return len(self._estimate.theta)

    def confint(self, level: float = 0.95, method: str = "profile") -> pd.DataFrame:
        """Give confidence limits for the coefficients.

        Parameters
        ----------
        level : float
            Confidence level.
        method : {"profile", "wald"}
            Where the profile deviance reaches its critical value, or estimate ± z × standard error.

        Returns
        -------
        pandas.DataFrame
            "lower" and "upper". A profile limit is nan, with a warning, if its fits fail.
        """
        if limit_method(method, ("profile", "wald")) == "wald":
            return super().confint(level)
        table = limits.profile_limits(self._estimate, level)
        if failed := table.index[table.isna().any(axis=1) & self.coef.notna()].tolist():
            warnings.warn(f"The profile of {failed} could not be followed: a limit is nan.", stacklevel=2)
        return table

    def odds_ratios(self, level: float = 0.95, method: str = "wald", per: float = 1.0) -> pd.DataFrame:
        """Give the factor by which each term multiplies the odds, under the logit link.

        In a multinomial model they are the odds of a category against the baseline. In an ordinal one they
        are the odds of the higher categories; or of the lower ones, if its sign is "plus".

        Parameters
        ----------
        level, method
            As in `confint`.
        per : float
            The size of the change in the term.

        Returns
        -------
        pandas.DataFrame
            "estimate", "lower" and "upper", without the intercepts.
        """
        if self.link != "logit":
            raise ArgumentError(f"Coefficients are log odds ratios only under the logit link, not {self.link}.")
        return self._estimate.coefficients.ratios(self.confint(level, method), per, self._estimate.intercepts)

    def predict(self, data: Any = None) -> pd.DataFrame:
        """Give the probability of each category.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            New rows. By default, those of the fit.

        Returns
        -------
        pandas.DataFrame
            A column for each category.
        """
        frame, X = rows_at(self._estimate.table.rows, data)
        return self._by_category(self._estimate.probabilities(X), frame.index)

    def residuals(self, kind: str = "response", *, seed: int = 0) -> pd.DataFrame | pd.Series:
        """Give each row's residuals. For those by covariate pattern, see the table of `lack_of_fit`.

        Parameters
        ----------
        kind : {"response", "quantile"}
            For each category, 1 or 0 less the fitted probability. Or, in an ordinal model without weights, Dunn and
            Smyth's one residual, which is standard normal under the model.
        seed : int
            Of the random numbers that spread a quantile residual over the step at its category.

        Returns
        -------
        pandas.DataFrame or pandas.Series
            A column for each category; or the quantile residuals.
        """
        estimate = self._estimate
        if choice("kind", kind, ("response", "quantile")) == "quantile":
            return pd.Series(diagnostics.quantile(estimate, seed), index=estimate.frame.index)
        return self._by_category(diagnostics.residuals(estimate), estimate.frame.index)

    def simulate(self, draws: int = 1, seed: int = 0) -> pd.DataFrame:
        """Draw a new label for each row used, from its fitted probabilities.

        A row gets one label whatever its weight. To simulate every case of a table of counts, fit it with a row
        for each case: ``data.loc[data.index.repeat(data["count"])]``.

        Parameters
        ----------
        draws : int
            How many sets of labels.
        seed : int
            The same seed gives the same labels.

        Returns
        -------
        pandas.DataFrame
            A row for each row of `data`, and a column for each draw. If weights were left aside, its ``attrs["notes"]``
            say so.
        """
        table = super().simulate(draws, seed)
        if diagnostics.is_weighted(self._estimate):
            table.attrs["notes"] = [f"Each row has one label, whatever its weight. {diagnostics.BY_CASE}"]
        return table

    def lack_of_fit(self, statistic: str = "deviance", by: Any = None) -> GoodnessOfFit:
        """Test the model against one with probabilities of its own for each covariate pattern.

        Parameters
        ----------
        statistic : {"deviance", "pearson"}
        by : str or list of str, optional
            Further columns that split the patterns, such as one that the model leaves out.

        Returns
        -------
        GoodnessOfFit
        """
        return tests.lack_of_fit(self._estimate, statistic, by)

    def test_against(self, reduced: "CategoricalFit | None" = None) -> HypothesisTest:
        """Test by the likelihood ratio whether a smaller model, nested in this one, is enough.

        Parameters
        ----------
        reduced : MultinomialFit or OrdinalFit, optional
            Of the same kind, fitted to the same rows. By default, the intercepts alone.

        Returns
        -------
        HypothesisTest
        """
        if reduced is None:
            return tests.likelihood_ratio(self._estimate, None)
        if type(reduced) is not type(self) or reduced.link != self.link:
            raise ArgumentError(f"reduced must be a {type(self).__name__} with the {self.link} link, as this one is.")
        return tests.likelihood_ratio(self._estimate, estimate_of(reduced))

    def _anova(self, type: int) -> pd.DataFrame:
        return terms.anova(self._estimate, type)

    def _mean_model(self) -> MeanModel:
        return terms.mean_model(self._estimate)

    def _simulate(self, rng: np.random.Generator, draws: int) -> Array:
        return diagnostics.simulate(self._estimate, rng, draws)

    def _by_category(self, values: Array, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values, index=index, columns=list(self.categories))

    def _described(self, kind: str, table: pd.DataFrame, reading: str) -> Summary:
        title = marked(f"{self.formula}: {kind}", columns.provenance(self._estimate.frame))
        return Summary(title, [table, {"cases": number(self.n), "log-likelihood": self.loglik}], (reading, *self.notes))


class MultinomialFit(CategoricalFit):
    """A logit model for unordered categories. Its coefficients are indexed by category, then by term."""

    def _summary(self) -> Summary:
        table = self.table
        table = table.set_axis([f"{category}: {term}" for category, term in table.index])
        reading = f"Each coefficient acts on the log odds of its category against {self.categories[0]!r}."
        return self._described("multinomial logit", table, reading)


class OrdinalFit(CategoricalFit):
    """A cumulative link model for ordered categories. Its coefficients are the cut points, then the slopes."""

    @property
    def sign(self) -> str:
        """The sign before ``x'b``: "minus" or "plus"."""
        return self._estimate.sign

    def test_parallel(self) -> HypothesisTest:
        """Test whether the same slopes serve at every cut point: proportional odds, under the logit link.

        Returns
        -------
        HypothesisTest
            The score test, with the expected information, against slopes of their own for each cut point.
        """
        return tests.parallel_slopes(self._estimate)

    def _summary(self) -> Summary:
        favoured = "higher" if self.sign == "minus" else "lower"
        reading = f"A positive slope favours the {favoured} of {' < '.join(map(str, self.categories))}."
        return self._described(f"ordinal, {self.link} link", self.table, reading)
