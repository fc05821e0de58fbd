"""Bases and difference operators as tables, and the unpenalised fit of a basis."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets import checks
from qrwidgets.checks import choice, finite, whole
from qrwidgets.core import scoring
from qrwidgets.core.arrays import Array
from qrwidgets.core.families import get_family
from qrwidgets.core.linalg import Standardization, cross_product
from qrwidgets.core.links import Link
from qrwidgets.core.separation import separating_columns
from qrwidgets.errors import ArgumentError, ConvergenceError, DataError, NoEstimateError
from qrwidgets.models import basis_functions
from qrwidgets.models.base.coefficients import Coefficients
from qrwidgets.models.smooth.curve import FittedCurve, LinearPredictor
from qrwidgets.models.smooth.observations import Observations

BASIS_NAMES = {"polynomial": "Polynomial", "natural_spline": "Natural spline", "b_spline": "B-spline"}
MOST_FUNCTIONS = 2500
"""In a basis: more than a smoothing spline has. The covariance of their coefficients then takes 50 MB."""

_LARGEST_CONDITION = 1e8  # X' W X has the square of the condition number of X, and 1e16 leaves no correct digit

BasisFunctions = Callable[..., Array]
"""From scaled stimuli, and optionally `derivative`, to a matrix with a column for each function."""


def basis(
    x: Any,
    kind: str = "b_spline",
    dimension: int = 8,
    *,
    degree: int | None = None,
    knots: str = "uniform",
    derivative: int = 0,
) -> pd.DataFrame:
    """Evaluate a set of basis functions that spans the range of x.

    Parameters
    ----------
    x : list of float
    kind : {"b_spline", "natural_spline", "polynomial"}
        Polynomials are orthogonal over the range. Natural splines are cubic, and each is 1 at one of
        their evenly spaced knots and 0 at the others.
    dimension : int
        The number of functions. They can always add up to a constant.
    degree : int, optional
        Of B-splines: 3, or the most that the dimension allows.
    knots : {"uniform", "compact"}
        Whether the outer knots of B-splines keep their spacing past the ends, or pile up on them.
    derivative : int
        Give this derivative, in the units of x.

    Returns
    -------
    pandas.DataFrame
        A row for each x, and a column for each function. ``attrs["knots"]`` holds the knots.

    References
    ----------
    Collins, J. C. (2017). *Quantal Response: Nonparametric Modeling*, ARL-TR-7925, section 4 and appendix C.

    Examples
    --------
    >>> import qrwidgets as qr
    >>> qr.basis([0, 5, 10], dimension=3, degree=1).to_numpy().tolist()
    [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
    """
    points = finite("x", x)
    if not (width := np.ptp(points)):
        raise ArgumentError("x needs two different values, which set the range of the basis.")
    functions, places = make_basis(kind, dimension, degree, knots, points.size)
    u = (points - points.min()) / width
    values = functions(u, derivative=whole("derivative", derivative, 0)) / width**derivative
    table = pd.DataFrame(
        values, index=pd.Index(points, name=getattr(x, "name", None) or "x"), columns=range(1, dimension + 1)
    )
    table.attrs["knots"] = tuple((points.min() + width * places).tolist())
    return table


def difference_matrix(x: Any, order: int = 2) -> Array:
    """Give the matrix that takes a function's values at uneven points to its derivative.

    Each row differentiates the polynomial through ``order + 1`` neighbouring points.

    Parameters
    ----------
    x : list of float
        Increasing points.
    order : int
        Which derivative.

    Returns
    -------
    array, shape (len(x) - order, len(x))

    References
    ----------
    Collins, J. C. (2017). *Quantal Response: Nonparametric Modeling*, ARL-TR-7925, appendix D.

    Examples
    --------
    >>> import qrwidgets as qr
    >>> qr.difference_matrix([0, 1, 2, 3]).tolist()
    [[1.0, -2.0, 1.0, 0.0], [0.0, 1.0, -2.0, 1.0]]
    """
    points = finite("x", x)
    if points.size <= whole("order", order) or (np.diff(points) <= 0).any():
        raise ArgumentError(f"x must be {order + 1} or more increasing numbers, without ties.")
    checks.count("The length of x", points.size, each=points.size)
    return basis_functions.differences(points, order).dense()


def make_basis(
    kind: str, dimension: int, degree: int | None, knots: str, rows: int = 1
) -> tuple[BasisFunctions, Array]:
    """Check a basis's arguments, and give its functions and its knots on the scaled stimulus."""
    compact = choice("knots", knots, basis_functions.KNOTS) == "compact"
    choice("kind", kind, BASIS_NAMES)
    dimension = checks.count("dimension", dimension, 2 if kind == "natural_spline" else 1, MOST_FUNCTIONS, rows)
    if kind != "b_spline" and (degree is not None or compact):
        raise ArgumentError(f"degree and knots are for B-splines. The dimension alone sets a {kind} basis.")
    if kind == "polynomial":
        return partial(basis_functions.polynomials, dimension=dimension), np.empty(0)
    if kind == "natural_spline":
        return partial(basis_functions.natural_splines, dimension=dimension), np.linspace(0, 1, dimension)
    degree = min(3, dimension - 1) if degree is None else whole("degree", degree, 0)
    if dimension <= degree:
        raise ArgumentError(f"B-splines of degree {degree} need a dimension of {degree + 1} or more; got {dimension}.")
    places = basis_functions.even_knots(dimension, degree, compact)
    return partial(_dense_b_splines, knots=places, degree=degree), places


def _dense_b_splines(u: Array, knots: Array, degree: int, derivative: int = 0) -> Array:
    return basis_functions.b_splines(u, knots, degree, derivative).dense()


@dataclass(frozen=True, eq=False, kw_only=True)
class BasisCurve(FittedCurve):
    """The generalized linear model ``eta(u) = x(u)' coef``, where x(u) holds the basis functions."""

    functions: BasisFunctions
    coef: Array
    standardization: Standardization
    standardized_cov: Array
    """``dispersion * (X' W X)⁻¹`` for the standardised columns, in which it is well conditioned."""

    @classmethod
    def fit(cls, data: Observations, link: Link, functions: BasisFunctions) -> "BasisCurve":
        """Fit the coefficients by maximum likelihood."""
        u, y, w = data.levels
        family = get_family(data.family)
        X = functions(u)
        what = f"A basis of dimension {X.shape[1]}"
        data.require_levels(X.shape[1], what)
        if np.linalg.cond(X) > _LARGEST_CONDITION:
            raise DataError(f"{what} has functions that these stimuli cannot tell apart. Lower it, or use qr.pspline.")
        solution = scoring.fit(X, y, family, link, w=w)
        if not solution.converged[0]:
            if data.binary and separating_columns(X, np.select([y == 1, y == 0], [1, -1], 0)):
                raise NoEstimateError(
                    f"{what} can separate responses from non-responses, so its coefficients have no finite "
                    "estimate. Lower the dimension, or use qr.pspline."
                )
            raise ConvergenceError(
                f"{what} did not converge with the {link.name} link: it may be bending to fit a few results "
                "exactly. Lower the dimension, use qr.pspline, or try another link."
            )
        assert solution.standardization is not None
        information = cross_product(solution.standardization.apply(X), solution.weight)[0]
        dispersion, df_residual = data.dispersion(link.inverse(solution.eta[0]), X.shape[1])
        return cls(
            link=link,
            mean_range=family.mean_range,
            dispersion=dispersion,
            df_residual=df_residual,
            functions=functions,
            coef=solution.coef[0],
            standardization=solution.standardization,
            standardized_cov=dispersion * np.linalg.pinv(information, 0, hermitian=True),
        )

    def at(self, u: Array) -> LinearPredictor:
        """Give ``x' coef``, with the root of ``x' Cov x``."""
        X = self.functions(u)
        standardized = self.standardization.apply(X)
        variance = ((standardized @ self.standardized_cov) * standardized).sum(axis=1)
        return LinearPredictor(X @ self.coef, np.sqrt(np.maximum(variance, 0)))

    @property
    def edf(self) -> float:
        """The number of coefficients."""
        return float(len(self.coef))

    @cached_property
    def coefficients(self) -> Coefficients:
        """The coefficients, numbered as the columns of `basis` are, with the inverse of their information."""
        to_coef = self.standardization.matrix
        names = pd.RangeIndex(1, len(self.coef) + 1, name="function")
        return Coefficients(names, self.coef, to_coef @ self.standardized_cov @ to_coef.T, self.df_residual)
