"""R's spellings in screening, optimal designs and coverage studies."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr
from helpers import assert_reruns

RNG = np.random.default_rng(1)
RUNS = qr.factorial({"a.1": (10, 20), "b": (-1, 1), "c": (-1, 1)}, replicates=2).assign(n=20, block=np.arange(16) % 4)
RUNS = RUNS.assign(dead=RNG.binomial(20, RUNS["a.1"] / 30), pre=RNG.normal(size=16), post=RNG.normal(5 + RUNS.b))
RUNS = RUNS.assign(gain=RUNS.post - RUNS.pre, high=1 * (RUNS.pre > 0), word=np.where(RUNS.pre > 0, "yes", "no"))
REGION = {"x.1": (1, 5), "g": [1, 2, 3]}
BINOMIAL = {"family": "binomial"}


@pytest.mark.parametrize(
    ("formula", "options", "plain", "plain_options"),
    [
        ("post - pre ~ (a.1 + b + c)^2", {"family": "gaussian"}, "gain ~ (a.1 + b + c)**2", {}),
        ("gain ~ factor(a.1) * as.factor(b)", {}, "gain ~ a.1 * b", {}),
        ("cbind(dead, n - dead) ~ b * c", BINOMIAL, "dead ~ b * c", BINOMIAL | {"trials": "n"}),
        ("dead / n ~ b * c", BINOMIAL | {"trials": "n"}, "dead ~ b * c", BINOMIAL | {"trials": "n"}),
        ("word ~ b + c", BINOMIAL, "high ~ b + c", BINOMIAL),
        ("dead ~ b * c", {"family": "quasipoisson"}, "dead ~ b * c", {"family": "poisson", "dispersion": "pearson"}),
    ],
)
def test_screening(formula, options, plain, plain_options):
    found, expected = qr.screen(formula, RUNS, **options), qr.screen(plain, RUNS, **plain_options)
    assert found.effects.index.equals(expected.effects.index)
    assert_allclose(found.effects, expected.effects, atol=1e-12)
    fit = assert_reruns(found.refit(["b"]))
    assert_allclose(fit.table, expected.refit(["b"]).table)
    assert len(set(fit.notes)) == len(fit.notes)


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [("gain ~ b + factor(block)", "has 4 levels"), ("gain / a.1 ~ a.1 + b", "a column of its own")],
)
def test_what_screening_would_code_wrongly_is_refused(formula, remedy):
    with pytest.raises(qr.ArgumentError, match=remedy):
        qr.screen(formula, RUNS)


def test_terms_of_a_design():
    settings = {"x.1": np.array([1, 2, 3, 4, 5, 5.0]), "g": np.array([1, 2, 3, 1, 2, 3])}
    x, g = settings.values()
    design = qr.design_problem("I(x.1^2) + sin(pi * x.1 / 5) + factor(g)", REGION, "gaussian").evaluate(settings)
    X = np.c_[np.ones(6), x**2, np.sin(np.pi * x / 5), g == 2, g == 3]
    assert_allclose(design.information, X.T @ X)
    curve = qr.design_problem("V.max * x.1^g", REGION, guess={"V.max": 2}).evaluate(settings)
    assert_allclose(curve.information, [[(x ** (2 * g)).sum()]])


@pytest.mark.parametrize(
    ("terms", "remedy"),
    [
        ("factor(x.1) + g", "a list of levels"),
        ("x.1 + g + offset(g)", "no offset"),
        ("x.1 + g + k * pi", "'k' is not among the factors"),
        ("I(x.1.cumsum()) + g", "whole column"),
    ],
)
def test_terms_that_a_design_cannot_have(terms, remedy):
    with pytest.raises(qr.ArgumentError, match=remedy):
        qr.design_problem(terms, REGION)


def test_a_design_from_a_fit():
    problem = qr.design_problem(qr.lm("gain ~ a.1 + factor(block)", RUNS))
    assert problem.factors == {"a.1": (10, 20), "block": [0, 1, 2, 3]}
    with pytest.raises(qr.NoEstimateError, match="no estimate of 'I"):
        qr.design_problem(qr.glm("dead ~ b + I(2 * b)", RUNS, "poisson"))


def test_coverage_with_an_offset_and_an_aliased_column():
    truth = RUNS.assign(t=np.arange(1, 17), mean=np.arange(1, 17) * np.exp(2 + RUNS.b / 2))
    study = qr.coverage("mean ~ b + I(2 * b) + offset(log(t))", truth, "poisson", runs=2000)
    assert study.coverage == pytest.approx(0.95, abs=3 * study.se) and "collinear" in study.notes[0]


@pytest.mark.parametrize(
    ("formula", "family", "remedy"),
    [("dead ~ b", "quasipoisson", 'dispersion="pearson"'), ("cbind(dead, n - dead) ~ b", "binomial", "true means")],
)
def test_a_coverage_study_needs_a_distribution_and_its_means(formula, family, remedy):
    with pytest.raises(qr.ArgumentError, match=remedy):
        qr.coverage(formula, RUNS, family)
