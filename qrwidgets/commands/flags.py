"""Messages for the command line. Those of the library name arguments, and here the reader has flags."""

import re
import shlex
from collections.abc import Mapping
from typing import Any

from qrwidgets.data.cells import as_text
from qrwidgets.data.roles.reading import Question, invitation

_ARGUMENT = re.compile(
    r"""(?P<text>(?<!\w)'[^']*')|\b(?P<name>stimulus|response|response_as|non_responses|trials|method|event|sheet|"""
    r"""decimal|encoding|header|side|natural_response|log_stimulus|heterogeneity|sequential|overwrite|by)="""
    r"""(?:"(?P<word>[^"]+)"|(?P<value>\w+))?"""
)
_SPELLINGS = {"True": "", "False": "none", ".": "point", ",": "comma"}


def in_message(message: str) -> str:
    """Turn the arguments that a message names into flags. Users' text, which is in single quotes, stays."""

    def flag(match: re.Match[str]) -> str:
        if match["text"]:
            return match["text"]
        given = match["word"] or match["value"] or ""
        return f"--{match['name'].replace('_', '-')} {_SPELLINGS.get(given, given)}".rstrip()

    return _ARGUMENT.sub(flag, message)


def written(arguments: Mapping[str, Any]) -> str:
    """Write keyword arguments as flags that can be pasted into a shell."""
    flags = []
    for name, value in arguments.items():
        flag = f"--{name.replace('_', '-')}"
        if value is True:
            flags.append(flag)
        elif isinstance(value, Mapping):
            flags += [_with_value(flag, f"{column}={one}") for column, each in value.items() for one in _texts(each)]
        else:
            flags += [_with_value(flag, one) for one in _texts(value)]
    return " ".join(flags)


def _texts(value: Any) -> list[str]:
    return [as_text(one) for one in (value if isinstance(value, list | tuple) else [value])]


def _with_value(flag: str, value: str) -> str:
    return f"{flag}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}"


def for_error(error: Exception) -> str:
    """Word an error. A question gives each reading with its flags."""
    if not isinstance(error, Question):
        return in_message(str(error))
    choices = [f"\n  {reading.in_words()}:\n      {written(reading.arguments())}" for reading in error.readings]
    return f"{error.doubt} {invitation(error.readings)}{''.join(choices)}"


def remedy(warning: str) -> str:
    """Say how to follow a warning's advice; nothing if it needs no flag."""
    arguments = dict(getattr(warning, "remedy", {}))
    if "model" in arguments:
        return f'In a notebook, qr.explore(FILE, model="{arguments["model"]}") draws the smooth curve.'
    return f"Add {written(arguments)}" if arguments else ""
