"""Yes/no data with a natural response: ``P = c + (1 - c) G(eta)``, and controls at which ``P = c``.

c enters outside the link, so this is no generalized linear model and has a scoring loop of its own.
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

from qrwidgets.core.arrays import Array, Values
from qrwidgets.core.families import BINOMIAL
from qrwidgets.core.linalg import cross_product, product, solve_positive, transposed_product
from qrwidgets.errors import ConvergenceError
from qrwidgets.models.binary.data import BinaryData, FullFit, LineFit

_LEAST_RATE = 1e-12  # stands for 0, at which a control's information is infinite


class _Point(NamedTuple):
    coef: Array
    rate: Array
    deviance: Array
    score: Array
    weight: Array
    gradient: Array
    information: Array
    curvature: Array
    """The observed information."""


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
    def _rows(self) -> tuple[Array, Array]:
        """The responses and the weights, with the controls as a last row."""
        return np.append(self.y, self.control_events / max(self.control_trials, 1)), np.append(
            self.w, self.control_trials
        )

    @cached_property
    def _first_rate(self) -> float:
        if self.rate is not None:
            return max(self.rate, _LEAST_RATE)
        events, trials = (
            (self.control_events, self.control_trials)
            if self.control_trials
            else (self.y[0] * self.w[0] / 2, self.w[0])
        )
        return float((events + 0.25) / (trials + 1))

    @cached_property
    def best(self) -> _Point:
        """The unrestricted fit."""
        starts = np.array([np.zeros(2), [0.0, 2.0], [-2.0, 2.0], *np.vstack(self._full_starts())])
        fits = self._maximise(np.c_[np.ones_like(self.u), self.u], np.zeros((len(starts), len(self.u))), starts)
        return _Point(*(field[[fits.deviance.argmin()]] for field in fits))

    @cached_property
    def covariance(self) -> Array:
        """The covariance of a, b and c. A c that is fixed or at 0 has none."""
        free = 3 if self.rate is None and self.best.rate[0] > _LEAST_RATE else 2
        cov = np.zeros((3, 3))
        cov[:free, :free] = np.linalg.pinv(self.best.information[0, :free, :free])
        return cov

    @cached_property
    def full(self) -> FullFit:
        """The unrestricted fit, as `BinaryData` gives it."""
        return FullFit(self.best.coef, self.covariance[None, :2, :2], self.best.deviance)

    def deviance(self, eta: Array) -> Array:
        """Give the deviance for linear predictors of shape (..., n), at a first guess of c."""
        with np.errstate(all="ignore"):
            return self._deviance(self.link.tails(eta), np.array(self._first_rate))[0]

    def flat_deviance(self, where: Values = True) -> Array:
        """Give the deviance of the best curve that is flat above the controls."""
        return self._levels_deviance(np.zeros(len(self.u), dtype=bool), np.ones(len(self.u), dtype=bool))

    def step_deviance(self) -> float:
        """Give the least deviance of a step from c to 1, in either direction."""
        index = np.arange(len(self.u))
        found = (self._levels_deviance(way * index < way * k, index == k) for k in index for way in (1, -1))
        return float(min(found))

    def _levels_deviance(self, natural: Array, own: Array) -> Array:
        """Fit c to the `natural` rows, one probability of at least c to the `own` rows, and 1 to the rest."""
        (y, w), natural, own = self._rows, np.append(natural, True), np.append(own, False)
        share = np.average(y[own], weights=w[own])
        rate = self.rate if self.rate is not None else (w * y)[natural].sum() / max(w[natural].sum(), 1)
        if rate > share:
            share = rate = rate if self.rate is not None else np.average(y[natural | own], weights=w[natural | own])
        p = np.where(natural, rate, np.where(own, share, 1.0))
        return w[w > 0] @ BINOMIAL.unit_deviance(y[w > 0], p[w > 0])

    def through(self, u0: Array, q: Array, start: Array | None = None, search: bool = True) -> LineFit:
        """Fit the slope of the best curve through each point."""
        return self.along(q[:, None], self.u - u0[:, None], start, search)

    def _along(self, offset: Array, column: Array, start: Array) -> LineFit:
        fit = self._maximise(column[:, :, None], offset + np.zeros_like(column), start[:, None])
        return LineFit(fit.coef[:, 0], fit.deviance, fit.score, fit.weight)

    def _deviance(self, tails: tuple[Array, ...], rate: Array) -> tuple[Array, Array]:
        """Give the deviance, and the logarithm of each row's probability of response."""
        (y, w), c = self._rows, rate[..., None]
        log_p, log_q = np.logaddexp(np.log(c), np.log1p(-c) + tails[0]), np.log1p(-c) + tails[1]
        loss = -2 * (self.y * log_p + (1 - self.y) * log_q) @ self.w
        loss = loss - 2 * w[-1] * (special.xlogy(y[-1], rate) + special.xlog1py(1 - y[-1], -rate))
        return loss - w @ BINOMIAL.least_loss(y), log_p

    def _at(self, X: Array, offset: Array, coef: Array, rate: Array) -> _Point:
        eta = product(X, coef) + offset
        tails, c = self.link.tails(eta), rate[:, None]
        deviance, log_p = self._deviance(tails, rate)
        # The derivatives of log P ("up") and of -log(1 - P) ("down"), in eta and in c.
        up, down = tails.reverse_hazard * (1 - c) * np.exp(tails.log_p - log_p), tails.hazard
        up_c, down_c = np.exp(tails.log_q - log_p), 1 / (1 - c)
        score, weight = self.w * (self.y * up - (1 - self.y) * down), self.w * up * down
        score_c = (self.y * up_c - (1 - self.y) * down_c) @ self.w
        score_c += (self.control_events - self.control_trials * rate) / (rate * (1 - rate))

        def matrix(in_eta: Array, mixed: Array, in_c: Array, controls: Array) -> Array:
            p = coef.shape[1]
            made = np.empty((len(coef), p + 1, p + 1))
            made[:, :p, :p] = cross_product(X, self.w * in_eta)
            made[:, p, :p] = made[:, :p, p] = transposed_product(X, self.w * mixed)
            made[:, p, p] = in_c @ self.w + controls
            return made

        y, bend, events = self.y, self.link.log_slope_derivative(eta), self.control_events
        expected = matrix(up * down, up * down_c, up_c * down_c, self.control_trials / (rate * (1 - rate)))
        observed = matrix(
            y * up * (up - bend) + (1 - y) * down * (down + bend),
            y * up * (up_c + down_c),
            y * up_c**2 + (1 - y) * down_c**2,
            events / rate**2 + (self.control_trials - events) / (1 - rate) ** 2,
        )
        gradient = np.c_[transposed_product(X, score), score_c]
        return _Point(coef, rate, deviance, score, weight, gradient, expected, observed)

    def _maximise(self, X: Array, offset: Array, start: Array) -> _Point:
        """Climb until the deviance settles. A curve may be heading for a step as it does."""
        with np.errstate(all="ignore"):
            point = self._at(X, offset, start.copy(), np.full(len(start), self._first_rate))
            active, length = np.arange(len(start)), np.ones(len(start))
            for _ in range(3000):
                now, rows = _Point(*(field[active] for field in point)), X[active] if X.ndim == 3 else X
                step = self._step(now) * length[active, None]
                reach = 2 + np.abs(product(rows, now.coef) + offset[active]).max(axis=1)
                step *= np.minimum(1, reach / np.abs(product(rows, step[:, :-1])).max(axis=1))[:, None]
                rate = np.clip(now.rate + step[:, -1], np.maximum(now.rate / 1e3, _LEAST_RATE), (1 + now.rate) / 2)
                new = self._at(rows, offset[active], now.coef + step[:, :-1], rate)
                gain = now.deviance - new.deviance
                better = gain >= 0
                for field, values in zip(point, new, strict=True):
                    field[active[better]] = values[better]
                # Halve a step that fails or overshoots; lengthen one that stops far short.
                ahead = (new.gradient * step).sum(axis=1) / (now.gradient * step).sum(axis=1)
                length[active] *= np.where(better & (ahead > -0.5), np.where(ahead > 0.5, 2, 1), 0.5)
                active = active[~(np.abs(gain) < 1e-13 * (1 + now.deviance)) & (length[active] > 1e-12)]
                if not len(active):
                    return point
        raise ConvergenceError("The fit with a natural response did not converge.")

    def _step(self, point: _Point) -> Array:
        """Take Newton's step, or Fisher's where the likelihood is not concave."""
        newton, fisher = (self._solve(point, matrix) for matrix in (point.curvature, point.information))
        return np.nan_to_num(np.where(np.isfinite(newton).all(axis=1, keepdims=True), newton, fisher))

    def _solve(self, point: _Point, information: Array) -> Array:
        p, gradient = point.coef.shape[1], point.gradient
        information = information * (1 + 1e-9 * np.eye(p + 1)) + 1e-200 * np.eye(p + 1)
        held = np.c_[solve_positive(information[:, :p, :p], gradient[:, :p]), np.zeros(len(gradient))]
        if self.rate is not None:
            return held
        free = solve_positive(information, gradient)
        pinned = (point.rate <= _LEAST_RATE) & ~((free[:, -1] > 0) | (np.isnan(free[:, -1]) & (gradient[:, -1] > 0)))
        return np.where(pinned[:, None], held, free)
