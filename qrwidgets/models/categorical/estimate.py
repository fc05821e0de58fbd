"""The estimate of a multinomial or an ordinal model, by maximum likelihood."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import MOST_NUMBERS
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
_SEARCH_COPIES = 2  # of its matrix that the search for separation holds, beyond those that `MOST_NUMBERS` allows for
_MOST_NAMED = 8  # terms, in an error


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
    shown: pd.Index | None = None
    """The names of all the coefficients, aliased ones too."""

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
        cov = self.to_coef @ self.theta_cov @ self.to_coef.T
        return Coefficients(self.names, self.to_coef @ self.theta, cov, shown=self.shown)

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
    names, shown = (
        pd.MultiIndex.from_product([table.categories[1:], terms], names=["category", "term"])
        for terms in (table.rows.names, table.rows.all_names)
    )
    intercepts = np.asarray(names.get_level_values("term") == "Intercept")
    return Estimate(frame, table, likelihood, theta, standardization, to_coef, names, intercepts, shown=shown)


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
    names, shown = (pd.Index([*cut_names, *terms[1:]]) for terms in (table.rows.names, table.rows.all_names))
    intercepts = np.arange(len(theta)) < cuts
    return Estimate(
        frame, table, likelihood, theta, standardization, to_coef, names, intercepts, link.name, observed, sign, shown
    )


def _maximum(likelihood: Likelihood, start: Array, table: Table, column_of: Array) -> Array:
    """Give the maximum likelihood estimate, or say why there is none. `column_of` has each parameter's column."""
    if terms := _terms_with_empty_cells(likelihood, table):  # the commonest separation, found without a fit
        raise _separation(table, terms)
    best, converged = likelihood.maximize(start)
    if converged:
        information = likelihood.derivatives(best.theta, observed=False)[1]
        if np.linalg.eigvalsh(information)[0] > _LEAST_INFORMATION * table.counts.sum():
            return best.theta
    if terms := _separating_terms(likelihood, table, column_of):
        raise _separation(table, terms)
    if not converged:
        raise ConvergenceError("The model did not converge. Try another link, fewer terms or fewer categories.")
    return best.theta


def _separation(table: Table, terms: list[str]) -> NoEstimateError:
    named = ", ".join(map(repr, terms[:_MOST_NAMED]))
    if len(terms) > _MOST_NAMED:
        named += f" and {len(terms) - _MOST_NAMED} more"
    return NoEstimateError(
        f"The data are separated by {named}: some rows are fitted ever better as the "
        "coefficients grow, so no maximum likelihood estimate exists. Drop or merge those terms, merge rare "
        f"categories of {table.rows.response!r}, or add data."
    )


def _terms_with_empty_cells(likelihood: Likelihood, table: Table) -> list[str]:
    """Name the columns that are never negative, and whose positive rows lack what a finite coefficient needs.

    A multinomial model needs every category there. An ordinal one needs a case above the lowest, and one below the
    highest.
    """
    seen = (table.X > 0).T @ table.counts > 0
    if isinstance(likelihood.kind, Cumulative):
        seen = np.c_[seen[:, 1:].any(axis=1), seen[:, :-1].any(axis=1)]
    return [table.rows.names[j] for j in np.flatnonzero((table.X >= 0).all(axis=0) & ~seen.all(axis=1))]


def _separating_terms(likelihood: Likelihood, table: Table, column_of: Array) -> list[str]:
    """Name terms along which no outcome becomes less likely, and some become more so."""
    X = Standardization.of(table.X, orthogonal=False).apply(table.X)
    contrasts, occurred = likelihood.kind.contrasts(len(table.categories)), table.counts.T > 0
    rows = sum(seen.sum() * len(own) for seen, own in zip(occurred, contrasts, strict=True))
    if _SEARCH_COPIES * rows * len(column_of) > MOST_NUMBERS:
        raise ConvergenceError(
            "The coefficients do not settle, as when the data are separated, and the model is too large to find by "
            f"which terms. Drop terms, or merge rare categories of the predictors or of {table.rows.response!r}."
        )
    order = np.argsort(column_of, kind="stable")  # the search drops the last first, so the intercepts stay longest
    A = likelihood.A[:, order].reshape(X.shape[1], -1, len(order))
    # A row for each contrast that favours an outcome which occurred, as a linear function of theta.
    in_theta = np.vstack(
        [X[seen] @ (contrast @ A) for seen, own in zip(occurred, contrasts, strict=True) for contrast in own]
    )
    separating = order[separating_columns(in_theta, np.ones(len(in_theta)))]
    names = [table.rows.names[j] for j in np.unique(column_of[separating])]
    return [name for name in names if name != "Intercept"] or names
