"""Detecting data for which some coefficients have no finite estimate.

Columns separate the data if some b has ``s x'b >= 0`` in every row of sign s = ±1, with one inequality strict, and
``x'b = 0`` in every row of sign 0. The likelihood then increases for ever along b.

References
----------
Albert, A. and Anderson, J. A. (1984). On the existence of maximum likelihood estimates in logistic
regression models. *Biometrika* 71, 1-10.
"""

import numpy as np
import scipy

from qrwidgets.core.arrays import Array

_FEASIBLE = 1e-7  # the feasibility tolerance of the linear programme's solver, HiGHS
_LEAST_MARGIN = 10 * _FEASIBLE
_SHORT_LISTS = (4, 16)  # columns. Each costs a linear programme to rule out, and nobody reads a longer list
_FEWEST_NEW_ROWS = 100  # a programme of fewer rows takes no less time: the solver's overhead is most of it


def separating_columns(X: Array, signs: Array, guess: Array | None = None) -> list[int]:
    """List columns that separate the data, with the intercept's help; empty if there are none.

    They are all those that separate on their own. If none does, they are a set from which none can be dropped; or,
    if no short list is found, all that take part, from the most important.

    Parameters
    ----------
    X : array, shape (n, p)
        Model matrix, of full rank.
    signs : array, shape (n,)
        1 where a row fits best at an infinite linear predictor, -1 at minus infinity, 0 at a finite one.
    guess : array, shape (p,), optional
        Coefficients that may separate, such as those at which a fit gave up. They only shorten the search.
    """
    if not signs.any():
        return []
    constant = np.flatnonzero(np.ptp(X, axis=0) == 0).tolist()
    if constant and abs(signs.sum()) == len(signs):
        return constant
    if alone := _separating_alone(X, signs, bool(constant)):
        return alone

    search = _Search(X, signs, constant)
    if guess is not None:
        ranked = search.ranked(guess * search.size)
        if short := search.short_list(ranked):
            return short
        if (signs * (X @ guess) > _LEAST_MARGIN).all():
            return ranked
    direction = search.direction(list(range(X.shape[1])))
    if direction is None:
        return []
    ranked = search.ranked(direction)
    return search.short_list(ranked) or ranked


def _separating_alone(X: Array, signs: Array, intercept: bool) -> list[int]:
    """List the columns that have a threshold with the rows of each sign on one side. Without an intercept it is 0."""
    not_below, not_above = X[signs >= 0], X[signs <= 0]
    found = np.zeros(X.shape[1], dtype=bool)
    for upper, lower in ((not_below, not_above), (not_above, not_below)):
        least, greatest = upper.min(axis=0, initial=np.inf), lower.max(axis=0, initial=-np.inf)
        found |= (least >= greatest) & (np.ptp(X, axis=0) > 0) if intercept else (least >= 0) & (greatest <= 0)
    return np.flatnonzero(found & X.any(axis=0)).tolist()


class _Search:
    """The linear programme: maximise the sum of ``s x'b`` under the conditions, with each coefficient in [-1, 1].

    Few rows bind at the solution. So it is solved on a working set of rows, to which those that the solution
    violates are added until there are none (constraint generation).
    """

    def __init__(self, X: Array, signs: Array, constant: list[int]) -> None:
        if constant:  # centred on the median, which leaves an indicator mostly 0, and the programme sparse
            X = X - np.where(np.ptp(X, axis=0) > 0, np.median(X, axis=0), 0.0)
        self.size = np.sqrt(np.mean(X**2, axis=0))
        X = X / np.where(self.size > 0, self.size, 1.0)
        self._constant = constant
        self._gain = signs @ X
        self._signed = X * np.where(signs == 0, 1.0, signs)[:, None]
        self._equal = signs == 0
        self._working = np.zeros(len(X), dtype=bool)

    def ranked(self, direction: Array) -> list[int]:
        """List the columns that have a part in a direction, from the largest part; but not the intercept."""
        order = np.argsort(-np.abs(direction), kind="stable").tolist()
        return [j for j in order if direction[j] and j not in self._constant]

    def short_list(self, ranked: list[int]) -> list[int]:
        """Find, among the first few columns, a set that separates and from which none can be dropped; or none."""
        for length in sorted({min(length, len(ranked)) for length in _SHORT_LISTS}):
            kept = sorted(ranked[:length])
            if self._separates(kept):
                for j in kept[::-1]:
                    if self._separates(fewer := [k for k in kept if k != j]):
                        kept = fewer
                return kept
        return []

    def _separates(self, columns: list[int]) -> bool:
        return bool(columns) and self.direction(self._constant + columns) is not None

    def direction(self, columns: list[int]) -> Array | None:
        """Give coefficients of these columns, once they are scaled, that separate; None if there are none."""
        signed, equal, working = self._signed[:, columns], self._equal, self._working
        while True:
            sided, finite = signed[working & ~equal], signed[working & equal]
            best = scipy.optimize.linprog(
                -self._gain[columns], A_ub=-sided, b_ub=np.zeros(len(sided)),
                A_eq=finite, b_eq=np.zeros(len(finite)), bounds=(-1, 1),
            )  # fmt: skip
            if not best.success or -best.fun <= _LEAST_MARGIN:  # further rows could only lower the maximum
                return None
            margin = signed @ best.x
            violation = np.where(working, 0.0, np.where(equal, np.abs(margin), -margin))
            worst = np.argsort(-violation)[: max(2 * len(columns), _FEWEST_NEW_ROWS)]
            if violation[worst[0]] <= _FEASIBLE:
                return np.asarray(best.x)
            working[worst] = True
