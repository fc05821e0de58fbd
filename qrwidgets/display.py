"""Rounded text and HTML for results. All text passes through `escape` on its way into a page."""

import html
import math
import numbers
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import pandas as pd


def number(value: Any, digits: int = 5) -> str:
    """Round to significant digits, but never round away whole units."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return str(value)
    x = float(value)
    if math.isnan(x):
        return "none"
    if 10.0 ** (digits - 1) <= abs(x) < 1e15:
        return f"{x:.0f}"
    return f"{x + 0.0:.{digits}g}"


def resolving_digits(*values: float, least: int = 5) -> int:
    """Count the significant digits that keep close values apart, such as limits on a large offset."""
    finite = [float(v) for v in values if math.isfinite(v)]
    if len(set(finite)) < 2:
        return least
    size = max(map(abs, finite)) / (max(finite) - min(finite))
    return min(max(least, math.floor(math.log10(size)) + 3), 15)


def percent(fraction: float) -> str:
    """Write a fraction as a percentage, without rounding up to 100."""
    digits = 3 if not 0.99 < fraction < 1 else 3 + math.ceil(-math.log10(100 * (1 - fraction)))
    return f"{100 * fraction:.{min(digits, 15)}g}%"


def exact_percent(fraction: float | Decimal) -> str:
    """Write a fraction that a user gave as a percentage, with its digits but without a sum's rounding error."""
    return f"{(100 * Decimal(f'{fraction:.14g}')).normalize():f}%"


def count(n: float, noun: str) -> str:
    """Write a number with its noun, as in "1 row" and "3 rows"."""
    return f"{n:.0f} {noun}{'' if n == 1 else 's'}"


def listed(texts: Sequence[str], most: int) -> str:
    """Write the first few of a list, and show that it goes on."""
    return ", ".join([*texts[:most], "..."] if len(texts) > most else texts)


def marked(title: str, origin: str) -> str:
    """Add to a title that its data are simulated or constructed, if `origin` says so."""
    return f"{title} ({origin} data)" if origin else title


def escape(text: object) -> str:
    """Make text safe in HTML. A dollar sign gets its own element, so that MathJax finds no pair."""
    return html.escape(str(text)).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def wrapped(text: str) -> str:
    """Wrap text to 100 columns. Its own line breaks stay, and a flag such as --log-stimulus is never cut."""
    return "\n".join(textwrap.fill(line, 100, break_on_hyphens="--" not in line) for line in text.split("\n"))


def warning_html(text: str) -> str:
    """Write a warning as a marked paragraph, which carries its own style into any page."""
    style = "border-left:4px solid #e69f00;padding:2px 10px"
    return f'<p class="warning" style="{style}"><b>Warning:</b> {escape(text)}</p>'


class Caution(str):
    """A warning: text that puts a result's headline in doubt. It is the same wherever it is shown.

    The text names no argument, flag or control. `remedy` holds the arguments that would mend the fault, such
    as ``{"log_stimulus": True}``, and each front end offers them in its own terms. `kind` names the check.
    """

    kind: str
    remedy: dict[str, Any]

    def __new__(cls, text: str, kind: str = "", remedy: Mapping[str, Any] | None = None) -> "Caution":
        """Make a warning from its text."""
        made = super().__new__(cls, text)
        made.kind, made.remedy = kind, dict(remedy or {})
        return made


def as_arguments(arguments: Mapping[str, Any]) -> str:
    """Write keyword arguments as they would stand in a call."""
    return ", ".join(f"{name}={value!r}" for name, value in arguments.items())


def with_remedy(warning: str) -> str:
    """Add to a warning the Python that follows its advice."""
    remedy = getattr(warning, "remedy", None)
    if not remedy:
        return str(warning)
    if "by" in remedy:
        return f"{warning} In Python, give {as_arguments(remedy)} to qr.quantal_by or qr.explore."
    if "model" in remedy:
        return f"{warning} In Python, give {as_arguments(remedy)} to qr.explore."
    return f"{warning} In Python, give {as_arguments(remedy)}."


@dataclass(frozen=True)
class Summary:
    """What a result shows: a title, warnings, tables and notes, in that order.

    A table is a DataFrame, whose index labels the rows, or a dict of label and value.
    """

    title: str
    tables: Sequence[pd.DataFrame | dict[str, Any]] = ()
    notes: Sequence[str] = ()
    digits: int = 5
    warnings: Sequence[str] = ()

    def _cells(self, table: pd.DataFrame | dict[str, Any]) -> tuple[list[str], list[list[str]]]:
        if isinstance(table, dict):
            return [], [[label, number(value, self.digits)] for label, value in table.items()]
        header = [str(table.index.name or ""), *map(str, table.columns)]
        return header, [[number(cell, self.digits) for cell in row] for row in table.itertuples()]

    def text(self) -> str:
        """Lay the summary out in aligned plain text."""
        blocks = [self.title, *(wrapped(f"Warning: {warning}") for warning in self.warnings)]
        for table in self.tables:
            header, rows = self._cells(table)
            rows = [header, *rows] if header else rows
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            pad = str.rjust if header else str.ljust
            lines = [[row[0].ljust(widths[0]), *map(pad, row[1:], widths[1:])] for row in rows]
            blocks.append("\n".join("  " + "  ".join(line).rstrip() for line in lines))
        notes = [wrapped(note) for note in self.notes]
        return "\n\n".join(blocks + (["\n".join(notes)] if notes else []))

    def html(self) -> str:
        """Lay the summary out in HTML that takes its colours from the page."""
        parts = [f"<p><b>{escape(self.title)}</b></p>", *map(warning_html, self.warnings)]
        for table in self.tables:
            header, rows = self._cells(table)
            left = ' style="text-align:left"'
            head = "".join(f"<th{'' if i else left}>{escape(cell)}</th>" for i, cell in enumerate(header))
            body = "".join(
                f"<tr><th{left}>{escape(row[0])}</th>"
                + "".join(f"<td{'' if header else left}>{escape(cell)}</td>" for cell in row[1:])
                + "</tr>"
                for row in rows
            )
            head = f"<thead><tr>{head}</tr></thead>" if header else ""
            parts.append(f'<table style="margin-left:0;table-layout:auto">{head}<tbody>{body}</tbody></table>')
        parts += [f"<p>{escape(note)}</p>" for note in self.notes]
        return f'<div class="qr-summary">{"".join(parts)}</div>'


class Displayed:
    """Gives a result its table in a notebook and its rounded text elsewhere."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


def summary_of(result: Displayed) -> Summary:
    """Give what a result shows, for a report or a panel to lay out in its own way."""
    return result._summary()  # noqa: SLF001
