"""The public ways to fit a curve that may rise and fall."""

import copy
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from qrwidgets.checks import whole
from qrwidgets.core.links import LINKS, Link, get_link
from qrwidgets.data import columns
from qrwidgets.errors import ArgumentError, Error
from qrwidgets.models.base.call import Call, record
from qrwidgets.models.formula.notation import tokenize
from qrwidgets.models.quantal.formula import require_named_once
from qrwidgets.models.smooth.estimate import Estimate, fit_basis, fit_local, fit_mixture, fit_spline
from qrwidgets.models.smooth.local import LocalSmoother
from qrwidgets.models.smooth.mixture import Mixture
from qrwidgets.models.smooth.observations import Observations
from qrwidgets.models.smooth.penalised import SplineSmoother
from qrwidgets.models.smooth.result import SmoothCurve


def pspline(
    formula: str | None = None,
    data: Any = None,
    log_lambda: float | None = None,
    *,
    criterion: str = "reml",
    family: str = "binomial",
    link: str | float | None = None,
    dimension: int = 32,
    degree: int = 3,
    order: int = 2,
    knots: str = "uniform",
    trials: Any = None,
    log_stimulus: bool = False,
    stimulus: str | None = None,
    response: str | None = None,
) -> SmoothCurve:
    """Fit many B-splines, with a penalty on the differences of their coefficients.

    It minimises ``deviance + |exp(log_lambda) D coef|**2``. D takes divided differences with the tested
    range scaled to [0, 1], so that `log_lambda` does not depend on the units of the stimulus.

    Parameters
    ----------
    formula : str
        As "response ~ stimulus", or any other that `qrwidgets.quantal` takes.
    data : DataFrame or dict of columns
        Rows with missing cells are dropped, and the result names them.
    log_lambda : float, optional
        The smoothing, λ: larger is stiffer. By default the criterion chooses it.
    criterion : {"reml", "aic", "gcv", "ocv", "adjusted"}
        "adjusted" is the least of the choices of AIC, GCV and OCV, less their range.
    family : {"binomial", "normal"}
    link : str or float, optional
        As in `qrwidgets.glm`. By default "logit", or "identity" for a normal response.
    dimension, degree, knots
        As in `qrwidgets.basis`.
    order : {1, 2, 3}
        The derivative that is penalised.
    trials, log_stimulus, stimulus, response
        As in `qrwidgets.quantal`.

    Returns
    -------
    SmoothCurve

    Raises
    ------
    NoEstimateError
        If responses and non-responses do not overlap.

    References
    ----------
    Collins, J. C. (2017). *Quantal Response: Nonparametric Modeling*, ARL-TR-7925, section 5.1.

    Examples
    --------
    >>> import qrwidgets as qr
    >>> curve = qr.pspline("penetration ~ velocity", qr.datasets.load("shatter_gap_303_simulated"))
    >>> curve.crossings(0.5).direction.tolist()
    ['rising', 'falling', 'rising']
    """
    arguments = dict(locals())
    observations = _read(arguments)
    smoother = SplineSmoother.p_spline(observations, _link(link, observations), dimension, degree, order, knots)
    return _result(pspline, arguments, fit_spline(smoother, log_lambda, criterion))


def smoothing_spline(
    formula: str | None = None,
    data: Any = None,
    log_lambda: float | None = None,
    *,
    criterion: str = "reml",
    family: str = "binomial",
    link: str | float | None = None,
    trials: Any = None,
    log_stimulus: bool = False,
    stimulus: str | None = None,
    response: str | None = None,
) -> SmoothCurve:
    """Fit the cubic spline with a knot at each tested stimulus, with a penalty on its curvature.

    It minimises the deviance plus ``exp(2 log_lambda)`` times the integral of the squared second derivative
    of the linear predictor, with the tested range scaled to [0, 1]. Ties are pooled, and stimuli closer
    than 1/2000 of the range share a knot.

    Parameters
    ----------
    formula, data, log_lambda, criterion, family, link, trials, log_stimulus, stimulus, response
        As in `qrwidgets.pspline`.

    Returns
    -------
    SmoothCurve

    References
    ----------
    Collins, J. C. (2017). *Quantal Response: Nonparametric Modeling*, ARL-TR-7925, sections 5.2 and A.5.
    """
    arguments = dict(locals())
    observations = _read(arguments)
    smoother = SplineSmoother.smoothing_spline(observations, _link(link, observations))
    return _result(smoothing_spline, arguments, fit_spline(smoother, log_lambda, criterion))


def basis_regression(
    formula: str | None = None,
    data: Any = None,
    kind: str = "natural_spline",
    dimension: int = 6,
    *,
    family: str = "binomial",
    link: str | float | None = None,
    degree: int | None = None,
    trials: Any = None,
    log_stimulus: bool = False,
    stimulus: str | None = None,
    response: str | None = None,
) -> SmoothCurve:
    """Fit a few basis functions by maximum likelihood, without a penalty.

    Parameters
    ----------
    formula, data, family, link, trials, log_stimulus, stimulus, response
        As in `qrwidgets.pspline`.
    kind, dimension, degree
        As in `qrwidgets.basis`. The dimension counts the constant, so 2 is a straight line.

    Returns
    -------
    SmoothCurve

    Raises
    ------
    NoEstimateError
        If the basis can separate responses from non-responses.

    References
    ----------
    Collins, J. C. (2017). *Quantal Response: Nonparametric Modeling*, ARL-TR-7925, section 4.
    """
    arguments = dict(locals())
    observations = _read(arguments)
    estimate = fit_basis(observations, _link(link, observations), kind, dimension, degree)
    return _result(basis_regression, arguments, estimate)


def local_logistic(
    formula: str | None = None,
    data: Any = None,
    bandwidth: float | None = None,
    *,
    trials: Any = None,
    log_stimulus: bool = False,
    stimulus: str | None = None,
    response: str | None = None,
) -> SmoothCurve:
    """Fit a logistic regression at each stimulus, with weights ``exp(-(distance / bandwidth)**2)``.

    Parameters
    ----------
    formula, data, trials, log_stimulus, stimulus, response
        As in `qrwidgets.pspline`.
    bandwidth : float, optional
        As a share of the tested range. By default the one with the least PRESS*.

    Returns
    -------
    SmoothCurve
        Its limits take the sandwich variance.

    References
    ----------
    Nottingham, Birch and Bodt (2001). *Modeling Nonmonotonic Dose-Response Curves*, ARL-TR-1972, section 2.2.
    """
    arguments = dict(locals())
    observations = _read(arguments)
    smoother = LocalSmoother(observations.levels, LINKS["logit"])
    return _result(local_logistic, arguments, fit_local(observations, smoother, bandwidth))


def kernel_regression(
    formula: str | None = None,
    data: Any = None,
    bandwidth: float | None = None,
    *,
    degree: int = 0,
    trials: Any = None,
    log_stimulus: bool = False,
    stimulus: str | None = None,
    response: str | None = None,
) -> SmoothCurve:
    """Smooth yes/no results by local least squares, for contrast with `local_logistic`.

    Parameters
    ----------
    formula, data, bandwidth, trials, log_stimulus, stimulus, response
        As in `qrwidgets.local_logistic`.
    degree : {0, 1}
        A weighted mean, or a weighted straight line (local linear regression), which can leave [0, 1].

    Returns
    -------
    SmoothCurve

    References
    ----------
    Nottingham, Birch and Bodt (2001). *Modeling Nonmonotonic Dose-Response Curves*, ARL-TR-1972, section 2.2.
    """
    arguments = dict(locals())
    observations = _read(arguments)
    if whole("degree", degree, 0) > 1:
        raise ArgumentError(f"degree must be 0 or 1; got {degree!r}.")
    smoother = LocalSmoother(observations.levels, LINKS["identity"], degree)
    return _result(kernel_regression, arguments, fit_local(observations, smoother, bandwidth))


def cdf_mixture(
    formula: str | None = None,
    data: Any = None,
    link: str | None = None,
    *,
    fixed: Mixture | None = None,
    trials: Any = None,
    log_stimulus: bool = False,
    stimulus: str | None = None,
    response: str | None = None,
) -> SmoothCurve:
    """Fit the intact, shattered and transition curves of a `Mixture` by maximum likelihood.

    It needs no starting values: it searches from about a hundred of its own and keeps the best.

    Parameters
    ----------
    formula, data, trials, log_stimulus, stimulus, response
        As in `qrwidgets.pspline`.
    link : {"logit", "probit", "cloglog", "loglog", "cauchit"}, optional
        The shape of the three curves; "logit" by default.
    fixed : Mixture, optional
        Do not fit, but judge this mixture against the data.

    Returns
    -------
    SmoothCurve
        With the parameters as `mixture`, and the parts that became steps as `collapsed`.

    References
    ----------
    Collins, J. C. (2017). *Quantal Response: Nonparametric Modeling*, ARL-TR-7925, section 3.
    """
    arguments = dict(locals())
    observations = _read(arguments)
    if fixed is not None and (not isinstance(fixed, Mixture) or link not in (None, fixed.link)):
        raise ArgumentError("fixed must be a qr.Mixture, and it brings its own link.")
    return _result(cdf_mixture, arguments, fit_mixture(observations, link or "logit", fixed))


def result_on_own_table(function: Callable[..., Any], estimate: Estimate, **options: Any) -> SmoothCurve:
    """Give the result for an estimate that no user's call made, but that `function` would make with these options."""
    return SmoothCurve(estimate, partial(_call_on_own_table, function, options, estimate))


def _read(arguments: dict[str, Any]) -> Observations:
    formula, stimulus, response = arguments["formula"], arguments["stimulus"], arguments["response"]
    require_named_once(formula, stimulus, response)
    family = arguments.get("family", "binomial")
    return Observations.read(
        arguments["data"], stimulus, response, arguments["trials"], arguments["log_stimulus"], family, formula
    )


def _link(link: str | float | None, data: Observations) -> Link:
    return get_link(("logit" if data.binary else "identity") if link is None else link)


def _result(function: Callable[..., Any], arguments: dict[str, Any], estimate: Estimate) -> SmoothCurve:
    """Keep copies of what the user could change, from which the call is written when it is asked for."""
    copies = {"data": columns.as_frame(arguments["data"]).copy(), "trials": copy.deepcopy(arguments["trials"])}
    return SmoothCurve(estimate, partial(_call_as_typed, function, arguments | copies, estimate))


def _call_as_typed(function: Callable[..., Any], arguments: dict[str, Any], estimate: Estimate) -> Call:
    """Record the user's call, if the columns that it names are enough to read the same rows, notes and warnings.

    They are not if a warning rests on another column, or a cell's meaning on how it was spelt in a file.
    """
    roles = estimate.data.sample.taken
    assert roles is not None
    table = arguments["data"].copy()
    table.attrs.pop("spellings", None)  # a script keeps only the cells' values
    words = [token.text.strip("`") for token in tokenize(arguments["formula"] or "")]
    read = [name for name in (*roles.columns(), *estimate.frame.columns, *words) if name in table.columns]
    call = record(function, arguments | {"data": table}, read)
    with suppress(Error):
        if _read(arguments | {"data": call.arguments["data"]}).same_as(estimate.data):
            return call
    return _call_on_own_table(function, arguments, estimate)


def _call_on_own_table(function: Callable[..., Any], options: dict[str, Any], estimate: Estimate) -> Call:
    return record(function, options | {"formula": None} | estimate.data.arguments(), estimate.frame.columns)
