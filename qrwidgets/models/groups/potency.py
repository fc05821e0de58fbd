"""The relative potency of two preparations, from parallel curves in the logarithm of the dose.

References
----------
Finney, D. J. (1971). *Probit Analysis*, 3rd edition. Cambridge University Press.
"""

import math
from dataclasses import dataclass

import numpy as np

from qrwidgets.checks import choice
from qrwidgets.core import engine
from qrwidgets.core.distributions import critical_value
from qrwidgets.core.families import BINOMIAL
from qrwidgets.core.linalg import cross_product
from qrwidgets.core.roots import first_crossing
from qrwidgets.display import Displayed, Summary, number, percent
from qrwidgets.errors import ArgumentError, ConvergenceError, NoEstimateError
from qrwidgets.models.base.inference import METHOD_NAMES, HypothesisTest, chi_square_or_f_test
from qrwidgets.models.binary import wald
from qrwidgets.models.binary.data import FLAT, BinaryData
from qrwidgets.models.groups.contrasts import pooled_heterogeneity, require_lots
from qrwidgets.models.quantal.result import QuantalFit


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
    fits = test, standard
    require_lots(fits)
    choice("method", method, ("lr", "fieller"))
    if not test.log_stimulus or any(fit._sample.natural is not None for fit in fits):
        raise ArgumentError("A potency is a ratio of doses: fit both with log_stimulus=True, and no natural_response.")
    if test.overlap != "interval" and standard.overlap != "interval":
        raise NoEstimateError(
            "Neither preparation has a zone of mixed results, so there is no common slope to estimate."
        )
    scale, link = standard._sample, standard._shots.link
    u = np.concatenate([scale.standard(fit._sample.levels[0]) for fit in fits])
    y, w = (np.concatenate([getattr(fit._shots, name) for fit in fits]) for name in "yw")
    is_test = (np.arange(len(u)) < len(test._shots.u)).astype(float)
    X = np.c_[is_test, u, np.ones(len(u))]
    parallel = engine.fit(X, y, BINOMIAL, link, w=w)
    if not parallel.converged[0]:
        raise ConvergenceError("The fit of parallel curves did not converge.")
    (lead, slope, _), least = parallel.coef[0], float(parallel.deviance[0])
    if abs(slope) <= FLAT:
        raise NoEstimateError("The common slope is 0, so no dose is as effective as another.")

    factor, df, notes = pooled_heterogeneity(fits)
    critical, best = factor * critical_value(level, df_denominator=df), lead / slope

    def excess(shift: float) -> float:
        return float(BinaryData(u + shift * is_test, y, w, link).full.deviance[0]) - least - critical

    def crossing(side: int) -> float:
        found = first_crossing(excess, best, best + side * 2.0 ** np.arange(-2, 20), 1e-10)
        return side * math.inf if math.isnan(found) else found

    if method == "fieller":
        cov = np.linalg.inv(cross_product(X, parallel.weight)[0])[:2, :2] * [[1, -1], [-1, 1]]
        pieces = wald.fieller_set(np.array([-lead, slope]), cov, 0.0, critical)
        ends = pieces[0][0], pieces[-1][1]
    else:
        significant = sum(float(fit._shots.flat_deviance()) for fit in fits) > least + critical
        ends = (crossing(-1), crossing(1)) if significant else (-math.inf, math.inf)
    if np.isinf(ends).any():
        notes.append(f"The common slope is not significant at {percent(level)}, so the limits are unbounded.")

    statistic = max(least - sum(float(fit._shots.full.deviance[0]) for fit in fits), 0.0) / factor
    parallelism = chi_square_or_f_test("Test of parallelism", "the slopes are equal", statistic, 1, df)
    if parallelism.p_value < 1 - level:
        notes.append("The curves are not parallel, so the ratio of doses depends on the level of response.")
    with np.errstate(over="ignore"):
        estimate, lower, upper = np.exp(scale.spread * np.array([best, *ends])).tolist()
    return Potency(estimate, lower, upper, level, method, parallelism, tuple(notes))
