"""The estimate of a generalized linear model: ``g(mu) = X b + offset`` with ``Var(y) = dispersion * V(mu) / w``."""

import contextlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qrwidgets.checks import any_spelling, choice, scalar
from qrwidgets.core import firth, scoring
from qrwidgets.core.arrays import Array
from qrwidgets.core.families import FAMILIES, Family, NegativeBinomial, read_family
from qrwidgets.core.linalg import Standardization, cross_product
from qrwidgets.core.links import PROBABILITY_LINKS, Link, get_link
from qrwidgets.data import columns
from qrwidgets.display import Caution
from qrwidgets.errors import ArgumentError, DataError, NoEstimateError
from qrwidgets.models.base.coefficients import Coefficients
from qrwidgets.models.base.fit import RowsEstimate
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.formula.new_rows import rows_at
from qrwidgets.models.glm.dispersion import estimate_dispersion, with_best_theta
from qrwidgets.models.glm.penalised import FirthProblem
from qrwidgets.models.glm.problem import Problem

# How near a whole number a count must be, absolutely and relatively: one rebuilt from a rate carries its rounding.
_WHOLE, _WHOLE_RELATIVE = 1e-6, 1e-9
_METHODS_FROM_R = {"glm.fit": "ml", "MPL_Jeffreys": "firth"}  # the second is brglm2's


class Request(NamedTuple):
    """All that makes a model but its rows."""

    family: Family
    link: Link
    dispersion: float | str
    """Its value, or how to estimate it: "pearson", "deviance" or "ml"."""
    observed: bool
    """Whether the covariance comes from the observed information, not the expected."""
    theta_estimated: bool
    quasi: bool = False
    """Whether the family was named "quasibinomial" or "quasipoisson"."""
    method: str = "ml"
    """Either "ml", or "firth" for the penalised likelihood."""

    @classmethod
    def checked(
        cls,
        family: str,
        link: str | float | None,
        has_trials: bool,
        dispersion: float | str | None,
        information: str,
        theta: float | None,
        method: str = "ml",
    ) -> "Request":
        """Check the arguments of `glm` against each other, and fill in their defaults."""
        distribution, quasi = read_family(family)
        link_function = get_link(distribution.default_link if link is None else link)
        observed = choice("information", information, ("expected", "observed")) == "observed"
        if distribution.name != "binomial" and (has_trials or link_function.name in PROBABILITY_LINKS):
            what = "trials" if has_trials else f"link={link_function.name!r}"
            raise ArgumentError(f'{what} needs family="binomial"; got family={distribution.name!r}.')
        if theta is not None:
            if distribution.name != "negative_binomial":
                raise ArgumentError('theta needs family="negative_binomial".')
            distribution = NegativeBinomial(scalar("theta", theta, positive=True))
        if dispersion is None:
            dispersion = 1.0 if distribution.fixed_dispersion and not quasi else "pearson"
        elif not isinstance(dispersion, str):
            dispersion = scalar("dispersion", dispersion, positive=True)
        else:
            dispersion = any_spelling("dispersion", dispersion, ("pearson", "deviance", "ml"))
        if dispersion == "ml" and distribution.fixed_dispersion:
            raise ArgumentError(f'The {distribution.name} likelihood has no dispersion. Use "pearson" or "deviance".')
        theta_estimated = distribution.name == "negative_binomial" and theta is None
        method = any_spelling("method", method, ("ml", "firth"), _METHODS_FROM_R)
        request = cls(distribution, link_function, dispersion, observed, theta_estimated, quasi, method)
        if method == "firth":
            request._require_penalty()
        return request

    def _require_penalty(self) -> None:
        """Refuse Firth's method where its estimates may be infinite, or there is no likelihood to penalise."""
        name = self.family.name
        if name not in firth.LINKS:
            raise ArgumentError(f'method="firth" needs family="binomial" or "poisson"; got family={name!r}.')
        if self.link.name not in firth.LINKS[name]:
            raise ArgumentError(
                f'method="firth" cannot promise one finite estimate under the {self.link.name} link. For the {name} '
                f"family, use {', '.join(firth.LINKS[name])}."
            )
        if self.dispersion != 1:
            raise ArgumentError(f'method="firth" penalises a likelihood. Use family="{name}", without dispersion=.')
        if self.observed:
            raise ArgumentError('method="firth" rests on the expected information. Leave out information=.')

    @property
    def fractional(self) -> bool:
        """Whether the response may be any proportion: with an estimated dispersion, only its variance is binomial."""
        return self.family.name == "binomial" and isinstance(self.dispersion, str)

    @property
    def family_name(self) -> str:
        """The argument `family`, in our spelling."""
        return f"quasi{self.family.name}" if self.quasi else self.family.name

    @property
    def information(self) -> str:
        """The argument `information`: "observed" or "expected"."""
        return "observed" if self.observed else "expected"

    def problem(self, rows: ModelFrame, y: Array) -> Problem:
        """Put rows and their responses in the form that the engine takes."""
        weights = rows.extras.get("weights", np.ones(len(y)))
        trials = rows.extras.get("trials", np.ones(len(y)))
        offset = rows.extras.get("offset", np.zeros(len(y)))
        return Problem(rows.X, rows.names, y, weights, trials, offset, self.family, self.link)


class Prediction(NamedTuple):
    """Rows to predict at, with their standardised model matrix Z and their linear predictor."""

    frame: pd.DataFrame
    Z: Array
    eta: Array


@dataclass(frozen=True, eq=False)
class Estimate(RowsEstimate):
    """A generalized linear model that has converged.

    It was fitted in standardised columns, ``Z = X S``. Their coefficients and covariance are called "standard", and
    are well conditioned, so tests and limits work with them.
    """

    request: Request
    problem: Problem
    """Its family has the estimated theta, where the request's has none."""
    solution: scoring.Solution
    deviance: float
    pearson: float
    dispersion: float
    doubts: tuple[Caution, ...]
    table_notes: tuple[str, ...] = ()
    """How the table was prepared before the model read it, as when a screening codes its factors."""

    @property
    def notes(self) -> tuple[str, ...]:
        """Dropped rows, and whatever else a reader must know."""
        return (*self.table_notes, *self.rows.notes, *self.doubts)

    @property
    def family(self) -> Family:
        """The distribution."""
        return self.problem.family

    @property
    def link(self) -> Link:
        """The function g."""
        return self.problem.link

    @property
    def theta(self) -> float | None:
        """The negative binomial's parameter; None for other families."""
        return self.family.theta if isinstance(self.family, NegativeBinomial) else None

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(self.problem.y)

    @property
    def df_residual(self) -> int:
        """Rows less coefficients, ``n - p``."""
        return self.n - len(self.problem.names)

    @property
    def eta(self) -> Array:
        """The fitted linear predictor, with the offset."""
        return self.solution.eta[0]

    @property
    def mu(self) -> Array:
        """The fitted means."""
        return self.link.inverse(self.eta)

    @property
    def dispersion_method(self) -> str:
        """Where the dispersion comes from: "fixed", "pearson", "deviance" or "ml"."""
        return self.request.dispersion if isinstance(self.request.dispersion, str) else "fixed"

    @property
    def uses_t(self) -> bool:
        """Whether the dispersion is a mean square of residuals, which calls for t and F."""
        return self.dispersion_method in ("pearson", "deviance")

    @property
    def df(self) -> float:
        """The degrees of freedom of t, and the second ones of F; infinite for z and chi-square."""
        return self.df_residual if self.uses_t else math.inf

    @property
    def exact(self) -> bool:
        """Whether the dispersion is estimated from residuals that are only rounding."""
        return self.dispersion_method != "fixed" and self.problem.is_exact(self.eta)

    @property
    def standardization(self) -> Standardization:
        """The change of columns S."""
        assert self.solution.standardization is not None
        return self.solution.standardization

    @property
    def standard_coef(self) -> Array:
        """The coefficients of Z."""
        return self.solution.standard_coef[0]

    @cached_property
    def standard_cov(self) -> Array:
        """Their covariance, ``dispersion * (Z' W Z)⁻¹``."""
        quick = self.problem.quick_standardization
        Z = self.standardization.apply(self.problem.X) if quick is None else quick[1]
        weight = self.problem.information(self.eta, self.request.observed)
        return self.dispersion * np.linalg.inv(cross_product(Z, weight[None])[0])

    @cached_property
    def coefficients(self) -> Coefficients:
        """The coefficients of X, with their covariance."""
        S = self.standardization.matrix
        cov = S @ self.standard_cov @ S.T
        return Coefficients(self.rows.names, self.solution.coef[0], cov, self.df, self.exact, self.rows.all_names)

    def at(self, data: Any, offset: Any = None, standard_coef: Array | None = None) -> Prediction:
        """Give the linear predictor at new rows, or at the fit's own for None; by other coefficients, if given."""
        frame, X = rows_at(self.rows, data)
        offsets = self.rows.offset_for(None if data is None else frame, offset)
        Z = self.standardization.apply(X)
        coef = self.standard_coef if standard_coef is None else standard_coef
        return Prediction(frame, Z, Z @ coef + offsets)

    def require_dispersion(self) -> None:
        """Refuse limits where the dispersion cannot be estimated."""
        if math.isnan(self.dispersion):
            raise NoEstimateError("There are no limits without a dispersion. Give one, or drop a term.")

    def require_unpenalised(self, what: str, remedy: str) -> None:
        """Refuse, for a fit by Firth's method, what holds only at the maximum of the likelihood itself."""
        if self.request.method == "firth":
            raise NoEstimateError(f"{what} needs a maximum likelihood fit, and this one is by Firth's method. {remedy}")

    def require_binomial(self, method: str) -> None:
        """Refuse a method that needs yes/no outcomes."""
        if self.family.name != "binomial":
            raise ArgumentError(f'{method} needs family="binomial"; this fit has family={self.family.name!r}.')


def fit_rows(rows: ModelFrame, request: Request) -> Estimate:
    """Fit rows that have been read, without the columns whose coefficients they cannot tell apart."""
    require_support(rows, request.family, request.fractional)
    y = rows.y
    if request.family.name == "binomial":
        y = _proportions(y, rows.extras.get("trials", np.ones(len(y))))
    problem = request.problem(rows, y)
    if problem.quick_standardization is None:
        rows = rows.without_aliased()
        problem = request.problem(rows, y)
    if request.theta_estimated:
        problem = with_best_theta(problem)
    if request.method == "firth":
        problem = FirthProblem.of(problem)

    solution = problem.solve()
    deviance, pearson = float(solution.deviance[0]), problem.pearson(solution.eta[0])
    dispersion = estimate_dispersion(problem, request.dispersion, deviance, pearson)
    doubts = _doubts(request, problem, solution.eta[0], dispersion)
    if isinstance(problem, FirthProblem):
        doubts += tuple(problem.doubts())
    return Estimate(rows, request, problem, solution, deviance, pearson, dispersion, doubts)


def _proportions(events: Array, trials: Array) -> Array:
    """Divide events by trials, without the rounding error that a computed count carries."""
    is_whole = np.abs(np.c_[events, trials] - np.round(np.c_[events, trials])) < columns.COUNT_ROUNDING
    return np.round(events) / np.round(trials) if is_whole.all() else np.minimum(events / trials, 1.0)


def _doubts(request: Request, problem: Problem, eta: Array, dispersion: float) -> tuple[Caution, ...]:
    """List what puts a fit in doubt, although it has converged."""
    doubts = []
    if request.theta_estimated and problem.family == NegativeBinomial(math.inf):
        doubts.append("theta is infinite, on its boundary: the counts vary no more than Poisson counts do.")
    if problem.negative_response_note and problem.w @ problem.y <= 0:
        doubts.append(f"The likelihood may have a higher peak than this one. {problem.negative_response_note}")
    if math.isnan(dispersion):
        doubts.append("There are as many coefficients as rows: nothing is left to estimate the dispersion from.")
    elif isinstance(request.dispersion, str) and problem.is_exact(eta):
        doubts.append("The fit is exact, so the dispersion is 0 but for rounding, and there are no tests.")
    elif request.family.name in ("poisson", "negative_binomial") and request.dispersion == 1 and not _counts(problem):
        text = (
            "Some responses are not whole numbers, yet the standard errors take them for counts. For a rate, fit the "
            'count with an offset; or give dispersion="pearson".'
        )
        return *map(Caution, doubts), Caution(text, "not counts")
    return tuple(map(Caution, doubts))


def _counts(problem: Problem) -> bool:
    """Say whether the responses are counts, or rates whose weights turn them into counts."""
    candidates = problem.y, problem.w * problem.y
    return any(np.allclose(y, np.round(y), rtol=_WHOLE_RELATIVE, atol=_WHOLE) for y in candidates)


def families_for(estimate: Estimate) -> list[str]:
    """List the families under which the same call would fit the same responses."""
    rows, request = estimate.rows, estimate.request
    if estimate.family.name == "binomial" and ("trials" in rows.extras or not _are_numbers(rows)):
        return ["binomial"]
    names = []
    for name in firth.LINKS if request.method == "firth" else FAMILIES:
        with contextlib.suppress(DataError):
            require_support(rows, FAMILIES[name], request.fractional)
            names.append(name)
    return names


def _are_numbers(rows: ModelFrame) -> bool:
    """Say whether a binomial response is the same to the other families, as labels are not."""
    try:
        return np.array_equal(ModelFrame.read(rows.formula, rows.frame, offset=None).y, rows.y)
    except (ArgumentError, DataError):
        return False


def require_support(rows: ModelFrame, family: Family, fractional: bool = False) -> None:
    """Refuse responses that the family cannot have. `fractional` allows binomial counts that are not whole."""
    frame, name, y = rows.frame, rows.response, rows.y
    if family.name == "binomial":
        trials = rows.extras.get("trials")
        inside = (y >= 0) & (y <= (1 if trials is None else trials))
        if fractional and trials is not None:
            columns.require(frame, inside | (np.abs(y - trials) < _WHOLE), name, y, "which is not from 0 to its trials")
        elif trials is not None or not inside.all():
            columns.require_counts(frame, name, y, trials)
        elif not fractional:
            remedy = (
                'not 0 or 1. If it is a proportion, give the number tested as trials="column"; or, if there is no '
                'such number, use family="quasibinomial"'
            )
            columns.require(frame, (y == 0) | (y == 1), name, y, remedy)
    elif family.name in ("poisson", "negative_binomial"):
        columns.require(frame, y >= 0, name, y, "but a count cannot be negative")
    elif family.name != "normal":
        columns.require(frame, y > 0, name, y, f"but a {family.name} response must be positive")
