"""`qrwidgets fit`: the analysis as text or as JSON."""

import argparse
import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from qrwidgets.checks import fraction
from qrwidgets.commands import flags, options
from qrwidgets.data.roles.reading import COLUMNS_TAKEN
from qrwidgets.display import Summary, number, resolving_digits
from qrwidgets.errors import DataError, Error
from qrwidgets.models.base.inference import Interval
from qrwidgets.models.groups import remarks as group_remarks
from qrwidgets.models.groups.result import QuantalGroups, checked_request
from qrwidgets.models.groups.table import TEXT_WIDTH
from qrwidgets.models.quantal import cautions, wording
from qrwidgets.models.quantal.calibrated import Bootstrap
from qrwidgets.models.quantal.result import QuantalFit
from qrwidgets.models.quantal.sample import Sample
from qrwidgets.models.quantal.verdict import draws_for

_SHOWN_FOR_ONE = (0.1, 0.5, 0.9)
_SHOWN_FOR_GROUPS = (0.5, 0.9)
_SETTINGS = ("level", "method", "side", "correction", "seed")
_FINDINGS = ("scale", "deviance", "natural_response", "heterogeneity", "direction", "overlap", "zone")


def run(arguments: argparse.Namespace) -> None:
    """Fit the file, and print the result."""
    result, sample = options.analyse(arguments)
    if isinstance(result, QuantalGroups):
        if not result.fits:
            reasons = "".join(f"\n  {result._names[key]}: {reason}" for key, reason in result.failures.items())
            raise DataError(f"No group can be fitted.{reasons}")
        print(
            _as_json(_groups_record(result, sample, arguments))
            if arguments.json
            else _groups(result, sample, arguments)
        )
    else:
        print(_as_json(_record(result, sample, arguments)) if arguments.json else _one(result, sample, arguments))


def _draws(arguments: argparse.Namespace) -> int:
    return draws_for(fraction("level", arguments.level))


def _limits(fit: QuantalFit, p: Any, arguments: argparse.Namespace) -> Interval:
    return fit.quantile(p, draws=_draws(arguments), **options.given(arguments, *_SETTINGS))


def _warnings(fit: QuantalFit, asked: Sequence[Interval]) -> list[str]:
    return list(dict.fromkeys([*fit.warnings, *(one for found in asked for one in cautions.of_answer(fit, found))]))


def _with_remedies(warnings: Iterable[str]) -> list[str]:
    return [f"{warning}\n{flags.remedy(warning)}".rstrip() for warning in warnings]


def _notes(notes: Iterable[str]) -> list[str]:
    """Word the notes for the command line. The columns are shown apart."""
    return [flags.in_message(note) for note in dict.fromkeys(notes) if not note.startswith(COLUMNS_TAKEN)]


def _one(fit: QuantalFit, sample: Sample, arguments: argparse.Namespace) -> str:
    asked = {p: _limits(fit, p, arguments) for p in arguments.quantile or [0.5]}
    ends = [end for found in asked.values() for end in (found.lower, found.upper)]
    digits = resolving_digits(*fit.zone, *ends)
    facts = {
        "columns": str(sample.taken),
        "data": wording.size(fit),
        "overlap": wording.overlap(fit, digits),
        "direction": fit.direction,
        "scale (log units)" if fit.log_stimulus else "scale": number(fit.scale),
        "slope test": f"p = {number(fit.test_slope(correction=arguments.correction).p_value, 3)}",
    }
    shown = _limits(fit, list(asked) if arguments.quantile else list(_SHOWN_FOR_ONE), arguments)
    conclusions = [wording.conclusion(fit, p, found, digits) for p, found in asked.items()]
    notes = _notes([*(note for found in asked.values() for note in found.notes), *fit.notes])
    warnings = _with_remedies(_warnings(fit, list(asked.values())))
    tables = [facts, shown.to_frame().rename_axis(shown._title())]
    return Summary(fit._title(), tables, [*conclusions, *notes], digits, warnings).text()


def _groups(groups: QuantalGroups, sample: Sample, arguments: argparse.Namespace) -> str:
    level, quantiles = arguments.level, arguments.quantile or _SHOWN_FOR_GROUPS
    bootstrap = Bootstrap(_draws(arguments), arguments.seed)
    request = checked_request(quantiles, level, arguments.method, arguments.side, arguments.correction, bootstrap)
    rows = groups._rows(request)
    table = groups._table_summary(rows, request, TEXT_WIDTH)
    warnings = group_remarks.briefly([*groups.warnings, *groups._answer_warnings(rows)], "group")
    notes = [*_notes([*table.notes, *groups.notes]), f"{COLUMNS_TAKEN}: {sample.taken}."]
    return Summary(table.title, table.tables, notes, warnings=_with_remedies(warnings)).text()


def _unfitted_record(sample: Sample, arguments: argparse.Namespace) -> dict[str, Any]:
    """Give every key, with null for each finding."""
    assert sample.taken is not None
    return {
        **dict.fromkeys(("v50", "lower", "upper", "pieces")),
        **options.given(arguments, *_SETTINGS, "link", "log_stimulus"),
        **dict.fromkeys((*_FINDINGS, "slope", "slope_se", "goodness_of_fit")),
        "quantiles": [],
        "n": int(sample.trials.sum()),
        "responses": int(sample.events.sum()),
        **{role: value for role, value in sample.taken._asdict().items() if role != "event"},
        "warnings": list(sample.warnings),
        "notes": _notes(sample.notes),
    }


def _record(fit: QuantalFit, sample: Sample, arguments: argparse.Namespace) -> dict[str, Any]:
    found = {p: _limits(fit, p, arguments) for p in dict.fromkeys([0.5, *(arguments.quantile or ())])}
    v50, asked = found[0.5], {p: found[p] for p in arguments.quantile or [0.5]}
    per = math.log(10) if fit.log_stimulus else 1.0
    return _unfitted_record(sample, arguments) | {
        "v50": fit.v50,
        "lower": v50.lower,
        "upper": v50.upper,
        "pieces": v50.pieces,
        **{name: getattr(fit, name) for name in _FINDINGS},
        "slope": per * fit.coef.iloc[1],
        "slope_se": per * fit.se.iloc[1],
        "goodness_of_fit": _test_of_fit(fit),
        "quantiles": [
            {"p": p, "estimate": one.estimate, "lower": one.lower, "upper": one.upper} for p, one in asked.items()
        ],
        "warnings": _warnings(fit, list(asked.values())),
        "notes": _notes([*(note for one in found.values() for note in one.notes), *fit.notes]),
    }


def _test_of_fit(fit: QuantalFit) -> dict[str, float] | None:
    try:
        test = fit.goodness_of_fit()
    except Error:  # single shots, or no curve to test
        return None
    return {"chi_square": test.statistic, "df": test.df, "p_value": test.p_value}


def _groups_record(groups: QuantalGroups, sample: Sample, arguments: argparse.Namespace) -> dict[str, Any]:
    """Give each group's record. No curve is fitted to all the rows, so the outer findings are null."""
    checked_request(arguments.quantile or 0.5, arguments.level, arguments.method, arguments.side, False, Bootstrap())
    records = []
    for key, rows in groups._samples.items():
        reason = groups.failures.get(key)
        record = _unfitted_record(rows, arguments)
        if key in groups.fits:
            try:
                record = _record(groups.fits[key], rows, arguments)
            except Error as error:  # such as Wald's limits on a gap
                reason = str(error)
        if reason is not None:
            record["notes"].insert(0, flags.in_message(reason))
        records.append({"group": key, **record, "error": reason and flags.in_message(reason)})
    outer = {"warnings": list(groups.warnings), "notes": _notes(groups.notes), "by": groups.by, "groups": records}
    return _unfitted_record(sample, arguments) | outer


def _as_json(record: dict[str, Any]) -> str:
    return json.dumps(_plain(record), indent=2, default=str)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
