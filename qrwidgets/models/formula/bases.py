"""Polynomials and splines, with R's arguments, knots and columns."""

from typing import Any

import numpy as np
import scipy
from formulaic import transforms
from formulaic.materializers.types import FactorValues

from qrwidgets.core.arrays import Array
from qrwidgets.models.formula import size
from qrwidgets.models.formula.factors import State
from qrwidgets.models.formula.syntax import FormulaError


def _columns(name: str, value: Any, x: Any) -> int:
    """Check an argument that counts the columns of a basis."""
    if np.ndim(value) or isinstance(value, str) or value < 1 or value != int(value):
        raise FormulaError(f"{name} must be a whole number, 1 or more. A basis is of one column")
    size.require_within_limits(len(x), int(value), f"{name}={int(value)}")
    return int(value)


def poly(x: Any, degree: int = 1, raw: bool = False, *, _state: State) -> Any:
    """Give orthonormal polynomials, or plain powers."""
    x = np.asarray(x, dtype=float)
    degree = _columns("degree", degree, x)
    if not raw and not _state and degree >= (distinct := len(np.unique(x))):
        raise FormulaError(f"the degree must be less than the number of distinct values, which is {distinct}")
    return transforms.poly(x, degree, raw, _state=_state)


def bs(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: Any = None,
    upper_bound: float | None = None,
    extrapolation: str = "raise",
    *,
    intercept: bool = False,
    Boundary_knots: Any = None,
    _state: State,
) -> Any:
    """Give B-splines: formulaic's, which are R's, under the arguments of either."""
    x = np.asarray(x, dtype=float)
    if Boundary_knots is not None:
        lower_bound, upper_bound = _boundary(Boundary_knots)
    low, high = _state.get("lower_bound", lower_bound), _state.get("upper_bound", upper_bound)
    if extrapolation == "raise" and ((low is not None and (x < low).any()) or (high is not None and (x > high).any())):
        raise FormulaError(
            "a value lies beyond the boundary knots, where a B-spline is not to be trusted. Use ns(), which is "
            'straight there; or write extrapolation="extend" to continue the last piece, as R does'
        )
    df = None if df is None else _columns("df", df, x)
    knots = None if knots is None else np.sort(np.ravel(knots)).tolist()
    degree = degree and _columns("degree", degree, x)
    intercept = intercept or include_intercept
    return transforms.basis_spline(
        x, df, knots, degree, intercept, lower_bound, upper_bound, extrapolation, _state=_state
    )


def _boundary(given: Any) -> list[float]:
    if np.size(given) != 2 or given[0] == given[1]:
        raise FormulaError("Boundary.knots must be two different numbers")
    return sorted(map(float, given))


def ns(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
    *,
    _state: State,
) -> Any:
    """Give natural cubic splines: those that are straight beyond the boundary knots.

    With B the cubic B-splines and D their second derivatives at the two boundary knots, the basis is B N, where
    D N = 0. N is all but the first two columns of Q in the Householder factorisation D' = Q R, which is R's choice.
    """
    x = np.asarray(x, dtype=float)
    if not _state:
        _state["knots"] = _natural_knots(x[np.isfinite(x)], df, knots, intercept, Boundary_knots)
    t = np.pad(_state["knots"], 3, mode="edge")
    splines = scipy.interpolate.BSpline(t, np.eye(len(t) - 4)[:, 0 if intercept else 1 :], 3)
    N = np.linalg.qr(splines(t[[0, -1]], 2).T, mode="complete").Q[:, 2:]
    nearest = np.clip(x, t[0], t[-1])
    B = splines(nearest) + (x - nearest)[:, None] * splines(nearest, 1)
    return FactorValues(B @ N, column_names=tuple(range(1, N.shape[1] + 1)))


def _natural_knots(x: Array, df: int | None, knots: Any, intercept: bool, boundary: Any) -> Array:
    """Give the knots with the two at the boundary. Unless they are given, they divide the values equally."""
    low, high = (x.min(), x.max()) if boundary is None else _boundary(boundary)
    if knots is None:
        pieces = 1 if df is None else max(_columns("df", df, x) - bool(intercept), 1)
        knots = np.quantile(x[(x >= low) & (x <= high)], np.arange(1, pieces) / pieces)
    knots = np.sort(np.ravel(knots))
    if low == high or not ((knots > low) & (knots < high)).all():
        raise FormulaError(
            f"the knots must lie strictly between {low:g} and {high:g}. Lower df, or give such knots=c(...)"
        )
    return np.r_[low, knots, high]
