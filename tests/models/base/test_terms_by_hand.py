"""Tests of terms and marginal means against formulas by hand, and on awkward input. All the data are simulated."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import qrwidgets as qr
from qrwidgets.models.base.multiplicity import adjusted_multipliers, adjusted_p_values

RNG = np.random.default_rng(3)
PLOTS = pd.DataFrame(itertools.product(range(5), "pqr", "uvwx"), columns=["block", "a", "b"])
PLOTS["y"] = 2 * RNG.normal(size=5)[PLOTS.block] + np.repeat(RNG.normal(size=15), 4) + RNG.normal(size=60) / 2
ROWS = PLOTS.assign(x=RNG.normal(size=60), k=RNG.poisson(4, 60)).sample(45, random_state=1)
FIT = qr.lm("y ~ a * b + x", ROWS)


@pytest.mark.parametrize("type", [1, 2, 3])
@pytest.mark.parametrize("df", ["satterthwaite", "kenward_roger"])
def test_a_balanced_split_plot_tests_each_term_against_its_own_error(type, df):
    squares = qr.lm("y ~ C(block) * a + a * b", PLOTS).anova().mean_sq
    table = qr.lmm("y ~ a * b + (1 | block / a)", PLOTS, df=df).anova(type)
    errors = squares[["C(block):a", "Residual", "Residual"]].to_numpy()
    assert_allclose(table.F, squares[["a", "b", "a:b"]] / errors, rtol=1e-6)
    assert_allclose(table[["df", "df_denominator"]], [[2, 8], [3, 36], [6, 36]], rtol=1e-6)
    assert f"Type {type}: " in repr(table) and "F test of each term" in repr(table)


def test_an_effect_confounded_with_blocks_has_no_test_and_leaves_the_others():
    runs = pd.DataFrame([*itertools.product([-1, 1], repeat=3)] * 2, columns=list("NPK"))
    runs = runs.assign(block=(runs.N * runs.P * runs.K > 0) + np.repeat([0, 2], 8), y=PLOTS.y[:16])
    fit = qr.lm("y ~ C(block) + N * P * K", runs)
    table = fit.anova()
    assert table.df.tolist() == [3, 1, 1, 1, 1, 1, 1, 0, 6, 15] and np.isnan(table.p_value["N:P:K"])
    assert table.sum_sq["N"] == pytest.approx((runs.N @ runs.y) ** 2 / 16)
    with pytest.warns(UserWarning, match=r"only the part of 'C\(block\)', 'N:P:K'"):
        assert fit.anova(3).sum_sq["N"] == pytest.approx(table.sum_sq["N"])
    assert_allclose(fit.marginal_means("N").table.estimate, runs.groupby("N").y.mean())


def test_type_3_with_an_empty_cell_compares_the_rows_that_are_whole():
    rows = ROWS[(ROWS.a != "r") | (ROWS.b != "u")]
    with pytest.warns(UserWarning, match="Type 3 tests only the part"):
        table = qr.lm("y ~ a * b", rows).anova(3)
    whole = qr.lm("y ~ a * b", rows[rows.a != "r"]).anova(3)
    assert_allclose(table.loc["a", ["df", "sum_sq"]], whole.loc["a", ["df", "sum_sq"]])


def test_a_difference_can_be_estimated_where_its_means_cannot():
    rows = ROWS[(ROWS.block != 0) | (ROWS.b != "u")]
    fit = qr.lm("y ~ a + C(block) * b", rows)
    means = fit.marginal_means("a")
    assert means.table.isna().all(axis=None) and "'p', 'q', 'r' cannot be estimated" in means.warnings[0]
    assert_allclose(means.pairs("none", reverse=True).loc["q - p", ["estimate", "se"]], fit.table.iloc[1, :2])


@pytest.mark.parametrize("type", [1, 2, 3])
def test_with_a_constant_variance_the_joint_model_is_least_squares(type):
    joint = qr.mean_variance("y ~ a * b + x", ROWS, variance="1")
    assert_allclose(joint.anova(type)[["df", "F", "p_value"]], FIT.anova(type)[["df", "F", "p_value"]][:-2])
    assert_allclose(joint.marginal_means("a").table, FIT.marginal_means("a").table)


def test_gee_tests_a_term_in_the_model_without_the_interactions_that_contain_it():
    def fit(terms):
        return qr.gee(f"k ~ {terms}", ROWS, "block", family="poisson", correlation="exchangeable", covariance="model")

    expected = fit("a + b + x").test_against(fit("b + x"))
    assert_allclose(fit("a * b + x").anova(2).loc["a"], [2, expected.statistic, expected.p_value])


def test_a_response_curve_has_the_table_and_criteria_of_the_same_glm():
    flights = qr.datasets.load("challenger")
    curve, model = qr.quantal("failure ~ temperature", flights), qr.glm("failure ~ temperature", flights, "binomial")
    assert_allclose(curve.anova(3), model.anova().drop(columns="deviance"))
    assert_allclose([curve.aic, curve.bic], [model.aic, model.bic])


def test_there_are_no_criteria_without_a_likelihood():
    assert math.isnan(qr.glm("k ~ a", ROWS, "quasipoisson").bic)
    assert math.isnan(qr.glmm("k ~ a + (1 | block)", ROWS, "poisson", method="pseudo").bic)


def test_bayesian_means_are_summaries_of_the_draws():
    fit = qr.bayes_glmm("k ~ a + x + (1 | block)", ROWS, "poisson", draws=100, warmup=50, chains=2)
    draws, means = fit.draws, fit.marginal_means("a", level=0.8)
    for table, values in [
        (means.table.loc["q"], np.exp(draws["Intercept"] + draws["a[T.q]"] + draws["x"] * ROWS.x.mean())),
        (means.pairs().loc["q / r"], np.exp(draws["a[T.q]"] - draws["a[T.r]"])),
    ]:
        assert_allclose(table, [values.mean(), values.std(), *values.quantile([0.1, 0.9])])
    assert "not converged" in repr(means)
    with pytest.raises(qr.Error, match="no tests of terms"):
        fit.anova()


@pytest.mark.parametrize("change", [lambda x: x + 1e9, lambda x: x * 1e-9])
def test_the_units_and_origin_of_a_covariate_change_nothing(change):
    rows = ROWS.assign(x=(ROWS.x * 1024).round() / 1024)  # which a float holds exactly after the shift
    before, after = (qr.lmm("y ~ a * b + x + (1 | block)", d) for d in (rows, rows.assign(x=change(rows.x))))
    assert_allclose(after.anova(2), before.anova(2), rtol=1e-5)
    assert_allclose(after.marginal_means("a").table, before.marginal_means("a").table, rtol=1e-5)


def test_the_coding_of_a_factor_changes_no_mean():
    coded = qr.lm("y ~ 0 + C(a, contr.sum) * C(b, contr.helmert) + scale(x)", ROWS)
    assert_allclose(coded.marginal_means("a", by="b").table, FIT.marginal_means("a", by="b").table)


def test_a_vast_grid_is_never_built():
    wide = pd.DataFrame(RNG.choice(list("abcd"), (400, 30)), columns=[f"f{j}" for j in range(30)])
    fit = qr.lm("y ~ .", wide.assign(y=RNG.normal(size=400)))  # its grid has 4^30 cells
    expected = fit.coef["Intercept"] + fit.coef[4:].sum() / 4 + np.r_[0, fit.coef[1:4]]
    assert_allclose(fit.marginal_means("f0").table.estimate, expected)


def test_means_keep_the_order_of_categories_and_say_what_they_hide():
    rows = ROWS.assign(a=pd.Categorical(ROWS.a, list("rqpz")), b=ROWS.b == "u").rename(columns={"a": "<b>a</b>"})
    means = qr.lm("y ~ `<b>a</b>` * b + x", rows).marginal_means("<b>a</b>")
    assert means.table.index.tolist() == list("rqp") and means.pairs().index[0] == "r - q"
    assert "depend on b" in means.notes[0] and "over b" in means.notes[1] and "Held at x" in means.notes[2]
    assert "<b>a</b>" not in means._repr_html_()
    assert means.table.attrs == {"method": "Student's t", "level": 0.95}
    assert means.pairs().attrs == {"method": "Tukey", "level": 0.95, "estimate": "difference"}


def test_only_a_function_of_a_plain_column_is_undone():
    shifted = qr.lm("log(k + 1) ~ a", ROWS).marginal_means("a").table.estimate
    assert_allclose(shifted, np.log(ROWS.k + 1).groupby(ROWS.a).mean())
    in_bits = qr.lm("log2(k) ~ a", ROWS[ROWS.k > 0]).marginal_means("a").table.estimate
    assert_allclose(in_bits, ROWS[ROWS.k > 0].groupby("a").k.apply(stats.gmean))


def test_an_offset_follows_the_values_chosen_for_its_column():
    rows = ROWS.assign(years=ROWS.block + 1)
    rates = rows.groupby("a").k.sum() / rows.groupby("a").years.sum()
    means = qr.glm("k ~ a + offset(log(years))", rows, "poisson").marginal_means("a", at={"years": 10})
    assert_allclose(means.table.estimate, 10 * rates)
    shifted, plain = (qr.glm(f"k ~ x{more}", rows, "poisson") for more in (" + offset(x)", ""))
    assert_allclose(*(fit.marginal_means("x", at={"x": [0, 2]}).table for fit in (shifted, plain)))


@pytest.mark.parametrize("fit", [qr.lm, qr.glm, lambda formula, data: qr.lmm(f"{formula} + (1 | block)", data)])
def test_tables_repeat_the_dropped_rows_and_say_where_type_3_tests(fit):
    rows = ROWS.assign(y=ROWS.y.mask(ROWS.k == ROWS.k.max()), code=(ROWS.x > 0) * 1, sign=np.sign(ROWS.x))
    model = fit("y ~ a * code", rows)
    for shown in (model.anova("III"), model.marginal_means("a")):
        assert model.notes[0] in " ".join(repr(shown).split())
    assert "(code) is tested where" in model.anova(3).attrs["notes"][0] and not model.anova(2).attrs["notes"]
    assert not fit("y ~ a * sign", rows).anova(3).attrs["notes"]


def test_the_empty_cell_is_named_even_at_a_reference_level():
    fit = qr.lm("y ~ a * b", PLOTS[(PLOTS.a != "r") | (PLOTS.b != "u")])
    assert fit.warnings[0].endswith("No row has a = 'r' and b = 'u'.")


def test_the_heading_names_what_the_means_are_of():
    assert "means of k," in repr(qr.lm("sqrt(k) ~ a", ROWS).marginal_means("a"))
    assert "means of sqrt(k)," in repr(qr.lm("sqrt(k) ~ a", ROWS).marginal_means("a", scale="link"))
    assert "not carried back" in qr.lm("log(k + 1) ~ a * x", ROWS).marginal_means("a").notes[-1]


def test_outer_categories_weigh_alike_however_many_are_nested_in_them():
    rows = PLOTS[(PLOTS.a != "p") | (PLOTS.block < 2)].assign(plot=lambda d: d.a + d.block.astype(str))
    expected = rows.groupby(["b", "a"]).y.mean().groupby("b").mean()
    assert_allclose(qr.lm("y ~ a * b + plot", rows).marginal_means("b").table.estimate, expected)


def test_the_joint_model_tests_terms_in_order_by_weighted_least_squares():
    joint = qr.mean_variance("y ~ a + b + x", ROWS, variance="a + x")
    weighted = qr.lm("y ~ a + b + x", ROWS, weights=joint.predict_sd() ** -2).anova()
    assert_allclose(joint.anova().F, weighted.mean_sq[:-2])  # the weights are inverse variances, so σ² is 1


def test_an_estimated_natural_response_counts_as_a_parameter():
    assay = {"dose": [0, 1, 2, 4, 8, 16], "dead": [3, 4, 8, 15, 24, 28]}
    for natural, k in (("estimate", 3), (0.1, 2)):
        fit = qr.quantal("dead ~ dose", assay, trials=30, log_stimulus=True, natural_response=natural)
        assert fit.bic == pytest.approx(k * math.log(6) - 2 * fit.loglik)


def test_a_mean_outside_its_range_is_nan_and_named():
    rows = pd.DataFrame({"x": range(1, 7), "y": [1, 2, 2, 3, 70, 2]})
    means = qr.glm("y ~ x", rows, "gamma").marginal_means("x", at={"x": [2, 50]})
    assert means.table.estimate.isna().tolist() == [False, True] and "no mean for '50'" in means.warnings[0]


def test_tukeys_points_for_many_degrees_of_freedom_are_interpolated_closely():
    df = np.geomspace(1.5, 2000, 30)
    points = adjusted_multipliers(0.95, df, 6, "tukey")
    assert_allclose(stats.studentized_range.sf(math.sqrt(2) * points[::6], 6, df[::6]), 0.05, rtol=1e-5)


def test_a_tiny_p_value_lies_between_its_bounds():
    t, df = np.array([30.0, 20, 12]), np.full(3, 40.0)
    p = adjusted_p_values(t, df, 3, "tukey") / (2 * stats.t.sf(t, df))
    assert ((p > 2) & (p < 3 + 1e-9)).all()  # far out, two of the three pairs are hardly ever extreme together


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FIT.marginal_means("c"), "'c' is not a column.*'a', 'b', 'x'"),
        (lambda: FIT.marginal_means("~ a | b"), "by="),
        (lambda: FIT.marginal_means("a", by="a"), "only once"),
        (lambda: FIT.marginal_means([]), "at least one"),
        (lambda: FIT.marginal_means(3), "must be a predictor's name"),
        (lambda: FIT.marginal_means("a", at={"b": "z"}), "among the categories fitted, 'u'"),
        (lambda: FIT.marginal_means("a", at={"x": "high"}), r"at\['x'\]"),
        (lambda: FIT.marginal_means("a", at=[1]), "at must be a dict"),
        (lambda: FIT.marginal_means("a", level=95), "level"),
        (lambda: FIT.marginal_means("a", offset=0), "no offset"),
        (lambda: FIT.marginal_means("x").pairs(), "only one mean"),
        (lambda: FIT.marginal_means("a").pairs("lsd"), "adjust"),
        (lambda: FIT.marginal_means("x", at={"x": range(200)}).pairs(), "19900 pairs"),
        (lambda: FIT.marginal_means("x", at={"x": range(10**6)}), "too large"),
        (lambda: qr.lm("y ~ a * b * C(block)", PLOTS).marginal_means("a"), "as many coefficients as rows"),
        (lambda: qr.lmm("y ~ 1 + (1 | block)", ROWS).anova(), "no term to test"),
        (lambda: qr.lmm("y ~ a + (1 | block)", ROWS).anova("overall"), "type must be 1"),
        (lambda: qr.nls("y ~ p + q * x", ROWS, {"p": 0, "q": 0}).anova(3), "parameters, not terms"),
        (lambda: qr.nls("y ~ p + q * x", ROWS, {"p": 0, "q": 0}).marginal_means("x"), "is a curve"),
    ],
)
def test_a_refusal_names_its_remedy(call, message):
    with pytest.raises(qr.Error, match=message):
        call()
