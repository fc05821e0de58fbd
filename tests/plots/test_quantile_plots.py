"""Which residuals the plots and reports show. All data here are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import qrwidgets as qr
from qrwidgets.plots.glm import Diagnostics

rng = np.random.default_rng(0)
X, GROUP = rng.uniform(-1, 1, 60), np.arange(60) // 5
DATA = pd.DataFrame({"x": X, "g": GROUP, "n": rng.integers(2, 9, 60), "grade": rng.integers(3, size=60)})
DATA["yes"] = rng.binomial(1, special.expit(2 * X))
DATA["hits"] = rng.binomial(DATA["n"], special.expit(X + rng.normal(size=12)[GROUP]))
DATA["count"] = rng.poisson(np.exp(X))

DISCRETE = {
    "yes or no": lambda: qr.glm("yes ~ x", DATA, "binomial"),
    "counts": lambda: qr.glm("count ~ x", DATA, "negative_binomial", theta=3),
    "response curve": lambda: qr.quantal("hits ~ x", DATA, trials="n"),
    "gee": lambda: qr.gee("yes ~ x", DATA, groups="g", family="binomial"),
    "smoother": lambda: qr.pspline("yes ~ x", DATA),
}
WITHOUT = {
    "quasi": lambda: qr.glm("count ~ x", DATA, "quasipoisson"),
    "frequencies": lambda: qr.glm("count ~ x", DATA, "poisson", weights="n"),
    "continuous": lambda: qr.glm("n ~ x", DATA, "gamma"),
    "heterogeneity": lambda: qr.quantal("hits ~ x", DATA, trials="n", heterogeneity=True),
}


def points(ax):
    return next(line for line in ax.lines if line.get_linestyle() == "None").get_xydata().T


@pytest.mark.parametrize("name", DISCRETE)
def test_a_discrete_response_shows_quantile_residuals_unless_given_a_kind(name):
    fit = DISCRETE[name]()
    ax = qr.plots.residual_scatter(fit, seed=4)
    assert ax.get_ylabel() == "quantile residual"
    assert_allclose(points(ax), [fit.predict(), fit.residuals("quantile", seed=4)])
    ax = qr.plots.residual_scatter(fit, kind="deviance", ax=ax.figure.add_subplot())
    assert ax.get_ylabel() == "deviance residual"
    assert_allclose(points(ax)[1], fit.residuals("deviance"))


@pytest.mark.parametrize("name", WITHOUT)
def test_other_fits_show_their_own_default(name):
    fit = WITHOUT[name]()
    ax = qr.plots.normal_probability(fit)
    assert ax.get_ylabel() == "deviance residual"
    assert_allclose(points(ax)[1], np.sort(fit.residuals()))


def test_quantile_residuals_are_held_to_the_line_of_equality():
    fit = WITHOUT["continuous"]()
    ax = qr.plots.normal_probability(fit, "quantile")
    assert_allclose(points(ax)[1], np.sort(fit.residuals("quantile")))
    assert_allclose(*ax.lines[0].get_data())


def test_a_mixed_models_are_drawn_against_its_fixed_part():
    fit = qr.glmm("hits ~ x + (1 | g)", DATA, "binomial", trials="n")
    fixed = special.expit(fit.coef["Intercept"] + fit.coef["x"] * X)
    assert_allclose(points(qr.plots.residual_scatter(fit)), [fixed, fit.residuals("quantile")])
    assert_allclose(points(qr.plots.residual_scatter(fit, kind="pearson"))[0], fit.predict())


def test_ordered_categories_are_drawn_against_their_mean():
    fit = qr.ordinal("grade ~ x", DATA)
    first, second, third = fit.predict().to_numpy().T
    assert_allclose(points(qr.plots.residual_scatter(fit)), [first + 2 * second + 3 * third, fit.residuals("quantile")])


def test_the_six_checks_of_a_glm():
    fit = qr.glm("count ~ x + alone", DATA.assign(alone=DATA.index == DATA["count"].idxmax()), "poisson")
    expected = fit.residuals("quantile", seed=2).mask(fit.data["alone"])  # its leverage is 1
    _, bend, size, normal, leverage, _ = qr.plots.glm_diagnostics(fit, seed=2).figure.axes
    assert all("quantile residual" in ax.get_ylabel() for ax in (bend, size, normal, leverage))
    assert_allclose([points(ax)[1] for ax in (bend, size, leverage)], [expected, abs(expected), expected])
    assert_allclose(points(normal)[1], np.sort(expected.dropna()))
    assert_allclose(*normal.lines[0].get_data())
    assert_allclose(Diagnostics.of(fit, "std_deviance").values, fit.residuals("std_deviance"))
    assert Diagnostics.of(WITHOUT["quasi"]()).kind == "std_deviance"
    with pytest.raises(qr.NoEstimateError, match="no distribution"):
        qr.plots.glm_diagnostics(WITHOUT["quasi"](), "quantile")
    with pytest.raises(qr.ArgumentError, match="'quantile', 'std_deviance'"):
        qr.plots.glm_diagnostics(fit, "working")


def test_a_report_says_which_it_shows():
    assert "quantile residuals" in repr(qr.report(DISCRETE["yes or no"]())["Plot"])
    assert "quantile" not in repr(qr.report(WITHOUT["quasi"]())["Plot"])
