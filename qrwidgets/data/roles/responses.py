"""From the cells of a response to counts: labels, counts, two outcomes, percentages, `7/8`, marks and tallies."""

import itertools
import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qrwidgets.data import cells, columns, labels, names
from qrwidgets.data.names import Meaning
from qrwidgets.data.roles.reading import Roles
from qrwidgets.display import Caution, count, number
from qrwidgets.errors import ArgumentError

_SHARE = r"(?: ?\( ?[\d.,]+ ?%? ?\))?"  # a percentage in brackets repeats the count before it
RATIO = re.compile(rf"(\d+) ?(?:/|of|out of) ?(\d+){_SHARE}")
PERCENT = re.compile(r"(\d+(?:[.,]\d+)?) ?%")
COUNT = re.compile(rf"(\d+){_SHARE}")
MARKS = re.compile(r"[x×✓✔✗✘√•]+")
ENOUGH = 200  # cells by which to judge what a column holds
FORMS = ("count", "percent", "fraction")
_WHOLE = {"percent": 100.0, "fraction": 1.0}


class Counts(NamedTuple):
    """The responses and the trials of each row, with nan where a cell is missing."""

    events: NDArray[Any]
    trials: NDArray[Any]
    notes: list[str]
    warnings: tuple[Caution, ...] = ()


def mostly(column: pd.Series, pattern: re.Pattern[str]) -> bool:
    """Tell whether most cells are text of this pattern. One mistyped cell should not change what a column is."""
    if column.dtype.kind != "O":
        return False
    filled = itertools.filterfalse(_is_zero, column.dropna().to_numpy(dtype=object))
    first = [pattern.fullmatch(cells.fold(cell)) is not None for cell in itertools.islice(filled, ENOUGH)]
    return 2 * sum(first) > len(first)


def _is_zero(cell: object) -> bool:
    return cells.fold(cells.as_text(cell)) in cells.PLACEHOLDERS | {"0"}


def read(frame: pd.DataFrame, roles: Roles, event_elsewhere: bool = False) -> Counts:
    """Count the responses and the trials of one replicate, whose roles each name one column or none.

    `event_elsewhere` says that another replicate has the response's label, so that this one need not.
    """
    name = roles.response
    if roles.non_responses is not None:
        return _with_non_responses(frame, roles)
    if mostly(columns.column(frame, name), RATIO):
        return _ratios(frame, roles)
    if roles.response_as == "pair":
        raise ArgumentError(f"With response_as='pair', the cells of {name!r} must be two counts, such as 7/3.")
    trials = None if roles.trials is None else columns.values_of(frame, "trials", roles.trials)
    if roles.response_as in ("percent", "fraction", "tally") and trials is None:
        raise ArgumentError(f"With response_as={roles.response_as!r}, say how many were tested with trials=.")
    if trials is not None and roles.response_as in _WHOLE:
        return _shares(frame, name, trials, roles.response_as)
    if trials is not None and roles.response_as == "tally":
        events, notes = labels.outcomes(frame, name, roles.event, grouped=False)
        columns.require_counts(frame, name, events, None)
        columns.require_counts(frame, name, events * trials, trials)
        return Counts(events * trials, trials, [*notes, f"Each row stands for as many results as {roles.trials!r}."])
    grouped = trials is not None and bool((trials > 1).any())
    if grouped and roles.event is None and mostly(frame[name], COUNT):
        events, notes = counted(frame, name), []
    else:
        events, notes = labels.outcomes(frame, name, roles.event, grouped, event_elsewhere)
    columns.require_counts(frame, name, events, None if trials is None else np.full(len(frame), np.nan))
    if trials is not None:
        columns.require_counts(frame, name, np.zeros(len(frame)), trials)
        source = f" in {roles.trials!r}" if isinstance(roles.trials, str) else ""
        within = ~(np.round(events) > np.round(trials))
        columns.require(frame, within, name, events, f"which is more than its trials{source}")
    return Counts(np.round(events), np.ones(len(frame)) if trials is None else np.round(trials), notes)


def _matched(frame: pd.DataFrame, name: Hashable, pattern: re.Pattern[str], like: str) -> NDArray[Any]:
    """Give the numbers in each cell's groups, shape (rows, groups). A cell of another form is an error."""
    codes, distinct = pd.factorize(frame[name].astype(object))
    values, good = np.full((len(distinct) + 1, pattern.groups), np.nan), np.ones(len(distinct) + 1, dtype=bool)
    for i, cell in enumerate(distinct):
        text = cells.fold(cells.as_text(cell))
        if found := pattern.fullmatch("0%" if text == "0" and pattern is PERCENT else text):
            values[i] = [float(part.replace(",", ".")) for part in found.groups()]
        else:
            good[i] = text in cells.MISSING | cells.PLACEHOLDERS
    columns.require(frame, good[codes], name, frame[name], f"which is not {like}")
    return values[codes]


def counted(frame: pd.DataFrame, name: Hashable) -> NDArray[Any]:
    """Take a column of counts, which may be numbers or marks. An empty cell is nan."""
    column = columns.column(frame, name)
    if mostly(column, MARKS):
        text = ["" if pd.isna(cell) or _is_zero(cell) else cells.fold(cell) for cell in column.astype(object)]
        good = np.array([not cell or bool(MARKS.fullmatch(cell)) for cell in text])
        columns.require(frame, good, name, column, "which is not a mark")
        return np.array([len(cell) or np.nan for cell in text], dtype=float)
    if mostly(column, COUNT):
        return _matched(frame, name, COUNT, "a count")[:, 0]
    values = columns.numeric(frame, name)
    columns.require_counts(frame, name, values, np.full(len(frame), np.nan))
    return np.round(values)


def _with_non_responses(frame: pd.DataFrame, roles: Roles) -> Counts:
    """Take the trials as the sum of two outcomes, or the responses as the trials less the non-responses."""
    if roles.response is None:
        if roles.trials is None and not mostly(columns.column(frame, roles.non_responses), RATIO):
            raise ArgumentError("With non_responses=, name the response= or give the trials=.")
        spared = read(frame, roles._replace(response=roles.non_responses, non_responses=None))
        note = f"The responses are those tested less {roles.non_responses!r}."
        return spared._replace(events=spared.trials - spared.events, notes=[*spared.notes, note])
    if roles.event is not None or roles.response_as not in (None, "count"):
        raise ArgumentError("With a response and non_responses=, both must be counts: leave out event and response_as.")
    events, others = counted(frame, roles.response), counted(frame, roles.non_responses)
    note = f"The number tested is {roles.response!r} plus {roles.non_responses!r}."
    one_of_two = np.isnan(events) != np.isnan(others)
    marked = any(mostly(frame[name], MARKS) for name in (roles.response, roles.non_responses))
    if marked or (one_of_two.any() and not (events + others >= 0).any()):  # only the outcome that occurred is filled
        note = f"An entry under {roles.response!r} counts as a response, and one under {roles.non_responses!r} as none."
        events, others = (np.where(one_of_two, np.nan_to_num(v), v) for v in (events, others))
        both = (events == 1) & (others == 1) & (np.nanmax(np.r_[events, others]) == 1)
        columns.require(frame, ~both, roles.response, frame[roles.response], f"and so has {roles.non_responses!r}")
    if roles.trials is not None:
        agree = ~(np.abs(events + others - columns.values_of(frame, "trials", roles.trials)) > 0)
        problem = (
            f"which with {roles.non_responses!r} does not make the trials. Give non_responses= or trials=, not both"
        )
        columns.require(frame, agree, roles.response, events, problem)
    return Counts(events, events + others, [note])


def ratio_parts(column: pd.Series) -> NDArray[Any]:
    """Give the two numbers of each cell such as 7/8, shape (rows, 2); nan for any other cell."""
    return (
        column.astype(object).map(cells.fold).str.extract(f"^{RATIO.pattern}$").to_numpy(dtype=float, na_value=np.nan)
    )


def _ratios(frame: pd.DataFrame, roles: Roles) -> Counts:
    """Read cells such as 7/8. As a "pair", they count the two outcomes."""
    name = roles.response
    first, second = _matched(frame, name, RATIO, "a count out of a number tested, such as 7/8").T
    if roles.response_as == "pair" and names.meaning(re.split("[/:]", str(name))[0]) is Meaning.NON_RESPONSE:
        first, trials, meaning = second, first + second, "the non-responses, and then the responses"
    elif roles.response_as == "pair":
        trials, meaning = first + second, "the responses, and then the non-responses"
    else:
        trials, meaning = second, "the responses out of the number tested"
    columns.require(
        frame,
        ~(first > trials),
        name,
        frame[name],
        'which is more than its trials. If the cells count both outcomes, say response_as="pair"',
    )
    if roles.trials is not None:
        given = columns.values_of(frame, "trials", roles.trials)
        problem = "which is not out of the trials given. Leave out trials="
        columns.require(frame, ~(np.abs(given - trials) > 0), name, frame[name], problem)
    return Counts(first, trials, [f"The cells of {name!r} are read as {meaning}."])


def share_values(frame: pd.DataFrame, name: Hashable) -> NDArray[Any]:
    """Take a column of shares as numbers, without any percent signs."""
    if mostly(frame[name], PERCENT):
        return _matched(frame, name, PERCENT, "a percentage")[:, 0]
    return columns.numeric(frame, name)


def misfits(values: NDArray[Any], trials: NDArray[Any], form: str) -> NDArray[Any]:
    """Mark the values that no whole number of responses gives, as a count, a percentage or a fraction.

    A share may be rounded or cut at the last decimal place that its column shows; a fraction shows two at least.
    """
    known = ~np.isnan(values + trials) & (trials > 0)
    if form == "count":
        return known & ((values < 0) | (values > trials) | (np.abs(values - np.round(values)) > columns.COUNT_ROUNDING))
    whole = _WHOLE[form]
    least = 0 if form == "percent" else 2
    # Past six decimals a share was computed, not typed. The 1e-9 allows for the rounding of binary fractions.
    places = next((k for k in range(least, 6) if np.allclose(values[known], values[known].round(k), 0, 1e-9)), 6)
    with np.errstate(all="ignore"):
        nearest = whole * np.round(values / whole * trials) / trials
    # A miss of one whole unit in the last place must count, though it is itself rounded: hence 0.999.
    return known & ((values < 0) | (values > whole) | (np.abs(nearest - values) >= 0.999 * 10.0**-places))


def _shares(frame: pd.DataFrame, name: Hashable, trials: NDArray[Any], form: str) -> Counts:
    """Turn percentages or fractions into the nearest counts, and warn where those do not give them back."""
    values, whole = share_values(frame, name), _WHOLE[form]
    noun = "percentage" if form == "percent" else "fraction"
    if form == "fraction" and mostly(frame[name], PERCENT):
        raise ArgumentError(f'{name!r} holds percentages. Say response_as="percent".')
    columns.require(frame, ~((values < 0) | (values > whole)), name, values, f"but a {noun} is from 0 to {whole:.0f}")
    exact = values / whole * trials
    columns.require_counts(frame, name, np.round(exact), trials)
    notes, bad = [f"{name!r} is read as a {noun} of the number tested."], np.flatnonzero(misfits(values, trials, form))
    if not len(bad):
        return Counts(np.round(exact), np.round(trials), notes)
    i = bad[0]
    warning = (
        f"In {count(len(bad), 'row')}, {name!r} is no whole number of those tested: {columns.row_name(frame, i)} "
        f"gives {number(exact[i], 4)} of {trials[i]:.0f}. The nearest counts are used. If the shares are corrected "
        "for a control or averaged over replicates, the limits are not right: use the raw counts."
    )
    return Counts(np.round(exact), np.round(trials), notes, (Caution(warning, "reading"),))
