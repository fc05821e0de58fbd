"""The recorded call, the members that all fits share, and simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr
from dense_mixed import assert_moments, messy, same, with_responses
from helpers import assert_common_interface, assert_reruns

DATA = with_responses(messy(2, groups=20))
HOLED = DATA.assign(x=DATA.x.mask(DATA.index == DATA.index[2]), g=DATA.g.mask(DATA.index == DATA.index[5]))
g, t, w = (DATA[name].to_numpy() for name in ("g", "t", "w"))
EYE, LAG, PSEUDO = np.eye(len(g)), np.abs(t[:, None] - t), {"method": "pseudo"}


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ 1 + (x | g)", {"method": "ml"}),
        ("y ~ x + (1 | g/sub)", {"weights": "w", "df": "kenward_roger"}),
        ("y ~ x + (1 | rater)", {"correlation": "ar1", "groups": "g", "time": "t", "weights": w}),
    ],
)
def test_a_linear_fit_reruns(formula, options):
    fit = qr.lmm(formula, HOLED, **options)
    assert fit.n == len(DATA) - 2 and "eta" not in fit.call.arguments["data"]
    assert_reruns(fit)
    assert_common_interface(fit)
    assert fit.confint().attrs["method"] == "Student's t"


@pytest.mark.parametrize(
    ("response", "options", "common"),
    [
        ("count", {"offset": "w"}, True),
        ("count", {"offset": "w", "weights": w}, False),  # weighted counts have no distribution to simulate
        ("count", {"offset": np.log(w)}, False),  # new rows need their own offset
        ("events", {"family": "binomial", "link": "probit", "trials": "n", "method": "quadrature", "nodes": 7}, True),
        ("count", {"family": "negative_binomial", "theta": 4, "restricted": False, **PSEUDO}, True),
        ("count", {"expansion": "marginal", "dispersion": "estimate", "df": "kenward_roger", **PSEUDO}, False),
        ("count", {"correlation": "ar1", "groups": "g", "time": "t", "dispersion": 1.5, **PSEUDO}, False),
    ],
)
def test_a_generalized_fit_reruns(response, options, common):
    fit = qr.glmm(f"{response} ~ x + (1 | g)", HOLED, **options)
    assert_reruns(fit)
    if common:
        assert_common_interface(fit)


def test_only_doubts_are_warnings():
    clean = qr.lmm("y ~ x", DATA.assign(t=2 * t), correlation="ar1", groups="g", time="t")
    assert "2 apart" in clean.notes[0] and not clean.warnings
    flat = DATA.assign(y=DATA.y - DATA.groupby("g").y.transform("mean"))
    assert "on its boundary" in qr.lmm("y ~ 1 + (1 | g)", flat).warnings[0]
    assert "4 levels" in qr.glmm("count ~ x + (1 | g) + (1 | rater)", DATA).warnings[-1]


def slopes(v):
    return same(g) * (v["1 | g"] + v["t | g"] * np.outer(t, t) + v["1, t | g"] * np.add.outer(t, t))


def unstructured(v):
    entry = [[v[f"residual {i}" if i == j else f"residual {min(i, j)}, {max(i, j)}"] for j in t] for i in t]
    return same(g) * entry


@pytest.mark.parametrize(
    ("bars", "options", "covariance"),
    [
        (
            "+ (t | g) + (1 | rater)", {"weights": "w"},
            lambda v: slopes(v) + v["1 | rater"] * same(DATA.rater) + v["residual"] * EYE / w,
        ),
        (
            "+ (1 | rater)", {"correlation": "ar1", "groups": "g", "time": "t", "weights": "w"},
            lambda v: v["1 | rater"] * same(DATA.rater) + v["residual"] * same(g) * v.rho**LAG / np.outer(w, w) ** 0.5,
        ),
        (
            "", {"correlation": "exchangeable", "groups": "g"},
            lambda v: v["residual"] * (EYE + v.rho * (same(g) - EYE)),
        ),
        ("", {"correlation": "unstructured", "groups": "g", "time": "t"}, unstructured),
    ],
)  # fmt: skip
def test_simulated_responses_have_the_fitted_covariance(bars, options, covariance):
    fit = qr.lmm(f"y ~ t + x {bars}", DATA, **options)
    mean = np.c_[np.ones(len(t)), t, DATA.x] @ fit.coef
    assert not fit.boundary
    assert_moments(fit.simulate(20_000), mean, covariance(fit.variances["estimate"]))


def test_simulated_counts_are_poisson_with_lognormal_means():
    fit = qr.glmm("count ~ x + (1 | g)", DATA, offset=np.log(w))
    variance = fit.variances.loc["1 | g", "estimate"]
    mean = w * np.exp(np.c_[np.ones(len(t)), DATA.x] @ fit.coef + variance / 2)
    assert_moments(fit.simulate(20_000), mean, np.diag(mean) + same(g) * np.outer(mean, mean) * np.expm1(variance))


def test_simulated_binomial_responses_count_events():
    fit = qr.glmm("events ~ x + (1 | g)", DATA, "binomial", trials="n")
    draws = fit.simulate(20_000).to_numpy()
    assert np.array_equal(draws, draws.round()) and np.array_equal(draws.max(axis=1), DATA.n)
    errors = (draws.mean(axis=1) - DATA.n * fit.predict(mean="marginal")) / np.sqrt(draws.var(axis=1) / 20_000)
    assert_allclose(errors, 0, atol=5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dispersion": "estimate", **PSEUDO}, "dispersion is not 1"),
        ({"correlation": "ar1", "time": "t", "dispersion": 1, **PSEUDO}, "ar1 errors"),
        ({"expansion": "marginal", **PSEUDO}, "marginal expansion"),
    ],
)
def test_no_distribution_is_invented(options, message):
    fit = qr.glmm("count ~ x + (1 | g)", DATA, **options)
    with pytest.raises(qr.NoEstimateError, match=message):
        fit.simulate()


def test_a_mean_out_of_its_range_is_refused():
    # Constructed so that the roots of the groups' means, 1 to 6, are centred two standard deviations from 0.
    roots = np.repeat(np.arange(1, 7), 4)
    fit = qr.glmm("y ~ 1 + (1 | g)", {"g": roots, "y": roots**2}, link="sqrt")
    with pytest.raises(qr.NoEstimateError, match="no valid poisson mean"):
        fit.simulate(1000)
