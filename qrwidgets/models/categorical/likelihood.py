"""The likelihood of counts in K categories, and the search for its maximum.

Each covariate pattern has K - 1 linear predictors, ``eta = Z B``. They share one multinomial count, so
the weights form a matrix for each pattern, which the engine's diagonal weights cannot hold. The
parameters make the coefficients by ``B.ravel() = A @ theta``: an ordinal model's A repeats its slopes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from qrwidgets.core import optimize
from qrwidgets.core.arrays import Array
from qrwidgets.core.linalg import solve_positive
from qrwidgets.core.links import Link

_TOLERANCE = 1e-10  # on the relative change in eta, as in the engine
_LONGEST_STEP = 10.0  # relative to eta, as in the engine: a flat likelihood can propose a huge step
_LEAST_LOG_PROBABILITY = -700  # 1 / P overflows at -709


class Baseline:
    """``eta[k] = log(P[k + 1] / P[0])``: each category against the first."""

    def log_probabilities(self, eta: Array) -> Array:
        """Give log P, shape (m, K)."""
        return special.log_softmax(np.c_[np.zeros(len(eta)), eta], axis=1)

    def derivatives(self, eta: Array, counts: Array, observed: bool) -> tuple[Array, Array]:
        """Give the score in eta, ``counts - n P``, and the information, ``n (diag(P) - P P')``, of either kind.

        Both leave out the baseline, so their shapes are (m, K - 1) and (m, K - 1, K - 1).
        """
        P = np.exp(self.log_probabilities(eta))[:, 1:]
        expected = counts.sum(axis=1, keepdims=True) * P
        return counts[:, 1:] - expected, expected[:, :, None] * (np.eye(P.shape[1]) - P[:, None, :])

    def contrasts(self, size: int) -> list[Array]:
        """For each category, give the contrasts of eta that favour it: its own predictor less each other one."""
        unit = np.eye(size)[:, 1:]
        return [np.delete(unit[k] - unit, k, axis=0) for k in range(size)]


@dataclass(frozen=True)
class Cumulative:
    """``eta[k] = link(P[0] + ... + P[k])``: each category lies between two of the predictors."""

    link: Link

    def log_probabilities(self, eta: Array) -> Array:
        """Give log P, shape (m, K); nan if the predictors are out of order."""
        # These are the logarithms of P(y <= k) and P(y > k).
        below, above = self.link.tails(eta)[:2]
        # Subtract within the smaller tail, where nothing has rounded to 1.
        from_below = below[:, 1:] + np.log(-np.expm1(below[:, :-1] - below[:, 1:]))
        from_above = above[:, :-1] + np.log(-np.expm1(above[:, 1:] - above[:, :-1]))
        return np.c_[below[:, 0], np.where(below[:, 1:] < above[:, :-1], from_below, from_above), above[:, -1]]

    def derivatives(self, eta: Array, counts: Array, observed: bool) -> tuple[Array, Array]:
        """Give the score in eta, (m, K - 1), and the information, (m, K - 1, K - 1), which is tridiagonal.

        Raising eta[k] moves probability into category k from category k + 1, at the rate f[k] = mu'(eta[k]).
        With ``a[k] = f[k] / P[k]``, ``b[k] = f[k] / P[k + 1]`` and the counts n::

            score[k]                 n[k] a[k] - n[k + 1] b[k]
            information[k, k]        n[k] a[k]² + n[k + 1] b[k]² - score[k] f'[k] / f[k]
            information[k, k + 1]    -n[k + 1] b[k] a[k + 1]

        The expected information takes the expected counts for n, at which the score is 0.
        """
        log_P, tails = self.log_probabilities(eta), self.link.tails(eta)
        log_f = np.where(eta < 0, tails.log_p + np.log(tails.reverse_hazard), tails.log_q + np.log(tails.hazard))
        log_P = np.where((counts > 0) | (log_P > _LEAST_LOG_PROBABILITY), log_P, np.nan)
        a = np.nan_to_num(np.exp(log_f - log_P[:, :-1]))  # so an empty cell of no probability adds nothing
        b = np.nan_to_num(np.exp(log_f - log_P[:, 1:]))
        score = counts[:, :-1] * a - counts[:, 1:] * b

        n = counts if observed else counts.sum(axis=1, keepdims=True) * np.nan_to_num(np.exp(log_P))
        diagonal = n[:, :-1] * a**2 + n[:, 1:] * b**2
        if observed:
            diagonal -= score * self.link.log_slope_derivative(eta)
        k = np.arange(eta.shape[1])
        weight = np.zeros((len(eta), len(k), len(k)))
        weight[:, k, k] = diagonal
        weight[:, k[:-1], k[1:]] = weight[:, k[1:], k[:-1]] = -n[:, 1:-1] * b[:, :-1] * a[:, 1:]
        return score, weight

    def contrasts(self, size: int) -> list[Array]:
        """For each category k, give the contrasts of eta that favour it: eta[k] and -eta[k - 1], if they exist."""
        unit = np.eye(size - 1)
        return [np.r_[unit[k : k + 1], -unit[max(k - 1, 0) : k]] for k in range(size)]


class Parameters(NamedTuple):
    """A value of theta, with minus twice its log-likelihood."""

    theta: Array
    loss: float


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A model for a table of counts, shape (m, K), whose patterns have the model matrix Z, shape (m, p)."""

    kind: Baseline | Cumulative
    Z: Array
    counts: Array
    A: Array

    def predictors(self, theta: Array, Z: Array | None = None) -> Array:
        """Give eta, for the patterns or for new rows."""
        return (self.Z if Z is None else Z) @ (self.A @ theta).reshape(self.Z.shape[1], -1)

    def log_probabilities(self, theta: Array, Z: Array | None = None) -> Array:
        """Give log P, for the patterns or for new rows."""
        with np.errstate(all="ignore"):
            return self.kind.log_probabilities(self.predictors(theta, Z))

    def loglik(self, theta: Array) -> float:
        """Give the log-likelihood of the single outcomes; nan outside the domain."""
        seen = self.counts > 0
        return float(self.counts[seen] @ self.log_probabilities(theta)[seen])

    def derivatives(self, theta: Array, observed: bool = True) -> tuple[Array, Array]:
        """Give the score and the information in theta."""
        score, information = self.unconstrained_derivatives(theta, observed)
        return score @ self.A, self.A.T @ information @ self.A

    def unconstrained_derivatives(self, theta: Array, observed: bool = True) -> tuple[Array, Array]:
        """Give the score and the information in B, as if every predictor had coefficients of its own."""
        with np.errstate(all="ignore"):
            score, weight = self.kind.derivatives(self.predictors(theta), self.counts, observed)
            p, size = self.Z.shape[1], score.shape[1]
            information = np.zeros((p, size, p, size))
            for j, k in zip(*np.nonzero(np.triu(weight.any(axis=0))), strict=True):
                information[:, j, :, k] = information[:, k, :, j] = (self.Z.T * weight[:, j, k]) @ self.Z
            return (self.Z.T @ score).ravel(), information.reshape(p * size, p * size)

    def maximize(self, start: Array, free: Array | None = None) -> tuple[Parameters, bool]:
        """Take Newton steps within the span of `free`. The last point is no estimate unless they converge."""
        span = np.eye(len(start)) if free is None else free

        def at(theta: Array) -> Parameters:
            return Parameters(theta, -2 * self.loglik(theta))

        def propose(point: Parameters) -> tuple[Array, float]:
            step = span @ self._step(point.theta, span)
            length = float((np.abs(self.predictors(step)) / (1 + np.abs(self.predictors(point.theta)))).max())
            return step / max(1, length / _LONGEST_STEP), length

        return optimize.minimize(at(start), propose, lambda point, step: at(point.theta + step), _TOLERANCE)

    def _step(self, theta: Array, free: Array) -> Array:
        for observed in (True, False):  # the observed information can be indefinite
            score, information = self.derivatives(theta, observed)
            with np.errstate(all="ignore"):
                step = solve_positive((free.T @ information @ free)[None], (score @ free)[None])[0]
            if np.isfinite(step).all():
                break
        return step
