"""Effective doses in a binomial model with several predictors.

With the other predictors held, the linear predictor is a straight line ``a + b u`` in the standardised
dose u, or log dose. Both a and b are linear in the coefficients, so the formulas for one curve apply.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy
from scipy import linalg

from qrwidgets.checks import fractions, limit_method
from qrwidgets.core.arrays import Array, Values
from qrwidgets.core.distributions import critical_value, p_value
from qrwidgets.data import columns
from qrwidgets.display import number
from qrwidgets.errors import ArgumentError, ConvergenceError, NoEstimateError
from qrwidgets.models.base.inference import Interval, interval
from qrwidgets.models.binary import dose_limits, wald
from qrwidgets.models.binary.wald import Pieces
from qrwidgets.models.glm.estimate import Estimate

_PROBES = np.linspace(0, 1, 9)  # where along the tested doses straightness is checked, as shares of their range
# A line may miss the probes by this share of its slope, or by this much outright: by rounding, and no more.
_STRAIGHT_RELATIVE, _STRAIGHT = 1e-7, 1e-12
_ZERO = 1e-9  # on the standard scale, where all is of order 1: ten times the engine's tolerance
_ANGLE_TOLERANCE = 1e-12  # a distant limit is the tangent of an angle near π/2, which magnifies the angle's error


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

    def dose_slope(self, u: float) -> Values:
        """Give d dose / du."""
        half_range = np.ptp(self.ends) / 2
        return half_range * self.dose(u) if self.log else half_range


def effective_dose(
    estimate: Estimate, p: Values, dose: str | None, at: Any, level: float, method: str, side: str
) -> Interval:
    """Give limits on the dose at which the probability is p, at each setting of the other predictors."""
    estimate.require_binomial("effective_dose")
    probabilities = fractions("p", p)
    estimate.require_dispersion()
    critical = critical_value(level, side, df_denominator=estimate.df)
    method = limit_method(method, dose_limits.LARGE_SAMPLE_METHODS)
    dose = _dose_column(estimate, dose)
    settings, one_setting = _settings(estimate, dose, at)

    names, values, pieces = [], [], []
    notes: list[str] = []
    for i in range(len(settings)):
        setting = settings.iloc[[i]]
        line = _line(estimate, dose, setting)
        where = ", ".join(f"{name} = {number(setting[name].iloc[0], 10)}" for name in setting)
        for probability in np.atleast_1d(probabilities):
            name = f"ED{100 * probability:.12g}"
            if where:
                name += f" at {where}"
            u, se, u_set = _limits(estimate, line, float(estimate.link(probability)), critical, method)
            u_set = dose_limits.one_side(u_set, side, float(np.nan_to_num(u)))
            dose_set = dose_limits.in_units(u_set, line.dose)
            names.append(name)
            pieces.append(dose_set)
            values.append((line.dose(u), dose_set[0][0], dose_set[-1][1], se * line.dose_slope(u)))

            if math.isnan(u):
                notes.append(f"The fitted curve is flat, so there is no {name}.")
            elif abs(u) > 1:
                link = estimate.link.name
                notes.append(f"{name} is outside the tested range, so it rests on the shape of the {link} curve.")
            if dose_limits.is_unbounded(u_set, side):
                highest = _highest_finite_level(estimate, line, method, side)
                notes.append(dose_limits.slope_note(level, side, highest, f"the limits on {name}"))
            elif method == "wald" and _highest_finite_level(estimate, line, method, side) < level:
                note = dose_limits.wald_slope_note(level)
                if note not in notes:
                    notes.append(note)
            if len(u_set) > 1:
                notes.append(dose_limits.pieces_note(name, dose_set))

    single = one_setting and not probabilities.ndim
    notes += _model_notes(estimate, method)
    return interval(np.array(values).T, single, (level, method, side), names, pieces, notes)


def _model_notes(estimate: Estimate, method: str) -> list[str]:
    notes = []
    if estimate.dispersion_method != "fixed":
        dispersion = number(estimate.dispersion, 3)
        notes.append(f"The limits allow for a dispersion of {dispersion}, estimated on {estimate.df_residual} df.")
    if method == "lr" and estimate.request.method == "firth":
        notes.append("The limits are from the likelihood with Firth's penalty.")
    if method == "lr" and not estimate.link.log_concave:
        link = estimate.link.name
        notes.append(f"The {link} likelihood can have several optima. These limits follow the fitted one.")
    return notes


def _dose_column(estimate: Estimate, dose: str | None) -> str:
    frame = estimate.frame
    numeric = [name for name in estimate.rows.numeric_predictors if frame[name].nunique() > 1]
    if dose is None and len(numeric) == 1:
        return numeric[0]
    if not isinstance(dose, str) or dose not in numeric:
        raise ArgumentError(f"dose must name one of the model's numeric columns, {numeric}; got {dose!r}.")
    return dose


def _settings(estimate: Estimate, dose: str, at: Any) -> tuple[pd.DataFrame, bool]:
    """Give the values of the other predictors as a table, and say whether they were single values."""
    if estimate.rows.offset.constant is None:
        raise ArgumentError("The fit's offset was given as numbers. Give it as a column's name, and its value in at=.")
    wanted = [*estimate.rows.predictors, *estimate.rows.offset.columns]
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
    """Find the scale, linear or logarithmic, on which the model's columns are straight lines in the dose."""
    tested = estimate.frame[dose].to_numpy(dtype=float)
    low, high = tested.min(), tested.max()
    probes = setting.iloc[[0] * len(_PROBES)].copy()
    probes[dose] = doses = low + (high - low) * _PROBES
    rows = estimate.rows
    if rows.aliasing is not None and not rows.aliasing.estimable(rows.whole_matrix_for(probes)[1]).all():
        where = "".join(f" at {name} = {setting[name].iloc[0]}" for name in setting)
        raise NoEstimateError(f"The curve in {dose!r}{where} needs a coefficient that the data cannot estimate.")
    _, Z, eta = estimate.at(probes, None)
    for log in (False, True) if low > 0 else (False,):
        scale = np.log(doses) if log else doses
        basis = np.c_[np.ones(len(scale)), 2 * (scale - scale[0]) / np.ptp(scale) - 1]
        values = np.c_[Z, eta]
        lines = np.linalg.lstsq(basis, values, rcond=None)[0]  # an intercept and a slope in u, for each column
        if np.abs(basis @ lines - values).max() < _STRAIGHT_RELATIVE * np.abs(lines[1]).max() + _STRAIGHT:
            to_line, coef = lines[:, :-1], lines[:, -1]
            if np.linalg.matrix_rank(to_line, _ZERO) < 2:
                raise ArgumentError(f"At this setting the model lacks an intercept, or a slope in {dose!r}.")
            return _Line(to_line, coef, to_line @ estimate.standard_cov @ to_line.T, scale[[0, -1]], log)
    raise ArgumentError(
        f"An effective dose needs a predictor that is a straight line in {dose!r} or in its logarithm. For another "
        "transformation, fit it as a column of its own. For a curve that turns, use qr.pspline and its crossings."
    )


def _limits(estimate: Estimate, line: _Line, q: float, critical: float, method: str) -> tuple[float, float, Pieces]:
    """Give the u at which the predictor is q, its standard error if the method has one, and its confidence set."""
    flat = abs(line.coef[1]) < _ZERO
    u, variance = map(float, wald.quantile(np.where(flat, np.nan, line.coef), line.cov, q))
    if method == "lr":
        return u, math.nan, _likelihood_set(estimate, line, q, critical * estimate.dispersion)
    if method == "wald" and flat:
        raise NoEstimateError('The fitted curve is flat, so Wald\'s method has nothing to work from. Use method="lr".')
    se = math.sqrt(variance) if method == "wald" else math.nan
    return u, se, dose_limits.large_sample_set(line.coef, line.cov, q, critical, method)


def _highest_finite_level(estimate: Estimate, line: _Line, method: str, side: str) -> float:
    """Give the level at which the line's slope stops being significant."""
    if method == "lr":
        increase, _ = _constrained(estimate, line, 0.0, np.array([[0.0, 1.0]]))  # b = 0
        statistic = increase / estimate.dispersion
    else:
        statistic = line.coef[1] ** 2 / line.cov[1, 1]
    return dose_limits.highest_finite_level(float(p_value(statistic, df_denominator=estimate.df)), side)


def _constrained(estimate: Estimate, line: _Line, q: float, normals: Array) -> tuple[float, Array]:
    """Refit under ``normals @ (a - q, b) = 0``. Give the increase in deviance plus any penalty, and the score."""
    problem, Z = estimate.problem, estimate.standardization.apply(estimate.problem.X)
    C = normals @ line.rows
    violation = normals @ (line.coef - [q, 0])
    # Start at the constrained optimum of the quadratic approximation: coef - V C' (C V C')⁻¹ violation.
    VC = estimate.standard_cov @ C.T
    start = estimate.standard_coef - VC @ np.linalg.solve(C @ VC, violation)
    free = linalg.null_space(C)
    constrained = replace(problem, X=Z @ free, offset=problem.offset + Z @ start)
    solution = constrained.run(start=np.zeros(free.shape[1]), newton=True, standardize=False)
    if not solution.converged[0] and free.shape[1]:
        solution = constrained.run()
    if not solution.converged[0]:
        raise ConvergenceError('A fit for the likelihood-ratio limits did not converge. Use method="fieller".')
    increase = float(solution.deviance[0]) - estimate.deviance
    increase += problem.penalty(solution.eta[0]) - problem.penalty(estimate.eta)
    return max(increase, 0.0), solution.score[0] @ Z


def _likelihood_set(estimate: Estimate, line: _Line, q: float, critical: float) -> Pieces:
    """Give the u for which the constraint ``a + b u = q`` increases the deviance by no more than `critical`.

    With ``u = tan t`` the constraint is ``(a - q) cos t + b sin t = 0``: a line through the origin of the plane of
    (a - q, b). The increase D(t) has period π. It is 0 for the line through the estimate. It is greatest for the line
    whose normal is the score at the origin, because on that line the origin itself is the optimum. So if the origin
    is accepted, every u is; otherwise D(t) reaches `critical` once on each side, between those two angles.
    """

    def excess(t: float) -> float:
        increase, _ = _constrained(estimate, line, q, np.array([[math.cos(t), math.sin(t)]]))
        return math.sqrt(increase) - math.sqrt(critical)

    at_origin, score = _constrained(estimate, line, q, np.eye(2))
    if at_origin <= critical:
        return [(-math.inf, math.inf)]
    a, b = line.coef
    score_a, score_b = np.linalg.lstsq(line.rows.T, score, rcond=None)[0]
    best = math.atan2(-(a - q), b)
    worst = best + (math.atan2(score_b, score_a) - best) % math.pi
    if excess(worst) <= 0:  # that line has a better optimum than the origin, where the likelihood has several
        return [(-math.inf, math.inf)]
    low = math.tan(scipy.optimize.brentq(excess, best, worst - math.pi, xtol=_ANGLE_TOLERANCE))
    high = math.tan(scipy.optimize.brentq(excess, best, worst, xtol=_ANGLE_TOLERANCE))
    return [(low, high)] if low <= high else [(-math.inf, high), (low, math.inf)]
