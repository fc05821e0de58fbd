"""The pieces of the simulation studies against formulas, and against fits of single simulated tests."""

import numpy as np
import pytest
from scipy import special, stats

import qrwidgets as qr
from helpers import fit_xy
from qrwidgets.design.sequential import simulate

LANGLIE = qr.plans.Langlie(-7, 7)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_asymptotic_power_is_that_of_a_z_test_on_the_delta_methods_variance(alternative):
    levels, v50, scale, null = np.array([1, 2, 2, 3, 4, 7]), 4.5, 1.5, 3
    X, p = np.c_[np.ones(6), levels], special.expit((levels - v50) / scale)
    gradient = -scale * np.array([1, v50])  # of -a / b
    z = (v50 - null) / np.sqrt(gradient @ np.linalg.solve(X.T * (p * (1 - p)) @ X, gradient))
    expected = {
        "two-sided": stats.norm.sf(stats.norm.isf(0.05) - z) + stats.norm.cdf(stats.norm.ppf(0.05) - z),
        "greater": stats.norm.sf(stats.norm.isf(0.1) - z),
        "less": stats.norm.cdf(stats.norm.ppf(0.1) - z),
    }
    table = qr.power(levels, v50, scale, null, 0.1, alternative=alternative).table
    assert table.wald_asymptotic[v50] == pytest.approx(expected[alternative], rel=1e-9)


@pytest.mark.parametrize(("falling", "v90"), [(False, 2 * np.log(9)), (True, -2 * np.log(9))])
def test_a_true_quantile_lies_on_the_true_curve(falling, v90):
    truth = simulate.Truth(0, 2, "logit", falling)
    assert truth.offset(0.9) == pytest.approx(v90) and truth.probability(v90) == pytest.approx(0.9)


def test_a_wandering_v50_lies_evenly_on_both_sides():
    truth = simulate.Truth(10, 1, "logit", wander=3)
    v50 = np.concatenate([simulate.fire(LANGLIE, 1, truth, 0, block)[2] for block in range(20)])
    assert stats.kstest(v50, stats.uniform(7, 6).cdf).pvalue > 0.001


@pytest.mark.parametrize("side", ["lower", "upper"])
def test_one_sided_coverage_and_width_are_those_of_the_limits(side):
    options = {"methods": "lr", "level": 0.7, "side": side, "runs": 15, "width_runs": 15, "progress": False}
    table = qr.plan_coverage(LANGLIE, 20, 0, 1, **options).table
    x, y, _ = simulate.fire(LANGLIE, 20, simulate.Truth(0, 1, "logit"), 0, 0, 15)
    limits = [fit_xy(*test).quantile(0.5, 0.7, side=side) for test in zip(x, y, strict=True)]
    distances = np.array([-one.lower if side == "lower" else one.upper for one in limits])
    assert table.coverage["lr"] == np.mean(distances >= 0)
    assert table.median_width["lr"] == pytest.approx(np.median(distances))


def test_the_risk_of_a_length_is_that_of_a_lot_at_the_specification():
    needed = qr.shots_needed(LANGLIE, 3, 1, 0, rule="lr", runs=50, progress=False)
    borderline = qr.acceptance_chance(LANGLIE, needed.shots, 0, 1, 0, rules="lr", runs=50, progress=False)
    assert needed.risk == borderline.table.lr[0] < needed.power


def test_neyers_guess_at_the_scale_shrinks_by_a_fifth_once_it_has_been_used():
    x, grid = [0, 0.5, 2], np.linspace(-3, 3, 6001)  # the gap from 0 to 0.5 stood before the third shot too
    z = (np.c_[np.tile(x, (len(grid), 1)), grid] - 0.25) / 0.8
    w = stats.norm.pdf(z) ** 2 / (stats.norm.cdf(z) * stats.norm.sf(z))
    determinant = w.sum(axis=1) * (w * z**2).sum(axis=1) - (w * z).sum(axis=1) ** 2
    assert qr.plans.Neyer(-1, 1, 1).next_level(x, [0, 1, 1]) == pytest.approx(grid[determinant.argmax()], abs=1e-3)


def test_dixon_and_mood_give_no_standard_deviation_below_a_variance_of_three_tenths():
    # Constructed counts. The responses are 2 and 2 at neighbouring levels: a variance of 1/4 in steps.
    average = qr.dixon_mood(fit_xy([1, 2, 3], [0, 2, 2], trials=[3, 4, 2]))
    assert average.v50 == 2 and np.isnan(average.sd) and "too few levels" in average.notes[-1]
