"""`qr.explore` opens the explorer of each kind of result, and its code rebuilds the view from awkward columns."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import qrwidgets as qr
from helpers import rebuilt
from qrwidgets.data import source

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({
    "x": np.tile(np.arange(1.0, 7), 8),
    "day": pd.date_range("2024-03-28", periods=8, tz="Europe/London").repeat(6),
    "grade": pd.Categorical(np.tile(["low", "it's $high$"], 24), ["low", "it's $high$"]),
})  # fmt: skip
ETA = 0.3 * DATA.x + RNG.normal(0, 0.5, 8).repeat(6)
DATA = DATA.assign(y=5 + ETA + RNG.normal(0, 0.2, 48), n=RNG.poisson(np.exp(ETA)), hit=1 * (RNG.random(48) < ETA / 2))
DATA.attrs["origin"] = "simulated"

RESULTS = {
    "V50": lambda: qr.quantal("hit ~ x", DATA[["x", "hit"]]),
    "Smoother": lambda: qr.pspline("hit ~ x", DATA, 0),
    "Mixture": lambda: qr.cdf_mixture("penetration ~ velocity", qr.datasets.load("shatter_gap_68_simulated")),
    "Leverage": lambda: qr.lm("y ~ x", DATA),
    "BoxCox": lambda: qr.lm("y ~ x + grade + C(day)", DATA, weights="x"),
    "GaussNewton": lambda: qr.nls("y ~ a * exp(b * x)", DATA, start={"a": 5, "b": 0.1}, weights="x"),
    "GLM": lambda: qr.glm("n ~ x + grade + C(day)", DATA, "poisson", 0.25),
    "WorkingCorrelation": lambda: qr.gee("n ~ x + grade", DATA, groups="day", family="poisson"),
    "Shrinkage": lambda: qr.lmm("y ~ grade + (1 | day)", DATA),
    "MarginalMean": lambda: qr.glmm("hit ~ x + (1 | day)", DATA, "binomial", "loglog"),
    "Posterior": lambda: qr.bayes_glmm("n ~ grade + (1 | day)", DATA, "poisson", chains=2, draws=100, warmup=100),
    "Design": lambda: qr.design_problem("~ x", {"x": (-1, 1)}).evaluate({"x": [-1, 0, 1]}),
    "HalfNormal": lambda: qr.screen(
        "advance_rate ~ load * flow * speed * mud", qr.datasets.load("drill"), "gamma", "log"
    ),
}


@pytest.mark.parametrize("name", RESULTS)
def test_each_result_opens_its_explorer_and_its_code_rebuilds_the_view(name):
    explorer = qr.explore(RESULTS[name]())
    assert type(explorer) is getattr(qr.widgets, f"{name}Explorer") and explorer.error is None
    twin = rebuilt(explorer)
    assert (repr(twin), twin.png()) == (repr(explorer), explorer.png())


def test_the_cut_point_explorer_is_rebuilt_with_its_dates_and_reference_level():
    fit = qr.glm("hit ~ grade + C(day)", DATA.assign(day=DATA.day.clip(*DATA.day.unique()[3:5])), "binomial")
    twin = rebuilt(qr.widgets.CutPointExplorer(fit))
    assert twin._fit.coef.equals(fit.coef)


def test_a_result_without_an_explorer_is_refused_with_the_reason():
    with pytest.raises(qr.ArgumentError, match="no explorer for a MultinomialFit"):
        qr.explore(qr.multinomial("grade ~ y", DATA))
    with pytest.raises(qr.ArgumentError, match="no marginal mean"):
        qr.explore(qr.glmm("n ~ x + (1 | day)", DATA.assign(n=DATA.n + 5), "poisson", "sqrt"))


def read_back(frame):
    scope = {"pd": pd}
    exec(source.table(frame), scope)
    return scope["data"]


@pytest.mark.parametrize(
    "cells",
    [
        [0.1, np.nan, -np.inf],
        ["'); import os #", None, "\n"],
        pd.array([10, 2, "b"], dtype=object),
        pd.Categorical([10, 2, None], [10, 5, 2], ordered=True),
        pd.to_datetime(["2024-01-01", None, "2024-01-01 10:00:00.5"], format="ISO8601"),
        DATA.day.unique()[2:5],  # across a change of the clocks
        pd.Categorical(pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-03"])),
        pd.date_range("2024-01-01", periods=3).date,
        pd.to_timedelta(["10 days", "2 days", "1 h"]),
    ],
)
def test_a_written_table_reads_back(cells):
    frame = pd.DataFrame({'"a"\n': cells})
    assert_frame_equal(read_back(frame), frame)


def test_values_without_a_literal_keep_their_text_and_order():
    bins = pd.cut([15, 3, 100], [2, 10, 20, 100])
    back = read_back(pd.DataFrame({"cut": bins, "plain": np.asarray(bins)}))
    for name in back:
        assert back[name].tolist() == list(map(str, bins)) and back[name].cat.codes.tolist() == [1, 0, 2]
