"""Formulas that would give a wrong model or a wrong prediction without a sign."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr

rng = np.random.default_rng(5)
SIMULATED = pd.DataFrame({"x": rng.uniform(1, 9, 18), "k": [1, 2, 5] * 6, "g": ["a", "b"] * 9, "y": rng.poisson(9, 18)})


@pytest.mark.parametrize("name", ["x", "`x`"])
def test_sqrt_works_in_fitting_and_predicting(name):
    fit = qr.lm(f"sqrt(y) ~ sqrt({name})", SIMULATED)
    slope, intercept = np.polyfit(SIMULATED.x**0.5, SIMULATED.y**0.5, 1)
    assert_allclose(fit.coef, [intercept, slope])
    assert_allclose(fit.predict({"x": [4, 9]}), intercept + slope * np.array([2, 3]))


@pytest.mark.parametrize(
    "fit",
    [
        lambda: qr.lm("y ~ x + g", SIMULATED),
        lambda: qr.glm("y ~ x + g", SIMULATED, "poisson"),
        lambda: qr.nls("y ~ a * x^b", SIMULATED, {"a": 9, "b": 0}),
        lambda: qr.ordinal("k ~ x + g", SIMULATED),
        lambda: qr.mean_variance("y ~ x + g", SIMULATED, "x"),
    ],
)
def test_a_dict_of_single_values_is_one_row(fit):
    model = fit()
    assert_allclose(model.predict({"x": SIMULATED.x[0], "g": "a"}), model.predict()[:1])


@pytest.mark.parametrize("term", ["I(x - x.mean())", "I(x / np.max(x))", "{x - min(x)}", "I(x > np.median(x))"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_term_that_sums_up_its_column_is_not_recomputed_from_new_rows(term, order):
    data = SIMULATED.sort_values("x")[::order]
    fit = qr.lm(f"y ~ g + {term}", data)
    assert_allclose(fit.predict(data[-2:]), fit.predict()[-2:])


@pytest.mark.parametrize(
    "term", ["x.cumsum()", "x.cummax()", "x.rank()", "np.arange(len(x))", "I(x - x.groupby(g).transform('mean'))"]
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_term_that_depends_on_other_rows_is_refused_for_new_ones(term, order):
    data = SIMULATED.sort_values("x")[::order]
    fit = qr.lm(f"y ~ 0 + {term}", data)
    with pytest.raises(qr.ArgumentError, match=r"whole column.*center"):
        fit.predict(data[-2:])


@pytest.mark.parametrize("term", ["center(x)", "scale(x)", "poly(x, 2)", "bs(x, df=4)", "np.maximum(x, 4)"])
def test_a_term_that_remembers_its_column_predicts(term):
    fit = qr.lm(f"y ~ g + {term}", SIMULATED)
    assert_allclose(fit.predict(SIMULATED[:2]), fit.predict()[:2])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + x**2", r"write I\(x\*\*2\)"),
        ("y ~ g * (x + `x`^2)", r"write I\(`x`\^2\)"),
        ("y ~ log(x)**2", r"write I\(log\(x\)\*\*2\)"),
        ("cbind(y, k) ~ x", 'family="binomial"'),
        ("y ~ C(g, Treatment('z'))", "Cannot evaluate.*not among the provided levels"),
    ],
)
def test_habits_from_other_languages_get_a_remedy(formula, message):
    with pytest.raises(qr.ArgumentError, match=message):
        qr.glm(formula, SIMULATED)


def test_powers_of_groups_and_inside_functions_stand():
    data = SIMULATED.assign(**{"m^2": SIMULATED.k**2})
    fit = qr.lm("y ~ (x + log(`m^2`))^2 + {x**3} + I((x + 1)**2)", data)
    assert len(fit.coef) == 6


@pytest.mark.parametrize(
    ("cells", "note"),
    [(["a", "b", "A "], "'a' and 'A '"), (["a", "b", " "], "blank text"), (["a"] * 3, "'g' is the same in every row")],
)
def test_doubtful_categories_are_noted(cells, note):
    for fit in (qr.lm, qr.glm):
        assert note in fit("y ~ x + g", SIMULATED.assign(g=cells * 6)).notes[0]


def test_a_column_cannot_replace_the_intercept_unnoticed():
    data = SIMULATED.rename(columns={"x": "Intercept"})
    with pytest.raises(qr.ArgumentError, match="'Intercept' would replace"):
        qr.lm("y ~ Intercept + k", data)
    assert_allclose(qr.lm("y ~ Intercept + k + 0", data).coef, qr.lm("y ~ x + k + 0", SIMULATED).coef)


def test_a_label_that_would_get_no_column_is_refused():
    with pytest.raises(qr.DataError, match="'__b' starts with two underscores"):
        qr.lm("y ~ g", SIMULATED.assign(g=["A", "__b", "c"] * 6))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_text_of_any_dtype_is_a_category_in_predictions_too(dtype):
    data = SIMULATED.astype({"g": dtype})
    assert_allclose(qr.lm("y ~ g", data).predict(data[:2]), data.groupby("g", observed=True).y.mean())


def test_dates_and_unseen_codes_are_named():
    with pytest.raises(qr.DataError, match="'day' holds datetime"):
        qr.lm("y ~ day", SIMULATED.assign(day=pd.date_range("2020", periods=18)))
    with pytest.raises(qr.DataError, match="row 1, 'k' has 7, which the fitted data do not have"):
        qr.lm("y ~ C(k)", SIMULATED).predict({"k": [2.0, 7]})
