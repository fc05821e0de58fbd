"""Batches are worked in chunks, which bound the memory and leave the results alone."""

import numpy as np
import pytest
from memory import budget, peak_megabytes
from numpy.testing import assert_allclose, assert_array_equal

from qrwidgets import ArgumentError, checks
from qrwidgets.core import chunks, profile, scoring
from qrwidgets.core.families import BINOMIAL
from qrwidgets.core.links import LINKS

LOGIT = LINKS["logit"]


@pytest.mark.parametrize("members", [0, 1, 7, 10, 11, 100])
@pytest.mark.parametrize("each", [0, 1, 10, 33, 100, 101])
def test_chunks_are_the_fewest_even_slices_within_the_budget(members, each):
    with budget(100):
        parts = chunks.chunks(members, each)
    sizes, most = [part.stop - part.start for part in parts], max(100 // max(each, 1), 1)
    assert [i for part in parts for i in range(members)[part]] == list(range(members))
    assert max(sizes) <= most and max(sizes) - min(sizes) <= 1
    assert len(parts) == max(np.ceil(members / most), 1)


def test_answers_are_joined_in_order():
    x = np.arange(14.0).reshape(7, 2)
    with budget(4):
        assert_array_equal(chunks.in_chunks(lambda part: 2 * x[part], 7, 2), 2 * x)
        same, totals = chunks.each_in_chunks(lambda part: (x[part], x[part].sum(axis=1)), 7, 2)
    assert_array_equal(np.c_[same, totals], np.c_[x, x.sum(axis=1)])


def factor_model(rows, levels):
    rng = np.random.default_rng(0)
    X = np.c_[np.ones(rows), np.eye(levels)[np.arange(rows) % levels, 1:], rng.normal(size=rows)]
    return X, (rng.random(rows) < LOGIT.inverse(0.5 * X[:, -1])).astype(float)


@pytest.mark.parametrize("batched", ["X", "y", "w", "offset", "penalty", "start"])
def test_the_engine_gives_the_same_in_any_chunks(batched):
    X, y = factor_model(40, 2)
    rng = np.random.default_rng(1)
    many = {
        "X": X * rng.uniform(1, 2, (5, 40, 3)),
        "y": rng.random((5, 40)),
        "w": rng.uniform(1, 2, (5, 40)),
        "offset": rng.normal(size=(5, 40)),
        "penalty": rng.random((5, 1, 1)) * np.eye(3),
        "start": rng.normal(size=(5, 3)),
    }
    given = {"X": X, "y": y[None], batched: many[batched]}  # an axis of length 1 is shared
    whole = scoring.fit(family=BINOMIAL, link=LOGIT, **given)
    with budget(300):
        parts = scoring.fit(family=BINOMIAL, link=LOGIT, **given)
    assert whole.converged.all() and len(parts.coef) == 5
    for field in ("coef", "deviance", "eta", "score", "weight", "converged", "iterations"):
        assert_allclose(getattr(parts, field), getattr(whole, field), rtol=1e-12, atol=1e-13)


def test_the_engine_needs_little_beyond_its_answer():
    X, _ = factor_model(200, 30)
    y = np.random.default_rng(0).random((200, 200))  # the answer has three arrays of this size, 1 MB in all
    with budget(50_000):
        assert peak_megabytes(lambda: scoring.fit(X, y, BINOMIAL, LOGIT)) < 3  # 9 in one chunk


def limits_of(X, y, link=LOGIT):
    n, p = X.shape
    coef = scoring.fit(X, y, BINOMIAL, link).coef[0]
    return lambda: profile.profile_limits(X, y, BINOMIAL, link, np.ones(n), np.zeros(n), coef, np.eye(p), 3.84)


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_profile_limits_are_at_the_threshold_in_any_chunks(link):
    X, y = factor_model(60, 6)
    limits = limits_of(X, y, LINKS[link])
    with budget(130):
        in_parts = limits()
    assert_allclose(in_parts, limits(), rtol=1e-10)
    least = scoring.fit(X, y, BINOMIAL, LINKS[link]).deviance
    for j, pair in enumerate(in_parts.T):
        held = scoring.fit(np.delete(X, j, axis=1), y, BINOMIAL, LINKS[link], offset=np.outer(pair, X[:, j]))
        assert_allclose(held.deviance - least, 3.84, rtol=1e-8)


def test_profile_limits_hold_few_model_matrices_at_once():
    limits = limits_of(*factor_model(1000, 40))  # all 82 restricted matrices would take 26 MB
    assert peak_megabytes(limits) < 13


def test_on_regular_data_each_limit_takes_one_fit_of_no_steps(monkeypatch):
    limits, steps, fit = limits_of(*factor_model(600, 10)), [], scoring.fit

    def counted(*arguments, **options):
        solution = fit(*arguments, **options)
        steps.extend(solution.iterations)
        return solution

    monkeypatch.setattr(scoring, "fit", counted)
    limits()
    assert steps == [0] * 22


def test_a_count_is_refused_past_its_limit_or_the_memory():
    assert checks.count("runs", 1_000_000) == 1_000_000
    assert checks.count("draws", 5_000, each=5_000) == 5_000
    with pytest.raises(ArgumentError, match="runs can be at most 1,000,000; got 1,000,001"):
        checks.count("runs", 1_000_001)
    with pytest.raises(ArgumentError, match="draws can be at most 5,000, since each takes 5,000 numbers"):
        checks.count("draws", 5_001, each=5_000)
    with pytest.raises(ArgumentError, match="whole number, 2 or more"):
        checks.count("runs", 1, 2)


def test_a_profile_recovers_from_a_start_at_which_no_fit_works(monkeypatch):
    limits = limits_of(*factor_model(60, 2))
    expected = limits()

    def far_off(derivatives, V, C, side, critical):
        return np.where(C == 0, 1e200, side[:, None] / C.max(axis=1, keepdims=True))

    monkeypatch.setattr(profile, "_approach_limits", far_off)
    assert_allclose(limits(), expected, rtol=1e-8)
