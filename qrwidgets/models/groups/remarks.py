"""The warnings and notes of several groups, gathered so that each names its group and none is said twice."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from qrwidgets.display import Caution, listed

# So many warnings of one kind are shown in full. More would push the numbers off the screen.
MOST_OF_A_KIND = 3
_MOST_NAMES = 40


def gathered(remarks: Mapping[str, Sequence[str]], noun: str) -> list[str]:
    """Give each distinct remark once, after the names of its groups. One that all groups share names none.

    `remarks` holds each group's, by its name. `noun` is "group" or "lot". A warning keeps its kind and remedy.
    """
    owners: dict[str, list[str]] = defaultdict(list)
    for name, texts in remarks.items():
        for text in dict.fromkeys(texts):
            owners[text].append(name)
    shared = [text for text, names in owners.items() if len(names) == len(remarks) > 1]
    return shared + [_named(text, names, noun) for text, names in owners.items() if text not in shared]


def briefly(warnings: Sequence[str], noun: str) -> list[str]:
    """Keep the first few warnings of each kind, and name the groups that have the rest."""
    kinds: dict[str, list[str]] = defaultdict(list)
    for warning in warnings:
        kinds[warning.kind if isinstance(warning, GroupCaution) and warning.kind else warning].append(warning)
    shown = []
    for alike in kinds.values():
        if len(alike) <= MOST_OF_A_KIND:
            shown += alike
            continue
        rest = dict.fromkeys(name for warning in alike[1:] for name in getattr(warning, "groups", ()))
        others = [name for name in rest if name not in getattr(alike[0], "groups", ())]
        likewise = f"{alike[0]} Likewise {subjects(others or list(rest), noun)}."
        shown.append(Caution(likewise, getattr(alike[0], "kind", ""), getattr(alike[0], "remedy", None)))
    return shown


def subjects(names: Sequence[str], noun: str) -> str:
    """Name some groups, as in "groups A, B"."""
    return f"{noun if len(names) == 1 else noun + 's'} {listed(names, _MOST_NAMES)}"


class GroupCaution(Caution):
    """A warning on some of the groups, whose names are in `groups`."""

    groups: tuple[str, ...] = ()


def _named(text: str, names: Sequence[str], noun: str) -> str:
    named = f"{subjects(names, noun.capitalize())}: {text}"
    if not isinstance(text, Caution):
        return named
    warning = GroupCaution(named, text.kind, text.remedy)
    assert isinstance(warning, GroupCaution)
    warning.groups = tuple(names)
    return warning
