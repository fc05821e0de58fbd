"""Local fits: at each stimulus, a line fitted to all results with weights ``exp(-(distance / bandwidth)**2)``.

References
----------
Nottingham, Q. J., Birch, J. B. and Bodt, B. A. (2001). *Modeling Nonmonotonic Dose-Response Curves*, ARL-TR-1972.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from qrwidgets.core import engine
from qrwidgets.core.arrays import Array, dot
from qrwidgets.core.families import BINOMIAL, NORMAL
from qrwidgets.core.linalg import cross_product, solve_positive
from qrwidgets.core.links import Link
from qrwidgets.display import number, percent
from qrwidgets.errors import ConvergenceError
from qrwidgets.models.smooth.observations import Levels
from qrwidgets.models.smooth.selection import Optimum, Search, least
from qrwidgets.models.smooth.shape import Predictor, Shape

_GUARD = 1e-6  # results count as this much short of 0 and 1, so that a separated neighbourhood has a finite fit
_RIDGE = 1e-9  # on the slope, for a neighbourhood that holds a single level
_FAINT = 1e-10  # a weight that is left out
_CHUNK = 12_000  # weights held at a time
_MOST_SEARCHED = 400
_RATIO = 1.35


class _Rows(NamedTuple):
    """The results, with a row for each level and outcome."""

    u: Array
    y: Array
    n: Array

    @classmethod
    def of(cls, levels: Levels) -> "_Rows":
        count = np.round(np.c_[1 - levels.y, levels.y] * levels.w[:, None]).ravel()
        return cls(np.repeat(levels.u, 2)[count > 0], np.tile([0.0, 1.0], len(levels.u))[count > 0], count[count > 0])


class _Lines(NamedTuple):
    """Local lines, each at its own stimulus."""

    eta: Array
    slope: Array
    se: Array
    own: Array
    """How far the fitted mean follows one result at that stimulus."""
    information: Array
    """The weighted mean of the scoring weights."""


@dataclass(frozen=True, eq=False)
class Local:
    """A local smoother of yes/no results. The link is logit; or identity, for least squares of degree 0 or 1."""

    levels: Levels
    link: Link
    degree: int = 1

    @property
    def name(self) -> str:
        """The model's name."""
        if not self.least_squares:
            return "Local logistic"
        return "Local linear" if self.degree else "Kernel"

    @property
    def least_squares(self) -> bool:
        """Whether the local line is the probability itself."""
        return self.link.name == "identity"

    @cached_property
    def grid(self) -> Array:
        """The bandwidths to search: from one that spans a few results, to nearly one straight line."""
        narrowest = min(max(0.01, 0.5 / (len(self.levels.u) - 1), 2.5 / self.levels.w.sum()), 0.25)
        close = np.geomspace(narrowest, 0.45, math.ceil(math.log(0.45 / narrowest, _RATIO)) + 1)
        return np.r_[close, 0.75, 1.5]  # little changes once the kernel covers the range

    def fit(self, bandwidth: float) -> "LocalShape":
        """Give the curve at one bandwidth."""
        return LocalShape(self, bandwidth)

    @cached_property
    def search(self) -> Search:
        """PRESS* over the grid. Each result is predicted by a fit without it."""
        pooled = Local(self.levels.binned(_MOST_SEARCHED), self.link, self.degree)
        rows, start, found = pooled._rows, None, []
        for bandwidth in self.grid[::-1]:
            lines = pooled.lines(rows.u, bandwidth, start, leave_out=True)
            start = np.c_[lines.eta, lines.slope]
            press, df = rows.n @ (rows.y - self.link.inverse(lines.eta)) ** 2, pooled.model_df(bandwidth)
            found.append((press / (rows.n.sum() - df), df))
        table = pd.DataFrame(found[::-1], index=pd.Index(self.grid, name="bandwidth"), columns=["press", "model_df"])
        value, minimum = least(np.log(self.grid), table["press"].to_numpy())
        return Search(table, {"press": Optimum(float(f"{math.exp(value):.3g}"), minimum)})

    def model_df(self, bandwidth: float) -> float:
        """Give the trace of the matrix of kernel weights, as ARL-TR-1972 counts degrees of freedom."""
        u, _, w = self.levels
        return float(
            sum(w[part] @ (1 / (_kernel((u[part, None] - u) / bandwidth) @ w)) for part in _chunks(len(u), len(u)))
        )

    def lines(self, at: Array, bandwidth: float, start: Array | None = None, leave_out: bool = False) -> _Lines:
        """Fit a line at each of some increasing stimuli. With `leave_out`, they are the rows', and each sits out."""
        parts = [
            self._fit(at[part], bandwidth, None if start is None else start[part], part if leave_out else None)
            for part in _chunks(len(at), len(self._rows.u))
        ]
        return _Lines(*map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def _rows(self) -> _Rows:
        return _Rows.of(self.levels)

    def _fit(self, at: Array, bandwidth: float, start: Array | None, left_out: slice | None) -> _Lines:
        u, y, count = self._rows
        squares = ((at[:, None] - u) / bandwidth) ** 2
        if left_out is not None:
            count = count - np.eye(len(at), len(u), left_out.start)
            squares[count == 0] = np.inf
        # Weights are relative to the nearest result's, so that they cannot all underflow.
        kernel = np.exp(np.maximum(squares.min(axis=1, keepdims=True) - squares, -100))
        near = np.flatnonzero(kernel.max(axis=0) > _FAINT)
        window = slice(near[0], near[-1] + 1)
        u, y, count, kernel = u[window], y[window], count[..., window], kernel[:, window]
        share = 1 / dot(kernel, count)
        kernel = kernel * share[:, None]

        centre, unit, size = at.mean(), min(max(bandwidth, 1e-3), 1), self.degree + 1
        X, here = (np.vander((v - centre) / unit, size, increasing=True) for v in (u, at))
        if start is not None:
            start = np.c_[start[:, 0] - start[:, 1] * (at - centre), start[:, 1] * unit][:, :size]
        family, y = (NORMAL, y) if self.least_squares else (BINOMIAL, np.clip(y, _GUARD, 1 - _GUARD))
        ridge, w = np.diag([0, _RIDGE][:size]), kernel * count

        def solve(members: Array | slice, start: Array, steps: int) -> Array:
            found = engine.fit(
                X, y, family, self.link, w=w[members], penalty=ridge, start=start, newton=True,
                tolerance=1e-4 if left_out is None else 1e-2, max_iterations=steps,
            )  # fmt: skip
            # The engine stops short of a step that is within tolerance. Taking it doubles the digits for free.
            step = solve_positive(cross_product(X, found.weight) + ridge, found.score @ X - found.coef @ ridge)
            return np.where(found.converged[:, None], found.coef + np.nan_to_num(step), np.nan)

        coef = solve(slice(None), np.zeros(size) if start is None else start, 300 if start is None else 25)
        if len(lost := np.flatnonzero(np.isnan(coef[:, 0]))):  # a borrowed start can lie far out on a flat tail
            coef[lost] = solve(lost, np.zeros(size), 300)
            if np.isnan(coef).any():
                raise ConvergenceError(f"A local fit did not converge at bandwidth {number(bandwidth)}. Widen it.")
        eta, slope = dot(coef, here), coef[:, -1] * self.degree / unit
        if left_out is not None:
            return _Lines(eta, slope, *np.full((3, len(at)), np.nan))

        # The sandwich: the variance of eta is a' (X' W1 X) a, where (X' W0 X) a = x.
        weight = family.terms(y, coef @ X.T, self.link).expected
        direction = solve_positive(cross_product(X, w * weight) + ridge, here)
        variance = weight
        if self.least_squares:
            variance = np.clip(eta * (1 - eta), 0, None)[:, None]
        se = np.sqrt(dot((direction @ X.T * kernel) ** 2, count * variance))
        own = dot(direction, here) * share * family.terms(np.zeros(len(at)), eta, self.link).expected
        return _Lines(eta, slope, se, own, dot(w, weight))


class LocalShape(Shape):
    """A local smoother at one bandwidth. Every evaluation is a batch of fits."""

    def __init__(self, smoother: Local, bandwidth: float) -> None:
        self.link, self._smoother, self._bandwidth = smoother.link, smoother, bandwidth
        if smoother.least_squares:
            self.mean_range = (-math.inf, math.inf)

    def at(self, u: Array) -> Predictor:
        """Evaluate the curve."""
        lines = self._at_levels if u is self._smoother.levels.u else self._lines(u)
        return Predictor(lines.eta, lines.se)

    @cached_property
    def nodes(self) -> Array:
        """A grid on [0, 1] that is fine enough to show every bend."""
        return np.linspace(0, 1, min(max(101, math.ceil(4 / self._bandwidth)), 2001))

    @cached_property
    def scan(self) -> Predictor:
        """The curve at `nodes`."""
        return Predictor(self._at_nodes.eta, self._at_nodes.se)

    @property
    def edf(self) -> float:
        """The trace of the smoother's hat matrix: how far, in all, the fits follow their own results."""
        return float(self._at_levels.own @ self._smoother.levels.w)

    @cached_property
    def model_df(self) -> float:
        """The trace of the matrix of kernel weights."""
        return self._smoother.model_df(self._bandwidth)

    @property
    def notes(self) -> tuple[str, ...]:
        """Say where the fit is no probability, or rests on the guard."""
        lines = self._at_nodes
        if self._smoother.least_squares:
            low, high = (round(float(end), 3) + 0.0 for end in (lines.eta.min(), lines.eta.max()))
            return (f"The curve runs from {low:g} to {high:g}, so it is not a probability.",) * (low < 0 or high > 1)
        share = (lines.information < 1000 * _GUARD).mean()
        return (
            f"Over {percent(round(share, 2))} of the range the results nearby are all alike, or separated. "
            "There the curve is held just short of 0 or 1, and its band means little.",
        ) * bool(share >= 0.005)

    @cached_property
    def _at_nodes(self) -> _Lines:
        return self._smoother.lines(self.nodes, self._bandwidth)

    @cached_property
    def _at_levels(self) -> _Lines:
        return self._lines(self._smoother.levels.u)

    def _lines(self, u: Array) -> _Lines:
        at, where = np.unique(u, return_inverse=True)
        start = np.column_stack([np.interp(at, self.nodes, known) for known in self._at_nodes[:2]])
        return _Lines(*(field[where] for field in self._smoother.lines(at, self._bandwidth, start)))


def _kernel(distance: Array) -> Array:
    return np.exp(-np.minimum(distance**2, 100))  # an exponential that underflows is many times slower


def _chunks(members: int, rows: int) -> Iterator[slice]:
    size = math.ceil(members / math.ceil(members / max(_CHUNK // rows, 16)))
    return (slice(first, first + size) for first in range(0, members, size))
