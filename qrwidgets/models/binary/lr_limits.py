"""Likelihood-ratio limits for one set of yes/no data that has both outcomes and two stimulus levels.

A value is inside the limits if the best curve that has this value has a deviance under a threshold.
Everything is in the standardised stimulus u and the linear predictor ``q = link(p)``.
"""

import numpy as np

from qrwidgets.core.arrays import Array, dot
from qrwidgets.core.families import BINOMIAL
from qrwidgets.core.roots import find_limits
from qrwidgets.models.binary.data import FLAT, BinaryData, Step
from qrwidgets.models.binary.wald import Pieces


def step_of(shots: BinaryData) -> tuple[int, Step]:
    """Give the direction (1 or -1) and the place of the step that fits separated data."""
    rising, falling = shots.steps
    return (1, rising) if rising.start <= rising.end else (-1, falling)


def predictor_limits(shots: BinaryData, u0: Array, threshold: float) -> Array:
    """Give the lower and upper limit of the linear predictor at each u0, shape (2, len(u0))."""
    side, u0 = np.repeat([-1.0, 1.0], len(u0)), np.tile(u0, 2)
    least = shots.full.deviance[0]
    limits = side * np.inf
    if shots.separated:
        # A step puts the probability at 0 on one side of it and at 1 on the other, at no cost.
        direction, step = step_of(shots)
        bounded = np.flatnonzero(np.where(side * direction > 0, u0 <= step.start, u0 >= step.end))
        side, u0 = side[bounded], u0[bounded]
        inside, guess, slope = -side * np.inf, np.zeros(len(u0)), np.zeros(len(u0))
        tied = (u0 == step.start) & (u0 == step.end)
        if tied.any():
            inside[tied] = _step_predictor(shots, step.start)
            guess[tied] = inside[tied] + side[tied]
    else:
        bounded = np.arange(len(u0))
        (a, b), cov = shots.full.coef[0], shots.full.cov[0]
        with_slope = cov[0, 1] + cov[1, 1] * u0
        variance = cov[0, 0] + (cov[0, 1] + with_slope) * u0
        reach = side * np.sqrt((threshold - least) * variance)
        inside = a + b * u0
        guess, slope = inside + reach, b + reach * with_slope / variance  # Wald's answer
    if not shots.single_optimum and len(curves := _curves_inside(shots, threshold)):
        reached = side * (curves[:, :1] + curves[:, 1:] * u0)
        further = reached.max(axis=0) > side * inside
        inside = np.where(further, side * reached.max(axis=0), inside)
        guess, slope = inside + side * 0.1, np.where(further, curves[reached.argmax(axis=0), 1], slope)

    found = _follow(shots, u0, side, threshold, inside, guess, slope, search=False)
    if not shots.single_optimum and len(rest := np.flatnonzero(np.isfinite(found))):
        # Searching for other optima is costly, so it is done once, at the limits. Where one is better, go on from it.
        best = shots.through(u0[rest], found[rest], slope[rest])
        short = best.deviance < threshold - 1e-7
        rest, slope = rest[short], best.coef[short]
        guess = found[rest] + side[rest] * 0.1
        found[rest] = _follow(shots, u0[rest], side[rest], threshold, found[rest], guess, slope, search=True)
    limits[bounded] = found
    return limits.reshape(2, -1)


def _follow(
    shots: BinaryData, u0: Array, side: Array, threshold: float, inside: Array, guess: Array, slope: Array, search: bool
) -> Array:
    """Move q from `guess` until the best curve through (u0, q) reaches the threshold. `slope` moves with it."""
    last, drift = guess.copy(), np.zeros(len(u0))

    def profile(index: Array, q: Array) -> tuple[Array, Array]:
        fit = shots.through(u0[index], q, slope[index] + drift[index] * (q - last[index]), search)
        column = shots.u - u0[index, None]
        weighted = fit.weight * column
        slope[index], last[index] = fit.coef, q
        drift[index] = -weighted.sum(axis=1) / np.maximum(dot(weighted, column), 1e-12)  # d slope / d q
        return fit.deviance, -2 * fit.score.sum(axis=1)

    return find_limits(profile, shots.full.deviance[0], threshold, inside, side * np.inf, guess)


def quantile_sets(shots: BinaryData, q: Array, threshold: float) -> list[Pieces]:
    """Give, for each q, the pieces of the set of stimuli at which the linear predictor may equal q.

    Far out on either side the best curve through (u0, q) tends to the best flat one, so the profile
    closes into a circle. It is scanned around that circle; then each crossing is found exactly.
    """
    least = shots.full.deviance[0]
    points = _scan_points(shots, q, threshold)
    slope = None
    if not shots.separated:  # start from Wald's idea of the best slope through each point
        (a, b), cov = shots.full.coef[0], shots.full.cov[0]
        with_slope = cov[0, 1] + cov[1, 1] * points
        variance = cov[0, 0] + (cov[0, 1] + with_slope) * points
        slope = (b + (q[:, None] - a - b * points) * with_slope / variance).ravel()
    scan = shots.through(points.ravel(), np.repeat(q, points.shape[1]), slope)
    deviance, slopes = scan.deviance.reshape(points.shape), scan.coef.reshape(points.shape)

    ends = np.zeros((len(q), 2))
    extra = [(ends + np.array([-np.inf, np.inf]), ends + shots.flat_deviance())]
    if shots.separated:
        _, step = step_of(shots)
        deviance[(points >= step.start) & (points <= step.end)] = np.nan
        extra.append(_step_edges(shots, q))
    points = np.hstack([points, *(place for place, _ in extra)])
    deviance = np.hstack([deviance, *(value for _, value in extra)])
    slopes = np.hstack([slopes, *(np.zeros_like(place) for place, _ in extra)])
    order = np.argsort(np.where(np.isnan(deviance), np.nan, points), axis=1, kind="stable")
    points, deviance, slopes = (np.take_along_axis(v, order, axis=1) for v in (points, deviance, slopes))

    within = deviance <= threshold
    row, left = np.nonzero((within[:, :-1] != within[:, 1:]) & ~np.isnan(deviance[:, 1:]))
    near = np.where(within[row, left], left, left + 1)
    far = 2 * left + 1 - near
    crossings = points[row, near]
    smooth = np.flatnonzero(crossings != points[row, far])  # the rest are jumps at the edge of a step
    owner, near, far = row[smooth], near[smooth], far[smooth]
    inside, outside = points[owner, near], points[owner, far]
    slope = np.where(np.isfinite(inside) & (slopes[owner, near] != 0), slopes[owner, near], slopes[owner, far])

    def profile(index: Array, u0: Array) -> tuple[Array, Array]:
        fit = shots.through(u0, q[owner[index]], slope[index])
        slope[index] = fit.coef
        return fit.deviance, 2 * np.where(np.isinf(fit.coef), 0, fit.coef) * fit.score.sum(axis=1)

    low, high = (np.sqrt(np.maximum(deviance[owner, k] - least, 0)) for k in (near, far))
    share = np.clip((np.sqrt(threshold - least) - low) / (high - low), 0.01, 0.99)
    guess = np.tan((1 - share) * np.arctan(inside) + share * np.arctan(outside))
    crossings[smooth] = find_limits(profile, least, threshold, inside, outside, guess)

    sets = []
    for i in range(len(q)):
        bounds = crossings[row == i].tolist()
        bounds = [-np.inf, *bounds, np.inf] if within[i, 0] else bounds
        sets.append(list(zip(bounds[::2], bounds[1::2], strict=True)))
    return sets


def worst_point(shots: BinaryData, q: Array) -> Array:
    """Give, for each q, the stimulus at which the profile peaks: the best slope through it is 0."""
    score = shots.w * BINOMIAL.terms(shots.y, q[:, None] + np.zeros_like(shots.u), shots.link).score
    total = score.sum(axis=1)
    return (score @ shots.u) / np.where(np.abs(total) > FLAT, total, FLAT)


def _scan_points(shots: BinaryData, q: Array, threshold: float) -> Array:
    """Choose stimuli that include, for each q, the best and the worst: the profile is monotone between."""
    grid = np.tan(np.linspace(-np.pi / 2, np.pi / 2, 18)[1:-1])
    columns = [worst_point(shots, q)[:, None], np.tile(grid, (len(q), 1))]
    if not shots.separated:
        a, b = shots.full.coef[0]
        columns.append((q[:, None] - a) / (b if abs(b) > FLAT else FLAT))
    if not shots.single_optimum and len(curves := _curves_inside(shots, threshold)):
        reached = np.sort((q[:, None] - curves[:, 0]) / curves[:, 1], axis=1)
        columns.append(reached[:, np.linspace(0, len(curves) - 1, 24).round().astype(int)])
        columns.append(np.tile(np.quantile(shots.u, np.linspace(0, 1, 25)), (len(q), 1)))
    return np.hstack(columns)


def _step_predictor(shots: BinaryData, edge: Array) -> float:
    """Give the linear predictor that the shots at the edge of a step would choose for themselves."""
    w = shots.w * (shots.u == edge)
    with np.errstate(divide="ignore"):
        return float(shots.link(np.float64(w @ shots.y / w.sum())))


def _step_edges(shots: BinaryData, q: Array) -> tuple[Array, Array]:
    """Give the profile just outside and just inside each edge of the step, where it jumps."""
    direction, step = step_of(shots)
    outer = []
    for side, edge in ((1, step.start), (-1, step.end)):
        # With u0 just outside, a steep curve can move the edge's shots from q in one direction only.
        free = side * direction * (_step_predictor(shots, edge) - q) > 0
        at_q = shots.through(np.full(len(q), edge), q).deviance
        outer.append(np.where(free, shots.full.deviance[0], at_q))
    inner = np.full(len(q), shots.full.deviance[0])
    places = np.tile([step.start, step.start, step.end, step.end], (len(q), 1))
    return places, np.stack([outer[0], inner, inner, outer[1]], axis=1)


def _curves_inside(shots: BinaryData, threshold: float) -> Array:
    """Sample the (a, b) under the threshold. With several optima, a search must start from the outermost."""
    curves, deviance = shots.grid
    return curves[deviance < threshold]


def slope_limits(shots: BinaryData, threshold: float) -> Array:
    """Give the lower and upper limit of the slope b. For separated data one of them is infinite."""
    least, side = shots.full.deviance[0], np.array([-1.0, 1.0])
    limits = side * np.inf
    if shots.separated:
        direction, _ = step_of(shots)
        bounded = np.flatnonzero(side != direction)
        inside, guess = np.array([direction * np.inf]), np.array([float(direction)])
    else:
        bounded = np.arange(2)
        inside = np.full(2, shots.full.coef[0, 1])
        if not shots.single_optimum:
            slopes = np.append(_curves_inside(shots, threshold)[:, 1], inside[0])
            inside = np.array([slopes.min(), slopes.max()])
        guess = inside + side * np.sqrt((threshold - least) * shots.full.cov[0, 1, 1])

    def profile(index: Array, b: Array) -> tuple[Array, Array]:
        offset = b[:, None] * shots.u
        fit = shots.along(offset, np.ones_like(offset))
        return fit.deviance, -2 * fit.score @ shots.u

    limits[bounded] = find_limits(profile, least, threshold, inside, side[bounded] * np.inf, guess)
    return limits


def intercept_limits(shots: BinaryData, b: Array, threshold: float) -> Array:
    """Give the intercepts, shape (2, len(b)), at which curves of given slopes reach the threshold."""
    offset = np.tile(b, 2)[:, None] * shots.u
    best = shots.along(offset, np.ones_like(offset))
    side = np.repeat([-1.0, 1.0], len(b))
    limits = best.coef.copy()
    room = np.flatnonzero(best.deviance < threshold - 1e-8)

    def profile(index: Array, a: Array) -> tuple[Array, Array]:
        eta = a[:, None] + offset[room[index]]
        return shots.deviance(eta), -2 * BINOMIAL.terms(shots.y, eta, shots.link).score @ shots.w

    inside, side = best.coef[room], side[room]
    limits[room] = find_limits(profile, best.deviance[room], threshold, inside, side * np.inf, inside + side)
    return limits.reshape(2, -1)
