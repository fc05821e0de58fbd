"""`multinomial` and `ordinal`: reading a categorical response, and assembling the fit."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array
from qrwidgets.core.linalg import Standardization
from qrwidgets.core.links import get_probability_link
from qrwidgets.core.separation import separating_columns
from qrwidgets.data import columns
from qrwidgets.display import count
from qrwidgets.errors import ArgumentError, ConvergenceError, DataError, NoEstimateError
from qrwidgets.models.categorical.likelihood import Baseline, Cumulative, Likelihood
from qrwidgets.models.categorical.result import MultinomialFit, OrdinalFit
from qrwidgets.models.categorical.table import Table
from qrwidgets.models.formula.frame import ModelFrame, label_notes

_MOST_CATEGORIES = 30


def multinomial(formula: str, data: Any, weights: Any = None, baseline: Any = None) -> MultinomialFit:
    """Fit a logit model to a response whose categories have no order.

    Each category has a linear predictor of its own, ``log(P(category) / P(baseline))``.

    Parameters
    ----------
    formula : str
        As in `glm`, with a column of labels on the left.
    data : DataFrame or dict of columns
        Rows with missing cells are dropped, and the result names them.
    weights : str, float or array, optional
        The number of times that each row occurred.
    baseline : optional
        The category that the others are compared with. By default the first: of a pandas Categorical,
        or else in sorted order.

    Returns
    -------
    MultinomialFit

    Raises
    ------
    DataError
        If a cell is unusable, or terms are collinear.
    NoEstimateError
        If the data are separated.

    Examples
    --------
    >>> import qrwidgets as qr
    >>> survey = qr.datasets.load("invoice_preference")
    >>> model = qr.multinomial("preference ~ account_size", survey, weights="count", baseline="web")
    >>> round(float(model.coef["mail", "account_size[T.small]"]), 4)
    0.8794
    """
    frame, response = _response(formula, data)
    categories = _categories(frame[response])
    if baseline is not None:
        if np.ndim(baseline) or baseline not in categories:
            raise ArgumentError(f"baseline={baseline!r} is not one of the categories of {response!r}, {categories}.")
        categories.insert(0, categories.pop(categories.index(baseline)))
    table = _read(formula, frame, response, categories, weights)
    if baseline is not None and baseline != table.categories[0]:
        raise DataError(f"No usable row has the baseline {baseline!r}. Choose one of {list(table.categories)}.")

    p, size = len(table.rows.names), len(table.categories) - 1
    standard = Standardization.of(table.X)
    A = np.eye(p * size)[:, np.arange(p * size).reshape(p, size).T.ravel()]  # theta runs category by category
    likelihood = Likelihood(Baseline(), standard.apply(table.X), table.counts, A)
    theta = _estimate(likelihood, np.zeros(p * size), table, np.tile(np.arange(p), size))
    names = pd.MultiIndex.from_product([table.categories[1:], table.rows.names], names=["category", "term"])
    return MultinomialFit(
        formula, "logit", table.categories, table.rows.notes, table, likelihood, theta, standard,
        np.kron(np.eye(size), standard.matrix), names, False,
    )  # fmt: skip


def ordinal(
    formula: str,
    data: Any,
    weights: Any = None,
    order: Sequence[Any] | None = None,
    link: str = "logit",
    *,
    sign: str = "minus",
    information: str = "observed",
) -> OrdinalFit:
    """Fit a cumulative link model, such as proportional odds, to a response whose categories have an order.

    The model is ``link(P(y <= k)) = cut[k] - x'b``, so a positive coefficient favours the higher categories.

    Parameters
    ----------
    formula, data, weights
        As in `multinomial`.
    order : list, optional
        The categories from lowest to highest. Needed unless they are numbers or an ordered pandas Categorical.
    link : {"logit", "probit", "cloglog", "loglog", "cauchit"}
    sign : {"minus", "plus"}
        The sign before ``x'b``: minus as in R, plus as in SAS and MINITAB.
    information : {"observed", "expected"}
        The information matrix behind the standard errors: observed as in R, expected as in SAS and MINITAB.

    Returns
    -------
    OrdinalFit

    Raises
    ------
    DataError
        If a cell is unusable, or terms are collinear.
    NoEstimateError
        If the data are separated.
    """
    curve = get_probability_link(link)
    slope_sign = -1.0 if choice("sign", sign, ("minus", "plus")) == "minus" else 1.0
    observed = choice("information", information, ("observed", "expected")) == "observed"
    frame, response = _response(formula, data)
    table = _read(formula, frame, response, _order(frame[response], order), weights)
    if table.rows.names[0] != "Intercept":
        raise ArgumentError("The cut points are an ordinal model's intercepts. Remove the 0 or -1 from the formula.")

    p, size = len(table.rows.names), len(table.categories) - 1
    standard = Standardization.of(table.X)
    A = np.zeros((p * size, size + p - 1))
    A[:size, :size], A[size:, size:] = np.eye(size), np.repeat(np.eye(p - 1), size, axis=0)
    likelihood = Likelihood(Cumulative(curve), standard.apply(table.X), table.counts, A)
    totals = table.counts.sum(axis=0)
    unit = standard.matrix[0, 0]  # the standardised intercept's column is 1 or -1
    start = np.r_[unit * curve(np.cumsum(totals)[:-1] / totals.sum()), np.zeros(p - 1)]
    theta = _estimate(likelihood, start, table, np.r_[np.zeros(size, dtype=int), np.arange(1, p)])

    back = np.zeros((len(theta), len(theta)))
    back[:size, :size], back[:size, size:] = unit * np.eye(size), standard.matrix[0, 1:]
    back[size:, size:] = slope_sign * standard.matrix[1:, 1:]
    cuts = [f"{low}|{high}" for low, high in zip(table.categories, table.categories[1:], strict=False)]
    return OrdinalFit(
        formula, curve.name, table.categories, table.rows.notes, table, likelihood, theta, standard, back,
        pd.Index([*cuts, *table.rows.names[1:]]), observed, sign,
    )  # fmt: skip


def _response(formula: Any, data: Any) -> tuple[pd.DataFrame, str]:
    frame = columns.as_frame(data)
    found = re.match(r"\s*(?:`([^`]+)`|([^~`]+?))\s*~", formula) if isinstance(formula, str) else None
    if found is None:
        raise ArgumentError(f'formula must be "response ~ terms", with one column on its left; got {formula!r}.')
    name = found[1] or found[2]
    columns.column(frame, name)
    return frame, name


def _categories(labels: pd.Series) -> list[Any]:
    if isinstance(labels.dtype, pd.CategoricalDtype):
        return labels.cat.categories.tolist()
    return sorted(labels.dropna().unique().tolist(), key=lambda label: (isinstance(label, str), label))


def _order(labels: pd.Series, order: Any) -> list[Any]:
    if order is None:
        if not (labels.dtype.kind in "biuf" or getattr(labels.dtype, "ordered", False)):
            found = _categories(labels)[:_MOST_CATEGORIES]
            raise ArgumentError(f"The order of {labels.name!r} is not known. List {found} from low to high in order=.")
        return _categories(labels)
    if not pd.api.types.is_list_like(order, allow_sets=False) or not pd.Index(order := list(order)).is_unique:
        raise ArgumentError(f"order must list each category once, from low to high; got {order!r}.")
    return pd.Index(order).tolist()


def _read(formula: str, frame: pd.DataFrame, response: str, categories: list[Any], weights: Any) -> Table:
    """Evaluate the formula with each label replaced by its place among the categories that occur."""
    labels, coded = frame[response], frame.copy()
    coded[response] = codes = labels.astype(object).map({c: k for k, c in enumerate(categories)}).astype(float)
    columns.require(frame, (codes.notna() | labels.isna()).to_numpy(), response, labels, "which is not in order=")
    rows = ModelFrame.read(formula, coded, weights=weights)
    present, y = np.unique(rows.y.astype(int), return_inverse=True)
    if len(present) < 2:
        raise DataError(f"Every usable {response!r} is {categories[present[0]]!r}. A model needs two categories.")
    if len(present) > _MOST_CATEGORIES:
        raise DataError(
            f"{response!r} has {len(present)} categories, and the limit is {_MOST_CATEGORIES}. Merge some; or, if "
            "it is a measurement, use qr.glm."
        )
    rows.require_full_rank()
    notes = rows.notes
    if absent := [category for k, category in enumerate(categories) if k not in present]:
        notes += (f"{count(len(absent), 'label')} of {response!r} left out for having no cases: {absent}.",)
    kept = tuple(categories[k] for k in present)
    notes += tuple(label_notes(response, pd.Series(kept).take(y)))
    return Table.of(replace(rows, y=y, notes=notes), kept)


def _estimate(likelihood: Likelihood, start: Array, table: Table, term_of: Array) -> Array:
    """Give the maximum likelihood estimate, or say why there is none. `term_of` gives each parameter's column."""
    best, converged = likelihood.maximize(start)
    if converged:
        sizes = np.linalg.eigvalsh(likelihood.derivatives(best.theta, observed=False)[1])
        if sizes[0] > 1e-8 * table.counts.sum():  # else the steps may have stopped because probabilities round to 1
            return best.theta
    if terms := _separating_terms(likelihood, table, term_of):
        raise NoEstimateError(
            f"The data are separated by {', '.join(map(repr, terms))}: some rows are fitted ever better as the "
            "coefficients grow, so no maximum likelihood estimate exists. Drop or merge those terms, merge rare "
            f"categories of {table.rows.response!r}, or add data."
        )
    if not converged:
        raise ConvergenceError("The model did not converge. Try another link, fewer terms or fewer categories.")
    return best.theta


def _separating_terms(likelihood: Likelihood, table: Table, term_of: Array) -> list[str]:
    """Name terms along which no outcome becomes less likely, and some become more so."""
    X = Standardization.of(table.X, orthogonal=False).apply(table.X)
    gains = likelihood.kind.gains(len(table.categories))
    rises = np.vstack([np.kron(X[seen], gain) for seen, gain in zip(table.counts.T > 0, gains, strict=True)])
    order = np.argsort(term_of, kind="stable")  # the search drops the last first, so the intercepts stay longest
    found = term_of[order][separating_columns((rises @ likelihood.A)[:, order], np.ones(len(rises)))]
    names = [table.rows.names[j] for j in np.unique(found)]
    return [name for name in names if name != "Intercept"] or names
