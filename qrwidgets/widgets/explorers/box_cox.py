"""The Box-Cox explorer: a power of the response, and what it does to the residuals."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from qrwidgets.core.arrays import Array
from qrwidgets.display import Summary, number, percent
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.linear.result import BoxCox, LinearFit
from qrwidgets.plots import linear as plot
from qrwidgets.plots.common import padded, titled
from qrwidgets.plots.marks import dots, draw_handle
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.residuals import draw_normal_probability, draw_residuals
from qrwidgets.widgets.kit import controls
from qrwidgets.widgets.kit.base import Explorer, Pointer


@dataclass(frozen=True)
class _View:
    result: LinearFit
    box_cox: BoxCox
    power: float
    sum_of_squares: float


class BoxCoxExplorer(Explorer[_View]):
    """Explore powers of a linear model's response. `result` is the model fitted to the current power.

    Parameters
    ----------
    fit : LinearFit
        A model of a positive response.
    power : float
        The power to start from; 0 is the logarithm.
    level, method
        As in `LinearFit.box_cox`.
    """

    _size = (640, 520)
    _layout = ((1, 1), (1, 1))
    _hint = "The Power slider sets λ. So does a click or a drag on the first panel."

    def __init__(self, fit: LinearFit, *, power: float = 1.0, level: float = 0.95, method: str = "lr") -> None:
        self._fit = plot.require_linear(fit)
        self._box_cox = lru_cache(maxsize=8)(fit.box_cox)
        first = self._box_cox(0.95, "t")
        slider = controls.slider("Power λ", power, *plot.power_span(first), 0.01)
        self._profile = first.profile(np.linspace(slider.min, slider.max, 161))
        _, fitted, residuals = zip(*(self._plotted(first.refit(p), p) for p in np.linspace(-2, 2, 17)), strict=True)
        self._spans = padded(fitted), padded(residuals, np.negative(residuals))  # so that the axes hold still
        settings = {
            "power": slider,
            "level": controls.level(level),
            "method": controls.menu("Limits", method, {"lr": "likelihood ratio", "t": "t"}),
        }
        best = self._button("best", "Best power", lambda: self.set(power=round(first.estimate, 2)))
        super().__init__(settings, [best])

    @property
    def box_cox(self) -> BoxCox | None:
        """The best power, with the limits on show."""
        return self._view.box_cox if self._view else None

    def _compute(self, **values: Any) -> _View:
        found, power = self._box_cox(values["level"], values["method"]), values["power"]
        return _View(found.refit(power), found, power, float(found.profile(power).iloc[0]))

    def _draw(self, pens: list[Pen], view: _View) -> None:
        plot.draw_box_cox(
            pens[0], view.box_cox, self._profile, titled("Misfit at each power", self._fit), "limits on λ"
        )
        height = math.log(view.sum_of_squares) if view.sum_of_squares else math.nan
        draw_handle(pens[0], "power", view.power, height, "this power")

        y, (z, fitted, residuals) = estimate_of(self._fit).rows.y, self._plotted(view.result, view.power)
        pens[1].axes(plot.label(self._fit), "transformed, 0 to 1", padded(y), (-0.05, 1.05), "The transformation")
        pens[1].line("transformation", np.sort(y), np.sort(z), marker="o", linewidth=1, **dots(len(y)))

        xlim, ylim = (
            padded(span, values, margin=0) for span, values in zip(self._spans, (fitted, residuals), strict=True)
        )
        name = "studentized residual"
        draw_residuals(pens[2], fitted, residuals, "fitted, on that scale", name, "A level band?", xlim, ylim)
        draw_normal_probability(pens[3], residuals, name, "A straight line?", ylim)

    def _plotted(self, fit: LinearFit, power: float) -> tuple[Array, Array, Array]:
        """Give the response and the fit, scaled so that the response rises from 0 to 1, and the residuals."""
        y, z = estimate_of(self._fit).rows.y, estimate_of(fit).rows.y
        low, width = z[y.argmin()], (z[y.argmax()] - z[y.argmin()]) or math.nan
        residuals = (-1 if power < 0 else 1) * fit.residuals("studentized").to_numpy()
        return (z - low) / width, (fit.predict().to_numpy() - low) / width, residuals

    def _describe(self, view: _View) -> Summary:
        found, fit = view.box_cox, view.result
        table = {
            "rescaled sum of squares": view.sum_of_squares,
            "R²": number(fit.r_squared, 3),
            "largest |residual|": number(fit.residuals("studentized").abs().max(), 3),
            "best power": round(found.estimate, 3),
            f"{percent(found.level)} limits": f"{number(round(found.lower, 3))} to {number(round(found.upper, 3))}",
        }
        if view.sum_of_squares <= found.threshold:
            verdict = "is within the limits: the data cannot tell it from the best"
        else:
            verdict = (
                f"is outside the limits: the data ask for a {'lower' if view.power > found.estimate else 'higher'} one"
            )
        notes = [f"A power of {number(view.power)} {verdict}.", *found.notes]
        return Summary(f"Model of {estimate_of(fit).rows.response}", [table], notes)

    def _source(self) -> tuple[str, str]:
        return self._fit.call.script(), "qr.widgets.BoxCoxExplorer(fit, "

    def _point(self, pointer: Pointer) -> None:
        if pointer.panel == 0:
            self.set(**controls.stops(self.controls, power=pointer.x))
