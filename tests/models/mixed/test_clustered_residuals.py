"""Quantile residuals of mixed, GEE and Bayesian models, on data simulated from the model that is fitted."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import dense_mixed as dense
import qrwidgets as qr
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.mixed.residuals import drawn_eta


def pairs(groups=600):
    """Groups of two, whose predicted effects take up much of the rows' own scatter."""
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(groups), 2)
    x = rng.normal(size=len(g))
    eta = 1 + 0.5 * x + rng.normal(size=groups)[g]
    mu, n = np.exp(eta), rng.integers(1, 9, len(g))
    responses = {
        "normal": rng.normal(eta, 0.7),
        "poisson": rng.poisson(mu),
        "binomial": rng.binomial(n, special.expit(eta)),
        "gamma": rng.gamma(8, mu / 8),
        "negative_binomial": rng.negative_binomial(4, 4 / (4 + mu)),
    }
    return pd.DataFrame({"g": g, "x": x, "n": n, "yes": rng.binomial(1, special.expit(eta)), **responses})


DATA = pairs()
OPTIONS = {"binomial": {"trials": "n"}, "gamma": {"link": "log"}}


def assert_standard_normal(residuals):
    assert stats.kstest(residuals, "norm").pvalue > 0.001
    assert abs(residuals.std() - 1) < 4 / np.sqrt(2 * len(residuals))


def within_pairs(residuals):
    """The correlation of a group's two residuals, in its standard errors."""
    return np.corrcoef(residuals.to_numpy().reshape(-1, 2).T)[0, 1] * np.sqrt(len(residuals) / 2)


@pytest.mark.parametrize("family", ["poisson", "binomial", "gamma"])
def test_conditional_residuals_are_independent_and_standard_normal(family):
    fit = qr.glmm(f"{family} ~ x + (1 | g)", DATA, family, **OPTIONS.get(family, {}))
    residuals = fit.residuals("quantile")
    assert_standard_normal(residuals)
    assert abs(within_pairs(residuals)) < 4
    assert fit.residuals("pearson").std() / np.sqrt(fit.dispersion) < 0.9  # as those at the predicted effects would be
    assert residuals.equals(fit.residuals("quantile", seed=0))
    assert not residuals.equals(fit.residuals("quantile", seed=1))
    if family == "binomial":
        marginal = fit.residuals("quantile", "marginal")
        assert_standard_normal(marginal)
        assert within_pairs(marginal) > 4


def test_the_effects_are_drawn_from_their_distribution_given_the_data():
    """In a normal model that distribution is known: here, of a correlated intercept and slope."""
    data = dense.messy(0, groups=150)
    fit = qr.lmm("y ~ x + (t | g)", data, weights="w")
    a, b, ab, error = fit.variances.estimate
    t = data.t.to_numpy()
    ZGZ = dense.same(data.g) * (a + b * np.outer(t, t) + ab * np.add.outer(t, t))
    variance = np.diag(ZGZ - ZGZ @ np.linalg.solve(ZGZ + np.diag(error / data.w), ZGZ))
    rng = np.random.default_rng(0)
    z = np.array([drawn_eta(estimate_of(fit), rng) - fit.predict() for _ in range(10)]) / np.sqrt(variance)
    assert abs(z.mean()) < 0.08 and abs(z.std() - 1) < 0.06  # four standard errors, for 3,000 independent effects


@pytest.mark.parametrize("mean", ["conditional", "marginal"])
def test_those_of_a_linear_model_are_studentized(mean):
    fit = qr.lmm("normal ~ x + (1 | g)", DATA)
    assert fit.residuals("quantile", mean).equals(fit.residuals("studentized", mean))
    assert_standard_normal(fit.residuals("quantile", mean)[::2])


def test_without_random_terms_they_are_those_of_the_glm():
    data = DATA[:60]
    ours, plain = qr.glmm("poisson ~ x", data), qr.glm("poisson ~ x", data, "poisson")
    assert_allclose(ours.residuals("quantile", "marginal", seed=3), plain.residuals("quantile", seed=3), atol=1e-5)


@pytest.mark.filterwarnings("ignore:The chains have not converged")
@pytest.mark.parametrize("family", ["normal", "binomial", "negative_binomial"])
def test_bayesian_residuals_are_independent_and_standard_normal(family):
    options = OPTIONS.get(family, {}) | {"chains": 1, "draws": 20, "warmup": 150}
    fit = qr.bayes_glmm(f"{family} ~ x + (1 | g)", DATA, family, **options)
    residuals = fit.residuals("quantile")
    assert_standard_normal(residuals)
    assert abs(within_pairs(residuals)) < 4 and not residuals.equals(fit.residuals("quantile", seed=1))


def test_gee_residuals_come_from_each_rows_own_distribution():
    assert_standard_normal(qr.gee("yes ~ x", DATA, "g", family="binomial").residuals("quantile")[::2])
    fit = qr.gee("normal ~ x", DATA, "g")
    assert_allclose(fit.residuals("quantile"), fit.residuals() / np.sqrt(fit.dispersion), atol=1e-9)
    counts = qr.gee("poisson ~ x", DATA[:80], "g", family="poisson", dispersion=1)
    u, y = special.ndtr(counts.residuals("quantile", seed=2)), DATA.poisson[:80]
    below, at = (stats.poisson.cdf(k, counts.predict()) for k in (y - 1, y))
    assert ((below - 1e-12 <= u) & (u <= at + 1e-12)).all()


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda data: qr.gee("poisson ~ x", data, "g", family="poisson"), "fit with dispersion=1"),
        (lambda data: qr.gee("binomial ~ x", data, "g", family="binomial", trials="n"), "fit with dispersion=1"),
        (lambda data: qr.glmm("poisson ~ x + (1 | g)", data, "quasipoisson", method="pseudo"), "no quantile residuals"),
        (lambda data: qr.glmm("poisson ~ x + (1 | g)", data, method="pseudo", expansion="marginal"), "no quantile"),
        (lambda data: qr.glmm("yes ~ x + (1 | g)", data, "binomial", weights="n"), "weighted binomial row"),
    ],
)
def test_where_there_is_no_distribution_they_are_refused(fit, message):
    with pytest.raises(qr.NoEstimateError, match=message):
        fit(DATA[:80]).residuals("quantile")


def test_the_panels_draw_them():
    fit = qr.glmm("poisson ~ x + (1 | g)", DATA[:80])
    ax = qr.plots.residual_panels(fit, "quantile", seed=4)
    drawn = next(line.get_data() for line in ax.lines if len(line.get_ydata()) == 80)
    assert_allclose(drawn, [fit.predict(scale="link", mean="typical"), fit.residuals("quantile", seed=4)])
