"""What the workbench hands out: a view as a figure, a table, its data or a report."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from qrwidgets.data.write import csv_bytes
from qrwidgets.errors import NoEstimateError
from qrwidgets.models.quantal.result import QuantalFit
from qrwidgets.widgets.explorers.groups import GroupsExplorer
from qrwidgets.widgets.explorers.lots import LotsExplorer
from qrwidgets.widgets.explorers.smoother import SmootherExplorer
from qrwidgets.widgets.explorers.v50 import V50Explorer
from qrwidgets.widgets.workbench import curve_exports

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

AnyView = V50Explorer | LotsExplorer | GroupsExplorer | SmootherExplorer


def export(explorer: AnyView, kind: str, lots: Sequence[str] = ()) -> tuple[str, bytes]:
    """Give the end of a file's name, and its content. `lots` names the two of a `LotsExplorer`."""
    with explorer._at_rest() as view:
        if kind in ("png", "svg", "pdf"):
            out = io.BytesIO()
            explorer._picture.figure.savefig(out, format=kind, dpi=300 if kind == "png" else "figure")
            return f".{kind}", out.getvalue()
        if kind == "data" and isinstance(explorer, V50Explorer):
            edited = explorer._shots.sample is not explorer._shots.original
            return "-edited-data.csv" if edited else "-data.csv", csv_bytes(explorer.data)
        if view is None or explorer.error:
            raise NoEstimateError(f"There is no result to save. {explorer.error}")
        if kind in ("data", "table"):
            return f"-{kind}.csv", csv_bytes(_data(explorer, lots) if kind == "data" else _table(explorer, lots))
        subject, options = _report_arguments(explorer, lots)
    from qrwidgets.reporting.build import report

    return f"-report.{kind}", report(subject, **options)._content(f".{kind}")


def _report_arguments(explorer: AnyView, lots: Sequence[str]) -> tuple[Any, dict[str, Any]]:
    """Give the subject and the options of the report that reaches the verdict on show."""
    if isinstance(explorer, V50Explorer):
        return curve_exports.report_arguments(explorer)
    if isinstance(explorer, SmootherExplorer):
        return explorer.result, {"level": explorer.values["level"]}
    return explorer._report_arguments(lots) if isinstance(explorer, LotsExplorer) else explorer._report_arguments()


def _data(explorer: AnyView, lots: Sequence[str]) -> pd.DataFrame:
    if not isinstance(explorer, LotsExplorer):
        return explorer.result.data
    fits, _ = explorer._report_arguments(lots)
    rows = pd.concat([fit.data for fit in fits.values()], keys=lots).droplevel(1)
    return rows.fillna(1).rename_axis("lot").reset_index(allow_duplicates=True)  # single shots have one trial


def _table(explorer: AnyView, lots: Sequence[str]) -> pd.DataFrame:
    values = explorer.values
    if isinstance(explorer, V50Explorer):
        return curve_exports.quantile_table(explorer)
    if isinstance(explorer, SmootherExplorer):
        settings = {name: values[name] for name in ("p", "level", "method", "model")}
        crossings = explorer.result.crossings(values["p"], values["level"], values["method"])
        return crossings.assign(**settings, data=explorer._data.sample.origin or "as given")
    if isinstance(explorer, GroupsExplorer):
        groups = explorer.result
        table = groups.table(sorted({0.5, 0.9, values["p"]}), values["level"], values["method"])
        table = pd.DataFrame(table).assign(warnings=[_warnings(groups.fits, key) for key in table.index])
        return table.reset_index(allow_duplicates=True).assign(link=groups.link, data=groups._origin or "as given")
    return _pair_table(explorer, lots)


def _warnings(fits: Mapping[Any, QuantalFit], key: Any) -> str:
    return " ".join(fits[key].warnings) if key in fits else ""


def _pair_table(explorer: LotsExplorer, lots: Sequence[str]) -> pd.DataFrame:
    assert explorer._view is not None
    fits, options = explorer._report_arguments(lots)
    second = fits[lots[1]]
    level, method, sample = options["level"], options["method"], second._sample
    found = [fit.quantile(0.5, level, method, correction=options["correction"]) for fit in fits.values()]
    table = pd.concat([one.to_frame() for one in found]).set_axis(pd.Index(list(fits), name="lot")).reset_index()
    tests = {f"{name.upper()} test p": test.p_value for name, test in explorer._view.tests.items()}
    table = table.assign(quantile="V50", method=method, **tests, level=level, link=second.link)
    table = table.assign(stimulus=sample.stimulus_label, log_stimulus=sample.log, data=sample.origin or "as given")
    return table.assign(warnings=[_warnings(fits, name) for name in fits])
