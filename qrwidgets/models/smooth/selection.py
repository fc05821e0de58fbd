"""Choosing the amount of smoothing from criteria on a grid."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.display import Caution
from qrwidgets.errors import ConvergenceError

CRITERION_NAMES = {
    "reml": "REML",
    "aic": "AIC",
    "gcv": "GCV",
    "ocv": "OCV",
    "adjusted": "the adjusted rule",
    "press": "PRESS*",
}


class Minimum(NamedTuple):
    """The smoothing at which a criterion is least."""

    value: float
    kind: str
    """"interior"; "local" if the rough end is lower still; "smooth end" or "rough end" if there is none to use."""

    def notes(self, criterion: str) -> tuple[str, ...]:
        """Explain a choice that is not the lowest point of the criterion, or is at an end of the search."""
        subject = "A criterion behind the adjusted rule" if criterion == "adjusted" else CRITERION_NAMES[criterion]
        if self.kind == "local":
            return (f"{subject} is at a local minimum: it falls lower still as the curve chases single results.",)
        if self.kind == "smooth end":
            return (f"{subject} has no interior minimum to match the smooth end of the search: it sees no bend.",)
        if self.kind == "rough end":
            return (
                Caution(
                    f"{subject} has no interior minimum: it falls as the curve chases single results, to the rough "
                    "end of the search. Do not trust this choice; use another criterion or set the smoothing yourself."
                ),
            )
        return ()


@dataclass(frozen=True, eq=False)
class CriterionSearch:
    """The criteria over a grid that runs from rough to smooth, and the choice of each."""

    table: pd.DataFrame
    optima: dict[str, Minimum]


def lowest_minimum(grid: Array, values: Array) -> Minimum:
    """Find the lowest local minimum of a criterion on a grid, and refine it by the parabola through three points.

    The rough end is taken only if there is no other minimum: a curve through every result often scores well there.
    """
    usable = np.isfinite(values)
    if usable.sum() < 3:
        raise ConvergenceError("The fits of the search for the smoothing did not converge. Try another link.")
    grid, values = grid[usable], values[usable]
    last = len(values) - 1
    candidates = [i for i in range(1, last) if values[i - 1] > values[i] <= values[i + 1]]
    if values[last] <= values[last - 1]:
        candidates.append(last)
    if not candidates:
        return Minimum(float(grid[0]), "rough end")
    best = min(candidates, key=lambda i: values[i])
    if best == last:
        return Minimum(float(grid[last]), "smooth end")
    around = slice(best - 1, best + 2)
    a, b, _ = np.polyfit(grid[around] - grid[best], values[around] - values[best], 2)
    return Minimum(float(grid[best] - b / (2 * a)), "local" if values[0] < values[best] else "interior")


def adjusted(minima: list[Minimum]) -> Minimum:
    """Apply the rule of ARL-TR-7925: the least of several choices of λ, less their range."""
    values = [minimum.value for minimum in minima]
    kinds = {minimum.kind for minimum in minima}
    worst = next(kind for kind in ("rough end", "smooth end", "local", "interior") if kind in kinds)
    return Minimum(round(min(values) - (max(values) - min(values)), 2), worst)
