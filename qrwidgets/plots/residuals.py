"""Residual plots for any result that has `residuals()` and `predict()`."""

import inspect
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from qrwidgets.core.arrays import Array
from qrwidgets.core.families import read_family
from qrwidgets.data import columns
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.base import normal_theory
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.base.least_squares import LeastSquaresFit
from qrwidgets.models.bayes.result import BayesFit
from qrwidgets.models.categorical.result import OrdinalFit
from qrwidgets.models.gee.result import GEEFit
from qrwidgets.models.glm.result import GLMFit
from qrwidgets.models.mixed.result import MixedFit
from qrwidgets.models.quantal.result import QuantalFit
from qrwidgets.models.smooth.result import SmoothCurve
from qrwidgets.plots.common import Span, fitted_rows, padded, titled
from qrwidgets.plots.lettering import shorten
from qrwidgets.plots.marks import GUIDE, dots
from qrwidgets.plots.pen import Pen

_KINDS = {
    "response": "",
    "pearson": "Pearson ",
    "r_student": "R-student ",
    "press": "PRESS ",
    "std_deviance": "standardised deviance ",
}


def draw_observed(pen: Pen, fitted: Any, observed: Any, xlabel: str, ylabel: str, span: Span, fit: Any) -> None:
    """Draw responses against their fitted values, about the line of equality."""
    pen.axes(xlabel, ylabel, span, span, titled("Observed against fitted", fit))
    pen.line("equal", span, span, **GUIDE)
    pen.points("rows", fitted, observed, **dots(len(observed)))


def draw_residuals(
    pen: Pen,
    x: Any,
    residuals: Any,
    xlabel: str = "fitted value",
    ylabel: str = "residual",
    title: str = "",
    xlim: Span | None = None,
    ylim: Span | None = None,
) -> None:
    """Draw residuals about a line at 0. An explorer should fix the limits."""
    xlim = xlim or padded(x)
    pen.axes(xlabel, ylabel, xlim, ylim or padded(residuals, -np.asarray(residuals), margin=0.06), title)
    pen.line("zero", xlim, [0, 0], **GUIDE)
    pen.points("residuals", x, residuals, **dots(len(x)))


def draw_normal_probability(
    pen: Pen,
    residuals: Any,
    ylabel: str = "residual",
    title: str = "",
    ylim: Span | None = None,
    standard: bool = False,
) -> None:
    """Draw the ordered residuals against normal scores, and a line through their quartiles, as R does.

    Residuals that should be `standard` normal get the line of equality, against which too wide a spread shows.
    """
    scores, values = normal_theory.normal_scores(residuals)
    xlim = padded(scores)
    pen.axes("normal score", ylabel, xlim, ylim or padded(values, -values, margin=0.06), title)
    if len(values):
        pen.line("quartiles", xlim, xlim if standard else normal_theory.quartile_line(values, xlim), **GUIDE)
    pen.points("ordered", scores, values, **dots(len(values)))


def residual_scatter(
    result: Any,
    against: Any = None,
    kind: str | None = None,
    title: str | None = None,
    ax: Axes | None = None,
    *,
    seed: int = 0,
) -> Axes:
    """Draw residuals against the fitted values or a column. A model that fits leaves a level band.

    Parameters
    ----------
    result
        A fit with `residuals` and `predict`, as from `qrwidgets.lm` or `qrwidgets.glm`.
    against : str, pandas.Series or array, optional
        A column of the fitted data, which may hold categories, or a number for each fitted row. By default the fitted
        values. For the quantile residuals of a mixed model, those leave out the random effects.
    kind : str, optional
        As the result's `residuals` takes it. By default "quantile" for yes/no results, counts and ordered categories,
        if the model gives them a distribution; "pearson" for weighted least squares; or else the result's own default.
    title : str, optional
    ax : matplotlib.axes.Axes, optional
    seed : int
        For the random part of quantile residuals. A pattern that another seed takes away is chance.

    Returns
    -------
    matplotlib.axes.Axes
    """
    values, kind = _residuals(result, kind, seed)
    frame, levels = fitted_rows(result), None
    if frame is None:  # a Series can still be matched to the rows by their labels
        frame = pd.DataFrame(index=pd.Series(result.residuals()).index)
    if against is None:
        x, xlabel = _fitted_values(result, kind)
    elif isinstance(against, str) and columns.column(frame, against).dtype.kind not in "iuf":
        codes, levels = pd.factorize(frame[against], sort=True)
        x, xlabel = np.where(codes < 0, np.nan, codes), against
    else:
        x = columns.values_of(frame, "against", against)
        xlabel = columns.axis_label(frame, against if isinstance(against, str) else getattr(against, "name", "") or "x")
    pen, title = Pen(ax), titled(f"Residuals against {xlabel}" if title is None else title, result)
    draw_residuals(pen, x, values, xlabel, _label(kind), title, None if levels is None else (-0.5, len(levels) - 0.5))
    if levels is not None:
        shown = np.arange(0, len(levels), -(-len(levels) // 8))
        pen.ax.set_xticks(shown, [shorten(str(levels[i]), 10) for i in shown], parse_math=False)
    return pen.finish()


def normal_probability(
    result: Any, kind: str | None = None, title: str | None = None, ax: Axes | None = None, *, seed: int = 0
) -> Axes:
    """Draw the ordered residuals against those of a normal sample. Normal errors lie near the line.

    The line goes through the quartiles. For quantile residuals it is the line of equality, and points that climb
    more steeply show overdispersion.

    Parameters
    ----------
    result, kind, title, ax, seed
        As in `residual_scatter`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    values, kind = _residuals(result, kind, seed)
    pen, title = Pen(ax), titled("Normal probability plot" if title is None else title, result)
    draw_normal_probability(pen, values, _label(kind), title, standard=kind == "quantile")
    return pen.finish()


def discrete_quantile_residuals(result: object, seed: int = 0) -> Array | None:
    """Give the quantile residuals of yes/no results, counts or ordered categories, whose others form stripes.

    None if the response is continuous, or if the model gives it no distribution.
    """
    if not isinstance(result, GLMFit | GEEFit | MixedFit | BayesFit | SmoothCurve | QuantalFit | OrdinalFit):
        return None
    if not isinstance(result, QuantalFit | OrdinalFit) and not read_family(result.family)[0].fixed_dispersion:
        return None
    try:
        return np.asarray(result.residuals("quantile", seed=seed), dtype=float)
    except NoEstimateError:
        return None


def _residuals(result: Any, kind: str | None, seed: int) -> tuple[Array, str]:
    """Give the residuals, and their kind."""
    if not all(callable(getattr(result, name, None)) for name in ("residuals", "predict")):
        raise ArgumentError(f"A {type(result).__name__} has no residuals. Give a fit, as from qr.lm or qr.glm.")
    if kind is None and isinstance(result, LeastSquaresFit) and estimate_of(result).weights is not None:
        kind = "pearson"
    if kind is None and (found := discrete_quantile_residuals(result, seed)) is not None:
        kind, values = "quantile", found
    elif kind == "quantile":
        values = np.asarray(result.residuals(kind, seed=seed), dtype=float)
    else:
        values = np.asarray(result.residuals() if kind is None else result.residuals(kind), dtype=float)
    if values.ndim != 1:
        raise ArgumentError(f"A {type(result).__name__} has several residuals for each row, and this plot takes one.")
    if not np.isfinite(values).any():
        raise NoEstimateError("No residual of this kind exists: the model leaves too little error to scale them by.")
    default = inspect.signature(result.residuals).parameters.get("kind")
    return values, kind or getattr(default, "default", None) or "response"


def _fitted_values(result: Any, kind: str) -> tuple[Array, str]:
    """Give a fitted value for each row, and their name for an axis."""
    if isinstance(result, OrdinalFit):
        return result.predict().to_numpy() @ np.arange(1, len(result.categories) + 1), "fitted mean category"
    if kind == "quantile" and isinstance(result, MixedFit | BayesFit):
        # A group's predicted effect follows its own errors, so against it even a true model's residuals rise.
        return result.predict(mean="typical").to_numpy(), "fitted value, fixed effects only"
    return np.asarray(result.predict(), dtype=float), "fitted value"


def _label(kind: str) -> str:
    return _KINDS.get(kind, f"{kind} ".replace("_", " ")) + "residual"
