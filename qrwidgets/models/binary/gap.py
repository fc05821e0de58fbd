"""The statistic of the gap test: the deviance that a P-spline gains by not being monotone, and its bootstrap."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from scipy import special

from qrwidgets.core import scoring
from qrwidgets.core.arrays import Array
from qrwidgets.core.banded import BandedPenalty, BandedRows
from qrwidgets.core.chunks import chunks
from qrwidgets.core.families import BINOMIAL
from qrwidgets.core.links import LINKS
from qrwidgets.errors import ConvergenceError
from qrwidgets.models import basis_functions

# The basis is that of `pspline` by default: 32 cubic B-splines, with a penalty on second differences.
_DIMENSION, _DEGREE, _ORDER = 32, 3, 2
# The smoothing is set by the number of results alone. A λ chosen from them would favour chance wiggles.
# At the stiffest λ, a quadratic (the smoothest shape that is penalised) keeps about 1/100 of a degree of freedom.
_STIFFEST_RATIO = 100
_BELOW_STIFFEST = 5.0  # in log λ; docs/warnings.md has the size and the power that this gives
_FEW_LEVELS = 100  # up to here, pooling a whole batch at once is quicker than scipy's loop over its rows
_TOLERANCE = 1e-8  # on eta, which leaves the deviance far more exact than `_ROUNDING`
_ROUNDING = 1e-9  # gains in deviance this close are equal


@dataclass(frozen=True, eq=False)
class Gap:
    """Increasing levels u from 0 to 1, with the share of responses y and the whole number of trials w at each."""

    u: Array
    y: Array
    w: Array

    @property
    def statistic(self) -> float:
        """The deviance of the monotone curve nearest to the spline, less that of the spline."""
        gain, _ = self._observed
        return gain

    def count_as_large(self, gain: float, samples: int, random: np.random.Generator) -> int:
        """Draw data sets from the nearest monotone curve, and count those that gain at least as much as `gain`."""
        _, null = self._observed
        count = 0
        for part in chunks(samples, (len(self.u) + _DIMENSION) * (_DEGREE + 1)):
            drawn = random.binomial(self.w.astype(int), null, (part.stop - part.start, len(self.u))) / self.w
            gains, _ = self._gains(drawn)
            count += int((gains >= gain - _ROUNDING).sum())
        return count

    @cached_property
    def _observed(self) -> tuple[float, Array]:
        """The data's own gain, and their nearest monotone curve."""
        gains, nulls = self._gains(self.y[None])
        return float(gains[0]), nulls[0]

    @cached_property
    def _spline(self) -> tuple[BandedRows, BandedPenalty, Array]:
        """The basis at the levels, the penalty, and the coefficients of the flat curve."""
        knots = basis_functions.even_knots(_DIMENSION, _DEGREE, False)
        centres = basis_functions.centres(knots, _DEGREE)
        D = basis_functions.differences(centres, _ORDER)
        mean = np.average(self.y, weights=self.w)
        quadratic = basis_functions.polynomials(centres, _ORDER + 1)[:, -1]
        roughness = (D.times(quadratic[None]) ** 2).sum()
        stiffest = math.log(_STIFFEST_RATIO * self.w.sum() * mean * (1 - mean) / roughness) / 2  # log λ
        penalty = BandedPenalty(D, np.exp(2 * np.array([stiffest - _BELOW_STIFFEST])))
        return cubic_b_splines(self.u, _DIMENSION), penalty, np.full(_DIMENSION, special.logit(mean))

    def _gains(self, y: Array) -> tuple[Array, Array]:
        """For each row of responses, give the gain in deviance over the nearest monotone curve, and that curve."""
        gains, nulls = np.zeros(len(y)), y.copy()
        mixed = np.flatnonzero(~(_separated(y) | _separated(1 - y)))  # the others are monotone as they stand
        if not len(mixed):
            return gains, nulls
        X, penalty, start = self._spline
        y = y[mixed]
        solution = scoring.fit(
            X, y, BINOMIAL, LINKS["logit"], w=self.w, penalty=penalty, start=start, newton=True, tolerance=_TOLERANCE
        )
        if not solution.converged.all():
            raise ConvergenceError("A fit of the gap test did not converge.")
        mu = special.expit(solution.eta)
        curves = np.clip([mu, nearest_rising(mu, self.w), -nearest_rising(-mu, self.w)], 0, 1)
        _, rising, falling = curves
        spline_loss, rising_loss, falling_loss = (
            -2 * (special.xlogy(y, curves) + special.xlog1py(1 - y, -curves)) @ self.w
        )
        gains[mixed] = np.minimum(rising_loss, falling_loss) - spline_loss
        nulls[mixed] = np.where((rising_loss <= falling_loss)[:, None], rising, falling)
        return np.where(gains > _ROUNDING, gains, 0.0), nulls


def cubic_b_splines(u: Array, dimension: int) -> BandedRows:
    """Evaluate cubic B-splines on even knots by their closed form.

    `basis_functions.b_splines` gives the same, but loads a part of scipy that every first fit would have to wait for.
    """
    intervals = dimension - 3
    first = np.clip(np.floor(u * intervals).astype(int), 0, intervals - 1)
    t = u * intervals - first
    values = [(1 - t) ** 3, 3 * t**3 - 6 * t**2 + 4, -3 * t**3 + 3 * t**2 + 3 * t + 1, t**3]
    return BandedRows(first, np.stack(values, axis=1) / 6, dimension)


def nearest_rising(values: Array, w: Array) -> Array:
    """Give the weighted isotonic regression of each row, by pooling neighbours that are out of order."""
    if values.shape[1] > _FEW_LEVELS:
        return np.array([scipy.optimize.isotonic_regression(row, weights=w).x for row in values])
    weights = np.broadcast_to(w, values.shape).ravel()
    weighted = weights * values.ravel()
    starts_block = np.ones(values.shape, dtype=bool)  # blocks are numbered through all rows, and none spans two
    fitted = values
    while (falls := fitted[:, 1:] < fitted[:, :-1]).any():
        starts_block[:, 1:] &= ~falls
        block = np.cumsum(starts_block) - 1
        fitted = (np.bincount(block, weighted) / np.bincount(block, weights))[block].reshape(values.shape)
    return fitted


def _separated(y: Array) -> Array:
    """Tell the rows in which no non-response comes after a response."""
    response_so_far = np.logical_or.accumulate(y > 0, axis=1)
    return np.logical_not((response_so_far[:, :-1] & (y[:, 1:] < 1)).any(axis=1))
