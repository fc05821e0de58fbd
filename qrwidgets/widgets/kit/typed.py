"""Sliders and a number box that keep a typed value exactly, or say why they cannot take it."""

import math
import numbers
import re
from collections.abc import Callable
from typing import Any

import anywidget
import ipywidgets as ipw
import traitlets

from qrwidgets.errors import ArgumentError, Error
from qrwidgets.widgets.kit.canvas import bundle

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)


def read_number(text: str) -> float:
    """Read typed text as one finite number. A comma is refused, since 2,300 can be read in two ways."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if "," in text:
        raise ArgumentError("Type the number without commas, and with a point before any decimals.")
    if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        raise ArgumentError("Type a plain number, such as 0.95 or 2300.")
    return float(text)


class Typed(anywidget.AnyWidget):
    """A control with a number that can be typed. Text that is refused leaves the value as it was.

    Attributes
    ----------
    problem : str
        Why the last text was refused. It shows under the control until the value changes.
    check : callable or None
        Takes the label and a typed number, and raises a `qr.Error` if the number is not valid.
    receiver : callable or None
        Takes the control and a valid number, in place of `keep`. It may raise a `qr.Error` to refuse it.
    """

    _esm = bundle("keys.js", "typed.js")
    _css = bundle("typed.css")
    problem = traitlets.Unicode().tag(sync=True)
    check: Callable[[str, Any], Any] | None = None
    receiver: Callable[["Typed", Any], None] | None = None
    value: Any
    description: str

    def __init__(self, **traits: Any) -> None:
        super().__init__(**traits)
        self.on_msg(self._receive)

    def keep(self, value: Any) -> None:
        """Take exactly this value."""
        self.value = value

    def reaches(self, value: float) -> bool:
        """Say whether the control can be moved to a value without typing."""
        return False

    def enter(self, text: str) -> None:
        """Take the number that has been typed, or say in `problem` why not."""
        try:
            value = self._read(text)
            if self.check is not None:
                self.check(self.description, value)
            if self.receiver is None:
                self.keep(value)
            else:
                self.receiver(self, value)
        except Error as error:
            self.problem = f"“{text.strip()[:40]}” was not used. {error}"
        else:
            self.problem = ""

    def _read(self, text: str) -> float:
        return read_number(text)

    def _receive(self, _: Any, message: dict[str, Any], __: Any) -> None:
        try:
            self.enter(message["typed"])
        finally:
            self.send({"type": "answered"})

    @traitlets.observe("value")
    def _forget_problem(self, _: Any) -> None:
        self.problem = ""


class _Ranged(Typed):
    """A slider whose range widens to hold its value, where ipywidgets would clamp the value to the range."""

    min: Any
    max: Any
    _usual_range: tuple[float, float] = (0, 0)
    _kept_range: tuple[float, float] | None = None

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "value" and isinstance(value, numbers.Real) and math.isfinite(value):
            self.min, self.max = min(self.min, value), max(self.max, value)
        super().__setattr__(name, value)

    def keep(self, value: Any) -> None:
        """Take exactly this value, and give up any room that was made for the last one."""
        if (self.min, self.max) != self._kept_range:
            self._usual_range = self.min, self.max
        low, high = self._usual_range
        try:
            self.value = value
        finally:
            self.min, self.max = self._kept_range = min(low, self.value), max(high, self.value)

    def reaches(self, value: float) -> bool:
        """Say whether a value is within the range."""
        return bool(self.min <= value <= self.max)


class Slider(_Ranged, ipw.FloatSlider):
    """A slider of real numbers. Its step is for the pointer and the arrow keys: any value can be typed."""

    # An echo of each move serves only a second window on the kernel, and delays the picture by a tenth.
    value: Any = traitlets.CFloat(0.0).tag(sync=True, echo_update=False)


class Counter(_Ranged, ipw.IntSlider):
    """A slider of whole numbers. Its lower end is a real limit."""

    def _read(self, text: str) -> int:
        value = read_number(text)
        if not value.is_integer() or value < self.min:
            raise ArgumentError(f"{self.description} must be a whole number, {self.min} or more.")
        return int(value)


class NumberBox(Typed, ipw.FloatText):
    """A box for a number that has no natural range."""
