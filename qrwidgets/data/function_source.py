"""Keeping a user's function, such as a nonlinear model, with the variables that it reads; and writing it as source."""

import ast
import builtins
import copy
import dis
import functools
import inspect
import keyword
import linecache
import sys
import textwrap
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.data import source
from qrwidgets.errors import ArgumentError

_REMEDY = "Give the model as a formula, or as a function of numbers, arrays and other functions."
_READ_BY_TEXT = {"eval", "exec", "globals"}  # with these, a function can read variables that its code does not name


class Snapshot:
    """A function that goes on reading the values that its global and enclosing variables have at this moment.

    Lists, dicts, arrays, tables and the user's other functions are copied. Any other object is shared.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.original: Callable[..., Any] = function.original if isinstance(function, Snapshot) else function
        self.copy: Callable[..., Any] = function.copy if isinstance(function, Snapshot) else _copied(function, {})
        functools.update_wrapper(self, self.copy, updated=())

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        """Call the copy."""
        return self.copy(*arguments, **keywords)

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return Snapshot, (self.original,)  # pickle stores a function by its name, which finds only the original

    def __deepcopy__(self, _: Any) -> "Snapshot":
        return self


def _copied(value: Any, copies: dict[int, Any]) -> Any:
    """Copy a value. `copies` holds those made so far by the originals' ids, since functions can call each other."""
    if id(value) in copies:
        return copies[id(value)]
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | set):
        return value.copy()
    if type(value) is tuple:
        return tuple(_copied(item, copies) for item in value)
    if type(value) in (list, dict):
        duplicate = copies[id(value)] = value.copy()
        for key in range(len(value)) if type(value) is list else value:
            duplicate[key] = _copied(value[key], copies)
        return duplicate
    if type(value) is functools.partial:
        partial = functools.partial(*_copied((value.func, *value.args), copies), **_copied(value.keywords, copies))
        vars(partial).update(vars(value))
        return partial
    if isinstance(value, FunctionType) and not _is_installed(value.__code__.co_filename):
        return _copied_function(value, copies)
    return value


def _copied_function(function: FunctionType, copies: dict[int, Any]) -> FunctionType:
    code = function.__code__
    if _READ_BY_TEXT.intersection(_global_names(code, "LOAD_GLOBAL")):
        return function
    namespace = {name: value for name, value in function.__globals__.items() if name.startswith("__")}
    cells = {name: CellType() for name in code.co_freevars}
    duplicate = copies[id(function)] = FunctionType(code, namespace, function.__name__, None, tuple(cells.values()))
    for name, value in _variables(function).items():
        if name in cells:
            cells[name].cell_contents = _copied(value, copies)
        if name in function.__globals__:
            namespace[name] = _copied(function.__globals__[name], copies)
    duplicate.__defaults__ = _copied(function.__defaults__, copies)
    duplicate.__kwdefaults__ = _copied(function.__kwdefaults__, copies)
    vars(duplicate).update(_copied(vars(function), copies))
    return duplicate


def _is_installed(file: str) -> bool:
    """Say whether a file is of Python, this package or another installed one, and so is not the user's own."""
    path = Path(file)
    if {"site-packages", "dist-packages"}.intersection(path.parts):
        return True
    return path.is_relative_to(Path(inspect.__file__).parent) or path.is_relative_to(Path(__file__).parents[1])


def _variables(function: FunctionType) -> dict[str, Any]:
    """Give the values of the global, built-in and enclosing variables that a function reads."""
    code, variables = function.__code__, {}
    for name in _global_names(code, "LOAD_GLOBAL"):
        if name in function.__globals__ or hasattr(builtins, name):
            variables[name] = function.__globals__.get(name, getattr(builtins, name, None))
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # the enclosing function has not given it a value
            variables[name] = cell.cell_contents
    return variables


def _global_names(code: CodeType, operation: str) -> Iterator[str]:
    """List the global names that code loads or stores, with those of the functions and comprehensions inside it."""
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == operation)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant, operation)


def definition(function: Callable[..., Any], name: str) -> str:
    """Write statements that leave a function in `name`, or raise an ArgumentError that says why they cannot.

    They stand inside a function of their own, so that the user's names replace none of the script's.
    """
    writer = _Writer()
    result = writer.expression(function)
    body = textwrap.indent("".join(writer.statements) + f"return {result}\n", "    ")
    return f"def make_{name}():\n{body}\n\n{name} = make_{name}()\n"


class _Writer:
    """Collects the statements that rebuild some values, each after those for the variables that it reads."""

    def __init__(self) -> None:
        self.statements: list[str] = []
        self._bound: dict[str, Any] = {}

    def expression(self, value: Any) -> str:
        """Write an expression that gives a value of the same type."""
        if isinstance(value, Snapshot):
            return self.expression(value.copy)
        if type(value) in (list, tuple):
            items = ", ".join(map(self.expression, value))
            return f"[{items}]" if type(value) is list else f"tuple([{items}])"
        if type(value) is dict:
            return "{" + ", ".join(f"{self.expression(k)}: {self.expression(v)}" for k, v in value.items()) + "}"
        if type(value) is np.ndarray and value.dtype.kind in "biufUO":
            return f"{self._variable('np', np)}.array({self.expression(value.tolist())}, dtype={str(value.dtype)!r})"
        if type(value) is functools.partial:
            return self._partial(value)
        if isinstance(value, pd.Series | pd.DataFrame):
            return self._variable(f"table_{len(self._bound)}", value)
        if isinstance(value, np.number | np.bool_) and value.dtype.kind in "biuf":
            return f"{self._variable('np', np)}.{type(value).__name__}({source.literal(value)})"
        if value is None or isinstance(value, int | float | str | range | set):
            return source.literal(value)
        if callable(value) and (name := getattr(value, "__name__", "")):
            return self._variable(name if _is_name(name) else f"function_{len(self._bound)}", value)
        raise ArgumentError(f"The model uses an object of type {type(value).__name__}, which has no source. {_REMEDY}")

    def _variable(self, name: str, value: Any) -> str:
        """Write the statements that give a variable its value, unless that is done, and give back its name."""
        if name in self._bound:
            if not _same(self._bound[name], value):
                raise ArgumentError(f"The model's functions use the name {name!r} for two things. Rename one.")
            return name
        self._bound[name] = value
        if value is getattr(builtins, name, ...):
            return name
        if isinstance(value, ModuleType):
            statement = _import_of_module(name, value)
        elif imported := _import_from_library(name, value):
            statement = imported
        elif isinstance(value, FunctionType):
            statement = self._function(name, value)
        elif isinstance(value, pd.DataFrame):
            self._variable("pd", pd)
            statement = source.table_with_history(value, name)
        elif isinstance(value, pd.Series):
            self._variable("pd", pd)
            statement = f"{name} = {source.literal(value)}\n"
        elif callable(value) and type(value) not in (functools.partial, Snapshot):
            raise ArgumentError(
                f"The model uses {name!r}, of type {type(value).__name__}, which has no source. {_REMEDY}"
            )
        else:
            statement = f"{name} = {self.expression(value)}\n"
        self.statements.append(statement)
        return name

    def _function(self, name: str, function: FunctionType) -> str:
        code = function.__code__
        if _is_installed(code.co_filename):
            raise ArgumentError(f"The model uses {name!r}, which a library made and has no name for. {_REMEDY}")
        node = _definition_in_file(function)
        if unwritable := [*_global_names(code, "STORE_GLOBAL")]:
            raise ArgumentError(f"{code.co_name!r} changes the global variable {unwritable[0]!r}. {_REMEDY}")
        if unwritable := sorted(_READ_BY_TEXT.intersection(_global_names(code, "LOAD_GLOBAL"))):
            raise ArgumentError(f"{code.co_name!r} uses {unwritable[0]}, so what it reads is not known. {_REMEDY}")
        for other, value in _variables(function).items():
            self._variable(other, value)

        # The defaults are written as values: the expressions that gave them may read variables that have changed.
        keywords = {key: self._parsed(value) for key, value in (function.__kwdefaults__ or {}).items()}
        node.args.defaults = [self._parsed(value) for value in function.__defaults__ or ()]
        node.args.kw_defaults = [keywords.get(argument.arg) for argument in node.args.kwonlyargs]
        if isinstance(node, ast.Lambda):
            statement, written_name = f"{name} = {ast.unparse(node)}\n", "<lambda>"
        else:
            node.name = written_name = name
            statement = f"{ast.unparse(node)}\n"
        if wrapped := vars(function).get("__wrapped__"):  # a decorator's wrapper, which takes that one's arguments
            statement += f"{name}.__wrapped__ = {self._inner(function, wrapped)}\n"
        for attribute, value in vars(function).items():
            if attribute != "__wrapped__":
                statement += f"{name}.__dict__[{attribute!r}] = {self.expression(value)}\n"
        if function.__name__ != written_name:
            statement += f"{name}.__name__ = {function.__name__!r}\n"
        return statement

    def _partial(self, partial: functools.partial[Any]) -> str:
        if vars(partial):  # such as a name or a signature, which a fit would show
            raise ArgumentError(f"The model uses a partial function that has been given attributes. {_REMEDY}")
        given = [self.expression(item) for item in (partial.func, *partial.args)]
        if partial.keywords:
            given.append(f"**{self.expression(partial.keywords)}")
        return f"{self._variable('functools', functools)}.partial({', '.join(given)})"

    def _inner(self, wrapper: FunctionType, wrapped: Any) -> str:
        """Name the function inside a wrapper. Its own name is taken, by the wrapper."""
        names = [name for name, value in _variables(wrapper).items() if value is wrapped]
        return names[0] if names else self._variable(f"function_{len(self._bound)}", wrapped)

    def _parsed(self, value: Any) -> ast.expr:
        return ast.parse(self.expression(value), mode="eval").body


def _is_name(text: str) -> bool:
    return text.isidentifier() and not keyword.iskeyword(text)


def _same(first: Any, second: Any) -> bool:
    return first is second or (type(first) is type(second) and isinstance(first, int | float | str) and first == second)


def _import_of_module(name: str, module: ModuleType) -> str:
    """Import a library. A module of the user's own is refused: a rerun could find it changed, or not at all."""
    if not _is_library(module):
        raise ArgumentError(
            f"The model uses your own module {module.__name__!r}, which a rerun may not have. Import what it needs "
            f"by name: from {module.__name__} import ..."
        )
    return f"import {name}\n" if module.__name__ == name else f"import {module.__name__} as {name}\n"


def _import_from_library(name: str, value: Any) -> str | None:
    """Import a function, a class or a distribution from the shortest public module of a library that has it."""
    if not callable(value):
        return None
    own_name = getattr(value, "__name__", None) or getattr(value, "name", name)
    packages = {"numpy", "scipy", str(getattr(value, "__module__", "")).split(".")[0]}  # a ufunc names no module
    for module_name, module in sorted(sys.modules.items(), key=lambda item: (item[0].count("."), item[0])):
        parts = module_name.split(".")
        public = parts[0] in packages and not any(part.startswith("_") for part in parts)
        if public and isinstance(module, ModuleType) and vars(module).get(own_name) is value and _is_library(module):
            alias = "" if own_name == name else f" as {name}"
            return f"from {module_name} import {own_name}{alias}\n"
    return None


def _is_library(module: ModuleType) -> bool:
    file = vars(module).get("__file__")
    return _is_installed(file) if file else module.__name__ in sys.stdlib_module_names


def _definition_in_file(function: FunctionType) -> ast.FunctionDef | ast.Lambda:
    """Find a function's definition in its file or notebook cell, without its decorators and annotations.

    It is the one that compiles to the function's own code: a line can have two lambdas, and a file can be edited.
    """
    code = function.__code__
    linecache.checkcache(code.co_filename)
    try:
        module = ast.parse("".join(linecache.getlines(code.co_filename, function.__globals__)))
    except SyntaxError:
        module = ast.parse("")
    # Python 3.11 compiles `np.exp(x)` in another way if its file imports np. A notebook compiles statements singly.
    contexts: tuple[list[ast.stmt], ...] = (list(_imports(module)), [])
    for node in ast.walk(module):
        if isinstance(node, ast.FunctionDef | ast.Lambda) and getattr(node, "name", "<lambda>") == code.co_name:
            bare = _bare(node)
            if any(_instructions(_compiled(bare, code, imports)) == _instructions(code) for imports in contexts):
                return bare
    raise ArgumentError(
        f"The source of the function {code.co_name!r} cannot be found, or has changed since it was run, so it cannot "
        "be written out. Define it in a notebook or a file and fit again, or give the model as a formula."
    )


def _imports(node: ast.AST) -> Iterator[ast.stmt]:
    """List the imports that stand outside all functions and classes."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import | ast.ImportFrom):
            yield child
        elif not isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef | ast.expr):
            yield from _imports(child)


def _bare(node: ast.FunctionDef | ast.Lambda) -> ast.FunctionDef | ast.Lambda:
    """Copy a definition without the parts that run when it is made: decorators, annotations and defaults."""
    node = copy.deepcopy(node)
    node.args.defaults, node.args.kw_defaults = [], [None for _ in node.args.kwonlyargs]
    for argument in ast.walk(node.args):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    if isinstance(node, ast.FunctionDef):
        node.decorator_list, node.returns = [], None
    return node


def _compiled(node: ast.FunctionDef | ast.Lambda, like: CodeType, imports: list[ast.stmt]) -> CodeType | None:
    """Compile a definition, without running it, inside a function that has the enclosing variables of `like`."""
    module = ast.parse(f"def enclosing({', '.join(like.co_freevars)}): pass")
    enclosing = module.body[0]
    assert isinstance(enclosing, ast.FunctionDef)
    if isinstance(node, ast.Lambda):
        enclosing.body = [ast.Return(node)]
    else:  # a function that calls itself reads its own name as a global one, unless `like` says otherwise
        enclosing.body = [node] if node.name in like.co_freevars else [ast.Global([node.name]), node]
    module.body = [*imports, enclosing]
    try:
        code = compile(ast.fix_missing_locations(module), like.co_filename, "exec", dont_inherit=True)
    except SyntaxError:  # another function of the same name, with a nonlocal variable that this one lacks
        return None
    for _ in range(2):
        code = next(constant for constant in code.co_consts if isinstance(constant, CodeType))
    return code


def _instructions(code: CodeType | None) -> Any:
    """Give all that decides what code computes, and nothing of where it stands in its file."""
    if code is None:
        return None
    constants = [_instructions(item) if isinstance(item, CodeType) else (type(item), item) for item in code.co_consts]
    return code.co_code, code.co_names, code.co_varnames, code.co_freevars, code.co_argcount, constants
