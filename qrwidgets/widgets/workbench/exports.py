"""What the workbench hands out: a view as a figure, a table, its data or a report."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from qrwidgets.data.write import csv_bytes
from qrwidgets.errors import NoEstimateError
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.quantal import limits
from qrwidgets.models.quantal.result import QuantalFit
from qrwidgets.models.quantal.verdict import Answer, Question, subject_to
from qrwidgets.reporting.build import content_of, report
from qrwidgets.widgets.explorers.groups import GroupsExplorer
from qrwidgets.widgets.explorers.lots import LotsExplorer
from qrwidgets.widgets.explorers.shots import is_edited
from qrwidgets.widgets.explorers.smoother import SmootherExplorer
from qrwidgets.widgets.explorers.v50 import V50Explorer
from qrwidgets.widgets.kit.base import Explorer, View, embedded

KINDS = {
    "png": "PNG",
    "svg": "SVG",
    "pdf": "PDF",
    "table": "Table (CSV)",
    "data": "Data (CSV)",
    "html": "Report (HTML)",
    "ipynb": "Report (notebook)",
    "code": "Copy Python",
}
KINDS_FOR_GROUPS = {
    "png": "All curves (PNG)",
    "svg": "All curves (SVG)",
    "table": "Table of all lots (CSV)",
    "html": "Report on all lots (HTML)",
    "ipynb": "Report on all lots (notebook)",
    "code": "Copy Python for all lots",
}

_PRINT_DPI = 300  # what journals ask of a raster figure

AnyExplorer = V50Explorer | LotsExplorer | GroupsExplorer | SmootherExplorer


def export(explorer: AnyExplorer, kind: str, lots: Sequence[str] = ()) -> tuple[str, bytes]:
    """Give the end of a file's name, and its content. `lots` names the two of a `LotsExplorer`."""
    as_base: Explorer[Any] = explorer  # each kind has a view of its own type
    parts = embedded(as_base)
    with parts.at_rest():
        if kind in ("png", "svg", "pdf"):
            out = io.BytesIO()
            parts.picture.figure.savefig(out, format=kind, dpi=_PRINT_DPI if kind == "png" else "figure")
            return f".{kind}", out.getvalue()
        if kind == "data" and isinstance(explorer, V50Explorer):
            return "-edited-data.csv" if is_edited(explorer) else "-data.csv", csv_bytes(explorer.data)
        _finished_view(as_base)  # the other kinds need a result
        if kind == "data":
            return "-data.csv", csv_bytes(_data(explorer, lots))
        if kind == "table":
            return "-table.csv", csv_bytes(_table(explorer, lots))
        subject, options = report_arguments(explorer, lots)
    return f"-report.{kind}", content_of(report(subject, **options), f".{kind}")


def report_arguments(explorer: AnyExplorer, lots: Sequence[str] = ()) -> tuple[Any, dict[str, Any]]:
    """Give the subject and the options with which `qrwidgets.report` reaches the verdicts on show."""
    if isinstance(explorer, V50Explorer):
        answer = _finished_answer(explorer)
        asked = ("p", "level", "side", "correction", "spec", "seed")
        return answer.fit, {name: getattr(answer.question, name) for name in asked} | {"method": answer.method}
    if isinstance(explorer, GroupsExplorer):
        view = _finished_view(explorer)
        quantiles = tuple(dict.fromkeys([0.5, *view.settings.p]))  # a paper gives the median beside any other
        p = quantiles if len(quantiles) > 1 else 0.5
        return view.result, {"p": p, "level": view.settings.level, "method": view.settings.method}
    if isinstance(explorer, LotsExplorer):
        fits = dict(zip(lots, _finished_view(explorer).fits, strict=True))
        level = round(1 - explorer.values["alpha"], 12)  # without the subtraction's rounding error
        return fits, {"level": level, "method": "lr", "correction": explorer.values["correction"]}
    return explorer.result, {"level": explorer.values["level"]}


def _finished_view(explorer: Explorer[View]) -> View:
    """Wait for the slow work on the present settings, and give their view."""
    with embedded(explorer).at_rest() as view:
        if view is None or explorer.error:
            raise NoEstimateError(f"There is no result to save. {explorer.error}")
        return view


def _finished_answer(explorer: V50Explorer) -> Answer:
    answer = _finished_view(explorer).answer
    if answer is None:
        raise NoEstimateError(f"There is no result to save. {explorer.error}")
    return answer


def _data(explorer: AnyExplorer, lots: Sequence[str]) -> pd.DataFrame:
    if not isinstance(explorer, LotsExplorer):
        return explorer.result.data
    rows = pd.concat([fit.data for fit in _finished_view(explorer).fits], keys=lots).droplevel(1)
    return rows.fillna(1).rename_axis("lot").reset_index(allow_duplicates=True)  # single shots have one trial


def _table(explorer: AnyExplorer, lots: Sequence[str]) -> pd.DataFrame:
    if isinstance(explorer, V50Explorer):
        return _quantile_table(explorer)
    if isinstance(explorer, SmootherExplorer):
        return _crossings_table(explorer)
    if isinstance(explorer, GroupsExplorer):
        return _groups_table(explorer)
    return _pair_table(explorer, lots)


def _quantile_table(explorer: V50Explorer) -> pd.DataFrame:
    """Tabulate the limits on show, with the verdict and the warnings, and then the usual quantiles by that method."""
    shown, warnings = _finished_answer(explorer), _finished_view(explorer).warnings
    fit, asked = shown.fit, shown.question
    usual = [percent / 100 for percent in limits.DOSE_TABLE if percent / 100 != asked.p]
    others = [Answer(fit, Question(p, asked.level, asked.side, asked.correction), shown.method) for p in usual]
    table = pd.concat([answer.interval.to_frame() for answer in (shown, *others)]).rename_axis("quantile").reset_index()
    table = table.assign(method=shown.method, level=asked.level, **_model_columns(fit), side=asked.side)
    first_row: dict[str, Any] = {}
    if shown.test is not None:
        finding = subject_to(shown.finding(), warnings, "in this row")
        first_row = {"specification": asked.spec, "p_value": shown.test.p_value, "verdict": finding}
    if warnings:
        first_row["warnings"] = " ".join(warnings)
    return table.join(pd.DataFrame([first_row]))


def _crossings_table(explorer: SmootherExplorer) -> pd.DataFrame:
    settings = {name: explorer.values[name] for name in ("p", "level", "method", "model")}
    crossings = explorer.result.crossings(settings["p"], settings["level"], settings["method"])
    return crossings.assign(**settings, data=explorer.result.data.attrs.get("origin") or "as given")


def _groups_table(explorer: GroupsExplorer) -> pd.DataFrame:
    view = _finished_view(explorer)
    groups, asked = view.result, view.settings
    table = pd.DataFrame(groups.table(sorted({0.5, 0.9, *asked.p}), asked.level, asked.method))
    table = table.assign(warnings=[_warnings(groups.fits, key) for key in table.index])
    return table.reset_index(allow_duplicates=True).assign(link=groups.link, data=view.estimate.origin or "as given")


def _pair_table(explorer: LotsExplorer, lots: Sequence[str]) -> pd.DataFrame:
    fits, options = report_arguments(explorer, lots)
    v50s = pd.concat([fit.quantile(0.5, **options).to_frame() for fit in fits.values()])
    table = v50s.set_axis(pd.Index(list(fits), name="lot")).reset_index()
    tests = {f"{name.upper()} test p": test.p_value for name, test in _finished_view(explorer).tests.items()}
    table = table.assign(quantile="V50", method=options["method"], **tests, level=options["level"])
    return table.assign(**_model_columns(fits[lots[1]]), warnings=[_warnings(fits, name) for name in fits])


def _model_columns(fit: QuantalFit) -> dict[str, Any]:
    sample = estimate_of(fit).sample
    origin = sample.origin or "as given"
    return {"link": fit.link, "stimulus": sample.stimulus_label, "log_stimulus": sample.log, "data": origin}


def _warnings(fits: Mapping[Any, QuantalFit], key: Any) -> str:
    return " ".join(fits[key].warnings) if key in fits else ""
