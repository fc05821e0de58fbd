"""TRANSITIONAL: see limits.py."""

from qrwidgets.models.mixed.limits import MEANS as MEANS
