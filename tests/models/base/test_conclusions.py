"""What a test says in words: its null hypothesis, labelled, and what the p-value decides."""

import math

import pandas as pd
import pytest

import qrwidgets as qr

COUNTS = pd.DataFrame({"breaks": [26, 30, 54, 25, 70, 9, 12, 15, 10], "goals against x": [0, 0, 0, 0, 0, 1, 1, 1, 1]})


def made(p, hypothesis="the slope is 0", **more):
    return qr.HypothesisTest("Wald test", hypothesis, 1.0, 1, p, **more)


@pytest.mark.parametrize(
    ("p", "said"),
    [
        (0.0, "is rejected at the 5% level, and at 1% too."),
        (0.01, "is rejected at the 5% level, and at 1% too."),
        (0.0101, "is rejected at the 5% level, though not at 1%."),
        (1 - 0.95, "is rejected at the 5% level, though not at 1%."),
        (0.0501, "is not rejected at the 5% level, though it is at 10%."),
        (0.1, "is not rejected at the 5% level, though it is at 10%."),
        (0.101, "is not rejected at the 5% level, or at 10%; nor is it proved."),
        (1.0, "is not rejected at the 5% level, or at 10%; nor is it proved."),
    ],
)
def test_the_conclusion_follows_the_p_value(p, said):
    assert made(p).conclusion == f"The null hypothesis {said}"


def test_without_a_p_value_nothing_is_concluded():
    assert "rejected" not in repr(made(math.nan)) and repr(made(math.nan)).endswith("against the null hypothesis.")


def test_a_rejected_hypothesis_never_stands_as_the_verdict():
    test = qr.glm("breaks ~ `goals against x`", COUNTS, "poisson").test_against(qr.glm("breaks ~ 1", COUNTS, "poisson"))
    assert test.p_value < 1e-15 and test.hypothesis == "breaks ~ 1 is enough"
    report = qr.report(test)
    for text in (repr(test), repr(report)):
        assert all("null hypothesis" in line for line in text.splitlines() if "is enough" in line)
    assert repr(test).endswith(test.conclusion) and "is rejected" in test.conclusion
    assert ">null hypothesis</th>" in test._repr_html_() and test._repr_html_().endswith(f"{test.conclusion}</p></div>")
    assert repr(report["Conclusion"]).count(test.conclusion) == 1
    assert f"<b>{test.conclusion}</b>" in report._repr_html_()


def test_the_alternative_is_kept_apart_and_a_columns_name_is_not_cut():
    test = made(0.001, "V50 = 7 against V50 > 7", alternative="V50 > 7")
    assert test.null_hypothesis == "V50 = 7" and "rejected in favour of V50 > 7 at" in test.conclusion
    assert "alternative      V50 > 7" in repr(test)
    named = made(0.5, "y ~ `goals against x` is enough")
    assert named.null_hypothesis == named.hypothesis and "alternative" not in repr(named)


def test_a_test_of_fit_concludes_after_its_notes():
    test = qr.glm("failure ~ temperature", qr.datasets.load("challenger"), "binomial").lack_of_fit()
    assert test.notes and test.conclusion not in test.notes
    assert repr(test).endswith(test.conclusion) and f"null hypothesis  {test.hypothesis}" in repr(test)
