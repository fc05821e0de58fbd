"""A table whose columns have roles, as plain rows of stimulus, responses and trials. Replicates are stacked."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qrwidgets.data import columns, labels, names
from qrwidgets.data.roles import quantities, responses
from qrwidgets.data.roles.reading import Roles, names_in, trial_columns
from qrwidgets.display import Caution
from qrwidgets.errors import ArgumentError, DataError


class Results(NamedTuple):
    """The usable rows, in the table's order."""

    x: NDArray[Any]
    events: NDArray[Any]
    trials: NDArray[Any]
    positions: NDArray[Any]
    """The row of the table from which each came."""
    replicates: NDArray[Any]
    """Which of the response's columns each came from, counting from 0."""
    unit: str
    notes: list[str]
    warnings: list[Caution]


def read(frame: pd.DataFrame, roles: Roles) -> Results:
    """Read the rows. Those that cannot count are left out, and named in the notes."""
    seen = roles.event is not None and any(
        labels.key(roles.event) in labels.keys(frame[name])[1] for name in names_in(roles.response)
    )
    parts = [_read_replicate(frame, one, seen) for one in _replicates(roles)]
    if roles.response_as == "tally":
        parts = [_merged_tally(frame, roles, part) for part in parts]
    if roles.response_as == "sum":
        parts = [_added(frame, parts)]
    x, events, trials, positions = (np.concatenate([part[i] for part in parts]) for i in range(4))
    if not len(x):
        raise DataError(f"No row has both {roles.stimulus!r} and {roles.response or roles.non_responses!r}.")
    replicates = np.repeat(np.arange(len(parts)), [len(part.x) for part in parts])
    order = np.argsort(positions, kind="stable")
    notes = [note for part in parts for note in part.notes]
    if len(parts) > 1:
        tested = "" if roles.trials is None or isinstance(roles.trials, list) else f", each out of {roles.trials!r}"
        notes = [f"{len(parts)} columns are read as replicates{tested}.", *_without_repeats(parts, roles)]
    warnings = [warning for part in parts for warning in part.warnings][:1]
    rows = x[order], events[order], trials[order], positions[order], replicates[order]
    return Results(*rows, parts[0].unit, notes, warnings)


def _without_repeats(parts: list[Results], roles: Roles) -> list[str]:
    """Give the replicates' notes, and only once those that differ in nothing but the column's name."""
    seen: dict[str, str] = {}
    for part, name in zip(parts, names_in(roles.response or roles.non_responses), strict=True):
        for note in part.notes:
            seen.setdefault(note.replace(repr(name), ""), note)
    notes = list(seen.values())
    empty = [note for note in notes if " dropped for missing cells" in note]
    if len(empty) > 1:
        notes = [note for note in notes if note not in empty]
        notes.append(
            f"{len(empty)} or more of the replicates have empty cells, which are left out. In the first, {empty[0]}"
        )
    return notes


def _replicates(roles: Roles) -> list[Roles]:
    """Give each replicate its own response, trials and non-responses."""
    lists = {"response": roles.response, "non_responses": roles.non_responses}
    lists |= {"trials": roles.trials} if trial_columns(roles.trials) else {}
    lists = {role: value for role, value in lists.items() if isinstance(value, list)}
    if not lists:
        return [roles]
    alone = [role for role in ("response", "non_responses") if role not in lists and getattr(roles, role) is not None]
    if alone or len({len(value) for value in lists.values()}) > 1:
        raise ArgumentError("Give as many columns of non_responses= or trials= as of response=, or one of trials.")
    return [roles._replace(**dict(zip(lists, one, strict=True))) for one in zip(*lists.values(), strict=True)]


def _read_replicate(table: pd.DataFrame, roles: Roles, event_seen: bool) -> Results:
    void = labels.void_rows(table[roles.stimulus])
    for name in names_in(roles.response) + names_in(roles.non_responses):
        void = void | labels.void_rows(table[name], roles.event)
    frame, positions = table, np.flatnonzero(~void)
    if void.any():
        frame = columns.take_rows(table, ~void)
        if np.ndim(roles.trials):
            roles = roles._replace(trials=columns.values_of(table, "trials", roles.trials)[~void])
    if not len(frame):
        raise DataError(f"Every row says that it is not a test, as {columns.row_name(table, 0)} does.")
    stimuli, counts = quantities.stimuli(frame, roles.stimulus), responses.read(frame, roles, event_seen)
    missing = np.isnan(stimuli.values + counts.events + counts.trials) & ~stimuli.off_scale
    empty = ~missing & (counts.trials == 0)
    notes = [*counts.notes, *stimuli.notes, *columns.reading_notes(table)]
    notes += columns.dropped_note(table, void, "being marked as no test")
    notes += columns.dropped_note(frame, stimuli.off_scale, f"being a control with no value of {roles.stimulus!r}")
    notes += columns.dropped_note(frame, missing, "missing cells")
    notes += columns.dropped_note(frame, empty, "having no trials")
    warnings = [*counts.warnings, *_lost_controls(frame, roles.stimulus, stimuli, counts)]
    keep = ~missing & ~empty & ~stimuli.off_scale
    rows = stimuli.values[keep], counts.events[keep], counts.trials[keep], positions[keep], np.zeros(keep.sum())
    return Results(*rows, stimuli.unit, notes, warnings)


def _lost_controls(
    frame: pd.DataFrame, stimulus: Hashable, stimuli: quantities.Stimuli, counts: responses.Counts
) -> list[Caution]:
    """Warn of a control that shows a natural response, but has no place on the scale of the stimulus."""
    mixed = stimuli.off_scale & (counts.events > 0) & (counts.events < counts.trials)
    rows = [int(i) for i in np.flatnonzero(mixed) if quantities.is_control(frame[stimulus].iloc[i], stimulus)]
    if not rows:
        return []
    remedy = " Give the doses themselves, on a log stimulus." if names.is_logarithm(stimulus) else ""
    warning = (
        f"The control in {columns.row_name(frame, rows[0])} had {counts.events[rows[0]]:.0f} of "
        f"{counts.trials[rows[0]]:.0f} respond, but it has no value of {stimulus!r}, "
        "so the curve does not allow for it."
    )
    return [Caution(warning + remedy, "reading")]


def _merged_tally(frame: pd.DataFrame, roles: Roles, read: Results) -> Results:
    """Join the row of responses and the row of non-responses of each group. Apart, they would look like lack of fit."""
    rows = frame.iloc[read.positions]
    describing = [name for name in frame.columns if name not in roles.columns()]
    describing = [name for name in describing if 2 * rows[name].nunique() <= len(rows) + 2 and rows[name].notna().all()]
    keys = pd.DataFrame(dict(enumerate([read.x, *(rows[name].to_numpy() for name in describing)])))
    keys["repeat"] = keys.groupby([*(keys[key] for key in keys), read.events > 0]).cumcount()
    group = keys.groupby(list(keys.columns), sort=False).ngroup().to_numpy()
    first = np.unique(group, return_index=True)[1]
    events, trials = np.bincount(group, read.events), np.bincount(group, read.trials)
    return read._replace(x=read.x[first], events=events, trials=trials, positions=read.positions[first])


def _added(frame: pd.DataFrame, parts: list[Results]) -> Results:
    """Add up the responses of several columns that share one number tested."""
    first = parts[0]
    complete = np.all([np.isin(first.positions, part.positions) for part in parts], axis=0)
    positions = first.positions[complete]
    events = np.sum([part.events[np.isin(part.positions, positions)] for part in parts], axis=0)
    if (over := events > first.trials[complete]).any():
        row = columns.row_name(frame, positions[over][0])
        raise DataError(f"In {row}, the responses add up to {events[over][0]:.0f}, which is more than its trials.")
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    notes.insert(0, f"The responses of {len(parts)} columns are added up.")
    rows = first.x[complete], events, first.trials[complete], positions, first.replicates[complete]
    return Results(*rows, first.unit, notes, first.warnings)
