import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import dense_mixed as dense
import qrwidgets as qr

DATA = dense.messy(2, groups=14)
rng, eta = np.random.default_rng(5), DATA.eta.to_numpy()
DATA = DATA.assign(n=rng.integers(2, 9, len(eta)), shift=np.log(DATA.w))
DATA = DATA.assign(
    count=rng.poisson(DATA.w * np.exp(eta + 1)),
    spiky=rng.poisson(np.exp(eta + 1) * rng.gamma(3, 1 / 3, len(eta))),
    hits=rng.binomial(DATA.n, special.expit(2 * eta - 1)),
    size=rng.gamma(6, np.exp(eta) / 6),
)
X, ONES = np.c_[np.ones(len(eta)), DATA.x], pd.get_dummies(DATA.g).to_numpy(float)
V = {name: DATA[name].to_numpy() for name in DATA}
FAMILIES = {
    "poisson": ("count", {"offset": "shift"}, lambda e, _: stats.poisson.logpmf(V["count"], V["w"] * np.exp(e))),
    "logit": (
        "hits", {"family": "binomial", "trials": "n"},
        lambda e, _: stats.binom.logpmf(V["hits"], V["n"], special.expit(e)),
    ),
    "probit": (
        "hits", {"family": "binomial", "trials": "n", "link": "probit"},
        lambda e, _: stats.binom.logpmf(V["hits"], V["n"], special.ndtr(e)),
    ),
    "gamma": (
        "size", {"family": "gamma", "link": "log"},
        lambda e, phi: stats.gamma.logpdf(V["size"], 1 / phi, scale=np.exp(e) * phi),
    ),
    "negative_binomial": (
        "spiky", {"family": "negative_binomial"},
        lambda e, theta: stats.nbinom.logpmf(V["spiky"], theta, theta / (theta + np.exp(e))),
    ),
}  # fmt: skip


def fitted(name, bar="(1 | g)", **more):
    response, options, density = FAMILIES[name]
    fit = qr.glmm(f"{response} ~ x + {bar}", DATA, **options, **more)
    return fit, np.r_[fit.coef, fit.variances.estimate, [fit.theta] if fit.theta else []], density


@pytest.mark.parametrize("name", FAMILIES)
def test_quadrature_maximises_the_integrated_likelihood(name):
    fit, found, density = fitted(name, method="quadrature")

    def deviance(v):
        return dense.integrated(lambda e: density(e, v[-1]), X @ v[:2], np.sqrt(v[2]), DATA.g)

    assert fit.deviance == pytest.approx(deviance(found), abs=1e-7)
    assert_allclose(dense.gradient(deviance, found, 1e-5), 0, atol=1e-4)
    se = np.sqrt(np.diag(2 * np.linalg.inv(dense.hessian(deviance, found, 3e-4))))
    assert_allclose(np.r_[fit.se, fit.variances.se], se[: 2 + len(fit.variances)], rtol=1e-3)
    assert fit.aic == pytest.approx(fit.deviance + 2 * len(found))


@pytest.mark.parametrize(
    ("name", "bar"),
    [*((name, "(1 | g)") for name in FAMILIES), ("gamma", "(t | g) + (1 | rater)"), ("gamma", "(1 | g/sub)")],
)
def test_laplace_maximises_its_approximation(name, bar):
    fit, found, density = fitted(name, bar)
    assert not fit.boundary

    def deviance(v):
        A = ONES * np.sqrt(v[2])
        if "rater" in bar:
            L = np.kron(np.linalg.cholesky([[v[2], v[4]], [v[4], v[3]]]), np.eye(14))
            A = np.c_[np.c_[ONES, ONES * V["t"][:, None]] @ L, np.eye(4)[V["rater"]] * np.sqrt(v[5])]
        elif "sub" in bar:
            A = np.c_[A, np.eye(28)[2 * V["g"] + V["sub"]] * np.sqrt(v[3])]
        return dense.laplace(lambda e: density(e, v[-1]), X @ v[:2], A)

    assert fit.deviance == pytest.approx(deviance(found), abs=1e-4)
    se = np.r_[fit.se, fit.variances.se, 1][: len(found)]
    assert_allclose(dense.gradient(deviance, found, 1e-3 * se) * se, 0, atol=2e-3)


def test_one_node_is_laplace_and_a_normal_response_is_the_linear_model():
    assert_allclose(fitted("logit", method="quadrature", nodes=1)[1], fitted("logit")[1])
    formula = "y ~ x + (t | g)"
    for options, method in (({}, "ml"), ({"method": "pseudo"}, "reml")):
        fit, exact = (
            qr.glmm(formula, DATA, "normal", weights="w", **options),
            qr.lmm(formula, DATA, method, weights="w"),
        )
        assert fit.deviance == pytest.approx(exact.deviance)
        assert_allclose(fit.variances, exact.variances, rtol=1e-4)
        assert_allclose(fit.random_effects("t | g").estimate, exact.random_effects("t | g").estimate, atol=1e-6)


@pytest.mark.parametrize("expansion", ["conditional", "marginal"])
def test_pseudo_likelihood_is_a_fixed_point(expansion):
    fit, *_ = fitted("logit", "(t || g)", method="pseudo", expansion=expansion, dispersion="estimate")
    p = fit.predict(mean=expansion)
    working = DATA.assign(z=special.logit(p) + (DATA.hits / DATA.n - p) / (p * (1 - p)), w=DATA.n * p * (1 - p))
    again = qr.lmm("z ~ x + (t || g)", working, weights="w")
    assert_allclose(fit.table, again.table, rtol=1e-5)
    assert_allclose(fit.variances, again.variances, rtol=1e-5)
    assert np.isnan(fit.aic)
    with pytest.raises(qr.NoEstimateError, match="cannot be compared"):
        fit.criteria()


@pytest.mark.parametrize("method", ["laplace", "quadrature", "pseudo"])
def test_counts_and_single_results_agree_in_any_order(method):
    fit, *_ = fitted("logit", method=method)
    single = DATA.loc[DATA.index.repeat(DATA.n)]
    single = single.assign(hits=1 * (single.groupby(level=0).cumcount() < single.hits)).sample(frac=1, random_state=0)
    other = qr.glmm("hits ~ x + (1 | g)", single, "binomial", method=method)
    assert_allclose(other.table[["estimate", "se"]], fit.table[["estimate", "se"]], rtol=1e-5)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_the_marginal_probability_is_the_average_over_groups(link):
    fit = qr.glmm("hits ~ x + (t | g)", DATA, "binomial", link, "n")
    (a, b, ab), new = fit.variances.estimate, {"x": [0.5], "t": [9]}
    curve = {"logit": special.expit, "probit": special.ndtr, "cloglog": lambda e: -np.expm1(-np.exp(e))}[link]
    centre, sd = fit.coef @ [1, 0.5], np.sqrt(a + 18 * ab + 81 * b)
    average = integrate.quad(lambda z: curve(centre + sd * z) * stats.norm.pdf(z), -9, 9)[0]
    assert fit.predict(new, mean="marginal")[0] == pytest.approx(average, abs=1e-5)
    assert fit.predict(new, mean="typical")[0] == pytest.approx(curve(centre))


def test_the_marginal_means_error_includes_the_variances():
    fit, *_ = fitted("poisson", method="pseudo")
    (variance, se), new = fit.variances.iloc[0], {"x": [0], "shift": [2]}
    found = fit.mean_interval(new, scale="link", mean="marginal").iloc[0]
    assert found.estimate == pytest.approx(fit.coef["Intercept"] + 2 + variance / 2)
    assert found.se == pytest.approx(np.hypot(fit.se["Intercept"], se / 2))


@pytest.mark.parametrize("method", ["laplace", "quadrature", "pseudo"])
def test_groups_that_do_not_differ_give_the_plain_model(method):
    data = {"g": np.repeat(np.arange(6), 4), "x": [0, 1, 2, 3] * 6, "y": [1, 3, 4, 9, 2, 2, 6, 7] * 3}
    fit, plain = qr.glmm("y ~ x + (1 | g)", data, method=method), qr.glm("y ~ x", data, "poisson")
    assert fit.variances.estimate.tolist() == [0] and fit.boundary and "on its boundary" in repr(fit)
    assert_allclose(fit.table[["estimate", "se"]], plain.table[["estimate", "se"]], rtol=1e-6)
    for kind in ("deviance", "pearson", "response", "working"):
        assert_allclose(fit.residuals(kind), plain.residuals(kind), atol=1e-6)
    assert fit.test_against(qr.glmm("y ~ x", data, method=method.replace("quadrature", "laplace"))).p_value == 1
    assert "theta is infinite" in qr.glmm("y ~ x + (1 | g)", data, "negative_binomial").notes[-1]


@pytest.mark.parametrize("method", ["laplace", "pseudo"])
def test_counts_in_the_millions_are_as_good_as_their_logarithms(method):
    effects = np.random.default_rng(0).normal(size=14)
    mu = 1e7 * np.exp(effects[DATA.g] + 0.3 * DATA.x)
    fit = qr.glmm("c ~ x + arm + (1 | g)", DATA.assign(c=np.random.default_rng(1).poisson(mu)), method=method)
    between = qr.glm(
        "u ~ arm", {"u": effects, "arm": np.arange(14) % 2}, dispersion="ml" if method == "laplace" else None
    )
    assert_allclose([fit.coef["arm"], fit.se["arm"]], [between.coef["arm"], between.se["arm"]], rtol=2e-3)
    assert fit.variances.estimate["1 | g"] == pytest.approx(between.dispersion, rel=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_pseudo_likelihood_settles_on_wildly_spread_gamma_data(seed):
    data = dense.messy(seed, sd=4)
    data["y"] = np.random.default_rng(seed).gamma(4, np.exp(data.eta) / 4)
    fit = qr.glmm("y ~ x + (1 | g)", data, "gamma", "log", method="pseudo")
    working = data.assign(z=fit.predict(scale="link") + fit.residuals("working"))
    assert_allclose(fit.coef, qr.lmm("z ~ x + (1 | g)", working).coef, rtol=1e-5)


def test_too_few_nodes_are_flagged():
    data = {"g": np.repeat(range(10), 3), "y": [0] * 27 + [50, 60, 55]}
    assert "25 nodes are too few" in qr.glmm("y ~ (1 | g)", data, method="quadrature").notes[0]


def test_unbalanced_herds_against_lme4():
    """The cattle disease counts that lme4 ships as cbpp, and the coefficients that its own tests hold."""
    herds = (
        "2/14 3/12 4/9 0/5, 3/22 1/18 1/21, 8/22 2/16 0/16 2/20, 2/10 0/10 2/9 0/6, 5/18 0/25 0/24 1/4, "
        "3/17 0/17 0/18 1/20, 8/16 1/10 3/9 0/5, 12/34, 2/9 0/6 0/8 0/6, 1/22 1/22 0/18 2/22, 0/25 5/27 3/22 1/22, "
        "2/10 1/8 0/6 0/5, 1/21 2/24 0/19 0/23, 11/19 0/2 0/3 0/2, 1/19 1/15 1/15 0/15"
    )
    rows = [
        (h, t, *map(int, c.split("/"))) for h, row in enumerate(herds.split(",")) for t, c in enumerate(row.split())
    ]
    data = pd.DataFrame(rows, columns=["herd", "period", "cases", "size"])
    fit = qr.glmm("cases ~ C(period) + (1 | herd)", data, "binomial", trials="size")
    assert_allclose(fit.coef, [-1.398535, -0.992335, -1.128675, -1.580374], rtol=1e-4)


def test_the_likelihood_ratio_against_the_plain_model():
    fit, plain = qr.glmm("count ~ x + (1 | g)", DATA), qr.glm("count ~ x", DATA, "poisson")
    assert fit.test_against(qr.glmm("count ~ x", DATA)).statistic == pytest.approx(2 * (fit.loglik - plain.loglik))
    assert fit.test_against().p_value == pytest.approx(fit.table.p_value["x"])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("method", ["laplace", "quadrature", "pseudo"])
def test_sparse_yes_no_data_converge_and_are_flagged(method, seed):
    data = dense.messy(seed, groups=30, visits=3, sd=3)
    data["y"] = 1 * (np.random.default_rng(seed).uniform(size=len(data)) < special.expit(data.eta))
    fit = qr.glmm("y ~ x + (1 | g)", data, "binomial", method=method)
    assert np.isfinite(fit.table).all().all() and (fit.se < 2).all()
    assert any("under 10 trials" in note for note in fit.notes) == (method != "quadrature")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("arm ~ x + (1 | g)", {"family": "binomial"}, "Within every level of 'g'"),
        ("I(1 * (x > 0)) ~ x + (1 | g)", {"family": "binomial"}, "separated by 'x'"),
        ("hits ~ x + (1 | g)", {"family": "binomial"}, "trials="),
        ("y ~ x + (1 | g)", {}, "cannot be negative"),
        ("count ~ C(g) + (1 | g)", {}, "cannot estimate"),
        ("count ~ x + (t | g)", {"method": "quadrature"}, "single random effect"),
        ("count ~ x + (1 | g)", {"nodes": 5}, "nodes needs"),
        ("count ~ x + (1 | g)", {"correlation": "ar1", "time": "t"}, 'correlation needs method="pseudo"'),
        ("count ~ x + (1 | g)", {"dispersion": "estimate"}, "has no dispersion"),
        ("count ~ x + (1 | g)", {"family": "negative_binomial", "method": "pseudo"}, "Give theta="),
    ],
)
def test_a_model_that_cannot_be_fitted_says_why(formula, options, message):
    with pytest.raises(qr.Error, match=message):
        qr.glmm(formula, DATA, **options)


def test_groups_that_all_but_separate_the_data_are_reported():
    g, x = np.repeat(np.arange(30), 4), np.random.default_rng(0).normal(size=120)
    data = pd.DataFrame({"g": g, "x": x, "own_threshold": 1 * (x > g / 15 - 1), "one_group": 4 * (g == 3)})
    for method in ("laplace", "quadrature"):
        assert "all but separate" in repr(qr.glmm("own_threshold ~ x + (1 | g)", data, "binomial", method=method).notes)
    assert "all but separate" in repr(qr.glmm("one_group ~ x + (1 | g)", data).notes)
    far_apart = data.assign(y=np.round(np.exp(1 + g / 1.6)) + g % 3)
    fit = qr.glmm("y ~ 1 + (1 | g)", far_apart)
    assert fit.variances.estimate["1 | g"] > 25 and not fit.notes


def test_yes_or_no_results_under_the_default_family_are_questioned():
    trial = qr.datasets.load("respiratory")
    assert 'use family="binomial"' in qr.glmm("poor ~ age + (1 | patient)", trial).notes[-1]
    assert not qr.glmm("seizures ~ period + (1 | patient)", qr.datasets.load("epilepsy")).notes


def test_the_marginal_mean_takes_kenward_and_rogers_covariance():
    # Its logarithm is x' b + variance / 2, and pseudo-likelihood's two estimates are independent.
    fit = qr.glmm("count ~ x + (1 | g)", DATA, method="pseudo", df="kenward_roger")
    variance = np.diag(X @ fit.cov.to_numpy() @ X.T) + fit.variances.loc["1 | g", "se"] ** 2 / 4
    assert_allclose(fit.mean_interval(scale="link", mean="marginal")["se"] ** 2, variance, rtol=1e-7)
