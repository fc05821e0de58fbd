"""Starting values: from the data for the named curves, and scattered ones for a search that has failed."""

import itertools
from collections.abc import Mapping

import numpy as np
from scipy import special

from qrwidgets.core.arrays import Array
from qrwidgets.models.nonlinear.expression import Expression
from qrwidgets.models.nonlinear.function import Function
from qrwidgets.models.nonlinear.iterate import descend
from qrwidgets.models.nonlinear.operations import CURVES
from qrwidgets.models.nonlinear.problem import Problem

RESTARTS = 64
"""How many starts to scatter. They descend as one batch, so they cost little more than one."""

TIE = 1e-9
"""Sums of squares that differ by less than this share are tied: it is well above their rounding errors."""

_RESTART_STEPS = 40  # enough to rank the starts; only the best are then run to convergence
_RESTARTS_KEPT = 3  # the ranking is rough, so its first is not always the best


def roles(mean: Expression | Function) -> dict[str, str]:
    """Give the part that each name plays, if the whole mean is one named curve. x is left out."""
    if not isinstance(mean, Expression) or mean.tree.kind != "call" or mean.tree.value not in CURVES:
        return {}
    argument_names, _ = CURVES[mean.tree.value]
    pairs = zip(mean.tree.arguments[1:], argument_names[1:], strict=True)
    return {node.value: role for node, role in pairs if node.kind == "name"}


def self_start(problem: Problem, given: Mapping[str, float]) -> Array:
    """Complete a start for a named curve. Each parameter that is not `given` must have one of the `roles`.

    Each curve is linear in its heights. So its other parameters are tried on a grid that is scaled to x, and the
    heights come from a linear regression at each point. Unlike a plot of reciprocals or logits, this copes with
    zeros, negative responses and falling curves.
    """
    mean, role = problem.mean, roles(problem.mean)
    assert isinstance(mean, Expression)
    rough = problem.holding(given).thinned()
    x = np.atleast_1d(Expression.of(mean.tree.arguments[0], mean.text, mean.names).value(rough.known))
    grids = _grids(mean.tree.value, x[np.isfinite(x)])
    coef = np.array(list(itertools.product(*(grids.get(role[name], [0.0]) for name in rough.names))))
    heights = [j for j, name in enumerate(rough.names) if role[name] not in grids]

    X = rough.derivatives(coef)[1][..., heights] * np.sqrt(rough.w)[:, None]
    r = rough.residuals(coef)
    X, r = np.where(np.isfinite(X), X, 0), np.where(np.isfinite(r), r, 0)
    with np.errstate(all="ignore"):
        coef[:, heights] = (np.linalg.pinv(X) @ r[..., None])[..., 0]
    best = coef[np.argmin(rough.deviance(coef))]
    start = dict(zip(rough.names, best, strict=True)) | dict(given)
    return np.array([start[name] for name in problem.names])


def _grids(curve: str, x: Array) -> dict[str, Array]:
    """Give trial values by role. They cover the data and a little more, coarsely: the iteration does the rest."""
    magnitudes = np.abs(x[x != 0]) if x.any() else np.ones(1)
    on_log_scale = np.geomspace(magnitudes.min() / 3, 3 * magnitudes.max(), 25)
    if curve == "michaelis_menten":
        return {"half": on_log_scale}
    if curve == "weibull":
        return {"scale": on_log_scale, "shape": np.geomspace(0.3, 12, 10)}
    levels = np.unique(x) if len(x) else np.zeros(1)
    span = float(np.ptp(levels)) or 1.0
    within = np.quantile(levels, np.linspace(0, 1, 17))
    beyond = np.r_[levels[0] - span * np.array([0.5, 0.2]), levels[-1] + span * np.array([0.2, 0.5])]
    widths = span * np.geomspace(0.01, 1, 9)
    return {"middle": np.r_[within, beyond], "scale": np.r_[widths, -widths]}


def restarts(problem: Problem, start: Array, max_steps: int) -> Array:
    """Scatter starts by factors of up to 10,000 either way, with their signs kept. Give the best after a descent."""
    for_signs, for_sizes = np.random.default_rng(0).uniform(-1, 1, (2, RESTARTS, len(start)))
    decades = np.linspace(1, 4, RESTARTS)[:, None]
    starts = np.where(start == 0, np.sign(for_signs), start) * special.exp10(decades * for_sizes)
    rough = problem.thinned()
    ends, converged = descend(rough, starts, "marquardt", min(max_steps, _RESTART_STEPS))
    deviance = np.array([rough.deviance(end) for end in ends])
    deviance[converged] *= 1 - TIE  # a point that has converged wins a tie
    best = np.argsort(deviance, kind="stable")[:_RESTARTS_KEPT]
    return ends[best[np.isfinite(deviance[best])]]
