"""R's spellings, and the habits of Python that would change a formula's meaning. All data are constructed."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import qrwidgets as qr
from helpers import assert_reruns
from qrwidgets.models.formula import size
from qrwidgets.models.formula.frame import ModelFrame

rng = np.random.default_rng(8)
DATA = pd.DataFrame({"y": rng.poisson(9, 18), "x": rng.uniform(1, 9, 18), "z": rng.normal(size=18)})
DATA = DATA.assign(k=[4, 6, 10] * 6, g=["a", "b"] * 9)


@pytest.mark.parametrize("fit", [qr.lm, qr.glm, qr.lmm, lambda formula, data: qr.mean_variance(formula, data, "1")])
def test_the_left_side_is_arithmetic(fit):
    assert fit("post - pre ~ 1", {"post": [11, 13, 15], "pre": [10, 11, 12]}).coef.iloc[0] == pytest.approx(2)


def test_true_plus_true_is_two():
    fit = qr.lm("y ~ I((x > 1) + (x > 2))", {"y": [0, 1, 2, 2], "x": [1, 2, 3, 4]})
    assert_allclose(fit.coef, [0, 1], atol=1e-12)
    assert ModelFrame.read("y ~ 0 + np.add(x > 0, x > 0) + sum([x > 0, z > -9])", DATA).X.tolist() == [[2, 2]] * 18


def test_a_comparison_with_an_undefined_value_is_not_false():
    for term in ("I(log(z) > 0)", "I(!(log(z) > 0))", "ifelse(log(z) > 0, 1, 2)", "I(x > 0 & log(z) > 0)"):
        with pytest.raises(qr.DataError, match=f"In row {DATA.z.lt(0).idxmax()}, .* not a finite number"):
            qr.lm(f"y ~ {term}", DATA)


@pytest.mark.parametrize("left", ["log(`a.b`)", "log(a.b)", "log(Q('a.b'))", "a.b * 2", "Q('a.b')"])
def test_a_dot_leaves_out_the_columns_of_the_response(left):
    assert qr.lm(f"{left} ~ .", {"a.b": DATA.x, "a": DATA.z, "b": DATA.k}).coef.index.tolist() == [
        "Intercept",
        "a",
        "b",
    ]


@pytest.mark.parametrize(
    "term",
    [
        "np.maximum(x, z, y)",
        "np.add(x, 1, out=z)",
        "np.clip(x, 2, 3, z.values)",
        "I(x + np.copyto(z.values, 0))",
        "x.pop(0)",
    ],
)
def test_the_callers_table_is_never_written(term):
    data = DATA.astype({"y": float})
    with pytest.raises(qr.ArgumentError):
        qr.lm(f"y ~ {term}", data)
    assert_frame_equal(data, DATA.astype({"y": float}))


def test_a_first_value_is_that_of_the_fitted_rows():
    fit = qr.lm("y ~ I(x - x.iloc[0])", DATA)
    assert_allclose(fit.predict(DATA[-2:]), fit.predict()[-2:])


def test_a_prediction_leaves_the_fit_as_it_was():
    fit = qr.lm("y ~ I(z * x.squeeze())", DATA)  # which is one number in a single row
    fit.predict(DATA[:1])
    assert_allclose(fit.predict(DATA), fit.predict())


def test_new_rows_that_would_change_the_fitted_ones_are_refused():
    fit = qr.lm("y ~ I(x * (1 + x.duplicated()))", DATA)  # every fitted row has its value when it stands alone
    with pytest.raises(qr.ArgumentError, match="whole column"):
        fit.predict({"x": [2.0, 2.0]})


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("C", "{} + C(k)"), ("I", "{0} + I({0}^2)"), ("Q", "{} + Q('z')"), ("np", "np.log({0}) + I({0} - {0}.mean())"),
        ("log", "{0} + log({0})"), ("pi", "sin({})"), ("T", "poly({}, 2, raw=T)"), ("c", "cut({}, c(0, 5, 9))"),
        ("factor", "{} + factor(k)"), ("Sum", "{} + C(k, Sum)"), ("contr", "{} + C(k, contr.sum)"),
        ("class", "log({})"), ("lambda", "{0}:z + I(2 * {0})"), ("in", "I({} + 1)"), ("not", "I({} - 1)"),
        ("offset", "{}"), ("2nd", "log({})"), ("x.size", "log({})"), (".x", "log({})"), ("µg", "log({})"),
        ("`conc (µg/L)`", "log({0}) + I({0}^2)"), ("`a'b\"`", "scale({})"), ("`__import__('os')`", "center({})"),
        ("`x ~ (1 | y)`", "ns({}, 2)"), ("`a\\`", "log({})"),
    ],
)  # fmt: skip
def test_a_column_may_have_any_name(name, right):
    data = DATA.rename(columns={"x": name.strip("`")})
    fit, plain = qr.lm(f"y ~ {right.format(name)}", data), qr.lm(f"y ~ {right.format('x')}", DATA)
    assert_array_equal(fit.coef, plain.coef)
    assert_array_equal(fit.predict(data[:2]), plain.predict(DATA[:2]))


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("factor(k)", ["factor(k)[T.6]", "factor(k)[T.10]"]),
        ("as.factor(k * 1.5)", ["as.factor(k * 1.5)[T.9]", "as.factor(k * 1.5)[T.15]"]),
        ("ordered(k)", ["ordered(k)[.L]", "ordered(k)[.Q]"]),
        ("I(x^2) + I(x ^ 2) + I(x**2)", ["I(x^2)"]),
        ("poly(x, 2, raw=TRUE)", ["poly(x, 2, raw=TRUE)[1]", "poly(x, 2, raw=TRUE)[2]"]),
        ("ns(x, df=2) + (z>0)", ["ns(x, df=2)[1]", "ns(x, df=2)[2]", "z>0"]),
        ('I(x**2) + {z**3} + np.log( `x` ) + C(g,Treatment("b"))',
         ["I(x ** 2)", "z ** 3", "np.log(`x`)", "C(g, Treatment('b'))[T.a]"]),
        ("poly(x,2,raw=True)", ["poly(x, 2, raw=True)[0]", "poly(x, 2, raw=True)[1]"]),
        ("C(k//5)", ["C(k // 5)[T.1]", "C(k // 5)[T.2]"]),
    ],
)  # fmt: skip
def test_coefficients_are_named_as_typed_in_r_and_as_formulaic_names_its_own(right, names):
    assert ModelFrame.read(f"y ~ {right}", DATA).names == ["Intercept", *names]


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("x.map(lambda v: max(v, 3) if v < 7 and v > 2 else 0)", np.where(DATA.x.between(2, 7), DATA.x.clip(3), 0)),
        ("g.map({'a': 1, 'b': 5})", [1, 5] * 9),
        ("np.array([u * v for u, v in zip(x, z)])", DATA.x * DATA.z),
        ("I(~(x > 3) | g.isin(['a']))", (DATA.x <= 3) | (DATA.g == "a")),
        ("np.c_[x, z][:, -1]", DATA.z),
        ("I(2 * k % 3 + (k > 4).astype(int))", [2, 1, 3] * 6),
        ("exp10(z)", 10**DATA.z),
    ],
)
def test_python_spellings_keep_their_meaning(term, expected):
    assert_allclose(ModelFrame.read(f"y ~ {term}", DATA).X[:, 1], expected)


@pytest.mark.parametrize(
    ("right", "remedy"),
    [
        ("s(x)", r"ns\(x, df=4\)"), ("x + Error(g/k)", r"qr.lmm"), ("log(d$x)", "write x alone"), ("max(x, 3)", "pmax"),
        ("I(x - x[1])", r"x.iloc\[0\]"), ("(x - 1)^2", r"I\(\(x - 1\)\^2\)"), ("x/2", r"I\(x/2\)"),
        ("-log(x)", r"I\(-log"), ("(2 + g):x", "combine terms"), ("x + (1 | g)", "qr.lmm"),
        ("x + z > 1", r"inside I\(\)"), ("I(1 < x < 3)", "chained"), ("factor(k, c(4, 6))", "row 2, 'k' has 10"),
        ("relevel(factor(k), 6)", 'ref="6"'), ("relevel(factor(k - 3), 3)", 'ref="3"'),
        ("cut(k, c(4, 6, 10))", "include.lowest"), ("poly(k, 3)", "distinct values"), ("ns(k, 9)", "Lower df"),
        ("log(g)", "numbers are needed"), ("ifelse(is.na(x), 0, x)", "Fill them"), ("Log(x)", r"log\(\)"),
        ("log(x, 2, 3)", "takes x, base"), ("mean(x)", "one value for each row"), ("I(x * T)", "no column 'T'"),
        ("I(k == c(4, 6))", "%in%"), ("C(k, contr.sum(3))", "no count of levels"), ("I(x:z)", "interaction"),
        (". - absent", "no column"), ("x + y", "right side too"),
        ("x - offset(z)", "only be added"), ("2:x + x", "twice"), ("ifelse(x > 2, factor(g), 0)", "as.character"),
        ("x.__class__", "private"), ("eval('x')", "no function 'eval'"),
        ("(" * 400 + "x" + ")" * 400, "nested too deeply"), ("`log(x)` + log(x)", "Two different terms"),
        ("g + `g[T.b]`", "Two coefficients"),
    ],
    ids=lambda text: text[:30],
)  # fmt: skip
def test_what_could_mean_something_else_is_refused_with_a_remedy(right, remedy):
    with pytest.raises(qr.Error, match=remedy):
        qr.lm(f"y ~ {right}", DATA.assign(**{"log(x)": DATA.z, "g[T.b]": DATA.z}))


WORDS = (
    "x z k g . 0 1 2.5 'a' + - * / : ^ %in% %% & ! == > , ( ) ) [ ] { } = I( C( factor( cut( ns( poly( c( log( T np."
)


@settings(max_examples=80, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(WORDS.split()), min_size=1, max_size=7).map(" ".join))
def test_any_text_gives_a_matrix_or_one_of_our_errors(text):
    for formula in (f"y ~ {text}", f"y ~ I({text})", f"{text} ~ x"):
        try:
            rows = ModelFrame.read(formula, DATA)
        except qr.Error:
            continue
        assert rows.X.shape == (18, len(rows.names)) and np.isfinite(np.c_[rows.X, rows.y]).all()


def test_true_and_false_without_their_margin_get_a_warning():
    [warning] = qr.lm("y ~ x:I(z > 0)", DATA).warnings
    assert "factor(I(z > 0))" in warning and not qr.lm("y ~ x * I(z > 0)", DATA).warnings


def test_a_basis_that_ignores_dropped_rows_says_so():
    data = DATA.assign(y=DATA.y.mask(DATA.index < 2), z=DATA.z.mask(DATA.index < 2))
    notes = qr.lm("y ~ bs(x, 4) + scale(z)", data).notes
    assert len(notes) == 2 and notes[1].startswith("bs(x, 4) is set by the rows used")


def test_new_rows_get_the_categories_of_the_fitted_ones():
    grade = pd.Categorical(["low", "high", "top"] * 6, ["low", "unused", "high", "top"], ordered=True)
    rows = ModelFrame.read("y ~ as.numeric(grade) + (grade > 'low')", DATA.assign(grade=grade))
    assert rows.X[:3, 1:].tolist() == [[1, 0], [3, 1], [4, 1]]
    assert rows.matrix_for({"grade": ["top", "high"]})[1][:, 1:].tolist() == [[4, 1], [3, 1]]
    with pytest.raises(qr.DataError, match="'k' has 7, which the fitted data do not have"):
        qr.lm("y ~ factor(k)", DATA).predict({"k": [4.0, 7]})


@pytest.mark.parametrize("term", ["factor(k)", "relevel(factor(k), '6')", "ordered(k)", "interaction(k)", "C(k, Poly)"])
def test_every_way_to_make_categories_gives_one_type_3_table(term):
    rows, plain = (ModelFrame.read(f"y ~ {its} * x", DATA) for its in (term, "C(k)"))
    assert rows.numeric_predictors == ["x"]
    assert_allclose(*(qr.lm(r.formula, DATA).anova(type=3).p_value for r in (rows, plain)))


def test_a_fit_in_r_spellings_reruns_and_can_be_pickled():
    data = DATA.rename(columns={"x": "air.flow"})
    fit = qr.lm('y - z ~ ns(air.flow, 2) + relevel(factor(k), ref="6") + I(air.flow - mean(air.flow)):g', data)
    assert_reruns(fit)
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(data[:1]), fit.predict()[:1])


def test_a_column_that_is_taken_out_drops_no_rows_and_is_kept_for_a_rerun():
    fit = qr.lm("y ~ . - z", DATA.assign(z=np.nan))
    assert fit.n == 18
    assert_reruns(fit)


def test_a_model_without_an_offset_refuses_one():
    with pytest.raises(qr.ArgumentError, match="takes no offset"):
        ModelFrame.read("y ~ x + offset(z)", DATA)


ROWS = np.arange(20_000)
LARGE = pd.DataFrame({"y": ROWS % 7, "id": ROWS, "a": ROWS % 100, "b": ROWS // 200, "c": ROWS % 1600, "x": ROWS**0.5})


@pytest.mark.parametrize(
    ("right", "cause"),
    [
        ("x + factor(id)", r"'factor\(id\)' has 20,000 levels"),
        ("C(a) * C(b)", "10,000 combinations"),
        ("interaction(a, b)", "10,000 levels"),
        ("C(c)", "1,600 columns or more on 20,000 rows"),
        ("C(a):poly(x, 20)", "2,000 combinations"),
        ("ns(x, df=5000)", "df=5000"),
    ],
)
def test_a_matrix_past_the_limits_is_refused_before_it_is_built(right, cause):
    tracemalloc.start()
    try:
        with pytest.raises(qr.DataError, match=f"too large.*{cause}"):
            qr.lm(f"y ~ {right}", LARGE)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_the_limit_on_numbers_spares_a_matrix_that_is_little_wider_than_its_data():
    size.require_within_limits(5_000_000, 21, "", variables=20)
    with pytest.raises(qr.DataError, match="too large"):
        size.require_within_limits(5_000_000, 21, "", variables=2)
    with pytest.raises(qr.ArgumentError, match="limit is 3,000 terms"):
        qr.lm("y ~ .^20", {"y": [1, 2]} | {f"x{j}": [0, 1] for j in range(80)})


def test_weights_as_arithmetic_are_refused_with_the_way_to_give_them():
    with pytest.raises(qr.Error, match=r"Add 1/x to the table as a column"):
        qr.lm("y ~ x", {"x": [1, 2, 4], "y": [1, 3, 4]}, weights="1/x")


@pytest.mark.parametrize(("right", "same"), [("0 + (1 + z):x", "0 + x + z:x"), ("0 + (1 + z):(1 + x)", "x + z + z:x")])
def test_a_1_inside_an_interaction_multiplies_and_says_so(right, same):
    data = {"x": [1, 2, 4, 5, 7, 8], "z": [3, 1, 4, 1, 5, 9], "y": [1, 3, 4, 8, 6, 9]}
    fit = qr.lm(f"y ~ {right}", data)
    assert fit.coef.tolist() == pytest.approx(qr.lm(f"y ~ {same}", data).coef.tolist())
    assert "R would leave out" in fit.notes[0]
