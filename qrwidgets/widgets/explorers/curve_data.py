"""What the explorers of smooth curves share: taking their data, and writing it as code."""

from typing import Any

from qrwidgets.checks import choice
from qrwidgets.data.columns import as_frame
from qrwidgets.errors import ArgumentError
from qrwidgets.models.quantal.build import read_sample
from qrwidgets.models.quantal.result import QuantalFit
from qrwidgets.models.smooth.observations import Observations
from qrwidgets.models.smooth.result import SmoothCurve
from qrwidgets.widgets import source


def take(data: Any, stimulus: Any, response: Any, trials: Any, log: bool, family: str | None) -> Observations:
    """Take a fit's data or a table's columns."""
    if isinstance(data, SmoothCurve | QuantalFit):
        if (stimulus, response, log, family) != (None, None, False, None) or trials is not None:
            raise ArgumentError("A fit brings its own columns, scale and family. To change them, pass its data.")
        return data._data if isinstance(data, SmoothCurve) else Observations.of(data._sample)
    frame, guessed = as_frame(data), None in (stimulus, response)
    if family == "normal" and guessed:
        raise ArgumentError('With family="normal", name the columns with stimulus= and response=.')
    if guessed:
        sample = read_sample(data=frame, stimulus=stimulus, response=response, trials=trials, log_stimulus=log)
        return Observations.of(sample, choice("family", family or "binomial", ("binomial",)))
    return Observations.read(frame, stimulus, response, trials, log, family or "binomial")


def opening(explorer: object, data: Observations) -> tuple[str, str]:
    """Write the statements that rebuild the data, and the start of the explorer's call."""
    family = "" if data.binary else f", family={data.family!r}"
    return source.table(
        data.to_frame()
    ), f"qr.widgets.{type(explorer).__name__}(data, {source.columns(data.sample)}{family}, "
