"""A student's copy of each released lesson still runs. Its solutions and published checks raise if they are wrong."""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest

import qrwidgets as qr

LESSONS = sorted((Path(__file__).parent / "lessons").glob("*.txt"))


def is_unchanged(path):
    """Whether today's lesson has the very same code, which nbval then runs and compares."""
    today = Path(__file__).parents[2] / "notebooks" / f"{path.stem}.ipynb"
    cells = nbformat.read(today, as_version=4).cells if today.exists() else []
    code = "\n# %%\n".join(cell.source for cell in cells if cell.cell_type == "code")
    return f"{code}\n" == path.read_text(encoding="utf-8")


def test_every_lesson_is_here():
    assert [int(path.name[:2]) for path in LESSONS] == list(range(31))


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("path", [path for path in LESSONS if not is_unchanged(path)], ids=lambda path: path.stem)
def test_a_released_lesson_runs(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    explorers, start = [], qr.widgets.Explorer.__init__

    def remember(explorer, *arguments, **options):
        start(explorer, *arguments, **options)
        explorers.append(explorer)

    monkeypatch.setattr(qr.widgets.Explorer, "__init__", remember)
    plt.switch_backend("agg")
    try:
        with plt.rc_context():
            exec(compile(path.read_text(encoding="utf-8"), path, "exec"), {"__name__": "__main__"})
        # An explorer shows a failure in its panel, and does not raise it.
        assert [explorer.error for explorer in explorers if explorer.error] == []
    finally:
        plt.close("all")
        for explorer in explorers:
            explorer.close()
