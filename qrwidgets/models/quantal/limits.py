"""Confidence limits of a response curve, in the user's units and with their caveats."""

import math
from typing import TYPE_CHECKING

import numpy as np

from qrwidgets.checks import choice, finite, fractions
from qrwidgets.core.arrays import Array, Values
from qrwidgets.core.distributions import SIDES, critical_value
from qrwidgets.display import number, percent, resolving_digits
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.base.inference import METHOD_NAMES, Interval, interval
from qrwidgets.models.binary import lr_limits, wald
from qrwidgets.models.binary.lr_limits import Pieces
from qrwidgets.models.quantal import calibrated
from qrwidgets.models.quantal.calibrated import Bootstrap

if TYPE_CHECKING:
    from qrwidgets.models.quantal.result import QuantalFit

LARGE_SAMPLE_METHODS = ("lr", "wald", "fieller")
METHODS = (*LARGE_SAMPLE_METHODS, "calibrated")
DOSE_TABLE = (1, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 99)
SMALL_SAMPLE = 50


def quantile_name(p: float) -> str:
    """Name a quantile: V50 for 0.5, V99.9 for 0.999."""
    return f"V{100 * p:.12g}"


def no_estimate_reason(fit: "QuantalFit") -> str:
    """Say why the data hold no estimate."""
    low, high = (number(x, resolving_digits(*fit.zone)) for x in fit.zone)
    if fit.overlap == "interval":
        return "The fitted curve is flat, so it reaches no other probability at any stimulus."
    where = f"leave a gap from {low} to {high}" if fit.overlap == "none" else f"meet only at {low}"
    return (
        f"There is no zone of mixed results: responses and non-responses {where}. A steeper curve "
        "always fits better, so no maximum likelihood estimate exists."
    )


def require_method(fit: "QuantalFit", method: str, needs_slope: bool = False) -> None:
    """Check a method's name, and that the data have the estimate which it starts from."""
    lacking = fit.overlap != "interval" or (needs_slope and method == "wald" and fit.direction == "flat")
    if choice("method", method, METHODS) in ("wald", "fieller") and lacking:
        raise NoEstimateError(
            f"{METHOD_NAMES[method]}'s method has nothing to work from. {no_estimate_reason(fit)} "
            'The likelihood ratio (LR) needs no estimate: use method="lr".'
        )


def require_plain(fit: "QuantalFit", what: str) -> None:
    """Refuse what is defined only for a curve of two parameters."""
    if fit._sample.natural is not None:
        raise ArgumentError(f"{what} is not available with a natural_response.")


def stimuli(fit: "QuantalFit", x: Values) -> Array:
    """Check stimuli that a user asks about."""
    array = finite("x", x)
    if fit.log_stimulus and (array <= 0).any():
        raise ArgumentError(f"x must be positive on a log stimulus; got {x!r}.")
    return array


def correction_note(fit: "QuantalFit", correction: bool) -> list[str]:
    """Say so where the continuity correction changes the answer."""
    return ["The continuity correction is applied."] if correction and fit.overlap == "none" else []


def method_notes(
    fit: "QuantalFit", method: str, correction: bool, bootstrap: Bootstrap, what: str = "limits"
) -> list[str]:
    """Say how far a method's answer can be trusted on these data."""
    if method == "calibrated":
        return [calibrated.note([fit], bootstrap)]
    notes, trials = correction_note(fit, correction), fit._shots.w.sum()
    if trials <= SMALL_SAMPLE:
        fault = "these limits tend to run narrow" if what == "limits" else "this p-value is only approximate"
        remedy = (
            "" if fit._sample.natural is not None or fit._sample.heterogeneity else ": prefer the calibrated method"
        )
        notes.append(f"On {trials:.0f} trials {fault}{remedy}.")
    return notes


def critical(fit: "QuantalFit", level: float, side: str = "two-sided", df: int = 1) -> float:
    """Give the rise in deviance at a limit, allowing for any heterogeneity."""
    return fit.heterogeneity * critical_value(level, side, df, fit._heterogeneity_df)


def highest_finite_level(fit: "QuantalFit", method: str, side: str, correction: bool) -> float:
    """Give the level at which the slope stops being significant."""
    require_method(fit, choice("method", method, LARGE_SAMPLE_METHODS), needs_slope=True)
    if method == "wald":
        return 1.0
    two_sided = 1 - fit.test_slope("lr" if method == "lr" else "wald", correction).p_value
    return two_sided if choice("side", side, SIDES) == "two-sided" else (1 + two_sided) / 2


def quantile(
    fit: "QuantalFit", p: Values, level: float, method: str, side: str, correction: bool, bootstrap: Bootstrap
) -> Interval:
    """Give limits on the stimulus at which the probability is p."""
    asked, rise = fractions("p", p), critical(fit, level, side)
    require_method(fit, method, needs_slope=True)
    shots, sample = fit._shots, fit._sample
    q = shots.link(np.atleast_1d(asked))
    coef, cov = shots.full.coef[0], shots.full.cov[0]
    u, variance = wald.quantile(np.where(fit.direction == "flat", np.nan, coef), cov, q)
    estimate, se = sample.original(u), np.full(len(q), np.nan)

    if method == "lr":
        sets = lr_limits.quantile_sets(shots, q, float(shots.floor(correction)[0]) + rise)
    elif method == "calibrated":
        test, way = calibrated.calibration(fit, bootstrap, level), -1 if fit.direction == "falling" else 1
        sets = [test.quantile_set(one, level, side, way) for one in q]
    elif method == "fieller":
        sets = [wald.fieller_set(coef, cov, one, rise) for one in q]
    else:
        sets = [[(m - h, m + h)] for m, h in zip(u, np.sqrt(rise * variance), strict=True)]
        se = np.sqrt(fit.heterogeneity * variance) * sample.spread * (estimate if sample.log else 1)
    sets = [one_side(pieces, side, best) for pieces, best in zip(sets, np.nan_to_num(u), strict=True)]
    unbounded = any(
        (side != "upper" and math.isinf(pieces[0][0])) or (side != "lower" and math.isinf(pieces[-1][1]))
        for pieces in sets
    )
    pieces = tuple(tuple(map(tuple, sample.original(np.array(one)).tolist())) for one in sets)
    names = tuple(map(quantile_name, np.atleast_1d(asked)))

    notes = [no_estimate_reason(fit)] if np.isnan(u).any() else []
    if unbounded and (method == "calibrated" or fit._sample.natural is not None):
        notes.append(f"Curves that are almost flat cannot be ruled out at {percent(level)}, so a limit is unbounded.")
    elif unbounded:
        notes.append(slope_note(level, side, highest_finite_level(fit, method, side, correction)))
    elif method == "wald" and sample.natural is None and highest_finite_level(fit, "lr", side, False) < level:
        notes.append(wald_slope_note(level))
    notes += [pieces_note(name, one) for name, one in zip(names, pieces, strict=True) if len(one) > 1][:3]
    notes += method_notes(fit, method, correction, bootstrap) if method == "calibrated" or not unbounded else []
    lower, upper = np.array([(one[0][0], one[-1][1]) for one in pieces]).T
    return interval((estimate, lower, upper, se), not asked.ndim, (level, method, side), names, pieces, notes)


def probability(
    fit: "QuantalFit", x: Values, level: float, method: str, side: str, correction: bool, bootstrap: Bootstrap
) -> Interval:
    """Give limits on the probability at the stimulus x."""
    asked = stimuli(fit, x)
    first = "lr" if method == "calibrated" else method
    eta, lower, upper, variance = predictor(fit, np.atleast_1d(asked), level, first, side, correction)
    if method == "calibrated":
        test = calibrated.calibration(fit, bootstrap, level)
        lower, upper = np.transpose(
            [test.predictor_limits(u, level, side) for u in fit._sample.standard(np.atleast_1d(asked))]
        )
    link = fit._shots.link
    se = link.slope(eta) * np.sqrt(fit.heterogeneity * variance) if first != "lr" else np.full(len(eta), np.nan)
    lower, upper = probabilities(fit, lower), probabilities(fit, upper)
    notes = [] if fit.overlap == "interval" else [no_estimate_reason(fit)]
    notes += method_notes(fit, method, correction, bootstrap)
    tested = fit._sample.levels[0]
    if (asked < tested[0]).any() or (asked > tested[-1]).any():
        notes.append(
            f"Outside the tested range, {number(tested[0])} to {number(tested[-1])}, the answer rests on the "
            f"shape of the {fit.link} curve, which the data cannot check."
        )
    names = tuple(f"P at {value:.12g}" for value in np.atleast_1d(asked))
    return interval((link.inverse(eta), lower, upper, se), not asked.ndim, (level, method, side), names, notes=notes)


def probabilities(fit: "QuantalFit", eta: Array) -> Array:
    """Invert the link. An infinite predictor gives exactly 0 or 1."""
    return np.where(np.isinf(eta), eta > 0, fit._shots.link.inverse(eta))


def predictor(
    fit: "QuantalFit", x: Array, level: float, method: str, side: str, correction: bool
) -> tuple[Array, Array, Array, Array]:
    """Give the linear predictor at each x: its estimate, lower limit, upper limit and Wald variance."""
    rise = critical(fit, level, side)
    require_method(fit, method)
    shots, u = fit._shots, fit._sample.standard(x)
    eta, variance = wald.predictor(shots.full.coef[0], shots.full.cov[0], u)
    if method == "lr":
        lower, upper = lr_limits.predictor_limits(shots, u, float(shots.floor(correction)[0]) + rise)
    else:
        lower, upper = eta - np.sqrt(rise * variance), eta + np.sqrt(rise * variance)
    return eta, np.where(side == "upper", -np.inf, lower), np.where(side == "lower", np.inf, upper), variance


def scale(fit: "QuantalFit", level: float, method: str, side: str, correction: bool) -> Interval:
    """Give limits on the scale."""
    rise = critical(fit, level, side)
    require_method(fit, choice("method", method, ("lr", "wald")), needs_slope=True)
    shots, se = fit._shots, math.nan
    notes = [no_estimate_reason(fit)] if math.isnan(fit.scale) else []
    notes += correction_note(fit, correction)
    if method == "lr":
        slopes = lr_limits.slope_limits(shots, float(shots.floor(correction)[0]) + rise)
        lower = fit._sample.spread / np.abs(slopes).max()
        upper = math.inf if slopes[0] <= 0 <= slopes[1] else fit._sample.spread / np.abs(slopes).min()
        if math.isinf(upper) and side != "lower":
            notes.append(f"The slope is not significant at {percent(level)}, so the scale has no upper limit.")
    else:
        se = fit.parameters("location_scale").se["scale"]
        reach = math.sqrt(rise / fit.heterogeneity) * se  # both carry the factor
        lower, upper = fit.scale - reach, fit.scale + reach
        if lower < 0 and side != "upper":
            notes.append('Wald\'s lower limit is negative, which no scale can be. Use method="lr".')
    lower, upper = 0.0 if side == "upper" else float(lower), math.inf if side == "lower" else float(upper)
    return Interval(fit.scale, lower, upper, level, method, side, ("scale",), ((lower, upper),), se, tuple(notes))


def one_side(pieces: Pieces, side: str, best: float) -> Pieces:
    """Keep only the exclusions that lie on the asked side of the best-fitting stimulus."""
    if side == "lower":
        below = [piece for piece in pieces if piece[0] <= best] or pieces[:1]
        return [*below[:-1], (below[-1][0], math.inf)]
    if side == "upper":
        above = [piece for piece in pieces if piece[1] >= best] or pieces[-1:]
        return [(-math.inf, above[0][1]), *above[1:]]
    return pieces


def slope_note(level: float, side: str, highest: float, what: str = "the limits") -> str:
    """Say why limits are unbounded, and the highest level at which they are not."""
    highest = math.floor(1000 * highest) / 1000
    reachable = highest > (0 if side == "two-sided" else 0.5)
    return f"The slope is not significant at {percent(level)}, so {what} are unbounded. " + (
        f"They are finite up to a level of {percent(highest)}." if reachable else "They are at any level."
    )


def wald_slope_note(level: float) -> str:
    """Warn of Wald's limits where the slope is not significant."""
    return (
        f"The slope is not significant at {percent(level)}. Wald's limits are finite only because they always are: "
        'use method="lr".'
    )


def pieces_note(name: str, pieces: tuple[tuple[float, ...], ...]) -> str:
    """Say what a confidence set in several pieces leaves out."""
    edges = [edge for piece in pieces for edge in piece][1:-1]
    shown = [number(edge, resolving_digits(*edges)) for edge in edges]
    holes = " and ".join(f"{a} to {b}" for a, b in zip(shown[::2], shown[1::2], strict=True))
    several = "two" if len(pieces) == 2 else len(pieces)
    return f"The confidence set for {name} is in {several} pieces: it leaves out {holes}."
