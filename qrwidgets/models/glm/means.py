"""TRANSITIONAL."""

from qrwidgets.models.glm.limits import mean_table as mean_table
from qrwidgets.models.glm.limits import valid_mean as valid_mean
