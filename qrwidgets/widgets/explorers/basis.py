"""The basis explorer: the functions from which a flexible curve is built."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.display import Summary, count
from qrwidgets.models.basis_functions import KNOTS
from qrwidgets.models.smooth.basis import BASIS_NAMES, basis
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.smoothing import draw_basis
from qrwidgets.widgets.kit import controls
from qrwidgets.widgets.kit.base import Explorer


@dataclass(frozen=True)
class _View:
    result: pd.DataFrame


class BasisExplorer(Explorer[_View]):
    """Explore basis functions on [0, 1]. `result` is the current table of `qrwidgets.basis`.

    Parameters
    ----------
    kind, dimension, degree, knots, derivative
        As in `qrwidgets.basis`. The degree and the knots apply to B-splines alone.
    """

    def __init__(
        self,
        *,
        kind: str = "b_spline",
        dimension: int = 8,
        degree: int = 3,
        knots: str = "uniform",
        derivative: int = 0,
    ) -> None:
        super().__init__({
            "kind": controls.menu("Basis", kind, BASIS_NAMES),
            "dimension": controls.counter("Dimension", dimension, 1, 32),
            "degree": controls.counter("Degree", degree, 0, 5),
            "knots": controls.menu("Knots", knots, KNOTS),
            "derivative": controls.counter("Derivative", derivative, 0, 3),
        })  # fmt: skip

    def _compute(self, **values: Any) -> _View:
        for name in ("degree", "knots"):
            self.controls[name].disabled = values["kind"] != "b_spline"
            if values["kind"] != "b_spline":
                del values[name]
        return _View(basis(np.linspace(0, 1, 601), **values))

    def _draw(self, pens: list[Pen], view: _View) -> None:
        values = self.values
        title = f"{BASIS_NAMES[values['kind']]} basis"
        if values["derivative"]:
            title += f", derivative {values['derivative']}"
        draw_basis(pens[0], view.result, title)

    def _describe(self, view: _View) -> Summary:
        values, knots = self.values, np.array(view.result.attrs["knots"])
        kind, degree, derivative = values["kind"], values["degree"], values["derivative"]
        table = {
            "functions": values["dimension"],
            "knots": len(knots),
            "knots inside the range": int(((knots > 0) & (knots < 1)).sum()),
            "most that overlap at one x": int((view.result.abs() > 1e-12).sum(axis=1).max()),  # more than rounding
        }
        if kind == "polynomial":
            note = "Each polynomial spans the whole range, so a result at one end moves the curve at the other."
        elif kind == "natural_spline":
            note = "Each function is 1 at its own knot and 0 at the others, and has no curvature at either end."
        elif derivative > degree:
            note = f"Pieces of degree {degree} have no derivative of order {derivative} but 0."
        else:
            joins = "jump at the knots" if derivative == degree else "join at the knots without a jump"
            support = count(min(degree + 1, values["dimension"] - degree), "interval")
            note = (
                f"The pieces shown have degree {degree - derivative} and {joins}. A function spans at most {support}."
            )
        return Summary(f"{BASIS_NAMES[kind]} basis", [table], [note])

    def _source(self) -> tuple[str, str]:
        return "", "qr.widgets.BasisExplorer("
