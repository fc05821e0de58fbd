"""Tests of fit: observed counts against expected ones, in groups of rows.

The tests differ only in how they form the groups.

References
----------
Myers, Montgomery, Vining and Robinson (2010). *Generalized Linear Models*, 2nd edition, section 4.2.5.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from qrwidgets.checks import choice, whole
from qrwidgets.core.arrays import Array
from qrwidgets.core.distributions import p_value
from qrwidgets.data import columns
from qrwidgets.display import Summary, count, marked, number
from qrwidgets.errors import ArgumentError, DataError
from qrwidgets.models.base.inference import HypothesisTest
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.glm.estimate import Estimate
from qrwidgets.models.glm.problem import distinct_rows

TIE = 1e-9
"""Log odds that are closer than this differ by rounding alone."""
_SMALL = 5  # Cochran's rule: a chi-square test needs four in five expected counts to reach this
_STATISTICS = {"deviance": "deviance", "pearson": "Pearson"}
_SATURATED = "The model has a coefficient for each covariate pattern, so it cannot lack fit."


@dataclass(frozen=True, repr=False, eq=False)
class GoodnessOfFit(HypothesisTest):
    """A `HypothesisTest` of fit, with the cells behind it.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each group and outcome: the "observed" and "expected" count, and the cell's share of
        the "pearson" and of the "deviance" statistic. Large shares show where the model fails.
    """

    table: pd.DataFrame = field(kw_only=True)

    def _summary(self) -> Summary:
        summary = super()._summary()
        return replace(summary, title=marked(summary.title, columns.provenance(self.table)))


def log_odds(estimate: Estimate, eta: Array | None = None) -> Array:
    """Give the fitted log odds. Unlike probabilities, they keep their order far out in the tails."""
    with np.errstate(all="ignore"):
        tails = estimate.link.tails(estimate.eta if eta is None else eta)
    return tails.log_p - tails.log_q


def ranks(score: Array) -> Array:
    """Give the distinct scores the ranks 0, 1, 2, ... from the lowest."""
    order = np.argsort(score)
    rank = np.empty(len(score), dtype=int)
    rank[order] = np.r_[0, np.cumsum(np.diff(score[order]) > TIE)]
    return rank


def patterns(rows: ModelFrame, values: Array, by: Any = None) -> tuple[Array, pd.DataFrame]:
    """Group rows that agree in `values` and in the columns `by`. Give each row's group, and the groups' labels."""
    names = _column_names(rows, by)
    first, group = distinct_rows(np.column_stack([values, *(pd.factorize(rows.frame[name])[0] for name in names)]))
    shown = [*rows.predictors, *names]
    return group, rows.frame[list(dict.fromkeys(shown))].iloc[first]


def covariate_patterns(estimate: Estimate, by: Any = None) -> tuple[Array, pd.DataFrame]:
    """Give `patterns` of a fit's predictors and offset."""
    return patterns(estimate.rows, np.c_[estimate.problem.X, estimate.problem.offset], by)


def cells(labels: pd.DataFrame, outcomes: Any, observed: Array, expected: Array) -> pd.DataFrame:
    """Tabulate counts of shape (groups, outcomes), with each cell's share of the two statistics."""
    keys = [labels[name].repeat(len(outcomes)) for name in labels] + [np.tile(pd.Index(outcomes), len(labels))]
    index = pd.MultiIndex.from_arrays(keys, names=[*labels.columns, "outcome"])
    observed, expected = observed.ravel(), expected.ravel()
    with np.errstate(all="ignore"):
        pearson = np.where(observed == 0, expected, (observed - expected) ** 2 / expected)
    deviance = 2 * special.rel_entr(observed, expected)
    table = {"observed": observed, "expected": expected, "pearson": pearson, "deviance": deviance}
    return _from_rows(pd.DataFrame(table, index=index), labels)


def pattern_test(
    table: pd.DataFrame, statistic: str, df: int, what: str, notes: list[str], dispersion: float = 1.0
) -> GoodnessOfFit:
    """Test a model against the saturated one, which has `what` of its own for each covariate pattern."""
    choice("statistic", statistic, _STATISTICS)
    if df < 1:
        raise DataError(_SATURATED)
    name, hypothesis = f"{statistic.capitalize()} test of fit", f"the model is as good as {what} for each pattern"
    return _test(name, hypothesis, table, statistic, df, notes, dispersion)


def small_cells_note(table: pd.DataFrame) -> list[str]:
    """Warn if the usual rule for a chi-square test fails: four in five expected counts should reach 5."""
    small = int((table["expected"] < _SMALL).sum())
    note = f"{small} of {count(len(table), 'expected count')} are under {_SMALL}, so this p-value is a rough guide."
    return [note] if small > len(table) / 5 else []


def lack_of_fit(estimate: Estimate, statistic: str = "deviance", by: Any = None) -> GoodnessOfFit:
    """Test a binomial or count model against one with a mean of its own for each covariate pattern."""
    problem = estimate.problem
    if not problem.family.fixed_dispersion:
        raise ArgumentError(
            f"lack_of_fit needs a binomial or count family: a {estimate.family.name} deviance has no known scale. "
            "Compare with a larger model by test_against."
        )
    group, labels = covariate_patterns(estimate, by)
    size = np.bincount(group, problem.w)
    if estimate.family.name == "binomial":
        table, what = _binary_cells(estimate, group, labels), "a probability"
        notes = _few_trials_note(size) or small_cells_note(table)
    else:
        table, what = _count_cells(estimate, group, labels), "a mean"
        notes = small_cells_note(table)
        if len(size) < estimate.n:
            notes.append(
                f"{estimate.n} rows are pooled into {len(size)} patterns. Scatter within a pattern is not tested."
            )
    if estimate.request.theta_estimated:
        notes.append("theta was estimated from these counts and takes up misfit, so this test has little power.")
    dispersion, scale_note = _known_dispersion(estimate)
    return pattern_test(table, statistic, len(size) - problem.X.shape[1], what, notes + scale_note, dispersion)


def hosmer_lemeshow(estimate: Estimate, groups: int = 10) -> GoodnessOfFit:
    """Test a binomial model in groups of rising fitted probability."""
    estimate.require_binomial("hosmer_lemeshow")
    group = risk_groups(log_odds(estimate), estimate.problem.w, whole("groups", groups, 3))
    formed = int(group.max()) + 1
    if formed < 3:
        raise DataError(
            f"The fitted probabilities fall into only {count(formed, 'group')}, and the Hosmer-Lemeshow test "
            "needs 3. Use lack_of_fit."
        )
    labels = _from_rows(pd.DataFrame({"group": np.arange(1, formed + 1)}), estimate.frame)
    table = _binary_cells(estimate, group, labels)
    notes = [f"Equal probabilities are never parted, so there are {formed} groups."] if formed < groups else []
    dispersion, scale_note = _known_dispersion(estimate)
    notes += small_cells_note(table) + scale_note
    hypothesis = "the fitted probabilities are right at every level of risk"
    return _test("Hosmer-Lemeshow test", hypothesis, table, "pearson", formed - 2, notes, dispersion)


def pulkstenis_robinson(estimate: Estimate, by: Any, statistic: str, df: int | None) -> GoodnessOfFit:
    """Test a binomial model in the low-risk and high-risk half of each categorical pattern."""
    estimate.require_binomial("pulkstenis_robinson")
    choice("statistic", statistic, _STATISTICS)
    rows, X, score = estimate.rows, estimate.problem.X, log_odds(estimate)
    names = _categorical(rows) if by is None else _column_names(rows, by)
    if not names:
        raise ArgumentError("The model has no categorical predictor. Name one with by=, or use hosmer_lemeshow.")
    codes = np.column_stack([pd.factorize(rows.frame[name], sort=True)[0] for name in names])
    _, first, pattern = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    pattern = pattern.ravel()
    half = np.zeros(len(X), dtype=int)
    for members in pd.Series(pattern).groupby(pattern).indices.values():
        half[members] = risk_groups(score[members], estimate.problem.w[members], 2)
    if not half.any():
        raise DataError(f"The fitted probability does not vary within the patterns of {names}. Use lack_of_fit.")
    formed, group = np.unique(2 * pattern + half, return_inverse=True)
    pattern_of_group, half_of_group = np.divmod(formed, 2)
    labels = rows.frame[names].iloc[first[pattern_of_group]].copy()
    labels.insert(len(names), "_risk" if "risk" in names else "risk", np.array(["lower", "upper"])[half_of_group])
    table = _binary_cells(estimate, group, labels)

    # The columns that are constant within every pattern, the intercept among them.
    categorical = int((X[first][pattern] == X).all(axis=0).sum())
    df = len(formed) - categorical - 1 if df is None else whole("df", df)
    if df <= 0:
        raise DataError(f"{len(formed)} groups leave no degree of freedom for this model. Use hosmer_lemeshow.")
    dispersion, scale_note = _known_dispersion(estimate)
    name, hypothesis = f"Pulkstenis-Robinson test ({_STATISTICS[statistic]})", "the model fits in every pattern"
    return _test(name, hypothesis, table, statistic, df, small_cells_note(table) + scale_note, dispersion)


def risk_groups(score: Array, weight: Array, groups: int) -> Array:
    """Cut rows into groups of about equal weight, by score. Tied rows go together, to where their middle falls."""
    rank = ranks(score)
    size = np.bincount(rank, weight)
    middle = (np.cumsum(size) - size / 2) / size.sum()
    group_of_rank = np.ceil(groups * middle - 1e-9).clip(1)  # a middle on a border, but for rounding, goes below it
    _, renumbered = np.unique(group_of_rank, return_inverse=True)  # from 0, without the empty groups
    return renumbered[rank]


def _test(
    name: str, hypothesis: str, table: pd.DataFrame, statistic: str, df: int, notes: list[str], dispersion: float
) -> GoodnessOfFit:
    total = max(float(table[statistic].sum()), 0.0) / dispersion
    return GoodnessOfFit(name, hypothesis, total, df, float(p_value(total, df)), notes=tuple(notes), table=table)


def _binary_cells(estimate: Estimate, group: Array, labels: pd.DataFrame) -> pd.DataFrame:
    problem, score = estimate.problem, log_odds(estimate)
    observed = [np.bincount(group, problem.w * share) for share in (problem.y, 1 - problem.y)]
    expected = [np.bincount(group, problem.w * special.expit(side)) for side in (score, -score)]
    counts = np.column_stack(observed).round(9)  # trials times a proportion is whole only to rounding
    table = cells(labels, [1, 0], counts, np.column_stack(expected))
    table.attrs["yes_no"] = True
    return table


def _count_cells(estimate: Estimate, group: Array, labels: pd.DataFrame) -> pd.DataFrame:
    problem, family = estimate.problem, estimate.family
    size, observed = np.bincount(group, problem.w), np.bincount(group, problem.w * problem.y)
    mu = np.bincount(group, problem.w * estimate.mu) / size
    table = {
        "observed": observed,
        "expected": size * mu,
        "pearson": size * (observed / size - mu) ** 2 / family.variance(mu),
        "deviance": size * family.unit_deviance(observed / size, mu),
    }
    index = pd.MultiIndex.from_frame(labels) if labels.shape[1] else labels.index
    return _from_rows(pd.DataFrame(table, index=index), labels)


def _from_rows(table: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Mark a table as simulated or constructed, if the rows that it comes from are."""
    table.attrs["origin"] = columns.provenance(rows)
    return table


def _few_trials_note(trials: Array) -> list[str]:
    few = int((trials < _SMALL).sum())
    notes = [f"{few} of {count(len(trials), 'pattern')} have under {_SMALL} trials, so this p-value is a rough guide."]
    if 2 * (trials <= 1).sum() > len(trials):
        notes.append("Most have a single trial, and then the statistic is not chi-square at all. Use hosmer_lemeshow.")
    return notes if few else []


def _known_dispersion(estimate: Estimate) -> tuple[float, list[str]]:
    """Give the dispersion to test against. One estimated from the misfit would explain any misfit away."""
    if estimate.dispersion_method != "fixed":
        return 1.0, ["The test takes the dispersion as 1, not as the fit's estimate."]
    note = f"The statistic is divided by the given dispersion, {number(estimate.dispersion)}."
    return estimate.dispersion, [] if estimate.dispersion == 1 else [note]


def _column_names(rows: ModelFrame, by: Any) -> list[str]:
    if by is None:
        return []
    names = list(dict.fromkeys(by)) if pd.api.types.is_list_like(by) else [by]
    for name in names:
        values = columns.column(rows.frame, name)
        columns.require(rows.frame, values.notna().to_numpy(), name, values, "but a pattern needs a value")
    return names


def _categorical(rows: ModelFrame) -> list[str]:
    """List the predictors that are text, have two values, or stand in C()."""
    numeric = rows.numeric_predictors
    return [name for name in rows.predictors if name not in numeric or rows.frame[name].nunique() <= 2]
