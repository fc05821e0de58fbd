"""The cut point explorer: turning fitted probabilities into yes or no, and the ROC curve that this traces."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from qrwidgets.checks import scalar
from qrwidgets.display import Summary, count, number, percent
from qrwidgets.models.glm.classification import ROC, Classification, cases_of, loss
from qrwidgets.models.glm.result import GLMFit
from qrwidgets.plots.classification import draw_cases, draw_roc
from qrwidgets.plots.common import require
from qrwidgets.plots.pen import Pen
from qrwidgets.widgets.kit import controls
from qrwidgets.widgets.kit.base import Explorer, Pointer


@dataclass(frozen=True)
class _View:
    result: Classification
    curve: ROC
    cost: float


class CutPointExplorer(Explorer[_View]):
    """Explore the trade between missed events and false alarms. `result` is the current `Classification`.

    Parameters
    ----------
    fit : GLMFit
        Of the binomial family.
    cut, leave_one_out
        As in `GLMFit.classify`.
    cost : float
        How many false alarms are as bad as one missed event.
    """

    _size = (640, 370)
    _layout = ((1,), (1.1, 1))
    _hint = "The Cut point slider moves the dashed line. So does a click or a drag on either panel."

    def __init__(self, fit: GLMFit, *, cut: float = 0.5, cost: float = 1.0, leave_one_out: bool = False) -> None:
        require("fit", fit, GLMFit, 'qr.glm with family="binomial"')
        self._fit, self._curve = fit, lru_cache(maxsize=2)(fit.roc)
        cases_of(self._curve(bool(leave_one_out))).classify(cut)  # bad arguments raise here, not in the panel
        super().__init__({
            "cut": controls.slider("Cut point", cut, 0, 1, 0.01),
            "cost": controls.slider("Cost of miss", scalar("cost", cost, positive=True), 0.1, 20, 0.1),
            "leave_one_out": controls.switch("Leave one out", leave_one_out),
        })  # fmt: skip

    def _compute(self, **values: Any) -> _View:
        curve = self._curve(values["leave_one_out"])
        return _View(cases_of(curve).classify(values["cut"]), curve, scalar("cost", values["cost"], positive=True))

    def _draw(self, pens: list[Pen], view: _View) -> None:
        draw_cases(pens[0], cases_of(view.curve), view.result.cut)
        draw_roc(pens[1], view.curve, view.result)

    def _describe(self, view: _View) -> Summary:
        counts = view.result
        best, least = cases_of(view.curve).cheapest_cut(view.cost)
        total = loss(counts, view.cost)
        rates = {name: percent(getattr(counts, name)) for name in ("sensitivity", "specificity", "accuracy")}
        events = counts.true_positive + counts.false_negative
        cheapest = (
            "No cut point costs less."
            if total <= least + 1e-9  # but for rounding
            else f"A cut point of {number(best)} would cost {number(least)}."
        )
        notes = [
            f"This cut point catches {number(counts.true_positive)} of {count(events, 'event')} and raises "
            f"{count(counts.false_positive, 'false alarm')}. If a miss costs {number(view.cost)} and a false alarm 1, "
            f"the total is {number(total)}. {cheapest}",
            *counts.notes,
        ]
        return Summary(f"Predict 1 above {counts.cut:.6g}", [counts.table, rates], notes)

    def _source(self) -> tuple[str, str]:
        return self._fit.call.script(), "qr.widgets.CutPointExplorer(fit, "

    def _point(self, pointer: Pointer) -> None:
        if pointer.panel == 0:
            self.set(cut=controls.rounded(self.controls["cut"], min(max(pointer.x, 0), 1)))
            return
        curve = self._curve(self.values["leave_one_out"])
        table = curve.table
        nearest = int(np.hypot(1 - table["specificity"] - pointer.x, table["sensitivity"] - pointer.y).argmin())
        self.set(cut=round(cases_of(curve).round_cut(nearest), 5))  # the slider has no finer step
