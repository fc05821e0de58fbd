"""Optimisers for the models that `qrwidgets.core.scoring` cannot fit, because W is not one weight for each row."""

import math
from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

import numpy as np
import scipy

from qrwidgets.core.arrays import Array

MOST_HALVINGS = 40
"""2^-40 is 1e-12: a step so much shorter than the proposed one changes the loss by no more than rounding."""

# Near the minimum a step of length d lowers the loss by about d². The loss may hold an inner fit, which is converged
# to 1e-10, so the gain of a step shorter than the root of that cannot be measured. Such a step is taken untested.
_UNTESTED_LENGTH = 1e-5
_LOSS_ROUNDING = 1e-12  # a relative increase this small is rounding, and does not count against a step


class _HasLoss(Protocol):
    @property
    def loss(self) -> float: ...


State = TypeVar("State", bound=_HasLoss)


def halvings(step: Array) -> Iterator[Array]:
    """Give a step, its half, its quarter and so on, until it is lost in rounding."""
    return (step / 2.0**k for k in range(MOST_HALVINGS))


def minimize(
    state: State,
    propose: Callable[[State], tuple[Array, float]],
    move: Callable[[State, Array], State],
    tolerance: float,
    most_steps: int = 100,
) -> tuple[State, bool]:
    """Minimise a loss by the damped Newton method: halve each proposed step until it lowers the loss.

    The test of convergence is on the length of the full step. A test on the loss would call separated data converged.

    Parameters
    ----------
    state
        The start, with its `loss`, which is nan or infinite outside the domain.
    propose : callable
        Gives a state's full step, and its length in units that do not depend on the data's; nan if it has none.
    move : callable
        Gives the state after a step.
    tolerance : float
        Stop when the length is below this.
    most_steps : int
        Give up after so many.

    Returns
    -------
    state, bool
        The last state, and whether it is the minimum.
    """
    if not math.isfinite(state.loss):
        return state, False
    for _ in range(most_steps):
        step, length = propose(state)
        if length < tolerance:
            return state, True
        if not math.isfinite(length):
            return state, False
        ceiling = math.inf if length < _UNTESTED_LENGTH else state.loss + _LOSS_ROUNDING * abs(state.loss)
        for shorter in halvings(step):
            trial = move(state, shorter)
            if trial.loss < ceiling:
                break
        else:
            return state, False
        state = trial
    return state, False


def oscillates(change: Array, last_change: Array, share: float) -> bool:
    """Say whether an update of a fixed-point iteration undoes more than `share` of the last update.

    The ratio ``change' last / last' last`` estimates the slope of the iteration's map along the last update. At -1
    the iteration alternates between two points for ever. Taking half of each update turns a slope s into (1 + s) / 2.
    """
    return bool(change @ last_change < -share * (last_change @ last_change))


def refine_minimum(loss: Callable[[float], float], grid: Array, losses: Array, tolerance: float) -> tuple[float, float]:
    """Refine the best point of a grid by Brent's method, between that point's two neighbours.

    Parameters
    ----------
    loss : callable
        A function of one number. It may be infinite.
    grid, losses : array, shape (k,)
        Increasing points, and the loss at each. The search never passes the first or the last.
    tolerance : float
        The absolute accuracy of the minimiser.

    Returns
    -------
    float, float
        The minimiser and its loss: the grid's own point, if the search finds none as good.
    """
    best = int(np.argmin(losses))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    with np.errstate(invalid="ignore"):  # a parabola through an infinite loss is nan, and Brent's method discards it
        refined = scipy.optimize.minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": tolerance})
    if losses[best] < refined.fun:
        return float(grid[best]), float(losses[best])
    return float(refined.x), float(refined.fun)
