import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, interpolate

import qrwidgets as qr
from qrwidgets.core import scoring
from qrwidgets.core.banded import BandedPenalty, Bands
from qrwidgets.core.families import BINOMIAL
from qrwidgets.core.links import LINKS
from qrwidgets.models import basis_functions

U = np.linspace(0, 1, 53)


def cox_de_boor(t, i, degree, x, derivative):
    """Equations C-1 and C-2 of ARL-TR-7925."""
    if degree == 0:
        return 1.0 * ((t[i] <= x) & (x < t[i + 1])) * (derivative == 0)
    total = 0 * x
    for j, sign, edge in ((i, 1, t[i]), (i + 1, -1, t[i + degree + 1])):
        if t[j + degree] > t[j]:
            factor = degree if derivative else x - edge
            total += sign * factor / (t[j + degree] - t[j]) * cox_de_boor(t, j, degree - 1, x, max(derivative - 1, 0))
    return total


@pytest.mark.parametrize("knots", ["uniform", "compact"])
@pytest.mark.parametrize("degree", range(4))
@pytest.mark.parametrize("derivative", range(4))
def test_b_splines_follow_the_recursion(knots, degree, derivative):
    x = np.r_[10, np.linspace(10.01, 13.97, 31), 14]
    table = qr.basis(x, dimension=8, degree=degree, knots=knots, derivative=derivative)
    t = 10 + 4 * np.arange(-degree, 9) / (8 - degree)
    t = np.clip(t, 10, 14) if knots == "compact" else t
    assert_allclose(table.attrs["knots"], t)
    assert_allclose(table.iloc[:-1].T, [cox_de_boor(t, i, degree, x[:-1], derivative) for i in range(8)], atol=1e-11)
    assert_allclose(table.sum(axis=1), derivative == 0, atol=1e-11)


def test_polynomials_are_orthonormal_and_natural_splines_end_straight():
    x, w = np.polynomial.legendre.leggauss(12)
    P = basis_functions.polynomials((x + 1) / 2, 9)
    assert_allclose(P.T * w / 2 @ P, np.eye(9), atol=1e-12)
    assert_allclose(qr.basis(np.linspace(2, 7, 6), "natural_spline", 6), np.eye(6), atol=1e-12)
    assert_allclose(qr.basis([2, 7], "natural_spline", 6, derivative=2), 0, atol=1e-12)


@pytest.mark.parametrize("kind", ["polynomial", "natural_spline"])
def test_derivatives_are_in_the_units_of_x(kind):
    x = np.linspace(100, 300, 2001)
    assert_allclose(
        np.gradient(qr.basis(x, kind, 5), x, axis=0)[1:-1], qr.basis(x, kind, 5, derivative=1).iloc[1:-1], atol=1e-6
    )


@given(st.lists(st.floats(0.1, 3), min_size=5, max_size=12), st.integers(1, 4))
def test_divided_differences_differentiate_polynomials_on_uneven_points(gaps, order):
    x = np.cumsum(gaps)
    D = qr.difference_matrix(x, order)
    assert_allclose(D @ (x**order + 3 * x ** (order - 1)), math.factorial(order), rtol=1e-4)


def test_the_curvature_operator_gives_the_integral():
    random = np.random.default_rng(0)
    knots = np.r_[[0] * 4, np.sort(random.random(6)), [1] * 4]
    coef = random.normal(size=10)
    spline = interpolate.BSpline(knots, coef, 3)
    exact = integrate.quad(lambda u: spline(u, 2) ** 2, 0, 1, points=knots[4:-4])[0]
    assert ((basis_functions.curvature(knots).dense() @ coef) ** 2).sum() == pytest.approx(exact)


@pytest.mark.parametrize(("degree", "order"), [(3, 2), (0, 1), (1, 3)])
def test_the_banded_engine_agrees_with_the_dense(degree, order):
    knots, y = basis_functions.even_knots(10, degree), 1.0 * (np.sin(40 * U) > 0)
    X, D = (
        basis_functions.b_splines(U, knots, degree),
        basis_functions.differences(basis_functions.centres(knots, degree), order),
    )
    penalty = BandedPenalty(D, np.array([1e-7, 1e-4, 1e-1]))
    P = penalty.multiple[:, None, None] * (D.dense().T @ D.dense())
    banded = scoring.fit(X, y, BINOMIAL, LINKS["probit"], penalty=penalty)
    dense = scoring.fit(X.dense(), y, BINOMIAL, LINKS["probit"], penalty=P)
    assert banded.converged.all()
    assert_allclose(banded.coef, dense.coef, atol=1e-8)

    inverse, log_determinant = (X.cross_product(banded.weight) + penalty).invert()
    H = X.dense().T * banded.weight[:, None] @ X.dense() + P
    assert_allclose(log_determinant, np.linalg.slogdet(H)[1])
    assert_allclose(X.quadratic_forms(inverse), np.einsum("np,bpq,nq->bn", X.dense(), np.linalg.inv(H), X.dense()))


def test_a_failed_member_does_not_spoil_the_others():
    bands = Bands(np.array([[[1.0, 2], [1, 0]], [[np.nan, 0], [1, 0]], [[2, 1], [2, 0]]]))
    assert_allclose(bands.solve(np.full((3, 2), 3.0)), [[np.nan] * 2, [np.nan] * 2, [1, 1]])
    assert_allclose(bands.invert()[1], [np.nan, np.nan, np.log(3)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qr.basis([1, 1]), "two different"),
        (lambda: qr.basis(U, dimension=3, degree=3), "dimension of 4"),
        (lambda: qr.basis(U, "polynomial", degree=2), "for B-splines"),
        (lambda: qr.difference_matrix([1, 2, 2, 3]), "without ties"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(qr.ArgumentError, match=message):
        call()
