import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.regression.tests.results import lme_r_results

import dense_mixed as dense
import qrwidgets as qr
from dense_mixed import messy, same

DATA = messy(2, groups=20)
g, t, y, w = (DATA[name].to_numpy() for name in ("g", "t", "y", "w"))
X = np.c_[np.ones(len(y)), t, DATA.x, DATA.arm]
FIXED, EYE, LAG = "y ~ t + x + arm", np.eye(len(y)), np.abs(t[:, None] - t)
SLOPE, MIXED = same(g) * np.outer(t, t), same(g) * np.add.outer(t, t)
VISITS = [(i, i) for i in range(5)] + [(i, j) for i in range(5) for j in range(i + 1, 5)]
ENTRIES = [same(g) * (np.minimum.outer(t, t) == i) * (np.maximum.outer(t, t) == j) for i, j in VISITS]
LME4 = Path(lme_r_results.__file__).parent  # statsmodels ships these data, with the values that lme4 gave


def linear(*parts):
    return lambda v: np.tensordot(v, parts, 1)


MODELS = {
    "intercepts": (" + (1 | g)", {}, linear(same(g), EYE)),
    "weights": (" + (1 | g)", {"weights": "w"}, linear(same(g), EYE / w)),
    "independent": (" + (t || g)", {}, linear(same(g), SLOPE, EYE)),
    "correlated": (" + (t | g)", {}, linear(same(g), SLOPE, MIXED, EYE)),
    "nested": (" + (1 | g/sub)", {}, linear(same(g), same(g, DATA["sub"]), EYE)),
    "crossed": (" + (t | g) + (1 | rater)", {}, linear(same(g), SLOPE, MIXED, same(DATA.rater), EYE)),
    "exchangeable": (
        "", {"correlation": "exchangeable", "groups": "g"}, lambda v: v[0] * (EYE + v[1] * (same(g) - EYE))
    ),
    "ar1": (
        " + (1 | g) + (1 | rater)", {"correlation": "ar1", "groups": "g", "time": "t", "weights": "w"},
        lambda v: v[0] * same(g) + v[1] * same(DATA.rater) + v[2] * same(g) * v[3] ** LAG / np.sqrt(np.outer(w, w)),
    ),
    "unstructured": ("", {"correlation": "unstructured", "groups": "g", "time": "t"}, linear(*ENTRIES)),
}  # fmt: skip


def fitted(name, *args, **more):
    bars, options, covariance = MODELS[name]
    return qr.lmm(FIXED + bars, DATA, *args, **options, **more), covariance


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("name", MODELS)
def test_against_dense_matrices(name, method):
    fit, covariance = fitted(name, method)
    v, se = fit.variances.to_numpy().T

    def criterion(v):
        return dense.criterion(X, y, covariance(v), method == "reml")

    def cov(v):
        return np.linalg.inv(X.T @ np.linalg.solve(covariance(v), X))

    assert not fit.boundary
    assert fit.deviance == pytest.approx(criterion(v), rel=1e-10)
    assert_allclose(dense.gradient(criterion, v, 1e-6 * se) * se, 0, atol=1e-5)
    assert_allclose(fit.cov, cov(v), rtol=1e-7)
    assert_allclose(fit.coef, cov(v) @ X.T @ np.linalg.solve(covariance(v), y), rtol=1e-8)
    spread = 2 * np.linalg.inv(dense.hessian(criterion, v, 5e-5 * se))
    assert_allclose(se, np.sqrt(np.diag(spread)), rtol=1e-3)
    slopes = dense.gradient(lambda v: np.diag(cov(v)), v, 1e-5 * se).T
    df = 2 * np.diag(cov(v)) ** 2 / ((slopes @ spread) * slopes).sum(axis=1)
    assert_allclose(fit.table.df, df.clip(1, len(y) - 4), rtol=1e-3)
    assert_allclose(fit.confint(0.9).upper, fit.coef + stats.t.ppf(0.95, fit.table.df) * fit.se)


@pytest.mark.parametrize("name", ["correlated", "nested", "crossed", "unstructured"])
def test_kenward_roger(name):
    fit, covariance = fitted(name, df="kenward_roger")
    V, parts = covariance(fit.variances.estimate), [covariance(e) for e in np.eye(len(fit.variances))]
    cov, df, scale = dense.kenward_roger(X, V, parts, np.eye(4)[2:])
    assert_allclose(fit.cov, cov, rtol=1e-6)
    assert_allclose(fit.table.df, [min(dense.kenward_roger(X, V, parts, e[None])[1], len(y) - 4) for e in np.eye(4)])
    test, b = fit.test_against(qr.lmm("y ~ t" + MODELS[name][0], DATA, **MODELS[name][1])), fit.coef.to_numpy()[2:]
    assert_allclose([test.df_denominator, test.statistic], [df, scale * b @ np.linalg.solve(cov[2:, 2:], b) / 2])


@pytest.mark.parametrize("df", ["satterthwaite", "kenward_roger"])
def test_a_balanced_design_gives_the_exact_f_test(df):
    rng = np.random.default_rng(1)
    plot = np.repeat(np.arange(9), 4)
    data = pd.DataFrame({"plot": plot, "a": plot % 3, "y": 2 * rng.normal(size=9)[plot] + rng.normal(size=36)})
    test = qr.lmm("y ~ C(a) + (1 | plot)", data, df=df).test_against()
    exact = stats.f_oneway(*data.groupby("plot").y.mean().to_numpy().reshape(3, 3).T)
    assert_allclose([test.statistic, test.df, test.df_denominator, test.p_value], [exact[0], 2, 6, exact[1]])


def test_kenward_roger_gives_hotellings_test():
    wide = np.random.default_rng(2).normal(size=(9, 3)) @ [[1, 1, 0], [0, 1, 1], [0, 0, 2]] + [0, 1, 2]
    data = {"y": wide.ravel(), "g": np.repeat(np.arange(9), 3), "t": np.tile(np.arange(3), 9)}
    test = qr.lmm("y ~ C(t)", data, correlation="unstructured", groups="g", time="t", df="kenward_roger").test_against()
    change = np.diff(wide)
    T2 = 9 * change.mean(axis=0) @ np.linalg.solve(np.cov(change.T), change.mean(axis=0))
    assert_allclose([test.statistic, test.df_denominator], [T2 * 7 / 16, 7], rtol=1e-6)


def test_predictions_and_residuals_against_the_mixed_model_equations():
    fit, covariance = fitted("crossed")
    v, se = fit.variances.to_numpy().T
    ones, raters = pd.get_dummies(g).to_numpy(float), pd.get_dummies(DATA.rater).to_numpy(float)
    W = np.c_[X, ones, ones * t[:, None], raters]

    def errors(v):
        G = linalg.block_diag(np.kron([[v[0], v[2]], [v[2], v[1]]], np.eye(20)), v[3] * np.eye(4))
        return np.linalg.inv(W.T @ W / v[4] + linalg.block_diag(np.zeros((4, 4)), np.linalg.inv(G)))

    C = errors(v)
    solution = C @ W.T @ y / v[4]
    effects = pd.concat([fit.random_effects(label) for label in ("1 | g", "t | g", "1 | rater")])
    assert_allclose(effects[["estimate", "se"]].T, [solution[4:], np.sqrt(np.diag(C))[4:]], rtol=1e-7)
    own, variance = fit.mean_interval(DATA), np.diag(W @ C @ W.T)
    assert_allclose(own[["estimate", "se"]].T, [W @ solution, np.sqrt(variance)], rtol=1e-7)
    spread = 2 * np.linalg.inv(dense.hessian(lambda v: dense.criterion(X, y, covariance(v), True), v, 1e-4 * se))
    slopes = dense.gradient(lambda v: np.diag(W @ errors(v) @ W.T), v, 1e-5 * se).T
    assert_allclose(own.df, (2 * variance**2 / ((slopes @ spread) * slopes).sum(axis=1)).clip(1, 81), rtol=1e-3)
    assert_allclose(fit.residuals("studentized"), (y - W @ solution) / np.sqrt(v[4] - variance), rtol=1e-6)
    marginal = np.diag(covariance(v) - X @ C[:4, :4] @ X.T)
    assert_allclose(fit.residuals("studentized", "marginal"), (y - X @ solution[:4]) / np.sqrt(marginal), rtol=1e-6)
    assert_allclose(fit.predict(DATA[["t", "x", "arm"]], mean="marginal"), X @ solution[:4])
    assert fit.residuals().index.equals(DATA.index)


def test_studentized_residuals_with_correlated_errors():
    fit, covariance = fitted("ar1")
    v = fit.variances.estimate.to_numpy()
    Vi, R = np.linalg.inv(covariance(v)), covariance(v * [0, 0, 1, 1])
    RP = R @ (Vi - Vi @ X @ fit.cov.to_numpy() @ X.T @ Vi)
    assert_allclose(fit.residuals("studentized"), RP @ y / np.sqrt(np.diag(RP @ R)), rtol=1e-6)


def test_a_new_pairing_of_groups_that_never_met():
    data = DATA.assign(rater=DATA.rater + 4 * (DATA.g > 5))
    fit = qr.lmm("y ~ 1 + (1 | g) + (1 | rater)", data)
    a, b, e = fit.variances.estimate
    W = np.c_[np.ones(len(y)), pd.get_dummies(g), pd.get_dummies(data.rater)]
    C, row = np.linalg.inv(W.T @ W / e + np.diag([0] + [1 / a] * 20 + [1 / b] * 8)), np.eye(29)[[0, 1, 28]].sum(axis=0)
    assert fit.mean_interval({"g": [0], "rater": [7]}).se[0] == pytest.approx(np.sqrt(row @ C @ row))


@pytest.mark.parametrize("key", [name[5:] for name in dir(lme_r_results) if name.startswith("coef_")])
def test_unbalanced_data_against_lme4(key):
    method, kind, number = key.split("_")
    data = pd.read_csv(LME4 / f"lme{int(number):02}.csv")
    fixed, random = (" + ".join(data.filter(like=part)) for part in ("_fe_", "_re_"))
    fit = qr.lmm(f"endog ~ 0 + {fixed} + (0 + {random} {'||' if kind == 'irf' else '|'} groups)", data, method)
    lme4 = {name: getattr(lme_r_results, f"{name}_{key}") for name in ("coef", "vcov", "cov_re", "scale", "loglike")}
    assert fit.loglik == pytest.approx(lme4["loglike"][0], abs=1e-3)  # stored to seven digits
    assert_allclose(fit.coef, lme4["coef"], atol=2e-5)
    assert_allclose(fit.se, np.sqrt(np.diag(lme4["vcov"])), rtol=2e-4)
    variances = np.diag(lme4["cov_re"])
    assert_allclose(fit.variances.estimate[: len(variances)], variances, atol=2e-4)
    assert fit.dispersion == pytest.approx(lme4["scale"][0], rel=2e-4)


def test_growth_curves_and_nested_casks_against_lme4():
    pigs = qr.lmm("Weight ~ Time + (Time | Pig)", pd.read_csv(LME4 / "dietox.csv"))
    assert_allclose([*pigs.coef, pigs.loglik], [15.738650, 6.939014, -2217.047], rtol=1e-6)
    assert_allclose(pigs.variances.estimate, [19.4934552, 0.4160620, 0.2938323, 6.03745], rtol=2e-4)
    pastes = qr.lmm("strength ~ (1 | batch/cask)", pd.read_csv(LME4 / "pastes.csv"))
    assert_allclose(pastes.predict()[:5], [62.62866, 62.62866, 61.18663, 61.18663, 62.82094], rtol=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_no_other_variances_fit_better_on_small_data(seed):
    data = messy(seed, groups=6, visits=4, sd=0.4)
    fit, Z = qr.lmm("y ~ t + (t | g)", data), np.c_[np.ones(len(data)), data.t]

    def criterion(x):
        A = Z @ [[x[0], 0], [x[1], x[2]]]
        return dense.criterion(Z, data.y.to_numpy(), A @ A.T * within + np.exp(x[3]) * np.eye(len(Z)), True)

    within = same(data.g)
    assert fit.deviance <= dense.optimize.minimize(criterion, [0.5, 0, 0.3, 0]).fun + 1e-7
    a, b, ab, _ = fit.variances.estimate
    assert fit.boundary == (ab**2 >= a * b * (1 - 1e-7)) == ("boundary" in repr(fit))


@pytest.mark.parametrize("df", ["satterthwaite", "kenward_roger"])
@pytest.mark.parametrize("bar", ["(1 | g)", "(t | g)", "(t || g)"])
def test_groups_that_do_not_differ_give_the_plain_model(bar, df):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.repeat(np.arange(6), 5), "t": np.tile(np.arange(5), 6)})
    data["y"] = qr.glm("e ~ C(g) * t", data.assign(e=rng.normal(size=30))).residuals() + data.t
    fit, plain = qr.lmm(f"y ~ t + {bar}", data, df=df), qr.glm("y ~ t", data)
    assert fit.boundary and "is 0, on its boundary" in fit.notes[0]
    assert (fit.variances.estimate.drop("residual") == 0).all() and fit.variances.se.drop("residual").isna().all()
    assert_allclose(fit.table[["estimate", "se"]], plain.table[["estimate", "se"]], atol=1e-9)
    assert_allclose(fit.table.df, 28)
    assert (fit.random_effects("1 | g")[["estimate", "se", "lower"]] == 0).all().all()
    assert fit.test_against(qr.lmm("y ~ t", data)).p_value == 1


def test_order_units_origin_and_labels_change_nothing():
    fit = qr.lmm("y ~ t + (t | g)", DATA)
    other = DATA.assign(y=1e-6 * DATA.y + 1, t=1e3 * DATA.t + 1e9, g="no. " + DATA.g.astype(str)).sort_index()
    moved = qr.lmm("y ~ t + (t | g)", other)
    assert_allclose(moved.table.loc["t", ["t", "df"]], fit.table.loc["t", ["t", "df"]], rtol=1e-6)
    assert_allclose(1e6 * (moved.predict()[DATA.index] - 1), fit.predict(), atol=1e-6)
    assert moved.variances.estimate["t | g"] == pytest.approx(1e-18 * fit.variances.estimate["t | g"], rel=1e-6, abs=0)


@pytest.mark.parametrize("ratio", [1e2, 1e5])
def test_groups_that_differ_far_more_than_their_rows(ratio):
    rng = np.random.default_rng(3)
    wide = ratio * rng.normal(size=(8, 1)) + rng.normal(size=(8, 3))
    fit = qr.lmm("y ~ (1 | g)", {"y": wide.ravel(), "g": np.repeat(np.arange(8), 3)})
    within = wide.var(axis=1, ddof=1).mean()
    assert_allclose(fit.variances.estimate, [wide.mean(axis=1).var(ddof=1) - within / 3, within], rtol=1e-6)


def test_ar1_follows_the_clock():
    def ar1(time):
        return qr.lmm("y ~ x", DATA.assign(when=time), correlation="ar1", groups="g", time="when")

    fit, days = ar1(DATA.t), ar1(7 * DATA.t + 100)
    assert_allclose(days.variances, fit.variances, rtol=1e-6)
    assert days.notes == ("rho is the correlation of errors that are 7 apart in 'when'.",)
    assert ar1(pd.Categorical.from_codes(DATA.t, list("edcba"), ordered=True)).deviance == pytest.approx(fit.deviance)
    when = t + w / 3
    uneven = ar1(when)
    step, (variance, rho) = float(uneven.notes[0].split()[8]), uneven.variances.estimate
    V = variance * same(g) * rho ** (np.abs(when[:, None] - when) / step)
    assert uneven.deviance == pytest.approx(dense.criterion(X[:, [0, 2]], y, V, True), rel=1e-5)
    zigzag = DATA.assign(y=(-1) ** DATA.t * (1 + DATA.g) + DATA.x, when=when)
    assert qr.lmm("y ~ 1", zigzag, correlation="ar1", groups="g", time="t").variances.estimate["rho"] < -0.9
    assert "rho is 0" in qr.lmm("y ~ 1", zigzag, correlation="ar1", groups="g", time="when").notes[-1]


def test_tests_choose_their_reference():
    fits = {bar: qr.lmm(f"y ~ t + {bar}", DATA, "ml") for bar in ("(t | g)", "(1 | g)", "x + (1 | g)")}
    test = fits["(t | g)"].test_against(fits["(1 | g)"])
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, [1, 2]).mean())
    test = fits["x + (1 | g)"].test_against(fits["(1 | g)"])
    assert test.p_value == pytest.approx(stats.chi2.sf(fits["(1 | g)"].deviance - fits["x + (1 | g)"].deviance, 1))
    full = qr.lmm("y ~ t + x + (1 | g)", DATA)
    assert full.test_against(qr.lmm("y ~ t + (1 | g)", DATA)).p_value == pytest.approx(full.table.p_value["x"])
    assert fitted("unstructured")[0].test_against(fitted("exchangeable")[0]).df == 13
    assert full.aic == pytest.approx(full.deviance + 10)


@pytest.mark.parametrize(
    ("reduced", "rows", "method", "message"),
    [
        ("y ~ t + (1 | g)", 85, "reml", "one at a time"),
        ("y ~ t + x + (1 | rater)", 85, "reml", "not nested"),
        ("y ~ t + x + (t | g)", 85, "reml", "not nested"),
        ("y ~ arm + (t || g)", 85, "reml", "not nested"),
        ("y ~ t + x + (t || g)", 85, "reml", "no parameter"),
        ("y ~ t + x + (1 | g)", 84, "reml", "same responses"),
        ("y ~ t + x + (1 | g)", 85, "ml", "same family"),
    ],
)
def test_an_invalid_comparison_is_refused(reduced, rows, method, message):
    with pytest.raises(qr.Error, match=message):
        qr.lmm("y ~ t + x + (t || g)", DATA).test_against(qr.lmm(reduced, DATA[:rows], method))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ t + (1 | x)", {}, r"cannot tell \(1 \| x\) from the residual"),
        ("y ~ C(g) + (1 | g)", {"method": "ml"}, r"cannot estimate \(1 \| g\)"),
        ("y ~ t + (1 | g) + (1 | g:arm)", {}, "cannot tell"),
        ("y ~ t + (arm | g)", {}, "cannot estimate"),
        ("y ~ t + (1 | g)", {"correlation": "exchangeable"}, "from the exchangeable errors"),
        ("y ~ t + (1 | g)", {"correlation": "ar1"}, "needs time="),
        ("y ~ t", {"correlation": "ar1", "time": "t"}, "needs groups="),
        ("y ~ t + (1 | g)", {"correlation": "ar1", "time": "sub"}, "as another row of its group"),
        ("y ~ t", {"correlation": "unstructured", "groups": "g", "time": "x"}, "too many"),
        ("y ~ t", {"groups": "g"}, "need a correlation"),
        ("y ~ t + (1 | g)", {"method": "ml", "df": "kenward_roger"}, "REML"),
        ("t ~ I(2 * t) + (1 | g)", {}, "exactly"),
        ("I(g**2) ~ t + (1 | g)", {}, "residual variance runs to 0"),
        ("I(g**2) ~ 1", {"correlation": "exchangeable", "groups": "g"}, "runs to its bound"),
    ],
)
def test_a_model_that_cannot_be_fitted_says_why(formula, options, message):
    with pytest.raises(qr.Error, match=message):
        qr.lmm(formula, DATA, **options)


def test_missing_cells_and_unknown_groups_are_named():
    data = DATA.sort_index().reset_index(drop=True).astype({"g": float, "t": float})
    data.loc[3, "g"] = data.loc[7, "t"] = data.loc[9, "y"] = np.nan
    fit = qr.lmm("y ~ x + (1 | g)", data, correlation="ar1", time="t")
    assert "3 rows dropped for missing cells: row 3, row 7, row 9." in repr(fit)
    assert_allclose(fit.coef, qr.lmm("y ~ x + (1 | g)", data.dropna(), correlation="ar1", time="t").coef)
    with pytest.raises(qr.DataError, match=r"row 1, 'g' has 99.*marginal"):
        fit.predict({"x": [0, 0], "g": [1, 99]})
    with pytest.raises(qr.ArgumentError, match="needs the column 'g'"):
        fit.predict({"x": [0]})


@pytest.mark.parametrize(
    ("groups", "visits", "options"), [(4000, 5, {}), (4, 5000, {}), (4000, 5, {"correlation": "ar1", "time": "t"})]
)
def test_many_rows_need_little_memory(groups, visits, options):
    data = messy(0, groups, visits).assign(y=lambda d: d.x + np.sin(d.g) + np.random.default_rng(9).normal(size=len(d)))
    tracemalloc.start()
    fit = qr.lmm("y ~ x + (1 | g)", data, **options)
    fit.mean_interval()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000 * fit.n  # an n by n matrix takes 136,000 bytes a row
    assert_allclose([fit.coef["x"], fit.dispersion], 1, atol=0.05)


def test_sas_does_not_count_a_variance_of_0():
    fit = qr.lmm("y ~ 1 + (1 | g)", DATA.assign(y=y - DATA.groupby("g").y.transform("mean")))
    assert fit.variances.loc["1 | g", "estimate"] == 0
    assert_allclose(fit.criteria("sas")[["aic", "bic"]] - fit.deviance, [2, np.log(20)])  # the residual variance alone


def test_a_rho_that_cannot_be_negative_gets_half_the_p_value():
    data = DATA.assign(when=t + w / 3)
    for time, share in (("t", 1), ("when", 0.5)):
        test = qr.lmm(FIXED, data, correlation="ar1", groups="g", time=time).test_against(qr.lmm(FIXED, data))
        assert test.statistic > 0
        assert_allclose(test.p_value, share * stats.chi2.sf(test.statistic, 1), rtol=1e-9)
