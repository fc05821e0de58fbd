"""The recorded call of each smoother, and what it shares with every fit."""

import nbformat
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special

import qrwidgets as qr
from helpers import assert_common_interface, assert_reruns

FORMULA = "penetration ~ velocity"
SHOTS = qr.datasets.load("shatter_gap_68_simulated")
TRUTH = qr.Mixture((1650, 100), (2550, 100), (2050, 100), "probit")
# Constructed: a control with a response, a missing cell, and a column that no model reads.
ASSAY = pd.DataFrame(
    {
        "dose": [0, 1, 2, 4, 8, np.nan, 16, 32, 64, 128],
        "dead": [1, 2, 7, 13, 9, 3, 5, 8, 15, 18],
        "n": [20, 20, 19, 20, 21, 20, 20, 20, 18, 20],
        "remarks": "private",
    },
    index=list("abcdefghij"),
)
ON_LOG = {"trials": "n", "log_stimulus": True}
WAVE = pd.DataFrame({"x": np.arange(24) // 2, "y": 3 + np.sin(np.arange(24) / 4) + 0.2 * np.cos(np.arange(24) ** 2)})
WITH_COEFFICIENTS = [
    lambda: qr.pspline(FORMULA, SHOTS, order=3),
    lambda: qr.pspline(FORMULA, SHOTS, criterion="gcv", link="probit", dimension=12, degree=2, knots="compact"),
    lambda: qr.pspline("dead ~ dose", ASSAY, -4, trials=ASSAY.n.to_numpy(), log_stimulus=True),
    lambda: qr.pspline(data=WAVE.to_dict("list"), stimulus="x", response="y", family="normal", link=0.25),
    lambda: qr.smoothing_spline("dead ~ dose", ASSAY, criterion="aic", link="cloglog", **ON_LOG),
    lambda: qr.smoothing_spline("y ~ x", WAVE, -3.5, family="normal"),
    lambda: qr.basis_regression("dead ~ dose", ASSAY, "b_spline", 4, degree=2, trials=25),
    lambda: qr.basis_regression("y ~ x", WAVE, "polynomial", 3, family="normal", link="log"),
]
OTHERS = [
    lambda: qr.local_logistic(FORMULA, SHOTS, 0.2),
    lambda: qr.local_logistic("dead ~ dose", ASSAY, **ON_LOG),
    lambda: qr.kernel_regression("dead ~ dose", ASSAY, 0.3, degree=1, **ON_LOG),
    lambda: qr.cdf_mixture(FORMULA, SHOTS, "probit", fixed=TRUTH),
]


@pytest.mark.parametrize("make", WITH_COEFFICIENTS + OTHERS)
def test_every_option_reruns(make):
    curve = make()
    assert assert_reruns(curve).data.equals(curve.data) and "private" not in curve.call.script()
    if make in WITH_COEFFICIENTS:
        assert_common_interface(curve)


def test_the_call_is_as_typed_whatever_becomes_of_the_data():
    shots = SHOTS.copy()
    curve = qr.pspline(FORMULA, shots, order=3)
    shots["penetration"] = 0
    assert curve.call == "qr.pspline('penetration ~ velocity', data, order=3)"
    assert_reruns(curve)


def test_a_report_reruns_and_names_its_file(tmp_path):
    (tmp_path / "assay.csv").write_text("dose,dead,n\nnone,0,20\n1,2,20\n2,9,20\n4,13,20\n8,7,20\n16,12,20\n32,19,20\n")
    curve = qr.pspline("dead ~ dose", qr.read_table(tmp_path / "assay.csv"), order=3, **ON_LOG)
    assert_reruns(curve)
    report, scope = qr.report(curve, tmp_path / "report.ipynb"), {}
    for cell in nbformat.read(tmp_path / "report.ipynb", as_version=4).cells[1:3]:
        exec(cell.source, scope)
    assert repr(scope["report"]) == repr(report)
    assert "assay.csv" in repr(report["Record"]) and "trials" in repr(report["Data"])


def test_a_measured_response_drops_a_row_without_a_stimulus(tmp_path):
    (tmp_path / "wave.csv").write_text("dose,y\nnone,0.5\n1,2.2\n2,9.1\n4,13.5\n8,7.2\n16,12.1\n")
    curve = qr.pspline("y ~ dose", qr.read_table(tmp_path / "wave.csv"), family="normal")
    assert assert_reruns(curve).data.y.tolist() == [2.2, 9.1, 13.5, 7.2, 12.1] and "1 row dropped" in repr(curve)


def test_predict_takes_stimuli_a_table_or_nothing():
    curve = qr.pspline("dead ~ dose", ASSAY, **ON_LOG)
    new = pd.DataFrame({"dose": [3, 50]}, index=["p", "q"])
    expected = pd.Series(curve.predict([3, 50]), index=new.index)
    assert curve.predict(new).equals(expected) and curve.predict(data=new).equals(expected)
    assert curve.predict({"dose": 3})[0] == curve.predict(x=3) == expected["p"]
    assert curve.predict().index.tolist() == list("bcdeghij")
    assert_allclose(curve.predict(), curve.predict(curve.data.dose))
    for table, message in [
        ({"x": [3]}, "no column 'dose'"),
        ({"dose": [3, None]}, "row 1"),
        ({"dose": 200}, "outside"),
    ]:
        with pytest.raises(qr.Error, match=message):
            curve.predict(table)
    with pytest.raises(qr.ArgumentError, match="not both"):
        curve.predict(3, data=new)


@pytest.mark.parametrize("kind", ["polynomial", "natural_spline"])
def test_a_basis_has_the_coefficients_and_residuals_of_its_glm(kind):
    rows = ASSAY.dropna()[::-1]
    curve = qr.basis_regression("dead ~ dose", rows, kind, 4, trials="n")
    X = qr.basis(rows.dose, kind, 4).to_numpy()
    peer = sm.GLM(np.c_[rows.dead, rows.n - rows.dead], X, sm.families.Binomial()).fit(tol=1e-12)
    assert_allclose(curve.cov, peer.cov_params(), rtol=1e-6)
    assert_allclose(curve.confint(), peer.conf_int(), rtol=1e-6)
    assert_allclose(curve.residuals(), peer.resid_deviance, atol=1e-6)
    assert_allclose(curve.residuals("pearson"), peer.resid_pearson, atol=1e-6)
    assert_allclose(curve.residuals("response"), rows.dead / rows.n - peer.fittedvalues, atol=1e-8)
    normal = qr.basis_regression("y ~ x", WAVE, kind, 4, family="normal")
    peer = sm.OLS(WAVE.y.to_numpy(), qr.basis(WAVE.x, kind, 4).to_numpy()).fit()
    assert_allclose(normal.confint(), peer.conf_int())
    assert_allclose(normal.residuals(), peer.resid)


def test_a_penalised_spline_has_the_bayesian_covariance():
    curve = qr.pspline("y ~ x", WAVE, -4, family="normal", dimension=8)
    X, D = qr.basis(WAVE.x, dimension=8).to_numpy(), np.diff(np.eye(8), 2, axis=0) * 5**2
    inverse = np.linalg.inv(X.T @ X + np.exp(-8) * D.T @ D)
    coef, df = inverse @ X.T @ WAVE.y, 24 - np.trace(X @ inverse @ X.T)
    cov = ((WAVE.y - X @ coef) ** 2).sum() / df * inverse
    assert_allclose(curve.coef, coef)
    assert_allclose(curve.cov, cov, atol=1e-12)
    assert_allclose(curve.confint().upper, coef + special.stdtrit(df, 0.975) * np.sqrt(np.diag(cov)))
    half_width = special.stdtrit(df, 0.95) * np.sqrt(np.diag(X @ cov @ X.T))
    assert_allclose(curve.probability(WAVE.x).upper, X @ coef + half_width)


def test_a_mixture_has_the_inverse_of_its_information():
    curve, x = qr.cdf_mixture(FORMULA, SHOTS), SHOTS.velocity.to_numpy()

    def probability(coef):
        return qr.Mixture(*((location, np.exp(log_scale)) for location, log_scale in coef.reshape(3, 2))).predict(x)

    coef, p = curve.coef.to_numpy(), curve.predict(x)
    assert_allclose(probability(coef), p)
    J = np.transpose([(probability(coef + step) - probability(coef - step)) / 2e-4 for step in 1e-4 * np.eye(6)])
    assert_allclose(curve.cov, np.linalg.inv(J.T / (p * (1 - p)) @ J), rtol=1e-5)
    assert_common_interface(curve)
    assert curve.call == "qr.cdf_mixture('penetration ~ velocity', data)"
    assert curve.gap(0.999, method="profile").method == "lr"
    assert qr.cdf_mixture(FORMULA, SHOTS, fixed=TRUTH).se.isna().all()


@pytest.mark.parametrize("fit", [qr.local_logistic, qr.kernel_regression])
def test_a_local_fit_has_no_coefficients(fit):
    curve = fit(FORMULA, SHOTS, 0.2)
    for name in ("coef", "se", "cov", "table", "confint"):
        with pytest.raises(qr.NoEstimateError, match=r"\.band\(\)"):
            getattr(curve, name)()
    assert (curve.residuals("pearson") ** 2).sum() == pytest.approx(curve.chi_square)
    assert (curve.residuals() ** 2).sum() == pytest.approx(2 * curve.neg_loglik)


def test_draws_have_the_models_means_and_variances():
    counts, normal = qr.local_logistic("dead ~ dose", ASSAY, **ON_LOG), qr.pspline("y ~ x", WAVE, family="normal")
    mean = counts.data.trials * counts.predict()
    for curve, expected, variance in [
        (counts, mean, mean * (1 - counts.predict())),
        (normal, normal.predict(), normal.sse / (24 - normal.edf)),
    ]:
        draws = curve.simulate(20_000)
        assert (np.abs(draws.mean(axis=1) - expected) < 4 * np.sqrt(variance / 20_000)).all()
        assert_allclose(draws.var(axis=1), variance, rtol=0.05)


def test_nothing_is_drawn_from_a_curve_without_a_distribution():
    with pytest.raises(qr.NoEstimateError, match="local_logistic"):
        qr.kernel_regression(FORMULA, SHOTS, 0.1, degree=1).simulate()
    with pytest.raises(qr.NoEstimateError, match="every row"):
        qr.basis_regression("y ~ x", WAVE[:8:2], "polynomial", 4, family="normal").simulate()


def test_doubts_are_warnings_and_clean_data_have_none():
    many = qr.datasets.load("shatter_gap_303_simulated")
    for fit in (qr.pspline, qr.smoothing_spline, qr.basis_regression, qr.kernel_regression, qr.cdf_mixture):
        assert fit(FORMULA, many).warnings == ()
    assert qr.local_logistic(FORMULA, SHOTS).warnings == ()
    x = np.linspace(0, 1, 30)
    noisy = {"x": x, "y": np.sin(7 * x) + np.random.default_rng(1).normal(0, 0.3, 30)}
    step = SHOTS.assign(penetration=SHOTS.penetration.where(SHOTS.velocity < 2200, 1 * (SHOTS.velocity > 2500)))
    for curve, words in [
        (qr.pspline("dead ~ dose", ASSAY, **ON_LOG), "The controls had 1 response"),
        (qr.smoothing_spline("y ~ x", noisy, family="normal", criterion="aic"), "Do not trust"),
        (qr.kernel_regression(FORMULA, SHOTS, 0.1, degree=1), "not a probability"),
        (qr.local_logistic(FORMULA, SHOTS, 0.02), "separated"),
        (qr.cdf_mixture(FORMULA, step), "Collapsed"),
    ]:
        assert words in curve.warnings[0] and set(curve.warnings) <= set(curve.notes)
