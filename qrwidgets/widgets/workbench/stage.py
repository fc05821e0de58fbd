"""The workbench's last steps: the views of confirmed data, and their downloads."""

import re
from collections.abc import Sequence
from typing import Any

import ipywidgets as ipw

from qrwidgets.display import escape
from qrwidgets.errors import ArgumentError, DataError, Error
from qrwidgets.models.groups.build import fit_groups
from qrwidgets.models.groups.result import groups_estimate_of
from qrwidgets.models.quantal.build import fit_sample
from qrwidgets.models.quantal.result import QuantalFit
from qrwidgets.models.quantal.sample import Sample
from qrwidgets.widgets.explorers.groups import GroupsExplorer
from qrwidgets.widgets.explorers.lots import LotsExplorer
from qrwidgets.widgets.explorers.smoother import SmootherExplorer
from qrwidgets.widgets.explorers.v50 import V50Explorer
from qrwidgets.widgets.kit import cells
from qrwidgets.widgets.kit.base import Embedded, Explorer, embedded
from qrwidgets.widgets.kit.controls import row
from qrwidgets.widgets.kit.transfer import Downloads
from qrwidgets.widgets.workbench import exports, remedies
from qrwidgets.widgets.workbench.column_form import chooser, offer, reveal

_CURVES = [("S-shaped", "quantal"), ("smooth", "pspline")]
_LONGEST_STEM = 100  # characters of a download's name; file systems refuse names of more than 255 bytes


def step(heading: str, *parts: Any) -> Any:
    """Put widgets under a heading."""
    return ipw.VBox([ipw.HTML(f"<h4>{heading}</h4>"), *parts])


class Stage:
    """Shows all the lots together, if there are lots, and below them one curve or a pair of lots."""

    def __init__(self) -> None:
        self.name = ""
        """How downloads begin."""
        self.explorer: V50Explorer | LotsExplorer | SmootherExplorer | None = None
        self.groups: GroupsExplorer | None = None
        self.controls = {"lot": chooser("Show"), "against": chooser("Compare with"), "curve": chooser("Curve")}
        self.controls["curve"].options = _CURVES
        self.downloads = Downloads(exports.KINDS, self._export)
        self.group_downloads = Downloads(exports.KINDS_FOR_GROUPS, self._export_groups)
        self.code = ipw.Textarea(rows=8, layout={"width": "98%"})
        self._samples: dict[str | None, Sample] = {}
        self._views: dict[tuple[str | None, str | None, str], V50Explorer | LotsExplorer | SmootherExplorer] = {}
        self._upper, self._lower = ipw.VBox(), ipw.VBox()
        self._all_lots = ipw.VBox([self._upper, self.group_downloads, step("A closer look at one lot, or at two")])
        self.box = ipw.VBox([
            step("3. Explore", self._all_lots, row(list(self.controls.values())), self._lower),
            step("4. Take it with you", self.downloads, self.code),
        ])  # fmt: skip
        self.clear()

    @property
    def is_open(self) -> bool:
        """Whether there are views, which may hold edits."""
        return bool(self._views) or self.groups is not None

    def clear(self) -> None:
        """Take the views down."""
        self.close()
        self.explorer = self.groups = None
        self._views = {}
        reveal(False, self.box, self.code)

    def close(self) -> None:
        """Free the views' widgets."""
        self._upper.children = self._lower.children = ()
        for view in filter(None, [self.groups, *self._views.values()]):
            view.close()

    def open(self, whole: Sample, by: Sequence[Any]) -> None:
        """Show a sample, parted into lots by some of its columns or by none."""
        self._samples = {None: whole}
        fitted = []
        if by:
            groups = fit_groups(whole, list(by), "logit")
            estimate = groups_estimate_of(groups)
            self._samples |= {estimate.names[key]: sample for key, sample in estimate.samples.items()}
            fitted = [estimate.names[key] for key in groups.fits]
            self.groups = _adopted(GroupsExplorer(groups))
            self._upper.children = (_parts(self.groups).box,)
        lots = list(self._samples)[1:]
        offer(self.controls["lot"], "(all lots, pooled)", lots, next(iter(fitted or lots), None))
        offer(self.controls["against"], "(no other)", lots, next(iter(fitted[1:]), None))
        self.controls["curve"].index = 0
        reveal(bool(by), self._all_lots, self.controls["lot"], self.controls["against"])
        reveal(bool(by), self.box)
        self.show()
        reveal(True, self.box)

    def show(self) -> None:
        """Show a lot or a pair of lots. Each view keeps its settings and edits until the columns change."""
        lot, other, curve = (control.value for control in self.controls.values())
        other = None if lot in (None, other) else other
        self.controls["against"].disabled = lot is None
        self.controls["curve"].disabled = other is not None
        key = lot, other, curve if other is None else "quantal"
        self.explorer = None
        self._lower.children = ()
        reveal(False, self.code)
        if key not in self._views:
            self._views[key] = _adopted(self._view(*key))
            panel = _parts(self._views[key]).panel
            panel.observe(lambda _: reveal(False, self.code), "value")  # any change makes the code on show stale
        self.explorer = self._views[key]
        self._lower.children = (_parts(self.explorer).box,)

    def current(self) -> V50Explorer | LotsExplorer | SmootherExplorer:
        """Give the lower view."""
        if self.explorer is None:
            raise ArgumentError("Nothing is on show yet. Bring data, and confirm the columns with Explore.")
        return self.explorer

    def _view(self, lot: str | None, other: str | None, curve: str) -> V50Explorer | LotsExplorer | SmootherExplorer:
        if other is None:
            return V50Explorer(self._fit(lot)) if curve == "quantal" else SmootherExplorer(self._fit(lot))
        pair = LotsExplorer(self._fit(lot), self._fit(other))
        box = _parts(pair).box
        box.children = (ipw.HTML(escape(f"Lot 1 is {lot}, and lot 2 is {other}.")), *box.children)
        return pair

    def _fit(self, lot: str | None) -> QuantalFit:
        try:
            return fit_sample(self._samples[lot], "logit")
        except Error as error:
            if lot is None:
                raise
            raise DataError(f"Lot {lot}: {error}") from error

    def _export(self, kind: str) -> tuple[str, bytes]:
        lots = [self.controls["lot"].value, self.controls["against"].value]
        return self._file(self.current(), kind, lots if isinstance(self.explorer, LotsExplorer) else lots[:1])

    def _export_groups(self, kind: str) -> tuple[str, bytes]:
        if self.groups is None:
            raise ArgumentError("There are no lots on show. Choose their column under Lots, and press Explore.")
        return self._file(self.groups, kind, ["lots"])

    def _file(self, view: exports.AnyExplorer, kind: str, lots: list[str]) -> tuple[str, bytes]:
        if kind == "code":
            _parts(view).settle()
            self.code.value = view.code()
            reveal(True, self.code)
            return "", self.code.value.encode(errors="replace")
        ending, content = exports.export(view, kind, lots)
        return re.sub(r"[^\w.-]+", "_", "-".join(filter(None, [self.name, *lots])))[:_LONGEST_STEM] + ending, content


def _parts(explorer: Explorer[Any]) -> Embedded[Any]:
    """Give the widgets of an explorer of any kind."""
    return embedded(explorer)


def _adopted(view: Any) -> Any:
    """Make an explorer the workbench's: it lives as long, and its warnings name the workbench's controls."""
    cells.disown(view)
    view.word_warning = remedies.with_controls
    return view
