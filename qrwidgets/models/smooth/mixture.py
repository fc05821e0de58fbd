"""The shatter-gap curve with known parameters: a mixture of two rising curves by a third."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets import checks
from qrwidgets.checks import finite, fraction, whole
from qrwidgets.core.arrays import Array, Values
from qrwidgets.core.links import LINKS, get_probability_link
from qrwidgets.display import Displayed, Summary
from qrwidgets.errors import ArgumentError
from qrwidgets.models.base.call import Call, record
from qrwidgets.models.smooth.curve import sign_changes
from qrwidgets.models.smooth.local import LocalSmoother
from qrwidgets.models.smooth.observations import Levels

PARTS = ("intact", "shattered", "transition")
_REFINEMENTS = 8  # each narrows a bracket eightfold: from a twentieth of a scale to 3e-9 of it


@dataclass(frozen=True, repr=False)
class Mixture(Displayed):
    """A response curve with a shatter gap: ``P = (1 - transition) * intact + transition * shattered``.

    Parameters
    ----------
    intact, shattered : (float, float)
        The location and the scale of the response curve of a whole projectile, and of a broken one.
    transition : (float, float)
        Those of the chance that it shatters.
    link : {"logit", "probit", "cloglog", "loglog", "cauchit"}
        The shape of all three.

    References
    ----------
    Collins, J. C. (2017). *Quantal Response: Nonparametric Modeling*, ARL-TR-7925, section 3.

    Examples
    --------
    >>> import qrwidgets as qr
    >>> truth = qr.Mixture(intact=(1650, 100), shattered=(2550, 100), transition=(2050, 100))
    >>> truth.crossings(0.5).estimate.round().tolist()
    [1654.0, 2048.0, 2549.0]
    """

    intact: tuple[float, float]
    shattered: tuple[float, float]
    transition: tuple[float, float]
    link: str = "logit"

    def __post_init__(self) -> None:
        object.__setattr__(self, "link", get_probability_link(self.link).name)
        for name in PARTS:
            pair = finite(name, getattr(self, name))
            if pair.shape != (2,) or pair[1] <= 0:
                raise ArgumentError(f"{name} must be a location and a positive scale; got {getattr(self, name)!r}.")
            object.__setattr__(self, name, tuple(pair.tolist()))

    @property
    def call(self) -> Call:
        """The call that makes this mixture, as text."""
        return record(Mixture, vars(self))

    def predict(self, x: Any) -> Values:
        """Give the probability of a response.

        Parameters
        ----------
        x : float or list of float

        Returns
        -------
        float or array
        """
        intact, shattered, transition = part_probabilities(self, finite("x", x))
        return ((1 - transition) * intact + transition * shattered)[()]

    def parts(self, x: Any) -> pd.DataFrame:
        """Give the three curves and their mixture.

        Parameters
        ----------
        x : list of float

        Returns
        -------
        pandas.DataFrame
        """
        points = pd.Index(np.atleast_1d(finite("x", x)), name=getattr(x, "name", None) or "x")
        parts = dict(zip(PARTS, part_probabilities(self, points.to_numpy()), strict=True))
        return pd.DataFrame({"mixture": self.predict(points)} | parts, index=points)

    def crossings(self, p: float = 0.5) -> pd.DataFrame:
        """Find every stimulus at which the probability is p.

        Parameters
        ----------
        p : float

        Returns
        -------
        pandas.DataFrame
            The columns "estimate" and "direction".
        """
        p = fraction("p", p)

        def excess(x: Array) -> Array:
            return np.atleast_2d(self.predict(x)) - p

        # Search ten scales to either side of each part, and out to where each part is well past p in both tails.
        tails = np.array([min(p, 1e-3) / 4, 1 - min(1 - p, 1e-3) / 4])
        z = np.r_[np.linspace(-10, 10, 401), get_probability_link(self.link)(tails)]
        grid = np.unique([location + scale * z for location, scale in parameters(self)])
        _, place, rising = sign_changes(excess, grid, excess(grid), _REFINEMENTS)
        return pd.DataFrame({"estimate": place, "direction": np.where(rising, "rising", "falling")})

    def simulate(self, x: Any, seed: int | None = 0) -> pd.DataFrame:
        """Draw one result at each velocity.

        Parameters
        ----------
        x : list of float
        seed : int
            None gives new random numbers at each call.

        Returns
        -------
        pandas.DataFrame
            The columns "velocity" and "penetration". It is marked as simulated, which plots and summaries show.
        """
        unit = x.attrs.get("units", {}).get(x.name) if isinstance(x, pd.Series) else None
        x = np.atleast_1d(finite("x", x))
        shots = pd.DataFrame({"velocity": x, "penetration": self._draw(x, 1, seed)[0].astype(int)})
        shots.attrs.update(origin="simulated", units={"velocity": unit} if unit else {})
        return shots

    def study(self, x: Any, samples: int = 500, seed: int | None = 0, progress: bool = True) -> pd.DataFrame:
        """Simulate how well local logistic regression finds this curve's lower and upper V50.

        Each sample has one result at each x, and its own bandwidth by PRESS*. Its lower V50 is its first
        rising crossing below the true falling one, and its upper V50 the last above.

        Parameters
        ----------
        x : list of float
        samples : int
        seed : int
            None gives new random numbers at each call.
        progress : bool
            Show a progress bar.

        Returns
        -------
        pandas.DataFrame
            Rows "lower" and "upper". Columns "true"; the "mean" estimate, its "error" and the mean
            "abs_error", over the samples that gave one; and the number of samples that were "lost".

        References
        ----------
        Nottingham, Birch and Bodt (2001). *Modeling Nonmonotonic Dose-Response Curves*, ARL-TR-1972, section 3.
        """
        x = np.atleast_1d(finite("x", x))
        true = self.crossings().estimate.to_numpy()
        if len(true) != 3:
            raise ArgumentError("This mixture has no gap to study: it must cross one half three times.")
        if len(np.unique(x)) < 3:
            raise ArgumentError("x must hold 3 or more different stimuli.")
        return _crossing_errors(x, self._draw(x, checks.count("samples", samples, each=len(x)), seed), true, progress)

    def _draw(self, x: Array, samples: int, seed: int | None) -> Array:
        random = np.random.default_rng(seed if seed is None else whole("seed", seed, 0))
        return random.random((samples, len(x))) < self.predict(x)

    def _summary(self) -> Summary:
        return Summary(f"Mixture of three {self.link} curves", [parameter_table(self)])


def parameters(mixture: Mixture) -> Array:
    """Give the location and the scale of each part, shape (3, 2)."""
    return np.array([mixture.intact, mixture.shattered, mixture.transition])


def parameter_table(mixture: Mixture) -> pd.DataFrame:
    """Tabulate the location and the scale of each part."""
    return pd.DataFrame(parameters(mixture), index=list(PARTS), columns=["location", "scale"])


def part_probabilities(mixture: Mixture, x: Array) -> list[Array]:
    """Give ``F((x - location) / scale)`` for each part, where F is the inverse of the link."""
    link = get_probability_link(mixture.link)
    with np.errstate(over="ignore"):
        return [link.inverse((x - location) / scale) for location, scale in parameters(mixture)]


def _crossing_errors(x: Array, responses: Array, true: Array, progress: bool) -> pd.DataFrame:
    """Fit each row of responses by local logistic regression, and compare its lower and upper V50 with the truth."""
    from tqdm.auto import tqdm  # it looks for ipywidgets, which fitting must not load

    true_lower, true_falling, true_upper = true
    stimuli, level_of_row, w = np.unique(x, return_inverse=True, return_counts=True)
    low, width = stimuli[0], np.ptp(stimuli)
    estimates = np.full((len(responses), 2), np.nan)
    for sample, y in enumerate(tqdm(responses, unit="sample", leave=False, disable=not progress)):
        if y.all() or not y.any():
            continue
        levels = Levels((stimuli - low) / width, np.bincount(level_of_row, y) / w, w)
        smoother = LocalSmoother(levels, LINKS["logit"])
        curve = smoother.fit(smoother.search.optima["press"].value)
        _, place, rising = sign_changes(lambda u: u, curve.grid, curve.on_grid.eta[None], refinements=0)
        upward = low + width * place[rising]
        if len(upward) and upward[0] < true_falling:
            estimates[sample, 0] = upward[0]
        if len(upward) and upward[-1] > true_falling:
            estimates[sample, 1] = upward[-1]
    true_ends = np.array([true_lower, true_upper])
    errors = pd.DataFrame(estimates - true_ends, columns=["lower", "upper"])
    return pd.DataFrame(
        {
            "true": true_ends,
            "mean": true_ends + errors.mean(),
            "error": errors.mean(),
            "abs_error": errors.abs().mean(),
            "lost": errors.isna().sum(),
        }
    )
