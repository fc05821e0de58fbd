import dataclasses
import itertools
import subprocess
import sys

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

import brute
import qrwidgets as qr
from helpers import acceptance, fit_xy, limits

FLIES = qr.datasets.load("nicotine_toxicity")
PEER = {"logit": "Logit", "probit": "Probit", "cloglog": "CLogLog", "loglog": "LogLog", "cauchit": "Cauchy"}


def flies(**options):
    return qr.quantal("killed ~ concentration", FLIES, trials="exposed", **options)


@pytest.mark.parametrize("link", PEER)
def test_fit_matches_statsmodels(link):
    fit, X = flies(link=link), sm.add_constant(FLIES.concentration.to_numpy())
    family = sm.families.Binomial(getattr(sm.families.links, PEER[link])())
    peer = sm.GLM(np.c_[FLIES.killed, FLIES.exposed - FLIES.killed], X, family).fit(tol=1e-14, maxiter=500)
    assert_allclose(fit.coef, peer.params, rtol=1e-6)
    assert_allclose(fit.cov, peer.cov_params(), rtol=1e-5)
    assert_allclose([fit.deviance, fit.null_deviance, fit.loglik], [peer.deviance, peer.null_deviance, peer.llf])
    assert fit.predict(fit.v50) == pytest.approx(0.5)
    assert fit.deviance_at(fit.location, fit.scale) == pytest.approx(fit.deviance)
    band = peer.get_prediction(X).conf_int(alpha=0.1)
    assert_allclose(limits(fit.probability(FLIES.concentration, method="wald")).T, band, rtol=1e-5)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("method", ["lr", "wald", "fieller"])
def test_limits_invert_the_tests(method, log):
    fit = flies(log_stimulus=log)
    both = fit.quantile(0.2, 0.9, method)
    lower, upper = (fit.quantile(0.2, 0.95, method, side) for side in ("lower", "upper"))
    assert (lower.lower, upper.upper) == pytest.approx((both.lower, both.upper))
    assert (upper.lower, lower.upper) == (0 if log else -np.inf, np.inf)
    assert fit.test_point(both.lower, 0.2, method).p_value == pytest.approx(0.1)
    assert fit.test_point(both.lower, 0.2, method, "greater").p_value == pytest.approx(0.05)
    assert fit.test_point(both.lower, 0.2, method, "less").p_value == pytest.approx(0.95)


@pytest.mark.parametrize("method", ["lr", "fieller"])
def test_limits_on_the_stimulus_and_on_the_probability_trace_one_band(method):
    fit = flies(link="probit")
    across = fit.band(method=method, on="stimulus", points=7)
    assert_allclose(fit.probability(across.lower, method=method).upper, across.index)
    assert_allclose(fit.probability(across.upper, method=method).lower, across.index)
    one_sided = fit.band(0.95, method, "upper")
    assert_allclose(one_sided.upper, fit.band(0.9, method).upper)
    assert (one_sided.lower == 0).all()


def test_one_sided_tests_on_a_gap_and_a_tie_point_the_right_way():
    gap = acceptance(gap=True)
    below, inside, above = (gap.test_point(x, alternative="greater").p_value for x in (712, 717.5, 725))
    assert below < 0.01 and inside == 0.5 and above > 0.99
    for flip in (0, 1):
        tie = fit_xy([1, 2, 3], np.abs(flip * 10 - np.array([0, 9, 10])), trials=10)
        assert tie.test_point(2, alternative="less").p_value < 0.01
        assert tie.quantile().upper == 2


def test_wald_band_turns_at_the_stated_level():
    fit = acceptance()
    for step, monotone in ((-0.005, True), (0.005, False)):
        band = fit.band(fit.wald_turning_level + step, "wald", on="link", span=(-1e4, 1e4))
        assert band.upper.is_monotonic_increasing == monotone


def test_curve_through_a_point():
    fit = acceptance()
    curve = fit.through(712, 0.3)
    x, y = fit.data.to_numpy().T
    assert curve(712) == pytest.approx(0.3)
    assert curve.deviance == pytest.approx(-2 * stats.bernoulli.logpmf(y, curve(x)).sum())
    assert curve.deviance == pytest.approx(brute.through("logit", x, y, 712, special.logit(0.3)))
    assert acceptance(gap=True).through(717.5)([717, 717.5, 718]).tolist() == [0, 0.5, 1]


@pytest.mark.parametrize("method", ["lr", "wald"])
def test_joint_region_contains_what_its_outline_encloses(method):
    fit = flies()
    region, centre = fit.joint_region(method=method), np.array([fit.location, fit.scale])
    away = region.boundary.to_numpy() - centre
    assert region.contains(*(centre + 0.99 * away).T).all()
    assert not region.contains(*(centre + 1.01 * away).T).any()
    reach = np.sqrt(stats.chi2.ppf(0.9, 2)) * fit.parameters("location_scale").se
    assert_allclose(np.ptp(away, axis=0), 2 * reach, rtol=1e-3 if method == "wald" else 0.1)


def test_extrapolation_is_flagged():
    fit = qr.quantal("failure ~ temperature", qr.datasets.load("challenger"))
    assert "Outside the tested range, 53 to 81" in repr(fit.probability(31))
    assert "Outside" not in repr(fit.probability(60))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda f: f.quantile(50), "p must be between 0 and 1"),
        (lambda f: f.quantile(level=90), "level must be between 0 and 1"),
        (lambda f: f.quantile(level=0.4, side="lower"), "above 0.5"),
        (lambda f: f.quantile(method="exact"), "method='exact'"),
        (lambda f: f.quantile(side="left"), "side='left'"),
        (lambda f: f.probability(np.nan), "x must be a finite number"),
        (lambda f: f.test_point(700, alternative="above"), "alternative='above'"),
        (lambda f: qr.compare(f), "two or more"),
        (lambda f: qr.compare(f, acceptance(link="probit")), "same link"),
        (lambda f: qr.compare(f, f, test="wald", contrast=[1, 2, 3]), "2 or 4"),
        (lambda f: qr.quantal("penetration", f.data), "two columns"),
        (lambda f: qr.quantal("penetration ~ log10(velocity)", f.data), "log_stimulus=True"),
        (lambda f: qr.quantal("penetration ~ velocity", "absent.csv"), "Cannot read absent.csv"),
        (lambda f: qr.quantal("penetration ~ velocity", [1, 2]), "read_table"),
    ],
)
def test_bad_arguments_are_named(ask, message):
    with pytest.raises(qr.Error, match=message):
        ask(acceptance())


def test_results_are_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        acceptance().v50 = 800


def test_fitting_imports_no_drawing_library():
    code = (
        "import sys, qrwidgets as qr; d = qr.datasets.load('challenger');"
        "repr(qr.quantal('failure ~ temperature', d)); repr(qr.glm('failure ~ temperature', d, 'binomial'));"
        "print([m for m in ('matplotlib', 'ipywidgets') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


class TestLots:
    def test_wald_contrasts_follow_the_formulas(self):
        lots = [acceptance(shift=shift) for shift in (0, 15, 4, -9)]
        m, v = np.array([lot.v50 for lot in lots]), lots[0].quantile(method="wald").se ** 2
        equal = qr.compare(*lots, test="wald")
        assert (equal.statistic, equal.df) == (pytest.approx(((m - m.mean()) ** 2).sum() / v), 3)
        pairs = [np.eye(4)[i] - np.eye(4)[j] for i, j in itertools.combinations(range(4), 2)]
        redundant = qr.compare(*lots, test="wald", contrast=pairs)
        assert (redundant.statistic, redundant.df) == (pytest.approx(equal.statistic), 3)
        first = qr.compare(*lots, test="wald", contrast=[3, -1, -1, -1])
        assert first.statistic == pytest.approx(10**2 / (12 * v))

    def test_wald_test_of_whole_curves_adds_the_covariances(self):
        a, b = acceptance(), qr.quantal("penetration ~ velocity", qr.datasets.load("shots_lower_bound"))
        pa, pb = a.parameters("location_scale"), b.parameters("location_scale")
        d = (pa.estimate - pb.estimate).to_numpy()
        found = qr.compare(a, b, test="wald", contrast="curve")
        assert (found.statistic, found.df) == (pytest.approx(d @ np.linalg.solve(pa.cov + pb.cov, d)), 2)

    def test_wald_contrast_of_another_quantile_on_falling_curves(self):
        a = qr.quantal("failure ~ temperature", qr.datasets.load("challenger"))
        b = qr.quantal("failure ~ temperature", a.data.iloc[1:])
        qa, qb = (fit.quantile(0.1, method="wald") for fit in (a, b))
        found = qr.compare(a, b, test="wald", p=0.1).details
        assert (found["contrast"], found["se"]) == pytest.approx((qa.estimate - qb.estimate, np.hypot(qa.se, qb.se)))

    def test_contrast_power(self):
        a, b = acceptance(), acceptance(shift=15)
        shift, z = 20 / (np.sqrt(2) * a.quantile(method="wald").se), stats.norm.ppf(0.95)
        assert qr.contrast_power(a, b, truth=[700, 720]) == pytest.approx(
            stats.norm.sf(z - shift) + stats.norm.sf(z + shift)
        )
        assert qr.contrast_power(a, b, truth=[700, 5, 700, 5], contrast="curve") == pytest.approx(0.1)

    def test_wald_refuses_a_gap(self):
        with pytest.raises(qr.NoEstimateError, match=r'lot 2.*test="m"'):
            qr.compare(acceptance(), acceptance(gap=True), test="wald")

    def test_g_test_of_three_grouped_lots_matches_nested_glms(self):
        data = {"x": [1, 2, 4] * 3, "y": [1, 4, 8, 2, 5, 9, 0, 3, 5], "lot": np.repeat(list("abc"), 3)}
        lots = [fit_xy([1, 2, 4], data["y"][i : i + 3], trials=10) for i in (0, 3, 6)]
        apart, pooled = (qr.glm(f, data, "binomial", trials=10) for f in ("y ~ x * lot", "y ~ x"))
        found, expected = qr.compare(*lots, test="g"), apart.test_against(pooled)
        assert (found.statistic, found.df) == (pytest.approx(expected.statistic), expected.df)

    def test_the_m_profile_has_two_peaks_and_the_test_takes_the_higher(self):
        a, b = (
            acceptance(),
            fit_xy(*(qr.datasets.load("shots_lower_bound").to_numpy() + np.array([170, 0])).T),
        )
        p = qr.compare_profile(a, b).p_value.to_numpy()
        assert ((p[1:-1] > p[:-2]) & (p[1:-1] > p[2:])).sum() == 2
        assert qr.compare(a, b).p_value == pytest.approx(p.max(), rel=1e-3)

    def test_overlapping_gaps_do_not_differ(self):
        found = qr.compare(acceptance(gap=True), acceptance(gap=True, shift=0.5))
        assert (found.statistic, found.p_value) == (0, 1)
        assert np.isnan(found.details["common_quantile"])

    def test_the_correction_charges_each_gap_log_16(self):
        a, b = acceptance(gap=True), acceptance(gap=True, shift=15)
        for test in "gm":
            plain, corrected = (qr.compare(a, b, test=test, correction=c).statistic for c in (False, True))
            assert plain - corrected == pytest.approx(2 * np.log(16))


class TestPower:
    @pytest.mark.parametrize(("alternative", "correction"), [("two-sided", True), ("greater", False), ("less", False)])
    def test_exact_power_is_the_sum_over_single_tests(self, alternative, correction):
        x, n = np.array([-2.0, 0.5, 3]), 3
        p, total = stats.gumbel_l.cdf(stats.gumbel_l.ppf(0.5) + (x - 0.4) / 0.9), np.zeros(2)
        alike = {0: "less", 3 * n: "greater"}  # all alike: no curve through the null may reject the other way
        for y in itertools.product(range(n + 1), repeat=3):
            chance = stats.binom.pmf(y, n, p).prod()
            if sum(y) in alike:
                rows = np.full(9, y[0] // n)
                deviation = brute.through(
                    "cloglog", np.repeat(x, n), rows, 0, stats.gumbel_l.ppf(0.5)
                ) - correction * np.log(16)
                tail = stats.chi2.sf(deviation, 1) / (1 if alternative == "two-sided" else 2)
                total[0] += chance * (tail < 0.2 and alternative != alike[sum(y)])
                continue
            fit = fit_xy(x, y, trials=n, link="cloglog")
            for i, method in enumerate(["lr", "wald"][: 1 + np.isfinite(fit.v50)]):
                total[i] += chance * (fit.test_point(0, 0.5, method, alternative, correction).p_value < 0.2)
        found = qr.power(
            np.repeat(x, n), 0.4, 0.9, 0, 0.2, link="cloglog", alternative=alternative, correction=correction
        )
        assert_allclose(found.table[["lr", "wald"]].iloc[0], total)

    def test_a_long_test_is_simulated_and_nears_the_asymptotic_power(self):
        arguments = np.repeat(np.linspace(-4, 4, 9), 40), [0, 0.3], 1.5, 0
        found = qr.power(*arguments, seed=1)
        assert "simulated" in repr(found)
        assert found.table.wald_asymptotic[0] == pytest.approx(0.1)
        for test in ("lr", "wald"):
            assert_allclose(found.table[test], found.table.wald_asymptotic, atol=0.03)
        assert found.table.equals(qr.power(*arguments, seed=1).table)


def test_a_prediction_names_the_column_that_it_lacks():
    fit = qr.quantal("failure ~ temperature", qr.datasets.load("challenger"))
    with pytest.raises(qr.DataError, match="no column 'temperature'"):
        fit.predict({"heat": [31]})
