"""p-values and limits that allow for comparing every pair among k means."""

import math

import numpy as np
import scipy
from scipy import special

from qrwidgets.core.arrays import Array
from qrwidgets.core.distributions import multiplier

ADJUSTMENTS = {"tukey": "Tukey", "bonferroni": "Bonferroni", "holm": "Holm", "none": "unadjusted"}

# A point of the studentized range takes scipy 0.1 s. Its logarithm is so smooth in 1 / df that a polynomial through
# this many Chebyshev nodes gives it to six digits, for all df from 1 up.
_NODES = 12


def adjusted_p_values(t: Array, df: Array, k: int, adjust: str) -> Array:
    """Give the two-sided p-value of each t statistic in one family of comparisons among k means.

    A statistic that is nan has no p-value, but as in emmeans it still counts towards the size of the family.
    """
    p, m = 2 * special.stdtr(df, -np.abs(t)), len(t)
    if adjust == "none" or m == 1:
        return p
    if adjust == "holm":
        order = np.argsort(p)
        stepped = np.maximum.accumulate((m - np.arange(m)) * p[order])
        return np.minimum(stepped[np.argsort(order)], 1)
    bonferroni = np.minimum(m * p, 1)
    if adjust == "bonferroni":
        return bonferroni
    # scipy gives the tail only to about 1e-11. It always lies between the unadjusted p-value and Bonferroni's.
    tail = scipy.stats.studentized_range.sf(math.sqrt(2) * np.abs(t), k, df)
    return np.clip(tail, p, np.minimum(math.comb(k, 2) * p, 1))


def adjusted_multipliers(level: float, df: Array, k: int, adjust: str) -> Array:
    """Give the standard errors from each estimate to its limits. Holm's method has none, so it takes Bonferroni's."""
    m = len(df)
    if adjust == "none" or m == 1:
        return np.asarray(multiplier(level, df))
    if adjust != "tukey":
        return np.asarray(multiplier(1 - (1 - level) / m, df))
    studentized_range = scipy.stats.studentized_range
    distinct, which = np.unique(df, return_inverse=True)
    if len(distinct) <= _NODES:
        return studentized_range.ppf(level, k, distinct)[which] / math.sqrt(2)
    nodes = np.interp(np.polynomial.chebyshev.chebpts1(_NODES), [-1, 1], [1 / df.max(), 1 / df.min()])
    log_points = np.log(studentized_range.ppf(level, k, 1 / nodes))
    return np.exp(scipy.interpolate.barycentric_interpolate(nodes, log_points, 1 / df)) / math.sqrt(2)
