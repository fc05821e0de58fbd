"""Plots of smooth curves, of the criteria that choose their smoothing, and of bases."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from qrwidgets.display import number, percent
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.smooth.compare import named
from qrwidgets.models.smooth.mixture import PARTS, Mixture, part_probabilities
from qrwidgets.models.smooth.observations import Observations
from qrwidgets.models.smooth.result import SmoothCurve
from qrwidgets.models.smooth.selection import CRITERION_NAMES, CriterionSearch
from qrwidgets.plots.common import padded, titled
from qrwidgets.plots.marks import draw_limit_bars
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.quantal import draw_axes, draw_shots
from qrwidgets.plots.style import BLUE, COLOURS, DASHES, GREEN, GREY, INK, MARKERS, ORANGE, PURPLE, RED, series


def draw_data(pen: Pen, data: Observations, title: str) -> None:
    """Set up the axes over the tested range, and draw the results."""
    sample = data.sample
    title = titled(title, sample)
    span = padded(data.transformed_span, margin=0.02)
    span = tuple(np.exp(span)) if sample.log else span
    if not data.binary:
        pen.axes(sample.stimulus_label, data.response_label, span, padded(sample.events, margin=0.1), title, sample.log)
        pen.points("data", sample.x, sample.events, color=GREY, markersize=4 if len(sample.x) < 100 else 2.75, zorder=2)
        return
    draw_axes(pen, sample, span, title)
    draw_shots(pen, sample, named=False)


def draw_band(pen: Pen, band: pd.DataFrame, label: str = "", name: str = "fitted curve") -> None:
    """Draw a curve; and its band, if it has one and a `label` for it."""
    x = band.index.to_numpy()
    estimate, lower, upper = band.to_numpy().T
    pen.line("curve", x, estimate, name, color=BLUE, linewidth=3.5 if name == "mixture" else 2, zorder=3)
    if label and not np.isnan(lower + upper).any():
        low, high = pen.ax.get_ylim()
        lower, upper = np.clip([lower, upper], 2 * low - high, 2 * high - low)
        pen.band("band", x, lower, upper, label, color=BLUE)


def draw_crossings(pen: Pen, crossings: pd.DataFrame, p: float, span: tuple[float, float]) -> None:
    """Mark the crossings of p with their limits. An arrowhead marks a limit beyond the tested range."""
    pen.line("level", span, [p, p], color=GREY, linewidth=0.6)
    draw_limit_bars(pen, np.c_[crossings["lower"], crossings["upper"]], p, span)
    pen.points("crossings", crossings["estimate"], np.full(len(crossings), p), "crossings", color=RED, markersize=6)


def draw_parts(pen: Pen, mixture: Mixture, data: Observations) -> None:
    """Draw the three curves of a mixture, over it: it often runs along one of them."""
    x = data.sample.grid(data.span, 400)
    parts = part_probabilities(mixture, np.asarray(data.sample.transform(x)))
    for i, (name, values) in enumerate(zip(PARTS, parts, strict=True)):
        pen.line(name, x, values, name, color=COLOURS[i + 2], linestyle=DASHES[i + 1], linewidth=1.8, zorder=3.5)


def criterion_curves(search: CriterionSearch) -> dict[str, tuple[Any, Any, tuple[float, float]]]:
    """Give each criterion's grid, its excess over the value at its choice, and the place of that choice.

    The excess is scaled to be 1 at the smooth end; or, if that is the choice, a third of the way from the rough end.
    """
    curves = {}
    for name in search.table.columns[:-1]:
        values, best = search.table[name].dropna(), search.optima[name]
        grid = values.index.to_numpy()
        excess = values.to_numpy() - np.interp(best.value, grid, values.to_numpy())
        unit = excess[-1] if best.kind != "smooth end" else excess[len(excess) // 3]
        curves[name] = grid, np.clip(excess / (unit if unit > 0 else 1), -5, 5), (best.value, 0.0)
    return curves


def draw_criteria_axes(pen: Pen, search: CriterionSearch, title: str, *further: float) -> None:
    """Set up the smoothing against the criteria, over the search and any further values."""
    grid, local = search.table.index, "press" in search.optima
    xlabel = "bandwidth, as a share of the range" if local else "λ (larger is stiffer)"
    span = min(grid[0], *further), max(grid[-1], *further)
    ylabel = "criterion, scaled" if title else "criterion"
    pen.axes(xlabel, ylabel, span, (-0.35, 1.5), title, local, (0, 1))


def draw_criteria(pen: Pen, search: CriterionSearch, scenery: bool = False) -> None:
    """Draw the criteria, each with a mark at its choice. As `scenery` they go into an explorer's background."""
    curves = criterion_curves(search)

    def lines(ax: Axes) -> list[Any]:
        drawn = []
        for i, (grid, excess, best) in enumerate(curves.values()):
            drawn += ax.plot(grid, excess, linewidth=1.3, **_criterion_style(i))
            drawn += ax.plot(*best, marker=MARKERS[i], markersize=5, color=_criterion_style(i)["color"], clip_on=False)
        return drawn

    if scenery:
        pen.backdrop(search, lines)
    else:
        lines(pen.ax)
    for i, name in enumerate(curves):
        pen.line(
            name, [], [], CRITERION_NAMES[name], linewidth=1.3, marker=MARKERS[i], markersize=5, **_criterion_style(i)
        )


def draw_setting(pen: Pen, value: float) -> None:
    """Mark the smoothing in use."""
    pen.line("setting", [value, value], [-5, 5], "in use", color=BLUE, linewidth=4, alpha=0.4)


def draw_basis(pen: Pen, table: pd.DataFrame, title: str) -> None:
    """Draw basis functions, with their knots along the bottom. Knots at one place stack up."""
    knots = np.array(table.attrs.get("knots", ()))
    low, high = padded(table, 0, margin=0.06)
    stacked = np.arange(len(knots)) - np.searchsorted(knots, knots)
    bottom = low - 0.045 * (high - low) * (stacked.max(initial=0) + 1)
    pen.axes(str(table.index.name or ""), "value", padded(table.index, knots, margin=0.02), (bottom, high), title)
    for i, (_, values) in enumerate(table.items()):
        pen.line(str(i), table.index, values, linewidth=1.8, **series(i))
    if len(knots) and (knots.min() < table.index[0] or knots.max() > table.index[-1]):
        ends, (left, right) = table.index[[0, -1]], pen.ax.get_xlim()
        for key, x in (("before", [left, ends[0]]), ("after", [ends[1], right])):
            pen.band(key, x, [bottom] * 2, [high] * 2, "outside the range of x", color=GREY, alpha=0.12)
    if len(knots):
        pen.points(
            "knots", knots, bottom + 0.045 * (high - low) * (stacked + 0.6), "knots", "^", color=INK, markersize=5
        )


def smooth_curve(
    curve: SmoothCurve,
    level: float | None = 0.9,
    method: str = "link",
    *,
    p: float | None = None,
    truth: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the data, a smooth curve and its band; for a mixture, its three parts too.

    Parameters
    ----------
    curve : SmoothCurve
    level, method
        As in `SmoothCurve.probability`. No band is drawn if the level is None.
    p : float, optional
        Mark the crossings of this probability, with their limits.
    truth : Mixture or callable, optional
        The true curve of simulated data.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(curve, SmoothCurve):
        raise ArgumentError(f"curve must be a smooth curve, such as that of qr.pspline; got a {type(curve).__name__}.")
    pen, data = Pen(ax), estimate_of(curve).data
    title = curve.model
    for name, value in (("λ", curve.log_lambda), ("bandwidth", curve.bandwidth)):
        if value is not None:
            title += f", {name} {number(value)}"
    draw_data(pen, data, title)
    kind = "delta-method band" if method == "delta" else "band"
    label = "" if level is None else f"{percent(level)} {kind}"
    draw_band(pen, curve.band(level or 0.9, method), label, "mixture" if curve.mixture else "fitted curve")
    if curve.mixture:
        draw_parts(pen, curve.mixture, data)
    if p is not None:
        crossings = curve.crossings(p, level or 0.9, None if level and curve.mixture else method)
        draw_crossings(pen, crossings if level else crossings.assign(lower=np.nan, upper=np.nan), p, data.span)
    _draw_truth(pen, data, truth)
    return pen.finish()


def smooth_curves(
    curves: Mapping[str, SmoothCurve] | list[SmoothCurve],
    title: str = "Fitted curves",
    *,
    truth: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw several curves for the same data.

    Parameters
    ----------
    curves : list of SmoothCurve, or a dict of them by name
    title : str
    truth : Mixture or callable, optional
        The true curve of simulated data.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    by_name, pen = named(curves), Pen(ax)
    data = estimate_of(next(iter(by_name.values()))).data
    draw_data(pen, data, title)
    for i, (name, curve) in enumerate(by_name.items()):
        estimate = curve.band()["estimate"]
        pen.line(f"curve {i}", estimate.index, estimate, name, linewidth=1.6, zorder=3, **series(i))
    _draw_truth(pen, data, truth)
    return pen.finish()


def criteria(curve: SmoothCurve, ax: Axes | None = None) -> Axes:
    """Draw the criteria for a curve's smoothing, each scaled to be 0 at its choice and 1 at the smooth end.

    Parameters
    ----------
    curve : SmoothCurve
        A penalised spline or a local fit.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    estimate = estimate_of(curve)
    search = estimate.search
    in_use = curve.bandwidth or curve.log_lambda or 0.0
    pen = Pen(ax)
    draw_criteria_axes(pen, search, titled(f"{curve.model} criteria", estimate.data.sample), in_use)
    draw_criteria(pen, search)
    draw_setting(pen, in_use)
    return pen.finish()


def basis(table: pd.DataFrame, title: str = "", ax: Axes | None = None) -> Axes:
    """Draw a set of basis functions with its knots.

    Parameters
    ----------
    table : pandas.DataFrame
        From `qrwidgets.basis`.
    title : str
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    pen = Pen(ax)
    draw_basis(pen, table.sort_index(), title)
    return pen.ax


def _criterion_style(i: int) -> dict[str, Any]:
    return {"color": (INK, GREEN, PURPLE, ORANGE)[i], "linestyle": series(i)["linestyle"]}


def _draw_truth(pen: Pen, data: Observations, truth: Any) -> None:
    if truth is not None:
        x = data.sample.grid(data.span, 400)
        y = truth.predict(x) if isinstance(truth, Mixture) else truth(x)
        pen.line("truth", x, y, "true curve", color=INK, linewidth=1, linestyle=(0, (2, 1.5)), zorder=2.5)
