import numpy as np
import pandas as pd
import pytest
from memory import budget
from numpy.testing import assert_allclose
from scipy import stats

import qrwidgets as qr
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.glm.problem import Problem

DESIGN = pd.DataFrame({"x": [2, 0, 1, 2, 3, 0], "mean": [0.5, 0.2, 0.3, 0.5, 0.7, 0.2], "n": [9, 30, 12, 20, 8, 14]})


@pytest.fixture
def simulated(monkeypatch):
    """Collects the responses that a study simulates."""
    seen, simulate = [], Problem.draw
    monkeypatch.setattr(Problem, "draw", lambda *args: seen.append(simulate(*args)) or seen[-1])
    return seen


@pytest.mark.parametrize(
    ("model", "limits"),
    [
        ({"family": "binomial", "link": "probit", "trials": "n", "information": "observed"}, {}),
        ({"family": "poisson", "weights": "n", "offset": "mean", "dispersion": "pearson"}, {"use_t": True}),
        ({"family": "gamma", "link": "log", "weights": "n", "dispersion": "ml"}, {"method": "delta"}),
        ({"family": "inverse_gaussian", "link": "log", "dispersion": "deviance"}, {"level": 0.8}),
        ({"family": "negative_binomial", "weights": "n", "theta": 3}, {}),
    ],
    ids=lambda options: options.get("family", ""),
)
def test_a_batch_gives_what_one_fit_at_a_time_gives(model, limits, simulated):
    truth = qr.glm("y ~ x", DESIGN.assign(y=[4, 5, 5, 9, 6, 3]), **model)
    study = qr.coverage(truth, runs=12, **limits)
    responses = simulated[0] * (DESIGN.n.to_numpy() if "trials" in model else 1)
    fits = [
        qr.glm("y ~ x", DESIGN.assign(y=y), **model).mean_interval(**limits).loc[study.table.index] for y in responses
    ]
    assert study.table.index.tolist() == [0, 1, 2, 4]
    assert_allclose(study.table[["estimate", "lower", "upper"]], sum(fits).drop(columns="se") / 12, rtol=1e-6)
    held = [study.table.true_mean.between(fit.lower, fit.upper) for fit in fits]
    assert_allclose(study.table.coverage, np.mean(held, axis=0))
    assert study.se == pytest.approx(stats.sem(np.mean(held, axis=1)))


@pytest.mark.parametrize("family", ["normal", "binomial", "poisson", "gamma", "inverse_gaussian", "negative_binomial"])
def test_simulated_responses_have_the_familys_mean_and_variance(family, simulated):
    options = {"binomial": {"trials": "n"}, "negative_binomial": {"theta": 2}}.get(family, {})
    truth = qr.glm("y ~ x", DESIGN.assign(y=[4, 5, 5, 9, 6, 3]), family, weights=3, **options)
    qr.coverage(truth, runs=8000)
    mu, problem = truth.predict().to_numpy(), estimate_of(truth).problem
    assert_allclose(simulated[0].mean(axis=0), mu, rtol=0.02)
    assert_allclose(simulated[0].var(axis=0), truth.dispersion * problem.family.variance(mu) / problem.w, rtol=0.07)


@pytest.mark.parametrize(
    ("options", "reach"), [({"use_t": True}, 2.7764), ({}, 1.96), ({"dispersion": "ml"}, 1.96 * (4 / 6) ** 0.5)]
)
def test_normal_coverage_is_known_exactly(options, reach):
    study = qr.coverage("line ~ x", DESIGN.assign(line=DESIGN.x), true_dispersion=2, runs=20000, **options)
    assert study.coverage == pytest.approx(1 - 2 * stats.t.sf(reach, 4), abs=3 * study.se)
    assert 0.0005 < study.se < 0.003


def test_the_batch_size_changes_nothing_but_the_seed_does():
    def table(seed):
        return qr.coverage("mean ~ x", DESIGN, "binomial", trials="n", runs=100, seed=seed).table

    whole = table(1)
    with budget(100):
        assert_allclose(table(1), whole)
    assert not np.allclose(table(2), whole)


def test_experiments_without_an_estimate_are_counted(simulated):
    study = qr.coverage("mean ~ x", {"x": [0, 1], "mean": [0.1, 0.5]}, "binomial", trials=8, runs=500)
    assert study.failed == np.isin(simulated[0], (0, 1)).any(axis=1).sum() > 100
    assert f"{study.failed} of the 500 experiments had no estimate" in repr(study)


def test_open_ended_intervals_are_said_to_be():
    study = qr.coverage("mean ~ x", DESIGN, "gamma", true_dispersion=1, runs=200)
    assert "no upper end" in repr(study) and np.isinf(study.table.length).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "gamma"}, "true_dispersion"),
        ({"family": "poisson", "true_dispersion": 2}, "no true_dispersion"),
        ({"family": "poisson", "use_t": True}, "use_t needs"),
        ({"family": "negative_binomial"}, "true theta"),
        ({"family": "binomial", "trials": 2.5}, "whole trials"),
        ({"family": "binomial", "truth": "n ~ x"}, "row 0, 'n' has 9"),
        ({"family": "binomial", "truth": "I(mean / 1e9) ~ x", "runs": 20}, "0 of 20"),
        ({"family": "poisson", "replicates": 0}, "replicates"),
        ({"family": "poisson", "method": "lr"}, "'delta'"),
        ({"true_dispersion": 1, "data": DESIGN[:2]}, "Add replicates"),
        ({"truth": qr.glm("mean ~ x", DESIGN)}, "its own data"),
        ({"data": None}, "formula with data"),
    ],
)
def test_an_impossible_study_says_why(options, message):
    with pytest.raises(qr.Error, match=message):
        qr.coverage(**{"truth": "mean ~ x", "data": DESIGN, **options})
