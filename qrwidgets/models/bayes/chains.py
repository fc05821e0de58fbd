"""Summaries of draws: limits, a density, whether chains agree, and how many independent draws they are worth.

References
----------
Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. (2021). Rank-normalization, folding, and
localization: an improved R-hat for assessing convergence of MCMC. *Bayesian Analysis* 16, 667-718.
"""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
import scipy
from scipy import special

from qrwidgets.checks import fraction
from qrwidgets.core.arrays import Array

_STUCK = 1e-12  # a variance of normal scores, which is about 1 in chains that move, and 0 but for rounding otherwise
_BINS = 240  # of a density: about one for each pixel of a panel
_BANDWIDTH = 0.7  # times the interquartile range and n^(-1/5): Silverman's rule, whose factor is 0.9 / 1.34


def credible_limits(quantities: Iterable[Array], index: pd.Index, level: float) -> pd.DataFrame:
    """Give each quantity's median ("estimate"), equal-tailed limits and mean ("predictive"), from its draws."""
    tail = (1 - fraction("level", level)) / 2
    with np.errstate(all="ignore"):  # a marginal mean can overflow in the far tail of a standard deviation
        rows = [[*np.quantile(draws, [0.5, tail, 1 - tail]), draws.mean()] for draws in quantities]
    return pd.DataFrame(rows, index=index, columns=["estimate", "lower", "upper", "predictive"])


def summary(draws: pd.DataFrame, chains: int, level: float = 0.95) -> pd.DataFrame:
    """Describe each column of draws, in which the chains stand one after another."""
    quantities = draws.to_numpy().T
    limits = credible_limits(quantities, draws.columns, level)
    by_chain = quantities.reshape(len(quantities), chains, -1)
    table = {
        "mean": limits["predictive"],
        "sd": draws.std(),
        "lower": limits["lower"],
        "median": limits["estimate"],
        "upper": limits["upper"],
        "r_hat": list(map(r_hat, by_chain)),
        "ess": list(map(effective_size, by_chain)),
    }
    return pd.DataFrame(table)


def density(draws: Array, span: tuple[float, float], weights: Array | None = None) -> tuple[Array, Array]:
    """Give points and a kernel density at them, by smoothing a histogram. Mass is reflected at the ends of the span."""
    weights = np.full(len(draws), 1 / len(draws)) if weights is None else weights
    mass, edges = np.histogram(draws, _BINS, span, weights=weights)
    low, high = np.quantile(draws, [0.25, 0.75], weights=weights, method="inverted_cdf")
    bandwidth = _BANDWIDTH * (high - low) * (weights @ weights) ** 0.2  # 1 / Σ w² stands for n
    bin_width = edges[1] - edges[0]
    in_bins = np.clip(bandwidth / bin_width, 0.5, _BINS)
    return edges[:-1] + bin_width / 2, scipy.ndimage.gaussian_filter1d(mass / bin_width, in_bins)


def r_hat(draws: Array) -> float:
    """Give ``sqrt(overall variance / variance within half-chains)``, of draws with the shape (chains, draws).

    It is near 1 if the chains agree. It is found for the draws' normal scores, and for those of their distances
    from the median, which show chains that differ only in scale. The larger is taken.
    """
    folded = np.abs(draws - np.median(draws))
    variances = [_variances(_normal_scores(values)) for values in (draws, folded)]
    return max(math.sqrt(overall / within) if within > _STUCK else math.inf for within, overall in variances)


def effective_size(draws: Array) -> float:
    """Give ``N / (1 + 2 Σ ρ_t)``, where ρ_t is the autocorrelation of the draws' normal scores at lag t ≥ 1.

    As many independent draws would fix the centre of the posterior as well as these N do.
    """
    z = _normal_scores(draws)
    n = z.shape[1]
    within, overall = _variances(z)
    if within < _STUCK:
        return 1.0
    spectrum = np.abs(scipy.fft.rfft(z - z.mean(axis=1, keepdims=True), 2 * n)) ** 2
    autocovariance = scipy.fft.irfft(spectrum.mean(axis=0), 2 * n)[:n] / (n - 1)
    autocorrelation = 1 - (within - autocovariance) / overall
    # Geyer's rule: the sums ρ_0 + ρ_1, ρ_2 + ρ_3, ... are positive and fall. The rest is noise.
    pairs = autocorrelation[: n - n % 2].reshape(-1, 2).sum(axis=1)
    pairs = np.maximum(np.minimum.accumulate(pairs), 0)
    inflation = 2 * float(pairs.sum()) - 1
    return z.size / max(inflation, 1 / math.log10(z.size))  # for chains that alternate, the sum can be 0 or less


def _normal_scores(draws: Array) -> Array:
    """Cut each chain in two, and replace the draws by Blom's normal scores of their ranks."""
    half = draws.shape[1] // 2
    halves = np.vstack([draws[:, :half], draws[:, -half:]])
    ranks = scipy.stats.rankdata(halves).reshape(halves.shape)
    return special.ndtri((ranks - 3 / 8) / (halves.size + 1 / 4))


def _variances(z: Array) -> tuple[float, float]:
    """Give the mean variance W within chains of n draws, and ``W (n - 1) / n`` plus the variance of their means."""
    within, n = float(z.var(axis=1, ddof=1).mean()), z.shape[1]
    return within, within * (n - 1) / n + float(z.mean(axis=1).var(ddof=1))
