"""The estimate of a multinomial or an ordinal model, by maximum likelihood."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.core.linalg import Standardization
from qrwidgets.core.links import Link
from qrwidgets.core.separation import separating_columns
from qrwidgets.errors import ArgumentError, ConvergenceError, NoEstimateError
from qrwidgets.models.base.coefficients import Coefficients
from qrwidgets.models.categorical.likelihood import Baseline, Cumulative, Likelihood
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.glm.goodness import patterns

# Information per case, in standardised columns, is about P (1 - P). If it is below this in some direction, the steps
# may have stopped only because probabilities round to 1, so the data are checked for separation.
_LEAST_INFORMATION = 1e-8


@dataclass(frozen=True, eq=False)
class Table:
    """A categorical response as counts: a row for each covariate pattern, a column for each category."""

    rows: ModelFrame
    """Their `y` is each row's place in `categories`. In their `frame` too, the response is a number."""
    categories: tuple[Any, ...]
    labels: pd.DataFrame
    """The predictors of each pattern."""
    X: Array
    counts: Array

    @classmethod
    def of(cls, rows: ModelFrame, categories: tuple[Any, ...], by: Any = None) -> "Table":
        """Pool the rows that have the same predictors, and the same values in the columns `by`."""
        group, labels = patterns(rows, rows.X, by)
        size = len(categories)
        counts = np.bincount(group * size + rows.y, rows.extras.get("weights"), len(labels) * size)
        first = np.unique(group, return_index=True)[1]
        return cls(rows, categories, labels, rows.X[first], counts.reshape(-1, size).astype(float))

    @property
    def outcomes(self) -> pd.DataFrame:
        """Each row's label and weight."""
        labels = pd.Index(self.categories, dtype=object)[self.rows.y]
        return pd.DataFrame({"label": labels, "weight": self.rows.extras.get("weights", 1.0)})


@dataclass(frozen=True, eq=False)
class Estimate:
    """A categorical model, fitted. Its parameters theta belong to the standardised columns."""

    frame: pd.DataFrame
    """The rows used, with the response's own labels."""
    table: Table
    likelihood: Likelihood
    theta: Array
    standardization: Standardization
    to_coef: Array
    """The matrix that takes theta to the coefficients."""
    names: pd.Index
    intercepts: Array
    """Whether each coefficient is an intercept or a cut point."""
    link: str = "logit"
    observed: bool = False
    """Whether the covariance comes from the observed information. In a multinomial model it equals the expected."""
    sign: str = "plus"
    """The sign before x'b in the linear predictor."""

    @property
    def formula(self) -> str:
        """The model."""
        return self.table.rows.formula

    @property
    def extras(self) -> dict[str, Array]:
        """The weights, if they were given."""
        return self.table.rows.extras

    @property
    def notes(self) -> tuple[str, ...]:
        """Dropped rows and categories, and labels that may be mistyped."""
        return self.table.rows.notes

    @property
    def categories(self) -> tuple[Any, ...]:
        """The categories that occur: the baseline first, or from the lowest to the highest."""
        return self.table.categories

    @property
    def ordered(self) -> bool:
        """Whether the model is ordinal."""
        return isinstance(self.likelihood.kind, Cumulative)

    @property
    def cases(self) -> float:
        """The sum of the weights."""
        return float(self.table.counts.sum())

    @cached_property
    def loglik(self) -> float:
        """``sum of n log P``, without multinomial coefficients."""
        return self.likelihood.loglik(self.theta)

    @cached_property
    def theta_cov(self) -> Array:
        """The inverse of the information in theta."""
        return np.linalg.inv(self.likelihood.derivatives(self.theta, self.observed)[1])

    @cached_property
    def coefficients(self) -> Coefficients:
        """The coefficients of the columns as they were given, with their covariance."""
        return Coefficients(self.names, self.to_coef @ self.theta, self.to_coef @ self.theta_cov @ self.to_coef.T)

    def probabilities(self, X: Array) -> Array:
        """Give the probability of each category for rows of a model matrix, shape (n, K)."""
        return np.exp(self.likelihood.log_probabilities(self.theta, self.standardization.apply(X)))


def fit_multinomial(frame: pd.DataFrame, table: Table) -> Estimate:
    """Fit ``log(P[k] / P[0]) = x'b[k]``. theta holds b[1], then b[2], and so on."""
    p, logits = len(table.rows.names), len(table.categories) - 1
    standardization = Standardization.of(table.X)
    place_in_B = np.arange(p * logits).reshape(p, logits).T.ravel()  # B has a column for each logit
    A = np.eye(p * logits)[:, place_in_B]
    likelihood = Likelihood(Baseline(), standardization.apply(table.X), table.counts, A)
    theta = _maximum(likelihood, np.zeros(p * logits), table, column_of=np.tile(np.arange(p), logits))

    to_coef = np.kron(np.eye(logits), standardization.matrix)
    names = pd.MultiIndex.from_product([table.categories[1:], table.rows.names], names=["category", "term"])
    intercepts = np.asarray(names.get_level_values("term") == "Intercept")
    return Estimate(frame, table, likelihood, theta, standardization, to_coef, names, intercepts)


def fit_ordinal(frame: pd.DataFrame, table: Table, link: Link, sign: str, observed: bool) -> Estimate:
    """Fit ``link(P(y <= k)) = cut[k] ± x'b``. theta holds the cut points, then the slopes with a plus sign."""
    if table.rows.names[0] != "Intercept":
        raise ArgumentError("The cut points are an ordinal model's intercepts. Remove the 0 or -1 from the formula.")
    slopes, cuts = len(table.rows.names) - 1, len(table.categories) - 1
    standardization = Standardization.of(table.X)
    S = standardization.matrix
    intercept = S[0, 0]  # the standardised intercept's column, which is 1 or -1

    A = np.zeros(((1 + slopes) * cuts, cuts + slopes))
    A[:cuts, :cuts] = np.eye(cuts)  # the first row of B is the cut points
    A[cuts:, cuts:] = np.repeat(np.eye(slopes), cuts, axis=0)  # and each other row repeats one slope
    likelihood = Likelihood(Cumulative(link), standardization.apply(table.X), table.counts, A)
    totals = table.counts.sum(axis=0)
    start = np.r_[intercept * link(np.cumsum(totals)[:-1] / totals.sum()), np.zeros(slopes)]  # the fit without slopes
    theta = _maximum(likelihood, start, table, column_of=np.r_[np.zeros(cuts, dtype=int), 1 + np.arange(slopes)])

    to_coef = np.zeros((len(theta), len(theta)))
    to_coef[:cuts, :cuts] = intercept * np.eye(cuts)
    to_coef[:cuts, cuts:] = S[0, 1:]  # centring the columns moved every cut point alike
    to_coef[cuts:, cuts:] = -S[1:, 1:] if sign == "minus" else S[1:, 1:]
    cut_names = [f"{low}|{high}" for low, high in zip(table.categories, table.categories[1:], strict=False)]
    names = pd.Index([*cut_names, *table.rows.names[1:]])
    intercepts = np.arange(len(theta)) < cuts
    return Estimate(
        frame, table, likelihood, theta, standardization, to_coef, names, intercepts, link.name, observed, sign
    )


def _maximum(likelihood: Likelihood, start: Array, table: Table, column_of: Array) -> Array:
    """Give the maximum likelihood estimate, or say why there is none. `column_of` has each parameter's column."""
    best, converged = likelihood.maximize(start)
    if converged:
        information = likelihood.derivatives(best.theta, observed=False)[1]
        if np.linalg.eigvalsh(information)[0] > _LEAST_INFORMATION * table.counts.sum():
            return best.theta
    if terms := _separating_terms(likelihood, table, column_of):
        raise NoEstimateError(
            f"The data are separated by {', '.join(map(repr, terms))}: some rows are fitted ever better as the "
            "coefficients grow, so no maximum likelihood estimate exists. Drop or merge those terms, merge rare "
            f"categories of {table.rows.response!r}, or add data."
        )
    if not converged:
        raise ConvergenceError("The model did not converge. Try another link, fewer terms or fewer categories.")
    return best.theta


def _separating_terms(likelihood: Likelihood, table: Table, column_of: Array) -> list[str]:
    """Name terms along which no outcome becomes less likely, and some become more so."""
    X = Standardization.of(table.X, orthogonal=False).apply(table.X)
    contrasts = likelihood.kind.contrasts(len(table.categories))
    # A row for each contrast that favours an outcome which occurred, as a linear function of theta.
    in_B = np.vstack([np.kron(X[seen], own) for seen, own in zip(table.counts.T > 0, contrasts, strict=True)])
    in_theta = in_B @ likelihood.A
    order = np.argsort(column_of, kind="stable")  # the search drops the last first, so the intercepts stay longest
    separating = order[separating_columns(in_theta[:, order], np.ones(len(in_theta)))]
    names = [table.rows.names[j] for j in np.unique(column_of[separating])]
    return [name for name in names if name != "Intercept"] or names
