"""Residuals, leverage and one-step deletion diagnostics of a generalized linear model.

References
----------
Myers, Montgomery, Vining and Robinson (2010). *Generalized Linear Models*, 2nd edition, sections 4.2.6 and 5.7.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array, Values, dot
from qrwidgets.display import number
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.glm.estimate import Estimate
from qrwidgets.models.glm.problem import Problem
from qrwidgets.models.glm.tests import link_test

KINDS = ("deviance", "pearson", "response", "working", "studentized", "std_deviance")
_UNSCALED = {"studentized": "pearson", "std_deviance": "deviance"}

LARGE_DELETION = {"delta_chisq": 4, "delta_deviance": 4, "delta_beta": 1}
"""Rules of thumb: 4 is about the 95% point of chi-square on 1 df, and 1 is a shift of one standard error."""


def residuals(estimate: Estimate, kind: str) -> Array:
    """Give each row's residual of one of `KINDS`."""
    problem, eta = estimate.problem, estimate.eta
    if choice("kind", kind, KINDS) in _UNSCALED:
        return residuals(estimate, _UNSCALED[kind]) / np.sqrt(
            estimate.dispersion * _remainder(_hat(estimate, problem, eta)[0])
        )
    return problem.residuals(kind, eta)


def influence(estimate: Estimate, pooled: bool) -> pd.DataFrame:
    """Give the diagnostics of each row, or of each covariate pattern."""
    problem, eta, index = estimate.problem, estimate.eta, estimate.rows.frame.index
    if pooled:
        if not problem.family.fixed_dispersion:
            raise ArgumentError(f"pooled=True needs a binomial or count family; this model is {estimate.family.name}.")
        first, group = problem.patterns()
        problem, eta, index = problem.merged(first, group), eta[first], index[first]
    leverage, pull = _hat(estimate, problem, eta)
    rest, pearson, deviance = _remainder(leverage), problem.pearson_residuals(eta), problem.deviance_residuals(eta)
    with np.errstate(all="ignore"):  # an exact fit has no dispersion
        columns = {
            "fitted": problem.link.inverse(eta),
            "leverage": leverage,
            "pearson": pearson,
            "deviance": deviance,
            "studentized": pearson / np.sqrt(estimate.dispersion * rest),
            "std_deviance": deviance / np.sqrt(estimate.dispersion * rest),
            "cooks_d": pearson**2 * leverage / (estimate.dispersion * problem.X.shape[1] * rest**2),
            "delta_chisq": pearson**2 / rest,
            "delta_deviance": deviance**2 + pearson**2 * leverage / rest,
        }
        slope_sign = np.where(problem.link.slope(eta) < 0, -1, 1)
        moves = (
            (pull @ estimate.standardization.matrix.T)
            * (slope_sign * pearson / rest)[:, None]
            / estimate.coefficients.se
        )
    columns |= {f"dfbetas[{name}]": move for name, move in zip(problem.names, moves.T, strict=True)}
    return pd.DataFrame(columns, index=index)


def pattern_deletions(estimate: Estimate) -> pd.DataFrame:
    """Give the `influence` of each covariate pattern, with MINITAB's "delta_beta", ``leverage * delta_chisq``."""
    table = influence(estimate, pooled=True)
    return table.assign(delta_beta=table["leverage"] * table["delta_chisq"])


def _hat(estimate: Estimate, problem: Problem, eta: Array) -> tuple[Array, Array]:
    """Give the diagonal of the hat matrix, and the rows of ``W^1/2 Z (Z' W Z)^-1``."""
    root = np.sqrt(problem.w * problem.family.terms(problem.y, eta, problem.link).expected)
    weighted = estimate.standardization.apply(problem.X) * root[:, None]
    pull = weighted @ np.linalg.inv(weighted.T @ weighted)
    return np.minimum(dot(pull, weighted), 1.0), pull


def _remainder(leverage: Array) -> Array:
    """Give 1 - h; nan for a row that has a coefficient to itself, since the model cannot be fitted without it."""
    return np.where(leverage < 1 - 1e-10, 1 - leverage, np.nan)


def trend(x: Array, values: Array, degree: int) -> tuple[Array, Array]:
    """Give a least-squares polynomial through residuals, on a grid; nothing if x has too few values for one."""
    x, values = x[np.isfinite(values)], values[np.isfinite(values)]
    if np.ptp(x) <= 1e-9 * np.abs(x).max() or len(np.unique(np.round((x - x.min()) / np.ptp(x), 3))) <= degree:
        return np.empty(0), np.empty(0)
    return np.polynomial.Polynomial.fit(x, values, degree).linspace(40)


def spread_trend(estimate: Estimate) -> tuple[float, float]:
    """Give the rank correlation of the residuals' sizes with the fitted means, and its p-value.

    Both are nan where that says nothing of the family: for yes/no results or small counts, whose
    residuals lie on a few curves, and for fewer than eight residuals.
    """
    p, size = estimate.problem, np.abs(residuals(estimate, "std_deviance"))
    mu = p.link.inverse(estimate.eta)
    ranks = pd.DataFrame({"mu": mu, "size": size}).dropna().astype("float32").rank()  # equal means must tie
    if len(ranks) < 8 or (ranks.nunique() < 2).any() or _sparse(estimate):
        return np.nan, np.nan
    r = float(np.corrcoef(ranks.T)[0, 1])
    return r, float(special.betainc(len(ranks) / 2 - 1, 0.5, max(1 - r**2, 0.0)))


def overdispersed(estimate: Estimate) -> bool:
    """Say whether Pearson's statistic is plainly too large for a dispersion of 1, where the counts can show it."""
    if not estimate.df_residual or _sparse(estimate):
        return False
    return bool(estimate.pearson > max(special.chdtri(estimate.df_residual, 0.01), 1.2 * estimate.df_residual))


def _sparse(estimate: Estimate) -> bool:
    p = estimate.problem
    mu = p.link.inverse(estimate.eta)
    events = p.trials * np.minimum(mu, 1 - mu) if estimate.family.name == "binomial" else mu
    return bool(p.family.fixed_dispersion and np.median(events) < 3)


def verdicts(estimate: Estimate) -> list[str]:
    """Say in words what the pictures of the link and the family show."""

    def shown(p: float) -> str:
        return "p < 0.001" if p < 0.001 else f"p = {number(p, 2)}"

    bent = False
    try:
        p = link_test(estimate).p_value
        bent = p < 0.05
        notes = [f"The residuals {'bend' if bent else 'show no clear bend'} ({shown(p)})."]
    except NoEstimateError as error:
        notes = [str(error)]
    correlation, p = spread_trend(estimate)
    if estimate.family.name in ("binomial", "poisson") and estimate.dispersion == 1 and overdispersed(estimate):
        ratio = number(estimate.pearson / estimate.df_residual, 3)
        notes = [
            f"The responses vary {ratio} times as much as this model allows. Estimate the dispersion, then look again."
        ]
    elif bent:
        notes.append("Try another link, or add a term, before you judge the family.")
    elif p < 0.05:
        grow, faster = ("grow", "faster") if correlation > 0 else ("shrink", "more slowly")
        notes.append(
            f"Residuals {grow} as the mean grows ({shown(p)}): the variance rises {faster} than this family's."
        )
    elif not math.isnan(p):
        notes.append(f"The size of the residuals shows no clear trend ({shown(p)}).")
    if estimate.dispersion_method == "ml" and estimate.df_residual < 0.8 * estimate.n:
        notes.append(
            f"Maximum likelihood divides by {estimate.n} rows, not by {estimate.df_residual} degrees of freedom, so "
            "these standard errors and p-values are too small."
        )
    return notes


def response_bars(estimate: Estimate, on_link: bool) -> tuple[Array, Array, Array]:
    """Give the responses, their fitted means, and two standard deviations either side of those, shape (n, 2).

    On the link scale, halves are added to binomial and count responses, so that none is infinite.
    """
    problem, eta = estimate.problem, estimate.eta
    family, y, mean = problem.family, problem.y, problem.link.inverse(eta)
    reach = 2 * np.sqrt(estimate.dispersion * family.variance(mean) / problem.w)
    if not on_link:
        return y, mean, np.clip(np.c_[mean - reach, mean + reach], *family.mean_range)
    moved = family.start(y, problem.w) if estimate.family.name == "binomial" else y + 0.5 * family.fixed_dispersion
    with np.errstate(all="ignore"):
        y, reach = problem.link(moved), reach / np.abs(problem.link.slope(eta))
    return y, eta, np.c_[eta - reach, eta + reach]


def simulate(estimate: Estimate, rng: np.random.Generator, draws: int) -> Array:
    """Draw responses from the fitted distribution; shape (draws, n)."""
    if estimate.family.fixed_dispersion and estimate.request.dispersion != 1:
        raise NoEstimateError(
            f"With a dispersion of its own, a {estimate.family.name} model gives means and variances but no "
            'distribution to draw from. Fit it without dispersion=; or, for counts, use family="negative_binomial".'
        )
    if math.isnan(estimate.dispersion):
        raise NoEstimateError("There is no distribution to draw from without a dispersion. Give one, or drop a term.")
    if not estimate.dispersion:
        return np.tile(estimate.mu, (draws, 1))
    return simulate_responses(estimate.problem, estimate.mu, estimate.dispersion, rng, draws)


def simulate_responses(problem: Problem, mu: Array, dispersion: Values, rng: np.random.Generator, draws: int) -> Array:
    """Give `Problem.draw` as values of the formula's left side: for the binomial family, counts of events."""
    if problem.family.name != "binomial":
        return problem.draw(mu, dispersion, rng, draws)
    if (problem.weights != 1).any():
        raise NoEstimateError(
            "A weighted binomial row stands for several with the same outcome, and new outcomes would differ among "
            "them. To simulate, repeat the rows, or count the events and give trials= in place of weights=."
        )
    trials = np.round(problem.trials)
    return np.round(trials * replace(problem, trials=trials).draw(mu, dispersion, rng, draws))
