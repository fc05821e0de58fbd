"""Formulas that are typed the same way here and in R give R's numbers. from_r/curves.R writes them."""

import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr
from helpers import assert_reruns

R = json.loads((Path(__file__).parent / "from_r" / "curves.json").read_text("utf-8"))


def table(name):
    return pd.DataFrame(R["tables"][name])


def cases(kind):
    return pytest.mark.parametrize("case", R[kind], ids=lambda case: case["formula"])


@cases("nls")
def test_nls(case):
    data = table(case["table"])
    fit = qr.nls(case["formula"], data, case["start"] or None)
    assert_allclose(fit.coef, case["coef"], rtol=1e-5)  # R stops at a relative offset of 1e-7, or 1e-5 if self-started
    assert_allclose(fit.se, case["se"], rtol=1e-5)
    assert_allclose(fit.predict(data.tail(2)), fit.predict().tail(2))
    assert data.equals(table(case["table"]))
    assert_reruns(fit)


@cases("quantal")
def test_quantal(case):
    data = table("menarche")
    fit = qr.quantal(case["formula"], data, case["link"], "Total" if case["weighted"] else None)
    assert_allclose(fit.coef, case["coef"], rtol=1e-7)
    assert_allclose(fit.se, case["se"], rtol=1e-6)
    assert data.equals(table("menarche")) and case["formula"] in fit.call
    assert_reruns(fit)


def by_parts(name):
    """The same for R's "InflLow:TypeTower" and our "Infl[T.Low]:Type[T.Tower]", in either order."""
    return frozenset(name.replace("[T.", "").replace("]", "").split(":"))


@cases("ordinal")
def test_ordinal_with_an_empty_cell(case):
    fit = qr.ordinal(case["formula"], table("housing"), "Freq", link=case["link"])
    for ours, theirs in ((fit.coef, case["coef"]), (fit.se, case["se"])):
        found = {by_parts(name): value for name, value in ours.dropna().items()}
        # R's optimiser and its Hessian by differences are good to about 1e-5.
        assert found == pytest.approx({by_parts(name): value for name, value in theirs.items()}, abs=2e-5)
    assert fit.aic == pytest.approx(case["aic"], rel=1e-10) and fit.coef.isna().sum() == len(fit.warnings) == 1
    assert_reruns(fit)


@cases("multinomial")
def test_multinomial(case):
    data = table(case["table"])
    fit = qr.multinomial(case["formula"], data, "Freq" if "Freq" in data else None)
    assert_allclose(fit.predict(), case["fitted"], atol=1e-6)
    assert fit.aic == pytest.approx(case["aic"], rel=1e-10) and data.equals(table(case["table"]))
    assert_reruns(fit)


@cases("lm")
def test_lm(case):
    data = table(case["table"])
    fit = qr.lm(case["formula"], data)
    for ours, name in ((fit.coef, "coef"), (fit.se, "se"), (fit.predict(), "fitted"), (fit.aic, "aic")):
        assert_allclose(ours, case[name], rtol=1e-9)
    assert_allclose(fit.anova()["sum_sq"][:-1], case["sum_sq"], rtol=1e-9)
    assert_allclose(fit.prediction_interval(data.tail(2))[["estimate", "lower", "upper"]], case["limits"], rtol=1e-9)
    assert_reruns(fit)


@cases("box_cox")
def test_box_cox(case):
    found = qr.lm(case["formula"], table(case["table"])).box_cox()
    assert found.estimate == pytest.approx(case["power"], abs=1e-6)
    refit = found.refit(0.5)
    assert_allclose(assert_reruns(refit).coef, refit.coef)
