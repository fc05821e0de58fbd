"""What follows from coefficients and their covariance, whatever the model: standard errors, Wald tests and limits."""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from qrwidgets.checks import scalar
from qrwidgets.core.arrays import Array, Values
from qrwidgets.core.distributions import multiplier

Labelled = TypeVar("Labelled", pd.Series, pd.DataFrame)


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The estimated coefficients of a model, with their covariance."""

    names: Any
    """A list of names, or a pandas index."""
    values: Array
    cov: Array
    df: Values = math.inf
    """The degrees of freedom of Student's t, for all coefficients or for each; infinite for the normal distribution."""
    exact: bool = False
    """Whether the dispersion is estimated from residuals that are only rounding, so that nothing can be tested."""
    shown: Any = None
    """The names of all the coefficients, aliased ones too. Whatever is labelled has these rows, with nan for those."""

    @property
    def se(self) -> Array:
        """The standard errors."""
        return np.sqrt(np.diag(self.cov))

    def series(self, values: Array) -> pd.Series:
        """Label a value for each coefficient."""
        return self.with_aliased(pd.Series(values, index=self.names, copy=True))

    def cov_table(self) -> pd.DataFrame:
        """Label the covariance on both axes."""
        table = pd.DataFrame(self.cov, index=self.names, columns=self.names, copy=True)
        return self.with_aliased(self.with_aliased(table).T).T

    def with_aliased(self, table: Labelled) -> Labelled:
        """Put a row of nan for each aliased coefficient into a table that has a row for each of `names`."""
        return table if self.shown is None or len(self.shown) == len(self.names) else table.reindex(self.shown)

    def table(self) -> pd.DataFrame:
        """Tabulate each coefficient with its Wald test against 0."""
        return self.with_aliased(wald_table(pd.Series(self.values, index=self.names), self.se, self.df, self.exact))

    def limits(self, level: float) -> pd.DataFrame:
        """Give Wald's limits, ``coef ± t se``."""
        half_width = multiplier(level, self.df) * self.se
        method = "Wald" if np.isinf(self.df).all() else "Student's t"
        return self.limits_from(self.values - half_width, self.values + half_width, method, level)

    def limits_from(self, lower: Array, upper: Array, method: str, level: float) -> pd.DataFrame:
        """Tabulate limits that were found in any way, and name their method and level in the table's `attrs`."""
        table = self.with_aliased(pd.DataFrame({"lower": lower, "upper": upper}, index=self.names))
        table.attrs = {"method": method, "level": float(level)}
        return table

    def ratios(self, limits: pd.DataFrame, per: float, intercepts: Array) -> pd.DataFrame:
        """Give ``exp(per * coef)`` with its limits: an odds ratio or a rate ratio.

        `intercepts` marks those of `names` that are left out.
        """
        lower, upper = np.sort(scalar("per", per) * limits.to_numpy(), axis=1).T
        table = pd.DataFrame({"estimate": float(per) * self.series(self.values), "lower": lower, "upper": upper})
        with np.errstate(over="ignore"):
            table = np.exp(table[self.series(intercepts.astype(float)).to_numpy() != 1])
        table.attrs = dict(limits.attrs)
        return table


def wald_table(coef: pd.Series, se: pd.Series | Array, df: Values = math.inf, exact: bool = False) -> pd.DataFrame:
    """Tabulate each coefficient with its test against 0."""
    ratio, normal = coef / (np.nan if exact else se), np.isinf(df).all()
    tail = special.ndtr(-ratio.abs()) if normal else special.stdtr(df, -ratio.abs())
    return pd.DataFrame({"estimate": coef, "se": se, "z" if normal else "t": ratio, "p_value": 2 * tail})


def limits_table(estimate: Array, se: Array, point: Values, index: Any) -> pd.DataFrame:
    """Tabulate estimates with the limits that lie `point` standard errors to either side."""
    table = {"estimate": estimate, "se": se, "lower": estimate - point * se, "upper": estimate + point * se}
    return pd.DataFrame(table, index=index)
