"""Stimuli as people type them: `701 m/s`, `0.5%`, `1:64`, `10^-3`, "Control"."""

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qrwidgets.data import cells, columns, names
from qrwidgets.data.names import Meaning
from qrwidgets.errors import DataError

_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_DIGITS = r"[-+]?(?:\d+(?:[.,' ]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
_UNIT = r"(?: ?(?P<unit>(?:[^\W\d_⁰¹²³⁴-⁹]|[%‰°\"″€$£])(?:(?! \d)[^,;]){0,15}))?"
_FORMS = {
    "dilution": re.compile(rf"1 ?(?::|in) ?(?P<number>{_DIGITS})"),
    "fraction": re.compile(rf"(?:(?P<whole>\d+)[ -])?(?P<above>\d+) ?/ ?(?P<number>{_DIGITS}){_UNIT}"),
    "power": re.compile(
        rf"(?:(?P<number>{_DIGITS}) ?[x×*·] ?)?(?P<base>\d+) ?"
        rf"(?:(?:\^|\*\*) ?\(?(?P<power>[-+]?\d+(?:\.\d+)?)\)?|(?P<raised>[⁻⁺]?[⁰¹²³⁴-⁹]+)){_UNIT}"
    ),
    "class": re.compile(rf"(?P<low>\d+(?:\.\d+)?) ?(?:-|–|to) ?(?P<high>\d+(?:\.\d+)?){_UNIT}"),
    "money": re.compile(rf"(?P<unit>[$€£¥]) ?(?P<number>{_DIGITS})"),
    "decimal": re.compile(rf"(?P<number>{_DIGITS}){_UNIT}"),
}
_CONTROL = re.compile(
    r"(0 ?\S* )?\(?((negative|neg\.?|solvent|vehicle|water|untreated|acetone|ethanol|dmso)[ _-]?)?"
    r"(controls?|ctrl|ctl|untreated|vehicle|blank|placebo|ntc|kontrolle|témoin|testigo)\.?\)?( ?\d| ?\(.*\))?"
)
_NO_DOSE = frozenset(["none", "nil", "zero", "water", "solvent", "dmso", "acetone", "ethanol", "pbs", "saline", "cc"])
_POSITIVE_CONTROL = re.compile(r"(positive|pos\.?|\+ve|\+)[ _-]?(controls?|ctrl).*")
_UNDILUTED = frozenset(["neat", "undiluted", "stock"])


class Stimuli(NamedTuple):
    """A column of stimuli as numbers."""

    values: NDArray[Any]
    unit: str
    """The unit that the cells give, if they give one."""
    off_scale: NDArray[Any]
    """The controls that have no place among these stimuli. Their values are nan."""
    notes: list[str]


class Quantity(NamedTuple):
    """A cell's value if the decimal mark is a point and if it is a comma (or nan), its unit and its form."""

    point: float
    comma: float
    unit: str = ""
    form: str = "decimal"


def parse(cell: object) -> Quantity | None:
    """Read a cell as a quantity, or give None."""
    if isinstance(cell, int | float | np.number | np.bool_):
        return Quantity(float(cell), float(cell)) if np.isfinite(cell) else None
    text = cells.clean(str(cell)).replace("−", "-")
    if text.casefold() in _UNDILUTED:
        return Quantity(1.0, 1.0, form="dilution")
    for form, pattern in _FORMS.items():
        if found := pattern.fullmatch(text):
            return _quantity(form, found.groupdict())
    return None


def _quantity(form: str, parts: dict[str, Any]) -> Quantity | None:
    if form == "class":  # 10-3 is no class, but a power that has lost its raised type
        middle, unit = (float(parts["low"]) + float(parts["high"])) / 2, (parts["unit"] or "").strip()
        return Quantity(middle, middle, unit, form) if float(parts["low"]) < middle else None
    form = "decimal" if form == "money" else form
    values = np.array(cells.readings(parts["number"] or "1"), dtype=float)
    with np.errstate(all="ignore"):
        if form == "power":
            power = np.float64(parts["power"] or parts["raised"].translate(_RAISED))
            values = values * float(parts["base"]) ** power if power >= 0 else values / float(parts["base"]) ** -power
            form = "raised" if parts["raised"] and power >= 0 else form
        elif form != "decimal":
            values = float(parts.get("whole") or 0) + float(parts.get("above") or 1) / values
    if not np.isfinite(values).any():
        return None
    return Quantity(values[0], values[1], (parts.get("unit") or "").strip(), form)


def is_control(cell: object, name: Hashable) -> bool:
    """Tell whether a cell of this column names a control. "None" is one among doses, but not among velocities."""
    text = cells.fold(cell)
    if text in _NO_DOSE:
        return not {"velocity", "vel", "speed", "v"} & set(names.words(name)) and _starts_at_zero(name)
    return bool(_CONTROL.fullmatch(text))


def _starts_at_zero(name: Hashable) -> bool:
    """Tell whether 0 on this scale means no stimulus. On a logarithm or a temperature it does not."""
    return not names.is_logarithm(name) and not {"temp", "temperature"} & set(names.words(name))


def stimuli(frame: pd.DataFrame, name: Hashable) -> Stimuli:
    """Take a column of stimuli. A cell that is no quantity, or is in another unit than the rest, is an error."""
    column = columns.column(frame, name)
    if column.dtype.kind != "O":
        values, nowhere = columns.numeric(frame, name), np.zeros(len(frame), dtype=bool)
        if not np.isnan(values).any():
            return Stimuli(values, "", nowhere, [])
    column = _with_control_words(frame, name)
    codes, distinct = pd.factorize(column)

    def rows(marks: Any) -> NDArray[Any]:
        return np.append(np.asarray(marks, dtype=bool), False)[codes]

    control = np.array([isinstance(cell, str) and is_control(cell, name) for cell in distinct], dtype=bool)
    positive = np.array([bool(_POSITIVE_CONTROL.fullmatch(cells.fold(cell))) for cell in distinct], dtype=bool)
    skipped = control | positive | np.array([_is_missing(cell) for cell in distinct], dtype=bool)
    parsed = [None if skip else parse(cell) for cell, skip in zip(distinct, skipped, strict=True)]
    unread = np.array([one is None for one in parsed], dtype=bool) & ~skipped
    columns.require(
        frame, ~rows(unread), name, column, "which is not a finite number. Write a number, or for a control, Control"
    )

    found = [one or Quantity(np.nan, np.nan) for one in parsed]
    numbers, notes = _with_decimal_mark(frame, name, distinct, found)
    odd = (np.isnan(numbers) & ~skipped) | _odd_forms(name, found, numbers)
    columns.require(frame, ~rows(odd), name, column, "which is not written as the other cells are")
    unit, other_unit = _common_unit(frame, name, found, numbers, np.bincount(codes[codes >= 0]))
    rest = f"are in {unit}" if unit else "have no unit"
    columns.require(frame, ~rows(other_unit), name, column, f"but the other cells {rest}. Give them all in one unit")

    at_zero = control & _starts_at_zero(name) & (not (numbers < 0).any())
    numbers[at_zero] = 0.0
    example = next((i for i, one in enumerate(found) if one.form != "decimal"), None)
    if example is not None:
        notes.append(f"In {name!r}, {distinct[example]!r} is read as {numbers[example]:.6g}, and the others likewise.")
    if at_zero.any():
        notes.append(f"In {name!r}, {' and '.join(map(repr, distinct[at_zero]))} is read as 0.")
    return Stimuli(np.append(numbers, np.nan)[codes], unit, rows(positive | (control & ~at_zero)), notes)


def _with_control_words(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """Give the column with any "none" put back that the file's reader took for a missing cell."""
    column = frame[name].astype(object)
    if column.isna().any():
        written = cells.as_written(frame, name).to_numpy(dtype=object)
        column = pd.Series(np.where(column.isna(), written, column.to_numpy()), dtype=object)
    return column


def _is_missing(cell: object) -> bool:
    return isinstance(cell, str) and cells.fold(cell) in cells.MISSING | cells.PLACEHOLDERS


def _with_decimal_mark(
    frame: pd.DataFrame, name: Hashable, distinct: Any, found: list[Quantity]
) -> tuple[NDArray[Any], list[str]]:
    """Give the values under the decimal mark that the user named, or else the one that the cells show."""
    point, comma = np.array([one[:2] for one in found], dtype=float).reshape(-1, 2).T
    mark = (frame.attrs.get("source") or {}).get("decimal")
    if mark is None and (np.isnan(point) != np.isnan(comma)).any():
        has_points = any(isinstance(cell, float) and cell % 1 for cell in distinct)
        mark = "," if np.isnan(point).sum() > np.isnan(comma).sum() and not has_points else "."
    doubtful = np.flatnonzero((point != comma) & ~np.isnan(point + comma))
    if mark is not None or not len(doubtful):
        return (comma if mark == "," else point).copy(), []
    with_comma = [i for i in doubtful if "," in distinct[i]]
    if with_comma:
        i = with_comma[0]
        raise DataError(
            f"{name!r} has {distinct[i]!r}, which could be {point[i]:.10g} or {comma[i]:.10g}. "
            'Say decimal="." for the first, or decimal="," for the second.'
        )
    i = doubtful[0]
    return point.copy(), [
        f'{distinct[i]!r} in {name!r} was read as {point[i]:.10g}. If it is {comma[i]:.0f}, say decimal=",".'
    ]


def _odd_forms(name: Hashable, found: list[Quantity], numbers: NDArray[Any]) -> NDArray[Any]:
    """Mark the cells whose form may mean something else here."""
    forms = np.array([one.form for one in found], dtype=object)
    odd = np.zeros(len(found), dtype=bool)
    if (forms == "raised").sum() == 1 and not (forms == "power").any():
        odd |= forms == "raised"  # a lone 10² may be 10 with a footnote
    if (forms == "class").sum() < len(found) - np.isnan(numbers).sum():
        odd |= forms == "class"  # among single values it is a doubtful reading, not a class
    if (forms == "dilution").any():
        odd |= (forms == "decimal") & (numbers > 1)  # 8 among 1:2 and 1:4
        odd |= (forms == "dilution") & (names.meaning(name) is Meaning.TIME)  # 1:30 is a time of day
    return odd


def _common_unit(
    frame: pd.DataFrame, name: Hashable, found: list[Quantity], numbers: NDArray[Any], times: NDArray[Any]
) -> tuple[str, NDArray[Any]]:
    """Give the commonest unit, and mark the cells in another. A bare number has its heading's unit, and 0 has any."""
    heading = frame.attrs.get("units", {}).get(name) or names.unit(name)
    matters = np.nan_to_num(numbers) != 0
    if not any(one.unit for one in found) or not matters.any():
        return "", np.zeros(len(found), dtype=bool)
    units = [one.unit or heading for one in found]
    keys = np.array([_unit_key(unit) for unit in units], dtype=object)
    commonest = pd.Series(times * matters).groupby(keys, sort=False).sum().idxmax()
    return units[list(keys).index(commonest)], matters & (keys != commonest)


def _unit_key(unit: str) -> str:
    """Give the form in which units are compared: "µg/L" and "ug/l" are one, and so are "hour" and "hours"."""
    key = cells.fold(unit).replace(" ", "").replace("μ", "u").rstrip(".")
    return key.removesuffix("s") if key.isalpha() and len(key) > 2 else key
