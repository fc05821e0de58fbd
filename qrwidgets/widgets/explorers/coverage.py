"""The coverage lab: simulate under one link, fit under another, and count the intervals that hold the truth."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from qrwidgets.checks import choice, count, fraction, whole
from qrwidgets.core.families import FAMILIES
from qrwidgets.design.coverage import (
    EXAMPLE_DESIGN,
    EXAMPLES,
    Coverage,
    attains_level,
    coverage,
    factorial_example,
    headline,
    worst_point,
)
from qrwidgets.design.weights import link_argument
from qrwidgets.display import Summary, number, percent
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.glm.build import refit
from qrwidgets.models.glm.result import GLMFit
from qrwidgets.plots import coverage_study as plot
from qrwidgets.plots.glm import require_glm
from qrwidgets.plots.pen import Pen
from qrwidgets.widgets.explorers import glm_controls
from qrwidgets.widgets.kit import controls
from qrwidgets.widgets.kit.linked import LinkedExplorer

_LIMITS = {"link": "link scale, z", "t": "link scale, t", "delta": "delta method, z"}


@dataclass(frozen=True)
class _View:
    result: Coverage
    same_link: bool
    rows: int


class CoverageExplorer(LinkedExplorer[_View]):
    """Explore how often limits on a mean hold the truth. `result` is the current `qrwidgets.coverage` study.

    Parameters
    ----------
    fit : GLMFit, optional
        Simulate this design; the truth is the fit of its data under the true link. By default the design is
        a two-by-two factorial whose corner means run from 20 to 180, or from 2% to 18% of 100 trials.
    family : {"poisson", "binomial", "gamma"}, optional
        For the factorial. The gamma's shape is 2.
    true_link, link : str, optional
        The link under which the true means are linear, and the one that is fitted.
    replicates : int, optional
        How many times an experiment runs the design.
    dispersion : {"fixed", "pearson", "deviance", "ml"}, optional
        As in `GLMExplorer`.
    limits : {"link", "t", "delta"}
        The kind of limits. Student's t applies only to a dispersion from Pearson's statistic or the deviance.
    level, runs, seed
        As in `qrwidgets.coverage`.
    """

    _size = (640, 400)
    _layout = ((1,), (1, 1))
    _leaders = ("family",)

    def __init__(
        self,
        fit: GLMFit | None = None,
        *,
        family: str | None = None,
        true_link: str | None = None,
        link: str | None = None,
        replicates: int | None = None,
        dispersion: str | None = None,
        limits: str = "link",
        level: float = 0.95,
        runs: int = 2000,
        seed: int = 0,
    ) -> None:
        self._fit = None if fit is None else require_glm(fit)
        self._study = {
            "level": fraction("level", level),
            "runs": count("runs", runs, 2),
            "seed": whole("seed", seed, 0),
        }
        self._truth = lru_cache(maxsize=4)(self._refit)
        families = list(EXAMPLES) if fit is None else [fit.family]
        self._family = family = choice("family", family or families[0], families)
        links, dispersions = self._links(), self._dispersions()
        first = "identity" if fit is None else fit.link
        dispersion = dispersion or (next(iter(dispersions)) if fit is None else estimate_of(fit).dispersion_method)
        if replicates is None:
            replicates = 2 if fit is None else 1
        super().__init__({
            "family": controls.menu("Family", family, {name: glm_controls.FAMILY_NAMES[name] for name in families}),
            "true_link": controls.menu("True link", true_link or first, links),
            "link": controls.menu("Fitted link", link or first, links),
            "replicates": controls.counter("Replicates", replicates, 1, 16),
            "dispersion": controls.menu("Dispersion", dispersion, dispersions),
            "limits": controls.menu("Limits", limits, _LIMITS),
        })  # fmt: skip

    def _links(self) -> dict[str, str]:
        return glm_controls.links(self._family, *([] if self._fit is None else [self._fit.link]))

    def _known_dispersion(self) -> float | None:
        if FAMILIES[self._family].fixed_dispersion:
            return 1.0
        return EXAMPLES[self._family].options["true_dispersion"] if self._fit is None else self._fit.dispersion

    def _dispersions(self) -> dict[str, str]:
        return glm_controls.dispersions(self._family, self._known_dispersion()) | {"fixed": "known"}

    def _update_dependent_controls(self, moved: str) -> None:
        if moved == "family":
            self._family = self.values["family"]
            for name in ("true_link", "link"):
                glm_controls.offer(self.controls[name], self._links())
            glm_controls.offer(self.controls["dispersion"], self._dispersions())
            self.controls["dispersion"].index = 0

    def _link(self, name: str) -> str | float:
        return link_argument(estimate_of(self._fit).link) if self._fit and name == self._fit.link else name

    def _refit(self, link: str) -> GLMFit:
        assert self._fit is not None
        return refit(self._fit, link=self._link(link))

    def _compute(self, **values: Any) -> _View:
        dispersion, limits, true_link = values["dispersion"], values["limits"], values["true_link"]
        if limits == "t" and dispersion not in ("pearson", "deviance"):
            raise ArgumentError(
                "Student's t is for a dispersion from Pearson's χ² or the deviance. Choose one of those."
            )
        options: dict[str, Any] = self._study | {
            "link": self._link(values["link"]),
            "replicates": values["replicates"],
            "method": "delta" if limits == "delta" else "link",
            "use_t": limits == "t",
        }
        if self._fit is None:
            how = self._known_dispersion() if dispersion == "fixed" else dispersion
            study = factorial_example(self._family, true_link, dispersion=how, **options)
        else:
            truth = self._truth(true_link)
            known = 1.0 if FAMILIES[self._family].fixed_dispersion else truth.dispersion
            study = coverage(truth, dispersion=known if dispersion == "fixed" else dispersion, **options)
        design_rows = len(EXAMPLE_DESIGN) if self._fit is None else self._fit.n
        return _View(study, true_link == values["link"], values["replicates"] * design_rows)

    def _draw(self, pens: list[Pen], view: _View) -> None:
        worst = worst_point(view.result)
        plot.draw_intervals(pens[0], view.result, worst, "The worst point")
        plot.draw_points(pens[1], view.result, worst, "Each design point (simulated)")

    def _describe(self, view: _View) -> Summary:
        study = view.result
        worst = study.table.iloc[worst_point(study)]
        facts = headline(study) | {
            "at the worst point": f"{100 * worst['coverage']:.1f}%",
            "its true mean": number(worst["true_mean"], 3),
            "its mean estimate": number(worst["estimate"], 3),
            "its mean length": number(worst["length"], 3),
        }
        if attains_level(study):
            verdict = f"On average the limits keep their promise of {percent(study.level)}."
        elif study.coverage > study.level:
            verdict = "The limits are wider than they need be."
        elif view.same_link:
            verdict = "The link is right, yet the limits fall short: they rest on large-sample theory."
        else:
            verdict = "The limits fall short. Under a wrong link, more data tighten them round the wrong means."
        return Summary(f"{study.runs} simulated experiments of {view.rows} runs", [facts], [verdict, *study.notes])

    def _settings(self) -> dict[str, Any]:
        return self.values | self._study

    def _source(self) -> tuple[str, str]:
        opening = "qr.widgets.CoverageExplorer("
        return ("", opening) if self._fit is None else (self._fit.call.script(), opening + "fit, ")
