"""Finding the few effects that matter in a factorial experiment.

References
----------
Lenth, R. V. (1989). Quick and easy analysis of unreplicated factorials. *Technometrics* 31, 469-473.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from qrwidgets.checks import fraction, scalar
from qrwidgets.core.distributions import multiplier
from qrwidgets.data import columns
from qrwidgets.design.factorial.aliases import merge_columns
from qrwidgets.design.factorial.effects import Effects, estimate_effects
from qrwidgets.design.factorial.selection import Selection, forward_steps
from qrwidgets.design.factors import coded
from qrwidgets.design.weights import family_and_link, link_argument
from qrwidgets.display import Displayed, Summary, marked, number
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.formula.notation import mentioned, quoted, sides
from qrwidgets.models.glm.build import glm
from qrwidgets.models.glm.estimate import Problem
from qrwidgets.models.glm.result import GLMFit


def screen(
    formula: str,
    data: Any,
    family: str = "normal",
    link: str | float | None = None,
    trials: Any = None,
    dispersion: float | str | None = None,
    *,
    theta: float | None = None,
    add: float = 0.0,
) -> "Screening":
    """Rank the effects of a factorial experiment, even one with no replicates.

    Each factor is coded from -1 to 1. Terms that share a column are estimated once, under the first one's name.

    Parameters
    ----------
    formula : str
        The candidate terms: factors and their products, as "y ~ (a + b + c)**2". There may be more than runs.
    data : DataFrame or dict of columns
        A factor holds numbers, or two categories.
    family, link, trials, dispersion, theta
        As in `glm`. The link "stabilizing" keeps the estimates of an orthogonal design uncorrelated.
    add : float
        Added to every count, of failures too, when zeros leave the effects infinite. It moves the ranking,
        so try more than one value. `Screening.refit` and `Screening.forward` use the true counts.

    Returns
    -------
    Screening

    Examples
    --------
    >>> import qrwidgets as qr
    >>> qr.screen("advance_rate ~ load * flow * speed * mud", qr.datasets.load("drill"), "gamma", "log").active
    ('speed', 'flow', 'mud')
    """
    distribution, curve = family_and_link(family, link, theta)
    if scalar("add", add) < 0 or (add and not distribution.fixed_dispersion):
        raise ArgumentError(f"add must be 0 or more, and is for counts alone; got {add!r} with family={family!r}.")
    rows = ModelFrame.read(formula, data, trials=trials)
    terms = [term.factors for term in rows.spec.formula if term.degree]
    if not terms or "Intercept" not in rows.names:
        raise ArgumentError(f"Screening needs an intercept and at least one term; got {formula!r}.")
    if odd := [factor.expr for term in terms for factor in term if factor.eval_method.value != "lookup"]:
        raise ArgumentError(f"A term must be a factor or a product of factors, not {odd[0]}. Make it a column.")
    parts = {":".join(factor.expr for factor in term): tuple(factor.expr for factor in term) for term in terms}
    response = sides(formula)[0]
    table = rows.frame[[name for name in rows.frame if name == response or name in mentioned(response)]].copy()
    changes = []
    for name in dict.fromkeys(name for term in parts.values() for name in term):
        table[name], change = coded(rows.frame, name)
        changes += [change] * bool(change)
    table.attrs["units"] = {k: v for k, v in table.attrs.get("units", {}).items() if k in mentioned(response)}
    if trials is not None:
        trials = trials if isinstance(trials, str) else "trials" + "_" * ("trials" in table)
        table[trials] = rows.extras["trials"]
    options = {"family": family, "link": link_argument(curve), "trials": trials, "dispersion": dispersion}
    options = {name: value for name, value in (options | {"theta": theta}).items() if value is not None}
    null = glm(f"{response} ~ 1", table, **options)
    notes = [*rows.notes, *[f"Coded from -1 to 1: {'; '.join(changes)}."] * bool(changes)]
    return Screening(formula, float(add), table, parts, options, null, tuple(notes))


@dataclass(frozen=True, repr=False, eq=False)
class Screening(Displayed):
    """The candidate effects of an experiment.

    If they cannot all be estimated at once, the summary and `notes` say why, and `effects` raises a
    `NoEstimateError`. `forward` and `refit` still work.

    Attributes
    ----------
    formula : str
        The candidates.
    add : float
        What was added to the counts.
    """

    formula: str
    add: float
    _table: pd.DataFrame
    _parts: dict[str, tuple[str, ...]]
    _options: dict[str, Any]
    _null: GLMFit
    _notes: tuple[str, ...]

    @property
    def data(self) -> pd.DataFrame:
        """The rows that were used, with the factors coded."""
        return self._table.copy()

    @cached_property
    def aliases(self) -> dict[str, tuple[str, ...]]:
        """Each term that has a column of its own, with the other candidates that share it."""
        return {self._problem.names[j]: others for j, others in self._chains.items() if j}

    @property
    def effects(self) -> pd.DataFrame:
        """Each coefficient's "estimate", "se", their "ratio" and its half-normal "quantile", largest first.

        A coefficient is half the change from a factor's low level to its high one.
        """
        found = self._estimates
        table = pd.DataFrame({"estimate": found.coef, "se": np.sqrt(np.diag(found.cov))}).iloc[1:]
        table["ratio"] = table["estimate"] / table["se"]
        table = table.iloc[np.argsort(-table["ratio"].abs().round(8).to_numpy(), kind="stable")]
        return table.assign(quantile=special.ndtri(1 - (np.arange(len(table)) + 0.5) / (2 * len(table))))

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the coefficients, from the expected information."""
        return self._estimates.cov.copy()

    @property
    def noise(self) -> float:
        """Lenth's robust estimate of the scatter of the idle ratios: the slope of the half-normal plot's line."""
        return self._estimates.noise

    @property
    def active(self) -> tuple[str, ...]:
        """The terms whose ratios are beyond `margin`, at its default level."""
        ratios = self.effects["ratio"]
        return tuple(ratios.index[ratios.abs() > self.margin()])

    @property
    def notes(self) -> tuple[str, ...]:
        """Dropped rows, the coding, and what a reader must know about the estimates."""
        try:
            return (*self._notes, *self._estimates.notes)
        except NoEstimateError as error:
            return (*self._notes, str(error))

    def margin(self, level: float = 0.95) -> float:
        """Give Lenth's margin of error: an idle effect's ratio stays within it with about this probability.

        Parameters
        ----------
        level : float

        Returns
        -------
        float
        """
        return float(self.noise * multiplier(level, len(self.aliases) / 3))

    def refit(self, terms: Sequence[str] | None = None) -> GLMFit:
        """Fit some of the terms, on the coded factors.

        Parameters
        ----------
        terms : list of str, optional
            Any of the candidates, such as ``["a", "b:c"]``. By default, `active`.

        Returns
        -------
        GLMFit
        """
        chosen = self.active if terms is None else self._named(terms)
        right = " + ".join(":".join(map(quoted, self._parts[name])) for name in chosen) or "1"
        fit = glm(f"{sides(self.formula)[0]} ~ {right}", self._table, **self._options)
        return replace(fit, notes=(*self._notes, *fit.notes))

    def forward(self, alpha: float = 0.05, hierarchy: bool = False) -> Selection:
        """Add the term that lowers the deviance most, again and again, while the gain is significant.

        Parameters
        ----------
        alpha : float
            A term enters if its p-value is below this.
        hierarchy : bool
            Let an interaction enter only after all the candidates that it contains.

        Returns
        -------
        Selection
        """
        within = [set(), *map(set, self._parts.values())]
        needs = [[i for i, inner in enumerate(within) if hierarchy and inner < term] for term in within]
        steps, notes = forward_steps(self._problem, self._dispersion, needs, fraction("alpha", alpha))
        terms = tuple(steps.index[1:])
        for name in terms:
            chain = [self._leader(name), *self.aliases[self._leader(name)]]
            notes += [f"These share one column: {' = '.join(chain)}."] * (len(chain) > 1)
        return Selection(steps, terms, self.refit(terms), (*self._notes, *notes))

    def _named(self, terms: Sequence[str]) -> list[str]:
        """Give the candidates' own names for some terms, whose factors may be in any order."""
        spellings = {frozenset(name.split(":")): name for name in self._parts}
        wanted = [terms] if isinstance(terms, str) else list(terms)
        found = [spellings.get(frozenset(str(term).split(":")), "") for term in wanted]
        if "" in found:
            raise ArgumentError(f"{wanted[found.index('')]!r} is not among the terms of {self.formula!r}.")
        return list(dict.fromkeys(found))

    def _leader(self, name: str) -> str:
        """Give the name under which a candidate's column is estimated."""
        chains = self.aliases.items()
        return next((leader for leader, others in chains if name in others or f"-{name}" in others), name)

    @property
    def _dispersion(self) -> float | str:
        how = self._null._dispersion_method
        return self._null.dispersion if how == "fixed" else how

    @cached_property
    def _problem(self) -> Problem:
        X = np.column_stack([self._table[list(term)].to_numpy().prod(axis=1) for term in self._parts.values()])
        return replace(self._null._problem, X=np.c_[np.ones(len(X)), X], names=["Intercept", *self._parts])

    @cached_property
    def _chains(self) -> dict[int, tuple[str, ...]]:
        return merge_columns(self._problem.X, self._problem.names)

    @cached_property
    def _estimates(self) -> Effects:
        problem = self._problem.with_columns(list(self._chains))
        notes = []
        if self._chains[0]:
            notes.append(f"Constant in these runs, so with no estimate: {', '.join(self._chains[0])}.")
        if self.add:
            n = problem.trials + 2 * self.add * (problem.family.name == "binomial")
            problem = replace(problem, y=(problem.y * problem.trials + self.add) / n, trials=n)
            notes.append(f"{number(self.add)} was added to every count, only to rank the effects.")
        found = estimate_effects(problem, self._dispersion)
        return replace(found, notes=(*notes, *found.notes))

    def _title(self, own: str = "") -> str:
        model = f"{self._null._rows.response}: {self._null.family} family, {self._null.link} link"
        return marked(own or f"Effects on {model}", columns.provenance(self._table))

    def _summary(self) -> Summary:
        try:
            table = self.effects.drop(columns="quantile")
        except NoEstimateError:
            return Summary(self._title(), [], self.notes)
        table = table.mask(table["ratio"].abs().lt(1e-8).to_numpy()[:, None] & (table.columns != "se"), 0.0)
        if any(self.aliases.values()):
            table["aliases"] = [", ".join(self.aliases[name]) for name in table.index]
        verdict = (
            f"Beyond Lenth's 95% margin, a ratio of {number(self.margin(), 3)}: {', '.join(self.active) or 'none'}."
        )
        return Summary(self._title(), [table], [verdict, *self.notes], digits=4)
