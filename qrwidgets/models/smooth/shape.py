"""What every model hands to the one result type: a linear predictor with its standard error."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from qrwidgets.core.arrays import Array
from qrwidgets.core.distributions import multiplier
from qrwidgets.core.links import Link
from qrwidgets.models.binary import wald


class Predictor(NamedTuple):
    """The linear predictor at some stimuli."""

    eta: Array
    se: Array


class Shape:
    """A fitted curve over the scaled stimulus u."""

    link: Link
    mean_range: tuple[float, float] = (0.0, 1.0)
    df_residual = np.inf
    """Finite if the error variance was estimated, so that limits take Student's t."""

    def at(self, u: Array) -> Predictor:
        """Evaluate the curve."""
        raise NotImplementedError

    @property
    def edf(self) -> float:
        """The effective degrees of freedom."""
        raise NotImplementedError

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader must know about this fit."""
        return ()

    @cached_property
    def nodes(self) -> Array:
        """A grid on [0, 1] that is fine enough to show every bend."""
        return np.linspace(0, 1, 401)

    @cached_property
    def scan(self) -> Predictor:
        """The curve at `nodes`."""
        return self.at(self.nodes)

    def limits(self, found: Predictor, level: float, method: str) -> Array:
        """Give the mean, its lower and its upper limit, shape (3, n): set on eta, or on the mean by "delta"."""
        reach = found.se * multiplier(level, self.df_residual)
        ends = np.clip(wald.mean_limits(self.link, self.mean_range, found.eta, reach, method), *self.mean_range)
        with np.errstate(all="ignore"):
            return np.vstack([self.link.inverse(found.eta), ends])
