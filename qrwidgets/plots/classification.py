"""A binomial model as a classifier: its cases on either side of a cut point, and its ROC curve."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qrwidgets.core.arrays import Array
from qrwidgets.errors import ArgumentError
from qrwidgets.models.glm.classification import ROC, Cases, Classification, cases_of
from qrwidgets.models.glm.result import GLMFit
from qrwidgets.plots.common import titled
from qrwidgets.plots.marks import draw_handle
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.style import BLUE, GREY, INK, RED

_UNIT = (-0.03, 1.03)
_BINS = 50  # more distinct probabilities than this are pooled, so that their stems stay apart


def draw_roc(pen: Pen, curve: ROC, at_cut: Classification | None) -> None:
    """Draw the curve, and the place on it of one cut point."""
    title = titled(f"ROC curve, area {curve.auc:.3f}", cases_of(curve).origin)
    pen.axes("1 − specificity (false alarms)", "sensitivity (events caught)", _UNIT, _UNIT, title)
    table = curve.table
    x, y = 1 - table["specificity"].to_numpy(), table["sensitivity"].to_numpy()
    pen.area("area", np.r_[x, 1], np.r_[y, 0], color=BLUE, alpha=0.1)
    pen.line("chance", [0, 1], [0, 1], "guessing", color=GREY, linestyle=":", linewidth=1.2)
    pen.line("roc", x, y, color=BLUE, linewidth=2, marker="o" if len(x) < 40 else "none", markersize=3.5)
    if at_cut is not None:
        style: dict[str, Any] = {"color": INK, "markerfacecolor": "gold", "markersize": 9}
        draw_handle(pen, "here", 1 - at_cut.specificity, at_cut.sensitivity, "this cut point", **style)


def draw_cases(pen: Pen, cases: Cases, cut: float) -> None:
    """Draw the events upwards and the non-events downwards, at their fitted probabilities."""
    p = cases.probability
    place = np.arange(len(p)) if len(p) <= _BINS else np.minimum(p * _BINS, _BINS - 1).astype(int)
    tallest = [np.bincount(place, counts).max() for counts in (cases.events, cases.non_events)]
    ylim = np.array([-tallest[1], tallest[0]]) + 0.2 * sum(tallest) * np.array([-1, 1])
    title = titled(f"{cases.response}: yes above, no below", cases.origin)
    if pen.scenery.get("cases") != (title, *ylim):
        pen.scenery["cases"] = (title, *ylim)
        pen.axes("fitted probability", "number of cases", _UNIT, ylim, title)
        pen.ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
        pen.ax.locator_params(axis="y", integer=True)
    pen.line("base", _UNIT, [0, 0], color=GREY, linewidth=0.8)
    pen.line("cut", [cut, cut], ylim, "cut point", color=INK, linestyle="--", linewidth=1.6, zorder=2)

    above = cases.above(cut)
    for key, shown_events, shown_non_events, style in (
        ("right", above, ~above, {"color": BLUE, "marker": "o"}),
        ("wrong", ~above, above, {"color": RED, "marker": "X"}),
    ):
        event_x, event_counts = _stems(p, place, np.where(shown_events, cases.events, 0))
        other_x, other_counts = _stems(p, place, np.where(shown_non_events, cases.non_events, 0))
        x, y = np.r_[event_x, other_x], np.r_[event_counts, -other_counts]
        pen.bars(f"{key} stems", np.c_[np.zeros_like(y), y], x, upright=True, color=style["color"], linewidth=1.2)
        pen.points(key, x, y, f"predicted {key}", markersize=6 if len(p) <= _BINS else 4, **style)
    for name, corner_x, ha in (("missed", 0, "left"), ("caught", 1, "right")):
        pen.text(name, corner_x, ylim[1] * 0.97, name, ha=ha, va="top")
    for name, corner_x, ha in (("cleared", 0, "left"), ("false alarms", 1, "right")):
        pen.text(name, corner_x, ylim[0] * 0.97, name, ha=ha, va="bottom")


def _stems(p: Array, place: Array, counts: Array) -> tuple[Array, Array]:
    """Pool cases by their place, and give the mean probability and the count of each place that has any."""
    total = np.bincount(place, counts)
    occupied = total > 0
    return np.bincount(place, counts * p)[occupied] / total[occupied], total[occupied]


def roc(result: GLMFit | ROC, cut: float | None = None, ax: Axes | None = None) -> Axes:
    """Draw the ROC curve: sensitivity against 1 - specificity, over all cut points.

    Parameters
    ----------
    result : GLMFit or ROC
        A binomial fit, or its `roc`.
    cut : float, optional
        Mark this cut point.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(result, GLMFit | ROC):
        raise ArgumentError("result must be a binomial fit from qr.glm, or its roc().")
    curve, pen = result if isinstance(result, ROC) else result.roc(), Pen(ax)
    draw_roc(pen, curve, None if cut is None else cases_of(curve).classify(cut))
    pen.ax.set_aspect("equal")
    return pen.finish()
