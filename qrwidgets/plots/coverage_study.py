"""Plots of a coverage study."""

import numpy as np
from matplotlib.axes import Axes

from qrwidgets.design.coverage import Coverage, first_limits, worst_point
from qrwidgets.display import number, percent
from qrwidgets.errors import ArgumentError
from qrwidgets.plots.common import padded, require
from qrwidgets.plots.marks import GUIDE, dots, draw_stack
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.style import INK


def draw_intervals(pen: Pen, study: Coverage, point: int, title: str) -> None:
    """Draw the first experiments' intervals at one design point. The longest run off the edge."""
    lower, upper = first_limits(study, point)
    truth = study.table["true_mean"].iloc[point]
    ends = np.quantile(lower, 0.05, method="lower"), np.quantile(upper, 0.8, method="lower")
    xlim = padded(ends, truth, np.median(lower), margin=0.2)
    pen.axes("limits on the mean", "simulated experiment", xlim, (0, len(lower) + 1), f"{title} (simulated)")
    draw_stack(pen, np.c_[lower, upper], truth, "true mean")


def draw_points(pen: Pen, study: Coverage, point: int, title: str) -> None:
    """Draw each design point's coverage against its true mean, and ring one of them."""
    x, y = study.table["true_mean"].to_numpy(), 100 * study.table["coverage"].to_numpy()
    log = bool(x.min() > 0 and x.max() > 30 * x.min())
    xlim = tuple(np.exp(padded(np.log(x), margin=0.1))) if log else padded(x, margin=0.1)
    pen.axes("true mean", "coverage (%)", xlim, (70, 100.5) if y.min() > 72 else (-5, 104), title, log_x=log)
    pen.line("claimed", xlim, [100 * study.level] * 2, "claimed coverage", **GUIDE)
    pen.points("points", x, y, **dots(len(x)))
    pen.points("shown", x[point], y[point], "worst point", color=INK, markersize=12, markerfacecolor="none")


def coverage(study: Coverage, point: int | None = None, title: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the intervals of the first 30 simulated experiments at one design point.

    Parameters
    ----------
    study : Coverage
        From `qrwidgets.coverage`.
    point : int, optional
        The position of the point in the study's table. By default, the one that is covered least.
    title : str, optional
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    require("study", study, Coverage, "qr.coverage")
    if point is not None and point not in range(len(study.table)):
        raise ArgumentError(f"point must be a position from 0 to {len(study.table) - 1}; got {point!r}.")
    pen, point = Pen(ax), worst_point(study) if point is None else int(point)
    row = study.table.iloc[point]
    own_title = f"A true mean of {number(row['true_mean'], 3)} is held {percent(row['coverage'])} of the time"
    draw_intervals(pen, study, point, own_title if title is None else title)
    return pen.finish()
