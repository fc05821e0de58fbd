import numpy as np
import pytest
from numpy.testing import assert_allclose

from qrwidgets.core.families import FAMILIES, NegativeBinomial

MU, W = np.array([0.3, 0.8]), np.array([1.0, 4])


@pytest.mark.parametrize(
    ("family", "variance"),
    [
        (FAMILIES["normal"], 0.25),
        (FAMILIES["binomial"], MU * (1 - MU)),
        (FAMILIES["poisson"], MU),
        (FAMILIES["gamma"], 0.25 * MU**2),
        (FAMILIES["inverse_gaussian"], 0.25 * MU**3),
        (NegativeBinomial(), MU),
        (NegativeBinomial(2.0), MU + MU**2 / 2),
    ],
)
def test_draws_have_the_mean_and_variance_of_the_family(family, variance):
    y = family.draw(np.random.default_rng(0), MU, W, 0.25, (100_000, 2))
    assert (np.abs(y.mean(axis=0) - MU) < 4 * np.sqrt(variance / W / len(y))).all()
    assert_allclose(y.var(axis=0), variance / W, rtol=0.04)
