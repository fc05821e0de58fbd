"""Plots of a nonlinear fit: its curve, and its sum of squares over two parameters."""

from collections.abc import Mapping
from typing import Any

import contourpy
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from qrwidgets.checks import choice, finite, whole
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.display import number, percent
from qrwidgets.errors import ArgumentError
from qrwidgets.models.nonlinear.iterate import METHODS, follow
from qrwidgets.models.nonlinear.result import NonlinearFit
from qrwidgets.models.nonlinear.surface import Surface, require_fit
from qrwidgets.plots.common import joined, padded, titled
from qrwidgets.plots.marks import draw_best, draw_path, shade
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.style import BLUE, COLOURS, INK, MARKERS, RED, series

LINEARISED: dict[str, Any] = {"color": RED, "linewidth": 1.6, "linestyle": "--"}

_POINTS = 200


class Curves:
    """Where to draw a fit against one predictor: a line for each setting of the others.

    If the others have more settings than there are colours, the model is shown by marks at the data's own rows.
    """

    def __init__(self, fit: NonlinearFit, x: str | None = None, span: Any = None) -> None:
        require_fit(fit)
        self.fit, rows = fit, fit._rows
        numeric = {name: values for name, values in rows.predictors.items() if values.dtype != object}
        if not numeric:
            raise ArgumentError("The model has no numeric predictor to draw its curve against.")
        self.name = max(numeric, key=lambda n: len(set(numeric[n]))) if x is None else choice("x", x, numeric)
        x_data = numeric[self.name]
        ends = finite("span", (x_data.min(), x_data.max()) if span is None else span)
        if span is not None and (ends.shape != (2,) or ends[0] >= ends[1]):
            raise ArgumentError(f"span must be a lower and a higher number; got {span!r}.")
        others = pd.DataFrame(rows.predictors).drop(columns=self.name)
        settings = others.drop_duplicates() if others.shape[1] else others[:1]
        self.lines = len(settings) <= len(COLOURS)
        if self.lines:
            self.labels = [", ".join(f"{k} = {number(v)}" for k, v in row.items()) for _, row in settings.iterrows()]
            self.members = [(others == row).all(axis=1).to_numpy() for _, row in settings.iterrows()]
            at = {name: np.repeat(values.to_numpy(), _POINTS) for name, values in settings.items()}
            self.at = at | {self.name: np.tile(np.linspace(ends[0], ends[1], _POINTS), len(settings))}
        else:
            self.labels, self.members, self.at = [""], [np.ones(fit.n, dtype=bool)], rows.predictors
        self.x = self.at[self.name].reshape(len(self.labels), -1)
        self.xlim = padded(ends, margin=0.03)

    def draw_data(self, pen: Pen, title: str, ylim: tuple[float, float]) -> None:
        """Set the axes, and draw the observations."""
        rows, several = self.fit._rows, len(self.labels) > 1
        labels = (columns.axis_label(rows.frame, name) for name in (self.name, rows.response))
        pen.axes(next(labels), next(labels), self.xlim, ylim, titled(title, self.fit))
        for i, (label, own) in enumerate(zip(self.labels, self.members, strict=True)):
            style = {"color": COLOURS[i] if several else INK, "markersize": 5 if self.fit.n < 200 else 2}
            pen.points(f"data {i}", rows.predictors[self.name][own], rows.y[own], label, MARKERS[i], **style)

    def draw(self, pen: Pen, key: str, y: Array, label: str = "", **style: Any) -> None:
        """Draw values at `at`. The line breaks between settings, and where it is far out of view."""
        low, high = pen.ax.get_ylim()
        y = np.where(np.abs(y - (low + high) / 2) < 5 * (high - low), y, np.nan).reshape(self.x.shape)
        gap = np.full((len(y), 1), np.nan)
        marks = {} if self.lines else {"linestyle": "none", "marker": "_", "markersize": 9, "markeredgewidth": 2}
        pen.line(key, np.hstack([self.x, gap]), np.hstack([y, gap]), label, **(style | marks))


def nonlinear_curve(
    fit: NonlinearFit,
    level: float | None = 0.95,
    prediction: bool = False,
    others: Mapping[str, Mapping[str, float]] | None = None,
    x: str | None = None,
    span: tuple[float, float] | None = None,
    title: str = "Least-squares curve",
    ax: Axes | None = None,
) -> Axes:
    """Draw the data and the fitted curve, with one curve for each of up to six settings of other predictors.

    Parameters
    ----------
    fit : NonlinearFit
    level : float or None
        Shade the delta-method limits on the mean, at this level.
    prediction : bool
        Add the limits on a new observation; for a weighted fit, on one of weight 1.
    others : dict, optional
        Further curves of the same model: the values of the parameters, by label.
    x : str, optional
        The predictor on the horizontal axis. By default, the one with the most values.
    span : pair of float, optional
        Its range. By default, that of the data.
    title : str
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    curves = Curves(fit, x, span)
    pen, model = Pen(ax), fit._problem.at_rows(curves.at, curves.x.size)
    mean = model.fitted(fit._estimate.coef)
    limits, reached = np.full((4, len(mean)), np.nan), np.isfinite(mean)
    if level is not None and fit.df_residual and reached.any():
        new = pd.DataFrame(curves.at)[reached]
        limits[:2, reached] = fit.mean_interval(new, level)[["lower", "upper"]].T
        if prediction:
            limits[2:, reached] = fit.prediction_interval(new, level, weights=1.0)[["lower", "upper"]].T
    curves.draw_data(pen, title, padded(fit._rows.y, mean, limits))

    if len(curves.labels) > 1:
        for i, values in enumerate(mean.reshape(curves.x.shape)):
            pen.line(f"curve {i}", curves.x[i], values, linewidth=2, **series(i))
    else:
        curves.draw(pen, "curve 0", mean, "least squares", color=BLUE, linewidth=2)
    if level is not None and np.isfinite(limits).any():
        label = f"{percent(level)} limits on the mean"
        for i, (lower, upper) in enumerate(limits[:2].reshape(2, *curves.x.shape).swapaxes(0, 1)):
            if curves.lines:
                good = np.isfinite(lower + upper)
                pen.band(f"band {i}", curves.x[i][good], lower[good], upper[good], label * (not i), color=COLOURS[i])
            else:
                bars: dict[str, Any] = {"color": BLUE, "alpha": 0.3, "linewidth": 4}
                pen.bars("band 0", np.c_[lower, upper], curves.x[0], label, upright=True, **bars)
        if prediction:
            label = f"{percent(level)} limits on a new value" + " of weight 1" * (fit._weights is not None)
            curves.draw(pen, "lower", limits[2], label, color=INK, linestyle=":", linewidth=1.2)
            curves.draw(pen, "upper", limits[3], color=INK, linestyle=":", linewidth=1.2)
    for i, (label, given) in enumerate((others or {}).items()):
        coef = fit._point(f"others[{label!r}]", given, fit._estimate.coef)
        curves.draw(pen, f"other {i}", model.fitted(coef), str(label), linewidth=2, **series(i + 1))
    return pen.finish()


def draw_surface(pen: Pen, surface: Surface, title: str) -> None:
    """Draw the contours, which crowd toward the lowest ground, and the best fit."""
    (across, up), held = surface.ranges.items(), len(surface.fit._names) > 2
    pen.axes(across[0], up[0], across[1], up[1], titled(title + ", other parameters held" * held, surface.fit))
    valid = surface.deviance[np.isfinite(surface.deviance)]
    inner = np.unique(np.quantile(valid, np.r_[np.geomspace(0.002, 0.25, 7), 0.42, 0.6, 0.8]))
    levels = np.r_[-1.0, inner, 2 * inner[-1] + 1]
    pen.backdrop(surface, lambda ax: shade(ax, surface.grid, np.minimum(surface.deviance, levels[-1]), levels))
    draw_best(pen, surface.best)


def draw_steps(pen: Pen, surface: Surface, points: Array) -> None:
    """Draw an iteration's path. A point far out of view is pulled in along its direction, to keep the line drawable."""
    low, high = np.array(list(surface.ranges.values())).T
    with np.errstate(all="ignore"):
        distance = np.abs((points - low) / (high - low)).max(axis=1, keepdims=True)
        shown = np.where(distance > 1e3, low + (points - low) * (1e3 / distance), points)
    draw_path(pen, shown, "steps")


def draw_linearization(pen: Pen, surface: Surface, at: Array) -> None:
    """Draw the contours of the problem linearised at a point: the one through it, and two inside that."""
    rise = float(surface.problem.linearize(at).offset) ** 2
    rings = joined(surface.ellipse(at, share * rise) for share in (1, 4 / 9, 1 / 9))
    low, high = np.array(list(surface.ranges.values())).T
    pen.path("ellipses", np.where(np.abs(rings - low) < 1e3 * (high - low), rings, np.nan), "linearised", **LINEARISED)


def sum_of_squares(
    fit: NonlinearFit,
    ranges: Mapping[str, tuple[float, float] | None] | None = None,
    level: float | None = None,
    start: Mapping[str, float] | None = None,
    method: str = "gauss-newton",
    steps: int = 50,
    title: str = "Sum of squares: darker is worse",
    ax: Axes | None = None,
) -> Axes:
    """Draw the contours of the sum of squares over two parameters. Any others are held at their estimates.

    Parameters
    ----------
    fit : NonlinearFit
    ranges : dict, optional
        The two parameters, each with its range or None. By default, the first two.
    level : float, optional
        Outline the joint confidence region at this level, and Wald's ellipse.
    start : dict of str to float, optional
        Draw an iteration from here.
    method : str
        Its kind, as in `qrwidgets.nls`.
    steps : int
        The most steps to draw. A single step comes with the contours of its linearised problem.
    title : str
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    surface = Surface.of(fit, ranges)
    pen = Pen(ax)
    draw_surface(pen, surface, title)
    if level is not None:
        rise = surface.joint_rise(level)
        finder = contourpy.contour_generator(*surface.grid, surface.deviance, line_type="Separate")
        outline = joined(finder.lines(fit.deviance + rise))
        pen.path("region", outline, f"{percent(level)} joint region", color=BLUE, linewidth=2)
        pen.path("wald", surface.ellipse(surface.best, rise), "Wald's ellipse", **LINEARISED)
    if start is not None:
        full = dict(zip(fit._names, fit._point("start", start, fit._estimate.coef), strict=True))
        if held := [name for name in dict(start) if name not in surface.ranges]:
            raise ArgumentError(f"start has {held[0]!r}, which this surface holds at its estimate.")
        first = np.array([full[name] for name in surface.ranges])
        path = follow(surface.problem, first, choice("method", method, METHODS), whole("steps", steps))
        draw_steps(pen, surface, path.coef)
        if steps == 1:
            draw_linearization(pen, surface, first)
    return pen.finish()
