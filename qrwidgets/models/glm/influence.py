"""Residuals, leverage and one-step deletion diagnostics of a generalized linear model.

References
----------
Myers, Montgomery, Vining and Robinson (2010). *Generalized Linear Models*, 2nd edition, sections 4.2.6 and 5.7.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array, dot
from qrwidgets.errors import ArgumentError
from qrwidgets.models.glm.estimate import Problem

if TYPE_CHECKING:
    from qrwidgets.models.glm.result import GLMFit

KINDS = ("deviance", "pearson", "response", "working", "studentized", "std_deviance")
_UNSCALED = {"studentized": "pearson", "std_deviance": "deviance"}


def residuals(fit: "GLMFit", kind: str) -> Array:
    """Give each row's residual of one of `KINDS`."""
    problem, eta = fit._problem, fit._solution.eta[0]
    if choice("kind", kind, KINDS) in _UNSCALED:
        return residuals(fit, _UNSCALED[kind]) / np.sqrt(fit.dispersion * _remainder(_hat(fit, problem, eta)[0]))
    return problem.residuals(kind, eta)


def table(fit: "GLMFit", pooled: bool) -> pd.DataFrame:
    """Give the diagnostics of each row, or of each covariate pattern."""
    problem, eta, index = fit._problem, fit._solution.eta[0], fit._rows.frame.index
    if pooled:
        if not problem.family.fixed_dispersion:
            raise ArgumentError(f"pooled=True needs a binomial or count family; this model is {fit.family}.")
        first, group = problem.patterns()
        problem, eta, index = problem.merged(first, group), eta[first], index[first]
    leverage, pull = _hat(fit, problem, eta)
    rest, pearson, deviance = _remainder(leverage), problem.pearson_residuals(eta), problem.deviance_residuals(eta)
    with np.errstate(all="ignore"):  # an exact fit has no dispersion
        columns = {
            "fitted": problem.link.inverse(eta),
            "leverage": leverage,
            "pearson": pearson,
            "deviance": deviance,
            "studentized": pearson / np.sqrt(fit.dispersion * rest),
            "std_deviance": deviance / np.sqrt(fit.dispersion * rest),
            "cooks_d": pearson**2 * leverage / (fit.dispersion * problem.X.shape[1] * rest**2),
            "delta_chisq": pearson**2 / rest,
            "delta_deviance": deviance**2 + pearson**2 * leverage / rest,
        }
        slope_sign = np.where(problem.link.slope(eta) < 0, -1, 1)
        moves = (pull @ fit._standardization.matrix.T) * (slope_sign * pearson / rest)[:, None] / fit.se.to_numpy()
    columns |= {f"dfbetas[{name}]": move for name, move in zip(problem.names, moves.T, strict=True)}
    return pd.DataFrame(columns, index=index)


def _hat(fit: "GLMFit", problem: Problem, eta: Array) -> tuple[Array, Array]:
    """Give the diagonal of the hat matrix, and the rows of ``W^1/2 Z (Z' W Z)^-1``."""
    root = np.sqrt(problem.w * problem.family.terms(problem.y, eta, problem.link).expected)
    weighted = fit._standardization.apply(problem.X) * root[:, None]
    pull = weighted @ np.linalg.inv(weighted.T @ weighted)
    return np.minimum(dot(pull, weighted), 1.0), pull


def _remainder(leverage: Array) -> Array:
    """Give 1 - h; nan for a row that has a coefficient to itself, since the model cannot be fitted without it."""
    return np.where(leverage < 1 - 1e-10, 1 - leverage, np.nan)


def trend(x: Array, values: Array, degree: int) -> tuple[Array, Array]:
    """Give a least-squares polynomial through residuals, on a grid; nothing if x has too few values for one."""
    x, values = x[np.isfinite(values)], values[np.isfinite(values)]
    if np.ptp(x) <= 1e-9 * np.abs(x).max() or len(np.unique(np.round((x - x.min()) / np.ptp(x), 3))) <= degree:
        return np.empty(0), np.empty(0)
    return np.polynomial.Polynomial.fit(x, values, degree).linspace(40)


def spread_trend(fit: "GLMFit") -> tuple[float, float]:
    """Give the rank correlation of the residuals' sizes with the fitted means, and its p-value.

    Both are nan where that says nothing of the family: for yes/no results or small counts, whose
    residuals lie on a few curves, and for fewer than eight residuals.
    """
    p, size = fit._problem, np.abs(residuals(fit, "std_deviance"))
    mu = p.link.inverse(fit._solution.eta[0])
    ranks = pd.DataFrame({"mu": mu, "size": size}).dropna().astype("float32").rank()  # equal means must tie
    if len(ranks) < 8 or (ranks.nunique() < 2).any() or _sparse(fit):
        return np.nan, np.nan
    r = float(np.corrcoef(ranks.T)[0, 1])
    return r, float(special.betainc(len(ranks) / 2 - 1, 0.5, max(1 - r**2, 0.0)))


def overdispersed(fit: "GLMFit") -> bool:
    """Say whether Pearson's statistic is plainly too large for a dispersion of 1, where the counts can show it."""
    if not fit.df_residual or _sparse(fit):
        return False
    return bool(fit.pearson > max(special.chdtri(fit.df_residual, 0.01), 1.2 * fit.df_residual))


def _sparse(fit: "GLMFit") -> bool:
    p = fit._problem
    mu = p.link.inverse(fit._solution.eta[0])
    events = p.trials * np.minimum(mu, 1 - mu) if fit.family == "binomial" else mu
    return bool(p.family.fixed_dispersion and np.median(events) < 3)
