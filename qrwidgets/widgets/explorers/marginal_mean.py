"""The marginal mean explorer: the average of the groups' curves is not the curve of the average group."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from qrwidgets.core.arrays import Array
from qrwidgets.core.links import LINKS, PROBABILITY_LINKS
from qrwidgets.display import Summary, number, percent
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.mixed.limits import marginal_eta
from qrwidgets.models.mixed.result import MixedFit
from qrwidgets.models.mixed.shrinkage import spanning_line
from qrwidgets.plots.common import require
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.style import BLUE, INK, RED
from qrwidgets.widgets.kit import controls
from qrwidgets.widgets.kit.base import Explorer

_LINKS = ("log", *PROBABILITY_LINKS, "identity")
_X = np.linspace(-1, 1, 81)
_MIDDLE = len(_X) // 2  # where x is 0
_SCORES = special.ndtri((np.arange(10) + 0.5) / 10)  # the middle of each tenth of the groups
_LARGEST_SD, _LARGEST_ETA = 20, 100  # under the log link, the marginal mean exp(η + sd² / 2) is then still finite


@dataclass(frozen=True)
class _View:
    result: pd.DataFrame
    groups: Array
    link: str
    ylim: tuple[float, float]
    flattening: float
    """The marginal curve's slope on the link scale at x = 0, over the typical curve's."""


class MarginalMeanExplorer(Explorer[_View]):
    """Explore the conditional and marginal means of η = intercept + slope × x + δ, for x from -1 to 1.

    The group effect δ is normal. `result` is a table of the "typical" mean (δ = 0) and the "marginal" one.

    Parameters
    ----------
    fit : MixedFit, optional
        Sets the start: its link, the average spread of its random effects, and a line that spans its linear
        predictors without them.
    link : {"log", "logit", "probit", "cloglog", "loglog", "cauchit", "identity"}, optional
    sd : float, optional
        The standard deviation of δ.
    intercept, slope : float, optional
        Without a fit, the start is a log link with sd 0.65, intercept 1 and slope 1.
    """

    def __init__(
        self,
        fit: MixedFit | None = None,
        *,
        link: str | None = None,
        sd: float | None = None,
        intercept: float | None = None,
        slope: float | None = None,
    ) -> None:
        given: dict[str, Any] = {"link": link, "sd": sd, "intercept": intercept, "slope": slope}
        start = _start(fit) | {name: value for name, value in given.items() if value is not None}
        if link is None and start["link"] not in _LINKS:
            raise ArgumentError(
                f"Under the fit's {start['link']} link a normal effect can leave the mean's range, so there is no "
                'marginal mean to explore. Fit it with link="log", or see qr.plots.group_means.'
            )
        super().__init__({
            "link": controls.menu("Link", start["link"], _LINKS),
            "sd": controls.slider("Group sd", start["sd"], 0, 3, 0.01),
            "intercept": controls.slider("Intercept", start["intercept"], -3, 3, 0.1),
            "slope": controls.slider("Slope", start["slope"], -6, 6, 0.1),
        })  # fmt: skip

    def _compute(self, **values: Any) -> _View:
        link, sd = LINKS[values["link"]], values["sd"]
        eta = values["intercept"] + values["slope"] * _X
        if sd < 0 or (link.name != "identity" and (sd > _LARGEST_SD or np.abs(eta).max() > _LARGEST_ETA)):
            raise ArgumentError(
                f"sd cannot be negative. Under a curved link it is at most {_LARGEST_SD}, and η at most {_LARGEST_ETA}."
            )
        marginal = marginal_eta(link, eta, sd)
        table = pd.DataFrame({"typical": link.inverse(eta), "marginal": link.inverse(marginal)}, pd.Index(_X, name="x"))
        flattening = math.nan
        if values["slope"]:
            flattening = (marginal[_MIDDLE + 1] - marginal[_MIDDLE - 1]) / (eta[_MIDDLE + 1] - eta[_MIDDLE - 1])
        groups = link.inverse(eta + sd * _SCORES[:, None])
        return _View(table, groups, link.name, _axis_limits(link.name, table["typical"].abs().max()), flattening)

    def _draw(self, pens: list[Pen], view: _View) -> None:
        pen, gap = pens[0], np.full((len(_SCORES), 1), np.nan)
        pen.axes("x", "mean", (-1, 1), view.ylim, "A model, not data: ten evenly ranked groups")
        x = np.tile(np.r_[_X, np.nan], len(_SCORES))
        pen.line("groups", x, np.c_[view.groups, gap], "conditional: one group", color=BLUE, linewidth=0.9, alpha=0.6)
        pen.line("marginal", _X, view.result["marginal"], "marginal: all groups", color=INK, linewidth=3)
        pen.line("typical", _X, view.result["typical"], "typical: δ = 0", color=RED, linewidth=2.2, linestyle="--")

    def _describe(self, view: _View) -> Summary:
        table = view.result.iloc[[0, _MIDDLE, -1]].round(12)
        excess = view.result["marginal"].iloc[_MIDDLE] / (view.result["typical"].iloc[_MIDDLE] or 1) - 1
        if view.link == "identity" or not self.values["sd"]:
            note = "The two means are the same: the link is straight, or the groups do not differ."
        elif view.link == "log":
            size = percent(excess) + " above" if excess < 9 else f"{number(1 + excess, 3)} times"
            note = f"The marginal mean is {size} the typical group's at every x. Ratios of means are the same in both."
        elif math.isnan(view.flattening):
            note = "Averaging over groups pulls the probability towards the middle."
        else:
            note = (
                f"The marginal curve is flatter than any group's. At x = 0 its slope on the {view.link} scale is "
                f"{percent(view.flattening)} of theirs."
            )
        return Summary("The two means", [table], [note], digits=3)

    def _source(self) -> tuple[str, str]:
        return "", "qr.widgets.MarginalMeanExplorer("


def _start(fit: MixedFit | None) -> dict[str, Any]:
    if fit is None:
        return {"link": "log", "sd": 0.65, "intercept": 1.0, "slope": 1.0}
    estimate = estimate_of(require("fit", fit, MixedFit, "qr.glmm or qr.lmm"))
    intercept, slope = spanning_line(estimate)
    start = {"sd": estimate.effect_sd, "intercept": intercept, "slope": slope}
    return {"link": fit.link} | {name: float(number(value, 3)) for name, value in start.items()}


def _axis_limits(link: str, largest_typical: float) -> tuple[float, float]:
    """Leave room for three times the typical means, in steps of √2, so that the axis seldom moves."""
    if link not in ("log", "identity"):
        return -0.02, 1.02
    wanted = 3 * largest_typical if link == "log" else 3 * largest_typical + 3
    top = 2.0 ** (math.ceil(2 * math.log2(wanted)) / 2)
    return (0.0, top) if link == "log" else (-top, top)
