"""The half-normal plot."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from qrwidgets.data import columns
from qrwidgets.design.factorial.screening import Screening, candidates_of
from qrwidgets.display import marked, summary_of
from qrwidgets.plots.common import require
from qrwidgets.plots.lettering import shorten
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.style import BLUE, GREY, RED

_MOST_LABELS = 12


def draw_half_normal(pen: Pen, screening: Screening, chosen: Sequence[str], label: str, title: str) -> None:
    """Draw the effects, and name the chosen ones. A term may be chosen under an alias. The title may be empty."""
    effects, margin = screening.effects, screening.margin()
    x, y = effects["quantile"].to_numpy(), effects["ratio"].abs().to_numpy()
    right, top = 1.1 * x.max(), 1.08 * max(y.max(), margin)
    title = marked(title, columns.provenance(candidates_of(screening).table)) if title else summary_of(screening).title
    pen.axes("half-normal quantile", "|estimate| / standard error", (0, right), (-0.03 * top, top), title)
    pen.line("noise", [0, right], [0, right * screening.noise], "noise alone", color=GREY, linewidth=1)
    pen.line("margin", [0, right], [margin, margin], "Lenth's 95% margin", color=GREY, linewidth=1, linestyle=":")
    names = {candidates_of(screening).estimated_as(name): name for name in chosen}
    taken = np.array([name in names for name in effects.index])
    pen.points("inactive", x[~taken], y[~taken], "other effects", color=BLUE, fillstyle="none", markersize=7)
    pen.points("chosen", x[taken], y[taken], label, marker="s", color=RED, markersize=7)
    pen.name_points(x, y, {int(i): shorten(names[effects.index[i]], 29) for i in np.flatnonzero(taken)[:_MOST_LABELS]})


def half_normal(
    screening: Screening, terms: Sequence[str] | None = None, title: str = "", ax: Axes | None = None
) -> Axes:
    """Draw the sizes of the effects against those of pure noise. Inactive effects fall on the line.

    Parameters
    ----------
    screening : Screening
    terms : list of str, optional
        The effects to mark and name. By default, its `active` ones.
    title : str
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    require("screening", screening, Screening, "qr.screen")
    chosen = screening.active if terms is None else candidates_of(screening).names_of(terms)
    label = "beyond the margin" if terms is None else "marked"
    pen = Pen(ax)
    draw_half_normal(pen, screening, chosen, label, title)
    return pen.finish()
