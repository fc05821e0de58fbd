"""A normal response may be negative where the link allows only positive means."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import qrwidgets as qr

x = np.linspace(0, 1, 20)


@pytest.mark.parametrize("seed", range(5))
def test_a_log_link_fits_responses_whose_average_is_negative(seed):
    y = np.exp(5 * x - 3.5) - 1.5 + np.random.default_rng(seed).normal(0, 0.4, 20)
    assert y.mean() < 0
    fit = qr.glm("y ~ x", {"x": x, "y": y}, link="log")

    def squares(slope):  # the best multiple of exp(slope * x) has a closed form
        curve = np.exp(slope * (x - 1))
        return y @ y - max(curve @ y, 0) ** 2 / (curve @ curve)

    best = min(np.arange(-50, 100, 0.25), key=squares)
    best = optimize.minimize_scalar(squares, (best - 0.3, best, best + 0.3))
    assert_allclose([fit.coef["x"], fit.deviance], [best.x, best.fun], rtol=1e-6)
    assert f"negative in {(y < 0).sum()} of 20 rows" in fit.notes[0]


def test_a_few_negative_responses_need_no_note():
    y = np.exp(3 * x - 2) + 0.3 * np.cos(40 * x + 3)
    assert y.min() < 0
    assert not qr.glm("y ~ x", {"x": x, "y": y}, link="log").notes


@pytest.mark.parametrize(
    ("y", "link", "error", "message"),
    [
        (-1 - x, "log", qr.NoEstimateError, "Every response is 0 or less.*negative in 20 of 20"),
        (np.where(x < 1, -1.0, 2.0), "log", qr.NoEstimateError, "separated by 'x'.*negative in 19 of 20"),
        (np.where(np.abs(x - 0.5) < 0.05, 0.1, -1), "log", qr.ConvergenceError, "negative in 18 of 20.*identity"),
        (x - 0.7, "sqrt", qr.ConvergenceError, "negative in 14 of 20.*sqrt link allows only positive"),
    ],
)
def test_a_refusal_names_the_negative_responses(y, link, error, message):
    with pytest.raises(error, match=message):
        qr.glm("y ~ x", {"x": x, "y": y}, link=link)
