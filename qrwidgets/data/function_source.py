"""Python source that rebuilds a user's function, such as a nonlinear model, with the names that it reads."""

import ast
import builtins
import dis
import inspect
import sys
import textwrap
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

from qrwidgets.data import source
from qrwidgets.errors import ArgumentError


def definition(function: Any, name: str) -> str:
    """Write statements that leave a function in `name`.

    They stand inside a function of their own, so that the user's names replace none of the script's.
    """
    statements = _bind(name, function, {}) + f"return {name}\n"
    return f"def make_{name}():\n{textwrap.indent(statements, '    ')}\n\n{name} = make_{name}()\n"


def _bind(name: str, value: Any, bound: dict[str, Any]) -> str:
    """Write statements that give a name its value, after those for the names that the value reads."""
    if name in bound:
        if bound[name] is not value:
            raise ArgumentError(f"The model's functions use the name {name!r} for two things. Rename one.")
        return ""
    bound[name] = value
    if isinstance(value, ModuleType):
        return f"import {name}\n" if value.__name__ == name else f"import {value.__name__} as {name}\n"
    if library := _library_of(value):
        return f"from {library} import {value.__name__} as {name}\n"
    if not isinstance(value, FunctionType):
        if hasattr(value, "__array_interface__") and value.ndim:
            return _bind("numpy", sys.modules["numpy"], bound) + f"{name} = numpy.array({source.literal(value)})\n"
        return f"{name} = {source.literal(value)}\n"

    read = "".join(_bind(other, its_value, bound) for other, its_value in _names_read(value).items())
    node = _syntax(value)
    # The defaults are written as values: the expressions that gave them may read names that have since changed.
    node.args.defaults = [_expression(default) for default in value.__defaults__ or ()]
    keywords = value.__kwdefaults__ or {}
    node.args.kw_defaults = [_expression(keywords[a.arg]) if a.arg in keywords else None for a in node.args.kwonlyargs]
    if isinstance(node, ast.Lambda):
        return f"{read}{name} = {ast.unparse(node)}\n"
    node.name, node.returns, node.decorator_list = name, None, []
    for argument in ast.walk(node.args):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    return f"{read}{ast.unparse(node)}\n"


def _expression(value: Any) -> ast.expr:
    return ast.parse(source.literal(value), mode="eval").body


def _library_of(value: Any) -> str | None:
    """Name the numerical library from which a function can be imported, if there is one."""
    libraries = ("math", "numpy", "scipy.special")
    name = getattr(value, "__name__", "")
    return next((library for library in libraries if vars(sys.modules[library]).get(name, ...) is value), None)


def _names_read(function: FunctionType) -> dict[str, Any]:
    """Give the values of the global and enclosing variables that a function reads."""
    code = function.__code__
    enclosing = {
        name: cell.cell_contents for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True)
    }
    known = function.__globals__
    read = {name: known[name] for name in _globals_in(code) if name in known}
    return {name: value for name, value in (read | enclosing).items() if value is not getattr(builtins, name, ...)}


def _globals_in(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals_in(constant)


def _syntax(function: FunctionType) -> ast.FunctionDef | ast.Lambda:
    """Find a function's definition in its file or notebook cell."""
    code = function.__code__
    try:
        tree = ast.parse("".join(inspect.findsource(code)[0]))
    except (OSError, SyntaxError):
        tree = ast.parse("")
    found: list[ast.FunctionDef | ast.Lambda] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and node.name == code.co_name:
            if min([node.lineno, *(part.lineno for part in node.decorator_list)]) == code.co_firstlineno:
                found.append(node)
        elif isinstance(node, ast.Lambda) and code.co_name == "<lambda>" and _holds(node, code):
            found.append(node)
    if not found:
        raise ArgumentError(
            f"The source of the function {code.co_name!r} cannot be found, so it cannot be written out. Define it in "
            "a notebook or a file, or give the model as a formula."
        )
    return found[-1]  # the walk goes from the outside in, so of nested lambdas this is the innermost


def _holds(node: ast.Lambda, code: CodeType) -> bool:
    """Say whether a lambda's body holds all of some compiled code. A line can have several lambdas."""
    first, last = (node.body.lineno, node.body.col_offset), (node.body.end_lineno, node.body.end_col_offset)
    places = [((row, column), (end_row, end)) for row, end_row, column, end in code.co_positions() if end]
    inside = [first <= start and end <= last for start, end in places]
    return node.lineno == code.co_firstlineno and any(inside)
