"""The Bayesian GLMM: the published film example, posteriors worked out by quadrature, and hard inputs."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, signal, special, stats

import qrwidgets as qr
from helpers import assert_example
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.bayes import chains, response, sampler
from qrwidgets.models.bayes.limits import LinearPredictor, Reweighted
from qrwidgets.models.bayes.priors import Prior

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not converged")

FILM = qr.datasets.load("film_manufacturing").set_axis(["batch", "x1", "x2", "x3", "p1", "p2", "p3", "y"], axis=1)
FORMULA = "y ~ 0 + x1 * x2 + x3 + p1 + p2 + p3 + (x1 + x2):(p1 + p2 + p3) + (1 | batch)"
PRIORS = {
    "stated_priors": {"sd": "uniform(0, 100)", "shape": "uniform(0, 100)"},
    "gamma_priors": {"precision": "gamma(0.001, 0.001)", "shape": "gamma(0.001, 0.001)"},
}


def sample(*model, **options):
    return qr.bayes_glmm(*model, **{"progress": False, "chains": 16, "draws": 500, "warmup": 200} | options)


@cache
def film(name):
    return sample(FORMULA, FILM, "gamma", "log", priors=PRIORS[name] | {"coef": "normal(0, 1000)"}, draws=1500)


@pytest.mark.example("sec-7.3.2")
def test_the_film_tables():
    found = {}
    for name in PRIORS:
        draws = film(name).draws.rename(columns=lambda term: term.replace(":", ""))
        draws["batch_variance"] = draws["sd(1 | batch)"] ** 2
        effects = film(name).random_effects()[["median", "sd"]].set_axis([f"delta.{i + 1}" for i in range(13)])
        table = pd.concat([pd.DataFrame({"median": draws.median(), "sd": draws.std()}), effects])
        found |= {f"{name}.{column}.{term}": value for (term, column), value in table.stack().items()}
    assert_example("sec-7.3.2", found)


@pytest.mark.parametrize(
    ("name", "mean", "premium"),
    [  # by importance sampling, in a script that shares no code with the package
        ("stated_priors", (301.0, 165.1, 618.8), (0.8196, 0.4420, 0.9676)),
        ("gamma_priors", (295.7, 172.6, 549.0), (0.8216, 0.4897, 0.9624)),
    ],
)
def test_the_film_mean_and_premium_fraction(name, mean, premium):
    at = FILM.iloc[:1].drop(columns=["batch", "y"])
    assert_allclose(film(name).mean_interval(at, mean="marginal").iloc[0], mean, rtol=0.04)
    assert_allclose(film(name).exceedance(150, at, mean="marginal").iloc[0, :3], premium, atol=0.02)


def assert_mean(fit, name, exact):
    """Hold a posterior mean to four Monte Carlo standard errors, which must be small."""
    row = fit.table.loc[name]
    assert row.ess > 300
    assert abs(row["mean"] - exact) < 4 * row.sd / np.sqrt(row.ess)


def groups(draw, m=8, size=4, seed=3):
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(m), size)
    return pd.DataFrame({"g": g, "y": draw(rng, 0.8 + 0.6 * rng.normal(size=m)[g])}).iloc[2:]


DISTRIBUTIONS = {
    "normal": lambda mu, s: stats.norm(mu, s),
    "binomial": lambda mu, s: stats.binom(3, mu),
    "poisson": lambda mu, s: stats.poisson(mu),
    "gamma": lambda mu, s: stats.gamma(s**-2, scale=mu * s**2),
    "inverse_gaussian": lambda mu, s: stats.invgauss(mu * s**2, scale=s**-2),
    "negative_binomial": lambda mu, s: stats.nbinom(s**-2, 1 / (1 + mu * s**2)),
}


@pytest.mark.parametrize("family", DISTRIBUTIONS)
def test_every_family_against_a_grid(family):
    link, inverse = ("probit", special.ndtr) if family == "binomial" else ("log", np.exp)
    data = groups(lambda rng, eta: DISTRIBUTIONS[family](inverse(eta), 0.5).rvs(random_state=rng))
    scaled = family not in ("binomial", "poisson")
    priors = {"coef": "normal(0.5, 0.5)", "sd": "half_normal(0.7)"} | ({"sigma": "gamma(6, 12)"} if scaled else {})
    fit = sample("y ~ 1 + (1 | g)", data, family, link, 3 if family == "binomial" else None, priors=priors)

    b, sd, s = np.linspace(-1, 2.5, 50), np.arange(0.02, 2.4, 0.04), np.arange(0.04, 1.5, 0.04) if scaled else [1.0]
    eta = np.arange(-5, 6, 0.02)
    normal = stats.norm.pdf(eta, b[:, None, None], sd[:, None])
    density = stats.norm.pdf(b, 0.5, 0.5)[:, None, None] * stats.norm.pdf(sd, 0, 0.7)[:, None]
    density = density * stats.gamma.pdf(s, 6, scale=1 / 12)
    for _, y in data.groupby("g").y:
        rows = DISTRIBUTIONS[family](inverse(eta)[:, None, None], np.array(s)[:, None])
        chance = rows.pdf if hasattr(rows.dist, "pdf") else rows.pmf
        density = density * (normal @ chance(y.to_numpy()).prod(axis=-1))
    density /= density.sum()
    assert_mean(fit, "Intercept", density.sum(axis=(1, 2)) @ b)
    assert_mean(fit, "sd(1 | g)", density.sum(axis=(0, 2)) @ sd)
    if scaled:
        ours = np.exp(estimate_of(fit).draws.log_s)
        error = ours.std() / np.sqrt(chains.effective_size(ours))
        assert abs(ours.mean() - density.sum(axis=(0, 1)) @ s) < 4 * error


@pytest.mark.parametrize("random", ["(1 | a/b)", "(1 | a) + (1 | b)", "(x || a)"])
def test_nested_crossed_and_sloped_effects_against_the_normal_marginal(random):
    rng = np.random.default_rng(5)
    data = pd.DataFrame({"a": np.repeat(range(7), 9), "b": np.tile(range(3), 21), "x": rng.normal(size=63)}).iloc[4:]
    A, B, x = pd.get_dummies(data.a).to_numpy(float), pd.get_dummies(data.b).to_numpy(float), data.x.to_numpy()
    Z = {"(1 | a/b)": pd.get_dummies(3 * data.a + data.b).to_numpy(float), "(x || a)": A * x[:, None]}.get(random, B)
    data["y"] = y = x + A @ rng.normal(size=7) + Z @ rng.normal(0, 0.7, Z.shape[1]) + rng.normal(0, 0.5, len(x))
    priors = {"coef": "normal(0, 2)", "coef(x)": "normal(0, 0.3)", "sd": "exponential(2)"}
    fit = sample(f"y ~ x + {random}", data, priors=priors | {"sigma": "uniform(0.499, 0.501)"})

    sd = np.arange(0.04, 4, 0.08)
    V = 0.25 * np.eye(len(x)) + 4 + 0.09 * np.outer(x, x) + sd[:, None, None, None] ** 2 * (A @ A.T)
    V = V + sd[:, None, None] ** 2 * (Z @ Z.T)
    solved = np.linalg.solve(V, y)
    density = np.exp(-(np.linalg.slogdet(V)[1] + solved @ y) / 2 - 2 * (sd[:, None] + sd))
    density /= density.sum()
    assert_mean(fit, "x", (density * 0.09 * (solved @ x)).sum())
    assert_mean(fit, fit.table.index[2], density.sum(axis=1) @ sd)
    assert_mean(fit, fit.table.index[3], density.sum(axis=0) @ sd)
    effects = fit.random_effects("1 | a")
    exact = np.einsum("ij,i,ijk->k", density, sd**2, solved @ A)
    assert (np.abs(effects["mean"] - exact) < 4 * effects.sd / np.sqrt(effects.ess)).all()
    assert "presses on a bound" in repr(fit)


@pytest.mark.parametrize("name", PRIORS)
def test_rounding_errors_do_not_change_the_chains(name):
    def draws(data):
        return sample(FORMULA, data, "gamma", "log", priors=PRIORS[name], chains=4, draws=600).draws

    nudged = FILM.assign(y=FILM.y * (1 + 1e-13 * np.sin(FILM.index)))
    assert_allclose(draws(nudged), draws(FILM), rtol=0, atol=1e-8)


@cache
def counts():
    data = groups(lambda rng, eta: rng.poisson(np.exp(eta + 1))).assign(o=0.2)
    return sample("y ~ 1 + (1 | g)", data, "poisson", offset="o", chains=4, draws=1500)


def test_the_three_means_and_their_tails():
    fit, at = counts(), {"g": [3], "o": [1.0]}
    eta, sd = fit.draws["Intercept"] + 1, fit.draws["sd(1 | g)"]
    assert fit.converged and not fit.notes
    assert_allclose(fit.mean_draws(at, mean="typical")[0], np.exp(eta))
    assert_allclose(fit.mean_draws(at, mean="marginal")[0], np.exp(eta + sd**2 / 2))
    own = fit.mean_draws(at)[0]
    assert (np.log(own) - eta).mean() == pytest.approx(fit.random_effects()["mean"][3])
    assert_allclose(fit.mean_interval(at, 0.8).iloc[0], own.quantile([0.5, 0.1, 0.9]))
    assert_allclose(fit.exceedance_draws(12, at)[0], stats.poisson.sf(12, own))
    rng = np.random.default_rng(0)
    new = rng.poisson(np.exp(eta.to_numpy() + sd.to_numpy() * rng.normal(size=(50, len(sd)))))
    assert fit.exceedance(12, at, mean="marginal").predictive[0] == pytest.approx((new > 12).mean(), abs=0.004)
    assert_allclose(fit.residuals() * np.sqrt(fit.predict()), fit.residuals("response"))
    assert_allclose(fit.confint(), fit.table[["lower", "upper"]][:1])
    with pytest.raises(qr.DataError, match=r"'g' has 99, which is no level of 'g'"):
        fit.predict({"g": [99], "o": [0]})
    with pytest.raises(qr.ArgumentError, match="needs the column 'g'"):
        fit.predict({"o": [0]})


@pytest.mark.parametrize("family", DISTRIBUTIONS)
@pytest.mark.parametrize("threshold", [-1, 0, 1, 1.5, 3])
def test_tails_against_scipy(family, threshold):
    mu, s = np.array([0.2, 0.9]), np.array([0.3, 1.4])
    assert_allclose(
        response.upper_tail(family, threshold, mu, s, 3), DISTRIBUTIONS[family](mu, s).sf(threshold), atol=1e-14
    )


@pytest.mark.parametrize("noise", [1e-4, 1e-2, 0.3, 10])
def test_averaging_holds_when_groups_differ_far_more_than_their_members(noise):
    eta = np.linspace(-9, 9, 37)
    found = LinearPredictor(eta, np.ones(37)).average(lambda e: special.ndtr((e - 0.3) / noise), 0.3)
    assert_allclose(found, special.ndtr((eta - 0.3) / np.hypot(1, noise)), atol=1e-4)


@pytest.mark.parametrize("power", [1, 2, -2])
@pytest.mark.parametrize(
    ("name", "arguments", "peer"),
    [
        ("uniform", (0.5, 3), stats.uniform(0.5, 2.5)),
        ("gamma", (2, 3), stats.gamma(2, scale=1 / 3)),
        ("exponential", (2,), stats.expon(scale=0.5)),
        ("half_normal", (2,), stats.halfnorm(scale=2)),
        ("half_cauchy", (2,), stats.halfcauchy(scale=2)),
        ("half_t", (4, 2), None),
    ],
)
def test_priors_are_densities_of_the_log_scale(name, arguments, peer, power):
    mass = integrate.quad(lambda v: np.exp(Prior("", name, arguments, power).log_density(v)), 0, np.log(2) / power)[0]
    assert abs(mass) == pytest.approx(np.diff(peer.cdf([1, 2]) if peer else 2 * stats.t.cdf([0.5, 1], 4))[0])


def test_diagnostics_on_known_chains():
    noise = np.random.default_rng(0).normal(size=(4, 20_000))
    sticky = signal.lfilter([1], [1, -0.8], noise)
    assert chains.effective_size(noise) == pytest.approx(80_000, rel=0.05)
    assert chains.effective_size(np.exp(sticky)) == pytest.approx(80_000 * 0.2 / 1.8, rel=0.1)
    assert chains.r_hat(sticky) < 1.002
    last = np.c_[[0, 0, 0, 1]]
    for broken in (noise + last, noise * (1 + 2 * last), noise + np.linspace(0, 2, 20_000)):
        assert chains.r_hat(broken) > 1.05
    assert chains.r_hat(np.ones((2, 10))) == np.inf


def test_r_hat_is_its_formula():
    # The half-chains hold the ranks (1, 2), (3, 4), (5, 6) and (7, 8). The folded draws give a smaller value.
    draws = np.array([[0.0, 10, 11, 12], [13, 25, 26, 100]])
    z = stats.norm.ppf((np.arange(1, 9) - 0.375) / 8.25).reshape(4, 2)
    within, between = np.mean(np.diff(z) ** 2 / 2), 2 * np.var(z.mean(axis=1), ddof=1)
    assert chains.r_hat(draws) == pytest.approx(np.sqrt((within / 2 + between / 2) / within), rel=1e-12)


def test_random_slopes_add_their_variance_and_theta_enters_the_residuals():
    data = groups(lambda rng, eta: rng.poisson(np.exp(eta + 1))).assign(x=np.linspace(-1, 1, 30))
    fit = sample("y ~ 1 + (x || g)", data, "negative_binomial", chains=1, draws=20, warmup=20)
    b, intercepts, slopes, theta = fit.draws.to_numpy().T
    assert_allclose(fit.mean_draws({"x": [-0.5]}, mean="marginal")[0], np.exp(b + (intercepts**2 + slopes**2 / 4) / 2))
    mu, theta = fit.predict(), np.median(theta)
    assert_allclose(fit.residuals(), (data.y - mu) / stats.nbinom.std(theta, theta / (theta + mu)))


def test_reweighting_is_importance_sampling():
    estimate, sd = estimate_of(counts()), counts().draws["sd(1 | g)"]
    w = stats.expon.pdf(sd, scale=0.5) / stats.t.pdf(sd, 3, scale=2.5)
    found = Reweighted.of(estimate, estimate.model.priors({"sd": "exponential(2)"}))
    assert_allclose(found.weights, w / w.sum())
    assert found.effective_size == pytest.approx(counts().table.ess["sd(1 | g)"] * w.sum() ** 2 / (w @ w) / len(w))


def test_short_chains_are_flagged_and_seeds_repeat():
    def short(**options):
        return sample("y ~ p1 + (1 | batch)", FILM, chains=2, draws=20, warmup=0, **options)

    fit = short(seed=None)
    assert not fit.converged and "NOT CONVERGED" in repr(fit)
    with pytest.warns(UserWarning, match="not converged"):
        fit.predict()
    assert short(seed=fit.seed, priors=fit.priors).draws.equals(fit.draws)
    assert not short(seed=fit.seed + 1).draws.equals(fit.draws)


def test_the_progress_bar(monkeypatch, capsys):
    bar = sampler.tqdm
    monkeypatch.setattr(sampler, "tqdm", lambda *given, **options: bar(*given, **options | {"delay": 0}))
    for shown in (True, False):
        sample("y ~ 1 + (1 | batch)", FILM, draws=8, warmup=0, progress=shown)
        assert ("Sampling" in capsys.readouterr().err) == shown


def test_default_priors_follow_the_units_and_dropped_rows_are_named():
    data = FILM.sample(frac=1, random_state=0)
    data.loc[3, "batch"] = np.nan
    plain = sample("y ~ p1 + (1 | batch)", data, chains=4, draws=100)
    moved = sample("y ~ p1 + (1 | batch)", data.assign(y=1e9 * data.y, p1=1e9 + data.p1), chains=4, draws=100)
    assert_allclose(moved.draws.iloc[:, 1:] / 1e9, plain.draws.iloc[:, 1:], rtol=1e-4, atol=1e-3)
    assert "1 row dropped for missing cells: row 3" in repr(plain)


def test_chains_reach_groups_that_differ_a_thousandfold():
    data = groups(lambda rng, eta: rng.poisson(np.exp(5 + 4 * eta)))
    fit = sample("y ~ 1 + (1 | g)", data, "poisson", chains=4, draws=1000)
    assert fit.converged
    large = data.y > 500
    assert_allclose(fit.predict()[large], data.groupby("g").y.transform("mean")[large], rtol=0.005)


def test_separated_data_need_a_prior():
    data = {"g": np.repeat(range(8), 2), "x": np.tile([-1, 1], 8), "y": np.tile([0, 1], 8)}
    with pytest.raises(qr.NoEstimateError, match="separated by 'x', so under flat priors"):
        sample("y ~ x + (1 | g)", data, "binomial")
    fit = sample("y ~ x + (1 | g)", data, "binomial", priors={"coef": "normal(0, 2.5)"})
    assert 1 < fit.confint().lower["x"] < fit.confint().upper["x"] < 12
    at = {"x": [0.2]}
    assert_allclose(fit.exceedance_draws(0, at, mean="marginal"), fit.mean_draws(at, mean="marginal"), atol=1e-9)


def test_a_link_that_can_leave_the_range_has_no_marginal_mean():
    fit = sample("y ~ 1 + (1 | batch)", FILM, "gamma", chains=2, draws=50, warmup=50)
    assert (fit.predict() > 0).all()
    with pytest.raises(qr.ArgumentError, match="inverse link gives no valid gamma mean"):
        fit.predict(mean="marginal")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ p1", {}, "no random term"),
        ("y ~ p1 + (p1 | batch)", {}, r"Write \|\| for \|"),
        (FORMULA, {"family": "poisson"}, "In row 0, 'y' has 397.88, not a whole count"),
        (FORMULA, {"priors": "flat"}, "must be a dict"),
        (FORMULA, {"priors": {"coef(z)": "flat"}}, r"no 'coef\(z\)'.*'sd\(1 \| batch\)'"),
        (FORMULA, {"priors": {"sd": "__import__('os')"}}, r"not known.*half_normal\(scale\)"),
        (FORMULA, {"priors": {"sd": "uniform(0, inf)"}}, "finite"),
        (FORMULA, {"priors": {"sd": "uniform(2, 1)"}}, "low < high"),
        (FORMULA, {"priors": {"coef": "normal(0, 0)"}}, "positive sd"),
        (FORMULA, {"priors": {"sd": "exponential(1)", "precision": "gamma(1, 1)"}}, "one parameter"),
        (FORMULA, {"draws": 2}, "draws must be"),
    ],
)
def test_bad_input_is_named(formula, options, message):
    with pytest.raises(qr.Error, match=message):
        sample(formula, FILM, **options)


@pytest.mark.filterwarnings("ignore:The chains have not converged")
@pytest.mark.parametrize(("family", "link"), [("poisson", np.log), ("binomial", special.logit)])
@pytest.mark.parametrize("mean", ["conditional", "typical", "marginal"])
def test_the_link_scale_holds_the_link_of_the_same_mean(family, link, mean):
    trial = qr.datasets.load("respiratory")
    fit = qr.bayes_glmm("poor ~ age + (1 | patient)", trial, family, chains=1, draws=41, warmup=20)
    on_link, plain = (fit.predict(trial[:2], scale, mean=mean) for scale in ("link", "response"))
    assert_allclose(on_link, link(plain), rtol=1e-9)


def test_a_standard_deviation_that_only_the_priors_decide_is_reported():
    data = qr.datasets.load("plastic_strength").reset_index(names="row")

    def notes(terms):
        return " ".join(qr.bayes_glmm(f"strength ~ {terms}", data, draws=8, warmup=0).notes)

    assert "sd(1 | whole_plot) rests on priors" in notes("C(whole_plot) + (1 | whole_plot)")
    assert "Each level of row has one row" in notes("additive + (1 | row)")
    assert "rests on" not in notes("temperature * additive + (1 | whole_plot)")
