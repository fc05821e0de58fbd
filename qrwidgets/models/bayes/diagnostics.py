"""Residuals of a Bayesian mixed model, and new responses from its posterior predictive distribution."""

import numpy as np

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array
from qrwidgets.models.bayes import response
from qrwidgets.models.bayes.estimate import Estimate
from qrwidgets.models.glm.diagnostics import simulate_responses


def residuals(estimate: Estimate, mu: Array, kind: str) -> Array:
    """Give ``y - mu``, or Pearson's ``(y - mu) / sqrt(V(mu) / w)``."""
    problem = estimate.model.problem
    if choice("kind", kind, ("pearson", "response")) == "response":
        return problem.y - mu
    variance = problem.family.variance(mu)
    if problem.family.name == "negative_binomial":  # the family's own theta is infinite: it is among the draws
        theta = estimate.parameters.iloc[:, -1].median()
        variance = variance + mu**2 / theta
    with np.errstate(all="ignore"):
        return (problem.y - mu) * np.sqrt(problem.w / variance)


def simulate(estimate: Estimate, rng: np.random.Generator, sets: int) -> Array:
    """Draw each set of responses at one draw of the coefficients, the effects and the scale; shape (sets, n)."""
    model, draws, problem = estimate.model, estimate.draws, estimate.model.problem
    chain, draw = rng.integers(model.chains, size=sets), rng.integers(model.draws, size=sets)
    eta = draws.coef[chain, draw] @ model.standardization.apply(problem.X).T + problem.offset
    for term, effects in zip(model.frame.terms, draws.effects, strict=True):
        eta += term.Z[:, 0] * effects[chain, draw][:, term.codes]
    mu, log_s = problem.link.inverse(eta), draws.log_s[chain, draw]
    if problem.family.name == "negative_binomial":  # a gamma mixture of Poisson distributions
        theta = np.exp(-2 * log_s)[:, None]
        return rng.poisson(rng.gamma(theta, mu / theta)).astype(float)
    return simulate_responses(problem, mu, response.dispersion(problem, log_s), rng, sets)
