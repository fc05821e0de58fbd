"""The shrinkage explorer: from a separate line for each group to one line for all."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import scalar, whole
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.display import Summary, count, number, percent
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.mixed.result import MixedFit
from qrwidgets.models.mixed.shrinkage import GroupLines
from qrwidgets.plots.common import padded, titled
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.style import BLUE, GREY, INK, RED
from qrwidgets.widgets.kit import controls
from qrwidgets.widgets.kit.base import Explorer, Pointer, nearest

_ESTIMATE = 0.5  # the pooling at which (1 - pooling) / pooling is 1
_PARALLEL = 1e-6  # of the common slope: slopes that differ by less would fill the axis with rounding error


@dataclass(frozen=True)
class _View:
    result: pd.DataFrame
    common: Array
    separate: Array
    group: int
    shown: Array
    """The rows of the marked group that are kept."""
    pooling: float


class ShrinkageExplorer(Explorer[_View]):
    """Explore how a mixed model pulls each group's line towards the common one.

    `result` is a table of the groups' lines: the "height" at the average x, and the "slope".

    Parameters
    ----------
    fit : MixedFit
        From `qrwidgets.lmm`, with one variable and one grouping, as "y ~ x + (x | batch)".
    pooling : float
        0 for separate lines, 1 for a single line, 0.5 for the fit. The standard deviations between groups are set
        to ``(1 - pooling) / pooling`` times their estimates.
    group : int
        The group to mark, counting from 1 in ascending order.
    rows : int, optional
        How many of its rows to keep, from the left; all by default. The variances stay as they were fitted.
    """

    _size = (660, 400)
    _layout = ((1,), (1, 1))
    _hint = "The Group slider marks a group. So does a click on its dot in the right panel."

    def __init__(self, fit: MixedFit, *, pooling: float = _ESTIMATE, group: int = 1, rows: int | None = None) -> None:
        if not isinstance(fit, MixedFit) or fit.method not in ("reml", "ml") or fit.correlation != "independence":
            raise ArgumentError("fit must be a result of qr.lmm, with independent errors.")
        self._fit = fit
        self._model = model = GroupLines.of(estimate_of(fit))
        most = int(np.bincount(model.codes).max())
        whole("group", group)
        scalar("pooling", pooling)
        common, separate = model.lines(0, np.ones(fit.n, dtype=bool))
        self._limits = [padded(separate[:, j], common[j], margin=0.15) for j in (0, 1)]
        if np.ptp(separate[:, 1]) < _PARALLEL * abs(common[1]):
            self._limits[1] = padded(common[1], 0, 2 * common[1])
        back = self._button("estimate", "Back to the estimate", lambda: self.set(pooling=_ESTIMATE, rows=most))
        made = {
            "pooling": controls.slider("Pooling", pooling, 0, 1, 0.01),
            "group": controls.counter("Group", group, 1, len(model.levels)),
            "rows": controls.counter("Its rows", most if rows is None else rows, 1, most, most=most),
        }
        super().__init__(made, [back])

    def _compute(self, **values: Any) -> _View:
        model, pooling, group = self._model, values["pooling"], values["group"] - 1
        if not 0 <= pooling <= 1 or group >= len(model.levels):
            raise ArgumentError(f"pooling runs from 0 to 1, and group from 1 to {len(model.levels)}.")
        keep = model.first_rows(group, values["rows"])
        common, lines = model.lines(pooling, keep)
        table = pd.DataFrame(lines, index=model.levels, columns=["height", "slope"])
        return _View(table, common, model.lines(0, keep)[1], group, keep & (model.codes == group), pooling)

    def _draw(self, pens: list[Pen], view: _View) -> None:
        model, j = self._model, view.group
        left, right = pens
        rows, lines = model.estimate.rows, view.result.to_numpy()
        ends = np.array([model.x.min(), model.x.max(), np.nan])  # the nan parts one line from the next
        xlabel, ylabel = (columns.axis_label(rows.frame, name) for name in (rows.names[1], rows.response))
        left.axes(xlabel, ylabel, padded(model.x), padded(rows.y), titled("The lines", self._fit))
        heights, slopes = self._limits
        right.axes(
            f"height at {rows.names[1]} = {number(round(model.centre, 9), 4)}",
            "slope",
            heights,
            slopes,
            "Each line as a dot",
        )

        def line(key: str, which: Array, label: str = "", **style: Any) -> None:
            y = np.atleast_2d(which) @ np.array([np.ones(3), ends - model.centre])
            left.line(key, np.tile(ends, len(y)), y, label, **style)

        def dots(key: str, which: Array, label: str, marker: str, size: float, **style: Any) -> None:
            right.points(key, which[..., 0], which[..., 1], label, marker, markersize=size, **style)

        others = model.codes != j
        left.points("others", model.x[others], rows.y[others], "other data", color="0.7", markersize=2.5, zorder=1)
        line("groups", lines, "a group's line", color=BLUE, linewidth=1, alpha=0.6)
        line("common", view.common, "common line", color=INK, linewidth=2.5, zorder=3)
        line("marked", lines[j], "marked group", color=RED, linewidth=2.5, zorder=4)
        line("separate", view.separate[j], "its separate line", color=RED, linestyle="--", zorder=4)
        left.points("data", model.x[view.shown], rows.y[view.shown], "its data", color=RED, markersize=4)
        trails = np.stack([view.separate, lines, np.nan * lines], axis=1).reshape(-1, 2)
        right.path("trails", trails, color=GREY, linewidth=0.8)
        dots("separate", view.separate, "separate fit", "o", 5, color=GREY, markerfacecolor="white")
        dots("groups", lines, "", "o", 5, color=BLUE)
        dots("marked", lines[j], "", "s", 7, color=RED, zorder=6)
        dots("common", view.common, "", "+", 14, color=INK, markeredgewidth=2, zorder=7)

    def _describe(self, view: _View) -> Summary:
        model, j, lines = self._model, view.group, view.result.to_numpy()
        table = pd.DataFrame([view.separate[j], lines[j], view.common], ["separate", "shown", "common"])
        shown_spread, separate_spread = model.spread(lines), model.spread(view.separate)
        if view.pooling == _ESTIMATE:
            verdict = "This is the pooling that the fit estimates."
        else:
            more = view.pooling > _ESTIMATE
            verdict = f"This pools {'more' if more else 'less'} than the fit does: it takes groups to be "
            verdict += f"{'more' if more else 'less'} alike than the data suggest."
        notes = []
        if separate_spread > 0:
            share = percent(round(shown_spread / separate_spread, 2))
            notes.append(f"The lines keep {share} of the separate lines' spread.")
        if len(set(model.x[view.shown])) < 2:
            notes.append("One x sets no line: the marked group's separate line borrows from the others.")
        title = f"{model.estimate.terms[0].group} {number(model.levels[j])}, from {count(view.shown.sum(), 'row')}"
        table = table.set_axis(view.result.columns, axis=1).round(12)
        return Summary(titled(title, self._fit), [table], [*notes, verdict, *self._fit.notes], digits=3)

    def _source(self) -> tuple[str, str]:
        return self._fit.call.script(), "qr.widgets.ShrinkageExplorer(fit, "

    def _point(self, pointer: Pointer) -> None:
        if pointer.panel == 1 and pointer.kind == "press" and self._view is not None:
            dots = np.r_[self._view.result.to_numpy(), self._view.separate]
            if (dot := nearest(self._picture.pens[1], dots[:, 0], dots[:, 1], pointer)) is not None:
                self.set(group=dot % len(self._view.result) + 1)
