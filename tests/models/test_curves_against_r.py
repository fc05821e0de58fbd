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
