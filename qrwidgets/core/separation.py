"""Detecting data for which some coefficients have no finite estimate.

References
----------
Albert, A. and Anderson, J. A. (1984). On the existence of maximum likelihood estimates in logistic
regression models. *Biometrika* 71, 1-10.
"""

import numpy as np
import scipy

from qrwidgets.core.arrays import Array
from qrwidgets.core.linalg import Standardization

_LEAST_MARGIN = 1e-6  # ten times the feasibility tolerance of the linear programme's solver, HiGHS


def separating_columns(X: Array, signs: Array) -> list[int]:
    """List a smallest set of columns that separate the data; empty if there is none.

    Columns separate if some b has ``s x'b >= 0`` in every row of sign s = ±1, with one inequality strict, and
    ``x'b = 0`` in every row of sign 0. The likelihood then increases for ever along b. A linear programme seeks it.

    Parameters
    ----------
    X : array, shape (n, p)
        Model matrix, of full rank.
    signs : array, shape (n,)
        1 where a row fits best at an infinite linear predictor, -1 at minus infinity, 0 at a finite one.
    """
    X = Standardization.of(X, orthogonal=False).apply(X)

    def separates(columns: list[int]) -> bool:
        signed = (signs[:, None] * X[:, columns])[signs != 0]
        finite = X[signs == 0][:, columns]
        best = scipy.optimize.linprog(
            -signed.sum(axis=0), A_ub=-signed, b_ub=np.zeros(len(signed)),
            A_eq=finite, b_eq=np.zeros(len(finite)), bounds=(-1, 1),
        )  # fmt: skip
        return bool(best.success and -best.fun > _LEAST_MARGIN)

    kept = list(range(X.shape[1]))
    if not signs.any() or not separates(kept):
        return []
    constant = [j for j in kept if np.ptp(X[:, j]) == 0]
    for j in reversed(range(X.shape[1])):
        fewer = [k for k in kept if k != j]
        if j not in constant and fewer and separates(fewer):
            kept = fewer
    return [j for j in kept if j not in constant] or kept
