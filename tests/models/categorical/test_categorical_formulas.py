"""Categorical models on a user's own data: the left side, empty cells, quantile residuals and size."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import qrwidgets as qr
from helpers import assert_reruns

RNG = np.random.default_rng(1)
DATA = pd.DataFrame({"a": RNG.choice(list("pq"), 150), "b": RNG.choice(list("uvw"), 150), "x": RNG.normal(size=150)})
DATA = DATA.assign(y=RNG.integers(1, 4, 150), before=RNG.integers(0, 2, 150)).query("a == 'p' or b != 'w'")
MODELS = pytest.mark.parametrize("model", [qr.multinomial, qr.ordinal])


@MODELS
@pytest.mark.parametrize("left", ["factor(y)", "C(`y`)", "factor(y, ordered = TRUE)", "after - before", "y / 10 * 10"])
def test_the_left_side(model, left):
    data = DATA.assign(after=DATA.y + DATA.before)
    fit = model(f"{left} ~ x", data)
    assert fit.categories == (1, 2, 3) and fit.coef.equals(model("y ~ x", DATA).coef)
    assert left in assert_reruns(fit).call


@MODELS
@pytest.mark.parametrize(
    ("left", "categories"),
    [
        ("cut(y, c(0, 1, 2, 3))", ("(0,1]", "(1,2]", "(2,3]")),
        ('ordered(word, levels = c("low", "fair", "high"))', ("low", "fair", "high")),
        ('factor(y, labels = c("low", "fair", "high"))', ("low", "fair", "high")),
    ],
)
def test_categories_that_the_left_side_makes_keep_their_order(model, left, categories):
    data = DATA.assign(y=DATA.y.mask(DATA.x > 2), word=DATA.y.mask(DATA.x > 2).map({1: "low", 2: "fair", 3: "high"}))
    fit, plain = model(f"{left} ~ x", data), model("y ~ x", data)
    assert fit.categories == categories and fit.n == plain.n < len(data)
    assert_allclose(fit.coef, plain.coef)
    assert_reruns(fit)


def test_a_new_reference_is_the_baseline_but_no_order():
    formula = 'relevel(factor(y), ref = "2") ~ x'
    assert_allclose(qr.multinomial(formula, DATA).coef, qr.multinomial("y ~ x", DATA, baseline=2).coef)
    with pytest.raises(qr.Error, match="order="):
        qr.ordinal(formula, DATA)


def test_values_that_differ_by_rounding_are_one_category():
    data = DATA.assign(after=(DATA.y + DATA.before) / 10, before=DATA.before / 10)
    assert qr.ordinal("after - before ~ x", data).categories == (0.1, 0.2, 0.3)


def test_a_usual_pair_of_labels_has_its_order():
    data = DATA.assign(result=np.where(DATA.y > 1, "CP", "PP"))
    fit = qr.ordinal("result ~ x", data)
    assert fit.categories == ("PP", "CP")
    assert fit.coef["x"] == pytest.approx(qr.quantal("result ~ x", data).coef.iloc[1])


@MODELS
@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("factor(y, levels = c(0, 1)) ~ x", "has no level"),
        ("cbind(y, before) ~ x", r"value_vars=\['y', 'before'\]"),
        ("y - before ~ .", "in place of the dot"),
    ],
)
def test_other_left_sides_get_a_remedy(model, formula, remedy):
    with pytest.raises(qr.Error, match=remedy):
        model(formula, DATA)


@MODELS
def test_an_aliased_column_is_nan_and_changes_nothing(model):
    fit, plain = model("y ~ x + I(2 * x)", DATA), model("y ~ x", DATA)
    assert "collinear with 'x'" in fit.warnings[0] and fit.aic == pytest.approx(plain.aic)
    for table in (lambda f: f.table, lambda f: f.confint(), lambda f: f.odds_ratios()):
        assert_allclose(table(fit).dropna(), table(plain))
        assert len(table(fit)) - len(table(plain)) == (2 if model is qr.multinomial else 1)


@MODELS
def test_an_empty_cell_has_no_prediction(model):
    fit = model("y ~ a * b", DATA)
    with pytest.warns(UserWarning, match="a = q, b = w"):
        chances = fit.predict({"a": ["q", "p"], "b": ["w", "w"]})
    assert chances.iloc[0].isna().all() and chances.iloc[1].sum() == pytest.approx(1)
    assert "a[T.q]:b[T.w]" in repr(assert_reruns(fit)) and qr.report(fit)


def test_quantile_residuals_cover_the_step_at_each_category():
    fit = qr.ordinal("y ~ x + a", DATA)
    cumulative = np.c_[np.zeros(len(DATA)), fit.predict().cumsum(axis=1)]
    below, at = (cumulative[np.arange(len(DATA)), DATA.y - k] for k in (1, 0))
    position = (stats.norm.cdf(fit.residuals("quantile", seed=1)) - below) / (at - below)
    assert ((position > 0) & (position < 1)).all() and np.ptp(position) > 0.9
    assert not fit.residuals("quantile", seed=1).equals(fit.residuals("quantile", seed=2))
    with pytest.raises(qr.NoEstimateError, match="have an order"):
        qr.multinomial("y ~ x", DATA).residuals("quantile")


def test_a_weighted_row_is_not_taken_for_one_case():
    fit = qr.ordinal("y ~ x", DATA, weights=1 + DATA.before)
    with pytest.raises(qr.NoEstimateError, match="a row for each case"):
        fit.residuals("quantile")
    assert "whatever its weight" in fit.simulate().attrs["notes"][0]
    assert "notes" not in qr.ordinal("y ~ x", DATA).simulate().attrs


def test_a_group_that_lacks_a_category_separates_only_the_multinomial_model():
    data = DATA.assign(y=DATA.y.mask((DATA.b == "v") & (DATA.y == 2), 3))
    with pytest.raises(qr.NoEstimateError, match=r"separated by 'b\[T.v\]':"):
        qr.multinomial("y ~ b + x", data)
    assert qr.ordinal("y ~ b + x", data).se.notna().all()
    assert qr.ordinal("y ~ b + x", DATA.assign(y=DATA.y.mask(DATA.b == "v", 2))).se.notna().all()
    with pytest.raises(qr.NoEstimateError, match=r"separated by 'b\[T.v\]':"):
        qr.ordinal("y ~ b + x", DATA.assign(y=DATA.y.mask(DATA.b == "v", 1)))


@MODELS
def test_a_model_too_large_to_hold_is_refused(model):
    rows = np.arange(40_000)
    data = pd.DataFrame({"y": rows % 29, "g": (rows % 100).astype(str), "x": np.sqrt(rows)})
    with pytest.raises(qr.DataError, match="limit is 2,500"):
        model("y ~ C(g)", data.head(2000))
    with pytest.raises(qr.DataError, match="distinct settings"):
        model("y ~ x", data)
