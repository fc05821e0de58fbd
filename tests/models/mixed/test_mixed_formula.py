import numpy as np
import pandas as pd
import pytest

import qrwidgets as qr
from qrwidgets.models.mixed.formula import MixedFrame, split

DATA = pd.DataFrame({
    "y": [1.0, 2, 4, 3, 7, 5],
    "x": [0.0, 1, 2, 0, 1, 3],
    "a": ["q", "q", "p", "p", "q", "p"],
    "b | (c) ~": [2, 1, 1, 2, 1, 1],
})  # fmt: skip


@pytest.mark.parametrize(
    ("formula", "fixed", "bars"),
    [
        ("y ~ x + (1 | g)", "y ~ x", [("1", ("g",), True)]),
        ("y~(1|g)", "y ~ 1", [("1", ("g",), True)]),
        ("y ~ (x || g) + x - 1", "y ~ x - 1", [("x", ("g",), False)]),
        ("y ~ x + (0 + x | g) - 1", "y ~ x -1", [("0 + x", ("g",), True)]),
        ("y ~ (u + v)**2 + (1 | a/b)", "y ~ (u + v)**2", [("1", ("a",), True), ("1", ("a", "b"), True)]),
        ("y ~ I((u > 0) | (v > 0)) + (1 | `a:|+`)", "y ~ I((u > 0) | (v > 0))", [("1", ("a:|+",), True)]),
        ("y ~ x", "y ~ x", []),
    ],
)
def test_a_formula_is_taken_apart(formula, fixed, bars):
    assert split(formula) == (fixed, bars)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + 1 | a", "in brackets"),
        ("y ~ x * (1 | a)", "in brackets"),
        ("y ~ x - (1 | a)", "in brackets"),
        ("y ~ x + (1 | a", "in brackets"),
        ("y ~ ( | a)", "nothing before"),
        ("x + (1 | a)", "formula must"),
        ("y ~ (1 | batch)", "no column 'batch'"),
        ("y ~ (1 | a) + (x | a)", "twice"),
        ("y ~ (x + I(2 * x) | a)", "collinear"),
    ],
)
def test_a_bad_formula_is_explained(formula, message):
    with pytest.raises(qr.Error, match=message):
        MixedFrame.read(formula, DATA)


def test_terms_have_sorted_levels_and_evaluate_new_rows():
    intercept, slope, nested = MixedFrame.read("y ~ x + (x || a) + (1 | a:`b | (c) ~`)", DATA).terms
    assert (intercept.labels, slope.labels) == (["1 | a"], ["x | a"])
    assert slope.codes.tolist() == [1, 1, 0, 0, 1, 0]
    assert nested.levels.tolist() == [("p", 1), ("p", 2), ("q", 1), ("q", 2)]
    new = pd.DataFrame({"x": [5, 6], "a": ["q", "r"], "b | (c) ~": [1, 1]})
    assert slope.matrix_for(new).tolist() == [[5], [6]]
    assert nested.codes_for(new[:1]).tolist() == [2]
    with pytest.raises(qr.DataError, match=r"In row 1, .* no level of"):
        nested.codes_for(new)


def test_a_row_needs_its_group_and_its_slope():
    data = DATA.assign(a=["q", None, "p", "p", "q", "p"], x=[0, 1, 2, np.nan, 1, 3])
    rows = MixedFrame.read("y ~ (x | a)", data)
    assert rows.fixed.notes == ("2 rows dropped for missing cells: row 1, row 3.",)
    assert rows.terms[0].Z[:, 1].tolist() == [0, 2, 1, 3]
    assert rows.fixed.extras == {}


@pytest.mark.parametrize(
    ("grouping", "expected"),
    [
        ("factor(a)", [("a",)]),
        ("as.factor(a) / factor(`b (c)`)", [("a",), ("a", "b (c)")]),
        ("(a/b)/c.d", [("a",), ("a", "b"), ("a", "b", "c.d")]),
        ("interaction(a, b, drop = TRUE)", [("a", "b")]),
    ],
)
def test_groupings_may_be_written_as_in_r(grouping, expected):
    assert [bar.factors for bar in split(f"y ~ (1 | {grouping})")[1]] == expected


@pytest.mark.parametrize(
    ("formula", "message"),
    [("y ~ (1 | a * x)", "its own term"), ("y ~ (offset(x) | a)", "cannot hold"), ("y ~ (1 | a) - (1 | x)", "removed")],
)
def test_what_a_random_term_cannot_be_is_refused(formula, message):
    with pytest.raises(qr.ArgumentError, match=message):
        MixedFrame.read(formula, DATA, offset=None)


def test_counts_offsets_and_dotted_names_stand_beside_random_terms():
    data = DATA.rename(columns={"x": "x.1"}).assign(n=9)
    formula = "cbind(y, n - y) ~ offset(2 * x.1) + (I(x.1 - mean(x.1)) || factor(a))"
    rows = MixedFrame.read(formula, data.assign(y=[None, 2, 4, 3, 7, 5]), binomial=True, offset=None)
    assert rows.fixed.extras["trials"].tolist() == [9] * 5 and rows.fixed.extras["offset"].tolist() == [2, 4, 0, 2, 6]
    assert rows.terms[1].Z[:, 0] == pytest.approx(DATA.x[1:] - DATA.x.mean())
    assert rows.terms[1].matrix_for(data[:1])[0] == pytest.approx([-DATA.x.mean()])
