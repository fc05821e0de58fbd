"""Messages for the workbench. Those of the library name arguments, and here the reader has controls."""

import re
from typing import Any

from qrwidgets.data.roles.selection import group_columns
from qrwidgets.display import Caution

_REMEDIES = {
    r'Say decimal="\." for the first.*': "Choose the Decimal mark.",
    r"If it is (\d+), say decimal=\S*": r"If it is \1, choose the Decimal mark.",
    r"If it names the columns, say header=.*": "Choose the Header row.",
    r'as trials="column"': "under “Out of”",
    r"with event=, or name another response=": "under “Counts as 1”",
    r"Use natural_response=\S*": "Tick Natural response.",
    r"use natural_response=\S*": "tick Natural response.",
    r"leave out natural_response": "untick Natural response",
    r"set encoding=": "save the file as UTF-8 or xlsx",
    r"with sheet=": "under Sheet",
    r'Say response_as="percent"': "Set “Cells are” to percentages",
    r'say response_as="pair"': "set “Cells are” to two counts",
    r"\bresponse_as=('\w+')?": "this choice of “Cells are”",
    r"\bnon_responses=": "“or the others”",
    r"\btrials=": "“Out of”",
    r"\bresponse=": "Response",
    r"\bevent=": "“Counts as 1”",
}
_SWITCHES = {
    "log_stimulus": "Log stimulus",
    "heterogeneity": "Heterogeneity",
    "natural_response": "Natural response",
    "sequential": "Sequential test",
}
_MENUS = {"stimulus": "Stimulus", "trials": "“Out of”", "non_responses": "“or the others”"}


def for_controls(message: str) -> str:
    """Reword a message's remedy."""
    for argument, control in _REMEDIES.items():
        message = re.sub(argument, control, message)
    return message


def with_controls(warning: str) -> str:
    """Add to a warning the controls that follow its advice."""
    if not isinstance(warning, Caution):  # such as the reason why a lot has no fit
        return for_controls(warning)
    remedy = warning.remedy
    if "model" in remedy:
        return f"{warning} For one lot, set Curve to “smooth”."
    if "link" in remedy:
        return f"{warning} Set Link to {remedy['link']}."
    steps = [step for name, value in remedy.items() if (step := _step(name, value))]
    return f"{warning} In step 2, {', '.join(steps)}, and press Explore." if steps else str(warning)


def _step(argument: str, value: Any) -> str:
    if argument == "natural_response" and value != "estimate":
        return f"tick Natural response and fix it at {value}"
    if argument in _SWITCHES:
        return f"{'tick' if value else 'untick'} {_SWITCHES[argument]}"
    if argument == "by":
        return f"set Lots to {' and '.join(map(repr, group_columns(value)))}"
    if argument == "where":
        return " and ".join(f"set “Only where” to {name!r} is {wanted!r}" for name, wanted in value.items())
    return f"set {_MENUS[argument]} to {value!r}" if argument in _MENUS else ""
