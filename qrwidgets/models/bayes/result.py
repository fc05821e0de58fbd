"""The result of `bayes_glmm`."""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import choice, scalar
from qrwidgets.core.arrays import Array
from qrwidgets.core.chunks import chunks
from qrwidgets.data import columns
from qrwidgets.display import Summary, count, marked
from qrwidgets.models.base.fit import Fit
from qrwidgets.models.base.mean_model import MeanModel
from qrwidgets.models.bayes import chains, diagnostics, terms
from qrwidgets.models.bayes.estimate import Estimate
from qrwidgets.models.bayes.limits import Predictions
from qrwidgets.models.mixed.limits import MEANS


class BayesFit(Fit[Estimate]):
    """Draws from the posterior of a generalized linear mixed model.

    `coef`, `se` and `cov` are the coefficients' posterior means, standard deviations and covariance. Limits are
    equal-tailed credible limits. If the chains have not converged, the summary says so and the methods warn.
    """

    @property
    def family(self) -> str:
        """The response's distribution."""
        return self._estimate.model.problem.family.name

    @property
    def link(self) -> str:
        """The link function."""
        return self._estimate.model.problem.link.name

    @property
    def priors(self) -> dict[str, str]:
        """The priors, defaults included, in the form that `bayes_glmm` takes."""
        return self._estimate.priors.as_dict()

    @property
    def seed(self) -> int:
        """The seed that gives these draws."""
        return self._estimate.model.seed

    @property
    def draws(self) -> pd.DataFrame:
        """The draws, by chain and draw: the coefficients, each "sd(1 | group)", and the response's scale if any."""
        return self._estimate.parameters.copy()

    @property
    def table(self) -> pd.DataFrame:
        """Each parameter's mean, sd, median and 95% limits, with its R-hat and its effective sample size."""
        table, coefficients = self._estimate.table, self._estimate.coefficients
        p = len(coefficients.names)
        return pd.concat([coefficients.with_aliased(table.iloc[:p]), table.iloc[p:]])

    @property
    def converged(self) -> bool:
        """Whether every parameter in `table` has an R-hat of at most 1.01 and 400 or more effective draws."""
        return not self._estimate.not_converged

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
        draws = self._estimate.coefficient_draws
        limits = chains.credible_limits(draws.to_numpy().T, draws.columns, level)
        lower, upper = limits["lower"].to_numpy(), limits["upper"].to_numpy()
        return self._estimate.coefficients.limits_from(lower, upper, "credible", level)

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
        model = self._estimate.model
        labels = list(model.units)
        if effect is None and len(labels) == 1:
            effect = labels[0]
        k = labels.index(choice("effect", effect, labels))
        term = model.frame.terms[k]
        draws = self._estimate.draws.effects[k].reshape(-1, len(term.levels))
        parts = chunks(len(term.levels), len(draws))
        table = pd.concat([chains.summary(pd.DataFrame(draws[:, part]), model.chains, level) for part in parts])
        return table.set_axis(term.levels.set_names(list(term.factors)))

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
        return chains.credible_limits(rows.means(scale), rows.frame.index, level)[["estimate", "lower", "upper"]]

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
        return chains.credible_limits(rows.tails(scalar("threshold", threshold), trials), rows.frame.index, level)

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

    def residuals(self, kind: str = "pearson", *, seed: int = 0) -> pd.Series:
        """Give each row's residual from the median of its conditional mean.

        Parameters
        ----------
        kind : {"pearson", "response", "quantile"}
            As in `GLMFit.residuals`. The negative binomial's theta is its posterior median. "quantile" is Dunn and
            Smyth's, taken at one draw of the posterior, where they are independent and standard normal under the model.
        seed : int
            Picks that draw, and randomises the quantile residuals of a discrete response.

        Returns
        -------
        pandas.Series
        """
        if choice("kind", kind, ("pearson", "response", "quantile")) == "quantile":
            self._warn()
            return pd.Series(diagnostics.quantile(self._estimate, seed), index=self._estimate.frame.index)
        mu = self.predict()
        return pd.Series(diagnostics.residuals(self._estimate, mu.to_numpy(), kind), index=mu.index)

    def simulate(self, draws: int = 1, seed: int = 0) -> pd.DataFrame:
        """Draw new responses for the rows used from the posterior predictive distribution.

        Each set takes the coefficients, the scale and the groups' own effects from one draw of the posterior.

        Parameters
        ----------
        draws : int
            How many sets of responses.
        seed : int
            The same seed gives the same responses.

        Returns
        -------
        pandas.DataFrame
            A row for each row of `data`, and a column for each set. For the binomial family, counts of events.
        """
        self._warn()
        return super().simulate(draws, seed)

    def _mean_model(self) -> MeanModel:
        return terms.mean_model(self._estimate)

    def _simulate(self, rng: np.random.Generator, draws: int) -> Array:
        return diagnostics.simulate(self._estimate, rng, draws)

    def _warn(self, stacklevel: int = 3) -> None:
        if not self.converged:
            warnings.warn("The chains have not converged. Raise draws and warmup.", stacklevel=stacklevel)

    def _at(self, data: Any, mean: str, offset: Any) -> Predictions:
        self._warn(4)
        return Predictions(self._estimate, data, choice("mean", mean, MEANS), offset)

    def _summary(self) -> Summary:
        model, table = self._estimate.model, self._estimate.table
        shown = rounded(table.drop(columns=["r_hat", "ess"]))
        shown = shown.assign(r_hat=table["r_hat"].map("{:.3f}".format), ess=table["ess"].map(two_digits))
        shown = shown.reindex(self.table.index) if self._estimate.rows.aliasing else shown
        levels = "; ".join(f"{size} levels of {group}" for group, size in model.group_sizes.items())
        facts = {
            "rows": f"{self.n}; {levels}",
            "draws": f"{count(model.chains, 'chain')} of {model.draws}, after {model.warmup} (seed {model.seed})",
            "limits": "95%, equal tails",
        } | {f"prior on {key}": text for key, text in self.priors.items()}
        origin = columns.provenance(self._estimate.frame)
        title = marked(f"{self.formula}: posterior, {self.family} family, {self.link} link", origin)
        return Summary(title if self.converged else f"{title} (NOT CONVERGED)", [shown, facts], self.notes)


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Write each row to two digits of its standard deviation: more would be the noise of simulation."""

    def written(row: pd.Series) -> pd.Series:
        sd = (row["upper"] - row["lower"]) / 4  # roughly, for 95% limits
        places = 1 - math.floor(math.log10(sd)) if 0 < sd < math.inf else 4
        return pd.Series([_decimal(float(value), places) for value in row], row.index)

    return table.apply(written, axis=1)


def _decimal(value: float, places: int) -> str:
    """Round to decimal places, which may be negative. A very small or large number is written with an exponent."""
    value = round(value, places) + 0.0  # so that -0 is 0
    return f"{value:.{max(places, 0)}f}" if places < 7 and abs(value) < 1e12 else f"{value:.12g}"


def two_digits(size: float) -> str:
    """Write a number of effective draws, which is known to two digits at best."""
    return f"{float(f'{size:.2g}'):.0f}"
