import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import qrwidgets as qr

rng = np.random.default_rng(8)
SIMULATED = pd.DataFrame({"x": rng.uniform(0, 3, 40), "z": rng.uniform(0, 1, 40), "g": list("ab") * 20})
MEAN = (2 + 2 * SIMULATED.x + SIMULATED.z) ** 2
SIMULATED = SIMULATED.assign(
    size=rng.gamma(30, MEAN / 30), count=rng.poisson(30 * MEAN), hits=rng.binomial(200, MEAN / 200)
)


@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("size", {"family": "gamma"}),
        ("size", {"family": "gamma", "dispersion": "ml"}),
        ("size", {"family": "normal", "dispersion": "deviance"}),
        ("count", {"family": "poisson"}),
        ("hits", {"family": "binomial", "trials": 200}),
    ],
)
def test_the_limits_are_where_refitting_meets_the_critical_value(response, options):
    def fit(link):
        return qr.glm(f"{response} ~ x + z", SIMULATED, link=link, **options)

    profile = fit("log").link_profile(level=0.9)
    best = fit(profile.power)
    assert best.deviance == pytest.approx(profile.deviance)
    assert best.deviance < min(fit(profile.power + step).deviance for step in (-1e-3, 1e-3))
    assert profile.lower < profile.power < profile.upper
    for limit in map(fit, (profile.lower, profile.upper)):
        if "t" in best.table:
            rise = (limit.deviance - best.deviance) / (best.dispersion * 37 / 36)
            assert rise == pytest.approx(stats.f.ppf(0.9, 1, 36), 1e-5)
        else:
            assert 2 * (best.loglik - limit.loglik) == pytest.approx(stats.chi2.ppf(0.9, 1), 1e-5)


def test_the_profile_does_not_depend_on_units_or_on_the_first_link():
    a = qr.glm("size ~ x + z", SIMULATED, "gamma", "log").link_profile()
    b = qr.glm("I(size * 1e12) ~ I(x + 1e6) + z", SIMULATED, "gamma", "identity").link_profile()
    assert_allclose([a.power, a.lower, a.upper], [b.power, b.lower, b.upper], atol=1e-5)
    assert "named links within the limits  sqrt" in repr(a)


def test_a_best_power_outside_the_search_is_not_made_up():
    profile = qr.glm("size ~ x + z", SIMULATED, "gamma").link_profile([-1, -0.5, 0])
    assert np.isnan([profile.power, profile.upper]).all()
    assert "still improving at 0" in repr(profile)


def test_the_profile_says_where_the_fits_end():
    profile = qr.glm("y ~ x", {"x": range(7), "y": [0, 0, 1, 3, 4, 9, 11]}, "poisson").link_profile()
    assert np.isnan(profile.table.deviance[1.0]) and np.isfinite(profile.table.deviance[0.0])
    assert f"to {profile.table.dropna().index[-1]:g}: next" in repr(profile)


def test_the_link_test_of_least_squares_is_tukeys():
    fit = qr.glm("size ~ x + z", SIMULATED)
    peer = smf.ols("size ~ x + z + square", SIMULATED.assign(square=fit.predict() ** 2)).fit()
    assert fit.link_test().statistic == pytest.approx(peer.tvalues["square"] ** 2)
    assert fit.link_test().p_value == pytest.approx(peer.pvalues["square"])


@pytest.mark.parametrize(("link", "rejected"), [("log", True), ("sqrt", False), ("identity", True)])
def test_the_link_test_is_the_score_test_of_the_squared_predictor(link, rejected):
    fit = qr.glm("count ~ x + z", SIMULATED, "poisson", link)
    larger = qr.glm("count ~ x + z + square", SIMULATED.assign(square=fit.predict(scale="link") ** 2), "poisson", link)
    assert fit.link_test().statistic == pytest.approx(larger.test_against(fit, "score").statistic)
    assert (fit.link_test().p_value < 0.05) == rejected


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("size ~ g", {}, "cannot tell links apart"),
        ("size ~ 1", {}, "cannot tell links apart"),
        ("size ~ 0 + x", {}, "intercept"),
        ("size ~ x", {"offset": "z"}, "offset"),
        ("I(-size) ~ x", {}, "positive means"),
        ("I(1 + 2 * x) ~ x", {}, "Too little scatter"),
    ],
)
def test_links_that_cannot_be_compared_are_refused(formula, options, message):
    with pytest.raises(qr.Error, match=message):
        qr.glm(formula, SIMULATED, **options).link_profile()
