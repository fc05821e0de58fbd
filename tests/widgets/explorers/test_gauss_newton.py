import numpy as np
import pytest
from nonlinear_cases import START, lots_fit, puromycin, two_lots, two_valleys
from numpy.testing import assert_allclose
from scipy import stats

import qrwidgets as qr
from helpers import click, drag, marks, move, rebuilt

FIT = puromycin()
RANGES = {"vmax": (50, 320), "k": (-0.1, 0.6)}


def drawn(mark):
    xy = mark.get_xydata()
    return xy[~np.isnan(xy).any(axis=1)]


def sum_of_squares(fit, points):
    return [(fit.linearize(dict(zip(fit.coef.index, p, strict=True))).residual ** 2).sum() for p in points]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("method", m) for m in ("halving", "marquardt", "steepest", "minpack")),
        ("steps", 3),
        ("across", 250),
        ("up", 0.1),
    ],
)
def test_controls(name, value):
    explorer = qr.widgets.GaussNewtonExplorer(FIT, ranges=RANGES, across=150, up=0.3)
    move(explorer, name, value)
    v = explorer.values
    steps = FIT.trace({"vmax": v["across"], "k": v["up"]}, v["method"], v["steps"])
    assert explorer.steps.equals(steps) and explorer.result is FIT
    assert_allclose(marks(explorer)["steps"].get_xydata(), steps[["vmax", "k"]])
    for key, row in (("before", -2), ("after", -1)):
        x, y = drawn(marks(explorer, 1)[key]).T
        assert_allclose(y, steps.vmax.iloc[row] * x / (steps.k.iloc[row] + x))
    assert repr(rebuilt(explorer)) == repr(explorer)


def test_the_linearised_fit_and_its_ellipse_are_a_regression_on_the_derivatives():
    explorer, table = qr.widgets.GaussNewtonExplorer(FIT, across=205, up=0.08), FIT.linearize(START)
    line = qr.lm("residual ~ 0 + d_vmax + d_k", table)
    assert_allclose(drawn(marks(explorer, 1)["linearised"])[[0, -1], 1], (table.fitted + line.predict())[[0, 11]])
    outer = drawn(marks(explorer)["ellipses"])[:181] - [205, 0.08]
    linear = ((table.residual.to_numpy() - outer @ table[["d_vmax", "d_k"]].to_numpy().T) ** 2).sum(axis=1)
    assert_allclose(linear, (table.residual**2).sum())
    assert f"{line.deviance:.1f}" in repr(explorer)


def test_a_click_or_drag_on_the_contours_sets_the_start():
    explorer = qr.widgets.GaussNewtonExplorer(FIT, ranges=RANGES)
    click(explorer, 120, 0.25)
    assert explorer.steps.iloc[0, :2].tolist() == [120, 0.25]
    drag(explorer, (120, 0.25), (200, 0.2), (260, 0.1))
    click(explorer, 0.5, 100, panel=1)
    assert explorer.steps.iloc[0, :2].tolist() == [260, 0.1]


def test_each_ending_is_told():
    explorer = qr.widgets.GaussNewtonExplorer(FIT, ranges=RANGES, across=100, up=0.5)
    assert "made the fit worse" in repr(explorer) and "left the picture" in repr(explorer)
    explorer.set(steps=300)
    assert "converged on" not in repr(explorer)
    explorer.set(method="halving", steps=1)
    assert "halved 3 times" in repr(explorer) and "has not converged" in repr(explorer)
    explorer.set(steps=20)
    assert "converged on the best fit" in repr(explorer)
    explorer.set(across=20, up=-0.04, steps=200)
    assert "local optimum" in repr(explorer)
    explorer.set(up=-0.02)
    assert "no finite value" in explorer.error and "steps" not in marks(explorer) and "data 0" in marks(explorer, 1)
    better = qr.widgets.GaussNewtonExplorer(two_valleys(2.8), across=3, up=2, steps=30)
    assert "only a local minimum" in repr(better)


def test_other_parameters_are_held_and_groups_weights_and_odd_names_are_rebuilt():
    name = '<b>v</b> $\\frac{$ __import__("os")'
    data = two_lots().rename(columns={"y": name})
    formula = f'`{name}` ~ (top + extra * (lot == "B")) * x / (`$k` + x)'
    fit = qr.nls(formula, data, {"top": 90, "extra": 0, "$k": 2}, weights=1 / data.x)
    explorer = qr.widgets.GaussNewtonExplorer(fit, ranges={"$k": None, "top": None}, method="halving", steps=30)
    assert_allclose(explorer.steps.iloc[-1, :2].astype(float), fit.coef[["$k", "top"]], rtol=1e-5)
    title = explorer._picture.pens[0].ax.get_title("left").replace("\n", " ")
    assert "held" in title and "simulated" in title
    assert repr(rebuilt(explorer)) == repr(explorer)


def test_the_joint_region_is_a_contour_of_the_sum_of_squares():
    ax = qr.plots.sum_of_squares(FIT, {"vmax": (180, 250), "k": (0.03, 0.11)}, level=0.9)
    _, region, ellipse = map(drawn, ax.lines)
    rise = 2 * stats.f.ppf(0.9, 2, 10)
    assert_allclose(sum_of_squares(FIT, region[::10]), FIT.deviance + rise * FIT.dispersion, rtol=2e-3)
    away = ellipse - FIT.coef.to_numpy()
    assert_allclose((away @ np.linalg.inv(FIT.cov) * away).sum(axis=1), rise)


def test_the_joint_region_counts_the_parameters_that_are_held():
    fit = lots_fit()
    away = drawn(qr.plots.sum_of_squares(fit, level=0.9).lines[-1]) - fit.coef.to_numpy()[:2]
    information = np.linalg.inv(fit.cov)[:2, :2]
    assert_allclose((away @ information * away).sum(axis=1), 3 * stats.f.ppf(0.9, 3, 13), rtol=1e-6)


def test_the_curve_plot_is_the_fit_with_its_limits():
    ax = qr.plots.nonlinear_curve(FIT, 0.9, prediction=True, others={"start": START}, span=(0, 2))
    data, curve, lower, upper, start = map(drawn, ax.lines)
    at = {"concentration": curve[:, 0]}
    assert_allclose(data, FIT.data)
    assert_allclose(np.c_[curve[:, 1], lower[:, 1], upper[:, 1]], FIT.prediction_interval(at, 0.9).drop(columns="se"))
    assert_allclose(ax.patches[0].get_xy()[:200, 1], FIT.mean_interval(at, 0.9).lower)
    assert start[-1].tolist() == pytest.approx([2, 205 * 2 / 2.08])
    assert ax.get_xlabel() == "concentration (ppm)"


def test_each_group_has_its_curve_and_many_settings_have_marks():
    fit = lots_fit()
    x, y = drawn(qr.plots.nonlinear_curve(fit).lines[3]).T
    assert_allclose(y, fit.predict({"x": x, "lot": ["B"] * len(x)}))
    many = qr.nls("y ~ a * x / (k + x) + c * z", two_lots().assign(z=np.arange(16) % 7), {"a": 90, "k": 1, "c": 0})
    assert_allclose(drawn(qr.plots.nonlinear_curve(many).lines[1]), np.c_[many.data.x, many.predict()])


@pytest.mark.parametrize(
    "draw",
    [
        lambda fit: qr.plots.nonlinear_curve(fit, prediction=True),
        lambda fit: qr.plots.sum_of_squares(fit, level=0.9, start={"top": 80}, steps=1),
        qr.plots.residual_scatter,
    ],
)
def test_plots_say_that_data_are_simulated_and_cut_nothing_off(draw):
    ax = draw(lots_fit())
    assert "(simulated data)" in ax._repr_mimebundle_()[0]["text/plain"]
    ax.figure.draw_without_rendering()
    used = ax.figure.get_tightbbox()
    assert (used.min > -0.01).all() and (used.max < ax.figure.get_size_inches() + 0.01).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qr.widgets.GaussNewtonExplorer(FIT.data), "result of qr.nls"),
        (lambda: qr.widgets.GaussNewtonExplorer(qr.nls("x ~ a", two_lots(), {"a": 1})), "two parameters"),
        (lambda: qr.plots.sum_of_squares(FIT, {"vmax": (2, 1), "k": None}), "lower and a higher"),
        (lambda: qr.plots.sum_of_squares(lots_fit(), start={"k": 1}), "holds at its estimate"),
        (lambda: qr.plots.nonlinear_curve(FIT, x="dose"), "concentration"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(qr.ArgumentError, match=message):
        call()
