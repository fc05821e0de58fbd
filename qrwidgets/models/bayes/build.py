"""`bayes_glmm`: checking a user's request, starting the chains and assembling the fit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qrwidgets.checks import whole
from qrwidgets.core.arrays import Array
from qrwidgets.core.linalg import Standardization
from qrwidgets.data import columns
from qrwidgets.errors import ArgumentError, ConvergenceError, NoEstimateError
from qrwidgets.models.bayes.priors import Prior, Priors
from qrwidgets.models.bayes.response import SCALE_NAMES
from qrwidgets.models.bayes.result import BayesFit
from qrwidgets.models.bayes.sampler import Sampler
from qrwidgets.models.formula.new_rows import argument_to_keep
from qrwidgets.models.glm.build import Request, require_support
from qrwidgets.models.glm.estimate import Problem
from qrwidgets.models.mixed.formula import MixedFrame


def bayes_glmm(
    formula: str,
    data: Any,
    family: str = "normal",
    link: str | float | None = None,
    trials: Any = None,
    offset: Any = None,
    *,
    priors: Mapping[str, str] | None = None,
    chains: int = 4,
    draws: int = 4000,
    warmup: int = 500,
    seed: int | None = 0,
    progress: bool = True,
) -> BayesFit:
    """Sample the posterior of a generalized linear mixed model with independent, normal random effects.

    Parameters
    ----------
    formula : str
        In lme4's notation, as "y ~ x + (1 | batch)". Groupings may be nested or crossed. Slopes must be
        independent of intercepts: "(x || batch)".
    data, family, link, trials, offset
        As in `glm`.
    priors : dict of str to str, optional
        As ``{"coef": "normal(0, 10)", "sd": "uniform(0, 100)", "shape": "gamma(0.001, 0.001)"}``.

        - "coef" takes "normal(mean, sd)" or, by default, "flat".
        - One of "sd", "variance" and "precision" is for the random effects.
        - One of "sigma", "dispersion" (its square) and "shape" or "theta" (1 / dispersion) is for the response.

        The last two kinds take "uniform(low, high)", "gamma(shape, rate)", "exponential(rate)",
        "half_normal(scale)", "half_cauchy(scale)" or "half_t(df, scale)". By default a standard deviation is
        half-t on 3 degrees of freedom, with a scale that is wide for the data. A key such as "coef(x)" or
        "sd(1 | batch)" sets one prior alone.
    chains : int
        They run as one batch, so for small data more chains cost little more time.
    draws, warmup : int
        The sweeps of each chain that are kept, and those before them that tune it.
    seed : int or None
        The same seed gives the same draws.
    progress : bool
        Show a progress bar once sampling has taken a second.

    Returns
    -------
    BayesFit
        It says so if the chains have not converged.

    Raises
    ------
    DataError
        If a cell is unusable, or terms are collinear.
    NoEstimateError
        If the data are separated by coefficients that have flat priors.

    Examples
    --------
    >>> import qrwidgets as qr
    >>> film = qr.datasets.load("film_manufacturing")
    >>> fit = qr.bayes_glmm("film_quality ~ mixture_1 + (1 | batch)", film, "gamma", "log", draws=200)
    >>> fit.table.index.tolist()
    ['Intercept', 'mixture_1', 'sd(1 | batch)', 'shape']
    """
    request = Request.checked(family, link, trials is not None, None, "expected", None)
    frame = MixedFrame.read(formula, data, trials=trials, offset=offset)
    if not frame.terms:
        raise ArgumentError(f"{formula!r} has no random term. Add one, as in (1 | batch), or use qr.glm.")
    for term in frame.terms:
        if len(term.names) > 1:
            raise ArgumentError(
                f"({term.label(*range(len(term.names)))}) asks for correlated effects, but here effects are "
                f"independent. Write || for |, with the slope's variable centred, or use qr.glmm."
            )
    rows, name = frame.fixed, request.family.name
    require_support(rows, request.family)
    if name in ("poisson", "negative_binomial"):
        columns.require(
            rows.frame, np.abs(rows.y - np.round(rows.y)) < 1e-8, rows.response, rows.y, "not a whole count"
        )
    y = np.round(rows.y) / np.round(rows.extras.get("trials", 1)) if name == "binomial" else rows.y
    given = {"trials": trials, "offset": offset}
    model = Model(
        frame,
        request.problem(rows, y),
        {key: argument_to_keep(value, rows.extras.get(key)) for key, value in given.items()},
        whole("chains", chains),
        whole("draws", draws, 8),
        whole("warmup", warmup, 0),
        int(np.random.default_rng().integers(2**31)) if seed is None else whole("seed", seed, 0),
    )
    return model.sample({} if priors is None else priors, progress)


@dataclass(frozen=True, eq=False)
class Model:
    """The likelihood and the sampler's settings: all that a fit needs but its priors."""

    frame: MixedFrame
    problem: Problem
    given: dict[str, Any]
    """The trials and the offset, as arguments for the rows that were kept."""
    chains: int
    draws: int
    warmup: int
    seed: int

    @property
    def columns(self) -> list[str]:
        """The columns of the data that the model reads."""
        parts = [self.frame.fixed, *(term._source for term in self.frame.terms if term._source)]
        named = [value for value in self.given.values() if isinstance(value, str)]
        factors = [name for term in self.frame.terms for name in term.factors]
        return [*(name for part in parts for name in part.variables), *factors, *named]

    @property
    def standardization(self) -> Standardization:
        """Centres and scales. The signs that a QR factorization picks could differ between machines."""
        return Standardization.of(self.problem.X, orthogonal=False)

    @property
    def units(self) -> dict[str, float]:
        """For each random term, a standard deviation that would matter."""
        return {term.labels[0]: self._unit / math.sqrt(np.mean(term.Z**2)) for term in self.frame.terms}

    @property
    def scale_unit(self) -> float | None:
        """The same for the response's scale, if it has one."""
        y, family = self.problem.y, self.problem.family.name
        if family not in SCALE_NAMES:
            return None
        return float(y.std() if family == "normal" else y.mean() ** -0.5 if family == "inverse_gaussian" else 1)

    @property
    def confounded(self) -> list[str]:
        """A note for each random term about which the data say nothing of its own. Its chains converge all the same."""
        notes, X = [], self.standardization.apply(self.problem.X)
        for term in self.frame.terms:
            name, size = f"sd({term.labels[0]})", len(term.levels)
            if size == len(X) and term.names == ["Intercept"] and self.problem.family.name in SCALE_NAMES:
                notes.append(
                    f"Each level of {term.group} has one row, so only the priors and the shape of the distribution "
                    f"tell {name} from the response's own scatter."
                )
            elif size <= X.shape[1]:
                Z = term.Z * (term.codes[:, None] == np.arange(size))
                if np.abs(Z - X @ np.linalg.lstsq(X, Z, rcond=None)[0]).max() < 1e-8 * np.abs(Z).max():
                    notes.append(f"The fixed terms already fit every level of {term.group}: {name} rests on priors.")
        return notes

    @property
    def _unit(self) -> float:
        p = self.problem
        if p.link.unitless:
            return 1.0
        with np.errstate(all="ignore"):
            return float(p.y.std() * np.abs(1 / p.link.slope(p.link(p.family.start(p.y, p.w).mean())))) or 1.0

    def sample(self, given: Any, progress: bool = False) -> BayesFit:
        """Run the chains under some priors."""
        standardization, rng = self.standardization, np.random.default_rng(self.seed)
        problem = replace(self.problem, X=standardization.apply(self.problem.X))
        coef, scale = self._start(problem)
        priors = Priors.read(given, problem.names, self.units, self.scale_unit)
        self._require_proper(priors)

        def scattered(prior: Prior, centre: float) -> Array:
            low, high = prior.support
            room = min(0.1, (high - low) / 4)
            return np.clip(math.log(centre) + rng.uniform(-1, 1, self.chains), low + room, high - room)

        log_sd = np.transpose([scattered(*pair) for pair in zip(priors.sd, self.units.values(), strict=True)])
        log_s = np.zeros(self.chains) if priors.scale is None else scattered(priors.scale, scale)
        coef = np.tile(coef, (self.chains, 1))
        sampler = Sampler(problem, standardization.matrix, self.frame.terms, priors, coef, log_sd, log_s, rng)
        try:
            draws = sampler.run(self.warmup, self.draws, progress)
        except np.linalg.LinAlgError:
            raise ConvergenceError(
                "The chains ran off to where the data no longer tell the coefficients apart. Give narrower priors, "
                "or drop terms."
            ) from None
        return BayesFit(self.frame.formula, problem.family.name, problem.link.name, self, priors, draws)

    def _start(self, problem: Problem) -> tuple[Array, float]:
        """Fit the model without its effects. A slight ridge keeps separated data's coefficients finite."""
        solution = problem.run(penalty=np.eye(len(problem.names)) / 100 if problem.link.unitless else None)
        if not np.isfinite(solution.deviance[0]):
            raise ConvergenceError(problem._why_not(solution))
        if problem.family.fixed_dispersion:
            return solution.coef[0], 0.5
        if not np.ptp(problem.y) or problem.is_exact(solution.eta[0]):
            raise NoEstimateError("The model fits every row exactly, so nothing is left to learn a variance from.")
        return solution.coef[0], math.sqrt(np.mean(problem.pearson_residuals(solution.eta[0]) ** 2))

    def _require_proper(self, priors: Priors) -> None:
        flat = [j for j, prior in enumerate(priors.coef) if prior.name == "flat"]
        try:
            if flat:
                self.problem.with_columns(flat)._refuse_separation()
        except NoEstimateError as error:
            cause = str(error).split(": some rows")[0].split(", so no maximum")[0]
            raise NoEstimateError(
                f"{cause}, so under flat priors there is no posterior. Give the "
                'coefficients a prior, as in priors={"coef": "normal(0, 2.5)"}.'
            ) from None
