"""Linear models on awkward data and bad arguments."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr

DATA = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6, 7, 9], "y": [2, 3, 7, 6, 11, 14, 13, 25], "w": [1, 2, 1, 3, 1, 2, 2, 1]})
LINE = qr.lm("y ~ x", DATA)
V = 0.5 ** np.abs(np.subtract.outer(range(8), range(8)))


@pytest.mark.parametrize("column", ["x", "y"])
@pytest.mark.parametrize(("factor", "shift"), [(1e9, 0), (1e-9, 0), (1, 1e9)])
def test_units_and_origin_change_nothing(column, factor, shift):
    model = qr.lm("y ~ x", DATA.assign(**{column: DATA[column] * factor + shift}))
    same = ["leverage", "r_student", "cooks_d", "dfbetas[x]"]
    assert_allclose(model.influence()[same], LINE.influence()[same], rtol=1e-9)
    assert_allclose(model.anova().F, LINE.anova().F, rtol=1e-9)
    assert_allclose(model.mean_interval().se / model.sigma, LINE.mean_interval().se / LINE.sigma, rtol=1e-9)
    if not shift:
        assert model.box_cox().upper == pytest.approx(LINE.box_cox().upper)


def test_a_polynomial_in_raw_years_keeps_its_digits():
    rng = np.random.default_rng(0)
    data = {"year": np.arange(1990, 2020), "y": rng.normal(size=30)}
    raw, orthogonal = qr.lm("y ~ year + I(year**2) + I(year**3)", data), qr.lm("y ~ poly(year, 3)", data)
    assert_allclose(raw.mean_interval(), orthogonal.mean_interval(), atol=1e-7)


def test_powers_of_integers_do_not_wrap_round():
    data = DATA.assign(x=100_000 * DATA.x)
    model = qr.lm("y ~ I(x**4) + I(x**-1) + C(w)", data)
    assert_allclose(model.model_matrix.iloc[:, 1:3], np.c_[(1e5 * DATA.x) ** 4, 1e-5 / DATA.x])
    assert_allclose(model.predict(data), model.predict())
    assert "C(w)[T.2]" in model.coef


def test_dropped_rows_are_counted_and_leave_the_covariance_too():
    holed, kept = DATA.assign(y=DATA.y.where(DATA.x != 3)), DATA.x != 3
    model = qr.lm("y ~ x", holed, covariance=V)
    assert "1 row dropped for missing cells: row 2" in repr(model)
    assert_allclose(model.table, qr.lm("y ~ x", DATA[kept], covariance=V[np.ix_(kept, kept)]).table)
    assert model.influence().index.tolist() == DATA.index[kept].tolist()
    weighted = qr.lm("y ~ x", DATA, weights=kept.astype(float))
    assert weighted.df_residual == 5 and "having 0 weights" in repr(weighted)


def test_a_labelled_covariance_follows_its_rows():
    shuffled = DATA.sample(frac=1, random_state=0)
    assert_allclose(
        qr.lm("y ~ x", shuffled, covariance=pd.DataFrame(V)).table, qr.lm("y ~ x", DATA, covariance=V).table
    )


@pytest.mark.parametrize("y", [0.1 * DATA.x + 0.3, 0.1 + 0 * DATA.x, 0 * DATA.x])
def test_an_exact_fit_has_no_tests(y):
    model = qr.lm("y ~ x + w", DATA.assign(y=y))
    assert model.deviance == 0 and "exact" in repr(model)
    assert model.table.p_value.isna().all() and model.anova().F.isna().all()
    assert model.influence().drop(columns="leverage").isna().all(axis=None)
    assert model.r_squared == 1 if y.nunique() > 1 else np.isnan(model.r_squared)
    with pytest.raises(qr.NoEstimateError, match="fits exactly"):
        model.test_against()


def test_a_saturated_fit_has_coefficients_and_nothing_else():
    model = qr.lm("y ~ x", DATA[:2])
    assert_allclose(model.coef, [1, 1])
    assert model.se.isna().all() and "as many coefficients as rows" in repr(model)
    with pytest.raises(qr.NoEstimateError, match="as many coefficients as rows"):
        model.prediction_interval()


def test_a_row_with_its_own_coefficient_is_named_and_has_no_influence_measures():
    model = qr.lm("y ~ x + g", DATA.assign(g=list("aaaaaaab")))
    table = model.influence()
    assert table.leverage[7] == pytest.approx(1) and table.iloc[7, 1:].isna().all() and table[:7].notna().all(axis=None)
    assert np.isnan(model.press) and "Leverage is 1 in 1 row, first in row 7" in repr(model)


def test_the_one_row_off_an_exact_line_is_an_infinite_outlier():
    table = qr.lm("y ~ x", DATA.assign(y=0.1 * DATA.x + (DATA.x == 4))).influence()
    assert table.r_student[3] == np.inf and table.p_outlier[3] == 0
    assert np.isfinite(table.r_student.drop(3)).all()


def test_a_result_cannot_be_changed_through_its_tables():
    model = qr.lm("y ~ x", DATA)
    for table in (model.residuals("pearson"), model.model_matrix, model.data, model.coef):
        table.iloc[0] = 99
    assert repr(model) == repr(LINE) and (model.data == DATA).all(axis=None)
    assert model.model_matrix.equals(LINE.model_matrix)


def test_a_column_name_stays_text():
    name = "<b>v</b> $x$ (m/s)"
    model = qr.lm(f"`{name}` ~ `__import__('os')`", {name: DATA.y, "__import__('os')": DATA.x})
    assert_allclose(model.coef, LINE.coef)
    assert "<b>v" not in model._repr_html_() + model.box_cox()._repr_html_()


def lm(formula="y ~ x", **changes):
    return qr.lm(formula, DATA.assign(**changes))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qr.lm("y ~ x", DATA, weights=DATA.w.replace(3, -3)), "row 3, 'weights' has -3, which is negative"),
        (lambda: lm("y ~ 0 + c", c=0), "nothing to estimate"),
        (lambda: lm("y ~ x + c", c=1).test_coefficients({"c": 0}), "'c' is aliased"),
        (lambda: lm("log(y) ~ x", y=DATA.y - 2), "row 0, 'log.y.' has -inf"),
        (lambda: qr.lm("y ~ x", DATA, "w", covariance=V), "not both"),
        (lambda: qr.lm("y ~ x", DATA, covariance=DATA.w), "8 by 8.*use weights"),
        (lambda: qr.lm("y ~ x", DATA, covariance="w"), "8 by 8"),
        (lambda: qr.lm("y ~ x", DATA, covariance=np.triu(V)), "symmetric"),
        (lambda: qr.lm("y ~ x", DATA, covariance=np.ones((8, 8))), "positive definite"),
        (lambda: qr.lm("y ~ x", DATA, covariance=V - np.eye(8)), "row 0.*variance must be positive"),
        (lambda: qr.lm("y ~ x", DATA, covariance=V * np.nan), "missing"),
        (lambda: qr.lm("y ~ x", DATA, "w").prediction_interval({"x": [1]}), "Give weights="),
        (lambda: qr.lm("y ~ x", DATA, covariance=V).prediction_interval({"x": [1]}), "Give weights="),
        (lambda: LINE.prediction_interval({"x": [1]}, weights=0), "positive weight"),
        (lambda: LINE.confint(95), "between 0 and 1"),
        (lambda: LINE.anova(4), "type must be"),
        (lambda: LINE.residuals("standardized"), "'scaled', 'studentized'"),
        (lambda: LINE.test_against(lm("y ~ x + w")), "not nested"),
        (lambda: LINE.test_against(LINE), "no coefficient to test"),
        (lambda: LINE.test_against(lm("log(y) ~ 1")), "same responses"),
        (lambda: LINE.test_against(qr.lm("y ~ 1", DATA, "w")), "same weights"),
        (lambda: LINE.test_against(qr.glm("y ~ 1", DATA)), "result of qr.lm"),
        (lambda: LINE.test_coefficients({"z": 0}), "no coefficient 'z'"),
        (lambda: LINE.test_coefficients(["x"]), "must be a dict"),
        (lambda: LINE.joint_region(["x", "x"]), "two different"),
        (lambda: LINE.lack_of_fit(), "no pure error"),
        (lambda: lm("y ~ C(w)").lack_of_fit(), "cannot lack fit"),
        (lambda: qr.lm("y ~ x", pd.concat([DATA, DATA])).lack_of_fit(), "copies"),
        (lambda: lm(y=DATA.y - 2).box_cox(), "row 0.*positive response"),
        (lambda: lm("y ~ 0 + x").box_cox(), "intercept"),
        (lambda: qr.lm("y ~ x", DATA[:3]).box_cox(), "two more rows"),
        (lambda: lm(y=1 + DATA.x % 2).box_cox(), "three distinct"),
        (lambda: LINE.box_cox().refit(500), "too large"),
        (lambda: lm("y ~ g", g=list("aabbccdd"), y=[1, 2, 50, 50, 60, 60, 70, 70]).box_cox(), "no best power"),
    ],
)
def test_a_refusal_names_its_cause(call, message):
    with pytest.raises(qr.Error, match=message):
        call()


@pytest.mark.parametrize("power", [-300, 300, 1e-14])
def test_an_extreme_power_neither_overflows_nor_vanishes(power):
    data = DATA.assign(y=DATA.y + 1e4)
    refit = qr.lm("y ~ x", data).box_cox().refit(power)
    expected = np.corrcoef(data.x, np.expm1(power * np.log(data.y / 1e4)))[0, 1] ** 2
    assert refit.r_squared == pytest.approx(expected)
    assert_allclose(refit.coef, qr.lm(refit.formula, data).coef)
