"""The call that made a result, recorded when it is made, so that a report or an explorer can print it."""

import copy
import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cache
from typing import Any

import pandas as pd

from qrwidgets.data import columns as table_columns
from qrwidgets.data import function_source, source
from qrwidgets.errors import ArgumentError

_LONGEST_INLINE = 60  # characters, or half a line; a list, an array or a dict that needs more gets a variable


class Call(str):
    """The call that made a result, as text: ``qr.glm('y ~ x', data, family='binomial')``.

    Arguments at their defaults are left out. A table, a long list or a function stands in it by the name of its
    argument. The call keeps a copy of each, so that later changes to them do not change it.

    Attributes
    ----------
    function : str
        The name of the function, such as "glm".
    arguments : dict
        The values by name. Of the table, the columns that the model or its checks read are kept.
    columns : tuple
        The columns that the model's terms and groups read.
    """

    function: str
    arguments: dict[str, Any]
    columns: tuple[Hashable, ...]
    _parameters: Mapping[str, Any]

    def script(self, name: str = "fit") -> str:
        """Write Python statements that rebuild the data and repeat the call.

        Parameters
        ----------
        name : str
            The variable that receives the result.

        Returns
        -------
        str
            Statements that need ``import pandas as pd`` and ``import qrwidgets as qr`` before them.

        Raises
        ------
        ArgumentError
            If an argument cannot be written, as a function whose source is lost cannot.
        """
        if not isinstance(name, str) or not name.isidentifier():
            raise ArgumentError(f"name must be a Python variable's name; got {name!r}.")
        variables = {key: value for key, value in self.arguments.items() if _inline(value) is None}
        # Other results come first: their scripts have variables of their own, such as `data`.
        order = sorted(variables, key=lambda key: not _has_call(variables[key]))
        return "".join(_assignment(key, variables[key]) for key in order) + f"{name} = {self}\n"


def record(function: Callable[..., Any], arguments: Mapping[str, Any], columns: Iterable[Hashable] = ()) -> Call:
    """Record a call of a public function.

    Parameters
    ----------
    function : callable
        The function, which is public under its own name.
    arguments : dict
        Its arguments as they were given: ``dict(locals())``, taken in its first statement.
    columns : iterable
        The columns of the argument `data` that the model reads. Those that an argument names, as ``weights="w"``
        does, are kept as well.
    """
    return _recorded(function.__name__, _defaults(function), arguments, tuple(dict.fromkeys(columns)))


def updated(call: Call, **changes: Any) -> Call:
    """Give the call with some arguments changed, as R's `update` does, for a fit that is derived from another."""
    return _recorded(call.function, call._parameters, call.arguments | changes, call.columns)  # noqa: SLF001


@cache
def _defaults(function: Callable[..., Any]) -> dict[str, Any]:
    return {name: parameter.default for name, parameter in inspect.signature(function).parameters.items()}


def _recorded(
    function: str, parameters: Mapping[str, Any], arguments: Mapping[str, Any], columns: tuple[Hashable, ...]
) -> Call:
    if unknown := arguments.keys() - parameters.keys():
        raise TypeError(f"{function} has no argument {min(unknown)!r}.")
    given = {
        name: arguments[name]
        for name, default in parameters.items()
        if name in arguments and not (type(arguments[name]) is type(default) and arguments[name] == default)
    }
    kept = {name: _table(given, columns) if name == "data" else _snapshot(value) for name, value in given.items()}

    # The formula and the data stand by position, as people write them, and the rest by name.
    first_two = list(parameters)[:2]
    written: list[str] = []
    for position, (name, value) in enumerate(kept.items()):
        text = _inline(value) or name
        written.append(text if list(kept)[: position + 1] == first_two[: position + 1] else f"{name}={text}")
    call = Call(f"qr.{function}({', '.join(written)})")
    vars(call).update(function=function, arguments=kept, columns=columns, _parameters=parameters)
    return call


def _table(given: Mapping[str, Any], columns: Iterable[Hashable]) -> pd.DataFrame:
    """Copy the columns that the call reads. All rows stay, so that a rerun drops and names the same ones."""
    frame = table_columns.as_frame(given["data"])
    wanted = {*columns, *(value for value in given.values() if isinstance(value, str))}
    return frame.take([j for j, name in enumerate(frame.columns.tolist()) if name in wanted], axis=1)


def _has_call(value: Any) -> bool:
    return not isinstance(value, pd.DataFrame | pd.Series) and isinstance(getattr(value, "call", None), Call)


def _snapshot(value: Any) -> Any:
    """Copy a value that its owner could change. A result is frozen already."""
    if isinstance(value, type({}.keys()) | type({}.values())):
        return list(value)
    if isinstance(value, Mapping):
        return {key: _snapshot(item) for key, item in value.items()}
    return value if callable(value) or _has_call(value) else copy.deepcopy(value)


def _inline(value: Any) -> str | None:
    """Write a value that is short enough to stand in the call; None for one that needs a variable."""
    is_collection = isinstance(value, list | tuple | dict) or getattr(value, "ndim", 0) > 0
    if isinstance(value, pd.DataFrame | pd.Series) or (is_collection and len(value) > _LONGEST_INLINE):
        return None
    try:
        text = source.literal(value)
    except ArgumentError:
        return None
    return None if is_collection and len(text) > _LONGEST_INLINE else text


def _assignment(name: str, value: Any) -> str:
    if isinstance(value, pd.DataFrame):
        return source.table_with_history(value, name)
    if _has_call(value):
        return str(value.call.script(name))
    return function_source.definition(value, name) if callable(value) else f"{name} = {source.literal(value)}\n"
