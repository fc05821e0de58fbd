"""An offset in a model of a measured response is that response less the offset, with the offset added back."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import qrwidgets as qr
from helpers import assert_reruns

RNG = np.random.default_rng(8)
DATA = pd.DataFrame({"x": RNG.integers(1, 6, 40), "g": RNG.choice(list("ab"), 40), "h": RNG.choice(list("uv"), 40)})
DATA = DATA.assign(pre=RNG.normal(20, 3, 40), w=RNG.uniform(0.5, 2, 40))
DATA["post"] = DATA.pre + DATA.x + RNG.normal(size=40)


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"covariance": 0.3 + np.eye(40)}])
def test_an_offset_is_a_change_of_response(options):
    fit = qr.lm("post ~ x + g * h + offset(pre)", DATA, **options)
    change = qr.lm("post - pre ~ x + g * h", DATA, **options)
    assert_allclose(fit.anova(3), change.anova(3))
    assert_allclose([fit.r_squared, fit.lack_of_fit().p_value], [change.r_squared, change.lack_of_fit().p_value])
    assert_allclose(fit.predict(DATA.head(3)), (change.predict() + DATA.pre).head(3))
    assert_allclose(fit.simulate(2), change.simulate(2).add(DATA.pre, axis=0))
    assert_allclose(fit.residuals("quantile"), change.residuals("pearson") / change.sigma)
    means = [model.marginal_means("x", at={"x": [2]}).table["estimate"] for model in (fit, change)]
    assert_allclose(means[0], means[1] + DATA.pre.mean())
    assert "less the offset" in fit.notes[-1]


def test_the_offset_as_an_argument():
    fit = qr.lm("post ~ x", DATA, offset="2 * pre")
    assert_allclose(assert_reruns(fit).predict({"x": 1, "pre": 10}), fit.coef.sum() + 20)
    with pytest.raises(qr.ArgumentError, match="Make it a column"):
        qr.lm("post ~ x", DATA, offset=DATA.pre)


def test_an_offset_against_a_term_tests_its_coefficient():
    full = qr.lm("post ~ x + pre", DATA, "w")
    test = full.test_against(qr.lm("post ~ x + offset(pre)", DATA, "w"))
    assert test.statistic == pytest.approx(((full.coef["pre"] - 1) / full.se["pre"]) ** 2)
    with pytest.raises(qr.ArgumentError, match="not nested"):
        qr.lm("post ~ x + g", DATA).test_against(qr.lm("post ~ x + offset(pre)", DATA))


def test_what_cannot_take_an_offset_says_so():
    fit = qr.lm("post ~ x + offset(pre)", DATA)
    for use in (qr.LinearFit.box_cox, qr.design_problem, qr.explore):
        with pytest.raises(qr.ArgumentError, match="an offset"):
            use(fit)


def test_a_model_of_the_mean_and_the_variance():
    fit, change = (qr.mean_variance(model, DATA, "factor(g)") for model in ("post ~ x + offset(pre)", "post - pre ~ x"))
    assert_allclose(fit.variance_table, change.variance_table)
    assert_allclose(fit.predict(DATA.head(3)), (change.predict() + DATA.pre).head(3))
    assert_allclose(assert_reruns(fit).residuals(), change.residuals())


def test_a_profile_holds_the_offset_and_refuses_an_empty_cell():
    fit = qr.lm("post ~ x + g * h + offset(pre)", DATA.query("g == 'a' or h == 'u'"))
    held = {"g": "a", "h": "u"}
    line = qr.plots.prediction_profile(fit, "x", held, ax=Figure().subplots()).lines[0]
    assert_allclose(line.get_ydata(), fit.predict({"x": line.get_xdata(), "pre": fit.data.pre.median(), **held}))
    with pytest.raises(qr.NoEstimateError, match="g = b, h = v"):
        qr.plots.prediction_profile(fit, "x", {"g": "b", "h": "v"})
    cutoff = next(line for line in qr.plots.leverage(fit, Figure().subplots()).lines if line.get_linestyle() == ":")
    assert cutoff.get_xdata()[0] == pytest.approx(2 * fit.influence()["leverage"].mean())
