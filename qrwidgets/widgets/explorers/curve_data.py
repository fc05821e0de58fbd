"""What the explorers of smooth curves share: taking their data, and writing it as code."""

from typing import Any

from qrwidgets.checks import choice
from qrwidgets.data import source
from qrwidgets.data.columns import as_frame
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.quantal.result import QuantalFit
from qrwidgets.models.quantal.sample import read_sample
from qrwidgets.models.smooth.observations import Observations
from qrwidgets.models.smooth.result import SmoothCurve


def take(data: Any, stimulus: Any, response: Any, trials: Any, log: bool, family: str | None) -> Observations:
    """Take a fit's data or a table's columns."""
    if isinstance(data, SmoothCurve | QuantalFit):
        if (stimulus, response, log, family) != (None, None, False, None) or trials is not None:
            raise ArgumentError("A fit brings its own columns, scale and family. To change them, pass its data.")
        return estimate_of(data).data if isinstance(data, SmoothCurve) else Observations.of(estimate_of(data).sample)
    frame = as_frame(data)
    guessed = None in (stimulus, response)
    if family == "normal" and guessed:
        raise ArgumentError('With family="normal", name the columns with stimulus= and response=.')
    if guessed:
        sample = read_sample(data=frame, stimulus=stimulus, response=response, trials=trials, log_stimulus=log)
        return Observations.of(sample, choice("family", family or "binomial", ("binomial",)))
    return Observations.read(frame, stimulus, response, trials, log, family or "binomial")


def opening(explorer: object, data: Observations) -> tuple[str, str]:
    """Write the statements that rebuild the data, and the start of the explorer's call."""
    arguments = data.arguments()
    arguments["log_stimulus"] = data.sample.log or None
    table = source.table_with_history(arguments.pop("data"))
    return table, f"qr.widgets.{type(explorer).__name__}(data{source.arguments(arguments)}, "
