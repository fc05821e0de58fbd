"""Residuals, leverage and one-step deletion diagnostics of a GLM, what they say of it, and draws from it.

References
----------
Myers, Montgomery, Vining and Robinson (2010). *Generalized Linear Models*, 2nd edition, sections 4.2.6 and 5.7.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy
from scipy import special

from qrwidgets.checks import choice
from qrwidgets.core.arrays import Array, Values, dot
from qrwidgets.display import number
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.base import quantile_residuals
from qrwidgets.models.glm.estimate import Estimate
from qrwidgets.models.glm.problem import Problem
from qrwidgets.models.glm.tests import link_test

KINDS = ("deviance", "pearson", "response", "working", "studentized", "std_deviance", "quantile")
_UNSCALED = {"studentized": "pearson", "std_deviance": "deviance"}
_FULL_LEVERAGE = 1 - 1e-10  # 1, but for rounding
_CONSTANT = 1e-9  # relative: fitted values that vary less than this vary within the engine's tolerance

# Judgements on when a remark is worth making. No estimate, test or limit depends on them.
_SIGNIFICANT = 0.05
_FEWEST_RESIDUALS = 8  # with fewer, Student's t is a poor guide to a rank correlation
_SMALL_COUNT = 3  # below this typical mean, residuals lie on a few curves, one for each count
_OVERDISPERSION_P, _OVERDISPERSION_RATIO = 0.01, 1.2  # clear, and large enough to move standard errors by a tenth
_LEAST_DF_SHARE = 0.8  # of the rows: below it, dividing by n makes standard errors over a tenth too small

LARGE_DELETION = {"delta_chisq": 4, "delta_deviance": 4, "delta_beta": 1}
"""Rules of thumb: 4 is about the 95% point of chi-square on 1 df, and 1 is a shift of one standard error."""


def residuals(estimate: Estimate, kind: str, seed: int = 0) -> Array:
    """Give each row's residual of one of `KINDS`."""
    problem, eta = estimate.problem, estimate.eta
    if choice("kind", kind, KINDS) == "quantile":
        dispersion = 0.0 if estimate.exact and not problem.family.fixed_dispersion else estimate.dispersion
        return quantile_residuals.from_family(
            problem.family, problem.link, problem.y, eta, seed,
            trials=problem.trials, weights=problem.weights, dispersion=dispersion,
        )  # fmt: skip
    if kind not in _UNSCALED:
        return problem.residuals(kind, eta)
    leverage, _ = _hat(estimate, problem, eta)
    return problem.residuals(_UNSCALED[kind], eta) / np.sqrt(estimate.dispersion * _remainder(leverage))


def influence(estimate: Estimate, pooled: bool) -> pd.DataFrame:
    """Give the diagnostics of each row, or of each covariate pattern."""
    problem, eta, index = estimate.problem, estimate.eta, estimate.frame.index
    if pooled:
        if not problem.family.fixed_dispersion:
            raise ArgumentError(f"pooled=True needs a binomial or count family; this model is {estimate.family.name}.")
        first, group = problem.patterns()
        problem, eta, index = problem.merged(first, group), eta[first], index[first]
    leverage, sensitivity = _hat(estimate, problem, eta)
    remainder = _remainder(leverage)
    pearson, deviance = problem.pearson_residuals(eta), problem.deviance_residuals(eta)
    with np.errstate(all="ignore"):  # an exact fit has no dispersion
        columns = {
            "fitted": problem.link.inverse(eta),
            "leverage": leverage,
            "pearson": pearson,
            "deviance": deviance,
            "studentized": pearson / np.sqrt(estimate.dispersion * remainder),
            "std_deviance": deviance / np.sqrt(estimate.dispersion * remainder),
            "cooks_d": pearson**2 * leverage / (estimate.dispersion * problem.X.shape[1] * remainder**2),
            "delta_chisq": pearson**2 / remainder,
            "delta_deviance": deviance**2 + pearson**2 * leverage / remainder,
        }
        # Without row i, b falls by (X' W X)⁻¹ x sqrt(w) r / (1 - h). Here r is Pearson's residual in eta's direction.
        r = np.where(problem.link.slope(eta) < 0, -pearson, pearson)
        changes = (sensitivity @ estimate.standardization.matrix.T) * (r / remainder)[:, None]
        dfbetas = changes / estimate.coefficients.se
    columns |= {f"dfbetas[{name}]": column for name, column in zip(problem.names, dfbetas.T, strict=True)}
    return pd.DataFrame(columns, index=index)


def pattern_deletions(estimate: Estimate) -> pd.DataFrame:
    """Give the `influence` of each covariate pattern, with MINITAB's "delta_beta", ``leverage * delta_chisq``."""
    table = influence(estimate, pooled=True)
    return table.assign(delta_beta=table["leverage"] * table["delta_chisq"])


def _hat(estimate: Estimate, problem: Problem, eta: Array) -> tuple[Array, Array]:
    """Give the diagonal of the hat matrix, and the rows of ``W^1/2 Z (Z' W Z)^-1``."""
    weighted = estimate.standardization.apply(problem.X) * np.sqrt(problem.information(eta))[:, None]
    sensitivity = weighted @ np.linalg.inv(weighted.T @ weighted)
    return np.minimum(dot(sensitivity, weighted), 1.0), sensitivity


def _remainder(leverage: Array) -> Array:
    """Give 1 - h; nan for a row that has a coefficient to itself, since the model cannot be fitted without it."""
    return np.where(leverage < _FULL_LEVERAGE, 1 - leverage, np.nan)


def trend(x: Array, values: Array, degree: int) -> tuple[Array, Array]:
    """Give a least-squares polynomial through residuals, on a grid; nothing if x has too few values for one."""
    x, values = x[np.isfinite(values)], values[np.isfinite(values)]
    constant = np.ptp(x) <= _CONSTANT * np.abs(x).max()
    # Values within a thousandth of the range count as one: they fall on one pixel, and could not steady a curve.
    if constant or len(np.unique(np.round((x - x.min()) / np.ptp(x), 3))) <= degree:
        return np.empty(0), np.empty(0)
    return np.polynomial.Polynomial.fit(x, values, degree).linspace(40)


def spread_trend(estimate: Estimate) -> tuple[float, float]:
    """Give the rank correlation of the residuals' sizes with the fitted means, and its p-value.

    Both are nan where that says nothing of the family: for yes/no results or small counts, whose
    residuals lie on a few curves, and for fewer than eight residuals.
    """
    size = np.abs(residuals(estimate, "std_deviance"))
    pairs = np.c_[estimate.mu, size][~np.isnan(size)].astype("float32")  # so that means equal but for rounding tie
    if len(pairs) < _FEWEST_RESIDUALS or (pairs == pairs[0]).all(axis=0).any() or _small_counts(estimate):
        return math.nan, math.nan
    test = scipy.stats.spearmanr(pairs[:, 0], pairs[:, 1])
    return float(test.statistic), float(test.pvalue)


def overdispersed(estimate: Estimate) -> bool:
    """Say whether Pearson's statistic is clearly too large for a dispersion of 1, where the counts can show it."""
    df = estimate.df_residual
    if not df or _small_counts(estimate):
        return False
    return bool(estimate.pearson > max(special.chdtri(df, _OVERDISPERSION_P), _OVERDISPERSION_RATIO * df))


def _small_counts(estimate: Estimate) -> bool:
    """Say whether the typical expected count, of the rarer outcome if binomial, is small."""
    if not estimate.family.fixed_dispersion:
        return False
    mu = estimate.mu
    counts = estimate.problem.trials * np.minimum(mu, 1 - mu) if estimate.family.name == "binomial" else mu
    return bool(np.median(counts) < _SMALL_COUNT)


def verdicts(estimate: Estimate) -> list[str]:
    """Say in words what the residuals show of the link, the family and the dispersion."""
    if estimate.family.name in ("binomial", "poisson") and estimate.dispersion == 1 and overdispersed(estimate):
        ratio = number(estimate.pearson / estimate.df_residual, 3)
        return [
            f"The responses vary {ratio} times as much as this model allows. Estimate the dispersion, then look again."
        ]
    try:
        p = link_test(estimate).p_value
        curved = p < _SIGNIFICANT
        notes = [f"The residuals {'bend' if curved else 'show no clear bend'} ({_p_text(p)})."]
    except NoEstimateError as error:
        curved, notes = False, [str(error)]

    correlation, p = spread_trend(estimate)
    if curved:
        notes.append("Try another link, or add a term, before you judge the family.")
    elif p < _SIGNIFICANT:
        grow, faster = ("grow", "faster") if correlation > 0 else ("shrink", "more slowly")
        notes.append(
            f"Residuals {grow} as the mean grows ({_p_text(p)}): the variance rises {faster} than this family's."
        )
    elif not math.isnan(p):
        notes.append(f"The size of the residuals shows no clear trend ({_p_text(p)}).")
    if estimate.dispersion_method == "ml" and estimate.df_residual < _LEAST_DF_SHARE * estimate.n:
        notes.append(
            f"Maximum likelihood divides by {estimate.n} rows, not by {estimate.df_residual} degrees of freedom, so "
            "these standard errors and p-values are too small."
        )
    return notes


def _p_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {number(p, 2)}"


def response_bars(estimate: Estimate, on_link: bool) -> tuple[Array, Array, Array]:
    """Give the responses, their fitted means, and two standard deviations either side of those, shape (n, 2).

    On the link scale, halves are added to binomial and count responses, so that none is infinite.
    """
    problem, family, eta, mu = estimate.problem, estimate.family, estimate.eta, estimate.mu
    half_width = 2 * np.sqrt(estimate.dispersion * family.variance(mu) / problem.w)
    if not on_link:
        return problem.y, mu, np.clip(np.c_[mu - half_width, mu + half_width], *family.mean_range)
    y = problem.y
    if family.name == "binomial":
        y = (problem.w * y + 0.5) / (problem.w + 1)
    elif family.fixed_dispersion:
        y = y + 0.5
    with np.errstate(all="ignore"):
        half_width = half_width / np.abs(problem.link.slope(eta))
        return problem.link(y), eta, np.c_[eta - half_width, eta + half_width]


def simulate(estimate: Estimate, rng: np.random.Generator, draws: int) -> Array:
    """Draw responses from the fitted distribution; shape (draws, n)."""
    if estimate.family.fixed_dispersion and estimate.request.dispersion != 1:
        raise NoEstimateError(
            f"With a dispersion of its own, a {estimate.family.name} model gives means and variances but no "
            "distribution to draw from. Fit the plain family, without dispersion=; or, for counts, use "
            'family="negative_binomial".'
        )
    if math.isnan(estimate.dispersion):
        raise NoEstimateError("There is no distribution to draw from without a dispersion. Give one, or drop a term.")
    if not estimate.dispersion:
        return np.tile(estimate.mu, (draws, 1))
    return simulate_responses(estimate.problem, estimate.mu, estimate.dispersion, rng, draws)


def simulate_responses(problem: Problem, mu: Array, dispersion: Values, rng: np.random.Generator, draws: int) -> Array:
    """Give `Problem.draw` as values of the formula's left side: for the binomial family, counts of events."""
    if problem.family.name != "binomial":
        if problem.family.fixed_dispersion and (problem.weights != 1).any() and not (problem.y % 1).any():
            raise NoEstimateError(
                "A weighted count stands for several rows with the same count, and new counts would differ among "
                "them. To simulate, repeat the rows; or, for a rate, fit the count with an offset."
            )
        return problem.draw(mu, dispersion, rng, draws)
    if (problem.weights != 1).any():
        raise NoEstimateError(
            "A weighted binomial row stands for several with the same outcome, and new outcomes would differ among "
            "them. To simulate, repeat the rows, or count the events and give trials= in place of weights=."
        )
    trials = np.round(problem.trials)
    return np.round(trials * replace(problem, trials=trials).draw(mu, dispersion, rng, draws))
