"""Quantile residuals against R's statmod (from_r/quantile_residuals.R), and against their defining property."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from memory import peak_megabytes
from scipy import special, stats

import qrwidgets as qr
from qrwidgets.core import cumulative
from qrwidgets.core.families import FAMILIES, NegativeBinomial
from qrwidgets.core.links import LINKS
from qrwidgets.models.base import quantile_residuals
from qrwidgets.models.base.fit import estimate_of

R = json.loads((Path(__file__).parents[1] / "from_r" / "quantile_residuals.json").read_text(encoding="utf-8"))
DATA = pd.DataFrame(R["data"])
LOG, LOGIT = LINKS["log"], LINKS["logit"]
POISSON, BINOMIAL = FAMILIES["poisson"], FAMILIES["binomial"]


def residuals_of(fit, seed=0):
    estimate = estimate_of(fit)
    p = estimate.problem
    return quantile_residuals.from_family(
        p.family, p.link, p.y, estimate.eta, seed, trials=p.trials, weights=p.weights, dispersion=estimate.dispersion
    )


def normality(residuals):
    return stats.kstest(residuals, "norm").pvalue


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("normal", {"weights": "w"}),
        ("gamma", {"link": "log", "weights": "w"}),
        ("inverse_gaussian", {"link": "log", "dispersion": "deviance"}),
    ],
)
def test_continuous_residuals_are_those_of_statmod(family, options):
    fit = qr.glm("size ~ x + g", DATA, family, **options)
    assert residuals_of(fit) == pytest.approx(R["continuous"][family], abs=1e-6)
    assert residuals_of(fit, seed=5) == pytest.approx(residuals_of(fit), abs=1e-14)


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("yes", "yes ~ x", {"family": "binomial", "link": "cloglog"}),
        ("hits", "hits ~ x + g", {"family": "binomial", "trials": "n"}),
        ("poisson", "count ~ x + g", {"family": "poisson", "offset": np.log(DATA["w"])}),
        ("negative_binomial", "count ~ x + g", {"family": "negative_binomial"}),
    ],
)
def test_discrete_residuals_fill_the_intervals_of_statmod(name, formula, options):
    fit = qr.glm(formula, DATA, **options)
    low, high = (np.array(R["discrete"][name][end]) for end in ("from", "to"))
    share = np.array([(special.ndtr(residuals_of(fit, seed)) - low) / (high - low) for seed in range(100)])
    assert share.min() > -1e-4 and share.max() < 1 + 1e-4
    assert stats.kstest(share.ravel(), "uniform").pvalue > 0.001
    # A seed puts each row at the same place in its interval, whatever the model: here that of a certain response.
    certain = quantile_residuals.from_ordered(np.zeros(len(DATA), int), np.ones((len(DATA), 1)), 0)
    assert share[0] == pytest.approx(special.ndtr(certain), abs=1e-4)


@pytest.mark.parametrize("name", R["tails"])
def test_both_tails_are_those_of_r_long_after_they_underflow(name):
    for case in pd.DataFrame(R["tails"][name]).itertuples():
        y = np.array([float(case.y)])
        if name == "binomial":
            tails = cumulative.binomial(y, 3000, np.log([case.p]), np.log1p([-case.p]))
        elif name in ("poisson", "negative_binomial"):
            tails = cumulative.counts(NegativeBinomial(getattr(case, "theta", np.inf)), y, np.array([case.mu]), 1)
        else:
            tails = cumulative.continuous(FAMILIES[name], y, np.array([2.0]), 3, 3 * case.dispersion)
        for found, expected in zip(tails, (case.lower, case.upper), strict=True):
            assert found[0] == pytest.approx(expected, rel=1e-9 if expected > -660 else 2e-6, abs=1e-11), case


def test_a_chance_that_rounds_to_1_keeps_its_complement():
    eta = np.array([50.0, 900.0, -900.0])
    residuals = quantile_residuals.from_family(BINOMIAL, LOGIT, np.array([0.0, 0.0, 1.0]), eta, 0)
    v = special.ndtr(quantile_residuals.from_ordered(np.zeros(3, int), np.ones((3, 1)), 0))
    assert special.log_ndtr(-abs(residuals)) == pytest.approx(np.log([v[0], v[1], 1 - v[2]]) - abs(eta), rel=1e-10)
    assert list(np.sign(residuals)) == [-1, -1, 1]


def test_a_normal_residual_is_its_z_score_however_large():
    z = np.array([-1e4, -40, -1e-3, 0, 9, 1e4])
    found = quantile_residuals.from_family(
        FAMILIES["normal"], LINKS["identity"], 1 + 2 * z, np.ones(6), 0, dispersion=4
    )
    assert found == pytest.approx(z, rel=1e-10, abs=1e-14)


def test_a_huge_theta_gives_the_poisson_residuals():
    y, eta = np.array([0.0, 1, 4, 30]), np.log([3.0, 0.2, 4, 2])
    expected = quantile_residuals.from_family(POISSON, LOG, y, eta, 0)
    assert quantile_residuals.from_family(NegativeBinomial(1e13), LOG, y, eta, 0) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("family", [*FAMILIES.values(), NegativeBinomial(0.7)], ids=repr)
def test_residuals_are_normal_under_the_model_with_the_seed_that_drew_the_responses(family):
    n, link = 4000, LOGIT if family is BINOMIAL else LOG
    eta, w = np.linspace(-2, 1, n), 1.0 + np.arange(n) % 3
    options = {"trials": w} if family is BINOMIAL else {"weights": w}
    options["dispersion"] = 1.0 if family.fixed_dispersion else 0.6
    y = family.draw(np.random.default_rng(0), link.inverse(eta), w, options["dispersion"], (n,))
    assert normality(quantile_residuals.from_family(family, link, y, eta, 0, **options)) > 0.001
    assert normality(quantile_residuals.from_family(family, link, y, eta + 0.4, 0, **options)) < 1e-9


def test_yes_or_no_made_from_the_same_seed_is_normal():
    p = np.full(4000, 0.4)
    y = 1.0 * (np.random.default_rng(3).random(len(p)) < p)
    assert normality(quantile_residuals.from_binomial(y, 1, np.log(p), np.log1p(-p), 3)) > 0.001


def test_overdispersion_shows_under_a_poisson_model_and_not_under_a_negative_binomial():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.uniform(0, 2, 1000)})
    data["y"] = rng.poisson(rng.gamma(1.5, np.exp(data["x"]) / 1.5))
    assert normality(residuals_of(qr.glm("y ~ x", data, "poisson"))) < 1e-9
    assert normality(residuals_of(qr.glm("y ~ x", data, "negative_binomial"))) > 0.001


def test_ordered_categories():
    rng = np.random.default_rng(0)
    probabilities = rng.dirichlet([1, 2, 1, 3], 3000)
    places = rng.multinomial(1, probabilities).argmax(axis=1)
    assert normality(quantile_residuals.from_ordered(places, probabilities, 0)) > 0.001
    assert normality(quantile_residuals.from_ordered(places, probabilities[:, ::-1], 0)) < 1e-9


@pytest.mark.parametrize("draws", [1, 3])
def test_ranks_are_exactly_uniform_however_few_the_simulations(draws, monkeypatch):
    monkeypatch.setattr(quantile_residuals, "DRAWS", draws)
    for simulate in (lambda rng, sets: rng.poisson(0.8, (sets, 20000)), lambda rng, sets: rng.random((sets, 20000))):
        y = simulate(np.random.default_rng(0), 1)[0]
        assert normality(quantile_residuals.from_simulations(simulate, y, 0)) > 0.001


def test_simulated_residuals_are_near_the_exact_ones_and_finite_beyond_every_draw():
    y, mu = np.array([0.0, 1, 2, 3, 5, 500, 0]) / 3, np.array([1, 1, 1, 1, 1, 1, 500]) / 1.5
    found = quantile_residuals.from_simulations(lambda rng, sets: rng.poisson(3 * mu, (sets, 7)) / 3, y, 0)
    exact = quantile_residuals.from_family(POISSON, LOG, y, np.log(mu), 0, weights=3)
    assert special.ndtr(found) == pytest.approx(special.ndtr(exact), abs=0.05)  # three standard errors
    assert 3.09 < found[5] < 6 and -6 < found[6] < -3.09


def test_responses_equal_but_for_rounding_tie():
    def residuals(simulated):
        return quantile_residuals.from_simulations(lambda _, sets: np.full((sets, 9), simulated), np.full(9, 0.3), 0)

    assert list(residuals(0.1 + 0.2)) == list(residuals(0.7 - 0.4)) == list(residuals(0.3))
    assert (residuals(0.3 + 1e-9) < -3.09).all()


def test_simulations_are_held_a_few_at_a_time():
    n, asked = 30_000, []

    def simulate(rng, sets):
        asked.append(sets)
        return np.zeros((sets, n))

    peak = peak_megabytes(lambda: quantile_residuals.from_simulations(simulate, np.zeros(n), 0))
    assert sum(asked) == quantile_residuals.DRAWS and peak < 20  # all at once, they would take 240 MB


@pytest.mark.parametrize(
    ("family", "y", "options", "message"),
    [
        (POISSON, 2.0, {"dispersion": 1.7}, "no distribution"),
        (POISSON, 2.5, {}, "whole numbers"),
        (POISSON, 1.5, {"weights": 3}, "whole numbers"),
        (POISSON, 0.0, {"weights": 109}, "Repeat the rows"),
        (BINOMIAL, 0.5, {"trials": 3}, "events that are whole numbers"),
        (BINOMIAL, 0.0, {"trials": 2.5}, "trials that are whole numbers"),
        (BINOMIAL, 1.0, {"weights": 4}, "Repeat the rows"),
    ],
)
def test_without_a_distribution_there_are_none(family, y, options, message):
    with pytest.raises(qr.NoEstimateError, match=message):
        quantile_residuals.from_family(family, LOG, np.array([y]), np.array([-1.0]), 0, **options)


def test_a_row_without_a_fitted_distribution_is_nan():
    y, eta = np.array([0.0, 1.0, 1.0]), np.array([np.nan, np.nan, 0.0])
    for family, link in [(BINOMIAL, LOGIT), (POISSON, LOG), (NegativeBinomial(2), LOG)]:
        assert list(np.isnan(quantile_residuals.from_family(family, link, y, eta, 0))) == [True, True, False]
    for name in ("normal", "gamma", "inverse_gaussian"):
        assert np.isnan(quantile_residuals.from_family(FAMILIES[name], LOG, y + 1, y, 0, dispersion=0)).all()


def test_a_bad_seed_is_named():
    with pytest.raises(qr.ArgumentError, match="seed"):
        quantile_residuals.from_family(POISSON, LOG, np.ones(1), np.ones(1), -1)
