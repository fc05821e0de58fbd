import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats

import qrwidgets as qr

F, L = sm.families, sm.families.links
pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
rng = np.random.default_rng(11)
SIMULATED = pd.DataFrame({"x": rng.uniform(0, 2, 60), "g": rng.choice(list("abc"), 60), "w": rng.integers(1, 4, 60)})
SIMULATED["size"] = rng.gamma(9, (3 + SIMULATED.x) / 9)
SIMULATED["count"] = rng.negative_binomial(3, 3 / (3 + 6 + 3 * SIMULATED.x))
SIMULATED["hit"] = (rng.random(60) < 0.3 + 0.1 * SIMULATED.x).astype(int)
SIMULATED["shift"] = rng.uniform(0, 0.01, 60)

MODELS = [
    ("size", "normal", None, F.Gaussian()),
    ("size", "normal", "log", F.Gaussian(L.Log())),
    ("hit", "binomial", None, F.Binomial()),
    ("hit", "binomial", "probit", F.Binomial(L.Probit())),
    ("hit", "binomial", "log", F.Binomial(L.Log())),
    ("count", "poisson", None, F.Poisson()),
    ("count", "poisson", "sqrt", F.Poisson(L.Sqrt())),
    ("count", "poisson", "identity", F.Poisson(L.Identity())),
    ("size", "gamma", None, F.Gamma()),
    ("size", "gamma", "log", F.Gamma(L.Log())),
    ("size", "gamma", -0.4, F.Gamma(L.Power(-0.4), check_link=False)),
    ("size", "inverse_gaussian", None, F.InverseGaussian()),
    ("count", "negative_binomial", None, F.NegativeBinomial(alpha=0.25)),
]


@pytest.fixture(params=MODELS, ids=lambda m: f"{m[1]}-{m[2]}")
def pair(request):
    response, family, link, peer = request.param
    theta = 4 if family == "negative_binomial" else None
    ours = qr.glm(f"{response} ~ g + x", SIMULATED, family, link, weights="w", offset="shift", theta=theta)
    model = smf.glm(f"{response} ~ g + x", SIMULATED, family=peer, var_weights=SIMULATED.w, offset=SIMULATED["shift"])
    return ours, model.fit(tol=1e-12, tol_criterion="params", maxiter=500)


def test_fit_matches_statsmodels(pair):
    ours, peer = pair
    assert_allclose(ours.coef, peer.params, rtol=1e-6)
    assert_allclose(ours.cov, peer.cov_params(), rtol=1e-6)
    assert_allclose([ours.deviance, ours.pearson, ours.dispersion], [peer.deviance, peer.pearson_chi2, peer.scale])
    assert ours.null_deviance == pytest.approx(peer.null_deviance)
    assert_allclose(
        ours.confint(method="wald").sub(ours.coef, axis=0),
        peer.conf_int().sub(peer.params, axis=0),
        rtol=1e-6,
    )
    for kind in ("deviance", "pearson", "response", "working"):
        assert_allclose(ours.residuals(kind), getattr(peer, f"resid_{kind}"), rtol=1e-5, atol=1e-8)
    new = SIMULATED.iloc[:3]
    expected = peer.get_prediction(new, offset=new["shift"]).summary_frame().to_numpy(copy=True)
    expected[:, 2:].sort(axis=1)
    assert_allclose(ours.mean_interval(new), expected, rtol=1e-6)
    assert_allclose(ours.predict(new), ours.predict()[:3])


def test_profile_limits_raise_the_deviance_by_the_critical_value(pair):
    ours, peer = pair
    model = peer.model
    for limit in ours.confint(0.5 if ours.link == "log" else 0.9).loc["x"]:
        offset = model.offset + limit * SIMULATED.x
        held = sm.GLM(model.endog, model.exog[:, :-1], model.family, offset=offset, var_weights=model.var_weights)
        start = peer.params[:-1].to_numpy() - [
            (ours.link == "log") * 0.5,
            0,
            0,
        ]  # keeps a probability under 1
        rise = held.fit(start_params=start, tol=1e-13).deviance - ours.deviance
        assert rise / ours.dispersion == pytest.approx(stats.chi2.ppf(0.5 if ours.link == "log" else 0.9, 1), 1e-6)


def test_profile_of_a_lone_intercept():
    for p in 1 / (1 + np.exp(-qr.glm("y ~ 1", {"y": [3]}, "binomial", trials=10).confint().iloc[0])):
        assert 2 * np.diff(stats.binom.logpmf(3, 10, [p, 0.3])) == pytest.approx(stats.chi2.ppf(0.95, 1))


@pytest.mark.parametrize(
    ("response", "family", "density"),
    [
        ("size", "normal", lambda y, mu, phi: stats.norm.logpdf(y, mu, np.sqrt(phi))),
        ("size", "gamma", lambda y, mu, phi: stats.gamma.logpdf(y, 1 / phi, scale=mu * phi)),
        ("size", "inverse_gaussian", lambda y, mu, phi: stats.invgauss.logpdf(y, mu * phi, scale=1 / phi)),
    ],
)
def test_ml_dispersion_maximises_the_likelihood(response, family, density):
    model = qr.glm(f"{response} ~ x", SIMULATED, family, weights="w", dispersion="ml")
    best = optimize.minimize_scalar(
        lambda phi: -density(SIMULATED[response], model.predict(), phi / SIMULATED.w).sum(),
        bounds=(1e-3, 20), options={"xatol": 1e-10},
    )  # fmt: skip
    assert (model.dispersion, model.loglik, model.aic) == pytest.approx((best.x, -best.fun, 2 * best.fun + 6), 1e-6)


def test_observed_information():
    ours = qr.glm("size ~ x", SIMULATED, "gamma", "log", information="observed")
    peer = smf.glm("size ~ x", SIMULATED, family=F.Gamma(L.Log()))
    assert_allclose(ours.cov, -np.linalg.inv(peer.hessian(ours.coef.to_numpy(), scale=ours.dispersion, observed=True)))


def test_theta_is_estimated_or_flagged_on_its_boundary():
    ours = qr.glm("count ~ x", SIMULATED, "negative_binomial")
    peer, null = (smf.negativebinomial(f, SIMULATED).fit(method="newton", disp=0) for f in ("count ~ x", "count ~ 1"))
    assert_allclose([*ours.coef, 1 / ours.theta, ours.loglik], [*peer.params, peer.llf], rtol=1e-5)
    assert ours.test_against().statistic == pytest.approx(2 * (peer.llf - null.llf))
    steady = qr.glm("y ~ x", {"x": [1, 2, 3, 4], "y": [5, 6, 6, 7]}, "negative_binomial")
    assert steady.theta == np.inf
    assert "boundary" in repr(steady)


def test_nested_normal_models_give_the_f_test():
    full, reduced = (qr.glm(f, SIMULATED) for f in ("size ~ x + g", "size ~ x"))
    peer = smf.ols("size ~ g + x", SIMULATED).fit()
    found = full.test_against(reduced)
    assert (found.statistic, found.p_value, found.df) == pytest.approx(
        peer.compare_f_test(smf.ols("size ~ x", SIMULATED).fit())
    )
    assert (full.table.p_value["x"], full.loglik) == pytest.approx((peer.pvalues["x"], peer.llf))


def test_a_model_without_intercept_is_tested_against_zero():
    found = qr.glm("size ~ 0 + x", SIMULATED).test_against()
    assert found.statistic == pytest.approx(smf.ols("size ~ 0 + x", SIMULATED).fit().fvalue)


@pytest.mark.parametrize(
    ("reduced", "message"),
    [
        (lambda: qr.glm("size ~ w", SIMULATED), "not nested"),
        (lambda: qr.glm("size ~ x", SIMULATED, offset="shift"), "not nested"),
        (lambda: qr.glm("size ~ x", SIMULATED.iloc[1:]), "same responses"),
        (lambda: qr.glm("size ~ x", SIMULATED, "gamma"), "same family"),
    ],
)
def test_models_that_are_not_nested_are_refused(reduced, message):
    with pytest.raises(qr.Error, match=message):
        qr.glm("size ~ x + g", SIMULATED).test_against(reduced())


def test_odds_ratio_of_a_two_by_two_table_is_its_cross_product():
    model = qr.glm("y ~ x", {"x": [0, 1], "y": [10, 30]}, "binomial", trials=[50, 60])
    assert model.odds_ratios().estimate["x"] == pytest.approx((30 * 40) / (30 * 10))
    lower, upper = model.odds_ratios(per=-1).loc["x", ["lower", "upper"]]
    assert lower < 0.25 < upper


def test_an_awkward_gamma_fit_keeps_its_means_positive():
    data = {"x": np.arange(1, 7), "y": np.array([1, 2, 2, 3, 70, 2])}
    model = qr.glm("y ~ x", data, "gamma")
    assert (model.predict() > 0).all()
    assert_allclose(np.c_[np.ones(6), data["x"]].T @ (data["y"] - model.predict()), 0, atol=1e-6)
    with pytest.raises(qr.DataError, match="no valid gamma mean"):
        model.predict({"x": [50]})
    assert model.mean_interval({"x": [6]}).upper[0] == np.inf
    for slope in model.confint().loc["x"]:
        edge = (-slope * data["x"]).max()
        best = optimize.minimize_scalar(
            lambda a, b=slope: F.Gamma().deviance(data["y"], 1 / (a + b * data["x"])),
            bounds=(edge, edge + 5), options={"xatol": 1e-12},
        )  # fmt: skip
        assert (best.fun - model.deviance) / model.dispersion == pytest.approx(stats.chi2.ppf(0.95, 1), 1e-6)


def test_a_profile_that_meets_the_boundary_warns():
    model = qr.glm("y ~ x", {"x": [0, 0.2, 1, 2, 3], "y": [0, 2, 1, 3, 4]}, "poisson", "identity")
    with pytest.warns(UserWarning, match="edge"):
        assert np.isnan(model.confint().lower["Intercept"])


@pytest.mark.parametrize(
    ("formula", "data", "options", "message"),
    [
        ("y ~ x", {"y": [1, 0, 2]}, {"family": "gamma"}, "row 1, 'y' has 0"),
        ("y ~ x", {"y": [1, 2, -2]}, {"family": "poisson"}, "row 2, 'y' has -2"),
        ("y ~ x", {"y": [1, 2, 2]}, {"weights": [1, -1, 1]}, "row 1, 'weights' has -1"),
        ("y ~ x", {"y": [0, 3, 18]}, {"family": "binomial"}, "trials="),
        ("y ~ z", {"y": [1, 2, 2], "z": ["1", "2", "3o"]}, {}, "row 2, 'z' has '3o'"),
        ("y ~ log(x - 1)", {"y": [1, 2, 2]}, {}, r"row 0, 'log\(x - 1\)' has -inf"),
        ("y ~ z", {"y": [1, 2, 2]}, {}, "no column 'z'"),
        ("y ~ log(z)", {"y": [1, 2, 2]}, {}, "no column 'z'"),
        ("y ~ x +* ", {"y": [1, 2, 2]}, {}, "Cannot evaluate"),
        ("x", {"y": [1, 2, 2]}, {}, "response ~ terms"),
        ("y ~ x", {"y": [1, 2, 2]}, {"family": "gauss"}, "'gauss' is not known"),
        ("y ~ x", {"y": [1, 2, 2]}, {"trials": 3}, "binomial"),
        ("y ~ x", {"y": [1, 2, 2]}, {"dispersion": "mean"}, "dispersion='mean'"),
        ("y ~ x", {"y": [0, 0, 9]}, {"family": "poisson", "link": "identity"}, "boundary"),
        ("y ~ x", {"y": [0, 0, 0]}, {"family": "poisson"}, "Every response is 0"),
    ],
)
def test_bad_input_names_its_cause(formula, data, options, message):
    with pytest.raises(qr.Error, match=message):
        qr.glm(formula, {"x": [1, 2, 3], **data}, **options)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "cauchit"])
def test_separation_names_the_terms_at_fault(link):
    data = SIMULATED.assign(z=np.linspace(0, 2, 60))
    with pytest.raises(qr.NoEstimateError, match="separated by 'x', 'z':"):
        qr.glm("y ~ w + x + z", data.assign(y=(data.x + data.z > 2).astype(int)), "binomial", link)
    with pytest.raises(qr.NoEstimateError, match=r"separated by 'g\[T.c\]':"):
        qr.glm("y ~ x + g", data.assign(y=data.hit * (data.g != "c")), "binomial", link)


@pytest.mark.parametrize(("z", "cause"), [([2, 4, 6], "is collinear with 'x'"), ([0.1] * 3, "does not vary")])
def test_an_aliased_column_is_nan_and_named(z, cause):
    model = qr.glm("y ~ x + z", {"x": [1, 2, 3], "y": [1, 2, 2], "z": z})
    assert_allclose(model.coef, [2 / 3, 0.5, np.nan])
    assert f"'z' cannot be estimated, and is nan: it {cause}" in model.warnings[0]


def test_dropped_rows_are_shown_and_later_errors_keep_their_row():
    data = SIMULATED.astype({"w": float})
    data.loc[3, "x"], data.loc[5, "g"], data.loc[7, "w"], data.loc[9, "hit"] = np.nan, None, 0, np.nan
    model = qr.glm("size ~ log(x) + g", data, weights="w")
    assert "2 rows dropped for missing cells: row 3, row 5" in repr(model)
    assert "1 row dropped for having 0 weights: row 7" in repr(model)
    assert_allclose(model.coef, qr.glm("size ~ log(x) + g", SIMULATED.drop([3, 5, 7]), weights="w").coef)
    data.loc[20, "size"] = -1
    with pytest.raises(qr.DataError, match="row 20"):
        qr.glm("size ~ x", data, "gamma")


def test_prediction_refuses_what_it_cannot_know():
    model = qr.glm("count ~ x + g", SIMULATED, "poisson", offset=SIMULATED["shift"].to_numpy())
    with pytest.raises(qr.DataError, match="'d'"):
        model.predict({"x": [1], "g": ["d"]}, offset=0)
    with pytest.raises(qr.ArgumentError, match="offset="):
        model.predict({"x": [1], "g": ["a"]})


def test_a_column_named_like_a_keyword():
    data = {"x": [1, 2, 3], "yield": np.exp([2, 4, 6.5])}
    assert qr.glm("yield ~ x", data).n == 3
    assert qr.glm("log(Q('yield')) ~ x", data).coef["x"] == pytest.approx(2.25)
    assert qr.glm("log(yield) ~ x", data).coef["x"] == pytest.approx(2.25)


def test_a_large_offset_in_a_predictor_costs_no_precision():
    data = qr.datasets.load("challenger")
    plain, moved = (qr.glm("failure ~ t", data.assign(t=data.temperature + s), "binomial") for s in (0, 1e9))
    assert_allclose(moved.mean_interval({"t": [1e9 + 60]}), plain.mean_interval({"t": [60]}), rtol=1e-7)
    assert_allclose(moved.confint().loc["t"], plain.confint().loc["t"])


@pytest.mark.parametrize("name", ["<b>v</b> $x$ (m/s)", '__import__("os")', "a.b", "1/0"])
@pytest.mark.parametrize("right", ["`{}`", ".", "I(`{}` * 1)"])
def test_a_column_name_is_never_run(name, right):
    model = qr.glm("y ~ " + right.format(name), {name: [1, 2, 3, None], "y": [2, 4, 7, 1]})
    assert model.coef.iloc[1] == pytest.approx(2.5)
    assert model.predict({name: [2]})[0] == pytest.approx(13 / 3)
    assert "<b>v" not in model._repr_html_()
