"""Several smooth curves for the same data, side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.smooth import limits
from qrwidgets.models.smooth.result import SmoothCurve

_SAME_DATA = 1e-12  # a relative difference that comes only from summing the same rows in another order


def compare_curves(curves: Mapping[str, SmoothCurve] | list[SmoothCurve], p: float = 0.5) -> pd.DataFrame:
    """Set several curves for the same data side by side.

    Parameters
    ----------
    curves : list of SmoothCurve, or a dict of them by name
    p : float
        The probability whose crossings are shown.

    Returns
    -------
    pandas.DataFrame
        For each curve its "edf", "sse", "neg_loglik" and "aic" (twice the sum of `neg_loglik` and `edf`), its
        number of "crossings", and the "lower" and "upper" end of its gap, which are nan if it has none.

    References
    ----------
    Collins, J. C. (2017). *Quantal Response: Nonparametric Modeling*, ARL-TR-7925, Table 2.
    """
    rows = {}
    for name, curve in named(curves).items():
        estimate = estimate_of(curve)
        # The crossings' own limits are not shown, so their level and method make no difference.
        crossings = limits.from_band(estimate.curve, estimate.data.checked_mean(p), 0.9, "link", refinements=2)
        ends = limits.gap_ends(crossings.rising)
        lower, upper = estimate.data.original(crossings.estimate[list(ends)]) if ends else (np.nan, np.nan)
        aic = 2 * (curve.neg_loglik + curve.edf)
        rows[name] = (curve.edf, curve.sse, curve.neg_loglik, aic, len(crossings.rising), lower, upper)
    columns = ["edf", "sse", "neg_loglik", "aic", "crossings", "lower", "upper"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def named(curves: Any) -> dict[str, SmoothCurve]:
    """Check that curves share their data, and name those of a list by their models."""
    listed = list(curves.values()) if isinstance(curves, Mapping) else curves
    if not isinstance(listed, list | tuple) or not listed or not all(isinstance(c, SmoothCurve) for c in listed):
        raise ArgumentError("curves must be a list or a dict of smooth curves, such as those of qr.pspline.")
    first = estimate_of(listed[0]).data
    for other in (estimate_of(curve).data for curve in listed[1:]):
        ours, theirs = np.array(first.sample.levels), np.array(other.sample.levels)
        if other.family != first.family or ours.shape != theirs.shape or not np.allclose(ours, theirs, _SAME_DATA, 0):
            raise ArgumentError("The curves were fitted to different data, so they cannot be compared.")
    if isinstance(curves, Mapping):
        return {str(name): curve for name, curve in curves.items()}
    models = [curve.model for curve in listed]
    by_name = {}
    for i, curve in enumerate(listed):
        occurrence = models[: i + 1].count(curve.model)
        by_name[curve.model if models.count(curve.model) == 1 else f"{curve.model} {occurrence}"] = curve
    return by_name
