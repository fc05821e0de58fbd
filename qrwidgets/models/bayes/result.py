"""The result of `bayes_glmm`."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qrwidgets.checks import choice, fraction, scalar
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.display import Displayed, Summary, count, listed, marked
from qrwidgets.models.bayes import diagnostics
from qrwidgets.models.bayes.population import Rows
from qrwidgets.models.bayes.priors import OF_RESPONSE, Priors
from qrwidgets.models.bayes.response import SCALE_NAMES
from qrwidgets.models.bayes.sampler import Draws
from qrwidgets.models.bayes.wording import roughly, rounded
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.mixed.means import MEANS

if TYPE_CHECKING:
    from qrwidgets.models.bayes.build import Model

_GREATEST_R_HAT, _LEAST_EFFECTIVE_SIZE = 1.01, 400  # Vehtari and others (2021)
_FEW_LEVELS = 6


@dataclass(frozen=True, repr=False, eq=False)
class BayesFit(Displayed):
    """Draws from the posterior of a generalized linear mixed model.

    Limits are equal-tailed credible limits. If the chains have not converged, the summary says so and the
    methods warn.

    Attributes
    ----------
    formula, family, link : str
        The model.
    """

    formula: str
    family: str
    link: str
    _model: "Model"
    _priors: Priors
    _draws: Draws

    @property
    def n(self) -> int:
        """The number of rows used."""
        return len(self._model.problem.y)

    @property
    def priors(self) -> dict[str, str]:
        """The priors, defaults included, in the form that `bayes_glmm` takes."""
        return self._priors.as_dict()

    @property
    def seed(self) -> int:
        """The seed that gives these draws."""
        return self._model.seed

    @property
    def draws(self) -> pd.DataFrame:
        """The draws, by chain and draw: the coefficients, each "sd(1 | group)", and the response's scale if any."""
        return self._parameters.copy()

    @property
    def table(self) -> pd.DataFrame:
        """Each parameter's mean, sd, median and 95% limits, with its R-hat and its effective sample size."""
        return self._table.copy()

    @property
    def coef(self) -> pd.Series:
        """The posterior means of the coefficients."""
        return self._coefficients.mean()

    @property
    def se(self) -> pd.Series:
        """Their posterior standard deviations."""
        return self._coefficients.std()

    @property
    def cov(self) -> pd.DataFrame:
        """Their posterior covariance."""
        return self._coefficients.cov()

    @property
    def converged(self) -> bool:
        """Whether every parameter in `table` has an R-hat of at most 1.01 and 400 or more effective draws."""
        return not self._unsettled

    @property
    def notes(self) -> tuple[str, ...]:
        """Dropped rows, chains that have not converged, and priors that decide the answer."""
        notes = list(self._rows.notes)
        if self._unsettled:
            notes.append(
                f"The chains have not converged: R-hat is above {_GREATEST_R_HAT} or the effective sample size is "
                f"under {_LEAST_EFFECTIVE_SIZE} for {listed(self._unsettled, 5)}. Raise draws and warmup, or give "
                "narrower priors."
            )
        logs = [*np.moveaxis(self._draws.log_sd, 2, 0), self._draws.log_s]
        for prior, log_s in zip(self._priors.scales, logs, strict=False):
            if prior.binds(log_s):
                notes.append(f"The posterior presses on a bound of its prior, {prior.on} ~ {prior.text}. Widen it.")
        for group, size in {term.group: len(term.levels) for term in self._model.frame.terms}.items():
            if size < _FEW_LEVELS:
                notes.append(f"With {size} levels of {group}, its standard deviation depends much on the prior.")
        return (*notes, *self._model.confounded)

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Give credible limits for the coefficients.

        Parameters
        ----------
        level : float
            The posterior probability between the limits.

        Returns
        -------
        pandas.DataFrame
            "lower" and "upper".
        """
        self._warn()
        return _limits(self._coefficients.to_numpy().T, self._coefficients.columns, level)[["lower", "upper"]]

    def random_effects(self, effect: str | None = None, level: float = 0.95) -> pd.DataFrame:
        """Describe the posterior of each group's effect.

        Parameters
        ----------
        effect : str, optional
            Such as "1 | batch". It may be left out if the model has only one.
        level : float
            The posterior probability between the limits.

        Returns
        -------
        pandas.DataFrame
            The columns of `table`, for each level of the grouping.
        """
        self._warn()
        labels = list(self._model.units)
        k = labels.index(choice("effect", labels[0] if effect is None and len(labels) == 1 else effect, labels))
        term = self._model.frame.terms[k]
        draws = pd.DataFrame(self._draws.effects[k].reshape(-1, len(term.levels)))
        return self._describe(draws, level).set_axis(term.levels.set_names(list(term.factors)))

    def predict(
        self, data: Any = None, scale: str = "response", offset: Any = None, mean: str = "conditional"
    ) -> pd.Series:
        """Give the posterior median of the mean; for the binomial family, of the probability.

        Parameters
        ----------
        data, scale, offset
            As in `GLMFit.predict`.
        mean : {"conditional", "typical", "marginal"}
            Of the row's own group; of a group whose effects are 0; or averaged over all groups. The last two need
            no group column.

        Returns
        -------
        pandas.Series
        """
        rows = self._at(data, mean, offset)
        return pd.Series([np.median(values) for values in rows.means(scale)], index=rows.frame.index)

    def mean_interval(
        self,
        data: Any = None,
        level: float = 0.95,
        scale: str = "response",
        offset: Any = None,
        mean: str = "conditional",
    ) -> pd.DataFrame:
        """Give the posterior median of the mean, with credible limits.

        Parameters
        ----------
        data, scale, offset, mean
            As in `predict`.
        level : float
            The posterior probability between the limits.

        Returns
        -------
        pandas.DataFrame
            "estimate", "lower" and "upper".
        """
        rows = self._at(data, mean, offset)
        return _limits(rows.means(scale), rows.frame.index, level)[["estimate", "lower", "upper"]]

    def exceedance(
        self,
        threshold: float,
        data: Any = None,
        level: float = 0.95,
        offset: Any = None,
        trials: Any = None,
        mean: str = "conditional",
    ) -> pd.DataFrame:
        """Give the fraction of responses that are above a threshold, with credible limits.

        Parameters
        ----------
        threshold : float
            In the response's units; for the binomial family, a number of events.
        data, level, offset, mean
            As in `mean_interval`.
        trials : str, float or array, optional
            For the binomial family. By default it comes from the column that the fit used.

        Returns
        -------
        pandas.DataFrame
            "estimate" (the posterior median), "lower", "upper", and "predictive": the posterior mean, which is
            the chance that one new response is above the threshold.
        """
        rows = self._at(data, mean, offset)
        return _limits(rows.tails(scalar("threshold", threshold), trials), rows.frame.index, level)

    def mean_draws(self, data: Any = None, offset: Any = None, mean: str = "conditional") -> pd.DataFrame:
        """Give the draws behind `mean_interval`.

        Parameters
        ----------
        data, offset, mean
            As in `predict`.

        Returns
        -------
        pandas.DataFrame
            Indexed as `draws` is, with a column for each row of the data.
        """
        rows = self._at(data, mean, offset)
        return rows.table(rows.means())

    def exceedance_draws(
        self, threshold: float, data: Any = None, offset: Any = None, trials: Any = None, mean: str = "conditional"
    ) -> pd.DataFrame:
        """Give the draws behind `exceedance`.

        Parameters
        ----------
        threshold, data, offset, trials, mean
            As in `exceedance`.

        Returns
        -------
        pandas.DataFrame
            Indexed as `draws` is, with a column for each row of the data.
        """
        rows = self._at(data, mean, offset)
        return rows.table(rows.tails(scalar("threshold", threshold), trials))

    def residuals(self, kind: str = "pearson") -> pd.Series:
        """Give each row's residual from the median of its conditional mean.

        Parameters
        ----------
        kind : {"pearson", "response"}
            As in `GLMFit.residuals`. The negative binomial's theta is its posterior median.

        Returns
        -------
        pandas.Series
        """
        problem, mu = self._model.problem, self.predict()
        if choice("kind", kind, ("pearson", "response")) == "response":
            return problem.y - mu
        extra = mu**2 / self._parameters.iloc[:, -1].median() if self.family == "negative_binomial" else 0
        return (problem.y - mu) * np.sqrt(problem.w / (problem.family.variance(mu.to_numpy()) + extra))

    @property
    def _rows(self) -> ModelFrame:
        return self._model.frame.fixed

    @cached_property
    def _parameters(self) -> pd.DataFrame:
        model, draws = self._model, self._draws
        names = [*model.problem.names, *(f"sd({label})" for label in model.units)]
        values = [draws.coef @ model.standardization.matrix.T, np.exp(draws.log_sd)]
        if scale := SCALE_NAMES.get(self.family):
            names.append(f"{scale} (response)" if scale in names else scale)
            values.append(np.exp(OF_RESPONSE[scale] * draws.log_s)[:, :, None])
        index = pd.MultiIndex.from_product([range(1, model.chains + 1), range(model.draws)], names=["chain", "draw"])
        table = pd.DataFrame(np.concatenate(values, axis=2).reshape(len(index), -1), index=index, columns=names)
        table.attrs["origin"] = columns.provenance(self._rows.frame)
        return table

    @cached_property
    def _table(self) -> pd.DataFrame:
        return self._describe(self._parameters)

    @property
    def _coefficients(self) -> pd.DataFrame:
        return self._parameters.iloc[:, : len(self._model.problem.names)]

    @property
    def _unsettled(self) -> list[str]:
        settled = (self.table["r_hat"] <= _GREATEST_R_HAT) & (self.table["ess"] >= _LEAST_EFFECTIVE_SIZE)
        return self.table.index[~settled].tolist()

    def _warn(self, stacklevel: int = 3) -> None:
        if not self.converged:
            warnings.warn("The chains have not converged. Raise draws and warmup.", stacklevel=stacklevel)

    def _at(self, data: Any, mean: str, offset: Any) -> Rows:
        self._warn(4)
        return Rows(self, data, choice("mean", mean, MEANS), offset)

    def _describe(self, draws: pd.DataFrame, level: float = 0.95) -> pd.DataFrame:
        by_chain = draws.to_numpy().T.reshape(draws.shape[1], self._model.chains, -1)
        limits = _limits(draws.to_numpy().T, draws.columns, level)
        return pd.DataFrame({
            "mean": limits["predictive"], "sd": draws.std(), "lower": limits["lower"], "median": limits["estimate"],
            "upper": limits["upper"], "r_hat": list(map(diagnostics.r_hat, by_chain)),
            "ess": list(map(diagnostics.effective_size, by_chain)),
        })  # fmt: skip

    def _summary(self) -> Summary:
        model, table = self._model, self._table
        shown = rounded(table.iloc[:, :5]).assign(
            r_hat=table["r_hat"].map("{:.3f}".format), ess=table["ess"].map(roughly)
        )
        groups = {term.group: len(term.levels) for term in model.frame.terms}
        facts = {
            "rows": f"{self.n}; " + "; ".join(f"{size} levels of {group}" for group, size in groups.items()),
            "draws": f"{count(model.chains, 'chain')} of {model.draws}, after {model.warmup} (seed {model.seed})",
            "limits": "95%, equal tails",
        } | {f"prior on {key}": text for key, text in self.priors.items()}
        title = marked(
            f"{self.formula}: posterior, {self.family} family, {self.link} link", self._parameters.attrs["origin"]
        )
        return Summary(title + " (NOT CONVERGED)" * (not self.converged), [shown, facts], self.notes)


def _limits(draws: Iterable[Array], index: pd.Index, level: float) -> pd.DataFrame:
    tail = (1 - fraction("level", level)) / 2
    with np.errstate(all="ignore"):  # a marginal mean can overflow in the far tail of a standard deviation
        rows = [[*np.quantile(values, [0.5, tail, 1 - tail]), values.mean()] for values in draws]
    return pd.DataFrame(rows, index=index, columns=["estimate", "lower", "upper", "predictive"])
