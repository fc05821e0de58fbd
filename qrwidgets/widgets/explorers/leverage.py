"""The leverage explorer: move one point, and watch its leverage, its residual and its influence on the fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.display import Summary, number
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.linear import diagnostics
from qrwidgets.models.linear.build import errors_as_arguments, lm
from qrwidgets.models.linear.result import LinearFit
from qrwidgets.plots import linear as plot
from qrwidgets.plots.common import padded, titled
from qrwidgets.plots.marks import dots
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.style import BLUE, GREEN, GREY, RED
from qrwidgets.widgets.kit import controls
from qrwidgets.widgets.kit.base import Explorer, Pointer, nearest

_CHOSEN: dict[str, Any] = {"marker": "D", "color": RED, "markersize": 8, "zorder": 6}


@dataclass(frozen=True)
class _View:
    result: LinearFit
    without: LinearFit | None
    influence: pd.DataFrame
    row: int


def is_one_line(fit: LinearFit) -> bool:
    """Say whether a model is of a column itself on one numeric predictor, so that its points can be dragged."""
    rows = estimate_of(fit).rows
    is_plain = rows.response in rows.frame and "offset" not in rows.extras
    return is_plain and len(rows.predictors) == 1 and bool(rows.numeric_predictors)


class LeverageExplorer(Explorer[_View]):
    """Move one point of a regression, and see what it does to the fit. `result` is the current fit.

    Parameters
    ----------
    fit : LinearFit
        A model of a column on one numeric predictor, such as "y ~ x" or "y ~ x + I(x**2)". It is never changed.
    point : int, optional
        The point to move, counted from 1 among the rows used. By default, the one of largest Cook's D.
    across, up : float
        How far to move it, in the units of the predictor and the response.
    """

    _size = (660, 390)
    _layout = ((1,), (3, 2))
    _hint = "Drag any point on the left, or use the sliders. Taking another point puts the last one back."

    def __init__(self, fit: LinearFit, *, point: int | None = None, across: float = 0.0, up: float = 0.0) -> None:
        rows = estimate_of(plot.require_linear(fit)).rows
        if not is_one_line(fit):
            raise ArgumentError(
                f'This explorer needs a plain column and one numeric predictor, as in "y ~ x"; got {fit.formula!r}. '
                "For any linear model, use qr.plots.leverage."
            )
        self._fit, self._names = fit, [rows.predictors[0], rows.response]
        self._xy = rows.frame[self._names].to_numpy(dtype=float)
        self._spans = [padded(values, margin=0.9) for values in self._xy.T]
        if point is None:
            point = int(np.nan_to_num(fit.influence()["cooks_d"].to_numpy()).argmax()) + 1
        self._dragging = False
        width, height = (high - low for low, high in self._spans)
        settings = {
            "point": controls.counter("Point", point, 1, fit.n),
            "across": controls.slider("Move across", across, -0.7 * width, 0.7 * width),
            "up": controls.slider("Move up", up, -0.7 * height, 0.7 * height),
        }
        super().__init__(settings, [self._button("reset", "Put it back", lambda: self.set(across=0.0, up=0.0))])

    def _points(self) -> Array:
        """Give every point where it now stands."""
        xy, values = self._xy.copy(), self.values
        xy[values["point"] - 1 : values["point"]] += values["across"], values["up"]
        return xy

    def _origin(self) -> str:
        return (
            "constructed"
            if (self._points() != self._xy).any()
            else columns.provenance(estimate_of(self._fit).rows.frame)
        )

    def _compute(self, **values: Any) -> _View:
        fit, row, data = self._fit, values["point"] - 1, self._fit.data
        if row >= fit.n:
            raise ArgumentError(f"point must be from 1 to {fit.n}; got {row + 1}.")
        data[self._names], data.attrs["origin"] = self._points(), self._origin()
        moved = lm(fit.formula, data, **errors_as_arguments(estimate_of(fit)))
        if moved.coef.isna().any():
            raise NoEstimateError(f"With the point there, {self._names[0]!r} does not vary, so there is no slope.")
        influence, without = moved.influence(), None
        if influence["leverage"].iloc[row] < 1 - 1e-9:  # at 1, but for rounding, the other rows give no fit
            data[self._names[1]] = np.where(np.arange(fit.n) == row, np.nan, data[self._names[1]])
            without = lm(fit.formula, data, **errors_as_arguments(estimate_of(fit)))
        return _View(moved, without, influence, row)

    def _draw_data(self, pens: list[Pen]) -> None:
        xy, chosen = self._points(), slice(self.values["point"] - 1, self.values["point"])
        xlim, ylim = (
            span if span[0] <= values.min() and values.max() <= span[1] else padded(span, values)
            for span, values in zip(self._spans, xy.T, strict=True)
        )
        title = titled("The fit", self._origin())
        pens[0].axes(plot.label(self._fit, self._names[0]), plot.label(self._fit), xlim, ylim, title)
        pens[0].points("rows", xy[:, 0], xy[:, 1], **dots(len(xy)))
        pens[0].path("moved", np.r_[self._xy[chosen], xy[chosen]], color=GREY, linewidth=0.8, marker="o", mfc="none")
        pens[0].points("chosen", xy[chosen, 0], xy[chosen, 1], "the point", **_CHOSEN)

    def _draw(self, pens: list[Pen], view: _View) -> None:
        x = np.linspace(*padded(self._points()[:, 0], margin=0), 60)
        pens[0].line("with", x, view.result.predict({self._names[0]: x}), "fit with it", color=BLUE)
        if view.without is not None:
            without = view.without.predict({self._names[0]: x})
            pens[0].line("without", x, without, "fit without it", color=GREEN, linestyle="--")
        plot.draw_leverage(pens[1], view.influence, view.result.coef.count(), "Influence", (0, 1))
        measures = view.influence.iloc[view.row]
        pens[1].points("chosen", measures["leverage"], measures["studentized"], **_CHOSEN)

    def _describe(self, view: _View) -> Summary:
        fit, measures = view.result, view.influence.iloc[view.row].round(9)
        names = {
            "leverage": "leverage",
            "studentized": "studentized",
            "r_student": "R-student",
            "cooks_d": "Cook's D",
            "dffits": "DFFITS",
        }
        table = {name: number(measures[key], 3) for key, name in names.items()}
        if view.without is not None and self._names[0] in fit.coef and len(fit.coef) <= 2:
            table["slope with it"], table["slope without"] = (f.coef[self._names[0]] for f in (fit, view.without))
        verdict = diagnostics.influence_verdict(estimate_of(fit), measures)
        x, y = self._points()[view.row]
        title = f"Point {view.row + 1}, at ({number(x, 6)}, {number(y, 6)})"
        return Summary(title, [table], [verdict, *estimate_of(self._fit).rows.notes], 4)

    def _source(self) -> tuple[str, str]:
        return self._fit.call.script(), "qr.widgets.LeverageExplorer(fit, "

    def _point(self, pointer: Pointer) -> None:
        if pointer.kind == "press":
            xy = self._points()
            row = nearest(self._picture.pens[0], xy[:, 0], xy[:, 1], pointer) if pointer.panel == 0 else None
            self._dragging = row is not None
            if row is not None and row + 1 != self.values["point"]:
                self.set(point=row + 1, across=0.0, up=0.0)
        elif self._dragging and pointer.moved:
            across, up = np.array([pointer.x, pointer.y]) - self._xy[self.values["point"] - 1]
            self.set(**controls.stops(self.controls, across=across, up=up))
