"""Plots of a response curve's parameter space."""

from typing import Any

import contourpy
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from qrwidgets.display import percent
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.quantal.likelihood import Region, deviance_grid, wald_outline
from qrwidgets.models.quantal.result import QuantalFit
from qrwidgets.plots.common import joined, padded, titled
from qrwidgets.plots.marks import draw_best, draw_path, shade
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.style import BLUE, INK, RED

_LR: dict[str, Any] = {"color": BLUE, "linewidth": 2.0}
_WALD: dict[str, Any] = {"color": RED, "linewidth": 2.0, "linestyle": "--"}
_CONTOURS = (0, 1, 2, 4, 8, 16, 32, 64, 101)  # deviances above the least
_GRID = 161  # points along each axis
_HALF_WIDTH = 4.5  # standard errors to each side of the estimate: room for Wald's ellipse at 99.99%
_STEEPEST = 25  # where there is no estimate, the standardised slope up to which the surface is shown


class Landscape:
    """The deviance of one fit, on a grid of standardised intercepts and slopes that includes (0, 0)."""

    def __init__(self, fit: QuantalFit) -> None:
        self.fit, self.estimate = fit, estimate_of(fit)
        if self.estimate.exists:
            found = fit.parameters("standardized")
            ranges = [
                padded([0, value - _HALF_WIDTH * se, value + _HALF_WIDTH * se], margin=0.03)
                for value, se in zip(found.estimate, found.se, strict=True)
            ]
        else:  # ever steeper curves through the middle of the gap fit ever better: show that valley
            sample, sign = self.estimate.sample, self.estimate.sign
            mean, sd = sample.moments
            intercept = -sign * _STEEPEST * (sample.centre - mean) / sd
            ranges = [
                (min(intercept, 0) - 5, max(intercept, 0) + 5),
                padded([-3 * sign, _STEEPEST * sign], margin=0.01),
            ]
        self.intercept, self.slope = (np.linspace(low, high, _GRID) for low, high in ranges)
        self.excess = deviance_grid(self.estimate, self.intercept, self.slope) - fit.deviance
        self._contours = contourpy.contour_generator(self.intercept, self.slope, self.excess, line_type="Separate")

    def draw(self, pen: Pen, level: float | None, steps: pd.DataFrame | None) -> None:
        """Draw the surface, the two regions and the scoring steps."""
        title = titled("Deviance: darker is worse", self.estimate.sample)
        pen.axes(
            "standardised intercept",
            "standardised slope",
            self.intercept[[0, -1]],
            self.slope[[0, -1]],
            title,
        )
        grid = self.intercept, self.slope
        pen.backdrop(self, lambda ax: shade(ax, grid, np.clip(self.excess, 0, 100), _CONTOURS))
        if level is not None:
            critical = self.estimate.critical_deviance(level, df=2)
            pen.path("lr", joined(self._contours.lines(critical)), "likelihood-ratio region", **_LR)
        if self.estimate.exists:
            if level is not None:
                pen.path("wald", wald_outline(self.estimate, "standardized", level), "Wald's ellipse", **_WALD)
            draw_best(pen, self.fit.parameters("standardized").estimate.to_numpy())
        if steps is not None:
            draw_path(pen, steps[["intercept", "slope"]].to_numpy(), "scoring steps")


def draw_regions(pen: Pen, fit: QuantalFit, lr: Region, wald: Region | None, title: str) -> None:
    """Draw joint regions of location and scale. The view depends on the fit alone, so it holds still."""
    sample = estimate_of(fit).sample
    if np.isfinite(fit.scale):
        location_se, scale_se = fit.parameters("location_scale").se
        centre, width, top = fit.location, 6 * location_se, fit.scale + 7 * scale_se
        bottom = max(-0.2 * top, fit.scale - 7 * scale_se)
    else:
        view = fit.joint_region(0.95).boundary
        centre, top = sample.centre, min(1.2 * view["scale"].max(), 3 * sample.spread)
        width = min(1.2 * (view["location"] - centre).abs().max(), 3 * sample.spread)
        bottom = -0.2 * top
    name = f"log {sample.stimulus}" if sample.log else sample.stimulus_label
    pen.axes(
        f"location: {name}",
        "scale",
        (centre - width, centre + width),
        (bottom, top),
        titled(title, sample),
    )
    pen.line("zero", [centre - width, centre + width], [0, 0], color=INK, linewidth=0.6)
    pen.area("inside", *lr.boundary.to_numpy().T, color=BLUE, alpha=0.12)
    outline = lr.boundary.to_numpy(copy=True)
    if not lr.bounded:
        outline = np.insert(outline, len(outline) // 2, np.nan, axis=0)  # leave the top open
    pen.path("lr", outline, "likelihood-ratio region", **_LR)
    if wald is not None:
        pen.path("wald", wald.boundary, "Wald's ellipse", **_WALD)
        draw_best(pen, np.array([fit.location, fit.scale]))


def likelihood_surface(
    fit: QuantalFit,
    level: float | None = 0.9,
    start: tuple[float, float] | None = (0.0, 0.0),
    ax: Axes | None = None,
) -> Axes:
    """Draw the deviance over the standardised intercept and slope.

    Parameters
    ----------
    fit : QuantalFit
    level : float or None
        Outline the likelihood-ratio region and Wald's ellipse at this level.
    start : pair of float or None
        Draw the steps of Fisher scoring from here.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    pen = Pen(ax)
    Landscape(fit).draw(pen, level, None if start is None else fit.scoring_steps(start, kind="standardized"))
    return pen.finish()


def regions(fit: QuantalFit, level: float = 0.9, correction: bool = False, ax: Axes | None = None) -> Axes:
    """Draw the likelihood-ratio region of location and scale, and Wald's ellipse if there is one.

    Parameters
    ----------
    fit : QuantalFit
    level, correction
        As in `QuantalFit.joint_region`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    pen = Pen(ax)
    wald = fit.joint_region(level, "wald") if np.isfinite(fit.scale) else None
    draw_regions(pen, fit, fit.joint_region(level, "lr", correction), wald, f"{percent(level)} joint regions")
    return pen.finish()
