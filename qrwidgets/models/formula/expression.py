"""One variable of a formula, such as ``log(dose)``: which of its names are columns, and what it is called."""

import ast
import difflib
import re
import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from qrwidgets.models.formula import functions, notation
from qrwidgets.models.formula.syntax import COMPARISONS, FormulaError, Node

# Options that are TRUE or FALSE. There T means TRUE, even beside a column named T.
_SWITCHES = {"raw", "ordered", "center", "scale", "intercept", "right", "include_lowest", "na_rm", "lower_tail", "drop"}
_TRUTHS = {"T": True, "F": False}
_R_CONTRASTS = ("sum", "treatment", "helmert", "poly", "SAS")  # which R's C() takes without "contr."


class UnknownColumn(FormulaError):
    """A name that is neither a column nor anything else that a formula knows."""


@dataclass(frozen=True)
class Expression:
    """A column, or something that is computed from columns."""

    name: str
    """What its coefficients are called after."""
    tree: Node
    """In which each name has become a "column", "function", "module", "constant" or "local" variable."""
    from_r: bool = False
    """Whether it has a spelling that is R's and not formulaic's."""

    @classmethod
    def of(cls, node: Node, columns: Collection[str]) -> "Expression":
        """Look up the names in a tree.

        In formulaic's spelling it gets formulaic's name, as ``I(x ** 2)``. In R's it is named as it was typed.
        """
        node = node.ungrouped
        if node.kind in ("name", "quoted") and node.value in columns:
            return cls(node.value, Node("column", node.value, text=node.value))
        binder = _Binder(columns)
        tree = binder.bound(node, frozenset())
        text = node.parts[0].text if node.kind == "braces" else node.text
        plain = None if binder.from_r or node.kind in ("unary", "binary") else _as_python_writes_it(text)
        return cls(plain or re.sub(r"\s*\n\s*", " ", text), tree, plain is None)

    @property
    def column(self) -> str | None:
        """The column, if the expression is nothing more."""
        return self.tree.value if self.tree.kind == "column" else None

    @property
    def inner(self) -> Node:
        """The tree without any ``I()`` round it."""
        return self.tree.parts[-1] if self.tree.function == "I" else self.tree

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The columns that it reads."""
        return columns_of(self.tree)

    @cached_property
    def uses(self) -> frozenset[tuple[str, str]]:
        """Each column, with how it is used: as it "stands", as a "label", as a "number", or "compared" for equality."""
        return frozenset(_uses(self.tree, "stands"))

    @cached_property
    def categories(self) -> frozenset[str]:
        """The columns that it makes categories of, by ``C``, ``factor`` or their kin."""
        return frozenset(self.columns if self.inner.function in functions.CATEGORIES else ())

    @cached_property
    def row_by_row(self) -> bool:
        """Whether its value in a new row is sure to depend on no other new row."""
        return _row_by_row(self.tree)


def columns_of(tree: Node) -> tuple[str, ...]:
    """List the columns that a tree reads."""
    return tuple(dict.fromkeys(node.value for node in tree.walk() if node.kind == "column"))


def _uses(node: Node, use: str) -> Iterator[tuple[str, str]]:
    if node.kind == "column":
        yield node.value, use
    if node.function in functions.CATEGORIES or (node.kind == "attribute" and node.value in ("str", "cat")):
        use = "label"
    elif node.kind == "binary" and node.value in ("==", "!=", "%in%"):
        use = "compared"
    elif node.function != "I" and node.kind != "keyword":
        use = "number"
    for part in node.parts:
        yield from _uses(part, use)


def _row_by_row(node: Node) -> bool:
    if not columns_of(node):
        return node.kind != "call" or node.function in {*functions.ROW_BY_ROW, "c", "seq"} or "contr" in node.text
    if node.function in functions.SUMMARIES:
        return True
    if node.kind == "call":
        callee, *arguments = node.parts
        of_numpy = callee.kind == "attribute" and callee.parts[0].kind == "module"
        known = of_numpy and (callee.value == "where" or isinstance(getattr(np, callee.value, None), np.ufunc))
        return (known or node.function in functions.ROW_BY_ROW) and all(map(_row_by_row, arguments))
    if node.kind == "binary" and node.value in ("%in%", "in", "not in", "@") and columns_of(node.parts[1]):
        return False
    return node.kind in ("column", "unary", "binary", "keyword") and all(map(_row_by_row, node.parts))


def _as_python_writes_it(text: str) -> str | None:
    """Give text with Python's own spacing and quotation marks; None if it is not Python. Nothing is run."""
    names, pieces, end = [], [], 0
    for token in notation.tokenize(text):
        if token.text == "^":
            return None
        if token.kind == "quoted" or (token.kind == "name" and not token.text.isascii()):
            names.append(token.text)
            pieces += [text[end : token.start], f" _name_{len(names) - 1}_ "]
            end = token.end
    try:
        with warnings.catch_warnings(action="ignore"):
            written = ast.unparse(ast.parse(f"({''.join(pieces)}{text[end:]})", mode="eval"))
    except (SyntaxError, ValueError):
        return None
    return re.sub(r"_name_(\d+)_", lambda found: names[int(found[1])], written) if names else written


class _Binder:
    """Says what each name stands for. Before a bracket it is a function, and elsewhere a column if there is one."""

    def __init__(self, columns: Collection[str]) -> None:
        self.columns, self.from_r = columns, False

    def bound(self, node: Node, local: frozenset[str]) -> Node:
        match node.kind:
            case "group" | "braces":
                return self.bound(node.parts[0], local)
            case "quoted":
                return self.column(node.value)
            case "name":
                return self.name(node.value, local)
            case "call":
                return self.call(node, local)
            case "keyword" if node.value in _SWITCHES and node.parts[0].text in _TRUTHS:
                return replace(node, parts=(self.truth(node.parts[0]),))
            case "keyword" if node.value in ("out", "inplace"):
                raise FormulaError(f"A term may not write to a column. Leave out {node.text}.")
            case "binary" if node.value in ("==", "!=") and node.parts[1].text in _TRUTHS.keys() - self.columns:
                return replace(node, parts=(self.bound(node.parts[0], local), self.truth(node.parts[1])))
            case "attribute":
                return self.attributes(self.bound(node.parts[0], local), [node.value])
            case "lambda" | "for":
                body = self.bound(node.parts[0], local | set(node.value))
                return replace(node, parts=(body, *(self.bound(part, local) for part in node.parts[1:])))
            case "binary" if node.value in ("&", "|") and not local:  # Python would need brackets round a comparison
                self.from_r |= any(part.kind == "binary" and part.value in COMPARISONS for part in node.parts)
        node = replace(node, parts=tuple(self.bound(part, local) for part in node.parts))
        if node.kind == "index" and node.parts[0].kind == "column":
            _refuse_ambiguous_index(node)
        return node

    def column(self, name: str) -> Node:
        if name not in self.columns:
            raise UnknownColumn(name)
        return Node("column", name, text=f"`{name}`")

    def truth(self, node: Node) -> Node:
        self.from_r = True
        return Node("constant", _TRUTHS[node.text], text=node.text)

    def name(self, name: str, local: frozenset[str], called: bool = False) -> Node:
        """Bind a name, whose dots may be part of a column's name or lead to attributes."""
        words = name.split(".")
        if words[0] in local:
            return self.attributes(Node("local", words[0], text=words[0]), words[1:])
        if name in self.columns and not called:
            return self.column(name)
        if len(words) > 1 and hasattr(functions.MODULES.get(words[0]), words[1]):
            return self.attributes(Node("module", words[0], text=words[0]), words[1:])
        for k in range(len(words) - 1, 0, -1):
            if (column := ".".join(words[:k])) in self.columns and hasattr(pd.Series, words[k]):
                return self.attributes(self.column(column), words[k:])
        if called:
            raise FormulaError(self.no_function(name))
        if name in (constants := functions.PYTHON_CONSTANTS | functions.R_CONSTANTS):
            self.from_r |= name in functions.R_CONSTANTS
            return Node("constant", constants[name], text=name)
        if name in ("int", "float", "str", "bool"):  # as in x.astype(int)
            return Node("function", name, text=name)
        raise UnknownColumn(name)

    def attributes(self, node: Node, names: list[str]) -> Node:
        for name in names:
            if name.startswith("_"):
                raise FormulaError(f"A formula cannot use the private attribute {name!r}.")
            node = Node("attribute", name, (node,), f"{node.text}.{name}")
        return node

    def call(self, node: Node, local: frozenset[str]) -> Node:
        callee, *arguments = node.parts
        name = node.function
        if (
            name.startswith("contr.")
            and any(part.kind == "constant" for part in arguments[:1])
            and (len(arguments) > 1 or name not in ("contr.treatment", "contr.SAS"))
        ):
            raise FormulaError(
                f'{node.text} needs no count of levels. Write C(g, contr.sum), or C(g, contr.treatment("label")).'
            )
        if name == "Q":
            if [argument.kind for argument in arguments] != ["constant"]:
                raise FormulaError('Q() takes the name of a column in quotation marks, as in Q("speed (m/s)").')
            return self.column(arguments[0].value)
        if name in functions.FUNCTIONS:
            self.from_r |= name not in functions.FORMULAIC
            callee = replace(callee, kind="function")
        elif not arguments and name.startswith("np.") and "np" in self.columns:  # np.mean() is the column's
            callee = self.attributes(self.column("np"), name.split(".")[1:])
        else:
            callee = self.name(name, local, called=True) if name else self.bound(callee, local)
        if callee.kind in ("column", "constant", "binary", "unary"):
            raise FormulaError(f"In {node.text}, write * before the bracket to multiply.")
        bound = [
            (name == "C" and place > 0 and self.contrasts(argument))
            or (name in functions.BASES and place > 0 and argument.text in _TRUTHS and self.truth(argument))
            or (callee.value in ("map", "apply", "transform") and self.passed(argument))
            or self.bound(argument, local)
            for place, argument in enumerate(arguments)
        ]
        return replace(node, parts=(callee, *bound))

    def contrasts(self, node: Node) -> Node | None:
        """Bind the name of some contrasts, which a column of that name does not hide."""
        if node.kind == "keyword" and node.value in ("contrasts", "contr"):
            inner = self.contrasts(node.parts[0]) or self.bound(node.parts[0], frozenset())
            return replace(node, value="contrasts", parts=(inner,))
        if node.kind == "name" and node.value in _R_CONTRASTS:
            return self.attributes(Node("module", "contr", text="contr"), [node.value])
        return replace(node, kind="function") if node.kind == "name" and node.value in functions.CONTRASTS else None

    def passed(self, node: Node) -> Node | None:
        """Bind a function that is an argument, as in ``x.map(abs)``."""
        is_function = node.kind == "name" and node.value in functions.FUNCTIONS and node.value not in self.columns
        return replace(node, kind="function") if is_function else None

    def no_function(self, name: str) -> str:
        if name in functions.REMEDIES:
            return f"{name}() cannot be used here. {functions.REMEDIES[name]}"
        if name in self.columns:
            return f"{name!r} is a column and no function. To multiply, write {name} * (...)."
        near = difflib.get_close_matches(name.lower(), functions.FUNCTIONS, n=1, cutoff=0.75)
        remedy = f"Is it {near[0]}()?" if near else "Compute the term as a column of the table."
        return f"There is no function {name!r}. {remedy} A column's name that has brackets goes in backticks."


def _refuse_ambiguous_index(node: Node) -> None:
    """Refuse ``x[1]``, which is the first value in R and the second in Python."""
    index = node.parts[1]
    first = index.parts[0] if index.kind in ("slice", "unary") else index
    if first.kind == "constant" and first.value:
        name = notation.quoted(node.parts[0].value)
        raise FormulaError(
            f"{node.text} is ambiguous: R counts from 1, and Python from 0. For the first value, write {name}.iloc[0]."
        )
