"""A response curve's findings in plain words, for summaries, explorers and the command line."""

import math
from typing import TYPE_CHECKING

from qrwidgets.display import count, exact_percent, number
from qrwidgets.models.base.inference import METHOD_NAMES, Interval
from qrwidgets.models.quantal.limits import no_estimate_reason

if TYPE_CHECKING:
    from qrwidgets.models.quantal.result import QuantalFit


def size(fit: "QuantalFit") -> str:
    """Say how many trials and responses there are."""
    return f"{count(fit._sample.trials.sum(), 'trial')}, {count(fit._sample.events.sum(), 'response')}"


def overlap(fit: "QuantalFit", digits: int) -> str:
    """Say where the two outcomes mix, tie or part."""
    low, high = (number(x, digits) for x in fit.zone)
    kinds = {"interval": f"mixed results from {low} to {high}", "point": f"a tie at {low}"}
    return kinds.get(fit.overlap, f"a gap from {low} to {high}")


def bounded(x: float, fit: "QuantalFit") -> bool:
    """Say whether a limit on a quantile is one that the data set."""
    return math.isfinite(x) and not (fit.log_stimulus and x == 0)


def limit(x: float, fit: "QuantalFit", digits: int) -> str:
    """Write one limit on a quantile."""
    return number(x, digits) if bounded(x, fit) else "unbounded"


def conclusion(fit: "QuantalFit", p: float, found: Interval, digits: int) -> str:
    """Say what limits on a quantile mean."""
    sample, lower, upper = fit._sample, number(found.lower, digits), number(found.upper, digits)
    subject = f"the {sample.stimulus} with a {exact_percent(p)} chance of a response"
    where = {
        (True, True): f"{subject} is between {lower} and {upper}",
        (True, False): f"{subject} is at least {lower}",
        (False, True): f"{subject} is at most {upper}",
        (False, False): f"these data set no limit on {subject}",
    }[bounded(found.lower, fit), bounded(found.upper, fit)]
    return f"With {exact_percent(found.level)} confidence, {where}."


def gives_up(fit: "QuantalFit", method: str) -> str:
    """Say why a method that needs an estimate has no answer."""
    return f"{METHOD_NAMES[method]}'s method gives up. {no_estimate_reason(fit)} Choose the likelihood ratio."
