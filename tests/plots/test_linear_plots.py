"""The plots of residuals and of linear models draw the numbers that they claim to."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import qrwidgets as qr

RUNS = qr.datasets.load("transistor_gain").assign(lot=list("ab") * 6 + ["$c_$"] * 2)
PLANE = qr.lm("gain ~ drive_in_time + dose", RUNS)


def points(ax):
    return next(line for line in ax.lines if line.get_linestyle() == "None").get_xydata().T


@pytest.mark.parametrize(
    ("model", "kind", "label"),
    [
        (PLANE, "response", "residual"),
        (qr.lm("gain ~ dose", RUNS, weights="dose"), "pearson", "Pearson residual"),
        (qr.nls("gain ~ a * dose**b", RUNS, {"a": 2000, "b": -0.5}), "response", "residual"),
        (qr.nls("gain ~ a * dose**b", RUNS, {"a": 2000, "b": -0.5}, weights="dose"), "pearson", "Pearson residual"),
        (qr.glm("gain ~ dose", RUNS, family="gamma"), "deviance", "deviance residual"),
    ],
)
def test_residuals_of_any_fit(model, kind, label):
    ax = qr.plots.residual_scatter(model)
    assert_allclose(points(ax), [model.predict(), model.residuals(kind)])
    assert ax.get_ylabel() == label
    ax = qr.plots.normal_probability(model)
    assert_allclose(points(ax), [stats.norm.ppf((np.arange(14) + 0.5) / 14), np.sort(model.residuals(kind))])
    quartiles = np.interp(stats.norm.ppf([0.25, 0.75]), *ax.lines[0].get_data())
    assert_allclose(quartiles, model.residuals(kind).quantile([0.25, 0.75]))


def test_residuals_against_a_column_follow_the_rows_used():
    data = RUNS.assign(gain=RUNS.gain.where(RUNS.index != 2))
    data.attrs["origin"] = "simulated"
    model = qr.lm("gain ~ drive_in_time", data)
    for against in ("dose", data.dose[::-1]):
        ax = qr.plots.residual_scatter(model, against, "r_student")
        assert_allclose(points(ax), [RUNS.dose.drop(2), model.residuals("r_student")])
        assert "simulated" in ax.get_title("left")
    ax = qr.plots.residual_scatter(model, "lot")
    names = [ax.get_xticklabels()[int(i)].get_text() for i in points(ax)[0]]
    assert names == RUNS.lot.drop(2).tolist() and ax._repr_mimebundle_()


def test_the_profile_holds_the_other_predictors():
    model = qr.lm("gain ~ drive_in_time + dose + lot", RUNS)
    ax = qr.plots.prediction_profile(model, "dose", at={"lot": "b"}, level=0.8)
    x, y = ax.lines[0].get_data()
    expected = model.prediction_interval({"dose": x, "drive_in_time": 225, "lot": "b"}, 0.8)
    assert_allclose([y, ax.lines[1].get_ydata()[: len(x)]], [expected.estimate, expected.lower])
    assert "drive_in_time = 225, lot = b" in ax.get_title("left")


def test_contours_and_the_shade_of_extrapolation():
    contours, shade = qr.plots.fitted_contours(PLANE, "drive_in_time", "dose").collections
    x, y = contours.get_paths()[3].vertices.T
    assert_allclose(PLANE.predict({"drive_in_time": x, "dose": y}), contours.levels[3], rtol=1e-6)
    assert [shade.get_paths()[0].contains_point(p) for p in [(255, 4.72), (225, 4.72)]] == [True, False]


def test_cooks_contour_and_the_labels():
    ax = qr.plots.leverage(PLANE)
    h, r = ax.lines[1].get_data()
    assert_allclose(r**2 * h / 3, 1 - h, atol=1e-12)
    assert_allclose(points(ax).T, PLANE.influence()[["leverage", "studentized"]])
    assert [text.get_text() for text in ax.texts] == ["0", "6", "10"]


def test_region_profile_and_observed():
    ax = qr.plots.coefficient_region(PLANE, ["dose", "Intercept"], 0.9)
    assert_allclose(np.unique(ax.lines[0].get_xdata()), PLANE.confint(0.9).loc["dose"])
    assert_allclose(ax.patches[0].get_xy()[:201], PLANE.joint_region(["dose", "Intercept"], 0.9))
    power, height = qr.plots.box_cox(PLANE.box_cox()).lines[1].get_data()
    assert power[height.argmin()] == pytest.approx(PLANE.box_cox().estimate, abs=0.02)
    assert_allclose(points(qr.plots.observed_fitted(PLANE)), [PLANE.predict(), RUNS.gain])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qr.plots.residual_scatter(RUNS), "has no residuals"),
        (lambda: qr.plots.residual_scatter(PLANE, "time"), "no column 'time'"),
        (lambda: qr.plots.normal_probability(qr.lm("gain ~ drive_in_time", RUNS[:3]), "r_student"), "too little"),
        (lambda: qr.plots.leverage(RUNS), "result of qr.lm"),
        (lambda: qr.plots.box_cox(PLANE), "box_cox"),
        (lambda: qr.plots.prediction_profile(PLANE, "gain"), "not a numeric predictor"),
        (lambda: qr.plots.prediction_profile(PLANE, "dose", at={"time": 1}), "predictors to hold"),
        (lambda: qr.plots.fitted_contours(PLANE, "dose", "dose"), "different"),
    ],
)
def test_a_refusal_names_its_cause(call, message):
    with pytest.raises(qr.Error, match=message):
        call()
