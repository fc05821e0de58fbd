"""Plots of the response curves of several groups."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qrwidgets.core.arrays import Array
from qrwidgets.display import count, marked
from qrwidgets.errors import DataError
from qrwidgets.models.groups.result import QuantalGroups, of_fits
from qrwidgets.models.groups.table import Request, Row, estimate
from qrwidgets.models.quantal.result import QuantalFit
from qrwidgets.models.quantal.sample import Sample
from qrwidgets.plots.common import Span, padded, require
from qrwidgets.plots.lettering import shorten
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.quantal import draw_axes, heights
from qrwidgets.plots.style import COLOURS, DASHES, DPI

_MARKERS = "osD^vP<X>*hp"
_SHOT_LANES = 0.13  # the height, beyond 0 and beyond 1, over which the groups' single shots are set apart
_LEGEND_ROW = 19  # in pixels
_MOST_GROUPS = 200  # their names alone take four screens


def best_curve(fit: QuantalFit, x: Array) -> Array:
    """Give the fitted curve, or a step in the middle of a gap."""
    return np.asarray(fit.predict(x) if fit.overlap == "interval" else fit.through(float(np.mean(fit.zone)))(x))


def require_room(result: QuantalGroups) -> None:
    """Refuse more groups than a picture can name, as a column of serial numbers gives."""
    if len(result._samples) > _MOST_GROUPS:
        raise DataError(
            f"There are {count(len(result._samples), result._noun)}, and a plot has room for {_MOST_GROUPS}. "
            "Check that the column names groups and not single subjects, or choose some of the rows."
        )


def groups_span(result: QuantalGroups) -> Span:
    """Give a range of the stimulus that holds every group, fitted or not."""
    samples = list(result._samples.values())
    low, high = padded(*(sample.transform(sample.x[~sample.controls]) for sample in samples), margin=0.08)
    return (math.exp(low), math.exp(high)) if samples[0].log else (low, high)


def _mark(i: int) -> dict[str, Any]:
    return {"marker": _MARKERS[i % len(_MARKERS)], "color": COLOURS[(i + i // len(_MARKERS)) % len(COLOURS)]}


def _dashes(i: int) -> Any:
    """Give dashes that, with the marker, tell 72 groups apart without their colours."""
    return DASHES[(i // len(COLOURS) + i // len(_MARKERS) * 3 + i) % len(DASHES)]


def draw_groups(pen: Pen, result: QuantalGroups, span: Span) -> None:
    """Draw each group's data, and its curve as far as it was tested. An open marker on a curve is at its V50."""
    samples = list(result._samples.values())
    title = f"{count(len(samples), result._noun)}, {result.link} link"
    corrected = next((sample for sample in samples if sample.natural is not None), samples[0])
    draw_axes(pen, corrected, span, marked(title, result._origin))
    size = 5 if len(samples) <= 6 else 3.5
    for i, (key, sample) in enumerate(result._samples.items()):
        fit, name, shown = result.fits.get(key), result._names[key], ~sample.controls
        y = _heights(sample, fit.natural_response if fit else 0.0, i / len(samples))
        label = "" if fit else f"{name} (not fitted)"
        pen.points(f"data {i}", sample.x[shown], y[shown], label, markersize=size, alpha=0.8, zorder=2, **_mark(i))
        if fit is not None:
            _draw_curve(pen, i, fit, name)


def _heights(sample: Sample, natural: float, lane: float) -> Array:
    """Place groups at their corrected shares, and single shots in a lane of their own, from 0 to 1."""
    shots = sample.events + np.sign(sample.events - 0.5) * (0.02 + _SHOT_LANES * lane)
    return np.where(sample.trials == 1, shots, heights(sample, natural))


def _draw_curve(pen: Pen, i: int, fit: QuantalFit, name: str) -> None:
    x = fit._sample.grid(fit._sample.span(0.2), 200)
    y, label = best_curve(fit, x), name if fit.overlap == "interval" else f"{name} (no estimate)"
    at_v50 = [int(np.abs(y - 0.5).argmin())] if x[0] <= fit.v50 <= x[-1] else []
    look = {"linestyle": _dashes(i), "linewidth": 1.7, "markersize": 8, "markerfacecolor": "white", "zorder": 3}
    pen.line(f"curve {i}", x, y, label, markevery=at_v50, **look, **_mark(i))


def span_with_limits(result: QuantalGroups, rows: Mapping[str, Row], span: Span) -> Span:
    """Widen a range to hold the first limits of each row, by up to twice its width on each side.

    It grows by half its width at a time, so that it mostly holds still while a slider moves.
    """
    sample = next(iter(result._samples.values()))
    found = [row.interval for row in rows.values() if row.interval is not None]
    ends = sample.transform(np.array([np.ravel(end)[0] for one in found for end in (one.lower, one.upper)]))
    low, high = sample.transform(np.array(span))
    ends, step = ends[np.isfinite(ends)], (high - low) / 2
    beyond = np.array([low - ends.min(initial=low), ends.max(initial=high) - high])
    below, above = np.minimum(np.ceil(beyond / step), 4)
    low, high = low - step * below, high + step * above
    return (math.exp(low), math.exp(high)) if sample.log else (float(low), float(high))


def draw_quantiles(pen: Pen, result: QuantalGroups, rows: Mapping[str, Row], p: float, span: Span, title: str) -> None:
    """Draw the quantile p of each group with the first limits of its row, one group under another."""
    sample, names = next(iter(result._samples.values())), list(result._names.values())
    title = marked(title, result._origin)
    labels = [shorten(name, 20) for name in names]
    pen.axes(sample.stimulus_label, "", span, (len(names) - 0.4, -0.6), title, sample.log, range(len(names)), labels)
    for i, (key, name) in enumerate(result._names.items()):
        if key not in result.fits:
            continue
        colour = _mark(i)["color"]
        found = rows[name].interval if name in rows else None
        if found is not None:
            pieces = np.array(found.pieces[0] if np.ndim(found.lower) else found.pieces)
            pen.bars(f"limits {i}", np.clip(pieces, *span), i, color=colour, linewidth=2)
            for end, beyond, arrow in ((span[0], pieces.min() < span[0], 4), (span[1], pieces.max() > span[1], 5)):
                if beyond:  # matplotlib's markers 4 and 5 are arrowheads with their tips at the point
                    pen.points(f"beyond {i} {arrow}", [end], [i], marker=arrow, color=colour, markersize=8)
        at = estimate(result.fits[key], p)
        pen.points(f"estimate {i}", [at], [i], markersize=7, markerfacecolor="white", **_mark(i))


def quantiles(result: QuantalGroups, rows: Mapping[str, Row], request: Request) -> Axes:
    """Draw `draw_quantiles` as a still plot, as tall as the groups need."""
    pen = Pen()
    figure: Any = pen.ax.figure
    figure.set_figheight((100 + _LEGEND_ROW * len(rows)) / DPI)
    span = span_with_limits(result, rows, groups_span(result))
    draw_quantiles(pen, result, rows, request.p[0], span, f"{request.names[0]}, {request.title}")
    return pen.finish()


def legend_height(result: QuantalGroups, width: float) -> int:
    """Estimate the pixels that the legend needs in a figure of this width."""
    longest = max(min(len(name), 40) for name in result._names.values())
    columns = max(int(width // (45 + 7 * longest)), 1)
    return _LEGEND_ROW * math.ceil(len(result._names) / columns)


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
    found = (
        of_fits(result) if isinstance(result, Mapping) else require("result", result, QuantalGroups, "qr.quantal_by")
    )
    require_room(found)
    pen = Pen(ax)
    if ax is None:
        figure: Any = pen.ax.figure
        figure.set_figheight(figure.get_figheight() + legend_height(found, 560) / DPI)
    draw_groups(pen, found, span or groups_span(found))
    return pen.finish()
