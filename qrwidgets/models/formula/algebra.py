"""From a formula to its response, its terms and its offsets, by the algebra of Wilkinson and Rogers (1973)."""

import functools
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import formulaic
import pandas as pd
from formulaic.parser import DefaultOperatorResolver
from formulaic.parser.types import Factor, OrderedSet, Term

from qrwidgets.errors import ArgumentError
from qrwidgets.models.formula import notation, size, syntax
from qrwidgets.models.formula.evaluation import evaluating
from qrwidgets.models.formula.expression import Expression, UnknownColumn
from qrwidgets.models.formula.syntax import FormulaError, Node

_OPERATORS = DefaultOperatorResolver().operator_table
_OF_TERMS = ("+", "-", "*", "/", ":", "^", "%in%")
_INTERCEPT = Term([Factor("1", eval_method="literal")])
_MOST_PRODUCTS = 100 * size.MOST_COLUMNS  # formed in one step, most of them repeats; this many take about a second


@dataclass(frozen=True)
class Parsed:
    """A formula, taken apart."""

    left: tuple[Expression, ...]
    """The response; or the two counts of ``cbind(events, others)``."""
    terms: formulaic.SimpleFormula
    offsets: tuple[Expression, ...]
    named: frozenset[str]
    """The columns that the right side names, with those that it takes out again, as in ``. - id``."""
    notes: tuple[str, ...] = ()
    """Where R would read the formula in another way."""

    @property
    def expressions(self) -> list[Expression]:
        """Everything that is evaluated."""
        return [*self.left, *expressions_of(self.terms), *self.offsets]


def expression_of(factor: Factor) -> Expression | None:
    """Give what a factor stands for; None for a number, such as the intercept's 1."""
    return factor.metadata.get("expression")


def expressions_of(terms: Iterable[Term]) -> list[Expression]:
    """List what the factors of some terms stand for, each once."""
    factors = dict.fromkeys(factor for term in terms for factor in term.factors)
    return [expression for factor in factors if (expression := expression_of(factor))]


def used_columns(parsed: Parsed | Iterable[Term], frame: pd.DataFrame) -> list[str]:
    """List the columns that a formula or some terms read, in the table's order."""
    expressions = parsed.expressions if isinstance(parsed, Parsed) else expressions_of(parsed)
    read = {name for expression in expressions for name in expression.columns}
    return [name for name in frame.columns.tolist() if name in read]


def parse(formula: Any, frame: pd.DataFrame) -> Parsed:
    """Parse a formula with two sides, and check the columns that it names."""
    if not isinstance(formula, str):
        raise ArgumentError(f'formula must be text, as in "y ~ x"; got {type(formula).__name__}.')
    with evaluating(formula, frame):
        return _parsed(formula, _names(frame))


def parse_expression(text: str, frame: pd.DataFrame) -> Expression:
    """Parse arithmetic on columns. Text that is a column's name is that column, whatever else it could be."""
    with evaluating(text, frame):
        names = _names(frame)
        return Expression.of(Node("quoted", text) if text in names else syntax.parse(text, names), names)


def _names(frame: pd.DataFrame) -> tuple[str, ...]:
    return tuple(name for name in frame.columns.tolist() if isinstance(name, str))


@functools.lru_cache(maxsize=64)  # more formulas than an explorer or a selection of terms goes back and forth between
def _parsed(formula: str, names: tuple[str, ...]) -> Parsed:
    """Parse once for a loop of fits."""
    sides = notation.split(formula, "~")
    if len(sides) != 2 or not sides[0]:
        raise ArgumentError(f'formula must be "response ~ terms"; got {formula!r}.')
    columns = dict.fromkeys(names)
    left = _left(syntax.parse(sides[0], columns).ungrouped, columns)
    expansion = _Expansion(columns, [name for name in names if not any(name in part.columns for part in left)])
    terms = list(expansion.terms(syntax.parse(sides[1], columns)))
    if _INTERCEPT in terms:  # from (1 + a):(1 + b)
        terms.remove(_INTERCEPT)
        expansion.intercept = True
    if len(left) == 1 and any(expressions_of([term]) == list(left) for term in terms):
        raise FormulaError(f"The response {left[0].name!r} is on the right side too. Take it out.")
    if len({frozenset(filter(expression_of, term.factors)) for term in terms}) < len(terms):
        raise FormulaError("A term is there twice, multiplied by different numbers. Write arithmetic inside I().")
    if expansion.intercept and any(str(term) == "Intercept" for term in terms):
        raise ArgumentError("The column 'Intercept' would replace the model's own. Rename it, or write + 0.")
    terms = formulaic.SimpleFormula([_INTERCEPT, *terms] if expansion.intercept else terms)
    named = frozenset(name for part in expressions_of([Term(expansion.factors.values())]) for name in part.columns)
    return Parsed(left, terms, tuple(expansion.offsets.values()), named, tuple(dict.fromkeys(expansion.notes)))


def _left(node: Node, columns: Collection[str]) -> tuple[Expression, ...]:
    """Read the left side, which is arithmetic."""
    if node.kind == "binary" and node.value == "|":
        raise FormulaError(f"For events out of a number tested, give trials=. For a condition, write I({node.text}).")
    parts = [node]
    if node.function == "cbind":
        parts = [part.parts[0] if part.kind == "keyword" else part for part in node.parts[1:]]
        if len(parts) != 2:
            raise FormulaError("cbind() takes two counts, as in cbind(events, others). Fit other responses one by one.")
    left = tuple(Expression.of(part, columns) for part in parts)
    if not any(part.columns for part in left):
        raise UnknownColumn(node.text)
    return left


class _Expansion:
    """Expands the right side. The intercept and the offsets are no terms, and are gathered on the way."""

    def __init__(self, columns: Collection[str], unused: list[str]) -> None:
        self.columns, self.unused = columns, unused
        self.intercept = True
        self.offsets: dict[Node, Expression] = {}
        self.factors: dict[Node, Factor] = {}
        self.named: set[str] = {"1"}
        self.notes: list[str] = []

    def terms(self, node: Node, adding: bool = True, within: Node | None = None) -> OrderedSet[Term]:
        """Expand a sum, whose terms are added or else removed. `within` is the product that it is a part of."""
        found: dict[Term, None] = {}
        for sign, part in _summands(node):
            its_terms = self.summand(part, adding == (sign == "+"), within)
            for term in its_terms:
                if sign == "+":
                    found.setdefault(term)
                else:
                    found.pop(term, None)
        return OrderedSet(found)

    def summand(self, node: Node, adding: bool, within: Node | None) -> OrderedSet[Term]:
        if node.kind == "group":
            return self.terms(node.parts[0], adding, within)
        if node.kind == "unary" and node.value in "+-":
            if node.value == "-" and node.parts[0].ungrouped.kind != "constant":
                raise FormulaError(
                    f"{node.text} has nothing before it to be removed from. For a negative, write I({node.text})."
                )
            return self.summand(node.parts[0], adding == (node.value == "+"), within)
        if node.kind == "constant" and node.value == 1 and adding and within is not None and within.value == ":":
            self.notes.append(f"In {within.text}, the 1 multiplies as a term does. R would leave out its products.")
            return OrderedSet([_INTERCEPT])
        if node.kind == "constant":
            self.constant(node, adding, within)
            return OrderedSet()
        if node.function == "offset":
            self.offset(node, adding and within is None)
            return OrderedSet()
        if node.kind == "name" and node.value == ".":
            return OrderedSet(self.variable(Node("quoted", name)) for name in self.unused)
        if node.kind == "binary" and node.value in _OF_TERMS:
            return self.power(node) if node.value == "^" else self.product(node, adding)
        if node.kind == "binary":
            _check_bare_operator(node)
        return OrderedSet([self.variable(node)])

    def constant(self, node: Node, adding: bool, within: Node | None) -> None:
        if isinstance(node.value, str):
            raise FormulaError(f"{node.text} is text. Put a column's name in backticks: `{node.value}`.")
        crossed = within is not None and within.value == "*" and adding and node.value == 1
        if within is not None and not (crossed and node not in within.parts):
            raise FormulaError(
                f"In {within.text}, the operators combine terms. For arithmetic, write I({within.text})."
            )
        if node.value not in (0, 1):
            raise FormulaError(
                f"The number {node.text} is no term. Write arithmetic inside I(), as in I(x - {node.text}); a column "
                f"of that name is `{node.text}`."
            )
        self.intercept = adding == (node.value == 1)

    def offset(self, node: Node, added: bool) -> None:
        if not added or len(node.parts) != 2:
            raise FormulaError("offset() takes one expression, and can only be added: + offset(log(t)), + offset(-x).")
        expression = Expression.of(node.parts[1], self.columns)
        self.offsets[expression.tree] = expression

    def variable(self, node: Node) -> Term:
        expression = Expression.of(node, self.columns)
        if not expression.columns and node.kind == "name":
            raise UnknownColumn(node.value)
        plain = node.kind in ("name", "quoted") and expression.name == expression.column
        key = expression.tree if plain else Node("computed", parts=(expression.tree,))
        if key not in self.factors:
            if expression.name in self.named:
                raise FormulaError(f"Two different terms would be called {expression.name!r}. Rename the column.")
            self.named.add(expression.name)
            how = "lookup" if plain else "python"
            self.factors[key] = Factor(expression.name, eval_method=how, metadata={"expression": expression})
        return Term([self.factors[key]])

    def product(self, node: Node, adding: bool) -> OrderedSet[Term]:
        a, b = (self.operand(part, adding, node) for part in node.parts)
        if node.value == "%in%":  # a within b: the last terms of b/a, without b itself
            return _crossed(":", OrderedSet([Term(factor for term in b for factor in term.factors)]), a)
        return _crossed(node.value, a, b)

    def operand(self, node: Node, adding: bool, within: Node) -> OrderedSet[Term]:
        numbers = [part for part in within.parts if part.kind == "constant" and not isinstance(part.value, str)]
        if within.value == ":" and numbers == [node] and node.value != 0:  # formulaic's multiple, 2.5:x
            return OrderedSet([Term([Factor(repr(node.value), eval_method="literal")])])
        if not (terms := self.terms(node, adding, within)):
            raise FormulaError(f"In {within.text}, {node.text} holds no term.")
        return terms

    def power(self, node: Node) -> OrderedSet[Term]:
        """Cross terms with themselves. One term alone would stay as it is, though it reads as a square."""
        base, exponent = node.parts[0], node.parts[1].ungrouped.value
        if base.kind != "group" and base.text != ".":
            raise FormulaError(f"The power of a single term has no effect. For arithmetic, write I({node.text}).")
        if not isinstance(exponent, int) or exponent < 1:
            raise FormulaError(
                f"Terms are crossed to a whole order, as in (a + b)^2. For a power, write I({node.text})."
            )
        terms = crossed = self.operand(base, True, node)
        for _ in range(min(exponent, len(terms)) - 1):
            crossed = _crossed(":", crossed, terms)
        return crossed


def _summands(node: Node) -> Iterator[tuple[str, Node]]:
    """Give the parts of a sum with their signs, by a loop, since there may be thousands."""
    later = []
    while node.kind == "binary" and node.value in ("+", "-"):
        later.append((node.value, node.parts[1]))
        node = node.parts[0]
    yield "+", node
    yield from reversed(later)


def _crossed(symbol: str, a: OrderedSet[Term], b: OrderedSet[Term]) -> OrderedSet[Term]:
    """Apply one of formulaic's operators, unless that gives more terms than a model may have columns."""
    if len(a) * len(b) <= _MOST_PRODUCTS and len(terms := _OPERATORS[symbol][0].to_terms(a, b)) <= size.MOST_COLUMNS:
        return OrderedSet(terms)
    raise FormulaError(f"It is too large: the limit is {size.MOST_COLUMNS:,} terms. Cross fewer.")


def _check_bare_operator(node: Node) -> None:
    """Refuse a comparison, or the like, that was probably not meant to take in all that it does."""
    if node.value == "|":
        raise FormulaError(
            f"({node.text}) is a random term, for qr.lmm or qr.glmm. For a condition, write I({node.text})."
        )
    if node.value in ("%", "//", "@") or any(part.kind == "binary" and part.value in _OF_TERMS for part in node.parts):
        raise FormulaError(f"All of {node.text} would be one term. Put the part that is one term inside I().")
    for part in node.parts:
        if part.kind == "binary":
            _check_bare_operator(part)
