"""Plots of grouped data and of mixed models."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from qrwidgets.data import columns
from qrwidgets.display import number, percent
from qrwidgets.errors import ArgumentError, DataError
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.mixed.estimate import Estimate
from qrwidgets.models.mixed.result import MixedFit
from qrwidgets.plots.common import padded, require, strands, titled
from qrwidgets.plots.lettering import shorten
from qrwidgets.plots.marks import GUIDE, dots
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.residuals import draw_normal_probability, draw_residuals
from qrwidgets.plots.style import BLUE, GREY, INK, RED, SKY, panels

_MOST_PANELS = 30  # six rows of five fill a page
_MOST_LABELS = 24  # on one axis; more would overlap


def group_panels(data: Any, x: str, y: str, groups: str) -> Axes:
    """Draw each group in a panel of its own, with its least-squares line.

    Parameters
    ----------
    data : DataFrame or dict of columns
        With 30 groups at most. Rows with a missing cell are left out.
    x, y, groups : str
        Columns.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel.
    """
    frame = columns.as_frame(data)
    u, v = columns.numeric(frame, x), columns.numeric(frame, y)
    codes, levels = pd.factorize(columns.column(frame, groups), sort=True)
    if not 0 < len(levels) <= _MOST_PANELS:
        raise DataError(f"{groups!r} has {len(levels)} levels, and there is room for 1 to {_MOST_PANELS}. Choose some.")
    across = min(len(levels), 5)
    axes = panels(across, math.ceil(len(levels) / across))
    figure: Any = axes[0].figure
    figure.set_figheight(0.9 + 1.5 * len(axes) / across)
    for i, level in enumerate(levels):
        pen = Pen(axes[i])
        shown = (codes == i) & np.isfinite(u + v)
        pen.axes("", "", padded(u), padded(v), shorten(number(level), 12))
        pen.points("data", u[shown], v[shown], color=BLUE, markersize=3.5)
        if len(set(u[shown])) > 1:
            pen.line("line", *np.polynomial.Polynomial.fit(u[shown], v[shown], 1).linspace(2), color=RED)
        pen.ax.tick_params(labelleft=i % across == 0)
    for ax in axes[len(levels) :]:
        ax.remove()
    text: dict[str, Any] = {"parse_math": False, "color": INK, "fontsize": 9.5}
    figure.suptitle(titled(f"A separate line for each {groups}", frame), **text)
    figure.supxlabel(columns.axis_label(frame, x), **text)
    figure.supylabel(columns.axis_label(frame, y), **text)
    return axes[0]


def group_means(fit: MixedFit, x: str, ax: Axes | None = None) -> Axes:
    """Draw each group's conditional mean against a column, and the marginal mean.

    Parameters
    ----------
    fit : MixedFit
    x : str
        A numeric column. If the model has other terms, the marginal mean is averaged over the rows at each x.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    estimate = _with_effects(fit)
    frame = estimate.frame
    u, conditional = columns.numeric(frame, x), fit.predict()
    _, groups = np.unique(np.column_stack([term.codes for term in estimate.terms]), axis=0, return_inverse=True)
    kind = "marginal" if estimate.problem.link.eta_range[0] < 0 else "typical"  # a power link has no marginal mean
    overall = fit.predict(mean=kind).groupby(u).mean()
    pen = Pen(ax)
    ylabel = "probability" if fit.family == "binomial" else columns.axis_label(frame, estimate.rows.response)
    pen.axes(columns.axis_label(frame, x), ylabel, padded(u), padded(conditional, overall), titled("Fitted means", fit))
    curves = strands(groups.ravel(), u, conditional)
    pen.path("groups", curves, "conditional: one group", color=BLUE, linewidth=1, alpha=0.7)
    pen.line("overall", overall.index, overall, f"{kind} mean", color=INK, linewidth=3, zorder=3)
    return pen.finish()


def random_effects(
    fit: MixedFit, effect: str | None = None, against: str | None = None, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Draw the predicted effects against normal scores, with their limits; or against another effect.

    Parameters
    ----------
    fit : MixedFit
    effect, level
        As in `MixedFit.random_effects`.
    against : str, optional
        Another effect of the same grouping.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    terms = _with_effects(fit).terms
    table, pen = fit.random_effects(effect, level), Pen(ax)
    name, title = effect or terms[0].labels[0], titled("Predicted effects", fit)
    if against is None:
        table = table.sort_values("estimate")
        draw_normal_probability(pen, table["estimate"], name, title, padded(table[["lower", "upper"]]))
        scores, bars = pen.ax.lines[-1].get_xdata(), table[["lower", "upper"]]
        pen.bars("limits", bars, scores, f"{percent(level)} limits", upright=True, color=SKY, linewidth=1, zorder=1)
        return pen.finish()
    other = fit.random_effects(against)["estimate"]
    if other.index.names != table.index.names:
        raise ArgumentError(f"{name!r} and {against!r} belong to different groupings.")
    draw_residuals(pen, other, table["estimate"], against, name, title)
    return pen.finish()


def boxes(values: Any, by: Any, ylabel: str = "", title: str = "", ax: Axes | None = None) -> Axes:
    """Draw a box plot for each group: its quartiles and median, whiskers, and the points beyond them.

    Parameters
    ----------
    values : pandas.Series or array
    by : pandas.Series or array
        Each value's group. Two Series are matched by their index.
    ylabel, title : str
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if isinstance(values, pd.Series) and isinstance(by, pd.Series) and by.index.is_unique:
        by = by.reindex(values.index)
    frame = columns.as_frame({"values": np.asarray(values), "by": np.asarray(by)}).dropna()
    numbers = columns.numeric(columns.as_frame(frame), "values")
    codes, levels = pd.factorize(frame["by"], sort=True)
    pen = Pen(ax)
    line, points = {"color": BLUE}, {"markeredgecolor": BLUE, "markersize": 4}
    pen.ax.boxplot(
        [numbers[codes == i] for i in range(len(levels))], widths=0.5, manage_ticks=False, boxprops=line,
        whiskerprops=line, capprops=line, flierprops=points, medianprops={"color": RED, "linewidth": 2},
    )  # fmt: skip
    title = titled(title, values, by)
    pen.axes(str(getattr(by, "name", "") or ""), ylabel, (0.4, len(levels) + 0.6), padded(numbers), title)
    if numbers.min() < 0 < numbers.max():
        pen.line("zero", (0.4, len(levels) + 0.6), [0, 0], **GUIDE, zorder=0)
    shown = np.arange(0, len(levels), math.ceil(len(levels) / _MOST_LABELS))
    pen.ax.set_xticks(shown + 1, [shorten(number(levels[i]), 12) for i in shown], parse_math=False)
    return pen.finish()


def residual_panels(fit: MixedFit, kind: str = "studentized", *, seed: int = 0) -> Axes:
    """Draw conditional residuals against the linear predictor, as a histogram with a box, and against normal scores.

    Parameters
    ----------
    fit : MixedFit
    kind, seed
        As in `MixedFit.residuals`. For yes/no results and small counts, "quantile" has no stripes. Those are
        drawn against the fixed part of the linear predictor.

    Returns
    -------
    matplotlib.axes.Axes
        The first panel.
    """
    require("fit", fit, MixedFit, "qr.lmm or qr.glmm")
    values = fit.residuals(kind, seed=seed).to_numpy()
    scatter, counts, ordered = map(Pen, panels(3))
    finite, span = values[np.isfinite(values)], padded(values, -values)
    title = titled("Conditional residuals", fit)
    # A predicted effect follows its group's errors, so against it even a true model's residuals would rise.
    mean, xlabel = (
        ("typical", "linear predictor, fixed part") if kind == "quantile" else ("conditional", "linear predictor")
    )
    draw_residuals(scatter, fit.predict(scale="link", mean=mean), values, xlabel, f"{kind} residual", title, ylim=span)
    heights, edges = np.histogram(finite, bins="sturges")
    top = float(heights.max())
    counts.axes("rows", "", (0, 1.4 * top), span, "Histogram and box")
    counts.area("bars", np.r_[0, np.repeat(heights, 2), 0], np.repeat(edges, 2), color=BLUE, alpha=0.5)
    flier = {"markeredgecolor": GREY, "markersize": dots(len(finite))["markersize"]}
    counts.ax.boxplot(
        finite, positions=[1.2 * top], widths=0.15 * top, manage_ticks=False, flierprops=flier, medianprops={"c": RED}
    )
    draw_normal_probability(ordered, values, "", "Normal probability plot", span)
    return scatter.ax


def _with_effects(fit: MixedFit) -> Estimate:
    if not isinstance(fit, MixedFit) or not estimate_of(fit).terms:
        raise ArgumentError("fit must be a result of qr.lmm or qr.glmm that has a random term.")
    return estimate_of(fit)
