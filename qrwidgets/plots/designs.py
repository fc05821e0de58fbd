"""Pictures of designs: where their runs are, and how well they would predict."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.spatial.distance import cdist

from qrwidgets.checks import choice
from qrwidgets.data import columns
from qrwidgets.design.factors import Factor
from qrwidgets.design.optimal.result import Design, runs_of
from qrwidgets.display import number
from qrwidgets.errors import ArgumentError
from qrwidgets.plots.common import padded, titled
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.style import BLUE, GREY, INK, RED, series

_COINCIDE = 0.012  # of an axis: about the width of a marker
_LABEL_ROOM = 0.08  # of an axis: about the width of a contour's label
_PROBABILITIES = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)
_FIRST_STYLE: dict[str, Any] = {"color": BLUE, "markersize": 8, "markeredgecolor": "white", "zorder": 6}
_SECOND_STYLE: dict[str, Any] = {
    "color": RED,
    "marker": "s",
    "markersize": 12,
    "fillstyle": "none",
    "markeredgewidth": 1.5,
}


class Plane:
    """One or two of a design's factors, on which runs are drawn. With one, they sit on its curve."""

    def __init__(self, design: Design, factors: Sequence[str] | None = None, over: str = "mean") -> None:
        if not isinstance(design, Design):
            raise ArgumentError("Give a Design: qr.design_problem(...).evaluate(table) makes one from a table.")
        self.design = design
        self.over = choice("over", over, ("mean", "variance"))
        self._model, self._table = runs_of(design).model, runs_of(design).table
        region = self._model.region
        numeric = {f.name: f for f in sorted(region.factors, key=lambda f: not f.continuous) if not f.text}
        if not numeric:
            raise ArgumentError("Every factor has text levels, so there is no axis to draw on. See design.points.")
        names = list(numeric)[:2] if factors is None else [factors] if isinstance(factors, str) else list(factors)
        if not 1 <= len(set(names)) == len(names) <= 2 or not set(names) <= set(numeric):
            raise ArgumentError(f"factors must be one or two of those with numbers, {list(numeric)}; got {factors!r}.")
        self.factors = [numeric[name] for name in names]
        self.include(self._table)

    def include(self, runs: pd.DataFrame) -> None:
        """Choose limits that hold these runs. The contours' labels keep away from them."""
        self.limits = [padded(f.levels, runs[f.name], margin=0.13) for f in self.factors]
        self._taken = runs[[f.name for f in self.factors]].to_numpy(dtype=float)

    def held(self, run: pd.Series | None = None) -> dict[str, Any]:
        """Give the settings of the other factors: those of a run, or else their middles."""
        others = [f for f in self._model.region.factors if f not in self.factors]
        return {f.name: _middle(f) if run is None else run[f.name] for f in others}

    def places(self, runs: pd.DataFrame, held: dict[str, Any]) -> tuple[Any, Any]:
        """Give the coordinates of runs in the picture."""
        x = runs[self.factors[0].name].to_numpy()
        return x, runs[self.factors[1].name].to_numpy() if len(self.factors) == 2 else self._height([x], held)

    def draw_background(self, pen: Pen, title: str, held: dict[str, Any]) -> None:
        """Draw the axes, with the contours or the curve."""
        labels = [columns.axis_label(self._table, f.name) for f in self.factors]
        what = self._height_label
        if what and len(labels) == 2:
            title += f"; contours: {what}"
        if held and what:
            title += " at " + ", ".join(f"{name} = {number(value, 4)}" for name, value in held.items())
        title = titled(title, self._table)
        token = (self, title, *held.values())
        if pen.scenery.get("backdrop") == token:
            return
        spans = [(min(f.levels), max(f.levels)) for f in self.factors]
        grid = np.meshgrid(*(np.linspace(*span, 301 if len(spans) == 1 else 61) for span in spans))
        height = self._height(grid, held)
        if len(spans) == 1:
            ylim = padded(height, self.places(self._table, held)[1], margin=0.12)
            pen.axes(labels[0], what, self.limits[0], ylim, title, yticks=None if what else [])
            pen.backdrop(token, lambda ax: ax.plot(grid[0], height, color=GREY, zorder=1))
            return

        def contours(ax: Axes) -> list[Any]:
            (left, right), (bottom, top) = spans
            edge = ax.plot([left, right, right, left, left], [bottom, bottom, top, top, bottom], color=INK, lw=0.6)
            if not np.ptp(height) > 1e-9 * np.abs(height).max():  # flat, but for rounding
                return edge
            inside = [p for p in _PROBABILITIES if height.min() < p < height.max()]
            levels = inside if what.endswith("probability") and len(inside) > 2 else 6
            lines = ax.contour(*grid, height, levels=levels, colors=GREY, linewidths=0.8, zorder=1)
            if places := _clear_places(lines, self._taken, spans):
                ax.clabel(lines, fontsize=8, fmt="%g", colors="#555555", manual=places)
            return [*edge, lines]

        pen.axes(labels[0], labels[1], self.limits[0], self.limits[1], title)
        pen.backdrop(token, contours)

    def draw_runs(self, pen: Pen, key: str, runs: pd.DataFrame, held: dict[str, Any], label: str, first: bool) -> None:
        """Draw runs, with the number of them wherever several coincide."""
        x, y = self.places(runs, held)
        pen.points(key, x, y, label, **(_FIRST_STYLE if first else _SECOND_STYLE))
        scale = np.diff([pen.ax.get_xlim(), pen.ax.get_ylim()]).ravel()
        at = np.c_[x, y] / scale
        if first:
            side: dict[str, Any] = {"offset": (12, 7), "ha": "left", "va": "bottom", "color": BLUE}
        else:
            side = {"offset": (-12, -7), "ha": "right", "va": "top", "color": RED}
        counted = np.zeros(len(x), bool)
        tag = 0
        for i in range(len(x)):
            if counted[i]:
                continue
            together = ~counted & (np.abs(at - at[i]).max(axis=1) < _COINCIDE)
            if together.sum() > 1:
                pen.text(f"{key} {tag}", x[i], y[i], f"×{together.sum()}", **side)
                tag += 1
            counted |= together

    @property
    def _height_label(self) -> str:
        """What the contours or the curve show; nothing for a mean without a guess."""
        if self.over == "variance":
            return "prediction variance"
        if not self._model.guessed:
            return ""
        return "guessed probability" if self._model.family.name == "binomial" else "guessed mean"

    def _height(self, grid: Sequence[Any], held: dict[str, Any]) -> Any:
        model = self._model
        if self.over == "mean" and not model.guessed:
            return np.zeros(grid[0].shape)
        table = pd.DataFrame({f.name: axis.ravel() for f, axis in zip(self.factors, grid, strict=True)} | held)
        for factor in (f for f in self.factors if not f.continuous):  # between its levels a factor may mean nothing
            levels = np.array(factor.levels)
            table[factor.name] = levels[np.abs(table[factor.name].to_numpy()[:, None] - levels).argmin(axis=1)]
        if self.over == "variance":
            return self.design.prediction_variance(table).to_numpy().reshape(grid[0].shape)
        return model.mean(model.region.checked(table)).reshape(grid[0].shape)


def _clear_places(lines: Any, taken: Any, spans: Any) -> list[Any]:
    """Find the point of each contour that is furthest from the places taken, the edges and the other labels."""
    low, high = np.array(spans, dtype=float).T
    taken, places = (taken - low) / (high - low), []
    for line in (line for level in lines.allsegs for line in level if len(line) > 2):
        at = (line - low) / (high - low)
        room = np.minimum(cdist(at, taken).min(axis=1), 2 * np.minimum(at, 1 - at).min(axis=1))
        if room.max() > _LABEL_ROOM:
            places.append(line[room.argmax()])
            taken = np.vstack([taken, at[room.argmax()]])
    return places


def _middle(factor: Factor) -> Any:
    return sum(factor.levels) / 2 if factor.continuous else factor.levels[(len(factor.levels) - 1) // 2]


def _named(designs: Any) -> dict[str, Design]:
    """Take one design or a dict of them. Tables among them are scored for the first one's problem."""
    named = dict(designs) if isinstance(designs, Mapping) else {"": designs}
    first = next((design for design in named.values() if isinstance(design, Design)), None)
    if first is None:
        raise ArgumentError("Give a Design: qr.design_problem(...).evaluate(table) makes one from a table.")
    return {str(name): first.problem.evaluate(design) for name, design in named.items()}


def design_points(
    designs: Any, factors: Sequence[str] | None = None, over: str = "mean", title: str = "", ax: Axes | None = None
) -> Axes:
    """Draw the runs of a design, over the guessed response or the prediction variance.

    Parameters
    ----------
    designs : Design, or dict of str to Design or DataFrame
        One design, or two by name. The first sets the background.
    factors : list of str, optional
        One or two; by default the first. The background holds the others at their middles.
    over : {"mean", "variance"}
    title : str
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    named = _named(designs)
    if len(named) > 2:
        raise ArgumentError(f"One picture holds one or two designs; got {len(named)}.")
    plane = Plane(next(iter(named.values())), factors, over)
    plane.include(pd.concat([runs_of(design).table for design in named.values()]))
    pen, held = Pen(ax), plane.held()
    plane.draw_background(pen, title or "Runs", held)
    for i, (name, design) in enumerate(named.items()):
        plane.draw_runs(pen, f"runs {i}", runs_of(design).table, held, name, first=not i)
    return pen.finish()


def variance_shares(designs: Any, ax: Axes | None = None) -> Axes:
    """Draw the fraction-of-design-space plot: the prediction variance not exceeded in each share of the region.

    Parameters
    ----------
    designs : Design, or dict of str to Design or DataFrame
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    named = _named(designs)
    shares = (1 - np.cos(np.linspace(0, np.pi, 101))) / 2  # closer together at the ends, where the curve is steep
    curves = {name: design.variance_quantiles(shares) for name, design in named.items()}
    pen, top = Pen(ax), 1.05 * max(curve.max() for curve in curves.values())
    title = titled("How much of the region is predicted how well", *(runs_of(d).table for d in named.values()))
    pen.axes("share of the region", "prediction variance, at most", (0, 1.01), (0, top), title)
    for i, (name, curve) in enumerate(curves.items()):
        pen.line(str(i), shares, curve, name, marker="o", markevery=[-1], **series(i))
    return pen.finish()


def variance_profile(design: Design, through: Any = None, title: str = "", ax: Axes | None = None) -> Axes:
    """Draw the prediction variance as each factor in turn crosses its range, with the others held.

    Parameters
    ----------
    design : Design
    through : dict or pandas.Series, optional
        A setting of every factor. By default, the design's `worst_point`.
    title : str
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    Plane(design)  # refuses anything but a design with a factor to draw along
    region = runs_of(design).model.region
    point = dict(design.worst_point if through is None else through)
    here = float(design.prediction_variance({name: [value] for name, value in point.items()}).iloc[0])
    pen, top = Pen(ax), here
    marks: list[float] = []
    for i, factor in enumerate(f for f in region.factors if not f.text):
        values = factor.settings(factor.grid(61)) if factor.continuous else np.sort(factor.levels)
        variance = design.prediction_variance(point | {factor.name: values})
        coded = 2 * (np.r_[values, point[factor.name]] - values[0]) / np.ptp(values) - 1
        pen.line(str(i), coded[:-1], variance, factor.name, **series(i))
        marks.append(coded[-1])
        top = max(top, variance.max())
    pen.points("through", marks, np.full(len(marks), here), color=INK, markersize=4)
    title = titled(title or f"Through {'the worst' if through is None else 'one'} point", runs_of(design).table)
    pen.axes("setting, from low (−1) to high (1)", "prediction variance", padded(marks, -1, 1), (0, 1.08 * top), title)
    return pen.finish()
