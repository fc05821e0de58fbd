"""The grammar of a formula: text in, a tree out. Nothing is looked up or computed here.

Operators have R's precedence, so ``x > 0 & z > 0`` and ``-x^2`` group as they do there. Python's spellings (``**``,
``%``, ``x.mean()``, lists, ``lambda`` and so on) are read beside R's.
"""

import ast
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any, NoReturn

from qrwidgets.models.formula import notation
from qrwidgets.models.formula.notation import Token

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

_CONDITION, _OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SPECIAL, _COLON, _SIGN, _POWER = range(1, 12)
_PRECEDENCE = {
    "|": _OR,
    "&": _AND,
    **dict.fromkeys((*COMPARISONS, "in", "not in"), _COMPARISON),
    **dict.fromkeys(("+", "-"), _SUM),
    **dict.fromkeys(("*", "/", "//", "%", "@"), _PRODUCT),
    **dict.fromkeys(("%%", "%/%", "%in%"), _SPECIAL),
    ":": _COLON,
    "^": _POWER,
}
_PREFIXES = {"+": _SIGN, "-": _SIGN, "~": _SIGN, "!": _NOT, "not": _NOT}
_SYNONYMS = {"**": "^", "||": "|", "or": "|", "&&": "&", "and": "&"}
_IN_PIECES = ("%in%", "%/%", "%%", "//", "||", "&&")  # which the tokenizer leaves as several tokens


class FormulaError(Exception):
    """A fault in a formula. `evaluating` adds the formula itself, and makes it an ArgumentError."""


@dataclass(frozen=True)
class Node:
    """A part of a formula. Two that differ only in how they were typed are equal."""

    kind: str
    """Says what `value` and `parts` hold:

    ==================================  ===================  ==========================================
    constant                            a number or text
    name, quoted                        the name
    unary, binary                       the operator         the operands
    call                                                     the function, then the arguments
    keyword, attribute                  the name             the argument; the object
    index, slice, list, tuple, dict                          as in Python
    group, braces                                            what stands inside
    if                                                       the value, the condition, the alternative
    lambda, for                         the variables        the body; and for "for", what it runs over
    ==================================  ===================  ==========================================
    """
    value: Any = None
    parts: tuple["Node", ...] = ()
    text: str = field(default="", compare=False)

    def walk(self) -> Iterator["Node"]:
        """Visit this node and all below it, from left to right."""
        waiting = [self]
        while waiting:
            yield (node := waiting.pop())
            waiting.extend(reversed(node.parts))

    @property
    def ungrouped(self) -> "Node":
        """What stands inside any round brackets."""
        return self.parts[0].ungrouped if self.kind == "group" else self

    @property
    def function(self) -> str:
        """The name of the function that this calls; empty if it is no call of a function by name."""
        return self.parts[0].value if self.kind == "call" and self.parts[0].kind in ("name", "function") else ""


def parse(text: str, columns: Collection[str]) -> Node:
    """Turn one side of a formula into a tree. A word such as ``not`` or ``2nd`` is a name if it is among `columns`."""
    parser = _Parser(text, columns)
    tree = parser.expression()
    if parser.tokens:
        parser.expected("an operator")
    return tree


def _tokens(text: str, columns: Collection[str]) -> list[Token]:
    """Cut text into tokens, and join those that are one word here."""
    joined: list[Token] = []
    for token in notation.tokenize(text):
        last = joined[-1] if joined else None
        if last and token.start < last.end:
            continue
        if piece := next((piece for piece in _IN_PIECES if text.startswith(piece, token.start)), ""):
            token = token._replace(text=piece)
        elif last and last.end == token.start and token.kind == "name":
            follows_value = len(joined) > 1 and joined[-2].end == last.start and joined[-2].text in (")", "]")
            if (last.kind == "number" or last.text == ".") and last.text + token.text in columns and not follows_value:
                token = joined.pop()._replace(kind="name", text=last.text + token.text)
            elif last.kind == "number" and token.text == "L":  # R's mark of an integer
                token = joined.pop()._replace(text=last.text + "L")
        joined.append(token)
    return joined


class _Parser:
    """Precedence climbing. `tokens` holds what is still to be read, with the next one last."""

    def __init__(self, text: str, columns: Collection[str]) -> None:
        self.text, self.columns, self.end = text, columns, 0
        self.tokens = _tokens(text, columns)[::-1]

    def peek(self, ahead: int = 1) -> str:
        return self.tokens[-ahead].text if len(self.tokens) >= ahead else ""

    def pop(self) -> Token:
        self.end = self.tokens[-1].end
        return self.tokens.pop()

    def take(self, word: str) -> bool:
        return self.peek() == word and bool(self.pop())

    def require(self, word: str) -> None:
        if not self.take(word):
            self.expected(repr(word))

    def expected(self, wanted: str) -> NoReturn:
        if not self.tokens:
            raise FormulaError(f"{wanted} is missing at the end of {self.text!r}.")
        if self.peek() == "$":
            raise FormulaError(f"Columns come from data=, so write {self.peek(2) or 'x'} alone, without a table and $.")
        if self.peek() == "=":
            raise FormulaError("To compare, write == and not =.")
        place = f"after {self.text[: self.end].strip()!r}" if self.end else "at the start"
        raise FormulaError(
            f"{wanted} is needed {place}, not {self.peek()!r}. Put an unusual column name in backticks, as in "
            "`speed (m/s)`."
        )

    @property
    def start(self) -> int:
        return self.tokens[-1].start if self.tokens else self.end

    def node(self, start: int, kind: str, value: Any = None, *parts: Node) -> Node:
        return Node(kind, value, parts, self.text[start : self.end])

    def expression(self, lowest: int = _CONDITION, colon: bool = True) -> Node:
        """Read while operators bind at least as tightly as `lowest`. In a slice or a dict, a colon is no operator."""
        start = self.start
        node, compared = self.operand(colon), False
        while True:
            words = 2 if (self.peek(), self.peek(2)) == ("not", "in") else 1
            symbol = "not in" if words == 2 else _SYNONYMS.get(self.peek(), self.peek())
            precedence = _PRECEDENCE.get(symbol, 0)
            if precedence < lowest or (symbol == ":" and not colon):
                break
            if compared and precedence == _COMPARISON:
                raise FormulaError("Comparisons cannot be chained. Write a < x & x < b.")
            compared = precedence == _COMPARISON
            for _ in range(words):
                self.pop()
            right = self.expression(precedence if symbol == "^" else precedence + 1, colon)
            node = self.node(start, "binary", symbol, node, right)
        if lowest == _CONDITION and self.take("if"):
            condition = self.expression(_OR)
            self.require("else")
            node = self.node(start, "if", None, node, condition, self.expression(colon=colon))
        return node

    def operand(self, colon: bool) -> Node:
        start, word = self.start, self.peek()
        if word in _PREFIXES and not (word == "not" and word in self.columns):
            self.pop()
            inner = self.expression(_PREFIXES[word], colon)
            return self.node(start, "unary", word if word in "+-" else "!", inner)
        if word == "lambda" and len(self.tokens) > 1 and self.tokens[-2].kind == "name":
            self.pop()
            variables = self.variables(":")
            return self.node(start, "lambda", variables, self.expression())
        node = self.atom()
        while True:
            if self.take("("):
                node = self.node(start, "call", None, node, *self.items(")"))
            elif self.take("["):
                node = self.node(start, "index", None, node, self.subscript())
            elif self.peek() == "." and len(self.tokens) > 1 and self.tokens[-2].kind == "name":
                self.pop()
                *first, last = self.pop().text.split(".")
                for name in first:
                    node = Node("attribute", name, (node,), f"{node.text}.{name}")
                node = self.node(start, "attribute", last, node)
            else:
                return node

    def atom(self) -> Node:
        start = self.start
        if self.take("("):
            items = self.items(")")
            alone = len(items) == 1 and not self.text[: self.end - 1].rstrip().endswith(",")
            return self.node(start, "group" if alone else "tuple", None, *items)
        if self.take("["):
            items = self.items("]")
            return items[0] if [item.kind for item in items] == ["for"] else self.node(start, "list", None, *items)
        if self.take("{"):
            return self.braces(start)
        if not self.tokens or (self.tokens[-1].kind == "symbol" and self.peek() != "."):
            self.expected("a name or a number")
        kind, word, *_ = self.pop()
        if kind == "number":
            word = word.removesuffix("L")
            return self.node(start, "constant", int(word) if word.isdigit() else float(word))
        if kind == "text":
            return self.node(start, "constant", ast.literal_eval(word) if "\\" in word else word[1:-1])
        return self.node(start, "quoted", word[1:-1]) if kind == "quoted" else self.node(start, "name", word)

    def items(self, closing: str) -> list[Node]:
        """Read arguments, or the members of a list, and their closing bracket."""
        items = []
        while not self.take(closing):
            start = self.start
            if self.peek(2) == "=" and self.tokens[-1].kind == "name":
                name, _ = self.pop().text, self.pop()
                item = self.node(start, "keyword", name.replace(".", "_"), self.expression())
            else:
                item = self.expression()
            if self.take("for"):
                variables = self.variables("in")
                item = self.node(start, "for", variables, item, self.expression(_OR))
            items.append(item)
            if self.peek() != closing and not self.take(","):
                self.expected(f"an operator or {closing!r}")
        return items

    def variables(self, closing: str) -> tuple[str, ...]:
        names = []
        while not self.take(closing):
            if not self.tokens or self.tokens[-1].kind != "name":
                self.expected(repr(closing))
            names.append(self.pop().text)
            self.take(",")
        return tuple(names)

    def subscript(self) -> Node:
        start = self.start
        axes: list[Node] = []
        while not axes or self.take(","):
            bounds: list[Node] = []
            while not bounds or self.take(":"):
                absent = self.peek() == ":" or (bool(bounds) and self.peek() in (",", "]"))
                bounds.append(Node("constant") if absent else self.expression(colon=False))
            axes.append(bounds[0] if len(bounds) == 1 else self.node(start, "slice", None, *bounds))
        index = axes[0] if len(axes) == 1 else self.node(start, "tuple", None, *axes)
        self.require("]")
        return index

    def braces(self, start: int) -> Node:
        """Read ``{arithmetic}`` or a dict, whose keys and values alternate in its parts."""
        parts = [self.expression(colon=False)]
        if self.take("}"):
            return self.node(start, "braces", None, *parts)
        while True:
            self.require(":")
            parts.append(self.expression(colon=False))
            if self.peek() != "}":
                self.require(",")
            if self.take("}"):
                return self.node(start, "dict", None, *parts)
            parts.append(self.expression(colon=False))
