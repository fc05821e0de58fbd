"""Finding the few effects that matter in a factorial experiment.

References
----------
Lenth, R. V. (1989). Quick and easy analysis of unreplicated factorials. *Technometrics* 31, 469-473.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from qrwidgets.checks import fraction, scalar
from qrwidgets.core.distributions import multiplier
from qrwidgets.core.families import read_family
from qrwidgets.data import columns
from qrwidgets.design.factorial.effects import Candidates
from qrwidgets.design.factorial.selection import Selection, forward_steps
from qrwidgets.design.factors import coded
from qrwidgets.design.weights import family_and_link, link_argument
from qrwidgets.display import Displayed, Summary, marked, number
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.base.call import Call, record, updated
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.formula.algebra import expressions_of, parse
from qrwidgets.models.formula.expression import Expression
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.formula.notation import quoted, sides
from qrwidgets.models.glm.build import glm
from qrwidgets.models.glm.result import GLMFit
from qrwidgets.models.nonlinear.left_side import CATEGORY_FUNCTIONS, call_parts

_RATIO_PLACES = 8  # later decimals of estimate / se are rounding: they must not order ties, or show as an effect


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
    arguments = dict(locals())
    distribution, link_function = family_and_link(family, link, theta)
    if scalar("add", add) < 0 or (add and not distribution.fixed_dispersion):
        raise ArgumentError(f"add must be 0 or more, and is for counts alone; got {add!r} with family={family!r}.")
    binomial, quasi = distribution.name == "binomial", read_family(family)[1]
    rows = ModelFrame.read(formula, data, trials=trials, binomial=binomial, fractional=quasi)
    terms = [
        tuple(_factor_name(part, rows.frame) for part in expressions_of([term])) for term in rows.terms if term.degree
    ]
    if not terms or "Intercept" not in rows.names:
        raise ArgumentError(f"Screening needs an intercept and at least one term; got {formula!r}.")
    factors_of = {":".join(term): term for term in terms}
    factors = dict.fromkeys(name for names in factors_of.values() for name in names)
    response = sides(formula)[0]
    table, coding_notes = _coded_table(rows.frame, parse(formula, rows.frame).left, factors)
    if trials is not None:
        if not isinstance(trials, str):
            trials = "trials_" if "trials" in table else "trials"
        table[trials] = rows.extras["trials"]
    options = {"family": family, "link": link_argument(link_function), "trials": trials, "dispersion": dispersion}
    options = {name: value for name, value in (options | {"theta": theta}).items() if value is not None}
    null = estimate_of(glm(f"{response} ~ 1", table, **options))
    candidates = Candidates(formula, factors_of, table, options, null, float(add), (*rows.notes, *coding_notes))
    return Screening(formula, float(add), record(screen, arguments, rows.variables), candidates)


def _factor_name(part: Expression, frame: pd.DataFrame) -> str:
    """Give the column that a part of a term stands for. With two levels, ``factor(a)`` is coded as ``a`` is."""
    if part.column is not None:
        return part.column
    function, arguments = call_parts(part.name)
    if function not in CATEGORY_FUNCTIONS or [name.strip("`") for name in arguments] != list(part.columns):
        raise ArgumentError(f"A term must be a factor or a product of factors, not {part.name}. Make it a column.")
    if (levels := frame[part.columns[0]].nunique()) > 2:
        raise ArgumentError(
            f"{part.name} has {levels} levels, and a screened effect has one degree of freedom. Write {arguments[0]} "
            "for its linear effect, or use qr.glm and its anova()."
        )
    return part.columns[0]


def _coded_table(
    frame: pd.DataFrame, left: Iterable[Expression], factors: Iterable[str]
) -> tuple[pd.DataFrame, list[str]]:
    """Give the response's columns and the factors coded from -1 to 1, with a note if that changed any."""
    read = {name for part in left for name in part.columns}
    table = frame[[name for name in frame if name in read]].copy()
    changes = []
    for name in factors:
        table[name], change = coded(frame, name)
        if change and name in read:
            raise ArgumentError(
                f"The response reads the factor {name!r}, which screening codes from -1 to 1. Make the response a "
                "column of its own."
            )
        if change:
            changes.append(change)
    table.attrs["units"] = {k: v for k, v in table.attrs.get("units", {}).items() if k in read}
    return table, [f"Coded from -1 to 1: {'; '.join(changes)}."] if changes else []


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
    call : Call
        The call of `screen` that made it, as text. Its `script` gives Python that repeats it.
    """

    formula: str
    add: float
    call: Call
    _candidates: Candidates

    @property
    def data(self) -> pd.DataFrame:
        """The rows that were used, with the factors coded."""
        return self._candidates.table.copy()

    @property
    def aliases(self) -> dict[str, tuple[str, ...]]:
        """Each term that has a column of its own, with the other candidates that share it."""
        return self._candidates.aliases

    @property
    def effects(self) -> pd.DataFrame:
        """Each coefficient's "estimate", "se", their "ratio" and its half-normal "quantile", largest first.

        A coefficient is half the change from a factor's low level to its high one.
        """
        effects = self._candidates.effects
        table = pd.DataFrame({"estimate": effects.coef, "se": np.sqrt(np.diag(effects.cov))}).iloc[1:]
        table["ratio"] = table["estimate"] / table["se"]
        sizes = table["ratio"].abs().round(_RATIO_PLACES).to_numpy()
        table = table.iloc[np.argsort(-sizes, kind="stable")]
        upper_tail = (np.arange(len(table)) + 0.5) / len(table)  # P(|Z| > quantile) = (rank - 1/2) / m
        return table.assign(quantile=special.ndtri(1 - upper_tail / 2))

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the coefficients, from the expected information."""
        return self._candidates.effects.cov.copy()

    @property
    def noise(self) -> float:
        """Lenth's robust estimate of the scatter of inactive effects' ratios: the half-normal plot's slope."""
        return self._candidates.effects.noise

    @property
    def active(self) -> tuple[str, ...]:
        """The terms whose ratios are beyond `margin`, at its default level."""
        ratios = self.effects["ratio"]
        return tuple(ratios.index[ratios.abs() > self.margin()])

    @property
    def notes(self) -> tuple[str, ...]:
        """Dropped rows, the coding, and what a reader must know about the estimates."""
        try:
            return (*self._candidates.notes, *self._candidates.effects.notes)
        except NoEstimateError as error:
            return (*self._candidates.notes, str(error))

    def margin(self, level: float = 0.95) -> float:
        """Give Lenth's margin of error: an inactive effect's ratio stays within it with about this probability.

        Parameters
        ----------
        level : float

        Returns
        -------
        float
        """
        df = len(self.aliases) / 3  # Lenth's approximation: a third of the number of effects
        return float(self.noise * multiplier(level, df))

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
        candidates = self._candidates
        chosen = self.active if terms is None else candidates.names_of(terms)
        right = " + ".join(":".join(map(quoted, candidates.factors_of[name])) for name in chosen) or "1"
        fit = glm(f"{sides(self.formula)[0]} ~ {right}", candidates.table, **candidates.options)
        # The recorded table carries the notes on its dropped rows and coding, so that a rerun repeats them.
        table = candidates.table.copy()
        notes = tuple(
            note for note in candidates.notes if note not in fit.notes or note in columns.reading_notes(table)
        )
        table.attrs["notes"] = [*map(str, notes), *columns.reading_notes(table)]
        return GLMFit(replace(estimate_of(fit), table_notes=notes), updated(fit.call, data=table))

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
        candidates = self._candidates
        factors = [set(), *map(set, candidates.factors_of.values())]  # of each column, from the intercept on
        needs = [[i for i, inner in enumerate(factors) if hierarchy and inner < term] for term in factors]
        dispersion = candidates.null.request.dispersion
        steps, stop_note = forward_steps(candidates.problem, dispersion, needs, fraction("alpha", alpha))
        terms = tuple(steps.index[1:])
        chains = [chain for chain in map(candidates.alias_chain, terms) if len(chain) > 1]
        alias_notes = [f"These share one column: {' = '.join(chain)}." for chain in chains]
        return Selection(steps, terms, self.refit(terms), (*candidates.notes, stop_note, *alias_notes))

    def _summary(self) -> Summary:
        null = self._candidates.null
        model = f"{null.rows.response}: {null.family.name} family, {null.link.name} link"
        title = marked(f"Effects on {model}", columns.provenance(self._candidates.table))
        try:
            table = self.effects.drop(columns="quantile")
        except NoEstimateError:
            return Summary(title, [], self.notes)
        table.loc[table["ratio"].abs() < 10.0**-_RATIO_PLACES, ["estimate", "ratio"]] = 0.0
        if any(self.aliases.values()):
            table["aliases"] = [", ".join(self.aliases[name]) for name in table.index]
        verdict = (
            f"Beyond Lenth's 95% margin, a ratio of {number(self.margin(), 3)}: {', '.join(self.active) or 'none'}."
        )
        return Summary(title, [table], [verdict, *self.notes], digits=4)


def candidates_of(screening: Screening) -> Candidates:
    """Give the terms and estimates behind a screening, for plots and explorers."""
    return screening._candidates  # noqa: SLF001
