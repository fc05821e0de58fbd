"""R's names of families, links and methods."""

import re

import pytest

import qrwidgets as qr
from helpers import assert_reruns
from qrwidgets.core.families import get_family

DATA = {"x": [1, 2, 3, 4, 5, 6], "y": [2, 3, 9, 5, 14, 11], "n": [20] * 6}


@pytest.mark.parametrize(
    ("typed", "ours"),
    [
        ({"family": "gaussian"}, {"family": "normal"}),
        ({"family": "Gamma", "dispersion": "ML"}, {"family": "gamma", "dispersion": "ml"}),
        ({"family": "inverse.gaussian", "link": "1/mu^2"}, {"family": "inverse_gaussian"}),
        ({"family": "negative.binomial", "theta": 3}, {"family": "negative_binomial", "theta": 3}),
        ({"family": "poisson()", "link": "Sqrt"}, {"family": "poisson", "link": "sqrt"}),
        ({"family": "quasipoisson"}, {"family": "poisson", "dispersion": "pearson"}),
        ({"family": "quasi-Poisson", "dispersion": "deviance"}, {"family": "poisson", "dispersion": "deviance"}),
        ({"family": "quasibinomial", "trials": "n"}, {"family": "binomial", "trials": "n", "dispersion": "pearson"}),
    ],
)
def test_a_name_from_r_gives_the_same_fit(typed, ours):
    fit, same = qr.glm("y ~ x", DATA, **typed), qr.glm("y ~ x", DATA, **ours)
    assert fit.table.equals(same.table) and (fit.family, fit.link) == (same.family, same.link)
    assert_reruns(fit)


def test_a_quasi_fit_opens_in_the_explorer_as_itself():
    fit = qr.glm("y ~ x", DATA, "quasipoisson")
    explorer = qr.explore(fit)
    assert explorer.result is fit
    explorer.set(dispersion="fixed")
    assert assert_reruns(explorer.result).table.equals(qr.glm("y ~ x", DATA, "poisson").table)


@pytest.mark.parametrize(
    ("family", "remedy"),
    [
        ("binomial(link='probit')", 'family="binomial", link="probit".'),
        ("Gamma(log)", 'family="Gamma", link="log".'),
        ('inverse.gaussian(link = "1/mu^2")', 'family="inverse.gaussian", link="1/mu^2".'),
        ("poisson(link = power(0.5))", 'family="poisson", link=0.5.'),
        (
            "negative.binomial(theta = 2.5, link = sqrt)",
            'family="negative.binomial", theta=2.5, dispersion="pearson", link="sqrt".',
        ),
        ("logit", 'family="binomial", link="logit".'),
        ("log", 'link="log"'),
        ("logistic", 'family="binomial"'),
        ("quasi(variance='mu')", '"quasipoisson" (mu)'),
        ("tweedie", "Use one of normal, binomial"),
        (None, "Use one of normal, binomial"),
    ],
)
def test_a_near_miss_is_told_what_to_write(family, remedy):
    with pytest.raises(qr.ArgumentError, match=re.escape(remedy)):
        qr.glm("y ~ x", DATA, family)


def test_a_quasi_family_is_never_taken_for_a_distribution():
    with pytest.raises(qr.ArgumentError, match="no distribution"):
        get_family("quasipoisson")


def test_the_family_in_the_place_of_the_data_is_named():
    with pytest.raises(qr.Error, match=r"qr.glm\('y ~ x', data, 'poisson'\)"):
        qr.glm("y ~ x", "poisson", {"x": [1, 2, 3], "y": [1, 3, 4]})


def test_an_exposure_without_its_logarithm_is_named():
    claims = {"holders": [197, 2640, 246, 3582, 20], "age": [0, 0, 1, 1, 1], "claims": [38, 350, 20, 400, 4]}
    with pytest.raises(qr.Error, match=r"as large as 3582.*offset\(log\(t\)\)"):
        qr.glm("claims ~ age + offset(holders)", claims, "poisson")
