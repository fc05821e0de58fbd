"""What pyproject.toml and binder/ declare. `.ci/installs.py` installs from them."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import nbformat
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
NEEDED = {canonicalize_name(needed.name): needed.specifier for needed in map(Requirement, PROJECT["dependencies"])}
IN_BINDERS_BASE = {
    "charset-normalizer", "ipykernel", "ipython", "ipywidgets", "jupyterlab", "mistune", "nbformat", "pygments",
    "traitlets",
}  # fmt: skip


def test_binder_pins_the_dependencies_that_it_lacks_and_installs_the_project():
    *pins, last = [line for line in (ROOT / "binder/requirements.txt").read_text().splitlines() if line[0] != "#"]
    pinned = dict(pin.split("==") for pin in pins)
    assert last == "."
    assert set(pinned) == set(NEEDED) - IN_BINDERS_BASE
    assert all(version in NEEDED[name] for name, version in pinned.items())
    python = (ROOT / "binder/runtime.txt").read_text().strip().removeprefix("python-")
    assert python in SpecifierSet(PROJECT["requires-python"])


def imported(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module


def test_all_that_the_package_and_the_lessons_import_is_declared():
    sources = [path.read_text(encoding="utf-8") for path in (ROOT / "qrwidgets").rglob("*.py")]
    for path in (ROOT / "notebooks").glob("*.ipynb"):
        sources += [cell.source for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    modules = {name.partition(".")[0] for source in sources for name in imported(source)}
    modules -= {*sys.stdlib_module_names, "qrwidgets"}
    providers = packages_distributions()
    assert "numpy" in modules
    assert {name for name in modules if not NEEDED.keys() & map(canonicalize_name, providers.get(name, []))} == set()
