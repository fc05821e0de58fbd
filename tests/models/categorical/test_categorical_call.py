"""The recorded call and the common interface of multinomial and ordinal fits, on simulated data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr
from helpers import assert_common_interface, assert_reruns

rng = np.random.default_rng(0)
LABELS = ["low", "mid", "high"]
DATA = pd.DataFrame({"x": rng.normal(size=50), "w": rng.integers(0, 4, 50), "unused": 0}, index=np.arange(50) + 100)
DATA["y"] = np.digitize(DATA.x + rng.logistic(size=50), [-0.7, 0.7])
DATA["the grade"] = np.array(LABELS, dtype=object)[DATA.y]
DATA["ranked"] = pd.Categorical.from_codes(DATA.y, [*LABELS, "never"], ordered=True)
DATA.loc[103, "x"], DATA.loc[107, "the grade"] = np.nan, None


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        (qr.multinomial, "y ~ x", {}),
        (qr.multinomial, "y ~ 0 + x", {"baseline": np.int64(2), "weights": DATA.w.to_numpy()}),
        (qr.multinomial, "`the grade` ~ x", {"baseline": "mid", "weights": "w"}),
        (qr.multinomial, "ranked ~ x", {"weights": 2.5}),
        (qr.ordinal, "ranked ~ x", {"weights": DATA.w}),
        (qr.ordinal, "y ~ x", {"link": "cloglog", "sign": "plus", "information": "expected"}),
        (qr.ordinal, "`the grade` ~ x", {"order": np.array(LABELS), "weights": "w"}),
    ],
)
def test_the_call_reruns(model, formula, options):
    fit = model(formula, DATA, **options)
    assert_reruns(fit)
    assert_common_interface(fit)
    assert fit.warnings == () and "unused" not in fit.call.script()


def test_an_order_that_can_be_read_only_once_is_recorded():
    fit = qr.ordinal("y ~ x", DATA, order=(k for k in (2, 1, 0)))
    assert fit.call == "qr.ordinal('y ~ x', data, order=[2, 1, 0])"


def test_the_data_keep_their_labels():
    fit = qr.multinomial("`the grade` ~ x", DATA, baseline="mid")
    assert fit.data["the grade"].tolist() == DATA["the grade"].drop([103, 107]).tolist()


def test_profile_limits_answer_to_both_names():
    fit = qr.ordinal("y ~ x", DATA)
    assert fit.confint(method="lr").equals(fit.confint())
    assert (fit.confint().attrs["method"], fit.odds_ratios().attrs["method"]) == ("profile", "Wald")


def test_a_mistyped_label_is_a_warning():
    data = DATA.assign(y=np.where(np.arange(50) % 2, DATA["the grade"].replace("low", "Low"), DATA["the grade"]))
    assert "mistyped" in qr.multinomial("y ~ x", data).warnings[0]


@pytest.mark.parametrize(("model", "options"), [(qr.multinomial, {"baseline": "mid"}), (qr.ordinal, {"order": LABELS})])
def test_labels_are_drawn_with_the_fitted_probabilities(model, options):
    fit = model("`the grade` ~ x", DATA, **options)
    draws, P = fit.simulate(2000), fit.predict()
    for label in LABELS:
        drawn = draws == label
        assert (np.abs(drawn.mean(axis=1) - P[label]) < 4.5 * np.sqrt(P[label] * (1 - P[label]) / 2000)).all()
        assert_allclose(drawn.sum().var(), P[label] @ (1 - P[label]), rtol=0.13)  # so the rows are independent


@pytest.mark.parametrize("model", [qr.multinomial, qr.ordinal])
def test_a_report_holds_the_call(model, tmp_path):
    fit = model("ranked ~ x", DATA, weights="w")
    qr.report(fit, tmp_path / "fit.ipynb")
    assert fit.call in (tmp_path / "fit.ipynb").read_text()
