"""Batches of curves and of designs keep to the chunks' budget, and work past a limit is refused before it starts."""

import numpy as np
import pandas as pd
import pytest
from memory import budget, peak_megabytes
from numpy.testing import assert_allclose

import qrwidgets as qr
from helpers import acceptance

RUNS = qr.datasets.load("puromycin")
SHOTS = qr.datasets.load("shatter_gap_303_simulated")
MODEL = "penetration ~ velocity"
DOSES = {"x": [0, 1, 2, 3], "mean": [10, 40, 70, 100]}


def enzyme():
    return qr.nls("velocity ~ SSmicmen(concentration, vmax, k)", RUNS)


def uncertain(factors):
    guess = {"Intercept": 0.0} | dict.fromkeys(factors, 1.0)
    return qr.design_problem(" + ".join(factors), list(factors), "binomial", guess=guess, spread=0.3)


@pytest.mark.parametrize(
    ("work", "numbers"),
    [
        (lambda: enzyme().bootstrap(40), 200),
        (lambda: qr.quantal(MODEL, SHOTS).deviance_at(np.c_[2000:2600:50], [50, 100, 200]), 300),
        (lambda: qr.compare(acceptance(), acceptance(shift=8), test="g", method="calibrated", draws=199).p_value, 1500),
        (lambda: qr.pspline(MODEL, SHOTS).criteria, 2000),
        (lambda: qr.kernel_regression(MODEL, SHOTS, 0.1).band(), 300),
        (lambda: qr.cdf_mixture(MODEL, SHOTS).predict(), 10_000),
        (lambda: uncertain("a").evaluate({"a": [-1, 0, 1]}).criteria.iloc[0], 30),
    ],
)
def test_chunks_change_no_result(work, numbers):
    whole = work()
    with budget(numbers):
        assert_allclose(work(), whole, rtol=1e-6)


def test_a_splines_search_holds_a_few_fits_at_a_time():
    x = np.linspace(0, 1, 2000)
    data = pd.DataFrame({"x": x, "y": np.sin(9 * x) + np.random.default_rng(0).normal(size=2000)})
    with budget(10_000):
        assert peak_megabytes(lambda: qr.pspline("y ~ x", data, family="normal")) < 4


@pytest.mark.parametrize(
    "work",
    [
        lambda: enzyme().bootstrap(10**9),
        lambda: qr.quantal(MODEL, SHOTS).band(points=10**9),
        lambda: qr.quantal(MODEL, SHOTS).quantile(method="calibrated", draws=10**9),
        lambda: qr.pspline(MODEL, SHOTS, dimension=10**5),
        lambda: qr.basis_regression(MODEL, SHOTS, dimension=10**5),
        lambda: qr.basis(np.arange(20_000), dimension=2000),
        lambda: qr.difference_matrix(np.arange(20_000)),
        lambda: qr.pspline(MODEL, SHOTS, 0.0).test_gap(10**9),
        lambda: qr.coverage("mean ~ x", DOSES, "poisson", replicates=10**6),
        lambda: qr.coverage("mean ~ x", DOSES, "poisson", runs=10**9),
        lambda: qr.factorial(10, replicates=10**6),
        lambda: qr.factorial(3, center=10**9),
        lambda: qr.average_v50(acceptance(), k=10**10),
        lambda: qr.compare(acceptance(), acceptance(shift=8), method="calibrated", draws=10**6),
        lambda: qr.aliases(qr.factorial(14), order=4),
        lambda: qr.design_problem("a", ["a"]).search(10**5),
        lambda: qr.design_problem("a", ["a"]).search(100, starts=10**6),
        lambda: uncertain("abcde").search(1000),
        lambda: uncertain("abcde").search(4, augment=qr.factorial(list("abcde"), replicates=40)),
    ],
)
def test_work_past_a_limit_is_refused(work):
    with pytest.raises(qr.ArgumentError, match=r"at most|limit is|more than"):
        work()
