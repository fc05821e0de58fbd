import math
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qrwidgets.core import optimize, profile


def test_a_grid_finds_the_lower_of_two_dips_and_brent_refines_it():
    def loss(x):
        return min((x + 2) ** 2 + 1, (x - 1.3) ** 2)

    grid = np.arange(-4.0, 5)
    assert_allclose(optimize.refine_minimum(loss, grid, [loss(x) for x in grid], 1e-9), [1.3, 0], atol=1e-8)


def test_a_minimum_at_the_end_of_the_grid_is_that_end_exactly():
    grid = np.arange(3.0)
    assert optimize.refine_minimum(lambda x: -x, grid, -grid, 1e-6) == (2, -2)


def test_only_an_update_that_undoes_enough_of_the_last_oscillates():
    last = np.array([3.0, -4])
    assert [optimize.oscillates(k * last, last, 0.7) for k in (-0.8, -0.6, 0.8)] == [True, False, False]


class Point(NamedTuple):
    x: float

    @property
    def loss(self):
        return math.hypot(1, self.x)


def test_halving_tames_a_newton_iteration_that_would_diverge():
    def propose(point):  # the full step takes x to -x³
        step = -point.x * (1 + point.x**2)
        return step, abs(step)

    def run(most_steps):
        return optimize.minimize(Point(3.0), propose, lambda point, step: Point(point.x + step), 1e-10, most_steps)

    end, converged = run(20)
    assert converged and abs(end.x) < 1e-10
    assert not run(2)[1]


def test_a_scan_tells_a_limit_not_reached_from_the_end_of_the_domain():
    grid = np.arange(-5.0, 6)
    assert_allclose(profile.scan_limits(lambda x: x * x - 2, 0.2, grid, 1e-12), [-(2**0.5), 2**0.5])
    assert_allclose(profile.scan_limits(lambda x: math.inf if x > 2 else -1, 0, grid, 1e-12), [-np.inf, np.nan])


def test_a_batch_of_limits_with_one_not_reached():
    ceiling = np.array([4.0, 4, 0.5])

    def bounded(members, t):
        return ceiling[members] * t**2 / (1 + t**2), ceiling[members] * 2 * t / (1 + t**2) ** 2

    side = np.array([-1.0, 1, 1])
    limits = profile.find_limits(bounded, 0.0, 1.0, np.zeros(3), side * np.inf, side)
    assert_allclose(limits, [-(3**-0.5), 3**-0.5, np.inf], rtol=1e-10)


@pytest.mark.parametrize(("edge", "upper"), [(9, 3), (2, np.nan)])
def test_tracing_reaches_in_short_strides_a_limit_that_lies_inside_the_domain(edge, upper):
    last = np.zeros(2)

    def refit(members, t):
        works = (np.abs(t - last[members]) < 0.6) & (t < edge)
        last[members[works]] = t[works]
        return np.where(works, t**2 / 9, np.nan), 2 * t / 9

    assert_allclose(profile.trace_limits(refit, 1).ravel(), [-3, upper])
