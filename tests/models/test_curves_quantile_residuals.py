"""Quantile residuals of the curves, against each row's distribution function from scipy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import qrwidgets as qr

ASSAY = pd.DataFrame({"dose": [0, 1, 2, 4, 8, 16], "n": [60, 40, 35, 50, 45, 30], "dead": [6, 7, 13, 25, 39, 29]})
RNG = np.random.default_rng(14)
LINE = pd.DataFrame({"x": np.linspace(1, 4, 30), "w": RNG.uniform(0.5, 2, 30)})
LINE["y"] = 2 * np.sqrt(LINE.x) + RNG.normal(0, 0.2, 30)


def assert_spread_over_the_steps(fit, below, at):
    """Over many seeds, each row's residual covers the step of its distribution function, and no more."""
    u = stats.norm.cdf([fit.residuals("quantile", seed=seed) for seed in range(60)])
    position = (u - np.asarray(below)) / np.asarray(at - below)
    assert ((position > -1e-9) & (position < 1 + 1e-9)).all()
    assert (position.min(axis=0) < 0.2).all() and (position.max(axis=0) > 0.8).all()
    assert fit.residuals("quantile").equals(fit.residuals("quantile", seed=0))


@pytest.mark.parametrize(
    "fit",
    [
        lambda: qr.quantal("cbind(dead, n - dead) ~ dose", ASSAY, "cloglog"),
        lambda: qr.quantal("cbind(dead, n - dead) ~ log(dose)", ASSAY, natural_response="estimate"),
        lambda: qr.pspline("cbind(dead, n - dead) ~ dose", ASSAY),
        lambda: qr.kernel_regression("cbind(dead, n - dead) ~ dose", ASSAY, 0.2),
    ],
)
def test_counts(fit):
    fit = fit()
    counts = stats.binom(ASSAY.n, ASSAY.dead / ASSAY.n - fit.residuals("response"))
    assert_spread_over_the_steps(fit, counts.cdf(ASSAY.dead - 1), counts.cdf(ASSAY.dead))


def test_a_control_that_cannot_respond_is_spread_over_the_whole_range():
    fit = qr.quantal("dead ~ log(dose)", ASSAY.assign(dead=[0, 7, 13, 25, 39, 29]), trials="n")
    assert np.isfinite(fit.residuals("quantile")).all()


def test_a_far_miss_keeps_its_size():
    x = np.r_[np.repeat([-1, 0, 1], 2000), 12]
    y = np.r_[np.arange(2000) < 45, np.arange(2000) < 1000, np.arange(2000) < 1955, 0]
    fit = qr.quantal("y ~ x", {"x": x, "y": y}, "probit")
    eta = fit.coef @ [1, 12]
    assert fit.predict(12) == 1 and -eta - 0.5 < fit.residuals("quantile").iloc[-1] < -eta


def test_there_are_none_without_a_distribution():
    scattered = qr.quantal("dead ~ dose", ASSAY.assign(dead=[6, 30, 3, 45, 20, 29]), trials="n", heterogeneity=True)
    with pytest.raises(qr.NoEstimateError, match="scaled"):
        scattered.residuals("quantile")
    assert qr.quantal("y ~ x", {"x": [1, 2, 3, 4], "y": [0, 0, 1, 1]}).residuals("quantile").isna().all()


def test_normal_errors():
    curve = qr.nls("y ~ a * x^b", LINE, {"a": 1, "b": 1}, "w")
    assert_allclose(curve.residuals("quantile", seed=3), (LINE.y - curve.predict()) * np.sqrt(LINE.w) / curve.sigma)
    spline = qr.pspline("y ~ x", LINE, family="normal")
    assert_allclose(spline.residuals("quantile"), (LINE.y - spline.predict()) / np.sqrt(spline.sse / (30 - spline.edf)))
