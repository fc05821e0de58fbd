"""A GLM records its call, whatever made it, and has the interface of every fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr
from helpers import assert_common_interface, assert_reruns

X = np.array([1, 1, 2, 2, 3, 3, 4, 4, 5, 5.0])
DATA = pd.DataFrame(
    {
        "x": X,
        "the arm": list("ab" * 5),
        "y": [1, 4, 2, 9, 3, 12, 7, 16, 9, 19],
        "n": [20, 21, 22, 20, 21, 22, 20, 21, 22, 20],
        "w": [1, 2, 1, 3, 1, 2, 1, 1, 2, 1],
        "gap": [0.3, np.nan, 0.1, 0.5, 0.2, 0.9, 0.4, 0.8, 0.6, 0.7],
    },
    index=range(10, 20),
)
MODELS = {
    "defaults": ("y ~ x", {}),
    "dropped rows": ("log(y) ~ x + gap + `the arm`", {"weights": np.r_[0, DATA.w[1:]]}),
    "trials": ("y ~ x", {"family": "binomial", "link": "probit", "trials": "n", "information": "observed"}),
    "one number of trials": ("y ~ x", {"family": "binomial", "trials": 25}),
    "offset": ("y / w ~ x", {"family": "poisson", "offset": "gap", "weights": "w"}),
    "power": ("y ~ x", {"family": "gamma", "link": 0.3, "dispersion": "ml", "weights": "w"}),
    "known dispersion": ("y ~ x", {"family": "inverse_gaussian", "link": "log", "dispersion": 0.05, "weights": "w"}),
    "theta": ("y / w ~ x", {"family": "negative_binomial", "theta": 3, "weights": "w"}),
    "estimated theta": ("y ~ x", {"family": "negative_binomial"}),
}


def fitted(name):
    formula, options = MODELS[name]
    return qr.glm(formula, DATA, **options)


@pytest.mark.parametrize("name", MODELS)
def test_a_fit_reruns_and_has_the_common_interface(name):
    fit = fitted(name)
    assert_reruns(fit)
    assert_common_interface(fit)
    assert fit.warnings == ()


def test_columns_given_as_arrays_rerun():
    options = {"trials": DATA.n.tolist(), "weights": DATA.w, "offset": DATA.gap.to_numpy(), "dispersion": "deviance"}
    assert_reruns(qr.glm("y ~ x", DATA, "binomial", **options))


def test_an_explorers_fit_reruns_under_its_own_settings():
    explorer = qr.widgets.GLMExplorer(fitted("theta"), family="gamma", power=0.25, information="observed")
    again = assert_reruns(explorer.result)
    explorer.close()
    direct = qr.glm("y / w ~ x", DATA, "gamma", 0.25, weights="w", information="observed")
    assert_allclose(again.table, direct.table)


def test_a_screening_and_its_fits_rerun_with_their_notes():
    runs = qr.factorial({"heat": (150, 200), "soil": ["clay", "sand"], "time": (1, 3)})
    runs["dead"] = [2, 3, 9, np.nan, 4, 3, 15, 17]
    screening = qr.screen("dead ~ heat + soil + time", runs, "binomial", trials=np.full(8, 20), add=0.5)
    scope = {"pd": pd, "qr": qr}
    exec(screening.call.script("screening"), scope)
    assert repr(scope["screening"]) == repr(screening)

    refit = screening.refit(["soil", "time"])
    explorers = qr.widgets.GLMExplorer(refit, link="probit"), qr.widgets.HalfNormalExplorer(screening, link="probit")
    for fit in (refit, screening.forward().fit, explorers[0].result):
        dropped, coding = assert_reruns(fit).notes
        assert "missing" in dropped and coding.startswith("Coded")
    assert assert_reruns(explorers[1].result).link == "probit"
    for explorer in explorers:
        explorer.close()


@pytest.mark.parametrize(
    ("name", "variance"),
    [
        ("defaults", lambda fit, mu: np.full(10, fit.dispersion)),
        ("trials", lambda fit, mu: mu * (1 - mu / DATA.n)),
        ("offset", lambda fit, mu: mu / fit.data.w),
        ("power", lambda fit, mu: fit.dispersion * mu**2 / DATA.w),
        ("known dispersion", lambda fit, mu: 0.05 * mu**3 / DATA.w),
        ("theta", lambda fit, mu: (mu + mu**2 / 3) / DATA.w),
        ("estimated theta", lambda fit, mu: mu + mu**2 / fit.theta),
    ],
)
def test_draws_have_the_models_means_and_variances(name, variance):
    fit = fitted(name)
    draws = fit.simulate(40_000)
    mu = fit.predict() * DATA.n if name == "trials" else fit.predict()
    assert (abs(draws.mean(axis=1) - mu) < 4 * np.sqrt(variance(fit, mu) / 40_000)).all()
    assert_allclose(draws.var(axis=1), variance(fit, mu), rtol=0.06)
    if name in ("trials", "estimated theta"):
        assert (draws == draws.round()).all(axis=None)


@pytest.mark.parametrize(
    ("rows", "options", "remedy"),
    [
        (DATA, {"family": "poisson", "dispersion": "pearson"}, "negative_binomial"),
        (DATA, {"family": "binomial", "trials": "n", "dispersion": 2}, "without dispersion="),
        (DATA, {"family": "binomial", "trials": "n", "weights": "w"}, "repeat the rows"),
        (DATA[1:3], {"family": "gamma"}, "drop a term"),
    ],
)
def test_a_model_without_a_distribution_is_not_simulated(rows, options, remedy):
    with pytest.raises(qr.NoEstimateError, match=remedy):
        qr.glm("y ~ x", rows, **options).simulate()


@pytest.mark.parametrize(
    ("formula", "rows", "family", "doubt"),
    [
        ("n ~ x", DATA, "negative_binomial", "theta is infinite"),
        ("gap ~ x", DATA, "poisson", "not whole numbers"),
        ("I(2 * x) ~ x", DATA, "normal", "exact"),
        ("y ~ x", DATA[1:3], "normal", "as many coefficients"),
    ],
)
def test_doubts_are_warnings(formula, rows, family, doubt):
    fit = qr.glm(formula, rows, family)
    (warning,) = fit.warnings
    assert doubt in warning and warning in fit.notes


def test_limits_name_their_method_and_answer_to_both_names():
    fit = fitted("trials")
    assert fit.confint(0.9, "lr").equals(fit.confint(0.9))
    assert fit.confint().attrs == {"method": "profile", "level": 0.95}
    assert fitted("offset").rate_ratios(0.8).attrs == {"method": "Wald", "level": 0.8}
    assert repr(fit.effective_dose(method="profile")) == repr(fit.effective_dose(method="lr"))
