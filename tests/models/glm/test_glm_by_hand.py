"""Dose limits with a dispersion, leaving one out, and the trend in residuals, each against a direct calculation."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

import qrwidgets as qr
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.glm.diagnostics import spread_trend

DOSE = np.arange(1.0, 9.0)
DEAD = np.array([1, 9, 4, 14, 8, 19, 14, 23])  # constructed, out of 25, with more than binomial scatter


def by_statsmodels(X):
    return sm.GLM(np.c_[DEAD, 25 - DEAD], X, sm.families.Binomial()).fit(tol=1e-13)


def overdispersed_fit():
    fit = qr.glm("dead ~ dose", {"dead": DEAD, "dose": DOSE}, "binomial", trials=25, dispersion="pearson")
    full = by_statsmodels(sm.add_constant(DOSE))
    assert full.pearson_chi2 / 6 > 3
    return fit, full.deviance, full.pearson_chi2 / 6


def test_at_a_dose_limit_the_deviance_has_grown_by_f_times_the_dispersion():
    fit, deviance, dispersion = overdispersed_fit()
    ed50 = fit.effective_dose(level=0.9)
    for limit in (ed50.lower, ed50.upper):
        increase = by_statsmodels(DOSE - limit).deviance - deviance
        assert increase == pytest.approx(dispersion * stats.f.ppf(0.9, 1, 6), rel=1e-7)


def test_the_highest_level_with_finite_limits_is_that_of_the_slopes_f_test():
    fit, deviance, dispersion = overdispersed_fit()
    level = stats.f.cdf((by_statsmodels(np.ones(8)).deviance - deviance) / dispersion, 1, 6)
    assert f"up to a level of {np.floor(1000 * level) / 10:g}%" in fit.effective_dose(level=0.9999).notes[0]


def test_leaving_one_out_is_a_newton_step_without_one_case_or_all_of_a_lighter_row():
    y, w = np.array([0, 0, 1, 0, 1, 0, 1, 1]), np.array([0.4, 2, 1, 0.7, 3, 1, 0.2, 1])
    fit = qr.glm("y ~ dose", {"y": y, "dose": DOSE}, "binomial", weights=w)
    X, mu = sm.add_constant(DOSE), fit.predict().to_numpy()
    left_out = []
    for i in range(8):
        rest = w.copy()
        rest[i] = max(w[i] - 1, 0)
        step = np.linalg.solve((X.T * rest * mu * (1 - mu)) @ X, X.T @ (rest * (y - mu)))
        left_out.append(special.expit(X[i] @ (fit.coef + step)))
    assert_allclose(fit.roc(leave_one_out=True).table.cut[1:], np.sort(left_out), rtol=1e-8)


def test_the_trend_in_the_residuals_is_a_rank_correlation_in_which_equal_means_tie():
    y = [1.0, 1.3, 0.9, 4.0, 5.1, 3.8, 9.0, 13.0, 7.5]
    fit = qr.glm("y ~ group", {"y": y, "group": list("aaabbbccc")})
    size_ranks = fit.residuals("std_deviance").abs().rank()
    r = np.corrcoef(np.repeat([2, 5, 8], 3), size_ranks)[0, 1]
    p = 2 * stats.t.sf(r * np.sqrt(7 / (1 - r**2)), 7)
    assert_allclose(spread_trend(estimate_of(fit)), (r, p), rtol=1e-9)
