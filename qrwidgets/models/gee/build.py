"""`gee`: checking a user's request and assembling the fit."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qrwidgets.checks import choice, finite, scalar, whole
from qrwidgets.data import columns
from qrwidgets.display import number
from qrwidgets.errors import ArgumentError, DataError, NoEstimateError
from qrwidgets.models.formula.frame import ModelFrame, label_notes
from qrwidgets.models.formula.new_rows import argument_to_keep
from qrwidgets.models.gee.clusters import Clusters, read_groups, read_time
from qrwidgets.models.gee.correlation import STRUCTURES, Rescaled
from qrwidgets.models.gee.result import GEEFit
from qrwidgets.models.gee.solve import COVARIANCES, solve
from qrwidgets.models.glm.build import Request, fit_rows
from qrwidgets.models.glm.result import GLMFit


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
        The working correlation within a cluster.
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
        If a cell is unusable, terms are collinear, or there are too few clusters.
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
    request = Request.checked(family, link, trials is not None, None, "expected", theta)
    frame = columns.as_frame(data)
    cluster, names = read_groups(frame, groups)
    occasion, occasions = read_time(frame, time, cluster)
    rows = ModelFrame.read(
        formula, frame, trials=trials, weights=weights, offset=offset, cluster=cluster, occasion=occasion
    )
    clusters = Clusters.of(rows.extras["cluster"], rows.extras["occasion"], names, occasions)
    clusters.require_one_row_an_occasion(rows.frame)
    if len(clusters.names) < 2:
        raise DataError(f"There are too few clusters: {groups!r} has one value, and GEE compares clusters.")

    given = {"trials": trials, "weights": weights, "offset": offset}
    given = {name: argument_to_keep(value, rows.extras.get(name)) for name, value in given.items()}
    start = fit_rows(rows, request, offset)
    notes = [*start.notes, *label_notes(groups, rows.frame[groups], "groups")]
    if start.theta is not None and theta is None:
        notes.append(f"theta is held at {number(start.theta)}, its estimate under independence.")
    model = Marginal(
        start,
        clusters,
        time,
        given,
        choice("divisor", divisor, ("n", "n-p")),
        None if dispersion is None else scalar("dispersion", dispersion, positive=True),
        tuple(notes),
    )
    return model.fit(correlation, lags, alpha, covariance)


@dataclass(frozen=True, eq=False)
class Marginal:
    """A model for the mean with its clusters: all that a fit needs but a working correlation."""

    start: GLMFit
    clusters: Clusters
    time: Hashable | None
    given: dict[str, Any]
    """The trials, weights and offset, as arguments for the rows that were kept."""
    divisor: str
    dispersion: float | None
    notes: tuple[str, ...]

    def fit(self, correlation: str, lags: int = 1, alpha: Any = None, covariance: str = "sandwich") -> GEEFit:
        """Solve the equations under a working correlation."""
        choice("covariance", covariance, COVARIANCES)
        kind = STRUCTURES[choice("correlation", correlation, STRUCTURES)]
        if whole("lags", lags) != 1 and correlation != "m-dependent":
            raise ArgumentError(f'lags needs correlation="m-dependent"; got correlation={correlation!r}.')
        structure = kind(self.clusters, lags)
        if alpha is not None:
            alpha = np.atleast_1d(finite("alpha", alpha))
            if len(alpha) != len(structure.parameters):
                wanted = ", ".join(structure.parameters) or "none"
                raise ArgumentError(f"alpha must have a value for each parameter of the correlation: {wanted}.")

        start = self.start
        problem = replace(start._problem, X=start._standardization.apply(start._problem.X))
        lost = len(problem.names) if self.divisor == "n-p" else 0
        try:
            root = solve(problem, start._solution.standard_coef[0], structure, alpha, lost)
        except NoEstimateError:
            if correlation != "unstructured" or alpha is not None:
                raise
            structure = Rescaled(self.clusters)
            root = solve(problem, start._solution.standard_coef[0], structure, alpha, lost)
        fit = GEEFit(start.formula, start.family, start.link, correlation, "sandwich", self, structure, root, alpha)
        return fit.with_covariance(covariance)
