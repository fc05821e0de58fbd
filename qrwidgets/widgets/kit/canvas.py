"""The picture of an explorer: one figure, blitted over a cached background and sent to the browser."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import anywidget
import traitlets
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend

from qrwidgets.plots.lettering import legend
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.style import DPI, new_figure

_LEGEND_HEIGHT = 50  # room for two rows, so that the axes hold still as entries come and go


def bundle(*names: str) -> str:
    """Join scripts, or style sheets, of this folder."""
    return "".join((Path(__file__).parent / name).read_text(encoding="utf-8") for name in names)


class Canvas(anywidget.AnyWidget):
    """Shows frames and reports the pointer. A frame's ratio is its pixel density, or 0 for a draft."""

    _esm = bundle("keys.js", "canvas.js")
    _css = bundle("canvas.css")
    size: Any = traitlets.List().tag(sync=True)
    pointer = traitlets.Bool().tag(sync=True)
    frame: Any = traitlets.Dict().tag(sync=True)


class Picture:
    """A figure with a pen for each panel. Only the pens' marks are drawn anew for a frame."""

    def __init__(self, size: tuple[int, int], layout: Sequence[Sequence[float]]) -> None:
        heights, widths = layout
        self.figure = new_figure(*size)
        grid = self.figure.subplots(
            len(heights), len(widths), squeeze=False, height_ratios=heights, width_ratios=widths
        )
        self.pens = [Pen(ax, animated=True) for ax in grid.ravel()]
        self._foot = _LEGEND_HEIGHT / size[1]
        self._layout = ConstrainedLayoutEngine(h_pad=0.06, w_pad=0.08)
        self._scenery: Any = None
        self._laid_out: Any = None
        self._legend: Legend | None = None
        self._backgrounds: dict[float, Any] = {}

    def render(self, ratio: float = 1.0, draft: bool = False) -> Any:
        """Draw the marks over the background, at a pixel density, and give the RGBA buffer."""
        self._refresh()
        if not (draft and self._laid_out):  # the layout costs more than the drawing, so a draft keeps the last one
            self._lay_out()
        canvas: Any = self.figure.canvas
        self.figure.dpi = DPI * ratio
        try:
            if ratio in self._backgrounds:
                canvas.restore_region(self._backgrounds[ratio])
            else:
                canvas.draw()
                self._backgrounds = {r: b for r, b in self._backgrounds.items() if r == 1}
                self._backgrounds[ratio] = canvas.copy_from_bbox(self.figure.bbox)
            renderer = canvas.get_renderer()
            for pen in self.pens:
                for mark in pen.marks():
                    mark.draw(renderer)
            return canvas.buffer_rgba()
        finally:
            self.figure.dpi = DPI

    def _refresh(self) -> None:
        """Renew the legend and drop the backgrounds, if anything in them has changed."""
        entries = {label: mark for pen in self.pens for label, mark in pen.entries().items()}
        scenery = [dict(pen.scenery) for pen in self.pens], list(entries)
        if scenery == self._scenery:
            return
        if self._legend is not None:
            self._legend.remove()
        box, foot = self.figure.bbox, self._foot
        self._legend = legend(self.figure, entries, box.width, loc="center") if entries else None
        if self._legend is not None:
            self._foot = max(foot, (self._legend.get_window_extent().height + 6) / box.height)
            self._legend.set_bbox_to_anchor((0, 0, 1, self._foot))
        self._scenery = scenery
        self._backgrounds.clear()

    def _lay_out(self) -> None:
        """Fit the panels to their labels, if those or the legend's height have changed."""
        if self._laid_out != (wanted := (self._scenery[0], self._foot)):
            self._layout.set(rect=(0, self._foot, 1, 1 - self._foot))
            self._layout.execute(self.figure)
            self._laid_out = wanted
            self._backgrounds.clear()
