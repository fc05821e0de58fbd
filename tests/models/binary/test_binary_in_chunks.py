"""Bands, bootstraps and studies give the same in any chunks, hold little memory, and refuse absurd counts."""

import numpy as np
import pytest
from memory import budget, peak_megabytes
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import qrwidgets as qr
from qrwidgets.core.links import LINKS
from qrwidgets.models.binary import lr_limits
from qrwidgets.models.binary.data import BinaryData
from qrwidgets.models.binary.gap import Gap
from qrwidgets.models.binary.refire import Repeater

PLAN = qr.plans.UpAndDown(start=0, step=1)


def shots(n, link="logit"):
    rng = np.random.default_rng(0)
    u = np.sort(rng.normal(size=n))
    return BinaryData(u, (rng.random(n) < LINKS["logit"].inverse(2 * u)).astype(float), np.ones(n), LINKS[link])


def limits(data, k):
    threshold, at = data.full.deviance[0] + 2.7, np.linspace(-1, 1, k)
    return np.r_[
        lr_limits.predictor_limits(data, at, threshold).ravel(),
        lr_limits.intercept_limits(data, data.full.coef[0, 1] + at / 10, threshold).ravel(),
        np.ravel(lr_limits.quantile_sets(data, at, threshold)),
    ]


@pytest.mark.parametrize("link", ["logit", "cauchit"])
def test_limits_are_the_same_in_any_chunks(link):
    whole = limits(shots(40, link), 4)
    with budget(170 if link == "logit" else 900):
        assert_allclose(limits(shots(40, link), 4), whole, rtol=1e-9)


def test_limits_at_many_points_hold_little():
    with budget(10_000):
        assert peak_megabytes(lambda: limits(shots(1000), 10)) < 4  # about 25 in one chunk


@pytest.mark.parametrize("sequential", [False, True])
def test_a_calibrated_p_value_is_the_same_in_any_chunks(sequential):
    data = qr.simulate_test(PLAN, 12, 0, 1)
    fit = qr.quantal("response ~ stimulus", data, sequential=sequential)
    whole = fit.test_point(0.7, method="calibrated", draws=199).p_value
    with budget(500):
        assert fit.test_point(0.7, method="calibrated", draws=199).p_value == whole
    assert 0.05 < whole < 0.95


def test_the_gap_test_counts_the_same_in_any_chunks():
    gap = Gap(np.linspace(0, 1, 8), np.array([0, 0.2, 0.6, 0.4, 0.2, 0.6, 0.8, 1]), np.full(8, 5.0))
    whole = gap.count_as_large(gap.statistic, 60, np.random.default_rng(0))
    with budget(2_000):
        assert 0 < gap.count_as_large(gap.statistic, 60, np.random.default_rng(0)) == whole < 60


@pytest.mark.parametrize("levels", [np.repeat(np.arange(4), 2), np.repeat(np.arange(12), [1, 2, 3] * 4)])
def test_power_is_the_same_in_any_chunks(levels):
    with budget(150):
        in_parts = qr.power(levels, [1, 2, 3], 1, 2.5, runs=40).table
    assert_allclose(in_parts, qr.power(levels, [1, 2, 3], 1, 2.5, runs=40).table, rtol=1e-12)


def test_a_long_bootstrap_or_power_study_holds_little():
    fit = qr.quantal("y ~ x", {"x": shots(100).u, "y": shots(100).y})
    with budget(10_000):  # each array of all the repeats would take 0.8 MB, and a fit holds dozens
        assert peak_megabytes(lambda: fit.test_point(0.1, method="calibrated", draws=999)) < 5
        assert peak_megabytes(lambda: qr.power(shots(100).u, 0, 1, 0.2, runs=1000)) < 5


@pytest.mark.parametrize("trials", [3, 40, 100_000, 10**9])
def test_repeats_of_many_trials_are_binomial_quantiles(trials):
    chances = np.array([0.0, 1e-4, 0.3, 0.999, 1.0])
    repeater = Repeater(np.arange(5.0), np.full(5, float(trials)), 0, LINKS["logit"], draws=50)
    expected = stats.binom.ppf(np.random.default_rng(0).random((50, 5)), trials, chances)
    assert_array_equal(np.round(repeater.fire(lambda u: chances).y * trials), expected)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("shots", lambda n: qr.simulate_test(PLAN, n, 0, 1)),
        ("shots", lambda n: qr.plan_coverage(PLAN, n, 0, 1)),
        ("runs", lambda n: qr.plan_coverage(PLAN, 10, 0, 1, runs=n)),
        ("shots", lambda n: qr.acceptance_chance(PLAN, n, 0, 1, 0)),
        ("runs", lambda n: qr.acceptance_chance(PLAN, 10, 0, 1, 0, runs=n)),
        ("runs", lambda n: qr.acceptance_chance(PLAN, 10, np.arange(1000), 1, 0, runs=10_000)),
        ("k", lambda n: qr.acceptance_chance(PLAN, 10, 0, 1, 0, k=n)),
        ("most", lambda n: qr.shots_needed(PLAN, 1, 1, 0, most=n)),
        ("runs", lambda n: qr.power(np.arange(20), 0, 1, 0, runs=n)),
        ("v50", lambda n: qr.power(np.arange(3000), np.arange(3000), 1, 0)),
        ("draws", lambda n: Repeater(np.arange(300.0), np.ones(300), 0, LINKS["logit"], draws=50_000)),
        ("one level", lambda n: Repeater(np.arange(3.0), np.full(3, float(n)), 0, LINKS["logit"])),
    ],
)
def test_absurd_counts_are_refused(name, call):
    with pytest.raises(qr.ArgumentError, match=f"{name} can be at most"):
        call(10**10)
