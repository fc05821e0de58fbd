"""The pencil-and-paper estimates of a V50. They give a number, and no limits."""

from dataclasses import dataclass

import numpy as np

from qrwidgets.checks import scalar, whole
from qrwidgets.core.arrays import Array
from qrwidgets.display import Displayed, Summary, count, number, resolving_digits
from qrwidgets.errors import ArgumentError, DataError, NoEstimateError
from qrwidgets.models.quantal.result import QuantalFit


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
        table = {"V50": self.v50, "spread": self.spread} | (
            {} if np.isnan(self.sd) else {"standard deviation": self.sd}
        )
        return Summary(self.method, [table], self.notes, resolving_digits(self.v50, self.v50 + self.spread))


def extremes(x: Array, y: Array, k: int) -> Array:
    """Give the k highest non-responses and the k lowest responses of each test; infinite where too few."""
    pad = np.full((len(x), k), np.inf)
    stops, throughs = (
        np.sort(np.hstack([np.where(y == r, s * x, np.inf), pad]), axis=1)[:, :k] for r, s in ((0, -1), (1, 1))
    )
    return np.hstack([-stops, throughs])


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
    chosen = extremes(x[None], y[None], whole("k", k))[0]
    if np.isinf(chosen).any():
        raise NoEstimateError(
            f"The average needs {k} of each outcome, and one has only {min(y.sum(), (1 - y).sum()):.0f}."
        )
    width = float(np.ptp(chosen))
    if spread is not None and width > scalar("spread", spread, positive=True) * (1 + 1e-12):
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
    t = fit._sample.transform(x)
    steps = np.diff(np.unique(t))
    step = float(steps.mean())
    if np.abs(steps - step).max() > 0.02 * step:
        raise DataError("Dixon and Mood's formulas need evenly spaced levels. Use the fit's own V50.")
    rarer = int(y.sum() <= len(y) / 2)
    used = t[y == rarer]
    mean, ratio = used.mean() + step * (0.5 - rarer), used.var() / step**2
    notes = [f"From {count(len(used), 'shot')} of the rarer outcome. It takes the curve to be normal."]
    notes += ["The results cover too few levels for a standard deviation."] * bool(ratio < 0.3)
    sd = 1.62 * step * (ratio + 0.029) if ratio >= 0.3 else np.nan
    v50 = float(np.exp(mean) if fit.log_stimulus else mean)
    return Average("Dixon and Mood's estimate", v50, float(np.ptp(x[y == rarer])), float(sd), tuple(notes))


def _single_shots(fit: QuantalFit) -> tuple[Array, Array]:
    """Give one row a shot, with 1 for the outcome that higher stimuli favour."""
    if not isinstance(fit, QuantalFit):
        raise ArgumentError("fit must be a result of qr.quantal.")
    levels, events, trials = fit._sample.levels
    counts = np.r_[events, trials - events].astype(int)
    y = np.repeat(np.repeat([1.0, 0.0], len(levels)), counts)
    return np.repeat(np.tile(levels, 2), counts), 1 - y if fit.direction == "falling" else y
