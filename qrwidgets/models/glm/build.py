"""`glm`: checking a user's request and assembling the fit."""

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np

from qrwidgets.checks import choice, scalar
from qrwidgets.core.arrays import Array
from qrwidgets.core.families import FAMILIES, Family, NegativeBinomial, get_family
from qrwidgets.core.links import PROBABILITY_LINKS, Link, get_link
from qrwidgets.data import columns
from qrwidgets.errors import ArgumentError, DataError
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.formula.new_rows import argument_to_keep
from qrwidgets.models.glm.dispersion import estimate_dispersion, with_best_theta
from qrwidgets.models.glm.estimate import Problem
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
) -> GLMFit:
    """Fit a generalized linear model by maximum likelihood.

    Parameters
    ----------
    formula : str
        As "y ~ x + log(z) + C(group) + x:z + I(x**2)". Put an unusual column name in backticks.
    data : DataFrame or dict of columns
        Rows with missing cells are dropped, and the result names them.
    family : {"normal", "binomial", "poisson", "gamma", "inverse_gaussian", "negative_binomial"}
        The distribution of the response.
    link : str or float, optional
        "logit", "probit", "cloglog", "loglog", "cauchit", "identity", "log", "inverse", "sqrt",
        "inverse_squared", or a number for that power. The default is R's for the family.
    trials, weights, offset : str, float or array, optional
        A column's name or its values: the number tested (binomial only; the response then counts
        events), prior weights, and a known part of the linear predictor.
    dispersion : float or {"pearson", "deviance", "ml"}, optional
        By default 1 for binomial and count families, and "pearson" for the others.
    information : {"expected", "observed"}
        The information matrix behind the standard errors.
    theta : float, optional
        For the negative binomial, whose variance is ``mu + mu**2 / theta``. Estimated if not given.

    Returns
    -------
    GLMFit

    Raises
    ------
    DataError
        If a cell is unusable, or terms are collinear.
    NoEstimateError
        If the data are separated.
    ConvergenceError
        If the iteration fails, or the optimum lies on the boundary.

    Examples
    --------
    >>> import qrwidgets as qr
    >>> model = qr.glm("failure ~ temperature", qr.datasets.load("challenger"), family="binomial")
    >>> round(float(model.coef["temperature"]), 4)
    -0.1713
    """
    request = Request.checked(family, link, trials is not None, dispersion, information, theta)
    rows = ModelFrame.read(formula, data, trials=trials, weights=weights, offset=offset)
    return fit_rows(rows, request, offset)


class Request(NamedTuple):
    """All that makes a model but its rows."""

    family: Family
    link: Link
    dispersion: float | str
    observed: bool
    theta_estimated: bool

    @classmethod
    def checked(
        cls,
        family: str,
        link: str | float | None,
        has_trials: bool,
        dispersion: float | str | None,
        information: str,
        theta: float | None,
    ) -> "Request":
        """Check the arguments of `glm` against each other, and fill in their defaults."""
        distribution = get_family(family)
        curve = get_link(distribution.default_link if link is None else link)
        observed = choice("information", information, ("expected", "observed")) == "observed"
        if distribution.name != "binomial" and (has_trials or curve.name in PROBABILITY_LINKS):
            what = "trials" if has_trials else f"link={curve.name!r}"
            raise ArgumentError(f'{what} needs family="binomial"; got family={distribution.name!r}.')
        if theta is not None:
            if distribution.name != "negative_binomial":
                raise ArgumentError('theta needs family="negative_binomial".')
            distribution = NegativeBinomial(scalar("theta", theta, positive=True))
        if dispersion is None:
            dispersion = 1.0 if distribution.fixed_dispersion else "pearson"
        elif not isinstance(dispersion, str):
            dispersion = scalar("dispersion", dispersion, positive=True)
        elif choice("dispersion", dispersion, ("pearson", "deviance", "ml")) == "ml" and distribution.fixed_dispersion:
            raise ArgumentError(f'The {distribution.name} likelihood has no dispersion. Use "pearson" or "deviance".')
        return cls(
            distribution, curve, dispersion, observed, distribution.name == "negative_binomial" and theta is None
        )

    @classmethod
    def of(cls, fit: GLMFit) -> "Request":
        """Give the request that led to a fit."""
        family = NegativeBinomial() if fit._theta_estimated else fit._problem.family
        dispersion = fit.dispersion if fit._dispersion_method == "fixed" else fit._dispersion_method
        return cls(family, fit._problem.link, dispersion, fit._observed, fit._theta_estimated)

    def problem(self, rows: ModelFrame, y: Array) -> Problem:
        """Put rows and their responses in the form that the engine takes."""
        ones = np.ones(len(y))
        n, w, known = (rows.extras.get(k, v) for k, v in (("trials", ones), ("weights", ones), ("offset", 0 * ones)))
        problem = Problem(rows.X, rows.names, y, w, n, known, self.family, self.link)
        if problem.orthogonal is None:
            rows.require_full_rank()
        return problem


def fit_rows(rows: ModelFrame, request: Request, offset: Any = None) -> GLMFit:
    """Fit rows that have been read. `offset` is as the user gave it, for predictions at new rows."""
    require_support(rows, request.family)
    counted = request.family.name == "binomial"
    problem = request.problem(rows, np.round(rows.y) / np.round(rows.extras.get("trials", 1)) if counted else rows.y)

    notes = list(rows.notes)
    if request.theta_estimated:
        problem = with_best_theta(problem)
        if problem.family is request.family:
            notes.append("theta is infinite, on its boundary: the counts vary no more than Poisson counts do.")
    solution = problem.solve()
    if problem.unreached and problem.w @ problem.y <= 0:
        notes.append(f"The likelihood may have a higher peak than this one.{problem.unreached}")
    deviance = float(solution.deviance[0])
    pearson = problem.pearson(solution.eta[0])
    scale = estimate_dispersion(problem, request.dispersion, deviance, pearson)
    if math.isnan(scale):
        notes.append("There are as many coefficients as rows: nothing is left to estimate the dispersion from.")
    elif isinstance(request.dispersion, str) and problem.is_exact(solution.eta[0]):
        notes.append("The fit is exact, so the dispersion is 0 but for rounding, and there are no tests.")
    elif request.family.name in ("poisson", "negative_binomial") and request.dispersion == 1 and not _whole(problem):
        notes.append(
            "Some responses are not whole numbers, yet the standard errors take them for counts. For a rate, fit the "
            'count with an offset; or give dispersion="pearson".'
        )
    return GLMFit(
        formula=rows.formula,
        family=request.family.name,
        link=request.link.name,
        deviance=deviance,
        pearson=pearson,
        dispersion=scale,
        df_residual=len(rows.y) - len(rows.names),
        theta=getattr(problem.family, "theta", None),
        notes=tuple(notes),
        _rows=rows,
        _problem=problem,
        _solution=solution,
        _dispersion_method=request.dispersion if isinstance(request.dispersion, str) else "fixed",
        _observed=request.observed,
        _theta_estimated=request.theta_estimated,
        _offset=argument_to_keep(offset, problem.offset),
    )


def _whole(problem: Problem) -> bool:
    """Say whether the responses are counts, or rates whose weights turn them into counts."""
    return any(np.allclose(y, np.round(y), rtol=1e-9, atol=1e-6) for y in (problem.y, problem.w * problem.y))


def families_for(rows: ModelFrame) -> list[str]:
    """List the families that these responses could follow."""
    names = []
    for name in ["binomial"] if "trials" in rows.extras else FAMILIES:
        with contextlib.suppress(DataError):
            require_support(rows, FAMILIES[name])
            names.append(name)
    return names


def require_support(rows: ModelFrame, family: Family) -> None:
    """Refuse responses that the family cannot have."""
    frame, name, y = rows.frame, rows.response, rows.y
    if family.name == "binomial":
        columns.require_counts(frame, name, y, rows.extras.get("trials"))
    elif family.name in ("poisson", "negative_binomial"):
        columns.require(frame, y >= 0, name, y, "but a count cannot be negative")
    elif family.name != "normal":
        columns.require(frame, y > 0, name, y, f"but a {family.name} response must be positive")
