import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import qrwidgets as qr
from dense_mixed import messy
from helpers import click, marks, move, rebuilt

DATA = messy()
FIT = qr.lmm("y ~ t + (t | g)", DATA)


def on_lines(table, data=DATA):
    own = table.loc[data.g].to_numpy()
    return own[:, 0] + own[:, 1] * (data.t - data.t.mean())


@pytest.mark.parametrize(
    ("bar", "separate"), [("t |", "C(g) * t"), ("t ||", "C(g) * t"), ("1 |", "C(g) + t"), ("0 + t |", "C(g):t")]
)
def test_pooling_runs_from_separate_lines_through_the_fit_to_one_line(bar, separate):
    fit = qr.lmm(f"y ~ t + ({bar} g)", DATA, weights="w")
    explorer = qr.widgets.ShrinkageExplorer(fit)
    assert_allclose(on_lines(explorer.result), fit.predict(), atol=1e-8)
    for pooling, terms in ((0, separate), (1, "t")):
        move(explorer, "pooling", pooling)
        assert_allclose(on_lines(explorer.result), qr.glm(f"y ~ {terms}", DATA, weights="w").predict(), atol=1e-5)
        assert_allclose(marks(explorer, 1)["groups"].get_xydata(), explorer.result)
    assert repr(rebuilt(explorer)) == repr(explorer)


def test_a_group_is_marked_cut_short_and_restored():
    explorer = qr.widgets.ShrinkageExplorer(FIT)
    before = explorer.result
    move(explorer, "group", 3)
    assert_allclose(marks(explorer, 1)["marked"].get_xydata()[0], before.iloc[2])
    click(explorer, *before.iloc[7], panel=1)
    assert explorer.values["group"] == 8
    move(explorer, "rows", 2)
    kept = DATA[DATA.g == 7].nsmallest(2, "t")
    assert sorted(marks(explorer)["data"].get_ydata()) == sorted(kept.y)
    assert marks(explorer, 1)["separate"].get_ydata()[7] == pytest.approx(np.polyfit(kept.t, kept.y, 1)[0], abs=1e-5)
    assert repr(rebuilt(explorer)) == repr(explorer)
    explorer.set(pooling=0.9, rows=1)
    assert "One x sets no line" in repr(explorer)
    explorer.buttons["estimate"].click()
    assert explorer.result.equals(before)
    explorer.set(pooling=2)
    assert "from 0 to 1" in explorer.error


def test_a_fit_on_its_boundary_with_awkward_names_and_dates():
    day = "<b>day</b> $x$"
    data = pd.DataFrame({day: pd.to_datetime(["2024-03-01", "2024-01-01"] * 4), "t": np.repeat([0, 1, 2, 3], 2)})
    explorer = qr.widgets.ShrinkageExplorer(qr.lmm(f"y ~ t + (1 | `{day}`)", data.assign(y=[0, 1, 2, 1, 2, 3, 4, 3.2])))
    assert (
        np.ptp(explorer.result.height) == 0 and "boundary" in repr(explorer) and "<b>day" not in explorer._panel.value
    )
    move(explorer, "pooling", 0)
    assert_allclose(explorer.result.height, [2.05, 2], atol=1e-5)
    assert repr(rebuilt(explorer)) == repr(explorer)
    with pytest.raises(qr.ArgumentError, match="one variable and one grouping"):
        qr.widgets.ShrinkageExplorer(qr.lmm("y ~ t + x + (1 | g)", DATA))


@pytest.mark.parametrize(
    ("name", "value"),
    [("link", "logit"), ("link", "cloglog"), ("link", "identity"), ("sd", 1.5), ("intercept", -1), ("slope", -3)],
)
def test_marginal_mean_controls(name, value):
    explorer = qr.widgets.MarginalMeanExplorer()
    move(explorer, name, value)
    v, (z, weights) = explorer.values, special.roots_hermitenorm(80)
    curves = {"log": np.exp, "logit": special.expit, "cloglog": lambda e: -np.expm1(-np.exp(e)), "identity": np.array}
    eta = v["intercept"] + v["slope"] * explorer.result.index.to_numpy()
    average = weights @ curves[v["link"]](eta + v["sd"] * z[:, None]) / weights.sum()
    assert_allclose(marks(explorer)["marginal"].get_ydata(), average, atol=1e-7)
    assert_allclose(marks(explorer)["typical"].get_ydata(), curves[v["link"]](eta))
    assert repr(rebuilt(explorer)) == repr(explorer)


def test_the_marginal_mean_explorer_starts_from_a_fit():
    fit = qr.glmm("seizures ~ period + (1 | patient)", qr.datasets.load("epilepsy"))
    curve = qr.widgets.MarginalMeanExplorer(fit).result.marginal
    assert_allclose(curve.iloc[[0, -1]], fit.predict({"period": [4, 1]}, mean="marginal"), rtol=0.01)
    assert "is 70.7% of" in repr(qr.widgets.MarginalMeanExplorer(link="probit", sd=1))


def test_the_still_plots_show_the_fits_numbers():
    lines = qr.plots.group_means(FIT, "t").lines
    assert_allclose(np.sort(lines[0].get_ydata())[: FIT.n], np.sort(FIT.predict()))
    assert_allclose(lines[1].get_ydata(), FIT.coef["Intercept"] + FIT.coef["t"] * np.arange(5))
    effects = FIT.random_effects("t | g").sort_values("estimate")
    *_, points, bars = qr.plots.random_effects(FIT, "t | g").lines
    assert_allclose([points.get_ydata(), bars.get_ydata()[::3]], [effects.estimate, effects.lower])
    assert_allclose(bars.get_xdata()[::3], points.get_xdata())
    pairs = qr.plots.random_effects(FIT, "t | g", "1 | g").lines[-1]
    assert_allclose(pairs.get_xdata(), FIT.random_effects("1 | g").estimate)
    assert_allclose(qr.plots.residual_panels(FIT).lines[-1].get_ydata(), FIT.residuals("studentized"))
    assert_allclose(qr.plots.residual_scatter(FIT, "x").lines[-1].get_xdata(), DATA.x)
    boxes = qr.plots.boxes(DATA.y, DATA.arm.sort_index()).lines
    assert [line.get_ydata()[0] for line in boxes if line.get_linewidth() == 2] == [*DATA.groupby("arm").y.median()]
    first, own = qr.plots.group_panels(DATA, "t", "y", "g"), DATA[DATA.g == 0]
    x, y = first.lines[1].get_data()
    assert len(first.figure.axes) == 12
    assert_allclose(y, np.polyval(np.polyfit(own.t, own.y, 1), x))
