import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import qrwidgets as qr

F, L = sm.families, sm.families.links
pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
rng = np.random.default_rng(5)
SIMULATED = pd.DataFrame({"x": rng.uniform(0, 2, 80), "g": rng.choice(list("abc"), 80), "k": rng.integers(0, 2, 80)})
SIMULATED["size"] = rng.gamma(9, (3 + SIMULATED.x) / 9)
SIMULATED["count"] = rng.negative_binomial(3, 3 / (9 + 3 * SIMULATED.x))
SIMULATED["hit"] = (rng.random(80) < 0.3 + 0.2 * SIMULATED.x).astype(int)
CANONICAL = [("size", "gamma", F.Gamma()), ("count", "poisson", F.Poisson()), ("hit", "binomial", F.Binomial())]


@pytest.mark.parametrize(("response", "family", "peer"), CANONICAL)
def test_influence_matches_statsmodels(response, family, peer):
    ours = qr.glm(f"{response} ~ g + x", SIMULATED, family)
    theirs = smf.glm(f"{response} ~ g + x", SIMULATED, family=peer).fit(tol=1e-13).get_influence(observed=False)
    table = ours.influence()
    assert_allclose(table.leverage, theirs.hat_matrix_diag, rtol=1e-5)
    assert_allclose(table.studentized, theirs.resid_studentized, rtol=1e-5)
    assert_allclose(table.cooks_d, theirs.cooks_distance[0], rtol=1e-5)
    for kind in ("pearson", "deviance", "studentized", "std_deviance"):
        assert_allclose(table[kind], ours.residuals(kind))


@pytest.mark.parametrize(("link", "family", "error"), [(1, "normal", 1e-9), (-1, "gamma", 0.03), (0, "gamma", 0.05)])
def test_deletion_diagnostics_are_near_those_of_refitting(link, family, error):
    full = qr.glm("size ~ g + x", SIMULATED, family, link)
    table = full.influence()
    for row in table.cooks_d.nlargest(3).index:
        without = qr.glm("size ~ g + x", SIMULATED.drop(row), family, link)
        assert_allclose(table.filter(like="dfbetas").loc[row], (full.coef - without.coef) / full.se, atol=2 * error)
        assert table.delta_deviance[row] == pytest.approx(full.deviance - without.deviance, rel=error)


def test_pooled_influence_is_that_of_the_grouped_data():
    rows = qr.datasets.load("challenger")
    grouped = rows.groupby("temperature", sort=False).failure.agg(["sum", "size"]).reset_index()
    pooled = qr.glm("failure ~ temperature", rows, "binomial").influence(pooled=True)
    assert_allclose(pooled, qr.glm("sum ~ temperature", grouped, "binomial", trials="size").influence(), rtol=1e-7)
    assert rows.temperature[pooled.delta_chisq.idxmax()] == 70


def test_a_row_with_its_own_coefficient_has_no_deletion_diagnostics():
    table = qr.glm("y ~ g", {"g": list("aaab"), "y": [1, 2, 4, 3]}, "poisson").influence()
    assert table.leverage[3] == pytest.approx(1)
    assert table.cooks_d.isna().tolist() == [False, False, False, True]


def test_the_score_test_of_a_table_is_pearsons_chi_square():
    model = qr.glm("y ~ g", {"g": list("abc"), "y": [10, 30, 12]}, "binomial", trials=[50, 60, 20])
    peer = stats.chi2_contingency([[10, 30, 12], [40, 30, 8]])
    found = model.test_against(method="score")
    assert (found.statistic, found.p_value, found.df) == pytest.approx((peer.statistic, peer.pvalue, 2))


@pytest.mark.parametrize("information", ["expected", "observed"])
@pytest.mark.parametrize("dispersion", ["pearson", "ml"])
def test_wald_tests_agree_with_the_covariance(information, dispersion):
    model = qr.glm("size ~ g + x", SIMULATED, "gamma", "log", dispersion=dispersion, information=information)
    assert model.anova(3, "wald").p_value["x"] == pytest.approx(model.table.p_value["x"])
    found = model.test_against(qr.glm("size ~ x", SIMULATED, "gamma", "log"), "wald")
    b = model.coef.iloc[1:3]
    expected = b @ np.linalg.solve(model.cov.iloc[1:3, 1:3], b)
    assert found.statistic == pytest.approx(expected / (2 if dispersion == "pearson" else 1))


@pytest.mark.parametrize("method", ["lr", "score", "wald"])
def test_normal_anova_is_least_squares_anova_whatever_the_coding(method):
    peer = smf.ols("size ~ C(g, Sum) * C(k, Sum) + x", SIMULATED).fit()
    expected = sm.stats.anova_lm(peer, typ=3).F.iloc[[1, 2, 4, 3]]
    data = SIMULATED.assign(**{"odd name": SIMULATED.g})
    for factor in ("g", "`odd name`", "C(g, contr.treatment('c'))"):
        assert_allclose(qr.glm(f"size ~ {factor} * C(k) + I(x * 2)", data).anova(3, method).F, expected)
    ordered = sm.stats.anova_lm(smf.ols("size ~ g * x", SIMULATED).fit())[:-1]
    assert_allclose(qr.glm("size ~ g * x", data).anova(1, method)[["df", "F", "p_value"]], ordered.iloc[:, [0, 3, 4]])


@pytest.mark.parametrize(
    ("response", "options"), [("count", {"family": "negative_binomial"}), ("size", {"dispersion": "ml"})]
)
def test_a_likelihood_ratio_maximises_over_theta_and_dispersion(response, options):
    full, reduced = (qr.glm(f"{response} ~ {right}", SIMULATED, **options) for right in ("g + x", "g"))
    ratio = 2 * (full.loglik - reduced.loglik)
    assert full.test_against(reduced).statistic == pytest.approx(ratio)
    assert [full.anova(kind).chi_square["x"] for kind in (1, 3)] == pytest.approx([ratio, ratio])


def test_rate_ratio_of_two_groups_is_the_ratio_of_their_rates():
    model = qr.glm("y ~ x", {"x": [0, 1], "y": [10, 30]}, "poisson", offset=np.log([5, 6]))
    assert_allclose(model.rate_ratios().loc["x"], 2.5 * np.exp(np.array([0, -1, 1]) * 1.959964 * (4 / 30) ** 0.5))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.rate_ratios(), "log link"),
        (lambda m: m.anova(4), "type must be 1"),
        (lambda m: m.test_against(method="exact"), "'score'"),
        (lambda m: m.influence(pooled=True), "count family"),
        (lambda m: qr.glm("size ~ 1", SIMULATED).anova(), "no term"),
        (lambda m: qr.glm("size ~ x", SIMULATED[:2]).anova(), "exact"),
        (lambda m: qr.glm("I(0.1 + 0.7 * x) ~ x + k", SIMULATED).anova(), "exact"),
        (lambda m: qr.glm("size ~ 0 + x", SIMULATED, "gamma").anova(), "intercept"),
    ],
)
def test_impossible_requests_name_their_cause(call, message):
    with pytest.raises(qr.Error, match=message):
        call(qr.glm("size ~ x", SIMULATED, "gamma"))


def test_t_limits_of_a_normal_model_are_those_of_least_squares():
    ours, peer = qr.glm("size ~ g + x", SIMULATED[:12]), smf.ols("size ~ g + x", SIMULATED[:12]).fit()
    for method in ("wald", "profile"):
        assert_allclose(ours.confint(0.9, method, use_t=True), peer.conf_int(0.1), rtol=1e-6)
    assert_allclose(ours.mean_interval(use_t=True), peer.get_prediction().summary_frame().iloc[:, :4])
    with pytest.raises(qr.ArgumentError, match="use_t needs"):
        qr.glm("count ~ x", SIMULATED, "poisson").mean_interval(use_t=True)


def test_delta_limits_are_symmetric_and_can_leave_the_range():
    found = qr.glm("y ~ 1", {"y": [1]}, "binomial", trials=10).mean_interval(method="delta").iloc[0]
    assert_allclose([found.lower, found.upper], stats.norm.interval(0.95, 0.1, 0.009**0.5))
    assert found.lower < 0


@pytest.mark.parametrize("family", ["normal", "gamma", "inverse_gaussian"])
def test_the_dispersions_error_is_the_curvature_of_its_likelihood(family):
    def fit(dispersion):
        return qr.glm("size ~ x", SIMULATED, family, weights=1 + SIMULATED.k, dispersion=dispersion)

    best = fit("ml")
    step = 1e-3 * best.dispersion
    fall = 2 * best.loglik - fit(best.dispersion + step).loglik - fit(best.dispersion - step).loglik
    assert best.dispersion_se == pytest.approx(step / fall**0.5, 1e-4)
    assert np.isnan(fit("pearson").dispersion_se)


@pytest.mark.parametrize("shape", [0.05, 1, 1e4, 1e10])
def test_the_gamma_shape_is_found_at_any_size(shape):
    y = np.random.default_rng(0).gamma(shape, size=50)
    expected = stats.gamma.fit(y, floc=0)[0] if shape < 1e6 else y.mean() ** 2 / y.var()
    assert 1 / qr.glm("y ~ 1", {"y": y}, "gamma", "log", dispersion="ml").dispersion == pytest.approx(expected, 1e-4)


def test_a_normal_glm_and_a_linear_model_name_their_diagnostics_alike():
    general, linear = (fit("y ~ x", {"x": [1, 2, 4, 8, 9], "y": [3, 1, 4, 1, 5]}) for fit in (qr.glm, qr.lm))
    ours, theirs = general.influence(), linear.influence()
    same = ["leverage", "studentized", "cooks_d"]
    assert_allclose(ours[same], theirs[same])
    shifts, sigmas = ["dfbetas[Intercept]", "dfbetas[x]"], theirs.studentized / theirs.r_student
    assert_allclose(ours[shifts], theirs[shifts].mul(sigmas, axis=0))
    assert_allclose(general.residuals("studentized"), linear.residuals("studentized"))
    assert general.data.equals(linear.data)


def test_ratios_with_t_agree_with_the_t_test():
    fit = qr.glm("y ~ x", {"x": [1, 2, 4, 8, 9], "y": [3, 1, 9, 7, 15]}, "poisson", dispersion="pearson")
    assert fit.rate_ratios(1 - fit.table.p_value["x"], use_t=True).lower["x"] == pytest.approx(1)


def test_an_exact_fit_has_no_t_tests():
    data = {"x": [1, 2, 3, 4], "y": [3.0] * 4}
    for fit in (qr.glm("y ~ x", data, "gamma"), qr.glm("y ~ x", data), qr.nls("y ~ a + b * x", data, {"a": 1, "b": 1})):
        assert fit.table[["t", "p_value"]].isna().all(axis=None)


def test_a_deviance_in_small_units_is_not_shown_as_zero():
    assert "2e-18 on 2 degrees" in repr(qr.glm("y ~ 1", {"y": [1e-9, 2e-9, 3e-9]}))


def test_rates_that_pass_for_counts_are_noted():
    data = {"y": [0.5, 1.25, 2], "hours": [2, 4, 3]}
    assert "not whole numbers" in qr.glm("y ~ 1", data, "poisson").notes[0]
    assert not qr.glm("y ~ 1", data, "poisson", weights="hours").notes
    assert not qr.glm("y ~ 1", data, "poisson", dispersion="pearson").notes


@pytest.mark.parametrize(("family", "y", "word"), [("poisson", 0, "0"), ("binomial", 1, "an event")])
def test_responses_that_are_all_alike_are_not_blamed_on_the_intercept(family, y, word):
    with pytest.raises(qr.NoEstimateError, match=f"Every response is {word},"):
        qr.glm("y ~ x", {"x": [1, 2, 3], "y": [y] * 3}, family)
