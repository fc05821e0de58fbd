"""What marginal means need of a model: its linear predictor on a grid, the errors of that, and its link."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array, dot
from qrwidgets.core.links import Link, get_link, mean_limits
from qrwidgets.models.base.grid import Grid
from qrwidgets.models.formula.frame import ModelFrame

IDENTITY = get_link("identity")
Errors = Callable[[Array], tuple[Array, Array]]
"""Gives the standard error and the degrees of freedom of each of some combinations of the coefficients."""

# A left side that can be undone, as a link and a factor: 10^eta is exp(eta log 10).
_TRANSFORMS = {"log": ("log", 1.0), "log10": ("log", math.log(10)), "log2": ("log", math.log(2)), "sqrt": ("sqrt", 1.0)}
_CALL_ON_A_COLUMN = re.compile(r"(?:np\.)?(\w+)\(`?(.+?)`?\)")


class Scale(NamedTuple):
    """The way from a linear predictor to what is shown, ``link.inverse(factor * eta)``."""

    link: Link = IDENTITY
    factor: float = 1.0
    mean_range: tuple[float, float] = (-math.inf, math.inf)


class Averages(NamedTuple):
    """Some marginal means, before they are carried to the response's scale."""

    labels: pd.DataFrame
    values: Array
    """nan where a mean cannot be estimated, unless `X` says so."""
    gradient: Array
    """Of each value in the coefficients."""
    X: Array | None = None
    """For a linear predictor, its rows of the whole model matrix, which say what can be estimated."""


@dataclass(frozen=True, eq=False)
class MeanModel:
    """A fitted linear predictor, ``eta = standardize(X) @ coef + offset``."""

    rows: ModelFrame
    standardize: Callable[[Array], Array]
    coef: Array
    errors: Errors
    link: Link = IDENTITY
    mean_range: tuple[float, float] = (-math.inf, math.inf)
    notes: tuple[str, ...] = ()
    """What a reader must know about this kind of model's means."""
    df_vary: bool = False
    """Whether each estimate has degrees of freedom of its own."""

    @property
    def has_tests(self) -> bool:
        """Whether a comparison has a p-value, and so an adjustment."""
        return True

    def response_scale(self) -> Scale:
        """Undo the link; or, under the identity link, a logarithm or a root of a column on the formula's left side."""
        call = _CALL_ON_A_COLUMN.fullmatch(self.rows.response)
        plain_column = self.rows.response in self.rows.frame.columns
        if self.link.name == "identity" and call and not plain_column:
            function, argument = call.groups()
            if function in _TRANSFORMS and argument in self.rows.frame.columns:
                name, factor = _TRANSFORMS[function]
                return Scale(get_link(name), factor, (0.0, math.inf))
        return Scale(self.link, 1.0, self.mean_range)

    def average(self, grid: Grid, offset: Array, on_response: bool) -> Averages:
        """Average the linear predictor over the grid. `offset` has a value for each mean."""
        X, aliasing = grid.average_matrix(), self.rows.aliasing
        Z = self.standardize(X if aliasing is None else X[:, aliasing.kept])
        return Averages(grid.labels, Z @ self.coef + offset, Z, X)

    def summarize(self, eta: Array, gradient: Array, scale: Scale, level: float, points: Array) -> dict[str, Array]:
        """Give ``inverse(eta)``, its standard error by the delta method, and limits ``inverse(eta ± points se)``."""
        eta, se = scale.factor * eta, scale.factor * self.errors(gradient)[0]
        lower, upper = mean_limits(scale.link, scale.mean_range, eta, points * se, "link")
        with np.errstate(all="ignore"):
            mean, slope = scale.link.inverse(eta), np.abs(scale.link.slope(eta))
        valid = (eta >= scale.link.eta_range[0]) & (mean >= scale.mean_range[0]) & (mean <= scale.mean_range[1])
        table = {"estimate": mean, "se": se * slope, "lower": lower, "upper": upper}
        return {name: np.where(valid, column, np.nan) for name, column in table.items()}


def errors_from(cov: Array, df: float = math.inf) -> Errors:
    """Give the errors of a model whose estimates all have the same degrees of freedom."""
    return lambda L: (np.sqrt(np.maximum(dot(L @ cov, L), 0.0)), np.full(len(L), float(df)))
