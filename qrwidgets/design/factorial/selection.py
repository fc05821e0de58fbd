"""Forward selection by the likelihood."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qrwidgets.core.distributions import p_value
from qrwidgets.core.linalg import dependent_columns
from qrwidgets.data import columns
from qrwidgets.display import Displayed, Summary, marked, number
from qrwidgets.errors import ConvergenceError, NoEstimateError
from qrwidgets.models.glm.dispersion import estimate_dispersion
from qrwidgets.models.glm.estimate import Problem
from qrwidgets.models.glm.result import GLMFit


@dataclass(frozen=True, repr=False, eq=False)
class Selection(Displayed):
    """The outcome of forward selection.

    Attributes
    ----------
    steps : pandas.DataFrame
        The intercept, then each term as it entered: the "deviance" with it, and its "statistic" and "p_value".
        The statistic is chi-square, or F if the dispersion is estimated from residuals.
    terms : tuple of str
        Those that entered.
    fit : GLMFit
        The last model. Its tests take no account of the selection, and so flatter it.
    notes : tuple of str
        Why the selection stopped, and the aliases of what it chose.
    """

    steps: pd.DataFrame
    terms: tuple[str, ...]
    fit: GLMFit
    notes: tuple[str, ...]

    def _summary(self) -> Summary:
        title = marked(f"Forward selection: {self.fit.formula}", columns.provenance(self.fit._rows.frame))
        return Summary(title, [self.steps.map(lambda x: "" if math.isnan(x) else x)], self.notes, digits=4)


def forward_steps(
    candidates: Problem, how: float | str, needs: list[list[int]], alpha: float
) -> tuple[pd.DataFrame, list[str]]:
    """Select columns after the first. Column j can enter once those in ``needs[j]`` have."""
    only = candidates.with_columns
    chosen, n = [0], len(candidates.y)
    null = deviance = float(only(chosen).solve().deviance[0])
    rows, note = [(deviance, math.nan, math.nan)], "No candidate is left that these runs can estimate."
    while True:
        ready = [j for j in range(len(needs)) if j not in chosen and set(needs[j]) <= set(chosen)]
        ready = [j for j in ready if not dependent_columns(candidates.X[:, [*chosen, j]])]
        if not ready:
            break
        if deviance <= 1e-12 * null or (isinstance(how, str) and len(chosen) + 1 == n):
            note = "No residual is left against which to test another term."
            break
        # A fit that runs off to infinity still nears its least deviance, so it competes like the others.
        reached = np.nan_to_num([only([*chosen, j]).run().deviance[0] for j in ready], nan=np.inf)
        best = ready[int(np.argmax(reached <= reached.min() + 1e-9 * deviance))]
        name, larger = candidates.names[best], only([*chosen, best])
        try:
            solution = larger.solve()
        except (NoEstimateError, ConvergenceError) as error:
            note = f"Stopped early: {name} would be tested next, but has no estimate. {error}"
            break
        left = float(solution.deviance[0])
        pearson = larger.pearson(solution.eta[0])
        dispersion = estimate_dispersion(larger, how, left, pearson)
        statistic = max(deviance - left, 0) / dispersion if dispersion else math.inf
        df = n - len(chosen) - 1 if how in ("pearson", "deviance") else math.inf
        chance = float(p_value(statistic, df_denominator=df))
        if not chance < alpha:
            note = f"The next best, {name}, has p = {number(chance, 2)}, and stays out at {number(alpha)}."
            break
        chosen, deviance = [*chosen, best], left
        rows.append((deviance, statistic, chance))
    return pd.DataFrame(rows, index=only(chosen).names, columns=["deviance", "statistic", "p_value"]), [note]
