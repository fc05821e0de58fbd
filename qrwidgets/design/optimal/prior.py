"""What is believed about the coefficients before an experiment, and rules that average over that belief."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from qrwidgets.core.arrays import Array
from qrwidgets.design.factors import product, sobol

SHAPES = ("normal", "uniform", "lognormal")
_MOST_NODES = 100  # of a Gauss rule, for one coefficient: a prior can be far wider than the curve that it moves
_LEAST_WEIGHT = 1e-9  # a node that adds less to the average is left out: the far ones of a Gauss rule are very far


@dataclass(frozen=True, eq=False)
class DesignPrior:
    """A guess with a spread: the standard deviation, or half the range if the `shape` is uniform."""

    guess: Array
    spread: Array
    shape: str = "normal"
    correlation: Array | None = None

    @property
    def local(self) -> bool:
        """Whether the coefficients are taken as known, as in a locally optimal design."""
        return not self.spread.any()

    def quadrature(self, power: int) -> tuple[Array, Array]:
        """Give at most ``2 ** power`` sets of coefficients, and their weights."""
        free = np.flatnonzero(self.spread)
        if not len(free):
            return self.guess[None], np.ones(1)
        z, weights = _standard_rule(len(free), power, self.shape == "uniform")
        if self.correlation is not None:
            z = z @ np.linalg.cholesky(self.correlation[np.ix_(free, free)]).T
        nodes = np.tile(self.guess, (len(z), 1))
        mean, spread = self.guess[free], self.spread[free]
        if self.shape == "lognormal":  # with this variance of the logarithm, the mean and the sd are those given
            variance = np.log1p((spread / mean) ** 2)
            nodes[:, free] = mean * np.exp(np.sqrt(variance) * z - variance / 2)
        else:
            nodes[:, free] = mean + spread * z
        return nodes, weights


def _standard_rule(dimensions: int, power: int, uniform: bool) -> tuple[Array, Array]:
    """Give a Gauss product rule if it can have five nodes a side, and otherwise Sobol points."""
    size = min(int(2 ** (power / dimensions) + 1e-9), _MOST_NODES)  # 1e-9, lest a whole root round down
    if size >= 5:
        nodes, weights = special.roots_legendre(size) if uniform else special.roots_hermitenorm(size)
        weights = product([weights / weights.sum()] * dimensions).prod(axis=1)
        keep = weights > _LEAST_WEIGHT
        return product([nodes] * dimensions)[keep], weights[keep] / weights[keep].sum()
    power = max(power, (4 * dimensions).bit_length())  # enough points for a covariance of full rank
    unit = sobol(dimensions, power - 1, scramble=True)
    z = 2 * unit - 1 if uniform else special.ndtri(unit)
    if not uniform:  # with its mirror image, the sample then has exactly the right mean and covariance
        z = z @ np.linalg.inv(np.linalg.cholesky(z.T @ z / len(z))).T
    return np.vstack([z, -z]), np.full(2 * len(z), 0.5 / len(z))
