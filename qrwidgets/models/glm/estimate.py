"""Estimating a generalized linear model from arrays, and saying why when that cannot be done."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from qrwidgets.core import engine
from qrwidgets.core.arrays import Array
from qrwidgets.core.families import Family
from qrwidgets.core.linalg import Standardization, dependent_columns
from qrwidgets.core.links import Link
from qrwidgets.core.separation import separating_columns
from qrwidgets.errors import ConvergenceError, NoEstimateError
from qrwidgets.models.binary import wald


@dataclass(frozen=True, eq=False)
class Problem:
    """A model as the engine takes it."""

    X: Array
    names: list[str]
    y: Array
    weights: Array
    trials: Array
    offset: Array
    family: Family
    link: Link

    @property
    def w(self) -> Array:
        """The prior weights."""
        return self.weights * self.trials

    @property
    def unreached(self) -> str:
        """A remark, with a space before it, on responses below every mean that the link allows; empty if none is."""
        if self.family.name != "normal" or not (below := int((self.y < self.link.mean_range[0]).sum())):
            return ""
        return (
            f" The response is negative in {below} of {len(self.y)} rows, but the {self.link.name} link allows only "
            'positive means. Use link="identity", or qr.nls for a curve with a baseline.'
        )

    @cached_property
    def orthogonal(self) -> tuple[Standardization, Array] | None:
        """A standardisation and the standardised matrix, from X' X alone; None if the columns are nearly dependent.

        On many rows this is several times quicker than the QR factorisations of the rank check and the engine.
        """
        X, (n, p) = self.X, self.X.shape
        mean, shift = np.ones(n) @ X / n, np.eye(p)
        one = next((j for j in np.flatnonzero(X[0] == 1) if (X[:, j] == 1).all()), None)
        centre = np.zeros(p) if one is None else np.where(np.arange(p) == one, 0.0, mean)
        shift[one or 0] -= centre
        Z = np.subtract(X, centre, order="F")
        with np.errstate(all="ignore"):
            gram = Z.T @ Z / n
            size = np.sqrt(np.diag(gram))
            correlation = gram / size / size[:, None]
        if not (np.isfinite(correlation).all() and (size > 1e-12 * np.abs(mean)).all()):
            return None
        if np.linalg.eigvalsh(correlation)[0] < 1e-6:
            return None
        rotation = np.triu(np.linalg.inv(np.linalg.cholesky(correlation).T)) / size[:, None]
        return Standardization(shift, rotation), linalg.blas.dtrmm(1.0, rotation, Z, side=1, overwrite_b=True)

    def run(self, **options: Any) -> engine.Solution:
        """Run the engine. The caller must look at `converged`."""
        return engine.fit(self.X, self.y, self.family, self.link, w=self.w, offset=self.offset, **options)

    def solve(self) -> engine.Solution:
        """Give the maximum likelihood fit, or raise an error that says why there is none."""
        if not self.X.shape[1]:  # nothing to estimate; the deviance is nan if the offset is outside the domain
            return self.run(start=np.zeros(0), standardize=False)
        if self.orthogonal is None:
            solution = self.run()
        else:
            standardization, Z = self.orthogonal
            solution = replace(replace(self, X=Z).run(standardize=False), standardization=standardization)
        weight = solution.weight[0]
        if self.unreached and solution.converged[0] and not self._informed(weight):
            # Means that chase negative responses underflow to 0, and then no step is left to take.
            solution = replace(solution, converged=np.array([False]))
        if not solution.converged[0] or weight.min() < 1e-8 * weight.max():
            self._refuse_separation()
        if not solution.converged[0] or self.at_edge(solution.eta[0]):
            raise ConvergenceError(self._why_not(solution))
        return solution

    def loglik(self, deviance: float, dispersion: float = 1.0) -> float:
        """Give the log-likelihood of a fit with this deviance."""
        if self.family.name == "binomial":
            best = self.weights @ self.family.saturated_loglik(self.y, self.trials, 1.0)
        else:
            best = self.family.saturated_loglik(self.y, self.w, dispersion).sum()
        return float(best - deviance / (2 * dispersion))

    def pearson_residuals(self, eta: Array) -> Array:
        """Give each row's distance from its mean, in standard deviations at dispersion 1."""
        if self.family.name == "binomial":  # by way of the odds, which do not round to 0 / 0 in the tails
            with np.errstate(all="ignore"):
                tails = self.link.tails(eta)
                root_odds = np.exp(np.clip((tails.log_p - tails.log_q) / 2, -700, 700))
            return np.sqrt(self.w) * (self.y / root_odds - (1 - self.y) * root_odds)
        mu = self.link.inverse(eta)
        return (self.y - mu) * np.sqrt(self.w / self.family.variance(mu))

    def deviance_residuals(self, eta: Array) -> Array:
        """Give the signed square root of each row's share of the deviance."""
        loss = self.family.terms(self.y, eta, self.link).loss - self.family.least_loss(self.y)
        return np.sign(self.y - self.link.inverse(eta)) * np.sqrt(self.w * np.maximum(loss, 0))

    def residuals(self, kind: str, eta: Array) -> Array:
        """Give the "deviance", "pearson", "working" or "response" residuals."""
        if kind in ("deviance", "pearson"):
            return self.deviance_residuals(eta) if kind == "deviance" else self.pearson_residuals(eta)
        error = self.y - self.link.inverse(eta)
        return error / self.link.slope(eta) if kind == "working" else error

    def pearson(self, eta: Array) -> float:
        """Give Pearson's chi-square."""
        return float((self.pearson_residuals(eta) ** 2).sum())

    def with_columns(self, columns: list[int]) -> "Problem":
        """Give the model that has only these columns."""
        return replace(self, X=self.X[:, columns], names=[self.names[j] for j in columns])

    def patterns(self, *more: Array) -> tuple[Array, Array]:
        """Give `distinct_rows` of the predictors, the offset and `more`."""
        return distinct_rows(np.c_[self.X, self.offset, *more])

    def merged(self, first: Array, group: Array) -> "Problem":
        """Give the problem with a row for each of `patterns`, which has the same estimates."""
        w = np.bincount(group, self.w)
        y = np.bincount(group, self.w * self.y) / w
        return replace(self, X=self.X[first], y=y, weights=w, trials=np.ones(len(w)), offset=self.offset[first])

    def is_exact(self, eta: Array) -> bool:
        """Say whether the means equal the responses, but for rounding."""
        return bool(np.abs(self.link.inverse(eta) - self.y).max() <= 1e-12 * np.abs(self.y).max())

    def at_edge(self, eta: Array) -> Array:
        """Say whether a mean has run to the edge of its range, for one fit or for each of a batch."""
        with np.errstate(all="ignore"):
            edges = [*self.link(np.array(self.family.mean_range)), self.link.eta_range[0]]
        size = 1.0 if self.link.unitless else np.abs(eta).max(axis=-1)
        found = np.zeros(eta.shape[:-1], dtype=bool)
        for edge in filter(np.isfinite, edges):
            found |= np.abs(eta - edge).min(axis=-1) < 1e-8 * size
        return found

    def mean_limits(self, eta: Array, reach: Array, method: str) -> Array:
        """Give Wald limits for means, stacked as (lower, upper), from the half-width on the link scale."""
        return wald.mean_limits(self.link, self.family.mean_range, eta, reach, method)

    def _informed(self, weight: Array) -> bool:
        """Say whether the rows that still have any weight determine every coefficient."""
        live = weight > 1e-16 * weight.max()
        return bool(live.sum() >= self.X.shape[1] and not dependent_columns(self.X[live]))

    def _refuse_separation(self) -> None:
        with np.errstate(all="ignore"):
            best = self.link(np.maximum(self.y, self.link.mean_range[0]))
        pull = np.where(np.isinf(best), np.sign(best), 0.0)
        if found := separating_columns(self.X, pull):
            if abs(pull.sum()) == len(pull):
                what = "an event" if self.y[0] > 0 else "0 or less" if self.y.any() else "0"
                raise NoEstimateError(
                    f"Every response is {what}, so no maximum likelihood estimate exists.{self.unreached}"
                )
            terms = ", ".join(repr(self.names[j]) for j in found)
            one_curve = self.family.name == "binomial" and len(self.names) == 2
            raise NoEstimateError(
                f"The data are separated by {terms}: some rows are fitted ever better as the coefficients grow, "
                f"so no maximum likelihood estimate exists. Drop or merge those terms, or add data."
                + " For a single stimulus, qr.quantal sets limits without one." * one_curve
                + self.unreached
            )

    def _why_not(self, solution: engine.Solution) -> str:
        model = f"The {self.family.name} model with the {self.link.name} link"
        if not np.isfinite(solution.deviance[0]):
            return f"{model} found no coefficients that keep every mean in its range. Use another link."
        if self.at_edge(solution.eta[0]) and self.unreached:
            return f"{model} has its optimum on the boundary.{self.unreached}"
        if self.at_edge(solution.eta[0]):
            return (
                f"{model} has its optimum on the boundary: a fitted mean runs to the edge of its range, where "
                "standard errors and tests do not hold. Use a link that keeps the mean inside, such as log or logit."
            )
        return f"{model} did not converge.{self.unreached or ' Try another link or fewer terms.'}"


def distinct_rows(values: Array) -> tuple[Array, Array]:
    """Group equal rows, in their order of appearance. Give the first row of each group, and the group of each row."""
    keys = pd.DataFrame(values + 0.0)  # so that -0 is 0
    group = keys.groupby(list(keys.columns), sort=False).ngroup().to_numpy()
    return np.unique(group, return_index=True)[1], group
