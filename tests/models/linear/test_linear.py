"""Linear models against statsmodels, refitting and simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats

import qrwidgets as qr

N = 24
FORMULA = "y ~ g + x + z"
LAG = np.abs(np.subtract.outer(np.arange(N), np.arange(N)))


def sample(seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=N), "z": rng.integers(0, 3, N), "w": rng.uniform(0.2, 5, N)})
    data["g"], data["h"] = rng.permutation(np.resize(list("aabbc"), N)), np.resize(list("uv"), N)
    data["y"] = np.exp(1 + 0.4 * data.x + 0.3 * data.z + 0.2 * rng.normal(size=N))
    return data.set_axis(np.arange(N)[::-1] + 100)


def covariance(data, method):
    if method == "generalized":
        return 0.6**LAG / np.sqrt(np.outer(data.w, data.w))
    return np.diag(1 / data.w) if method == "weighted" else np.eye(N)


def fit(data, method, formula=FORMULA):
    options = {"ordinary": {}, "weighted": {"weights": "w"}, "generalized": {"covariance": covariance(data, method)}}
    return qr.lm(formula, data, **options[method])


every_method = pytest.mark.parametrize("method", ["ordinary", "weighted", "generalized"])


@every_method
@pytest.mark.parametrize("formula", [FORMULA, "y ~ 0 + x + z"])
def test_a_fit_agrees_with_statsmodels(method, formula):
    data = sample()
    ours = fit(data, method, formula)
    peer = sm.GLS(data.y, ours.model_matrix, covariance(data, method)).fit()
    assert ours.method == method
    assert_allclose(ours.table, np.c_[peer.params, peer.bse, peer.tvalues, peer.pvalues])
    assert_allclose(ours.cov, peer.cov_params())
    assert_allclose(ours.confint(0.9), peer.conf_int(0.1))
    assert_allclose([ours.predict(), ours.residuals()], [peer.fittedvalues, peer.resid])
    assert_allclose(ours.residuals("scaled"), peer.wresid / np.sqrt(peer.scale))
    assert_allclose(
        [ours.deviance, ours.r_squared, ours.adjusted_r_squared, ours.loglik, ours.aic, ours.test_against().statistic],
        [peer.ssr, peer.rsquared, peer.rsquared_adj, peer.llf, peer.aic + 2, peer.fvalue],
    )
    joint, expected = ours.test_coefficients({"z": 1, "x": 2}), peer.f_test("x = 2, z = 1")
    assert_allclose([joint.statistic, joint.p_value], [expected.fvalue, expected.pvalue])
    nested, expected = ours.test_against(fit(data, method, "y ~ 0 + x")), np.delete(np.eye(len(ours.coef)), -2, 0)
    assert nested.statistic == pytest.approx(peer.f_test(expected).fvalue)


def test_a_weighted_fit_is_the_normal_glm():
    data = sample()
    ours, glm = fit(data, "weighted"), qr.glm(FORMULA, data, weights="w")
    assert_allclose(ours.table, glm.table)
    assert_allclose([ours.loglik, ours.aic, ours.null_deviance], [glm.loglik, glm.aic, glm.null_deviance])
    for kind in ("response", "pearson", "deviance", "working"):
        assert_allclose(ours.residuals(kind), glm.residuals(kind))


def test_intervals_agree_with_statsmodels():
    data, new = sample(), sample(1)
    ours, peer = fit(data, "weighted"), smf.wls(FORMULA, data, weights=data.w).fit()
    expected = peer.get_prediction(new, weights=new.w).summary_frame(0.2)
    assert_allclose(ours.mean_interval(new, 0.8), expected.iloc[:, :4])
    assert_allclose(ours.prediction_interval(new, 0.8)[["lower", "upper"]], expected.iloc[:, 4:])
    assert_allclose(ours.prediction_interval(new.drop(columns="w"), weights=new.w), ours.prediction_interval(new))
    assert_allclose(ours.prediction_interval(), ours.prediction_interval(data))
    assert ours.mean_interval(new).index.equals(new.index)


@pytest.mark.parametrize("type", [1, 2, 3])
@pytest.mark.parametrize("g", ["g", "C(g)", "C(g, contr.treatment('c'))"])
def test_anova_agrees_with_statsmodels_whatever_the_reference_level(type, g):
    data = sample()
    ours = qr.lm(f"y ~ {g} * h + {g} * x + log(w)", data).anova(type)
    coded = "C(g, Sum)", "C(h, Sum)"
    if type == 1:
        terms = [*coded, "x", "np.log(w)", ":".join(coded), f"{coded[0]}:x"]
        fits = [smf.ols("y ~ " + " + ".join(["1", *terms[:i]]), data).fit() for i in range(7)]
        assert_allclose(ours.sum_sq[:6], -np.diff([each.ssr for each in fits]))
        return
    peer = smf.ols(f"y ~ {coded[0]} * {coded[1]} + {coded[0]} * x + np.log(w)", data).fit()
    expected = sm.stats.anova_lm(peer, typ=type).drop(["Intercept", "Residual"], errors="ignore").sort_values("sum_sq")
    assert_allclose(ours[:6].sort_values("sum_sq")[["sum_sq", "df", "F", "p_value"]], expected)


@every_method
def test_influence_is_what_refitting_without_each_row_gives(method):
    data = sample()
    model, V = fit(data, method), covariance(data, method)
    table, X, p = model.influence(), model.model_matrix.to_numpy(), len(model.coef)
    for i, label in enumerate(data.index):
        rest = np.arange(N) != i
        without = sm.GLS(data.y[rest], X[rest], V[np.ix_(rest, rest)]).fit()
        shifted = sm.GLS(data.y, np.c_[X, ~rest], V).fit()  # the row has a coefficient of its own
        change = model.coef.to_numpy() - without.params.to_numpy()
        cooks_d, ratio = change @ np.linalg.solve(model.cov, change) / p, without.scale / model.dispersion
        row = table.loc[label]
        assert_allclose([row.r_student, row.cooks_d], [shifted.tvalues.iloc[-1], cooks_d])
        assert_allclose(row.studentized, row.r_student * np.sqrt(ratio))
        assert_allclose(row.p_outlier, min(N * shifted.pvalues.iloc[-1], 1))
        assert_allclose(row.covratio, np.linalg.det(without.cov_params()) / np.linalg.det(model.cov))
        assert_allclose(row.filter(like="dfbetas"), change / (model.se * np.sqrt(ratio)))
        assert_allclose(model.residuals("press")[label], shifted.params.iloc[-1])
        assert_allclose(row.dffits**2, p * cooks_d / ratio)


def test_influence_agrees_with_statsmodels():
    ours, peer = qr.lm(FORMULA, sample()), smf.ols(FORMULA, sample()).fit().get_influence()
    assert_allclose(ours.influence()[["leverage", "dffits"]], np.c_[peer.hat_matrix_diag, peer.dffits[0]])
    assert_allclose(ours.relative_variance(), peer.hat_matrix_diag)
    assert ours.press == pytest.approx(peer.ess_press)


@every_method
def test_lack_of_fit_is_the_test_against_a_mean_for_each_setting(method):
    data = sample()
    line, means = fit(data, method, "y ~ z + h"), fit(data, method, "y ~ C(z) * h")
    ours, expected = line.lack_of_fit(), means.test_against(line)
    assert (ours.df, ours.df_denominator) == (3, 18)
    assert_allclose([ours.statistic, ours.p_value], [expected.statistic, expected.p_value])
    assert ours.details["pure_error_sum_of_squares"] == pytest.approx(means.deviance)


def test_the_joint_region_is_where_the_joint_test_just_rejects():
    model = fit(sample(), "weighted")
    for _, point in model.joint_region(["z", "Intercept"], 0.8)[::25].iterrows():
        assert model.test_coefficients(point).p_value == pytest.approx(0.2)


@every_method
def test_box_cox_maximises_the_likelihood_of_the_untransformed_response(method):
    data = sample()
    model = fit(data, method)

    def loglik(power):
        peer = sm.GLS(stats.boxcox(data.y, power), model.model_matrix, covariance(data, method)).fit()
        return peer.llf + (power - 1) * np.log(data.y).sum()

    found, best = model.box_cox(0.9), optimize.minimize_scalar(lambda power: -loglik(power), (-1, 1))
    assert found.estimate == pytest.approx(best.x, abs=1e-5)
    assert_allclose([2 * (-best.fun - loglik(end)) for end in (found.lower, found.upper)], stats.chi2.ppf(0.9, 1))
    assert_allclose(found.profile([1, found.upper]), [model.deviance, found.threshold])


@pytest.mark.parametrize("left", ["y", "`y ~ 2`", "I(y + 1)"])
@pytest.mark.parametrize("power", [-0.5, 0, 2])
def test_a_refit_is_the_model_of_its_formula(left, power):
    data = sample().assign(**{"y ~ 2": lambda table: table.y})
    refit = qr.lm(f"{left} ~ x + g", data, weights="w").box_cox().refit(power)
    assert_allclose(refit.table, qr.lm(refit.formula, data, weights="w").table)
    assert not np.allclose(refit.coef, qr.lm(f"{left} ~ x + g", data, weights="w").coef)


def test_box_cox_finds_a_high_power_of_a_narrow_response():
    x = np.linspace(1, 9, 30)
    y = 1000 * (x + np.random.default_rng(0).normal(0, 0.05, 30)) ** (1 / 40)
    found = qr.lm("y ~ x", {"x": x, "y": y}).box_cox(0.999)
    assert 35 < found.lower < 40 < found.upper < 45


def test_one_weight_for_all_rows_leaves_a_prediction_interval_as_it_is():
    data, new = qr.datasets.load("transistor_gain"), {"dose": [4.2]}
    plain, weighted = (qr.lm("gain ~ dose", data, weights).prediction_interval(new) for weights in (None, 7))
    assert_allclose(weighted, plain)
