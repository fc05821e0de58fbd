"""Effective doses in a binomial model with several predictors.

With the other predictors held, the linear predictor is a straight line ``a + b u`` in the standardised
dose u, or log dose. Both a and b are linear in the coefficients, so the formulas for one curve apply.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy
from scipy import linalg

from qrwidgets.checks import choice, fractions
from qrwidgets.core.arrays import Array, Values
from qrwidgets.core.distributions import critical_value, p_value
from qrwidgets.data import columns
from qrwidgets.display import number
from qrwidgets.errors import ArgumentError, ConvergenceError, NoEstimateError
from qrwidgets.models.base.inference import Interval, interval
from qrwidgets.models.binary import wald
from qrwidgets.models.binary.lr_limits import Pieces
from qrwidgets.models.glm.estimate import Estimate
from qrwidgets.models.quantal.limits import LARGE_SAMPLE_METHODS, one_side, pieces_note, slope_note, wald_slope_note

_PROBES = np.linspace(0, 1, 9)


@dataclass(frozen=True, eq=False)
class _Line:
    """The linear predictor along the dose, at one setting of the other predictors."""

    rows: Array
    """(2, p): takes the standardised coefficients to a and b, but for the offset."""
    coef: Array
    cov: Array
    ends: Array
    """The least and the greatest dose tested, or their logarithms. There u is -1 and 1."""
    log: bool

    def dose(self, u: Values) -> Values:
        """Carry u back to the user's units."""
        value = self.ends.mean() + u * np.ptp(self.ends) / 2
        with np.errstate(over="ignore"):
            return np.exp(value) if self.log else value


def effective_dose(
    estimate: Estimate, p: Values, dose: str | None, at: Any, level: float, method: str, side: str
) -> Interval:
    """Give limits on the dose at which the probability is p, at each setting of the other predictors."""
    estimate.require_binomial("effective_dose")
    asked, critical = fractions("p", p), _critical(estimate, level, side)
    choice("method", method, LARGE_SAMPLE_METHODS)
    dose = _dose_column(estimate, dose)
    settings, one_setting = _settings(estimate, dose, at)

    names, found, pieces, notes = [], [], [], []
    for i in range(len(settings)):
        setting = settings.iloc[[i]]
        line = _line(estimate, dose, setting)
        where = ", ".join(f"{name} = {number(setting[name].iloc[0], 10)}" for name in setting)
        for probability in np.atleast_1d(asked):
            name = f"ED{100 * probability:.12g}" + f" at {where}" * bool(where)
            u, se, sets = _limits(estimate, line, float(estimate.link(probability)), critical, method)
            sets = one_side(sets, side, float(np.nan_to_num(u)))
            stretch = np.ptp(line.ends) / 2 * (line.dose(u) if line.log else 1)
            pieces.append(tuple(map(tuple, line.dose(np.array(sets)).tolist())))
            names.append(name)
            found.append((line.dose(u), pieces[-1][0][0], pieces[-1][-1][1], se * stretch))
            if math.isnan(u):
                notes.append(f"The fitted curve is flat, so there is no {name}.")
            elif abs(u) > 1:
                notes.append(
                    f"{name} is outside the tested range, so it rests on the shape of the {estimate.link.name} curve."
                )
            if (side != "upper" and math.isinf(sets[0][0])) or (side != "lower" and math.isinf(sets[-1][1])):
                highest = _highest_finite_level(estimate, line, method, side)
                notes.append(slope_note(level, side, highest, f"the limits on {name}"))
            elif method == "wald" and _highest_finite_level(estimate, line, method, side) < level:
                notes += [] if wald_slope_note(level) in notes else [wald_slope_note(level)]
            if len(sets) > 1:
                notes.append(pieces_note(name, pieces[-1]))
    if estimate.dispersion_method != "fixed":
        notes.append(
            f"The limits allow for a dispersion of {number(estimate.dispersion, 3)}, estimated on {estimate.df_residual} df."
        )
    if method == "lr" and not estimate.link.log_concave:
        notes.append(
            f"The {estimate.link.name} likelihood can have several optima. These limits follow the fitted one."
        )

    return interval(np.array(found).T, one_setting and not asked.ndim, (level, method, side), names, pieces, notes)


def _critical(estimate: Estimate, level: float, side: str) -> float:
    """Give the square of z; or of t, if the dispersion is estimated."""
    if math.isnan(estimate.dispersion):
        raise NoEstimateError("There are no limits without a dispersion. Give one, or drop a term.")
    return critical_value(level, side, df_denominator=estimate.df)


def _dose_column(estimate: Estimate, dose: str | None) -> str:
    frame = estimate.rows.frame
    numeric = [name for name in estimate.rows.numeric_predictors if frame[name].nunique() > 1]
    if dose is None and len(numeric) == 1:
        return numeric[0]
    if not isinstance(dose, str) or dose not in numeric:
        raise ArgumentError(f"dose must name one of the model's numeric columns, {numeric}; got {dose!r}.")
    return dose


def _settings(estimate: Estimate, dose: str, at: Any) -> tuple[pd.DataFrame, bool]:
    """Give the values of the other predictors as a table, and say whether they were single values."""
    if np.ndim(estimate.offset):
        raise ArgumentError("The fit's offset was given as numbers. Give it as a column's name, and its value in at=.")
    wanted = [*estimate.rows.predictors, *([estimate.offset] if isinstance(estimate.offset, str) else [])]
    needed = [name for name in dict.fromkeys(wanted) if name != dose]
    at = {} if at is None else at
    if not isinstance(at, Mapping | pd.DataFrame):
        raise ArgumentError(f"at must be a dict or a DataFrame of the other predictors, {needed}; got {at!r}.")
    if missing := [name for name in needed if name not in at]:
        raise ArgumentError(f"The dose depends on the other predictors. Give a value of {missing} with at=.")
    if isinstance(at, Mapping) and (extra := [name for name in at if name not in needed]):
        raise ArgumentError(f"at has {extra}, but the predictors other than the dose are {needed}.")
    single = isinstance(at, Mapping) and not any(np.ndim(value) for value in at.values())
    frame = columns.as_frame(at)
    if empty := [name for name in needed if frame[name].isna().any()]:
        raise ArgumentError(f"at has a missing value of {empty}.")
    return frame[[name for name in frame if name in needed]], single


def _line(estimate: Estimate, dose: str, setting: pd.DataFrame) -> _Line:
    """Find the scale, plain or logarithmic, on which the model's columns are straight lines in the dose."""
    tested = estimate.rows.frame[dose].to_numpy(dtype=float)
    low, high = tested.min(), tested.max()
    probes = setting.iloc[[0] * len(_PROBES)].copy()
    probes[dose] = doses = low + (high - low) * _PROBES
    _, Z, eta = estimate.at(probes, None)
    for log in (False, True) if low > 0 else (False,):
        scale = np.log(doses) if log else doses
        basis = np.c_[np.ones(len(scale)), 2 * (scale - scale[0]) / np.ptp(scale) - 1]
        values = np.c_[Z, eta]
        parts = np.linalg.lstsq(basis, values, rcond=None)[0]
        if np.abs(basis @ parts - values).max() < 1e-7 * np.abs(parts[1]).max() + 1e-12:
            rows = parts[:, :-1]
            if np.linalg.matrix_rank(rows, 1e-9) < 2:
                raise ArgumentError(f"At this setting the model lacks an intercept, or a slope in {dose!r}.")
            return _Line(rows, parts[:, -1], rows @ estimate.standard_cov @ rows.T, scale[[0, -1]], log)
    raise ArgumentError(
        f"An effective dose needs a predictor that is a straight line in {dose!r} or in its logarithm. For another "
        "transformation, fit it as a column of its own. For a curve that turns, use qr.pspline and its crossings."
    )


def _limits(estimate: Estimate, line: _Line, q: float, critical: float, method: str) -> tuple[float, float, Pieces]:
    """Give the u at which the predictor is q, its standard error if the method has one, and its confidence set."""
    flat = abs(line.coef[1]) < 1e-9
    u, variance = wald.quantile(np.where(flat, np.nan, line.coef), line.cov, q)
    if method == "fieller":
        return u, math.nan, wald.fieller_set(line.coef, line.cov, q, critical)
    if method == "lr":
        return u, math.nan, _likelihood_set(estimate, line, q, critical * estimate.dispersion)
    if flat:
        raise NoEstimateError('The fitted curve is flat, so Wald\'s method has nothing to work from. Use method="lr".')
    reach = math.sqrt(critical * variance)
    return u, math.sqrt(variance), [(u - reach, u + reach)]


def _highest_finite_level(estimate: Estimate, line: _Line, method: str, side: str) -> float:
    """Give the level at which the line's slope stops being significant."""
    if method == "lr":
        statistic = _restricted(estimate, line, 0.0, np.array([[0.0, 1.0]]))[0] / estimate.dispersion
    else:
        statistic = line.coef[1] ** 2 / line.cov[1, 1]
    level = 1 - float(p_value(statistic, df_denominator=estimate.df))
    return level if side == "two-sided" else (1 + level) / 2


def _restricted(estimate: Estimate, line: _Line, q: float, normals: Array) -> tuple[float, Array]:
    """Give the rise in deviance, and the score, when (a - q, b) is held orthogonal to each of `normals`."""
    problem, best = estimate.problem, estimate.standard_coef
    Z, gap = estimate.standardization.apply(problem.X), line.coef - [q, 0]
    C = normals @ line.rows
    pull = estimate.standard_cov @ C.T
    start = best - pull @ np.linalg.solve(C @ pull, normals @ gap)  # where Wald's ellipse would put it
    free = linalg.null_space(C)
    held = replace(problem, X=Z @ free, offset=problem.offset + Z @ start)
    found = held.run(start=np.zeros(free.shape[1]), newton=True, standardize=False)
    if not found.converged[0] and free.shape[1]:
        found = held.run()
    if not found.converged[0]:
        raise ConvergenceError('A fit for the likelihood-ratio limits did not converge. Use method="fieller".')
    return max(float(found.deviance[0]) - estimate.deviance, 0.0), found.score[0] @ Z


def _likelihood_set(estimate: Estimate, line: _Line, q: float, rise: float) -> Pieces:
    """Give the u for which ``a + b u = q`` raises the least deviance by no more than `rise`.

    In the plane of (a - q, b) each u is a line through the origin, with normal (cos t, sin t) for
    ``u = tan t``. The deviance is least on the line through the estimate, and greatest on the line
    along which nothing beats the origin. One limit lies on each side, between the two.
    """
    gap, restricted = line.coef - [q, 0], partial(_restricted, estimate, line, q)

    def excess(t: float) -> float:
        return math.sqrt(restricted(np.array([[math.cos(t), math.sin(t)]]))[0]) - math.sqrt(rise)

    at_origin, gradient = restricted(np.eye(2))
    if at_origin <= rise:
        return [(-math.inf, math.inf)]
    normal = np.linalg.lstsq(line.rows.T, gradient, rcond=None)[0]
    best = math.atan2(-gap[0], gap[1])
    worst = best + (math.atan2(normal[1], normal[0]) - best) % math.pi
    low, high = (math.tan(scipy.optimize.brentq(excess, best, end, xtol=1e-12)) for end in (worst - math.pi, worst))
    return [(low, high)] if low <= high else [(-math.inf, high), (low, math.inf)]
