"""A model and a region, for which designs are scored and searched."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import choice, scalar, whole
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.design.optimal.model import Model
from qrwidgets.design.optimal.result import CRITERIA, Design
from qrwidgets.design.optimal.search import search
from qrwidgets.display import Displayed, Summary, count
from qrwidgets.errors import ArgumentError, DataError


@dataclass(frozen=True, repr=False, eq=False)
class DesignProblem(Displayed):
    """What an experiment is to estimate, where it may be run, and what is believed beforehand.

    Attributes
    ----------
    formula : str
        The model's right-hand side.
    """

    formula: str
    _model: Model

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
        return replace(self, _model=replace(self._model, prior=prior))

    def evaluate(self, design: Any, trials: Any = None, weights: Any = None) -> Design:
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
        found = self._read(design, trials, weights)
        distinct, p = len(np.unique(found._basis, axis=0)), len(self.names)
        if distinct < p:
            raise DataError(f"The model has {p} coefficients, but the design has {count(distinct, 'distinct point')}.")
        if reason := self._model.inseparable(self._model.local(found._basis)[1]):
            raise DataError(f"These runs cannot estimate the model: in them, {reason}.")
        if not np.abs(np.diag(found._root(self._model.prior.guess[None])[0])).min() > 1e-60:
            raise DataError("At the guess, too many of these runs have a certain outcome: they would tell nothing.")
        return found

    def search(
        self,
        runs: int,
        criterion: str = "D",
        *,
        augment: Any = None,
        trials: int = 1,
        starts: int | None = None,
        seed: int = 0,
    ) -> Design:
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
        model, p = self._model, len(self.names)
        if choice("criterion", criterion, ("D", "A", "G", "I")) != "D" and not model.prior.local:
            raise ArgumentError(f"Only D averages over a prior. For {criterion}, search problem.scaled(0).")
        starts = whole("starts", (100 if model.prior.local and criterion != "G" else 20) if starts is None else starts)
        runs, trials, seed = whole("runs", runs), whole("trials", trials), whole("seed", seed, 0)
        old = None if augment is None else self._read(augment, None, None)
        held, held_weights = model.basis(model.region.sample(0))[:0], np.zeros(0)
        if old is not None:
            held, held_weights = old._basis, old._w / trials
        rank = np.linalg.matrix_rank(model.standardized(model.local(held)[1]), rtol=1e-9) if len(held) else 0
        if runs < p - rank:
            raise ArgumentError(f"The model has {p} coefficients, so runs must be {p - rank} or more; got {runs}.")
        table = model.region.table(search(model, runs, criterion, held, held_weights, starts, seed))
        counts, weights = np.full(runs, float(trials)), np.ones(runs)
        if old is not None:
            table = pd.concat([old._table, table], ignore_index=True)
            table.attrs = {"units": old._table.attrs.get("units", {})}
            counts, weights = np.r_[old._trials, counts], np.r_[old._prior_weights, weights]
        found = self.evaluate(table, counts, weights)
        note = f"The best by the {criterion} criterion of {count(starts, 'start')}, with seed {seed}."
        note += f" The last {count(runs, 'run')}, in .added, are new." * (old is not None)
        return replace(found, notes=(note, *found.notes), _new=runs)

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

    def _read(self, design: Any, trials: Any, weights: Any) -> Design:
        if isinstance(design, Design):
            trials = design._trials if trials is None else trials
            weights = design._prior_weights if weights is None else weights
            design = design._table
        frame, region = columns.as_frame(design), self._model.region
        table = region.checked(frame)
        counts = columns.values_of(frame, "trials", 1 if trials is None else trials)
        w = columns.values_of(frame, "weights", 1 if weights is None else weights)
        columns.require(frame, (counts >= 1) & (counts % 1 == 0), "trials", counts, "not a whole number, 1 or more")
        columns.require(frame, w > 0, "weights", w, "which is not positive")
        beyond = int(region.outside(table).sum())
        notes = [f"{count(beyond, 'run')} outside the region: that flatters this design."] if beyond else []
        return Design(self, tuple(notes), table, self._checked_basis(table), counts, w)

    def _checked_basis(self, table: pd.DataFrame) -> Array:
        basis = self._model.predictor.basis(table)
        _, gradient, w = self._model.local(basis)
        if not (valid := np.isfinite(w) & np.isfinite(gradient).all(axis=1)).all():
            raise DataError(f"The model has no valid mean in {columns.row_name(table, int(np.argmin(valid)))}.")
        return basis

    def _title(self) -> str:
        model = self._model
        plain = model.family.name == "normal" and model.link.name == "identity"
        return self.formula + f": {model.family.name} family, {model.link.name} link" * (not plain)

    def _summary(self) -> Summary:
        model, prior = self._model, self._model.prior
        tables: list[Any] = [{factor.name: str(factor) for factor in model.region.factors}]
        notes = [f"{count(len(self.names), 'coefficient')}, whose values make no difference to the design."]
        if model.guessed:
            spread = {} if prior.local else {"half range" if prior.shape == "uniform" else "sd": prior.spread}
            tables.append(pd.DataFrame({"guess": prior.guess, **spread}, index=self.names))
            kind = "independent" if prior.correlation is None else "correlated"
            notes = ["The guess is taken as true." if prior.local else f"The priors are {prior.shape} and {kind}."]
        return Summary(f"Designs for {self._title()}", tables, notes)
