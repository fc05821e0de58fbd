"""The grammar of a nonlinear formula: text in, a tree out. Python's own parser never sees the text.

either     = both {"|" both}
both       = negation {"&" negation}
negation   = "!" negation | comparison
comparison = sum [("<" | "<=" | ">" | ">=" | "==" | "!=") sum]
sum        = product {("+" | "-") product}
product    = signed {("*" | "/") signed}
signed     = ("+" | "-") signed | atom [("**" | "^") signed]
atom       = number | name | `any name` | "text" | name "(" argument {"," argument} ")" | "(" either ")"
argument   = [name "="] either

The operators bind as they do in R.
"""

from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple, NoReturn

from qrwidgets.errors import ArgumentError
from qrwidgets.models.formula import notation

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

_DEEPEST = 100  # operations in a chain; a walk of the tree takes two calls for each, and Python allows 1,000
_MOST_NESTED = 50  # brackets and signs; the parser takes some fifteen calls for each
_BACKTICKS = "Put an unusual column name in backticks"
_HINTS = {
    "[": 'For a parameter that differs by group, write (a + extra * (lot == "B"))',
    "%in%": 'Join comparisons with |, as in (lot == "A" | lot == "B")',
    "%%": "For a remainder, write x - 7 * floor(x / 7)",
    "=": "To compare, write ==",
    "$": "Write the column's name alone",
}


class Node(NamedTuple):
    """A "number", "name" or "text" with its value, or a "call" of the operator or function in `value`."""

    kind: str
    value: Any
    arguments: tuple["Node", ...] = ()
    depth: int = 0
    keyword: str = ""
    """The name under which it was passed to a function, as 10 is in ``log(x, base = 10)``."""

    def walk(self) -> Iterator["Node"]:
        """Visit this node and all below it, from left to right."""
        yield self
        for argument in self.arguments:
            yield from argument.walk()


def split_formula(formula: str) -> tuple[str, str]:
    """Give the text on each side of a formula's tilde. One inside a quoted name does not count."""
    match notation.split(formula, "~"):
        case [response, mean] if response and mean:
            return response, mean
    raise ArgumentError(f'formula must be "response ~ mean", as in "y ~ a * exp(b * x)"; got {formula!r}.')


def refuse(text: str, reason: str) -> NoReturn:
    """Say why some text is not an expression."""
    raise ArgumentError(f"Cannot read {text!r}: {reason}.")


def parse(text: str) -> Node:
    """Turn arithmetic into a tree."""
    parser = _Parser(text)
    tree = parser.either()
    if parser.tokens:
        parser.expected("an operator, such as *,")
    return tree


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.nesting = text, 0
        self.tokens = notation.tokenize(text)[::-1]

    def take(self, symbols: Collection[str]) -> str:
        return self.tokens.pop().text if self.tokens and self.tokens[-1].text in symbols else ""

    def expected(self, wanted: str) -> NoReturn:
        if not self.tokens:
            refuse(self.text, f"{wanted} is missing at the end")
        place = f"before {self.tokens[-1].text!r}, at character {self.tokens[-1].start + 1}"
        hints = [hint for sign, hint in _HINTS.items() if self.text.startswith(sign, self.tokens[-1].start)]
        refuse(self.text, f"{wanted} is needed {place}. {hints[0] if hints else _BACKTICKS}")

    def require_shallow(self, depth: int, most: int = _DEEPEST) -> None:
        if depth > most:
            refuse(self.text, f"it is more than {most} operations deep. Write the model as a function")

    def call(self, name: str, *arguments: Node) -> Node:
        depth = 1 + max(argument.depth for argument in arguments)
        self.require_shallow(depth)
        return Node("call", name, arguments, depth)

    def chain(self, symbols: Collection[str], operand: Callable[[], Node]) -> Node:
        node = operand()
        while symbol := self.take(symbols):
            node = self.call(symbol, node, operand())
        return node

    def either(self) -> Node:
        return self.chain(("|",), lambda: self.chain(("&",), self.negation))

    def negation(self) -> Node:
        times = 0
        while self.take(("!",)):
            times += 1
        node = self.comparison()
        for _ in range(times):
            node = self.call("==", node, Node("number", 0.0))
        return node

    def comparison(self) -> Node:
        node = self.sum()
        return self.call(symbol, node, self.sum()) if (symbol := self.take(COMPARISONS)) else node

    def sum(self) -> Node:
        return self.chain(("+", "-"), lambda: self.chain(("*", "/"), self.signed))

    def signed(self) -> Node:
        self.nesting += 1
        self.require_shallow(self.nesting, _MOST_NESTED)
        if sign := self.take(("+", "-")):
            node = self.call(sign, Node("number", 0.0), self.signed())
        else:
            node = self.atom()
            if self.take(("**", "^")):
                node = self.call("**", node, self.signed())
        self.nesting -= 1
        return node

    def atom(self) -> Node:
        if self.take(("(",)):
            return self.closed(self.either())
        if not self.tokens or self.tokens[-1].kind == "symbol":
            self.expected("a name or a number")
        token = self.tokens.pop()
        kind, word = token.kind, token.text
        if kind == "number":
            return Node("number", float(word))
        if kind != "name":
            return Node("text" if kind == "text" else "name", word[1:-1])
        if not self.take(("(",)):
            return Node("name", word)
        arguments = [self.argument()]
        while self.take((",",)):
            arguments.append(self.argument())
        return self.closed(self.call(word.removeprefix("np."), *arguments))

    def argument(self) -> Node:
        keyword = ""
        if len(self.tokens) > 1 and self.tokens[-1].kind == "name" and self.tokens[-2].text == "=":
            keyword = self.tokens.pop().text
            self.tokens.pop()
        return self.either()._replace(keyword=keyword)

    def closed(self, node: Node) -> Node:
        if not self.take((")",)):
            self.expected("an operator or a closing bracket")
        return node
