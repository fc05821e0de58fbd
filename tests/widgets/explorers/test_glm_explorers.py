import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qrwidgets as qr
from helpers import marks, move, rebuilt

YARN, FORMULA = qr.datasets.load("worsted_yarn"), "cycles ~ length_coded + amplitude_coded + load_coded"
SQUARE = pd.DataFrame({"x1": [-1, 1, -1, 1], "x2": [-1, -1, 1, 1], "mean": [20, 120, 80, 180]})


def yarn(family="gamma", link="log", **options):
    return qr.glm(FORMULA, YARN, family, link, **options)


def test_each_control_refits_the_model():
    explorer, options = qr.widgets.GLMExplorer(yarn()), {}
    for name, value in {
        "family": "inverse_gaussian",
        "link": "sqrt",
        "power": -0.3,
        "dispersion": "ml",
        "information": "observed",
    }.items():
        move(explorer, name, value)
        options["link" if name == "power" else name] = value
        expected = yarn(**options)
        assert_allclose(explorer.result.table, expected.table)
        assert_allclose(marks(explorer, 0)["rows"].get_xydata(), np.c_[expected.predict(), YARN.cycles])
        assert_allclose(marks(explorer, 1)["rows"].get_ydata(), expected.residuals("std_deviance"))
    move(explorer, "panel", "leverage")
    assert_allclose(marks(explorer, 3)["rows"].get_xdata(), expected.influence().leverage)
    move(explorer, "panel", "profile")
    assert_allclose(marks(explorer, 3)["link"].get_xydata(), [[-0.3, expected.deviance]])
    assert_allclose(marks(explorer, 3)["profile"].get_ydata()[17], expected.deviance)
    assert "too small" not in repr(explorer)
    assert repr(rebuilt(explorer)) == repr(explorer)


def test_the_controls_keep_in_step():
    explorer = qr.widgets.GLMExplorer(yarn(dispersion="ml"), power=0.3)
    assert list(explorer.controls["family"].options) == [
        ("normal", "normal"), ("Poisson", "poisson"), ("gamma", "gamma"),
        ("inverse Gaussian", "inverse_gaussian"), ("negative binomial", "negative_binomial"),
    ]  # fmt: skip
    explorer.set(family="poisson")
    assert [explorer.values[name] for name in ("link", "power", "dispersion")] == ["power", 0.3, "fixed"]
    explorer.set(power=0.5)
    assert explorer.values["link"] == "sqrt"
    explorer.set(dispersion="ml", link="inverse", family="gamma")
    assert (explorer.values["power"], explorer.result.dispersion) == (-1, yarn(link=-1, dispersion="ml").dispersion)


def test_the_verdicts_lead_to_a_sound_model():
    explorer = qr.widgets.GLMExplorer(yarn("normal", "identity"))
    assert "The residuals bend" in repr(explorer)
    for change, verdict in [
        ({"link": "log"}, "variance rises faster"),
        ({"family": "poisson"}, "Estimate the dispersion"),
        ({"family": "gamma"}, "no clear trend"),
    ]:
        explorer.set(**change)
        assert verdict in " ".join(repr(explorer).split())


def test_a_failed_fit_clears_the_picture_and_a_missing_profile_does_not():
    data = {"x": [1, 2, 3, 4], "y": [0, 0, 3, 9], "t": [1, 2, 1, 2]}
    explorer = qr.widgets.GLMExplorer(qr.glm("y ~ x", data, "poisson"), link="identity")
    assert "boundary" in explorer.error and explorer.result is None and not marks(explorer)
    explorer = qr.widgets.GLMExplorer(qr.glm("y ~ x", data, "poisson", offset="t"), panel="profile")
    assert "offset" in explorer.error and explorer.result.n == 4 and "rows" in marks(explorer)


MESSY = pd.DataFrame({
    "<b>v</b> $x$": [1.0, 2, 3, 4, 5, 6, None, 8], "lot": pd.Categorical(list("abab") * 2, ["b", "a"]),
    "y": [1, 0, 3, 2, 5, 4, 6, 8], "n": 9, "w": [1, 2] * 4,
})  # fmt: skip


@pytest.mark.parametrize(
    ("right", "options"),
    [
        ("`<b>v</b> $x$` + lot", {"family": "binomial", "link": "cloglog", "trials": "n", "weights": "w"}),
        ("lot", {"family": "negative_binomial", "theta": 2, "offset": "w", "dispersion": 1.5}),
        ("1", {"link": 0.123456789}),
    ],
)
def test_any_glm_opens_as_it_is_and_is_rebuilt(right, options):
    fit = qr.glm(f"y ~ {right}", MESSY, **options)
    explorer = qr.widgets.GLMExplorer(fit)
    assert explorer.result is fit and explorer.error is None and "<b>v" not in explorer._panel.value
    pd.testing.assert_frame_equal(rebuilt(explorer).result.table, fit.table)
    lab = qr.widgets.CoverageExplorer(fit, runs=50)
    assert lab.error is None
    assert_allclose(rebuilt(lab).result.table, lab.result.table)


def test_no_family_and_link_breaks_the_explorer():
    explorer = qr.widgets.GLMExplorer(qr.glm("failure ~ temperature", qr.datasets.load("challenger"), "binomial"))
    explorer._send = lambda ratio: None
    assert explorer.controls["power"].disabled
    for family, link in itertools.product(("normal", "poisson", "binomial"), ("identity", "log", "inverse", "sqrt")):
        explorer.set(family=family, link=link)
        assert explorer.result.family == family if explorer.result else link in explorer.error
        assert not explorer.controls["power"].disabled


def test_a_saturated_model_shows_its_table_and_says_why_there_is_no_picture():
    explorer = qr.widgets.GLMExplorer(qr.glm("y ~ x", {"x": [0, 1], "y": [2, 8]}, "binomial", trials=10))
    assert "no residuals" in explorer.error and explorer.result.coef["x"] == pytest.approx(np.log(16))


def test_each_control_of_the_coverage_lab_reruns_the_study():
    lab, mean = qr.widgets.CoverageExplorer(runs=300, seed=4), SQUARE["mean"]
    options = {"family": "poisson", "link": "identity", "replicates": 2, "runs": 300, "seed": 4}
    for name, value, change in [
        ("link", "log", {"link": "log"}),
        ("replicates", 3, {"replicates": 3}),
        ("true_link", "log", {}),
        ("family", "gamma", {"family": "gamma", "true_dispersion": 0.5}),
        ("dispersion", "deviance", {"dispersion": "deviance"}),
        ("limits", "t", {"use_t": True}),
        ("limits", "delta", {"use_t": False, "method": "delta"}),
    ]:
        move(lab, name, value)
        options |= change
        mean = 20 * 9 ** ((mean - 20) / 160) if name == "true_link" else mean
        expected = qr.coverage("mean ~ x1 + x2", SQUARE.assign(mean=mean), **options)
        assert_allclose(lab.result.table, expected.table, rtol=1e-6)
        assert_allclose(marks(lab, 1)["points"].get_ydata(), 100 * expected.table.coverage)
    assert repr(rebuilt(lab)) == repr(lab)
    lab.set(limits="t", dispersion="ml")
    assert "Student's t" in lab.error and not marks(lab)


def test_the_lab_takes_its_truth_from_a_fit():
    lab = qr.widgets.CoverageExplorer(yarn(), true_link="sqrt", runs=200)
    assert_allclose(lab.result.table, qr.coverage(yarn(link="sqrt"), link="log", runs=200).table)
    assert "wrong link" in repr(lab)


def test_the_picture_of_intervals_marks_the_misses():
    study = qr.coverage("mean ~ x1 + x2", SQUARE, "poisson", runs=30)
    held, missed, _ = qr.plots.coverage(study, point=3).lines
    assert (len(held.get_xdata()) / 3, len(missed.get_xdata()) / 3) == pytest.approx(
        (30 * study.table.coverage[3], 30 * (1 - study.table.coverage[3]))
    )


def test_still_plots_draw_their_results():
    fit = yarn()
    axes = qr.plots.glm_diagnostics(fit).figure.axes
    assert_allclose(axes[5].lines[0].get_ydata(), fit.influence().cooks_d)
    assert axes[5].get_title("left").endswith(f"row {fit.influence().cooks_d.idxmax()}")
    profile = fit.link_profile()
    shade = qr.plots.link_profile(profile).patches[0].get_xy()[:, 0]
    assert (shade.min(), shade.max()) == (profile.lower, profile.upper)
    ax = qr.plots.contours(lambda rows: rows.a + rows.c * rows.b, {"a": (0, 1), "b": (0, 1)}, {"c": 2}, [1])
    assert_allclose(ax.collections[0].get_paths()[0].vertices @ [1, 2], 1, atol=1e-9)


@pytest.mark.parametrize("name", ["glm_diagnostics", "link_profile", "coverage"])
def test_a_plot_names_what_it_needs(name):
    with pytest.raises(qr.ArgumentError, match="got DataFrame"):
        getattr(qr.plots, name)(YARN)


@pytest.mark.parametrize(
    ("formula", "options"),
    [("I(0 * y + 4) ~ w", {"offset": "z"}), ("y ~ 1", {}), ("I(y * 1e9) ~ z", {}), ("y ~ z + I(z == 7)", {})],
)
def test_every_fitted_mean_is_inside_the_picture(formula, options):
    fit = qr.glm(formula, MESSY.assign(z=range(8)), "poisson", **options)
    explorer = qr.widgets.GLMExplorer(fit)
    for pen in explorer._picture.pens[:3]:
        assert fit.predict().between(*pen.ax.get_xlim(), inclusive="neither").all()
    assert ("leverage of 1: 1 row" in repr(explorer)) == ("==" in formula)
