"""A design problem's recorded call."""

import pandas as pd
import pytest

import qrwidgets as qr

GUESS = {"Intercept": 0.3, "x": 1.2}
CORRELATION = pd.DataFrame([[1, 0.4], [0.4, 1]], list(GUESS), list(GUESS))
FLIGHTS = qr.datasets.load("challenger")
ENZYME = "velocity ~ vmax * concentration / (k + concentration)"


@pytest.mark.parametrize(
    "make",
    [
        lambda: qr.design_problem("A * B", 2),
        lambda: qr.design_problem("mud + heat", {"mud": ["sand", "clay"], "heat": (150, 200)}, "gamma", "stabilizing"),
        lambda: qr.design_problem("x", ["x"], "negative_binomial", theta=3, guess=GUESS, spread=0.2, prior="uniform"),
        lambda: qr.design_problem("x", ["x"], "binomial", guess=pd.Series(GUESS), spread=1, correlation=CORRELATION),
        lambda: qr.design_problem(qr.lm("gain ~ dose", qr.datasets.load("transistor_gain"))),
        lambda: qr.design_problem(qr.glm("failure ~ temperature", FLIGHTS, "binomial"), {"temperature": (30, 80)}),
        lambda: qr.design_problem(qr.quantal("failure ~ temperature", FLIGHTS, log_stimulus=True)),
        lambda: qr.design_problem(qr.nls(ENZYME, qr.datasets.load("puromycin"), {"vmax": 205, "k": 0.08})),
        lambda: qr.design_problem(qr.glm("failure ~ temperature", FLIGHTS, "binomial"), spread={"Intercept": 1}),
    ],
)
def test_a_problem_and_its_scaled_copies_rerun(make):
    problem = make()
    runs = qr.factorial(problem.factors)
    for one in (problem, problem.scaled(0.5), problem.scaled(0)):
        scope = {"pd": pd, "qr": qr}
        exec(one.call.script("problem"), scope)
        again = scope["problem"]
        assert (repr(again), again.call) == (repr(one), one.call)
        assert again.evaluate(runs).log_det == one.evaluate(runs).log_det


def test_a_smooth_curve_is_refused_by_name():
    with pytest.raises(qr.ArgumentError, match="not a SmoothCurve"):
        qr.design_problem(qr.local_logistic("failure ~ temperature", FLIGHTS, 0.3))
