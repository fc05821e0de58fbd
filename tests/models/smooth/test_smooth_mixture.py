import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import qrwidgets as qr

FORMULA = "penetration ~ velocity"
SHOTS = qr.datasets.load("shatter_gap_68_simulated")
TRUTH = qr.Mixture((1646.97, 90.49), (2529.34, 75.75), (2020.15, 87.80))
x, y = SHOTS.to_numpy(dtype=float).T


def curve_at(theta, at, cdf=special.expit):
    """Locations and log scales, in thousands."""
    intact, shattered, transition = (cdf((at / 1000 - m) / np.exp(s)) for m, s in np.reshape(theta, (3, 2)))
    return (1 - transition) * intact + transition * shattered


def loss(theta, cdf=special.expit):
    p = curve_at(theta, x, cdf)
    return -np.log(np.where(y, p, 1 - p) + 1e-300).sum()


def theta_of(mixture):
    return np.ravel([(m / 1000, np.log(s / 1000)) for m, s in (mixture.intact, mixture.shattered, mixture.transition)])


@pytest.mark.parametrize(("link", "cdf"), [("logit", special.expit), ("probit", special.ndtr)])
def test_the_fit_is_a_maximum_that_scipy_cannot_better(link, cdf):
    fit = qr.cdf_mixture(FORMULA, SHOTS, link)
    assert fit.neg_loglik == pytest.approx(loss(theta_of(fit.mixture), cdf))
    for start in (fit.mixture, TRUTH):
        assert optimize.minimize(loss, theta_of(start), (cdf,)).fun > fit.neg_loglik - 1e-6


def test_the_fit_reaches_the_truths_likelihood_without_a_start():
    for seed in range(20):
        shots = TRUTH.simulate(x, seed)
        assert qr.cdf_mixture(FORMULA, shots).neg_loglik <= qr.cdf_mixture(FORMULA, shots, fixed=TRUTH).neg_loglik


def test_the_limits_of_a_crossing_are_where_the_profile_reaches_chi_square():
    fit = qr.cdf_mixture(FORMULA, SHOTS)
    lower, upper = fit.crossings(level=0.8).iloc[-1][["lower", "upper"]]

    def profile(at):
        through, found = {"type": "eq", "fun": lambda theta: curve_at(theta, at) - 0.5}, []
        # The fit itself, and two rival peaks that each have a step.
        for intact, scale, transition in [
            (fit.mixture.intact, 70, fit.mixture.transition),
            ((1720, 200), 110, (1988, 0.3)),
            ((1490, 47), 0.3, (1720, 550)),
        ]:
            start = theta_of(qr.Mixture(intact, (at, scale), transition))
            with np.errstate(all="ignore"):
                best = optimize.minimize(loss, start, constraints=through, method="SLSQP", options={"ftol": 1e-10})
            found += [2 * (best.fun - fit.neg_loglik)] * bool(abs(curve_at(best.x, at) - 0.5) < 1e-6)
        return min(found)

    assert profile(lower) == pytest.approx(stats.chi2.ppf(0.8, 1), abs=0.01)
    # Past a hole near 2580, a step fits well up to the shot at 2613, where the profile jumps.
    assert profile(upper - 2) < stats.chi2.ppf(0.8, 1) < min(profile(2580), profile(upper + 2))


def test_the_band_is_the_delta_method():
    fit = qr.cdf_mixture(FORMULA, SHOTS)
    theta, p = theta_of(fit.mixture), fit.predict(x)
    J = optimize.approx_fprime(theta, curve_at, 1e-8, x)
    assert_allclose(fit.probability(x).se ** 2, np.diag(J @ np.linalg.solve(J.T / (p * (1 - p)) @ J, J.T)), rtol=1e-3)


def test_a_step_is_flagged_and_its_crossing_still_has_limits():
    shots = SHOTS.assign(penetration=np.where(x > 2200, 1 * (x > 2500), y))
    fit = qr.cdf_mixture(FORMULA, shots)
    assert "shattered" in fit.collapsed and "Collapsed to a step" in repr(fit)
    assert fit.band().lower.isna().all()
    upper = fit.crossings().iloc[-1]
    assert 2400 < upper.lower < x[x < 2500].max() < upper.estimate < x[x > 2500].min() < upper.upper < 2600
    assert qr.cdf_mixture(FORMULA, SHOTS).collapsed == ()


def test_a_given_mixture_is_not_fitted():
    given = qr.cdf_mixture(FORMULA, SHOTS, fixed=TRUTH)
    assert (given.edf, given.neg_loglik) == pytest.approx((0, loss(theta_of(TRUTH))))
    assert_allclose(given.crossings().estimate, TRUTH.crossings().estimate)
    assert given.crossings().lower.isna().all() and "no limits" in repr(given)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "loglog", "cauchit"])
def test_monotone_and_separated_data_get_a_fit(link):
    for shots in (
        qr.Mixture((2100, 150), (2100, 150), (0, 1)).simulate(x, 0),
        SHOTS.assign(penetration=1 * (x > 2100)),
    ):
        fit = qr.cdf_mixture(FORMULA, shots, link)
        line = qr.quantal(FORMULA, shots, link=link)
        assert fit.neg_loglik <= (line.deviance / 2 if line.overlap == "interval" else 0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qr.Mixture((1, 0), (2, 1), (3, 1)), "positive scale"),
        (lambda: qr.Mixture((1, 1), (1, 1), (1, 1)).study(x), "no gap"),
        (lambda: qr.cdf_mixture(FORMULA, SHOTS, "probit", fixed=TRUTH), "its own link"),
        (lambda: qr.cdf_mixture(FORMULA, SHOTS[::15]), "six parameters"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(qr.Error, match=message):
        call()


def test_the_study_is_local_logistic_regression_on_the_simulated_shots():
    table = TRUTH.study(x, samples=4, seed=2)
    shots = np.random.default_rng(2).random((4, len(x))) < TRUTH.predict(x)
    assert (shots[0] == TRUTH.simulate(x, seed=2).penetration).all()
    ends = np.array([qr.local_logistic("y ~ x", {"x": x, "y": 1 * y}).gap().estimate[:2] for y in shots])
    assert table.lost.tolist() == [0, 0]
    assert_allclose(table["mean"], ends.mean(axis=0), atol=0.5)
    assert_allclose(table.abs_error, np.abs(ends - TRUTH.crossings().estimate.to_numpy()[::2]).mean(axis=0), atol=0.5)
