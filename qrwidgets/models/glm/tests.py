"""Likelihood-ratio, score and Wald tests between nested generalized linear models."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array
from qrwidgets.core.families import NegativeBinomial
from qrwidgets.core.linalg import Standardization
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.base import nesting
from qrwidgets.models.base.inference import HypothesisTest, chi_square_or_f_test
from qrwidgets.models.glm.dispersion import estimate_dispersion, with_best_theta
from qrwidgets.models.glm.estimate import Problem

if TYPE_CHECKING:
    from qrwidgets.models.glm.result import GLMFit

_NAMES = {"lr": "Likelihood-ratio test", "score": "Score test", "wald": "Wald test"}


class Refit(NamedTuple):
    """A relative of a fit, whose theta or dispersion is its own if the fit's came by maximum likelihood."""

    problem: Problem
    eta: Array
    deviance: float
    dispersion: float

    @classmethod
    def of(cls, fit: "GLMFit", problem: Problem) -> "Refit":
        """Fit another model to the same responses, in the manner of `fit`."""
        if problem is fit._problem:
            return cls(problem, fit._solution.eta[0], fit.deviance, fit.dispersion)
        if fit._theta_estimated:
            problem = with_best_theta(replace(problem, family=NegativeBinomial()))
        solution = problem.solve()
        deviance, own = float(solution.deviance[0]), fit._dispersion_method == "ml"
        dispersion = estimate_dispersion(problem, "ml", deviance, np.nan) if own else fit.dispersion
        return cls(problem, solution.eta[0], deviance, dispersion)

    def loss(self, fit: "GLMFit") -> float:
        """Give minus twice the log-likelihood, but for a constant that the relatives of `fit` share."""
        if fit._dispersion_method == "ml":
            return -2 * self.problem.loglik(self.deviance, self.dispersion)
        # Deviances at different theta are on different scales.
        return (-2 * self.problem.loglik(self.deviance) if fit._theta_estimated else self.deviance) / self.dispersion


def null_problem(fit: "GLMFit") -> Problem:
    """Give the model with the intercept alone, or with no coefficient if the fit has no intercept."""
    return fit._problem.with_columns(np.flatnonzero((fit._problem.X == 1).all(axis=0))[:1].tolist())


def least_deviance(problem: Problem) -> float:
    """Give a model's deviance; nan if it has no coefficient and its offset is outside the domain."""
    return float(problem.solve().deviance[0])


def nested(full: "GLMFit", reduced: "GLMFit | None", method: str = "lr") -> HypothesisTest:
    """Test a model against a smaller one inside it."""
    if reduced is not None:
        require_nested(full, reduced)
    smaller = null_problem(full) if reduced is None else reduced._problem
    nesting.require_tested(full._problem.X.shape[1] - smaller.X.shape[1])
    larger = Refit.of(full, full._problem)
    return compare_refits(full, larger, Refit.of(full, smaller), method, nesting.hypothesis(reduced))


def anova(fit: "GLMFit", type: int, method: str) -> pd.DataFrame:
    """Test each term: after those before it (Type 1), or after all the others (Type 3)."""
    if isinstance(type, bool) or type not in (1, 3):
        raise ArgumentError(f"type must be 1 (terms in order) or 3 (each term last); got {type!r}.")
    rows = fit._rows if type == 1 else fit._rows.sum_coded()
    problem, larger = replace(fit._problem, X=rows.X, names=rows.names), Refit.of(fit, fit._problem)
    terms = zip(fit._rows.spec.term_indices, rows.spec.term_indices.values(), strict=True)
    found = {}
    for term, columns in reversed([(str(term), own) for term, own in terms if own and term.degree]):
        others = [j for j in range(len(rows.names)) if j not in columns and (type == 3 or j < columns[0])]
        smaller = Refit.of(fit, problem.with_columns(others))
        test = compare_refits(fit, larger, smaller, method, "")
        found[term] = test.df, (larger if type == 1 else smaller).deviance, test.statistic, test.p_value
        larger = smaller if type == 1 else larger
    if not found:
        raise ArgumentError("The model has no term to test but its intercept.")
    labels = ["df", "deviance", "F" if fit._uses_t else "chi_square", "p_value"]
    return pd.DataFrame(list(found.values()), index=list(found), columns=labels).iloc[::-1]


def compare_refits(fit: "GLMFit", larger: Refit, smaller: Refit, method: str, hypothesis: str) -> HypothesisTest:
    """Test the smaller of two nested relatives of a fit against the larger."""
    name = _NAMES[choice("method", method, _NAMES)]
    if fit._exact or not fit.dispersion > 0:
        raise NoEstimateError("The fit is exact, so there is no dispersion to test by. Give one, or drop a term.")
    if not np.isfinite(smaller.deviance):
        raise NoEstimateError("With no coefficient, the means are outside their range. Give the model an intercept.")
    if method == "lr":
        statistic = max(smaller.loss(fit) - larger.loss(fit), 0.0)
    elif method == "score":
        statistic = score_statistic(larger.problem, smaller)
    else:  # how far the larger model's predictor is from the nearest that the smaller model can give
        p, X = larger.problem, Standardization.of(smaller.problem.X).apply(smaller.problem.X)
        weight = p.w * p.family.terms(p.y, larger.eta, p.link, fit._observed).observed
        gap = larger.eta - smaller.problem.offset
        gap = gap - X @ np.linalg.solve((X.T * weight) @ X, (weight * gap) @ X)
        statistic = weight @ gap**2 / larger.dispersion
    if fit._uses_t:
        name = "F test" if method == "lr" else name.replace("test", "F test")
    df = larger.problem.X.shape[1] - smaller.problem.X.shape[1]
    return chi_square_or_f_test(name, hypothesis, statistic, df, fit._df)


def score_statistic(larger: Problem, smaller: Refit) -> float:
    """Give what the larger model's columns explain of the smaller model's working residuals."""
    p, X = smaller.problem, Standardization.of(larger.X).apply(larger.X)
    terms = p.family.terms(p.y, smaller.eta, p.link)
    score = (p.w * terms.score) @ X
    return float(score @ np.linalg.solve((X.T * (p.w * terms.expected)) @ X, score) / smaller.dispersion)


def require_nested(full: "GLMFit", reduced: "GLMFit") -> None:
    """Refuse a model that is not a special case of the larger one, on the same rows."""
    if not isinstance(reduced, type(full)):
        raise ArgumentError("reduced must be a result of qr.glm.")
    a, b = full._problem, reduced._problem
    same_theta = full.theta == reduced.theta or (full._theta_estimated and reduced._theta_estimated)
    if (full.family, full.link) != (reduced.family, reduced.link) or not same_theta:
        raise ArgumentError("Nested models must have the same family, link and theta.")
    nesting.require_same("responses and weights", (a.y, b.y), (a.w, b.w))
    span = Standardization.of(a.X).apply(a.X)
    inner = np.c_[Standardization.of(b.X).apply(b.X), b.offset - a.offset]
    nesting.require_inside(span, inner, full.formula, reduced.formula)
