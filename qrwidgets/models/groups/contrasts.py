"""Wald tests of contrasts among lots, and their power.

References
----------
Collins, J. C. (2012). *Quantal Response: Practical Sensitivity Testing*, ARL-TR-6022, section 7.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import linalg, special

from qrwidgets.checks import choice, finite, fraction
from qrwidgets.core.arrays import Array, Values
from qrwidgets.core.distributions import critical_value
from qrwidgets.display import number
from qrwidgets.errors import ArgumentError, Error, NoEstimateError
from qrwidgets.models.base.inference import HypothesisTest, chi_square_or_f_test
from qrwidgets.models.quantal import limits
from qrwidgets.models.quantal.result import QuantalFit


def require_lots(fits: Sequence[Any]) -> None:
    """Check that fits can be compared."""
    if len(fits) < 2 or not all(isinstance(fit, QuantalFit) for fit in fits):
        raise ArgumentError('Give two or more results of qr.quantal, and options by name, as in test="g".')
    require_one_model(fits)


def require_one_model(fits: Sequence[QuantalFit]) -> None:
    """Check that fits have one link and one scale of the stimulus."""
    if len({(fit.link, fit.log_stimulus) for fit in fits}) > 1:
        raise ArgumentError("The lots must be fitted with the same link and the same log_stimulus.")


def pooled_heterogeneity(fits: Sequence[QuantalFit]) -> tuple[float, float, list[str]]:
    """Give the lots' joint heterogeneity factor, its degrees of freedom, and a note.

    The factor is the sum of Pearson's chi-squares over the sum of their degrees of freedom (Finney, 1971). It is 1,
    on infinitely many, if no lot asks for it or if it comes out under 1.
    """
    if not any(fit._sample.heterogeneity for fit in fits):
        return 1.0, math.inf, []
    tests = []
    for fit in fits:
        with suppress(Error):  # a lot of single shots, which says nothing about scatter
            tests.append(fit.goodness_of_fit())
    df = sum(test.df for test in tests)
    factor = sum(test.statistic for test in tests) / df
    if factor <= 1:
        return 1.0, math.inf, []
    return factor, df, [f"Variances are multiplied by a pooled heterogeneity factor of {number(factor, 3)}."]


def wald_test(fits: Sequence[QuantalFit], p: float, contrast: Any) -> HypothesisTest:
    """Test ``K theta = 0``, where theta stacks each lot's quantile and scale."""
    K = _matrix(contrast, len(fits))
    theta, cov = _stack(fits, p)
    statistic, df = _quadratic_form(K, theta, cov)
    hypothesis = "the contrast is 0"
    if contrast is None or isinstance(contrast, str):
        hypothesis = f"the lots have the same {'curve' if contrast == 'curve' else limits.quantile_name(p)}"
    details = {"contrast": float((K @ theta)[0]), "se": float(np.sqrt(K @ cov @ K.T)[0, 0])} if len(K) == 1 else {}
    notes = ("The contrast is of the natural logarithms.",) if fits[0].log_stimulus and details else ()
    return chi_square_or_f_test("Wald test", hypothesis, statistic, df, details=details, notes=notes)


def contrast_power(*fits: QuantalFit, truth: Values, alpha: float = 0.1, p: float = 0.5, contrast: Any = None) -> float:
    """Give the large-sample chance that a Wald test of these lots detects given true values.

    Parameters
    ----------
    *fits : QuantalFit
        The lots. Their covariances stand for those of a test like this one.
    truth : list of float
        The true quantile of each lot; or its quantile and its scale, lot after lot, if the contrast
        involves the scales.
    alpha : float
        The size of the test.
    p, contrast
        As in `compare`.

    Returns
    -------
    float
    """
    require_lots(fits)
    K, values = _matrix(contrast, len(fits)), np.atleast_1d(finite("truth", truth))
    if len(values) == len(fits) and not K[:, 1::2].any():
        values = np.kron(values, [1, 0])
    if len(values) != K.shape[1]:
        raise ArgumentError("truth must hold each lot's quantile, and its scale too if the contrast uses scales.")
    theta = values.copy()
    theta[::2] = fits[0]._sample.transform(limits.stimuli(fits[0], values[::2]))
    noncentrality, df = _quadratic_form(K, theta, _stack(fits, fraction("p", p))[1])
    return float(1 - special.chndtr(critical_value(1 - fraction("alpha", alpha), df=df), df, noncentrality))


def _matrix(contrast: Any, lots: int) -> Array:
    if contrast is None or isinstance(contrast, str):
        both = choice("contrast", contrast or "quantile", ("quantile", "curve")) == "curve"
        return np.kron(np.c_[np.ones(lots - 1), -np.eye(lots - 1)], np.eye(2) if both else [[1, 0]])
    try:
        K = np.atleast_2d(np.asarray(contrast, dtype=float))
    except (TypeError, ValueError):
        K = np.zeros((1, 0))
    if K.ndim != 2 or K.shape[1] not in (lots, 2 * lots) or not np.isfinite(K).all() or not K.any():
        raise ArgumentError(f"contrast needs rows of {lots} or {2 * lots} finite weights, not all 0.")
    return np.kron(K, [[1, 0]]) if K.shape[1] == lots else K


def _stack(fits: Sequence[QuantalFit], p: float) -> tuple[Array, Array]:
    estimates, covariances = [], []
    for lot, fit in enumerate(fits, 1):
        if np.isnan(fit.scale):
            raise NoEstimateError(
                f"Wald's test needs an estimate for lot {lot}. {limits.no_estimate_reason(fit)} "
                'The likelihood-ratio (LR) tests need none: use test="m" or test="g".'
            )
        found = fit.parameters("location_scale")
        to_quantile = np.array([[1, fit._shots.link(p) * (1 if fit.direction == "rising" else -1)], [0, 1]])
        estimates.append(to_quantile @ found.estimate.to_numpy())
        covariances.append(to_quantile @ found.cov.to_numpy() @ to_quantile.T)
    return np.concatenate(estimates), linalg.block_diag(*covariances)


def _quadratic_form(K: Array, theta: Array, cov: Array) -> tuple[float, int]:
    K = K[np.sort(linalg.qr(K.T, pivoting=True)[2][: np.linalg.matrix_rank(K)])]  # redundant rows add nothing
    return float(K @ theta @ np.linalg.solve(K @ cov @ K.T, K @ theta)), len(K)
