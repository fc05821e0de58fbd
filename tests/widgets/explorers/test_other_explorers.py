import numpy as np
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr
from helpers import acceptance, click, marks, move, rebuilt


@pytest.mark.parametrize(
    ("name", "value"),
    [("link", "cloglog"), ("method", "newton"), ("level", 0.7), ("steps", 2), ("intercept", 2), ("slope", -3)],
)
def test_likelihood_controls(name, value):
    explorer = qr.widgets.LikelihoodExplorer(acceptance(link="probit"), intercept=1)
    move(explorer, name, value)
    v = explorer.values
    fit = acceptance(link=v["link"])
    steps = fit.scoring_steps((v["intercept"], v["slope"]), v["method"], "standardized", v["steps"])
    assert explorer.steps.equals(steps)
    assert_allclose(marks(explorer)["steps"].get_xydata(), steps[["intercept", "slope"]])
    for method in ("lr", "wald"):
        drawn = marks(explorer, 1)[method].get_xydata()
        assert_allclose(drawn[~np.isnan(drawn[:, 0])], fit.joint_region(v["level"], method).boundary)
    assert repr(rebuilt(explorer)) == repr(explorer)


def test_the_contour_on_the_surface_is_the_lr_region():
    fit = acceptance()
    a, b = marks(qr.widgets.LikelihoodExplorer(fit, level=0.8))["lr"].get_xydata()[1:-1].T
    x = fit.data.velocity
    assert_allclose(
        fit.deviance_at(x.mean() - x.std(ddof=0) * a / b, x.std(ddof=0) / b) - fit.deviance, -2 * np.log(0.2), rtol=3e-3
    )


def test_a_click_sets_the_start():
    explorer = qr.widgets.LikelihoodExplorer(acceptance())
    click(explorer, 2, -4)
    assert explorer.steps.iloc[0, :2].tolist() == [2, -4]
    assert explorer.steps.converged.iloc[-1]


def test_a_gap_never_converges_and_has_no_ellipse():
    explorer = qr.widgets.LikelihoodExplorer(acceptance(gap=True), steps=30)
    assert "never settle" in repr(explorer)
    assert "lr" in marks(explorer, 1) and "wald" not in marks(explorer, 1)


@pytest.mark.parametrize(
    ("name", "value"), [("test", "g"), ("link", "probit"), ("correction", True), ("shift", 12), ("alpha", 0.25)]
)
def test_lots_controls(name, value):
    explorer = qr.explore(acceptance(), acceptance(gap=True, shift=15))
    move(explorer, name, value)
    v = explorer.values
    lots = acceptance(link=v["link"]), acceptance(gap=True, shift=15 + v["shift"], link=v["link"])
    expected = qr.compare(*lots, test=v["test"], correction=v["correction"])
    assert explorer.result.p_value == pytest.approx(expected.p_value)
    assert ("the data show" in repr(explorer)) == (expected.p_value < v["alpha"])
    peak = marks(explorer, 1)["profile"].get_ydata().max() ** 2
    assert peak == pytest.approx(qr.compare(*lots, correction=v["correction"]).p_value, rel=0.01)
    assert ("constructed" in explorer._picture.pens[0].ax.get_title("left")) == (name == "shift")
    explorer.set()  # the calibrated tests and the slow checks wait until the controls rest
    assert repr(rebuilt(explorer)) == repr(explorer)


@pytest.mark.parametrize(
    ("name", "value"), [("shots", 7), ("scale", 4.0), ("alpha", 0.05), ("link", "probit"), ("correction", True)]
)
def test_power_controls(name, value):
    explorer = qr.widgets.PowerExplorer(shots=8)
    move(explorer, name, value)
    v = explorer.values
    expected = qr.power(np.linspace(-10, 10, v.pop("shots")), [0, 5], null=0, **v).table
    assert_allclose(explorer.result.table.loc[[0, 5]], expected)
    assert_allclose(marks(explorer)["wald"].get_ydata(), explorer.result.table.wald)
    assert repr(rebuilt(explorer)) == repr(explorer)
