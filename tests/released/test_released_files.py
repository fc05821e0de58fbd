"""What users stored with the first release opens, and gives the numbers that it gave then."""

import json
import shutil
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from released import promises

import qrwidgets as qr

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "results.json").read_text(encoding="utf-8"))


@pytest.fixture(autouse=True)
def users_folder(tmp_path, monkeypatch):
    for folder in ("tables", "logs"):
        shutil.copytree(HERE / folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def approximately(value):
    if isinstance(value, list):
        return [approximately(item) for item in value]
    return pytest.approx(value, rel=1e-5) if isinstance(value, float) else value


def assert_numbers(result, recorded):
    found = promises.numbers(result)
    for name, values in recorded.items():
        assert found[name] == pytest.approx(values, rel=1e-5, abs=1e-8, nan_ok=True), name


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_json_keeps_its_keys_and_values(command):
    found, recorded = promises.printed_json(["fit", *command.split(), "--json"]), dict(RELEASED["commands"][command])
    assert type(found["notes"]) is type(recorded.pop("notes"))
    for key, value in recorded.items():
        assert found[key] == approximately(value), key


@pytest.mark.parametrize("name", RELEASED["logs"])
def test_a_log_of_format_1_opens_whole_and_can_be_continued(name):
    recorded, content, before = RELEASED["logs"][name], Path(name).read_bytes(), pd.read_csv(name)
    plan = eval(f"qr.plans.{recorded['plan']}")
    log = qr.widgets.LogExplorer(name, plan, method="lr", **recorded["columns"])
    assert Path(name).read_bytes() == content
    assert log.reached.value == pytest.approx(recorded["next"])
    assert_numbers(log.result, recorded["numbers"])
    log.reached.value = 715.25
    log.buttons["response"].click()
    after = pd.read_csv(name)
    pd.testing.assert_frame_equal(after.loc[before.index, before.columns], before, check_dtype=False)
    assert len(after) == len(recorded["x"]) + 1 and {715.25, 1} <= set(after.iloc[-1])
    log.close()


@pytest.mark.parametrize("name", RELEASED["reports"])
def test_a_report_notebook_of_format_1_reruns(name):
    notebook = nbformat.read(HERE / "reports" / f"{name}.json", as_version=4)
    scope = promises.run("\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code"))
    assert isinstance(scope["report"], qr.Report)
    assert_numbers(scope["fit"], RELEASED["reports"][name])


@pytest.mark.parametrize("name", RELEASED["scripts"])
def test_a_script_of_format_1_rebuilds_its_explorer(name):
    recorded = RELEASED["scripts"][name]
    explorer = promises.run((HERE / "scripts" / f"{name}.txt").read_text(encoding="utf-8"))["explorer"]
    assert explorer.error is None
    assert {key: repr(explorer.values[key]) for key in recorded["values"]} == recorded["values"]
    assert_numbers(explorer.result, recorded["numbers"])
    if name == "Workbench":  # its script rebuilds the explorer that it showed
        explorer.close()
        explorer = qr.widgets.Workbench()
    assert set(recorded["controls"]) <= set(explorer.controls)
    assert set(recorded["buttons"]) <= set(getattr(explorer, "buttons", {}))
    explorer.close()
