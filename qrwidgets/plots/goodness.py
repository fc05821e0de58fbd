"""Pictures of how well a model of outcomes or counts fits."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from qrwidgets.checks import choice
from qrwidgets.data import columns
from qrwidgets.display import number
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.glm.diagnostics import LARGE_DELETION, pattern_deletions, response_bars
from qrwidgets.models.glm.goodness import GoodnessOfFit, covariate_patterns
from qrwidgets.models.glm.result import GLMFit
from qrwidgets.plots.common import padded, titled
from qrwidgets.plots.glm import require_glm
from qrwidgets.plots.lettering import shorten
from qrwidgets.plots.marks import GUIDE, dots
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.style import BLUE, COLOURS, GREY, INK, MARKERS

_MEASURES = {"delta_chisq": "Δχ²", "delta_deviance": "ΔD", "delta_beta": "Δβ"}
_MOST_LABELS = 24
_BARS: dict[str, Any] = {"color": "#c4c4c4", "linewidth": 4, "solid_capstyle": "butt"}


def _label(key: Any, length: int) -> str:
    return shorten(", ".join(number(part, 4) for part in (key if isinstance(key, tuple) else (key,))), length)


def observed_expected(test: GoodnessOfFit, ax: Axes | None = None) -> Axes:
    """Draw the observed and the expected count of each cell in a test of fit; for yes/no data, of the events.

    Parameters
    ----------
    test : GoodnessOfFit
        As from `lack_of_fit`, `hosmer_lemeshow` or `pulkstenis_robinson`. Of more than 24 cells, those
        that add most to Pearson's statistic are drawn.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(test, GoodnessOfFit):
        raise ArgumentError("test must be a test of fit, such as fit.lack_of_fit().")
    table, what, worst = test.table, "count", ""
    if table.attrs.get("yes_no"):
        both = table["pearson"].to_numpy().reshape(-1, 2).sum(axis=1)
        table, what = table.iloc[::2].droplevel(-1).assign(pearson=both), "number of events"
    if len(table) > _MOST_LABELS:
        worst = f"The worst {_MOST_LABELS} of {len(table)}"
        table = table.iloc[np.sort(np.argsort(-table["pearson"].to_numpy(), kind="stable")[:_MOST_LABELS])]
    y, pen = -np.arange(len(table)), Pen(ax)
    observed, expected = table["observed"].to_numpy(), table["expected"].to_numpy()
    pen.axes(
        what, ", ".join(str(name or "") for name in table.index.names), padded(0, observed, expected),
        (0.4 - len(y), 0.6),
        yticks=y, ytick_labels=[_label(key, 26) for key in table.index],
    )  # fmt: skip
    # The groups' labels take room from the title, so it has short lines.
    pen.ax.set_title(f"{test.name}\n{titled(worst, test.table)}".rstrip(), loc="left", color=INK, fontsize=9.5)
    pen.bars("gaps", np.c_[observed, expected], y, color=GREY, linewidth=1.5)
    pen.points("expected", expected, y, "expected", color=BLUE, markerfacecolor="white", markersize=8)
    pen.points("observed", observed, y, "observed", color=INK, markersize=5)
    return pen.finish()


def pattern_influence(
    fit: GLMFit, measure: str = "delta_chisq", against: str = "fitted", ax: Axes | None = None
) -> Axes:
    """Draw what deleting each covariate pattern of a binomial or count model would change, and name the worst.

    Parameters
    ----------
    fit : GLMFit
    measure : {"delta_chisq", "delta_deviance", "delta_beta"}
        The fall in Pearson's chi-square or in the deviance, with a guide at 4; or the shift of the
        coefficients as MINITAB measures it, ``leverage * delta_chisq``, with a guide at 1.
    against : {"fitted", "leverage"}
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    estimate = estimate_of(require_glm(fit))
    symbol, table = _MEASURES[choice("measure", measure, _MEASURES)], pattern_deletions(estimate)
    x, y = table[choice("against", against, ("fitted", "leverage"))].to_numpy(), table[measure].to_numpy()
    xlabel = "leverage" if against == "leverage" else f"fitted {'probability' if fit.family == 'binomial' else 'mean'}"
    guide, xlim = LARGE_DELETION[measure], padded(x, margin=0.08)
    pen = Pen(ax)
    pen.axes(xlabel, symbol, xlim, padded(0, guide, y, margin=0.1), titled(f"{symbol} against {xlabel}", fit))
    pen.line("guide", xlim, [guide, guide], **GUIDE)
    pen.points("patterns", x, y, **dots(len(x)))
    if (y > guide).any():
        worst = np.nanargmax(y)
        _, labels = covariate_patterns(estimate)
        pen.name_points(x, y, {int(worst): _label(tuple(labels.iloc[worst]), 16)})
    return pen.finish()


def responses(
    fit: GLMFit,
    against: Any,
    by: str | None = None,
    scale: str = "response",
    title: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each row's response beside its fitted mean, with two of the model's standard deviations either side.

    If the model's variance is right, about 19 responses in 20 lie on their bars.

    Parameters
    ----------
    fit : GLMFit
    against : str, pandas.Series or array
        A numeric column of the fitted data, or a number for each fitted row.
    by : str, optional
        A column with up to six values, which get markers of their own.
    scale : {"response", "link"}
        On the link scale, half an event and half a non-event are added to a binomial response, which gives
        the empirical logit; a count gains one half.
    title : str, optional
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    estimate = estimate_of(require_glm(fit))
    frame, on_link = estimate.frame, choice("scale", scale, ("response", "link")) == "link"
    x = columns.values_of(frame, "against", against)
    y, middle, bars = response_bars(estimate, on_link)
    ylabel = columns.axis_label(frame, estimate.rows.response)
    if fit.family == "binomial":
        ylabel = f"share {ylabel}"
    if on_link:
        ylabel = f"{fit.link} of {ylabel}"
    group, names = pd.factorize(np.zeros(len(x)) if by is None else columns.column(frame, by), use_na_sentinel=False)
    if len(names) > len(MARKERS):
        raise ArgumentError(f"by={by!r} has {len(names)} values, and this plot has markers for {len(MARKERS)}.")

    name = against if isinstance(against, str) else getattr(against, "name", "") or "x"
    model = f"{fit.family.replace('_', ' ').capitalize()} family, dispersion {number(fit.dispersion, 3)}"
    pen, title = Pen(ax), titled(model if title is None else title, fit)
    pen.axes(columns.axis_label(frame, name), ylabel, padded(x), padded(y, bars), title)
    pen.bars("bars", bars, x, "± 2 standard deviations", upright=True, **_BARS)
    order = np.argsort(x)
    on_one_curve = len(estimate.rows.predictors) == 1 and not np.ptp(estimate.problem.offset)
    joined: dict[str, Any] = {"linestyle": "-" if on_one_curve else "none"}
    pen.line("fitted", x[order], middle[order], "fitted", color=INK, linewidth=1, marker="_", markersize=9, **joined)
    for k, label in enumerate(names):
        style = {"color": COLOURS[k], "markersize": 5.5 if len(x) < 200 else 2.5}
        shown = "observed" if by is None else _label(label, 16)
        pen.points(f"observed {k}", x[group == k], y[group == k], shown, MARKERS[k], **style)
    return pen.finish()
