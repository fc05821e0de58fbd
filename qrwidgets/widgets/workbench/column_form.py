"""The workbench's second step: which column is which, found or asked, and then confirmed."""

from collections.abc import Callable, Iterable
from typing import Any

import ipywidgets as ipw
import pandas as pd

from qrwidgets.data import cells, labels
from qrwidgets.data.roles import selection, survival, unused
from qrwidgets.data.roles.find import find_roles
from qrwidgets.data.roles.reading import NUMBER, Question, Roles
from qrwidgets.display import escape, listed
from qrwidgets.errors import ArgumentError, DataError
from qrwidgets.models.quantal.sample import Sample, read_sample
from qrwidgets.widgets.kit import controls

_MOST_VALUES = 200  # a longer list of labels is no use in a menu
_RESPONSE_FORMS = {
    "(find out)": None,
    "counts": "count",
    "percentages": "percent",
    "fractions": "fraction",
    "two counts, as in 7/3": "pair",
    "parts of one count": "sum",
    "results, each so many times": "tally",
}


def chooser(label: str) -> Any:
    """Make a list for users' own names, which a list, unlike a label, does not typeset."""
    menu = ipw.Dropdown(**controls.labelled(label))

    def never_blank(_: Any) -> None:
        """Keep the entry that stands for None on show: ipywidgets takes that value to mean no entry."""
        if menu.index is None and menu.options and menu.options[0][1] is None:
            menu.index = 0

    menu.observe(never_blank, "index")
    return menu


def offer(menu: Any, nothing: str | None, values: Iterable[Any], value: Any = None) -> None:
    """Fill a list. `nothing` is the text of its first entry, which stands for no choice."""
    options = [] if nothing is None else [(nothing, None)]
    options += [(_entry(option), option) for option in values]
    menu.options = options
    menu.index = next((i for i, (_, option) in enumerate(options) if option == value), 0 if options else None)


def _entry(option: Any) -> str:
    return f"{len(option)} columns: {listed(list(map(str, option)), 3)}" if isinstance(option, list) else str(option)


def reveal(shown: bool, *widgets: Any) -> None:
    """Show or hide widgets."""
    for widget in widgets:
        widget.layout.display = None if shown else "none"


class ColumnForm:
    """The choices that turn a table into a sample of yes/no results. `changed` is called when any is made."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self.frame = pd.DataFrame()
        self._usual_event: Any = None
        self.controls = {
            "reading": ipw.Select(layout={"width": "98%"}),
            "stimulus": chooser("Stimulus"),
            "response": chooser("Response"),
            "event": chooser("Counts as 1"),
            "trials": chooser("Out of"),
            "number_tested": ipw.Text(placeholder="a number, for every row", **controls.labelled("or out of")),
            "non_responses": chooser("or the others"),
            "response_as": chooser("Cells are"),
            "group": chooser("Lots"),
            "second_group": chooser("and by"),
            "where": chooser("Only where"),
            "where_value": chooser("is"),
            "log_stimulus": controls.switch("Log stimulus", False),
            "heterogeneity": controls.switch("Heterogeneity", False),
            "sequential": controls.switch("Sequential test", False),
            "natural_response": controls.switch("Natural response", False),
            "natural_rate": ipw.Text(placeholder="(estimate it)", **controls.labelled("fixed at")),
        }
        self.controls["response_as"].options = list(_RESPONSE_FORMS.items())
        self._doubt = ipw.HTML().add_class("qr-preview")
        self._question = ipw.VBox([self._doubt, self.controls["reading"]])
        rows = [
            ["stimulus", "response", "event"],
            ["trials", "number_tested", "non_responses"],
            ["response_as", "where", "where_value"],
            ["group", "second_group"],
            ["log_stimulus", "heterogeneity", "sequential"],
            ["natural_response", "natural_rate"],
        ]
        self.box = ipw.VBox([self._question, *(controls.row([self.controls[name] for name in row]) for row in rows)])
        self.controls["reading"].observe(self._reading_chosen, "value")
        self.controls["response"].observe(lambda _: self._response_chosen(), "value")
        self.controls["where"].observe(lambda _: self._offer_values(), "value")
        for control in self.controls.values():
            control.observe(lambda _: self._hide_unneeded(), "value")
            control.observe(lambda _: changed(), "value")

    def show(self, frame: pd.DataFrame) -> bool:
        """Offer a table's columns, and tell whether their roles were found. If they are in doubt, ask."""
        self.frame = survival.with_numbers_at_start(frame)
        for name in ("log_stimulus", "natural_response", "heterogeneity", "sequential"):
            self.controls[name].value = False
        self.controls["natural_rate"].value = self.controls["number_tested"].value = ""
        for name, nothing in (("group", "(all one lot)"), ("second_group", "(nothing else)"), ("where", "(all rows)")):
            offer(self.controls[name], nothing, self.frame.columns)
        self.controls["reading"].options = []
        self._fill(Roles())
        reveal(False, self._question)
        try:
            self._fill(find_roles(self.frame))
        except Question as question:
            self.ask(question)
            return False
        except DataError:
            return False
        return True

    def ask(self, question: Question) -> None:
        """Offer the readings of a question as choices, with none chosen."""
        self._doubt.value = f'<p class="qr-problem">{escape(question.doubt)} Choose a reading, or set the columns.</p>'
        menu = self.controls["reading"]
        menu.options = [(reading.in_words(), reading) for reading in question.readings]
        menu.index, menu.rows = None, max(len(question.readings), 2)
        reveal(True, self._question)

    def _reading_chosen(self, change: Any) -> None:
        if change.new is not None:
            self._fill(change.new)

    def _fill(self, roles: Roles) -> None:
        """Set the lists to a reading. Its replicates become one more entry."""
        blanks = {"stimulus": "(choose)", "response": "(choose)", "trials": "(one a row)", "non_responses": "(none)"}
        for role, nothing in blanks.items():
            value = getattr(roles, role)
            replicates = [value] if isinstance(value, list) else []
            offer(self.controls[role], nothing, [*self.frame.columns, *replicates], value)
        self.controls["trials"].options = [
            ("(the number beside)" if roles.trials is NUMBER else "(one a row)", None),
            *self.controls["trials"].options[1:],
        ]
        self.controls["trials"].value = roles.trials if isinstance(roles.trials, str | list) else None
        if roles.trials is not NUMBER:
            self.controls["number_tested"].value = str(roles.trials) if isinstance(roles.trials, int) else ""
        self.controls["response_as"].index = list(_RESPONSE_FORMS.values()).index(roles.response_as)
        self._response_chosen(roles.event)
        self._hide_unneeded()

    def _response_chosen(self, event: Any = None) -> None:
        """Offer the response's labels, and for replicates, their columns as groups."""
        chosen = self.controls["response"].value
        name = chosen[0] if isinstance(chosen, list) else chosen
        column = self.frame[name] if name in self.frame.columns else pd.Series([], dtype=float)
        self._offer_labels(column[~labels.void_rows(column)], event)
        stacked = [unused.replicate_column(self.frame)] if isinstance(chosen, list) else []
        for role in ("group", "second_group"):
            menu = self.controls[role]
            offer(menu, menu.options[0][0] if menu.options else None, [*self.frame.columns, *stacked], menu.value)

    def _offer_labels(self, column: pd.Series, event: Any) -> None:
        """Offer the labels that may count as a response. That of a usual pair, such as dead/alive, is chosen."""
        spellings = labels.keys(column)[1] if len(column) else {}
        event_keys, _ = labels.known_pair(list(spellings)[:2]) or (set(), set())
        two_outcomes = len(spellings) == 2 or (bool(event_keys) and labels.is_labelled(column))
        self._usual_event = None
        if two_outcomes:
            self._usual_event = next((text for key, text in spellings.items() if key in event_keys), None)
            nothing = None if self._usual_event else "(choose)"
        else:
            nothing = "(a count)"
        offered = list(spellings.values())[:_MOST_VALUES] if two_outcomes or labels.is_labelled(column) else []
        offer(self.controls["event"], nothing, offered, event or self._usual_event)

    def _offer_values(self) -> None:
        name = self.controls["where"].value
        column = selection.group_labels(self.frame, name).dropna() if name in self.frame.columns else []
        offer(self.controls["where_value"], None, list(dict.fromkeys(map(cells.as_text, column)))[:_MOST_VALUES])

    def _hide_unneeded(self) -> None:
        for name, leader in (("second_group", "group"), ("where_value", "where")):
            reveal(self.controls[leader].value is not None, self.controls[name])
        reveal(self.controls["natural_response"].value, self.controls["natural_rate"])

    @property
    def by(self) -> list[Any]:
        """The columns that name the lots."""
        first, second = self.controls["group"].value, self.controls["second_group"].value
        if first is None:
            return []
        return [first] if second in (None, first) else [first, second]

    def sample(self) -> Sample:
        """Read the table as the controls say."""
        values = {name: control.value for name, control in self.controls.items()}
        if values["stimulus"] is None or (values["response"] is None and values["non_responses"] is None):
            raise ArgumentError("Choose a reading, or the Stimulus and the Response.")
        return read_sample(
            data=self.frame,
            stimulus=values["stimulus"],
            response=values["response"],
            trials=self._trials(values),
            non_responses=values["non_responses"],
            response_as=values["response_as"],
            event=None if values["event"] == self._usual_event else values["event"],
            log_stimulus=values["log_stimulus"],
            natural_response=self._natural_response(values),
            heterogeneity=values["heterogeneity"],
            sequential=values["sequential"] or None,
            where=None if values["where"] is None else {values["where"]: values["where_value"]},
            by=self.by,
        )

    @staticmethod
    def _trials(values: dict[str, Any]) -> Any:
        typed = values["number_tested"].strip()
        if not typed:
            reading = values["reading"]
            needs_a_number = (
                reading is not None
                and reading.trials is NUMBER
                and all(getattr(reading, role) == values[role] for role in ("stimulus", "response", "non_responses"))
            )
            if values["trials"] is None and needs_a_number:
                raise ArgumentError("Type the number tested in each row beside “or out of”.")
            return values["trials"]
        if not typed.isdecimal() or values["trials"] is not None:
            raise ArgumentError("Give the number tested once: a column under “Out of”, or a whole number beside it.")
        return int(typed)

    @staticmethod
    def _natural_response(values: dict[str, Any]) -> float | str | None:
        typed = values["natural_rate"].strip()
        if not values["natural_response"] or not typed:
            return "estimate" if values["natural_response"] else None
        try:
            rate = float(typed.removesuffix("%").replace(",", "."))
        except ValueError:
            raise ArgumentError(f"A natural response is a fraction such as 0.05, or 5%; got {typed!r}.") from None
        return rate / 100 if typed.endswith("%") else rate
