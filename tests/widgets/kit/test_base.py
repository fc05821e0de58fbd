import gc
import io
import tracemalloc
import weakref

import ipywidgets as ipw
import matplotlib.pyplot as plt
import numpy as np
import pytest
from IPython.core.interactiveshell import InteractiveShell
from PIL import Image

import qrwidgets as qr
from helpers import acceptance


def live_widgets():
    return len(ipw.widgets.widget._instances)


def frame(explorer):
    return Image.open(io.BytesIO(explorer._canvas.frame["data"]))


def rest(explorer, ratio):
    explorer._canvas._handle_custom_msg({"type": "rest", "ratio": ratio}, [])


def test_one_output_holds_the_view_a_picture_and_the_numbers():
    explorer = qr.explore(acceptance())
    data, _ = explorer._repr_mimebundle_()
    assert set(data) == {"application/vnd.jupyter.widget-view+json", "image/png", "text/plain"}
    assert "709.18" in data["text/plain"]
    explorer.close()
    assert set(explorer._repr_mimebundle_()[0]) == {"image/png", "text/plain"}


def test_close_frees_every_child():
    before = live_widgets()
    explorers = [qr.explore(acceptance()), qr.explore(acceptance(), acceptance()), qr.widgets.PowerExplorer(shots=5)]
    assert live_widgets() > before
    for explorer in explorers:
        explorer.close()
    assert live_widgets() == before


def test_rerunning_a_cell_keeps_the_widget_count_flat():
    shell = InteractiveShell.instance()
    try:
        shell.user_ns.update(qr=qr, fit=acceptance())
        shell.run_cell("other = qr.explore(fit)", cell_id="other").raise_error()
        counts = set()
        for run in range(25):
            shell.run_cell(f"explorer = qr.explore(fit, level=0.{60 + run})", cell_id="rerun").raise_error()
            counts.add(live_widgets())
        assert len(counts) == 1
        assert not plt.get_fignums()
        assert not shell.user_ns["other"]._closed and not shell.user_ns["explorer"]._closed
    finally:
        InteractiveShell.clear_instance()


def test_the_history_of_a_cell_that_is_run_again_keeps_no_figure():
    shell = InteractiveShell.instance()
    try:
        shell.user_ns.update(qr=qr, fit=acceptance())
        history, figures = [], []  # as IPython's Out does, this keeps each explorer
        for _ in range(3):
            history.append(shell.run_cell("qr.explore(fit)", cell_id="shown").result)
            figures.append(weakref.ref(history[-1]._picture.figure))
        gc.collect()
        assert [figure() is None for figure in figures] == [True, True, False]
    finally:
        InteractiveShell.clear_instance()


@pytest.mark.parametrize("method", ["lr", "wald"])  # on these shots Wald's method fails
def test_a_closed_explorer_keeps_its_picture_and_refuses_to_move(method):
    explorer = qr.explore(acceptance(gap=True), method=method, level=0.8)
    before = explorer.png(), explorer.code(), repr(explorer)
    explorer.close()
    with pytest.raises(qr.ArgumentError, match="closed"):
        explorer.set(level=0.9)
    assert (explorer.png(), explorer.code(), repr(explorer)) == before


def test_500_slider_moves_leave_memory_flat():
    explorer = qr.explore(acceptance())

    def slide(moves):
        for i in range(moves):
            explorer.controls["level"].value = 0.6 + i % 70 * 0.005
        gc.collect()
        return live_widgets(), len(explorer._picture.figure.findobj()), len(gc.get_objects())

    before, after = slide(70), slide(500)
    assert after[:2] == before[:2]
    assert after[2] - before[2] < 250
    tracemalloc.start()
    slide(40)
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 500_000  # one frame's pixels are twice that


def test_a_blitted_frame_equals_a_fresh_drawing():
    moved = qr.explore(acceptance())
    moved.set(method="wald", p=0.2, spec=700)
    rest(moved, 2)
    moved.set(method="lr", level=0.99, side="lower")
    rest(moved, 1)
    fresh = qr.explore(acceptance(), p=0.2, level=0.99, spec=700)
    assert np.array_equal(frame(moved), frame(fresh))


def test_moving_frames_are_drafts_and_the_resting_frame_is_sharp():
    explorer = qr.explore(acceptance())
    explorer.set(level=0.8)
    assert (frame(explorer).format, frame(explorer).size) == ("JPEG", (600, 400))
    rest(explorer, 2)
    assert (frame(explorer).format, frame(explorer).size) == ("PNG", (1200, 800))


def test_set_draws_once():
    explorer, frames = qr.explore(acceptance()), []
    explorer._canvas.observe(frames.append, "frame")
    explorer.set(level=0.8, p=0.3, spec=700)
    assert len(frames) == 1


@pytest.mark.parametrize(
    ("name", "value"), [("spec", 712.35), ("spec", 5000), ("p", 0.025), ("p", 0.001), ("p", 1 / 3), ("level", 0.999)]
)
def test_a_slider_keeps_a_value_between_its_stops(name, value):
    explorer = qr.explore(acceptance())
    explorer.set(**{name: value})
    control = explorer.controls[name]
    assert control.min <= explorer.values[name] == value <= control.max
    assert control.get_state()["value"] == value  # what the browser is given to show


def test_set_refuses_what_a_control_cannot_hold():
    explorer = qr.explore(acceptance())
    for wrong in ({"colour": 1}, {"link": "normit"}, {"level": "high"}):
        with pytest.raises(qr.ArgumentError, match=next(iter(wrong))):
            explorer.set(**wrong)


def test_an_unexpected_failure_is_shown_and_raised(monkeypatch):
    explorer = qr.explore(acceptance())
    monkeypatch.setattr(explorer, "_compute", lambda **_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        explorer.set(level=0.8)
    assert explorer.result is None
    assert "ZeroDivisionError" in explorer._panel.value


def test_a_moving_frame_keeps_the_layout_and_the_resting_one_renews_it():
    explorer = qr.widgets.BasisExplorer(dimension=30)
    ax = explorer._picture.pens[0].ax
    before = ax.get_position().x0
    explorer.set(derivative=3)  # its ticks have longer labels
    assert ax.get_position().x0 == before
    explorer._receive(None, {"type": "rest", "ratio": 1})
    assert ax.get_position().x0 > before
