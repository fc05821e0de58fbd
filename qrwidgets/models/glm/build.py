"""`glm`: checking a user's request and assembling the fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.call import record, updated
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.glm.estimate import Request, fit_rows
from qrwidgets.models.glm.result import GLMFit


def glm(
    formula: str,
    data: Any,
    family: str = "normal",
    link: str | float | None = None,
    trials: Any = None,
    weights: Any = None,
    offset: Any = None,
    dispersion: float | str | None = None,
    information: str = "expected",
    *,
    theta: float | None = None,
    method: str = "ml",
) -> GLMFit:
    """Fit a generalized linear model, by maximum likelihood or by Firth's method.

    Parameters
    ----------
    formula : str
        As "y ~ x + log(z) + C(group) + x:z + I(x**2)". Put an unusual column name in backticks. A binomial
        response may be 0 and 1, two labels, "cbind(events, others)", or a count or a proportion of the `trials`.
    data : DataFrame or dict of columns
        Rows with missing cells are dropped, and the result names them.
    family : {"normal", "binomial", "poisson", "gamma", "inverse_gaussian", "negative_binomial"}
        The distribution of the response. R's names work too: "gaussian", "Gamma", "inverse.gaussian", and
        "quasibinomial" and "quasipoisson", which estimate the dispersion.
    link : str or float, optional
        "logit", "probit", "cloglog", "loglog", "cauchit", "identity", "log", "inverse", "sqrt",
        "inverse_squared", or a number for that power. The default is R's for the family.
    trials, weights, offset : str, float or array, optional
        A column's name or its values: the number tested (binomial only), prior weights, and a known part of
        the linear predictor. The offset may be an expression, as "log(exposure)", or a term ``offset(...)``.
        As in R, the weights of a proportion are its trials.
    dispersion : float or {"pearson", "deviance", "ml"}, optional
        By default 1 for binomial and count families, and "pearson" for the others.
    information : {"expected", "observed"}
        The information matrix behind the standard errors.
    theta : float, optional
        For the negative binomial, whose variance is ``mu + mu**2 / theta``. Estimated if not given.
    method : {"ml", "firth"}
        Maximum likelihood; or the likelihood penalised by Jeffreys' prior, whose estimates are finite even for
        separated data. "firth" is for the binomial family with the logit, probit, cloglog or loglog link, and for
        Poisson's with the log link.

    Returns
    -------
    GLMFit

    Raises
    ------
    DataError
        If a cell is unusable. Collinear terms are no error: those that cannot be estimated are nan, and named.
    NoEstimateError
        If the data are separated, and the method is maximum likelihood.
    ConvergenceError
        If the iteration fails, or the optimum lies on the boundary.

    Examples
    --------
    >>> import qrwidgets as qr
    >>> model = qr.glm("failure ~ temperature", qr.datasets.load("challenger"), family="binomial")
    >>> round(float(model.coef["temperature"]), 4)
    -0.1713
    """
    arguments = dict(locals())
    if isinstance(data, str) and isinstance(family, pd.DataFrame | Mapping):  # R's order
        raise ArgumentError(f"The data come before the family: qr.glm({formula!r}, data, {data!r}).")
    request = Request.checked(family, link, trials is not None, dispersion, information, theta, method)
    binomial = request.family.name == "binomial"
    rows = ModelFrame.read(
        formula, data, binomial=binomial, fractional=request.fractional, trials=trials, weights=weights, offset=offset
    )
    return GLMFit(fit_rows(rows, request), record(glm, arguments, rows.variables))


def refit(fit: GLMFit, **changes: Any) -> GLMFit:
    """Fit the same rows with another family, link, dispersion, information or theta; `fit` itself if none differs."""
    old, call = estimate_of(fit), updated(fit.call, **changes)
    given = call.arguments
    request = Request.checked(
        given.get("family", "normal"),
        given.get("link"),
        "trials" in given,
        given.get("dispersion"),
        given.get("information", "expected"),
        given.get("theta"),
        given.get("method", "ml"),
    )
    if request == old.request:
        return fit
    return GLMFit(replace(fit_rows(old.rows, request), table_notes=old.table_notes), call)
