"""Results of normal theory that several models use: the ellipse, the test against pure error, normal scores."""

from typing import Any

import numpy as np
from scipy import special

from qrwidgets.core.arrays import Array
from qrwidgets.models.base.inference import HypothesisTest, chi_square_or_f_test


def ellipse(centre: Array, root: Array, critical: float, points: int) -> Array:
    """Give the points b at which ``(b - centre)' C⁻¹ (b - centre) = critical``, where ``C = root root'``.

    They are ``centre + sqrt(critical) root z`` for z on the unit circle. The shape is (points, 2), and the last
    point repeats the first.
    """
    angle = np.linspace(0, 2 * np.pi, points)
    circle = np.column_stack([np.cos(angle), np.sin(angle)])
    return centre + np.sqrt(critical) * circle @ root.T


def pure_error_residuals(y: Array, w: Array, setting: Array) -> Array:
    """Give ``sqrt(w) (y - m)``, where m is the weighted mean of the rows at the same setting, numbered from 0."""
    means = np.bincount(setting, w * y) / np.bincount(setting, w)
    return np.sqrt(w) * (y - means[setting])


def lack_of_fit_test(subject: str, lack: float, df: int, pure: float, df_pure: int) -> HypothesisTest:
    """Test by ``F = (lack / df) / (pure / df_pure)``, where the two sums of squares add up to the residual one."""
    hypothesis = f"the {subject} is as good as a mean for each setting"
    details = {"lack_of_fit_sum_of_squares": lack, "pure_error_sum_of_squares": pure}
    return chi_square_or_f_test("Lack-of-fit test", hypothesis, lack / (pure / df_pure), df, df_pure, details)


def normal_scores(values: Any) -> tuple[Array, Array]:
    """Give the normal scores of the finite values, and those values in order, as R's `qqnorm` does."""
    values = np.asarray(values, dtype=float)
    values = np.sort(values[np.isfinite(values)])
    n = len(values)
    a = 3 / 8 if n <= 10 else 1 / 2  # the plotting positions of R's `ppoints`
    return special.ndtri((np.arange(1, n + 1) - a) / (n + 1 - 2 * a)), values


def quartile_line(values: Array, scores: Any) -> Array:
    """Give the line through the quartiles of the values, at some normal scores."""
    low, high = np.quantile(values, [0.25, 0.75])
    return (low + high + (high - low) * np.asarray(scores) / special.ndtri(0.75)) / 2
