"""A Bayesian fit has the common interface, and its recorded call gives the same draws again."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr
from helpers import assert_reruns

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not converged")

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"g": np.repeat(list("abcdef"), 3), "h": np.tile([1, 2, 3], 6), "x": RNG.normal(size=18), "n": 12})
DATA = DATA.assign(y=1 + RNG.poisson(np.repeat([2, 5, 3, 1, 4, 6], 3)), o=RNG.normal(0, 0.3, 18), unused="text")
MESSY = DATA.assign(g=DATA.g.mask(DATA.index == 4), x=DATA.x.mask(DATA.index == 7))[::-1]


def sample(formula="y ~ x + (1 | g)", data=DATA, *model, **options):
    return qr.bayes_glmm(formula, data, *model, **{"chains": 2, "draws": 8, "warmup": 3, "progress": False} | options)


def sampled_afresh():
    explorer = qr.widgets.PosteriorExplorer(sample(seed=4), prior="half_normal", vagueness=1)
    explorer.buttons["sample"].click()
    assert explorer.fit.priors["sd(1 | g)"].startswith("half_normal")
    return explorer.fit


FITS = {
    "normal": sample,
    "a seed that is drawn": lambda: sample(seed=None),
    "priors and link": lambda: sample(family="gamma", link="log", priors={"coef": "normal(0, 3)", "sd": "gamma(2, 2)"}),
    "power link": lambda: sample(family="inverse_gaussian", link=0.5, seed=2),
    "trials": lambda: sample(family="binomial", link="probit", trials="n"),
    "trials as an array": lambda: sample(family="binomial", trials=np.arange(12, 30)),
    "dropped rows, slopes": lambda: sample("y ~ 1 + (x || g) + (1 | h)", MESSY, "negative_binomial", offset="o"),
    "nested": lambda: sample("y ~ 1 + (1 | g/h)", family="poisson", offset=0.5),
    "an explorer's": sampled_afresh,
}


@pytest.mark.parametrize("name", FITS)
def test_the_call_reruns_and_the_interface_is_the_common_one(name):
    fit = FITS[name]()
    assert assert_reruns(fit).draws.equals(fit.draws)
    assert "unused" not in fit.call.script()

    # Unlike that of other fits, `table` has rows for the scales too, so `assert_common_interface` does not apply.
    draws, rows, limits = fit.draws[fit.coef.index], fit.data, fit.confint(0.9)
    assert isinstance(fit, qr.Fit) and limits.attrs == {"method": "credible", "level": 0.9}
    assert_allclose(np.c_[fit.coef, fit.se, fit.cov], np.c_[draws.mean(), draws.std(), draws.cov()])
    assert_allclose(limits, draws.quantile([0.05, 0.95]).T)
    assert len(fit.predict()) == len(fit.residuals()) == len(rows) == fit.n
    simulated = fit.simulate(3, seed=1)
    assert simulated.shape == (fit.n, 3) and simulated.index.equals(rows.index)
    assert simulated.equals(fit.simulate(3, seed=1)) and not simulated.equals(fit.simulate(3, seed=2))


def test_only_doubts_are_warnings():
    fit = sample("y ~ x + (1 | h)", MESSY, priors={"sd": "uniform(1, 1.1)"})
    assert "dropped" in fit.notes[0] and fit.warnings == fit.notes[1:]
    assert [note[:14] for note in fit.warnings] == ["The chains hav", "The posterior ", "With 3 levels "]


@pytest.mark.parametrize("family", ["normal", "binomial", "poisson", "gamma", "inverse_gaussian", "negative_binomial"])
def test_simulated_responses_have_the_moments_of_the_posterior_predictive(family):
    binomial, sets = family == "binomial", 40_000
    priors = {"sd": "half_normal(0.3)"} | ({} if binomial or family == "poisson" else {"sigma": "uniform(0.2, 0.6)"})
    options = {"trials": "n"} if binomial else {"link": "log"}
    fit = sample("y ~ 1 + (x || g)", family=family, offset="o", priors=priors, **options)
    mu, scale = fit.mean_draws().to_numpy(), fit.draws.iloc[:, [-1]].to_numpy()
    mean, variance = {
        "normal": (mu, scale**2),
        "binomial": (12 * mu, 12 * mu * (1 - mu)),
        "poisson": (mu, mu),
        "gamma": (mu, mu**2 / scale),
        "inverse_gaussian": (mu, mu**3 / scale),
        "negative_binomial": (mu, mu + mu**2 / scale),
    }[family]
    deviations = fit.simulate(sets).to_numpy().T - mean.mean(axis=0)
    for moments, expected in ((deviations, 0), (deviations**2, variance.mean(axis=0) + mean.var(axis=0))):
        assert_allclose((moments.mean(axis=0) - expected) / moments.std(axis=0) * np.sqrt(sets), 0, atol=4.5)
