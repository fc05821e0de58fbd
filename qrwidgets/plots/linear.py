"""Plots of linear models: the fitted surface, the joint region, influence and the Box-Cox profile."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from qrwidgets.data import columns
from qrwidgets.display import number, percent
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.linear import diagnostics
from qrwidgets.models.linear.result import BoxCox, LinearFit
from qrwidgets.plots.common import Span, padded, require, titled
from qrwidgets.plots.general import draw_contours
from qrwidgets.plots.lettering import shorten
from qrwidgets.plots.marks import GUIDE, dots
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.residuals import draw_observed
from qrwidgets.plots.style import BLUE, GREY, INK, RED


def require_linear(fit: Any) -> LinearFit:
    """Check that an argument is a linear model."""
    return require("fit", fit, LinearFit, "qr.lm")


def label(fit: LinearFit, name: str | None = None) -> str:
    """Give the axis label of a column; by default, of the response."""
    return columns.axis_label(estimate_of(fit).rows.frame, name or estimate_of(fit).rows.response)


def observed_fitted(fit: LinearFit, ax: Axes | None = None) -> Axes:
    """Draw the observed response against the fitted one.

    Parameters
    ----------
    fit : LinearFit
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    fitted, observed = require_linear(fit).predict(), estimate_of(fit).rows.y
    pen, name = Pen(ax), label(fit)
    draw_observed(pen, fitted, observed, f"fitted {name}", f"observed {name}", padded(fitted, observed), fit)
    return pen.finish()


def prediction_profile(
    fit: LinearFit, along: str, at: Mapping[str, Any] | None = None, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Draw the fitted mean along one predictor, with limits on it and, without weights, on a new observation.

    Parameters
    ----------
    fit : LinearFit
    along : str
        A numeric column that the formula uses.
    at : dict, optional
        Where to hold the other predictors. By default a number is at its median, a category at its commonest.
    level : float
        Confidence level.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    x = np.linspace(*padded(_numeric_predictor(fit, along), margin=0), 100)
    rows, title = _holding(fit, {along: x}, at, f"Along {along}")
    mean = fit.mean_interval(rows, level)
    new = fit.prediction_interval(rows, level) if fit.method == "ordinary" else None
    pen, widest = Pen(ax), mean if new is None else new
    pen.axes(
        label(fit, along),
        label(fit),
        padded(x, margin=0),
        padded(estimate_of(fit).rows.y, widest.lower, widest.upper),
        title,
    )
    pen.line("mean", x, mean.estimate, color=BLUE)
    pen.band("limits", x, mean.lower, mean.upper, f"mean, {percent(level)}", color=BLUE)
    if new is not None:
        both = np.r_[x, np.nan, x], np.r_[new.lower, np.nan, new.upper]
        pen.line("new", *both, f"new observation, {percent(level)}", color=RED, linestyle="--", linewidth=1)
    return pen.finish()


def fitted_contours(
    fit: LinearFit, x: str, y: str, at: Mapping[str, Any] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw contours of the fitted mean over two predictors, and shade where it is an extrapolation.

    A setting counts as one if its `LinearFit.relative_variance` exceeds that of every fitted row.

    Parameters
    ----------
    fit : LinearFit
    x, y : str
        Numeric columns that the formula uses.
    at : dict, optional
        As in `prediction_profile`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    seen = [_numeric_predictor(fit, name) for name in (x, y)]
    if x == y:
        raise ArgumentError(f"x and y must be different columns; both are {x!r}.")
    spans = [_span_of_like_sign(values) for values in seen]
    grid = np.meshgrid(*(np.linspace(*span, 60) for span in spans))
    rows, title = _holding(
        fit, {x: grid[0].ravel(), y: grid[1].ravel()}, at, f"Fitted {estimate_of(fit).rows.response}"
    )
    variance = fit.relative_variance(rows).to_numpy().reshape(grid[0].shape)
    pen, edge = Pen(ax), fit.relative_variance().max()
    pen.axes(label(fit, x), label(fit, y), spans[0], spans[1], title)
    draw_contours(pen, grid, fit.predict(rows), 6)
    pen.points("rows", seen[0], seen[1], "data", color=INK, markersize=4)
    if variance.max() > edge:
        pen.ax.contourf(*grid, variance, [edge, variance.max()], colors=GREY, alpha=0.2)
        pen.area("beyond", [np.nan] * 3, [np.nan] * 3, "extrapolation", color=GREY)
    return pen.finish()


def coefficient_region(fit: LinearFit, terms: Sequence[str], level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Draw the joint confidence region of two coefficients, and the box of their separate limits.

    Parameters
    ----------
    fit : LinearFit
    terms, level
        As in `LinearFit.joint_region`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    region, (first, second) = require_linear(fit).joint_region(terms, level), terms
    across, up = fit.confint(level).loc[list(terms)].to_numpy()
    pen, title = Pen(ax), titled(f"{percent(level)} limits on two coefficients", fit)
    xlim, ylim = (padded(region[name], margin=0.1) for name in terms)
    pen.axes(f"coefficient of {first}", f"coefficient of {second}", xlim, ylim, title)
    pen.area("joint", region[first], region[second], "joint region", color=BLUE, alpha=0.3)
    pen.line("box", across[[0, 1, 1, 0, 0]], up[[0, 0, 1, 1, 0]], "separate limits", color=RED, linestyle="--")
    pen.points("estimate", fit.coef[first], fit.coef[second], marker="+", color=INK, markersize=9)
    return pen.finish()


def draw_leverage(pen: Pen, influence: pd.DataFrame, p: int, title: str, xlim: Span) -> None:
    """Draw each row's studentized residual against its leverage, with the usual cutoffs for p coefficients."""
    height = max(4, math.ceil(1.05 * np.nan_to_num(influence["studentized"].abs().max())))
    pen.axes("leverage", "studentized residual", xlim, (-height, height), title)
    h = np.geomspace(1e-4, 1, 200)
    r = diagnostics.influential_residual(h, p)
    cutoff = diagnostics.leverage_cutoff(p, len(influence))
    pen.line("zero", xlim, [0, 0], **GUIDE)
    pen.line("cook", np.r_[h, h[::-1]], np.r_[r, -r[::-1]], "Cook's D = 1", color=RED, linestyle="-.", linewidth=1.2)
    pen.line("cutoff", [cutoff, cutoff], [-height, height], "twice mean leverage", color=INK, linestyle=":")
    pen.points("rows", influence["leverage"], influence["studentized"], **dots(len(influence)))


def leverage(fit: LinearFit, ax: Axes | None = None) -> Axes:
    """Draw studentized residuals against leverage. The three rows of largest Cook's D carry their labels.

    Parameters
    ----------
    fit : LinearFit
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    table, p = require_linear(fit).influence(), fit.n - fit.df_residual
    if not fit.deviance:
        raise NoEstimateError("The fit is exact, so it has no studentized residuals.")
    hidden = int(table["studentized"].isna().sum())
    title = f"Leverage and influence; {hidden} of leverage 1 not shown" if hidden else "Leverage and influence"
    pen, widest = Pen(ax), min(1.25 * max(table["leverage"].max(), diagnostics.leverage_cutoff(p, fit.n)), 1)
    draw_leverage(pen, table, p, titled(title, fit), (0, widest))
    shown = table.dropna(subset="cooks_d")
    names = {
        int(i): shorten(str(shown.index[i]), 16) for i in np.argsort(-shown["cooks_d"].to_numpy(), kind="stable")[:3]
    }
    pen.name_points(shown["leverage"].to_numpy(), shown["studentized"].to_numpy(), names)
    return pen.finish()


def power_span(found: BoxCox) -> Span:
    """Give a range of powers that holds the usual ones, the estimate and its limits."""
    low, high = padded([found.lower, found.estimate, found.upper], margin=0.2)
    return min(math.floor(low), -2), max(math.ceil(high), 2)


def draw_box_cox(pen: Pen, found: BoxCox, profile: pd.Series, title: str, limits: str) -> None:
    """Draw a Box-Cox profile, with the powers that the data allow."""
    with np.errstate(divide="ignore"):
        height, threshold = np.log(profile.to_numpy()), np.log(found.threshold)
    xlim, ylim = padded(profile.index, margin=0), padded(height, margin=0.08)
    pen.axes("power λ", "log sum of squares", xlim, ylim, title)
    ends = np.clip([found.lower, found.upper], *xlim)
    pen.band("limits", ends, [ylim[0]] * 2, [ylim[1]] * 2, limits, color=BLUE)
    pen.line("threshold", xlim, [threshold] * 2, **GUIDE)
    pen.line("profile", profile.index, height, color=BLUE)


def box_cox(found: BoxCox, ax: Axes | None = None) -> Axes:
    """Draw the residual sum of squares against the power of the response.

    Parameters
    ----------
    found : BoxCox
        From `LinearFit.box_cox`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    require("found", found, BoxCox, "a linear model's box_cox()")
    pen, title = Pen(ax), titled(f"Box-Cox profile of {found.response}", found)
    profile = found.profile(np.linspace(*power_span(found), 161))
    draw_box_cox(pen, found, profile, title, f"{percent(found.level)} limits on λ")
    return pen.finish()


def _numeric_predictor(fit: LinearFit, name: str) -> Any:
    rows = estimate_of(require_linear(fit)).rows
    if name not in rows.numeric_predictors:
        raise ArgumentError(f"{name!r} is not a numeric predictor of the model. Those are {rows.numeric_predictors}.")
    return columns.numeric(rows.frame, name)


def _span_of_like_sign(values: Any) -> Span:
    """Pad a range, but never across 0: the formula may take a logarithm or a root."""
    (low, high), least = padded(values, margin=0.15), float(values.min())
    return (max(low, least / 2) if least >= 0 else low), high


def _holding(
    fit: LinearFit, moving: dict[str, Any], at: Mapping[str, Any] | None, title: str
) -> tuple[pd.DataFrame, str]:
    """Give rows in which some predictors move and the others are held, and a title that says where."""
    rows, held = estimate_of(fit).rows, {}
    for name in dict.fromkeys(name for name in (*rows.predictors, *rows.offset.columns) if name not in moving):
        cells = rows.frame[name]
        is_number = name in rows.numeric_predictors if name in rows.predictors else cells.dtype.kind in "iuf"
        held[name] = cells.median() if is_number else cells.mode().iloc[0]
    if unknown := [name for name in at or {} if name not in held]:
        raise ArgumentError(f"at names {unknown[0]!r}, but the predictors to hold are {list(held)}.")
    held |= at or {}
    where = ", ".join(f"{name} = {number(value, 4)}" for name, value in held.items())
    table = pd.DataFrame(moving | held)
    if rows.aliasing is not None and not rows.aliasing.estimable(rows.whole_matrix_for(table)[1]).all():
        raise NoEstimateError(
            f"The mean cannot be estimated along {' and '.join(moving)}{f', at {where}' if held else ''}: it needs an "
            "aliased coefficient. Hold the others elsewhere with at=, or drop the aliased term."
        )
    return table, titled(f"{title}, at {where}" if held else title, fit)
