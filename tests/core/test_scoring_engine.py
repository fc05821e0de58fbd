import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from qrwidgets.core import scoring
from qrwidgets.core.families import BINOMIAL, FAMILIES, NORMAL
from qrwidgets.core.linalg import cross_product
from qrwidgets.core.links import LINKS

LOGIT = LINKS["logit"]


def simulated(seed, shape=(), n=40, p=3):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(*shape, n, p))
    X[..., 0] = 1
    return rng, X, (rng.random((*shape, n)) < special.expit(X.sum(axis=-1) / 2)).astype(float)


@pytest.mark.parametrize("p", [1, 2, 4])
@pytest.mark.parametrize("batched", ["X", "y", "w", "offset", "penalty", "start"])
def test_a_batch_equals_its_members(batched, p):
    rng, X, y = simulated(1, (5,), p=p)
    batch = {
        "X": X, "y": y, "w": rng.uniform(0.2, 3, y.shape), "offset": rng.normal(size=y.shape),
        "penalty": np.eye(p) * rng.uniform(0, 9, (5, 1, 1)), "start": 3 * rng.normal(size=(5, p)),
    }  # fmt: skip
    shared = {name: batch[name][0] for name in ("X", "y", "w", "offset")}

    def run(value):
        return scoring.fit(**shared | {batched: value}, family=BINOMIAL, link=LINKS["probit"])

    together, apart = run(batch[batched]), [run(member) for member in batch[batched]]
    assert together.converged.all()
    assert_allclose(together.coef, [one.coef[0] for one in apart], atol=1e-9)
    assert_allclose(together.deviance, [one.deviance[0] for one in apart])


@pytest.mark.parametrize("shape", [(), (2,)])
def test_many_rows_are_summed_in_blocks_to_the_same_information(shape):
    rng, X, _ = simulated(1, shape, n=5000)
    weight = rng.random((2, 5000))
    expected = np.einsum("bn,bni,bnj->bij", weight, *[np.broadcast_to(X, (2, 5000, 3))] * 2)
    assert_allclose(cross_product(X, weight), expected, rtol=1e-10)


def test_penalised_fit_matches_a_general_optimiser():
    rng, X, y = simulated(2)
    w, offset, P = rng.uniform(0.5, 2, 40), rng.normal(size=40), np.diag([0.0, 4, 9])

    def objective(b):
        return -2 * w @ special.log_expit((2 * y - 1) * (X @ b + offset)) + b @ P @ b

    fit = scoring.fit(X, y, BINOMIAL, LOGIT, w=w, offset=offset, penalty=P)
    assert_allclose(fit.coef[0], optimize.minimize(objective, np.zeros(3), tol=1e-10).x, atol=1e-6)


def test_newton_and_fisher_reach_one_optimum_by_different_paths():
    _, X, y = simulated(3)
    fisher, newton = (scoring.fit(X, y, BINOMIAL, LINKS["cloglog"], newton=n, trace=True) for n in (False, True))
    assert_allclose(fisher.coef, newton.coef, atol=1e-8)
    assert newton.iterations[0] < fisher.iterations[0] == len(fisher.trace) - 1


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "loglog"])
def test_halving_brings_a_far_start_home(link):
    _, X, y = simulated(4)
    far = scoring.fit(X, y, BINOMIAL, LINKS[link], start=np.array([4.0, -5, 3]), newton=True, trace=True)
    assert far.converged[0]
    assert_allclose(far.coef, scoring.fit(X, y, BINOMIAL, LINKS[link]).coef, atol=1e-8)
    assert (np.diff([step.deviance[0] for step in far.trace]) < 1e-9).all()
    assert link != "logit" or any(step.halvings[0] for step in far.trace)


def test_separated_members_never_converge_and_do_not_disturb_the_rest():
    X = np.c_[np.ones(4), [3.0, 5, 5, 8]]
    fit = scoring.fit(X, np.array([[0, 0, 1, 1], [0, 0, 0, 1], [0.2, 0, 1, 0.8]]), BINOMIAL, LOGIT)
    assert fit.converged.tolist() == [False, False, True]


@pytest.mark.parametrize(("factor", "shift"), [(1e9, 0), (1e-9, 0), (1, 1e9)])
def test_standardisation_makes_units_irrelevant(factor, shift):
    rng, X, y = simulated(5)
    X[:, 1:] = rng.integers(0, 20, (40, 2))
    moved = X * [1, factor, 1] + [0, shift, 0]
    plain, other = (scoring.fit(matrix, y, BINOMIAL, LOGIT) for matrix in (X, moved))
    assert_allclose(other.eta, plain.eta, atol=1e-9)
    assert_allclose(other.coef[0, 1] * factor, plain.coef[0, 1])


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
def test_convergence_does_not_depend_on_the_units_of_the_response(size):
    rng, X, _ = simulated(6)
    y = rng.gamma(5, 1, 40)
    for family, link in (
        (NORMAL, "identity"),
        (FAMILIES["gamma"], "inverse"),
        (FAMILIES["gamma"], "identity"),
    ):
        plain, scaled = (scoring.fit(X, y * k, family, LINKS[link]) for k in (1, size))
        assert scaled.converged[0]
        assert_allclose(LINKS[link].inverse(scaled.eta), size * LINKS[link].inverse(plain.eta), rtol=1e-8)


def test_every_step_is_the_textbooks_regression_of_the_working_response():
    rng, X, y = simulated(7)
    w, offset, P = rng.uniform(0.5, 2, 40), rng.normal(0, 0.3, 40), np.diag([0.0, 1, 2])
    fit = scoring.fit(X, y, BINOMIAL, LINKS["probit"], w=w, offset=offset, penalty=P, start=np.zeros(3), trace=True)
    b = np.zeros(3)
    assert len(fit.trace) > 4
    for iterate in fit.trace:
        assert_allclose(iterate.coef[0], b, atol=1e-12)
        eta = X @ b + offset
        mu, slope = stats.norm.cdf(eta), stats.norm.pdf(eta)
        W = w * slope**2 / (mu * (1 - mu))
        z = eta + (y - mu) / slope
        b = np.linalg.solve(X.T * W @ X + P, X.T * W @ (z - offset))


def test_a_row_whose_weight_underflows_still_counts_in_the_score():
    """At eta = -800 an event has W = 0 and an infinite z. Its score is 1, so 40 mu = 10 + 1."""
    w, offset = np.array([40.0, 1]), np.array([0.0, -800])
    fit = scoring.fit(np.ones((2, 1)), np.array([0.25, 1]), BINOMIAL, LOGIT, w=w, offset=offset, start=np.zeros(1))
    assert fit.converged[0] and fit.weight[0, 1] == 0
    assert_allclose(fit.coef[0], special.logit(11 / 40), rtol=1e-9)


def test_newton_takes_a_fisher_step_where_the_likelihood_is_not_concave():
    """Far out, the Cauchy log-likelihood is convex. Fisher's step for a lone intercept is (y - mu) / mu'."""
    fit = scoring.fit(
        np.ones((1, 1)), np.array([0.7]), BINOMIAL, LINKS["cauchit"], start=np.array([-2.0]), newton=True, trace=True
    )
    step = (0.7 - stats.cauchy.cdf(-2)) / stats.cauchy.pdf(-2)
    assert_allclose(fit.trace[1].coef[0], -2 + step / 2 ** fit.trace[1].halvings[0])
    assert_allclose(fit.coef[0], stats.cauchy.ppf(0.7))


def test_a_start_in_a_flat_tail_is_left_by_a_capped_step():
    """From eta = -100 the full step is 1e43, which no 40 halvings would bring back."""
    fit = scoring.fit(np.ones((1, 1)), np.array([0.3]), BINOMIAL, LOGIT, start=np.array([-100.0]))
    assert_allclose(fit.coef[0], special.logit(0.3))


def test_the_weights_are_those_of_the_method_asked_for():
    rng, X, _ = simulated(8)
    y, w = rng.gamma(5, 1, 40), rng.uniform(1, 2, 40)
    fisher, newton = (scoring.fit(X, y, FAMILIES["gamma"], LINKS["log"], w=w, newton=n) for n in (False, True))
    assert_allclose(fisher.weight[0], w)
    assert_allclose(newton.weight[0], w * y / np.exp(newton.eta[0]))


def test_each_member_is_judged_in_the_units_of_its_own_response():
    rng, X, _ = simulated(9)
    y = rng.gamma(5, 1, (3, 40)) * [[1e12], [1], [1e-12]]
    y[0] = 1e12  # this member finishes first
    fit = scoring.fit(X, y, FAMILIES["gamma"], LINKS["identity"])
    assert fit.iterations[0] < fit.iterations[1:].min()
    assert_allclose(((y - fit.eta) / fit.eta**2 * y.mean(axis=1, keepdims=True)) @ X, 0, atol=1e-7)
