"""Response curves against statsmodels and pyplot. Each pair is first checked to give the same answer."""

import io
import itertools
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import optimize, special, stats
from timing import LIMITS, race

import qrwidgets as qr
from qrwidgets.core import scoring
from qrwidgets.core.families import BINOMIAL
from qrwidgets.core.links import LINKS
from qrwidgets.models.binary.data import BinaryData

SHOTS = qr.datasets.load("shots_acceptance")
x, y = SHOTS.to_numpy(dtype=float).T
GRID = np.linspace(686, 747, 200)


def peer_fit(X, y, **options):
    return sm.GLM(y, X, family=sm.families.Binomial(), **options).fit()


def band():
    def ours():
        return qr.quantal("penetration ~ velocity", SHOTS).band(on="link", span=(686, 747))[["lower", "upper"]]

    def peer(grid):
        full = peer_fit(sm.add_constant(x), y)
        threshold, limits = full.deviance + stats.chi2.ppf(0.9, 1), []
        for x0, side in itertools.product(grid, (-1, 1)):

            def excess(q, x0=x0):
                return peer_fit((x - x0)[:, None], y, offset=np.full(10, q)).deviance - threshold

            best, reach = full.params @ [1, x0], side
            while excess(best + reach) < 0:
                reach *= 2
            limits.append(optimize.brentq(excess, best, best + reach, xtol=1e-6))
        return np.reshape(limits, (-1, 2))

    np.testing.assert_allclose(ours()[::20], peer(GRID[::20]), atol=1e-5)
    job = "200-point LR band on ten shots, against root-finding over statsmodels"
    return race(job, ours, lambda: peer(GRID[5::10]), 500, share=0.1)


def slider():
    explorer, levels = qr.explore(SHOTS), itertools.cycle(np.arange(0.6, 0.95, 0.005))

    def ours():
        explorer.controls["level"].value = next(levels)

    def peer():
        found = peer_fit(sm.add_constant(x), y).get_prediction(sm.add_constant(GRID))
        figure, ax = plt.subplots(figsize=(6, 4), dpi=100)
        ax.plot(x, y, "^", label="shots")
        ax.plot(GRID, found.predicted_mean, label="fitted curve")
        ax.fill_between(GRID, *found.conf_int(alpha=1 - next(levels)).T, alpha=0.2, label="band")
        ax.set(xlabel="velocity", ylabel="probability", title="penetration against velocity")
        ax.legend()
        figure.savefig(io.BytesIO(), format="png")
        plt.close(figure)

    return race("Slider move to encoded frame, against a new pyplot figure with a Wald band", ours, peer, 5, rounds=21)


def batch():
    simulated = (np.random.default_rng(0).random((30_000, 10)) < special.expit((x - 716) / 8)).astype(float)
    responses = simulated[~BinaryData(x, simulated, np.ones(10), LINKS["logit"]).separated][:10_000]
    X = sm.add_constant(x)

    def ours():
        fits = scoring.fit(X, responses, BINOMIAL, LINKS["logit"])
        assert fits.converged.sum() == 10_000
        return fits.coef

    def peer(count):
        return [peer_fit(X, one).params for one in responses[:count]]

    np.testing.assert_allclose(ours()[:200], peer(200), rtol=1e-5, atol=1e-8)
    job = "10,000 fits of ten simulated shots, against a statsmodels loop"
    return race(job, ours, lambda: peer(1000), 100, calls=3, share=0.1)


def from_a_file():
    random = np.random.default_rng(0)
    velocity = random.normal(700, 15, 5000).round(2)
    result = np.where(random.logistic(700, 8, 5000) < velocity, "CP", "PP")
    side = {"lot": random.choice(list("ABCD"), 5000), "yaw": random.random(5000).round(2)}
    sheet = pd.DataFrame({"shot": range(1, 5001), **side, "velocity": velocity, "result": result})
    content = sheet.to_csv(index=False).encode()

    def ours():
        fit = qr.quantal(data=qr.read_table(content))
        return fit.v50, fit.warnings

    def peer():
        table = pd.read_csv(io.BytesIO(content))
        a, b = peer_fit(sm.add_constant(table.velocity.to_numpy()), (table.result == "CP").to_numpy()).params
        return -a / b

    np.testing.assert_allclose(ours()[0], peer())
    job = "Reading 5,000 simulated shots, finding the columns, fitting and all warnings"
    timed = race(f"{job}, against `read_csv` and one fit", ours, peer, 0, calls=1)
    return timed._replace(job=job, peer=1.0, goal=1, table=LIMITS), timed


def run():
    with warnings.catch_warnings(action="ignore"):
        yield from (benchmark() for benchmark in (band, slider, batch))
        yield from from_a_file()
