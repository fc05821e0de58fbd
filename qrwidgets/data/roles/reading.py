"""One way to read a table of yes/no results, and the question that is asked when there are several."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from qrwidgets.display import as_arguments, listed
from qrwidgets.errors import DataError

COLUMNS_TAKEN = "Columns taken"
RESPONSE_FORMS = ("count", "percent", "fraction", "pair", "sum", "tally")


class _Number:
    """Stands for a number that only the user knows."""

    def __repr__(self) -> str:
        return "NUMBER"


NUMBER = _Number()


class Roles(NamedTuple):
    """The roles of a table's columns, by the names of `qrwidgets.quantal`'s arguments. None means not given.

    Replicates that stand side by side are lists of names, in `response` and perhaps in `trials` or `non_responses`.
    """

    stimulus: Any = None
    response: Any = None
    trials: Any = None
    non_responses: Any = None
    response_as: str | None = None
    event: Any = None

    def arguments(self) -> dict[str, Any]:
        """Give the roles that are set, as keyword arguments."""
        return {role: value for role, value in self._asdict().items() if value is not None}

    def columns(self) -> list[Hashable]:
        """List the columns that have a role."""
        named = self.stimulus, self.response, self.non_responses
        return [name for role in named for name in names_in(role)] + trial_columns(self.trials)

    def __str__(self) -> str:
        roles = {"stimulus": self.stimulus, "response": self.response, "non-responses": self.non_responses}
        said = [f"{role} {_quoted(value)}" for role, value in roles.items() if value is not None]
        if self.trials is not None:
            said.append(f"trials {_trials(self.trials)}")
        return ", ".join(said)

    def in_words(self) -> str:
        """Say what this reading takes the table to mean."""
        response, trials = _quoted(self.response), _trials(self.trials)
        verb = "count" if len(names_in(self.response)) > 1 else "counts"
        if self.response is None:
            said = f"{_quoted(self.non_responses)} counts the non-responses out of {trials}"
        elif self.non_responses is not None:
            said = f"{response} {verb} the responses, and {_quoted(self.non_responses)} the others"
        elif self.response_as == "tally":
            said = f"{trials} says how often each result in {response} occurred"
        elif self.response_as == "pair":
            said = f"each cell of {response} counts the two outcomes"
        elif self.response_as == "count" and self.trials is None:
            said = f"each cell of {response} counts the responses out of the number tested"
        elif self.response_as == "sum":
            said = f"{response} add up to the responses out of {trials}"
        elif self.response_as in ("percent", "fraction"):
            said = f"{response} is the {self.response_as.replace('percent', 'percentage')} that responded, of {trials}"
        elif self.trials is None or (isinstance(self.trials, int) and self.trials == 1):
            said = f"{response} {'each hold a' if verb == 'count' else 'holds the'} result"
        else:
            said = f"{response} {'each ' if verb == 'count' else ''}{verb} the responses out of {trials}"
        if self.event is not None:
            said += f", and {self.event!r} is the response"
        return f"{self.stimulus!r} is the stimulus; {said}"


def names_in(role: Any) -> list[Hashable]:
    """List the columns of a role that is empty, one name, or a list of names."""
    if role is None:
        return []
    return list(role) if isinstance(role, list) else [role]


def trial_columns(trials: Any) -> list[Hashable]:
    """List the columns that `trials` names. Numbers name none."""
    return [name for name in names_in(trials) if isinstance(name, str)]


def _quoted(role: Any) -> str:
    return listed([repr(name) for name in names_in(role)], 4)


def _trials(trials: Any) -> str:
    if trials is NUMBER:
        return "a number that you give"
    if trial_columns(trials):
        return _quoted(trials)
    return "as given" if np.ndim(trials) else str(trials)


class Question(DataError):
    """The table can be read in several ways, or in one for which there is too little evidence.

    `doubt` says what is unclear. The arguments of any of the `readings` settle it.
    """

    doubt: str
    readings: tuple[Roles, ...]

    @classmethod
    def of(cls, doubt: str, readings: Sequence[Roles]) -> "Question":
        """Ask in Python's terms."""
        choices = [f"\n  {reading.in_words()}:\n      {as_arguments(reading.arguments())}" for reading in readings]
        made = cls(f"{doubt} {invitation(readings)}{''.join(choices)}")
        made.doubt, made.readings = doubt, tuple(readings)
        return made


def invitation(readings: Sequence[Roles]) -> str:
    """Give the words that lead into a list of readings."""
    return "Say which is meant:" if len(readings) > 1 else "If this is meant, say so:"
