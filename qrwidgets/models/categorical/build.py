"""`multinomial` and `ordinal`: reading a categorical response, and assembling the fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import MOST_NUMBERS, choice
from qrwidgets.core.links import get_probability_link
from qrwidgets.data import columns
from qrwidgets.data.labels import key, known_pair
from qrwidgets.display import count
from qrwidgets.errors import ArgumentError, DataError
from qrwidgets.models.base.call import record
from qrwidgets.models.categorical.estimate import Table, fit_multinomial, fit_ordinal
from qrwidgets.models.categorical.response import read_response
from qrwidgets.models.categorical.result import MultinomialFit, OrdinalFit
from qrwidgets.models.formula.cells import label_notes
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.glm.problem import distinct_rows

_MOST_COEFFICIENTS = 2500  # their information takes 50 MB, and a step holds some six such matrices
_MOST_CATEGORIES = 30  # a response with more is probably a measurement, and each category costs a linear predictor


def multinomial(formula: str, data: Any, weights: Any = None, baseline: Any = None) -> MultinomialFit:
    """Fit a logit model to a response whose categories have no order.

    Each category has a linear predictor of its own, ``log(P(category) / P(baseline))``.

    Parameters
    ----------
    formula : str
        As in `glm`, with a column of labels on the left, which may stand in factor(); or arithmetic in numbers.
        A coefficient that cannot be estimated is nan, and a warning names it.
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
        If a cell is unusable, or the model is too large to hold.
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
    arguments = dict(locals())
    formula, frame, response, sources = read_response(formula, data)
    categories = _categories(frame[response])
    if baseline is not None:
        if np.ndim(baseline) or baseline not in categories:
            raise ArgumentError(f"baseline={baseline!r} is not one of the categories of {response!r}, {categories}.")
        categories.insert(0, categories.pop(categories.index(baseline)))
    used, table = _read(formula, frame, response, categories, weights)
    if baseline is not None and baseline != table.categories[0]:
        raise DataError(f"No usable row has the baseline {baseline!r}. Choose one of {list(table.categories)}.")
    return MultinomialFit(
        fit_multinomial(used, table), record(multinomial, arguments, [*sources, *table.rows.variables])
    )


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
        The categories from lowest to highest. Needed unless they are numbers, an ordered pandas Categorical,
        or a usual pair such as no and yes.
    link : {"logit", "probit", "cloglog", "loglog", "cauchit"}
        R's name for the first, "logistic", is accepted.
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
        If a cell is unusable, or the model is too large to hold.
    NoEstimateError
        If the data are separated.
    """
    arguments = dict(locals())
    curve = get_probability_link("logit" if link == "logistic" else link)
    choice("sign", sign, ("minus", "plus"))
    observed = choice("information", information, ("observed", "expected")) == "observed"
    formula, frame, response, sources = read_response(formula, data)
    categories = _order(frame[response], order)
    if order is not None:
        arguments["order"] = categories  # as a list: an iterator can be read only once
    used, table = _read(formula, frame, response, categories, weights)
    return OrdinalFit(
        fit_ordinal(used, table, curve, sign, observed), record(ordinal, arguments, [*sources, *table.rows.variables])
    )


def _require_small(rows: ModelFrame, categories: int) -> None:
    """Refuse a model whose information, in the coefficients or in each row's predictors, would not fit in memory."""
    (n, p), predictors = rows.X.shape, categories - 1
    if p * predictors > _MOST_COEFFICIENTS:
        raise DataError(
            f"The model has {p:,} columns for each of {predictors} linear predictors, and the limit is "
            f"{_MOST_COEFFICIENTS:,} in all. Drop terms, or merge categories."
        )
    if n * predictors**2 > MOST_NUMBERS and len(distinct_rows(rows.X)[0]) * predictors**2 > MOST_NUMBERS:
        raise DataError(
            f"With {categories} categories, the limit is {MOST_NUMBERS // predictors**2:,} distinct settings of the "
            "predictors. Merge categories, or round the predictors."
        )


def _categories(labels: pd.Series) -> list[Any]:
    if isinstance(labels.dtype, pd.CategoricalDtype):
        return labels.cat.categories.tolist()
    return sorted(labels.dropna().unique().tolist(), key=lambda label: (isinstance(label, str), label))


def _order(labels: pd.Series, order: Any) -> list[Any]:
    if order is None:
        if not (labels.dtype.kind in "biuf" or getattr(labels.dtype, "ordered", False)):
            found = _categories(labels)[:_MOST_CATEGORIES]
            yes, _ = known_pair(map(key, found)) or (set(), set())
            if len(found) == 2 and sum(key(label) in yes for label in found) == 1:
                return sorted(found, key=lambda label: key(label) in yes)
            raise ArgumentError(f"The order of {labels.name!r} is not known. List {found} from low to high in order=.")
        return _categories(labels)
    if not pd.api.types.is_list_like(order, allow_sets=False) or not pd.Index(order := list(order)).is_unique:
        raise ArgumentError(f"order must list each category once, from low to high; got {order!r}.")
    return pd.Index(order).tolist()


def _read(
    formula: str, frame: pd.DataFrame, response: str, categories: list[Any], weights: Any
) -> tuple[pd.DataFrame, Table]:
    """Give the rows used, and their counts. The formula is evaluated with each label replaced by its place."""
    labels = frame[response]
    codes = labels.astype(object).map({category: k for k, category in enumerate(categories)}).astype(float)
    coded = frame.copy()
    coded[response] = codes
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
    _require_small(rows, len(present))
    rows = rows.without_aliased()
    notes = rows.notes
    if absent := [category for k, category in enumerate(categories) if k not in present]:
        notes += (f"{count(len(absent), 'label')} of {response!r} left out for having no cases: {absent}.",)
    kept = tuple(categories[k] for k in present)
    notes += tuple(label_notes(response, pd.Series(kept).take(y)))
    used = rows.frame.copy()
    used[response] = labels.array[rows.positions]
    return used, Table.of(replace(rows, y=y, notes=notes), kept)
