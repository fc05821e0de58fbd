"""Plots of the response curves of several groups."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.markers import CARETLEFT, CARETRIGHT

from qrwidgets.core.arrays import Array
from qrwidgets.display import count, marked
from qrwidgets.errors import DataError
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.groups.build import of_fits
from qrwidgets.models.groups.estimate import Estimate
from qrwidgets.models.groups.limits import GroupRow, LimitSettings
from qrwidgets.models.groups.result import QuantalGroups, groups_estimate_of
from qrwidgets.models.quantal.result import QuantalFit
from qrwidgets.models.quantal.sample import Sample
from qrwidgets.plots.common import Span, padded, require
from qrwidgets.plots.lettering import shorten
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.quantal import draw_axes, heights
from qrwidgets.plots.style import COLOURS, DASHES, DPI

_MARKERS = "osD^vP<X>*hp"
_SHOT_LANES = 0.13  # the height, beyond 0 and beyond 1, over which the groups' single shots are set apart
_SHOT_OFFSET = 0.02  # and the height at which the first lane begins, clear of a curve's ends
_MOST_LARGE_MARKED = 6  # more groups than these get smaller markers, so that they hide less of each other
# Sizes in pixels, at the plots' font size.
_LEGEND_ROW = 19
_LEGEND_HANDLE, _LEGEND_LETTER = 45, 7
_LEGEND_WIDTH = 560  # in a figure of the usual size
_TITLE_AND_AXIS = 100
_LONGEST_LABEL = 40  # characters; a legend shortens longer ones
_MOST_WIDENINGS = 4  # of half a range each; beyond that, the tested levels would be crowded together
_MOST_GROUPS = 200  # their names alone take four screens


def best_curve(fit: QuantalFit, x: Array) -> Array:
    """Give the fitted curve, or a step in the middle of a gap."""
    return np.asarray(fit.predict(x) if fit.overlap == "interval" else fit.through(float(np.mean(fit.zone)))(x))


def require_room(estimate: Estimate) -> None:
    """Refuse more groups than a picture can name, as a column of serial numbers gives."""
    if len(estimate.samples) > _MOST_GROUPS:
        raise DataError(
            f"There are {count(len(estimate.samples), estimate.noun)}, and a plot has room for {_MOST_GROUPS}. "
            "Check that the column names groups and not single subjects, or choose some of the rows."
        )


def groups_span(estimate: Estimate) -> Span:
    """Give a range of the stimulus that holds every group, fitted or not."""
    samples = list(estimate.samples.values())
    low, high = padded(*(sample.transform(sample.x[~sample.controls]) for sample in samples), margin=0.08)
    return (math.exp(low), math.exp(high)) if samples[0].log else (low, high)


def _mark(i: int) -> dict[str, Any]:
    """Give a group's marker and colour. Each time that the markers start again, the colours skip one."""
    marker_cycle, marker = divmod(i, len(_MARKERS))
    return {"marker": _MARKERS[marker], "color": COLOURS[(i + marker_cycle) % len(COLOURS)]}


def _dashes(i: int) -> Any:
    """Give dashes that, with the marker, tell 72 groups apart without their colours."""
    colour_cycle, marker_cycle = i // len(COLOURS), i // len(_MARKERS)
    return DASHES[(i + colour_cycle + 3 * marker_cycle) % len(DASHES)]


def draw_groups(pen: Pen, estimate: Estimate, span: Span) -> None:
    """Draw each group's data, and its curve as far as it was tested. An open marker on a curve is at its V50."""
    samples = list(estimate.samples.values())
    title = f"{count(len(samples), estimate.noun)}, {estimate.link} link"
    corrected = next((sample for sample in samples if sample.natural is not None), samples[0])
    draw_axes(pen, corrected, span, marked(title, estimate.origin))
    size = 5 if len(samples) <= _MOST_LARGE_MARKED else 3.5
    for i, (key, sample) in enumerate(estimate.samples.items()):
        fit, name = estimate.fits.get(key), estimate.names[key]
        shown = ~sample.controls
        y = _heights(sample, fit.natural_response if fit else 0.0, i / len(samples))
        label = "" if fit else f"{name} (not fitted)"
        pen.points(f"data {i}", sample.x[shown], y[shown], label, markersize=size, alpha=0.8, zorder=2, **_mark(i))
        if fit is not None:
            _draw_curve(pen, i, fit, name)


def _heights(sample: Sample, natural: float, lane: float) -> Array:
    """Place groups at their corrected shares, and single shots in a lane of their own, from 0 to 1."""
    shots = sample.events + np.sign(sample.events - 0.5) * (_SHOT_OFFSET + _SHOT_LANES * lane)
    return np.where(sample.trials == 1, shots, heights(sample, natural))


def _draw_curve(pen: Pen, i: int, fit: QuantalFit, name: str) -> None:
    sample = estimate_of(fit).sample
    x = sample.grid(sample.span(margin=0.2), points=200)
    y = best_curve(fit, x)
    label = name if fit.overlap == "interval" else f"{name} (no estimate)"
    at_v50 = [int(np.abs(y - 0.5).argmin())] if x[0] <= fit.v50 <= x[-1] else []
    look = {"linestyle": _dashes(i), "linewidth": 1.7, "markersize": 8, "markerfacecolor": "white", "zorder": 3}
    pen.line(f"curve {i}", x, y, label, markevery=at_v50, **look, **_mark(i))


def span_with_limits(estimate: Estimate, rows: Mapping[str, GroupRow], span: Span) -> Span:
    """Widen a range to hold the first limits of each row, by up to twice its width on each side.

    It grows by half its width at a time, so that it mostly holds still while a slider moves.
    """
    sample = estimate.first_sample
    intervals = [row.interval for row in rows.values() if row.interval is not None]
    ends = sample.transform(np.array([np.ravel(end)[0] for one in intervals for end in (one.lower, one.upper)]))
    ends = ends[np.isfinite(ends)]
    low, high = sample.transform(np.array(span))
    step = (high - low) / 2
    overshoot = np.array([low - ends.min(initial=low), ends.max(initial=high) - high])
    steps_below, steps_above = np.minimum(np.ceil(overshoot / step), _MOST_WIDENINGS)
    low, high = low - step * steps_below, high + step * steps_above
    return (math.exp(low), math.exp(high)) if sample.log else (float(low), float(high))


def draw_quantiles(
    pen: Pen, estimate: Estimate, rows: Mapping[str, GroupRow], p: float, span: Span, title: str
) -> None:
    """Draw the quantile p of each group with the first limits of its row, one group under another."""
    sample = estimate.first_sample
    names = list(estimate.names.values())
    title = marked(title, estimate.origin)
    labels = [shorten(name, 20) for name in names]
    pen.axes(sample.stimulus_label, "", span, (len(names) - 0.4, -0.6), title, sample.log, range(len(names)), labels)
    for i, (key, name) in enumerate(estimate.names.items()):
        if key not in estimate.fits:
            continue
        colour = _mark(i)["color"]
        interval = rows[name].interval if name in rows else None
        if interval is not None:
            pieces = np.array(interval.pieces[0] if np.ndim(interval.lower) else interval.pieces)
            pen.bars(f"limits {i}", np.clip(pieces, *span), i, color=colour, linewidth=2)
            if pieces.min() < span[0]:
                pen.points(f"below {i}", [span[0]], [i], marker=CARETLEFT, color=colour, markersize=8)
            if pieces.max() > span[1]:
                pen.points(f"above {i}", [span[1]], [i], marker=CARETRIGHT, color=colour, markersize=8)
        (at,) = estimate_of(estimate.fits[key]).quantile(p)
        pen.points(f"estimate {i}", [at], [i], markersize=7, markerfacecolor="white", **_mark(i))


def quantiles(estimate: Estimate, rows: Mapping[str, GroupRow], settings: LimitSettings) -> Axes:
    """Draw `draw_quantiles` as a still plot, as tall as the groups need."""
    pen = Pen()
    figure: Any = pen.ax.figure
    figure.set_figheight((_TITLE_AND_AXIS + _LEGEND_ROW * len(rows)) / DPI)
    span = span_with_limits(estimate, rows, groups_span(estimate))
    draw_quantiles(pen, estimate, rows, settings.p[0], span, f"{settings.names[0]}, {settings.title}")
    return pen.finish()


def legend_height(estimate: Estimate, width: float) -> int:
    """Estimate the pixels that the legend needs in a figure of this width."""
    longest = max(min(len(name), _LONGEST_LABEL) for name in estimate.names.values())
    columns = max(int(width // (_LEGEND_HANDLE + _LEGEND_LETTER * longest)), 1)
    return _LEGEND_ROW * math.ceil(len(estimate.names) / columns)


def groups(result: QuantalGroups | Mapping[Any, QuantalFit], span: Span | None = None, ax: Axes | None = None) -> Axes:
    """Draw the data and the curves of all groups on one plot.

    Parameters
    ----------
    result : QuantalGroups, or dict of QuantalFit
        From `qrwidgets.quantal_by`. Shares are corrected for any natural response, and a curve with no
        estimate is drawn as a step.
    span : tuple of float, optional
        The range of the stimulus.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if isinstance(result, Mapping):
        result = of_fits(result)
    estimate = groups_estimate_of(require("result", result, QuantalGroups, "qr.quantal_by"))
    require_room(estimate)
    pen = Pen(ax)
    if ax is None:
        figure: Any = pen.ax.figure
        figure.set_figheight(figure.get_figheight() + legend_height(estimate, _LEGEND_WIDTH) / DPI)
    draw_groups(pen, estimate, span or groups_span(estimate))
    return pen.finish()
