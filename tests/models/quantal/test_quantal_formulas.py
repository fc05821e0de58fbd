"""What the formula of a curve in one stimulus may say, in `quantal`, `quantal_by` and the smoothers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr
from helpers import assert_reruns

ASSAY = pd.DataFrame({"dose.mg": [1, 2, 4, 8, 16], "n": [200, 190, 180, 200, 100], "dead": [20, 57, 99, 180, 97]})
ASSAY = ASSAY.assign(alive=ASSAY.n - ASSAY.dead, pct=100 * ASSAY.dead / ASSAY.n)
DEPTH = np.arange(1, 41) / 10 + np.random.default_rng(1).normal(size=40)
SHOTS = pd.DataFrame({"x": np.arange(1.0, 41), "depth": DEPTH})
SMOOTHERS = [qr.pspline, qr.smoothing_spline, qr.local_logistic, qr.kernel_regression]
MODELS = pytest.mark.parametrize("model", [qr.quantal, qr.kernel_regression])


def assert_same_curve(fit, plain):
    assert_allclose(fit.predict(), plain.predict(), rtol=1e-12)
    assert fit.warnings == plain.warnings


@MODELS
@pytest.mark.parametrize(
    ("left", "trials"),
    [
        ("cbind(dead, alive)", None),
        ("cbind(dead, n - dead)", None),
        ("cbind(n - `alive`, alive)", None),
        ("dead / n", "n"),
        ("I(1 - alive / n)", "n"),
        ("pct / 100", "n"),
        ("n - alive", "n"),
    ],
)
def test_counts_however_they_are_written(model, left, trials):
    fit = model(f"{left} ~ log(dose.mg)", ASSAY, trials=trials)
    assert_same_curve(fit, model("dead ~ dose.mg", ASSAY, trials="n", log_stimulus=True))
    assert left in assert_reruns(fit).call


@MODELS
@pytest.mark.parametrize("left", ["1 - alive", "!alive", "depth > 2", 'fate == "gone"', "factor(code)", "C(word)"])
def test_single_results_however_they_are_written(model, left):
    y = DEPTH > 2
    every = SHOTS.assign(alive=1 - y, fate=np.where(y, "gone", "kept"), code=1 + y, word=np.where(y, "yes", "no"))
    data = every[["x", *(name for name in every.columns[1:] if name in left)]]
    fit = model(f"{left} ~ x", data)
    assert_same_curve(fit, model("y ~ x", {"x": SHOTS.x, "y": y}))
    assert_reruns(fit)


@pytest.mark.parametrize("model", SMOOTHERS)
def test_every_smoother_takes_two_counts(model):
    assert_same_curve(model("cbind(dead, alive) ~ dose.mg", ASSAY), model("dead ~ dose.mg", ASSAY, trials="n"))


def test_a_criterion_in_capitals():
    assert qr.pspline("depth ~ x", SHOTS, criterion="REML", family="gaussian").criterion == "reml"


def test_a_measured_response_may_be_arithmetic():
    fit = qr.pspline("depth - x ~ log(x)", SHOTS, 0.0, family="gaussian")
    plain = qr.pspline("y ~ x", SHOTS.assign(y=DEPTH - SHOTS.x), 0.0, family="normal", log_stimulus=True)
    assert_same_curve(fit, plain)
    assert "depth - x ~ log(x)" in assert_reruns(fit).call
    with pytest.raises(qr.ArgumentError, match="for yes/no results"):
        qr.pspline("cbind(depth, x) ~ x", SHOTS, family="normal")


@pytest.mark.parametrize("left", ["dead / n", "1 - alive / n", "1 - spared", "dead > 3", "100 - left"])
def test_shares_of_0_and_1_are_not_taken_for_counts(left):
    data = {"dose": [1, 2, 4, 8], "n": [6, 6, 6, 6], "dead": [0, 0, 6, 6], "alive": [6, 6, 0, 0]}
    data |= {"spared": [1, 1, 0, 0], "left": [100, 100, 0, 0]}
    fit = qr.quantal(f"{left} ~ dose", data, trials="n")
    assert fit.data.iloc[:, 1].tolist() == [0, 0, 6, 6] and fit.zone == (2, 4)


def test_whole_percentages_are_not_taken_for_counts():
    data = {"dose": [1, 2, 4, 8], "left": [90, 70, 45, 10]}
    assert qr.quantal("100 - left ~ log(dose)", data, trials=200).v50 == pytest.approx(3.17930, abs=5e-6)


def test_cbind_counts_whatever_the_name_suggests():
    data = ASSAY.rename(columns={"dead": "pct dead"}).assign(n=[100] * 4 + [200])[["dose.mg", "n", "pct dead"]]
    data["pct dead"] = [10, 30, 50, 90, 97]
    assert qr.quantal("cbind(`pct dead`, n - `pct dead`) ~ dose.mg", data).data.iloc[-1, 1] == 97


def test_a_columns_own_name_comes_before_arithmetic():
    data = ASSAY.assign(**{"n - dead": ASSAY.dead, "log(dose.mg)": ASSAY["dose.mg"]})
    fit = qr.quantal("n - dead ~ log(dose.mg)", data, trials="n")
    assert fit.v50 == qr.quantal("dead ~ dose.mg", ASSAY, trials="n").v50


def test_groups_selections_and_missing_cells():
    data = pd.concat([ASSAY.assign(lot="A"), ASSAY.assign(lot="B", alive=ASSAY.alive + 1)], ignore_index=True)
    data.loc[1, "alive"] = np.nan
    lots = qr.quantal_by("cbind(n - alive, alive) ~ log(dose.mg)", data, by="lot")
    assert lots.fits["A"].v50 == qr.quantal("dead ~ log(dose.mg)", ASSAY.drop(1), trials="n").v50
    assert_reruns(lots)
    mistyped = data.astype({"alive": object}).assign(alive=lambda d: d.alive.mask(d.index == 0, "l80"))
    assert qr.quantal("n - alive ~ log(dose.mg)", mistyped, trials="n", where={"lot": "B"}).v50 == lots.fits["B"].v50


def test_a_column_that_the_left_side_reads_is_not_reported_as_unused():
    data = SHOTS.assign(status=np.where(DEPTH > 2, "void", "held"))
    assert "seems to rule out" in qr.quantal("depth > 2 ~ x", data).warnings[0]
    assert qr.quantal('status == "void" ~ x', data).warnings == ()


def test_a_missing_cell_is_not_a_non_response():
    data = SHOTS.assign(fate=pd.array(np.where(DEPTH > 2, "gone", "kept"), dtype="string"))
    data.loc[3, "fate"] = pd.NA
    fit = qr.quantal('fate == "gone" ~ x', data)
    assert fit.n == 39 and "1 row dropped for missing cells: row 3." in fit.notes


@MODELS
@pytest.mark.parametrize(
    ("formula", "trials", "remedy"),
    [
        ("dead ~ log10(dose.mg)", "n", r"Write log\(dose.mg\), or say log_stimulus=True"),
        ("dead ~ log(dose.mg, 10)", "n", r"Write log\(dose.mg\)"),
        ("dead ~ sqrt(dose.mg)", "n", "Compute any other scale as a column"),
        ("dead ~ dose.mg + offset(n)", "n", "qr.glm"),
        ("dead ~ .", "n", "one column as its stimulus"),
        ("dead / n ~ dose.mg", None, "trials="),
        ("100 * dead / n ~ dose.mg", "n", "Write it from 0 to 1"),
        ("cbind(dead, alive) ~ dose.mg", "n", "Leave out trials="),
        ("cbind(dead) ~ dose.mg", None, "two counts"),
        ("cbind(dead, dead - n) ~ dose.mg", None, "In row 0, 'dead - n' has -180"),
        ("dead (%) ~ dose.mg", "n", r"no column 'dead \(%\)'"),
        ("n - spared ~ dose.mg", "n", "no column 'spared'"),
        ("log(dead - 20) ~ dose.mg", "n", "In row 0"),
        ("1 + 1 ~ dose.mg", "n", "needs a column"),
        ("__import__('os') ~ dose.mg", "n", "no function"),
    ],
)
def test_what_has_no_meaning_here_is_refused_with_a_remedy(model, formula, trials, remedy):
    with pytest.raises(qr.Error, match=remedy):
        model(formula, ASSAY, trials=trials)


def test_a_remedy_names_only_what_the_function_takes():
    with pytest.raises(qr.DataError, match=r"\n +trials='n'$"):
        qr.quantal("n - alive ~ dose.mg", ASSAY)
    with pytest.raises(qr.DataError, match='as in result == "yes" ~ x'):
        qr.pspline("fate ~ x", SHOTS.assign(fate=np.where(DEPTH > 2, "gone", "kept")))


def test_a_question_beside_a_formula_offers_only_what_the_formula_lacks():
    deaths = {"numdead": [1, 4, 9, 13, 0, 2, 6, 10], "dose": [1, 2, 4, 8] * 2, "ldose": [0, 1, 2, 3] * 2}
    with pytest.raises(qr.Error, match=r"\n +trials=NUMBER") as asked:
        qr.quantal("numdead ~ dose", deaths)
    assert "stimulus=" not in str(asked.value)
