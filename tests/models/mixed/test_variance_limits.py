"""Profile limits of variances: against lme4 and nlme (../from_r/clustered.R), closed forms and brute force."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import dense_mixed as dense
import qrwidgets as qr

FOLDER = Path(__file__).parents[1] / "from_r"
R = json.loads((FOLDER / "clustered.json").read_text())
VISITS = pd.read_csv(FOLDER / "visits.csv").assign(exposure=lambda data: np.log(data.n))
CRITICAL = stats.chi2.ppf(0.95, 1)
ENDS = ["lower", "upper"]
NAMES = {
    "sd_(Intercept)|patient": "sd(1 | patient)",
    "sd_(Intercept)|rater": "sd(1 | rater)",
    "sd_(Intercept)|clinic": "sd(1 | clinic)",
    "sd_(Intercept)|bed:clinic": "sd(1 | clinic:bed)",
    "sd_visit|patient": "sd(visit | patient)",
    "sd_x|patient": "sd(x | patient)",
    "cor_visit.(Intercept)|patient": "cor(1, visit | patient)",
    "sigma": "sd(residual)",
}


def assert_as_in_lme4(table, theirs):
    """lme4 reads its limits off a spline through the profile, which is good to about four places."""
    assert len(table) == len(theirs)
    assert_allclose(table.loc[[NAMES[name] for name in theirs], ENDS], list(theirs.values()), atol=3e-4)


def slope_deviance(X, y, t, groups, reml):
    """The deviance in the sd of intercepts, that of slopes, their correlation, and the residual sd."""
    same = dense.same(groups)

    def deviance(p):
        G = p[0] ** 2 + p[1] ** 2 * np.outer(t, t) + p[2] * p[0] * p[1] * np.add.outer(t, t)
        return dense.criterion(X, y, same * G + p[3] ** 2 * np.eye(len(t)), reml)

    return deviance


def assert_on_the_profile(table, deviance, least, bounds, extra=(), rows=slice(None)):
    """With a parameter held at a limit, a general optimiser finds the deviance `CRITICAL` above its least."""
    start = np.r_[table.estimate.fillna(0) + 0.01, extra]
    for j, (name, row) in list(enumerate(table.iterrows()))[rows]:
        for value in row[ENDS]:
            best = optimize.minimize(
                lambda others, j=j, value=value: deviance(np.insert(others, j, value)),
                np.delete(start, j), method="SLSQP", bounds=bounds[:j] + bounds[j + 1 :], options={"ftol": 1e-9},
            )  # fmt: skip
            if value in (-1, 0, 1):
                assert best.fun - least < CRITICAL, name
            else:
                assert best.fun - least == pytest.approx(CRITICAL, abs=1e-4), name


@pytest.mark.parametrize("random", [random for random in R["lmer"] if random != "(visit | patient)"])
def test_limits_after_reml_are_those_of_lme4(random):
    table = qr.lmm(f"y ~ arm + x + visit + {random}", VISITS).variance_interval()
    assert_as_in_lme4(table, R["lmer"][random])
    assert table.attrs["method"] == "profile likelihood (ML)" and "fitted again by maximum likelihood" in repr(table)
    assert ((table.lower <= table.estimate) & (table.estimate <= table.upper)).all()


def test_where_the_profile_is_nearly_flat_it_is_closer_than_the_spline_of_lme4():
    """A slope's sd of 0 is only just outside its limits. Near it, any correlation fits about equally well."""
    fit, theirs = qr.lmm("y ~ arm + x + visit + (visit | patient)", VISITS, "ml"), R["lmer"]["(visit | patient)"]
    table, name = fit.variance_interval(), "cor_visit.(Intercept)|patient"
    assert_allclose(table.upper.iloc[[0, 1, 3]], [ends[1] for key, ends in theirs.items() if key != name], atol=3e-4)
    assert table.lower[NAMES[name]] == theirs[name][0] == -1
    X, t = np.c_[pd.get_dummies(VISITS.arm), VISITS.x, VISITS.visit], VISITS.visit.to_numpy()
    deviance = slope_deviance(X, VISITS.y.to_numpy(), t, VISITS.patient, False)

    def rise(r):
        held = optimize.minimize(
            lambda p: deviance(np.insert(p, 2, r)), [1.3, 0.1, 1.2], method="SLSQP", bounds=[(0, 3)] * 3, tol=1e-9
        )
        return held.fun - fit.deviance

    assert rise(table.upper[NAMES[name]]) == pytest.approx(CRITICAL, abs=1e-4)
    assert rise(theirs[name][1]) > CRITICAL + 0.05


def test_weights_and_another_level():
    table = qr.lmm("y ~ arm + x + visit + (1 | patient)", VISITS, "ml", weights="n").variance_interval(0.9)
    assert_as_in_lme4(table, R["weighted"])
    assert table.attrs == {"method": "profile likelihood (ML)", "level": 0.9, "notes": ()}


def test_generalized_limits_are_those_of_lme4():
    counts = qr.glmm("count ~ x + (1 | patient) + (1 | rater)", VISITS, offset="exposure")
    assert_as_in_lme4(counts.variance_interval(), R["laplace"])
    hits = qr.glmm("hits ~ x + (1 | patient)", VISITS, "binomial", trials="n", method="quadrature")
    assert_as_in_lme4(hits.variance_interval(), R["quadrature"])
    assert repr(hits.variance_interval()).startswith("95% limits by profile likelihood (quadrature)")


def test_correlated_errors_against_nlme_with_one_parameter_held():
    fit = qr.lmm("y ~ arm + x + visit", VISITS, correlation="corAR1", groups="patient", time="visit")
    for method, theirs in R["ar1"].items():
        assert_allclose(fit.variance_interval(method=method, parameters="rho").loc["rho", ENDS], theirs, atol=1e-6)
    fit = qr.lmm("y ~ arm + x + visit", VISITS, correlation="corCompSymm", groups="patient")
    assert_allclose(
        fit.variance_interval(parameters="residual").loc["sd(residual)", ENDS], R["exchangeable"], atol=1e-5
    )


@pytest.mark.parametrize(("method", "df"), [("profile", 135), ("reml", 133)])
def test_without_random_terms_the_profile_has_a_closed_form(method, df):
    row = qr.lmm("y ~ x", VISITS).variance_interval(method=method, scale="variance").loc["residual"]
    assert row.estimate == pytest.approx((qr.lm("y ~ x", VISITS).residuals() ** 2).sum() / df)
    ratio = row.estimate / row[ENDS]
    assert_allclose(df * (ratio - 1 - np.log(ratio)), CRITICAL, rtol=1e-7)


@pytest.mark.parametrize(("seed", "sd", "method"), [(3, 3.0, "reml"), (1, 0.0, "ml")])
def test_a_correlated_slope_by_brute_force(seed, sd, method):
    data = dense.messy(seed, groups=8, sd=sd)
    X = np.c_[np.ones(len(data)), data.x]
    deviance = slope_deviance(X, data.y.to_numpy(), data.t.to_numpy(), data.g, method == "reml")
    fit = qr.lmm("y ~ x + (t | g)", data, method)
    table = fit.variance_interval(method=method)
    # The sds may pass through 0: at a bound there, the optimiser would stop on a saddle point.
    assert_on_the_profile(table, deviance, fit.deviance, [(-50, 50), (-50, 50), (-1, 1), (0.01, 50)])
    assert ("may be anything from -1 to 1" in repr(table)) == (sd == 0)


def test_a_degenerate_fit_beyond_a_limit_does_not_lead_the_search_astray():
    """At a correlation of -1 the best fit has no slopes, and a refit that starts from it keeps none."""
    data = dense.messy(6, groups=6, visits=4)
    fit = qr.lmm("y ~ x + (t | g)", data, "ml")
    lower = fit.variance_interval(parameters="1, t | g").lower.iloc[0]
    deviance = slope_deviance(np.c_[np.ones(len(data)), data.x], data.y.to_numpy(), data.t.to_numpy(), data.g, False)
    held = optimize.minimize(lambda p: deviance(np.insert(p, 2, lower)), [3, 1.5, 0.9]).fun - fit.deviance
    assert held == pytest.approx(CRITICAL, abs=1e-4)


def test_a_slope_far_from_its_origin_and_in_other_units():
    data = dense.messy(3, groups=8, sd=3.0)
    near = qr.lmm("y ~ x + (t | g)", data).variance_interval(parameters=["t | g"])
    far = qr.lmm("y ~ x + (t | g)", data.assign(t=2000 + data.t / 100, y=1e6 * data.y))
    far = far.variance_interval(parameters=["t | g", "1, t | g"])
    assert_allclose(far.loc[near.index], near * 1e8, rtol=1e-6)
    assert -1 < far.lower["cor(1, t | g)"] < far.estimate["cor(1, t | g)"] < far.upper["cor(1, t | g)"] < -0.999


def test_unstructured_errors_by_brute_force():
    data = dense.messy(2, groups=12, visits=3)
    X, at, same = np.c_[np.ones(len(data)), data.x], np.ix_(data.t, data.t), dense.same(data.g)

    def deviance(p):
        C = np.array([[1, p[3], p[4]], [p[3], 1, p[5]], [p[4], p[5], 1]])
        if np.linalg.det(C) <= 0:
            return 1e3
        return dense.criterion(X, data.y.to_numpy(), same * (C * np.outer(p[:3], p[:3]))[at], False)

    fit = qr.lmm("y ~ x", data, "ml", correlation="unstructured", groups="g", time="t")
    table = fit.variance_interval()
    assert table.index[[0, -1]].tolist() == ["sd(residual 0)", "cor(residual 1, 2)"]
    assert_on_the_profile(table, deviance, fit.deviance, [(0.1, 50)] * 3 + [(-1, 1)] * 3, rows=slice(2, None, 2))


def test_a_limit_beyond_a_second_local_minimum_is_found():
    """At irregular times rho = 0 is a local minimum, since rho ** lag rises so steeply from it."""
    rng = np.random.default_rng(73)
    data = dense.messy(73, groups=int(rng.integers(4, 9)), visits=int(rng.integers(3, 6)), sd=0.3)
    data["t"] = data.t + rng.uniform(0, 0.5, len(data))
    fit = qr.lmm("y ~ x + (1 | g)", data, "ml", correlation="ar1", time="t")
    step = data.sort_values("t").groupby("g").t.diff().median()
    lag = np.abs(np.subtract.outer(*[data.t.to_numpy()] * 2)) / step
    X, table = np.c_[np.ones(len(data)), data.x], fit.variance_interval(parameters="residual")
    assert fit.variances.estimate["rho"] == pytest.approx(0, abs=1e-6)

    def deviance(rho):
        V = dense.same(data.g) * table.upper["sd(residual)"] ** 2 * rho**lag
        return dense.criterion(X, data.y.to_numpy(), V, False)

    least = optimize.minimize_scalar(deviance, bounds=(0.3, 0.9)).fun
    assert least - fit.deviance == pytest.approx(CRITICAL, abs=1e-4)


def test_theta_and_the_coefficients_are_fitted_again_at_each_limit():
    data = dense.messy(0, groups=8, visits=4)
    data["count"] = np.random.default_rng(0).negative_binomial(3, 3 / (3 + np.exp(1 + data.eta)))
    fit = qr.glmm("count ~ 1 + (1 | g)", data, "negative_binomial", method="quadrature")
    y = data["count"].to_numpy()

    def deviance(p):
        def log_density(eta):
            return special.gammaln(y + p[2]) - special.gammaln(p[2]) - special.gammaln(y + 1) + (
                p[2] * np.log(p[2]) + y * eta - (y + p[2]) * np.log(p[2] + np.exp(eta))
            )  # fmt: skip

        return dense.integrated(log_density, p[1], np.full(len(y), p[0]), data.g)

    bounds = [(0, 9), (-5, 5), (0.1, 50)]
    assert_on_the_profile(fit.variance_interval(), deviance, fit.deviance, bounds, [*fit.coef, fit.theta])


def test_an_estimate_of_0_has_an_upper_limit():
    """In balanced groups with equal means, the deviance is k log(1 + m ratio) above its least."""
    data = {"g": np.repeat(np.arange(6), 3), "y": np.ravel([[-d, 0, d] for d in range(1, 7)])}
    table = qr.lmm("y ~ 1 + (1 | g)", data, "ml").variance_interval(scale="variance")
    assert table.loc["1 | g", ["estimate", "lower"]].tolist() == [0, 0]
    assert "The lower limit of 1 | g is 0, the end of its range" in repr(table)

    def deviance(error, between):
        return 12 * np.log(error) + 182 / error + 6 * np.log(error + 3 * between)

    held = optimize.minimize_scalar(deviance, bounds=(1, 50), args=(table.upper["1 | g"],)).fun
    assert held - deviance(182 / 18, 0) == pytest.approx(CRITICAL, abs=1e-6)


def test_a_rho_that_the_data_do_not_bound_reaches_the_end_of_its_range():
    """At irregular times the range of rho starts at 0."""
    data = dense.messy(0, groups=4, visits=3, sd=3.0).assign(t=lambda data: data.t**1.5)
    table = qr.lmm("y ~ x + (1 | g)", data, "ml", correlation="ar1", time="t").variance_interval(parameters="rho")
    assert table.lower["rho"] == 0 < table.upper["rho"] < 1
    assert "The lower limit of rho is 0, the end of its range" in repr(table)


def test_a_reml_estimate_above_the_limits_of_maximum_likelihood_is_a_warning():
    data = dense.messy(0, groups=6, sd=5.0).assign(lot=lambda data: np.minimum(data.g, 4))
    fit = qr.lmm("y ~ C(lot) + (1 | g)", data.assign(y=data.y + 20 * (data.g == 5)))
    assert "Warning: The REML estimate of sd(1 | g)" in repr(fit.variance_interval())
    restricted = fit.variance_interval(method="REML", scale="variance")
    assert_allclose(restricted.estimate, fit.variances.estimate)
    assert restricted.attrs["notes"] == () and (restricted.estimate < restricted.upper).all()


def test_pseudo_likelihood_profiles_its_working_response_and_says_so():
    fit = qr.glmm("count ~ x + (1 | patient)", VISITS, method="pseudo", dispersion="estimate")
    working = VISITS.assign(z=fit.predict(scale="link") + fit.residuals("working"), w=fit.predict())
    table = fit.variance_interval()
    linear = qr.lmm("z ~ x + (1 | patient)", working, weights="w").variance_interval(method="reml")
    assert_allclose(table, linear, rtol=1e-5)
    assert table.attrs["method"] == "profile restricted pseudo-likelihood" and "Warning: The working" in repr(table)


def test_too_few_nodes_at_a_limit_are_a_warning():
    fit = qr.glmm("yes ~ x + (1 | patient)", VISITS, "binomial", method="quadrature", nodes=3)
    assert "3 nodes are too few at a limit of sd(1 | patient)" in repr(fit.variance_interval())


def test_a_fit_at_a_local_optimum_is_a_warning():
    rng = np.random.default_rng(180)
    data = dense.messy(180, groups=int(rng.integers(4, 9)), visits=int(rng.integers(3, 6)), sd=0)
    table = qr.lmm("y ~ x + (t | g)", data, "ml").variance_interval(parameters="1 | g")
    assert "the deviance is lower by 2.4" in repr(table)


def test_the_table_is_a_data_frame_that_shows_its_method_until_it_is_changed():
    table = qr.lmm("y ~ x + (1 | patient)", VISITS, "ml").variance_interval()
    assert "95% limits by profile likelihood (ML)" in table._repr_html_()
    again = pickle.loads(pickle.dumps(table))
    assert type(again) is pd.DataFrame and again.equals(table) and again.attrs == table.attrs
    table["upper"] = 0.0
    assert "95%" not in repr(table) + table._repr_html_()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("count ~ x", {}, "no variance parameters"),
        ("count ~ x + (1 | rater)", {"method": "reml"}, "needs a fit of qr.lmm"),
        ("count ~ x + (1 | rater)", {"method": "boot"}, "'profile'"),
        ("count ~ x + (1 | rater)", {"parameters": "rater"}, r"'sd\(1 \| rater\)'"),
        ("count ~ x + (1 | rater)", {"level": 95}, "between 0 and 1"),
    ],
)
def test_bad_requests_are_named(formula, options, message):
    with pytest.raises(qr.ArgumentError, match=message):
        qr.glmm(formula, VISITS).variance_interval(**options)
