"""Which columns hold the results, and which the number tested.

A table of yes/no results must have a response, so the only column that can hold one is taken for it. It need not
have a number tested, so that role is given only on a name or an identity, such as dead + alive = total.
"""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qrwidgets.data import columns, names, responses
from qrwidgets.data.evidence import Column, Form
from qrwidgets.data.names import Meaning
from qrwidgets.data.reading import NUMBER, Roles, names_in, trial_columns

OUTCOMES = (Meaning.RESPONSE, Meaning.NON_RESPONSE, Meaning.OUTCOME)
_UNNAMED = (Meaning.UNKNOWN, Meaning.COUNT)
_SELF_EVIDENT = (Form.YES_NO, Form.LABELS, Form.RATIO)
_LEAST_ROWS = 3  # an identity that holds in fewer rows may hold by chance

Response = tuple[Column, ...]
"""One column of results, or several replicates."""


class Candidate(NamedTuple):
    """A reading, and whether there is evidence enough to take it without asking."""

    roles: Roles
    sure: bool


class Outcomes:
    """The ways to read the results among the columns that are `free` of any other role."""

    def __init__(self, frame: pd.DataFrame, free: Sequence[Column], given: Roles, stimulus: Column) -> None:
        self.frame, self.free, self.given, self.stimulus = frame, free, given, stimulus

    def candidates(self) -> Iterator[Candidate]:
        """List the readings: for each response, each way to count its trials."""
        for response, sure in self._responses():
            for roles, sure_of_trials in self._trials(response):
                for whole, sure_of_form in self._forms(response, roles):
                    yield Candidate(whole, sure and sure_of_trials and sure_of_form)

    def _named(self, *meanings: Meaning, besides: Response = ()) -> list[Column]:
        return [column for column in self.free if column.meaning in meanings and column not in besides]

    def _responses(self) -> list[tuple[Response, bool]]:
        """Find the results: by name; or else, by the form of their cells."""
        given = self.given
        if given.response is not None:
            return [(tuple(Column(self.frame, name) for name in names_in(given.response)), True)]
        if given.non_responses is not None and given.trials is not None:
            return [((), True)]
        if given.event is not None:
            found = [column for column in self.free if column.has_label(given.event)]
            return [((column,), True) for column in [c for c in found if c.meaning in OUTCOMES] or found]
        if named := self._by_name():
            return [(response, True) for response in named]
        if given.non_responses is not None:
            return [((), True)]
        return self._by_form()

    def _by_name(self) -> list[Response]:
        """Prefer results to non-responses, and counts to the shares that repeat them."""
        families = self._replicates(Meaning.RESPONSE, Meaning.OUTCOME, Meaning.REPLICATE, Meaning.COUNTER)
        families += [] if families else self._replicates(Meaning.NON_RESPONSE)
        besides = tuple(itertools.chain(*families))
        singles = [c for c in self._named(*OUTCOMES, besides=besides) if not any(_adds_up(f, c) for f in families)]
        found = families + [(column,) for column in singles if not column.cells.isna().all()]

        def rank(response: Response) -> tuple[int, bool]:
            column = response[0]
            if column.form is Form.TEXT or (column.form is Form.NUMBER and not self._has_trials()):
                return 2, False
            is_share = column.form in (Form.PERCENT, Form.NUMBER) or "count" not in column.scales
            return int(is_share and column.form is not Form.RATIO), column.meaning is Meaning.NON_RESPONSE

        best = min(map(rank, found), default=None)
        if best is not None and best[0] == 2 and any(c.form is Form.YES_NO for c in self._named(*_UNNAMED)):
            return []  # such as a description of the damage, beside the results
        return [response for response in found if rank(response) == best]

    def _replicates(self, *meanings: Meaning) -> list[Response]:
        """Find the sets of columns whose names differ only in a number: "rep1", "rep2"."""
        stems = defaultdict(list)
        for column in self._named(*meanings):
            if (stem := names.replicate_stem(column.name)) and column.form is not Form.TEXT:
                stems[stem].append(column)
        return [tuple(members) for members in stems.values() if len(members) > 1]

    def _has_trials(self) -> bool:
        return self.given.trials is not None or any(column.is_count for column in self._named(Meaning.TRIALS))

    def _by_form(self) -> list[tuple[Response, bool]]:
        unnamed = self._named(*_UNNAMED)
        found = [c for c in unnamed if c.form in _SELF_EVIDENT]
        found += [c for c in self._named(Meaning.REMARK, Meaning.COUNTER) if c.form is Form.YES_NO and c.is_worded]
        counts = [c for c in unnamed if c.form in (Form.COUNT, Form.MARKS, Form.PERCENT) or _may_be_share(c)]
        if self._has_trials() or not found:
            found += counts
        # Columns of results under names such as "S" and "R" may be replicates or groups.
        alike = [c for c in found if c.is_count or c.form is found[0].form]
        together = [(tuple(alike), False)] if len(alike) > 1 and (self._has_trials() or len(alike) > 2) else []
        if found:
            return [((column,), True) for column in found] + together
        return [((c,), False) for c in self.free if c.form in _SELF_EVIDENT or (c.is_count and self._has_trials())]

    def _trials(self, response: Response) -> list[Candidate]:
        """Find the number tested."""
        roles = self.given._replace(stimulus=self.stimulus.name, response=_role(response))
        if roles.trials is not None or (roles.non_responses is not None and response):
            return [Candidate(roles, True)]
        first = response[0] if response else Column(self.frame, names_in(roles.non_responses)[0])
        if first.form is Form.RATIO:
            return [Candidate(roles, True)]
        totals = self._totals(response or (first,))
        if first.is_worded or roles.event is not None or (first.form is Form.YES_NO and len(response) == 1):
            if tallies := self._tallies(first, roles):
                return tallies
            if first.is_worded or roles.event is not None:
                return [Candidate(roles, True)]
        partners = self._partners(response) if response and first.is_count else []
        by_total = [Candidate(roles._replace(trials=_role(total)), True) for total in totals]
        by_partner = [Candidate(roles._replace(non_responses=_role(partner)), True) for partner in partners]
        if totals and len(response) == 1:
            return self._total_or_partner(first, totals, partners, roles)
        if by_total or by_partner:
            return by_total or by_partner
        if all(column.form is Form.YES_NO for column in response or (first,)) and response:
            return [Candidate(roles, True)]
        return self._by_identity(response, roles) or self._without_evidence(response or (first,), roles)

    def _matching(self, response: Response, meaning: Meaning) -> list[Response]:
        """Find the counts of this meaning that go with the response: one for each replicate, or one for all."""
        stems = [names.replicate_stem(column.name) for column in response]
        found = [column for column in self._named(meaning, besides=response) if column.is_count]
        found = [column for column in found if "count" in column.scales and not _adds_up(response, column)]
        if len(response) > 1 and len(found) == len(stems):
            return [tuple(found)]
        return [(column,) for column in found]

    def _totals(self, response: Response) -> list[Response]:
        totals = self._matching(response, Meaning.TRIALS)
        if not totals and response[0].meaning not in _UNNAMED:
            totals = [total for total in self._matching(response, Meaning.COUNT) if not _says_no(response[0], total[0])]
        return totals

    def _partners(self, response: Response) -> list[Response]:
        """Find the counts of the other outcome."""
        first = response[0]
        if first.meaning is Meaning.NON_RESPONSE:
            return []
        found = self._matching(response, Meaning.NON_RESPONSE)
        found += self._matching(response, Meaning.OUTCOME) if first.meaning is Meaning.OUTCOME else []
        found += [(column,) for column in self.free if column.is_count and _says_no(first, column)]
        return [partner for partner in found if len(partner) == len(response)]

    def _tallies(self, result: Column, roles: Roles) -> list[Candidate]:
        """Ask about a table that seems to have a row for each outcome at each level, and how often it came."""
        if not self.stimulus.cells.duplicated().any() or len(result.labels) != 2:
            return []
        counts = [c for c in self._named(Meaning.TRIALS, Meaning.COUNT) if c.form is Form.COUNT]
        found = [roles._replace(trials=column.name, response_as="tally") for column in counts]
        if found and not result.is_worded:
            found += [roles._replace(trials=column.name) for column in counts]
        return [Candidate(one, False) for one in [*found, roles._replace(trials=1)]] if found else []

    def _total_or_partner(
        self, events: Column, totals: list[Response], partners: list[Response], roles: Roles
    ) -> list[Candidate]:
        """Take a total that the two outcomes add up to. Where they do not, both readings stand."""
        for (total,), (partner,) in itertools.product(totals, partners):
            if np.mean(events.values + partner.values == total.values) > 1 / 2:
                return [Candidate(roles._replace(trials=total.name), True)]
        found = [Candidate(roles._replace(trials=total.name), True) for (total,) in totals]
        for (total,) in totals:
            as_partner = Candidate(roles._replace(non_responses=total.name), True)
            yes_and_no = names.words(events.name) + names.words(total.name) == ("y", "n")
            if _constant_sum(events, total):
                found = [as_partner] if yes_and_no else [*found, as_partner]
            elif yes_and_no and (events.values > total.values).any():
                found = [Candidate(roles._replace(non_responses=total.name), False)]
        return found + [Candidate(roles._replace(non_responses=partner.name), True) for (partner,) in partners]

    def _by_identity(self, response: Response, roles: Roles) -> list[Candidate]:
        """Find an unnamed column that completes a sum or a percentage."""
        if len(response) != 1 or not response[0].is_count:
            return []
        events, others = response[0], [column for column in self.free if column not in response]
        unnamed = [column for column in others if column.meaning in _UNNAMED and column.is_count]
        shares = [column for column in others if column.form is Form.PERCENT or "count" not in column.scales]
        found = [roles._replace(non_responses=column.name) for column in unnamed if _constant_sum(events, column)]
        found += [
            roles._replace(trials=total.name)
            for total in unnamed
            if any(_adds_up((events, rest), total) for rest in unnamed if rest is not total)
            or any(_gives_percent(events, total, share) for share in shares)
        ]
        return [Candidate(one, True) for one in found]

    def _without_evidence(self, response: Response, roles: Roles) -> list[Candidate]:
        """List what the number tested might be, to ask about."""
        others = [c for c in self._named(*_UNNAMED, *OUTCOMES, besides=response) if c.form is Form.COUNT]
        found = [roles._replace(trials=c.name) for c in others if not (_stacked(response) > c.values).any()]
        if len(response) == 1 and response[0].is_count and roles.non_responses is None:
            found += [roles._replace(non_responses=column.name) for column in others]
        found.append(roles._replace(trials=NUMBER))
        if len(response) == 1 and response[0].distinct == 2 and response[0].is_count:
            found += [roles._replace(event=label) for label in response[0].labels.values()]
        return [Candidate(one, False) for one in found]

    def _forms(self, response: Response, roles: Roles) -> list[Candidate]:
        """Settle what the cells are: which label is the response, or whether numbers are counts or shares."""
        first = response[0] if response else Column(self.frame, names_in(roles.non_responses)[0])
        if first.form is Form.LABELS and roles.event is None:
            return [Candidate(roles._replace(event=label), True) for label in first.labels.values()]
        paired = roles.non_responses is not None and roles.response is not None
        if roles.trials is None or roles.response_as is not None or roles.event is not None or paired:
            return [Candidate(roles, True)]
        if first.is_worded or first.form in (Form.RATIO, Form.MARKS, Form.TEXT):
            return [Candidate(roles, True)]
        values = _stacked(response or (first,))
        scales = ("percent",) if first.form is Form.PERCENT else first.scales
        if roles.trials is NUMBER:
            possible = [form for form in scales if not responses.misfits(values, np.array(1e9), form).any()]
            return [Candidate(_read_as(roles, (possible or scales)[0]), True)]
        trials = self._number_tested(roles.trials)
        fitting = [form for form in responses.FORMS if not responses.misfits(values, trials, form).any()]
        if self.given.response is not None and self.given.trials is not None and "count" in scales:
            scales = ("count",) if "count" in fitting else scales  # named in full, a column of counts is just that
        found = [form for form in scales if form in fitting]
        if "percent" in found and "fraction" in found and first.form is not Form.YES_NO:
            found = found if "%" in str(first.name) or scales[0] == "percent" else ["fraction"]
        candidates = [Candidate(_read_as(roles, form, len(found) > 1), True) for form in found]
        if found == ["count"] and len(response) > 1 and self._may_add_up(values, trials, roles):
            return [Candidate(roles._replace(response_as=form), True) for form in ("count", "sum")]
        return candidates or self._misfitting(first, roles, scales, fitting)

    def _misfitting(self, first: Column, roles: Roles, scales: tuple[str, ...], fitting: list[str]) -> list[Candidate]:
        """Deal with numbers that are not what their name says."""
        if "fraction" in fitting and scales == ("count",) and self.given.response is None:
            return [Candidate(_read_as(roles, "fraction"), True)]  # 0.45 of 20 is 9, and no count
        if fitting:
            return [Candidate(_read_as(roles, form, True), False) for form in fitting]
        if scales[0] != "count" or (first.form is Form.NUMBER and len(scales) > 1):
            form = "fraction" if np.nanmax(first.values) <= 1 and first.form is not Form.PERCENT else "percent"
            return [Candidate(_read_as(roles, form), "count" not in scales or first.form is Form.PERCENT)]
        return [Candidate(roles, True)]  # the reading itself will name the row at fault

    def _number_tested(self, trials: Any) -> NDArray[Any]:
        if named := trial_columns(trials):
            return _stacked(tuple(Column(self.frame, name) for name in named))
        return columns.values_of(self.frame, "trials", trials)[None]

    def _may_add_up(self, values: NDArray[Any], trials: NDArray[Any], roles: Roles) -> bool:
        """Tell whether one column of trials could be the total of all the replicates, rather than that of each."""
        one_column = len(trial_columns(roles.trials)) == 1 and self.given.trials is None
        return one_column and not (np.nansum(values, axis=0) > trials[0]).any()


def _role(response: Response) -> Hashable | list[Hashable] | None:
    found = [column.name for column in response]
    return found if len(found) > 1 else next(iter(found), None)


def _read_as(roles: Roles, form: str, in_doubt: bool = False) -> Roles:
    return roles._replace(response_as=form if form != "count" or in_doubt else None)


def _stacked(response: Response) -> NDArray[Any]:
    return np.array([column.values for column in response])


def _may_be_share(column: Column) -> bool:
    known = column.values[~np.isnan(column.values)] if column.form is Form.NUMBER else np.array([-1])
    return bool(((known >= 0) & (known <= (1 if "count" in column.scales else 100))).all())


def _says_no(events: Column, other: Column) -> bool:
    """Tell the column "no" beside "yes" from one that is short for "number"."""
    return names.words(events.name)[-1:] in (("yes",), ("y",)) and names.words(other.name) == ("no",)


def _holds(equal: NDArray[Any], *parts: Column) -> bool:
    """Tell whether an identity holds in every row that has all its parts, and in enough of them."""
    known = ~np.isnan(_stacked(parts)).any(axis=0)
    return bool(known.sum() >= _LEAST_ROWS and equal[known].all())


def _adds_up(parts: Response, total: Column) -> bool:
    if len(parts) < 2 or not total.is_quantity:
        return False
    return _holds(_stacked(parts).sum(axis=0) == total.values, *parts, total)


def _constant_sum(events: Column, other: Column) -> bool:
    sums = events.values + other.values
    return events.distinct >= _LEAST_ROWS and _holds(sums == np.fmax.reduce(sums), events, other)


def _gives_percent(events: Column, total: Column, share: Column) -> bool:
    with np.errstate(all="ignore"):
        close = np.abs(100 * events.values / total.values - share.values) <= 0.5  # rounded to a whole percent
    return _holds(close, events, total, share)
