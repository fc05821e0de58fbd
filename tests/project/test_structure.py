"""The rules of docs/architecture.md that ruff and import-linter do not see."""

import ast
import graphlib
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[2] / "qrwidgets"
SOURCES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path.read_text("utf-8")
    for path in sorted(PACKAGE.rglob("*.py"))
}
RANK = {"estimate": 0, "limits": 1, "tests": 1, "diagnostics": 1, "result": 2, "build": 3}
MODELS = sorted(path.parent.name for path in PACKAGE.glob("models/*/build.py"))


def imports(source, modules):
    """Every import of the package's own modules, also inside a function or under TYPE_CHECKING."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in modules)
        elif isinstance(node, ast.ImportFrom) and node.module in modules:
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in modules else node.module for name in inner)


def circle(sources):
    try:
        graphlib.TopologicalSorter({name: set(imports(text, sources)) for name, text in sources.items()}).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def is_private(name):
    return isinstance(name, str) and name.startswith("_") and not name.endswith("_") and name.isidentifier()


def foreign_private_names(source):
    """The private names that a module imports, or reads from another object without defining them itself."""
    nodes, defined, read = list(ast.walk(ast.parse(source))), {"_replace", "_asdict", "_fields"}, set()
    for node in nodes:
        if isinstance(node, ast.FunctionDef):
            defined.add(node.name)
        elif isinstance(node, ast.ClassDef):
            defined |= {field.target.id for field in node.body if isinstance(field, ast.AnnAssign)}
        elif isinstance(node, ast.Attribute):
            if ast.unparse(node.value) not in ("self", "cls", "super()"):
                read.add(node.attr)
            elif isinstance(node.ctx, ast.Store):
                defined.add(node.attr)
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("getattr", "hasattr", "setattr"):
            owner, name = node.args[:2]
            if ast.unparse(owner) != "self":
                read.add(getattr(name, "value", None))
    imported = {alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names}
    return sorted(filter(is_private, (read - defined) | imported))


def test_no_imports_run_in_a_circle():
    assert circle(SOURCES) is None


def test_a_hidden_circle_is_found():
    assert circle({"p": "", "p.a": "if TYPE_CHECKING:\n from p.b import B", "p.b": "def f():\n from p import a"})


def test_no_module_reads_another_modules_private_names():
    assert {name: found for name, text in SOURCES.items() if (found := foreign_private_names(text))} == {}


def test_a_private_read_is_found_however_it_is_written():
    source = "from m import _a\nfit._b  # noqa\ngetattr(fit, '_c', None)\nclass C:\n _d: int\nother._d\nself._e"
    assert foreign_private_names(source) == ["_a", "_b", "_c"]


@pytest.mark.parametrize("model", MODELS)
def test_a_models_files_import_each_other_in_one_order(model):
    folder = f"qrwidgets.models.{model}."
    assert {folder + name for name in ("estimate", "result")} <= SOURCES.keys()
    for module, source in SOURCES.items():
        if module.startswith(folder):
            rank = RANK.get(module.removeprefix(folder).split(".")[0])
            used = {name.removeprefix(folder) for name in imports(source, SOURCES) if name.startswith(folder)}
            assert rank is None or all(RANK.get(name, 0) <= rank for name in used), module
