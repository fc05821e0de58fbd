"""The numbers of the published worked examples, and a check of computed values against them.

Beside each printed value stands a reference: the same quantity, computed by a model-written R or Python
script that shares no code with this package. No fit reads either.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.display import Displayed, Summary, number
from qrwidgets.errors import ArgumentError, MismatchError

__all__ = ["Check", "Example", "Value", "check", "example", "names"]

_FOLDER = resources.files("qrwidgets.data") / "examples"
_RELATIVE_TOLERANCE = 1e-3  # a lesson may round on the way; the tests hold the same values more tightly
_VERDICTS = {
    "match": "agrees",
    "rounded": "agrees, but for the source's rounding",
    "misprint": "our copy prints another value",
    "derived": "agrees with an independent computation",
    "stochastic": "agrees within simulation error",
    "no_data": "its data are not printed",
    "unresolved": "cannot be recomputed",
}


@dataclass(frozen=True)
class Value:
    """One number of an example.

    Attributes
    ----------
    printed : str or None
        As our copy of the source prints it; None if the source shows it only in a figure.
    reference : float or None
        The independently computed value.
    status : str
        "match", "rounded", "misprint", "derived", "stochastic", "no_data" or "unresolved".
    tolerance : float or None
        How far a simulated value may stray.
    bound : str or None
        "at_least" if a larger value is as good; "informative" if no value is required.
    """

    printed: str | None
    reference: float | None
    status: str
    tolerance: float | None = None
    bound: str | None = None

    @property
    def checkable(self) -> bool:
        """Whether a computed value can be held to this one."""
        return self.status not in ("no_data", "unresolved") and self.bound != "informative"

    @property
    def target(self) -> float:
        """The reference, or the print where there is none."""
        return float(self.printed or "nan") if self.reference is None else self.reference

    def accepts(self, computed: float, relative: float = _RELATIVE_TOLERANCE) -> bool:
        """Say whether a computed value agrees: within `tolerance`, or else within a `relative` error.

        Parameters
        ----------
        computed : float
            The value to judge.
        relative : float
            The relative error allowed, if the value has no `tolerance`.

        Returns
        -------
        bool
        """
        # The least slack is for a reference of 0, which no relative tolerance would let anything match.
        slack = max(relative * abs(self.target), 1e-8) if self.tolerance is None else self.tolerance
        return computed >= self.target - slack if self.bound == "at_least" else abs(computed - self.target) <= slack


@dataclass(frozen=True)
class Example:
    """A worked example.

    Attributes
    ----------
    id, title, citation : str
        Its name in `check`, its subject, and where it is published.
    values : dict of str to Value
        Its numbers.
    """

    id: str
    title: str
    citation: str
    values: dict[str, Value]


@dataclass(frozen=True, repr=False)
class Check(Displayed):
    """Computed values that agree with an example.

    Attributes
    ----------
    example : Example
    computed : dict of str to float
    """

    example: Example
    computed: dict[str, float]

    def _summary(self) -> Summary:
        rows = {}
        for key, computed in self.computed.items():
            value = self.example.values[key]
            verdict = "for information" if value.bound == "informative" else _VERDICTS[value.status]
            verdict = "at least as good" if value.bound == "at_least" else verdict
            rows[key] = (value.printed or "not printed", number(round(computed, 12)), verdict)
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["printed in our copy as", "computed", ""])
        return Summary(self.example.title, [table] if rows else [], [self.example.citation])

    def _repr_mimebundle_(self, **_: Any) -> tuple[dict[str, str], dict[str, Any]]:
        claim = {"example": self.example.id, "computed": self.computed}
        return {"text/plain": repr(self), "text/html": self._repr_html_()}, {"qrwidgets": claim}


def names() -> list[str]:
    """List the ids of the examples.

    Returns
    -------
    list of str
    """
    return sorted(file.name.removesuffix(".json") for file in _FOLDER.iterdir() if file.name.endswith(".json"))


def example(id: str) -> Example:
    """Look up a worked example.

    Parameters
    ----------
    id : str
        One of `names`, such as "ex-4.1".

    Returns
    -------
    Example
    """
    if id not in names():
        raise ArgumentError(f"There is no published example {id!r}. See qr.published.names().")
    found = json.loads((_FOLDER / f"{id}.json").read_text(encoding="utf-8"))
    return Example(id, found["title"], found["citation"], {k: Value(**v) for k, v in found["values"].items()})


def check(id: str, computed: Mapping[str, Any]) -> Check:
    """Set computed values beside a published example's, and raise if they disagree.

    Parameters
    ----------
    id : str
        The example, such as "ex-4.1".
    computed : dict of str to float
        Any of its values, by key. Empty for an example without numbers.

    Returns
    -------
    Check
        Shows as a table with the citation.

    Raises
    ------
    MismatchError
        If a value is further from its reference than 0.1%, or than its simulation tolerance.
    """
    found = example(id)
    values, faults = {}, []
    for key, given in computed.items():
        if key not in found.values:
            raise ArgumentError(f"{id} has no value {key!r}. Its keys are: {', '.join(found.values)}.")
        if np.size(given) != 1 or np.asarray(given).dtype.kind not in "biuf":
            raise ArgumentError(f"The value for {key!r} must be one number; got {given!r}.")
        value, values[key] = found.values[key], float(np.asarray(given).item())
        if not math.isfinite(values[key]) or (value.checkable and not value.accepts(values[key])):
            faults.append(f"{key} is {values[key]:.8g}, but should be {value.target:.8g}")
    if faults:
        raise MismatchError(f"{id} is not reproduced: {'; '.join(faults)}.")
    return Check(found, values)


def __dir__() -> list[str]:
    return list(__all__)
