"""The posterior explorer: how the prior on the groups' spread carries through to a prediction."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.data import columns, source
from qrwidgets.display import Summary, number, percent
from qrwidgets.errors import ArgumentError, Error
from qrwidgets.models.base.call import updated
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.bayes.chains import density
from qrwidgets.models.bayes.estimate import sample
from qrwidgets.models.bayes.limits import Predictions, Reweighted
from qrwidgets.models.bayes.priors import OF_EFFECTS, OF_RESPONSE, Priors
from qrwidgets.models.bayes.response import SCALE_NAMES
from qrwidgets.models.bayes.result import BayesFit, rounded, two_digits
from qrwidgets.plots.common import require, titled
from qrwidgets.plots.pen import Pen
from qrwidgets.plots.posteriors import span_of
from qrwidgets.plots.style import BLUE, GREY, RED
from qrwidgets.widgets.kit import controls
from qrwidgets.widgets.kit.base import Explorer

_PRIORS = {
    "uniform": "uniform on sd",
    "half_normal": "half-normal on sd",
    "half_cauchy": "half-Cauchy on sd",
    "gamma": "gamma on 1 / variance",
}
_SHAPE_PRIORS = {"fitted": "as fitted", "uniform": "uniform(0, 100)", "gamma": "gamma(0.001, 0.001)"}
_LEAST_HEIGHT = 1e-300  # a curve that is 0 throughout the panel is scaled by this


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
        estimate = estimate_of(fit)
        model, y = estimate.model, estimate.rows.y
        self._at = estimate.frame.iloc[:1] if at is None else columns.as_frame(at)
        if len(self._at) != 1:
            raise ArgumentError(f"at must be one row; got {len(self._at)}.")
        rows = estimate.rows
        as_numbers = {"trials": np.ndim(rows.trials_argument), "offset": rows.offset.constant is None}
        arrays = [name for name, is_array in as_numbers.items() if is_array]
        if arrays and at is not None:
            raise ArgumentError(
                f"The fit's {arrays[0]} came as numbers. Fit again with a column's name as {arrays[0]}=."
            )
        if at is not None and np.isnan(rows.estimable_part(rows.whole_matrix_for(self._at)[1])).any():
            raise ArgumentError("The fitted data cannot estimate the mean at this setting. Give another as at=.")
        self._of_first_row = {name: rows.extras[name][0] for name in arrays}
        self._at_given = at is not None
        self._use(fit)
        step = 1.0 if model.problem.family.fixed_dispersion else controls.round_step(float(np.ptp(y)))
        yes_or_no = y.max() <= 1 and step >= 1
        middle = 0.0 if yes_or_no else round(step * (np.median(y) // step), controls.decimals(step))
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
        self.fit, self._estimate = fit, estimate_of(fit)
        offset, trials = self._of_first_row.get("offset"), self._of_first_row.get("trials")
        row = Predictions(self._estimate, self._at, "marginal", offset)
        self._means = next(row.means())
        self._tails = lru_cache(maxsize=8)(lambda threshold: next(row.tails(threshold, trials)))
        self._failure: Error | None = None

    def _sample(self) -> None:
        priors = self._asked(self.values)
        try:
            self._use(BayesFit(sample(self._estimate.model, priors), updated(self.fit.call, priors=priors)))
        except Error as error:
            self._failure = error

    def _asked(self, values: dict[str, Any]) -> dict[str, str]:
        """Write the priors that the controls stand for."""
        kind, vagueness, shape = values["prior"], values["vagueness"], values.get("shape_prior", "fitted")
        replaced = (*OF_EFFECTS, *(OF_RESPONSE if shape != "fitted" else ()))
        asked = {key: text for key, text in self.fit.priors.items() if not key.startswith(replaced)}
        for label, unit in self._estimate.model.units.items():
            scale = f"{unit * 10 ** (vagueness - 1):.2g}"
            if kind == "gamma":
                asked[f"precision({label})"] = f"gamma({10**-vagueness:.2g}, {10**-vagueness * unit**2:.2g})"
            else:
                asked[f"sd({label})"] = f"uniform(0, {scale})" if kind == "uniform" else f"{kind}({scale})"
        return asked | ({} if shape == "fitted" else {SCALE_NAMES[self.fit.family]: _SHAPE_PRIORS[shape]})

    def _compute(self, **values: Any) -> _View:
        if failure := self._failure:
            self._failure = None
            raise failure
        priors = self._estimate.model.priors(self._asked(values))
        weighted = Reweighted.of(self._estimate, priors)
        draws = {name: column.to_numpy() for name, column in self._estimate.scale_draws.items()}
        draws |= {"marginal mean": self._means, "fraction above": self._tails(values["threshold"])}
        limits = [weighted.limits(column, values["level"]) for column in draws.values()]
        return _View(pd.DataFrame(limits, list(draws), ["median", "lower", "upper"]), priors, weighted, draws)

    def _draw(self, pens: list[Pen], view: _View) -> None:
        response, spread = self._estimate.rows.response, next(iter(view.draws))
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
            top = max(height.max(), fitted.max(), _LEAST_HEIGHT)
            _, lower, upper = view.result.loc[name]
            inside = np.linspace(max(lower, span[0]), min(upper, span[1]), 120)
            pen.axes(label, "density", span, (0, 1.15), title, yticks=())
            shaded = np.interp(inside, x, height) / top
            pen.band("limits", inside, np.zeros(len(inside)), shaded, "credible interval", color=BLUE)
            pen.line("fitted", x, fitted / top, "posterior as sampled", color=GREY, linestyle="--")
            pen.line("posterior", x, height / top, "posterior under this prior", color=BLUE, linewidth=2)
            if pen is pens[0]:
                prior = view.priors.sd[0].density(x)
                shape = 1.08 * prior / max(prior.max(), _LEAST_HEIGHT)
                pen.line("prior", x, shape, "prior, rescaled", color=RED, linestyle=":", linewidth=2)

    def _describe(self, view: _View) -> Summary:
        values, weighted = self.values, view.weighted
        median, lower, upper = (f"{100 * share:.0f}%" for share in view.result.iloc[-1])
        notes = [
            f"Over all groups, about {median} of responses at this setting are above {number(values['threshold'])}; "
            f"with probability {percent(values['level'])}, between {lower} and {upper}.",
            f"The draws are worth about {two_digits(weighted.effective_size)} independent ones"
            + (": these figures are rough. Sample afresh." if weighted.rough else "."),
        ]
        if not self._at_given:
            notes.append("The setting is that of the first row of the data.")
        priors = {prior.on: prior.text for prior in view.priors.scales}
        return Summary("Priors, and the posterior", [priors, rounded(view.result)], [*notes, *self.fit.notes])

    def _source(self) -> tuple[str, str]:
        script, opening = self.fit.call.script(), "qr.widgets.PosteriorExplorer(fit, "
        if not self._at_given:
            return script, opening
        return script + source.table(self._at, "at", self.fit.call.arguments["data"].columns), f"{opening}at, "
