"""Newton's method for a few variance parameters, whose optimum may be flat, or next to a saddle."""

from collections.abc import Callable

import numpy as np

from qrwidgets.core import optimize
from qrwidgets.core.arrays import Array

_LONGEST_STEP = 1.7
_FLAT = 1e-9  # curvature that counts as none, once the Hessian has a unit diagonal
_NEAR = 1e-6  # a predicted gain this small may be lost in the rounding of the value, so it is not tested


def minimize(
    value: Callable[[Array], float],
    slopes: Callable[[Array], tuple[Array, Array]],
    start: Array,
    tolerance: float = 1e-18,
    max_iterations: int = 150,
) -> tuple[Array, Array, bool]:
    """Minimise a deviance. Give the last point, the Hessian there, and whether it is a minimum.

    `value` is infinite outside the domain, and `slopes` gives the gradient and the Hessian. The iteration ends
    when the predicted gain is below `tolerance`, or is tiny and has stopped falling.
    """
    x, height, last_gain = start, value(start), np.inf
    hessian = np.zeros((len(x), len(x)))
    if not len(x) or not np.isfinite(height):
        return x, hessian, bool(np.isfinite(height))
    for _ in range(max_iterations):
        gradient, hessian = slopes(x)
        if not np.isfinite(gradient.sum() + hessian.sum()):
            break
        scale, curvature, axes = _axes(hessian)
        pull = axes.T @ (gradient / scale)
        move = -pull / np.maximum(np.abs(curvature), _FLAT)
        gain, saddle = float(-pull @ move), curvature[0] < -1e-5
        if saddle:  # a standard deviation of 0 has no slope even when the variance should grow
            move[0] = np.copysign(max(abs(move[0]), 0.1), move[0])
        elif gain < tolerance or _NEAR > gain > 0.8 * last_gain:
            return x, hessian, True
        # Each axis is limited by itself, so that one flat direction does not hold back the others.
        directions = axes / scale[:, None]
        longest = _LONGEST_STEP / np.abs(directions).max(axis=0)
        full, last_gain = directions @ move.clip(-longest, longest), gain
        ceiling = height + _NEAR * (gain < _NEAR and not saddle)
        for step in optimize.halvings(full):
            if (lower := value(x + step)) < ceiling + 0.1 * gradient @ step:
                break
        else:
            return x, hessian, gain < _NEAR
        x, height = x + step, lower
    return x, hessian, False


def covariance(hessian: Array) -> Array:
    """Give the covariance of estimates from the Hessian of their deviance, leaving out flat directions."""
    scale, curvature, axes = _axes(hessian)
    kept = curvature > 100 * _FLAT
    directions = axes[:, kept] / scale[:, None]
    return 2 * (directions / curvature[kept]) @ directions.T


def jacobian(function: Callable[[Array], Array], x: Array, steps: Array) -> Array:
    """Differentiate by central differences. The first axis of the answer runs over the entries of x."""
    slopes = [(function(x + h) - function(x - h)) / (2 * h.sum()) for h in np.diag(steps)]
    return np.array(slopes) if slopes else np.zeros((0, *np.shape(function(x))))


def _axes(hessian: Array) -> tuple[Array, Array, Array]:
    scale = np.sqrt(np.abs(np.diag(hessian))) + 1e-6
    curvature, axes = np.linalg.eigh(hessian / np.outer(scale, scale))
    return scale, curvature, axes
