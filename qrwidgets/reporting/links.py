"""How far an answer depends on the link."""

import pandas as pd

from qrwidgets.core.links import PROBABILITY_LINKS
from qrwidgets.display import percent
from qrwidgets.errors import Error
from qrwidgets.models.base.inference import Interval
from qrwidgets.models.quantal.result import QuantalFit


def by_link(
    fit: QuantalFit, p: float, level: float, side: str, correction: bool
) -> tuple[dict[str, Interval], pd.Series, list[str]]:
    """Give the likelihood-ratio limits and the deviance under each link, and why any link has none."""
    found, deviances, failures = {}, {}, []
    for link in dict.fromkeys([fit.link, *PROBABILITY_LINKS]):
        try:
            other = fit.refit(link)
            found[link], deviances[link] = other.quantile(p, level, "lr", side, correction), round(other.deviance, 2)
        except Error as error:
            failures.append(f"The {link} link gives no {percent(level)} limits. {error}")
    return found, pd.Series(deviances), failures
