"""A design with its scores."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from qrwidgets.checks import choice, finite
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.design.optimal.exchange import FLOOR, first_best, triangle
from qrwidgets.design.optimal.model import Model
from qrwidgets.display import Displayed, Summary, count, marked, number
from qrwidgets.errors import ArgumentError

if TYPE_CHECKING:
    from qrwidgets.design.optimal.problem import DesignProblem

CRITERIA = ("D", "A", "E", "G", "I")
_MEANINGS = ("generalised variance", "sum of variances", "worst direction", "worst prediction", "average prediction")


@dataclass(frozen=True, repr=False, eq=False)
class Design(Displayed):
    """Runs that can estimate a model, with what they would tell about it.

    Variances are in units of the dispersion. `log_det` and the D criterion average over the prior; all else is
    worked out at the guess.

    Attributes
    ----------
    problem : DesignProblem
        What the runs are scored for.
    notes : tuple of str
        How the runs were found, and whether any lie outside the region.
    """

    problem: "DesignProblem"
    notes: tuple[str, ...]
    _table: pd.DataFrame
    _basis: Array
    _trials: Array
    _prior_weights: Array
    _new: int = 0

    @property
    def runs(self) -> pd.DataFrame:
        """The settings, a run a row."""
        return self._table.copy()

    @property
    def added(self) -> pd.DataFrame:
        """The runs that a search chose, without those that it was to augment."""
        return self._table.iloc[len(self._table) - self._new :].copy()

    @property
    def points(self) -> pd.DataFrame:
        """The distinct settings, with the number of observations at each as "n"."""
        names = list(self._table.columns)
        label = "n" + "_" * max((len(name) for name in names if name.rstrip("_") == "n"), default=0)
        trials = self._trials.astype(int)
        return self._table.assign(**{label: trials}).groupby(names, observed=True, as_index=False).sum()

    @property
    def n(self) -> int:
        """The number of observations."""
        return int(self._trials.sum())

    @property
    def weights(self) -> pd.Series:
        """The diagonal of W, with the trials and the prior weights."""
        return pd.Series(self._w * self._model.local(self._basis)[2], index=self._table.index)

    @property
    def information(self) -> pd.DataFrame:
        """The expected information X'WX. For a nonlinear model, X is the gradient of the mean."""
        X = self._model.local(self._basis)[1]
        return self._square(X.T @ (X * self.weights.to_numpy()[:, None]))

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance that the estimates would have."""
        root = self._model.standardization.matrix @ self._inverse_root
        return self._square(root @ root.T)

    @property
    def table(self) -> pd.DataFrame:
        """Each coefficient's "se", and its "efficiency": its variance if the others were known, over its variance."""
        variance = pd.Series(np.diag(self.cov), index=self.cov.index)
        return pd.DataFrame({"se": np.sqrt(variance), "efficiency": 1 / (np.diag(self.information) * variance)})

    @property
    def log_det(self) -> float:
        """The prior mean of log det(X'WX): what a D-optimal design maximises."""
        logs = np.log(self._diagonals).sum(axis=1)
        return float(2 * (self._model.rule[1] @ logs - np.linalg.slogdet(self._model.standardization.rotation)[1]))

    @property
    def criteria(self) -> pd.Series:
        """The five criteria, each a variance, so that smaller is better.

        D is ``exp(-log_det / p)``, A the trace of `cov` and E its largest eigenvalue. G is the largest
        `prediction_variance` in the region, and I the average.
        """
        return pd.Series({name: self._criterion(name) for name in CRITERIA})

    @property
    def worst_point(self) -> pd.Series:
        """Settings at which the prediction variance is largest."""
        return self._model.region.table(self._worst[0]).iloc[0].rename(None)

    def efficiency(self, other: Any, criterion: str = "D") -> float:
        """Compare this design with another, observation for observation.

        Parameters
        ----------
        other : Design, DataFrame or dict of columns
            It is scored for this design's problem, whatever it was made for.
        criterion : {"D", "A", "E", "G", "I"}

        Returns
        -------
        float
            At 0.8, this design needs 10 observations to tell what 8 of the other tell.
        """
        rival, name = self.problem.evaluate(other), choice("criterion", criterion, CRITERIA)
        if name == "D":
            return math.exp((self.log_det - rival.log_det) / len(self.problem.names)) * rival.n / self.n
        return rival._criterion(name) * rival.n / (self._criterion(name) * self.n)

    def prediction_variance(self, data: Any = None) -> pd.Series:
        """Give the variance of the fitted mean; of the linear predictor, if the problem has no guess.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            Settings of the factors. By default, the runs.

        Returns
        -------
        pandas.Series
        """
        table = self._table if data is None else self._model.region.checked(data)
        return pd.Series(self._variance(self.problem._checked_basis(table)), index=table.index)

    def variance_quantiles(self, shares: Any = (0.05, 0.5, 0.95)) -> pd.Series:
        """Give the prediction variance that is not exceeded in some share of the region.

        Parameters
        ----------
        shares : float or list of float
            From 0 to 1. At 1 it is the G criterion.

        Returns
        -------
        pandas.Series
            By share.
        """
        at = np.atleast_1d(finite("shares", shares))
        if not ((at >= 0) & (at <= 1)).all():
            raise ArgumentError(f"shares must be from 0 to 1; got {shares!r}.")
        values = np.r_[self._variance(self._model.basis(self._model.region.sample(14))), self._worst[1]]
        return pd.Series(np.quantile(values, at), index=pd.Index(at, name="share of the region"))

    @property
    def _model(self) -> Model:
        return self.problem._model

    @property
    def _w(self) -> Array:
        return self._trials * self._prior_weights

    def _square(self, matrix: Array) -> pd.DataFrame:
        return pd.DataFrame(matrix, index=list(self.problem.names), columns=list(self.problem.names))

    def _root(self, coef: Array, floor: float = 0.0) -> Array:
        """Give R with R'R the standardised information. With the heavy rows first, QR keeps the light ones."""
        Z, p = self._model.rows(self._basis, coef) * np.sqrt(self._w)[:, None], coef.shape[1]
        Z = Z[np.arange(len(Z))[:, None], np.argsort(-np.einsum("qnp,qnp->qn", Z, Z), axis=1)]
        ridge = np.broadcast_to(math.sqrt(floor * self._w.mean()) * np.eye(p), (len(Z), p, p))
        return triangle(np.concatenate([Z, ridge], axis=1))

    @cached_property
    def _diagonals(self) -> Array:
        """The diagonal of that R, for each set of coefficients in the prior's rule."""
        coef, floor = self._model.rule[0], 0.0 if self._model.prior.local else FLOOR
        parts = np.array_split(coef, 1 + coef.size * len(self._basis) // 4_000_000)
        return np.abs(np.concatenate([np.diagonal(self._root(part, floor), axis1=1, axis2=2) for part in parts]))

    @property
    def _cautions(self) -> list[str]:
        blind = self._model.rule[1] @ (self._diagonals.min(axis=1) ** 2 < 1e8 * FLOOR * self._w.mean())
        if blind < 0.005:
            return []
        return [f"For {blind:.0%} of the prior, some coefficient would get next to no information from these runs."]

    @cached_property
    def _inverse_root(self) -> Array:
        return np.linalg.inv(self._root(self._model.prior.guess[None])[0])

    def _variance(self, basis: Array) -> Array:
        return ((self._model.mean_rows(basis) @ self._inverse_root) ** 2).sum(axis=1)

    def _criterion(self, name: str) -> float:
        if name == "D":
            return math.exp(min(-self.log_det / len(self.problem.names), 700))
        if name == "G":
            return self._worst[1]
        if name == "I":
            coordinates, weights = self._model.region.cubature()
            return float(weights @ self._variance(self._model.basis(coordinates)))
        return float(np.trace(self.cov) if name == "A" else np.linalg.eigvalsh(self.cov)[-1])

    @cached_property
    def _worst(self) -> tuple[Array, float]:
        """Find the largest prediction variance: on a grid, then uphill from its highest points."""
        model, free = self._model, self._model.region.continuous
        points = np.vstack([model.region.lattice(4000), model.region.sample(10)])
        heights = np.log(self._variance(model.basis(points)) + 1e-300)
        points = points[np.argsort(-heights.round(9), kind="stable")[:30]]

        def height(at: Array) -> Array:
            return np.log(self._variance(model.basis(at.reshape(-1, at.shape[-1]))) + 1e-300).reshape(at.shape[:-1])

        def loss(values: Array) -> tuple[float, Array]:
            points[:, free] = values.reshape(len(points), -1)
            stencil = model.region.stencil(points)
            here, up, down = np.split(height(stencil), [1, 1 + len(free)])
            steps = (stencil[1 : 1 + len(free)] - stencil[1 + len(free) :]).sum(axis=2)
            return -here.sum(), -((up - down) / steps).T.ravel()

        if free:
            grid, start = points.copy(), points[:, free].ravel()
            options = {"ftol": 1e-13, "gtol": 1e-6, "maxfun": 60}
            bounds = [(-1, 1)] * len(start)
            found = scipy.optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
            points[:, free] = found.x.reshape(len(points), -1)
            points = np.vstack([points, grid])
        heights = height(points)
        return points[first_best(heights)], math.exp(heights.max())

    def _title(self) -> str:
        size = count(len(self._table), "run") + f", {count(self.n, 'trial')}" * (self.n != len(self._table))
        return marked(size, columns.provenance(self._table))

    def _summary(self) -> Summary:
        points = self.points
        for factor in (factor for factor in self._model.region.factors if factor.continuous):
            places = 3 - math.floor(math.log10(factor.levels[1] - factor.levels[0]))
            points[factor.name] = [number(value, 12) for value in points[factor.name].round(places)]
        labels = [f"{name}: {meaning}" for name, meaning in zip(CRITERIA, _MEANINGS, strict=True)]
        scores = {"log det(XᵀWX)": round(self.log_det, 3)} | dict(zip(labels, self.criteria, strict=True))
        notes = [*self.notes, *self._cautions]
        if len(points) > 40:
            notes.append(f"The first 40 of {len(points)} distinct points are shown; all are in .points.")
        if not self._model.prior.local:
            notes.append("The determinant and D are averaged over the prior. A, E, G and I hold at the guess.")
        shown = points.set_axis(range(1, len(points) + 1)).head(40)
        return Summary(f"{self._title()} for {self.problem._title()}", [shown, scores], notes, digits=4)
