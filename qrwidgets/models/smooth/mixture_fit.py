"""Maximum likelihood for the mixture, from many starts at once, with likelihood-ratio limits on its crossings.

The parameters are the location and the log scale of each part, on the scaled stimulus: shape (..., 3, 2).
The mixture is not linear on any link scale, so its scoring steps are damped (Levenberg and Marquardt).
"""

from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import special

from qrwidgets.core.arrays import Array, dot
from qrwidgets.core.distributions import critical_value
from qrwidgets.core.families import BINOMIAL
from qrwidgets.core.linalg import cross_product, solve_positive, transposed_product
from qrwidgets.core.links import LINKS, Link
from qrwidgets.errors import ConvergenceError
from qrwidgets.models.smooth.mixture import PARTS
from qrwidgets.models.smooth.observations import Levels
from qrwidgets.models.smooth.shape import Predictor, Shape

_LEAST, _MOST = np.array([-1, np.log(1e-4)]), np.array([2, np.log(2)])
_LONGEST = np.array([0.15, 1.0])
_MOST_SEARCHED = 400
_STRIDE = 0.02


class _Point(NamedTuple):
    loss: Array
    score: Array
    information: Array


def predictor(theta: Array, u: Array, link: Link) -> tuple[Array, Array]:
    """Give the logit of the mixture, shape (B, n), and its gradient in the parameters, shape (B, n, 6)."""
    scale = np.exp(theta[..., 1].T)[..., None]
    z = (u - theta[..., 0].T[..., None]) / scale
    with np.errstate(all="ignore"):
        log_p, log_q, up, _ = link.tails(np.clip(z, -200, 200) if link.log_concave else z)
        p, q = np.exp(log_p), np.exp(np.maximum(log_q, -300))
    yes, no = q[2] * p[0] + p[2] * p[1] + 1e-100, q[2] * q[0] + p[2] * q[1] + 1e-100
    rise = np.where(p[0] < 0.5, p[1] - p[0], q[0] - q[1])
    along = -np.stack([q[2], p[2], rise]) * (p * up) / (yes * no)
    gradient = np.stack([along / scale, along * z], axis=1).reshape(6, *yes.shape)
    return np.log(yes / no), np.moveaxis(gradient, 0, -1)


def _evaluate(theta: Array, u: Array, y: Array, w: Array, link: Link) -> _Point:
    eta, X = predictor(theta, u, link)
    terms = BINOMIAL.terms(y, eta, LINKS["logit"])
    loss = dot(terms.loss - BINOMIAL.least_loss(y), w)
    return _Point(loss, transposed_product(X, w * terms.score), cross_product(X, w * terms.expected))


def descend(
    theta: Array, u: Array, y: Array, w: Array, link: Link, steps: int, gain: float
) -> tuple[Array, Array, Array]:
    """Lower each start's deviance until a step gains less than `gain`. Give the ends, deviances, and which settled."""
    theta = np.clip(theta, _LEAST, _MOST)
    here, damping, active = _evaluate(theta, u, y, w, link), np.full(len(theta), 0.1), np.arange(len(theta))
    for _ in range(steps):
        old, score = theta[active], here.score[active]
        held = np.where(score > 0, (old >= _MOST).reshape(-1, 6), (old <= _LEAST).reshape(-1, 6))
        # Damping is in units of each part's own scale, so that steep and gentle parts move alike.
        units = np.stack([np.exp(-2 * old[..., 1]), np.ones_like(old[..., 1])], axis=-1).reshape(-1, 6)
        system = here.information[active] + (units * np.where(held, 1e30, damping[active, None]))[..., None] * np.eye(6)
        step = np.nan_to_num(solve_positive(system, score)).reshape(-1, 3, 2)
        step /= np.maximum(np.abs(step / _LONGEST).max(axis=(1, 2)), 1)[:, None, None]
        tried = np.clip(old + step, _LEAST, _MOST)
        there = _evaluate(tried, u[active] if u.ndim > 1 else u, y, w, link)
        gained = here.loss[active] - there.loss
        better = gained > 0
        theta[active[better]] = tried[better]
        for field, values in zip(here, there, strict=True):
            field[active[better]] = values[better]
        promised = dot(score, step.reshape(-1, 6))
        damping[active] = np.maximum(damping[active] * np.where(gained > 0.25 * promised, 0.25, 6), 1e-9)
        active = active[~((np.abs(gained) < gain) & (promised < 10 * gain))]
        if not len(active):
            break
    return theta, here.loss, ~np.isin(np.arange(len(theta)), active)


def _starts(levels: Levels) -> Array:
    """Put the three parts, in their usual order, at every choice of three among seven places."""
    shares = np.linspace(0.06, 0.94, 7)
    places = (np.interp(shares, np.cumsum(levels.w) / levels.w.sum(), levels.u) + shares) / 2
    return np.array([
        [[intact, scale], [shattered, scale], [transition, scale]]
        for (intact, transition, shattered), scale in product(combinations(places, 3), np.log([0.02, 0.07]))
    ])  # fmt: skip


def _steps(theta: Array) -> Array:
    """Make each part in turn nearly a step, at places near its own. Such peaks are too narrow to reach from afar."""
    starts = np.tile(theta, (3, 11, 1, 1))
    for part in range(3):
        starts[part, :, part] = np.c_[theta[part, 0] + np.linspace(-0.1, 0.1, 11), np.full(11, np.log(0.003))]
    return starts.reshape(-1, 3, 2)


class MixtureShape(Shape):
    """A mixture on the scaled stimulus: fitted, unless its parameters `theta` are given."""

    link = LINKS["logit"]  # limits are set on the logit of the mixture, whatever the shape of its parts

    def __init__(self, levels: Levels, part_link: Link, theta: Array | None = None) -> None:
        self.fitted, self._levels, self._part_link = theta is None, levels, part_link
        self._pooled = levels.binned(_MOST_SEARCHED)
        self._limits: dict[tuple[float, float], Array] = {}
        if theta is None:
            ends, loss, _ = descend(_starts(levels), *self._pooled, part_link, 40, 1e-4)
            more, lower, _ = descend(_steps(ends[loss.argmin()]), *self._pooled, part_link, 40, 1e-4)
            ends, loss = np.r_[ends, more], np.r_[loss, lower]
            distinct = np.unique(loss.round(1), return_index=True)[1]
            leaders = np.r_[ends[[loss.argmin()]], ends[distinct[:5]]]
            self._peaks, loss, settled = descend(leaders, *levels, part_link, 2000, 1e-10)
            if not settled[loss < loss.min() + 1e-5].any():
                self._peaks, last = descend(self._peaks, *levels, part_link, 2000, 1e-10)[:2]
                if loss.min() - last.min() > 1e-3:
                    raise ConvergenceError("The mixture did not converge: these data cannot place its three parts.")
                loss = last
            theta = self._peaks[loss.argmin()]
        self.theta: Array = theta

    def at(self, u: Array) -> Predictor:
        """Evaluate the curve."""
        eta, X = predictor(self.theta[None], u, self._part_link)
        return Predictor(eta[0], np.sqrt(((X[0] @ self._cov_root) ** 2).sum(axis=1)))

    @cached_property
    def nodes(self) -> Array:
        """A grid on [0, 1] that is finer where a part is steep."""
        close = self.theta[:, :1] + np.exp(self.theta[:, 1:]) * np.linspace(-8, 8, 33)
        return np.unique(np.r_[np.linspace(0, 1, 401), close[(close > 0) & (close < 1)]])

    @property
    def edf(self) -> float:
        """The number of parameters that were estimated."""
        return 6.0 * self.fitted

    @cached_property
    def collapsed(self) -> tuple[str, ...]:
        """The parts that are steps: they rise over fewer than two tested levels, so that no result sets their scale."""
        with np.errstate(over="ignore"):
            height = self._part_link.inverse((self._levels.u - self.theta[:, :1]) / np.exp(self.theta[:, 1:]))
        steps = ((np.abs(height - 0.5) < 0.499).sum(axis=1) < 2) | (self.theta[:, 1] < _LEAST[1] + 0.01)
        return tuple(name for name, step in zip(PARTS, steps, strict=True) if step and self.fitted)

    @property
    def notes(self) -> tuple[str, ...]:
        """Flag the parts that the data do not determine."""
        if not self.fitted:
            return ("The parameters were given, not fitted, so there are no limits.",)
        notes = []
        if self.collapsed:
            notes.append(
                f"Collapsed to a step: {' and '.join(self.collapsed)}. The data allow it, but do not say how steep "
                "it really is, so its scale means nothing, the curve has no band, and the limits of its crossings "
                "tend to be too narrow."
            )
        outside = (np.abs(self.theta[:, 0] - 0.5) > 0.6) | (self.theta[:, 1] > np.log(0.5))
        if loose := [name for name, flag in zip(PARTS, outside, strict=True) if flag and name not in self.collapsed]:
            notes.append(
                f"Almost flat, or centred outside the tested range, and so hardly determined: {' and '.join(loose)}."
            )
        return tuple(notes)

    def crossing_limits(self, estimates: Array, p: float, level: float) -> Array:
        """Walk out from each crossing until no mixture through p fits well enough; shape (2, k)."""
        if not self.fitted or not len(estimates):
            return np.full((2, len(estimates)), np.nan)
        if (p, level) not in self._limits:
            self._limits[p, level] = self._walk(estimates, p, critical_value(level))
        return self._limits[p, level]

    @cached_property
    def _cov_root(self) -> Array:
        if not self.fitted or self.collapsed:
            return np.full((6, 6), np.nan)
        sizes, directions = np.linalg.eigh(_evaluate(self.theta[None], *self._levels, self._part_link).information[0])
        return directions / np.sqrt(np.maximum(sizes, 1e-14 * sizes[-1]))

    def _walk(self, estimates: Array, p: float, rise: float) -> Array:
        """Stride outwards until two places in a row fail, since steps leave holes in the set; then bisect."""
        loss = _evaluate(np.r_[self.theta[None], self._peaks], *self._pooled, self._part_link).loss
        distinct = 1 + np.unique(loss[1:].round(2), return_index=True)[1]
        least, rivals = loss[0], self._peaks[distinct[loss[distinct] < loss[0] + rise + 1] - 1]
        inside, side = np.tile(estimates, 2), np.repeat([-1.0, 1.0], len(estimates))
        outside, path = side * np.inf, np.repeat(self.theta[None], len(side), axis=0)
        below, above, misses = np.full(len(side), -rise), np.full(len(side), np.inf), np.zeros(len(side), dtype=int)
        while True:
            striding = misses < 2
            active = np.flatnonzero(np.where(striding, inside != (side > 0), np.abs(outside - inside) > 5e-4))
            if not len(active):
                break
            at = np.where(striding, np.clip(inside + side * _STRIDE * (1 + misses), 0, 1), (inside + outside) / 2)
            theta, loss = self._through(at[active], p, path[active], rivals)
            for i, best, excess in zip(active, theta, loss - least - rise, strict=True):
                if excess <= 0:
                    inside[i], below[i], path[i] = at[i], excess, best
                    if striding[i]:
                        outside[i], misses[i] = side[i] * np.inf, 0
                else:
                    if misses[i] != 1:
                        outside[i], above[i] = at[i], excess
                    misses[i] += 1
        with np.errstate(invalid="ignore"):
            ends = np.where(striding, outside, inside + (outside - inside) * below / (below - above))
        lower, upper = ends.reshape(2, -1)
        shared = (lower[:, None] <= upper) & (lower <= upper[:, None])  # stretches that meet are one stretch
        return np.array([np.where(shared, lower, np.inf).min(axis=1), np.where(shared, upper, -np.inf).max(axis=1)])

    def _through(self, at: Array, p: float, last: Array, rivals: Array) -> tuple[Array, Array]:
        """Find the best mixture through each point (at, p), which a heavy extra observation pins."""
        known = np.concatenate([last[:, None], last[:, None], np.repeat(rivals[None], len(at), axis=0)], axis=1)
        known[:, 0, :, 1] = np.maximum(known[:, 0, :, 1], np.log(0.03))  # a step has no slope to follow
        moved = np.repeat(known[:, :, None], 4, axis=2)
        for part in range(3):  # any of the three parts may be the one that makes the crossing
            moved[:, :, part, part, 0] = at[:, None]
        starts = moved.reshape(len(at), -1, 3, 2)
        size, (levels, y, w) = starts.shape[1], self._pooled
        theta = starts.reshape(-1, 3, 2)
        u = np.c_[np.tile(levels, (len(theta), 1)), np.repeat(at, size)]
        for pull in np.array([0.3, 30]) * w.sum() / (4 * p * (1 - p)):
            theta, loss, _ = descend(theta, u, np.r_[y, p], np.r_[w, pull], self._part_link, 30, 1e-4)
        # The pin gives a little. To first order, closing that distance costs its own deviance once more.
        loss = loss + pull * BINOMIAL.unit_deviance(
            np.array(p), special.expit(predictor(theta, u[:, -1:], self._part_link)[0][:, 0])
        )
        best = loss.reshape(-1, size).argmin(axis=1) + size * np.arange(len(at))
        return theta[best], loss[best]
