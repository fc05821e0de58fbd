"""Basis functions on [0, 1], and the operators that measure a curve's roughness.

References
----------
Collins, J. C. (2017). *Quantal Response: Nonparametric Modeling*, ARL-TR-7925, appendices C and D.
"""

import numpy as np
import scipy
from numpy.polynomial import legendre

from qrwidgets.core.arrays import Array
from qrwidgets.core.banded import BandedRows

KNOTS = ("uniform", "compact")


def polynomials(u: Array, dimension: int, derivative: int = 0) -> Array:
    """Evaluate Legendre's polynomials, scaled to be orthonormal on [0, 1]; shape (n, dimension)."""
    coef = legendre.legder(np.diag(np.sqrt(2 * np.arange(dimension) + 1.0)), derivative, scl=2)
    return legendre.legval(2 * u - 1, coef).T


def natural_splines(u: Array, dimension: int, derivative: int = 0) -> Array:
    """Evaluate the natural cubic splines that are 1 at one of their evenly spaced knots and 0 at the others."""
    splines = scipy.interpolate.CubicSpline(np.linspace(0, 1, dimension), np.eye(dimension), bc_type="natural")
    return splines(u, derivative)


def even_knots(dimension: int, degree: int, compact: bool = False) -> Array:
    """Place the knots of B-splines. Past the ends they keep their spacing, or pile up if `compact`."""
    knots = np.arange(-degree, dimension + 1) / (dimension - degree)
    return np.clip(knots, 0, 1) if compact else knots


def b_splines(u: Array, knots: Array, degree: int, derivative: int = 0) -> BandedRows:
    """Evaluate B-splines. At any point only ``degree + 1`` neighbours are not zero."""
    width, dimension = degree + 1, len(knots) - degree - 1
    first = np.clip(np.searchsorted(knots, u, side="right") - width, 0, dimension - width)
    if derivative > degree:  # asked for this, scipy 1.14 writes past the end of its work array
        return BandedRows(first, np.zeros((len(u), width)), dimension)
    # Splines that are `width` apart never overlap, so their sum can be evaluated and told apart afterwards.
    summed = scipy.interpolate.BSpline.construct_fast(knots, np.eye(width)[np.arange(dimension) % width], degree)
    sums = summed(u, derivative)
    return BandedRows(first, np.take_along_axis(sums, (first[:, None] + np.arange(width)) % width, axis=1), dimension)


def centres(knots: Array, degree: int) -> Array:
    """Give the place of each B-spline (Greville's). Coefficients that lie on a line there make that line."""
    if not degree:
        return (knots[1:] + knots[:-1]) / 2
    return np.lib.stride_tricks.sliding_window_view(knots[1:-1], degree).mean(axis=1)


def differences(x: Array, order: int) -> BandedRows:
    """Give the operator that takes values at increasing x to their derivative, by divided differences."""
    values = np.ones((len(x), 1))
    for j in range(1, order + 1):
        change = np.pad(values[1:], ((0, 0), (1, 0))) - np.pad(values[:-1], ((0, 0), (0, 1)))
        values = j * change / (x[j:] - x[:-j])[:, None]
    return BandedRows(np.arange(len(values)), values, len(x))


def curvature(knots: Array) -> BandedRows:
    """Give D such that, for cubic B-splines, ``|D coef|**2`` is the integral of the squared second derivative."""
    # That square is a parabola between knots, which Gauss's two-point rule integrates exactly.
    left, width = knots[3:-4, None], np.diff(knots[3:-3])[:, None]
    second = b_splines((left + width * (0.5 + np.array([-1, 1]) / np.sqrt(12))).ravel(), knots, 3, derivative=2)
    return BandedRows(second.first, second.values * np.sqrt(np.repeat(width, 2, axis=0) / 2), second.columns)
