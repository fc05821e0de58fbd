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
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.nonlinear import iterate
from qrwidgets.models.nonlinear.diagnostics import Surface
from qrwidgets.models.nonlinear.estimate import Estimate
from qrwidgets.models.nonlinear.limits import joint_increase
from qrwidgets.models.nonlinear.result import NonlinearFit
from qrwidgets.plots.common import joined, padded, require, titled
from qrwidgets.plots.marks import draw_best, draw_path, shade
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.style import BLUE, COLOURS, INK, MARKERS, RED, series

LINEARISED: dict[str, Any] = {"color": RED, "linewidth": 1.6, "linestyle": "--"}

_POINTS = 200  # along a curve
_STANDARD_ERRORS = 15  # on each side of a surface: wide enough for its contours to depart from ellipses
_FAR_OUT = 1e3  # widths of the picture; a line to a point much farther away is not drawn reliably


class Curves:
    """Where to draw a fit against one predictor: a line for each setting of the others.

    If the others have more settings than there are colours, the model is shown by marks at the data's own rows.
    """

    def __init__(self, fit: NonlinearFit, x: str | None = None, span: Any = None) -> None:
        require("fit", fit, NonlinearFit, "qr.nls")
        self.rows = rows = estimate_of(fit).rows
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
        rows, several = self.rows, len(self.labels) > 1
        xlabel, ylabel = (columns.axis_label(rows.frame, name) for name in (self.name, rows.response))
        pen.axes(xlabel, ylabel, self.xlim, ylim, titled(title, rows.frame))
        for i, (label, members) in enumerate(zip(self.labels, self.members, strict=True)):
            style = {"color": COLOURS[i] if several else INK, "markersize": 5 if len(rows.y) < 200 else 2}
            pen.points(f"data {i}", rows.predictors[self.name][members], rows.y[members], label, MARKERS[i], **style)

    def draw(self, pen: Pen, key: str, y: Array, label: str = "", **style: Any) -> None:
        """Draw values at `at`. The line breaks between settings, and where it is far out of view."""
        low, high = pen.ax.get_ylim()
        y = np.where(np.abs(y - (low + high) / 2) < 5 * (high - low), y, np.nan).reshape(self.x.shape)
        gap = np.full((len(y), 1), np.nan)
        marks = {} if self.lines else {"linestyle": "none", "marker": "_", "markersize": 9, "markeredgewidth": 2}
        pen.line(key, np.hstack([self.x, gap]), np.hstack([y, gap]), label, **(style | marks))

    def draw_limits(self, pen: Pen, limits: Array, label: str) -> None:
        """Draw lower and upper limits at `at`: a band about each line, or a bar at each row."""
        if not self.lines:
            pen.bars("band 0", limits.T, self.x[0], label, upright=True, color=BLUE, alpha=0.3, linewidth=4)
            return
        lower, upper = limits.reshape(2, *self.x.shape)
        for i, x in enumerate(self.x):
            known = np.isfinite(lower[i] + upper[i])
            pen.band(f"band {i}", x[known], lower[i][known], upper[i][known], "" if i else label, color=COLOURS[i])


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
    estimate = estimate_of(fit)
    model = estimate.problem.at_rows(curves.at, curves.x.size)
    mean = model.fitted(estimate.solution.coef)
    on_mean, on_new_value = np.full((2, len(mean)), np.nan), np.full((2, len(mean)), np.nan)
    defined = np.isfinite(mean)
    if level is not None and fit.df_residual and defined.any():
        new = pd.DataFrame(curves.at)[defined]
        on_mean[:, defined] = fit.mean_interval(new, level)[["lower", "upper"]].T
        if prediction:
            on_new_value[:, defined] = fit.prediction_interval(new, level, weights=1.0)[["lower", "upper"]].T
    pen = Pen(ax)
    curves.draw_data(pen, title, padded(estimate.rows.y, mean, on_mean, on_new_value))

    if len(curves.labels) > 1:
        for i, values in enumerate(mean.reshape(curves.x.shape)):
            pen.line(f"curve {i}", curves.x[i], values, linewidth=2, **series(i))
    else:
        curves.draw(pen, "curve 0", mean, "least squares", color=BLUE, linewidth=2)
    if level is not None and np.isfinite(on_mean).any():
        curves.draw_limits(pen, on_mean, f"{percent(level)} limits on the mean")
        if prediction:
            value = "a new value" if estimate.weights is None else "a new value of weight 1"
            dotted: dict[str, Any] = {"color": INK, "linestyle": ":", "linewidth": 1.2}
            curves.draw(pen, "lower", on_new_value[0], f"{percent(level)} limits on {value}", **dotted)
            curves.draw(pen, "upper", on_new_value[1], **dotted)
    for i, (label, given) in enumerate((others or {}).items()):
        coef = estimate.point(f"others[{label!r}]", given, estimate.solution.coef)
        curves.draw(pen, f"other {i}", model.fitted(coef), str(label), linewidth=2, **series(i + 1))
    return pen.finish()


def surface_of(fit: NonlinearFit, ranges: Mapping[str, Any] | None) -> Surface:
    """Give the sum of squares over the named parameters, or the first two. A range of None is chosen from the fit."""
    require("fit", fit, NonlinearFit, "qr.nls")
    estimate = estimate_of(fit)
    ranges = dict.fromkeys(estimate.names[:2]) if ranges is None else ranges
    if not isinstance(ranges, Mapping) or len(ranges) != 2:
        raise ArgumentError('A surface needs two parameters, and ranges such as {"a": (0, 9), "b": None}.')
    spans = {}
    for name, given in ranges.items():
        j = estimate.names.index(choice("ranges", name, estimate.names))
        spans[name] = _default_range(estimate, j) if given is None else _checked_range(name, given)
    return Surface.of(estimate, spans)


def _checked_range(name: str, given: Any) -> tuple[float, float]:
    ends = finite(f"ranges[{name!r}]", given)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise ArgumentError(f"ranges[{name!r}] must be a lower and a higher number; got {given!r}.")
    return float(ends[0]), float(ends[1])


def _default_range(estimate: Estimate, j: int) -> tuple[float, float]:
    """Centre a range on a parameter. One that is clearly of one sign keeps it, since a pole may lie beyond 0."""
    b, se = float(estimate.solution.coef[j]), float(estimate.coefficients.se[j])
    if estimate.solution.exact or not se > 0:
        se = abs(b) / (2 * _STANDARD_ERRORS) or 0.1
    half_width = _STANDARD_ERRORS * se
    if 2 * se < abs(b) < half_width:
        return (0.0, 2 * half_width) if b > 0 else (-2 * half_width, 0.0)
    return b - half_width, b + half_width


def draw_surface(pen: Pen, surface: Surface, title: str) -> None:
    """Draw the contours, which are closest together near the minimum, and the best fit."""
    (xlabel, xlim), (ylabel, ylim) = surface.ranges.items()
    if len(surface.estimate.names) > 2:
        title += ", other parameters held"
    pen.axes(xlabel, ylabel, xlim, ylim, titled(title, surface.estimate.frame))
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
        shown = np.where(distance > _FAR_OUT, low + (points - low) * (_FAR_OUT / distance), points)
    draw_path(pen, shown, "steps")


def draw_linearization(pen: Pen, surface: Surface, at: Array) -> None:
    """Draw the contours of the problem linearised at a point: the one through it, and two inside that."""
    increase = float(surface.problem.linearize(at).projection_norm) ** 2
    rings = joined(surface.ellipse(at, share * increase) for share in (1, 4 / 9, 1 / 9))
    low, high = np.array(list(surface.ranges.values())).T
    drawable = np.abs(rings - low) < _FAR_OUT * (high - low)
    pen.path("ellipses", np.where(drawable, rings, np.nan), "linearised", **LINEARISED)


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
    surface = surface_of(fit, ranges)
    estimate, pen = surface.estimate, Pen(ax)
    draw_surface(pen, surface, title)
    if level is not None:
        increase = joint_increase(estimate, level)
        finder = contourpy.contour_generator(*surface.grid, surface.deviance, line_type="Separate")
        outline = joined(finder.lines(fit.deviance + increase))
        pen.path("region", outline, f"{percent(level)} joint region", color=BLUE, linewidth=2)
        pen.path("wald", surface.ellipse(surface.best, increase), "Wald's ellipse", **LINEARISED)
    if start is not None:
        full = dict(zip(estimate.names, estimate.point("start", start, estimate.solution.coef), strict=True))
        if held := [name for name in dict(start) if name not in surface.ranges]:
            raise ArgumentError(f"start has {held[0]!r}, which this surface holds at its estimate.")
        first = np.array([full[name] for name in surface.ranges])
        path = iterate.trace(surface.problem, first, choice("method", method, iterate.METHODS), whole("steps", steps))
        draw_steps(pen, surface, path.coef)
        if steps == 1:
            draw_linearization(pen, surface, first)
    return pen.finish()
