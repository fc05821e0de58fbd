import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr
from helpers import click, drag, marks, move, rebuilt

RUNS = qr.datasets.load("transistor_gain")
LINE = qr.lm("gain ~ drive_in_time", RUNS)
YARN = qr.datasets.load("worsted_yarn")
FACTORS = "length_coded + amplitude_coded + load_coded"
LIFE = qr.lm(f"cycles ~ {FACTORS}", YARN)


def title(explorer):
    return explorer._picture.pens[0].ax.get_title("left").replace("\n", " ")


@pytest.mark.parametrize(("name", "value"), [("point", 3), ("across", 60.0), ("up", -300.0)])
def test_leverage_controls(name, value):
    explorer = qr.widgets.LeverageExplorer(LINE, point=12, up=100)
    move(explorer, name, value)
    v, data = explorer.values, RUNS.astype(float)
    row = v["point"] - 1
    data.loc[row, ["drive_in_time", "gain"]] += [v["across"], v["up"]]
    expected = qr.lm(LINE.formula, data)
    assert_allclose(explorer.result.table, expected.table)
    assert_allclose(marks(explorer, 1)["chosen"].get_xydata()[0], expected.influence().iloc[row, :2])
    for key, rows in (("with", data), ("without", data.drop(row))):
        x, y = marks(explorer)[key].get_data()
        assert_allclose(y, np.polyval(np.polyfit(rows.drive_in_time, rows.gain, 1), x))
    assert "constructed" in title(explorer) and "constructed" in repr(explorer.result)
    assert repr(rebuilt(explorer)) == repr(explorer)


def test_dragging_moves_one_point_and_the_button_puts_it_back():
    explorer = qr.widgets.LeverageExplorer(LINE, point=12, up=400)
    drag(explorer, (195, 1004), (180, 1200), (160, 1504))
    assert explorer.values == {"point": 1, "across": -35, "up": 500}
    assert explorer.result.data.gain.tolist() == [1504, *RUNS.gain[1:]]
    drag(explorer, (290, 400), (280, 500))  # from empty space
    drag(explorer, (0.5, 0), (0.6, 1), panel=1)
    click(explorer, 160, 1504)
    assert explorer.values == {"point": 1, "across": -35, "up": 500}
    explorer.buttons["reset"].click()
    assert repr(explorer.result) == repr(LINE) and "constructed" not in title(explorer)


@pytest.mark.parametrize(
    ("across", "up", "words"),
    [(0, 0, "ordinary"), (0, 400, "outlier"), (75, 780, "high leverage"), (30, 0, "marked"), (75, 0, "influential")],
)
def test_the_sentence_tells_the_kinds_of_point_apart(across, up, words):
    first_clause = repr(qr.widgets.LeverageExplorer(LINE, point=12, across=across, up=up)).split("The point")[1][:30]
    assert words in first_clause


def test_a_point_that_nothing_checks_and_one_that_leaves_no_slope():
    explorer = qr.widgets.LeverageExplorer(qr.lm("y ~ x", {"x": [1, 1, 1, 2], "y": [1, 2, 4, 9]}), point=4)
    assert "Nothing checks" in repr(explorer) and "without" not in marks(explorer)
    explorer.set(across=-1)
    assert explorer.result is None and "does not vary" in explorer.error and "with" not in marks(explorer)
    explorer.set(point=9)
    assert "from 1 to 4" in explorer.error


@pytest.mark.parametrize("errors", [{"weights": np.arange(1, 15)}, {"covariance": 0.5 + np.eye(14)}])
def test_code_keeps_the_errors_and_an_odd_name(errors):
    name = "<b>v</b> $x$ (m/s)"
    data = RUNS.assign(**{name: RUNS.gain.where(RUNS.index != 4)}, day=pd.to_datetime(["2020-01-01", "2020-01-02"] * 7))
    for explorer in (
        qr.widgets.LeverageExplorer(qr.lm(f"`{name}` ~ dose + I(dose**2)", data, **errors), up=50),
        qr.widgets.BoxCoxExplorer(qr.lm(f"`{name}` ~ drive_in_time + C(day)", data, **errors), power=0.5),
    ):
        assert "1 row dropped" in repr(explorer) and "<b>v" not in explorer._panel.value
        assert_allclose(rebuilt(explorer).result.table, explorer.result.table)


@pytest.mark.parametrize("formula", ["gain ~ dose + drive_in_time", "log(gain) ~ dose", "gain ~ C(drive_in_time)"])
def test_leverage_needs_one_numeric_predictor(formula):
    with pytest.raises(qr.ArgumentError, match="one numeric predictor"):
        qr.widgets.LeverageExplorer(qr.lm(formula, RUNS))


@pytest.mark.parametrize(("name", "value"), [("power", -0.15), ("level", 0.6), ("method", "t")])
def test_box_cox_controls(name, value):
    explorer = qr.widgets.BoxCoxExplorer(LIFE, power=0.5)
    scenery = [dict(pen.scenery) for pen in explorer._picture.pens]
    move(explorer, name, value)
    v = explorer.values
    found = LIFE.box_cox(v["level"], v["method"])
    expected = qr.lm(f"I(cycles**{v['power']} / {v['power']}) ~ {FACTORS}", YARN)
    assert repr(explorer.box_cox) == repr(found)
    assert_allclose(np.unique(marks(explorer)["limits"].get_xy()[:, 0]), [found.lower, found.upper])
    assert_allclose(marks(explorer, 2)["residuals"].get_ydata(), expected.residuals("studentized"))
    assert np.corrcoef(marks(explorer, 2)["residuals"].get_xdata(), expected.predict())[0, 1] == pytest.approx(1)
    assert_allclose(marks(explorer, 3)["ordered"].get_ydata(), np.sort(expected.residuals("studentized")))
    assert ("is within" in repr(explorer)) == (name == "power")
    assert [pen.scenery for pen in explorer._picture.pens] == scenery
    assert repr(rebuilt(explorer)) == repr(explorer)


def test_a_click_or_the_button_sets_the_power():
    explorer = qr.widgets.BoxCoxExplorer(LIFE)
    click(explorer, 0, 15)
    assert_allclose(explorer.result.coef, qr.lm(f"log(cycles) ~ {FACTORS}", YARN).coef)
    click(explorer, 1000, 0.5, panel=1)
    assert explorer.values["power"] == 0
    explorer.buttons["best"].click()
    assert explorer.values["power"] == round(LIFE.box_cox().estimate, 2)
