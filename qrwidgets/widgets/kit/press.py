"""A button that takes a double click for one press."""

from typing import Any

import anywidget
import ipywidgets as ipw
import traitlets

from qrwidgets.widgets.kit.canvas import bundle


class Press(anywidget.AnyWidget, ipw.Button):
    """A button that also knows whether it was pressed before the browser had the answer to an earlier press.

    Attributes
    ----------
    turn : int
        Its owner counts this up after each act. The browser sends it back with a press.
    early : bool
        While a press is handled: whether it was made in an earlier turn. A script's `click` never is.
    hasty : bool
        Likewise, whether it came within a second of the last press of this button.
    """

    _esm = bundle("keys.js", "press.js")
    turn = traitlets.Int(0).tag(sync=True)
    early = hasty = False

    def __init__(self, **traits: Any) -> None:
        super().__init__(**traits)
        self.on_msg(self._receive)

    def _receive(self, _: Any, message: dict[str, Any], __: Any) -> None:
        if "pressed" in message:
            self.early, self.hasty = message["pressed"] != self.turn, message.get("hasty", False)
            try:
                self.click()
            finally:
                self.early = self.hasty = False
