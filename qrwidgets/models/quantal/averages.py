"""The pencil-and-paper estimates of a V50. They give a number, and no limits."""

from dataclasses import dataclass

import numpy as np

from qrwidgets import checks
from qrwidgets.checks import scalar
from qrwidgets.core.arrays import Array, Values
from qrwidgets.display import Displayed, Summary, count, number, resolving_digits
from qrwidgets.errors import ArgumentError, DataError, NoEstimateError
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.quantal.result import QuantalFit

_ROUNDING = 1e-12  # relative; shots that cover exactly the spread are within it, however their range was rounded
_UNEVEN = 0.02  # as a share of the step; it lets through levels that were rounded when they were written down
# Dixon and Mood (1948): sd = 1.62 step (v + 0.029), for a variance v of the levels, in steps, of at least 0.3.
_SD_FACTOR, _SD_OFFSET, _LEAST_VARIANCE = 1.62, 0.029, 0.3


@dataclass(frozen=True, repr=False)
class Average(Displayed):
    """A V50 by averaging.

    Attributes
    ----------
    method : str
    v50 : float
    spread : float
        The range of the shots that were averaged.
    sd : float
        Dixon and Mood's standard deviation of the curve; nan where their formula does not apply.
    notes : tuple of str
    """

    method: str
    v50: float
    spread: float
    sd: float
    notes: tuple[str, ...]

    def _summary(self) -> Summary:
        table = {"V50": self.v50, "spread": self.spread}
        if not np.isnan(self.sd):
            table["standard deviation"] = self.sd
        return Summary(self.method, [table], self.notes, resolving_digits(self.v50, self.v50 + self.spread))


def extremes(x: Array, y: Array, k: int) -> Array:
    """Give the k highest non-responses and the k lowest responses of each test; infinite where too few."""
    pad = np.full((len(x), k), np.inf)

    def lowest(values: Array, where: Array) -> Array:
        return np.sort(np.hstack([np.where(where, values, np.inf), pad]), axis=1)[:, :k]

    return np.hstack([-lowest(-x, y == 0), lowest(x, y == 1)])


def within_spread(width: Values, spread: float) -> Array:
    """Say whether the range of the averaged shots is as narrow as the standard asks."""
    return np.less_equal(width, spread * (1 + _ROUNDING))


def average_v50(fit: QuantalFit, k: int = 3, spread: float | None = None) -> Average:
    """Average the k highest non-responses and the k lowest responses, as MIL-STD-662 does.

    Parameters
    ----------
    fit : QuantalFit
        Only its data are used. On a falling curve the two outcomes change places.
    k : int
        The shots of each outcome.
    spread : float, optional
        The widest range that those shots may cover.

    Returns
    -------
    Average

    Raises
    ------
    NoEstimateError
        If there are too few shots of an outcome, or they are too far apart. The standard then asks for more.

    References
    ----------
    MIL-STD-662 (1997), sections 3.8 and 5.4, as ARL-TR-7088 quotes them in its section 1.1.
    """
    x, y = _single_shots(fit)
    chosen = extremes(x[None], y[None], checks.count("k", k))[0]
    if np.isinf(chosen).any():
        raise NoEstimateError(
            f"The average needs {k} of each outcome, and one has only {min(y.sum(), (1 - y).sum()):.0f}."
        )
    width = float(np.ptp(chosen))
    if spread is not None and not within_spread(width, scalar("spread", spread, positive=True)):
        raise NoEstimateError(
            f"The {2 * k} shots cover {number(width)}, which is more than the spread of {number(spread)}."
        )
    note = "An average has no confidence limits, so it cannot say how sure a decision is."
    return Average(f"Average of {k} and {k} shots", float(chosen.mean()), width, np.nan, (note,))


def dixon_mood(fit: QuantalFit) -> Average:
    """Estimate the V50 of an up-and-down test from the levels of its rarer outcome, moved half a step.

    Parameters
    ----------
    fit : QuantalFit
        Only its data are used. The levels must be evenly spaced; on a log stimulus, in the logarithm,
        and the standard deviation is then in natural-log units.

    Returns
    -------
    Average

    References
    ----------
    Dixon, W. J. and Mood, A. M. (1948). A method for obtaining and analyzing sensitivity data. *JASA* 43, 109-126.
    """
    x, y = _single_shots(fit)
    t = np.log(x) if fit.log_stimulus else x
    steps = np.diff(np.unique(t))
    step = float(steps.mean())
    if np.abs(steps - step).max() > _UNEVEN * step:
        raise DataError("Dixon and Mood's formulas need evenly spaced levels. Use the fit's own V50.")
    rarer = 1 if y.sum() <= len(y) / 2 else 0
    used = t[y == rarer]
    mean = used.mean() + (-step / 2 if rarer == 1 else step / 2)
    variance = used.var() / step**2
    notes = [f"From {count(len(used), 'shot')} of the rarer outcome. It takes the curve to be normal."]
    if variance >= _LEAST_VARIANCE:
        sd = _SD_FACTOR * step * (variance + _SD_OFFSET)
    else:
        sd = np.nan
        notes.append("The results cover too few levels for a standard deviation.")
    v50 = float(np.exp(mean) if fit.log_stimulus else mean)
    return Average("Dixon and Mood's estimate", v50, float(np.ptp(x[y == rarer])), float(sd), tuple(notes))


def _single_shots(fit: QuantalFit) -> tuple[Array, Array]:
    """Give one row a shot, with 1 for the outcome that higher stimuli favour."""
    if not isinstance(fit, QuantalFit):
        raise ArgumentError("fit must be a result of qr.quantal.")
    levels, events, trials = estimate_of(fit).sample.levels
    counts = np.r_[events, trials - events].astype(int)
    x = np.repeat(np.tile(levels, 2), counts)
    y = np.repeat(np.repeat([1.0, 0.0], len(levels)), counts)
    return x, (1 - y if fit.direction == "falling" else y)
