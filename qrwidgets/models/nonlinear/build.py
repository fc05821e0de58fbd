"""`nls`: checking a user's request and assembling the fit."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import choice, whole
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.data.function_source import Snapshot
from qrwidgets.display import count
from qrwidgets.errors import ArgumentError, DataError
from qrwidgets.models.base.call import record
from qrwidgets.models.formula.new_rows import argument_to_keep
from qrwidgets.models.nonlinear.estimate import Estimate, NonlinearFrame, describe, named_values, solve
from qrwidgets.models.nonlinear.expression import Expression
from qrwidgets.models.nonlinear.function import Function
from qrwidgets.models.nonlinear.iterate import METHODS
from qrwidgets.models.nonlinear.problem import Problem
from qrwidgets.models.nonlinear.result import NonlinearFit
from qrwidgets.models.nonlinear.starts import roles, self_start
from qrwidgets.models.nonlinear.syntax import Node, split_formula


def nls(
    formula: str | Callable[..., Any],
    data: Any,
    start: Mapping[str, float] | pd.Series | None = None,
    weights: Any = None,
    method: str = "minpack",
    *,
    response: str | None = None,
    max_steps: int = 1000,
) -> NonlinearFit:
    """Fit a curve that is nonlinear in its parameters, by least squares.

    Parameters
    ----------
    formula : str or callable
        As "y ~ a * exp(b * x)": plain arithmetic in columns and parameters, with an unusual column name in
        backticks. Or a function for the mean, whose arguments are named after columns and parameters. The fit
        keeps the present values of the other variables that the function reads.
    data : DataFrame or dict of columns
        Rows with missing cells are dropped, and the result names them.
    start : dict of str to float, optional
        A first guess at each parameter. None is needed if the mean is ``michaelis_menten(x, top, half)``,
        ``logistic(x, top, middle, scale)``, ``gompertz(x, top, middle, scale)`` or
        ``weibull(x, top, rise, scale, shape)``, with any names in the brackets.
    weights : str or array, optional
        A column's name or its values. A row's variance is the dispersion divided by its weight.
    method : {"minpack", "gauss-newton", "halving", "marquardt", "steepest"}
        The iteration. The default copes best with a far start, and tries others if yours fails.
    response : str, optional
        The response's column, if `formula` is a function.
    max_steps : int
        The most steps to take.

    Returns
    -------
    NonlinearFit

    Raises
    ------
    DataError
        If a cell is unusable, or there are fewer rows than parameters.
    NoEstimateError
        If the data cannot fix some parameters. They are named.
    ConvergenceError
        If the iteration fails.

    Examples
    --------
    >>> import qrwidgets as qr
    >>> fit = qr.nls("velocity ~ michaelis_menten(concentration, vmax, k)", qr.datasets.load("puromycin"))
    >>> round(float(fit.coef["vmax"]), 1)
    212.7
    """
    arguments = dict(locals())
    method, max_steps = choice("method", method, METHODS), whole("max_steps", max_steps)
    frame = columns.as_frame(data)
    given = {} if start is None else named_values("start", start)
    left, mean = _sides(formula, response, frame, given)
    names = _parameters(mean, frame, given)
    rows = NonlinearFrame.read(frame, left, mean, [name for name in mean.names if name not in names], weights)
    if len(rows.y) < len(names):
        raise DataError(f"The model has {len(names)} parameters but the data have {count(len(rows.y), 'usable row')}.")
    if isinstance(mean, Expression):
        _require_suitable(mean, rows)

    problem = Problem(mean, rows.predictors, names, rows.y, rows.w)
    first = np.array([given[name] for name in names]) if len(given) == len(names) else self_start(problem, given)
    _require_defined(problem, rows, first)
    solution = solve(problem, first, method, max_steps)

    if isinstance(mean, Function):  # a variable that changes later must not change predictions, limits or a rerun
        arguments["formula"] = snapshot = Snapshot(mean.function)
        problem = replace(problem, mean=replace(mean, function=snapshot))
    text = formula if isinstance(formula, str) else f"{response} ~ {mean.text}"
    estimate = Estimate(text, method, rows, problem, solution, argument_to_keep(weights, rows.w))
    return NonlinearFit(estimate, record(nls, arguments, rows.variables))


def _sides(
    formula: Any, response: Any, frame: pd.DataFrame, given: Mapping[str, float]
) -> tuple[Expression, Expression | Function]:
    if callable(formula):
        if not isinstance(response, str):
            raise ArgumentError('With a function for the mean, name the response\'s column: response="y".')
        return Expression.of(Node("name", response), response, [response]), Function.of(formula, given)
    if not isinstance(formula, str):
        raise ArgumentError(f'formula must be a function, or text such as "y ~ a * x^b"; got {type(formula).__name__}.')
    if response is not None:
        raise ArgumentError("A formula names its own response. Leave out response=.")
    left, right = (Expression.parse(side, [*frame.columns, *given]) for side in split_formula(formula))
    if not left.names:
        raise ArgumentError(f"{formula!r} needs a column on its left.")
    if misplaced := [name for name in left.names if name in given and name not in frame.columns]:
        raise ArgumentError(
            f"The left side is the response, and holds only columns. Move {misplaced[0]!r} to the right."
        )
    return left, right


def _parameters(mean: Expression | Function, frame: pd.DataFrame, given: Mapping[str, float]) -> tuple[str, ...]:
    """List the parameters: in the order of a complete start, and otherwise in order of appearance."""
    for name in given:
        if name not in mean.names:
            raise ArgumentError(f"start has {name!r}, which is not in {mean.text!r}.")
        if name in frame.columns:
            raise ArgumentError(f"{name!r} is both a column and a parameter in start. Rename one.")
    names = tuple(name for name in mean.names if name not in frame.columns)
    self_starting = set(roles(mean))
    if self_starting and isinstance(mean, Expression):
        self_starting -= {node.value for node in mean.tree.arguments[0].walk()}  # those in x need a start
    if lacking := [name for name in names if name not in given and name not in self_starting]:
        raise ArgumentError(
            f"{lacking[0]!r} is neither a column nor in start. Give each parameter a first guess, as in "
            f"start={dict.fromkeys(lacking, 1)!r}. The columns are {', '.join(map(repr, frame.columns))}."
        )
    if not names:
        raise ArgumentError(f"{mean.text!r} has no parameter. Write them out, as in a + b * x, or use qr.lm.")
    return tuple(given) if len(given) == len(names) else names


def _require_suitable(mean: Expression, rows: NonlinearFrame) -> None:
    """Refuse a label that no row has, and a Weibull curve at negative x. Both would fail later, and obscurely."""
    mean.require_labels(rows.predictors)
    for node in mean.tree.walk():
        if node.kind == "call" and node.value == "weibull":
            x = Expression.of(node.arguments[0], mean.text, mean.names)
            if set(x.names) <= set(rows.predictors):
                values = x.value(rows.predictors) + np.zeros(len(rows.y))
                columns.require(rows.frame, values >= 0, "x", values, "but weibull(x, ...) needs x to be 0 or more")


def _require_defined(problem: Problem, rows: NonlinearFrame, start: Array) -> None:
    finite = np.isfinite(np.column_stack(problem.derivatives(start)))
    if not finite.all():
        row, column = np.argwhere(~finite)[0]
        lacking = ["value", *(f"derivative in {name!r}" for name in problem.names)][column]
        raise DataError(
            f"In {columns.row_name(rows.frame, row)}, the model has no finite {lacking} at the start "
            f"{describe(problem.names, start)}. Choose another start, or check that row."
        )
