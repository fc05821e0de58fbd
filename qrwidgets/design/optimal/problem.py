"""TRANSITIONAL: until qrwidgets/__init__.py imports it from result.py."""

from qrwidgets.design.optimal.result import DesignProblem as DesignProblem
