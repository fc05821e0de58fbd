"""The likelihood of a generalized linear mixed model, by Laplace's approximation or adaptive quadrature.

Write eta = X b + A u, with A = Z L and u standard normal. The likelihood is the integral over u of exp(-h / 2),
where h = -2 log p(y | u) + u' u. Laplace's method replaces h by its quadratic expansion at its minimum, the mode::

    -2 log likelihood = h(mode) + log|H|,    H = I + A' W A

W holds each row's observed information in eta, and `schur` inverts H. Where each group has one effect, Gauss-Hermite
nodes at ``mode + node / sqrt(H)`` correct this to any accuracy.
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
from qrwidgets.models.glm.problem import Problem
from qrwidgets.models.mixed import newton, schur
from qrwidgets.models.mixed.covariance import Covariance

# Central differences in quantities of order 1. Their truncation error is about the square of the step.
_STEP = 1e-4
_ETA_STEP = _STEP / 10  # W is differentiated inside the gradient, which the Hessian differentiates once more
_LEAST_ETA = 1e-3  # of the coefficients' unit: keeps a step that is relative to eta from being 0

_LARGEST_PARAMETER = 500  # some parameters are logarithms, and exp overflows at 710
_MODE_TOLERANCE = 1e-12  # in u. The Hessian divides the mode's error by _STEP, so this is as tight as rounding allows
_LAST_MODE_STEP = 1e-7  # Newton's method squares the error, so the step after one this short is only rounding

# BFGS need only come near; Newton's method then decides whether there is a minimum.
_BFGS_OPTIONS = {"gtol": 1e-9, "maxiter": 100}
_OUTSIDE = 1e10  # a deviance a row that is worse than any real one: BFGS's line search needs a finite value
_NEWTON_TOLERANCE = 1e-11  # looser than the linear model's, since parts of the gradient are differences
_NEWTON_STEPS = 30  # each takes two gradients a parameter, and from so near a few are enough

_LARGE_THETA = 1e3  # times the mean count: the variance is then 0.1% above Poisson's


class _Iterate(NamedTuple):
    """A point in the search for the mode."""

    loss: float
    """h at u."""
    u: Array
    eta: Array
    terms: Terms


class _Mode(NamedTuple):
    problem: Problem
    """With theta as the parameters have it."""
    w: Array
    """The prior weights, over the dispersion."""
    A: Array
    u: Array
    eta: Array
    terms: Terms
    H_inverse: schur.EffectCovariance
    value: float
    """Laplace's -2 log likelihood."""


class _Quadrature(NamedTuple):
    """What quadrature changes. The defaults are Laplace's method, which is quadrature with one node."""

    correction: float = 0.0
    """To -2 log likelihood."""
    score: Array | float = 0.0
    """(n,): the average score over the nodes, less that at the mode."""
    moment: Array | float = 0.0
    """(n, 1): the same for the score times u."""
    d_mode: Array | float = 0.0
    """(q,): the derivative of -2 log likelihood in the nodes' centre."""
    d_log_det: Array | float = 1.0
    """(n,): its derivative in log H of the row's group."""


class Maximum(NamedTuple):
    """The maximum likelihood estimates."""

    problem: Problem
    """With the estimated theta."""
    coef: Array
    parameters: Array
    cov: Array
    """Of the coefficients and the parameters together."""
    effects: Array
    """The conditional modes."""
    eta: Array
    deviance: float
    """-2 log likelihood."""
    quadrature_error: float
    """How far twice as many nodes move the deviance; 0 for Laplace's method."""


class Likelihood:
    """-2 log likelihood, as a function of x.

    x holds the coefficients in multiples of `unit`, then the covariance's parameters, then log theta if that is free.
    """

    def __init__(self, problem: Problem, covariance: Covariance, nodes: int, unit: float, free_theta: bool) -> None:
        self._problem, self._covariance, self._layout = problem, covariance, covariance.layout
        self._unit, self._free_theta = unit, free_theta
        self._p = problem.X.shape[1]
        self._nodes, weights = special.roots_hermitenorm(nodes)
        self._log_weights = np.log(weights / weights.sum()) + self._nodes**2 / 2
        self._last_mode = np.zeros(self._layout.size)

    def split(self, x: Array) -> tuple[Array, Array]:
        """Give the coefficients and the covariance's parameters."""
        p = self._p
        return self._unit * x[:p], x[p : p + len(self._covariance.start)]

    def value(self, x: Array) -> float:
        """Give -2 log likelihood; infinite outside the domain."""
        mode = self.mode(x)
        return math.inf if mode is None else mode.value + self._quadrature(mode).correction

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        """Give the value with its gradient, which allows for the mode and H moving with the parameters.

        With s the scores, the derivatives in each row's eta and in its row of A are::

            t     = dW/deta * diag(A H⁻¹ A')        log|H| moves with eta, through W     (1)
            v     = H⁻¹ A' t                        and so with the mode                 (2)
            d_eta = t - W A v - 2 s                                                      (3)
            d_A   = d_eta u' + s v' + 2 W A H⁻¹                                          (4)

        The gradient is X' d_eta in the coefficients, and Z' d_A in L. Quadrature adds the terms of `_Quadrature`.
        """
        if (mode := self.mode(x)) is None:
            return math.inf, np.full(len(x), np.nan)
        layout, covariance, A = self._layout, self._covariance, mode.A
        nodes = self._quadrature(mode)
        s = mode.w * mode.terms.score
        W = mode.w * mode.terms.weight
        AH = np.einsum("nij,nj->ni", mode.H_inverse.entries(layout.index), A)  # A H⁻¹

        t = nodes.d_log_det * self._weight_slope(mode) * (AH * A).sum(axis=1)  # (1)
        v = mode.H_inverse.times(layout.transposed_times(A, t) + nodes.d_mode)  # (2)
        d_eta = t - W * layout.times(A, v) - 2 * s  # (3)
        d_A = d_eta[:, None] * mode.u[layout.index] + s[:, None] * v[layout.index]  # (4)
        d_A += 2 * (nodes.d_log_det * W)[:, None] * AH

        d_L = covariance.Z.T @ (d_A - 2 * nodes.moment)
        gradient = list(self._unit * (d_eta - 2 * nodes.score) @ mode.problem.X)
        gradient += [covariance.factors[0].unit * d_L[pair] for pair in covariance.column_pairs()]
        for step in _STEP * np.eye(len(x))[len(gradient) :]:  # the dispersion, or theta
            gradient.append((self.value(x + step) - self.value(x - step)) / (2 * _STEP))
        return mode.value + nodes.correction, np.array(gradient)

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        """Give the gradient and the Hessian."""
        hessian = newton.jacobian(lambda near: self.value_and_gradient(near)[1], x, np.full(len(x), _STEP))
        return self.value_and_gradient(x)[1], (hessian + hessian.T) / 2

    def mode(self, x: Array) -> _Mode | None:
        """Minimise h by Newton's steps ``H⁻¹ (A' s - u)``; None if it has no minimum in the domain."""
        if not (np.abs(x[self._p :]) < _LARGEST_PARAMETER).all():
            return None
        layout, problem = self._layout, self._problem
        if self._free_theta:
            problem = replace(problem, family=NegativeBinomial(math.exp(x[-1])))
        coef, parameters = self.split(x)
        dispersion = self._covariance.dispersion(parameters)
        w = problem.w / dispersion
        A = self._covariance.Z @ self._covariance.root(parameters)
        fixed_part = problem.X @ coef + problem.offset
        least_loss = problem.family.least_loss(problem.y)

        H_inverse: schur.EffectCovariance | None = None
        log_det, last_length = math.nan, math.inf

        def at(u: Array) -> _Iterate:
            eta = fixed_part + layout.times(A, u)
            terms = problem.family.terms(problem.y, eta, problem.link, observed=True)
            h = float(w @ (terms.loss - least_loss) + u @ u)
            return _Iterate(h if math.isfinite(h) else math.inf, u, eta, terms)

        def propose(state: _Iterate) -> tuple[Array, float]:
            nonlocal H_inverse, log_det, last_length
            try:
                H_inverse, log_det = schur.invert(layout, A, w * state.terms.weight)
            except np.linalg.LinAlgError:  # away from the mode, the observed information can be negative
                H_inverse, _ = schur.invert(layout, A, w * state.terms.expected)
                log_det = math.nan
            step = H_inverse.times(layout.transposed_times(A, w * state.terms.score) - state.u)
            if last_length < _LAST_MODE_STEP:
                return step, 0.0
            last_length = float(np.abs(step).max(initial=0.0))
            return step, last_length

        start = min(at(self._last_mode), at(np.zeros(layout.size)), key=lambda state: state.loss)
        try:
            best, converged = optimize.minimize(start, propose, lambda state, step: at(state.u + step), _MODE_TOLERANCE)
        except np.linalg.LinAlgError:
            return None
        if not converged or H_inverse is None:
            return None
        self._last_mode = best.u
        value = best.loss + log_det - 2 * problem.loglik(0.0, dispersion)
        return _Mode(problem, w, A, best.u, best.eta, best.terms, H_inverse, value) if math.isfinite(value) else None

    def _weight_slope(self, mode: _Mode) -> Array:
        """Give dW/deta, by a central difference."""
        problem = mode.problem
        step = _ETA_STEP if problem.link.unitless else _ETA_STEP * (np.abs(mode.eta) + _LEAST_ETA * self._unit)
        above = problem.family.terms(problem.y, mode.eta + step, problem.link, observed=True).weight
        below = problem.family.terms(problem.y, mode.eta - step, problem.link, observed=True).weight
        return mode.w * (above - below) / (2 * step)

    def _quadrature(self, mode: _Mode) -> _Quadrature:
        """Multiply each group's Laplace likelihood by ``sum of weight * exp((node² - h(u) + h(mode)) / 2)``."""
        if len(self._nodes) == 1:
            return _Quadrature()
        problem, groups = mode.problem, self._layout.size
        group, a = self._layout.index[:, 0], mode.A[:, 0]
        sd = np.sqrt(mode.H_inverse.times(np.ones(groups)))

        # The derivatives are averages over the nodes, each weighted by its share of its group's likelihood. They are
        # summed a node at a time, so that memory does not grow with the nodes. No share overflows: h is least at the
        # mode.
        factor, slope, spread = np.zeros((3, groups))
        score, moment = np.zeros((2, len(a)))
        for node, log_weight in zip(self._nodes, self._log_weights, strict=True):
            shift = node * sd
            u = mode.u + shift
            terms = problem.family.terms(problem.y, mode.eta + a * shift[group], problem.link)
            excess = np.bincount(group, mode.w * (terms.loss - mode.terms.loss), groups) + u**2 - mode.u**2
            share = np.where(np.isfinite(excess), np.exp(log_weight - excess / 2), 0.0)
            scores = share[group] * np.where(np.isfinite(terms.loss + terms.score), mode.w * terms.score, 0.0)
            descent = np.bincount(group, a * scores, groups) - share * u  # -share dh/du / 2
            factor += share
            score += scores
            moment += scores * u[group]
            slope += descent
            spread += descent * shift

        score_at_mode = mode.w * mode.terms.score
        return _Quadrature(
            correction=-2 * float(np.log(factor).sum()),
            score=score / factor[group] - score_at_mode,
            moment=(moment / factor[group] - score_at_mode * mode.u[group])[:, None],
            d_mode=-2 * slope / factor,
            d_log_det=(1 + spread / factor)[group],
        )


def maximize(problem: Problem, covariance: Covariance, coef: Array, nodes: int, free_theta: bool) -> Maximum:
    """Maximise the likelihood, starting from the coefficients of the model without random effects."""
    n, p = problem.X.shape
    unit = covariance.factors[0].unit if covariance.factors else 1.0
    start = np.r_[coef / unit, covariance.start]
    if free_theta:  # first at its limit, the Poisson distribution
        problem = replace(problem, family=NegativeBinomial())
    likelihood, finite_theta = Likelihood(problem, covariance, nodes, unit, free_theta=False), False
    with np.errstate(all="ignore"):
        x, hessian = _minimize(likelihood, start, n)
        if free_theta:  # theta stays infinite unless a little extra variance fits better than none
            with_theta = Likelihood(problem, covariance, nodes, unit, free_theta=True)
            log_large_theta = math.log(_LARGE_THETA * problem.y.mean())
            if with_theta.value(np.r_[x, log_large_theta]) < likelihood.value(x):
                likelihood, finite_theta = with_theta, True
                x, hessian = _minimize(likelihood, np.r_[start, min(log_large_theta, 1.0)], n)
        x[p : len(start)] = covariance.snapped_to_zero(x[p : len(start)])
        mode, deviance = likelihood.mode(x), likelihood.value(x)
        error = 0.0
        if nodes > 1:
            error = abs(Likelihood(problem, covariance, 2 * nodes, unit, finite_theta).value(x) - deviance)
    assert mode is not None
    coef, parameters = likelihood.split(x)
    units = np.r_[np.full(p, unit), np.ones(len(parameters))]
    cov = _covariance(hessian, p)[: len(units), : len(units)] * np.outer(units, units)
    effects = covariance.scale_effects(parameters, mode.u)
    return Maximum(mode.problem, coef, parameters, cov, effects, mode.eta, deviance, error)


def _covariance(hessian: Array, p: int) -> Array:
    """Give ``2 H⁻¹`` by way of the Schur complement, so that only the variances may have a flat direction."""
    try:
        inverse = linalg.cho_solve(linalg.cho_factor(hessian[:p, :p]), np.eye(p))
    except linalg.LinAlgError as error:
        raise ConvergenceError("The likelihood is flat in some coefficients. Drop a term.") from error
    # The derivative of x in the variance parameters, when the coefficients are kept at their best.
    J = np.r_[-inverse @ hessian[:p, p:], np.eye(len(hessian) - p)]
    cov = J @ newton.covariance(J.T @ hessian @ J) @ J.T
    cov[:p, :p] += 2 * inverse
    return cov


def _minimize(likelihood: Likelihood, start: Array, n: int) -> tuple[Array, Array]:
    """Come near with cheap quasi-Newton steps, and finish with Newton's. Give x and the Hessian."""

    def per_row(x: Array) -> tuple[float, Array]:
        value, gradient = likelihood.value_and_gradient(x)
        return (value / n, gradient / n) if np.isfinite(gradient.sum()) else (_OUTSIDE, np.zeros(len(x)))

    near = scipy.optimize.minimize(per_row, start, jac=True, method="BFGS", options=_BFGS_OPTIONS).x
    x, hessian, converged = newton.minimize(
        likelihood.value, likelihood.derivatives, near, _NEWTON_TOLERANCE, _NEWTON_STEPS
    )
    if not converged:
        raise ConvergenceError(
            "The likelihood of the mixed model did not converge. Drop a random term, make slopes independent "
            "with ||, or use a link that keeps every mean in its range, such as log or logit."
        )
    return x, hessian
