"""Residuals of a Bayesian mixed model, and new responses from its posterior predictive distribution."""

import numpy as np

from qrwidgets.core.arrays import Array
from qrwidgets.core.chunks import chunks
from qrwidgets.core.families import NegativeBinomial
from qrwidgets.models.base import quantile_residuals
from qrwidgets.models.bayes import response
from qrwidgets.models.bayes.estimate import Estimate
from qrwidgets.models.glm.diagnostics import simulate_responses
from qrwidgets.models.mixed.residuals import generator


def residuals(estimate: Estimate, mu: Array, kind: str) -> Array:
    """Give ``y - mu``, or Pearson's ``(y - mu) / sqrt(V(mu) / w)``."""
    problem = estimate.model.problem
    if kind == "response":
        return problem.y - mu
    variance = problem.family.variance(mu)
    if problem.family.name == "negative_binomial":  # the family's own theta is infinite: it is among the draws
        theta = estimate.parameters.iloc[:, -1].median()
        variance = variance + mu**2 / theta
    with np.errstate(all="ignore"):
        return (problem.y - mu) * np.sqrt(problem.w / variance)


def quantile(estimate: Estimate, seed: int) -> Array:
    """Give the quantile residuals at one draw of all the parameters.

    Under the model, a draw from the posterior is distributed with the data as the true parameters are. So the
    residuals at it are independent and standard normal, as those at the posterior mean are not.
    """
    problem = estimate.model.problem
    chain, draw = _pick(estimate, generator(seed), 1)
    log_s, family = estimate.draws.log_s[chain, draw], problem.family
    if family.name == "negative_binomial":
        family = NegativeBinomial(float(np.exp(-2 * log_s[0])))
    eta, dispersion = _eta(estimate, chain, draw)[0], response.dispersion(problem, log_s)[0, 0]
    return quantile_residuals.from_family(
        family, problem.link, problem.y, eta, seed, trials=problem.trials, dispersion=dispersion
    )


def simulate(estimate: Estimate, rng: np.random.Generator, sets: int) -> Array:
    """Draw each set of responses at one draw of the coefficients, the effects and the scale; shape (sets, n)."""
    problem = estimate.model.problem
    chain, draw = _pick(estimate, rng, sets)
    responses = np.empty((sets, len(problem.y)))
    for part in chunks(sets, len(problem.y)):
        mu = problem.link.inverse(_eta(estimate, chain[part], draw[part]))
        log_s = estimate.draws.log_s[chain[part], draw[part]]
        if problem.family.name == "negative_binomial":  # a gamma mixture of Poisson distributions
            theta = np.exp(-2 * log_s)[:, None]
            responses[part] = rng.poisson(rng.gamma(theta, mu / theta))
        else:
            responses[part] = simulate_responses(problem, mu, response.dispersion(problem, log_s), rng, len(mu))
    return responses


def _pick(estimate: Estimate, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
    """Choose draws at random: the chain of each, and its place there."""
    return rng.integers(estimate.model.chains, size=size), rng.integers(estimate.model.draws, size=size)


def _eta(estimate: Estimate, chain: Array, draw: Array) -> Array:
    """Give the conditional linear predictor at some draws; shape (draws, n)."""
    model, draws = estimate.model, estimate.draws
    eta = draws.coef[chain, draw] @ estimate.standard_X.T + model.problem.offset
    for term, effects in zip(model.frame.terms, draws.effects, strict=True):
        eta += term.Z[:, 0] * effects[chain, draw][:, term.codes]
    return eta
