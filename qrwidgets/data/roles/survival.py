"""Tables of survivors over time, in which the count at time 0 is the number tested."""

import numpy as np
import pandas as pd

from qrwidgets.data import columns, names
from qrwidgets.data.names import Meaning
from qrwidgets.display import count

AT_START = "number at start"


def with_numbers_at_start(frame: pd.DataFrame) -> pd.DataFrame:
    """Move each series' count at time 0 into a column of trials. Any other table comes back as it is.

    The evidence is one column of survivors, one of times, no number tested, and in each series (the rows that agree
    in all other columns) exactly one row at time 0, whose count no later row exceeds.
    """
    meanings = {name: names.meaning(name) for name in frame.columns}
    survivors = [name for name, meaning in meanings.items() if meaning is Meaning.NON_RESPONSE]
    times = [name for name, meaning in meanings.items() if meaning is Meaning.TIME]
    if len(survivors) != 1 or len(times) != 1 or {Meaning.TRIALS, Meaning.RESPONSE} & set(meanings.values()):
        return frame
    alive, time = frame[survivors[0]], frame[times[0]]
    if alive.dtype.kind not in "iuf" or time.dtype.kind not in "iuf" or not alive.max() > 1:
        return frame
    if "count" not in names.scales(survivors[0]):
        return frame
    passing = (Meaning.REMARK, Meaning.RECORD, Meaning.NON_RESPONSE, Meaning.TIME)
    keys = [name for name, meaning in meanings.items() if meaning not in passing]
    series = frame.groupby(keys, dropna=False, observed=True).ngroup().to_numpy() if keys else np.zeros(len(frame), int)
    first = (time == 0).to_numpy(dtype=bool, na_value=False)
    if first.all() or not (np.bincount(series, first) == 1).all():
        return frame
    start = np.bincount(series[first], alive.to_numpy(dtype=float, na_value=np.nan)[first])[series]
    if (alive > start).any():
        return frame
    later = columns.take_rows(frame.assign(**{AT_START: start}), ~first)
    note = f"The {count(first.sum(), 'row')} at {times[0]!r} 0 give the number tested, as {AT_START!r}."
    later.attrs["notes"] = [*columns.reading_notes(frame), note]
    return later
