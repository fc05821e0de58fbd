import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import qrwidgets as qr
from helpers import assert_reruns

rng = np.random.default_rng(2)
RUNS = pd.DataFrame({"x": rng.uniform(-1, 1, 10), "z": rng.uniform(-1, 1, 10)})
SIMULATED = RUNS.loc[np.repeat(range(10), [1, 2, 3, 4, 5, 2, 3, 4, 3, 3])].reset_index(drop=True)
SIMULATED["y"] = rng.normal(5 + 2 * SIMULATED.x, np.exp(SIMULATED.z))
SUMMARY = SIMULATED.groupby(["x", "z"]).y.agg(y="mean", s="std", n="size").reset_index()
X, U = (np.c_[np.ones(30), SIMULATED[name]] for name in "xz")
METHODS = ["ml", "reml", "replicates"]


def loss(gamma, restricted):
    """Minus twice the log-likelihood, by the textbook formula with n-by-n matrices."""
    V = np.diag(np.exp(U @ gamma))
    information = X.T @ np.linalg.solve(V, X)
    mean = X @ np.linalg.solve(information, X.T @ np.linalg.solve(V, SIMULATED.y))
    return -2 * stats.multivariate_normal.logpdf(SIMULATED.y, mean, V) + restricted * np.linalg.slogdet(information)[1]


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_the_estimates_maximise_their_likelihood(method):
    fit, restricted = qr.mean_variance("y ~ x", SIMULATED, "z", method), method == "reml"
    best = optimize.minimize(loss, [0, 0], (restricted,), "Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12})
    assert_allclose(fit.variance_coef, best.x, atol=1e-6)
    assert fit.loglik == pytest.approx(-loss(best.x, False) / 2)
    flat = optimize.minimize_scalar(lambda level: loss([level, 0], restricted))
    assert fit.test_constant_variance().statistic == pytest.approx(flat.fun - best.fun)
    weighted = qr.glm("y ~ x", SIMULATED, weights=fit.predict_sd() ** -2, dispersion=1)
    assert_allclose(fit.table.iloc[:, :3], weighted.table.iloc[:, :3])
    assert_allclose(fit.residuals(), weighted.residuals("pearson"))


def test_reml_information_is_half_the_trace_of_pvpv():
    fit = qr.mean_variance("y ~ x", SIMULATED, "z")
    variance = fit.predict_sd().to_numpy() ** 2
    W = np.diag(1 / variance)
    P = W - W @ X @ np.linalg.solve(X.T @ W @ X, X.T @ W)
    parts = [P * (variance * u) for u in U.T]
    assert_allclose(np.linalg.inv(fit.variance_cov), [[np.trace(a @ b) / 2 for b in parts] for a in parts])


def test_one_variance_by_reml_is_least_squares():
    fit, plain = qr.mean_variance("y ~ x", SIMULATED, "1"), qr.glm("y ~ x", SIMULATED)
    assert_allclose(fit.table, plain.table)
    assert_allclose(fit.confint(0.9), plain.confint(0.9, "wald", use_t=True))


def test_replicates_give_the_gamma_model_of_the_sample_variances():
    fit = qr.mean_variance("y ~ x", SIMULATED, "z", "replicates")
    gamma = qr.glm("I(s**2) ~ z", SUMMARY, "gamma", "log", weights=SUMMARY.n - 1, dispersion=2)
    assert_allclose(fit.variance_table, gamma.table, rtol=1e-6)
    assert fit.df_residual == 20


@pytest.mark.parametrize("method", METHODS)
def test_summaries_of_runs_give_the_fit_of_their_measurements(method):
    raw = qr.mean_variance("y ~ x", SIMULATED, "z", method)
    summed = qr.mean_variance("y ~ x", SUMMARY, "~ z", method, sd="s", replicates="n")
    assert_allclose(np.r_[summed.table, summed.variance_table], np.r_[raw.table, raw.variance_table], rtol=1e-6)
    assert (summed.loglik, summed.notes) == (pytest.approx(raw.loglik), ())


@pytest.mark.parametrize("method", METHODS)
def test_units_and_origins_do_not_matter(method):
    moved = SIMULATED.assign(y=1e-9 * (SIMULATED.y + 1e4), z=SIMULATED.z + 1e6)
    a, b = (qr.mean_variance("y ~ x", data, "z", method) for data in (SIMULATED, moved))
    assert_allclose(b.predict_sd({"z": [1e6]}), 1e-9 * a.predict_sd({"z": [0]}), rtol=1e-6)
    assert_allclose(b.predict({"x": [1]}), 1e-9 * (a.predict({"x": [1]}) + 1e4))


def test_rows_missing_in_either_model_are_dropped_from_both():
    data = SIMULATED.copy()
    data.loc[4, "x"], data.loc[9, "z"] = np.nan, np.nan
    data.attrs["origin"] = "simulated"
    fit = qr.mean_variance("y ~ x", data, "z")
    assert "2 rows dropped for missing cells: row 4, row 9" in repr(fit) and "simulated data" in repr(fit)
    assert_allclose(fit.variance_coef, qr.mean_variance("y ~ x", SIMULATED.drop([4, 9]), "z").variance_coef)


def test_a_missing_term_is_reported_when_replicates_show_it():
    assert "standard errors are too small" in qr.mean_variance("I(y + 20 * x**2) ~ x", SIMULATED, "z").notes[0]


@pytest.mark.parametrize(
    ("formula", "variance", "data", "options", "message"),
    [
        ("y ~ g", "g", {"g": list("aaabbb"), "y": [1, 2, 4, 3, 3, 3]}, {}, "runs to 0"),
        ("y ~ g", "g", {"g": list("aaab"), "y": [1, 2, 4, 3]}, {"method": "ml"}, "runs to 0"),
        ("y ~ g", "g", {"g": list("aaab"), "y": [1, 2, 4, 3]}, {}, "too few residuals"),
        ("y ~ x", "x", {"x": [1, 2, 3, 4], "y": [2, 4, 6, 8]}, {}, "no scatter"),
        ("y ~ x", "z", SUMMARY, {"method": "replicates"}, "No run is replicated"),
        ("y ~ x", "z", SUMMARY, {"sd": "s"}, "together"),
        ("y ~ x", "z", SUMMARY, {"sd": -1, "replicates": 3}, "row 0, 'sd' has -1"),
        ("y ~ x", "z", SUMMARY, {"sd": 1, "replicates": 2.5}, "whole number"),
        ("y ~ x", "y ~ z", SUMMARY, {}, "right side"),
        ("y ~ x", "w", SUMMARY, {}, r"no column 'w'. The columns are 'x', 'z', 'y', 's', 'n'\."),
        ("y ~ x", "z +* ", SUMMARY, {}, r"formula 'y ~ z \+\*'"),
    ],
)
def test_what_cannot_be_fitted_says_why(formula, variance, data, options, message):
    with pytest.raises(qr.Error, match=message):
        qr.mean_variance(formula, data, variance, **options)


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_a_large_mean_leaves_the_variances_as_they_are(method):
    x, z, error = np.random.default_rng(0).normal(size=(3, 30))
    near, far = (
        qr.mean_variance("y ~ x", {"x": x, "z": z, "y": mean + x + np.exp(z) * error}, "z", method) for mean in (0, 1e9)
    )
    assert_allclose(far.variance_coef, near.variance_coef, atol=1e-5)


def test_with_one_variance_the_warning_is_the_pure_error_f_test():
    """The pairs' means, 0, 5, 0, 5, leave 40 on 2 df about their line. Within the pairs there is 2 on 4 df."""
    data = {"x": np.repeat([0, 1, 2, 3], 2), "y": np.repeat([0.0, 5, 0, 5], 2) + np.tile([-0.5, 0.5], 4)}
    (warning,) = qr.mean_variance("y ~ x", data, "1").warnings
    assert "model 40 times" in warning and f"p = {stats.f.sf(40, 2, 4):.2g})" in warning


def test_constant_variance_is_tested_on_one_df_for_each_term():
    test = qr.mean_variance("y ~ x", SIMULATED, "z + x").test_constant_variance()
    assert (test.df, test.p_value) == (2, pytest.approx(np.exp(-test.statistic / 2)))


def test_a_mistyped_label_in_the_model_of_the_variance_is_a_warning():
    data = SIMULATED.assign(shift=["day", "Day ", "night"] * 10)
    (warning,) = qr.mean_variance("y ~ x", data, variance="shift").warnings
    assert "'day' and 'Day '" in warning


@pytest.mark.parametrize("method", ["REML", "ML"])
def test_aliased_columns_of_either_model_are_nan_and_change_nothing(method):
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"a": rng.choice(list("pq"), 90), "b": rng.choice(list("uv"), 90), "y": rng.normal(size=90)})
    data = data.query("a == 'p' or b == 'u'")
    fit, plain = (qr.mean_variance(f"y ~ {terms}", data, terms, method) for terms in ("a * b", "a + b"))
    assert fit.method == method.lower() and fit.df_residual == plain.df_residual
    assert_allclose(fit.coef, [*plain.coef, np.nan])
    assert_allclose(fit.variance_table["se"], [*plain.variance_table["se"], np.nan])
    assert [warning.count("'a[T.q]:b[T.v]'") for warning in fit.warnings] == [1, 1] and "variance" in fit.warnings[1]
    with pytest.warns(UserWarning, match="a = q, b = v"):
        assert fit.predict_sd({"a": ["q", "q"], "b": ["u", "v"]}).isna().tolist() == [False, True]
    assert_allclose(fit.residuals("quantile"), (data.y - plain.predict()) / plain.predict_sd())
    assert fit.test_constant_variance().df == 2
    assert_reruns(fit)
