"""Parting a sample into groups, some of which may share a control."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qrwidgets.core.arrays import Array
from qrwidgets.data import cells, columns
from qrwidgets.data.roles import quantities
from qrwidgets.display import count, listed
from qrwidgets.models.quantal.sample import Sample

SHARED_CONTROL = "The control is shared"


def label(key: Any) -> str:
    """Write a group's key as text. The values of several columns are joined by slashes."""
    return " / ".join(map(cells.as_text, _values(key)))


def split(sample: Sample, by: Sequence[Hashable]) -> dict[Any, Sample]:
    """Give each group's rows, without the columns that name the groups.

    A group that was tested only at stimulus 0 is a control. Its rows join each group that it belongs to and that
    has no control of its own. If there is none, it stays a group, so that it is not lost.
    """
    sample = _with_blank_controls_named(sample, by)
    numbered = replace(sample, index=np.arange(len(sample.x)))
    rows = {key: part.index for key, part in numbered.split(list(by)).items()}
    controls = [key for key in rows if _is_control(sample, key, rows[key])]
    treated = [key for key in rows if key not in controls]
    shared = {
        key: [control for control in controls if _belongs(control, key, treated)]
        for key in treated
        if not (sample.x[rows[key]] == 0).any()
    }
    used = {control for found in shared.values() for control in found}
    assert sample.others is not None
    sample = replace(sample, others=sample.others.drop(columns=list(by)))
    return {
        key: _with_controls(sample, rows[key], {control: rows[control] for control in shared.get(key, ())})
        for key in rows
        if key not in used
    }


def _with_blank_controls_named(sample: Sample, by: Sequence[Hashable]) -> Sample:
    """Call a row "control" if it is at stimulus 0 and names no group."""
    if sample.others is None:
        return sample
    others = sample.others.copy()
    for name in by:
        blank = columns.column(others, name).isna() & (sample.x == 0)
        if blank.any():
            others[name] = others[name].astype(object).mask(blank, "control")
    return replace(sample, others=others)


def _values(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)


def _is_control(sample: Sample, key: Any, rows: Array) -> bool:
    """On a linear scale 0 may be a level like any other, so there the group's name must say so too."""
    if sample.controls[rows].all():
        return True
    return not sample.x[rows].any() and any(quantities.is_control(value, sample.stimulus) for value in _values(key))


def _belongs(control: Any, group: Any, treated: Sequence[Any]) -> bool:
    """Tell whether the two agree in each column in which the control has a value that a treated group has.

    So ("Control", "S") belongs to ("DDT", "S"), and not to ("DDT", "R").
    """
    columns = zip(*map(_values, treated), strict=True)
    return all(
        value == own or value not in column
        for value, own, column in zip(_values(control), _values(group), columns, strict=True)
    )


def _with_controls(sample: Sample, rows: Array, controls: dict[Any, Array]) -> Sample:
    if not controls:
        return sample.take(rows)
    added = np.concatenate(list(controls.values()))
    note = (
        f"{SHARED_CONTROL}: {listed([repr(label(key)) for key in controls], 6)} was tested only at "
        f"{sample.stimulus!r} 0, with {count(sample.events[added].sum(), 'response')} in "
        f"{count(sample.trials[added].sum(), 'trial')}. It counts as each group's own."
    )
    part = sample.take(np.sort(np.concatenate([rows, added])))
    return replace(part, notes=(*part.notes, note))
