"""The textbook's designs: each printed one is scored, and a search must match or beat it."""

import numpy as np
import pytest
from scipy import special

import qrwidgets as qr
from helpers import assert_example

LOGISTIC = {"Intercept": 2, "x1": 3, "x2": -2, "x1:x2": -1, "I(x1**2)": 3, "I(x2**2)": -4}
POISSON = {"Intercept": 2, "x1": 0.5, "x2": -0.2, "x1:x2": -1, "I(x1**2)": 0.9, "I(x2**2)": -0.4}


def contest(data, terms, guesses=LOGISTIC, family="binomial", prior="normal"):
    guess = dict(list(guesses.items())[:terms])
    spread = {name: abs(value) / 2 for name, value in guess.items()}
    formula = " + ".join(list(guess)[1:])
    problem = qr.design_problem(formula, ["x1", "x2"], family, guess=guess, spread=spread, prior=prior)
    printed = problem.evaluate(qr.datasets.load(data))
    best = problem.search(printed.n)
    assert best.log_det >= printed.log_det
    found = {
        "distinct_points": len(printed.runs.round(2).drop_duplicates()),
        "criterion.printed_design": printed.log_det,
        "criterion.search": best.log_det,
        "log_det.at_prior_mean": problem.scaled(0).evaluate(printed).log_det,
    }
    if prior == "normal":
        found["criterion.printed_design_quarter_range_sd"] = problem.scaled(0.5).evaluate(printed).log_det
    return found, printed, best


def nearest_settings(printed, best, *keys):
    """For printed runs such as "run2.x1", that setting of the nearest run of the search."""
    runs = {key: printed.runs.iloc[int(key[3:-3]) - 1] for key in keys}
    return {key: best.runs.loc[(best.runs - run).abs().sum(axis=1).idxmin(), key[-2:]] for key, run in runs.items()}


def levels(design):
    return {f"levels.{name}": count for name, count in design.runs.nunique().items()}


def assert_best_known(id, best, prefix=""):
    assert best.log_det > qr.published.example(id).values[f"{prefix}criterion.best_known"].reference - 0.005


@pytest.mark.example("ex-8.1")
def test_first_order_logistic():
    found, printed, best = contest("design_logistic_normal_prior", 3)
    assert_example("ex-8.1", found)
    assert_best_known("ex-8.1", best)
    assert printed.efficiency(best) == pytest.approx(0.983, abs=5e-4)


@pytest.mark.example("ex-8.2")
def test_uniform_prior():
    found, printed, best = contest("design_logistic_uniform_prior", 3, prior="uniform")
    assert_example("ex-8.2", found | nearest_settings(printed, best, "run2.x1", "run5.x1", "run8.x2", "run9.x1"))


@pytest.mark.example("ex-8.3")
def test_interaction():
    found, printed, best = contest("design_logistic_interaction", 4)
    keys = "run3.x1", "run6.x1", "run7.x1", "run7.x2", "run10.x1"
    assert_example("ex-8.3", found | nearest_settings(printed, best, *keys))


@pytest.mark.example("ex-8.4")
def test_second_order_logistic():
    values = {}
    for n in (12, 16):
        found, printed, best = contest(f"design_logistic_quadratic_{n}", 6)
        assert_best_known("ex-8.4", best, f"n{n}.")
        values |= {f"n{n}.{key}": value for key, value in (found | levels(printed)).items()}
    assert_example("ex-8.4", values)


@pytest.mark.example("ex-8.5")
def test_second_order_poisson():
    found, printed, best = contest("design_poisson_quadratic", 6, POISSON, "poisson")
    assert_example("ex-8.5", found | levels(printed))
    assert_best_known("ex-8.5", best)


@pytest.mark.example("ex-2.11")
def test_quadratic_in_four_factors():
    squares = " + ".join(f"I(x{i}**2)" for i in range(1, 5))
    problem = qr.design_problem(f"(x1 + x2 + x3 + x4)**2 + {squares}", ["x1", "x2", "x3", "x4"])
    d, i = (problem.evaluate(qr.datasets.load(f"quadratic_design_{kind}_optimal")) for kind in "di")
    found = {"d_optimal.max_variance": d.criteria["G"], "i_optimal.max_variance": i.criteria["G"]}
    found |= {"n_parameters": len(problem.names), "d_optimal.median_variance": d.variance_quantiles(0.5).item()}
    assert_example("ex-2.11", found)
    # Better than the printed designs, and than the best known on three levels.
    assert problem.search(18).log_det > 31.54008 > d.log_det
    assert problem.search(18, "I").criteria["I"] < 0.48075 < i.criteria["I"]


@pytest.mark.example("sec-2.7", "sec-8.2.1")
def test_orthogonal_factorials():
    problem = qr.design_problem("A * B", 2)
    twice = problem.evaluate(qr.factorial(2, replicates=2)).information.to_numpy()
    found = {f"xtx.{j}_{j}": twice[j, j] for j in range(4)}
    assert_example("sec-2.7", found | {"xtx.largest_off_diagonal": np.abs(np.triu(twice, 1)).max()})
    once = problem.evaluate(qr.factorial(2))
    found = {"xtx.diagonal": once.information.iloc[3, 3], "xtx.off_diagonal": once.information.iloc[1, 2]}
    found |= {"xtx_inverse.diagonal": once.cov.iloc[1, 1], "se_over_sigma": once.table.se["A"]}
    assert_example("sec-8.2.1", found | {"vif": 1 / once.table.efficiency["A:B"]})


@pytest.mark.example("sec-3.7-local", "sec-3.7-bayesian")
def test_michaelis_menten():
    guess, factors = {"vmax": 205, "k": 0.08}, {"concentration": (0, 0.1)}
    formula = "velocity ~ vmax * concentration / (k + concentration)"
    problem = qr.design_problem(formula, factors, guess=guess, spread={"vmax": 51.25, "k": 0.02})
    low, high = problem.scaled(0).search(2).runs.concentration
    assert_example("sec-3.7-local", {"x_low": low, "x_high": high})
    best = problem.search(12)
    top = best.points.iloc[-1]
    found = {"x_high": top.concentration, "runs_at_x_high": top.n, "prior.b2.lower": guess["k"] / 2}
    assert_example("sec-3.7-bayesian", found)
    printed = problem.evaluate(qr.datasets.load("puromycin_bayesian_design"))
    assert printed.efficiency(best) == pytest.approx(0.9524, abs=5e-4)


@pytest.mark.example("sec-8.2.2")
def test_local_logistic():
    one = qr.design_problem("x", {"x": (-5, 5)}, "binomial", guess={"Intercept": 0, "x": 1}).search(2)
    guess = {"Intercept": 0, "x": 1, "z": 0.5}
    two = qr.design_problem("x + z", {"x": (-5, 5), "z": (-1, 1)}, "binomial", guess=guess).search(4)
    found = {}
    for name, eta in (("one_factor", one.runs.x), ("two_factors", two.runs.x + 0.5 * two.runs.z)):
        low, high = 100 * special.expit([eta.min(), eta.max()])
        found |= {f"{name}.lower_percent": low, f"{name}.upper_percent": high}
    assert_example("sec-8.2.2", found)


@pytest.mark.example("ex-8.6")
def test_stabilizing_links():
    def design(family):
        guess = {"Intercept": 3, "A": 1, "B": -0.5}
        return qr.design_problem("A + B", 2, family, "stabilizing", guess=guess).evaluate(qr.factorial(2))

    poisson, gamma = design("poisson"), design("gamma")
    assert np.ptp(poisson.weights) < 1e-12 and np.ptp(gamma.weights) < 1e-12
    found = {"poisson_sqrt.hessian_weight": poisson.weights[0], "gamma_log.hessian_weight": gamma.weights[0]}
    assert_example("ex-8.6", found | {"poisson_sqrt.covariance_factor": 4 * poisson.cov.iloc[1, 1]})


@pytest.mark.example("sec-8.2.5-a")
def test_a_factorial_with_unequal_weights():
    data = qr.datasets.load("two_by_two_probabilities")
    weights = data.probability * (1 - data.probability)
    design = qr.design_problem("x1 + x2", ["x1", "x2"]).evaluate(data, trials="trials", weights=weights)
    info, cov, table = design.information.to_numpy(), design.cov.to_numpy(), design.table
    corr = cov / np.outer(table.se, table.se)
    found = {f"weight.{i + 1}": w for i, w in enumerate(design.weights)}
    for name, matrix in (("information", info), ("cov", cov), ("corr", corr)):
        found |= {f"{name}.intercept_x1": matrix[0, 1], f"{name}.x1_x2": matrix[1, 2]}
    found |= {"information.diagonal": info[0, 0], "cov.intercept": cov[0, 0], "cov.x1": cov[1, 1]}
    found |= {f"efficiency_percent.{name.lower()}": 100 * value for name, value in table.efficiency.items()}
    assert_example("sec-8.2.5-a", found | {"ideal_variance": 1 / design.weights.sum()})
