"""A Metropolis-within-Gibbs sampler for a GLMM. The chains are a batch: every array's first axis.

The model is ``g(mu) = eta = X b + Σ z u + offset``, where each term's effects u are normal with mean 0 and standard
deviation sd. Each sweep makes these moves, all of which leave the posterior as it is:

- The effects of a term, each accepted on its own, since they are independent given the rest.
- The coefficients as a block, with the effects shifted as their conditional means would be in a linear model. So
  neither collinear columns nor terms that are constant within groups slow the chain.
- A standard deviation twice: with u held (centred), which works when the data determine the effects, and with
  u / sd held (non-centred), which works when they do not (Yu and Meng, 2011).
- A shift added to a grouping's effects and taken from those nested in it, which leaves the likelihood unchanged.
- The response's scale.

The moves draw nearby states together, not apart, and tuning reads only yes/no acceptances. So, unlike Hamiltonian
trajectories, a seed gives the same chains to many digits whatever the processor or BLAS.

References
----------
Yu, Y. and Meng, X.-L. (2011). To center or not to center: that is not the question. *Journal of Computational
and Graphical Statistics* 20, 531-570.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from qrwidgets.core.arrays import Array, dot
from qrwidgets.models.bayes import response
from qrwidgets.models.bayes.priors import Prior, Priors
from qrwidgets.models.bayes.response import Likelihood
from qrwidgets.models.glm.problem import Problem
from qrwidgets.models.mixed.formula import RandomTerm

# These change how well the chains mix, and which draws a seed gives, but not the posterior.
_BURN_IN = 40  # sweeps of noisy scoring steps, which bring the coefficients and effects from the start to the posterior
_REWEIGHT_EVERY = 10  # sweeps of the warm-up: new weights cost a pass over X for each term
_REWEIGHT_SHARE = 0.2  # of the new weights in their running average, which so remembers about 50 sweeps
_LARGEST_LOG_STEP = 0.5  # without a cap it would grow for ever where the posterior is normal, and all moves succeed
_FIRST_LOG_STEP = -1.0  # of the random walk in log s; the warm-up tunes it
_STEP_SCATTER = 0.3  # of that walk's steps about their length: under a third, so that few are near 0
_TARGET_ACCEPTANCE = {"effects": 0.6, "coef": 0.6, "sd": 0.5, "scale": 0.3}  # Langevin moves do best near 0.57
_LEAST_INFORMATION = 1e-200  # keeps a level whose z or weights are all 0 from dividing by 0

_Move = tuple[str, int]
"""A kind of move, and the position of its random term."""


class Draws(NamedTuple):
    """What was drawn, with the leading axes (chains, draws)."""

    coef: Array
    """Of the standardised columns."""
    log_sd: Array
    log_s: Array
    effects: tuple[Array, ...]

    @property
    def log_scales(self) -> list[Array]:
        """Each term's log sd, and then log s, in the order of `Priors.scales`."""
        return [*np.moveaxis(self.log_sd, 2, 0), self.log_s]


class _Term:
    """One set of independent effects u, with its state in each chain."""

    def __init__(self, term: RandomTerm, log_sd: Array) -> None:
        chains, levels = len(log_sd), len(term.levels)
        self.codes, self.z, self.log_sd = term.codes, term.Z[:, 0], log_sd
        self.u = np.zeros((chains, levels))
        self._cells = (self.codes + levels * np.arange(chains)[:, None]).ravel()  # each row's place in u, flattened

    def by_level(self, values: Array) -> Array:
        """Add up (chains, n) values by level."""
        return np.bincount(self._cells, values.ravel()).reshape(self.u.shape)

    def by_row(self, u: Array) -> Array:
        """Give ``z u``: what effects add to each row's eta."""
        return self.z * u[:, self.codes]

    def set_weights(self, X: Array, weight: Array) -> None:
        """Find each level's information ``Σ w z²`` and regressions of X on z, and X's information within levels."""
        self.information = np.bincount(self.codes, weight * self.z**2) + _LEAST_INFORMATION
        self.means = np.array([np.bincount(self.codes, weight * self.z * x) for x in X.T]) / self.information
        centred = X - self.by_row(self.means).T
        self.within = centred.T @ (weight[:, None] * centred)

    def parents_in(self, outer: "_Term") -> Array | None:
        """Give the level of `outer` that holds each of these, if this term is nested in that one."""
        parents = np.zeros(self.u.shape[1], dtype=int)
        parents[self.codes] = outer.codes
        return parents if (parents[self.codes] == outer.codes).all() and (self.z == outer.z).all() else None


class Sampler:
    """The chains' state and their moves.

    Parameters
    ----------
    problem : Problem
        With standardised columns.
    to_original : array, shape (p, p)
        Takes standardised coefficients to those that the priors are on.
    terms : sequence of RandomTerm
        Each with one column.
    priors : Priors
    coef, log_sd, log_s : array
        The start, of shapes (chains, p), (chains, terms) and (chains,).
    rng : numpy.random.Generator
    """

    def __init__(
        self,
        problem: Problem,
        to_original: Array,
        terms: Sequence[RandomTerm],
        priors: Priors,
        coef: Array,
        log_sd: Array,
        log_s: Array,
        rng: np.random.Generator,
    ) -> None:
        self.problem, self.to_original, self.priors, self.rng = problem, to_original, priors, rng
        self.coef, self.log_s = coef, log_s
        self.terms = [_Term(term, start.copy()) for term, start in zip(terms, log_sd.T, strict=True)]
        self.current = response.evaluate(problem, coef @ problem.X.T + problem.offset, log_s)
        self._prior_mean, self._prior_precision = priors.normal
        self._prior_information = to_original.T @ (self._prior_precision[:, None] * to_original)
        pairs = itertools.permutations(self.terms, 2)
        self._nested = [(a, b, parents) for a, b in pairs if (parents := b.parents_in(a)) is not None]
        self._weight = self.current.weight.mean(axis=0)
        self._log_steps: dict[_Move, Array] = {}
        self._tuning_rate = 0.0
        self._burning_in = False

    def run(self, warmup: int, draws: int, progress: bool) -> Draws:
        """Burn in (the sweeps below 0), tune the moves during the warm-up, and then sample with the tuning fixed."""
        chains = len(self.coef)
        kept = Draws(
            coef=np.empty((chains, draws, self.coef.shape[1])),
            log_sd=np.empty((chains, draws, len(self.terms))),
            log_s=np.empty((chains, draws)),
            effects=tuple(np.empty((chains, draws, term.u.shape[1])) for term in self.terms),
        )
        sweeps = range(-_BURN_IN, warmup + draws)
        with np.errstate(all="ignore"):  # a proposal out of the domain gives nan, and is refused
            for sweep in tqdm(sweeps, "Sampling", unit=" sweeps", leave=False, delay=1, disable=not progress):
                self._set_tuning(sweep, warmup)
                self._sweep()
                if sweep >= warmup:
                    self._store(kept, sweep - warmup)
        return kept

    def _set_tuning(self, sweep: int, warmup: int) -> None:
        self._burning_in = sweep < 0
        if self._burning_in:
            self._tuning_rate = 1.0
            self._update_weights(1.0)
        elif sweep < warmup:
            self._tuning_rate = 1 / np.sqrt(1 + sweep)
            if sweep % _REWEIGHT_EVERY == 0:
                self._update_weights(_REWEIGHT_SHARE)
        else:
            self._tuning_rate = 0.0

    def _update_weights(self, share: float) -> None:
        """Move the working weights, which shape the proposals, towards their present mean over the chains."""
        self._weight += (self.current.weight.mean(axis=0) - self._weight) * share
        for term in self.terms:
            term.set_weights(self.problem.X, self._weight)

    def _store(self, kept: Draws, draw: int) -> None:
        kept.coef[:, draw] = self.coef
        kept.log_s[:, draw] = self.log_s
        for k, term in enumerate(self.terms):
            kept.log_sd[:, draw, k] = term.log_sd
            kept.effects[k][:, draw] = term.u

    def _sweep(self) -> None:
        for k, term in enumerate(self.terms):
            self._move_effects(k, term)
            self._move_coefficients(k, term)
            if not self._burning_in:  # the scales wait, so that the chains still start far apart in them
                self._move_sd_centred(k, term)
                self._move_sd_noncentred(k, term)
        for outer, inner, parents in self._nested:
            self._shift_nested(outer, inner, parents)
        if self.priors.scale is not None and not self._burning_in:
            self._move_scale(self.priors.scale)

    def _move_effects(self, k: int, term: _Term) -> None:
        """Move each effect, in units of its conditional standard deviation ``(Σ w z² / φ + 1 / sd²)^(-1/2)``."""
        precision = np.exp(-2 * term.log_sd)[:, None]
        unit = (term.information / response.dispersion(self.problem, self.log_s) + precision) ** -0.5

        def gradient(at: Likelihood, u: Array) -> Array:
            return unit * (term.by_level(term.z * at.score) - precision * u)

        step, correction = self._langevin(("effects", k), gradient(self.current, term.u), term.u.shape)
        u = term.u + unit * step
        proposed = self._shifted(term.by_row(unit * step))
        log_ratio = term.by_level(proposed.loglik - self.current.loglik) - precision * (u**2 - term.u**2) / 2
        accepted = self._accept(log_ratio + correction(gradient(proposed, u)), ("effects", k))
        self._keep(proposed, accepted[:, term.codes])
        term.u = np.where(accepted, u, term.u)

    def _move_coefficients(self, k: int, term: _Term) -> None:
        """Move b by d, and each effect by ``-shrinkage m'd``, where m holds its level's regressions of X on z.

        The shrinkage is ``sd² / (sd² + φ / Σ w z²)``. The step is whitened by the information on b with the effects
        integrated out, which is the sum of its parts within levels, between levels and from the prior.
        """
        X, variance = self.problem.X, np.exp(2 * term.log_sd)[:, None]
        phi = response.dispersion(self.problem, self.log_s)
        level_precision = 1 / (variance + phi / term.information)
        shrinkage = variance * level_precision
        information = term.within / phi[:, None] + (term.means * level_precision[:, None]) @ term.means.T
        root = np.linalg.inv(np.linalg.cholesky(information + self._prior_information))

        def log_posterior(at: Likelihood, coef: Array, u: Array) -> tuple[Array, Array]:
            """Give its value, and its whitened gradient in d."""
            deviation = coef @ self.to_original.T - self._prior_mean
            weighted_deviation = self._prior_precision * deviation
            penalty = (u**2 / variance).sum(axis=1) + (weighted_deviation * deviation).sum(axis=1)
            value = at.loglik.sum(axis=1) - penalty / 2
            through_effects = shrinkage * (term.by_level(term.z * at.score) - u / variance)
            gradient = at.score @ X - through_effects @ term.means.T - weighted_deviation @ self.to_original
            return value[:, None], (root @ gradient[:, :, None])[:, :, 0]

        before, gradient = log_posterior(self.current, self.coef, term.u)
        step, correction = self._langevin(("coef", k), gradient, before.shape)
        d = (step[:, None] @ root)[:, 0]
        effects_change = -shrinkage * (d @ term.means)
        coef, u = self.coef + d, term.u + effects_change
        proposed = self._shifted(d @ X.T + term.by_row(effects_change))
        after, gradient = log_posterior(proposed, coef, u)
        accepted = self._accept(after - before + correction(gradient).sum(axis=1, keepdims=True), ("coef", k))
        self._keep(proposed, accepted)
        self.coef = np.where(accepted, coef, self.coef)
        term.u = np.where(accepted, u, term.u)

    def _move_sd_centred(self, k: int, term: _Term) -> None:
        """Propose ``sd² = Σ u² / χ²``, its distribution under a flat prior on log sd, and accept by the true prior."""
        chains, levels = term.u.shape
        log_sd = np.log((term.u**2).sum(axis=1) / self.rng.chisquare(levels, chains)) / 2
        log_prior = self.priors.sd[k].log_density
        term.log_sd = np.where(self._accept(log_prior(log_sd) - log_prior(term.log_sd)), log_sd, term.log_sd)

    def _move_sd_noncentred(self, k: int, term: _Term) -> None:
        """Move sd as the coefficient of the column ``z u / sd``. If it passes through 0, the effects change sign."""
        sd, log_prior = np.exp(term.log_sd), self.priors.sd[k].log_density
        standard_effects = term.u / sd[:, None]
        column = term.by_row(standard_effects)
        unit = (standard_effects**2 @ term.information / response.dispersion(self.problem, self.log_s)[:, 0]) ** -0.5
        step, correction = self._langevin(("sd", k), unit * dot(self.current.score, column), sd.shape)
        signed_sd = sd + unit * step
        log_sd = np.log(np.abs(signed_sd))
        proposed = self._shifted((unit * step)[:, None] * column)
        loglik_change = (proposed.loglik - self.current.loglik).sum(axis=1)
        # The move is in sd, whose density is that of log sd divided by sd.
        log_ratio = loglik_change + log_prior(log_sd) - log_sd - log_prior(term.log_sd) + term.log_sd
        accepted = self._accept(log_ratio + correction(unit * dot(proposed.score, column)), ("sd", k))
        self._keep(proposed, accepted[:, None])
        term.log_sd = np.where(accepted, log_sd, term.log_sd)
        term.u = np.where(accepted[:, None], signed_sd[:, None] * standard_effects, term.u)

    def _shift_nested(self, outer: _Term, inner: _Term, parents: Array) -> None:
        """Add a shift to each outer effect, and take it from the inner ones. Given the rest, the shift is normal."""
        outer_precision, inner_precision = (np.exp(-2 * term.log_sd)[:, None] for term in (outer, inner))
        precision = outer_precision + inner_precision * np.bincount(parents)
        inner_sums = np.array([np.bincount(parents, u) for u in inner.u])
        mean = (inner_precision * inner_sums - outer_precision * outer.u) / precision
        shift = mean + self.rng.standard_normal(mean.shape) / np.sqrt(precision)
        outer.u = outer.u + shift
        inner.u = inner.u - shift[:, parents]

    def _move_scale(self, prior: Prior) -> None:
        """Move log s by a random walk. Its steps are seldom near 0, where they would be wasted."""
        chains, move = len(self.coef), ("scale", 0)
        length = np.exp(self._log_steps.setdefault(move, np.full(chains, _FIRST_LOG_STEP)))
        direction = np.sign(self.rng.random(chains) - 0.5)
        log_s = self.log_s + length * (direction + _STEP_SCATTER * self.rng.standard_normal(chains))
        proposed = response.evaluate(self.problem, self.current.eta, log_s)
        after, before = (response.scale_loglik(self.problem, s) + prior.log_density(s) for s in (log_s, self.log_s))
        accepted = self._accept((proposed.loglik - self.current.loglik).sum(axis=1) + after - before, move)
        self._keep(proposed, accepted[:, None])
        self.log_s = np.where(accepted, log_s, self.log_s)

    def _langevin(self, move: _Move, gradient: Array, shape: tuple[int, ...]) -> tuple[Array, Callable[[Array], Array]]:
        """Propose ``h gradient + sqrt(h (2 - h)) noise`` in whitened units, which a normal posterior always accepts.

        The share h of a scoring step is random, since short steps free a chain that is stuck. Also give Hastings'
        correction, ``log q(back) - log q(forth)``, as a function of the gradient at the proposal. It is left out of
        the burn-in: far from the posterior, it would refuse the very steps that lead there.
        """
        log_step = self._log_steps[move] = np.minimum(self._log_steps.get(move, np.zeros(shape)), _LARGEST_LOG_STEP)
        h = np.minimum(np.exp(log_step) * np.sqrt(1 - self.rng.random(shape)), 1)
        noise, variance = self.rng.standard_normal(gradient.shape), h * (2 - h)
        step = h * gradient + np.sqrt(variance) * noise

        def correction(new_gradient: Array) -> Array:
            log_ratio = (noise**2 - (step + h * new_gradient) ** 2 / variance) / 2
            if self._burning_in:  # a point without a finite gradient is still refused
                return np.where(np.isfinite(log_ratio), 0.0, np.nan)
            return log_ratio

        return step, correction

    def _accept(self, log_ratio: Array, move: _Move | None = None) -> Array:
        """Accept with probability ``min(1, exp(log_ratio))``. While tuning, also adjust the move's step."""
        accepted = -self.rng.standard_exponential(log_ratio.shape) < log_ratio
        if move is not None and self._tuning_rate:
            target = _TARGET_ACCEPTANCE[move[0]]
            self._log_steps[move] = self._log_steps[move] + self._tuning_rate * np.where(accepted, 1 - target, -target)
        return accepted

    def _shifted(self, eta_change: Array) -> Likelihood:
        return response.evaluate(self.problem, self.current.eta + eta_change, self.log_s)

    def _keep(self, proposed: Likelihood, accepted: Array) -> None:
        for old, new in zip(self.current, proposed, strict=True):
            np.copyto(old, new, where=accepted)
