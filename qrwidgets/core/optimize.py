"""Damped steps, for a model whose information is not one weight for each row, so that the engine cannot fit it.

The rules are the engine's: halve a step until it helps, and stop when a full step is short. A test on the loss
would call separated data converged.
"""

import math
from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

from qrwidgets.core.arrays import Array

_MOST_HALVINGS = 40
_SHORT_STEP = 1e-5  # below this the gain is lost in rounding, so it is not tested


class _HasLoss(Protocol):
    @property
    def loss(self) -> float: ...


State = TypeVar("State", bound=_HasLoss)


def halvings(step: Array) -> Iterator[Array]:
    """Give a step, its half, its quarter and so on, until it is lost in rounding."""
    return (step / 2.0**k for k in range(_MOST_HALVINGS))


def minimize(
    state: State,
    propose: Callable[[State], tuple[Array, float]],
    move: Callable[[State, Array], State],
    tolerance: float,
    most_steps: int = 100,
) -> tuple[State, bool]:
    """Lower a loss, which is nan or infinite outside its domain.

    Parameters
    ----------
    state
        The start, with its `loss`.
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
    for _ in range(most_steps if math.isfinite(state.loss) else 0):
        step, length = propose(state)
        if length < tolerance or not math.isfinite(length):
            return state, length < tolerance
        ceiling = math.inf if length < _SHORT_STEP else state.loss + 1e-12 * abs(state.loss)
        trials = (move(state, part) for part in halvings(step))
        if (lower := next((trial for trial in trials if trial.loss < ceiling), None)) is None:
            break
        state = lower
    return state, False
