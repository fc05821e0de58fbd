"""The learner's checks. nbval holds each lesson's solutions to the same key."""

import numpy as np
import pandas as pd
import pytest

import qrwidgets as qr
from qrwidgets.course import exercises
from qrwidgets.course.marking import mark

KEY = exercises._key()


def an_answer(wanted):
    return wanted[0] if isinstance(wanted, list) and not isinstance(wanted[0], str) else wanted


def another(wanted):
    if isinstance(wanted, bool):
        return not wanted
    if isinstance(wanted, int):
        return wanted + 1
    return "something else" if isinstance(an_answer(wanted), str | list) else wanted[0] + 1.01 * wanted[1]


@pytest.mark.parametrize("id", KEY)
def test_each_blank_and_each_known_slip_is_marked_with_a_hint(id):
    entry = KEY[id]
    right = {name: an_answer(wanted) for name, wanted in entry["answers"].items()}
    assert qr.exercises.check(id, **right).right
    wrong = [({name: another(wanted)}, "") for name, wanted in entry["answers"].items()]
    for slip in entry.get("slips", ()):
        wrong += [({name: an_answer(value)}, slip["say"]) for name, value in slip.items() if name != "say"]
    for change, advice in wrong:
        found = qr.exercises.check(id, **right | change)
        words = " ".join(repr(found).split())
        assert not found.right and advice in words and entry["hint"][:20] in words


def test_a_wrong_answer_does_not_give_the_right_one_away():
    found = qr.exercises.check("1.1", factor=0.18, lower=1.08, upper=...)
    assert "10 °F warmer" in repr(found) and "1.08: right" in repr(found) and "not answered" in repr(found)
    assert "5.5" not in repr(found) + found._repr_html_() and "28" not in repr(found)


def test_blanks_ask_for_an_answer_and_give_no_hint():
    blank, partial = qr.exercises.check("1.1", factor=..., lower=..., upper=...), qr.exercises.check("1.1", factor=5.5)
    assert not blank.right and "in place of each" in repr(blank)
    assert not partial.right and "right so far" in repr(partial)
    assert "Hint" not in repr(blank) + repr(partial)
    assert "per=" in repr(qr.exercises.hint("1.1"))


@pytest.mark.parametrize(
    ("given", "wanted", "right", "advice"),
    [
        (np.float32(0.25), [0.25, 0.01], True, ""),
        (pd.Series([0.25]), [0.25, 0.01], True, ""),
        (pd.DataFrame({"a": [0.25, 1]}), [0.25, 0.01], False, "one value"),
        ([], [0.25, 0.01], False, "one value"),
        (-0.25, [0.25, 0.01], False, "sign"),
        (25, [0.25, 0.01], False, "percentage"),
        (4, [0.25, 0.01], False, "upside down"),
        (0.27, [0.25, 0.01], False, "Close"),
        (0, [0.25, 0.01], False, ""),
        (np.inf, [0.25, 0.01], False, ""),
        (np.nan, [0.25, 0.01], False, "no estimate"),
        ("0.25", [0.25, 0.01], False, "Give a number"),
        (len, [0.25, 0.01], False, "Give a number"),
        (True, 1, False, "Give a number"),
        (np.int64(3), 3, True, ""),
        (3.4, 3, False, ""),
        (np.False_, False, True, ""),
        (" No", False, True, ""),
        (0, False, False, "True or False"),
        ("LANGLIE", "Langlie", True, ""),
        ({"b", "a"}, ["a", "b"], True, ""),
        (pd.Index(["a"]), ["a", "b"], False, "missing"),
        (("a", "b", "c"), ["a", "b"], False, "do not belong"),
        (2, ["a"], False, "words"),
    ],
)
def test_answers_in_the_forms_that_learners_give(given, wanted, right, advice):
    found = mark(given, wanted)
    assert found.right is right and advice in found.advice and bool(advice) == bool(found.advice)


def test_a_whole_result_is_not_a_number():
    fit = qr.quantal("failure ~ temperature", qr.datasets.load("challenger"))
    assert "Give a number" in repr(qr.exercises.check("1.2", temperature=fit.quantile(0.1)))


def test_an_answer_stays_text():
    assert "<b>x" not in qr.exercises.check("28.3", better="<b>x</b>")._repr_html_()


def test_unknown_names_are_errors():
    with pytest.raises(qr.ArgumentError, match=r"no exercise '99\.1'"):
        qr.exercises.check("99.1", x=1)
    with pytest.raises(qr.ArgumentError, match="It asks for p_value"):
        qr.exercises.check("1.3", p=0.7)


def test_a_solution_is_folded_and_fails_if_it_is_wrong():
    page = qr.exercises.solution("1.3", pd.DataFrame({"work": [1]}), "a < b", p_value=0.7347)._repr_html_()
    assert page.startswith("<details><summary>") and page.endswith("</details>")
    assert "<th>work</th>" in page and "a &lt; b" in page
    for answer in (0.5, ...):
        with pytest.raises(qr.MismatchError):
            qr.exercises.solution("1.3", p_value=answer)
