"""The one engine: penalised, weighted scoring with an offset and step halving, for a batch of problems.

It minimises ``deviance(coef) + coef' P coef``. With u the score and W the information of each
observation, every step solves::

    (X' W X + P) step = X' u - P coef

Fisher scoring takes the expected information for W, and Newton's method the observed. If X and P are
banded, as a spline's are, so is the system.

References
----------
Collins, J. C. (2012). *Quantal Response: Practical Sensitivity Testing*, ARL-TR-6022, appendix E.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qrwidgets.core.arrays import Array, dot, members
from qrwidgets.core.banded import BandedPenalty, BandedRows
from qrwidgets.core.families import Family
from qrwidgets.core.linalg import (
    Standardization,
    cross_product,
    product,
    solve_positive,
    transposed_product,
)
from qrwidgets.core.links import Link

_MOST_HALVINGS = 40
_MOST_FISHER_STEPS = 30  # after these, Newton's method takes over: Fisher scoring can crawl or circle
_LONGEST_STEP = 10.0  # relative to the linear predictor; a flat tail can propose a step of 1e100
_SHORT_STEP = 1e-6  # below this the gain in deviance is lost in rounding, so it is not tested


class Iterate(NamedTuple):
    """One row of the iteration trace."""

    coef: Array
    deviance: Array
    halvings: Array


@dataclass(frozen=True, eq=False)
class Solution:
    """The engine's answer. Every array has a leading batch axis, of length 1 for a single problem.

    Nothing here is an estimate unless `converged` says so.
    """

    standard_coef: Array
    """(B, p): the coefficients of the standardised columns."""
    deviance: Array
    """(B,): without the penalty."""
    eta: Array
    """(B, n)"""
    score: Array
    """(B, n): d loglik / d eta, prior weights included."""
    weight: Array
    """(B, n): the diagonal of W, prior weights included."""
    converged: Array
    """(B,)"""
    iterations: Array
    """(B,)"""
    standardization: Standardization | None
    trace: tuple[Iterate, ...]

    @property
    def coef(self) -> Array:
        """(B, p): the coefficients of the columns as they were given."""
        return _unstandardize(self.standardization, self.standard_coef)


class _State(NamedTuple):
    coef: Array
    eta: Array
    loss: Array
    objective: Array
    score: Array
    expected: Array
    observed: Array


class _Problem(NamedTuple):
    X: Any  # X and the penalty are both arrays, or both banded
    y: Array
    w: Array
    offset: Array
    penalty: Any
    family: Family
    link: Link
    newton: bool

    def select(self, index: Array) -> "_Problem":
        X, y, w, offset, penalty = self[:5]
        penalty = None if penalty is None else members(penalty, index, 2)
        rows = members(y, index), members(w, index), members(offset, index)
        return _Problem(members(X, index, 2), *rows, penalty, self.family, self.link, self.newton)

    def at(self, coef: Array) -> _State:
        eta = product(self.X, coef) + self.offset
        terms = self.family.terms(self.y, eta, self.link, self.newton)
        objective = loss = dot(terms.loss, self.w)
        if self.penalty is not None:
            objective = loss + dot(coef, product(self.penalty, coef))
        return _State(coef, eta, loss, objective, terms.score, terms.expected, terms.weight)

    def solve(self, weight: Array, score: Array, coef: Array) -> Array:
        information, gradient = (
            cross_product(self.X, self.w * weight),
            transposed_product(self.X, self.w * score),
        )
        if self.penalty is not None:
            information, gradient = information + self.penalty, gradient - product(self.penalty, coef)
        return solve_positive(information, gradient)

    def step(self, state: _State) -> Array:
        step = self.solve(state.observed, state.score, state.coef)
        failed = ~np.isfinite(step)
        if failed.any():  # the observed information can be indefinite, and either can underflow to 0
            step = np.where(failed, self.solve(state.expected + 1e-200, state.score, state.coef), step)
        return step


def fit(
    X: Array | BandedRows,
    y: Array,
    family: Family,
    link: Link,
    *,
    w: Array | None = None,
    offset: Array | None = None,
    penalty: Array | BandedPenalty | None = None,
    start: Array | None = None,
    newton: bool = False,
    standardize: bool = True,
    tolerance: float = 1e-10,
    max_iterations: int = 100,
    trace: bool = False,
) -> Solution:
    """Fit a generalized linear model, or a batch of them.

    Parameters
    ----------
    X : array, shape (n, p) or (B, n, p), or BandedRows
        Model matrix.
    y : array, shape (n,) or (B, n)
        Responses; proportions for the binomial family.
    family, link
        The distribution and the link.
    w, offset : array, shape (n,) or (B, n), optional
        Prior weights, and a known part of the linear predictor.
    penalty : array, shape (p, p) or (B, p, p), or BandedPenalty if X is banded, optional
        The matrix P. A penalised problem is not standardised: its basis is the caller's choice.
    start : array, shape (p,) or (B, p), optional
        First coefficients. By default they come from the responses.
    newton : bool
        Take Newton steps from the start, not only if 30 Fisher steps do not converge.
    standardize : bool
        Iterate on centred, orthogonal columns. Turn it off only if X is well conditioned.
    tolerance : float
        Stop when a full step would change no linear predictor by more than this, relative to its
        size. Separated data never pass that test, whereas their deviance does settle.
    max_iterations : int
        Give up after this many steps.
    trace : bool
        Record every iterate.

    Returns
    -------
    Solution
    """
    n = X.shape[-2]
    y = np.asarray(y, dtype=float)
    w = np.ones(n) if w is None else w
    offset = np.zeros(n) if offset is None else offset
    batched: list[tuple[Any, int]] = [(X, 2), (y, 1), (w, 1), (offset, 1), (penalty, 2), (start, 1)]
    size = max((len(a) for a, ndim in batched if a is not None and a.ndim > ndim), default=1)

    standardization = None
    if standardize and penalty is None and not isinstance(X, BandedRows):
        standardization = Standardization.of(X)
        X = standardization.apply(X)
        if start is not None:
            start = np.linalg.solve(standardization.matrix, start[..., None])[..., 0]
    problem = _Problem(X, y, w, offset, penalty, family, link, newton)

    with np.errstate(all="ignore"):  # a step out of the domain gives nan, and is halved
        state = _first_state(problem, start, size)
        unit = 1.0 if link.unitless else np.abs(link(_average(np.abs(family.start(y, w)), w))) + 1e-300
        final, converged, iterations, history = _iterate(problem, state, unit, tolerance, max_iterations, trace)
        least = dot(np.atleast_2d(family.least_loss(y)), w)
        score, weight = w * final.score, w * (final.observed if newton else final.expected)
    steps = tuple(Iterate(_unstandardize(standardization, c), loss - least, h) for c, loss, h in history)
    deviance = np.maximum(final.loss - least, 0.0)
    return Solution(final.coef, deviance, final.eta, score, weight, converged, iterations, standardization, steps)


def _iterate(
    problem: _Problem, state: _State, unit: Array | float, tolerance: float, max_iterations: int, trace: bool
) -> tuple[_State, Array, Array, list[tuple[Array, Array, Array]]]:
    size = len(state.coef)
    final = state
    active = np.arange(size)  # members drop out as they finish, so that the slowest does not cost B times
    converged, iterations = np.zeros(size, dtype=bool), np.zeros(size, dtype=int)
    history = [(state.coef.copy(), state.loss.copy(), np.zeros(size, dtype=int))] if trace else []

    for iteration in range(max_iterations + 1):
        if iteration == _MOST_FISHER_STEPS and not problem.newton:
            problem, final = problem._replace(newton=True), final._replace(observed=final.observed.copy())
            state = problem.at(state.coef)
        step = problem.step(state)
        scale = np.abs(state.eta) + (unit if isinstance(unit, float) else members(unit, active))
        change = np.abs(product(problem.X, step))
        length = _row_max(change / scale)
        going = (length > tolerance) & np.isfinite(length + state.objective) & (iteration < max_iterations)

        if not going.all():
            done = np.flatnonzero(~going)
            converged[active[done]] = (length[done] <= tolerance) & np.isfinite(state.objective[done])
            iterations[active[done]] = iteration
            if len(done) == size:
                final = state
                break
            if state is not final:
                _store(final, active[done], _select(state, done))
            if len(done) == len(active):
                break
            keep = np.flatnonzero(going)
            problem, state, active = problem.select(keep), _select(state, keep), active[keep]
            step, length, change, scale = step[keep], length[keep], change[keep], scale[keep]

        if length.max() > _LONGEST_STEP:
            step *= np.minimum(1, _LONGEST_STEP * _row_max(scale) / _row_max(change))[:, None]
        state, halvings = _descend(problem, state, step, length)
        if trace:
            row = history[-1][0].copy(), history[-1][1].copy(), np.zeros(size, dtype=int)
            row[0][active], row[1][active], row[2][active] = state.coef, state.loss, halvings
            history.append(row)
    return final, converged, iterations, history


def _descend(problem: _Problem, state: _State, step: Array, length: Array) -> tuple[_State, Array]:
    """Take the step, halved as often as it takes to lower the objective."""
    ceiling = np.where(length < _SHORT_STEP, np.inf, state.objective + 1e-13 * np.abs(state.objective))
    new = problem.at(state.coef + step)
    halvings = np.zeros(len(step), dtype=int)
    worse = np.flatnonzero(~(new.objective < ceiling))
    for _ in range(_MOST_HALVINGS):
        if not len(worse):
            return new, halvings
        halvings[worse] += 1
        shorter = problem.select(worse).at(state.coef[worse] + step[worse] / 2.0 ** halvings[worse, None])
        _store(new, worse, shorter)
        worse = worse[~(shorter.objective < ceiling[worse])]
    _store(new, worse, _select(state, worse))
    return new, halvings


def _first_state(problem: _Problem, start: Array | None, size: int) -> _State:
    """Start where asked; else from means near the responses; else, out of the domain, from their average."""
    n, p = problem.X.shape[-2:]
    if start is not None:
        return problem.at(start + np.zeros((size, p)))
    family, link, zero = problem.family, problem.link, np.zeros((size, p))

    mu = _first_means(problem)
    eta = link(mu) + np.zeros((size, n))
    terms = family.terms(problem.y, eta, link)
    state = problem.at(problem.solve(terms.expected, terms.expected * (eta - problem.offset) + terms.score, zero))

    mu = _average(mu, problem.w)
    eta = link(mu)
    weight = family.terms(mu, eta, link).expected + np.zeros((size, n))
    flat = problem.at(problem.solve(weight, weight * (eta - problem.offset), zero))
    worse = np.flatnonzero(~np.isfinite(state.objective) | (flat.objective < state.objective))
    _store(state, worse, _select(flat, worse))
    return state


def _first_means(problem: _Problem) -> Array:
    """Give means near the responses. A normal response can be 0 or less where the link allows only positive means."""
    mu = problem.family.start(problem.y, problem.w)
    if problem.link.mean_range[0] <= problem.family.mean_range[0]:
        return mu
    return np.where(mu > 0, mu, 0.01 * _average(np.abs(mu), problem.w))


def _average(values: Array, w: Array) -> Array:
    return (values * w).sum(axis=-1, keepdims=True) / w.sum(axis=-1, keepdims=True)


def _row_max(values: Array) -> Array:
    # numpy reduces a short last axis row by row, which is several times slower than by columns.
    return np.ascontiguousarray(values.T).max(axis=0) if values.shape[1] < len(values) else values.max(axis=1)


def _select(state: _State, index: Array) -> _State:
    return _State(*(field[index] for field in state))


def _store(state: _State, index: Array, part: _State) -> None:
    for field, values in zip(state, part, strict=True):
        field[index] = values


def _unstandardize(standardization: Standardization | None, coef: Array) -> Array:
    return coef if standardization is None else product(standardization.matrix, coef)
