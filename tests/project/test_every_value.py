"""Every checkable value of every published example is asserted by a test that runs. See every_value.py."""

import os
import re
import subprocess
import sys
from pathlib import Path

import qrwidgets as qr
from every_value import checkable

TESTS = Path(__file__).parents[1]
SAMPLE = """
import pytest
from every_value import checkable
from helpers import assert_example

pytestmark = pytest.mark.example("ex-4.2")
RIGHT = {key: value.target for key, value in checkable("ex-4.2").items()}
FIRST, *REST = RIGHT

def test_whole(): assert_example("ex-4.2", RIGHT)
def test_nothing_asserted(): pass
def test_a_value_removed(): assert_example("ex-4.2", {key: RIGHT[key] for key in REST})
def test_a_value_wrong(): assert_example("ex-4.2", RIGHT | {FIRST: 1.0001 * RIGHT[FIRST]})
def test_a_value_nan(): assert_example("ex-4.2", RIGHT | {FIRST: float("nan")})
def test_skipped_inside(): pytest.skip()

def test_a_failure_swallowed():
    with pytest.raises(AssertionError):
        assert_example("ex-4.2", RIGHT | {FIRST: 0})

@pytest.mark.example("ex-4.5")
def test_one_of_two_examples(): test_whole()

@pytest.mark.skip
def test_skipped(): test_whole()

@pytest.mark.xfail
def test_expected_to_fail(): test_a_value_wrong()
"""


def pytest_output(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(TESTS), *sys.path]), "PYTEST_ADDOPTS": ""}
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "--color=no", *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True).stdout


def test_every_example_with_values_has_a_test():
    # A collection of its own gives the same answer whichever tests this run selects, and computes nothing.
    unmarked = [f"--ignore={path}" for path in TESTS.rglob("test_*.py") if b"mark.example" not in path.read_bytes()]
    output = pytest_output(TESTS.parent, "tests", "--collect-only", "-q", "-m", "example", *unmarked)
    declared = set(re.findall(r"^declares (\S+)$", output, flags=re.M))
    assert [id for id in qr.published.names() if checkable(id) and id not in declared] == [], output[-2000:]


def test_the_package_has_lost_no_value():
    ids = qr.published.names()
    assert (len(ids), sum(len(checkable(id)) for id in ids)) == (105, 1608)


def test_a_declared_test_passes_only_by_asserting_every_value(tmp_path):
    (tmp_path / "test_sample.py").write_text(SAMPLE)
    output = pytest_output(tmp_path, "-p", "every_value", "-rA")
    passed = re.findall(r"^PASSED test_sample.py::(\w+)", output, flags=re.M)
    failed = re.findall(r"^(?:FAILED|ERROR) test_sample.py::(\w+)", output, flags=re.M)
    assert passed == ["test_whole"], output
    assert sorted(passed + failed) == sorted(re.findall(r"^def (\w+)", SAMPLE, flags=re.M))
