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
    _score: Array
    """The distinct log odds, rising."""
    _events: Array
    _others: Array
    _response: str
    _origin: str

    @property
    def table(self) -> pd.DataFrame:
        """The curve: "sensitivity" and "specificity" at a "cut" of 0, and at each fitted probability."""
        missed, cleared = np.r_[0, np.cumsum(self._events)], np.r_[0, np.cumsum(self._others)]
        rates = {"sensitivity": 1 - missed / missed[-1], "specificity": cleared / cleared[-1]}
        return pd.DataFrame({"cut": np.r_[0, special.expit(self._score)], **rates})

    @property
    def pairs(self) -> float:
        """The number of pairs."""
        return float(self._events.sum() * self._others.sum())

    @cached_property
    def concordant(self) -> float:
        """The number of concordant pairs."""
        return float(self._events[1:] @ np.cumsum(self._others)[:-1])

    @cached_property
    def discordant(self) -> float:
        """The number of discordant pairs."""
        return float(self._others[1:] @ np.cumsum(self._events)[:-1])

    @property
    def tied(self) -> float:
        """The number of tied pairs."""
        return float(self._events @ self._others)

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
        n = float(self._events.sum() + self._others.sum())
        return (self.concordant - self.discordant) / (n * (n - 1) / 2) if n > 1 + 1e-9 else math.nan

    def _above(self, cut: float) -> Array:
        return self._score > special.logit(cut) + TIE

    def _at(self, cut: float) -> Classification:
        if not 0 <= scalar("cut", cut) <= 1:
            raise ArgumentError(f"cut must be a probability, from 0 to 1; got {cut!r}.")
        above = self._above(cut)
        hits, alarms = float(self._events @ above), float(self._others @ above)
        misses, clears = float(self._events @ ~above), float(self._others @ ~above)
        return Classification(float(cut), hits, alarms, misses, clears, self.notes, self._origin)

    def _round_cut(self, row: int) -> float:
        """Give a round cut point with the effect of a row of `table`: any up to the next row's will do."""
        low, high = np.r_[0, special.expit(self._score), 1][row : row + 2]
        places = math.ceil(0.01 - math.log10(max(high - low, 1e-15)))
        return round(float(low + high) / 2, max(places, 2))

    def _cheapest(self, cost: float) -> tuple[float, float]:
        """Give a cut point with the least loss, a miss costing `cost` false alarms; then that loss."""
        missed, cleared = np.r_[0, np.cumsum(self._events)], np.r_[0, np.cumsum(self._others)]
        loss = cost * missed + cleared[-1] - cleared
        best = int(loss.round(9).argmin())
        return self._round_cut(best), float(loss[best])

    def _summary(self) -> Summary:
        split = ", ".join(f"{number(getattr(self, kind))} {kind}" for kind in ("concordant", "discordant", "tied"))
        facts = {
            "area under the curve": self.auc,
            "pairs": f"{number(self.pairs)}: {split}",
            "Somers' D": self.somers_d,
            "gamma": self.gamma,
            "tau-a": self.tau_a,
        }
        title = marked(f"ROC curve for {self._response}", self._origin)
        return Summary(title, [facts], self.notes, 4)


def roc(estimate: Estimate, leave_one_out: bool, method: str = "roc") -> ROC:
    """Count the events and the non-events at each fitted probability."""
    estimate.require_binomial(method)
    problem = estimate.problem
    events, others = (problem.weights * np.round(problem.trials * share) for share in (problem.y, 1 - problem.y))
    if not (events.any() and others.any()):
        raise DataError(f"{method} needs both outcomes, but every {estimate.rows.response!r} is the same.")
    scores = (
        [_left_out(estimate, 1.0, events), _left_out(estimate, 0.0, others)]
        if leave_one_out
        else [log_odds(estimate)] * 2
    )
    counts, score = np.r_[events, others], np.concatenate(scores)
    is_event, score, counts = (v[counts > 0] for v in (np.arange(len(counts)) < len(events), score, counts))
    rank = ranks(score)
    levels = np.empty(rank.max() + 1)
    levels[rank] = score
    return ROC(
        (_LEFT_OUT if leave_one_out else _SAME_DATA,), levels, np.bincount(rank, counts * is_event),
        np.bincount(rank, counts * ~is_event), estimate.rows.response, columns.provenance(estimate.rows.frame),
    )  # fmt: skip


def _left_out(estimate: Estimate, outcome: float, cases: Array) -> Array:
    """Give each row's log odds after one scoring step without one of its cases that had this outcome."""
    problem, eta = estimate.problem, estimate.eta
    Z = estimate.standardization.apply(problem.X)
    terms = problem.family.terms(np.full(len(eta), outcome), eta, problem.link)
    variance = dot(Z @ np.linalg.inv(cross_product(Z, (problem.w * terms.expected)[None])[0]), Z)
    pull = np.minimum(cases, 1) * variance
    score = log_odds(estimate, eta - pull * terms.score / np.maximum(1 - pull * terms.expected, 1e-12))
    # Under a log or identity link the step can pass a probability of 0 or 1, away from the outcome.
    return np.where(np.isfinite(score), score, -1e300 if outcome else 1e300)
