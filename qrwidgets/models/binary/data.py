"""Fits of the two-parameter response curve ``P(u) = G(a + b u)``, in batches, separated data included.

u is the standardised stimulus. Where responses and non-responses do not overlap, the best curve is a
step that no finite (a, b) reaches; its deviance is then written down, not iterated towards.

References
----------
Collins, J. C. (2014). *Quantal Response: Estimation and Inference*, ARL-TR-7088, sections 3.2 and 3.3.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qrwidgets.core import engine
from qrwidgets.core.arrays import Array, Values, dot, members
from qrwidgets.core.families import BINOMIAL
from qrwidgets.core.linalg import cross_product
from qrwidgets.core.links import Link
from qrwidgets.errors import ConvergenceError

CORRECTED_DEVIANCE = math.log(16)
"""The least deviance that data with any overlap can have: the continuity correction's stand-in for 0."""

FLAT = 1e-9
"""A standardised slope below this is zero but for rounding."""

_STARTING_SHOTS = 12
_CELLS_A_CALL = 15_000  # enough to spread numpy's overhead, and few enough to stay in the processor's cache


class Step(NamedTuple):
    """The stimuli between which a step in one direction fits every shot. None does if start > end."""

    start: Array
    end: Array


class FullFit(NamedTuple):
    """The best curves of a batch. `coef` and `cov` are nan where the data are separated."""

    coef: Array
    cov: Array
    deviance: Array


class LineFit(NamedTuple):
    """The best curves along lines in the parameter space."""

    coef: Array
    """(B,): the position on the line; infinite for a step."""
    deviance: Array
    score: Array
    """(B, n): d loglik / d eta."""
    weight: Array
    """(B, n): the observed information in eta."""


@dataclass(frozen=True, eq=False)
class BinaryData:
    """Yes/no data and a link. Each array has shape (n,), or (B, n) for a batch of data sets."""

    u: Array
    y: Array
    w: Array
    link: Link

    def select(self, index: Array) -> "BinaryData":
        """Take some data sets of a batch."""
        if self.u.ndim == self.y.ndim == self.w.ndim == 1:
            return self
        return BinaryData(members(self.u, index), members(self.y, index), members(self.w, index), self.link)

    @property
    def single_optimum(self) -> bool:
        """Whether a fit has no optimum but the best."""
        return self.link.log_concave

    @cached_property
    def steps(self) -> tuple[Step, Step]:
        """The rising and the falling step."""
        no = np.where((self.y < 1) & (self.w > 0), self.u, np.nan)
        yes = np.where((self.y > 0) & (self.w > 0), self.u, np.nan)
        highest = [np.fmax.reduce(v, axis=-1, initial=-np.inf) for v in (no, yes)]
        lowest = [np.fmin.reduce(v, axis=-1, initial=np.inf) for v in (no, yes)]
        return Step(highest[0], lowest[1]), Step(highest[1], lowest[0])

    @cached_property
    def separated(self) -> Array:
        """Whether a step fits best, so that there is no maximum likelihood estimate."""
        rising, falling = self.steps
        return (rising.start <= rising.end) | (falling.start <= falling.end)

    def deviance(self, eta: Array) -> Array:
        """Give the deviance for linear predictors of shape (..., n)."""
        log_p, log_q = self.link.log_tails(eta)
        loglik = dot(log_p, self.w * self.y) + dot(log_q, self.w * (1 - self.y))
        return -2 * loglik - dot(BINOMIAL.least_loss(self.y), self.w)

    def flat_deviance(self, where: Values = True) -> Array:
        """Give the deviance of the best constant probability, over all shots or some of them."""
        w = self.w * where + np.zeros_like(self.y)
        mean = dot(w, self.y) / np.maximum(w.sum(axis=-1), 1e-300)
        return np.maximum(w.sum(axis=-1) * BINOMIAL.least_loss(mean) - dot(w, BINOMIAL.least_loss(self.y)), 0.0)

    @cached_property
    def full(self) -> FullFit:
        """The unrestricted fit of each data set, always with a batch axis."""
        separated = np.atleast_1d(self.separated)
        coef, cov = np.full((len(separated), 2), np.nan), np.full((len(separated), 2, 2), np.nan)
        deviance = np.zeros(len(separated))
        if separated.any():  # only shots tied at the step are left with any deviance
            for step in self.steps:
                tie = np.where(step.start == step.end, step.start, np.nan)
                deviance = np.maximum(deviance, self.flat_deviance(self.u == tie[..., None]))
        if not separated.all():
            regular = np.flatnonzero(~separated)
            coef[regular], cov[regular], deviance[regular] = self.select(regular)._fit_regular()
        return FullFit(coef, cov, deviance)

    def _fit_regular(self) -> FullFit:
        X = np.stack([np.ones_like(self.u), self.u], axis=-1)
        fits = [self._score(X, None, start, 1e-9) for start in self._full_starts()]
        deviances = np.array([np.where(fit.converged, fit.deviance, np.inf) for fit in fits])
        best = deviances.argmin(axis=0), np.arange(deviances.shape[1])
        if np.isinf(deviances[best]).any():
            raise ConvergenceError("The fit of the response curve did not converge.")
        eta = np.array([fit.eta for fit in fits])[best]
        info = cross_product(X, self.w * BINOMIAL.terms(self.y, eta, self.link).expected)
        a, b, d = info[:, 0, 0], info[:, 0, 1], info[:, 1, 1]
        cov = np.stack([d, -b, -b, a], axis=1).reshape(-1, 2, 2) / (a * d - b * b)[:, None, None]
        return FullFit(np.array([fit.coef for fit in fits])[best], cov, deviances[best])

    def _full_starts(self) -> list[Array]:
        starts = [np.zeros(2)]
        if not self.single_optimum:  # each local optimum rises steeply somewhere, and ignores an outlier
            knots = np.quantile(self.u, np.linspace(0, 1, min(self.u.shape[-1], _STARTING_SHOTS)), axis=-1)
            middle, width = (knots[1:] + knots[:-1]) / 2, np.maximum(np.diff(knots, axis=0), 1e-3)
            X = np.stack([np.ones_like(self.u), self.u], axis=-1)
            for slope in (2 / width, -2 / width):
                trials = np.stack([-slope * middle, slope], axis=-1)
                found = [self.deviance(np.einsum("...np,...p->...n", X, trial)) for trial in trials]
                trials = np.broadcast_to(trials.reshape(len(found), -1, 2), (len(found), np.size(found[0]), 2))
                ranks = np.argsort(np.reshape(found, trials.shape[:2]), axis=0)[:4]
                starts += [trials[rank, np.arange(len(rank))] for rank in ranks]
        return starts

    def through(self, u0: Array, q: Array, start: Array | None = None, search: bool = True) -> LineFit:
        """Fit the slope b of ``eta = q + b (u - u0)``: the best curve through a point, for each point."""
        column = self.u - u0[:, None]
        rising, falling = ((step.start <= u0) & (u0 <= step.end) for step in self.steps)
        stepped = rising | falling
        if not stepped.any():
            return self.along(q[:, None], column, start, search)

        # A step at u0 fits every shot but those at u0 itself, which must take the probability G(q).
        terms = BINOMIAL.terms(self.y, q[:, None] + np.zeros_like(column), self.link, observed=True)
        w = self.w * (column == 0)
        deviance = dot(terms.loss - BINOMIAL.least_loss(self.y), w)
        fit = LineFit(np.where(rising, np.inf, -np.inf), deviance, w * terms.score, w * terms.observed)
        rest = np.flatnonzero(~stepped)
        if len(rest):
            start = None if start is None else start[rest]
            _merge(fit, rest, self.select(rest).along(q[rest, None], column[rest], start, search))
        return fit

    def along(self, offset: Array, column: Array, start: Array | None = None, search: bool = True) -> LineFit:
        """Fit t in ``eta = offset + t column``, for lines on which the best t is finite.

        If there may be several optima, `search` for the best; or else take the one nearest to the start.
        """
        start = np.zeros(len(column)) if start is None else np.where(np.isfinite(start), start, 0.0)
        if search and not self.single_optimum:
            fit = self._best_along(offset, column, np.vstack([start, self._line_starts(offset, column)]))
        else:
            fit = self._along(offset, column, start)
        failed = np.flatnonzero(np.isinf(fit.deviance))
        if len(failed):
            shots, offset, column = self.select(failed), members(offset, failed), column[failed]
            _merge(fit, failed, shots._along(offset, column, shots._line_starts(offset, column)[0]))
            if np.isinf(fit.deviance).any():
                raise ConvergenceError("The fit of a curve through a given point did not converge.")
        return fit

    def _best_along(self, offset: Array, column: Array, starts: Array) -> LineFit:
        """Fit from each row of `starts` in one batch, and keep each line's best. A start of nan is skipped."""
        attempt, line = np.nonzero(~np.isnan(starts))
        fits = self.select(line)._along(members(offset, line), column[line], starts[attempt, line])
        best = np.arange(len(column))
        for later in (np.flatnonzero(attempt == k) for k in range(1, len(starts))):
            better = later[fits.deviance[later] < fits.deviance[best[line[later]]] - 1e-10]
            best[line[better]] = better
        return LineFit(*(field[best] for field in fits))

    def _along(self, offset: Array, column: Array, start: Array) -> LineFit:
        fit = self._score(column[:, :, None], offset, start[:, None], 1e-7)
        best = fit.converged
        if not best.all():  # a steep curve inside a gap can creep on for ever, with nothing left to gain
            best = best | (fit.deviance <= self.full.deviance + 1e-12)
        return LineFit(fit.coef[:, 0], np.where(best, fit.deviance, np.inf), fit.score, fit.weight)

    def _line_starts(self, offset: Array, column: Array) -> Array:
        """Try the positions that bring some shot near eta = 0, and keep the two best local minima; nan for none."""
        some = np.unique(np.linspace(0, column.shape[1] - 1, _STARTING_SHOTS).round().astype(int))
        offset = offset + np.zeros_like(column)
        divisor = np.where(column[:, some] == 0, 1.0, column[:, some])
        marks = [(z - offset[:, some]) / divisor for z in (-4, -1, 1, 4)]
        t = np.sort(np.hstack([np.zeros((len(column), 1)), *marks]), axis=1).T
        t = np.insert(t, np.arange(1, len(t)), (t[1:] + t[:-1]) / 2, axis=0)
        parts = np.array_split(t, min(len(t), 1 + t.size * column.shape[1] // _CELLS_A_CALL))
        found = np.vstack([self.deviance(offset + part[:, :, None] * column) for part in parts])
        padded = np.pad(found, ((1, 1), (0, 0)), constant_values=np.inf)
        dips = np.where((found < padded[:-2]) & (found <= padded[2:]), found, np.inf)
        lowest = np.argsort(dips, axis=0)[:2]
        starts = np.take_along_axis(t, lowest, axis=0)
        starts[1, np.isinf(dips[lowest[1], np.arange(len(column))])] = np.nan
        return starts

    def _score(self, X: Array, offset: Array | None, start: Array, tolerance: float) -> engine.Solution:
        return engine.fit(
            X, self.y, BINOMIAL, self.link,
            w=self.w, offset=offset, start=start,
            newton=True, standardize=False, tolerance=tolerance, max_iterations=200,
        )  # fmt: skip

    @cached_property
    def grid(self) -> tuple[Array, Array]:
        """Curves (a, b) of all slopes and middles for one data set, shape (k, 2), and their deviances."""
        levels = np.unique(np.quantile(self.u, np.linspace(0, 1, min(len(self.u), 25))))
        between = np.interp(np.linspace(0, len(levels) - 1, 4 * len(levels) - 3), np.arange(len(levels)), levels)
        middle = np.concatenate([between, np.tan(np.linspace(-1.5, 1.5, 16))])
        size = np.geomspace(0.03, 3e3, 26)
        slope = np.concatenate([size, -size])
        curves = np.stack([-np.outer(slope, middle).ravel(), np.repeat(slope, len(middle))], axis=1)
        return curves, np.concatenate([self.deviance(b * (self.u - middle[:, None])) for b in slope])

    def side_of(self, u0: float, p: float) -> Array:
        """Say whether the best curve reaches p above u0 (1), below it (-1), or neither (0).

        Where all results are alike, the curve is taken to rise.
        """
        a, b = self.full.coef.T
        side = np.where(np.abs(b) > FLAT, np.sign((self.link(p) - a - b * u0) * b), 0.0)
        w = self.w * (self.u == u0) + np.zeros_like(self.y)
        shortfall = np.sign(p * w.sum(axis=-1) - dot(w, self.y))  # decides when u0 is at the step's edge
        rising, falling = self.steps
        for direction, step in ((-1, falling), (1, rising)):
            beside = np.where(u0 < step.start, 1.0, np.where(u0 > step.end, -1.0, direction * shortfall))
            side = np.where(step.start <= step.end, beside, side)
        return side

    def reference_deviance(self, correction: bool) -> Array:
        """Give the deviance that restricted fits are compared with, for each data set."""
        in_gap = np.any([step.start < step.end for step in self.steps], axis=0)
        return np.where(in_gap & correction, CORRECTED_DEVIANCE, self.full.deviance)

    floor = reference_deviance  # TRANSITIONAL


def _merge(fit: LineFit, index: Array, part: LineFit) -> None:
    for field, values in zip(fit, part, strict=True):
        field[index] = values
