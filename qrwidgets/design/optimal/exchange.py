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
from qrwidgets.design.factors import Region

_RIDGE = 1e-7  # lets a singular start be scored, and so be improved
_TIE = 1e-6  # gains this close count as equal, so that rounding never picks the design
_MOST_SWEEPS = 12
FLOOR = 1e-20
"""The least information that counts, as a share of an average run's. Far in a prior's tail it would underflow."""


@dataclass(frozen=True, eq=False)
class Objective:
    """A criterion on the log scale, to be maximised.

    Without `targets` it is the weighted mean of log det(M) / p. With them it is minus the log of the mean, of the
    given `power`, of their variances ``t' inv(M) t``: A and I at power 1, and G as the power grows.
    """

    region: Region
    basis: Callable[[Array], Array]
    """From coordinates (..., k) to what `rows` needs (..., m). A call is slow, so it takes whole batches."""
    rows: Callable[[Array], Array]
    """From that (..., n, m) to the weighted rows (..., q, n, p)."""
    weights: Array
    held: Array
    """(q, n, p): the rows of runs that are already made."""
    targets: Array | None = None
    power: float = 1.0

    def inverse_root(self, Z: Array, ridge: float) -> Array:
        """Give the triangular U with ``inv(M) = U U'``. Through QR, since weights can differ by many powers of ten."""
        p = Z.shape[-1]
        known = np.concatenate([self.held, np.broadcast_to(np.sqrt(ridge) * np.eye(p), (len(self.held), p, p))], 1)
        every = np.concatenate([Z, np.broadcast_to(known, (len(Z), *known.shape))], axis=2)
        return np.linalg.inv(triangle(every))

    def score(self, U: Array) -> Array:
        """Give each start's criterion."""
        if self.targets is None:
            return -2 * np.log(np.abs(np.diagonal(U, axis1=2, axis2=3))).mean(axis=2) @ self.weights
        return -_log_mean(((self.targets @ U[:, 0]) ** 2).sum(axis=2), self.power)

    def slope(self, U: Array, Z: Array) -> Array:
        """Give the derivative of the criterion in each row."""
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
        """Score each candidate z (s, q, l, p) for the place of x (s, q, 1, p), up to a constant."""
        solved_x, solved_z = x @ inverse, z @ inverse
        xx, zz = np.einsum("sqlp,sqlp->sql", x, solved_x), np.einsum("sqlp,sqlp->sql", z, solved_z)
        xz = (z @ solved_x.swapaxes(2, 3))[..., 0]
        ratio = np.maximum((1 + zz) * (1 - xx) + xz**2, 1e-9)
        if self.targets is None:
            return self.weights @ np.log(ratio) / x.shape[-1]
        u, v = solved_z[:, 0] @ self.targets.T, solved_x[:, 0] @ self.targets.T
        xx, zz, xz, ratio = (values[:, 0, :, None] for values in (xx, zz, xz, ratio))
        before = ((self.targets @ inverse) * self.targets).sum(axis=3)
        after = before - ((1 - xx) * u**2 + 2 * xz * u * v - (1 + zz) * v**2) / ratio
        return np.where(ratio[..., 0] > 1e-6, -_log_mean(np.maximum(after, 1e-300), self.power), -np.inf)


def triangle(rows: Array) -> Array:
    """Give the triangular R that has the same cross product as some rows, or as each of a batch."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _log_mean(values: Array, power: float) -> Array:
    if power == 1:
        return np.log(values.mean(axis=-1))
    largest = values.max(axis=-1, keepdims=True)
    return np.log(largest[..., 0]) + np.log(((values / largest) ** power).mean(axis=-1)) / power


def first_best(scores: Array) -> Any:
    """Give the position of the first score that ties with the largest, along the last axis."""
    return np.argmax(scores >= scores.max(axis=-1, keepdims=True) - _TIE, axis=-1)


def exchange(objective: Objective, points: Array, rng: np.random.Generator) -> Array:
    """Improve a batch of designs (s, n, k) until a sweep gains little."""
    points, active = points.copy(), np.arange(len(points))
    for sweep in range(_MOST_SWEEPS):
        designs, gained = points[active], np.zeros(len(active))
        for j, factor in enumerate(objective.region.factors):
            now = designs[:, :, j, None]
            tried = np.broadcast_to(factor.grid(3), (*now.shape[:2], len(factor.grid(3))))
            if factor.continuous:  # also a comb that shifts with each sweep, and steps to either side
                comb = (np.arange(7) + rng.random(now.shape)) * 2 / 7 - 1
                steps = np.array([-4, -1, 1, 4]) * 0.05 / (1 + sweep)
                tried = np.concatenate([tried, comb, np.clip(now + steps, -1, 1)], axis=2)
            gained += _exchange_factor(objective, designs, j, np.concatenate([now, tried], axis=2))
        points[active] = designs
        if not len(active := active[gained > 2e-3]):
            break
    return points


def _exchange_factor(objective: Objective, designs: Array, j: int, tried: Array) -> Array:
    """Give each run in turn the best of its `tried` settings of factor j. The first is its present one."""
    candidates = np.repeat(designs[:, :, None, :], tried.shape[2], axis=2)
    candidates[..., j] = tried
    basis, each = objective.basis(candidates), np.arange(len(designs))
    U = objective.inverse_root(objective.rows(basis[:, :, 0]), _RIDGE)
    inverse, gained = U @ U.swapaxes(2, 3), np.zeros(len(designs))
    for i in range(designs.shape[1]):
        z = objective.rows(basis[:, i])
        gains = objective.gains(inverse, z[:, :, :1], z)
        best = first_best(gains)
        designs[:, i, j] = tried[each, i, best]
        gained += gains[each, best] - gains[:, 0]
        moved = np.flatnonzero(best)
        changed = inverse[moved]
        for row, sign in ((z[moved, :, best[moved]], 1), (z[moved, :, 0], -1)):  # Sherman and Morrison's formula
            solved = (changed @ row[..., None])[..., 0]
            divisor = np.maximum(1 + sign * np.einsum("sqp,sqp->sq", solved, row), 1e-12)
            changed -= solved[..., :, None] * (sign * solved / divisor[..., None])[..., None, :]
        inverse[moved] = changed
    return gained


def scores(objective: Objective, points: Array) -> Array:
    """Give the criterion of a batch of designs."""
    return objective.score(objective.inverse_root(objective.rows(objective.basis(points)), FLOOR))


def polish(objective: Objective, points: Array, steps: int, tolerance: float) -> Array:
    """Move all settings that have a range at once, uphill. Exchange alone zigzags, and stays on its candidates."""
    free, n = objective.region.continuous, points.shape[1]
    if not free:
        return points

    def placed(values: Array) -> Array:
        moved = points.copy()
        moved[:, :, free] = values.reshape(len(points), n, -1)
        return moved

    def loss(values: Array) -> tuple[float, Array]:
        stencil = objective.region.stencil(placed(values))
        basis = objective.basis(stencil)
        Z = objective.rows(basis[0])
        U = objective.inverse_root(Z, FLOOR)
        slope, gradient = objective.slope(U, Z), np.empty((len(points), n, len(free)))
        for m, j in enumerate(free):
            up, down = 1 + m, 1 + m + len(free)
            change = np.einsum("sqnp,sqnp->sn", slope, objective.rows(basis[up]) - objective.rows(basis[down]))
            gradient[:, :, m] = change / (stencil[up, ..., j] - stencil[down, ..., j])
        return -n * objective.score(U).sum(), -n * gradient.ravel()

    start = points[:, :, free].ravel()
    options = {"maxfun": steps, "maxiter": steps, "ftol": tolerance**2 / 100, "gtol": tolerance, "maxcor": 20}
    found = scipy.optimize.minimize(
        loss, start, jac=True, method="L-BFGS-B", bounds=[(-1, 1)] * len(start), options=options
    )
    return placed(found.x)
