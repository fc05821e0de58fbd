"""Making one name for each column from a header of several rows."""

import re
from collections import Counter

from qrwidgets.data.cells import fold
from qrwidgets.data.layout import cell_kinds as kinds

_CONTINUED = re.compile(r"[ ,-]*[(\[]?\bcont(inued|inuation|'?d)?\b\.?[)\]]?$", re.IGNORECASE)
_CHANGES_MEANING = re.compile(r"%|per ?cent(age)?|proportion|fraction|cumulative|log ?(10|2)?|ln")


def without_continued(text: str) -> str:
    """Remove "(cont.)" or the like from the end of a name or a title."""
    return _CONTINUED.sub("", text)


def period(names: list[str]) -> int:
    """Give the length of the run of names that is repeated to make up all of them; 0 if there is none."""
    keys = [fold(without_continued(name)) for name in names]
    for length in range(1, len(keys) // 2 + 1):
        if len(keys) % length == 0 and keys == keys[:length] * (len(keys) // length):
            return length
    return 0


def join(lines: list[list[str]]) -> list[str]:
    """Join the rows of a header: "Velocity" over "(m/s)", or "Rep 1" over both "dead" and "n"."""
    names = lines[-1]
    for upper in reversed(lines[:-1]):
        names = [_join_two(over, name) for over, name in zip(_spread(upper, names), names, strict=True)]
    return names


def completes(upper: list[str], names: list[str], used: list[bool]) -> bool:
    """Tell whether the row above a header is part of it. It is only if the names are not enough without it.

    `used` marks the columns that most rows of data fill.
    """
    over = [j for j, text in enumerate(upper) if text]
    usual = any(kinds.is_usual_name(upper[j]) for j in over)
    if not usual and kinds.summary_kind(upper[over[0]]) == "sign-off":
        return False
    first = next((j for j, name in enumerate(names) if name or used[j]), 0)
    if len(over) == 1 and over[0] <= first and not usual:
        return names[over[0]].startswith(("(", "["))
    if any(kinds.is_unit(names[j]) or (names[j] and _CHANGES_MEANING.fullmatch(fold(upper[j]))) for j in over):
        return True
    if any(used[j] and not names[j] for j in over) and (usual or not any(kinds.is_value(upper[j]) for j in over)):
        return True
    both = join([upper, names])
    if any(kinds.is_value(name) and new != name for name, new in zip(names, both, strict=True)):
        return usual or not upper[first] or upper[first] == names[first]
    side_by_side = period([name for name in names if name]) > 1
    return not side_by_side and _repeats(names) > _repeats(both) and (usual or len(over) > 1) and _aligned(upper, names)


def needs_units(names: list[str], units: list[str]) -> bool:
    """Tell whether the row below a header is needed to name a column, or to tell two apart."""
    seen: dict[str, str] = {}
    pairs = zip(names, units, strict=True)
    return any(seen.setdefault(name, unit) != unit if name else bool(unit) for name, unit in pairs)


def _repeats(names: list[str]) -> int:
    keys = [fold(name) for name in names if name]
    return len(keys) - len(set(keys))


def _aligned(upper: list[str], names: list[str]) -> bool:
    """Tell whether more than one of the repeated names has a name above it."""
    times = Counter(map(fold, names))
    return sum(bool(over and name and times[fold(name)] > 1) for over, name in zip(upper, names, strict=True)) > 1


def _join_two(upper: str, lower: str) -> str:
    if not upper or not lower or upper == lower:
        return upper or lower
    if upper == "%" or lower.startswith(("(", "[")) or not (kinds.is_unit(lower) or "=" in lower):
        return f"{upper} {lower}"
    return f"{upper} ({lower})"


def _spread(upper: list[str], lower: list[str]) -> list[str]:
    """Repeat a name that spans several columns over each of them. It stands over the first, or is centred."""
    spread = list(upper)
    groups = _groups(lower)
    if groups and all(len({upper[j] for j in group} - {""}) == 1 for group in groups):
        for group in groups:
            for j in group:
                spread[j] = max(upper[k] for k in group)
        return spread
    times = Counter(map(fold, lower))
    for j in range(1, len(lower)):
        if not spread[j] and _are_siblings(lower[j - 1], lower[j], times):
            spread[j] = spread[j - 1]
    for j in reversed(range(len(lower) - 1)):
        if not spread[j] and kinds.is_value(lower[j]) and kinds.is_value(lower[j + 1]):
            spread[j] = spread[j + 1]
    return spread


def _groups(names: list[str]) -> list[list[int]]:
    """Give the positions of each run of the repeated names, such as "dead, n" and "dead, n"."""
    times = Counter(map(fold, names))
    repeated = [j for j, name in enumerate(names) if name and times[fold(name)] > 1]
    length = period([names[j] for j in repeated])
    return [repeated[i : i + length] for i in range(0, len(repeated), length)] if length else []


def _are_siblings(left: str, right: str, times: Counter[str]) -> bool:
    """Tell whether a name above the left of two neighbouring columns would belong to the right one too."""
    if not left or not right or kinds.names_remarks(right):
        return False
    if kinds.is_value(left):
        return kinds.is_value(right)
    if times[fold(left)] > 1:
        return times[fold(right)] > 1
    if kinds.is_unit(left):
        return kinds.may_be_unit(right) and fold(right) != "n"
    return fold(right) not in ("result", "outcome", "response", "dose", "velocity")
