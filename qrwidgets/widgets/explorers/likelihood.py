"""The likelihood explorer: scoring steps on the deviance surface, and Wald's ellipse beside the LR region."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import pandas as pd

from qrwidgets.display import Summary, count, number, percent
from qrwidgets.models.quantal.estimate import no_estimate_reason
from qrwidgets.models.quantal.likelihood import Region
from qrwidgets.models.quantal.result import QuantalFit
from qrwidgets.plots.common import require
from qrwidgets.plots.likelihood import Landscape, draw_regions
from qrwidgets.plots.pen import Pen
from qrwidgets.widgets.kit import controls
from qrwidgets.widgets.kit.base import Explorer, Pointer

_SAME_DEVIANCE = 1e-6  # the last decimal that the panel prints


@dataclass(frozen=True)
class _View:
    result: QuantalFit
    landscape: Landscape
    steps: pd.DataFrame
    lr: Region
    wald: Region | None


class LikelihoodExplorer(Explorer[_View]):
    """Explore how a response curve is found, and what else fits nearly as well. `result` is the fit.

    Parameters
    ----------
    fit : QuantalFit
    link : str, optional
        By default, the fit's.
    level : float
        The confidence level of the regions.
    method : {"fisher", "newton"}
        The kind of step.
    steps : int
        The most steps to take.
    intercept, slope : float
        The standardised start.
    """

    _size = (640, 380)
    _layout = ((1,), (1, 1))
    _hint = "The Intercept and Slope sliders set the start. So does a click or a drag on the left panel."

    def __init__(
        self,
        fit: QuantalFit,
        *,
        link: str | None = None,
        level: float = 0.9,
        method: str = "fisher",
        steps: int = 12,
        intercept: float = 0.0,
        slope: float = 0.0,
    ) -> None:
        self._fit = require("fit", fit, QuantalFit, "qr.quantal")
        self._landscape = lru_cache(maxsize=5)(lambda name: Landscape(fit.refit(name)))
        first = self._landscape(link or fit.link)
        super().__init__({
            "link": controls.link(link or fit.link),
            "method": controls.menu("Method", method, {"fisher": "Fisher scoring", "newton": "Newton"}),
            "level": controls.level(level),
            "steps": controls.counter("Steps", steps, 1, 30),
            "intercept": controls.slider("Intercept", intercept, *first.intercept[[0, -1]]),
            "slope": controls.slider("Slope", slope, *first.slope[[0, -1]]),
        })  # fmt: skip

    @property
    def steps(self) -> pd.DataFrame | None:
        """The iteration on show, as from `QuantalFit.scoring_steps`."""
        return self._view.steps if self._view else None

    def _compute(self, **values: Any) -> _View:
        landscape, level = self._landscape(values["link"]), values["level"]
        fit, start = landscape.fit, (values["intercept"], values["slope"])
        steps = fit.scoring_steps(start, values["method"], "standardized", values["steps"])
        wald = None if math.isnan(fit.scale) else fit.joint_region(level, "wald")
        return _View(fit, landscape, steps, fit.joint_region(level), wald)

    def _draw(self, pens: list[Pen], view: _View) -> None:
        view.landscape.draw(pens[0], view.lr.level, view.steps)
        draw_regions(pens[1], view.result, view.lr, view.wald, "The same, as location and scale")

    def _describe(self, view: _View) -> Summary:
        fit, last, taken = view.result, view.steps.iloc[-1], len(view.steps) - 1
        table = {
            "intercept": round(last["intercept"], 6),
            "slope": round(last["slope"], 6),
            "deviance": round(last["deviance"], 6),
            "least deviance": round(fit.deviance, 6),
            "halvings": int(view.steps["halvings"].sum()),
        }
        if fit.overlap != "interval":
            notes = [f"The steps never settle. {no_estimate_reason(view.landscape.estimate)}"]
        elif not last["converged"]:
            notes = ["The iteration has not converged yet: allow it more steps."]
        elif last["deviance"] > fit.deviance + _SAME_DEVIANCE:
            notes = ["The iteration has stopped at a local optimum, not at the best fit."]
        else:
            notes = ["The iteration has converged on the best fit."]
        extent = "is bounded" if view.lr.bounded else "is unbounded: it holds curves as flat as you like"
        notes.append(f"The {percent(view.lr.level)} likelihood-ratio region {extent}.")
        if view.wald is not None and (lowest := view.wald.boundary["scale"].min()) < 0:
            notes.append(f"Wald's ellipse reaches a scale of {number(lowest, 3)}, which is impossible.")
        return Summary(f"After {count(taken, 'step')}", [table], notes)

    def _source(self) -> tuple[str, str]:
        return self._fit.call.script(), "qr.widgets.LikelihoodExplorer(fit, "

    def _point(self, pointer: Pointer) -> None:
        if pointer.panel == 0:
            self.set(**controls.stops(self.controls, intercept=pointer.x, slope=pointer.y))
