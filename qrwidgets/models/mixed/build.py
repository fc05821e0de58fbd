"""`lmm` and `glmm`: checking a user's request and assembling the fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from qrwidgets.checks import MOST_NUMBERS, any_spelling, choice, scalar, whole
from qrwidgets.core.arrays import Array
from qrwidgets.core.families import NORMAL
from qrwidgets.core.linalg import Standardization
from qrwidgets.core.links import LINKS
from qrwidgets.errors import ArgumentError, DataError, NoEstimateError
from qrwidgets.models.base.call import record
from qrwidgets.models.glm.estimate import Request, fit_rows
from qrwidgets.models.glm.problem import Problem
from qrwidgets.models.mixed.covariance import Covariance
from qrwidgets.models.mixed.estimate import Model, fit_likelihood, fit_linear, fit_pseudo_likelihood, linearize
from qrwidgets.models.mixed.formula import MixedFrame
from qrwidgets.models.mixed.repeats import CORRELATIONS, Repeats
from qrwidgets.models.mixed.result import MixedFit
from qrwidgets.models.mixed.uncertainty import DF_METHODS

_NODES = 25  # the default; each fit is checked against twice as many
_MOST_NODES = 150  # that check then takes 300, whose outermost weights are near 1e-250; not far beyond, they underflow
_MOST_VARIANCES = 136  # those of 16 correlated effects. Their second derivatives hold the cube of this many numbers
_EXACT = 1e-13  # of the largest response: residuals this small are only rounding


def lmm(
    formula: str,
    data: Any,
    method: str = "reml",
    *,
    correlation: str = "independence",
    groups: str | None = None,
    time: str | None = None,
    weights: Any = None,
    df: str = "satterthwaite",
    offset: Any = None,
) -> MixedFit:
    """Fit a linear mixed model.

    Parameters
    ----------
    formula : str
        As for `glm`, with random terms in lme4's notation: "(1 | g)" for intercepts, "(x | g)" for intercepts
        and slopes, "(x || g)" for independent ones, "(1 | a/b)" for b nested in a, "(1 | a) + (1 | b)" for crossed.
        A fixed column that the others already fit is aliased: its coefficient is nan, and a note names it.
    data : DataFrame or dict of columns
        In any order. Rows with missing cells are dropped, and the result names them.
    method : {"reml", "ml"}
        Restricted or ordinary maximum likelihood.
    correlation : {"independence", "exchangeable", "ar1", "unstructured"}
        Of the errors within a group. nlme's "corCompSymm" and "corAR1" name the second and the third.
    groups : str, optional
        The column within which errors are correlated. By default, the formula's grouping if it has just one.
    time : str, optional
        The column that says when each row was observed, for "ar1" and "unstructured".
    weights : str, float or array, optional
        An error's variance is divided by its weight.
    df : {"satterthwaite", "kenward_roger"}
        The degrees of freedom of tests and limits. Kenward and Roger's method also widens the standard errors.
    offset : str, float or array, optional
        As in `glm`. The formula may hold ``offset(...)`` too.

    Returns
    -------
    MixedFit

    Raises
    ------
    DataError
        If a cell is unusable, or the design cannot tell two variances apart.
    ConvergenceError
        If the iteration fails.

    Examples
    --------
    >>> import qrwidgets as qr
    >>> model = qr.lmm("strength ~ temperature + (1 | whole_plot)", qr.datasets.load("plastic_strength"))
    >>> round(float(model.table.loc["temperature", "df"]), 4)
    2.0
    """
    arguments = dict(locals())
    if isinstance(method, bool):
        raise ArgumentError(f'For lme4\'s REML={str(method).upper()}, write method="{"reml" if method else "ml"}".')
    method = any_spelling("method", method, ("reml", "ml"))
    df = _df_method(df, restricted=method == "reml")
    rows = MixedFrame.read(formula, data, groups, time, weights=weights, offset=offset)
    _refuse_many_variances(rows)
    rows = replace(rows, fixed=rows.fixed.without_aliased())
    repeats = Repeats.read(rows, _correlation_name(correlation), groups, time)
    fixed = rows.fixed

    standardization = Standardization.of(fixed.X)
    X, y = standardization.apply(fixed.X), fixed.y
    w, known = fixed.extras.get("weights", np.ones(len(y))), fixed.offset_for(None)
    problem = Problem(X, fixed.names, y, w, np.ones(len(y)), known, NORMAL, LINKS["identity"])
    least_squares_fit = known + X @ np.linalg.lstsq(X * np.sqrt(w)[:, None], (y - known) * np.sqrt(w), rcond=None)[0]
    _require_scatter(problem, least_squares_fit)
    scatter = float(np.mean(w * (y - least_squares_fit) ** 2))
    model = Model(rows, problem, standardization, Covariance(rows.terms, repeats, w, scatter, known=None))
    return MixedFit(fit_linear(model, method, df), record(lmm, arguments, _columns_read(rows, groups, time)))


def glmm(
    formula: str,
    data: Any,
    family: str = "poisson",
    link: str | float | None = None,
    trials: Any = None,
    method: str = "laplace",
    *,
    weights: Any = None,
    offset: Any = None,
    dispersion: float | str | None = None,
    theta: float | None = None,
    nodes: int | None = None,
    restricted: bool | None = None,
    expansion: str = "conditional",
    correlation: str = "independence",
    groups: str | None = None,
    time: str | None = None,
    df: str | None = None,
) -> MixedFit:
    """Fit a generalized linear mixed model.

    Parameters
    ----------
    formula, data
        As in `lmm`.
    family, link, trials, weights, offset, theta
        As in `glm`. "quasipoisson" and "quasibinomial" need pseudo-likelihood.
    method : {"laplace", "quadrature", "pseudo"}
        Maximum likelihood by Laplace's approximation, or by adaptive Gauss-Hermite quadrature (for one random
        effect a group); or pseudo-likelihood, which fits a linear mixed model to a working response, and repeats.
    dispersion : float or "estimate", optional
        By default 1 for binomial and count families with independent errors, and estimated otherwise.
    nodes : int, optional
        For quadrature: 25 by default. The result says so if that is too few.
    restricted : bool, optional
        For pseudo-likelihood: whether each linear fit is by REML, as it is by default.
    expansion : {"conditional", "marginal"}
        For pseudo-likelihood: linearise round each group's own mean (subject-specific), or round the mean
        without random effects (population-averaged).
    correlation, groups, time, df
        For pseudo-likelihood: as in `lmm`.

    Returns
    -------
    MixedFit

    Raises
    ------
    DataError, ConvergenceError
        As in `lmm`.
    NoEstimateError
        If the data are separated, by the terms or by the groups.

    Examples
    --------
    >>> import qrwidgets as qr
    >>> model = qr.glmm("seizures ~ period + (1 | patient)", qr.datasets.load("epilepsy"))
    >>> round(float(model.coef["period"]), 3)
    -0.059
    """
    arguments = dict(locals())
    df_method = "satterthwaite" if df is None else df
    method = any_spelling("method", method, ("laplace", "quadrature", "pseudo"))
    correlation = _correlation_name(correlation)
    if method == "pseudo":
        restricted = True if restricted is None else bool(restricted)
        df_method = _df_method(df_method, restricted)
    else:
        _refuse_options_of_pseudo(restricted, expansion, correlation, df)
    if nodes is not None and (method != "quadrature" or whole("nodes", nodes) > _MOST_NODES):
        raise ArgumentError(f'nodes needs method="quadrature", and is at most {_MOST_NODES}.')
    conditional = choice("expansion", expansion, ("conditional", "marginal")) == "conditional"
    request = Request.checked(family, link, trials is not None, None, "expected", theta)
    if request.quasi:
        if method != "pseudo":
            raise ArgumentError(
                f'family={family!r} has no likelihood. Use method="pseudo"; or family="{request.family.name}" with a '
                "random intercept for each row, which also allows for overdispersion."
            )
        dispersion = "estimate" if dispersion is None else dispersion
    if request.theta_estimated and method == "pseudo":
        raise ArgumentError('Pseudo-likelihood cannot estimate theta. Give theta=, or use method="laplace".')

    rows = MixedFrame.read(
        formula, data, groups, time, trials=trials, weights=weights, offset=offset,
        binomial=request.family.name == "binomial", fractional=request.fractional,
    )  # fmt: skip
    _refuse_many_variances(rows)
    rows = replace(rows, fixed=rows.fixed.without_aliased())
    repeats = Repeats.read(rows, correlation, groups, time)
    if method == "quadrature" and [len(term.names) for term in rows.terms] != [1]:
        raise ArgumentError('Quadrature needs a single random effect, as in (1 | batch). Use method="laplace".')

    # The model without random effects checks the responses, and gives the start.
    start = fit_rows(rows.fixed, request)
    problem = replace(start.problem, X=start.standardization.apply(start.problem.X))
    _refuse_separated_groups(rows, problem)
    known = _known_dispersion(problem, dispersion, repeats, method)
    if known is None:
        _require_scatter(problem, start.mu)
    covariance = Covariance(rows.terms, repeats, start.solution.weight[0], start.pearson / start.n, known)
    model = Model(rows, problem, start.standardization, covariance)
    linearize(model, start.eta, restricted=True).require_identified()

    if method == "pseudo":
        estimate = fit_pseudo_likelihood(model, bool(restricted), conditional, df_method)
    else:
        points = 1 if method == "laplace" else nodes or _NODES
        estimate = fit_likelihood(model, method, start.standard_coef, points, request.theta_estimated)
    return MixedFit(estimate, record(glmm, arguments, _columns_read(rows, groups, time)))


def _columns_read(rows: MixedFrame, groups: str | None, time: str | None) -> list[str]:
    return [*rows.variables, *(name for name in (groups, time) if name is not None)]


def _refuse_many_variances(rows: MixedFrame) -> None:
    widths = [len(term.names) for term in rows.terms]
    if (variances := sum(k * (k + 1) // 2 for k in widths)) > _MOST_VARIANCES:
        raise DataError(
            f"The random terms have {variances:,} variances and covariances; the limit is {_MOST_VARIANCES}. For a "
            "category a, (1 | g) + (1 | g:a) has two, where (a | g) has one for each pair of its levels."
        )
    if (n := len(rows.fixed.y)) * sum(widths) ** 2 > MOST_NUMBERS:  # the products of each row's effects are held
        raise DataError(
            f"{n:,} rows with {sum(widths)} random effects each are too many: rows times effects squared can be at "
            f"most {MOST_NUMBERS:,}. Drop a random slope; for a category a, write (1 | g) + (1 | g:a)."
        )


def _refuse_options_of_pseudo(restricted: bool | None, expansion: str, correlation: str, df: str | None) -> None:
    given = {
        "restricted": bool(restricted),
        "expansion": expansion != "conditional",
        "correlation": correlation != "independence",
        "df": df is not None,
    }
    for name, is_given in given.items():
        if is_given:
            raise ArgumentError(f'{name} needs method="pseudo".')


def _df_method(df: str, restricted: bool) -> str:
    df = any_spelling("df", df, DF_METHODS, {"Kenward-Roger": "kenward_roger", "KR": "kenward_roger"})
    if df == "kenward_roger" and not restricted:
        raise ArgumentError('df="kenward_roger" needs a restricted (REML) fit.')
    return df


def _correlation_name(correlation: str) -> str:
    """Check the argument `correlation`, which may be one of nlme's classes."""
    if correlation == "corSymm":
        raise ArgumentError(
            'nlme\'s corSymm gives all visits one variance. correlation="unstructured" gives each its own, as corSymm '
            "with varIdent does."
        )
    return any_spelling("correlation", correlation, CORRELATIONS, {"corAR1": "ar1", "corCompSymm": "exchangeable"})


def _known_dispersion(problem: Problem, dispersion: Any, repeats: Repeats | None, method: str) -> float | None:
    """Give the dispersion, or None if it is to be estimated."""
    discrete = problem.family.fixed_dispersion
    if dispersion is None:
        return 1.0 if discrete and repeats is None else None
    if discrete and method != "pseudo" and dispersion != 1:
        raise ArgumentError(f'The {problem.family.name} likelihood has no dispersion. Use method="pseudo".')
    if isinstance(dispersion, str):
        choice("dispersion", dispersion, ("estimate",))
        return None
    if repeats is not None and repeats.kind == "unstructured":
        raise ArgumentError("Unstructured errors have a variance for each visit, so dispersion cannot be fixed.")
    return scalar("dispersion", dispersion, positive=True)


def _require_scatter(problem: Problem, mu: Array) -> None:
    if len(problem.y) == problem.X.shape[1] or np.abs(problem.y - mu).max() <= _EXACT * np.abs(problem.y).max():
        raise DataError("The fixed terms fit every row exactly, so no variance can be estimated.")


def _refuse_separated_groups(rows: MixedFrame, problem: Problem) -> None:
    if problem.family.name != "binomial" or not np.isin(problem.y, (0, 1)).all():
        return
    for term in (term for term in rows.terms if "Intercept" in term.names):
        share = np.bincount(term.codes, problem.y) / np.bincount(term.codes)
        if np.isin(share, (0, 1)).all():
            raise NoEstimateError(
                f"Within every level of {term.group!r} the results are all 0 or all 1, so the variance between levels "
                "has no finite estimate. Fit qr.glm to one result for each level."
            )
