"""The formula of a curve in one stimulus, as roles for a table's columns. It is never run as Python.

The left side is a column, arithmetic in columns, or ``cbind(responses, others)``. The right side is a column or
its natural logarithm. Text that is a column's name is that column, whatever signs it holds.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.data import columns
from qrwidgets.data.roles import selection
from qrwidgets.data.roles.reading import Question, Roles, invitation
from qrwidgets.display import as_arguments
from qrwidgets.errors import ArgumentError, DataError
from qrwidgets.models.formula import notation
from qrwidgets.models.nonlinear.expression import Expression
from qrwidgets.models.nonlinear.left_side import CATEGORY_FUNCTIONS, arithmetic, call_parts, column_named, evaluate
from qrwidgets.models.nonlinear.syntax import COMPARISONS, Node

_WHOLES = {1: "fraction", 100: "percent"}


@dataclass(frozen=True, eq=False)
class CurveFormula:
    """What a formula says of a table."""

    roles: Roles
    log: bool = False
    computed: dict[str, Expression] = field(default_factory=dict)
    """The columns that arithmetic makes, each named by its text."""
    is_fraction: bool = False
    """Whether the response is taken for a fraction because of its arithmetic."""

    @classmethod
    def read(cls, formula: Any, frame: pd.DataFrame, given: Roles) -> "CurveFormula":
        """Add a formula's roles to those that were given as arguments."""
        if formula is None:
            return cls(given)
        left, right = _sides(formula, given)
        stimulus, log = _stimulus(right, frame)
        made = cls(given._replace(stimulus=stimulus), log)
        function, arguments = ("", []) if column_named(left, frame) in frame.columns else call_parts(left)
        if function == "cbind":
            return made.with_two_outcomes(arguments, frame)
        if function in CATEGORY_FUNCTIONS:
            return made.with_category(arguments, frame)
        return made.with_response(left, frame)

    def sources(self, frame: pd.DataFrame) -> list[Hashable]:
        """List the columns that the arithmetic reads."""
        return [columns.find(frame, name) for expression in self.computed.values() for name in expression.names]

    def table(self, frame: pd.DataFrame, where: Mapping[Any, Any] | None = None) -> pd.DataFrame:
        """Give a copy of the table with the computed columns. Rows that `where` leaves out are not evaluated."""
        if not self.computed:
            return frame
        keep = selection.matching(frame, where)[0] if where else np.ones(len(frame), dtype=bool)
        table = frame.copy()
        for name, expression in self.computed.items():
            values = np.full(len(frame), np.nan)
            values[keep] = evaluate(name, expression, columns.take_rows(frame, keep))
            if self.is_fraction:
                problem = "but such a left side is the fraction that responded. Write it from 0 to 1, as dead / n"
                columns.require(frame, ~(values > 1), name, values, problem)
            table[name] = values
        return table

    def taking(self, role: str, text: str, frame: pd.DataFrame) -> "CurveFormula":
        """Give the role "response" or "non_responses" to a column, or to arithmetic."""
        name, computed = column_named(text, frame), self.computed
        if name is None:
            name = text.replace("`", "")
            name += " (computed)" if name in frame.columns else ""
            computed = computed | {name: arithmetic(text, frame)}
        roles = self.roles._replace(response=name) if role == "response" else self.roles._replace(non_responses=name)
        return replace(self, roles=roles, computed=computed)

    def with_response(self, text: str, frame: pd.DataFrame) -> "CurveFormula":
        """Take a column or arithmetic as the left side."""
        made, roles = self.taking("response", text, frame), self.roles
        if not made.computed or roles.trials is None or roles.response_as is not None:
            return made
        tree = made.computed[made.roles.response].tree
        while tree.value == "I" and tree.arguments:
            tree = tree.arguments[0]
        if (form := _share(tree)) is None:
            return made
        if tree.value == "/" and isinstance(roles.trials, str):
            events, trials = (_column_of(node, frame) for node in tree.arguments)
            if events is not None and trials == columns.find(frame, roles.trials):
                return replace(self, roles=roles._replace(response=events, response_as="count"))
        return replace(made, roles=made.roles._replace(response_as=form), is_fraction=form == "fraction")

    def with_two_outcomes(self, arguments: list[str], frame: pd.DataFrame) -> "CurveFormula":
        """Take the arguments of ``cbind``: the responses and the others."""
        roles = self.roles
        if len(arguments) != 2 or not all(arguments):
            raise ArgumentError("cbind takes two counts, as in cbind(dead, alive) or cbind(dead, n - dead).")
        for role in ("trials", "non_responses", "response_as", "event"):
            if getattr(roles, role) is not None:
                raise ArgumentError(f"cbind() counts both outcomes, and so gives the number tested. Leave out {role}=.")
        events, others = (notation.split(argument, "=")[-1] for argument in arguments)  # R lets each have a label
        made = self.taking("response", events, frame).taking("non_responses", others, frame)
        rest = made.computed.get(made.roles.non_responses)
        if rest is not None and rest.tree.value == "-" and len(made.computed) == 1:
            trials, less = (_column_of(node, frame) for node in rest.tree.arguments)
            if trials is not None and less == made.roles.response:
                return replace(self, roles=roles._replace(response=less, trials=trials, response_as="count"))
        return made

    def with_category(self, arguments: list[str], frame: pd.DataFrame) -> "CurveFormula":
        """Take the argument of ``factor``."""
        if len(arguments) != 1:
            raise ArgumentError('Put the column alone on the left, or compare it with a label: result == "yes" ~ x.')
        made = self.taking("response", arguments[0], frame)
        if made.computed or self.roles.event is not None:
            return made
        cells = columns.column(frame, made.roles.response)
        codes = sorted(cells.dropna().unique().tolist()) if cells.dtype.kind in "iuf" else []
        if len(codes) == 2 and codes != [0, 1]:  # as in R, the second of two codes is the response
            return replace(made, roles=made.roles._replace(event=codes[1]))
        return made


def beside_formula(question: Question) -> Question:
    """Put a question in terms of the arguments that can stand beside a formula."""
    choices = [
        f"\n  {reading.in_words()}:\n      {as_arguments(reading._replace(stimulus=None, response=None).arguments())}"
        for reading in question.readings
    ]
    asked = Question(f"{question.doubt} {invitation(question.readings)}{''.join(choices)}")
    asked.doubt, asked.readings = question.doubt, question.readings
    return asked


def require_named_once(formula: Any, stimulus: Any, response: Any) -> None:
    """Refuse a call that names the stimulus and the response twice, or only one of them."""
    if (formula is None) != (stimulus is not None) or (stimulus is None) != (response is None):
        raise ArgumentError('Name the columns once: as a formula "y ~ x", or with both stimulus= and response=.')


def _sides(formula: Any, given: Roles) -> tuple[str, str]:
    require_named_once(formula, given.stimulus, given.response)
    left, right = notation.sides(formula) if isinstance(formula, str) else ("", "")
    if not left and isinstance(formula, str):  # a name may hold a backtick of its own, which hides the ~ from `sides`
        left, _, right = (part.strip() for part in formula.partition("~"))
    if not left or not right:
        raise ArgumentError(f'formula must name two columns, as in "penetration ~ velocity"; got {formula!r}.')
    return left, right


def _share(tree: Node) -> str | None:
    """Say whether arithmetic gives a "fraction" or a "percent" of the trials; None if it may give a count.

    The values cannot tell: shares that are all 0 or 1 look like counts, and so do whole percentages.
    """
    if tree.value == "-" and tree.arguments[0].kind == "number" and tree.arguments[0].value in _WHOLES:
        return _WHOLES[tree.arguments[0].value]
    divides = any(node.kind == "call" and node.value == "/" for node in tree.walk())
    return "fraction" if divides or (tree.kind == "call" and tree.value in (*COMPARISONS, "&", "|")) else None


def _column_of(node: Node, frame: pd.DataFrame) -> Hashable | None:
    return columns.find(frame, node.value) if node.kind == "name" else None


def _stimulus(text: str, frame: pd.DataFrame) -> tuple[Hashable, bool]:
    """Give the stimulus's column, and whether the curve is in its logarithm."""
    if (name := column_named(text, frame)) is not None:
        return name, False
    function, arguments = call_parts(text)
    inner = column_named(arguments[0], frame) if arguments else None
    if inner is not None and function == "log" and len(arguments) == 1:
        return inner, True
    if inner is not None and function in ("log", "log10", "log2"):
        remedy = (
            f"Write log({arguments[0]}), or say log_stimulus=True: the curve and its quantiles are the same in any "
            "base. For the slope in this base, use qr.glm"
        )
    else:
        remedy = (
            "A response curve has one column as its stimulus, or log() of it, which is log_stimulus=True. Compute any "
            "other scale as a column. For a curve in each group use qr.quantal_by, and for several terms qr.glm"
        )
    raise DataError(f"There is no column {text!r} among {', '.join(map(repr, frame.columns))}. {remedy}.")
