import numpy as np
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr
from helpers import acceptance, click, drag, fit_xy, limits, marks, move, rebuilt


@pytest.fixture
def explorer():
    made = qr.explore(acceptance())
    yield made
    made.close()


@pytest.mark.parametrize(
    ("name", "value"),
    [("link", "probit"), ("level", 0.8), ("p", 0.2), ("method", "wald"), ("method", "fieller"), ("side", "upper")],
)
def test_each_control_sets_the_limits(explorer, name, value):
    move(explorer, name, value)
    fit = acceptance(link=value if name == "link" else "logit")
    expected = fit.quantile(**{} if name == "link" else {name: value})
    assert explorer.result.v50 == fit.v50
    assert_allclose(limits(explorer.interval), limits(expected))
    assert_allclose(marks(explorer)["limits"].get_xdata()[:2], np.clip(expected.pieces[0], *explorer._span))


@pytest.mark.parametrize("side", ["two-sided", "lower"])
@pytest.mark.parametrize("method", ["lr", "wald", "fieller"])
def test_the_band_passes_through_the_limits(explorer, method, side):
    explorer.set(method=method, side=side, level=0.7, p=0.4)
    band, lower = marks(explorer)["band"].get_path(), explorer.interval.lower
    assert band.contains_point((lower + 0.1, 0.4))
    assert not band.contains_point((lower - 0.1, 0.4))


def test_the_specification_is_tested_on_the_side_of_the_limits(explorer):
    assert explorer.test is None
    move(explorer, "spec", 712)
    assert explorer.test.p_value == acceptance().test_point(712).p_value
    move(explorer, "side", "lower")
    assert explorer.test.p_value == acceptance().test_point(712, alternative="greater").p_value
    assert "Accept: the data show that V50 exceeds 712." in repr(explorer)
    move(explorer, "spec", 713)
    assert "Do not accept: the data do not show that V50 exceeds 713." in repr(explorer)
    move(explorer, "test_spec", False)
    assert explorer.test is None and "spec" not in marks(explorer)


def test_the_zone_closes_wald_gives_up_and_lr_carries_on(explorer):
    explorer.set(method="wald")
    drag(explorer, (715, 1), (718, 1), (723, 1))
    assert explorer.result.zone == (717, 720)
    drag(explorer, (717, 1), (725, 1))
    assert (explorer.result.overlap, explorer.interval) == ("none", None)
    assert "Wald&#x27;s method gives up" in explorer._panel.value
    assert not {"curve", "band", "limits"} & set(marks(explorer))
    assert "constructed data" in explorer._picture.pens[0].ax.get_title("left")

    explorer.set(method="lr")
    edited = fit_xy([691, 700, 701, 723, 725, 718, 719, 720, 729, 742], [0, 0, 0, 1, 1, 0, 0, 0, 1, 1])
    assert explorer.error is None
    assert_allclose(limits(explorer.interval), limits(edited.quantile()))
    move(explorer, "correction", True)
    assert_allclose(limits(explorer.interval), limits(edited.quantile(correction=True)))

    for _ in range(3):  # each drag is one step, and a third undo has nothing left to do
        explorer.buttons["undo"].click()
    assert explorer.result.v50 == acceptance().v50
    assert "constructed" not in explorer._picture.pens[0].ax.get_title("left")


def test_clicks_add_and_flip_shots(explorer):
    click(explorer, 735, 0.1)
    click(explorer, 708, 0.9)
    assert explorer.data.to_numpy()[-2:].tolist() == [[735, 0], [708, 1]]
    click(explorer, 742, 1)
    drag(explorer, (691, 0), (693, 0.8))
    assert explorer.data.to_numpy()[[9, 0]].tolist() == [[742, 0], [693, 1]]
    assert explorer.result.v50 == fit_xy(*explorer.data.to_numpy().T).v50
    drag(explorer, (750, 0.5), (740, 0.5))  # a drag on empty space, and a click off the axes, do nothing
    click(explorer, 600, 0.5)
    assert len(explorer.data) == 12


def test_the_keyboard_can_do_what_the_pointer_does(explorer):
    def press(button, row=None, at=None):
        explorer._row.value = row or explorer._row.value
        explorer._at.value = at or explorer._at.value
        explorer.buttons[button].click()
        return explorer.data.to_numpy().tolist()

    assert press("move", 2, 650.5)[1] == [650.5, 0]
    assert explorer._span[0] < 650.5
    assert press("flip", 3)[2] == [701, 1]
    assert press("add_response", at=733)[-1] == [733, 1]
    assert press("add_non_response", at=734)[-1] == [734, 0]
    assert len(press("remove", 12)) == 11
    assert press("reset") == acceptance().data.to_numpy().tolist()
    assert len(press("undo")) == 11


def test_a_failed_fit_shows_its_message_and_can_be_mended():
    explorer = qr.explore({"x": [1, 2, 3], "y": [0, 0, 0]}, response="y")
    assert explorer.result is None
    assert "Every result is a non-response" in explorer._panel.value
    assert set(marks(explorer)) == {"no response"}
    click(explorer, 3, 0)
    assert (explorer.error, explorer.result.zone) == (None, (2, 3))


def test_grouped_data_on_a_log_scale():
    flies = qr.datasets.load("nicotine_toxicity")
    explorer = qr.explore(flies, log_stimulus=True, spec=0.2)
    fit = qr.quantal("killed ~ concentration", flies, trials="exposed", log_stimulus=True)
    assert explorer.result.v50 == fit.v50
    assert "stimulus 'concentration', response 'killed', trials 'exposed'" in repr(explorer)
    move(explorer, "spec", 0.22)
    assert explorer.test.p_value == fit.test_point(0.22, alternative="greater").p_value
    drag(explorer, (0.1, 8 / 47), (0.08, 0.9))
    assert explorer.data.iloc[0].tolist() == [0.08, 8, 47]
    assert rebuilt(explorer).result.v50 == explorer.result.v50
    assert flies.concentration[0] == 0.1


def test_a_file_opens(tmp_path):
    acceptance().data.to_csv(tmp_path / "shots.csv", index=False)
    assert qr.explore(tmp_path / "shots.csv").result.v50 == acceptance().v50


@pytest.mark.parametrize("name", ["<b>v</b> $x$ (m/s)", '__import__("os")', "$\\frac{$", "'''\n" + "long " * 60])
def test_a_column_name_stays_text_in_the_panel_the_plot_and_the_code(name):
    explorer = qr.explore(acceptance().data.rename(columns={"velocity": name}))
    click(explorer, 735, 0.1)
    explorer.set(link="cloglog", level=0.8, spec=700.25)
    assert explorer.error is None
    assert "<b>v" not in explorer._panel.value and "$x$" not in explorer._panel.value
    copy = rebuilt(explorer)
    assert copy.values == explorer.values
    assert copy.data.equals(explorer.data)
    assert limits(copy.interval).tolist() == limits(explorer.interval).tolist()
    assert copy.data.attrs["origin"] == "constructed"


@pytest.mark.parametrize(
    "options", [{"level": 95}, {"method": "exact"}, {"span": (3, 1)}, {"log_stimulus": True}, {"spec": np.nan}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(qr.ArgumentError):
        qr.explore(acceptance(), **options)
