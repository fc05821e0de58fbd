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
from qrwidgets.errors import ConvergenceError, NoEstimateError
from qrwidgets.models.gee.clusters import Clusters
from qrwidgets.models.gee.correlation import Structure
from qrwidgets.models.glm.estimate import Problem

COVARIANCES = {"model": "model-based", "sandwich": "sandwich", "mancl-derouen": "Mancl-DeRouen"}
COLLAPSED = 1e-12  # a sandwich variance this small beside the model-based one is 0 but for rounding

_TOLERANCE, _ROUNDING = 1e-10, 1e-15
_MOST_UPDATES = 1000  # the correlation and the coefficients chase each other, so convergence is only linear


@dataclass(frozen=True, eq=False)
class Root:
    """A solution of the estimating equations."""

    coef: Array
    alpha: Array
    dispersion: float
    Z: Array
    r: Array
    clusters: Clusters
    trace: Array
    """A row for the start and for each update: the coefficients, alpha and the dispersion."""

    @cached_property
    def bread(self) -> Array:
        """The model-based covariance at dispersion 1."""
        return np.linalg.inv(self.Z.T @ self.Z)

    @cached_property
    def sandwich(self) -> Array:
        """The covariance that the spread of the clusters' scores gives."""
        pulls = self._scores @ self.bread
        return pulls.T @ pulls

    @cached_property
    def mancl_derouen(self) -> Array:
        """The sandwich with each cluster's residuals inflated by its leverage; nan if one has leverage 1.

        By Woodbury's identity that is the same as leaving the cluster out of its own bread.
        """
        if len(self.indispensable):
            return np.full_like(self.bread, np.nan)
        own = np.stack([self.clusters.sum(self.Z * column[:, None]) for column in self.Z.T], axis=1)
        pulls = np.linalg.solve(self.Z.T @ self.Z - own, self._scores[:, :, None])[:, :, 0]
        return pulls.T @ pulls

    @cached_property
    def indispensable(self) -> list[int]:
        """The clusters of leverage 1: without one of them, some coefficient could not be estimated."""
        unit, full = self.Z @ np.linalg.cholesky(self.bread), 1 - 1e-8
        suspects = np.flatnonzero(self.clusters.sum((unit**2).sum(axis=1)) > full)
        return [int(i) for i in suspects if np.linalg.norm(unit[self.clusters.cluster == i], 2) ** 2 > full]

    @property
    def _scores(self) -> Array:
        return self.clusters.sum(self.Z * self.r[:, None])


def solve(problem: Problem, start: Array, structure: Structure, fixed: Array | None, lost: int) -> Root:
    """Alternate moment estimates of the correlation with scoring steps for the coefficients.

    Parameters
    ----------
    problem : Problem
        Its model matrix must be well conditioned.
    start : array, shape (p,)
        The coefficients under independence.
    structure : Structure
    fixed : array or None
        The correlation's parameters, if they are not to be estimated.
    lost : int
        What each divisor gives up: 0, or p.
    """
    order = structure.clusters.order
    problem = replace(problem, **{k: getattr(problem, k)[order] for k in ("X", "y", "weights", "trials", "offset")})
    X, pairs = problem.X, structure.pairs(lost) if fixed is None else np.zeros(0)
    coef, trace, last, pace = start, [], np.zeros(len(X)), 1.0
    eta = X @ coef + problem.offset
    unit = 1.0 if problem.link.unitless else np.abs(eta).mean() + np.abs(X @ coef).max()
    scaled = _scaled(problem, eta)
    if problem.is_exact(eta):
        raise NoEstimateError("The model fits every row exactly, so no residual is left to show a correlation.")

    for _ in range(_MOST_UPDATES):
        pearson = scaled[:, -1]
        dispersion = float(pearson @ pearson) / (len(X) - lost)
        alpha = structure.estimate(pearson, pairs * dispersion) if fixed is None else fixed
        trace.append(np.r_[coef, alpha, dispersion])
        white = structure.whiten(alpha, scaled)
        Z, r = white[:, :-1], white[:, -1]
        step, _, rank, _ = np.linalg.lstsq(Z, r, rcond=1e-7)
        if rank < len(coef):
            break
        change = X @ step
        # The step must be small beside the standard errors too, or a response with a large origin would stop early.
        length, errors = np.abs(change).max() / (unit + np.abs(eta).max()), np.linalg.norm(Z @ step) / dispersion**0.5
        if length <= _ROUNDING or (length <= _TOLERANCE and errors <= 100 * _TOLERANCE):
            return Root(coef, alpha, dispersion, Z, r, structure.clusters, np.array(trace))
        if change @ last < -0.9 * (last @ last):  # the updates swing to and fro without settling
            pace /= 2
        last = change
        for part in optimize.halvings(pace * step):
            eta = X @ (coef + part) + problem.offset
            scaled = _scaled(problem, eta)
            if np.abs(scaled).max() < 1e100:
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
