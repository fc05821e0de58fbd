"""The base of every fit. A fit is what users hold: a frozen estimate, the call that made it, and their methods."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import FrozenInstanceError, dataclass
from functools import cached_property
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from qrwidgets.checks import count, whole
from qrwidgets.core.arrays import Array
from qrwidgets.data.columns import provenance
from qrwidgets.display import Caution, Displayed
from qrwidgets.errors import NoEstimateError
from qrwidgets.models.base.anova import checked_type, with_notes
from qrwidgets.models.base.call import Call
from qrwidgets.models.base.coefficients import Coefficients
from qrwidgets.models.base.marginal_means import MarginalMeans, marginal_means
from qrwidgets.models.base.mean_model import MeanModel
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
        draws = count("draws", draws, each=len(self._estimate.frame))
        responses = self._simulate(np.random.default_rng(whole("seed", seed, 0)), draws)
        table = pd.DataFrame(responses.T, index=self._estimate.frame.index).rename_axis(columns="draw")
        table.attrs["origin"] = "simulated"
        return table

    def anova(self, type: int = 1) -> pd.DataFrame:
        """Test each term of the formula; in a mixed model, each fixed term.

        Parameters
        ----------
        type : {1, 2, 3}
            Test a term after those above it; after all others but the interactions that contain it; or after all
            others. For Type 3, categories in interactions are coded to sum to 0, and numbers are taken as they are.

        Returns
        -------
        pandas.DataFrame
            "df", then "chi_square" or else "df_denominator" and "F", and "p_value". Categorical and quantal fits
            take the likelihood ratio, and the others Wald's test, on the degrees of freedom of their `table`.
            A term that is wholly aliased has 0 degrees of freedom, and nan.

        Raises
        ------
        NoEstimateError
            If the model has no such tests, as Bayesian fits and smoothers do not.
        """
        return self._with_notes(self._anova(checked_type(type)))

    def marginal_means(
        self,
        factors: str | Sequence[str],
        by: str | Sequence[str] | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        level: float = 0.95,
        scale: str = "response",
        offset: float | None = None,
    ) -> MarginalMeans:
        """Give the model's mean at each level of a factor, adjusted for the other predictors, as R's emmeans does.

        The linear predictor is averaged over the other categories, with equal weights, and each number is held at its
        mean. A number that takes only two values counts as a category.

        Parameters
        ----------
        factors : str or list of str
            The columns whose means are wanted, and compared by `pairs`.
        by : str or list of str, optional
            Columns at each level of which the means are given, and compared, separately.
        at : dict, optional
            For any predictor, the value or the values to use in place of its mean, or of all its categories.
        level : float
            Confidence level.
        scale : {"response", "link"}
            Carry the means back through the link, or through a left side such as ``log(y)`` or ``sqrt(y)``; or not.
        offset : float, optional
            In place of the rows' mean offset. 0 gives rates.

        Returns
        -------
        MarginalMeans

        Examples
        --------
        >>> import qrwidgets as qr
        >>> yarn = qr.lm("log(cycles) ~ C(length_mm) + amplitude_mm + load_g", qr.datasets.load("worsted_yarn"))
        >>> yarn.marginal_means("length_mm").table["estimate"].round().tolist()
        [238.0, 597.0, 1260.0]
        """
        return marginal_means(self._mean_model(), factors, by, at, level, scale, offset, self.notes)

    def _with_notes(self, anova: pd.DataFrame) -> pd.DataFrame:
        return with_notes(anova, provenance(self._estimate.frame), tuple(dict.fromkeys((*self.warnings, *self.notes))))

    def _anova(self, type: int) -> pd.DataFrame:
        raise NoEstimateError(
            "This kind of fit has no tests of terms. Judge a coefficient by confint(), or fit the model with qr.glm."
        )

    def _mean_model(self) -> MeanModel:
        raise NoEstimateError(
            "Marginal means need a formula of terms, and this fit is a curve. For its mean at chosen values, use "
            "predict(); for limits, probability() or mean_interval()."
        )

    def _simulate(self, rng: np.random.Generator, draws: int) -> Array:
        """Draw responses, shape (draws, n)."""
        raise NotImplementedError


def estimate_of(fit: Fit[EstimateT]) -> EstimateT:
    """Give the estimate behind a fit. Plots, explorers and reports read its public fields, and never change them."""
    return fit._estimate  # noqa: SLF001
