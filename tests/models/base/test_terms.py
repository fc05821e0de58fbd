"""Tests of terms, marginal means and BIC on a simulated, unbalanced split plot, against R.

from_r/terms.R made the data and the values, with car, emmeans, lmerTest, pbkrtest, geepack, MASS and nnet.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr

FOLDER = Path(__file__).parents[1] / "from_r"
R = json.loads((FOLDER / "terms.json").read_text())
DATA = pd.read_csv(FOLDER / "split_plot.csv")
GAP = DATA[(DATA.a != "a2") | (DATA.b != "b3")]
SPLIT = "y ~ a * b + x + (1 | block) + (1 | plot)"
COUNTS = "count ~ a * b + x + offset(log(n))"
FITS = {
    "lm": lambda: qr.lm("y ~ a * b + x + two", DATA, weights="w"),
    "lm_gap": lambda: qr.lm("y ~ a * b + x", GAP),
    "lm_log": lambda: qr.lm("log(size) ~ a + log(x) * b", DATA),
    "lm_log10": lambda: qr.lm("log10(size) ~ a + b", DATA),
    "lm_sqrt": lambda: qr.lm("sqrt(size) ~ a + b", DATA),
    "lm_factor": lambda: qr.lm("y ~ factor(w) * a + poly(x, 2)", DATA),
    "lm_nested": lambda: qr.lm("y ~ a + factor(plot) + b", DATA[DATA["plot"] > 4]),
    "poisson": lambda: qr.glm(COUNTS, DATA, "poisson"),
    "quasi": lambda: qr.glm("count ~ a + b", DATA, "quasipoisson"),
    "negative_binomial": lambda: qr.glm("count ~ a", DATA, "negative_binomial"),
    "logit": lambda: qr.glm("hits ~ a * b + x", DATA, "binomial", trials="n"),
    "probit": lambda: qr.glm("hits ~ a * b + x", DATA, "binomial", "probit", trials="n"),
    "gamma": lambda: qr.glm("size ~ a * b + x", DATA, "gamma"),
    "lmm": lambda: qr.lmm(SPLIT, DATA),
    "lmm_kr": lambda: qr.lmm(SPLIT, DATA, df="kenward_roger"),
    "lmm_gap": lambda: qr.lmm(SPLIT, GAP),
    "glmm": lambda: qr.glmm(f"{COUNTS} + (1 | plot)", DATA, "poisson"),
    "gee": lambda: qr.gee("count ~ a * b + x", DATA, "plot", family="poisson", correlation="independence"),
    "ordinal": lambda: qr.ordinal("grade ~ a * b + x", DATA),
    "multinomial": lambda: qr.multinomial("grade ~ a * x + b", DATA),
    "nls": lambda: qr.nls("size ~ p * exp(q * x)", DATA, {"p": 3, "q": 0.1}),
}
# R's side of these comes from a general optimiser, or has a Hessian by finite differences.
TOLERANCES = {"lmm": 1e-4, "lmm_kr": 1e-5, "lmm_gap": 1e-4, "glmm": 1e-3, "ordinal": 1e-4, "multinomial": 1e-5}


@cache
def fitted(name):
    return FITS[name]()


@pytest.mark.parametrize(
    ("name", "type"), [(name, i + 1) for name, types in R["anova"].items() for i, table in enumerate(types) if table]
)
def test_each_term_is_tested_as_in_r(name, type):
    table = fitted(name).anova(type).drop(["Residual", "Total"], errors="ignore")
    table = table.drop(columns=["sum_sq", "mean_sq", "deviance"], errors="ignore")
    expected = R["anova"][name][type - 1]
    assert table.index.tolist() == list(expected)
    assert_allclose(table, list(expected.values()), rtol=TOLERANCES.get(name, 1e-6), atol=1e-9)


MEANS = {
    "lm": ("lm", "a", {}),
    "lm_by": ("lm", "b", {"by": "a"}),
    "lm_cells": ("lm", ["a", "b"], {}),
    "lm_at": ("lm", "x", {"at": {"x": [4, 5, 7], "b": ["b1", "b3"]}}),
    "lm_holm": ("lm", "a:b", {}),
    "lm_bonferroni": ("lm", "b", {"by": ["a"]}),
    "lm_none": ("lm", "a", {}),
    "lm_factor": ("lm_factor", "factor(w)", {}),
    "lm_gap_by": ("lm_gap", "b", {"by": "a"}),
    "poisson_rate": ("poisson", "a", {"offset": 0}),
    "poisson_link": ("poisson", "a", {"scale": "link"}),
    "logit": ("logit", "a", {"by": "b"}),
    "lmm": ("lmm", "a", {"by": "b"}),
    "lmm_kr": ("lmm_kr", ["a", "b"], {}),
    **{name: (name, "b", {}) for name in ["lm_log", "lm_log10", "lm_sqrt", "gamma"]},
}


@pytest.mark.parametrize("case", R["means"])
def test_marginal_means_and_their_pairs_are_those_of_emmeans(case):
    name, factors, options = MEANS.get(case, (case, "a", {}))
    adjust = {"lm_holm": "holm", "lm_bonferroni": "bonferroni", "lm_none": "none"}.get(case, "tukey")
    means = fitted(name).marginal_means(factors, **options)
    for table, lines in (means.table, R["means"][case]["table"]), (means.pairs(adjust), R["means"][case]["pairs"]):
        expected = pd.DataFrame(lines).replace("NA", "nan").astype(float).to_numpy()
        if "df" not in table:
            expected = np.delete(expected, 2, axis=1)
        if name == "multinomial" and "p_value" not in table:  # R lets a probability's limits pass 0 and 1
            expected = expected.clip(0, 1)
        # R's qtukey stops within 1e-4 of its point.
        atol = np.where(table.columns.isin(["lower", "upper"]) & (adjust == "tukey") & ("p_value" in table), 1e-4, 1e-7)
        assert table.shape == expected.shape
        for column, theirs, slack in zip(table, expected.T, atol, strict=True):
            assert_allclose(table[column], theirs, rtol=TOLERANCES.get(name, 1e-6), atol=slack, err_msg=column)


@pytest.mark.parametrize("name", R["bic"])
def test_bic_is_that_of_r(name):
    assert fitted(name).bic == pytest.approx(R["bic"][name], abs=1e-4)
