"""Chapter 5 of Myers, Montgomery, Vining and Robinson (2010)."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import qrwidgets as qr
from helpers import assert_example

GENMOD = {"family": "gamma", "link": "log", "dispersion": "ml", "information": "observed"}
YARN = qr.datasets.load("worsted_yarn").rename(
    columns={"length_coded": "x1", "amplitude_coded": "x2", "load_coded": "x3"}
)
INK = qr.datasets.load("printing_ink").rename(columns={"speed": "x1", "pressure": "x2", "distance": "x3"})
SQUARE = pd.DataFrame({"x1": [-1, 1, -1, 1], "x2": [-1, -1, 1, 1]})
SMALL = 10 + 5 * SQUARE.x1 + 3 * SQUARE.x2


def named(prefix, values):
    def plain(name):
        return name.replace("I(x1 * x2)", "x1_x2").replace("I(x2 ** 2)", "x2_squared").replace(":", "_").lower()

    return {f"{prefix}.{plain(name)}".lstrip("."): value for name, value in values.items()}


def genmod_table(prefix, fit):
    shape = 1 / fit.dispersion
    found = {"deviance": fit.deviance, "pearson": fit.pearson, "loglik": fit.loglik, "cv": fit.dispersion**0.5}
    found |= {"scaled_deviance": shape * fit.deviance, "scaled_pearson": shape * fit.pearson}
    found |= {"shape": shape, "shape_se": fit.dispersion_se * shape**2}
    columns = {"coef": fit.coef, "se": fit.se, "wald": fit.table.z**2, "p": fit.table.p_value}
    for name, column in columns.items():
        found |= named(name, column)
    return named(prefix, found)


def band(prefix, row):
    return named(
        prefix, {"mean": row.estimate, "lower": row.lower, "upper": row.upper, "length": row.upper - row.lower}
    )


@pytest.mark.example("ex-5.1")
def test_resistivity():
    data = qr.datasets.load("resistivity")
    full = qr.glm("resistivity ~ (x1 + x2 + x3 + x4)**2", data, **GENMOD)
    fit = qr.glm("resistivity ~ x1 + x2 + x3 + x4 + x1:x3 + x2:x3 + x3:x4", data, **GENMOD)
    found = genmod_table("full", full) | genmod_table("reduced", fit) | named("equation", fit.coef)
    found |= named("log10.coef", qr.glm("log10(resistivity) ~ x1 + x2 + x3", data).coef)
    eta = fit.mean_interval(scale="link")
    runs = pd.DataFrame({"eta": eta.estimate, "se_eta": eta.se, "raw_residual": fit.residuals("response")})
    runs = runs.assign(deviance_residual=fit.residuals(), pearson_residual=fit.residuals("pearson"))
    runs["hessian_weight"] = data.resistivity / fit.predict() / fit.dispersion
    for run in (1, 8, 16):
        found |= named(f"run{run}", runs.iloc[run - 1]) | band(f"run{run}", fit.mean_interval().iloc[run - 1])
    found["x1_effect.x3_middle"] = fit.rate_ratios(per=2).estimate["x1"] - 1
    found["x1_effect.x3_high"] = np.expm1(2 * (fit.coef["x1"] + fit.coef["x1:x3"]))
    assert_example("ex-5.1", found)


def test_the_extra_effects_in_resistivity_come_from_the_dispersion():
    data, right = qr.datasets.load("resistivity"), "(x1 + x2 + x3 + x4)**2"
    extra = ["x4", "x1:x3", "x2:x3", "x3:x4"]
    assert (qr.glm(f"resistivity ~ {right}", data, **GENMOD).table.p_value[extra] < 0.02).all()
    pearson = qr.glm(f"resistivity ~ {right}", data, "gamma", "log")
    assert_allclose(pearson.table.p_value[extra], [0.232, 0.119, 0.085, 0.077], atol=5e-4)


@pytest.mark.example("ex-5.2", "ex-5.3")
def test_worsted_yarn():
    fit = qr.glm("cycles ~ x1 + x2 + x3", YARN, **GENMOD)
    found = genmod_table("", fit) | named("ln.coef", qr.glm("log(cycles) ~ x1 + x2 + x3", YARN).coef)
    found |= named("type1.deviance", {"intercept": fit.null_deviance, **fit.anova().deviance})
    found |= named("type1.lr", fit.anova(1).chi_square) | named("type3.lr", fit.anova(3).chi_square)
    assert_example("ex-5.2", found | {"scaled_deviance_p": stats.chi2.sf(found["scaled_deviance"], 23)})

    rows, logged = YARN.sort_values(["x1", "x2", "x3"]), qr.glm("log10(cycles) ~ x1 + x2 + x3", YARN)
    found |= named("glm.coef", fit.coef)
    for run in (1, 14, 20, 27):
        row = logged.mean_interval(rows, use_t=True).iloc[run - 1]
        found |= band(f"obs{run}.log10", row) | band(f"obs{run}.ls", 10**row)
        found |= band(f"obs{run}.glm", fit.mean_interval(rows).iloc[run - 1])
    assert_example("ex-5.3", found)


@pytest.mark.example("ex-5.4")
def test_semiconductor_defects():
    data, right = qr.datasets.load("semiconductor_defects").round(2), "x1 + x2 + x3 + I(x1 * x2) + I(x2**2)"
    root, fit = qr.glm(f"np.sqrt(defects) ~ {right}", data), qr.glm(f"defects ~ {right}", data, "poisson")
    found = named("sqrt.coef", root.coef) | named("glm.coef", fit.coef)
    found |= named("type1.deviance", {"intercept": fit.null_deviance, **fit.anova().deviance})
    for run in (1, 5, 8, 12):
        row = root.mean_interval(use_t=True).iloc[run - 1]
        found |= band(f"run{run}.sqrt", row) | band(f"run{run}.ls", row**2)
        found |= band(f"run{run}.glm", fit.mean_interval().iloc[run - 1])
    assert_example("ex-5.4", found)


def test_power_links_for_the_yarn():
    profile = qr.glm("cycles ~ x1 + x2 + x3", YARN, "gamma").link_profile([-0.5, -0.25, 0, 0.25, 0.5])
    assert_allclose(profile.table.deviance, [1.92262, 1.02838, 0.769392, 1.27416, 2.47956], rtol=5e-6)
    assert (profile.power, profile.deviance) == (pytest.approx(-0.0367, abs=5e-5), pytest.approx(0.761095, 1e-6))


def test_leverage_of_the_miners():
    fit = qr.glm("cases ~ years", qr.datasets.load("pneumoconiosis"), "binomial", trials="miners")
    assert_allclose([*fit.coef, *fit.se, fit.deviance], [-4.79648, 0.0934629, 0.568595, 0.0154261, 6.05077], rtol=5e-6)
    expected = [0.317243, 0.214391, 0.174678, 0.186112, 0.211515, 0.24903, 0.387029, 0.260004]
    assert_allclose(fit.influence().leverage, expected, rtol=5e-6)


@pytest.mark.example("sec-5.11.1")
def test_printing_ink_in_two_stages():
    spread = qr.glm("I(response_sd + 1) ~ x3", INK, link="log")
    mean = qr.glm("response_mean ~ x1 * x2 * x3", INK, weights=spread.predict() ** -2)
    found = {}
    for name, fit in {"sd": spread, "mean": mean}.items():
        for column, values in {"coef": fit.coef, "se": fit.se, "t": fit.table.t, "p": fit.table.p_value}.items():
            found |= named(f"{name}.{column}", values)
    found |= named("sd", {name: getattr(spread, name) for name in ("dispersion", "null_deviance", "deviance")})
    found |= named("sd.residual", spread.residuals().agg(["min", "median", "max"]))
    total, error = mean.null_deviance, mean.deviance
    found |= named("mean.ss", {"regression": total - error, "error": error, "total": total})
    found |= named("mean.seq_ss", mean.anova().F * mean.dispersion)
    found |= {"mean.s": mean.dispersion**0.5, "mean.f": mean.test_against().statistic}
    found |= {
        "mean.r2_percent": 100 * (1 - error / total),
        "mean.adj_r2_percent": 100 * (1 - 26 * mean.dispersion / total),
    }
    assert_example("sec-5.11.1", found)


@pytest.mark.parametrize(
    ("method", "variance", "mean"),
    [
        ("ml", [7.66251, 0.229676], [314.844, 177.027, 109.751, 133.691, 65.8726, 75.6695, 47.8986, 80.6793]),
        ("reml", [8.0142, 0.184566], [314.784, 177.022, 109.635, 133.254, 65.9294, 75.628, 47.0511, 81.0933]),
    ],
)
def test_printing_ink_without_its_replicates(method, variance, mean):
    fit = qr.mean_variance("response_mean ~ x1 * x2 * x3", INK, "x3", method)
    assert_allclose([*fit.variance_coef, *fit.coef], variance + mean, rtol=5e-6)


TRUTHS = {
    "binomial_logit": special.expit(3 + 2 * SQUARE.x1 + SQUARE.x2),
    "binomial_identity": SMALL / 100,
    "poisson_log": np.exp(SMALL),
    "poisson_identity": 10 * SMALL,
    "gamma_inverse": 1 / (10 * SMALL),
    "gamma_log": np.exp(SMALL),
}


@functools.cache
def study(setting, n, link=None, method="link", dispersion="deviance"):
    family, true_link = setting.split("_")
    options = {"true_dispersion": 0.5, "dispersion": dispersion} if family == "gamma" else {}
    if family == "binomial":
        options["trials"] = 100 if true_link == "identity" else 4000 if n == 16 else 400
    information = "expected" if method == "delta" and true_link != "identity" else "observed"
    return qr.coverage(
        "mean ~ x1 + x2", SQUARE.assign(mean=TRUTHS[setting]), family, link or true_link,
        replicates=n // 4, method=method, information=information, **options,
    )  # fmt: skip


@pytest.mark.example("sec-5.12.1")
def test_coverage_of_the_two_wald_intervals():
    found = {}
    for setting, n in itertools.product(TRUTHS, (8, 16, 32)):
        found |= {f"{setting}.n{n}.{how}": 100 * study(setting, n, method=how).coverage for how in ("link", "delta")}
        found |= {
            f"{setting}.n{n}.precision.point{i + 1}": v
            for i, v in study(setting, n, method="link").table.length.items()
        }
    assert_example("sec-5.12.1", found)


@pytest.mark.example("sec-5.12.2")
def test_coverage_under_three_dispersions():
    studies = {how: study("gamma_log", 8, dispersion=how) for how in ("deviance", "pearson", "ml")}
    found = {f"log.{how}": 100 * one.coverage for how, one in studies.items()}
    assert_example("sec-5.12.2", found | {"log.lowest_true_mean": studies["ml"].table.true_mean.min()})


@pytest.mark.example
@pytest.mark.parametrize(
    ("id", "setting", "link"),
    [
        ("sec-5.12.4", "binomial_identity", "logit"),
        ("sec-5.12.5", "poisson_identity", "log"),
        ("sec-5.12.6", "gamma_inverse", "log"),
    ],
)
def test_coverage_under_a_wrong_link(id, setting, link):
    found = {}
    for n in (8, 16, 32):
        one = study(setting, n, link)
        found |= {f"wrong_link.n{n}": 100 * one.coverage, f"wrong_link.n{n}.precision.point1": one.table.length[0]}
    assert_example(id, found)


@pytest.mark.example("sec-5.12.8")
def test_coverage_when_an_interaction_is_left_out():
    design = pd.DataFrame(itertools.product((-1, 1), repeat=3), columns=["x3", "x2", "x1"])
    design["mean"] = design.eval("100 + 20 * x1 + 30 * x2 + 35 * x3 + 15 * x1 * x2 + 11 * x2 * x3")
    found = {}
    for name, formula in {"correct": "mean ~ x1 * x2 + x2 * x3", "omitted": "mean ~ x1 * x2 + x3"}.items():
        one = qr.coverage(formula, design, "poisson", "identity", information="observed")
        found[f"{name}.coverage"] = 100 * one.coverage
        for i, row in one.table.iterrows():
            found |= named(f"{name}.run{i + 1}", {"hits": 5000 * row.coverage, "precision": row.length})
            found[f"true_mean.run{i + 1}"] = row.true_mean
    assert_example("sec-5.12.8", found)
