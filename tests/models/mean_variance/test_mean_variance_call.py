"""The recorded call and the common interface of `mean_variance`, on simulated data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr
from helpers import assert_common_interface, assert_reruns

rng = np.random.default_rng(0)
DATA = pd.DataFrame({"x": np.tile([0.0, 1, 2], 10), "z": np.repeat([-1.0, 1], 15), "unused": 0})
DATA["n"], DATA["s"] = rng.integers(2, 9, 30), np.exp(DATA.z / 2) * rng.uniform(0.8, 1.2, 30)
DATA["y"] = rng.normal(DATA.x, np.exp(DATA.z / 2) / np.sqrt(DATA.n))
DATA.loc[2, "x"], DATA.loc[20, "z"] = np.nan, np.nan


@pytest.mark.parametrize("method", ["reml", "ml", "replicates"])
@pytest.mark.parametrize(
    "options", [{}, {"sd": "s", "replicates": "n"}, {"sd": DATA.s.to_numpy(), "replicates": 4}], ids=len
)
def test_the_call_reruns(method, options):
    fit = qr.mean_variance("y ~ x", DATA, "~ z", method, **options)
    assert_reruns(fit)
    assert_common_interface(fit)
    assert (fit.n, fit.variance, fit.warnings) == (28, "z", ()) and "unused" not in fit.call.script()


def test_lack_of_fit_is_a_warning():
    assert "too small" in qr.mean_variance("I(y + 5 * x**2) ~ x", DATA, "z").warnings[0]


@pytest.mark.parametrize("options", [{}, {"sd": "s", "replicates": "n"}], ids=len)
def test_draws_have_the_mean_and_variance_of_each_row(options):
    fit = qr.mean_variance("y ~ x", DATA, "z", **options)
    draws, rows = fit.simulate(4000), fit.data
    variance = np.exp(fit.variance_coef["Intercept"] + fit.variance_coef["z"] * rows.z) / (rows.n if options else 1)
    assert (np.abs(draws.mean(axis=1) - fit.predict()) < 4 * np.sqrt(variance / 4000)).all()
    assert_allclose(draws.var(axis=1), variance, rtol=0.1)


def test_a_report_holds_the_call(tmp_path):
    fit = qr.mean_variance("y ~ x", DATA, "z", sd="s", replicates="n")
    qr.report(fit, tmp_path / "fit.ipynb")
    assert fit.call in (tmp_path / "fit.ipynb").read_text()
