"""The cut point explorer, and the still plots of fit and classification."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import qrwidgets as qr
from helpers import click, drag, marks, move, rebuilt
from qrwidgets.models.glm.classification import cases_of

NAME = "<b>v</b> $\\frac{$ " + "a very long name " * 5


def challenger():
    return qr.glm("failure ~ temperature", qr.datasets.load("challenger"), "binomial")


def awkward():
    rng = np.random.default_rng(0)
    data = qr.datasets.load("challenger").sample(200, replace=True, random_state=0).reset_index(drop=True)
    data = data.assign(x=data.temperature + rng.normal(size=200), w=rng.integers(0, 4, 200), o=0.1)
    data[NAME] = np.where(rng.random(200) < 0.5, NAME, "b")
    data.loc[0, "x"] = np.nan
    data.attrs["origin"] = "simulated"
    return qr.glm(f"failure ~ x + `{NAME}`", data, "binomial", "probit", trials=2, weights="w", offset="o")


@pytest.mark.parametrize("make", [challenger, awkward])
@pytest.mark.parametrize(("name", "value"), [("cut", 0.2), ("cost", 5.0), ("leave_one_out", True)])
def test_controls(make, name, value):
    fit = make()
    explorer = qr.widgets.CutPointExplorer(fit, cut=0.3)
    move(explorer, name, value)
    cut, cost, left_out = explorer.values.values()
    found = fit.classify(cut, left_out)
    assert explorer.result.table.equals(found.table)
    assert_allclose(marks(explorer, 1)["here"].get_xydata(), [[1 - found.specificity, found.sensitivity]])
    for key, events, others in (
        ("right", "true_positive", "true_negative"),
        ("wrong", "false_negative", "false_positive"),
    ):
        y = marks(explorer)[key].get_ydata()
        assert (y[y > 0].sum(), -y[y < 0].sum()) == (getattr(found, events), getattr(found, others))
    curve = fit.roc(left_out)
    least = min(cost * c.false_negative + c.false_positive for c in map(cases_of(curve).classify, curve.table.cut))
    loss, said = cost * found.false_negative + found.false_positive, " ".join(repr(explorer).split())
    assert f"the total is {loss:g}." in said
    assert ("No cut point costs less" if loss == least else f"would cost {least:g}.") in said
    assert repr(rebuilt(explorer)) == repr(explorer)


def test_the_pointer_moves_the_cut_on_either_panel():
    explorer = qr.widgets.CutPointExplorer(challenger())
    drag(explorer, (0.5, 0), (0.4, 0), (0.231, 1))
    assert explorer.result.cut == 0.23
    click(explorer, -0.02, 0)
    assert explorer.result.cut == 0
    for _, sensitivity, specificity in challenger().roc().table.to_numpy():
        click(explorer, 1 - specificity, sensitivity, panel=1)
        assert (explorer.result.sensitivity, explorer.result.specificity) == pytest.approx((sensitivity, specificity))


def test_bad_arguments_and_settings():
    for fit, options in (("fit", {}), (qr.glm("y ~ 1", {"y": [1, 2]}), {}), (challenger(), {"cut": 2})):
        with pytest.raises(qr.ArgumentError):
            qr.widgets.CutPointExplorer(fit, **options)
    explorer = qr.widgets.CutPointExplorer(challenger())
    explorer.set(cost=-1)
    assert "cost" in explorer.error and explorer.result is None and not marks(explorer, 1)


DRAWINGS = {
    "roc": lambda fit: qr.plots.roc(fit, 0.2),
    "few cells": lambda fit: qr.plots.observed_expected(fit.pulkstenis_robinson()),
    "many cells": lambda fit: qr.plots.observed_expected(fit.lack_of_fit()),
    "influence": lambda fit: qr.plots.pattern_influence(fit, "delta_deviance", "leverage"),
    "responses": lambda fit: qr.plots.responses(fit, "x", NAME, "link"),
}


@pytest.mark.parametrize("draw", DRAWINGS.values(), ids=DRAWINGS)
def test_plots_say_that_data_are_simulated_and_cut_nothing_off(draw):
    ax = draw(awkward())
    assert "(simulated data)" in ax._repr_mimebundle_()[0]["text/plain"]
    ax.figure.draw_without_rendering()
    used = ax.figure.get_tightbbox()
    assert (used.min > -0.01).all() and (used.max < ax.figure.get_size_inches() + 0.01).all()


def test_plots_draw_the_numbers():
    beetles = qr.datasets.load("grain_beetles")
    fit = qr.glm("affected ~ log(concentration)", beetles, "binomial", trials="exposed", dispersion=4)
    bars, _, observed = qr.plots.responses(fit, "concentration", scale="link").lines
    assert_allclose(observed.get_ydata(), special.logit((beetles.affected + 0.5) / (beetles.exposed + 1)))
    p = fit.predict()
    assert_allclose(bars.get_ydata()[1::3], special.logit(p) + 4 / np.sqrt(beetles.exposed * p * (1 - p)))
    _, expected, observed = qr.plots.observed_expected(fit.lack_of_fit()).lines
    assert_allclose([observed.get_xdata(), expected.get_xdata()], [beetles.affected, beetles.exposed * p])
    ax = qr.plots.pattern_influence(challenger(), "delta_beta")
    assert ax.texts[0].get_text().strip() == "70"
    assert ax.lines[1].get_ydata().max() == pytest.approx(1.524172387)
