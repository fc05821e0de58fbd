"""The public ways to fit a curve that may rise and fall."""

from typing import Any

import numpy as np

from qrwidgets.checks import choice, scalar, whole
from qrwidgets.core.links import LINKS, Link, get_link, get_probability_link
from qrwidgets.errors import ArgumentError
from qrwidgets.models.smooth.basis import BASIS_NAMES, BasisShape, make_basis
from qrwidgets.models.smooth.local import Local
from qrwidgets.models.smooth.mixture import Mixture
from qrwidgets.models.smooth.mixture_fit import MixtureShape
from qrwidgets.models.smooth.observations import Observations
from qrwidgets.models.smooth.penalised import Spline
from qrwidgets.models.smooth.result import SmoothCurve

SPLINE_CRITERIA = ("reml", "aic", "gcv", "ocv", "adjusted")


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
        Two column names, as "response ~ stimulus". It is never evaluated.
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
    found = Observations.parse(formula, data, stimulus, response, trials, log_stimulus, family)
    return smooth(Spline.p_spline(found, _link(link, found), dimension, degree, order, knots), log_lambda, criterion)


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
    found = Observations.parse(formula, data, stimulus, response, trials, log_stimulus, family)
    return smooth(Spline.smoothing_spline(found, _link(link, found)), log_lambda, criterion)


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
    found = Observations.parse(formula, data, stimulus, response, trials, log_stimulus, family)
    shape = BasisShape(found, _link(link, found), make_basis(kind, dimension, degree, "uniform")[0])
    return SmoothCurve(f"{BASIS_NAMES[kind]} ({dimension})", shape.link.name, found, shape)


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
    found = Observations.parse(formula, data, stimulus, response, trials, log_stimulus)
    return localise(found, Local(found.levels, LINKS["logit"]), bandwidth)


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
    found = Observations.parse(formula, data, stimulus, response, trials, log_stimulus)
    if whole("degree", degree, 0) > 1:
        raise ArgumentError(f"degree must be 0 or 1; got {degree!r}.")
    return localise(found, Local(found.levels, LINKS["identity"], degree), bandwidth)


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

    It needs no starting values: it climbs from about a hundred of its own and keeps the best.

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
    found = Observations.parse(formula, data, stimulus, response, trials, log_stimulus)
    if fixed is not None and (not isinstance(fixed, Mixture) or link not in (None, fixed.link)):
        raise ArgumentError("fixed must be a qr.Mixture, and it brings its own link.")
    return mix(found, link or "logit", fixed)


def smooth(spline: Spline, log_lambda: float | None, criterion: str = "reml") -> SmoothCurve:
    """Fit a penalised spline at a given λ, or at a criterion's."""
    choice("criterion", criterion, SPLINE_CRITERIA)
    value = spline.search.optima[criterion].value if log_lambda is None else scalar("log_lambda", log_lambda)
    chosen = criterion if log_lambda is None else None
    return SmoothCurve(spline.name, spline.link.name, spline.data, spline.fit(value), spline, value, criterion=chosen)


def localise(data: Observations, local: Local, bandwidth: float | None) -> SmoothCurve:
    """Fit a local smoother at a given bandwidth, or at that of PRESS*."""
    value = local.search.optima["press"].value if bandwidth is None else scalar("bandwidth", bandwidth, positive=True)
    if not 1e-3 <= value <= 10:
        raise ArgumentError(
            f"bandwidth is a share of the tested range, from 0.001 to 10; got {bandwidth!r}. "
            "Divide a width in the units of the stimulus by that range."
        )
    chosen = "press" if bandwidth is None else None
    return SmoothCurve(local.name, local.link.name, data, local.fit(value), local, bandwidth=value, criterion=chosen)


def mix(data: Observations, link: str, fixed: Mixture | None = None) -> SmoothCurve:
    """Fit a mixture, or set a given one beside the data."""
    low, high = data.sample.transform(np.array(data.span))
    if fixed is not None:
        location, scale = fixed._parameters.T
        theta = np.c_[(location - low) / (high - low), np.log(scale / (high - low))]
        return SmoothCurve(
            "Given mixture", fixed.link, data, MixtureShape(data.levels, LINKS[fixed.link], theta), mixture=fixed
        )
    data.require_levels(6, "A mixture has six parameters, and so")
    shape = MixtureShape(data.levels, get_probability_link(link))
    intact, shattered, transition = ((low + (high - low) * m, (high - low) * np.exp(s)) for m, s in shape.theta)
    mixture = Mixture(intact, shattered, transition, link)
    return SmoothCurve("Mixture", mixture.link, data, shape, mixture=mixture)


def _link(link: str | float | None, data: Observations) -> Link:
    return get_link(("logit" if data.binary else "identity") if link is None else link)
