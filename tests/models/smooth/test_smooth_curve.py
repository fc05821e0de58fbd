"""What all the smoothers share."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import qrwidgets as qr

FORMULA = "penetration ~ velocity"
SHOTS = qr.datasets.load("shatter_gap_303_simulated")
GROUPED = SHOTS.assign(velocity=SHOTS.velocity // 50 * 50)
MODELS = [
    qr.pspline,
    qr.smoothing_spline,
    qr.basis_regression,
    qr.local_logistic,
    partial(qr.kernel_regression, degree=1),
    qr.cdf_mixture,
]


def places(curve, **options):
    return curve.crossings(method="link", **options)[["estimate", "lower", "upper"]].to_numpy()


@pytest.mark.parametrize("fit", MODELS)
def test_grouping_order_units_and_missing_cells_change_nothing(fit):
    plain = fit(FORMULA, GROUPED)
    counts = GROUPED.groupby("velocity").penetration.agg(["sum", "size"]).reset_index()[::-1]
    counts = pd.concat([counts, pd.DataFrame({"velocity": [np.nan], "sum": [1], "size": [2]})], ignore_index=True)
    other = fit("sum ~ velocity", counts.assign(velocity=1e9 + 1e3 * counts.velocity), trials="size")
    for name in ("sse", "edf", "neg_loglik", "chi_square", "log_lambda", "bandwidth"):
        assert_allclose(getattr(other, name) or 0, getattr(plain, name) or 0, rtol=1e-5)
    assert_allclose((places(other) - 1e9) / 1e3, places(plain), rtol=1e-5)
    assert "1 row dropped for missing cells" in other.notes[-1]
    assert_allclose(places(pickle.loads(pickle.dumps(plain))), places(plain))


@pytest.mark.parametrize("fit", MODELS)
@pytest.mark.parametrize("method", ["link", "delta"])
def test_crossings_and_their_limits_lie_on_the_curve_and_the_band(fit, method):
    curve = fit(FORMULA, GROUPED)
    found = curve.crossings(0.35, 0.8, method)
    assert found.direction.tolist() == ["rising", "falling", "rising"]
    at = partial(curve.probability, level=0.8, method=method)
    assert_allclose(curve.predict(found.estimate), 0.35, atol=1e-4)
    rising = found.direction == "rising"
    assert_allclose(np.where(rising, at(found.lower).upper, at(found.lower).lower), 0.35, atol=1e-4)
    assert_allclose(np.where(rising, at(found.upper).lower, at(found.upper).upper), 0.35, atol=1e-4)


def test_the_gap():
    curve = qr.pspline(FORMULA, SHOTS)
    gap, ends = curve.gap(0.4), places(curve, p=0.4)[::2]
    assert_allclose(gap.to_frame()[:2], ends)
    assert gap.estimate[2] == pytest.approx(np.ptp(ends[:, 0]))
    assert ends[1, 1] - ends[0, 2] < gap.lower[2] < gap.estimate[2] < gap.upper[2] < ends[1, 2] - ends[0, 1]
    (first, first_lower, first_upper), (last, last_lower, last_upper) = ends
    assert gap.lower[2] == pytest.approx(last - first - np.hypot(first_upper - first, last - last_lower))
    assert gap.upper[2] == pytest.approx(last - first + np.hypot(first - first_lower, last_upper - last))
    swapped = qr.pspline(FORMULA, SHOTS.assign(penetration=1 - SHOTS.penetration))
    assert_allclose(swapped.gap(0.6).to_frame(), gap.to_frame())
    assert np.isnan(curve.gap(0.9).estimate).all() and "no gap" in repr(curve.gap(0.9))
    assert curve.crossings(0.99999).empty
    assert curve.crossings(0.99).upper.tolist() == [np.inf]


def test_the_comparison_table():
    curves = [qr.pspline(FORMULA, SHOTS), qr.pspline(FORMULA, SHOTS, 0), qr.basis_regression(FORMULA, SHOTS)]
    table = qr.compare_curves(curves)
    assert table.index.tolist() == ["P-spline 1", "P-spline 2", "Natural spline (6)"]
    assert table.crossings.tolist() == [3, 1, 3] and table.lower.isna().tolist() == [False, True, False]
    assert_allclose(table.aic, [2 * (curve.neg_loglik + curve.edf) for curve in curves])
    assert_allclose(table.iloc[0][["lower", "upper"]], curves[0].gap().estimate[:2], atol=0.01)
    with pytest.raises(qr.ArgumentError, match="different data"):
        qr.compare_curves([curves[0], qr.pspline(FORMULA, SHOTS[1:])])


def test_the_gap_test_finds_the_gap_whatever_the_model():
    tests = [fit(FORMULA, SHOTS).test_gap(99, seed=1) for fit in (qr.pspline, qr.basis_regression)]
    assert tests[0].p_value == 0.01 and repr(tests[0]) == repr(tests[1]) and "chi-square" not in repr(tests[0])
    step = qr.kernel_regression("y ~ x", {"x": range(10), "y": [0] * 5 + [1] * 5}, 0.2)
    assert step.test_gap().p_value == 1


@pytest.mark.parametrize("truth", [lambda u: special.expit(4 - 8 * u), lambda u: 0.5 + 0 * u], ids=["falling", "flat"])
def test_the_gap_test_keeps_its_size(truth):
    random, u = np.random.default_rng(0), np.linspace(0, 1, 40)
    sets = [{"x": u, "y": 1 * (random.random(40) < truth(u))} for _ in range(100)]
    p = np.array(
        [qr.kernel_regression("y ~ x", data, 0.2).test_gap(19, seed).p_value for seed, data in enumerate(sets)]
    )
    assert 1 <= (p <= 0.1).sum() <= 16  # ten are expected at most, give or take three


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qr.pspline(FORMULA, SHOTS).probability(3000), "outside the tested range"),
        (lambda: qr.pspline(FORMULA, SHOTS).crossings(method="lr"), "'link', 'delta'"),
        (lambda: qr.pspline(FORMULA, SHOTS).crossings(50), "between 0 and 1"),
        (lambda: qr.pspline(FORMULA, SHOTS, criterion="bic"), "criterion"),
        (lambda: qr.pspline(FORMULA, SHOTS, dimension=3), "4 or more"),
        (lambda: qr.pspline(FORMULA, SHOTS, family="normal").test_gap(), "yes/no"),
        (lambda: qr.pspline(FORMULA, SHOTS, family="normal", trials=3), "trials"),
        (lambda: qr.pspline(FORMULA, SHOTS.assign(penetration=1)), "Every result"),
        (lambda: qr.pspline(FORMULA, SHOTS.assign(penetration=2.5), family="normal"), "every row"),
        (lambda: qr.pspline("y ~ x", {"x": [1, 1, 2, 2], "y": [0, 1, 0, 1]}), "3 distinct levels"),
        (lambda: qr.pspline("y ~ x", {"x": [1, 2, 3], "y": [0, 3, 18]}), "trials="),
        (lambda: qr.pspline("y ~ x", {"x": [1, 2, 3], "y": [1.5, "n/a", 2]}, family="normal"), "row 1"),
        (lambda: qr.pspline("y ~ x", {"x": [1, 2, 3], "y": [-1, -3, 2]}, family="normal", link="log"), "log link"),
        (lambda: qr.pspline(data=SHOTS), "Name the columns"),
        (lambda: qr.local_logistic(FORMULA, SHOTS, 120), "share of the tested range"),
        (lambda: qr.basis_regression(FORMULA, SHOTS).criteria, "no smoothing"),
    ],
)
def test_errors_name_their_cause(call, message):
    with pytest.raises(qr.Error, match=message):
        call()
