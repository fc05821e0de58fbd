"""`lm`: checking a user's request and assembling the fit."""

from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.call import record
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.formula.new_rows import argument_to_keep
from qrwidgets.models.linear.estimate import Estimate, fit_rows
from qrwidgets.models.linear.result import LinearFit
from qrwidgets.models.linear.solve import Errors

_ASYMMETRY = 1e-8  # more than a correlation matrix picks up by being computed, or stored with ten digits
_LEAST_PIVOT = 1e-7  # the root of 1 - r² for a correlation r that is 1 but for rounding


def lm(formula: str, data: Any, weights: Any = None, *, covariance: Any = None, offset: Any = None) -> LinearFit:
    """Fit a linear model by ordinary, weighted or generalized least squares.

    Parameters
    ----------
    formula : str
        As "log(y) ~ x + C(group) + x:z + I(x**2)". Put an unusual column name in backticks.
    data : DataFrame or dict of columns
        Rows with missing cells are dropped, and the result names them.
    weights : str, float or array, optional
        A column's name or its values. A row's variance is the dispersion divided by its weight.
    covariance : array or DataFrame, shape (n, n), optional
        The covariance of the errors, known up to a factor, with a row and a column for each row of `data`.
        A DataFrame with the data's row labels on both axes is matched by label.
    offset : str, optional
        A column or an expression whose coefficient is fixed at 1: the same as ``offset(...)`` in the formula. Fitted
        values and predictions include it. Sums of squares and R² are those of the response less the offset.

    Returns
    -------
    LinearFit

    Raises
    ------
    DataError
        If a cell is unusable. Collinear terms are no error: those that cannot be estimated are nan, and named.

    Examples
    --------
    >>> import qrwidgets as qr
    >>> model = qr.lm("gain ~ drive_in_time + dose", qr.datasets.load("transistor_gain"))
    >>> round(float(model.coef["dose"]), 2)
    -152.15
    """
    arguments = dict(locals())
    if not isinstance(offset, str | None):
        raise ArgumentError(
            "offset must name a column or be an expression, so that new rows have one. Make it a column."
        )
    if covariance is None:
        rows = ModelFrame.read(formula, data, weights=weights, offset=offset)
        errors = Errors(rows.extras.get("weights", np.ones(len(rows.y))) ** -0.5)
    elif weights is not None:
        raise ArgumentError("Give weights or covariance, not both. A weight w is a variance of 1 / w on the diagonal.")
    else:
        frame = columns.as_frame(data)
        rows = ModelFrame.read(formula, frame, offset=offset)
        errors = _errors(_square_matrix(covariance, frame)[np.ix_(rows.positions, rows.positions)], rows.frame)
    method = "generalized" if covariance is not None else "ordinary" if weights is None else "weighted"
    kept = argument_to_keep(weights, rows.extras.get("weights")) if covariance is None else 1 / errors.variances
    return LinearFit(fit_rows(rows, errors, method, kept), record(lm, arguments, rows.variables))


def errors_as_arguments(estimate: Estimate) -> dict[str, Array]:
    """Give the arguments of `lm` under which the rows used, with any values, have the same errors again."""
    errors = estimate.factorization.errors
    if not errors.independent:
        return {"covariance": errors.root @ errors.root.T}
    return {} if estimate.method == "ordinary" else {"weights": estimate.extras.get("weights", errors.root**-2)}


def _square_matrix(covariance: Any, frame: pd.DataFrame) -> Array:
    labels = frame.index
    if isinstance(covariance, pd.DataFrame) and all(a.is_unique and labels.isin(a).all() for a in covariance.axes):
        covariance = covariance.loc[labels, labels]
    wanted = f"covariance must be a {len(frame)} by {len(frame)} matrix of numbers, as the data have {len(frame)} rows"
    try:
        V = np.asarray(covariance, dtype=float)
    except (TypeError, ValueError) as error:
        raise ArgumentError(f"{wanted}.") from error
    if V.shape != (len(frame), len(frame)):
        raise ArgumentError(f"{wanted}; its shape is {V.shape}. For unequal variances alone, use weights.")
    return V


def _errors(V: Array, frame: pd.DataFrame) -> Errors:
    variances = np.diag(V)
    if not np.isfinite(V).all():
        raise ArgumentError("covariance has a missing or infinite entry.")
    columns.require(frame, variances > 0, "covariance", variances, "but a variance must be positive")
    sd = np.sqrt(variances)
    correlation = V / np.outer(sd, sd)
    if np.abs(correlation - correlation.T).max() > _ASYMMETRY:
        raise ArgumentError("covariance must be symmetric.")
    if np.count_nonzero(V) == len(V):
        return Errors(sd)
    try:
        root = np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        root = np.zeros_like(V)
    if np.diag(root).min() < _LEAST_PIVOT:
        raise ArgumentError("covariance is not positive definite: its correlations are impossible, or one is perfect.")
    return Errors(sd[:, None] * root)
