"""What the test range and the test log share: a growing list of shots, its fit, and limits that close."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qrwidgets.data.cells import as_text
from qrwidgets.design.sequential.plans import Plan
from qrwidgets.design.sequential.running_limits import advice, fit_so_far, limits_so_far
from qrwidgets.display import Summary, number, resolving_digits
from qrwidgets.models.base.inference import Interval
from qrwidgets.models.quantal import cautions, limits, wording
from qrwidgets.models.quantal.calibrated import Bootstrap
from qrwidgets.models.quantal.result import QuantalFit
from qrwidgets.models.quantal.sample import Sample
from qrwidgets.plots import quantal as plot
from qrwidgets.plots.common import padded, titled
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.sequential import draw_closing_limits, draw_history
from qrwidgets.plots.style import GREEN
from qrwidgets.widgets.kit import controls
from qrwidgets.widgets.kit.base import Explorer


@dataclass(frozen=True)
class Progress:
    """A test so far. There is no fit until both outcomes have occurred."""

    sample: Sample
    suggestion: float
    span: tuple[float, float]
    closing: np.ndarray
    result: QuantalFit | None
    interval: Interval | None = None
    study: Any = None
    error: str | None = None
    pending: Callable[[Callable[[], None]], "Progress"] | None = None


def method_control(value: str) -> Any:
    """Make the control for the two methods that work from the first mixed pair of shots on."""
    return controls.menu("Method", value, {"calibrated": "calibrated", "lr": "likelihood ratio"})


def progress(sample: Sample, plan: Plan, link: str, level: float, method: str, *in_view: float) -> Progress:
    """Analyse the shots so far, for a picture that also shows some levels. Calibrated limits are left pending."""
    x, y = tuple(sample.x), tuple(sample.events)
    suggestion, (middle, reach) = advice(plan, x, y), plan._guess()
    span = padded([middle - reach, middle + reach, suggestion, *x, *in_view], margin=0.08)
    closing = limits_so_far(x, y, link, level)
    found = Progress(sample, suggestion, span, closing, fit_so_far(sample, link))
    if (fit := found.result) is None:
        return found

    def finish(checkpoint: Callable[[], None] = lambda: None) -> Progress:
        bootstrap = Bootstrap(checkpoint=checkpoint)
        return replace(found, interval=limits.quantile(fit, 0.5, level, method, "two-sided", False, bootstrap))

    return replace(found, pending=finish) if method == "calibrated" else finish()


class FiringExplorer(Explorer[Progress]):
    """Shows a test in progress."""

    _size, _layout = (660, 380), ((1,), (1, 1))

    @property
    def interval(self) -> Interval | None:
        """The limits on the V50 that are on show."""
        return self._view.interval if self._view else None

    def _draw(self, pens: list[Pen], view: Progress) -> None:
        """Draw the shots in order on the left, and the curve on the right."""
        draw_history(pens[0], view.sample, view.span)
        draw_closing_limits(pens[0], view.closing, view.span, "LR limits so far")
        pens[0].points(
            "next", [len(view.sample.x) + 1], [view.suggestion], "next level", "D", color=GREEN, markersize=7
        )
        plot.draw_axes(pens[1], view.sample, view.span, titled("The curve", view.sample))
        if len(view.sample.x):
            plot.draw_shots(pens[1], view.sample)
        if view.result is not None:
            plot.draw_fit(pens[1], view.result, view.span)
            plot.draw_limits(pens[1], 0.5, view.interval, view.span, "limits on the V50")

    def _describe(self, view: Progress) -> Summary:
        """Give the next level and the limits."""
        fit, found = view.result, view.interval
        table = {"shots": len(view.sample.x), "next level": as_text(view.suggestion)}
        if fit is None:
            return Summary(
                "No limits yet", [table], ["Limits need a response and a non-response, at different levels."]
            )
        warnings = [str(warning) for warning in cautions.quick(fit)]  # without remedies that have no control here
        if found is None:
            return Summary("Calibrating…", [table], warnings=warnings)
        digits = resolving_digits(*view.span, least=4)
        table |= {
            "V50": number(found.estimate, digits),
            "lower limit": wording.limit(found.lower, fit, digits),
            "upper limit": wording.limit(found.upper, fit, digits),
            "overlap": wording.overlap(fit, digits),
        }
        notes = [wording.conclusion(fit, 0.5, found, digits), *found.notes[-1:]]
        return Summary(found._title(), [table], notes, warnings=warnings)
