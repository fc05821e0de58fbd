"""Yes/no data with a natural response: ``P = c + (1 - c) G(eta)``, and controls at which ``P = c``.

c enters outside the link, so this is no generalized linear model and has a Newton loop of its own.
`NaturalResponseData` answers the same questions as `BinaryData`, with c fixed or profiled out.

References
----------
Finney, D. J. (1971). *Probit Analysis*, 3rd edition. Cambridge University Press.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from qrwidgets.core.arrays import Array, members
from qrwidgets.core.families import BINOMIAL
from qrwidgets.core.linalg import cross_product, product, solve_positive, transposed_product
from qrwidgets.core.links import Tails
from qrwidgets.errors import ConvergenceError
from qrwidgets.models.binary.data import BinaryData, FullFit, LineFit, full_starts

_LEAST_RATE = 1e-12  # stands for 0, at which a control's information is infinite
_RISING_STARTS = ((0.0, 2.0), (-2.0, 2.0))  # (a, b) of curves with their middle at u = 0, and at u = 1

_MOST_ITERATIONS = 3000  # each halving counts as one, and a curve that tends to a step converges only linearly
_TOLERANCE = 1e-13  # on the relative change in the deviance: a few hundred rounding errors
_SHORTEST_STEP = 1e-12  # as a share of Newton's step: 40 halvings, as in the engine
_LONGEST_STEP = 2.0  # in eta, plus the largest |eta| so far; a flat tail can propose a step of any size
_FASTEST_FALL = 1e3  # the factor by which c may fall in one step, so that it nears 0 without jumping there
_SLOPE_LEFT = 0.5  # a step is of about the right length if it leaves under this share of the slope along it
# Added to the information's diagonal, as a share and absolutely, so that it stays invertible on the way to a step.
_RELATIVE_RIDGE, _ABSOLUTE_RIDGE = 1e-9, 1e-200


class Point(NamedTuple):
    """The likelihood at a batch of parameters. Derivatives are in the p coefficients, and then c."""

    coef: Array
    """(B, p)"""
    rate: Array
    """(B,): c."""
    deviance: Array
    score: Array
    """(B, n): d loglik / d eta."""
    weight: Array
    """(B, n): the expected information in eta."""
    gradient: Array
    """(B, p + 1): of the log-likelihood."""
    expected_information: Array
    observed_information: Array

    def select(self, index: Array) -> "Point":
        """Take some members of the batch."""
        return Point(*(field[index] for field in self))

    def store(self, index: Array, part: "Point") -> None:
        """Overwrite some members of the batch."""
        for field, values in zip(self, part, strict=True):
            field[index] = values


@dataclass(frozen=True, eq=False)
class NaturalResponseData(BinaryData):
    """One data set, with its controls. `rate` is c, or None to estimate it."""

    control_events: float = 0.0
    control_trials: float = 0.0
    rate: float | None = None

    @property
    def single_optimum(self) -> bool:
        """Whether a fit has no optimum but the best."""
        return False

    @cached_property
    def separated(self) -> Array:
        """Never: data that a step fits best are for the caller to refuse, by `step_deviance`."""
        return np.array(False)

    @cached_property
    def _with_controls(self) -> tuple[Array, Array]:
        """The responses and the weights, with the controls as a last row."""
        control_share = self.control_events / max(self.control_trials, 1)
        return np.append(self.y, control_share), np.append(self.w, self.control_trials)

    @cached_property
    def _first_rate(self) -> float:
        """The c to start from: the controls' share of responses, or without controls half of the lowest level's."""
        if self.rate is not None:
            return max(self.rate, _LEAST_RATE)
        if self.control_trials:
            events, trials = self.control_events, self.control_trials
        else:
            events, trials = self.y[0] * self.w[0] / 2, self.w[0]
        return float((events + 0.25) / (trials + 1))  # one more trial keeps it clear of 0 and 1

    @cached_property
    def best(self) -> Point:
        """The unrestricted fit, as a batch of one."""
        starts = np.vstack([np.zeros(2), *_RISING_STARTS, *full_starts(self)])
        fits = self._maximise(self.model_matrix, np.zeros((len(starts), len(self.u))), starts)
        return fits.select(np.array([fits.deviance.argmin()]))

    @cached_property
    def covariance(self) -> Array:
        """The covariance of a, b and c. A c that is fixed or at 0 has none."""
        free = 3 if self.rate is None and self.best.rate[0] > _LEAST_RATE else 2
        cov = np.zeros((3, 3))
        cov[:free, :free] = np.linalg.pinv(self.best.expected_information[0, :free, :free])
        return cov

    @cached_property
    def full(self) -> FullFit:
        """The unrestricted fit, as `BinaryData` gives it."""
        return FullFit(self.best.coef, self.covariance[None, :2, :2], self.best.deviance)

    def deviance(self, eta: Array) -> Array:
        """Give the deviance for linear predictors of shape (..., n), at a first guess of c."""
        with np.errstate(all="ignore"):
            return self._deviance(self.link.tails(eta), np.array(self._first_rate))[0]

    def flat_deviance(self, where: Array | bool = True) -> Array:
        """Give the deviance of the best curve that is flat above the controls."""
        every_level = np.ones(len(self.u), dtype=bool)
        return self._piecewise_deviance(at_rate=~every_level, between=every_level)

    def step_deviance(self) -> float:
        """Give the least deviance of a step from c to 1, at any level and in either direction."""
        index = np.arange(len(self.u))
        rising = [self._piecewise_deviance(at_rate=index < k, between=index == k) for k in index]
        falling = [self._piecewise_deviance(at_rate=index > k, between=index == k) for k in index]
        return float(min(rising + falling))

    def _piecewise_deviance(self, at_rate: Array, between: Array) -> Array:
        """Fit c to the levels `at_rate`, one probability of at least c to those `between`, and 1 to the rest."""
        y, w = self._with_controls
        at_rate, between = np.append(at_rate, True), np.append(between, False)
        share = np.average(y[between], weights=w[between])
        if self.rate is not None:
            rate = self.rate
        else:
            rate = (w * y)[at_rate].sum() / max(w[at_rate].sum(), 1)
            if rate > share:  # the two are out of order, so the best fit pools them
                rate = np.average(y[at_rate | between], weights=w[at_rate | between])
                share = rate
        p = np.where(at_rate, rate, np.where(between, max(share, rate), 1.0))
        return w[w > 0] @ BINOMIAL.unit_deviance(y[w > 0], p[w > 0])

    def through(self, u0: Array, q: Array, start: Array | None = None, search: bool = True) -> LineFit:
        """Fit the slope of the best curve through each point."""
        return self.along(q[:, None], self.u - u0[:, None], start, search)

    def along_from(self, offset: Array, column: Array, start: Array) -> LineFit:
        """Fit t in ``eta = offset + t column``, and c, from one start for each line."""
        fit = self._maximise(column[:, :, None], offset + np.zeros_like(column), start[:, None])
        return LineFit(fit.coef[:, 0], fit.deviance, fit.score, fit.weight)

    def _deviance(self, tails: Tails, rate: Array) -> tuple[Array, Array]:
        """Give the deviance, and log P for each row."""
        y, w = self._with_controls
        c = rate[..., None]
        log_p = np.logaddexp(np.log(c), np.log1p(-c) + tails.log_p)
        log_q = np.log1p(-c) + tails.log_q
        treated = -2 * (self.y * log_p + (1 - self.y) * log_q) @ self.w
        controls = -2 * w[-1] * (special.xlogy(y[-1], rate) + special.xlog1py(1 - y[-1], -rate))
        return treated + controls - w @ BINOMIAL.least_loss(y), log_p

    def _evaluate(self, X: Array, offset: Array, coef: Array, rate: Array) -> Point:
        """Give the deviance and its derivatives. A row's log-likelihood is ``w (y log P + (1 - y) log(1 - P))``.

        With ``r = d log P`` and ``h = -d log(1 - P)``, the reverse hazard and the hazard in eta or in c, its score is
        ``w (y r - (1 - y) h)`` and its expected information is ``w r h``.
        """
        y, w, c = self.y, self.w, rate[:, None]
        events, trials = self.control_events, self.control_trials
        eta = product(X, coef) + offset
        tails = self.link.tails(eta)
        deviance, log_p = self._deviance(tails, rate)

        r_eta = tails.reverse_hazard * (1 - c) * np.exp(tails.log_p - log_p)  # (1 - c) G' / P
        h_eta = tails.hazard  # G' / (1 - G)
        r_c = np.exp(tails.log_q - log_p)  # (1 - G) / P
        h_c = 1 / (1 - c)

        score = w * (y * r_eta - (1 - y) * h_eta)
        score_c = (y * r_c - (1 - y) * h_c) @ w + (events - trials * rate) / (rate * (1 - rate))
        gradient = np.column_stack([transposed_product(X, score), score_c])

        def information(eta_eta: Array, eta_c: Array, c_c: Array, controls: Array) -> Array:
            """Sum the rows' information in (eta, c) to the matrix in (coefficients, c)."""
            p = coef.shape[1]
            matrix = np.empty((len(coef), p + 1, p + 1))
            matrix[:, :p, :p] = cross_product(X, w * eta_eta)
            matrix[:, p, :p] = matrix[:, :p, p] = transposed_product(X, w * eta_c)
            matrix[:, p, p] = c_c @ w + controls
            return matrix

        expected = information(r_eta * h_eta, r_eta * h_c, r_c * h_c, controls=trials / (rate * (1 - rate)))
        log_slope_derivative = self.link.log_slope_derivative(eta)  # G'' / G'
        observed = information(
            eta_eta=y * r_eta * (r_eta - log_slope_derivative) + (1 - y) * h_eta * (h_eta + log_slope_derivative),
            eta_c=y * r_eta * (r_c + h_c),
            c_c=y * r_c**2 + (1 - y) * h_c**2,
            controls=events / rate**2 + (trials - events) / (1 - rate) ** 2,
        )
        return Point(coef, rate, deviance, score, w * r_eta * h_eta, gradient, expected, observed)

    def _maximise(self, X: Array, offset: Array, start: Array) -> Point:
        """Take damped Newton steps from each start.

        The test of convergence is on the deviance and not, as the engine's, on the step: the best curve through a
        point may be a step, whose coefficients never settle.
        """
        with np.errstate(all="ignore"):
            points = self._evaluate(X, offset, start.copy(), np.full(len(start), self._first_rate))
            damping = np.ones(len(start))
            active = np.arange(len(start))
            for _ in range(_MOST_ITERATIONS):
                old, rows = points.select(active), members(X, active, 2)
                step = self._newton_step(old) * damping[active, None]
                step = _capped(step, rows, eta=product(rows, old.coef) + offset[active])
                new = self._evaluate(rows, offset[active], old.coef + step[:, :-1], _next_rate(old.rate, step[:, -1]))

                gain = old.deviance - new.deviance
                accepted = gain >= 0
                points.store(active[accepted], new.select(accepted))
                damping[active] *= _damping_factor(old, new, step, accepted)

                converged = np.abs(gain) < _TOLERANCE * (1 + old.deviance)
                active = active[~converged & (damping[active] > _SHORTEST_STEP)]
                if not len(active):
                    return points
        raise ConvergenceError("The fit with a natural response did not converge.")

    def _newton_step(self, point: Point) -> Array:
        """Give Newton's step, or Fisher's where the likelihood is not concave."""
        newton = self._solve(point, point.observed_information)
        fisher = self._solve(point, point.expected_information)
        return np.nan_to_num(np.where(np.isfinite(newton).all(axis=1, keepdims=True), newton, fisher))

    def _solve(self, point: Point, information: Array) -> Array:
        """Solve ``information step = gradient``. c is held if it is given, or is at 0 and would go lower."""
        p, gradient = point.coef.shape[1], point.gradient
        identity = np.eye(p + 1)
        information = information * (1 + _RELATIVE_RIDGE * identity) + _ABSOLUTE_RIDGE * identity
        held = np.column_stack([solve_positive(information[:, :p, :p], gradient[:, :p]), np.zeros(len(gradient))])
        if self.rate is not None:
            return held
        free = solve_positive(information, gradient)
        rate_rises = np.where(np.isnan(free[:, -1]), gradient[:, -1] > 0, free[:, -1] > 0)
        on_boundary = (point.rate <= _LEAST_RATE) & ~rate_rises
        return np.where(on_boundary[:, None], held, free)


def _capped(step: Array, X: Array, eta: Array) -> Array:
    """Shorten each step that would change a linear predictor by too much."""
    allowed = _LONGEST_STEP + np.abs(eta).max(axis=1)
    change = np.abs(product(X, step[:, :-1])).max(axis=1)
    return step * np.minimum(1, allowed / change)[:, None]


def _next_rate(rate: Array, step: Array) -> Array:
    """Move c, but keep it inside (0, 1): at most halfway to 1."""
    return np.clip(rate + step, np.maximum(rate / _FASTEST_FALL, _LEAST_RATE), (1 + rate) / 2)


def _damping_factor(old: Point, new: Point, step: Array, accepted: Array) -> Array:
    """Give 1/2 for a step that failed or overshot the maximum along it, 2 for one that stopped far short, else 1."""
    slope_left = (new.gradient * step).sum(axis=1) / (old.gradient * step).sum(axis=1)
    return np.where(accepted & (slope_left > -_SLOPE_LEFT), np.where(slope_left > _SLOPE_LEFT, 2, 1), 0.5)
