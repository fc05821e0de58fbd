"""TRANSITIONAL: use qrwidgets.core.scoring."""

from qrwidgets.core.scoring import Solution, fit

__all__ = ["Solution", "fit"]
