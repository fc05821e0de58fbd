"""`quantal_by` and its result: a response curve for each group of a table."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import choice, fractions, whole
from qrwidgets.core.arrays import Values
from qrwidgets.core.distributions import critical_value
from qrwidgets.core.links import get_probability_link
from qrwidgets.data import columns
from qrwidgets.data.roles import selection
from qrwidgets.display import Caution, Summary, count, marked, with_remedy
from qrwidgets.errors import ArgumentError, Error
from qrwidgets.models.base.inference import Interval
from qrwidgets.models.binary.refire import DRAWS, SEED
from qrwidgets.models.groups import contrasts
from qrwidgets.models.groups import remarks as group_remarks
from qrwidgets.models.groups import samples as group_samples
from qrwidgets.models.groups import table as group_table
from qrwidgets.models.groups.table import PAGE_WIDTH, TEXT_WIDTH, GroupTable, Request, Row
from qrwidgets.models.quantal import cautions, limits
from qrwidgets.models.quantal.build import fit_sample, read_sample
from qrwidgets.models.quantal.calibrated import Bootstrap
from qrwidgets.models.quantal.result import QuantalFit
from qrwidgets.models.quantal.sample import Sample

_MOST_NOTES_SHOWN = 8  # a natural response or heterogeneity gives each group a note, and the table has their numbers


@dataclass(frozen=True, repr=False, eq=False)
class QuantalGroups:
    """A response curve for each group. It shows as its `table`, with its notes.

    Attributes
    ----------
    by : tuple of str
        The columns that name the groups; none if the groups were given as fits.
    link : str
    fits : dict of QuantalFit
        By group, in order of first appearance. A key is the group's value, or a tuple for several columns.
    failures : dict of str
        For each group that could not be fitted, the reason.
    """

    by: tuple[Hashable, ...]
    link: str
    fits: dict[Any, QuantalFit]
    failures: dict[Any, str]
    _samples: dict[Any, Sample]  # of every group, fitted or not
    _whole: Sample | None  # the rows before they were parted, if they came from one table

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What puts a curve in doubt, after the name of its group. A warning that all groups share names none."""
        return tuple(self._gathered({key: fit.warnings for key, fit in self.fits.items()}))

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was done, after the name of its group. A note that all groups share names none."""
        found = {key: (self.fits.get(key) or sample).notes for key, sample in self._samples.items()}
        return tuple(self._gathered(found))

    def table(
        self,
        p: Values = (0.5, 0.9),
        level: float = 0.95,
        method: str = "lr",
        side: str = "two-sided",
        correction: bool = False,
        *,
        draws: int = DRAWS,
        seed: int = SEED,
    ) -> pd.DataFrame:
        """Tabulate each group's size, slope, quantiles and test of fit, as a bioassay paper does.

        Parameters
        ----------
        p : float or list of float
            The quantiles: 0.5 for the V50 or LD50.
        level, method, side, correction, draws, seed
            As in `QuantalFit.quantile`.

        Returns
        -------
        pandas.DataFrame
            Indexed by group. Its columns are "n" (the trials, less the "controls" if there are any), "slope" or
            "slope per log10", "slope SE", then "V50", "V50 lower", "V50 upper" and so on, Pearson's "chi-square"
            with its "df" and "p", "natural response" and "heterogeneity" if they were asked for, "level",
            "method" and "note". A number that does not exist is nan, and the note says why.
        """
        request = checked_request(p, level, method, side, correction, Bootstrap(draws, seed))
        rows = self._rows(request)
        table = group_table.numbers(list(rows.values()), self._index(), request)
        return GroupTable.of(table, partial(self._with_warnings, rows, request))

    def refit(self, link: str) -> "QuantalGroups":
        """Fit the same groups, with the same options, under another link.

        Parameters
        ----------
        link : str

        Returns
        -------
        QuantalGroups
        """
        return self if link == self.link else _fit_each(self._samples, self.by, link, self._whole)

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary(PAGE_WIDTH).html()

    @property
    def _noun(self) -> str:
        return "group" if self.by else "lot"

    @property
    def _heading(self) -> str:
        return " / ".join(map(str, self.by)) or self._noun

    @property
    def _origin(self) -> str:
        return " and ".join(dict.fromkeys(sample.origin for sample in self._samples.values() if sample.origin))

    @cached_property
    def _names(self) -> dict[Any, str]:
        """Each group's key as text. Keys that would look alike, such as 7 and "7", are written as in Python."""
        names = {key: group_samples.label(key) for key in self._samples}
        return names if len(set(names.values())) == len(names) else {key: repr(key) for key in names}

    def _index(self) -> pd.Index:
        if len(self.by) > 1:
            return pd.MultiIndex.from_tuples(list(self._samples), names=self.by)
        return pd.Index(list(self._samples), name=self.by[0] if self.by else self._noun, tupleize_cols=False)

    def _title(self) -> str:
        sample = next(iter(self._samples.values()))
        stimulus = f"log {sample.stimulus}" if sample.log else sample.stimulus
        size = count(len(self._samples), self._noun) + (f" by {self._heading}" if self.by else "")
        return marked(f"{size}: {sample.response} against {stimulus}, {self.link} link", self._origin)

    def _gathered(self, remarks: Mapping[Any, Sequence[str]]) -> list[str]:
        """Name the group in each remark. Those that are left out of `remarks` have none."""
        named = {name: [self._within(text) for text in remarks.get(key, ())] for key, name in self._names.items()}
        return group_remarks.gathered(named, self._noun)

    def _failure_texts(self) -> list[str]:
        return self._gathered({key: [group_table.not_fitted(reason)] for key, reason in self.failures.items()})

    def _within(self, text: str) -> str:
        """Make a remedy that parts a group further keep the present groups too."""
        if not isinstance(text, Caution) or "by" not in text.remedy or not self.by:
            return text
        return Caution(text, text.kind, text.remedy | {"by": [*self.by, *selection.group_columns(text.remedy["by"])]})

    def _rows(self, request: Request, known: Mapping[Any, Interval] | None = None) -> dict[str, Row]:
        """Find every group's limits, by its name. Those in `known`, by its key, are not computed again."""
        rows = {}
        for key, name in self._names.items():
            request.bootstrap.checkpoint()
            if key in self.fits:
                rows[name] = group_table.find_row(self.fits[key], request, (known or {}).get(key))
            else:
                rows[name] = group_table.failed_row(self._samples[key], self.failures[key])
        return rows

    def _answer_warnings(self, rows: Mapping[str, Row]) -> list[str]:
        """Warn of the quantiles that lie beyond what their group tested."""
        found = {
            name: () if row.fit is None or row.interval is None else cautions.of_answer(row.fit, row.interval)
            for name, row in rows.items()
        }
        return group_remarks.gathered(found, self._noun)

    def _table_summary(self, rows: Mapping[str, Row], request: Request, width: int) -> Summary:
        tables = group_table.printed(rows, self._heading, request, width)
        notes = [f"Quantiles have {request.title}.", *group_table.footnotes(rows, self._noun, request)]
        return Summary(self._title(), tables, notes)

    def _brief_notes(self) -> list[str]:
        rest = len(self.notes) - _MOST_NOTES_SHOWN
        more = [f"The result's notes have {rest} more."] if rest > 1 else self.notes[_MOST_NOTES_SHOWN:]
        return [*self.notes[:_MOST_NOTES_SHOWN], *more]

    @cached_property
    def _usual_rows(self) -> dict[str, Row]:
        return self._rows(_USUAL)

    def _with_warnings(self, rows: Mapping[str, Row], request: Request, width: int) -> Summary:
        warnings = group_remarks.briefly([*self.warnings, *self._answer_warnings(rows)], self._noun)
        return replace(self._table_summary(rows, request, width), warnings=[with_remedy(one) for one in warnings])

    def _summary(self, width: int = TEXT_WIDTH) -> Summary:
        table = self._with_warnings(self._usual_rows, _USUAL, width)
        return replace(table, notes=[*table.notes, *self._brief_notes()])


_USUAL = Request((0.5, 0.9), 0.95, "lr")


def checked_request(p: Values, level: float, method: str, side: str, correction: bool, bootstrap: Bootstrap) -> Request:
    """Check the arguments once, so that a slip in one is not reported as a fault of every group."""
    quantiles = tuple(dict.fromkeys(np.atleast_1d(fractions("p", p)).tolist()))
    critical_value(level, side)
    whole("draws", bootstrap.draws, 99)
    whole("seed", bootstrap.seed, 0)
    return Request(quantiles, float(level), choice("method", method, limits.METHODS), side, bool(correction), bootstrap)


def quantal_by(
    formula: str | None = None,
    data: Any = None,
    by: Any = None,
    link: str = "logit",
    trials: Any = None,
    log_stimulus: bool = False,
    natural_response: float | str | None = None,
    *,
    stimulus: str | None = None,
    response: Any = None,
    event: Any = None,
    heterogeneity: bool = False,
    sequential: bool | None = None,
    non_responses: Any = None,
    response_as: str | None = None,
    where: Mapping[str, Any] | None = None,
) -> QuantalGroups:
    """Fit a response curve to each group of a table: each strain, lot or treatment.

    Parameters
    ----------
    formula, data
        As in `quantal`.
    by : str or list of str
        The columns that name the groups. A group that was tested only at stimulus 0, such as "Control", is
        the control of each group that has none of its own.
    link, trials, log_stimulus, natural_response, stimulus, response, event, heterogeneity, sequential
        As in `quantal`. Each group has its own natural response and its own heterogeneity factor.
    non_responses, response_as, where
        As in `quantal`.

    Returns
    -------
    QuantalGroups
        A group that cannot be fitted is no error: it is in `failures`, and its row of the table says why.

    Examples
    --------
    >>> import qrwidgets as qr
    >>> assay = {"strain": list("SSSRRR"), "dose": [1, 2, 4, 10, 20, 40], "dead": [5, 19, 35, 6, 21, 34]}
    >>> strains = qr.quantal_by("dead ~ dose", assay, by="strain", trials=40, log_stimulus=True)
    >>> strains.table()["V50"].round(2).to_dict()
    {'S': 2.04, 'R': 19.61}
    """
    _require_by(by)
    sample = read_sample(
        formula, data,
        stimulus=stimulus, response=response, trials=trials, non_responses=non_responses, response_as=response_as,
        event=event, log_stimulus=log_stimulus, natural_response=natural_response, heterogeneity=heterogeneity,
        sequential=sequential, where=where, by=by,
    )  # fmt: skip
    return fit_groups(sample, by, link)


def fit_groups(sample: Sample, by: Any, link: str) -> QuantalGroups:
    """Part a sample by some of its unused columns, and fit each group."""
    unused = pd.DataFrame() if sample.others is None else sample.others
    names = tuple(dict.fromkeys(columns.find(unused, name) for name in _require_by(by)))
    return _fit_each(group_samples.split(sample, names), names, link, sample)


def is_dict_of_fits(subject: Any) -> bool:
    """Tell a dict of fits from a dict of columns."""
    return isinstance(subject, Mapping) and any(isinstance(value, QuantalFit) for value in subject.values())


def of_fits(fits: Mapping[Any, QuantalFit]) -> QuantalGroups:
    """Take fits that were made one by one, by the name of their lot, as groups."""
    if not fits or not all(isinstance(fit, QuantalFit) for fit in fits.values()):
        raise ArgumentError("Give a dict of one or more results of qr.quantal, by the name of the lot.")
    contrasts.require_one_model(list(fits.values()))
    samples = {key: fit._sample for key, fit in fits.items()}
    return QuantalGroups((), next(iter(fits.values())).link, dict(fits), {}, samples, None)


def _require_by(by: Any) -> list[Hashable]:
    if not selection.group_columns(by):
        raise ArgumentError('Name the column that holds the groups, as in by="strain".')
    return selection.group_columns(by)


def _fit_each(samples: dict[Any, Sample], by: tuple[Hashable, ...], link: str, whole: Sample | None) -> QuantalGroups:
    name = get_probability_link(link).name
    fits, failures = {}, {}
    for key, sample in samples.items():
        try:
            fits[key] = fit_sample(sample, link)
        except Error as error:
            failures[key] = str(error)
    return QuantalGroups(by, name, fits, failures, samples, whole)
