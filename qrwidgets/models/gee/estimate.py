"""The estimate of a marginal model: ``g(mu) = X b + offset``, with a working correlation within clusters."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets import checks
from qrwidgets.checks import any_spelling, finite
from qrwidgets.core.arrays import Array
from qrwidgets.display import Caution, count, listed, number
from qrwidgets.errors import ArgumentError, NoEstimateError
from qrwidgets.models.base.coefficients import Coefficients
from qrwidgets.models.gee.clusters import Clusters
from qrwidgets.models.gee.correlation import STRUCTURES, Rescaled, Structure
from qrwidgets.models.gee.solve import Root, solve
from qrwidgets.models.glm import estimate as glm
from qrwidgets.models.glm.problem import Problem

COVARIANCES = {"model": "model-based", "sandwich": "sandwich", "mancl-derouen": "Mancl-DeRouen"}
COLLAPSED = 1e-12  # a sandwich variance this small beside the model-based one is 0 but for rounding
SMALL_SAMPLE = "small sample"
"""The `kind` of the caution that the sandwich tends to be too small."""

_CORRELATIONS_IN_R = {  # the short forms of geepack's examples, gee's name, and nlme's classes
    **dict.fromkeys(["ind", "indep", "independent"], "independence"),
    **dict.fromkeys(["ex", "exch", "corCompSymm"], "exchangeable"),
    **dict.fromkeys(["un", "unstr", "corSymm"], "unstructured"),
    "corAR1": "ar1",
    "stat_M_dep": "m-dependent",
}
_MOST_LAGS = 5000  # with more, the bands of even one cluster long enough to show them are too many to hold
_ENOUGH_CLUSTERS = 40  # the usual rule of thumb for the uncorrected sandwich
_UNEVEN = 1.15  # the longest step over the shortest; calendar months, at 31 / 28, pass for even
_NEARLY_SINGULAR = 0.1  # an eigenvalue of R that gives a cluster's mean ten times its weight under independence


@dataclass(frozen=True, eq=False)
class Model:
    """A model for the mean with its clusters: all that a fit needs but a working correlation."""

    independent: glm.Estimate
    """The fit that takes all rows to be independent, which is the start."""
    clusters: Clusters
    time: Hashable | None
    divisor: str
    """As the argument: "n" or "n-p"."""
    dispersion: float | None
    """Its value, if it is fixed."""
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Estimate:
    """A solution of generalized estimating equations, with a choice of its covariance."""

    model: Model
    structure: Structure
    root: Root
    fixed_alpha: Array | None
    """The correlation's parameters, if they were given."""
    covariance: str = "sandwich"
    """One of `COVARIANCES`."""

    @property
    def formula(self) -> str:
        """The model."""
        return self.model.independent.formula

    @property
    def frame(self) -> pd.DataFrame:
        """The rows used."""
        return self.model.independent.frame

    @property
    def extras(self) -> dict[str, Array]:
        """The trials, weights and offset, if they were given."""
        return self.model.independent.extras

    @property
    def problem(self) -> Problem:
        """The responses, the family and the link."""
        return self.model.independent.problem

    @property
    def dispersion(self) -> float:
        """The factor in the variance."""
        return self.root.dispersion if self.model.dispersion is None else self.model.dispersion

    @cached_property
    def eta(self) -> Array:
        """The fitted linear predictor, with the offset, in the order of the data."""
        return self.model.independent.standardization.apply(self.problem.X) @ self.root.coef + self.problem.offset

    @cached_property
    def coefficients(self) -> Coefficients:
        """The coefficients, with the chosen covariance."""
        S = self.model.independent.standardization.matrix
        shown = self.model.independent.rows.all_names
        return Coefficients(self.problem.names, S @ self.root.coef, self.cov(self.covariance), shown=shown)

    @property
    def notes(self) -> tuple[str, ...]:
        """Dropped rows, and what a reader must know about the times and the clusters."""
        return (*self.model.notes, *_time_notes(self), *cluster_notes(self))

    @property
    def correlation_text(self) -> str:
        """The working correlation in words, with its first few parameters."""
        if not len(self.root.alpha):
            return self.structure.label
        alpha = [number(round(value, 12), 4) for value in self.root.alpha]  # so that rounding error shows as 0
        how = "estimated" if self.fixed_alpha is None else "fixed"
        return f"{self.structure.label}, α = {listed(alpha, 6)} ({how})"

    def standard_cov(self, kind: str) -> Array:
        """Give one of `COVARIANCES` for the coefficients of the standardised columns."""
        if kind == "model":
            return self.dispersion * self.root.bread
        return self.root.sandwich if kind == "sandwich" else self.root.mancl_derouen

    def cov(self, kind: str) -> Array:
        """Give one of `COVARIANCES` for the coefficients; nan for those whose sandwich variance is 0."""
        S = self.model.independent.standardization.matrix
        cov = S @ self.standard_cov(kind) @ S.T
        if kind != "model":
            collapsed = np.diag(cov) < COLLAPSED * self.root.dispersion * np.diag(S @ self.root.bread @ S.T)
            cov[collapsed, :] = np.nan
            cov[:, collapsed] = np.nan
        return cov

    def at(self, data: Any, offset: Any) -> glm.Prediction:
        """Give the linear predictor at new rows, or at the fit's own for None."""
        return self.model.independent.at(data, offset, self.root.coef)

    def with_covariance(self, kind: str) -> "Estimate":
        """Choose another of `COVARIANCES`, if it exists."""
        kind = covariance_name(kind)
        if kind == "mancl-derouen" and self.root.full_leverage:
            raise NoEstimateError(
                "There are too few clusters for the Mancl-DeRouen covariance, which leaves each out in turn. "
                f'{_full_leverage_text(self)} Drop terms, or use covariance="model".'
            )
        return replace(self, covariance=kind)


def covariance_name(kind: str) -> str:
    """Check the argument `covariance`, which may be spelt as in R's packages gee and geepack."""
    return any_spelling("covariance", kind, COVARIANCES, {"robust": "sandwich", "san.se": "sandwich", "naive": "model"})


def fit_model(model: Model, correlation: str, lags: int = 1, alpha: Any = None) -> Estimate:
    """Solve the equations under a working correlation. The arguments are those of `gee`."""
    correlation = any_spelling("correlation", correlation, STRUCTURES, _CORRELATIONS_IN_R)
    if checks.count("lags", lags, most=_MOST_LAGS) != 1 and correlation != "m-dependent":
        raise ArgumentError(f'lags needs correlation="m-dependent"; got correlation={correlation!r}.')
    structure = STRUCTURES[correlation](model.clusters, lags)
    if alpha is not None:
        alpha = np.array(finite("alpha", alpha), ndmin=1)
        if len(alpha) != len(structure.parameters):
            wanted = ", ".join(structure.parameters) or "none"
            raise ArgumentError(f"alpha must have a value for each parameter of the correlation: {wanted}.")

    start = model.independent
    problem = replace(start.problem, X=start.standardization.apply(start.problem.X))
    lost_df = len(problem.names) if model.divisor == "n-p" else 0
    try:
        root = solve(problem, start.standard_coef, structure, alpha, lost_df)
    except NoEstimateError:
        if correlation != "unstructured" or alpha is not None:
            raise
        structure = Rescaled(model.clusters)
        root = solve(problem, start.standard_coef, structure, alpha, lost_df)
    return Estimate(model, structure, root, alpha)


def cluster_notes(estimate: Estimate) -> list[str]:
    """Say where the clusters do not support the working correlation, or are too few for the standard errors."""
    clusters = estimate.model.clusters
    notes: list[str] = []
    largest = clusters.sizes.max()
    if largest == 1:
        notes.append(
            Caution(f"Each cluster has one row. Check that {clusters.names.name!r} is the column that groups them.")
        )
    if estimate.structure.name == "exchangeable":
        eigenvalue = 1 + (largest - 1) * estimate.root.alpha[0]
        if eigenvalue < _NEARLY_SINGULAR:
            notes.append(
                Caution(
                    f"The working correlation is near its lower limit, -1/{largest - 1}: it gives the largest "
                    f"cluster's mean {number(1 / eigenvalue, 2)} times its usual weight. Compare with independence "
                    "before you trust this fit."
                )
            )
    if isinstance(estimate.structure, Rescaled):
        notes.append(
            "With one dispersion for all occasions, the unstructured matrix was not positive definite. Each pair of "
            "occasions is scaled by its own residuals instead."
        )
    if estimate.covariance == "model":
        return [*notes, "Model-based standard errors hold only if the working correlation is right."]
    return [*notes, *_sandwich_doubts(estimate)]


def _sandwich_doubts(estimate: Estimate) -> list[Caution]:
    coefficients, doubts = estimate.coefficients, []
    k, p = len(estimate.model.clusters.names), len(coefficients.names)
    if k <= p:
        text = (
            f"Too few clusters: {k} for {count(p, 'coefficient')}. The sandwich covariance is singular (its rank is "
            f'{k - 1} at most), so its standard errors cannot be trusted. Use covariance="model", or a mixed model.'
        )
        doubts.append(Caution(text))
    elif k < _ENOUGH_CLUSTERS and estimate.covariance == "sandwich":
        text = (
            f"With only {k} clusters, sandwich standard errors tend to be too small. "
            'Compare with covariance="mancl-derouen".'
        )
        doubts.append(Caution(text, SMALL_SAMPLE))
    if estimate.root.full_leverage:
        doubts.append(
            Caution(f"{_full_leverage_text(estimate)} The sandwich cannot see that cluster's error, and is too small.")
        )
    if collapsed := [name for name, se in zip(coefficients.names, coefficients.se, strict=True) if np.isnan(se)]:
        doubts.append(Caution(f"The sandwich variance is 0 for {', '.join(collapsed)}, so no standard error is given."))
    return doubts


def _full_leverage_text(estimate: Estimate) -> str:
    """Name the first cluster that a coefficient wholly depends on."""
    names = estimate.model.clusters.names
    return f"Without {names.name} {names[estimate.root.full_leverage[0]]}, some coefficient could not be estimated."


def _time_notes(estimate: Estimate) -> list[str]:
    """Say where the order or spacing of the occasions may not be what was meant."""
    clusters, time = estimate.model.clusters, estimate.model.time
    if not estimate.structure.ordered:
        return []
    if time is None:
        return ["No time was given, so each cluster's rows count as consecutive, in the order of the table."]
    if estimate.structure.name == "unstructured":
        return []
    notes = []
    if clusters.occasions.dtype.kind in "iufmM" and len(clusters.occasions) > 2:
        steps = np.diff(clusters.occasions)
        if steps.max() / steps.min() > _UNEVEN:
            notes.append(f"The values of {time!r} are unevenly spaced, but each counts as one step from the last.")
    if (clusters.gaps > 1).sum() > (clusters.gaps == 1).sum():
        notes.append(
            f"Most of a cluster's successive rows are not neighbours among the {len(clusters.occasions)} values of "
            f"{time!r}. If clusters have times of their own, give the number of the visit as time."
        )
    return notes
