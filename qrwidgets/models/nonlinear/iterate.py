"""The iterations that minimise a sum of squares: four from the textbook, in batches, and MINPACK's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from qrwidgets.core.arrays import Array
from qrwidgets.core.chunks import chunks
from qrwidgets.models.nonlinear.problem import Linearization, Problem

METHODS = {
    "minpack": "MINPACK",
    "gauss-newton": "Gauss-Newton",
    "halving": "step halving",
    "marquardt": "Marquardt",
    "steepest": "steepest descent",
}

_MOST_RETRIES = 40  # halvings leave 1e-12 of a step: if that still raises the sum of squares, the iteration is stuck
_FIRST_DAMPING = 1e-3  # small beside the scaled J'J's diagonal of 1, so that the first trial is nearly Gauss-Newton's
_LEAST_DAMPING = 1e-24  # below the square of any singular value that counts; at 0, it could never grow again
_OUT_OF_DOMAIN = 1e155  # a residual whose square overflows, so that MINPACK rejects the step and shortens it
_MINPACK_TOLERANCES = {"ftol": 1e-14, "xtol": 1e-15}  # at the level of rounding: `Linearization.converged` decides
_REFINED_COSINE = 1e-11  # between the residuals and J's columns; it leaves the estimates good to about ten digits
_MOST_REFINEMENTS = 20  # with large residuals, Gauss-Newton steps converge only linearly


@dataclass(frozen=True, eq=False)
class Trace:
    """The points that one iteration visited, shape (steps + 1, p)."""

    coef: Array
    shortening: dict[str, Array]
    """The "halvings" or the "damping" of the step to each point, if the method has them."""

    def to_frame(self, problem: Problem) -> pd.DataFrame:
        """Give each point with its sum of squares, and whether the iteration could stop there."""
        deviance = [float(problem.deviance(point)) for point in self.coef]
        converged = [bool(problem.linearize(point).converged) for point in self.coef]
        rest = pd.DataFrame({"deviance": deviance, **self.shortening, "converged": converged})
        return pd.concat([pd.DataFrame(self.coef, columns=list(problem.names)), rest], axis=1).rename_axis("step")


def trace(problem: Problem, start: Array, method: str, max_steps: int) -> Trace:
    """Run one iteration, whether or not it converges."""
    if method == "minpack":
        return Trace(minpack(problem, start, max_steps), {})
    history = [(start, 0, 0.0)]
    _iterate(problem, start[None], method, max_steps, history)
    points, retries, damping = map(np.array, zip(*history, strict=True))
    if method == "gauss-newton":
        return Trace(points, {})
    return Trace(points, {"damping": damping} if method == "marquardt" else {"halvings": retries})


def descend(problem: Problem, starts: Array, method: str, max_steps: int) -> tuple[Array, Array]:
    """Iterate from many starts, shape (B, p), a batch at a time. Give the last points, and whether each converged."""
    ends, converged = np.empty(starts.shape), np.empty(len(starts), dtype=bool)
    for batch in chunks(len(starts), problem.numbers_per_point):
        ends[batch], converged[batch] = _iterate(problem.for_members(batch), starts[batch], method, max_steps)
    return ends, converged


def _iterate(
    problem: Problem, starts: Array, method: str, max_steps: int, history: list[tuple[Array, int, float]] | None = None
) -> tuple[Array, Array]:
    """Run the Gauss-Newton iteration, or a relative, on a batch. It minimises ``S(b) = Σ w (y - f(b))²``.

    1. Linearise: ``r = sqrt(w) (y - f(b))`` and ``J = sqrt(w) ∂f/∂b``.
    2. Stop if the normal equations ``J'r = 0`` hold.
    3. Find the step d. Gauss-Newton solves ``J'J d = J'r``, Marquardt solves ``(J'J + λ diag(J'J)) d = J'r``, and
       steepest descent goes along ``J'r``.
    4. While ``S(b + d) > S(b)``, halve d; or, for Marquardt, multiply λ by 10 and solve again. The method
       "gauss-newton" leaves this out.
    5. Move: ``b ← b + d``, and ``λ ← λ / 10``.

    `history` receives the first member's points, each with its number of retries in (4) and its λ.
    """
    coef, converged = np.array(starts, dtype=float), np.zeros(len(starts), dtype=bool)
    damping = np.full(len(starts), _FIRST_DAMPING)
    active = np.arange(len(starts))
    for taken in range(max_steps + 1):
        part = problem.for_members(active)
        local = part.linearize(coef[active])  # (1)

        converged[active] = local.converged  # (2)
        unfinished = ~local.stationary & np.isfinite(local.deviance)
        if taken == max_steps or not unfinished.any():
            break

        step = _step(local, method, damping[active])  # (3)
        step, retries = _shortened(part, coef[active], step, local, method, damping[active], unfinished)  # (4)

        moving = unfinished & (retries < _MOST_RETRIES)
        active, step, retries = active[moving], step[moving], retries[moving]
        if not len(active):
            break
        coef[active] += step  # (5)
        if history is not None:
            history.append((coef[0].copy(), retries[0], damping[0] * 10.0 ** retries[0]))
        damping[active] = np.maximum(damping[active] * 10.0 ** (retries - 1), _LEAST_DAMPING)
    return coef, converged


def _step(local: Linearization, method: str, damping: Array) -> Array:
    with np.errstate(all="ignore"):
        if method == "steepest":
            return local.steepest_step()
        return local.step(damping if method == "marquardt" else 0.0)


def _shortened(
    problem: Problem, coef: Array, step: Array, local: Linearization, method: str, damping: Array, unfinished: Array
) -> tuple[Array, Array]:
    """Shorten each unfinished member's step until it does not raise the sum of squares, and count the retries."""
    retries = np.zeros(len(coef), dtype=int)
    if method == "gauss-newton":
        return step, retries
    too_long = np.flatnonzero(unfinished)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_RETRIES):
            deviance = problem.for_members(too_long).deviance(coef[too_long] + step[too_long])
            too_long = too_long[deviance > local.deviance_bound[too_long]]
            if not len(too_long):
                break
            retries[too_long] += 1
            if method == "marquardt":
                step[too_long] = local.step(damping * 10.0**retries)[too_long]
            else:
                step[too_long] /= 2
    return step, retries


def minpack(problem: Problem, start: Array, max_steps: int) -> Array:
    """Run MINPACK's scaled trust-region form of Marquardt's method. Give the points that it accepted."""
    points, root_w = [start], np.sqrt(problem.w)
    unit = float(np.abs(root_w * problem.y).max()) or 1.0  # from a start of zeros, its first step is of order 1

    def residuals(coef: Array) -> Array:
        r = problem.residuals(coef) / unit
        return r if np.isfinite(r @ r) else np.full(len(r), _OUT_OF_DOMAIN)

    def jacobian(coef: Array) -> Array:
        if not np.array_equal(coef, points[-1]):  # MINPACK asks for derivatives only at a point that it has accepted
            points.append(coef.copy())
        J = problem.derivatives(coef)[1] * (-root_w / unit)[:, None]
        return np.where(np.isfinite(J), J, 0.0)

    evaluations = 100 + 2 * max_steps  # it limits evaluations, not steps, and a rejected step costs one too
    with np.errstate(all="ignore"):
        last = scipy.optimize.leastsq(
            residuals, start.copy(), Dfun=jacobian, full_output=True, maxfev=evaluations, **_MINPACK_TOLERANCES
        )[0]
    if not np.array_equal(last, points[-1]) and np.isfinite(last).all():
        points.append(last)
    return np.array(points[: max_steps + 1])


def refine(problem: Problem, coef: Array) -> tuple[Array, Linearization]:
    """Take full Gauss-Newton steps for as long as they bring ``J'r`` nearer to 0.

    The sum of squares is so flat at its minimum that comparing its values finds only half of the digits.
    """
    local = problem.linearize(coef)
    for _ in range(_MOST_REFINEMENTS):
        if local.projection_norm <= _REFINED_COSINE * np.sqrt(local.deviance):
            break
        with np.errstate(all="ignore"):
            trial = coef + local.step()
        at_trial = problem.linearize(trial)
        if at_trial.deviance > local.deviance_bound or at_trial.projection_norm >= local.projection_norm:
            break
        coef, local = trial, at_trial
    return coef, local
