"""The results of `multinomial` and `ordinal`."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array
from qrwidgets.core.linalg import Standardization
from qrwidgets.core.profile import follow
from qrwidgets.data import columns
from qrwidgets.display import Summary, marked, number
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base import nesting
from qrwidgets.models.base.inference import HypothesisTest, chi_square_or_f_test
from qrwidgets.models.base.transitional import Coefficients
from qrwidgets.models.categorical.likelihood import Likelihood
from qrwidgets.models.categorical.table import Table
from qrwidgets.models.formula.new_rows import rows_at
from qrwidgets.models.glm import goodness


@dataclass(frozen=True, repr=False, eq=False)
class CategoricalFit(Coefficients):
    """What the two kinds of fit share."""

    formula: str
    link: str
    categories: tuple[Any, ...]
    notes: tuple[str, ...]
    _table: Table
    _likelihood: Likelihood
    _theta: Array
    _standardization: Standardization
    _back: Array
    """Takes theta, which belongs to the standardised columns, to the coefficients."""
    _names: pd.Index
    _observed: bool

    @property
    def n(self) -> float:
        """The number of cases: the sum of the weights."""
        return float(self._table.counts.sum())

    @cached_property
    def loglik(self) -> float:
        """The log-likelihood of the single outcomes, without multinomial coefficients."""
        return self._likelihood.value(self._theta)

    @property
    def deviance(self) -> float:
        """Minus twice `loglik`, as in R. For the deviance by covariate pattern, see `lack_of_fit`."""
        return -2 * self.loglik

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return self.deviance + 2 * len(self._theta)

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
        point = self._multiplier(level)
        if choice("method", method, ("profile", "wald")) == "wald":
            return self._wald_limits(point)
        reach = np.array([self._profile(row, point**2) for row in self._back])
        limits = self._coef[:, None] + reach * point * self.se.to_numpy()[:, None]
        if lost := self._names[np.isnan(limits).any(axis=1)].tolist():
            warnings.warn(f"The profile of {lost} could not be followed: a limit is nan.", stacklevel=2)
        return pd.DataFrame(limits, index=self._names, columns=["lower", "upper"])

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
        return self._ratios(self.confint(level, method), per, self._intercepts)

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
        frame, X = rows_at(self._table.rows, data)
        return pd.DataFrame(self._probabilities(X), index=frame.index, columns=list(self.categories))

    def residuals(self) -> pd.DataFrame:
        """Give, for each row and category, 1 or 0 less the fitted probability.

        Returns
        -------
        pandas.DataFrame
            For residuals by covariate pattern, see the table of `lack_of_fit`.
        """
        return np.eye(len(self.categories))[self._table.rows.y] - self.predict()

    def lack_of_fit(self, statistic: str = "deviance", by: Any = None) -> goodness.GoodnessOfFit:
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
        table = Table.of(self._table.rows, self.categories, by)
        expected = table.counts.sum(axis=1, keepdims=True) * self._probabilities(table.X)
        cells = goodness.cells(table.labels, self.categories, table.counts, expected)
        df = table.counts.size - len(table.counts) - len(self._theta)
        notes = goodness.small_cells_note(cells)
        if 2 * (table.counts.sum(axis=1) <= 1).sum() > len(table.counts):
            notes.append("Most patterns have a single case, and then the statistic is not chi-square at all.")
        return goodness.pattern_test(cells, statistic, df, "a set of probabilities", notes)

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
            totals, size = self._table.counts.sum(axis=0), int(self._intercepts.sum())
            loglik = totals @ np.log(totals / self.n) if size else -self.n * math.log(len(totals))
        else:
            self._require_nested(reduced)
            loglik, size = reduced.loglik, len(reduced._theta)
        df, statistic = nesting.require_tested(len(self._theta) - size), max(2 * float(self.loglik - loglik), 0.0)
        return chi_square_or_f_test("Likelihood-ratio test", nesting.hypothesis(reduced), statistic, df)

    @property
    def _coef(self) -> Array:
        return self._back @ self._theta

    @property
    def _cov(self) -> Array:
        return self._back @ self._standard_cov @ self._back.T

    @property
    def _intercepts(self) -> Array:
        raise NotImplementedError

    @cached_property
    def _standard_cov(self) -> Array:
        return np.linalg.inv(self._likelihood.derivatives(self._theta, self._observed)[1])

    def _probabilities(self, X: Array) -> Array:
        return np.exp(self._likelihood.log_probabilities(self._theta, self._standardization.apply(X)))

    def _path(self, row: Array) -> Array:
        """Give the way that theta moves as ``row @ theta`` grows by 1, if Wald's ellipse were exact."""
        return self._standard_cov @ row / (row @ self._standard_cov @ row)

    def _profile(self, row: Array, critical: float) -> Array:
        """Give the two profile limits of ``row @ theta``, as multiples of Wald's half-width."""
        path = self._path(row) * math.sqrt(critical * (row @ self._standard_cov @ row))
        free, aside = linalg.null_space(row[None]), np.tile(self._theta, (2, 1))  # the last fits, less their t * path

        def refit(index: Array, t: Array) -> tuple[Array, Array]:
            found = np.full((2, len(index)), np.nan)
            for k, i in enumerate(index):
                best, converged = self._likelihood.maximize(aside[i] + t[k] * path, free)
                if converged:
                    aside[i] = best.theta - t[k] * path
                    found[:, k] = best.loss - self.deviance, -2 * self._likelihood.derivatives(best.theta)[0] @ path
            return found[0] / critical, found[1] / critical

        return follow(refit, 1).ravel()

    def _require_nested(self, reduced: "CategoricalFit") -> None:
        if type(reduced) is not type(self) or reduced.link != self.link:
            raise ArgumentError(f"reduced must be a {type(self).__name__} with the {self.link} link, as this one is.")
        a, b = self._table, reduced._table
        nesting.require_same("responses and weights", (a.outcomes, b.outcomes))
        span, inner = self._standardization.apply(a.rows.X), reduced._standardization.apply(b.rows.X)
        nesting.require_inside(span, inner, self.formula, reduced.formula)

    def _described(self, kind: str, table: pd.DataFrame, reading: str) -> Summary:
        title = marked(f"{self.formula}: {kind}", columns.provenance(self._table.rows.frame))
        return Summary(title, [table, {"cases": number(self.n), "log-likelihood": self.loglik}], (reading, *self.notes))


@dataclass(frozen=True, repr=False, eq=False)
class MultinomialFit(CategoricalFit):
    """A logit model for unordered categories. Its coefficients are indexed by category, then by term.

    Attributes
    ----------
    formula, link : str
        The model.
    categories : tuple
        The baseline comes first.
    notes : tuple of str
        Dropped rows and categories.
    """

    @property
    def _intercepts(self) -> Array:
        return np.asarray(self._names.get_level_values("term") == "Intercept")

    def _summary(self) -> Summary:
        table = self.table.set_axis([f"{category}: {term}" for category, term in self._names])
        reading = f"Each coefficient acts on the log odds of its category against {self.categories[0]!r}."
        return self._described("multinomial logit", table, reading)


@dataclass(frozen=True, repr=False, eq=False)
class OrdinalFit(CategoricalFit):
    """A cumulative link model for ordered categories. Its coefficients are the cut points, then the slopes.

    Attributes
    ----------
    formula, link, sign : str
        The model.
    categories : tuple
        From the lowest to the highest.
    notes : tuple of str
        Dropped rows and categories.
    """

    sign: str

    def test_parallel(self) -> HypothesisTest:
        """Test whether the same slopes serve at every cut point: proportional odds, under the logit link.

        Returns
        -------
        HypothesisTest
            The score test, with the expected information, against slopes of their own for each cut point.
        """
        df = self._likelihood.A.shape[0] - len(self._theta)
        if df < 1:
            raise ArgumentError("The test of parallel slopes needs a predictor and three or more categories.")
        score, information = self._likelihood.free_derivatives(self._theta, observed=False)
        statistic = float(score @ np.linalg.lstsq(information, score, rcond=None)[0])
        rare = [c for c, n in zip(self.categories, self._table.counts.sum(axis=0), strict=True) if n < 5]
        notes = [f"{rare} have under 5 cases, so this p-value is a rough guide."] * bool(rare)
        return chi_square_or_f_test(
            "Score test", "the slopes are the same at every cut point", statistic, df, notes=notes
        )

    @property
    def _intercepts(self) -> Array:
        return np.arange(len(self._theta)) < len(self.categories) - 1

    def _path(self, row: Array) -> Array:
        path, cuts = super()._path(row), self._intercepts
        path[cuts] = np.average(path[cuts], weights=np.abs(row[cuts]) if row[cuts].any() else None)
        return path  # the cut points move as one, so that they cannot cross

    def _require_nested(self, reduced: CategoricalFit) -> None:
        super()._require_nested(reduced)
        if reduced.categories != self.categories:
            raise ArgumentError("Nested ordinal models must have their categories in the same order.")

    def _summary(self) -> Summary:
        favoured = "higher" if self.sign == "minus" else "lower"
        reading = f"A positive slope favours the {favoured} of {' < '.join(map(str, self.categories))}."
        return self._described(f"ordinal, {self.link} link", self.table, reading)
