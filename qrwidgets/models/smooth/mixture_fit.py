"""Maximum likelihood for the mixture, from many starts at once, and its fit through a given point.

The parameters theta are the location and the log scale of each part, on the scaled stimulus: shape (..., 3, 2).
The mixture is not linear on any link scale, so its scoring steps are damped (Levenberg and Marquardt). Its likelihood
has many local maxima, and parts often collapse to steps, so the parameters are held within bounds.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import special

from qrwidgets.core.arrays import Array, dot, members
from qrwidgets.core.chunks import each_in_chunks
from qrwidgets.core.families import BINOMIAL
from qrwidgets.core.linalg import cross_product, solve_positive, transposed_product
from qrwidgets.core.links import LINKS, Link
from qrwidgets.display import Caution
from qrwidgets.errors import ConvergenceError
from qrwidgets.models.base.coefficients import Coefficients
from qrwidgets.models.smooth.curve import GRID_POINTS, FittedCurve, LinearPredictor
from qrwidgets.models.smooth.mixture import PARTS, Mixture, parameters
from qrwidgets.models.smooth.observations import Levels, Observations

PARAMETERS = 6
_LOGIT = LINKS["logit"]  # scoring and limits use the logit of the mixture, whatever the shape of its parts
_LOCATION, _LOG_SCALE = 0, 1
# A part is centred within one tested range of the data, and its scale is between a step's and twice the range.
_LOWER_BOUNDS, _UPPER_BOUNDS = np.array([-1, np.log(1e-4)]), np.array([2, np.log(2)])
_LONGEST_STEP = np.array([0.15, 1.0])  # about the spacing of the starts, so that each stays near its own maximum
_FIRST_DAMPING, _LEAST_DAMPING = 0.1, 1e-9  # about one result's information; and just enough to invert
_FROZEN = 1e30  # a damping under which a parameter does not move


class _Effort(NamedTuple):
    """When a descent stops: after so many steps, or at one that changes the deviance by less than the tolerance."""

    steps: int
    tolerance: float


_RANKING = _Effort(40, 1e-4)  # enough to tell which starts are worth finishing
_FINISHING = _Effort(2000, 1e-10)  # a part that is collapsing to a step converges slowly
_PROFILING = _Effort(30, 1e-4)  # each point of a profile starts from its neighbour's fit


class _Scoring(NamedTuple):
    """The deviance of a batch of mixtures, with the score and the expected information."""

    deviance: Array
    score: Array
    information: Array


def _logit_and_gradient(theta: Array, u: Array, link: Link) -> tuple[Array, Array]:
    """Give the logit of a batch of mixtures, shape (B, n), and its gradient in the parameters, shape (B, n, 6).

    Part k is ``p_k = F(z_k)``, with ``z_k = (u - location_k) / scale_k`` and ``q_k = 1 - p_k``. With the parts
    intact (0), shattered (1) and transition (2)::

        P = q_2 p_0 + p_2 p_1,  Q = 1 - P = q_2 q_0 + p_2 q_1
        d logit(P) / d z_k = (dP / dp_k) F'(z_k) / (P Q),  where dP / dp = (q_2, p_2, p_1 - p_0)
    """
    location = theta[..., _LOCATION].T[..., None]
    scale = np.exp(theta[..., _LOG_SCALE].T)[..., None]
    z = (u - location) / scale
    # The cut-offs keep the far tails of a step from overflowing, or from giving log(0). The Cauchy's need none.
    with np.errstate(all="ignore"):
        tails = link.tails(np.clip(z, -200, 200) if link.log_concave else z)
        p, q = np.exp(tails.log_p), np.exp(np.maximum(tails.log_q, -300))
    P = q[2] * p[0] + p[2] * p[1] + 1e-100
    Q = q[2] * q[0] + p[2] * q[1] + 1e-100
    p1_minus_p0 = np.where(p[0] < 0.5, p[1] - p[0], q[0] - q[1])  # from the tail that has the digits
    density = p * tails.reverse_hazard
    minus_by_z = -np.stack([q[2], p[2], p1_minus_p0]) * density / (P * Q)
    # dz / d location is -1 / scale, and dz / d log(scale) is -z.
    gradient = np.stack([minus_by_z / scale, minus_by_z * z], axis=1).reshape(PARAMETERS, *P.shape)
    return np.log(P / Q), np.moveaxis(gradient, 0, -1)


def _evaluate(theta: Array, levels: Levels, link: Link) -> _Scoring:
    u, y, w = levels

    def of_chunk(part: slice) -> tuple[Array, ...]:
        eta, X = _logit_and_gradient(theta[part], members(u, part), link)
        terms = BINOMIAL.terms(y, eta, _LOGIT)
        deviance = dot(terms.loss - BINOMIAL.least_loss(y), w)
        return deviance, transposed_product(X, w * terms.score), cross_product(X, w * terms.expected)

    return _Scoring(*each_in_chunks(of_chunk, len(theta), PARAMETERS * len(y)))


def _damped_step(theta: Array, score: Array, information: Array, damping: Array) -> Array:
    """Solve ``(information + damping M) step = score``, and shorten a step that is too long.

    M is diagonal, with ``1 / scale**2`` for a location and 1 for a log scale, so that steep and gentle parts move
    alike. A parameter that the score pushes against its bound stays there.
    """
    at_upper = (theta >= _UPPER_BOUNDS).reshape(-1, PARAMETERS)
    at_lower = (theta <= _LOWER_BOUNDS).reshape(-1, PARAMETERS)
    blocked = np.where(score > 0, at_upper, at_lower)
    M = np.ones_like(theta)
    M[..., _LOCATION] = np.exp(-2 * theta[..., _LOG_SCALE])
    diagonal = M.reshape(-1, PARAMETERS) * np.where(blocked, _FROZEN, damping[:, None])
    step = solve_positive(information + diagonal[..., None] * np.eye(PARAMETERS), score)
    step = np.nan_to_num(step).reshape(theta.shape)
    overshoot = np.maximum(np.abs(step / _LONGEST_STEP).max(axis=(1, 2)), 1)
    return step / overshoot[:, None, None]


def _descend(starts: Array, levels: Levels, link: Link, effort: _Effort) -> tuple[Array, Array, Array]:
    """Lower the deviance of each start. Give the parameters reached, their deviances, and which converged.

    The stimuli `levels.u` are shared, or have a row for each start.
    """
    theta = np.clip(starts, _LOWER_BOUNDS, _UPPER_BOUNDS)
    current = _evaluate(theta, levels, link)
    damping = np.full(len(theta), _FIRST_DAMPING)
    active = np.arange(len(theta))
    for _ in range(effort.steps):
        score = current.score[active]
        step = _damped_step(theta[active], score, current.information[active], damping[active])
        trial_theta = np.clip(theta[active] + step, _LOWER_BOUNDS, _UPPER_BOUNDS)
        trial = _evaluate(trial_theta, Levels(members(levels.u, active), levels.y, levels.w), link)

        decrease = current.deviance[active] - trial.deviance
        accepted = decrease > 0
        theta[active[accepted]] = trial_theta[accepted]
        for field, values in zip(current, trial, strict=True):
            field[active[accepted]] = values[accepted]

        # The gain-ratio rule: damp less after a step that gave a fair share of the predicted decrease, else more.
        predicted = dot(score, step.reshape(-1, PARAMETERS))
        factor = np.where(decrease > 0.25 * predicted, 0.25, 6)
        damping[active] = np.maximum(damping[active] * factor, _LEAST_DAMPING)
        # A step across a minimum can also change the deviance little, so the prediction must be small as well.
        converged = (np.abs(decrease) < effort.tolerance) & (predicted < 10 * effort.tolerance)
        active = active[~converged]
        if not len(active):
            break
    return theta, current.deviance, ~np.isin(np.arange(len(theta)), active)


def _spread_starts(levels: Levels) -> Array:
    """Put the three parts, in their usual order, at every choice of three among seven places; steep, and gentle."""
    shares = np.linspace(0.06, 0.94, 7)
    quantiles = np.interp(shares, np.cumsum(levels.w) / levels.w.sum(), levels.u)
    places = (quantiles + shares) / 2  # halfway between an even spread over the results, and one over the range
    return np.array([
        [[intact, log_scale], [shattered, log_scale], [transition, log_scale]]
        for (intact, transition, shattered), log_scale in product(combinations(places, 3), np.log([0.02, 0.07]))
    ])  # fmt: skip


def _steep_starts(theta: Array) -> Array:
    """Make each part in turn nearly a step, at places near its own. Such maxima are too narrow to reach from afar."""
    starts = []
    for part, shift in product(range(len(PARTS)), np.linspace(-0.1, 0.1, 11)):
        start = theta.copy()
        start[part] = theta[part, _LOCATION] + shift, np.log(0.003)
        starts.append(start)
    return np.array(starts)


def _local_maxima(levels: Levels, link: Link) -> tuple[Array, Array]:
    """Give the best few local maxima of the likelihood, and their deviances."""
    binned = levels.binned()
    spread, spread_deviance, _ = _descend(_spread_starts(levels), binned, link, _RANKING)
    steep, steep_deviance, _ = _descend(_steep_starts(spread[spread_deviance.argmin()]), binned, link, _RANKING)
    theta, deviance = np.r_[spread, steep], np.r_[spread_deviance, steep_deviance]

    # Finish the best, and one each of the five best deviances. Those that agree to 0.1 are taken for one maximum.
    distinct = np.unique(deviance.round(1), return_index=True)[1]
    theta, deviance, converged = _descend(theta[[deviance.argmin(), *distinct[:5]]], levels, link, _FINISHING)
    tied_for_best = deviance < deviance.min() + 1e-5
    if converged[tied_for_best].any():
        return theta, deviance
    # On a flat ridge the steps go on, but the fit will do if as many again change no digit that is printed.
    theta, later_deviance, _ = _descend(theta, levels, link, _FINISHING)
    if deviance.min() - later_deviance.min() > 1e-3:
        raise ConvergenceError("The mixture did not converge: these data cannot place its three parts.")
    return theta, later_deviance


@dataclass(frozen=True, eq=False, kw_only=True)
class MixtureCurve(FittedCurve):
    """A mixture on the scaled stimulus. Its linear predictor is its logit."""

    data: Observations
    mixture: Mixture
    """The parameters in the units of the stimulus."""
    theta: Array
    maxima: Array
    """The best local maxima of the likelihood, among them `theta`; none if the parameters were given."""

    @classmethod
    def fit(cls, data: Observations, part_link: Link) -> "MixtureCurve":
        """Fit the six parameters by maximum likelihood."""
        maxima, deviance = _local_maxima(data.levels, part_link)
        theta = maxima[deviance.argmin()]
        low, high = data.transformed_span
        intact, shattered, transition = (
            (low + (high - low) * location, (high - low) * np.exp(log_scale)) for location, log_scale in theta
        )
        mixture = Mixture(intact, shattered, transition, part_link.name)
        return cls(link=_LOGIT, data=data, mixture=mixture, theta=theta, maxima=maxima)

    @classmethod
    def given(cls, data: Observations, mixture: Mixture) -> "MixtureCurve":
        """Set a mixture beside the data, without fitting it."""
        low, high = data.transformed_span
        location, scale = parameters(mixture).T
        theta = np.c_[(location - low) / (high - low), np.log(scale / (high - low))]
        return cls(link=_LOGIT, data=data, mixture=mixture, theta=theta, maxima=np.empty((0, *theta.shape)))

    @property
    def fitted(self) -> bool:
        """Whether the parameters were estimated."""
        return len(self.maxima) > 0

    @property
    def part_link(self) -> Link:
        """The link whose inverse is the shape of each part."""
        return LINKS[self.mixture.link]

    def at(self, u: Array) -> LinearPredictor:
        """Give the logit of the mixture, with its standard error by the delta method."""
        eta, gradient = _logit_and_gradient(self.theta[None], u, self.part_link)
        return LinearPredictor(eta[0], np.sqrt(((gradient[0] @ self._cov_root) ** 2).sum(axis=1)))

    @cached_property
    def grid(self) -> Array:
        """Points of [0, 1], with more at every half scale within eight scales of each part's location."""
        z = np.linspace(-8, 8, 33)
        near = np.concatenate([location + np.exp(log_scale) * z for location, log_scale in self.theta])
        return np.unique(np.r_[np.linspace(0, 1, GRID_POINTS), near[(near > 0) & (near < 1)]])

    @property
    def edf(self) -> float:
        """The number of parameters that were estimated."""
        return float(PARAMETERS) if self.fitted else 0.0

    @cached_property
    def coefficients(self) -> Coefficients:
        """Each part's location and log scale, in the units of the stimulus, with the inverse of their information."""
        location, scale = parameters(self.mixture).T
        names = [f"{part} {parameter}" for part in PARTS for parameter in ("location", "log scale")]
        low, high = self.data.transformed_span
        root = np.tile([high - low, 1.0], len(PARTS))[:, None] * self._cov_root
        return Coefficients(names, np.c_[location, np.log(scale)].ravel(), root @ root.T)

    @cached_property
    def collapsed(self) -> tuple[str, ...]:
        """The parts that are steps, so that no result sets their scale.

        Such a part is between 0.001 and 0.999 at fewer than two tested levels, or is within 1% of the least scale.
        """
        if not self.fitted:
            return ()
        steps = []
        for name, (location, log_scale) in zip(PARTS, self.theta, strict=True):
            with np.errstate(over="ignore"):
                p = self.part_link.inverse((self.data.levels.u - location) / np.exp(log_scale))
            if (np.abs(p - 0.5) < 0.499).sum() < 2 or log_scale < _LOWER_BOUNDS[_LOG_SCALE] + 0.01:
                steps.append(name)
        return tuple(steps)

    @property
    def notes(self) -> tuple[str, ...]:
        """Flag the parts that the data do not determine."""
        if not self.fitted:
            return ("The parameters were given, not fitted, so there are no limits.",)
        notes = []
        if self.collapsed:
            notes.append(
                f"Collapsed to a step: {' and '.join(self.collapsed)}. The data allow it, but do not say how steep "
                "it really is, so its scale means nothing, the curve has no band, and the limits of its crossings "
                "tend to be too narrow."
            )
        # The data see only one tail of a part that is centred a tenth of their range outside it, and only a nearly
        # straight piece of one whose scale is half of that range.
        vague = [
            name
            for name, (location, log_scale) in zip(PARTS, self.theta, strict=True)
            if name not in self.collapsed and (abs(location - 0.5) > 0.6 or log_scale > np.log(0.5))
        ]
        if vague:
            notes.append(
                f"Almost flat, or centred outside the tested range, and so hardly determined: {' and '.join(vague)}."
            )
        return tuple(map(Caution, notes))

    def deviance_of(self, theta: Array) -> Array:
        """Give the deviances of a batch of mixtures, on the binned levels that `best_through` uses."""
        return _evaluate(theta, self._binned, self.part_link).deviance

    def best_through(self, at: Array, p: float, previous: Array, others: Array) -> tuple[Array, Array]:
        """Find the best mixture through each point (at, p), and its deviance: the profile of a crossing of p.

        Each point starts from its own `previous` parameters, and from all the `others`. The constraint is imposed
        by a penalty: an extra observation of p at that stimulus, with a large weight.
        """
        starts = np.array([_starts_through(u, last, others) for u, last in zip(at, previous, strict=True)])
        starts_each = starts.shape[1]
        theta = np.concatenate(starts)
        constrained_u = np.repeat(at, starts_each)[:, None]
        u, y, w = self._binned
        u = np.c_[np.tile(u, (len(theta), 1)), constrained_u]
        # A light weight first lets a start move freely. At a multiple of 1, the extra observation has as much
        # information on the logit as all the results would have at a probability of one half.
        for multiple in (0.3, 30):
            weight = multiple * w.sum() / (4 * p * (1 - p))
            theta, deviance, _ = _descend(theta, Levels(u, np.r_[y, p], np.r_[w, weight]), self.part_link, _PROFILING)
        # A finite weight leaves the curve a little off p. To first order, closing that gap costs the penalty again.
        reached = special.expit(_logit_and_gradient(theta, constrained_u, self.part_link)[0][:, 0])
        deviance = deviance + weight * BINOMIAL.unit_deviance(np.array(p), reached)
        best = deviance.reshape(len(at), starts_each).argmin(axis=1) + starts_each * np.arange(len(at))
        return theta[best], deviance[best]

    @cached_property
    def _binned(self) -> Levels:
        return self.data.levels.binned()

    @cached_property
    def _cov_root(self) -> Array:
        """R with ``R R'`` the inverse of the expected information; nan for given parameters, or with a step."""
        if not self.fitted or self.collapsed:
            return np.full((PARAMETERS, PARAMETERS), np.nan)
        information = _evaluate(self.theta[None], self.data.levels, self.part_link).information[0]
        eigenvalues, eigenvectors = np.linalg.eigh(information)
        rounding = 1e-14 * eigenvalues[-1]  # a smaller eigenvalue has no correct digit, and may be negative
        return eigenvectors / np.sqrt(np.maximum(eigenvalues, rounding))


def _starts_through(u: float, previous: Array, others: Array) -> Array:
    """List each known mixture with each part in turn centred at u, since any may make the crossing, and as it is."""
    gentler = previous.copy()
    gentler[:, _LOG_SCALE] = np.maximum(previous[:, _LOG_SCALE], np.log(0.03))  # a step has no gradient to follow
    starts = np.repeat(np.array([gentler, previous, *others])[:, None], len(PARTS) + 1, axis=1)
    for part in range(len(PARTS)):
        starts[:, part, part, _LOCATION] = u
    return np.concatenate(starts)
