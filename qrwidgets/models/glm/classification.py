"""A binomial model as a classifier: the table at one cut point, and the ROC curve over all of them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from qrwidgets.checks import scalar
from qrwidgets.core.arrays import Array, dot
from qrwidgets.core.linalg import cross_product
from qrwidgets.data import columns
from qrwidgets.display import Displayed, Summary, marked, number
from qrwidgets.errors import ArgumentError, DataError
from qrwidgets.models.glm.estimate import Estimate
from qrwidgets.models.glm.goodness import TIE, log_odds, ranks

_SAME_DATA = "The model is judged on the data that it was fitted to, so it may do less well on new cases."
_LEFT_OUT = "Each case is judged by a model that leaves it out, to a one-step approximation."
_LEAST_REMAINDER = 1e-12  # stands for 1 - h where a leverage h is 1, so that the step is long but finite
_CERTAIN = 1e300  # stands for infinite log odds, whose differences would be nan


def _share(part: float, rest: float) -> float:
    return part / (part + rest) if part + rest else math.nan


@dataclass(frozen=True, repr=False, eq=False)
class Classification(Displayed):
    """What happens if an event is predicted wherever the fitted probability exceeds a cut point.

    Attributes
    ----------
    cut : float
    true_positive, false_positive, false_negative, true_negative : float
        The four counts. "Positive" is a predicted event.
    notes : tuple of str
    """

    cut: float
    true_positive: float
    false_positive: float
    false_negative: float
    true_negative: float
    notes: tuple[str, ...]
    _origin: str

    @property
    def table(self) -> pd.DataFrame:
        """The counts: predictions down, outcomes across."""
        counts = [[self.true_positive, self.false_positive], [self.false_negative, self.true_negative]]
        return pd.DataFrame(counts, index=["predicted 1", "predicted 0"], columns=["was 1", "was 0"])

    @property
    def sensitivity(self) -> float:
        """The share of events that were predicted."""
        return _share(self.true_positive, self.false_negative)

    @property
    def specificity(self) -> float:
        """The share of non-events that were predicted."""
        return _share(self.true_negative, self.false_positive)

    @property
    def accuracy(self) -> float:
        """The share of all predictions that were right."""
        return _share(self.true_positive + self.true_negative, self.false_positive + self.false_negative)

    def _summary(self) -> Summary:
        rates = {"sensitivity": self.sensitivity, "specificity": self.specificity, "accuracy": self.accuracy}
        title = f"Predicting an event above a probability of {self.cut:.6g}"
        return Summary(marked(title, self._origin), [self.table, rates], self.notes, 4)


@dataclass(frozen=True, eq=False)
class Cases:
    """The events and the non-events at each distinct fitted probability."""

    log_odds: Array
    """Increasing."""
    events: Array
    non_events: Array
    response: str
    origin: str
    notes: tuple[str, ...]

    @property
    def probability(self) -> Array:
        """The distinct fitted probabilities."""
        return special.expit(self.log_odds)

    @property
    def false_negatives(self) -> Array:
        """The events that are not predicted: at a cut of 0, and at a cut equal to each probability."""
        return np.r_[0, np.cumsum(self.events)]

    @property
    def true_negatives(self) -> Array:
        """The non-events that are not predicted, at the same cuts."""
        return np.r_[0, np.cumsum(self.non_events)]

    def above(self, cut: float) -> Array:
        """Mark the probabilities that exceed a cut point."""
        return self.log_odds > special.logit(cut) + TIE

    def classify(self, cut: float) -> Classification:
        """Count the right and the wrong predictions at a cut point."""
        if not 0 <= scalar("cut", cut) <= 1:
            raise ArgumentError(f"cut must be a probability, from 0 to 1; got {cut!r}.")
        above = self.above(cut)
        return Classification(
            cut=float(cut),
            true_positive=float(self.events @ above),
            false_positive=float(self.non_events @ above),
            false_negative=float(self.events @ ~above),
            true_negative=float(self.non_events @ ~above),
            notes=self.notes,
            _origin=self.origin,
        )

    def round_cut(self, row: int) -> float:
        """Give a round cut point that classifies as a row of `ROC.table` does: any up to the next row's will do."""
        low, high = np.r_[0, self.probability, 1][row : row + 2]
        gap = max(high - low, 1e-15)  # a float has no more decimal places
        places = math.ceil(0.01 - math.log10(gap))  # so that the last place is a little finer than the gap
        return round(float(low + high) / 2, max(places, 2))

    def cheapest_cut(self, cost: float) -> tuple[float, float]:
        """Give a cut point with the least `loss`, and that loss."""
        false_positives = self.true_negatives[-1] - self.true_negatives
        losses = cost * self.false_negatives + false_positives
        best = int(losses.round(9).argmin())  # of losses that differ by rounding alone, the first
        return self.round_cut(best), float(losses[best])


def loss(table: Classification, cost: float) -> float:
    """Give ``cost * false negatives + false positives``."""
    return cost * table.false_negative + table.false_positive


@dataclass(frozen=True, repr=False, eq=False)
class ROC(Displayed):
    """The receiver operating characteristic: how well the fitted probabilities rank events above non-events.

    Each pair of an event and a non-event is concordant if the event has the higher probability,
    discordant if it has the lower, and else tied.

    Attributes
    ----------
    notes : tuple of str
    """

    notes: tuple[str, ...]
    _cases: Cases

    @property
    def table(self) -> pd.DataFrame:
        """The curve: "sensitivity" and "specificity" at a "cut" of 0, and at each fitted probability."""
        false_negatives, true_negatives = self._cases.false_negatives, self._cases.true_negatives
        table = {
            "cut": np.r_[0, self._cases.probability],
            "sensitivity": 1 - false_negatives / false_negatives[-1],
            "specificity": true_negatives / true_negatives[-1],
        }
        return pd.DataFrame(table)

    @property
    def pairs(self) -> float:
        """The number of pairs."""
        return float(self._cases.events.sum() * self._cases.non_events.sum())

    @cached_property
    def concordant(self) -> float:
        """The number of concordant pairs."""
        return float(self._cases.events[1:] @ np.cumsum(self._cases.non_events)[:-1])

    @cached_property
    def discordant(self) -> float:
        """The number of discordant pairs."""
        return float(self._cases.non_events[1:] @ np.cumsum(self._cases.events)[:-1])

    @property
    def tied(self) -> float:
        """The number of tied pairs."""
        return float(self._cases.events @ self._cases.non_events)

    @property
    def auc(self) -> float:
        """The area under the curve, or c statistic: the share of concordant pairs, a tie counting one half."""
        return (self.concordant + self.tied / 2) / self.pairs

    @property
    def somers_d(self) -> float:
        """Concordant less discordant pairs, as a share of all pairs. It is ``2 * auc - 1``."""
        return (self.concordant - self.discordant) / self.pairs

    @property
    def gamma(self) -> float:
        """Goodman and Kruskal's gamma: the same difference, as a share of the pairs that are not tied."""
        return 2 * _share(self.concordant, self.discordant) - 1

    @property
    def tau_a(self) -> float:
        """Kendall's tau-a: the same difference, as a share of all pairs of cases, whatever their outcomes."""
        n = float(self._cases.events.sum() + self._cases.non_events.sum())
        if n <= 1 + 1e-9:  # weights that sum to 1, but for rounding, or to less make no pair
            return math.nan
        return (self.concordant - self.discordant) / (n * (n - 1) / 2)

    def _summary(self) -> Summary:
        split = ", ".join(f"{number(getattr(self, kind))} {kind}" for kind in ("concordant", "discordant", "tied"))
        facts = {
            "area under the curve": self.auc,
            "pairs": f"{number(self.pairs)}: {split}",
            "Somers' D": self.somers_d,
            "gamma": self.gamma,
            "tau-a": self.tau_a,
        }
        title = marked(f"ROC curve for {self._cases.response}", self._cases.origin)
        return Summary(title, [facts], self.notes, 4)


def cases_of(curve: ROC) -> Cases:
    """Give the counts behind a curve, for plots and explorers."""
    return curve._cases  # noqa: SLF001


def count_cases(estimate: Estimate, leave_one_out: bool, method: str) -> Cases:
    """Count the events and the non-events at each fitted probability. `method` is the caller's name, for errors."""
    estimate.require_binomial(method)
    problem, response = estimate.problem, estimate.rows.response
    if np.abs(problem.trials * problem.y - np.round(problem.trials * problem.y)).max() >= columns.COUNT_ROUNDING:
        raise DataError(f"{method} counts cases, but {response!r} is no whole number of events in every row.")
    events = problem.weights * np.round(problem.trials * problem.y)
    non_events = problem.weights * np.round(problem.trials * (1 - problem.y))
    if not (events.any() and non_events.any()):
        raise DataError(f"{method} needs both outcomes, but every {response!r} is the same.")

    # Each row stands twice: first for its events, then for its non-events.
    if leave_one_out:
        scores = np.r_[_left_out(estimate, 1.0, events), _left_out(estimate, 0.0, non_events)]
    else:
        scores = np.tile(log_odds(estimate), 2)
    counts, is_event = np.r_[events, non_events], np.repeat([True, False], estimate.n)
    occurs = counts > 0
    scores, counts, is_event = scores[occurs], counts[occurs], is_event[occurs]

    rank = ranks(scores)
    distinct = np.empty(rank.max() + 1)
    distinct[rank] = scores
    return Cases(
        distinct,
        np.bincount(rank, np.where(is_event, counts, 0)),
        np.bincount(rank, np.where(is_event, 0, counts)),
        response,
        columns.provenance(estimate.frame),
        (_LEFT_OUT if leave_one_out else _SAME_DATA,),
    )


def _left_out(estimate: Estimate, outcome: float, cases: Array) -> Array:
    """Give each row's log odds after one scoring step without one of its cases that had this outcome.

    With u and w that case's score and information, and ``v = x' (X' W X)⁻¹ x``, eta falls by ``v u / (1 - v w)``.
    """
    problem, eta = estimate.problem, estimate.eta
    Z = estimate.standardization.apply(problem.X)
    case = problem.family.terms(np.full(len(eta), outcome), eta, problem.link)
    v = dot(Z @ np.linalg.inv(cross_product(Z, (problem.w * case.expected)[None])[0]), Z)
    v *= np.minimum(cases, 1)  # a weight under 1 leaves only that much of a case to remove
    scores = log_odds(estimate, eta - v * case.score / np.maximum(1 - v * case.expected, _LEAST_REMAINDER))
    # Under a log or identity link the step can pass a probability of 0 or 1, away from the outcome.
    return np.where(np.isfinite(scores), scores, -_CERTAIN if outcome else _CERTAIN)
