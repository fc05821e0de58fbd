"""A fit records its call, and the call's script makes the same fit again."""

import datetime
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr
from helpers import assert_common_interface, assert_reruns

rng = np.random.default_rng(0)
SIMULATED = pd.DataFrame({"x": rng.normal(size=16), "w": rng.uniform(1, 2, 16), "g": list("abcd") * 4})
SIMULATED = SIMULATED.assign(y=np.exp(SIMULATED.x / 2 + rng.normal(0, 0.2, 16)), operator="not for the report")
SIMULATED.loc[2, "x"] = np.nan
AR1 = 0.6 ** np.abs(np.subtract.outer(np.arange(16), np.arange(16)))


def test_the_call_reads_as_it_was_typed_and_runs_on_the_users_table():
    fit = qr.lm("y ~ x + g", SIMULATED, "w")
    assert fit.call == "qr.lm('y ~ x + g', data, weights='w')"
    assert eval(fit.call, {"qr": qr, "data": SIMULATED}).coef.equals(fit.coef)
    assert qr.lm("y ~ x", SIMULATED, covariance=AR1).call == "qr.lm('y ~ x', data, covariance=covariance)"
    assert qr.lm(data=SIMULATED, formula="y ~ x", weights=None).call == "qr.lm('y ~ x', data)"


@pytest.mark.parametrize(
    "options",
    [
        {}, {"weights": "w"}, {"weights": 2}, {"weights": np.float32(2.5)}, {"weights": SIMULATED.w.tolist()},
        {"weights": SIMULATED.w.to_numpy()}, {"weights": SIMULATED.w[::-1]}, {"weights": range(16)},
        {"covariance": AR1}, {"covariance": pd.DataFrame(AR1 + np.diag(SIMULATED.w)).iloc[::-1, ::-1]},
    ],
    ids=lambda options: " ".join(f"{name}-{type(value).__name__}" for name, value in options.items()),
)  # fmt: skip
def test_every_form_of_an_argument_reruns(options):
    fit = qr.lm("y ~ x + g", SIMULATED, **options)
    assert assert_reruns(fit).coef.equals(fit.coef)
    assert_reruns(fit.box_cox().refit(0.5))
    assert_common_interface(fit)


@pytest.mark.parametrize(
    "index",
    [
        range(100, 116), list(range(16)), [f"it's\n{k}" for k in range(16)], pd.date_range("2020", periods=16),
        pd.MultiIndex.from_product([list("pq"), range(8)], names=["lot", None]), [7] * 16, np.linspace(0, 1, 16),
    ],
    ids=lambda index: type(index).__name__,
)  # fmt: skip
def test_a_rerun_names_a_dropped_row_by_the_same_label(index):
    fit = qr.lm("y ~ x", SIMULATED.set_axis(index))
    assert "1 row dropped" in fit.notes[0] and assert_reruns(fit).data.index.equals(fit.data.index)


@pytest.mark.parametrize(
    "cells",
    [
        pd.array([1, 2, None, 3], "Int64"), pd.array([True, False, None, True]), pd.array([1, 2, None, 3], object),
        pd.Categorical(list("baca"), list("cbaz"), ordered=True), pd.cut([1, 2, 3, 4], 2), ["a", None, "'''", "\\"],
        pd.date_range("2020", periods=4, tz="Europe/Paris"), [datetime.date(2020, 1, k) for k in (1, 2, 3, 1)],
        np.float32([0.1, 0.2, 0.3, 0.1]), ["a", 1, "b", 2.5],
    ],
    ids=str,
)  # fmt: skip
def test_every_kind_of_category_reruns(cells):
    assert_reruns(qr.lm("y ~ C(z)", SIMULATED.assign(z=pd.Series(cells).repeat(4).array)))


def test_a_short_array_stands_in_the_call():
    fit = qr.lm("y ~ x", SIMULATED[:5], weights=np.array([1, 2, 1, 3, 1]))
    assert assert_reruns(fit).call == "qr.lm('y ~ x', data, weights=[1, 2, 1, 3, 1])"


def test_decimals_from_a_database_rerun_as_numbers():
    assert_reruns(qr.lm("y ~ z", SIMULATED.assign(z=[Decimal(k) / 8 for k in range(16)])))


def test_half_precision_numbers_rerun():
    assert_reruns(qr.lm("y ~ w", SIMULATED.astype({"w": "float16"})))


def test_a_table_from_a_file_keeps_its_row_numbers_and_its_hash(tmp_path):
    (tmp_path / "runs.csv").write_text("Constructed runs\n\nx,y (kg)\n1,2\n2,\n3,5\n4,9\n5,9\n")
    data = qr.read_table(tmp_path / "runs.csv")
    fit = qr.lm(f"`{data.columns[1]}` ~ x", data)
    assert any("row 5 of runs.csv" in note for note in fit.notes)
    assert repr(qr.report(assert_reruns(fit))) == repr(qr.report(fit))
    assert fit.call in repr(qr.report(fit)["Record"])


def test_the_call_keeps_only_the_columns_that_it_reads_and_its_own_copy_of_them():
    data, weights = SIMULATED.copy(), SIMULATED.w.to_numpy(copy=True)
    fit = qr.lm("y ~ x", data, weights)
    data.loc[:, "y"], weights[:] = 0.0, 1.0
    assert "not for the report" not in fit.call.script()
    assert_reruns(pickle.loads(pickle.dumps(fit)))


def test_users_text_stays_text_in_a_script():
    name = 'x\'); raise SystemExit  # """'
    assert_reruns(qr.lm(f"y ~ `{name}`", SIMULATED.rename(columns={"x": name})))
    with pytest.raises(qr.ArgumentError, match="variable's name"):
        qr.lm("y ~ x", SIMULATED).call.script("a b")


def test_warnings_are_the_notes_that_put_a_fit_in_doubt():
    assert qr.lm("y ~ 0 + x", SIMULATED).warnings == ()  # a dropped row and no intercept are only notes
    (mistyped,) = qr.lm("y ~ g", SIMULATED.assign(g=["a", "A ", "b", "b"] * 4)).warnings
    assert "Is one mistyped?" in mistyped


def test_simulated_responses_have_the_models_mean_and_covariance():
    V = AR1 * np.outer(SIMULATED.w, SIMULATED.w)
    fit, draws = qr.lm("y ~ g", SIMULATED, covariance=V), 40_000
    simulated, variance = fit.simulate(draws).to_numpy(), fit.dispersion * V.max()
    # Five standard errors of a mean, and of a covariance.
    assert_allclose(simulated.mean(axis=1), fit.predict(), atol=5 * np.sqrt(variance / draws))
    assert_allclose(np.cov(simulated), fit.dispersion * V, atol=5 * variance * np.sqrt(2 / draws))
    with pytest.raises(qr.NoEstimateError, match="as many coefficients as rows"):
        qr.lm("y ~ g", SIMULATED[:4]).simulate()
