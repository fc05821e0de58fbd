"""The effects of a factorial experiment, with standard errors even where no residual is left.

References
----------
Lenth, R. V. (1989). Quick and easy analysis of unreplicated factorials. *Technometrics* 31, 469-473.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.core.linalg import dependent_columns
from qrwidgets.design.factorial.aliases import largest_correlation, merge_columns
from qrwidgets.design.weights import stabilizes, weight
from qrwidgets.display import count, number
from qrwidgets.errors import ArgumentError, ConvergenceError, DataError, NoEstimateError
from qrwidgets.models.glm.dispersion import estimate_dispersion
from qrwidgets.models.glm.estimate import Estimate
from qrwidgets.models.glm.problem import Problem

_ROUNDING = 1e-10  # relative to the largest weighted predictor: the engine's tolerance, under which an effect is 0
_NOTABLE_CORRELATION = 0.3  # a judgement: the half-normal plot assumes independence, and r² is then about a tenth
# Lenth's constants. 1.5 times the median size estimates a normal scale, and effects beyond 2.5 of those are set aside.
_MEDIAN_TO_SCALE, _TRIM = 1.5, 2.5


@dataclass(frozen=True, eq=False)
class Effects:
    """The coefficients of all the candidates, and their covariance."""

    coef: pd.Series
    cov: pd.DataFrame
    noise: float
    """Lenth's pseudo standard error of the ratios ``coef / se``."""
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Candidates:
    """The candidate terms of an experiment, on its coded factors."""

    formula: str
    factors_of: dict[str, tuple[str, ...]]
    """Each term's factors, by the term's name."""
    table: pd.DataFrame
    options: dict[str, Any]
    """The arguments of `glm` for a model of that table."""
    null: Estimate
    """The fit of the intercept alone."""
    add: float
    notes: tuple[str, ...]
    """Dropped rows, and the coding."""

    @cached_property
    def problem(self) -> Problem:
        """The model with the intercept and a column for every candidate. It may have more columns than rows."""
        products = [self.table[list(factors)].to_numpy().prod(axis=1) for factors in self.factors_of.values()]
        X = np.column_stack([np.ones(self.null.n), *products])
        return replace(self.null.problem, X=X, names=["Intercept", *self.factors_of])

    @cached_property
    def distinct_columns(self) -> dict[int, tuple[str, ...]]:
        """The position of each distinct column of `problem`, with the later terms that share it."""
        return merge_columns(self.problem.X, self.problem.names)

    @cached_property
    def aliases(self) -> dict[str, tuple[str, ...]]:
        """The same by name, and without the intercept."""
        return {self.problem.names[j]: others for j, others in self.distinct_columns.items() if j}

    @cached_property
    def effects(self) -> Effects:
        """The estimates of all distinct columns at once. It raises a `NoEstimateError` if there are none."""
        problem = self.problem.with_columns(list(self.distinct_columns))
        notes = []
        if constant := self.distinct_columns[0]:
            notes.append(f"Constant in these runs, so with no estimate: {', '.join(constant)}.")
        if self.add:
            trials = problem.trials + 2 * self.add if problem.family.name == "binomial" else problem.trials
            problem = replace(problem, y=(problem.y * problem.trials + self.add) / trials, trials=trials)
            notes.append(f"{number(self.add)} was added to every count, only to rank the effects.")
        effects = _estimate_effects(problem, self.null.request.dispersion)
        return replace(effects, notes=(*notes, *effects.notes))

    def names_of(self, terms: Sequence[str]) -> list[str]:
        """Give the candidates' names for some terms, whose factors may be in any order."""
        spellings = {frozenset(name.split(":")): name for name in self.factors_of}
        names = []
        for term in [terms] if isinstance(terms, str) else terms:
            name = spellings.get(frozenset(str(term).split(":")))
            if name is None:
                raise ArgumentError(f"{term!r} is not among the terms of {self.formula!r}.")
            names.append(name)
        return list(dict.fromkeys(names))

    def estimated_as(self, name: str) -> str:
        """Give the name under which a candidate's column is estimated."""
        return next((first for first, others in self.aliases.items() if name in others or f"-{name}" in others), name)

    def alias_chain(self, name: str) -> list[str]:
        """List the candidates that share a column with this one, itself among them."""
        first = self.estimated_as(name)
        return [first, *self.aliases.get(first, ())]


def _estimate_effects(problem: Problem, dispersion_method: float | str) -> Effects:
    """Fit all the columns at once, or say why that cannot be done."""
    X, family, link = problem.X, problem.family, problem.link
    _require_separable(problem)
    notes = []
    with np.errstate(all="ignore"):
        eta = _fitted_predictor(problem)
        # Under a stabilising link the weight is the same for any eta, even one on the boundary.
        w = problem.w * weight(family, link, np.ones_like(eta) if stabilizes(family, link) else eta)
        if not (np.isfinite(eta) & (w > 0)).all():
            raise NoEstimateError(
                f"Some settings have a response at the edge of its range, which the {link.name} link cannot reach: "
                f"the effects have no finite estimate. {_remedy(problem)}"
            )
        if on_boundary := int((eta == link.eta_range[0]).sum()):
            notes.append(
                f"The fit is on the boundary in {count(on_boundary, 'run')} with a mean of 0: the se is rough."
            )
        deviance = float(problem.w @ family.unit_deviance(problem.y, link.inverse(eta)))
        pearson = float(np.nansum(problem.pearson_residuals(eta) ** 2))

    coef = np.linalg.lstsq(X, eta, rcond=None)[0]
    unscaled_cov = np.linalg.inv(X.T @ (X * w[:, None]))
    rounding = _ROUNDING * np.abs(np.sqrt(w) * eta).max()
    pseudo_se = _pseudo_standard_error((coef / np.sqrt(np.diag(unscaled_cov)))[1:], rounding)
    dispersion = estimate_dispersion(problem, dispersion_method, deviance, pearson)
    if not math.sqrt(max(dispersion, 0)) > rounding:
        if not pseudo_se:
            raise NoEstimateError("The model fits exactly and most effects are 0: there is no noise to judge them by.")
        dispersion = pseudo_se**2
        notes.append("No residual is left, so the se comes from the smaller effects, by Lenth's method.")
    if (largest := largest_correlation(unscaled_cov[1:, 1:])) > _NOTABLE_CORRELATION:
        notes.append(f"The estimates have correlations of up to {largest:.2f}: idle ones may not fall on a line.")
    cov = pd.DataFrame(dispersion * unscaled_cov, index=problem.names, columns=problem.names)
    noise = pseudo_se / math.sqrt(dispersion) if pseudo_se else 1.0
    return Effects(pd.Series(coef, index=problem.names), cov, noise, tuple(notes))


def _require_separable(problem: Problem) -> None:
    n, p = problem.X.shape
    if (dependent := dependent_columns(problem.X)) or p < 2:
        named = ", ".join(repr(problem.names[j]) for j in dependent)
        cause = f" These are collinear: {named}." if dependent and p <= n else ""
        raise NoEstimateError(
            f"These {count(n, 'run')} cannot separate the {count(p - 1, 'term')}, which are partly "
            f"aliased.{cause} Name fewer, or use .forward()."
        )


def _fitted_predictor(problem: Problem) -> Array:
    """Give eta. A saturated model fits each setting's mean response, which may be on the boundary."""
    settings, setting = np.unique(problem.X, axis=0, return_inverse=True)
    if len(settings) == problem.X.shape[1]:
        setting = setting.ravel()
        means = np.bincount(setting, problem.w * problem.y) / np.bincount(setting, problem.w)
        return problem.link(means)[setting]
    try:
        return problem.solve().eta[0]
    except (NoEstimateError, ConvergenceError, DataError) as error:
        raise NoEstimateError(f"{error} {_remedy(problem)}") from error


def _remedy(problem: Problem) -> str:
    return "To screen, use .forward(), or add=0.5." if problem.family.fixed_dispersion else "To screen, use .forward()."


def _pseudo_standard_error(values: Array, rounding: float) -> float:
    """Give Lenth's ``1.5 median(|v| : |v| < 2.5 s0)``, where ``s0 = 1.5 median(|v|)``."""
    sizes = np.where(np.abs(values) > rounding, np.abs(values), 0.0)
    cutoff = _TRIM * _MEDIAN_TO_SCALE * np.median(sizes) * (1 - 1e-9)  # one that equals it but for rounding is out
    return float(_MEDIAN_TO_SCALE * np.median(sizes[sizes <= cutoff]))
