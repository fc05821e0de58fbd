"""What the workbench hands out for one curve: its table of limits and its report's settings, as on screen."""

from typing import Any

import pandas as pd

from qrwidgets.errors import NoEstimateError
from qrwidgets.models.quantal import limits
from qrwidgets.models.quantal.result import QuantalFit
from qrwidgets.models.quantal.verdict import Answer, Question, subject_to
from qrwidgets.widgets.explorers.v50 import V50Explorer


def report_arguments(explorer: V50Explorer) -> tuple[QuantalFit, dict[str, Any]]:
    """Give the fit on show, and the arguments with which `qrwidgets.report` reaches the verdict on show."""
    answer, _ = _finished_answer(explorer)
    options = {name: getattr(answer.question, name) for name in ("p", "level", "side", "correction", "spec", "seed")}
    return answer.fit, options | {"method": answer.method}


def quantile_table(explorer: V50Explorer) -> pd.DataFrame:
    """Tabulate the limits on show, with the verdict and the warnings, and then the usual quantiles by that method."""
    shown, warnings = _finished_answer(explorer)
    fit, asked = shown.fit, shown.question
    usual = [percent / 100 for percent in limits.DOSE_TABLE if percent / 100 != asked.p]
    others = [Answer(fit, Question(p, asked.level, asked.side, asked.correction), shown.method) for p in usual]
    table = pd.concat([answer.interval.to_frame() for answer in (shown, *others)]).rename_axis("quantile").reset_index()
    sample = fit._sample
    table = table.assign(method=shown.method, level=asked.level, link=fit.link, stimulus=sample.stimulus_label)
    table = table.assign(log_stimulus=sample.log, data=sample.origin or "as given", side=asked.side)
    first_row: dict[str, Any] = {}
    if shown.test is not None:
        finding = subject_to(shown.finding(), warnings, "in this row")
        first_row = {"specification": asked.spec, "p_value": shown.test.p_value, "verdict": finding}
    if warnings:
        first_row["warnings"] = " ".join(warnings)
    return table.join(pd.DataFrame([first_row]))


def _finished_answer(explorer: V50Explorer) -> tuple[Answer, tuple[str, ...]]:
    """Wait for the slow work on the present settings, and give their answer and its warnings."""
    with explorer._at_rest() as view:
        if view is None or view.answer is None:
            raise NoEstimateError(f"There is no result to save. {explorer.error}")
        return view.answer, view.warnings
