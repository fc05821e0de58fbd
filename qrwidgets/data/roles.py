"""Deciding which columns of a table are the stimulus, the results and the number tested.

A column gets a role on evidence: its name, an identity among columns, or being the only one that could have a role
which the table must fill. Where the evidence leaves readings that give different answers, a `Question` lists them.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets._display import number
from qrwidgets.data import columns, names, results
from qrwidgets.data.evidence import Column, Form
from qrwidgets.data.names import Meaning
from qrwidgets.data.outcome_roles import OUTCOMES, Candidate, Outcomes
from qrwidgets.data.reading import NUMBER, RESPONSE_FORMS, Question, Roles, names_in, trial_columns
from qrwidgets.errors import ArgumentError, DataError, Error

_MOST_READINGS = 8  # a longer list is harder to use than the arguments themselves
_MOST_STIMULI = 12  # bounds the search in a very wide table
_POSSIBLE = (Meaning.LOAD, Meaning.TIME, Meaning.CONDITION, Meaning.UNKNOWN)


def checked(frame: pd.DataFrame, given: Roles) -> Roles:
    """Give the roles that a user named, in the table's own spelling. A name that is no column is an error."""

    def spelled(role: Any) -> Any:
        if isinstance(role, tuple) and role not in frame.columns:
            role = list(role)
        found = [columns.find(frame, name) for name in names_in(role)]
        return found if len(found) > 1 else next(iter(found), None)

    trials = spelled(given.trials) if trial_columns(given.trials) else given.trials
    roles = Roles(columns.find(frame, given.stimulus), spelled(given.response), trials, spelled(given.non_responses))
    if roles.stimulus is not None and roles.stimulus not in list(frame.columns):
        if any(sign in str(roles.stimulus) for sign in "+*:("):
            raise DataError(
                f"There is no column {roles.stimulus!r}. A response curve has one plain column as its stimulus: "
                "use log_stimulus=True for its logarithm, and qr.glm for several terms."
            )
        columns.column(frame, roles.stimulus)
    used = roles.columns()
    for name in used:
        columns.column(frame, name)
    if roles.stimulus is not None and roles.stimulus in names_in(roles.response):
        raise ArgumentError(f"{roles.stimulus!r} cannot be both the stimulus and the response.")
    if len(set(used)) < len(used):
        raise ArgumentError(f"{max(used, key=used.count)!r} is given two roles. A column can have only one.")
    if given.response_as not in (None, *RESPONSE_FORMS):
        raise ArgumentError(f"response_as must be one of {', '.join(RESPONSE_FORMS)}; got {given.response_as!r}.")
    return roles._replace(response_as=given.response_as, event=given.event)


def find_roles(
    frame: pd.DataFrame, given: Roles | None = None, reserved: Sequence[Hashable] = (), *, add_columns: bool = True
) -> Roles:
    """Fill in the roles that were not `given`, or raise a `Question`.

    The `reserved` columns take none. Without `add_columns`, a column that was not named is only ever proposed.
    """
    given = checked(frame, given or Roles())
    free = [Column(frame, name) for name in frame.columns if name not in [*given.columns(), *reserved]]
    if not add_columns and given.trials is None and not _needs_trials(frame, given):
        return given
    found: list[Candidate] = []
    for stimulus, sure in _stimuli(frame, free, given)[:_MOST_STIMULI]:
        outcomes = Outcomes(frame, [column for column in free if column is not stimulus], given, stimulus)
        found += [Candidate(roles, sure and sure_of_rest) for roles, sure_of_rest in outcomes.candidates()]
    if not add_columns:
        if given.trials is None and all(roles.columns() == given.columns() for roles, _ in found):
            return given  # there is no column to propose, and the reading will ask for the trials
        found = [Candidate(roles, sure and roles.columns() == given.columns()) for roles, sure in found]
    found = _distinct(frame, _without_impossible(frame, found, given))
    if len(found) == 1 and found[0].sure:
        return found[0].roles
    if not found:
        raise DataError(_nothing_found(frame, free, given))
    readings = [roles for roles, _ in sorted(found, key=lambda candidate: not candidate.sure)]
    raise Question.of(_doubt(frame, readings), readings[:_MOST_READINGS])


def _needs_trials(frame: pd.DataFrame, given: Roles) -> bool:
    return any(Column(frame, name).form in (Form.COUNT, Form.PERCENT) for name in names_in(given.response))


def _stimuli(frame: pd.DataFrame, free: list[Column], given: Roles) -> list[tuple[Column, bool]]:
    """List the columns that may be the stimulus, and say of each whether its name allows it."""
    if given.stimulus is not None:
        return [(Column(frame, given.stimulus), True)]
    doses = [column for column in free if column.meaning is Meaning.DOSE and not column.cells.isna().all()]
    doses = [column for column in doses if column.is_quantity] or doses
    varied = [column for column in free if column.is_quantity and column.distinct > 1]
    others = [c for c in varied if c.meaning in _POSSIBLE and c.form is not Form.YES_NO and not _is_result(c)]
    if doses and (any(column.distinct != 1 for column in doses) or not others):
        doses = [column for column in doses if column.distinct != 1] or doses
        doses = [column for column in doses if not names.is_secondary(column.name)] or doses
        levels = max(column.distinct for column in doses)
        rivals = [c for c in others if c.meaning is not Meaning.UNKNOWN and _is_varied_by_design(c, levels)]
        return [(column, True) for column in doses + rivals]
    if others:
        others = [column for column in others if not names.is_secondary(column.name)] or others
        return [(column, True) for column in sorted(others, key=lambda column: _POSSIBLE.index(column.meaning))]
    rest = [column for column in varied if column.meaning not in (*OUTCOMES, Meaning.TRIALS)]
    rest = [column for column in rest if column.form is not Form.YES_NO] or rest
    measured = [column for column in rest if column.meaning in (Meaning.RECORD, Meaning.UNKNOWN)]
    single = [column for column in free if column.is_quantity and column.meaning in _POSSIBLE]  # one level only
    if measured or not rest:
        return [(column, True) for column in measured or single]
    return [(column, column.form is Form.NUMBER) for column in rest]  # nobody numbers lots or rows in fractions


def _is_result(column: Column) -> bool:
    """Tell cells such as 7/8 and 3/8 from dilutions such as 1/2 and 1/4."""
    if column.form is not Form.RATIO or column.meaning is not Meaning.UNKNOWN:
        return False
    return not all(str(cell).startswith("1/") for cell in column.cells.dropna() if "/" in str(cell))


def _is_varied_by_design(column: Column, levels: int) -> bool:
    """Tell a second factor, with more levels than the dose and each of them repeated, from a passing measurement."""
    return column.distinct > levels and len(column.cells) >= 2 * column.distinct


def _without_impossible(frame: pd.DataFrame, found: list[Candidate], given: Roles) -> list[Candidate]:
    """Drop an unnamed response that exceeds its trials in several rows. One such row may be a slip of the pen."""

    def possible(roles: Roles) -> bool:
        if isinstance(roles.response, list) or roles.response is None or roles.response_as is not None:
            return True
        response = Column(frame, roles.response)
        if response.meaning in OUTCOMES or roles.trials is None or roles.trials is NUMBER:
            return True
        trials = Column(frame, roles.trials).values if isinstance(roles.trials, str) else roles.trials
        return bool(np.sum(response.values > np.asarray(trials)) < 2)

    if given.response is not None or len(found) < 2:
        return found
    return [candidate for candidate in found if possible(candidate.roles)] or found


def _distinct(frame: pd.DataFrame, found: list[Candidate]) -> list[Candidate]:
    """Keep one of any readings that give the same data."""
    if not 1 < len(found) <= _MOST_READINGS:
        return found
    kept: dict[object, Candidate] = {}
    for position, candidate in enumerate(found):
        key: object = position
        if candidate.roles.trials is not NUMBER:
            try:
                read = results.read(frame, candidate.roles)
                key = np.c_[read.x, read.events, read.trials].tobytes()
            except Error:
                pass  # it stays on offer: choosing it names the cell at fault
        kept.setdefault(key, candidate)
    return list(kept.values())


def _doubt(frame: pd.DataFrame, readings: list[Roles]) -> str:
    """Say what is unclear."""

    def options(role: str) -> list[str]:
        values = (getattr(reading, role) for reading in readings)
        return list(dict.fromkeys(repr(value) for value in values if not isinstance(value, list)))

    first = readings[0]
    for role in ("stimulus", "response"):
        if len(options(role)) > 1:
            return f"The {role} could be {' or '.join(options(role)[:_MOST_READINGS])}."
    column = Column(frame, names_in(first.response or first.non_responses)[0])
    if any(reading.response_as == "tally" for reading in readings):
        return f"{first.trials!r} seems to say how often each result occurred."
    if any(reading.response_as == "sum" for reading in readings):
        return f"{first.trials!r} could be the number tested in each replicate, or in all together."
    if column.form is Form.LABELS:
        return (
            f"{column.name!r} holds {' and '.join(map(repr, column.labels.values()))}, and either may be the response."
        )
    if len(options("response_as")) > 1:
        return f"The numbers in {column.name!r} could be read in more than one way."
    if any(reading.trials is NUMBER for reading in readings):
        return f"{_not_yes_or_no(frame, column)}, and no column says how many were tested."
    if len(readings) > 1:
        return "The number tested could be taken in more than one way."
    if first.response_as is not None:
        return _not_counts(frame, column)
    if first.trials is not None or first.non_responses is not None:
        return f"{_not_yes_or_no(frame, column)}, so the number tested is needed."
    return "The names of the columns do not show their roles."


def _not_counts(frame: pd.DataFrame, column: Column) -> str:
    broken = np.flatnonzero(column.values % 1 > 0)
    if not len(broken):
        return f"The numbers in {column.name!r} are not counts out of the number tested."
    row, value = columns.row_name(frame, int(broken[0])), number(column.values[broken[0]], 10)
    return f"In {row}, {column.name!r} has {value}, but a count must be a whole number."


def _not_yes_or_no(frame: pd.DataFrame, column: Column) -> str:
    odd = np.flatnonzero(~np.isin(column.values, (0, 1)) & ~np.isnan(column.values))
    if not len(odd):
        return f"{column.name!r} seems to count responses"
    cell = column.cells.iloc[odd[0]]
    shown = repr(cell) if isinstance(cell, str) else number(cell, 10)
    return f"In {columns.row_name(frame, odd[0])}, {column.name!r} has {shown}, not 0 or 1"


def _nothing_found(frame: pd.DataFrame, free: list[Column], given: Roles) -> str:
    listed = ", ".join(map(repr, frame.columns))
    if not _stimuli(frame, free, given):
        return f"No column of numbers is left for the stimulus among {listed}. Name it with stimulus=."
    return (
        f"No column among {listed} holds 0 and 1, two labels, or counts out of a number of trials. "
        "Name the columns with stimulus=, response= and, for counts, trials=."
    )
