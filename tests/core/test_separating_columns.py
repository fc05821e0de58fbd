"""Finding separation, on constructed and simulated data."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import qrwidgets as qr
from qrwidgets.core.separation import separating_columns


def is_separated(X, signs):
    """By Stiemke's theorem, exactly when no weights, positive on the signed rows, balance the rows."""
    signed = X * np.where(signs == 0, 1, signs)[:, None]
    bounds = [(1 if sign else None, None) for sign in signs]
    return not optimize.linprog(np.zeros(len(X)), A_eq=signed.T, b_eq=np.zeros(X.shape[1]), bounds=bounds).success


def test_the_verdict_is_that_of_the_dual_programme_and_the_columns_do_separate():
    rng, verdicts = np.random.default_rng(0), []
    for case in range(36):
        n, intercept = (300 if case % 4 == 0 else 12), case % 5 > 0
        X = rng.normal(size=(n, 3)) if case % 2 else rng.integers(-1, 2, (n, 3)).astype(float)
        X = np.c_[np.ones((n, int(intercept))), X]
        signs = np.sign(X @ rng.normal(size=X.shape[1]) * rng.choice([1, 10, 300]) + rng.normal(size=n))
        if case % 3 == 0:
            signs[: rng.integers(1, 4)] = 0
        found = separating_columns(X, signs, rng.normal(size=X.shape[1]) if case % 7 < 3 else None)
        assert bool(found) == is_separated(X, signs)
        assert not found or is_separated(X[:, sorted({*found, *[0] * intercept})], signs)
        verdicts.append(bool(found))
    assert 8 < sum(verdicts) < 28


def test_one_row_among_thousands_prevents_it():
    x = np.linspace(-1, 1, 3000)
    X, signs = np.c_[np.ones(3000), x, np.sin(50 * x)], np.sign(x + np.sin(50 * x))
    assert separating_columns(X, signs) == [1, 2]
    signs[1600] *= -1
    assert separating_columns(X, signs) == [] and not is_separated(X, signs)


LEVELS = pd.DataFrame({"g": np.repeat([f"L{k:03}" for k in range(200)], 5), "y": np.tile([0, 1, 0, 1, 1], 200)})


@pytest.mark.parametrize(
    ("emptied", "named"),
    [
        (["L007", "L150"], r"'g\[T.L007\]', 'g\[T.L150\]':"),
        ([f"L{k}" for k in range(100, 160)], r"'g\[T.L100\]', .* and 54 more columns:"),
        (["L000"], "and 193 more columns, at whose reference level every response is the same:"),
    ],
)
def test_many_levels_need_few_programmes_and_few_words(emptied, named, monkeypatch):
    solve, calls = optimize.linprog, []
    monkeypatch.setattr(optimize, "linprog", lambda *given, **named: calls.append(1) or solve(*given, **named))
    with pytest.raises(qr.NoEstimateError, match=named) as error:
        qr.glm("y ~ g", LEVELS.assign(y=LEVELS.y.mask(LEVELS.g.isin(emptied), 0)), "binomial")
    assert len(calls) < 20 and len(str(error.value)) < 500


def test_two_columns_are_picked_out_of_forty():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(2000, 40))).add_prefix("x")
    with pytest.raises(qr.NoEstimateError, match="separated by 'x11', 'x30':"):
        qr.glm("y ~ .", data.assign(y=1 * (data.x11 > data.x30)), "binomial")
