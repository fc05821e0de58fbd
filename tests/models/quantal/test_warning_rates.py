"""A small seeded run of the simulation in docs/warnings.md."""

import runpy
from pathlib import Path

import pytest
import scipy

TOOL = runpy.run_path(str(Path(__file__).parents[3] / "tools" / "warning_table.py"))
CLEAN = ["Up-and-down, 6 shots", "Langlie, 20 shots", "5 doses of 20", "7 doses of 10, plain scale"]
PLAIN_FAULTS = [
    "Two strains, LD50s 4 times apart",
    "Tenfold doses on the plain scale",
    "No dose that kills half",
    "The same animals at 24 and 48 hours",
]


def test_clean_data_draw_a_warning_in_no_more_than_about_one_test_in_ten():
    runs = 25
    warned = sum(runs * TOOL["measure"](name, TOOL["CLEAN"][name], runs)["any"] for name in CLEAN)
    assert warned <= scipy.stats.binom.ppf(0.9, runs * len(CLEAN), 0.1)


@pytest.mark.parametrize("name", PLAIN_FAULTS)
def test_plain_faults_are_caught(name):
    kind, scenario = TOOL["FAULTS"][name]
    assert TOOL["measure"](name, scenario, 5)[kind] >= 0.8
