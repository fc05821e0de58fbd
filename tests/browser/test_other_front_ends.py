"""Notebook 7 and Voilà, each started by its own command."""

import shutil

import pandas as pd
import pytest
from playwright.sync_api import expect

import lab
from helpers import acceptance


def test_notebook_7_runs_a_lesson_whose_explorer_answers(server, tmp_path):
    (lesson,) = server.folder.glob("01-*.ipynb")
    shutil.copy(lesson, tmp_path)
    with (
        lab.serve(tmp_path, "notebook", "--allow-root") as (url, token),
        server.window(f"{url}/notebooks/{lesson.name}?token={token}") as page,
    ):
        lab.wait_for_kernel(page)
        assert page.evaluate("jupyterapp.name") == "Jupyter Notebook"
        lab.run_all(page)
        first = page.evaluate("""jupyterapp.shell.currentWidget.content.model.toJSON().cells.findIndex(
            cell => cell.outputs?.some(output => output.data?.["application/vnd.jupyter.widget-view+json"]))""")
        page.evaluate("index => jupyterapp.shell.currentWidget.content.scrollToItem(index)", first)
        lab.check_answers(lab.explorer(page))
        expect(page.locator(lab.ERRORS)).to_have_count(0)


def test_voila_serves_the_workbench(server, tmp_path):
    acceptance().data.to_csv(tmp_path / "shots.csv", index=False)
    server.write("workbench.ipynb", "import qrwidgets as qr\n\nqr.explore()")
    shutil.copy(server.folder / "workbench.ipynb", tmp_path)
    with (
        lab.serve(tmp_path, "voila", "workbench.ipynb") as (url, token),
        server.window(f"{url}/?token={token}") as page,
    ):
        lab.upload(page, tmp_path / "shots.csv")
        page.get_by_role("button", name="Explore").click()
        explorer = page.locator(".qr-explorer")
        expect(explorer.locator(".qr-panel")).to_contain_text("719.73")
        before, _ = lab.at_rest(explorer)
        lab.slider(explorer, "Confidence").press("ArrowLeft")
        lower = acceptance().quantile(level=0.895).lower
        expect(explorer.locator(".qr-panel")).to_contain_text(f"{lower:.5g}")
        page.wait_for_function("document.querySelector('.qr-canvas').dataset.frames > 1")
        assert lab.at_rest(explorer)[0] != before
        assert pd.read_csv(lab.download(page, "Table (CSV)", tmp_path)).lower[0] == pytest.approx(lower)
        assert b"719.73" in lab.download(page, "Report (HTML)", tmp_path).read_bytes()
        expect(page.locator(f"{lab.ERRORS}, .qr-problem:visible")).to_have_count(0)
