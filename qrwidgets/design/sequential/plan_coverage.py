"""How often limits from a simulated test hold the truth, and how wide they are."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qrwidgets.checks import choice, fraction, whole
from qrwidgets.core.arrays import Array
from qrwidgets.core.distributions import SIDES, critical_value
from qrwidgets.design.sequential import simulate
from qrwidgets.design.sequential.plans import Plan
from qrwidgets.design.sequential.running_limits import sample_of
from qrwidgets.display import Displayed, Summary, percent
from qrwidgets.errors import DataError, NoEstimateError
from qrwidgets.models.quantal.build import fit_sample
from qrwidgets.models.quantal.limits import quantile_name

_WIDTH_DRAWS = 499


@dataclass(frozen=True, repr=False, eq=False)
class PlanCoverage(Displayed):
    """The behaviour of each method over many simulated tests.

    Attributes
    ----------
    table : pandas.DataFrame
        By method. "coverage" is the share of tests whose confidence set holds the truth; a test that
        gives no limits, whose share is "no_limits", counts as a miss. "median_width" counts such a test
        as infinitely wide, and for one-sided limits is the distance from the truth.
    title : str
        What was simulated.
    level : float
        The promised coverage.
    runs : int
    """

    table: pd.DataFrame
    title: str
    level: float
    runs: int

    @property
    def se(self) -> float:
        """The simulation's standard error for a coverage near the promised one."""
        return float(np.sqrt(self.level * (1 - self.level) / self.runs))

    def _summary(self) -> Summary:
        return Summary(self.title, [self.table.round(3)], [f"Each coverage is good to about ±{2 * self.se:.3f}."], 3)


def plan_coverage(
    plan: Plan,
    shots: int,
    v50: float,
    scale: float,
    link: str = "logit",
    *,
    methods: Sequence[str] = ("wald", "lr", "corrected", "calibrated"),
    p: float = 0.5,
    level: float = 0.9,
    side: str = "two-sided",
    fitted_link: str | None = None,
    wander: float = 0.0,
    runs: int = 1000,
    width_runs: int = 0,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool = True,
) -> PlanCoverage:
    """Simulate a test many times, and count how often its limits hold the true quantile.

    Parameters
    ----------
    plan : Plan
        One of `qrwidgets.plans`.
    shots : int
        The length of each test.
    v50, scale, link
        The true curve.
    methods : list of str
        Of "wald", "fieller", "lr", "corrected" (LR with the continuity correction) and "calibrated".
    p, level, side
        As in `QuantalFit.quantile`.
    fitted_link : str, optional
        The link that the analyst assumes; by default, the true one.
    wander : float
        Each test's true V50 lies evenly within this distance of `v50`, as if the plan's aim were imperfect.
    runs : int
        The number of tests.
    width_runs : int
        On how many of them to find the limits themselves, for their median width. That is much slower.
    seed : int
        The result depends on it alone, not on the executor.
    executor : concurrent.futures.Executor, optional
        Workers to share the tests among.
    progress : bool
        Show a bar if the study takes over two seconds.

    Returns
    -------
    PlanCoverage
    """
    truth = simulate.Truth(v50, scale, link, simulate.require_plan(plan).falling, wander)
    methods = [choice("method", m, simulate.METHODS) for m in ([methods] if isinstance(methods, str) else methods)]
    critical_value(level, side)
    study = _Study(plan, whole("shots", shots, 2), truth, fitted_link or link, methods, fraction("p", p), level, side)
    wanted = whole("width_runs", width_runs, 0)
    jobs = [
        (whole("seed", seed, 0), block, size, wanted - block * simulate.BLOCK) for block, size in simulate.blocks(runs)
    ]
    chances, widths = map(np.vstack, zip(*simulate.share_out(study.run, jobs, executor, progress), strict=True))
    table = {"coverage": (chances > 1 - level).mean(axis=0), "no_limits": np.isnan(chances).mean(axis=0)}
    if wanted:
        table["median_width"] = np.median(widths, axis=0)
    kind = "limits" if side == "two-sided" else f"{side} limit"
    tests = f"{runs} simulated {type(plan).__name__} tests of {shots} shots"
    title = f"{percent(level)} {kind} on the {quantile_name(p)}: {tests}"
    return PlanCoverage(pd.DataFrame(table, index=pd.Index(methods, name="method")), title, level, runs)


@dataclass(frozen=True)
class _Study:
    plan: Plan
    shots: int
    truth: simulate.Truth
    link: str
    methods: list[str]
    p: float
    level: float
    side: str

    def run(self, seed: int, block: int, size: int, widths: int) -> tuple[Array, Array]:
        """Give each test's p-value at the truth by each method, and the first tests' widths."""
        x, y, v50 = simulate.fire(self.plan, self.shots, self.truth, seed, block, size)
        target, tail = v50 + self.truth.offset(self.p), (0, 1, -1)[SIDES.index(self.side)]
        chances = [simulate.p_values(x, y, target, self.p, self.link, m, tail, 1 - self.level) for m in self.methods]
        found = [[self._width(x[i], y[i], target[i], m) for m in self.methods] for i in range(min(widths, size))]
        return np.transpose(chances), np.reshape(found, (-1, len(self.methods)))

    def _width(self, x: Array, y: Array, target: float, method: str) -> float:
        try:
            fit = fit_sample(sample_of(x.tolist(), y.tolist()), self.link)
            named = "lr" if method == "corrected" else method
            draws = max(_WIDTH_DRAWS, round(50 / (1 - self.level)) - 1)
            found = fit.quantile(self.p, self.level, named, self.side, method == "corrected", draws=draws)
        except (DataError, NoEstimateError):
            return np.inf
        return (target if self.side == "lower" else found.upper) - (target if self.side == "upper" else found.lower)
