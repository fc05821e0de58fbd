"""How often the Wald limits for a GLM's means hold the truth, by simulating and fitting experiments in batches.

References
----------
Myers, Montgomery, Vining and Robinson (2010). *Generalized Linear Models*, 2nd edition, section 5.12.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrwidgets import checks
from qrwidgets.checks import choice, scalar, whole
from qrwidgets.core.arrays import Array, dot
from qrwidgets.core.chunks import chunks
from qrwidgets.core.distributions import critical_value
from qrwidgets.core.linalg import Standardization, cross_product
from qrwidgets.core.links import get_link
from qrwidgets.data import columns
from qrwidgets.display import Displayed, Summary, count, percent
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.base.fit import estimate_of
from qrwidgets.models.formula.algebra import parse
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.glm.dispersion import ml_dispersion
from qrwidgets.models.glm.estimate import Estimate, Request
from qrwidgets.models.glm.problem import Problem
from qrwidgets.models.glm.result import GLMFit

_COPIES = 5  # arrays as large as the replicated model matrix that one experiment holds at a time
_KEPT = 30  # experiments whose intervals are kept for pictures
_MOST_SHOWN = 16  # design points in a summary; a longer table is left to `table`
_TOLERANCE = 1e-9  # of each fit: far below the simulation's own error
_NEGLIGIBLE = 0.01  # a coverage within one percentage point of its level is as good as the level, for practical use


@dataclass(frozen=True, repr=False, eq=False)
class Coverage(Displayed):
    """How confidence limits for the mean behaved in simulated experiments.

    Attributes
    ----------
    coverage, se : float
        The share of intervals that held their true mean, over all design points, and its simulation error.
    table : pandas.DataFrame
        A row for each distinct design point: the "true_mean", its "coverage", and the average "estimate",
        "lower" and "upper" limit and "length".
    level : float
        The confidence level that the limits claim.
    runs, failed : int
        The experiments simulated, and how many of them gave no estimate. Those are in no other figure.
    notes : tuple of str
        What a reader must know about the study.
    """

    coverage: float
    se: float
    table: pd.DataFrame
    level: float
    runs: int
    failed: int
    notes: tuple[str, ...]
    _subject: str
    _first_limits: Array
    """(2, experiments, points): the limits of the first few experiments."""

    def _summary(self) -> Summary:
        tables: list[Any] = [headline(self)]
        if len(self.table) <= _MOST_SHOWN:
            tables.append(self.table)
        return Summary(f"{self._subject}: {count(self.runs, 'simulated experiment')}", tables, self.notes, 4)


def headline(study: Coverage) -> dict[str, str]:
    """Write the coverage that was found beside the one that is claimed."""
    return {"coverage": f"{100 * study.coverage:.1f}% ± {100 * study.se:.1f}", "claimed": percent(study.level)}


def first_limits(study: Coverage, point: int) -> Array:
    """Give the lower and the upper limits of the first few experiments at one design point; shape (2, experiments)."""
    return study._first_limits[:, :, point]  # noqa: SLF001


def worst_point(study: Coverage) -> int:
    """Give the position of the design point that is covered least."""
    return int(study.table["coverage"].argmin())


def attains_level(study: Coverage) -> bool:
    """Say whether the coverage differs from the level negligibly, or by no more than two standard errors."""
    return abs(study.coverage - study.level) <= max(_NEGLIGIBLE, 2 * study.se)


def coverage(
    truth: str | GLMFit,
    data: Any = None,
    family: str | None = None,
    link: str | float | None = None,
    *,
    trials: Any = None,
    true_dispersion: float | None = None,
    theta: float | None = None,
    replicates: int = 1,
    dispersion: float | str | None = None,
    information: str | None = None,
    method: str = "link",
    use_t: bool = False,
    level: float = 0.95,
    runs: int = 5000,
    seed: int = 0,
) -> Coverage:
    """Simulate an experiment many times, and count how often `GLMFit.mean_interval` holds the true means.

    Parameters
    ----------
    truth : GLMFit or str
        A fit, whose design, means and dispersion are taken as true, and whose settings are the defaults.
        Or the formula to fit, with the column of true means (probabilities, if binomial) on its left.
        Those means need not follow the formula or the link.
    data : DataFrame or dict of columns, optional
        With a formula: the design and the true means.
    family, trials, theta
        With a formula: the distribution, as in `glm`. A negative binomial's theta is treated as known.
    link, dispersion, information
        How each experiment is fitted, as in `glm`.
    true_dispersion : float, optional
        For normal, gamma and inverse Gaussian responses. For the gamma it is 1 / shape.
    replicates : int
        How many times an experiment runs the whole design.
    method, use_t, level
        The limits, as in `GLMFit.mean_interval`.
    runs, seed : int
        The number of experiments, and the seed of the simulation.

    Returns
    -------
    Coverage

    Examples
    --------
    >>> import qrwidgets as qr
    >>> design = {"x": [0, 1, 2, 3], "mean": [10, 40, 70, 100]}
    >>> qr.coverage("mean ~ x", design, "poisson", "log").coverage < 0.7
    True
    """
    notes = []
    if isinstance(truth, GLMFit):
        if any(given is not None for given in (data, family, trials, theta)):
            raise ArgumentError("A fit brings its own data, family, trials and theta. Give them only with a formula.")
        estimate = estimate_of(truth)
        estimate.require_unpenalised("A coverage study", "Give a formula, with its fitted means as the truth.")
        rows, means = estimate.rows, truth.predict().to_numpy()
        request = _request_like(estimate, link, dispersion, information)
        if true_dispersion is None and not request.family.fixed_dispersion:
            true_dispersion = truth.dispersion
        if request.family.fixed_dispersion and truth.dispersion != 1:
            notes.append(f"The simulated responses are plain {truth.family}: they have no overdispersion.")
        if estimate.request.theta_estimated:
            notes.append("theta is held at its estimate, so the cost of estimating it is not counted.")
    elif not isinstance(truth, str) or data is None:
        raise ArgumentError("truth must be a result of qr.glm, or a formula with data that hold the true means.")
    else:
        request = Request.checked(
            family or "normal", link, trials is not None, dispersion, information or "expected", theta
        )
        if request.theta_estimated:
            raise ArgumentError("Give the true theta of the negative binomial.")
        if request.quasi:
            raise ArgumentError(
                f'family={family!r} has no distribution to simulate. Use family="{request.family.name}", with '
                'dispersion="pearson" to estimate it in each fit.'
            )
        if len(parse(truth, columns.as_frame(data)).left) > 1:
            raise ArgumentError("The left side holds the true means, not cbind(). Give probabilities, with trials=.")
        rows = ModelFrame.read(truth, data, trials=trials, offset=None).without_aliased()
        means = rows.y
    scale = _true_dispersion(request, true_dispersion)
    design = _design(rows, means, request, checks.count("replicates", replicates, each=_COPIES * rows.X.size))
    study = _Study.of(design, request, choice("method", method, ("link", "delta")), use_t, level)
    return study.run(rows, scale, checks.count("runs", runs, 2), np.random.default_rng(whole("seed", seed, 0)), notes)


class FamilyTruth(NamedTuple):
    """The truth of `factorial_example`, for one family."""

    extreme_means: tuple[float, float]
    """At the lowest and the highest corner. They are the same under every link, so that links can be compared."""
    options: Mapping[str, Any]
    """The further arguments of `coverage` that its responses need."""


EXAMPLES = {
    "poisson": FamilyTruth((20, 180), {}),
    "binomial": FamilyTruth((0.02, 0.18), {"trials": 100}),
    "gamma": FamilyTruth((20, 180), {"true_dispersion": 0.5}),
}
EXAMPLE_DESIGN = pd.DataFrame({"x1": [-1, 1, -1, 1], "x2": [-1, -1, 1, 1]})


def factorial_example(family: str, true_link: str, **options: Any) -> Coverage:
    """Study a two-by-two factorial whose means are linear under the true link. The options are those of `coverage`."""
    example, link = EXAMPLES[family], get_link(true_link)
    # From 0 at the lowest corner to 1 at the highest. The effects are as 5 to 3, so that all four means differ.
    position = (8 + 5 * EXAMPLE_DESIGN["x1"] + 3 * EXAMPLE_DESIGN["x2"]).to_numpy() / 16
    eta = np.interp(position, (0, 1), link(np.array(example.extreme_means, dtype=float)))
    design = EXAMPLE_DESIGN.assign(mean=link.inverse(eta))
    return coverage("mean ~ x1 + x2", design, family, **example.options, **options)


def _request_like(
    estimate: Estimate, link: str | float | None, dispersion: float | str | None, information: str | None
) -> Request:
    """Give a fit's own request with some settings changed, and with theta held at its estimate."""
    if dispersion is None:
        dispersion = estimate.request.dispersion
    information = information or estimate.request.information
    request = Request.checked(estimate.family.name, link, False, dispersion, information, None)
    return request._replace(family=estimate.family, link=estimate.link if link is None else request.link)


def _true_dispersion(request: Request, given: float | None) -> float:
    name = request.family.name
    if request.family.fixed_dispersion:
        if given not in (None, 1):
            raise ArgumentError(f"The {name} distribution has no true_dispersion to set.")
        return 1.0
    if given is None:
        raise ArgumentError(f"Give the true_dispersion of the {name} responses.")
    return scalar("true_dispersion", given, positive=True)


def _design(rows: ModelFrame, means: Array, request: Request, replicates: int) -> Problem:
    """Give one experiment, with the true means for responses."""
    name, (low, high) = request.family.name, request.family.mean_range
    columns.require(rows.frame, (means > low) & (means < high), rows.response, means, f"which no {name} mean can be")
    once = request.problem(rows, means)
    if name == "binomial":
        is_whole = (once.w == np.round(once.w)) & (once.w > 0)
        columns.require(rows.frame, is_whole, "trials", once.w, "but only whole trials can be simulated")
    row = np.tile(np.arange(len(means)), replicates)
    Z = Standardization.of(once.X).apply(once.X)
    return replace(
        once, X=Z[row], y=means[row], weights=once.weights[row], trials=once.trials[row], offset=once.offset[row]
    )


@dataclass(frozen=True, eq=False)
class _Study:
    """The coefficients depend on the rows of a design point only through their mean, so the points are fitted."""

    design: Problem
    points: Problem
    first: Array
    """The first row of each design point."""
    point_of: Array
    """The design point of each row."""
    request: Request
    method: str
    level: float
    critical: float
    """The square of z or of t."""

    @classmethod
    def of(cls, design: Problem, request: Request, method: str, use_t: bool, level: float) -> "_Study":
        df = len(design.y) - design.X.shape[1]
        if isinstance(request.dispersion, str) and df < 1:
            raise ArgumentError("Nothing is left to estimate the dispersion from. Add replicates, or drop a term.")
        if use_t and request.dispersion not in ("pearson", "deviance"):
            raise ArgumentError('use_t needs dispersion="pearson" or "deviance".')
        first, point_of = design.patterns(design.y)
        points = design.merged(first, point_of)
        critical = critical_value(level, df_denominator=df if use_t else math.inf)
        return cls(design, points, first, point_of, request, method, level, critical)

    def limits(self, y: Array) -> tuple[Array, Array]:
        """Fit a batch of experiments. Give the means and the limits of those that have an estimate."""
        points, averages = self.points, self._averages(y)
        solution = replace(points, y=averages).run(standardize=False, newton=True, tolerance=_TOLERANCE)
        estimated = solution.converged & ~points.on_boundary(solution.eta)
        eta, y, averages = solution.eta[estimated], y[estimated], averages[estimated]
        with np.errstate(all="ignore"):
            weight = replace(points, y=averages).information(eta, self.request.observed)
            cov = np.linalg.inv(cross_product(points.X, weight))
            variance = dot(points.X @ cov, points.X[None]) * self._dispersion(y, eta[:, self.point_of])
            limits = points.mean_limits(eta, np.sqrt(self.critical * variance), self.method)
        has_limits = ~np.isnan(limits).any(axis=(0, 2))
        return points.link.inverse(eta[has_limits]), limits[:, has_limits]

    def _averages(self, y: Array) -> Array:
        """Give each experiment's weighted mean response at each design point."""
        order = np.argsort(self.point_of, kind="stable")
        starts = np.searchsorted(self.point_of[order], np.arange(len(self.first)))
        return np.add.reduceat((y * self.design.w)[:, order], starts, axis=1) / self.points.w

    def _dispersion(self, y: Array, eta: Array) -> Array | float:
        """Give the known dispersion, or a column with each experiment's estimate."""
        how, design = self.request.dispersion, replace(self.design, y=y)
        if not isinstance(how, str):
            return how
        residuals = design.pearson_residuals(eta) if how == "pearson" else design.deviance_residuals(eta)
        sum_of_squares = dot(residuals, residuals)
        if how == "ml":
            return ml_dispersion(design.family, design.w, sum_of_squares)[:, None]
        n, p = design.X.shape
        return sum_of_squares[:, None] / (n - p)

    def run(
        self, rows: ModelFrame, dispersion: float, runs: int, rng: np.random.Generator, notes: list[str]
    ) -> Coverage:
        """Simulate, fit and count."""
        truth = self.design.y[self.first]
        sums = np.zeros((4, len(truth)))  # at each point: of the hits, the estimates, and the lower and upper limits
        kept = np.zeros((2, 0, len(truth)))
        shares = []
        for part in chunks(runs, self.design.X.size):
            responses = self.design.draw(self.design.y, dispersion, rng, part.stop - part.start)
            means, limits = self.limits(responses)
            covered = (limits[0] <= truth) & (truth <= limits[1])
            sums += [covered.sum(axis=0), means.sum(axis=0), *limits.sum(axis=1)]
            shares.append(covered.mean(axis=1))
            kept = np.concatenate([kept, limits[:, : _KEPT - kept.shape[1]]], axis=1)
        share = np.concatenate(shares)  # of each experiment's intervals. Experiments are independent; intervals are not
        if len(share) < 2:
            raise NoEstimateError(
                f"{len(share)} of {runs} simulated experiments had an estimate. Use another link, or more data."
            )
        table = pd.DataFrame(
            sums.T / len(share), rows.frame.index[self.first], ["coverage", "estimate", "lower", "upper"]
        )
        table.insert(0, "true_mean", truth)
        table["length"] = table["upper"] - table["lower"]
        if failed := runs - len(share):
            notes.append(f"{failed} of the {runs} experiments had no estimate, and are left out.")
        if np.isinf(table["length"]).any():
            notes.append("Some intervals have no upper end, so their average length is infinite.")
        subject = f"{rows.formula}, {self.design.family.name} family, {self.design.link.name} link"
        se = float(share.std(ddof=1) / math.sqrt(len(share)))
        return Coverage(float(share.mean()), se, table, self.level, runs, failed, (*rows.notes, *notes), subject, kept)
