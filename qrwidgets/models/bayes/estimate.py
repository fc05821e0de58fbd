"""The posterior of a generalized linear mixed model: starting the chains, and the draws that they give."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.core.arrays import Array
from qrwidgets.core.linalg import Standardization
from qrwidgets.data import columns
from qrwidgets.display import Caution, listed
from qrwidgets.errors import ConvergenceError, NoEstimateError
from qrwidgets.models.base.coefficients import Coefficients
from qrwidgets.models.bayes import chains
from qrwidgets.models.bayes.priors import OF_RESPONSE, Prior, Priors
from qrwidgets.models.bayes.response import SCALE_NAMES
from qrwidgets.models.bayes.sampler import Draws, Sampler
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.glm.problem import Problem
from qrwidgets.models.mixed.formula import MixedFrame

_GREATEST_R_HAT, _LEAST_EFFECTIVE_SIZE = 1.01, 400  # Vehtari and others (2021)
_FEW_LEVELS = 6  # with five effects or fewer, the likelihood of their sd has so long a tail that the prior shapes it
_IN_SPAN = 1e-8  # relative: a residual this small is the rounding of a least-squares fit
_START_PENALTY = 0.01  # that of a normal prior with sd 10 on each standardised coefficient
_START_MARGIN = 0.1  # in log s: how far inside a uniform prior's bounds a chain starts
_START_SCALE = 0.5  # for the negative binomial: a theta of 4, or moderate overdispersion


@dataclass(frozen=True, eq=False)
class Model:
    """The likelihood and the sampler's settings: all that a fit needs but its priors."""

    frame: MixedFrame
    problem: Problem
    chains: int
    draws: int
    warmup: int
    seed: int

    @property
    def standardization(self) -> Standardization:
        """Centres and scales. The signs that a QR factorization picks could differ between machines."""
        return Standardization.of(self.problem.X, orthogonal=False)

    @property
    def group_sizes(self) -> dict[str, int]:
        """The number of levels of each grouping."""
        return {term.group: len(term.levels) for term in self.frame.terms}

    @property
    def units(self) -> dict[str, float]:
        """For each random term, the standard deviation at which it moves the linear predictor by one unit.

        The unit is 1 for a link without units, and otherwise the response's standard deviation on the link's scale.
        """
        problem, unit = self.problem, 1.0
        if not problem.link.unitless:
            with np.errstate(all="ignore"):
                centre = problem.link(problem.family.start(problem.y, problem.w).mean())
                unit = float(problem.y.std() * np.abs(1 / problem.link.slope(centre))) or 1.0
        return {term.labels[0]: unit / math.sqrt(np.mean(term.Z**2)) for term in self.frame.terms}

    @property
    def scale_unit(self) -> float | None:
        """The size to expect of the response's scale, if it has one."""
        y, family = self.problem.y, self.problem.family.name
        if family == "normal":
            return float(y.std())
        if family == "inverse_gaussian":  # its coefficient of variation is s sqrt(mu)
            return float(y.mean() ** -0.5)
        return 1.0 if family in SCALE_NAMES else None

    def priors(self, given: Any) -> Priors:
        """Check a user's priors, and fill in the defaults."""
        return Priors.read(given, self.problem.names, self.units, self.scale_unit)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Draws from a posterior."""

    model: Model
    priors: Priors
    draws: Draws

    @property
    def formula(self) -> str:
        """The model."""
        return self.model.frame.formula

    @property
    def rows(self) -> ModelFrame:
        """The rows used, with the matrix of the fixed terms."""
        return self.model.frame.fixed

    @property
    def frame(self) -> pd.DataFrame:
        """The rows used."""
        return self.rows.frame

    @property
    def extras(self) -> dict[str, Array]:
        """The trials and the offset, if they were given."""
        return self.rows.extras

    @cached_property
    def standard_X(self) -> Array:
        """The standardised columns, whose coefficients are drawn."""
        return self.model.standardization.apply(self.model.problem.X)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """The draws as users see them: the coefficients, the effects' standard deviations and the response's scale."""
        model, draws = self.model, self.draws
        names = [*model.problem.names, *(f"sd({label})" for label in model.units)]
        values = [draws.coef @ model.standardization.matrix.T, np.exp(draws.log_sd)]
        if scale := SCALE_NAMES.get(model.problem.family.name):
            names.append(f"{scale} (response)" if scale in names else scale)
            values.append(np.exp(OF_RESPONSE[scale] * draws.log_s)[:, :, None])
        index = pd.MultiIndex.from_product([range(1, model.chains + 1), range(model.draws)], names=["chain", "draw"])
        table = pd.DataFrame(np.concatenate(values, axis=2).reshape(len(index), -1), index=index, columns=names)
        table.attrs["origin"] = columns.provenance(self.frame)
        return table

    @property
    def coefficient_draws(self) -> pd.DataFrame:
        """The columns of `parameters` that are coefficients."""
        return self.parameters.iloc[:, : len(self.priors.coef)]

    @property
    def scale_draws(self) -> pd.DataFrame:
        """The other columns of `parameters`."""
        return self.parameters.iloc[:, len(self.priors.coef) :]

    @cached_property
    def coefficients(self) -> Coefficients:
        """The posterior means of the coefficients, with their posterior covariance."""
        draws = self.coefficient_draws
        mean, cov = draws.mean().to_numpy(), draws.cov().to_numpy()
        return Coefficients(self.model.problem.names, mean, cov, shown=self.rows.all_names)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The `chains.summary` of each parameter."""
        return chains.summary(self.parameters, self.model.chains)

    @property
    def not_converged(self) -> list[str]:
        """The parameters whose R-hat is too large, or whose effective sample size is too small."""
        converged = (self.table["r_hat"] <= _GREATEST_R_HAT) & (self.table["ess"] >= _LEAST_EFFECTIVE_SIZE)
        return self.table.index[~converged].tolist()

    @property
    def notes(self) -> tuple[str, ...]:
        """Dropped rows, chains that have not converged, and priors that decide the answer."""
        doubts = []
        if self.not_converged:
            doubts.append(
                f"The chains have not converged: R-hat is above {_GREATEST_R_HAT} or the effective sample size is "
                f"under {_LEAST_EFFECTIVE_SIZE} for {listed(self.not_converged, 5)}. Raise draws and warmup, or give "
                "narrower priors."
            )
        for prior, log_s in zip(self.priors.scales, self.draws.log_scales, strict=False):
            if prior.binds(log_s):
                doubts.append(f"The posterior presses on a bound of its prior, {prior.on} ~ {prior.text}. Widen it.")
        for group, size in self.model.group_sizes.items():
            if size < _FEW_LEVELS:
                doubts.append(f"With {size} levels of {group}, its standard deviation depends much on the prior.")
        return (*self.rows.notes, *map(Caution, [*doubts, *_confounding_notes(self.model)]))


def sample(model: Model, given_priors: Any, progress: bool = False) -> Estimate:
    """Run the chains. They start at one set of coefficients, and at scattered scales."""
    standardization, rng = model.standardization, np.random.default_rng(model.seed)
    problem = replace(model.problem, X=standardization.apply(model.problem.X))
    coef, scale = _start(problem)
    priors = model.priors(given_priors)
    _require_proper(model.problem, priors)

    def scattered(prior: Prior, centre: float) -> Array:
        low, high = prior.support
        margin = min(_START_MARGIN, (high - low) / 4)
        return np.clip(math.log(centre) + rng.uniform(-1, 1, model.chains), low + margin, high - margin)

    log_sd = np.transpose([scattered(*pair) for pair in zip(priors.sd, model.units.values(), strict=True)])
    log_s = np.zeros(model.chains) if priors.scale is None else scattered(priors.scale, scale)
    coef = np.tile(coef, (model.chains, 1))
    sampler = Sampler(problem, standardization.matrix, model.frame.terms, priors, coef, log_sd, log_s, rng)
    try:
        return Estimate(model, priors, sampler.run(model.warmup, model.draws, progress))
    except np.linalg.LinAlgError:
        raise ConvergenceError(
            "The chains ran off to where the data no longer tell the coefficients apart. Give narrower priors, "
            "or drop terms."
        ) from None


def _start(problem: Problem) -> tuple[Array, float]:
    """Give the coefficients and the scale of the model without its effects. A slight ridge keeps them finite."""
    penalty = _START_PENALTY * np.eye(len(problem.names)) if problem.link.unitless else None
    solution = problem.run(penalty=penalty)
    if not np.isfinite(solution.deviance[0]):
        raise ConvergenceError(
            f"The {problem.family.name} model with the {problem.link.name} link found no coefficients that keep "
            "every mean in its range. Use another link."
        )
    if problem.family.fixed_dispersion:
        return solution.coef[0], _START_SCALE
    if not np.ptp(problem.y) or problem.is_exact(solution.eta[0]):
        raise NoEstimateError("The model fits every row exactly, so nothing is left to learn a variance from.")
    return solution.coef[0], math.sqrt(np.mean(problem.pearson_residuals(solution.eta[0]) ** 2))


def _require_proper(problem: Problem, priors: Priors) -> None:
    """Refuse data that are separated by coefficients with flat priors: the posterior would have infinite mass."""
    flat = [j for j, prior in enumerate(priors.coef) if prior.name == "flat"]
    if not flat:
        return
    try:
        problem.with_columns(flat).refuse_separation()
    except NoEstimateError as error:
        cause = str(error).split(": some rows")[0].split(", so no maximum")[0]  # the rest is about maximum likelihood
        raise NoEstimateError(
            f"{cause}, so under flat priors there is no posterior. Give the "
            'coefficients a prior, as in priors={"coef": "normal(0, 2.5)"}.'
        ) from None


def _confounding_notes(model: Model) -> list[str]:
    """Name each random term that the data cannot tell from another part. Its chains converge all the same."""
    notes, X = [], model.standardization.apply(model.problem.X)
    for term in model.frame.terms:
        name, size = f"sd({term.labels[0]})", len(term.levels)
        if size == len(X) and term.names == ["Intercept"] and model.problem.family.name in SCALE_NAMES:
            notes.append(
                f"Each level of {term.group} has one row, so only the priors and the shape of the distribution "
                f"tell {name} from the response's own scatter."
            )
        elif size <= X.shape[1]:
            Z = term.Z * np.eye(size)[term.codes]
            residuals = Z - X @ np.linalg.lstsq(X, Z, rcond=None)[0]
            if np.abs(residuals).max() < _IN_SPAN * np.abs(Z).max():
                notes.append(f"The fixed terms already fit every level of {term.group}: {name} rests on priors.")
    return notes
