"""The half-normal explorer: choose effects on the plot, and see the model that they make."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import ipywidgets as ipw

from qrwidgets.design.factorial.screening import Screening, candidates_of, screen
from qrwidgets.display import Summary, count, number
from qrwidgets.errors import Error, NoEstimateError
from qrwidgets.models.glm.result import GLMFit
from qrwidgets.plots.common import padded, require
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.residuals import draw_normal_probability
from qrwidgets.plots.screening import draw_half_normal
from qrwidgets.widgets.explorers import glm_controls
from qrwidgets.widgets.kit import controls
from qrwidgets.widgets.kit.base import Explorer, Pointer, nearest


@dataclass(frozen=True)
class _View:
    result: GLMFit | None
    screening: Screening
    terms: list[str]
    error: str | None


class HalfNormalExplorer(Explorer[_View]):
    """Explore which effects of a factorial experiment to keep. `result` is the model with the chosen ones.

    Parameters
    ----------
    screening : Screening
    terms : list of str, optional
        The effects in the model. By default, those beyond Lenth's margin.
    link : str, optional
        By default, the screening's.
    """

    _size = (660, 390)
    _layout = ((1,), (1.5, 1))
    _hint = "Click an effect to put it in the model or take it out. The list does the same: Ctrl or ⌘ picks several."

    def __init__(self, screening: Screening, *, terms: Sequence[str] | None = None, link: str | None = None) -> None:
        require("screening", screening, Screening, "qr.screen")
        candidates = candidates_of(screening)
        self._given, given_link = screening, candidates.null.link.name

        def under(name: str) -> Screening:
            if name == given_link:
                return screening
            options: dict[str, Any] = candidates.options | {"link": name}
            return screen(screening.formula, screening.data, **options, add=screening.add)

        self._under = lru_cache(maxsize=None)(under)
        links = controls.menu("Link", link or given_link, glm_controls.links(candidates.null.family.name, given_link))
        try:
            order = list(self._under(links.value).effects.index)
            terms = self._under(links.value).active if terms is None else terms
        except NoEstimateError:
            order = list(screening.aliases)
        chosen = candidates.names_of(terms or [])
        chooser = ipw.SelectMultiple(
            options=list(dict.fromkeys([*order, *chosen])), value=chosen, rows=4, **controls.labelled("In the model")
        )
        tools = [
            self._button("more", "Add the next largest", self._more),
            self._button("fewer", "Drop the smallest", self._fewer),
        ]
        super().__init__({"terms": chooser, "link": links}, tools)

    def _ranked(self) -> list[str]:
        """List the effects on show, largest first."""
        try:
            return list(self._under(self.values["link"]).effects.index)
        except Error:
            return list(self._given.aliases)

    def _chosen(self) -> dict[str, str]:
        return {candidates_of(self._given).estimated_as(name): name for name in self.values["terms"]}

    def _toggle(self, effect: str) -> None:
        chosen = self._chosen()
        if chosen.pop(effect, None) is None:
            chosen[effect] = effect
        self.set(terms=list(chosen.values()))

    def _more(self) -> None:
        if left := [effect for effect in self._ranked() if effect not in self._chosen()]:
            self._toggle(left[0])

    def _fewer(self) -> None:
        if kept := [effect for effect in self._ranked() if effect in self._chosen()]:
            self._toggle(kept[-1])

    def _point(self, pointer: Pointer) -> None:
        if pointer.kind == "release" and not pointer.moved and pointer.panel == 0 and self._view:
            effects = self._view.screening.effects
            found = nearest(self._picture.pens[0], effects["quantile"], effects["ratio"].abs(), pointer)
            if found is not None:
                self._toggle(effects.index[found])

    def _compute(self, **values: Any) -> _View:
        screening = self._under(values["link"])
        terms = [name for name in candidates_of(screening).factors_of if name in values["terms"]]
        _ = screening.effects  # without them there is no picture
        try:
            return _View(screening.refit(terms), screening, terms, None)
        except Error as error:
            return _View(None, screening, terms, str(error))

    def _draw(self, pens: list[Pen], view: _View) -> None:
        title = f"Effects, {candidates_of(view.screening).null.link.name.replace('_', ' ')} link"
        draw_half_normal(pens[0], view.screening, view.terms, "in the model", title)
        residuals = [] if view.result is None or not view.result.df_residual else view.result.residuals()
        ylim = padded(residuals, [-r for r in residuals], margin=0.08) if len(residuals) else (-1.0, 1.0)
        draw_normal_probability(pens[1], residuals, "deviance residual", "Residuals of the model", ylim)

    def _describe(self, view: _View) -> Summary:
        fit, candidates = view.result, candidates_of(view.screening)
        title = f"{count(len(view.terms), 'effect')} in the model"
        shared = "; ".join(" = ".join(chain) for chain in map(candidates.alias_chain, view.terms) if len(chain) > 1)
        notes = [f"The runs cannot tell these apart: {shared}."] if shared else []
        notes += [f"In the plot: {note[0].lower()}{note[1:]}" for note in candidates.effects.notes]
        if fit is None:
            return Summary(title, [], notes)
        verdict = "No effect beyond the margin is left out."
        if missed := [name for name in view.screening.active if name not in self._chosen()]:
            verdict = f"Beyond the margin, but left out: {', '.join(missed)}."
        facts = {"deviance": f"{number(round(fit.deviance, 9), 4)} on {fit.df_residual} df"}
        table = fit.table[["estimate", "se"]].round(12) + 0.0  # rounding error shows as 0, and not as -0
        return Summary(title, [table, facts], [verdict, *notes], digits=3)

    def _settings(self) -> dict[str, Any]:
        return self.values | {"terms": list(self.values["terms"])}

    def _source(self) -> tuple[str, str]:
        return self._given.call.script("screening"), "qr.widgets.HalfNormalExplorer(screening, "
