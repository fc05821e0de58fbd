"""The standard designs: factorials and their fractions, central composite and Box-Behnken designs.

References
----------
Box, G. E. P. and Behnken, D. W. (1960). Some new three level designs for the study of quantitative variables.
*Technometrics* 2, 455-475.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from qrwidgets.checks import MOST_NUMBERS, choice, scalar, whole
from qrwidgets.core.arrays import Array
from qrwidgets.design.factorial import fractions
from qrwidgets.design.factors import DesignRegion, product
from qrwidgets.errors import ArgumentError

_MOST_RUNS = 10**6  # no experiment is larger, and a mistyped size must not fill the memory
_COPIES = 2  # of the settings, beyond those that `MOST_NUMBERS` allows for: coded, replicated, in units, shuffled
# The factors that vary together in Box and Behnken's designs for 6 and 7 factors. With fewer, every pair does.
_TRIPLES = {
    6: [(0, 1, 3), (1, 2, 4), (2, 3, 5), (0, 3, 4), (1, 4, 5), (0, 2, 5)],
    7: [(3, 4, 5), (0, 5, 6), (1, 4, 6), (0, 1, 3), (2, 3, 6), (0, 2, 4), (1, 2, 5)],
}


def factorial(
    factors: Any,
    *,
    runs: int | None = None,
    generators: Mapping[str, str] | None = None,
    replicates: int = 1,
    center: int = 0,
    seed: int | None = None,
) -> pd.DataFrame:
    """Lay out a factorial design, or a fraction of a two-level one.

    Parameters
    ----------
    factors : int, list of str or dict
        A count (named A, B, ..., without I) or names, both at -1 and 1. Or a dict that gives each factor a
        range, as the tuple ``(150, 200)``, or a list of levels, as ``["clay", "sand"]``.
    runs : int, optional
        The size of a fraction, a power of 2. Its generators are searched for, to keep short aliases few.
    generators : dict of str to str, optional
        Your own fraction, as ``{"D": "ABC"}`` or ``{"mud": "-load:flow:speed"}``.
    replicates : int
        How often each combination is run.
    center : int
        Further runs in the middle of every range, for each combination of the listed levels.
    seed : int, optional
        Puts the runs in random order. The index keeps their standard order.

    Returns
    -------
    pandas.DataFrame
        A run a row, in the factors' own units.

    Examples
    --------
    >>> import qrwidgets as qr
    >>> qr.aliases(qr.factorial(5, runs=16)).resolution
    5
    """
    region = DesignRegion.read(factors)
    if runs is None and generators is None:
        _require_small(math.prod(len(factor.levels) for factor in region.factors), len(region.factors))
        points = product([factor.grid(2) for factor in region.factors])
    else:
        points = _two_level(region, runs, generators)
    _require_small(len(points) * whole("replicates", replicates), len(region.factors))
    return _sheet(region, np.tile(points, (replicates, 1)), center, seed)


def central_composite(
    factors: Any,
    *,
    alpha: float | str = "rotatable",
    center: int = 4,
    inscribed: bool = False,
    generators: Mapping[str, str] | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Lay out a central composite design: a two-level factorial, two runs on each axis, and centre runs.

    Parameters
    ----------
    factors : int, list of str or dict
        As in `factorial`. Every factor needs a range.
    alpha : float or {"rotatable", "spherical", "face"}
        How far out the axial runs are, if the corners are at 1: the fourth root of the number of corners,
        the square root of the number of factors, or 1.
    center : int
        Runs in the middle.
    inscribed : bool
        Shrink the design until it fits in the ranges. Otherwise the ranges set the corners, and axial
        runs lie beyond them if `alpha` exceeds 1.
    generators, seed
        As in `factorial`.

    Returns
    -------
    pandas.DataFrame
    """
    region = _ranges(factors, "A central composite design")
    k = len(region.factors)
    corners = _two_level(region, None, generators or {})
    if isinstance(alpha, str):
        named = {"rotatable": len(corners) ** 0.25, "spherical": math.sqrt(k), "face": 1.0}
        alpha = named[choice("alpha", alpha, named)]
    distance = scalar("alpha", alpha, positive=True)
    points = np.vstack([corners, np.kron(np.eye(k), [[-distance], [distance]])])
    return _sheet(region, points / (max(distance, 1) if inscribed else 1), center, seed)


def box_behnken(factors: Any, *, center: int = 3, seed: int | None = None) -> pd.DataFrame:
    """Lay out a Box-Behnken design: three levels of each factor, and no run in a corner.

    Parameters
    ----------
    factors : int, list of str or dict
        As in `factorial`: three to seven factors, each with a range.
    center : int
        Runs in the middle. A quadratic model needs at least one.
    seed : int, optional
        As in `factorial`.

    Returns
    -------
    pandas.DataFrame
    """
    region = _ranges(factors, "A Box-Behnken design")
    k = len(region.factors)
    if not 3 <= k <= 7:
        raise ArgumentError(f"A Box-Behnken design has 3 to 7 factors; got {k}. Use qr.central_composite.")
    groups: list[Any] = _TRIPLES.get(k) or list(itertools.combinations(range(k), 2))
    points = np.vstack([product([[-1, 1]] * len(group)) @ np.eye(k)[list(group)] for group in groups])
    return _sheet(region, points, whole("center", center), seed)


def _ranges(factors: Any, what: str) -> DesignRegion:
    region = DesignRegion.read(factors)
    if listed := [factor.name for factor in region.factors if not factor.continuous]:
        raise ArgumentError(f"{what} needs a range for {listed[0]!r}, as a tuple (low, high), not a list of levels.")
    return region


def _require_small(runs: int, factors: int) -> None:
    most = min(_MOST_RUNS, MOST_NUMBERS // (_COPIES * factors))
    if runs > most:
        raise ArgumentError(
            f"That design has {runs:,} runs, and the limit is {most:,}. Ask for a smaller fraction or fewer "
            "replicates, or use qr.design_problem."
        )


def _two_level(region: DesignRegion, runs: int | None, generators: Mapping[str, str] | None) -> Array:
    if runs is not None and generators is not None:
        raise ArgumentError("Give runs or generators, not both: the generators set the number of runs.")
    if many := [factor.name for factor in region.factors if len(factor.levels) > 2]:
        raise ArgumentError(f"A fraction needs two-level factors, but {many[0]!r} has more. Use qr.design_problem.")
    if runs is None:
        _require_small(
            2 ** (len(region.factors) - (len(generators) if isinstance(generators, Mapping) else 0)),
            len(region.factors),
        )
        signs = fractions.generated(region.names, generators)
    else:
        _require_small(whole("runs", runs, 2), len(region.factors))
        signs = fractions.least_aberration(len(region.factors), runs)
    return np.where([factor.continuous for factor in region.factors], signs, signs > 0).astype(float)


def _sheet(region: DesignRegion, points: Array, center: int, seed: int | None) -> pd.DataFrame:
    if whole("center", center, 0):
        if not region.continuous:
            raise ArgumentError("Centre runs need a factor with a range, given as a tuple (low, high).")
        combinations = math.prod(len(factor.levels) for factor in region.factors if not factor.continuous)
        _require_small(len(points) + center * combinations, len(region.factors))
        middles = product([[0.0] if factor.continuous else factor.grid(0) for factor in region.factors])
        points = np.vstack([points, np.tile(middles, (center, 1))])
    table = region.table(points)
    return table if seed is None else table.iloc[np.random.default_rng(whole("seed", seed, 0)).permutation(len(table))]
