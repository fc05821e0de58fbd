"""What every kind of smoother gives: a linear predictor over the scaled stimulus u, with its standard error."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qrwidgets.core.arrays import Array
from qrwidgets.core.distributions import multiplier
from qrwidgets.core.links import Link, mean_limits
from qrwidgets.models.base.coefficients import Coefficients

GRID_POINTS = 401  # steps of a quarter of a percent of the tested range, which a picture shows as a smooth line
_EIGHTHS = np.linspace(0, 1, 9)


class LinearPredictor(NamedTuple):
    """The linear predictor at some stimuli."""

    eta: Array
    se: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedCurve:
    """A curve ``mu(u) = link.inverse(eta(u))`` for u in [0, 1]. Each kind of smoother has a subclass."""

    link: Link
    mean_range: tuple[float, float] = (0.0, 1.0)
    dispersion: float = 1.0
    """For a normal response, the estimate of the error variance."""
    df_residual: float = math.inf
    """Finite if the dispersion was estimated, so that limits take Student's t."""

    def at(self, u: Array) -> LinearPredictor:
        """Evaluate the curve."""
        raise NotImplementedError

    @property
    def edf(self) -> float:
        """The effective degrees of freedom."""
        raise NotImplementedError

    @property
    def coefficients(self) -> Coefficients:
        """The curve's parameters, with their covariance."""
        raise NotImplementedError

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader must know about this fit."""
        return ()

    @cached_property
    def grid(self) -> Array:
        """Points of [0, 1] that are close enough to show every turning point."""
        return np.linspace(0, 1, GRID_POINTS)

    @cached_property
    def on_grid(self) -> LinearPredictor:
        """The curve at the points of `grid`."""
        return self.at(self.grid)

    def band(self, predictor: LinearPredictor, level: float, method: str) -> Array:
        """Give the mean, its lower and its upper limit, shape (3, n).

        The method "link" gives ``link.inverse(eta ± t se)``, and "delta" gives ``mu ± t se |d mu / d eta|``.
        """
        half_width = predictor.se * multiplier(level, self.df_residual)
        limits = mean_limits(self.link, self.mean_range, predictor.eta, half_width, method)
        with np.errstate(all="ignore"):
            return np.vstack([self.link.inverse(predictor.eta), np.clip(limits, *self.mean_range)])


def sign_changes(
    functions: Callable[[Array], Array], grid: Array, values: Array, refinements: int
) -> tuple[Array, Array, Array]:
    """Find every root of several functions at once. Give each root's function, its place and whether it is rising.

    `functions` gives one row for each function, and `values` is its value at `grid`. Each refinement narrows all
    the brackets eightfold in a single call, since a call may be a batch of fits. The last step is linear interpolation.
    """
    positive = values > 0
    function, left = np.nonzero(positive[:, 1:] != positive[:, :-1])
    rising = ~positive[function, left]
    ends = np.c_[left, left + 1]
    x, y = grid[ends], values[function[:, None], ends]  # a row for each root, with the two ends of its bracket
    root = np.arange(len(function))
    for _ in range(refinements if len(root) else 0):
        x = x[:, :1] + np.diff(x) * _EIGHTHS
        inner = functions(x[:, 1:-1].ravel()).reshape(len(values), len(root), -1)
        y = np.c_[y[:, 0], inner[function, root], y[:, 1]]
        first_past_root = ((y > 0) == rising[:, None]).argmax(axis=1)
        ends = np.c_[first_past_root - 1, first_past_root]
        x, y = np.take_along_axis(x, ends, axis=1), np.take_along_axis(y, ends, axis=1)
    with np.errstate(invalid="ignore"):
        share = np.nan_to_num(y[:, 0] / (y[:, 0] - y[:, 1]), nan=0.5)
    return function, x[:, 0] + share * (x[:, 1] - x[:, 0]), rising
