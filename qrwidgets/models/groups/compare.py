"""Comparing lots by the likelihood ratio: the G test of equal curves and the M test of equal V50s.

References
----------
Collins, J. C. (2014). *Quantal Response: Estimation and Inference*, ARL-TR-7088, section 3.4.

Finney, D. J. (1971). *Probit Analysis*, 3rd edition. Cambridge University Press.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import choice, fraction
from qrwidgets.core.arrays import Array, Values
from qrwidgets.core.distributions import p_value
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.inference import HypothesisTest, chi_square_or_f_test
from qrwidgets.models.binary.refire import DRAWS, SEED
from qrwidgets.models.groups import contrasts
from qrwidgets.models.groups.common_curve import fit_common_curve
from qrwidgets.models.quantal import calibrated, limits
from qrwidgets.models.quantal.build import fit_sample
from qrwidgets.models.quantal.curve import Curve
from qrwidgets.models.quantal.result import QuantalFit
from qrwidgets.models.quantal.sample import Sample


def compare(
    *fits: QuantalFit,
    test: str = "m",
    p: float = 0.5,
    correction: bool = False,
    contrast: Any = None,
    method: str = "lr",
    draws: int = DRAWS,
    seed: int = SEED,
) -> HypothesisTest:
    """Test whether two or more lots differ.

    Parameters
    ----------
    *fits : QuantalFit
        One for each lot, with the same link and stimulus scale. Each keeps its own natural response. If any has
        `heterogeneity`, "m" and "g" are F tests on the lots' pooled factor.
    test : {"m", "g", "wald"}
        "m": the lots share a V50, whatever their scales. "g": they share the whole curve. Both are
        likelihood-ratio tests, and work on gaps and ties. "wald": a contrast of the estimates is 0.
    p : float
        The quantile that "m" and "wald" compare.
    correction : bool
        Apply the continuity correction to each lot that has a gap.
    contrast : array or {"quantile", "curve"}, optional
        For "wald": rows of weights, one weight a lot (on its quantile) or two (on its quantile and its
        scale). "quantile", the default, tests that all quantiles are equal; "curve" the scales as well.
    method : {"lr", "calibrated"}
        For "m" and "g": take the p-value from chi-square, or from a bootstrap, which suits short tests.
    draws, seed : int
        The size and the seed of that bootstrap.

    Returns
    -------
    HypothesisTest
        The M test's ``details["common_quantile"]`` is the value that fits all lots best.
    """
    contrasts.require_lots(fits)
    p = fraction("p", p)
    correction = correction and method == "lr"
    if choice("method", method, ("lr", "calibrated")) != "lr" and test == "wald":
        raise ArgumentError('method="calibrated" applies to test="m" and test="g".')
    if choice("test", test, ("m", "g", "wald")) == "wald":
        return contrasts.wald_test(fits, p, contrast)
    if contrast is not None:
        raise ArgumentError('contrast applies only to test="wald".')
    return likelihood_ratio_test(fits, test, p, correction, calibrated.Bootstrap(draws, seed), method)


def likelihood_ratio_test(
    fits: Sequence[QuantalFit], test: str, p: float, correction: bool, bootstrap: calibrated.Bootstrap, method: str
) -> HypothesisTest:
    """Make the M or the G test. With heterogeneity, the rise in deviance over the pooled factor is referred to F."""
    if method == "calibrated" and not can_calibrate(fits):
        raise ArgumentError(
            'The calibrated method cannot allow for a natural response or heterogeneity. Use method="lr".'
        )
    notes = [note for fit in fits for note in limits.correction_note(fit, correction)][:1]
    details = {}
    if test == "g":
        rise = _common_deviance(fits, correction) - sum(_floor(fit, correction) for fit in fits)
        df, hypothesis = 2 * (len(fits) - 1), "the lots have the same curve"
    else:
        details["common_quantile"], rise = _best_common(fits, p, correction)
        df, hypothesis = len(fits) - 1, f"the lots have the same {limits.quantile_name(p)}"
        if np.isnan(details["common_quantile"]):
            notes.append("No one value fits best: the lots' gaps overlap, or flat curves fit as well as any.")
    if _has_natural_response(fits):
        notes.append("Each curve is corrected for its own natural response before they are compared.")
    factor, factor_df, factor_notes = contrasts.pooled_heterogeneity(fits)
    name, statistic = f"{test.upper()} test", max(rise, 0.0) / factor
    found = chi_square_or_f_test(name, hypothesis, statistic, df, factor_df, details, notes + factor_notes)
    if method != "calibrated":
        return found
    chance = calibrated.compare_p_value(fits, pool(*fits), test, p, details.get("common_quantile", np.nan), bootstrap)
    return replace(found, p_value=chance, notes=(*found.notes, calibrated.note(fits, bootstrap)))


def can_calibrate(fits: Sequence[QuantalFit]) -> bool:
    """Tell whether the lots' counts are plain binomial ones, which a bootstrap can repeat."""
    return not _has_natural_response(fits) and not any(fit._sample.heterogeneity for fit in fits)


def pool(*fits: QuantalFit) -> QuantalFit:
    """Fit one curve to the shots of several lots.

    Parameters
    ----------
    *fits : QuantalFit
        With the same link and stimulus scale, and no natural response.

    Returns
    -------
    QuantalFit
    """
    contrasts.require_lots(fits)
    if _has_natural_response(fits):
        raise ArgumentError(
            "Each of these lots has its own natural response, so their rows cannot be pooled. For one curve with one "
            "natural response, give all the rows to qr.quantal."
        )
    heterogeneity = any(fit._sample.heterogeneity for fit in fits)
    return fit_sample(replace(_merged(fits), heterogeneity=heterogeneity), fits[0].link)


def common_curve(fits: Sequence[QuantalFit]) -> Curve:
    """Give the one curve that fits all lots best: the G test's null hypothesis. In a gap it is a step."""
    merged, link = _merged(fits), fits[0]._shots.link
    if _has_natural_response(fits):
        best = fit_common_curve([fit._sample for fit in fits], merged, link)
        return Curve(best.deviance, merged, link, (0.0, best.intercept), best.slope)
    pooled = fit_sample(merged, link.name)
    if pooled.overlap != "interval":
        return pooled.through(float(np.mean(pooled.zone)))
    intercept, slope = pooled._shots.full.coef[0]
    return Curve(pooled.deviance, merged, link, (0.0, intercept), slope)


def compare_profile(
    *fits: QuantalFit,
    at: Values = None,
    span: tuple[float, float] | None = None,
    p: float = 0.5,
    correction: bool = False,
) -> pd.DataFrame:
    """Show how well each candidate serves as the lots' common V50. The M test takes the best.

    Parameters
    ----------
    *fits : QuantalFit
        As in `compare`.
    at : list of float, optional
        The candidates. By default, a grid over `span`, with the edges of any gap.
    span : tuple of float, optional
        By default, the tested range.
    p, correction
        As in `compare`.

    Returns
    -------
    pandas.DataFrame
        "deviation" (the rise in deviance) and "p_value", indexed by the candidate.
    """
    contrasts.require_lots(fits)
    sample = fits[0]._sample
    if at is None:
        at = np.union1d(sample.grid(span or common_span(fits), 200), _beside_edges(fits))
    at = np.atleast_1d(limits.stimuli(fits[0], at))
    deviation = np.maximum(_deviation(fits, sample.transform(at), fraction("p", p), correction), 0.0)
    factor, factor_df, _ = contrasts.pooled_heterogeneity(fits)
    table = {"deviation": deviation, "p_value": p_value(deviation / factor, len(fits) - 1, df_denominator=factor_df)}
    return pd.DataFrame(table, index=pd.Index(at, name=sample.stimulus))


def common_span(fits: Sequence[QuantalFit]) -> tuple[float, float]:
    """Give a range of the stimulus that holds every lot."""
    spans = np.array([fit._sample.span() for fit in fits])
    return float(spans.min()), float(spans.max())


def _has_natural_response(fits: Sequence[QuantalFit]) -> bool:
    return any(fit._sample.natural is not None for fit in fits)


def _merged(fits: Sequence[QuantalFit]) -> Sample:
    """Put the lots' rows together, without their controls, their options, or anything else of their own tables."""
    samples = [fit._sample for fit in fits]
    x, events, trials = np.hstack([np.array([s.x, s.events, s.trials])[:, ~s.controls] for s in samples])
    first, origin = samples[0], next((s.origin for s in samples if s.origin), "")
    names = first.stimulus, first.response, first.stimulus_label
    source = first.source if all(s.source == first.source for s in samples) else None
    return Sample(x, events, trials, *names, log=first.log, origin=origin, sequential=False, source=source)


def _common_deviance(fits: Sequence[QuantalFit], correction: bool) -> float:
    """Give the deviance of one curve for all lots, over each lot's own levels."""
    if _has_natural_response(fits):
        return common_curve(fits).deviance
    pooled = fit_sample(_merged(fits), fits[0].link)
    return _floor(pooled, correction) + pooled._within_levels - sum(fit._within_levels for fit in fits)


def _floor(fit: QuantalFit, correction: bool) -> float:
    return float(fit._shots.floor(correction)[0])


def _deviation(fits: Sequence[QuantalFit], t: Array, p: float, correction: bool) -> Array:
    """Sum, over the lots, the deviance lost by passing through (t, p); t is on the model's scale."""
    total = np.zeros(len(t))
    for fit in fits:
        u, q = (t - fit._sample.centre) / fit._sample.spread, np.full(len(t), fit._shots.link(p))
        total += fit._shots.through(u, q).deviance - _floor(fit, correction)
    return total


def _beside_edges(fits: Sequence[QuantalFit]) -> Array:
    """Give stimuli at and just beside each edge of a gap or tie, where the profile jumps."""
    found = [np.empty(0)]
    for fit in fits:
        if fit.overlap != "interval":
            edges = np.array(fit.zone)
            nudge = np.maximum(
                1e-11 * fit._sample.spread * (edges if fit.log_stimulus else 1), 4 * np.spacing(np.abs(edges))
            )
            found += [edges - nudge, edges, edges + nudge]
    return np.concatenate(found)


def _best_common(fits: Sequence[QuantalFit], p: float, correction: bool) -> tuple[float, float]:
    """Minimise the profile globally: it can dip once for each lot, and jumps at the edge of a gap."""
    sample = fits[0]._sample
    far = np.tan(np.linspace(-np.pi / 2, np.pi / 2, 27)[1:-1])
    marks = [sample.transform(_beside_edges(fits))]
    for fit in fits:
        own, (a, b) = fit._sample, fit._shots.full.coef[0]
        peak = [(fit._shots.link(p) - a) / b] if np.isfinite(fit.scale) else [0.0]
        tested = np.quantile(fit._shots.u, np.linspace(0, 1, min(2 * len(fit._shots.u) - 1, 25)))
        marks.append(own.centre + own.spread * np.concatenate([peak, tested, far, [-1e4, -100, 100, 1e4]]))
    t = np.unique(np.concatenate(marks))
    t = np.union1d(t, (t[1:] + t[:-1]) / 2)
    values = _deviation(fits, t, p, correction)

    padded = np.r_[np.inf, values, np.inf]
    dips = np.flatnonzero((values <= padded[:-2]) & (values <= padded[2:]))
    dips = dips[np.argsort(values[dips])[: len(fits) + 2]]
    best, least = t[dips], values[dips]
    left, right = t[np.maximum(dips - 1, 0)], t[np.minimum(dips + 1, len(t) - 1)]
    rows = np.arange(len(dips))
    for _ in range(5):  # zoom in on every dip at once, 20 times closer a round
        grid = np.hstack([np.linspace(left, best, 21, axis=1)[:, :-1], np.linspace(best, right, 21, axis=1)])
        found = _deviation(fits, grid.ravel(), p, correction).reshape(grid.shape)
        k = found.argmin(axis=1)
        best, least = grid[rows, k], found[rows, k]
        left, right = grid[rows, np.maximum(k - 1, 0)], grid[rows, np.minimum(k + 1, 40)]

    flat = sum(float(fit._shots.flat_deviance()) - _floor(fit, correction) for fit in fits)
    zones = np.array([fit.zone for fit in fits])
    shared_gap = all(fit.overlap == "none" for fit in fits) and zones[:, 0].max() < zones[:, 1].min()
    if shared_gap or flat <= least.min():
        return np.nan, float(min(flat, least.min()))
    common = best[least.argmin()]
    with np.errstate(over="ignore"):
        return float(np.exp(common) if sample.log else common), float(least.min())
