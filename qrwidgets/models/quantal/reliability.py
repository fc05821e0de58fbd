"""All-fire and no-fire levels: one-sided limits on a far quantile, under several links."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qrwidgets.checks import choice, fraction
from qrwidgets.display import Displayed, Summary, number, percent, resolving_digits
from qrwidgets.errors import NoEstimateError
from qrwidgets.models.base.inference import METHOD_NAMES
from qrwidgets.models.quantal import wording

if TYPE_CHECKING:
    from qrwidgets.models.quantal.result import QuantalFit

LINKS = ("probit", "logit", "cloglog", "loglog")


@dataclass(frozen=True, repr=False, eq=False)
class Reliability(Displayed):
    """An all-fire or a no-fire level.

    Attributes
    ----------
    estimate, limit : float
        The quantile and its one-sided limit, under the fit's own link.
    by_link : pandas.DataFrame
        The same under each link.
    safest : float
        The most cautious of those limits.
    statement : str
        The claim in words.
    notes : tuple of str
    """

    estimate: float
    limit: float
    by_link: pd.DataFrame
    safest: float
    statement: str
    notes: tuple[str, ...]

    def _summary(self) -> Summary:
        return Summary(self.statement, [self.by_link], self.notes, resolving_digits(*self.by_link["limit"]))


def bound_reliability(
    fit: "QuantalFit", kind: str, chance: float, level: float, method: str, links: Sequence[str], seed: int
) -> Reliability:
    """Bound the stimulus beyond which one outcome has at least this chance."""
    fires, chance = choice("kind", kind, ("all-fire", "no-fire")) == "all-fire", fraction("reliability", chance)
    if fit.direction == "flat":
        raise NoEstimateError("The fitted curve is flat, so no stimulus is safer than another.")
    side = "upper" if fires == (fit.direction == "rising") else "lower"
    found = {
        link: fit.refit(link).quantile(chance if fires else 1 - chance, level, method, side, seed=seed)
        for link in dict.fromkeys([fit.link, *([links] if isinstance(links, str) else links)])
    }
    rows = {link: (one.estimate, getattr(one, side)) for link, one in found.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "limit"]).rename_axis("link")
    (estimate, limit), safest = rows[fit.link], table["limit"].max() if side == "upper" else table["limit"].min()

    digits, name = resolving_digits(*table["limit"]), fit._sample.stimulus
    claim = f"{percent(chance)} at {percent(level)} confidence"
    where = f"{name} {wording.limit(limit, fit, digits)} or {'more' if side == 'upper' else 'less'}"
    statement = f"{kind.capitalize()} level, {claim}: {where if wording.bounded(limit, fit) else 'these data set none'}"
    notes = [f"One-sided {METHOD_NAMES[method]} limit under the {fit.link} link.", *found[fit.link].notes]
    if len(table) > 1 and np.isfinite(limit):
        notes.append(
            f"Few or no data lie this far out, so the link decides the answer, and the confidence level does not "
            f"cover a wrong link. The most cautious link gives {number(safest, digits)}."
        )
    return Reliability(estimate, limit, table, float(safest), statement, tuple(notes))
