from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr
from helpers import assert_reruns, drag, marks, move, rebuilt

FORMULA = "penetration ~ velocity"
SHOTS = qr.datasets.load("shatter_gap_68_simulated")
FITS = {
    "pspline": qr.pspline,
    "smoothing_spline": qr.smoothing_spline,
    "local_logistic": lambda *args, link: qr.local_logistic(*args),
    "local_linear": lambda *args, link: qr.kernel_regression(*args, degree=1),
    "kernel": lambda *args, link: qr.kernel_regression(*args),
}


def assert_shows_its_controls(explorer):
    v = explorer.values
    setting = v["log_lambda" if "spline" in v["model"] else "bandwidth"]
    curve = FITS[v["model"]](FORMULA, SHOTS, setting, link=v["link"])
    assert_allclose(marks(explorer)["curve"].get_ydata(), curve.band().estimate)
    assert marks(explorer)["band"].get_xy()[:, 1].max() == curve.band(v["level"], v["method"]).upper.max()
    assert explorer.crossings.equals(curve.crossings(v["p"], v["level"], v["method"]))
    assert_allclose(marks(explorer)["crossings"].get_xdata(), explorer.crossings.estimate)
    assert marks(explorer, 1)["setting"].get_xdata()[0] == setting


def test_smoother_controls():
    explorer = qr.explore(SHOTS, model="pspline", stimulus="velocity", response="penetration")
    for name, value in [("log_lambda", -7), ("link", "probit"), ("level", 0.7), ("method", "delta"), ("p", 0.3)]:
        move(explorer, name, value)
        assert_shows_its_controls(explorer)
    assert repr(rebuilt(explorer)) == repr(explorer)
    for model in list(FITS)[1:]:
        move(explorer, "model", model)
        assert_shows_its_controls(explorer)
        assert f"choice of {'REML' if 'spline' in model else 'PRESS*'}" in repr(explorer)
    move(explorer, "bandwidth", 0.05)
    assert_shows_its_controls(explorer)
    assert repr(rebuilt(explorer)) == repr(explorer)
    assert explorer.controls["log_lambda"].layout.display == "none" and explorer.controls["link"].disabled
    explorer.set(log_lambda=-8, model="pspline")
    assert explorer.result.log_lambda == -8


def test_the_buttons_jump_to_the_optima_and_the_pointer_sets_the_smoothing():
    explorer = qr.explore(qr.pspline(FORMULA, SHOTS, -8))
    for name in ("reml", "aic", "gcv", "ocv", "adjusted"):
        explorer.buttons[name].click()
        assert explorer.result.log_lambda == qr.pspline(FORMULA, SHOTS, criterion=name).log_lambda
    drag(explorer, (-4, 0.5), (-7, 0.5), panel=1)
    drag(explorer, (1500, 0.5), (1800, 0.5))
    assert explorer.result.log_lambda == -7
    explorer.set(model="local_logistic")
    drag(explorer, (0.1, 0.5), (0.05, 0.5), panel=1)
    assert explorer.result.bandwidth == 0.05
    explorer.buttons["press"].click()
    assert explorer.result.bandwidth == qr.local_logistic(FORMULA, SHOTS).bandwidth


def test_a_slider_move_keeps_the_background():
    explorer = qr.explore(SHOTS, model="pspline")
    background = explorer._picture._backgrounds[1]
    for value in (-9, -3):
        move(explorer, "log_lambda", value)
        assert explorer._picture._backgrounds[1] is background


@pytest.mark.parametrize(
    "fit",
    [
        partial(qr.pspline, dimension=12, order=3, knots="compact", link="cloglog", log_stimulus=True),
        partial(qr.smoothing_spline, family="normal"),
        partial(qr.local_logistic, bandwidth=0.0777),
        partial(qr.kernel_regression, degree=1),
        qr.cdf_mixture,
    ],
)
def test_explore_shows_the_fit_that_it_was_given(fit):
    curve = fit(FORMULA, SHOTS)
    explorer = qr.explore(curve)
    for shown in (explorer, rebuilt(explorer)):
        assert_allclose(shown.result.band(), curve.band())
        assert "simulated" in shown._picture.pens[0].ax.get_title("left")
    scope = {"pd": pd, "qr": qr}
    exec(explorer.result.call.script(), scope)
    assert_allclose(scope["fit"].band(), curve.band())


def test_measurements_keep_their_decimals_and_names_stay_text():
    name, x = '<b>v</b> $x$ __import__("os")', np.linspace(0, 1, 30)
    data = pd.DataFrame({name: x, "y": 1e6 * (3 + np.sin(7 * x) + 0.2 * np.cos(300 * x)) + 0.5})
    explorer = qr.explore(data, model="pspline", stimulus=name, response="y", family="normal", link=0.25)
    assert rebuilt(explorer).result.data.equals(data) and "<b>v" not in explorer.result._repr_html_()
    assert assert_reruns(explorer.result).link == "power 0.25"
    move(explorer, "link", "identity")
    assert "choice of REML" in repr(explorer)


def test_the_result_and_the_code_keep_the_notes_of_a_fit_that_read_more_columns():
    table = {"dose": [0, 1, 2, 4, 8, 16, None], "dead": [2, 3, 9, 13, 8, 18, 1], "alive": [18, 17, 11, 7, 12, 2, 1]}
    fit = qr.quantal("dead ~ dose", table, non_responses="alive", log_stimulus=True, natural_response="estimate")
    explorer = qr.explore(fit, model="local_logistic")
    assert "missing cells" in repr(assert_reruns(explorer.result)) and repr(rebuilt(explorer)) == repr(explorer)


def test_a_failed_fit_is_shown_and_another_model_can_follow():
    explorer = qr.explore({"x": range(2, 22, 2), "y": [0] * 5 + [1] * 5}, model="pspline")
    assert "do not overlap" in explorer.error and "curve" not in marks(explorer)
    explorer.buttons["aic"].click()
    move(explorer, "model", "local_logistic")
    assert explorer.error is None and explorer.crossings.estimate[0] == pytest.approx(11, abs=0.01)


def test_mixture_sliders_and_fit():
    explorer = qr.explore(SHOTS, model="cdf_mixture", stimulus="velocity", response="penetration")
    for name, value in zip(explorer.controls, (1650, 100, 2550, 90, 2050, 80), strict=True):
        move(explorer, name, value)
    mixture = qr.Mixture((1650, 100), (2550, 90), (2050, 80))
    assert explorer.result.mixture == assert_reruns(explorer.result).mixture == mixture
    for key, column in (("curve", "mixture"), *((part, part) for part in ("intact", "shattered", "transition"))):
        x, y = marks(explorer)[key].get_data()
        assert_allclose(y, mixture.parts(x)[column])
    assert repr(rebuilt(explorer)) == repr(explorer)
    explorer.buttons["fit"].click()
    best = qr.cdf_mixture(FORMULA, SHOTS).mixture
    assert explorer.result.mixture == best and explorer.values["transition"] == round(best.transition[0])
    assert "This is the maximum likelihood fit" in repr(rebuilt(explorer))


def test_basis_controls():
    explorer = qr.widgets.BasisExplorer()
    for name, value in [("dimension", 6), ("degree", 2), ("knots", "compact"), ("derivative", 1)]:
        move(explorer, name, value)
        x, y = marks(explorer)["0"].get_data()
        assert_allclose(y, qr.basis(x, **explorer.values)[1])
    assert "6" not in marks(explorer) and repr(rebuilt(explorer)) == repr(explorer)
    move(explorer, "dimension", 2)
    assert "dimension of 3 or more" in explorer.error
    move(explorer, "kind", "polynomial")
    assert_allclose(explorer.result, [[0, np.sqrt(12)]] * len(x))


def test_still_plots_show_the_curves_and_say_simulated():
    truth = qr.Mixture((1650, 100), (2550, 100), (2050, 100))
    spline, local = qr.pspline(FORMULA, SHOTS), qr.local_logistic(FORMULA, SHOTS)
    one = qr.plots.smooth_curve(spline, p=0.5, truth=truth)
    both = qr.plots.smooth_curves([spline, local], truth=truth.predict)
    for ax, label, curve in ((one, "fitted curve", spline), (both, "Local logistic", local)):
        assert {label, "true curve"} <= {text.get_text() for text in ax.get_legend().get_texts()}
        assert any(np.array_equal(line.get_ydata(), curve.band().estimate) for line in ax.lines)
    criteria = qr.plots.criteria(spline)
    assert {(value,) for value in spline.optima.log_lambda[:4]} <= {tuple(line.get_xdata()) for line in criteria.lines}
    assert all("simulated" in ax.get_title("left") for ax in (one, both, criteria))


def test_explore_offers_the_smoother_for_a_file_and_for_a_quantal_fit(tmp_path):
    SHOTS.to_csv(tmp_path / "shots.csv", index=False)
    line, expected = qr.quantal(FORMULA, SHOTS), qr.smoothing_spline(FORMULA, SHOTS).sse
    for subject in (tmp_path / "shots.csv", line):
        assert qr.explore(subject, model="smoothing_spline").result.sse == expected
    with pytest.raises(qr.ArgumentError, match="cdf_mixture"):
        qr.explore(SHOTS, model="spline")
    with pytest.raises(qr.ArgumentError, match="one subject"):
        qr.explore(line, line, model="pspline")
