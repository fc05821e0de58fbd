"""The columns that took no role: those that may still name groups, and those that contradict the reading."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from qrwidgets.data import columns, labels, names
from qrwidgets.data.names import OUTCOMES, Meaning
from qrwidgets.data.roles import selection
from qrwidgets.data.roles.evidence import Column, Form
from qrwidgets.data.roles.reading import Roles, names_in
from qrwidgets.data.roles.results import Results
from qrwidgets.display import Caution, count

_NOT_VALID = re.compile(
    r"\b(invalid|not valid|void(ed)?|no[ -]test|unfair|disregard(ed)?|excluded?|ung[uü]ltig|invalide)\b", re.IGNORECASE
)


def replicate_column(frame: pd.DataFrame) -> str:
    """Name the column that says where each stacked replicate stood."""
    return "column" if "column" not in frame.columns else "column of results"


def others(frame: pd.DataFrame, roles: Roles, read: Results, by: Sequence[Hashable]) -> pd.DataFrame | None:
    """Give the unused columns for the rows that were read, without those that restate the results."""
    table = {}
    for name in frame.columns:
        if name in by:
            table[name] = selection.group_labels(frame, name)
        elif name not in roles.columns() and not _restates_results(frame, name):
            table[name] = frame[name]
    found = {name: column.take(read.positions).reset_index(drop=True) for name, column in table.items()}
    if read.replicates.any():
        stood = names_in(roles.response or roles.non_responses)
        found[replicate_column(frame)] = pd.Series([str(stood[i]) for i in read.replicates])
    if not found:
        return None
    result = pd.DataFrame(found)
    result.attrs = {}
    return result


def _restates_results(frame: pd.DataFrame, name: Hashable) -> bool:
    meaning = names.meaning(name)
    if meaning is Meaning.UNKNOWN:
        return "count" not in names.scales(name) and frame[name].nunique() > 2
    return meaning in (*OUTCOMES, Meaning.TRIALS, Meaning.COUNT, Meaning.DERIVED)


def contradictions(frame: pd.DataFrame, roles: Roles, read: Results) -> list[Caution]:
    """Warn of an unused column that disagrees with the rows as they were read."""
    found = []
    for column in (Column(frame, name) for name in frame.columns if name not in roles.columns()):
        found += _remarked_invalid(frame, column, roles, read)
        check = _CHECKS.get(names.meaning(column.name))
        if check is not None and not read.replicates.any():
            found += check(frame, column, roles, read)
    return found


def _marked_invalid(frame: pd.DataFrame, column: Column, roles: Roles, read: Results) -> list[Caution]:
    if column.form is not Form.YES_NO:
        return []
    yes, no = labels.known_pair(list(column.labels)[:2]) or (set(), set())
    invalid = np.isin(labels.keys(column.cells)[0][read.positions], list(no))
    valid = [spelling for label, spelling in column.labels.items() if label in yes]
    if not invalid.any() or not valid:
        return []
    first = columns.row_name(frame, read.positions[invalid][0])
    warning = (
        f"{column.name!r} says no in {count(invalid.sum(), 'row')} that the fit uses, first in {first}. "
        "If such rows should not count, leave them out."
    )
    return [Caution(warning, "reading", {"where": {column.name: valid if len(valid) > 1 else valid[0]}})]


def _does_not_add_up(frame: pd.DataFrame, column: Column, roles: Roles, read: Results) -> list[Caution]:
    """Find the slips in a table whose two outcomes otherwise add up to the trials."""
    if column.form is not Form.COUNT or roles.trials is None:
        return []
    rest = column.values[read.positions]
    wrong = np.abs(read.events + rest - read.trials) > 0
    if not 0 < wrong.mean() < 1 / 2:
        return []
    i = int(wrong.argmax())
    warning = (
        f"In {count(wrong.sum(), 'row')}, the outcomes do not add up to the number tested: "
        f"{columns.row_name(frame, read.positions[i])} has {read.events[i]:.0f} and {rest[i]:.0f} of "
        f"{read.trials[i]:.0f}. {column.name!r} is not used. Check for a slip."
    )
    return [Caution(warning, "reading")]


def _unused_trials(frame: pd.DataFrame, column: Column, roles: Roles, read: Results) -> list[Caution]:
    if roles.trials is not None or (read.trials != 1).any():
        return []
    if column.meaning is not Meaning.TRIALS or column.form is not Form.COUNT or Column(frame, roles.response).is_worded:
        return []
    warning = f"Each row counts as one trial, but {column.name!r} seems to give the number tested."
    return [Caution(warning, "reading", {"trials": column.name})]


def _remarked_invalid(frame: pd.DataFrame, column: Column, roles: Roles, read: Results) -> list[Caution]:
    if column.cells.dtype.kind != "O":
        return []
    remarks = frame[column.name].astype(object).iloc[read.positions].to_numpy()
    rows = [i for i, remark in enumerate(remarks) if isinstance(remark, str) and _NOT_VALID.search(remark)]
    if not rows:
        return []
    warning = (
        f"The fit uses {count(len(rows), 'row')} that {column.name!r} seems to rule out: "
        f"{columns.row_name(frame, read.positions[rows[0]])} has {remarks[rows[0]]!r}. "
        "If such a row should not count, write “No test” as its result."
    )
    return [Caution(warning, "reading")]


_CHECKS = {Meaning.VALIDITY: _marked_invalid, Meaning.NON_RESPONSE: _does_not_add_up, Meaning.TRIALS: _unused_trials}
