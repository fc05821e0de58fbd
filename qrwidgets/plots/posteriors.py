"""Plots of draws from a posterior."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from qrwidgets.core.arrays import Array
from qrwidgets.errors import ArgumentError, DataError
from qrwidgets.models.bayes.chains import density
from qrwidgets.plots.common import titled
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.style import series


def span_of(draws: Array, margin: float = 0.25) -> tuple[float, float]:
    """Give axis limits that hold nearly all the draws. They stop at 0 or 1 if the draws do."""
    low, high = np.quantile(draws, [0.005, 0.99])  # posteriors of scales have long upper tails
    room = margin * (high - low) or 0.05 * max(abs(high), 1.0)
    least = 0.0 if draws.min() >= 0 else -np.inf
    most = 1.0 if least == 0 and draws.max() <= 1 else np.inf
    return float(max(low - room, least)), float(min(high + room, most))


def posterior(draws: Any, xlabel: str = "", title: str = "Posterior density", ax: Axes | None = None) -> Axes:
    """Draw the density of some draws, or of several sets of them together.

    Parameters
    ----------
    draws : pandas.Series, pandas.DataFrame or dict of Series
        As from `BayesFit.draws`, `mean_draws` or `exceedance_draws`. Each column gives a curve.
    xlabel : str
        By default, the name of a single column.
    title : str
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    sets = {draws.name: draws} if isinstance(draws, pd.Series) else draws
    if not isinstance(sets, dict | pd.DataFrame) or not len(sets):
        raise ArgumentError('draws must be a Series, a DataFrame or a dict of them, as in fit.draws["x"].')
    values = {name: np.asarray(column, dtype=float).ravel() for name, column in sets.items()}
    if any(len(column) < 2 or np.isnan(column).any() for column in values.values()):
        raise DataError("A density needs two or more draws, and no missing ones.")
    spans = [span_of(column) for column in values.values()]
    span = min(low for low, _ in spans), max(high for _, high in spans)
    curves = {name: density(column, span) for name, column in values.items()}
    first = next(iter(values))
    xlabel = xlabel or (first if len(values) == 1 and isinstance(first, str) else "")
    pen, top = Pen(ax), 1.08 * max(height.max() for _, height in curves.values())
    pen.axes(xlabel, "density", span, (0, top), titled(title, *(column for _, column in sets.items())))
    for i, (name, (x, height)) in enumerate(curves.items()):
        pen.band(f"area {i}", x, np.zeros(len(x)), height, color=series(i)["color"], alpha=0.12)
        pen.line(f"line {i}", x, height, str(name) if len(curves) > 1 else "", **series(i))
    return pen.finish()
