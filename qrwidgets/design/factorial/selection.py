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
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.glm.dispersion import estimate_dispersion
from qrwidgets.models.glm.problem import Problem
from qrwidgets.models.glm.result import GLMFit

_EXACT = 1e-12  # a deviance below this share of the null deviance is rounding error
_TIE = 1e-9  # relative: candidates whose deviances are this close are equal, and the first in the formula enters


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
        title = marked(f"Forward selection: {self.fit.formula}", columns.provenance(estimate_of(self.fit).frame))
        return Summary(title, [self.steps.map(lambda x: "" if math.isnan(x) else x)], self.notes, digits=4)


def forward_steps(
    candidates: Problem, dispersion_method: float | str, needs: list[list[int]], alpha: float
) -> tuple[pd.DataFrame, str]:
    """Select columns after the first, and say why that stopped. Column j can enter once those in ``needs[j]`` have."""
    n, chosen = len(candidates.y), [0]
    null_deviance = deviance = float(candidates.with_columns(chosen).solve().deviance[0])
    steps = [(deviance, math.nan, math.nan)]
    note = "No candidate is left that these runs can estimate."
    while eligible := _eligible(candidates, chosen, needs):
        df_residual = n - len(chosen) - 1  # once another term is in
        if deviance <= _EXACT * null_deviance or (isinstance(dispersion_method, str) and not df_residual):
            note = "No residual is left against which to test another term."
            break
        best = _best_candidate(candidates, chosen, eligible, deviance)
        name, larger = candidates.names[best], candidates.with_columns([*chosen, best])
        try:
            solution = larger.solve()
        except (NoEstimateError, ConvergenceError) as error:
            note = f"Stopped early: {name} would be tested next, but has no estimate. {error}"
            break
        new_deviance = float(solution.deviance[0])
        dispersion = estimate_dispersion(larger, dispersion_method, new_deviance, larger.pearson(solution.eta[0]))
        statistic = max(deviance - new_deviance, 0) / dispersion if dispersion else math.inf
        df = df_residual if dispersion_method in ("pearson", "deviance") else math.inf
        p = float(p_value(statistic, df_denominator=df))
        if not p < alpha:
            note = f"The next best, {name}, has p = {number(p, 2)}, and stays out at {number(alpha)}."
            break
        chosen.append(best)
        deviance = new_deviance
        steps.append((deviance, statistic, p))
    names = [candidates.names[j] for j in chosen]
    return pd.DataFrame(steps, index=names, columns=["deviance", "statistic", "p_value"]), note


def _eligible(candidates: Problem, chosen: list[int], needs: list[list[int]]) -> list[int]:
    """List the columns that may enter next, and that are not combinations of those chosen."""
    allowed = [j for j in range(len(needs)) if j not in chosen and set(needs[j]) <= set(chosen)]
    return [j for j in allowed if not dependent_columns(candidates.X[:, [*chosen, j]])]


def _best_candidate(candidates: Problem, chosen: list[int], eligible: list[int], deviance: float) -> int:
    """Give the column that lowers the deviance most."""
    # A fit whose coefficients diverge still nears its least deviance, so it competes like the others.
    fits = [candidates.with_columns([*chosen, j]).run() for j in eligible]
    deviances = np.nan_to_num([fit.deviance[0] for fit in fits], nan=np.inf)
    return eligible[int(np.argmax(deviances <= deviances.min() + _TIE * deviance))]
