"""Checks of your answers to the lessons' exercises, with hints.

An exercise is named by its lesson and its number, such as "3.2". The checks are for learning and not for
grading: their key is in the package.
"""

import functools
import tomllib
from dataclasses import dataclass, replace
from importlib import resources
from typing import Any

from qrwidgets.course.marking import mark as _mark
from qrwidgets.display import Summary, escape
from qrwidgets.errors import ArgumentError, MismatchError

__all__ = ["Feedback", "check", "hint", "solution"]


def __dir__() -> list[str]:
    return __all__


@dataclass(frozen=True, repr=False)
class Feedback:
    """What a check, a hint or a solution shows.

    Attributes
    ----------
    right : bool
        Whether every answer was given, and is right.
    """

    right: bool
    _shown: Summary
    _work: tuple[Any, ...] | None = None

    def __repr__(self) -> str:
        return "\n\n".join([*map(str, self._work or ()), self._shown.text()])

    def _repr_html_(self) -> str:
        if self._work is None:
            return self._shown.html()
        # JupyterLab opens a collapsed output whenever its cell is run, so a solution's output folds itself.
        parts = [w._repr_html_() if hasattr(w, "_repr_html_") else f"<pre>{escape(w)}</pre>" for w in self._work]
        return f"<details><summary>Results of the solution</summary>{''.join(parts)}{self._shown.html()}</details>"


def check(id: str, /, **answers: Any) -> Feedback:
    """Mark your answers to an exercise. A wrong one brings a hint, and never the right answer.

    Parameters
    ----------
    id : str
        The exercise, such as "3.2".
    **answers
        Numbers, True or False, or words, by the names in the exercise's cell. Leave ``...`` for one that you
        have not found yet.

    Returns
    -------
    Feedback

    Examples
    --------
    >>> import qrwidgets as qr
    >>> qr.exercises.check("1.3", p_value=0.015).right
    False
    """
    key = _exercise(id)
    if unknown := [name for name in answers if name not in key["answers"]]:
        raise ArgumentError(f"Exercise {id} does not ask for {unknown[0]!r}. It asks for {', '.join(key['answers'])}.")
    marks = {name: _mark(answers.get(name), wanted) for name, wanted in key["answers"].items()}
    verdicts = {found.right for found in marks.values()}
    if verdicts == {None}:
        return Feedback(
            False, Summary("", notes=[f"Exercise {id}: put your answer in place of each ... and run again."])
        )
    rows, notes = {}, []
    for name, found in marks.items():
        rows[name] = {None: "not answered", True: f"{found.shown}: right", False: f"{found.shown}: not yet"}[
            found.right
        ]
        if found.right is False:
            known = (s["say"] for s in key.get("slips", ()) if name in s and _mark(answers[name], s[name]).right)
            notes += [f"{name}: {advice}"] if (advice := next(known, found.advice)) else []
    title = "right" if verdicts == {True} else "not yet" if False in verdicts else "right so far"
    if False in verdicts:
        notes.append(f"Hint: {key['hint']}")
    return Feedback(verdicts == {True}, Summary(f"Exercise {id}: {title}", [rows], notes))


def hint(id: str) -> Feedback:
    """Show the hint for an exercise, before you have an answer to check.

    Parameters
    ----------
    id : str
        The exercise, such as "3.2".

    Returns
    -------
    Feedback
    """
    return Feedback(False, Summary(f"Hint for exercise {id}", notes=[_exercise(id)["hint"]]))


def solution(id: str, /, *work: Any, **answers: Any) -> Feedback:
    """Check a lesson's own solution, and show its results folded away until they are clicked.

    Parameters
    ----------
    id : str
        The exercise, such as "3.2".
    *work
        Tables and results to show above the answers.
    **answers
        As for `check`.

    Returns
    -------
    Feedback

    Raises
    ------
    MismatchError
        If an answer is missing or wrong, so that the lessons' tests fail.
    """
    found = check(id, **answers)
    if not found.right:
        raise MismatchError(f"The solution does not pass its own check.\n{found!r}")
    return replace(found, _work=work)


@functools.cache
def _key() -> dict[str, dict[str, Any]]:
    return tomllib.loads((resources.files("qrwidgets.course") / "answers.toml").read_text(encoding="utf-8"))


def _exercise(id: str) -> dict[str, Any]:
    if str(id) not in _key():
        raise ArgumentError(f'There is no exercise {id!r}. Name one by its lesson and its number, such as "3.2".')
    return _key()[str(id)]
