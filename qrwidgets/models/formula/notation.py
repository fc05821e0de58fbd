"""A formula's text, before anything in it is evaluated: the one tokenizer, and the ways to cut text at its tokens."""

import itertools
import re
from typing import Any, NamedTuple

from qrwidgets.errors import ArgumentError

# A quotation mark that follows a letter or a digit opens no text: it is an apostrophe, or stands for feet or inches.
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d][\w.]*)
      | (?P<quoted>`[^`]+`)
      | (?P<text>(?<!\w)(?:"[^"]*"|'[^']*'))
      | (?P<symbol>\*\*|[<>=!]=|\S)""",
    re.VERBOSE,
)
_OPENING = {")": "(", "]": "[", "}": "{"}


class Token(NamedTuple):
    """One word or sign of a formula."""

    kind: str
    """A "number", a "name", a name "quoted" in backticks, a "text" in quotation marks, or a "symbol"."""
    text: str
    start: int
    depth: int
    """How many pairs of brackets enclose it. A bracket stands outside its own pair."""

    @property
    def end(self) -> int:
        """The position after its last character."""
        return self.start + len(self.text)


def tokenize(text: str) -> list[Token]:
    """Cut any text into tokens. A bracket without a partner encloses nothing."""
    matches = list(_TOKEN.finditer(text))
    depths = [0] * len(matches)
    unclosed: list[int] = []
    for position, match in enumerate(matches):
        if match[0] in _OPENING.values():
            unclosed.append(position)
        elif unclosed and matches[unclosed[-1]][0] == _OPENING.get(match[0]):
            for inside in range(unclosed.pop() + 1, position):
                depths[inside] += 1
    return [Token(str(m.lastgroup), m[0], m.start(), depth) for m, depth in zip(matches, depths, strict=True)]


def split(text: str, symbol: str) -> list[str]:
    """Split text wherever a symbol stands outside all brackets and quotations, and strip the pieces."""
    pieces, start = [], 0
    for token in tokenize(text):
        if token.text == symbol and not token.depth:
            pieces.append(text[start : token.start].strip())
            start = token.end
    return [*pieces, text[start:].strip()]


def sides(formula: Any) -> tuple[str, str]:
    """Split a formula at its first tilde into the response, which may be absent, and the rest."""
    if not isinstance(formula, str):
        raise ArgumentError(f'The model must be a formula such as "x1 * x2", or a fit; got {type(formula).__name__}.')
    for token in tokenize(formula):
        if token.text == "~" and not token.depth:
            return formula[: token.start].strip(), formula[token.end :].strip()
    return "", formula.strip()


def is_enclosed(text: str) -> bool:
    """Say whether one pair of round brackets holds all of the text."""
    return [token.text for token in tokenize(text) if not token.depth] == ["(", ")"] and text.strip()[0] == "("


def outside_calls(text: str) -> list[Token]:
    """Give the tokens that belong to the formula's own grammar, in which ``|`` and ``^`` are not Python's.

    A call such as ``log(x)`` is left as its function's name, and Python code in braces as one name.
    """
    kept: list[Token] = []
    skipping_at: int | None = None  # the depth of the brackets whose contents are being passed over
    for token in tokenize(text):
        if skipping_at is not None:
            if token.depth == skipping_at:
                skipping_at = None
        elif token.text == "{":
            kept.append(token._replace(kind="name"))
            skipping_at = token.depth
        elif token.text == "(" and kept and kept[-1].kind == "name" and kept[-1].end == token.start:
            skipping_at = token.depth
        else:
            kept.append(token)
    return kept


def mentioned(text: str) -> set[str]:
    """List the names that may be columns: not those of functions, of keyword arguments, or after a dot."""
    tokens, names = tokenize(text), set()
    words = ["", "", *(token.text for token in tokens), ""]
    for position, token in enumerate(tokens):
        before, after = words[position : position + 2], words[position + 3]
        if token.kind == "quoted" or (token.kind == "text" and before == ["Q", "("]):
            names.add(token.text[1:-1])
        elif token.kind == "name" and before[1] != "." and ("." in token.text or after not in ("(", "=")):
            names.add(token.text.partition(".")[0])
    return names


def called(text: str) -> set[str]:
    """List the functions and methods that some text calls, each by the last part of its name."""
    tokens = tokenize(text)
    pairs = itertools.pairwise(tokens)
    return {token.text.rpartition(".")[2] for token, after in pairs if token.kind == "name" and after.text == "("}


def quoted(name: str) -> str:
    """Write a column's name so that a formula looks it up, and runs none of it."""
    if "`" in name:
        raise ArgumentError(f"A formula cannot name the column {name!r}. Take the backtick out of its name.")
    return name if name.isidentifier() else f"`{name}`"
