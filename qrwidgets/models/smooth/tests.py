"""A bootstrap test of a monotone response curve against one that rises and falls."""

from dataclasses import dataclass

import numpy as np

from qrwidgets.display import number
from qrwidgets.models.base.inference import HypothesisTest
from qrwidgets.models.binary.gap import Gap
from qrwidgets.models.smooth.estimate import Estimate


@dataclass(frozen=True, repr=False, eq=False)
class _BootstrapTest(HypothesisTest):
    def _numbers(self) -> dict[str, float | str]:
        return {
            "deviance gained": number(round(self.statistic, 6), 4),
            "p-value": number(self.p_value, 3),
            **self.details,
        }


def gap_test(estimate: Estimate, samples: int, seed: int | None) -> HypothesisTest:
    """Compare the deviance that a P-spline gains by not being monotone with its gains on monotone data."""
    data = estimate.data
    gap = Gap(*data.levels)
    statistic, p_value = gap.statistic, 1.0
    if statistic > 0:
        as_large = gap.count_as_large(statistic, samples, np.random.default_rng(seed))
        p_value = (1 + as_large) / (1 + samples)
    notes = [f"The data are {data.sample.origin}."] if data.sample.origin else []
    if p_value == 1 / (1 + samples):
        notes.append(
            f"No bootstrap sample gained as much, so this p-value is the least that {samples} samples can give."
        )
    return _BootstrapTest(
        "Bootstrap gap test", "the curve is monotone, against one that rises and falls",
        statistic, np.nan, p_value, details={"bootstrap samples": samples}, notes=(*notes, *data.sample.notes),
        alternative="one that rises and falls",
    )  # fmt: skip
