"""Firth's method, against brglm2 (see from_r/glm.R), closed forms and brute force."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import qrwidgets as qr
from helpers import assert_common_interface, assert_reruns

R = json.loads((Path(__file__).parents[1] / "from_r" / "glm.json").read_text())
CANCER = pd.DataFrame(R["data"]["endometrial"])
CRITICAL = special.chdtri(1, 0.05)


def firth(formula, data, family="binomial", **options):
    return qr.glm(formula, data, family, method="firth", **options)


def penalised_deviance(X, y, b, link="logit"):
    """For 0/1 responses and the first axis of b, written from the definition."""
    eta = b @ X.T
    if link == "logit":
        log_p, log_q = special.log_expit(eta), special.log_expit(-eta)
        log_w = log_p + log_q
    else:
        log_p, log_q = special.log_ndtr(eta), special.log_ndtr(-eta)
        log_w = -(eta**2) - np.log(2 * np.pi) - log_p - log_q
    information = np.einsum("...n,ni,nj->...ij", np.exp(log_w), X, X)
    return -2 * (log_p @ y + log_q @ (1 - y)) - np.linalg.slogdet(information)[1]


def least(X, y, start, held, link="logit"):
    """Minimise it with some coefficients held, by a general optimiser."""
    free = [j for j in range(X.shape[1]) if j not in held]

    def loss(values):
        b = np.zeros(X.shape[1])
        b[free], b[list(held)] = values, list(held.values())
        return penalised_deviance(X, y, b, link)

    return optimize.minimize(loss, np.asarray(start)[free], method="BFGS", jac="3-point").fun


def columns(*names):
    return np.c_[np.ones(len(CANCER)), CANCER[list(names)]], CANCER.HG.to_numpy()


@pytest.fixture(scope="module")
def fit():
    return firth("HG ~ NV + PI + EH", CANCER)


@pytest.mark.parametrize("case", R["firth"])
def test_estimates_are_brglm2s(case):
    theirs = R["firth"][case]
    arguments = theirs["arguments"]
    fit = firth(**arguments | {"data": R["data"][arguments["data"]]})
    for name in "coef", "se", "deviance", "aic":
        assert_allclose(getattr(fit, name), np.array(theirs[name], dtype=float), rtol=1e-7, atol=1e-9, err_msg=name)


def test_a_saturated_model_adds_a_half_to_each_cell():
    data = {"g": ["a", "b"], "y": [0, 7], "t": [2.0, 5.0]}
    assert_allclose(firth("y ~ g", data, trials=7).predict(), [0.5 / 8, 7.5 / 8])
    assert_allclose(firth("y ~ g + offset(log(t))", data, "poisson").predict(), [0.5, 7.5])
    assert_allclose(firth("y ~ 1", {"y": [0] * 9}).predict(), 0.05)


def test_the_loglog_link_mirrors_the_complementary_one():
    mirrored = firth("1 - HG ~ NV + PI + EH", CANCER, link="loglog")
    assert_allclose(-mirrored.coef, R["firth"]["cloglog"]["coef"], rtol=1e-7)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_limits_are_where_the_penalised_profile_reaches_chi_square(link):
    fit, (X, y) = firth("HG ~ NV + PI + EH", CANCER, link=link), columns("NV", "PI", "EH")
    table, best = fit.confint(), least(X, y, fit.coef, {}, link)
    assert table.attrs == {"method": "penalised profile", "level": 0.95}
    assert (table.lower < fit.coef).all() and (fit.coef < table.upper).all()
    rises = [[least(X, y, fit.coef, {j: end}, link) - best for end in ends] for j, ends in enumerate(table.to_numpy())]
    assert_allclose(rises, CRITICAL, atol=1e-5)


def test_tests_hold_coefficients_at_0_under_the_larger_models_penalty(fit):
    def statistic(names, *held):
        X, y = columns(*names)
        start = np.zeros(X.shape[1])
        return least(X, y, start, dict.fromkeys(held, 0.0)) - least(X, y, start, {})

    names = ["NV", "PI", "EH"]
    last = [statistic(names, j) for j in (1, 2, 3)]
    assert_allclose(fit.anova(type=3).chi_square, last, atol=1e-6)
    assert "Firth's penalised" in " ".join(repr(fit.anova()).split())
    assert_allclose(fit.anova().chi_square, [statistic(names[:j], j) for j in (1, 2, 3)], atol=1e-6)
    assert_allclose(fit.test_against().statistic, statistic(names, 1, 2, 3), atol=1e-6)
    smaller = firth("HG ~ PI + EH", CANCER)
    for reduced in smaller, qr.glm("HG ~ PI + EH", CANCER, "binomial"):
        test = fit.test_against(reduced)
        assert test.name == "Penalised likelihood-ratio test" and test.statistic == pytest.approx(last[0])
    row = fit.subsets().loc["PI + EH"]
    assert_allclose([row.chi_square, row.deviance, row.aic_change], [last[0], smaller.deviance, smaller.aic - fit.aic])
    assert_allclose(fit.null_deviance, firth("HG ~ 1", CANCER).deviance)
    assert_allclose(fit.anova(3, "wald").chi_square, fit.table.z[1:] ** 2)


def test_the_highest_of_two_peaks_is_found_and_the_limits_take_in_both():
    x, y = np.array([-2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2, 30]), np.array([0, 0, 0, 1, 0, 1, 1, 1, 1, 1])
    fit, X = firth("y ~ x", {"x": x, "y": y}), np.c_[np.ones(10), x]
    a, b = np.meshgrid(np.linspace(-3, 3, 121), np.linspace(-0.1, 6, 611))
    grid = penalised_deviance(X, y, np.stack([a, b], axis=-1))
    assert penalised_deviance(X, y, fit.coef.to_numpy()) <= grid.min()
    inside = grid <= grid.min() + CRITICAL
    assert_allclose(fit.confint(), [[v[inside].min(), v[inside].max()] for v in (a, b)], atol=0.05)
    assert "another peak" in fit.warnings[0]


def test_an_effective_dose_has_penalised_limits():
    x, y = np.arange(1.0, 13), np.repeat([0, 1], 6)
    fit = firth("y ~ x", {"x": x, "y": y})
    dose = fit.effective_dose()
    assert dose.estimate == pytest.approx(6.5) and "Firth" in dose.notes[-1]
    for end in dose.lower, dose.upper:  # about that dose the intercept is 0, and the determinant is the same
        X = np.c_[np.ones(12), x - end]
        assert least(X, y, [0, 0.5], {0: 0.0}) - least(X, y, [0, 0.5], {}) == pytest.approx(CRITICAL, abs=1e-5)


def test_the_fit_ignores_grouping_and_the_units_and_origin_of_a_predictor():
    x, y = np.array([1.0, 2, 4, 8]), np.array([0, 0, 3, 3])
    grouped = firth("y ~ x", {"x": x, "y": y}, trials=3)
    moved = firth("y ~ x", {"x": 1e6 * np.repeat(x, 3) + 1e9, "y": np.repeat(y // 3, 3)})
    assert_allclose(1e6 * moved.confint().loc["x"], grouped.confint().loc["x"], rtol=1e-5)


def test_the_fit_says_what_it_is_and_that_the_data_are_separated(fit):
    assert fit.method == "firth" and "Firth's penalised likelihood" in repr(fit)
    assert len(fit.warnings) == 1 and "separated by 'NV', so only the penalty" in fit.warnings[0]
    assert_reruns(fit)
    overlapping = firth("HG ~ EH", CANCER)
    assert not overlapping.warnings
    assert_common_interface(overlapping)


def test_the_explorer_keeps_the_method(fit):
    explorer = qr.explore(fit)
    assert explorer.result is fit
    explorer.set(link="probit")
    assert_allclose(assert_reruns(explorer.result).coef, R["firth"]["probit"]["coef"], rtol=1e-7)


@pytest.mark.parametrize(
    "ask", [lambda f: f.link_test(), lambda f: f.link_profile(), lambda f: f.anova(method="score"), qr.coverage]
)
def test_what_needs_maximum_likelihood_is_refused(fit, ask):
    with pytest.raises(qr.NoEstimateError, match="this one is by Firth's method"):
        ask(fit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "normal"}, 'needs family="binomial" or "poisson"'),
        ({"family": "quasibinomial"}, 'Use family="binomial", without dispersion='),
        ({"link": "log"}, "use logit, probit, cloglog, loglog"),
        ({"link": "cauchit"}, "one finite estimate"),
        ({"information": "observed"}, "expected information"),
    ],
)
def test_other_models_are_refused(options, message):
    with pytest.raises(qr.ArgumentError, match=message):
        firth("HG ~ EH", CANCER, **options)


@pytest.mark.parametrize(
    ("family", "link", "offered"),
    [("binomial", "probit", True), ("poisson", "log", True), ("binomial", "cauchit", False), ("nb", "log", False)],
)
def test_separation_offers_the_method_where_it_can_be_followed(family, link, offered):
    with pytest.raises(qr.NoEstimateError, match="separated by 'NV'") as error:
        qr.glm("1 - HG ~ NV", CANCER, family, link)
    assert (f'qr.glm with family="{family}" and method="firth"' in str(error.value)) == offered


def test_a_limit_is_on_the_highest_ridge():
    # Simulated and separated. In this sample, with the intercept held at its lower limit, the slope has two optima.
    x = np.random.default_rng(17).normal(size=100)
    X, y = np.c_[np.ones(100), x], 1 * (x > 0)
    fit = firth("y ~ x", {"x": x, "y": y}, link="probit")
    best, slopes = penalised_deviance(X, y, fit.coef.to_numpy(), "probit"), np.geomspace(1, 1000, 2000)
    for end in fit.confint().loc["Intercept"]:
        loss = penalised_deviance(X, y, np.c_[np.full(2000, end), slopes], "probit")
        assert loss[np.isfinite(loss)].min() - best == pytest.approx(CRITICAL, abs=1e-3)


def test_the_limits_reach_a_peak_beyond_a_valley():
    x, y = np.r_[np.tile(np.linspace(-2, 2, 9), 2), 1000], np.r_[np.tile([0, 0, 0, 1, 0, 1, 1, 1, 1], 2), 1]
    fit, X = firth("y ~ x", {"x": x, "y": y}), np.c_[np.ones(19), x]
    lower, best = fit.confint().lower["x"], penalised_deviance(X, y, fit.coef.to_numpy())
    assert lower < 0.3 < fit.coef["x"] and least(X, y, [0, 0], {1: 0.3}) - best > CRITICAL
    assert least(X, y, [0, 0], {1: lower}) - best == pytest.approx(CRITICAL, abs=1e-4)
