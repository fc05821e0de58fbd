"""TRANSITIONAL."""

from qrwidgets.models.quantal.diagnostics.firing import cautions as cautions
from qrwidgets.models.quantal.diagnostics.firing import lost_order as lost_order
