"""What a test in progress says, shot by shot."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from qrwidgets.core.arrays import Array
from qrwidgets.design.sequential.plans import Fixed, Langlie, Plan
from qrwidgets.errors import DataError
from qrwidgets.models.quantal.build import fit_sample
from qrwidgets.models.quantal.result import QuantalFit
from qrwidgets.models.quantal.sample import Sample

_SCATTER = 0.03  # a gun misses its velocity by 1 or 2%, however small the plan's steps are
_SLIP = 5  # a digit too many or too few is a factor of about 10


def advice(plan: Plan, x: Sequence[float], y: Sequence[float]) -> float:
    """Give the next level to 8 digits, or in full if rounding would move it noticeably or past an end of the plan."""
    level, (middle, reach) = plan.next_level(x, y), plan._guess()
    rounded = float(f"{level:.8g}")
    low, high = sorted((level, rounded))
    at_end = any(low <= end <= high for end in (*plan.bounds, middle - reach, middle + reach))
    return level if at_end or high - low > 1e-5 * reach else rounded


def is_wild(plan: Plan, level: float, advised: float) -> bool:
    """Tell whether a level is so far from the one advised that it may be mistyped.

    It is if it lies beyond both the advice and the plan's range by half the width of that range; by a tenth, for
    Langlie's plan, whose bounds are meant never to be passed. In a range so wide that it hides such a slip, it is
    if it differs from the advice as by a misplaced decimal point.
    """
    if isinstance(plan, Fixed) and level in plan.levels:
        return False
    middle, reach = plan._guess()
    margin = max(reach / 5 if isinstance(plan, Langlie) else reach, _SCATTER * abs(advised))
    if not min(middle - reach, advised) - margin <= level <= max(middle + reach, advised) + margin:
        return True
    slipped = middle >= reach and advised > 0 and not advised / _SLIP < level < advised * _SLIP
    return slipped and abs(level - advised) > reach / 2


def sample_of(x: Sequence[float], y: Sequence[float], stimulus: str = "stimulus", response: str = "response") -> Sample:
    """Wrap shots that have been checked already."""
    return Sample(np.array(x, dtype=float), np.array(y, dtype=float), np.ones(len(x)), stimulus, response, stimulus)


def fit_so_far(sample: Sample, link: str) -> QuantalFit | None:
    """Fit the shots, if there are enough of them yet."""
    try:
        return fit_sample(sample, link)
    except DataError:
        return None


def limits_so_far(x: tuple[float, ...], y: tuple[float, ...], link: str, level: float) -> Array:
    """Give the likelihood-ratio limits on the V50 that stood after each shot, shape (shots, 2)."""
    return np.array([_limits_after(x[:n], y[:n], link, level) for n in range(1, len(x) + 1)])


@lru_cache(maxsize=1024)
def _limits_after(x: tuple[float, ...], y: tuple[float, ...], link: str, level: float) -> tuple[float, float]:
    fit = fit_so_far(sample_of(x, y), link)
    found = None if fit is None else fit.quantile(0.5, level)
    return (-np.inf, np.inf) if found is None else (found.lower, found.upper)
