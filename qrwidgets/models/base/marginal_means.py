"""Estimated marginal means, and the comparisons between them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import any_spelling, choice, fraction, scalar
from qrwidgets.core.arrays import Array
from qrwidgets.core.distributions import multiplier
from qrwidgets.core.links import get_link
from qrwidgets.data import columns
from qrwidgets.display import Caution, Displayed, Summary, count, exact_percent, listed, marked, number
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.grid import Grid
from qrwidgets.models.base.mean_model import Averages, MeanModel, Scale
from qrwidgets.models.base.multiplicity import ADJUSTMENTS, adjusted_multipliers, adjusted_p_values
from qrwidgets.models.base.noted_table import NotedTable

_RATIOS = {"log": "ratio", "logit": "odds ratio"}
_MOST_PAIRS = 5000  # those of 100 means. Each of Tukey's p-values is a double integral, of some 20 ms
_MOST_NAMED = 6  # means, in a note


@dataclass(frozen=True, repr=False, eq=False)
class MarginalMeans(Displayed):
    """A model's mean at each level of some predictors, averaged over the others.

    Attributes
    ----------
    level : float
        Confidence level.
    """

    level: float
    _model: MeanModel
    _averages: Averages
    _by: tuple[str, ...]
    """The labels within which means are compared."""
    _scale: Scale
    _notes: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        """Each mean's "estimate", "se", "lower" and "upper"; for a mixed model, its "df" too.

        The limits hold for each mean alone. Two may overlap though the means differ: compare them with `pairs`.
        """
        return self._table.copy()

    @property
    def notes(self) -> tuple[str, ...]:
        """What was averaged over or held, the scale, and whatever puts the fit or a mean in doubt."""
        lost = self._table["estimate"].isna().to_numpy()
        if not lost.any():
            return self._notes
        names = listed([repr(name) for name in _joined(self._averages.labels[lost])], _MOST_NAMED)
        estimable = ~np.isnan(self._estimable(self._averages.values, self._averages.X))
        if (lost & estimable).any():
            return (Caution(f"There is no mean for {names}: the model puts it outside its range."), *self._notes)
        cause = "it needs a combination that has no rows, or an aliased effect. Drop the interaction, or use at="
        return (Caution(f"The mean for {names} cannot be estimated, and is nan: {cause}."), *self._notes)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of the notes that put the means in doubt."""
        return tuple(note for note in self.notes if isinstance(note, Caution))

    def pairs(self, adjust: str = "tukey", reverse: bool = False) -> pd.DataFrame:
        """Compare each mean with each later one, separately at each level of `by`.

        A comparison is a difference, "A - B", of linear predictors. Where the means are on the response's scale,
        under the log link it is their ratio and under the logit link their odds ratio, both written "A / B".

        Parameters
        ----------
        adjust : {"tukey", "bonferroni", "holm", "none"}
            How the p-values and the limits allow for the number of comparisons at one level of `by`. Holm's method
            has no limits of its own, and takes Bonferroni's.
        reverse : bool
            Compare the later mean with the earlier: "B - A".

        Returns
        -------
        pandas.DataFrame
            "estimate", "se", "lower", "upper" and "p_value"; for a mixed model, "df" too. A Bayesian fit has
            credible limits, with no adjustment and no p-value.
        """
        adjust = any_spelling("adjust", adjust, tuple(ADJUSTMENTS), {})
        model, (labels, values, gradient, X) = self._model, self._averages
        ratio = _RATIOS.get(self._scale.link.name)
        scale = Scale(get_link("log"), self._scale.factor, (0.0, math.inf)) if ratio else Scale()
        names = _joined(labels.drop(columns=list(self._by)))

        tables = []
        for family in self._families():
            first, second = family[np.array(np.triu_indices(len(family), 1))][:: -1 if reverse else 1]
            L = gradient[first] - gradient[second]
            difference = self._estimable(values[first] - values[second], None if X is None else X[first] - X[second])
            se, df = model.errors(L)
            t = difference / np.where(se > 0, se, np.nan)
            points = adjusted_multipliers(self.level, df, len(family), adjust if model.has_tests else "none")
            contrast = [f"{names[i]} {'/' if ratio else '-'} {names[j]}" for i, j in zip(first, second, strict=True)]
            index = _index(labels.iloc[first][list(self._by)], contrast)
            table = self._tabulate(difference, L, scale, points, df, index)
            if model.has_tests:
                table["p_value"] = adjusted_p_values(t, df, len(family), adjust)
            tables.append(table)

        table = pd.concat(tables)
        method = ADJUSTMENTS[adjust] if model.has_tests else "credible"
        table.attrs = {"method": method, "level": self.level, "estimate": ratio or "difference"}
        return NotedTable.of(table, self._summary_of_pairs(table))

    @cached_property
    def _table(self) -> pd.DataFrame:
        labels, values, gradient, X = self._averages
        _, df = self._model.errors(gradient)
        points = np.asarray(multiplier(self.level, df))
        table = self._tabulate(self._estimable(values, X), gradient, self._scale, points, df, _index(labels))
        method = "credible" if not self._model.has_tests else "Wald" if np.isinf(df).all() else "Student's t"
        table.attrs = {"method": method, "level": self.level}
        return table

    def _tabulate(self, eta: Array, L: Array, scale: Scale, points: Array, df: Array, index: pd.Index) -> pd.DataFrame:
        table = pd.DataFrame(self._model.summarize(eta, L, scale, self.level, points), index=index)
        if self._model.df_vary:
            table.insert(2, "df", np.where(np.isnan(eta), np.nan, df))
        return table

    def _estimable(self, values: Array, X: Array | None) -> Array:
        """Put nan for the values that cannot be estimated."""
        aliasing = self._model.rows.aliasing
        return values if aliasing is None or X is None else np.where(aliasing.estimable(X), values, np.nan)

    def _families(self) -> list[Array]:
        """List the positions of the means at each level of `by`."""
        labels = self._averages.labels
        level = np.zeros(len(labels), dtype=np.intp)
        if self._by:
            level = labels.groupby(list(self._by), sort=False, observed=True).ngroup().to_numpy(dtype=np.intp)
        families = [np.flatnonzero(level == j) for j in np.flatnonzero(np.bincount(level) > 1)]
        if not families:
            raise ArgumentError("There is only one mean, so nothing to compare. For a number, give values with at=.")
        if (pairs := sum(math.comb(len(family), 2) for family in families)) > _MOST_PAIRS:
            raise ArgumentError(f"There are {count(pairs, 'pair')}, and the limit is {_MOST_PAIRS}. Choose with at=.")
        return families

    def _summary(self) -> Summary:
        return self._shown("Marginal means", self._table, [note for note in self.notes if note not in self.warnings])

    def _summary_of_pairs(self, table: pd.DataFrame) -> Summary:
        kind, method = table.attrs["estimate"], table.attrs["method"]
        link = self._model.link.name if self._scale.link.name == "identity" else self._scale.link.name
        on_link = "" if kind != "difference" or link == "identity" else f" on the {link} scale"
        note = f"Each estimate is the {kind} of two means{on_link}, and would be {0 if kind == 'difference' else 1} "
        notes = [f"{note}if they were equal."]
        if method == "Holm":
            notes.append("The limits are Bonferroni's.")
        if self._by and method not in ("unadjusted", "credible"):
            notes.append(f"The adjustment is for the pairs at one level of {', '.join(self._by)}.")
        return self._shown("Pairs of marginal means", table, notes)

    def _shown(self, what: str, table: pd.DataFrame, notes: list[str]) -> Summary:
        rows, labels = self._model.rows, pd.DataFrame(table.index.tolist(), dtype=object)
        undone = self._scale.link.name not in (self._model.link.name, "identity")  # a function on the left side
        response = rows.response.partition("(")[2][:-1] if undone else rows.response
        title = f"{what} of {response}, with {exact_percent(self.level)} {table.attrs['method']} limits"
        flat = table.set_axis(pd.Index(_joined(labels, ", "), name=", ".join(table.index.names)))
        return Summary(marked(title, columns.provenance(rows.frame)), [flat], notes, warnings=self.warnings)


def marginal_means(
    model: MeanModel, factors: Any, by: Any, at: Any, level: float, scale: str, offset: Any, said: Sequence[str]
) -> MarginalMeans:
    """Work out the means. The arguments are those of `Fit.marginal_means`, and `said` are the fit's notes."""
    rows = model.rows
    factors, by = _predictors("factors", factors, model), _predictors("by", [] if by is None else by, model)
    if not factors or len({*factors, *by}) < len(factors) + len(by):
        raise ArgumentError(f"Name at least one predictor, and each only once; got factors={factors} and by={by}.")
    on_response = choice("scale", scale, ("response", "link")) == "response"
    chosen = {*rows.predictors, *(at if isinstance(at, Mapping) else ())}
    follows_grid = offset is None and not chosen.isdisjoint(rows.offset.columns)
    grid = Grid.of(rows, [*by, *factors], at, rows.offset.columns if follows_grid else ())
    offsets, offset_notes = _offsets(grid, offset)
    averages = model.average(grid, offsets, on_response)
    outcomes = averages.labels.columns[: -len(grid.shown)]  # a categorical response's categories

    shown = model.response_scale() if on_response else Scale()
    notes = [*_interaction_notes(grid, factors), *grid.notes, *offset_notes]
    notes += [*_scale_notes(model, shown, on_response), *model.notes, *said]
    return MarginalMeans(fraction("level", level), model, averages, (*outcomes, *by), shown, tuple(notes))


def _predictors(argument: str, given: Any, model: MeanModel) -> list[str]:
    """Give the columns that an argument names, as they are or by a term such as ``factor(dose)`` or ``a:b``."""
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise ArgumentError(f"{argument} must be a predictor's name, or a list of names; got {given!r}.")
    rows = model.rows
    terms = {str(term): term for term in rows.spec.term_indices if term.degree}
    columns_of = {text: sorted(rows.term_variables(term), key=text.find) for text, term in terms.items()}
    return [one for name in names for one in ([name] if name in rows.predictors else columns_of.get(name, [name]))]


def _offsets(grid: Grid, given: Any) -> tuple[Array, list[str]]:
    """Give each mean's offset, and a note on it. That is the rows' mean offset, unless the grid sets its columns."""
    rows, means = grid.rows, len(grid.labels)
    if "offset" not in rows.extras:
        if given is not None:
            raise ArgumentError("The model has no offset. Leave out offset=.")
        return np.zeros(means), []
    if given is not None:
        return np.full(means, scalar("offset", given)), [f"The offset is {number(given)}."]
    if rows.offset.constant is None or grid.values.keys().isdisjoint(rows.offset.columns):
        offsets = np.full(means, rows.extras["offset"].mean())
    else:
        cells = grid.cells(rows.offset.columns)
        offsets = cells.average(rows.offset_for(grid.table(cells)))
    size = f"is {number(offsets[0])}" if np.ptp(offsets) == 0 else "differs from mean to mean"
    return offsets, [f"The means include the offset, which {size}. To leave it out, as for a rate, give offset=0."]


def _interaction_notes(grid: Grid, factors: list[str]) -> list[str]:
    """Say where a comparison of the factors depends on a predictor that is averaged over, or held."""
    nested = {name for pair in grid.nests if set(pair) & set(factors) for name in pair}
    partners: dict[str, None] = {}
    for term in grid.rows.spec.term_indices:
        names = grid.rows.term_variables(term)
        if set(names) & set(factors):
            partners |= dict.fromkeys(name for name in names if name not in grid.shown and name not in nested)
    if not partners:
        return []
    partner = next(iter(partners))
    values = "" if len(grid.values[partner]) > 1 else f", with some of its values in at={{{partner!r}: [...]}}"
    return [
        f"The model lets the effect of {', '.join(factors)} depend on {', '.join(partners)}, which these means hide. "
        f"To see that, give by={partner!r}{values}."
    ]


def _scale_notes(model: MeanModel, shown: Scale, on_response: bool) -> list[str]:
    """Say on which scale the means were averaged, and what `pairs` will give."""
    link, response = shown.link.name, model.rows.response
    if not on_response:
        return [] if model.link.name == "identity" else [f"The means are on the {model.link.name} scale."]
    if link == "identity":
        computed = response not in model.rows.frame.columns
        return [f"The means are those of {response} itself, and are not carried back."] if computed else []
    where = f"the {link} scale" if model.link.name == link else f"the scale of {response}"
    pairs = f"{_RATIOS[link]}s" if link in _RATIOS else "differences on that scale"
    kind = " They are geometric means." if link == "log" and model.link.name == "identity" else ""
    return [f"The means and their limits are found on {where}, and carried back.{kind} pairs() gives {pairs}."]


def _joined(labels: pd.DataFrame, separator: str = " ") -> list[str]:
    """Write each row of labels as one text."""
    return [separator.join(map(_label, row)) for row in labels.itertuples(index=False)]


def _label(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _index(labels: pd.DataFrame, contrasts: list[str] | None = None) -> pd.Index:
    """Give an index with a level for each column of labels, and one for any contrasts."""
    levels = [pd.Index(labels.iloc[:, j].tolist(), name=name) for j, name in enumerate(labels.columns)]
    if contrasts is not None:
        levels.append(pd.Index(contrasts, name="contrast"))
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
