"""How often `variance_interval` covers the true standard deviation, in simulated, unbalanced groups.

Run it from the project's folder: python tests/benchmarks/study_variance_limits.py
"""

import numpy as np
import pandas as pd
from scipy import special

import qrwidgets as qr

RUNS = 400


def covers(fit, method="profile"):
    lower, upper = fit.variance_interval(method=method, parameters="1 | g").iloc[0][["lower", "upper"]]
    return lower <= 1 <= upper


def groups(rng, count):
    """Groups of 2 to 8 rows with effects of sd 1, and a treatment of whole groups."""
    g = np.repeat(np.arange(count), rng.integers(2, 9, count))
    return pd.DataFrame({"g": g, "arm": g % 2, "eta": 0.5 * (g % 2) + rng.normal(size=count)[g]})


def normal(rng, count):
    data = groups(rng, count)
    fit = qr.lmm("y ~ arm + (1 | g)", data.assign(y=rng.normal(data.eta)))
    return {"profile": covers(fit), "reml": covers(fit, "reml")}


def yes_no(rng, count):
    data = groups(rng, count)
    data["y"] = rng.binomial(1, special.expit(data.eta))
    methods = ("laplace", "quadrature", "pseudo")
    return {method: covers(qr.glmm("y ~ arm + (1 | g)", data, "binomial", method=method)) for method in methods}


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    for study, count in [(normal, 6), (normal, 30), (yes_no, 60)]:
        shares = pd.DataFrame([study(rng, count) for _ in range(RUNS)]).mean()
        print(f"{study.__name__}, {count} groups:", shares.round(3).to_dict(), flush=True)
