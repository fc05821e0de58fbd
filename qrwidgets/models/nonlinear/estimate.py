"""The estimate of a nonlinear model, ``y = f(x, b) + e`` with ``Var(e) = σ² / w``, by least squares."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import scalar
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.display import Caution, count, number
from qrwidgets.errors import ArgumentError, ConvergenceError, Error, NoEstimateError
from qrwidgets.models.base.coefficients import Coefficients
from qrwidgets.models.nonlinear import iterate
from qrwidgets.models.nonlinear.expression import Expression, read_cells
from qrwidgets.models.nonlinear.function import Function
from qrwidgets.models.nonlinear.problem import RANK_TOLERANCE, Linearization, Problem
from qrwidgets.models.nonlinear.starts import RESTARTS, TIE, restarts, roles

OTHER_MINIMUM = 1e-6
"""Two searches whose sums of squares differ by more than this share have ended at different minima."""

_ROUNDING_MARGIN = 10  # `Linearization.rounding` is only an order of magnitude
_PROBE = 1e4  # times the rounding: a change in the residuals that can be measured, and is still surely linear
_COLLINEAR = 1e-7  # a singular value of the scaled J, at which J'J keeps only two digits
_INVOLVED = 1e-3  # a parameter's share in a singular vector, above which an error names it


@dataclass(frozen=True, eq=False)
class NonlinearFrame:
    """The usable rows of a table, as arrays."""

    frame: pd.DataFrame
    response: str
    y: Array
    w: Array
    predictors: dict[str, Array]
    """The columns that the mean reads: floats, or objects where they hold text."""
    variables: tuple[str, ...]
    """The columns that either side reads."""
    notes: tuple[str, ...]

    @classmethod
    def read(
        cls, frame: pd.DataFrame, response: Expression, mean: Expression | Function, names: Sequence[str], weights: Any
    ) -> "NonlinearFrame":
        """Take the response and the named predictors. Rows with missing cells or no weight are dropped and named."""
        variables = tuple(dict.fromkeys([*response.names, *names]))
        labels = {*response.labels, *(mean.labels if isinstance(mean, Expression) else _text_columns(frame, names))}
        values = {name: read_cells(frame, name, name in labels) for name in variables}
        w = columns.values_of(frame, "weights", 1.0 if weights is None else weights)
        missing = np.any([pd.isna(cells) for cells in (w, *values.values())], axis=0)
        keep, notes = columns.usable_rows(frame, missing, {"weights": w})
        frame = columns.take_rows(frame, keep)
        values = {name: cells[keep] for name, cells in values.items()}
        for name, cells in values.items():
            frame[name] = cells
        response.require_labels(values)
        y = response.value(values)
        label = response.tree.value if response.tree.kind == "name" else response.text
        columns.require(frame, np.isfinite(y), label, y, "which is not a finite number")
        return cls(frame, label, y, w[keep], {name: values[name] for name in names}, variables, tuple(notes))

    def read_new(self, data: Any) -> tuple[pd.DataFrame, dict[str, Array]]:
        """Give new rows as a table, and their predictors."""
        frame, predictors = columns.as_frame(data), {}
        for name, fitted in self.predictors.items():
            predictors[name] = cells = read_cells(frame, name, fitted.dtype == object)
            columns.require(frame, ~pd.isna(cells), name, cells, "but a prediction needs a value")
            if fitted.dtype == object:
                known = frame[name].isin(fitted).to_numpy()
                columns.require(frame, known, name, cells, "which the fitted data do not have")
        return frame, predictors


def _text_columns(frame: pd.DataFrame, names: Sequence[str]) -> list[str]:
    """List the columns that a function should get as text. One that is mostly numbers has a mistyped cell instead."""
    objects = [name for name in names if frame[name].dtype.kind == "O"]
    return [name for name in objects if pd.to_numeric(frame[name].astype(object), errors="coerce").notna().mean() < 0.5]


@dataclass(frozen=True, eq=False)
class Solution:
    """Where an iteration ended."""

    start: Array
    coef: Array
    local: Linearization
    steps: int
    without_effect: Array
    """Which parameters no longer move the mean."""
    notes: tuple[str, ...] = ()

    @property
    def exact(self) -> bool:
        """Whether the residuals are only rounding."""
        return bool(np.sqrt(self.local.deviance) <= _ROUNDING_MARGIN * self.local.rounding)

    @property
    def is_estimate(self) -> bool:
        """Whether the iteration has converged to a point at which the data fix every parameter."""
        return bool(self.local.converged) and not self.without_effect.any()


@dataclass(frozen=True, eq=False)
class Estimate:
    """A nonlinear model, fitted. J is the matrix of the mean's derivatives at the estimate, times sqrt(w)."""

    formula: str
    method: str
    rows: NonlinearFrame
    problem: Problem
    solution: Solution
    weights: Any
    """The argument `weights`, kept for predictions at new rows."""

    @property
    def frame(self) -> pd.DataFrame:
        """The rows used."""
        return self.rows.frame

    @property
    def extras(self) -> dict[str, Array]:
        """The weights, if they were given."""
        return {} if self.weights is None else {"weights": self.rows.w}

    @property
    def names(self) -> list[str]:
        """The names of the parameters."""
        return list(self.problem.names)

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(self.rows.y)

    @property
    def df_residual(self) -> int:
        """Rows less parameters, ``n - p``."""
        return self.n - len(self.problem.names)

    @property
    def deviance(self) -> float:
        """The residual sum of squares, ``Σ w (y - f)²``."""
        return float(self.solution.local.deviance)

    @property
    def dispersion(self) -> float:
        """``deviance / (n - p)``, which estimates σ²; nan if n is p."""
        return self.deviance / self.df_residual if self.df_residual else math.nan

    @property
    def log_determinant(self) -> float:
        """The logarithm of the determinant of ``diag(1 / w)``."""
        return -float(np.log(self.rows.w).sum())

    @cached_property
    def coefficients(self) -> Coefficients:
        """The parameters, with their covariance ``σ² (J'J)⁻¹``."""
        root = math.sqrt(self.dispersion) * self.solution.local.covariance_root()
        return Coefficients(self.names, self.solution.coef, root @ root.T, self.df_residual, self.solution.exact)

    @property
    def notes(self) -> tuple[str, ...]:
        """Dropped rows, restarts, and signs that the fit is not to be trusted."""
        notes, role = [*self.rows.notes, *self.solution.notes], roles(self.problem.mean)
        if not self.df_residual:
            notes.append(
                Caution("There are as many parameters as rows: nothing is left to estimate the dispersion from.")
            )
        elif self.solution.exact:
            notes.append(
                Caution("The fit is exact, so the dispersion is 0 but for rounding, and there are no t tests.")
            )
        for name in role:
            if name in self.problem.known:
                notes.append(f"{name!r} is a column of the data, so it is not estimated.")
        for name, value in zip(self.names, self.solution.coef, strict=True):
            if role.get(name) == "half" and value < 0:
                notes.append(
                    Caution(f"{name!r} is negative, so the curve does not rise to a plateau. The model may not suit.")
                )
        return tuple(notes)

    def at(self, data: Any) -> tuple[pd.DataFrame, Array, Array]:
        """Give new rows, or the fit's own for None, with the mean and ``g' (J'J)⁻¹ g``, where g is its gradient."""
        frame, predictors = (self.rows.frame, {}) if data is None else self.rows.read_new(data)
        mean, gradient = self.problem.at_rows(predictors, len(frame)).derivatives(self.solution.coef)
        columns.require(frame, np.isfinite(mean), self.problem.mean.text, mean, "so the model cannot reach that row")
        with np.errstate(all="ignore"):  # a mean can be finite where its slope is not
            return frame, mean, ((gradient @ self.solution.local.covariance_root()) ** 2).sum(axis=1)

    def point(self, argument: str, given: Any, default: Array) -> Array:
        """Check an argument that gives values for some parameters, and take the others from `default`."""
        values = {} if given is None else named_values(argument, given)
        if unknown := [name for name in values if name not in self.names]:
            raise ArgumentError(f"{argument} has {unknown[0]!r}, but the parameters are {self.names}.")
        return np.array([values.get(name, value) for name, value in zip(self.names, default, strict=True)])


def named_values(argument: str, given: Any) -> dict[str, float]:
    """Check an argument that gives a number for each of some parameters."""
    if not isinstance(given, Mapping | pd.Series):
        raise ArgumentError(f'{argument} must name its values, as in {{"a": 1, "b": 0.5}}; got {given!r}.')
    return {name: scalar(f"{argument}[{name!r}]", value) for name, value in given.items()}


def describe(names: Iterable[str], values: Iterable[float], digits: int = 4) -> str:
    """Write parameters with their values."""
    return ", ".join(f"{name} = {number(value, digits)}" for name, value in zip(names, values, strict=True))


def solve(problem: Problem, start: Array, method: str, max_steps: int) -> Solution:
    """Find the estimate, or say why there is none.

    If MINPACK fails, or ends worse than a constant would, other starts are tried.
    """
    solution = solve_from(problem, start, method, max_steps)
    null_deviance = problem.null_deviance
    if method == "minpack" and (not solution.is_estimate or solution.local.deviance > null_deviance):
        solution = _best_of_restarts(problem, solution, max_steps)
    if not solution.is_estimate:
        raise _failure(problem, solution, method, max_steps)
    if solution.local.deviance > (math.sqrt(null_deviance) + solution.local.rounding) ** 2 * (1 + TIE):
        note = "The curve fits worse than a constant. This is a local minimum, or the model does not suit the data."
        solution = replace(solution, notes=(*solution.notes, Caution(note)))
    return solution


def solve_from(problem: Problem, start: Array, method: str = "minpack", max_steps: int = 1000) -> Solution:
    """Iterate from one start. The last point is refined, unless the iteration failed or ran out of steps."""
    points = iterate.trace(problem, start, method, max_steps).coef
    coef, steps = points[-1], len(points) - 1
    local = problem.linearize(coef)
    if local.stationary or (method == "minpack" and steps < max_steps):
        coef, local = iterate.refine(problem, coef)
    return Solution(start, coef, local, steps, _without_effect(problem, coef, local))


def _best_of_restarts(problem: Problem, first: Solution, max_steps: int) -> Solution:
    """Search from scattered starts. Keep the first solution unless it is bettered, or is a failure that is matched."""

    def rank(solution: Solution) -> float:
        deviance = float(solution.local.deviance)
        return deviance * (1 - TIE) if solution.is_estimate else deviance

    others = [solve_from(problem, start, "minpack", max_steps) for start in restarts(problem, first.start, max_steps)]
    best = min(others, key=rank, default=first)
    to_beat = first.local.deviance * (1 - OTHER_MINIMUM) if first.is_estimate else first.local.deviance_bound
    if best.local.deviance > to_beat:
        return first
    note = (
        f"The search from {describe(problem.names, first.start)} found no good fit. This is the best from "
        f"{RESTARTS} other starts: plot it, to see that it is the solution that you want."
    )
    return replace(best, notes=(note,))


def _without_effect(problem: Problem, coef: Array, local: Linearization) -> Array:
    """Find the parameters whose column of J is 0, or that have run out to where the mean is flat in them.

    Doubling a parameter of the second kind changes the residuals by no more than rounding. That is also true of one
    that is merely near 0, but a longer move of that one changes them by as much as its derivative predicts.
    """
    without_effect = np.abs(local.s[:, None] * local.vt).max(axis=0) < RANK_TOLERANCE
    effect_of_doubling = local.column_norms * np.abs(coef)
    suspects = ~without_effect & (effect_of_doubling < _ROUNDING_MARGIN * local.rounding)
    predicted = _PROBE * local.rounding
    for j in np.flatnonzero(suspects):
        moves = np.zeros((2, len(coef)))
        with np.errstate(all="ignore"):
            moves[:, j] = np.array([-1, 1]) * predicted / local.column_norms[j]
            change = np.linalg.norm(problem.residuals(coef + moves) - problem.residuals(coef), axis=1)
        without_effect[j] = not (np.abs(change - predicted) < predicted / 2).all()
    return without_effect


def _failure(problem: Problem, solution: Solution, method: str, max_steps: int) -> Error:
    """Say why a solution is no estimate. After MINPACK and its restarts, a singular J is the fault of the model."""
    local, names = solution.local, np.array(problem.names, dtype=object)
    place = describe(names, solution.coef)
    retry = "Try another start" if method == "minpack" else 'Try another start, or the default method="minpack"'
    if not np.isfinite(local.deviance):
        return ConvergenceError(f"The iteration reached {place}, where the model has no finite value. {retry}.")
    if solution.without_effect.any():
        fault = f"the curve does not depend on {' or '.join(map(repr, names[solution.without_effect]))}"
    elif local.s[-1] < _COLLINEAR:
        collinear = names[np.abs(local.vt[-1]) > _INVOLVED]
        fault = f"the effects of {' and '.join(map(repr, collinear))} cannot be told apart"
    else:
        label = iterate.METHODS[method]
        remedy = f"{retry}, or raise max_steps" if solution.steps == max_steps else retry
        return ConvergenceError(
            f"{label[0].upper()}{label[1:]} stopped after {count(solution.steps, 'step')} at "
            f"{place}, without converging. {remedy}. The best fit may also lie at infinity, at the edge of the "
            "model's domain or at a corner of the curve."
        )
    error = NoEstimateError if method == "minpack" else ConvergenceError
    return error(
        f"The search ended at {place}, where {fault}. The model may have a parameter too many, or the data may "
        f"not cover the part of the curve that fixes one. {retry}, and check its signs."
    )
