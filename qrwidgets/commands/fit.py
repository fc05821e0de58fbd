"""`qrwidgets fit`: the analysis as text or as JSON."""

import argparse
import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import fraction
from qrwidgets.commands import flags, options
from qrwidgets.data.roles.reading import COLUMNS_TAKEN
from qrwidgets.display import Summary, number, resolving_digits, summary_of
from qrwidgets.errors import DataError, Error
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.base.inference import Interval
from qrwidgets.models.groups import diagnostics
from qrwidgets.models.groups import table as group_table
from qrwidgets.models.groups.limits import LimitSettings, find_rows
from qrwidgets.models.groups.pooling import pearson_test
from qrwidgets.models.groups.result import QuantalGroups, groups_estimate_of
from qrwidgets.models.quantal import wording
from qrwidgets.models.quantal.calibrated import Bootstrap
from qrwidgets.models.quantal.result import QuantalFit, review_of
from qrwidgets.models.quantal.sample import Sample
from qrwidgets.models.quantal.verdict import draws_for

_SHOWN_FOR_ONE = (0.1, 0.5, 0.9)
_SHOWN_FOR_GROUPS = (0.5, 0.9)
_SETTINGS = ("level", "method", "side", "correction", "seed")
_FINDINGS = ("scale", "deviance", "natural_response", "heterogeneity", "direction", "overlap", "zone")


def run(arguments: argparse.Namespace) -> None:
    """Fit the file, and print the result."""
    result, sample = options.analyse(arguments)
    if isinstance(result, QuantalGroups) and not result.fits:
        names = groups_estimate_of(result).names
        reasons = "".join(f"\n  {names[key]}: {reason}" for key, reason in result.failures.items())
        raise DataError(f"No group can be fitted.{reasons}")
    if isinstance(result, QuantalGroups) and arguments.json:
        print(_as_json(_groups_record(result, sample, arguments)))
    elif isinstance(result, QuantalGroups):
        print(_groups_text(result, sample, arguments))
    elif arguments.json:
        print(_as_json(_curve_record(result, sample, arguments)))
    else:
        print(_curve_text(result, sample, arguments))


def _draws(arguments: argparse.Namespace) -> int:
    return draws_for(fraction("level", arguments.level))


def _limits(fit: QuantalFit, p: float, arguments: argparse.Namespace) -> Interval:
    return fit.quantile(p, draws=_draws(arguments), **options.given(arguments, *_SETTINGS))


def _warnings(fit: QuantalFit, asked: Sequence[Interval]) -> list[str]:
    on_answers = [warning for interval in asked for warning in review_of(fit).of_answer(interval)]
    return list(dict.fromkeys([*fit.warnings, *on_answers]))


def _with_remedies(warnings: Iterable[str]) -> list[str]:
    return [f"{warning}\n{flags.remedy(warning)}".rstrip() for warning in warnings]


def _notes(notes: Iterable[str]) -> list[str]:
    """Word the notes for the command line. The columns are shown apart."""
    return [flags.in_message(note) for note in dict.fromkeys(notes) if not note.startswith(COLUMNS_TAKEN)]


def _curve_text(fit: QuantalFit, sample: Sample, arguments: argparse.Namespace) -> str:
    """Conclude on the quantiles that were asked for, or else on the V50 among the usual ones."""
    estimate = estimate_of(fit)
    shown = {p: _limits(fit, p, arguments) for p in dict.fromkeys(arguments.quantile or _SHOWN_FOR_ONE)}
    asked = shown if arguments.quantile else {0.5: shown[0.5]}
    ends = [float(end) for interval in asked.values() for end in (interval.lower, interval.upper)]
    digits = resolving_digits(*fit.zone, *ends)
    facts = {
        "columns": str(sample.taken),
        "data": wording.size(estimate),
        "overlap": wording.overlap(estimate, digits),
        "direction": fit.direction,
        "scale (log units)" if fit.log_stimulus else "scale": number(fit.scale),
        "slope test": f"p = {number(fit.test_slope(correction=arguments.correction).p_value, 3)}",
    }
    conclusions = [wording.conclusion(estimate, p, interval, digits) for p, interval in asked.items()]
    notes = _notes([*(note for interval in asked.values() for note in interval.notes), *fit.notes])
    warnings = _with_remedies(_warnings(fit, list(asked.values())))
    heading = summary_of(next(iter(shown.values()))).title
    table = pd.concat([interval.to_frame() for interval in shown.values()]).rename_axis(heading)
    return Summary(wording.title(estimate), [facts, table], [*conclusions, *notes], digits, warnings).text()


def _groups_text(groups: QuantalGroups, sample: Sample, arguments: argparse.Namespace) -> str:
    estimate = groups_estimate_of(groups)
    settings = LimitSettings.checked(
        arguments.quantile or _SHOWN_FOR_GROUPS,
        bootstrap=Bootstrap(_draws(arguments), arguments.seed),
        **options.given(arguments, "level", "method", "side", "correction"),
    )
    rows = find_rows(estimate, settings)
    table = group_table.summary(estimate, rows, settings, group_table.TEXT_WIDTH)
    warnings = diagnostics.briefly([*groups.warnings, *diagnostics.quantile_warnings(estimate, rows)], estimate.noun)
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


def _curve_record(fit: QuantalFit, sample: Sample, arguments: argparse.Namespace) -> dict[str, Any]:
    intervals = {p: _limits(fit, p, arguments) for p in dict.fromkeys([0.5, *(arguments.quantile or ())])}
    v50 = intervals[0.5]
    asked = {p: intervals[p] for p in arguments.quantile or [0.5]}
    slope, slope_se = group_table.slope_and_se(fit)
    test = pearson_test(estimate_of(fit))
    return _unfitted_record(sample, arguments) | {
        "v50": fit.v50,
        "lower": v50.lower,
        "upper": v50.upper,
        "pieces": v50.pieces,
        **{name: getattr(fit, name) for name in _FINDINGS},
        "slope": slope,
        "slope_se": slope_se,
        "goodness_of_fit": None
        if test is None
        else {"chi_square": test.statistic, "df": test.df, "p_value": test.p_value},
        "quantiles": [
            {"p": p, "estimate": one.estimate, "lower": one.lower, "upper": one.upper} for p, one in asked.items()
        ],
        "warnings": _warnings(fit, list(asked.values())),
        "notes": _notes([*(note for one in intervals.values() for note in one.notes), *fit.notes]),
    }


def _groups_record(groups: QuantalGroups, sample: Sample, arguments: argparse.Namespace) -> dict[str, Any]:
    """Give each group's record. No curve is fitted to all the rows, so the outer findings are null."""
    LimitSettings.checked(
        arguments.quantile or 0.5, arguments.level, arguments.method, arguments.side, False, Bootstrap()
    )
    records = []
    for key, rows in groups_estimate_of(groups).samples.items():
        reason = groups.failures.get(key)
        record = _unfitted_record(rows, arguments)
        if key in groups.fits:
            try:
                record = _curve_record(groups.fits[key], rows, arguments)
            except Error as error:  # such as Wald's limits on a gap
                reason = str(error)
        if reason is not None:
            record["notes"].insert(0, flags.in_message(reason))
        records.append({"group": key, **record, "error": reason and flags.in_message(reason)})
    outer = {"warnings": list(groups.warnings), "notes": _notes(groups.notes), "by": groups.by, "groups": records}
    return _unfitted_record(sample, arguments) | outer


def _as_json(record: dict[str, Any]) -> str:
    return json.dumps(_for_json(record), indent=2, default=str)


def _for_json(value: Any) -> Any:
    """Turn numpy's numbers into Python's, and nan and infinity, which JSON lacks, into None."""
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_for_json(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
