"""The stages of a search: exchange on a rough criterion, then polish on ever finer ones."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from qrwidgets import checks
from qrwidgets.core.arrays import Array
from qrwidgets.core.chunks import chunks, in_chunks
from qrwidgets.design.optimal.exchange import TIE, Objective, exchange, first_best, polish, scores, triangular_root
from qrwidgets.design.optimal.model import DesignModel
from qrwidgets.design.optimal.runs import Runs
from qrwidgets.display import count
from qrwidgets.errors import ArgumentError


class _Stage(NamedTuple):
    """How closely a stage follows the criterion. An early one scores many designs, and must be cheap and smooth."""

    prior_power: int
    """It averages over up to 2 to this power sets of coefficients."""
    g_power: float
    """For G, it takes the mean of this power of the variances in place of their maximum."""


_ROUGH, _MEDIUM, _FINE = _Stage(6, 8), _Stage(8, 64), _Stage(12, 1000)
_FINALISTS = 4  # the rough stage can misrank designs that are close, so a few are polished
_REALLOCATIONS, _MOST_MOVES = 3, 200  # rounds, and moves scored in each: bounds on the time for large designs
_MOST_RUNS = 2000  # moves between runs are listed pair by pair. A larger experiment repeats a design, with trials=
_LEAST_GAIN = 1e-4  # a hundredth of a percent of efficiency
_CHUNKS_AT_ONCE = 8  # the exchange holds few arrays, and each of its batches pays for slow calls of the basis
_COPIES = 3  # a polish holds some ten arrays of all the rows, where `checks.MOST_NUMBERS` allows for a few
_CANDIDATES = 15  # settings that exchange tries for one range of one run
_SAME_POINT = 0.02  # on the scale of -1 to 1: runs within 1% of every range form one cluster
_REPLICATE_GAPS = (2e-3, 1e-5)  # settings this close, on that scale, are tried as exact replicates


def best_runs(
    model: DesignModel, size: int, criterion: str, made: Runs | None, trials: int, starts: int, seed: int
) -> Runs:
    """Search for `size` runs of so many trials each, and give them after any that are already `made`."""
    if made is None:
        made_basis, made_weights, rank = model.basis(model.region.sample(0))[:0], np.zeros(0), 0
    else:
        made_basis, made_weights = made.basis, made.w / trials  # in units of one new run
        gradient = model.standardized(model.at_guess(made.basis).gradient)
        rank = int(np.linalg.matrix_rank(gradient, rtol=1e-9))  # the tolerance of `dependent_columns`
    if size < model.p - rank:
        raise ArgumentError(
            f"The model has {model.p} coefficients, so runs must be {model.p - rank} or more; got {size}."
        )
    _require_small(model, size, len(made_basis), starts)
    table = model.region.table(_search(model, size, criterion, made_basis, made_weights, starts, seed))
    counts, weights = np.full(size, float(trials)), np.ones(size)
    note = f"The best by the {criterion} criterion of {count(starts, 'start')}, with seed {seed}."
    if made is not None:
        table = pd.concat([made.table, table], ignore_index=True)
        table.attrs = {"units": made.table.attrs.get("units", {})}
        counts, weights = np.r_[made.trials, counts], np.r_[made.prior_weights, weights]
        note += f" The last {count(size, 'run')}, in .added, are new."
    runs = Runs.read(model, table, counts, weights)
    runs.require_estimable()
    return replace(runs, notes=(note, *runs.notes), added=size)


def _require_small(model: DesignModel, runs: int, made: int, starts: int) -> None:
    """Refuse a search whose polish, which cannot be cut into chunks, would not fit in memory."""
    k, sets = len(model.region.factors), len(model.prior.quadrature(_FINE.prior_power)[1])
    each_run = _COPIES * model.p * max(sets, _FINALISTS * (2 * k + 1))
    checks.count("runs", runs, most=_MOST_RUNS)
    checks.count("runs, with those already made," if made else "runs", runs + made, each=each_run)
    checks.count("starts", starts, each=_COPIES * runs * k)


def _search(
    model: DesignModel, runs: int, criterion: str, made_basis: Array, made_weights: Array, starts: int, seed: int
) -> Array:
    """Give the coordinates (runs, k) of the best design found."""
    rng = np.random.default_rng(seed)
    targets = _targets(model, criterion)

    def objective(stage: _Stage) -> Objective:
        coef, weights = model.prior.quadrature(stage.prior_power)
        made = model.rows(made_basis, coef) * np.sqrt(made_weights)[:, None]
        rows = functools.partial(model.rows, coef=coef)
        power = stage.g_power if criterion == "G" else 1
        return Objective(model.region, model.basis, rows, weights, made, targets, power)

    rough, medium, fine = objective(_ROUGH), objective(_MEDIUM), objective(_FINE)
    batches = _batches(rough, _starts(model, starts, runs, rng))
    if criterion == "G":  # the largest variance has many plateaus; D-optimal designs are near its best ones
        for batch in batches:
            batch[::2] = exchange(replace(rough, targets=None), batch[::2], rng)
    designs = np.concatenate([exchange(rough, batch, rng) for batch in batches])
    if criterion == "G" and len(model.region.continuous) < len(model.region.factors):
        designs = exchange(fine, designs, rng)  # no polish will take listed levels from a power mean to the maximum
        medium = fine
    best = _best(fine, polish(medium, _finalists(medium, designs), steps=40, tolerance=1e-4))
    # Moving a run from one cluster to another takes several coordinates at once, and may pay only after a polish.
    for _ in range(_REALLOCATIONS if criterion == "D" else 0):
        moved = _finalists(rough, _reallocations(best[0], rng))
        challenger = _best(fine, polish(medium, moved, steps=20, tolerance=1e-4))
        if not scores(fine, challenger)[0] > scores(fine, best)[0] + _LEAST_GAIN:
            break
        best = challenger
    if model.prior.local:
        best = polish(fine, best, steps=200, tolerance=1e-8)
    else:  # each step averages over thousands of sets of coefficients, and that average is itself approximate
        best = polish(fine, best, steps=12, tolerance=1e-4)
    return _tidy(fine, best[0])


def _batches(objective: Objective, designs: Array) -> list[Array]:
    """Split the starts, by the largest array that each adds to the exchange."""
    starts, runs, _ = designs.shape
    sets, made, p = objective.made.shape
    tried = max(_CANDIDATES, *(len(factor.levels) for factor in objective.region.factors))
    rows_or_inverses = sets * p * max(runs + made, p, tried)
    candidates = tried * runs * p
    target_variances = 0 if objective.targets is None else tried * len(objective.targets)
    each = max(rows_or_inverses, candidates, target_variances)
    return [designs[part] for part in chunks(starts, each // _CHUNKS_AT_ONCE)]


def _targets(model: DesignModel, criterion: str) -> Array | None:
    """Give the vectors t whose variances ``t' inv(M) t`` the criterion takes in.

    For A they give the coefficients, and for G the means on a grid. For I they are p rows with the same cross
    product as the region's weighted gradients, and so with the same sum of variances.
    """
    if criterion == "D":
        return None
    if criterion == "A":
        return model.standardization.matrix
    if criterion == "G":
        return model.mean_gradient(model.basis(model.region.lattice(650)))
    coordinates, weights = model.region.cubature()
    return triangular_root(model.mean_gradient(model.basis(coordinates)) * np.sqrt(weights)[:, None])


def _starts(model: DesignModel, starts: int, runs: int, rng: np.random.Generator) -> Array:
    """Draw random designs, favouring informative settings: under a steep curve most of the region tells nothing."""
    pool = model.region.sample(11)
    coef, _ = model.prior.quadrature(_ROUGH.prior_power)
    length = (model.rows(model.basis(pool), coef) ** 2).sum(axis=2).mean(axis=0) ** 0.5
    return pool[rng.choice(len(pool), (starts, runs), p=length / length.sum())]


def _scores(objective: Objective, designs: Array) -> Array:
    sets, made, p = objective.made.shape
    targets = 0 if objective.targets is None else len(objective.targets)
    each = p * max(sets * (designs.shape[1] + made + p), targets)
    return in_chunks(lambda part: scores(objective, designs[part]), len(designs), each)


def _best(objective: Objective, designs: Array) -> Array:
    return designs[first_best(_scores(objective, designs))][None]


def _finalists(objective: Objective, designs: Array) -> Array:
    """Take the best few designs, with one of any that tie."""
    values = _scores(objective, designs)
    chosen: list[int] = []
    while len(chosen) < _FINALISTS and np.isfinite(values).any():
        chosen.append(first_best(values))
        values = np.where(values > values[chosen[-1]] - TIE, -np.inf, values)
    return designs[chosen]


def _reallocations(points: Array, rng: np.random.Generator) -> Array:
    """List the designs in which one run has moved to the place of another; a sample of them if they are many."""

    def first_near(part: slice) -> Array:
        return (np.abs(points[part, None] - points).max(axis=2) < _SAME_POINT).argmax(axis=1)

    clusters = np.unique(in_chunks(first_near, len(points), points.size))  # the first run of each
    moves = [(i, j) for i in clusters for j in clusters if i != j] or [(0, 0)]
    leaving, target = rng.permutation(moves)[:_MOST_MOVES].T
    moved = np.tile(points, (len(leaving), 1, 1))
    moved[np.arange(len(leaving)), leaving] = points[target]
    return moved


def _tidy(objective: Objective, points: Array) -> Array:
    """Make settings that nearly agree the same, unless that costs anything, and sort the runs."""
    tried = np.stack([*(_merged(points, objective.region.continuous, gap) for gap in _REPLICATE_GAPS), points])
    points = tried[first_best(_scores(objective, tried))]
    return points[np.lexsort(points.T[::-1])]


def _merged(points: Array, free: list[int], gap: float) -> Array:
    """Replace each chain of settings that lie within `gap` by its mean; or by -1, 0 or 1, if that is much nearer."""
    merged = points.copy()
    for j in free:
        order = np.argsort(points[:, j])
        for group in np.split(order, 1 + np.flatnonzero(np.diff(points[order, j]) > gap)):
            middle = points[group, j].mean()
            merged[group, j] = round(middle) + 0.0 if abs(middle - round(middle)) < gap / 20 else middle
    return merged
