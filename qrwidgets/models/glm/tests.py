"""Likelihood-ratio, score and Wald tests between nested generalized linear models, and the test of the link."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrwidgets.checks import choice, whole
from qrwidgets.core.arrays import Array
from qrwidgets.core.families import NegativeBinomial
from qrwidgets.core.linalg import Standardization, dependent_columns
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.base import nesting
from qrwidgets.models.base.anova import Analysis
from qrwidgets.models.base.inference import HypothesisTest, chi_square_or_f_test
from qrwidgets.models.glm.dispersion import estimate_dispersion, with_best_theta
from qrwidgets.models.glm.estimate import Estimate
from qrwidgets.models.glm.problem import Problem

_NAMES = {"lr": "Likelihood-ratio test", "score": "Score test", "wald": "Wald test"}
_MOST_MODELS = 4096  # every subset of 12 terms; each further term doubles the time
_CONSTANT = 1e-9  # relative: a fitted predictor that varies less than this varies within the engine's tolerance


class Refit(NamedTuple):
    """Another model of an estimate's responses.

    It has the estimate's theta and dispersion; or its own, where those came by maximum likelihood.
    """

    problem: Problem
    eta: Array
    deviance: float
    dispersion: float

    @classmethod
    def of(cls, estimate: Estimate, problem: Problem) -> "Refit":
        """Fit another model to the same responses, in the manner of the estimate."""
        if problem is estimate.problem:
            return cls(problem, estimate.eta, estimate.deviance, estimate.dispersion)
        if estimate.request.theta_estimated:
            problem = with_best_theta(replace(problem, family=NegativeBinomial()))
        solution = problem.solve()
        deviance = float(solution.deviance[0])
        dispersion = estimate.dispersion
        if estimate.dispersion_method == "ml":
            dispersion = estimate_dispersion(problem, "ml", deviance, math.nan)
        return cls(problem, solution.eta[0], deviance, dispersion)

    def loss(self, estimate: Estimate) -> float:
        """Give minus twice the log-likelihood, but for a constant that all refits of the estimate share."""
        if estimate.dispersion_method == "ml":
            return -2 * self.problem.loglik(self.deviance, self.dispersion)
        if estimate.request.theta_estimated:  # deviances at different theta are on different scales
            return -2 * self.problem.loglik(self.deviance) / self.dispersion
        return self.deviance / self.dispersion


def null_problem(estimate: Estimate) -> Problem:
    """Give the model with the intercept alone, or with no coefficient if the fit has no intercept."""
    return estimate.problem.with_columns(np.flatnonzero((estimate.problem.X == 1).all(axis=0))[:1].tolist())


def nested(full: Estimate, reduced: Estimate | None, method: str = "lr") -> HypothesisTest:
    """Test a model against a smaller one inside it."""
    if reduced is not None:
        require_nested(full, reduced)
    smaller = null_problem(full) if reduced is None else reduced.problem
    nesting.require_tested(full.problem.X.shape[1] - smaller.X.shape[1])
    larger = Refit.of(full, full.problem)
    return compare_refits(full, larger, Refit.of(full, smaller), method, nesting.hypothesis(reduced))


def anova(estimate: Estimate, type: int, method: str) -> pd.DataFrame:
    """Test each term, by comparing refits with it and without it."""
    analysis = Analysis.of(estimate.rows, type)
    analysis.require_terms()
    coded = replace(estimate.problem, X=analysis.X, names=analysis.names)

    @lru_cache(maxsize=2)  # in Type 1, each larger model is the next test's smaller one
    def refit(columns: tuple[int, ...]) -> Refit:
        whole_model = analysis.is_whole_model(list(columns))
        return Refit.of(estimate, estimate.problem if whole_model else coded.with_columns(list(columns)))

    lines = {}
    for term, given, added in analysis.comparisons:
        smaller, larger = refit(tuple(given)), refit(tuple(sorted(given + added)))
        deviance = larger.deviance if type == 1 else smaller.deviance
        lines[str(term)] = 0, deviance, math.nan, math.nan
        if added:
            test = compare_refits(estimate, larger, smaller, method, "")
            lines[str(term)] = len(added), deviance, test.statistic, test.p_value
    labels = ["df", "deviance", "F" if estimate.uses_t else "chi_square", "p_value"]
    return pd.DataFrame(list(lines.values()), index=list(lines), columns=labels)


def compare_refits(estimate: Estimate, larger: Refit, smaller: Refit, method: str, hypothesis: str) -> HypothesisTest:
    """Test the smaller of two nested refits of an estimate against the larger."""
    name = _NAMES[choice("method", method, _NAMES)]
    if estimate.exact or not estimate.dispersion > 0:
        raise NoEstimateError("The fit is exact, so there is no dispersion to test by. Give one, or drop a term.")
    if not np.isfinite(smaller.deviance):
        raise NoEstimateError("With no coefficient, the means are outside their range. Give the model an intercept.")
    if method == "lr":
        statistic = max(smaller.loss(estimate) - larger.loss(estimate), 0.0)
    elif method == "score":
        statistic = score_statistic(larger.problem, smaller)
    else:
        statistic = _wald_statistic(larger, smaller.problem, estimate.request.observed)
    if estimate.uses_t:
        name = "F test" if method == "lr" else name.replace("test", "F test")
    df = larger.problem.X.shape[1] - smaller.problem.X.shape[1]
    return chi_square_or_f_test(name, hypothesis, statistic, df, estimate.df)


def score_statistic(larger: Problem, smaller: Refit) -> float:
    """Give ``U' (X' W X)⁻¹ U / dispersion``: the larger model's score U and information, at the smaller one's fit."""
    problem, X = smaller.problem, Standardization.of(larger.X).apply(larger.X)
    terms = problem.family.terms(problem.y, smaller.eta, problem.link)
    U = (problem.w * terms.score) @ X
    information = (X.T * (problem.w * terms.expected)) @ X
    return float(U @ np.linalg.solve(information, U) / smaller.dispersion)


def _wald_statistic(larger: Refit, smaller: Problem, observed: bool) -> float:
    """Give ``r' W r / dispersion``, where r is what the smaller model's columns leave of the larger one's eta.

    That equals ``(L b)' (L Cov(b) L')⁻¹ (L b)``, for the constraints ``L b = 0`` that make the smaller model.
    """
    X = Standardization.of(smaller.X).apply(smaller.X)
    weight = larger.problem.information(larger.eta, observed)
    eta = larger.eta - smaller.offset
    r = eta - X @ np.linalg.solve((X.T * weight) @ X, (weight * eta) @ X)
    return float(weight @ r**2 / larger.dispersion)


def require_nested(full: Estimate, reduced: Estimate) -> None:
    """Refuse a model that is not a special case of the larger one, on the same rows."""
    a, b = full.problem, reduced.problem
    same_theta = full.theta == reduced.theta or (full.request.theta_estimated and reduced.request.theta_estimated)
    if (full.family.name, full.link.name) != (reduced.family.name, reduced.link.name) or not same_theta:
        raise ArgumentError("Nested models must have the same family, link and theta.")
    nesting.require_same("responses and weights", (a.y, b.y), (a.w, b.w))
    span = Standardization.of(a.X).apply(a.X)
    inner = np.c_[Standardization.of(b.X).apply(b.X), b.offset - a.offset]
    nesting.require_inside(span, inner, full.formula, reduced.formula)


def with_square(estimate: Estimate) -> Problem:
    """Add the square of the fitted predictor as a term, if the data can tell it from the others."""
    problem, eta = estimate.problem, estimate.eta - estimate.problem.offset
    spread = np.ptp(eta)
    flat = spread <= _CONSTANT * np.abs(eta).max()
    centre = eta.mean() if (problem.X == 1).all(axis=0).any() else 0.0
    X = np.c_[problem.X, ((eta - centre) / (spread or 1)) ** 2]
    if flat or dependent_columns(X):
        raise NoEstimateError("The data cannot tell links apart: this model fits the same means under any of them.")
    if estimate.dispersion_method != "fixed" and (estimate.df_residual < 2 or problem.is_exact(estimate.eta)):
        raise NoEstimateError("Too little scatter is left to judge the link by. Give the dispersion, or add rows.")
    return replace(problem, X=X, names=[*problem.names, "the squared predictor"])


def link_test(estimate: Estimate) -> HypothesisTest:
    """Test the square of the fitted predictor by its score, which needs no second fit."""
    statistic = score_statistic(with_square(estimate), Refit.of(estimate, estimate.problem))
    hypothesis = f"the {estimate.link.name} link leaves no curvature"
    if not estimate.uses_t:
        return chi_square_or_f_test("Link test", hypothesis, statistic, 1)
    # The dispersion comes from what is left once the square is in, as in Tukey's test for non-additivity.
    explained = min(statistic * estimate.dispersion / estimate.pearson, 1 - 1e-15)  # below 1, so that F is finite
    df = estimate.df_residual - 1
    return chi_square_or_f_test("Link test", hypothesis, df * explained / (1 - explained), 1, df)


def subsets(estimate: Estimate, keep: Any, most: int | None) -> pd.DataFrame:
    """Fit each subset of the terms, and test it against the whole model."""
    indices = estimate.rows.spec.term_indices
    intercept = [j for term, columns in indices.items() if not term.degree for j in columns]
    if not intercept:
        raise ArgumentError("subsets needs a model with an intercept.")
    terms = {str(term): term for term, columns in indices.items() if term.degree and columns}
    inner = {  # the terms inside each: a and b, for a:b
        name: {other for other in terms if set(terms[other].factors) < set(term.factors)}
        for name, term in terms.items()
    }
    asked = list(keep) if pd.api.types.is_list_like(keep) else [keep]
    if unknown := [name for name in asked if not isinstance(name, str) or name not in terms]:
        raise ArgumentError(f"keep has {unknown}, but the model's terms are {list(terms)}.")
    kept = set(asked).union(*(inner[name] for name in asked))
    most = len(terms) if most is None else whole("most", most, len(kept))

    full, lines = Refit.of(estimate, estimate.problem), {}
    for chosen in _hierarchical(inner, kept, most):
        name = " + ".join(chosen) or "1"
        columns = sorted(intercept + [j for term in chosen for j in indices[terms[term]]])
        dropped = len(estimate.rows.names) - len(columns)
        if not dropped:
            lines[name] = len(chosen), full.deviance, 0, math.nan, math.nan, 0.0
            continue
        model = Refit.of(estimate, estimate.problem.with_columns(columns))
        test = compare_refits(estimate, full, model, "lr", "")
        aic_change = model.loss(estimate) - full.loss(estimate) - 2 * dropped
        lines[name] = len(chosen), model.deviance, dropped, test.statistic, test.p_value, aic_change
    labels = ["terms", "deviance", "df", "F" if estimate.uses_t else "chi_square", "p_value", "aic_change"]
    table = pd.DataFrame(list(lines.values()), index=list(lines), columns=labels)
    # Rounded, so that models which tie keep their order on any machine.
    return table.loc[table.round(9).sort_values(["terms", "aic_change"], kind="stable").index]


def _hierarchical(inner: dict[str, set[str]], kept: set[str], most: int) -> Iterator[list[str]]:
    """List the sets of terms in which each interaction has the terms inside it."""
    models = [kept]
    for name in sorted(inner.keys() - kept, key=lambda name: (len(inner[name]), name)):
        models += [model | {name} for model in models if inner[name] <= model and len(model) < most]
        if len(models) > _MOST_MODELS:
            raise ArgumentError(
                f"{len(inner)} terms make over {_MOST_MODELS} models. Hold some in with keep=, or limit their "
                "number with most=."
            )
    return ([name for name in inner if name in model] for model in models)
