import itertools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import qrwidgets as qr

GUESS = {"Intercept": 0.3, "x": 1.2}


def logistic(**options):
    return qr.design_problem("x", {"x": (-4, 4)}, "binomial", **{"guess": GUESS} | options)


@pytest.mark.parametrize("criterion", "DAGI")
def test_a_search_on_listed_levels_finds_the_best_of_all_designs(criterion):
    levels = {"a": [-1, 0, 2], "b": [0, 1, 3]}
    guess = {"Intercept": 0.2, "a": 0.5, "b": -0.4, "a:b": 0.1}
    a, b = qr.factorial(levels).to_numpy(dtype=float).T
    X = np.c_[np.ones(9), a, b, a * b]
    mu = np.exp(X @ list(guess.values()))
    Z = (X * np.sqrt(mu)[:, None])[list(itertools.combinations_with_replacement(range(9), 6))]
    M = Z.swapaxes(1, 2) @ Z
    cov = np.linalg.inv(M[np.linalg.det(M) > 1e-8])
    variance = mu**2 * np.einsum("np,dpq,nq->dn", X, cov, X)
    every = {"D": np.linalg.det(cov) ** 0.25, "A": cov.trace(0, 1, 2), "G": variance.max(1), "I": variance.mean(1)}
    found = qr.design_problem("a * b", levels, "poisson", guess=guess).search(6, criterion)
    assert found.criteria[criterion] == pytest.approx(every[criterion].min(), rel=1e-9)


@pytest.mark.parametrize(
    ("criterion", "counts"), [("D", [4, 4, 4]), ("G", [4, 4, 4]), ("A", [3, 6, 3]), ("I", [3, 6, 3])]
)
def test_the_known_optima_for_a_parabola(criterion, counts):
    points = qr.design_problem("x + I(x**2)", ["x"]).search(12, criterion).runs.x.round(2).value_counts().sort_index()
    assert points.to_dict() == dict(zip([-1, 0, 1], counts, strict=True))


def test_eleven_factors_in_twelve_runs_are_orthogonal():
    problem = qr.design_problem(" + ".join("ABCDEFGHJKL"), 11)
    assert_allclose(problem.search(12).information, 12 * np.eye(12), atol=1e-9)


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        ("normal", stats.norm(1.2, 0.4)),
        ("uniform", stats.uniform(0.8, 0.8)),
        ("lognormal", stats.lognorm(np.sqrt(np.log(10 / 9)), scale=1.2 / np.sqrt(10 / 9))),
    ],
)
def test_the_prior_mean_is_the_integral(prior, density):
    x = np.array([-2, -0.5, 1.5])
    X = np.c_[np.ones(3), x]

    def log_det(b):
        return np.linalg.slogdet(X.T * stats.logistic.pdf(0.3 + b * x) @ X)[1] * density.pdf(b)

    expected = integrate.quad(log_det, *density.ppf([1e-12, 1 - 1e-12]))[0]
    assert logistic(spread={"x": 0.4}, prior=prior).evaluate({"x": x}).log_det == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("origin", "unit"), [(3000, 1), (1e7, 1), (0, 1e9), (0, 1e-9)])
def test_units_make_no_difference(origin, unit):
    guess = {"Intercept": -origin / unit, "x": 1 / unit}
    problem = qr.design_problem("x", {"x": (origin - 5 * unit, origin + 9 * unit)}, "binomial", guess=guess)
    assert_allclose((problem.search(4).points.x - origin) / unit, [-1.5434, 1.5434], atol=1e-4)


def test_a_steep_curve_in_a_wide_range():
    probit = qr.design_problem("x", {"x": (0, 3000)}, "binomial", "probit", guess={"Intercept": -700, "x": 1})
    assert_allclose(probit.search(4).points, [[700 - 1.1381, 2], [700 + 1.1381, 2]], atol=1e-3)
    enzyme = qr.design_problem("a * x / (k + x)", {"x": (0, 1000)}, guess={"a": 1, "k": 0.001})
    assert_allclose(enzyme.search(2).runs.x, [0.001, 1000], rtol=0.01)


def test_a_prior_far_wider_than_the_curve_is_scored_and_flagged():
    problem = qr.design_problem(
        "(x - m) / s", {"x": (600, 800)}, "binomial", "probit", guess={"m": 700, "s": 3}, spread={"m": 20}
    )
    narrow, best = problem.evaluate({"x": [696.6, 703.4] * 6}), problem.search(12)
    assert 0 < narrow.efficiency(best) < 0.01 and len(best.points) == 12
    assert "next to no information" in repr(narrow) and "next to no information" not in repr(best)


def test_a_search_is_seeded():
    problem = logistic(spread=0.5)
    assert problem.search(5, seed=4, starts=3).runs.equals(problem.search(5, seed=4, starts=3).runs)


def test_augmenting_finds_the_other_half_of_a_fraction():
    half = qr.factorial(3, generators={"C": "AB"})
    both = qr.design_problem("A * B * C", 3).search(4, augment=half)
    assert both.runs.iloc[:4].equals(half) and (both.added.prod(axis=1) == -1).all() and len(both.points) == 8


def test_augmenting_counts_the_trials_already_made():
    problem = qr.design_problem("x", ["x"])
    made = problem.evaluate({"x": [-1, 1]}, trials=[25, 5])
    assert problem.search(4, augment=made, trials=5).added.x.tolist() == [1] * 4
    assert problem.search(4, augment=made, trials=10).added.x.tolist() == [-1, 1, 1, 1]


def mixed_data():
    data = qr.factorial({"heat (°C)": [150, 170, 200], "mud": ["sand", "clay"], "lot": [1, 2]}, replicates=2)
    return data.assign(y=np.random.default_rng(0).negative_binomial(3, 0.2, len(data)) + 1).astype({"mud": str})


@pytest.mark.parametrize(
    "fit",
    [
        lambda d: qr.lm("y ~ `heat (°C)` * mud + C(lot)", d),
        lambda d: qr.glm("y ~ log(`heat (°C)`) * mud + lot", d, "poisson"),
        lambda d: qr.glm("y ~ .", d, "negative_binomial", theta=3),
        lambda d: qr.glm("y ~ mud + lot", d, "gamma", 0.25),
        lambda d: qr.nls('y ~ (a + b * (mud == "clay")) * exp(c * lot)', d, {"a": 10, "b": 0, "c": 0}),
    ],
)
def test_a_fit_and_the_problem_made_from_it_have_one_covariance(fit):
    model = fit(mixed_data())
    design = qr.design_problem(model, spread=0 if hasattr(model, "family") else None).evaluate(mixed_data())
    assert_allclose(
        design.cov.loc[model.cov.index, model.cov.index] * model.dispersion, model.cov, rtol=1e-6, atol=1e-9
    )


@pytest.mark.parametrize("log", [False, True])
def test_a_response_curve_gives_a_correlated_prior(log):
    fit = qr.quantal("failure ~ temperature", qr.datasets.load("challenger"), "probit", log_stimulus=log)
    problem = qr.design_problem(fit)
    assert_allclose(problem.evaluate(fit.data).cov, fit.cov, rtol=1e-6)
    nodes, weights = problem._model.quadrature
    assert_allclose(np.cov(nodes.T, aweights=weights, ddof=0), fit.cov, rtol=1e-4)
    added = problem.search(4, augment=fit.data).added.temperature
    assert added.max() < 55  # the record is short of cold days


def test_efficiency_is_per_observation():
    problem = qr.design_problem("A + B", 2)
    designs = {"full": qr.factorial(2), "twice": qr.factorial(2, replicates=2), "timid": qr.factorial(2) / 2}
    table = problem.compare(designs)
    assert_allclose(table.loc["twice"], [8, 1, 1, 1, 1, 1])
    assert_allclose(table.loc["timid"], [4, 16 ** (-1 / 3), 3 / 9, 1 / 4, 3 / 9, 5 / 11])
    for criterion in "DAEGI":
        timid = problem.evaluate(designs["timid"])
        assert timid.efficiency(designs["twice"], criterion) == pytest.approx(table.loc["timid", criterion])


def test_the_worst_point_may_be_off_the_grid():
    design = qr.design_problem("x + I(x**2)", ["x"]).evaluate({"x": [-1, -1, 0.7, 1, 1]})
    dense = design.prediction_variance({"x": np.linspace(-1, 1, 20001)})
    assert design.criteria["G"] == pytest.approx(dense.max(), rel=1e-7)
    assert design.worst_point.x == pytest.approx(dense.idxmax() / 10000 - 1, abs=2e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: logistic(guess=None), r"Give guess=.*\['Intercept', 'x'\]"),
        (lambda: logistic(guess=[0, 1]), "by name"),
        (lambda: logistic(guess={"x": 1}), "needs a number for 'Intercept'"),
        (lambda: logistic(guess={"Intercept": 700, "x": 1}), "own units"),
        (lambda: logistic(spread={"z": 1}), "spread names 'z'"),
        (lambda: logistic(spread=-1), "negative"),
        (lambda: logistic(link="stabilizing"), "No link on offer"),
        (lambda: logistic(link="identity"), "no valid binomial mean under the identity link at x = -4"),
        (lambda: logistic(spread=1, correlation=pd.DataFrame(1.0, list(GUESS), list(GUESS))), "positive definite"),
        (lambda: logistic(spread=1).search(4, "I"), r"scaled\(0\)"),
        (lambda: logistic().search(1), "2 or more"),
        (lambda: logistic().evaluate({"x": [1, 1]}), "1 distinct point"),
        (lambda: logistic().evaluate({"x": [1, None, 2]}), "In row 1, 'x'"),
        (lambda: logistic().evaluate({"x": [1, "2,5"]}), "'2,5'"),
        (lambda: logistic().evaluate({"x": [1, 2]}, trials=[1, 0.5]), "whole number"),
        (lambda: logistic().evaluate({"x": [1000, 2000]}), "certain outcome"),
        (lambda: qr.design_problem("x + z", ["x"]), "'z' is not among the factors"),
        (lambda: qr.design_problem("x", ["x", "z"]), "'z' is not in the model"),
        (lambda: qr.design_problem("log(x)", ["x"]), "not finite all over"),
        (lambda: qr.design_problem("C(x)", ["x"]), "list of levels"),
        (lambda: qr.design_problem("x + I(x**2)", {"x": [-1, 1]}), "No design can estimate"),
        (lambda: qr.design_problem("a * b * x", {"x": (1, 2)}, guess={"a": 1, "b": 2}), "'b' cannot be told from 'a'"),
        (lambda: qr.design_problem("a * x / (k + x)", {"x": (0, 1)}), "give it a guess"),
        (lambda: qr.design_problem("center(x)", ["x"], guess={"Intercept": 1, "center(x)": 1}), "no fixed meaning"),
        (
            lambda: qr.design_problem("x", ["x"], "poisson", "sqrt", guess={"Intercept": 2, "x": 1}, spread=1).search(
                2
            ),
            "Narrow",
        ),
        (
            lambda: qr.design_problem("A + B", 2).compare({"flat": {"A": [-1, 0, 1], "B": [-1, 0, 1]}}),
            "'flat'.*told from",
        ),
        (lambda: qr.design_problem(qr.glm("y ~ mud", mixed_data(), "poisson", offset="lot")), "offset"),
        (lambda: qr.design_problem(qr.quantal("y ~ x", {"x": [1, 2], "y": [0, 1]})), "no estimate"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(qr.Error, match=message):
        call()


def test_importing_the_package_does_not_load_scipy_stats():
    code = "import sys, qrwidgets; print('scipy.stats' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize(
    "terms", ["(a + b)**2 + I(a**2) + I(b ** 3):a", "0 + b:a + a", "2:a + b", "log(a) * b", "a * C(b)", "I(a**0.5) + b"]
)
def test_the_information_is_that_of_the_fitted_models_columns(terms):
    runs = qr.factorial({"a": [1, 2, 3, 5], "b": [-1, 0, 2]})
    design = qr.design_problem(terms, {"a": (1, 5), "b": [-1, 0, 2]}).evaluate(runs)
    fit = qr.glm(f"y ~ {terms}", runs.assign(y=np.cos(runs.index)), dispersion=1)
    assert design.cov.index.equals(fit.cov.index)
    assert_allclose(design.cov, fit.cov, atol=1e-10)
