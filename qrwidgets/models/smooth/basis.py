"""Bases and difference operators as tables, and the unpenalised fit of a basis."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import choice, finite, whole
from qrwidgets.core import engine
from qrwidgets.core.arrays import Array
from qrwidgets.core.families import get_family
from qrwidgets.core.linalg import cross_product
from qrwidgets.core.links import Link
from qrwidgets.core.separation import separating_columns
from qrwidgets.errors import ArgumentError, ConvergenceError, DataError, NoEstimateError
from qrwidgets.models import basis_functions
from qrwidgets.models.smooth.observations import Observations
from qrwidgets.models.smooth.shape import Predictor, Shape

BASIS_NAMES = {"polynomial": "Polynomial", "natural_spline": "Natural spline", "b_spline": "B-spline"}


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
    functions, places = make_basis(kind, dimension, degree, knots)
    values = functions((points - points.min()) / width, whole("derivative", derivative, 0)) / width**derivative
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
    return basis_functions.differences(points, order).dense()


def make_basis(
    kind: str, dimension: int, degree: int | None, knots: str
) -> tuple[Callable[[Array, int], Array], Array]:
    """Check a basis's arguments; give it as a function of the scaled stimulus and the derivative, with its knots."""
    compact, natural = (
        choice("knots", knots, basis_functions.KNOTS) == "compact",
        choice("kind", kind, BASIS_NAMES) == "natural_spline",
    )
    dimension = whole("dimension", dimension, 2 if natural else 1)
    if kind != "b_spline":
        if degree is not None or compact:
            raise ArgumentError(f"degree and knots are for B-splines. The dimension alone sets a {kind} basis.")
        return partial(_plain, natural, dimension), np.linspace(0, 1, dimension * natural)
    degree = min(3, dimension - 1) if degree is None else whole("degree", degree, 0)
    if dimension <= degree:
        raise ArgumentError(f"B-splines of degree {degree} need a dimension of {degree + 1} or more; got {dimension}.")
    places = basis_functions.even_knots(dimension, degree, compact)
    return partial(_b_splines, places, degree), places


def _plain(natural: bool, dimension: int, u: Array, derivative: int) -> Array:
    return (basis_functions.natural_splines if natural else basis_functions.polynomials)(u, dimension, derivative)


def _b_splines(knots: Array, degree: int, u: Array, derivative: int) -> Array:
    return basis_functions.b_splines(u, knots, degree, derivative).dense()


class BasisShape(Shape):
    """The maximum likelihood fit of a basis: a generalized linear model."""

    def __init__(self, data: Observations, link: Link, functions: Callable[[Array, int], Array]) -> None:
        (u, y, w), family = data.levels, get_family(data.family)
        X = functions(u, 0)
        what = f"A basis of dimension {X.shape[1]}"
        data.require_levels(X.shape[1], what)
        if np.linalg.cond(X) > 1e8:
            raise DataError(f"{what} has functions that these stimuli cannot tell apart. Lower it, or use qr.pspline.")
        solution = engine.fit(X, y, family, link, w=w)
        if not solution.converged[0]:
            if data.binary and separating_columns(X, (y == 1).astype(int) - (y == 0)):
                raise NoEstimateError(
                    f"{what} can separate responses from non-responses, so its coefficients have no finite "
                    "estimate. Lower the dimension, or use qr.pspline."
                )
            raise ConvergenceError(
                f"{what} did not converge with the {link.name} link: it may be bending to fit a few results "
                "exactly. Lower the dimension, use qr.pspline, or try another link."
            )
        self.link, self.mean_range, self._functions, self._coef = link, family.mean_range, functions, solution.coef[0]
        assert solution.standardization is not None
        self._standardization = solution.standardization
        self._cov = np.linalg.pinv(cross_product(self._standardization.apply(X), solution.weight)[0], 0, hermitian=True)
        if not data.binary:
            self.df_residual = data.size - self.edf
            squares = data.squared_errors(link.inverse(solution.eta[0])).sum()
            self._cov *= squares / self.df_residual if self.df_residual else np.nan

    def at(self, u: Array) -> Predictor:
        """Evaluate the curve."""
        X = self._functions(u, 0)
        standard = self._standardization.apply(X)
        return Predictor(X @ self._coef, np.sqrt(np.maximum(((standard @ self._cov) * standard).sum(axis=1), 0)))

    @property
    def edf(self) -> float:
        """The number of coefficients."""
        return float(len(self._coef))
