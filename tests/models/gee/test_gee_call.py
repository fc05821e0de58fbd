"""The recorded call, the members that all fits share, and simulation."""

import numpy as np
import pytest

import qrwidgets as qr
from dense_mixed import assert_moments, messy, same, with_responses
from helpers import assert_common_interface, assert_reruns

DATA = with_responses(messy(2, groups=20))
HOLED = DATA.assign(x=DATA.x.mask(DATA.index == DATA.index[2]), g=DATA.g.mask(DATA.index == DATA.index[5]))
g, t, w = (DATA[name].to_numpy() for name in ("g", "t", "w"))


@pytest.mark.parametrize(
    ("response", "options", "common"),
    [
        ("y", {"weights": w, "divisor": "n-p"}, True),
        ("y", {"correlation": "ar1", "covariance": "mancl-derouen"}, True),
        ("y", {"time": "t", "correlation": "m-dependent", "lags": 2, "alpha": [0.3, 0.1]}, True),
        ("amount", {"family": "gamma", "link": "log", "correlation": "independence", "offset": "w"}, True),
        ("events", {"family": "binomial", "trials": "n", "correlation": "independence", "dispersion": 1}, True),
        ("count", {"family": "negative_binomial", "theta": 3, "offset": np.log(w)}, False),
        ("count", {"time": "t", "family": "poisson", "correlation": "unstructured"}, False),
    ],
)
def test_a_fit_reruns(response, options, common):
    fit = qr.gee(f"{response} ~ x", HOLED, "g", **options)
    assert fit.n == len(DATA) - 2 and "eta" not in fit.call.arguments["data"]
    assert_reruns(fit)
    if common:
        assert_common_interface(fit)


def test_derived_fits_rerun():
    fit = qr.gee("y ~ x", HOLED, "g", "t", correlation="m-dependent", lags=2, alpha=[0.3, 0.1], covariance="model")
    assert_reruns(fit.with_covariance("sandwich"))
    explorer = qr.widgets.WorkingCorrelationExplorer(fit)
    assert assert_reruns(explorer.result).alpha.tolist() == [0.3, 0.1]
    explorer.set(correlation="ar1", alpha=0.4)
    assert assert_reruns(explorer.result).alpha == 0.4
    explorer.set(estimate=True)
    assert "alpha" not in assert_reruns(explorer.result).call


def test_only_doubts_are_warnings():
    assert "only 20 clusters" in qr.gee("y ~ x", DATA, "g").warnings[0]
    clean = qr.gee("y ~ x", messy(groups=40), "g", correlation="ar1")
    assert len(clean.notes) == 1 and not clean.warnings


@pytest.mark.parametrize(
    "options",
    [
        {"correlation": "independence", "dispersion": 2},
        {"correlation": "exchangeable"},
        {"correlation": "ar1"},
        {"correlation": "m-dependent", "lags": 2, "alpha": [0.5, 0.2]},
        {"correlation": "unstructured"},
    ],
)
def test_simulated_normal_responses_have_the_working_covariance(options):
    fit = qr.gee("y ~ x", DATA, "g", "t", weights="w", **options)
    R = same(g) * fit.working_correlation.to_numpy()[np.ix_(t, t)]
    assert_moments(fit.simulate(20_000), fit.predict(), fit.dispersion * R / np.sqrt(np.outer(w, w)))


def test_simulated_independent_responses_have_the_family_variance():
    fit = qr.gee("amount ~ x", DATA, "g", family="gamma", link="log", correlation="independence")
    assert_moments(fit.simulate(20_000), fit.predict(), fit.dispersion * np.diag(fit.predict() ** 2))
    fit = qr.gee("events ~ x", DATA, "g", family="binomial", trials="n", correlation="independence", dispersion=1)
    p = fit.predict()
    assert_moments(fit.simulate(20_000), DATA.n * p, np.diag(DATA.n * p * (1 - p)))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"dispersion": 1}, "no joint distribution"), ({"correlation": "independence"}, "other than 1")],
)
def test_no_distribution_is_invented(options, message):
    with pytest.raises(qr.NoEstimateError, match=rf"{message}.*qr\.glmm"):
        qr.gee("count ~ x", DATA, "g", family="poisson", **options).simulate()


def test_fractional_counts_are_no_fault_since_the_dispersion_is_estimated():
    rates = DATA.assign(rate=DATA["count"] / 7)
    assert "not whole numbers" in qr.glm("rate ~ x", rates, "poisson").warnings[0]
    assert "not whole numbers" not in repr(qr.gee("rate ~ x", rates, "g", family="poisson"))
