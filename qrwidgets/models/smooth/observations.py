"""The data of a smooth curve: checked, pooled at ties, and with the stimulus scaled to [0, 1]."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array, Values
from qrwidgets.data import columns
from qrwidgets.data.roles.find import checked
from qrwidgets.data.roles.reading import Question, Roles
from qrwidgets.display import count, number
from qrwidgets.errors import ArgumentError, DataError
from qrwidgets.models.quantal.build import read_sample
from qrwidgets.models.quantal.sample import Sample, named_columns


class Levels(NamedTuple):
    """The distinct stimuli in order, scaled to [0, 1], with the mean response and the number of results at each."""

    u: Array
    y: Array
    w: Array

    def binned(self, most: int) -> "Levels":
        """Pool neighbours into evenly spaced bins, if there are too many levels."""
        if len(self.u) <= most:
            return self
        _, where = np.unique(np.round(self.u * (most - 1)), return_inverse=True)
        w = np.bincount(where, self.w)
        return Levels(np.bincount(where, self.w * self.u) / w, np.bincount(where, self.w * self.y) / w, w)


@dataclass(frozen=True, eq=False)
class Observations:
    """A sample as the smoothers take it. A normal response is held as `events` of single trials."""

    sample: Sample
    family: str
    response_label: str

    @classmethod
    def parse(
        cls, formula: Any, data: Any, stimulus: Any, response: Any, trials: Any, log: bool, family: str = "binomial"
    ) -> "Observations":
        """Read the columns that a formula names, or else `stimulus` and `response`."""
        stimulus, response = named_columns(formula, stimulus, response)
        return cls.read(data, stimulus, response, trials, log, family)

    @classmethod
    def read(
        cls, data: Any, stimulus: Hashable, response: Hashable, trials: Any, log: bool, family: str = "binomial"
    ) -> "Observations":
        """Take the columns from a table. Rows that cannot count are dropped, and named in the sample's notes."""
        frame = columns.as_frame(data)
        if choice("family", family, ("binomial", "normal")) == "binomial":
            sample = _results(frame, stimulus, response, trials, log)
        elif trials is not None:
            raise ArgumentError('trials is for counts of yes/no results, not for family="normal".')
        else:
            sample = _measurements(frame, stimulus, response, log)
        return cls.of(sample, family, columns.axis_label(frame, response))

    @classmethod
    def of(cls, sample: Sample, family: str = "binomial", response_label: str = "") -> "Observations":
        """Check that a sample can bear a curve."""
        if family == "binomial":
            sample.require_a_curve()
        elif np.ptp(sample.events) == 0:
            raise DataError(
                f"{sample.response!r} is {number(sample.events[0])} in every row: there is no curve to fit."
            )
        if sample.controls.any():
            note = f"{count(sample.controls.sum(), 'row')} dropped for a stimulus of 0, which has no logarithm."
            if family == "binomial" and (seen := sample.events[sample.controls].sum()):
                note += (
                    f" The controls had {count(seen, 'response')}, which this curve cannot allow for: "
                    "see natural_response in qr.quantal."
                )
            sample = replace(sample.take(~sample.controls), notes=(*sample.notes, note))
        made = cls(sample, family, response_label or sample.response)
        made.require_levels(3, "A curve that can bend")
        return made

    def require_levels(self, least: int, what: str) -> None:
        """Refuse data with too few distinct stimuli."""
        if (found := len(self.sample.levels[0])) < least:
            raise DataError(f"{what} needs {least} distinct levels of {self.sample.stimulus!r}; the data have {found}.")

    @property
    def binary(self) -> bool:
        """Whether the results are yes or no."""
        return self.family == "binomial"

    @cached_property
    def span(self) -> tuple[float, float]:
        """The least and the greatest stimulus."""
        return float(self.sample.levels[0][0]), float(self.sample.levels[0][-1])

    @cached_property
    def levels(self) -> Levels:
        """The results, pooled at ties."""
        x, events, trials = self.sample.levels
        return Levels(self.scaled(x), events / trials, trials)

    @cached_property
    def size(self) -> float:
        """The number of single results."""
        return float(self.sample.trials.sum())

    @cached_property
    def scatter(self) -> Array:
        """The sum of squares of each level's single results about their mean."""
        _, y, w = self.levels
        if self.binary:
            return w * y * (1 - y)
        where = np.searchsorted(self.sample.levels[0], self.sample.x, side="right") - 1  # a level is its least x
        return np.bincount(where, (self.sample.events - y[where]) ** 2)

    def squared_errors(self, mu: Array) -> Array:
        """Give each level's sum of squares of its single results about a fitted mean."""
        return self.scatter + self.levels.w * (self.levels.y - mu) ** 2

    def scaled(self, x: Values) -> Values:
        """Put stimuli on the scale that runs from 0 to 1 over the tested range."""
        low, high = self.sample.transform(np.array(self.span))
        return (self.sample.transform(x) - low) / (high - low)

    def original(self, u: Values) -> Values:
        """Undo `scaled`. An infinite limit stays infinite, or is 0 on a log scale."""
        low, high = self.sample.transform(np.array(self.span))
        x = low + (high - low) * np.asarray(u)
        return np.where(np.isfinite(u), np.clip(np.exp(x), *self.span), np.exp(x)) if self.sample.log else x

    def to_frame(self) -> pd.DataFrame:
        """Give the rows as a table."""
        frame = self.sample.to_frame()
        if not self.binary:
            frame[self.sample.response] = self.sample.events
            if unit := self.response_label.removeprefix(self.sample.response)[2:-1]:
                frame.attrs["units"][self.sample.response] = unit
        return frame


def _results(frame: pd.DataFrame, stimulus: Hashable, response: Hashable, trials: Any, log: bool) -> Sample:
    """Read yes/no results. The smoothers lack some of the arguments that answer a question on the columns."""
    try:
        return read_sample(data=frame, stimulus=stimulus, response=response, trials=trials, log_stimulus=log)
    except Question as question:
        raise DataError(f"{question.doubt} Give counts of responses, and the number tested as trials=.") from None


def _measurements(frame: pd.DataFrame, stimulus: Hashable, response: Hashable, log: bool) -> Sample:
    """Read a measured response. The stimulus is checked, and rows are dropped, as for yes/no results."""
    x, y = columns.numeric(frame, stimulus), columns.numeric(frame, response)
    present = frame[list(dict.fromkeys([stimulus, response]))].copy()
    present[stimulus] = x
    present[response] = np.where(np.isnan(y), np.nan, 1.0)
    return replace(Sample.of(present, checked(present, Roles(stimulus, response)), log), events=y[~np.isnan(x + y)])
