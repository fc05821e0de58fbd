"""The working-correlation explorer: what the assumed correlation does to each kind of interval."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qrwidgets.display import Summary, number, percent
from qrwidgets.models.gee.correlation import STRUCTURES
from qrwidgets.models.gee.each_covariance import limits_by_covariance
from qrwidgets.models.gee.result import GEEFit
from qrwidgets.plots.clusters import draw_correlation, draw_intervals
from qrwidgets.plots.common import padded, require
from qrwidgets.plots.pen import Pen
from qrwidgets.widgets.kit import controls
from qrwidgets.widgets.kit.linked import LinkedExplorer


@dataclass(frozen=True)
class _View:
    result: GEEFit
    term: str
    level: float


class WorkingCorrelationExplorer(LinkedExplorer[_View]):
    """Explore a working correlation beside model-based and sandwich intervals. `result` is the current fit.

    Parameters
    ----------
    fit : GEEFit
    term : str, optional
        The coefficient to show. By default, the first after the intercept.
    correlation : str, optional
        As in `qrwidgets.gee`. By default, the fit's.
    estimate : bool, optional
        Whether the correlation is estimated; by default, as in the fit. Moving `alpha` turns this off.
    alpha : float, optional
        The correlation to hold, where the structure has a single one.
    level : float
        The confidence level.
    """

    _size = (650, 380)
    _layout = ((1,), (1, 1))
    _leaders = ("alpha",)

    def __init__(
        self,
        fit: GEEFit,
        *,
        term: str | None = None,
        correlation: str | None = None,
        estimate: bool | None = None,
        alpha: float | None = None,
        level: float = 0.95,
    ) -> None:
        require("fit", fit, GEEFit, "qr.gee")
        self._fit, self._independent = fit, fit._model.fit("independence")
        self._spans: dict[str, tuple[float, float]] = {}
        terms, held = fit.coef.index.tolist(), fit._fixed_alpha
        if estimate is None:
            estimate = alpha is None and held is None
        if alpha is None:
            alpha = float(held[0]) if held is not None else round(float(np.r_[fit._root.alpha, 0][0]), 2)
        first = terms[-1] if len(terms) == 1 else next(name for name in terms if name != "Intercept")
        labels = {name: kind.label for name, kind in STRUCTURES.items()}
        made = {
            "correlation": controls.menu("Correlation", correlation or fit.correlation, labels),
            "alpha": controls.slider("Hold α at", alpha, -0.3, 0.98, 0.01),
            "estimate": controls.switch("Estimate α from the data", estimate),
            "term": controls.menu("Term", first if term is None else term, terms),
            "level": controls.level(level),
        }
        super().__init__(made)

    def _follow(self, moved: str) -> None:
        if moved == "alpha":
            self.controls["estimate"].value = False

    def _single(self, correlation: str) -> bool:
        """Say whether a structure has just one parameter, which the slider can hold."""
        return correlation in ("exchangeable", "ar1") or (correlation == "m-dependent" and self._lags == 1)

    @property
    def _lags(self) -> int:
        return self._fit._structure.lags if self._fit.correlation == "m-dependent" else 1

    def _draw_data(self, pens: list[Pen]) -> None:
        correlation = self.values["correlation"]
        self.controls["alpha"].disabled = not self._single(correlation)
        held_as_given = correlation == self._fit.correlation and self._fit._fixed_alpha is not None
        self.controls["estimate"].disabled = not (self._single(correlation) or held_as_given)

    def _compute(self, **values: Any) -> _View:
        correlation, held = values["correlation"], None
        if not values["estimate"] and self._single(correlation):
            held = values["alpha"]
        elif not values["estimate"] and correlation == self._fit.correlation:
            held = self._fit._fixed_alpha
        fit = self._fit._model.fit(correlation, self._lags if correlation == "m-dependent" else 1, held)
        return _View(fit, values["term"], values["level"])

    def _draw(self, pens: list[Pen], view: _View) -> None:
        draw_correlation(pens[0], view.result)
        limits, reference = (
            limits_by_covariance(fit, view.term, view.level) for fit in (view.result, self._independent)
        )
        shown = np.r_[0, limits[["lower", "upper"]].to_numpy().ravel(), reference["lower"], reference["upper"]]
        span = self._spans.get(view.term)
        if span is None or np.nanmin(shown) < span[0] or np.nanmax(shown) > span[1]:  # the axis only ever grows
            span = self._spans[view.term] = padded(shown, margin=0.25)
        names = [name.replace("-", "-\n") for name in limits.index]
        pens[1].axes(view.term, "", span, (-0.6, 2.6), "Confidence limits", yticks=(2, 1, 0), ytick_labels=names)
        draw_intervals(pens[1], limits, view.result.coef[view.term], reference)

    def _describe(self, view: _View) -> Summary:
        fit, limits = view.result, limits_by_covariance(view.result, view.term, view.level)
        facts = {"estimate": fit.coef[view.term], "correlation": fit._correlation_text()}
        ratio = limits["se"].iloc[0] / limits["se"].iloc[1]
        if np.isnan(ratio):
            verdict = "The sandwich gives no standard error for this term."
        elif 0.8 <= ratio <= 1.25:
            verdict = "The model-based and sandwich errors roughly agree, as they should if the correlation is right."
        else:
            verdict = (
                f"The model-based error is {number(ratio, 2)} times the sandwich's: for this term, the working "
                f"correlation promises {'more' if ratio < 1 else 'less'} precision than the clusters show."
            )
        notes = [verdict, *(note for note in fit.notes if not note.startswith("With only"))]
        return Summary(f"{view.term}: {percent(view.level)} limits", [facts, limits], notes, digits=3)

    def _source(self) -> tuple[str, str]:
        return self._fit.call.script(), "qr.widgets.WorkingCorrelationExplorer(fit, "
