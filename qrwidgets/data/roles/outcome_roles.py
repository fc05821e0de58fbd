"""Which columns hold the results, and which the number tested.

A table of yes/no results must have a response, so the only column that can hold one is taken for it. It need not
have a number tested, so that role is given only on a name or an identity, such as dead + alive = total.
"""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from qrwidgets.data import names
from qrwidgets.data.names import OUTCOMES, Meaning
from qrwidgets.data.roles import response_forms
from qrwidgets.data.roles.evidence import Column, Evidence, Form, shared_labels
from qrwidgets.data.roles.identities import Identity, adds_up, constant_sum, stacked
from qrwidgets.data.roles.reading import NUMBER, Roles, names_in
from qrwidgets.data.roles.response_forms import Candidate

_UNNAMED = (Meaning.UNKNOWN, Meaning.COUNT)
_SELF_EVIDENT = (Form.YES_NO, Form.LABELS, Form.RATIO)
_MOST_UNNAMED = 8  # bounds the readings of a very wide table

Response = tuple[Column, ...]
"""One column of results, or several replicates. It is empty if only the non-responses are counted."""


class Outcomes:
    """The ways to read the results among the columns that are `free` of any other role."""

    def __init__(
        self, table: Evidence, free: Sequence[Column], given: Roles, stimulus: Column, identities: Sequence[Identity]
    ) -> None:
        self.table, self.free, self.given, self.stimulus, self.identities = table, free, given, stimulus, identities

    def candidates(self) -> Iterator[Candidate]:
        """List the readings: for each response, each way to count its trials."""
        for response, sure in self._responses():
            counted = response or tuple(self.table[name] for name in names_in(self.given.non_responses))
            by_identity = any(identity.events is counted[0] for identity in self.identities)
            for roles, sure_of_trials in self._trials(response, counted):
                for whole, sure_of_form in response_forms.settle(self.table, counted, roles, self.given, by_identity):
                    yield Candidate(whole, sure and sure_of_trials and sure_of_form)

    def _named(self, *meanings: Meaning, besides: Response = ()) -> list[Column]:
        return [column for column in self.free if column.meaning in meanings and column not in besides]

    def _responses(self) -> list[tuple[Response, bool]]:
        """Find the results: by name; or else by an identity, or by the form of their cells."""
        given = self.given
        if given.response is not None:
            return [(tuple(self.table[name] for name in names_in(given.response)), True)]
        if given.non_responses is not None and given.trials is not None:
            return [((), True)]
        if given.event is not None:
            found = [column for column in self.free if column.has_label(given.event)]
            named = [column for column in found if column.meaning in OUTCOMES]
            return [((column,), True) for column in named or found] + self._together(found)
        by_identity = [identity.events for identity in self.identities if identity.events.meaning in _UNNAMED]
        named_responses = self._by_name()
        if named_responses and not (by_identity and _is_share(named_responses[0][0])):
            return [(response, True) for response in named_responses + self._rivals(named_responses[0][0])]
        if given.non_responses is not None:
            return [((), True)]
        return [((column,), True) for column in dict.fromkeys(by_identity)] or self._by_form()

    def _by_name(self) -> list[Response]:
        """Prefer results to non-responses, and counts to the shares and running totals that repeat them."""
        families = self._replicates(Meaning.RESPONSE, Meaning.OUTCOME, Meaning.REPLICATE, Meaning.COUNTER)
        families = families or self._replicates(Meaning.NON_RESPONSE)
        besides = tuple(itertools.chain(*families))
        singles = [c for c in self._named(*OUTCOMES, besides=besides) if not any(adds_up(f, c) for f in families)]
        singles += [c for c in self._named(*_UNNAMED) if any(_negates(other, c) for other in self.free)]
        found = families + [(column,) for column in singles if not column.cells.isna().all()]
        usable = [response for response in found if self._holds_results(response[0])]
        if not usable and any(sure and response[0].form is Form.YES_NO for response, sure in self._by_form()):
            return []  # such as a description of the damage, beside the results

        def rank(response: Response) -> tuple[bool, ...]:
            column = response[0]
            return _is_share(column), column.meaning is Meaning.NON_RESPONSE, names.is_cumulative(column.name)

        best = min(map(rank, usable or found), default=None)
        return [response for response in usable or found if rank(response) == best]

    def _holds_results(self, column: Column) -> bool:
        if column.form is Form.NUMBER:
            return not (column.values < 0).any() and (self._has_trials() or "count" not in column.scales)
        return column.form is not Form.TEXT

    def _rivals(self, named: Column) -> list[Response]:
        """Give the unnamed yes/no columns beside one that is named for a particular outcome, not as the result."""
        if named.form is not Form.YES_NO or names.is_the_result(named.name) or self._has_trials():
            return []
        return [(c,) for c in self._named(Meaning.UNKNOWN) if c.form is Form.YES_NO and len(c.labels) > 1]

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
        unnamed = [column for column in self._named(*_UNNAMED) if not column.is_serial]
        found = [c for c in unnamed if c.form in _SELF_EVIDENT]
        found += [c for c in self._named(Meaning.REMARK, Meaning.COUNTER) if c.form is Form.YES_NO and c.is_worded]
        if self._has_trials() or not found:
            counts = [c for c in unnamed if c.form in (Form.COUNT, Form.MARKS, Form.PERCENT) or _may_be_share(c)]
            found += [column for column in counts if column.distinct != 1] or counts
        if found:
            return [((column,), True) for column in found[:_MOST_UNNAMED]] + self._together(found)
        return [
            ((column,), False)
            for column in self.free
            if column.meaning not in (*OUTCOMES, Meaning.TRIALS)
            and (column.form in _SELF_EVIDENT or (column.is_count and self._has_trials()))
        ]

    def _together(self, found: list[Column]) -> list[tuple[Response, bool]]:
        """Offer as replicates the columns with one form and short names, such as "A" and "B" or "S" and "R"."""
        short = [c for c in self._named(*_UNNAMED) if len(str(c.name)) <= 4 and not c.cells.isna().all()]
        alike = [column for column in short if not column.is_quantity]
        if len(shared_labels(alike)) != 2:
            alike = [column for column in short if column in found and column.is_quantity and not _is_share(column)]
        return [(tuple(alike), False)] if len(alike) > (1 if self._has_trials() else 2) else []

    def _trials(self, response: Response, counted: Response) -> list[Candidate]:
        """Find the number tested."""
        roles, first = self.given._replace(stimulus=self.stimulus.name, response=_role(response)), counted[0]
        if roles.trials is not None or (roles.non_responses is not None and response) or first.form is Form.RATIO:
            return [Candidate(roles, True)]
        worded = any(column.is_worded for column in counted) or roles.event is not None
        if (worded or first.form is Form.YES_NO) and len(response) == 1 and (tallies := self._tallies(first, roles)):
            return tallies
        if worded:
            return [Candidate(roles, True)]
        if len(counted) == 1 and (totals := [one.total for one in self.identities if one.events is first]):
            return [Candidate(roles._replace(trials=total.name), True) for total in dict.fromkeys(totals)]
        named_totals = self._totals(counted)
        partners = self._partners(response) if response and first.is_count else []
        if any(self._is_for_one_part(total[0]) for total in named_totals):
            choices = [*map(_role, named_totals), NUMBER]
            return [Candidate(roles._replace(trials=trials), False) for trials in choices]
        if named_totals and len(response) == 1:
            return self._total_or_partner(first, named_totals, partners, roles)
        if named_totals:
            return [Candidate(roles._replace(trials=_role(total)), True) for total in named_totals]
        if partners:
            return [Candidate(roles._replace(non_responses=_role(partner)), True) for partner in partners]
        if response and all(column.form is Form.YES_NO for column in response):
            return [Candidate(roles, True)]
        if len(response) == 1 and first.is_count:
            rest = [c for c in self._named(*_UNNAMED, besides=response) if c.is_count and constant_sum(first, c)]
            if rest:
                return [Candidate(roles._replace(non_responses=column.name), True) for column in rest]
        return self._without_evidence(counted, roles)

    def _matching(self, response: Response, meaning: Meaning) -> list[Response]:
        """Find the counts of this meaning that go with the response: one for each replicate, or one for all."""
        found = [column for column in self._named(meaning, besides=response) if column.is_count]
        found = [column for column in found if "count" in column.scales and not adds_up(response, column)]
        found = [column for column in found if not names.is_cumulative(column.name)] or found
        if len(response) > 1 and len(found) == len(response):
            return [tuple(found)]
        own = [column for column in found if set(names.words(column.name)) & set(names.words(response[0].name))]
        return [(column,) for column in (own if _is_one_of_a_set(own, found) else found)]

    def _totals(self, response: Response) -> list[Response]:
        totals = self._matching(response, Meaning.TRIALS)
        if not totals and response[0].meaning not in _UNNAMED:
            totals = [one for one in self._matching(response, Meaning.COUNT) if not _negates(one[0], response[0])]
        return totals

    def _is_for_one_part(self, total: Column) -> bool:
        """Tell "fish per tank" beside a column of "tanks": the row may stand for several times as many."""
        part = names.words(total.name)[-1:] if "per" in names.words(total.name) else ()
        return any(f"{word}s" in names.words(column.name) for word in part for column in self.free if column.is_count)

    def _partners(self, response: Response) -> list[Response]:
        """Find the counts of the other outcome."""
        first = response[0]
        if first.meaning is Meaning.NON_RESPONSE:
            return []
        found = self._matching(response, Meaning.NON_RESPONSE)
        found += self._matching(response, Meaning.OUTCOME) if first.meaning is Meaning.OUTCOME else []
        found += [(column,) for column in self.free if column.is_count and _negates(column, first)]
        return [partner for partner in dict.fromkeys(found) if len(partner) == len(response)]

    def _tallies(self, result: Column, roles: Roles) -> list[Candidate]:
        """Ask about a table that seems to have a row for each outcome at each level, and how often it came."""
        counts = [c for c in self._named(Meaning.TRIALS, Meaning.COUNT) if c.form is Form.COUNT]
        if not counts or not self.stimulus.cells.duplicated().any() or len(result.labels) != 2:
            return []
        found = [roles._replace(trials=column.name, response_as="tally") for column in counts]
        if not result.is_worded:
            found += [roles._replace(trials=column.name) for column in counts]
        return [Candidate(one, False) for one in [*found, roles._replace(trials=1)]]

    def _total_or_partner(
        self, events: Column, totals: list[Response], partners: list[Response], roles: Roles
    ) -> list[Candidate]:
        """Take a total that the two outcomes mostly add up to. Where they do not, both readings stand."""
        for (total,), (partner,) in itertools.product(totals, partners):
            if np.mean(events.values + partner.values == total.values) > 1 / 2:
                return [Candidate(roles._replace(trials=total.name), True)]
        found = [Candidate(roles._replace(trials=total.name), True) for (total,) in totals]
        for (total,) in totals:
            as_partner = roles._replace(non_responses=total.name)
            yes_and_no = names.words(events.name) + names.words(total.name) == ("y", "n")
            if constant_sum(events, total):
                found = [Candidate(as_partner, True)] if yes_and_no else [*found, Candidate(as_partner, True)]
            elif yes_and_no and (events.values > total.values).any():
                found = [Candidate(as_partner, False)]
        return found + [Candidate(roles._replace(non_responses=partner.name), True) for (partner,) in partners]

    def _without_evidence(self, counted: Response, roles: Roles) -> list[Candidate]:
        """List what the number tested might be, to ask about."""
        first, one_count = counted[0], len(counted) == 1 and counted[0].is_count and not _is_share(counted[0])
        others = [c for c in self._named(*_UNNAMED, *OUTCOMES, besides=counted) if c.form is Form.COUNT]
        others = [column for column in others if not column.is_serial and not _is_share(column)][:_MOST_UNNAMED]
        large = [
            c for c in others if c.values.min() > 0 and (_is_share(first) or not (stacked(counted) > c.values).any())
        ]
        found = [roles._replace(trials=column.name) for column in large]
        if one_count and roles.non_responses is None:
            found += [roles._replace(non_responses=column.name) for column in others if column.distinct > 1]
        found.append(roles._replace(trials=NUMBER))
        if one_count and first.distinct == 2:
            found += [roles._replace(event=label) for label in first.labels.values()]
        return [Candidate(one, False) for one in found]


def _role(response: Response) -> Hashable | list[Hashable] | None:
    found = [column.name for column in response]
    return found if len(found) > 1 else next(iter(found), None)


def _is_one_of_a_set(own: list[Column], found: list[Column]) -> bool:
    """Tell "male n" among "male n" and "female n", whose names differ only in the word that picks it."""
    return len(own) == 1 and len({names.words(column.name)[1:] for column in found}) == 1 and len(found) > 1


def _is_share(column: Column) -> bool:
    return column.form in (Form.PERCENT, Form.NUMBER) or (
        "count" not in column.scales and column.form is not Form.RATIO
    )


def _may_be_share(column: Column) -> bool:
    if column.form is not Form.NUMBER:
        return False
    return not ((column.values < 0) | (column.values > (1 if "count" in column.scales else 100))).any()


def _negates(other: Column, events: Column) -> bool:
    """Tell whether one name denies another: "No Rxn" beside "Rxn", "no" beside "yes"."""
    said, denied = names.words(events.name), names.words(other.name)
    if denied == ("no",):
        return said[-1:] in (("yes",), ("y",))
    return bool(said) and any("".join(denied) == word + "".join(said) for word in ("no", "not", "non", "un"))
