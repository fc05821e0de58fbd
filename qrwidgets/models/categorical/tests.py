"""Tests of a categorical model: against a smaller one, against the saturated one, and of parallel slopes."""

import math
from typing import Any

import numpy as np

from qrwidgets.errors import ArgumentError
from qrwidgets.models.base import nesting
from qrwidgets.models.base.inference import HypothesisTest, chi_square_or_f_test
from qrwidgets.models.categorical.estimate import Estimate, Table
from qrwidgets.models.glm import goodness

_FEWEST_CASES = 5  # the usual rule for a chi-square approximation


def likelihood_ratio(estimate: Estimate, reduced: Estimate | None) -> HypothesisTest:
    """Test a smaller model of the same kind and link; for None, the intercepts alone."""
    if reduced is not None:
        _require_nested(estimate, reduced)
        loglik, size = reduced.loglik, len(reduced.theta)
    elif estimate.intercepts.any():  # each category has its share of all the cases
        totals = estimate.table.counts.sum(axis=0)
        loglik, size = float(totals @ np.log(totals / estimate.cases)), int(estimate.intercepts.sum())
    else:  # all categories are equally likely
        loglik, size = -estimate.cases * math.log(len(estimate.categories)), 0
    df = nesting.require_tested(len(estimate.theta) - size)
    statistic = max(2 * (estimate.loglik - loglik), 0.0)
    return chi_square_or_f_test("Likelihood-ratio test", nesting.hypothesis(reduced), statistic, df)


def lack_of_fit(estimate: Estimate, statistic: str, by: Any) -> goodness.GoodnessOfFit:
    """Test against the saturated model, which has K - 1 parameters for each covariate pattern."""
    table = Table.of(estimate.table.rows, estimate.categories, by)
    cases = table.counts.sum(axis=1)
    expected = cases[:, None] * estimate.probabilities(table.X)
    cells = goodness.cells(table.labels, estimate.categories, table.counts, expected)
    df = len(cases) * (len(estimate.categories) - 1) - len(estimate.theta)
    notes = goodness.small_cells_note(cells)
    if np.mean(cases <= 1) > 0.5:
        notes.append("Most patterns have a single case, and then the statistic is not chi-square at all.")
    return goodness.pattern_test(cells, statistic, df, "a set of probabilities", notes)


def parallel_slopes(estimate: Estimate) -> HypothesisTest:
    """Give the score test, ``u' I⁻¹ u``, of an ordinal model against one with separate slopes at each cut point."""
    unconstrained, constrained = estimate.likelihood.A.shape
    if unconstrained == constrained:
        raise ArgumentError("The test of parallel slopes needs a predictor and three or more categories.")
    score, information = estimate.likelihood.unconstrained_derivatives(estimate.theta, observed=False)
    statistic = float(score @ np.linalg.lstsq(information, score, rcond=None)[0])

    notes = []
    totals = estimate.table.counts.sum(axis=0)
    if rare := [category for category, n in zip(estimate.categories, totals, strict=True) if n < _FEWEST_CASES]:
        notes.append(f"{rare} have under {_FEWEST_CASES} cases, so this p-value is a rough guide.")
    hypothesis = "the slopes are the same at every cut point"
    return chi_square_or_f_test("Score test", hypothesis, statistic, unconstrained - constrained, notes=notes)


def _require_nested(full: Estimate, reduced: Estimate) -> None:
    nesting.require_same("responses and weights", (full.table.outcomes, reduced.table.outcomes))
    span = full.standardization.apply(full.table.rows.X)
    inner = reduced.standardization.apply(reduced.table.rows.X)
    nesting.require_inside(span, inner, full.formula, reduced.formula)
    if full.ordered and reduced.categories != full.categories:
        raise ArgumentError("Nested ordinal models must have their categories in the same order.")
