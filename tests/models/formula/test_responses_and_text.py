"""Binomial responses in each form, offsets, and columns of digits that are held as text. All data are constructed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import qrwidgets as qr
from qrwidgets.models.formula.frame import ModelFrame

DATA = pd.DataFrame({"x": [1.0, 2, 3, 4, 5, 6], "dead": [0, 1, 2, 2, 5, 7], "n": [5, 3, 6, 7, 9, 7]})
DATA = DATA.assign(p=DATA.dead / DATA.n, w=[1, 2] * 3)
PATTERN = [0, 1, 1, 0, 1, 0]


def binomial(formula, data=DATA, **arguments):
    return ModelFrame.read(formula, data, binomial=True, **arguments)


def labelled(none, event):
    return [(none, event)[k] for k in PATTERN]


@pytest.mark.parametrize(
    ("left", "arguments"),
    [
        ("cbind(dead, n - dead)", {}), ("p", {"weights": "n"}), ("p", {"trials": "n"}), ("dead / n", {"weights": "n"}),
        ("round(p, 2)", {"trials": "n"}), ("p.astype('float32')", {"weights": "n"}), ("dead", {"trials": "n"}),
    ],
)  # fmt: skip
def test_every_form_of_grouped_response_is_events_and_trials(left, arguments):
    rows = binomial(f"{left} ~ x", **arguments)
    assert rows.y.tolist() == DATA.dead.tolist()
    assert {name: values.tolist() for name, values in rows.extras.items()} == {"trials": DATA.n.tolist()}
    assert np.array_equal(rows.trials_argument, "n" if arguments else DATA.n)
    assert ("rounded" in " ".join(rows.notes)) == (left[:5] in ("round", "p.ast"))


def test_weights_stay_weights_beside_trials_and_for_single_cases():
    assert binomial("p ~ x", trials="n", weights="w").extras.keys() == {"trials", "weights"}
    assert binomial("cbind(dead, n - dead) ~ x", weights="w").extras.keys() == {"trials", "weights"}
    assert binomial("x > 3 ~ n", weights="w").extras.keys() == {"weights"}


def test_a_ratio_is_a_proportion_even_if_it_is_all_or_none():
    data = DATA.assign(dead=DATA.n * PATTERN)
    assert binomial("dead / n ~ x", data, trials="n").y.tolist() == data.dead.tolist()
    assert binomial("I(dead / n) ~ x", data, trials="n").y.tolist() == data.dead.tolist()


def test_a_quasibinomial_proportion_need_not_be_a_count():
    rows = binomial("p ~ x", weights="w", fractional=True)
    assert rows.y.tolist() == DATA.p.tolist() and rows.extras.keys() == {"weights"}


def test_a_row_without_cases_is_dropped():
    rows = binomial("cbind(dead, n - dead) ~ x", DATA.assign(n=[0, 3, 6, 7, 9, 7]), offset="x")
    assert rows.notes == ("1 row dropped for having 0 trials: row 0.",) and rows.positions.tolist() == [1, 2, 3, 4, 5]
    assert rows.extras["offset"].tolist() == rows.X[:, 1].tolist() == [2, 3, 4, 5, 6]


def test_the_number_tested_in_place_of_the_others_gets_a_warning():
    assert "cbind(dead, n - dead)" in binomial("cbind(dead, n) ~ x", DATA.assign(n=10)).notes[0]


@pytest.mark.parametrize(
    ("left", "arguments", "message"),
    [
        ("cbind(dead, 4 - dead)", {}, "row 4, '4 - dead' has -1"),
        ("cbind(p, n)", {}, "row 1, 'p' has 0.33"),
        ("cbind(dead, n)", {"trials": "n"}, "leave out trials="),
        ("cbind(dead, n, x)", {}, "two counts"),
        ("p", {"weights": "w"}, "row 1, .*no whole number of events"),
        ("0.34 + 0 * x", {"weights": 3}, "no whole number of events"),  # 1 of 3 rounds to 0.33
        ("p", {"weights": 2.5}, "number tested must be a whole"),
        ("n / 5", {"weights": 5}, "row 2, .*from 0 to 1"),
        ("ifelse(x > 3, 'yes', 'no')", {"trials": "n"}, "weights="),
        ("dead | n", {}, "trials="),
    ],
)
def test_counts_that_cannot_be_are_named(left, arguments, message):
    with pytest.raises(qr.Error, match=message):
        binomial(f"{left} ~ x", **arguments)


@pytest.mark.parametrize(
    "cells",
    [
        labelled("no", "yes"), labelled("PP", "CP"), labelled("survived", "died"), labelled("absent", "present"),
        labelled("not cured", "cured"), labelled("control", "case"), ["N", "y", "Y ", "n", "Y", "n"],
        pd.Categorical(labelled("survived", "died")), pd.Categorical(labelled("female", "male")),
        pd.Categorical(labelled("yes", "no"), ["yes", "no"]), pd.Categorical(labelled(1, 2)),
        pd.Categorical(labelled("z", "a"), ["z", "unused", "a"]),
        pd.Categorical(labelled("died", "survived"), ordered=True),
    ],
    ids=str,
)  # fmt: skip
def test_labels_are_read_and_the_event_is_named(cells):
    rows = binomial("r ~ x", DATA.assign(r=cells))
    event, _ = rows.notes[0].split("counts as the event")
    assert rows.y.tolist() == PATTERN and repr(str(cells[1])) in event


def test_where_r_and_the_words_disagree_the_note_says_so():
    data = DATA.assign(r=labelled("survived", "died"))
    assert "R would take the last in the alphabet" in binomial("r ~ x", data).notes[0]
    as_in_r = binomial("factor(r) ~ x", data)
    assert (1 - as_in_r.y).tolist() == PATTERN and isinstance(as_in_r.notes[0], qr.display.Caution)


def test_unknown_labels_are_asked_about_and_the_remedy_works():
    data = DATA.assign(r=labelled("left", "right"))
    with pytest.raises(qr.DataError, match="as in r == 'left' ~ x"):
        binomial("r ~ x", data)
    assert binomial("r == 'right' ~ x", data).y.tolist() == PATTERN


@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_third_label_is_named_and_a_blank_one_dropped(dtype):
    with pytest.raises(qr.DataError, match="row 5, 'r' has 'yse', which is neither"):
        binomial("r ~ x", DATA.assign(r=pd.Series(["no", "yes", "yes", "no", "yes", "yse"], dtype=dtype)))
    rows = binomial("r ~ x", DATA.assign(r=pd.Series(["no", "yes", "", "no", None, "yes"], dtype=dtype)))
    assert rows.y.tolist() == [0, 1, 0, 1] and rows.notes[0].startswith("2 rows dropped")


def test_offsets_add_up_in_fitted_and_in_new_rows():
    rows = ModelFrame.read("dead ~ x + offset(log(n)) + offset(x - mean(x))", DATA, offset="2 * w")
    expected = np.log(DATA.n) + DATA.x - 3.5 + 2 * DATA.w
    assert_allclose(rows.extras["offset"], expected)
    assert_allclose(rows.offset_for(DATA[:2]), expected[:2])
    assert_allclose(rows.offset_for(DATA[:2], "-x"), [-1, -2])
    assert rows.variables == ["x", "dead", "n", "w"] and rows.predictors == ["x"]
    assert_allclose(ModelFrame.read("dead ~ offset(x)", DATA, offset=3).offset_for({"x": [9]}), [12])


def test_an_offset_is_a_column_before_it_is_an_expression():
    assert ModelFrame.read("dead ~ x", DATA.assign(**{"x + n": 7}), offset="x + n").extras["offset"].tolist() == [7] * 6
    with pytest.raises(qr.DataError, match="no column 'log exposure'"):
        ModelFrame.read("dead ~ x", DATA, offset="log exposure")
    with pytest.raises(qr.DataError, match=r"row 0, 'log\(dead\)' has -"):
        ModelFrame.read("dead ~ x", DATA, offset="log(dead)")
    with pytest.raises(qr.ArgumentError, match="new rows need their own"):
        ModelFrame.read("dead ~ x", DATA, offset=[1] * 6).offset_for(DATA)


Y = [1, 2, 9, 10, 1, 2]


@pytest.mark.parametrize("dtype", [object, "string"])
@pytest.mark.parametrize(
    ("name", "levels"),
    [
        ("lot", "1 2 3"),
        ("v", "1 2 3"),
        ("v", "10 20 40"),
        ("lot", "1.1 1.2 1.3"),
        ("v", "1.1 1.10 1.2"),
        ("v", "007 7 8"),
    ],
)
def test_codes_held_as_text_are_categories(name, levels, dtype):
    fit = qr.lm(f"y ~ {name}", {"y": Y, name: pd.Series(np.repeat(levels.split(), 2), dtype=dtype)})
    assert fit.anova().p_value[name] == pytest.approx(stats.f_oneway(Y[:2], Y[2:4], Y[4:]).pvalue)
    assert "counts as categories" in fit.notes[0] and not fit.warnings


def test_many_codes_are_categories_if_they_count_up_without_a_gap():
    def columns(codes):
        return len(ModelFrame.read("y ~ v", {"y": range(2 * len(codes)), "v": [*map(str, codes)] * 2}).names)

    assert [columns(range(1, 14)), columns(range(20, 32)), columns(range(20, 33))] == [13, 12, 2]


def test_lots_from_a_file_stay_apart(tmp_path):
    (file := tmp_path / "lots.csv").write_text("lot,y\n1.1,1\n1.1,2\n1.10,9\n1.10,10\n1.2,1\n1.2,2\n")
    assert qr.lm("y ~ lot", qr.read_table(file)).coef["lot[T.1.10]"] == pytest.approx(8)
    file.write_text("lot,y\n1,1\n1,2\n2,9\n2,10\n2A,1\n2A,2\n")
    assert qr.lm("y ~ lot", qr.read_table(file)).coef.index.tolist() == ["Intercept", "lot[T.2]", "lot[T.2A]"]


def test_a_code_may_be_given_as_a_number_in_a_prediction():
    assert_allclose(qr.lm("y ~ lot", {"y": Y, "lot": list("112233")}).predict({"lot": [2, 3.0]}), [9.5, 1.5])


@pytest.mark.parametrize(
    ("right", "cells"),
    [
        ("v", "701 715 708 729 712 712"),
        ("v", "0.5 0.5 1 1 2.5 2.5"),
        ("v", "1 2 3 4 5 6"),
        ("v + I(v^2)", "1 1 2 2 3 3"),
    ],
)
def test_measurements_held_as_text_are_numbers_with_a_note(right, cells):
    fit, plain = (qr.lm(f"y ~ {right}", {"y": Y, "v": np.array(cells.split(), kind)}) for kind in (object, float))
    assert_allclose(fit.coef, plain.coef)
    assert "was read as numbers" in fit.notes[0]


@pytest.mark.parametrize("cells", [["701", "715", "708", "729", "712", "7l8"], [*"11223", "3o"], [1, 1, 2, 2, 3, "3o"]])
def test_a_mistyped_cell_is_named(cells):
    with pytest.raises(qr.DataError, match=f"row 5, 'v' has '{cells[5]}'"):
        qr.lm("y ~ v", {"y": Y, "v": cells})


def test_a_mistyped_lot_gets_a_warning():
    assert "'3o'" in qr.lm("y ~ lot", {"y": Y, "lot": [*"11223", "3o"]}).warnings[0]
