"""The GLM explorer: family, link, power and dispersion, with the diagnostics that judge them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from qrwidgets.checks import choice
from qrwidgets.core import firth
from qrwidgets.core.families import FAMILIES
from qrwidgets.core.links import PROBABILITY_LINKS
from qrwidgets.design.weights import link_argument
from qrwidgets.display import Summary, count, number, summary_of
from qrwidgets.errors import Error
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.glm.build import refit
from qrwidgets.models.glm.diagnostics import verdicts
from qrwidgets.models.glm.estimate import families_for
from qrwidgets.models.glm.link_choice import LinkProfile
from qrwidgets.models.glm.result import GLMFit
from qrwidgets.plots.glm import Diagnostics, draw_link_profile, require_glm
from qrwidgets.plots.pen import Pen
from qrwidgets.widgets.explorers import glm_controls
from qrwidgets.widgets.explorers.glm_controls import FAMILY_NAMES, POWERS
from qrwidgets.widgets.kit import controls
from qrwidgets.widgets.kit.linked import LinkedExplorer

_PANELS = {"normal": "normal plot", "leverage": "leverage", "profile": "all power links"}
_RESIDUALS = {"auto": "quantile, if discrete", "std_deviance": "standardised deviance"}


@dataclass(frozen=True)
class _View:
    result: GLMFit
    checks: Diagnostics | None
    panel: str
    power: float | None
    profile: LinkProfile | None
    error: str | None
    pending: Callable[[Callable[[], None]], "_View"] | None = None


class GLMExplorer(LinkedExplorer[_View]):
    """Refit a generalized linear model under other assumptions, beside its diagnostics. `result` is the fit.

    Parameters
    ----------
    fit : GLMFit
        Its rows and terms stay. Its settings are the defaults. Firth's method stays too, with the choices it allows.
    family, information : str, optional
        As in `qrwidgets.glm`. The families on offer are those that the responses allow.
    link : str, optional
        A link's name, or "power".
    power : float, optional
        For the link ``mu ** power``. Giving it, or moving its slider, chooses that link.
    dispersion : {"fixed", "pearson", "deviance", "ml"}, optional
        "fixed" is 1, or the number that the fit was given.
    panel : {"normal", "leverage", "profile"}
        The fourth picture.
    residuals : {"auto", "std_deviance"}
        Quantile residuals for a binomial or count model that has them; or standardised deviance residuals always.
    """

    _size = (570, 500)
    _layout = ((1, 1), (1, 1))
    _leaders = ("family", "power")

    def __init__(
        self,
        fit: GLMFit,
        *,
        family: str | None = None,
        link: str | None = None,
        power: float | None = None,
        dispersion: str | None = None,
        information: str | None = None,
        panel: str = "normal",
        residuals: str = "auto",
    ) -> None:
        self._fit = require_glm(fit)
        self._refit = lru_cache(maxsize=4)(self._fitted)
        self._profiles: dict[tuple[str, str], LinkProfile] = {}
        estimate = estimate_of(fit)
        families = families_for(estimate)
        self._family = family = choice("family", family or fit.family, families)
        fitted_link = link_argument(estimate.link)  # a name, or a power
        if link is None:
            link = fitted_link if power is None and isinstance(fitted_link, str) else "power"
            if link not in self._links():
                link = FAMILIES[family].default_link
        if link in POWERS:
            power = POWERS[link]
        elif power is None:
            power = 1.0 if isinstance(fitted_link, str) else fitted_link
        dispersions = self._dispersions()
        dispersion = dispersion or (estimate.dispersion_method if family == fit.family else next(iter(dispersions)))
        information = information or estimate.request.information
        panels = {name: text for name, text in _PANELS.items() if name != "profile" or fit.method == "ml"}
        super().__init__({
            "family": controls.menu("Family", family, {name: FAMILY_NAMES[name] for name in families}),
            "link": controls.menu("Link", link, self._links()),
            "power": controls.slider("Power λ", power, -2, 2, 0.05),
            "dispersion": controls.menu("Dispersion", dispersion, dispersions),
            "information": controls.menu("Information", information, ("expected", "observed")),
            "panel": controls.menu("Last panel", panel, panels),
            "residuals": controls.menu("Residuals", residuals, _RESIDUALS),
        })  # fmt: skip
        self.controls["power"].disabled = link in PROBABILITY_LINKS or fit.method == "firth"
        self.controls["information"].disabled = fit.method == "firth"

    def _links(self) -> dict[str, str]:
        if self._fit.method == "firth":
            return {name: name for name in firth.LINKS[self._family]}
        names = glm_controls.links(self._family) | {"power": "power λ"}
        return dict(sorted(names.items(), key=lambda item: item[0] != FAMILIES[self._family].default_link))

    def _known_dispersion(self, family: str) -> float | None:
        """Give the dispersion that the user fixed. It means nothing to another family."""
        was_fixed = estimate_of(self._fit).dispersion_method == "fixed"
        return self._fit.dispersion if was_fixed and family == self._fit.family else None

    def _dispersions(self) -> dict[str, str]:
        offered = glm_controls.dispersions(self._family, self._known_dispersion(self._family))
        return {"fixed": offered["fixed"]} if self._fit.method == "firth" else offered

    def _update_dependent_controls(self, moved: str) -> None:
        family, link, power, dispersion = (self.controls[name] for name in ("family", "link", "power", "dispersion"))
        if moved == "family":
            was_discrete = FAMILIES[self._family].fixed_dispersion
            old_link, old_power = link.value, power.value
            self._family = family.value
            glm_controls.offer(link, self._links())
            if old_link == "power":
                power.value, link.value = old_power, old_link
            glm_controls.offer(dispersion, self._dispersions())
            if was_discrete != FAMILIES[self._family].fixed_dispersion:
                dispersion.index = 0
        elif moved == "link" and link.value in POWERS:
            power.value = POWERS[link.value]
        elif moved == "power" and POWERS.get(link.value) != power.value:
            link.value = next((name for name, value in POWERS.items() if value == power.value), "power")
        power.disabled = link.value in PROBABILITY_LINKS or self._fit.method == "firth"

    def _fitted(self, family: str, link: str | float, dispersion: str, information: str) -> GLMFit:
        fit = self._fit
        theta = fit.theta if family == fit.family and not estimate_of(fit).request.theta_estimated else None
        how = (self._known_dispersion(family) or 1.0) if dispersion == "fixed" else dispersion
        if family == fit.family and dispersion != "fixed":
            family = estimate_of(fit).request.family_name  # a quasi family keeps its name
        return refit(fit, family=family, link=link, dispersion=how, information=information, theta=theta)

    def _with_profile(self, view: _View, family: str, dispersion: str) -> _View:
        try:
            if (family, dispersion) not in self._profiles:
                usual = self._refit(family, FAMILIES[family].default_link, dispersion, "expected")
                self._profiles[family, dispersion] = usual.link_profile()
        except Error as error:  # the fit stands, though a picture is missing
            return replace(view, error=str(error))
        return replace(view, profile=self._profiles[family, dispersion])

    def _compute(self, **values: Any) -> _View:
        family, link, dispersion = values["family"], values["link"], values["dispersion"]
        power = values["power"] if link == "power" else POWERS.get(link)
        fit = self._refit(family, link if power is None else power, dispersion, values["information"])
        kind = None if values["residuals"] == "auto" else values["residuals"]
        try:
            view = _View(fit, Diagnostics.of(fit, kind), values["panel"], power, None, None)
        except Error as error:
            return _View(fit, None, values["panel"], power, None, str(error))
        if view.panel != "profile":
            return view
        slow = estimate_of(fit).request.theta_estimated  # a search for theta at every power
        if slow and (family, dispersion) not in self._profiles:
            return replace(view, pending=lambda _: self._with_profile(view, family, dispersion))
        return self._with_profile(view, family, dispersion)

    def _draw(self, pens: list[Pen], view: _View) -> None:
        if view.checks is None:
            return
        view.checks.observed(pens[0])
        view.checks.residuals(pens[1])
        view.checks.residual_sizes(pens[2])
        if view.profile is not None:
            at = None if view.power is None else (view.power, view.result.deviance)
            draw_link_profile(pens[3], view.profile, "Misfit of each power link", at)
        elif view.panel == "leverage":
            view.checks.leverage(pens[3])
        else:
            view.checks.normal(pens[3])

    def _describe(self, view: _View) -> Summary:
        fit = view.result
        table = fit.table[["estimate", "se"]].copy()
        only_rounding = table["estimate"].abs() < 1e-9 * table["se"]
        table["estimate"] = table["estimate"].mask(only_rounding, 0.0)
        table["p"] = ["<0.001" if p < 0.001 else number(round(p, 3)) for p in fit.table["p_value"]]
        facts: dict[str, Any] = {
            "deviance": f"{number(round(fit.deviance, 12), 4)} on {fit.df_residual} df",
            "dispersion": fit.dispersion,
        }
        if fit.theta is not None:
            facts["theta"] = fit.theta
        if not math.isnan(fit.aic):
            facts["AIC"] = fit.aic
        notes = list(fit.notes)
        if view.checks:
            notes += verdicts(estimate_of(fit))
        if view.profile:
            notes += view.profile.notes
        if view.pending:
            notes.append("Fitting every power link…")
        if view.checks and view.checks.hidden:
            notes.append(f"Left out of the residual plots for a leverage of 1: {count(view.checks.hidden, 'row')}.")
        return Summary(summary_of(fit).title, [table, facts], list(dict.fromkeys(notes)), 4)

    def _source(self) -> tuple[str, str]:
        return self._fit.call.script(), "qr.widgets.GLMExplorer(fit, "
