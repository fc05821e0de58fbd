import json
import pickle

import numpy as np
import pandas as pd
import pytest

import qrwidgets as qr
from qrwidgets.data.cells import as_written

DOSES = ["none", None, "0.5", "0.50", "1", "1.0", "2.00", None]
TEXT = "dose,dead\nnone,0\n,1\n0.5,2\n0.50,3\n1,4\n1.0,5\n2.00,6\nNA,7\n"


def test_a_dose_stays_a_number_and_remembers_its_spelling():
    frame = qr.read_table(TEXT)
    np.testing.assert_array_equal(frame.dose, [np.nan, np.nan, 0.5, 0.5, 1, 1, 2, np.nan])
    assert as_written(frame, "dose").tolist() == DOSES
    assert as_written(frame, "dead").tolist() == list("01234567")


@pytest.mark.parametrize("reset", [False, True])
def test_any_subset_in_any_order(reset):
    frame, random = qr.read_table(TEXT), np.random.default_rng(0)
    for rows in [[1, 0], [1, 0, 3, 2], *(random.permutation(8)[: random.integers(9)] for _ in range(40))]:
        part = frame.iloc[rows].reset_index(drop=True) if reset else frame.iloc[rows]
        written = as_written(part, "dose")
        assert written.tolist() == [DOSES[i] for i in rows] and written.index.equals(part.index)


def test_a_changed_cell_is_never_given_its_old_text():
    frame = qr.read_table(TEXT)
    assert as_written(frame.assign(dose=frame.dose * 2), "dose").tolist()[2:7] == ["1", "1", "2", "2", "4"]
    assert as_written(frame.fillna(0), "dose")[0] == "0"
    assert as_written(frame.assign(dead=frame.dead / 10), "dose").tolist() == DOSES
    alone = qr.read_table("dose,n\nnone,20\n1,20\n2,20\n")
    alone.loc[1, "dose"] = np.nan
    assert as_written(alone, "dose").tolist() == ["none", None, "2"]


def test_any_other_frame_gives_its_values():
    frame = pd.DataFrame({"x": [1.0, 2.5, np.nan], "lot": ["a", None, "b"]}, index=list("pqr"))
    assert as_written(frame, "x").tolist() == ["1", "2.5", None]
    assert as_written(frame, "lot").tolist() == ["a", None, "b"]


def test_pandas_can_compare_and_store_the_attrs_and_need_not_copy_them():
    frame = qr.read_table(TEXT)
    assert frame.head().attrs["spellings"] is frame.attrs["spellings"]
    assert json.loads(json.dumps(frame.attrs))["spellings"] == ["dose"]
    assert as_written(pd.concat([frame, qr.read_table(TEXT)]), "dose").tolist() == DOSES * 2
    assert as_written(pickle.loads(pickle.dumps(frame)), "dose").tolist() == DOSES


@pytest.mark.parametrize(
    ("name", "cells"),
    [("lot", ["1.1", "1.10"]), ("Powder batch no.", ["2.10", "2.1"]), ("plate_id", ["1E1", "10"]), ("k", ["007", "7"])],
)
def test_labels_that_are_equal_as_numbers_stay_apart(name, cells):
    frame = qr.read_table(f"{name},y\n{cells[0]},0\n{cells[1]},1\n{cells[0]},1\n")
    assert frame[name].tolist() == [*cells, cells[0]] and "apart" in frame.attrs["notes"][0]


@pytest.mark.parametrize(("name", "cells"), [("lot", ["007", "008"]), ("sample mass", ["1.1", "1.10"])])
def test_without_that_evidence_they_are_numbers(name, cells):
    frame = qr.read_table(f"{name},y\n{cells[0]},0\n{cells[1]},1\n")
    assert frame[name].tolist() == list(map(float, cells)) and as_written(frame, name).tolist() == cells


def test_decimal_commas_come_back():
    assert as_written(qr.read_table("x;y\n1.234;1\n0,5;1\n7;0\n"), "x").tolist() == ["1.234", "0,5", "7"]


def test_every_spelling_of_a_number_comes_back():
    cells = ["0", "-0", "0.0", "0.00001", "0.0001", "1.00001", "1e3", "+5", ".5", "6.", "123456789.123456", "-0.25"]
    assert as_written(qr.read_table("x,y\n" + "".join(f"{cell},1\n" for cell in cells)), "x").tolist() == cells
