"""The base of every fit. A fit is what users hold: a frozen estimate, the call that made it, and their methods."""

from collections.abc import Callable, Mapping
from dataclasses import FrozenInstanceError, dataclass
from functools import cached_property
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from qrwidgets.checks import whole
from qrwidgets.core.arrays import Array
from qrwidgets.display import Caution, Displayed
from qrwidgets.models.base.call import Call
from qrwidgets.models.base.coefficients import Coefficients
from qrwidgets.models.formula.frame import ModelFrame


class BaseEstimate(Protocol):
    """What `Fit` needs of a model's estimate, as fields or as properties."""

    @property
    def formula(self) -> str:
        """The model, as text."""

    @property
    def frame(self) -> pd.DataFrame:
        """The rows used. Not a copy."""

    @property
    def extras(self) -> Mapping[str, Array]:
        """The trials, weights or offsets of those rows; only the ones that were given."""

    @property
    def coefficients(self) -> Coefficients:
        """The coefficients, with their covariance."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader must know. A note that puts the result in doubt is a `Caution`."""


@dataclass(frozen=True, eq=False)
class RowsEstimate:
    """A base for the estimate of a model that has one formula. It gives the first three members of `BaseEstimate`."""

    rows: ModelFrame

    @property
    def formula(self) -> str:
        """The model, as text."""
        return self.rows.formula

    @property
    def frame(self) -> pd.DataFrame:
        """The rows used."""
        return self.rows.frame

    @property
    def extras(self) -> dict[str, Array]:
        """The further numbers for each row that were given, such as weights."""
        return self.rows.extras


EstimateT = TypeVar("EstimateT", bound=BaseEstimate)


class Fit(Displayed, Generic[EstimateT]):
    """What every fitted model has, whatever its kind. A fit cannot be changed."""

    _estimate: EstimateT
    _call: Call | Callable[[], Call]
    """The call; or a function that records it from copies of the arguments, where that is slower than a refit."""

    def __init__(self, estimate: EstimateT, call: Call | Callable[[], Call]) -> None:
        """Hold an estimate and its call. Only the fitting functions do this."""
        vars(self).update(_estimate=estimate, _call=call)

    def __setattr__(self, name: str, value: object) -> None:
        raise FrozenInstanceError(f"cannot assign to field {name!r}")

    @cached_property
    def call(self) -> Call:
        """The call that made the fit, as text. Reports and an explorer's `code` print it."""
        return self._call if isinstance(self._call, Call) else self._call()

    @property
    def formula(self) -> str:
        """The model."""
        return self._estimate.formula

    @property
    def data(self) -> pd.DataFrame:
        """The rows used."""
        return self._estimate.frame.copy()

    @property
    def n(self) -> int:
        """The number of rows used."""
        return len(self._estimate.frame)

    @property
    def notes(self) -> tuple[str, ...]:
        """Dropped rows, estimates on a boundary, and whatever else a reader must know."""
        return self._estimate.notes

    @property
    def warnings(self) -> tuple[str, ...]:
        """Whatever puts the result in doubt; empty for clean data."""
        return tuple(note for note in self.notes if isinstance(note, Caution))

    @property
    def coef(self) -> pd.Series:
        """The coefficients."""
        coefficients = self._estimate.coefficients
        return coefficients.series(coefficients.values)

    @property
    def se(self) -> pd.Series:
        """The standard errors of the coefficients."""
        coefficients = self._estimate.coefficients
        return coefficients.series(coefficients.se)

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the coefficients."""
        return self._estimate.coefficients.cov_table()

    @property
    def table(self) -> pd.DataFrame:
        """Each coefficient with its Wald test against 0, as z or t. An exact fit has no tests."""
        return self._estimate.coefficients.table()

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Give Wald limits for the coefficients, from the distribution that `table` uses.

        Parameters
        ----------
        level : float
            Confidence level.

        Returns
        -------
        pandas.DataFrame
            "lower" and "upper". Its `attrs` name the "method" and the "level".
        """
        return self._estimate.coefficients.limits(level)

    def predict(self, data: Any = None, /) -> Any:
        """Give the fitted mean.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            New rows. By default, those of the fit.

        Returns
        -------
        pandas.Series
        """
        raise NotImplementedError

    def residuals(self) -> Any:
        """Give each row's residual.

        Returns
        -------
        pandas.Series
        """
        raise NotImplementedError

    def simulate(self, draws: int = 1, seed: int = 0) -> pd.DataFrame:
        """Draw new responses for the rows used from the fitted model, with its parameters held at their estimates.

        Parameters
        ----------
        draws : int
            How many sets of responses.
        seed : int
            The same seed gives the same responses.

        Returns
        -------
        pandas.DataFrame
            A row for each row of `data`, and a column for each draw. The values are of the formula's left side:
            for a binomial model with trials, counts of events.

        Raises
        ------
        NoEstimateError
            If the model gives means and variances but no distribution, as quasi-likelihood does.
        """
        responses = self._simulate(np.random.default_rng(whole("seed", seed, 0)), whole("draws", draws))
        table = pd.DataFrame(responses.T, index=self._estimate.frame.index).rename_axis(columns="draw")
        table.attrs["origin"] = "simulated"
        return table

    def _simulate(self, rng: np.random.Generator, draws: int) -> Array:
        """Draw responses, shape (draws, n)."""
        raise NotImplementedError


def estimate_of(fit: Fit[EstimateT]) -> EstimateT:
    """Give the estimate behind a fit. Plots, explorers and reports read its public fields, and never change them."""
    return fit._estimate  # noqa: SLF001
