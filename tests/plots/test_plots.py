import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose
from PIL import Image

import qrwidgets as qr
from helpers import acceptance

NAME = "<b>v</b> $\\frac{$ " + "a very long name " * 9
DRAWINGS = {
    "shots": qr.plots.shots,
    "curve": lambda fit: qr.plots.curve(fit, p=0.5, spec=712),
    "bands": lambda fit: qr.plots.bands(fit, [0.8, 0.99], corrections=[False, True]),
    "link bands": lambda fit: qr.plots.bands(fit, on="link"),
    "intervals": lambda fit: qr.plots.intervals(fit, ["probability", "stimulus"]),
    "through": lambda fit: qr.plots.through(fit, [(712, 0.5)]),
    "surface": qr.plots.likelihood_surface,
    "regions": qr.plots.regions,
    "lots": lambda fit: qr.plots.lots(fit, fit, test="g"),
    "profile": lambda fit: qr.plots.lots_profile(fit, fit),
}


@pytest.mark.parametrize(("gap", "log"), [(False, False), (True, True)])
@pytest.mark.parametrize("draw", DRAWINGS.values(), ids=DRAWINGS)
def test_plots_say_that_data_are_simulated_and_cut_nothing_off(draw, gap, log):
    data = acceptance(gap).data.rename(columns={"velocity": NAME})
    data.attrs["origin"] = "simulated"
    ax = draw(qr.quantal(data=data, stimulus=NAME, response="penetration", log_stimulus=log))
    shown, _ = ax._repr_mimebundle_()
    assert "(simulated data)" in shown["text/plain"]
    ax.figure.draw_without_rendering()
    used = ax.figure.get_tightbbox()
    assert (used.min > -0.01).all() and (used.max < ax.figure.get_size_inches() + 0.01).all()
    assert not plt.get_fignums()


def test_the_curve_is_the_fit_and_goes_on_a_users_axes():
    fit = qr.quantal("failure ~ temperature", qr.datasets.load("challenger"))
    figure, ax = plt.subplots()
    assert qr.plots.curve(fit, ax=ax) is ax
    plt.close(figure)
    failures, clean, curve = (line.get_xydata() for line in ax.lines)
    assert_allclose(curve[:, 1], fit.predict(curve[:, 0]))
    assert len(np.unique(np.r_[failures, clean], axis=0)) == 24  # no launch hides another
    assert ax.get_xlabel() == "temperature (°F)"


def test_plots_of_plain_tables_and_functions_say_once_that_data_are_simulated():
    data = qr.datasets.load("transistor_gain")
    data.attrs["origin"] = "simulated"
    fit = qr.lm("gain ~ drive_in_time + dose", data)
    drawn = (
        qr.plots.lines(data.gain, title="Gain"),
        qr.plots.lines(data, title="Gain (simulated data)"),
        qr.plots.boxes(data.gain, np.arange(14) % 2, title="Gain"),
        qr.plots.contours(fit.predict, {"drive_in_time": (195, 255), "dose": (4, 4.7)}, title="Gain"),
    )
    assert [ax.get_title("left") for ax in drawn] == ["Gain (simulated data)"] * 4


@pytest.mark.parametrize("columns", [1, 2])
@pytest.mark.parametrize("size", [1, 4000, -90000])
def test_the_height_of_a_surface_is_named_clear_of_its_ticks(size, columns):
    ax = qr.plots.panels(columns, three_d=True)[-1]
    qr.plots.surface(lambda x, y: size * x * y, (0, 1), (0, 1), ("x", "y", "gain"), "A surface", ax=ax)
    ax.figure.draw_without_rendering()
    label = ax.zaxis.label.get_window_extent()
    assert not any(label.overlaps(tick.get_window_extent()) for tick in ax.get_zticklabels())
    assert label.x1 < ax.figure.bbox.x1
    title = next(text for text in ax.findobj(Text) if text.get_text() == "A surface")
    assert title.get_window_extent().y1 <= ax.figure.bbox.y1


def test_a_stored_picture_keeps_its_greys_grey():
    explorer = qr.widgets.LikelihoodExplorer(acceptance())
    drawn = np.array(explorer._picture.render(1.5))[..., :3]
    stored = np.array(Image.open(io.BytesIO(explorer.png())).convert("RGB"))
    flat = (drawn[:-4, :-4] == drawn[4:, 4:]).all(axis=2) & (drawn[:-4, :-4] < 255).any(axis=2)
    assert (stored == drawn).all(axis=2)[:-4, :-4][flat].mean() > 0.97
    assert np.abs(stored.astype(int) - drawn).max() < 40
