"""TRANSITIONAL."""

from qrwidgets.models.quantal.diagnostics.check import p_text as p_text
