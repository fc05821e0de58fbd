"""Likelihood-ratio limits: finding where a profile deviance crosses a threshold.

================= ================================================================================
`scan_limits`     one profile with no derivative, on a grid
`find_limits`     a batch of profiles with derivatives, which can be evaluated anywhere
`trace_limits`    the same, where each fit needs a start from a fit nearby
`profile_limits`  linear combinations of the coefficients of a generalized linear model
================= ================================================================================

A limit that is not a finite number has one of two meanings:

* **-inf or inf: not reached.** The profile stays below the threshold as far as the search goes.
* **nan: outside the domain.** The restricted fits fail, or a mean leaves its range, before the threshold is reached.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy

from qrwidgets.core import scoring
from qrwidgets.core.arrays import Array, dot
from qrwidgets.core.chunks import each_in_chunks, in_chunks
from qrwidgets.core.families import Family
from qrwidgets.core.linalg import cross_product
from qrwidgets.core.links import Link
from qrwidgets.errors import ConvergenceError

Profile = Callable[[Array, Array], tuple[Array, Array]]
"""Takes the indices of some members of a batch and a point t for each; gives the deviance there and its slope in t."""

_UNBOUNDED = 1e15  # t is of order 1, so beyond this a change of 1 in t is nearly lost in rounding
_ROOT_TOLERANCE = 1e-6  # on the root of the deviance; one more Newton step is then taken, which squares the error
_LEAST_PROGRESS = 0.8  # Newton's method is trusted while each error is below this share of the last
_MOST_EVALUATIONS = 300  # enough to expand to `_UNBOUNDED` (32) and then bisect to the narrowest bracket (150)
_MOST_STRIDES = 30  # each failure halves the stride, so the edge of the domain is located to about 1e-9 of the move
_REFIT_TOLERANCE = 1e-8  # the deviance's error is the square of this, which is rounding
_MOST_REFIT_STEPS = 50  # from a start nearby Newton's method needs a few; a fit that fails is tried from nearer
_NEAR_ENOUGH = _REFIT_TOLERANCE / 10  # in half-widths; the restricted fit then has no step left to take
_MOST_CHORD_STEPS = 30  # enough to get so near if each halves the error; most gain a digit


def scan_limits(
    excess: Callable[[float], float], estimate: float, grid: Array, tolerance: float
) -> tuple[float, float]:
    """Go outwards along a grid from the estimate, and find the first root of `excess` on each side.

    Parameters
    ----------
    excess : callable
        The profile deviance minus the threshold. It is not finite outside the domain.
    estimate : float
        A point at which `excess` is negative.
    grid : array
        Increasing points.
    tolerance : float
        The absolute accuracy of the limits.

    Returns
    -------
    lower, upper : float
        Infinite if the grid ends first; nan if the domain does.
    """

    def first_root(points: Array, not_reached: float) -> float:
        inside = estimate
        for point in points:
            value = excess(point)
            if not math.isfinite(value):
                return math.nan
            if value > 0:
                return float(scipy.optimize.brentq(excess, inside, point, xtol=tolerance))
            inside = point
        return not_reached

    return first_root(grid[grid < estimate][::-1], -math.inf), first_root(grid[grid > estimate], math.inf)


def find_limits(
    profile: Profile,
    least: Array | float,
    threshold: Array | float,
    inside: Array,
    outside: Array,
    guess: Array,
) -> Array:
    """Solve ``profile(t) = threshold`` for each member of a batch, by Newton's method safeguarded by bisection.

    The equation is taken as ``r(t) = sqrt(threshold - least)``, where ``r = sqrt(profile - least)`` is nearly a
    straight line, with ``r' = profile' / (2 r)``. That needs about four fits for a limit. scipy's root finders take
    one problem at a time, or no derivative, and need about a dozen.

    Parameters
    ----------
    profile : callable
        See `Profile`. A deviance of nan counts as above the threshold, so the search can end at the domain's edge.
    least, threshold : float or array, shape (B,)
        The least deviance, and the deviance at the limit.
    inside, outside : array, shape (B,)
        Points where the profile is below and above the threshold. Either may be infinite.
    guess : array, shape (B,)
        A finite point between them. t should be scaled to be of order 1.

    Returns
    -------
    array, shape (B,)
        Infinite where the profile never reaches the threshold.
    """
    size = len(guess)
    limits = np.empty(size)
    if not size:
        return limits
    least = least + np.zeros(size)
    target = np.sqrt(threshold - least)
    sign = np.sign(outside - inside)  # lower limits are mirrored, so that every profile increases in t
    low, high, t = sign * inside, sign * outside, sign * guess
    active, last_error = np.arange(size), np.full(size, np.inf)

    for _ in range(_MOST_EVALUATIONS):
        deviance, slope = profile(active, sign * t)
        with np.errstate(all="ignore"):
            r = np.sqrt(np.maximum(deviance - least, 0.0))
            below, error = r < target, np.abs(r - target)
            low, high = np.where(below, t, low), np.where(below, high, t)
            width = high - low
            open_ended = np.isinf(width)

            expansion = 2 * (1 + np.abs(t))  # towards an infinite end, t about triples
            bisection = np.where(open_ended, np.where(below, t + expansion, t - expansion), low + width / 2)
            newton = t - (r - target) * 2 * r / (sign * slope)
            # A nearly flat profile sends Newton's step far beyond any point at which a fit is known to work.
            usable = (newton >= low) & (newton <= high) & (np.abs(newton - t) < 4 * expansion)
            next_t = np.where(usable & (error < _LEAST_PROGRESS * last_error), newton, bisection)

        solved = usable & (error < _ROOT_TOLERANCE)
        at_a_jump = width <= 1e-15 * np.abs(t) + 1e-30  # the bracket has closed to rounding; the last term is for t = 0
        done = solved | at_a_jump | (open_ended & (np.abs(t) > _UNBOUNDED))
        if done.any():
            answer = np.where(solved, newton, np.where(open_ended, np.copysign(np.inf, t), t))
            limits[active[done]] = (sign * answer)[done]
            if done.all():
                return limits
            keep = ~done
            active, sign, least, target = active[keep], sign[keep], least[keep], target[keep]
            low, high, next_t, error = low[keep], high[keep], next_t[keep], error[keep]
        t, last_error = next_t, np.where(np.isnan(error), np.inf, error)
    raise ConvergenceError("The search for a likelihood-ratio limit did not converge.")


def trace_limits(refit: Profile, size: int, guess: Array | None = None) -> Array:
    """Find both limits of profiles that are scaled to be 0 at t = 0, and 1 at the limits.

    A long move can start a fit outside the domain. Such a point is approached in shorter strides (continuation).

    Parameters
    ----------
    refit : callable
        See `Profile`. Members 0 to ``size - 1`` seek the lower limits, and the next `size` the upper ones. It starts
        each member from its last fit that converged, and gives nan if this one does not.
    size : int
        The number of profiles.
    guess : array, shape (2 size,), optional
        The first t to try: by default -1 for the lower limits, and 1 for the upper.

    Returns
    -------
    array, shape (2, size)
        t at the lower and the upper limits. Infinite if not reached; nan if the domain ends first.
    """
    side = np.repeat([-1.0, 1.0], size)
    last_fitted = np.zeros(2 * size)
    out_of_domain = np.zeros(2 * size, dtype=bool)

    def fit_at(members: Array, t: Array) -> tuple[Array, Array]:
        value, slope = refit(members, t)
        last_fitted[members] = np.where(np.isnan(value), last_fitted[members], t)
        return value, slope

    def profile(members: Array, t: Array) -> tuple[Array, Array]:
        value, slope = fit_at(members, t)
        failed = np.flatnonzero(np.isnan(value))
        stride = (t - last_fitted[members])[failed] / 2
        for _ in range(_MOST_STRIDES):
            if not len(failed):
                break
            retried, goal = members[failed], t[failed]
            arrives = np.abs(stride) >= np.abs(goal - last_fitted[retried])
            new_value, new_slope = fit_at(retried, np.where(arrives, goal, last_fitted[retried] + stride))
            # If the threshold is passed on the way out, the goal is beyond the limit, and the bracket needs no more.
            passed = (new_value > 1) & (stride * side[retried] > 0)
            value[failed] = np.where(arrives | passed, new_value, np.nan)
            slope[failed] = np.where(arrives, new_slope, np.nan)
            stride = stride * np.where(np.isnan(new_value), 0.5, 1.5)  # shorter after a failure, longer after a fit
            unsettled = np.isnan(value[failed])
            failed, stride = failed[unsettled], stride[unsettled]
        out_of_domain[members[failed]] = True
        value[failed] = slope[failed] = 1.0  # a value at the threshold ends their search
        return value, slope

    t = find_limits(profile, 0.0, 1.0, np.zeros(2 * size), side * np.inf, side if guess is None else guess)
    return np.where(out_of_domain, np.nan, t).reshape(2, -1)


def profile_limits(
    X: Array,
    y: Array,
    family: Family,
    link: Link,
    w: Array,
    offset: Array,
    coef: Array,
    C: Array,
    critical: float,
) -> Array:
    """Find where holding ``c' coef`` fixed raises the least deviance by `critical`, for each row c of C.

    With V the inverse information, Wald's half-width is ``h = sqrt(critical c' V c)``. The restricted fit at
    ``c' coef + t h`` has the offset ``eta + t X V c critical / h``, which would be its solution if the deviance were
    quadratic, and free coefficients that span the null space of c'. So the limits are near t = -1 and t = 1.
    Each search starts from `_approach_limits`, and seldom needs a second fit.

    Parameters
    ----------
    X, y, family, link, w, offset
        The model, as the engine takes it. X should be well conditioned.
    coef : array, shape (p,)
        Its maximum likelihood estimate.
    C : array, shape (k, p)
        The combinations.
    critical : float
        The critical value times the dispersion.

    Returns
    -------
    array, shape (2, k)
        Lower and upper limits. Infinite if not reached; nan if the domain ends first.
    """
    eta = X @ coef + offset
    terms = family.terms(y, eta, link)
    least_loss = family.least_loss(y)
    least = (terms.loss - least_loss) @ w
    V = np.linalg.inv(cross_product(X, (w * terms.expected)[None])[0])
    half_width = np.sqrt(dot(C @ V, C) * critical)

    # Each combination is in the batch twice: for its lower limit, and for its upper.
    n, p = X.shape
    side, rows = np.repeat([-1.0, 1.0], len(C)), np.tile(C / half_width[:, None], (2, 1))  # so t = rows (b - coef)
    coef_slope = critical * rows @ V

    def derivatives(moves: Array) -> tuple[Array, Array]:
        terms = family.terms(y, eta + moves @ X.T, link)
        return least + critical - (terms.loss - least_loss) @ w, (w * terms.score) @ X

    def approach(part: slice) -> Array:
        return _approach_limits(derivatives, V, rows[part], side[part], critical)

    moves = in_chunks(approach, len(rows), n + p)
    guess = dot(moves, rows)
    start = _free_part((moves - guess[:, None] * coef_slope)[:, None], rows)[:, 0]
    last_converged = np.zeros_like(start)

    def refit_chunk(members: Array, t: Array) -> tuple[Array, Array]:
        eta_slope = coef_slope[members] @ X.T
        fit = scoring.fit(
            _free_part(X, rows[members]), y, family, link, w=w, offset=eta + t[:, None] * eta_slope,
            start=start[members], newton=True, standardize=False,
            tolerance=_REFIT_TOLERANCE, max_iterations=_MOST_REFIT_STEPS,
        )  # fmt: skip
        last_converged[members[fit.converged]] = fit.coef[fit.converged]
        start[members] = last_converged[members]
        increase = np.where(fit.converged, fit.deviance - least, np.nan)
        slope = -2 * dot(fit.score, eta_slope)  # the free coefficients add nothing: their score is 0
        return increase / critical, slope / critical

    def refit(members: Array, t: Array) -> tuple[Array, Array]:
        value, slope = each_in_chunks(lambda part: refit_chunk(members[part], t[part]), len(members), n * p)
        return value, slope

    return C @ coef + trace_limits(refit, len(C), guess) * half_width


def _approach_limits(
    derivatives: Callable[[Array], tuple[Array, Array]], V: Array, C: Array, side: Array, critical: float
) -> Array:
    """Give the move of the coefficients from the estimate to near each limit, as a start for its restricted fit.

    At a limit on ``c' b``, the score g is a multiple of c, and the deviance's shortfall e from the threshold is 0.
    `derivatives` gives e and g. If the deviance were quadratic with the information V⁻¹, both would hold after::

        step = V (g + s c),   where s = ±sqrt((e + g' V g) / c' V c)

    The first step goes to Wald's limit. V is held at the estimate (the chord method), so the steps converge only
    linearly; but each costs n p operations, where Newton's costs n p². A member whose steps stop shrinking stays
    where the last shorter one began.
    """
    VC = C @ V
    variance = dot(VC, C)
    moves = (side * np.sqrt(critical / variance))[:, None] * VC
    active, trial, last_length = np.arange(len(C)), moves.copy(), np.full(len(C), critical)
    for _ in range(_MOST_CHORD_STEPS):
        with np.errstate(all="ignore"):  # outside the domain all is nan, which is not shorter
            e, g = derivatives(trial)
            Vg = g @ V
            s = (side[active] * np.sqrt((e + dot(g, Vg)) / variance[active]))[:, None]
            step = Vg + s * VC[active]
            length = dot(step, g + s * C[active])  # step' V⁻¹ step
        is_shorter = (length < last_length) & (side[active] * dot(trial, C[active]) > 0)
        moves[active[is_shorter]] = trial[is_shorter]
        goes_on = is_shorter & (length > _NEAR_ENOUGH**2 * critical)
        if not goes_on.any():
            break
        active, trial, last_length = active[goes_on], (trial + step)[goes_on], length[goes_on]
    return moves


def _free_part(A: Array, C: Array) -> Array:
    """Give A N for each row c of C, where the p - 1 columns of N are an orthonormal basis of the null space of c'.

    They are the last columns of Householder's reflection ``I - 2 v v'``, which takes c to the first axis. A has shape
    (n, p) or (B, n, p), and the answer (B, n, p - 1).
    """
    v = C / np.linalg.norm(C, axis=1, keepdims=True)
    v[:, 0] += np.copysign(1.0, v[:, 0])
    v /= np.linalg.norm(v, axis=1, keepdims=True)
    return A[..., 1:] - (A @ (2 * v[:, :, None])) * v[:, None, 1:]
