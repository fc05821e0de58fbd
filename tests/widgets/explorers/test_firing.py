import gc
import os
import threading
import weakref
from contextvars import ContextVar

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr
from helpers import acceptance, assert_reruns, click, fit_xy, limits, marks, move, rebuilt
from qrwidgets.models.binary.refire import Repeater

PLAN = qr.plans.Langlie(680, 760, resolution=0.5)


def saved(path):
    """A log's text, without the times and the plan."""
    table = pd.read_csv(path, dtype=str).drop(columns=["logged_at", "logged_plan"])
    return table.to_csv(index=False, lineterminator="\n")


def press(log, name, turn=None):
    """Send the browser's message that a button was pressed."""
    button = log.buttons[name]
    button._handle_custom_msg({"pressed": button.turn if turn is None else turn}, [])


def rest(explorer):
    """Send the browser's message that the controls have rested, and give the threads that it starts."""
    before = set(threading.enumerate())
    explorer._canvas._handle_custom_msg({"type": "rest", "ratio": 1}, [])
    return set(threading.enumerate()) - before


def rest_and_wait(explorer):
    for thread in rest(explorer):
        thread.join()


def test_slow_work_updates_the_panel_in_the_context_of_the_kernels_request():
    explorer, request, seen = qr.explore(acceptance()), ContextVar("request", default=None), []
    move(explorer, "method", "calibrated")
    explorer._panel.observe(lambda _: seen.append(request.get()), "value")
    request.set("rest")
    rest_and_wait(explorer)
    assert seen == ["rest"]


def test_calibrated_limits_appear_once_the_control_rests():
    explorer = qr.explore(acceptance(), spec=712)
    move(explorer, "method", "calibrated")
    assert explorer.interval is None and "Calibrating" in explorer._panel.value
    rest_and_wait(explorer)
    assert (
        limits(explorer.interval).tolist() == limits(acceptance().quantile(method="calibrated", side="lower")).tolist()
    )
    assert explorer.test.p_value == acceptance().test_point(712, 0.5, "calibrated", "greater").p_value
    assert not rest(explorer)


def test_a_move_neither_waits_for_the_calibration_nor_shows_its_stale_answer(monkeypatch):
    started, release, calls, fire = threading.Event(), threading.Event(), [], Repeater.fire

    def held(*args):
        calls.append(args)
        started.set()
        assert release.wait(60)
        return fire(*args)

    explorer = qr.explore(acceptance())
    explorer.controls["method"].value = "calibrated"
    monkeypatch.setattr(Repeater, "fire", held)
    (worker,) = rest(explorer)
    assert started.wait(60)
    move(explorer, "level", 0.7)  # returns while the worker is still held
    release.set()
    worker.join()
    assert explorer.interval is None
    assert len({curve for _, curve, *_ in calls}) == 1  # it stopped after the one point that it had begun to test
    explorer.set(level=0.8)
    assert explorer.interval.level == 0.8


def test_a_natural_response_is_corrected_for_in_the_picture():
    data = {"dose": [0, 1, 2, 4, 8], "dead": [10, 14, 22, 35, 46]}
    explorer = qr.explore(data, stimulus="dose", response="dead", trials=50, log_stimulus=True, natural_response=0.2)
    assert_allclose(marks(explorer)["share that responded"].get_ydata(), [0.1, 0.3, 0.625, 0.9])
    assert rebuilt(explorer).result.v50 == explorer.result.v50
    explorer.set(method="calibrated")
    assert "cannot allow for a natural response" in explorer.error


class TestRange:
    def test_fire_by_plan_by_hand_and_by_click(self):
        explorer = qr.widgets.RangeExplorer(method="lr")
        assert explorer.result is None and "truth" not in marks(explorer)
        explorer.set(plan="Langlie")
        for _ in range(7):
            explorer.buttons["plan"].click()
        x, y = explorer.result.data.to_numpy().T
        assert x.tolist() == [qr.plans.Langlie(650, 750, resolution=0.1).next_level(x[:k], y[:k]) for k in range(7)]
        explorer.controls["aim"].value = 690.5
        explorer.buttons["hand"].click()
        click(explorer, 3, 720)
        click(explorer, 705, 0.5, panel=1)
        assert explorer.result.data.velocity.tolist()[7:] == [690.5, 720, 705]
        assert_allclose(limits(explorer.interval), limits(fit_xy(*explorer.result.data.to_numpy().T).quantile()))
        assert all("simulated" in pen.ax.get_title("left") for pen in explorer._picture.pens)
        assert repr(rebuilt(explorer)) == repr(explorer)

    def test_level_method_reveal_and_a_new_plate(self):
        explorer = qr.widgets.RangeExplorer(method="lr", plan="Neyer", fired=14)
        move(explorer, "level", 0.7)
        move(explorer, "plan", "fixed levels")
        assert "next level   710" in repr(explorer)
        explorer.set(method="calibrated")
        assert limits(explorer.interval).tolist() == limits(explorer.result.quantile(0.5, 0.7, "calibrated")).tolist()
        assert "true V50" not in repr(explorer)
        move(explorer, "reveal", True)
        truth = marks(explorer)["truth"].get_ydata()[0]
        assert f"The true V50 is {truth:g}" in repr(explorer)
        explorer.buttons["new"].click()
        assert explorer.result is None and "truth" not in marks(explorer)
        assert explorer._truth.v50 != truth

    def test_the_fits_warnings_are_shown(self):
        explorer = qr.widgets.RangeExplorer(method="lr", fired=[712, 692, 702, 697, 684, 703.5, 694, 699, 7035])
        assert any("7035" in warning for warning in explorer._summary.warnings)

    def test_the_fit_has_a_call_that_reruns(self):
        assert_reruns(qr.widgets.RangeExplorer(method="lr", fired=8).result)

    def test_repeat_counts_coverage(self):
        explorer = qr.widgets.RangeExplorer(method="lr", fired=8, runs=100)
        explorer.buttons["repeat"].click()
        assert "Repeating" in repr(explorer)
        rest_and_wait(explorer)
        truth, methods = explorer._truth, ("wald", "lr", "calibrated")
        expected = qr.plan_coverage(qr.plans.UpAndDown(700, 12), 8, truth.v50, truth.scale, methods=methods, runs=100)
        assert explorer.study.table.equals(expected.table)
        explorer.buttons["plan"].click()
        assert explorer.study is None


class TestLog:
    @pytest.fixture
    def path(self, tmp_path):
        return tmp_path / "lot 7.csv"

    def open(self, path, **options):
        return qr.widgets.LogExplorer(path, PLAN, method="lr", **options)

    def test_it_suggests_saves_undoes_and_resumes(self, path):
        log = self.open(path, stimulus="velocity")
        assert log.reached.value == 720 and not path.exists()
        log.reached.value = 722.25
        log.buttons["response"].click()
        assert saved(path) == "velocity,response\n722.25,1\n"
        assert log.reached.value == 701
        for button in ("no_response", "response", "response", "undo"):
            log.buttons[button].click()
        assert saved(path) == "velocity,response\n722.25,1\n701,0\n711.5,1\n"
        assert "Removed the row 706, 1" in repr(log)
        resumed = rebuilt(log)
        assert resumed.reached.value == log.reached.value == 706
        assert resumed.result.data.equals(qr.quantal("response ~ velocity", qr.read_table(path)).data)
        assert os.listdir(path.parent) == [path.name]

    @pytest.mark.parametrize(("name", "value"), [("link", "probit"), ("level", 0.7), ("method", "calibrated")])
    def test_controls(self, path, name, value):
        acceptance().data.to_csv(path, index=False)
        log = self.open(path, stimulus="velocity", response="penetration")
        move(log, name, value)
        rest_and_wait(log)
        v = log.values
        assert_allclose(limits(log.interval), limits(acceptance(link=v["link"]).quantile(0.5, v["level"], v["method"])))

    def test_other_columns_and_changes_made_elsewhere_are_kept(self, path):
        path.write_text('note,stimulus,response\n"windy, cold",720,1\n')
        log = self.open(path)
        path.write_text(path.read_text() + "by hand,700,0\n")
        log.buttons["response"].click()
        assert "changed elsewhere" in log.error and path.read_text().endswith("700,0\n")
        log.reached.value = 710
        log.buttons["response"].click()
        assert saved(path) == 'note,stimulus,response\n"windy, cold",720,1\nby hand,700,0\n,710,1\n'
        assert log.error is None

    def test_a_failed_save_loses_nothing(self, path, monkeypatch):
        log = self.open(path)
        log.buttons["response"].click()

        def full(_):
            raise OSError(28, "No space left on device")

        monkeypatch.setattr(os, "fsync", full)
        log.reached.value = 699
        log.buttons["no_response"].click()
        assert "Nothing was saved" in log.error and "No space left" in log._panel.value
        assert saved(path) == "stimulus,response\n720,1\n" and log.reached.value == 699
        assert os.listdir(path.parent) == [path.name]

    @pytest.mark.parametrize(
        ("text", "message"), [("a,b\n1,0\n", "has the columns"), ("stimulus,response\n1,0\n7oo,1\n", "row 3")]
    )
    def test_a_file_that_is_no_log_is_left_alone(self, path, text, message):
        path.write_text(text)
        with pytest.raises(qr.DataError, match=message):
            self.open(path)
        assert path.read_text() == text

    def test_a_name_is_no_spreadsheet_formula(self, path):
        log = self.open(path, stimulus="=1+1")
        log.buttons["response"].click()
        assert path.read_text().startswith("'=1+1,")
        assert rebuilt(log).reached.value == 700

    def test_the_log_knows_its_plan(self, path):
        with pytest.raises(qr.ArgumentError, match="No plan is stored"):
            qr.widgets.LogExplorer(path)
        self.open(path).buttons["response"].click()
        resumed = qr.widgets.LogExplorer(path, method="lr")
        assert resumed.reached.value == 700 and "Warning" not in repr(resumed) + repr(self.open(path))
        assert repr(PLAN) in resumed.code()

    def test_another_plan_than_the_stored_one_is_not_taken_silently(self, path):
        self.open(path).buttons["response"].click()
        other = qr.widgets.LogExplorer(path, qr.plans.UpAndDown(720, 5), method="lr")
        (warning,) = other._summary.warnings
        assert "Langlie low=680 high=760" in warning and "UpAndDown" in warning and other.reached.value == 715
        other.buttons["response"].click()
        assert not other._summary.warnings and "Earlier shots were fired under Langlie" in repr(other)
        assert qr.widgets.LogExplorer(path).reached.value == 710

    def test_a_plan_that_cannot_be_read_is_asked_for(self, path):
        path.write_text("stimulus,response,logged_plan\n720,1,Langlie low=1+1\n")
        with pytest.raises(qr.DataError, match="plan="):
            qr.widgets.LogExplorer(path)
        assert "Langlie low=1+1" in self.open(path)._summary.warnings[0]

    def test_a_wild_level_is_asked_about(self, path):
        log = self.open(path)
        log.reached.value = 7035
        for _ in range(2):
            log.buttons["response"].click()
            assert "Is 7035 right?" in log.error and not path.exists()
        log.reached.value = 703.5
        assert log.error is None
        log.buttons["confirm"].click()
        assert not path.exists() and log.buttons["confirm"].layout.display == "none"
        log.reached.value = 7035
        for name in ("no_response", "confirm", "confirm"):
            log.buttons[name].click()
        assert saved(path) == "stimulus,response\n7035,0\n"
        assert log.reached.value == 760 and "7035" in log._summary.warnings[0]

    def test_text_that_is_no_number_does_not_save_the_suggestion_in_its_place(self, path):
        log = self.open(path)
        log.reached.enter("721,5")
        press(log, "response")
        assert "721,5" in log.error and not path.exists()
        log.reached.enter("721.123456789012")
        press(log, "response")
        assert saved(path) == "stimulus,response\n721.123456789012,1\n"

    @pytest.mark.parametrize("second", ["response", "no_response", "undo"])
    def test_a_press_before_the_answer_to_the_last_is_ignored(self, path, second):
        log = self.open(path)
        press(log, "response", turn=0)
        press(log, second, turn=0)
        assert saved(path) == "stimulus,response\n720,1\n" and "ignored" in repr(log)
        log.reached.enter("702")  # a level typed meanwhile shows that the press is meant
        press(log, "response", turn=0)
        press(log, "response")
        assert saved(path) == "stimulus,response\n720,1\n702,1\n691,1\n"

    def test_a_hasty_second_press_is_asked_about(self, path):
        log = self.open(path)
        for hasty in (False, True):
            log.buttons["response"]._handle_custom_msg({"pressed": log.buttons["response"].turn, "hasty": hasty}, [])
        assert saved(path) == "stimulus,response\n720,1\n" and "within a second" in log.error
        log.buttons["confirm"].click()
        assert saved(path).count("\n") == 3

    def test_a_second_log_offers_the_new_level(self, path):
        first, second = self.open(path), self.open(path)
        first.buttons["response"].click()
        assert second.reached.value == 700
        second.buttons["no_response"].click()
        assert "changed elsewhere" in second.error
        second.buttons["no_response"].click()
        assert saved(path) == "stimulus,response\n720,1\n700,0\n" and first.reached.value == 710
        path.write_text("stimulus,response\n720,0\n")  # as from another kernel
        second.buttons["response"].click()
        assert "changed elsewhere" in second.error and second.reached.value == 740

    def test_a_closed_log_is_not_kept_alive_by_the_others(self, path):
        first, second = self.open(path), self.open(path)
        second.close()
        second = weakref.ref(second)
        gc.collect()
        first.buttons["response"].click()
        assert second() is None and saved(path) == "stimulus,response\n720,1\n"

    def test_the_fit_has_a_call_that_reruns(self, path):
        path.write_text("stimulus,response\n720,1\n700,0\n710,0\n715,1\n707,1\n")
        assert assert_reruns(self.open(path, link="probit").result).link == "probit"

    def test_a_read_only_log_can_be_looked_at_and_says_so(self, path):
        path.write_text(text := "stimulus,response\n720,1\n")
        path.chmod(0o444)
        log = self.open(path)
        assert "read-only" in log._summary.warnings[0]
        log.buttons["response"].click()
        assert "read-only" in log.error and path.read_text() == text

    def test_the_fits_warnings_are_shown(self, path):
        x, y = [712, 692, 7035, 702, 697, 684, 703.5, 694, 699], [1, 0, 1, 1, 1, 0, 1, 0, 0]
        pd.DataFrame({"stimulus": x, "response": y}).to_csv(path, index=False)
        assert any("7035" in warning for warning in self.open(path)._summary.warnings)
