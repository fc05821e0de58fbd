from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr
from helpers import marks, move, rebuilt

RATS = qr.datasets.load("rat_leukemia")
FILM = qr.datasets.load("film_manufacturing")
AT = {"mixture_1": [0.35], "process_1": [1]}

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not converged")


def rats(correlation="ar1", data=RATS, time="period", **options):
    return qr.gee("colonies ~ drug + white_cell_count", data, "rat", time, "poisson", None, correlation, **options)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("correlation", "exchangeable"),
        ("correlation", "independence"),
        ("term", "white_cell_count"),
        ("alpha", 0.4),
        ("estimate", False),
        ("level", 0.8),
    ],
)
def test_working_correlation_controls(name, value):
    explorer = qr.widgets.WorkingCorrelationExplorer(rats())
    move(explorer, name, value)
    v = explorer.values
    assert v["estimate"] == (name not in ("alpha", "estimate"))
    fit = rats(v["correlation"], alpha=None if v["estimate"] else v["alpha"])
    assert_allclose(explorer.result.table, fit.table)
    limits = [fit.with_covariance(kind).confint(v["level"]).loc[v["term"]] for kind in fit.standard_errors]
    assert_allclose(marks(explorer, 1)["limits"].get_xdata().reshape(3, 3)[:, :2], limits)
    assert marks(explorer)["working"].get_ydata()[-1] == fit.working_correlation.loc[1, 4]
    assert marks(explorer)["seen"].get_ydata()[0] == fit.residual_correlation.loc[1, 2]
    assert repr(rebuilt(explorer)) == repr(explorer)


def test_an_impossible_correlation_clears_the_picture_and_recovers():
    explorer = qr.widgets.WorkingCorrelationExplorer(rats(), correlation="m-dependent")
    assert "not positive definite" in explorer.error and explorer.result is None and not marks(explorer, 1)
    move(explorer, "alpha", 0.3)
    assert explorer.error is None and explorer.result.alpha.tolist() == [0.3]


@pytest.mark.parametrize("time", [None, "period", "day"])
def test_code_keeps_gaps_dates_and_the_reference_level(time):
    data = RATS.assign(
        day=pd.Timestamp("2024-01-01") + pd.to_timedelta(RATS.period, "D"), rat="r" + RATS.rat.astype(str)
    )
    data["drug"] = pd.Categorical(data.drug, ["drug_3", "drug_1", "drug_2"])
    data.loc[(data.index % 9 == 1) | ((data.period == 3) & (time == "period")), "colonies"] = np.nan
    explorer = qr.widgets.WorkingCorrelationExplorer(
        rats("ar1", data, time, offset=np.log(data.red_cell_count), alpha=0.5)
    )
    assert_allclose(rebuilt(explorer).result.table, explorer.result.table)


@cache
def film(**priors):
    formula = "film_quality ~ mixture_1 + process_1 + (1 | batch)"
    return qr.bayes_glmm(formula, FILM, "gamma", "log", priors=priors, chains=16, draws=250, warmup=100, progress=False)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("prior", "half_normal"),
        ("vagueness", 1),
        ("shape_prior", "gamma"),
        ("show", "mean"),
        ("threshold", 300),
        ("level", 0.8),
    ],
)
def test_posterior_controls(name, value):
    fit = film(sd="uniform(0, 100)")
    explorer = qr.widgets.PosteriorExplorer(fit, AT, threshold=150)
    before = explorer.result
    move(explorer, name, value)
    v, table = explorer.values, explorer.result
    if name == "vagueness":  # a narrower uniform prior only cuts the posterior off
        spread = fit.draws["sd(1 | batch)"]
        assert table.iloc[0, 0] == pytest.approx(spread[spread < 1].median(), rel=1e-3)
    elif name in ("prior", "shape_prior"):
        assert ("half_normal(100)" if name == "prior" else "gamma(0.001, 0.001)") in repr(explorer)
        assert_allclose(table, before, rtol=0.1)
    else:
        mean = fit.mean_interval(AT, v["level"], mean="marginal")
        above = fit.exceedance(v["threshold"], AT, v["level"], mean="marginal").iloc[:, :3]
        assert_allclose(table.iloc[-2:], np.r_[mean, above], rtol=5e-3)
    shaded = marks(explorer, 1)["limits"].get_xy()[:, 0]
    assert_allclose([shaded.min(), shaded.max()], table.iloc[-2 if v["show"] == "mean" else -1, 1:])


def test_reweighting_agrees_with_sampling_afresh():
    explorer = qr.widgets.PosteriorExplorer(film(sd="uniform(0, 100)"), AT, prior="half_normal", vagueness=0.7)
    weighted = explorer.result
    assert weighted.iloc[0, 0] < 0.9 * explorer.fit.table["median"]["sd(1 | batch)"]
    explorer.buttons["sample"].click()
    assert explorer.fit.priors["sd(1 | batch)"] == "half_normal(0.5)"
    assert_allclose(explorer.result["median"], weighted["median"], rtol=0.04)
    assert repr(rebuilt(explorer)) == repr(explorer)


def test_a_prior_far_from_the_draws_asks_for_new_ones():
    explorer = qr.widgets.PosteriorExplorer(film(sd="uniform(0, 100)"), vagueness=0)
    assert "Sample afresh" in explorer.error and not marks(explorer)
    explorer.buttons["sample"].click()
    assert explorer.error is None and explorer.result.iloc[0].max() < 0.1 and "presses on a bound" in repr(explorer)
    explorer.set(vagueness=3)  # these draws know nothing of what lies beyond 0.1
    assert "Sample afresh" in explorer.error


def test_explorers_refuse_other_results():
    for kind in (qr.widgets.PosteriorExplorer, qr.widgets.WorkingCorrelationExplorer):
        with pytest.raises(qr.ArgumentError, match="fit must be a result"):
            kind(RATS)


def test_a_posterior_plot_is_a_density():
    draws = pd.Series(np.random.default_rng(0).exponential(size=20_000), name="$x$")
    draws.attrs["origin"] = "simulated"
    ax = qr.plots.posterior(draws)
    x, height = ax.lines[0].get_data()
    assert_allclose(height[x > 0.3], np.exp(-x[x > 0.3]), atol=0.03)
    assert ax.get_xlim()[0] == 0 and ax.get_xlabel() == "$x$" and "simulated" in ax.get_title("left")


def test_profiles_join_each_cluster_in_time_order():
    data = RATS.sample(frac=1, random_state=0)
    ax = qr.plots.cluster_profiles(data, "colonies", "rat", "period", by="drug")
    drawn = np.r_[ax.lines[0].get_ydata(), np.nan].reshape(10, 5)[:, :4]
    assert sorted(drawn.tolist()) == sorted(RATS.colonies[:40].to_numpy().reshape(10, 4).tolist())
    assert "AR(1)" in qr.plots.working_correlation(rats()).get_title("left")
