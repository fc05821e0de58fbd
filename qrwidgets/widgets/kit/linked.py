"""Explorers in which some controls move others."""

from typing import Any

from qrwidgets.widgets.kit.base import Explorer, View


class LinkedExplorer(Explorer[View]):
    """An explorer that keeps its controls in step, and draws once for all that a change moves."""

    _leaders: tuple[str, ...] = ()  # the controls that move others, in the order in which to set them

    def set(self, **values: Any) -> None:
        """Move controls, and redraw once. A control that moves others does not undo a value given with it.

        Parameters
        ----------
        **values
            New values, by the names in `controls`.
        """
        super().set(**{name: values[name] for name in self._leaders if name in values} | values)

    def _update_dependent_controls(self, moved: str) -> None:
        """Bring the other controls into step with the one of this name."""
        raise NotImplementedError

    def _changed(self, change: Any = None) -> None:
        with self._one_update():
            super()._changed(change)
            if change is not None:
                self._update_dependent_controls(
                    next(name for name, control in self.controls.items() if control is change["owner"])
                )
