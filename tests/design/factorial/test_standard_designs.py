import itertools
import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr


def word_lengths(design):
    """Count the constant products of each length, by trying them all."""
    X = design.to_numpy()
    sizes = range(1, X.shape[1] + 1)
    return [sum(np.ptp(X[:, c].prod(axis=1)) == 0 for c in itertools.combinations(range(len(X.T)), m)) for m in sizes]


def quadratic(k):
    names = list(qr.factorial(k))
    return qr.design_problem(f"({' + '.join(names)})**2 + " + " + ".join(f"I({n}**2)" for n in names), k)


def test_a_factorial_is_in_standard_order_and_the_factors_units():
    design = qr.factorial({"heat": (150, 200), "mud": ["sand", "clay", "silt"]}, replicates=2, center=1)
    assert design.heat.tolist() == [150, 200] * 6 + [175] * 3
    assert design.mud.tolist() == ["sand", "sand", "clay", "clay", "silt", "silt"] * 2 + ["sand", "clay", "silt"]


def test_a_seed_shuffles_and_keeps_the_standard_order_as_the_index():
    shuffled = qr.factorial(4, seed=3)
    assert not shuffled.index.is_monotonic_increasing
    assert shuffled.sort_index().equals(qr.factorial(4)) and shuffled.equals(qr.factorial(4, seed=3))


def test_generators_rebuild_the_grille_experiment():
    design = qr.factorial(9, generators={"E": "BD", "F": "BCD", "G": "AC", "H": "A:C:D", "J": "AB"})
    assert_allclose(design, qr.datasets.load("grille_defects").filter(like="factor"))
    found = qr.aliases(design)
    assert (found.resolution, found.chains["B:G"], found.correlation) == (3, ("C:J", "E:H"), 0)


@pytest.mark.parametrize(("k", "runs"), [(4, 8), (5, 8), (7, 8), (5, 16), (6, 16), (7, 16), (8, 16), (7, 32)])
def test_no_fraction_has_less_aberration(k, runs):
    base = qr.factorial(int(math.log2(runs)))
    groups = [c for m in range(2, base.shape[1] + 1) for c in itertools.combinations(base, m)]
    masks = [sum(1 << list(base).index(name) for name in group) for group in groups]

    def lengths(chosen):
        words = [0]
        for i, mask in enumerate(chosen):
            words += [word ^ mask ^ (1 << (20 + i)) for word in words]
        return [sum(word.bit_count() == m for word in words) for m in range(1, k + 1)]

    assert word_lengths(qr.factorial(k, runs=runs)) == min(map(lengths, itertools.combinations(masks, k - len(base.T))))


@pytest.mark.parametrize(
    ("k", "runs", "resolution"), [(16, 32, 4), (17, 32, 3), (8, 64, 5), (11, 128, 5), (3, 8, np.inf)]
)
def test_large_fractions_have_the_best_resolution(k, runs, resolution):
    assert qr.aliases(qr.factorial(k, runs=runs), order=1).resolution == resolution


def test_aliases_in_any_order_and_units_with_centre_runs():
    factors = {"heat": (150, 200), "time": (0.1, 0.3), "mud": ["low", "high"]}
    found = qr.aliases(qr.factorial(factors, generators={"mud": "-heat:time"}, center=2, seed=1).astype({"mud": str}))
    pairs = [("heat", "time:mud"), ("time", "heat:mud"), ("mud", "heat:time")]
    assert found.chains == {a: (f"-{b}",) for pair in pairs for a, b in (pair, pair[::-1])}
    assert found.words == ("-heat:time:mud",) and "4 rows dropped" in repr(found)


def test_a_lost_run_leaves_partial_aliases():
    found = qr.aliases(qr.factorial(3).iloc[1:])
    assert found.correlation == pytest.approx(1 / 6) and "partly aliased" in repr(found)


@pytest.mark.parametrize("k", [2, 3, 4])
def test_a_rotatable_design_predicts_equally_well_in_all_directions(k):
    directions = np.random.default_rng(k).normal(size=(20, k))
    points = pd.DataFrame(directions / np.linalg.norm(directions, axis=1)[:, None], columns=list(qr.factorial(k)))
    design = quadratic(k).evaluate(qr.central_composite(k))
    assert np.ptp(design.prediction_variance(points)) < 1e-12
    assert design.notes == (f"{2 * k} runs outside the region: that flatters this design.",)
    assert np.ptp(quadratic(k).evaluate(qr.central_composite(k, alpha="face")).prediction_variance(points)) > 1e-3


def test_an_inscribed_design_fills_the_ranges():
    design = qr.central_composite({"a": (0, 10), "b": (1, 2)}, inscribed=True, center=1)
    assert len(design) == 9 and design.agg(["min", "max"]).to_numpy().tolist() == [[0, 1], [10, 2]]
    assert len(qr.central_composite(5, generators={"E": "ABCD"}, center=0)) == 26


@pytest.mark.parametrize(("k", "runs"), [(3, 12), (4, 24), (5, 40), (6, 48), (7, 56)])
def test_box_behnken_designs_are_balanced_and_fit_a_quadratic(k, runs):
    design = qr.box_behnken(k, center=1)
    assert len(design) == runs + 1 and set(design.to_numpy().ravel()) == {-1, 0, 1}
    assert_allclose(design.T @ design, np.eye(k) * (design.A**2).sum())
    assert (design == 0).any(axis=1).all() and np.isfinite(quadratic(k).evaluate(design).log_det)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qr.factorial(8, runs=8), "power of 2 from 16 to 256"),
        (lambda: qr.factorial(5, runs=12), "power of 2"),
        (lambda: qr.factorial(40), "smaller fraction"),
        (lambda: qr.factorial(0), "factors must be a whole number"),
        (lambda: qr.factorial("abc"), "factors must be a count"),
        (lambda: qr.factorial(["a", "a"]), "one name"),
        (lambda: qr.factorial({"a": (2, 1)}), "low, high"),
        (lambda: qr.factorial({"a": [1, "x"]}), "all finite numbers or all text"),
        (lambda: qr.factorial({"a": [1, 2]}, center=1), "need a factor with a range"),
        (lambda: qr.factorial(4, generators={"D": "AZ"}), "generator of 'D'"),
        (lambda: qr.factorial(5, generators={"D": "AB", "E": "-AB"}), "one generator"),
        (lambda: qr.factorial({"a": [1, 2, 3], "b": (0, 1), "c": (0, 1)}, runs=4), "two-level"),
        (lambda: qr.central_composite({"a": [1, 2], "b": (0, 1)}), "needs a range for 'a'"),
        (lambda: qr.aliases({"a": [1, 2, 1], "b": [1, 2, None]}), "row 2.*needs a setting"),
        (lambda: qr.box_behnken(2), "3 to 7"),
        (lambda: qr.aliases(qr.datasets.load("drill")), "'run' has 2"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(qr.Error, match=message):
        call()
