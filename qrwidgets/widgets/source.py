"""TRANSITIONAL. Import `qrwidgets.data.source`."""

from qrwidgets.data.source import table as table
