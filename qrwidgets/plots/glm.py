"""Plots of generalized linear models: diagnostics, and the profile over power links."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.display import percent, summary_of
from qrwidgets.errors import NoEstimateError
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.glm.diagnostics import trend
from qrwidgets.models.glm.link_choice import LinkProfile, has_comparable_deviances
from qrwidgets.models.glm.result import GLMFit
from qrwidgets.plots.common import Span, padded, require
from qrwidgets.plots.marks import GUIDE, dots, draw_handle
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.residuals import discrete_quantile_residuals, draw_normal_probability, draw_observed
from qrwidgets.plots.style import BLUE, INK, RED, panels

_RESIDUALS = {"quantile": "quantile residual", "std_deviance": "standardised residual"}
_TREND: dict[str, Any] = {"color": RED, "linewidth": 1.8, "zorder": 6}


def require_glm(fit: Any) -> GLMFit:
    """Check that an argument is a generalized linear model."""
    return require("fit", fit, GLMFit, "qr.glm")


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """The diagnostic pictures of a fit. Their limits move in coarse steps, so that an explorer's hold still."""

    fit: GLMFit
    table: pd.DataFrame
    kind: str
    values: Array
    """The residuals of that kind; nan for a row whose leverage is 1, since the model must fit it."""
    span: Span
    """The limits of the axis of fitted means, which is logarithmic if `log`."""
    log: bool
    residual_limit: float

    @classmethod
    def of(cls, fit: GLMFit, kind: str | None = None, seed: int = 0) -> "Diagnostics":
        """Work out what the pictures share. `kind` and `seed` are as in `glm_diagnostics`."""
        estimate, table = estimate_of(fit), fit.influence()
        if estimate.problem.is_exact(estimate.eta) or not np.isfinite(table["std_deviance"]).any():
            raise NoEstimateError("The model passes through every response, so it has no residuals to draw.")
        fitted = table["fitted"].to_numpy()
        log = bool(fit.family != "binomial" and 0 < 10 * fitted.min() < fitted.max())
        low, high = np.exp(_coarse(np.log(fitted))) if log else _coarse(fitted)
        kind, values = _chosen_residuals(fit, kind, seed)
        values = np.where(table["std_deviance"].isna(), np.nan, values)
        largest = 1.04 * np.abs(values[np.isfinite(values)]).max()  # with room for its marker
        residual_limit = max(4, 2 * math.ceil(largest / 2))
        return cls(fit, table, kind, values, (float(low), float(high)), log, residual_limit)

    @property
    def hidden(self) -> int:
        """The number of rows whose leverage is 1, so that they have no residual to draw."""
        return int(np.isnan(self.values).sum())

    @property
    def _label(self) -> str:
        return _RESIDUALS[self.kind]

    @property
    def _name(self) -> str:
        rows = estimate_of(self.fit).rows
        return "proportion" if self.fit.family == "binomial" else columns.axis_label(rows.frame, rows.response)

    def observed(self, pen: Pen) -> None:
        """Draw the responses against the fitted means."""
        y, fitted = estimate_of(self.fit).problem.y, self.table["fitted"]
        draw_observed(pen, fitted, y, f"fitted {self._name}", "observed", _coarse(np.r_[y, fitted]), self.fit)

    def residuals(self, pen: Pen) -> None:
        """Draw the residuals against the fitted means: curvature points to the link, or to a missing term."""
        self._against_fitted(pen, self.values, self._label, -self.residual_limit, "Link: a bend?", 2)
        pen.line("zero", self.span, [0, 0], **GUIDE)

    def residual_sizes(self, pen: Pen) -> None:
        """Draw the residuals' sizes against the fitted means: a slope points to the family."""
        label = "size of quantile residual" if self.kind == "quantile" else "size of residual"
        self._against_fitted(pen, np.abs(self.values), label, 0, "Family: a slope?", 1)

    def normal(self, pen: Pen) -> None:
        """Draw the normal probability plot."""
        ylim, standard = (-self.residual_limit, self.residual_limit), self.kind == "quantile"
        title = "Errors: on the line?" if standard else "Errors: a straight line?"
        draw_normal_probability(pen, self.values, self._label, title, ylim, standard)

    def leverage(self, pen: Pen) -> None:
        """Draw the residuals against leverage."""
        leverage = self.table["leverage"]
        # The axis ends a little beyond twice the mean leverage, and doubles until it holds every row.
        twice_mean = 2 * leverage.mean()
        doublings = max(math.ceil(math.log2(1.03 * leverage.max() / twice_mean)), 0.25)
        widest = min(twice_mean * 2**doublings, 1.03)
        title = f"Leverage; {self.hidden} at 1 not shown" if self.hidden else "Rows that pull the fit"
        pen.axes("leverage", self._label, (0, round(widest, 9)), (-self.residual_limit, self.residual_limit), title)
        pen.line("zero", (0, widest), [0, 0], **GUIDE)
        pen.points("rows", leverage, self.values, **dots(len(leverage)))

    def cook(self, pen: Pen) -> None:
        """Draw each row's Cook's distance, and name the largest."""
        distance = self.table["cooks_d"].to_numpy()
        place, worst = np.arange(len(distance)), int(np.nanargmax(distance))
        title = f"Most influence: {columns.row_name(estimate_of(self.fit).rows.frame, worst)}"
        pen.axes("rows, in order", "Cook's D", padded(place), (0, 1.1 * distance[worst]), title)
        pen.points("rows", place, distance, **dots(len(place)))

    def _against_fitted(self, pen: Pen, values: Array, label: str, bottom: float, title: str, degree: int) -> None:
        fitted = self.table["fitted"].to_numpy()
        pen.axes(f"fitted {self._name}", label, self.span, (bottom, self.residual_limit), title, log_x=self.log)
        pen.points("rows", fitted, values, **dots(len(values)))
        x, y = trend(np.log(fitted) if self.log else fitted, values, degree)
        pen.line("trend", np.exp(x) if self.log else x, y, "trend of the residuals", **_TREND)


def _chosen_residuals(fit: GLMFit, kind: str | None, seed: int) -> tuple[str, Array]:
    """Give the kind that was asked for, or else the one that suits the response, and its residuals."""
    if kind is None and (found := discrete_quantile_residuals(fit, seed)) is not None:
        return "quantile", found
    kind = choice("kind", "std_deviance" if kind is None else kind, _RESIDUALS)
    return kind, fit.residuals(kind, seed=seed).to_numpy()


def _coarse(values: Array) -> Span:
    """Give limits that hold the values, and that stay the same when the values move a little."""
    low, high = padded(values, margin=0)
    if high - low <= 1e-9 * max(abs(low), abs(high)):  # equal but for rounding
        return padded(low)
    step = 2.0 ** math.floor(math.log2((high - low) / 4))
    return step * (math.floor(low / step) - 0.25), step * (math.ceil(high / step) + 0.25)


def glm_diagnostics(fit: GLMFit, kind: str | None = None, *, seed: int = 0) -> Axes:
    """Draw six checks of a GLM: its fit, its link, its family, its errors, leverage and Cook's distance.

    The curves are a parabola and a line through the residuals.

    Parameters
    ----------
    fit : GLMFit
    kind : {"quantile", "std_deviance"}, optional
        As in `GLMFit.residuals`. By default quantile residuals for yes/no results and counts, if the model gives them
        a distribution, and otherwise standardised deviance residuals.
    seed : int
        For the random part of quantile residuals. A pattern that another seed takes away is chance.

    Returns
    -------
    matplotlib.axes.Axes
        The first of the six. Ending a cell with it shows them all.
    """
    checks, axes = Diagnostics.of(require_glm(fit), kind, seed), panels(3, 2)
    pictures = checks.observed, checks.residuals, checks.residual_sizes, checks.normal, checks.leverage, checks.cook
    for draw, ax in zip(pictures, axes, strict=True):
        draw(Pen(ax))
    return axes[0]


def draw_link_profile(pen: Pen, profile: LinkProfile, title: str, at: tuple[float, float] | None = None) -> None:
    """Draw the misfit against the power, shade the powers that the data allow, and mark a power `at` its deviance.

    If each power has a theta of its own, their deviances cannot be compared, and the statistic is drawn instead.
    """
    deviance, statistic = profile.table["deviance"], profile.table["statistic"]
    height, least, name = deviance, profile.deviance, "deviance"
    if not has_comparable_deviances(profile):
        height, least, name = statistic, 0.0, "LR statistic"
        if at is not None:
            at = at[0], np.interp(at[0], statistic.index, statistic, np.nan, np.nan)
    xlim, ylim = padded(height.index, margin=0), padded(height, least, margin=0.08)
    pen.axes("power λ of the link", name, xlim, ylim, title)
    allowed = [profile.lower, profile.upper, *statistic.index[statistic <= profile.critical]]
    if np.isfinite(allowed).any():
        ends, label = [np.nanmin(allowed), np.nanmax(allowed)], f"powers allowed at {percent(profile.level)}"
        pen.band("limits", ends, [ylim[0]] * 2, [ylim[1]] * 2, label, color=BLUE)
    pen.line("profile", height.index, height, color=BLUE)
    if not math.isnan(profile.power):
        pen.points("best", profile.power, least, "best power", marker="|", color=INK, markersize=12)
    if at is not None:
        draw_handle(pen, "link", *at, "this link")


def link_profile(profile: LinkProfile, ax: Axes | None = None) -> Axes:
    """Draw the deviance of each power link.

    Parameters
    ----------
    profile : LinkProfile
        From `GLMFit.link_profile`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    require("profile", profile, LinkProfile, "a GLM's link_profile()")
    pen = Pen(ax)
    draw_link_profile(pen, profile, summary_of(profile).title)
    return pen.finish()
