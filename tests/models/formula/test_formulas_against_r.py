"""Model matrices against R's, for the listed and the generated formulas of from_r/formulas.R."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from qrwidgets.models.formula import size
from qrwidgets.models.formula.frame import ModelFrame

R = json.loads((Path(__file__).parents[1] / "from_r" / "formulas.json").read_text())
SIMULATED = pd.DataFrame(R["data"])
CASES = {case["formula"]: case for case in R["cases"]}
CLOSE = {"rtol": 1e-7, "atol": 1e-7}  # R's values have nine digits
# R leaves out the first level's slope where an earlier term merely contains the numeric factor. See docs/formulas.md.
WIDER_THAN_R = {"y ~ (b : (x + (k == '6') / as.integer(z)))^2": 1, "y ~ (qnorm(p) + a) %in% poly(x, 2)": 2}


@cache
def read(formula):
    return ModelFrame.read(formula, SIMULATED, offset=None)


def residual_sums(rows):
    """After each term, as in a table of sequential sums of squares."""
    X, probe = rows.X / np.maximum(np.abs(rows.X).max(axis=0), 1e-300), rows.frame.probe.to_numpy()
    parts = [X[:, : its[-1] + 1] for its in rows.spec.term_indices.values() if its]
    return [np.sum((probe - part @ np.linalg.lstsq(part, probe, rcond=1e-9)[0]) ** 2) for part in parts]


@pytest.mark.parametrize("formulas", np.array_split([f for f in CASES if f not in WIDER_THAN_R], 8), ids=range(8))
def test_a_formula_gives_the_model_that_it_does_in_r(formulas):
    for formula in map(str, formulas):
        rows, case = read(formula), CASES[formula]
        probe, expected = rows.frame.probe.to_numpy(), case["columns"]
        assert_allclose([probe @ rows.y, probe @ rows.offset_for(None)], [case["y"], case["offset"]], **CLOSE)
        assert_allclose(residual_sums(rows), case["rss"], err_msg=formula, **CLOSE)
        assert "R may leave one out" not in " ".join(rows.notes), formula
        if len(rows.names) != len(expected):  # only where R has columns that it must then find aliased
            assert case["rank"] <= len(rows.names) < len(expected), formula
        elif "%in%" in formula or formula == "y ~ b + a:b":  # R puts a term's factors in order of first mention
            assert_allclose(np.sort(probe @ rows.X), np.sort(expected), err_msg=formula, **CLOSE)
        else:
            assert_allclose(probe @ rows.X, expected, err_msg=formula, **CLOSE)


@pytest.mark.parametrize("formula", WIDER_THAN_R)
def test_a_slope_within_levels_is_there_for_every_level(formula):
    rows, case = read(formula), CASES[formula]
    assert len(rows.names) == len(case["columns"]) + WIDER_THAN_R[formula]
    assert "R may leave one out" in rows.notes[-1]
    assert residual_sums(rows)[-1] < case["rss"][-1]


def test_levels_have_the_labels_and_the_order_of_r():
    for formula, case in CASES.items():
        if "levels" in case:
            [coding] = read(formula).spec.factor_contrasts.values()
            assert [level.lower() for level in coding.levels] == [level.lower() for level in case["levels"]], formula


def test_one_row_alone_gets_the_columns_that_it_had_in_the_fit():
    for formula in [formula for formula in list(CASES)[:200] if read(formula).spec.transform_state]:
        rows = read(formula)
        assert_allclose(rows.matrix_for(rows.frame[-1:])[1], rows.X[-1:], atol=1e-12, err_msg=formula)


def test_a_natural_spline_is_straight_beyond_the_data():
    assert_allclose(read("y ~ ns(x, 4)").matrix_for({"x": R["beyond"]["x"]})[1][:, 1:], R["beyond"]["ns"], **CLOSE)


def test_columns_are_counted_exactly_before_they_are_built(monkeypatch):
    counted = []
    monkeypatch.setattr(size, "require_within_limits", lambda rows, columns, *_: counted.append(columns))
    for formula in list(CASES)[-30:]:
        assert len(ModelFrame.read(formula, SIMULATED).names) == counted[-1], formula
