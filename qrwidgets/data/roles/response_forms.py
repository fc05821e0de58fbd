"""What the cells of a response are: which label is the response, or whether numbers are counts or shares."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qrwidgets.data import columns, labels, names
from qrwidgets.data.roles import responses
from qrwidgets.data.roles.evidence import Column, Evidence, Form, shared_labels
from qrwidgets.data.roles.identities import stacked
from qrwidgets.data.roles.reading import NUMBER, Roles, trial_columns

_ANY_TRIALS = np.array(1e9)  # so many that any share is a whole count of them


class Candidate(NamedTuple):
    """A reading, and whether there is evidence enough to take it without asking."""

    roles: Roles
    sure: bool


def settle(
    table: Evidence, counted: Sequence[Column], roles: Roles, given: Roles, by_identity: bool
) -> list[Candidate]:
    """Complete a reading whose columns are chosen.

    `counted` holds the response, or else the non-responses. `by_identity` says that other columns show it to
    be a count.
    """
    first = counted[0]
    if roles.response_as is not None or roles.event is not None:
        return [Candidate(roles, True)]
    if first.form is Form.RATIO:
        return _ratio(first, roles)
    if any(column.is_worded for column in counted):
        found = shared_labels(counted)
        if len(found) == 2 and not labels.known_pair(found):
            return [Candidate(roles._replace(event=label), True) for label in found.values()]
    paired = roles.non_responses is not None and roles.response is not None
    if roles.trials is None or paired or first.is_worded or first.form in (Form.MARKS, Form.TEXT):
        return [Candidate(roles, True)]
    return [Candidate(roles, True)] if by_identity else _numbers(table, counted, roles, given)


def _ratio(column: Column, roles: Roles) -> list[Candidate]:
    """Tell 3/7 as three of seven from three and seven. Two outcomes' counts show in their name, or in their sum."""
    first, second = responses.ratio_parts(column.cells).T
    known = ~np.isnan(first)
    is_pair, equal_sums = names.is_pair(column.name), len(set((first + second)[known])) == 1
    if len(set(second[known])) == 1 or roles.trials is not None or not (is_pair or equal_sums):
        return [Candidate(roles, True)]
    pair = Candidate(roles._replace(response_as="pair"), True)
    return [pair] if is_pair or (first > second).any() else [pair, Candidate(roles._replace(response_as="count"), True)]


def _numbers(table: Evidence, counted: Sequence[Column], roles: Roles, given: Roles) -> list[Candidate]:
    """Keep the meanings that the name allows and that give whole counts."""
    first, values = counted[0], stacked(counted)
    allowed = ("percent",) if first.form is Form.PERCENT else first.scales
    if roles.trials is NUMBER:
        possible = [form for form in allowed if not responses.misfits(values, _ANY_TRIALS, form).any()]
        return [Candidate(_read_as(roles, (possible or allowed)[0]), True)]
    trials = _number_tested(table, roles.trials)
    fitting = [form for form in responses.FORMS if not responses.misfits(values, trials, form).any()]
    named_in_full = given.response is not None and given.trials is not None
    if "count" in allowed and "count" in fitting and named_in_full:
        allowed = ("count",)
    found = [form for form in allowed if form in fitting]
    if {"percent", "fraction"} <= set(found) and first.form is not Form.YES_NO and allowed[0] != "percent":
        found = ["fraction"]  # not a column of percentages that are all under 1
    if found == ["count"] and len(counted) > 1 and given.trials is None and _may_add_up(values, trials, roles):
        return [Candidate(roles._replace(response_as=form), True) for form in ("count", "sum")]
    if found:
        return [Candidate(_read_as(roles, form, len(found) > 1), True) for form in found]
    if "fraction" in fitting and allowed == ("count",) and given.response is None:
        return [Candidate(_read_as(roles, "fraction"), True)]  # 0.45 of 20 is 9, and 0.45 is no count
    if fitting:
        return [Candidate(_read_as(roles, form, True), False) for form in fitting]
    if allowed[0] != "count" or (first.form is Form.NUMBER and len(allowed) > 1):
        form = "fraction" if np.nanmax(values) <= 1 and first.form is not Form.PERCENT else "percent"
        return [Candidate(_read_as(roles, form), "count" not in allowed)]
    return [Candidate(roles, True)]  # the reading itself will name the row at fault


def _read_as(roles: Roles, form: str, in_doubt: bool = False) -> Roles:
    return roles._replace(response_as=form if form != "count" or in_doubt else None)


def _number_tested(table: Evidence, trials: Any) -> NDArray[Any]:
    if named := trial_columns(trials):
        return stacked([table[name] for name in named])
    return columns.values_of(table.frame, "trials", trials)[None]


def _may_add_up(values: NDArray[Any], trials: NDArray[Any], roles: Roles) -> bool:
    """Tell whether one column of trials could be the total of all the replicates, rather than that of each."""
    return len(trial_columns(roles.trials)) == 1 and not (np.nansum(values, axis=0) > trials[0]).any()
