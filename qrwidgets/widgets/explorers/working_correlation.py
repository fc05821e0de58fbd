"""The working-correlation explorer: what the assumed correlation does to each kind of interval."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qrwidgets.display import Caution, Summary, number, percent
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.gee.build import refit
from qrwidgets.models.gee.correlation import STRUCTURES
from qrwidgets.models.gee.estimate import SMALL_SAMPLE, fit_model
from qrwidgets.models.gee.limits import compare_errors, limits_by_covariance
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
        given = estimate_of(fit)
        self._fit = fit
        self._independent = fit_model(given.model, "independence")
        self._lags = given.structure.lags if fit.correlation == "m-dependent" else 1
        self._fixed_alpha = None if given.fixed_alpha is None else given.fixed_alpha.tolist()
        self._spans: dict[str, tuple[float, float]] = {}
        if estimate is None:
            estimate = alpha is None and self._fixed_alpha is None
        if alpha is None:
            alpha = float(given.root.alpha[0]) if len(given.root.alpha) else 0.0
            if self._fixed_alpha is None:
                alpha = round(alpha, 2)  # to a step of the slider
        terms = list(given.coefficients.names)  # an aliased coefficient has no interval to show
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

    def _update_dependent_controls(self, moved: str) -> None:
        if moved == "alpha":
            self.controls["estimate"].value = False

    def _single(self, correlation: str) -> bool:
        """Say whether a structure has just one parameter, which the slider can hold."""
        return correlation in ("exchangeable", "ar1") or (correlation == "m-dependent" and self._lags == 1)

    def _draw_data(self, pens: list[Pen]) -> None:
        correlation = self.values["correlation"]
        self.controls["alpha"].disabled = not self._single(correlation)
        held_as_given = correlation == self._fit.correlation and self._fixed_alpha is not None
        self.controls["estimate"].disabled = not (self._single(correlation) or held_as_given)

    def _compute(self, **values: Any) -> _View:
        correlation, held = values["correlation"], None
        if not values["estimate"] and self._single(correlation):
            held = values["alpha"]
        elif not values["estimate"] and correlation == self._fit.correlation:
            held = self._fixed_alpha
        fit = refit(self._fit, correlation, self._lags if correlation == "m-dependent" else 1, held)
        return _View(fit, values["term"], values["level"])

    def _draw(self, pens: list[Pen], view: _View) -> None:
        draw_correlation(pens[0], view.result)
        limits = limits_by_covariance(estimate_of(view.result), view.term, view.level)
        reference = limits_by_covariance(self._independent, view.term, view.level)
        shown = np.r_[0, limits[["lower", "upper"]].to_numpy().ravel(), reference["lower"], reference["upper"]]
        span = self._spans.get(view.term)
        if span is None or np.nanmin(shown) < span[0] or np.nanmax(shown) > span[1]:  # the axis only ever grows
            span = self._spans[view.term] = padded(shown, margin=0.25)
        names = [name.replace("-", "-\n") for name in limits.index]
        pens[1].axes(view.term, "", span, (-0.6, 2.6), "Confidence limits", yticks=(2, 1, 0), ytick_labels=names)
        draw_intervals(pens[1], limits, view.result.coef[view.term], reference)

    def _describe(self, view: _View) -> Summary:
        fit, estimate = view.result, estimate_of(view.result)
        limits = limits_by_covariance(estimate, view.term, view.level)
        facts = {"estimate": fit.coef[view.term], "correlation": estimate.correlation_text}
        ratio, agree = compare_errors(estimate, view.term)
        if np.isnan(ratio):
            verdict = "The sandwich gives no standard error for this term."
        elif agree:
            verdict = "The model-based and sandwich errors roughly agree, as they should if the correlation is right."
        else:
            verdict = (
                f"The model-based error is {number(ratio, 2)} times the sandwich's: for this term, the working "
                f"correlation promises {'more' if ratio < 1 else 'less'} precision than the clusters show."
            )
        # The advice to compare with Mancl and DeRouen's errors is left out, since the table shows them.
        notes = [note for note in fit.notes if not (isinstance(note, Caution) and note.kind == SMALL_SAMPLE)]
        return Summary(f"{view.term}: {percent(view.level)} limits", [facts, limits], [verdict, *notes], digits=3)

    def _source(self) -> tuple[str, str]:
        return self._fit.call.script(), "qr.widgets.WorkingCorrelationExplorer(fit, "
