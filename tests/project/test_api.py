"""Every public name is documented, and the API pages say what the docstrings do."""

import dataclasses
import inspect
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).parents[2]
api = SimpleNamespace(**runpy.run_path(str(ROOT / "tools" / "api_page.py")))
PUBLIC = {name: thing for things in api.contents().values() for name, thing in things.items()}


def named(thing, heading):
    return {name.lstrip("*") for names, _, _ in api.items(api.sections(thing).get(heading, "")) for name in names}


def faults(thing):
    name, found = thing.__qualname__, []
    # A dataclass without a docstring is given its signature as one.
    if not thing.__doc__ or thing.__doc__.startswith(f"{name}("):
        return [f"{name} has no docstring"]
    if inspect.isclass(thing):
        found += [fault for member in api.members(thing).values() for fault in faults(member)]
        if dataclasses.is_dataclass(thing):
            told = {n for base in thing.__mro__ for n in named(base, "Attributes") | named(base, "Parameters")}
            fields = [field.name for field in dataclasses.fields(thing) if field.name[0] != "_"]
            found += [f"{name} does not name its attribute {field}" for field in fields if field not in told]
        built_by_users = thing.__module__.startswith("qrwidgets.widgets") and not thing.__subclasses__()
        if not (named(thing, "Parameters") or built_by_users):
            return found
    real, told = {one.name for one in api.arguments(thing)}, named(thing, "Parameters")
    found += [f"{name} does not name its argument {one}" for one in sorted(real - told)]
    return found + [f"{name} names {one}, which is not an argument" for one in sorted(told - real)]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_names_every_argument_and_attribute(name):
    assert faults(PUBLIC[name]) == []


def test_a_docstring_that_falls_short_is_found():
    def sample(x, y):
        """Do nothing.

        Parameters
        ----------
        x, z : float
            y is only mentioned.
        """

    assert [fault.split("sample ")[1] for fault in faults(sample)] == [
        "does not name its argument y",
        "names z, which is not an argument",
    ]


def test_defaults_are_plain_values():
    """The text of any other object could change with the version of its library."""

    def plain(value):
        return all(map(plain, value)) if type(value) is tuple else type(value) in (type(None), bool, int, float, str)

    classes = [thing for thing in PUBLIC.values() if inspect.isclass(thing)]
    shown = [*PUBLIC.values(), *(member for cls in classes for member in api.members(cls).values())]
    found = [one for thing in shown if named(thing, "Parameters") for one in api.arguments(thing)]
    assert [one for one in found if one.default is not one.empty and not plain(one.default)] == []


def test_the_api_pages_are_up_to_date():
    docs = ROOT / "docs"
    stored = {p.relative_to(docs).as_posix(): p.read_text("utf-8") for p in [docs / "api.md", *docs.glob("api/*")]}
    fresh = api.pages()
    stale = [path for path in sorted(stored | fresh) if stored.get(path) != fresh.get(path)]
    assert stale == [], "Run: python tools/api_page.py"
