"""The value of an expression in some rows. Its tree is walked: no text is ever run as code."""

import inspect
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError

from qrwidgets.data import columns
from qrwidgets.errors import ArgumentError, DataError, Error
from qrwidgets.models.formula import factors, functions, operators
from qrwidgets.models.formula.expression import Expression, UnknownColumn, columns_of
from qrwidgets.models.formula.syntax import FormulaError, Node

_ONE_VALUE = (int, float, str, np.generic, pd.Timestamp, pd.Timedelta)

Memory = dict[str, factors.State]
"""What each part of a formula has learnt from the fitted rows, by its text: levels, knots, a mean."""


@contextmanager
def evaluating(formula: str, frame: pd.DataFrame) -> Iterator[None]:
    """Turn any fault in a formula into an error that names it."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except Error:
        raise
    except UnknownColumn as error:
        columns.column(frame.iloc[:0], error.args[0])  # which raises, and lists the columns
        raise ArgumentError(f"In {formula!r}, put the column's name {error.args[0]!r} in quotation marks.") from None
    except MemoryError:
        raise DataError(f"There is too little memory for {formula!r} on {len(frame):,} rows. Use fewer.") from None
    except RecursionError:
        raise ArgumentError(f"The formula {formula!r} is nested too deeply. Compute a part as a column.") from None
    except (FormulaError, FormulaicError, SyntaxError, TypeError, ValueError, DataMismatchWarning) as error:
        raise ArgumentError(f"Cannot evaluate the formula {formula!r}: {_first_line(error)}") from None


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]


def evaluate(expression: Expression, frame: pd.DataFrame, memory: Memory) -> Any:
    """Give an expression's value. What it learns from these rows, unless it has learnt it before, goes in `memory`."""
    return _Evaluation(frame, memory).value(expression.tree, {}, labels=False)


def for_each_row(expression: Expression, frame: pd.DataFrame, memory: Memory) -> pd.Series:
    """Give the value of an expression that must be one column."""
    value = evaluate(expression, frame, memory)
    value = value.values if isinstance(value, factors.Coded) else value
    if np.ndim(value) == 2 and np.shape(value)[1] == 1:
        value = np.asarray(value)[:, 0]
    if np.shape(value) != (len(frame),):
        raise FormulaError(f"{expression.name} must have one value for each row.")
    return factors.series(value)


class _Evaluation:
    def __init__(self, frame: pd.DataFrame, memory: Memory) -> None:
        self.frame, self.memory = frame, memory

    def value(self, node: Node, local: Mapping[str, Any], labels: bool) -> Any:
        """Evaluate a node. One that sums up a column, as ``mean(x)`` does, keeps the value that it first had.

        `labels` says that the value is on its way to being a category, so that whole numbers stay whole.
        """
        may_sum_up = node.kind in ("call", "index", "attribute") and not local
        if may_sum_up and "value" in self.memory.get(node.text, ()):
            return self.memory[node.text]["value"]
        try:
            value = self.computed(node, local, labels)
        except (Error, _Explained, RecursionError, MemoryError):
            raise
        except Exception as error:  # a term may call any method of a column, and each has errors of its own
            raise _Explained(f"In {node.text}, {_reason(error)}.") from None
        if (
            may_sum_up
            and (isinstance(value, _ONE_VALUE) or node.function in ("quantile", "range"))
            and columns_of(node)
        ):
            self.memory[node.text] = {"value": value}
        return value

    def computed(self, node: Node, local: Mapping[str, Any], labels: bool) -> Any:
        def of(part: Node, **more: Any) -> Any:
            return self.value(part, {**local, **more}, labels)

        match node.kind:
            case "constant":
                return node.value
            case "column":
                return self.column(node.value, labels)
            case "local":
                return local[node.value]
            case "function":
                return functions.FUNCTIONS[node.value]
            case "module":
                return functions.MODULES[node.value]
            case "unary":
                return operators.unary(node.value, of(node.parts[0]))
            case "binary":
                return operators.binary(node.value, of(node.parts[0]), of(node.parts[1]), int if labels else float)
            case "call":
                return self.call(node, local, labels or node.function in functions.CATEGORIES)
            case "attribute":
                return getattr(of(node.parts[0]), node.value)
            case "index":
                return of(node.parts[0])[of(node.parts[1])]
            case "slice":
                return slice(*map(of, node.parts))
            case "list" | "tuple":
                return (list if node.kind == "list" else tuple)(map(of, node.parts))
            case "dict":
                return dict(zip(map(of, node.parts[::2]), map(of, node.parts[1::2]), strict=True))
            case "if":
                return of(node.parts[0 if of(node.parts[1]) else 2])
            case "lambda" | "for":

                def body(*values: Any) -> Any:
                    return self.value(node.parts[0], {**local, **dict(zip(node.value, values, strict=True))}, labels)

                if node.kind == "lambda":
                    return body
                return [body(*item) if len(node.value) > 1 else body(item) for item in of(node.parts[1])]
        raise FormulaError("= names an argument of a function. To compare, write ==")

    def column(self, name: str, labels: bool) -> pd.Series:
        """Copy a column, so that nothing can write to it. Integers become floats, whose products do not wrap round."""
        cells = self.frame[name]
        if cells.dtype.kind == "f" or (cells.dtype.kind in "iu" and not labels):
            return pd.Series(cells.to_numpy(dtype=float, copy=True), copy=False)
        if cells.dtype.kind in "biu" or isinstance(cells.dtype, pd.StringDtype):
            values = cells.to_numpy(dtype=getattr(cells.dtype, "numpy_dtype", None), copy=True)
            return pd.Series(values, dtype=values.dtype, copy=False)
        return cells.reset_index(drop=True).copy()

    def call(self, node: Node, local: Mapping[str, Any], labels: bool) -> Any:
        callee, *parts = node.parts
        function, name = self.value(callee, local, labels), node.function
        arguments = [self.value(part, local, labels) for part in parts if part.kind != "keyword"]
        options = {part.value: self.value(part.parts[0], local, labels) for part in parts if part.kind == "keyword"}
        if name == "seq" and "from" in options:
            arguments.insert(0, options.pop("from"))
        if isinstance(function, np.ufunc) and len(arguments) != function.nin:  # numpy would write to the next one
            hint = " For more, write pmax() or pmin()" if function.__name__.endswith(("imum", "max", "min")) else ""
            raise FormulaError(f"{callee.text} takes {function.nin}, not {len(arguments)} arguments.{hint}".rstrip("."))
        if name in functions.NUMERIC or (isinstance(function, np.ufunc) and "d" in "".join(function.types)):
            if name or function.types[-1][-1] != "?" or function.nin == 1:
                arguments = [operators.numbers(argument) for argument in arguments]
        elif name in functions.BASES:
            arguments[:1] = map(operators.numbers, arguments[:1])
        if name in functions.STATEFUL:
            options["_state"] = self.memory.setdefault(node.text, {})
        try:
            return function(*arguments, **options)
        except TypeError:
            _check_arguments(callee.text, function, arguments, options)
            raise


class _Explained(FormulaError):
    """A fault whose message already says where it is."""


def _reason(error: Exception) -> str:
    if isinstance(error, FormulaError):
        return str(error)
    if isinstance(error, ValueError) and re.search("broadcast|[Ll]engths? ", str(error)):
        return "the parts differ in length, and values are not recycled. To compare with several, write x %in% c(1, 2)"
    if isinstance(error, KeyError | IndexError):
        return "there is no such element"
    if isinstance(error, AttributeError) and error.name:
        return f"there is no method or attribute {error.name!r}"
    return f"the values do not suit the operation ({_first_line(error).rstrip('.')})"


def _check_arguments(name: str, function: Callable[..., Any], arguments: list[Any], options: dict[str, Any]) -> None:
    """List a function's arguments, if these are not they."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # some that are written in C do not say
        return
    try:
        signature.bind(*arguments, **options)
    except TypeError:
        taken = [word if name in ("bs", "C") else word.replace("_", ".") for word in signature.parameters]
        taken = [word for word in taken if word[0] not in "._"]
        raise FormulaError(f"{name}() takes {', '.join(taken) or 'no arguments'}") from None
