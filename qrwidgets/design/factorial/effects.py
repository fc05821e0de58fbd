"""The effects of a factorial experiment, with standard errors even where no residual is left.

References
----------
Lenth, R. V. (1989). Quick and easy analysis of unreplicated factorials. *Technometrics* 31, 469-473.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.core.linalg import dependent_columns
from qrwidgets.design.factorial.aliases import largest_correlation
from qrwidgets.design.weights import stabilizes, weight
from qrwidgets.display import count
from qrwidgets.errors import ConvergenceError, DataError, NoEstimateError
from qrwidgets.models.glm.dispersion import estimate_dispersion
from qrwidgets.models.glm.estimate import Problem


@dataclass(frozen=True, eq=False)
class Effects:
    """The coefficients, their covariance, and the scatter of the ratios of the idle ones."""

    coef: pd.Series
    cov: pd.DataFrame
    noise: float
    notes: tuple[str, ...]


def estimate_effects(problem: Problem, how: float | str) -> Effects:
    """Fit all the columns at once, or say why that cannot be done. `how` is the dispersion, as in `glm`."""
    X, family, link = problem.X, problem.family, problem.link
    if (dependent := dependent_columns(X)) or X.shape[1] < 2:
        named = ", ".join(repr(problem.names[j]) for j in dependent)
        cause = f" These are collinear: {named}." if dependent and X.shape[1] <= len(X) else ""
        raise NoEstimateError(
            f"These {count(len(X), 'run')} cannot separate the {count(X.shape[1] - 1, 'term')}, which are partly "
            f"aliased.{cause} Name fewer, or use .forward()."
        )
    notes = []
    cells, cell = np.unique(X, axis=0, return_inverse=True)
    with np.errstate(all="ignore"):
        if len(cells) == X.shape[1]:  # saturated: each setting has its own mean, which may be on the boundary
            eta = link(np.bincount(cell.ravel(), problem.w * problem.y) / np.bincount(cell.ravel(), problem.w))
            eta = eta[cell.ravel()]
        else:
            try:
                eta = problem.solve().eta[0]
            except (NoEstimateError, ConvergenceError, DataError) as error:
                raise NoEstimateError(f"{error} {_remedy(problem)}") from error
        w = problem.w * weight(family, link, np.ones_like(eta) if stabilizes(family, link) else eta)
        if not (np.isfinite(eta) & (w > 0)).all():
            raise NoEstimateError(
                f"Some settings have a response at the edge of its range, which the {link.name} link cannot reach: "
                f"the effects have no finite estimate. {_remedy(problem)}"
            )
        if (edge := int((eta == link.eta_range[0]).sum())) > 0:
            notes.append(f"The fit is on the boundary in {count(edge, 'run')} with a mean of 0: the se is rough.")
        deviance = float(problem.w @ family.unit_deviance(problem.y, link.inverse(eta)))
        pearson = float(np.nansum(problem.pearson_residuals(eta) ** 2))
    coef, cov = np.linalg.lstsq(X, eta, rcond=None)[0], np.linalg.inv(X.T @ (X * w[:, None]))
    rounding = 1e-10 * np.abs(np.sqrt(w) * eta).max()
    noise = _pseudo_standard_error((coef / np.sqrt(np.diag(cov)))[1:], rounding)
    dispersion = estimate_dispersion(problem, how, deviance, pearson)
    if not math.sqrt(max(dispersion, 0)) > rounding:
        if not noise:
            raise NoEstimateError("The model fits exactly and most effects are 0: there is no noise to judge them by.")
        dispersion = noise**2
        notes.append("No residual is left, so the se comes from the smaller effects, by Lenth's method.")
    if (largest := largest_correlation(cov[1:, 1:])) > 0.3:
        notes.append(f"The estimates have correlations of up to {largest:.2f}: idle ones may not fall on a line.")
    square = pd.DataFrame(dispersion * cov, index=problem.names, columns=problem.names)
    return Effects(pd.Series(coef, index=problem.names), square, noise / math.sqrt(dispersion) or 1.0, tuple(notes))


def _remedy(problem: Problem) -> str:
    return "To screen, use .forward()" + ", or add=0.5" * problem.family.fixed_dispersion + "."


def _pseudo_standard_error(values: Array, rounding: float) -> float:
    """Estimate the scatter of the idle effects from a median, taken again without the clearly large ones."""
    sizes = np.where(np.abs(values) > rounding, np.abs(values), 0.0)
    return float(1.5 * np.median(sizes[sizes <= 2.5 * 1.5 * np.median(sizes) * (1 - 1e-9)]))
