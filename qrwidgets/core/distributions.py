"""The reference distributions of limits and tests: normal, t, chi-square and F."""

import math

import numpy as np
from scipy import special

from qrwidgets.checks import choice, fraction
from qrwidgets.core.arrays import Values
from qrwidgets.errors import ArgumentError

SIDES = ("two-sided", "lower", "upper")
ALTERNATIVES = ("two-sided", "greater", "less")


def critical_value(level: float, side: str = "two-sided", df: int = 1, df_denominator: float = math.inf) -> float:
    """Give the chi-square point for a confidence level; df times the F point, for an estimated dispersion.

    One side at 95% is an end of two sides at 90%.
    """
    level = fraction("level", level)
    if choice("side", side, SIDES) != "two-sided":
        if level <= 0.5:
            raise ArgumentError(f"A one-sided limit needs a level above 0.5; got {level!r}.")
        level = 2 * level - 1
    return float(
        special.chdtri(df, 1 - level) if math.isinf(df_denominator) else df * special.fdtri(df, df_denominator, level)
    )


def multiplier(level: float, df: Values = math.inf) -> Values:
    """Give the two-sided point of Student's t, or of the normal distribution where df is infinite."""
    tail = (1 - fraction("level", level)) / 2
    return -np.where(np.isinf(df), special.ndtri(tail), special.stdtrit(df, tail))[()]


def boundary_p_value(statistic: float, df: int) -> float:
    """Give the p-value of a likelihood ratio that tests df parameters, one of them at the end of its range.

    Its distribution is the even mixture of chi-square on df - 1 and on df degrees of freedom. On 0 it is always 0.
    """
    fewer = special.chdtrc(df - 1, statistic) if df > 1 else statistic == 0
    return float(fewer + special.chdtrc(df, statistic)) / 2


def p_value(
    statistic: Values,
    df: Values = 1,
    alternative: str = "two-sided",
    sign: Values = 0.0,
    df_denominator: float = math.inf,
) -> Values:
    """Give the p-value of a chi-square statistic (or df times an F). One-sided, it is that of the signed root."""
    both = (
        special.chdtrc(df, statistic)
        if math.isinf(df_denominator)
        else special.fdtrc(df, df_denominator, statistic / df)
    )
    if choice("alternative", alternative, ALTERNATIVES) == "two-sided":
        return both
    towards = sign if alternative == "greater" else -sign
    at_null = np.where(np.isnan(both), np.nan, 0.5)
    return np.where(towards > 0, both / 2, np.where(towards < 0, 1 - both / 2, at_null))[()]
