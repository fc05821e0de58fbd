"""The design explorer: move runs over the guessed response, and see what the design gains or loses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from qrwidgets.checks import whole
from qrwidgets.data import source
from qrwidgets.design.optimal.result import Design, runs_of
from qrwidgets.display import Summary, count
from qrwidgets.errors import ArgumentError, Error
from qrwidgets.plots.designs import Plane
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.style import INK
from qrwidgets.widgets.kit import controls
from qrwidgets.widgets.kit.base import Pointer, nearest
from qrwidgets.widgets.kit.linked import LinkedExplorer


@dataclass(frozen=True)
class _View:
    result: Design
    best: Design | None


class DesignExplorer(LinkedExplorer[_View]):
    """Explore how the places of the runs, and doubt about the guess, decide what an experiment tells.

    `result` is the design on show, scored under the prior on show.

    Parameters
    ----------
    design : Design
        The runs to start from, as from `DesignProblem.evaluate` or `DesignProblem.search`.
    factors : list of str, optional
        The one or two to draw and move; by default the first. Contours hold the others as in the chosen run.
    width : float
        Multiplies the prior's spread. A problem without one has no such control.
    run : int
        The run that the sliders "x" and "y" move, counted from 1.
    best : bool
        Also draw the best design that a search finds.
    """

    _size = (560, 470)
    _leaders = ("run",)
    _hint = "Drag a run. Or choose one with Run, and move it with Across and Up."

    def __init__(
        self,
        design: Design,
        *,
        factors: Sequence[str] | None = None,
        width: float = 1.0,
        run: int = 1,
        best: bool = False,
    ) -> None:
        self._plane = Plane(design, factors)
        self._start = design
        self._runs = design.runs.reset_index(drop=True)
        start = runs_of(design)
        if whole("run", run) > len(self._runs):
            raise ArgumentError(f"run={run} is beyond the design's {count(len(self._runs), 'run')}.")
        if (start.prior_weights != 1).any():
            raise ArgumentError(
                "A run's prior weight cannot follow it when it moves. Score the design without weights."
            )
        self._trials = start.trials
        self._problem = lru_cache(maxsize=50)(design.problem.scaled)  # room for every stop of the width's slider
        self._best_by_width: dict[float, Design | None] = {}
        self._axes = dict(zip("xy", self._plane.factors, strict=False))
        self._syncing, self._dragged = False, False
        made = {"run": controls.counter("Run", run, 1, len(self._runs), most=len(self._runs))}
        for (name, factor), label in zip(self._axes.items(), ("Across", "Up"), strict=False):
            low, high = min(factor.levels), max(factor.levels)
            made[name] = controls.slider(label, low, low, high, check=controls.between(low, high))
        if not start.model.prior.local:
            made["width"] = controls.slider("Prior width", width, 0, 2, 0.05)
        made["best"] = controls.switch("Show the best design", best)
        self.controls = made
        self._show_run()
        self._search()
        tools = [
            self._button("adopt", "Move to the best design", self._adopt),
            self._button("reset", "Start again", lambda: self._replace(self._start)),
        ]
        super().__init__(made, tools)

    @property
    def best(self) -> Design | None:
        """The best design found under the prior on show; None while its width is on the move."""
        return self._best_by_width.get(self._width)

    def set(self, **values: Any) -> None:
        """Move controls, and redraw once. The run is chosen before "x" and "y" move it.

        Parameters
        ----------
        **values
            New values, by the names in `controls`.
        """
        if "run" in values and whole("run", values["run"]) > len(self._runs):
            raise ArgumentError(f"run={values['run']} is beyond the design's {count(len(self._runs), 'run')}.")
        with self._one_update():
            super().set(**values)
            self._rest()

    @property
    def _width(self) -> float:
        return float(self.values.get("width", 1.0))

    @property
    def _row(self) -> int:
        return int(self.values["run"]) - 1

    def _search(self) -> bool:
        """Search under the present prior, if that is yet to do."""
        if self._width in self._best_by_width:
            return False
        try:
            trials = runs_of(self._start).trials
            self._best_by_width[self._width] = self._problem(self._width).search(
                len(trials), trials=round(trials.mean())
            )
        except Error:  # scoring the design on show meets the same fault, and reports it
            self._best_by_width[self._width] = None
        return True

    def _rest(self) -> None:
        self._stale |= self._search()

    def _show_run(self) -> None:
        """Bring the sliders to the chosen run, without moving it to their stops."""
        self._syncing = True
        try:
            for name, factor in self._axes.items():
                slider = self.controls[name]
                slider.value = controls.rounded(slider, self._runs.at[self._row, factor.name])
        finally:
            self._syncing = False

    def _update_dependent_controls(self, moved: str) -> None:
        if moved == "run":
            self._show_run()
        elif moved in self._axes and not self._syncing:
            self._move(moved, self.values[moved])

    def _move(self, axis: str, value: float) -> None:
        factor = self._axes[axis]
        levels = np.array(factor.levels, dtype=float)
        place = np.clip(value, *levels) if factor.continuous else levels[np.abs(levels - value).argmin()]
        self._runs.at[self._row, factor.name] = place

    def _replace(self, design: Design) -> None:
        self._runs = design.runs.reset_index(drop=True)
        self._trials = runs_of(design).trials
        self._runs.attrs = runs_of(self._start).table.attrs
        self._show_run()

    def _adopt(self) -> None:
        self._search()
        if self.best is not None:
            self._replace(self.best)

    def _held(self) -> dict[str, Any]:
        return self._plane.held(self._runs.iloc[self._row])

    def _point(self, pointer: Pointer) -> None:
        if pointer.kind == "press":
            row = nearest(self._picture.pens[0], *self._plane.places(self._runs, self._held()), pointer, radius=14)
            self._dragged = row is not None
            if row is not None:
                self.controls["run"].value = row + 1
        elif self._dragged and pointer.moved:
            for name, value in zip(self._axes, (pointer.x, pointer.y), strict=False):
                self._move(name, controls.rounded(self.controls[name], value))
            self._show_run()
            self._stale = True

    def _compute(self, **values: Any) -> _View:
        return _View(self._problem(self._width).evaluate(self._runs, self._trials), self.best)

    def _draw_data(self, pens: list[Pen]) -> None:
        pen, held = pens[0], self._held()
        self._plane.draw_background(pen, "Runs", held)
        self._plane.draw_runs(pen, "runs", self._runs, held, "your runs", first=True)
        x, y = self._plane.places(self._runs.iloc[[self._row]], held)
        pen.points("chosen", x, y, "chosen run", color=INK, markersize=17, fillstyle="none")

    def _draw(self, pens: list[Pen], view: _View) -> None:
        if self.values["best"] and view.best is not None:
            self._plane.draw_runs(pens[0], "best", runs_of(view.best).table, self._held(), "best found", first=False)

    def _describe(self, view: _View) -> Summary:
        design, table = view.result, view.result.table[["se"]]
        facts = {"log det(XᵀWX)": f"{round(design.log_det, 3) + 0.0:.3f}", "distinct points": str(len(design.points))}
        if view.best is None:
            title, note = "D-efficiency: searching", "The search starts when the slider rests."
        else:
            share = design.efficiency(view.best)
            title = f"D-efficiency {share:.1%}"
            note = (
                f"These {design.n} observations tell what {share * design.n:.1f} would tell in the best design found."
            )
            facts["those of the best design"] = str(len(view.best.points))
        notes = [note, *design.notes, *runs_of(design).prior_notes]
        if "width" in self.controls:
            averaged = "The efficiency averages over the prior. The standard errors hold if the guess is true."
            notes.append(averaged if self._width else "The guess is taken as true.")
        return Summary(title, [facts, table], notes, digits=3)

    def _settings(self) -> dict[str, Any]:
        kept = {name: value for name, value in self.values.items() if name not in self._axes}
        return {"factors": [factor.name for factor in self._plane.factors], **kept}

    def _source(self) -> tuple[str, str]:
        options = f", trials={self._trials.tolist()!r}" if (self._trials != 1).any() else ""
        setup = self._start.problem.call.script("problem") + source.table(self._runs, "runs")
        return setup, f"qr.widgets.DesignExplorer(problem.evaluate(runs{options}), "
