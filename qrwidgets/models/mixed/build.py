"""`lmm` and `glmm`: checking a user's request and assembling the fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from qrwidgets.checks import choice, scalar, whole
from qrwidgets.core.families import NORMAL
from qrwidgets.core.linalg import Standardization
from qrwidgets.core.links import LINKS
from qrwidgets.errors import ArgumentError, DataError, NoEstimateError
from qrwidgets.models.formula.new_rows import argument_to_keep
from qrwidgets.models.glm.build import glm
from qrwidgets.models.glm.estimate import Problem
from qrwidgets.models.mixed import cautions
from qrwidgets.models.mixed.covariance import Covariance
from qrwidgets.models.mixed.estimate import Estimate, linearize, pseudo_likelihood
from qrwidgets.models.mixed.formula import MixedFrame
from qrwidgets.models.mixed.laplace import maximum_likelihood
from qrwidgets.models.mixed.linear import LinearProblem
from qrwidgets.models.mixed.repeats import Repeats
from qrwidgets.models.mixed.result import MixedFit
from qrwidgets.models.mixed.uncertainty import DF_METHODS, Uncertainty

_NODES = 25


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
) -> MixedFit:
    """Fit a linear mixed model.

    Parameters
    ----------
    formula : str
        As for `glm`, with random terms in lme4's notation: "(1 | g)" for intercepts, "(x | g)" for intercepts
        and slopes, "(x || g)" for independent ones, "(1 | a/b)" for b nested in a, "(1 | a) + (1 | b)" for crossed.
    data : DataFrame or dict of columns
        In any order. Rows with missing cells are dropped, and the result names them.
    method : {"reml", "ml"}
        Restricted or ordinary maximum likelihood.
    correlation : {"independence", "exchangeable", "ar1", "unstructured"}
        Of the errors within a group.
    groups : str, optional
        The column within which errors are correlated. By default, the formula's grouping if it has just one.
    time : str, optional
        The column that says when each row was observed, for "ar1" and "unstructured".
    weights : str, float or array, optional
        An error's variance is divided by its weight.
    df : {"satterthwaite", "kenward_roger"}
        The degrees of freedom of tests and limits. Kenward and Roger's method also widens the standard errors.

    Returns
    -------
    MixedFit

    Raises
    ------
    DataError
        If a cell is unusable, terms are collinear, or the design cannot tell two variances apart.
    ConvergenceError
        If the iteration fails.

    Examples
    --------
    >>> import qrwidgets as qr
    >>> model = qr.lmm("strength ~ temperature + (1 | whole_plot)", qr.datasets.load("plastic_strength"))
    >>> round(float(model.table.loc["temperature", "df"]), 4)
    2.0
    """
    restricted = choice("method", method, ("reml", "ml")) == "reml"
    _check_df(df, restricted)
    rows = MixedFrame.read(formula, data, groups, time, weights=weights)
    repeats, fixed = Repeats.read(rows, correlation, groups, time), rows.fixed
    fixed.require_full_rank()
    ones, basis = np.ones(len(fixed.y)), Standardization.of(fixed.X)
    X, y, w = basis.apply(fixed.X), fixed.y, fixed.extras.get("weights", ones)
    problem = Problem(X, fixed.names, y, w, ones, 0 * ones, NORMAL, LINKS["identity"])
    plain = X @ np.linalg.lstsq(X * np.sqrt(w)[:, None], y * np.sqrt(w), rcond=None)[0]
    _require_scatter(problem, plain)
    covariance = Covariance(rows.terms, repeats, w, float(np.mean(w * (y - plain) ** 2)), known=None)
    linear = LinearProblem(X, y, w, covariance, restricted)
    linear.require_identified()
    return _assemble(rows, problem, basis, Estimate.of(NORMAL, linear, linear.solve()), method, df)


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
        As in `glm`.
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
    if choice("method", method, ("laplace", "quadrature", "pseudo")) == "pseudo":
        restricted = True if restricted is None else bool(restricted)
        df = _check_df("satterthwaite" if df is None else df, restricted)
    elif asked := [
        name
        for name, given in (
            ("restricted", bool(restricted)),
            ("expansion", expansion != "conditional"),
            ("correlation", correlation != "independence"),
            ("df", df is not None),
        )
        if given
    ]:
        raise ArgumentError(f'{asked[0]} needs method="pseudo".')
    if nodes is not None and (method != "quadrature" or whole("nodes", nodes) > 150):
        raise ArgumentError('nodes needs method="quadrature", and is at most 150.')
    conditional = choice("expansion", expansion, ("conditional", "marginal")) == "conditional"
    free_theta = family == "negative_binomial" and theta is None
    if free_theta and method == "pseudo":
        raise ArgumentError('Pseudo-likelihood cannot estimate theta. Give theta=, or use method="laplace".')

    rows = MixedFrame.read(formula, data, groups, time, trials=trials, weights=weights, offset=offset)
    repeats, extras = Repeats.read(rows, correlation, groups, time), rows.fixed.extras
    if method == "quadrature" and [len(term.names) for term in rows.terms] != [1]:
        raise ArgumentError('Quadrature needs a single random effect, as in (1 | batch). Use method="laplace".')
    given: dict[str, Any] = {name: extras.get(name) for name in ("trials", "weights", "offset")}
    plain = glm(rows.fixed.formula, rows.fixed.frame, family, link, **given, theta=theta)
    basis, solution = plain._standardization, plain._solution
    problem = replace(plain._problem, X=basis.apply(plain._problem.X))
    _refuse_separated_groups(rows, problem)

    known = _known_dispersion(problem, dispersion, repeats, method)
    if known is None:
        _require_scatter(problem, problem.link.inverse(solution.eta[0]))
    covariance = Covariance(rows.terms, repeats, solution.weight[0], plain.pearson / plain.n, known)
    linearize(problem, solution.eta[0], covariance, restricted=True).require_identified()
    if method == "pseudo":
        estimate = pseudo_likelihood(problem, covariance, bool(restricted), conditional)
    else:
        points = 1 if method == "laplace" else nodes or _NODES
        estimate = maximum_likelihood(problem, covariance, solution.standard_coef[0], points, free_theta)
    fit = _assemble(rows, replace(problem, family=estimate.family), basis, estimate, method, df)
    notes = (*fit.notes, *cautions.about_responses(rows, fit._problem, estimate, method, free_theta))
    kept = argument_to_keep(offset, problem.offset)
    return replace(fit, notes=notes, _offset=kept, _conditional=conditional, _theta_estimated=free_theta, _nodes=nodes)


def _assemble(
    rows: MixedFrame, problem: Problem, basis: Standardization, estimate: Estimate, method: str, df: str | None
) -> MixedFit:
    notes = (*rows.fixed.notes, *cautions.about_variances(rows, estimate, df))
    return MixedFit(
        rows.formula, problem.family.name, problem.link.name, method, notes,
        rows.fixed, problem, basis, estimate, Uncertainty(estimate, df),
    )  # fmt: skip


def _check_df(df: str, restricted: bool) -> str:
    if choice("df", df, DF_METHODS) == "kenward_roger" and not restricted:
        raise ArgumentError('df="kenward_roger" needs a restricted (REML) fit.')
    return df


def _known_dispersion(problem: Problem, dispersion: Any, repeats: Repeats | None, method: str) -> float | None:
    """Give the dispersion, or None if it is to be estimated."""
    natural = problem.family.fixed_dispersion
    if dispersion is None:
        return 1.0 if natural and repeats is None else None
    if natural and method != "pseudo" and dispersion != 1:
        raise ArgumentError(f'The {problem.family.name} likelihood has no dispersion. Use method="pseudo".')
    if isinstance(dispersion, str):
        choice("dispersion", dispersion, ("estimate",))
        return None
    if repeats is not None and repeats.kind == "unstructured":
        raise ArgumentError("Unstructured errors have a variance for each visit, so dispersion cannot be fixed.")
    return scalar("dispersion", dispersion, positive=True)


def _require_scatter(problem: Problem, mu: Any) -> None:
    if len(problem.y) == problem.X.shape[1] or np.abs(problem.y - mu).max() <= 1e-13 * np.abs(problem.y).max():
        raise DataError("The fixed terms fit every row exactly, so no variance can be estimated.")


def _refuse_separated_groups(rows: MixedFrame, problem: Problem) -> None:
    if problem.family.name != "binomial" or (problem.y * (1 - problem.y)).any():
        return
    for term in (term for term in rows.terms if "Intercept" in term.names):
        share = np.bincount(term.codes, problem.y) / np.bincount(term.codes)
        if not (share * (1 - share)).any():
            raise NoEstimateError(
                f"Within every level of {term.group!r} the results are all 0 or all 1, so the variance between levels "
                "has no finite estimate. Fit qr.glm to one result for each level."
            )
