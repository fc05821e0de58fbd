"""The M and G tests on lots with a natural response or heterogeneity, against brute force and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

import qrwidgets as qr
from qrwidgets.models.base.fit import estimate_of

DOSES = np.array([0, 1, 2, 4, 8, 16, 32.0])
N = 60
CURVES = {"logit": special.expit, "probit": special.ndtr, "cloglog": lambda eta: -np.expm1(-np.exp(eta))}
SCATTERED = [[3, 19, 17, 45, 44, 59], [2, 3, 21, 20, 47, 50], [9, 7, 35, 33, 56, 54]]


def simulated(seed, lots):
    rng = np.random.default_rng(seed)
    rates, middles, slopes = rng.uniform(0.02, 0.25, lots), rng.uniform(1.2, 2.2, lots), rng.uniform(1, 2, lots)
    curves = np.c_[np.zeros(lots), special.expit(slopes[:, None] * (np.log(DOSES[1:]) - middles[:, None]))]
    return rng.binomial(N, rates[:, None] + (1 - rates[:, None]) * curves)


def fit(dead, doses=DOSES, **options):
    return qr.quantal("dead ~ dose", {"dose": doses, "dead": dead}, trials=N, log_stimulus=True, **options)


def least_deviance(dead, link, test, p=0.5, rate=None):
    """Minimise over every parameter at once. A lot's curve passes through (t, p) with slope b."""
    lots, curve = len(dead), CURVES[link]
    q = optimize.brentq(lambda eta: curve(eta) - p, -5, 3)
    places, slopes = {"apart": (lots, lots), "m": (1, lots), "g": (1, 1)}[test]

    def deviance(theta):
        t, b, c = (part[:, None] for part in np.split(theta, [places, places + slopes]))
        g = np.c_[np.zeros(lots), curve(q + b * (np.log(DOSES[1:]) - t)) + np.zeros((lots, 1))]
        return -2 * stats.binom.logpmf(dead, N, np.clip(c + (1 - c) * g, 1e-12, 1 - 1e-12)).sum()

    bounds = [(-2, 6)] * places + [(0.1, 5)] * slopes + [(1e-9, 0.9) if rate is None else (rate, rate)] * lots
    start = [2.0] * places + [1.0] * slopes + [rate or 0.1] * lots
    return optimize.minimize(deviance, start, bounds=bounds, method="SLSQP", options={"ftol": 1e-12}).fun


@pytest.mark.parametrize(
    ("seed", "lots", "link", "p", "rate"),
    [(0, 2, "logit", 0.5, None), (1, 3, "probit", 0.9, None), (2, 2, "cloglog", 0.5, None), (3, 3, "logit", 0.5, 0.1)],
)
def test_each_lots_natural_response_is_profiled_out(seed, lots, link, p, rate):
    dead = simulated(seed, lots)
    fits = [fit(row, link=link, natural_response=rate or "estimate") for row in dead]
    apart = least_deviance(dead, link, "apart", p, rate)
    for test, df in (("m", lots - 1), ("g", 2 * lots - 2)):
        found, rise = qr.compare(*fits, test=test, p=p), least_deviance(dead, link, test, p, rate) - apart
        assert found.statistic == pytest.approx(rise, abs=1e-5)
        assert (found.df, found.df_denominator) == (df, None)
        assert found.p_value == pytest.approx(stats.chi2.sf(rise, df), rel=1e-3)


def test_lots_that_differ_only_in_their_natural_response_agree():
    curve = np.array([0, 0.1, 0.25, 0.5, 0.75, 0.9])  # a logistic curve in the logarithm of 1, 3, 9, 27, 81
    tables = [{"x": [0, 1, 3, 9, 27, 81], "y": np.round(200 * (c + (1 - c) * curve))} for c in (0.0, 0.1, 0.4)]
    options = [{}, {"natural_response": "estimate"}, {"natural_response": "estimate"}]
    fits = [qr.quantal("y ~ x", t, trials=200, log_stimulus=True, **o) for t, o in zip(tables, options, strict=True)]
    assert qr.compare(*fits, test="g").statistic == pytest.approx(0, abs=1e-6)
    assert qr.compare(*fits).details["common_quantile"] == pytest.approx(9, rel=1e-4)


def test_heterogeneity_gives_the_f_tests_of_quasi_likelihood():
    fits = [fit(dead, DOSES[1:], heterogeneity=True) for dead in SCATTERED]
    t, lot = np.tile(np.log(DOSES[1:]), 3), np.repeat(np.eye(3), 6, axis=0)

    def peer(X):
        return sm.GLM(np.ravel(SCATTERED) / N, X, sm.families.Binomial(), var_weights=np.full(18, N)).fit(tol=1e-13)

    apart = peer(np.c_[lot, lot * t[:, None]])
    factor = apart.pearson_chi2 / 12
    one_v50 = optimize.minimize_scalar(lambda at: peer(lot * (t - at)[:, None]).deviance, bounds=(1, 3))
    for test, deviance, df in (("m", one_v50.fun, 2), ("g", peer(sm.add_constant(t)).deviance, 4)):
        found, f = qr.compare(*fits, test=test), (deviance - apart.deviance) / df / factor
        assert factor > 2 and (found.df, found.df_denominator) == (df, 12)
        assert (found.statistic, found.p_value) == pytest.approx((f, stats.f.sf(f, df, 12)), rel=1e-6)
    assert qr.compare_profile(*fits, at=np.exp(one_v50.x))["p_value"].iloc[0] == pytest.approx(
        qr.compare(*fits).p_value
    )


def test_a_pooled_factor_under_one_changes_nothing():
    dead = [[5, 12, 25, 39, 50, 56], [3, 8, 18, 32, 45, 54]]
    plain, asked = ([fit(row, DOSES[1:], heterogeneity=h) for row in dead] for h in (False, True))
    assert repr(qr.compare(*asked, test="g")) == repr(qr.compare(*plain, test="g"))


def test_what_cannot_allow_for_them_says_so():
    fits = [fit(row, natural_response="estimate") for row in simulated(0, 2)]
    with pytest.raises(qr.ArgumentError, match="cannot allow for a natural response"):
        qr.compare(*fits, method="calibrated")
    with pytest.raises(qr.ArgumentError, match="its own natural response"):
        qr.pool(*fits)


def test_a_pool_keeps_nothing_that_belongs_to_one_lots_rows():
    tables = [pd.DataFrame({"dose": DOSES[1:], "dead": dead, "tank": list("ababab")}) for dead in SCATTERED]
    options = {"trials": N, "log_stimulus": True, "heterogeneity": True}
    pooled = qr.pool(*(qr.quantal("dead ~ dose", table, **options) for table in tables))
    whole = qr.quantal("dead ~ dose", pd.concat(tables), **options)
    assert (pooled.v50, pooled.heterogeneity) == pytest.approx((whole.v50, whole.heterogeneity))
    sample = estimate_of(pooled).sample
    assert sample.others is None and sample.row_name(17) == "row 18"


def logit_peer(dead, *columns):
    dead = np.ravel(dead)
    return sm.GLM(np.c_[dead, N - dead], np.c_[np.ones(len(dead)), *columns], sm.families.Binomial()).fit(tol=1e-13)


def test_potency_under_heterogeneity_has_the_f_limits_and_test_of_quasi_likelihood():
    dead = SCATTERED[:2]
    fits = [fit(row, DOSES[1:], heterogeneity=True) for row in dead]
    t, is_test = np.tile(np.log(DOSES[1:]), 2), np.repeat([1.0, 0.0], 6)
    parallel, apart = logit_peer(dead, t, is_test), logit_peer(dead, t, is_test, t * is_test)
    factor, critical = apart.pearson_chi2 / 8, stats.f.ppf(0.9, 1, 8)
    by_lr, by_fieller = (qr.relative_potency(*fits, method=method) for method in ("lr", "fieller"))
    assert factor > 2 and all(one.lower < one.estimate < one.upper for one in (by_lr, by_fieller))
    for ratio in (by_lr.lower, by_lr.upper):
        increase = logit_peer(dead, t + is_test * np.log(ratio)).deviance - parallel.deviance
        assert increase / factor == pytest.approx(critical)
    for ratio in (by_fieller.lower, by_fieller.upper):
        assert parallel.t_test([0, -np.log(ratio), 1]).tvalue.item() ** 2 / factor == pytest.approx(critical)
    f = (parallel.deviance - apart.deviance) / factor
    assert (by_lr.parallelism.statistic, by_lr.parallelism.p_value) == pytest.approx((f, stats.f.sf(f, 1, 8)))


def test_the_g_test_allows_for_replicates_of_one_dose():
    doses = np.array([2, 2, 8, 8, 32, 32.0])
    dead = SCATTERED[:2]
    t, lot = np.tile(np.log(doses), 2), np.repeat([0.0, 1.0], 6)
    expected = logit_peer(dead, t).deviance - logit_peer(dead, t, lot, t * lot).deviance
    assert qr.compare(*(fit(row, doses) for row in dead), test="g").statistic == pytest.approx(expected)


def test_the_power_for_three_lots_is_that_of_their_log_ld50s():
    truth, weights = np.array([5.0, 6.0, 7.0]), []
    for dead in SCATTERED:
        peer = logit_peer(dead, np.log(DOSES[1:]))
        a, b = peer.params
        gradient = np.array([-1 / b, a / b**2])
        weights.append(1 / (gradient @ peer.cov_params() @ gradient))
    noncentrality = np.dot(weights, (np.log(truth) - np.average(np.log(truth), weights=weights)) ** 2)
    expected = stats.ncx2.sf(stats.chi2.ppf(0.95, 2), 2, noncentrality)
    fits = [fit(dead, DOSES[1:]) for dead in SCATTERED]
    assert qr.contrast_power(*fits, truth=truth, alpha=0.05) == pytest.approx(expected)
