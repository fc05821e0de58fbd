import numpy as np
import pytest
from numpy.testing import assert_allclose

import brute
import qrwidgets as qr
from qrwidgets.core.families import FAMILIES, NegativeBinomial
from qrwidgets.core.links import LINKS, PROBABILITY_LINKS, get_link

MEANS = np.array([0.03, 0.3, 0.5, 0.9])
ALL = [*LINKS, 1 / 3, -0.5, 2]


def derivative(f, x, h=1e-6):
    step = h * np.maximum(np.abs(x), 1e-2)
    return (f(x + step) - f(x - step)) / (2 * step)


@pytest.mark.parametrize("name", ALL)
def test_inverse_and_derivatives(name):
    link = get_link(name)
    eta = link(MEANS)
    assert_allclose(link.inverse(eta), MEANS)
    assert_allclose(link.slope(eta), derivative(link.inverse, eta), rtol=1e-6)
    assert_allclose(link.log_slope_derivative(eta) * link.slope(eta), derivative(link.slope, eta), rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("name", PROBABILITY_LINKS)
def test_tails_are_exact_where_probabilities_round_to_0_or_1(name):
    link, eta = get_link(name), np.array([-250.0, -45, -3, 0.2, 3, 45, 250])
    tails = link.tails(eta)
    assert_allclose([tails.log_p, tails.log_q], brute.log_tails(name, eta), rtol=1e-11, atol=1e-15)
    assert_allclose(tails.reverse_hazard, derivative(lambda e: link.tails(e).log_p, eta), rtol=1e-5, atol=1e-12)
    assert_allclose(tails.hazard, -derivative(lambda e: link.tails(e).log_q, eta), rtol=1e-5, atol=1e-12)
    assert_allclose(link(MEANS), brute.QUANTILE[name](MEANS), atol=1e-15)


@pytest.mark.parametrize("family", [*FAMILIES.values(), NegativeBinomial(2.5)], ids=repr)
@pytest.mark.parametrize("name", ALL)
def test_score_and_information_are_derivatives_of_the_deviance(family, name):
    link, y = get_link(name), np.array([0.1, 0.5, 0.2, 0.7])
    eta = link(MEANS)
    terms = family.terms(y, eta, link, observed=True)
    assert_allclose(terms.loss - family.least_loss(y), family.unit_deviance(y, MEANS))
    assert_allclose(terms.score, -derivative(lambda e: family.terms(y, e, link).loss, eta) / 2, rtol=1e-5)
    assert_allclose(terms.weight, -derivative(lambda e: family.terms(y, e, link).score, eta), rtol=1e-4, atol=1e-6)
    assert_allclose(terms.expected, link.slope(eta) ** 2 / family.variance(MEANS))


def test_powers_have_their_usual_names():
    assert [get_link(p).name for p in (1, 0, -1, 0.5, 0.25)] == [
        "identity",
        "log",
        "inverse",
        "sqrt",
        "power 0.25",
    ]
    with pytest.raises(qr.ArgumentError, match="probit"):
        get_link("normit")
