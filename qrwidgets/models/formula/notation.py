"""A formula's text, before anything in it is evaluated."""

import re
from typing import Any

from qrwidgets.errors import ArgumentError

QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""


def sides(formula: Any) -> tuple[str, str]:
    """Split a formula into its response, which may be absent, and the rest."""
    if not isinstance(formula, str):
        raise ArgumentError(f'The model must be a formula such as "x1 * x2", or a fit; got {type(formula).__name__}.')
    found = re.match(r"((?:`[^`]*`|[^`~])*)~", formula)
    return (found[1].strip(), formula[found.end() :].strip()) if found else ("", formula.strip())


def quoted(name: str) -> str:
    """Write a column's name so that a formula looks it up, and runs none of it."""
    if "`" in name:
        raise ArgumentError(f"A formula cannot name the column {name!r}. Take the backtick out of its name.")
    return name if name.isidentifier() else f"`{name}`"


def mentioned(formula: str) -> set[str]:
    """List the names in a formula, but for those of functions."""
    bare = re.findall(r"(?<![\w.])[^\W\d]\w*+(?!\s*\()", re.sub(QUOTED, "", formula))
    return {*bare, *(a or b for a, b in re.findall(r"`([^`]*)`|Q\(['\"](.*?)['\"]\)", formula))}
