"""A fitted response curve as the checks take it, and as they refit it to a group or on another scale."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qrwidgets.core.arrays import Array, Values
from qrwidgets.core.distributions import critical_value, p_value
from qrwidgets.core.links import Link
from qrwidgets.models.binary import lr_limits, wald
from qrwidgets.models.binary.data import FLAT, BinaryData
from qrwidgets.models.binary.natural import NaturalResponseData
from qrwidgets.models.quantal import bioassay
from qrwidgets.models.quantal.sample import Sample


@dataclass(frozen=True, eq=False)
class Estimate:
    """The best curve for a sample. `heterogeneity` multiplies its variances, on `heterogeneity_df` degrees."""

    sample: Sample
    shots: BinaryData
    heterogeneity: float = 1.0
    heterogeneity_df: float = math.inf

    @classmethod
    def of(cls, sample: Sample, link: Link) -> "Estimate":
        """Fit a sample, or raise the error that `quantal` would."""
        sample.require_a_curve()
        if sample.natural is not None:
            return cls(sample, bioassay.natural_shots(sample, link))
        estimate = cls(sample, sample.shots(link))
        bioassay.control_notes(sample, estimate.direction)
        return estimate

    @property
    def exists(self) -> bool:
        """Whether the results overlap, so that the best curve is no step."""
        return self.sample.zone[0] == "interval"

    @property
    def direction(self) -> str:
        """One of "rising", "falling" and "flat"."""
        slope = self.shots.full.coef[0, 1] if self.exists else lr_limits.step_of(self.shots)[0]
        return "flat" if abs(slope) <= FLAT else "rising" if slope > 0 else "falling"

    @property
    def natural_response(self) -> float:
        """The chance of a response without any stimulus."""
        return bioassay.natural_notes(self.shots)[0] if isinstance(self.shots, NaturalResponseData) else 0.0

    @property
    def parameters(self) -> int:
        """The number of parameters that are estimated, and not at a boundary."""
        return 3 if self.sample.natural == "estimate" and self.natural_response > 0 else 2

    @property
    def tested(self) -> tuple[float, float]:
        """The least and the greatest stimulus, without the controls."""
        levels = self.sample.levels[0]
        return float(levels[0]), float(levels[-1])

    @cached_property
    def probabilities(self) -> Array:
        """The fitted chance of a response in each row, with any natural response; nan for a step."""
        sample, (a, b) = self.sample, self.shots.full.coef[0]
        curve = np.full(len(sample.x), 1.0 if self.direction == "falling" else 0.0)
        curve[~sample.controls] = self.shots.link.inverse(a + b * sample.standard(sample.x[~sample.controls]))
        return self.natural_response + (1 - self.natural_response) * curve

    def quantile(self, p: Values) -> Array:
        """Give the stimulus at which the curve reaches each probability; nan for a step or a flat curve."""
        coef = np.where(self.direction == "flat", np.nan, self.shots.full.coef[0])
        q = self.shots.link(np.atleast_1d(p))
        return self.sample.original(wald.quantile(coef, self.shots.full.cov[0], q)[0])

    def slope_p_value(self) -> float:
        """Test by the likelihood ratio that the stimulus has no effect."""
        gain = max(float(self.shots.flat_deviance() - self.shots.full.deviance[0]), 0.0)
        return float(p_value(gain / self.heterogeneity, df_denominator=self.heterogeneity_df))

    def within_limits(self, x: float, p: float, level: float) -> bool:
        """Tell whether the likelihood-ratio limits on a quantile include the stimulus x."""
        best = self.shots.through(self.sample.standard(np.array([x])), self.shots.link(np.array([p])))
        rise = self.heterogeneity * critical_value(level, df_denominator=self.heterogeneity_df)
        return bool(best.deviance[0] - self.shots.full.deviance[0] < rise)
