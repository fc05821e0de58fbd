import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import interpolate, optimize, special

import qrwidgets as qr

FORMULA = "penetration ~ velocity"
SHOTS = qr.datasets.load("shatter_gap_303_simulated")
FEW = qr.datasets.load("shatter_gap_68_simulated")
AT = [1500, 1800, 2100, 2400, 2700]


def wave(n=60, seed=0):
    random = np.random.default_rng(seed)
    x = np.sort(np.r_[0, 1, random.choice(np.arange(1, 500), n - 2, replace=False) / 500])
    return pd.DataFrame({"x": x, "y": 3 + np.sin(7 * x) + random.normal(0, 0.3, n)})


# From pyGAM 0.12.0: LogisticGAM or LinearGAM(s(0, n_splines=32, lam=exp(2 * log_lambda) * 29**4),
# fit_intercept=False, tol=1e-8).fit(velocity, penetration); then statistics_["edof"] and predict_mu(AT).
@pytest.mark.parametrize(
    ("family", "log_lambda", "edf", "means"),
    [
        ("binomial", -8, 16.671933, [0.001539, 0.462165, 0.453498, 0.120343, 0.971513]),
        ("binomial", -6, 8.003974, [0.017772, 0.533330, 0.387500, 0.120911, 0.978319]),
        ("normal", -6, 12.561925, [-0.000038, 0.513962, 0.415285, 0.096607, 0.969363]),
    ],
)
def test_pspline_against_pygam(family, log_lambda, edf, means):
    curve = qr.pspline(FORMULA, SHOTS, log_lambda, family=family)
    assert curve.edf == pytest.approx(edf, abs=1e-5)
    assert_allclose(curve.predict(AT), means, atol=1e-6)


@pytest.mark.parametrize("log_lambda", [-7, -4, -1])
def test_smoothing_spline_against_scipy(log_lambda):
    data, at = wave(), np.linspace(0, 1, 41)
    expected = interpolate.make_smoothing_spline(data.x, data.y, lam=np.exp(2 * log_lambda))
    assert_allclose(
        qr.smoothing_spline("y ~ x", data, log_lambda, family="normal").predict(at), expected(at), atol=1e-7
    )


def dense_parts(x, log_lambda):
    D = np.diff(np.eye(32), 2, axis=0) * 29**2
    return qr.basis(x, dimension=32).to_numpy(), np.exp(2 * log_lambda) * D.T @ D


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "loglog", "cauchit"])
def test_binary_fit_band_and_criteria_by_the_dense_formulas(link):
    names = {"logit": "Logit", "probit": "Probit", "cloglog": "CLogLog", "loglog": "LogLog", "cauchit": "Cauchy"}
    g, (x, y) = getattr(sm.families.links, names[link])(), FEW.to_numpy().T
    curve, (X, P) = qr.pspline(FORMULA, FEW, -4.5, link=link), dense_parts(x, -4.5)
    mu = curve.predict(x)
    coef, slope = np.linalg.lstsq(X, g(mu))[0], g.inverse_deriv(g(mu))
    assert_allclose(X.T @ ((y - mu) * slope / (mu * (1 - mu))), P @ coef, atol=1e-4)
    w = slope**2 / (mu * (1 - mu))
    H = X.T * w @ X + P
    variance = np.diag(X @ np.linalg.solve(H, X.T))
    assert_allclose(curve.probability(x).lower, g.inverse(g(mu) - 1.6448536 * np.sqrt(variance)), atol=1e-6)
    h, deviance = w * variance, -2 * np.log(np.where(y, mu, 1 - mu)).sum()
    expected = {
        "reml": deviance + coef @ P @ coef + np.linalg.slogdet(H)[1] + 30 * 9,
        "aic": deviance + 2 * h.sum(),
        "gcv": np.mean((y - mu) ** 2) / (1 - h.mean()) ** 2,
        "ocv": np.mean(((y - mu) / (1 - h)) ** 2),
        "edf": h.sum(),
    }
    assert curve.criteria.loc[-4.5].to_dict() == pytest.approx(expected, rel=1e-5)
    assert (curve.sse, curve.neg_loglik) == pytest.approx((((y - mu) ** 2).sum(), deviance / 2))


def test_normal_ocv_is_leave_one_out_even_with_ties():
    data = wave(25).round({"x": 1})
    errors = [
        qr.smoothing_spline("y ~ x", pd.concat([data, data]).iloc[np.arange(50) != i], -3, family="normal").predict(x)
        - y
        for i, (x, y) in enumerate(data.to_numpy())
    ]
    curve = qr.smoothing_spline("y ~ x", pd.concat([data, data]), family="normal")
    assert curve.criteria.ocv[-3] == pytest.approx(np.mean(np.square(errors)))


def test_normal_aic_counts_the_effective_degrees_of_freedom():
    curve = qr.pspline("y ~ x", wave(), -5, family="normal")
    assert curve.criteria.aic[-5] == pytest.approx(60 * (np.log(2 * np.pi * curve.sse / 60) + 1) + 2 * curve.edf)


def test_normal_reml_maximises_the_likelihood_of_the_error_contrasts():
    data = wave()
    K = np.linalg.svd(np.c_[np.ones(60), data.x])[0][:, 2:]

    def loss(log_lambda):
        X, P = dense_parts(data.x, log_lambda)
        V, z = K.T @ (np.eye(60) + X @ np.linalg.pinv(P, 1e-10) @ X.T) @ K, K.T @ data.y
        return np.linalg.slogdet(V)[1] + 58 * np.log(z @ np.linalg.solve(V, z))

    best = optimize.minimize_scalar(loss, bounds=(-9, -3)).x
    assert qr.pspline("y ~ x", data, family="normal").log_lambda == pytest.approx(best, abs=0.02)


@pytest.mark.parametrize("fit", [qr.pspline, qr.smoothing_spline])
def test_a_heavy_penalty_gives_the_straight_line(fit):
    line = qr.quantal(FORMULA, SHOTS)
    curve = fit(FORMULA, SHOTS, 50)
    assert curve.edf == pytest.approx(2, abs=1e-3)
    found, fieller = curve.crossings().iloc[0], line.quantile(0.5, method="fieller")
    assert_allclose(found[:3].astype(float), [line.v50, fieller.lower, fieller.upper], atol=0.1)


@pytest.mark.parametrize("knots", ["uniform", "compact"])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_order_sets_what_goes_free(order, knots):
    curve = qr.pspline("y ~ x", wave(), 50, family="normal", order=order, knots=knots)
    assert curve.edf == pytest.approx(order, abs=1e-3)


@pytest.mark.parametrize("link", ["log", "inverse", 0.5])
def test_a_normal_response_takes_other_links(link):
    data = wave(200)
    found = qr.smoothing_spline("y ~ x", data, family="normal", link=link)
    assert np.abs(found.predict(data.x) - 3 - np.sin(7 * data.x)).mean() < 0.08
    crossings = found.crossings(3.5)
    assert crossings.direction.tolist() == ["rising", "falling", "rising"]
    assert (crossings.lower < crossings.estimate).all() and (crossings.estimate < crossings.upper).all()


def test_a_criterion_without_an_interior_minimum_says_so():
    x = np.linspace(0, 1, 30)
    noisy = {"x": x, "y": np.sin(7 * x) + np.random.default_rng(1).normal(0, 0.3, 30)}
    rough = qr.smoothing_spline("y ~ x", noisy, family="normal", criterion="aic")
    assert rough.criteria.aic.is_monotonic_increasing
    assert rough.optima.minimum["aic"] == "rough end" and "AIC has no interior minimum" in repr(rough)
    straight = qr.pspline("y ~ x", {"x": x, "y": x + 0.1 * (-1) ** np.arange(30)}, family="normal")
    assert straight.optima.minimum["reml"] == "smooth end" and "no interior minimum" in repr(straight)


def test_the_criteria_choose_their_minima():
    curve = qr.pspline(FORMULA, SHOTS, criterion="adjusted")
    chosen = curve.optima.log_lambda
    three = chosen[["aic", "gcv", "ocv"]]
    assert curve.log_lambda == pytest.approx(2 * three.min() - three.max())

    def aic(log_lambda):
        fit = qr.pspline(FORMULA, SHOTS, log_lambda)
        return fit.neg_loglik + fit.edf

    assert chosen["aic"] == pytest.approx(optimize.minimize_scalar(aic, bounds=(-8, -4)).x, abs=0.02)


def test_ten_thousand_random_stimuli_with_near_ties():
    truth = qr.Mixture((1664, 56), (2523, 46), (1972, 186))
    x = np.random.default_rng(0).uniform(1432, 2773, 5000)
    curve = qr.smoothing_spline(FORMULA, truth.simulate(np.r_[x, x + 1e-9], seed=1))
    assert curve.criteria.notna().all(axis=None) and curve.criteria.edf.is_monotonic_decreasing
    assert np.abs(curve.predict(x) - truth.predict(x)).max() < 0.04


@pytest.mark.parametrize("kind", ["polynomial", "natural_spline", "b_spline"])
@pytest.mark.parametrize("family", ["binomial", "normal"])
def test_basis_regression_against_statsmodels(kind, family):
    curve = qr.basis_regression(FORMULA, FEW, kind, 6, family=family)
    X = (
        np.vander((FEW.velocity - 2000) / 500, 6)
        if kind == "polynomial"
        else qr.basis(FEW.velocity, kind, 6).to_numpy()
    )
    y = FEW.penetration.to_numpy()
    peer = sm.GLM(y, X, sm.families.Binomial()).fit(tol=1e-12) if family == "binomial" else sm.OLS(y, X).fit()
    found = curve.probability(FEW.velocity)
    assert_allclose(np.c_[found.lower, found.upper], peer.get_prediction(X).conf_int(alpha=0.1), atol=1e-6)
    assert curve.neg_loglik == pytest.approx(-peer.llf)


def test_separation_is_named():
    step = {"x": np.arange(10), "y": [0] * 5 + [1] * 5}
    for fit in (qr.pspline, qr.smoothing_spline):
        with pytest.raises(qr.NoEstimateError, match=r"qr\.quantal"):
            fit("y ~ x", step)
    with pytest.raises(qr.NoEstimateError, match="separate"):
        qr.basis_regression("y ~ x", {"x": np.arange(12), "y": [0, 0, 0, 1, 1, 1] * 2}, "polynomial", 4)
    with pytest.raises(qr.ConvergenceError, match="larger log_lambda"):
        qr.smoothing_spline(FORMULA, FEW, -100)


def test_a_log_stimulus_is_the_fit_to_the_logarithm():
    dose = np.geomspace(0.01, 100, 12)
    dead = np.round(20 * special.expit(2 * np.sin(np.log(dose))))
    curve = qr.pspline("y ~ x", {"x": np.r_[0, dose], "y": np.r_[0, dead]}, trials=20, log_stimulus=True)
    plain = qr.pspline("y ~ x", {"x": np.log(dose), "y": dead}, trials=20)
    assert_allclose(curve.crossings().iloc[:, :3], np.exp(plain.crossings().iloc[:, :3]))
    assert "1 row dropped for a stimulus of 0" in repr(curve)


@pytest.mark.parametrize("x", [[0.1, 0.2, 0.3, 0.1 + 0.2, 0.4, 0.5], [0, 0.05, 0.1, 0.2, 0.3, 0.1 + 0.2]])
def test_stimuli_that_differ_by_rounding_share_their_scatter(x):
    y = np.array([1, 3, 2, 6, 9, 4])
    curve = qr.pspline("y ~ x", {"x": x, "y": y}, 0.0, family="normal")
    assert curve.sse == pytest.approx(((y - curve.predict(x)) ** 2).sum())
