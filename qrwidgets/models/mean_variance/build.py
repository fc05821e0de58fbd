"""`mean_variance`: reading a formula for the mean and another for the variance, and assembling the fit."""

from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import any_spelling
from qrwidgets.data import columns
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.call import record
from qrwidgets.models.formula.algebra import parse, used_columns
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.formula.notation import sides, split
from qrwidgets.models.mean_variance.estimate import fit_rows
from qrwidgets.models.mean_variance.result import METHOD_NAMES, MeanVarianceFit


def mean_variance(
    formula: str, data: Any, variance: str, method: str = "reml", *, sd: Any = None, replicates: Any = None
) -> MeanVarianceFit:
    """Fit a linear model for the mean of a normal response, and a log-linear model for its variance.

    Parameters
    ----------
    formula : str
        The model for the mean, as "y ~ x + z". It may have an ``offset()``.
    data : DataFrame or dict of columns
        Rows with missing cells are dropped, and the result names them.
    variance : str
        The terms of the logarithm of the variance, as "z" or "x + C(machine)".
    method : {"reml", "ml", "replicates"}
        Where the variances come from. "ml" takes the squared residuals, which run small; "reml" allows
        for that; "replicates" takes only the scatter among rows with the same terms, which a wrong model
        for the mean cannot spoil.
    sd, replicates : str, float or array, optional
        If each row sums up a run: the standard deviation and the number of its measurements, whose mean
        is the response. A standard deviation may be 0.

    Returns
    -------
    MeanVarianceFit

    Raises
    ------
    NoEstimateError
        If a variance runs to 0, or the data are too few to estimate one.

    Examples
    --------
    >>> import qrwidgets as qr
    >>> ink = qr.datasets.load("printing_ink")
    >>> model = qr.mean_variance("response_mean ~ speed * pressure * distance", ink, variance="distance")
    >>> round(float(model.variance_coef["distance"]), 3)
    0.185
    """
    arguments = dict(locals())
    method = any_spelling("method", method, METHOD_NAMES)
    if (sd is None) != (replicates is None):
        raise ArgumentError("Give sd and replicates together, or neither if each row is one measurement.")
    terms = _variance_terms(variance)
    rows, variance_rows = _read(formula, columns.as_frame(data), terms, sd, replicates)
    n = rows.extras.get("replicates", np.ones(len(rows.y)))
    s = rows.extras.get("sd", np.zeros(len(rows.y)))
    columns.require(rows.frame, (n >= 1) & (n == np.round(n)), "replicates", n, "but must be a whole number, 1 or more")
    columns.require(rows.frame, s >= 0, "sd", s, "which is negative")
    estimate = fit_rows(rows, variance_rows, n, s, method)
    return MeanVarianceFit(estimate, record(mean_variance, arguments, rows.variables + variance_rows.variables))


def _variance_terms(variance: Any) -> str:
    """Give the right side of a formula that has no left side. Its tilde is optional."""
    if isinstance(variance, str):
        *left, terms = split(variance, "~")
        if terms and not any(left):
            return terms
    raise ArgumentError(f'variance must be the right side of a formula, as in "x + z"; got {variance!r}.')


def _read(formula: str, frame: pd.DataFrame, terms: str, sd: Any, replicates: Any) -> tuple[ModelFrame, ModelFrame]:
    """Read both models on the rows that are complete for both."""
    if sd is not None:  # a single measurement has no standard deviation, and needs none
        single = columns.values_of(frame, "replicates", replicates) == 1
        sd = np.where(single, 0.0, columns.values_of(frame, "sd", sd))
    parse(formula, frame)  # so that a fault in it is not blamed on the variance, which borrows its response
    variance_formula = f"{sides(formula)[0]} ~ {terms}"
    required = used_columns(parse(variance_formula, frame), frame)
    rows = ModelFrame.read(formula, frame, required=required, offset=None, sd=sd, replicates=replicates)
    return rows, rows.with_terms(terms)
