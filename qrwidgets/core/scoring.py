"""The engine: Fisher scoring, or iteratively reweighted least squares (IRLS), for generalized linear models.

Read `_iterate` first: it is the algorithm, with its equations. `fit` is the entry point. Every array has a leading
batch axis, so that many models are fitted at once; `qrwidgets.core.batch` keeps track of them, and
`qrwidgets.core.chunks` says how many at a time. If X and the penalty are banded, as a spline's are, so is the system
that each step solves.

References
----------
Collins, J. C. (2012). *Quantal Response: Practical Sensitivity Testing*, ARL-TR-6022, appendix E.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from qrwidgets.core.arrays import Array, dot
from qrwidgets.core.banded import BandedPenalty, BandedRows
from qrwidgets.core.batch import Batch, Iterate, Models, Point, batch_size, keep, member_size, row_max
from qrwidgets.core.chunks import each_in_chunks
from qrwidgets.core.families import Family
from qrwidgets.core.linalg import Standardization, cross_product, product, solve_positive, transposed_product
from qrwidgets.core.links import Link
from qrwidgets.core.optimize import MOST_HALVINGS

_MOST_FISHER_STEPS = 30  # Fisher scoring usually needs under 10, but converges only linearly, and can cycle
_LONGEST_STEP = 10.0  # relative to the largest |eta|; where the likelihood is flat, a step of 1e100 can be proposed
_LOSS_ROUNDING = 1e-13  # the relative rounding error of the objective, which is a sum of n terms
# Near the minimum, a change d in eta lowers the objective by about d². Below this change the gain would be lost in
# `_LOSS_ROUNDING`, so the step is taken untested. (`optimize.minimize` has less exact losses, and a larger cut-off.)
_UNTESTED_CHANGE = 1e-6
_LEAST_WEIGHT = 1e-200  # keeps X' W X invertible when W underflows to 0, and leaves room for its inverse


def _iterate(models: Models, point: Point, batch: Batch, tolerance: float) -> Point:
    """Minimise the penalised deviance over the coefficients b, from a starting point.

    With link g, variance function V, unit deviance d, prior weights w and penalty matrix P (0 by default)::

        (1) linear predictor   eta = X b + offset
        (2) mean               mu = g⁻¹(eta), with mu' = d mu / d eta
        (3) objective          D(b) = sum of w d(y, mu), plus b' P b
        (4) weights            W = w mu'² / V(mu)
        (5) working response   z = eta + r, with the working residual r = (y - mu) / mu'
        (6) least squares      (X' W X + P) step = X' W r - P b
        (7) stopping rule      max |X step| / (|eta| + unit) <= tolerance
        (8) step halving       b <- b + step / 2^k, for the least k that lowers D

    (6) is the textbook's regression of z on X, ``(X' W X + P) (b + step) = X' W (z - offset)``, with the current b
    taken from both sides. In this form z is needed only as ``W r = W (z - eta) = w (y - mu) mu' / V(mu)``, the score.
    That product is finite in the tails, where W underflows and z overflows, and keeps its digits as the step goes to 0.
    Newton's method is the same loop with the observed information for W, and the same product W r.

    In (7), the unit is 1, or a typical size of eta if that has the response's units. In (8), a very long step is
    capped first, and a very short one is taken untested.
    """
    for iteration in itertools.count():
        W = models.w * point.weight  # (4) the weights
        Wr = models.w * point.score  # (5) the working response z, as W (z - eta)
        step = _weighted_least_squares(models, W, Wr, point.coef)  # (6)
        step = _fisher_step_where_singular(models, point, step)

        change = _relative_change(models, point.eta, step)
        converged = change <= tolerance  # (7)
        active = batch.retire(point, change, converged, iteration)
        if not len(active):
            break
        models, point, step, change = keep(active, models, point, step, change)

        point, halvings = _halve_until_lower(models, point, step, change)  # (8), with (1) to (3) at each trial
        batch.trace(point, halvings)
        models, point = _newton_if_slow(models, point, iteration)
    return batch.end()


def _evaluate(models: Models, coef: Array) -> Point:
    """Evaluate the likelihood at some coefficients. `Family.terms` has the formulas in mu."""
    eta = product(models.X, coef) + models.offset  # (1)
    terms = models.family.terms(models.y, eta, models.link, observed=models.newton)  # (2) mu, and what follows from it
    loss = dot(terms.loss, models.w)
    objective = loss if models.penalty is None else loss + dot(coef, product(models.penalty, coef))  # (3)
    return Point(coef, eta, loss, objective, terms.score, terms.expected, terms.weight)


def _weighted_least_squares(models: Models, W: Array, Wr: Array, coef: Array) -> Array:
    """Solve (6) for the step from `coef`; nan for a member whose matrix is not positive definite."""
    XWX = cross_product(models.X, W)
    XWr = transposed_product(models.X, Wr)
    if models.penalty is None:
        return solve_positive(XWX, XWr)
    return solve_positive(XWX + models.penalty, XWr - product(models.penalty, coef))


def _relative_change(models: Models, eta: Array, step: Array) -> Array:
    """Give the left side of (7). Separated data never make it small, whereas their deviance does settle."""
    return row_max(np.abs(product(models.X, step)) / (np.abs(eta) + models.eta_unit))


def _halve_until_lower(models: Models, point: Point, step: Array, change: Array) -> tuple[Point, Array]:
    """Take the step of (8), and give the new point and k. A member that no step improves stays where it is."""
    if change.max() > _LONGEST_STEP:
        step = _capped(models, point.eta, step)
    ceiling = np.where(change < _UNTESTED_CHANGE, np.inf, point.objective + _LOSS_ROUNDING * np.abs(point.objective))
    full = _evaluate(models, point.coef + step)
    worse = np.flatnonzero(~(full.objective < ceiling))  # outside the domain the objective is nan, which is worse

    halvings, parts = np.zeros(len(step), dtype=int), []
    for k in range(1, MOST_HALVINGS + 1):
        if not len(worse):
            break
        shorter = _evaluate(models.select(worse), point.coef[worse] + step[worse] / 2.0**k)
        halvings[worse] = k
        parts.append((worse, shorter))
        worse = worse[~(shorter.objective < ceiling[worse])]
    if len(worse):
        parts.append((worse, point.select(worse)))
    return full.replaced(parts), halvings


# Safeguards, which well-behaved data never need.


def _capped(models: Models, eta: Array, step: Array) -> Array:
    """Shorten a step that would move eta by more than `_LONGEST_STEP` times its largest value."""
    allowed = _LONGEST_STEP * row_max(np.abs(eta) + models.eta_unit)
    proposed = row_max(np.abs(product(models.X, step)))
    return step * np.minimum(1, allowed / proposed)[:, None]


def _fisher_step_where_singular(models: Models, point: Point, step: Array) -> Array:
    """Replace a step that does not exist: the observed information can be indefinite, and either can underflow."""
    exists = np.isfinite(step)
    if exists.all():
        return step
    W = models.w * (point.expected + _LEAST_WEIGHT)
    return np.where(exists, step, _weighted_least_squares(models, W, models.w * point.score, point.coef))


def _newton_if_slow(models: Models, point: Point, iteration: int) -> tuple[Models, Point]:
    """Change from Fisher scoring to Newton's method after `_MOST_FISHER_STEPS` steps."""
    if models.newton or iteration + 1 < _MOST_FISHER_STEPS:
        return models, point
    models = models._replace(newton=True)
    return models, _evaluate(models, point.coef)


# Starting values.


def _default_start(models: Models, size: int) -> Point:
    """Start from means near the responses; or from their average, if that fits better or they leave the domain."""
    family, link, w = models.family, models.link, models.w
    n, p = models.X.shape[-2:]
    origin = np.zeros((size, p))  # from b = 0, (6) is the regression of z itself

    mu = family.start(models.y, w)
    if link.mean_range[0] > family.mean_range[0]:  # a normal response can be 0 or less, where the link has no mean
        mu = np.where(mu > 0, mu, 0.01 * _average(np.abs(mu), w))  # any small positive mean will do
    eta = link(mu) + np.zeros((size, n))
    terms = family.terms(models.y, eta, link)
    Wz = w * (terms.expected * (eta - models.offset) + terms.score)
    near = _evaluate(models, _weighted_least_squares(models, w * terms.expected, Wz, origin))

    mu = _average(mu, w)
    eta = link(mu)
    weight = family.terms(mu, eta, link).expected + np.zeros((size, n))
    Wz = w * (weight * (eta - models.offset))  # with y = mu, z is eta
    flat = _evaluate(models, _weighted_least_squares(models, w * weight, Wz, origin))

    use_flat = np.flatnonzero(~np.isfinite(near.objective) | (flat.objective < near.objective))
    return near.replaced([(use_flat, flat.select(use_flat))]) if len(use_flat) else near


def _eta_unit(y: Array, w: Array, family: Family, link: Link) -> Array:
    """Give the unit in (7): 1, or the size of eta at the average response if eta has the response's units."""
    if link.unitless:
        return np.ones(1)
    return np.abs(link(_average(np.abs(family.start(y, w)), w))) + 1e-300  # positive even if every response is 0


def _average(values: Array, w: Array) -> Array:
    return (values * w).sum(axis=-1, keepdims=True) / w.sum(axis=-1, keepdims=True)


# The entry point.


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
        Record every iterate. The members then step together, and not a chunk at a time.

    Returns
    -------
    Solution
    """
    n, p = X.shape[-2:]
    y = np.asarray(y, dtype=float)
    w = np.ones(n) if w is None else w
    offset = np.zeros(n) if offset is None else offset

    standardization = None
    if standardize and penalty is None and not isinstance(X, BandedRows):
        standardization = Standardization.of(X)
        X = standardization.apply(X)
        if start is not None:
            start = np.linalg.solve(standardization.matrix, start[..., None])[..., 0]

    with np.errstate(all="ignore"):  # a step out of the domain gives nan, and is halved
        models = Models(X, y, w, offset, penalty, family, link, newton, _eta_unit(y, w, family, link))
        size = batch_size(models, start)
        starts = None if start is None else start + np.zeros((size, p))
        history: list[Iterate] = []

        def solve(part: slice) -> tuple[Array, ...]:
            chunk = models.select(part)
            first = _default_start(chunk, part.stop - part.start) if starts is None else _evaluate(chunk, starts[part])
            batch = Batch(first, max_iterations, trace)
            end = _iterate(chunk, first, batch, tolerance)
            least_loss = dot(np.atleast_2d(family.least_loss(chunk.y)), chunk.w)
            for coef, loss, halvings in batch.history:
                history.append(Iterate(_unstandardize(standardization, coef), loss - least_loss, halvings))
            deviance = np.maximum(end.loss - least_loss, 0.0)
            score, weight = chunk.w * end.score, chunk.w * (end.weight if newton else end.expected)
            return end.coef, deviance, end.eta, score, weight, batch.converged, batch.iterations

        coef, deviance, eta, score, weight, converged, iterations = (
            solve(slice(0, size)) if trace else each_in_chunks(solve, size, member_size(models))
        )
    return Solution(coef, deviance, eta, score, weight, converged, iterations, standardization, tuple(history))


def _unstandardize(standardization: Standardization | None, coef: Array) -> Array:
    return coef if standardization is None else product(standardization.matrix, coef)
