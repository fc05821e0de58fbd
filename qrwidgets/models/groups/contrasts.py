"""TRANSITIONAL."""

from qrwidgets.models.groups.compare import contrast_power as contrast_power
