"""What users hold: a design problem, and the designs that are scored for it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import choice, finite, scalar, whole
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.design.optimal.model import DesignModel
from qrwidgets.design.optimal.runs import CRITERIA, Runs
from qrwidgets.design.optimal.search import best_runs
from qrwidgets.display import Displayed, Summary, count, marked, number
from qrwidgets.errors import ArgumentError, DataError
from qrwidgets.models.base.call import Call, updated

_MEANINGS = ("generalised variance", "sum of variances", "worst direction", "worst prediction", "average prediction")
_MOST_SHOWN = 40  # distinct points in a summary: about a screenful


@dataclass(frozen=True, repr=False, eq=False)
class DesignProblem(Displayed):
    """What an experiment is to estimate, where it may be run, and what is believed beforehand.

    Attributes
    ----------
    call : Call
        The call that made the problem, as text. Its `script` also rebuilds any fit that the problem came from.
    """

    _model: DesignModel
    call: Call

    @property
    def formula(self) -> str:
        """The model's right-hand side."""
        return self._model.formula

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the coefficients."""
        return tuple(self._model.predictor.names)

    @property
    def factors(self) -> dict[str, Any]:
        """Each factor's range, as a tuple, or its levels, as a list."""
        return {factor.name: factor.argument for factor in self._model.region.factors}

    def scaled(self, width: float) -> "DesignProblem":
        """Give the same problem with a wider or narrower prior.

        Parameters
        ----------
        width : float
            Multiplies every spread. At 0 the guess is taken as true.

        Returns
        -------
        DesignProblem
        """
        if scalar("width", width) < 0:
            raise ArgumentError(f"width cannot be negative; got {width!r}.")
        prior = replace(self._model.prior, spread=self._model.prior.spread * width)
        call = self.call
        if not self._model.prior.local:
            # A spread that is given sets aside a fit's correlation, so that must be given too.
            correlation = None if prior.correlation is None else _square(prior.correlation, self.names)
            spread = dict(zip(self.names, prior.spread.tolist(), strict=True))
            call = updated(call, spread=spread, correlation=correlation)
        return DesignProblem(replace(self._model, prior=prior), call)

    def evaluate(self, design: Any, trials: Any = None, weights: Any = None) -> "Design":
        """Score a design.

        Parameters
        ----------
        design : DataFrame, dict of columns or Design
            A column for each factor. Other columns are ignored.
        trials, weights : str, float or array, optional
            A column's name or its values: the number of observations in each row, and prior weights.

        Returns
        -------
        Design

        Raises
        ------
        DataError
            If a setting is missing, or the runs cannot estimate the model.
        """
        if isinstance(design, Design) and design.problem is self and trials is None and weights is None:
            return design
        runs = self._read(design, trials, weights)
        runs.require_estimable()
        return Design(self, runs)

    def search(
        self,
        runs: int,
        criterion: str = "D",
        *,
        augment: Any = None,
        trials: int = 1,
        starts: int | None = None,
        seed: int = 0,
    ) -> "Design":
        """Search for the best design, by coordinate exchange from random starts. None can promise the optimum.

        Parameters
        ----------
        runs : int
            How many runs to choose.
        criterion : {"D", "A", "G", "I"}
            As in `Design.criteria`. Only D averages over a prior; the others need a problem without spread.
        augment : DataFrame, dict of columns or Design, optional
            Runs that are already made, and stay. Pass them through `evaluate` if they have trials.
        trials : int
            The number of observations in each new run.
        starts : int, optional
            By default 100, or 20 under a prior and for G, whose starts are slower.
        seed : int

        Returns
        -------
        Design
            Its new runs are sorted: shuffle them before you run them.
        """
        local = self._model.prior.local
        if choice("criterion", criterion, ("D", "A", "G", "I")) != "D" and not local:
            raise ArgumentError(f"Only D averages over a prior. For {criterion}, search problem.scaled(0).")
        if starts is None:
            starts = 100 if local and criterion != "G" else 20
        starts = whole("starts", starts)
        runs = whole("runs", runs)
        trials = whole("trials", trials)
        seed = whole("seed", seed, 0)
        made = None if augment is None else self._read(augment, None, None)
        return Design(self, best_runs(self._model, runs, criterion, made, trials, starts, seed))

    def compare(self, designs: Mapping[str, Any]) -> pd.DataFrame:
        """Give the efficiency of several designs on each criterion, against the best of them on that criterion.

        Parameters
        ----------
        designs : dict of str to Design or DataFrame

        Returns
        -------
        pandas.DataFrame
            A design a row: its observations "n", then its efficiencies, observation for observation.
        """
        if not isinstance(designs, Mapping) or not designs:
            raise ArgumentError('designs must be a dict such as {"ours": first, "theirs": second}.')
        scored = {}
        for name, design in designs.items():
            try:
                scored[name] = self.evaluate(design)
            except DataError as error:
                raise DataError(f"Design {name!r}: {error}") from error
        costs = pd.DataFrame({name: design.criteria * design.n for name, design in scored.items()}).T
        return (costs.min() / costs).assign(n=[design.n for design in scored.values()])[["n", *CRITERIA]]

    def _read(self, design: Any, trials: Any, weights: Any) -> Runs:
        if isinstance(design, Design):
            runs = runs_of(design)
            trials = runs.trials if trials is None else trials
            weights = runs.prior_weights if weights is None else weights
            design = runs.table
        return Runs.read(self._model, design, trials, weights)

    def _summary(self) -> Summary:
        model, prior = self._model, self._model.prior
        tables: list[Any] = [{factor.name: str(factor) for factor in model.region.factors}]
        if not model.guessed:
            note = f"{count(model.p, 'coefficient')}, whose values make no difference to the design."
        elif prior.local:
            tables.append(pd.DataFrame({"guess": prior.guess}, index=self.names))
            note = "The guess is taken as true."
        else:
            spread = "half range" if prior.shape == "uniform" else "sd"
            tables.append(pd.DataFrame({"guess": prior.guess, spread: prior.spread}, index=self.names))
            note = f"The priors are {prior.shape} and {'independent' if prior.correlation is None else 'correlated'}."
        return Summary(f"Designs for {_title(model)}", tables, [note])


@dataclass(frozen=True, repr=False, eq=False)
class Design(Displayed):
    """Runs that can estimate a model, with what they would tell about it.

    Variances are in units of the dispersion. `log_det` and the D criterion average over the prior; all else is
    worked out at the guess.

    Attributes
    ----------
    problem : DesignProblem
        What the runs are scored for.
    """

    problem: DesignProblem
    _runs: Runs

    @property
    def notes(self) -> tuple[str, ...]:
        """How the runs were found, and whether any lie outside the region."""
        return self._runs.notes

    @property
    def runs(self) -> pd.DataFrame:
        """The settings, a run a row."""
        return self._runs.table.copy()

    @property
    def added(self) -> pd.DataFrame:
        """The runs that a search chose, without those that it was to augment."""
        table = self._runs.table
        return table.iloc[len(table) - self._runs.added :].copy()

    @property
    def points(self) -> pd.DataFrame:
        """The distinct settings, with the number of observations at each as "n"."""
        table = self._runs.table
        names = list(table.columns)
        label = "n" + "_" * max((len(name) for name in names if name.rstrip("_") == "n"), default=0)  # not a factor's
        counted = table.assign(**{label: self._runs.trials.astype(int)})
        return counted.groupby(names, observed=True, as_index=False).sum()

    @property
    def n(self) -> int:
        """The number of observations."""
        return self._runs.n

    @property
    def weights(self) -> pd.Series:
        """The diagonal of W, with the trials and the prior weights."""
        return pd.Series(self._runs.weights, index=self._runs.table.index)

    @property
    def information(self) -> pd.DataFrame:
        """The expected information X'WX. For a nonlinear model, X is the gradient of the mean."""
        return _square(self._runs.information, self.problem.names)

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance that the estimates would have."""
        return _square(self._runs.cov, self.problem.names)

    @property
    def table(self) -> pd.DataFrame:
        """Each coefficient's "se", and its "efficiency": its variance if the others were known, over its variance."""
        variance = np.diag(self._runs.cov)
        efficiency = 1 / (np.diag(self._runs.information) * variance)
        return pd.DataFrame({"se": np.sqrt(variance), "efficiency": efficiency}, index=list(self.problem.names))

    @property
    def log_det(self) -> float:
        """The prior mean of log det(X'WX): what a D-optimal design maximises."""
        return self._runs.log_det

    @property
    def criteria(self) -> pd.Series:
        """The five criteria, each a variance, so that smaller is better.

        D is ``exp(-log_det / p)``, A the trace of `cov` and E its largest eigenvalue. G is the largest
        `prediction_variance` in the region, and I the average.
        """
        return pd.Series({name: self._runs.criterion(name) for name in CRITERIA})

    @property
    def worst_point(self) -> pd.Series:
        """Settings at which the prediction variance is largest."""
        coordinates, _ = self._runs.worst
        return self._runs.model.region.table(coordinates).iloc[0].rename(None)

    def efficiency(self, other: Any, criterion: str = "D") -> float:
        """Compare this design with another, observation for observation.

        Parameters
        ----------
        other : Design, DataFrame or dict of columns
            It is scored for this design's problem, whatever it was made for.
        criterion : {"D", "A", "E", "G", "I"}

        Returns
        -------
        float
            At 0.8, this design needs 10 observations to tell what 8 of the other tell.
        """
        return self._runs.efficiency(runs_of(self.problem.evaluate(other)), choice("criterion", criterion, CRITERIA))

    def prediction_variance(self, data: Any = None) -> pd.Series:
        """Give the variance of the fitted mean; of the linear predictor, if the problem has no guess.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            Settings of the factors. By default, the runs.

        Returns
        -------
        pandas.Series
        """
        model = self._runs.model
        table = self._runs.table if data is None else model.region.checked(data)
        return pd.Series(self._runs.prediction_variance(model.checked_basis(table)), index=table.index)

    def variance_quantiles(self, shares: Any = (0.05, 0.5, 0.95)) -> pd.Series:
        """Give the prediction variance that is not exceeded in some share of the region.

        Parameters
        ----------
        shares : float or list of float
            From 0 to 1. At 1 it is the G criterion.

        Returns
        -------
        pandas.Series
            By share.
        """
        at = np.atleast_1d(finite("shares", shares))
        if not ((at >= 0) & (at <= 1)).all():
            raise ArgumentError(f"shares must be from 0 to 1; got {shares!r}.")
        return pd.Series(self._runs.variance_quantiles(at), index=pd.Index(at, name="share of the region"))

    def _summary(self) -> Summary:
        runs, points = self._runs, self.points
        for factor in runs.model.region.factors:
            if factor.continuous:
                low, high = factor.levels
                decimals = 3 - math.floor(math.log10(high - low))  # to a thousandth of the range, or finer
                points[factor.name] = [number(value, 12) for value in points[factor.name].round(decimals)]
        labels = [f"{name}: {meaning}" for name, meaning in zip(CRITERIA, _MEANINGS, strict=True)]
        scores = {"log det(XᵀWX)": round(self.log_det, 3)} | dict(zip(labels, self.criteria, strict=True))
        notes = [*runs.notes, *runs.prior_notes]
        if len(points) > _MOST_SHOWN:
            notes.append(f"The first {_MOST_SHOWN} of {len(points)} distinct points are shown; all are in .points.")
        if not runs.model.prior.local:
            notes.append("The determinant and D are averaged over the prior. A, E, G and I hold at the guess.")
        size = count(len(runs.table), "run")
        if runs.n != len(runs.table):
            size += f", {count(runs.n, 'trial')}"
        title = f"{marked(size, columns.provenance(runs.table))} for {_title(runs.model)}"
        shown = points.set_axis(range(1, len(points) + 1)).head(_MOST_SHOWN)
        return Summary(title, [shown, scores], notes, digits=4)


def runs_of(design: Design) -> Runs:
    """Give the runs behind a design. Plots and explorers read their public fields, and never change them."""
    return design._runs  # noqa: SLF001


def _square(matrix: Array, names: tuple[str, ...]) -> pd.DataFrame:
    return pd.DataFrame(matrix, index=list(names), columns=list(names))


def _title(model: DesignModel) -> str:
    if model.family.name == "normal" and model.link.name == "identity":
        return model.formula
    return f"{model.formula}: {model.family.name} family, {model.link.name} link"
