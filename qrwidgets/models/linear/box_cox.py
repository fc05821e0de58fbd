"""Choosing a power of the response by maximum likelihood (Box and Cox, 1964)."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from qrwidgets.core.arrays import Array
from qrwidgets.core.distributions import critical_value, multiplier
from qrwidgets.core.optimize import refine_minimum
from qrwidgets.data import columns
from qrwidgets.display import number
from qrwidgets.errors import ArgumentError, DataError, NoEstimateError
from qrwidgets.models.formula.notation import sides
from qrwidgets.models.linear.estimate import Estimate

_DECADES = 100  # the squares of larger numbers would be near the end of the floating-point range
_SCAN_POINTS = 81  # odd, so that the logarithm is among them; fine enough to show a confidence set in pieces
_LOG_RANGE = 25  # the scan ends where y^λ spans e^25, or 11 orders of magnitude: beyond, the least rows are lost
_POWER_TOLERANCE = 1e-10  # finer than a minimum can be told from its neighbours, so that rounding ends the search
_LIMIT_TOLERANCE = 1e-12  # likewise for a crossing, which is better determined than a minimum
_LOG_POWER = 1e-8  # for a power nearer 0 than this, y^λ keeps under half its digits, and log y is taken


class PowerLimits(NamedTuple):
    """The best power, its confidence limits, and the sum of squares at those limits."""

    best: float
    lower: float
    upper: float
    threshold: float
    notes: tuple[str, ...]


def transformed(estimate: Estimate, power: float) -> Estimate:
    """Fit the same model to ``y**power``, or to ``log(y)`` at 0."""
    rows = estimate.rows
    left, right = sides(estimate.formula)
    base, y = left if left.isidentifier() or left == f"`{rows.response}`" else f"({left})", rows.y
    if abs(power) < _LOG_POWER:
        name, y = f"log({left})", np.log(y)
    else:
        if np.abs(power * np.log10(y)).max() > _DECADES:
            unit = float(f"{np.median(y):.6g}")
            base, y = f"({base} / {unit!r})", y / unit
        problem = f"whose power {number(power)} is too large to hold. Use a power nearer 0"
        columns.require(rows.frame, power * np.log10(y) <= _DECADES, rows.response, rows.y, problem)
        name, y = f"I({base}**{power!r})", y**power
    rows = replace(rows, formula=f"{name} ~ {right}", response=name, y=y)
    return replace(estimate, rows=rows, projection=estimate.factorization.project(y))


def choose_power(estimate: Estimate, level: float, method: str) -> PowerLimits:
    """Scan the powers, then refine the best and the outermost ones within the threshold."""
    if method == "lr":
        growth = math.exp(critical_value(level) / estimate.n)
    else:
        growth = 1 + multiplier(level, estimate.df_residual) ** 2 / max(estimate.df_residual, 1)
    _require_transformable(estimate)

    # A response of narrow range needs a high power to change its shape. The usual powers, to ±2, are always inside.
    highest = max(_LOG_RANGE / np.ptp(np.log(estimate.rows.y)), 2.5)
    loss, grid = partial(sum_of_squares, estimate), np.linspace(-highest, highest, _SCAN_POINTS)
    scan = np.array([loss(power) for power in grid])
    at = int(scan.argmin())
    if at in (0, len(grid) - 1):
        raise NoEstimateError(
            f"The fit still improves at a power of {number(grid[at], 3)}, so there is no best power. "
            "Look for a row that the model fits whatever its response, or drop a term."
        )
    best, least = refine_minimum(loss, grid, scan, _POWER_TOLERANCE)
    threshold = float(least * growth)
    lower, upper = (_limit(loss, threshold, best, grid[side], scan[side]) for side in (grid < best, grid > best))

    notes = list(estimate.rows.notes)
    if ((grid > lower) & (grid < upper) & (scan > threshold)).any():
        notes.append("The confidence set is in pieces: some powers between these limits fit badly. See the profile.")
    if math.isinf(upper - lower):
        notes.append("The data do not limit the power on both sides.")
    return PowerLimits(best, lower, upper, threshold, tuple(notes))


def _limit(loss: Callable[[float], float], threshold: float, best: float, powers: Array, scan: Array) -> float:
    """Find the farthest crossing of the threshold, among scanned powers on one side of the best."""
    outward = np.argsort(np.abs(powers - best))
    powers, inside = np.r_[best, powers[outward]], np.r_[True, scan[outward] <= threshold]
    last = np.flatnonzero(inside)[-1]
    if last == len(powers) - 1:
        return math.copysign(math.inf, powers[-1] - best)
    return float(
        scipy.optimize.brentq(
            lambda power: loss(power) - threshold, powers[last], powers[last + 1], xtol=_LIMIT_TOLERANCE
        )
    )


def sum_of_squares(estimate: Estimate, power: float) -> float:
    """Give the residual sum of squares of ``(y^λ - 1) / (λ g^(λ - 1))``, where g is the geometric mean of y."""
    y = estimate.rows.y
    g = math.exp(np.log(y).mean())
    z = special.boxcox(y / g, power)  # times g, it differs from the textbook's form by a constant
    return g**2 * estimate.factorization.project(z).sum_of_squares if np.abs(z).max() < 10.0**_DECADES else math.inf


def _require_transformable(estimate: Estimate) -> None:
    rows = estimate.rows
    if "offset" in rows.extras:
        raise ArgumentError(
            "Box-Cox cannot take an offset, which is in the units of the response and not of its power. Make it an "
            "ordinary term, or subtract it on the left side."
        )
    columns.require(rows.frame, rows.y > 0, rows.response, rows.y, "but Box-Cox needs a positive response")
    factorization = estimate.factorization
    unfitted = factorization.project(np.ones(estimate.n)).residuals * factorization.errors.root.max()
    if np.abs(unfitted).max() > 1e-9:  # more than rounding is left of a constant response
        raise ArgumentError("Box-Cox needs a model with an intercept: without one, the power depends on the units.")
    if estimate.df_residual < 2:
        raise NoEstimateError("Box-Cox needs at least two more rows than coefficients. Drop a term, or add rows.")
    if len(np.unique(rows.y)) < 3:
        raise DataError(f"{rows.response!r} has under three distinct values, so every power gives the same model.")
