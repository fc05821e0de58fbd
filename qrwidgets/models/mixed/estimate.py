"""What every method of fitting hands to the result, and the method that repeats a linear fit."""

from dataclasses import dataclass

import numpy as np

from qrwidgets.core import optimize
from qrwidgets.core.arrays import Array
from qrwidgets.core.families import Family
from qrwidgets.errors import ConvergenceError
from qrwidgets.models.glm.estimate import Problem
from qrwidgets.models.mixed import newton
from qrwidgets.models.mixed.covariance import Covariance
from qrwidgets.models.mixed.linear import LinearProblem, Optimum

_MOST_ROUNDS = 300
_LONGEST_STEP = 1.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """A converged fit, in standardised columns."""

    family: Family
    linear: LinearProblem
    """The model itself if it is linear; otherwise its linearisation at the estimates."""
    coef: Array
    effects: Array
    parameters: Array
    """Of `linear.covariance`."""
    cov: Array
    """Of the coefficients and the parameters together."""
    trace: tuple[float, ...]
    """The criterion of each linear fit. The last is the model's."""
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, family: Family, linear: LinearProblem, best: Optimum, earlier: tuple[float, ...] = ()) -> "Estimate":
        """Take the estimates of a linear fit, in which the coefficients and the variances are independent."""
        point, p = best.point, linear.X.shape[1]
        cov = np.zeros((p + len(best.parameters),) * 2)
        cov[:p, :p], cov[p:, p:] = point.cov, newton.covariance(best.hessian)
        effects = point.predictor().effects
        return cls(family, linear, point.coef, effects, best.parameters, cov, (*earlier, point.criterion))

    @property
    def spread(self) -> float:
        """The standard deviation that the random effects add to a row's linear predictor, on average."""
        covariance = self.linear.covariance
        return float(np.linalg.norm(covariance.Z @ covariance.root(self.parameters)) / np.sqrt(len(covariance.Z)))


def linearize(problem: Problem, eta: Array, covariance: Covariance, restricted: bool) -> LinearProblem:
    """Give the linear mixed model of the working response, eta + (y - mu) / (d mu / d eta)."""
    with np.errstate(all="ignore"):
        terms = problem.family.terms(problem.y, eta, problem.link)
        working, weight = eta + terms.score / terms.expected, problem.w * terms.expected
    if not (np.isfinite(terms.loss + working + weight) & (weight > 0)).all():
        raise ConvergenceError(
            f"A mean of the {problem.family.name} model with the {problem.link.name} link ran out of its range. "
            "Use another link, or fewer random terms."
        )
    return LinearProblem(problem.X, working - problem.offset, weight, covariance, restricted)


def pseudo_likelihood(problem: Problem, covariance: Covariance, restricted: bool, conditional: bool) -> Estimate:
    """Linearise, fit, and repeat: round X b + Z u if `conditional`, or else round X b."""
    counts = problem.family.name in ("poisson", "negative_binomial")
    with np.errstate(all="ignore"):
        eta = problem.link(problem.y + 0.5 if counts else problem.family.start(problem.y, problem.w))
    if not np.isfinite(eta).all():  # as for a normal response of 0 under the log link
        eta = problem.solve().eta[0]
    unit = 1.0 if problem.link.unitless else float(np.abs(eta).mean())
    trace: list[float] = []
    parameters, pace, last = covariance.start, 1.0, np.zeros(len(eta))
    for _ in range(_MOST_ROUNDS):
        linear = linearize(problem, eta, covariance, restricted)
        parameters, _, point = best = linear.solve(parameters)
        change = problem.X @ point.coef + problem.offset - eta
        if conditional:
            change += covariance.layout.times(covariance.Z, point.predictor().effects)
        if np.abs(change).max() < 1e-8 * unit:
            return Estimate.of(problem.family, linear, best, tuple(trace))
        trace.append(point.criterion)
        if len(trace) > 5 and change @ last < -0.7 * last @ last:  # it swings to and fro
            pace /= 2
        if len(trace) > 1 and problem.link.unitless:  # a response far above its mean can fling the next fit away
            change = change.clip(-_LONGEST_STEP, _LONGEST_STEP)
        eta, last = eta + _inside(problem, eta, pace * change), change
    raise ConvergenceError('The pseudo-likelihood iteration did not settle. Try method="laplace", or fewer terms.')


def _inside(problem: Problem, eta: Array, step: Array) -> Array:
    """Halve a step until it keeps every mean in its range."""
    with np.errstate(all="ignore"):
        for part in optimize.halvings(step):
            if np.isfinite(problem.family.terms(problem.y, eta + part, problem.link).loss).all():
                break
    return part
