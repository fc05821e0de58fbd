"""The factors of an experiment, and the region that they span.

Searches work on coordinates: -1 to 1 for a factor with a range, the level's position for one with listed levels.
"""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import whole
from qrwidgets.core.arrays import Array
from qrwidgets.data import columns
from qrwidgets.data.cells import fold
from qrwidgets.display import listed, number
from qrwidgets.errors import ArgumentError, DataError

_LETTERS = "ABCDEFGHJKLMNOPQRSTUVWXYZabcdefghjklmnopqrstuvwxyz"  # I is the identity of a defining relation
_LOW = ("low", "lo", "l", "min", "minus", "-", "\N{EN DASH}")
_ROUNDING = 1e-9  # more than rounding moves a coordinate or a root, and less than anything that matters
_CUBATURE_POINTS = 20_000  # about as many as the even sample that stands in for a Gauss rule
_MOST_GAUSS_NODES = 400  # of one range: finding the nodes takes time as the cube of their number


@dataclass(frozen=True)
class Factor:
    """A factor that takes any value between its two `levels` if `continuous`, and otherwise only those listed."""

    name: str
    levels: tuple[Any, ...]
    continuous: bool

    @classmethod
    def read(cls, name: Any, given: Any) -> "Factor":
        """Take a tuple as a range, and a list as levels."""
        if not isinstance(name, str):
            raise ArgumentError(f"A factor's name must be text; got {name!r}.")
        usage = f"Give the factor {name!r} a range, as in (150, 200), or a list of levels; got {given!r}."
        if isinstance(given, str | Mapping | set) or not hasattr(given, "__len__") or len(given) < 2:
            raise ArgumentError(usage)
        levels = tuple(level.item() if isinstance(level, np.generic) else level for level in given)
        numeric = all(isinstance(level, numbers.Real) and math.isfinite(level) for level in levels)
        if not (numeric or all(isinstance(level, str) for level in levels)) or len(set(levels)) < len(levels):
            raise ArgumentError(f"The levels of {name!r} must differ, and be all finite numbers or all text.")
        continuous = numeric and isinstance(given, tuple) and len(levels) == 2
        if continuous and levels[0] > levels[1]:
            raise ArgumentError(f"The range of {name!r} must be (low, high); got {given!r}.")
        return cls(name, levels, continuous)

    @property
    def text(self) -> bool:
        """Whether the levels are categories."""
        return isinstance(self.levels[0], str)

    @property
    def argument(self) -> Any:
        """What a user writes for this factor."""
        return self.levels if self.continuous else list(self.levels)

    def settings(self, coordinates: Array) -> Any:
        """Turn coordinates into the factor's own units. The ends of a range are met exactly."""
        if self.continuous:
            return self.levels[0] * (1 - coordinates) / 2 + self.levels[1] * (1 + coordinates) / 2
        positions = coordinates.astype(int)
        return pd.Categorical.from_codes(positions, self.levels) if self.text else np.array(self.levels)[positions]

    def grid(self, size: int) -> Array:
        """Give evenly spaced coordinates, or those of all the listed levels."""
        return np.linspace(-1, 1, size) if self.continuous else np.arange(float(len(self.levels)))

    def __str__(self) -> str:
        shown = [number(level, 10) for level in self.levels]
        return " to ".join(shown) if self.continuous else "only " + ", ".join(shown)


@dataclass(frozen=True)
class DesignRegion:
    """Every combination of the factors' settings."""

    factors: tuple[Factor, ...]

    @classmethod
    def read(cls, factors: Any) -> "DesignRegion":
        """Take a count, a list of names (both with ranges of -1 to 1), or a dict of ranges and levels."""
        if isinstance(factors, numbers.Real):
            if whole("factors", factors) > len(_LETTERS):
                raise ArgumentError(f"Name the factors if there are more than {len(_LETTERS)}.")
            factors = list(_LETTERS[: whole("factors", factors)])
        if isinstance(factors, Sequence | pd.Index) and not isinstance(factors, str):
            if len(set(map(str, factors))) < len(factors):
                raise ArgumentError(f"Two factors have one name: {list(factors)!r}.")
            factors = dict.fromkeys(factors, (-1, 1))
        if not isinstance(factors, Mapping) or not factors:
            raise ArgumentError(
                'factors must be a count, a list of names, or a dict such as {"heat": (150, 200), "mud": ["a", "b"]}.'
            )
        return cls(tuple(Factor.read(name, given) for name, given in factors.items()))

    @property
    def names(self) -> list[str]:
        """The factors' names."""
        return [factor.name for factor in self.factors]

    @property
    def continuous(self) -> list[int]:
        """The positions of the factors that have a range."""
        return [j for j, factor in enumerate(self.factors) if factor.continuous]

    def with_continuous(self, points: Array, values: Array) -> Array:
        """Copy points (..., k), with their coordinates in `continuous` taken from an optimiser's flat vector."""
        changed = points.copy()
        changed[..., self.continuous] = values.reshape(*points.shape[:-1], -1)
        return changed

    def stencil(self, points: Array) -> Array:
        """Stack the points, then each plus a step in each of `continuous`, then minus it: for central differences.

        A step stays within its range. It is 1e-7, or on a large offset enough to change a setting's twelfth digit.
        """
        free = self.continuous
        ranges = np.array([self.factors[j].levels for j in free], dtype=float).reshape(-1, 2)
        steps = np.maximum(1e-7, 1e-12 * np.abs(ranges).max(axis=1) / np.ptp(ranges, axis=1))
        shifts = steps[:, None] * np.eye(len(self.factors))[free]
        stencil = np.stack([points, *(points + shift for shift in (*shifts, *-shifts))])
        stencil[..., free] = np.clip(stencil[..., free], -1, 1)
        return stencil

    def table(self, coordinates: Array) -> pd.DataFrame:
        """Turn coordinates of shape (..., k) into a table of settings."""
        flat = coordinates.reshape(-1, len(self.factors))
        return pd.DataFrame({f.name: f.settings(flat[:, j]) for j, f in enumerate(self.factors)})

    def checked(self, data: Any) -> pd.DataFrame:
        """Take the factors' columns from a user's table."""
        frame = columns.as_frame(data)
        table = frame[[]].copy()
        for factor in self.factors:
            cells = columns.column(frame, factor.name)
            columns.require(frame, cells.notna().to_numpy(), factor.name, cells, "but a run needs a setting")
            if factor.text:
                known = cells.isin(factor.levels).to_numpy()
                columns.require(frame, known, factor.name, cells, f"which is not among {list(factor.levels)}")
                table[factor.name] = pd.Categorical(cells.astype(object), factor.levels)
            else:
                table[factor.name] = columns.numeric(frame, factor.name)
        return table

    def outside(self, table: pd.DataFrame) -> Array:
        """Mark the rows of a checked table that lie beyond some factor's least or greatest level."""
        beyond = np.zeros(len(table), bool)
        for factor in (factor for factor in self.factors if not factor.text):
            low, high = min(factor.levels), max(factor.levels)
            from_middle = np.abs(table[factor.name].to_numpy() - (low + high) / 2)
            beyond |= from_middle > (high - low) * (0.5 + _ROUNDING)
        return beyond

    def sample(self, power: int) -> Array:
        """Spread ``2 ** power`` coordinates evenly over the region, the same ones every time."""
        unit = sobol(len(self.factors), power, scramble=False) + 0.5 ** (power + 1)  # in the middles of their cells
        parts = zip(self.factors, unit.T, strict=True)
        return np.column_stack([2 * u - 1 if f.continuous else np.floor(u * len(f.levels)) for f, u in parts])

    def lattice(self, most: int) -> Array:
        """Give about `most` coordinates of a grid with the corners and the centre; a sample of it if it is larger."""
        size = max(3, self._values_per_range(most))
        if size % 2 == 0:  # only an odd number of values has the centre
            size -= 1
        axes = [factor.grid(size) for factor in self.factors]
        if math.prod(map(len, axes)) <= 4 * most:  # a whole grid has every corner, which is worth some more points
            return product(axes)
        rng = np.random.default_rng(0)
        return np.column_stack([rng.choice(axis, most) for axis in axes])

    def cubature(self) -> tuple[Array, Array]:
        """Give coordinates and weights that average over the region: a Gauss rule, where one is small enough."""
        size = min(self._values_per_range(_CUBATURE_POINTS), _MOST_GAUSS_NODES)
        if size < 3:  # too few to integrate the variance of a quadratic model exactly
            return self.sample(14), np.full(2**14, 2.0**-14)
        rules = [
            np.polynomial.legendre.leggauss(size) if f.continuous else (f.grid(0), np.ones(len(f.levels)))
            for f in self.factors
        ]
        weights = product([weight for _, weight in rules]).prod(axis=1)
        return product([nodes for nodes, _ in rules]), weights / weights.sum()

    def _values_per_range(self, most: int) -> int:
        """Count the values that each range can have in a grid of `most` points."""
        combinations = math.prod(len(factor.levels) for factor in self.factors if not factor.continuous)
        return int((most / combinations) ** (1 / max(len(self.continuous), 1)) + _ROUNDING)


def sobol(dimensions: int, power: int, scramble: bool) -> Array:
    """Give ``2 ** power`` of Sobol's points in the unit cube, the same ones every time."""
    from scipy.stats import qmc  # slow to load, and no fit needs it

    return qmc.Sobol(dimensions, scramble=scramble, seed=0).random_base2(power)


def product(axes: Sequence[Any]) -> Array:
    """Give all combinations in standard order: the first column changes fastest."""
    return np.column_stack([axis.ravel(order="F") for axis in np.meshgrid(*axes, indexing="ij")])


def coded(frame: pd.DataFrame, name: str) -> tuple[Array, str]:
    """Code a column from -1 to 1, and say how if that changed it. Missing cells stay nan.

    Of two categories, one that is named in `_LOW` is -1; otherwise the first.
    """
    cells = columns.column(frame, name)
    levels = list(cells.dropna().drop_duplicates())
    if len(levels) < 2:
        raise DataError(f"The factor {name!r} does not vary. Leave it out.")
    if cells.dtype.kind == "O" and not all(isinstance(level, numbers.Real) for level in levels):
        if len(levels) > 2:
            shown = listed(list(map(repr, levels)), 6)
            raise DataError(f"The factor {name!r} must hold numbers or two categories, but it has {shown}.")
        ranks = list(cells.cat.categories) if isinstance(cells.dtype, pd.CategoricalDtype) else sorted(levels, key=str)
        low, high = sorted(levels, key=lambda level: (fold(level) not in _LOW, ranks.index(level)))
        values = cells.astype(object).map({low: -1.0, high: 1.0}).to_numpy(dtype=float)
    else:
        values = columns.numeric(frame, name)
        low, high = np.nanmin(values), np.nanmax(values)
        values = np.round(2 * (values - low) / (high - low) - 1, 9) + 0.0  # so that a centre point is exactly 0
    return values, "" if (low, high) == (-1, 1) else f"{name} from {number(low, 10)} to {number(high, 10)}"
