"""The stages of a search: exchange on a rough criterion, then polish on ever finer ones."""

import functools
from dataclasses import replace

import numpy as np

from qrwidgets.core.arrays import Array
from qrwidgets.design.optimal.exchange import Objective, exchange, first_best, polish, scores, triangle
from qrwidgets.design.optimal.model import Model

_ROUGH, _MEDIUM, _FINE = 6, 8, 12  # each stage averages over up to 2 to this power sets of coefficients
_FINALISTS = 4
_BATCH = 2_000_000  # numbers in the largest array of one batch of starts
_TWINS = (2e-3, 1e-5)  # settings this close, on the scale of -1 to 1, are tried as replicates


def search(model: Model, runs: int, criterion: str, held: Array, held_weights: Array, starts: int, seed: int) -> Array:
    """Give the coordinates (runs, k) of the best design found, when added to runs with the basis `held`."""
    rng, targets = np.random.default_rng(seed), _targets(model, criterion)

    def objective(size: int, power: float) -> Objective:
        coef, weights = model.prior.rule(size)
        made = model.rows(held, coef) * np.sqrt(held_weights)[:, None]
        rows = functools.partial(model.rows, coef=coef)
        return Objective(model.region, model.basis, rows, weights, made, targets, power if criterion == "G" else 1)

    rough, medium, fine = objective(_ROUGH, 8), objective(_MEDIUM, 64), objective(_FINE, 1000)
    p = len(model.predictor.names)
    each = max(len(rough.weights) * p * max(runs, p, 15), 15 * runs * p, 0 if targets is None else 15 * len(targets))
    batches = np.array_split(_starts(model, starts, runs, rng), min(starts, 1 + starts * each // _BATCH))
    if criterion == "G":  # the largest variance has many plateaus; D-optimal designs are near its best ones
        for batch in batches:
            batch[::2] = exchange(replace(rough, targets=None), batch[::2], rng)
    found = np.concatenate([exchange(rough, batch, rng) for batch in batches])
    if criterion == "G" and len(model.region.continuous) < len(model.region.factors):
        found = exchange(fine, found, rng)  # no polish will take listed levels from the soft maximum to the true one
        medium = fine
    best = _best(fine, polish(medium, _leaders(medium, found), 40, 1e-4))
    # Moving a run from one cluster to another takes several coordinates at once, and may pay only after a polish.
    for _ in range(3 if criterion == "D" else 0):
        rival = _best(fine, polish(medium, _leaders(rough, _reallocations(best[0], rng)), 20, 1e-4))
        if not scores(fine, rival)[0] > scores(fine, best)[0] + 1e-4:
            break
        best = rival
    best = polish(fine, best, *((200, 1e-8) if model.prior.local else (12, 1e-4)))
    return _tidy(fine, best[0])


def _targets(model: Model, criterion: str) -> Array | None:
    """Give the vectors whose variances the criterion takes in."""
    if criterion == "D":
        return None
    if criterion == "A":
        return model.standardization.matrix
    if criterion == "G":
        return model.mean_rows(model.basis(model.region.lattice(650)))
    coordinates, weights = model.region.cubature()
    return triangle(model.mean_rows(model.basis(coordinates)) * np.sqrt(weights)[:, None])


def _starts(model: Model, starts: int, runs: int, rng: np.random.Generator) -> Array:
    """Draw random designs, favouring informative settings: under a steep curve most of the region tells nothing."""
    pool = model.region.sample(11)
    size = (model.rows(model.basis(pool), model.prior.rule(_ROUGH)[0]) ** 2).sum(axis=2).mean(axis=0) ** 0.5
    return pool[rng.choice(len(pool), (starts, runs), p=size / size.sum())]


def _scores(objective: Objective, designs: Array) -> Array:
    size = len(designs) * len(objective.weights) * designs.shape[1] * objective.held.shape[-1]
    return np.concatenate(
        [scores(objective, part) for part in np.array_split(designs, min(len(designs), 1 + size // _BATCH))]
    )


def _best(objective: Objective, designs: Array) -> Array:
    return designs[first_best(_scores(objective, designs))][None]


def _leaders(objective: Objective, designs: Array) -> Array:
    """Take the best few designs, with one of any that tie."""
    values, chosen = _scores(objective, designs), list[int]()
    while len(chosen) < _FINALISTS and np.isfinite(values).any():
        chosen.append(first_best(values))
        values = np.where(values > values[chosen[-1]] - 1e-6, -np.inf, values)
    return designs[chosen]


def _reallocations(points: Array, rng: np.random.Generator) -> Array:
    """List the designs in which one run has moved to the place of another; a sample of them if they are many."""
    near = np.abs(points[:, None] - points).max(axis=2) < 0.02
    places = np.unique(near.argmax(axis=1))
    moves = [(i, j) for i in places for j in places if i != j] or [(0, 0)]
    leaving, target = rng.permutation(moves)[:200].T
    moved = np.tile(points, (len(leaving), 1, 1))
    moved[np.arange(len(leaving)), leaving] = points[target]
    return moved


def _tidy(objective: Objective, points: Array) -> Array:
    """Make settings that nearly agree the same, unless that costs anything, and sort the runs."""
    tried = np.stack([*(_merged(points, objective.region.continuous, gap) for gap in _TWINS), points])
    points = tried[first_best(_scores(objective, tried))]
    return points[np.lexsort(points.T[::-1])]


def _merged(points: Array, free: list[int], gap: float) -> Array:
    merged = points.copy()
    for j in free:
        order = np.argsort(points[:, j])
        for group in np.split(order, 1 + np.flatnonzero(np.diff(points[order, j]) > gap)):
            middle = points[group, j].mean()
            merged[group, j] = round(middle) + 0.0 if abs(middle - round(middle)) < gap / 20 else middle
    return merged
