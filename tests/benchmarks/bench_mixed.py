"""Linear mixed models against statsmodels and lme4. Each pair is checked to give the same answer."""

import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
import timing
from timing import LIMITS, Ratio, growth, race

import qrwidgets as qr

GROWING = {
    "`lmm`, random intercepts and slopes": lambda data: qr.lmm("y ~ t + x + (t | g)", data).table,
    "`lmm`, AR(1) errors": lambda data: qr.lmm("y ~ t + x + (1 | g)", data, correlation="ar1", time="t").table,
    "`glmm`, Laplace": lambda data: qr.glmm("count ~ t + x + (1 | g)", data).table,
}

# Each side fits in a process of its own, and prints its CPU time, its wall time, its peak resident size in kB,
# the REML criterion and the slope. Only our side's time includes a summary, with Satterthwaite's degrees of freedom.
CROSSED = "y ~ service + (1 | s) + (1 | d)"
OURS = f"""
import re, sys, time, pandas as pd, qrwidgets as qr
data = pd.read_csv(sys.argv[1])
cpu, wall = time.process_time(), time.perf_counter()
fit = qr.lmm("{CROSSED}", data)
repr(fit)
print(time.process_time() - cpu, time.perf_counter() - wall)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], fit.deviance, fit.coef["service"])
"""
LME4 = f"""
suppressMessages(library(lme4))
data <- read.csv(commandArgs(TRUE)[1])
took <- system.time(fit <- lmer({CROSSED}, data))
peak <- gsub("[^0-9]", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE))
cat(took[1] + took[2], took[3], peak, format(c(REMLcrit(fit), fixef(fit)[2]), digits = 15))
"""
PREPARE = """
write.csv(lme4::InstEval, commandArgs(TRUE)[1])
cat(R.version.string, "with lme4", format(packageVersion("lme4")), "and the BLAS", sessionInfo()$BLAS)
"""


def simulate(clusters):
    """Two to eight visits a cluster, in no order."""
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(clusters), rng.integers(2, 9, clusters))
    t, x = pd.Series(g).groupby(g).cumcount().to_numpy(), rng.normal(size=len(g))
    a, b = rng.normal(size=(2, clusters))[:, g]
    y = 1 + a + (0.3 + 0.3 * b) * t + 0.5 * x + rng.normal(size=len(g))
    return pd.DataFrame({"g": g, "t": t, "x": x, "y": y, "count": rng.poisson(np.exp(y / 4))}).sample(
        frac=1, random_state=0
    )


def simulate_crossed(rows=75_000, students=3000, lecturers=1100):
    """Any student may rate any lecturer. The busiest of each have ten times the rows of the least busy."""
    rng = np.random.default_rng(0)
    shares = (np.linspace(1, 10, levels) for levels in (students, lecturers))
    s, d = (rng.choice(len(share), rows, p=share / share.sum()) for share in shares)
    service = rng.integers(2, size=rows)
    effects = rng.normal(0, 0.3, students)[s] + rng.normal(0, 0.5, lecturers)[d]
    return pd.DataFrame({"s": s, "d": d, "service": service, "y": effects - 0.1 * service + rng.normal(0, 1.2, rows)})


def output(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def against_lme4(job, file, rounds=3):
    sides = [sys.executable, "-c", OURS, file], ["Rscript", "-e", LME4.strip().replace("\n", ";"), file]
    figures = np.array([[output(*command).split() for command in sides] for _ in range(rounds)], dtype=float)
    cpu, wall, kilobytes, criterion, slope = np.median(figures, axis=0).T
    np.testing.assert_allclose(*criterion, rtol=0, atol=1e-3)
    np.testing.assert_allclose(*slope, rtol=1e-4)
    megabytes = 1.024e-3 * kilobytes
    yield Ratio(f"{job}, against lme4: time", *(cpu if timing.clock is time.process_time else wall), 2)
    yield Ratio(f"{job}, against lme4: peak memory of the process", *megabytes, 0, "MB")
    yield Ratio(f"{job}: peak memory of the process", megabytes[0], 600, 1, "MB", LIMITS)


def crossed():
    has_lme4 = ["Rscript", "-e", 'cat(requireNamespace("lme4", quietly = TRUE))']
    if sys.platform != "linux" or not shutil.which("Rscript") or output(*has_lme4) != "TRUE":
        print("The comparison with lme4 is skipped: it needs Linux, and R with lme4.", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder) / "ratings.csv")
        print(output("Rscript", "-e", PREPARE.strip().replace("\n", ";"), file), file=sys.stderr)
        yield from against_lme4("Crossed intercepts, InstEval: 73,421 rows, 2,972 by 1,128 groups", file)
        simulate_crossed().to_csv(file)
        yield from against_lme4("Crossed intercepts, 75,000 simulated rows, 3,000 by 1,100 groups", file)


def run():
    data = simulate(1000)
    for job, random in (("random intercepts", "1"), ("random intercepts and slopes", "1 + t")):

        def ours(random=random):
            return qr.lmm(f"y ~ t + x + ({random} | g)", data).table

        def peer(random=random):
            with warnings.catch_warnings(action="ignore"):
                return smf.mixedlm("y ~ t + x", data, groups="g", re_formula=random).fit()

        np.testing.assert_allclose(ours().estimate, peer().fe_params, rtol=1e-4)
        yield race(f"Linear mixed model, {job}, 1,000 clusters", ours, peer, 3, rounds=3, calls=3)

    sizes = data, simulate(10_000)
    for job, fit in GROWING.items():
        yield from growth(f"{job}, 10,000 clusters", fit, *sizes)

    yield from crossed()
