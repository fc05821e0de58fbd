"""Plots of any tables and functions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from qrwidgets.core.arrays import Array
from qrwidgets.errors import ArgumentError
from qrwidgets.plots.common import Span, padded, titled
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.style import BLUE, MARKERS, panels, series


def draw_contours(pen: Pen, grid: Sequence[Array], heights: Any, levels: Any) -> None:
    """Draw labelled contours of a height for each point of a mesh."""
    heights = np.asarray(heights, dtype=float).reshape(grid[0].shape)
    pen.ax.clabel(pen.ax.contour(*grid, heights, levels, colors=BLUE, linewidths=1), fmt="%g", fontsize=8.5)


def lines(table: pd.DataFrame | pd.Series, ylabel: str = "", title: str = "", ax: Axes | None = None) -> Axes:
    """Draw each column of a table against its index.

    Parameters
    ----------
    table : pandas.DataFrame or pandas.Series
        The index's name labels the horizontal axis.
    ylabel, title : str
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    pen, title, table = Pen(ax), titled(title, table), pd.DataFrame(table)
    pen.axes(str(table.index.name or ""), ylabel, padded(table.index, margin=0.02), padded(table), title)
    for i, (name, values) in enumerate(table.items()):
        label = str(name) if table.shape[1] > 1 else ""
        marker = MARKERS[i % len(MARKERS)] if len(table) < 20 else "none"
        pen.line(str(i), table.index, values, label, marker=marker, markersize=5, **series(i))
    return pen.finish()


def contours(
    function: Callable[[pd.DataFrame], Any],
    spans: dict[str, Span],
    at: dict[str, Any] | None = None,
    levels: Any = 7,
    title: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Draw contours of any function of a table, such as a fit's `predict`. Negative ones are dashed.

    Parameters
    ----------
    function : callable
        Takes a DataFrame and gives a number for each row.
    spans : dict
        The two columns that vary, each with its range.
    at : dict, optional
        The values of other columns.
    levels : int or list of float
        About how many contours, or their heights.
    title : str
        A fit's own method adds to it that the data are simulated or constructed, if they are.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if len(spans) != 2:
        raise ArgumentError(
            f'spans must give two columns their ranges, as in {{"x": (0, 1), "z": (0, 5)}}; got {spans!r}.'
        )
    (x, across), (y, up) = spans.items()
    grid = np.meshgrid(np.linspace(*across, 60), np.linspace(*up, 60))
    height = function(pd.DataFrame({**(at or {}), x: grid[0].ravel(), y: grid[1].ravel()}))
    pen = Pen(ax)
    pen.axes(x, y, across, up, titled(title, getattr(function, "__self__", "")))
    draw_contours(pen, grid, height, levels)
    return pen.finish()


def surface(
    function: Callable[[Any, Any], Any],
    x: tuple[float, float],
    y: tuple[float, float],
    labels: tuple[str, str, str] = ("x₁", "x₂", "probability"),
    title: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Draw a function of two variables in three dimensions.

    Parameters
    ----------
    function : callable
        Takes two arrays of one shape and gives a third.
    x, y : tuple of float
        The ranges.
    labels : tuple of str
        For the three axes.
    title : str
    ax : matplotlib.axes.Axes, optional
        From ``panels(three_d=True)``.

    Returns
    -------
    matplotlib.axes.Axes
    """
    space: Any = panels(1, three_d=True)[0] if ax is None else ax
    grid = np.meshgrid(np.linspace(*x, 25), np.linspace(*y, 25))
    space.plot_surface(*grid, function(*grid), cmap="Blues", edgecolor="#00000040", linewidth=0.4)
    space.locator_params(nbins=5)
    Pen(space).label(labels[0], labels[1], title, y=1, pad=0, va="top")  # the layout leaves no room above
    # matplotlib centres both the ticks' labels and the axis's own at fixed distances, whatever their widths.
    extra = max(0, max(len(tick.get_text()) for tick in space.get_zticklabels()) - 3)
    space.tick_params(axis="z", pad=3.5 + 2 * extra)
    space.set_zlabel(labels[2], parse_math=False, fontsize=9.5, labelpad=4 + 5 * extra)
    space.zaxis.set_rotate_label(len(labels[2]) > 1)  # a short word would lie across the ticks
    space.yaxis.labelpad = 2 + 2 * max(len(tick.get_text()) for tick in space.get_yticklabels())
    space.set_box_aspect(None, zoom=0.9 - 0.02 * extra)
    return space
