"""The controls that explorers share. Labels are ours, never a user's text: ipywidgets typesets them."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import ipywidgets as ipw
from traitlets import TraitError

from qrwidgets.checks import choice, fraction, scalar, whole
from qrwidgets.core.links import PROBABILITY_LINKS
from qrwidgets.errors import ArgumentError
from qrwidgets.widgets.kit.typed import Counter, NumberBox, Slider, Typed

Check = Callable[[str, Any], Any]


def labelled(label: str) -> dict[str, Any]:
    """Give the keyword arguments for a widget's label and width, so that all controls line up."""
    return {"description": label, "style": {"description_width": "92px"}, "layout": {"width": "300px"}}


def round_step(width: float, steps: int = 100) -> float:
    """Give the largest power of ten that cuts a width into at least so many steps."""
    return 10.0 ** math.floor(math.log10(width / steps))


def decimals(step: float) -> int:
    """Count the decimal places that a step needs."""
    return max(0, -math.floor(math.log10(step) + 1e-9))  # the logarithm of 0.001 may round to just under -3


def rounded(slider: Any, value: float) -> float:
    """Round a value to the decimal places of a slider's step."""
    return round(float(value), decimals(slider.step))


def stops(controls: Mapping[str, Any], **values: float) -> dict[str, float]:
    """Give each named slider's stop that is nearest to a value, such as the pointer's."""
    steps = {name: controls[name].step for name in values}
    return {name: rounded(controls[name], round(values[name] / step) * step) for name, step in steps.items()}


def assign(control: Any, name: str, value: Any) -> None:
    """Give a control exactly this value, or say why it cannot have it."""
    if isinstance(control, Counter):
        control.keep(whole(name, value, control.min))
    elif isinstance(control, Typed):
        control.keep(scalar(name, value))
    else:
        try:
            control.value = value
        except TraitError as error:
            raise ArgumentError(f"{name}={value!r} is not a value of that control.") from error


def between(low: float, high: float) -> Check:
    """Make the check for a slider whose ends are real limits."""

    def check(label: str, value: float) -> None:
        if not low <= value <= high:
            raise ArgumentError(f"{label} must be from {low:.12g} to {high:.12g}.")

    return check


def slider(
    label: str, value: float, low: float, high: float, step: float | None = None, check: Check | None = None
) -> Any:
    """Make a slider whose stops are round numbers. `check` refuses typed numbers that are never valid."""
    step = step or round_step(high - low)
    # Widen the ends to whole steps, but not an end that misses one only by rounding.
    low, high = step * math.floor(low / step + 1e-6), step * math.ceil(high / step - 1e-6)
    low, high = round(low, decimals(step)), round(high, decimals(step))
    made = Slider(min=low, max=high, step=step, **labelled(label))
    made.check = check
    assign(made, label.lower(), value)
    return made


def number_box(label: str, value: float, step: float, check: Check | None = None) -> Any:
    """Make a box for a typed number."""
    made = NumberBox(value=scalar(label.lower(), value), step=step, **labelled(label))
    made.check = check
    return made


def counter(label: str, value: int, low: int, high: int, most: int | None = None) -> Any:
    """Make a slider of whole numbers. `most` is the greatest that may be typed."""
    made = Counter(min=low, max=max(low, high), **labelled(label))
    made.check = None if most is None else between(low, most)
    assign(made, label, value)
    return made


def menu(label: str, value: str, options: Sequence[str] | Mapping[str, str]) -> Any:
    """Make a drop-down list. A mapping gives the text to show for each value."""
    shown = options if isinstance(options, Mapping) else {option: option for option in options}
    pairs = [(text, option) for option, text in shown.items()]
    return ipw.Dropdown(options=pairs, value=choice(label.lower(), value, shown), **labelled(label))


def switch(label: str, value: bool) -> Any:
    """Make a check box."""
    return ipw.Checkbox(bool(value), **labelled(label))


def link(value: str) -> Any:
    """Make the control for the shape of a response curve."""
    return menu("Link", value, list(PROBABILITY_LINKS))


def method(value: str) -> Any:
    """Make the control for the method of a quantile's limits."""
    names = {"lr": "likelihood ratio", "calibrated": "calibrated", "wald": "Wald", "fieller": "Fieller"}
    return menu("Method", value, names)


def level(value: float) -> Any:
    """Make the control for the confidence level."""
    return slider("Confidence", fraction("level", value), 0.55, 0.995, 0.005, fraction)


def alpha(value: float) -> Any:
    """Make the control for the size of a test."""
    return slider("Size α", fraction("alpha", value), 0.01, 0.3, 0.01, fraction)


def correction(value: bool) -> Any:
    """Make the control for the continuity correction."""
    return switch("Continuity correction", value)


def row(children: Sequence[Any]) -> Any:
    """Lay widgets side by side, on as many lines as they need."""
    return ipw.Box(list(children), layout={"flex_flow": "row wrap", "align_items": "flex-start"})


def close_tree(widget: Any) -> None:
    """Close a widget with its children, layout and style, which ipywidgets would otherwise keep."""
    for part in (*getattr(widget, "children", ()), getattr(widget, "layout", None), getattr(widget, "style", None)):
        if isinstance(part, ipw.Widget):
            close_tree(part)
    widget.close()
