"""The relative potency of two preparations, from parallel curves in the logarithm of the dose.

References
----------
Finney, D. J. (1971). *Probit Analysis*, 3rd edition. Cambridge University Press.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qrwidgets.checks import choice
from qrwidgets.core import scoring
from qrwidgets.core.arrays import Array
from qrwidgets.core.distributions import critical_value
from qrwidgets.core.families import BINOMIAL
from qrwidgets.core.linalg import cross_product
from qrwidgets.core.links import Link
from qrwidgets.core.profile import scan_limits
from qrwidgets.display import Displayed, Summary, number, percent
from qrwidgets.errors import ArgumentError, ConvergenceError, NoEstimateError
from qrwidgets.models.base.inference import METHOD_NAMES, HypothesisTest, chi_square_or_f_test
from qrwidgets.models.binary import wald
from qrwidgets.models.binary.data import FLAT, BinaryData
from qrwidgets.models.groups import pooling
from qrwidgets.models.groups.compare import checked_lots
from qrwidgets.models.quantal.estimate import Estimate
from qrwidgets.models.quantal.result import QuantalFit

# Where a limit is looked for, in standard deviations of the log dose from the estimate. Long before the last, the
# ratio of doses overflows.
_SEARCH_DISTANCES = 2.0 ** np.arange(-2, 20)
_LIMIT_TOLERANCE = 1e-10  # in the same unit: far below the digits that are shown


@dataclass(frozen=True, repr=False, eq=False)
class Potency(Displayed):
    """How many units of a standard one unit of a test preparation is worth.

    Attributes
    ----------
    estimate, lower, upper : float
        The ratio of equally effective doses, standard over test. Unbounded limits are 0 and infinity.
    level : float
    method : str
    parallelism : HypothesisTest
        The likelihood-ratio test of equal slopes. If it rejects, no single ratio describes the two.
    notes : tuple of str
    """

    estimate: float
    lower: float
    upper: float
    level: float
    method: str
    parallelism: HypothesisTest
    notes: tuple[str, ...]

    def _summary(self) -> Summary:
        limits = f"{number(self.lower, 4)} to {number(self.upper, 4)}"
        table = {
            "potency": self.estimate,
            f"{percent(self.level)} {METHOD_NAMES[self.method]} limits": limits,
            "test of parallelism": f"p = {number(self.parallelism.p_value, 3)}",
        }
        return Summary("Potency of the test preparation, relative to the standard", [table], self.notes, 4)


def relative_potency(test: QuantalFit, standard: QuantalFit, level: float = 0.9, method: str = "lr") -> Potency:
    """Estimate how much more potent one preparation is than another, and test that their curves are parallel.

    Parameters
    ----------
    test, standard : QuantalFit
        Fitted with ``log_stimulus=True`` and one link. Their heterogeneity factors, if any, are pooled.
    level : float
        Confidence level.
    method : {"lr", "fieller"}

    Returns
    -------
    Potency
        Above 1 if the test preparation needs the smaller dose.
    """
    lots = checked_lots((test, standard))
    choice("method", method, ("lr", "fieller"))
    if not test.log_stimulus or pooling.has_natural_response(lots):
        raise ArgumentError("A potency is a ratio of doses: fit both with log_stimulus=True, and no natural_response.")
    if test.overlap != "interval" and standard.overlap != "interval":
        raise NoEstimateError(
            "Neither preparation has a zone of mixed results, so there is no common slope to estimate."
        )
    curves = _ParallelCurves.fit(lots)
    heterogeneity = pooling.pooled_heterogeneity(lots)
    notes = list(heterogeneity.notes)

    critical = heterogeneity.factor * critical_value(level, df_denominator=heterogeneity.df)
    flat_deviance = sum(float(lot.shots.flat_deviance()) for lot in lots)
    if method == "fieller":
        limits = curves.fieller_limits(critical)
    elif flat_deviance > curves.deviance + critical:
        limits = curves.likelihood_ratio_limits(critical)
    else:
        limits = -math.inf, math.inf
    if np.isinf(limits).any():
        notes.append(f"The common slope is not significant at {percent(level)}, so the limits are unbounded.")

    separate_deviance = sum(float(lot.shots.full.deviance[0]) for lot in lots)
    statistic = max(curves.deviance - separate_deviance, 0.0) / heterogeneity.factor
    parallelism = chi_square_or_f_test("Test of parallelism", "the slopes are equal", statistic, 1, heterogeneity.df)
    if parallelism.p_value < 1 - level:
        notes.append("The curves are not parallel, so the ratio of doses depends on the level of response.")
    with np.errstate(over="ignore"):
        estimate, lower, upper = np.exp(curves.unit * np.array([curves.shift, *limits])).tolist()
    return Potency(estimate, lower, upper, level, method, parallelism, tuple(notes))


@dataclass(frozen=True, eq=False)
class _ParallelCurves:
    """The fit of ``eta = d is_test + b u + a``, where u is the log dose on the standard preparation's standard scale.

    The test preparation acts at u as the standard does at ``u + d / b``. So the log potency is ``unit * d / b``.
    """

    X: Array
    """The columns is_test, u and 1."""
    y: Array
    w: Array
    link: Link
    unit: float
    solution: scoring.Solution

    @classmethod
    def fit(cls, lots: Sequence[Estimate]) -> "_ParallelCurves":
        """Fit the test preparation and the standard, which are given in that order."""
        test, standard = lots
        u = np.concatenate([standard.sample.standard(lot.sample.levels[0]) for lot in lots])
        y = np.concatenate([lot.shots.y for lot in lots])
        w = np.concatenate([lot.shots.w for lot in lots])
        is_test = np.repeat([1.0, 0.0], [len(test.shots.u), len(standard.shots.u)])
        X = np.c_[is_test, u, np.ones(len(u))]
        solution = scoring.fit(X, y, BINOMIAL, standard.shots.link, w=w)
        if not solution.converged[0]:
            raise ConvergenceError("The fit of parallel curves did not converge.")
        if abs(solution.coef[0, 1]) <= FLAT:
            raise NoEstimateError("The common slope is 0, so no dose is as effective as another.")
        return cls(X, y, w, standard.shots.link, standard.sample.spread, solution)

    @property
    def deviance(self) -> float:
        """The deviance, by level."""
        return float(self.solution.deviance[0])

    @property
    def shift(self) -> float:
        """The horizontal distance between the curves, ``d / b``."""
        d, b, _ = self.solution.coef[0]
        return float(d / b)

    def fieller_limits(self, critical: float) -> tuple[float, float]:
        """Give Fieller's limits on the shift, which is the root of the line ``-d + b shift``."""
        d, b, _ = self.solution.coef[0]
        cov_d_b = np.linalg.inv(cross_product(self.X, self.solution.weight)[0])[:2, :2]
        signs = np.array([-1, 1])
        pieces = wald.fieller_set(np.array([-d, b]), cov_d_b * np.outer(signs, signs), 0.0, critical)
        return pieces[0][0], pieces[-1][1]

    def likelihood_ratio_limits(self, critical: float) -> tuple[float, float]:
        """Give the shifts at which one curve in ``u + shift is_test`` has a deviance that is `critical` greater."""
        is_test, u, _ = self.X.T

        def excess(shift: float) -> float:
            shifted = BinaryData(u + shift * is_test, self.y, self.w, self.link)
            return float(shifted.full.deviance[0]) - self.deviance - critical

        grid = self.shift + np.r_[-_SEARCH_DISTANCES[::-1], _SEARCH_DISTANCES]
        lower, upper = scan_limits(excess, self.shift, grid, _LIMIT_TOLERANCE)
        return -math.inf if math.isnan(lower) else lower, math.inf if math.isnan(upper) else upper
