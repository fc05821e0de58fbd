"""The profile deviance of one standard deviation or correlation: the least deviance while that parameter is held.

A covariance matrix is fitted as L L', with L lower triangular. Its variables are first turned so that the one or two
in question come first. With standard deviations s1 and s2, and the correlation sin(a), their rows of L are then::

    s1          0
    s2 sin(a)   s2 cos(a)

So to hold a parameter is to hold one coordinate, and the others are minimised without constraints.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from qrwidgets.core.arrays import Array
from qrwidgets.core.profile import trace_limits
from qrwidgets.models.mixed.covariance import CholeskyFactor, Covariance, ScaledErrors
from qrwidgets.models.mixed.estimate import Estimate
from qrwidgets.models.mixed.laplace import Likelihood
from qrwidgets.models.mixed.linear import LinearProblem

# A logarithm or a logit reaches its bound only at infinity. This far out, it counts as being there.
_FAR_LOG_VARIANCE = 16.0  # below its estimate: the standard deviation is then 0.0003 of its own
_FAR_LOGIT = 12.0  # rho is then within about 1e-5 of its bound

# Each refit starts at an earlier one, but clear of the places where a gradient is 0 without a minimum.
_OFF_ZERO = 0.3  # standard errors, for an entry on the diagonal of L
_NEAR = 5.0  # in a logarithm or a logit: the gradient still has about 1% of its usual size
_LARGE_THETA = 100  # times the mean count: the variance is then 1% above Poisson's

# With few rows, there can be one local minimum where the errors explain the scatter, and one where the effects do.
_OTHER_LOG_VARIANCE = 2.0  # each limit is tried again with the errors' variance 7 times smaller, and 7 times larger
BETTER_FIT = 1e-3  # in the deviance: far more than the iterations leave

# Gradients, in coordinates whose Hessian is about I. The deviance is within about their square of its minimum.
_TOLERANCE = 1e-5
_ACCEPTED = 2e-3  # where rounding stops the line search sooner
_OUTSIDE = 1e10  # a rise in the deviance beyond any real one: BFGS's line search needs a finite value


class Parameter(NamedTuple):
    """A standard deviation or a correlation."""

    part: int
    """The position of its random term. The errors come after the last."""
    entry: tuple[int, ...]
    """(i,) for the standard deviation of the part's variable i, (i, j) for a correlation, and () for rho."""


class Limits(NamedTuple):
    """The ends of a profile-likelihood interval."""

    values: Array
    """(2,): lower and upper; nan where the refits fail first."""
    at_bound: Array
    """(2,): whether the profile stays below the threshold to the end of the parameter's range."""
    improvement: float
    """The most by which any refit's deviance was below the estimate's."""
    quadrature_error: float
    """How far twice as many nodes move the deviance at the limits."""


def profile_limits(estimate: Estimate, parameter: Parameter, critical: float) -> Limits:
    """Find where holding a parameter raises the least deviance by `critical`.

    A correlation's two standard deviations must have lower limits above 0: it has no meaning where one is 0.
    """
    coordinates = _Coordinates(estimate, parameter)
    with np.errstate(all="ignore"):
        profile = _Profile(coordinates, critical)
        t = trace_limits(profile.refit, 1)[:, 0]
        if profile.finds_better_fit(t):
            t = trace_limits(profile.refit, 1, np.where(np.isfinite(t), t, [-1, 1]))[:, 0]
        held = (profile.centre + t * profile.half_width).clip(*coordinates.range)
        ends = [coordinates.to_model(z)[0] for z in profile.last]
        error = max(map(coordinates.deviance.quadrature_error, ends))
    return Limits(np.array([*map(coordinates.natural, held)]), held == coordinates.range, profile.improvement, error)


class _Deviance:
    """The deviance less its minimum, under a covariance that is the estimate's in other coordinates.

    Its argument x is that of `laplace.Likelihood`; or, for a linear model, the covariance's parameters alone.
    """

    def __init__(self, estimate: Estimate, covariance: Covariance, parameters: Array) -> None:
        self._least, self._model = estimate.trace[-1], _model(estimate, covariance, estimate.nodes)
        self._finer = _model(estimate, covariance, 2 * estimate.nodes) if estimate.nodes > 1 else None
        self.start, self.first = parameters, 0
        self.most_log_theta = math.inf
        if isinstance(self._model, Likelihood):
            self.start, self.first = (
                np.r_[estimate.standard_coef / _unit(covariance), parameters],
                len(estimate.standard_coef),
            )
        if estimate.theta_estimated and estimate.theta is not None:
            self.most_log_theta = math.log(_LARGE_THETA * estimate.problem.y.mean())
            self.start = np.r_[self.start, min(math.log(estimate.theta), self.most_log_theta)]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        """Give both; they are not finite outside the domain."""
        try:
            if isinstance(self._model, Likelihood):
                value, gradient = self._model.value_and_gradient(x)
            else:
                value, gradient = self._model.at(x).criterion, self._model.at(x).derivatives()[0]
        except (np.linalg.LinAlgError, OverflowError):
            return math.inf, np.full(len(x), np.nan)
        return value - self._least, gradient

    def hessian(self, x: Array) -> Array:
        """Give the second derivatives."""
        if isinstance(self._model, Likelihood):
            return self._model.derivatives(x)[1]
        return self._model.at(x).derivatives()[1]

    def quadrature_error(self, x: Array) -> float:
        """Give how far twice as many nodes move the deviance; 0 if there is no quadrature."""
        if isinstance(self._model, Likelihood) and isinstance(self._finer, Likelihood):
            return abs(self._finer.value(x) - self._model.value(x))
        return 0.0


class _Coordinates:
    """Coordinates z, of which the parameter is one. They are those of `_Deviance`, except for a correlation.

    There, the first three entries of L give way to log s1, log s2 and the angle a.

    Attributes
    ----------
    start : array
        The estimate.
    held : int
        The parameter's position.
    range : array, shape (2,)
        The least and the greatest value of that coordinate.
    other_starts : list of array
        Points far from the estimate, from which another local minimum may be found.
    diagonal : list of int
        The positions of the entries on the diagonal of some L.
    """

    def __init__(self, estimate: Estimate, parameter: Parameter) -> None:
        self._entry = parameter.entry
        covariance, parameters, leading = _turned(estimate, parameter)
        self.deviance = _Deviance(estimate, covariance, parameters)
        self.start = self.deviance.start.copy()

        parts = [*covariance.factors, covariance.errors]
        firsts = self.deviance.first + np.cumsum([0, *(len(part.start) for part in parts)])
        self._part, self.held = parts[parameter.part], int(firsts[parameter.part])
        self.diagonal = [
            int(first + j)
            for part, first in zip(parts, firsts, strict=False)
            if isinstance(part, CholeskyFactor)
            for j in np.flatnonzero(part.rows == part.columns)
        ]

        # A refit starts between these.
        self.lowest_start, self.highest_start = np.full(len(self.start), -np.inf), np.full(len(self.start), np.inf)
        self.highest_start[-1] = self.deviance.most_log_theta
        afresh = self.start.copy()
        afresh[firsts[0] : firsts[-1]] = covariance.start
        self.other_starts = [afresh]
        if isinstance(errors := covariance.errors, ScaledErrors):
            if not errors.fixed:
                step = _OTHER_LOG_VARIANCE * (np.arange(len(afresh)) == firsts[-2])
                self.other_starts = [afresh - step, afresh + step]
                self.lowest_start[firsts[-2]] = self.start[firsts[-2]] - _NEAR
            if errors.repeats is not None:
                self.lowest_start[firsts[-1] - 1], self.highest_start[firsts[-1] - 1] = -_NEAR, _NEAR
        if len(covariance.start) == 1:  # no other variance can take the held one's place
            self.other_starts = []

        if isinstance(self._part, CholeskyFactor):
            self._leading = self._part.unit * leading  # takes the first entries of L to the data's units
            self.range = np.array([0.0, np.inf])
            if len(self._entry) == 2:
                self._use_angle()
        elif self._entry:
            self.range = np.array([self.start[self.held] - _FAR_LOG_VARIANCE, np.inf])
        else:
            self.held = int(firsts[-1] - 1)
            self.range = np.array([-_FAR_LOGIT, _FAR_LOGIT])
            self.start[self.held] = self.start[self.held].clip(*self.range)

    def _use_angle(self) -> None:
        self._corner = slice(self.held, self.held + 3)
        L = np.zeros((2, 2))
        L[np.tril_indices(2)] = self.start[self._corner]
        first, second = self._leading @ L
        s1, s2 = np.linalg.norm(first), np.linalg.norm(second)
        angle = math.atan2(np.sign(first[0]) * second[0], abs(second[1]))
        self._signs = np.where([first[0] < 0, second[1] < 0], -1.0, 1.0)  # of L's columns, which L L' does not see
        self.start[self._corner] = math.log(s1), math.log(s2), angle
        for z in self.other_starts:
            z[self._corner] = self.start[self._corner]
        self.diagonal = [j for j in self.diagonal if j not in (self.held, self.held + 2)]
        self.held, self.range = self.held + 2, np.array([-math.pi / 2, math.pi / 2])

    def to_model(self, z: Array) -> tuple[Array, Array]:
        """Give x, and its derivatives in z."""
        x, jacobian = z.copy(), np.eye(len(z))
        if len(self._entry) == 2:
            (s1, s2), angle = np.exp(z[self._corner][:2]), z[self.held]
            first = np.array([[s1, 0], [0, 0]])
            second = s2 * np.array([[0, 0], [np.sin(angle), np.cos(angle)]])
            turned = s2 * np.array([[0, 0], [np.cos(angle), -np.sin(angle)]])
            slopes = np.linalg.solve(self._leading, np.array([first, second, turned]) * self._signs)
            jacobian[self._corner, self._corner] = slopes[:, *np.tril_indices(2)].T
            x[self._corner] = jacobian[self._corner, self._corner][:, :2].sum(axis=1)
        return x, jacobian

    def natural(self, held: float) -> float:
        """Turn the held coordinate into the standard deviation or the correlation."""
        if math.isnan(held):
            return math.nan
        if isinstance(self._part, CholeskyFactor):
            return math.sin(held) if len(self._entry) == 2 else float(abs(self._leading[0, 0]) * held)
        if self._entry:
            return 0.0 if held == self.range[0] else math.sqrt(self._part.variance(np.array([held])))
        return self._part.rho(np.array([math.copysign(math.inf, held) if held in self.range else held]))


class _Profile:
    """The profile as `trace_limits` takes it: the rise in the deviance over `critical`, at ``centre + t half_width``.

    Were the deviance quadratic, with the Hessian H, the free coordinates would move by ``-H[f, f]⁻¹ H[f, held]`` for
    each unit of the held one, and the limits would be at t = -1 and 1. That gives each refit its start.
    """

    def __init__(self, coordinates: _Coordinates, critical: float) -> None:
        self._coordinates, self._critical = coordinates, critical
        z, held = coordinates.start, coordinates.held
        self._free = np.arange(len(z)) != held
        x, jacobian = coordinates.to_model(z)
        H = np.nan_to_num(jacobian.T @ coordinates.deviance.hessian(x) @ jacobian)

        # 1 is a large change in any coordinate, so adding I limits the steps only along flat directions.
        curvatures, axes = np.linalg.eigh(H[self._free][:, self._free])
        self._whitening = axes / np.sqrt(np.abs(curvatures) + 1)
        self._path = np.ones(len(z))
        self._path[self._free] = -self._whitening @ self._whitening.T @ H[self._free, held]
        self._least_start = _OFF_ZERO * np.sqrt(2 / (np.abs(H.diagonal()) + 1))

        self.centre = float(z[held])
        self.half_width = math.sqrt(2 * critical / (abs(self._path @ H @ self._path) + 1))
        self.last = [z, z]
        """For the lower and the upper limit, the last refit that converged."""
        self._inside = [z, z]  # and the last below the threshold. One above it may have run to a degenerate fit
        self.improvement = 0.0
        self._at_bound: dict[float, float] = {}

    def refit(self, sides: Array, t: Array) -> tuple[Array, Array]:
        """Give the profile and its slope in t. Beyond the parameter's range it is constant."""
        low, high = self._coordinates.range
        rise, slope = np.zeros(len(t)), np.zeros(len(t))
        for k, (side, held) in enumerate(zip(sides, self.centre + t * self.half_width, strict=True)):
            bound = min(max(held, low), high)
            if low < held < high:
                rise[k], slope[k] = self._minimize(side, self._start(side, held))
            elif math.isnan(self._at_bound.get(bound, math.nan)):
                rise[k] = self._at_bound[bound] = self._minimize(side, self._start(side, bound))[0]
            else:
                rise[k] = self._at_bound[bound]
        return rise / self._critical, slope * self.half_width / self._critical

    def finds_better_fit(self, t: Array) -> bool:
        """Fit again at both limits, from other starts. Say whether that shows a limit to lie farther out."""
        coordinates, found = self._coordinates, False
        for side, held in enumerate(self.centre + t * self.half_width):
            if coordinates.range[0] < held < coordinates.range[1]:
                for z in coordinates.other_starts:
                    last, inside = self.last[side], self._inside[side]
                    if self._minimize(side, np.where(self._free, z, held))[0] < self._critical - BETTER_FIT:
                        found, self._at_bound = True, {}
                        break
                    self.last[side], self._inside[side] = last, inside
        return found

    def _minimize(self, side: int, start: Array) -> tuple[float, float]:
        """Give the least deviance and its slope in the held coordinate; nan if BFGS does not find it."""
        coordinates = self._coordinates

        def moved(step: Array) -> Array:
            z = start.copy()
            z[self._free] += self._whitening @ step
            return z

        def objective(step: Array) -> tuple[float, Array]:
            value, gradient = self._evaluate(moved(step))
            if not np.isfinite(value + gradient.sum()):
                return _OUTSIDE, np.zeros(len(step))
            return value, gradient[self._free] @ self._whitening

        step = np.zeros(len(start) - 1)
        if len(step):
            step = scipy.optimize.minimize(objective, step, jac=True, method="BFGS", options={"gtol": _TOLERANCE}).x
        value, gradient = self._evaluate(moved(step))
        if not (math.isfinite(value) and (np.abs(gradient[self._free] @ self._whitening) < _ACCEPTED).all()):
            return math.nan, math.nan
        self.last[side] = moved(step)
        if value < self._critical:
            self._inside[side] = self.last[side]
        self.improvement = max(self.improvement, -value)
        return value, float(gradient[coordinates.held])  # the free coordinates add nothing: their gradient is 0

    def _start(self, side: int, held: float) -> Array:
        """Start from a fit within the limits: moved along the path, or as it is if that is better."""
        coordinates, inside = self._coordinates, self._inside[side]
        candidates = []
        for z in (inside + (held - inside[coordinates.held]) * self._path, inside):
            z, at = z.clip(coordinates.lowest_start, coordinates.highest_start), coordinates.diagonal
            z[at] = np.copysign(np.maximum(np.abs(z[at]), self._least_start[at]), z[at])
            z[coordinates.held] = held
            candidates.append(z)
        return min(candidates, key=lambda z: np.nan_to_num(self._evaluate(z)[0], nan=np.inf))

    def _evaluate(self, z: Array) -> tuple[float, Array]:
        x, jacobian = self._coordinates.to_model(z)
        value, gradient = self._coordinates.deviance.value_and_gradient(x)
        return value, gradient @ jacobian


def _model(estimate: Estimate, covariance: Covariance, nodes: int) -> Likelihood | LinearProblem:
    """Give the estimate's likelihood under another covariance. Pseudo-likelihood keeps its last working response."""
    if estimate.method in ("laplace", "quadrature"):
        return Likelihood(estimate.problem, covariance, nodes, _unit(covariance), estimate.theta_estimated)
    linear = estimate.linear
    return LinearProblem(linear.X, linear.y, linear.w, covariance, linear.restricted)


def _unit(covariance: Covariance) -> float:
    return covariance.factors[0].unit if covariance.factors else 1.0


def _turned(estimate: Estimate, parameter: Parameter) -> tuple[Covariance, Array, Array]:
    """Write the covariance anew, with the parameter's m variables first in their part.

    Returns
    -------
    Covariance, array
        The covariance, and the estimates of its parameters.
    array, shape (m, m)
        The lower triangular matrix that takes the first m rows of the part's L to those variables.
    """
    old, x = estimate.covariance, estimate.parameters
    (part, entry), m = parameter, len(parameter.entry)
    terms, repeats, errors = list(old.terms), old.repeats, old.error_parameters(x)
    ends = np.cumsum([factor.k for factor in old.factors], dtype=int)
    L = old.root(x)
    # For each part, a root of its variables' covariance.
    roots = [basis.matrix @ L[end - len(basis.matrix) : end, end - len(basis.matrix) : end]
             for basis, end in zip(old.bases, ends, strict=True)]  # fmt: skip
    if isinstance(old.errors, CholeskyFactor):
        roots.append(old.errors.root(errors))

    leading = np.eye(m)
    if part < len(terms):
        # The variables are B u, for standardised effects u. With B' = Q R they are R' (Q' u), and Z Q goes with Q' u.
        basis = old.bases[part]
        Q, R = np.linalg.qr(basis.matrix[list(entry)].T, mode="complete")
        terms[part] = replace(terms[part], Z=basis.apply(terms[part].Z) @ Q)
        roots[part], leading = Q.T @ np.linalg.solve(basis.matrix, roots[part]), R[:m].T
    elif part < len(roots) and repeats is not None:
        order = [*entry, *(visit for visit in range(len(repeats.visits)) if visit not in entry)]
        repeats = replace(repeats, position=np.argsort(order)[repeats.position])
        roots[part] = roots[part][order]

    w, dispersion = estimate.linear.w, estimate.dispersion
    scatter = dispersion + estimate.effect_sd**2 * float(w.mean())
    new = Covariance(terms, repeats, w, scatter, dispersion if old.errors.fixed else None)
    if part < len(terms):
        leading = leading @ new.bases[part].matrix[:m, :m]
    roots[: len(terms)] = [np.linalg.solve(basis.matrix, root) for basis, root in zip(new.bases, roots, strict=False)]

    parameters = [_entries(factor, root) for factor, root in zip(new.factors, roots, strict=False)]
    if isinstance(new.errors, CholeskyFactor):
        errors = _entries(new.errors, roots[-1])
    elif not new.errors.fixed:
        errors = np.r_[math.log(dispersion / new.errors.variance(new.errors.start)), errors[1:]]
    return new, np.concatenate([*parameters, errors]), leading


def _entries(factor: CholeskyFactor, root: Array) -> Array:
    """Give the parameters of ``root root'``. With ``root' = Q R``, its Cholesky factor is R', singular or not."""
    R = np.asarray(np.linalg.qr(root.T, mode="r"))
    L = R.T * np.where(R.diagonal() < 0, -1, 1)
    return L[factor.rows, factor.columns] / factor.unit
