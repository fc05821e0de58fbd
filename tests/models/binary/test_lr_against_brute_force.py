"""Likelihood-ratio limits on simulated shots: the deviance, by brute force, must cross its threshold there."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

import brute
import qrwidgets as qr
from helpers import fit_xy

LINKS = pytest.mark.parametrize("link", brute.QUANTILE)
SEEDS, LEVELS = st.integers(0, 10**6), st.sampled_from([0.6, 0.8, 0.9, 0.99])


def fitted_shots(seed, link, level, correction=False, df=1):
    x, y = brute.random_shots(seed)
    fit, least = fit_xy(x, y, link=link), brute.least(link, x, y)
    assert fit.deviance == pytest.approx(least, abs=1e-7)
    return x, y, fit, (np.log(16) if correction and least == 0 else least) + stats.chi2.ppf(level, df)


@LINKS
@given(SEEDS, LEVELS, st.sampled_from([0.01, 0.1, 0.5, 0.8]), st.booleans())
@example(seed=818, level=0.99, p=0.8, correction=False)  # under the cauchit link, two slopes fit almost equally well
def test_quantile_set(link, seed, level, p, correction):
    x, y, fit, threshold = fitted_shots(seed, link, level, correction)
    pieces = np.array(fit.quantile(p, level, correction=correction).pieces)
    edges = pieces[np.isfinite(pieces)]
    nudge = 1e-5 * (1 + np.abs(edges))
    for x0 in np.r_[edges - nudge, edges + nudge, np.linspace(x.min() - 9, x.max() + 9, 12) + 0.013, -1e5, 1e5]:
        excess = brute.through(link, x, y, x0, brute.QUANTILE[link](p)) - threshold
        inside = ((pieces[:, 0] <= x0) & (x0 <= pieces[:, 1])).any()
        assert excess < 1e-8 if inside else excess > -1e-8


@LINKS
@given(SEEDS, LEVELS, st.booleans())
@example(seed=574, level=0.9, correction=False)  # likewise
def test_probability_limits(link, seed, level, correction):
    x, y, fit, threshold = fitted_shots(seed, link, level, correction)
    band = fit.band(level, correction=correction, on="link", span=(fit.zone[0] - 6, fit.zone[0] + 6), points=5)
    for x0, row in band.iterrows():
        for side, q in ((-1, row.lower), (1, row.upper)):
            if np.isinf(q):
                assert brute.through(link, x, y, x0, side * 1e4) < threshold
            else:
                assert brute.through(link, x, y, x0, q) == pytest.approx(threshold, abs=1e-5)
                for further in (0.01, 0.3, 3):
                    assert brute.through(link, x, y, x0, q + side * further * (1 + abs(q))) > threshold


@LINKS
@given(SEEDS, LEVELS)
def test_scale_limits(link, seed, level):
    x, y, fit, threshold = fitted_shots(seed, link, level)
    found = fit.scale_interval(level)

    def excess(scale):
        return min(brute.at_slope(link, x, y, sign / scale) for sign in (1, -1)) - threshold

    assert (found.lower == 0) == (fit.overlap != "interval")
    assert np.isinf(found.upper) == (excess(1e9) < 0)
    for limit in (found.lower, found.upper):
        if 0 < limit < np.inf:
            assert excess(limit) == pytest.approx(0, abs=1e-5)


@LINKS
@given(SEEDS, LEVELS)
@example(76754, 0.6)  # a gap, and a cauchit slope of a million: the deviance is flat in the intercept but for rounding
def test_joint_region_outline_lies_on_the_threshold(link, seed, level):
    x, y, fit, threshold = fitted_shots(seed, link, level, df=2)
    region = fit.joint_region(level)
    location, scale = region.boundary.to_numpy().T
    sign = -1 if fit.direction == "falling" else 1
    found = brute.deviance(link, sign * (x - location[:, None]) / scale[:, None], y)
    assert found == pytest.approx(threshold, abs=1e-4)
    assert region.bounded == (brute.at_slope(link, x, y, 1e-9) > threshold)


@pytest.mark.parametrize("link", ["logit", "cloglog", "cauchit"])
@pytest.mark.parametrize("seed", range(8))
def test_m_test_finds_the_global_optimum(link, seed):
    (xa, ya), (xb, yb) = brute.random_shots(seed), brute.random_shots(seed + 100)
    a, b = fit_xy(xa, ya, link=link), fit_xy(xb, yb, link=link)
    result, q = qr.compare(a, b), brute.QUANTILE[link](0.5)

    def deviation(m):
        return brute.through(link, xa, ya, m, q) + brute.through(link, xb, yb, m, q) - a.deviance - b.deviance

    levels = np.union1d(xa, xb)
    candidates = np.r_[levels - 1e-9, levels + 1e-9, np.linspace(-20, 60, 41) + 0.3, 1e8]
    if np.isfinite(common := result.details["common_quantile"]):
        candidates = np.r_[candidates, common]
    assert result.statistic == pytest.approx(min(map(deviation, candidates)), abs=1e-5)


def test_the_simulated_shots_cover_every_kind_of_data():
    fits = [fit_xy(*brute.random_shots(seed)) for seed in range(60)]
    kinds = {(overlap, way) for overlap in ("interval", "point", "none") for way in ("rising", "falling")}
    assert kinds <= {(fit.overlap, fit.direction) for fit in fits}
    assert {1, 2} <= {len(fit.quantile().pieces) for fit in fits}


@pytest.mark.parametrize("seed", [3, 7, 11])
def test_a_cauchit_band_reaches_the_threshold_over_all_slopes(seed):
    rng = np.random.default_rng(seed)
    x = np.round(3 * rng.normal(size=25), 1)
    y = 1 * (x + 0.6 * rng.standard_cauchy(25) > 0)
    fit = qr.quantal("y ~ x", {"x": x, "y": y}, link="cauchit")
    slopes = np.sinh(np.linspace(-9, 9, 24001))[:, None]
    for x0, limits in fit.band(0.9, on="link", points=60)[["lower", "upper"]][1::6].iterrows():
        for q in limits[np.isfinite(limits)]:
            p = np.arctan2(1, (1 - 2 * y) * (q + slopes * (x - x0))) / np.pi
            assert -2 * np.log(p).sum(axis=1).max() - fit.deviance == pytest.approx(2.705543, abs=2e-3)
