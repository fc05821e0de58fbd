"""TRANSITIONAL."""

from qrwidgets.models.groups.result import quantal_by as quantal_by
