"""The posterior explorer: how the prior on the groups' spread carries through to a prediction."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.display import Summary, number, percent
from qrwidgets.errors import ArgumentError, Error
from qrwidgets.models.bayes.population import Rows
from qrwidgets.models.bayes.priors import OF_EFFECTS, OF_RESPONSE, Priors
from qrwidgets.models.bayes.response import SCALE_NAMES
from qrwidgets.models.bayes.result import BayesFit
from qrwidgets.models.bayes.reweight import Reweighted
from qrwidgets.models.bayes.smoothed import density
from qrwidgets.models.bayes.wording import roughly, rounded
from qrwidgets.plots.common import require, titled
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.posteriors import span_of
from qrwidgets.plots.style import BLUE, GREY, RED
from qrwidgets.widgets import source
from qrwidgets.widgets.kit import controls
from qrwidgets.widgets.kit.base import Explorer

_PRIORS = {
    "uniform": "uniform on sd",
    "half_normal": "half-normal on sd",
    "half_cauchy": "half-Cauchy on sd",
    "gamma": "gamma on 1 / variance",
}
_SHAPE_PRIORS = {"fitted": "as fitted", "uniform": "uniform(0, 100)", "gamma": "gamma(0.001, 0.001)"}


@dataclass(frozen=True)
class _View:
    result: pd.DataFrame
    priors: Priors
    weighted: Reweighted
    draws: dict[str, Array]


class PosteriorExplorer(Explorer[_View]):
    """Explore a Bayesian mixed model under other priors. `result` is the table of medians and limits.

    The fit's draws are reweighted to each prior, which takes no time. Where few of them count, a button samples
    afresh.

    Parameters
    ----------
    fit : BayesFit
    at : DataFrame or dict of columns, optional
        One row: the setting to predict at, over all groups. By default, the first row of the data.
    threshold : float, optional
        The fraction of responses above it is shown. By default, the median response.
    prior : {"uniform", "half_normal", "half_cauchy", "gamma"}
        For every standard deviation of random effects; the gamma is on 1 / variance.
    vagueness : float
        At v, the first three have the scale ``10 ** (v - 1)``, and the gamma has shape and rate ``10 ** -v``.
        For slopes, and for links that have units, the scale is in units that suit the data.
    shape_prior : {"fitted", "uniform", "gamma"}
        For the gamma family's shape or the negative binomial's theta.
    show : {"exceedance", "mean"}
        The right-hand panel.
    level : float
        The posterior probability between the limits.

    Attributes
    ----------
    fit : BayesFit
        The fit whose draws are in use.
    """

    _size = (610, 380)
    _layout = ((1,), (1, 1))

    def __init__(
        self,
        fit: BayesFit,
        at: Any = None,
        *,
        threshold: float | None = None,
        prior: str = "uniform",
        vagueness: float = 3.0,
        shape_prior: str = "fitted",
        show: str = "exceedance",
        level: float = 0.95,
    ) -> None:
        require("fit", fit, BayesFit, "qr.bayes_glmm")
        model, y = fit._model, fit._rows.y
        self._at = fit._rows.frame.iloc[:1] if at is None else columns.as_frame(at)
        if len(self._at) != 1:
            raise ArgumentError(f"at must be one row; got {len(self._at)}.")
        known = {name: value for name, value in model.given.items() if np.ndim(value)}
        if known and at is not None:
            raise ArgumentError(f"The fit's {next(iter(known))} came as numbers. Fit again with a column's name.")
        self._known, self._chosen = {name: value[0] for name, value in known.items()}, at is not None
        self._use(fit)
        step = 1.0 if model.problem.family.fixed_dispersion else controls.round_step(float(np.ptp(y)))
        middle = round(step * (np.median(y) // step), controls.decimals(step)) if y.max() > 1 or step < 1 else 0.0
        made = {
            "prior": controls.menu("Prior", prior, _PRIORS),
            "vagueness": controls.slider("Vagueness", vagueness, 0, 4, 0.1),
        }
        if fit.family in ("gamma", "negative_binomial"):
            made["shape_prior"] = controls.menu("Shape prior", shape_prior, _SHAPE_PRIORS)
        elif shape_prior != "fitted":
            raise ArgumentError(f"shape_prior needs the gamma or negative binomial family; got {fit.family}.")
        made |= {
            "show": controls.menu("Show", show, {"exceedance": "fraction above threshold", "mean": "marginal mean"}),
            "threshold": controls.slider(
                "Threshold", middle if threshold is None else threshold, y.min(), max(y.max(), y.min() + step), step
            ),
            "level": controls.slider("Probability", level, 0.5, 0.99, 0.01),
        }
        button = self._button("sample", "Sample afresh", self._sample, "Run the chains again under these priors")
        super().__init__(made, [button])

    def _use(self, fit: BayesFit) -> None:
        rows = Rows(fit, self._at, "marginal", self._known.get("offset"))
        self.fit, self._means = fit, next(rows.means())
        self._tails = lru_cache(maxsize=8)(lambda threshold: next(rows.tails(threshold, self._known.get("trials"))))
        self._failure: Error | None = None

    def _sample(self) -> None:
        try:
            self._use(self.fit._model.sample(self._asked(self.values)))
        except Error as error:
            self._failure = error

    def _asked(self, values: dict[str, Any]) -> dict[str, str]:
        """Write the priors that the controls stand for."""
        kind, vagueness, shape = values["prior"], values["vagueness"], values.get("shape_prior", "fitted")
        replaced = (*OF_EFFECTS, *(OF_RESPONSE if shape != "fitted" else ()))
        asked = {key: text for key, text in self.fit.priors.items() if not key.startswith(replaced)}
        for label, unit in self.fit._model.units.items():
            if kind == "gamma":
                asked[f"precision({label})"] = f"gamma({10**-vagueness:.2g}, {10**-vagueness * unit**2:.2g})"
            else:
                asked[f"sd({label})"] = f"{kind}({'0, ' * (kind == 'uniform')}{unit * 10 ** (vagueness - 1):.2g})"
        return asked | ({} if shape == "fitted" else {SCALE_NAMES[self.fit.family]: _SHAPE_PRIORS[shape]})

    def _compute(self, **values: Any) -> _View:
        if failure := self._failure:
            self._failure = None
            raise failure
        fit, model = self.fit, self.fit._model
        priors = Priors.read(self._asked(values), model.problem.names, model.units, model.scale_unit)
        weighted = Reweighted.of(fit, priors)
        draws = {name: column.to_numpy() for name, column in fit._parameters.iloc[:, len(priors.coef) :].items()}
        draws |= {"marginal mean": self._means, "fraction above": self._tails(values["threshold"])}
        limits = [weighted.limits(column, values["level"]) for column in draws.values()]
        return _View(pd.DataFrame(limits, list(draws), ["median", "lower", "upper"]), priors, weighted, draws)

    def _draw(self, pens: list[Pen], view: _View) -> None:
        response, spread = self.fit._rows.response, next(iter(view.draws))
        if self.values["show"] == "mean":
            right = "marginal mean", f"mean {response}", span_of(self._means, 0.4)
        else:
            right = "fraction above", "fraction above the threshold", (0.0, 1.0)
        left = spread, spread, (0.0, span_of(view.draws[spread], 0.5)[1])
        titles = "Spread between groups", titled(f"{response}, over all groups", self.fit)
        for pen, title, (name, label, span) in zip(pens, titles, (left, right), strict=True):
            # The curves are scaled to the highest, so that the axes hold still.
            x, height = density(view.draws[name], span, view.weighted.weights)
            fitted = density(view.draws[name], span)[1]
            top, (_, lower, upper) = max(height.max(), fitted.max(), 1e-300), view.result.loc[name]
            inside = np.linspace(max(lower, span[0]), min(upper, span[1]), 120)
            pen.axes(label, "density", span, (0, 1.15), title, yticks=())
            pen.band("limits", inside, 0 * inside, np.interp(inside, x, height) / top, "credible interval", color=BLUE)
            pen.line("fitted", x, fitted / top, "posterior as sampled", color=GREY, linestyle="--")
            pen.line("posterior", x, height / top, "posterior under this prior", color=BLUE, linewidth=2)
            if pen is pens[0]:
                prior = np.exp(view.priors.sd[0].log_density(np.log(x))) / x
                shape = 1.08 * prior / max(prior.max(), 1e-300)
                pen.line("prior", x, shape, "prior, rescaled", color=RED, linestyle=":", linewidth=2)

    def _describe(self, view: _View) -> Summary:
        values, worth = self.values, view.weighted.worth
        median, lower, upper = (f"{100 * share:.0f}%" for share in view.result.iloc[-1])
        notes = [
            f"Over all groups, about {median} of responses at this setting are above {number(values['threshold'])}; "
            f"with probability {percent(values['level'])}, between {lower} and {upper}.",
            f"The draws are worth about {roughly(worth)} independent ones"
            + (": these figures are rough. Sample afresh." if worth < 200 else "."),
        ]
        if not self._chosen:
            notes.append("The setting is that of the first row of the data.")
        priors = {prior.on: prior.text for prior in view.priors.scales}
        return Summary("Priors, and the posterior", [priors, rounded(view.result)], [*notes, *self.fit.notes])

    def _source(self) -> tuple[str, str]:
        at = source.table(self._at, "at", self.fit._model.columns) * self._chosen
        return self.fit.call.script() + at, "qr.widgets.PosteriorExplorer(fit, " + "at, " * self._chosen
