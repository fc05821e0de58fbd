"""The one result type of every smoother."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import choice, finite, fraction, scalar, whole
from qrwidgets.core.arrays import Array, Values
from qrwidgets.display import Displayed, Summary, marked, number, percent, resolving_digits
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.inference import HypothesisTest, Interval, interval
from qrwidgets.models.smooth.crossings import Crossings, from_band, gap_ends
from qrwidgets.models.smooth.gap import gap_test
from qrwidgets.models.smooth.local import Local, LocalShape
from qrwidgets.models.smooth.mixture import Mixture
from qrwidgets.models.smooth.mixture_fit import MixtureShape
from qrwidgets.models.smooth.observations import Observations
from qrwidgets.models.smooth.penalised import Spline
from qrwidgets.models.smooth.selection import CRITERION_NAMES, Search
from qrwidgets.models.smooth.shape import Shape

METHODS = ("link", "delta")


@dataclass(frozen=True, repr=False, eq=False)
class SmoothCurve(Displayed):
    """A fitted response curve that may rise and fall.

    Attributes
    ----------
    model : str
        Its name, such as "P-spline".
    link : str
    log_lambda, bandwidth : float or None
        The smoothing of a penalised spline, or of a local fit.
    criterion : str or None
        What chose the smoothing; None if it was given.
    mixture : Mixture or None
        The parameters of `qrwidgets.cdf_mixture`; on the logarithm of the stimulus, with ``log_stimulus=True``.
    """

    model: str
    link: str
    _data: Observations
    _shape: Shape
    _smoother: Spline | Local | None = None
    log_lambda: float | None = None
    bandwidth: float | None = None
    criterion: str | None = None
    mixture: Mixture | None = None

    @property
    def family(self) -> str:
        """The distribution of the response: "binomial" or "normal"."""
        return self._data.family

    @property
    def data(self) -> pd.DataFrame:
        """The rows that were used."""
        return self._data.to_frame()

    @property
    def edf(self) -> float:
        """The effective degrees of freedom: the trace of the hat matrix, or the number of fitted parameters."""
        return self._shape.edf

    @property
    def model_df(self) -> float:
        """For a local fit, the trace of the matrix of kernel weights, as in ARL-TR-1972; else `edf`."""
        return self._shape.model_df if isinstance(self._shape, LocalShape) else self.edf

    @property
    def sse(self) -> float:
        """The sum of squared errors of the single results."""
        return float(self._data.squared_errors(self._shape.link.inverse(self._eta)).sum())

    @property
    def neg_loglik(self) -> float:
        """Minus the log-likelihood of the single results; nan if the curve is not a probability."""
        (_, y, w), n, link = self._data.levels, self._data.size, self._shape.link
        with np.errstate(all="ignore"):
            if not self._data.binary:
                return float(n * (np.log(2 * math.pi * self.sse / n) + 1) / 2)
            eta = np.round(self._eta, 12) if link.name == "identity" else self._eta
            log_p, log_q = link.tails(eta)[:2]
            if np.isnan(log_p + log_q).any():
                return math.nan
            return float(-w @ (np.where(y > 0, y * log_p, 0) + np.where(y < 1, (1 - y) * log_q, 0)))

    @property
    def chi_square(self) -> float:
        """Pearson's statistic of the single yes/no results; nan for other responses, or if the curve leaves (0, 1)."""
        if not self._data.binary or math.isnan(self.neg_loglik):
            return math.nan
        _, y, w = self._data.levels
        with np.errstate(all="ignore"):
            odds = np.exp(np.subtract(*self._shape.link.tails(self._eta)[:2]))
            return float(w @ (np.where(y > 0, y / odds, 0) + np.where(y < 1, (1 - y) * odds, 0)))

    @property
    def collapsed(self) -> tuple[str, ...]:
        """The parts of a fitted mixture that have collapsed to a step."""
        return self._shape.collapsed if isinstance(self._shape, MixtureShape) else ()

    @property
    def criteria(self) -> pd.DataFrame:
        """The criteria and the degrees of freedom over the searched λ or bandwidths; nan where a fit failed."""
        return self._search.table.copy()

    @property
    def optima(self) -> pd.DataFrame:
        """Each criterion's choice, and its kind of minimum: "interior", "local", "smooth end" or "rough end"."""
        optima = self._search.optima
        return pd.DataFrame(list(optima.values()), list(optima), [self._search.table.index.name, "minimum"])

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader must know about this fit."""
        chosen = self._search.optima[self.criterion].note(self.criterion) if self.criterion else ()
        return (*chosen, *self._shape.notes, *self._data.sample.notes)

    def predict(self, x: Any) -> Values:
        """Give the fitted probability, or the fitted mean of a normal response.

        Parameters
        ----------
        x : float or list of float
            Stimuli within the tested range.

        Returns
        -------
        float or array
        """
        return self._shape.link.inverse(self._shape.at(self._scaled(x)).eta).reshape(np.shape(x))[()]

    def probability(self, x: Any, level: float = 0.9, method: str = "link") -> Interval:
        """Give the fitted probability, or the fitted mean of a normal response, with pointwise limits.

        Parameters
        ----------
        x : float or list of float
            Stimuli within the tested range.
        level : float
            Confidence level.
        method : {"link", "delta"}
            Set Wald limits on the linear predictor and carry them back; or set them on the probability
            itself, and cut them off at 0 and 1.

        Returns
        -------
        Interval
        """
        found = self._shape.at(self._scaled(x))
        estimate, lower, upper = self._shape.limits(found, fraction("level", level), choice("method", method, METHODS))
        at = np.atleast_1d(finite("x", x))
        what = "probability" if self._data.binary else "mean"
        names = tuple(f"{what} at {number(value, resolving_digits(*self._data.span))}" for value in at)
        se = found.se * np.abs(self._shape.link.slope(found.eta))
        settings = level, "wald", "two-sided"
        return interval((estimate, lower, upper, se), not np.ndim(x), settings, names, notes=self.notes)

    def band(self, level: float = 0.9, method: str = "link") -> pd.DataFrame:
        """Give the curve and its pointwise limits on a fine grid over the tested range.

        Parameters
        ----------
        level, method
            As in `probability`.

        Returns
        -------
        pandas.DataFrame
            The columns "estimate", "lower" and "upper", by stimulus.
        """
        limits = self._shape.limits(self._shape.scan, fraction("level", level), choice("method", method, METHODS))
        index = pd.Index(
            np.clip(self._data.original(self._shape.nodes), *self._data.span), name=self._data.sample.stimulus
        )
        return pd.DataFrame(limits.T, index, ["estimate", "lower", "upper"])

    def crossings(self, p: float = 0.5, level: float = 0.9, method: str | None = None) -> pd.DataFrame:
        """Find every tested stimulus at which the curve crosses p, with limits.

        Parameters
        ----------
        p : float
            A probability; any number, for a normal response.
        level : float
            Confidence level.
        method : {"link", "delta", "lr"}, optional
            The limits are the ends of the stretch over which that band of `probability` holds p. The
            default is "link", but for a mixture, which alone has likelihood-ratio limits, "lr".

        Returns
        -------
        pandas.DataFrame
            The columns "estimate", "lower", "upper" and "direction" ("rising" or "falling"). A limit that the
            tested range does not hold is infinite (0 below, on a log scale). Crossings that the data cannot
            tell apart share their limits.
        """
        *places, rising = self._crossings(p, level, method)
        table = dict(zip(("estimate", "lower", "upper"), self._data.original(np.array(places)), strict=True))
        return pd.DataFrame(table | {"direction": np.where(rising, "rising", "falling")})

    def gap(self, p: float = 0.5, level: float = 0.9, method: str | None = None) -> Interval:
        """Give the ends of the gap and its width: the first and the last crossing in the curve's main direction.

        The limits on the width treat the two ends as independent.

        Parameters
        ----------
        p, level, method
            As in `crossings`.

        Returns
        -------
        Interval
            Of three values, which are nan if the curve has no gap at p.
        """
        found = self._crossings(p, level, method)
        name = f"V{100 * p:g}" if self._data.binary else "crossing"
        notes, table = list(self.notes), np.full((3, 3), np.nan)
        if ends := gap_ends(found.rising):
            table[:, :2] = self._data.original(np.array(found[:3])[:, ends])
            (first, last), (first_low, last_low), (first_high, last_high) = table[:, :2]
            width = last - first
            shorter, longer = (
                np.hypot(last - last_low, first_high - first),
                np.hypot(last_high - last, first - first_low),
            )
            table[:, 2] = width, np.maximum(width - shorter, 0), width + longer
            if first_high > last_low:
                notes.insert(0, "The limits of the two ends overlap: these data do not tell them apart.")
        else:
            notes.insert(0, f"The curve does not cross {number(p)} twice in one direction, so it has no gap there.")
        names, pieces = (
            (f"lower {name}", f"upper {name}", "width"),
            tuple((tuple(pair),) for pair in table[1:].T.tolist()),
        )
        kind = "lr" if self._method(method) == "lr" else "wald"
        return Interval(table[0], table[1], table[2], level, kind, "two-sided", names, pieces, notes=tuple(notes))

    def test_gap(self, samples: int = 999, seed: int | None = 0) -> HypothesisTest:
        """Test whether the probability both rises and falls, by a bootstrap from the nearest monotone curve.

        The test has its own P-spline, so it gives the same answer for every model of the same data.

        Parameters
        ----------
        samples : int
            The number of bootstrap samples.
        seed : int
            None gives new random numbers at each call.

        Returns
        -------
        HypothesisTest
            Its statistic is the deviance that the spline gains over the monotone curve; it has no `df`.
        """
        if not self._data.binary:
            raise ArgumentError("The gap test is for yes/no results, not for a normal response.")
        return gap_test(self._data, whole("samples", samples, 19), seed if seed is None else whole("seed", seed, 0))

    @cached_property
    def _eta(self) -> Array:
        return self._shape.at(self._data.levels.u).eta

    @property
    def _search(self) -> Search:
        if self._smoother is None:
            raise ArgumentError(f"This model ({self.model}) has no smoothing to choose, and so no criteria.")
        return self._smoother.search

    def _scaled(self, x: Any) -> Array:
        at, (low, high) = np.atleast_1d(finite("x", x)), self._data.span
        slack = 1e-12 * max(abs(low), abs(high))
        if len(outside := at[(at < low - slack) | (at > high + slack)]):
            raise ArgumentError(
                f"x={number(outside[0], 10)} is outside the tested range, {number(low, 10)} to {number(high, 10)}. "
                "A curve that is free to turn says nothing there."
            )
        return self._data.scaled(np.clip(at, low, high))

    def _method(self, method: str | None) -> str:
        allowed = ("lr", *METHODS) if self.mixture else METHODS
        return allowed[0] if method is None else choice("method", method, allowed)

    def _crossings(self, p: float, level: float, method: str | None) -> Crossings:
        p, level = (fraction if self._data.binary else scalar)("p", p), fraction("level", level)
        shape, method = self._shape, self._method(method)
        found = from_band(shape, p, level, "link" if method == "lr" else method, 4 if self.mixture else 1)
        if method == "lr" and isinstance(shape, MixtureShape):
            lower, upper = shape.crossing_limits(found.estimate, p, level)
            return found._replace(lower=lower, upper=upper)
        return found

    def _smoothing(self) -> dict[str, str]:
        by = f", by {CRITERION_NAMES[self.criterion]}" if self.criterion else ""
        given = {"λ": self.log_lambda, "bandwidth": self.bandwidth}
        return {name: f"{number(value)}{by}" for name, value in given.items() if value is not None}

    def _summary(self) -> Summary:
        data, sample = self._data, self._data.sample
        table: dict[str, Any] = {"results": number(data.size), "link": self.link, **self._smoothing()}
        table |= {
            "effective df": f"{self.edf:.2f}",
            "SSE": number(self.sse, 4),
            "−log-likelihood": number(self.neg_loglik, 4),
        }
        if self.bandwidth is not None:
            table |= {"chi-square": number(self.chi_square, 4), "model df": f"{self.model_df:.2f}"}
            table["chi-square per residual df"] = number(self.chi_square / max(data.size - self.model_df, 1e-9), 3)
        tables: list[Any] = [table]
        digits = resolving_digits(*data.span, least=4)
        if self.mixture:
            parts = self.mixture._table().astype(object)
            parts.loc[list(self.collapsed), "scale"] = "a step"
            tables.append(parts)
        notes = list(self.notes)
        if data.binary and len(found := self.crossings()):
            tables.append(found.set_index("direction").rename_axis(f"V50, {percent(0.9)} limits"))
        elif data.binary:
            notes.insert(0, "The curve does not cross one half in the tested range.")
        title = marked(f"{self.model}: {sample.response} against {sample.stimulus_label}", sample.origin)
        return Summary(title, tables, notes, digits)
