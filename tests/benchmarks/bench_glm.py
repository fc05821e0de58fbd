"""GLMs and coverage studies against statsmodels' formula interface. Each pair is first checked to agree."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special
from timing import Ratio, peak_megabytes, race

import qrwidgets as qr


def pair(formula, data, family):
    """Give two functions that each go from the table to the coefficients and their standard errors."""

    def ours():
        fit = qr.glm(formula, data, family)
        return fit.coef, fit.se

    def peer():
        fit = smf.glm(formula, data, family=getattr(sm.families, family.title())()).fit()
        return fit.params, fit.bse

    np.testing.assert_allclose(np.sort(ours()), np.sort(peer()), rtol=1e-4)
    return ours, peer


def large():
    rng = np.random.default_rng(0)
    simulated = pd.DataFrame(rng.normal(size=(1_000_000, 20)), columns=[f"x{j}" for j in range(20)])
    formula = "y ~ " + " + ".join(simulated)
    simulated["y"] = rng.binomial(1, special.expit(0.2 * simulated.sum(axis=1)))
    contenders = pair(formula, simulated, "binomial")
    job = "Logistic GLM on a million simulated rows by 20"
    yield race(f"{job}: time", *contenders, 3, rounds=3, calls=1)
    yield Ratio(f"{job}: peak memory", *map(peak_megabytes, contenders), 2, "MB")


def coverage():
    design = pd.DataFrame({"x1": [-1, 1, -1, 1], "x2": [-1, -1, 1, 1], "mean": [20, 120, 80, 180]})
    X, truth = sm.add_constant(np.tile(design[["x1", "x2"]], (2, 1))), np.tile(design["mean"], 2)

    def ours(runs=5000):
        return qr.coverage("mean ~ x1 + x2", design, "poisson", "log", replicates=2, runs=runs).coverage

    def peer(runs):
        held = []
        for y in np.random.default_rng(0).poisson(truth, (runs, 8)):
            lower, upper = sm.GLM(y, X, family=sm.families.Poisson()).fit().get_prediction(X).conf_int().T
            held.append((lower <= truth) & (truth <= upper))
        return np.mean(held)

    np.testing.assert_allclose(ours(200), peer(200))
    job = "Coverage study of 5,000 experiments, against a statsmodels loop"
    return race(job, ours, lambda: peer(500), 100, calls=3, share=0.1)


def run():
    yield coverage()
    yield from large()
