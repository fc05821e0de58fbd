"""Several smooth curves for the same data, side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import fraction, scalar
from qrwidgets.errors import ArgumentError
from qrwidgets.models.smooth.crossings import from_band, gap_ends
from qrwidgets.models.smooth.result import SmoothCurve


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
        found = from_band(curve._shape, (fraction if curve._data.binary else scalar)("p", p), 0.9, "link", 2)
        ends = gap_ends(found.rising)
        lower, upper = curve._data.original(found.estimate[list(ends)]) if ends else (np.nan, np.nan)
        fit = curve.edf, curve.sse, curve.neg_loglik, 2 * (curve.neg_loglik + curve.edf)
        rows[name] = (*fit, len(found.rising), lower, upper)
    columns = ["edf", "sse", "neg_loglik", "aic", "crossings", "lower", "upper"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def named(curves: Any) -> dict[str, SmoothCurve]:
    """Check that curves share their data, and name those of a list by their models."""
    listed = list(curves.values()) if isinstance(curves, Mapping) else curves
    if not isinstance(listed, list | tuple) or not listed or not all(isinstance(c, SmoothCurve) for c in listed):
        raise ArgumentError("curves must be a list or a dict of smooth curves, such as those of qr.pspline.")
    first = listed[0]._data
    for other in (curve._data for curve in listed[1:]):
        ours, theirs = np.array(first.sample.levels), np.array(other.sample.levels)
        if other.family != first.family or ours.shape != theirs.shape or not np.allclose(ours, theirs, 1e-12, 0):
            raise ArgumentError("The curves were fitted to different data, so they cannot be compared.")
    if isinstance(curves, Mapping):
        return {str(name): curve for name, curve in curves.items()}
    models = [curve.model for curve in listed]
    return {m if models.count(m) == 1 else f"{m} {models[: i + 1].count(m)}": listed[i] for i, m in enumerate(models)}
