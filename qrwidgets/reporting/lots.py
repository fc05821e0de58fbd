"""The report on several groups or lots."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from qrwidgets.display import count, exact_percent, resolving_digits
from qrwidgets.errors import DataError
from qrwidgets.models.base.inference import METHOD_NAMES
from qrwidgets.models.groups import agreement
from qrwidgets.models.groups import table as group_table
from qrwidgets.models.groups.agreement import Agreement
from qrwidgets.models.groups.result import QuantalGroups
from qrwidgets.models.groups.table import Request, Row
from qrwidgets.models.quantal import verdict, wording
from qrwidgets.models.quantal.calibrated import Bootstrap
from qrwidgets.models.quantal.result import QuantalFit
from qrwidgets.plots import comparison
from qrwidgets.plots.groups import groups as plot_curves
from qrwidgets.plots.groups import quantiles as plot_quantiles
from qrwidgets.plots.groups import require_room
from qrwidgets.reporting import record
from qrwidgets.reporting.document import Block, Paragraph, Picture, Section, Table, paragraphs
from qrwidgets.reporting.lot_verdicts import Verdicts
from qrwidgets.reporting.quantal import WORKS, fit_settings
from qrwidgets.version import __version__

_DIGITS = 5
_TABLE_WIDTH = 86  # the characters that fit across the report's page


@dataclass(frozen=True)
class GroupsReport:
    """Groups and the questions put to them. With no `method`, the best one for the data is used."""

    groups: QuantalGroups
    p: tuple[float, ...]
    level: float
    method: str | None
    correction: bool
    seed: int
    side: str = "two-sided"
    spec: float | None = None

    def sections(self) -> list[Section]:
        """Write the report, with the conclusion first."""
        if not self.fits:
            reasons = " ".join(self.groups._failure_texts())
            raise DataError(f"No group could be fitted, so there is nothing to report. {reasons}")
        require_room(self.groups)
        data = stacked(self.groups)
        decision = [] if self.verdicts is None else [self.verdicts.section()]
        return [
            self._conclusion(), *decision, self._plot(), self._limits(), self._methods(),
            record.data_section(data), record.record_section(data, self._source(), self._settings()),
        ]  # fmt: skip

    @property
    def fits(self) -> list[QuantalFit]:
        """The groups that could be fitted."""
        return list(self.groups.fits.values())

    @cached_property
    def request(self) -> Request:
        """The limits that each group gets."""
        method = self.method or ("calibrated" if agreement.is_short(self.fits) else "lr")
        bootstrap = Bootstrap(verdict.draws_for(self.level), self.seed)
        return Request(self.p, self.level, method, self.side, self.correction, bootstrap)

    @cached_property
    def rows(self) -> dict[str, Row]:
        """Each group's limits."""
        answers = {} if self.verdicts is None else self.verdicts.answers
        return self.groups._rows(self.request, {key: answer.interval for key, answer in answers.items()})

    @cached_property
    def verdicts(self) -> Verdicts | None:
        """Each group's verdict, if there is a specification."""
        if self.spec is None:
            return None
        question = verdict.Question(self.p[0], self.level, self.side, self.correction, self.spec, self.seed)
        return Verdicts(self.groups, question, self.request.method)

    @cached_property
    def comparison(self) -> Agreement | None:
        """The tests that the groups agree; None if only one was fitted."""
        if len(self.fits) < 2:
            return None
        return agreement.assess(self.fits, self.p, self.level, self.request.method, self.correction, self.seed)

    def _conclusion(self) -> Section:
        groups, noun, found = self.groups, self.groups._noun, self.comparison
        warnings = [*groups._failure_texts(), *groups.warnings]
        warnings += groups._answer_warnings(self.rows) if self.verdicts is None else self.verdicts.warnings()
        if found is None:
            findings, notes = self._only_group(), []
        else:
            findings = agreement.findings(found.tests, self.level, noun)
            notes = agreement.notes(found, self.fits, self.level, noun)
            others = agreement.second_opinion(self.fits, self.p, self.level, found.method, self.correction, self.seed)
            warnings = agreement.disagreements(found, others, self.level, noun) + warnings
        if self.verdicts is not None:
            findings = self.verdicts.findings() + findings
        if warnings:
            findings.append("These findings stand subject to the warnings below.")
        blocks = paragraphs(findings, "lead") + paragraphs(notes[:1]) + paragraphs(warnings, "warning")
        return Section("Conclusion", blocks + paragraphs([*notes[1:], *groups.notes]))

    def _only_group(self) -> list[str]:
        """State the limits of the one group that was fitted, which has no other to be compared with."""
        (name,) = (name for name, row in self.rows.items() if row.fit is not None)
        (cells,) = group_table.printed({name: self.rows[name]}, "", self.request, 10**6, _DIGITS)
        found = [f"{column} is {cells[column].iloc[0]}" for column in cells if column.split()[0] in self.request.names]
        return [f"For {self.groups._noun} {name}, {', and '.join(found)}. There is no other curve to compare it with."]

    def _plot(self) -> Section:
        groups, noun = self.groups, self.groups._noun
        caption = f"Each {noun}'s data, and its curve over the range that was tested. An open marker is at a V50."
        limits = f"Each {noun}'s {self.request.names[0]}, with its limits; an arrowhead means that they go on."
        blocks: list[Block] = [
            Picture.of(plot_curves(groups), caption),
            Picture.of(plot_quantiles(groups, self.rows, self.request), limits),
        ]
        if len(self.fits) == 2:
            key = " and ".join(f"lot {i} is {groups._names[key]}" for i, key in enumerate(groups.fits, 1))
            caption = f"Each {noun}'s own curve, and the best curves with one V50. Here {key}."
            blocks.append(Picture.of(comparison.lots(*self.fits), caption))
        return Section("Plot", blocks)

    def _limits(self) -> Section:
        groups, request = self.groups, self.request
        opening = f"{request.title} on {' and '.join(request.names)}."
        tables = group_table.printed(self.rows, groups._heading, request, _TABLE_WIDTH, _DIGITS)
        facts = {
            groups._names[key]: {
                "data": wording.size(fit),
                "overlap": wording.overlap(fit, resolving_digits(*fit.zone)),
            }
            for key, fit in groups.fits.items()
        }
        tables.append(pd.DataFrame.from_dict(facts, orient="index").rename_axis(groups._heading))
        notes = group_table.footnotes(self.rows, groups._noun, request)
        return Section("Limits", [Paragraph(opening), *map(Table, tables), *paragraphs(notes)])

    def _methods(self) -> Section:
        request, noun = self.request, self.groups._noun
        samples = [fit._sample for fit in self.fits]
        sample = samples[0]
        scale = f"the natural logarithm of {sample.stimulus_label}" if sample.log else sample.stimulus_label
        said = [
            f"For {'each of ' if len(samples) > 1 else ''}{count(len(samples), noun)}, the probability of a response "
            f"({sample.response}) was modelled as a function of {scale} by binomial regression with a "
            f"{self.groups.link} link."
        ]
        if sample.log:
            said.append("Slopes are given per tenfold rise of the stimulus.")
        if any(one.natural is not None for one in samples):
            how = (
                "estimated with its curve" if any(one.natural == "estimate" for one in samples) else "fixed in advance"
            )
            said.append(f"Each {noun}'s natural response was {how} (Finney, 1971).")
        if any(one.heterogeneity for one in samples):
            said.append(
                f"Where Pearson's chi-square exceeded its degrees of freedom, a {noun}'s variances were multiplied by "
                "their ratio, the heterogeneity factor (Finney, 1971)."
            )
        said.append(f"The {exact_percent(self.level)} confidence limits are {METHOD_NAMES[request.method]} limits")
        if request.method == "calibrated":
            said[-1] += f", from a parametric bootstrap of {request.bootstrap.draws} tests (seed {self.seed})"
        said[-1] += "."
        methods = " ".join([*said, *self._test_methods(), f"The analysis used qrwidgets {__version__}."])
        return Section("Methods", paragraphs([methods, *(work for cited, work in WORKS.items() if cited in methods)]))

    def _test_methods(self) -> list[str]:
        if self.comparison is None:
            return []
        how = "the likelihood ratio (Collins, 2014)"
        if self.comparison.method == "calibrated":
            draws = agreement.draws_for(len(self.fits), self.level)
            how += f", calibrated by a parametric bootstrap of {draws} tests (seed {self.seed})"
        elif self.comparison.tests["curve"].df_denominator is not None:
            how += ", divided by the pooled heterogeneity factor and referred to F"
        names = " and of the ".join(f"{name}s" for name in self.request.names)
        return [f"Equality of the {names} (M test) and of the whole curves (G test) was tested by {how}."]

    def _settings(self) -> dict[str, Any]:
        settings = fit_settings(self.fits[0]) | {"sequential": [fit.sequential for fit in self.fits]}
        settings |= {"method": self.request.method, "p": self.p[0] if len(self.p) == 1 else self.p}
        settings |= {"level": self.level, "correction": self.correction, "seed": self.seed}
        if self.groups.by:
            settings["by"] = list(self.groups.by)
        if self.spec is not None or self.side != "two-sided":
            settings |= {"side": self.side, "spec": self.spec}
        return settings

    def _source(self) -> Any:
        sources = [sample.source for sample in self.groups._samples.values()]
        return sources[0] if all(source == sources[0] for source in sources) else None


def stacked(groups: QuantalGroups) -> pd.DataFrame:
    """Put the groups' rows in one table. Rows that came from one table keep their order."""
    whole = groups._whole
    if whole is not None and whole.others is not None:
        parts = [(whole.others[list(groups.by)].reset_index(drop=True), whole)]
    else:
        parts = [(pd.DataFrame({"lot": [groups._names[key]] * len(s.x)}), s) for key, s in groups._samples.items()]
    names, first = parts[0]
    tables = [
        pd.concat([labels, pd.DataFrame({0: s.x, 1: s.events.astype(int), 2: s.trials.astype(int)})], axis=1)
        for labels, s in parts
    ]
    table = pd.concat(tables, ignore_index=True).set_axis([*names, first.stimulus, first.response, "trials"], axis=1)
    table.attrs = {"origin": groups._origin}
    return table
