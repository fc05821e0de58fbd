"""The way from a user's data to a table with roles, which every front end takes."""

import os
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.data import columns
from qrwidgets.data.read import read_table
from qrwidgets.data.roles import selection, survival, unused
from qrwidgets.data.roles.find import find_roles
from qrwidgets.data.roles.reading import Roles, trial_columns
from qrwidgets.errors import ArgumentError


def prepare(
    data: Any, given: Roles, where: Mapping[Hashable, Any] | None, by: Any, add_columns: bool
) -> tuple[pd.DataFrame, Roles, list[Hashable]]:
    """Give the rows that were asked for, the roles of their columns, and the columns that name groups."""
    frame = read_table(data) if isinstance(data, str | os.PathLike) else columns.as_frame(data)
    if np.ndim(given.trials) and not trial_columns(list(given.trials)[:1]):
        given = given._replace(trials=columns.values_of(frame, "trials", given.trials))
    elif isinstance(given.trials, tuple):
        given = given._replace(trials=list(given.trials))
    if given.trials is None or (isinstance(given.trials, str) and given.trials == survival.AT_START):
        frame = survival.with_numbers_at_start(frame)
    if where:
        keep, note = selection.matching(frame, where)
        if isinstance(given.trials, np.ndarray) and given.trials.ndim:
            given = given._replace(trials=given.trials[keep])
        notes = [*columns.reading_notes(frame), note]
        frame = columns.take_rows(frame, keep)
        frame.attrs["notes"] = notes
    groups = [columns.find(frame, name) for name in selection.group_columns(by)]
    for name in groups:
        if name != unused.replicate_column(frame):
            columns.column(frame, name)
    roles = find_roles(frame, given, groups, add_columns=add_columns)
    for name in groups:
        if name in roles.columns():
            raise ArgumentError(f"{name!r} cannot both name the groups and be one of the columns that are fitted.")
    return frame, roles, groups
