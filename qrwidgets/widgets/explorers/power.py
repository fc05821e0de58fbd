"""The power explorer: how often the Wald and likelihood-ratio tests detect a V50 that has moved."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qrwidgets.checks import count
from qrwidgets.design.sequential.power import Power, power
from qrwidgets.design.sequential.simulate import MOST_SHOTS
from qrwidgets.display import Summary, number, percent
from qrwidgets.plots.comparison import draw_power
from qrwidgets.plots.pen import Pen
from qrwidgets.widgets.kit import controls
from qrwidgets.widgets.kit.base import Explorer

_HALF_RANGE = 10  # of the levels, and of the true V50s


@dataclass(frozen=True)
class _View:
    result: Power


class PowerExplorer(Explorer[_View]):
    """Explore the power of two-sided tests of V50 = 0, with shots evenly spaced from -10 to 10.

    `result` is the current `qrwidgets.power` table.

    Parameters
    ----------
    shots : int
        The number of shots.
    scale : float
        The scale of the true curve.
    alpha, link, correction
        As in `qrwidgets.power`.
    """

    def __init__(
        self,
        *,
        shots: int = 11,
        scale: float = 2.0,
        alpha: float = 0.2,
        link: str = "logit",
        correction: bool = False,
    ) -> None:
        super().__init__({
            "shots": controls.counter("Shots", shots, 4, 14, most=20),  # more would take minutes
            "scale": controls.slider("True scale", scale, 0.5, 8, 0.1),
            "alpha": controls.alpha(alpha),
            "link": controls.link(link),
            "correction": controls.correction(correction),
        })  # fmt: skip

    def _compute(self, **values: Any) -> _View:
        levels = np.linspace(-_HALF_RANGE, _HALF_RANGE, count("shots", values.pop("shots"), most=MOST_SHOTS))
        return _View(power(levels, np.linspace(-_HALF_RANGE, _HALF_RANGE, 81), null=0.0, **values))

    def _draw(self, pens: list[Pen], view: _View) -> None:
        draw_power(pens[0], view.result)

    def _describe(self, view: _View) -> Summary:
        table = view.result.table
        shown = table.loc[[0, _HALF_RANGE / 2, _HALF_RANGE], ["lr", "wald"]].round(3).set_axis(["LR", "Wald"], axis=1)
        size = table.loc[0]
        far = table.loc[_HALF_RANGE]
        notes = [
            f"When V50 really is 0, the likelihood-ratio test rejects {percent(size['lr'])} of the time and "
            f"Wald's {percent(size['wald'])}; both promise {percent(view.result.alpha)}.",
            f"When V50 is {number(_HALF_RANGE)}, Wald's test has no estimate to work from "
            f"in {percent(far['no_estimate'])} of tests.",
        ]
        return Summary("Chance of rejecting", [shown], notes)

    def _source(self) -> tuple[str, str]:
        return "", "qr.widgets.PowerExplorer("
