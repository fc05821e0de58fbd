"""Measure how often simulated tests draw each warning, and print the two tables of docs/warnings.md.

Usage: python tools/warning_table.py [RUNS [WORDS]]

With WORDS, only the rows whose names hold them are measured.
"""

import sys
import zlib
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import qrwidgets as qr
from qrwidgets.core.arrays import Array

AIM, SD = 700.0, 12.0  # where a plan expects the V50, and the true curve's standard deviation, in m/s
SCALE = SD / 1.8  # the same curve's logit scale
PLANS = {
    "Up-and-down": qr.plans.UpAndDown(AIM, SD),
    "Langlie": qr.plans.Langlie(AIM - 4 * SD, AIM + 4 * SD),
    "Neyer": qr.plans.Neyer(AIM - 2 * SD, AIM + 2 * SD, SCALE, "logit"),
}
KINDS = ("lack of fit", "not monotone", "pooled groups", "scale", "extrapolation", "repeated counts")

Random = np.random.Generator
Test = tuple[pd.DataFrame, dict[str, Any]]
"""A simulated table, and the arguments with which it is fitted."""

SHOTS = {"stimulus": "velocity", "response": "result"}
COUNTS = {"stimulus": "dose", "response": "dead", "trials": "n"}
LOG_COUNTS = {**COUNTS, "log_stimulus": True}


def with_harmless_columns(table: pd.DataFrame, random: Random) -> pd.DataFrame:
    """Add a row counter, a measurement, a remark, and three columns of groups that have no effect."""
    rows = len(table)
    return table.assign(
        id=np.arange(1, rows + 1),
        humidity=random.normal(50, 5, rows).round(1),
        remark=random.choice(["", "windy", "late"], rows),
        operator=random.choice(["Ann", "Bo"], rows),
        day=1 + 2 * np.arange(rows) // rows,
        batch=random.integers(1, 4, rows),
    )


def fired(random: Random, plan: str, shots: int, shift: float = 0.0) -> pd.DataFrame:
    """Fire a plan at a lot whose V50 is within a standard deviation of the aim; then shift the whole test."""
    v50, seed = AIM + SD * random.uniform(-1, 1), int(random.integers(2**31))
    test = qr.simulate_test(PLANS[plan], shots, v50=v50, scale=SCALE, seed=seed)
    return pd.DataFrame({"velocity": test["stimulus"].to_numpy() + shift, "result": test["response"].to_numpy()})


def sequential(random: Random, plan: str, shots: int) -> Test:
    """Follow a plan, and record a residual velocity too, which is a consequence of the result."""
    table = fired(random, plan, shots)
    table["residual velocity"] = table["result"] * random.integers(1, 4, shots) * 50
    return with_harmless_columns(table, random), SHOTS


def counted(random: Random, dose: Array, n: int, p: Array, **columns: Any) -> pd.DataFrame:
    """Draw a table of binomial counts."""
    return pd.DataFrame({"dose": dose, "n": n, "dead": random.binomial(n, p), **columns})


def doubling(random: Random, doses: int, replicates: int = 1) -> tuple[Array, Array]:
    """Give doses that double, and logits that run from about -2.5 to 2.5 in their logarithm."""
    eta = np.linspace(-2.5, 2.5, doses) + random.uniform(-0.5, 0.5)
    return np.tile(2.0 ** np.arange(doses), replicates), np.tile(eta, replicates)


def bioassay(random: Random, doses: int, n: int, replicates: int = 1, link: str = "logit") -> Test:
    """Follow a curve in the log dose."""
    dose, eta = doubling(random, doses, replicates)
    p = special.expit(eta) if link == "logit" else special.ndtr(eta / 1.7)
    table = counted(random, dose, n, p, replicate=1 + np.arange(len(dose)) // doses)
    return with_harmless_columns(table, random), {**LOG_COUNTS, "link": link}


def plain_scale(random: Random, n: int) -> Test:
    """Follow a curve in the dose itself, which gives 2% at dose 0."""
    dose = np.arange(1.0, 8)
    return with_harmless_columns(counted(random, dose, n, special.expit(dose - 4)), random), COUNTS


def natural(random: Random, shift: float = 0.0) -> Test:
    """Test two strains, with controls, of which a tenth die whatever the dose."""
    dose, eta = doubling(random, 6, 2)
    p = 0.1 + 0.9 * special.expit(eta - np.repeat([0, shift], 6))
    table = counted(random, np.r_[0, 0, dose], 40, np.r_[0.1, 0.1, p], strain=["S", "R", *"SSSSSSRRRRRR"])
    return with_harmless_columns(table, random), {**LOG_COUNTS, "natural_response": "estimate"}


def scattered(random: Random, heterogeneity: bool, shift: float = 0.0) -> Test:
    """Give each of 24 rows an error of its own on the logit scale, which about doubles its variance."""
    dose, eta = doubling(random, 6, 4)
    eta = eta + random.normal(0, 0.5, 24) - np.repeat([0, shift], 12)
    labels = {"replicate": np.repeat([1, 2, 1, 2], 6), "strain": np.repeat(["S", "R"], 12)}
    table = counted(random, dose, 30, special.expit(eta), **labels)
    return with_harmless_columns(table, random), {**LOG_COUNTS, "heterogeneity": heterogeneity}


def single_results(random: Random, rows: int, gap: bool = False) -> Test:
    """Fire at random levels. With a `gap`, the chance falls back to about a third before it rises again."""
    z = random.uniform(-6, 14 if gap else 6, rows)
    p = special.expit(z) - (0.8 * special.expit(z - 4) * special.expit(10 - z) if gap else 0)
    table = pd.DataFrame({"velocity": AIM + SCALE * z, "result": random.binomial(1, p)})
    return with_harmless_columns(table, random), SHOTS


def strains(random: Random, shift: float = 0.0, slope: float = 1.0) -> Test:
    """Test two strains at six doses, 20 a dose. The second has its logits shifted, or multiplied."""
    dose, eta = doubling(random, 6, 2)
    eta[6:] = slope * eta[6:] - shift
    table = counted(random, dose, 20, special.expit(eta), strain=np.repeat([1, 2], 6))
    return with_harmless_columns(table, random), LOG_COUNTS


def crossed(random: Random) -> Test:
    """Let each of two strains resist a different one of two products, so that neither column matters alone."""
    dose, eta = doubling(random, 6, 4)
    labels = {"strain": np.repeat(["S", "S", "R", "R"], 6), "product": np.repeat(["A", "B", "A", "B"], 6)}
    table = counted(random, dose, 20, special.expit(eta + np.repeat([0.75, -0.75, -0.75, 0.75], 6)), **labels)
    return with_harmless_columns(table, random), LOG_COUNTS


def lots(random: Random, shots: int, apart: float) -> Test:
    """Fire Langlie's plan at each of two lots, whose aims are some standard deviations apart."""
    both = [fired(random, "Langlie", shots, shift).assign(lot=lot) for lot, shift in (("A", 0), ("B", apart * SD))]
    return with_harmless_columns(pd.concat(both, ignore_index=True), random), SHOTS


def wrong_scale(random: Random, ratio: float) -> Test:
    """Fit on the plain scale six doses, 20 a dose, that follow a curve in the log dose."""
    _, eta = doubling(random, 6)
    return with_harmless_columns(counted(random, ratio ** np.arange(6), 20, special.expit(eta)), random), COUNTS


def downturn(random: Random) -> Test:
    """Let the response fall from 82% to 50% at the highest of seven doses, 30 a dose."""
    p = special.expit(np.array([-2.5, -1.5, -0.5, 0.5, 1.5, 1.5, 0]))
    return with_harmless_columns(counted(random, 2.0 ** np.arange(7), 30, p), random), LOG_COUNTS


def low_doses(random: Random) -> Test:
    """Stop at a dose that kills 27%."""
    dose, eta = doubling(random, 5)
    return with_harmless_columns(counted(random, dose, 30, special.expit(eta / 2 - 2.25)), random), LOG_COUNTS


def over_time(random: Random) -> Test:
    """Count the dead among the same 40 animals at eight times."""
    hours, deaths = np.arange(1.0, 9) * 6, 24 * np.exp(random.logistic(0, 0.3, 40))
    table = pd.DataFrame({"hours": hours, "n": 40, "dead": (deaths <= hours[:, None]).sum(axis=1)})
    return table, {**LOG_COUNTS, "stimulus": "hours"}


def two_times(random: Random) -> Test:
    """Count the same 20 animals at each of six doses after 24 and 48 hours."""
    dose, eta = doubling(random, 6)
    tolerance = random.logistic(0, 1, (20, 6))
    dead = (tolerance < np.r_[eta, eta + 0.7].reshape(2, 1, 6)).sum(axis=1)
    table = pd.DataFrame({"dose": np.tile(dose, 2), "n": 20, "dead": dead.ravel(), "hours": np.repeat([24, 48], 6)})
    return table, LOG_COUNTS


Scenario = Callable[[Random], Test]

CLEAN: dict[str, Scenario] = {
    **{
        f"{plan}, {shots} shots": partial(sequential, plan=plan, shots=shots)
        for plan in PLANS
        for shots in (6, 10, 20, 50)
    },
    "200 shots at random levels": partial(single_results, rows=200),
    "4 doses of 6": partial(bioassay, doses=4, n=6),
    "5 doses of 20": partial(bioassay, doses=5, n=20),
    "8 doses of 60, probit": partial(bioassay, doses=8, n=60, link="probit"),
    "6 doses of 10, 3 replicates": partial(bioassay, doses=6, n=10, replicates=3),
    "7 doses of 100, 4 replicates": partial(bioassay, doses=7, n=100, replicates=4),
    "7 doses of 10, plain scale": partial(plain_scale, n=10),
    "7 doses of 50, plain scale": partial(plain_scale, n=50),
    "Natural response of 10%, estimated": natural,
    "Extra scatter, allowed for": partial(scattered, heterogeneity=True),
}
FAULTS: dict[str, tuple[str, Scenario]] = {
    "Replicates with twice the variance": ("lack of fit", partial(scattered, heterogeneity=False)),
    "A shatter gap, 60 shots": ("not monotone", partial(single_results, rows=60, gap=True)),
    "A shatter gap, 200 shots": ("not monotone", partial(single_results, rows=200, gap=True)),
    "A downturn at the highest dose": ("not monotone", downturn),
    "Two strains, LD50s 2 times apart": ("pooled groups", partial(strains, shift=1)),
    "Two strains, LD50s 4 times apart": ("pooled groups", partial(strains, shift=2)),
    "Two strains, slopes 3 times apart": ("pooled groups", partial(strains, slope=1 / 3)),
    "Two strains 4 times apart, natural response": ("pooled groups", partial(natural, shift=2)),
    "Two strains 4 times apart, extra scatter": ("pooled groups", partial(scattered, heterogeneity=True, shift=2)),
    "Two columns that matter only together": ("pooled groups", crossed),
    "Two lots of 6 shots, 6 SD apart": ("pooled groups", partial(lots, shots=6, apart=6)),
    "Two lots of 10 shots, 6 SD apart": ("pooled groups", partial(lots, shots=10, apart=6)),
    "Two lots of 20 shots, 3 SD apart": ("pooled groups", partial(lots, shots=20, apart=3)),
    "Doubling doses on the plain scale": ("scale", partial(wrong_scale, ratio=2.0)),
    "Tenfold doses on the plain scale": ("scale", partial(wrong_scale, ratio=10.0)),
    "No dose that kills half": ("extrapolation", low_doses),
    "The same animals at eight times": ("repeated counts", over_time),
    "The same animals at 24 and 48 hours": ("repeated counts", two_times),
}


def measure(name: str, scenario: Scenario, runs: int) -> dict[str, float]:
    """Give the share of simulated tests that draw each kind of warning, "other" kinds, and "any".

    A test that cannot be fitted, as when all its results are alike, is drawn again.
    """
    random, drawn, done = np.random.default_rng(zlib.crc32(name.encode())), Counter[str](), 0
    while done < runs:
        table, arguments = scenario(random)
        try:
            fit = qr.quantal(data=table, **arguments)
        except qr.Error:
            continue
        kinds = {getattr(warning, "kind", "").replace("negative dose", "scale") for warning in fit.warnings}
        drawn.update({kind if kind in KINDS else "other" for kind in kinds} | ({"any"} if kinds else set()))
        done += 1
    return {kind: drawn[kind] / runs for kind in ("any", *KINDS, "other")}


def main(runs: int = 200, words: str = "") -> None:
    """Print the percentages of clean tests that draw a warning, and of faults that are caught."""
    print("| Clean test | Any | " + " | ".join(kind.capitalize() for kind in KINDS) + " | Firing |")
    print("| --- |" + " --: |" * (len(KINDS) + 2))
    for name, scenario in CLEAN.items():
        if words in name:
            shares = measure(name, scenario, runs).values()
            print(f"| {name} | " + " | ".join(f"{100 * share:.1f}" for share in shares) + " |", flush=True)
    print("\n| Fault | Its warning | Caught | Any warning |\n| --- | --- | --: | --: |")
    for name, (kind, scenario) in FAULTS.items():
        if words in name:
            found = measure(name, scenario, runs // 4)
            print(f"| {name} | {kind.capitalize()} | {100 * found[kind]:.0f} | {100 * found['any']:.0f} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200, " ".join(sys.argv[2:]))
