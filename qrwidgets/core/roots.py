"""TRANSITIONAL: use qrwidgets.core.profile."""

from collections.abc import Callable, Iterable

import numpy as np
import scipy

from qrwidgets.core.profile import Profile, find_limits

__all__ = ["Profile", "find_limits", "first_crossing"]


def first_crossing(
    excess: Callable[[float], float], inside: float, outwards: Iterable[float], tolerance: float
) -> float:
    """Walk out from a point where `excess` is negative, and find where it first turns positive.

    The answer is nan if the points run out, or `excess` has no finite value, before it does.
    """
    for outside in outwards:
        if not np.isfinite(found := excess(outside)):
            break
        if found > 0:
            return float(scipy.optimize.brentq(excess, inside, outside, xtol=tolerance))
        inside = outside
    return np.nan
