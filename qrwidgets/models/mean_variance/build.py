"""TRANSITIONAL."""

from qrwidgets.models.mean_variance.result import mean_variance as mean_variance
