"""A generalized linear model that is fitted by Firth's method. `qrwidgets.core.firth` has the equations."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from qrwidgets.core import firth, scoring
from qrwidgets.core.arrays import Array
from qrwidgets.core.linalg import Standardization
from qrwidgets.display import Caution, number
from qrwidgets.errors import ConvergenceError
from qrwidgets.models.glm.problem import Problem

_RIVAL_PEAK = 3.84  # in penalised deviance: a peak this near the highest lies inside the 95% limits


@dataclass(frozen=True, eq=False)
class FirthProblem(Problem):
    """A problem with Jeffreys' penalty. One that is made from it, with fewer columns, keeps the penalty."""

    penalised: firth.Penalised

    @classmethod
    def of(cls, problem: Problem) -> "FirthProblem":
        """Penalise a problem by the information on its own columns."""
        Z = Standardization.of(problem.X).apply(problem.X)
        given = {field.name: getattr(problem, field.name) for field in fields(Problem)}
        return cls(**given, penalised=firth.Penalised(problem.family, Z, problem.w))

    @cached_property
    def standardization(self) -> Standardization:
        """The change of columns in which it is fitted: the same as for maximum likelihood."""
        quick = self.quick_standardization if self.X.shape[1] else None
        return Standardization.of(self.X) if quick is None else quick[0]

    @cached_property
    def model(self) -> firth.Model:
        """The model in those columns."""
        return firth.Model(self.standardization.apply(self.X), self.y, self.offset, self.penalised, self.link)

    @cached_property
    def peaks(self) -> list[firth.Peak]:
        """The local maxima of the penalised likelihood, from the highest."""
        return self.model.peaks()

    def with_own_penalty(self) -> "FirthProblem":
        """Give the problem as it would be fitted on its own."""
        return FirthProblem.of(self)

    def with_penalty_of(self, larger: Problem) -> "FirthProblem":
        """Give the problem as a restriction of a larger one."""
        assert isinstance(larger, FirthProblem)
        return replace(self, penalised=larger.penalised)

    def penalty(self, eta: Array) -> float:
        """Give ``-log det I``."""
        return float(self.penalised.penalty(eta[None], self.link)[0])

    def run(self, **options: Any) -> scoring.Solution:
        """Give what `solve` does. The search chooses its own starts, so the engine's options do not apply."""
        return self.solve()

    def solve(self) -> scoring.Solution:
        """Give the highest peak. Its score is the penalised one; its deviance and weights have no penalty."""
        if not self.peaks:
            raise ConvergenceError(f"Firth's method did not converge with the {self.link.name} link. Try fewer terms.")
        peak = self.peaks[0]
        with np.errstate(all="ignore"):
            deviance, weight = (self.deviance_residuals(peak.eta) ** 2).sum(), self.information(peak.eta)
        found = peak.coef, deviance, peak.eta, peak.score, weight, True, peak.iterations
        coef, deviance, eta, score, weight, converged, iterations = (np.asarray(part)[None] for part in found)
        return scoring.Solution(coef, deviance, eta, score, weight, converged, iterations, self.standardization, ())

    def doubts(self) -> list[Caution]:
        """Say if the data are separated, or if the penalised likelihood has a rival peak."""
        doubts = []
        if cause := self.separation():
            doubts.append(
                f"{cause}, so only the penalty keeps the estimates finite; that may hold for other coefficients "
                "too. Their size, their standard errors and the table's p-values are rough: rely on profile limits and "
                "likelihood-ratio tests."
            )
        if len(self.peaks) > 1 and (gap := self.peaks[1].loss - self.peaks[0].loss) < _RIVAL_PEAK:
            doubts.append(
                f"The penalised likelihood has another peak, whose penalised deviance is only {number(gap, 2)} more. "
                "The estimates hang on a few outlying rows, and other software may report that peak."
            )
        return [Caution(doubt) for doubt in doubts]
