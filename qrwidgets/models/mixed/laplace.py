"""The likelihood of a generalized linear mixed model, by Laplace's approximation or adaptive quadrature.

Write eta = X b + A u, with A = Z L and u standard normal. The likelihood is the integral over u of exp(-h / 2),
where h = -2 log p(y | u) + u' u. Laplace's method puts a parabola at the lowest point of h::

    -2 log likelihood = h(mode) + log|H|,    H = I + A' W A

Where each group has one effect, Gauss-Hermite nodes at mode + node / sqrt(H) correct this to any accuracy.
The gradient is exact: it follows the mode and H as they move with the parameters.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy
from scipy import linalg, special

from qrwidgets.core import optimize
from qrwidgets.core.arrays import Array
from qrwidgets.core.families import NegativeBinomial, Terms
from qrwidgets.errors import ConvergenceError
from qrwidgets.models.glm.estimate import Problem
from qrwidgets.models.mixed import newton
from qrwidgets.models.mixed.covariance import Covariance
from qrwidgets.models.mixed.estimate import Estimate, linearize

_STEP = 1e-4  # of a central difference


class _Effects(NamedTuple):
    loss: float
    """h at u."""
    u: Array
    eta: Array
    terms: Terms


class _Mode(NamedTuple):
    problem: Problem
    w: Array
    """The prior weights, over the dispersion."""
    A: Array
    u: Array
    eta: Array
    terms: Terms
    inverse: list[Array]
    """The blocks of H^-1."""
    value: float
    """Laplace's -2 log likelihood."""


class _Nodes(NamedTuple):
    """What quadrature changes. The defaults are Laplace's method, which is quadrature with one node."""

    correction: float = 0.0
    score: Array | float = 0.0
    """(n,): the average score over the nodes, less that at the mode."""
    moment: Array | float = 0.0
    """(n, 1): the same for the score times u."""
    in_mode: Array | float = 0.0
    """(q,): the derivative of -2 log likelihood in the nodes' centre."""
    in_log_det: Array | float = 1.0
    """(n,): its derivative in log H of the row's group."""


class Likelihood:
    """-2 log likelihood, in the coefficients, then the covariance's parameters, then log theta if that is free."""

    def __init__(self, problem: Problem, covariance: Covariance, nodes: int, unit: float, free_theta: bool) -> None:
        self._problem, self._covariance, self._unit, self._free_theta = problem, covariance, unit, free_theta
        self._layout, self._p = covariance.layout, problem.X.shape[1]
        self._nodes, weights = special.roots_hermitenorm(nodes)
        self._log_weights = np.log(weights / weights.sum()) + self._nodes**2 / 2
        self._u = np.zeros(self._layout.size)

    def split(self, x: Array) -> tuple[Array, Array]:
        """Give the coefficients and the covariance's parameters."""
        return self._unit * x[: self._p], x[self._p : len(x) - self._free_theta]

    def value(self, x: Array) -> float:
        """Give -2 log likelihood; infinite outside the domain."""
        mode = self.mode(x)
        return math.inf if mode is None else mode.value + self._quadrature(mode).correction

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        """Give the value with its gradient."""
        if (mode := self.mode(x)) is None:
            return math.inf, np.full(len(x), np.nan)
        layout, covariance, problem, A = self._layout, self._covariance, mode.problem, mode.A
        nodes, score, W = self._quadrature(mode), mode.w * mode.terms.score, mode.w * mode.terms.observed
        h = _STEP / 10 * (1.0 if problem.link.unitless else np.abs(mode.eta) + 1e-3 * self._unit)
        above, below = (problem.family.terms(problem.y, mode.eta + d, problem.link, True).observed for d in (h, -h))
        solved = np.einsum("nij,nj->ni", layout.entries(mode.inverse, layout.index), A)
        through_W = nodes.in_log_det * mode.w * (above - below) / (2 * h) * (solved * A).sum(axis=1)
        through_mode = layout.apply(mode.inverse, layout.transposed_times(A, through_W) + nodes.in_mode)
        in_eta = through_W - W * layout.times(A, through_mode) - 2 * score
        in_A = in_eta[:, None] * mode.u[layout.index] + score[:, None] * through_mode[layout.index]
        in_L = covariance.Z.T @ (in_A + 2 * (nodes.in_log_det * W)[:, None] * solved - 2 * nodes.moment)
        gradient = list(self._unit * (in_eta - 2 * nodes.score) @ problem.X)
        gradient += [covariance.factors[0].unit * in_L[pair] for pair in covariance.pairs()]
        for step in _STEP * np.eye(len(x))[len(gradient) :]:  # the dispersion, or theta
            gradient.append((self.value(x + step) - self.value(x - step)) / (2 * _STEP))
        return mode.value + nodes.correction, np.array(gradient)

    def slopes(self, x: Array) -> tuple[Array, Array]:
        """Give the gradient and the Hessian."""
        hessian = newton.jacobian(lambda near: self.value_and_gradient(near)[1], x, np.full(len(x), _STEP))
        return self.value_and_gradient(x)[1], (hessian + hessian.T) / 2

    def mode(self, x: Array) -> _Mode | None:
        """Find the lowest point of h by Newton's method, from the last one; None if there is none in the domain."""
        (coef, parameters), layout, problem = self.split(x), self._layout, self._problem
        if not (np.abs(x[self._p :]) < 500).all():
            return None
        if self._free_theta:
            problem = replace(problem, family=NegativeBinomial(math.exp(x[-1])))
        dispersion = self._covariance.errors.variance(self._covariance.own(parameters))
        A, w = self._covariance.Z @ self._covariance.root(parameters), problem.w / dispersion
        fixed, least = problem.X @ coef + problem.offset, problem.family.least_loss(problem.y)

        inverse: list[Array] = []
        log_det, last = math.nan, math.inf

        def at(u: Array) -> _Effects:
            eta = fixed + layout.times(A, u)
            terms = problem.family.terms(problem.y, eta, problem.link, True)
            h = float(w @ (terms.loss - least) + u @ u)
            return _Effects(h if math.isfinite(h) else math.inf, u, eta, terms)

        def propose(state: _Effects) -> tuple[Array, float]:
            nonlocal inverse, log_det, last
            try:
                inverse, log_det = self._invert(A, w * state.terms.observed)
            except np.linalg.LinAlgError:  # away from the mode, the observed information can be negative
                inverse, log_det = self._invert(A, w * state.terms.expected)[0], math.nan
            step = layout.apply(inverse, layout.transposed_times(A, w * state.terms.score) - state.u)
            before, last = last, float(np.abs(step).max(initial=0.0))
            return step, 0.0 if before < 1e-7 else last  # a step after one so short is only rounding

        start = min(at(self._u), at(0 * self._u), key=lambda state: state.loss)
        try:
            (h, u, eta, terms), found = optimize.minimize(start, propose, lambda state, step: at(state.u + step), 1e-12)
        except np.linalg.LinAlgError:
            return None
        if not found:
            return None
        self._u, value = u, h + log_det - 2 * problem.loglik(0.0, dispersion)
        return _Mode(problem, w, A, u, eta, terms, inverse, value) if math.isfinite(value) else None

    def _invert(self, A: Array, weight: Array) -> tuple[list[Array], float]:
        """Give the blocks of H^-1, and log|H|."""
        H = [gram + np.eye(gram.shape[-1]) for gram in self._layout.gram(A, weight)]
        log_det = sum(2 * np.log(np.linalg.cholesky(block).diagonal(0, 1, 2)).sum() for block in H)
        return [np.linalg.inv(block) for block in H], float(log_det)

    def _quadrature(self, mode: _Mode) -> _Nodes:
        if len(self._nodes) == 1:
            return _Nodes()
        problem, group, a, size = mode.problem, self._layout.index[:, 0], mode.A[:, 0], self._layout.size
        away = self._nodes[:, None] * np.sqrt(self._layout.apply(mode.inverse, np.ones(size)))
        u, rise, scores = mode.u + away, np.zeros_like(away), np.zeros((len(away), len(a)))
        for k, shift in enumerate(away):
            terms = problem.family.terms(problem.y, mode.eta + a * shift[group], problem.link)
            rise[k] = np.bincount(group, mode.w * (terms.loss - mode.terms.loss), size) + u[k] ** 2 - mode.u**2
            scores[k] = np.where(np.isfinite(terms.loss + terms.score), mode.w * terms.score, 0.0)
        log_terms = np.where(np.isfinite(rise), self._log_weights[:, None] - rise / 2, -np.inf)
        total = special.logsumexp(log_terms, axis=0)
        share = np.exp(log_terms - total)
        scores *= share[:, group]
        slope = np.array([np.bincount(group, a * row, size) for row in scores]) - share * u
        score = scores.sum(axis=0) - mode.w * mode.terms.score
        moment = (scores * u[:, group]).sum(axis=0) - mode.w * mode.terms.score * mode.u[group]
        in_log_det = 1 + (slope * away).sum(axis=0)
        return _Nodes(-2 * float(total.sum()), score, moment[:, None], -2 * slope.sum(axis=0), in_log_det[group])


def maximum_likelihood(problem: Problem, covariance: Covariance, coef: Array, nodes: int, free_theta: bool) -> Estimate:
    """Maximise the likelihood, starting from the coefficients of the model without random effects."""
    unit = covariance.factors[0].unit if covariance.factors else 1.0
    start = np.r_[coef / unit, covariance.start]
    if free_theta:
        problem = replace(problem, family=NegativeBinomial())
    likelihood = Likelihood(problem, covariance, nodes, unit, False)
    with np.errstate(all="ignore"):
        x, hessian = _minimize(likelihood, start, len(problem.y))
        if free_theta:  # theta is infinite unless a little extra variance, of 0.1% or so, fits better than none
            wider, large = Likelihood(problem, covariance, nodes, unit, True), math.log(1e3 * problem.y.mean())
            if wider.value(np.r_[x, large]) < likelihood.value(x):
                likelihood = wider
                x, hessian = _minimize(wider, np.r_[start, min(large, 1.0)], len(problem.y))
        kept = slice(len(coef), len(start))
        x[kept] = covariance.snapped(x[kept])
        mode, value = likelihood.mode(x), likelihood.value(x)
        finer = Likelihood(problem, covariance, 2 * nodes, unit, len(x) > len(start)).value(x) if nodes > 1 else value
    rough = (
        f"{nodes} nodes are too few here: twice as many move the deviance by {abs(finer - value):.2g}. Raise nodes=."
    )
    assert mode is not None
    coef, parameters = likelihood.split(x)
    scale = np.r_[np.full(len(coef), unit), np.ones(len(parameters))]
    cov = _covariance(hessian, len(coef))[: len(scale), : len(scale)] * np.outer(scale, scale)
    L = covariance.root(parameters)
    effects = covariance.layout.apply([shape.spread(L)[None] for shape in covariance.layout.shapes], mode.u)
    linear = linearize(mode.problem, mode.eta, covariance, restricted=False)
    return Estimate(
        mode.problem.family, linear, coef, effects, parameters, cov, (value,), (rough,) * (abs(finer - value) > 0.01)
    )


def _covariance(hessian: Array, p: int) -> Array:
    """Invert the Hessian by blocks. Only the variances may have a flat direction, which is left out."""
    try:
        inverse = linalg.cho_solve(linalg.cho_factor(hessian[:p, :p]), np.eye(p))
    except linalg.LinAlgError as error:
        raise ConvergenceError("The likelihood is flat in some coefficients. Drop a term.") from error
    follow = np.r_[-inverse @ hessian[:p, p:], np.eye(len(hessian) - p)]
    cov = follow @ newton.covariance(follow.T @ hessian @ follow) @ follow.T
    cov[:p, :p] += 2 * inverse
    return cov


def _minimize(likelihood: Likelihood, start: Array, n: int) -> tuple[Array, Array]:
    """Come near with cheap quasi-Newton steps, and finish with Newton's."""

    def average(x: Array) -> tuple[float, Array]:
        value, gradient = likelihood.value_and_gradient(x)
        return (value / n, gradient / n) if np.isfinite(gradient.sum()) else (1e10, np.zeros(len(x)))

    near = scipy.optimize.minimize(average, start, jac=True, method="BFGS", options={"gtol": 1e-9, "maxiter": 100}).x
    x, hessian, converged = newton.minimize(likelihood.value, likelihood.slopes, near, 1e-11, 30)
    if not converged:
        raise ConvergenceError(
            "The likelihood of the mixed model did not converge. Drop a random term, make slopes independent "
            "with ||, or use a link that keeps every mean in its range, such as log or logit."
        )
    return x, hessian
