"""`gee`: checking a user's request and assembling the fit."""

from collections.abc import Hashable
from typing import Any

from qrwidgets.checks import choice, scalar
from qrwidgets.data import columns
from qrwidgets.display import number
from qrwidgets.errors import DataError
from qrwidgets.models.base.call import record, updated
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.formula.cells import label_notes
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.gee.clusters import Clusters, read_groups, read_time
from qrwidgets.models.gee.estimate import Model, covariance_name, fit_model
from qrwidgets.models.gee.result import GEEFit
from qrwidgets.models.glm.estimate import Request, fit_rows


def gee(
    formula: str,
    data: Any,
    groups: Hashable,
    time: Hashable | None = None,
    family: str = "normal",
    link: str | float | None = None,
    correlation: str = "exchangeable",
    *,
    trials: Any = None,
    weights: Any = None,
    offset: Any = None,
    theta: float | None = None,
    lags: int = 1,
    alpha: Any = None,
    covariance: str = "sandwich",
    divisor: str = "n",
    dispersion: float | None = None,
) -> GEEFit:
    """Fit a model for the population's mean to clustered data, by generalized estimating equations.

    Parameters
    ----------
    formula, data, family, link, trials, weights, offset
        As in `glm`. Rows may come in any order, and clusters may differ in size.
    groups : str
        The column that says which cluster a row is in, such as the patient or the batch.
    time : str, optional
        The column that orders a cluster's rows. Its distinct values are the occasions, one step apart, and a
        missed one leaves a gap. By default, rows are taken in the order of the table.
    correlation : {"exchangeable", "independence", "ar1", "m-dependent", "unstructured"}
        The working correlation within a cluster. R's "exch", "corCompSymm", "corAR1" and the like are read too.
    theta : float, optional
        For the negative binomial. By default, its estimate under independence.
    lags : int
        The m of "m-dependent": each lag up to it has a correlation of its own, and longer ones have none.
    alpha : float or list of float, optional
        Hold the correlation's parameters at these values. By default they are estimated.
    covariance : {"sandwich", "model", "mancl-derouen"}
        What stands behind standard errors, tests and limits.
    divisor : {"n", "n-p"}
        Whether the estimates of the dispersion and the correlation divide by plain counts, or by counts less
        the number of coefficients.
    dispersion : float, optional
        The factor in the model-based covariance. By default it is estimated, in every family.

    Returns
    -------
    GEEFit

    Raises
    ------
    DataError
        If a cell is unusable, or there are too few clusters.
    NoEstimateError
        If the data are separated, or the working correlation matrix is singular.
    ConvergenceError
        If the iteration does not settle.

    Examples
    --------
    >>> import qrwidgets as qr
    >>> trial = qr.datasets.load("respiratory")
    >>> formula = "poor ~ age + treatment + sex + baseline"
    >>> fit = qr.gee(formula, trial, "patient", "visit", family="binomial", correlation="ar1")
    >>> round(fit.alpha, 4), round(float(fit.se["age"]), 4)
    (0.2749, 0.0127)
    """
    arguments = dict(locals())
    request = Request.checked(family, link, trials is not None, None, "expected", theta)
    frame = columns.as_frame(data)
    cluster, names = read_groups(frame, groups)
    occasion, occasions = read_time(frame, time, cluster)
    required = [groups] if time is None else [groups, time]
    rows = ModelFrame.read(
        formula, frame, required=required, trials=trials, weights=weights, offset=offset,
        binomial=request.family.name == "binomial", fractional=request.fractional,
    )  # fmt: skip
    clusters = Clusters.of(cluster[rows.positions], occasion[rows.positions], names, occasions)
    clusters.require_one_row_an_occasion(rows.frame)
    if len(clusters.names) < 2:
        raise DataError(f"There are too few clusters: {groups!r} has one value, and GEE compares clusters.")

    independent = fit_rows(rows, request)
    rows = independent.rows  # without aliased columns
    doubts = [doubt for doubt in independent.doubts if doubt.kind != "not counts"]  # GEE needs no distribution
    notes = [*rows.notes, *doubts, *label_notes(groups, rows.frame[groups], "groups")]
    if independent.theta is not None and theta is None:
        notes.append(f"theta is held at {number(independent.theta)}, its estimate under independence.")
    choice("divisor", divisor, ("n", "n-p"))
    if dispersion is not None:
        dispersion = scalar("dispersion", dispersion, positive=True)
    covariance = covariance_name(covariance)
    model = Model(independent, clusters, time, divisor, dispersion, tuple(notes))
    estimate = fit_model(model, correlation, lags, alpha).with_covariance(covariance)
    return GEEFit(estimate, record(gee, arguments, [*rows.variables, *required]))


def refit(fit: GEEFit, correlation: str, lags: int = 1, alpha: float | list[float] | None = None) -> GEEFit:
    """Fit the same rows under another working correlation, with the sandwich covariance."""
    call = updated(fit.call, correlation=correlation, lags=lags, alpha=alpha, covariance="sandwich")
    return GEEFit(fit_model(estimate_of(fit).model, correlation, lags, alpha), call)
