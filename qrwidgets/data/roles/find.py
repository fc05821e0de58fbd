"""Deciding which columns of a table are the stimulus, the results and the number tested.

A column gets a role on evidence: its name, an identity among columns, or being the only one that could have a role
which the table must fill. Where the evidence leaves readings that give different answers, a `Question` lists them.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.data import columns, names
from qrwidgets.data.names import OUTCOMES, Meaning
from qrwidgets.data.roles import identities, questions, results
from qrwidgets.data.roles.evidence import Column, Evidence, Form
from qrwidgets.data.roles.outcome_roles import Outcomes
from qrwidgets.data.roles.reading import NUMBER, RESPONSE_FORMS, Roles, names_in, trial_columns
from qrwidgets.data.roles.response_forms import Candidate
from qrwidgets.errors import ArgumentError, DataError, Error

_MOST_STIMULI = 8  # bounds the readings of a very wide table
_POSSIBLE = (Meaning.LOAD, Meaning.TIME, Meaning.CONDITION, Meaning.UNKNOWN)
_COUNTS = (Meaning.TRIALS, Meaning.COUNT, Meaning.UNKNOWN)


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
    given, table = checked(frame, given or Roles()), Evidence(frame)
    if not add_columns and given.trials is None and not _needs_more(table, given):
        return given
    found = _candidates(table, given, reserved)
    if not add_columns:
        if given.trials is None and all(roles.columns() == given.columns() for roles, _ in found):
            found = [one for one in found if one.sure] or [Candidate(given, True)]  # the reading asks for the trials
        found = [Candidate(roles, sure and roles.columns() == given.columns()) for roles, sure in found]
    found = _distinct(frame, _without_impossible(table, found, given))
    if len(found) == 1 and found[0].sure:
        return found[0].roles
    raise questions.ask(table, found)


def _needs_more(table: Evidence, given: Roles) -> bool:
    return any(table[name].form in (Form.COUNT, Form.PERCENT, Form.RATIO) for name in names_in(given.response))


def _candidates(table: Evidence, given: Roles, reserved: Sequence[Hashable]) -> list[Candidate]:
    """List every reading. There is one at least, or else an error."""
    free = [table[name] for name in table.frame.columns if name not in [*given.columns(), *reserved]]
    counts = [table[name] for name in names_in(given.response)] + free
    counts = [column for column in counts if column.meaning in (*OUTCOMES, *_COUNTS)] if given.trials is None else []
    known = identities.find(counts)
    stimuli = _stimuli([column for column in free if not any(column in one for one in known)])
    found: list[Candidate] = []
    for stimulus, sure in stimuli[:_MOST_STIMULI] if given.stimulus is None else [(table[given.stimulus], True)]:
        outcomes = Outcomes(table, [column for column in free if column is not stimulus], given, stimulus, known)
        found += [Candidate(roles, sure and sure_of_rest) for roles, sure_of_rest in outcomes.candidates()]
    if found:
        return found
    listed = ", ".join(map(repr, table.frame.columns))
    if given.stimulus is None and not stimuli:
        raise DataError(f"No column of numbers is left for the stimulus among {listed}. Name it with stimulus=.")
    raise DataError(
        f"No column among {listed} holds 0 and 1, two labels, or counts out of a number of trials. "
        f"Name the columns with stimulus=, response= and, for counts, trials=. {questions.SHAPE}"
    )


def _stimuli(free: list[Column]) -> list[tuple[Column, bool]]:
    """List the columns that may be the stimulus, and say of each whether its name allows it."""
    doses = [column for column in free if column.meaning is Meaning.DOSE and not column.cells.isna().all()]
    doses = [column for column in doses if column.is_quantity] or doses
    varied = [column for column in free if column.is_quantity and column.distinct > 1]
    others = [c for c in varied if c.meaning in _POSSIBLE and c.form is not Form.YES_NO and not _is_result(c)]
    leading = [column for column in doses if column.distinct != 1 and not names.is_secondary(column.name)]
    if leading:
        levels = max(column.distinct for column in leading)
        rivals = [c for c in others if c.meaning is not Meaning.UNKNOWN and _is_varied_by_design(c, levels)]
        return [(column, True) for column in leading + rivals]
    if others:
        others = [column for column in others if not names.is_secondary(column.name)] or others
        others = sorted(others, key=lambda column: _POSSIBLE.index(column.meaning))
        return [(column, True) for column in [c for c in doses if c.distinct != 1] + others]
    doses = doses or [c for c in free if c.meaning is Meaning.LOAD and not c.is_quantity]  # to name the cell at fault
    if doses:
        return [(column, True) for column in doses]
    rest = [column for column in varied if column.meaning not in (*OUTCOMES, Meaning.TRIALS, Meaning.DERIVED)]
    rest = [column for column in rest if column.form is not Form.YES_NO] or rest
    measured = [column for column in rest if column.meaning in (Meaning.RECORD, Meaning.UNKNOWN)]
    single = [column for column in free if column.is_quantity and column.meaning in _POSSIBLE]  # one level only
    if measured or not rest:
        return [(column, True) for column in measured or single]
    return [(column, column.form is Form.NUMBER or column.is_nameless) for column in rest]  # no lot is a fraction


def _is_result(column: Column) -> bool:
    """Tell cells such as 7/8 and 3/8 from dilutions such as 1/2 and 1/4."""
    if column.form is not Form.RATIO or column.meaning is not Meaning.UNKNOWN:
        return False
    return not all(str(cell).startswith("1/") for cell in column.cells.dropna() if "/" in str(cell))


def _is_varied_by_design(column: Column, levels: int) -> bool:
    """Tell a second factor, with more levels than the dose and each of them repeated, from a passing measurement."""
    return column.distinct > levels and len(column.cells) >= 2 * column.distinct


def _without_impossible(table: Evidence, found: list[Candidate], given: Roles) -> list[Candidate]:
    """Drop an unnamed response that exceeds its trials in several rows. One such row may be a slip of the pen."""

    def possible(roles: Roles) -> bool:
        if isinstance(roles.response, list) or roles.response is None or roles.response_as is not None:
            return True
        response = table[roles.response]
        if response.meaning in OUTCOMES or roles.trials is None or roles.trials is NUMBER:
            return True
        trials = table[roles.trials].values if isinstance(roles.trials, str) else roles.trials
        return bool(np.sum(response.values > np.asarray(trials)) < 2)

    if given.response is not None or len(found) < 2:
        return found
    return [candidate for candidate in found if possible(candidate.roles)] or found


def _distinct(frame: pd.DataFrame, found: list[Candidate]) -> list[Candidate]:
    """Keep one of any readings that give the same data."""
    if not 1 < len(found) <= questions.MOST_READINGS:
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
