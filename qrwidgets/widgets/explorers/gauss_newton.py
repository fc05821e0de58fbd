"""The Gauss-Newton explorer: steps on the sum-of-squares contours, beside the linearised fit that sets each one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.display import Summary, count, number
from qrwidgets.models.nonlinear import diagnostics
from qrwidgets.models.nonlinear.iterate import METHODS, Trace, trace
from qrwidgets.models.nonlinear.problem import Linearization
from qrwidgets.models.nonlinear.result import NonlinearFit
from qrwidgets.plots.common import padded
from qrwidgets.plots.nonlinear import LINEARISED, Curves, draw_linearization, draw_steps, draw_surface, surface_of
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.style import BLUE, GREY
from qrwidgets.widgets.kit import controls
from qrwidgets.widgets.kit.base import Explorer, Pointer

_START_OFFSETS = {"across": -0.15, "up": 0.12}  # from the best fit, as shares of the ranges
_OUTCOMES = {
    "undefined": "The step has left the region where the model has a value, so the iteration fails.",
    "best": "It has converged on the best fit.",
    "better": "This beats the fit, which is only a local minimum.",
    "local": "The iteration has stopped at a local optimum, not at the best fit.",
    "stuck": "The iteration is stuck, short of a solution.",
    "worse": "The last step made the fit worse: the linearised model did not hold so far away.",
    "improved": "The last step improved the fit, but the iteration has not converged: allow it more steps.",
}


@dataclass(frozen=True)
class _View:
    result: NonlinearFit
    path: Trace
    before: Array
    """The point from which the last step was taken."""
    local: Linearization
    stopped: bool


class GaussNewtonExplorer(Explorer[_View]):
    """Explore how a nonlinear fit is found, one step at a time. `result` is the fit.

    Parameters
    ----------
    fit : NonlinearFit
    ranges : dict, optional
        Two parameters, each with its range or None. By default, the first two. Others are held at their estimates.
    method : {"gauss-newton", "halving", "marquardt", "steepest", "minpack"}
        The kind of step.
    steps : int
        The most steps to take. The linearisation on show is that of the last.
    across, up : float, optional
        The start, in the horizontal and the vertical parameter.
    """

    _size = (660, 390)
    _layout = ((1,), (1, 1))
    _hint = "The two Start sliders set the start. So does a click or a drag on the left panel."

    def __init__(
        self,
        fit: NonlinearFit,
        *,
        ranges: Mapping[str, tuple[float, float] | None] | None = None,
        method: str = "gauss-newton",
        steps: int = 1,
        across: float | None = None,
        up: float | None = None,
    ) -> None:
        self._fit, self._surface, self._curves = fit, surface_of(fit, ranges), Curves(fit)
        self._on_curve = self._surface.problem.at_rows(self._curves.at, self._curves.x.size)
        sliders = {}
        axes = zip({"across": across, "up": up}.items(), self._surface.best, self._surface.ranges.values(), strict=True)
        for (name, given), best, (low, high) in axes:
            step = controls.round_step(high - low)
            default = float(np.clip(best + _START_OFFSETS[name] * (high - low), low, high))
            value = round(default, controls.decimals(step)) if given is None else given
            sliders[name] = controls.slider(f"Start {name}", value, low, high, step)
        super().__init__({
            **sliders,
            "method": controls.menu("Method", method, METHODS),
            "steps": controls.counter("Steps", steps, 1, 40),
        })  # fmt: skip

    @property
    def steps(self) -> pd.DataFrame | None:
        """The iteration on show, as from `NonlinearFit.trace`."""
        return self._view.path.to_frame(self._surface.problem) if self._view else None

    def _compute(self, **values: Any) -> _View:
        problem, start = self._surface.problem, np.array([values["across"], values["up"]])
        diagnostics.require_finite(problem, start)
        path = trace(problem, start, values["method"], values["steps"])
        taken = len(path.coef) - 1
        before = path.coef[-2] if taken else start
        return _View(self._fit, path, before, problem.linearize(before), stopped=taken < values["steps"])

    def _draw_data(self, pens: list[Pen]) -> None:
        draw_surface(pens[0], self._surface, "Sum of squares: darker is worse")
        self._curves.draw_data(pens[1], "The last step, as curves", padded(self._surface.problem.y, margin=0.3))

    def _draw(self, pens: list[Pen], view: _View) -> None:
        draw_steps(pens[0], self._surface, view.path.coef)
        draw_linearization(pens[0], self._surface, view.before)
        curves, after = self._curves, self._on_curve.fitted(view.path.coef[-1])
        curves.draw(pens[1], "before", self._on_curve.fitted(view.before), "before the step", color=GREY, linestyle=":")
        curves.draw(pens[1], "after", after, "after the step", color=BLUE, linewidth=2)
        linear = self._on_curve.tangent(view.before, view.local)
        curves.draw(pens[1], "linearised", linear, "linearised", **LINEARISED)

    def _describe(self, view: _View) -> Summary:
        problem, end = self._surface.problem, view.path.coef[-1]
        after = problem.linearize(end)
        place = pd.DataFrame({"now": end, "best fit": self._surface.best}, index=list(problem.names))
        sums = {
            "before the step": float(view.local.deviance),
            "linearised fit": view.local.linear_minimum,
            "after the step": float(after.deviance),
            "least": view.result.deviance,
        }
        notes = [_OUTCOMES[diagnostics.outcome(self._surface.estimate, view.local, after, view.stopped)]]
        if halvings := view.path.shortening.get("halvings", [0])[-1]:
            notes.append(f"The last step was halved {count(halvings, 'time')}.")
        if damping := view.path.shortening.get("damping", [0])[-1]:
            notes.append(f"The last step had a damping of {number(damping, 2)}.")
        low, high = np.array(list(self._surface.ranges.values())).T
        if ((end < low) | (end > high)).any():
            notes.append("The path has left the picture.")
        table = pd.DataFrame({"sum of squares": sums})
        return Summary(f"After {count(len(view.path.coef) - 1, 'step')}", [place, table], notes)

    def _source(self) -> tuple[str, str]:
        setup = self._fit.call.script()
        return setup, f"qr.widgets.GaussNewtonExplorer(fit, ranges={self._surface.ranges!r}, "

    def _point(self, pointer: Pointer) -> None:
        if pointer.panel == 0:
            self.set(**controls.stops(self.controls, across=pointer.x, up=pointer.y))
