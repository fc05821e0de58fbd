"""Firth's method: the likelihood penalised by Jeffreys' prior, whose maximum is finite even for separated data.

With the expected information ``I = Z' W Z`` of a model with columns Z, the quantity to minimise is::

    D*(b) = D(b) - log det I(b)

Along a direction that separates, W goes to 0 and the penalty to infinity. For a test or a limit, b is restricted
(it moves in the span of fewer columns X), while the penalty stays that of Z.

References
----------
Firth, D. (1993). Bias reduction of maximum likelihood estimates. *Biometrika* 80, 27-38.

Heinze, G. and Schemper, M. (2002). A solution to the problem of separation in logistic regression. *Statistics in
Medicine* 21, 2409-2419.

Kosmidis, I. and Firth, D. (2021). Jeffreys-prior penalty, finiteness and shrinkage in binomial-response generalized
linear models. *Biometrika* 108, 71-82.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from qrwidgets.core import scoring
from qrwidgets.core.arrays import Array, dot
from qrwidgets.core.chunks import each_in_chunks
from qrwidgets.core.families import Family, Terms
from qrwidgets.core.links import PROBABILITY_LINKS, Link
from qrwidgets.core.profile import find_limits

LINKS = {"binomial": tuple(name for name, link in PROBABILITY_LINKS.items() if link.log_concave), "poisson": ("log",)}
"""The models in which W goes to 0 wherever the mean goes to an end of its range, so that the estimate is finite.

The cauchit link is left out: its likelihood has several peaks of its own, and the search below often misses one.
"""

_MOST_STEPS = 1000  # convergence is linear: 20 to 50 steps are usual, and 500 have been seen where D* is nearly flat
_ROUND = 25  # steps, after which a fit may be given up
_HOPELESS = 20.0  # in D*: a fit that is still so far above a peak after a round is no rival to it
_DIFFERENCE = 1e-4  # in eta, for a curvature that sets only the length of a step, and not where the steps end
_PROFILE_TOLERANCE = 1e-6  # the error in D* is about its square
_SAME_PEAK = 1e-6  # in D*: far more than two fits that end at one optimum differ by
_ON_THRESHOLD = 1e-5  # in D*: a few times what `find_limits` may leave
# The search for other optima.
_LOOSE_VARIANCE = 2.0  # of a row's eta. The penalty's curvature is about half of it times the likelihood's
_OUTWARD_STEPS = (2, 6, 12)  # of maximum likelihood, each of which takes separated rows further out
_MOST_ROWS_MOVED = 3  # of each kind
_LET_GO = 3.0  # in |eta|: the weight is then under a fifth of its greatest
_MOST_SEARCHED = 30  # coefficients. A search at each limit takes four times the work, which by then is minutes
_MOST_RIDGES = 10  # for one limit; two or three have been seen


@dataclass(frozen=True, eq=False, repr=False)
class Penalised(Family):
    """A family whose loss includes the penalty, so that the engine minimises D* as it would a deviance."""

    family: Family
    Z: Array
    w: Array
    """The prior weights, which the engine must be given too."""

    def start(self, y: Array, w: Array) -> Array:
        """Give the family's own first means."""
        return self.family.start(y, w)

    def terms(self, y: Array, eta: Array, link: Link, observed: bool = False) -> Terms:
        """Add the penalty to the family's terms.

        With the leverage h, and primes for derivatives in eta::

            loss           less log det I, shared out by weight
            score          plus h (log W)' / (2 w)
            information    less h (log W)'' / (2 w)

        Under the logit link, that is h / 2 more events and h / 2 more non-events in each row. The information holds
        h fixed. It is then the curvature of a bound on D* that touches it at eta, since log det I is convex in
        log W. So the steps err on the short side.
        """
        plain = self.family.terms(y, eta, link, observed)
        log_det, h = self._information(self.w * plain.expected)
        ahead, here, behind = self._log_weight_slope(np.add.outer([_DIFFERENCE, 0, -_DIFFERENCE], eta), link)
        share = h / (2 * self.w)
        curvature = share * (behind - ahead) / (2 * _DIFFERENCE)
        return Terms(
            plain.loss - log_det[:, None] / self.w.sum(),
            plain.score + share * here,
            plain.expected + np.maximum(curvature, 0.0),
            plain.weight + curvature,
        )

    def penalty(self, eta: Array, link: Link) -> Array:
        """Give ``-log det I`` for each of a batch of linear predictors."""
        with np.errstate(all="ignore"):
            return -self._information(self.w * self.family.terms(np.zeros(1), eta, link).expected)[0]

    def _information(self, W: Array) -> tuple[Array, ...]:
        """Give log det I and the leverages, from ``W^1/2 Z = Q R``. Forming I would lose half their digits."""

        def factorise(part: slice) -> tuple[Array, ...]:
            Q, R = np.linalg.qr(np.sqrt(W[part, :, None]) * self.Z)
            return 2 * np.log(np.abs(np.diagonal(R, axis1=1, axis2=2))).sum(axis=1), dot(Q, Q)

        return each_in_chunks(factorise, len(W), self.Z.size)

    def _log_weight_slope(self, eta: Array, link: Link) -> Array:
        """Give ``(log W)' = 2 mu'' / mu' - mu' V'(mu) / V(mu)``. For the Poisson's log link it is 1."""
        if self.family.name == "poisson":
            return np.ones_like(eta)
        tails = link.tails(eta)
        return 2 * link.log_slope_derivative(eta) - tails.reverse_hazard + tails.hazard


class Peak(NamedTuple):
    """A local maximum of the penalised likelihood."""

    coef: Array
    eta: Array
    score: Array
    """d penalised loglik / d eta."""
    loss: float
    """D*, but for a constant that depends on y alone."""
    iterations: int


class Model(NamedTuple):
    """A penalised model, whose free coefficients are those of X. X should be well conditioned."""

    X: Array
    y: Array
    offset: Array
    penalised: Penalised
    link: Link

    def peaks(self, start: Array | None = None, tolerance: float = 1e-10) -> list[Peak]:
        """Find the local maxima, from the highest; none if no fit converges.

        There can be several. A row that lies far from the others adds much to log det I while its mean is kept off
        the ends of the range, and nothing once it is let go. So where some eta is loosely determined, the fit is
        started again from nearer to maximum likelihood, which lets such rows go; and then with each brought back.
        """
        found = self.climb(self._first_start() if start is None else start[None], tolerance)
        if not self.X.shape[1] or (found and not len(self._loose_rows(found[0])[0])):
            return found
        path = self._run(self.penalised.family, max_iterations=max(_OUTWARD_STEPS), trace=True).trace
        steps = _OUTWARD_STEPS if start is None else (0, *_OUTWARD_STEPS)
        outward = np.concatenate([path[min(step, len(path) - 1)].coef for step in steps])
        found = _distinct(self.climb(outward, tolerance, found))
        inward = [start for peak in found for start in self._brought_back(peak)]
        return _distinct(self.climb(np.array(inward), tolerance, found)) if inward else found

    def climb(self, starts: Array, tolerance: float, known: Sequence[Peak] = ()) -> list[Peak]:
        """Run the engine from each start, and add the fits that converge to the known peaks."""
        found = list(known)
        for steps in range(0, _MOST_STEPS, _ROUND):
            fit = self._run(self.penalised, starts, tolerance, _ROUND)
            with np.errstate(all="ignore"):
                loss = self.penalised.terms(self.y, fit.eta, self.link).loss @ self.penalised.w
                moved = np.abs(fit.coef - starts).sum(axis=1) > tolerance
            for k in np.flatnonzero(fit.converged):
                found.append(Peak(fit.coef[k], fit.eta[k], fit.score[k], loss[k], steps + fit.iterations[k]))
            hopeful = loss < min((peak.loss for peak in found), default=np.inf) + _HOPELESS
            starts = fit.coef[~fit.converged & moved & hopeful]
            if not len(starts):
                break
        return found

    def covariance(self, eta: Array) -> Array:
        """Give the inverse of the information on the free coefficients."""
        inverse_root = np.linalg.pinv(self._root(eta))
        return inverse_root @ inverse_root.T

    def _root(self, eta: Array) -> Array:
        """Give R, where that information is R' R."""
        with np.errstate(all="ignore"):
            W = self.penalised.w * self.penalised.family.terms(self.y, eta, self.link).expected
        return np.asarray(np.linalg.qr(np.sqrt(W)[:, None] * self.X, mode="r"))

    def _run(
        self,
        family: Family,
        start: Array | None = None,
        tolerance: float = 1e-10,
        max_iterations: int = 0,
        trace: bool = False,
    ) -> scoring.Solution:
        return scoring.fit(
            self.X, self.y, family, self.link, w=self.penalised.w, offset=self.offset, start=start,
            newton=start is not None, standardize=False, tolerance=tolerance, max_iterations=max_iterations,
            trace=trace,
        )  # fmt: skip

    def _first_start(self) -> Array:
        """Give the engine's own start for maximum likelihood, which is finite, and near the middle of the range."""
        return self._run(self.penalised.family).coef if self.X.shape[1] else np.zeros((1, 0))

    def _loose_rows(self, peak: Peak) -> tuple[Array, Array]:
        """List the rows whose eta has a large variance, from the largest, and the likeliest moves that add 1 to it."""
        XV = self.X @ self.covariance(peak.eta)
        variance = dot(XV, self.X)
        rows = np.argsort(-variance, kind="stable")[: (variance > _LOOSE_VARIANCE).sum()]
        return rows, XV[rows] / variance[rows, None]

    def _brought_back(self, peak: Peak) -> list[Array]:
        """Give starts at each of which one row has an eta of 0, where its weight is high.

        The rows are the loosest; and those that have been let go, but are the fewest standard errors from 0.
        """
        rows, moves = self._loose_rows(peak)
        eta = peak.eta[rows]
        distance = np.abs(eta) * np.linalg.norm(moves @ self._root(peak.eta).T, axis=1)
        nearest = [k for k in np.argsort(distance, kind="stable") if abs(eta[k]) > _LET_GO]
        chosen = sorted({*range(len(rows))[:_MOST_ROWS_MOVED], *nearest[:_MOST_ROWS_MOVED]})
        return list((peak.coef - moves * eta[:, None])[chosen])


def _distinct(peaks: list[Peak]) -> list[Peak]:
    kept: list[Peak] = []
    for peak in peaks:
        if all(abs(peak.loss - other.loss) > _SAME_PEAK for other in kept):
            kept.append(peak)
    return sorted(kept, key=lambda peak: peak.loss)


def profile_limits(model: Model, peaks: list[Peak], C: Array, critical: float) -> Array:
    """Find the least and greatest ``c' b`` at which D* is within `critical` of its minimum, for each row c of C.

    Parameters
    ----------
    model, peaks
        The model, and what `Model.peaks` gives for it. The limits take in every peak that is high enough.
    C : array, shape (k, p)
        The combinations.
    critical : float
        The point of chi-square.

    Returns
    -------
    array, shape (2, k)
        Lower and upper limits; nan if the restricted fits fail first.
    """
    threshold = peaks[0].loss + critical
    high = [peak for peak in peaks if peak.loss < threshold]
    search = len(peaks) > 1 or model.X.shape[1] <= _MOST_SEARCHED
    lower = [[_limit(model, peak, -c, threshold, search) for c in C] for peak in high]
    upper = [[_limit(model, peak, c, threshold, search) for c in C] for peak in high]
    return np.array([-np.max(lower, axis=0), np.max(upper, axis=0)])


def _limit(model: Model, peak: Peak, c: Array, threshold: float, search: bool) -> float:
    """Go from a peak towards greater ``c' b``, until the least D* there reaches the threshold.

    Each restricted fit starts from the one before, and so follows one ridge. With `search`, `Model.peaks` looks for a
    higher ridge at the limit, and one that it finds is followed in turn.
    """
    Vc = model.covariance(peak.eta) @ c
    move = Vc * np.sqrt((threshold - peak.loss) / (c @ Vc))  # to Wald's limit, which is t = 1
    eta_slope = model.X @ move
    restricted = model._replace(X=model.X @ linalg.null_space(c[None]))
    inside, last = np.zeros((2, len(c) - 1))

    def held_at(t: float) -> Model:
        return restricted._replace(offset=peak.eta + t * eta_slope)

    def profile(_: Array, t: Array) -> tuple[Array, Array]:
        found = held_at(t[0]).climb(np.unique([inside, last] if search else [last], axis=0), _PROFILE_TOLERANCE)
        found = found or held_at(t[0]).climb(inside[None], _PROFILE_TOLERANCE)
        if not found:
            return np.full(1, np.nan), np.full(1, np.nan)
        best = min(found, key=lambda peak: peak.loss)
        last[:] = best.coef
        if best.loss < threshold:
            inside[:] = best.coef
        return np.array([best.loss]), np.array([-2 * best.score @ eta_slope])

    t, guess = np.zeros(1), np.ones(1)
    for _ in range(_MOST_RIDGES):
        t = find_limits(profile, peak.loss, threshold, t, np.full(1, np.inf), guess)
        held = held_at(t[0])
        found = held.peaks(last, _PROFILE_TOLERANCE) if search else held.climb(last[None], _PROFILE_TOLERANCE)
        if not found:
            break
        if found[0].loss > threshold - _ON_THRESHOLD:
            return float(c @ (peak.coef + t[0] * move))
        inside[:] = last[:] = found[0].coef
        guess = t
    return np.nan
