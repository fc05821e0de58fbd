"""The smoother explorer: a curve that may rise and fall, above the criteria that choose its smoothing."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import choice, fraction, scalar
from qrwidgets.core.links import LINKS, PROBABILITY_LINKS, Link, get_link
from qrwidgets.design.weights import link_argument
from qrwidgets.display import Summary, count, number, percent, resolving_digits
from qrwidgets.errors import ArgumentError, Error
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.quantal.result import QuantalFit
from qrwidgets.models.smooth import build
from qrwidgets.models.smooth.estimate import fit_local, fit_spline
from qrwidgets.models.smooth.limits import gap_ends
from qrwidgets.models.smooth.local import LocalSmoother
from qrwidgets.models.smooth.penalised import SPLINE_CRITERIA, SplineSmoother
from qrwidgets.models.smooth.result import SmoothCurve
from qrwidgets.models.smooth.selection import CRITERION_NAMES
from qrwidgets.plots import smoothing as plot
from qrwidgets.plots.pen import Pen
from qrwidgets.widgets.explorers import curve_data
from qrwidgets.widgets.kit import controls
from qrwidgets.widgets.kit.base import Pointer
from qrwidgets.widgets.kit.linked import LinkedExplorer

_SPLINES = {"pspline": "P-spline", "smoothing_spline": "Smoothing spline"}
MODELS = _SPLINES | {"local_logistic": "Local logistic", "local_linear": "Local linear", "kernel": "Kernel"}
_BANDS = {"link": "on the link scale", "delta": "delta method"}
_BASIS_OPTIONS = ("dimension", "degree", "order", "knots")
_MOST_LISTED = 7  # crossings: more would make the panel taller than the picture


@dataclass(frozen=True)
class _View:
    result: SmoothCurve
    band: pd.DataFrame
    crossings: pd.DataFrame


class SmootherExplorer(LinkedExplorer[_View]):
    """Explore how the smoothing shapes a curve, its band and its crossings. `result` is the current curve.

    Parameters
    ----------
    data : DataFrame, dict of columns, SmoothCurve or QuantalFit
        A penalised spline or a local fit also brings its model, link and smoothing.
    stimulus, response, trials, log_stimulus, family, link
        As in `qrwidgets.pspline`. The columns of yes/no data that are not named are guessed.
    model : {"pspline", "smoothing_spline", "local_logistic", "local_linear", "kernel"}, optional
        The last three are for yes/no data, and take no link.
    log_lambda, bandwidth : float, optional
        The smoothing of a spline, or of a local fit. By default, and on a change of model, that of REML or PRESS*.
    level, method, p
        As in `SmoothCurve.crossings`. By default p is one half, or the median of a normal response.
    **basis
        The P-spline's `dimension`, `degree`, `order` and `knots`.
    """

    _size = (600, 520)
    _layout = ((5, 2), (1,))
    _leaders = ("model", "link")
    _hint = "Click or drag in the lower panel to set the smoothing, or jump to a criterion's choice:"

    def __init__(
        self,
        data: Any,
        *,
        stimulus: str | None = None,
        response: str | None = None,
        trials: Any = None,
        log_stimulus: bool = False,
        family: str | None = None,
        model: str | None = None,
        link: str | float | None = None,
        log_lambda: float | None = None,
        bandwidth: float | None = None,
        level: float = 0.9,
        method: str = "link",
        p: float | None = None,
        **basis: Any,
    ) -> None:
        if unknown := set(basis) - set(_BASIS_OPTIONS):
            raise ArgumentError(f"The smoother has no option {min(unknown)!r}.")
        self._data = curve_data.take(data, stimulus, response, trials, log_stimulus, family)
        self._basis = basis
        binary = self._data.binary
        if isinstance(data, SmoothCurve) and estimate_of(data).smoother is not None:
            model_of_fit = {name: key for key, name in MODELS.items()}[data.model]
            model = model or model_of_fit
            if model == model_of_fit:
                log_lambda = data.log_lambda if log_lambda is None else log_lambda
                bandwidth = data.bandwidth if bandwidth is None else bandwidth
            if model == model_of_fit == "pspline":
                self._basis = {name: v for name, v in data.call.arguments.items() if name in _BASIS_OPTIONS} | basis
        first = get_link(_starting_link(data, binary) if link is None else link)
        if not model:
            model = "pspline" if bandwidth is None else "local_logistic"
        choice("model", model, MODELS if binary else _SPLINES)
        if model not in _SPLINES and link not in (None, "logit"):
            raise ArgumentError(f"link is for the splines; model={model!r} takes none.")
        usual = tuple(PROBABILITY_LINKS) if binary else ("identity", "log", "inverse", "sqrt")
        self._links = {name: LINKS[name] for name in usual} | {first.name: first}
        self._smoother = lru_cache(maxsize=8)(self._build)

        if binary:
            crossing = controls.slider("Crossings of", fraction("p", 0.5 if p is None else p), 0.01, 0.99, 0.01)
        else:
            y = self._data.sample.events
            step = controls.round_step(float(np.ptp(y)))
            p = round(float(np.median(y)), controls.decimals(step)) if p is None else p
            crossing = controls.slider("Crossings of", p, y.min(), y.max(), step)
        settings = {
            "model": controls.menu("Model", model, MODELS if binary else _SPLINES),
            "link": controls.menu("Link", first.name, list(self._links)),
            "log_lambda": controls.slider("λ", 0, -12, 0, 0.01),
            "bandwidth": controls.slider("Bandwidth", 0.1, 0.01, 0.5, 0.001),
            "level": controls.level(level),
            "method": controls.menu("Band", method, _BANDS),
            "p": crossing,
        }
        self.controls = settings
        for name in (*SPLINE_CRITERIA, "press"):
            label = "Adjusted" if name == "adjusted" else CRITERION_NAMES[name]
            self._button(name, label, partial(self._jump, name), f"Set the smoothing by {CRITERION_NAMES[name]}")
        self._adopt_model()
        for name, value in (("log_lambda", log_lambda), ("bandwidth", bandwidth)):
            if value is not None:
                controls.assign(settings[name], name, scalar(name, value))
        super().__init__(settings, list(self.buttons.values()))

    @property
    def crossings(self) -> pd.DataFrame | None:
        """The crossings on show."""
        return self._view.crossings if self._view else None

    @property
    def _setting(self) -> str:
        return "log_lambda" if self.values["model"] in _SPLINES else "bandwidth"

    def _build(self, model: str, link: str) -> SplineSmoother | LocalSmoother:
        if model == "pspline":
            return SplineSmoother.p_spline(self._data, self._links[link], **self._basis)
        if model == "smoothing_spline":
            return SplineSmoother.smoothing_spline(self._data, self._links[link])
        if model == "local_logistic":
            return LocalSmoother(self._data.levels, LINKS["logit"])
        return LocalSmoother(self._data.levels, LINKS["identity"], degree=1 if model == "local_linear" else 0)

    def _current(self) -> SplineSmoother | LocalSmoother:
        return self._smoother(self.values["model"], self.values["link"] if self._setting == "log_lambda" else "")

    def _adopt_model(self) -> None:
        """Show the model's own controls, and start from its usual smoothing."""
        spline = self._setting == "log_lambda"
        slider = self.controls[self._setting]
        shown = dict.fromkeys(("log_lambda", *SPLINE_CRITERIA), spline)
        shown |= dict.fromkeys(("bandwidth", "press"), not spline)
        for name, visible in shown.items():
            (self.controls | self.buttons)[name].layout.display = None if visible else "none"
        self.controls["link"].disabled = not spline
        if not spline:
            self.controls["link"].value = "logit"
        try:
            smoother = self._current()
            best = smoother.search.optima["reml" if spline else "press"].value
        except Error:
            return  # the panel will show it
        if spline:
            low, high = smoother.grid[[0, -1]].tolist()
            # The ends widen first, since a slider refuses a value outside them.
            slider.min, slider.max = min(slider.min, low), max(slider.max, high)
            slider.value, slider.min, slider.max = best, low, high
        controls.assign(slider, self._setting, best)

    def _update_dependent_controls(self, moved: str) -> None:
        if moved == "model" or (moved == "link" and (not self._data.binary or self.error)):
            self._adopt_model()

    def _jump(self, criterion: str) -> None:
        if self._view is not None and criterion in (optima := self._current().search.optima):
            self.set(**{self._setting: optima[criterion].value})

    def _point(self, pointer: Pointer) -> None:
        if pointer.panel == 1 and self._view is not None:
            self.set(**{self._setting: round(pointer.x, 2 if self._setting == "log_lambda" else 3)})

    def _compute(self, **values: Any) -> _View:
        smoother = self._current()
        if isinstance(smoother, SplineSmoother):
            curve = self._fit_spline(smoother, values["log_lambda"])
        else:
            curve = self._fit_local(smoother, values["bandwidth"])
        level, method = values["level"], values["method"]
        return _View(curve, curve.band(level, method), curve.crossings(values["p"], level, method))

    def _fit_spline(self, smoother: SplineSmoother, log_lambda: float) -> SmoothCurve:
        estimate = fit_spline(smoother, log_lambda)
        options = {"log_lambda": log_lambda, "link": link_argument(smoother.link)}
        if self.values["model"] == "pspline":
            return build.result_on_own_table(build.pspline, estimate, **options, **self._basis)
        return build.result_on_own_table(build.smoothing_spline, estimate, **options)

    def _fit_local(self, smoother: LocalSmoother, bandwidth: float) -> SmoothCurve:
        estimate = fit_local(self._data, smoother, bandwidth)
        if smoother.least_squares:
            options = {"bandwidth": bandwidth, "degree": smoother.degree}
            return build.result_on_own_table(build.kernel_regression, estimate, **options)
        return build.result_on_own_table(build.local_logistic, estimate, bandwidth=bandwidth)

    def _draw_data(self, pens: list[Pen]) -> None:
        plot.draw_data(pens[0], self._data, MODELS[self.values["model"]])
        try:
            search = self._current().search
        except Error:
            pens[1].backdrop(None, lambda _: [])
            return
        slider = self.controls[self._setting]
        plot.draw_criteria_axes(pens[1], search, "", slider.min, slider.max)
        plot.draw_criteria(pens[1], search, scenery=True)
        plot.draw_setting(pens[1], slider.value)

    def _draw(self, pens: list[Pen], view: _View) -> None:
        plot.draw_band(pens[0], view.band, "confidence band")
        plot.draw_crossings(pens[0], view.crossings, self.values["p"], self._data.span)

    def _describe(self, view: _View) -> Summary:
        curve, values = view.result, self.values
        smoothing = values[self._setting]
        if curve.bandwidth is None:
            table = {"λ": number(smoothing), "effective df": f"{curve.edf:.2f}", "SSE": number(curve.sse, 4)}
            table["−log-likelihood"] = number(curve.neg_loglik, 4)
        else:
            table = {"bandwidth": number(smoothing), "model df": f"{curve.model_df:.2f}"}
        digits = resolving_digits(*self._data.span, least=4)
        estimate, lower, upper, direction = (cells.to_numpy() for _, cells in view.crossings.items())
        listed = {}
        for i in range(min(len(estimate), _MOST_LISTED)):
            limits = f"{_limit(lower[i], digits)} to {_limit(upper[i], digits)}"
            listed[f"{i + 1}. {direction[i]}"] = f"{number(estimate[i], digits)} ({limits})"
        notes = [f"The curve has {count(len(estimate), 'crossing')} of {number(values['p'])}."]
        if listed:
            notes[0] += f" In brackets are {percent(values['level'])} limits."
        if ends := gap_ends(direction == "rising"):
            first, last = estimate[list(ends)]
            extent = f"from {number(first, digits)} to {number(last, digits)}"
            notes[0] += f" The gap runs {extent}, a width of {number(last - first, 3)}."
        for name, minimum in self._current().search.optima.items():
            if math.isclose(minimum.value, smoothing):
                notes += [f"This is the choice of {CRITERION_NAMES[name]}.", *minimum.notes(name)]
        return Summary(curve.model, [table, listed] if listed else [table], [*notes, *curve.notes])

    def _source(self) -> tuple[str, str]:
        return curve_data.opening(self, self._data)

    def _settings(self) -> dict[str, Any]:
        values = self.values | self._basis
        del values["bandwidth" if self._setting == "log_lambda" else "log_lambda"]
        return values | {"link": link_argument(self._links[values["link"]])}


def _starting_link(data: Any, binary: bool) -> str | Link:
    """Give a fit's link, or the family's usual one. Local least squares has none to bring."""
    if isinstance(data, QuantalFit) or (isinstance(data, SmoothCurve) and data.mixture):
        return data.link
    if isinstance(data, SmoothCurve) and data.bandwidth is None:
        return estimate_of(data).curve.link
    return "logit" if binary else "identity"


def _limit(value: float, digits: int) -> str:
    return "unbounded" if math.isinf(value) else number(value, digits)
