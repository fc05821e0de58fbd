"""Solving the estimating equations, and the three covariances of the answer.

With D the slopes of the means in the coefficients and V the working covariance, the equations are
``sum over clusters of D' inverse(V) (y - mu) = 0``. Once D and ``y - mu`` are scaled by each row's standard
deviation and whitened, to Z and r, they read ``Z' r = 0``, and a scoring step is a least-squares fit.

References
----------
Liang, K.-Y. and Zeger, S. L. (1986). Longitudinal data analysis using generalized linear models.
*Biometrika* 73, 13-22.

Mancl, L. A. and DeRouen, T. A. (2001). A covariance estimator for GEE with improved small-sample
properties. *Biometrics* 57, 126-134.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qrwidgets.core import optimize
from qrwidgets.core.arrays import Array
from qrwidgets.core.chunks import in_chunks
from qrwidgets.errors import ConvergenceError, NoEstimateError
from qrwidgets.models.gee.clusters import Clusters
from qrwidgets.models.gee.correlation import Structure
from qrwidgets.models.glm.problem import Problem

# The iteration stops at a step that is short by both of the first two measures, or is only rounding.
_TOLERANCE = 1e-10  # of the size of eta
_TOLERANCE_IN_ERRORS = 1e-8  # standard errors; without it, a response with a large origin would stop early
_ROUNDING = 1e-15  # of the size of eta: a few times the machine's precision

_MOST_UPDATES = 1000  # the correlation and the coefficients are updated in turn, so convergence is only linear
_OSCILLATION = 0.9  # a milder one reaches the tolerance in about 220 updates, which are cheap, so it is left undamped
_RANK_TOLERANCE = 1e-7  # for Z's singular values. Z' Z has their squares, and beyond this cannot be inverted
_OVERFLOW = 1e100  # larger entries of Z or r could overflow in the sums of their products
_FULL_LEVERAGE = 1 - 1e-8  # 1, but for rounding


@dataclass(frozen=True, eq=False)
class Root:
    """A solution of the estimating equations."""

    coef: Array
    """Of the standardised columns."""
    alpha: Array
    dispersion: float
    Z: Array
    r: Array
    clusters: Clusters
    trace: Array
    """A row for the start and for each update: the coefficients, alpha and the dispersion."""

    @cached_property
    def bread(self) -> Array:
        """``B = (Z' Z)⁻¹``, the model-based covariance at dispersion 1."""
        return np.linalg.inv(self.Z.T @ self.Z)

    @cached_property
    def sandwich(self) -> Array:
        """``B (sum of s s') B``, where s is a cluster's score, its part of ``Z' r``."""
        influence = self._scores @ self.bread
        return influence.T @ influence

    @cached_property
    def mancl_derouen(self) -> Array:
        """The sandwich with each cluster's residuals inflated by its leverage; nan if one has leverage 1.

        By Woodbury's identity that is the same as leaving the cluster out of B, in its own term.
        """
        if self.full_leverage:
            return np.full_like(self.bread, np.nan)
        information, scores = self.Z.T @ self.Z, self._scores
        edges = np.r_[0, np.cumsum(self.clusters.sizes)]

        def influence_of(part: slice) -> Array:
            Z, starts = self.Z[edges[part.start] : edges[part.stop]], edges[part] - edges[part.start]
            own = np.stack([np.add.reduceat(Z * column[:, None], starts) for column in Z.T], axis=1)
            return np.linalg.solve(information - own, scores[part, :, None])[:, :, 0]

        influence = in_chunks(influence_of, len(scores), information.size)
        return influence.T @ influence

    @cached_property
    def full_leverage(self) -> list[int]:
        """The clusters of leverage 1: without one of them, some coefficient could not be estimated."""
        # A cluster's hat matrix is Q Q', for its rows of Q. Its trace is cheap, and bounds its largest eigenvalue.
        Q = self.Z @ np.linalg.cholesky(self.bread)
        candidates = np.flatnonzero(self.clusters.sum((Q**2).sum(axis=1)) > _FULL_LEVERAGE)
        return [int(i) for i in candidates if np.linalg.norm(Q[self.clusters.cluster == i], 2) ** 2 > _FULL_LEVERAGE]

    @property
    def _scores(self) -> Array:
        return self.clusters.sum(self.Z * self.r[:, None])


def solve(problem: Problem, start: Array, structure: Structure, fixed_alpha: Array | None, lost_df: int) -> Root:
    """Alternate moment estimates of the correlation with scoring steps for the coefficients.

    Parameters
    ----------
    problem : Problem
        Its model matrix must be well conditioned.
    start : array, shape (p,)
        The coefficients under independence.
    structure : Structure
    fixed_alpha : array or None
        The correlation's parameters, if they are not to be estimated.
    lost_df : int
        What is subtracted from each divisor: 0, or p.
    """
    order = structure.clusters.order
    problem = replace(
        problem,
        X=problem.X[order],
        y=problem.y[order],
        weights=problem.weights[order],
        trials=problem.trials[order],
        offset=problem.offset[order],
    )
    X, coef = problem.X, start
    pair_counts = structure.pair_counts(lost_df) if fixed_alpha is None else np.zeros(0)
    eta = X @ coef + problem.offset
    if problem.is_exact(eta):
        raise NoEstimateError("The model fits every row exactly, so no residual is left to show a correlation.")
    unit = 1.0 if problem.link.unitless else np.abs(eta).mean() + np.abs(X @ coef).max()
    scaled = _scaled(problem, eta)

    trace = []
    damping, last_change = 1.0, np.zeros(len(X))
    for _ in range(_MOST_UPDATES):
        # The dispersion and the correlation, from the Pearson residuals.
        pearson = scaled[:, -1]
        dispersion = float(pearson @ pearson) / (len(X) - lost_df)
        alpha = structure.estimate(pearson, pair_counts * dispersion) if fixed_alpha is None else fixed_alpha
        trace.append(np.r_[coef, alpha, dispersion])

        # The scoring step: regress r on Z.
        whitened = structure.whiten(alpha, scaled)
        Z, r = whitened[:, :-1], whitened[:, -1]
        step, _, rank, _ = np.linalg.lstsq(Z, r, rcond=_RANK_TOLERANCE)
        if rank < len(coef):
            break
        change = X @ step
        relative = np.abs(change).max() / (unit + np.abs(eta).max())
        in_errors = np.linalg.norm(Z @ step) / dispersion**0.5
        if relative <= _ROUNDING or (relative <= _TOLERANCE and in_errors <= _TOLERANCE_IN_ERRORS):
            return Root(coef, alpha, dispersion, Z, r, structure.clusters, np.array(trace))

        # Take it, or as much of it as keeps every mean in its range.
        if optimize.oscillates(change, last_change, _OSCILLATION):
            damping /= 2
        last_change = change
        for part in optimize.halvings(damping * step):
            eta = X @ (coef + part) + problem.offset
            scaled = _scaled(problem, eta)
            if np.abs(scaled).max() < _OVERFLOW:
                break
        else:
            break
        coef = coef + part
    raise ConvergenceError(
        f"The estimating equations with {structure.label} correlation did not converge in {len(trace)} updates, so "
        'there is no estimate. Use a simpler correlation, such as "independence", fewer terms or another link.'
    )


def _scaled(problem: Problem, eta: Array) -> Array:
    """Give D and the residuals side by side, in standard deviations; nan where a mean is out of its range."""
    with np.errstate(all="ignore"):
        terms = problem.family.terms(problem.y, eta, problem.link)
        slope = np.copysign(np.sqrt(problem.w * terms.expected), problem.link.slope(eta))
        slope[~np.isfinite(terms.loss)] = np.nan
        return np.c_[problem.X * slope[:, None], problem.pearson_residuals(eta)]
