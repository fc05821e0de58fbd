"""Coordinate exchange: improve one setting of one run at a time, from many random starts at once.

A run adds ``z z'`` to the information M, where z is its row of the model times the root of its weight. If the row
x gives way to z, and ``d(a, b) = a' inv(M) b``, then det(M) is multiplied by::

    ratio = (1 + d(z, z)) (1 - d(x, x)) + d(x, z)**2

Array axes: s start, q set of coefficients, n run, l candidate, p coefficient, r target.

References
----------
Meyer, R. K. and Nachtsheim, C. J. (1995). The coordinate-exchange algorithm for constructing exact optimal
experimental designs. *Technometrics* 37, 60-69.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from qrwidgets.core.arrays import Array
from qrwidgets.design.factors import DesignRegion, Factor

_RIDGE = 1e-7  # lets a singular start be scored, and so be improved
TIE = 1e-6  # gains this close count as equal, so that rounding never picks the design
# Exchange need only come near a local optimum, since a gradient method finishes the best designs.
_MOST_SWEEPS, _LEAST_GAIN = 12, 2e-3
_SINGULAR = 1e-6  # an exchange that multiplies det(M) by less leaves variances that are mostly rounding error
LEAST_INFORMATION = 1e-20
"""The least information that counts, as a share of an average run's. Far in a prior's tail it would underflow."""


@dataclass(frozen=True, eq=False)
class Objective:
    """A criterion on the log scale, to be maximised.

    Without `targets` it is the weighted mean of log det(M) / p. With them it is minus the log of the mean, of the
    given `power`, of their variances ``t' inv(M) t``: A and I at power 1, and G as the power grows.
    """

    region: DesignRegion
    basis: Callable[[Array], Array]
    """From coordinates (..., k) to what `rows` needs (..., m). A call is slow, so it takes whole batches."""
    rows: Callable[[Array], Array]
    """From that (..., n, m) to the weighted rows (..., q, n, p)."""
    weights: Array
    made: Array
    """(q, n, p): the rows of runs that are already made."""
    targets: Array | None = None
    power: float = 1.0

    def inverse_root(self, Z: Array, ridge: float) -> Array:
        """Give the triangular U with ``inv(M) = U U'``. Through QR, since weights can differ by many powers of ten."""
        p = Z.shape[-1]
        ridge_rows = np.broadcast_to(np.sqrt(ridge) * np.eye(p), (len(self.made), p, p))
        shared = np.concatenate([self.made, ridge_rows], axis=1)
        rows = np.concatenate([Z, np.broadcast_to(shared, (len(Z), *shared.shape))], axis=2)
        return np.linalg.inv(triangular_root(rows))

    def score(self, U: Array) -> Array:
        """Give each start's criterion."""
        if self.targets is None:
            return -2 * np.log(np.abs(np.diagonal(U, axis1=2, axis2=3))).mean(axis=2) @ self.weights
        return -_log_power_mean(((self.targets @ U[:, 0]) ** 2).sum(axis=2), self.power)

    def gradient(self, U: Array, Z: Array) -> Array:
        """Give the derivative of the criterion in each row z.

        That of ``log det(M)`` is ``2 z' inv(M)``, and that of a target's variance ``-2 d(z, t) t' inv(M)``.
        """
        if self.targets is None:
            return (Z @ U) @ (U * (2 * self.weights / Z.shape[-1])[:, None, None]).swapaxes(2, 3)
        inverse = U @ U.swapaxes(2, 3)
        solved = self.targets @ inverse
        variances = (solved * self.targets).sum(axis=3, keepdims=True)
        largest = variances.max(axis=2, keepdims=True)
        share = (variances / largest) ** (self.power - 1)
        share /= (share * variances).sum(axis=2, keepdims=True)
        return 2 * Z @ ((share * solved).swapaxes(2, 3) @ solved)

    def gains(self, inverse: Array, x: Array, z: Array) -> Array:
        """Score each candidate z (s, q, l, p) for the place of x (s, q, 1, p), up to a constant.

        With ``u = d(z, t)`` and ``v = d(x, t)``, the variance of a target t falls by::

            ((1 - d(x, x)) u**2 + 2 d(x, z) u v - (1 + d(z, z)) v**2) / ratio
        """
        solved_x, solved_z = x @ inverse, z @ inverse
        xx = np.einsum("sqlp,sqlp->sql", x, solved_x)
        zz = np.einsum("sqlp,sqlp->sql", z, solved_z)
        xz = (z @ solved_x.swapaxes(2, 3))[..., 0]
        ratio = np.maximum((1 + zz) * (1 - xx) + xz**2, 1e-9)  # rounding can take a ratio of 0 below it
        if self.targets is None:
            return self.weights @ np.log(ratio) / x.shape[-1]
        # Targets go with a single set of coefficients, so the axis q is dropped, and one for the targets added.
        u, v = solved_z[:, 0] @ self.targets.T, solved_x[:, 0] @ self.targets.T
        xx, zz, xz, ratio = (values[:, 0, :, None] for values in (xx, zz, xz, ratio))
        before = ((self.targets @ inverse) * self.targets).sum(axis=3)
        after = before - ((1 - xx) * u**2 + 2 * xz * u * v - (1 + zz) * v**2) / ratio
        score = -_log_power_mean(np.maximum(after, 1e-300), self.power)  # a variance may be 0
        return np.where(ratio[..., 0] > _SINGULAR, score, -np.inf)


def triangular_root(rows: Array) -> Array:
    """Give the triangular R that has the same cross product as some rows, or as each of a batch."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _log_power_mean(values: Array, power: float) -> Array:
    """Give ``log(mean(values ** power)) / power``, without overflow."""
    if power == 1:
        return np.log(values.mean(axis=-1))
    largest = values.max(axis=-1, keepdims=True)
    return np.log(largest[..., 0]) + np.log(((values / largest) ** power).mean(axis=-1)) / power


def first_best(scores: Array) -> Any:
    """Give the position of the first score that ties with the largest, along the last axis."""
    return np.argmax(scores >= scores.max(axis=-1, keepdims=True) - TIE, axis=-1)


def exchange(objective: Objective, points: Array, rng: np.random.Generator) -> Array:
    """Improve a batch of designs (s, n, k) until a sweep gains little."""
    points = points.copy()
    active = np.arange(len(points))
    for sweep in range(_MOST_SWEEPS):
        designs = points[active]
        gained = np.zeros(len(active))
        for j, factor in enumerate(objective.region.factors):
            gained += _exchange_factor(objective, designs, j, _candidates(factor, designs[:, :, j, None], sweep, rng))
        points[active] = designs
        active = active[gained > _LEAST_GAIN]
        if not len(active):
            break
    return points


def _candidates(factor: Factor, present: Array, sweep: int, rng: np.random.Generator) -> Array:
    """List the settings (s, n, l) to try for one factor of each run, its present one first.

    They are all the listed levels; or, of a range, its ends and middle, seven evenly spaced settings at a random
    offset, and a short and a long step to either side, which shrink from sweep to sweep.
    """
    grid = factor.grid(3)
    candidates = [present, np.broadcast_to(grid, (*present.shape[:2], len(grid)))]
    if factor.continuous:
        spaced = (np.arange(7) + rng.random(present.shape)) * 2 / 7 - 1
        steps = np.array([-4, -1, 1, 4]) * 0.05 / (1 + sweep)
        candidates += [spaced, np.clip(present + steps, -1, 1)]
    return np.concatenate(candidates, axis=2)


def _exchange_factor(objective: Objective, designs: Array, j: int, settings: Array) -> Array:
    """Give each run in turn the best of its `settings` of factor j, in place. Return each design's gain."""
    candidates = np.repeat(designs[:, :, None, :], settings.shape[2], axis=2)
    candidates[..., j] = settings
    basis = objective.basis(candidates)
    U = objective.inverse_root(objective.rows(basis[:, :, 0]), _RIDGE)
    inverse = U @ U.swapaxes(2, 3)
    start = np.arange(len(designs))
    gained = np.zeros(len(designs))
    for i in range(designs.shape[1]):
        z = objective.rows(basis[:, i])
        gains = objective.gains(inverse, z[:, :, :1], z)
        best = first_best(gains)
        designs[:, i, j] = settings[start, i, best]
        gained += gains[start, best] - gains[:, 0]
        moved = np.flatnonzero(best)
        with_new_row = _rank_one_update(inverse[moved], z[moved, :, best[moved]], 1)
        inverse[moved] = _rank_one_update(with_new_row, z[moved, :, 0], -1)
    return gained


def _rank_one_update(inverse: Array, z: Array, sign: int) -> Array:
    """Turn ``inv(M)`` into ``inv(M + sign z z')`` in place, by Sherman and Morrison's formula."""
    solved = (inverse @ z[..., None])[..., 0]
    divisor = np.maximum(1 + sign * np.einsum("sqp,sqp->sq", solved, z), 1e-12)  # positive, but for rounding
    inverse -= solved[..., :, None] * (sign * solved / divisor[..., None])[..., None, :]
    return inverse


def scores(objective: Objective, points: Array) -> Array:
    """Give the criterion of a batch of designs."""
    return objective.score(objective.inverse_root(objective.rows(objective.basis(points)), LEAST_INFORMATION))


def polish(objective: Objective, points: Array, steps: int, tolerance: float) -> Array:
    """Move all settings that have a range at once, by L-BFGS-B. Exchange alone zigzags, and stays on its candidates."""
    region, n = objective.region, points.shape[1]
    free = region.continuous
    if not free:
        return points

    def loss(values: Array) -> tuple[float, Array]:
        """Give minus the sum of the criteria, times n so that one run's gradient does not shrink as n grows."""
        stencil = region.stencil(region.with_continuous(points, values))
        basis = objective.basis(stencil)
        Z = objective.rows(basis[0])
        U = objective.inverse_root(Z, LEAST_INFORMATION)
        by_row = objective.gradient(U, Z)
        by_setting = np.empty((len(points), n, len(free)))
        for m, j in enumerate(free):  # the chain rule, with central differences of the rows
            plus, minus = 1 + m, 1 + m + len(free)
            change = np.einsum("sqnp,sqnp->sn", by_row, objective.rows(basis[plus]) - objective.rows(basis[minus]))
            by_setting[:, :, m] = change / (stencil[plus, ..., j] - stencil[minus, ..., j])
        return -n * objective.score(U).sum(), -n * by_setting.ravel()

    start = points[:, :, free].ravel()
    # Near an optimum the gain is about the square of the gradient, so this "ftol" leaves the decision to "gtol".
    options = {"maxfun": steps, "maxiter": steps, "ftol": tolerance**2 / 100, "gtol": tolerance, "maxcor": 20}
    optimum = scipy.optimize.minimize(
        loss, start, jac=True, method="L-BFGS-B", bounds=[(-1, 1)] * len(start), options=options
    )
    return region.with_continuous(points, optimum.x)
