"""Tests that lots agree: the G test of equal curves, the M test of equal quantiles, and Wald's test of a contrast.

Each lot is the estimate of one response curve.

References
----------
Collins, J. C. (2012). *Quantal Response: Practical Sensitivity Testing*, ARL-TR-6022, section 7.

Collins, J. C. (2014). *Quantal Response: Estimation and Inference*, ARL-TR-7088, section 3.4.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, special

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array
from qrwidgets.core.distributions import critical_value
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.base.inference import HypothesisTest, chi_square_or_f_test
from qrwidgets.models.groups import pooling
from qrwidgets.models.quantal import calibrated, limits
from qrwidgets.models.quantal.estimate import Estimate, fit_estimate, no_estimate_reason

# The scan of the M test's profile, on each lot's standard scale. The best common quantile can lie far outside the
# data, so beyond the tested levels the scan is even in the angle whose tangent is the stimulus, and then sparse.
_MOST_POINTS_AMONG_LEVELS = 25  # the scan's cost must not grow with the number of levels
_OUTER_POINTS = np.r_[np.tan(np.linspace(-np.pi / 2, np.pi / 2, 27)[1:-1]), -1e4, -100, 100, 1e4]
_SPARE_MINIMA = 2  # local minima that are refined, beyond the one that each lot may cause
_REFINEMENTS, _CELLS = 5, 20  # each round cuts a cell of the scan into 20, so the last is 3e-7 of the first
# A point beside a jump is this share of the levels' spread away, and at least so many floating-point steps: clear of
# rounding, yet too near to change the deviance.
_BESIDE, _BESIDE_STEPS = 1e-11, 4


def can_calibrate(lots: Sequence[Estimate]) -> bool:
    """Tell whether the lots' counts are binomial about their curves, so that a bootstrap can repeat them."""
    return all(lot.sample.is_binomial for lot in lots)


def likelihood_ratio_test(
    lots: Sequence[Estimate], test: str, p: float, correction: bool, bootstrap: calibrated.Bootstrap, method: str
) -> HypothesisTest:
    """Make the M or the G test. With heterogeneity, the increase in deviance over the pooled factor is referred to F.

    The calibrated method takes no continuity correction.
    """
    if method == "calibrated" and not can_calibrate(lots):
        raise ArgumentError(
            'The calibrated method cannot allow for a natural response or heterogeneity. Use method="lr".'
        )
    correction = correction and method == "lr"
    notes = list(dict.fromkeys(note for lot in lots for note in limits.correction_note(lot, correction)))
    common, details = np.nan, {}
    if test == "g":
        increase = _g_statistic(lots, correction)
        df, hypothesis = 2 * (len(lots) - 1), "the lots have the same curve"
    else:
        common, increase = _m_statistic(lots, p, correction)
        df, hypothesis = len(lots) - 1, f"the lots have the same {limits.quantile_name(p)}"
        details["common_quantile"] = common
        if np.isnan(common):
            notes.append("No one value fits best: the lots' gaps overlap, or flat curves fit as well as any.")
    if pooling.has_natural_response(lots):
        notes.append("Each curve is corrected for its own natural response before they are compared.")
    heterogeneity = pooling.pooled_heterogeneity(lots)
    notes += heterogeneity.notes
    statistic = max(increase, 0.0) / heterogeneity.factor
    result = chi_square_or_f_test(f"{test.upper()} test", hypothesis, statistic, df, heterogeneity.df, details, notes)
    if method != "calibrated":
        return result
    pooled = fit_estimate(pooling.pooled_sample(lots), lots[0].link)
    chance = calibrated.compare_p_value(lots, pooled, test, p, common, bootstrap)
    return replace(result, p_value=chance, notes=(*result.notes, calibrated.note(lots, bootstrap)))


def _least_deviance(lot: Estimate, correction: bool) -> float:
    """Give a lot's deviance by level, or what the continuity correction puts in its place."""
    return float(lot.shots.reference_deviance(correction)[0])


def _g_statistic(lots: Sequence[Estimate], correction: bool) -> float:
    """Give the deviance of one curve for all lots, over each lot's own levels, less the deviances of their own."""
    if pooling.has_natural_response(lots):
        common = pooling.common_curve(lots).deviance
    else:
        pooled = fit_estimate(pooling.pooled_sample(lots), lots[0].link)
        by_row = _least_deviance(pooled, correction) + pooled.within_level_deviance
        common = by_row - sum(lot.within_level_deviance for lot in lots)
    return common - sum(_least_deviance(lot, correction) for lot in lots)


def m_profile(lots: Sequence[Estimate], t: Array, p: float, correction: bool) -> Array:
    """Give ``M(t) = sum_i (D_i(t) - min D_i)``, where D_i(t) is the deviance of lot i's best curve through (t, p).

    The candidates t are stimuli, or their logarithms on a log stimulus.
    """
    total = np.zeros(len(t))
    for lot in lots:
        u = (t - lot.sample.centre) / lot.sample.spread
        eta = np.full(len(t), lot.shots.link(p))
        total += lot.shots.through(u, eta).deviance - _least_deviance(lot, correction)
    return total


def jump_points(lots: Sequence[Estimate]) -> Array:
    """Give stimuli at and just beside each edge of a gap or tie, where `m_profile` jumps."""
    points = [np.empty(0)]
    for lot in lots:
        if lot.overlap != "interval":
            edges = np.array(lot.zone)
            stimulus_per_unit = edges if lot.sample.log else 1  # the derivative of x in log x is x
            offset = np.maximum(
                _BESIDE * lot.sample.spread * stimulus_per_unit, _BESIDE_STEPS * np.spacing(np.abs(edges))
            )
            points += [edges - offset, edges, edges + offset]
    return np.concatenate(points)


def _m_statistic(lots: Sequence[Estimate], p: float, correction: bool) -> tuple[float, float]:
    """Give the best common quantile, or nan if no one value is best, and the global minimum of `m_profile`.

    The profile can have a local minimum for each lot, and it jumps at the edge of a gap. `binary.lots.m_statistic`
    finds the same minimum for a batch of simulated tests: less exactly, without the quantile, and only for curves of
    two parameters.
    """
    profile = partial(m_profile, lots, p=p, correction=correction)
    t, minimum = _global_minimum(profile, _scan_points(lots, p), len(lots) + _SPARE_MINIMA)

    # As t goes to infinity, every curve through (t, p) becomes flat.
    at_infinity = sum(float(lot.shots.flat_deviance()) - _least_deviance(lot, correction) for lot in lots)
    lower_edges, upper_edges = np.transpose([lot.zone for lot in lots])
    gaps_overlap = all(lot.overlap == "none" for lot in lots) and lower_edges.max() < upper_edges.min()
    if gaps_overlap or at_infinity <= minimum:
        return np.nan, min(at_infinity, minimum)
    with np.errstate(over="ignore"):
        return float(np.exp(t) if lots[0].sample.log else t), minimum


def _scan_points(lots: Sequence[Estimate], p: float) -> Array:
    """Give, in order, the jumps, each lot's own quantile, points among and beyond its levels, and the midpoints."""
    points = [lots[0].sample.transform(jump_points(lots))]
    for lot in lots:
        intercept, slope = lot.shots.full.coef[0]
        own_quantile = (lot.shots.link(p) - intercept) / slope if np.isfinite(lot.scale) else 0.0
        size = min(2 * len(lot.shots.u) - 1, _MOST_POINTS_AMONG_LEVELS)  # each level, and one between each two
        among_levels = np.quantile(lot.shots.u, np.linspace(0, 1, size))
        points.append(lot.sample.centre + lot.sample.spread * np.r_[own_quantile, among_levels, _OUTER_POINTS])
    t = np.unique(np.concatenate(points))
    return np.union1d(t, (t[1:] + t[:-1]) / 2)


def _global_minimum(function: Callable[[Array], Array], scan: Array, most_minima: int) -> tuple[float, float]:
    """Refine the lowest local minima of a scan, all at once, and give the place and the value of the least.

    Finer grids are used, and not Brent's method, because the function may jump, and is cheap only in batches.
    """
    values = function(scan)
    before, after = np.r_[np.inf, values[:-1]], np.r_[values[1:], np.inf]
    minima = np.flatnonzero((values <= before) & (values <= after))
    minima = minima[np.argsort(values[minima])[:most_minima]]

    # One row for each minimum: its grid, and the position of the best point in that grid.
    rows = np.arange(len(minima))
    grid, position = np.tile(scan, (len(minima), 1)), minima
    for _ in range(_REFINEMENTS):
        best = grid[rows, position]
        left = grid[rows, np.maximum(position - 1, 0)]
        right = grid[rows, np.minimum(position + 1, grid.shape[1] - 1)]
        below = np.linspace(left, best, _CELLS + 1, axis=1)[:, :-1]
        grid = np.hstack([below, np.linspace(best, right, _CELLS + 1, axis=1)])
        values = function(grid.ravel()).reshape(grid.shape)
        position = values.argmin(axis=1)
    return float(grid.flat[values.argmin()]), float(values.min())


def wald_test(lots: Sequence[Estimate], p: float, contrast: Any) -> HypothesisTest:
    """Test ``K theta = 0``, where theta stacks each lot's quantile and scale."""
    K = contrast_matrix(contrast, len(lots))
    theta, cov = _quantiles_and_scales(lots, p)
    statistic, df = _quadratic_form(K, theta, cov)
    hypothesis = "the contrast is 0"
    if contrast is None or isinstance(contrast, str):
        hypothesis = f"the lots have the same {'curve' if contrast == 'curve' else limits.quantile_name(p)}"
    details = {"contrast": float((K @ theta)[0]), "se": float(np.sqrt(K @ cov @ K.T)[0, 0])} if len(K) == 1 else {}
    notes = ("The contrast is of the natural logarithms.",) if lots[0].sample.log and details else ()
    return chi_square_or_f_test("Wald test", hypothesis, statistic, df, details=details, notes=notes)


def wald_power(lots: Sequence[Estimate], p: float, K: Array, theta: Array, alpha: float) -> float:
    """Give the power of `wald_test` at the true theta, where its statistic is a noncentral chi-square."""
    _, cov = _quantiles_and_scales(lots, p)
    noncentrality, df = _quadratic_form(K, theta, cov)
    return float(1 - special.chndtr(critical_value(1 - alpha, df=df), df, noncentrality))


def contrast_matrix(contrast: Any, lots: int) -> Array:
    """Check a user's contrast, and give it as K, with two columns for each lot: its quantile and its scale."""
    quantile_only = np.array([[1, 0]])
    if contrast is None or isinstance(contrast, str):
        whole_curve = choice("contrast", contrast or "quantile", ("quantile", "curve")) == "curve"
        first_less_each_other = np.c_[np.ones(lots - 1), -np.eye(lots - 1)]
        return np.kron(first_less_each_other, np.eye(2) if whole_curve else quantile_only)
    wanted = f"contrast needs rows of {lots} or {2 * lots} finite weights, not all 0."
    try:
        K = np.atleast_2d(np.asarray(contrast, dtype=float))
    except (TypeError, ValueError):
        raise ArgumentError(wanted) from None
    if K.ndim != 2 or K.shape[1] not in (lots, 2 * lots) or not np.isfinite(K).all() or not K.any():
        raise ArgumentError(wanted)
    return np.kron(K, quantile_only) if K.shape[1] == lots else K


def _quantiles_and_scales(lots: Sequence[Estimate], p: float) -> tuple[Array, Array]:
    """Give theta and its covariance. A quantile is ``location ± link(p) scale``, with minus for a falling curve."""
    estimates, covariances = [], []
    for number, lot in enumerate(lots, 1):
        if np.isnan(lot.scale):
            raise NoEstimateError(
                f"Wald's test needs an estimate for lot {number}. {no_estimate_reason(lot)} "
                'The likelihood-ratio (LR) tests need none: use test="m" or test="g".'
            )
        parameters = lot.parameters("location_scale")
        jacobian = np.array([[1, lot.sign * lot.shots.link(p)], [0, 1]])
        estimates.append(jacobian @ parameters.estimate.to_numpy())
        covariances.append(jacobian @ parameters.cov.to_numpy() @ jacobian.T)
    return np.concatenate(estimates), linalg.block_diag(*covariances)


def _quadratic_form(K: Array, theta: Array, cov: Array) -> tuple[float, int]:
    """Give ``(K theta)' (K cov K')⁻¹ K theta`` and the rank of K. Rows that depend on others are left out."""
    _, _, pivots = linalg.qr(K.T, pivoting=True)
    K = K[np.sort(pivots[: np.linalg.matrix_rank(K)])]
    return float(K @ theta @ np.linalg.solve(K @ cov @ K.T, K @ theta)), len(K)
