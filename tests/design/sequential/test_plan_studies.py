import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster

import qrwidgets as qr
from helpers import fit_xy
from qrwidgets.design.sequential import simulate

LANGLIE, STAIRS = qr.plans.Langlie(-7, 7), qr.plans.UpAndDown(0, 1.8)


@pytest.mark.parametrize("falling", [False, True])
@pytest.mark.parametrize(("tail", "alternative"), [(0, "two-sided"), (1, "greater"), (-1, "less")])
@pytest.mark.parametrize("method", simulate.METHODS)
def test_a_study_tests_each_data_set_as_quantal_would(method, tail, alternative, falling):
    plan = qr.plans.Langlie(-7, 7, falling=falling) if tail else qr.plans.Fixed([-2, 0, 2, 1])
    x, y, _ = simulate.fire(plan, 9, simulate.Truth(0, 1, "probit", falling), 5, 0, 8)
    found = simulate.p_values(x, y, np.full(8, 0.3), 0.4, "probit", method, tail, None)
    for i in range(8):
        try:
            fit = fit_xy(x[i], y[i], link="probit")
            named = "lr" if method == "corrected" else method
            expected = fit.test_point(0.3, 0.4, named, alternative, method == "corrected").p_value
        except (qr.NoEstimateError, qr.DataError):
            expected = np.nan
        assert found[i] == pytest.approx(expected, nan_ok=True, abs=1e-7)


def test_simulated_coverage_agrees_with_the_exact_sum():
    levels = np.linspace(-10, 10, 11)
    exact = qr.power(levels, 0, 2, 0, 0.2).table.loc[0]
    found = qr.plan_coverage(
        qr.plans.Fixed(levels), 11, 0, 2, methods=("lr", "wald"), level=0.8, runs=4000, progress=False
    )
    assert found.table.coverage["lr"] == pytest.approx(1 - exact.lr, abs=3 * found.se)
    assert found.table.coverage["wald"] == pytest.approx(1 - exact.wald - exact.no_estimate, abs=4 * found.se)


@pytest.mark.parametrize("plan", [STAIRS, LANGLIE], ids=repr)
def test_calibration_restores_the_coverage_of_ten_shots(plan):
    found = qr.plan_coverage(plan, 10, 0, 1, methods=("lr", "calibrated"), wander=1.8, runs=500, progress=False)
    assert found.table.coverage["lr"] < 0.9 - 3 * found.se
    assert found.table.coverage["calibrated"] == pytest.approx(0.9, abs=3 * found.se)


def test_widths_are_those_of_the_limits():
    found = qr.plan_coverage(LANGLIE, 20, 0, 1, methods="lr", runs=60, width_runs=5, progress=False)
    x, y, _ = simulate.fire(LANGLIE, 20, simulate.Truth(0, 1, "logit"), 0, 0, 5)
    limits = [fit_xy(*one).quantile() for one in zip(x, y, strict=True)]
    assert found.table.median_width["lr"] == pytest.approx(np.median([one.upper - one.lower for one in limits]))


def study(executor=None, seed=4):
    options = {"runs": 120, "seed": seed, "executor": executor, "progress": False}
    coverage = qr.plan_coverage(LANGLIE, 8, 0, 1, methods=("lr", "calibrated"), width_runs=1, **options)
    return coverage.table.to_numpy().tolist(), qr.acceptance_chance(
        STAIRS, 8, [0, 2], 1, 0, **options
    ).table.to_numpy().tolist()


@pytest.fixture(scope="module")
def alone():
    return study()


def test_the_seed_matters(alone):
    assert study(seed=5) != alone


def test_threads_give_the_same_result(alone):
    with ThreadPoolExecutor(3) as executor:
        assert study(executor) == alone


def test_a_process_pool_gives_the_same_result(alone):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert study(executor) == alone


def test_a_local_dask_cluster_gives_the_same_result(alone):
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        assert study(client.get_executor()) == alone


def test_a_long_study_shows_its_progress(monkeypatch, capsys):
    bar = simulate.tqdm
    monkeypatch.setattr(simulate, "tqdm", lambda *args, **options: bar(*args, **options | {"delay": 0}))
    qr.plan_coverage(STAIRS, 6, 0, 1, methods="lr", runs=100)
    assert "0/2" in capsys.readouterr().err


def test_the_average_rule_is_a_coin_toss_at_the_boundary():
    found = qr.acceptance_chance(
        LANGLIE, 16, [-3, 0, 3], 1, 0, rules=("average", "lr"), runs=1500, progress=False
    ).table
    assert found.average[0] == pytest.approx(0.5, abs=0.04)
    assert 0.1 < found.lr[0] < 0.22
    assert found.lr[-3] < 0.01 and found.average[3] > 0.9


def test_the_average_rule_is_average_v50():
    x, y, _ = simulate.fire(LANGLIE, 8, simulate.Truth(0, 1, "logit"), 0, 0)
    verdicts = []
    for one in zip(x, y, strict=True):
        try:
            fit = fit_xy(*one)
            verdicts.append(qr.average_v50(fit, 3, 4).v50 <= 0.2 if fit.direction != "falling" else None)
        except qr.Error:
            verdicts.append(np.nan)
    found = qr.acceptance_chance(LANGLIE, 8, 0, 1, 0.2, rules="average", alternative="less", spread=4, runs=50)
    assert None not in verdicts
    assert (found.table.iloc[0, 0], found.undecided.iloc[0, 0]) == (np.nansum(verdicts) / 50, np.isnan(verdicts).mean())


def test_shots_needed_is_the_first_length_with_the_power():
    found = qr.shots_needed(LANGLIE, -1.2, 1, 0, rule="lr", runs=300, progress=False)
    chances = [
        qr.acceptance_chance(LANGLIE, n, -1.2, 1, 0, rules="lr", alternative="less", runs=300).table.iloc[0, 0]
        for n in (found.shots - 1, found.shots)
    ]
    assert chances[0] < 0.8 <= chances[1] == found.power
    hopeless = qr.shots_needed(LANGLIE, 0.1, 1, 0, rule="lr", most=10, runs=100)
    assert hopeless.shots is None and "more than 10" in repr(hopeless)


def test_a_simulated_power_checks_its_seed():
    with pytest.raises(qr.ArgumentError, match="seed must be a whole number"):
        qr.power(range(20), 8, 1, 9, seed=-1)
