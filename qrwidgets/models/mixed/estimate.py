"""The estimate of a mixed model, ``g(mu) = X b + Z u + offset`` with normal effects u, and the three ways to fit it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from qrwidgets.core import optimize
from qrwidgets.core.arrays import Array
from qrwidgets.core.families import NegativeBinomial
from qrwidgets.core.linalg import Standardization
from qrwidgets.display import Caution, count, number
from qrwidgets.errors import ConvergenceError
from qrwidgets.models.base.coefficients import Coefficients
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.glm.problem import Problem
from qrwidgets.models.mixed import laplace, newton
from qrwidgets.models.mixed.covariance import ZERO_RHO, Covariance, ScaledErrors
from qrwidgets.models.mixed.formula import MixedFrame, RandomTerm
from qrwidgets.models.mixed.linear import LinearProblem, Optimum
from qrwidgets.models.mixed.uncertainty import Uncertainty

# Pseudo-likelihood.
_TOLERANCE = 1e-8  # in eta: a little above what the linear fits' own tolerance leaves
_MOST_ROUNDS = 300  # convergence is only linear: this allows each change to be 0.94 of the one before
_LONGEST_STEP = 1.0  # in eta, under a link without units: a factor of e in a mean or in the odds
# Stricter than GEE's 0.9, as a round is a whole fit: an error multiplied by -0.7 each round needs 52 to reach 1e-8.
_OSCILLATION = 0.7
_UNDAMPED_ROUNDS = 5  # the first rounds overshoot because they start far away, which is no oscillation

# When a fit gets a caution. The first two are rules of thumb.
_FEW_LEVELS = 10  # t on 9 degrees of freedom gives 95% limits that are 15% wider than z's
_FEW_TRIALS = 10  # a group: Laplace's method and linearisation take each group's likelihood to be nearly normal
ROUGH_QUADRATURE = 0.01  # in the deviance: enough to show in a likelihood-ratio statistic's second decimal
_HUGE_SD = 5.0  # on the logit scale, a third of the groups then have odds beyond 150 to 1, either way
_LITTLE_INFORMATION = 1e-3  # for each trial; under the logit link it is p (1 - p), so the odds are beyond 1,000 to 1


@dataclass(frozen=True, eq=False)
class Model:
    """A mixed model before it is fitted."""

    rows: MixedFrame
    problem: Problem
    """The responses, the family and the link, with X standardised."""
    standardization: Standardization
    """The change of columns that gave that X."""
    covariance: Covariance


@dataclass(frozen=True, eq=False)
class Estimate:
    """A mixed model that has converged. Its arrays belong to the standardised columns of X and Z."""

    model: Model
    """Its family has the estimated theta."""
    method: str
    """How it was fitted: "reml", "ml", "laplace", "quadrature" or "pseudo"."""
    linear: LinearProblem
    """The model itself if it is linear; otherwise its linearisation at the estimates."""
    standard_coef: Array
    effects: Array
    parameters: Array
    """Of `covariance`."""
    joint_cov: Array
    """Of the coefficients and the parameters together."""
    uncertainty: Uncertainty
    trace: tuple[float, ...]
    """The criterion of each linear fit, without `reml_constant`. The last is the model's."""
    conditional: bool = True
    """False for pseudo-likelihood's marginal expansion, whose X b models the average over groups."""
    theta_estimated: bool = False
    nodes: int = 1
    quadrature_error: float = 0.0
    """How far twice as many nodes move the deviance."""

    @property
    def formula(self) -> str:
        """The model, with its random terms."""
        return self.model.rows.formula

    @property
    def rows(self) -> ModelFrame:
        """The rows of the fixed part."""
        return self.model.rows.fixed

    @property
    def frame(self) -> pd.DataFrame:
        """The rows used."""
        return self.rows.frame

    @property
    def extras(self) -> dict[str, Array]:
        """The trials, weights and offset, if they were given."""
        return self.rows.extras

    @property
    def problem(self) -> Problem:
        """The responses, the family and the link, with X standardised."""
        return self.model.problem

    @property
    def covariance(self) -> Covariance:
        """The random terms and the errors, as a function of `parameters`."""
        return self.model.covariance

    @property
    def terms(self) -> tuple[RandomTerm, ...]:
        """The random terms."""
        return self.covariance.terms

    @property
    def correlation(self) -> str:
        """The kind of correlation of the errors."""
        repeats = self.covariance.repeats
        return "independence" if repeats is None else repeats.kind

    @property
    def dispersion(self) -> float:
        """The factor in the errors' variance."""
        return self.covariance.dispersion(self.parameters)

    @property
    def theta(self) -> float | None:
        """The negative binomial's parameter; None for other families."""
        family = self.problem.family
        return family.theta if isinstance(family, NegativeBinomial) else None

    @property
    def boundary(self) -> bool:
        """Whether some term's covariance is singular."""
        return bool(self.covariance.singular(self.parameters))

    @property
    def effect_sd(self) -> float:
        """The standard deviation that the random effects add to a row's linear predictor, as a root mean square."""
        A = self.covariance.Z @ self.covariance.root(self.parameters)
        return float(np.linalg.norm(A) / np.sqrt(len(A)))

    @property
    def reml_constant(self) -> float:
        """What standardising X took from REML's log|X' V⁻¹ X|."""
        if not self.linear.restricted:
            return 0.0
        return -2 * float(np.linalg.slogdet(self.model.standardization.rotation)[1])

    @property
    def deviance(self) -> float:
        """-2 times the log of the likelihood that `method` maximises."""
        return self.trace[-1] + self.reml_constant

    @cached_property
    def coefficients(self) -> Coefficients:
        """The coefficients of the fixed terms, with their covariance and the degrees of freedom of each."""
        S = self.model.standardization.matrix
        _, df = self.uncertainty.of_fixed(S)
        cov = S @ self.uncertainty.cov @ S.T
        return Coefficients(self.rows.names, S @ self.standard_coef, cov, df, shown=self.rows.all_names)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Dropped rows, estimates on a boundary, and data too thin for the method."""
        notes = list(self.rows.notes)
        if self.quadrature_error > ROUGH_QUADRATURE:
            moved = f"twice as many move the deviance by {self.quadrature_error:.2g}"
            notes.append(Caution(f"{self.nodes} nodes are too few here: {moved}. Raise nodes=."))
        if self.covariance.repeats is not None:
            notes += self.covariance.repeats.notes
        return (*notes, *map(Caution, _variance_doubts(self)), *map(Caution, _response_doubts(self)))


def fit_linear(model: Model, method: str, df_method: str) -> Estimate:
    """Fit a linear mixed model by "reml" or "ml"."""
    problem = model.problem
    linear = LinearProblem(
        problem.X, problem.y - problem.offset, problem.w, model.covariance, restricted=method == "reml"
    )
    linear.require_identified()
    return _from_optimum(model, method, linear, linear.solve(), df_method)


def fit_likelihood(model: Model, method: str, start: Array, nodes: int, free_theta: bool) -> Estimate:
    """Maximise the likelihood by "laplace" or "quadrature", from the coefficients without random effects."""
    best = laplace.maximize(model.problem, model.covariance, start, nodes, free_theta)
    model = replace(model, problem=best.problem)
    linear = linearize(model, best.eta, restricted=False)
    return Estimate(
        model=model,
        method=method,
        linear=linear,
        standard_coef=best.coef,
        effects=best.effects,
        parameters=best.parameters,
        joint_cov=best.cov,
        uncertainty=Uncertainty(linear, best.parameters, best.cov, None),
        trace=(best.deviance,),
        theta_estimated=free_theta,
        nodes=nodes,
        quadrature_error=best.quadrature_error,
    )


def fit_pseudo_likelihood(model: Model, restricted: bool, conditional: bool, df_method: str) -> Estimate:
    """Linearise at eta, fit that linear mixed model, and repeat.

    The next eta is ``X b + Z u + offset`` if `conditional`, and otherwise ``X b + offset``.
    """
    problem, covariance = model.problem, model.covariance
    eta, parameters = _starting_eta(problem), covariance.start
    unit = 1.0 if problem.link.unitless else float(np.abs(eta).mean())
    trace: list[float] = []
    damping, last_change = 1.0, np.zeros(len(eta))
    for round_number in range(1, _MOST_ROUNDS + 1):
        linear = linearize(model, eta, restricted)
        best = linear.solve(parameters)
        parameters = best.parameters
        change = problem.X @ best.gls.coef + problem.offset - eta
        if conditional:
            change += covariance.layout.times(covariance.Z, best.gls.effects())
        trace.append(best.gls.criterion)
        if np.abs(change).max() < _TOLERANCE * unit:
            estimate = _from_optimum(model, "pseudo", linear, best, df_method)
            return replace(estimate, trace=tuple(trace), conditional=conditional)

        if round_number > _UNDAMPED_ROUNDS and optimize.oscillates(change, last_change, _OSCILLATION):
            damping /= 2
        if round_number > 1 and problem.link.unitless:  # a response far above its mean has a huge working response
            change = change.clip(-_LONGEST_STEP, _LONGEST_STEP)
        eta = eta + _within_domain(problem, eta, damping * change)
        last_change = change
    raise ConvergenceError('The pseudo-likelihood iteration did not settle. Try method="laplace", or fewer terms.')


def linearize(model: Model, eta: Array, restricted: bool) -> LinearProblem:
    """Give the linear mixed model of the working response, ``eta + (y - mu) / (d mu / d eta)``."""
    problem = model.problem
    with np.errstate(all="ignore"):
        terms = problem.family.terms(problem.y, eta, problem.link)
        working_response = eta + terms.score / terms.expected
        working_weight = problem.w * terms.expected
    if not (np.isfinite(terms.loss + working_response + working_weight) & (working_weight > 0)).all():
        raise ConvergenceError(
            f"A mean of the {problem.family.name} model with the {problem.link.name} link ran out of its range. "
            "Use another link, or fewer random terms."
        )
    return LinearProblem(problem.X, working_response - problem.offset, working_weight, model.covariance, restricted)


def _from_optimum(model: Model, method: str, linear: LinearProblem, best: Optimum, df_method: str) -> Estimate:
    """Take the estimates of a linear fit, in which the coefficients and the variances are independent."""
    p = linear.X.shape[1]
    size = p + len(best.parameters)
    joint_cov = np.zeros((size, size))
    joint_cov[:p, :p] = best.gls.cov
    joint_cov[p:, p:] = newton.covariance(best.hessian)
    return Estimate(
        model=model,
        method=method,
        linear=linear,
        standard_coef=best.gls.coef,
        effects=best.gls.effects(),
        parameters=best.parameters,
        joint_cov=joint_cov,
        uncertainty=Uncertainty(linear, best.parameters, joint_cov, df_method),
        trace=(best.gls.criterion,),
    )


def _starting_eta(problem: Problem) -> Array:
    """Give the link of the responses, moved inside the domain: a count gets half an event, as a proportion does."""
    counts = problem.family.name in ("poisson", "negative_binomial")
    with np.errstate(all="ignore"):
        eta = problem.link(problem.y + 0.5 if counts else problem.family.start(problem.y, problem.w))
    if np.isfinite(eta).all():
        return eta
    return problem.solve().eta[0]  # as for a normal response of 0 under the log link


def _within_domain(problem: Problem, eta: Array, step: Array) -> Array:
    """Halve a step until it keeps every mean in its range."""
    with np.errstate(all="ignore"):
        for part in optimize.halvings(step):
            if np.isfinite(problem.family.terms(problem.y, eta + part, problem.link).loss).all():
                break
    return part


def _variance_doubts(estimate: Estimate) -> list[str]:
    """Say which variances are on their boundary, or rest on few groups."""
    covariance, doubts = estimate.covariance, []
    values = covariance.named(estimate.parameters)
    for term in covariance.singular(estimate.parameters):
        name = term.label(*range(len(term.names)))
        if any(values[label] for label in term.labels):
            doubts.append(
                f"The covariance of ({name}) is singular, on its boundary: a variance is 0 or a correlation is "
                "perfect. The data support fewer random effects."
            )
        else:
            doubts.append(f"The variance of ({name}) is 0, on its boundary: the fit is the same without that term.")
    errors = covariance.errors
    positive_rho = isinstance(errors, ScaledErrors) and errors.repeats is not None and errors.repeats.lowest_rho == 0
    if positive_rho and values["rho"] < ZERO_RHO:
        doubts.append("rho is 0, on its boundary: it cannot be negative when the times are irregular.")
    if estimate.uncertainty.method is None:
        for group, levels in {term.group: len(term.levels) for term in estimate.terms}.items():
            if levels < _FEW_LEVELS:
                doubts.append(
                    f"{group!r} has {count(levels, 'level')}: z tests and limits between them are too confident."
                )
    return doubts


def _response_doubts(estimate: Estimate) -> list[str]:
    """Say where the counts or the yes/no results of a generalized model do not support its estimates."""
    problem, doubts = estimate.problem, []
    if estimate.theta_estimated and estimate.theta == math.inf:
        doubts.append("theta is infinite, on its boundary: within groups the counts vary no more than Poisson counts.")
    few_trials = any(problem.trials.sum() < _FEW_TRIALS * len(term.levels) for term in estimate.terms)
    if problem.family.name == "binomial" and estimate.method != "quadrature" and few_trials:
        doubts.append(
            f"With under {_FEW_TRIALS} trials a group, this approximation can be well off, most often by making "
            'variances too small. For a single random effect, use method="quadrature".'
        )
    if problem.family.name == "poisson" and np.isin(problem.y, (0, 1)).all():
        doubts.append('Every response is 0 or 1. If they are yes/no results and not counts, use family="binomial".')
    if _nearly_separated(estimate):
        doubts.append(
            f"The random effects have a standard deviation of {number(estimate.effect_sd, 2)} on the "
            f"{problem.link.name} scale, and some results are fitted as certain. The groups all but separate the "
            "data: the estimates may have no finite value, and neither they nor their standard errors can be trusted."
        )
    return doubts


def _nearly_separated(estimate: Estimate) -> bool:
    """Say whether the effects are so large that they push some means to the edge of their range."""
    problem = estimate.problem
    if not (problem.family.fixed_dispersion and problem.link.unitless):
        return False
    return estimate.effect_sd > _HUGE_SD and bool((estimate.linear.w / problem.w).min() < _LITTLE_INFORMATION)
