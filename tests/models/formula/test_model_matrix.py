"""Model matrices on awkward cells and formulas: the same for fitted and for new rows, or else a clear error."""

import contextlib
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import qrwidgets as qr
from qrwidgets.models.formula.frame import ModelFrame

rng = np.random.default_rng(3)
SIMULATED = pd.DataFrame({"y": rng.poisson(9, 12), "a": rng.normal(size=12), "b": rng.integers(1, 2**40, 12)})
SIMULATED = SIMULATED.assign(c=rng.random(12), log=rng.random(12), g=["b", "B x", "a]", "é"] * 3).set_axis(
    range(24, 0, -2)
)


def assert_consistent(formula, data, **extras):
    rows = ModelFrame.read(formula, data, **extras)
    assert rows.X.shape == (len(rows.frame), len(rows.names)) and np.isfinite(np.c_[rows.X, rows.y]).all()
    assert_array_equal(data.index[rows.positions], rows.frame.index)
    with contextlib.suppress(qr.ArgumentError):  # a term that draws on its whole column is refused for new rows
        assert_allclose(rows.matrix_for(rows.frame[::-1])[1], rows.X[::-1], rtol=1e-9, atol=1e-12)


def assert_consistent_or_refused(formula, data, **extras):
    try:
        ModelFrame.read(formula, data, **extras)
    except qr.Error:  # any other error fails the test
        return
    assert_consistent(formula, data, **extras)


MORE = SIMULATED.assign(
    k=[10, -1, 2] * 4,
    half=[0.5, 2.0] * 6,
    flag=[True, True, False] * 4,
    order=pd.Categorical(["low", "high"] * 6, ["none", "low", "high"]),
    holes=[np.nan, *range(1, 12)],
    **{"m / s": np.arange(12)},
)
NUMBERS = [
    "a", "b", "flag", "holes", "`m / s`", "log(c)", "np.log( b )", "sqrt(c)", "I(b**3)", "{a / c.std()}", "I(a > 0)",
    "center(a)", "scale(holes)", "poly(c, 2)", "poly(a, 3, raw=True)", "bs(a, df=4)",
    "exp(`m / s` / 9)", "Q('m / s')", "center(`m / s`)", "I(g == 'b')",
]  # fmt: skip
LABELS = ["g", "order", "C(k)", "C( g )", "C(half)", "C(flag)", "C(k, Sum)", "C(g, contr.treatment('b'))", "C(k, Poly)"]
LABELS += ["C(g, levels=['é', 'b', 'a]', 'B x'])", "C(k, Sum, levels=[10, 2, -1])"]


def right_sides(factors):
    def grown(terms):
        pairs = st.tuples(terms, st.sampled_from([" + ", ":", "*", "/"]), terms).map("".join)
        return pairs | pairs.map("({})".format) | pairs.map("({})**2".format)

    return st.recursive(st.sampled_from(factors), grown, max_leaves=4)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.sampled_from(["y", "log(y)", "I(y**2)"]), st.sampled_from(["", "0 + "]), right_sides(NUMBERS + LABELS))
def test_new_rows_get_the_matrix_that_fitted_rows_do(response, intercept, right):
    assert_consistent(f"{response} ~ {intercept}{right}", MORE)


@pytest.mark.parametrize(
    "cells",
    [
        [1.0, np.nan, 2.0], [1.0, np.inf, 2.0], [0, 1, 2], [-1, 1, 2], [True, False, True], ["1", "2", "3o"],
        ["a", None, "b"], ["a", "a", "a"], ["a", 1, "b"], ["inf", "Infinity", "a"], ["nan", "NaN", "a"], ["", "a", "b"],
        ["a", "A ", "b"], [2, 2, 2],
        pd.Categorical(["b", "a", "c"], ["c", "b", "a", "d"]), pd.array([1, None, 2]), np.float32([0.1, 0.2, 0.3]),
        pd.array(["a", "b", None], "string"), pd.array([True, None, False]), ["__a", "__b", "c"], [1j, 2, 3],
        pd.date_range("2020", periods=3), pd.date_range("2020", periods=3, tz="UTC"), pd.cut([1, 2, 3], 3),
        [(1, 2), (2, 1), (3, 3)], pd.period_range("2020", periods=3), pd.Series([1, 2.5, 3], dtype=object),
    ],
    ids=str,
)  # fmt: skip
def test_awkward_cells_are_read_or_refused(cells):
    data = SIMULATED.assign(z=pd.Series(cells).repeat(4).array)
    for formula in ("y ~ z + a", "y ~ a * z", "z ~ a", "y ~ C(z)", "y ~ log(z) + I(z**2)", "sqrt(z) ~ a", "C(z) ~ a"):
        assert_consistent_or_refused(formula, data)
    assert_consistent_or_refused("y ~ a", data, weights="z")


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ y + a", "y ~ absent", "y ~ a b", "y ~ a**2", "y ~ a +", None, "y ~ log(y)", "log(y) ~ log(y)",
        "y ~ log(a)", "y ~ log(c) + log", "y ~ sqrt(log)", "y ~ log (c)", "y ~ C(g):a", "y ~ I(a* *2)", "y ~ C(absent)",
        "y ~ 2.5:a", "y ~ 1", "y ~ 0", "y ~ .", "y ~ I(2)", "y ~ I(g)", "y ~ I(a[:3])", "y ~ I(a[:1])", "y ~ lag(a)",
        "y ~ bs(a, df=4, include_intercept=True)", "y ~ cr(a, df=3)", "y ~ Q('a')", "y ~ log(`c`)", "y + a ~ c",
        "y ~ C(g, levels=['é', 'b'])", "y ~ C(k, levels=[2.0, 10, -1])",
        "y ~ C(g, Treatment('absent'))", "y ~ C(a > 0)",
        "y ~ C(log(a))", "y ~ I(g == '`a`')", "y ~ log(`absent`)", "y ~ 0 + `1`", "y ~ g.str.len()",
        "y ~ np.where(a > 0, 'up', 'down')", "y ~ C(np.where(a > 0, 'up', 'down'))", "y ~ a - 1 + 1", "y ~ g + 0 + 1",
    ],
)  # fmt: skip
def test_odd_formulas_are_read_or_refused(formula):
    assert_consistent_or_refused(formula, SIMULATED.assign(**{"1": SIMULATED.c**2}))


def test_a_fit_keeps_its_own_copy_of_the_data_and_can_be_pickled():
    data = SIMULATED.copy()
    fit = qr.glm("y ~ a + g", data, "poisson", weights="c")
    data.loc[:, ["y", "a", "c"]], data["g"] = 1, "a"
    for kept in (pickle.loads(pickle.dumps(fit)), fit):
        assert_allclose(kept.predict(SIMULATED), fit.predict())
        assert kept.anova().deviance["g"] == pytest.approx(fit.deviance)


@pytest.mark.parametrize("gap", [1, 1e-2, 2e-3, 1e-3, 1e-6])
@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_nearly_collinear_columns_keep_their_precision(gap, unit):
    data = SIMULATED.assign(near=unit * (SIMULATED.a + gap * SIMULATED.c))
    near, apart = (qr.glm(f"y ~ a + {name}", data, "poisson") for name in ("near", "c"))
    assert_allclose(near.table.loc["near"].iloc[:2] * unit * gap, apart.table.loc["c"].iloc[:2], rtol=1e-8)


def test_complex_numbers_are_refused_and_not_cut_to_their_real_parts():
    with pytest.raises(qr.DataError, match="'z' holds complex128 values"):
        qr.lm("y ~ I(2 * z)", SIMULATED.assign(z=SIMULATED.a + 1j))
