"""Likelihood-ratio, score and Wald tests between nested generalized linear models, and the test of the link."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrwidgets.checks import any_spelling, whole
from qrwidgets.core.arrays import Array
from qrwidgets.core.distributions import boundary_p_value
from qrwidgets.core.families import NegativeBinomial
from qrwidgets.core.linalg import Standardization, dependent_columns, independent_columns
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.base import nesting
from qrwidgets.models.base.anova import Analysis
from qrwidgets.models.base.inference import HypothesisTest, chi_square_or_f_test
from qrwidgets.models.glm.dispersion import estimate_dispersion, with_best_theta
from qrwidgets.models.glm.estimate import Estimate
from qrwidgets.models.glm.problem import Problem

_NAMES = {"lr": "Likelihood-ratio test", "score": "Score test", "wald": "Wald test"}
_FROM_R = {"LRT": "lr", "Chisq": "lr", "Rao": "score"}  # the argument `test` of anova() and drop1()
_MOST_MODELS = 4096  # every subset of 12 terms; each further term doubles the time
_CONSTANT = 1e-9  # relative: a fitted predictor that varies less than this varies within the engine's tolerance


class Refit(NamedTuple):
    """Another model of an estimate's responses.

    It has the estimate's theta and dispersion; or its own, where those came by maximum likelihood.
    """

    problem: Problem
    eta: Array
    deviance: float
    """Without any penalty."""
    dispersion: float

    @classmethod
    def of(cls, estimate: Estimate, problem: Problem) -> "Refit":
        """Fit another model to the same responses, in the manner of the estimate."""
        if problem is estimate.problem:
            return cls(problem, estimate.eta, estimate.deviance, estimate.dispersion)
        problem = problem.with_own_penalty()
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
    intercept = np.flatnonzero((estimate.problem.X == 1).all(axis=0))[:1].tolist()
    return estimate.problem.with_columns(intercept).with_own_penalty()


def nested(full: Estimate, reduced: Estimate | None, method: str = "lr") -> HypothesisTest:
    """Test a model against a smaller one inside it."""
    if reduced is not None and {full.family.name, reduced.family.name} == {"negative_binomial", "poisson"}:
        return _against_poisson(full, reduced, _checked_method(full, method))
    if reduced is not None:
        require_nested(full, reduced)
    smaller = null_problem(full)
    if reduced is not None:  # only its columns and offset count: it is refitted by the larger model's method
        smaller = replace(smaller, X=reduced.problem.X, names=reduced.problem.names, offset=reduced.problem.offset)
    nesting.require_tested(full.problem.X.shape[1] - smaller.X.shape[1])
    larger = Refit.of(full, full.problem)
    return compare_refits(full, larger, Refit.of(full, smaller), method, nesting.hypothesis(reduced))


def _checked_method(estimate: Estimate, method: str) -> str:
    """Give our name for a test. R's "F" is the likelihood ratio's, where the dispersion is estimated."""
    return any_spelling("method", method, _NAMES, _FROM_R | ({"F": "lr"} if estimate.uses_t else {}))


def _against_poisson(full: Estimate, reduced: Estimate, method: str) -> HypothesisTest:
    """Test ``1 / theta = 0``, with any coefficients that the Poisson model leaves out."""
    if full.family.name == "poisson":
        raise ArgumentError("The Poisson model is the smaller one. Call test_against on the negative binomial fit.")
    if not full.request.theta_estimated:
        raise ArgumentError("A Poisson model is not nested in one with a fixed theta. Fit it without theta=.")
    if full.request.dispersion != 1 or reduced.request.dispersion != 1:
        raise ArgumentError("A quasi-likelihood cannot be compared with a likelihood. Fit both without a dispersion.")
    reduced.require_unpenalised("This test", 'Fit the Poisson model without method="firth".')
    if full.link.name != reduced.link.name:
        raise ArgumentError("Nested models must have the same link.")
    if method != "lr":
        raise ArgumentError('An infinite theta is on the boundary, where only method="lr" is offered.')
    _require_inside(full, reduced)
    df = 1 + full.problem.X.shape[1] - reduced.problem.X.shape[1]
    statistic = max(2 * (full.problem.loglik(full.deviance) - reduced.problem.loglik(reduced.deviance)), 0.0)
    if df == 1 and full.theta == math.inf:  # the same fit but for rounding, where the distribution has a point mass
        statistic = 0.0
    note = (
        f"An infinite theta is on the boundary, so the p-value is the average of those on {df - 1} and {df} degrees of "
        "freedom."
    )
    hypothesis = f"{nesting.hypothesis(reduced)}, with Poisson counts"
    return HypothesisTest(_NAMES["lr"], hypothesis, statistic, df, boundary_p_value(statistic, df), notes=(note,))


def anova(estimate: Estimate, type: int, method: str) -> pd.DataFrame:
    """Test each term, by comparing refits with it and without it."""
    analysis = Analysis.of(estimate.rows, type)
    analysis.require_terms()
    coded = replace(estimate.problem, X=analysis.X, names=analysis.names)

    @lru_cache(maxsize=2)  # in Type 1, each larger model is the next test's smaller one
    def refit(columns: tuple[int, ...]) -> Refit:
        whole_model = analysis.is_whole_model(list(columns))
        return Refit.of(estimate, estimate.problem if whole_model else coded.with_columns(list(columns)))

    lines, name = {}, "No test"
    for term, given, added in analysis.comparisons:
        smaller, larger = refit(tuple(given)), refit(tuple(sorted(given + added)))
        deviance = larger.deviance if type == 1 else smaller.deviance
        lines[str(term)] = 0, deviance, math.nan, math.nan
        if added:
            test = compare_refits(estimate, larger, smaller, method, "")
            lines[str(term)], name = (len(added), deviance, test.statistic, test.p_value), test.name
    labels = ["df", "deviance", "F" if estimate.uses_t else "chi_square", "p_value"]
    table = pd.DataFrame(list(lines.values()), index=list(lines), columns=labels)
    notes = []
    if estimate.request.method == "firth" and _checked_method(estimate, method) == "lr":
        notes.append("The tests use Firth's penalised likelihood. The deviances are without the penalty.")
    if estimate.request.theta_estimated:
        notes.append("theta is estimated afresh in each model, where R holds it; so the deviances cannot be compared.")
    return analysis.described(table, name, *notes)


def compare_refits(estimate: Estimate, larger: Refit, smaller: Refit, method: str, hypothesis: str) -> HypothesisTest:
    """Test the smaller of two nested refits of an estimate against the larger."""
    method = _checked_method(estimate, method)
    name = _NAMES[method]
    if estimate.exact or not estimate.dispersion > 0:
        raise NoEstimateError("The fit is exact, so there is no dispersion to test by. Give one, or drop a term.")
    if not np.isfinite(smaller.deviance):
        raise NoEstimateError("With no coefficient, the means are outside their range. Give the model an intercept.")
    if method == "lr" and estimate.request.method == "firth":
        name, statistic = "Penalised likelihood-ratio test", _penalised_statistic(larger, smaller.problem)
    elif method == "lr":
        statistic = max(smaller.loss(estimate) - larger.loss(estimate), 0.0)
    elif method == "score":
        estimate.require_unpenalised("The score test", 'Use method="lr".')
        statistic = score_statistic(larger.problem, smaller)
    else:
        statistic = _wald_statistic(larger, smaller.problem, estimate.request.observed)
    if estimate.uses_t:
        name = "F test" if method == "lr" else name.replace("test", "F test")
    df = larger.problem.X.shape[1] - smaller.problem.X.shape[1]
    return chi_square_or_f_test(name, hypothesis, statistic, df, estimate.df)


def _penalised_statistic(larger: Refit, smaller: Problem) -> float:
    """Give the rise in the larger model's penalised deviance when it is held to the smaller model.

    The smaller model's own penalty is the determinant of a smaller matrix, so the two fits cannot be compared.
    """
    held, penalty = smaller.with_penalty_of(larger.problem).solve(), larger.problem.penalty
    return max(float(held.deviance[0]) + penalty(held.eta[0]) - larger.deviance - penalty(larger.eta), 0.0)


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
    same_theta = full.theta == reduced.theta or (full.request.theta_estimated and reduced.request.theta_estimated)
    if (full.family.name, full.link.name) != (reduced.family.name, reduced.link.name) or not same_theta:
        raise ArgumentError("Nested models must have the same family, link and theta.")
    _require_inside(full, reduced)


def _require_inside(full: Estimate, reduced: Estimate) -> None:
    a, b = full.problem, reduced.problem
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
    estimate.require_unpenalised("The link test", "To look for a bend, add a squared term and use test_against.")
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

    rows, full, lines = estimate.rows, Refit.of(estimate, estimate.problem), {}
    every_column = replace(estimate.problem, X=rows.all_X, names=rows.all_names)
    for chosen in _hierarchical(inner, kept, most):
        name = " + ".join(chosen) or "1"
        columns = sorted(intercept + [j for term in chosen for j in indices[terms[term]]])
        if rows.aliasing is not None:  # a column that is aliased in the whole model may not be in this one
            columns = [columns[j] for j in independent_columns(rows.all_X[:, columns])]
        dropped = len(rows.names) - len(columns)
        if not dropped:
            lines[name] = len(chosen), full.deviance, 0, math.nan, math.nan, 0.0
            continue
        model = Refit.of(estimate, every_column.with_columns(columns))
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
