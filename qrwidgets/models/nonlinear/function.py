"""A mean given as a Python function, with the interface of an `Expression`. Derivatives are differences."""

import inspect
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qrwidgets.core.arrays import Array
from qrwidgets.errors import ArgumentError

_EPSILON = float(np.finfo(float).eps)
_FIRST_STEP = 1e-5  # of the parameter: near the cube root of epsilon, which balances a central difference's two errors
_STEP_TRIALS = 10  # at factors of 30 or 1,000 a trial, they cover 13 or more orders of magnitude
_GOOD_ERROR = 1e-9  # relative error of a derivative; the best that a central difference attains is about 4e-11
_TOLERABLE_ERROR = 1e-4  # below this, a step that does no better than the last shows that the best has been passed
_LARGE_ROUNDING = 1e-5  # rounding falls as 1 / h, so from here a step 1,000 times as long is still not too long


@dataclass(frozen=True)
class Function:
    """A function whose arguments are named after columns and parameters. It sees one set of parameters a call."""

    function: Callable[..., Any]
    text: str
    names: tuple[str, ...]
    parameters: tuple[str, ...]

    @classmethod
    def of(cls, function: Callable[..., Any], parameters: Collection[str]) -> "Function":
        """Read a function's arguments. One with a default keeps it, unless it is a parameter."""
        try:
            arguments = list(inspect.signature(function).parameters.values())
        except ValueError:
            arguments = []
        if not arguments or any(a.kind not in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY) for a in arguments):
            raise ArgumentError("Name the function's arguments after columns and parameters, as in f(dose, a, b).")
        names = tuple(a.name for a in arguments if a.default is a.empty or a.name in parameters)
        text = f"{getattr(function, '__name__', 'function').strip('<>')}({', '.join(names)})"
        return cls(function, text, names, tuple(name for name in names if name in parameters))

    def value(self, values: Mapping[str, Any]) -> Array:
        """Give the mean, shape (..., n), for parameters of shape (..., 1)."""
        return self.value_and_gradient(values, ())[0]

    def value_and_gradient(self, values: Mapping[str, Any], parameters: Sequence[str]) -> tuple[Array, Array]:
        """Give the mean, and its derivatives in `parameters`, shape (..., n, p)."""
        each_parameter = np.broadcast_arrays(*(np.atleast_1d(values[name]) for name in self.parameters))
        points = np.stack(each_parameter, axis=-1)[..., 0, :].astype(float)  # shape (..., p)
        columns = {name: values[name] for name in self.names if name not in self.parameters}
        n = max(map(len, columns.values()), default=1)
        mean = np.empty((*points.shape[:-1], n))
        gradient = np.empty((*mean.shape, len(parameters)))
        with np.errstate(all="ignore"):
            for member in np.ndindex(points.shape[:-1]):
                at = columns | dict(zip(self.parameters, points[member], strict=True))
                mean[member] = self._call(at, n)
                for j, name in enumerate(parameters):
                    gradient[member][:, j] = self._derivative(at, name, mean[member])
        return mean, gradient

    def _call(self, at: Mapping[str, Any], n: int) -> Array:
        copies = {name: value.copy() for name, value in at.items()}  # the function may write to its arguments
        try:
            given = np.asarray(self.function(**copies))
        except OverflowError:
            return np.full(n, np.nan)
        except ValueError as error:
            if "could not be broadcast" in str(error):
                raise ArgumentError(
                    f"{self.text} cannot be evaluated at {n} rows, as its arrays differ in length. If it reads an "
                    "array with a value for each row, make that a column of the data and an argument."
                ) from error
            if not str(error).startswith(("math domain", "expected a positive", "expected a nonnegative")):
                raise
            return np.full(n, np.nan)  # the math module raises an error where numpy gives nan
        if given.shape not in ((), (n,)) or given.dtype.kind not in "biuf":
            found = f"{given.dtype} values of shape {given.shape}"
            raise ArgumentError(f"{self.text} must return one real number for each of {n} rows; it gave {found}.")
        return given + np.zeros(n)

    def _derivative(self, at: Mapping[str, Any], name: str, mean: Array) -> Array:
        """Give ``(f(b + h) - f(b - h)) / 2h``, with h chosen so that rounding and truncation errors are both small.

        A fixed fraction of the parameter would fail for one near 0, and for one on a large offset, such as a date.
        """
        derivative, least_error = np.full(len(mean), np.nan), math.inf
        if not np.isfinite(mean).all():
            return derivative
        b = at[name]
        h = _FIRST_STEP * (abs(b) or 1.0)
        for _ in range(_STEP_TRIALS):
            above = self._call({**at, name: b + h}, len(mean))
            below = self._call({**at, name: b - h}, len(mean))
            rounding, truncation = _relative_errors(below, mean, above)
            if rounding + truncation < least_error:
                derivative = (above - below) / ((b + h) - (b - h))  # 2h, as it was rounded
                least_error = rounding + truncation
            elif least_error < _TOLERABLE_ERROR:
                break
            if least_error < _GOOD_ERROR:
                break
            if truncation <= 10 * rounding:  # both are only orders of magnitude
                h *= 1e3 if rounding > _LARGE_ROUNDING else 30
            else:  # also if it is nan, where the step has left the function's domain
                h *= 1 / 30
        return derivative


def _relative_errors(below: Array, middle: Array, above: Array) -> tuple[float, float]:
    """Estimate a central difference's errors: from rounding, ``ε f / 2h f'``, and truncation, ``(h f'' / 2 f')²``."""
    difference = np.abs(above - below).max()
    if not difference:
        return 1.0, 0.0
    second_difference = np.abs(above - 2 * middle + below).max()
    return _EPSILON * np.abs(middle).max() / difference, (second_difference / difference) ** 2
