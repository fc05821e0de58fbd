"""Plots of clustered data and of their working correlation."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from qrwidgets.data import columns
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.gee import diagnostics
from qrwidgets.models.gee.result import GEEFit
from qrwidgets.plots.common import padded, require, strands, titled
from qrwidgets.plots.marks import GUIDE
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.style import BLUE, GREY, INK, RED, series

MOST_OCCASIONS = 12  # their 66 pairs are as many as one axis can keep apart


def cluster_profiles(
    data: Any,
    response: Hashable,
    groups: Hashable,
    time: Hashable,
    by: Hashable | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each cluster's responses through time. Lines that seldom cross mean a strong correlation.

    Parameters
    ----------
    data : DataFrame or dict of columns
    response, groups, time : str
        The columns of the response, the cluster and the time, which must be a number.
    by : str, optional
        A column that sets the lines' colour and dashes, such as the treatment.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    frame = columns.as_frame(data)
    x, y = columns.numeric(frame, time), columns.numeric(frame, response)
    cluster = pd.factorize(columns.column(frame, groups))[0]
    kind, kinds = pd.factorize(pd.Series("", frame.index) if by is None else columns.column(frame, by), sort=True)
    pen = Pen(ax)
    xlabel, ylabel = columns.axis_label(frame, time), columns.axis_label(frame, response)
    pen.axes(xlabel, ylabel, padded(x), padded(y), titled(f"A line for each {groups}", frame))
    if len(times := np.unique(x[~np.isnan(x)])) <= MOST_OCCASIONS:
        pen.ax.set_xticks(times)
    for i, name in enumerate(kinds):
        shown = (kind == i) & (cluster >= 0) & ~np.isnan(x + y)
        path = strands(cluster[shown], x[shown], y[shown])
        label = name if isinstance(name, str) else f"{by} = {name}"
        pen.path(str(i), path, label, marker="o", markersize=2.5, linewidth=1, **series(i))
    return pen.finish()


def draw_correlation(pen: Pen, fit: GEEFit, title: str = "Correlation in a cluster") -> None:
    """Draw the working and the residual correlation of each pair among the first occasions, by its lag."""
    estimate = estimate_of(fit)
    working = diagnostics.working_correlation(estimate, MOST_OCCASIONS)
    seen = diagnostics.residual_correlation(estimate, MOST_OCCASIONS)
    size = len(working)
    earlier, later = np.triu_indices(size, 1)
    order = np.lexsort((earlier, later - earlier))
    earlier, later = earlier[order], later[order]
    lag = later - earlier
    x = lag + 0.75 * (earlier - (size - lag - 1) / 2) / size  # pairs of one lag stand side by side, in time order
    label = "rows apart" if estimate.model.time is None else f"steps apart in {working.index.name}"
    if len(estimate.model.clusters.occasions) > size:
        label += f", first {size}"
    pen.axes(label, "correlation", (0.5, max(size, 2) - 0.5), (-1.05, 1.05), titled(title, fit))
    pen.ax.set_xticks(range(1, size))
    pen.line("zero", [0, size + 1], [0, 0], color=GREY, linewidth=0.8)
    pen.points("seen", x, seen.to_numpy()[earlier, later], "residuals", color=INK, markersize=4, zorder=6)
    style: dict[str, Any] = {"color": BLUE, "marker": "s", "markerfacecolor": "none", "markersize": 8}
    joined = "none" if fit.correlation == "unstructured" else "-"
    pen.line("working", x, working.to_numpy()[earlier, later], "working correlation", linestyle=joined, **style)


def draw_intervals(pen: Pen, limits: pd.DataFrame, estimate: float, reference: pd.DataFrame) -> None:
    """Draw an interval for each kind of standard error, from the top, and under it the same for a reference."""
    heights = np.arange(len(limits))[::-1]
    pen.line("zero", [0, 0], [-1, len(limits)], color=GREY, linewidth=0.8)
    ends = ["lower", "upper"]
    pen.bars("reference", reference[ends], heights - 0.15, "under independence", marker="|", **GUIDE)
    style: dict[str, Any] = {"color": RED, "linewidth": 2.5, "marker": "|", "markersize": 10, "markeredgewidth": 2}
    pen.bars("limits", limits[ends], heights + 0.1, "under the working correlation", **style)
    pen.points("estimate", np.where(limits["lower"].isna(), np.nan, estimate), heights + 0.1, color=RED)


def working_correlation(fit: GEEFit, title: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw a GEE fit's working correlation beside that of its residuals, for each pair of occasions.

    Parameters
    ----------
    fit : GEEFit
        Its first 12 occasions are shown.
    title : str, optional
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    require("fit", fit, GEEFit, "qr.gee")
    pen = Pen(ax)
    if title is None:
        title = f"Working correlation: {estimate_of(fit).structure.label}"
    draw_correlation(pen, fit, title)
    return pen.finish()
