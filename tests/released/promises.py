"""Describe the package's public surface as plain data, and find where one description breaks another."""

import argparse
import contextlib
import dataclasses
import dis
import functools
import importlib
import inspect
import io
import json
import pkgutil
from unittest import mock

import numpy as np
import pandas as pd

import qrwidgets as qr
from qrwidgets.cli import main

REQUIRED = "(required)"
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")
NUMBERS = ("v50", "scale", "coef", "se", "deviance", "fitted")


def parameters(function):
    """The name, kind and default of each argument."""
    return [
        [one.name, one.kind.name, REQUIRED if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
        if one.name not in ("self", "cls")
    ]


def signature_breaks(old, new):
    """Why a call that suited the `old` parameters could fail, or mean something else, with the `new` ones."""
    breaks = []
    now = {name: (position, kind, default) for position, (name, kind, default) in enumerate(new)}
    for position, (name, kind, default) in enumerate(old):
        if kind in VARIADIC:
            places = [place for place, new_kind, _ in now.values() if new_kind == kind]
            if not places or (kind == "VAR_POSITIONAL" and places != [position]):
                breaks.append(f"*{name} is gone or has moved")
            continue
        if name not in now:
            breaks.append(f"{name} is gone")
            continue
        new_position, new_kind, new_default = now[name]
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            breaks.append(f"{name} has become {new_kind}")
        elif kind in POSITIONAL and new_position != position:
            breaks.append(f"{name} has moved")
        if default not in (REQUIRED, new_default):
            breaks.append(f"the default of {name} was {default} and is {new_default}")
    known = {name for name, _, _ in old}
    for name, kind, default in new:
        if name not in known and kind not in VARIADIC and default == REQUIRED:
            breaks.append(f"{name} is new and required")
    return breaks


def attributes(cls):
    """The public names that instances have, apart from methods: properties, fields, and whatever a method assigns."""
    names = {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    for base in cls.__mro__:
        for name, member in vars(base).items():
            if inspect.isfunction(member):
                names |= {step.argval for step in dis.get_instructions(member) if step.opname == "STORE_ATTR"}
            else:
                names.add(name)
    return {name for name in names if not name.startswith("_")}


def class_breaks(old, cls):
    """How a class falls short of its recorded description."""
    breaks = [f"{name} is no longer an attribute" for name in sorted(set(old["attributes"]) - attributes(cls))]
    bases = {base.__name__ for base in cls.__mro__}
    breaks += [f"it is no longer a {name}" for name in old["bases"] if name not in bases]
    if old["fields"] and old["fields"] != list(getattr(cls, "_fields", ())):
        breaks.append("it no longer unpacks in the same way")
    for name, recorded in old["methods"].items():
        method = cls if name == "__init__" else getattr(cls, name, None)
        found = signature_breaks(recorded, parameters(method)) if callable(method) else ["it is no longer a method"]
        breaks += [f"{name}: {text}" for text in found]
    return breaks


def look_up(name):
    """Find a name such as "qr.plots.curve". A class that is only ever returned may live in any module."""
    if name.startswith("qr."):
        return [functools.reduce(getattr, name.split(".")[1:], qr)]
    return [cls for cls in _classes() if cls.__name__ == name]


@functools.cache
def _classes():
    names = [module.name for module in pkgutil.walk_packages(qr.__path__, "qrwidgets.")]
    modules = [importlib.import_module(name) for name in names if not name.endswith("__main__")]
    return [c for m in modules for c in vars(m).values() if inspect.isclass(c) and c.__module__ == m.__name__]


def command_line():
    """The flags and positional arguments of each command."""
    with (
        mock.patch.object(argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit) as parse,
        contextlib.suppress(SystemExit),
    ):
        main([])
    parser = parse.call_args.args[0]
    (commands,) = [action.choices for action in parser._actions if isinstance(action.choices, dict)]
    return {name: flags(command) for name, command in {"qrwidgets": parser, **commands}.items()}


def flags(parser):
    """Describe one command's arguments. Positional ones go by their place."""
    found, place = {}, 0
    for action in parser._actions:
        if not action.option_strings:
            place += 1
        for flag in action.option_strings or [f"argument {place}"]:
            found[flag] = {
                "default": str(action.default),
                "choices": action.choices and list(action.choices),
                "takes_value": action.nargs != 0,
                "required": action.required,
            }
    return found


def flag_breaks(old, new):
    """Why a command that suited the `old` flags could fail, or mean something else, with the `new` ones."""
    breaks = [f"{flag} is new and required" for flag in new if flag not in old and new[flag]["required"]]
    for flag, was in old.items():
        if (now := new.get(flag)) is None:
            breaks.append(f"{flag} is gone")
            continue
        breaks += [f"{flag} has another {key}" for key in ("default", "takes_value") if was[key] != now[key]]
        if now["required"] and not was["required"]:
            breaks.append(f"{flag} has become required")
        if now["choices"] and not (was["choices"] and set(was["choices"]) <= set(now["choices"])):
            breaks.append(f"{flag} has fewer choices")
    return breaks


def printed_json(arguments):
    """What the command line prints for some arguments."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main(arguments) == 0
    return json.loads(output.getvalue())


def run(code):
    """Run a script, and give its variables."""
    scope = {"__name__": "__main__"}
    exec(code, scope)
    return scope


def numbers(result):
    """A result's estimates, and a response curve's likelihood-ratio limits. Long arrays are cut short."""
    if isinstance(result, dict):
        return {f"{lot} {key}": value for lot, fit in result.items() for key, value in numbers(fit).items()}
    found = {name: getattr(result, name, None) for name in NUMBERS}
    if isinstance(result, qr.QuantalFit):
        limits = result.quantile(0.5, level=0.9, method="lr")
        found["limits"] = np.array([limits.lower, limits.upper])
    numeric = {name: value for name, value in found.items() if isinstance(value, float | np.ndarray | pd.Series)}
    return {name: np.ravel(value)[:6].tolist() for name, value in numeric.items()}
