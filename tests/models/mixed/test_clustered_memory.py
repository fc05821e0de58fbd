"""Mixed, GEE and Bayesian models work in chunks, and refuse what they could not hold."""

import numpy as np
import pandas as pd
import pytest
from memory import budget, peak_megabytes
from numpy.testing import assert_allclose

import dense_mixed as dense
import qrwidgets as qr

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not converged")
DATA = dense.with_responses(dense.messy())
FITS = {
    "lmm": lambda: qr.lmm("y ~ x + (t | g)", DATA, weights="w"),
    "ar1": lambda: qr.lmm("y ~ x + (1 | rater)", DATA, correlation="ar1", groups="g", time="t", weights="w"),
    "glmm": lambda: qr.glmm("count ~ x + (1 | g)", DATA),
    "gee": lambda: qr.gee("y ~ x", DATA, "g", "t", correlation="ar1", weights="w"),
    "gee counts": lambda: qr.gee("count ~ x", DATA, "g", None, "poisson", None, "independence", dispersion=1),
    "bayes": lambda: qr.bayes_glmm("y ~ x + (1 | g)", DATA, draws=20, warmup=10),
}


@pytest.mark.parametrize("name", FITS)
def test_simulation_takes_little_more_than_its_answer_and_does_not_depend_on_the_chunks(name):
    fit = FITS[name]()
    whole = fit.simulate(30)
    with budget(200):
        assert_allclose(fit.simulate(30), whole, rtol=1e-12)
    with budget(20_000):
        assert peak_megabytes(lambda: fit.simulate(10_000)) < 2.5 * 8 * fit.n * 10_000 / 1e6


def test_correlated_errors_are_drawn_alike_when_a_fit_differs_by_rounding():
    fits = [qr.lmm("y ~ x", DATA.assign(y=DATA.y * k), correlation="exchangeable", groups="g") for k in (1, 1 + 1e-9)]
    assert_allclose(fits[0].simulate(2), fits[1].simulate(2), atol=1e-6)


def test_summaries_do_not_depend_on_the_chunks():
    bayes = FITS["bayes"]()
    effects, errors = bayes.random_effects(), FITS["gee"]().standard_errors
    with budget(20):
        pd.testing.assert_frame_equal(bayes.random_effects(), effects)
        pd.testing.assert_frame_equal(FITS["gee"]().standard_errors, errors)


@pytest.mark.parametrize("model", [qr.lmm, qr.glmm])
def test_a_slope_for_each_of_many_categories_is_refused(model):
    with pytest.raises(qr.DataError, match="153 variances and covariances; the limit is 136"):
        model("count ~ 1 + (factor(a) | g)", DATA.assign(a=np.arange(len(DATA)) % 17))
    rows = np.arange(7000)
    with pytest.raises(qr.DataError, match="7,000 rows with 60 random effects"):
        model("y ~ 1 + (factor(a) || g)", {"y": rows % 11, "a": rows % 60, "g": rows % 7})


def long_clusters(*sizes):
    g = np.repeat(np.arange(len(sizes)), sizes)
    return {"g": g, "y": np.random.default_rng(0).normal(size=len(g))}


def test_gee_fits_a_huge_cluster_but_does_not_tabulate_its_correlation():
    data = long_clusters(20_000, 3, 4)
    assert peak_megabytes(lambda: repr(qr.gee("y ~ 1", data, "g", correlation="ar1"))) < 20
    fit = qr.gee("y ~ 1", data, "g", correlation="ar1")
    for name in ("working_correlation", "residual_correlation"):
        with pytest.raises(qr.DataError, match="20,000 occasions is too large"):
            getattr(fit, name)
    with pytest.raises(qr.DataError, match="Use fewer lags"):
        qr.gee("y ~ 1", data, "g", correlation="m-dependent", lags=2000)
    with pytest.raises(qr.ArgumentError, match="lags can be at most"):
        qr.gee("y ~ 1", DATA, "g", correlation="m-dependent", lags=10**9)
    ragged = long_clusters(2000, *[1] * 7000)
    with pytest.raises(qr.DataError, match="at most 200 occasions"):
        qr.gee("y ~ 1", ragged, "g", correlation="unstructured")
    with pytest.raises(qr.DataError, match="too many to tabulate"):
        _ = qr.gee("y ~ 1", ragged, "g", correlation="ar1").residual_correlation


def test_draws_that_cannot_be_kept_are_refused_before_sampling():
    with pytest.raises(qr.ArgumentError, match=r"draws can be at most 2,485 here.* 5,000 effects"):
        qr.bayes_glmm("y ~ 1 + (1 | g)", long_clusters(*[2] * 5000))
    for name in ("chains", "draws", "warmup"):
        with pytest.raises(qr.ArgumentError, match=f"{name} can be at most"):
            qr.bayes_glmm("y ~ 1 + (1 | g)", DATA, **{name: 10**9})
    with pytest.raises(qr.ArgumentError, match="at most 312,500 rows"):
        FITS["bayes"]().mean_draws({"x": np.zeros(312_501)}, mean="typical")
