"""What one column shows about its role: the meaning of its name, and the form of its cells."""

import re
from collections.abc import Hashable, Sequence
from enum import Enum, auto
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qrwidgets.data import labels, names
from qrwidgets.data.names import Meaning
from qrwidgets.data.roles import quantities, responses


class Form(Enum):
    """What most cells of a column look like."""

    YES_NO = auto()
    """0 and 1, or a usual pair of labels."""
    LABELS = auto()
    """Two other words."""
    MARKS = auto()
    RATIO = auto()
    PERCENT = auto()
    COUNT = auto()
    NUMBER = auto()
    """Any other number, with or without a unit."""
    TEXT = auto()


class Column:
    """A column as evidence. Each property is worked out when it is first needed."""

    def __init__(self, frame: pd.DataFrame, name: Hashable) -> None:
        self.name, self._frame = name, frame
        self.scales = names.scales(name, frame.attrs.get("units", {}).get(name, ""))

    @cached_property
    def cells(self) -> pd.Series:
        """The cells, with any that say "No test" left empty."""
        column = self._frame[self.name]
        if column.dtype == object and not all(map(pd.api.types.is_hashable, column)):
            column = column.astype(str)  # such as lists, which can only be remarks
        void = labels.void_rows(column)
        return column.astype(object).mask(void) if void.any() else column

    @cached_property
    def meaning(self) -> Meaning:
        """What the name says. A column without one, or called "No.", numbers the rows only if it counts up by one."""
        found = names.meaning(self.name)
        if found is Meaning.COUNTER and self.is_nameless:
            return found if self.counts_up else Meaning.UNKNOWN
        if found in (Meaning.COUNT, Meaning.TRIALS) and self.is_worded:
            return Meaning.UNKNOWN  # such as "Y/N"
        if found in (Meaning.COUNT, Meaning.TRIALS) and self.counts_up and self.values[0] == 1:
            return Meaning.COUNTER
        return found

    @property
    def is_nameless(self) -> bool:
        """Whether the name is only the one that a reader gives to a column without a heading."""
        return re.match(r"(?i)column|unnamed", str(self.name)) is not None

    @property
    def is_serial(self) -> bool:
        """Whether it counts up for longer than any responses or trials would by chance."""
        return self.counts_up and len(self.cells) > 5

    @cached_property
    def counts_up(self) -> bool:
        """Whether each value is one more than the last."""
        return len(self.cells) > 2 and self.form is Form.COUNT and bool((np.diff(self.values) == 1).all())

    @cached_property
    def labels(self) -> dict[str, str]:
        """The spelling of each label, by its key, the commonest first."""
        return labels.keys(self.cells)[1]

    @cached_property
    def is_worded(self) -> bool:
        """Whether the cells are labels rather than numbers."""
        return self.form in (Form.YES_NO, Form.LABELS, Form.TEXT) and labels.is_labelled(self.cells)

    @cached_property
    def values(self) -> NDArray[Any]:
        """The number in each cell, without its unit; nan where there is none."""
        if self.cells.dtype.kind in "biuf":
            return self.cells.to_numpy(dtype=float, na_value=np.nan)
        codes, distinct = pd.factorize(self.cells.astype(object))
        return np.array([*map(self._number, distinct), np.nan])[codes]

    def _number(self, cell: object) -> float:
        if isinstance(cell, str) and quantities.is_control(cell, self.name):
            return 0.0
        if isinstance(cell, str) and (counted := responses.COUNT.fullmatch(cell)):
            return float(counted[1])
        found = quantities.parse(cell)
        return np.nan if found is None else found.comma if np.isnan(found.point) else found.point

    @cached_property
    def distinct(self) -> int:
        """The number of different values."""
        return len(np.unique(self.values[~np.isnan(self.values)]))

    @cached_property
    def form(self) -> Form:
        """The form of most cells: one mistyped cell should not hide a column."""
        if self.cells.dtype.kind in "mMc" or self.cells.isna().all():
            return Form.TEXT
        if self.cells.dtype.kind == "O":
            patterns = {Form.RATIO: responses.RATIO, Form.PERCENT: responses.PERCENT, Form.MARKS: responses.MARKS}
            for form, pattern in patterns.items():
                if responses.mostly(self.cells, pattern) and (form is not Form.MARKS or len(self.words) == 0):
                    return form
            if not self._mostly_numbers() or (
                self.cells.nunique() < responses.ENOUGH and labels.known_pair(self.labels)
            ):
                return self._form_of_words()
        known = self.values[~np.isnan(self.values)]
        if np.isin(known, (0, 1)).all():
            return Form.YES_NO
        numeric = self.cells.dtype.kind != "O" or responses.mostly(self.cells.map(_whole_as_text), responses.COUNT)
        return Form.COUNT if numeric and ((known >= 0) & (known == np.round(known))).all() else Form.NUMBER

    @property
    def words(self) -> list[str]:
        """The labels that are neither marks nor 0."""
        return [label for label in self.labels if label != "0" and not responses.MARKS.fullmatch(label)]

    def _mostly_numbers(self) -> bool:
        first = self.cells.dropna().astype(object).head(responses.ENOUGH)
        return 2 * sum(np.isfinite(self._number(cell)) for cell in first) > len(first)

    def _form_of_words(self) -> Form:
        found = list(self.labels)
        if labels.known_pair(found[:2]) and (len(found) <= 2 or self._two_labels_dominate()):
            return Form.YES_NO
        return Form.LABELS if len(found) == 2 else Form.TEXT

    def _two_labels_dominate(self) -> bool:
        """Tell results with a stray label or spelling from a column of remarks that happen to begin "yes", "no"."""
        yes, no = labels.known_pair(list(self.labels)[:2]) or (set(), set())
        each = labels.keys(self.cells)[0]
        return bool(np.isin(each[each != ""], [*yes, *no]).mean() > 2 / 3)

    @property
    def is_quantity(self) -> bool:
        """Whether the cells could be stimuli."""
        return self.form not in (Form.LABELS, Form.MARKS, Form.TEXT) and not self.is_worded

    @property
    def is_count(self) -> bool:
        """Whether the cells could count subjects."""
        return self.form in (Form.COUNT, Form.MARKS) or (self.form is Form.YES_NO and not self.is_worded)

    def has_label(self, event: Any) -> bool:
        """Tell whether this could be a column of results in which `event` is the response."""
        found = list(self.labels)
        yes, no = labels.known_pair(found[:2]) or (set(), set())
        return labels.key(event) in {*found[:2], *yes, *no} and (len(found) < 3 or self.is_worded)


def shared_labels(replicates: Sequence[Column]) -> dict[str, str]:
    """Give the labels of several columns together: one replicate may show only one of them."""
    return {key: spelling for column in replicates for key, spelling in column.labels.items()}


class Evidence:
    """A table's columns as evidence, by name. Each is examined once."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self._columns: dict[Hashable, Column] = {}

    def __getitem__(self, name: Hashable) -> Column:
        if name not in self._columns:
            self._columns[name] = Column(self.frame, name)
        return self._columns[name]


def _whole_as_text(cell: object) -> object:
    return str(int(cell)) if isinstance(cell, int | float) and np.isfinite(cell) else cell
