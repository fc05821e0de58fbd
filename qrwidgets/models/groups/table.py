"""The table that a bioassay paper prints: a row for each group, as numbers and as it is shown."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.display import Summary, exact_percent, number, resolving_digits
from qrwidgets.errors import Error, NoEstimateError
from qrwidgets.models.base.inference import METHOD_NAMES, Interval
from qrwidgets.models.groups import remarks as group_remarks
from qrwidgets.models.quantal import limits, wording
from qrwidgets.models.quantal.calibrated import Bootstrap
from qrwidgets.models.quantal.result import QuantalFit
from qrwidgets.models.quantal.sample import Sample

TEXT_WIDTH = 100
PAGE_WIDTH = 140  # the characters that a notebook's output has room for, in a window 1366 pixels wide
_DIGITS = 4


@dataclass(frozen=True)
class Request:
    """The limits that are asked of every group, by the names of `QuantalFit.quantile`'s arguments."""

    p: tuple[float, ...]
    level: float
    method: str
    side: str = "two-sided"
    correction: bool = False
    bootstrap: Bootstrap = Bootstrap()  # noqa: RUF009 (a named tuple cannot change)

    @property
    def names(self) -> list[str]:
        """The names of the quantiles."""
        return [limits.quantile_name(p) for p in self.p]

    @property
    def title(self) -> str:
        """The level, the method and the side, in words."""
        kind = "limits" if self.side == "two-sided" else f"{self.side} limits"
        return f"{exact_percent(self.level)} {METHOD_NAMES[self.method]} {kind}"


@dataclass(frozen=True)
class Row:
    """A group's findings. It has no `fit` if it could not be fitted, and no `interval` if it has no limits."""

    sample: Sample
    fit: QuantalFit | None
    interval: Interval | None
    notes: tuple[str, ...]
    """Why a number is missing or unbounded."""


def find_row(fit: QuantalFit, request: Request, found: Interval | None = None) -> Row:
    """Find a group's limits, unless they are given, or why the method gives none."""
    p, method, correction, bootstrap = list(request.p), request.method, request.correction, request.bootstrap
    try:
        found = found or limits.quantile(fit, p, request.level, method, request.side, correction, bootstrap)
    except NoEstimateError:
        remedy = f"{METHOD_NAMES[method]} limits need an estimate. Likelihood-ratio limits do not."
        return Row(fit._sample, fit, None, (limits.no_estimate_reason(fit), remedy))
    except Error as error:
        return Row(fit._sample, fit, None, (f"There are no {METHOD_NAMES[method]} limits. {error}",))
    routine = limits.method_notes(fit, method, correction, bootstrap)
    return Row(fit._sample, fit, found, tuple(note for note in found.notes if note not in routine))


def failed_row(sample: Sample, reason: str) -> Row:
    """Give the row of a group that could not be fitted."""
    return Row(sample, None, None, (not_fitted(reason),))


def not_fitted(reason: str) -> str:
    """Say that a group has no curve, and why."""
    return f"Not fitted. {reason}"


def numbers(rows: Sequence[Row], index: pd.Index, request: Request) -> pd.DataFrame:
    """Tabulate the rows, unrounded. A number that does not exist is nan."""
    samples = [row.sample for row in rows]
    slope = _slope_name(samples[0])
    names = ["n", "controls"] if any(sample.controls.any() for sample in samples) else ["n"]
    names += [slope, "slope SE"]
    names += [name + end for name in request.names for end in ("", " lower", " upper")]
    names += ["chi-square", "df", "p"]
    if any(sample.natural is not None for sample in samples):
        names.append("natural response")
    if any(sample.heterogeneity for sample in samples):
        names.append("heterogeneity")
    table = pd.DataFrame([_numbers(row, request) for row in rows], index, names)
    return table.assign(level=request.level, method=request.method, note=[" ".join(row.notes) for row in rows])


def _slope_name(sample: Sample) -> str:
    return "slope per log10" if sample.log else "slope"


def _numbers(row: Row, request: Request) -> dict[str, float]:
    sample, fit = row.sample, row.fit
    found: dict[str, float] = {
        "n": int(sample.trials[~sample.controls].sum()),
        "controls": int(sample.control_counts[1]),
    }
    if fit is None:
        return found
    unit, curve = math.log(10) if sample.log else 1.0, fit.parameters()
    found |= {_slope_name(sample): unit * curve.estimate.iloc[1], "slope SE": unit * curve.se.iloc[1]}
    found |= {"natural response": fit.natural_response, "heterogeneity": fit.heterogeneity}
    for i, (name, p) in enumerate(zip(request.names, request.p, strict=True)):
        found[name] = estimate(fit, p)
        if row.interval is not None:
            found |= {f"{name} {end}": np.atleast_1d(getattr(row.interval, end))[i] for end in ("lower", "upper")}
    try:
        test = fit.goodness_of_fit()
    except Error:  # single shots, or no curve to test
        return found
    return found | {"chi-square": test.statistic, "df": test.df, "p": test.p_value}


def estimate(fit: QuantalFit, p: float) -> float:
    """Give a quantile without its limits; nan where no estimate exists."""
    return float(fit._review.estimate.quantile(p)[0])


def printed(
    rows: Mapping[str, Row], heading: str, request: Request, width: int, digits: int = _DIGITS
) -> list[pd.DataFrame]:
    """Round the table for a reader. If it is wider than `width` characters, the quantiles go first, on their own."""
    found = list(rows.values())
    table = numbers(found, pd.Index(list(rows), name=heading), request)
    slope = _slope_name(found[0].sample)
    curves = table[[name for name in ("n", "controls") if name in table]].astype(str)
    curves[f"{slope} (SE)"] = [_with_error(*pair) for pair in zip(table[slope], table["slope SE"], strict=True)]
    kind = "limits" if request.side == "two-sided" else f"{request.side} limit"
    quantiles = []
    for name in request.names:
        values = table[[name, f"{name} lower", f"{name} upper"]].to_numpy(dtype=float)
        cells = [_with_limits(row, three, request.side, digits) for row, three in zip(found, values, strict=True)]
        quantiles.append(pd.DataFrame({f"{name} ({exact_percent(request.level)} {kind})": cells}, table.index))
    scatter = _scatter_columns(table)
    whole = _packed([curves, *quantiles, *scatter], width)
    return whole if len(whole) == 1 else _packed(quantiles, width) + _packed([curves, *scatter], width)


def _with_zeros(value: float, digits: int) -> str:
    """Round to significant digits, and keep the zeros among them: 1.250, not 1.25."""
    plain = number(value, digits)
    return f"{value:#.{digits}g}" if abs(value) < 10.0 ** (digits - 1) - 0.5 and value != 0 else plain


def _with_error(value: float, se: float) -> str:
    return "-" if math.isnan(value) else f"{_with_zeros(value, 3)} ({_with_zeros(se, 2)})"


def _with_limits(row: Row, values: Array, side: str, least_digits: int) -> str:
    if row.fit is None:
        return "not fitted"
    (value, lower, upper), digits = values, resolving_digits(*values, least=least_digits)
    if row.interval is None:
        return f"{_with_zeros(value, digits)} (no limits)"
    ends = {"two-sided": (lower, upper), "lower": (lower,), "upper": (upper,)}[side]
    words = [_with_zeros(end, digits) if wording.bounded(end, row.fit) else "unbounded" for end in ends]
    return f"{_with_zeros(value, digits)} ({'unbounded' if set(words) == {'unbounded'} else ' to '.join(words)})"


def _scatter_columns(table: pd.DataFrame) -> list[pd.DataFrame]:
    """Write the test of fit and what was allowed for. A column that no group has is left out."""
    writers = {
        "chi-square": "{:.2f}".format,
        "df": "{:.0f}".format,
        "p": lambda p: "<0.001" if p < 0.001 else f"{p:.3f}",
        "natural response": "{:.1%}".format,
        "heterogeneity": "{:.2f}".format,
    }
    present = {name: write for name, write in writers.items() if name in table and table[name].notna().any()}
    cells = {name: ["-" if np.isnan(x) else write(x) for x in table[name]] for name, write in present.items()}
    test = {name: cells.pop(name) for name in ("chi-square", "df", "p") if name in cells}
    return [pd.DataFrame(part, table.index) for part in (test, cells) if part]


def _packed(parts: Sequence[pd.DataFrame], width: int) -> list[pd.DataFrame]:
    """Set the parts side by side, in as few tables as fit the width."""
    tables = [parts[0]]
    for part in parts[1:]:
        joined = pd.concat([tables[-1], part], axis=1)
        if max(map(len, Summary("", [joined]).text().splitlines())) <= width:
            tables[-1] = joined
        else:
            tables.append(part)
    return tables


def footnotes(rows: Mapping[str, Row], noun: str, request: Request) -> list[str]:
    """Say why numbers are missing, and how far the method can be trusted."""
    notes = group_remarks.gathered({name: row.notes for name, row in rows.items()}, noun)
    fits = {name: row.fit for name, row in rows.items() if row.fit is not None and row.interval is not None}
    if request.method == "calibrated":
        how = {name: limits.method_notes(fit, "calibrated", False, request.bootstrap) for name, fit in fits.items()}
        return notes + group_remarks.gathered(how, noun)
    if any(limits.correction_note(fit, request.correction) for fit in fits.values()):
        notes.append(f"The continuity correction is applied to each {noun} that has a gap.")
    short = [fit._sample for fit in fits.values() if fit._sample.levels[2].sum() <= limits.SMALL_SAMPLE]
    if short:
        can_calibrate = all(sample.natural is None and not sample.heterogeneity for sample in short)
        remedy = ": prefer the calibrated method" if can_calibrate else ""
        notes.append(f"On {limits.SMALL_SAMPLE} trials or fewer these limits tend to run narrow{remedy}.")
    return notes


class GroupTable(pd.DataFrame):
    """A DataFrame that shows itself rounded, between its warnings and its footnotes, until it is changed.

    Whatever is made from it, a pickle included, is a plain DataFrame.
    """

    _metadata = ["_original", "_summary"]  # noqa: RUF012 (pandas asks for a list)

    @classmethod
    def of(cls, table: pd.DataFrame, summary: Callable[[int], Summary]) -> "GroupTable":
        """Give a table the function that lays it out for a width."""
        made = cls(table.copy())
        made._original, made._summary = table, summary
        return made

    def _is_unchanged(self) -> bool:
        return self.equals(getattr(self, "_original", None))

    def __reduce__(self) -> tuple[Any, ...]:
        return pd.DataFrame, (pd.DataFrame(self),)

    def __repr__(self) -> str:
        return str(self._summary(TEXT_WIDTH).text()) if self._is_unchanged() else repr(pd.DataFrame(self))

    def _repr_html_(self) -> Any:
        return self._summary(PAGE_WIDTH).html() if self._is_unchanged() else pd.DataFrame(self)._repr_html_()
