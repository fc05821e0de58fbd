"""Each group's verdict against one specification, for the report on several groups."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from qrwidgets.errors import Error
from qrwidgets.models.groups.remarks import subjects
from qrwidgets.models.groups.result import QuantalGroups
from qrwidgets.models.quantal import cautions, limits, verdict
from qrwidgets.models.quantal.verdict import Answer, Question
from qrwidgets.reporting.document import Section, Table, paragraphs


@dataclass(frozen=True)
class Verdicts:
    """One question put to every group, by one method. Each verdict is that of the group's own report."""

    groups: QuantalGroups
    question: Question
    method: str

    @cached_property
    def answers(self) -> dict[Any, Answer]:
        """The answer of each group for which the method has one."""
        found = {}
        for key, fit in self.groups.fits.items():
            answer = Answer(fit, self.question, self.method)
            try:
                _ = answer.interval, answer.test
            except Error:  # the group's row of the table says why
                continue
            found[key] = answer
        return found

    def findings(self) -> list[str]:
        """Say each verdict once, with the groups that get it."""
        owners: dict[str, list[str]] = {}
        for key, name in self.groups._names.items():
            finding = self.answers[key].finding() if key in self.answers else "No verdict: there are no limits."
            owners.setdefault(finding, []).append(name)
        return [f"{subjects(names, self.groups._noun.capitalize())}. {text}" for text, names in owners.items()]

    def warnings(self) -> list[str]:
        """Warn of extrapolation, and of methods that disagree about a group."""
        found = {}
        for key, answer in self.answers.items():
            lr, calibrated = (
                answer if method == self.method else Answer(answer.fit, self.question, method)
                for method in ("lr", "calibrated")
            )
            found[key] = list(cautions.of_answer(answer.fit, answer.interval, self.question.spec))
            if self.method == "calibrated" or answer.fit._sample.levels[2].sum() <= limits.SMALL_SAMPLE:
                found[key] += verdict.disagreement(answer, lr, calibrated)
        return self.groups._gathered(found)

    def section(self) -> Section:
        """Tabulate the verdicts, and give their risk."""
        asked, noun = self.question, self.groups._noun
        two_sided = asked.side == "two-sided"
        words = ("no difference shown", "differs") if two_sided else ("do not accept", "accept")
        rows = {
            self.groups._names[key]: {
                answer.title: answer.limits_text,
                "p-value": answer.p_value_text,
                "decision": words[answer.passed],
            }
            for key, answer in self.answers.items()
        }
        assert asked.spec is not None
        outcome = "is found to differ" if two_sided else "is accepted"
        risk = (
            f"A {noun} whose true {limits.quantile_name(asked.p)} is exactly {verdict.exact(asked.spec)} {outcome} "
            f"about {asked.risk} of the time. Each {noun} is judged alone, so the chance of one such error among "
            "several is greater."
        )
        reservations = self.groups._gathered({key: answer.reservations() for key, answer in self.answers.items()})
        tables = [Table(pd.DataFrame.from_dict(rows, orient="index").rename_axis(self.groups._heading))] if rows else []
        return Section("Decision", [*tables, *paragraphs([risk, *reservations])])
