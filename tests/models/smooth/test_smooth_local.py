import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special

import qrwidgets as qr

FORMULA = "penetration ~ velocity"
SHOTS = qr.datasets.load("shatter_gap_68_simulated")
x, y = SHOTS.to_numpy(dtype=float).T


def weights(at, bandwidth, x=x):
    kernel = np.exp(-(((x - at) / (1600 * bandwidth)) ** 2))
    return kernel / kernel.sum()


def local_fit(at, bandwidth, keep=slice(None)):
    X, h = np.c_[np.ones(68), (x - at) / 1600][keep], weights(at, bandwidth, x[keep])
    return sm.GLM(y[keep], X, sm.families.Binomial(), var_weights=h).fit(tol=1e-12).params, X, h


@pytest.mark.parametrize("at", [1300, 1700, 2222, 2600])
def test_the_fit_and_both_bands_by_the_reports_formulas(at):
    coef, X, h = local_fit(at, 0.15)
    w = special.expit(X @ coef) * special.expit(-X @ coef) * h
    bread = np.linalg.inv(X.T * w @ X)
    reach = 1.959964 * np.sqrt((bread @ (X.T * w * h @ X) @ bread)[0, 0]) * np.array([0, -1, 1])
    p, curve = special.expit(coef[0]), qr.local_logistic(FORMULA, SHOTS, 0.15)
    for method, expected in (
        ("link", special.expit(coef[0] + reach)),
        ("delta", np.clip(p + p * (1 - p) * reach, 0, 1)),
    ):
        found = curve.probability(at, 0.95, method)
        assert_allclose([found.estimate, found.lower, found.upper], expected, atol=2e-5)


def test_press_star_chi_square_and_model_df_by_brute_force():
    curve = qr.local_logistic(FORMULA, SHOTS)
    bandwidth = curve.criteria.press.idxmin()
    left_out = [special.expit(local_fit(x[i], bandwidth, np.arange(68) != i)[0][0]) for i in range(68)]
    trace = sum(weights(x[i], bandwidth)[i] for i in range(68))
    assert curve.criteria.press.min() == pytest.approx(((y - left_out) ** 2).sum() / (68 - trace), rel=1e-4)
    assert curve.bandwidth == pytest.approx(bandwidth, rel=0.18)
    there = qr.local_logistic(FORMULA, SHOTS, bandwidth)
    p = there.predict(x)
    assert (there.model_df, there.chi_square) == pytest.approx((trace, ((y - p) ** 2 / (p * (1 - p))).sum()))


def test_a_wide_kernel_gives_the_logistic_regression():
    curve = qr.local_logistic(FORMULA, SHOTS, 10)
    assert_allclose(curve.predict(x), qr.quantal(FORMULA, SHOTS).predict(x), atol=2e-3)
    assert curve.edf == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("degree", [0, 1])
def test_kernel_and_local_linear_regression(degree):
    curve = qr.kernel_regression(FORMULA, SHOTS, 0.1, degree=degree)
    hat = np.array([np.polyfit(x - at, np.eye(68), degree, w=np.sqrt(weights(at, 0.1)))[-1] for at in x])
    assert_allclose(curve.predict(x), hat @ y, atol=1e-7)
    assert curve.edf == pytest.approx(np.trace(hat))
    variance = np.clip(hat @ y * (1 - hat @ y), 0, None) * (hat**2).sum(axis=1)
    assert_allclose(curve.probability(x).se ** 2, variance, atol=1e-7)
    assert ("not a probability" in repr(curve)) == np.isnan(curve.neg_loglik) == bool(degree)


@pytest.mark.parametrize("bandwidth", [0.001, 0.02, None])
def test_separated_neighbourhoods_are_safe(bandwidth):
    data = {"x": np.r_[0:10, 40:50], "y": [0] * 5 + [1] * 5 + [0] * 5 + [1] * 5}
    curve = qr.local_logistic("y ~ x", data, bandwidth)
    band = curve.band().to_numpy()
    assert ((band >= 0) & (band <= 1)).all()
    assert_allclose(curve.gap().estimate[:2], [4.5, 44.5], atol=0.3)
    assert "separated" in repr(curve)


def test_many_shots_need_little_memory():
    truth = qr.Mixture((1664, 56), (2523, 46), (1972, 186))
    shots = truth.simulate(np.linspace(1432, 2773, 10_000), seed=0)
    tracemalloc.start()
    gap = qr.local_logistic(FORMULA, shots, 0.05).gap()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    assert_allclose(gap.estimate[:2], truth.crossings().estimate[::2], atol=20)
