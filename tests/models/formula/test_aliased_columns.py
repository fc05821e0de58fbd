"""Empty cells and confounded effects: the columns that cannot be estimated are nan and named. Constructed data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr
from helpers import assert_reruns
from qrwidgets.core.linalg import independent_columns

CELLS = pd.DataFrame({"y": [1, 2, 4, 3, 7, 6], "a": list("ppppqq"), "b": list("uuvvuu")})
LINE = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6, 7, 9], "y": [2, 3, 7, 6, 11, 14, 13, 25], "w": [1, 2, 1, 3, 1, 2, 2, 1]})


def test_an_empty_cell_has_no_coefficient_and_no_prediction():
    fit = qr.lm("y ~ a * b", CELLS)
    assert_allclose(fit.coef, [1.5, 5, 2, np.nan])  # differences of the three cells' means
    assert fit.df_residual == 3 and fit.model_matrix.shape == (6, 4)
    assert "'a[T.q]:b[T.v]' cannot be estimated" in fit.warnings[0]
    for table in (fit.table, fit.cov, fit.confint()):
        assert table.isna().all(axis=1).tolist() == [False, False, False, True]
    with pytest.warns(UserWarning, match=r"nan in 1 row, first in row 1 \(a = q, b = v\)"):
        assert_allclose(fit.predict({"a": ["p", "q"], "b": ["v", "v"]}), [3.5, np.nan])
    assert_reruns(fit)


@pytest.mark.parametrize(
    ("formula", "c", "without", "cause"),
    [
        ("y ~ x + w + c", LINE.x + LINE.w, "y ~ x + w", "is collinear with 'x', 'w'"),
        ("y ~ x + c", 1e9 + 1e3 * LINE.x, "y ~ x", "is collinear with 'x'"),
        ("y ~ c + x", [0.3, 0.1 + 0.2] * 4, "y ~ x", "does not vary"),
        ("y ~ x + c", 1, "y ~ x", "does not vary"),
        ("y ~ 0 + x + c", 0, "y ~ 0 + x", "is 0 in every row"),
    ],
)
def test_the_other_coefficients_are_those_of_the_model_without_the_column(formula, c, without, cause):
    data = LINE.assign(c=c)
    fit, plain = qr.lm(formula, data), qr.lm(without, data)
    assert np.isnan(fit.coef["c"]) and cause in fit.warnings[0]
    assert_allclose(fit.table.drop("c"), plain.table)
    assert_allclose([fit.aic, *fit.predict(data)], [plain.aic, *plain.predict()])
    with pytest.warns(UserWarning, match="cannot estimate"):
        assert fit.predict(data.assign(c=1.001 * data.c + 0.001)).isna().all()


def test_more_columns_than_rows_keep_the_first():
    fit = qr.lm("y ~ x * w", LINE[:3])
    assert fit.coef.isna().tolist() == [False, False, False, True]
    assert_allclose(fit.predict(), LINE.y[:3])


@pytest.mark.parametrize("seed", range(20))
def test_the_columns_kept_are_those_that_raise_the_rank(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(3, 12)
    X = np.c_[np.ones(n), rng.integers(0, 2, (n, 4)) @ rng.integers(-1, 2, (4, 9)) * (rng.random(9) < 0.8)]
    ranks = [0, *(np.linalg.matrix_rank(X[:, : j + 1]) for j in range(10))]
    units = np.r_[1, 10.0 ** rng.integers(-9, 10, 9)]
    assert independent_columns(X * units) == np.flatnonzero(np.diff(ranks)).tolist()
