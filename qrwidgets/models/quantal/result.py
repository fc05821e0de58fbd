"""The result of `quantal`. The work behind each method is in the module beside this one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from qrwidgets.checks import choice, fraction, scalar, whole
from qrwidgets.core.arrays import Values
from qrwidgets.core.families import BINOMIAL
from qrwidgets.data import columns
from qrwidgets.display import Displayed, Summary, marked, number, resolving_digits, with_remedy
from qrwidgets.errors import NoEstimateError
from qrwidgets.models.base.inference import HypothesisTest, Interval
from qrwidgets.models.binary.data import BinaryData
from qrwidgets.models.binary.refire import DRAWS, SEED
from qrwidgets.models.quantal import bioassay, calibrated, cautions, limits, region, scoring, tests, wording
from qrwidgets.models.quantal.calibrated import Bootstrap
from qrwidgets.models.quantal.curve import Curve, Parameters, parameters
from qrwidgets.models.quantal.estimate import Estimate
from qrwidgets.models.quantal.reliability import LINKS, Reliability, bound_reliability
from qrwidgets.models.quantal.sample import Sample


@dataclass(frozen=True, repr=False, eq=False)
class QuantalFit(Displayed):
    """A response curve, ``P(x) = G(±(x - location) / scale)``, with its limits and tests.

    Attributes
    ----------
    link : str
        The name of the link, whose inverse is G.
    overlap : {"interval", "point", "none"}
        A zone of mixed results, a tie, or a gap. Only the first has a maximum likelihood estimate.
    zone : tuple of float
        The ends of that zone, tie or gap.
    direction : {"rising", "falling", "flat"}
        How the probability changes as the stimulus grows.
    v50 : float
        The stimulus with an even chance of response (the LD50); nan where no estimate exists.
    location, scale : float
        Nan where no estimate exists. The scale is positive. On a log stimulus both are in natural-log units.
    deviance : float
        The least deviance, over the rows as they were given. For a gap or a tie, a step reaches it.
    null_deviance : float
        The deviance of the best flat curve.
    natural_response, natural_response_se : float
        The chance of a response without any stimulus, and its binomial standard error.
    heterogeneity : float
        The factor by which variances are multiplied; 1 unless it was asked for.
    notes : tuple of str
        Rows that were dropped or set aside, and assumptions that change the answer.
    """

    link: str
    overlap: str
    zone: tuple[float, float]
    direction: str
    v50: float
    location: float
    scale: float
    deviance: float
    null_deviance: float
    natural_response: float
    natural_response_se: float
    heterogeneity: float
    notes: tuple[str, ...]
    _sample: Sample
    _shots: BinaryData
    _within_levels: float  # the deviance that pooling rows of one stimulus takes away
    _heterogeneity_df: float = math.inf

    @property
    def warnings(self) -> tuple[str, ...]:
        """What puts the headline in doubt, causes first; empty for clean data. The checks run on first use."""
        return self._review.warnings

    @cached_property
    def _review(self) -> cautions.Review:
        return cautions.Review(Estimate(self._sample, self._shots, self.heterogeneity, self._heterogeneity_df))

    @property
    def log_stimulus(self) -> bool:
        """Whether the curve is in the logarithm of the stimulus."""
        return self._sample.log

    @property
    def sequential(self) -> bool:
        """Whether the calibrated method takes the rows for a sequential test, in firing order."""
        return bool(calibrated.firing_way(self))

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the rows that were used."""
        return self._sample.to_frame()

    @property
    def coef(self) -> pd.Series:
        """The intercept and the slope."""
        return self.parameters().estimate

    @property
    def se(self) -> pd.Series:
        """The standard errors of `coef`."""
        return self.parameters().se

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of `coef`."""
        return self.parameters().cov

    @cached_property
    def loglik(self) -> float:
        """The greatest log-likelihood, binomial coefficients included."""
        y = self._sample.events / self._sample.trials
        return float(BINOMIAL.saturated_loglik(y, self._sample.trials, 1.0).sum() - self.deviance / 2)

    @property
    def wald_turning_level(self) -> float:
        """The two-sided level above which an edge of Wald's band turns back; nan without an estimate."""
        return self.highest_finite_level("fieller") if self.overlap == "interval" else math.nan

    def refit(self, link: str) -> "QuantalFit":
        """Fit the same data, with the same options, under another link.

        Parameters
        ----------
        link : str

        Returns
        -------
        QuantalFit
        """
        from qrwidgets.models.quantal.build import fit_sample  # that module imports this one

        return self if link == self.link else fit_sample(self._sample, link)

    def parameters(self, kind: str = "linear") -> Parameters:
        """Give the curve's parameters and their covariance.

        Parameters
        ----------
        kind : {"linear", "standardized", "location_scale"}
            Intercept and slope; the same for the stimulus less its mean, over its standard deviation
            (divisor n); or location and scale.

        Returns
        -------
        parameters : Parameters
        """
        undefined = kind == "location_scale" and self.direction == "flat"
        return parameters(
            self._sample,
            np.where(undefined, np.nan, self._shots.full.coef[0]),
            self.heterogeneity * self._shots.full.cov[0],
            kind,
        )

    def predict(self, x: Values = None) -> Values:
        """Give the fitted probability of a response; nan where no estimate exists.

        Parameters
        ----------
        x : float, array, DataFrame or dict, optional
            Stimuli, or a table with the stimulus column. By default, those of the data.

        Returns
        -------
        float or array
        """
        if isinstance(x, pd.DataFrame | dict):
            columns.column(columns.as_frame(x), self._sample.stimulus)
            x = x[self._sample.stimulus]
        a, b = self._shots.full.coef[0]
        u = self._sample.standard(self._sample.x if x is None else limits.stimuli(self, x))
        return limits.probabilities(self, a + b * u)[()]

    def quantile(
        self,
        p: Values = 0.5,
        level: float = 0.9,
        method: str = "lr",
        side: str = "two-sided",
        correction: bool = False,
        *,
        draws: int = DRAWS,
        seed: int = SEED,
    ) -> Interval:
        """Give the stimulus at which the probability of a response is p, with confidence limits.

        Parameters
        ----------
        p : float or list of float
            0.5 for the V50, 0.1 for the V10.
        level : float
            Confidence level.
        method : {"lr", "calibrated", "wald", "fieller"}
            The first two work without a zone of mixed results. "calibrated" takes about a second, and
            keeps its promised level on a short test, where the others run narrow.
        side : {"two-sided", "lower", "upper"}
            Which limits to set.
        correction : bool
            Apply the continuity correction, which widens likelihood-ratio limits on data with a gap.
        draws, seed : int
            The size and the seed of the calibrated method's bootstrap.

        Returns
        -------
        Interval
            In the units of the stimulus.
        """
        return limits.quantile(self, p, level, method, side, correction, Bootstrap(draws, seed))

    def probability(
        self,
        x: Values,
        level: float = 0.9,
        method: str = "lr",
        side: str = "two-sided",
        correction: bool = False,
        *,
        draws: int = DRAWS,
        seed: int = SEED,
    ) -> Interval:
        """Give the probability of a response at the stimulus x, with confidence limits.

        Parameters
        ----------
        x : float or list of float
            Stimuli.
        level, method, side, correction, draws, seed
            As in `quantile`. Fieller's limits on a probability are Wald's.

        Returns
        -------
        Interval
        """
        return limits.probability(self, x, level, method, side, correction, Bootstrap(draws, seed))

    def quantile_table(self, level: float = 0.9, method: str = "lr", correction: bool = False) -> pd.DataFrame:
        """Tabulate the quantiles from 1% to 99%: LD1 to LD99.

        Parameters
        ----------
        level, method, correction
            As in `quantile`.

        Returns
        -------
        pandas.DataFrame
            "estimate", "lower" and "upper", indexed by the percentage.
        """
        found = self.quantile(np.array(limits.DOSE_TABLE) / 100, level, method, correction=correction)
        return found.to_frame().set_axis(pd.Index(limits.DOSE_TABLE, name="percent"))

    def reliability(
        self,
        kind: str = "all-fire",
        reliability: float = 0.999,
        level: float = 0.95,
        method: str = "lr",
        *,
        links: Sequence[str] = LINKS,
        seed: int = SEED,
    ) -> Reliability:
        """Give the stimulus beyond which a response, or none, is all but certain, and how it depends on the link.

        Parameters
        ----------
        kind : {"all-fire", "no-fire"}
            Which outcome must be all but certain.
        reliability : float
            Its least chance.
        level, method, seed
            As in `quantile`. The limit is one-sided.
        links : list of str
            The links to set beside the fit's own.

        Returns
        -------
        Reliability
        """
        return bound_reliability(self, kind, reliability, level, method, links, seed)

    def goodness_of_fit(self) -> HypothesisTest:
        """Test whether grouped counts scatter about the curve as binomial counts should.

        Returns
        -------
        HypothesisTest
            Pearson's chi-square over the rows.
        """
        if self.overlap != "interval":
            raise NoEstimateError(f"There is no fitted curve to test. {limits.no_estimate_reason(self)}")
        sample, estimate = self._sample, self._review.estimate
        used = ~sample.controls | (self.natural_response > 0)
        p = estimate.probabilities[used]
        return bioassay.pearson_test(sample.events[used], sample.trials[used], p, estimate.parameters)

    def band(
        self,
        level: float = 0.9,
        method: str = "lr",
        side: str = "two-sided",
        correction: bool = False,
        *,
        on: str = "probability",
        span: tuple[float, float] | None = None,
        points: int = 200,
    ) -> pd.DataFrame:
        """Give pointwise confidence limits along the whole curve.

        Parameters
        ----------
        level, method, side, correction
            As in `quantile`, but for the calibrated method.
        on : {"probability", "link", "stimulus"}
            Limits on the probability or the linear predictor at each stimulus, or on the stimulus at
            each probability.
        span : tuple of float, optional
            The range to cover. By default, a little more than the tested stimuli, or 0.005 to 0.995.
        points : int
            The size of the grid.

        Returns
        -------
        pandas.DataFrame
            "estimate", "lower" and "upper", indexed by the grid.
        """
        settings, points = (level, method, side, correction), whole("points", points, 2)
        choice("method", method, limits.LARGE_SAMPLE_METHODS)
        if choice("on", on, ("probability", "link", "stimulus")) == "stimulus":
            p = np.linspace(*(span or (0.005, 0.995)), points)
            return self.quantile(p, *settings).to_frame().set_axis(pd.Index(p, name="probability"))
        x = self._sample.grid(tuple(limits.stimuli(self, span or self._sample.span())), points)
        values = np.stack(limits.predictor(self, x, *settings)[:3], axis=1)
        values = limits.probabilities(self, values) if on == "probability" else values
        return pd.DataFrame(values, pd.Index(x, name=self._sample.stimulus), ["estimate", "lower", "upper"])

    def scale_interval(
        self, level: float = 0.9, method: str = "lr", side: str = "two-sided", correction: bool = False
    ) -> Interval:
        """Give the scale with confidence limits.

        Parameters
        ----------
        level, method, side, correction
            As in `quantile`; the method is "lr" or "wald".

        Returns
        -------
        Interval
        """
        return limits.scale(self, level, method, side, correction)

    def joint_region(self, level: float = 0.9, method: str = "lr", correction: bool = False) -> region.Region:
        """Give the joint confidence region of location and scale.

        Parameters
        ----------
        level, method, correction
            As in `quantile`; the method is "lr" or "wald" (an ellipse).

        Returns
        -------
        Region
        """
        return region.joint_region(self, level, method, correction)

    def highest_finite_level(self, method: str = "lr", side: str = "two-sided", correction: bool = False) -> float:
        """Give the confidence level above which the limits on every quantile are unbounded.

        Parameters
        ----------
        method, side, correction
            As in `quantile`. Wald's limits are finite at any level, so they give 1.

        Returns
        -------
        float
        """
        return limits.highest_finite_level(self, method, side, correction)

    def test_point(
        self,
        x: float,
        p: float = 0.5,
        method: str = "lr",
        alternative: str = "two-sided",
        correction: bool = False,
        *,
        draws: int = DRAWS,
        seed: int = SEED,
    ) -> HypothesisTest:
        """Test that the curve passes through a point: that the probability at x is p.

        Parameters
        ----------
        x, p : float
            The point. For an acceptance test, the specified V50 and 0.5.
        method, correction, draws, seed
            As in `quantile`.
        alternative : {"two-sided", "greater", "less"}
            About the stimulus: "greater" says that the true quantile lies above x.

        Returns
        -------
        HypothesisTest
        """
        return tests.point(self, x, p, method, alternative, correction, Bootstrap(draws, seed))

    def test_slope(self, method: str = "lr", correction: bool = False) -> HypothesisTest:
        """Test that the stimulus has no effect.

        Parameters
        ----------
        method, correction
            As in `quantile`; the method is "lr" or "wald".

        Returns
        -------
        HypothesisTest
        """
        return tests.slope(self, method, correction)

    def through(self, x: float, p: float = 0.5) -> Curve:
        """Give the best curve that passes through a point. It is a step if the point lies in a gap.

        Parameters
        ----------
        x, p : float
            The stimulus and the probability.

        Returns
        -------
        Curve
        """
        u = self._sample.standard(limits.stimuli(self, [scalar("x", x)]))
        q = self._shots.link(np.array([fraction("p", p)]))
        best = self._shots.through(u, q)
        deviance = float(best.deviance[0]) + self._within_levels
        return Curve(deviance, self._sample, self._shots.link, (u[0], q[0]), best.coef[0])

    def deviance_at(self, location: Values, scale: Values) -> Values:
        """Give the deviance of any curve of the fitted link and direction.

        Parameters
        ----------
        location, scale : float or array
            They are broadcast together.

        Returns
        -------
        float or array
        """
        return region.deviance_at(self, location, scale)

    def scoring_steps(
        self,
        start: Values = (0.0, 0.0),
        method: str = "fisher",
        kind: str = "linear",
        max_iterations: int = 25,
    ) -> pd.DataFrame:
        """Show the iteration that finds the fit.

        Parameters
        ----------
        start : pair of float
            The first intercept and slope.
        method : {"fisher", "newton"}
            Use the expected or the observed information.
        kind : {"linear", "standardized"}
            The form of `start` and of the table, as in `parameters`.
        max_iterations : int
            The most steps to take.

        Returns
        -------
        pandas.DataFrame
            A row for the start (step 0) and for each step: intercept, slope, deviance, how often the
            step was halved, and whether the iteration has converged.
        """
        return scoring.steps(self, start, method, kind, max_iterations)

    def _summary(self) -> Summary:
        sample, v50 = self._sample, self.quantile()
        digits = resolving_digits(*self.zone, v50.lower, v50.upper)
        table = {
            "data": wording.size(self),
            "overlap": wording.overlap(self, digits),
            "direction": self.direction,
            "V50": self.v50,
            v50._title(): f"{number(v50.lower, digits)} to {number(v50.upper, digits)}",
            "scale (log units)" if sample.log else "scale": number(self.scale),
            "deviance": number(round(self.deviance, 9)),
        }
        warnings = [with_remedy(warning) for warning in self.warnings]
        return Summary(self._title(), [table], [*self.notes, *v50.notes], digits, warnings)

    def _title(self) -> str:
        sample = self._sample
        title = f"{sample.response} against {'log ' * sample.log}{sample.stimulus}, {self.link} link"
        return marked(title, sample.origin)
