import numpy as np
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr
from helpers import click, drag, marks, move, rebuilt

GUESS = {"Intercept": 0.5, "A": 2, "B": -1}
NAME = "<b>v</b> $\\frac{$ (m/s)"


def problem(**options):
    return qr.design_problem("A + B", 2, "binomial", guess=GUESS, **options)


def rest(explorer):
    explorer._canvas._handle_custom_msg({"type": "rest", "ratio": 1}, [])


def drill(**options):
    return qr.screen("advance_rate ~ (load + flow + speed + mud)**3", qr.datasets.load("drill"), "gamma", **options)


def grille(link):
    data = qr.datasets.load("grille_defects").rename(columns=lambda c: c[-1].upper() if "_" in c else c)
    return qr.screen("defects ~ (A + B + C + D + E + F + G + H + J)**2", data, "poisson", link)


def test_dragging_and_the_sliders_move_one_run():
    explorer = qr.widgets.DesignExplorer(problem().evaluate(qr.factorial(2), trials=5))
    drag(explorer, (1, -1), (0.5, -0.5), (0.25, -1.1))
    assert explorer.values == {"run": 2, "x": 0.25, "y": -1, "best": False}
    drag(explorer, (0, 0), (0.5, 0.5))  # nothing is there
    move(explorer, "run", 3)
    move(explorer, "y", 0.4)
    explorer.set(x=0.8, run=4)
    runs = [[-1, -1], [0.25, -1], [-1, 0.4], [0.8, 1]]
    assert_allclose(marks(explorer)["runs"].get_xydata(), runs)
    expected = problem().evaluate(dict(zip("AB", np.transpose(runs), strict=True)), trials=5)
    assert f"D-efficiency {expected.efficiency(problem().search(4)):.1%}" in repr(explorer)
    assert repr(rebuilt(explorer)) == repr(explorer)


def test_the_best_design_brings_its_own_trials():
    explorer = qr.widgets.DesignExplorer(problem().evaluate(qr.factorial(2), trials=[1, 2, 3, 10]))
    explorer.buttons["adopt"].click()
    assert "100.0%" in repr(explorer) and repr(rebuilt(explorer)) == repr(explorer)
    with pytest.raises(qr.ArgumentError, match="without weights"):
        qr.widgets.DesignExplorer(problem().evaluate(qr.factorial(2), weights=2))


def test_choosing_a_run_does_not_round_it():
    best = problem().search(4)
    explorer = qr.widgets.DesignExplorer(best)
    for run in best.runs.itertuples():
        click(explorer, run.A, run.B)
    assert explorer.result.runs.equals(best.runs) and "100.0%" in repr(explorer)


def test_the_search_waits_for_the_width_to_rest():
    wide = problem(spread={"A": 0.5})
    explorer = qr.widgets.DesignExplorer(wide.evaluate(qr.factorial(2)))
    move(explorer, "width", 2.0)
    assert explorer.best is None and "searching" in repr(explorer)
    assert explorer.result.log_det == pytest.approx(problem(spread={"A": 1}).evaluate(qr.factorial(2)).log_det)
    rest(explorer)
    move(explorer, "best", True)
    assert_allclose(marks(explorer)["best"].get_xydata(), wide.scaled(2).search(4).runs)
    assert repr(rebuilt(explorer)) == repr(explorer)
    explorer.buttons["adopt"].click()
    assert "100.0%" in repr(explorer)
    explorer.buttons["reset"].click()
    explorer.set(width=0)
    assert_allclose(explorer.result.runs, qr.factorial(2))
    assert explorer.best.log_det == pytest.approx(problem().search(4).log_det)


def test_a_singular_design_keeps_its_runs_and_can_be_mended():
    explorer = qr.widgets.DesignExplorer(problem().evaluate(qr.factorial(2).iloc[:3]))
    drag(explorer, (-1, 1), (0, -1))
    assert explorer.result is None and "cannot estimate" in explorer.error
    drag(explorer, (0, -1), (0, 0.5))
    assert explorer.error is None


def test_one_factor_from_a_fit_with_an_odd_name():
    data = qr.datasets.load("challenger").rename(columns={"temperature": NAME})
    fit = qr.quantal(data=data, stimulus=NAME, response="failure")
    explorer = qr.widgets.DesignExplorer(qr.design_problem(fit).evaluate({NAME: [55, 60, 75]}))
    drag(explorer, (60, fit.predict(60)), (66, 0.9))
    assert_allclose(marks(explorer)["runs"].get_xydata(), np.c_[[55, 66, 75], fit.predict([55, 66, 75])])
    assert "<b>v" not in explorer._panel.value and repr(rebuilt(explorer)) == repr(explorer)


def test_further_factors_are_held_as_in_the_chosen_run():
    factors = {"mud": ["sand", "clay"], "heat": (150, 200), "passes": [1, 2, 4]}
    guess = {"Intercept": 1, "mud[T.clay]": 1, "heat": 0.01, "passes": -0.2}
    design = qr.design_problem("mud + heat + passes", factors, "poisson", guess=guess).evaluate(qr.factorial(factors))
    explorer = qr.widgets.DesignExplorer(design)
    explorer.set(run=2, y=3.4)
    assert explorer.result.runs.iloc[1].tolist() == ["clay", 150, 4]
    assert "mud = clay" in explorer._picture.pens[0].ax.get_title("left").replace("\n", " ")
    assert repr(rebuilt(explorer)) == repr(explorer)
    with pytest.raises(qr.ArgumentError, match="12 runs"):
        explorer.set(run=13)


def test_clicks_buttons_and_the_list_choose_effects():
    screening = drill(link="log")
    explorer, effects = qr.widgets.HalfNormalExplorer(screening), screening.effects
    assert set(explorer.result.coef.index) == {"Intercept", "speed", "flow", "mud"}
    for name in ("speed:mud", "flow"):
        click(explorer, effects["quantile"][name], abs(effects.ratio[name]))
    click(explorer, 0.5, 25)  # nothing is there
    assert explorer.result.formula == "advance_rate ~ speed + mud + speed:mud"
    assert "left out: flow" in repr(explorer)
    explorer.buttons["more"].click()
    explorer.buttons["fewer"].click()
    assert set(explorer.values["terms"]) == set(screening.active)
    move(explorer, "terms", ("speed", "load"))
    expected = qr.glm("advance_rate ~ load + speed", qr.datasets.load("drill"), "gamma", "log")
    assert_allclose(marks(explorer, 1)["ordered"].get_ydata(), np.sort(expected.residuals()))
    move(explorer, "link", "inverse")
    assert explorer.result.link == "inverse"
    drawn = drill(link="inverse").effects.ratio[["speed", "load"]].abs()
    assert_allclose(marks(explorer)["chosen"].get_ydata(), drawn)
    assert repr(rebuilt(explorer)) == repr(explorer)


def test_a_failed_refit_keeps_the_effects_and_infinite_effects_clear_them():
    explorer = qr.widgets.HalfNormalExplorer(grille("sqrt"), terms=["D", "F", "J:C"])
    assert "boundary" in explorer.error and explorer.result is None and "B:G = C:J" in repr(explorer)
    assert len(marks(explorer)["chosen"].get_xdata()) == 3
    explorer.buttons["fewer"].click()
    assert explorer.result.formula == "defects ~ D + F"
    move(explorer, "link", "log")
    assert "no finite estimate" in explorer.error and not marks(explorer)


def constructed():
    factors = {NAME: (0, 10), "b": (1, 2)}
    runs = qr.factorial(factors, replicates=2).assign(y=[1, 9, 2, 8, 2, 9, 1, 7])
    runs.attrs["origin"] = "constructed"
    return qr.design_problem(f"`{NAME}` + b", factors).evaluate(runs), qr.screen(f"y ~ `{NAME}` * b", runs)


@pytest.mark.parametrize(
    "draw",
    [
        lambda design, _: qr.plots.design_points({"a": design, "b": design.runs / 1.1}, over="variance"),
        lambda design, _: qr.plots.design_points(design, ["b"]),
        lambda design, _: qr.plots.variance_shares(design),
        lambda design, _: qr.plots.variance_profile(design),
        lambda _, screening: qr.plots.half_normal(screening, [NAME]),
    ],
)
def test_plots_say_that_data_are_constructed(draw):
    assert "(constructed data)" in draw(*constructed())._repr_mimebundle_()[0]["text/plain"]


def test_variance_plots_draw_the_variance():
    design = qr.design_problem("A + B", 2).evaluate(qr.factorial(2))
    x, y = qr.plots.variance_profile(design, {"A": 0.5, "B": 1}).lines[0].get_data()
    assert_allclose(y, (2 + x**2) / 4)
    share, y = qr.plots.variance_shares(design).lines[0].get_data()
    inner = share < np.pi / 4  # while a circle about the centre fits in the square
    assert_allclose(y[inner], (1 + 4 * share[inner] / np.pi) / 4, atol=2e-3)
    assert y[-1] == pytest.approx(0.75)
