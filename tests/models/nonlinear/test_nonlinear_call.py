"""A nonlinear fit has the common interface, and its recorded call reruns. For functions, see test_function_source."""

import numpy as np
import pandas as pd
import pytest
from nonlinear_cases import FORMULA, START, lots_fit, puromycin, two_lots
from numpy.testing import assert_allclose

import qrwidgets as qr
from helpers import assert_common_interface, assert_reruns

DATA = qr.datasets.load("puromycin")
MESSY = DATA.assign(w=[0, *range(1, 12)], unused="text").replace(97, np.nan).set_axis(list("abcdefghijkl"))
FITS = {
    "formula": puromycin,
    "self-starting": lambda: qr.nls("velocity ~ michaelis_menten(concentration, vmax, k)", DATA),
    "start as a Series": lambda: puromycin(start=pd.Series(START)[::-1]),
    "method and steps": lambda: puromycin(method="marquardt", max_steps=50),
    "restart": lambda: puromycin(start={"vmax": 20, "k": -0.04}),
    "weights as an array": lambda: qr.nls("y ~ michaelis_menten(x, a, b)", two_lots(), weights=np.arange(1, 17)),
    "one weight": lambda: puromycin(weights=2),
    "dropped rows": lambda: qr.nls(FORMULA, MESSY, START, "w"),
    "text": lots_fit,
    "dict, both sides": lambda: qr.nls(
        "log(`a y`) ~ a * x^b", {"x": [1, 2, 3, 4], "a y": [3, 4, 6, 7]}, {"a": 1, "b": 1}
    ),
    "function": lambda: qr.nls(lambda concentration, a: a * concentration, MESSY, {"a": 1}, "w", response="velocity"),
}


@pytest.mark.parametrize("name", FITS)
def test_the_call_reruns_and_the_interface_is_the_common_one(name):
    fit = FITS[name]()
    assert assert_reruns(fit).coef.equals(fit.coef)
    assert_common_interface(fit)
    assert "unused" not in fit.call.script()


def test_limits_name_their_method():
    fit = puromycin()
    methods = [fit.confint(0.8, method, resamples=50).attrs["method"] for method in ("lr", "wald", "bootstrap")]
    assert methods == ["profile", "Wald", "bootstrap percentile"]
    assert fit.confint(method="lr").equals(fit.confint())


def test_only_doubts_are_warnings():
    assert puromycin().warnings == FITS["dropped rows"]().warnings == ()
    doubtful = {
        "worse than a constant": puromycin(start={"vmax": 20, "k": -0.04}, method="marquardt"),
        "as many parameters": qr.nls(FORMULA, DATA.iloc[[1, 11]], START),
        "exact": qr.nls("y ~ a * x", {"x": [1, 2], "y": [2, 4]}, {"a": 1}),
        "is negative": qr.nls("y ~ michaelis_menten(x, a, b)", {"x": [1, 2, 3, 4], "y": [9, 6, 5.2, 5]}),
    }
    for text, fit in doubtful.items():
        assert len(fit.warnings) == 1 and text in fit.warnings[0] and fit.warnings[0] in fit.notes
    with pytest.raises(qr.NoEstimateError):
        doubtful["as many parameters"].simulate()


def test_simulated_responses_have_the_means_and_variances_of_the_model():
    w, draws = np.arange(1.0, 13), 20_000
    fit = puromycin(weights=w)
    z = (fit.simulate(draws).to_numpy().T - fit.predict().to_numpy()) * np.sqrt(w) / fit.sigma
    assert_allclose(z.mean(axis=0), 0, atol=4 / np.sqrt(draws))
    assert_allclose(np.cov(z.T), np.eye(12), atol=4 * np.sqrt(2 / draws))
