"""The bookkeeping that lets `qrwidgets.core.scoring` fit many models at once. There is no statistics here.

Each model is a member of a batch, along the leading axis of the arrays. Members drop out as they finish, so that
the slowest does not cost B times its own steps.
"""

from typing import NamedTuple

import numpy as np

from qrwidgets.core.arrays import Array, members
from qrwidgets.core.banded import BandedPenalty, BandedRows
from qrwidgets.core.families import Family
from qrwidgets.core.links import Link


class Models(NamedTuple):
    """The models to fit. An array without a batch axis is shared by all of them."""

    X: Array | BandedRows
    y: Array
    w: Array
    offset: Array
    penalty: Array | BandedPenalty | None
    family: Family
    link: Link
    newton: bool
    """Whether W is the observed information, and not the expected."""
    eta_unit: Array
    """(1,) or (B, 1): a typical size of eta, against which its changes are measured where it is near 0."""

    def select(self, index: Array | slice) -> "Models":
        """Give some members."""

        def take(values: Array, ndim: int = 1) -> Array:
            return values if len(values) == 1 else members(values, index, ndim)  # an axis of 1 is shared, as in numpy

        X, penalty = self.X, self.penalty
        if penalty is not None:
            penalty = penalty[index] if isinstance(penalty, BandedPenalty) else take(penalty, 2)
        return Models(
            X=X if isinstance(X, BandedRows) else take(X, 2),
            y=take(self.y),
            w=take(self.w),
            offset=take(self.offset),
            penalty=penalty,
            family=self.family,
            link=self.link,
            newton=self.newton,
            eta_unit=take(self.eta_unit),
        )


class Point(NamedTuple):
    """Each member's coefficients, and its likelihood there. The last three are those of `Terms`, shape (B, n)."""

    coef: Array
    """(B, p)"""
    eta: Array
    """(B, n)"""
    loss: Array
    """(B,): the deviance, plus a constant that depends on y alone."""
    objective: Array
    """(B,): the loss plus the penalty."""
    score: Array
    expected: Array
    weight: Array

    def select(self, index: Array) -> "Point":
        """Give some members."""
        return Point(*(field[index] for field in self))

    def replaced(self, parts: list[tuple[Array, "Point"]]) -> "Point":
        """Give a copy in which the members at each index come from the point that is paired with it."""
        if not parts:
            return self
        fields = [field.copy() for field in self]
        for index, part in parts:
            for field, values in zip(fields, part, strict=True):
                field[index] = values
        return Point(*fields)


class Iterate(NamedTuple):
    """One row of the iteration trace. A member that has finished repeats its last values."""

    coef: Array
    deviance: Array
    halvings: Array


class Batch:
    """The record of an iteration: which members are still active, and where the others ended."""

    def __init__(self, start: Point, max_iterations: int, trace: bool) -> None:
        size = len(start.coef)
        self.converged = np.zeros(size, dtype=bool)
        self.iterations = np.zeros(size, dtype=int)
        self.history = [(start.coef, start.loss, np.zeros(size, dtype=int))] if trace else []
        self._max_iterations = max_iterations
        self._active = np.arange(size)
        self._ends: list[tuple[Array, Point]] = []

    def retire(self, point: Point, change: Array, converged: Array, iteration: int) -> Array:
        """Retire the members that have converged, have no finite step, or are out of iterations.

        The arguments cover the active members. The answer is the positions, among them, of those that stay active.
        """
        finite = np.isfinite(change + point.objective)
        stays = finite & ~converged & (iteration < self._max_iterations)
        staying = stays.nonzero()[0]
        if len(staying) < len(stays):
            leaving = (~stays).nonzero()[0]
            retired = self._active[leaving]
            self.converged[retired] = (finite & converged)[leaving]
            self.iterations[retired] = iteration
            self._ends.append((retired, point.select(leaving) if len(staying) else point))
            self._active = self._active[staying]
        return staying

    def trace(self, point: Point, halvings: Array) -> None:
        """Add the active members' new point to the history, if one is kept."""
        if self.history:
            coef, loss, _ = (values.copy() for values in self.history[-1])
            all_halvings = np.zeros(len(loss), dtype=int)
            coef[self._active] = point.coef
            loss[self._active] = point.loss
            all_halvings[self._active] = halvings
            self.history.append((coef, loss, all_halvings))

    def end(self) -> Point:
        """Give the point at which each member retired, in the members' first order."""
        indices, points = zip(*self._ends, strict=True)
        if len(points) == 1:
            return points[0]
        joined = Point(*(np.concatenate(field) for field in zip(*points, strict=True)))
        return joined.select(np.argsort(np.concatenate(indices)))


def keep(index: Array, models: Models, point: Point, step: Array, change: Array) -> tuple[Models, Point, Array, Array]:
    """Narrow the loop's variables to the members that stay active. Nothing is copied if all do."""
    if len(index) == len(step):
        return models, point, step, change
    return models.select(index), point.select(index), step[index], change[index]


def batch_size(models: Models, start: Array | None) -> int:
    """Give the length of the batch axis; 1 if no array has one."""
    vectors = [len(a) for a in (models.y, models.w, models.offset, start) if a is not None and a.ndim == 2]
    X, penalty = models.X, models.penalty
    matrices = [len(a) for a in (X, penalty) if isinstance(a, np.ndarray | BandedPenalty) and a.ndim == 3]
    return max(vectors + matrices, default=1)


def member_size(models: Models) -> int:
    """Give the numbers that one member adds to the largest arrays of a step: W X and X' W X."""
    n, p = models.X.shape[-2:]
    width = models.X.values.shape[1] if isinstance(models.X, BandedRows) else p
    return (n + p) * max(width, 1)


def row_max(values: Array) -> Array:
    """Give the maximum for each member, of values with shape (B, n)."""
    if values.shape[1] < len(values):  # numpy reduces many short rows several times faster as columns
        return np.ascontiguousarray(values.T).max(axis=0)
    return values.max(axis=1)
