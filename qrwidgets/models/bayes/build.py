"""`bayes_glmm`: checking a user's request, starting the chains and assembling the fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qrwidgets.checks import MOST_NUMBERS, count, whole
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.call import record
from qrwidgets.models.bayes.estimate import Model, sample
from qrwidgets.models.bayes.result import BayesFit
from qrwidgets.models.formula.frame import ModelFrame
from qrwidgets.models.glm.estimate import Request, require_support
from qrwidgets.models.mixed.formula import MixedFrame

_WHOLE = 1e-8  # a count that was computed may miss a whole number by this much
_FEWEST_DRAWS = 8  # the effective sample size needs two pairs of autocorrelations from each half of a chain
_MOST_KEPT = 2 * MOST_NUMBERS  # twice the usual limit, since the draws of the effects are never copied whole
_COPIES = 10  # of the other draws, that are held at once while they are tabulated and ranked
_ARRAYS_A_CHAIN = 5  # over the rows. A sweep holds about 15, and `MOST_NUMBERS` leaves room for three times this many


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
        If a cell is unusable.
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
    arguments = dict(locals())
    request = Request.checked(family, link, trials is not None, None, "expected", None)
    if request.quasi:
        raise ArgumentError(
            f'family={family!r} has no likelihood, and so no posterior. Use family="{request.family.name}" with a '
            "random intercept for each row, which also allows for overdispersion."
        )
    frame = MixedFrame.read(formula, data, trials=trials, offset=offset, binomial=request.family.name == "binomial")
    _require_independent_terms(frame)
    frame = replace(frame, fixed=frame.fixed.without_aliased())
    rows = frame.fixed
    require_support(rows, request.family)
    problem = request.problem(rows, _responses(rows, request.family.name))
    chains, draws = _sampler_size(frame, chains, draws)
    warmup = count("warmup", warmup, 0)
    if seed is None:  # the call names the seed that was drawn, so that it gives the same draws again
        arguments["seed"] = seed = int(np.random.default_rng().integers(2**31))
    model = Model(frame, problem, chains, draws, warmup, whole("seed", seed, 0))
    estimate = sample(model, {} if priors is None else priors, progress)
    return BayesFit(estimate, record(bayes_glmm, arguments, frame.variables))


def _sampler_size(frame: MixedFrame, chains: int, draws: int) -> tuple[int, int]:
    """Check that the chains, and the draws that they keep, fit in memory."""
    (n, p), levels = frame.fixed.X.shape, sum(len(term.levels) for term in frame.terms)
    chains = count("chains", chains, each=_ARRAYS_A_CHAIN * n + p * (levels + p))
    draws = count("draws", draws, _FEWEST_DRAWS)
    parameters = p + len(frame.terms) + 1
    most = _MOST_KEPT // (chains * (levels + _COPIES * parameters))
    if draws > most:
        raise ArgumentError(
            f"draws can be at most {most:,} here, since each of {chains} chains keeps every draw of {levels:,} effects "
            f"and of the coefficients, in {8 * _MOST_KEPT // 10**6} MB; got {draws:,}. Lower draws, or use qr.glmm."
        )
    return chains, draws


def _require_independent_terms(frame: MixedFrame) -> None:
    if not frame.terms:
        raise ArgumentError(f"{frame.formula!r} has no random term. Add one, as in (1 | batch), or use qr.glm.")
    for term in frame.terms:
        if len(term.names) > 1:
            raise ArgumentError(
                f"({term.label(*range(len(term.names)))}) asks for correlated effects, but here effects are "
                f"independent. Write || for |, with the slope's variable centred, or use qr.glmm."
            )


def _responses(rows: ModelFrame, family: str) -> Array:
    """Give the responses as the likelihood takes them. Unlike a GLM's equations, it needs counts to be whole."""
    if family == "binomial":
        return np.round(rows.y) / np.round(rows.extras.get("trials", 1))
    if family in ("poisson", "negative_binomial"):
        is_whole = np.abs(rows.y - np.round(rows.y)) < _WHOLE
        columns.require(rows.frame, is_whole, rows.response, rows.y, "not a whole count")
    return rows.y
