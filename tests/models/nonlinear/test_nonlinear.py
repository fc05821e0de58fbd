import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from memory import budget
from nonlinear_cases import FORMULA, START, lots_fit, puromycin, two_lots, two_valleys
from numpy.testing import assert_allclose
from scipy import optimize, stats

import qrwidgets as qr
from qrwidgets.models.nonlinear.limits import percentile_limits

DATA = qr.datasets.load("puromycin")
FIT = puromycin()
X, Y = DATA.to_numpy().T
FAR = {"vmax": 100, "k": 0.5}


def saturation(concentration, vmax, k):
    return vmax * concentration / (k + concentration)


def test_a_weighted_linear_model_is_statsmodels():
    w = np.arange(1.0, 13)
    fit = qr.nls("velocity ~ a + b * log(concentration)", DATA.assign(w=w), {"a": 0, "b": 0}, weights="w")
    peer = sm.WLS(Y, sm.add_constant(np.log(X)), w).fit()
    assert_allclose(fit.table, np.c_[peer.params, peer.bse, peer.tvalues, peer.pvalues], rtol=1e-8)
    assert_allclose([fit.loglik, fit.aic - 2, fit.test_against().statistic], [peer.llf, peer.aic, peer.fvalue])
    for method in ("wald", "profile"):
        assert_allclose(fit.confint(0.9, method), peer.conf_int(0.1))
    new = peer.get_prediction([[1, np.log(0.4)]], weights=3).summary_frame(0.2).iloc[0]
    at = {"concentration": [0.4], "w": [3]}
    assert_allclose(fit.mean_interval(at, 0.8).iloc[0], new.iloc[:4])
    assert_allclose(fit.prediction_interval(at, 0.8).iloc[0, 2:], new.iloc[4:])
    influence = sm.OLS(peer.model.wendog, peer.model.wexog).fit().get_influence()
    assert_allclose(fit.residuals(), peer.resid)
    assert_allclose(fit.residuals("pearson"), peer.wresid)
    assert_allclose(fit.residuals("scaled"), peer.wresid / peer.scale**0.5)
    assert_allclose(fit.residuals("studentized"), influence.resid_studentized_internal)
    means = sm.WLS(Y, pd.get_dummies(X).to_numpy(float), w).fit()
    test = fit.lack_of_fit()
    assert_allclose([test.statistic, test.p_value, test.df], means.compare_f_test(peer))


def test_a_weighted_analysis_of_variance_is_statsmodels():
    w = np.arange(1.0, 13)
    fit = qr.nls("velocity ~ a + b * log(concentration)", DATA, {"a": 0, "b": 0}, weights=w)
    peer, table = sm.WLS(Y, sm.add_constant(np.log(X)), w).fit(), fit.anova()
    assert table.df.tolist() == [2, 10, 12, 11]
    assert_allclose(table.sum_sq, [peer.uncentered_tss - peer.ssr, peer.ssr, peer.uncentered_tss, peer.centered_tss])
    both_zero = peer.f_test(np.eye(2))
    assert_allclose(table.loc["Regression", ["F", "p_value"]], [both_zero.fvalue, both_zero.pvalue])


def test_marquardts_damping_falls_tenfold_after_each_step_that_succeeds():
    assert_allclose(FIT.trace(START, "marquardt", 3).damping, [0, 1e-3, 1e-4, 1e-5])


def test_weights_are_curve_fits():
    coef, cov = optimize.curve_fit(saturation, X, Y, [205, 0.08], sigma=X**0.25, xtol=1e-14, ftol=1e-14)
    fit = puromycin(weights=X**-0.5)
    assert_allclose(fit.coef, coef, rtol=1e-6)
    assert_allclose(fit.cov, cov, rtol=1e-5)
    with pytest.raises(qr.ArgumentError, match="Give weights="):
        fit.prediction_interval({"concentration": [1]})


@pytest.mark.parametrize("method", ["minpack", "halving", "marquardt", "steepest"])
def test_restrained_methods_only_go_down(method):
    fit = puromycin(start=FAR, method=method)
    steps = fit.trace()
    assert_allclose(fit.coef, FIT.coef, rtol=1e-9)
    assert (steps.deviance.diff()[1:] <= 1e-9).all() and steps.converged.iloc[-1] and not steps.converged[0]


def test_the_first_step_of_each_method_is_its_equation():
    table = FIT.linearize(FAR)
    D, r = table[["d_vmax", "d_k"]].to_numpy(), table.residual.to_numpy()
    A, g = D.T @ D, D.T @ r

    def first(method):
        steps = FIT.trace(FAR, method, max_steps=1)
        return steps[["vmax", "k"]].diff().loc[1], steps.loc[1]

    assert_allclose(first("gauss-newton")[0], np.linalg.solve(A, g))
    step, row = first("halving")
    assert row.halvings == 3
    assert_allclose(step, np.linalg.solve(A, g) / 8)
    step, row = first("marquardt")
    assert_allclose(step, np.linalg.solve(A + row.damping * np.diag(np.diag(A)), g))
    step, row = first("steepest")
    downhill = g / np.diag(A)
    assert_allclose(step, downhill * (downhill @ g) / (downhill @ A @ downhill) / 2**row.halvings)


def test_failure_is_never_a_table():
    with pytest.raises(qr.ConvergenceError, match="minpack"):
        puromycin(start=FAR, method="gauss-newton")
    with pytest.raises(qr.ConvergenceError, match=r"after 3 steps.*max_steps"):
        puromycin(method="steepest", max_steps=3)
    assert not FIT.trace(FAR, "gauss-newton").converged.any()


def test_far_starts_all_reach_the_estimate_and_a_restart_is_told():
    fits = [puromycin(start={"vmax": v, "k": k}) for v, k in 10 ** np.random.default_rng(0).uniform(-5, 6, (30, 2))]
    assert_allclose([fit.coef for fit in fits], [FIT.coef] * 30, rtol=1e-9)
    between_poles = puromycin(start={"vmax": 20, "k": -0.04})
    assert_allclose(between_poles.coef, FIT.coef, rtol=1e-9)
    assert "other starts" in repr(between_poles)
    assert "worse than a constant" in repr(puromycin(start={"vmax": 20, "k": -0.04}, method="marquardt"))


@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e9, 1e-12), (1e-9, 1e15)])
def test_units_change_nothing(x_unit, y_unit):
    data, units = DATA * [x_unit, y_unit], np.array([y_unit, x_unit])
    for fit in (
        qr.nls(FORMULA, data, dict(zip(START, units * [100, 0.5], strict=True))),
        qr.nls(saturation, data, dict(zip(START, units * [100, 0.5], strict=True)), response="velocity"),
        qr.nls("velocity ~ michaelis_menten(concentration, vmax, k)", data),
    ):
        assert_allclose(fit.table[["estimate", "se"]] / units[:, None], FIT.table[["estimate", "se"]], rtol=1e-7)
        assert_allclose(fit.confint() / units[:, None], FIT.confint(), rtol=1e-7)


CURVES = {
    "michaelis_menten": (lambda x, a, b: a * x / (b + x), [(50, 2), (-3, 9), (1e4, 0.4)]),
    "logistic": (lambda x, a, b, c: a / (1 + np.exp((b - x) / c)), [(50, 5, 1), (7, 4, -0.7), (-2, 7, 1.2)]),
    "gompertz": (lambda x, a, b, c: a * np.exp(-np.exp((b - x) / c)), [(50, 3, 1.5), (7, 6, -1), (-2, 5, 0.6)]),
    "weibull": (
        lambda x, a, b, c, d: a - b * np.exp(-((x / c) ** d)),
        [(70, 60, 4, 2.4), (1, -5, 2, 0.8), (0, 9, 6, 6)],
    ),
}


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize("n", [15, 900])
def test_a_self_start_finds_what_the_true_start_finds(name, n):
    (function, truths), rng, x = CURVES[name], np.random.default_rng(2), np.linspace(0, 10, n)
    for truth in truths:
        mean = function(x, *truth)
        y = mean + rng.normal(0, 0.03 * np.ptp(mean), n)
        fit = qr.nls(f"y ~ {name}(x, {', '.join('abcd'[: len(truth)])})", {"x": x, "y": y})
        coef, cov = optimize.curve_fit(function, x, y, truth, method="trf", jac="3-point", xtol=1e-14, ftol=1e-14)
        assert_allclose((fit.coef - coef) / fit.se, 0, atol=1e-4)
        assert_allclose(fit.se, np.sqrt(np.diag(cov)), rtol=1e-3)
        assert not fit.notes


def test_a_named_curve_takes_constants_expressions_and_part_of_a_start():
    fixed = qr.nls("velocity ~ michaelis_menten(concentration, 200, k)", DATA)
    assert_allclose(fixed.coef, optimize.curve_fit(lambda x, k: saturation(x, 200, k), X, Y, [0.1])[0], rtol=1e-4)
    on_log = qr.nls("velocity ~ logistic(log(concentration), vmax, middle, 1)", DATA, {"middle": -2})
    assert_allclose([on_log.coef["vmax"], np.exp(on_log.coef["middle"])], FIT.coef)
    assert "'k' is a column" in repr(qr.nls("velocity ~ michaelis_menten(concentration, v, k)", DATA.assign(k=0.1)))


@pytest.mark.parametrize("as_function", [False, True])
@pytest.mark.parametrize("origin", [1e9, "estimate"])
def test_a_parameter_may_be_a_date_or_zero(origin, as_function):
    x = np.linspace(0, 10, 21)
    y = CURVES["logistic"][0](x, 50, 5, 1) + np.random.default_rng(3).normal(0, 1, 21)
    plain = qr.nls("y ~ logistic(x, a, b, c)", {"x": x, "y": y})
    shift = -plain.coef["b"] if origin == "estimate" else origin
    data, start = {"x": x + shift, "y": y}, {"a": 40, "b": shift + 4, "c": 2}
    fit = qr.nls(CURVES["logistic"][0], data, start, response="y") if as_function else qr.nls(plain.formula, data)
    assert_allclose(fit.coef - [0, shift, 0], plain.coef, rtol=1e-6)
    assert_allclose(fit.se, plain.se, rtol=1e-5)
    assert_allclose(fit.confint().sub([0, shift, 0], axis=0), plain.confint(), rtol=1e-5)
    assert not fit.notes and ("1000000005.0" in repr(fit) or "1000000004.9" in repr(fit)) == (origin == 1e9)


def least_by_brute_force(shape, y, j, value):
    """The least sum of squares of height × shape(rate), with the height (j = 0) or the rate held."""

    def total(rate):
        g = shape(np.asarray(rate)[..., None])
        return ((y - (value if j == 0 else (g @ y / (g * g).sum(axis=-1))[..., None]) * g) ** 2).sum(axis=-1)

    if j:
        return total(value)
    grid = np.geomspace(1e-7, 1e7, 2001)
    i = np.clip(total(grid).argmin(), 1, 1999)
    return optimize.minimize_scalar(total, bounds=grid[[i - 1, i + 1]], options={"xatol": 1e-13}).fun


@pytest.mark.parametrize(
    ("text", "shape"),
    [("a * x / (b + x)", lambda x, b: x / (b + x)), ("-a * expm1(-x / b)", lambda x, b: -np.expm1(-x / b))],
)
def test_profile_limits_are_those_of_brute_force(text, shape):
    rng, x, seen = np.random.default_rng(4), np.array([0.5, 1, 2, 3, 4, 5, 6.0]), []
    for _ in range(20):
        y = 10 * shape(x, 3) + rng.normal(0, 0.9, 7)
        try:
            fit = qr.nls(f"y ~ {text}", {"x": x, "y": y}, {"a": 10, "b": 3})
        except qr.NoEstimateError:
            continue
        threshold = fit.deviance * (1 + stats.f.ppf(0.95, 1, 5) / 5)
        for (j, _), limit in np.ndenumerate(fit.confint().to_numpy()):
            seen.append(limit)
            least = least_by_brute_force(lambda b: shape(x, b), y, j, min(limit, 1e5))
            assert least < threshold if limit == np.inf else least == pytest.approx(threshold, rel=1e-6)
    assert len(seen) > 60 and 5 < np.isinf(seen).sum() < 30


def test_a_profile_moves_to_a_lower_valley_of_the_other_parameters():
    x, y = np.linspace(0, 10, 12), np.array([0.71, 0.67, 0.75, -0.05, -0.9, -0.32, -1.23, 0.01, 3.35, 3.96, 4.52, 5.7])
    fit = qr.nls("y ~ gompertz(x, top, middle, scale)", {"x": x, "y": y})
    limits = fit.confint()
    for nudge in (-1e-3, 1e-3):
        with np.errstate(over="ignore"):
            shapes = np.exp(-np.exp((limits.lower["middle"] + nudge - x) / np.geomspace(1e-6, 10, 2000)[:, None]))
        least = (y @ y - (shapes @ y) ** 2 / (shapes**2).sum(axis=1)).min()
        assert (least < fit.deviance * (1 + stats.f.ppf(0.95, 1, 9) / 9)) == (nudge > 0)
    assert limits.lower["scale"] == 0  # a step fits well enough, and beyond it the curve turns over


def test_the_profile_table_runs_between_the_limits():
    table = FIT.profile("k", 0.9)
    assert_allclose(table.index[[0, -1]], FIT.confint(0.9).loc["k"])
    assert_allclose(table.profile.iloc[[0, 20, -1]], stats.t.ppf([0.05, 0.5, 0.95], 10), atol=1e-6)
    assert_allclose(table.deviance, [least_by_brute_force(lambda k: X / (k + X), Y, 1, k) for k in table.index])
    assert puromycin(4).profile("vmax").wald.iloc[-1] == pytest.approx(6 * stats.t.ppf(0.995, 2))


def test_a_profile_that_meets_the_edge_says_so():
    data = {"x": [1, 2, 3, 4], "y": [1.0, -0.5, 0.2, 0.4]}
    fit = qr.nls("y ~ sqrt(a) * x", data, {"a": 1})
    with pytest.warns(UserWarning, match="edge"):
        lower, upper = fit.confint().loc["a"]
    assert math.isnan(lower)
    assert upper == pytest.approx(qr.nls("y ~ a * x", data, {"a": 1}).confint().upper["a"] ** 2)


def test_a_profile_that_finds_a_better_fit_says_so():
    x = np.linspace(0.25, 10, 12)
    fit = qr.nls("y ~ a * sin(b * x)", {"x": x, "y": 3 * np.sin(2 * x)}, {"a": 1, "b": 2.8}, method="halving")
    with pytest.raises(qr.ConvergenceError, match="local minimum"):
        fit.confint(0.999)


def test_the_delta_method_is_its_formula():
    (vmax, k), found = FIT.coef, FIT.delta("vmax / k", 0.9, use_t=False)
    gradient = np.array([1 / k, -vmax / k**2])
    se = np.sqrt(gradient @ FIT.cov @ gradient)
    assert_allclose([found.se, found.lower, found.upper], [se, *stats.norm.interval(0.9, vmax / k, se)])
    mean = FIT.delta(["vmax * 0.4 / (k + 0.4)"])
    assert_allclose(FIT.mean_interval({"concentration": [0.4]}).T, [mean.estimate, mean.se, mean.lower, mean.upper])


def test_the_bootstrap_is_a_loop_of_fits_however_it_is_batched():
    fit = puromycin(weights=1 / X)
    r = fit.residuals("pearson").to_numpy()
    samples = fit.predict().to_numpy() + np.random.default_rng(5).choice((r - r.mean()) * 1.2**0.5, (20, 12)) * X**0.5
    loop = [optimize.curve_fit(saturation, X, y, fit.coef, sigma=X**0.5, ftol=1e-14)[0] for y in samples]
    assert_allclose(fit.bootstrap(20, seed=5), loop, rtol=1e-5)
    with budget(250):
        assert_allclose(fit.bootstrap(20, seed=5), loop, rtol=1e-5)


def test_bootstrap_limits_are_percentiles_and_failures_widen_them():
    assert_allclose(FIT.confint(0.9, "bootstrap", seed=1), FIT.bootstrap(seed=1).quantile([0.05, 0.95]).T)
    draws = np.r_[np.arange(99.0), np.nan, np.nan][:, None]
    assert_allclose(percentile_limits(draws, 0.9).ravel(), [3, 95])
    assert np.isnan(percentile_limits(draws, 0.99)).all()
    weak = qr.nls("y ~ michaelis_menten(x, a, b)", {"x": [1, 2, 3, 4, 5], "y": [1.3, 1.7, 3.3, 3.5, 4.7]})
    with pytest.warns(UserWarning, match="of 40 resamples gave no estimate"):
        assert 0 < weak.bootstrap(40, seed=0).a.isna().sum() < 40


def test_groups_are_compared_by_the_extra_sum_of_squares():
    full, common = lots_fit(), qr.nls("y ~ michaelis_menten(x, top, k)", two_lots())
    test = full.test_against(common)
    assert test.statistic == pytest.approx((common.deviance / full.deviance - 1) * 13)
    assert (test.df, test.df_denominator, test.notes) == (1, 13, ()) and test.p_value < 1e-6
    assert_allclose(full.predict({"x": [1e12] * 2, "lot": ["A", "B"]}), full.coef[:2].cumsum())
    assert "(simulated data)" in repr(full)
    with pytest.raises(qr.DataError, match="'C', which the fitted data do not have"):
        full.predict({"x": [1], "lot": ["C"]})
    assert "Unless they are nested" in full.test_against(qr.nls("y ~ a + b * x", two_lots(), {"a": 0, "b": 1})).notes[0]
    with pytest.raises(qr.ArgumentError, match="larger model"):
        common.test_against(full)
    with pytest.raises(qr.DataError, match="same responses"):
        lots_fit(two_lots()[1:]).test_against(common)


def test_a_function_gets_text_columns_keeps_defaults_and_cannot_spoil_the_data():
    def mean(x, lot, top, extra, k, power=1):
        x **= power
        x += k
        return (top + extra * (lot == "B")) * (x - k) / x

    fit = qr.nls(mean, two_lots(), {"top": 90, "extra": 0, "k": 2}, response="y")
    assert_allclose(fit.table, lots_fit().table, rtol=1e-5)
    root = qr.nls(lambda x, a: math.sqrt(a) * x, {"x": [1, 2], "y": [0.1, 0.2]}, {"a": 50}, response="y")
    assert root.coef["a"] == pytest.approx(0.01)


def test_messy_rows_are_dropped_and_named():
    messy = pd.concat(
        [DATA, pd.DataFrame({"concentration": [None, 1, 1], "velocity": [5, None, 9]})], ignore_index=True
    )
    messy = messy.astype({"velocity": "string"}).assign(w=[1] * 14 + [0], unused=None)
    fit = qr.nls(FORMULA, messy, START, weights="w")
    assert_allclose(fit.table, FIT.table)
    assert fit.notes == (
        "2 rows dropped for missing cells: row 12, row 13.",
        "1 row dropped for having 0 weights: row 14.",
    )
    assert "2 rows dropped" in repr(fit)


def test_column_names_stay_text():
    y, x = "<b>v</b> $x$ ~ (m/s)", '__import__("os")'
    fit = qr.nls(f"`{y}` ~ michaelis_menten(`{x}`, lambda, `<i>k`)", {y: Y, x: X})
    assert_allclose(fit.table, FIT.table)
    assert "<b>v" not in fit._repr_html_() and "<i>" not in fit._repr_html_()
    by_function = qr.nls(saturation, {y: Y, "concentration": X}, START, response=y)
    assert_allclose(by_function.coef, FIT.coef)


def test_both_sides_may_be_transformed():
    fit = qr.nls("log(velocity) ~ log(vmax * concentration / (k + concentration))", DATA, {"vmax": 1e4, "k": 30})
    coef, _ = optimize.curve_fit(lambda *a: np.log(saturation(*a)), X, np.log(Y), [205, 0.08], ftol=1e-14)
    assert_allclose(fit.coef, coef, rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "y", "start", "message"),
    [
        ("y ~ a * exp(b + c * x)", [1, 2, 3, 5, 9, 14], {"a": 1, "b": 1, "c": 0}, "'a' and 'b' cannot be told apart"),
        ("y ~ michaelis_menten(x, a, b)", [2, 4, 6, 8, 10, 12], None, "'a' and 'b' cannot be told apart"),
        ("y ~ logistic(x, a, b, c)", [0, 0, 0, 1, 1, 1], None, "does not depend on 'b' or 'c'"),
        ("y ~ a * (1 - exp(-b * x))", [5, 5, 5, 5, 5, 5], {"a": 1, "b": 1}, "does not depend on 'b'"),
        ("y ~ a + b * (x > c)", [0, 0.1, 0, 1, 1.1, 1], {"a": 0, "b": 1, "c": 3.5}, "does not depend on 'c'"),
        ("y ~ gompertz(x, a, b, c)", [0, 0, 0, 0, 0, 0], None, "does not depend"),
    ],
)
def test_parameters_that_the_data_cannot_fix_are_named(formula, y, start, message):
    with pytest.raises(qr.NoEstimateError, match=message):
        qr.nls(formula, {"x": range(1, 7), "y": y}, start)


def test_exact_and_saturated_fits_say_so():
    x = np.arange(6.0)
    exact = qr.nls("y ~ a * exp(b * x) + c", {"x": x, "y": np.exp(x / 3)}, {"a": 0, "b": 0, "c": 0})
    assert_allclose(exact.confint(), [[1, 1], [1 / 3, 1 / 3], [0, 0]], atol=1e-12)
    assert "exact" in repr(exact) and exact.residuals("studentized").isna().all()
    saturated = qr.nls(FORMULA, DATA.iloc[[1, 11]], START)
    assert "as many parameters as rows" in repr(saturated) and saturated.se.isna().all()
    for ask in (saturated.confint, saturated.mean_interval, saturated.bootstrap, saturated.test_against):
        with pytest.raises(qr.NoEstimateError):
            ask()
    falling = qr.nls("y ~ michaelis_menten(x, a, b)", {"x": [1, 2, 3, 4], "y": [9, 6, 5.2, 5]})
    assert "'b' is negative" in repr(falling)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qr.nls("velocity", DATA), "response ~ mean"),
        (lambda: qr.nls(3, DATA), "function, or text"),
        (lambda: qr.nls("0 ~ a", DATA, {"a": 1}), "column on its left"),
        (lambda: qr.nls("speed ~ a", DATA, {"a": 1}), "no column 'speed'"),
        (lambda: qr.nls("velocity ~ concentration", DATA), "no parameter"),
        (lambda: qr.nls(FORMULA, DATA), "'vmax' is neither a column nor in start"),
        (lambda: qr.nls("velocity ~ logistic(conc, a, b, c)", DATA), "'conc' is neither"),
        (lambda: qr.nls(FORMULA, DATA, [205, 0.08]), "must name its values"),
        (lambda: qr.nls(FORMULA, DATA, START | {"k": np.nan}), r"start\['k'\]"),
        (lambda: qr.nls(FORMULA, DATA, START | {"h": 1}), "start has 'h'"),
        (lambda: qr.nls(FORMULA, DATA.assign(k=1), START), "both a column and a parameter"),
        (lambda: qr.nls(FORMULA, DATA, START | {"k": -0.06}), "row 2.*at the start"),
        (lambda: qr.nls("velocity ~ sqrt(a) * concentration", DATA, {"a": 0}), "derivative in 'a'"),
        (lambda: qr.nls("y ~ weibull(x - 1, a, b, c, d)", two_lots()), "row 0.*0 or more"),
        (lambda: lots_fit(two_lots().replace("B", "b")), "No row has the text 'B' in 'lot', which holds 'A', 'b'"),
        (lambda: qr.nls("log(velocity - 50) ~ a", DATA, {"a": 0}), "row 1"),
        (lambda: qr.nls(FORMULA, DATA.replace(97, "9 7"), START), "row 2, 'velocity' has '9 7'"),
        (lambda: qr.nls(FORMULA, DATA.replace(97, np.inf), START), "row 2"),
        (lambda: qr.nls(FORMULA, DATA.assign(velocity=np.nan), START), "No usable row"),
        (lambda: puromycin(weights=[1] * 11 + [-1]), "row 11.*negative"),
        (lambda: puromycin(1), "1 usable row"),
        (lambda: puromycin(2), "cannot be told apart"),
        (lambda: puromycin(method="newton"), "marquardt"),
        (lambda: puromycin(response="velocity"), "Leave out"),
        (lambda: qr.nls(saturation, DATA, START), "response="),
        (lambda: qr.nls(lambda *a: 1, DATA, START, response="velocity"), "Name the function's arguments"),
        (lambda: qr.nls(lambda concentration, a: [a, a], DATA, {"a": 1}, response="velocity"), "each of 12 rows"),
        (lambda: FIT.predict({"concentration": [-FIT.coef["k"]]}), "cannot reach"),
        (lambda: FIT.predict({"concentration": [np.nan]}), "needs a value"),
        (lambda: FIT.confint(95), "between 0 and 1"),
        (lambda: FIT.confint(0.99, "bootstrap", resamples=200), "1000 or more"),
        (lambda: FIT.delta("vmax * concentration"), "value for 'concentration'"),
        (lambda: FIT.delta("log(-k)"), "finite value"),
        (lambda: FIT.trace({"K": 1}), "the parameters are"),
        (lambda: FIT.trace({"k": -0.02}), "no finite value"),
        (lambda: two_valleys(2).lack_of_fit(), "replicates"),
        (lambda: puromycin(4).lack_of_fit(), "cannot lack fit"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(qr.Error, match=message):
        call()
