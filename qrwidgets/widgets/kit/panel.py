"""An explorer's panel in its order: the answer, the warnings, the numbers, and the routine notes, folded."""

from collections.abc import Sequence
from dataclasses import dataclass

from qrwidgets.display import Summary, count, escape, warning_html, wrapped


@dataclass(frozen=True)
class Panel(Summary):
    """A summary that opens with its answer.

    Attributes
    ----------
    answer : str
    routine : sequence of str
        Notes that are folded in the page. The text has them all.
    checking : bool
        Whether more warnings may be still to come.
    held_answer, held_warnings
        While a slider moves, the page shows these in place of `answer` and `warnings`, so that it holds still.
    outdated : sequence of str
        Those of the held warnings that are of the last settings. They are faded.
    """

    answer: str = ""
    routine: Sequence[str] = ()
    checking: bool = False
    held_answer: str | None = None
    held_warnings: Sequence[str] | None = None
    outdated: Sequence[str] = ()

    def text(self) -> str:
        """Lay the panel out in plain text."""
        opening = "\n\n".join(filter(None, [self.title, wrapped(self.answer)]))
        notes = [*self.notes, *self.routine]
        if self.checking:
            notes.append("The checks have not finished, so there may be more warnings.")
        return Summary(opening, self.tables, notes, self.digits, self.warnings).text()

    def html(self) -> str:
        """Lay the panel out in HTML."""
        busy = '<span class="qr-checking">checking…</span>' if self.checking else ""
        parts = [f'<p class="qr-title"><b>{escape(self.title)}</b>{busy}</p>']
        if answer := self.held_answer or self.answer:
            hidden = "" if self.answer else ' style="visibility:hidden"'  # it only keeps the place of one to come
            parts.append(f"<p{hidden}>{escape(answer)}</p>")
        for warning in self.warnings if self.held_warnings is None else self.held_warnings:
            marked = warning_html(warning)
            parts.append(f'<div class="qr-outdated">{marked}</div>' if warning in self.outdated else marked)
        parts.append(Summary("", self.tables, self.notes, self.digits).html().replace("<p><b></b></p>", "", 1))
        if self.routine:
            notes = "".join(f"<p>{escape(note)}</p>" for note in self.routine)
            parts.append(f"<details><summary>{count(len(self.routine), 'note')}</summary>{notes}</details>")
        return "".join(parts)
