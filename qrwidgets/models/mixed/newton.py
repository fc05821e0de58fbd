"""Newton's method for a few variance parameters, whose optimum may be flat, or next to a saddle point."""

from collections.abc import Callable

import numpy as np

from qrwidgets.core import optimize
from qrwidgets.core.arrays import Array

# The parameters are logarithms, logits, or multiples of their starting values, so 1 is a large change in each.
_LONGEST_STEP = 1.7  # in any one parameter: a factor of 5.5 in a variance
_STEP_OFF_SADDLE = 0.1  # the shortest step along negative curvature, where the gradient may be exactly 0

# Eigenvalues of the Hessian, once it has a unit diagonal.
_FLAT = 1e-9  # the least that a step divides by; below it the curvature may be rounding
_NEGATIVE = -1e-5  # beyond what rounding or numerical differentiation gives: the point is a saddle
_LEAST_SCALE = 1e-6  # keeps the scaling finite for a parameter that has no curvature at all

_SMALL_DECREMENT = 1e-6  # a fall in the deviance this small may be lost in its rounding, so it is not tested
_STALLED = 0.8  # near a minimum the decrement falls quadratically; if this share of it stays, it is rounding

# Newton's method squares the error. After a step that is short both in standard errors and as a share of each
# parameter, the next would be rounding and the Hessian the same to six digits, so neither is worked out.
_LAST_DECREMENT, _LAST_STEP = 1e-10, 1e-7

_SUFFICIENT_DECREASE = 0.1  # Armijo's rule: a step must give this share of the fall that the gradient predicts


def minimize(
    value: Callable[[Array], float],
    derivatives: Callable[[Array], tuple[Array, Array]],
    start: Array,
    tolerance: float = 1e-18,
    max_iterations: int = 150,
) -> tuple[Array, Array, bool]:
    """Minimise a deviance by the steps ``-|H|⁻¹ g``, where |H| is the Hessian with its eigenvalues made positive.

    Parameters
    ----------
    value : callable
        The deviance; infinite outside its domain.
    derivatives : callable
        Gives the gradient g and the Hessian H.
    start : array
    tolerance : float
        For Newton's decrement ``g' |H|⁻¹ g``, which is twice the squared distance from the minimum in standard
        errors. The default asks for 1e-9 of a standard error. A small decrement that has stopped falling will do too.
    max_iterations : int
        The default leaves room for a parameter that runs to infinity, by one limited step at a time.

    Returns
    -------
    x, hessian, converged
        The last point, the Hessian there or a negligible step away, and whether it is a minimum.
    """
    x, deviance = start, value(start)
    hessian = np.zeros((len(x), len(x)))
    if not len(x) or not np.isfinite(deviance):
        return x, hessian, bool(np.isfinite(deviance))

    last_decrement = np.inf
    for _ in range(max_iterations):
        gradient, hessian = derivatives(x)
        if not np.isfinite(gradient.sum() + hessian.sum()):
            break

        # Newton's step, along each eigenvector of the scaled Hessian.
        scale, eigenvalues, eigenvectors = _scaled_eigensystem(hessian)
        slopes = eigenvectors.T @ (gradient / scale)
        lengths = -slopes / np.maximum(np.abs(eigenvalues), _FLAT)
        decrement = float(-slopes @ lengths)
        saddle = eigenvalues[0] < _NEGATIVE
        if saddle:  # at a standard deviation of 0 the gradient is 0, even when the variance should grow
            lengths[0] = np.copysign(max(abs(lengths[0]), _STEP_OFF_SADDLE), lengths[0])
        elif decrement < tolerance or _STALLED * last_decrement < decrement < _SMALL_DECREMENT:
            return x, hessian, True
        last_decrement = decrement

        # Each length is limited by itself, so that one flat direction does not hold back the others.
        directions = eigenvectors / scale[:, None]
        longest = _LONGEST_STEP / np.abs(directions).max(axis=0)
        full_step = directions @ lengths.clip(-longest, longest)
        if not saddle and decrement < _LAST_DECREMENT and (np.abs(full_step) < _LAST_STEP * np.abs(x)).all():
            return x + full_step, hessian, True

        ceiling = deviance
        if decrement < _SMALL_DECREMENT and not saddle:
            ceiling += _SMALL_DECREMENT
        for step in optimize.halvings(full_step):
            trial = value(x + step)
            if trial < ceiling + _SUFFICIENT_DECREASE * gradient @ step:
                break
        else:
            return x, hessian, decrement < _SMALL_DECREMENT
        x, deviance = x + step, trial
    return x, hessian, False


def covariance(hessian: Array) -> Array:
    """Give ``2 H⁻¹``, the covariance of estimates whose deviance has the Hessian H, leaving out flat directions."""
    scale, eigenvalues, eigenvectors = _scaled_eigensystem(hessian)
    kept = eigenvalues > 100 * _FLAT  # well clear of rounding, since the answer divides by these
    directions = eigenvectors[:, kept] / scale[:, None]
    return 2 * (directions / eigenvalues[kept]) @ directions.T


def jacobian(function: Callable[[Array], Array], x: Array, steps: Array) -> Array:
    """Differentiate by central differences. The first axis of the answer runs over the entries of x."""
    slopes = [(function(x + h) - function(x - h)) / (2 * h.sum()) for h in np.diag(steps)]
    return np.array(slopes) if slopes else np.zeros((0, *np.shape(function(x))))


def _scaled_eigensystem(hessian: Array) -> tuple[Array, Array, Array]:
    """Give s, and the eigenvalues (ascending) and eigenvectors of ``H / (s s')``, whose diagonal is ±1."""
    scale = np.sqrt(np.abs(np.diag(hessian))) + _LEAST_SCALE
    eigenvalues, eigenvectors = np.linalg.eigh(hessian / np.outer(scale, scale))
    return scale, eigenvalues, eigenvectors
