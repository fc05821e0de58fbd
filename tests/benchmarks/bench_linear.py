"""Linear models against statsmodels. Each pair is first checked to give the same answer."""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from timing import race

import qrwidgets as qr


def simulated(rows, columns):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, columns))).add_prefix("x")
    return "y ~ " + " + ".join(data), data.assign(y=data.sum(axis=1) + rng.normal(size=rows))


def fit(rows, columns, calls):
    formula, data = simulated(rows, columns)

    def ours():
        return qr.lm(formula, data).se

    def peer():
        return smf.ols(formula, data).fit().bse

    np.testing.assert_allclose(ours(), peer())
    return race(f"Linear model, {rows:,} rows by {columns} columns", ours, peer, goal=1, calls=calls)


def influence():
    formula, data = simulated(1000, 5)

    def ours():
        return qr.lm(formula, data).influence().filter(like="dfbetas")

    def peer():
        return smf.ols(formula, data).fit().get_influence().dfbetas

    np.testing.assert_allclose(ours(), peer(), atol=1e-9)
    return race("Linear model with DFBETAS, 1,000 rows", ours, peer, goal=1)


def run():
    yield fit(100_000, 20, calls=1)
    yield influence()
