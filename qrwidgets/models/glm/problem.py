"""A generalized linear model as arrays: solving it, and saying why when that cannot be done.

The model is ``g(mu) = eta = X b + offset``, with ``Var(y) = dispersion * V(mu) / w``.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from qrwidgets.core import firth, scoring
from qrwidgets.core.arrays import Array, Values
from qrwidgets.core.families import Family
from qrwidgets.core.linalg import Standardization, dependent_columns
from qrwidgets.core.links import Link, mean_limits
from qrwidgets.core.separation import separating_columns
from qrwidgets.display import count, number
from qrwidgets.errors import ConvergenceError, NoEstimateError

_ROUNDING = 1e-12  # relative: some thousands of units in the last place, which a sum over many rows can gather
_LEAST_EIGENVALUE = 1e-6  # of the columns' correlations. Factorising X' X then loses at most 6 of the 16 digits
_SUSPECT_WEIGHT = 1e-8  # relative to the largest. Separated rows lose their weight, so a smaller one prompts the check
_NO_WEIGHT = 1e-16  # relative to the largest: lost when the two are added
_HUGE_OFFSET = 50  # as a logarithm it would stand for 5e21, so it is more likely the exposure itself
_ON_BOUNDARY = 1e-8  # in eta: a hundred times the engine's tolerance, since it stops just short of a boundary
_USUAL_STEPS = 12  # a fit that exists seldom needs more, so separation is looked for before the rest are spent
_MOST_NAMED = 6  # columns in a message; the rest are counted
_LARGEST_EXPONENT = 700  # exp overflows at 709.8


@dataclass(frozen=True, eq=False)
class Problem:
    """A model as the engine takes it. Binomial responses are proportions."""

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
    def negative_response_note(self) -> str:
        """A note if normal responses are negative while the link allows only positive means; otherwise empty."""
        if self.family.name != "normal" or not (negative := int((self.y < self.link.mean_range[0]).sum())):
            return ""
        return (
            f"The response is negative in {negative} of {len(self.y)} rows, but the {self.link.name} link allows only "
            'positive means. Use link="identity", or qr.nls for a curve with a baseline.'
        )

    @cached_property
    def quick_standardization(self) -> tuple[Standardization, Array] | None:
        """A standardisation and the standardised matrix, by Cholesky's method; None if X is nearly singular.

        It needs only X' X, and success shows that X has full rank. On many rows that is several times quicker than
        the two QR factorisations of `dependent_columns` and `Standardization.of`, which serve where it gives None.
        """
        n, p = self.X.shape
        mean = np.ones(n) @ self.X / n
        centre, shift = np.zeros(p), np.eye(p)
        intercept = next((j for j in np.flatnonzero(self.X[0] == 1) if (self.X[:, j] == 1).all()), None)
        if intercept is not None:
            centre = np.where(np.arange(p) == intercept, 0.0, mean)
            shift[intercept] -= centre
        centred = np.subtract(self.X, centre, order="F")
        with np.errstate(all="ignore"):
            gram = centred.T @ centred / n
            spread = np.sqrt(np.diag(gram))
            correlation = gram / spread / spread[:, None]
        if not (np.isfinite(correlation).all() and (spread > _ROUNDING * np.abs(mean)).all()):
            return None
        if np.linalg.eigvalsh(correlation)[0] < _LEAST_EIGENVALUE:
            return None
        rotation = np.triu(np.linalg.inv(np.linalg.cholesky(correlation).T)) / spread[:, None]
        Z = linalg.blas.dtrmm(1.0, rotation, centred, side=1, overwrite_b=True)  # centred @ rotation, in place
        return Standardization(shift, rotation), Z

    def run(self, **options: Any) -> scoring.Solution:
        """Run the engine. The caller must look at `converged`."""
        return scoring.fit(self.X, self.y, self.family, self.link, w=self.w, offset=self.offset, **options)

    def solve(self) -> scoring.Solution:
        """Give the maximum likelihood fit, or raise an error that says why there is none."""
        if not self.X.shape[1]:  # nothing to estimate; the deviance is nan if the offset is outside the domain
            return self.run(start=np.zeros(0), standardize=False)
        solution = self._run_standardized(max_iterations=_USUAL_STEPS)
        if self._may_be_separated(solution):
            self.refuse_separation(solution.coef[0])
        if not solution.converged[0]:
            solution = self._run_standardized()
        if not self._at_optimum(solution) or self.on_boundary(solution.eta[0]):
            raise ConvergenceError(self._failure(solution))
        return solution

    def refuse_separation(self, guess: Array | None = None) -> None:
        """Raise an error if the likelihood rises without end along some direction of the coefficients, as `guess`."""
        if not (cause := self._separated_by(guess)):
            return
        if abs(self._signs.sum()) == len(self.y):
            message = f"{cause}, so no maximum likelihood estimate exists."
        else:
            message = (
                f"{cause}: some rows are fitted ever better as the coefficients grow, so no maximum likelihood "
                "estimate exists. Drop or merge those terms, or add data."
            )
            if self.family.name == "binomial" and len(self.names) == 2:
                message += " For a single stimulus, qr.quantal sets limits without one."
        if self.link.name in firth.LINKS.get(self.family.name, ()):
            message += (
                f' For independent rows, qr.glm with family="{self.family.name}" and method="firth" gives finite '
                "estimates."
            )
        raise NoEstimateError(f"{message} {self.negative_response_note}".rstrip())

    def separation(self) -> str:
        """Say what separates the data; nothing if they are not separated."""
        solution = self._run_standardized(max_iterations=_USUAL_STEPS)
        return self._separated_by(solution.coef[0]) if self._may_be_separated(solution) else ""

    def penalty(self, eta: Array) -> float:
        """Give what is added to the deviance before it is minimised: nothing, for maximum likelihood."""
        return 0.0

    def with_own_penalty(self) -> "Problem":
        """Give the problem as it would be fitted on its own."""
        return self

    def with_penalty_of(self, larger: "Problem") -> "Problem":
        """Give the problem as a restriction of a larger one."""
        return self

    def loglik(self, deviance: float, dispersion: float = 1.0) -> float:
        """Give the log-likelihood of a fit with this deviance: the saturated model's, less ``D / (2 dispersion)``."""
        if self.family.name == "binomial":
            saturated = self.weights @ self.family.saturated_loglik(self.y, self.trials, 1.0)
        else:
            saturated = self.family.saturated_loglik(self.y, self.w, dispersion).sum()
        return float(saturated - deviance / (2 * dispersion))

    def information(self, eta: Array, observed: bool = False) -> Array:
        """Give the diagonal of W: each row's expected or observed information on eta, at dispersion 1."""
        return self.w * self.family.terms(self.y, eta, self.link, observed).weight

    def pearson_residuals(self, eta: Array) -> Array:
        """Give ``(y - mu) / sqrt(V(mu) / w)``."""
        if self.family.name == "binomial":  # by way of the odds, which do not round to 0 / 0 in the tails
            with np.errstate(all="ignore"):
                tails = self.link.tails(eta)
                root_odds = np.exp(np.clip((tails.log_p - tails.log_q) / 2, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
            return np.sqrt(self.w) * (self.y / root_odds - (1 - self.y) * root_odds)
        mu = self.link.inverse(eta)
        return (self.y - mu) * np.sqrt(self.w / self.family.variance(mu))

    def deviance_residuals(self, eta: Array) -> Array:
        """Give the signed square root of each row's share of the deviance."""
        unit_deviance = self.family.terms(self.y, eta, self.link).loss - self.family.least_loss(self.y)
        return np.sign(self.y - self.link.inverse(eta)) * np.sqrt(self.w * np.maximum(unit_deviance, 0))

    def residuals(self, kind: str, eta: Array) -> Array:
        """Give the "deviance", "pearson", "working" or "response" residuals."""
        if kind == "deviance":
            return self.deviance_residuals(eta)
        if kind == "pearson":
            return self.pearson_residuals(eta)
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
        return bool(np.abs(self.link.inverse(eta) - self.y).max() <= _ROUNDING * np.abs(self.y).max())

    def on_boundary(self, eta: Array) -> Array:
        """Say whether any mean is at an end of its range, for one fit or for each of a batch."""
        with np.errstate(all="ignore"):
            ends = [*self.link(np.array(self.family.mean_range)), self.link.eta_range[0]]
        scale = 1.0 if self.link.unitless else np.abs(eta).max(axis=-1)
        at_an_end = np.zeros(eta.shape[:-1], dtype=bool)
        for end in filter(np.isfinite, ends):
            at_an_end |= np.abs(eta - end).min(axis=-1) < _ON_BOUNDARY * scale
        return at_an_end

    def mean_limits(self, eta: Array, half_width: Array, method: str) -> Array:
        """Give Wald limits for means, stacked as (lower, upper), from their half-width on the link scale."""
        return mean_limits(self.link, self.family.mean_range, eta, half_width, method)

    def draw(self, mu: Array, dispersion: Values, rng: np.random.Generator, draws: int) -> Array:
        """Draw responses with means mu, as `Family.draw` does, for these rows' weights; shape (draws, n)."""
        return self.family.draw(rng, mu, self.w, dispersion, (draws, len(self.y)))

    def _run_standardized(self, **options: Any) -> scoring.Solution:
        """Run the engine for maximum likelihood, on the quick standardisation if there is one."""
        run = partial(scoring.fit, y=self.y, family=self.family, link=self.link, w=self.w, offset=self.offset)
        if self.quick_standardization is None:
            return run(self.X, **options)
        standardization, Z = self.quick_standardization
        return replace(run(Z, standardize=False, **options), standardization=standardization)

    @property
    def _signs(self) -> Array:
        """+1 or -1 for a row that is fitted best at an eta of +inf or -inf, and 0 for any other."""
        with np.errstate(all="ignore"):
            saturated_eta = self.link(np.maximum(self.y, self.link.mean_range[0]))
        return np.where(np.isinf(saturated_eta), np.sign(saturated_eta), 0.0)

    def _separated_by(self, guess: Array | None) -> str:
        signs = self._signs
        if not (separating := separating_columns(self.X, signs, guess)):
            return ""
        if abs(signs.sum()) == len(signs):
            return f"Every response is {'an event' if self.y[0] > 0 else '0 or less' if self.y.any() else '0'}"
        cause = f"The data are separated by {some_columns([self.names[j] for j in separating])}"
        reference = signs[~self.X[:, separating].any(axis=1)]  # of the rows in which all those columns are 0
        if len(separating) > _MOST_NAMED and len(reference) and abs(reference.sum()) == len(reference):
            cause += ", at whose reference level every response is the same"
        return cause

    def _may_be_separated(self, solution: scoring.Solution) -> bool:
        weight = solution.weight[0]
        return not self._at_optimum(solution) or bool(weight.min() < _SUSPECT_WEIGHT * weight.max())

    def _at_optimum(self, solution: scoring.Solution) -> bool:
        if solution.converged[0] and self.negative_response_note:
            # The means of negative responses tend to 0 and underflow. The steps then vanish, as if at an optimum.
            return self._identified(solution.weight[0])
        return bool(solution.converged[0])

    def _identified(self, weight: Array) -> bool:
        """Say whether the rows whose weight is not negligible beside the largest determine every coefficient."""
        weighted = weight > _NO_WEIGHT * weight.max()
        return bool(weighted.sum() >= self.X.shape[1] and not dependent_columns(self.X[weighted]))

    def _failure(self, solution: scoring.Solution) -> str:
        """Say why a solution is no estimate, for data that are not separated."""
        model, negative = f"The {self.family.name} model with the {self.link.name} link", self.negative_response_note
        if self.link.unitless and (largest := np.abs(self.offset).max()) > _HUGE_OFFSET:
            return (
                f"{model} cannot be fitted with an offset as large as {number(largest)}. An offset is on the link "
                "scale: for an exposure t under the log link, write offset(log(t))."
            )
        if not np.isfinite(solution.deviance[0]):
            return f"{model} found no coefficients that keep every mean in its range. Use another link."
        if not self.on_boundary(solution.eta[0]):
            return f"{model} did not converge. {negative or 'Try another link or fewer terms.'}"
        if negative:
            return f"{model} has its optimum on the boundary. {negative}"
        return (
            f"{model} has its optimum on the boundary: a fitted mean runs to the edge of its range, where "
            "standard errors and tests do not hold. Use a link that keeps the mean inside, such as log or logit."
        )


def some_columns(names: list[str]) -> str:
    """Name the first few columns of a model matrix, and count the rest."""
    named, rest = ", ".join(map(repr, names[:_MOST_NAMED])), len(names) - _MOST_NAMED
    return f"{named} and {count(rest, 'more column')}" if rest > 0 else named


def distinct_rows(values: Array) -> tuple[Array, Array]:
    """Group equal rows, in their order of appearance. Give the first row of each group, and the group of each row."""
    keys = pd.DataFrame(values + 0.0)  # so that -0 is 0
    group = keys.groupby(list(keys.columns), sort=False).ngroup().to_numpy()
    return np.unique(group, return_index=True)[1], group
